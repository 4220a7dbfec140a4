"""What the monitoring points do not show of a plan."""

from collections.abc import Sequence

import numpy as np

from wqlab._base._errors import listing, warn
from wqlab.allocation._goal import RELIABILITY
from wqlab.allocation._plan import Plan
from wqlab.allocation._problem import warn_if_anoxic
from wqlab.allocation._scenarios import lowest_oxygen

_NOTICEABLE_MG_L = 0.02  # finer than any oxygen meter


def warn_of_sags(plans: Sequence[Plan]) -> None:
    """Of oxygen below zero, and of the plan that most often passes at the points and fails between them."""
    problem = plans[0].problem
    if problem.basin is None or problem.drawn is None or problem.standard_mg_l is None:
        return
    sags = [lowest_oxygen(problem.basin, problem.drawn, plan.levels) for plan in plans]
    warn_if_anoxic(max((oxygen for oxygen, _ in sags), key=lambda oxygen: (oxygen < 0).sum()))
    hidden = [
        (oxygen < problem.standard_mg_l - _NOTICEABLE_MG_L) & (RELIABILITY.losses(problem, plan.choice) == 0)
        for plan, (oxygen, _) in zip(plans, sags, strict=True)
    ]
    worst = int(np.argmax(np.sum(hidden, axis=1)))
    if hidden[worst].any():
        oxygen, km = (values[hidden[worst]] for values in sags[worst])
        points, place = problem.basin.points, km[oxygen.argmin()]
        nearest = [*points.point[points.km < place][-1:], *points.point[points.km >= place][:1]]
        warn(
            f"The plan that costs {plans[worst].cost:.4g} meets {problem.standard_mg_l:g} mg/L at the points but not "
            f"between them, in {hidden[worst].mean():.1%} of the scenarios. Oxygen sags to {oxygen.min():.2f} mg/L at "
            f"km {place:.1f}, next to {listing(nearest)}. Add points around there."
        )
