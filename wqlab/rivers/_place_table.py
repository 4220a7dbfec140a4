"""What is told of a river's places: each one's stream and flow, and how far it was moved."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wqlab._core._text import Text, joined
from wqlab.rivers._places import Location, describe_locations, distances_moved_m
from wqlab.rivers._reconcile import balanced_nodes
from wqlab.rivers._snapping import describe_snap

_MAX_DESCRIBED = 6  # places in a summary


def flows_at(given: pd.DataFrame, reaches: pd.DataFrame, locations: list[Location]) -> np.ndarray:
    """Return the flow at each location, in m³/s. At a node, that is once any inflow has joined."""
    flows_m3_s = reaches.flow_m3_s.reindex([at.reach for at in locations]).to_numpy()
    is_node = [bool(at.node) for at in locations]
    if not any(is_node):
        return flows_m3_s
    nodes = balanced_nodes(reaches.assign(stated_withdrawal_m3_s=given.stated_withdrawal_m3_s))
    return np.where(is_node, nodes.mixed_m3_s.reindex([at.node for at in locations]), flows_m3_s)


def place_table(
    given: pd.DataFrame, reaches: pd.DataFrame, locations: Mapping[str, Location]
) -> pd.DataFrame:
    """Return `River.places`."""
    names = pd.Index(list(locations), name="place")
    return pd.DataFrame(locations.values(), names, Location._fields).assign(
        stream=describe_locations(given, locations).stream.to_numpy(),
        flow_m3_s=flows_at(given, reaches, list(locations.values())),
        moved_m=distances_moved_m(locations),
    )


def describe_snapped(
    given: pd.DataFrame, reaches: pd.DataFrame, locations: Mapping[str, Location]
) -> Text:
    """Say where the places that were given by coordinates were put, the furthest moved first."""
    moved_m = pd.Series(distances_moved_m(locations), list(locations)).dropna()
    if moved_m.empty:
        return Text()
    furthest = {name: locations[name] for name in moved_m.nlargest(_MAX_DESCRIBED).index}
    table = describe_locations(given, furthest)
    table["flow_m3_s"] = flows_at(given, reaches, list(furthest.values()))

    phrases = [
        f"{name} is on " + describe_snap(at.reach, at.stream, at.flow_m3_s, moved_m[name])
        for name, at in zip(furthest, table.itertuples(), strict=True)
    ]
    if len(moved_m) > len(furthest):
        phrases.append(Text(f"{len(moved_m) - len(furthest):,} more were moved no further"))
    return "Placed by coordinates: " + joined("; ", phrases) + "."
