"""Importance sampling as in BONUS: expectations under one distribution from runs under another.

BONUS is the "better optimisation of nonlinear uncertain systems" of Sahin and Diwekar (2004). The
numbers of the equations are those of Shastri and Diwekar (2006).

A model Q has been run on base samples X*, drawn from a density g. Its mean under a target density f
then needs no further run (Eqs. 20 to 22):

    W = f(X*) / g(X*),    V = W / Σ W,    E_f[Q] = Σ V Q(X*)

Both densities are taken at the base samples. The printed Eq. 23 takes f elsewhere, and does not
normalise. Each density is estimated from samples Xₖ, by Gaussian kernels of bandwidth h (Eq. 24):

    f(x) ∝ Σₖ exp(−½ |(x − Xₖ) / h|²)
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist
from scipy.special import softmax

_DISTANCES_PER_BLOCK = 30_000  # so that a block fits in the processor's cache
_CONSTRAINT_WEIGHT = 1e5  # of the equations in `back_estimate`, against 1 for the prior
_NNLS_ITERATIONS_PER_SHARE = 100


class Weights(NamedTuple):
    """The weights V of the base samples, and the work of finding them."""

    values: np.ndarray  # [sample], which sum to 1
    kernel_evaluations: int  # the terms of Eq. 24 that were computed


class _LogDensity(NamedTuple):
    values: np.ndarray  # [point]
    kernel_evaluations: int


def kernel_weights(base: np.ndarray, target: np.ndarray, bandwidth: str) -> Weights:
    """Return the weights V of the base samples. Both samples are [sample, variable].

    The bandwidth is each variable's standard deviation, as printed. If `bandwidth` is "silverman",
    it is narrowed by Silverman's rule of thumb.
    """
    log_f = _log_kernel_density(base, target, bandwidth)
    log_g = _log_kernel_density(base, base, bandwidth)
    weights = softmax(log_f.values - log_g.values)
    return Weights(weights, log_f.kernel_evaluations + log_g.kernel_evaluations)


def _log_kernel_density(points: np.ndarray, sample: np.ndarray, bandwidth: str) -> _LogDensity:
    """Return the logarithm of Eq. 24 at the points, without the constant that cancels in V."""
    size, dimensions = sample.shape
    widths = sample.std(axis=0, ddof=1)
    if bandwidth == "silverman":
        widths = widths * (4 / ((dimensions + 2) * size)) ** (1 / (dimensions + 4))

    block_count = min(len(points), 1 + len(points) * size // _DISTANCES_PER_BLOCK)
    log_densities = []
    kernel_evaluations = 0
    for block in np.array_split(points, block_count):
        exponents = cdist(block / widths, sample / widths, "sqeuclidean") / 2
        kernel_evaluations += exponents.size

        # The log-sum-exp is written out, since SciPy's takes several times as long.
        smallest = exponents.min(axis=1, keepdims=True)
        scaled_sums = np.exp(smallest - exponents).sum(axis=1)
        log_densities.append(np.log(scaled_sums) - smallest[:, 0])
    return _LogDensity(np.concatenate(log_densities), kernel_evaluations)


def effective_size(weights: np.ndarray) -> float:
    """Return Kish's effective sample size: how many equally weighted samples these are worth."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def back_estimate(features: np.ndarray, means: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Return shares n ≥ 0 of the patterns, with Σ n = 1 and n @ features = means (Eq. 18).

    `features` is [pattern, feature]. These equations seldom have a single solution. The paper takes
    one with the least product of the shares (Eq. 17), in which all with a share of zero tie.
    This is instead the solution nearest to the `prior` shares. It is found by non-negative least
    squares, with a heavy weight on Eq. 18.
    """
    patterns = len(prior)
    equations = np.vstack([features.T, np.ones(patterns)])
    right_sides = np.append(means, 1.0)

    matrix = np.vstack([equations * _CONSTRAINT_WEIGHT, np.eye(patterns)])
    targets = np.concatenate([right_sides * _CONSTRAINT_WEIGHT, prior])
    shares, _ = nnls(matrix, targets, maxiter=_NNLS_ITERATIONS_PER_SHARE * patterns)
    return shares / shares.sum()
