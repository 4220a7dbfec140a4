"""Rivers with branches, weirs, pools and dead zones, against the forecast and closed forms."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from tests.dilution.test_river import area_m2, backwater_curve, normal_depth
from wqlab import InputError, ModelWarning, data_path, dilution, rivers
from wqlab.dilution import Release
from wqlab.dilution._inputs.case import spill_of
from wqlab.dilution._model.routing import model_of

COLUMNS = ["reach", "upstream", "downstream", "length_m", "flow_m3_s"]
BRAIDED = [
    ("head", "spring", "fork", 6000, 2),
    ("main", "fork", "join", 5000, 1.5),
    ("race", "fork", "join", 6000, 0.5),
    ("brook", "hill", "join", 4000, 0.2),
    ("middle", "join", "canal", 7000, 3),
    ("tail", "canal", "mouth", 9000, 1.8),
]


def braided_river(**columns):
    return rivers.read_river(pd.DataFrame(BRAIDED, columns=COLUMNS).assign(**columns))


def case_on(river, spill_at, stations, dams=(), **spill):
    tables = {
        "stations": {"station": list(stations), "limit_mg_l": [0.1] * len(stations)},
        "spill": {"spill_time": "2027-01-01", "spill_at": spill_at, "mass_kg": 10} | spill,
        "reservoirs": {"reservoir": list(dams), "max_flow_m3_s": [20] * len(dams)},
    }
    return dilution.read_case(tables, river=river)


def assert_agrees_with_the_forecast(case, within):
    stations = list(case.stations.station)
    ours = dilution.simulate(case).concentrations
    forecast = rivers.forecast(
        case.river,
        spill_at=spill_of(case).location,
        places=stations,
        mass_kg=10,
        duration_h=case.spill_duration_h,
        decay_per_day=case.decay_per_day,
    )
    for name in stations:
        theirs = forecast.concentrations[name]
        errors_mg_l = abs(np.interp(theirs.index, ours.index, ours[name]) - theirs)
        assert errors_mg_l.max() < within * theirs.max()


@pytest.mark.parametrize("spill_at", ["spring", "fork", "brook", "race"])
@pytest.mark.parametrize(
    "columns",
    [
        pytest.param({}, id="plain"),
        pytest.param({"storage_ratio": 0.4, "exchange_per_h": 0.3}, id="dead zones"),
        pytest.param({"slope": 0.06}, id="steep"),
    ],
)
def test_steady_flow_agrees_with_the_forecast(spill_at, columns):
    case = case_on(braided_river(**columns), spill_at, ["middle", "mouth"], decay_per_day=0.5)
    assert_agrees_with_the_forecast(case, within=0.04)


@pytest.mark.parametrize(
    "columns",
    [
        pytest.param({}, id="plain"),
        pytest.param({"slope": 0.06}, id="steep"),
        pytest.param({"slope": 0.05, "width_m": 3, "manning_n": 0.02}, id="steep and surveyed"),
    ],
)
@pytest.mark.filterwarnings("ignore:The plume passes")
def test_dams_anywhere_add_their_flows_and_balances_close(columns):
    dams = ["spring", "hill", "middle"]
    case = case_on(braided_river(**columns), "head", ["race", "mouth", "brook"], dams)
    outcome = dilution.simulate(case, [Release(dam, 0, 14) for dam in dams])

    assert outcome.flows.max().tolist() == pytest.approx([0.5 + 5, 1.8 + 60, 20.2], rel=0.03)
    assert abs(outcome.water_error) < 1e-9
    assert abs(outcome.pollutant_error) < 1e-9
    assert outcome.concentrations.min(axis=None) == 0
    assert outcome.concentrations.brook.max() == 0
    outcome.plot_plume()
    outcome.case.plot()


def test_a_weir_backs_the_water_up_as_the_flow_equation_says():
    rows = [
        ("a", "top", "mid", 6000, 3),
        ("b", "mid", "weir", 2000, 3),
        ("c", "weir", "end", 3000, 3),
    ]
    table = pd.DataFrame(rows, columns=COLUMNS).assign(weir_height_m=[None, 2, None])
    river = rivers.read_river(
        table.assign(width_m=8, side_slope=1, slope=0.0005, manning_n=0.035, dispersion_m2_s=8)
    )
    case = replace(case_on(river, "top", ["end"], ["top"]), cell_m=40)

    head_m = (3 / 1.7 / 12) ** (2 / 3)  # over a crest 12 m long
    expected_m = backwater_curve(
        flow_m3_s=3, slope=0.0005, control_depth_m=2 + head_m, upstream_m=40.0 * np.arange(200)
    )
    depths_m = model_of(case).network.depth_m  # the weir is below cell 199
    assert depths_m[199::-1] == pytest.approx(expected_m, rel=0.005)
    assert depths_m[203:] == pytest.approx(normal_depth(3), rel=1e-3)

    backwater_m3 = 40 * area_m2(expected_m).sum()
    assert river.travel.hours[:2].sum() == pytest.approx(backwater_m3 / 3 / 3600, rel=0.01)

    flood = dilution.simulate(case, [Release("top", 1, 12)])
    assert flood.flows.end.max() == pytest.approx(23, rel=0.01)
    assert abs(flood.water_error) < 1e-9


@pytest.mark.parametrize("roughness", [0.035, None])
def test_the_forecast_follows_a_backwater_along_its_reach(roughness):
    table = pd.DataFrame(
        [("pond", "top", "weir", 8000, 3), ("tail", "weir", "end", 3000, 3)], columns=COLUMNS
    )
    table = table.assign(
        weir_height_m=[2, None], width_m=8, slope=0.0005, manning_n=roughness, dispersion_m2_s=2
    )
    assert_agrees_with_the_forecast(
        case_on(rivers.read_river(table), "top", ["pond", "weir", "end"]), within=0.04
    )


@pytest.mark.parametrize("dispersion", [3, 30])
def test_an_intake_at_a_confluence_reads_the_mixed_water(dispersion):
    rows = [("a", "top", "join", 3000, 2), ("b", "join", "end", 9000, 6)]
    river = rivers.read_river(
        pd.DataFrame(rows, columns=COLUMNS).assign(dispersion_m2_s=dispersion)
    )
    forecast = rivers.forecast(river, spill_at="top", mass_kg=10, duration_h=0.25, places="join")
    ours = dilution.simulate(replace(case_on(river, "top", ["join", "end"]), cell_m=30)).peak_mg_l
    assert ours == pytest.approx(forecast.table.peak_mg_l.iloc[0], rel=0.04)


def lake_river():
    """A pool of 400,000 m³, with 4 m³/s through it."""
    rows = [("lake", "top", "dam", 2000, 4), ("tail", "dam", "end", 300, 4)]
    table = pd.DataFrame(rows, columns=COLUMNS)
    return rivers.read_river(
        table.assign(pool_volume_m3=[4e5, None], width_m=[100, 40], slope=0.01)
    )


def test_a_pool_mixes_as_a_closed_vessel():
    case = replace(case_on(lake_river(), "top", ["dam"]), cell_m=20)
    mg_l = dilution.simulate(case).concentrations.dam
    since_spill_h = mg_l.index - case.spill_duration_h / 2
    share_per_h = mg_l * 4 * 3600 / 10_000  # of the spill's 10 kg
    residence_h = 4e5 / 4 / 3600

    def laplace_transform(s):
        """Danckwerts (1953), at the Péclet number of 2 that the river gives a pool."""
        a = np.sqrt(1 + 2 * s * residence_h)
        growing = (1 + a) ** 2 * np.exp(a)
        decaying = (1 - a) ** 2 * np.exp(-a)
        return 4 * a * np.e / (growing - decaying)

    for s in (0.01, 0.05, 0.2):
        transformed = np.trapezoid(share_per_h * np.exp(-s * since_spill_h), mg_l.index)
        assert transformed == pytest.approx(laplace_transform(s), rel=0.02)


def test_a_pool_stays_level_under_a_release():
    feeder = pd.DataFrame([("feed", "hill", "top", 100, 4)], columns=COLUMNS).assign(slope=0.01)
    lake = lake_river().given[[*COLUMNS, "pool_volume_m3", "width_m", "slope"]]
    river = rivers.read_river(pd.concat([feeder, lake]))
    case = replace(case_on(river, "top", ["dam"], ["hill"]), cell_m=50)
    outflow_m3_s = dilution.simulate(case, [Release("hill", 0, 30)]).flows.dam[:30]

    # Level-pool routing of 24 m³/s, over a weir as wide as a typical river of 4 m³/s.
    weir_coefficient = 1.7 * 7.2 * 2
    surface_m2 = 2000 * 108.5  # the banks slope
    steady_head_m = (4 / weir_coefficient) ** (2 / 3)

    def rise_m_h(_, head_m):
        return 3600 * (24 - weir_coefficient * head_m**1.5) / surface_m2

    head_m = solve_ivp(rise_m_h, (0, 30), [steady_head_m], t_eval=outflow_m3_s.index, rtol=1e-7).y[
        0
    ]
    assert abs(outflow_m3_s - weir_coefficient * head_m**1.5).max() < 0.03 * 24


def test_a_dam_on_the_main_stem_a_level_reach_and_km_that_count_down():
    reaches = {
        "river": ["Elk"] * 2,
        "start_km": [0, 30],
        "end_km": [30, 40],
        "width_m": [20] * 2,
        "slope": [5e-4, 1e-5],
    }
    tables = {
        "reaches": reaches | {"manning_n": [0.035] * 2, "dispersion_m2_s": [20] * 2},
        "inflows": {"river": ["Elk"] * 2, "km": [0, 20], "flow_m3_s": [10, -2]},
        "reservoirs": {
            "reservoir": "Sutton",
            "tributary": "Elk",
            "joins_km": 0,
            "max_flow_m3_s": 50,
        },
        "stations": {"station": "intake", "km": 39, "limit_mg_l": 1},
        "spill": {"spill_time": "2027-01-01", "spill_km": 28, "mass_kg": 10},
    }
    case = dilution.read_case(tables)
    assert case.river.reaches.depth_m.iloc[-1] > 2
    on_level_reach = replace(case, spill_km=31, reaches=case.reaches.assign(dispersion_m2_s=4))
    assert_agrees_with_the_forecast(on_level_reach, within=0.07)

    for table in tables.values():
        for column in table:
            if column.endswith("km"):
                table[column] = np.subtract(40, table[column]).tolist()
    schedule = [Release("Sutton", 0, 6)]
    counting_up = dilution.simulate(case, schedule).concentrations
    counting_down = dilution.simulate(dilution.read_case(tables), schedule).concentrations
    assert counting_down.to_numpy() == pytest.approx(counting_up.to_numpy(), abs=1e-9)


def test_a_dam_with_no_flow_below_it(river):
    case = river(inflows=("r0_creek,0,0.1", "r0_creek,0,0"))
    outcome = dilution.simulate(case, [Release("r0", 6, 13)])
    assert outcome.flows["intake"].max() == pytest.approx(13, rel=0.02)
    assert abs(outcome.water_error) < 1e-9


def test_a_dam_that_the_plume_passes_is_named():
    case = case_on(braided_river(), "head", ["mouth"], ["middle"])
    with pytest.warns(ModelWarning, match="The plume passes middle itself"):
        dilution.simulate(case, [Release("middle", 5, 9)])


def test_a_case_s_folder_is_still_a_river(river, tmp_path):
    case = river(stations=("km\nintake,30\nmouth,40", "km,limit_mg_l\nintake,30,0.1\nmouth,40,"))
    assert rivers.read_river(tmp_path).reaches.equals(case.river.reaches)
    assert case.intakes.limit_mg_l.tolist() == [0.1, 0.075]


@pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
@pytest.mark.slow
def test_a_dam_on_real_flowlines_gives_a_plan(samples):
    tables = {
        "reservoirs": {
            "dam": "Liberty",
            "longitude": -76.8905,
            "latitude": 39.3785,
            "max_flow_m3_s": 30,
        },
        "stations": {"intake": "Elkridge", "place": "Patapsco River km 42", "limit_mg_l": 0.5},
        "spill": {
            "spill_time": "2027-03-14 06:30",
            "spill_at": "South Branch Patapsco River km 12",
            "mass_kg": 100,
        },
    }
    case = dilution.read_case(tables, river=samples / "rivers/petapsco_flowlines.gpkg")
    assert_agrees_with_the_forecast(replace(case, mass_kg=10), within=0.05)
    station = dilution.optimize(case, rng=0).outcome.stations.iloc[0]
    assert station.no_action_peak_mg_l > 0.6
    assert station.peak_mg_l == pytest.approx(0.499, abs=0.002)


def test_a_case_along_streams_takes_the_names_of_its_places(tmp_path):
    folder = tmp_path / "case"
    shutil.copytree(data_path("rivers/antietam"), folder)
    (folder / "reservoirs.csv").write_text("reservoir,place,max_flow_m3_s\nDam,Injection,5\n")
    (folder / "stations.csv").write_text("station,limit_mg_l\nS8,0.05\n")
    (folder / "spill.csv").write_text("spill_time,spill_at,mass_kg\n2027-03-14 06:30,S4,10\n")
    case = dilution.read_case(folder)
    assert case.course.distances_m == pytest.approx([66_710 - 29_610], rel=1e-3)


def test_a_robust_plan_leaves_the_gates_shut_for_a_harmless_spill():
    case = replace(dilution.read_case(data_path("dilution/jijia")), mass_kg=0.5)
    plan = dilution.optimize(case, method="robust", scenarios=60, fresh_scenarios=0, rng=0)
    assert not plan.schedule


@pytest.mark.parametrize(
    "other_place",
    ["place\nintake,30,Oakham", "reach\nintake,30,Lower", "lon,lat\nintake,30,27.1,47.3"],
)
def test_along_streams_a_km_decides_where_a_station_is(river, other_place):
    case = river(stations=("km\nintake,30\nmouth,40", f"km,{other_place}"))
    assert case.course.distances_m == pytest.approx([28_000])


def test_a_station_on_an_unknown_reach_is_refused_by_its_row():
    tables = {
        "stations": {"station": "town", "reach": "tale", "limit_mg_l": 0.1},
        "spill": {"spill_time": "2027-01-01", "spill_at": "head", "mass_kg": 10},
    }
    with pytest.raises(
        InputError,
        match=r"row 1: station town cannot be placed: .* no reach 'tale'\. Did you mean 'tail'",
    ):
        dilution.read_case(tables, river=pd.DataFrame(BRAIDED, columns=COLUMNS))


def test_spill_km_on_a_river_with_no_chainage_says_so():
    case = case_on(braided_river(), "head", ["mouth"])
    with pytest.raises(InputError, match="has no chainage"):
        replace(case, spill_at=None, spill_km=3)


def test_a_case_s_diagram_keeps_the_river_s_own_km(jijia):
    ax = jijia.plot()
    _, *markers = ax.collections
    reservoirs_km, stations_km, spill_km = (marks.get_offsets()[:, 0].tolist() for marks in markers)
    assert stations_km == pytest.approx(jijia.stations.km.tolist())
    assert spill_km == pytest.approx([jijia.spill_km])
    assert len(reservoirs_km) == 2
    assert ax.get_xlabel() == "Distance down Jijia, km"
    assert not ax.xaxis_inverted()
