"""A river's travel times, and the sentences that describe it."""

from typing import NamedTuple

import pandas as pd

from wqlab._core._errors import listing
from wqlab._core._text import Quantity, Text, sentence
from wqlab.rivers._graph import downstream_order

_LIKELY_VELOCITIES_M_S = (0.005, 4)  # assumed; a reach outside them is named in the summary


class _RouteToEnd(NamedTuple):
    """From a node to the river's end. Routes compare by their flow first."""

    flow_m3_s: float = 0  # in its first reach
    hours: float = 0
    km: float = 0


def travel_times(reaches: pd.DataFrame) -> pd.DataFrame:
    """Return `River.travel`. Where the river splits, the route follows the greater flow."""
    upstream_order = reaches.iloc[downstream_order(reaches)[::-1]]
    routes: dict[str, _RouteToEnd] = {}  # by node
    at_the_end = _RouteToEnd()

    rows = []
    for reach in upstream_order.itertuples():
        hours = reach.length_m / reach.velocity_m_s / 3600
        below = routes.get(reach.downstream, at_the_end)
        route = _RouteToEnd(reach.flow_m3_s, below.hours + hours, below.km + reach.length_m / 1000)
        routes[reach.upstream] = max(routes.get(reach.upstream, at_the_end), route)
        rows.append((reach.velocity_m_s, hours, route.hours, route.km))

    columns = ["velocity_m_s", "hours", "to_end_h", "to_end_km"]
    table = pd.DataFrame(rows, upstream_order.index, columns)
    return table.loc[reaches.index].rename_axis("reach")


def describe_size(name: str, reaches: pd.DataFrame, place_count: int) -> Text:
    """Say how long and how large a river is."""
    return sentence(
        "{name}: {count:,} reaches, {length:,.1f}, and {places} named places. "
        "The greatest flow is {flow:.4g}.",
        name=name,
        count=len(reaches),
        length=Quantity(reaches.length_m.sum() / 1000, "km"),
        places=place_count,
        flow=Quantity(reaches.flow_m3_s.max(), "m³/s"),
    )


def describe_velocities(travel: pd.DataFrame) -> Text:
    """Say how fast a river runs."""
    longest = travel.loc[travel.to_end_km.idxmax()]
    return sentence(
        "Velocities run from {slowest:.2g} to {fastest:.2g}; the median is {median:.2g}. "
        "The water takes {hours:,.1f} h over the longest flow path, {length:,.1f}.",
        slowest=Quantity(travel.velocity_m_s.min(), "m/s"),
        fastest=Quantity(travel.velocity_m_s.max(), "m/s"),
        median=Quantity(travel.velocity_m_s.median(), "m/s"),
        hours=longest.to_end_h,
        length=Quantity(longest.to_end_km, "km"),
    )


def describe_unusual_reaches(
    reaches: pd.DataFrame, origins: pd.DataFrame, kinds: pd.DataFrame
) -> list[str]:
    """Name the reaches that a user should check, by cause. `kinds` is from `reach_kinds`."""
    is_pool = kinds.kind == "pool"
    is_likely = reaches.velocity_m_s.between(*_LIKELY_VELOCITIES_M_S)
    causes = {
        "Pools, each mixed as a whole": is_pool,
        "Tidal, but taken as steady": kinds.kind == "tidal",
        "Dry, and given a trickle": kinds.is_dry,
        "Level, and given a slope of 1 cm/km": origins.slope == "repaired",
        "With an unlikely velocity": ~is_likely & ~is_pool,
    }
    return [
        f"{cause}: {listing(reaches.index[applies], 4)}."
        for cause, applies in causes.items()
        if applies.any()
    ]
