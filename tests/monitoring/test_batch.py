"""The batch engine, against closed forms, SWMM's flows, and SWMM's transport cut ever finer."""

import warnings

import numpy as np
import pytest
from pyswmm import Links, Nodes, Simulation
from scipy import stats
from scipy.optimize import brentq

from wqlab import InputError, ModelWarning, data_path, monitoring

PEAK_MG_L = 10 / 3.6  # 10 kg in an hour of 1 m³/s


def model(folder, text, routing="DYNWAVE", step_s=5, hours=12):
    """Write a model with these sections, and return its path."""
    path = folder / "m.inp"
    path.write_text(
        f"[OPTIONS]\nFLOW_UNITS CMS\nFLOW_ROUTING {routing}\nSTART_DATE 05/01/2021\n"
        f"END_DATE 05/01/2021\nEND_TIME {hours}:00\nROUTING_STEP {step_s}\n{text}\n"
    )
    return path


def chain(length_m, conduits=6, inflow='"" FLOW 1 1 1', outfall="NORMAL"):
    """1 m³/s from N0 down a 3 m channel at a slope of 0.005."""
    junctions = "[JUNCTIONS]\n"
    links = "[CONDUITS]\n"
    sections = "[XSECTIONS]\n"
    for i in range(conduits):
        junctions += f"N{i} {0.005 * length_m * (conduits - i)} 3\n"
        links += f"c{i} N{i} N{i + 1} {length_m} .03 0 0\n"
        sections += f"c{i} RECT_OPEN 2 3 0 0\n"
    outfalls = f"[OUTFALLS]\nN{conduits} 0 {outfall}\n"
    return f"{junctions}{outfalls}{links}{sections}[INFLOWS]\nN0 FLOW {inflow}\n"


def manning_flow_m3_s(depth_m):
    """In the channel of `chain`."""
    area_m2 = 3 * depth_m
    hydraulic_radius_m = area_m2 / (3 + 2 * depth_m)
    return area_m2 * hydraulic_radius_m ** (2 / 3) * 0.005**0.5 / 0.03


NORMAL_DEPTH_M = brentq(lambda depth_m: manning_flow_m3_s(depth_m) - 1, 0.01, 5)
SPEED_M_S = 1 / 3 / NORMAL_DEPTH_M


def quietly(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        return monitoring.simulate_spills(path, **options)


def swmm_series(path, read):
    """Run SWMM itself. Return the second at which each step ends, and `read(nodes, links)` then."""
    seconds = []
    values = []
    with Simulation(str(path)) as run:
        nodes = Nodes(run)
        links = Links(run)
        for _ in run:
            seconds.append((run.current_time - run.start_time).total_seconds())
            values.append(read(nodes, links))
    return np.array(seconds), np.array(values)


def carried_kg(spills, site, start_h, seconds, flows):
    """Our concentrations times SWMM's own flows, which nothing in the engine makes add up."""
    mg_l = spills.concentrations(spills.checks.index[0]).get(site)
    if mg_l is None:
        return 0
    passed_m3 = np.cumsum(flows * np.diff(seconds, prepend=0))
    report_s = 3600 * start_h + 60 * mg_l.index
    report_m3 = np.diff(np.interp(report_s, seconds, passed_m3))
    return mg_l.to_numpy()[1:] @ report_m3 / 1000


@pytest.mark.parametrize("routing", ["KINWAVE", "DYNWAVE", "STEADY"])
@pytest.mark.parametrize(("length_m", "step_s"), [(250, 5), (150, 60), (4, 1), (3000, 30)])
def test_a_front_moves_with_the_water(tmp_path, routing, length_m, step_s):
    if routing == "DYNWAVE":
        step_s = min(step_s, 30)
    spills = quietly(model(tmp_path, chain(length_m), routing, step_s, hours=20), start_h=9)

    expected_min = np.arange(7) * length_m / SPEED_M_S / 60
    for threshold in (0.01, 2.7):
        minutes = spills.detection_times(threshold).loc["N0"].to_numpy()
        assert minutes == pytest.approx(expected_min, abs=1.5)
    assert spills.peaks_mg_l.loc["N0"].to_numpy() == pytest.approx(PEAK_MG_L, rel=1e-3)
    assert np.isinf(spills.detection_times().loc["N3", "N2"])


def impulse_response_per_s(seconds, distance_m, dispersion_m2_s):
    """With no flux out of the top of the channel (van Genuchten and Alves 1982)."""
    spread_m = np.sqrt(2 * dispersion_m2_s * seconds)
    travelled_m = SPEED_M_S * seconds
    peclet = SPEED_M_S * distance_m / dispersion_m2_s
    gaussian = stats.norm.pdf(distance_m, travelled_m, spread_m)
    image = np.exp(peclet + stats.norm.logsf((distance_m + travelled_m) / spread_m))
    return SPEED_M_S * (2 * gaussian - SPEED_M_S / dispersion_m2_s * image)


@pytest.mark.parametrize(("length_m", "conduits"), [(1500, 4), (50, 120)])
def test_dispersion_and_decay_match_the_closed_form(tmp_path, length_m, conduits):
    path = model(tmp_path, chain(length_m, conduits), "KINWAVE")
    spills = monitoring.simulate_spills(
        path, start_h=5, duration_h=0.1, spill_nodes="N0", dispersion_m2_s=20, decay_per_day=12
    )
    mg_l = spills.concentrations("N0")[f"N{conduits // 2}"]

    seconds = np.arange(1.0, 20_000)
    response = impulse_response_per_s(seconds, distance_m=3000, dispersion_m2_s=20)
    step_response = np.cumsum(response * np.exp(-12 / 86400 * seconds))
    report_middle_s = 60 * mg_l.index - 30
    since_start = np.interp(report_middle_s, seconds, step_response)
    since_end = np.interp(report_middle_s - 360, seconds, step_response)
    exact = 10 * PEAK_MG_L * (since_start - since_end)

    assert abs(mg_l - exact).max() < 0.02 * exact.max()
    assert abs(spills.checks.continuity_error_percent).max() < 1e-6
    assert 0.5 < spills.checks.decayed_fraction.iloc[0] < 0.6


def test_swmms_own_transport_tends_to_it_in_a_flood_wave(tmp_path):
    text = chain(500, 3, "q FLOW 1 1") + "[TIMESERIES]\nq 0 .3 1.5 .3 2.2 3 3 1"
    path = model(tmp_path, text, "KINWAVE", hours=3)

    def share_passed(**options):
        spills = quietly(path, start_h=1.5, duration_h=0.5, spill_nodes="N0", sites="N3", **options)
        curve = spills.concentrations("N0").N3
        return curve.cumsum() / curve.sum()

    by_batch = share_passed()

    def error_min(conduit_m):
        by_swmm = share_passed(max_conduit_m=conduit_m, routing_step_s=conduit_m / 40)
        return abs(by_swmm - by_batch).sum()

    coarse, medium, fine = map(error_min, (250, 50, 10))
    assert coarse > 2 * medium > 4 * fine
    assert fine < 0.5


POND = """[STORAGE]
pond 1 5 1 FUNCTIONAL 0 0 900 0 0 {seepage}
[OUTFALLS]
end 0 FREE
[INFLOWS]
pond FLOW "" FLOW 1 1 1
"""
OUTLETS = {
    "weir": "[WEIRS]\nw pond end TRANSVERSE 1 1.8\n[XSECTIONS]\nw RECT_OPEN 2 4 0 0",
    "orifice": "[ORIFICES]\no pond end SIDE 0 .65\n[XSECTIONS]\no CIRCULAR .7 0 0 0",
    "outlet": "[OUTLETS]\no pond end 0 FUNCTIONAL/DEPTH 1 1",
    "pump": "[PUMPS]\np pond end lift ON\n[CURVES]\nlift PUMP4 0 0 2 2",
}


@pytest.mark.parametrize("routing", ["KINWAVE", "DYNWAVE"])
@pytest.mark.parametrize("outlet", OUTLETS)
def test_a_storage_unit_is_a_stirred_tank(tmp_path, outlet, routing):
    path = model(tmp_path, POND.format(seepage="") + OUTLETS[outlet], routing)
    _, volumes_m3 = swmm_series(path, lambda nodes, _: nodes["pond"].volume)
    residence_s = volumes_m3[-1]  # at 1 m³/s
    spills = monitoring.simulate_spills(path, start_h=6, spill_nodes="pond")
    mg_l = spills.concentrations("pond").end[1:]

    since_start_s = 60 * mg_l.index - 30
    since_end_s = np.maximum(since_start_s - 3600, 0)
    exact = PEAK_MG_L * (np.exp(-since_end_s / residence_s) - np.exp(-since_start_s / residence_s))
    assert mg_l.to_numpy() == pytest.approx(exact, abs=0.01 * PEAK_MG_L)


@pytest.mark.parametrize("routing", ["KINWAVE", "DYNWAVE"])
@pytest.mark.parametrize(
    ("text", "source", "outfall"),
    [
        pytest.param(
            chain(500) + "[LOSSES]\nc2 0 0 0 NO 500\nc4 0 0 0 NO 100", "N0", "N6", id="conduit"
        ),
        pytest.param(POND.format(seepage="800") + OUTLETS["weir"], "pond", "end", id="pond"),
        pytest.param(chain(500) + 'N3 FLOW "" FLOW 1 1 -0.3', "N0", "N6", id="intake"),
    ],
)
def test_water_that_leaves_takes_its_pollutant(tmp_path, text, source, outfall, routing):
    path = model(tmp_path, text, routing)
    _, flows = swmm_series(path, lambda nodes, _: nodes[outfall].total_inflow)
    arriving_share = flows[-1]  # of 1 m³/s
    spills = monitoring.simulate_spills(
        path, start_h=4, duration_h=3, mass_kg=30, spill_nodes=source
    )
    assert arriving_share < 0.85
    assert spills.checks.lost_fraction.iloc[0] == pytest.approx(1 - arriving_share, abs=0.02)
    assert spills.peaks_mg_l.to_numpy() == pytest.approx(PEAK_MG_L, rel=0.03)


@pytest.mark.parametrize("routing", ["KINWAVE", "DYNWAVE"])
@pytest.mark.parametrize("ponds", ["NO", "YES"])
def test_a_surcharged_pipe_floods_its_manhole(tmp_path, routing, ponds):
    text = chain(200, 3, "q FLOW 1 1")
    text = text.replace("c1 RECT_OPEN 2 3", "c1 CIRCULAR .6 0")
    text = text.replace("N1 2.0 3", "N1 2.0 2 0 0 5000")
    text += f"[TIMESERIES]\nq 0 .1 1 .1 1.5 1 3 1 3.5 .1 20 .1\n[OPTIONS]\nALLOW_PONDING {ponds}"
    path = model(tmp_path, text, routing, step_s=2, hours=20)
    seconds, flows = swmm_series(path, lambda nodes, _: nodes["N3"].total_inflow)
    spills = monitoring.simulate_spills(path, start_h=2, duration_h=0.5, spill_nodes="N0")

    discharged = spills.checks.discharged_fraction.iloc[0]
    expected = 1 if ponds == "YES" else np.interp(9000, seconds, flows)
    assert discharged == pytest.approx(expected, abs=0.01)
    assert carried_kg(spills, "N3", 2, seconds, flows) == pytest.approx(10 * discharged, rel=0.01)
    assert (spills.peaks_mg_l.loc["N0"].diff()[1:] < 0.05 * PEAK_MG_L).all()


@pytest.mark.parametrize("routing", ["KINWAVE", "DYNWAVE"])
def test_a_divider_shares_the_mass_as_the_water(tmp_path, routing):
    text = chain(200, 3).replace("N1 2.0 3\n", "")
    text += "[DIVIDERS]\nN1 2.0 side CUTOFF .7 3\n[OUTFALLS]\nout 0 FREE\n"
    text += "[CONDUITS]\nside N1 out 900 .03 0 0\n[XSECTIONS]\nside RECT_OPEN 2 1 0 0"
    path = model(tmp_path, text, routing)
    spills = monitoring.simulate_spills(path, start_h=4, spill_nodes="N0")
    assert spills.peaks_mg_l.to_numpy() == pytest.approx(PEAK_MG_L, rel=2e-3)

    seconds, flows = swmm_series(path, lambda _, links: links["side"].flow)
    assert carried_kg(spills, "out", 4, seconds, flows) == pytest.approx(10 * flows[-1], rel=0.01)


@pytest.mark.parametrize("routing", ["KINWAVE", "DYNWAVE"])
def test_a_spill_at_a_dry_node_waits_for_water(tmp_path, routing):
    path = model(
        tmp_path, chain(200, 3, "q FLOW 1 1") + "[TIMESERIES]\nq 0 0 7 0 7.5 1 12 1", routing
    )
    with pytest.warns(ModelWarning, match="node N1 .* waits for water"):
        spills = monitoring.simulate_spills(path, start_h=3, spill_nodes="N1")
    seconds, flows = swmm_series(path, lambda nodes, _: nodes["N3"].total_inflow)
    times = spills.detection_times().loc["N1"]
    assert spills.dry == ("N1",)
    assert np.inf == times.N0
    assert 240 <= times.N1 <= times.N2 <= times.N3

    water_arrives_min = seconds[np.argmax(flows > 0.01)] / 60 - 180  # from the spill's start
    assert pytest.approx(water_arrives_min, abs=8) == times.N3
    assert spills.checks.discharged_fraction.iloc[0] == pytest.approx(1)


def test_a_steep_lateral_into_a_deep_trunk_is_not_half_full(tmp_path):
    def minutes(pieces):
        nodes = [f"L{k}" for k in range(pieces)] + ["N3"]
        text = chain(200) + 'L0 FLOW "" FLOW 1 1 .0005\n'
        for k in range(pieces):
            text += f"[JUNCTIONS]\nL{k} {6 - 3 * k / pieces} 2\n"
            text += f"[CONDUITS]\nl{k} L{k} {nodes[k + 1]} {60 / pieces} .013 0 0\n"
            text += f"[XSECTIONS]\nl{k} CIRCULAR .3 0 0 0\n"
        path = model(tmp_path, text, step_s=0.5, hours=4)
        spills = quietly(path, start_h=2, spill_nodes=["L0", "N2"], dispersion_m2_s=0.01)
        assert spills.detection_times().loc["N2", "L0"] == np.inf
        return spills.detection_times(1).loc["L0", "N3"]

    assert minutes(1) == pytest.approx(minutes(20), abs=3)


def test_a_rising_main_is_full(tmp_path):
    text = (
        "[JUNCTIONS]\nfoot 0 2 0 100\n[OUTFALLS]\ntop 20 FREE\n"
        "[CONDUITS]\nmain foot top 1000 .012 0 0\n[XSECTIONS]\nmain CIRCULAR .3 0 0 0\n"
        '[INFLOWS]\nfoot FLOW "" FLOW 1 1 .02'
    )
    spills = quietly(model(tmp_path, text, step_s=1), start_h=6, spill_nodes="foot")
    full_m3 = 1000 * np.pi * 0.15**2
    assert spills.detection_times().loc["foot", "top"] == pytest.approx(full_m3 / 0.02 / 60, abs=2)


def test_nothing_disperses_through_a_shut_flap_gate(tmp_path):
    text = chain(200, outfall="FIXED 2.5")
    text += "[STORAGE]\nditch 1 3 .5 FUNCTIONAL 0 0 50\n[CONDUITS]\ngate ditch N5 20 .013 0 0\n"
    text += "[XSECTIONS]\ngate CIRCULAR 1 0 0 0\n[LOSSES]\ngate 0 0 0 YES"
    path = model(tmp_path, text, step_s=1, hours=6)
    times = quietly(path, start_h=3, dispersion_m2_s=1).detection_times()
    assert times.loc["N4", "N5"] < 30
    assert times.loc["N4", "ditch"] == times.loc["ditch", "N5"] == np.inf


def test_a_conduit_drawn_against_its_slope(tmp_path):
    plain = monitoring.simulate_spills(model(tmp_path, chain(250)), start_h=3)
    turned = monitoring.simulate_spills(
        model(tmp_path, chain(250).replace("c2 N2 N3", "c2 N3 N2")), start_h=3
    )
    assert turned.detection_times().equals(plain.detection_times())


def test_a_street_inlet_takes_the_spill_into_the_sewer(tmp_path):
    text = chain(100, 3, '"" FLOW 1 1 .1').replace("c0 RECT_OPEN 2 3 0 0", "c0 STREET road")
    text += (
        "[JUNCTIONS]\nmanhole -2 4\n[OUTFALLS]\nworks -3 FREE\n"
        "[CONDUITS]\nsewer manhole works 100 .013 0 0\n[XSECTIONS]\nsewer CIRCULAR .6 0 0 0\n"
        "[STREETS]\nroad 6 .15 3 .016 0 0 1\n[INLETS]\ngrate GRATE .6 .6 P_BAR-50\n"
        "[INLET_USAGE]\nc0 grate manhole"
    )
    path = model(tmp_path, text)
    seconds, flows = swmm_series(path, lambda nodes, _: nodes["works"].total_inflow)
    spills = monitoring.simulate_spills(path, start_h=3, spill_nodes="N0")

    assert 0.02 < flows[-1] < 0.09
    assert spills.checks.lost_fraction.iloc[0] < 0.002
    assert spills.peaks_mg_l.to_numpy() == pytest.approx(10 * PEAK_MG_L, rel=0.01)
    captured_kg = carried_kg(spills, "works", 3, seconds, flows)
    assert captured_kg == pytest.approx(100 * flows[-1], rel=0.01)


@pytest.mark.parametrize("dispersion_m2_s", [0, 5])
def test_a_tide_carries_a_spill_upstream_and_its_mass_closes(dispersion_m2_s):
    estuary = monitoring.build_river(
        data_path("monitoring/river_a.csv"), tide_range_m=3, horizon_h=30
    )
    spills = quietly(estuary, start_h=[12, 17], dispersion_m2_s=dispersion_m2_s)
    assert abs(spills.checks.continuity_error_percent).max() < 1e-6
    flood, ebb = spills.detection_times(0.1).xs("6", level="spill")["7"]
    assert flood < 150
    assert ebb == np.inf
    peaks = spills.peaks_mg_l.loc[12]
    assert (peaks.max(axis=1) <= 1.05 * np.diag(peaks)).all()


def test_the_tide_on_long_conduits_agrees_with_finely_cut_ones():
    estuary = monitoring.build_river(
        data_path("monitoring/river_a.csv"), tide_range_m=3, horizon_h=30
    )
    whole = quietly(estuary, start_h=12, engine="batch").detection_times(0.5)
    cut = quietly(estuary, start_h=12, engine="batch", max_conduit_m=100).detection_times(0.5)

    both_detect = np.isfinite(whole + cut).to_numpy()
    assert both_detect.sum() >= 0.9 * np.isfinite(cut).sum(axis=None) > 30
    assert np.median(abs(whole - cut).to_numpy()[both_detect & (cut > 0)]) < 5


@pytest.mark.parametrize("name", ["Example1", "Example3", "extran1", "extran8a", "user1", "user2"])
def test_public_models(samples, name):
    spills = quietly(samples / "swmm" / f"{name}.inp")
    times = spills.detection_times()
    is_wet = spills.checks.wet_fraction == 1
    assert abs(spills.checks.continuity_error_percent).max() < 1e-6
    assert is_wet.any()
    assert (np.diag(times)[is_wet] <= 1).all()
    assert monitoring.pareto_front(times, 4, weights=spills.weights).proven
    spills.plot_map(stations=times.columns[:2])


@pytest.mark.parametrize(("length_m", "step_s", "minutes"), [(250, 5, 25), (150, 60, 15)])
def test_swmms_own_engine_warns_of_a_whole_path_and_its_design_says_so(
    tmp_path, length_m, step_s, minutes
):
    with pytest.warns(
        ModelWarning, match=f"early: from N0 to N6 the water takes {minutes} min"
    ) as caught:
        spills = monitoring.simulate_spills(
            model(tmp_path, chain(length_m), "KINWAVE", step_s), start_h=3, engine="swmm"
        )
    warned_min = float(str(caught[0].message).split("about ")[1].split(".")[0])
    assert warned_min == pytest.approx(spills.detection_times().loc["N0", "N6"], abs=2)
    assert "not to be trusted. SWMM's arrivals are early" in str(
        monitoring.pareto_front(spills.detection_times(), 2)
    )


def test_a_design_on_bad_mass_balances_says_so(tmp_path):
    path = model(tmp_path, chain(20, 3, "q FLOW 1 1") + "[TIMESERIES]\nq 0 0 3.5 0 3.6 1 12 1")
    by_swmm = quietly(path, start_h=3, engine="swmm").detection_times()
    by_batch = quietly(path, start_h=3, engine="batch").detection_times()
    assert "mass balance of 4 of the 4 spills" in str(monitoring.pareto_front([by_swmm], 1))
    assert not monitoring.pareto_front(by_batch, 1).caveats


def test_an_intake_sets_a_deadline(tmp_path):
    path = model(tmp_path, chain(1200), "KINWAVE")  # 20 min in each conduit
    spills = monitoring.simulate_spills(
        path, start_h=5, sites=["N1", "N3", "N4"], intakes={"N5": 0.5}
    )
    assert spills.deadlines_min().to_numpy() == pytest.approx(
        [70, 50, 30, 10, -10, -30, np.inf], abs=1.5
    )
    assert np.isfinite(spills.detection_times()).sum().to_dict() == {"N1": 2, "N3": 4, "N4": 0}


def test_starts_workers_and_coarser_flows_change_nothing_in_steady_flow(tmp_path, monkeypatch):
    path = model(tmp_path, chain(250))
    starts = np.arange(3, 9, 0.25)
    times = monitoring.simulate_spills(path, start_h=starts, n_jobs=2).detection_times(1)
    monkeypatch.setattr("wqlab.monitoring._model.swmm_spills._MAX_STORED_FLOWS", 1500)
    alone = monitoring.simulate_spills(path, start_h=3).detection_times(1)
    assert all(times.loc[start].equals(alone) for start in starts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": "bach"}, "Did you mean 'batch'"),
        ({"max_conduit_m": 50, "decay_per_day": 1}, 'decay_per_day is only for engine="batch"'),
        ({"flows": ["low"]}, "flows is only for a River"),
        ({"intakes": ["N6"]}, "the hours that each needs"),
        ({"intakes": {"N7": 1}}, "intakes: there is no node 'N7'"),
    ],
)
def test_bad_options(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        monitoring.simulate_spills(model(tmp_path, chain(250)), **options)
