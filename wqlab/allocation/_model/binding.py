"""Why a reliability cannot be reached: which standards bind, where, and what could be met.

A basin has a few standards: one for oxygen, perhaps one for ammonia, and any local ones of its
reaches. With the maximum treatment, each has a margin in each scenario. To reach a reliability r, a
share r of the scenarios must pass them all. So that many scenarios are chosen, and each standard is
eased to the worst value among them.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from wqlab._core._text import Text
from wqlab.allocation._model.problem import Problem
from wqlab.allocation._model.scenarios import CriticalPoints, Scenarios, SegmentLimits
from wqlab.allocation._model.standard import Standard

_ROUNDING = 1e-9  # of a count of scenarios: 0.7 × 10 is 7, and not a little more

_Substance = Literal["oxygen", "ammonia"]


@dataclass(frozen=True)
class BindingStandard:
    """A standard that even the maximum treatment cannot meet at the required reliability.

    Attributes
    ----------
    substance : {"oxygen", "ammonia"}
    standard_mg_l : float
        The minimum oxygen, or the maximum ammonia, that is allowed.
    is_local : bool
        Whether it is a local standard of some reaches.
    attainable_mg_l : float
        The strictest value that the maximum treatment does meet at that reliability, once any other
        binding standards are eased too. It is negative if the river runs out of oxygen.
    place : str
        Where that value is reached: a stream and its km, or a reach.
    point : str
        The monitoring point there, or "" if the basin has none.
    segment : int
        That place in the basin's network.
    """

    substance: _Substance
    standard_mg_l: float
    is_local: bool
    attainable_mg_l: float
    place: Text
    point: str
    segment: int


class _DistinctStandard(NamedTuple):
    """One standard, with its limits: they are infinite in the segments that do not have it."""

    substance: _Substance
    standard_mg_l: float
    is_local: bool
    limits: SegmentLimits


def binding_standards(problem: Problem, reliability: float) -> list[BindingStandard]:
    """Return the standards that keep the maximum treatment from a reliability, the worst first.

    There are none if it reaches the reliability, or if the problem was made from arrays.
    """
    scenarios = problem.response.scenarios
    standard = problem.response.standard
    required_count = math.ceil(reliability * len(problem.required) - _ROUNDING)
    if scenarios is None or standard is None or required_count <= 0:
        return []

    removal = problem.offered.levels_of(problem.offered.maximum_treatment)
    distinct = _distinct_standards(scenarios, standard)
    critical = [_worst_places(scenarios, standard, removal, each.limits) for each in distinct]
    margins = np.array([points.margin_mg_l for points in critical])  # [standard, scenario]
    passing = _scenarios_to_pass(margins, required_count)

    binding = []
    for row in np.argsort(margins[:, passing].min(axis=1), kind="stable"):
        worst_scenario = passing[margins[row, passing].argmin()]
        if margins[row, worst_scenario] < 0:
            binding.append(_describe(scenarios, distinct[row], critical[row], worst_scenario))
    return binding


def _distinct_standards(scenarios: Scenarios, standard: Standard) -> list[_DistinctStandard]:
    """Return each standard that is in force somewhere, those of oxygen first."""
    network = scenarios.network
    segments = network.segments
    limits = standard.limits(network)
    no_limits = SegmentLimits(np.full(len(segments), -np.inf), np.full(len(segments), np.inf))
    judged = network.point_segments
    if not network.has_points:
        judged = np.flatnonzero(segments.is_below_outfall)

    def of_substance(substance: _Substance, field: str, column: str) -> list[_DistinctStandard]:
        limit_mg_l = getattr(limits, field)
        has_local = segments[column].notna().to_numpy()
        in_force = set(zip(has_local[judged].tolist(), limit_mg_l[judged].tolist(), strict=True))

        distinct = []
        for is_local, standard_mg_l in sorted(in_force):
            if math.isinf(standard_mg_l):
                continue
            has_it = (has_local == is_local) & (limit_mg_l == standard_mg_l)
            where_in_force = np.where(has_it, standard_mg_l, getattr(no_limits, field))
            alone = no_limits._replace(**{field: where_in_force})
            distinct.append(_DistinctStandard(substance, standard_mg_l, is_local, alone))
        return distinct

    return [
        *of_substance("oxygen", "min_oxygen_mg_l", "standard_mg_l"),
        *of_substance("ammonia", "max_ammonia_mg_l", "ammonia_standard_mg_l"),
    ]


def _worst_places(
    scenarios: Scenarios, standard: Standard, removal: np.ndarray, limits: SegmentLimits
) -> CriticalPoints:
    """Find each scenario's smallest margin: at the monitoring points, or else anywhere."""
    if not scenarios.network.has_points:
        return scenarios.critical_points(removal, limits)

    points = standard.points(scenarios.network)
    margins = scenarios.margins_at(removal, points, limits)
    worst_point = margins.argmin(axis=1)[:, None]
    return CriticalPoints(margins.min(axis=1), points.take(worst_point))


def _scenarios_to_pass(margins: np.ndarray, count: int) -> np.ndarray:
    """Choose the scenarios that need the least easing. `margins` is [standard, scenario].

    If easing one standard is enough, only that is eased. The one that fails most is tried first.
    """
    fails = margins < 0
    for row in np.argsort(-fails.sum(axis=1), kind="stable"):
        passing_the_rest = np.flatnonzero(~np.delete(fails, row, axis=0).any(axis=0))
        if len(passing_the_rest) >= count:
            best_first = np.argsort(-margins[row, passing_the_rest], kind="stable")
            return passing_the_rest[best_first[:count]]

    # Several must be eased. Prefer the scenarios that pass those which could be kept.
    must_be_eased = (~fails).sum(axis=1) < count
    other_failures = fails[~must_be_eased].sum(axis=0)
    return np.lexsort((-margins.min(axis=0), other_failures))[:count]


def _describe(
    scenarios: Scenarios, standard: _DistinctStandard, critical: CriticalPoints, scenario: int
) -> BindingStandard:
    """Describe a standard that binds, by its worst place in this scenario."""
    network = scenarios.network
    place = critical.places.take(scenario)
    (place_name,) = network.place_names(place)
    segment = int(place.segment.item())
    points_there = scenarios.basin.points.point[network.point_segments == segment]

    margin_mg_l = float(critical.margin_mg_l[scenario])
    easing_mg_l = -margin_mg_l if standard.substance == "ammonia" else margin_mg_l
    return BindingStandard(
        substance=standard.substance,
        standard_mg_l=standard.standard_mg_l,
        is_local=standard.is_local,
        attainable_mg_l=standard.standard_mg_l + easing_mg_l,
        place=place_name,
        point=next(iter(points_there), ""),
        segment=segment,
    )
