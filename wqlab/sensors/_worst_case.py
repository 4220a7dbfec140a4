"""The least worst impact: bisect on the impact, and ask HiGHS whether sensors can cover every event within it."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from wqlab.optimizers.highs import Deadline
from wqlab.optimizers.selection import Search
from wqlab.sensors._node_problem import NodeProblem, greedy_with_swaps

_ADDED = 30  # events in each round. Most are covered without being asked for, so the programmes stay small.
_OPTIMAL, _INFEASIBLE = 0, 2


def solve_worst_case(problem: NodeProblem, deadline: Deadline) -> Search:
    """`problem.tail` only guides the first design."""
    impacts = problem.impacts
    counts = impacts.weights > 0

    def worst(chosen: list[int]) -> float:
        return float(problem.values(chosen)[counts].max())

    best = greedy_with_swaps(problem, deadline.share(0.3))
    floor = problem.least_values[counts].max()
    levels = problem.levels(floor, worst(best))
    asked: list[int] = []
    low = 0
    while low < (high := int(np.searchsorted(levels, worst(best)))) and not deadline.passed:
        middle = (low + high) // 2
        status, chosen = _cover(
            problem, [e for e in asked if impacts.missed[e] > levels[middle]], levels[middle], deadline
        )
        if status == _INFEASIBLE:
            low = middle + 1
        elif status == _OPTIMAL:
            best = min(best, chosen, key=worst)
            exposed = np.flatnonzero(counts & (problem.values(chosen) > levels[middle]))
            asked += exposed[:: max(1, len(exposed) // _ADDED)].tolist()
        else:
            break
    return Search(best, worst(best), float(levels[low]))


def _cover(problem: NodeProblem, events: list[int], level: float, deadline: Deadline) -> tuple[int, list[int]]:
    impacts, selection = problem.impacts, problem.selection
    sites = len(impacts.sites)
    rows = [
        impacts._site[own][impacts._value[own] <= level] for own in (slice(*impacts._first[e : e + 2]) for e in events)
    ]
    constraints = [LinearConstraint(np.ones(sites), 0, selection.most)]
    if rows:
        first = np.append(0, np.cumsum([len(row) for row in rows]))
        constraints.append(
            LinearConstraint(sparse.csr_array((np.ones(first[-1]), np.concatenate(rows), first), (len(rows), sites)), 1)
        )
    if selection.budget is not None:
        constraints.append(LinearConstraint(selection.prices, ub=selection.budget))
    bounds = Bounds(selection.mask(selection.fixed), selection.mask(selection.fixed + selection.free))
    result = milp(
        np.zeros(sites),
        constraints=constraints,
        integrality=1,
        bounds=bounds,
        options={"time_limit": min(deadline.left, 1e9)},
    )
    return result.status, [] if result.x is None else np.flatnonzero(result.x > 0.5).tolist()
