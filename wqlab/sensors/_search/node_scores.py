"""The scores of a given design, and those of the Battle of the Water Sensor Networks."""

import numpy as np
import pandas as pd
from scipy.constants import gallon

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, ValuesLike
from wqlab._core._errors import InputError, warn
from wqlab._core._result import carries_warnings
from wqlab.sensors._inputs.node_options import checked_probabilities
from wqlab.sensors._results.node_events import Events
from wqlab.sensors._results.node_impacts import Impacts, Score, score_design

_BATTLE_HAZARD_MG_L = 0.3  # Ostfeld et al. (2008)


@carries_warnings
def evaluate(
    impacts: Impacts,
    sensors: LabelsLike,
    *,
    tail: float = 0.05,
    detection_probability: ValuesLike = 1,
) -> Score:
    """Score sensors at any nodes.

    Parameters
    ----------
    impacts : Impacts
        The harm of each event by the node that detects it, from `Events.impacts` or `read_impacts`.
    sensors : LabelsLike
        The nodes that have a sensor.
    tail : float, default 0.05
        The share of the events over which the conditional value at risk is taken.
    detection_probability : ValuesLike, default 1
        The probability that a sensor detects an event that reaches it, for all nodes or for each. A
        mapping needs only the nodes that have a sensor.

    Returns
    -------
    Score
        The design's mean, median, CVaR and worst impact, and the impact of each event.

    Examples
    --------
    >>> from wqlab import sensors
    >>> impacts = sensors.simulate_events(sensors.example_network("Net1")).impacts("time")
    >>> score = sensors.evaluate(impacts, ["23", "32"])
    >>> score.median, round(score.detected_fraction, 2)
    (245.0, 0.91)
    """
    chosen = _checks.positions("sensors", sensors, impacts.sites, "site")
    tail = _checks.number("tail", tail, above=0, maximum=1)

    without_sensor = np.setdiff1d(np.arange(len(impacts.sites)), chosen).tolist()
    probabilities = checked_probabilities(
        detection_probability, impacts.sites, optional_sites=without_sensor
    )
    return score_design(impacts, chosen, detection_probability=probabilities, tail=tail)


@carries_warnings
def battle_scores(
    events: Events,
    sensors: LabelsLike,
    *,
    delay_min: float = 0,
    weights: ValuesLike | None = None,
    detection_probability: ValuesLike = 1,
) -> pd.Series:
    """Compute the four scores of the Battle of the Water Sensor Networks (Ostfeld et al. 2008).

    The first three are means over the detected events only, so a design that misses the worst
    events can score well.

    Parameters
    ----------
    events : Events
        Events with a health model. The Battle's were simulated with `threshold_mg_l=0`,
        `hazard_mg_l=0.3` and `health=Health()`.
    sensors : LabelsLike
        The nodes that have a sensor.
    delay_min : float, default 0
        The time from detection to response, in minutes. It adds to Z2 and Z3, but not to Z1.
    weights : ValuesLike, optional
        The relative likelihoods of the events, as in `Events.impacts`. By default they are equal.
    detection_probability : ValuesLike, default 1
        The probability that a sensor detects an event that reaches it, for all nodes or for each.

    Returns
    -------
    pandas.Series
        Z1 is the time to detection, in minutes. Z2 is the number of people affected before the
        response, and Z3 the contaminated water consumed before it, in US gallons. Z4 is the share
        of events that are detected. Any warnings are in `attrs["warnings"]`.

    Examples
    --------
    >>> from wqlab import sensors
    >>> network = sensors.example_network("Net1")
    >>> events = sensors.simulate_events(
    ...     network, threshold_mg_l=0, hazard_mg_l=0.3, health=sensors.Health()
    ... )
    >>> scores = sensors.battle_scores(events, ["23", "32"])
    >>> list(scores.index), round(float(scores["Z4"]), 2)
    (['Z1', 'Z2', 'Z3', 'Z4'], 0.91)
    """
    if not isinstance(events, Events):
        raise InputError("battle_scores needs events, from simulate_events(...).")

    def score(measure: str, delay_min: float) -> Score:
        impacts = events.impacts(measure, delay_min=delay_min, weights=weights)
        return evaluate(impacts, sensors, detection_probability=detection_probability)

    time = score("time", 0)
    people = score("people", delay_min)
    volume = score("volume", delay_min)
    if events.hazard_mg_l == 0:
        warn(
            "Z3 counts any trace as contaminated. "
            f"For the Battle's definition, give hazard_mg_l={_BATTLE_HAZARD_MG_L}."
        )

    scores = {
        "Z1": time.mean_when_detected,
        "Z2": people.mean_when_detected,
        "Z3": volume.mean_when_detected / gallon,
        "Z4": time.detected_fraction,
    }
    return pd.Series(scores)
