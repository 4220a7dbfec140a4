"""The optimistic bound and the ranking of stochastic branch and bound: Hägglöf (1996), section 4.

A *subset* X of the plans fixes some sources' technologies. Its optimistic bound is a wait-and-see
bound: each observation ω of the river may have a different plan, with continuous levels x.

    ĉ(X, ω) = min cost(x)   subject to   impact(ω) x ≥ required(ω),   x in X relaxed     (Eq. 4.5)
    the reliability of any affordable plan in X  ≤  P(ĉ(X, ω) ≤ budget)                  (Eq. 4.4)

That probability is estimated by its share of a sample of observations (Eqs. 4.6 and 4.7).
An observation is one scenario, or several that one x must meet together (section 4.3).

The same linear programmes (LPs) rank the sources. With A(ω) the rows active at the optimum,

    rank[i] = Σ_ω  1 / |A(ω)|  Σ_{j in A(ω)}  impact[j, i] / marginal cost of source i   (Eq. 4.14)

where the marginal cost is that of the source's next upgrade, for each unit of level.

There is an LP for every subset and observation, so `solve_observations` tries short cuts first.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Bools2D, Floats, Int32s2D, Ints, Ints2D, Ints3D
from wqlab._core._jit import kernel, subroutine
from wqlab.allocation._search.relaxation import ScenarioConstraints
from wqlab.allocation._search.sbb_upgrades import MIN_UPGRADE_COST, UNDECIDED, Upgrades
from wqlab.optimizers.mixture_lp import (
    FEASIBILITY_TOLERANCE,
    MixtureLP,
    active_rows,
    allocate_basis,
    dot,
    reset_basis,
    solve,
)

COST_TOLERANCE = 1e-9  # of the budget: always in a subset's favour, so that its bound stays valid

_NO_ROW = -1
_UNSOLVED = -np.inf  # in place of a cost, from a short cut that does not apply
_FAST_SUMS = {"reassoc", "contract"}  # these let sums be vectorised, and keep infinities exact
_inlined = subroutine(fastmath=_FAST_SUMS, forceinline=True, _nrt=False)


class _BoundScratch(NamedTuple):
    """Scratch arrays. A *column* is pollutant × (the number of sources) + source, as in the LP."""

    # For the current subset:
    first_upgrade: Ints  # [source]: the first that it may buy; past its last if it is decided
    cheapest_levels: Floats  # [column]: those of the subset's cheapest plan
    affordable_levels: Floats  # [column]: the costliest solution so far that is within the budget
    price: Floats  # [1]: the cost of a unit of gain where a greedy solution last passed the budget

    # For the current observation:
    rows: Ints  # its rows of the LP; once that is solved, the active ones come first
    levels: Floats  # [column]: the solution x
    next_upgrade: Ints  # [source]: the first that the solution has not bought in full
    basis: Int32s2D  # of the simplex method


@kernel(fastmath=_FAST_SUMS)
def solve_observations(
    lp: MixtureLP,
    constraints: ScenarioConstraints,
    upgrades: Upgrades,
    subsets: Ints2D,
    is_offered: Bools2D,
    budget: float,
    observations: Ints3D,
    is_missed: Bools2D,
    row_scale: Floats,
) -> np.ndarray:
    """Decide for each subset and observation whether ĉ ≤ budget, and rank the sources if asked.

    Each observation is settled by the first of these that applies. All give the answer of Eq. 4.5.

    1. Levels that are known to be affordable meet all its rows. No LP is needed.
    2. A Lagrangian bound shows that its worst row alone is too expensive. No LP is needed either.
    3. The greedy solution for one of its rows meets all the others, or is already too expensive.
    4. The dual simplex method solves the whole LP.

    Parameters
    ----------
    lp, constraints
        Those of the `Relaxation`. Costs count from the cheapest plan, in its cost unit.
    upgrades : Upgrades
        With costs in that unit.
    subsets : ndarray
        [subset, source]: a technology, or `UNDECIDED`.
    is_offered : ndarray
        [source, technology].
    budget : float
        In the LP's unit.
    observations : ndarray
        [subset, observation, member]: the scenario constraints that must hold together.
    is_missed : ndarray
        [subset, observation], the only argument that is written. An entry is cleared if ĉ is within
        the budget. One that is already clear is skipped.
    row_scale : ndarray
        [row]: that of the `Relaxation`, to ask for ranks. Otherwise it is empty.

    Returns
    -------
    ndarray
        [source]: the ranks of Eq. 4.14, for each of the LP's units of cost, or else zeros.
    """
    source_count = len(upgrades.cheapest)
    column_count = lp.weight.shape[1]
    scratch = _BoundScratch(
        first_upgrade=np.empty(source_count, np.int64),
        cheapest_levels=np.empty(column_count),
        affordable_levels=np.empty(column_count),
        price=np.zeros(1),
        rows=np.empty(observations.shape[2] * constraints.max_rows, np.int64),
        levels=np.empty(column_count),
        next_upgrade=np.empty(source_count, np.int64),
        basis=allocate_basis(lp),
    )
    rank = np.zeros(source_count)

    # Ranks need every LP's optimum, however expensive, so no solution stands in for another.
    is_ranking = len(row_scale) > 0
    cutoff = np.inf if is_ranking else budget

    for s in range(len(subsets)):
        subset = subsets[s]
        cheapest_cost = _start_subset(lp, upgrades, subset, scratch)
        affordable_cost = 0.0

        for observation in range(observations.shape[1]):
            if not is_missed[s, observation]:
                continue

            row_count, worst_row = _gather_rows(
                lp, constraints, observations, s, observation, scratch
            )
            if worst_row == _NO_ROW:
                is_missed[s, observation] = False
                continue

            if cheapest_cost + _lagrangian_bound(lp, upgrades, scratch, worst_row) > cutoff:
                continue

            active_count = 1
            cost = _solve_by_one_row(
                lp, upgrades, scratch, row_count, worst_row, cheapest_cost, cutoff
            )
            if cost == _UNSOLVED:
                cost, active_count = _solve_by_simplex(
                    lp, upgrades, scratch, row_count, subset, is_offered
                )
            is_missed[s, observation] = cost > budget

            if is_ranking:
                if cost < np.inf:
                    _add_to_ranks(lp, upgrades, scratch, active_count, row_scale, rank)
            elif affordable_cost < cost <= budget:
                affordable_cost = cost
                for column in range(column_count):
                    scratch.affordable_levels[column] = scratch.levels[column]
    return rank


@_inlined
def _start_subset(
    lp: MixtureLP, upgrades: Upgrades, subset: np.ndarray, scratch: _BoundScratch
) -> float:
    """Write the scratch arrays for a subset, and return the cost of its cheapest plan."""
    pollutant_count, source_count, _ = lp.level.shape
    cost = 0.0
    for i in range(source_count):
        technology = subset[i]
        scratch.first_upgrade[i] = upgrades.start[i + 1]
        if technology == UNDECIDED:
            technology = upgrades.cheapest[i]
            scratch.first_upgrade[i] = upgrades.start[i]

        cost += lp.cost[i, technology]
        for p in range(pollutant_count):
            scratch.cheapest_levels[p * source_count + i] = lp.level[p, i, technology]
            scratch.affordable_levels[p * source_count + i] = lp.level[p, i, technology]
    return cost


@_inlined
def _gather_rows(
    lp: MixtureLP,
    constraints: ScenarioConstraints,
    observations: np.ndarray,
    s: int,
    observation: int,
    scratch: _BoundScratch,
) -> tuple[int, int]:
    """Write the `rows` of one of subset s's observations. Return their number, and the worst.

    That is the row that the affordable levels miss by most, or `_NO_ROW` if they meet them all.
    """
    count = 0
    worst_row = _NO_ROW
    worst_violation = FEASIBILITY_TOLERANCE

    for member in range(observations.shape[2]):
        k = observations[s, observation, member]
        for position in range(constraints.row_start[k], constraints.row_start[k + 1]):
            row = constraints.rows[position]
            scratch.rows[count] = row
            count += 1

            violation = lp.rhs[row]
            for column in range(len(scratch.affordable_levels)):
                violation -= lp.weight[row, column] * scratch.affordable_levels[column]
            if violation > worst_violation:
                worst_row = row
                worst_violation = violation
    return count, worst_row


@_inlined
def _lagrangian_bound(lp: MixtureLP, upgrades: Upgrades, scratch: _BoundScratch, row: int) -> float:
    """Return a lower bound on what `_buy_greedily` would spend, or 0 where that does not apply.

    At any price μ for a unit of gain, meeting the row costs at least

        μ × shortfall − Σ max(0, μ × an upgrade's gain − its cost)

    over the upgrades on offer. Scenarios are alike, so the price found for one suits the next.
    """
    price = scratch.price[0]
    if price == 0:
        return 0.0

    bound = price * (lp.rhs[row] - FEASIBILITY_TOLERANCE)
    for i in range(len(scratch.first_upgrade)):
        worth = price * lp.weight[row, i]  # of a unit of this source's level
        if worth < 0:
            return 0.0
        bound -= worth * scratch.cheapest_levels[i]
        for upgrade in range(scratch.first_upgrade[i], upgrades.start[i + 1]):
            profit = worth * upgrades.gain[0, upgrade] - upgrades.cost[upgrade]
            if profit <= 0:
                break  # along the hull, the later ones pay still less
            bound -= profit
    return bound


@_inlined
def _solve_by_one_row(
    lp: MixtureLP,
    upgrades: Upgrades,
    scratch: _BoundScratch,
    row_count: int,
    row: int,
    cheapest_cost: float,
    cutoff: float,
) -> float:
    """Return ĉ if a single row decides it, or a lower bound past the cutoff, or else `_UNSOLVED`.

    One row usually does decide: the given one, or else a row that its solution violates.
    """
    for _ in range(2):
        cost = _buy_greedily(lp, upgrades, scratch, row, cheapest_cost, cutoff)
        if cost == _UNSOLVED:
            break

        violated_row = _NO_ROW
        if cost < np.inf and cost <= cutoff:
            for position in range(row_count):
                other = scratch.rows[position]
                needed = lp.rhs[other] - FEASIBILITY_TOLERANCE
                if other != row and dot(lp.weight[other], scratch.levels) < needed:
                    violated_row = other

        if violated_row == _NO_ROW:
            scratch.rows[0] = row  # the one active row
            return cost
        row = violated_row
    return _UNSOLVED


@_inlined
def _buy_greedily(
    lp: MixtureLP,
    upgrades: Upgrades,
    scratch: _BoundScratch,
    row: int,
    cheapest_cost: float,
    cutoff: float,
) -> float:
    """Meet one row by buying upgrades, the most gain for the cost first, and return the total cost.

    This is a continuous knapsack problem. It writes `levels` and `next_upgrade`, and the cost is
    inf if all the upgrades are not enough. If the cost passes the cutoff, it writes `price` and
    stops. The rule is optimal only for one pollutant, and only if no treatment does harm. Otherwise
    the result is `_UNSOLVED`.
    """
    source_count = len(scratch.next_upgrade)
    if len(upgrades.gain) > 1:
        return _UNSOLVED

    shortfall = lp.rhs[row]
    for i in range(source_count):
        if lp.weight[row, i] < 0:
            return _UNSOLVED
        scratch.levels[i] = scratch.cheapest_levels[i]
        scratch.next_upgrade[i] = scratch.first_upgrade[i]
        shortfall -= lp.weight[row, i] * scratch.cheapest_levels[i]

    cost = 0.0
    while shortfall > FEASIBILITY_TOLERANCE:
        best_source = -1
        best_gain = 0.0
        best_cost = 1.0
        for i in range(source_count):
            upgrade = scratch.next_upgrade[i]
            if upgrade < upgrades.start[i + 1]:
                gain = lp.weight[row, i] * upgrades.gain[0, upgrade]
                if gain * best_cost > best_gain * upgrades.cost[upgrade]:  # a cost may be zero
                    best_source = i
                    best_gain = gain
                    best_cost = upgrades.cost[upgrade]
        if best_source < 0:
            return np.inf

        share = min(1.0, shortfall / best_gain)
        shortfall -= share * best_gain
        cost += share * best_cost
        if cheapest_cost + cost > cutoff:
            scratch.price[0] = best_cost / best_gain
            break

        scratch.levels[best_source] += share * upgrades.gain[0, scratch.next_upgrade[best_source]]
        if share == 1:
            scratch.next_upgrade[best_source] += 1
    return cheapest_cost + cost


@subroutine(fastmath=_FAST_SUMS)
def _solve_by_simplex(
    lp: MixtureLP,
    upgrades: Upgrades,
    scratch: _BoundScratch,
    row_count: int,
    subset: np.ndarray,
    is_offered: np.ndarray,
) -> tuple[float, int]:
    """Solve Eq. 4.5 for any rows. Return ĉ, and the number of active rows.

    It writes `levels` and `next_upgrade`, and puts the active rows first in `rows`.
    """
    pollutant_count, source_count, technology_count = lp.level.shape
    allowed = is_offered.copy()
    for i in range(source_count):
        if subset[i] != UNDECIDED:
            for t in range(technology_count):
                allowed[i, t] = t == subset[i]

    reset_basis(scratch.basis, upgrades.cheapest)
    cost, mixture, _ = solve(lp, scratch.rows[:row_count], allowed, scratch.basis, np.inf)

    for i in range(source_count):
        spent = dot(mixture[i], lp.cost[i])
        upgrade = upgrades.start[i]
        while upgrade < upgrades.start[i + 1]:
            if spent < lp.cost[i, upgrades.technology[upgrade]] * (1 - COST_TOLERANCE):
                break
            upgrade += 1
        scratch.next_upgrade[i] = upgrade

        for p in range(pollutant_count):
            scratch.levels[p * source_count + i] = dot(mixture[i], lp.level[p, i])

    active = active_rows(scratch.basis)
    for position in range(len(active)):
        scratch.rows[position] = active[position]
    return cost, len(active)


@_inlined
def _add_to_ranks(
    lp: MixtureLP,
    upgrades: Upgrades,
    scratch: _BoundScratch,
    active_count: int,
    row_scale: np.ndarray,
    rank: np.ndarray,
) -> None:
    """Add one observation's term of Eq. 4.14 to `rank`, for each source that can be upgraded."""
    pollutant_count, source_count, _ = lp.level.shape
    for i in range(source_count):
        last_upgrade = upgrades.start[i + 1] - 1
        if scratch.first_upgrade[i] > last_upgrade:
            continue

        upgrade = min(
            scratch.next_upgrade[i], last_upgrade
        )  # one that has bought all takes its last
        cost = max(upgrades.cost[upgrade], MIN_UPGRADE_COST)
        for position in range(active_count):
            row = scratch.rows[position]
            for p in range(pollutant_count):
                impact = row_scale[row] * lp.weight[row, p * source_count + i]
                rank[i] += impact * upgrades.gain[p, upgrade] / cost / active_count
