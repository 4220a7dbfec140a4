"""The tables of a river along streams: its reaches, its inflows, and where each tributary joins."""

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing
from wqlab._io.folder import CaseFolder
from wqlab._io.grid import Grid
from wqlab._io.headers import Column
from wqlab._io.tables import require_known, row_error, with_defaults
from wqlab.rivers._gauges.annual import annual_values
from wqlab.rivers._gauges.hydrology import fit_hydrology
from wqlab.rivers._read import chainage
from wqlab.rivers._read.reaches import HYDRAULICS, read_beside_studies, require_kinds
from wqlab.rivers._read.rows import FLOW, PLACE, STREAM

_CHAINAGE = [Column("reach", "label", default=""), STREAM, Column("start_km"), Column("end_km")]
JOINS_STREAM = [Column("joins", "label", default=""), Column("joins_km", default=np.nan)]

_INFLOWS = [STREAM, Column("km"), Column("end_km", default=np.nan), FLOW]
_GAUGED = [Column("gauge", "label", default=""), Column("factor", default=1.0, above=0, unit="1")]
_YEARS = [Column("first_year", default=-np.inf), Column("last_year", default=np.inf)]
_SEASON = [Column(name, default=np.nan) for name in ("first_month", "last_month")]
DAMMED = [Column("tributary", "label", default=""), Column("joins_km", default=np.nan)]
_NO_DAMS = pd.DataFrame(columns=["reservoir", "tributary", "joins_km", "km"])


def read_streams(grid: Grid, tables: CaseFolder | None) -> tuple[pd.DataFrame, dict[str, str], str]:
    """The network from reaches with chainages, the node of each reservoir at a stream's head, and the main stem."""
    dams = _NO_DAMS
    if tables and (found := tables.grid("reservoirs")):
        dams = read_beside_studies(found, [Column("reservoir", "label"), *DAMMED, *PLACE])
    reaches, inflows, stem = stream_tables(grid, tables, dams)
    spans, at_heads = chainage.extents(reaches), dams[~dams.tributary.isin(["", stem]) & dams.km.isna()]
    heads = {r.reservoir: chainage.node(r.tributary, spans[r.tributary].head) for r in at_heads.itertuples()}
    return network_along(reaches, inflows, dams, stem), heads, stem


def stream_tables(grid: Grid, tables: CaseFolder | None, dams: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """The reaches, the inflows and the main stem, checked. The `dams` may say where their tributaries join it."""
    reaches = read_beside_studies(grid, [*_CHAINAGE, *HYDRAULICS, *JOINS_STREAM])
    if reaches.empty:
        raise InputError(f"{grid.name} has no reaches.")
    stem = stem_of(reaches, dams)
    return reaches, _inflows(tables, chainage.extents(reaches), stem) if tables else pd.DataFrame(), stem


def stem_of(reaches: pd.DataFrame, dams: pd.DataFrame | None) -> str:
    """The stream that joins no other, once the reaches are checked."""
    dams = _NO_DAMS if dams is None else dams
    require_kinds(reaches)
    for row in reaches.index[reaches.reach.duplicated() & (reaches.reach != "")]:
        raise row_error(reaches, row, f"reach {reaches.reach[row]} appears twice. Each must be different.")
    spans, joining = chainage.extents(reaches), reaches[reaches.joins_km.notna()]
    dams = dams[(dams.tributary != "") & dams.joins_km.notna()]
    require_known(dams, "tributary", list(spans), "reaches")
    free = [stream for stream in spans if stream not in set(joining.stream)]
    # If every stream has a dam, the main stem is among them.
    longest = sorted(free, key=lambda name: np.ptp(spans[name]))[-1:]
    stems = [stream for stream in free if stream not in set(dams.tributary)] or longest
    if len(stems) != 1:
        raise InputError(
            f"{reaches.attrs['name']} must have one stream that joins no other, and has {listing(stems) or 'none'}. "
            "Give each tributary the stream that it joins and the place, as joins and joins_km."
        )
    joining = joining.assign(joins=joining.joins.replace("", stems[0]))
    require_known(joining, "joins", list(spans), "reaches")
    for stream, span in spans.items():
        span.require(joining[joining.joins == stream], "joins_km", stream)
    spans[stems[0]].require(dams, "joins_km", stems[0])
    for row in joining.index[joining.stream.duplicated() & ~joining.duplicated(["stream", "joins", "joins_km"])]:
        raise row_error(joining, row, f"{joining.stream[row]} joins at two places. Give only where it ends.")
    joins_elsewhere = dams.tributary.duplicated() & ~dams.duplicated(["tributary", "joins_km"])
    for row in dams.index[joins_elsewhere & (dams.tributary != stems[0])]:
        raise row_error(dams, row, f"{dams.tributary[row]} joins at two places. Give a dam's own place on it as km.")
    return stems[0]


def network_along(reaches: pd.DataFrame, inflows: pd.DataFrame, dams: pd.DataFrame | None, stem: str) -> pd.DataFrame:
    reaches = with_defaults(reaches, [STREAM, *JOINS_STREAM])
    dams = _NO_DAMS if dams is None else with_defaults(dams, DAMMED)
    joins = {r.stream: (r.joins or stem, r.joins_km) for r in reaches[reaches.joins_km.notna()].itertuples()}
    dammed = dams[dams.joins_km.notna() & ~dams.tributary.isin(["", stem])]
    return chainage.network(reaches, inflows, joins | {r.tributary: (stem, r.joins_km) for r in dammed.itertuples()})


def on_streams(table: pd.DataFrame, stem: str) -> pd.DataFrame:
    """With the main stem for each row that names no stream."""
    return table.assign(stream=with_defaults(table, [STREAM]).stream.replace("", stem))


def require_on_streams(table: pd.DataFrame, spans: dict[str, chainage.Extent]) -> None:
    require_known(table, "stream", list(spans), "reaches")
    for stream, span in spans.items():
        for column in table.columns.intersection(["km", "end_km"]):
            span.require(table[table.stream == stream], column, stream or "it")


def _inflows(tables: CaseFolder, spans: dict[str, chainage.Extent], stem: str) -> pd.DataFrame:
    """A gauged inflow is at the median of its annual lows. Dischargers add their own flow."""
    found = []
    for name, others in (("inflows", _GAUGED), ("dischargers", [Column("discharger", "label")])):
        if grid := tables.grid(name):
            table = on_streams(read_beside_studies(grid, [*_INFLOWS, *others]), stem)
            require_on_streams(table, spans)
            if name == "inflows":
                table["flow_m3_s"] = table.factor * table.flow_m3_s.fillna(_medians(tables, table[table.gauge != ""]))
                for row in table.index[table.flow_m3_s.isna()]:
                    raise row_error(table, row, "give either a gauge or a fixed flow_m3_s.")
            found.append(table[table.flow_m3_s.notna()])
    return pd.concat(found) if found else pd.DataFrame()


def _medians(tables: CaseFolder, gauged: pd.DataFrame) -> pd.Series:
    if gauged.empty:
        return pd.Series(dtype=float)
    grid, years, season = tables.grid("settings"), [-np.inf, np.inf], {}
    if grid and len(settings := read_beside_studies(grid, [*_YEARS, *_SEASON])):
        years, season = settings.iloc[0, :2].tolist(), settings.iloc[0, 2:4].dropna().to_dict()
    annual, series, name = annual_values(tables, gauged, season)
    medians = fit_hydrology(annual[list(dict.fromkeys(series))], years[0], years[1], name).medians
    return pd.Series(medians[series].to_numpy(), gauged.index)
