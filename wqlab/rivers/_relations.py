"""Channel geometry, and the empirical relations that stand in for what was not measured.

Units are SI. A channel is a trapezoid: `width_m` is that of its bed, and `side_slope` is the run of
its banks over their rise. docs/rivers.md says how well the relations do.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

Numbers = TypeVar("Numbers", float, np.ndarray)

GRAVITY_M_S2 = 9.81
TYPICAL_MANNING_N = 0.035
TYPICAL_STORAGE_RATIO = 0.07  # the median in Reyna and Tartakovsky's (2025) fits
TYPICAL_RUNOFF_M3_S_KM2 = 0.01  # about the mean of the world's land
MIN_SLOPE = 1e-5  # a level reach is given this
MAX_VELOCITY_M_S = 10  # a faster river has its units wrong
WEIR_COEFFICIENT = 1.7  # m³/s over each metre of a broad crest, at a head of 1 m

# At-a-station hydraulic geometry: each grows as this power of the flow (Leopold and Maddock 1953).
AT_A_STATION_EXPONENTS = {"width_m": 0.26, "depth_m": 0.40, "velocity_m_s": 0.34}

_NORMAL_DEPTH_ITERATIONS = 40


@dataclass(frozen=True)
class FittedConstants:
    """The constants that `benchmarks/dye_tests.py` fits to dye tests on ten rivers.

    The last four come from `benchmarks/other_flows.py`, and the four of those rivers that were
    tested at several flows.
    """

    velocity_m_s: float = 0.138  # at a flow of 1 m³/s
    dispersion_ratio: float = 0.46  # the dispersion coefficient over velocity × width
    exchange_per_h: float = 0.097
    velocity_error: float = 0.34  # the standard deviation of an estimated velocity's logarithm
    spread_error: float = 0.42  # and of the logarithm of a plume's width
    # A reach's velocity grows as a power of its flow, which is higher on a small river.
    power_flows_m3_s: tuple[float, float] = (
        4.9,
        4300,
    )  # the smallest river tested, and the largest
    velocity_powers: tuple[float, float] = (0.60, 0.28)  # at those flows
    velocity_power_error: float = 0.15  # the standard deviation of that power
    narrowing_power: float = 0.21  # a plume's width over its travel time falls as this power


FITTED = FittedConstants()


class PeakVelocities(NamedTuple):
    """Two estimates of the velocity of a plume's peak."""

    likely_m_s: np.ndarray
    fastest_m_s: np.ndarray


def typical_velocity_power(flow_m3_s: np.ndarray, fitted: FittedConstants) -> np.ndarray:
    """Return the power of the flow by which the velocity grows, in a reach of this size.

    It is linear in the logarithm of the flow, and constant beyond the rivers that were tested.
    """
    return np.interp(np.log(flow_m3_s), np.log(fitted.power_flows_m3_s), fitted.velocity_powers)


def flow_powers(
    velocity_power: np.ndarray, flow_m3_s: np.ndarray, is_pool: np.ndarray, fitted: FittedConstants
) -> dict[str, np.ndarray]:
    """Return the power of the flow by which each of a reach's values grows, by its column.

    Where the velocity's power m is NaN, it is 1 in a pool, and elsewhere typical of `flow_m3_s`.
    The area has the power 1 − m, which width and depth share as in at-a-station hydraulic geometry.

    Over a length x, a plume's variance over its travel time squared is about 2 K / (u x) from
    dispersion and 2 β² u / (α x) from storage. Both fall with twice the narrowing power. A pool
    stays a stirred tank, so its plume does not narrow.
    """
    usual_power = np.where(is_pool, 1, typical_velocity_power(flow_m3_s, fitted))
    velocity = np.where(np.isnan(velocity_power), usual_power, velocity_power)
    narrowing = np.where(is_pool, 0, fitted.narrowing_power)
    area_ratio = (1 - velocity) / (1 - AT_A_STATION_EXPONENTS["velocity_m_s"])
    return {
        "width_m": area_ratio * AT_A_STATION_EXPONENTS["width_m"],
        "depth_m": area_ratio * AT_A_STATION_EXPONENTS["depth_m"],
        "velocity_m_s": velocity,
        "dispersion_m2_s": velocity - 2 * narrowing,
        "storage_ratio": -narrowing,
        "exchange_per_h": velocity,
    }


def typical_width_m(flow_m3_s: np.ndarray) -> np.ndarray:
    """Return the width of a typical river with this flow (Moody and Troutman 2002)."""
    return 7.2 * np.sqrt(flow_m3_s)


def typical_slope(flow_m3_s: np.ndarray) -> np.ndarray:
    """Return an assumed slope, which makes large rivers flatter than small ones."""
    return 0.002 * flow_m3_s**-0.35


def area_m2(width_m: Numbers, side_slope: Numbers, depth_m: Numbers) -> Numbers:
    """Return the area of the cross-section at a depth."""
    return (width_m + side_slope * depth_m) * depth_m


def depth_m(width_m: Numbers, side_slope: Numbers, area_m2: Numbers) -> Numbers:
    """Return the depth at which the cross-section has an area. It holds for a rectangle too."""
    return 2 * area_m2 / (width_m + np.sqrt(width_m**2 + 4 * side_slope * area_m2))


def hydraulic_radius_m(width_m: Numbers, side_slope: Numbers, depth_m: Numbers) -> Numbers:
    """Return the area of the cross-section over its wetted perimeter."""
    perimeter_m = width_m + 2 * depth_m * np.hypot(1, side_slope)
    return area_m2(width_m, side_slope, depth_m) / perimeter_m


def manning_velocity_m_s(
    flow_m3_s: np.ndarray,
    slope: np.ndarray,
    width_m: np.ndarray,
    side_slope: np.ndarray,
    manning_n: np.ndarray,
) -> np.ndarray:
    """Return the velocity at normal depth, where Q = A R^(2/3) √S / n.

    Where `manning_n` is NaN it is the typical one, or Jarrett's (1984) for a steep stream.
    """
    # A fixed-point iteration, which starts from the depth in a wide rectangle.
    depth_m = (flow_m3_s * TYPICAL_MANNING_N / width_m / np.sqrt(slope)) ** 0.6
    for _ in range(_NORMAL_DEPTH_ITERATIONS):
        radius_m = hydraulic_radius_m(width_m, side_slope, depth_m)
        jarrett_n = 0.32 * slope**0.38 * radius_m**-0.16
        n = np.where(np.isnan(manning_n), np.maximum(TYPICAL_MANNING_N, jarrett_n), manning_n)

        section_factor = area_m2(width_m, side_slope, depth_m) * radius_m ** (2 / 3)
        flow_over_capacity = flow_m3_s * n / (section_factor * np.sqrt(slope))
        depth_m = depth_m * flow_over_capacity**0.5
    return flow_m3_s / area_m2(width_m, side_slope, depth_m)


def estimated_velocity_m_s(
    flow_m3_s: np.ndarray, manning_m_s: np.ndarray, fitted: FittedConstants = FITTED
) -> np.ndarray:
    """Return the geometric mean of Manning's velocity and a power of the flow."""
    power = AT_A_STATION_EXPONENTS["velocity_m_s"]
    return np.sqrt(manning_m_s * fitted.velocity_m_s * flow_m3_s**power)


def jobson_velocities(
    flow_m3_s: np.ndarray, mean_flow_m3_s: np.ndarray, drainage_km2: np.ndarray, slope: np.ndarray
) -> PeakVelocities:
    """Return the velocities of a plume's peak, by Jobson's (1996) regressions.

    They are his Eqs. 12 and 13, or 14 and 15 where the slope is NaN.
    """
    drainage_m2 = 1e6 * drainage_km2
    relative_flow = flow_m3_s / mean_flow_m3_s
    relative_area = drainage_m2**1.25 * np.sqrt(GRAVITY_M_S2) / mean_flow_m3_s  # dimensionless

    with_slope = relative_area**0.919 * relative_flow**-0.469 * slope**0.159
    with_slope = with_slope * flow_m3_s / drainage_m2
    without_slope = relative_area**0.821 * relative_flow**-0.465 * flow_m3_s / drainage_m2

    has_slope = ~np.isnan(slope)
    return PeakVelocities(
        likely_m_s=np.where(has_slope, 0.094 + 0.0143 * with_slope, 0.020 + 0.051 * without_slope),
        fastest_m_s=np.where(has_slope, 0.25 + 0.02 * with_slope, 0.2 + 0.093 * without_slope),
    )


def jobson_velocity_at_flow(at_mean_flow_m_s: np.ndarray, relative_flow: np.ndarray) -> np.ndarray:
    """Return Eq. 12's velocity at another flow, from that at the mean flow.

    The part above its intercept of 0.094 m/s grows as the flow to the power 1 − 0.469.
    """
    return at_mean_flow_m_s + np.maximum(at_mean_flow_m_s - 0.094, 0) * (relative_flow**0.531 - 1)


def jobson_unit_peak(peak_h: float, relative_flow: float) -> float:
    """Return a million times the share of a pulse that passes in the second of its peak (Eq. 7)."""
    return float(857 * peak_h ** (-0.760 * relative_flow**-0.079))
