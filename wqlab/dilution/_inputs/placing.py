"""Where the rows of a case's tables are on its river."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab.rivers import River
from wqlab.rivers._for_studies import Location, locate_place, locate_rows


def with_safe_flows(river: River, table: pd.DataFrame, stem: str | None) -> River:
    """A safe flow at a node holds for the largest reach that leaves it."""
    safe, reaches = river.given.safe_flow_m3_s.copy(), river.reaches
    for location, flow in zip(
        locate_rows(river, table, "name", stem), table.safe_flow_m3_s, strict=True
    ):
        beside = reaches[
            reaches["upstream" if location.node in set(reaches.upstream) else "downstream"]
            == location.node
        ]
        reach = location.reach or beside.flow_m3_s.idxmax()
        safe[reach] = np.fmin(safe[reach], flow)
    return replace(river, given=river.given.assign(safe_flow_m3_s=safe))


def place_spill(river: River, place: Any, km: float | None, stem: str) -> Location:
    if (place is None) == (km is None):
        raise InputError(
            "Give the spill one of spill_at and spill_km, and leave the other as None."
        )
    if place is None:
        own = river.given[river.given.stream == stem]
        span = own[["start_km", "end_km"]].to_numpy()
        if len(own) and not np.nanmin(span) <= _checks.number("spill_km", km) <= np.nanmax(span):
            raise InputError(
                f"The spill at km {km:g} is off the river: "
                f"{stem} runs from km {np.nanmin(span):g} to {np.nanmax(span):g}."
            )
    return locate_place(river, (stem, km) if place is None else place)
