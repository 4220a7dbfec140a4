"""BONUS (Sahin and Diwekar 2004): expectations under one distribution from model runs under another.

With base samples X* from a density g, and a target density f (Shastri and Diwekar 2006, Eqs. 20 to 22),

    W = f(X*) / g(X*),    V = W / sum W,    E_f[Q] = sum V Q(X*)

Both densities are taken at the base samples. The printed Eq. 23 takes f elsewhere, and does not normalise.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist
from scipy.special import softmax


def kernel_weights(base: np.ndarray, target: np.ndarray, bandwidth: str) -> np.ndarray:
    """V, with both densities estimated from their samples, given as [sample, variable]."""
    return softmax(_log_density(base, target, bandwidth) - _log_density(base, base, bandwidth))


def _log_density(at: np.ndarray, sample: np.ndarray, bandwidth: str) -> np.ndarray:
    """Eq. 24, with a product of kernels for several variables, and without the constant that V cancels."""
    size, dimensions = sample.shape
    width = sample.std(axis=0, ddof=1)  # as printed
    if bandwidth == "silverman":
        width = width * (4 / ((dimensions + 2) * size)) ** (1 / (dimensions + 4))
    found = []
    for block in np.array_split(
        at, min(len(at), 1 + len(at) * size // 30_000)
    ):  # each fits in the cache
        halves = cdist(block / width, sample / width, "sqeuclidean") / 2
        least = halves.min(axis=1, keepdims=True)  # SciPy's logsumexp takes several times as long
        found.append(np.log(np.exp(least - halves).sum(axis=1)) - least[:, 0])
    return np.concatenate(found)


def effective_size(weights: np.ndarray) -> float:
    """How many equally weighted samples these are worth (Kish)."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def back_estimate(features: np.ndarray, means: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Shares n of the patterns, with sum n = 1 and n @ features = means (Eq. 18).

    These equations seldom have a single solution, and Eq. 17 does not pick one: its product is zero wherever any
    share is. Of the solutions, this is the one nearest to the `prior` shares.
    """
    firmness = 1e5
    rows = np.vstack([features.T, np.ones(len(prior))]) * firmness
    wanted = np.concatenate([means * firmness, [firmness], prior])
    shares = nnls(np.vstack([rows, np.eye(len(prior))]), wanted, maxiter=100 * len(prior))[0]
    return shares / shares.sum()
