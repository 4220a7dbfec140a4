"""The part of a river that carries a spill to some places."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError
from wqlab.rivers._gaps import MIXING, kinds
from wqlab.rivers._graph import downstream_order, mixed_flows, reachable
from wqlab.rivers._places import Location, cut, locate
from wqlab.rivers._river import River, is_dry
from wqlab.simulators.river.steady import Course


@dataclass(frozen=True)
class Route:
    reaches: pd.DataFrame  # in the course's order, with their errors and what was given of their basins
    course: Course
    nodes: pd.Series  # of the course, for each place that the spill reaches
    flow_m3_s: np.ndarray  # at those places
    on_the_way: np.ndarray  # [place, reach]: whether the reach is on the way that most of the spill takes there

    def only(self, places: np.ndarray) -> "Route":
        """These, by position and in this order."""
        return Route(
            self.reaches, self.course, self.nodes.iloc[places], self.flow_m3_s[places], self.on_the_way[places]
        )


def locate_all(river: River, places: Mapping[str, Any]) -> dict[str, Location]:
    """As `locate` finds them, but quick for thousands of labels."""
    reaches = river.reaches
    known = {label: Location(reach=label, fraction=0.5) for label in reaches.index}
    known |= {node: Location(node) for node in {*reaches.upstream, *reaches.downstream}} | dict(river.locations)
    return {
        name: known[place] if isinstance(place, str) and place in known else locate(river.given, river.locations, place)
        for name, place in places.items()
    }


def route(river: River, spill: Location, places: Mapping[str, Location], decay_per_day: float) -> Route:
    given = river.given
    known = {"kind": kinds(given), "origin": river.origins.velocity_m_s}
    known |= {f"given_{name}": given[name] for name in ("drainage_km2", "slope", "mean_flow_m3_s")}
    described = river.reaches.join(river.errors.add_suffix("_error")).assign(**known, is_dry=is_dry(river))
    whole, (source, *locations) = cut(described, [spill, *places.values()])
    is_used = reachable(whole, [source.node]) & reachable(
        whole, [location.node for location in locations], upwards=True
    )
    reaches = whole[is_used].iloc[downstream_order(whole[is_used])] if is_used.any() else whole[is_used]
    # A node is numbered when the last reach into it is, so that it comes after all above it.
    number = {node: k for k, node in enumerate([source.node, *reaches.downstream.drop_duplicates(keep="last")])}
    start, end = (reaches[side].map(number).to_numpy(int) for side in ("upstream", "downstream"))
    flows = mixed_flows(whole[whole.upstream.isin(number) | whole.downstream.isin(number)]).reindex(number).to_numpy()
    share, length = reaches.flow_m3_s.to_numpy() / flows[start], reaches.length_m.to_numpy()

    arrives, most, distance = np.zeros((3, len(number)))
    arrives[0], ways = 1, np.zeros((len(number), len(reaches)), bool)
    for i, (a, b) in enumerate(zip(start.tolist(), end.tolist(), strict=True)):
        arrives[b] += (carried := arrives[a] * share[i])
        if carried >= most[b]:
            most[b], distance[b], ways[b] = carried, distance[a] + length[i], ways[a]
            ways[b, i] = True
    nodes = pd.Series(
        {
            name: number[location.node]
            for name, location in zip(places, locations, strict=True)
            if location.node in number
        }
    )
    if nodes.empty:
        raise InputError("None of the places lies below the spill. Check which way the reaches run.")
    coefficients = reaches[["velocity_m_s", *MIXING]].to_numpy().T
    course = Course(start, end, share, distance[start] + length, length, *coefficients, decay_per_day)  # type: ignore[call-arg]
    return Route(reaches, course, nodes, flows[nodes], ways[nodes])
