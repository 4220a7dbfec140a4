"""Low flows and temperature as correlated lognormals, fitted to annual values.

Each series has a standard normal score z, and the scores are correlated: a Gaussian copula. With m
and s the mean and the standard deviation of the series' logarithms, its value is exp(m + s z).

A gauge that ran dry in a share p of its years is dry in the lowest p of the scenarios. In the rest,
with Φ the standard normal distribution function, its value is

    exp(m + s Φ⁻¹((Φ(z) − p) / (1 − p)))
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from wqlab._core._errors import InputError, listing, warn

TEMPERATURE = "temperature_c"
_MIN_YEARS = 3
_DRY_SHARE_OF_MEDIAN = 1e-3  # what a dry gauge carries, since the equations divide by the flow
_MIN_PROBABILITY = 1e-12  # keeps Φ⁻¹ finite
_MAX_SCORE = 6  # likewise
_MIN_EIGENVALUE = 1e-8


@dataclass(frozen=True)
class Hydrology:
    """The joint distribution of a basin's annual series: its gauges, and any temperature.

    Attributes
    ----------
    fit : DataFrame
        By series: the number of `years`, and m and s as `log_mean` and `log_sd`.
    correlation : DataFrame
        Of the scores, by series and series.
    dry_share : Series
        p: the share of its years in which each series was zero.
    """

    fit: pd.DataFrame
    correlation: pd.DataFrame
    dry_share: pd.Series

    @property
    def medians(self) -> pd.Series:
        """The median of each series, over its years with flow."""
        return np.exp(self.fit.log_mean)

    def draw(self, scenarios: int, rng: np.random.Generator) -> pd.DataFrame:
        """Return random values, with a row for each scenario and a column for each series."""
        independent = rng.standard_normal((scenarios, len(self.fit)))
        return self.at(independent @ np.linalg.cholesky(self.correlation).T)

    def at(self, scores: np.ndarray) -> pd.DataFrame:
        """Return the values at standard normal scores, which are [scenario, series]."""
        dry_share = self.dry_share.to_numpy()
        log_sd = self.fit.log_sd.to_numpy()
        over_median = np.exp(scores * log_sd)

        for k in np.flatnonzero(dry_share):
            # The probability among the years with flow. It is negative in a dry year.
            probability = (scipy.special.ndtr(scores[:, k]) - dry_share[k]) / (1 - dry_share[k])
            inside = probability.clip(_MIN_PROBABILITY, 1 - _MIN_PROBABILITY)
            flowing = np.exp(scipy.special.ndtri(inside) * log_sd[k])
            over_median[:, k] = np.where(probability < 0, _DRY_SHARE_OF_MEDIAN, flowing)
        return pd.DataFrame(over_median * self.medians.to_numpy(), columns=self.fit.index)


def fit_hydrology(
    annual: pd.DataFrame, first_year: float, last_year: float, name: str
) -> Hydrology:
    """Fit a table of values by year and series. Messages begin with its `name`.

    Flows use the given years. Temperature records are short, so they use every year that they have.
    """
    is_outside = (annual.index < first_year) | (annual.index > last_year)
    chosen = annual.copy()
    chosen.loc[is_outside, annual.columns != TEMPERATURE] = np.nan

    logs = np.log(chosen.where(chosen > 0))
    fit = pd.DataFrame(
        {"years": chosen.count(), "log_mean": logs.mean(), "log_sd": logs.std().fillna(0)}
    ).rename_axis("series")
    dry_share = (chosen <= 0).sum() / chosen.count()
    _check_fit(fit, dry_share, name)

    correlation = _normal_scores(chosen, fit, dry_share).corr(min_periods=_MIN_YEARS)
    if TEMPERATURE in annual:
        over_all_years = _normal_scores(annual, fit, dry_share).corr(min_periods=_MIN_YEARS)
        correlation[TEMPERATURE] = over_all_years[TEMPERATURE]
        correlation.loc[TEMPERATURE] = over_all_years[TEMPERATURE]

    varying = fit.index[fit.log_sd > 0]
    if correlation.loc[varying, varying].isna().any(axis=None):
        warn(
            f"{name}: some series share fewer than {_MIN_YEARS} years, "
            "so they are taken as independent."
        )
    valid = _positive_definite(correlation.fillna(0).to_numpy())
    return Hydrology(fit, pd.DataFrame(valid, fit.index, fit.index), dry_share)


def _check_fit(fit: pd.DataFrame, dry_share: pd.Series, name: str) -> None:
    """Refuse a series that no lognormal fits, and warn of gauges that run dry."""
    is_short = fit.years < _MIN_YEARS
    if is_short.any():
        series = is_short.idxmax()
        raise InputError(
            f"{name}: {series} has {fit.years[series]} usable years, and a fit needs {_MIN_YEARS}."
        )

    is_not_positive = (dry_share == 1) | ((dry_share > 0) & (fit.index == TEMPERATURE))
    if is_not_positive.any():
        series = is_not_positive.idxmax()
        raise InputError(f"{name}: {series} is not above zero, so no lognormal fits it.")

    dry = [f"{series} in {share:.0%}" for series, share in dry_share.items() if share]
    if dry:
        warn(
            f"{name}: the low flow is zero at {listing(dry)} of the years, "
            "and so in that share of the scenarios."
        )


def _normal_scores(annual: pd.DataFrame, fit: pd.DataFrame, dry_share: pd.Series) -> pd.DataFrame:
    """Return the score z of each year's values. A dry year takes the middle of the dry share."""
    log_sd = fit.log_sd.where(fit.log_sd > 0, 1)
    scores = (np.log(annual.where(annual > 0)) - fit.log_mean) / log_sd

    for series, share in dry_share[dry_share > 0].items():
        among_flowing = scipy.special.ndtr(scores[series].clip(-_MAX_SCORE, _MAX_SCORE))
        probability = (share + (1 - share) * among_flowing).mask(annual[series] <= 0, share / 2)
        scores[series] = scipy.special.ndtri(probability)
    return scores


def _positive_definite(correlation: np.ndarray) -> np.ndarray:
    """Return a valid correlation matrix near to this one, by clipping its eigenvalues.

    Correlations that come from different years need not be consistent with one another.
    """
    with_unit_diagonal = np.where(np.eye(len(correlation)), 1, correlation)
    eigenvalues, eigenvectors = np.linalg.eigh(with_unit_diagonal)
    clipped = (eigenvectors * np.maximum(eigenvalues, _MIN_EIGENVALUE)) @ eigenvectors.T
    return clipped / np.sqrt(np.outer(clipped.diagonal(), clipped.diagonal()))
