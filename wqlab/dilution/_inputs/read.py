"""Reading a case from its tables."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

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
    CASE_HEADINGS,
    COSTS,
    GATES,
    HEADINGS,
    RESERVOIRS,
    RUN,
    SAFE_FLOWS,
    SPILL,
    SPILL_AMOUNT,
    STATIONS,
)
from wqlab.rivers import River
from wqlab.rivers._for_studies import (
    RiverLike,
    Streams,
    has_chainage,
    main_stem,
    read_case_river,
    read_places,
    read_readings,
    refuse_inflows,
    spilt_mass_kg,
)

CaseLike: TypeAlias = PathLike | Mapping[str, Any]
"""The tables of a dilution case: the path of a folder or a workbook, or a mapping from their names
to them. In a mapping, a table is a path, a DataFrame, or a dict of columns or of one row."""

_RIVER_TABLES = ("reaches", "inflows", "places", "reservoirs", "gates", "stations", "safe_flows")
_TABLES = (*_RIVER_TABLES, "spill", "spill_rates", "hydrographs", "costs", "run", "readings")

# A case keeps these columns even if they are empty, so that a user can fill them in.
_KEPT_REACH_COLUMNS = [
    "river",
    "start_km",
    "end_km",
    "bottom_width_m",
    "side_slope",
    "bed_slope",
    "manning_n",
    "dispersion_m2_s",
]
_KEPT_RESERVOIR_COLUMNS = [
    "reservoir",
    "tributary",
    "joins_km",
    "usable_volume_m3",
    "closed_level_m",
    "open_level_m",
]

_STEEPEST_SLOPE = 0.2  # m/m. A steeper one was probably given in per cent.
_QUICKEST_EMPTYING_S = 300  # a reservoir that empties sooner probably has its volume's unit wrong
_RATING_TOLERANCE = 0.01  # by which `max_flow_m3_s` may differ from the top of a rating


class _RiverInputs(NamedTuple):
    """A case's river: `reaches` and `inflows` if it is given by chainage, or else `given_river`."""

    main_stem: str
    reaches: pd.DataFrame = None
    inflows: pd.DataFrame = None
    given_river: River | None = None


@carries_warnings
def read_case(
    folder: CaseLike, *, river: RiverLike | None = None, encoding: str | None = None
) -> Case:
    """Read a river, its reservoirs and intakes, a spill and any costs.

    Parameters
    ----------
    folder : CaseLike
        The case's tables. It needs `stations`, `spill` and a river. It may have `reservoirs`,
        `gates`, `costs`, `safe_flows`, `spill_rates`, `hydrographs`, `readings` and `run`. The
        manual's page on dilution lists their columns.
    river : RiverLike, optional
        A `River`, or anything that `read_river` takes. It replaces the tables `reaches` and
        `inflows`.
    encoding : str, optional
        The files' encoding if they are not Unicode, such as "cp1250".

    Returns
    -------
    Case
        The checked tables, ready for `simulate` and `optimize`.

    Raises
    ------
    InputError
        If a table is missing or cannot be used, or if no station lies below the spill.

    Examples
    --------
    >>> from wqlab import data_path, dilution
    >>> case = dilution.read_case(data_path("dilution/jijia"))
    >>> print(case.mass_kg, case.reservoirs.reservoir.tolist())
    16.0 ['Drăcșani', 'Hălceni']
    """
    return Case(**read_values(folder, river, encoding))


def read_values(
    folder: CaseLike,
    river: RiverLike | None,
    encoding: str | None,
    replaced: Collection[str] | None = None,
) -> dict[str, Any]:
    """Read the arguments of a `Case`.

    If the caller has values of its own, `replaced` names them. The table of the spill may then be
    absent or incomplete, and whatever it lacks is None.
    """
    tables = CaseFolder.of(folder, _TABLES, encoding)
    reservoirs = tables.optional("reservoirs", RESERVOIRS)
    stations = tables.table("stations", STATIONS)
    river_inputs = _read_river(tables, river, reservoirs)
    is_by_chainage = river_inputs.given_river is None
    if is_by_chainage:
        stations = _stations_in_flow_order(stations, river_inputs)

    gates = _complete_ratings(tables.optional("gates", GATES), reservoirs)
    settings = _read_settings(tables, stations, replaced)
    spill_rates = tables.grid("spill_rates")
    if settings["mass_kg"] is None and spill_rates is None and replaced is None:
        raise InputError(
            f"{tables.path}: the spill needs a mass_kg, a volume_m3 with its concentration_mg_l "
            "or density_kg_m3, or a table spill_rates."
        )
    safe_flows = tables.optional("safe_flows", SAFE_FLOWS)
    readings = None if "readings" in (replaced or ()) else tables.grid("readings")
    places = tables.grid("places") if is_by_chainage else None

    reservoirs = reservoirs.drop(columns="max_flow_m3_s")  # the ratings now hold it
    return {
        **settings,
        **river_inputs._asdict(),
        "name": tables.name,
        "reservoirs": without_empty(reservoirs, _KEPT_RESERVOIR_COLUMNS),
        "gates": gates,
        "stations": without_empty(stations, ["station", "km"]),
        "readings": None if readings is None else read_readings(readings, encoding),
        "safe_flows": without_empty(safe_flows, []) if len(safe_flows) else None,
        "places": None if places is None else read_places(places),
        "spill_rates": spill_rates,
        "hydrographs": None if "hydrographs" in (replaced or ()) else tables.grid("hydrographs"),
    }


def _read_river(
    tables: CaseFolder, river: RiverLike | None, reservoirs: pd.DataFrame
) -> _RiverInputs:
    """Keep a river that is given by chainage as tables, and any other as a `River`."""
    reaches = tables.grid("reaches") if river is None else None
    if reaches is not None:
        if has_chainage(reaches):
            return _read_streams(tables, reaches, reservoirs)
        refuse_inflows(tables)

    given_river = read_case_river(tables, river).river
    return _RiverInputs(main_stem(given_river), given_river=given_river)


def _read_streams(tables: CaseFolder, grid: Grid, reservoirs: pd.DataFrame) -> _RiverInputs:
    """Read a river that is given by chainage, and give its columns a case's headings."""
    streams = Streams.read(grid, confluences=reservoirs)
    reaches = streams.reaches
    inflows = streams.read_inflows(tables)

    too_steep = reaches.index[reaches.slope > _STEEPEST_SLOPE]
    if len(too_steep):
        row = too_steep[0]
        problem = f"the slope is {reaches.slope[row]:g} m/m."
        raise row_error(reaches, row, f"{problem} If that is in %, say so in its heading.")

    reaches = reaches.rename(columns=CASE_HEADINGS).fillna({"side_slope": 0})
    inflows = inflows.rename(columns=CASE_HEADINGS)
    kept_columns = ["river", "km", "end_km", "flow_m3_s"]
    if "inflow" in inflows:  # their names, by which a hydrograph may refer to them
        kept_columns.append("inflow")
    return _RiverInputs(
        streams.stem,
        reaches=without_empty(reaches, _KEPT_REACH_COLUMNS),
        inflows=inflows.reindex(columns=kept_columns),
    )


def _stations_in_flow_order(stations: pd.DataFrame, river: _RiverInputs) -> pd.DataFrame:
    """Check the stations' chainages on the main stem, and sort them if that is all they give."""
    stem = river.main_stem
    extent = Streams(river.reaches.rename(columns=HEADINGS), stem).extents[stem]
    extent.require(stations[stations.stream.isin(["", stem])], "km", stem)

    if stations.km.notna().all() and (stations.stream == "").all():
        return stations.sort_values("km", ascending=not extent.counts_down)
    return stations


def _complete_ratings(gates: pd.DataFrame, reservoirs: pd.DataFrame) -> pd.DataFrame:
    """Check the ratings, and add a linear one for each reservoir that has only a maximum flow."""
    require_known(gates, "reservoir", list(reservoirs.reservoir), "reservoirs")

    linear_rows = []
    for row, name in reservoirs.reservoir.items():
        max_flow_m3_s = reservoirs.max_flow_m3_s[row]
        rating = gates[gates.reservoir == name].sort_values("opening")
        if len(rating):
            _check_rating(gates, rating, reservoirs, row)
        elif np.isnan(max_flow_m3_s):
            advice = f"give {name} a max_flow_m3_s, or a rating in the table of gates."
            raise row_error(reservoirs, row, advice)
        else:
            linear_rows += [(name, 0.0, 0.0), (name, 1.0, max_flow_m3_s)]

        full_m3_s = np.fmax(rating.flow_m3_s.max(), max_flow_m3_s)
        _warn_of_tiny_volume(name, reservoirs.usable_volume_m3[row], full_m3_s)

    if not linear_rows:
        return gates
    return pd.concat([gates, pd.DataFrame(linear_rows, columns=gates.columns)], ignore_index=True)


def _check_rating(
    gates: pd.DataFrame, rating: pd.DataFrame, reservoirs: pd.DataFrame, row: int
) -> None:
    """Check the `rating` of the reservoir in one `row`. Errors name a row of the whole tables."""
    name = reservoirs.reservoir[row]
    shut = rating.iloc[0]
    wide_open = rating.iloc[-1]
    if shut.opening != 0 or shut.flow_m3_s != 0 or wide_open.opening != 1:
        raise InputError(
            f"{gates.attrs['name']}: the rating of {name} must run from opening 0, with flow 0, "
            "to opening 1."
        )

    if abs(wide_open.flow_m3_s / reservoirs.max_flow_m3_s[row] - 1) > _RATING_TOLERANCE:
        problem = f"max_flow_m3_s is not the {wide_open.flow_m3_s:g} of its rating. Give only one."
        raise row_error(reservoirs, row, problem)

    not_rising = rating.index[(rating.opening.diff() <= 0) | (rating.flow_m3_s.diff() <= 0)]
    if len(not_rising):
        raise row_error(gates, not_rising[0], f"the flow of {name} must rise with its opening.")


def _warn_of_tiny_volume(name: str, usable_m3: float, full_m3_s: float) -> None:
    if 0 < usable_m3 < _QUICKEST_EMPTYING_S * full_m3_s:
        template = (
            "{name} has {volume:g}, which its gate would pass in under 5 min. Is that volume in m³?"
        )
        warn(sentence(template, name=name, volume=Quantity(usable_m3, "m³")))


def _read_settings(
    tables: CaseFolder, stations: pd.DataFrame, replaced: Collection[str] | None
) -> dict[str, Any]:
    """Read the tables that have one row: `spill`, `costs` and `run`. A blank cell gives None."""
    if replaced is not None and "mass_kg" in replaced:
        replaced = {*replaced, *SPILL_AMOUNT}
    settings = _read_spill(tables, replaced)
    settings |= _read_costs(tables, stations)
    settings |= tables.row("run", RUN)

    spill_time = settings["spill_time"]
    defaults = {"decision_time": spill_time, "start_time": spill_time}
    for name, value in settings.items():
        if pd.isna(value):
            settings[name] = defaults.get(name)

    amount = {name: settings.pop(name) for name in SPILL_AMOUNT}
    is_replaced = "mass_kg" in (replaced or ())
    try:
        return settings | {"mass_kg": spilt_mass_kg(**amount)}
    except InputError as error:
        if is_replaced:
            return settings | {"mass_kg": None}
        raise InputError(f"{tables.path}, the table of the spill: {error}") from None


def _read_spill(tables: CaseFolder, replaced: Collection[str] | None) -> dict[str, Any]:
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
        replaced_columns = [column for column in columns if column.name in replaced]
        table = read_table(_blank_out(grid, replaced_columns), columns)
        if len(table):
            values |= only_row(table)
    return values


def _blank_out(grid: Grid, columns: list[Column]) -> Grid:
    """Return a grid with nothing under the headings of these columns."""
    blank_positions: set[int] = set()  # empty until the row of headings has been passed
    rows = []
    row_numbers = []
    for row, row_number in zip(grid.rows, grid.row_numbers, strict=True):
        blanked = ["" if i in blank_positions else cell for i, cell in enumerate(row)]
        if any(cell != "" for cell in blanked):  # a grid has no empty rows
            rows.append(blanked)
            row_numbers.append(row_number)

        if not blank_positions:
            texts = {i: cell for i, cell in enumerate(row) if not cells.is_number(cell)}
            blank_positions = {i for i, text in texts.items() if heading_of(text, columns)}
    return replace(grid, rows=rows, row_numbers=row_numbers)


def _read_costs(tables: CaseFolder, stations: pd.DataFrame) -> dict[str, Any]:
    """Read the table of costs, and fill in what it leaves blank."""
    table = tables.optional("costs", COSTS)
    costs = only_row(table) if len(table) else {column.name: column.default for column in COSTS}

    # A currency may be named in its column, or by a sign in the cells or headings of either table.
    signs = {table.attrs["currency"], stations.attrs["currency"]}
    named = {unit.currency for unit in units.possible_units(costs["currency"])}
    cells.one_currency(signs | named, table.attrs["name"])
    costs["currency"] = costs["currency"] or max(signs) or "EUR"

    damage_columns = ["max_damage", "cost_per_h"]
    case_has_damage = any(pd.notna(costs[name]) for name in damage_columns)
    has_damage = case_has_damage or stations[damage_columns].notna().any(axis=None)
    if has_damage != pd.notna(costs["water_price_per_m3"]):
        raise InputError(
            f"{tables.path}: give both a water_price_per_m3 in costs and a max_damage or a "
            "cost_per_h, or neither."
        )

    limit_mg_l = _default_limit_mg_l(costs, stations)
    costs["limit_mg_l"] = limit_mg_l
    defaults = {"water_price_per_m3": 0.0, "max_damage": 0.0, "max_damage_mg_l": 2 * limit_mg_l}
    return costs | {name: default for name, default in defaults.items() if np.isnan(costs[name])}


def _default_limit_mg_l(costs: Mapping[str, Any], stations: pd.DataFrame) -> float:
    """Return the case's limit: as given, the damage curve's midpoint, or the lowest station's."""
    if pd.notna(costs["limit_mg_l"]):
        return costs["limit_mg_l"]
    if pd.notna(costs["max_damage_mg_l"]):
        return costs["max_damage_mg_l"] / 2

    without_limit = stations.station[stations.limit_mg_l.isna()]
    if len(without_limit):
        raise InputError(
            f"{stations.attrs['name']}: {listing(without_limit)} needs a limit_mg_l, "
            "there or in the table of costs."
        )
    return stations.limit_mg_l.min()
