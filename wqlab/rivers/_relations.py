"""Relations that stand in for what was not measured. Units are SI. docs/rivers.md says how well they do."""

from dataclasses import dataclass

import numpy as np

GRAVITY = 9.81
USUAL_ROUGHNESS = 0.035
STORAGE_RATIO = 0.07  # the median in Reyna and Tartakovsky's fits
FLATTEST = 1e-5
FASTEST_M_S = 10  # a faster river has its units wrong
WEIR_COEFFICIENT = 1.7  # m³/s over each metre of a broad crest, at a head of 1 m
RUNOFF_M3_S_KM2 = 0.01  # about the mean of the world's land
AT_A_STATION = {
    "width_m": 0.26,
    "depth_m": 0.40,
    "velocity_m_s": 0.34,
}  # powers of the flow (Leopold and Maddock 1953)


@dataclass(frozen=True)
class Fitted:
    """The constants that `benchmarks/dye_tests.py` fits to dye tests on ten rivers."""

    speed: float = 0.138  # m/s at 1 m³/s
    dispersion: float = 0.46  # over velocity × width
    exchange_per_h: float = 0.097
    velocity_error: float = 0.34  # these two are standard deviations of logarithms
    spread_error: float = 0.42


FITTED = Fitted()


def typical_width_m(flow: np.ndarray) -> np.ndarray:
    """Moody and Troutman (2002)."""
    return 7.2 * np.sqrt(flow)


def slope(flow: np.ndarray) -> np.ndarray:
    """Assumed: large rivers are flat."""
    return 0.002 * flow**-0.35


def area_m2(width: np.ndarray, side_slope: np.ndarray, depth: np.ndarray) -> np.ndarray:
    return (width + side_slope * depth) * depth


def depth_m(width: np.ndarray, side_slope: np.ndarray, area: np.ndarray) -> np.ndarray:
    return 2 * area / (width + np.sqrt(width**2 + 4 * side_slope * area))


def hydraulic_radius_m(width: np.ndarray, side_slope: np.ndarray, depth: np.ndarray) -> np.ndarray:
    return area_m2(width, side_slope, depth) / (width + 2 * depth * np.hypot(1, side_slope))


def manning_speed(
    flow: np.ndarray, slope: np.ndarray, width: np.ndarray, side: np.ndarray, n: np.ndarray
) -> np.ndarray:
    """At normal depth. Where `n` is NaN it is the usual one, or that of Jarrett (1984) for a steep stream."""
    depth = (flow * USUAL_ROUGHNESS / width / np.sqrt(slope)) ** 0.6
    for _ in range(40):
        radius = hydraulic_radius_m(width, side, depth)
        roughness = np.where(
            np.isnan(n), np.maximum(USUAL_ROUGHNESS, 0.32 * slope**0.38 * radius**-0.16), n
        )
        depth = (
            depth
            * (
                flow
                * roughness
                / (area_m2(width, side, depth) * radius ** (2 / 3) * np.sqrt(slope))
            )
            ** 0.5
        )
    return flow / area_m2(width, side, depth)


def jobson_speeds(
    flow: np.ndarray, mean_flow: np.ndarray, area_km2: np.ndarray, slope: np.ndarray
) -> np.ndarray:
    """The likely and the fastest speed of a plume's peak (Jobson 1996, Eqs. 12 to 15). The slope may be NaN."""
    area, relative = 1e6 * area_km2, flow / mean_flow
    size = area**1.25 * np.sqrt(GRAVITY) / mean_flow
    x, y = (
        size**0.919 * relative**-0.469 * slope**0.159 * flow / area,
        size**0.821 * relative**-0.465 * flow / area,
    )
    return np.where(
        np.isnan(slope), [0.020 + 0.051 * y, 0.2 + 0.093 * y], [0.094 + 0.0143 * x, 0.25 + 0.02 * x]
    )


def jobson_at(speed: np.ndarray, relative_flow: np.ndarray) -> np.ndarray:
    """Eq. 12's speed at another flow, from that at the mean flow."""
    return speed + np.maximum(speed - 0.094, 0) * (relative_flow**0.531 - 1)


def jobson_unit_peak(peak_h: float, relative_flow: float) -> float:
    """Eq. 7: a million times the share of a pulse that passes in the second of its peak."""
    return float(857 * peak_h ** (-0.760 * relative_flow**-0.079))
