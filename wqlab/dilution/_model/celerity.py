"""The speed of a wave, where it does not follow from the speed of the plume.

A plume moves at u = Q / A, and a wave at the celerity c = dQ / dA. Water that lies in the pools of
a river's bed is part of A whatever the flow, so it slows a plume and not a wave. Each section is
therefore split: the *moving share* m of its steady area is a channel that obeys Manning's equation,
and the rest is still water, in which the pollutant mixes too. A wave then has

    c ≈ (5/3) u / m    in a wide channel,

and the plume's velocity in steady flow is u, whatever m is.

The best estimate
    m is 1, unless Jobson's regression gave u. That is fitted to plumes, so it includes the pools.
    The moving water then has the velocity u′ that the flow and the slope alone suggest, and
    m = min(1, u / u′).

The error
    A scenario divides m by exp(σ z), where z is standard normal and the same for the whole river.
    If m is then over 1, the still water is negative, and stands for banks that store more of a
    wave than the section does. With the error σᵤ of ln u, that of ln c is √(σᵤ² + σ²). A surveyed
    section fixes c / u, so it has σ = 0, and its waves share only the plume's error.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from wqlab.rivers._for_studies import ReachNetwork, relations

# σ, assumed. With an estimated velocity's own error, it makes a band of a little over a factor of
# 2, which is by how much a wave on one alpine river was faster than its estimate.
_ESTIMATED_ERROR = 0.5

_MAX_MOVING_SHARE = 1.4  # any more would make a wave slower than the water
_MIN_MOVING_SHARE = 0.1  # assumed
_BAND_Z = ndtri(0.9)  # as in the forecast, a band holds eight cases in ten


class TravelTimeBand(NamedTuple):
    """A wave's travel time in hours, and the ends of its band."""

    likely_h: float
    early_h: float
    late_h: float


def wave_columns(network: ReachNetwork, follows_manning: pd.Series) -> dict[str, np.ndarray]:
    """Return each subreach's m and σ, and the roughness of its moving water."""
    subreaches = network.subreaches
    flow_m3_s = subreaches.flow_m3_s.to_numpy()
    width_m = subreaches.width_m.to_numpy()
    side_slope = subreaches.side_slope.to_numpy()
    velocity_m_s = subreaches.velocity_m_s.to_numpy()

    manning_m_s = relations.manning_velocity_m_s(
        flow_m3_s,
        slope=subreaches.slope.to_numpy(),
        width_m=width_m,
        side_slope=side_slope,
        manning_n=subreaches.given_manning_n.to_numpy(float),
    )
    ratio = velocity_m_s / relations.estimated_velocity_m_s(flow_m3_s, manning_m_s)
    is_jobson = subreaches.velocity_origin == "Jobson"
    moving_share = np.where(is_jobson, np.clip(ratio, _MIN_MOVING_SHARE, 1), 1.0)

    # The moving water keeps the bed's slope, so by Manning's equation n ∝ R^(2/3) / u.
    def radius_m(area_m2: np.ndarray) -> np.ndarray:
        depth_m = relations.depth_m(width_m, side_slope, area_m2)
        return relations.hydraulic_radius_m(width_m, side_slope, depth_m)

    area_m2 = flow_m3_s / velocity_m_s
    radius_ratio = radius_m(moving_share * area_m2) / radius_m(area_m2)
    manning_n = subreaches.manning_n.to_numpy() * moving_share * radius_ratio ** (2 / 3)

    has_width = network.river.given.width_m[subreaches.reach].notna().to_numpy()
    is_surveyed = follows_manning & subreaches.given_slope.notna() & has_width
    return {
        "moving_share": moving_share,
        "moving_manning_n": manning_n,
        "celerity_error": np.where(is_surveyed, 0.0, _ESTIMATED_ERROR),
    }


def moving_shares(
    best: np.ndarray, *, log_speed_up: np.ndarray, lowest_flow_share: np.ndarray
) -> np.ndarray:
    """Return each cell's m in a scenario.

    The moving water shrinks no faster than the flow does. So if that falls to the share r of the
    steady flow, a cell keeps water as long as m (1 − r) < 1. This keeps it under 1 − r / 2.
    """
    fall = np.maximum(1 - lowest_flow_share, 1e-9)
    highest = np.minimum((1 - lowest_flow_share / 2) / fall, _MAX_MOVING_SHARE)
    return np.clip(best * np.exp(-log_speed_up), _MIN_MOVING_SHARE, highest)


def travel_time_band(
    crossing_h: np.ndarray, *, velocity_error: np.ndarray, celerity_error: np.ndarray
) -> TravelTimeBand:
    """Return the band of a wave that crosses some cells. Their errors are taken to go together."""
    likely_h = float(crossing_h.sum())
    error = np.average(np.hypot(velocity_error, celerity_error), weights=crossing_h)
    factor = float(np.exp(_BAND_Z * error))
    return TravelTimeBand(likely_h, likely_h / factor, likely_h * factor)
