"""The errors of one station's readings in a dye test, as its residuals show them.

A residual r is how far a reading's interval lies from the model, so that of a censored reading is 0
while the model is within it. As in the forecast, r / σ follows Student's t with ν = 4, and

    σ = scale × √(C² + floor²)

for the model's concentration C above the background. A low floor makes the errors proportional to
the concentration, and a high one makes them constant. The *deviance residual*

    d = sign(r) √((ν + 1) ln(1 + r² / (ν σ²)) / inflation)

has d² = −2 ln L, so least squares on d maximises the likelihood. Residuals with a lag-one
autocorrelation ρ carry less information than independent ones, and the inflation is then
(1 + ρ) / (1 − ρ). A reading that neither noise nor the model's own error could explain is ignored.
"""

from typing import NamedTuple

import numpy as np

from wqlab.rivers._station_record import DEGREES_OF_FREEDOM, robust_sd
from wqlab.rivers._tracer_model import DyeStation

# All assumed. The shares are of the curve's height.
_INITIAL_SD = 0.03  # until the residuals say otherwise
_FIRST_GUESS_MISFIT = 0.2  # a first guess may be this far out at a reading that is sound
_MIN_SD = 1e-4
_NOISE_FLOORS = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1, 10])  # the floors that are tried
_WITHIN_PLUME = 0.01  # where the fitted curve is above this, even a reading of zero is informative
_UPPER_CURVE = 0.3  # above this, the residuals show any error that is in proportion to the reading
_MAX_AUTOCORRELATION = 0.9
_READINGS_PER_PARAMETER = 3  # with fewer, no floor can be chosen
_TINY = 1e-300  # in place of zero, should a fit be perfect

# A reading is ignored beyond this many standard deviations of the noise and the model's own error.
_IGNORED_BEYOND = 4
_SHAPE_ERROR = 0.02  # of the curve's height
_PROPORTIONAL_ERROR = 0.04  # of the concentration
_MAX_PROPORTIONAL_ERROR = 0.25  # a stray can move the median of a few readings
_TIMING_ERROR = 0.005  # of the time since the injection


class ReadingErrors(NamedTuple):
    """How one station's readings are weighted."""

    sd_mg_l: np.ndarray  # σ: [reading]
    inflation: float
    is_ignored: np.ndarray  # [reading]

    @classmethod
    def initial(cls, station: DyeStation) -> "ReadingErrors":
        """Weight all alike, with tails that begin too far out for a poor start to hide in them."""
        sd_mg_l = np.full(len(station.hours), _FIRST_GUESS_MISFIT * station.rough.height_mg_l)
        return cls(sd_mg_l, (_INITIAL_SD / _FIRST_GUESS_MISFIT) ** 2, station.is_out_of_water)

    @classmethod
    def of(
        cls,
        station: DyeStation,
        residuals_mg_l: np.ndarray,
        curve_mg_l: np.ndarray,
        parameter_count: int,
    ) -> "ReadingErrors":
        """Estimate the errors from a fit. `curve_mg_l` is its rise above the background."""
        height_mg_l = max(curve_mg_l.max(), station.rough.height_mg_l)
        is_ignored = station.is_out_of_water | _is_stray(station, residuals_mg_l, curve_mg_l)

        # Neither a bound that holds nor a zero far from the plume is a measure of the noise.
        record = station.record
        is_informative = (curve_mg_l > _WITHIN_PLUME * height_mg_l) | (record.mg_l != 0)
        is_informative &= ~is_ignored & (record.is_measured | (residuals_mg_l != 0))
        residuals_mg_l = residuals_mg_l[is_informative]

        if len(residuals_mg_l) < _READINGS_PER_PARAMETER * parameter_count:
            rms_mg_l = np.linalg.norm(residuals_mg_l) / np.sqrt(max(len(residuals_mg_l), 1))
            sd_mg_l = np.full(len(curve_mg_l), max(_INITIAL_SD * height_mg_l, rms_mg_l))
            return cls(sd_mg_l, 1, is_ignored)

        shapes_mg_l = np.hypot(curve_mg_l, _NOISE_FLOORS[:, None] * height_mg_l)  # [floor, reading]
        shape_mg_l = shapes_mg_l[_likeliest_floor(residuals_mg_l, shapes_mg_l[:, is_informative])]
        scaled = residuals_mg_l / shape_mg_l[is_informative]

        # With the scale at the residuals' root mean square, and not at its likeliest, the curvature
        # of Σ d² gives about the right intervals for normal errors too.
        sum_of_squares = scaled @ scaled
        scale = np.sqrt(sum_of_squares / (len(scaled) - parameter_count))
        autocorrelation = scaled[1:] @ scaled[:-1] / (sum_of_squares + _TINY)
        autocorrelation = np.clip(autocorrelation, 0, _MAX_AUTOCORRELATION)
        return cls(
            sd_mg_l=np.maximum(scale * shape_mg_l, _MIN_SD * height_mg_l),
            inflation=(1 + autocorrelation) / (1 - autocorrelation),
            is_ignored=is_ignored,
        )

    def deviance_residuals(self, residuals_mg_l: np.ndarray) -> np.ndarray:
        """Return d for each reading, which is 0 for one that is ignored."""
        standardised = np.where(self.is_ignored, 0, residuals_mg_l / self.sd_mg_l)
        deviance = (DEGREES_OF_FREEDOM + 1) * np.log1p(standardised**2 / DEGREES_OF_FREEDOM)
        return np.sign(standardised) * np.sqrt(deviance / self.inflation)


def _likeliest_floor(residuals_mg_l: np.ndarray, shapes_mg_l: np.ndarray) -> int:
    """Return the row of `shapes_mg_l` with the least −ln L, each at its own best scale."""
    mean_square = np.mean((residuals_mg_l / shapes_mg_l) ** 2, axis=1)
    neg_log_likelihood = np.log(shapes_mg_l).mean(axis=1) + np.log(mean_square + _TINY) / 2
    return int(np.argmin(neg_log_likelihood))


def _is_stray(
    station: DyeStation, residuals_mg_l: np.ndarray, curve_mg_l: np.ndarray
) -> np.ndarray:
    """Mark the readings that are too far out. Medians give the noise, so these cannot move it."""
    height_mg_l = max(curve_mg_l.max(), station.rough.height_mg_l)
    is_value = station.record.is_measured & ~station.is_out_of_water
    is_high = is_value & (curve_mg_l > _UPPER_CURVE * height_mg_l)

    floor_mg_l = max(_SHAPE_ERROR * height_mg_l, robust_sd(residuals_mg_l[is_value]))
    share = robust_sd(residuals_mg_l[is_high] / curve_mg_l[is_high])
    share = np.clip(share, _PROPORTIONAL_ERROR, _MAX_PROPORTIONAL_ERROR)

    # On a steep front, a small error in time is a large one in concentration.
    shifted_h = (1 + _TIMING_ERROR) * station.hours
    timing_mg_l = np.interp(shifted_h, station.hours, curve_mg_l) - curve_mg_l

    sd_mg_l = np.sqrt(floor_mg_l**2 + (share * curve_mg_l) ** 2 + timing_mg_l**2)
    return abs(residuals_mg_l) > _IGNORED_BEYOND * sd_mg_l
