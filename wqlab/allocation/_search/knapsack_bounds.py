"""Upper bounds on what undecided sources can add to a row, for the search of `by_source.py`.

Once the sources down to depth d are decided, and b is left of the budget, the others can add to
row r at most

    G[d, r](b) = max Σ gain[r, i, t] x[i, t]    subject to    Σ cost[i, t] x[i, t] ≤ b

over the sources i below d, where x[i, :] are shares that sum to 1. This is the LP relaxation of a
multiple-choice knapsack problem, and a greedy rule solves it: take the steps along each source's
upper concave hull of gain against cost, the steepest first.

G is concave in b, so any of its tangents lies above it. A table of tangents at evenly spaced
budgets thus gives a valid bound in one look-up: G(b) ≤ intercept + slope × b.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats, Floats2D, Floats3D, Ints
from wqlab._core._jit import kernel, subroutine

INTERCEPT, SLOPE = range(2)  # the last axis of the table of tangents

_JUST_UNDER_ONE = 1 - 1e-12  # a budget at a corner of G, to within rounding, takes the next step


class _HullSteps(NamedTuple):
    """Room for the steps along all the sources' hulls, for one row. Each array is [step]."""

    depth: Ints  # of its source
    cost: Floats
    negative_slope: Floats  # −gain / cost, so that an ascending sort puts the steepest first


@kernel
def tangent_table(
    coefficients: Floats3D, level: Floats3D, cost: Floats2D, budget_step: Floats, budget_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the tangents of G, and the least that the undecided sources can add.

    No argument is written. A source's gain is Σ over the pollutants of coefficient × level.

    Parameters
    ----------
    coefficients : ndarray
        [depth, pollutant, row].
    level : ndarray
        [depth, technology, pollutant].
    cost : ndarray
        [depth, technology]: 0 for each source's cheapest, and inf for one that is ruled out.
    budget_step : ndarray
        [depth]: tangent k touches G at a budget of k steps.
    budget_count : int
        How many tangents each depth and row has.

    Returns
    -------
    tangents : ndarray
        [depth, k, row, INTERCEPT or SLOPE].
    min_gain : ndarray
        [depth, row]: what the sources below that depth add, whatever they choose.
    """
    source_count, technology_count = cost.shape
    row_count = coefficients.shape[2]
    tangents = np.zeros((source_count, budget_count, row_count, 2))
    min_gain = np.zeros((source_count, row_count))

    gain = np.empty(technology_count)
    free_gain = np.zeros(source_count)  # [depth]: G at a budget of 0
    steps = _HullSteps(np.empty(cost.size, np.int64), np.empty(cost.size), np.empty(cost.size))

    for row in range(row_count):
        step_count = 0
        for depth in range(source_count - 1, 0, -1):
            best_free, smallest = _write_gains(coefficients, level, cost, depth, row, gain)
            free_gain[depth - 1] = free_gain[depth] + gain[best_free]
            min_gain[depth - 1, row] = min_gain[depth, row] + smallest
            step_count = _append_hull(cost, gain, depth, best_free, steps, step_count)

        order = np.argsort(steps.negative_slope[:step_count])
        for depth in range(source_count):
            _write_tangents(
                tangents, depth, row, steps, order, free_gain[depth], budget_step[depth]
            )
    return tangents, min_gain


@subroutine(forceinline=True, _nrt=False)
def _write_gains(
    coefficients: np.ndarray,
    level: np.ndarray,
    cost: np.ndarray,
    depth: int,
    row: int,
    gain: np.ndarray,
) -> tuple[int, float]:
    """Write each technology's `gain`. Return the best one that is free, and the smallest gain."""
    best_free = -1
    smallest = np.inf
    for t in range(len(gain)):
        gain[t] = 0
        for p in range(coefficients.shape[1]):
            gain[t] += coefficients[depth, p, row] * level[depth, t, p]

        smallest = min(smallest, gain[t])
        if cost[depth, t] == 0 and (best_free < 0 or gain[t] > gain[best_free]):
            best_free = t
    return best_free, smallest


@subroutine(forceinline=True, _nrt=False)
def _append_hull(
    cost: np.ndarray, gain: np.ndarray, depth: int, start: int, steps: _HullSteps, count: int
) -> int:
    """Append the steps of one source's hull, from the technology `start`. Return the new count."""
    current = start
    while True:
        steepest = -1
        slope = 0.0
        for t in range(len(gain)):
            extra_cost = cost[depth, t] - cost[depth, current]
            extra_gain = gain[t] - gain[current]
            if extra_cost > 0 and extra_gain > slope * extra_cost:
                steepest = t
                slope = extra_gain / extra_cost
        if steepest < 0:
            return count

        steps.depth[count] = depth
        steps.cost[count] = cost[depth, steepest] - cost[depth, current]
        steps.negative_slope[count] = -slope
        count += 1
        current = steepest


@subroutine(forceinline=True, _nrt=False)
def _write_tangents(
    tangents: np.ndarray,
    depth: int,
    row: int,
    steps: _HullSteps,
    order: np.ndarray,
    free_gain: float,
    budget_step: float,
) -> None:
    """Walk along G by the steps in this `order`, and write the tangent at each tabulated budget."""
    budget_count = tangents.shape[1]
    spent = 0.0
    gained = free_gain
    k = 0
    for step in order:
        if steps.depth[step] <= depth:  # its source is decided already
            continue

        slope = -steps.negative_slope[step]
        end_of_step = spent + steps.cost[step]
        while k < budget_count and k * budget_step < end_of_step * _JUST_UNDER_ONE:
            tangents[depth, k, row, INTERCEPT] = gained - slope * spent
            tangents[depth, k, row, SLOPE] = slope
            k += 1
        spent = end_of_step
        gained += slope * steps.cost[step]

    for beyond in range(k, budget_count):  # G is level once every step is taken
        tangents[depth, beyond, row, INTERCEPT] = gained
