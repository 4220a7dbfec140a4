"""Where a case's spill and its safe flows lie on its river."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab.rivers import River
from wqlab.rivers._for_studies import Location, PlaceLike, locate_place, locate_rows


def with_safe_flows(river: River, safe_flows: pd.DataFrame, stem: str | None) -> River:
    """Return the river with a table's safe flows on its reaches. Of two, the lower holds."""
    safe_m3_s = river.given.safe_flow_m3_s.copy()
    locations = locate_rows(river, safe_flows, "name", stem)
    for location, flow_m3_s in zip(locations, safe_flows.safe_flow_m3_s, strict=True):
        reach = location.reach or _largest_reach_at(river.reaches, location.node)
        safe_m3_s[reach] = np.fmin(safe_m3_s[reach], flow_m3_s)
    return replace(river, given=river.given.assign(safe_flow_m3_s=safe_m3_s))


def _largest_reach_at(reaches: pd.DataFrame, node: str | None) -> str:
    """Return the largest reach that leaves a node, or at a mouth the largest that enters it."""
    adjacent = reaches[reaches.upstream == node]
    if adjacent.empty:
        adjacent = reaches[reaches.downstream == node]
    return adjacent.flow_m3_s.idxmax()


def locate_spill(river: River, place: PlaceLike | None, km: float | None, stem: str) -> Location:
    """Find the spill, which is given either as a place or as a chainage on the main stem."""
    if place is not None and km is None:
        return locate_place(river, place)
    if place is None and km is not None:
        _require_on_stem(river, km, stem)
        return locate_place(river, (stem, km))
    raise InputError("Give the spill one of spill_at and spill_km, and leave the other as None.")


def _require_on_stem(river: River, km: float, stem: str) -> None:
    """Refuse a spill whose chainage is beyond either end of the main stem."""
    stem_reaches = river.given[river.given.stream == stem]
    chainages_km = stem_reaches[["start_km", "end_km"]].to_numpy(float)
    if np.isnan(chainages_km).all():
        return  # `locate_place` says that there is no such chainage

    lowest_km = np.nanmin(chainages_km)
    highest_km = np.nanmax(chainages_km)
    if not lowest_km <= _checks.number("spill_km", km) <= highest_km:
        raise InputError(
            f"The spill at km {km:g} is off the river: "
            f"{stem} runs from km {lowest_km:g} to {highest_km:g}."
        )
