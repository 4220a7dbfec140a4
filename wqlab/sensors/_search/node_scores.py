"""The scores of a given design, and those of the Battle of the Water Sensor Networks."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.constants import gallon

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike
from wqlab._core._errors import InputError, warn
from wqlab._core._result import carries_warnings
from wqlab.sensors._inputs.node_options import checked_chances
from wqlab.sensors._results.node_events import Events
from wqlab.sensors._results.node_impacts import Impacts, Score, score_of

_HAZARD_MG_L = 0.3


@carries_warnings
def evaluate(
    impacts: Impacts, sensors: LabelsLike, *, tail: float = 0.05, detection_probability: Any = 1
) -> Score:
    """Score sensors at any nodes. Each detects with a `detection_probability`: one for all, or one for each site."""
    chosen = _checks.positions("sensors", sensors, impacts.sites, "site")
    tail = _checks.number("tail", tail, above=0, maximum=1)
    others = np.setdiff1d(np.arange(len(impacts.sites)), chosen)
    return score_of(
        impacts, chosen, tail, checked_chances(detection_probability, impacts.sites, others)
    )


@carries_warnings
def battle_scores(
    events: Events,
    sensors: LabelsLike,
    *,
    delay_min: float = 0,
    weights: Any = None,
    detection_probability: Any = 1,
) -> pd.Series:
    """Z1, the minutes to detection; Z2, the people affected before it; Z3, the gallons of contaminated water consumed
    before it; and Z4, the share of events detected (Ostfeld et al. 2008).

    The first three are means over the detected events only, so a design that misses the worst events can score well.
    The Battle's events have `threshold_mg_l=0, hazard_mg_l=0.3, health=Health()`.
    """
    if not isinstance(events, Events):
        raise InputError("battle_scores needs events, from simulate_events(...).")
    time, people, volume = (
        evaluate(
            events.impacts(name, delay_min=delay_min * (name != "time"), weights=weights),
            sensors,
            detection_probability=detection_probability,
        )
        for name in ("time", "people", "volume")
    )
    if events.hazard_mg_l == 0:
        warn(
            f"Z3 counts any trace as contaminated. For the Battle's, give hazard_mg_l={_HAZARD_MG_L}."
        )
    scores = (
        time.mean_when_detected,
        people.mean_when_detected,
        volume.mean_when_detected / gallon,
        time.detected_fraction,
    )
    return pd.Series(scores, ["Z1", "Z2", "Z3", "Z4"])
