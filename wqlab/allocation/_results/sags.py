"""Warnings of what a plan's reliability does not show: no oxygen at all, and sags between points."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wqlab._core._errors import listing, warn
from wqlab._core._text import Text, sentence
from wqlab.allocation._model.problem import judged_margins
from wqlab.allocation._model.scenarios import anoxia_in_words
from wqlab.allocation._results.plan import Plan

_NOTICEABLE_MG_L = 0.02  # finer than any oxygen meter


class _Sag(NamedTuple):
    share: float  # of the scenarios
    message: Text


def with_sag_warnings(plans: Sequence[Plan]) -> list[Plan]:
    """Give each plan its own warnings. Of each kind, issue only that of the plan that fares worst."""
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
    drawn = plan.problem.response.scenarios
    if drawn is None:
        return None
    lowest_mg_l, _ = drawn.lowest_oxygen(plan.levels)
    share = (lowest_mg_l < 0).mean()
    return (
        _Sag(share, anoxia_in_words(share, f"with the plan that costs {plan.cost:.4g}"))
        if share
        else None
    )


def _sag_between_points(plan: Plan) -> _Sag | None:
    """Find the scenarios that pass at every monitoring point and fail elsewhere."""
    response = plan.problem.response
    drawn = response.scenarios
    if drawn is None or response.standard is None or response.is_everywhere:
        return None
    limits = response.standard.limits(drawn.network)
    margins, places = drawn.worst(plan.levels, limits)
    is_hidden = (margins < -_NOTICEABLE_MG_L) & (judged_margins(plan.problem, plan.choice) >= 0)
    if not is_hidden.any():
        return None

    worst = int(np.where(is_hidden, margins, np.inf).argmin())
    stretch, fraction, is_ammonia = (part[worst] for part in places)
    oxygen_limit, ammonia_limit = limits[:, stretch[0]]
    nearest = drawn.basin.points.point.iloc[drawn.network.points_around(stretch[0])]
    message = sentence(
        "The plan that costs {cost:.4g} meets {limit:g} mg/L at the points but not between them, in {share:.1%} of "
        "the scenarios. {change} to {extreme:.2f} mg/L at {place}{neighbours}. "
        "Add points around there, or leave the points out.",
        cost=plan.cost,
        limit=ammonia_limit if is_ammonia else oxygen_limit,
        share=is_hidden.mean(),
        change="Ammonia rises" if is_ammonia else "Oxygen sags",
        extreme=ammonia_limit - margins[worst] if is_ammonia else oxygen_limit + margins[worst],
        place=drawn.network.places(stretch, fraction)[0],
        neighbours=f", next to {listing(nearest)}" if len(nearest) else "",
    )
    return _Sag(is_hidden.mean(), message)
