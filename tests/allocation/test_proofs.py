"""A plan and its proof in any unit, and with numbers many orders of magnitude apart."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.allocation.test_search import HIERARCHY, every_plan, random_arrays
from tests.strategies import FACTORS, SEEDS, far_apart
from wqlab import allocation
from wqlab.allocation import Problem

METHODS = ["exact", "milp", "sbb"]


def scaled(arrays, cost_factor, impact_factor):
    return Problem.from_arrays(
        impact=impact_factor * arrays["impact"],
        required=impact_factor * arrays["required"],
        levels=arrays["levels"],
        costs=[cost_factor * row for row in arrays["costs"]],
    )


def assert_same(plain, other):
    assert plain.proven and other.proven
    assert np.array_equal(plain.levels, other.levels) and plain.reliability == other.reliability


@pytest.mark.parametrize("method", METHODS)
@given(SEEDS, FACTORS, FACTORS, FACTORS)
def test_units_do_not_change_the_best_plan(method, seed, cost_factor, impact_factor, harm_factor):
    arrays = random_arrays(seed)
    budget = np.quantile(every_plan(**arrays).cost, 0.5, method="nearest")

    def best_plans(cost_factor, impact_factor, harm_factor):
        problem = scaled(arrays, cost_factor, impact_factor)
        reliable = allocation.maximize_reliability(
            problem, cost_factor * budget, method=method, rng=0
        )
        cautious = allocation.minimize_vulnerability(
            problem,
            cost_factor * budget,
            shortfalls=impact_factor * np.array(HIERARCHY["shortfalls"]),
            severities=harm_factor * np.array(HIERARCHY["severities"]),
            method=method,
            rng=0,
        )
        return reliable, cautious

    reliable, cautious = best_plans(1, 1, 1)
    scaled_reliable, scaled_cautious = best_plans(cost_factor, impact_factor, harm_factor)
    assert_same(reliable, scaled_reliable)
    assert_same(cautious, scaled_cautious)
    assert scaled_cautious.vulnerability / harm_factor == pytest.approx(cautious.vulnerability)


@given(SEEDS, FACTORS, FACTORS)
def test_units_do_not_change_the_cheapest_plan(seed, cost_factor, impact_factor):
    arrays = random_arrays(seed)
    wanted = 0.7 * every_plan(**arrays).reliability.max()
    plain = allocation.minimize_cost(scaled(arrays, 1, 1), wanted)
    other = allocation.minimize_cost(scaled(arrays, cost_factor, impact_factor), wanted)
    assert_same(plain, other)
    assert other.cost / cost_factor == pytest.approx(plain.cost)


@pytest.mark.parametrize("method", METHODS)
@given(SEEDS, st.sampled_from([0, 1e-7, 1.37e-12]))
def test_numbers_far_apart_and_budgets_just_short(method, seed, short):
    rng = np.random.default_rng(seed)
    arrays = random_arrays(seed)
    arrays["costs"] = [far_apart(rng, len(row)) for row in arrays["costs"]]
    units = far_apart(rng, arrays["required"].shape[1:]) / 1e6  # each point has a unit of its own
    arrays["impact"] = arrays["impact"] * units[..., None]
    arrays["required"] = arrays["required"] * units
    problem = Problem.from_arrays(**arrays)
    _, cost, reliability, _ = every_plan(**arrays)

    budget = max(cost.min(), rng.choice(cost) * (1 - short))
    plan = allocation.maximize_reliability(problem, budget, method=method)
    assert plan.proven and Fraction(plan.cost) <= Fraction(budget)
    assert plan.reliability == reliability[cost <= budget].max()
    cheapest = allocation.minimize_cost(problem, plan.reliability)
    assert cheapest.proven and cheapest.cost == cost[reliability >= plan.reliability].min()


@pytest.mark.parametrize("method", METHODS)
def test_rounding_alone_fails_no_budget_and_no_standard(method):
    problem = Problem.from_arrays(
        impact=[[[0.1, 0.7]]], required=[[0.8]], levels=[0, 1], costs=[[0, 0.1], [0, 0.2]]
    )
    assert 0.1 + 0.2 > 0.3 and 0.1 + 0.7 < 0.8
    assert allocation.maximize_reliability(problem, 0.3, method=method).reliability == 1
    assert allocation.maximize_reliability(problem, 0.3 - 1e-13, method=method).reliability == 0
