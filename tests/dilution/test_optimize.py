"""The searches: against the paper, against other optimisers, and when nothing can help."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import minimize, rosen

from tests.strategies import FACTORS
from wqlab import InputError, ModelWarning, dilution
from wqlab.dilution import Release
from wqlab.dilution._model.objective import DilutionObjective
from wqlab.dilution._search.space import ScheduleSearch
from wqlab.optimizers.nelder_mead import nelder_mead


def test_the_papers_damage_arithmetic(jijia):
    assert jijia.damage([0.051, 0.053, 0.057]) == pytest.approx([2488.2, 4236.5, 12243.8], abs=0.1)


def test_the_simplex_visits_scipys_points():
    start = np.array([-1.2, 1.0, 0.3])
    scipys_points = []

    def recorded_rosen(x):
        scipys_points.append(x.copy())
        return rosen(x)

    options = {"initial_simplex": np.vstack([start, start + 0.1 * np.eye(3)]), "maxfev": 150}
    minimize(recorded_rosen, start, method="Nelder-Mead", options=options)
    our_points = [x for _, x, _ in nelder_mead(rosen, start, np.full(3, 0.1), 150)]
    assert np.allclose(our_points, scipys_points[:150])


def test_a_stand_in_simulator_sees_only_feasible_vectors():
    def cost(x):
        opens, closes, opening = x
        assert 0.2 <= opens <= closes <= 1
        assert 0 <= opening <= 1
        return closes - opening

    history = dilution.nelder_mead(cost, [0.3, 0.9, 0.95], earliest=0.2, penalty=100)
    assert history.penalty[4] == pytest.approx(100 * 0.05**2)
    assert history.cost.min() == pytest.approx(-0.8)


def test_the_previous_value_reading_follows_scipy_on_equation_25():
    def cost(x):
        return ((x - [0.3, 0.32, 1.2]) ** 2).sum()

    values = []
    simulated = []

    def equation_25(x):
        opens, closes, _ = x
        excess = [*(x[x > 1] - 1), *x[x < 0], max(0, opens - closes)]
        penalty = 100 * np.square(excess).sum()
        values.append(values[-1] + penalty if penalty else cost(x))
        if not penalty:
            simulated.append(x.copy())
        return values[-1]

    start = np.array([0.21, 0.63, 0.95])
    options = {"initial_simplex": np.vstack([start, start + 0.1 * np.eye(3)]), "maxfev": 60}
    minimize(equation_25, start, method="Nelder-Mead", options=options)

    calls = []

    def recorded_cost(x):
        calls.append(x)
        return cost(x)

    history = dilution.nelder_mead(
        recorded_cost, start, evaluations=60, penalty=100, out_of_bounds="previous"
    )
    assert np.allclose(history.cost + history.penalty, values)
    assert np.allclose(calls, simulated)
    assert len(calls) < 55


def test_the_previous_value_reading_reports_only_what_it_simulated(jijia):
    start = [0.224, 0.304, 0.95, 0.354, 0.35, 1]  # out of order, with no vertex before it
    options = {"method": "nelder-mead", "start": start, "simplex_step": 0.02, "evaluations": 12}
    plan = dilution.optimize(jijia, out_of_bounds="previous", **options)

    is_simulated = (plan.trace.penalty == 0) | (plan.trace.index == 1)
    assert plan.trace.peak_mg_l.notna().equals(is_simulated)
    assert 1 < is_simulated.sum() < 12
    for row in plan.trace[is_simulated].itertuples():
        outcome = dilution.simulate(jijia, row.x)
        assert row.cost == pytest.approx(outcome.total_cost, rel=1e-4)
        assert row.water_cost == pytest.approx(outcome.water_cost)

    with pytest.raises(InputError, match="out_of_bounds"):
        dilution.optimize(jijia, out_of_bounds="old", **options)


def test_the_searchs_shortcuts_give_the_full_models_peak(jijia):
    search = ScheduleSearch.of(jijia, DilutionObjective.of(jijia, "peak").binding(jijia))
    for point in np.random.default_rng(0).random((8, 3)):
        in_full = dilution.simulate(jijia, search.schedule(point))
        assert search.evaluate(point).peaks_mg_l[0] == pytest.approx(in_full.peak_mg_l, rel=1e-4)


@pytest.mark.slow
def test_jijia_is_solved_from_any_seed_and_beats_the_paper(jijia):
    costs = [dilution.optimize(jijia, rng=seed).outcome.total_cost for seed in range(3)]
    simplex = dilution.optimize(
        jijia, method="nelder-mead", start=[0.224, 0.304, 1, 0.354, 0.491, 1]
    )
    assert max(costs) < 1.02 * min(costs)
    assert max(costs) <= simplex.outcome.total_cost < 109_599


def test_nelder_mead_returns_its_best_vertex_and_not_a_penalised_probe(jijia):
    # The first step in the closing time leaves the bounds, and covers the plume.
    start = [0.22, 0.2205, 1, 0.9, 0.9, 0]
    plan = dilution.optimize(
        replace(jijia, water_price_per_m3=0.01),
        method="nelder-mead",
        start=start,
        simplex_step=1.5,
        evaluations=3,
    )
    assert plan.trace.cost.min() < 0.2 * jijia.max_damage
    assert plan.outcome.total_cost == pytest.approx(jijia.max_damage, rel=1e-3)


@pytest.mark.slow
def test_one_reservoir_beats_a_grid_and_steps_beat_that(river):
    case = river()
    single, stepped = (
        dilution.optimize(case, method=method, steps=4, rng=0) for method in ("global", "stepped")
    )
    grid = product(np.arange(6, 10, 0.5), np.arange(10.5, 14, 0.5), (0.4, 0.6, 0.8, 1))
    grid_costs = [dilution.simulate(case, [Release("r0", *gate)]).total_cost for gate in grid]
    assert single.outcome.total_cost <= min(grid_costs)
    assert stepped.outcome.total_cost < 0.99 * single.outcome.total_cost
    assert single.advice.startswith("Open r0 at 2024-05-17")


@pytest.mark.slow
def test_four_small_reservoirs_work_together(river):
    case = river(joins_km=[14, 18, 22, 35], full_m3_s=2.5, usable_m3=50_000)
    plan = dilution.optimize(case, rng=0)
    used = {release.reservoir for release in plan.schedule}
    assert used in ({"r0", "r1", "r2"}, {"r0", "r1"}, {"r1", "r2"})
    assert plan.table.volume_m3.max() <= 50_001

    by_rule_of_thumb = dilution.simulate(case, dilution.heuristic(case, margin_h=0))
    assert plan.outcome.total_cost < min(100_000, by_rule_of_thumb.total_cost)


def test_the_robust_plan_costs_less_on_fresh_scenarios(river):
    case = river()
    robust = dilution.optimize(case, method="robust", scenarios=20, fresh_scenarios=60, rng=0)
    nominal = dilution.evaluate(case, dilution.optimize(case, rng=0).schedule, scenarios=60, rng=1)
    assert robust.risk.expected_cost.high < nominal.expected_cost.low
    assert robust.risk.exceeding.high < nominal.exceeding.low


def test_no_uncertainty_gives_the_nominal_cost_on_any_workers(river):
    case = river()
    schedule = [Release("r0", 7, 13)]
    certain = dilution.Uncertainty(flow=0, roughness=0, dispersion=0, spill_time_h=0)
    risk = dilution.evaluate(case, schedule, uncertainty=certain, scenarios=2)
    nominal_cost = dilution.simulate(case, schedule).total_cost
    assert risk.expected_cost.mean == pytest.approx(nominal_cost, rel=1e-3)

    on_one = dilution.evaluate(case, schedule, scenarios=30, rng=0, n_jobs=1)
    on_two = dilution.evaluate(case, schedule, scenarios=30, rng=0, n_jobs=2)
    assert on_one.scenarios.equals(on_two.scenarios)


@pytest.mark.slow
def test_the_front_has_a_part_that_weighted_sums_miss(river):
    case = river()
    front = dilution.pareto_front(case, points=10)
    table = front.table
    assert len(table) == 10 and table.damage_cost.is_monotonic_decreasing
    weights = np.geomspace(1e-6, 1e6, 20_000)[:, None]
    weighted_sums = weights * table.volume_m3.to_numpy() + table.damage_cost.to_numpy()
    chosen = np.unique(weighted_sums.argmin(axis=1))
    assert chosen.tolist() == table.index[table.by_weighted_sum].tolist() != table.index.tolist()
    assert dilution.simulate(case, front.schedules[3]).peak_mg_l == pytest.approx(
        table.peak_mg_l[3], rel=1e-3
    )


def test_no_weighted_sum_finds_a_release_that_saves_no_damage(river):
    hopeless = replace(river(), mass_kg=1e6)
    table = dilution.pareto_front(hopeless, points=3, rng=0).table
    assert table.damage_cost.nunique() == 1 < len(table)
    assert table.volume_m3[table.by_weighted_sum].tolist() == [0]


@pytest.mark.parametrize("method", ["global", "stepped", "nelder-mead"])
@pytest.mark.slow
def test_no_gate_opens_before_the_decision(river, method):
    case = river()
    best_open_h = dilution.optimize(case, rng=0).schedule[0].open_h
    late = replace(case, decision_time=case.clock(best_open_h + 0.2))
    plan = dilution.optimize(late, method=method, steps=2, rng=0)
    assert plan.table.open_time.min() >= late.decision_time


@pytest.mark.parametrize(
    ("changed", "reason"),
    [
        ({"mass_kg": 0.1}, "cost more in water"),
        ({"mass_kg": 500}, "too little"),
        ({"decision_time": "2024-05-18 20:00"}, "already passed intake"),
        ({"decision_time": "2024-05-17 18:00"}, "before released water can reach it"),
    ],
)
def test_doing_nothing_is_advised_with_its_reason(river, changed, reason):
    plan = dilution.optimize(replace(river(), **changed), rng=0)
    assert plan.schedule == ()
    assert plan.advice.startswith("Doing nothing is best") and reason in plan.advice
    plan.plot()
    plan.outcome.plot_plume()


def test_a_release_from_above_the_spill_catches_up_with_the_plume(jijia):
    case = replace(
        jijia, spill_km=130, mass_kg=6, stations=jijia.stations[jijia.stations.km >= 175]
    )
    case = replace(case, reservoirs=case.reservoirs.assign(usable_volume_m3=[np.inf, 0]))
    by_hand = dilution.simulate(case, [Release("Drăcșani", 24, 32)]).total_cost
    assert dilution.optimize(case, rng=0).outcome.total_cost <= by_hand < 0.5 * case.max_damage


@pytest.mark.slow
def test_the_front_reaches_the_optimum_when_water_is_short(river):
    case = river(usable_m3=70_000)
    table = dilution.pareto_front(case, points=15, rng=0).table
    assert table.volume_m3.max() <= 70_001
    optimum = dilution.optimize(case, rng=0).outcome.total_cost
    assert table.total_cost.min() < 1.1 * optimum < 0.5 * case.max_damage


def test_scenarios_that_outlast_the_horizon_are_reported(jijia):
    with pytest.warns(ModelWarning, match="of the scenarios .* Raise horizon_h"):
        dilution.evaluate(replace(jijia, horizon_h=62), None, scenarios=20, rng=0)


def test_a_reservoir_below_the_first_station_cannot_help(river):
    assert "every reservoir joins below" in dilution.optimize(river(joins_km=[35]), rng=0).advice


# "stepped" starts with "global", so it tests that too.
@pytest.mark.parametrize("method", ["stepped", "robust", "nelder-mead"])
@pytest.mark.slow
def test_the_unit_of_money_does_not_change_the_schedule(river, method):
    case = river()
    options = {
        "method": method,
        "steps": 2,
        "scenarios": 2,
        "fresh_scenarios": 0,
        "evaluations": 40,
        "rng": 0,
    }
    unscaled = dilution.optimize(case, **options)

    @settings(max_examples=1)
    @given(FACTORS)
    def check(exchange_rate):
        scaled = replace(
            case,
            water_price_per_m3=exchange_rate * case.water_price_per_m3,
            max_damage=exchange_rate * case.max_damage,
        )
        outcome = dilution.optimize(scaled, **options).outcome
        assert outcome.volume_m3 == pytest.approx(unscaled.outcome.volume_m3, rel=1e-3)
        assert outcome.total_cost / exchange_rate == pytest.approx(
            unscaled.outcome.total_cost, rel=1e-4
        )

    assert unscaled.schedule
    check()
