"""Chaining the subreaches of a `ReachNetwork` into the branches of a `Watercourse`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from wqlab.dilution._model.celerity import wave_columns
from wqlab.dilution._model.course import BranchPosition, Inlet, Watercourse
from wqlab.rivers._for_studies import Location, ReachNetwork

# These three are assumed.
_MINOR_SHARE = 0.01  # a side channel with less of the main channel's flow is only a withdrawal
_NEW_BRANCH_FLOW_RATIO = 3  # a branch ends where the flow grows by more than this factor
_MIN_SURVEYED_DEPTH_M = 0.01


def build_watercourse(
    network: ReachNetwork,
    spill: Location,
    dams: Sequence[Location],
    stations: Sequence[Location],
    stem: str | None,
    hydrographs: Sequence[Inlet] = (),
) -> Watercourse:
    """Chain into branches the subreaches that carry the spill or a wave to the stations.

    With a main `stem`, all of it is kept if the spill is on it. The locations are on the river.
    """
    spill = network.find(spill)
    dams = [_move_below_pool(network, network.find(dam)) for dam in dams]
    stations = [network.find(station) for station in stations]
    inlets = [_find_inlet(network, inlet) for inlet in hydrographs]
    wave_sources = [*dams, *(location for inlet in inlets for location in inlet)]

    is_modelled = _needs_cells(network, spill, wave_sources, stations, stem)
    subreaches = _annotated_subreaches(network)[is_modelled]
    path_labels = _flow_path_labels(network, spill, is_modelled)
    branches = _chain_branches(subreaches, path_labels)
    locator = _BranchLocator(subreaches, branches, path_labels)

    outlets = []
    for number, branch in enumerate(branches):
        at_mouth = locator.entries(Location(branch.downstream.iloc[-1]))
        outlets.append([entry for entry in at_mouth if entry.branch != number])

    # A spill at the river's very end has no subreach below it.
    spill_entries = locator.entries(spill)
    on_path = [locator.subreach_tops[label] for label in path_labels] or spill_entries
    tops_m = _branch_tops_m(branches, outlets, spill_entries, path_labels)
    is_surveyed = subreaches.is_surveyed.all() and not _backwater_crosses_branches(branches, tops_m)

    return Watercourse(
        branches=branches,
        outlets=outlets,
        gate_entries=[locator.entries(dam) for dam in dams],
        hydrograph_entries=[locator.shared_entries(inlet) for inlet in inlets],
        spill_entries=spill_entries,
        stations=[locator.position(station) for station in stations],
        tops_m=tops_m,
        path_branches=list(dict.fromkeys(position.branch for position in on_path)),
        is_surveyed=bool(is_surveyed),
    )


def _find_inlet(network: ReachNetwork, inlet: Inlet) -> Inlet:
    return {network.find(location): share for location, share in inlet.items()}


def _move_below_pool(network: ReachNetwork, dam: Location) -> Location:
    """Return where a dam releases. For one that was placed on its lake, that is the outlet."""
    subreaches = network.subreaches
    if dam.reach:
        below = subreaches.loc[[dam.reach]]
    else:
        below = subreaches[subreaches.upstream == dam.node]

    while len(below) and (below.kind == "pool").all():
        dam = Location(below.downstream[below.flow_m3_s.idxmax()])
        below = subreaches[subreaches.upstream == dam.node]
    return dam


def _needs_cells(
    network: ReachNetwork,
    spill: Location,
    wave_sources: Sequence[Location],
    stations: Sequence[Location],
    stem: str | None,
) -> np.ndarray:
    """Return whether each subreach must be modelled."""
    subreaches = network.subreaches
    is_affected = _carries_sources(network, [spill, *wave_sources], stations)
    ends_at_spill = (subreaches.downstream == spill.node).to_numpy()
    if not (_lies_below(network, [spill]) & is_affected).any():  # a spill at the river's very end
        is_affected |= ends_at_spill

    if stem is not None:
        is_stem = (subreaches.stream == stem).to_numpy()
        touches_spill = _holds_or_leaves(subreaches, [spill]) | ends_at_spill
        return is_affected | is_stem if (is_stem & touches_spill).any() else is_affected

    with_safe_flow = subreaches.index[subreaches.safe_flow_m3_s.notna()]
    outputs = [*stations, *(Location(reach=label) for label in with_safe_flow)]
    # The cells go on for one subreach past a station at a node, since its water has mixed there.
    is_needed = _lies_above(network, outputs) | _holds_or_leaves(subreaches, [spill, *stations])
    return is_affected & is_needed


def _carries_sources(
    network: ReachNetwork, sources: Sequence[Location], stations: Sequence[Location]
) -> np.ndarray:
    """Return whether each subreach carries water from the sources.

    A minor side channel counts only if it leads to a station.
    """
    subreaches = network.subreaches
    largest_m3_s = subreaches.groupby("start").flow_m3_s.transform("max")
    is_major = (subreaches.flow_m3_s >= _MINOR_SHARE * largest_m3_s).to_numpy()
    is_affected = _lies_below(network, sources, through=is_major)

    affected = subreaches[is_affected]
    missed_stations = [
        station
        for station in stations
        if station.reach not in affected.index and not (affected.downstream == station.node).any()
    ]
    if missed_stations:
        is_affected |= _lies_below(network, sources) & _lies_above(network, missed_stations)
    return is_affected


def _holds(subreaches: pd.DataFrame, locations: Sequence[Location]) -> np.ndarray:
    """Return whether each subreach has one of the locations between its ends."""
    return subreaches.index.isin([location.reach for location in locations])


def _holds_or_leaves(subreaches: pd.DataFrame, locations: Sequence[Location]) -> np.ndarray:
    """Return whether each subreach holds one of the locations, or begins at one."""
    leaves = subreaches.upstream.isin([location.node for location in locations]).to_numpy()
    return _holds(subreaches, locations) | leaves


def _lies_below(
    network: ReachNetwork, locations: Sequence[Location], *, through: np.ndarray | None = None
) -> np.ndarray:
    """Return whether each subreach holds one of the locations, or lies below one.

    If `through` marks some subreaches, the water may take only those.
    """
    holds = _holds(network.subreaches, locations)
    nodes = [*_nodes_among(network, locations), *network.subreaches.end[holds]]
    if through is not None:
        holds &= through
    return holds | network.below(nodes, through=through)


def _lies_above(network: ReachNetwork, locations: Sequence[Location]) -> np.ndarray:
    """Return whether each subreach holds one of the locations, or lies above one."""
    holds = _holds(network.subreaches, locations)
    nodes = [*_nodes_among(network, locations), *network.subreaches.start[holds]]
    return holds | network.above(nodes)


def _nodes_among(network: ReachNetwork, locations: Sequence[Location]) -> np.ndarray:
    return network.node_numbers(location for location in locations if location.node)


def _annotated_subreaches(network: ReachNetwork) -> pd.DataFrame:
    """Return the subreaches, with the columns that cells need beyond the network's.

    `mixed_m3_s` is all the flow at a subreach's top node, before any is withdrawn or splits off.
    `mixed_below_m3_s` is the same at its bottom node. `wave_columns` gives the rest.
    """
    subreaches = network.subreaches
    mixed_m3_s = network.nodes.mixed_m3_s.to_numpy()
    has_roughness = subreaches.given_manning_n.notna()
    follows_manning = subreaches.velocity_origin.isin(["Manning", "weir"]) & has_roughness
    is_surveyed = follows_manning & (subreaches.depth_m > _MIN_SURVEYED_DEPTH_M)
    return subreaches.assign(
        **wave_columns(network, is_surveyed),
        is_pool=subreaches.kind == "pool",
        is_surveyed=is_surveyed,
        mixed_m3_s=mixed_m3_s[subreaches.start],
        mixed_below_m3_s=mixed_m3_s[subreaches.end],
    )


def _flow_path_labels(network: ReachNetwork, spill: Location, is_modelled: np.ndarray) -> list[str]:
    """Return the labels of the subreaches that most of the spill takes."""
    labels = network.subreaches.index
    if spill.node:
        node = network.nodes.index.get_loc(spill.node)
        return labels[network.main_path(node, through=is_modelled)].tolist()

    next_node = network.subreaches.end[spill.reach]
    return [spill.reach, *labels[network.main_path(next_node, through=is_modelled)]]


def _chain_branches(subreaches: pd.DataFrame, path_labels: list[str]) -> list[pd.DataFrame]:
    """Chain the subreaches into branches, each after those that feed it.

    The flow path runs straight through a confluence, or else the largest stream does. A split ends
    a branch. Unless the river is surveyed, so does a much larger stream, which needs longer cells.
    """
    # By node: the subreach that may run through it. Of several, the last in this order stays.
    ranked = subreaches.assign(is_on_path=subreaches.index.isin(path_labels))
    ranked = ranked.sort_values(["is_on_path", "flow_m3_s"])
    main_inflow = dict(zip(ranked.downstream, ranked.index, strict=True))

    leaving_count = subreaches.upstream.value_counts().to_dict()
    flows_m3_s = subreaches.flow_m3_s.to_dict()
    is_surveyed = subreaches.is_surveyed.all()

    def continues_a_branch(label: str, top_node: str) -> bool:
        if top_node not in main_inflow or leaving_count[top_node] > 1:
            return False
        flow_above_m3_s = flows_m3_s[main_inflow[top_node]]
        return is_surveyed or flow_above_m3_s >= flows_m3_s[label] / _NEW_BRANCH_FLOW_RATIO

    chains: list[list[str]] = []
    chain_of: dict[str, list[str]] = {}
    for label, top_node in subreaches.upstream.items():
        if continues_a_branch(label, top_node):
            chain = chain_of[main_inflow[top_node]]
        else:
            chain = []
            chains.append(chain)
        chain.append(label)
        chain_of[label] = chain

    # Of branches that end at one node with nothing below, the main inflow takes in the others.
    last_row_into = {node: row for row, node in enumerate(subreaches.downstream)}

    def flow_order(chain: list[str]) -> tuple[int, bool]:
        mouth = subreaches.downstream[chain[-1]]
        return last_row_into[mouth], main_inflow[mouth] == chain[-1]

    branches = [subreaches.loc[chain] for chain in sorted(chains, key=flow_order)]
    return [branch.assign(top_m=branch.length_m.cumsum() - branch.length_m) for branch in branches]


@dataclass(frozen=True)
class _BranchLocator:
    """Finds where the locations on a network fall on its branches."""

    subreaches: pd.DataFrame
    branches: list[pd.DataFrame]
    path_labels: list[str]

    @cached_property
    def subreach_tops(self) -> dict[str, BranchPosition]:
        """The top of each subreach, by its label."""
        tops = {}
        for number, branch in enumerate(self.branches):
            for label, top_m in branch.top_m.items():
                tops[label] = BranchPosition(number, top_m)
        return tops

    @cached_property
    def _mouths(self) -> dict[str, BranchPosition]:
        """By node, the end of a branch: the flow path's if it ends there, or else the largest's."""

        def rank(number: int) -> tuple[bool, float]:
            last = self.branches[number].iloc[-1]
            return last.name in self.path_labels, last.flow_m3_s

        mouths = {}
        for number in sorted(range(len(self.branches)), key=rank):
            branch = self.branches[number]
            mouths[branch.downstream.iloc[-1]] = BranchPosition(number, branch.length_m.sum())
        return mouths

    def entries(self, location: Location) -> list[BranchPosition]:
        """Return where water that is put in at a location enters the branches, largest first."""
        if location.reach in self.subreach_tops:
            top = self.subreach_tops[location.reach]
            within_m = location.fraction * self.subreaches.length_m[location.reach]
            return [BranchPosition(top.branch, top.distance_m + within_m)]

        leaving = self.subreaches[self.subreaches.upstream == location.node]
        if leaving.empty:
            return [self._mouths[location.node]] if location.node in self._mouths else []

        entries = []
        for label, share in leaving.sort_values("flow_m3_s", ascending=False).share.items():
            top = self.subreach_tops[label]
            # Part-way down a branch all of it enters, and that cell withdraws what does not go on.
            entries.append(top if top.distance_m > 0 else top._replace(share=share))
        return entries

    def shared_entries(self, inlet: Inlet) -> list[BranchPosition]:
        """Return the entries of water that is shared among several locations."""
        return [
            entry._replace(share=share * entry.share)
            for location, share in inlet.items()
            for entry in self.entries(location)
        ]

    def position(self, location: Location) -> BranchPosition | None:
        """Return where a location is on the largest branch there, or None if it is on none."""
        entries = self.entries(location)
        return entries[0] if entries else None


def _branch_tops_m(
    branches: list[pd.DataFrame],
    outlets: list[list[BranchPosition]],
    spill_entries: list[BranchPosition],
    path_labels: list[str],
) -> np.ndarray:
    """Return how far below the spill each branch begins. Where routes rejoin, the path decides."""
    tops_m = np.full(len(branches), np.nan)
    for entry in spill_entries:
        tops_m[entry.branch] = -entry.distance_m

    for number, branch in enumerate(branches):
        mouth_m = tops_m[number] + branch.length_m.sum()
        is_on_path = branch.index[-1] in path_labels
        for outlet in outlets[number]:
            if is_on_path or np.isnan(tops_m[outlet.branch]):
                tops_m[outlet.branch] = mouth_m - outlet.distance_m
    return tops_m


def _backwater_crosses_branches(branches: list[pd.DataFrame], tops_m: np.ndarray) -> bool:
    """Return whether a branch that carries the spill ends in the backwater of another's weir.

    The solver finds each branch's depths by itself, so it would miss that backwater. The network's
    velocities include it, and are then taken as they are.
    """
    for branch, top_m in zip(branches, tops_m, strict=True):
        mouth = branch.iloc[-1]
        if np.isfinite(top_m) and mouth.velocity_origin == "weir" and np.isnan(mouth.weir_height_m):
            return True
    return False
