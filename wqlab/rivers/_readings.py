"""Concentrations that were measured along a river."""

from datetime import datetime

import numpy as np
import pandas as pd

from wqlab._core._aliases import TableLike, TimeLike
from wqlab._core._errors import InputError
from wqlab._io import cells
from wqlab._io.censoring import split_result
from wqlab._io.grid import Grid, load_grid
from wqlab._io.headers import Column, column_key, heading_of
from wqlab._io.tables import read_table, row_error

MAX_READINGS = 200_000
_COLUMNS = [
    Column("place", "label", aliases=("station", "site")),
    Column("hours", default=np.nan, unit="h", aliases=("time", "elapsed")),
    Column("time", "date", default=None, aliases=("datetime", "date time")),
    Column("mg_l", unit="mg/l", aliases=("concentration", "conc", "c", "")),
    Column("censored", "label", default=""),
]

# Taking off a background can leave a reading a little below zero. One that is further below than
# these two together is taken for a missing-value code, such as -999. Both are assumed.
_NEGATIVE_SHARE = 0.2  # of the highest reading
_NEGATIVE_MG_L = 1e-2


def read_readings(
    source: TableLike, encoding: str | None, *, mg_l_per_us_cm: float | None = None
) -> pd.DataFrame:
    """Read `place`, `mg_l`, and either `hours` or `time` throughout, in the order of time.

    `censored` is "<" for a non-detect, ">" for an over-range value, and otherwise "".
    """
    name = "The table of readings"
    grid = source if isinstance(source, Grid) else load_grid(source, encoding=encoding, name=name)
    signs = _take_out_signs(grid, mg_l_per_us_cm)
    table = read_table(grid, _COLUMNS)
    table["mg_l"] *= mg_l_per_us_cm or 1
    table["censored"] = [signs.get(row, sign) for row, sign in table.censored.items()]
    name = table.attrs["name"]
    if len(table) > MAX_READINGS:
        raise InputError(f"{name} has {len(table):,} rows, and the limit is {MAX_READINGS:,}.")

    time_column = "hours" if table.hours.notna().any() or table.empty else "time"
    is_untimed = table[time_column].isna()
    if is_untimed.any():
        problem = "give every reading its hours since the spill began, or give every one its time."
        raise row_error(table, is_untimed.idxmax(), problem)

    is_code = table.mg_l < -_NEGATIVE_SHARE * max(table.mg_l.max(), 0) - _NEGATIVE_MG_L
    if is_code.any():
        row = is_code.idxmax()
        problem = f"{table.mg_l[row]:g} mg/L looks like a code for no reading. Leave out such rows."
        raise row_error(table, row, problem)

    if time_column == "time" and len({time.tzinfo is None for time in table.time}) > 1:
        raise InputError(f"{name}: some times have a time zone and some do not. Give all or none.")

    readings = table[["place", time_column, "mg_l", "censored"]]
    return readings.sort_values(time_column)


def _take_out_signs(grid: Grid, mg_l_per_us_cm: float | None) -> dict[int, str]:
    """Leave only numbers in the grid's results, and return the censoring by row."""
    header = grid.rows[0]
    signs = {}
    for position, text in enumerate(header):
        if column_key(text) == "timeutc":
            header[position] = "time"
        if mg_l_per_us_cm and column_key(text).endswith("scm"):
            header[position] = "mg_l"
        if heading_of(header[position], _COLUMNS[3:4]):
            for number, row in zip(grid.row_numbers[1:], grid.rows[1:], strict=True):
                reported = split_result(row[position] if position < len(row) else "")
                if reported.censored and not reported.unit_text:
                    row[position] = reported.digits or 0
                    signs[number] = reported.censored
    return signs


def station_names(readings: pd.DataFrame | None) -> list[str]:
    """Return the places that have readings, each once."""
    return [] if readings is None else list(readings.place.unique())


def parse_spill_time(spill_time: TimeLike | None) -> datetime | None:
    """Return the argument `spill_time` as a date and time."""
    if spill_time is None:
        return None
    try:
        return cells.date_time(spill_time, set())
    except cells.CellError as error:
        raise InputError(f"spill_time: {error}.") from None


def with_hours(readings: pd.DataFrame, spill_time: datetime | None) -> pd.DataFrame:
    """Return the readings with their `hours` since the spill, if they have only a `time`."""
    if "hours" in readings:
        return readings
    if spill_time is None:
        raise InputError("The readings are by the clock. Give spill_time too.")
    if (spill_time.tzinfo is None) != (readings.time.iloc[0].tzinfo is None):
        raise InputError("Give a time zone in both spill_time and the readings, or in neither.")
    hours = [(time - spill_time).total_seconds() / 3600 for time in readings.time]
    return readings.assign(hours=hours)
