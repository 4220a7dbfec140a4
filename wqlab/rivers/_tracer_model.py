"""The forward model of a dye test: the concentrations at its stations, for given coefficients.

A *segment* is the part of the main flow path between one station and the one above it, so segment
k ends at station k. Its subreaches share one factor on each of the four coefficients of the
transient storage model. Each station also has a *recovery*, a factor on the mass that passes it.
The unknowns are the logarithms of these, and each station's *background*: `parameters` is
[station, 6]. A background is counted from the level at which the readings begin, in heights of
their curve, so that it has no unit.

For a mass M injected evenly over a duration d, the concentration above the background where
the flow is Q has the Laplace transform

    C(s) = recovery × H(s) × M / Q × (1 − exp(−s d)) / (s d)

H is the river's transfer function from `simulators/river/steady.py`. That module's Fourier series
inverts it, directly at the times of the readings.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wqlab.rivers._dye_record import SHORTEST_H, DyeRecord, RoughCurve
from wqlab.rivers._gaps import TRANSPORT_COEFFICIENTS
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._relations import FITTED, TYPICAL_STORAGE_RATIO
from wqlab.rivers._station_record import StationRecord
from wqlab.simulators.river.steady import fourier_series, transfer_functions

# The columns of `parameters`. The first four are in the order of `TRANSPORT_COEFFICIENTS`.
VELOCITY, DISPERSION, STORAGE_RATIO, EXCHANGE, RECOVERY, BACKGROUND = range(6)
COEFFICIENT_COLUMNS = slice(VELOCITY, RECOVERY)
PARAMETER_COUNT = 6
NO_SEGMENT = -1  # of a side channel, whose coefficients are not fitted

_MIN_TERMS = 256  # of a station's Fourier series
_MAX_TERMS = 3072
_TERMS_PER_RISE = 10  # for each time that a curve's rise goes into its whole record
_CURVE_POINTS = 200
# By coefficient: the velocity in m/s, the dispersion in m²/s, the storage ratio and the exchange.
_IN_PLACE_OF_ZERO = [1, 1, TYPICAL_STORAGE_RATIO, FITTED.exchange_per_h]


def segment_numbers(paths: FlowPaths) -> np.ndarray:
    """Return the number of each subreach's segment, or `NO_SEGMENT`."""
    is_on_a_path = paths.is_on_main_path.any(axis=0)
    nearest_station_below = paths.is_on_main_path.argmax(axis=0)
    return np.where(is_on_a_path, nearest_station_below, NO_SEGMENT)


@dataclass(frozen=True)
class DyeStation:
    """One station's readings, and the parts of its Fourier series that the fit never changes."""

    record: StationRecord
    is_out_of_water: np.ndarray  # [reading]
    rough: RoughCurve
    duration_h: float  # of the injection
    s_per_h: np.ndarray  # [term]
    injection_mg_l: np.ndarray  # [term]: C(s) / (recovery × H(s)), times the series' weights
    basis: np.ndarray  # [reading, term]: exp(s t), or 0 before the injection

    @classmethod
    def of(cls, whole: StationRecord, duration_h: float, exposure_mg_l_h: float) -> "DyeStation":
        """Take what is of use in a station's record. `exposure_mg_l_h` is M / Q there."""
        record, is_out_of_water, rough = DyeRecord.of(whole)
        hours = record.hours[:, None]

        # The series must last to the last reading, and have enough terms to follow the rise.
        last_h = record.hours[-1]
        term_count = int(np.clip(_TERMS_PER_RISE * last_h / rough.rise_h, _MIN_TERMS, _MAX_TERMS))
        s, weights = fourier_series(2 * last_h, term_count)

        s_d = s * duration_h  # the product s d
        return cls(
            record=record,
            is_out_of_water=is_out_of_water,
            rough=rough,
            duration_h=duration_h,
            s_per_h=s,
            injection_mg_l=weights * exposure_mg_l_h * -np.expm1(-s_d) / s_d,
            basis=np.where(hours > 0, np.exp(hours * s), 0),
        )

    @property
    def hours(self) -> np.ndarray:
        """The times of the readings."""
        return self.record.hours

    @property
    def no_background(self) -> float:
        """The value of the parameter at which the background is zero."""
        return -self.rough.background_mg_l / self.rough.height_mg_l

    @property
    def travel_h(self) -> float:
        """The time from the middle of the injection to the middle of the curve's upper half."""
        upper_half_h = self.rough.hours_above(1 / 2)
        middle_h = float(upper_half_h[0] + upper_half_h[-1]) / 2
        return max(middle_h - self.duration_h / 2, SHORTEST_H)


@dataclass(frozen=True)
class TracerModel:
    """The river between an injection and its stations, as a function of the parameters."""

    paths: FlowPaths  # to the stations, nearest first
    stations: list[DyeStation]  # in the same order
    segment: np.ndarray  # [subreach]: the number of its segment, or `NO_SEGMENT`
    initial: np.ndarray  # [subreach, coefficient]: the values that the factors multiply

    @classmethod
    def of(cls, paths: FlowPaths, stations: list[DyeStation], is_free: np.ndarray) -> "TracerModel":
        """Divide the paths into segments. `is_free` says which of the coefficients are fitted."""
        segment = segment_numbers(paths)

        # No factor could move a coefficient that is zero, so such a one starts elsewhere.
        initial = paths.subreaches[TRANSPORT_COEFFICIENTS].to_numpy()
        is_stuck = (initial == 0) & is_free & (segment != NO_SEGMENT)[:, None]
        return cls(paths, stations, segment, np.where(is_stuck, _IN_PLACE_OF_ZERO, initial))

    def coefficients(self, parameters: np.ndarray) -> np.ndarray:
        """Return the values with their factors applied, as [subreach, coefficient]."""
        by_subreach = parameters[self.segment, COEFFICIENT_COLUMNS]
        by_subreach[self.segment == NO_SEGMENT] = 0
        return self.initial * np.exp(by_subreach)

    def background_mg_l(self, parameters: np.ndarray, k: int) -> float:
        """Return the background at station k."""
        station = self.stations[k]
        return (parameters[k, BACKGROUND] - station.no_background) * station.rough.height_mg_l

    def residuals_mg_l(self, parameters: np.ndarray, k: int) -> np.ndarray:
        """Return how far each of station k's readings is above the model."""
        modelled_mg_l = self.background_mg_l(parameters, k) + self.curve_mg_l(parameters, k)
        return self.stations[k].record.residuals_mg_l(modelled_mg_l)

    def curve_mg_l(self, parameters: np.ndarray, k: int) -> np.ndarray:
        """Return the concentration above the background at station k, at each reading's time."""
        return np.einsum("rs,s->r", self.stations[k].basis, self._amplitudes(parameters, k)).real

    def curve(self, parameters: np.ndarray, k: int) -> pd.Series:
        """Return a smooth curve of that concentration at station k, in mg/L by hour."""
        station = self.stations[k]
        first_h = max(0, station.hours[0] - 0.1 * np.ptp(station.hours))
        hours = np.linspace(first_h, station.hours[-1], _CURVE_POINTS)
        basis = np.exp(hours[:, None] * station.s_per_h)
        return pd.Series((basis @ self._amplitudes(parameters, k)).real.clip(0), hours)

    def _amplitudes(self, parameters: np.ndarray, k: int) -> np.ndarray:
        """Return the terms of the series at station k: C(s), times their weights."""
        columns = zip(TRANSPORT_COEFFICIENTS, self.coefficients(parameters).T, strict=True)
        reaches = self.paths.arrays._replace(**dict(columns))

        station = self.stations[k]
        node = self.paths.nodes.iloc[k]
        transfer = transfer_functions(reaches, station.s_per_h, last_node=node)[node]
        return transfer * station.injection_mg_l * np.exp(parameters[k, RECOVERY])
