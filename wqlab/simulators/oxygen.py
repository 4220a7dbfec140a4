"""Steady oxygen sag: Streeter and Phelps (1925), with the terms of Camp (1963) and Dobbins (1964).

Along the travel time t, with BOD L and oxygen deficit D in mg/L,

    dL/dt = -(kd + ks) L + La              decay, settling, distributed load
    dD/dt = kd L - ka D + Db               reaeration; Db is benthic demand less photosynthesis

Both are linear, so each discharger's effect can be followed on its own and added.
"""

from typing import Any

import numpy as np
from scipy.special import exprel

# Each rate is multiplied by its theta for every degree above 20 °C.
THETA_DECAY, THETA_REAERATION, THETA_SETTLING, THETA_BENTHIC, THETA_PHOTOSYNTHESIS = 1.047, 1.024, 1.024, 1.065, 1.066


def saturation_mg_l(temperature_c: np.ndarray, elevation_m: float = 0.0) -> np.ndarray:
    """Fresh water (Benson and Krause 1984), scaled by the pressure of the standard atmosphere.

    >>> saturation_mg_l(np.array([0.0, 20.0, 30.0])).round(2).tolist()
    [14.62, 9.09, 7.56]
    """
    inverse = 1 / (temperature_c + 273.15)
    at_sea_level = np.exp(np.polyval([-8.621949e11, 1.2438e10, -6.642308e7, 1.575701e5, -139.34411], inverse))
    return at_sea_level * (1 - 2.25577e-5 * elevation_m) ** 5.25588


def reaeration_per_day(velocity_m_s: np.ndarray, depth_m: np.ndarray) -> np.ndarray:
    """O'Connor and Dobbins (1958), at 20 °C."""
    return 3.93 * np.sqrt(velocity_m_s) / depth_m**1.5


def transfer(
    days: np.ndarray, kd: np.ndarray, ks: np.ndarray, ka: np.ndarray, load: np.ndarray, demand: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The exact solution over one stretch, as L' = a L + l and D' = b L + c D + d. Returns a, b, c, l, d.

    `exprel` keeps it exact where ka equals kd + ks, or is zero.
    """
    kr = kd + ks
    a, c = np.exp(-kr * days), np.exp(-ka * days)
    between = np.maximum(a, c) * days * exprel(-abs(ka - kr) * days)  # (a - c) / (ka - kr)
    aerated = days * exprel(-ka * days)  # (1 - c) / ka
    return a, kd * between, c, load * days * exprel(-kr * days), demand * aerated + kd * load / kr * (aerated - between)


def deepest_day(
    bod: np.ndarray, deficit: np.ndarray, kd: np.ndarray, ks: np.ndarray, ka: np.ndarray, load: Any, demand: np.ndarray
) -> np.ndarray:
    """When the deficit stops growing, or inf if it never turns from growing to shrinking.

    Its slope is a sum of two exponentials, so it turns at most once.
    """
    slope, bend = kd * bod - ka * deficit + demand, kd * (load - (kd + ks) * bod)
    turns = (slope > 0) & (bend < 0)
    simple = np.where(turns, slope, 0) / np.where(turns, -bend, 1)  # the answer if ka equals kd + ks
    x = (ka - kd - ks) * simple
    safe = np.where((x > -1) & (x != 0), x, 1)
    return np.where(turns & (x > -1), simple * np.where(x == 0, 1, np.log1p(safe) / safe), np.inf)
