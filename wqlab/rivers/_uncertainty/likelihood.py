"""The observation model: the likelihood of one station's readings, given its log scales θ.

The n readings yₖ at the times tₖ are the breakthrough curve C plus independent normal errors:

    −ln L(θ) = ½ Σₖ ((C(tₖ; θ) − yₖ) / σₖ)² + constant

    σₖ² = ((0.08 yₖ)² + (0.04 max y)²) × max(1, n / 12)

The first term of σ is the error of measurement, and the second that of the curve's shape. A curve's
errors are smooth in time, so the last factor lets many readings count for no more than twelve.
"""

from dataclasses import dataclass

import numpy as np

from wqlab.rivers._breakthrough import BreakthroughCurve

# All assumed.
_READING_ERROR = 0.08  # a share of the reading
_SHAPE_ERROR = 0.04  # a share of the highest reading
_INDEPENDENT_READINGS = 12

_MAX_READINGS = 60  # more are thinned, since each is evaluated for every particle
_WEIGHT_OF_ZERO = 0.02  # in thinning, where the highest reading has a weight of about 1


@dataclass(frozen=True)
class StationLikelihood:
    """One station's readings, and their errors. Each array has a value for each reading."""

    curve: BreakthroughCurve
    hours: np.ndarray  # t
    mg_l: np.ndarray  # y
    sd_mg_l: np.ndarray  # σ

    @classmethod
    def of(
        cls, curve: BreakthroughCurve, hours: np.ndarray, mg_l: np.ndarray, prior_mean: np.ndarray
    ) -> "StationLikelihood":
        """Thin the readings, and give each its standard deviation.

        If all are zero, half of the peak at the log scales `prior_mean` stands for the highest.
        """
        kept = _thinned_rows(mg_l)
        hours = hours[kept]
        mg_l = mg_l[kept]

        highest_mg_l = mg_l.max() or curve.peak_mg_l(prior_mean) / 2
        inflation = max(1, len(hours) / _INDEPENDENT_READINGS) ** 0.5
        sd_mg_l = np.hypot(_READING_ERROR * mg_l, _SHAPE_ERROR * highest_mg_l) * inflation
        return cls(curve, hours, mg_l, sd_mg_l)

    def neg_log_likelihood(self, log_scales: np.ndarray) -> np.ndarray:
        """Return −ln L for each row of [case, 3]."""
        residuals = (self.curve.mg_l(self.hours, log_scales) - self.mg_l) / self.sd_mg_l
        return (residuals**2).sum(axis=1) / 2


def _thinned_rows(mg_l: np.ndarray) -> np.ndarray:
    """Choose readings, more densely where they are high: a logger's record is mostly zeros."""
    if len(mg_l) <= _MAX_READINGS:
        return np.arange(len(mg_l))
    weights = np.sqrt(mg_l / (mg_l.max() or 1)) + _WEIGHT_OF_ZERO
    cumulative = np.cumsum(weights)
    even_steps = np.linspace(cumulative[0], cumulative[-1], _MAX_READINGS)
    return np.unique(np.searchsorted(cumulative, even_steps).clip(max=len(mg_l) - 1))
