"""How good an answer is: a confidence interval for what was sampled, a gap for what was optimised."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from wqlab._core._display import cell_text
from wqlab._core._text import rounded_text


@dataclass(frozen=True, repr=False)
class Estimate:
    """A `mean` with its 95 % confidence interval, from `low` to `high`."""

    mean: float
    low: float
    high: float

    def __repr__(self) -> str:
        if self.low == self.high:
            return cell_text(self.mean)
        width = self.high - self.low  # digits past its second mean nothing
        places = 1 - math.floor(math.log10(width)) if 0 < width < math.inf else 15
        mean, low, high = (
            rounded_text(round(value, places), 12) for value in (self.mean, self.low, self.high)
        )
        return f"{mean} (95 % interval {low} to {high})"


def relative_gap(objective: float, bound: float) -> float:
    """How much better than `objective` the optimum could be, as a share of it."""
    return abs(objective - bound) / (abs(objective) or 1)


def describe_optimality(proven: bool, gap: float) -> str:
    return (
        "proven optimal"
        if proven
        else "not proven"
        if np.isnan(gap)
        else f"within {gap:.2%} of the optimum"
    )


def exact_estimate(value: float) -> Estimate:
    return Estimate(*[float(value)] * 3)


def estimate_mean(values: np.ndarray) -> Estimate:
    """Student's interval, for independent samples."""
    from scipy.special import stdtrit  # the quantile of Student's t; scipy.stats is slow to import

    mean = float(np.mean(values))
    half = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(len(values)))
    return Estimate(mean, mean - half, mean + half)


def estimate_proportion(outcomes: np.ndarray) -> Estimate:
    """Wilson's interval, which stays honest near 0 and 1."""
    trials = len(outcomes)
    share = float(outcomes.mean())
    z = NormalDist().inv_cdf(0.975)
    denominator = 2 * (trials + z**2)
    centre = (2 * trials * share + z**2) / denominator
    half = z * math.sqrt(4 * trials * share * (1 - share) + z**2) / denominator
    low = 0.0 if share == 0 else centre - half
    high = 1.0 if share == 1 else centre + half
    return Estimate(share, low, high)
