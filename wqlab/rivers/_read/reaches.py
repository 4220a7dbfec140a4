"""The columns of a river's reaches, and the table of them that joins named nodes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing
from wqlab._io.case_tables import STUDY_COLUMNS
from wqlab._io.grid import Grid
from wqlab._io.headers import REQUIRED, Column, column_key
from wqlab._io.tables import read_table, row_error
from wqlab.rivers._graph import in_largest_piece
from wqlab.rivers._read.columns import HYDRAULICS, JOINS, RARE, ROUGHEST, ROUGHNESS

MAX_REACHES = 500_000
_OF_STUDIES = [Column(name, "cell", default=None) for name in STUDY_COLUMNS]


def _known(grid: Grid, columns: Sequence[Column]) -> list[Column]:
    """Those of the columns that the grid names exactly."""
    keys = {column_key(cell) for row in grid.rows[:20] for cell in row}
    return [column for column in columns if column_key(column.name) in keys]


def read_beside_studies(grid: Grid, columns: Sequence[Column]) -> pd.DataFrame:
    """A table in which a study's own columns may stand too."""
    return read_table(grid, [*columns, *_known(grid, _OF_STUDIES)])


def read_reaches(
    grid: Grid, needed: Sequence[str] = (), more: Sequence[Column] | None = None
) -> pd.DataFrame:
    """Every row must fill the `needed` columns. A study may read `more`."""
    require_size(len(grid.rows), grid.name)
    columns = [replace(c, default=REQUIRED) if c.name in needed else c for c in HYDRAULICS]
    # Beside a velocity, a roughness may be whatever gives that velocity. A lake's is huge.
    columns = [replace(c, maximum=None) if c is ROUGHNESS else c for c in columns]
    columns = [*JOINS, *columns, *_known(grid, RARE)]
    table = (
        read_beside_studies(grid, columns) if more is None else read_table(grid, [*columns, *more])
    )
    for row, n in table.manning_n[(table.manning_n > ROUGHEST) & table.velocity_m_s.isna()].items():
        raise row_error(
            table, row, f"manning_n must be at most {ROUGHEST}, not {n:g}. Is it Strickler's 1/n?"
        )
    if table.empty:
        raise InputError(f"{grid.name} has no reaches.")
    require_kinds(table)
    return table


def require_size(rows: int, name: str) -> None:
    if rows > MAX_REACHES:
        raise InputError(
            f"{name} has {rows:,} reaches, and the limit is {MAX_REACHES:,}. Clip it to your basin."
        )


def require_kinds(table: pd.DataFrame) -> None:
    table["kind"] = table.kind.str.casefold().replace(
        {"lake": "pool", "reservoir": "pool", "river": ""}
    )
    for row, kind in table.kind[~table.kind.isin(["", "pool", "tidal"])].items():
        raise row_error(table, row, f"kind is {kind!r}. It may be pool, tidal or empty.")


def complete(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """As `River.given`: by label, with every column, and in one piece."""
    columns = {c.name: table.get(c.name, c.default) for c in (*JOINS, *HYDRAULICS, *RARE)}
    given = pd.DataFrame(columns).set_axis(table.reach.tolist())
    given = given.astype(
        {c.name: float for c in (*JOINS, *HYDRAULICS, *RARE) if c.kind == "number"}
    )
    given["flow_m3_s"] = given.flow_m3_s.fillna(given.mean_flow_m3_s)
    given["line"] = pd.Series(_lines(given.line, name), given.index, object)
    if given.line.notna().all():
        given["line"] = _downstream_lines(given)
    if not (joined := in_largest_piece(given)).all():
        loose = given[~joined]
        raise InputError(
            f"{name}: reach {listing(loose.index)} is not connected to the rest. Check the names of nodes "
            f"{listing(dict.fromkeys([*loose.upstream, *loose.downstream]))}."
        )
    return given


def _downstream_lines(given: pd.DataFrame) -> np.ndarray:
    """A line that was drawn upstream is turned around. Its neighbour shows which end is which."""
    import shapely

    lines, rows = given.line.to_numpy(), pd.Series(np.arange(len(given)))
    below = given.downstream.map(rows.groupby(given.upstream.to_numpy()).first())
    above = given.upstream.map(rows.groupby(given.downstream.to_numpy()).first())
    neighbour = lines[below.fillna(above).fillna(0).to_numpy(int)]
    start, end = (shapely.distance(shapely.get_point(lines, k), neighbour) for k in (0, -1))
    return np.where(
        np.where(below.notna(), start < end, end < start), shapely.reverse(lines), lines
    )


def _lines(cells: pd.Series, name: str) -> list:
    if not any(isinstance(cell, str) and cell for cell in cells):
        return [cell or None for cell in cells]
    import shapely

    lines = shapely.from_wkt(cells.replace("", None).to_numpy(object), on_invalid="ignore")
    for reach in cells.index[
        (cells != "") & (shapely.get_type_id(lines) != shapely.GeometryType.LINESTRING)
    ]:
        raise InputError(
            f"{name}: the line of reach {reach} is not a LINESTRING of longitudes and latitudes."
        )
    return list(lines)
