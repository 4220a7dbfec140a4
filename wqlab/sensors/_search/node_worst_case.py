"""The design with the lowest worst-case impact: the p-centre problem, solved by bisection.

    minimise over the allowed designs  the highest impact of any event that can happen

The optimum is one of the impacts. So the search bisects on their sorted levels, and asks of each
level whether some design keeps every event within it. That is a set-covering problem: with s[j] = 1
if site j has a sensor,

    Σ s[j] ≥ 1,  over the sites that detect event e within the level

for each event e whose missed impact is above the level. These constraints are generated as they are
needed. Most events are covered without being asked for, so the programmes stay small.
"""

from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import highspy
import numpy as np

from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.highs import quiet_highs
from wqlab.optimizers.selection import Inequality, SelectionResult
from wqlab.sensors._model.node_problem import NodeProblem, exceedance_indicators
from wqlab.sensors._search.node_mean import heuristic_design, minimise_mean

_HEURISTIC_TIME_SHARE = 0.3
_HEURISTIC_TAIL = 0.02  # the first design is greedy for the CVaR of this tail
_EVENTS_PER_ROUND = 30  # roughly how many uncovered events are added to the constraints at a time
_LIMIT_MARGIN = 1e-5  # keeps a design that just fits the budget clear of HiGHS's tolerances
_MAX_SECONDS = 1e9  # stands for no time limit
_MIN_UNCOVERED_EVENTS = 0.01  # a bound above this proves that a whole event is left uncovered


class _CoverStatus(Enum):
    COVERED = auto()
    IMPOSSIBLE = auto()
    UNKNOWN = auto()  # time ran out, or the solver failed


class _CoverResult(NamedTuple):
    status: _CoverStatus
    chosen: list[int]  # the covering design, if there is one


def minimise_worst_case(problem: NodeProblem, deadline: Deadline) -> SelectionResult:
    """Find the design whose highest impact is lowest."""
    selection = problem.selection
    can_happen = problem.impacts.weights > 0

    def worst_impact(chosen: list[int]) -> float:
        return float(problem.event_impacts(chosen)[can_happen].max())

    heuristic_deadline = deadline.share(_HEURISTIC_TIME_SHARE)
    best = heuristic_design(replace(problem, tail=_HEURISTIC_TAIL), heuristic_deadline)
    levels = problem.impact_levels(problem.event_floors[can_happen].max(), worst_impact(best))

    required_events: list[int] = []
    limits = [selection.cardinality_constraint, selection.budget_constraint]

    # Every level below `low` is impossible, and the best design meets level `high`.
    low = 0
    while True:
        high = int(np.searchsorted(levels, worst_impact(best)))
        if low >= high or deadline.passed:
            break
        middle = (low + high) // 2
        level = levels[middle]

        if problem.caps:
            cover = _cover_within_caps(problem, level, deadline)
        else:
            cover = _cover_events(problem, required_events, level, limits, deadline)

        if cover.status is _CoverStatus.UNKNOWN:
            break
        if cover.status is _CoverStatus.IMPOSSIBLE:
            low = middle + 1
        elif not selection.allows(cover.chosen):  # the solver's tolerance let it pass the budget
            limits += selection.cover_cuts(cover.chosen)
        else:
            best = min(best, cover.chosen, key=worst_impact)
            uncovered = np.flatnonzero(can_happen & (problem.event_impacts(cover.chosen) > level))
            stride = max(1, len(uncovered) // _EVENTS_PER_ROUND)
            required_events += uncovered[::stride].tolist()
    return SelectionResult(best, worst_impact(best), bound=float(levels[low]))


def _cover_events(
    problem: NodeProblem,
    events: list[int],
    level: float,
    limits: list[Inequality],
    deadline: Deadline,
) -> _CoverResult:
    """Look for a design within the limits that keeps these events within the level.

    HiGHS is called directly, because SciPy's wrapper reports some of its errors as "infeasible".
    """
    impacts = problem.impacts
    selection = problem.selection
    n_sites = len(impacts.sites)
    columns = np.arange(n_sites, dtype=np.int32)

    highs = quiet_highs(time_limit=min(deadline.left, _MAX_SECONDS))
    lower = selection.mask(selection.fixed)
    upper = selection.mask(selection.fixed + selection.free)
    highs.addVars(n_sites, lower, upper)
    highs.changeColsIntegrality(n_sites, columns, np.ones(n_sites, np.uint8))

    for coefficients, limit in limits:
        highs.addRow(-np.inf, limit + _LIMIT_MARGIN, n_sites, columns, coefficients)
    for event in events:
        if impacts.missed[event] > level:
            sites = impacts.entries.sites_within(event, level)
            highs.addRow(1, np.inf, len(sites), sites, np.ones(len(sites)))
    highs.run()

    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return _CoverResult(_CoverStatus.IMPOSSIBLE, [])
    if status != highspy.HighsModelStatus.kOptimal:
        return _CoverResult(_CoverStatus.UNKNOWN, [])
    s = np.array(highs.getSolution().col_value)
    return _CoverResult(_CoverStatus.COVERED, np.flatnonzero(s > 0.5).tolist())


def _cover_within_caps(problem: NodeProblem, level: float, deadline: Deadline) -> _CoverResult:
    """Look for a design within the caps that keeps every event within the level.

    Only branch and cut can hold caps. So it minimises the share of events above the level, which
    must come to zero.
    """
    can_happen = problem.impacts.weights > 0
    n_events = can_happen.sum()
    uncovered = exceedance_indicators(problem.impacts, level)
    uncovered = replace(uncovered, weights=can_happen / n_events)

    result = minimise_mean(replace(problem, impacts=uncovered, tail=1), deadline, good_enough=0)
    if result.objective <= 0:
        return _CoverResult(_CoverStatus.COVERED, result.chosen)
    if result.bound > _MIN_UNCOVERED_EVENTS / n_events:
        return _CoverResult(_CoverStatus.IMPOSSIBLE, [])
    return _CoverResult(_CoverStatus.UNKNOWN, [])
