"""The default method: three branch-and-bound searches take turns, and share the incumbent.

    `ByScenario`                    branches on which scenarios to give up
    `BySource`                      branches on each source's technology
    `ByScenario`, near the best     gives up what the incumbent misses by far, to improve it soon

Either of the first two may be a hundred times the faster. Both are complete, so the first to end
proves the optimum. Turns are measured in *work*: a count of operations, weighted so that a unit
takes about a microsecond. A result therefore does not depend on the machine unless time runs out.
"""

import math
from typing import NamedTuple

from wqlab.allocation._model.objective import Objective, SearchResult
from wqlab.allocation._model.problem import Problem
from wqlab.allocation._search.by_scenario import ByScenario
from wqlab.allocation._search.by_source import BySource
from wqlab.allocation._search.incumbent import Incumbent
from wqlab.optimizers.deadline import Deadline

# The work in a turn of the search by scenario. These numbers and the next are tuned.
_FIRST_TURN = 5e3
_TURN_GROWTH = 1.4
_LONGEST_TURN = 1e6

_MANY_PLANS = 1e15  # past which the search by source seldom wins, and gets shorter turns
_NEAR_MISSES = 6  # the constraints that the search near the incumbent may win back
_REBUILD_WORK_PER_ROW = 4  # the work before new rows are worth starting the search by source again

# Among tied plans, a cost within this gap of the least will do, once this much work is spent.
_TIE_BREAK_GAP = 1e-3
_MIN_TIE_BREAK_WORK = 2e5


class _Progress(NamedTuple):
    """Where the searches stopped."""

    bound: float  # on the incumbent's value
    nodes: int
    work: float  # that the search by scenario was given


def least_loss(
    problem: Problem,
    objective: Objective,
    budget: float,
    deadline: Deadline,
    *,
    break_ties_by_cost: bool = True,
) -> SearchResult:
    """Find the plan within the budget that has the least loss.

    With `break_ties_by_cost`, it is the cheapest such plan: proven so, or within 0.1 % of the cost
    if the proof is slow.
    """
    scenario_count = len(problem.required)
    best = Incumbent(problem, objective, budget)
    best.offer(problem.offered.cheapest)
    bound, nodes, work = _take_turns(best, deadline)
    assert best.choice is not None

    if break_ties_by_cost and not deadline.passed:
        cheapest = Incumbent(problem, objective, budget, max_loss=best.value / scenario_count)
        cheapest.relaxation = best.relaxation  # with the rows that it has gained
        cheapest.offer(best.choice)
        work_for_proof = max(_MIN_TIE_BREAK_WORK, work / 4)
        nodes += _take_turns(cheapest, deadline, work_for_proof).nodes
        best = cheapest
    return SearchResult(best.choice, bound / scenario_count, nodes)


def least_cost(
    problem: Problem, objective: Objective, max_loss: float, deadline: Deadline
) -> SearchResult:
    """Find the cheapest plan within a loss. The bound is on the cost, and inf if there is none."""
    offered = problem.offered
    best = Incumbent(problem, objective, offered.spendable(offered.max_cost), max_loss)
    best.offer(offered.maximum_treatment)
    bound, nodes, _ = _take_turns(best, deadline)
    return SearchResult(best.choice, bound, nodes)


def _take_turns(
    incumbent: Incumbent, deadline: Deadline, work_for_proof: float = math.inf
) -> _Progress:
    """Run the searches until one proves the optimum, or time runs out.

    After `work_for_proof`, a gap of `_TIE_BREAK_GAP` is enough.
    """
    by_scenario = ByScenario(incumbent)
    by_source: BySource | None = None
    nearby: ByScenario | None = None
    nearby_centre = None  # the plan that `nearby` searches around
    source_turn_ratio = 2 if incumbent.problem.offered.plan_count < _MANY_PLANS else 0.25

    turn = _FIRST_TURN
    work = 0.0
    bound = 0.0
    abandoned_nodes = 0
    while True:
        # The first turn has no deadline, so that even the shortest limit gives a fair plan.
        turn_deadline = deadline if work else Deadline()
        work += turn

        by_scenario.run(work, turn_deadline)
        bound = max(bound, by_scenario.bound)
        if by_scenario.is_done or bound >= incumbent.value or turn_deadline.passed:
            break

        if by_source is None:
            by_source = BySource(incumbent)
        elif _is_worth_rebuilding(by_source, work):
            abandoned_nodes += by_source.nodes
            by_source = BySource(incumbent)
        by_source.run(turn * source_turn_ratio, turn_deadline)
        bound = max(bound, by_source.bound)

        is_close = incumbent.value - bound <= _TIE_BREAK_GAP * incumbent.value
        if bound >= incumbent.value or (work > work_for_proof and is_close):
            break

        if incumbent.choice is not None and incumbent.choice is not nearby_centre:
            nearby_centre = incumbent.choice
            far_misses = incumbent.relaxation.violated_by(nearby_centre)[:-_NEAR_MISSES]
            nearby = ByScenario(incumbent, dropped=far_misses)
        if nearby:
            nearby.run(nearby.work + turn / 3, turn_deadline)

        turn = min(_TURN_GROWTH * turn, _LONGEST_TURN)

    nodes = abandoned_nodes + by_scenario.nodes + (by_source.nodes if by_source else 0)
    return _Progress(min(bound, incumbent.value), nodes, work)


def _is_worth_rebuilding(by_source: BySource, work: float) -> bool:
    """Return whether the search by source lacks rows, and enough work was done to justify them."""
    lacks_rows = by_source.row_count != by_source.incumbent.row_count
    return lacks_rows and work > _REBUILD_WORK_PER_ROW * by_source.row_count
