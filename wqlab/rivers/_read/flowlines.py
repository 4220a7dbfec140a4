"""NHDPlus and HydroRIVERS flowlines, as a table of reaches."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing, warn
from wqlab._io.grid import Grid
from wqlab._io.headers import Column, column_key, heading_of
from wqlab._io.tables import read_table
from wqlab.rivers._graph import downstream_order, piece_of
from wqlab.rivers._read.reaches import HYDRAULICS, require_size
from wqlab.rivers._river import MONTHS

IDS = ("comid", "nhdplusid", "hyrivid")
_HEADINGS = {
    **dict.fromkeys(IDS, "reach"),
    **dict.fromkeys(("nextdown", "tocomid"), "next"),
    **dict.fromkeys(("totdasqkm", "uplandskm"), "drainage_km2"),
    **dict.fromkeys(("qema", "q0001e"), "mean flow (cfs)"),
    **dict.fromkeys(("vema", "v0001e"), "peak speed (ft/s)"),
    **{f"qe{month:02}": f"flow {month:02} (cfs)" for month in range(1, 13)},
    "fromnode": "upstream",
    "tonode": "downstream",
    "lengthkm": "length (km)",
    "disavcms": "mean_flow_m3_s",
    "gnisname": "stream",
    "totma": "residence (days)",
    **{name: name for name in ("divergence", "tidal", "wbareatype", "lakefract")},
}
_NUMBERS = [
    "length_m",
    "peak_speed_m_s",
    "residence_s",
    "divergence",
    "tidal",
    "lakefract",
    *MONTHS,
]
_COLUMNS = [
    Column("reach", "label", unique=True),
    *(
        Column(name, "label", default="")
        for name in ("upstream", "downstream", "next", "stream", "wbareatype")
    ),
    *(Column(name, default=np.nan) for name in _NUMBERS),
    # Missing values are negative codes, so the limits are checked afterwards.
    *(
        replace(column, above=None, minimum=None, maximum=None)
        for column in HYDRAULICS
        if column.kind == "number"
    ),
]


def header_row(grid: Grid) -> int | None:
    """Where the header is, if these are flowlines."""
    return next(
        (i for i, row in enumerate(grid.rows[:20]) if set(IDS) & set(map(column_key, row))), None
    )


def wanted(heading: str) -> str | None:
    """Our heading for one of theirs, if we use that column."""
    is_ours = heading_of(heading, [Column("length_m"), *HYDRAULICS[:-1]])
    return _HEADINGS.get(column_key(heading), heading if is_ours else None)


def read_flowlines(grid: Grid, top: int, outlet: str | None) -> pd.DataFrame:
    require_size(len(grid.rows), grid.name)
    header = [wanted(str(cell)) or "note" for cell in grid.rows[top]]
    header = ["note" if heading in header[:i] else heading for i, heading in enumerate(header)]
    blanked = [
        ["" if cell in ("NA", "NULL") else cell for cell in row] for row in grid.rows[top + 1 :]
    ]
    table = read_table(
        Grid(grid.name, [header, *blanked], grid.row_numbers[top:], grid.separator), _COLUMNS
    )
    if table.empty:
        raise InputError(f"{grid.name} has no flowlines.")
    if (table.upstream == "").all() and (table.next != "").any():
        is_last = ~table.next.isin(table.reach)
        table["upstream"], table["downstream"] = (
            table.reach,
            table.next.mask(is_last, "below " + table.reach),
        )
    lacking = {
        "FromNode and ToNode": table.upstream.eq("") | table.downstream.eq(""),
        "length": ~(table.length_m >= 0),
    }
    for what, found in lacking.items():
        if found.any():
            raise InputError(
                f"{grid.name}: flowline {listing(table.reach[found])} has no {what}. Export the network's flowlines "
                "with their value-added attributes."
            )
    for name in table.select_dtypes("number"):
        may_be_zero = name in ("slope", "side_slope", "storage_ratio", "dispersion_m2_s", *MONTHS)
        table[name] = table[name].where((table[name] > 0) | (may_be_zero & (table[name] == 0)))
    table["length_m"] = table.length_m.fillna(1)
    table["flow_m3_s"] = table.flow_m3_s.fillna(table.mean_flow_m3_s)
    is_minor, is_unknown = table.divergence == 2, table.flow_m3_s.isna()
    if (is_unknown & table.drainage_km2.isna()).all():
        raise InputError(
            f"{grid.name} has no flows (QE_MA, DIS_AV_CMS) and no drainage areas (TotDASqKM, UPLAND_SKM)."
        )
    if is_unknown.all():
        warn(
            f"{grid.name} has no flows, so they are guessed from its drainage areas. Scale the river to a gauge."
        )
    is_head = ~table.upstream.isin(table.downstream)
    table.loc[is_unknown & (is_minor | (is_head & table.drainage_km2.isna())), "flow_m3_s"] = 0

    in_lake = table.wbareatype.isin(["LakePond", "Reservoir"]) | table.lakefract.notna()
    is_pool = in_lake & table.peak_speed_m_s.isna()
    table["kind"] = np.select([table.tidal.notna(), is_pool], ["tidal", "pool"], "")
    table["pool_volume_m3"] = table.pool_volume_m3.fillna(
        (table.residence_s * table.mean_flow_m3_s).where(is_pool)
    )
    table = _one_basin(table, outlet, grid.name)
    return table.assign(**_chainage(table, grid.name))


def _one_basin(table: pd.DataFrame, outlet: str | None, name: str) -> pd.DataFrame:
    """An export is clipped by a box, and so holds pieces of other basins."""
    piece = piece_of(table)
    if outlet is not None:
        if not (table.reach == outlet).any():
            raise InputError(f"basin_of: {name} has no flowline {outlet}.")
        return table[piece == piece[table.reach == outlet][0]]
    if not (kept := piece == np.bincount(piece).argmax()).all():
        warn(
            f"{name}: {(~kept).sum():,} flowlines do not join the largest basin, and are left out: "
            f"{listing(table.reach[~kept], 4)}. Name one as basin_of to read its basin instead."
        )
    return table[kept]


def _chainage(table: pd.DataFrame, name: str) -> dict[str, Any]:
    """Distances up each named stream from its mouth, by its main channel."""
    start = np.full(len(table), np.nan)
    above_mouth: dict[tuple[str, str], float] = {}
    rows = list(
        table[["upstream", "downstream", "stream", "length_m", "divergence"]].itertuples(
            index=False
        )
    )
    for i in downstream_order(table.set_axis(table.reach), name)[::-1].tolist():
        if (r := rows[i]).stream and r.divergence != 2:
            start[i] = above_mouth[r.upstream, r.stream] = (
                above_mouth.get((r.downstream, r.stream), 0) + r.length_m
            )
    return {"start_km": start / 1000, "end_km": (start - table.length_m) / 1000}
