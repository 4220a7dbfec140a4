"""A case from a folder of tables."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from wqlab._base._errors import InputError, listing, warn
from wqlab._io import cells, units
from wqlab._io.folder import CaseFolder, only_row
from wqlab._io.headers import Column
from wqlab._io.tables import require_known, row_error
from wqlab._io.text import PathLike
from wqlab.dilution._case import Case
from wqlab.rivers._read.chainage import Extent

_REACHES = [
    Column("river", "label"),
    Column("start_km"),
    Column("end_km"),
    Column("bottom_width_m", above=0),
    Column("side_slope", default=0.0, least=0, unit="h:v", also=("bank slope",)),
    Column("bed_slope", above=0, most=0.2, unit="1"),
    Column("manning_n", least=0.005, most=0.5, also=("mannings n",)),
    Column("dispersion_m2_s", default=np.nan, least=0, most=1e4),
]
_INFLOWS = [Column("river", "label"), Column("km"), Column("end_km", default=np.nan), Column("flow_m3_s", least=0)]
_RESERVOIRS = [
    Column("reservoir", "label", unique=True),
    Column("tributary", "label", unique=True),
    Column("joins_km"),
    Column("usable_volume_m3", default=np.nan, least=0, also=("usable storage",)),
    Column("closed_level_m", default=np.nan),
    Column("open_level_m", default=np.nan),
]
_GATES = [Column("reservoir", "label"), Column("opening", least=0, most=1, unit="1"), Column("flow_m3_s", least=0)]
_STATIONS = [Column("station", "label", unique=True), Column("km")]
_SPILL = [
    Column("spill_time", "date"),
    Column("spill_km"),
    Column("mass_kg", above=0),
    Column("spill_duration_h", default=0.25, above=0, also=("release duration",)),
    Column("decay_per_day", default=0.0, least=0),
    Column("decision_time", "date", default=None),
]
_COSTS = [
    Column("water_price_per_m3", least=0, unit="$/m3"),
    Column("max_damage", least=0, unit="$"),
    Column("max_damage_mg_l", above=0),
    Column("steepness", default=20.0, above=0),
    Column("limit_mg_l", default=np.nan, above=0),
    Column("currency", "label", default=""),
]
_RUN = [
    Column("horizon_h", default=np.nan, above=0),
    Column("start_time", "date", default=None),
    Column("cell_m", default=np.nan, above=0),
    Column("step_s", default=np.nan, above=0),
]


def read_case(folder: PathLike, *, encoding: str | None = None) -> Case:
    """Read `reaches`, `inflows`, `reservoirs`, `gates`, `stations`, `spill`, `costs` and `run` (see docs/dilution.md).

    >>> from wqlab import data_path
    >>> read_case(data_path("dilution/jijia")).mass_kg
    16.0
    """
    tables = CaseFolder.at(folder, encoding)
    reaches, inflows, stations = (
        tables.table(*spec) for spec in (("reaches", _REACHES), ("inflows", _INFLOWS), ("stations", _STATIONS))
    )
    reservoirs, gates = tables.table("reservoirs", _RESERVOIRS), tables.table("gates", _GATES)
    extents = {river: Extent.of(reaches[reaches.river == river]) for river in reaches.river}
    for row in reaches.index[reaches.end_km < reaches.start_km]:
        raise row_error(reaches, row, "end_km must exceed start_km. Distances grow downstream.")
    require_known(reservoirs, "tributary", list(extents), "reaches")
    require_known(inflows, "river", list(extents), "reaches")
    require_known(gates, "reservoir", list(reservoirs.reservoir), "reservoirs")
    stems = [river for river in extents if river not in set(reservoirs.tributary)]
    if len(stems) != 1:
        raise InputError(
            f"{reaches.attrs['name']} must have one main stem, a river that is no reservoir's tributary. It has "
            f"{listing(stems) or 'none'}. Give a tributary without a reservoir as an inflow."
        )
    for row in reaches.index[(reaches.river == stems[0]) & reaches.dispersion_m2_s.isna()]:
        raise row_error(reaches, row, "the main stem needs dispersion_m2_s.")
    extents[stems[0]].require(stations, "km", stems[0])
    extents[stems[0]].require(reservoirs, "joins_km", stems[0])
    for river, column in product(extents, ("km", "end_km")):
        extents[river].require(inflows[inflows.river == river], column, river)
    _require_flow(inflows, extents)
    _require_ratings(gates, list(reservoirs.reservoir))
    for name, volume in zip(reservoirs.reservoir, reservoirs.usable_volume_m3, strict=True):
        if 0 < volume < 300 * gates.flow_m3_s[gates.reservoir == name].max():
            warn(f"{name} has {volume:g} m³, which its gate would pass in under 5 min. Is that volume in m³?")

    values = tables.row("spill", _SPILL) | _costs(tables) | tables.row("run", _RUN)
    defaults = {
        "decision_time": values["spill_time"],
        "start_time": values["spill_time"],
        "limit_mg_l": values["max_damage_mg_l"] / 2,
        "horizon_h": None,
        "cell_m": None,
        "step_s": None,
    }
    values |= {name: default for name, default in defaults.items() if pd.isna(values[name])}
    return Case(tables.name, stems[0], reaches, inflows, reservoirs, gates, stations.sort_values("km"), **values)


def _costs(tables: CaseFolder) -> dict[str, Any]:
    table = tables.table("costs", _COSTS)
    costs, signed = only_row(table), table.attrs["currency"]
    cells.one_currency({signed, *(unit.currency for unit in units.readings(costs["currency"]))}, table.attrs["name"])
    return costs | {"currency": costs["currency"] or signed or "EUR"}


def _require_flow(inflows: pd.DataFrame, extents: dict[str, Extent]) -> None:
    for row in inflows.index[inflows.end_km <= inflows.km]:
        raise row_error(inflows, row, "end_km must exceed km. Leave it empty for an inflow at one point.")
    for river, (first, _) in extents.items():
        at_head = (inflows.river == river) & (inflows.km == first) & inflows.end_km.isna()
        if not inflows.flow_m3_s[at_head].any():
            raise InputError(
                f"{inflows.attrs['name']}: {river} would run dry. Give it a flow above zero at km {first:g}."
            )


def _require_ratings(gates: pd.DataFrame, reservoirs: list[str]) -> None:
    for name in reservoirs:
        own = gates[gates.reservoir == name].sort_values("opening")
        if own.empty or (own.opening.iloc[0], own.flow_m3_s.iloc[0], own.opening.iloc[-1]) != (0, 0, 1):
            raise InputError(
                f"{gates.attrs['name']}: the rating of {name} must run from opening 0, with flow 0, to opening 1."
            )
        for row in own.index[(own.opening.diff() <= 0) | (own.flow_m3_s.diff() <= 0)]:
            raise row_error(gates, row, f"the flow of {name} must rise with its opening.")
