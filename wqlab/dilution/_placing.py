"""Where the rows of a case's tables are on its river."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._base import _checks
from wqlab._base._errors import InputError
from wqlab.rivers._places import Spot, locate
from wqlab.rivers._read import chainage
from wqlab.rivers._read.folder import joins_of
from wqlab.rivers._read.reaches import complete
from wqlab.rivers._read.rows import spots
from wqlab.rivers._river import River

HEADINGS = {"river": "stream", "bottom_width_m": "width_m", "bed_slope": "slope"}  # a case's, and a river's


def river_of_tables(name: str, reaches: pd.DataFrame, inflows: pd.DataFrame, dams: pd.DataFrame, stem: str) -> River:
    for column in reaches.columns.intersection(["bottom_width_m", "manning_n"]):
        if (reaches[column] <= 0).any():
            raise InputError(f"reaches: {column} must be above 0.")
    reaches = reaches.rename(columns=HEADINGS)
    joining, dammed = (
        table.assign(**{name: table.get(name, "")}, joins_km=table.get("joins_km", np.nan))
        for table, name in ((reaches, "joins"), (dams, "tributary"))
    )
    joins = joins_of(joining, dammed, stem)
    return River(name, complete(chainage.network(reaches, inflows.rename(columns=HEADINGS), joins), name))


def spill_spot(river: River, place: Any, km: float | None, stem: str) -> Spot:
    if (place is None) == (km is None):
        raise InputError("Give the spill one of spill_at and spill_km, and leave the other as None.")
    if place is None:
        own = river.given[river.given.stream == stem]
        span = own[["start_km", "end_km"]].to_numpy()
        if len(own) and not np.nanmin(span) <= _checks.number("spill_km", km) <= np.nanmax(span):
            raise InputError(
                f"The spill at km {km:g} is off the river: "
                f"{stem} runs from km {np.nanmin(span):g} to {np.nanmax(span):g}."
            )
    return locate(river.given, river.spots, (stem, km) if place is None else place)


def with_safe_flows(river: River, table: pd.DataFrame | None, stem: str, places: dict[str, Spot]) -> River:
    """The river with more places. A safe flow at a node holds for the largest reach that leaves it."""
    river = replace(river, spots={**river.spots, **places})
    if table is None:
        return river
    safe, reaches = river.given.safe_flow_m3_s.copy(), river.reaches
    for spot, flow in zip(spots(river, table, "name", stem).values(), table.safe_flow_m3_s, strict=True):
        beside = reaches[reaches["upstream" if spot.node in set(reaches.upstream) else "downstream"] == spot.node]
        reach = spot.reach or beside.flow_m3_s.idxmax()
        safe[reach] = np.fmin(safe[reach], flow)
    return replace(river, given=river.given.assign(safe_flow_m3_s=safe))
