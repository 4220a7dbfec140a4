"""Each source's upgrades, and the feasible plan that stochastic branch and bound makes of them.

An *upgrade* is a step along the lower convex hull of a source's cost against its level. Along the
hull, each step costs more for what it removes than the one before, so a greedy rule that buys the
best steps first solves a linear programme with one constraint.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats, Floats2D, Ints
from wqlab.allocation._model.technologies import Technologies
from wqlab.optimizers.tolerance import unitless

# A *subset* of the plans is an array with each source's technology, or with this if it is free.
UNDECIDED = -1

MIN_UPGRADE_COST = 1e-12  # as a share: what a free upgrade is taken to cost, in a ratio
_SAME_SLOPE = 1e-14  # slopes that differ by less than this share are equal, but for rounding


class Upgrades(NamedTuple):
    """All sources' upgrades in order. Source i has those from `start[i]` up to `start[i + 1]`."""

    cheapest: Ints  # [source]: the technology from which its first upgrade leads
    start: Ints  # [source + 1]
    source: Ints  # [upgrade]
    technology: Ints  # [upgrade]: the one that it leads to
    gain: Floats2D  # [pollutant, upgrade]: the rise in level
    cost: Floats  # [upgrade]: the rise in cost

    @classmethod
    def of(cls, offered: Technologies) -> "Upgrades":
        """Return the upgrades. With several pollutants, the hull is that of their mean level."""
        levels = offered.levels
        costs = offered.costs

        steps = []
        for i, mean_level in enumerate(levels.mean(axis=0)):
            hull = _lower_convex_hull(mean_level, costs[i])
            steps += [(i, before, after) for before, after in pairwise(hull)]
        source, before, after = np.array(steps, dtype=np.int64).reshape(-1, 3).T.copy()

        return cls(
            cheapest=offered.cheapest,
            start=np.searchsorted(source, np.arange(len(costs) + 1)),
            source=source,
            technology=after,
            gain=np.ascontiguousarray(levels[:, source, after] - levels[:, source, before]),
            cost=costs[source, after] - costs[source, before],
        )


def _lower_convex_hull(level: np.ndarray, cost: np.ndarray) -> list[int]:
    """Return the technologies on one source's hull, from its cheapest up to its highest level."""
    offered = np.flatnonzero(np.isfinite(cost))
    hull = [int(cost.argmin())]
    while True:
        last = hull[-1]
        higher = offered[level[offered] > level[last]]
        if not higher.size:
            return hull

        slopes = (cost[higher] - cost[last]) / (level[higher] - level[last])
        is_flattest = slopes <= slopes.min() + _SAME_SLOPE * abs(slopes.min())
        hull.append(higher[is_flattest.argmax()])


def cheapest_in(subset: np.ndarray, upgrades: Upgrades) -> np.ndarray:
    """Return the cheapest plan of a subset."""
    return np.where(subset == UNDECIDED, upgrades.cheapest, subset)


def feasible_plan(
    offered: Technologies, upgrades: Upgrades, subset: np.ndarray, rank: np.ndarray, budget: float
) -> np.ndarray:
    """Return a good plan of the subset within the budget, by Hägglöf (1996), section 4.1.1.

    Eq. 4.1 maximises Σ rank[i] × level[i] within the budget, with continuous levels. Its solution
    is rounded down, and what is then left of the budget is spent from the highest rank down.
    """
    is_free = subset == UNDECIDED
    choice = cheapest_in(subset, upgrades)

    # Buy whole upgrades, the best value first, up to the first that the budget cannot cover.
    benefit = (rank * is_free)[upgrades.source] * upgrades.gain.sum(axis=0)
    value = benefit / np.maximum(upgrades.cost, MIN_UPGRADE_COST * (budget or 1))
    best_first = np.argsort(-unitless(value, value.max(initial=0)), kind="stable")
    useful = best_first[: np.count_nonzero(value > 0)]
    bought = useful[upgrades.cost[useful].cumsum() <= budget - offered.cost_of(choice)]
    choice[upgrades.source[bought]] = upgrades.technology[bought]  # each source's last one stands

    budget_left = budget - offered.cost_of(choice)
    total_level = offered.levels.sum(axis=0)
    for i in np.argsort(-rank, kind="stable").tolist():
        if is_free[i]:
            costs = offered.costs[i]
            is_affordable = costs <= costs[choice[i]] + max(budget_left, 0)
            highest = np.where(is_affordable, total_level[i], -np.inf).argmax()
            budget_left = budget_left - costs[highest] + costs[choice[i]]
            choice[i] = highest
    return choice
