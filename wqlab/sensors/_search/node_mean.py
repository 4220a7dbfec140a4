"""The least mean impact: greedy choice with swaps for a first design, and then branch and cut."""

from dataclasses import replace

import numpy as np

from wqlab.optimizers.branch_and_cut import branch_and_cut
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.selection import Search
from wqlab.optimizers.tolerance import unitless
from wqlab.sensors._model.node_problem import NodeProblem

_TRIED = 8  # sites, where the slopes only estimate what each would gain


def solve_mean(problem: NodeProblem, deadline: Deadline, enough: float = -np.inf) -> Search:
    """It proves nothing if its first design is good `enough`."""
    selection, start = problem.selection, first_design(problem, deadline.share(0.5))
    if (cost := problem.cost(start)) <= enough:
        return Search(start, cost, -np.inf)
    limits = [(cap.problem.part, cap.limit) for cap in problem.caps]
    search = branch_and_cut(
        selection,
        problem.part.cuts_at,
        problem.held_cost,
        start,
        problem.part.floors,
        deadline,
        limits,
    )
    # Gains only diminish as sensors are added, so no design beats this one plus the best gains at this one.
    best_gains = np.sort(problem.gains(search.chosen)[selection.free])[::-1][
        : selection.most - len(selection.fixed)
    ]
    return replace(search, bound=float(max(search.bound, search.objective - best_gains.sum())))


def first_design(problem: NodeProblem, deadline: Deadline) -> list[int]:
    """Greedy search, unless that breaks a cap."""
    designs = [
        greedy_with_swaps(problem, deadline),
        *([] if problem.feasible is None else [problem.feasible]),
    ]
    return min(designs, key=problem.held_cost)


def greedy_with_swaps(problem: NodeProblem, deadline: Deadline) -> list[int]:
    """Fill by gain, or by gain for the price. Then take out each sensor in turn and fill again, while that helps."""
    selection = problem.selection
    divisors = [np.ones(len(selection.prices))]
    if selection.budget is not None:
        divisors.append(np.maximum(unitless(selection.prices, selection.budget), 1e-30))
    best = min(
        (_filled(problem, selection.fixed, divisor) for divisor in divisors), key=problem.cost
    )
    lowest, improved = problem.cost(best), True
    while improved:
        improved = False
        for leaving, divisor in (
            (site, d) for site in set(best) - set(selection.fixed) for d in divisors
        ):
            if deadline.passed:
                return best
            trial = _filled(problem, [site for site in best if site != leaving], divisor)
            if (cost := problem.cost(trial)) < lowest - 1e-12 * abs(lowest):
                best, lowest, improved = trial, cost, True
    return best


def _filled(problem: NodeProblem, chosen: list[int], divisor: np.ndarray) -> list[int]:
    selection = problem.selection
    while len(chosen) < selection.most:
        promise = (
            problem.gains(chosen)
            / divisor
            * selection.mask(selection.free)
            * selection.affordable(chosen)
        )
        candidates = [
            site
            for site in np.argsort(-promise, kind="stable")[
                : 1 if problem.tail == 1 else _TRIED
            ].tolist()
            if promise[site] > 0 and selection.allows([*chosen, site])
        ]
        if not candidates:
            break
        now = problem.cost(chosen)
        chosen = [
            *chosen,
            max(candidates, key=lambda site: (now - problem.cost([*chosen, site])) / divisor[site]),
        ]
    return chosen
