"""The flowlines of a published data set, as a table of reaches. `formats.py` lists the sets."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing, warn
from wqlab._io.grid import Grid
from wqlab._io.headers import Column, column_key, heading_of
from wqlab._io.tables import read_table
from wqlab.rivers._graph import connected_components, downstream_order, is_in_largest_component
from wqlab.rivers._read.columns import HEADER_SEARCH_ROWS, HYDRAULICS
from wqlab.rivers._read.formats import headings_for, pooled_headings
from wqlab.rivers._read.reaches import require_size
from wqlab.rivers._river import MONTHLY_FLOWS

_HYDRAULIC_NUMBERS = [column for column in HYDRAULICS if column.kind == "number"]
_COLUMNS = [
    Column("reach", "label", unique=True),
    Column("upstream", "label", default=""),
    Column("downstream", "label", default=""),
    Column("next", "label", default=""),  # the flowline below, where there are no nodes
    Column("stream", "label", default=""),
    Column("wbareatype", "label", default=""),  # the type of any water body that it lies in
    Column("length_m", default=np.nan),
    Column("peak_speed_m_s", default=np.nan),  # Jobson's velocity at the mean flow
    Column("residence_s", default=np.nan),  # the time that the mean flow takes through it
    Column("divergence", default=np.nan),
    Column("tidal", default=np.nan),  # above zero if it is tidal
    Column("lakefract", default=np.nan),  # above zero if it is in a lake
    *(Column(name, default=np.nan) for name in MONTHLY_FLOWS),
    # Missing values are negative codes, so the usual limits cannot apply.
    *(replace(column, above=None, minimum=None, maximum=None) for column in _HYDRAULIC_NUMBERS),
]
_MAY_BE_ZERO = {"slope", "side_slope", "storage_ratio", "dispersion_m2_s", *MONTHLY_FLOWS}
_MISSING_TEXTS = ("NA", "NULL")
_IGNORED = "note"  # a heading that the reader of tables passes over
_MIN_LENGTH_M = 1  # for a flowline whose length is given as zero

# NHDPlus's codes.
_MINOR_BRANCH = 2  # of `divergence`
_LAKE_TYPES = ["LakePond", "Reservoir"]  # of `wbareatype`


def header_row(grid: Grid) -> int | None:
    """Return the position of the header if these are flowlines, and otherwise None."""
    ids = headings_for("reach")
    for position, row in enumerate(grid.rows[:HEADER_SEARCH_ROWS]):
        if not ids.isdisjoint(map(column_key, row)):
            return position
    return None


def our_heading(heading: str) -> str | None:
    """Return wqlab's heading for a column of flowlines, or None if it is not used."""
    translated = pooled_headings().get(column_key(heading))
    if translated:
        return translated
    return heading if heading_of(heading, [Column("length_m"), *_HYDRAULIC_NUMBERS]) else None


def read_flowlines(grid: Grid, header_at: int, basin_of: str | None) -> pd.DataFrame:
    """Return the largest basin, or that of the flowline `basin_of`, as reaches between nodes.

    The index counts the grid's rows, so that each reach can be matched with its line on the map.
    """
    require_size(len(grid.rows), grid.name)
    table = read_table(_with_our_headings(grid, header_at), _COLUMNS)
    if table.empty:
        raise InputError(f"{grid.name} has no flowlines.")

    table = _with_nodes(table)
    _require_network(table, grid.name)
    table = _without_missing_codes(table)
    table = _with_flows(table, grid.name)
    table = _with_lakes_and_tides(table)
    table = _one_basin(table, basin_of, grid.name)
    # A fall in a data set's flow is no withdrawal. Every set of flowlines needs this column.
    table = table.assign(stated_withdrawal_m3_s=0.0)
    return _with_chainage(table, grid.name)


def _with_our_headings(grid: Grid, header_at: int) -> Grid:
    """Translate the header, and empty the cells that say that they are missing."""
    header: list[str] = []
    for cell in grid.rows[header_at]:
        heading = our_heading(str(cell))
        header.append(heading if heading and heading not in header else _IGNORED)

    rows = [header]
    for row in grid.rows[header_at + 1 :]:
        rows.append(["" if cell in _MISSING_TEXTS else cell for cell in row])
    return Grid(grid.name, rows, grid.row_numbers[header_at:], grid.separator)


def _with_nodes(table: pd.DataFrame) -> pd.DataFrame:
    """If flowlines name only the next one down, name the node at the top of each after it."""
    if (table.upstream != "").any() or (table.next == "").all():
        return table
    is_outlet = ~table.next.isin(table.reach)
    downstream = table.next.mask(is_outlet, "below " + table.reach)
    return table.assign(upstream=table.reach, downstream=downstream)


def _require_network(table: pd.DataFrame, name: str) -> None:
    lacks = {
        "FromNode and ToNode": (table.upstream == "") | (table.downstream == ""),
        "length": ~(table.length_m >= 0),
    }
    for attribute, is_lacking in lacks.items():
        if is_lacking.any():
            raise InputError(
                f"{name}: flowline {listing(table.reach[is_lacking])} has no {attribute}. "
                "Export the network's flowlines with their value-added attributes."
            )


def _without_missing_codes(table: pd.DataFrame) -> pd.DataFrame:
    """Put NaN for each negative number, and for each zero that cannot be a real value."""
    table = table.copy()
    for name in table.select_dtypes("number"):
        is_real = table[name] >= 0 if name in _MAY_BE_ZERO else table[name] > 0
        table[name] = table[name].where(is_real)
    return table.assign(length_m=table.length_m.fillna(_MIN_LENGTH_M))


def _with_flows(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Use the mean flows. One that is missing is left to be estimated, where it can be."""
    flow_m3_s = table.flow_m3_s.fillna(table.mean_flow_m3_s)
    lacks_flow = flow_m3_s.isna()
    lacks_area = table.drainage_km2.isna()
    if (lacks_flow & lacks_area).all():
        raise InputError(
            f"{name} has no flows (QE_MA, DIS_AV_CMS) "
            "and no drainage areas (TotDASqKM, UPLAND_SKM)."
        )
    if lacks_flow.all():
        warn(
            f"{name} has no flows, so they are guessed from its drainage areas. "
            "Scale the river to a gauge."
        )

    is_head = ~table.upstream.isin(table.downstream)
    is_dry = lacks_flow & ((table.divergence == _MINOR_BRANCH) | (is_head & lacks_area))
    return table.assign(flow_m3_s=flow_m3_s.mask(is_dry, 0))


def _with_lakes_and_tides(table: pd.DataFrame) -> pd.DataFrame:
    """Give each reach its `kind`. One that is in a lake and has no velocity is a pool."""
    is_in_lake = table.wbareatype.isin(_LAKE_TYPES) | table.lakefract.notna()
    is_pool = is_in_lake & table.peak_speed_m_s.isna()
    volume_m3 = (table.residence_s * table.mean_flow_m3_s).where(is_pool)
    return table.assign(
        kind=np.select([table.tidal.notna(), is_pool], ["tidal", "pool"], ""),
        pool_volume_m3=table.pool_volume_m3.fillna(volume_m3),
    )


def _one_basin(table: pd.DataFrame, basin_of: str | None, name: str) -> pd.DataFrame:
    """Keep one connected basin. An export is clipped by a box, and so holds pieces of others."""
    if basin_of is not None:
        is_named = table.reach == basin_of
        if not is_named.any():
            raise InputError(f"basin_of: {name} has no flowline {basin_of}.")
        component = connected_components(table)
        return table[component == component[is_named][0]]

    is_kept = is_in_largest_component(table)
    left_out = table.reach[~is_kept]
    if len(left_out):
        warn(
            f"{name}: {len(left_out):,} flowlines do not join the largest basin, and are left out: "
            f"{listing(left_out, 4)}. Name one as basin_of to read its basin instead."
        )
    return table[is_kept]


def _with_chainage(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Add the distances up each named stream from its mouth, along its main channel."""
    columns = ["upstream", "downstream", "stream", "length_m", "divergence"]
    flowlines = list(table[columns].itertuples(index=False))

    start_m = np.full(len(table), np.nan)
    above_mouth_m: dict[tuple[str, str], float] = {}  # by node and stream
    for row in downstream_order(table.set_axis(table.reach), name)[::-1].tolist():
        flowline = flowlines[row]
        if flowline.stream and flowline.divergence != _MINOR_BRANCH:
            end_m = above_mouth_m.get((flowline.downstream, flowline.stream), 0)
            start_m[row] = end_m + flowline.length_m
            above_mouth_m[flowline.upstream, flowline.stream] = start_m[row]
    return table.assign(start_km=start_m / 1000, end_km=(start_m - table.length_m) / 1000)
