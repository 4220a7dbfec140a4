"""A basin's annual low flows and temperatures, from its hydrology table or its folder of USGS files."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, warn
from wqlab._io import cells, units
from wqlab._io.folder import CaseFolder
from wqlab._io.grid import Grid
from wqlab._io.headers import (
    IGNORED_COLUMNS,
    Column,
    column_key,
    heading_of,
    name_and_unit,
    near_miss,
)
from wqlab._io.tables import read_table, require_known
from wqlab.rivers._gauges.hydrology import TEMPERATURE
from wqlab.rivers._gauges.usgs import read_usgs

_YEAR = Column("year", unique=True, aliases=("water year", "climate year"))
TEMPERATURE_COLUMN = Column(
    TEMPERATURE,
    default=np.nan,
    above=0,
    maximum=45,
    aliases=("water temperature", "temp", "water temp"),
)
_FLOW = units.unit("m3/s")


def annual_values(
    tables: CaseFolder, gauged: pd.DataFrame, season: dict[str, Any]
) -> tuple[pd.DataFrame, list[str], str]:
    """The table by year, the series that each of the `gauged` inflows names, and where the table came from."""
    file, daily = tables.grid("hydrology"), tables.path / "usgs"
    if file and daily.is_dir():
        raise InputError(
            f"{tables.path} has both {Path(file.name).name} and a usgs folder. Keep only one."
        )
    if daily.is_dir():
        annual = read_usgs(sorted(daily.glob("[!.]*")), **season, encoding=tables.encoding)
        return (
            annual,
            _series_of(gauged, [name for name in annual if name != TEMPERATURE]),
            str(daily),
        )
    if season:
        warn(
            f"{tables.path}: first_month and last_month apply to a usgs folder only, and are not used."
        )
    if file is None and len(gauged):
        raise InputError(
            f"{tables.path} has no hydrology.csv or usgs folder to give the flows of {gauged.gauge.iloc[0]}."
        )
    if file is None:
        return pd.DataFrame(index=np.zeros(0)), [], str(tables.path)
    return *_from_table(file, gauged), file.name


def _series_of(gauged: pd.DataFrame, known: list[str]) -> list[str]:
    """A gauge may be named with its unit or without, and a site number may have lost its leading zero."""
    plain = [column_key(name_and_unit(name)[0]) for name in known]
    by_key = {key: name for key, name in zip(plain, known, strict=True) if plain.count(key) == 1}
    by_key |= {column_key(name).lstrip("0"): name for name in known} | {
        column_key(name): name for name in known
    }
    series = [by_key.get(column_key(gauge), gauge) for gauge in gauged.gauge]
    require_known(gauged.assign(gauge=series), "gauge", known, "the hydrology")
    return series


def _from_table(grid: Grid, gauged: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Only the gauges that are used are read, each under a plain heading that keeps its unit."""
    top = next(
        (i for i, row in enumerate(grid.rows) if any(heading_of(cell, [_YEAR]) for cell in row)),
        None,
    )
    if top is None:
        raise InputError(
            f"{grid.name} has no header. It needs a year, and a column for each gauge."
        )
    header = [cells.label(cell) for cell in grid.rows[top]]
    kept = [
        text if heading_of(text, [_YEAR, TEMPERATURE_COLUMN]) else "note" if text else ""
        for text in header
    ]
    names = [
        t
        for t, k in zip(header, kept, strict=True)
        if k == "note" and column_key(t) not in IGNORED_COLUMNS
    ]
    series = _series_of(gauged, names)
    columns = {
        name: Column(f"gauge_{k}_m3_s", default=np.nan, minimum=0)
        for k, name in enumerate(dict.fromkeys(series))
    }
    unit_places = [i for i, text in enumerate(header) if column_key(text) in ("unit", "units")]
    stated = [" ".join(map(str, row)) for row in grid.rows[:top]]
    stated += {str(row[i]) for row in grid.rows[top + 1 :] for i in unit_places if i < len(row)}
    for i, text in enumerate(header):
        if text in columns:
            kept[i] = columns[text].name
        elif text in names and near_miss(text, [TEMPERATURE_COLUMN], holds_numbers=True):
            kept[i] = text  # for the reader to refuse
    renamed = Grid(grid.name, [kept, *grid.rows[top + 1 :]], grid.row_numbers[top:], grid.separator)
    try:
        table = read_table(renamed, [_YEAR, TEMPERATURE_COLUMN, *columns.values()]).set_index(
            "year"
        )
    except InputError as error:
        message = str(error)
        for name, column in columns.items():
            message = message.replace(column.name, name)
        raise InputError(message) from None
    for name, column in columns.items():
        table[column.name] = table[column.name].map(
            partial(_flow_unit(name, stated, grid.name).to, _FLOW)
        )
    table = table.rename(columns={column.name: name for name, column in columns.items()})
    return table.drop(columns=TEMPERATURE) if table[TEMPERATURE].isna().all() else table, series


def _flow_unit(heading: str, stated: list[str], table: str) -> units.Unit:
    """The heading's own, or else one `stated` for the table. A bracket with no unit is part of the name."""
    rest = name_and_unit(heading)[1]
    found = units.mentioned(heading, _FLOW)
    if not found and (
        "/" in rest
        or (rest.endswith((")", "]")) and any(any(u.powers) for u in units.possible_units(rest)))
    ):
        raise InputError(
            f"{table}: {heading!r} is not in a unit of flow, such as {_FLOW.quantity.examples}."
        )
    found = found or {unit for text in stated for unit in units.mentioned(text, _FLOW)}
    if len(found) > 1:
        raise InputError(
            f"{table} gives several units for {heading!r}. Put the right one in brackets after its name."
        )
    return found.pop() if found else _FLOW
