"""The one reader of flowlines: from a data set's fields and lines to a table of reaches.

1. Read the fields under wqlab's headings (`fields.py`, by what `formats.py` says of the data set).
2. Join the flowlines by their nodes or their next ids (`links.py`), or else by their lines alone
   (`lines.py`), and keep one basin.
3. Take the flows, or work them out from one that is known (`one_flow.py`).
4. Find the lakes, the tides, the canals and the pipelines (`water_bodies.py`).
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing, warn
from wqlab._io.grid import Grid
from wqlab.rivers._graph import connected_components, downstream_order, is_in_largest_component
from wqlab.rivers._read import links, water_bodies
from wqlab.rivers._read.fields import Layout, read_fields
from wqlab.rivers._read.gis import GisRiver
from wqlab.rivers._read.lines import Joining, geodesic_lengths_m, network_from_lines
from wqlab.rivers._read.one_flow import KnownFlow, with_flows
from wqlab.rivers._read.reaches import require_size
from wqlab.rivers._relations import FITTED
from wqlab.rivers._river import MONTHLY_FLOWS

_MAY_BE_ZERO = {"slope", "side_slope", "storage_ratio", "dispersion_m2_s", "local_area_km2"}
_MAY_BE_ZERO |= {"length_m", "flow_m3_s", "mean_flow_m3_s", *MONTHLY_FLOWS}
_SHARED_BY_LENGTH = ["length_m", "local_area_km2", "residence_s", "pool_volume_m3"]
_SHARED_BY_LENGTH += ["stated_withdrawal_m3_s"]
_MIN_LENGTH_M = 1  # for a flowline whose length is given as zero
_MINOR_BRANCH = 2  # NHDPlus's code, in `divergence`


def read_flowlines(
    grid: Grid,
    layout: Layout,
    features: GisRiver | None,
    basin_of: str | None,
    known: KnownFlow | None,
    joining: Joining,
) -> pd.DataFrame:
    """Return the largest basin, or that of the flowline `basin_of`, as reaches between nodes.

    `features` are those of the map, if the grid came from one.
    """
    name = grid.name
    require_size(len(grid.rows), name)
    table = read_fields(grid, layout, None if features is None else features.attributes)
    if table.empty:
        raise InputError(f"{name} has no flowlines.")
    table["line"] = None if features is None else features.lines

    table = water_bodies.with_types(table, layout.format)
    table = _without_missing_codes(_with_labels(table))
    table = water_bodies.without_coastlines(table, name)
    table = _as_one_basin(table, basin_of, joining, name)
    table = table.set_axis(table.reach.tolist())
    links.warn_of_disagreements(table, name)

    order = downstream_order(table, name)
    table = _with_drainage_areas(table, order, name)
    table = _with_flows(table, name, known)
    table = water_bodies.with_kinds(table, order, name)
    table = _with_modelled_channels(table)
    # A fall in a data set's flow is no withdrawal. Every set of flowlines needs this column.
    table["stated_withdrawal_m3_s"] = table.stated_withdrawal_m3_s.fillna(0.0)
    return _with_chainage(table, order)


def _with_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Label each flowline that has no id by its row."""
    is_blank = table.reach == ""
    is_blank |= len(table) > 1 and (table.reach == "0").all()  # a GIS's field Id, never filled in
    if not is_blank.any():
        return table
    rows = table.index.astype(str).to_series(index=table.index)
    return table.assign(
        reach=table.reach.mask(is_blank, rows if is_blank.all() else "line " + rows)
    )


def _without_missing_codes(table: pd.DataFrame) -> pd.DataFrame:
    """Put NaN for each negative number, and for each zero that cannot be a real value."""
    table = table.copy()
    for name in table.select_dtypes("number"):
        is_real = table[name] >= 0 if name in _MAY_BE_ZERO else table[name] > 0
        table[name] = table[name].where(is_real)
    return table


def _as_one_basin(
    table: pd.DataFrame, basin_of: str | None, joining: Joining, name: str
) -> pd.DataFrame:
    """Return the reaches of one basin, each with its nodes and its length."""
    linked = links.with_nodes(table, name)
    if linked is not None:
        joining.refuse_if_set(name)
        return _with_lengths(_one_basin(linked, basin_of, name), name)
    if table.line.isna().all():
        raise InputError(
            f"{name} does not say how its flowlines join. It needs a from-node and a to-node (such "
            "as FromNode and ToNode), or the id of the next flowline in the table, or lines on a "
            "map. Export those, or name their fields in read_river's columns."
        )
    return _with_lengths(_joined_by_lines(table, basin_of, joining, name), name)


def _joined_by_lines(
    table: pd.DataFrame, basin_of: str | None, joining: Joining, name: str
) -> pd.DataFrame:
    """Join flowlines where their lines meet. One that is cut there shares out what it holds."""
    lines = table.line.to_numpy()
    network = network_from_lines(
        lines, name, labels=table.reach.tolist(), basin_of=basin_of, **joining._asdict()
    )
    rows = network.row.to_numpy()
    share = network.length_m / geodesic_lengths_m(lines)[rows]

    reaches = table.iloc[rows].reset_index(drop=True)
    reaches[_SHARED_BY_LENGTH] = reaches[_SHARED_BY_LENGTH].mul(share, axis=0)
    return reaches.assign(
        **network[["reach", "upstream", "downstream", "line"]],
        length_m=reaches.length_m.fillna(network.length_m),
    )


def _one_basin(table: pd.DataFrame, basin_of: str | None, name: str) -> pd.DataFrame:
    """Keep one connected basin. An export is clipped by a box, and so holds pieces of others."""
    if basin_of is not None:
        is_named = table.reach == basin_of
        if not is_named.any():
            raise InputError(f"basin_of: {name} has no flowline {basin_of} in its network.")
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


def _with_lengths(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Take each length that is not stated from its line."""
    length_m = table.length_m.copy()
    is_measured = length_m.isna() & table.line.notna()
    if is_measured.any():
        length_m[is_measured] = geodesic_lengths_m(table.line[is_measured].to_numpy())
    if length_m.isna().any():
        raise InputError(
            f"{name}: flowline {listing(table.reach[length_m.isna()])} has no length, and no line "
            "on a map. Export either, or name the field of lengths, as in "
            "columns={'Len': 'length (km)'}."
        )
    return table.assign(length_m=length_m.mask(length_m == 0, _MIN_LENGTH_M))


def _with_drainage_areas(table: pd.DataFrame, order: np.ndarray, name: str) -> pd.DataFrame:
    """With no flows and no drainage areas, add up the local areas down the main channels."""
    has_totals = table[["flow_m3_s", "mean_flow_m3_s", "drainage_km2"]].notna().any(axis=None)
    if has_totals or not (table.local_area_km2 > 0).any():
        return table
    warn(
        f"{name} has only each flowline's local area, so its drainage areas are sums of those. "
        "They are too small if the file lacks any part of the basin upstream."
    )

    # What arrives at a split goes on in equal parts, but not down a minor branch.
    is_main = table.divergence != _MINOR_BRANCH
    main_count = is_main.groupby(table.upstream).transform("sum")
    branch_count = is_main.groupby(table.upstream).transform("size")
    share = (is_main / main_count).fillna(1 / branch_count).tolist()

    starts = table.upstream.tolist()
    ends = table.downstream.tolist()
    drainage_km2 = table.local_area_km2.fillna(0).tolist()
    arriving_km2: dict[str, float] = defaultdict(float)
    for row in order.tolist():
        drainage_km2[row] += share[row] * arriving_km2[starts[row]]
        arriving_km2[ends[row]] += drainage_km2[row]
    return table.assign(drainage_km2=[area or np.nan for area in drainage_km2])


def _with_flows(table: pd.DataFrame, name: str, known: KnownFlow | None) -> pd.DataFrame:
    """Use the mean flows. One that is missing is left to be estimated, where it can be."""
    flow_m3_s = table.flow_m3_s.fillna(table.mean_flow_m3_s)
    lacks_flow = flow_m3_s.isna()
    lacks_area = table.drainage_km2.isna()
    if lacks_flow.all() and not lacks_area.all() and known is None:
        warn(
            f"{name} has no flows, so they are guessed from its drainage areas. "
            "Scale the river to a gauge."
        )

    is_head = ~table.upstream.isin(set(table.downstream.tolist()))
    is_dry = lacks_flow & ((table.divergence == _MINOR_BRANCH) | (is_head & lacks_area))
    table = table.assign(
        flow_m3_s=flow_m3_s.mask(is_dry, 0),
        mean_flow_m3_s=table.mean_flow_m3_s.where(table.mean_flow_m3_s > 0),  # Jobson divides by it
    )
    return with_flows(table, name, known) if known or lacks_flow.all() else table


def _with_modelled_channels(table: pd.DataFrame) -> pd.DataFrame:
    """Use a routing model's channels. They were not surveyed, and so have an estimate's error."""
    is_modelled = table.modelled_roughness.notna() & table.manning_n.isna()
    is_measured = table.velocity_m_s.notna() | table.depth_m.notna()
    is_estimate = is_modelled & ~is_measured & (table.kind == "")
    return table.assign(
        side_slope=table.side_slope.fillna(1 / table.bank_gradient),
        manning_n=table.manning_n.fillna(table.modelled_roughness),
        velocity_error=np.where(is_estimate, FITTED.velocity_error, np.nan),
    )


def _with_chainage(table: pd.DataFrame, order: np.ndarray) -> pd.DataFrame:
    """Add the distances up each named stream from its mouth, along its main channel."""
    starts = table.upstream.tolist()
    ends = table.downstream.tolist()
    streams = table.stream.where(table.divergence != _MINOR_BRANCH, "").tolist()
    lengths_m = table.length_m.tolist()

    start_m = np.full(len(table), np.nan)
    above_mouth_m: dict[tuple[str, str], float] = {}  # by node and stream
    for row in order[::-1].tolist():
        if streams[row]:
            start_m[row] = above_mouth_m.get((ends[row], streams[row]), 0) + lengths_m[row]
            above_mouth_m[starts[row], streams[row]] = start_m[row]
    return table.assign(start_km=start_m / 1000, end_km=(start_m - table.length_m) / 1000)
