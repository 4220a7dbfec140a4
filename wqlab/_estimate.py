"""A sampled quantity with its confidence interval."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from wqlab._display import cell_text


@dataclass(frozen=True, repr=False)
class Estimate:
    """A `mean` with its 95 % confidence interval, from `low` to `high`."""

    mean: float
    low: float
    high: float

    def __repr__(self) -> str:
        return f"{cell_text(self.mean)} (95 % interval {cell_text(self.low)} to {cell_text(self.high)})"


def mean_of(values: np.ndarray) -> Estimate:
    """Student's interval, for independent samples."""
    mean = float(np.mean(values))
    half = float(stats.t.ppf(0.975, len(values) - 1) * np.std(values, ddof=1) / np.sqrt(len(values)))
    return Estimate(mean, mean - half, mean + half)


def share_of(outcomes: np.ndarray) -> Estimate:
    """Wilson's interval, which stays honest near 0 and 1."""
    interval = stats.binomtest(int(outcomes.sum()), len(outcomes)).proportion_ci(method="wilson")
    return Estimate(float(outcomes.mean()), float(interval.low), float(interval.high))
