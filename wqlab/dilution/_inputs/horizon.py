"""How long a run must be for the plume to pass."""

import math
from collections.abc import Sequence

import numpy as np

from wqlab.dilution._model.course import TRICKLE_SHARE, Watercourse

MAX_HORIZON_H = 100 * 8766  # a century
_MAX_DEFAULT_ON_FLOWLINES_H = 24.0 * 366
_VELOCITY_EXPONENT = 0.4  # of the flow, by Manning's equation in a wide channel


def default_horizon_h(
    course: Watercourse, spill_end_h: float, falls_m3_s: Sequence[float], *, has_chainage: bool
) -> float:
    """Return whole days, enough for the plume to pass even if the river is much slower than given.

    If the case's own tables give the river by chainage, that holds for a spill anywhere on the main
    stem. `falls_m3_s` has each hydrograph's lowest flow, less its steady one. The factors below are
    assumed margins of safety.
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
    passage_h *= _slowing(course, falls_m3_s)
    days = math.ceil((spill_end_h + passage_h) / 24)
    return min(24.0 * days, longest_h)


def _slowing(course: Watercourse, falls_m3_s: Sequence[float]) -> float:
    """Return the factor on the plume's travel time, with every hydrograph at its lowest."""
    if not falls_m3_s:
        return 1.0
    path = course.flow_path()
    lowest_m3_s = path.flow_m3_s.to_numpy()
    for entries, fall_m3_s in zip(course.hydrograph_entries, falls_m3_s, strict=True):
        lowest_m3_s = lowest_m3_s + min(fall_m3_s, 0) * course.is_on_path_below(entries)

    flow_share = np.maximum(lowest_m3_s / path.flow_m3_s, TRICKLE_SHARE)
    return float(np.average(flow_share**-_VELOCITY_EXPONENT, weights=path.travel_s + 1e-9))
