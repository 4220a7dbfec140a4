"""The posterior predictive check: whether a station's fit reproduces its readings.

A reading is *unexplained* if it is more than four standard deviations from the best estimate. The
noise floor in that test is held to a tenth of the peak, since a fit that calls everything noise has
explained nothing. The posterior then regains part of the prior's variance, in proportion to the
share f of the readings that are unexplained. With m and Σ the prior's, and m′ and S′ the fit's,

    S″ = S′ + f (Σ + (m′ − m) (m′ − m)ᵀ)
"""

import numpy as np

from wqlab.rivers._breakthrough import SCALE_COUNT, TIME, WIDTH
from wqlab.rivers._station_record import scatter
from wqlab.rivers._uncertainty.intervals import BAND_Z
from wqlab.rivers._uncertainty.likelihood import measurement_sd_mg_l
from wqlab.rivers._uncertainty.state import Gaussian
from wqlab.rivers._uncertainty.station_fit import StationFit

# All assumed.
_UNEXPLAINED_SD = 4.0
_MIN_FLOOR = 0.02  # a share of the peak
_MAX_FLOOR = 0.1
_MARGIN_SD = 1.5  # beyond the largest error that a long record has by chance
_MAX_INDEPENDENT_READINGS = 100  # so that a long record does not hide a few that are unexplained


def standardised_residuals(fit: StationFit) -> np.ndarray:
    """Return how far each reading is above the best estimate, in standard deviations."""
    record = fit.observations.record
    residuals_mg_l = record.residuals_mg_l(fit.mg_l(record.hours) + fit.noise.background_mg_l)
    floor_mg_l = max(fit.noise.floor_mg_l, scatter(residuals_mg_l), _MIN_FLOOR * fit.peak_mg_l)
    max_floor_mg_l = max(_MAX_FLOOR * fit.peak_mg_l, fit.observations.floors_mg_l[0])
    return residuals_mg_l / np.hypot(measurement_sd_mg_l(record), min(floor_mg_l, max_floor_mg_l))


def unexplained(fit: StationFit) -> np.ndarray:
    """Return whether each of the station's readings is too far from the best estimate."""
    residuals = standardised_residuals(fit)
    largest_by_chance = np.sqrt(2 * np.log(len(residuals)))
    return abs(residuals) > max(_UNEXPLAINED_SD, largest_by_chance + _MARGIN_SD)


def widened(fit: StationFit, prior: Gaussian) -> Gaussian:
    """Return the fit's posterior, with the variance that its unexplained readings add."""
    is_unexplained = unexplained(fit)
    if not is_unexplained.any():
        return fit.posterior

    share = max(is_unexplained.mean(), 1 / _MAX_INDEPENDENT_READINGS)
    shift = fit.posterior.mean - prior.mean
    regained = share * (prior.covariance + np.outer(shift, shift))

    # The newest reading may be the plume's front, however early: nothing contradicts it yet.
    newest_h = fit.observations.record.hours[-1]
    front_h = fit.travel_h - fit.pulse_width_h
    if is_unexplained[-1] and standardised_residuals(fit)[-1] > 0 and 0 < newest_h < front_h:
        sooner = np.zeros(SCALE_COUNT)
        sooner[[TIME, WIDTH]] = np.log(front_h / newest_h) / BAND_Z
        regained += np.outer(sooner, sooner)
    return Gaussian(fit.posterior.mean, fit.posterior.covariance + regained)
