"""The flow paths from one spill to some places, and the breakthrough curve at each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError
from wqlab.rivers._breakthrough import SCALE_COUNT, BreakthroughCurve
from wqlab.rivers._graph import sweep
from wqlab.rivers._lakes import NO_LAKE, Lakes
from wqlab.rivers._network import ReachNetwork
from wqlab.rivers._places import Location, PlaceLike
from wqlab.rivers._river import River, locate_all
from wqlab.rivers._spill import Spill, exposure_mg_l_h
from wqlab.simulators.river.steady import ReachArrays, impulse_responses


@dataclass(frozen=True)
class FlowPaths:
    """The part of a `ReachNetwork` that lies between a spill and the places that it reaches.

    Attributes
    ----------
    subreaches : DataFrame
        Those rows of the network's. For a spill in a lake, the legs of `_lakes.py` take the place
        of that lake's pools. They alone have a `tank_h` above zero.
    arrays : ReachArrays
        The same as arrays for the steady solver, whose node 0 is the spill.
    nodes : Series
        The number of each place's node in those arrays, by the place's name.
    flow_m3_s : ndarray
        The flow at each place.
    is_on_main_path : ndarray
        [place, subreach]: whether the subreach is on the main flow path, which is the one that most
        of the spill takes to that place.
    """

    subreaches: pd.DataFrame
    arrays: ReachArrays
    nodes: pd.Series
    flow_m3_s: np.ndarray
    is_on_main_path: np.ndarray

    @classmethod
    def of(
        cls,
        network: ReachNetwork,
        spill: Spill,
        places: Mapping[str, Location],
        *,
        mixes_lakes: bool = True,
    ) -> "FlowPaths":
        """Trace a spill through a network that was cut at the spill and at the places.

        Without `mixes_lakes` the spill keeps to the flowlines, and so to the network's subreaches.
        """
        (spill_node,) = network.node_numbers([spill.location])
        place_nodes = network.node_numbers(places.values())
        trace = _trace(network, spill_node, place_nodes, mixes_lakes=mixes_lakes)
        source = [trace.source]
        targets = pd.Series(trace.targets, list(places))

        subreaches = trace.subreaches
        upwards = np.arange(len(subreaches))[::-1]
        is_above = sweep(targets.tolist(), upwards, near=subreaches.end, far=subreaches.start)
        subreaches = subreaches[is_above]

        # Renumbering in the network's order keeps each node after those above it.
        network_nodes = np.union1d(source, subreaches.end)
        is_reached = targets.isin(network_nodes).to_numpy()
        targets = targets[is_reached]
        if targets.empty:
            raise InputError(
                "None of the places lies below the spill. Check which way the reaches run."
            )
        start = np.searchsorted(network_nodes, subreaches.start)
        end = np.searchsorted(network_nodes, subreaches.end)
        nodes = pd.Series(np.searchsorted(network_nodes, targets), targets.index)

        share = subreaches.share.to_numpy()
        length_m = subreaches.length_m.to_numpy()
        distance_m, is_on_main_path = _main_paths(start, end, share, length_m)
        arrays = ReachArrays(
            start=start,
            end=end,
            share=share,
            distance_m=distance_m[start] + length_m,
            length_m=length_m,
            velocity_m_s=subreaches.velocity_m_s.to_numpy(),
            dispersion_m2_s=subreaches.dispersion_m2_s.to_numpy(),
            storage_ratio=subreaches.storage_ratio.to_numpy(),
            exchange_per_h=subreaches.exchange_per_h.to_numpy(),
            decay_per_day=spill.decay_per_day,
            tank_h=subreaches.tank_h.to_numpy(),
        )
        flow_m3_s = trace.flow_m3_s[is_reached]
        return cls(subreaches, arrays, nodes, flow_m3_s, is_on_main_path[nodes])

    @classmethod
    def on_river(
        cls,
        river: River,
        spill: Spill,
        places: Mapping[str, PlaceLike | Location],
        *,
        mixes_lakes: bool = True,
    ) -> "FlowPaths":
        """Find some places on a river, cut it there, and trace a spill to them."""
        locations = locate_all(river, places)
        network = ReachNetwork.of(river, [spill.location, *locations.values()])
        return cls.of(network, spill, locations, mixes_lakes=mixes_lakes)

    def only(self, places: np.ndarray) -> "FlowPaths":
        """Keep the places at these positions, in this order."""
        return replace(
            self,
            nodes=self.nodes.iloc[places],
            flow_m3_s=self.flow_m3_s[places],
            is_on_main_path=self.is_on_main_path[places],
        )

    def last_subreaches(self) -> np.ndarray:
        """Return the position of the subreach by which the main flow path reaches each place."""
        return (self.is_on_main_path * self.arrays.distance_m).argmax(axis=1)

    def withdrawn_shares(self) -> np.ndarray:
        """Return the share of the spill that is withdrawn above each place, leaving decay aside."""
        start = self.arrays.start.tolist()
        end = self.arrays.end.tolist()
        node_count = max(end, default=0) + 1
        withdrawn_share = np.zeros(node_count)
        withdrawn_share[start] = self.subreaches.withdrawn_share
        intakes = np.flatnonzero(withdrawn_share)

        arrived = np.zeros(node_count)
        arrived[0] = 1
        is_below = np.zeros((node_count, len(intakes)), bool)  # [node, intake]
        for above, below, share in zip(start, end, self.arrays.share, strict=True):
            arrived[below] += share * arrived[above]
            is_below[below] |= is_below[above] | (intakes == above)
        return is_below[self.nodes] @ (arrived * withdrawn_share)[intakes]

    def breakthrough_curves(self, spill: Spill) -> dict[str, BreakthroughCurve]:
        """Solve for the curve at each place. A place where decay leaves nothing has none."""
        responses = impulse_responses(self.arrays, self.nodes.to_numpy())
        exposures = exposure_mg_l_h(spill.nominal_mass_kg, self.flow_m3_s)
        curves = {
            name: BreakthroughCurve(response, exposure, spill.source)
            for name, response, exposure in zip(self.nodes.index, responses, exposures, strict=True)
            if response is not None
        }

        residence_h = self.subreaches.tank_h.max()  # of the spill's own lake
        if residence_h > 0:
            return {name: _with_mixed_level(curve, residence_h) for name, curve in curves.items()}
        return curves


def _with_mixed_level(curve: BreakthroughCurve, residence_h: float) -> BreakthroughCurve:
    """Note how high a curve would be, had the spill mixed into its whole lake at once."""
    duration_h = curve.source.duration_h
    tank_peak_per_h = -np.expm1(-duration_h / residence_h) / duration_h
    mixed_mg_l = curve.exposure_mg_l_h * curve.response.cumulative[-1] * tank_peak_per_h
    peak_mg_l = curve.peak_mg_l(np.zeros(SCALE_COUNT))
    return replace(curve, mixed_share_of_peak=min(1.0, mixed_mg_l / peak_mg_l))


class _Trace(NamedTuple):
    """Where a spill goes, and the node at which each of some places reads it."""

    subreaches: pd.DataFrame  # all that carry it, in order
    source: int
    targets: np.ndarray  # [place]
    flow_m3_s: np.ndarray  # [place]


def is_reached_from(network: ReachNetwork, source: int, nodes: np.ndarray) -> np.ndarray:
    """Return whether a spill at the node `source` travels to each of the other nodes."""
    trace = _trace(network, source, nodes, mixes_lakes=True)
    return np.isin(trace.targets, trace.subreaches.end) & (nodes != source)


def _trace(network: ReachNetwork, source: int, nodes: np.ndarray, *, mixes_lakes: bool) -> _Trace:
    """Follow a spill from the node `source`, to the places at the `nodes`."""
    flow_m3_s = network.nodes.mixed_m3_s.to_numpy()[nodes]
    if not mixes_lakes or not (network.subreaches.kind == "pool").any():
        subreaches = network.subreaches[network.below([source])].assign(tank_h=0.0)
        return _Trace(subreaches, source, nodes, flow_m3_s)

    lakes = Lakes.of(network)
    sources = np.array([source])
    subreaches, (origin,) = lakes.routes(sources)
    rows = np.arange(len(subreaches))
    subreaches = subreaches[sweep([origin], rows, near=subreaches.start, far=subreaches.end)]

    # A place on another arm of a lake that the plume enters reads the water that leaves the lake.
    place_lakes = lakes.holding(nodes)
    entered = lakes.last_pools[lakes.last_pools.start.isin(subreaches.start)]
    outlets = entered.drop_duplicates("lake").set_index("lake")
    is_in_own_lake = (place_lakes != NO_LAKE) & (place_lakes == lakes.holding(sources))
    is_on_arm = np.isin(place_lakes, outlets.index) & ~np.isin(nodes, subreaches.end)
    is_on_arm &= ~is_in_own_lake
    targets = nodes.copy()
    targets[is_on_arm] = outlets.end[place_lakes[is_on_arm]]
    flow_m3_s[is_on_arm] = outlets.flow_m3_s[place_lakes[is_on_arm]]

    # A place in the spill's own lake gets a new node, after all the others, which nothing leaves.
    if is_in_own_lake.any():
        targets[is_in_own_lake] += len(network.nodes)
        crossings = lakes.crossings(sources, nodes[is_in_own_lake])
        starts = np.full(len(crossings.point), origin)
        legs = lakes.legs(crossings, starts, crossings.point + len(network.nodes))
        subreaches = pd.concat([subreaches, legs])
    return _Trace(subreaches, origin, targets, flow_m3_s)


def _main_paths(
    start: np.ndarray, end: np.ndarray, share: np.ndarray, length_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Follow back from each node the subreach that brings it the most of the spill.

    Returns each node's distance from the spill by that path, and the paths as [node, subreach].
    """
    node_count = end.max(initial=0) + 1
    arrived = np.zeros(node_count)  # the share of the spill, by all paths
    largest = np.zeros(node_count)  # the largest share that one subreach brings
    distance_m = np.zeros(node_count)
    is_on_path = np.zeros((node_count, len(start)), bool)
    arrived[0] = 1

    for row, (above, below) in enumerate(zip(start.tolist(), end.tolist(), strict=True)):
        carried = arrived[above] * share[row]
        arrived[below] += carried
        if carried >= largest[below]:
            largest[below] = carried
            distance_m[below] = distance_m[above] + length_m[row]
            is_on_path[below] = is_on_path[above]
            is_on_path[below, row] = True
    return distance_m, is_on_path
