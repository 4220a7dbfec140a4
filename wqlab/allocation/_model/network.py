"""A basin's `ReachNetwork` as the oxygen model takes it: the stretches that matter, with their rates."""

import math
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._edits import cached_until_edited
from wqlab._core._errors import InputError
from wqlab._core._text import Quantity, Text
from wqlab._io.tables import with_defaults
from wqlab.allocation._inputs.tables import Background, Tables, column, inflows_at
from wqlab.rivers import River
from wqlab.rivers._for_studies import (
    Location,
    ReachNetwork,
    Streams,
    as_edited,
    as_point_inflows,
    columns,
    downstream_order,
    editable_tables,
    flow_at,
    locate_rows,
    with_locations,
)
from wqlab.simulators import oxygen

AnyBasin = TypeVar("AnyBasin", bound=Tables)

_SAME_KM = 1e-7
_SAME_FRACTION = 1e-9  # of a reach
_ROUNDING = 1e-9  # of a node's flow
_NO_NODE = -1

_DISTRIBUTED_SOURCES = ["bod_load_mg_l_day", "benthic_mg_l_day", "photosynthesis_mg_l_day"]
_OPTIONAL_RATES = {
    "nitrification_per_day": 0.0,
    "weir_aeration": 0.7,
    "standard_mg_l": np.nan,
    "ammonia_standard_mg_l": np.nan,
}
_FROM_NETWORK = [
    "start",
    "end",
    "length_m",
    "flow_m3_s",
    "velocity_m_s",
    "stream",
    "start_km",
    "end_km",
]
_FROM_NETWORK += ["weir_height_m", "velocity_origin", "kind", "is_dry"]


@dataclass(frozen=True)
class Network:
    """The subreaches that need a model of oxygen, which are called stretches here.

    Every node of the model starts a stretch, so each mouth has one of no length, which ends at -1.

    Attributes
    ----------
    reach_network : ReachNetwork
        The whole river, cut at the inflows, the outfalls and the monitoring points.
    stretches : DataFrame
        In the order of the flow. Beside the basin's columns and the network's, it has the `row` in
        the basin's reaches, the label of its `subreach`, the model's `start` and `end` nodes, the
        share of its start's flow that it takes `onward`, and whether it `is_watched`, as it is if a
        discharger's water passes.
    network_nodes : ndarray
        For each node of the model, its number in `reach_network`.
    natural_m3_s : ndarray
        By node: what joins from the river's own flow.
    inflows : DataFrame
        The `inflow`'s position, its `node`, and the `share` of it that joins there.
    outfalls : ndarray
        Each discharger's node.
    points : ndarray
        The stretch that starts at each monitoring point.
    stem : str or None
        The main stem of a river along chainages.
    is_from_head : bool
        Whether its km count up from the head, where the user's count down.
    gauged_m3_s : float
        The river's own flow at the background's gauge.
    """

    reach_network: ReachNetwork
    stretches: pd.DataFrame
    network_nodes: np.ndarray
    natural_m3_s: np.ndarray
    inflows: pd.DataFrame
    outfalls: np.ndarray
    points: np.ndarray
    stem: str | None
    is_from_head: bool
    gauged_m3_s: float

    @property
    def river(self) -> River:
        return self.reach_network.river

    @cached_property
    def numbers(self) -> dict[str, np.ndarray]:
        """The stretches' numeric columns."""
        return {
            name: values.to_numpy(float)
            for name, values in self.stretches.select_dtypes("number").items()
        }

    def leaving(self, node: int) -> int:
        """Return the largest stretch that starts at a node."""
        return _largest_leaving(self.stretches, node)

    def way(self, node: int | None) -> pd.DataFrame:
        """Return the stretches that most of the water takes from a node, each `from_km` `to_km`.

        By default they start at the head of the main stem, or else at the discharger that is
        furthest from a mouth.
        """
        stretches = self.stretches
        if node is None and self.stem is not None:
            node = stretches.start[stretches.stream == self.stem].iloc[0]
        elif node is None:
            return max(
                map(self.way, np.unique(self.outfalls)), key=lambda path: path.length_m.sum()
            )

        rows = self.reach_network.main_path(self.network_nodes[node])
        path = stretches[stretches.subreach.isin(self.reach_network.subreaches.index[rows])]
        mouth = self.leaving(path.end.iloc[-1] if rows else node)
        path = stretches.loc[[*path.index, mouth]]
        if (path.stream == self.stem).all():
            return path.assign(from_km=path.start_km, to_km=path.end_km)
        to_m = path.length_m.cumsum()
        return path.assign(from_km=(to_m - path.length_m) / 1000, to_km=to_m / 1000)

    def points_around(self, stretch: int) -> list[int]:
        """Return the nearest monitoring point above a stretch, and the nearest below it."""
        network = self.reach_network
        start, end = self.stretches.loc[stretch, ["start", "end"]]
        point_nodes = self.network_nodes[self.stretches.start[self.points]]
        nearest = []

        top = self.network_nodes[start]
        above = np.flatnonzero(
            np.isin(point_nodes, [top, *network.subreaches.start[network.above([top])]])
        )
        if above.size:
            nearest.append(int(above[self.points[above].argmax()]))

        if end != _NO_NODE:
            bottom = self.network_nodes[end]
            below = np.flatnonzero(
                np.isin(point_nodes, [bottom, *network.subreaches.end[network.below([bottom])]])
            )
            if below.size:
                nearest.append(int(below[self.points[below].argmin()]))
        return nearest

    def places(self, stretch: np.ndarray, fraction: np.ndarray) -> list[Text]:
        """Name places by their stream and chainage, or else by their reach."""
        rows = self.stretches.iloc[stretch]
        chainages_km = rows.start_km + fraction * (rows.end_km - rows.start_km)
        origin = " from the head" if self.is_from_head else ""

        names = []
        for reach, stream, km in zip(
            rows.reach.tolist(), rows.stream.tolist(), chainages_km.tolist(), strict=True
        ):
            if math.isnan(km) or (not stream and self.stem is None):
                names.append(Text(f"reach {reach}"))
            else:
                chainage = Quantity(km, "km", is_chainage=True, spec=".1f")
                names.append(Text(f"{stream} " if stream else "", chainage, origin))
        return names

    def find(self, location: Location) -> tuple[int, float] | None:
        """Return the stretch and the fraction at a location on the river, if the model has it."""
        network = self.reach_network
        location = network.find(location)
        if location.reach:
            subreach = network.subreaches.loc[location.reach]
            # A station at an outfall's km reads the mixed water, even if rounding puts it just above.
            short_by_m = (1 - location.fraction) * subreach.length_m
            if short_by_m > _SAME_FRACTION * self.river.reaches.length_m[subreach.reach]:
                modelled = self.stretches.index[self.stretches.subreach == location.reach]
                return (int(modelled[0]), location.fraction) if len(modelled) else None
            location = Location(subreach.downstream)

        nodes = np.flatnonzero(self.network_nodes == network.nodes.index.get_loc(location.node))
        return (self.leaving(nodes[0]), 0.0) if nodes.size else None


def at_km(way: pd.DataFrame, km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stretches and the fractions. A km at a node is just below it."""
    tops, ends = way.from_km.to_numpy(), way.to_km.to_numpy()
    sign = -1 if ends[-1] < tops[0] else 1
    k = np.searchsorted(sign * tops, sign * km + _SAME_KM, side="right") - 1
    return way.index.to_numpy()[k], np.clip(
        (km - tops[k]) / np.where(ends == tops, np.inf, ends - tops)[k], 0, 1
    )


class _BasinRiver(NamedTuple):
    """A basin's river, and how it stands to the basin's tables."""

    river: River
    rows: np.ndarray  # for each of the river's reaches, its row in the basin's
    stem: str | None
    has_listed_flows: bool  # whether its flows are made of the inflows' and the dischargers'


def _source_tables(basin: Tables) -> list[pd.DataFrame]:
    river = basin.setting.river
    of_river = editable_tables(river) if river else ()
    return [basin.reaches, basin.inflows, basin.dischargers, basin.points, *of_river]


def network_of(basin: Tables) -> Network:
    """Return a basin's network, which is built again once its tables are edited."""
    network = _built_network(basin)
    if basin.setting.river is None and as_edited(network.river) is not network.river:
        raise InputError(
            f"The river of {basin.name} was edited, but along streams it is made from the basin's own tables. "
            "Read the basin again, and edit its reaches or its inflows."
        )
    return network


def frozen_copy(basin: AnyBasin) -> AnyBasin:
    """Return a copy that later edits cannot reach, for a result whose numbers must stay consistent."""
    network_of(basin)  # built first, so that the copy has it too
    return deepcopy(basin)


@cached_until_edited(_source_tables)
def _built_network(basin: Tables) -> Network:
    background = basin.setting.background
    inflows = _median_inflows(basin)
    river, rows, stem, has_listed_flows = _river_of(basin, inflows)

    at_inflows = locate_rows(river, inflows, "inflow", stem)
    at_outfalls = locate_rows(river, basin.dischargers, "discharger", stem)
    at_points = locate_rows(river, basin.points, "point", stem)
    names = [*basin.points.point, *basin.dischargers.discharger]
    river = with_locations(river, dict(zip(names, [*at_points, *at_outfalls], strict=True)))

    cut_at = [*at_inflows, *at_outfalls, *at_points]
    network = ReachNetwork.of(river, cut_at)
    inflow_nodes = network.node_numbers(at_inflows)
    outfall_nodes = network.node_numbers(at_outfalls)
    point_nodes = network.node_numbers(at_points)
    named_nodes = np.concatenate([inflow_nodes, outfall_nodes, point_nodes])

    subreaches = _with_rates(basin, network, rows).assign(is_watched=network.below(outfall_nodes))
    is_modelled = np.ones(len(subreaches), bool)
    if stem is None:
        is_modelled = _is_fouled(network, subreaches, named_nodes, outfall_nodes, background)
    modelled = subreaches.loc[_breadth_first(network, is_modelled, cut_at)]
    mouths = _mouths(subreaches, is_modelled, named_nodes, outfall_nodes)
    stretches = pd.concat([modelled, mouths], ignore_index=True)

    # The flow at each node, and the part of it that no table lists and no stretch brings.
    listed_m3_s = np.zeros(len(network.nodes))
    if has_listed_flows:
        np.add.at(listed_m3_s, inflow_nodes, inflows.flow_m3_s)
        np.add.at(listed_m3_s, outfall_nodes, basin.dischargers.flow_m3_s)
    total_m3_s = np.maximum(
        network.nodes.leaving_m3_s, network.nodes.arriving_m3_s + listed_m3_s
    ).to_numpy()
    modelled_m3_s = np.bincount(
        subreaches.end, subreaches.flow_m3_s * is_modelled, len(network.nodes)
    )
    natural_m3_s = total_m3_s - modelled_m3_s - listed_m3_s
    natural_m3_s[natural_m3_s <= _ROUNDING * total_m3_s] = 0
    stretches["onward"] = np.where(
        stretches.end == _NO_NODE, 1, stretches.flow_m3_s / total_m3_s[stretches.start]
    )

    # The model numbers only its own nodes, since each scenario has values at every one.
    nodes = pd.Index(stretches.start.unique())
    stretches["start"] = nodes.get_indexer(stretches.start)
    stretches["end"] = nodes.get_indexer(stretches.end)
    joining = {
        "inflow": inflows.position.to_numpy(int),
        "node": nodes.get_indexer(inflow_nodes),
        "share": inflows.share.to_numpy(float),
    }
    return Network(
        reach_network=network,
        stretches=stretches,
        network_nodes=nodes.to_numpy(),
        natural_m3_s=natural_m3_s[nodes],
        inflows=pd.DataFrame(joining),
        outfalls=nodes.get_indexer(outfall_nodes),
        points=np.array(
            [_largest_leaving(stretches, node) for node in nodes.get_indexer(point_nodes)], int
        ),
        stem=stem,
        is_from_head=basin.setting.head_km is not None,
        gauged_m3_s=flow_at(network.river, background.gauge_at) if background.gauge else np.nan,
    )


def way_below(basin: Tables, discharger: str | None) -> pd.DataFrame:
    """Return the `Network.way` from a discharger's outfall, or else the basin's main one."""
    network = network_of(basin)
    if discharger is None:
        return network.way(None)
    (position,) = _checks.positions(
        "below", [discharger], list(basin.dischargers.discharger), "discharger"
    )
    return network.way(network.outfalls[position])


def _largest_leaving(stretches: pd.DataFrame, node: int) -> int:
    return int(stretches.flow_m3_s[stretches.start == node].idxmax())


def _median_inflows(basin: Tables) -> pd.DataFrame:
    """The inflows at their median flows. One that runs along a stream becomes several, with a `share` each."""
    (flows_m3_s,) = inflows_at(basin, basin.setting.hydrology.medians.to_frame().T)
    inflows = basin.inflows.assign(
        flow_m3_s=flows_m3_s, position=np.arange(len(flows_m3_s)), share=1.0
    )
    return as_point_inflows(inflows, ["flow_m3_s", "share"])


def _river_of(basin: Tables, inflows: pd.DataFrame) -> _BasinRiver:
    """The river that the basin was given, or else the one that its chainages describe."""
    river = basin.setting.river
    if river is not None:
        rows = pd.Index(basin.reaches.reach).get_indexer(river.reaches.index)
        return _BasinRiver(as_edited(river), rows, stem=None, has_listed_flows=False)

    reaches = with_defaults(
        basin.reaches.reset_index(drop=True), [columns.STREAM, *columns.JOINS_STREAM]
    )
    tributaries = reaches.stream[reaches.joins_km.notna()]
    stem = reaches.stream[~reaches.stream.isin(tributaries)].iloc[0]
    if reaches.stream.nunique() == 1:
        # A changed copy may have a discharger past the end, and the last reach then runs on.
        last = reaches.end_km.idxmax()
        reaches.loc[last, "end_km"] = max(
            [reaches.end_km[last], *basin.dischargers.km, *basin.points.km, *inflows.km]
        )

    # With an inflow at the head, the flows are those listed. Otherwise they are the reaches' own.
    streams = Streams(reaches, stem)
    joining = pd.concat([inflows, basin.dischargers[basin.dischargers.flow_m3_s > 0]])
    joining = streams.with_stream(joining).assign(end_km=np.nan)
    is_at_head = (joining.stream == stem) & (joining.km == streams.extents[stem].head)
    has_listed_flows = bool((is_at_head & (joining.flow_m3_s > 0))[: len(inflows)].any())
    river, rows = streams.build(basin.name, joining if has_listed_flows else joining[:0])
    return _BasinRiver(river, rows, stem, has_listed_flows)


def _with_rates(basin: Tables, network: ReachNetwork, rows: np.ndarray) -> pd.DataFrame:
    """The network's subreaches, each with its row of the basin's rates."""
    subreaches = network.subreaches
    rows = rows[network.river.reaches.index.get_indexer(subreaches.reach)]
    rates = basin.reaches.iloc[rows].set_axis(subreaches.index)

    estimated_per_day = oxygen.reaeration_per_day(subreaches.velocity_m_s, subreaches.mean_depth_m)
    reaeration_per_day = rates.reaeration_per_day.fillna(estimated_per_day) * column(
        rates, "reaeration_factor", 1.0
    )
    optional = {name: column(rates, name, default) for name, default in _OPTIONAL_RATES.items()}
    return rates.assign(
        **optional,
        **subreaches[_FROM_NETWORK].fillna({"weir_height_m": 0}),
        reaeration_per_day=reaeration_per_day,
        subreach=subreaches.index,
        row=rows,
    )


def _is_fouled(
    network: ReachNetwork,
    subreaches: pd.DataFrame,
    named_nodes: np.ndarray,
    outfall_nodes: np.ndarray,
    background: Background,
) -> np.ndarray:
    """Whether each subreach needs a model, as clean water does not."""
    has_source = subreaches[_DISTRIBUTED_SOURCES].any(axis=1)
    is_fouled = network.below([*named_nodes, *subreaches.start[has_source]])
    if not is_fouled.any():  # every discharger is at the river's very end
        is_fouled = np.isin(subreaches.end, outfall_nodes)
    if background.bod_mg_l or background.ammonia_mg_l or background.oxygen_mg_l >= 0:
        is_fouled |= network.above(subreaches.end[is_fouled].to_numpy())
    return is_fouled


def _breadth_first(
    network: ReachNetwork, is_modelled: np.ndarray, cut_at: list[Location]
) -> pd.Index:
    """The labels of the modelled subreaches, breadth first from the heads.

    A calibration numbers its rates in this order, and so it decides which random number each gets.
    A change here would change what a seed gives.
    """
    subreaches = network.subreaches[is_modelled]

    # A step runs to the next node of the river or the next place, however a backwater is split.
    is_first_of_reach = subreaches.reach != subreaches.reach.shift()
    step = (is_first_of_reach | subreaches.start.isin(network.node_numbers(cut_at))).cumsum()
    steps = subreaches.groupby(step).agg(
        {"reach": "first", "upstream": "first", "downstream": "last"}
    )

    # Ties go to whole reaches in the river's order, and then to the others in that of their cuts.
    cut_reaches = pd.Index(
        dict.fromkeys(location.reach for location in cut_at if not location.node)
    )
    cut_rank = cut_reaches.get_indexer(steps.reach)  # -1 for a reach that is whole
    river_row = network.river.reaches.index.get_indexer(steps.reach)
    steps = steps.iloc[np.lexsort((river_row, cut_rank))]

    step_rank = steps.index[downstream_order(steps)].get_indexer(step)
    return subreaches.index[np.argsort(step_rank, kind="stable")]


def _mouths(
    subreaches: pd.DataFrame,
    is_modelled: np.ndarray,
    named_nodes: np.ndarray,
    outfall_nodes: np.ndarray,
) -> pd.DataFrame:
    """A stretch of no length at each node where the model ends."""
    modelled = subreaches[is_modelled]
    is_last = ~subreaches.end.isin(modelled.start) & (
        is_modelled | subreaches.end.isin(named_nodes)
    )
    last = subreaches[is_last].sort_values("flow_m3_s").drop_duplicates("end", keep="last")
    watched_nodes = [*outfall_nodes, *subreaches.end[subreaches.is_watched]]
    return last.assign(
        start=last.end,
        end=_NO_NODE,
        subreach="",
        length_m=0.0,
        start_km=last.end_km,
        weir_height_m=0.0,
        is_watched=last.end.isin(watched_nodes),
    )
