"""Prepare one station's record of a dye test for a fit, from what it shows by itself.

A fit can ignore a stray reading, but not a long run of wrong ones, which it would follow. A logger
that is out of the water gives such a run. It is known by its abruptness: a plume's tail is longer
than its front, so no plume falls in much less time than it took to rise. Among few readings a
single dropout would mislead the fit too, and so it is also marked.
"""

import math
from typing import NamedTuple

import numpy as np

from wqlab._core._errors import InputError
from wqlab.rivers._station_record import READINGS_TO_SHOW_NOISE, StationRecord, scatter

SHORTEST_H = 1e-3  # a floor on a measured time, which is used as a divisor

_MIN_READINGS = 4  # above zero, at a station
_MAX_READINGS = 400  # more are thinned
_MAX_RECORD_OVER_CURVE = 3  # readings later than this multiple of the curve's end are dropped

# All assumed.
_EDGE_LEVEL = 0.05  # of the height: where a curve is taken to begin and end
_NEAR_PEAK_LEVEL = 0.7  # of the height: where its rise is taken to end
_WITHIN_PLUME = 0.2  # of the height
_ABRUPT_FALL = 0.2  # to this share of the reading before it, above the background
_ABRUPT_TIME = 1 / 3  # within this share of the time of the rise
_CLEAR_OF_NOISE = 4  # standard deviations
_DRY_DEPTH = 0.5  # of the height: this far under the background, a logger is not yet in the water
_DRIFT = 0.05  # of the height: the least change of level that is worth a warning
_LEVELLED_OFF = 0.9  # of its level a quarter earlier: a tail that keeps this much is not falling
_LEVEL_READINGS = 3  # the fewest whose median shows a level


class RoughCurve(NamedTuple):
    """A record's running median, above its background."""

    hours: np.ndarray  # [reading]
    rise_mg_l: np.ndarray  # [reading]
    background_mg_l: float  # the level before the plume, or else the lowest

    @classmethod
    def of(cls, record: StationRecord) -> "RoughCurve":
        """Smooth a record. Nothing that was read before the injection is part of its curve."""
        # Among only two early readings, a spike would move their median.
        early_mg_l = record.smooth_mg_l[: max(record.rise_row, 1)]
        background_mg_l = min(record.max_background_mg_l, max(early_mg_l.max(), 0))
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
    is_out_of_water: np.ndarray  # [reading]; true of a dropout too
    curve: RoughCurve  # of the others

    @classmethod
    def of(cls, record: StationRecord) -> "DyeRecord":
        """Keep the readings from a while before the injection until well after the curve's end."""
        _require_enough_readings(record)
        is_out = _is_not_yet_in_water(record)
        is_out[~is_out] = _is_before_step_to_background(record.only(~is_out))
        in_water = record.only(~is_out)
        if not _has_a_plume(in_water):
            raise InputError(
                f"readings: {record.name} shows no plume above its background and its noise. "
                "Check its times, or leave that station out."
            )
        is_out[~is_out] = _is_after_abrupt_fall(in_water)
        is_out[~is_out] = _is_dropout(record.only(~is_out))

        curve = RoughCurve.of(record.only(~is_out))
        curve_ends_h = curve.hours_above(_EDGE_LEVEL)[-1]
        is_near = (-curve_ends_h <= record.hours) & (
            record.hours <= _MAX_RECORD_OVER_CURVE * curve_ends_h
        )
        rows = np.flatnonzero(is_near)
        rows = rows[:: math.ceil(len(rows) / _MAX_READINGS)]
        return cls(record.only(rows), is_out[rows], curve)


def drift_mg_l(record: StationRecord) -> float:
    """Return how far a record ends above its start, or 0 if that is little or may be the plume."""
    curve = RoughCurve.of(record)
    after_peak = np.arange(curve.rise_mg_l.argmax(), len(record.hours))
    *_, earlier, last = np.array_split(after_peak, 4)
    if record.fall_row is None or len(last) < _LEVEL_READINGS:
        return 0.0

    # A censored reading counts at the end of its interval that shows the least change.
    first = np.arange(max(record.rise_row // 2, 1))
    start_mg_l = np.median(record.upper_mg_l[first])
    rise_mg_l = np.median(record.mg_l[last]) - start_mg_l
    fall_mg_l = np.median(record.mg_l[first]) - np.median(record.upper_mg_l[last])
    least_mg_l = max(_DRIFT * curve.height_mg_l, _CLEAR_OF_NOISE * _noise_mg_l(record))

    has_levelled_off = rise_mg_l > _LEVELLED_OFF * (np.median(record.mg_l[earlier]) - start_mg_l)
    if rise_mg_l > least_mg_l and has_levelled_off:
        return float(rise_mg_l)
    starts_before_plume = record.rise_row >= _LEVEL_READINGS
    return -float(fall_mg_l) if fall_mg_l > least_mg_l and starts_before_plume else 0.0


def _require_enough_readings(record: StationRecord) -> None:
    is_usable = record.is_measured & (record.mg_l > 0) & (record.hours > 0)
    if is_usable.sum() < _MIN_READINGS:
        raise InputError(
            f"readings: {record.name} has fewer than {_MIN_READINGS} readings above zero, "
            "which is too few to fit. Those before the injection, under any background that was "
            "given or beyond a limit do not count. `forecast` can still use them."
        )


def _has_a_plume(record: StationRecord) -> bool:
    return RoughCurve.of(record).height_mg_l > _CLEAR_OF_NOISE * _noise_mg_l(record)


def _noise_mg_l(record: StationRecord) -> float:
    """Return the noise's standard deviation, or 0 if the readings are too few to show it."""
    return scatter(record.mg_l) if len(record.hours) >= READINGS_TO_SHOW_NOISE else 0.0


def _is_not_yet_in_water(record: StationRecord) -> np.ndarray:
    """Mark the readings that lie far under the level at which the injection found the river."""
    is_early = record.hours <= 0
    if not is_early.any():
        return is_early
    level_mg_l = record.smooth_mg_l[is_early][-1]
    height_mg_l = record.smooth_mg_l[~is_early].max() - level_mg_l
    return is_early & record.is_measured & (record.mg_l < level_mg_l - _DRY_DEPTH * height_mg_l)


def _is_before_step_to_background(record: StationRecord) -> np.ndarray:
    """Mark the low readings before a step up, if a whole plume then stands on the new level."""
    is_out = np.zeros(len(record.hours), bool)
    if len(is_out) < READINGS_TO_SHOW_NOISE:
        return is_out
    steps_mg_l = np.diff(record.smooth_mg_l)
    first_row = steps_mg_l.argmax() + 1
    later = record.only(np.arange(first_row, len(is_out)))
    if len(later.hours) < READINGS_TO_SHOW_NOISE or later.baseline_mg_l == 0:
        return is_out

    dry_mg_l = later.baseline_mg_l - _DRY_DEPTH * later.height_mg_l
    is_whole_plume = _has_a_plume(later) and later.fall_row is not None
    if is_whole_plume and later.smooth_mg_l.min() > dry_mg_l:
        is_out[:first_row] = record.is_measured[:first_row] & (record.mg_l[:first_row] < dry_mg_l)
    return is_out


def _is_dropout(record: StationRecord) -> np.ndarray:
    """Mark each reading that is near the background, between two that are well within the plume."""
    curve = RoughCurve.of(record)
    rise_mg_l = record.mg_l - record.smooth_mg_l.min()
    beside_mg_l = np.pad(np.minimum(rise_mg_l[:-2], rise_mg_l[2:]), 1)
    least_mg_l = max(_WITHIN_PLUME * curve.height_mg_l, _CLEAR_OF_NOISE * _noise_mg_l(record))
    is_low = record.is_measured & (rise_mg_l < _EDGE_LEVEL * curve.height_mg_l)
    return is_low & (beside_mg_l > least_mg_l)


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
