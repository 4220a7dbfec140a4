"""How many sensors at nodes: the fewest that reach a target, and what each further one gains.

Both questions are answered by calls to `place_at_nodes`. The best statistic can only improve with
more sensors, so the problem

    minimise  the number of sensors    subject to  the statistic reaching a target

is solved by bisection on that number.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._errors import InputError, record, warn
from wqlab._core._parallel import run_jobs
from wqlab._core._result import carries_warnings
from wqlab._core._text import Text
from wqlab.optimizers.deadline import Deadline
from wqlab.sensors._inputs.selection import checked_selection
from wqlab.sensors._results.node_designs import BenefitCurve, NodePlan
from wqlab.sensors._results.node_impacts import Impacts, require_impacts
from wqlab.sensors._search.node_caps import CapError, UnprovenCapError
from wqlab.sensors._search.node_placement import place_at_nodes

_TARGET_ROUNDING = 1e-12  # relative, so that a design reaches a target set to its own statistic
_TIME_SHARE_PER_PLACEMENT = 0.25  # of the time that remains
_MIN_TIME_LIMIT_S = 1e-3
_CURVE_COLUMNS = ["objective", "bound", "proven", "detected_fraction", "sensors"]


@carries_warnings
def fewest_sensors(
    impacts: Impacts, target: float, *, time_limit_s: float | None = 60, **options: Any
) -> NodePlan:
    """Find the smallest design whose statistic reaches a target.

    Parameters
    ----------
    impacts : Impacts
        The harm of each event by the node that detects it, from `Events.impacts` or `read_impacts`.
    target : float
        The highest value that the statistic may have, in the unit of the impacts. For coverage it
        is the lowest share of the events to be detected.
    time_limit_s : float or None, default 60
        The time for the whole search, in seconds. None means no limit.
    **options
        Passed to `place_at_nodes`, such as `statistic` or `fixed`.

    Returns
    -------
    NodePlan
        The best design of that size. It is `proven` only if it is also proven that no smaller
        design reaches the target.

    Raises
    ------
    InputError
        If no number of sensors reaches the target.

    Examples
    --------
    >>> from wqlab import sensors
    >>> impacts = sensors.simulate_events(sensors.example_network("Net1")).impacts("time")
    >>> plan = sensors.fewest_sensors(impacts, 0.9, statistic="coverage")
    >>> len(plan.sensors), plan.proven
    (2, True)
    """
    require_impacts(impacts, to_minimise=False)
    deadline = Deadline.after(time_limit_s)
    target = _checks.number("target", target)
    rounding = _TARGET_ROUNDING * abs(target)

    def reaches_target(value: float) -> bool:
        if options.get("statistic") == "coverage":
            return value >= target - rounding
        return value <= target + rounding

    def place(max_sensors: int, **overrides: Any) -> NodePlan:
        seconds = None
        if time_limit_s is not None:
            seconds = max(_TIME_SHARE_PER_PLACEMENT * deadline.left, _MIN_TIME_LIMIT_S)
        return place_at_nodes(impacts, max_sensors, time_limit_s=seconds, **(options | overrides))

    plan = place(len(impacts.sites), fresh_samples=0)
    if not reaches_target(plan.objective):
        raise InputError(
            f"No design reaches {target:g}. "
            f"The best, with any number of sensors, is {plan.objective:.7g}."
        )

    # `plan` always reaches the target. No design of `too_few` sensors was found that does, and it
    # is proven that none of `ruled_out` sensors can.
    n_fixed = len(_checks.positions("fixed", options.get("fixed", ()), impacts.sites, "site"))
    too_few = n_fixed - 1
    ruled_out = too_few
    while len(plan.sensors) > too_few + 1:
        # Small designs are the quickest to prove, so the size grows by doubling, up to the middle.
        middle = (too_few + len(plan.sensors)) // 2
        size = min(middle, 2 * too_few + 4)
        try:
            candidate = place(size, fresh_samples=0)
        except CapError as error:
            is_impossible = not isinstance(error, UnprovenCapError)
        else:
            if reaches_target(candidate.objective):
                plan = candidate
                continue
            is_impossible = not reaches_target(candidate.bound)

        too_few = size
        if is_impossible:
            ruled_out = size

    # On sampled demands, place that many once more, now with the fresh samples.
    if impacts.origin:
        scored_plan = place(len(plan.sensors))
        if reaches_target(scored_plan.objective):
            plan = scored_plan

    if ruled_out < too_few:
        warn(
            f"Time ran out before a design of {ruled_out + 1} sensors could be ruled out. "
            "Raise time_limit_s."
        )
    return replace(plan, proven=plan.proven and ruled_out == too_few)


@carries_warnings
def benefit_curve(
    impacts: Impacts, max_sensors: int, *, n_jobs: int | None = None, **options: Any
) -> BenefitCurve:
    """Find the best design for each number of sensors.

    Parameters
    ----------
    impacts : Impacts
        The harm of each event by the node that detects it, from `Events.impacts` or `read_impacts`.
    max_sensors : int
        The greatest number of sensors. The curve starts at the number of fixed ones, or at zero.
    n_jobs : int, optional
        The number of worker processes, as in joblib.
    **options
        Passed to `place_at_nodes`, such as `statistic` or `fixed`. A `time_limit_s` applies to each
        number of sensors. No design is scored on fresh samples.

    Returns
    -------
    BenefitCurve
        The best design and its objective, by the number of sensors.

    Examples
    --------
    The mean time to detection, in minutes, with 0 to 3 sensors:

    >>> from wqlab import sensors
    >>> impacts = sensors.simulate_events(sensors.example_network("Net1")).impacts("time")
    >>> curve = sensors.benefit_curve(impacts, 3)
    >>> curve.table.objective.round(-1).tolist()
    [1440.0, 540.0, 310.0, 230.0]
    """
    fixed = options.get("fixed", ())
    selection = checked_selection(impacts.sites, "site", max_sensors, fixed=fixed)
    sizes = pd.RangeIndex(len(selection.fixed), selection.max_items + 1, name="max_sensors")
    options["fresh_samples"] = 0
    jobs = [(impacts, size, options) for size in sizes]

    rows = []
    for point in run_jobs(_curve_point, jobs, n_jobs=n_jobs, description="Designs"):
        record(point.warnings)  # a worker's warnings come back only with its result
        rows.append([getattr(point, column) for column in _CURVE_COLUMNS])
    table = pd.DataFrame(rows, index=sizes, columns=_CURVE_COLUMNS)

    statistic = options.get("statistic", "mean")
    if statistic == "coverage":
        return BenefitCurve(table, label="Share of events covered")
    return BenefitCurve(table, label=f"{impacts.measure} ({statistic})")


class _CurvePoint(NamedTuple):
    """What a worker sends back of a plan, since the plan itself holds every impact."""

    objective: float = np.nan
    bound: float = np.nan
    proven: bool = False
    detected_fraction: float = np.nan
    sensors: tuple[str, ...] = ()
    warnings: tuple[Text, ...] = ()


def _curve_point(impacts: Impacts, max_sensors: int, options: dict[str, Any]) -> _CurvePoint:
    try:
        plan = place_at_nodes(impacts, max_sensors, **options)
    except CapError:  # too few sensors to meet the caps
        return _CurvePoint()
    return _CurvePoint(
        objective=plan.objective,
        bound=plan.bound,
        proven=plan.proven,
        detected_fraction=plan.score.detected_fraction,
        sensors=plan.sensors,
        warnings=plan.warnings,
    )
