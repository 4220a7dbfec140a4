"""Sequential Monte Carlo with adaptive tempering (Del Moral, Doucet and Jasra 2006).

One reading may lie on either side of a peak, and zeros only say "not yet". So a posterior can have
two modes, or no best fit at all, and it has to be sampled.

Particles z drawn from the prior p are moved to the posterior through the tempered distributions

    π_β(z) ∝ p(z) L(z)^β

as the power β of the likelihood L rises from 0 to 1. Each stage has three steps:

1. Raise β by the Δβ at which the weights L^Δβ have an effective sample size of half the particles.
2. Resample the particles with those weights.
3. Spread the copies out by Metropolis moves, which leave π_β unchanged. The proposal is that of
   differential evolution (ter Braak 2006), z′ = z + γ (z₁ − z₂) + jitter, with z₁ and z₂ two
   particles at random. So it takes on the size and the shape of the distribution as that narrows.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy  # its subpackages load at their first use, which only readings need

NegLogDensity: TypeAlias = Callable[[np.ndarray], np.ndarray]  # [particle, variable] to [particle]

_MOVE_SIZES = (0.9, 0.3, 0.6, 0.1)  # γ of each move in a stage: long and short, by choice
_JITTER = 1e-4  # a standard deviation, which parts the particles even if all are copies of one
_MIN_LOG_INCREMENT = -300  # of ln Δβ: the lower end of the search for it


def smc_posterior(
    particles: np.ndarray,
    *,
    neg_log_prior: NegLogDensity,
    neg_log_likelihood: NegLogDensity,
    rng: np.random.Generator,
) -> np.ndarray:
    """Turn draws from the prior, as [particle, variable], into draws from the posterior."""
    count = len(particles)
    neg_log_l = neg_log_likelihood(particles)  # −ln L of each particle, kept in step with them
    beta = 0.0

    while beta < 1:
        increment = _next_increment(neg_log_l, maximum=1 - beta)
        beta = min(1, beta + increment * (1 + 1e-9))  # rounding must not leave β just short of 1

        survivors = rng.choice(count, count, p=_weights(neg_log_l, increment))
        particles = particles[survivors]
        neg_log_l = neg_log_l[survivors]

        for move_size in _MOVE_SIZES:
            proposals = _propose(particles, move_size, rng)
            proposed_neg_log_l = neg_log_likelihood(proposals)

            # The rise in −ln π_β. An exponential variate exceeds it with probability
            # min(1, exp(−rise)), which is Metropolis's rule.
            tempered_rise = beta * (proposed_neg_log_l - neg_log_l)
            rise = tempered_rise + neg_log_prior(proposals) - neg_log_prior(particles)
            is_accepted = rng.exponential(size=count) > rise

            particles[is_accepted] = proposals[is_accepted]
            neg_log_l[is_accepted] = proposed_neg_log_l[is_accepted]
    return particles


def _weights(neg_log_l: np.ndarray, increment: float) -> np.ndarray:
    """Return the importance weights L^Δβ, which sum to 1."""
    return scipy.special.softmax(-increment * neg_log_l)


def _next_increment(neg_log_l: np.ndarray, maximum: float) -> float:
    """Return the Δβ, up to `maximum`, that halves the effective sample size."""
    from wqlab.optimizers.reweighting import effective_size

    def size_over_half(log_increment: float) -> float:
        return effective_size(_weights(neg_log_l, np.exp(log_increment))) - len(neg_log_l) / 2

    if size_over_half(np.log(maximum)) >= 0:
        return maximum
    log_increment = scipy.optimize.brentq(
        size_over_half, _MIN_LOG_INCREMENT, np.log(maximum), xtol=0.02
    )
    return float(np.exp(log_increment))


def _propose(particles: np.ndarray, move_size: float, rng: np.random.Generator) -> np.ndarray:
    """Return z′ = z + γ (z₁ − z₂) + jitter, for every particle."""
    differences = rng.permutation(particles) - rng.permutation(particles)
    return particles + move_size * differences + _JITTER * rng.standard_normal(particles.shape)
