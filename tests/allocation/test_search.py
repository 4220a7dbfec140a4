"""Every search, held to brute force and to SciPy's linear programming."""

from itertools import product
from typing import NamedTuple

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
from wqlab.allocation._search.relaxation import Relaxation
from wqlab.allocation._search.sbb import BoundEstimator
from wqlab.allocation._search.sbb_upgrades import UNDECIDED
from wqlab.optimizers import mixture_lp
from wqlab.optimizers.deadline import Deadline

HIERARCHY = {"shortfalls": [0, 0.15, 0.4], "severities": [1, 3, 4.5]}
SCENARIOS = 25


class EveryPlan(NamedTuple):
    """Each array has a row for each plan."""

    choices: np.ndarray
    cost: np.ndarray
    reliability: np.ndarray
    vulnerability: np.ndarray


def random_arrays(seed, sources=4):
    """Costs in any order, ragged rows, at times a harmful source, and two pollutants if odd."""
    rng = np.random.default_rng(seed)
    pollutants = 1 + seed % 2
    sizes = rng.integers(1 if seed % 5 == 0 else 3, 6, sources)
    harm = 0.15 if seed % 3 == 0 else 0
    impact = rng.random((SCENARIOS, pollutants, 3, sources)) - harm

    levels = []
    for _ in range(pollutants):
        levels.append([np.sort(rng.random(size)) for size in sizes])
    costs = [np.sort(rng.integers(0, 12, size)) + rng.integers(0, 4, size) * 1.0 for size in sizes]
    required = impact.sum(axis=3) * rng.uniform(0.2, 0.6, impact.shape[:3])
    return {"impact": impact, "required": required, "levels": levels, "costs": costs}


def chosen(rows, choice):
    return [row[technology] for row, technology in zip(rows, choice, strict=True)]


def every_plan(impact, required, levels, costs):
    """Score every plan from the definitions."""
    choices = np.array(list(product(*(range(len(row)) for row in costs))))
    plan_levels = []
    for choice in choices:
        plan_levels.append([chosen(of_pollutant, choice) for of_pollutant in levels])

    gains = np.einsum("spji,xpi->xspj", impact, np.array(plan_levels))
    shortfall = (required - gains).max(axis=(2, 3))
    severity = np.select([shortfall > 0.4, shortfall > 0.15, shortfall > 0], [4.5, 3, 1])
    return EveryPlan(
        choices=choices,
        cost=np.array([sum(chosen(costs, choice)) for choice in choices]),
        reliability=(shortfall <= 0).mean(axis=1),
        vulnerability=severity.mean(axis=1),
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


@pytest.mark.parametrize("search_class", [ByScenario, BySource])
@pytest.mark.parametrize("seed", range(24))
def test_each_search_alone_equals_brute_force_and_its_bound_holds_throughout(seed, search_class):
    arrays = random_arrays(seed, sources=6)
    problem = Problem.from_arrays(**arrays)
    _, cost, reliability, severity = every_plan(**arrays)
    budget = np.quantile(cost, 0.4)
    wanted = np.quantile(reliability, 0.8, method="nearest")

    def check(incumbent, optimum):
        search = search_class(incumbent)
        while not search.is_done:
            search.run(search.work + 100 if search_class is ByScenario else 2, Deadline())
            assert search.bound <= optimum + 1e-7
        assert incumbent.value == search.bound == pytest.approx(optimum)

    fewest_failures = SCENARIOS * (1 - reliability[cost <= budget].max())
    check(Incumbent(problem, RELIABILITY, budget), fewest_failures)

    least_severity = SCENARIOS * severity[cost <= budget].min()
    check(Incumbent(problem, vulnerability(**HIERARCHY), budget), least_severity)

    least_cost = cost[reliability >= wanted].min()
    check(Incumbent(problem, RELIABILITY, cost.max(), max_loss=1 - wanted), least_cost)


@pytest.mark.parametrize("seed", range(16))
def test_least_cost_and_the_front_equal_brute_force(seed):
    arrays = random_arrays(seed)
    problem = Problem.from_arrays(**arrays)
    _, cost, reliability, _ = every_plan(**arrays)

    wanted = 0.7 * reliability.max()
    plan = allocation.minimize_cost(problem, wanted)
    assert plan.proven and plan.cost == cost[reliability >= wanted - 1e-12].min()

    expected = []
    for reached in np.unique(reliability):
        least_cost = cost[reliability >= reached].min()
        is_dominated = ((cost <= least_cost) & (reliability > reached)).any()
        if not is_dominated:
            expected.append((least_cost, reached))
    front = allocation.pareto_front(problem, points=SCENARIOS + 1)
    assert np.allclose(front.table[["cost", "reliability"]], expected)


def test_a_prohibitive_cost_does_not_blur_the_cheapest_plan():
    problem = Problem.from_arrays(
        impact=[[[1, 1]]], required=[[0.5]], levels=[0, 0.5, 1], costs=[[0, 1, 1e9], [0, 3, 4]]
    )
    assert allocation.minimize_cost(problem, 1).cost == 1


@pytest.mark.parametrize("seed", range(16))
def test_the_papers_bounds_bracket_every_subset(seed):
    rng = np.random.default_rng(seed)
    arrays = random_arrays(seed)
    problem = Problem.from_arrays(**arrays)
    choices, cost, reliability, severity = every_plan(**arrays)
    budget = np.median(cost)
    is_affordable = cost <= budget

    for objective, loss in ((RELIABILITY, 1 - reliability), (vulnerability(**HIERARCHY), severity)):
        estimator = BoundEstimator(problem, objective, budget, BranchAndBound(), rng)
        for choice in choices[is_affordable][::5]:
            subset = np.where(rng.random(len(choice)) < 0.5, choice, UNDECIDED)
            is_in_subset = ((choices == subset) | (subset == UNDECIDED)).all(axis=1)
            least_loss = loss[is_in_subset & is_affordable].min()

            feasible_loss, feasible_plan = estimator.feasible_loss(subset, estimator.rank(subset))
            (optimistic_loss,) = estimator.optimistic_losses(subset[None])
            assert optimistic_loss - 1e-12 <= least_loss <= feasible_loss + 1e-12
            assert problem.offered.cost_of(feasible_plan) <= budget


@pytest.mark.parametrize("scenarios_per_bound", [1, 3])
@pytest.mark.parametrize("seed", [0, 2, 4, 6, 8, 12])
def test_the_upper_bound_is_the_one_that_highs_gives(seed, scenarios_per_bound):
    """Eq. 4.5 with each source as a mixture of technologies, on all points, with no short cuts."""
    arrays = random_arrays(seed)
    problem = Problem.from_arrays(**arrays)
    budget = np.quantile(every_plan(**arrays).cost, 0.3)
    method = BranchAndBound(scenarios_per_bound=scenarios_per_bound)
    estimator = BoundEstimator(problem, RELIABILITY, budget, method, np.random.default_rng(0))

    observations = np.arange(SCENARIOS)[:, None]
    if scenarios_per_bound > 1:
        observations = np.random.default_rng(0).integers(SCENARIOS, size=(SCENARIOS, 3))
    source_of_variable = np.repeat(np.arange(4), [len(row) for row in arrays["costs"]])
    levels = np.concatenate(arrays["levels"][0])

    is_attainable = []
    for members in observations:
        gains = problem.impact[members].reshape(-1, 4)[:, source_of_variable] * levels
        solved = linprog(
            np.concatenate(arrays["costs"]),
            A_ub=-gains,
            b_ub=-problem.required[members].ravel(),
            A_eq=source_of_variable == np.arange(4)[:, None],
            b_eq=np.ones(4),
        )
        is_attainable.append(solved.success and solved.fun <= budget)

    (optimistic_loss,) = estimator.optimistic_losses(np.full((1, 4), UNDECIDED))
    assert 1 - optimistic_loss == pytest.approx(np.mean(is_attainable) ** (1 / scenarios_per_bound))


def test_the_presolve_drops_implied_rows_and_changes_no_verdict():
    rng = np.random.default_rng(0)
    impact = rng.uniform(0.6, 1, (200, 4, 3))
    required = impact.sum(axis=2) * rng.uniform(0.75, 0.95, (200, 4))
    levels = np.linspace(0, 1, 9)
    problem = Problem.from_arrays(
        impact=impact, required=required, levels=levels, costs=[levels] * 3
    )
    relaxation = Relaxation.of(problem, RELIABILITY, 3)
    assert len(relaxation.lp.rhs) < 0.6 * required.size

    for choice in map(np.array, product(range(4, 9), repeat=3)):
        fails = (impact @ levels[choice] < required).any(axis=1)
        assert np.array_equal(relaxation.violations(choice) > 0, fails)


def random_mixture_lp(rng):
    """An LP of whole numbers, so that it has ties, and its matrix as [row, group × option]."""
    rows = rng.integers(1, 12)
    pollutants, groups, options = rng.integers(1, [3, 8, 6])
    level = rng.integers(0, 4, (pollutants, groups, options)) * 1.0
    cost = rng.integers(0, 5, (groups, options)) * 1.0
    weight = rng.integers(-1, 5, (rows, pollutants * groups)) * 1.0

    matrix = np.einsum("rpi,pit->rit", weight.reshape(rows, pollutants, groups), level)
    rhs = np.round(matrix.mean(axis=2).sum(axis=1) * rng.uniform(0.6, 1.2, rows))
    return mixture_lp.MixtureLP(cost, level, weight, rhs), matrix.reshape(rows, -1)


def test_the_fast_programme_agrees_with_highs_from_cold_and_warm_starts():
    solve = kernel(mixture_lp.solve.py_func)
    rng = np.random.default_rng(0)
    solvable = 0

    for _ in range(150):
        lp, matrix = random_mixture_lp(rng)
        groups, options = lp.cost.shape
        allowed = np.ones(lp.cost.shape, bool)
        basis = mixture_lp.initial_basis(lp)

        for count in (len(matrix) // 2, len(matrix), len(matrix)):
            bound, x, reduced_costs = solve(lp, np.arange(count), allowed, basis, np.inf)
            reference = linprog(
                lp.cost.ravel(),
                A_ub=-matrix[:count],
                b_ub=-lp.rhs[:count],
                A_eq=np.kron(np.eye(groups), np.ones(options)),
                b_eq=np.ones(groups),
                bounds=[(0, int(is_allowed)) for is_allowed in allowed.ravel()],
            )
            assert bound == pytest.approx(reference.fun if reference.success else np.inf, abs=1e-7)
            if not reference.success:
                break

            solvable += 1
            assert (matrix[:count] @ x.ravel() >= lp.rhs[:count] - 1e-7).all()
            assert (x * lp.cost).sum() == pytest.approx(bound)
            assert x.min() > -1e-7
            assert abs(x[~allowed]).sum() < 1e-7
            assert reduced_costs[allowed].min() == 0
            allowed &= rng.random(lp.cost.shape) < 0.85
    assert 150 < solvable < 400


def test_the_ranking_is_impact_over_marginal_cost():
    problem = Problem.from_arrays(
        impact=[[[4, 1], [9, 9]]] * 2,
        required=[[3, 0]] * 2,
        levels=[0, 0.5, 1],
        costs=[[0, 1, 3], [0, 2, 9]],
    )
    estimator = BoundEstimator(problem, RELIABILITY, 9, BranchAndBound(), np.random.default_rng(0))
    rank = estimator.rank(np.full(2, UNDECIDED))
    assert rank == pytest.approx([2 * 4 / 4, 2 * 1 / 4])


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
    valid = {"impact": [[[1, 1]]], "required": [[1]], "levels": [0, 1]}
    valid["costs"] = [[0, 1], [0, 1]]
    with pytest.raises(InputError, match=message):
        Problem.from_arrays(**valid | changed)
