"""The bounds and the ranking of Hägglöf (1996), section 4, for a subset of the plans.

A subset fixes some sources' technologies. Its optimistic bound lets every scenario have a plan of its own, with
continuous levels: the share of scenarios whose least cost (Eq. 4.5) is within the budget (Eqs. 4.6 and 4.7).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Bools2D, Floats, Floats2D, Ints, Ints2D, Ints3D
from wqlab._core._jit import kernel, subroutine
from wqlab.allocation._model.problem import Problem
from wqlab.allocation._search.relaxation import Targets
from wqlab.optimizers.mixture_lp import (
    FEASIBILITY_TOLERANCE,
    MixtureLP,
    active_rows,
    allocate_basis,
    dot,
    reset_basis,
    solve,
)
from wqlab.optimizers.tolerance import unitless

UNDECIDED = -1
_FAST_SUMS = {"reassoc", "contract"}
TOLERANCE = 1e-9  # of the money: always in a subset's favour, so that its bound stays valid


class Upgrades(NamedTuple):
    """Steps from each source's cheapest technology, along the lower convex hull of its costs."""

    base: Ints  # each source's cheapest technology
    first: Ints  # where each source's steps start
    source: Ints
    technology: Ints  # at which the step ends
    gain: Floats2D  # [pollutant, step]
    cost: Floats


def upgrades(problem: Problem) -> Upgrades:
    """With several pollutants, the hull is that of their mean level."""
    levels, costs = problem.offered.levels, problem.offered.costs
    base, steps = costs.argmin(axis=1), []
    for i, (level, cost) in enumerate(zip(levels.mean(axis=0), costs, strict=True)):
        chain, offered = [base[i]], np.flatnonzero(np.isfinite(cost))
        while (higher := offered[level[offered] > level[chain[-1]]]).size:
            slopes = (cost[higher] - cost[chain[-1]]) / (level[higher] - level[chain[-1]])
            chain.append(higher[np.argmax(slopes <= slopes.min() + 1e-14 * abs(slopes.min()))])
        steps += [(i, here, there) for here, there in pairwise(chain)]
    source, here, there = np.array(steps, dtype=np.int64).reshape(-1, 3).T.copy()
    first = np.searchsorted(source, np.arange(len(base) + 1))
    gain = np.ascontiguousarray(levels[:, source, there] - levels[:, source, here])
    return Upgrades(base, first, source, there, gain, costs[source, there] - costs[source, here])


@kernel(fastmath=_FAST_SUMS)
def attain(
    lp: MixtureLP,
    targets: Targets,
    steps: Upgrades,
    subsets: Ints2D,
    is_offered: Bools2D,
    money: float,
    groups: Ints3D,
    is_missed: Bools2D,
    size: Floats,
) -> np.ndarray:
    """Clear `is_missed` [subset, group] where some mixture within the money meets every target of the group.

    `subsets` is [subset, source], `is_offered` is [source, technology], and `groups` is [subset, group, target].
    Given the rows' `size`, it returns the ranks of Eq. 4.14: over the active constraints, each source's impact per cost
    of its next upgrade. Otherwise the dearest affordable mixture so far settles most groups.
    """
    weight, needed, first, by_target = lp.weight, lp.rhs, targets.first, targets.rows
    (kinds, sources, _), is_ranking = lp.level.shape, len(size) > 0
    rank, rows = np.zeros(sources), np.empty(groups.shape[2] * targets.most_rows, np.int64)
    least, known, levels = (
        np.empty(kinds * sources),
        np.empty(kinds * sources),
        np.empty(kinds * sources),
    )
    hull, price, begins, ends = steps.gain, steps.cost, np.empty(sources, np.int64), steps.first[1:]
    step, basis = np.empty(sources, np.int64), allocate_basis(lp)
    for own in range(len(subsets)):
        fixed_cost = known_cost = 0.0
        for i in range(sources):
            t = steps.base[i] if subsets[own, i] == UNDECIDED else subsets[own, i]
            fixed_cost += lp.cost[i, t]
            begins[i] = steps.first[i] if subsets[own, i] == UNDECIDED else ends[i]
            for p in range(kinds):
                least[p * sources + i] = known[p * sources + i] = lp.level[p, i, t]
        for g in range(groups.shape[1]):
            count, worst, most = 0, -1, FEASIBILITY_TOLERANCE
            for member in range(groups.shape[2] * is_missed[own, g]):
                for place in range(
                    first[groups[own, g, member]], first[groups[own, g, member] + 1]
                ):
                    row, lacking = by_target[place], needed[by_target[place]]
                    for c in range(len(known)):
                        lacking -= weight[row, c] * known[c]
                    rows[count], count = row, count + 1
                    if lacking > most:
                        worst, most = row, lacking
            if worst < 0:
                is_missed[own, g] = False
                continue

            # One row usually decides: the worst, or else the one that its answer misses.
            cost, active, alone = 0.0, 1, worst
            for _ in range(2):
                alone, worst = worst, -1
                cost = fixed_cost + _greedy(
                    weight, alone, needed[alone], hull, price, begins, ends, least, levels, step
                )
                for place in range(count * (0 <= cost < np.inf and (is_ranking or cost <= money))):
                    row = rows[place]
                    if (
                        row != alone
                        and dot(weight[row], levels) < needed[row] - FEASIBILITY_TOLERANCE
                    ):
                        worst = row
                if worst < 0:
                    break
            if worst < 0 and cost >= 0:
                rows[0] = alone
            else:
                cost, active = _programme(
                    lp, steps, rows, count, subsets[own], is_offered, basis, levels, step
                )
            is_missed[own, g] = cost > money
            if not is_ranking and known_cost < cost <= money:
                known, levels, known_cost = levels, known, cost
            for i in range(sources * (is_ranking and cost < np.inf)):
                for place in range(active * (begins[i] < ends[i])):
                    row, k = rows[place], min(step[i], ends[i] - 1)
                    for p in range(kinds):
                        gain = size[row] * weight[row, p * sources + i] * hull[p, k]
                        rank[i] += gain / max(price[k], 1e-12) / active
    return rank


@subroutine(fastmath=_FAST_SUMS, _nrt=False)
def _greedy(
    weight: np.ndarray,
    row: int,
    lacking: float,
    gain: np.ndarray,
    price: np.ndarray,
    begins: np.ndarray,
    ends: np.ndarray,
    least: np.ndarray,
    levels: np.ndarray,
    step: np.ndarray,
) -> float:
    """The least cost of one row, from the best upgrades first. It leaves the `levels`, and each source's next `step`.

    That is a programme's answer for one pollutant, where no treatment does harm. Otherwise it is -inf.
    """
    cost = 0.0
    if len(gain) > 1:
        return -np.inf
    for i in range(len(step)):
        if weight[row, i] < 0:
            return -np.inf
        levels[i], step[i] = least[i], begins[i]
        lacking -= weight[row, i] * least[i]
    while lacking > FEASIBILITY_TOLERANCE:
        best, most, its_price = -1, 0.0, 1.0
        for i in range(len(step)):
            if (
                step[i] < ends[i]
                and weight[row, i] * gain[0, step[i]] * its_price > most * price[step[i]]
            ):
                best, most, its_price = i, weight[row, i] * gain[0, step[i]], price[step[i]]
        if best < 0:
            return np.inf
        share = min(1.0, lacking / most)
        lacking, cost = lacking - share * most, cost + share * its_price
        levels[best] += share * gain[0, step[best]]
        step[best] += share == 1
    return cost


@subroutine(fastmath=_FAST_SUMS)
def _programme(
    lp: MixtureLP,
    steps: Upgrades,
    rows: np.ndarray,
    count: int,
    decided: np.ndarray,
    is_offered: np.ndarray,
    basis: np.ndarray,
    levels: np.ndarray,
    step: np.ndarray,
) -> tuple[float, int]:
    """Eq. 4.5, as `_greedy` but for any rows. The active ones come first afterwards, and their number is returned."""
    sources, allowed = len(step), is_offered.copy()
    reset_basis(basis, steps.base)
    for i in range(sources):
        for t in range(allowed.shape[1] * (decided[i] != UNDECIDED)):
            allowed[i, t] = t == decided[i]
    cost, mixture, _ = solve(lp, rows[:count], allowed, basis, np.inf)
    for i in range(sources):
        step[i], spent = steps.first[i], dot(mixture[i], lp.cost[i])
        while step[i] < steps.first[i + 1] and spent >= lp.cost[i, steps.technology[step[i]]] * (
            1 - TOLERANCE
        ):
            step[i] += 1
        for p in range(len(lp.level)):
            levels[p * sources + i] = dot(mixture[i], lp.level[p, i])
    active = active_rows(basis)
    for place in range(len(active)):
        rows[place] = active[place]
    return cost, len(active)


def feasible_plan(
    problem: Problem, steps: Upgrades, decided: np.ndarray, rank: np.ndarray, budget: float
) -> np.ndarray:
    """Eq. 4.1, rounded down, and then improved with the money that is left, from the highest rank down."""
    choice, costs = np.where(decided == UNDECIDED, steps.base, decided), problem.offered.costs
    worth = (rank * (decided == UNDECIDED))[steps.source] * steps.gain.sum(axis=0)
    value = worth / np.maximum(steps.cost, 1e-12 * (budget or 1))
    order = np.argsort(-unitless(value, value.max(initial=0)), kind="stable")[
        : np.count_nonzero(value > 0)
    ]
    bought = order[steps.cost[order].cumsum() <= budget - problem.offered.cost_of(choice)]
    choice[steps.source[bought]] = steps.technology[bought]
    money, level = budget - problem.offered.cost_of(choice), problem.offered.levels.sum(axis=0)
    for i in np.argsort(-rank, kind="stable").tolist():
        if decided[i] == UNDECIDED:
            t = np.where(
                costs[i] <= costs[i, choice[i]] + max(money, 0), level[i], -np.inf
            ).argmax()
            money, choice[i] = money - costs[i, t] + costs[i, choice[i]], t
    return choice
