"""The options of `simulate_spills` on a river: its places, its hazards and its regimes of flow."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, listing, record, warn
from wqlab._io.grid import load_grid
from wqlab._io.headers import Column
from wqlab._io.tables import read_table
from wqlab.rivers import River
from wqlab.rivers._for_studies import (
    Location,
    PlacesLike,
    as_edited,
    columns,
    extreme_months,
    locate_all,
    locate_rows,
    scale_flows,
)

GIVEN_FLOWS = "given"  # the name of the one regime, if no flows are asked for
_ASSUMED_FLOWS = {"low": 0.3, "mean": 1, "high": 3}  # for a river that has no flows by month
_HAZARDS = [
    Column("hazard", "label", unique=True, aliases=("name", "place", "spill")),
    *columns.LOCATION,
    Column("weight", default=np.nan, minimum=0, aliases=("likelihood",)),
    Column("mass_kg", default=np.nan, above=0),
]


def locate_option(river: River, name: str, places: PlacesLike | None) -> dict[str, Location]:
    if places is None:
        return {}
    try:
        locations = locate_all(river, places)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if not locations:
        raise InputError(f"{name} is empty. Leave it out to use every reach.")
    return locations


def read_hazards(
    river: River, source: TableLike, mass_kg: float, encoding: str | None
) -> tuple[dict[str, Location], pd.Series, np.ndarray]:
    grid = load_grid(source, encoding=encoding, name="The table of hazards")
    if (table := read_table(grid, _HAZARDS)).empty:
        raise InputError(f"{grid.name} has no hazards.")
    if table.weight.notna().any() and table.weight.isna().any():
        raise InputError(
            f"{grid.name} has no weight for {listing(table.hazard[table.weight.isna()])}."
        )
    locations = dict(zip(table.hazard, locate_rows(river, table, "hazard"), strict=True))
    return (
        locations,
        table.weight.fillna(1).set_axis(table.hazard),
        table.mass_kg.fillna(mass_kg).to_numpy(),
    )


def flow_regimes(river: River, flows: Any) -> dict[str, River]:
    if flows is None:
        return {GIVEN_FLOWS: river}
    if not isinstance(flows, Mapping):
        several = (
            list(flows) if isinstance(flows, Iterable) and not isinstance(flows, str) else [flows]
        )
        if any(isinstance(flow, River) for flow in several):
            raise InputError('flows must name its rivers, as {"August": river.in_month(8)}.')
        flows = {
            flow if isinstance(flow, str) else f"{_checks.number('flows', flow):g}": flow
            for flow in several
        }
    if not flows:
        raise InputError("flows is empty. Leave it out to use the river as it is.")
    return {str(name): _at_flow(river, flow) for name, flow in flows.items()}


def _at_flow(river: River, flow: Any) -> River:
    if isinstance(flow, River):
        if not flow.reaches.iloc[:, :3].equals(river.reaches.iloc[:, :3]):
            raise InputError("flows: every regime must have the river's own reaches.")
        record(flow.warnings)
        return replace(as_edited(flow), locations=river.locations)
    if isinstance(flow, str):
        months = extreme_months(river)
        if _checks.choice("flows", flow, _ASSUMED_FLOWS) != "mean":
            if months:
                driest, wettest = months
                return river.in_month(driest if flow == "low" else wettest)
            warn(
                f"With no flows by month, {flow} flow is assumed to be {_ASSUMED_FLOWS[flow]:g} times the river's own."
            )
        flow = _ASSUMED_FLOWS[flow]
    factor = _checks.number("A factor in flows", flow, above=0)
    return river if factor == 1 else scale_flows(river, pd.Series(factor, river.given.index))
