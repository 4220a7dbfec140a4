"""Open a river's source, tell which form its table of reaches has, and read it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, listing, muted, suggestion, warn
from wqlab._core._result import carries_warnings
from wqlab._core._text import Quantity, sentence
from wqlab._io import cells
from wqlab._io.case_tables import PLACE_TABLES
from wqlab._io.folder import CaseFolder, is_case
from wqlab._io.grid import Grid, load_grid
from wqlab._io.headers import Column, column_key, heading_of
from wqlab._io.tables import columns_present
from wqlab.rivers._places import Location, PlaceLike, PlacesLike, locate_point
from wqlab.rivers._read import flowlines, gis, links
from wqlab.rivers._read.columns import HEADER_SEARCH_ROWS, UPSTREAM
from wqlab.rivers._read.fields import (
    Layout,
    fields_to_read,
    find_layout,
    grid_of_features,
    plain_id,
)
from wqlab.rivers._read.gis_files import data_sets_beside_tables
from wqlab.rivers._read.lines import JOIN_WITHIN_M, Joining, geodesic_lengths_m
from wqlab.rivers._read.one_flow import KnownFlow, known_flow, scaled_to, with_flows
from wqlab.rivers._read.reaches import as_given, read_reaches
from wqlab.rivers._read.rows import read_places, with_place_rows
from wqlab.rivers._read.streams import read_streams
from wqlab.rivers._relations import MAX_VELOCITY_M_S
from wqlab.rivers._river import (
    River,
    as_edited,
    locate_place,
    warn_of_reconciliation,
    with_locations,
    with_withdrawals,
)

RiverLike: TypeAlias = River | TableLike
"""A `River`, or anything that `read_river` reads: a table of reaches, a folder or a workbook of
tables, or a file of flowlines."""


class _OpenedSource(NamedTuple):
    """A river's table of reaches, and whatever came with it."""

    name: str
    grid: Grid
    tables: CaseFolder | None = None  # the others of its folder or workbook
    features: gis.GisRiver | None = None  # the lines and gauges of its GIS file
    columns: Mapping[str, str] | None = None  # the renaming that its headings have had
    joining: Joining = Joining()  # how to join its lines, if they are all that it has


class CaseRiver(NamedTuple):
    """A study's river, and those of the study's columns that stand in its table of reaches."""

    river: River
    by_reach: pd.DataFrame


@carries_warnings
def read_river(
    source: RiverLike,
    *,
    places: TableLike | Mapping[str, PlaceLike] | None = None,
    columns: Mapping[str, str] | None = None,
    layer: str | None = None,
    basin_of: str | None = None,
    outlet: PlacesLike | None = None,
    join_within_m: float = JOIN_WITHIN_M,
    outlet_flow_m3_s: float | None = None,
    gauge: PlaceLike | None = None,
    gauge_m3_s: float | None = None,
    encoding: str | None = None,
) -> River:
    """Read a river, and estimate whatever its files do not give.

    The manual's page on rivers describes the columns of each form, and the estimates.

    Parameters
    ----------
    source : RiverLike
        A table of reaches, between nodes or along streams. Or a folder or a workbook with tables
        named `reaches`, `inflows` and `places`. Or mapped flowlines: a GIS file, a geodatabase, a
        folder or a zip as downloaded, a GeoDataFrame, or CSV. A `River` is taken as it is.
    places : TableLike or mapping of str to PlaceLike, optional
        Places to name on the river: a table of them, a GIS layer or a GeoDataFrame of points, or
        a mapping as for `River.with_places`.
    columns : mapping of str to str, optional
        For each heading of yours, wqlab's, which may carry a unit: `{"Qmean": "flow (cfs)"}`.
    layer : str, optional
        The layer of the flowlines, in a file, a folder or a zip that has several sets of them.
    basin_of : str, optional
        The label of a flowline whose basin is kept. By default, the largest basin is.
    outlet : PlacesLike, optional
        Where a river of lines alone ends: the label of a line, `(longitude, latitude)`, or a list
        of those for several mouths. By default, it is found from the way that the lines are drawn.
    join_within_m : float
        The widest gap across which the loose end of a line joins another, for lines alone, in m.
    outlet_flow_m3_s : float, optional
        The flow at the river's end, in m³/s. If the source has no flows, all follow from this one,
        by drainage area or else by the length of channel upstream. If it has, they are scaled.
    gauge : PlaceLike, optional
        A place whose flow is known, to use in the same way instead of the outlet.
    gauge_m3_s : float, optional
        That flow, in m³/s.
    encoding : str, optional
        The text encoding of the tables and shapefiles. By default, it is detected.

    Returns
    -------
    River
        The reaches with every gap filled, the origin of each value, and the named places.

    Raises
    ------
    InputError
        If a file cannot be read, a value is impossible, or the reaches form a loop or do not join.

    Examples
    --------
    >>> import pandas as pd
    >>> from wqlab import rivers
    >>> reaches = pd.DataFrame({"reach": ["A"], "upstream": "mill", "downstream": "town"})
    >>> reaches = reaches.assign(length_m=9000, flow_m3_s=4, width_m=16, depth_m=0.5)
    >>> river = rivers.read_river(reaches)
    >>> print(river.travel.loc["A"].to_dict())
    {'velocity_m_s': 0.5, 'hours': 5.0, 'to_end_h': 5.0, 'to_end_km': 9.0}
    """
    known = known_flow(outlet_flow_m3_s, gauge, gauge_m3_s)
    joining = Joining(outlet, _checks.number("join_within_m", join_within_m, minimum=0))
    if isinstance(source, River):
        joining.refuse_if_set(source.name)
        river = as_edited(source)
    else:
        opened = _open(source, layer, encoding, partial(fields_to_read, columns=columns))
        opened = opened._replace(joining=joining)
        if columns:
            renamed = _with_headings_renamed(opened.grid, columns)
            opened = opened._replace(grid=renamed, columns=columns)
        if known and gauge is not None and not isinstance(gauge, Location):
            # A gauge may be a named place, and those are found on a river that has flows.
            with muted():
                draft = _build_river(opened, basin_of, KnownFlow(known.flow_m3_s))
                draft = _with_places(draft, places, encoding)
            known = known._replace(gauge=locate_place(draft, gauge))
        with gis.explaining_missing_lines(opened.features):
            river = _build_river(opened, basin_of, known)

    river = _with_places(river, places, encoding)
    return scaled_to(river, known) if known else river


def _with_places(
    river: River, places: TableLike | Mapping[str, PlaceLike] | None, encoding: str | None
) -> River:
    if places is None:
        return river
    if isinstance(places, Mapping):
        return river.with_places(places) if places else river
    grid = gis.load_places(places, encoding)
    return with_place_rows(river, read_places(grid), "place")


def read_case_river(
    tables: CaseFolder, river: RiverLike | None, study_columns: Sequence[Column] = ()
) -> CaseRiver:
    """Read a study's river, with any table of places, unless it is given along streams.

    It is the `river` that was given, or else the folder's reaches, or its one file of flowlines.
    """
    by_reach = None
    if river is None:
        grid = tables.grid("reaches")
        if not grid:
            river = _only_file_of_flowlines(tables)
        elif study_columns and find_layout(grid) is None:
            table = read_reaches(grid, more=columns_present(grid, study_columns))
            river = River(tables.name, as_given(table, grid.name))
            present = table.columns.intersection([column.name for column in study_columns])
            by_reach = table[["reach", *present]].copy()
        else:
            river = _build_river(_OpenedSource(tables.name, grid))

    river = read_river(river, encoding=tables.encoding)
    places = tables.grid("places")
    if places:
        river = with_place_rows(river, read_places(places), "place")
    if by_reach is None:
        by_reach = pd.DataFrame({"reach": river.reaches.index})
    return CaseRiver(river, by_reach)


def has_chainage(grid: Grid) -> bool:
    """Return whether a table gives its reaches as distances along streams, and not by nodes."""
    if find_layout(grid) is not None:
        return False
    return _has_column(grid, Column("start_km")) and not _has_column(grid, UPSTREAM)


def refuse_inflows(tables: CaseFolder | None) -> None:
    """Refuse a table of inflows, which only a river along streams can use."""
    if tables and tables.grid("inflows"):
        raise InputError(
            f"{tables.path}: reaches between nodes give their own flows. "
            "Remove the table of inflows."
        )


def _open(
    source: TableLike, layer: str | None, encoding: str | None, choose_fields: gis.FieldChooser
) -> _OpenedSource:
    """Open a DataFrame, a folder or a workbook of tables, GIS data, or the file of one table."""
    if isinstance(source, pd.Series) and hasattr(source, "crs"):  # a GeoSeries
        source = source.to_frame("geometry")
    if isinstance(source, pd.DataFrame):
        if source.index.name == "reach" and "reach" not in source:
            source = source.reset_index()
        features = gis.read_frame(source, "The table of reaches")
        if features is None:
            return _OpenedSource("The river", load_grid(source, name="The table of reaches"))
        reaches = grid_of_features(features.attributes, "The table of reaches")
        return _OpenedSource("The river", reaches, features=features)

    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise InputError(
            f"A river is read from a path or a DataFrame, and not from a {type(source).__name__}."
        )
    path = Path(source).expanduser()
    name = path.resolve().stem

    tables = None
    if is_case(path):
        tables = CaseFolder.at(path, encoding)
        grid = tables.grid("reaches")
        if grid is not None:
            return _OpenedSource(name, grid, tables=tables)
        if not gis.is_gis(path):
            raise InputError(f"{path} has no table named reaches, and no file of flowlines.")
    if gis.is_gis(path):
        features = gis.read_gis(path, layer, encoding, choose_fields)
        grid = grid_of_features(features.attributes, str(path))
        return _OpenedSource(name, grid, tables, features)
    grid, features = gis.read_wkt(load_grid(path, encoding=encoding))
    return _OpenedSource(name, grid, features=features)


def _build_river(
    source: _OpenedSource, basin_of: str | None = None, known: KnownFlow | None = None
) -> River:
    """Make a river of the table of reaches, and name on it the places that came with that."""
    layout = find_layout(source.grid, source.columns, has_lines=source.features is not None)
    if layout is None:
        source.joining.refuse_if_set(source.grid.name)

    stem = None
    if layout is not None:
        given = _given_by_flowlines(source, layout, basin_of, known)
        river = River(source.name, given.assign(stated_withdrawal_m3_s=0.0))
        river = with_withdrawals(river, given.stated_withdrawal_m3_s)
    elif has_chainage(source.grid):
        river, stem = read_streams(source.grid, source.name, source.tables)
    else:
        given = _given_between_nodes(source)
        river = River(source.name, with_flows(given, source.grid.name, known))

    if source.features is not None:
        river = with_locations(river, _locate_gauges(source.features.gauges, river.given))
    for places in PLACE_TABLES:
        grid = source.tables.grid(places.name) if source.tables else None
        if grid:
            table = read_places(grid, places.label, has_flow=places.adds_flow)
            river = with_place_rows(river, table, places.label, stem)

    warn_of_reconciliation(river, source.grid.name)
    _warn_of_impossible_velocities(river, source.grid.name)
    return river


def _given_by_flowlines(
    source: _OpenedSource, layout: Layout, basin_of: str | None, known: KnownFlow | None
) -> pd.DataFrame:
    """Return `River.given`, from a data set's flowlines or from lines alone."""
    label = None if basin_of is None else plain_id(str(basin_of))
    table = flowlines.read_flowlines(
        source.grid, layout, source.features, label, known, source.joining
    )
    return as_given(table, source.grid.name)


def _given_between_nodes(source: _OpenedSource) -> pd.DataFrame:
    """Return `River.given`, from a user's table of reaches between nodes, and any lines of it."""
    if source.features is None:
        table = read_reaches(source.grid)
        refuse_inflows(source.tables)
    else:
        lines = source.features.lines
        table = read_reaches(_with_lengths_of_lines(source.grid, lines))
        table["line"] = lines[np.searchsorted(source.grid.row_numbers[1:], table.index)]
        links.warn_of_disagreements(table, source.grid.name)
    return as_given(table, source.grid.name)


def _with_lengths_of_lines(grid: Grid, lines: np.ndarray) -> Grid:
    """Add a column of the lines' lengths to a map's table, if it has no lengths."""
    header = grid.rows[0]
    if _has_column(grid, Column("length_m")) or "lengthkm" in map(column_key, header):
        return grid
    lengths_m = geodesic_lengths_m(lines)
    column = ["length_m", *("" if np.isnan(length) else length for length in lengths_m)]
    return replace(grid, rows=[[*row, cell] for row, cell in zip(grid.rows, column, strict=True)])


def _locate_gauges(gauges: pd.DataFrame, given: pd.DataFrame) -> dict[str, Location]:
    """Locate gauges by site number. One that lies far from its flowline goes at its middle."""
    locations = {}
    for gauge in gauges.itertuples():
        if gauge.reach in given.index:
            flowline = given.loc[[gauge.reach]]
            try:
                locations[gauge.place] = locate_point(flowline, gauge.longitude, gauge.latitude)
            except InputError:
                locations[gauge.place] = Location(reach=gauge.reach, fraction=0.5)
    return locations


def _warn_of_impossible_velocities(river: River, source_name: str) -> None:
    too_fast = river.reaches.index[river.reaches.velocity_m_s > MAX_VELOCITY_M_S]
    if len(too_fast):
        message = sentence(
            "{name}: water runs at over {speed} in {reaches}. Check the units of flow and size.",
            name=source_name,
            speed=Quantity(MAX_VELOCITY_M_S, "m/s"),
            reaches=listing(too_fast),
        )
        warn(message)


def _only_file_of_flowlines(tables: CaseFolder) -> Path:
    is_workbook = tables.sheets is not None
    paths = [] if is_workbook else data_sets_beside_tables(tables.path)
    if len(paths) != 1:
        raise InputError(
            f"{tables.path} needs a table of reaches, or one file of flowlines. "
            f"It has {listing(paths) or 'neither'}."
        )
    return paths[0]


def _has_column(grid: Grid, column: Column) -> bool:
    for row in grid.rows[:HEADER_SEARCH_ROWS]:
        if any(heading_of(cell, [column]) for cell in row if not cells.is_number(cell)):
            return True
    return False


def _with_headings_renamed(grid: Grid, columns: Mapping[str, str]) -> Grid:
    """Put wqlab's headings for the user's. The header is the row that has the most of those."""
    renamed = {column_key(theirs): ours for theirs, ours in columns.items()}
    keys_by_row = [set(map(column_key, row)) for row in grid.rows[:HEADER_SEARCH_ROWS]]
    header_at = int(np.argmax([len(keys & renamed.keys()) for keys in keys_by_row]))

    for theirs in columns:
        if column_key(theirs) not in keys_by_row[header_at]:
            hint = suggestion(theirs, map(str, grid.rows[header_at]))
            raise InputError(f"columns: {grid.name} has no column {theirs!r}. {hint}")

    rows = list(grid.rows)
    header = rows[header_at]
    # A heading that is there as written is the only one meant: OBJECT_ID, and not OBJECTID too.
    loose = {column_key(theirs): ours for theirs, ours in columns.items() if theirs not in header}
    rows[header_at] = [columns.get(cell) or loose.get(column_key(cell), cell) for cell in header]
    return replace(grid, rows=rows)
