"""The batch engine, against closed forms, SWMM's own flows, and SWMM's own transport cut ever finer."""

import warnings

import numpy as np
import pytest
from pyswmm import Links, Nodes, Simulation
from scipy import stats
from scipy.optimize import brentq

from wqlab import InputError, ModelWarning, data_path, monitoring

PEAK_MG_L = 10 / 3.6  # 10 kg in an hour of 1 m³/s


def model(folder, text, routing="DYNWAVE", step_s=5, hours=12):
    options = f"FLOW_UNITS CMS\nFLOW_ROUTING {routing}\nSTART_DATE 05/01/2021\nEND_DATE 05/01/2021\nEND_TIME {hours}:00"
    (folder / "m.inp").write_text(f"[OPTIONS]\n{options}\nROUTING_STEP {step_s}\n{text}\n")
    return folder / "m.inp"


def chain(length_m, conduits=6, inflow='"" FLOW 1 1 1', outfall="NORMAL"):
    """1 m³/s from N0 down a 3 m channel at a slope of 0.005."""
    text = "[JUNCTIONS]\n" + "".join(
        f"N{i} {0.005 * length_m * (conduits - i)} 3\n" for i in range(conduits)
    )
    text += f"[OUTFALLS]\nN{conduits} 0 {outfall}\n[CONDUITS]\n"
    text += "".join(f"c{i} N{i} N{i + 1} {length_m} .03 0 0\n" for i in range(conduits))
    text += "[XSECTIONS]\n" + "".join(f"c{i} RECT_OPEN 2 3 0 0\n" for i in range(conduits))
    return text + f"[INFLOWS]\nN0 FLOW {inflow}\n"


SPEED_M_S = (
    1
    / 3
    / brentq(lambda y: 3 * y * (3 * y / (3 + 2 * y)) ** (2 / 3) * 0.005**0.5 / 0.03 - 1, 0.01, 5)
)


def quietly(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        return monitoring.simulate_spills(path, **options)


def swmms_own(path, read):
    """The seconds of each routing step's end, and what `read` finds then."""
    with Simulation(str(path)) as run:
        nodes, links = Nodes(run), Links(run)
        rows = [
            ((run.current_time - run.start_time).total_seconds(), read(nodes, links)) for _ in run
        ]
    return np.array(rows).T


def carried_kg(spills, site, start_h, seconds, flows):
    """Our concentrations times SWMM's own flows, which nothing in the engine makes add up."""
    mg_l = spills.concentrations(spills.checks.index[0]).get(site)
    if mg_l is None:
        return 0
    volumes = np.interp(
        3600 * start_h + 60 * mg_l.index, seconds, np.cumsum(flows * np.diff(seconds, prepend=0))
    )
    return mg_l.to_numpy()[1:] @ np.diff(volumes) / 1000


@pytest.mark.parametrize("routing", ["KINWAVE", "DYNWAVE", "STEADY"])
@pytest.mark.parametrize(("length_m", "step_s"), [(250, 5), (150, 60), (4, 1), (3000, 30)])
def test_a_front_moves_with_the_water(tmp_path, routing, length_m, step_s):
    path = model(
        tmp_path, chain(length_m), routing, min(step_s, 30 if routing == "DYNWAVE" else 60), 20
    )
    spills = quietly(path, start_h=9)
    expected = np.arange(7) * length_m / SPEED_M_S / 60
    for threshold in (0.01, 2.7):
        assert spills.detection_times(threshold).loc["N0"].to_numpy() == pytest.approx(
            expected, abs=1.5
        )
    assert spills.peaks_mg_l.loc["N0"].to_numpy() == pytest.approx(PEAK_MG_L, rel=1e-3)
    assert np.isinf(spills.detection_times().loc["N3", "N2"])


@pytest.mark.parametrize(("length_m", "conduits"), [(1500, 4), (50, 120)])
def test_dispersion_and_decay_match_the_closed_form(tmp_path, length_m, conduits):
    path, x, k, decay = model(tmp_path, chain(length_m, conduits), "KINWAVE"), 3000, 20, 12 / 86400
    spills = monitoring.simulate_spills(
        path, start_h=5, duration_h=0.1, spill_nodes="N0", dispersion_m2_s=k, decay_per_day=12
    )
    ours = spills.concentrations("N0")[f"N{conduits // 2}"]
    # With no flux out of the top of the channel, the concentration of a pulse is this (van Genuchten and Alves 1982).
    t, u = np.arange(1.0, 20_000), SPEED_M_S
    root = np.sqrt(2 * k * t)
    pulse = 2 * stats.norm.pdf(x, u * t, root) - u / k * np.exp(
        u * x / k + stats.norm.logsf((x + u * t) / root)
    )
    passed = np.cumsum(u * pulse * np.exp(-decay * t))
    at = 60 * ours.index - 30
    exact = 10 * PEAK_MG_L * (np.interp(at, t, passed) - np.interp(at - 360, t, passed))
    assert abs(ours - exact).max() < 0.02 * exact.max()
    assert abs(spills.checks.continuity_error_percent).max() < 1e-6
    assert 0.5 < spills.checks.decayed_fraction.iloc[0] < 0.6


def test_swmms_own_transport_tends_to_it_in_a_flood_wave(tmp_path):
    path = model(
        tmp_path,
        chain(500, 3, "q FLOW 1 1") + "[TIMESERIES]\nq 0 .3 1.5 .3 2.2 3 3 1",
        "KINWAVE",
        hours=3,
    )

    def passed(**options):
        spills = quietly(path, start_h=1.5, duration_h=0.5, spill_nodes="N0", sites="N3", **options)
        return (curve := spills.concentrations("N0").N3).cumsum() / curve.sum()

    ours = passed()
    minutes_out = [
        abs(passed(max_conduit_m=m, routing_step_s=m / 40) - ours).sum() for m in (250, 50, 10)
    ]
    assert minutes_out[0] > 2 * minutes_out[1] > 4 * minutes_out[2] and minutes_out[2] < 0.5


POND = """[STORAGE]\npond 1 5 1 FUNCTIONAL 0 0 900 0 0 {seepage}\n[OUTFALLS]\nend 0 FREE
[INFLOWS]\npond FLOW "" FLOW 1 1 1\n"""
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
    volume = swmms_own(path, lambda nodes, _: nodes["pond"].volume)[1, -1]
    ours = (
        monitoring.simulate_spills(path, start_h=6, spill_nodes="pond")
        .concentrations("pond")
        .end[1:]
    )
    t = 60 * ours.index - 30
    exact = PEAK_MG_L * (np.exp(-np.maximum(t - 3600, 0) / volume) - np.exp(-t / volume))
    assert ours.to_numpy() == pytest.approx(exact, abs=0.01 * PEAK_MG_L)


@pytest.mark.parametrize("routing", ["KINWAVE", "DYNWAVE"])
@pytest.mark.parametrize("where", ["conduit", "pond", "intake"])
def test_water_that_leaves_takes_its_pollutant(tmp_path, where, routing):
    text, source, end = {
        "conduit": (chain(500) + "[LOSSES]\nc2 0 0 0 NO 500\nc4 0 0 0 NO 100", "N0", "N6"),
        "pond": (POND.format(seepage="800") + OUTLETS["weir"], "pond", "end"),
        "intake": (chain(500) + 'N3 FLOW "" FLOW 1 1 -0.3', "N0", "N6"),
    }[where]
    path = model(tmp_path, text, routing)
    left = swmms_own(path, lambda nodes, _: nodes[end].total_inflow)[1, -1]
    spills = monitoring.simulate_spills(
        path, start_h=4, duration_h=3, mass_kg=30, spill_nodes=source
    )
    assert left < 0.85 and spills.checks.lost_fraction.iloc[0] == pytest.approx(1 - left, abs=0.02)
    assert spills.peaks_mg_l.to_numpy() == pytest.approx(PEAK_MG_L, rel=0.03)


@pytest.mark.parametrize("routing", ["KINWAVE", "DYNWAVE"])
@pytest.mark.parametrize("ponds", ["NO", "YES"])
def test_a_surcharged_pipe_floods_its_manhole(tmp_path, routing, ponds):
    text = (
        chain(200, 3, "q FLOW 1 1")
        .replace("c1 RECT_OPEN 2 3", "c1 CIRCULAR .6 0")
        .replace("N1 2.0 3", "N1 2.0 2 0 0 5000")
    )
    path = model(
        tmp_path,
        f"{text}[TIMESERIES]\nq 0 .1 1 .1 1.5 1 3 1 3.5 .1 20 .1\n[OPTIONS]\nALLOW_PONDING {ponds}",
        routing,
        2,
        20,
    )
    seconds, flows = swmms_own(path, lambda nodes, _: nodes["N3"].total_inflow)
    spills = monitoring.simulate_spills(path, start_h=2, duration_h=0.5, spill_nodes="N0")
    discharged = spills.checks.discharged_fraction.iloc[0]
    assert discharged == pytest.approx(
        1 if ponds == "YES" else np.interp(9000, seconds, flows), abs=0.01
    )
    assert carried_kg(spills, "N3", 2, seconds, flows) == pytest.approx(10 * discharged, rel=0.01)
    assert (spills.peaks_mg_l.loc["N0"].diff()[1:] < 0.05 * PEAK_MG_L).all()


@pytest.mark.parametrize("routing", ["KINWAVE", "DYNWAVE"])
def test_a_divider_shares_the_mass_as_the_water(tmp_path, routing):
    text = (
        chain(200, 3).replace("N1 2.0 3\n", "")
        + "[DIVIDERS]\nN1 2.0 side CUTOFF .7 3\n[OUTFALLS]\nout 0 FREE\n"
    )
    path = model(
        tmp_path,
        text + "[CONDUITS]\nside N1 out 900 .03 0 0\n[XSECTIONS]\nside RECT_OPEN 2 1 0 0",
        routing,
    )
    spills = monitoring.simulate_spills(path, start_h=4, spill_nodes="N0")
    assert spills.peaks_mg_l.to_numpy() == pytest.approx(PEAK_MG_L, rel=2e-3)
    seconds, flows = swmms_own(path, lambda _, links: links["side"].flow)
    assert carried_kg(spills, "out", 4, seconds, flows) == pytest.approx(10 * flows[-1], rel=0.01)


@pytest.mark.parametrize("routing", ["KINWAVE", "DYNWAVE"])
def test_a_spill_at_a_dry_node_waits_for_water(tmp_path, routing):
    path = model(
        tmp_path, chain(200, 3, "q FLOW 1 1") + "[TIMESERIES]\nq 0 0 7 0 7.5 1 12 1", routing
    )
    with pytest.warns(ModelWarning, match="node N1 .* waits for water"):
        spills = monitoring.simulate_spills(path, start_h=3, spill_nodes="N1")
    seconds, flows = swmms_own(path, lambda nodes, _: nodes["N3"].total_inflow)
    times = spills.detection_times().loc["N1"]
    assert spills.dry == ("N1",) and np.inf == times.N0 and 240 <= times.N1 <= times.N2 <= times.N3
    assert pytest.approx(seconds[np.argmax(flows > 0.01)] / 60 - 180, abs=8) == times.N3
    assert spills.checks.discharged_fraction.iloc[0] == pytest.approx(1)


def test_a_steep_lateral_into_a_deep_trunk_is_not_half_full(tmp_path):
    def minutes(pieces):
        nodes = [f"L{k}" for k in range(pieces)] + ["N3"]
        text = chain(200) + 'L0 FLOW "" FLOW 1 1 .0005\n'
        for k in range(pieces):
            text += (
                f"[JUNCTIONS]\nL{k} {6 - 3 * k / pieces} 2\n[CONDUITS]\nl{k} L{k} {nodes[k + 1]} {60 / pieces} "
                ".013 0 0\n"
            )
            text += f"[XSECTIONS]\nl{k} CIRCULAR .3 0 0 0\n"
        spills = quietly(
            model(tmp_path, text, step_s=0.5, hours=4),
            start_h=2,
            spill_nodes=["L0", "N2"],
            dispersion_m2_s=0.01,
        )
        assert spills.detection_times().loc["N2", "L0"] == np.inf
        return spills.detection_times(1).loc["L0", "N3"]

    assert minutes(1) == pytest.approx(minutes(20), abs=3)


def test_a_rising_main_is_full(tmp_path):
    text = """[JUNCTIONS]\nfoot 0 2 0 100\n[OUTFALLS]\ntop 20 FREE\n[CONDUITS]\nmain foot top 1000 .012 0 0
[XSECTIONS]\nmain CIRCULAR .3 0 0 0\n[INFLOWS]\nfoot FLOW "" FLOW 1 1 .02"""
    times = quietly(
        model(tmp_path, text, step_s=1), start_h=6, spill_nodes="foot"
    ).detection_times()
    assert times.loc["foot", "top"] == pytest.approx(1000 * np.pi * 0.15**2 / 0.02 / 60, abs=2)


def test_nothing_disperses_through_a_shut_flap_gate(tmp_path):
    text = (
        chain(200, outfall="FIXED 2.5")
        + "[STORAGE]\nditch 1 3 .5 FUNCTIONAL 0 0 50\n[CONDUITS]\ngate ditch N5 20 .013 0 0\n"
    )
    path = model(
        tmp_path,
        text + "[XSECTIONS]\ngate CIRCULAR 1 0 0 0\n[LOSSES]\ngate 0 0 0 YES",
        step_s=1,
        hours=6,
    )
    times = quietly(path, start_h=3, dispersion_m2_s=1).detection_times()
    assert (
        times.loc["N4", "N5"] < 30
        and times.loc["N4", "ditch"] == times.loc["ditch", "N5"] == np.inf
    )


def test_a_conduit_drawn_against_its_slope(tmp_path):
    plain = monitoring.simulate_spills(model(tmp_path, chain(250)), start_h=3)
    turned = monitoring.simulate_spills(
        model(tmp_path, chain(250).replace("c2 N2 N3", "c2 N3 N2")), start_h=3
    )
    assert turned.detection_times().equals(plain.detection_times())


def test_a_street_inlet_takes_the_spill_into_the_sewer(tmp_path):
    text = chain(100, 3, '"" FLOW 1 1 .1').replace("c0 RECT_OPEN 2 3 0 0", "c0 STREET road")
    text += """[JUNCTIONS]\nmanhole -2 4\n[OUTFALLS]\nworks -3 FREE\n[CONDUITS]\nsewer manhole works 100 .013 0 0
[XSECTIONS]\nsewer CIRCULAR .6 0 0 0\n[STREETS]\nroad 6 .15 3 .016 0 0 1\n[INLETS]\ngrate GRATE .6 .6 P_BAR-50
[INLET_USAGE]\nc0 grate manhole"""
    path = model(tmp_path, text)
    seconds, flows = swmms_own(path, lambda nodes, _: nodes["works"].total_inflow)
    spills = monitoring.simulate_spills(path, start_h=3, spill_nodes="N0")
    assert 0.02 < flows[-1] < 0.09 and spills.checks.lost_fraction.iloc[0] < 0.002
    assert spills.peaks_mg_l.to_numpy() == pytest.approx(10 * PEAK_MG_L, rel=0.01)
    assert carried_kg(spills, "works", 3, seconds, flows) == pytest.approx(
        100 * flows[-1], rel=0.01
    )


@pytest.mark.parametrize("dispersion_m2_s", [0, 5])
def test_a_tide_carries_a_spill_upstream_and_its_mass_closes(dispersion_m2_s):
    estuary = monitoring.build_river(
        data_path("monitoring/river_a.csv"), tide_range_m=3, horizon_h=30
    )
    spills = quietly(estuary, start_h=[12, 17], dispersion_m2_s=dispersion_m2_s)
    assert abs(spills.checks.continuity_error_percent).max() < 1e-6
    flood, ebb = spills.detection_times(0.1).xs("6", level="spill")["7"]
    assert flood < 150 and ebb == np.inf
    peaks = spills.peaks_mg_l.loc[12]
    assert (peaks.max(axis=1) <= 1.05 * np.diag(peaks)).all()


def test_the_tide_on_long_conduits_agrees_with_finely_cut_ones():
    estuary = monitoring.build_river(
        data_path("monitoring/river_a.csv"), tide_range_m=3, horizon_h=30
    )
    whole, cut = (
        quietly(estuary, start_h=12, engine="batch", max_conduit_m=m).detection_times(0.5)
        for m in (None, 100)
    )
    both = np.isfinite(whole + cut).to_numpy()
    assert both.sum() >= 0.9 * np.isfinite(cut).sum(axis=None) > 30
    assert np.median(abs(whole - cut).to_numpy()[both & (cut > 0)]) < 5


@pytest.mark.parametrize("name", ["Example1", "Example3", "extran1", "extran8a", "user1", "user2"])
def test_public_models(samples, name):
    spills = quietly(samples / "swmm" / f"{name}.inp")
    times, wet = spills.detection_times(), spills.checks.wet_fraction == 1
    assert abs(spills.checks.continuity_error_percent).max() < 1e-6
    assert wet.any() and (np.diag(times)[wet] <= 1).all()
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
    said = float(str(caught[0].message).split("about ")[1].split(".")[0])
    assert said == pytest.approx(spills.detection_times().loc["N0", "N6"], abs=2)
    assert "not to be trusted. SWMM's arrivals are early" in str(
        monitoring.pareto_front(spills.detection_times(), 2)
    )


def test_a_design_on_bad_mass_balances_says_so(tmp_path):
    path = model(tmp_path, chain(20, 3, "q FLOW 1 1") + "[TIMESERIES]\nq 0 0 3.5 0 3.6 1 12 1")
    theirs, ours = (
        quietly(path, start_h=3, engine=engine).detection_times() for engine in ("swmm", "batch")
    )
    assert "mass balance of 4 of the 4 spills" in str(monitoring.pareto_front([theirs], 1))
    assert not monitoring.pareto_front(ours, 1).caveats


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
    path, starts = model(tmp_path, chain(250)), np.arange(3, 9, 0.25)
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
