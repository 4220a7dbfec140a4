"""The least CVaR, by bisection on Rockafellar and Uryasev's level:

    CVaR = min over eta of  eta + excess(eta) / tail,    excess(eta) = least mean of max(0, impact - eta)

For one eta, the excess is a mean impact like any other, and is quick to prove. It falls as eta rises, so between two
levels a < eta <= b nothing beats a + excess(b) / tail. The best eta is one of the impacts, so the splitting ends.
"""

import heapq
from dataclasses import replace
from functools import partial

import numpy as np

from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.selection import Search
from wqlab.optimizers.tolerance import SEARCH_GAP
from wqlab.sensors._model.node_entries import tail_weights
from wqlab.sensors._model.node_problem import NodeProblem, mapped
from wqlab.sensors._search.node_mean import first_design, solve_mean


def solve_tail(problem: NodeProblem, deadline: Deadline) -> Search:
    impacts, tail = problem.impacts, problem.tail
    best = first_design(problem, deadline.share(0.3))
    upper, least = problem.cost(best), problem.least_values
    floor = float(tail_weights(least, impacts.weights, tail) @ least)  # with a sensor everywhere
    levels = problem.levels(least.min(), upper)
    spans = [
        (floor, 0, len(levels) - 1, 0.0)
    ]  # the bound, the first and last level, and an excess above the last
    settled = upper
    while spans and spans[0][0] < upper - SEARCH_GAP * abs(upper) and not deadline.passed:
        _, first, last, excess_above = heapq.heappop(spans)
        if first > last:
            continue
        middle = (first + last) // 2
        eta = levels[middle]
        beyond = mapped(impacts, partial(_excess, eta))
        excess = solve_mean(replace(problem, impacts=beyond, tail=1), deadline.share(0.2))
        if (cost := problem.cost(excess.chosen)) < upper:
            best, upper = excess.chosen, cost
        settled = min(settled, eta + excess.bound / tail)
        for low, high, above in (
            (first, middle - 1, max(excess.bound, excess_above)),
            (middle + 1, last, excess_above),
        ):
            if low <= high:
                heapq.heappush(spans, (max(floor, levels[low] + above / tail), low, high, above))
    return Search(
        best, upper, float(min(upper, max(floor, min(settled, spans[0][0] if spans else upper))))
    )


def _excess(level: float, values: np.ndarray) -> np.ndarray:
    return np.maximum(0, values - level)
