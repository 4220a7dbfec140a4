"""Low flows and temperature as correlated lognormals, fitted to annual values.

A gauge that ran dry in a share p of its years is dry in the lowest p of the scenarios, and lognormal in the rest.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from wqlab._core._errors import InputError, listing, warn

TEMPERATURE = "temperature_c"
_FEWEST_YEARS = 3
_TRICKLE = (
    1e-3  # of its median: what a dry gauge carries, since the river's equations divide by the flow
)


@dataclass(frozen=True)
class Hydrology:
    fit: pd.DataFrame  # by series: years, and the mean and the standard deviation of the logarithms
    correlation: pd.DataFrame
    dry_share: pd.Series

    @property
    def medians(self) -> pd.Series:
        """Of the years with flow."""
        return np.exp(self.fit.log_mean)

    def draw(self, scenarios: int, rng: np.random.Generator) -> pd.DataFrame:
        return self.at(
            rng.standard_normal((scenarios, len(self.fit))) @ np.linalg.cholesky(self.correlation).T
        )

    def at(self, z: np.ndarray) -> pd.DataFrame:
        """The values at standard normal scores, given as [scenario, series]."""
        dry, spread = self.dry_share.to_numpy(), self.fit.log_sd.to_numpy()
        relative = np.exp(z * spread)
        for k in np.flatnonzero(dry):
            flowing = (scipy.special.ndtr(z[:, k]) - dry[k]) / (1 - dry[k])
            relative[:, k] = np.where(
                flowing < 0,
                _TRICKLE,
                np.exp(scipy.special.ndtri(flowing.clip(1e-12, 1 - 1e-12)) * spread[k]),
            )
        return pd.DataFrame(relative * self.medians.to_numpy(), columns=self.fit.index)


def fit_hydrology(
    annual: pd.DataFrame, first_year: float, last_year: float, name: str
) -> Hydrology:
    """Flows use the given years. Temperature records are short, so they use every year they have."""
    chosen = annual.copy()
    chosen.loc[
        (annual.index < first_year) | (annual.index > last_year), annual.columns != TEMPERATURE
    ] = np.nan
    logs = np.log(chosen.where(chosen > 0))
    columns = {"years": chosen.count(), "log_mean": logs.mean(), "log_sd": logs.std().fillna(0)}
    fit, dry_share = (
        pd.DataFrame(columns).rename_axis("series"),
        (chosen <= 0).sum() / chosen.count(),
    )
    for series in fit.index[fit.years < _FEWEST_YEARS]:
        raise InputError(
            f"{name}: {series} has {fit.years[series]} usable years, and a fit needs {_FEWEST_YEARS}."
        )
    for series in fit.index[(dry_share == 1) | ((dry_share > 0) & (fit.index == TEMPERATURE))]:
        raise InputError(f"{name}: {series} is not above zero, so no lognormal fits it.")
    if dry := [f"{series} in {share:.0%}" for series, share in dry_share.items() if share]:
        warn(
            f"{name}: the low flow is zero at {listing(dry)} of the years, and so in that share of the scenarios."
        )
    correlation = _scores(chosen, fit, dry_share).corr(min_periods=_FEWEST_YEARS)
    if TEMPERATURE in annual:
        every_year = _scores(annual, fit, dry_share).corr(min_periods=_FEWEST_YEARS)
        correlation[TEMPERATURE] = correlation.loc[TEMPERATURE] = every_year[TEMPERATURE]
    varying = fit.index[fit.log_sd > 0]
    if correlation.loc[varying, varying].isna().any(axis=None):
        warn(
            f"{name}: some series share fewer than {_FEWEST_YEARS} years, so they are taken as independent."
        )
    repaired = pd.DataFrame(
        _nearest_correlation(correlation.fillna(0).to_numpy()), fit.index, fit.index
    )
    return Hydrology(fit, repaired, dry_share)


def _scores(annual: pd.DataFrame, fit: pd.DataFrame, dry_share: pd.Series) -> pd.DataFrame:
    """Each year's standard normal score. A dry year takes the middle of the dry share."""
    z = (np.log(annual.where(annual > 0)) - fit.log_mean) / fit.log_sd.where(fit.log_sd > 0, 1)
    for series, dry in dry_share[dry_share > 0].items():
        z[series] = scipy.special.ndtri(
            (dry + (1 - dry) * scipy.special.ndtr(z[series].clip(-6, 6))).mask(
                annual[series] <= 0, dry / 2
            )
        )
    return z


def _nearest_correlation(matrix: np.ndarray) -> np.ndarray:
    """Correlations from different years need not fit together. Clipping the eigenvalues makes them."""
    values, vectors = np.linalg.eigh(np.where(np.eye(len(matrix)), 1, matrix))
    repaired = (vectors * np.maximum(values, 1e-8)) @ vectors.T
    return repaired / np.sqrt(np.outer(repaired.diagonal(), repaired.diagonal()))
