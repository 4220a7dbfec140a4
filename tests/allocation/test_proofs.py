"""A plan and its proof in any unit, and with numbers that lie many orders of magnitude apart."""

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


def scaled(arrays, money, effect):
    changed = {name: effect * arrays[name] for name in ("impact", "required")}
    return Problem.from_arrays(
        **arrays | changed | {"costs": [money * row for row in arrays["costs"]]}
    )


def assert_same(plain, other):
    assert plain.proven and other.proven
    assert np.array_equal(plain.levels, other.levels) and plain.reliability == other.reliability


@pytest.mark.parametrize("method", METHODS)
@given(SEEDS, FACTORS, FACTORS, FACTORS)
def test_units_do_not_change_the_best_plan(method, seed, money, effect, harm):
    arrays = random_arrays(seed)
    budget = np.quantile(every_plan(**arrays)[1], 0.5, method="nearest")
    plans = []
    for a, b, c in ((1, 1, 1), (money, effect, harm)):
        problem = scaled(arrays, a, b)
        steps = {
            "shortfalls": b * np.array(HIERARCHY["shortfalls"]),
            "severities": c * np.array(HIERARCHY["severities"]),
        }
        plans.append(allocation.maximize_reliability(problem, a * budget, method=method))
        plans.append(allocation.minimize_vulnerability(problem, a * budget, **steps, method=method))
    assert_same(plans[0], plans[2])
    assert_same(plans[1], plans[3])
    assert plans[3].vulnerability / harm == pytest.approx(plans[1].vulnerability)


@given(SEEDS, FACTORS, FACTORS)
def test_units_do_not_change_the_cheapest_plan(seed, money, effect):
    arrays = random_arrays(seed)
    wanted = 0.7 * every_plan(**arrays)[2].max()
    plain, other = (
        allocation.minimize_cost(scaled(arrays, a, b), wanted) for a, b in ((1, 1), (money, effect))
    )
    assert_same(plain, other)
    assert other.cost / money == pytest.approx(plain.cost)


@pytest.mark.parametrize("method", METHODS)
@given(SEEDS, st.sampled_from([0, 1e-7, 1.37e-12]))
def test_numbers_far_apart_and_budgets_just_short(method, seed, short):
    rng, arrays = np.random.default_rng(seed), random_arrays(seed)
    arrays["costs"] = [far_apart(rng, len(row)) for row in arrays["costs"]]
    units = far_apart(rng, arrays["required"].shape[1:]) / 1e6  # each point has a unit of its own
    arrays["impact"], arrays["required"] = (
        arrays["impact"] * units[..., None],
        arrays["required"] * units,
    )
    problem, (_, cost, reliability, _) = Problem.from_arrays(**arrays), every_plan(**arrays)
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
