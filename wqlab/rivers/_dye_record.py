"""Prepare one station's record of a dye test for a fit, from what it shows by itself.

A fit can ignore a stray reading, but not a long run of wrong ones, which it would follow. A logger
that is out of the water gives such a run. It is known by its abruptness: a plume's tail is longer
than its front, so no plume falls in much less time than it took to rise.
"""

import math
from typing import NamedTuple

import numpy as np

from wqlab._core._errors import InputError
from wqlab.rivers._station_record import StationRecord, scatter

SHORTEST_H = 1e-3  # a floor on a measured time, which is used as a divisor

_MIN_READINGS = 4  # above zero, at a station
_MAX_READINGS = 400  # more are thinned
_MAX_RECORD_OVER_CURVE = 3  # readings later than this multiple of the curve's end are dropped

# All assumed.
_EDGE_LEVEL = 0.05  # of the height: where a curve is taken to begin and end
_NEAR_PEAK_LEVEL = 0.7  # of the height: where its rise is taken to end
_ABRUPT_FALL = 0.2  # to this share of the reading before it, above the background
_ABRUPT_TIME = 1 / 3  # within this share of the time of the rise
_CLEAR_OF_NOISE = 4  # standard deviations
_MIN_READINGS_FOR_NOISE = 20  # with fewer, the curve's own steps would pass for noise
_DRY_DEPTH = 0.5  # of the height: this far under the background, a logger is not yet in the water


class RoughCurve(NamedTuple):
    """A record's running median, above its background."""

    hours: np.ndarray  # [reading]
    rise_mg_l: np.ndarray  # [reading]
    background_mg_l: float  # the level before the plume, or else the lowest

    @classmethod
    def of(cls, record: StationRecord) -> "RoughCurve":
        """Smooth a record. Nothing that was read before the injection is part of its curve."""
        background_mg_l = record.max_background_mg_l
        rise_mg_l = np.where(record.hours > 0, record.smooth_mg_l - background_mg_l, 0)
        return cls(record.hours, rise_mg_l, background_mg_l)

    @property
    def height_mg_l(self) -> float:
        """The greatest rise."""
        return float(self.rise_mg_l.max())

    @property
    def rise_h(self) -> float:
        """How long the curve takes to rise, or the usual time between readings if that is more."""
        rise_h = self.hours_above(_NEAR_PEAK_LEVEL)[0] - self.hours_above(_EDGE_LEVEL)[0]
        return max(rise_h, np.median(np.diff(self.hours)), SHORTEST_H)

    def hours_above(self, share: float) -> np.ndarray:
        """Return the times of the readings that reach a share of the height."""
        return self.hours[self.rise_mg_l >= share * self.height_mg_l]


class DyeRecord(NamedTuple):
    """The readings that a fit is given."""

    readings: StationRecord
    is_out_of_water: np.ndarray  # [reading]
    curve: RoughCurve  # of the others

    @classmethod
    def of(cls, record: StationRecord) -> "DyeRecord":
        """Keep the readings from a while before the injection until well after the curve's end."""
        _require_enough_readings(record)
        is_out = _is_not_yet_in_water(record)
        in_water = record.only(~is_out)
        _require_a_plume(in_water)
        is_out[~is_out] = _is_after_abrupt_fall(in_water)

        curve = RoughCurve.of(record.only(~is_out))
        curve_ends_h = curve.hours_above(_EDGE_LEVEL)[-1]
        is_near = (-curve_ends_h <= record.hours) & (
            record.hours <= _MAX_RECORD_OVER_CURVE * curve_ends_h
        )
        rows = np.flatnonzero(is_near)
        rows = rows[:: math.ceil(len(rows) / _MAX_READINGS)]
        return cls(record.only(rows), is_out[rows], curve)


def _require_enough_readings(record: StationRecord) -> None:
    is_usable = record.is_measured & (record.mg_l > 0) & (record.hours > 0)
    if is_usable.sum() < _MIN_READINGS:
        raise InputError(
            f"readings: {record.name} has fewer than {_MIN_READINGS} readings above zero, "
            "which is too few to fit. Those before the injection, under any background that was "
            "given or beyond a limit do not count. `forecast` can still use them."
        )


def _require_a_plume(record: StationRecord) -> None:
    if RoughCurve.of(record).height_mg_l <= _CLEAR_OF_NOISE * _noise_mg_l(record):
        raise InputError(
            f"readings: {record.name} shows no plume above its background and its noise. "
            "Check its times, or leave that station out."
        )


def _noise_mg_l(record: StationRecord) -> float:
    """Return the noise's standard deviation, or 0 if the readings are too few to show it."""
    return scatter(record.mg_l) if len(record.hours) >= _MIN_READINGS_FOR_NOISE else 0.0


def _is_not_yet_in_water(record: StationRecord) -> np.ndarray:
    """Mark the readings that lie far under the level at which the injection found the river."""
    is_early = record.hours <= 0
    if not is_early.any():
        return is_early
    level_mg_l = record.smooth_mg_l[is_early][-1]
    height_mg_l = record.smooth_mg_l[~is_early].max() - level_mg_l
    return is_early & record.is_measured & (record.mg_l < level_mg_l - _DRY_DEPTH * height_mg_l)


def _is_after_abrupt_fall(record: StationRecord) -> np.ndarray:
    """Mark the readings from each abrupt fall until they rise again."""
    curve = RoughCurve.of(record)
    before_mg_l = curve.rise_mg_l[:-1]
    least_mg_l = max(_EDGE_LEVEL * curve.height_mg_l, _CLEAR_OF_NOISE * _noise_mg_l(record))

    is_fall = (before_mg_l > least_mg_l) & (curve.rise_mg_l[1:] < _ABRUPT_FALL * before_mg_l)
    is_brief = np.diff(record.hours) < _ABRUPT_TIME * curve.rise_h
    is_out = np.zeros(len(record.hours), bool)
    for row in np.flatnonzero(is_fall & is_brief):
        is_low = record.is_measured & (curve.rise_mg_l < _ABRUPT_FALL * before_mg_l[row])
        is_out[row + 1 :] |= np.logical_and.accumulate(is_low[row + 1 :])
    return is_out
