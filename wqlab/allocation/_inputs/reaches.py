"""A basin's reaches with their rates, and the checks of a river that is given by chainages."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing, warn
from wqlab._io.folder import CaseFolder
from wqlab._io.grid import Grid
from wqlab._io.headers import Column
from wqlab._io.tables import read_table, require_known, with_defaults
from wqlab.allocation._inputs import schema
from wqlab.allocation._inputs.loads import refuse_rows
from wqlab.allocation._inputs.tables import optional_column
from wqlab.rivers import River
from wqlab.rivers._for_studies import (
    RiverLike,
    Streams,
    columns,
    has_chainage,
    reach_label,
    read_case_river,
)

_ASSUMED_RATE_PER_DAY = 0.3  # of decay or of nitrification, where none is given


def read_reaches(
    tables: CaseFolder, river: RiverLike | None, default_rates: dict[str, float]
) -> tuple[pd.DataFrame, River | None]:
    """Return a table of each reach's rates, and the `River` if it is on nodes or flowlines.

    A river along streams is not kept as a `River`. Its chainages are in the table instead.
    """
    usual_rates = _with_default_rates(schema.RATES, default_rates)
    extra_rates = _with_default_rates(schema.EXTRA_RATES, default_rates)

    grid = tables.grid("reaches") if river is None else None
    if grid and has_chainage(grid):
        given_river = None
        reaches = _read_chainages(tables, usual_rates, extra_rates)
        streams = optional_column(reaches, "stream", "")
    else:
        given_river, reaches = read_case_river(tables, river, [*usual_rates, *extra_rates])
        streams = given_river.given.stream.to_numpy()

    extra_with_default = [rate for rate in extra_rates if rate.name in default_rates]
    for rate in (*usual_rates, *extra_with_default):
        if rate.name not in reaches:
            reaches[rate.name] = rate.default

    overrides = tables.grid("rates")
    if overrides:
        _override_rates(reaches, streams, overrides)
    return reaches, given_river


def _with_default_rates(rates: list[Column], default_rates: dict[str, float]) -> list[Column]:
    return [replace(rate, default=default_rates.get(rate.name, rate.default)) for rate in rates]


def _read_chainages(
    tables: CaseFolder, usual_rates: list[Column], extra_rates: list[Column]
) -> pd.DataFrame:
    """Read reaches that run from one km of a stream to another, and label any that have no name."""
    hydraulics = {column.name: column for column in columns.HYDRAULICS}
    velocity_and_depth = [hydraulics.pop("velocity_m_s"), hydraulics.pop("depth_m")]
    usual = [*schema.CHAINAGE, *velocity_and_depth, *usual_rates]
    extra = [columns.STREAM, *columns.JOINS_STREAM, *hydraulics.values(), *extra_rates]
    reaches = tables.table("reaches", usual, extra)

    streams = optional_column(reaches, "stream", "")
    labels = list(map(reach_label, streams, reaches.start_km, reaches.end_km))
    reaches["reach"] = reaches.reach.mask(reaches.reach == "", labels)
    return reaches


def _override_rates(reaches: pd.DataFrame, streams: np.ndarray, grid: Grid) -> None:
    """Write the table of rates into `reaches`. A reach's row prevails over its stream's."""
    overrides = read_table(grid, [schema.REACH, columns.STREAM, *schema.RATE_OVERRIDES])
    is_for_reach = overrides.reach != ""
    refuse_rows(
        overrides,
        ~is_for_reach & (overrides.stream == ""),
        "name the reach or the stream that these rates are for.",
    )
    require_known(overrides[is_for_reach], "reach", list(reaches.reach), "the river")
    require_known(overrides[~is_for_reach], "stream", list(np.unique(streams)), "the river")

    rate_names = [rate.name for rate in schema.RATE_OVERRIDES]
    streams_first = overrides.sort_values("reach", key=lambda reach: reach != "", kind="stable")
    for _, row in streams_first.iterrows():
        applies = reaches.reach == row.reach if row.reach else streams == row.stream
        for name, value in row[rate_names].dropna().items():
            reaches.loc[applies, name] = value


def require_rate(reaches: pd.DataFrame, name: str) -> None:
    """Refuse a reach that lacks this rate."""
    is_missing = np.isnan(optional_column(reaches, name, np.nan))
    refuse_rows(reaches, is_missing, f"give {name}, here or in settings.")


def assume_missing_rate(reaches: pd.DataFrame, name: str) -> None:
    """Write an assumed value into the reaches that lack this rate, with a warning."""
    is_missing = np.isnan(optional_column(reaches, name, np.nan))
    if is_missing.any():
        warn(
            f"{name} is assumed to be {_ASSUMED_RATE_PER_DAY} in {is_missing.sum():,} reaches. "
            "It varies tenfold between rivers, so give yours in settings, or fit it to a survey."
        )
        reaches[name] = optional_column(reaches, name, _ASSUMED_RATE_PER_DAY)


def check_along_streams(
    reaches: pd.DataFrame, inflows: pd.DataFrame, dischargers: pd.DataFrame, points: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, float | None]:
    """Check a basin whose places are chainages, and return its reaches, its points and `head_km`.

    On a river of one stream, the km of all four tables are rewritten to count downstream.
    `head_km` is the user's km at the head if theirs count down, and is otherwise None.
    """
    kind = Column("kind", "label", default="")
    completed = with_defaults(reaches, [columns.STREAM, *columns.JOINS_STREAM, kind])
    streams = Streams.checked(completed)
    extents = streams.extents
    if "kind" in reaches:
        reaches["kind"] = completed.kind

    for table in (inflows, dischargers, points):
        refuse_rows(table, table.km.isna(), "give its km, since the reaches have chainages.")
        streams.require_on(table)

    reaches = _with_one_source_of_flow(reaches, inflows, streams)
    if len(extents) > 1:
        return reaches, points, None

    extent = extents[streams.stem]
    for table in (reaches, inflows, dischargers, points):
        for name in table.columns.intersection(["km", "start_km", "end_km"]):
            table[name] = extent.downstream_km(table[name])
    head_km = extent.head if extent.counts_down else None
    return reaches.sort_values("start_km"), points.sort_values("km"), head_km


def _with_one_source_of_flow(
    reaches: pd.DataFrame, inflows: pd.DataFrame, streams: Streams
) -> pd.DataFrame:
    """Require that the flows come from an inflow at every head, or else all from the reaches."""
    is_withdrawal = inflows.flow_m3_s <= 0  # a gauged inflow has NaN here
    feeding = streams.with_stream(inflows)[~is_withdrawal]
    unfed_streams = [
        name
        for name, extent in streams.extents.items()
        if extent.head not in feeding.km[feeding.stream == name].tolist()
    ]
    flow_columns = list(reaches.columns.intersection(["flow_m3_s", "mean_flow_m3_s"]))

    if unfed_streams:
        is_partly_fed = len(unfed_streams) < len(streams.extents)
        reaches_have_flows = bool(flow_columns) or "drainage_km2" in reaches
        if is_partly_fed or not reaches_have_flows:
            raise InputError(
                f"{inflows.attrs['name']}: the river would run dry. Give an inflow at "
                f"{streams.head_node(unfed_streams[0])}. Or give the reaches their flows, "
                "and remove the inflow at the head of every stream."
            )
    elif flow_columns:
        warn(
            f"{reaches.attrs['name']}: {listing(flow_columns)} is not used, "
            "since the inflows give every stream its flow."
        )
        return reaches.drop(columns=flow_columns)
    return reaches
