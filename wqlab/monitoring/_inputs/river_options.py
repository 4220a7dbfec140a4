"""The options of `simulate_spills` on a river: its places, its hazards and its flow regimes."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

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

RegimesLike: TypeAlias = str | float | Iterable[str | float] | Mapping[str, str | float | River]
"""One flow regime of a river, or several. Each is `"low"`, `"mean"`, `"high"`, or a factor on every
flow. A mapping gives the regimes names, and its values may also be rivers with the same reaches,
such as `river.in_month(8)`."""

GIVEN_FLOWS = "given"  # the name of the one regime, if no flows are asked for
_ASSUMED_FACTORS = {"low": 0.3, "mean": 1, "high": 3}  # for a river that has no flows by month
_TOPOLOGY = ["reach", "upstream", "downstream"]
_HAZARD_COLUMNS = [
    Column("hazard", "label", unique=True, aliases=("name", "place", "spill")),
    *columns.LOCATION,
    Column("weight", default=np.nan, minimum=0, aliases=("likelihood",)),
    Column("mass_kg", default=np.nan, above=0),
]


class SpillSources(NamedTuple):
    """Where the spills enter the river, how likely each is, and how large. All are in one order."""

    locations: dict[str, Location]  # by the spill's label
    weights: pd.Series
    masses_kg: np.ndarray


def locate_option(river: River, name: str, places: PlacesLike) -> dict[str, Location]:
    """Locate the places of the option called `name`, which any error then mentions."""
    try:
        locations = locate_all(river, places)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if not locations:
        raise InputError(f"{name} is empty. Leave it out to use every reach.")
    return locations


def read_hazards(
    river: River, source: TableLike, default_mass_kg: float, encoding: str | None
) -> SpillSources:
    """Read a table of hazards. Either every hazard has a weight, or all weigh 1."""
    grid = load_grid(source, encoding=encoding, name="The table of hazards")
    table = read_table(grid, _HAZARD_COLUMNS)
    if table.empty:
        raise InputError(f"{grid.name} has no hazards.")
    lacks_weight = table.weight.isna()
    if lacks_weight.any() and not lacks_weight.all():
        raise InputError(f"{grid.name} has no weight for {listing(table.hazard[lacks_weight])}.")

    locations = locate_rows(river, table, "hazard")
    return SpillSources(
        locations=dict(zip(table.hazard, locations, strict=True)),
        weights=table.weight.fillna(1).set_axis(table.hazard),
        masses_kg=table.mass_kg.fillna(default_mass_kg).to_numpy(),
    )


def flow_regimes(river: River, flows: RegimesLike | None) -> dict[str, River]:
    """Return the river at the flows of each regime, by the regime's name."""
    if flows is None:
        return {GIVEN_FLOWS: river}
    by_name = flows if isinstance(flows, Mapping) else _name_regimes(flows)
    if not by_name:
        raise InputError("flows is empty. Leave it out to use the river as it is.")
    return {str(name): _river_in_regime(river, regime) for name, regime in by_name.items()}


def _name_regimes(flows: str | float | Iterable[str | float]) -> dict[str, str | float]:
    """Name each regime after its word or its factor."""
    regimes = list(flows) if isinstance(flows, Iterable) and not isinstance(flows, str) else [flows]
    if any(isinstance(regime, River) for regime in regimes):
        raise InputError('flows must name its rivers, as {"August": river.in_month(8)}.')

    by_name = {}
    for regime in regimes:
        name = regime if isinstance(regime, str) else f"{_checks.number('flows', regime):g}"
        by_name[name] = regime
    return by_name


def _river_in_regime(river: River, regime: str | float | River) -> River:
    if isinstance(regime, River):
        if not regime.reaches[_TOPOLOGY].equals(river.reaches[_TOPOLOGY]):
            raise InputError("flows: every regime must have the same reaches as the river.")
        record(regime.warnings)
        return replace(as_edited(regime), locations=river.locations)

    if not isinstance(regime, str):
        return _scaled(river, _checks.number("A factor in flows", regime, above=0))
    if _checks.choice("flows", regime, _ASSUMED_FACTORS) == "mean":
        return river

    months = extreme_months(river)
    if months:
        driest, wettest = months
        return river.in_month(driest if regime == "low" else wettest)
    factor = _ASSUMED_FACTORS[regime]
    warn(
        f"The river has no flows by month, so {regime} flow is assumed to be {factor:g} times "
        "its given flow."
    )
    return _scaled(river, float(factor))


def _scaled(river: River, factor: float) -> River:
    """Return the river with every flow multiplied by `factor`."""
    if factor == 1:
        return river
    return scale_flows(river, pd.Series(factor, river.given.index))
