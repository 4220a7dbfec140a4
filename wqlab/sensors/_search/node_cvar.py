"""The design with the lowest conditional value at risk (CVaR): the mean of the worst impacts.

By the formula of Rockafellar and Uryasev (2000), the lowest CVaR of any design is

    min over η of  η + excess(η) / tail,    excess(η) = min over designs of E[max(0, impact − η)]

where η is a level of impact, and `tail` is the share of the probability that is averaged. For one
η, the excess is a mean impact like any other, and is quick to prove (`node_mean.py`).

The search is branch and bound on η. The excess falls as η rises, so no η from a to b gives less
than a + excess(b) / tail. The range with the lowest such bound is split at its middle. The best η
is one of the impacts, so only those are tried, and the splitting ends.
"""

import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.selection import SelectionResult
from wqlab.optimizers.tolerance import SEARCH_GAP
from wqlab.sensors._model.node_impact_matrix import tail_weights
from wqlab.sensors._model.node_problem import NodeProblem, transform_impacts
from wqlab.sensors._search.node_mean import heuristic_design, minimise_mean

# Shares of the time that remains.
_HEURISTIC_TIME_SHARE = 0.3
_LEVEL_TIME_SHARE = 0.2


class _LevelRange(NamedTuple):
    """Consecutive levels that have not been tried. Ranges sort by their bound."""

    bound: float  # on the CVaR that any of these levels gives
    first: int
    last: int
    min_excess: float  # a lower bound on the excess at these levels, from a higher level


def minimise_cvar(problem: NodeProblem, deadline: Deadline) -> SelectionResult:
    """Find the design with the lowest mean over the worst `problem.tail` of the impacts."""
    tail = problem.tail
    best = heuristic_design(problem, deadline.share(_HEURISTIC_TIME_SHARE))
    best_cvar = problem.cost(best)

    # No design beats a sensor at every site.
    floors = problem.event_floors
    cvar_floor = float(tail_weights(floors, problem.impacts.weights, tail) @ floors)

    levels = problem.impact_levels(floors.min(), best_cvar)
    open_ranges = [_LevelRange(cvar_floor, first=0, last=len(levels) - 1, min_excess=0.0)]  # a heap
    tried_bound = best_cvar  # the lowest bound among the levels that have been tried

    def add_range(first: int, last: int, min_excess: float) -> None:
        if first <= last:
            bound = max(cvar_floor, levels[first] + min_excess / tail)
            heapq.heappush(open_ranges, _LevelRange(bound, first, last, min_excess))

    while open_ranges and not deadline.passed:
        if open_ranges[0].bound >= best_cvar - SEARCH_GAP * abs(best_cvar):
            break
        span = heapq.heappop(open_ranges)
        if span.first > span.last:  # there are no levels at all
            continue

        middle = (span.first + span.last) // 2
        excess = _minimise_excess(problem, levels[middle], deadline.share(_LEVEL_TIME_SHARE))
        cvar = problem.cost(excess.chosen)
        if cvar < best_cvar:
            best = excess.chosen
            best_cvar = cvar

        tried_bound = min(tried_bound, levels[middle] + excess.bound / tail)
        add_range(span.first, middle - 1, max(excess.bound, span.min_excess))
        add_range(middle + 1, span.last, span.min_excess)

    untried_bound = open_ranges[0].bound if open_ranges else best_cvar
    bound = max(cvar_floor, min(tried_bound, untried_bound))
    return SelectionResult(best, best_cvar, float(min(best_cvar, bound)))


def _minimise_excess(problem: NodeProblem, level: float, deadline: Deadline) -> SelectionResult:
    """Find the design with the lowest mean excess of the impacts over a level."""
    excesses = transform_impacts(problem.impacts, lambda values: np.maximum(0, values - level))
    return minimise_mean(replace(problem, impacts=excesses, tail=1), deadline)
