"""What stands in the way of a reliability: which standards bind, where, and what could be met.

A basin has a few standards: one for oxygen and perhaps one for ammonia, and any that reaches have of
their own. With the most treatment, each has a margin in each scenario. To reach a reliability r, a
share r of the scenarios must pass them all. So that many are chosen, and each standard is eased to
the worst that they hold.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from wqlab._core._text import Text
from wqlab.allocation._model.problem import Problem
from wqlab.allocation._model.scenarios import Places, Scenarios
from wqlab.allocation._model.standard import Standard

_ROUNDING = 1e-9  # of a count of scenarios: 0.7 × 10 is 7, and not a little more


@dataclass(frozen=True)
class BindingStandard:
    """A standard that even the most treatment cannot meet at the required reliability.

    Attributes
    ----------
    substance : {"oxygen", "ammonia"}
    standard_mg_l : float
        The least oxygen, or the most ammonia, that is allowed.
    is_local : bool
        Whether it is a standard that some reaches have of their own.
    attainable_mg_l : float
        The strictest value that the most treatment does meet at that reliability, once any other
        binding standards are eased too. It is negative if the river runs out of oxygen.
    place : str
        Where that value is reached: a stream and its km, or a reach.
    point : str
        The monitoring point there, or "" if the basin has none.
    stretch : int
        That place in the basin's network.
    """

    substance: Literal["oxygen", "ammonia"]
    standard_mg_l: float
    is_local: bool
    attainable_mg_l: float
    place: Text
    point: str
    segment: int


class _Constraint(NamedTuple):
    """One standard, over all the stretches that have it."""

    is_ammonia: bool
    standard_mg_l: float
    is_local: bool
    margins: np.ndarray  # [scenario], at its worst place
    places: Places  # [scenario, 1]


def binding_standards(problem: Problem, reliability: float) -> list[BindingStandard]:
    """Return the standards that keep the most treatment from a reliability, the furthest missed first.

    There are none if it reaches the reliability, or if the problem was made from arrays.
    """
    drawn = problem.response.scenarios
    standard = problem.response.standard
    required_count = math.ceil(reliability * len(problem.required) - _ROUNDING)
    if drawn is None or standard is None or required_count <= 0:
        return []

    constraints = _constraints(
        drawn, standard, problem.offered.levels_of(problem.offered.most_treatment)
    )
    margins = np.array([constraint.margins for constraint in constraints])
    passing = _scenarios_to_pass(margins, required_count)

    binding = []
    for row in np.argsort(margins[:, passing].min(axis=1), kind="stable"):
        scenario = passing[margins[row, passing].argmin()]
        if margins[row, scenario] < 0:
            binding.append(_described(drawn, constraints[row], scenario))
    return binding


def _constraints(drawn: Scenarios, standard: Standard, removal: np.ndarray) -> list[_Constraint]:
    network = drawn.network
    limits = standard.limits(network)
    has_local = network.stretches[["standard_mg_l", "ammonia_standard_mg_l"]].notna().to_numpy().T
    held_at = (
        network.points if len(network.points) else np.flatnonzero(network.stretches.is_watched)
    )
    no_limits = np.broadcast_to([[-np.inf], [np.inf]], limits.shape)

    constraints = []
    for row, is_ammonia in enumerate([False, True]):
        distinct = set(
            zip(has_local[row, held_at].tolist(), limits[row, held_at].tolist(), strict=True)
        )
        for is_local, standard_mg_l in sorted(distinct):
            if math.isinf(standard_mg_l):
                continue
            has_it = (has_local[row] == is_local) & (limits[row] == standard_mg_l)
            alone = no_limits.copy()
            alone[row, has_it] = standard_mg_l
            margins, places = _worst(drawn, standard, removal, alone)
            constraints.append(_Constraint(is_ammonia, standard_mg_l, is_local, margins, places))
    return constraints


def _worst(
    drawn: Scenarios, standard: Standard, removal: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, Places]:
    """Each scenario's least margin and its place: at the monitoring points, or else anywhere."""
    if not len(drawn.network.points):
        return drawn.worst(removal, limits)
    points = standard.points(drawn.network)
    margins = drawn.margins_at(removal, points, limits)
    worst_point = margins.argmin(axis=1)[:, None]
    return margins.min(axis=1), Places._make(part[worst_point] for part in points)


def _scenarios_to_pass(margins: np.ndarray, count: int) -> np.ndarray:
    """Choose the scenarios that need the least easing. `margins` is [constraint, scenario].

    If easing one standard is enough, only that one is eased. The one that fails most is tried first.
    """
    fails = margins < 0
    for row in np.argsort(-fails.sum(axis=1), kind="stable"):
        passing_the_rest = np.flatnonzero(~np.delete(fails, row, axis=0).any(axis=0))
        if len(passing_the_rest) >= count:
            return passing_the_rest[
                np.argsort(-margins[row, passing_the_rest], kind="stable")[:count]
            ]

    # Several must be eased. Prefer the scenarios that pass those which could be kept.
    is_hopeless = (~fails).sum(axis=1) < count
    other_failures = fails[~is_hopeless].sum(axis=0)
    return np.lexsort((-margins.min(axis=0), other_failures))[:count]


def _described(drawn: Scenarios, constraint: _Constraint, scenario: int) -> BindingStandard:
    network = drawn.network
    stretch = constraint.places.stretch[scenario]
    (place,) = network.places(stretch, constraint.places.fraction[scenario])
    points_there = drawn.basin.points.point[network.points == stretch[0]]

    margin_mg_l = float(constraint.margins[scenario])
    return BindingStandard(
        substance="ammonia" if constraint.is_ammonia else "oxygen",
        standard_mg_l=constraint.standard_mg_l,
        is_local=constraint.is_local,
        attainable_mg_l=constraint.standard_mg_l
        + (-margin_mg_l if constraint.is_ammonia else margin_mg_l),
        place=place,
        point=next(iter(points_there), ""),
        segment=int(stretch[0]),
    )
