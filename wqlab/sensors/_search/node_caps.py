"""Caps on the means of other measures: checking them, and finding a design that meets them all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wqlab._core import _checks
from wqlab._core._errors import InputError, record
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.selection import Selection
from wqlab.optimizers.tolerance import is_proven
from wqlab.sensors._model.node_problem import ImpactCap, NodeProblem, normalise_impacts
from wqlab.sensors._results.node_impacts import Impacts, require_impacts, score_design
from wqlab.sensors._search.node_mean import minimise_mean

_TIME_SHARE_PER_CAP = 0.7  # of the time that remains
_MAX_UNKNOWN_SHARE = 0.5  # of a measure's sites. With more, it is probably of another network.


class CapError(InputError):
    """No design meets a cap."""


class UnprovenCapError(CapError):
    """No design that meets a cap was found in time, but one may exist."""


class RequestedCap(NamedTuple):
    """One pair of the option `at_most`, in the user's unit."""

    impacts: Impacts
    max_mean: float


class FeasibleCaps(NamedTuple):
    """Caps in the form that a search takes, and a design that meets them all."""

    caps: tuple[ImpactCap, ...]
    design: list[int] | None  # None if there are no caps


def checked_caps(at_most: object, sites: tuple[str, ...]) -> list[RequestedCap]:
    """Check the option `at_most`, which is a list of pairs or a single pair."""
    is_single_pair = isinstance(at_most, tuple) and at_most and isinstance(at_most[0], Impacts)
    pairs = [at_most] if is_single_pair else at_most
    if not isinstance(pairs, list | tuple) or not all(map(_is_pair, pairs)):
        raise InputError(
            "at_most must be a list of pairs, each with the impacts of a measure and the highest "
            "mean allowed."
        )
    return [
        RequestedCap(align_sites(impacts, sites), _checks.number("A cap in at_most", max_mean))
        for impacts, max_mean in pairs
    ]


def align_sites(impacts: Impacts, sites: tuple[str, ...]) -> Impacts:
    """Put another measure's impacts on these sites. Sites that it lacks detect nothing."""
    require_impacts(impacts)
    record(impacts.warnings)  # a design that is held to these impacts rests on them too
    if impacts.sites == sites:
        return impacts

    position_of = {site: position for position, site in enumerate(sites)}
    new_numbers = np.array([position_of.get(site, -1) for site in impacts.sites], np.int32)
    if (new_numbers < 0).mean() > _MAX_UNKNOWN_SHARE:
        raise InputError(
            f"Most sites of '{impacts.measure}' are not among those of the other impacts. "
            "Are both from the same network?"
        )
    matrix = impacts.entries.with_sites_renumbered(new_numbers, len(sites))
    return replace(impacts, sites=sites, entries=matrix)


def meet_caps(
    requests: Sequence[RequestedCap],
    selection: Selection,
    detection_probability: np.ndarray | None,
    deadline: Deadline,
) -> FeasibleCaps:
    """Find a design that meets every cap, or raise a `CapError`.

    Each capped mean is minimised in turn, under the caps before it, until it is low enough.
    """
    caps: tuple[ImpactCap, ...] = ()
    design = None
    for impacts, max_mean in requests:
        normalised, unit = normalise_impacts(impacts)
        problem = NodeProblem(normalised, selection, detection_probability=detection_probability)
        cap = ImpactCap(problem, max_mean / unit)

        result = minimise_mean(
            replace(problem, caps=caps, feasible_design=design),
            deadline.share(_TIME_SHARE_PER_CAP),
            good_enough=cap.max_mean,
        )
        if cap.is_met(result.chosen):
            caps = (*caps, cap)
            design = result.chosen
            continue

        score = score_design(impacts, result.chosen, detection_probability=detection_probability)
        proviso = ", given the caps before it" if caps else ""
        if is_proven(result.objective, result.bound):
            raise CapError(
                f"No design keeps the mean of '{impacts.measure}' at or below {max_mean:g}. "
                f"The lowest cap that can be met is {score.mean:.7g}{proviso}."
            )
        raise UnprovenCapError(
            f"No design was found that keeps the mean of '{impacts.measure}' at or below "
            f"{max_mean:g}. The lowest mean found is {score.mean:.7g}{proviso}, and no design has "
            f"less than {result.bound * unit:.7g}. Raise time_limit_s."
        )
    return FeasibleCaps(caps, design)


def _is_pair(item: object) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2
