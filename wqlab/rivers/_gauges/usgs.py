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

_WEEK_DAYS = 7  # a low flow is the lowest mean over this many days

# The rules for incomplete records, all assumed.
_MIN_COVERAGE = 0.5  # the share of a season's days that must be known, and of a month's
_MIN_CRITICAL_COVERAGE = 0.9  # of the days in the months when the extreme may fall
_MAX_BRIDGED_DAYS = 7  # a gap up to this long is interpolated
_NEARLY_AS_LOW = 1.25  # a month's median flow, over that of the lowest month
_NEARLY_AS_WARM_C = 3  # a month's median temperature, below that of the warmest
_FLOW_TOLERANCE = 0.1  # flows that differ by less than this share agree
_TEMPERATURE_TOLERANCE_C = 1
_RECESSION_IN_A_GAP = 1.3  # the factor by which a flow may go on falling in a long gap
_MIN_DISAGREEING_DAYS = 7  # for a warning that two sensors differ


def read_usgs(
    paths: PathLike | Iterable[PathLike],
    *,
    first_month: int = 6,
    last_month: int = 1,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Reduce daily records from the USGS to each year's low flows and high temperature.

    A season is left out if it lacks half of its days, or a tenth of those in the months when that
    site runs low or warm. Dry days count as zero, and gaps of up to a week are interpolated.

    Parameters
    ----------
    paths : PathLike or iterable of PathLike
        Files of daily means: RDB, the Water Data service's CSV, or a CSV from dataRetrieval.
    first_month : int, default 6
        The first month of the season in which the extremes are sought, from 1 to 12.
    last_month : int, default 1
        Its last month, which may be in the next year.
    encoding : str, optional
        The text encoding of the files. By default, it is detected.

    Returns
    -------
    pandas.DataFrame
        A row for each season, indexed by the `year` in which it starts. Each site has a column,
        named by its number, of the lowest 7-day mean flow in m³/s. If the files have water
        temperatures, `temperature_c` is the highest monthly mean in °C.

    Raises
    ------
    InputError
        If a file has no daily means, a day has two values, or no season is complete enough.

    Examples
    --------
    A gauge that read 100 ft³/s on every day of one summer:

    >>> import tempfile
    >>> from pathlib import Path
    >>> import pandas as pd
    >>> from wqlab import allocation
    >>> days = pd.date_range("2020-07-01", "2020-09-30")
    >>> daily = pd.DataFrame({"site_no": "14191000", "datetime": days, "00060_Mean": 100})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder) / "daily.csv"
    ...     daily.to_csv(path, index=False)
    ...     annual = allocation.read_usgs(path, first_month=7, last_month=9)
    >>> print(annual["14191000"].round(2).to_dict())
    {2020: 2.83}
    """
    first_month = _checks.count("first_month", first_month, maximum=12)
    last_month = _checks.count("last_month", last_month, maximum=12)
    if isinstance(paths, str | pd.DataFrame) or not isinstance(paths, Iterable):
        paths = [paths]
    files = list(paths)

    annual = {}
    incomplete = []
    uncertain = []
    for series, record in _daily_records(_read_daily_means(files, encoding)):
        is_flow = series != TEMPERATURE
        seasons = _seasons(record, first_month, last_month)
        critical_months = _critical_months(pd.concat(seasons.values()), is_flow=is_flow)

        for year, season in seasons.items():
            if is_flow and season.rolling(_WEEK_DAYS).max().eq(0).any():
                annual[year, series] = 0.0  # no missing day can be lower than a dry week
            elif _lacks_too_many_days(season, critical_months):
                if season.notna().any():
                    incomplete.append(f"{series} in {year}")
            elif is_flow:
                annual[year, series], is_certain = _lowest_week(season)
                if not is_certain:
                    uncertain.append(f"{series} in {year}")
            else:
                annual[year, series] = _warmest_month(season)

    if not annual:
        raise InputError(
            f"{listing(files)}: no season is complete enough. "
            "Set first_month and last_month to months with readings."
        )
    if incomplete:
        warn(f"Seasons that lack too many of their days are left out: {listing(incomplete)}.")
    if uncertain:
        warn(
            "Days are missing beside the lowest flows, "
            f"so the low may be overstated for {listing(uncertain)}."
        )
    return pd.Series(annual).unstack().rename_axis("year")


def _read_daily_means(files: list[PathLike], encoding: str | None) -> pd.DataFrame:
    """Return the daily means of all the files. Files may overlap, but must then agree."""
    if not files:
        raise InputError("No USGS files were given.")
    daily = pd.concat([daily_means(load_grid(path, encoding=encoding)) for path in files])
    daily = daily.drop_duplicates()

    repeated = daily[daily.duplicated(["site", "sensor", "date"])]
    if len(repeated):
        row = repeated.iloc[0]
        raise InputError(
            f"Site {row.site} has two values of {row.quantity} on {row.date:%Y-%m-%d}. "
            "Give daily means, with one value for each day."
        )
    return daily


def _daily_records(daily: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """Yield the name and the values by date of each site's flow, and of one temperature."""
    for series, rows in daily.groupby(daily.site.where(daily.quantity == FLOW, TEMPERATURE)):
        sites = rows.site.value_counts().index
        if len(sites) > 1:
            warn(
                "Several sites have water temperature. "
                f"That of {sites[0]} is used, since it has the most days."
            )
        sensors = rows[rows.site == sites[0]].pivot(index="date", columns="sensor", values="value")
        yield series, _merged_sensors(sensors, series)


def _merged_sensors(sensors: pd.DataFrame, series: str) -> pd.Series:
    """Return the longest of a site's records, with its gaps filled from the others."""
    sensors = sensors[sensors.count().sort_values(ascending=False, kind="stable").index]
    record = sensors.bfill(axis=1).iloc[:, 0]

    differences = sensors.sub(record, axis=0).abs().max(axis=1)
    tolerance = _TEMPERATURE_TOLERANCE_C if series == TEMPERATURE else _FLOW_TOLERANCE * record
    differences = differences[differences > tolerance]
    if len(differences) >= _MIN_DISAGREEING_DAYS:
        warn(
            f"The sensors for {series} differ by about {differences.median():.2g} "
            f"on {len(differences):,} days. The longest, {sensors.columns[0]}, is used."
        )
    return record


def _seasons(record: pd.Series, first_month: int, last_month: int) -> dict[int, pd.Series]:
    """Return every day of each season, by the year in which it starts. A missing day is NaN."""
    month_count = (last_month - first_month) % 12 + 1
    seasons = {}
    for year in range(record.index[0].year - 1, record.index[-1].year + 1):
        month_starts = pd.date_range(f"{year}-{first_month}", periods=month_count + 1, freq="MS")
        days = pd.date_range(month_starts[0], month_starts[-1], inclusive="left")
        seasons[year] = record.reindex(days)
    return seasons


def _critical_months(days: pd.Series, *, is_flow: bool) -> list[int]:
    """Return the months in which the extreme may fall: those whose median is nearly extreme.

    A month beside one of those counts too if it was never gauged, and for temperature always.
    """
    medians = days.groupby(days.index.month).median()
    is_low = medians <= medians.min() * _NEARLY_AS_LOW
    is_warm = medians >= medians.max() - _NEARLY_AS_WARM_C
    is_extreme = is_low if is_flow else is_warm
    if not is_extreme.any():
        return list(medians.index)

    extreme = medians.index[is_extreme]
    months_after = extreme % 12 + 1
    months_before = (extreme - 2) % 12 + 1
    is_beside = medians.index.isin([*months_before, *months_after])
    if is_flow:
        is_beside = is_beside & medians.isna()
    return list(medians.index[is_extreme | is_beside])


def _lacks_too_many_days(season: pd.Series, critical_months: list[int]) -> bool:
    is_known = season.notna()
    is_critical = season.index.month.isin(critical_months)
    return is_known.mean() < _MIN_COVERAGE or is_known[is_critical].mean() < _MIN_CRITICAL_COVERAGE


def _warmest_month(season: pd.Series) -> float:
    """Return the highest mean of a month that has enough of its days."""
    coverage = season.notna().resample("MS").mean()
    return season.resample("MS").mean()[coverage >= _MIN_COVERAGE].max()


def _lowest_week(season: pd.Series) -> tuple[float, bool]:
    """Return the lowest 7-day mean, and whether the days around the gaps make a lower unlikely."""
    is_missing = season.isna()
    gap_number = (~is_missing).cumsum()
    gap_days = is_missing.groupby(gap_number).transform("sum").where(is_missing, 0)
    is_in_long_gap = gap_days > _MAX_BRIDGED_DAYS

    bridged = season.interpolate(limit_area="inside").mask(is_in_long_gap)
    lowest = bridged.rolling(_WEEK_DAYS).mean().min()

    # At worst a short gap is as low as its lower edge, and the flow goes on falling in a long one.
    lower_edge = np.fmin(season.ffill(), season.bfill())
    worst_case = lower_edge.mask(is_in_long_gap, lower_edge / _RECESSION_IN_A_GAP)
    lowest_at_worst = worst_case.rolling(_WEEK_DAYS).mean().min()
    is_certain = lowest_at_worst >= lowest * (1 - _FLOW_TOLERANCE) or lowest <= 0
    return max(0.0, round(lowest, 12)), bool(is_certain)
