"""Fit the transient storage model to a dye test by robust nonlinear least squares.

OTIS-P (Runkel 1998) also fits it by least squares. The unknowns θ are the parameters of
`_tracer_model.py`. With d the deviance residuals of `_reading_errors.py`, the fit minimises

    Σ d(θ)² + Σ (θ / prior_sd)²

The second sum is a weak normal prior, which holds only what the data leave free.

1. Going downstream, each station is fitted with those above it held, from three starts.
2. Its errors are estimated from the residuals and it is fitted again, twice: iterative reweighting.
3. Its background is held at zero if the readings do not show one. It is held at the level before
   the plume if the fit would put it clearly higher: see `_background.py`. Step 2 is repeated.
4. All stations are fitted at once. With J the Jacobian of the weighted residuals, the covariance of
   θ is (Jᵀ J)⁻¹. So a segment's intervals allow for the parameter uncertainty of those above it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from wqlab._core._parallel import run_jobs
from wqlab.rivers._background import STANDARD_ERRORS, EarlyLevel, early_levels
from wqlab.rivers._reading_errors import ReadingErrors
from wqlab.rivers._tracer_model import (
    BACKGROUND,
    PARAMETER_COUNT,
    RECOVERY,
    VELOCITY,
    DyeStation,
    TracerModel,
)

# Standard deviations of the priors of the parameters, all assumed.
_COEFFICIENT_PRIOR_SD = [2.0, 2.5, 1.5, 2.5]  # velocity, dispersion, storage ratio and exchange
_RECOVERY_PRIOR_SD = 0.25
_FLAT_PRIOR_SD = 1e3  # of the background, and of the recovery if the mass is unknown or wrong

# What each start adds to the first guess of the parameters.
_START_OFFSETS = np.array(
    [
        [0, 0, 0, 0, 0, 0],  # storage zones that exchange slowly
        [0.05, -1, 0.5, 2.5, 0, 0],  # that exchange quickly
        [0.2, 0.5, 1.5, 2.5, 0, 0],  # that are large
    ]
)
_VELOCITY_OVER_PLUME = 1.03  # assumed for the first guess: storage makes a plume lag the water
_SPIKE_LOG_RECOVERY = np.log(2)  # assumed: spikes that add this much are left out of the starts
_MAX_PARAMETER = 30  # keeps a wild step of the optimiser from overflowing
_REWEIGHTINGS = 2
_MIN_DEGREES_OF_FREEDOM = 3

_MIN_BACKGROUND = 0.002  # assumed, of the curve's height: anything less is none


class Estimates(NamedTuple):
    """The fitted parameters, and their uncertainty."""

    parameters: np.ndarray  # [station, 6]
    standard_errors: np.ndarray  # [station, 6]; zero for a parameter that is fixed
    degrees_of_freedom: int  # for Student's t, from the station with the fewest readings
    is_ignored: list[np.ndarray]  # for each station, [reading]


class _LocalMinimum(NamedTuple):
    parameters: np.ndarray  # [station, 6]
    cost: float  # half of the sum of squares
    jacobian: np.ndarray  # J: [residual, parameter that was fitted]
    is_fitted: np.ndarray  # [station, 6]

    @property
    def standard_errors(self) -> np.ndarray:
        """Those of the parameters, as [station, 6]."""
        variances = np.linalg.inv(self.jacobian.T @ self.jacobian).diagonal()
        standard_errors = np.zeros(self.parameters.shape)
        standard_errors[self.is_fitted] = np.sqrt(abs(variances))
        return standard_errors


@dataclass(frozen=True)
class _WeightedProblem:
    """The sum of squares. `fit_parameters` sets its fields in place, station by station."""

    model: TracerModel
    is_free: np.ndarray  # [station, 6]: which parameters are fitted
    errors: list[ReadingErrors]  # by station
    prior_sd: np.ndarray  # [station, 6]

    def minimise(self, start: np.ndarray, stations: list[int]) -> _LocalMinimum:
        """Fit the free parameters of some stations to their readings, holding the rest."""
        is_fitted = np.zeros_like(self.is_free)
        is_fitted[stations] = self.is_free[stations]

        def as_parameters(vector: np.ndarray) -> np.ndarray:
            parameters = start.copy()
            parameters[is_fitted] = np.clip(vector, -_MAX_PARAMETER, _MAX_PARAMETER)
            return parameters

        def residuals(vector: np.ndarray) -> np.ndarray:
            parameters = as_parameters(vector)
            return np.concatenate([self._residuals(parameters, k) for k in stations])

        result = scipy.optimize.least_squares(residuals, start[is_fitted], ftol=1e-5, max_nfev=40)
        return _LocalMinimum(as_parameters(result.x), result.cost, result.jac, is_fitted)

    def reweighted(self, parameters: np.ndarray, k: int) -> _LocalMinimum:
        """Estimate station k's errors from its residuals and fit it again, a few times over."""
        station = self.model.stations[k]
        for _ in range(_REWEIGHTINGS):
            self.errors[k] = ReadingErrors.of(
                station,
                residuals_mg_l=self.model.residuals_mg_l(parameters, k),
                curve_mg_l=self.model.curve_mg_l(parameters, k),
                parameter_count=self.is_free[k].sum(),
            )
            minimum = self.minimise(parameters, [k])
            parameters = minimum.parameters
        return minimum

    def _residuals(self, parameters: np.ndarray, k: int) -> np.ndarray:
        """Return the weighted residuals of station k's readings, and then those of its prior."""
        deviance = self.errors[k].deviance_residuals(self.model.residuals_mg_l(parameters, k))
        return np.append(deviance, parameters[k] / self.prior_sd[k])


def fit_parameters(
    model: TracerModel,
    is_coefficient_free: np.ndarray,
    *,
    is_mass_known: bool,
    is_background_known: bool,
    n_jobs: int | None,
) -> Estimates:
    """Fit every station's recovery and background, and the coefficients that are marked free."""
    stations = model.stations
    prior_sd = [*_COEFFICIENT_PRIOR_SD, _FLAT_PRIOR_SD, _FLAT_PRIOR_SD]
    problem = _WeightedProblem(
        model=model,
        is_free=np.tile([*is_coefficient_free, True, False], (len(stations), 1)),
        errors=[ReadingErrors.initial(station) for station in stations],
        prior_sd=np.tile(prior_sd, (len(stations), 1)),
    )

    levels = early_levels(stations)
    parameters = np.zeros((len(stations), PARAMETER_COUNT))
    for k, station in enumerate(stations):
        problem.is_free[k, BACKGROUND] = not is_background_known and _may_have_background(station)
        _start_station(problem, parameters, k, is_mass_known=is_mass_known)
        parameters = _fit_station(problem, parameters, k, levels[k], n_jobs)

    joint = problem.minimise(parameters, list(range(len(stations))))
    ignored = [errors.is_ignored for errors in problem.errors]
    spare_readings = [
        (station.record.is_measured & ~ignored[k]).sum() - problem.is_free[k].sum()
        for k, station in enumerate(stations)
    ]
    degrees_of_freedom = max(_MIN_DEGREES_OF_FREEDOM, min(spare_readings))
    return Estimates(joint.parameters, joint.standard_errors, degrees_of_freedom, ignored)


def _start_station(
    problem: _WeightedProblem, parameters: np.ndarray, k: int, *, is_mass_known: bool
) -> None:
    """Set station k's first guess, its first errors and the prior of its recovery, in place."""
    model = problem.model
    station = model.stations[k]
    if not problem.is_free[k, BACKGROUND]:
        parameters[k, BACKGROUND] = station.no_background
    if problem.is_free[k, VELOCITY]:
        parameters[k, VELOCITY] = _guess_log_velocity_factor(model, parameters, k)

    record = station.record
    is_spike = record.mg_l > record.despiked_mg_l
    without_spikes_mg_l = np.where(is_spike, record.smooth_mg_l, record.mg_l)
    log_recovery = _guess_log_recovery(model, parameters, k, without_spikes_mg_l)
    with_spikes = _guess_log_recovery(model, parameters, k, record.mg_l)
    parameters[k, RECOVERY] = log_recovery

    # Among few readings a spike can pass for a sharp peak, unless it holds too much dye.
    if is_mass_known and with_spikes > abs(log_recovery) + _SPIKE_LOG_RECOVERY:
        is_ignored = station.is_out_of_water | is_spike
        problem.errors[k] = problem.errors[k]._replace(is_ignored=is_ignored)

    # A recovery far from 1 means that the mass is wrong, and a prior would then bias the fit.
    if is_mass_known and abs(parameters[k, RECOVERY]) < 2 * _RECOVERY_PRIOR_SD:
        problem.prior_sd[k, RECOVERY] = _RECOVERY_PRIOR_SD


def _fit_station(
    problem: _WeightedProblem, parameters: np.ndarray, k: int, early: EarlyLevel, n_jobs: int | None
) -> np.ndarray:
    """Fit station k with those above it held, and with no background unless it shows one."""
    parameters = _best_of_the_starts(problem, parameters, k, n_jobs)
    minimum = problem.reweighted(parameters, k)
    parameters = minimum.parameters
    if not problem.is_free[k, BACKGROUND]:
        return parameters

    station = problem.model.stations[k]
    if not _shows_background(problem.model, minimum, k):
        parameters[k, BACKGROUND] = station.no_background
    elif problem.model.background_mg_l(parameters, k) > early.max_mg_l:
        parameters[k, BACKGROUND] = station.no_background + early.mg_l / station.rough.height_mg_l
    else:
        return parameters
    problem.is_free[k, BACKGROUND] = False
    return problem.reweighted(parameters, k).parameters


def _may_have_background(station: DyeStation) -> bool:
    """Return whether the readings begin above zero, or if too much was taken off, go below it."""
    return station.rough.background_mg_l > 0 or station.record.mg_l.min() < 0


def _shows_background(model: TracerModel, minimum: _LocalMinimum, k: int) -> bool:
    """Return whether station k read a background before the injection, or the fit needs one."""
    station = model.stations[k]
    early_mg_l = station.record.mg_l[(station.hours <= 0) & ~station.is_out_of_water]
    if len(early_mg_l) and early_mg_l.min() > 0:
        return True

    background = model.background_mg_l(minimum.parameters, k) / station.rough.height_mg_l
    if background < 0 and station.record.mg_l.min() >= 0:
        return False
    least = STANDARD_ERRORS * minimum.standard_errors[k, BACKGROUND]
    return abs(background) > max(least, _MIN_BACKGROUND)


def _guess_log_velocity_factor(model: TracerModel, parameters: np.ndarray, k: int) -> float:
    """Guess the factor on segment k's velocity that brings the plume to its station on time."""
    velocity_m_s = model.coefficients(parameters)[:, VELOCITY]
    subreach_h = model.paths.is_on_main_path[k] * model.paths.arrays.length_m / velocity_m_s / 3600
    modelled_h = subreach_h[model.segment == k].sum()
    above_h = subreach_h[model.segment != k].sum()

    travel_h = model.stations[k].travel_h
    measured_h = max(travel_h - above_h, 0.02 * travel_h)  # those above may leave it no time at all
    return np.log(_VELOCITY_OVER_PLUME * modelled_h / measured_h)


def _guess_log_recovery(
    model: TracerModel, parameters: np.ndarray, k: int, mg_l: np.ndarray
) -> float:
    """Guess station k's recovery, as the area under some `mg_l` over that under the model."""
    is_in_water = ~model.stations[k].is_out_of_water
    hours = model.stations[k].hours[is_in_water]
    rise_mg_l = mg_l - model.background_mg_l(parameters, k)

    measured = np.trapezoid(rise_mg_l[is_in_water].clip(0), hours)
    modelled = np.trapezoid(model.curve_mg_l(parameters, k)[is_in_water], hours)
    return np.log(measured / max(modelled, 1e-9 * measured))


def _best_of_the_starts(
    problem: _WeightedProblem, parameters: np.ndarray, k: int, n_jobs: int | None
) -> np.ndarray:
    """Fit station k from several starts, and return the parameters with the least cost."""
    jobs = []
    for offset in _START_OFFSETS:
        start = parameters.copy()
        start[k] += problem.is_free[k] * offset
        jobs.append((start, [k]))
    minima = run_jobs(problem.minimise, jobs, n_jobs=n_jobs, description="Starts", threads=True)
    return min(minima, key=lambda minimum: minimum.cost).parameters
