"""What one station's readings show by themselves, before any model is fitted to them.

A reading is an interval. That of a measured value has no width. A non-detect, "<x", is anything up
to x, and an over-range value, ">x", is anything from x. Statisticians call these two *censored*.

The record's baseline and height must not be moved by a spike, so they come from a running median.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from wqlab._core._errors import warn
from wqlab._core._text import Quantity, sentence

DEGREES_OF_FREEDOM = 4  # assumed: ν of the Student's t that a reading's error follows

# All assumed. The shares are of the record's height.
_SPIKE_RATIO = 3  # a reading is cut back to this multiple of the running median's rise
_RISE_SHARE = 0.1  # the plume has begun to arrive
_HUMP_SHARE = 0.05  # a rise of less than this is no hump
_HUMP_NOISE = 3  # nor is one of fewer standard deviations of the noise
FALLEN_SHARE = 0.6  # of a hump's own height: it has been seen to fall
READINGS_TO_SHOW_NOISE = 30  # among fewer, the scatter may be that of the plume itself
_BODY_SHARE = 0.2  # above this, a reading is in the body of a hump
_READINGS_OF_BODY = 3  # fewer may have missed the peak
_READINGS_OF_CEILING = 3
_CEILING_SHARE = 0.5  # of a hump's width at half of its height: no true peak is so flat
_MAX_WINDOW = 101  # readings in the running median

_SD_PER_MEDIAN_DEVIATION = 1.4826  # for a normal distribution


@dataclass(frozen=True, eq=False)
class StationRecord:
    """One station's readings, in the order of time.

    Attributes
    ----------
    name : str
    hours : ndarray
        [reading]: since the spill began.
    lower_mg_l, upper_mg_l : ndarray
        [reading]: the ends of each one's interval, which may be infinite.
    briefest_h : float
        No plume can pass in less time than this, so anything briefer is a spike.
    earliest_h : float
        No plume can arrive sooner than this, so anything earlier is background.
    overdue_h : float
        The plume has almost surely come by this time.
    """

    name: str
    hours: np.ndarray
    lower_mg_l: np.ndarray
    upper_mg_l: np.ndarray
    briefest_h: float = 0.0
    earliest_h: float = 0.0
    overdue_h: float = np.inf

    @classmethod
    def of(
        cls,
        readings: pd.DataFrame,
        *,
        background_mg_l: float = 0,
        briefest_h: float = 0,
        earliest_h: float = 0,
        overdue_h: float = np.inf,
    ) -> "StationRecord":
        """Take one station's rows of a table of readings, less any background that is known."""
        mg_l = readings.mg_l.to_numpy(float) - background_mg_l
        return cls(
            name=readings.place.iloc[0],
            hours=readings.hours.to_numpy(float),
            lower_mg_l=np.where(readings.censored == "<", -np.inf, mg_l),
            upper_mg_l=np.where(readings.censored == ">", np.inf, mg_l),
            briefest_h=briefest_h,
            earliest_h=earliest_h,
            overdue_h=overdue_h,
        )

    def only(self, rows: np.ndarray) -> "StationRecord":
        """Keep some of the readings."""
        return replace(
            self,
            hours=self.hours[rows],
            lower_mg_l=self.lower_mg_l[rows],
            upper_mg_l=self.upper_mg_l[rows],
        )

    def residuals_mg_l(self, modelled_mg_l: np.ndarray) -> np.ndarray:
        """Return how far each reading is above the model. That is 0 if its interval holds it."""
        return np.clip(modelled_mg_l, self.lower_mg_l, self.upper_mg_l) - modelled_mg_l

    @cached_property
    def is_measured(self) -> np.ndarray:
        """Whether each reading is a value, and not only a bound."""
        return self.lower_mg_l == self.upper_mg_l

    @cached_property
    def mg_l(self) -> np.ndarray:
        """What each reading shows at least, which for a non-detect is 0."""
        return np.where(np.isfinite(self.lower_mg_l), self.lower_mg_l, 0)

    @cached_property
    def despiked_mg_l(self) -> np.ndarray:
        """The readings, with any that stand far above their neighbours cut back."""
        median_mg_l = self._running_median(self.mg_l, ends="reflect")
        rise_mg_l = np.maximum(median_mg_l - _lowest_before_peak(median_mg_l), 0)
        return np.minimum(self.mg_l, median_mg_l + (_SPIKE_RATIO - 1) * rise_mg_l)

    @cached_property
    def smooth_mg_l(self) -> np.ndarray:
        """The running median of the despiked readings, which also fills a single dropout."""
        return self._running_median(self.despiked_mg_l, ends="edge")

    @cached_property
    def max_background_mg_l(self) -> float:
        """The level before the plume rose, or else the lowest. No background can be higher."""
        before_rise_mg_l = self.mg_l[: self.rise_row]
        level_mg_l = self.smooth_mg_l.min()
        if len(before_rise_mg_l):
            level_mg_l = np.quantile(before_rise_mg_l, 0.5, method="lower")
        return max(float(level_mg_l), 0)

    @cached_property
    def baseline_mg_l(self) -> float:
        """That level if the record shows it to be no part of the plume, and otherwise 0."""
        has_flat_start = 2 <= self.rise_row < len(self.hours)
        if has_flat_start or self.hours[0] < self.earliest_h:
            return self.max_background_mg_l
        return 0.0

    @cached_property
    def height_mg_l(self) -> float:
        """How far the despiked readings rise above the baseline."""
        return max(float(self.despiked_mg_l.max()) - self.baseline_mg_l, 0)

    @cached_property
    def detection_count(self) -> int:
        """The number of readings that are above the baseline."""
        return int((self.mg_l > self.baseline_mg_l).sum())

    @cached_property
    def fall_row(self) -> int | None:
        """The first reading that is well below the top of a hump before it, if there is one."""
        rise_mg_l = self.smooth_mg_l - self.baseline_mg_l
        top_mg_l = np.maximum.accumulate(rise_mg_l)
        noise_mg_l = scatter(self.mg_l) if len(self.mg_l) >= READINGS_TO_SHOW_NOISE else 0
        is_after_hump = top_mg_l > max(_HUMP_SHARE * self.height_mg_l, _HUMP_NOISE * noise_mg_l)
        has_fallen = is_after_hump & (rise_mg_l < FALLEN_SHARE * top_mg_l)
        return int(has_fallen.argmax()) if has_fallen.any() else None

    @cached_property
    def has_passed(self) -> bool:
        """Whether the readings show a whole hump: its rise, its body and its fall."""
        if self.fall_row is None or self.rise_row == 0:
            return False
        rise_mg_l = self.despiked_mg_l - self.baseline_mg_l
        body_count = (rise_mg_l > _BODY_SHARE * self.height_mg_l).sum()

        # A non-detect shows the plume to be absent only if its limit is well under the hump.
        before_mg_l = self.upper_mg_l[: self.rise_row].min()
        after_mg_l = self.upper_mg_l[self.fall_row :].min()
        low_mg_l = self.baseline_mg_l + FALLEN_SHARE * self.height_mg_l
        return bool(body_count >= _READINGS_OF_BODY and max(before_mg_l, after_mg_l) < low_mg_l)

    def ceiling_rows(self, source_duration_h: float) -> np.ndarray:
        """Mark a flat top of equal values, as a saturated instrument gives. Often there is none.

        A source that lasts long enough makes a flat top by itself.
        """
        is_top = self.is_measured & (self.mg_l == self.mg_l.max())
        is_none = np.zeros(len(self.hours), bool)
        if is_top.sum() < _READINGS_OF_CEILING or is_top[0]:
            return is_none

        half_mg_l = (self.mg_l.max() + self.baseline_mg_l) / 2
        top_h = np.diff(self.hours)[is_top[1:] & is_top[:-1]].sum()
        is_flat = top_h > _CEILING_SHARE * np.ptp(self.hours[self.mg_l >= half_mg_l])
        return is_top if is_flat and source_duration_h < top_h / 2 else is_none

    @property
    def fall_h(self) -> float:
        """The time of that reading, or infinity."""
        return np.inf if self.fall_row is None else float(self.hours[self.fall_row])

    @cached_property
    def rise_row(self) -> int:
        """The first reading that is clearly above the lowest before the peak, or else the count."""
        rise_mg_l = self.smooth_mg_l - _lowest_before_peak(self.smooth_mg_l)
        has_risen = rise_mg_l > _RISE_SHARE * rise_mg_l.max()
        return int(has_risen.argmax()) if has_risen.any() else len(rise_mg_l)

    def _running_median(self, mg_l: np.ndarray, *, ends: str) -> np.ndarray:
        """Return the median of the readings within `briefest_h` of each, and of three at least."""
        step_h = np.median(np.diff(self.hours)) if len(mg_l) > 1 else 0
        half_window = int(self.briefest_h / step_h) if step_h else 1
        half_window = max(1, min(half_window, _MAX_WINDOW // 2, len(mg_l) // 8))
        padded_mg_l = np.pad(mg_l, half_window, ends)  # type: ignore[call-overload]
        return np.median(sliding_window_view(padded_mg_l, 2 * half_window + 1), axis=1)


def warn_of_ceiling(station: str, top_mg_l: float, count: int) -> None:
    """Say that a record's flat top is taken as over-range."""
    template = (
        "{station} read exactly {top} {count} times, and never more. That is taken as the top of "
        "its instrument's range, so the peak may be higher."
    )
    warn(sentence(template, station=station, top=Quantity(top_mg_l, "mg/L"), count=count))


def scatter(values: np.ndarray) -> float:
    """Estimate the standard deviation of the noise in a series, from its successive differences.

    It uses their median, so a smooth signal or a few spikes hardly count.
    """
    return robust_sd(np.diff(values)) / np.sqrt(2)


def robust_sd(errors: np.ndarray) -> float:
    """Return the standard deviation of normal errors that have the same median size."""
    if not len(errors):
        return 0.0
    return _SD_PER_MEDIAN_DEVIATION * float(np.median(abs(errors)))


def _lowest_before_peak(mg_l: np.ndarray) -> float:
    """Return the lowest value before the highest, or of all if the highest comes first."""
    peak = mg_l.argmax()
    return float(mg_l[:peak].min() if peak else mg_l.min())
