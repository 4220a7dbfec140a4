"""The mean impact with perfect sensors: marginal gains, and Benders optimality cuts.

Let v[j] be an event's impact if site j is the first to detect it, and s[j] = 1 if j has a sensor.
The event's impact is the lowest v[j] among the sensors, and at most its impact when missed. For any
level V up to that missed impact,

    impact(s) ≥ V − Σ_j max(0, V − v[j]) s[j]

This is the Benders cut of the p-median problem. At a given s, fractional or not, the highest such
cut has V at the *critical site*: the first, in order of rising v, at which s adds up to 1. If it
never does, V is the missed impact.
"""

import numpy as np

from wqlab._core._arrays import Floats, Int32s, Ints
from wqlab._core._jit import kernel

_ONE_SENSOR = 1 - 1e-9  # a sum of s that counts as 1, despite rounding


@kernel
def marginal_gains(
    column_start: Int32s, event: Int32s, impact: Floats, current_impact: Floats, weights: Floats
) -> np.ndarray:
    """Return how much one more sensor at each site would lower the weighted sum of the impacts.

    All arrays are only read.

        column_start    [site + 1]   where each site's detections start
        event, impact   [detection]  the impact matrix, by site
        current_impact  [event]      under the present design
        weights         [event]

    A sensor gains on each event that it detects at a lower impact than the present one. So the gain
    is never negative, and is zero at a site that has a sensor already.
    """
    gains = np.zeros(len(column_start) - 1)
    for site in range(len(gains)):
        for k in range(column_start[site], column_start[site + 1]):
            gains[site] += weights[event[k]] * max(0.0, current_impact[event[k]] - impact[k])
    return gains


@kernel
def optimality_cuts(
    row_start: Ints,
    site: Int32s,
    impact: Floats,
    missed: Floats,
    weights: Floats,
    n_groups: int,
    s: Floats,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the constants [group] and the slopes [group, site] of the cuts at `s`.

    All arrays are only read.

        row_start     [event + 1]  where each event's detections start
        site, impact  [detection]  the impact matrix, each event's row in order of rising impact
        missed        [event]      the impact if no sensor detects it
        weights       [event]      probabilities
        s             [site]       from 0 to 1

    The events are split evenly into consecutive groups, and a group's cut is the weighted sum of
    its events' cuts. It holds for every design, and is exact at `s` if that is binary.
    """
    n_events = len(missed)
    constants = np.zeros(n_groups)
    slopes = np.zeros((n_groups, len(s)))

    for event in range(n_events):
        level = missed[event]
        critical = row_start[event]
        sum_of_s = 0.0
        while critical < row_start[event + 1] and impact[critical] < level:
            sum_of_s += s[site[critical]]
            if sum_of_s >= _ONE_SENSOR:
                level = impact[critical]
                break
            critical += 1

        group = event * n_groups // n_events
        constants[group] += weights[event] * level
        for k in range(row_start[event], critical):
            slopes[group, site[k]] += weights[event] * (level - impact[k])
    return constants, slopes
