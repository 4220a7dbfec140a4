"""Finding points that keep the limits and the safe flows, and moving to the edge of that region."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wqlab.dilution._model.objective import ScheduleEvaluation
from wqlab.dilution._search.descent import refine
from wqlab.dilution._search.evolution import Fitness, evolve
from wqlab.dilution._search.space import CLOSE, FLOW, OPEN, ScheduleSearch
from wqlab.dilution._search.windows import can_help
from wqlab.optimizers.deadline import Deadline

# These are tuned.
_TIGHTENING_BISECTIONS = 8
_RESTORING_BISECTIONS = 12
_COARSE_MARGIN = 0.95  # of a bound: what coarse cells must keep, to be sure of it on fine ones
_NEAR_MISS = 1.1  # a peak within this factor of its limit gets a descent before it is given up


class SearchPoint(NamedTuple):
    """A point, with the search whose coordinates it is in. None is no release."""

    search: ScheduleSearch
    point: np.ndarray | None


def tighten(search: ScheduleSearch, feasible: np.ndarray) -> np.ndarray:
    """Use less water by bisecting each flow, then each closing time, then each opening time.

    Each coordinate of a one-step point moves as far as the constraints allow, with the rest fixed.
    """
    point = search.repair(feasible)
    gates = search.by_gate(point)  # a view, so that writing to a gate moves the point

    for column in (FLOW, CLOSE, OPEN):
        for gate in reversed(gates):
            no_release = {FLOW: 0.0, CLOSE: gate[OPEN], OPEN: gate[CLOSE]}
            infeasible_value = no_release[column]
            feasible_value = gate[column]
            for _ in range(_TIGHTENING_BISECTIONS):
                gate[column] = (feasible_value + infeasible_value) / 2
                if search.is_feasible(point):
                    feasible_value = gate[column]
                else:
                    infeasible_value = gate[column]
            gate[column] = feasible_value
    return point


def restore_feasibility(
    search: ScheduleSearch, point: np.ndarray, feasible: np.ndarray | None = None
) -> np.ndarray:
    """Return the point if it is feasible, or else bisect the line from it to a `feasible` one.

    By default that is the same point with its gates shut, which keeps every safe flow.
    """
    if search.is_feasible(point):
        return point

    infeasible = point
    if feasible is None:
        feasible = search.with_gates_shut(point)
    for _ in range(_RESTORING_BISECTIONS):
        middle = (infeasible + feasible) / 2
        if search.is_feasible(middle):
            feasible = middle
        else:
            infeasible = middle
    return feasible


def protect_most_stations(
    search: ScheduleSearch, rng: np.random.Generator, deadline: Deadline
) -> SearchPoint:
    """Find a point that keeps as many stations as it can under their limits, whatever the water.

    The search that is returned has only those stations, so that the point is feasible in it. The
    point is None if no release was found that keeps more of them than doing nothing does.
    """
    case = search.case
    objective = search.objective
    is_safe = search.evaluate(None).peaks_mg_l <= objective.limit_mg_l  # with no action
    may_move = [name in search.windows for name in case.dams]
    can_be_helped = np.any(can_help(case, objective.stations)[may_move], axis=0)
    if not (can_be_helped & ~is_safe).any():
        return SearchPoint(search, None)

    # On coarse cells, try the gates wide open. Evolve only if that leaves a station over its limit.
    coarse = search.coarse
    fitness = _stations_over_limit(objective.limit_mg_l, is_safe, can_be_helped)
    candidates = [
        search.repair(search.open_during_passage()),
        *search.variants_within_volumes(search.wide_open_points()),
    ]
    scores = [fitness(coarse.evaluate(candidate)) for candidate in candidates]
    point = candidates[np.argmin(scores)]
    if min(scores) > 0:
        point = evolve(coarse, point, rng, deadline, fitness=fitness)

    point = restore_feasibility(search.without_limits(), point)
    point, peaks_mg_l = _rescue_near_misses(search, point, can_be_helped, deadline)
    is_protected = peaks_mg_l <= objective.limit_mg_l
    if is_protected.sum() <= is_safe.sum():
        return SearchPoint(search, None)

    # Keep the old windows, so that the point keeps its meaning, and the old record.
    protected = objective.subset(is_protected).binding(case)
    narrowed = replace(
        ScheduleSearch.of(case, protected, search.past, search.n_jobs),
        windows=search.windows,
        costs=search.costs,
        peaks_mg_l=search.peaks_mg_l,
    )
    return SearchPoint(narrowed, point)


def _stations_over_limit(
    limit_mg_l: np.ndarray, is_safe: np.ndarray, is_counted: np.ndarray
) -> Fitness:
    """Return a fitness that is mainly the number of counted stations that are over their limits.

    How far they are over adds less than 1, which gives a search a slope. Going over a safe flow
    soon outweighs all the stations. One that `is_safe` with no action needs no margin.
    """
    margins = np.where(is_safe, 1, _COARSE_MARGIN)

    def fitness(evaluation: ScheduleEvaluation) -> float:
        ratios = (evaluation.peaks_mg_l / limit_mg_l / margins)[is_counted]
        log_excess = np.log(np.maximum(ratios, 1))
        log_overload = np.log(np.maximum(evaluation.overload / _COARSE_MARGIN, 1))

        constraints = len(ratios) + 1
        count = (log_excess > 0).sum()
        slope = np.tanh(log_excess).sum() / constraints
        return float(count + slope + 10 * constraints * log_overload)

    return fitness


def _rescue_near_misses(
    search: ScheduleSearch, point: np.ndarray, can_be_helped: np.ndarray, deadline: Deadline
) -> tuple[np.ndarray, np.ndarray]:
    """Descend on fine cells if a station is only just over. Return the point and its peaks."""
    limit_mg_l = search.objective.limit_mg_l
    peaks_mg_l = search.evaluate(point).peaks_mg_l
    is_over = peaks_mg_l > limit_mg_l
    is_near_miss = can_be_helped & is_over & (peaks_mg_l < _NEAR_MISS * limit_mg_l)
    if not is_near_miss.any():
        return point, peaks_mg_l

    # The other stations that are over get limits that they meet with ease.
    relaxed_mg_l = np.where(is_over & ~is_near_miss, 2 * peaks_mg_l, limit_mg_l)
    relaxed = replace(search.objective, limit_mg_l=relaxed_mg_l)
    refined = refine(replace(search, objective=relaxed), point, deadline, iterations=30)

    evaluation = search.evaluate(refined)
    if relaxed.violation(evaluation):
        return point, peaks_mg_l
    return refined, evaluation.peaks_mg_l
