"""Daily mean flows and water temperatures, from the files in which people download them from the USGS.

Those are the tab-separated RDB, the Water Data service's CSV, and what dataRetrieval gives in R and in Python.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError
from wqlab._io import cells, units
from wqlab._io.grid import Grid

FLOW, TEMPERATURE = "flow", "temperature"
_PARAMETERS = {
    60: (FLOW, "cfs"),
    30208: (FLOW, "m3/s"),
    10: (TEMPERATURE, "c"),
    11: (TEMPERATURE, "f"),
}
_WANTED = {FLOW: units.unit("m3/s"), TEMPERATURE: units.unit("c")}
_SITES, _DATES = ("site_no", "monitoring_location_id"), ("datetime", "date", "time", "dates")
_DAILY_MEANS = {
    re.compile(
        r"(?:.*_)?(\d{5})_(?:.*_)?(?:00003|mean)"
    ): None,  # 113873_00060_00003, X_00060_00003, 00060_Mean
    re.compile(r"(?:.*_)?(flow)"): 60,  # after R's renameNWISColumns
    re.compile(r"(?:.*_)?(wtemp)"): 10,
}
_NO_FLOW = re.compile(r"(?i)(?<![a-z])(zfl|dry|zero ?flow)(?![a-z])")
_NO_READING = re.compile(
    r"(?i)_?(ice|eqp|ssn|bkw|dis|fld|mnt|pmp|pr|rat|tst|zfl|dry|nd|na|nan|null|\*+|-+|-999999(\.0*)?|)"
)
_REMARKED = re.compile(r"(?i)[<>]? ?(.*\d)(?: ?e|_[a-z]+|_?\*+)?")  # "<0.01", "12 e", "340_Ice"


class _Reading(NamedTuple):
    row: int
    site: str
    sensor: str
    parameter: int
    date: Any
    value: Any
    codes: str
    unit: str


def daily_means(grid: Grid) -> pd.DataFrame:
    """`kind, site, sensor, date, value`, in m³/s or °C. A dry day has no flow, and other coded days are left out."""
    readings = list(_readings(grid))
    orders, marks = (
        cells.day_orders(r.date for r in readings),
        cells.decimal_marks(r.value for r in readings),
    )
    rows = []
    for r in readings:
        kind, usual = _PARAMETERS[r.parameter]
        text = str(r.value)
        try:
            if not _NO_READING.fullmatch(text):
                if (unit := units.unit_like(r.unit or usual, _WANTED[kind])) is None:
                    raise cells.CellError(f"{r.unit!r} is not a unit of {kind}")
                digits = (
                    remarked[1]
                    if isinstance(r.value, str) and (remarked := _REMARKED.fullmatch(text))
                    else r.value
                )
                value = unit.to(_WANTED[kind], cells.number(digits, marks, grid.separator))
            elif kind == FLOW and _NO_FLOW.search(f"{text} {r.codes}"):
                value = 0.0
            else:
                continue
            day = (
                iso[0]
                if (iso := re.match(r"\d{4}-\d\d-\d\d", str(r.date)))
                else cells.date_time(r.date, orders).date()
            )
            rows.append((kind, r.site, r.sensor, np.datetime64(day, "D"), value))
        except ValueError as error:
            raise InputError(f"{grid.name}, row {r.row}: {error}.") from None
    if not rows:
        raise InputError(
            f"{grid.name} has no daily mean discharge (00060) or water temperature (00010) from the USGS."
        )
    return pd.DataFrame(rows, columns=["kind", "site", "sensor", "date", "value"])


def _readings(grid: Grid) -> Iterator[_Reading]:
    header: list[str] = []
    for number, row in zip(grid.row_numbers, grid.rows, strict=True):
        names = [str(cell).casefold() for cell in row]
        if any(name in names for name in _SITES):
            header = names  # an RDB file repeats its header for each site
            sensors = {name: code for name in header if (code := _parameter(name)) in _PARAMETERS}
        elif header and not names[0].startswith("#") and not re.fullmatch(r"\d+s", names[0]):
            is_numbered = (
                len(row) == len(header) + 1 and str(row[1]).upper() == "USGS"
            )  # by R's write.table
            fields = dict(zip(header, row[is_numbered:], strict=False))
            site, date = (
                next((fields[name] for name in known if name in fields), "")
                for known in (_SITES, _DATES)
            )
            site = cells.label(site).removeprefix("USGS-").zfill(8)
            for name, code in sensors.items():
                yield _Reading(
                    number,
                    site,
                    name,
                    code,
                    date,
                    fields.get(name, ""),
                    fields.get(f"{name}_cd", ""),
                    "",
                )
            code, statistic = (
                _code(fields.get(name, 3)) for name in ("parameter_code", "statistic_id")
            )
            if code in _PARAMETERS and statistic == 3:
                sensor, *rest = (
                    fields.get(n, "")
                    for n in ("time_series_id", "value", "qualifier", "unit_of_measure")
                )
                yield _Reading(number, site, f"{code} {sensor}", code, date, *rest)


def _parameter(name: str) -> int:
    """The code of the parameter whose daily means a column holds, or 0."""
    found = (
        code or int(match[1])
        for pattern, code in _DAILY_MEANS.items()
        if (match := pattern.fullmatch(name))
    )
    return next(found, 0)


def _code(cell: Any) -> int:
    return int(text) if (text := cells.label(cell)).isdecimal() else 0
