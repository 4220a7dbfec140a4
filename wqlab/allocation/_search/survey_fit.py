"""Bayesian nonlinear least squares, with the size of the errors estimated from the residuals.

The unknowns are scores z, whose prior is standard normal (`calibrate.py` turns them into rates).
Reading i, of the measure m, is taken to be

    y_i = f_i(z) + a normal error of standard deviation s_m σ_i,    σ_i² = floor_m² + (share_m f_i)²

where f is the model, σ is the assumed error, and s_m rescales it for each measure. Each round has
three steps:

1. The maximum a posteriori estimate minimises Σ r_i² + |z|², with r_i = (f_i(z) − y_i) / (s_m σ_i).
2. The Laplace approximation gives its covariance, C = (JᵀJ)⁻¹. J is the Jacobian of the residuals r
   and of the prior's terms z together.
3. Each scale is estimated again, allowing for the degrees of freedom that the fit has used:

       s_m² ← (ν₀ + s_m² Σ r_i²) / (ν₀ + Σ (1 − h_i))

   The sums run over the readings of m. h_i = J_i C J_iᵀ is the leverage of reading i, and ν₀ is the
   number of readings that the assumed error is worth.

The first round takes σ from the readings. Later ones take it from the model, since weights from the
readings would favour those that happen to be low.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# The assumed errors of BOD, ammonia and oxygen, in the order of `MEASURES`.
_ERROR_FLOOR_MG_L = np.array([0.3, 0.02, 0.2])
_ERROR_SHARE = np.array([0.1, 0.1, 0])
_PRIOR_READINGS = 2  # ν₀, assumed

_ROUNDS = 6
_DIFFERENCE_STEP = 1e-5  # in z, for the Jacobian
_MAX_SCORE = 8  # the model is never run further than this many prior deviations out

# From scores [trial, score] to the model's values [trial, station, measure], in mg/L.
SurveyModel = Callable[[np.ndarray], np.ndarray]


class ScorePosterior(NamedTuple):
    """The normal approximation to the posterior of z."""

    mode: np.ndarray  # [score]
    root: np.ndarray  # [score, score]: the Cholesky factor L of the covariance C = L Lᵀ
    # For intervals by Student's t: the prior's readings, plus Σ (1 − leverage) over all measures.
    degrees_of_freedom: float


def assumed_error_mg_l(mg_l: np.ndarray) -> np.ndarray:
    """Return σ for concentrations whose last axis is the measure."""
    return np.hypot(_ERROR_FLOOR_MG_L, _ERROR_SHARE * mg_l)


def fit_scores(model: SurveyModel, measured: np.ndarray, score_count: int) -> ScorePosterior:
    """Fit z to `measured` [station, measure], in mg/L, which is NaN where nothing was read."""
    from scipy.optimize import least_squares

    # The arrays by reading run over the entries of `measured` that have a value.
    is_read = np.isfinite(measured)
    _, measure_of_reading = np.nonzero(is_read)
    readings = measured[is_read]
    measure_count = measured.shape[1]

    assumed_sd = assumed_error_mg_l(measured)[is_read]  # σ, by reading
    scale = np.ones(measure_count)  # s, by measure

    def residuals(trials: np.ndarray) -> np.ndarray:
        """Return r and then z, as [trial, reading + score], at the current σ and s."""
        modelled = model(trials.clip(-_MAX_SCORE, _MAX_SCORE))[:, is_read]
        standardised = (modelled - readings) / assumed_sd / scale[measure_of_reading]
        return np.hstack([standardised, trials])

    def jacobian(z: np.ndarray) -> np.ndarray:
        """Return J by forward differences, all from one run of the model."""
        steps = np.vstack([np.zeros(score_count), _DIFFERENCE_STEP * np.eye(score_count)])
        at_z, *stepped = residuals(z + steps)
        return (np.array(stepped) - at_z).T / _DIFFERENCE_STEP

    def sum_by_measure(by_reading: np.ndarray) -> np.ndarray:
        return np.bincount(measure_of_reading, by_reading, minlength=measure_count)

    mode = np.zeros(score_count)
    for _ in range(_ROUNDS):
        solution = least_squares(lambda z: residuals(z[None])[0], mode, jacobian, ftol=1e-6)
        mode = solution.x
        root = np.linalg.cholesky(np.linalg.inv(solution.jac.T @ solution.jac))

        of_readings = slice(len(readings))
        leverage = ((solution.jac[of_readings] @ root) ** 2).sum(axis=1)
        residual_freedom = sum_by_measure(1 - leverage)
        sum_of_squares = sum_by_measure(solution.fun[of_readings] ** 2) * scale**2
        scale = np.sqrt((_PRIOR_READINGS + sum_of_squares) / (_PRIOR_READINGS + residual_freedom))

        (fitted,) = model(mode[None])
        assumed_sd = assumed_error_mg_l(fitted)[is_read]

    return ScorePosterior(mode, root, _PRIOR_READINGS + residual_freedom.sum())
