"""The bounds and the ranking of Hägglöf (1996), section 4, for a subset of the plans.

A subset fixes some sources' technologies. Its optimistic bound lets every scenario have a plan of its own, with
continuous levels: the share of scenarios whose least cost (Eq. 4.5) is within the budget (Eqs. 4.6 and 4.7).
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from wqlab.allocation._problem import Problem
from wqlab.allocation._relaxation import Rows, Upgrades
from wqlab.optimizers import box_lp
from wqlab.optimizers.tolerance import unitless

UNDECIDED = -1
_TOLERANCE = 1e-9  # always in a subset's favour, so that its bound stays valid
_DEAREST = 1e4  # budgets: dearer upgrades would cost the programmes their precision


class Subset(NamedTuple):
    levels: np.ndarray  # [pollutant, source], at the fixed technologies and the others' cheapest
    money: float  # left for upgrades; it and the costs are shares of the budget
    source: np.ndarray  # these three are the undecided sources' upgrades
    gain: np.ndarray
    cost: np.ndarray


def subset_of(problem: Problem, steps: Upgrades, decided: np.ndarray, budget: float) -> Subset:
    choice = np.where(decided == UNDECIDED, steps.base, decided)
    free = decided[steps.source] == UNDECIDED
    levels = np.ascontiguousarray(problem.offered_levels[:, np.arange(len(choice)), choice])
    money = (budget - problem.cost_of(choice)) / (budget or 1)
    return Subset(levels, money, steps.source[free], steps.gain.compress(free, axis=1), steps.cost[free])


def as_shares(steps: Upgrades, budget: float) -> Upgrades:
    costs = unitless(steps.cost, budget) if budget else 1.0 * (steps.cost > 0)
    return steps._replace(cost=np.minimum(costs, _DEAREST))


@njit(cache=True, error_model="numpy")
def attainable(
    rows: Rows,
    problem_impact: np.ndarray,
    problem_required: np.ndarray,
    pollutant: np.ndarray,
    subset: Subset,
    groups: np.ndarray,
    boundary: float,
) -> np.ndarray:
    """Whether some plan within the budget meets the boundary in every scenario of each group.

    Most groups are settled without a programme: by the dearest affordable plan found so far, or by the dual prices
    of the cheapest unaffordable one, which bound any other scenario's cost from below.
    """
    result = np.zeros(len(groups), np.bool_)
    known, known_cost = subset.levels.copy(), 0.0
    priced, prices, refuted_at = np.zeros(0, np.int64), np.zeros(0), np.inf
    worth = np.empty(subset.levels.shape)
    for g in range(len(groups)):
        result[g], refuted = True, False
        for s in groups[g]:
            for row in range(rows.first[s], rows.first[s + 1]):
                result[g] &= _lacking(rows.impact[row], rows.required[row] + boundary, known[rows.pollutant[row]]) <= 0
        if result[g] or not len(subset.cost):
            continue
        for s in groups[g]:
            least_cost = 0.0
            worth[:] = 0
            for k, j in enumerate(priced):
                least_cost += prices[k] * _lacking(
                    problem_impact[s, j],
                    problem_required[s, j] + boundary - _TOLERANCE * rows.unit,
                    subset.levels[pollutant[j]],
                )
                for i in range(len(worth[0])):
                    worth[pollutant[j], i] += prices[k] * problem_impact[s, j, i]
            for k in range(len(subset.cost)):
                net = subset.cost[k]
                for p in range(len(worth)):
                    net -= worth[p, subset.source[k]] * subset.gain[p, k]
                least_cost += min(0.0, net)
            refuted |= least_cost > subset.money + _TOLERANCE
        if refuted:
            continue
        cost, bought, duals, own = least_cost_of(rows, subset, groups[g], boundary)
        result[g] = cost <= subset.money + _TOLERANCE
        if result[g] and cost > known_cost:
            known, known_cost = _levels_after(subset, bought), cost
        elif not result[g] and cost <= refuted_at:
            active = np.flatnonzero(duals > 0)
            priced, prices, refuted_at = rows.point[own[active]], duals[active], cost
    return result


@njit(cache=True, inline="always")
def _lacking(impact: np.ndarray, required: float, levels: np.ndarray) -> float:
    for i in range(len(impact)):
        required -= impact[i] * levels[i]
    return required


@njit(cache=True)
def _levels_after(subset: Subset, bought: np.ndarray) -> np.ndarray:
    levels = subset.levels.copy()
    for k in range(len(bought)):
        for p in range(len(levels)):
            levels[p, subset.source[k]] += bought[k] * subset.gain[p, k]
    return levels


@njit(cache=True)
def least_cost_of(
    rows: Rows, subset: Subset, scenarios: np.ndarray, boundary: float
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Eq. 4.5 for these scenarios at once: the cost, the share bought of each upgrade, the duals, and their rows."""
    own = np.array([row for s in scenarios for row in range(rows.first[s], rows.first[s + 1])], dtype=np.int64)
    lacking = np.empty(len(own))
    for k, row in enumerate(own):
        lacking[k] = _lacking(rows.impact[row], rows.required[row] + boundary, subset.levels[rows.pollutant[row]])
    cost, bought, duals = box_lp.solve(
        rows.impact[own] / rows.unit, rows.pollutant[own], lacking / rows.unit, subset.gain, subset.source, subset.cost
    )
    return cost, bought, duals / rows.unit, own


@njit(cache=True, error_model="numpy")
def ranks(rows: Rows, subset: Subset, groups: np.ndarray, boundary: float) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 4.14: over the active constraints, each source's impact per cost of its next upgrade. Also `attainable`."""
    rank, result = np.zeros(subset.levels.shape[1]), np.zeros(len(groups), np.bool_)
    for g in range(len(groups)):
        cost, bought, duals, own = least_cost_of(rows, subset, groups[g], boundary)
        result[g] = cost <= subset.money + _TOLERANCE
        active = own[duals > 0]
        done = -1
        for k in range(len(bought) if np.isfinite(cost) else 0):
            i = subset.source[k]
            if i != done and (bought[k] < 1 - _TOLERANCE or k + 1 == len(bought) or subset.source[k + 1] != i):
                done = i
                for row in active:
                    rank[i] += (
                        rows.impact[row, i]
                        * subset.gain[rows.pollutant[row], k]
                        / max(subset.cost[k], 1e-12)
                        / len(active)
                    )
    return rank, result


def feasible_plan(
    problem: Problem, steps: Upgrades, decided: np.ndarray, rank: np.ndarray, budget: float
) -> np.ndarray:
    """Eq. 4.1, rounded down, and then improved with the money that is left, from the highest rank down."""
    choice = np.where(decided == UNDECIDED, steps.base, decided)
    level, costs = problem.offered_levels.mean(axis=0), problem.offered_costs
    money = budget - problem.cost_of(choice)
    value = np.maximum(rank[steps.source], 0) * steps.gain.mean(axis=0) * (decided[steps.source] == UNDECIDED)
    for k in np.argsort(-unitless(value / np.maximum(steps.cost, 1e-12), value.max(initial=0)), kind="stable"):
        i, t = steps.source[k], steps.technology[k]
        if value[k] <= 0 or costs[i, t] - costs[i, choice[i]] > money:
            break
        money, choice[i] = money - costs[i, t] + costs[i, choice[i]], t
    for i in np.argsort(-rank, kind="stable"):
        if decided[i] == UNDECIDED:
            t = np.where(costs[i] - costs[i, choice[i]] <= max(money, 0), level[i], -np.inf).argmax()
            money, choice[i] = money - costs[i, t] + costs[i, choice[i]], t
    return choice
