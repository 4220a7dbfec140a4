"""Lakes, in which a pollutant does not keep to the flowlines.

A *lake* is a connected set of pool reaches. A weir or a free-flowing reach ends it. With V its
volume and Q all the flow that leaves it, its residence time is T = V / Q.

**A spill in a lake** is carried to every part of it by the wind, at a speed u. Let d be a place's
distance from the spill through the lake, and R the greatest such distance. The spill arrives after
t₀ = d / u, mixed into the share r = d / R of the lake. It then mixes into the rest in about
t₁ = r R / u, and the lake empties as a stirred tank. For a pulse of mass M, with τ = t − t₀,

    C = (M / Q) (w exp(−τ / t₁) / t₁ + (1 − w) exp(−τ / T) / T),    w = (1 / r − 1) t₁ / T

times exp(−k t) for decay. So C starts near M / (r V), which is at least M / V. Its area is M / Q
everywhere, so the outflows carry away exactly the mass that was spilt. For the solvers, each of the
two terms is a *leg*: a subreach of length d that ends in a stirred tank.

**A plume from upstream** follows the flowlines, each of which spreads it as a stirred tank would.
A place on another arm has the concentration of the water that leaves the lake.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab.rivers._gaps import VELOCITY_ERRORS
from wqlab.rivers._graph import connected_components
from wqlab.rivers._network import ReachNetwork

NO_LAKE = -1

# These four are assumed.
_WIND_DRIFT_M_S = 0.15  # u: 3 % of a wind of 5 m/s
_MAX_CROSSING_SHARE = 0.1  # of T: a pool that is flushed quickly is stirred by its own flow
_MIN_MIXED_SHARE = 0.001  # the least r
_MIN_DISTANCE_M = 1.0  # the least d

_MAX_MIXED_SHARE = 0.98  # of r, so that the solver's rounded front does not fall short of M / V
_POINTS_PER_BATCH = 300  # a search for each pond would be slow, and one for all would be large


class _Distances(NamedTuple):
    """Pairs of a spill in a lake and a point of it. Each array has a value for each pair."""

    source: np.ndarray  # a position among the sources
    point: np.ndarray
    distance_m: np.ndarray  # d
    farthest_m: np.ndarray  # R


class Crossings(NamedTuple):
    """How spills in a lake reach some points of it. Each array has a value for each pair."""

    source: np.ndarray  # a position among the sources
    point: np.ndarray
    distance_m: np.ndarray  # d
    crossing_h: np.ndarray  # t₀
    mixing_h: np.ndarray  # t₁
    residence_h: np.ndarray  # T
    near_share: np.ndarray  # w

    def take(self, positions: np.ndarray) -> "Crossings":
        """Return the pairs at these positions."""
        return Crossings(*(values[positions] for values in self))

    @property
    def tank_shares(self) -> np.ndarray:
        """The weights w and 1 − w of the two terms, as [term, pair]."""
        return np.array([self.near_share, 1 - self.near_share])

    @property
    def tanks_h(self) -> np.ndarray:
        """The time constants t₁ and T of the two terms, as [term, pair]."""
        return np.array([self.mixing_h, self.residence_h])


class Routes(NamedTuple):
    """A network's subreaches, with the legs that take spills in lakes to the lakes' outflows."""

    subreaches: pd.DataFrame  # each after those that feed it. New nodes have negative numbers.
    source_nodes: np.ndarray  # [source]: a new node for one in a lake, lower than all below it


@dataclass(frozen=True, eq=False)
class Lakes:
    """The lakes of a network. `Lakes.of` finds them.

    A lake's *points* are the ends of its pool reaches. A point is *inner* if a pool reach leaves
    it, and is otherwise an *outlet*. It has the number of its node, unless that node is outside
    the lake: below the crest of a weir, or at an *offtake*, where a river feeds the lake and flows
    on past it. Those points are numbered after all the nodes.

    Attributes
    ----------
    network : ReachNetwork
        The network that they are in.
    rows : ndarray
        [pool]: the position of each pool among the subreaches.
    top, bottom : ndarray
        [pool]: the points at its ends.
    node, lake, is_inner : ndarray
        [point]: its node, the number of its lake or `NO_LAKE`, and whether it is inner.
    flow_m3_s : ndarray
        [point]: the flow of the lake's water there.
    """

    network: ReachNetwork
    rows: np.ndarray
    top: np.ndarray
    bottom: np.ndarray
    node: np.ndarray
    lake: np.ndarray
    is_inner: np.ndarray
    flow_m3_s: np.ndarray

    @classmethod
    def of(cls, network: ReachNetwork) -> "Lakes":
        """Join a network's pools into lakes."""
        subreaches = network.subreaches[["start", "end", "flow_m3_s", "weir_height_m", "is_dry"]]
        is_pool = (network.subreaches.kind == "pool").to_numpy()
        rows = np.flatnonzero(is_pool)
        pools = subreaches[is_pool]
        node_count = len(network.nodes)

        has_weir = (pools.weir_height_m > 0).to_numpy()
        channel_starts = subreaches.start[~is_pool & ~subreaches.is_dry]
        is_fed_by_pool = pools.start.isin(pools.end[~has_weir])
        is_offtake = (pools.start.isin(channel_starts) & ~is_fed_by_pool).to_numpy()

        node = np.concatenate([np.arange(node_count), pools.end[has_weir], pools.start[is_offtake]])
        crests, offtakes = np.split(np.arange(node_count, len(node)), [has_weir.sum()])
        top = pools.start.to_numpy(copy=True)
        top[is_offtake] = offtakes
        bottom = pools.end.to_numpy(copy=True)
        bottom[has_weir] = crests

        is_inner = np.bincount(top, minlength=len(node)) > 0
        arriving_m3_s = np.bincount(bottom, pools.flow_m3_s, len(node))
        flow_m3_s = np.where(is_inner, network.nodes.carrying_m3_s.to_numpy()[node], arriving_m3_s)
        flow_m3_s[offtakes] = pools.flow_m3_s[is_offtake]
        lake = _lake_numbers(top, bottom, len(node))
        return cls(network, rows, top, bottom, node, lake, is_inner, flow_m3_s)

    def holding(self, nodes: np.ndarray) -> np.ndarray:
        """Return the lake that each node is in. A node at an outlet has left it: `NO_LAKE`."""
        return np.where(self.is_inner[nodes], self.lake[nodes], NO_LAKE)

    @cached_property
    def last_pools(self) -> pd.DataFrame:
        """The pools that end at an outlet, the largest outlet first.

        Each has its `lake`, its `start` and `end` nodes, and the lake's `flow_m3_s` at its end.
        """
        is_last = ~self.is_inner[self.bottom]
        outlets = self.bottom[is_last]
        columns = {
            "lake": self.lake[outlets],
            "start": self.node[self.top[is_last]],
            "end": self.node[outlets],
            "flow_m3_s": self.flow_m3_s[outlets],
        }
        return pd.DataFrame(columns).sort_values("flow_m3_s", ascending=False, kind="stable")

    def crossings(self, sources: np.ndarray, points: np.ndarray) -> Crossings:
        """Pair each source node that is in a lake with those of the points that are in the same."""
        no_pairs = _Distances(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))
        batches = [no_pairs, *self._distances(sources, points)]
        distances = _Distances(*map(np.concatenate, zip(*batches, strict=True)))
        return _crossings(distances, self._residence_h[self.lake[distances.point]])

    def routes(self, sources: np.ndarray) -> Routes:
        """Join each source node that is in a lake to every outflow of that lake."""
        subreaches = self.network.subreaches.assign(tank_h=0.0)
        is_in_lake = self.holding(sources) != NO_LAKE
        if not is_in_lake.any():
            return Routes(subreaches, sources)

        outlets = self.bottom[~self.is_inner[self.bottom]]
        is_side_channel = self.is_inner[subreaches.start] & (subreaches.kind != "pool")
        side_channels = subreaches[is_side_channel]
        crossings = self.crossings(sources, np.append(outlets, side_channels.start))

        # A leg to an inner point ends at a new node, from which only the side channels leave.
        # At the point's own node the spill would enter the pools below it a second time.
        to_side = np.flatnonzero(self.is_inner[crossings.point])
        ends = self.node[crossings.point]
        ends[to_side] = -1 - np.arange(len(to_side))
        new_starts = pd.Series(ends[to_side], crossings.point[to_side], name="new_start")
        copies = side_channels.join(new_starts, on="start", how="inner")
        copies["start"] = copies.pop("new_start")
        copies["withdrawn_share"] = 0.0  # the legs have counted it

        source_nodes = np.where(is_in_lake, -1 - len(to_side) - np.arange(len(sources)), sources)
        legs = self.legs(crossings, source_nodes[crossings.source], ends)
        return Routes(pd.concat([legs, copies, subreaches]), source_nodes)

    def legs(self, crossings: Crossings, starts: np.ndarray, ends: np.ndarray) -> pd.DataFrame:
        """Return the two legs of each crossing, as subreaches between the given nodes."""
        lake = self.lake[crossings.point]
        share_of_outflow = self.flow_m3_s[crossings.point] / self.outflow_m3_s[lake]
        length_m = np.tile(crossings.distance_m, 2)
        velocity_m_s = length_m / np.tile(crossings.crossing_h, 2) / 3600
        tank_h = crossings.tanks_h.ravel()

        # What is not set here, such as the error of the flow, is that of the lake's largest pool.
        pools = self.network.subreaches.iloc[self.rows].reset_index(drop=True)
        largest = pools.flow_m3_s.groupby(self.lake[self.top]).idxmax().to_numpy()
        return pools.iloc[np.tile(largest[lake], 2)].assign(
            start=np.tile(starts, 2),
            end=np.tile(ends, 2),
            share=(crossings.tank_shares * share_of_outflow).ravel(),
            withdrawn_share=np.tile(self._withdrawn_share[lake], 2),
            length_m=length_m,
            velocity_m_s=velocity_m_s,
            tank_h=tank_h,
            # This gives the tank's variance in time, to those who find it as 2 K x / u³.
            dispersion_m2_s=(3600 * tank_h) ** 2 * velocity_m_s**3 / (2 * length_m),
            storage_ratio=0.0,
            velocity_origin="pool",
            velocity_error=VELOCITY_ERRORS["pool"],
            spread_error=0.0,  # a tank's curve has one shape, whatever its size
            section_log_ratio=np.nan,
            given_drainage_km2=np.nan,  # Jobson's estimates are for rivers
        )

    @cached_property
    def outflow_m3_s(self) -> np.ndarray:
        """Q by lake: what leaves by its outlets and its side channels, or is withdrawn."""
        pool_flows_m3_s = self.network.subreaches.flow_m3_s.iloc[self.rows]
        staying_m3_s = np.bincount(self.top, pool_flows_m3_s, len(self.node))
        is_in_lake = self.lake != NO_LAKE
        return np.bincount(self.lake[is_in_lake], (self.flow_m3_s - staying_m3_s)[is_in_lake])

    @cached_property
    def _withdrawn_share(self) -> np.ndarray:
        """The share of Q that is withdrawn, by lake."""
        inner_nodes = np.flatnonzero(self.is_inner[: len(self.network.nodes)])
        withdrawn_m3_s = self.network.nodes.withdrawn_m3_s.to_numpy()[inner_nodes]
        lake_count = len(self.outflow_m3_s)
        return np.bincount(self.lake[inner_nodes], withdrawn_m3_s, lake_count) / self.outflow_m3_s

    def _distances(self, sources: np.ndarray, points: np.ndarray) -> Iterator[_Distances]:
        """Find d and R by Dijkstra's method, for one large lake or many small ones at a time."""
        from scipy import sparse
        from scipy.sparse import csgraph

        # Of two pools between the same points, the shorter counts.
        lengths_m = self.network.subreaches.length_m.iloc[self.rows]
        shortest_m = lengths_m.groupby([self.top, self.bottom]).min()
        ends = (shortest_m.index.get_level_values(0), shortest_m.index.get_level_values(1))
        graph = sparse.csr_matrix((shortest_m.to_numpy(), ends), (len(self.node),) * 2)

        point_counts = np.bincount(self.lake[self.lake != NO_LAKE])
        batch_of_lake = np.cumsum(point_counts) // _POINTS_PER_BATCH
        batch_of_point = np.append(batch_of_lake, NO_LAKE)[self.lake]
        in_lakes = np.flatnonzero(self.holding(sources) != NO_LAKE)
        batch_of_source = batch_of_point[sources[in_lakes]]
        is_wanted = np.isin(np.arange(len(self.node)), points)

        for batch in np.unique(batch_of_source):
            members = in_lakes[batch_of_source == batch]
            block = np.flatnonzero(batch_of_point == batch)
            origins = np.searchsorted(block, sources[members])
            distances_m = csgraph.dijkstra(graph[block][:, block], directed=False, indices=origins)

            is_same_lake = np.isfinite(distances_m)  # [member, point of the block]
            farthest_m = distances_m.max(axis=1, where=is_same_lake, initial=0)
            row, column = np.nonzero(is_same_lake & is_wanted[block])
            yield _Distances(members[row], block[column], distances_m[row, column], farthest_m[row])

    @cached_property
    def _residence_h(self) -> np.ndarray:
        """T by lake."""
        subreaches = self.network.subreaches
        volumes_m3 = subreaches.length_m * subreaches.flow_m3_s / subreaches.velocity_m_s
        volume_m3 = np.bincount(self.lake[self.top], volumes_m3.iloc[self.rows])
        return volume_m3 / self.outflow_m3_s / 3600


def _lake_numbers(top: np.ndarray, bottom: np.ndarray, point_count: int) -> np.ndarray:
    """Return each point's lake, from the points at the ends of each pool."""
    lake = np.full(point_count, NO_LAKE)
    pools = pd.DataFrame({"upstream": top, "downstream": bottom})
    lake[top] = lake[bottom] = connected_components(pools)
    return lake


def _crossings(distances: _Distances, residence_h: np.ndarray) -> Crossings:
    """Work out t₀, t₁ and w for each pair, from d, R and T."""
    source, point, distance_m, farthest_m = distances
    distance_m = np.maximum(distance_m, _MIN_DISTANCE_M)
    farthest_m = np.maximum(farthest_m, _MIN_DISTANCE_M)
    whole_crossing_h = np.minimum(
        farthest_m / _WIND_DRIFT_M_S / 3600, _MAX_CROSSING_SHARE * residence_h
    )
    crossing_h = whole_crossing_h * distance_m / farthest_m
    mixed_share = np.clip(distance_m / farthest_m, _MIN_MIXED_SHARE, _MAX_MIXED_SHARE)
    mixing_h = whole_crossing_h * mixed_share
    near_share = (1 / mixed_share - 1) * mixing_h / residence_h
    return Crossings(source, point, distance_m, crossing_h, mixing_h, residence_h, near_share)
