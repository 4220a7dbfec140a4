"""How long a run must be for the plume to pass."""

import math

import numpy as np

from wqlab.dilution._model.course import Watercourse

MAX_HORIZON_H = 100 * 8766  # a century
_MAX_DEFAULT_ON_FLOWLINES_H = 24.0 * 366


def default_horizon_h(course: Watercourse, spill_end_h: float, *, has_chainage: bool) -> float:
    """Return whole days, enough for the plume to pass even if the river is much slower than given.

    If the case's own tables give the river by chainage, that holds for a spill anywhere on the main
    stem. The factors below are assumed margins of safety.
    """
    if has_chainage:
        mean_s, variance_s2, mixing_s = course.travel_time_moments(to_m=np.inf, from_m=-np.inf)
        longest_h: float = MAX_HORIZON_H
    else:
        last_station_m = np.nanmax(course.distances_m)
        mean_s, variance_s2, mixing_s = course.travel_time_moments(to_m=last_station_m)
        mean_s *= 1.5
        variance_s2 *= 2
        longest_h = _MAX_DEFAULT_ON_FLOWLINES_H

    passage_h = (2 * mean_s + 8 * math.sqrt(variance_s2) + 20 * mixing_s) / 3600
    days = math.ceil((spill_end_h + passage_h) / 24)
    return min(24.0 * days, longest_h)
