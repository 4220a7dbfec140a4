"""Flows that change by themselves, and the speed of a wave on an estimated channel."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from wqlab import InputError, ModelWarning, dilution, rivers, workflows
from wqlab.dilution._model.routing import StoppingLevels, mesh_of, model_of
from wqlab.dilution._model.scenarios import RiverScenario

START = pd.Timestamp("2024-05-17 06:00")
M3_PER_FT3 = 0.0283168
MINUTE_H = 1 / 60


def tables(**more):
    """Return 20 km of river with 3 m³/s. A creek adds 1 at km 8, and a works 0.5 at km 12."""
    channel = {"bottom_width_m": 8, "bed_slope": 0.0005, "manning_n": 0.035, "dispersion_m2_s": 15}
    return {
        "reaches": [
            {"river": "main", "start_km": 0, "end_km": 20} | channel,
            {"river": "creek", "start_km": 0, "end_km": 2, "joins_km": 8} | channel,
        ],
        "inflows": {
            "inflow": ["", "", "works"],
            "river": ["main", "creek", "main"],
            "km": [0, 0, 12],
            "flow_m3_s": [3, 1, 0.5],
        },
        "stations": {"station": ["bridge", "intake"], "km": [10, 18], "limit_mg_l": [9, 0.1]},
        "spill": {"spill_time": START, "spill_km": 2, "mass_kg": 5},
        "run": {"cell_m": 200, "horizon_h": 30},
    } | more


DAM = {"reservoir": "dam", "tributary": "creek", "max_flow_m3_s": 10}


def hydrograph(where, hours, flows_m3_s):
    return pd.DataFrame({"where": where, "hours": hours, "flow_m3_s": flows_m3_s})


def at_hours(series, hours):
    return np.interp(hours, series.index, series)


def test_a_hydrograph_does_what_the_same_release_does():
    case = dilution.read_case(tables(reservoirs=DAM))
    released = dilution.simulate(case, [dilution.Release("dam", 3, 8, 0.6)])

    hours = np.array([3, 3, 8, 8]) + MINUTE_H * np.array([-1, 1, -1, 1])
    storm = hydrograph("creek", hours, [1, 7, 7, 1])
    natural = dilution.simulate(dilution.read_case(tables(hydrographs=storm)))
    for table in ("flows", "concentrations"):
        expected = getattr(released, table).intake
        actual = at_hours(getattr(natural, table).intake, expected.index)
        assert actual == pytest.approx(expected, abs=0.02 * expected.max())
    assert abs(natural.water_error) < 1e-9 and abs(natural.pollutant_error) < 1e-9


@pytest.mark.parametrize(
    ("where", "row", "flow_m3_s"),
    [("main", 0, 1), ("main km 0", 0, 9), ("0", 0, 9), ("dam", 1, 5), ("works", 2, 0)],
)
def test_a_constant_hydrograph_is_another_steady_river(where, row, flow_m3_s):
    case = dilution.read_case(tables(reservoirs=DAM))
    constant = dilution.simulate(replace(case, hydrographs=hydrograph(where, [5], flow_m3_s)))
    case.inflows.iloc[row, case.inflows.columns.get_loc("flow_m3_s")] = flow_m3_s
    steady = dilution.simulate(case)

    assert constant.flows.intake.to_numpy() == pytest.approx(steady.flows.intake.iloc[0], rel=1e-3)
    expected = steady.concentrations.intake
    actual = at_hours(constant.concentrations.intake, expected.index)
    assert actual == pytest.approx(expected, abs=0.02 * expected.max())


def test_a_wave_from_before_the_run_is_on_its_way():
    times = START + pd.to_timedelta([-3, -1, 1], "h")
    storm = {"where": "main", "time": times, "flow_m3_s": [3, 12, 3]}
    case = replace(dilution.read_case(tables()), hydrographs=storm)
    flows = dilution.simulate(case).flows.intake
    earlier = replace(case, start_time=START - pd.Timedelta(hours=5), horizon_h=35)
    expected = at_hours(dilution.simulate(earlier).flows.intake, flows.index + 5)
    assert flows.max() > 6
    assert flows.to_numpy() == pytest.approx(expected, rel=0.01)


def test_a_hydrograph_below_another_is_the_whole_flow_there():
    both = [hydrograph("main", [0, 2, 6], [3, 12, 3]), hydrograph("main km 6", [0], [3])]
    with pytest.warns(ModelWarning, match="below the spill"):
        outcome = dilution.simulate(dilution.read_case(tables(hydrographs=pd.concat(both))))
    assert outcome.flows.intake.to_numpy() == pytest.approx(4.5, rel=0.1)
    assert abs(outcome.pollutant_error) < 1e-9


def test_water_that_is_taken_below_the_spill_leaves_the_concentration_alone():
    case = dilution.read_case(tables(stations={"station": "a", "km": 7, "limit_mg_l": 1}))
    case = replace(case, cell_m=100)
    with pytest.warns(ModelWarning, match="below the spill"):
        taken = dilution.simulate(replace(case, hydrographs=hydrograph("6", [0], [1])))
    assert taken.peak_mg_l == pytest.approx(dilution.simulate(case).peak_mg_l, rel=0.2)


def test_a_restart_gives_what_a_whole_run_does():
    storm = hydrograph("main", [-2, 2, 9], [2, 8, 1])
    case = dilution.read_case(tables(reservoirs=DAM, hydrographs=storm))
    model = model_of(case)
    releases = model.release_flows(case, (dilution.Release("dam", 4, 8),))
    levels = StoppingLevels(np.zeros(2), np.zeros(2))
    whole = model.pollutographs(releases, levels, restarts=False).mg_l
    assert model.pollutographs(releases, levels).mg_l == pytest.approx(whole, abs=1e-6)


def test_the_default_horizon_allows_for_a_falling_river():
    case = dilution.read_case(tables(run={"cell_m": 100}))
    low = replace(case, hydrographs=hydrograph("main", [0, 1], [3, 0.1]), horizon_h=None)
    assert low.horizon_h > case.horizon_h
    assert dilution.simulate(low).warnings == ()


@pytest.mark.slow
def test_a_plan_needs_more_water_in_a_falling_river():
    case = dilution.read_case(tables(reservoirs=DAM))
    steady = dilution.optimize(case, rng=0)
    falling = replace(case, hydrographs=hydrograph("works", [0, 2], [0.5, 0]))
    plan = dilution.optimize(falling, rng=0)
    assert plan.outcome.stations.peak_mg_l["intake"] == pytest.approx(0.1, rel=0.02)
    assert plan.outcome.volume_m3 > steady.outcome.volume_m3


def with_storm_at_a_town():
    """Return a case whose town has room for 8 m³/s more, of which a storm takes 6."""
    storm = hydrograph("works", [0, 1], [0.5, 6.5])
    town = {"name": "town", "km": 18, "safe_flow_m3_s": 12.5}
    return dilution.read_case(tables(reservoirs=DAM, hydrographs=storm, safe_flows=town))


def test_a_storm_takes_its_share_of_a_safe_flow():
    case = with_storm_at_a_town()
    assert dilution.simulate(case, [dilution.Release("dam", 2, 20, 0.19)]).warnings == ()
    with pytest.warns(ModelWarning, match="add 2 times"):
        dilution.simulate(case, [dilution.Release("dam", 2, 20, 0.4)])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["global", "robust"])
def test_a_plan_leaves_room_for_a_storm(method):
    case = with_storm_at_a_town()
    case.stations["limit_mg_l"] = [0.25, 0.01]
    plan = dilution.optimize(case, method=method, scenarios=8, fresh_scenarios=8, rng=0)
    assert plan.schedule
    assert plan.outcome.flows.intake.max() <= 12.5 * 1.001


@pytest.mark.slow
def test_a_later_flood_does_not_forbid_a_release():
    flood = hydrograph("main", [20, 22, 24], [3, 60, 3])
    safe_flows = {"name": "town", "km": 18, "safe_flow_m3_s": 20}
    case = dilution.read_case(tables(reservoirs=DAM, hydrographs=flood, safe_flows=safe_flows))
    with pytest.warns(ModelWarning, match="even with the gates shut"):
        plan = dilution.optimize(case, rng=0)
    assert plan.schedule and plan.order.action["intake"] == "stay open"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (hydrograph("mian", [0], [1]), "mian cannot be placed"),
        (hydrograph("main", [1, 1], [1, 2]), "two flows at one time"),
        (hydrograph("main", [0], [-999]), "flow_m3_s"),
        (hydrograph(["dam", "creek"], 0, 1), "same place"),
    ],
)
def test_a_bad_hydrograph_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        dilution.read_case(tables(reservoirs=DAM, hydrographs=table))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hydrographs": hydrograph("creek", [0, 1], [1, 0])}, "bed stays wet"),
        ({"hydrographs": hydrograph("creek", [0], [35])}, "its unit"),
        ({"hydrographs": hydrograph("creek", [100, 101], [1, 2])}, "outside the run"),
        ({"hydrographs": hydrograph("19", [0], [5])}, "above no station"),
        (
            {
                "hydrographs": hydrograph("main", [0, 1], [3, 6]),
                "readings": {"place": "bridge", "hours": 1, "mg_l": 0},
            },
            "as if the flow were steady",
        ),
    ],
)
def test_a_doubtful_hydrograph_gets_a_warning(changes, message):
    with pytest.warns(ModelWarning, match=message):
        dilution.simulate(dilution.read_case(tables(**changes)))


@pytest.mark.slow
def test_the_command_reports_a_storm_on_a_river_with_no_dam(tmp_path):
    hydrograph("main", [0, 2, 6], [3, 12, 3]).to_csv(tmp_path / "storm.csv", index=False)
    decision = workflows.dilution(
        case=tables(),
        hydrographs=tmp_path / "storm.csv",
        fresh_scenarios=4,
        output_dir=tmp_path / "run",
    )
    assert pd.read_csv(decision.folder / "flows.csv").intake.max() > 8


def one_reach(km, base_m3_s, hours, inflow_m3_s, **channel):
    """Return a case with a gauge some way below a hydrograph, and a spill of no account."""
    reach = {"reach": "r", "stream": "R", "start_km": 0, "end_km": km + 3, "flow_m3_s": base_m3_s}
    given = {
        "stations": {"station": "gauge", "km": km, "limit_mg_l": 1},
        "spill": {"spill_time": START, "spill_km": 0.1, "mass_kg": 1, "spill_duration_h": 3},
        "hydrographs": hydrograph("R", hours, inflow_m3_s),
        "run": {"horizon_h": hours[-1] + 1, "cell_m": 200},
    }
    return dilution.read_case(given, river=rivers.read_river(pd.DataFrame([reach | channel])))


JOBSON = {"slope": 0.00025, "drainage_km2": 2900, "mean_flow_m3_s": 57}


def test_a_small_wave_travels_at_the_kinematic_celerity():
    channel = {"slope": 0.002, "width_m": 200, "manning_n": 0.035}
    case = one_reach(20, 50, [1, 2, 3, 20], [50, 50.5, 50, 50], **channel)
    extra = dilution.simulate(case).flows.gauge - 50
    celerity_m_s = 5 / 3 * case.river.reaches.velocity_m_s.iloc[0]
    travel_h = np.average(extra.index, weights=extra) - 2
    assert travel_h == pytest.approx(20_000 / celerity_m_s / 3600, rel=0.02)


def test_a_waves_speed_changes_and_the_plumes_does_not():
    case = one_reach(10, 18, [60, 61, 80], [18, 19, 19], **JOBSON)
    forecast = rivers.forecast(case.river, spill_at=("R", 0.1), mass_kg=1, duration_h=3)
    peak_h = dilution.simulate(case).concentrations.gauge.idxmax()
    assert peak_h == pytest.approx(forecast.table.peak_h["gauge"], rel=0.02)

    wave_h = []
    for z in (0, 1):
        model = mesh_of(case).model(case, RiverScenario(celerity_z=z))
        run = model.no_action_run
        assert model.edges_h[1 + run.mg_l[:, 0].argmax()] == pytest.approx(peak_h, rel=0.01)
        wave_h.append(model.edges_h[(run.flows_m3_s[:, 0] > 18.5).argmax()] - 60.5)
    assert wave_h[1] / wave_h[0] == pytest.approx(np.exp(-0.5), rel=0.15)


@pytest.mark.slow
def test_the_advice_gives_a_band_only_for_an_estimated_channel():
    surveyed = tables(reservoirs=DAM)
    assert "may take from" not in dilution.optimize(dilution.read_case(surveyed), rng=0).advice
    for reach in surveyed["reaches"]:
        del reach["manning_n"]
    plan = dilution.optimize(dilution.read_case(surveyed), rng=0)
    assert "may take from" in plan.advice
    assert any("may take from" in message for message in plan.warnings)


@pytest.mark.parametrize("channel", [{"slope": 0.00025}, JOBSON])
def test_the_releases_below_buford_dam(samples, channel):
    dam, roswell = (
        M3_PER_FT3 * pd.read_csv(samples / "flow/buford_release.csv", index_col=0).T.values
    )
    hours = np.arange(len(dam)) / 4
    flows = dilution.simulate(one_reach(43.8, 18, hours, dam, **channel)).flows.gauge
    after_a_day = hours >= 24
    errors = (at_hours(flows, hours) - roswell)[after_a_day]
    nash_sutcliffe = 1 - (errors**2).mean() / roswell[after_a_day].var()
    assert nash_sutcliffe > 0.9


def test_the_band_holds_the_wave_on_an_alpine_river(samples):
    above, *_, below = pd.read_csv(samples / "flow/alpine_hydropeaking.csv", index_col=0).T.values
    correlations = [np.corrcoef(above[:-60], below[k : k - 60])[0, 1] for k in range(60)]
    measured_h = np.argmax(correlations) / 4

    case = one_reach(29.26, 5.8, np.arange(len(above)) / 4, above + 3)
    (note,) = dilution.simulate(case).warnings
    early_h, late_h = map(float, re.search(r"from ([\d.]+) to ([\d.]+) h", note).groups())
    assert early_h < measured_h < late_h
