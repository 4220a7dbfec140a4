"""A case from its tables."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._result import carries_warnings
from wqlab._core._text import Quantity, sentence
from wqlab._io import cells, units
from wqlab._io.folder import CaseFolder, only_row
from wqlab._io.grid import Grid
from wqlab._io.headers import REQUIRED, Column, heading_of
from wqlab._io.tables import read_table, require_known, row_error, without_empty
from wqlab.dilution._inputs.case import Case
from wqlab.dilution._inputs.tables import (
    COSTS,
    GATES,
    HEADINGS,
    RESERVOIRS,
    RUN,
    SAFE_FLOWS,
    SPILL,
    STATIONS,
)
from wqlab.rivers import River
from wqlab.rivers._for_studies import (
    Streams,
    has_chainage,
    main_stem,
    read_case_river,
    read_places,
    read_readings,
    refuse_inflows,
)

_OF_THE_RIVER = ("reaches", "inflows", "places", "reservoirs", "gates", "stations", "safe_flows")
_TABLES = (*_OF_THE_RIVER, "spill", "costs", "run", "readings")
_REACHES = [
    "river",
    "start_km",
    "end_km",
    "bottom_width_m",
    "side_slope",
    "bed_slope",
    "manning_n",
    "dispersion_m2_s",
]


@carries_warnings
def read_case(
    folder: PathLike | Mapping[str, Any], *, river: Any = None, encoding: str | None = None
) -> Case:
    """Read a folder or a workbook of the tables in docs/dilution.md, or a mapping of their names to them.

    In a mapping, a table is a path, a DataFrame, or a dict of columns or of one row. `river` is a `River`, or anything
    that `read_river` takes. It replaces `reaches` and `inflows`.

    >>> from wqlab import data_path
    >>> read_case(data_path("dilution/jijia")).mass_kg
    16.0
    """
    return Case(**read_values(folder, river, encoding))


def read_values(
    folder: PathLike | Mapping[str, Any],
    river: Any,
    encoding: str | None,
    replaced: Collection[str] | None = None,
) -> dict[str, Any]:
    """Read the arguments of a `Case`.

    If the caller has values of its own, `replaced` names them. The table of the spill may then be
    absent or incomplete, and whatever it lacks is None.
    """
    tables = CaseFolder.of(folder, _TABLES, encoding)
    reservoirs, stations = (
        tables.optional("reservoirs", RESERVOIRS),
        tables.table("stations", STATIONS),
    )
    reaches, inflows, stem, given = _river(tables, river, reservoirs)
    if given is None:
        span = Streams(reaches.rename(columns=HEADINGS), stem).extents[stem]
        span.require(stations[stations.stream.isin(["", stem])], "km", stem)
        if stations.km.notna().all() and (stations.stream == "").all():
            stations = stations.sort_values("km", ascending=not span.counts_down)
    gates = _gates(tables.optional("gates", GATES), reservoirs)
    values = _spill(tables, replaced) | _costs(tables, stations) | tables.row("run", RUN)
    defaults = dict.fromkeys(("decision_time", "start_time"), values["spill_time"])
    values = {
        name: defaults.get(name) if pd.isna(value) else value for name, value in values.items()
    }
    safe_flows = tables.optional("safe_flows", SAFE_FLOWS)
    readings = None if "readings" in (replaced or ()) else tables.grid("readings")
    places = tables.grid("places") if given is None else None
    return values | {
        "name": tables.name,
        "main_stem": stem,
        "reaches": reaches,
        "inflows": inflows,
        "reservoirs": without_empty(
            reservoirs.drop(columns="max_flow_m3_s"), [column.name for column in RESERVOIRS[:6]]
        ),
        "gates": gates,
        "stations": without_empty(stations, ["station", "km"]),
        "readings": readings and read_readings(readings, encoding),
        "safe_flows": without_empty(safe_flows, []) if len(safe_flows) else None,
        "given_river": given,
        "places": places and read_places(places),
    }


def _spill(tables: CaseFolder, replaced: Collection[str] | None) -> dict[str, Any]:
    try:
        return tables.row("spill", SPILL)
    except InputError:
        if replaced is None:
            raise

    # Read what can still be used. A cell that is replaced may hold anything, such as "unknown".
    columns = [
        replace(column, default=None) if column.default is REQUIRED else column for column in SPILL
    ]
    values = {column.name: column.default for column in columns}
    grid = tables.grid("spill")
    if grid is not None:
        table = read_table(
            _with_blanks(grid, [column for column in columns if column.name in replaced]), columns
        )
        values |= only_row(table) if len(table) else {}
    return values


def _with_blanks(grid: Grid, columns: list[Column]) -> Grid:
    """Return a grid with nothing under the headings of these columns."""
    blank_places: set[int] = set()
    rows = []
    for row in grid.rows:
        rows.append(["" if place in blank_places else cell for place, cell in enumerate(row)])
        texts = {place: cell for place, cell in enumerate(row) if not cells.is_number(cell)}
        blank_places = blank_places or {
            place for place, text in texts.items() if heading_of(text, columns)
        }

    # A grid has no empty rows.
    kept = [number for number, row in enumerate(rows) if any(cell != "" for cell in row)]
    return replace(
        grid, rows=[rows[k] for k in kept], row_numbers=[grid.row_numbers[k] for k in kept]
    )


def _river(
    tables: CaseFolder, river: Any, dams: pd.DataFrame
) -> tuple[Any, Any, str, River | None]:
    """The reaches, the inflows and the main stem of a river along streams. Any other is kept as a `River`."""
    if river is None and (grid := tables.grid("reaches")) is not None:
        if has_chainage(grid):
            streams = Streams.read(grid, confluences=dams)
            reaches = streams.reaches
            inflows = streams.read_inflows(tables)
            for row in reaches.index[reaches.slope > 0.2]:
                raise row_error(
                    reaches,
                    row,
                    f"the slope is {reaches.slope[row]:g} m/m. If that is in %, say so in its heading.",
                )
            names = {theirs: ours for ours, theirs in HEADINGS.items()}
            inflows = inflows.rename(columns=names).reindex(
                columns=["river", "km", "end_km", "flow_m3_s"]
            )
            return (
                without_empty(reaches.rename(columns=names).fillna({"side_slope": 0}), _REACHES),
                inflows,
                streams.stem,
                None,
            )
        refuse_inflows(tables)
    given = read_case_river(tables, river).river
    return None, None, main_stem(given), given


def _gates(gates: pd.DataFrame, reservoirs: pd.DataFrame) -> pd.DataFrame:
    """A greatest flow alone gives a straight rating."""
    require_known(gates, "reservoir", list(reservoirs.reservoir), "reservoirs")
    straight = []
    for r in reservoirs.itertuples():
        own = gates[gates.reservoir == r.reservoir].sort_values("opening")
        if own.empty and np.isnan(r.max_flow_m3_s):
            raise row_error(
                reservoirs,
                r.Index,
                f"give {r.reservoir} a max_flow_m3_s, or a rating in the table of gates.",
            )
        if own.empty:
            straight += [(r.reservoir, 0.0, 0.0), (r.reservoir, 1.0, r.max_flow_m3_s)]
        elif (own.opening.iloc[0], own.flow_m3_s.iloc[0], own.opening.iloc[-1]) != (0, 0, 1):
            raise InputError(
                f"{gates.attrs['name']}: the rating of {r.reservoir} must run from opening 0, with flow 0, "
                "to opening 1."
            )
        elif abs(own.flow_m3_s.iloc[-1] / r.max_flow_m3_s - 1) > 0.01:
            raise row_error(
                reservoirs,
                r.Index,
                f"max_flow_m3_s is not the {own.flow_m3_s.iloc[-1]:g} of its rating. Give only one.",
            )
        for row in own.index[(own.opening.diff() <= 0) | (own.flow_m3_s.diff() <= 0)]:
            raise row_error(gates, row, f"the flow of {r.reservoir} must rise with its opening.")
        if 0 < r.usable_volume_m3 < 300 * np.fmax(own.flow_m3_s.max(), r.max_flow_m3_s):
            template = "{name} has {volume:g}, which its gate would pass in under 5 min. Is that volume in m³?"
            warn(sentence(template, name=r.reservoir, volume=Quantity(r.usable_volume_m3, "m³")))
    return (
        pd.concat([gates, pd.DataFrame(straight, columns=gates.columns)], ignore_index=True)
        if straight
        else gates
    )


def _costs(tables: CaseFolder, stations: pd.DataFrame) -> dict[str, Any]:
    table = tables.optional("costs", COSTS)
    costs = only_row(table) if len(table) else {column.name: column.default for column in COSTS}
    signs = {table.attrs["currency"], stations.attrs["currency"]}
    cells.one_currency(
        {*signs, *(unit.currency for unit in units.possible_units(costs["currency"]))},
        table.attrs["name"],
    )
    harms = ["max_damage", "cost_per_h"]
    has_damage = any(costs[name] >= 0 for name in harms) or stations[harms].notna().any(axis=None)
    if has_damage != (costs["water_price_per_m3"] >= 0):
        raise InputError(
            f"{tables.path}: give both a water_price_per_m3 in costs and a max_damage or a cost_per_h, or neither."
        )
    limit = costs["limit_mg_l"] if costs["limit_mg_l"] > 0 else costs["max_damage_mg_l"] / 2
    if np.isnan(limit) and len(lacking := stations.station[stations.limit_mg_l.isna()]):
        raise InputError(
            f"{stations.attrs['name']}: {listing(lacking)} needs a limit_mg_l, there or in the table of costs."
        )
    costs["limit_mg_l"] = limit = stations.limit_mg_l.min() if np.isnan(limit) else limit
    defaults = {"water_price_per_m3": 0.0, "max_damage": 0.0, "max_damage_mg_l": 2 * limit}
    costs |= {name: default for name, default in defaults.items() if np.isnan(costs[name])}
    return costs | {"currency": costs["currency"] or max(signs) or "EUR"}
