"""Fit the transient storage model to a dye test by weighted nonlinear least squares.

This is also the approach of OTIS-P (Runkel 1998). The unknowns θ are the log factors of
`_tracer_model.py`. With y the readings, C the model's concentrations and σ the readings' standard
deviations, the fit minimises

    Σ ((C(θ) − y) / σ)² + Σ (θ / prior_sd)²

The second sum is a weak normal prior, which holds only what the data leave free.

1. Going downstream, each station's factors are fitted with those above it held, from three starts.
2. Its σ is estimated from the residuals and it is fitted again, twice: iterative reweighting.
3. All stations are fitted at once. With J the Jacobian of the weighted residuals, the covariance of
   θ is (Jᵀ J)⁻¹. So a segment's intervals allow for the parameter uncertainty of those above it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from wqlab._core._parallel import run_jobs
from wqlab.rivers._tracer_model import FACTOR_COUNT, RECOVERY, VELOCITY, TracerModel

# Standard deviations of the priors of the log factors, all assumed.
_COEFFICIENT_PRIOR_SD = [2.0, 2.5, 1.5, 2.5]  # velocity, dispersion, storage ratio and exchange
_RECOVERY_PRIOR_SD = 0.25
_FLAT_PRIOR_SD = 1e3  # of the recovery, if the mass is unknown or plainly wrong

# What each start adds to the first guess of the log factors.
_START_OFFSETS = np.array(
    [
        [0, 0, 0, 0, 0],  # storage zones that exchange slowly
        [0.05, -1, 0.5, 2.5, 0],  # that exchange quickly
        [0.2, 0.5, 1.5, 2.5, 0],  # that are large
    ]
)
_VELOCITY_OVER_PLUME = 1.03  # assumed for the first guess: storage makes a plume lag the water
_MAX_LOG_FACTOR = 30  # keeps a wild step of the optimiser from overflowing
_REWEIGHTINGS = 2
_MIN_DEGREES_OF_FREEDOM = 3

# The model of the readings' errors. The first four are shares of a station's highest reading.
_INITIAL_SD = 0.03  # assumed, until the residuals say otherwise
_MIN_SD = 1e-4
_NOISE_FLOORS = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1, 10])  # the floors that are tried
_WITHIN_PLUME = 0.01  # where the fitted curve is above this, even a reading of zero is informative
_MAX_AUTOCORRELATION = 0.9
_TINY = 1e-300  # in place of zero, should a fit be perfect


class FactorEstimates(NamedTuple):
    """The fitted log factors, and their uncertainty."""

    log_factors: np.ndarray  # [station, 5]
    standard_errors: np.ndarray  # [station, 5]; zero for a coefficient that is fixed
    degrees_of_freedom: int  # for Student's t, from the station with the fewest readings


class _LocalMinimum(NamedTuple):
    log_factors: np.ndarray  # [station, 5]
    cost: float  # half of the sum of squares
    jacobian: np.ndarray  # J: [residual, factor that was fitted]


@dataclass(frozen=True)
class _WeightedProblem:
    """The sum of squares. `fit_factors` sets its weights in place, station by station."""

    model: TracerModel
    is_free: np.ndarray  # [5]: which of a station's factors are fitted
    reading_sd_mg_l: list[np.ndarray]  # σ: for each station, [reading]
    prior_sd: np.ndarray  # [station, 5]

    def minimise(self, start: np.ndarray, stations: list[int]) -> _LocalMinimum:
        """Fit the free factors of some stations to those stations' readings, holding the rest."""
        fitted_cells = np.ix_(np.array(stations), self.is_free)

        def as_log_factors(vector: np.ndarray) -> np.ndarray:
            bounded = np.clip(vector, -_MAX_LOG_FACTOR, _MAX_LOG_FACTOR)
            log_factors = start.copy()
            log_factors[fitted_cells] = bounded.reshape(len(stations), -1)
            return log_factors

        def residuals(vector: np.ndarray) -> np.ndarray:
            log_factors = as_log_factors(vector)
            return np.concatenate([self._residuals(log_factors, k) for k in stations])

        result = scipy.optimize.least_squares(
            residuals, start[fitted_cells].ravel(), ftol=1e-5, max_nfev=40
        )
        return _LocalMinimum(as_log_factors(result.x), result.cost, result.jac)

    def _residuals(self, log_factors: np.ndarray, k: int) -> np.ndarray:
        """Return the weighted residuals of station k's readings, and then those of its prior."""
        errors_mg_l = self.model.mg_l(log_factors, k) - self.model.stations[k].mg_l
        return np.append(errors_mg_l / self.reading_sd_mg_l[k], log_factors[k] / self.prior_sd[k])


def fit_factors(
    model: TracerModel, is_coefficient_free: np.ndarray, *, is_mass_known: bool, n_jobs: int | None
) -> FactorEstimates:
    """Fit every station's recovery, and those of the four coefficients that are marked free."""
    stations = model.stations
    problem = _WeightedProblem(
        model=model,
        is_free=np.append(is_coefficient_free, True),
        reading_sd_mg_l=[
            np.full(len(station.mg_l), _INITIAL_SD * station.mg_l.max()) for station in stations
        ],
        prior_sd=np.tile([*_COEFFICIENT_PRIOR_SD, _FLAT_PRIOR_SD], (len(stations), 1)),
    )
    free_count = int(problem.is_free.sum())

    log_factors = np.zeros((len(stations), FACTOR_COUNT))
    for k, station in enumerate(stations):
        if is_coefficient_free[VELOCITY]:
            log_factors[k, VELOCITY] = _guess_log_velocity_factor(model, log_factors, k)
        log_factors[k, RECOVERY] = _guess_log_recovery(model, log_factors, k)
        # A recovery far from 1 means that the mass is wrong, and a prior would then bias the fit.
        if is_mass_known and abs(log_factors[k, RECOVERY]) < 2 * _RECOVERY_PRIOR_SD:
            problem.prior_sd[k, RECOVERY] = _RECOVERY_PRIOR_SD

        log_factors = _best_of_the_starts(problem, log_factors, k, n_jobs)
        for _ in range(_REWEIGHTINGS):
            fitted_mg_l = model.mg_l(log_factors, k)
            problem.reading_sd_mg_l[k] = _reading_sd_mg_l(station.mg_l, fitted_mg_l, free_count)
            log_factors = problem.minimise(log_factors, [k]).log_factors

    joint = problem.minimise(log_factors, list(range(len(stations))))
    variances = np.linalg.inv(joint.jacobian.T @ joint.jacobian).diagonal()
    standard_errors = np.zeros(log_factors.shape)
    standard_errors[:, problem.is_free] = np.sqrt(variances).reshape(len(stations), -1)

    fewest_readings = min(len(station.mg_l) for station in stations)
    degrees_of_freedom = max(_MIN_DEGREES_OF_FREEDOM, fewest_readings - free_count)
    return FactorEstimates(joint.log_factors, standard_errors, degrees_of_freedom)


def _guess_log_velocity_factor(model: TracerModel, log_factors: np.ndarray, k: int) -> float:
    """Guess the factor on segment k's velocity that brings the plume to its station on time."""
    velocity_m_s = model.coefficients(log_factors)[:, VELOCITY]
    subreach_h = model.paths.is_on_main_path[k] * model.paths.arrays.length_m / velocity_m_s / 3600
    modelled_h = subreach_h[model.segment == k].sum()
    above_h = subreach_h[model.segment != k].sum()

    travel_h = model.stations[k].travel_h
    measured_h = max(travel_h - above_h, 0.02 * travel_h)  # those above may leave it no time at all
    return np.log(_VELOCITY_OVER_PLUME * modelled_h / measured_h)


def _guess_log_recovery(model: TracerModel, log_factors: np.ndarray, k: int) -> float:
    """Guess station k's recovery, as the area under its readings over that under the model."""
    station = model.stations[k]
    measured = np.trapezoid(station.mg_l, station.hours)
    modelled = np.trapezoid(model.mg_l(log_factors, k), station.hours)
    return np.log(measured / max(modelled, 1e-9 * measured))


def _best_of_the_starts(
    problem: _WeightedProblem, log_factors: np.ndarray, k: int, n_jobs: int | None
) -> np.ndarray:
    """Fit station k from several starts, and return the factors with the least sum of squares."""
    jobs = []
    for offset in _START_OFFSETS:
        start = log_factors.copy()
        start[k] += problem.is_free * offset
        jobs.append((start, [k]))
    minima = run_jobs(problem.minimise, jobs, n_jobs=n_jobs, description="Starts", threads=True)
    return min(minima, key=lambda minimum: minimum.cost).log_factors


def _reading_sd_mg_l(
    measured_mg_l: np.ndarray, fitted_mg_l: np.ndarray, parameter_count: int
) -> np.ndarray:
    """Estimate σ for each of one station's readings, from the residuals.

    The model is σ = scale × √(fitted² + floor²). A low floor makes the errors proportional to the
    concentration, and a high one makes them constant. The floor with the greatest likelihood is
    taken. Residuals with a lag-one autocorrelation r carry less information than independent ones,
    so their variance is inflated by (1 + r) / (1 − r).
    """
    highest_mg_l = measured_mg_l.max()
    residuals_mg_l = measured_mg_l - fitted_mg_l
    if len(measured_mg_l) < 3 * parameter_count:  # too few to choose a floor
        return np.full(len(measured_mg_l), max(_INITIAL_SD * highest_mg_l, np.std(residuals_mg_l)))

    # A zero far from the plume is no measure of the noise.
    is_informative = (fitted_mg_l > _WITHIN_PLUME * highest_mg_l) | (measured_mg_l > 0)
    shapes_mg_l = np.hypot(fitted_mg_l, _NOISE_FLOORS[:, None] * highest_mg_l)  # [floor, reading]
    scaled = (residuals_mg_l / shapes_mg_l)[:, is_informative]

    # For each floor: the mean of −ln L over the readings, at the scale that is best for that floor.
    mean_log_shape = np.log(shapes_mg_l[:, is_informative]).mean(axis=1)
    neg_log_likelihood = mean_log_shape + np.log(np.mean(scaled**2, axis=1) + _TINY) / 2
    best = np.argmin(neg_log_likelihood)

    residuals = scaled[best]
    sum_of_squares = residuals @ residuals
    autocorrelation = residuals[1:] @ residuals[:-1] / (sum_of_squares + _TINY)
    autocorrelation = np.clip(autocorrelation, 0, _MAX_AUTOCORRELATION)
    variance = sum_of_squares / max(len(residuals) - parameter_count, 1)
    variance = variance * (1 + autocorrelation) / (1 - autocorrelation)
    return np.maximum(shapes_mg_l[best] * np.sqrt(variance), _MIN_SD * highest_mg_l)
