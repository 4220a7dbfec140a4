"""The Pareto front of two measures of impact, by the ε-constraint method.

A design is on the front if no other is better in one mean impact and at least as good in the other.
When the designs are few, they are all tried. Otherwise the search solves

    minimise  the first mean    subject to  the second mean ≤ ε

and then lowers ε to just under the second mean of the design that it found, until it reaches the
lowest that any design has. The span of ε is cut into ranges, which are swept independently.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._aliases import LabelsLike, ValuesLike
from wqlab._core._parallel import run_jobs
from wqlab._core._result import carries_warnings
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.pareto import non_dominated
from wqlab.optimizers.selection import SelectionResult
from wqlab.optimizers.tolerance import is_proven
from wqlab.sensors._inputs.node_options import checked_limits
from wqlab.sensors._model.node_problem import ImpactCap, NodeProblem, normalise_impacts
from wqlab.sensors._results.node_designs import NodeFront
from wqlab.sensors._results.node_impacts import Impacts, sensor_labels
from wqlab.sensors._search.node_caps import align_sites
from wqlab.sensors._search.node_mean import minimise_mean
from wqlab.sensors._search.node_risk_measure import checked_risk_measure

_MAX_ENUMERATION_WORK = 5e7  # designs × events
_END_TIME_SHARE = 0.15  # for each of the front's two ends
_N_RANGES = 8
_RELATIVE_STEP = (
    1e-7  # of the span of ε. Designs that are closer in the second mean count as equal.
)
_MIN_RELATIVE_SPAN = 1e-4  # of the highest ε, so that a narrow span still has a usable step
_TIE_DECIMALS = 11  # to which two means must agree to tie, as shares of the largest


class _CapRange(NamedTuple):
    """A range of ε, which is swept from the top down."""

    high: float
    low: float


class _FrontDesigns(NamedTuple):
    """Candidates for the front. Each result's objective and bound are on the first mean."""

    results: list[SelectionResult]
    is_complete: bool


@carries_warnings
def pareto_front(
    first: Impacts,
    second: Impacts,
    max_sensors: int | None = None,
    *,
    budget: float | None = None,
    prices: ValuesLike = 1,
    fixed: LabelsLike = (),
    excluded: LabelsLike = (),
    detection_probability: ValuesLike = 1,
    time_limit_s: float | None = 60,
    n_jobs: int | None = None,
) -> NodeFront:
    """Find the designs that trade the mean of one measure of impact against that of another.

    A design is on the Pareto front if no other is better in one mean and at least as good in the
    other. When the designs are few, they are all tried. Otherwise the first mean is minimised under
    a cap on the second, and the cap is lowered step by step (the ε-constraint method).

    Parameters
    ----------
    first, second : Impacts
        The impacts in the two measures, on the same network.
    max_sensors : int, optional
        The greatest number of sensors, including the fixed ones. Give this, a budget, or both.
    budget : float, optional
        The most that the sensors may cost in all, including the fixed ones.
    prices : ValuesLike, default 1
        The price of a sensor at each node, in the unit of the budget.
    fixed : LabelsLike, optional
        The nodes that must have a sensor.
    excluded : LabelsLike, optional
        The nodes that cannot have one.
    detection_probability : ValuesLike, default 1
        The probability that a sensor detects an event that reaches it, for all nodes or for each.
    time_limit_s : float or None, default 60
        The time for the search, in seconds. None means no limit.
    n_jobs : int, optional
        The number of worker processes, as in joblib.

    Returns
    -------
    NodeFront
        The designs and their two means. Its `is_whole` is False if time allowed only a part.

    Examples
    --------
    >>> from wqlab import sensors
    >>> events = sensors.simulate_events(sensors.example_network("Net3"), horizon_h=24)
    >>> front = sensors.pareto_front(events.impacts("volume"), events.impacts("time"), 1)
    >>> front.is_whole, front.table["second"].is_monotonic_decreasing
    (True, True)
    """
    deadline = Deadline.after(time_limit_s)
    mean = checked_risk_measure(
        first, "mean", detection_probability=detection_probability, excluded=excluded
    )
    second = align_sites(second, first.sites)
    selection = checked_limits(first.sites, max_sensors, budget, prices, fixed, excluded).for_search

    def problem_for(impacts: Impacts) -> NodeProblem:
        normalised, _ = normalise_impacts(impacts)
        return NodeProblem(normalised, selection, detection_probability=mean.detection_probability)

    designs = selection.all_designs()
    if designs and len(designs) * len(first.events) <= _MAX_ENUMERATION_WORK:
        front = _enumerate_front(problem_for(first), problem_for(second), designs)
    else:
        front = _epsilon_constraint(problem_for(first), problem_for(second), deadline, n_jobs)

    columns = {
        "first": [mean.value(first, result.chosen) for result in front.results],
        "second": [mean.value(second, result.chosen) for result in front.results],
        "sensors": [sensor_labels(first, result.chosen) for result in front.results],
        "proven": [is_proven(result.objective, result.bound) for result in front.results],
    }
    table = _drop_dominated(pd.DataFrame(columns))
    is_whole = bool(front.is_complete and table.proven.all())
    return NodeFront(table, measures=(first.measure, second.measure), is_whole=is_whole)


def _enumerate_front(
    first: NodeProblem, second: NodeProblem, designs: list[list[int]]
) -> _FrontDesigns:
    first_means = np.array([first.cost(design) for design in designs])
    second_means = np.array([second.cost(design) for design in designs])
    results = [
        SelectionResult(designs[k], first_means[k], bound=first_means[k])
        for k in non_dominated(first_means, second_means)
    ]
    return _FrontDesigns(results, is_complete=True)


def _epsilon_constraint(
    first: NodeProblem, second: NodeProblem, deadline: Deadline, n_jobs: int | None
) -> _FrontDesigns:
    """Find the two ends of the front, and then sweep the cap on the second mean between them."""
    best_in_first = minimise_mean(first, deadline.share(_END_TIME_SHARE))
    best_in_second = minimise_mean(second, deadline.share(_END_TIME_SHARE))
    # Nothing is known yet of how good the second end is in the first mean.
    results = [best_in_first, replace(best_in_second, bound=-np.inf)]

    highest = second.cost(best_in_first.chosen)
    lowest = second.cost(best_in_second.chosen)
    step = _RELATIVE_STEP * max(highest - lowest, _MIN_RELATIVE_SPAN * abs(highest))
    if highest - step > lowest:
        edges = np.linspace(highest - step, lowest, _N_RANGES + 1)
        ranges = [_CapRange(high, low) for high, low in pairwise(edges)]
    else:
        ranges = [_CapRange(lowest, lowest)]

    # Each round shares the time equally, so the hard ranges get what the easy ones leave.
    first = replace(first, feasible_design=best_in_second.chosen)
    while ranges and not deadline.passed:
        seconds = deadline.left / len(ranges)
        jobs = [(first, second, cap_range, step, seconds) for cap_range in ranges]
        sweeps = run_jobs(_sweep_range, jobs, n_jobs=n_jobs, description="Front")

        ranges = []
        for range_results, unfinished in sweeps:
            results += range_results
            if unfinished is not None:
                ranges.append(unfinished)

    # Of designs that tie, the table keeps the earliest. So the proven ones go first.
    results.sort(key=lambda result: not is_proven(result.objective, result.bound))
    is_complete = is_proven(best_in_second.objective, best_in_second.bound) and not ranges
    return _FrontDesigns(results, is_complete)


def _sweep_range(
    first: NodeProblem, second: NodeProblem, cap_range: _CapRange, step: float, seconds: float
) -> tuple[list[SelectionResult], _CapRange | None]:
    """Return the designs of one range, and any part of the range for which the time ran out."""
    deadline = Deadline(seconds)
    epsilon, low = cap_range
    results = []
    while True:
        cap = ImpactCap(second, max(epsilon, low))
        result = minimise_mean(replace(first, caps=(cap,)), deadline)
        results.append(result)

        second_mean = second.cost(result.chosen)
        if deadline.passed:
            return results, _CapRange(epsilon, low)
        if second_mean <= low + step / 2:
            return results, None
        epsilon = second_mean - step


def _drop_dominated(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows that are on the front, in order of the first mean."""

    # Sums in another order differ in their last bits, which must not keep a design that only ties.
    def rounded(column: str) -> np.ndarray:
        means = table[column].to_numpy()
        return np.round(means / (abs(means).max() or 1), _TIE_DECIMALS)

    kept = non_dominated(rounded("first"), rounded("second"))
    return table.iloc[kept].sort_values("first", ignore_index=True)
