from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import minimize, rosen

from tests.strategies import FACTORS
from wqlab import ModelWarning, dilution
from wqlab.dilution import Release
from wqlab.dilution._model.objective import DilutionObjective
from wqlab.dilution._search.space import ScheduleSearch
from wqlab.optimizers.nelder_mead import nelder_mead


def test_the_papers_damage_arithmetic(jijia):
    assert jijia.damage([0.051, 0.053, 0.057]) == pytest.approx([2488.2, 4236.5, 12243.8], abs=0.1)


def test_the_simplex_visits_scipys_points():
    start, visited = np.array([-1.2, 1.0, 0.3]), []
    options = {"initial_simplex": np.vstack([start, start + 0.1 * np.eye(3)]), "maxfev": 150}
    minimize(
        lambda x: visited.append(x.copy()) or rosen(x), start, method="Nelder-Mead", options=options
    )
    assert np.allclose(
        [x for _, x, _ in nelder_mead(rosen, start, np.full(3, 0.1), 150)], visited[:150]
    )


def test_a_stand_in_simulator_sees_only_feasible_vectors():
    def cost(x):
        assert 0.2 <= x[0] <= x[1] <= 1 and 0 <= x[2] <= 1
        return x[1] - x[2]

    history = dilution.nelder_mead(cost, [0.3, 0.9, 0.95], earliest=0.2, penalty=100)
    assert history.penalty[4] == pytest.approx(100 * 0.05**2)
    assert history.cost.min() == pytest.approx(-0.8)


def test_the_searchs_shortcuts_give_the_full_models_peak(jijia):
    search = ScheduleSearch.of(jijia, DilutionObjective.of(jijia, "peak").binding(jijia))
    for u in np.random.default_rng(0).random((8, 3)):
        schedule = search.schedule(u)
        assert search.evaluate(u).peaks_mg_l[0] == pytest.approx(
            dilution.simulate(jijia, schedule).peak_mg_l, rel=1e-4
        )


@pytest.mark.slow
def test_jijia_is_solved_from_any_seed_and_beats_the_paper(jijia):
    costs = [dilution.optimize(jijia, rng=seed).outcome.total_cost for seed in range(3)]
    simplex = dilution.optimize(
        jijia, method="nelder-mead", start=[0.224, 0.304, 1, 0.354, 0.491, 1]
    )
    assert max(costs) < 1.02 * min(costs)
    assert max(costs) <= simplex.outcome.total_cost < 109_599


def test_nelder_mead_returns_its_best_vertex_and_not_a_penalised_probe(jijia):
    start = [
        0.22,
        0.2205,
        1,
        0.9,
        0.9,
        0,
    ]  # the first step in the closing time leaves the bounds, and covers the plume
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
    assert single.outcome.total_cost <= min(
        dilution.simulate(case, [Release("r0", *x)]).total_cost for x in grid
    )
    assert stepped.outcome.total_cost < 0.99 * single.outcome.total_cost
    assert single.advice.startswith("Open r0 at 2024-05-17")


@pytest.mark.slow
def test_four_small_reservoirs_work_together(river):
    case = river(joins_km=[14, 18, 22, 35], full_m3_s=2.5, usable_m3=50_000)
    plan = dilution.optimize(case, rng=0)
    assert {release.reservoir for release in plan.schedule} in (
        {"r0", "r1", "r2"},
        {"r0", "r1"},
        {"r1", "r2"},
    )
    assert plan.table.volume_m3.max() <= 50_001
    assert plan.outcome.total_cost < min(
        100_000, dilution.simulate(case, dilution.heuristic(case, margin_h=0)).total_cost
    )


def test_the_robust_plan_costs_less_on_fresh_scenarios(river):
    case = river()
    robust = dilution.optimize(case, method="robust", scenarios=20, fresh_scenarios=60, rng=0)
    nominal = dilution.evaluate(case, dilution.optimize(case, rng=0).schedule, scenarios=60, rng=1)
    assert robust.risk.expected_cost.high < nominal.expected_cost.low
    assert robust.risk.exceeding.high < nominal.exceeding.low


def test_no_uncertainty_gives_the_nominal_cost_on_any_workers(river):
    case, schedule = river(), [Release("r0", 7, 13)]
    risk = dilution.evaluate(
        case, schedule, uncertainty=dilution.Uncertainty(0, 0, 0, 0), scenarios=2
    )
    assert risk.expected_cost.mean == pytest.approx(
        dilution.simulate(case, schedule).total_cost, rel=1e-3
    )
    one, two = (
        dilution.evaluate(case, schedule, scenarios=30, rng=0, n_jobs=n).scenarios for n in (1, 2)
    )
    assert one.equals(two)


@pytest.mark.slow
def test_the_front_has_a_part_that_weighted_sums_miss(river):
    case = river()
    front = dilution.pareto_front(case, points=10)
    table = front.table
    assert len(table) == 10 and table.damage_cost.is_monotonic_decreasing
    weights = np.geomspace(1e-6, 1e6, 20_000)[:, None]
    chosen = np.unique(
        (weights * table.volume_m3.to_numpy() + table.damage_cost.to_numpy()).argmin(axis=1)
    )
    assert chosen.tolist() == table.index[table.by_weighted_sum].tolist() != table.index.tolist()
    assert dilution.simulate(case, front.schedules[3]).peak_mg_l == pytest.approx(
        table.peak_mg_l[3], rel=1e-3
    )


@pytest.mark.parametrize("method", ["global", "stepped", "nelder-mead"])
@pytest.mark.slow
def test_no_gate_opens_before_the_decision(river, method):
    case = river()
    late = replace(
        case, decision_time=case.clock(dilution.optimize(case, rng=0).schedule[0].open_h + 0.2)
    )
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
    assert (
        table.total_cost.min()
        < 1.1 * dilution.optimize(case, rng=0).outcome.total_cost
        < 0.5 * case.max_damage
    )


def test_scenarios_that_outlast_the_horizon_are_reported(jijia):
    with pytest.warns(ModelWarning, match="of the scenarios .* Raise horizon_h"):
        dilution.evaluate(replace(jijia, horizon_h=62), None, scenarios=20, rng=0)


def test_a_reservoir_below_the_first_station_cannot_help(river):
    assert "every reservoir joins below" in dilution.optimize(river(joins_km=[35]), rng=0).advice


@pytest.mark.parametrize(
    "method", ["stepped", "robust", "nelder-mead"]
)  # "stepped" starts with "global"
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
    plain = dilution.optimize(case, **options)

    @settings(max_examples=1)
    @given(FACTORS)
    def check(money):
        scaled = replace(
            case,
            water_price_per_m3=money * case.water_price_per_m3,
            max_damage=money * case.max_damage,
        )
        outcome = dilution.optimize(scaled, **options).outcome
        assert outcome.volume_m3 == pytest.approx(plain.outcome.volume_m3, rel=1e-3)
        assert outcome.total_cost / money == pytest.approx(plain.outcome.total_cost, rel=1e-4)

    assert plain.schedule
    check()
