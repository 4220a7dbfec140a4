"""Annual low flows and high temperatures from daily records that have gaps."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._io.grid import load_grid
from wqlab.rivers._gauges.hydrology import TEMPERATURE
from wqlab.rivers._gauges.usgs_files import FLOW, daily_means

_COMPLETE = 0.9  # of the days in the months that matter
_BRIDGED_DAYS = 7
_NEARLY_AS_LOW, _NEARLY_AS_WARM_C = 1.25, 3
_DOUBT = 0.1  # a share of a flow


def read_usgs(
    paths: PathLike | Iterable[PathLike],
    *,
    first_month: int = 6,
    last_month: int = 1,
    encoding: str | None = None,
) -> pd.DataFrame:
    """For each season: every site's lowest 7-day mean flow in m³/s, and the highest monthly mean `temperature_c`.

    The files hold daily means: RDB, the Water Data service's CSV, or a CSV from dataRetrieval. Flow columns are named
    by site number. A season is named for the year it starts in. It is left out if it lacks half of its days, or a
    tenth of those in the months when that site runs low or warm. Dry days are zero, and short gaps are bridged.
    """
    first = _checks.count("first_month", first_month, maximum=12)
    months = (_checks.count("last_month", last_month, maximum=12) - first) % 12 + 1
    files = (
        [paths]
        if isinstance(paths, str | pd.DataFrame) or not isinstance(paths, Iterable)
        else list(paths)
    )
    if not files:
        raise InputError("No USGS files were given.")
    daily = pd.concat(
        [daily_means(load_grid(path, encoding=encoding)) for path in files]
    ).drop_duplicates()
    for row in daily[daily.duplicated(["site", "sensor", "date"])].head(1).itertuples():
        raise InputError(
            f"Site {row.site} has two values of {row.kind} on {row.date:%Y-%m-%d}. Give daily means, once."
        )
    annual, partial, doubtful = {}, [], []
    for series, record in _records(daily):
        years = range(record.index[0].year - 1, record.index[-1].year + 1)
        days = {
            year: pd.date_range(f"{year}-{first}", periods=months + 1, freq="MS") for year in years
        }
        seasons = {
            year: record.reindex(pd.date_range(d[0], d[-1], inclusive="left"))
            for year, d in days.items()
        }
        matter = _months_that_matter(pd.concat(seasons.values()), series == TEMPERATURE)
        for year, season in seasons.items():
            known = season.notna()
            if series != TEMPERATURE and season.rolling(7).max().eq(0).any():
                annual[year, series] = 0.0  # no missing day can be lower
            elif known.mean() < 0.5 or known[season.index.month.isin(matter)].mean() < _COMPLETE:
                partial += [f"{series} in {year}"] * bool(known.any())
            elif series == TEMPERATURE:
                annual[year, series] = (
                    season.resample("MS").mean()[known.resample("MS").mean() >= 0.5].max()
                )
            else:
                annual[year, series], is_sure = _lowest_week(season)
                doubtful += [f"{series} in {year}"] * (not is_sure)
    if not annual:
        raise InputError(
            f"{listing(files)}: no season is complete enough. Set first_month and last_month to months with readings."
        )
    if partial:
        warn(f"Seasons that lack too many of their days are left out: {listing(partial)}.")
    if doubtful:
        warn(
            f"Days are missing beside the lowest flows, so the low may be overstated for {listing(doubtful)}."
        )
    return pd.Series(annual).unstack().rename_axis("year")


def _records(daily: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """One record for each site's flow, and one for temperature. The longest sensor leads, and others fill its gaps."""
    for series, own in daily.groupby(daily.site.where(daily.kind == FLOW, TEMPERATURE)):
        sites = own.site.value_counts().index
        if len(sites) > 1:
            warn(
                f"Several sites have water temperature. That of {sites[0]} is used, since it has the most days."
            )
        sensors = own[own.site == sites[0]].pivot(index="date", columns="sensor", values="value")
        sensors = sensors[sensors.count().sort_values(ascending=False, kind="stable").index]
        record = sensors.bfill(axis=1).iloc[:, 0]
        apart = sensors.sub(record, axis=0).abs().max(axis=1)
        apart = apart[apart > (1 if series == TEMPERATURE else _DOUBT * record)]
        if len(apart) >= 7:
            about = f"about {apart.median():.2g} on {len(apart):,} days"
            warn(
                f"The sensors for {series} differ by {about}. The longest, {sensors.columns[0]}, is used."
            )
        yield series, record


def _months_that_matter(days: pd.Series, is_temperature: bool) -> list[int]:
    """Those in which the extreme may fall. A month that was never gauged matters if it borders on one that does."""
    usual = days.groupby(days.index.month).median()
    extreme = (
        usual >= usual.max() - _NEARLY_AS_WARM_C
        if is_temperature
        else usual <= usual.min() * _NEARLY_AS_LOW
    )
    borders = np.isin(
        usual.index, [(month + step) % 12 + 1 for month in usual.index[extreme] for step in (0, -2)]
    )
    return list(
        usual.index[extreme | (borders & (usual.isna() | is_temperature))]
        if extreme.any()
        else usual.index
    )


def _lowest_week(season: pd.Series) -> tuple[float, bool]:
    """The lowest mean, and whether the days around every gap make a lower one unlikely."""
    missing = season.isna()
    gap_days = missing.groupby((~missing).cumsum()).transform("sum") * missing
    bridged = season.interpolate(limit_area="inside").where(gap_days <= _BRIDGED_DAYS)
    low = bridged.rolling(7).mean().min()
    # At worst a short gap is as low as its lower edge, and the flow goes on falling into a long one.
    edge = np.fmin(season.ffill(), season.bfill())
    at_worst = (
        edge.where(gap_days <= _BRIDGED_DAYS, edge / (1 + 3 * _DOUBT)).rolling(7).mean().min()
    )
    return max(0.0, round(low, 12)), bool(at_worst >= low * (1 - _DOUBT) or low <= 0)
