"""Every intake counts, no harm is done, and a plan follows the readings."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import differential_evolution

from wqlab import InputError, ModelWarning, dilution, rivers
from wqlab.dilution import Release
from wqlab.dilution._model.objective import DilutionObjective

# Edits for the fixture `river`. The mill is above the dam, so no release can help it.
LIMITS = ("km\nintake,30\nmouth,40", "km,limit_mg_l\nmill,10,0.2\nintake,30,0.1\nmouth,40,0.06")
COARSE_RUN = ("48,250", "40,500")
pytestmark = pytest.mark.filterwarnings("ignore:Cells of")


def with_reservoirs(case, **columns):
    return replace(case, reservoirs=case.reservoirs.assign(**columns))


@pytest.mark.parametrize("objective", ["limits", "damage", "peak"])
@pytest.mark.slow
def test_each_objective_is_within_2_percent_of_an_independent_search(river, objective):
    stations = ("km\nintake,30\nmouth,40", "km,limit_mg_l\nintake,30,0.1\nmouth,40,0.06")
    case = river(stations=stations, run=COARSE_RUN)

    def cost(variables):
        open_h, duration_h, opening = variables
        release = Release("r0", open_h, open_h + duration_h, opening)
        outcome = dilution.simulate(case, [release], objective=objective)
        excess = (outcome.concentrations.max() / [0.1, 0.06] - 1).clip(lower=0).sum()
        return outcome.volume_m3 + 1e7 * excess if objective == "limits" else outcome.total_cost

    independent = differential_evolution(
        cost, [(4, 14), (0, 8), (0, 1)], popsize=6, maxiter=45, tol=1e-3, polish=False, rng=0
    )
    (ours,) = dilution.optimize(case, objective=objective, rng=0).schedule
    assert cost([ours.open_h, ours.close_h - ours.open_h, ours.opening]) <= 1.02 * independent.fun


def test_an_intake_that_cannot_be_saved_is_named_and_holds_nobody_back(river):
    plan = dilution.optimize(river(stations=LIMITS, run=COARSE_RUN), objective="limits", rng=0)
    stations = plan.outcome.stations
    assert (stations.peak_mg_l <= stations.limit_mg_l).tolist() == [False, True, True]

    gate_line, mill_line, _, mouth_line = plan.advice.splitlines()
    (release,) = plan.table.itertuples()
    assert gate_line.startswith(f"Open r0 at {release.open_time:%Y-%m-%d %H:%M} to ")
    assert gate_line.endswith("shut it.")
    told_m3_s = float(re.search(r"to ([\d.]+) m³/s", gate_line)[1])
    assert told_m3_s == pytest.approx(release.flow_m3_s, rel=0.01)

    at_mill = plan.outcome.concentrations.mill
    over_h = at_mill.index[at_mill > 0.2]
    times = re.findall(r"20\d\d-\S+ \d\d:\d\d", mill_line)
    close_h, reopen_h = (plan.outcome.case.hours(pd.Timestamp(time)) for time in times)
    assert close_h < over_h[0] < close_h + 0.2
    assert reopen_h - 0.2 < over_h[-1] < reopen_h
    assert "No release that was tried can keep it under" in mill_line
    assert re.search(r"mouth can stay open.* h sooner", mouth_line)


def test_a_price_on_hours_shortens_a_closure_that_no_release_prevents(river):
    case = replace(
        river(run=COARSE_RUN, stations=("\nmouth,40", "")),
        spill_km=10,
        mass_kg=40,
        spill_duration_h=4,
    )
    case = replace(
        case,
        reservoirs=case.reservoirs.assign(joins_km=0),
        gates=case.gates.assign(flow_m3_s=[0, 60]),
    )
    peak, damage = (
        dilution.optimize(case, objective=objective, rng=0) for objective in ("peak", "damage")
    )
    assert not peak.schedule and "Wide-open gates would cut that" in peak.advice
    station = damage.outcome.stations.iloc[0]
    assert station.above_limit_h < 0.7 * station.no_action_above_limit_h
    assert not dilution.optimize(replace(case, cost_per_h=0), objective="damage", rng=0).schedule


def test_with_no_costs_and_no_dams_the_answer_is_the_forecast(river, tmp_path):
    river(stations=LIMITS, joins_km=())
    for name in ("costs", "gates", "reservoirs"):
        (tmp_path / f"{name}.csv").unlink()
    case = replace(dilution.read_case(tmp_path), cell_m=None)
    plan = dilution.optimize(case, method="robust", fresh_scenarios=20, rng=0)
    assert plan.advice.startswith("There is no dam") and plan.advice.count("Close ") == 3
    forecast = rivers.forecast(case.river, spill_at="main km 2", mass_kg=5, duration_h=0.25).table
    assert plan.outcome.stations.peak_mg_l.to_numpy() == pytest.approx(forecast.peak_mg_l, rel=0.03)
    with pytest.raises(InputError, match="needs costs"):
        dilution.optimize(case, objective="peak")


@pytest.mark.parametrize("method", ["global", "robust"])
def test_a_safe_flow_and_a_rate_of_change_are_kept(river, method):
    case = with_reservoirs(river(run=COARSE_RUN, full_m3_s=20), max_hourly_change_m3_s=2)
    safe = pd.DataFrame({"name": ["bridge"], "km": [30], "safe_flow_m3_s": [8.5]})
    case = replace(case, mass_kg=7, safe_flows=safe)
    plan = dilution.optimize(
        case, objective="damage", method=method, scenarios=6, fresh_scenarios=0, rng=0
    )
    assert 7.5 < plan.outcome.flows["intake"].max() <= 8.51
    hours = np.arange(0, 40, 0.01)
    flows = np.zeros(len(hours))
    for release, flow_m3_s in zip(plan.schedule, plan.table.flow_m3_s, strict=True):
        flows[(release.open_h <= hours) & (hours < release.close_h)] += flow_m3_s
    assert abs(flows[99:] - flows[:-99]).max() == pytest.approx(2)
    assert "raise it by 2 m³/s each hour" in plan.advice
    with (
        pytest.warns(ModelWarning, match="over its safe flow"),
        pytest.warns(ModelWarning, match="changes faster"),
    ):
        dilution.simulate(case, [Release("r0", 1, 9)])


def test_planning_again_keeps_what_was_released(river):
    case = river(run=COARSE_RUN, usable_m3=110_000)
    first = [Release("r0", 2, 12, 0.3)]
    plan = dilution.optimize(
        replace(case, decision_time=case.clock(6)), objective="limits", released=first, rng=0
    )
    past, *planned = plan.schedule
    assert past == Release("r0", 2, 6, 0.3)
    assert min(release.open_h for release in planned) >= 6
    assert 4 * 3 * 3600 < plan.outcome.volume_m3 <= 110_000 and plan.outcome.peak_mg_l <= 0.075
    assert plan.advice.startswith("Keep r0 at 3 m³/s")


def rougher_river_and_readings(case):
    """The true case, which is slower than the given one, and its first hours at km 8."""
    truth = replace(case, reaches=case.reaches.assign(manning_n=0.055))
    place = "main km 8"
    sampled = replace(truth, stations=pd.DataFrame({"station": [place], "km": [8]}))
    mg_l = dilution.simulate(sampled).concentrations[place].loc[:7].iloc[::3]
    return truth, pd.DataFrame({"place": place, "hours": mg_l.index, "mg_l": mg_l.to_numpy()})


def test_scenarios_have_the_forecast_s_spread_and_readings_narrow_them(river):
    case = replace(river(run=("48,250", "72,250")), spill_time_error_h=0)
    truth, readings = rougher_river_and_readings(case)
    to_mouth_h = case.river.travel.to_end_h.max() * 38 / 40  # the spill is at km 2 of 40

    def checked_log_width(readings):
        forecast = rivers.forecast(
            case.river,
            spill_at="main km 2",
            mass_kg=5,
            duration_h=0.25,
            places="mouth",
            readings=readings,
            rng=0,
        ).table.iloc[0]
        risk = dilution.evaluate(replace(case, readings=readings), None, scenarios=150, rng=0)
        low_h, high_h = risk.scenarios.travel_time.quantile([0.1, 0.9]) * to_mouth_h
        assert low_h == pytest.approx(forecast.peak_h_low, rel=0.07)
        assert high_h == pytest.approx(forecast.peak_h_high, rel=0.07)
        return np.log(high_h / low_h)

    assert checked_log_width(readings) < 0.8 * checked_log_width(None)

    def peak_h(case):
        return dilution.simulate(case).concentrations["intake"].idxmax()

    prior_error_h = abs(peak_h(case) - peak_h(truth))
    posterior_error_h = abs(peak_h(replace(case, readings=readings)) - peak_h(truth))
    assert posterior_error_h < 0.5 * prior_error_h


@pytest.mark.slow
def test_a_robust_plan_keeps_the_limits_as_often_as_asked(river):
    case = river(run=("48,250", "72,500"), full_m3_s=15)
    cheap, sure = (
        dilution.optimize(
            case, objective="limits", method="robust", reliability=share, fresh_scenarios=150, rng=0
        )
        for share in (0.6, 0.95)
    )
    assert 0.25 < cheap.risk.exceeding.mean < 0.55 and sure.risk.exceeding.mean < 0.15
    assert cheap.outcome.volume_m3 < 0.7 * sure.outcome.volume_m3
    assert re.search(r'Close the intake "intake" at .* chance of going over', cheap.advice)


def test_a_station_does_not_shield_one_that_a_side_channel_reaches():
    rows = [
        ("head", "top", "fork", 6000, 3),
        ("main", "fork", "mid", 4000, 2.5),
        ("side", "fork", "join", 4300, 0.5),
        ("brook", "dam", "mid", 500, 0.1),
        ("on", "mid", "join", 900, 2.6),
        ("tail", "join", "end", 2000, 3.1),
    ]
    tables = {
        "reaches": pd.DataFrame(
            rows, columns=["reach", "upstream", "downstream", "length_m", "flow_m3_s"]
        ),
        "reservoirs": {"reservoir": "dam", "max_flow_m3_s": 30},
        "stations": {"station": ["on", "end"], "limit_mg_l": [0.3, 0.3]},
        "spill": {"spill_time": "2027-01-01", "spill_at": "top", "mass_kg": 10},
    }
    case = dilution.read_case(tables)
    assert len(DilutionObjective.of(case, "limits").binding(case).stations) == 2
    with pytest.raises(InputError, match="No station lies below"):
        replace(case, spill_at="tail", stations=case.stations[:1])


@pytest.mark.parametrize("method", ["global", "robust"])
def test_scarce_water_is_kept_for_the_plume_and_the_order_says_what_the_plan_does(river, method):
    case = replace(river(run=COARSE_RUN, usable_m3=110_000), spill_time_error_h=0)
    options = {
        "uncertainty": dilution.Uncertainty(0.02, 0.02, 0.1, 0.2),
        "scenarios": 8,
        "fresh_scenarios": 0,
    }
    plan = dilution.optimize(case, objective="limits", method=method, **options, rng=0)
    opens, flow, shuts = re.match(
        r"Open r0 at (.*) to (.*) m³/s; at (.*) shut it", plan.advice
    ).groups()
    told = Release(
        "r0", case.hours(pd.Timestamp(opens)), case.hours(pd.Timestamp(shuts)), float(flow) / 10
    )
    assert dilution.simulate(case, [told]).peak_mg_l <= 0.075


def test_a_changed_copy_changes_what_it_says(river):
    case = river(stations=LIMITS)
    assert replace(case, limit_mg_l=0.01).intakes.equals(case.intakes)
    assert with_reservoirs(case, max_flow_m3_s=2).dams["r0"].full_m3_s == 2
    with pytest.warns(ModelWarning, match="Nothing in released begins before"):
        dilution.optimize(
            replace(case, mass_kg=0.01), objective="limits", released=[Release("r0", 3, 5)]
        )
