"""Annual low flows and high temperatures from daily records, as the USGS exports them."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from wqlab import _checks
from wqlab._errors import InputError, listing, warn
from wqlab._io import cells
from wqlab._io.grid import Grid, load_grid
from wqlab._io.text import PathLike
from wqlab.allocation._hydrology import TEMPERATURE

_CFS_M3_S = 0.3048**3
_FLOW, _WATER_TEMPERATURE, _DAILY_MEAN = 60, 10, 3  # the USGS's codes
_NO_READING = {
    "",
    "ice",
    "eqp",
    "ssn",
    "bkw",
    "dis",
    "fld",
    "mnt",
    "pr",
    "rat",
    "tst",
    "zfl",
    "dry",
    "***",
    "--",
    "na",
    "-999999",
}
_COMPLETE = 0.9

Reading = tuple[int, str, Any, Any]  # the row, the series, the date and the value


def read_usgs(paths: PathLike | Iterable[PathLike], *, first_month: int = 6, last_month: int = 1) -> pd.DataFrame:
    """For each season: every site's lowest 7-day mean flow in m³/s, and the highest monthly mean `temperature_c`.

    The files hold daily means, as tab-separated RDB or as the Water Data service's CSV. Flow columns are named by site
    number. A season is named for the year it starts in, and is left out if it lacks a tenth of its days.
    """
    first = _checks.count("first_month", first_month, most=12)
    months = (_checks.count("last_month", last_month, most=12) - first) % 12 + 1
    files = [paths] if isinstance(paths, str) or not isinstance(paths, Iterable) else list(paths)
    if not files:
        raise InputError("No USGS files were given.")
    daily = pd.concat([_daily(load_grid(path)) for path in files]).drop_duplicates()
    for row in daily[daily.duplicated(["series", "date"])].head(1).itertuples():
        raise InputError(
            f"{row.series} has two values on {row.date:%Y-%m-%d}. Give daily means, and temperature at one site only."
        )
    annual, partial = {}, []
    for series, own in daily.groupby("series"):
        record = own.set_index("date").value.sort_index()
        for year in range(record.index[0].year - 1, record.index[-1].year + 1):
            start = pd.Timestamp(year, first, 1)
            season = record.reindex(pd.date_range(start, start + pd.DateOffset(months=months), inclusive="left"))
            if season.notna().mean() < _COMPLETE:
                partial += [f"{series} in {year}"] * bool(season.notna().any())
            elif series == TEMPERATURE:
                annual[year, series] = season.resample("MS").mean().max()
            else:
                annual[year, series] = season.rolling(7).mean().min() * _CFS_M3_S
    if not annual:
        raise InputError(f"{listing(files)}: no season has nine tenths of its days.")
    if partial:
        warn(f"Seasons that lack over a tenth of their days are left out: {listing(partial)}.")
    return pd.Series(annual).unstack().rename_axis("year")


def _daily(grid: Grid) -> pd.DataFrame:
    readings = [reading for reading in _readings(grid) if str(reading[3]).casefold() not in _NO_READING]
    if not readings:
        raise InputError(f"{grid.name} has no daily mean discharge (00060) or water temperature (00010) from the USGS.")
    orders, marks = cells.day_orders(r[2] for r in readings), cells.decimal_marks(r[3] for r in readings)
    rows = []
    for row, series, date, value in readings:
        try:
            day = date if re.fullmatch(r"\d{4}-\d\d-\d\d", str(date)) else cells.moment(date, orders).date()
            rows.append((series, np.datetime64(day, "D"), cells.number(value, marks, grid.separator)))
        except ValueError as error:
            raise InputError(f"{grid.name}, row {row}: {error}.") from None
    return pd.DataFrame(rows, columns=["series", "date", "value"])


def _readings(grid: Grid) -> Iterator[Reading]:
    header: list[str] = []
    for number, row in zip(grid.row_numbers, grid.rows, strict=True):
        names = [str(cell).casefold() for cell in row]
        if "site_no" in names or "monitoring_location_id" in names:
            header = names  # an RDB file repeats its header for each site
        elif header and not names[0].startswith("#") and not re.fullmatch(r"\d+s", names[0]):
            fields = dict(zip(header, row, strict=False))
            site = (
                cells.label(fields.get("site_no", fields.get("monitoring_location_id"))).removeprefix("USGS-").zfill(8)
            )
            values = {name: value for name, value in fields.items() if re.search(r"\d{5}_\d{5}$", name)}
            if "parameter_code" in fields:
                values = {
                    f"{fields['parameter_code']}_{fields.get('statistic_id', _DAILY_MEAN)}": fields.get("value", "")
                }
            for name, value in values.items():
                codes = [code.lstrip("0") for code in name.split("_")[-2:]]
                if codes[1] == str(_DAILY_MEAN) and codes[0] in (str(_FLOW), str(_WATER_TEMPERATURE)):
                    series = site if codes[0] == str(_FLOW) else TEMPERATURE
                    yield number, series, fields.get("datetime", fields.get("time", "")), value
