"""Placing sensors at nodes, against timed events.

    minimise    a statistic of the events' impacts, with sensors at the sites S
    subject to  |S| ≤ max_sensors,  and  Σ prices over S ≤ budget
                the mean impact in each capped measure ≤ its cap

`node_risk_measure.py` names the search for each statistic.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, SeedLike, ValuesLike
from wqlab._core._errors import InputError
from wqlab._core._estimate import estimate_mean
from wqlab._core._result import carries_warnings
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.selection import Selection, SelectionResult
from wqlab.optimizers.tolerance import is_proven
from wqlab.sensors._inputs.node_options import checked_limits
from wqlab.sensors._model.node_simulation import MAX_SAMPLES
from wqlab.sensors._results.node_designs import NodePlan
from wqlab.sensors._results.node_impacts import Impacts, score_design, sensor_labels
from wqlab.sensors._search.node_caps import CapError, RequestedCap, align_sites, checked_caps
from wqlab.sensors._search.node_out_of_sample import on_nominal_demands, out_of_sample_values
from wqlab.sensors._search.node_risk_measure import RiskMeasure, checked_risk_measure

_MIN_DEFAULT_FRESH_SAMPLES = 10
_NOMINAL_TIME_SHARE = 0.25  # the design for nominal demands gets this share of the limit, as extra


@carries_warnings
def place_at_nodes(
    impacts: Impacts,
    max_sensors: int | None = None,
    *,
    statistic: str = "mean",
    budget: float | None = None,
    prices: ValuesLike = 1,
    fixed: LabelsLike = (),
    excluded: LabelsLike = (),
    tail: float = 0.05,
    within: float | None = None,
    detection_probability: ValuesLike = 1,
    at_most: Sequence[tuple[Impacts, float]] = (),
    fresh_samples: int | None = None,
    time_limit_s: float | None = 60,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> NodePlan:
    """Choose the nodes at which sensors do best against a set of contamination events.

    Give `max_sensors`, a `budget`, or both. Greedy search with swaps gives a first design. An exact
    search with the HiGHS solver then proves the optimum, or gives a bound if time runs out.

    Parameters
    ----------
    impacts : Impacts
        The harm of each event by the node that detects it, from `Events.impacts` or `read_impacts`.
    max_sensors : int, optional
        The greatest number of sensors, including the fixed ones.
    statistic : {"mean", "worst", "cvar", "coverage"}, default "mean"
        What to optimise: the mean impact, the highest impact, the conditional value at risk (the
        mean of the worst `tail` of the events), or the share of events that are detected.
    budget : float, optional
        The most that the sensors may cost in all, including the fixed ones.
    prices : ValuesLike, default 1
        The price of a sensor at each node, in the unit of the budget. A mapping may leave out the
        fixed and the excluded nodes, which then cost nothing.
    fixed : LabelsLike, optional
        The nodes that must have a sensor.
    excluded : LabelsLike, optional
        The nodes that cannot have one.
    tail : float, default 0.05
        The share of the events over which the CVaR is taken.
    within : float, optional
        For coverage, count a detection only if its impact is at most this, in the impacts' unit.
    detection_probability : ValuesLike, default 1
        The probability that a sensor detects an event that reaches it, for all nodes or for each.
        Sensors miss independently. The statistic "worst" needs sensors that never miss.
    at_most : sequence of (Impacts, float), optional
        Caps on other measures. Each pair has that measure's impacts, and the highest mean allowed.
    fresh_samples : int, optional
        For events on sampled demands, the number of new samples on which the design is then scored,
        beside the design for the file's own demands. By default there are as many as the events
        had, and at least 10. With 0 this step is left out.
    time_limit_s : float or None, default 60
        The time for the search, in seconds. None means no limit.
    rng : SeedLike, optional
        The source of the fresh samples.
    n_jobs : int, optional
        The number of worker processes for the fresh samples, as in joblib.

    Returns
    -------
    NodePlan
        The sensors, their statistics, and a bound on what any allowed design can achieve.

    Raises
    ------
    InputError
        If an option is wrong, or if no design that meets the caps is found. The message then gives
        the lowest mean that was reached.

    Examples
    --------
    >>> from wqlab import sensors
    >>> events = sensors.simulate_events(sensors.example_network("Net3"), horizon_h=48)
    >>> plan = sensors.place_at_nodes(events.impacts("time"), max_sensors=3)
    >>> len(plan.sensors), plan.proven
    (3, True)
    """
    deadline = Deadline.after(time_limit_s)
    risk = checked_risk_measure(
        impacts,
        statistic,
        tail=tail,
        within=within,
        detection_probability=detection_probability,
        excluded=excluded,
    )
    limits = checked_limits(impacts.sites, max_sensors, budget, prices, fixed, excluded)
    caps = checked_caps(at_most, impacts.sites)
    generator = _checks.generator(rng)
    fresh_samples = _checked_fresh_samples(fresh_samples, impacts)

    result = risk.minimise(impacts, limits.for_search, caps, deadline)
    plan = _make_plan(result, impacts, risk, caps, cost=limits.priced.total_price(result.chosen))
    if not fresh_samples:
        return plan

    nominal_design = _nominal_design(impacts, risk, limits.for_search, caps, time_limit_s)
    designs = [result.chosen] if nominal_design is None else [result.chosen, nominal_design]
    values = out_of_sample_values(
        impacts, risk.value, designs, samples=fresh_samples, rng=generator, n_jobs=n_jobs
    )
    plan = replace(plan, fresh=estimate_mean(values[0]))
    if nominal_design is None:
        return plan
    return replace(
        plan,
        nominal_sensors=sensor_labels(impacts, nominal_design),
        gain=estimate_mean(_paired_gains(risk, *values)),
    )


def _checked_fresh_samples(fresh_samples: int | None, impacts: Impacts) -> int:
    origin = impacts.origin
    if fresh_samples is None and origin:
        fresh_samples = max(_MIN_DEFAULT_FRESH_SAMPLES, origin.ensemble.demand_samples)
    elif fresh_samples is None:
        fresh_samples = 0

    fresh_samples = _checks.fresh_count("fresh_samples", fresh_samples, maximum=MAX_SAMPLES)
    if fresh_samples and not origin:
        raise InputError("fresh_samples needs impacts from events with demand_samples.")
    return fresh_samples


def _make_plan(
    result: SelectionResult,
    impacts: Impacts,
    risk: RiskMeasure,
    caps: list[RequestedCap],
    *,
    cost: float,
) -> NodePlan:
    """Describe a search's result in the user's terms."""
    chosen = result.chosen
    probabilities = risk.detection_probability

    cap_rows = []
    for cap in caps:
        mean = score_design(cap.impacts, chosen, detection_probability=probabilities).mean
        cap_rows.append((cap.impacts.measure, mean, cap.max_mean))

    # For coverage, the search minimised the share that is not covered.
    return NodePlan(
        sensors=sensor_labels(impacts, chosen),
        objective=1 - result.objective if risk.is_coverage else result.objective,
        bound=1 - result.bound if risk.is_coverage else result.bound,
        proven=is_proven(result.objective, result.bound),
        statistic=risk.statistic,
        cost=cost,
        score=score_design(impacts, chosen, detection_probability=probabilities, tail=risk.tail),
        impacts=impacts,
        caps=tuple(cap_rows),
    )


def _nominal_design(
    impacts: Impacts,
    risk: RiskMeasure,
    selection: Selection,
    caps: list[RequestedCap],
    time_limit_s: float | None,
) -> list[int] | None:
    """Return the best design for the file's own demands, or None if none meets the caps there."""
    nominal_caps = [
        RequestedCap(align_sites(on_nominal_demands(cap.impacts), impacts.sites), cap.max_mean)
        for cap in caps
    ]
    nominal_impacts = on_nominal_demands(impacts)

    deadline = Deadline.after(time_limit_s).share(_NOMINAL_TIME_SHARE)
    try:
        return risk.minimise(nominal_impacts, selection, nominal_caps, deadline).chosen
    except CapError:
        return None


def _paired_gains(risk: RiskMeasure, values: np.ndarray, nominal_values: np.ndarray) -> np.ndarray:
    """Return how much better than the nominal design the plan does, in each fresh sample."""
    return values - nominal_values if risk.is_coverage else nominal_values - values
