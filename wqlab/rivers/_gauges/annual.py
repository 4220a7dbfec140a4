"""A basin's annual low flows and temperatures, from its hydrology table or its USGS files."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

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
_M3_S = units.unit("m3/s")
_IGNORED = "note"  # a heading that the reader of tables passes over


class AnnualValues(NamedTuple):
    """A basin's hydrological records."""

    table: pd.DataFrame  # by year and series: flows in m³/s, and any temperature in °C
    series: list[str]  # the column of the table that each gauged inflow names
    source: str  # where the table came from, for messages


def annual_values(tables: CaseFolder, gauged: pd.DataFrame, season: dict[str, Any]) -> AnnualValues:
    """Read the records of the gauges that some inflows name.

    `gauged` has those inflows' rows, and `season` any `first_month` and `last_month`.
    """
    grid = tables.grid("hydrology")
    usgs_folder = tables.path / "usgs"
    if grid and usgs_folder.is_dir():
        raise InputError(
            f"{tables.path} has both {Path(grid.name).name} and a usgs folder. Keep only one."
        )

    if usgs_folder.is_dir():
        annual = read_usgs(sorted(usgs_folder.glob("[!.]*")), **season, encoding=tables.encoding)
        sites = [name for name in annual if name != TEMPERATURE]
        return AnnualValues(annual, _match_gauges(gauged, sites), str(usgs_folder))

    if season:
        warn(
            f"{tables.path}: first_month and last_month apply to a usgs folder only, "
            "and are not used."
        )
    if grid is not None:
        return _read_hydrology_table(grid, gauged)
    if len(gauged):
        raise InputError(
            f"{tables.path} has no hydrology.csv or usgs folder "
            f"to give the flows of {gauged.gauge.iloc[0]}."
        )
    return AnnualValues(pd.DataFrame(index=np.zeros(0)), [], str(tables.path))


def _match_gauges(gauged: pd.DataFrame, known: list[str]) -> list[str]:
    """Return the one of the `known` series that each inflow names.

    A gauge may be named with its unit or without, and a site number may have lost its leading zero.
    """
    # Each later spelling is closer, and so overrules those before it.
    without_unit = [column_key(name_and_unit(name)[0]) for name in known]
    by_key = {
        key: name
        for key, name in zip(without_unit, known, strict=True)
        if without_unit.count(key) == 1
    }
    by_key |= {column_key(name).lstrip("0"): name for name in known}
    by_key |= {column_key(name): name for name in known}

    series = [by_key.get(column_key(gauge), gauge) for gauge in gauged.gauge]
    require_known(gauged.assign(gauge=series), "gauge", known, "the hydrology")
    return series


def _read_hydrology_table(grid: Grid, gauged: pd.DataFrame) -> AnnualValues:
    """Read the years, any temperatures, and those gauges that are used.

    A gauge's heading can be anything, so it is read under a plain one, and converted afterwards.
    """
    header_at = _header_row(grid)
    header = [cells.label(cell) for cell in grid.rows[header_at]]
    gauge_headings = list(filter(_may_be_a_gauge, header))
    series = _match_gauges(gauged, gauge_headings)
    plain_names = {heading: f"gauge_{k}_m3_s" for k, heading in enumerate(dict.fromkeys(series))}

    plain_header = [plain_names.get(text) or _kept_or_ignored(text) for text in header]
    rows = [plain_header, *grid.rows[header_at + 1 :]]
    plain_grid = Grid(grid.name, rows, grid.row_numbers[header_at:], grid.separator)
    flow_columns = [Column(name, default=np.nan, minimum=0) for name in plain_names.values()]
    try:
        table = read_table(plain_grid, [_YEAR, TEMPERATURE_COLUMN, *flow_columns]).set_index("year")
    except InputError as error:
        message = str(error)
        for heading, name in plain_names.items():
            message = message.replace(name, heading)
        raise InputError(message) from None

    unit_notes = _notes_on_units(grid, header_at, header)
    for heading, name in plain_names.items():
        unit = _flow_unit(heading, unit_notes, grid.name)
        table[name] = table[name].map(partial(unit.to, _M3_S))

    table = table.rename(columns={name: heading for heading, name in plain_names.items()})
    if table[TEMPERATURE].isna().all():
        table = table.drop(columns=TEMPERATURE)
    return AnnualValues(table, series, grid.name)


def _header_row(grid: Grid) -> int:
    """Return the position of the first row that has a heading for the year."""
    for position, row in enumerate(grid.rows):
        if any(heading_of(cell, [_YEAR]) for cell in row):
            return position
    raise InputError(f"{grid.name} has no header. It needs a year, and a column for each gauge.")


def _may_be_a_gauge(heading: str) -> bool:
    if not heading or column_key(heading) in IGNORED_COLUMNS:
        return False
    return not heading_of(heading, [_YEAR, TEMPERATURE_COLUMN])


def _kept_or_ignored(heading: str) -> str:
    """Return the heading under which to read a column that is not one of the gauges in use."""
    if not heading or heading_of(heading, [_YEAR, TEMPERATURE_COLUMN]):
        return heading
    if _may_be_a_gauge(heading) and near_miss(heading, [TEMPERATURE_COLUMN], holds_numbers=True):
        return heading  # a misspelt temperature, for the reader to refuse
    return _IGNORED


def _notes_on_units(grid: Grid, header_at: int, header: list[str]) -> list[str]:
    """Return the texts that may state a unit for the table: its title, and a column of units."""
    notes = [" ".join(map(str, row)) for row in grid.rows[:header_at]]
    for position, heading in enumerate(header):
        if column_key(heading) in ("unit", "units"):
            body = grid.rows[header_at + 1 :]
            notes += {str(row[position]) for row in body if position < len(row)}
    return notes


def _flow_unit(heading: str, unit_notes: list[str], table_name: str) -> units.Unit:
    """Return the unit in a gauge's heading, or else one in the table's notes, or else m³/s."""
    candidates = units.mentioned(heading, _M3_S)
    if not candidates and _has_a_unit(heading):
        raise InputError(
            f"{table_name}: {heading!r} is not in a unit of flow, "
            f"such as {_M3_S.quantity.examples}."
        )
    if not candidates:
        candidates = set().union(*(units.mentioned(note, _M3_S) for note in unit_notes))

    if len(candidates) > 1:
        raise InputError(
            f"{table_name} gives several units for {heading!r}. "
            "Put the right one in brackets after its name."
        )
    return next(iter(candidates), _M3_S)


def _has_a_unit(heading: str) -> bool:
    """Return whether a heading ends in some unit. A bracket with none is part of the name."""
    _, ending = name_and_unit(heading)
    if "/" in ending:
        return True
    is_bracketed = ending.endswith((")", "]"))
    return is_bracketed and any(any(unit.powers) for unit in units.possible_units(ending))
