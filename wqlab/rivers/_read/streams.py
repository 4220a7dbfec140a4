"""A river from a folder of tables or a workbook. The folders of the dilution and allocation studies are such rivers."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._base._errors import InputError, listing
from wqlab._io.folder import CaseFolder
from wqlab._io.grid import Grid
from wqlab._io.headers import REQUIRED, Column
from wqlab._io.tables import read_table, require_known, row_error
from wqlab.rivers._gauges.annual import annual_values
from wqlab.rivers._gauges.hydrology import fit_hydrology
from wqlab.rivers._places import Spot, along, locate, nearest, within
from wqlab.rivers._read import chainage
from wqlab.rivers._read.reaches import HYDRAULICS, OF_STUDIES, known, require_kinds

_STREAM = Column("stream", "label", default="", also=("river",))
_KM = Column("km", default=np.nan)
_CHAINAGE = [Column("reach", "label", default=""), _STREAM, Column("start_km"), Column("end_km")]
JOINS_STREAM = [Column("joins", "label", default=""), Column("joins_km", default=np.nan)]
_FLOW = replace(HYDRAULICS[0], least=None)
_INFLOWS = [_STREAM, Column("km"), Column("end_km", default=np.nan), _FLOW]
_GAUGED = [Column("gauge", "label", default=""), Column("factor", default=1.0, above=0, unit="1")]
_YEARS = [Column("first_year", default=-np.inf), Column("last_year", default=np.inf)]
_SEASON = [Column(name, default=np.nan) for name in ("first_month", "last_month")]
WHERE = [
    *(Column(name, "label", default="") for name in ("node", "reach")),
    Column("fraction", default=0.5, least=0, most=1),
    _STREAM,
    _KM,
    Column("longitude", default=np.nan, least=-180, most=180, also=("lon", "long")),
    Column("latitude", default=np.nan, least=-90, most=90, also=("lat",)),
]
DAMMED = [Column("tributary", "label", default=""), Column("joins_km", default=np.nan)]
_NO_DAMS = pd.DataFrame(columns=["reservoir", "tributary", "joins_km", "km"])
_PLACES = {"places": "place", "stations": "station", "points": "point", "dischargers": "discharger"}


def _table(grid: Grid, columns: list[Column]) -> pd.DataFrame:
    return read_table(grid, [*columns, *known(grid, OF_STUDIES)])


def read_streams(grid: Grid, tables: CaseFolder | None) -> tuple[pd.DataFrame, dict[str, str], str]:
    """The network from reaches with chainages, the node of each reservoir at a stream's head, and the main stem."""
    dams = _NO_DAMS
    if tables and (found := tables.grid("reservoirs")):
        dams = _table(found, [Column("reservoir", "label"), *DAMMED, *WHERE])
    reaches, inflows, stem = stream_tables(grid, tables, dams)
    spans, at_heads = chainage.extents(reaches), dams[~dams.tributary.isin(["", stem]) & dams.km.isna()]
    heads = {r.reservoir: chainage.node(r.tributary, spans[r.tributary].head) for r in at_heads.itertuples()}
    return chainage.network(reaches, inflows, joins_of(reaches, dams, stem)), heads, stem


def stream_tables(grid: Grid, tables: CaseFolder | None, dams: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """The reaches, the inflows and the main stem, checked. The `dams` may say where their tributaries join it."""
    reaches = _table(grid, [*_CHAINAGE, *HYDRAULICS, *JOINS_STREAM])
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
    stems = [stream for stream in free if stream not in set(dams.tributary)] or sorted(
        free, key=lambda name: np.ptp(spans[name])
    )[-1:]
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
    for row in dams.index[
        dams.tributary.duplicated() & ~dams.duplicated(["tributary", "joins_km"]) & (dams.tributary != stems[0])
    ]:
        raise row_error(dams, row, f"{dams.tributary[row]} joins at two places. Give a dam's own place on it as km.")
    return stems[0]


def joins_of(reaches: pd.DataFrame, dams: pd.DataFrame | None, stem: str) -> dict[str, tuple[str, float]]:
    """The stream and the km at which each tributary ends."""
    dams = _NO_DAMS if dams is None else dams
    joins = {r.stream: (r.joins or stem, r.joins_km) for r in reaches[reaches.joins_km.notna()].itertuples()}
    return joins | {
        r.tributary: (stem, r.joins_km)
        for r in dams[dams.joins_km.notna()].itertuples()
        if r.tributary not in ("", stem)
    }


def _inflows(tables: CaseFolder, spans: dict[str, chainage.Extent], stem: str) -> pd.DataFrame:
    """A gauged inflow is at the median of its annual lows. Dischargers add their own flow."""
    found = []
    for name, others in (("inflows", _GAUGED), ("dischargers", [Column("discharger", "label")])):
        if grid := tables.grid(name):
            table = _table(grid, [*_INFLOWS, *others])
            table["stream"] = table.stream.replace("", stem)
            require_known(table, "stream", list(spans), "reaches")
            for stream, span in spans.items():
                for column in ("km", "end_km"):
                    span.require(table[table.stream == stream], column, stream or "it")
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
    if grid and len(settings := _table(grid, [*_YEARS, *_SEASON])):
        years, season = settings.iloc[0, :2].tolist(), settings.iloc[0, 2:4].dropna().to_dict()
    annual, series, name = annual_values(tables, gauged, season)
    medians = fit_hydrology(annual[list(dict.fromkeys(series))], years[0], years[1], name).medians
    return pd.Series(medians[series].to_numpy(), gauged.index)


def read_places(tables: CaseFolder, given: pd.DataFrame, stem: str) -> dict[str, Spot]:
    spots: dict[str, Spot] = {}
    for name, label in _PLACES.items():
        if grid := tables.grid(name):
            spots |= places_in(grid, given, label, stem)
    return spots


def places_in(grid: Grid, given: pd.DataFrame, label: str = "place", stem: str = "") -> dict[str, Spot]:
    return spots_in(table_of_places(grid, label), given, stem)


def table_of_places(grid: Grid, label: str = "place") -> pd.DataFrame:
    name = Column(label, "label", REQUIRED, unique=True, also=("name",))
    return _table(grid, [name, *WHERE, *[_FLOW] * (label == "discharger")])


def spots_in(table: pd.DataFrame, given: pd.DataFrame, stem: str = "") -> dict[str, Spot]:
    """The table has the names, and then the columns `WHERE`."""
    spots = {}
    for r in table.itertuples():
        try:
            if r.node:
                spot = locate(given, {}, r.node)
            elif r.reach:
                require_known(table.loc[[r.Index]], "reach", list(given.index), "reaches")
                spot = within(r.reach, r.fraction)
            elif np.isfinite(r.km):
                spot = along(given, r.stream or stem, r.km)
            elif np.isfinite(r.longitude + r.latitude):
                spot = nearest(given, r.longitude, r.latitude)
            else:
                raise InputError("give a node, a reach, a km, or a longitude and a latitude.")
        except InputError as error:
            raise row_error(table, r.Index, f"{r[1]}: {error}") from None
        spots[r[1]] = spot
    return spots
