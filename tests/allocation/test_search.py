from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from wqlab import InputError, allocation
from wqlab._core._jit import kernel
from wqlab.allocation import BranchAndBound, Problem
from wqlab.allocation._model.objective import RELIABILITY, vulnerability
from wqlab.allocation._search import exact
from wqlab.allocation._search.by_scenario import ByScenario
from wqlab.allocation._search.by_source import BySource
from wqlab.allocation._search.incumbent import Incumbent
from wqlab.allocation._search.sbb import Estimator
from wqlab.optimizers import mixture_lp
from wqlab.optimizers.deadline import Deadline

HIERARCHY = {"shortfalls": [0, 0.15, 0.4], "severities": [1, 3, 4.5]}


def random_arrays(seed, sources=4):
    """Costs in any order, ragged rows, now and then a harmful source, and on odd seeds two pollutants."""
    rng = np.random.default_rng(seed)
    pollutants, sizes = 1 + seed % 2, rng.integers(1 if seed % 5 == 0 else 3, 6, sources)
    impact = rng.random((25, pollutants, 3, sources)) - (0.15 if seed % 3 == 0 else 0)
    levels = [[np.sort(rng.random(size)) for size in sizes] for _ in range(pollutants)]
    costs = [np.sort(rng.integers(0, 12, size)) + rng.integers(0, 4, size) * 1.0 for size in sizes]
    required = impact.sum(axis=3) * rng.uniform(0.2, 0.6, impact.shape[:3])
    return {"impact": impact, "required": required, "levels": levels, "costs": costs}


def every_plan(impact, required, levels, costs):
    """Each plan's technologies, cost, reliability and vulnerability, from the definitions."""
    plans = np.array(list(product(*(range(len(row)) for row in costs))))
    chosen = np.array(
        [[[own[i][t] for i, t in enumerate(plan)] for own in levels] for plan in plans]
    )
    shortfall = (required - np.einsum("spji,xpi->xspj", impact, chosen)).max(axis=(2, 3))
    severity = np.select([shortfall > 0.4, shortfall > 0.15, shortfall > 0], [4.5, 3, 1])
    return (
        plans,
        np.array([sum(costs[i][t] for i, t in enumerate(plan)) for plan in plans]),
        (shortfall <= 0).mean(axis=1),
        severity.mean(axis=1),
    )


@pytest.mark.parametrize("method", ["exact", "milp", "sbb", BranchAndBound(ranking="fixed")])
@pytest.mark.parametrize("seed", range(16))
def test_methods_equal_brute_force(seed, method):
    arrays = random_arrays(seed)
    problem = Problem.from_arrays(**arrays)
    _, cost, reliability, severity = every_plan(**arrays)
    budget = np.quantile(cost, [0, 0.3, 0.6, 1, 0.8][seed % 5], method="nearest")
    reliable = allocation.maximize_reliability(problem, budget, method=method)
    cautious = allocation.minimize_vulnerability(problem, budget, **HIERARCHY, method=method)
    assert reliable.reliability == pytest.approx(reliability[cost <= budget].max())
    assert cautious.vulnerability == pytest.approx(severity[cost <= budget].min())
    assert reliable.proven and cautious.proven
    assert max(reliable.cost, cautious.cost) <= budget
    if method == "exact":
        assert reliable.cost == cost[reliability >= reliable.reliability - 1e-12].min()
        assert cautious.cost == cost[severity <= cautious.vulnerability + 1e-12].min()


@pytest.mark.parametrize("search", [ByScenario, BySource])
@pytest.mark.parametrize("seed", range(24))
def test_each_search_alone_equals_brute_force_and_its_bound_holds_on_the_way(seed, search):
    arrays = random_arrays(seed, sources=6)
    problem, (_, cost, reliability, severity) = Problem.from_arrays(**arrays), every_plan(**arrays)
    budget, wanted = np.quantile(cost, 0.4), np.quantile(reliability, 0.8, method="nearest")
    for best, optimum in (
        (Incumbent(problem, RELIABILITY, budget), 25 * (1 - reliability[cost <= budget].max())),
        (
            Incumbent(problem, vulnerability(**HIERARCHY), budget),
            25 * severity[cost <= budget].min(),
        ),
        (
            Incumbent(problem, RELIABILITY, cost.max(), 1 - wanted),
            cost[reliability >= wanted].min(),
        ),
    ):
        own = search(best)
        while not own.is_done:
            own.run(100 + getattr(own, "work", 0) if search is ByScenario else 2, Deadline())
            assert own.bound <= optimum + 1e-7
        assert best.value == own.bound == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(16))
def test_least_cost_and_the_front_equal_brute_force(seed):
    arrays = random_arrays(seed)
    problem = Problem.from_arrays(**arrays)
    _, cost, reliability, _ = every_plan(**arrays)
    plan = allocation.minimize_cost(problem, 0.7 * reliability.max())
    assert plan.proven and plan.cost == cost[reliability >= 0.7 * reliability.max() - 1e-12].min()
    front = {(cost[reliability >= r].min(), r) for r in reliability}
    front = sorted(
        point for point in front if not any(c <= point[0] and r > point[1] for c, r in front)
    )
    assert np.allclose(
        allocation.pareto_front(problem, points=26).table[["cost", "reliability"]], front
    )


def test_a_prohibitive_cost_does_not_blur_the_cheapest_plan():
    problem = Problem.from_arrays(
        impact=[[[1, 1]]], required=[[0.5]], levels=[0, 0.5, 1], costs=[[0, 1, 1e9], [0, 3, 4]]
    )
    assert allocation.minimize_cost(problem, 1).cost == 1


@pytest.mark.parametrize("seed", range(16))
def test_the_papers_bounds_bracket_every_subset(seed):
    arrays, rng = random_arrays(seed), np.random.default_rng(seed)
    problem = Problem.from_arrays(**arrays)
    plans, cost, reliability, severity = every_plan(**arrays)
    budget = np.median(cost)
    for goal, loss in ((RELIABILITY, 1 - reliability), (vulnerability(**HIERARCHY), severity)):
        estimator = Estimator(problem, goal, budget, BranchAndBound(), rng)
        for plan in plans[cost <= budget][::5]:
            decided = np.where(rng.random(len(plan)) < 0.5, plan, -1)
            best = loss[((plans == decided) | (decided < 0)).all(axis=1) & (cost <= budget)].min()
            feasible, choice = estimator.feasible(decided, estimator.rank(decided))
            assert estimator.optimistic(decided[None])[0] - 1e-12 <= best <= feasible + 1e-12
            assert problem.offered.cost_of(choice) <= budget


@pytest.mark.parametrize("together", [1, 3])
@pytest.mark.parametrize("seed", [0, 2, 4, 6, 8, 12])
def test_the_upper_bound_is_the_one_that_highs_gives(seed, together):
    """Eq. 4.5 with each source as a mixture of its technologies, on all points, and with no shortcuts."""
    arrays = random_arrays(seed)
    problem = Problem.from_arrays(**arrays)
    budget = np.quantile(every_plan(**arrays)[1], 0.3)
    method = BranchAndBound(scenarios_per_bound=together)
    estimator = Estimator(problem, RELIABILITY, budget, method, np.random.default_rng(0))
    groups = (
        np.random.default_rng(0).integers(25, size=(25, 3))
        if together > 1
        else np.arange(25)[:, None]
    )
    owner = np.repeat(np.arange(4), [len(row) for row in arrays["costs"]])
    expected = []
    for group in groups:
        gains = problem.impact[group].reshape(-1, 4)[:, owner] * np.concatenate(arrays["levels"][0])
        solved = linprog(
            np.concatenate(arrays["costs"]),
            -gains,
            -problem.required[group].ravel(),
            owner == np.arange(4)[:, None],
            np.ones(4),
        )
        expected.append(solved.success and solved.fun <= budget)
    assert 1 - estimator.optimistic(np.full((1, 4), -1))[0] == pytest.approx(
        np.mean(expected) ** (1 / together)
    )


def test_the_fast_programme_agrees_with_highs_from_cold_and_warm_starts():
    solve = kernel(mixture_lp.solve.py_func)
    rng, solvable = np.random.default_rng(0), 0
    for _ in range(150):
        rows, (kinds, groups, options) = rng.integers(1, 12), rng.integers(1, [3, 8, 6])
        level, cost = (
            rng.integers(0, 4, (kinds, groups, options)) * 1.0,
            rng.integers(0, 5, (groups, options)) * 1.0,
        )
        weight = rng.integers(-1, 5, (rows, kinds * groups)) * 1.0  # whole numbers, for ties
        matrix = np.einsum("rpi,pit->rit", weight.reshape(rows, kinds, groups), level)
        needed = np.round(matrix.mean(axis=2).sum(axis=1) * rng.uniform(0.6, 1.2, rows))
        lp, allowed = mixture_lp.MixtureLP(cost, level, weight, needed), np.ones(cost.shape, bool)
        basis, whole = mixture_lp.initial_basis(lp), np.kron(np.eye(groups), np.ones(options))
        for count in (rows // 2, rows, rows):
            bound, x, reduced = solve(lp, np.arange(count), allowed, basis, np.inf)
            limits, gains = (
                [(0, most) for most in 1 * allowed.ravel()],
                matrix.reshape(rows, -1)[:count],
            )
            reference = linprog(
                cost.ravel(), -gains, -needed[:count], whole, np.ones(groups), limits
            )
            assert bound == pytest.approx(reference.fun if reference.success else np.inf, abs=1e-7)
            if not reference.success:
                break
            solvable += 1
            assert (gains @ x.ravel() >= needed[:count] - 1e-7).all() and (
                x * cost
            ).sum() == pytest.approx(bound)
            assert x.min() > -1e-7 and abs(x[~allowed]).sum() < 1e-7 and reduced[allowed].min() == 0
            allowed &= rng.random(cost.shape) < 0.85
    assert 150 < solvable < 400


def test_the_ranking_is_impact_over_marginal_cost():
    problem = Problem.from_arrays(
        impact=[[[4, 1], [9, 9]]] * 2,
        required=[[3, 0]] * 2,
        levels=[0, 0.5, 1],
        costs=[[0, 1, 3], [0, 2, 9]],
    )
    estimator = Estimator(problem, RELIABILITY, 9, BranchAndBound(), np.random.default_rng(0))
    assert estimator.rank(np.full(2, -1)) == pytest.approx([2 * 4 / 4, 2 * 1 / 4])


@pytest.mark.parametrize("method", ["exact", "sbb"])
def test_a_time_limit_leaves_a_plan_and_a_valid_bound(method, monkeypatch):
    monkeypatch.setattr(exact, "_FIRST_TURN", 1)
    cut_short = 0
    for seed in range(12):
        problem = Problem.from_arrays(**random_arrays(seed, sources=9))
        budget = np.quantile(problem.cost_range, 0.15)
        best = allocation.maximize_reliability(problem, budget)
        hurried = allocation.maximize_reliability(problem, budget, method=method, time_limit_s=1e-9)
        assert hurried.cost <= budget
        assert hurried.reliability <= best.reliability <= hurried.bound + 1e-12
        cut_short += not hurried.proven
    assert cut_short >= 3


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"required": [[1, 2]]}, "required"),
        ({"impact": [[[np.nan, 1]]]}, r"impact\[0, 0, 0\] is not a finite"),
        ({"costs": [[0, 1]]}, "a row for each of the 2 sources"),
        ({"costs": [[0, -1], [0, 1]]}, "negative"),
        ({"levels": [0, 0.5, 1]}, "3 levels but 2 costs"),
    ],
)
def test_bad_arrays(changed, message):
    with pytest.raises(InputError, match=message):
        Problem.from_arrays(
            **{"impact": [[[1, 1]]], "required": [[1]], "levels": [0, 1], "costs": [[0, 1], [0, 1]]}
            | changed
        )
