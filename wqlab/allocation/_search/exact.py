"""The default: three searches take turns, and share the best plan.

Either of two complete searches may be a hundred times the faster, and the first to end proves the optimum. The third
looks only near the best plan. Turns are measured in work, about a microsecond each, so a result does not depend on the
machine unless time runs out.
"""

import math

from wqlab.allocation._model.objective import Objective, SearchResult
from wqlab.allocation._model.problem import Problem
from wqlab.allocation._search.by_scenario import ByScenario
from wqlab.allocation._search.by_source import BySource
from wqlab.allocation._search.incumbent import Incumbent
from wqlab.optimizers.deadline import Deadline

_FIRST_TURN, _GROWTH, _LONGEST_TURN = 5e3, 1.4, 1e6
_MANY_PLANS = 1e15  # past which the search by source seldom wins, and gets shorter turns
_NEAR_MISSES = 6  # targets that the search near a plan may win back
_LEAST_PATIENCE, _CHEAP_ENOUGH = 2e5, 1e-3


def least_loss(
    problem: Problem, goal: Objective, budget: float, deadline: Deadline, *, is_thrifty: bool = True
) -> SearchResult:
    """If `is_thrifty`, the cheapest of the best plans: proven so, or within 0.1 % of the cost if that is slow."""
    best, scenarios = Incumbent(problem, goal, budget), len(problem.required)
    best.offer(problem.offered.costs.argmin(axis=1))
    bound, nodes, work = _search(best, deadline)
    assert best.choice is not None
    if is_thrifty and not deadline.passed:
        cheapest = Incumbent(problem, goal, budget, best.value / scenarios)
        cheapest.relaxed = best.relaxed
        cheapest.offer(best.choice)
        nodes += _search(cheapest, deadline, max(_LEAST_PATIENCE, work / 4))[1]
        best = cheapest
    return SearchResult(best.choice, bound / scenarios, nodes)


def least_cost(
    problem: Problem, goal: Objective, most_loss: float, deadline: Deadline
) -> SearchResult:
    """The bound is on the cost, and infinite if no plan will do."""
    best = Incumbent(problem, goal, problem.offered.spendable(problem.cost_range[1]), most_loss)
    best.offer(problem.offered.most_treatment)
    bound, nodes, _ = _search(best, deadline)
    return SearchResult(best.choice, bound, nodes)


def _search(
    best: Incumbent, deadline: Deadline, patience: float = math.inf
) -> tuple[float, int, float]:
    """The bound, the nodes, and the work of each search."""
    whole, near, by_source = ByScenario(best), None, None
    turn, work, bound, nodes, centre = _FIRST_TURN, 0.0, 0.0, 0, None
    while True:
        clock = deadline if work else Deadline()  # even the shortest limit gives a fair plan
        whole.run(work := work + turn, clock)
        bound = max(bound, whole.bound)
        if whole.is_done or bound >= best.value or clock.passed:
            break
        if by_source is None or (by_source.rows != best.rows and work > 4 * by_source.rows):
            nodes, by_source = nodes + (by_source.nodes if by_source else 0), BySource(best)
        by_source.run(turn * (2 if best.problem.offered.plan_count < _MANY_PLANS else 0.25), clock)
        bound = max(bound, by_source.bound)
        if bound >= best.value or (
            work > patience and best.value - bound <= _CHEAP_ENOUGH * best.value
        ):
            break
        if best.choice is not None and best.choice is not centre:
            centre, near = (
                best.choice,
                ByScenario(best, best.relaxed.worst_missed(best.choice)[:-_NEAR_MISSES]),
            )
        if near:
            near.run(near.work + turn / 3, clock)
        turn = min(_GROWTH * turn, _LONGEST_TURN)
    return min(bound, best.value), nodes + whole.nodes + (by_source.nodes if by_source else 0), work
