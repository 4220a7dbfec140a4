"""The 80 % prediction intervals, or bands, of what a forecast reports at each place.

The log scales at a place are θ ~ N(m, Σ). A measure such as the time of arrival is nearly a
function of one linear combination gᵀθ. Its 10th and 90th percentiles are therefore at

    θ = m ± z Σ g / √(gᵀ Σ g),    z = 1.2816

which are the points of the ellipsoid of z standard deviations where gᵀθ is least and greatest. The
curve is evaluated at these points for six gradients g, and each measure's band is its range over
them all. No sampling is needed.

Real tails vary more than a rescaling of the whole curve allows. So the measures that end in the
tail have a further lognormal error on its length, which is added in quadrature.

Where the readings allow several sources, such as a leak that stops now or goes on, each band covers
those of them all.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab.rivers._breakthrough import ARRIVAL_LEVEL, SCALE_COUNT, TIME, WIDTH, BreakthroughCurve
from wqlab.rivers._source import SourceHistory

BAND_Z = 1.2816  # z: this many standard deviations each way hold 80 % of a normal distribution
POINTS_IN_TIME = ("arrival_h", "peak_h", "clear_h", "over_from_h", "over_until_h")

_EDGE_SHARES = [0.002, 0.97]  # of a pulse's mass: about what has passed as it arrives and clears
_TAIL_SD = 0.3  # of the logarithm of a tail's length; chosen with the dye tests in view
_TAIL_ENDS = {  # the measures that depend on the tail, and the time at which it ends for each
    "clear_h": "clear_h",
    "over_until_h": "over_until_h",
    "over_limit_h": "over_until_h",
}


class PlacePosterior(NamedTuple):
    """The curve at one place on the river as given, and the distribution of its log scales."""

    curve: BreakthroughCurve
    mean: np.ndarray  # m: [3]
    covariance: np.ndarray  # Σ: [3, 3]
    alternatives: tuple[SourceHistory, ...] = ()  # other sources that the readings allow
    background_mg_l: float = 0.0  # which is no part of the curve

    def tracing_hours(self) -> np.ndarray:
        """Return times that trace the best estimate of the curve."""
        return self.curve.tracing_hours(self.mean[None])[0]

    def mg_l(self, hours: np.ndarray) -> np.ndarray:
        """Return the best estimate of the concentration at some times."""
        return self.curve.mg_l(hours, self.mean[None])[0]


def prediction_intervals(
    posteriors: Mapping[str, PlacePosterior], limit_mg_l: float | None, delay_h: float
) -> pd.DataFrame:
    """Return, by place, each measure with its `_low` and its `_high`.

    The curves count time from the spill's nominal start, and the table from `delay_h` after that.
    """
    rows = {}
    for name, posterior in posteriors.items():
        row = _row(posterior, limit_mg_l, delay_h)
        for source in posterior.alternatives:
            alternative = posterior._replace(curve=replace(posterior.curve, source=source))
            row |= _joined_bands(row, _row(alternative, limit_mg_l, delay_h))
        rows[name] = row
    return pd.DataFrame.from_dict(rows, orient="index")


def _row(posterior: PlacePosterior, limit_mg_l: float | None, delay_h: float) -> dict[str, float]:
    """Return the measures and their bands, for the source that the place's curve has."""
    # The limit is on the plume and the background together. If the background alone is over it,
    # the whole passage of the plume counts.
    if limit_mg_l and limit_mg_l > posterior.background_mg_l:
        limit_mg_l -= posterior.background_mg_l
    elif limit_mg_l:
        limit_mg_l = ARRIVAL_LEVEL * posterior.curve.peak_mg_l(posterior.mean)
    row = _measures_with_bands(posterior, limit_mg_l, delay_h)
    pulse_peak_h = posterior.curve.pulse_peak_h * np.exp(posterior.mean[TIME]) - delay_h
    return row | _bands_with_tail_error(row, posterior.curve.source, pulse_peak_h)


def _joined_bands(first: Mapping[str, float], second: Mapping[str, float]) -> dict[str, float]:
    """Return the ends of the bands that cover those of two rows."""
    lows = {end: np.fmin(first[end], second[end]) for end in first if end.endswith("_low")}
    highs = {end: np.fmax(first[end], second[end]) for end in first if end.endswith("_high")}
    return lows | highs


def _measures_with_bands(
    posterior: PlacePosterior, limit_mg_l: float | None, delay_h: float
) -> dict[str, float]:
    """Return each measure at the mean, and its range over the points on the ellipsoid."""
    gradients = _gradients(posterior)
    variances = np.einsum("gi,ij,gj->g", gradients, posterior.covariance, gradients)  # gᵀ Σ g
    offsets = BAND_Z * gradients @ posterior.covariance / np.sqrt(variances)[:, None]

    # The first case is the mean itself, which gives the best estimate.
    log_scales = posterior.mean + np.vstack([np.zeros(SCALE_COUNT), offsets, -offsets])
    measures = posterior.curve.measures(log_scales, limit_mg_l)

    row = {}
    for measure, values in measures.items():
        shift_h = delay_h if measure in POINTS_IN_TIME else 0
        row[measure] = values[0] - shift_h

        # A case under the limit has no time of crossing it. If another case is over the limit,
        # then one between the two just touches it, and does so at its peak.
        extremes = values.copy()
        if np.isfinite(values).any():
            extremes[1:] = np.where(np.isnan(values), measures["peak_h"], values)[1:]
        row[f"{measure}_low"] = np.fmin.reduce(extremes - shift_h)
        row[f"{measure}_high"] = np.fmax.reduce(extremes - shift_h)
    return row


def _gradients(posterior: PlacePosterior) -> np.ndarray:
    """Return the gradients of six measures' logarithms with respect to (τ, ω, μ), as [6, 3].

    What passed at the time t moves to ln t′ = ln tₚ + τ + r, where r = exp(ω − τ) ln(t / tₚ). The
    gradient of that is (1 − r, r, 0).
    """
    curve = posterior.curve
    cumulative = curve.response.cumulative / curve.response.cumulative[-1]
    edges_h = np.interp(_EDGE_SHARES, cumulative, curve.response.hours)
    gamma = np.exp(posterior.mean[WIDTH] - posterior.mean[TIME])
    r_leading, r_trailing = np.log(edges_h / curve.pulse_peak_h + 1e-9) * gamma
    return np.array(
        [
            [1, 0, 0],  # the time of the peak
            [1 - r_leading, r_leading, 0],  # the time of arrival
            [1 - r_trailing, r_trailing, 0],  # the time of clearing
            [0, -1, 1],  # the height of the peak, which is the mass over the width
            [0, 1, 0],  # the width
            [0, 0, 1],  # the mass
        ]
    )


def _bands_with_tail_error(
    row: Mapping[str, float], source: SourceHistory, pulse_peak_h: float
) -> dict[str, float]:
    """Return wider bands for those of a place's measures that depend on the tail."""
    # An even spill peaks in the middle of its plateau, and its tail begins at the end of that.
    tail_begins_h = row["peak_h"] + source.duration_h / 2
    if not source.is_even:
        tail_begins_h = pulse_peak_h + source.duration_h

    bands = {}
    for measure, tail_end in _TAIL_ENDS.items():
        tail_h = row.get(tail_end, np.nan) - tail_begins_h
        if not tail_h > 0:  # NaN if there is no limit, or if the curve stays under it
            continue
        for column, sign in ((f"{measure}_low", -1), (f"{measure}_high", 1)):
            from_scales_h = row[column] - row[measure]
            from_tail_h = tail_h * np.expm1(sign * BAND_Z * _TAIL_SD)
            bands[column] = max(0, row[measure] + sign * np.hypot(from_scales_h, from_tail_h))
    return bands
