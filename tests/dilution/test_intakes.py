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

LIMITS = ("km\nintake,30\nmouth,40", "km,limit_mg_l\nmill,10,0.2\nintake,30,0.1\nmouth,40,0.06")
SHORT = ("48,250", "40,500")
pytestmark = pytest.mark.filterwarnings("ignore:Cells of")


def with_reservoirs(case, **columns):
    return replace(case, reservoirs=case.reservoirs.assign(**columns))


@pytest.mark.parametrize("objective", ["limits", "damage", "peak"])
@pytest.mark.slow
def test_each_objective_is_within_2_percent_of_an_independent_search(river, objective):
    stations = ("km\nintake,30\nmouth,40", "km,limit_mg_l\nintake,30,0.1\nmouth,40,0.06")
    case = river(stations=stations, run=SHORT)

    def cost(x):
        outcome = dilution.simulate(
            case, [Release("r0", x[0], x[0] + x[1], x[2])], objective=objective
        )
        over = (outcome.concentrations.max() / [0.1, 0.06] - 1).clip(lower=0).sum()
        return outcome.volume_m3 + 1e7 * over if objective == "limits" else outcome.total_cost

    found = differential_evolution(
        cost, [(4, 14), (0, 8), (0, 1)], popsize=6, maxiter=45, tol=1e-3, polish=False, rng=0
    )
    (ours,) = dilution.optimize(case, objective=objective, rng=0).schedule
    assert cost([ours.open_h, ours.close_h - ours.open_h, ours.opening]) <= 1.02 * found.fun


def test_an_intake_that_cannot_be_saved_is_named_and_holds_nobody_back(river):
    plan = dilution.optimize(river(stations=LIMITS, run=SHORT), objective="limits", rng=0)
    stations, (release,) = plan.outcome.stations, plan.table.itertuples()
    assert (stations.peak_mg_l <= stations.limit_mg_l).tolist() == [False, True, True]
    order, mill, _, mouth = plan.advice.splitlines()
    assert order.startswith(
        f"Open r0 at {release.open_time:%Y-%m-%d %H:%M} to "
    ) and order.endswith("shut it.")
    assert float(re.search(r"to ([\d.]+) m³/s", order)[1]) == pytest.approx(
        release.flow_m3_s, rel=0.01
    )
    over = plan.outcome.concentrations.mill.loc[lambda c: c > 0.2].index
    closed = [
        plan.outcome.case.hours(pd.Timestamp(time))
        for time in re.findall(r"20\d\d-\S+ \d\d:\d\d", mill)
    ]
    assert closed[0] < over[0] < closed[0] + 0.2 and closed[1] - 0.2 < over[-1] < closed[1]
    assert "No release that was tried can keep it under" in mill and re.search(
        r"mouth can stay open.* h sooner", mouth
    )


def test_a_price_on_hours_shortens_a_closure_that_no_release_prevents(river):
    case = replace(
        river(run=SHORT, stations=("\nmouth,40", "")), spill_km=10, mass_kg=40, spill_duration_h=4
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
    hours = damage.outcome.stations.iloc[0]
    assert hours.above_limit_h < 0.7 * hours.no_action_above_limit_h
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
    case = with_reservoirs(river(run=SHORT, full_m3_s=20), max_hourly_change_m3_s=2)
    safe = pd.DataFrame({"name": ["bridge"], "km": [30], "safe_flow_m3_s": [8.5]})
    case = replace(case, mass_kg=7, safe_flows=safe)
    plan = dilution.optimize(
        case, objective="damage", method=method, scenarios=6, fresh_scenarios=0, rng=0
    )
    assert 7.5 < plan.outcome.flows["intake"].max() <= 8.51
    hours = np.arange(0, 40, 0.01)
    flows = sum(
        q * ((r.open_h <= hours) & (hours < r.close_h))
        for r, q in zip(plan.schedule, plan.table.flow_m3_s, strict=True)
    )
    assert abs(flows[99:] - flows[:-99]).max() == pytest.approx(2)
    assert "raise it by 2 m³/s each hour" in plan.advice
    with (
        pytest.warns(ModelWarning, match="over its safe flow"),
        pytest.warns(ModelWarning, match="changes faster"),
    ):
        dilution.simulate(case, [Release("r0", 1, 9)])


def test_planning_again_keeps_what_was_released(river):
    case = river(run=SHORT, usable_m3=110_000)
    first = [Release("r0", 2, 12, 0.3)]
    plan = dilution.optimize(
        replace(case, decision_time=case.clock(6)), objective="limits", released=first, rng=0
    )
    assert (
        plan.schedule[0] == Release("r0", 2, 6, 0.3)
        and min(r.open_h for r in plan.schedule[1:]) >= 6
    )
    assert 4 * 3 * 3600 < plan.outcome.volume_m3 <= 110_000 and plan.outcome.peak_mg_l <= 0.075
    assert plan.advice.startswith("Keep r0 at 3 m³/s")


def read_on_a_rougher_river(case):
    truth = replace(
        case,
        reaches=case.reaches.assign(manning_n=0.055),
        stations=pd.DataFrame({"station": ["main km 8"], "km": [8]}),
    )
    seen = dilution.simulate(truth).concentrations.loc[:7].iloc[::3]
    return replace(truth, stations=case.stations), pd.DataFrame(
        {"place": "main km 8", "hours": seen.index, "mg_l": seen.iloc[:, 0].to_numpy()}
    )


def test_scenarios_have_the_forecast_s_spread_and_readings_narrow_them(river):
    case = replace(river(run=("48,250", "72,250")), spill_time_error_h=0)
    truth, readings = read_on_a_rougher_river(case)
    widths = []
    for seen in (None, readings):
        forecast = rivers.forecast(
            case.river,
            spill_at="main km 2",
            mass_kg=5,
            duration_h=0.25,
            places="mouth",
            readings=seen,
            rng=0,
        ).table.iloc[0]
        risk = dilution.evaluate(replace(case, readings=seen), None, scenarios=150, rng=0)
        low, high = (
            risk.scenarios.travel_time.quantile([0.1, 0.9])
            * case.river.travel.to_end_h.max()
            * 38
            / 40
        )
        assert (low, high) == pytest.approx((forecast.peak_h_low, forecast.peak_h_high), rel=0.07)
        widths.append(np.log(high / low))
    assert widths[1] < 0.8 * widths[0]
    blind, informed = (
        dilution.simulate(replace(case, readings=seen)).concentrations["intake"].idxmax()
        for seen in (None, readings)
    )
    real = dilution.simulate(truth).concentrations["intake"].idxmax()
    assert abs(informed - real) < 0.5 * abs(blind - real)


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
    assert re.search(r"Close intake at .* chance of going over", cheap.advice)


def test_a_station_does_not_shield_one_that_a_side_channel_reaches():
    rows = [
        ("head", "top", "fork", 6000, 3),
        ("main", "fork", "mid", 4000, 2.5),
        ("side", "fork", "join", 4300, 0.5),
    ]
    rows += [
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
    case = replace(river(run=SHORT, usable_m3=110_000), spill_time_error_h=0)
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
