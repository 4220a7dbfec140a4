"""Concentrations that were measured along a river."""

from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError
from wqlab._io import cells
from wqlab._io.headers import Column
from wqlab._io.tables import read_table, row_error

MAX_READINGS = 200_000
_COLUMNS = [
    Column("place", "label", aliases=("station", "site")),
    Column("hours", default=np.nan, unit="h", aliases=("time", "elapsed")),
    Column("time", "date", default=None, aliases=("datetime", "date time")),
    Column("mg_l", unit="mg/l", aliases=("concentration", "conc", "c", "")),
]


def read_readings(source: Any, encoding: str | None) -> pd.DataFrame:
    """`place, mg_l`, and either `hours` or `time` throughout. Below zero, as after taking off a background, is zero."""
    table = read_table(source, _COLUMNS, encoding=encoding, name="The table of readings")
    if len(table) > MAX_READINGS:
        raise InputError(
            f"{table.attrs['name']} has {len(table):,} rows, and the limit is {MAX_READINGS:,}."
        )
    by = "hours" if table.hours.notna().any() or table.empty else "time"
    for row in table.index[table[by].isna()]:
        raise row_error(
            table,
            row,
            "give every reading its hours since the spill began, or give every one its time.",
        )
    for row in table.index[table.mg_l < -0.2 * max(table.mg_l.max(), 0) - 1e-3]:
        raise row_error(
            table,
            row,
            f"{table.mg_l[row]:g} mg/L is no reading. Leave out the rows that have none.",
        )
    if by == "time" and len({time.tzinfo is None for time in table.time}) > 1:
        raise InputError(
            f"{table.attrs['name']}: some times have a time zone and some do not. Give all or none."
        )
    return table[["place", by]].assign(mg_l=table.mg_l.clip(lower=0)).sort_values(by)


def moment(time: Any) -> datetime | None:
    try:
        return None if time is None else cells.date_time(time, set())
    except cells.CellError as error:
        raise InputError(f"spill_time: {error}.") from None


def with_hours(readings: pd.DataFrame, spill_time: datetime | None) -> pd.DataFrame:
    if "hours" in readings:
        return readings
    if spill_time is None:
        raise InputError("The readings are by the clock. Give spill_time too.")
    if (spill_time.tzinfo is None) != (readings.time.iloc[0].tzinfo is None):
        raise InputError("Give a time zone in both spill_time and the readings, or in neither.")
    return readings.assign(
        hours=[(time - spill_time).total_seconds() / 3600 for time in readings.time]
    )
