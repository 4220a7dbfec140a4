"""The forward model of a dye test: the concentrations at its stations, for given coefficients.

A *segment* is the part of the main flow path between one station and the one above it, so segment
k ends at station k. Its subreaches share one factor on each of the four coefficients of the
transient storage model. Each station also has a *recovery*, a factor on the mass that passes it.
The unknowns are the logarithms of these: `log_factors` is [station, 5].

For a mass M injected evenly over a duration d, the concentration where the flow is Q has the
Laplace transform

    C(s) = recovery × H(s) × M / Q × (1 − exp(−s d)) / (s d)

H is the river's transfer function from `simulators/river/steady.py`. That module's Fourier series
inverts it, directly at the times of the readings.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError
from wqlab.rivers._gaps import TRANSPORT_COEFFICIENTS
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._relations import FITTED, TYPICAL_STORAGE_RATIO
from wqlab.simulators.river.steady import fourier_series, transfer_functions

# The columns of `log_factors`. The first four are in the order of `TRANSPORT_COEFFICIENTS`.
VELOCITY, DISPERSION, STORAGE_RATIO, EXCHANGE, RECOVERY = range(5)
COEFFICIENT_COLUMNS = slice(VELOCITY, RECOVERY)
FACTOR_COUNT = 5
NO_SEGMENT = -1  # of a side channel, whose coefficients are not fitted

_MIN_READINGS = 4  # above zero, at a station
_MAX_READINGS = 400  # more are thinned
_EDGE_LEVEL = 0.05  # of the highest reading: where a curve is taken to begin and end
_NEAR_PEAK_LEVEL = 0.7  # of the highest reading: where its rise is taken to end
_MIN_TERMS = 256  # of a station's Fourier series
_MAX_TERMS = 3072
_TERMS_PER_RISE = 10  # for each time that a curve's rise goes into its whole record
_SHORTEST_H = 1e-3  # a floor on a measured time, which is used as a divisor
_CURVE_POINTS = 200
_MAX_RECORD_OVER_CURVE = 3  # readings later than this multiple of the curve's end are dropped
# By coefficient: the velocity in m/s, the dispersion in m²/s, the storage ratio and the exchange.
_IN_PLACE_OF_ZERO = [1, 1, TYPICAL_STORAGE_RATIO, FITTED.exchange_per_h]


@dataclass(frozen=True)
class DyeStation:
    """One station's readings, and the parts of its Fourier series that the fit never changes."""

    name: str
    hours: np.ndarray  # [reading]
    mg_l: np.ndarray  # [reading]
    duration_h: float  # of the injection
    s_per_h: np.ndarray  # [term]
    injection_mg_l: np.ndarray  # [term]: C(s) / (recovery × H(s)), times the series' weights
    basis: np.ndarray  # [reading, term]: exp(s t)

    @classmethod
    def of(
        cls, name: str, readings: pd.DataFrame, duration_h: float, exposure_mg_l_h: float
    ) -> "DyeStation":
        """Take one station's readings from those of all. `exposure_mg_l_h` is M / Q there."""
        hours, mg_l = _usable_readings(name, readings)

        # The series must last to the last reading, and have enough terms to follow the rise.
        rise_starts_h = hours[mg_l > _EDGE_LEVEL * mg_l.max()][0]
        rise_ends_h = hours[mg_l > _NEAR_PEAK_LEVEL * mg_l.max()][0]
        rise_h = max(rise_ends_h - rise_starts_h, np.median(np.diff(hours)), _SHORTEST_H)
        term_count = int(np.clip(_TERMS_PER_RISE * hours[-1] / rise_h, _MIN_TERMS, _MAX_TERMS))
        s, weights = fourier_series(2 * hours[-1], term_count)

        s_d = s * duration_h  # the product s d
        return cls(
            name=name,
            hours=hours,
            mg_l=mg_l,
            duration_h=duration_h,
            s_per_h=s,
            injection_mg_l=weights * exposure_mg_l_h * -np.expm1(-s_d) / s_d,
            basis=np.exp(hours[:, None] * s),
        )

    @property
    def travel_h(self) -> float:
        """The time from the middle of the injection to the middle of the curve's upper half."""
        upper_half_h = self.hours[self.mg_l >= self.mg_l.max() / 2]
        middle_h = float(upper_half_h[0] + upper_half_h[-1]) / 2
        return max(middle_h - self.duration_h / 2, _SHORTEST_H)


@dataclass(frozen=True)
class TracerModel:
    """The river between an injection and its stations, as a function of the log factors."""

    paths: FlowPaths  # to the stations, nearest first
    stations: list[DyeStation]  # in the same order
    segment: np.ndarray  # [subreach]: the number of its segment, or `NO_SEGMENT`
    initial: np.ndarray  # [subreach, coefficient]: the values that the factors multiply

    @classmethod
    def of(cls, paths: FlowPaths, stations: list[DyeStation], is_free: np.ndarray) -> "TracerModel":
        """Divide the paths into segments. `is_free` says which of the coefficients are fitted."""
        is_on_a_path = paths.is_on_main_path.any(axis=0)
        nearest_station_below = paths.is_on_main_path.argmax(axis=0)
        segment = np.where(is_on_a_path, nearest_station_below, NO_SEGMENT)

        # No factor could move a coefficient that is zero, so such a one starts elsewhere.
        initial = paths.subreaches[TRANSPORT_COEFFICIENTS].to_numpy()
        is_stuck = (initial == 0) & is_free & (segment != NO_SEGMENT)[:, None]
        return cls(paths, stations, segment, np.where(is_stuck, _IN_PLACE_OF_ZERO, initial))

    def coefficients(self, log_factors: np.ndarray) -> np.ndarray:
        """Return the values with their factors applied, as [subreach, coefficient]."""
        by_subreach = log_factors[self.segment, COEFFICIENT_COLUMNS]
        by_subreach[self.segment == NO_SEGMENT] = 0
        return self.initial * np.exp(by_subreach)

    def mg_l(self, log_factors: np.ndarray, k: int) -> np.ndarray:
        """Return the concentration at station k, at the time of each of its readings."""
        return np.einsum("rs,s->r", self.stations[k].basis, self._amplitudes(log_factors, k)).real

    def curve(self, log_factors: np.ndarray, k: int) -> pd.Series:
        """Return a smooth curve of the concentration at station k, in mg/L by hour."""
        station = self.stations[k]
        first_h = max(0, station.hours[0] - 0.1 * np.ptp(station.hours))
        hours = np.linspace(first_h, station.hours[-1], _CURVE_POINTS)
        basis = np.exp(hours[:, None] * station.s_per_h)
        return pd.Series((basis @ self._amplitudes(log_factors, k)).real.clip(0), hours)

    def _amplitudes(self, log_factors: np.ndarray, k: int) -> np.ndarray:
        """Return the terms of the series at station k: C(s), times their weights."""
        columns = zip(TRANSPORT_COEFFICIENTS, self.coefficients(log_factors).T, strict=True)
        reaches = self.paths.arrays._replace(**dict(columns))

        station = self.stations[k]
        node = self.paths.nodes.iloc[k]
        transfer = transfer_functions(reaches, station.s_per_h, last_node=node)[node]
        return transfer * station.injection_mg_l * np.exp(log_factors[k, RECOVERY])


def _usable_readings(name: str, readings: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return a station's hours and mg/L, from the injection until well after the curve's end."""
    readings = readings[(readings.place == name) & (readings.hours > 0)]
    if (readings.mg_l > 0).sum() < _MIN_READINGS:
        raise InputError(
            f"readings: {name} has fewer than {_MIN_READINGS} readings above zero, "
            "which is too few to fit. `forecast` can still use them."
        )
    curve_ends_h = readings.hours[readings.mg_l > _EDGE_LEVEL * readings.mg_l.max()].max()
    readings = readings[readings.hours <= _MAX_RECORD_OVER_CURVE * curve_ends_h]

    stride = math.ceil(len(readings) / _MAX_READINGS)
    hours, mg_l = readings[["hours", "mg_l"]].to_numpy(float)[::stride].T
    return hours, mg_l
