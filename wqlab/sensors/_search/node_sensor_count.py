"""How many sensors at nodes: the fewest for a target, and what each further one buys."""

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
from wqlab.sensors._results.node_impacts import Impacts
from wqlab.sensors._search.node_objective import CapError, UnprovenCapError, require_impacts
from wqlab.sensors._search.node_placement import place_at_nodes

_ROUNDING = 1e-12
_CURVE_COLUMNS = ["objective", "bound", "proven", "detected_fraction", "sensors"]


@carries_warnings
def fewest_sensors(
    impacts: Impacts, target: float, *, time_limit_s: float | None = 60, **options: Any
) -> NodePlan:
    """The best design with the fewest sensors whose statistic is at most `target`, or for coverage at least.

    Other options go to `place_at_nodes`. It is `proven` only if no smaller design can reach the target either.

    >>> from wqlab.sensors import example_network, simulate_events
    >>> impacts = simulate_events(example_network("Net3"), horizon_h=48).impacts("time")
    >>> fewest_sensors(impacts, 0.8, statistic="coverage").objective >= 0.8
    True
    """
    require_impacts(impacts, is_minimised=False)
    deadline, sign = (
        Deadline.after(time_limit_s),
        -1 if options.get("statistic") == "coverage" else 1,
    )
    goal = sign * _checks.number("target", target) + _ROUNDING * abs(target)

    def best(count: int, **changed: Any) -> NodePlan:
        limit = time_limit_s and max(deadline.left / 4, 1e-3)
        return place_at_nodes(impacts, count, time_limit_s=limit, **options | changed)

    plan = best(len(impacts.sites), fresh_samples=0)
    if sign * plan.objective > goal:
        raise InputError(
            f"No design reaches {target:g}. The best, with any number of sensors, is {plan.objective:.7g}."
        )
    too_few = ruled_out = (
        len(_checks.positions("fixed", options.get("fixed", ()), impacts.sites, "site")) - 1
    )
    while len(plan.sensors) > too_few + 1:
        count = min(
            (too_few + len(plan.sensors)) // 2, 2 * too_few + 4
        )  # small designs are the quickest to prove
        try:
            own = best(count, fresh_samples=0)
        except CapError as error:
            too_few, ruled_out = count, ruled_out if isinstance(error, UnprovenCapError) else count
            continue
        if sign * own.objective <= goal:
            plan = own
        else:
            too_few, ruled_out = count, count if sign * own.bound > goal else ruled_out
    if impacts.origin and sign * (own := best(len(plan.sensors))).objective <= goal:
        plan = own
    if ruled_out < too_few:
        warn(
            f"In the time given, {ruled_out + 1} sensors could not be ruled out. Raise time_limit_s."
        )
    return replace(plan, proven=plan.proven and ruled_out == too_few)


@carries_warnings
def benefit_curve(
    impacts: Impacts, max_sensors: int, *, n_jobs: int | None = None, **options: Any
) -> BenefitCurve:
    """The best design for every number of sensors up to `max_sensors`. Other options go to `place_at_nodes`."""
    fewest = len(
        checked_selection(impacts.sites, "site", max_sensors, 0, options.get("fixed", ()), ()).fixed
    )
    counts = pd.RangeIndex(
        fewest, min(int(max_sensors), len(impacts.sites)) + 1, name="max_sensors"
    )
    options["fresh_samples"] = 0
    jobs = [(impacts, count, options) for count in counts]

    rows = []
    for point in run_jobs(_curve_point, jobs, n_jobs=n_jobs, description="Designs"):
        record(point.warnings)  # a worker's warnings come back only with its result
        rows.append([getattr(point, column) for column in _CURVE_COLUMNS])

    statistic = options.get("statistic", "mean")
    label = (
        "Share of events covered" if statistic == "coverage" else f"{impacts.measure} ({statistic})"
    )
    return BenefitCurve(pd.DataFrame(rows, counts, _CURVE_COLUMNS), label)


class _CurvePoint(NamedTuple):
    """What a worker sends back of a plan, since the plan itself holds every impact."""

    objective: float = np.nan
    bound: float = np.nan
    proven: bool = False
    detected_fraction: float = np.nan
    sensors: tuple[str, ...] = ()
    warnings: tuple[Text, ...] = ()


def _curve_point(impacts: Impacts, count: int, options: dict[str, Any]) -> _CurvePoint:
    try:
        plan = place_at_nodes(impacts, count, **options)
    except CapError:  # too few sensors
        return _CurvePoint()
    detected_fraction = plan.score.detected_fraction
    return _CurvePoint(
        plan.objective, plan.bound, plan.proven, detected_fraction, plan.sensors, plan.warnings
    )
