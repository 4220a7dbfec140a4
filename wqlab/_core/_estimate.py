"""How good an answer is: a confidence interval for what was sampled, a gap for what was optimised."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from wqlab._core._display import cell_text, rounded_text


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
        mean, low, high = (rounded_text(round(value, places), 12) for value in (self.mean, self.low, self.high))
        return f"{mean} (95 % interval {low} to {high})"


def relative_gap(objective: float, bound: float) -> float:
    """How much better than `objective` the optimum could be, as a share of it."""
    return abs(objective - bound) / (abs(objective) or 1)


def quality(proven: bool, gap: float) -> str:
    return "proven optimal" if proven else "not proven" if np.isnan(gap) else f"within {gap:.2%} of the optimum"


def exactly(value: float) -> Estimate:
    return Estimate(*[float(value)] * 3)


def mean_of(values: np.ndarray) -> Estimate:
    """Student's interval, for independent samples."""
    mean = float(np.mean(values))
    half = float(stats.t.ppf(0.975, len(values) - 1) * np.std(values, ddof=1) / np.sqrt(len(values)))
    return Estimate(mean, mean - half, mean + half)


def share_of(outcomes: np.ndarray) -> Estimate:
    """Wilson's interval, which stays honest near 0 and 1."""
    interval = stats.binomtest(int(outcomes.sum()), len(outcomes)).proportion_ci(method="wilson")
    return Estimate(float(outcomes.mean()), float(interval.low), float(interval.high))
