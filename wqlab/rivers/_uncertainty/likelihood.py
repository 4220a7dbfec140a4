"""The observation model: how probable one station's readings are, given a breakthrough curve C.

A reading yₖ at the time tₖ is a background b, plus the curve, plus an error:

    yₖ = b + C(tₖ) + σₖ εₖ,    σₖ² = (0.08 (yₖ − baseline))² + s²

The first term of σ is the error of measurement. The *noise floor* s is for the instrument's noise
and for errors in the curve's shape. The εₖ follow Student's t with ν = 4 degrees of freedom, whose
tails are heavy enough that one spike costs less than moving the plume to it. With rₖ the residual,

    ln L = −Σₖ wₖ ((ν + 1) / 2 × ln(1 + rₖ² / (ν σₖ²)) + ln σₖ) + constant

A censored reading has a residual only if the model lies outside its interval, and has no ln σₖ.
A curve's errors are smooth in time, so the weights wₖ let the readings within the plume count for
no more than eight, and likewise those outside it.

Neither s nor b is known, so L is averaged over them:

- s is at least 4 % of the plume's height. Until a station has surely seen a plume pass, the
  height is taken as at least half of the forecast's, so that a few traces mean "not yet". A longer
  record may also have a floor that is several times higher.
- b is either 0, or the median of the residuals. The latter is the less probable beforehand, the
  more finely it must be tuned, and the larger it is beside the forecast's peak.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wqlab.rivers._station_record import DEGREES_OF_FREEDOM, StationRecord

# All assumed.
READING_ERROR = 0.08  # a share of the reading
SHAPE_ERROR = 0.04  # a share of the plume's height: the lowest noise floor
_INDEPENDENT_READINGS = 8
_WITHIN_PLUME = 0.1  # a share of the height
_UNSEEN_HEIGHT = 0.5  # a share of the forecast's peak
_TRACE_SHARE = 0.1  # likewise
_READINGS_OF_SMALL_PLUME = 8
_HIGHEST_FLOOR = 0.3  # a share of the height
_FLOOR_COUNT = 3
_READINGS_TO_LEARN_A_FLOOR = 6
_READINGS_TO_OUTVOTE = 4  # among fewer, none can be called a spike
_NEARLY_NORMAL = 30  # ν for those
_ODDS_OF_BACKGROUND = 0.3  # against none
_BACKGROUND_LOG_RANGE = 7  # its logarithm is uniform over about three powers of ten
_USUAL_BACKGROUND = 0.1  # a share of the forecast's peak, above which it grows less probable

_MAX_READINGS = 50  # more are thinned, since each is evaluated for every point of the sample
_WEIGHT_OF_ZERO = 0.05  # in thinning, where the highest reading has a weight of about 1


class Noise(NamedTuple):
    """The background and the noise floor that best suit one curve."""

    background_mg_l: float
    floor_mg_l: float


@dataclass(frozen=True)
class ObservationModel:
    """The likelihood of one station's readings."""

    record: StationRecord  # all of them
    thinned: StationRecord  # those that the likelihood uses
    weights: np.ndarray  # w: [thinned reading]
    floors_mg_l: np.ndarray  # s: [floor]
    sd_mg_l: np.ndarray  # σ: [floor, thinned reading]
    fits_background: bool
    expected_peak_mg_l: float
    has_only_traces: bool  # whether what the readings show may be no part of the plume

    @classmethod
    def of(
        cls, record: StationRecord, expected_peak_mg_l: float, *, fits_background: bool
    ) -> "ObservationModel":
        """Thin the readings, and give each its weight and its errors."""
        height_mg_l = record.height_mg_l
        has_only_traces = _has_only_traces(record, expected_peak_mg_l)
        is_settled = record.has_passed or record.hours[-1] > record.overdue_h
        if has_only_traces or not is_settled or not height_mg_l:
            height_mg_l = max(height_mg_l, _UNSEEN_HEIGHT * expected_peak_mg_l)

        floor_count = _FLOOR_COUNT if len(record.hours) >= _READINGS_TO_LEARN_A_FLOOR else 1
        floors_mg_l = height_mg_l * np.geomspace(SHAPE_ERROR, _HIGHEST_FLOOR, floor_count)

        rows = _thinned_rows((record.smooth_mg_l - record.baseline_mg_l) / height_mg_l)
        thinned = record.only(rows)
        is_within_plume = thinned.mg_l - record.baseline_mg_l > _WITHIN_PLUME * height_mg_l
        counts = np.where(is_within_plume, is_within_plume.sum(), (~is_within_plume).sum())

        return cls(
            record=record,
            thinned=thinned,
            weights=np.minimum(1, _INDEPENDENT_READINGS / counts),
            floors_mg_l=floors_mg_l,
            sd_mg_l=np.hypot(measurement_sd_mg_l(record)[rows], floors_mg_l[:, None]),
            fits_background=fits_background,
            expected_peak_mg_l=expected_peak_mg_l,
            has_only_traces=has_only_traces,
        )

    def log_likelihood(self, curves_mg_l: np.ndarray) -> np.ndarray:
        """Return ln L for each row of [case, thinned reading]."""
        terms = self._log_terms(curves_mg_l, self._backgrounds(curves_mg_l))
        return np.logaddexp.reduce(np.concatenate(terms))

    def noise(self, curve_mg_l: np.ndarray) -> Noise:
        """Return the likeliest background and floor, for one curve at the thinned readings."""
        curves_mg_l = curve_mg_l[None]
        backgrounds = self._backgrounds(curves_mg_l)
        terms = self._log_terms(curves_mg_l, backgrounds)[..., 0]
        background, floor = np.unravel_index(terms.argmax(), terms.shape)
        return Noise(float(backgrounds[background][0]), float(self.floors_mg_l[floor]))

    def _backgrounds(self, curves_mg_l: np.ndarray) -> list[np.ndarray]:
        """Return the backgrounds to try, each as [case]."""
        zero = np.zeros(len(curves_mg_l))
        level_mg_l = self.record.max_background_mg_l
        if not self.fits_background or level_mg_l < self.floors_mg_l[0] / 2:  # it changes nothing
            return [zero]
        median_mg_l = np.median(self.thinned.mg_l - curves_mg_l, axis=1)
        return [zero, np.clip(median_mg_l, 0, level_mg_l + self.floors_mg_l[0])]

    def _log_terms(self, curves_mg_l: np.ndarray, backgrounds: list[np.ndarray]) -> np.ndarray:
        """Return ln L plus the log odds of each background, as [background, floor, case]."""
        terms = np.array([self._given_background(curves_mg_l, each) for each in backgrounds])
        if len(backgrounds) > 1:
            terms[1] += np.log(self._odds_of(backgrounds[1]))
        return terms

    def _given_background(self, curves_mg_l: np.ndarray, background_mg_l: np.ndarray) -> np.ndarray:
        """Return ln L as [floor, case]."""
        can_outvote = len(self.weights) >= _READINGS_TO_OUTVOTE
        nu = DEGREES_OF_FREEDOM if can_outvote else _NEARLY_NORMAL
        squares = self.thinned.residuals_mg_l(curves_mg_l + background_mg_l[:, None]) ** 2
        misfit = np.array([np.log1p(squares / (nu * sd**2)) @ self.weights for sd in self.sd_mg_l])
        log_scale = np.log(self.sd_mg_l) @ (self.weights * self.thinned.is_measured)
        return -(nu + 1) / 2 * misfit - log_scale[:, None]

    def _odds_of(self, background_mg_l: np.ndarray) -> np.ndarray:
        """Return the prior odds of a background that fits as well as this, as [floor, case]."""
        precision = self.sd_mg_l**-2.0 @ self.weights
        window_mg_l = np.sqrt(2 * np.pi / precision)[:, None]
        share_of_range = window_mg_l / (window_mg_l + _BACKGROUND_LOG_RANGE * background_mg_l)
        excess = background_mg_l / (_USUAL_BACKGROUND * self.expected_peak_mg_l)
        return _ODDS_OF_BACKGROUND * share_of_range / (1 + excess)


def measurement_sd_mg_l(record: StationRecord) -> np.ndarray:
    """Return the part of each reading's σ that grows with it."""
    return READING_ERROR * np.maximum(record.mg_l - record.baseline_mg_l, 0)


def _has_only_traces(record: StationRecord, expected_peak_mg_l: float) -> bool:
    """Tell a wobble of the background, with the plume still to come, from a plume that is small.

    A small rise is the plume if it came no sooner than a plume could, and if either a larger one is
    overdue, or it is well sampled on a clean baseline.
    """
    if record.height_mg_l >= _TRACE_SHARE * expected_peak_mg_l:
        return False
    if not 0 < record.rise_row < len(record.hours):
        return True

    is_in_time = record.hours[record.rise_row] > record.earliest_h
    is_overdue = record.hours[-1] > record.overdue_h
    is_clean = record.baseline_mg_l < _WITHIN_PLUME * record.height_mg_l
    is_sampled = record.detection_count >= _READINGS_OF_SMALL_PLUME
    return not (is_in_time and (is_overdue or (is_clean and is_sampled)))


def _thinned_rows(relative_height: np.ndarray) -> np.ndarray:
    """Choose readings, more densely where they are high: a logger's record is mostly zeros."""
    count = len(relative_height)
    if count <= _MAX_READINGS:
        return np.arange(count)
    cumulative = np.cumsum(np.sqrt(np.clip(relative_height, 0, 1)) + _WEIGHT_OF_ZERO)
    even_steps = np.linspace(cumulative[0], cumulative[-1], _MAX_READINGS)
    return np.unique(np.searchsorted(cumulative, even_steps).clip(max=count - 1))
