"""Build a basin's `SegmentNetwork`: cut the river at its places, and keep what needs a model."""

from copy import deepcopy
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._edits import cached_until_edited
from wqlab._core._errors import InputError
from wqlab._io.tables import with_defaults
from wqlab.allocation._inputs.tables import Background, BasinTables, inflows_at, median_hydrology
from wqlab.allocation._model.rates import reference_rates
from wqlab.allocation._model.segments import NO_NODE, SegmentNetwork, largest_segment_from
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

BasinT = TypeVar("BasinT", bound=BasinTables)

_FLOW_ROUNDING = 1e-9  # of a node's flow: a smaller natural flow is only rounding
_DISTRIBUTED_SOURCES = ["bod_load_mg_l_day", "benthic_mg_l_day", "photosynthesis_mg_l_day"]
_COLUMNS_FROM_NETWORK = [
    "start",
    "end",
    "length_m",
    "flow_m3_s",
    "velocity_m_s",
    "stream",
    "start_km",
    "end_km",
    "weir_height_m",
    "velocity_origin",
    "kind",
    "is_dry",
]


class _BasinRiver(NamedTuple):
    """A basin's river, and how it relates to the basin's tables."""

    river: River
    reach_rows: np.ndarray  # for each of the river's reaches, its row in the basin's
    stem: str | None  # the main stem, if the river is given by chainages
    has_listed_flows: bool  # whether its flows are the sums of the inflows' and the dischargers'


class _PlaceNodes(NamedTuple):
    """For each row of a basin's tables of places, its node in the `ReachNetwork`."""

    inflows: np.ndarray
    outfalls: np.ndarray
    points: np.ndarray


def network_of(basin: BasinTables) -> SegmentNetwork:
    """Return a basin's network, which is built again once its tables are edited."""
    network = _build_network(basin)
    if basin.setting.river is None and as_edited(network.river) is not network.river:
        raise InputError(
            f"The river of {basin.name} was edited, but a river with chainages is built from the "
            "basin's tables. Read the basin again, and edit its reaches or its inflows."
        )
    return network


def frozen_copy(basin: BasinT) -> BasinT:
    """Return a copy that later edits cannot reach, for a result whose numbers must not change."""
    network_of(basin)  # built first, so that the copy has it too
    return deepcopy(basin)


def flow_path_below(basin: BasinTables, discharger: str | None) -> pd.DataFrame:
    """Return the flow path from a discharger's outfall, or else the basin's main flow path."""
    network = network_of(basin)
    if discharger is None:
        return network.main_flow_path()

    names = list(basin.dischargers.discharger)
    (position,) = _checks.positions("below", [discharger], names, "discharger")
    return network.flow_path(network.outfall_nodes[position])


def _source_tables(basin: BasinTables) -> list[pd.DataFrame]:
    """Return the tables from which the network is built."""
    river = basin.setting.river
    river_tables = editable_tables(river) if river else ()
    return [basin.reaches, basin.inflows, basin.dischargers, basin.points, *river_tables]


@cached_until_edited(_source_tables)
def _build_network(basin: BasinTables) -> SegmentNetwork:
    background = basin.setting.background
    inflows = _median_inflows(basin)
    basin_river = _river_of(basin, inflows)
    network, cuts, place_nodes = _cut_at_places(basin, basin_river, inflows)

    # Choose the subreaches that become segments. A river along chainages is modelled whole.
    subreaches = _subreaches_with_rates(basin, network, basin_river.reach_rows)
    subreaches["is_below_outfall"] = network.below(place_nodes.outfalls)
    is_modelled = np.ones(len(subreaches), bool)
    if basin_river.stem is None:
        is_modelled = _needs_model(network, subreaches, place_nodes, background)
    modelled = subreaches.loc[_breadth_first(network, is_modelled, cuts)]
    mouths = _mouth_segments(subreaches, is_modelled, place_nodes)
    segments = pd.concat([modelled, mouths], ignore_index=True)

    listed_m3_s = np.zeros(len(network.nodes))
    if basin_river.has_listed_flows:
        np.add.at(listed_m3_s, place_nodes.inflows, inflows.flow_m3_s)
        np.add.at(listed_m3_s, place_nodes.outfalls, basin.dischargers.flow_m3_s)
    total_m3_s, natural_m3_s = _node_flows(network, is_modelled, listed_m3_s)
    flow_share = segments.flow_m3_s / total_m3_s[segments.start]
    segments["flow_share"] = np.where(segments.end == NO_NODE, 1, flow_share)

    # The model numbers only the nodes that it uses, since each scenario has values at every one.
    nodes = pd.Index(segments.start.unique())
    segments["start"] = nodes.get_indexer(segments.start)
    segments["end"] = nodes.get_indexer(segments.end)
    point_nodes = nodes.get_indexer(place_nodes.points)
    inflow_columns = {
        "inflow": inflows.position.to_numpy(int),
        "node": nodes.get_indexer(place_nodes.inflows),
        "share": inflows.share.to_numpy(float),
    }
    return SegmentNetwork(
        reach_network=network,
        segments=segments,
        network_nodes=nodes.to_numpy(),
        natural_m3_s=natural_m3_s[nodes],
        inflows=pd.DataFrame(inflow_columns),
        outfall_nodes=nodes.get_indexer(place_nodes.outfalls),
        point_segments=np.array([largest_segment_from(segments, n) for n in point_nodes], int),
        stem=basin_river.stem,
        is_from_head=basin.setting.head_km is not None,
        gauged_m3_s=flow_at(network.river, background.gauge_at) if background.gauge else np.nan,
    )


def _median_inflows(basin: BasinTables) -> pd.DataFrame:
    """Return the inflows at their median flows, each with its `position` in the basin's table.

    One that is spread along a stream becomes several, with a `share` each.
    """
    (flows_m3_s,) = inflows_at(basin, median_hydrology(basin))
    positions = np.arange(len(flows_m3_s))
    inflows = basin.inflows.assign(flow_m3_s=flows_m3_s, position=positions, share=1.0)
    return as_point_inflows(inflows, ["flow_m3_s", "share"])


def _river_of(basin: BasinTables, inflows: pd.DataFrame) -> _BasinRiver:
    """Return the river that the basin was given, or else the one that its chainages describe."""
    river = basin.setting.river
    if river is not None:
        reach_rows = pd.Index(basin.reaches.reach).get_indexer(river.reaches.index)
        return _BasinRiver(as_edited(river), reach_rows, stem=None, has_listed_flows=False)

    reaches = basin.reaches.reset_index(drop=True)
    reaches = with_defaults(reaches, [columns.STREAM, *columns.JOINS_STREAM])
    tributaries = reaches.stream[reaches.joins_km.notna()]
    stem = reaches.stream[~reaches.stream.isin(tributaries)].iloc[0]
    if reaches.stream.nunique() == 1:
        # A changed copy may have a discharger past the end, and the last reach then runs on.
        last = reaches.end_km.idxmax()
        places_km = [*basin.dischargers.km, *basin.points.km, *inflows.km]
        reaches.loc[last, "end_km"] = max([reaches.end_km[last], *places_km])

    streams = Streams(reaches, stem)
    effluents = basin.dischargers[basin.dischargers.flow_m3_s > 0]
    listed = streams.with_stream(pd.concat([inflows, effluents])).assign(end_km=np.nan)

    # With an inflow at the head, the flows are those listed. Otherwise the reaches give them.
    is_at_head = (listed.stream == stem) & (listed.km == streams.extents[stem].head)
    feeds_head = is_at_head & (listed.flow_m3_s > 0)
    has_listed_flows = bool(feeds_head[: len(inflows)].any())
    river, reach_rows = streams.build(basin.name, listed if has_listed_flows else listed[:0])
    return _BasinRiver(river, reach_rows, stem, has_listed_flows)


def _cut_at_places(
    basin: BasinTables, basin_river: _BasinRiver, inflows: pd.DataFrame
) -> tuple[ReachNetwork, list[Location], _PlaceNodes]:
    """Cut the river at the basin's places. Return its network, those cuts, and their nodes."""
    river = basin_river.river
    at_inflows = locate_rows(river, inflows, "inflow", basin_river.stem)
    at_outfalls = locate_rows(river, basin.dischargers, "discharger", basin_river.stem)
    at_points = locate_rows(river, basin.points, "point", basin_river.stem)

    names = [*basin.points.point, *basin.dischargers.discharger]
    river = with_locations(river, dict(zip(names, [*at_points, *at_outfalls], strict=True)))

    cuts = [*at_inflows, *at_outfalls, *at_points]
    network = ReachNetwork.of(river, cuts)
    place_nodes = _PlaceNodes(
        inflows=network.node_numbers(at_inflows),
        outfalls=network.node_numbers(at_outfalls),
        points=network.node_numbers(at_points),
    )
    return network, cuts, place_nodes


def _subreaches_with_rates(
    basin: BasinTables, network: ReachNetwork, reach_rows: np.ndarray
) -> pd.DataFrame:
    """Return the network's subreaches, each with the rates of its reach."""
    subreaches = network.subreaches
    rows = reach_rows[network.river.reaches.index.get_indexer(subreaches.reach)]
    given_rates = basin.reaches.iloc[rows].set_axis(subreaches.index)
    return reference_rates(given_rates, subreaches).assign(
        **subreaches[_COLUMNS_FROM_NETWORK].fillna({"weir_height_m": 0}),
        subreach=subreaches.index,
        reach_row=rows,
    )


def _needs_model(
    network: ReachNetwork,
    subreaches: pd.DataFrame,
    place_nodes: _PlaceNodes,
    background: Background,
) -> np.ndarray:
    """Return whether each subreach needs a model. Clean water above all places does not."""
    has_source = subreaches[_DISTRIBUTED_SOURCES].any(axis=1)
    needs_model = network.below([*np.concatenate(place_nodes), *subreaches.start[has_source]])
    if not needs_model.any():  # every discharger is at the river's very end
        needs_model = np.isin(subreaches.end, place_nodes.outfalls)

    # Natural water that is not clean and saturated changes on its way down from the heads.
    if background.bod_mg_l or background.ammonia_mg_l or not np.isnan(background.oxygen_mg_l):
        needs_model |= network.above(subreaches.end[needs_model].to_numpy())
    return needs_model


def _breadth_first(
    network: ReachNetwork, is_modelled: np.ndarray, cuts: list[Location]
) -> pd.Index:
    """Return the labels of the modelled subreaches, breadth first from the heads.

    A calibration numbers its rates in this order, which thus decides the random number that each
    gets. A change here would change what a seed gives.
    """
    subreaches = network.subreaches[is_modelled]

    # A link runs to the next node of the river or the next place, however a backwater is split.
    is_first_of_reach = subreaches.reach != subreaches.reach.shift()
    link = (is_first_of_reach | subreaches.start.isin(network.node_numbers(cuts))).cumsum()
    link_ends = {"reach": "first", "upstream": "first", "downstream": "last"}
    links = subreaches.groupby(link).agg(link_ends)

    # Ties go to whole reaches in the river's order, and then to the others in that of their cuts.
    cut_reaches = pd.Index(dict.fromkeys(cut.reach for cut in cuts if not cut.node))
    cut_rank = cut_reaches.get_indexer(links.reach)  # -1 for a reach that is whole
    river_row = network.river.reaches.index.get_indexer(links.reach)
    links = links.iloc[np.lexsort((river_row, cut_rank))]

    link_rank = links.index[downstream_order(links)].get_indexer(link)
    return subreaches.index[np.argsort(link_rank, kind="stable")]


def _mouth_segments(
    subreaches: pd.DataFrame, is_modelled: np.ndarray, place_nodes: _PlaceNodes
) -> pd.DataFrame:
    """Return a segment of no length at each node where the model ends.

    It has the rates of the largest subreach that ends there.
    """
    ends_in_model = is_modelled | subreaches.end.isin(np.concatenate(place_nodes))
    is_continued = subreaches.end.isin(subreaches.start[is_modelled])
    last = subreaches[ends_in_model & ~is_continued]
    last = last.sort_values("flow_m3_s").drop_duplicates("end", keep="last")

    nodes_with_effluent = [*place_nodes.outfalls, *subreaches.end[subreaches.is_below_outfall]]
    return last.assign(
        start=last.end,
        end=NO_NODE,
        subreach="",
        length_m=0.0,
        start_km=last.end_km,
        weir_height_m=0.0,
        is_below_outfall=last.end.isin(nodes_with_effluent),
    )


def _node_flows(
    network: ReachNetwork, is_modelled: np.ndarray, listed_m3_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the total flow at each node, and the natural flow that joins there.

    The natural flow is the part that no segment brings, and that the basin's tables do not list.
    """
    nodes = network.nodes
    subreaches = network.subreaches
    stated_m3_s = subreaches.stated_withdrawal_m3_s.fillna(0)
    taken_m3_s = nodes.leaving_m3_s + np.bincount(subreaches.start, stated_m3_s, len(nodes))
    total_m3_s = np.maximum(taken_m3_s, nodes.arriving_m3_s + listed_m3_s).to_numpy()
    by_segments_m3_s = np.bincount(subreaches.end, subreaches.flow_m3_s * is_modelled, len(nodes))

    natural_m3_s = total_m3_s - by_segments_m3_s - listed_m3_s
    natural_m3_s[natural_m3_s <= _FLOW_ROUNDING * total_m3_s] = 0
    return total_m3_s, natural_m3_s
