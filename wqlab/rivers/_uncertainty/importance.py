"""Adaptive multiple importance sampling of a posterior in a few dimensions.

One reading may lie on either side of a peak, and zeros only say "not yet". So a posterior can have
two modes, or no best fit at all, and it has to be sampled. A narrow mode can also lie far out in
the prior's tail, where draws from the prior would miss it. So the caller may add guesses.

The prior p and each guess start a chain of proposal distributions q. In each round of a chain:

1. Take points z from q, and weight them by w = p(z) L(z) / q(z), where L is the likelihood.
2. If a few points have nearly all the weight, flatten it to w^β, so that more of them count.
3. Give the next q the weighted mean and covariance, a little widened.

The points of all the rounds are then pooled. With nⱼ points from the proposal qⱼ, each has the
weight

    w = p(z) L(z) / Σⱼ nⱼ qⱼ(z)

which stays moderate wherever any one proposal is good. The sum of these weights estimates the
*evidence*, ∫ p L dz, by which two models of the same readings are compared.

The points come from a lattice and not from random numbers, so the same readings always give the
same answer.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy  # its subpackages load at their first use, which only readings need

from wqlab.rivers._uncertainty.state import Gaussian

LogLikelihood: TypeAlias = Callable[[np.ndarray], np.ndarray]  # [point, variable] to [point]

_DEGREES_OF_FREEDOM = 5  # ν, assumed. Heavy tails let readings far from the prior be believed.

# These affect only the precision and the speed.
_POINTS_FROM_PRIOR = 1500
_POINTS_PER_ROUND = 400
_MAX_ROUNDS = 8
_ENOUGH_SHARE = 0.2  # a chain ends when its effective sample size is this share of a round
_MIN_EFFECTIVE_SIZE = 25  # to which the weights are flattened
_FLATTENING = 0.7  # the factor on β at each try
_WIDENING = 1.5  # the factor on a proposal's covariance
_JITTER = 1e-10  # a variance that keeps a covariance positive definite
_LATTICE_PRIMES = (2, 3, 5, 7, 11)  # their square roots are its steps, one for each dimension


class WeightedSample(NamedTuple):
    """Points that stand for a posterior."""

    points: np.ndarray  # [point, variable]
    weights: np.ndarray  # [point], with a sum of 1
    log_likelihoods: np.ndarray  # [point]
    log_evidence: float


@dataclass(frozen=True)
class _StudentT:
    """The multivariate Student's t that has a given mean and covariance."""

    mean: np.ndarray
    cholesky: np.ndarray  # of the covariance

    @classmethod
    def like(cls, normal: Gaussian) -> "_StudentT":
        jitter = _JITTER * np.eye(len(normal.mean))
        return cls(normal.mean, np.linalg.cholesky(normal.covariance + jitter))

    def points(self, count: int) -> np.ndarray:
        return self.mean + _standard_points(count, len(self.mean)) @ self.cholesky.T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        nu = _DEGREES_OF_FREEDOM
        size = len(self.mean)
        standardised = (points - self.mean) @ np.linalg.inv(self.cholesky).T
        squared_norm = np.einsum("pv,pv->p", standardised, standardised)

        log_constant = math.lgamma((nu + size) / 2) - math.lgamma(nu / 2)
        log_constant -= size / 2 * math.log((nu - 2) * math.pi)
        log_constant -= np.log(self.cholesky.diagonal()).sum()
        return log_constant - (nu + size) / 2 * np.log1p(squared_norm / (nu - 2))


class _Round(NamedTuple):
    proposal: _StudentT
    points: np.ndarray
    log_likelihoods: np.ndarray


def sample_posterior(
    prior: Gaussian, log_likelihood: LogLikelihood, guesses: Iterable[Gaussian]
) -> WeightedSample:
    """Sample the posterior, under a Student's t that has the prior's mean and covariance.

    The guesses say only where to look. They do not change what is estimated.
    """
    heavy_prior = _StudentT.like(prior)
    rounds = list(_chain(heavy_prior, _POINTS_FROM_PRIOR, heavy_prior, log_likelihood))
    for guess in guesses:
        rounds += _chain(_StudentT.like(guess), _POINTS_PER_ROUND, heavy_prior, log_likelihood)

    points = np.concatenate([each.points for each in rounds])
    log_likelihoods = np.concatenate([each.log_likelihoods for each in rounds])
    pooled_density = sum(
        len(each.points) * np.exp(each.proposal.log_density(points)) for each in rounds
    )
    log_weights = heavy_prior.log_density(points) + log_likelihoods - np.log(pooled_density)

    log_evidence = float(scipy.special.logsumexp(log_weights))
    return WeightedSample(points, np.exp(log_weights - log_evidence), log_likelihoods, log_evidence)


def moments(points: np.ndarray, weights: np.ndarray) -> Gaussian:
    """Return the mean and the covariance of points whose weights add up to 1."""
    mean = weights @ points
    deviations = points - mean
    return Gaussian(mean, (weights * deviations.T) @ deviations)


def _chain(
    proposal: _StudentT, count: int, prior: _StudentT, log_likelihood: LogLikelihood
) -> Iterator[_Round]:
    """Adapt one proposal to the posterior, and yield each round. `count` is for the first."""
    for _ in range(_MAX_ROUNDS):
        points = proposal.points(count)
        log_likelihoods = log_likelihood(points)
        yield _Round(proposal, points, log_likelihoods)

        log_weights = prior.log_density(points) + log_likelihoods - proposal.log_density(points)
        weights = _normalised(log_weights)
        if _effective_size(weights) >= _ENOUGH_SHARE * count:
            return
        while _effective_size(weights) < _MIN_EFFECTIVE_SIZE:
            log_weights *= _FLATTENING
            weights = _normalised(log_weights)

        mean, covariance = moments(points, weights)
        proposal = _StudentT.like(Gaussian(mean, _WIDENING * covariance))
        count = _POINTS_PER_ROUND


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _effective_size(weights: np.ndarray) -> float:
    """Return the number of equally weighted points that would be as precise."""
    return float(1 / (weights @ weights))


@cache
def _standard_points(count: int, size: int) -> np.ndarray:
    """Spread points evenly over a Student's t with a mean of 0 and unit covariance.

    Such a point is a normal one over the root of a χ² variable. Both come from the coordinates of a
    Kronecker lattice, through their quantile functions.
    """
    steps = np.sqrt(_LATTICE_PRIMES[: size + 1])
    uniform = np.arange(1, count + 1)[:, None] * steps % 1
    normal = scipy.special.ndtri(uniform[:, :size])
    chi_square = scipy.special.chdtri(_DEGREES_OF_FREEDOM, uniform[:, size:])
    return normal / np.sqrt(chi_square / (_DEGREES_OF_FREEDOM - 2))
