"""What the monitoring points do not show of a plan."""

from collections.abc import Sequence

import numpy as np

from wqlab._core._errors import listing, warn
from wqlab.allocation._model.objective import RELIABILITY
from wqlab.allocation._model.scenarios import warn_if_anoxic
from wqlab.allocation._results.plan import Plan

_NOTICEABLE_MG_L = 0.02  # finer than any oxygen meter


def warn_of_sags(plans: Sequence[Plan]) -> None:
    """Of oxygen below zero, and of the plan that most often passes at the points and fails between them."""
    problem = plans[0].problem
    if problem.response.drawn is None or problem.response.standard is None:
        return
    drawn, points, limits = (
        problem.response.drawn,
        problem.response.drawn.basin.points,
        problem.response.standard.limits(problem.response.drawn.network),
    )
    lowest = [drawn.lowest_oxygen(plan.levels)[0] for plan in plans]
    worst = int(np.argmax(np.sum(np.less(lowest, 0), axis=1)))
    warn_if_anoxic(lowest[worst], f"with the plan that costs {plans[worst].cost:.4g}")
    if problem.response.is_everywhere:
        return
    sags = [drawn.worst(plan.levels, limits) for plan in plans]
    hidden = [
        (margin < -_NOTICEABLE_MG_L) & (RELIABILITY.losses(problem, plan.choice) == 0)
        for plan, (margin, _) in zip(plans, sags, strict=True)
    ]
    worst = int(np.argmax(np.sum(hidden, axis=1)))
    if hidden[worst].any():
        margins, places = sags[worst]
        s = int(np.where(hidden[worst], margins, np.inf).argmin())
        stretch, fraction, is_ammonia = (part[s] for part in places)
        least, most = limits[:, stretch[0]]
        what = f"Ammonia rises to {most - margins[s]:.2f}" if is_ammonia else f"Oxygen sags to {least + margins[s]:.2f}"
        nearest = points.point.iloc[drawn.network.points_around(stretch[0])]
        warn(
            f"The plan that costs {plans[worst].cost:.4g} meets {most if is_ammonia else least:g} mg/L at the points "
            f"but not between them, in {hidden[worst].mean():.1%} of the scenarios. {what} mg/L at "
            f"{drawn.network.places(stretch, fraction)[0]}{', next to ' * bool(len(nearest))}{listing(nearest)}. "
            "Add points around there, or leave the points out."
        )
