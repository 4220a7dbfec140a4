"""A table of reaches between named nodes, and the checks that any river's reaches must pass."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing
from wqlab._io.case_tables import STUDY_COLUMNS
from wqlab._io.grid import Grid
from wqlab._io.headers import REQUIRED, Column, column_key
from wqlab._io.tables import read_table, row_error
from wqlab.rivers._graph import is_in_largest_component
from wqlab.rivers._read.columns import (
    EXACTLY_NAMED,
    HEADER_SEARCH_ROWS,
    HYDRAULICS,
    MAX_MANNING_N,
    TOPOLOGY,
)
from wqlab.rivers._read.shapes import as_single_lines

MAX_REACHES = 500_000
_STUDY_COLUMNS = [Column(name, "cell", default=None) for name in STUDY_COLUMNS]
_KINDS = ["", "pool", "tidal"]
_KIND_SYNONYMS = {"lake": "pool", "reservoir": "pool", "river": ""}


def read_allowing_study_columns(grid: Grid, columns: Sequence[Column]) -> pd.DataFrame:
    """Read a table in which a study's columns may stand too, with no warning of those."""
    return read_table(grid, [*columns, *_named_exactly(grid, _STUDY_COLUMNS)])


def read_reaches(
    grid: Grid, needed: Sequence[str] = (), more: Sequence[Column] | None = None
) -> pd.DataFrame:
    """Read reaches between nodes. Every row must fill the `needed` columns.

    A study may have `more` columns read and checked. Otherwise any of its columns are passed over.
    """
    require_size(len(grid.rows), grid.name)
    columns = list(TOPOLOGY)
    for column in HYDRAULICS:
        if column.name in needed:
            columns.append(replace(column, default=REQUIRED))
        elif column.name == "manning_n":
            columns.append(replace(column, maximum=None))  # checked below
        else:
            columns.append(column)
    columns += _named_exactly(grid, EXACTLY_NAMED)
    columns += _named_exactly(grid, _STUDY_COLUMNS) if more is None else more
    table = read_table(_with_length_unit_apart(grid), columns)

    # Beside a velocity, a roughness may be whatever gives that velocity. A lake's is huge.
    is_too_rough = (table.manning_n > MAX_MANNING_N) & table.velocity_m_s.isna()
    if is_too_rough.any():
        row = is_too_rough.idxmax()
        problem = f"manning_n must be at most {MAX_MANNING_N}, not {table.manning_n[row]:g}."
        raise row_error(table, row, f"{problem} Is it Strickler's 1/n?")
    if table.empty:
        raise InputError(f"{grid.name} has no reaches.")
    standardise_kinds(table)
    return table


def require_size(row_count: int, name: str) -> None:
    """Refuse a table with too many reaches."""
    if row_count > MAX_REACHES:
        raise InputError(
            f"{name} has {row_count:,} reaches, and the limit is {MAX_REACHES:,}. "
            "Clip it to your basin."
        )


def standardise_kinds(table: pd.DataFrame) -> None:
    """Rewrite the column `kind` in place as "pool", "tidal" or "", and refuse any other."""
    table["kind"] = table.kind.str.casefold().replace(_KIND_SYNONYMS)
    is_unknown = ~table.kind.isin(_KINDS)
    if is_unknown.any():
        row = is_unknown.idxmax()
        problem = f"kind is {table.kind[row]!r}. It may be pool, tidal or empty."
        raise row_error(table, row, f"{problem} If the column is something else, rename it 'note'.")


def as_given(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return reaches as `River.given` has them: by label, with every column, and in one piece."""
    columns = [*TOPOLOGY, *HYDRAULICS, *EXACTLY_NAMED]
    given = pd.DataFrame(
        {column.name: table.get(column.name, column.default) for column in columns}
    )
    given = given.set_axis(table.reach.tolist())
    given = given.astype({column.name: float for column in columns if column.kind == "number"})
    given["flow_m3_s"] = given.flow_m3_s.fillna(given.mean_flow_m3_s)

    given["line"] = pd.Series(_parse_lines(given.line, name), given.index, object)
    if given.line.notna().any():
        given["line"] = as_single_lines(given.line.to_numpy())
        given["line"] = _lines_running_downstream(given)

    detached = given[~is_in_largest_component(given)]
    if len(detached):
        nodes = dict.fromkeys([*detached.upstream, *detached.downstream])
        raise InputError(
            f"{name}: reach {listing(detached.index)} is not connected to the rest. "
            f"Check the names of nodes {listing(nodes)}."
        )
    return given


def _with_length_unit_apart(grid: Grid) -> Grid:
    """Part the words of the heading "lengthkm", which a table may have kept from a data set."""
    rows = list(grid.rows)
    for i, row in enumerate(grid.rows[:HEADER_SEARCH_ROWS]):
        rows[i] = ["length (km)" if str(cell).casefold() == "lengthkm" else cell for cell in row]
    return replace(grid, rows=rows)


def _named_exactly(grid: Grid, columns: Sequence[Column]) -> list[Column]:
    """Return those of the columns whose very names are among the grid's headings."""
    keys: set[str] = set()
    for row in grid.rows[:HEADER_SEARCH_ROWS]:
        keys.update(map(column_key, row))
    return [column for column in columns if column_key(column.name) in keys]


def _parse_lines(cells: pd.Series, name: str) -> list:
    """Return a shapely LineString or None for each cell, which may hold one already, or its WKT."""
    if not any(isinstance(cell, str) and cell for cell in cells):
        return [cell or None for cell in cells]
    import shapely

    lines = shapely.from_wkt(cells.replace("", None).to_numpy(object), on_invalid="ignore")
    is_wrong = (cells != "") & (shapely.get_type_id(lines) != shapely.GeometryType.LINESTRING)
    if is_wrong.any():
        raise InputError(
            f"{name}: the line of reach {is_wrong.idxmax()} is not a LINESTRING "
            "of longitudes and latitudes."
        )
    return list(lines)


def _lines_running_downstream(given: pd.DataFrame) -> np.ndarray:
    """Reverse each line that was drawn upstream. A neighbouring line shows which end is which."""
    import shapely

    drawn = given[given.line.notna()]
    rows = pd.Series(np.flatnonzero(given.line.notna()))
    row_below = given.downstream.map(rows.groupby(drawn.upstream.to_numpy()).first())
    row_above = given.upstream.map(rows.groupby(drawn.downstream.to_numpy()).first())

    # The neighbour is a reach below, if there is one. The line should end at that, and start at
    # one above.
    lines = given.line.to_numpy()
    neighbour_rows = row_below.fillna(row_above)
    neighbours = np.where(neighbour_rows.notna(), lines[neighbour_rows.fillna(0).astype(int)], None)
    start_gap = shapely.distance(shapely.get_point(lines, 0), neighbours)
    end_gap = shapely.distance(shapely.get_point(lines, -1), neighbours)
    is_reversed = np.where(row_below.notna(), start_gap < end_gap, end_gap < start_gap)
    return np.where(is_reversed, shapely.reverse(lines), lines)
