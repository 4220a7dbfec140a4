"""Daily mean flows and water temperatures, from the files that people download from the USGS.

Those are the tab-separated RDB, the Water Data service's CSV, and what dataRetrieval gives in R and
in Python. A file is either *wide*, with a column for each sensor, or *long*, with one value in a
row and a `parameter_code` that says what it is.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError
from wqlab._io import cells, units
from wqlab._io.grid import Grid

FLOW = "flow"
WATER_TEMPERATURE = "temperature"


class _Parameter(NamedTuple):
    quantity: str
    unit: str  # unless the file states another


class _DailyValue(NamedTuple):
    """One sensor's cells for one day, as the file has them."""

    row: int
    site: str
    sensor: str
    parameter: _Parameter
    date: Any  # text, a number or a date, like any cell
    value: Any
    qualifiers: str
    unit: str


# By the USGS's parameter codes.
_DISCHARGE_CODE = 60
_TEMPERATURE_CODE = 10
_PARAMETERS = {
    _DISCHARGE_CODE: _Parameter(FLOW, "cfs"),
    30208: _Parameter(FLOW, "m3/s"),
    _TEMPERATURE_CODE: _Parameter(WATER_TEMPERATURE, "c"),
    11: _Parameter(WATER_TEMPERATURE, "f"),
}
_MEAN_CODE = 3  # of the statistic
_OUR_UNITS = {FLOW: units.unit("m3/s"), WATER_TEMPERATURE: units.unit("c")}

_SITE_HEADINGS = ("site_no", "monitoring_location_id")
_DATE_HEADINGS = ("datetime", "date", "time", "dates")
_SITE_DIGITS = 8  # a spreadsheet drops a site number's leading zero

# Headings of daily means in a wide file: 113873_00060_00003, X_00060_00003 and 00060_Mean.
_CODED_HEADING = re.compile(r"(?:.*_)?(?P<code>\d{5})_(?:.*_)?(?:00003|mean)")
_RENAMED_HEADINGS = {"flow": _DISCHARGE_CODE, "wtemp": _TEMPERATURE_CODE}  # by R's dataRetrieval

_RDB_FIELD_TYPE = re.compile(r"\d+s")  # as in the row under an RDB file's header
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_NO_FLOW = re.compile(r"(?i)(?<![a-z])(zfl|dry|zero ?flow)(?![a-z])")
_NO_VALUE = re.compile(
    r"(?i)_?(ice|eqp|ssn|bkw|dis|fld|mnt|pmp|pr|rat|tst|zfl|dry"  # the USGS's reasons
    r"|nd|na|nan|null|\*+|-+|-999999(\.0*)?|)"
)
_WITH_REMARK = re.compile(  # "<0.01", "12 e", "340_Ice"
    r"(?i)[<>]? ?(?P<number>.*\d)(?: ?e|_[a-z]+|_?\*+)?"
)


def daily_means(grid: Grid) -> pd.DataFrame:
    """Return a file's `quantity`, `site`, `sensor`, `date` and `value`, in m³/s or °C.

    A dry day has a flow of zero. Other days that have a code in place of a value are left out.
    """
    entries = list(_daily_values(grid))
    day_orders = cells.day_orders(entry.date for entry in entries)
    decimal_marks = cells.decimal_marks(entry.value for entry in entries)

    rows = []
    for entry in entries:
        try:
            value = _converted_value(entry, decimal_marks, grid.separator)
            if value is not None:
                day = _day(entry.date, day_orders)
                rows.append((entry.parameter.quantity, entry.site, entry.sensor, day, value))
        except ValueError as error:
            raise InputError(f"{grid.name}, row {entry.row}: {error}.") from None

    if not rows:
        raise InputError(
            f"{grid.name} has no daily mean discharge (00060) or water temperature (00010) "
            "from the USGS."
        )
    return pd.DataFrame(rows, columns=["quantity", "site", "sensor", "date", "value"])


def _converted_value(entry: _DailyValue, decimal_marks: set[str], separator: str) -> float | None:
    """Return a day's value in m³/s or °C, or None if it has none."""
    quantity = entry.parameter.quantity
    text = str(entry.value)
    if _NO_VALUE.fullmatch(text):
        is_dry = quantity == FLOW and _NO_FLOW.search(f"{text} {entry.qualifiers}")
        return 0.0 if is_dry else None

    our_unit = _OUR_UNITS[quantity]
    unit = units.unit_like(entry.unit or entry.parameter.unit, our_unit)
    if unit is None:
        raise cells.CellError(f"{entry.unit!r} is not a unit of {quantity}")

    remarked = _WITH_REMARK.fullmatch(text) if isinstance(entry.value, str) else None
    number = remarked["number"] if remarked else entry.value
    return unit.to(our_unit, cells.number(number, decimal_marks, separator))


def _day(cell: object, day_orders: set[str]) -> np.datetime64:
    """Return a cell's date, without any time of day. Most are ISO dates, which are quick."""
    iso_date = _ISO_DATE.match(str(cell))
    if iso_date:
        return np.datetime64(iso_date.group(), "D")
    return np.datetime64(cells.date_time(cell, day_orders).date(), "D")


def _daily_values(grid: Grid) -> Iterator[_DailyValue]:
    """Yield the cells of each sensor on each day."""
    header: list[str] = []
    sensors: dict[str, _Parameter] = {}
    for row_number, row in zip(grid.row_numbers, grid.rows, strict=True):
        texts = [str(cell).casefold() for cell in row]
        if any(heading in texts for heading in _SITE_HEADINGS):
            header = texts  # an RDB file repeats its header for each site
            sensors = _sensor_columns(header)
            continue
        if not header or texts[0].startswith("#") or _RDB_FIELD_TYPE.fullmatch(texts[0]):
            continue

        # R's write.table puts a row's number first, with no heading above it.
        is_numbered = len(row) == len(header) + 1 and texts[1] == "usgs"
        fields = dict(zip(header, row[1:] if is_numbered else row, strict=False))
        yield from _values_in_row(row_number, fields, sensors)


def _values_in_row(
    row_number: int, fields: Mapping[str, Any], sensors: Mapping[str, _Parameter]
) -> Iterator[_DailyValue]:
    """Yield a value for each of a wide file's `sensors`, or the one value of a long file's row."""
    site = cells.label(_first_field(fields, _SITE_HEADINGS))
    site = site.removeprefix("USGS-").zfill(_SITE_DIGITS)
    date = _first_field(fields, _DATE_HEADINGS)

    for heading, parameter in sensors.items():
        yield _DailyValue(
            row=row_number,
            site=site,
            sensor=heading,
            parameter=parameter,
            date=date,
            value=fields.get(heading, ""),
            qualifiers=fields.get(f"{heading}_cd", ""),
            unit="",
        )

    code = _as_code(fields.get("parameter_code", ""))
    if code in _PARAMETERS and _as_code(fields.get("statistic_id", _MEAN_CODE)) == _MEAN_CODE:
        yield _DailyValue(
            row=row_number,
            site=site,
            sensor=f"{code} {fields.get('time_series_id', '')}",
            parameter=_PARAMETERS[code],
            date=date,
            value=fields.get("value", ""),
            qualifiers=fields.get("qualifier", ""),
            unit=fields.get("unit_of_measure", ""),
        )


def _sensor_columns(header: list[str]) -> dict[str, _Parameter]:
    """Return the headings that hold daily means of flow or temperature, and what each holds."""
    sensors = {}
    for heading in header:
        coded = _CODED_HEADING.fullmatch(heading)
        last_word = heading.rpartition("_")[-1]
        code = int(coded["code"]) if coded else _RENAMED_HEADINGS.get(last_word, 0)
        if code in _PARAMETERS:
            sensors[heading] = _PARAMETERS[code]
    return sensors


def _first_field(fields: Mapping[str, object], headings: tuple[str, ...]) -> object:
    return next((fields[heading] for heading in headings if heading in fields), "")


def _as_code(cell: object) -> int:
    """Return a cell such as "00060" as a number, or 0 if it is none."""
    text = cells.label(cell)
    return int(text) if text.isdecimal() else 0
