"""What both searches start from: the constraints that can bind, and the technologies as continuous upgrades."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import njit

from wqlab.allocation._goal import Goal
from wqlab.allocation._problem import Problem


class Rows(NamedTuple):
    """Each scenario's points, without those that can never be the one that fails."""

    first: np.ndarray  # where each scenario's rows start
    point: np.ndarray
    pollutant: np.ndarray
    impact: np.ndarray  # [row, source]
    required: np.ndarray
    unit: float  # of a margin that matters


class Upgrades(NamedTuple):
    """Steps from each source's cheapest technology, any fraction of which may be bought.

    They follow the lower convex hull of the costs, so the relaxation is valid where costs are not convex.
    """

    base: np.ndarray  # each source's cheapest technology
    source: np.ndarray
    technology: np.ndarray  # at which the step ends
    gain: np.ndarray  # [pollutant, step]
    cost: np.ndarray


def binding_rows(problem: Problem, goal: Goal) -> Rows:
    problem, low, high = problem.judged, problem.offered_levels.min(axis=2), problem.offered_levels.max(axis=2)
    keep = _can_bind(problem.impact, problem.required, problem.pollutant, low, high, goal.boundaries)
    scenario, point = np.nonzero(keep)
    first = np.append(0, np.cumsum(keep.sum(axis=1)))
    return Rows(
        first,
        np.ascontiguousarray(point),
        problem.pollutant[point],
        problem.impact[scenario, point],
        problem.required[scenario, point],
        1.0 if problem.basin else float(abs(problem.impact).max() * abs(problem.offered_levels).max()) or 1.0,
    )


@njit(cache=True)
def _can_bind(
    impact: np.ndarray,
    required: np.ndarray,
    pollutant: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    boundaries: np.ndarray,
) -> np.ndarray:
    """A point is dropped if every plan passes it, or if passing some other point implies passing it."""
    scenarios, points, sources = impact.shape
    keep, lacking = np.zeros((scenarios, points), np.bool_), np.empty(points)
    for s in range(scenarios):
        for j in range(points):
            lacking[j], worst_gain = required[s, j], 0.0
            for i in range(sources):
                lacking[j] -= impact[s, j, i] * low[pollutant[j], i]
                worst_gain += min(0.0, impact[s, j, i]) * (high[pollutant[j], i] - low[pollutant[j], i])
            keep[s, j] = worst_gain < lacking[j] + boundaries[0]
        for j in range(points):
            for other in range(points - 1, -1, -1):
                if not keep[s, j]:
                    break
                if other != j and keep[s, other] and pollutant[other] == pollutant[j]:
                    keep[s, j] = not _implied(impact[s, j], lacking[j], impact[s, other], lacking[other], boundaries)
    return keep


@njit(cache=True, inline="always")
def _implied(
    impact: np.ndarray, lacking: float, by_impact: np.ndarray, by_lacking: float, boundaries: np.ndarray
) -> bool:
    for boundary in boundaries:
        own, other = lacking + boundary, by_lacking + boundary
        for i in range(len(impact)):
            if impact[i] < 0 or (own > 0 and (other <= 0 or impact[i] * other < by_impact[i] * own)):
                return False
    return True


def upgrades(problem: Problem) -> Upgrades:
    levels, costs = problem.offered_levels, problem.offered_costs
    base = costs.argmin(axis=1)
    steps = []
    for i, start in enumerate(base):
        offered = np.flatnonzero(np.isfinite(costs[i]))
        if len(levels) > 1:  # there is no one hull, so each rise in price is a step of its own
            chains = [offered[np.argsort(costs[i, offered], kind="stable")].tolist()]
        else:
            chains = [_hull(sign * levels[0, i], costs[i], offered, start) for sign in (1, -1)]
        steps += [(i, here, there) for chain in chains for here, there in pairwise(chain)]
    source, here, there = np.array(steps, dtype=np.int64).reshape(-1, 3).T.copy()
    gain = np.ascontiguousarray(levels[:, source, there] - levels[:, source, here])
    return Upgrades(base, source, there, gain, costs[source, there] - costs[source, here])


def _hull(level: np.ndarray, cost: np.ndarray, offered: np.ndarray, start: int) -> list[int]:
    chain = [start]
    while (higher := offered[level[offered] > level[chain[-1]]]).size:
        slopes = (cost[higher] - cost[chain[-1]]) / (level[higher] - level[chain[-1]])
        chain.append(higher[np.argmax(slopes <= slopes.min() + 1e-14 * abs(slopes.min()))])
    return chain
