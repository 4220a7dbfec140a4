"""Low flows and temperature as correlated lognormals, fitted to annual values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wqlab._errors import InputError, warn

TEMPERATURE = "temperature_c"
_FEWEST_YEARS = 3


@dataclass(frozen=True)
class Hydrology:
    fit: pd.DataFrame  # by series: years, and the mean and the standard deviation of the logarithms
    correlation: pd.DataFrame

    @property
    def medians(self) -> pd.Series:
        return np.exp(self.fit.log_mean)

    def draw(self, scenarios: int, rng: np.random.Generator) -> pd.DataFrame:
        z = rng.standard_normal((scenarios, len(self.fit))) @ np.linalg.cholesky(self.correlation).T
        return pd.DataFrame(
            np.exp(self.fit.log_mean.to_numpy() + z * self.fit.log_sd.to_numpy()), columns=self.fit.index
        )


def fit_hydrology(annual: pd.DataFrame, first_year: float, last_year: float, name: str) -> Hydrology:
    """Flows use the given years. Temperature records are short, so they use every year they have."""
    for year, series in annual.stack().loc[lambda values: values <= 0].index[:1]:
        raise InputError(f"{name}: {series} is not above zero in {year:g}, so no lognormal fits it.")
    logs = np.log(annual)
    chosen = logs.copy()
    chosen.loc[(logs.index < first_year) | (logs.index > last_year), logs.columns != TEMPERATURE] = np.nan
    fit = pd.DataFrame({"years": chosen.count(), "log_mean": chosen.mean(), "log_sd": chosen.std()}).rename_axis(
        "series"
    )
    for series in fit.index[fit.years < _FEWEST_YEARS]:
        raise InputError(f"{name}: {series} has {fit.years[series]} usable years, and a fit needs {_FEWEST_YEARS}.")
    correlation = chosen.corr(min_periods=_FEWEST_YEARS)
    if TEMPERATURE in logs:
        correlation[TEMPERATURE] = correlation.loc[TEMPERATURE] = logs.corr(min_periods=_FEWEST_YEARS)[TEMPERATURE]
    varying = fit.index[fit.log_sd > 0]
    if correlation.loc[varying, varying].isna().any(axis=None):
        warn(f"{name}: some series share fewer than {_FEWEST_YEARS} years, so they are taken as independent.")
    return Hydrology(fit, pd.DataFrame(_nearest_correlation(correlation.fillna(0).to_numpy()), fit.index, fit.index))


def _nearest_correlation(matrix: np.ndarray) -> np.ndarray:
    """Correlations from different years need not fit together. Clipping the eigenvalues makes them."""
    values, vectors = np.linalg.eigh(np.where(np.eye(len(matrix)), 1, matrix))
    repaired = (vectors * np.maximum(values, 1e-8)) @ vectors.T
    return repaired / np.sqrt(np.outer(repaired.diagonal(), repaired.diagonal()))
