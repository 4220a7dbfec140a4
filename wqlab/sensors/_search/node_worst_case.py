"""The least worst impact: bisect on the impact, and ask HiGHS whether sensors can cover every event within it."""

from dataclasses import replace

import highspy
import numpy as np

from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.highs import quiet_highs
from wqlab.optimizers.selection import Row, Search
from wqlab.sensors._model.node_problem import NodeProblem, mapped
from wqlab.sensors._search.node_mean import first_design, solve_mean

_ADDED = 30  # events in each round. Most are covered without being asked for, so the programmes stay small.
_MARGIN = 1e-5  # keeps a design that just fits the budget clear of HiGHS's tolerances
_OPTIMAL, _INFEASIBLE = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible


def solve_worst_case(problem: NodeProblem, deadline: Deadline) -> Search:
    """`problem.tail` only guides the first design."""
    impacts, selection = problem.impacts, problem.selection
    counts = impacts.weights > 0

    def worst(chosen: list[int]) -> float:
        return float(problem.values(chosen)[counts].max())

    best = first_design(problem, deadline.share(0.3))
    floor = problem.least_values[counts].max()
    levels = problem.levels(floor, worst(best))
    asked: list[int] = []
    limits = [(np.ones(len(impacts.sites)), float(selection.most)), selection.budget_row]
    low = 0
    while low < (high := int(np.searchsorted(levels, worst(best)))) and not deadline.passed:
        middle = (low + high) // 2
        events = [e for e in asked if impacts.missed[e] > levels[middle]]
        if problem.caps:
            status, chosen = _cover_within_caps(problem, levels[middle], deadline)
        else:
            status, chosen = _cover(problem, events, levels[middle], limits, deadline)
        if status == _INFEASIBLE:
            low = middle + 1
        elif status != _OPTIMAL:
            break
        elif not selection.allows(chosen):
            limits += selection.rows_against(chosen)
        else:
            best = min(best, chosen, key=worst)
            exposed = np.flatnonzero(counts & (problem.values(chosen) > levels[middle]))
            asked += exposed[:: max(1, len(exposed) // _ADDED)].tolist()
    return Search(best, worst(best), float(levels[low]))


def _cover_within_caps(
    problem: NodeProblem, level: float, deadline: Deadline
) -> tuple[highspy.HighsModelStatus, list[int]]:
    """As the least share of events above the level, which must be none."""
    counts = problem.impacts.weights > 0
    above = mapped(
        problem.impacts, lambda values: 1.0 * (values > level), weights=counts / counts.sum()
    )
    found = solve_mean(replace(problem, impacts=above, tail=1), deadline, 0)
    if found.objective > 0:
        return (
            _INFEASIBLE
            if found.bound > 0.01 / counts.sum()
            else highspy.HighsModelStatus.kTimeLimit,
            found.chosen,
        )
    return _OPTIMAL, found.chosen


def _cover(
    problem: NodeProblem, events: list[int], level: float, limits: list[Row], deadline: Deadline
) -> tuple[highspy.HighsModelStatus, list[int]]:
    """HiGHS is asked directly, because SciPy's wrapper reports some of its errors as "infeasible"."""
    impacts, selection = problem.impacts, problem.selection
    sites = np.arange(len(impacts.sites), dtype=np.int32)
    highs = quiet_highs(time_limit=min(deadline.left, 1e9))
    highs.addVars(
        len(sites),
        selection.mask(selection.fixed),
        selection.mask(selection.fixed + selection.free),
    )
    highs.changeColsIntegrality(len(sites), sites, np.ones(len(sites), np.uint8))
    for coefficients, limit in limits:
        highs.addRow(-np.inf, limit + _MARGIN, len(sites), sites, coefficients)
    for event in events:
        own = slice(*impacts.entries.first[event : event + 2])
        in_time = impacts.entries.site[own][impacts.entries.value[own] <= level]
        highs.addRow(1, np.inf, len(in_time), in_time, np.ones(len(in_time)))
    highs.run()
    return highs.getModelStatus(), np.flatnonzero(
        np.array(highs.getSolution().col_value) > 0.5
    ).tolist()
