"""A basin's annual low flows and temperatures, from its hydrology table or its folder of USGS files."""

from typing import Any

import numpy as np
import pandas as pd

from wqlab._errors import InputError, warn
from wqlab._io import cells, units
from wqlab._io.folder import CaseFolder
from wqlab._io.grid import Grid, load_grid
from wqlab._io.headers import IGNORED_COLUMNS, Column, column_key, heading_of, name_and_unit, trimmed
from wqlab._io.tables import read_table, require_known
from wqlab.allocation._hydrology import TEMPERATURE
from wqlab.allocation._usgs import read_usgs

_YEAR = Column("year", unique=True)
TEMPERATURE_COLUMN = Column(TEMPERATURE, default=np.nan, above=0, most=45, also=("water temperature", "temp"))
_FLOW = units.unit("m3/s")


def annual_values(
    tables: CaseFolder, gauged: pd.DataFrame, season: dict[str, Any]
) -> tuple[pd.DataFrame, list[str], str]:
    """The table by year, the series that each of the `gauged` inflows names, and where the table came from."""
    file, daily = tables.find("hydrology"), tables.path / "usgs"
    if file and daily.is_dir():
        raise InputError(f"{tables.path} has both {file.name} and a usgs folder. Keep only one.")
    if daily.is_dir():
        annual = read_usgs(sorted(daily.glob("[!.]*")), **season, encoding=tables.encoding)
        return annual, _series_of(gauged, [name for name in annual if name != TEMPERATURE]), str(daily)
    if season:
        warn(f"{tables.path}: first_month and last_month apply to a usgs folder only, and are not used.")
    if file is None and len(gauged):
        raise InputError(
            f"{tables.path} has no hydrology.csv or usgs folder to give the flows of {gauged.gauge.iloc[0]}."
        )
    if file is None:
        return pd.DataFrame(index=np.zeros(0)), [], str(tables.path)
    return *_from_table(load_grid(file, encoding=tables.encoding), gauged), str(file)


def _series_of(gauged: pd.DataFrame, known: list[str]) -> list[str]:
    """A gauge may be named with its unit or without, and a site number may have lost its leading zero."""
    plain = [column_key(name_and_unit(name)[0]) for name in known]
    by_key = {key: name for key, name in zip(plain, known, strict=True) if plain.count(key) == 1}
    by_key |= {column_key(name).lstrip("0"): name for name in known} | {column_key(name): name for name in known}
    series = [by_key.get(column_key(gauge), gauge) for gauge in gauged.gauge]
    require_known(gauged.assign(gauge=series), "gauge", known, "the hydrology")
    return series


def _from_table(grid: Grid, gauged: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Only the gauges that are used are read, each under a plain heading that keeps its unit."""
    top = next((i for i, row in enumerate(grid.rows) if "year" in map(column_key, row)), None)
    if top is None:
        raise InputError(f"{grid.name} has no header. It needs a year, and a column for each gauge.")
    header = [cells.label(cell) for cell in grid.rows[top]]
    kept = [text if heading_of(text, [_YEAR, TEMPERATURE_COLUMN]) else "note" if text else "" for text in header]
    names = [t for t, k in zip(header, kept, strict=True) if k == "note" and column_key(t) not in IGNORED_COLUMNS]
    series = _series_of(gauged, names)
    columns = {name: Column(f"gauge_{k}_m3_s", default=np.nan, least=0) for k, name in enumerate(dict.fromkeys(series))}
    for i, text in enumerate(header):
        if text in columns:
            kept[i] = f"{columns[text].stem} ({_flow_unit(text, grid.name)})"
    renamed = Grid(grid.name, [kept, *grid.rows[top + 1 :]], grid.row_numbers[top:], grid.separator)
    try:
        table = read_table(renamed, [_YEAR, TEMPERATURE_COLUMN, *columns.values()]).set_index("year")
    except InputError as error:
        message = str(error)
        for name, column in columns.items():
            message = message.replace(column.name, name)
        raise InputError(message) from None
    table = table.rename(columns={column.name: name for name, column in columns.items()})
    return table.drop(columns=TEMPERATURE) if table[TEMPERATURE].isna().all() else table, series


def _flow_unit(heading: str, table: str) -> str:
    """A bracket that holds no unit, as in "Albany (upper)", is part of the name."""
    name, rest = name_and_unit(heading)
    if units.unit_like(rest or name, _FLOW):
        return trimmed(rest or name)
    if "/" in rest or (rest.endswith((")", "]")) and any(any(unit.powers) for unit in units.readings(rest))):
        raise InputError(f"{table}: {heading!r} is not in a unit of flow, such as {_FLOW.quantity[1]}.")
    return "m3/s"
