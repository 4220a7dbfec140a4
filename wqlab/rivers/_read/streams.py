"""The tables of a river along streams: its reaches, its inflows, and where tributaries join."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing
from wqlab._io.case_tables import PLACE_TABLES, TRIBUTARY_TABLE
from wqlab._io.folder import CaseFolder
from wqlab._io.grid import Grid
from wqlab._io.headers import Column
from wqlab._io.tables import require_known, row_error, with_defaults
from wqlab.rivers._gauges import annual_values, fit_hydrology
from wqlab.rivers._places import Location
from wqlab.rivers._read import chainage
from wqlab.rivers._read.columns import FLOW, HYDRAULICS, JOINS_STREAM, ON_TRIBUTARY, PLACE, STREAM
from wqlab.rivers._read.reaches import as_given, read_allowing_study_columns, standardise_kinds
from wqlab.rivers._river import River, with_locations

_CHAINAGE = [Column("reach", "label", default=""), STREAM, Column("start_km"), Column("end_km")]
_INFLOWS = [STREAM, Column("km"), Column("end_km", default=np.nan), FLOW]
_GAUGED = [Column("gauge", "label", default=""), Column("factor", default=1.0, above=0, unit="1")]
_YEARS = [Column("first_year", default=-np.inf), Column("last_year", default=np.inf)]
_SEASON = [Column(name, default=np.nan) for name in ("first_month", "last_month")]


class RiverOfStreams(NamedTuple):
    """A river, and for each of its reaches the position of the row that it was cut from."""

    river: River
    rows: np.ndarray


def _no_confluences() -> pd.DataFrame:
    return pd.DataFrame(columns=["tributary", "joins_km", "km"])


@dataclass(frozen=True, eq=False)
class Streams:
    """Reaches that are given as distances along named streams.

    Attributes
    ----------
    reaches : DataFrame
        With `stream`, `start_km` and `end_km`. A tributary may have `joins` and `joins_km`.
    stem : str
        The stream that joins no other.
    confluences : DataFrame
        Another table that may say where a `tributary` joins the main stem, as its `joins_km`.
    """

    reaches: pd.DataFrame
    stem: str
    confluences: pd.DataFrame = field(default_factory=_no_confluences)

    @classmethod
    def read(cls, grid: Grid, confluences: pd.DataFrame | None = None) -> "Streams":
        """Read and check a table of reaches."""
        reaches = read_allowing_study_columns(grid, [*_CHAINAGE, *HYDRAULICS, *JOINS_STREAM])
        if reaches.empty:
            raise InputError(f"{grid.name} has no reaches.")
        return cls.checked(reaches, confluences)

    @classmethod
    def checked(cls, reaches: pd.DataFrame, confluences: pd.DataFrame | None = None) -> "Streams":
        """Check that the streams of a table form one river, and find its main stem."""
        confluences = _no_confluences() if confluences is None else confluences
        standardise_kinds(reaches)
        repeated = reaches.index[reaches.reach.duplicated() & (reaches.reach != "")]
        if len(repeated):
            label = reaches.reach[repeated[0]]
            problem = f"reach {label} appears twice. Each must be different."
            raise row_error(reaches, repeated[0], problem)

        extents = chainage.extents(reaches)
        joined_elsewhere = confluences[(confluences.tributary != "") & confluences.joins_km.notna()]
        require_known(joined_elsewhere, "tributary", list(extents), "reaches")
        stem = _only_stem(reaches, extents, joined_elsewhere)
        _require_valid_joins(reaches, extents, joined_elsewhere, stem)
        return cls(reaches, stem, confluences)

    @cached_property
    def extents(self) -> dict[str, chainage.Extent]:
        """The km of each stream's head and mouth."""
        return chainage.extents(self.reaches)

    def head_node(self, stream: str) -> str:
        """Return the label of the node at a stream's head."""
        return chainage.node_label(stream, self.extents[stream].head)

    def with_stream(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table with the main stem for each row that names no stream."""
        return table.assign(stream=with_defaults(table, [STREAM]).stream.replace("", self.stem))

    def require_on(self, table: pd.DataFrame) -> None:
        """Refuse a row whose stream is unknown, or whose km is off its stream."""
        table = self.with_stream(table)
        require_known(table, "stream", list(self.extents), "reaches")
        for stream, extent in self.extents.items():
            for column in table.columns.intersection(["km", "end_km"]):
                extent.require(table[table.stream == stream], column, stream or "it")

    def read_inflows(self, tables: CaseFolder) -> pd.DataFrame:
        """Read all the water that a folder's tables add or take.

        An inflow that names a gauge is at that gauge's median low flow.
        """
        parts = []
        grid = tables.grid("inflows")
        if grid:
            inflows = self._read_flows(grid, _GAUGED)
            gauged_m3_s = _median_low_flows(tables, inflows[inflows.gauge != ""])
            flows_m3_s = inflows.flow_m3_s.fillna(gauged_m3_s)
            if flows_m3_s.isna().any():
                row = flows_m3_s.isna().idxmax()
                raise row_error(inflows, row, "give either a gauge or a fixed flow_m3_s.")
            parts.append(inflows.assign(flow_m3_s=inflows.factor * flows_m3_s))

        for places in PLACE_TABLES:
            grid = tables.grid(places.name) if places.adds_flow else None
            if grid:
                at_places = self._read_flows(grid, [Column(places.label, "label")])
                parts.append(at_places.dropna(subset="flow_m3_s"))
        return pd.concat(parts) if parts else pd.DataFrame()

    def build(
        self, name: str, inflows: pd.DataFrame, *, source: str | None = None
    ) -> RiverOfStreams:
        """Join the streams into a river, cut wherever water joins or leaves.

        Errors name the `source`, or else the river.
        """
        reaches = with_defaults(self.reaches, [STREAM, *JOINS_STREAM])
        reaches = reaches.assign(row=np.arange(len(reaches)))

        ends = {}  # by tributary
        for reach in reaches.dropna(subset="joins_km").itertuples():
            ends[reach.stream] = chainage.Confluence(reach.joins or self.stem, reach.joins_km)
        confluences = with_defaults(self.confluences, ON_TRIBUTARY).dropna(subset="joins_km")
        for row in confluences.itertuples():
            if row.tributary not in ("", self.stem):
                ends[row.tributary] = chainage.Confluence(self.stem, row.joins_km)

        table = chainage.reaches_between_nodes(reaches, inflows, ends)
        return RiverOfStreams(River(name, as_given(table, source or name)), table.row.to_numpy())

    def _read_flows(self, grid: Grid, more_columns: list[Column]) -> pd.DataFrame:
        table = read_allowing_study_columns(grid, [*_INFLOWS, *more_columns])
        self.require_on(table)
        return self.with_stream(table)


def read_streams(grid: Grid, name: str, tables: CaseFolder | None) -> tuple[River, str]:
    """Return the river, with any places that stand at its tributaries' heads, and its main stem."""
    confluences = None
    confluence_grid = tables.grid(TRIBUTARY_TABLE.name) if tables else None
    if confluence_grid:
        columns = [Column(TRIBUTARY_TABLE.label, "label"), *ON_TRIBUTARY, *PLACE]
        confluences = read_allowing_study_columns(confluence_grid, columns)
    streams = Streams.read(grid, confluences)
    inflows = streams.read_inflows(tables) if tables else pd.DataFrame()

    heads = {}
    for _, row in streams.confluences.iterrows():
        if row.tributary not in ("", streams.stem) and np.isnan(row.km):
            heads[row[TRIBUTARY_TABLE.label]] = Location(streams.head_node(row.tributary))
    river = streams.build(name, inflows, source=grid.name).river
    return with_locations(river, heads), streams.stem


def _only_stem(
    reaches: pd.DataFrame, extents: dict[str, chainage.Extent], confluences: pd.DataFrame
) -> str:
    """Return the one stream that joins no other."""
    tributaries = set(reaches.stream[reaches.joins_km.notna()])
    unjoined = [stream for stream in extents if stream not in tributaries]
    stems = [stream for stream in unjoined if stream not in set(confluences.tributary)]
    if unjoined and not stems:
        # The confluences name every stream, so the main stem is the longest of them.
        stems = [max(reversed(unjoined), key=lambda stream: np.ptp(extents[stream]))]
    if len(stems) != 1:
        raise InputError(
            f"{reaches.attrs['name']} must have one stream that joins no other, "
            f"and has {listing(stems) or 'none'}. "
            "Give each tributary the stream that it joins and the place, as joins and joins_km."
        )
    return stems[0]


def _require_valid_joins(
    reaches: pd.DataFrame, extents: dict[str, chainage.Extent], confluences: pd.DataFrame, stem: str
) -> None:
    """Require each tributary to join a known stream, within its length, and at one place."""
    joining = reaches[reaches.joins_km.notna()]
    joining = joining.assign(joins=joining.joins.replace("", stem))
    require_known(joining, "joins", list(extents), "reaches")
    for stream, extent in extents.items():
        extent.require(joining[joining.joins == stream], "joins_km", stream)
    extents[stem].require(confluences, "joins_km", stem)

    is_second = _contradicts_earlier_row(joining, "stream", ["joins", "joins_km"])
    if is_second.any():
        row = is_second.idxmax()
        problem = f"{joining.stream[row]} joins at two places. Give only where it ends."
        raise row_error(joining, row, problem)

    is_second = _contradicts_earlier_row(confluences, "tributary", ["joins_km"])
    is_second &= confluences.tributary != stem
    if is_second.any():
        row = is_second.idxmax()
        problem = (
            f"{confluences.tributary[row]} joins at two places. "
            "Give this row's own place on it as km."
        )
        raise row_error(confluences, row, problem)


def _contradicts_earlier_row(table: pd.DataFrame, key: str, columns: list[str]) -> pd.Series:
    """Return whether each row repeats an earlier row's `key`, with new values in the `columns`."""
    return table[key].duplicated() & ~table.duplicated([key, *columns])


def _median_low_flows(tables: CaseFolder, gauged: pd.DataFrame) -> pd.Series:
    """Return each row's gauge's median annual low flow, for the settings' years and season."""
    if gauged.empty:
        return pd.Series(dtype=float)

    first_year = -np.inf
    last_year = np.inf
    season = {}
    grid = tables.grid("settings")
    if grid:
        settings = read_allowing_study_columns(grid, [*_YEARS, *_SEASON])
        if len(settings):
            first_year, last_year = settings[["first_year", "last_year"]].iloc[0]
            season = settings[["first_month", "last_month"]].iloc[0].dropna().to_dict()

    annual, series, source = annual_values(tables, gauged, season)
    used = annual[list(dict.fromkeys(series))]
    hydrology = fit_hydrology(used, first_year, last_year, source)
    return pd.Series(hydrology.medians[series].to_numpy(), gauged.index)
