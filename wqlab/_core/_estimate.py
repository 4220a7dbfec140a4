"""How good an answer is: a confidence interval if it was sampled, and a gap if it was optimised.

Both intervals are two-sided, at 95 %. For the mean m of n independent samples, with the standard
deviation s and the 97.5 % quantile t of Student's distribution with n − 1 degrees of freedom::

    m ± t s / √n

For a proportion p of n trials, with the same quantile z of the normal distribution, the Wilson
score interval (Wilson 1927)::

    (2 n p + z² ± z √(4 n p (1 − p) + z²)) / (2 (n + z²))
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from wqlab._core._display import cell_text
from wqlab._core._text import rounded_text

_UPPER_QUANTILE = 0.975  # of a two-sided 95 % interval


@dataclass(frozen=True, repr=False)
class Estimate:
    """A value that was estimated from a sample, with its 95 % confidence interval.

    Attributes
    ----------
    mean : float
        The estimate.
    low, high : float
        The ends of the interval, in the same unit. Both equal `mean` if nothing was random.
    """

    mean: float
    low: float
    high: float

    def __repr__(self) -> str:
        if self.low == self.high:
            return cell_text(self.mean)

        # Round to the second digit of the interval's width, since later digits mean nothing.
        width = self.high - self.low
        decimals = 1 - math.floor(math.log10(width)) if 0 < width < math.inf else 15

        def written(value: float) -> str:
            return rounded_text(round(value, decimals), digits=12)

        return f"{written(self.mean)} (95 % interval {written(self.low)} to {written(self.high)})"


def exact_estimate(value: float) -> Estimate:
    """Return a value that has no sampling error, with an interval of zero width."""
    value = float(value)
    return Estimate(mean=value, low=value, high=value)


def estimate_mean(values: np.ndarray) -> Estimate:
    """Estimate the mean of independent samples, with Student's t interval."""
    from scipy.special import stdtrit  # the quantile of Student's t; scipy.stats is slow to import

    n = len(values)
    mean = float(np.mean(values))
    t = stdtrit(n - 1, _UPPER_QUANTILE)
    half_width = float(t * np.std(values, ddof=1) / np.sqrt(n))
    return Estimate(mean, mean - half_width, mean + half_width)


def estimate_proportion(outcomes: np.ndarray) -> Estimate:
    """Estimate the probability of a true outcome, with the Wilson score interval.

    Unlike the normal approximation, it stays within 0 to 1, and keeps some width at either end.
    """
    n = len(outcomes)
    p = float(outcomes.mean())
    z = NormalDist().inv_cdf(_UPPER_QUANTILE)

    denominator = 2 * (n + z**2)
    centre = (2 * n * p + z**2) / denominator
    half_width = z * math.sqrt(4 * n * p * (1 - p) + z**2) / denominator

    # The formula gives these ends too, but for its rounding.
    low = 0.0 if p == 0 else centre - half_width
    high = 1.0 if p == 1 else centre + half_width
    return Estimate(p, low, high)


def relative_gap(objective: float, bound: float) -> float:
    """Return the optimality gap: how much better the optimum could be, as a fraction.

    If the objective is zero, the gap is absolute.
    """
    return abs(objective - bound) / (abs(objective) or 1)


def describe_optimality(proven: bool, gap: float) -> str:
    """Say what is proven about a plan. The `gap` is NaN if its method gives no bound."""
    if proven:
        return "proven optimal"
    if np.isnan(gap):
        return "not proven"
    return f"within {gap:.2%} of the optimum"
