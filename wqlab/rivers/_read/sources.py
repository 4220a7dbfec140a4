"""Tell what kind of river a source holds, and read it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, listing, suggestion, warn
from wqlab._core._result import carries_warnings
from wqlab._core._text import Quantity, sentence
from wqlab._io import cells
from wqlab._io.case_tables import PLACE_TABLES
from wqlab._io.folder import CaseFolder, is_case
from wqlab._io.grid import Grid, load_grid
from wqlab._io.headers import Column, column_key, heading_of
from wqlab._io.tables import columns_present
from wqlab.rivers._places import Location, nearest
from wqlab.rivers._read import flowlines, gis
from wqlab.rivers._read.columns import JOINS
from wqlab.rivers._read.reaches import complete, read_reaches
from wqlab.rivers._read.rows import read_places, with_place_rows
from wqlab.rivers._read.streams import read_streams
from wqlab.rivers._relations import FASTEST_M_S
from wqlab.rivers._river import River, as_edited, with_locations

RiverLike: TypeAlias = River | TableLike
"""A `River`, or anything that `read_river` reads: a table of reaches, a folder or a workbook of
tables, or a file of flowlines."""


@carries_warnings
def read_river(
    source: Any,
    *,
    places: Any = None,
    columns: Mapping[str, str] | None = None,
    layer: str | None = None,
    basin_of: str | None = None,
    encoding: str | None = None,
) -> River:
    """A table of reaches, a folder or a workbook of tables, or NHDPlus or HydroRIVERS flowlines (see docs/rivers.md).

    `places` is a table of named places, or a mapping as for `River.with_places`. `columns` maps headings of yours to
    wqlab's, which may carry a unit: `{"Qmean": "flow (cfs)"}`. `layer` picks the flowlines in a GeoPackage that has
    several sets. Of flowlines the largest basin is kept, or that of the flowline `basin_of`.

    >>> reaches = {"reach": ["A"], "upstream": ["mill"], "downstream": ["town"], "length_m": 9000, "flow_m3_s": 4}
    >>> read_river(pd.DataFrame(reaches).assign(width_m=16, depth_m=0.5)).travel.hours.tolist()
    [5.0]
    """
    river = (
        as_edited(source)
        if isinstance(source, River)
        else _read(source, columns or {}, layer, basin_of, encoding)
    )
    if places is None or isinstance(places, Mapping):
        return river.with_places(places) if places else river
    grid = load_grid(places, encoding=encoding, name="The table of places")
    return with_place_rows(river, read_places(grid), "place")


def _read(
    source: Any,
    columns: Mapping[str, str],
    layer: str | None,
    basin: str | None,
    encoding: str | None,
) -> River:
    tables, lines, gauges, name = None, None, None, "The river"
    if not isinstance(source, pd.DataFrame):
        if not isinstance(source, str) and not hasattr(source, "__fspath__"):
            raise InputError(
                f"A river is read from a path or a DataFrame, and not from a {type(source).__name__}."
            )
        name = (source := Path(source).expanduser()).resolve().stem
    if isinstance(source, pd.DataFrame):
        source = (
            source.reset_index()
            if source.index.name == "reach" and "reach" not in source
            else source
        )
        grid = load_grid(source, name="The table of reaches")
    elif is_case(source):
        tables = CaseFolder.at(source, encoding)
        if (found := tables.grid("reaches")) is None:
            raise InputError(
                f"{source} has no table named reaches. For flowlines, name the file itself."
            )
        grid = found
    elif gis.is_gis(source):
        attributes, lines, gauges = gis.read_layers(source, layer)
        grid = load_grid(attributes, name=str(source))
    else:
        grid = load_grid(source, encoding=encoding)

    return river_in(_renamed(grid, columns), name, tables, lines, gauges, basin)


def river_in(
    grid: Grid,
    name: str,
    tables: CaseFolder | None = None,
    lines: Any = None,
    gauges: Any = None,
    basin: str | None = None,
) -> River:
    """From its table of reaches, and any other tables, lines and gauges that came with that."""
    stem = None
    if has_chainage(grid):
        river, heads, stem = read_streams(grid, name, tables)
        river = with_locations(river, heads)
    else:
        top = flowlines.header_row(grid)
        if top is not None:
            table = flowlines.read_flowlines(grid, top, None if basin is None else str(basin))
        else:
            table = read_reaches(grid)
            refuse_inflows(tables)
        if lines is not None:
            table["line"] = lines[table.index - 1]
        river = River(name, complete(table, grid.name))
    river = with_locations(river, _gauges(pd.DataFrame(gauges), river.given))

    for places in PLACE_TABLES:
        place_grid = tables.grid(places.name) if tables else None
        if place_grid:
            table = read_places(place_grid, places.label, has_flow=places.adds_flow)
            river = with_place_rows(river, table, places.label, stem)
    too_fast = river.reaches.index[river.reaches.velocity_m_s > FASTEST_M_S]
    if len(too_fast):
        template = (
            "{name}: water runs at over {speed} in {reaches}. Check the units of flow and size."
        )
        warn(
            sentence(
                template,
                name=grid.name,
                speed=Quantity(FASTEST_M_S, "m/s"),
                reaches=listing(too_fast),
            )
        )
    return river


class CaseRiver(NamedTuple):
    """A study's river, and by reach those of the study's own columns that stand in its table of reaches."""

    river: River
    by_reach: pd.DataFrame


def read_case_river(
    tables: CaseFolder, river: Any, study_columns: Sequence[Column] = ()
) -> CaseRiver:
    """Read a study's river, with any table of places, unless it is given along streams.

    It is the `river` that was given, or else the folder's reaches, or its one file of flowlines.
    """
    grid = tables.grid("reaches") if river is None else None
    by_reach = None
    if grid and study_columns and flowlines.header_row(grid) is None:
        table = read_reaches(grid, more=columns_present(grid, study_columns))
        river = River(tables.name, complete(table, grid.name))
        by_reach = table[
            ["reach", *table.columns.intersection([column.name for column in study_columns])]
        ].copy()
    elif grid:
        river = river_in(grid, tables.name)
    elif river is None:
        river = _only_flowlines(tables)

    river = read_river(river, encoding=tables.encoding)
    places = tables.grid("places")
    if places:
        river = with_place_rows(river, read_places(places), "place")
    return CaseRiver(
        river, pd.DataFrame({"reach": river.reaches.index}) if by_reach is None else by_reach
    )


def _only_flowlines(tables: CaseFolder) -> Path:
    maps = (
        [path for path in sorted(tables.path.iterdir()) if gis.is_gis(path)]
        if tables.sheets is None
        else []
    )
    if len(maps) != 1:
        raise InputError(
            f"{tables.path} needs a table of reaches, or one file of flowlines. It has {listing(maps) or 'neither'}."
        )
    return maps[0]


def refuse_inflows(tables: CaseFolder | None) -> None:
    if tables and tables.grid("inflows"):
        raise InputError(
            f"{tables.path}: reaches between nodes give their own flows. Remove the table of inflows."
        )


def has_chainage(grid: Grid) -> bool:
    return (
        flowlines.header_row(grid) is None
        and _has(grid, Column("start_km"))
        and not _has(grid, JOINS[1])
    )


def _has(grid: Grid, column: Column) -> bool:
    return any(
        heading_of(cell, [column])
        for row in grid.rows[:20]
        for cell in row
        if not cells.is_number(cell)
    )


def _renamed(grid: Grid, columns: Mapping[str, str]) -> Grid:
    if not columns:
        return grid
    ours = {column_key(theirs): heading for theirs, heading in columns.items()}
    top = int(np.argmax([len(ours.keys() & set(map(column_key, row))) for row in grid.rows[:20]]))
    for theirs in columns:
        if column_key(theirs) not in map(column_key, grid.rows[top]):
            hint = suggestion(theirs, map(str, grid.rows[top]))
            raise InputError(f"columns: {grid.name} has no column {theirs!r}. {hint}")
    header = [ours.get(column_key(cell), cell) for cell in grid.rows[top]]
    return replace(grid, rows=[*grid.rows[:top], header, *grid.rows[top + 1 :]])


def _gauges(gauges: pd.DataFrame, given: pd.DataFrame) -> dict[str, Location]:
    """By site number. One that lies far from its own flowline is put at the middle of it."""
    locations = {}
    for gauge in gauges.itertuples():
        if gauge.reach in given.index:
            try:
                locations[gauge.place] = nearest(
                    given.loc[[gauge.reach]], gauge.longitude, gauge.latitude
                )
            except InputError:
                locations[gauge.place] = Location(reach=gauge.reach, fraction=0.5)
    return locations
