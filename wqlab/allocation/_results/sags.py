"""Warnings of what a plan's reliability does not show: anoxia, and sags between the points."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wqlab._core._errors import listing, warn
from wqlab._core._text import Text, sentence
from wqlab.allocation._model.problem import compliance_margins
from wqlab.allocation._model.scenarios import anoxia_warning
from wqlab.allocation._results.plan import Plan

_NOTICEABLE_MG_L = 0.02  # finer than any oxygen meter


class _Sag(NamedTuple):
    """A fault of a plan, and how often it occurs."""

    share: float  # of the scenarios
    message: Text


def with_sag_warnings(plans: Sequence[Plan]) -> list[Plan]:
    """Attach to each plan its warnings. For each fault, issue only that of the worst plan."""
    messages: list[list[Text]] = [[] for _ in plans]
    for find_sag in (_anoxia, _sag_between_points):
        sags = {number: sag for number, sag in enumerate(map(find_sag, plans)) if sag}
        if sags:
            warn(max(sags.values(), key=lambda sag: sag.share).message)
        for number, sag in sags.items():
            messages[number].append(sag.message)

    return [
        replace(plan, warnings=(*plan.problem.warnings, *of_plan))
        for plan, of_plan in zip(plans, messages, strict=True)
    ]


def _anoxia(plan: Plan) -> _Sag | None:
    """Find the scenarios in which the model's oxygen is negative somewhere."""
    scenarios = plan.problem.response.scenarios
    if scenarios is None:
        return None

    lowest_mg_l, _ = scenarios.lowest_oxygen(plan.levels)
    share = (lowest_mg_l < 0).mean()
    if not share:
        return None
    return _Sag(share, anoxia_warning(share, f"with the plan that costs {plan.cost:.4g}"))


def _sag_between_points(plan: Plan) -> _Sag | None:
    """Find the scenarios that pass at every monitoring point and fail elsewhere."""
    response = plan.problem.response
    scenarios = response.scenarios
    if scenarios is None or response.standard is None or response.holds_everywhere:
        return None

    network = scenarios.network
    limits = response.standard.limits(network)
    margins, places = scenarios.critical_points(plan.levels, limits)
    passes_at_points = compliance_margins(plan.problem, plan.choice) >= 0
    is_hidden = passes_at_points & (margins < -_NOTICEABLE_MG_L)
    if not is_hidden.any():
        return None

    worst_scenario = int(np.where(is_hidden, margins, np.inf).argmin())
    place = places.take(worst_scenario)
    segment = place.segment.item()
    if place.is_ammonia.item():
        change = "Ammonia rises"
        limit_mg_l = limits.max_ammonia_mg_l[segment]
        extreme_mg_l = limit_mg_l - margins[worst_scenario]
    else:
        change = "Oxygen sags"
        limit_mg_l = limits.min_oxygen_mg_l[segment]
        extreme_mg_l = limit_mg_l + margins[worst_scenario]

    (place_name,) = network.place_names(place)
    nearest_points = scenarios.basin.points.point.iloc[network.points_around(segment)]
    message = sentence(
        "The plan that costs {cost:.4g} meets {limit:g} mg/L at the points but not between them, "
        "in {share:.1%} of the scenarios. {change} to {extreme:.2f} mg/L at {place}{neighbours}. "
        "Add monitoring points near there, or leave them all out, so that the standard holds "
        "everywhere.",
        cost=plan.cost,
        limit=limit_mg_l,
        share=is_hidden.mean(),
        change=change,
        extreme=extreme_mg_l,
        place=place_name,
        neighbours=f", next to {listing(nearest_points)}" if len(nearest_points) else "",
    )
    return _Sag(is_hidden.mean(), message)
