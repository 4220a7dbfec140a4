"""The part of a `ReachNetwork` that a spill and the releases run through, as branches.

The unsteady solver wants long channels, each with cells of one size. So the subreaches that matter
are chained into branches, and a place becomes a distance along one of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab.rivers._for_studies import Location, ReachNetwork

_MINOR = 0.01  # a side channel with less of the flow is only a withdrawal, unless it leads somewhere of its own
_MUCH_LARGER = 3  # times the flow of the stream that it takes in
_SHALLOWEST_M = 0.01
_MOST_STRETCH = 6


class Position(NamedTuple):
    """A `share` of something enters a branch, some way down it."""

    branch: int
    metres: float
    share: float = 1.0


@dataclass(frozen=True)
class Course:
    """Each branch is a table of reaches, and comes after those that feed it.

    A *surveyed* river has the slope, the section and the roughness of every reach, so its backwater can be solved.
    """

    branches: list[pd.DataFrame]
    outlets: list[list[Position]]  # by branch
    gates: list[list[Position]]
    spill: list[Position]
    stations: list[Position | None]
    tops_m: np.ndarray  # each branch's top, below the spill. NaN where the spill cannot come.
    way: list[int]  # the branches that most of the spill takes
    is_surveyed: bool

    @property
    def distances_m(self) -> np.ndarray:
        """Of each station below the spill, or NaN."""
        found = np.array(
            [np.nan if at is None else self.tops_m[at.branch] + at.metres for at in self.stations]
        )
        return np.where(found >= -1e-6, abs(found), np.nan)

    def is_above(self, entries: Sequence[Position], place: Position | None) -> bool:
        """Whether water that enters there passes a place."""
        lowest = {at.branch: at.metres for at in entries}
        for branch, outlets in enumerate(self.outlets):
            for at in outlets if branch in lowest else ():
                lowest[at.branch] = min(at.metres, lowest.get(at.branch, np.inf))
        return place is not None and lowest.get(place.branch, np.inf) <= place.metres + 1e-6

    def section_of(self, place: Position | None) -> float:
        """The same for two places on a branch, unless a side channel brings some of the plume in between them."""
        if place is None:
            return -1
        entries = [at for b in np.flatnonzero(np.isfinite(self.tops_m)) for at in self.outlets[b]]
        above = sum(
            at.branch == place.branch and at.metres <= place.metres + 1e-6 for at in entries
        )
        return place.branch + above / (len(entries) + 1)

    def meeting(self, gate: int) -> Position | None:
        """Where most of a gate's water first comes into a branch that the spill is in."""
        entries = self.gates[gate]
        while entries and np.isnan(
            self.tops_m[(at := max(entries, key=lambda at: at.share)).branch]
        ):
            entries = self.outlets[at.branch]
        return at if entries else None

    def along(self, to_m: float, since_m: float = 0) -> pd.DataFrame:
        """The spill's way, with each reach's `top_m` below the spill, and its `moving_s` between two places."""
        own = pd.concat(
            [
                self.branches[b].assign(top_m=self.tops_m[b] + self.branches[b].top_m, branch=b)
                for b in self.way
            ]
        )
        metres = np.clip(own.top_m + own.length_m, since_m, to_m) - np.clip(
            own.top_m, since_m, to_m
        )
        return own.assign(moving_s=metres / own.velocity_m_s)

    @cached_property
    def speeds_m_s(self) -> np.ndarray:
        """The mean in each branch, and in the spill's own from the spill to the first station."""
        speeds = np.array(
            [own.length_m.sum() / (own.length_m / own.velocity_m_s).sum() for own in self.branches]
        )
        own = self.along(np.nanmin(self.distances_m) + 1).query(f"branch == {self.way[0]}")
        speeds[self.way[0]] = np.average(own.velocity_m_s, weights=own.moving_s + 1e-9)
        return speeds

    @property
    def stretch(self) -> np.ndarray:
        """How much longer each branch's cells can be than the spill's, since faster water draws a plume out."""
        ratios = (
            self.speeds_m_s / self.speeds_m_s[self.way[0]] * np.where(np.isnan(self.tops_m), 2, 1)
        )
        return np.ones(len(ratios)) if self.is_surveyed else np.clip(ratios, 1, _MOST_STRETCH)

    def seconds(self, to_m: float, since_m: float = 0) -> np.ndarray:
        """The mean and the variance of a plume's time there, and the longest time of mixing."""
        own = self.along(to_m, since_m)
        beta, mixing_s = (
            own.storage_ratio * (own.exchange_per_h > 0),
            own.dispersion_m2_s / own.velocity_m_s**2,
        )
        held_s = 3600 * beta / (own.exchange_per_h + 1e-300)
        longest_s = ((mixing_s + held_s) * (own.moving_s > 0)).max()
        return np.array(
            [own.moving_s @ (1 + beta), 2 * own.moving_s @ (mixing_s + beta * held_s), longest_s]
        )


def course_of(
    network: ReachNetwork,
    spill: Location,
    dams: Sequence[Location],
    stations: Sequence[Location],
    stem: str | None,
) -> Course:
    """Chain into branches the subreaches that carry the spill or a release to the stations.

    With a main `stem`, all of it is kept if the spill is on it. The locations are on the river.
    """
    spill = network.find(spill)
    dams = [_below_its_pool(network, network.find(dam)) for dam in dams]
    stations = [network.find(station) for station in stations]

    is_used = _bears_on_stations(network, spill, dams, stations, stem)
    used = _for_cells(network)[is_used]
    main_path = _main_path(network, spill, is_used)
    layout = _Layout(used, _branches(used, main_path), main_path)

    outlets = []
    for number, branch in enumerate(layout.branches):
        at_mouth = layout.entries(Location(branch.downstream.iloc[-1]))
        outlets.append([entry for entry in at_mouth if entry.branch != number])
    spill_entries = layout.entries(spill)
    branches_taken = [layout.tops[label].branch for label in main_path] or [
        entry.branch for entry in spill_entries
    ]
    tops_m = _tops_m(layout.branches, outlets, spill_entries, main_path)
    return Course(
        branches=layout.branches,
        outlets=outlets,
        gates=[layout.entries(dam) for dam in dams],
        spill=spill_entries,
        stations=[next(iter(layout.entries(station)), None) for station in stations],
        tops_m=tops_m,
        way=list(dict.fromkeys(branches_taken)),
        is_surveyed=bool(used.is_surveyed.all())
        and not _backwater_crosses_branches(layout.branches, tops_m),
    )


@dataclass(frozen=True)
class _Layout:
    """Where the locations on a network fall on its branches."""

    subreaches: pd.DataFrame
    branches: list[pd.DataFrame]
    main_path: list[str]

    @cached_property
    def tops(self) -> dict[str, Position]:
        """The top of each subreach, by its label."""
        tops: dict[str, Position] = {}
        for number, branch in enumerate(self.branches):
            tops |= {label: Position(number, top_m) for label, top_m in branch.top_m.items()}
        return tops

    @cached_property
    def _mouths(self) -> dict[str, Position]:
        """By node, the end of a branch: of the spill's own if it ends there, or else of the largest."""

        def preference(number: int) -> tuple[bool, float]:
            last = self.branches[number].iloc[-1]
            return last.name in self.main_path, last.flow_m3_s

        mouths = {}
        for number in sorted(range(len(self.branches)), key=preference):
            branch = self.branches[number]
            mouths[branch.downstream.iloc[-1]] = Position(number, branch.length_m.sum())
        return mouths

    def entries(self, location: Location) -> list[Position]:
        """Return where something that is put in at a location enters the branches, largest first."""
        if location.reach in self.tops:
            top = self.tops[location.reach]
            return [
                Position(
                    top.branch,
                    top.metres + location.fraction * self.subreaches.length_m[location.reach],
                )
            ]

        leaving = self.subreaches[self.subreaches.upstream == location.node]
        if leaving.empty:
            return [self._mouths[location.node]] if location.node in self._mouths else []

        entries = []
        for label, share in leaving.sort_values("flow_m3_s", ascending=False).share.items():
            top = self.tops[label]
            # Within a branch, its own cell withdraws what does not go on.
            entries.append(top if top.metres > 0 else top._replace(share=share))
        return entries


def _for_cells(network: ReachNetwork) -> pd.DataFrame:
    """The subreaches, with what cells need beyond the network's own columns."""
    subreaches = network.subreaches
    mixed_m3_s = network.nodes.mixed_m3_s.to_numpy()
    follows_manning = (
        subreaches.velocity_origin.isin(["Manning", "weir"]) & subreaches.given_manning_n.notna()
    )
    return subreaches.assign(
        is_pool=subreaches.kind == "pool",
        is_surveyed=follows_manning & (subreaches.depth_m > _SHALLOWEST_M),
        mixed_m3_s=mixed_m3_s[subreaches.start],
        mixed_below_m3_s=mixed_m3_s[subreaches.end],
    )


def _main_path(network: ReachNetwork, spill: Location, is_used: np.ndarray) -> list[str]:
    """The labels of the subreaches that most of the spill takes."""
    labels = network.subreaches.index
    if spill.node:
        return labels[
            network.main_path(network.nodes.index.get_loc(spill.node), through=is_used)
        ].tolist()
    return [
        spill.reach,
        *labels[network.main_path(network.subreaches.end[spill.reach], through=is_used)],
    ]


def _tops_m(
    branches: list[pd.DataFrame],
    outlets: list[list[Position]],
    spill: list[Position],
    main_path: list[str],
) -> np.ndarray:
    """How far below the spill each branch begins. Where paths meet again, the main path decides."""
    tops_m = np.full(len(branches), np.nan)
    for entry in spill:
        tops_m[entry.branch] = -entry.metres
    for number, branch in enumerate(branches):
        for entry in outlets[number]:
            if np.isnan(tops_m[entry.branch]) or branch.index[-1] in main_path:
                tops_m[entry.branch] = tops_m[number] + branch.length_m.sum() - entry.metres
    return tops_m


def _backwater_crosses_branches(branches: list[pd.DataFrame], tops_m: np.ndarray) -> bool:
    """Whether a branch that carries the spill ends in the backwater of a weir on another.

    The solver finds each branch's depths by itself, so it would miss that backwater. The network's
    velocities include it, and are then taken as they are.
    """
    for branch, top_m in zip(branches, tops_m, strict=True):
        mouth = branch.iloc[-1]
        if np.isfinite(top_m) and mouth.velocity_origin == "weir" and np.isnan(mouth.weir_height_m):
            return True
    return False


def _below_its_pool(network: ReachNetwork, dam: Location) -> Location:
    """A dam that was placed on its lake releases at the lake's outlet."""
    subreaches = network.subreaches
    below = (
        subreaches.loc[[dam.reach]] if dam.reach else subreaches[subreaches.upstream == dam.node]
    )
    while len(below) and (below.kind == "pool").all():
        dam = Location(below.downstream[below.flow_m3_s.idxmax()])
        below = subreaches[subreaches.upstream == dam.node]
    return dam


def _bears_on_stations(
    network: ReachNetwork,
    spill: Location,
    dams: Sequence[Location],
    stations: Sequence[Location],
    stem: str | None,
) -> np.ndarray:
    """Whether each subreach needs cells."""
    subreaches = network.subreaches
    sources = [spill, *dams]

    # A minor side channel is only a withdrawal, unless a station lies on it.
    largest_m3_s = subreaches.groupby("start").flow_m3_s.transform("max")
    is_major = (subreaches.flow_m3_s >= _MINOR * largest_m3_s).to_numpy()
    is_wetted = _from(network, sources, through=is_major)
    wetted = subreaches[is_wetted]
    aside = [
        at
        for at in stations
        if at.reach not in wetted.index and not (wetted.downstream == at.node).any()
    ]
    if aside:
        is_wetted |= _from(network, sources) & _to(network, aside)
    if not (_from(network, [spill]) & is_wetted).any():  # a spill at the river's very end
        is_wetted |= (subreaches.downstream == spill.node).to_numpy()

    if stem is not None:
        is_stem = (subreaches.stream == stem).to_numpy()
        touches_spill = (
            _is_at(subreaches, [spill]) | (subreaches.downstream == spill.node).to_numpy()
        )
        return is_wetted | is_stem if (is_stem & touches_spill).any() else is_wetted

    # The cells go on for one subreach past a station at a node, since its water has mixed there.
    guarded = [
        Location(reach=label) for label in subreaches.index[subreaches.safe_flow_m3_s.notna()]
    ]
    is_needed = _to(network, [*stations, *guarded]) | _is_at(subreaches, [spill, *stations])
    return is_wetted & is_needed


def _is_at(subreaches: pd.DataFrame, locations: Sequence[Location]) -> np.ndarray:
    """Whether each subreach holds one of the locations, or begins at one."""
    holds = subreaches.index.isin([location.reach for location in locations])
    return holds | subreaches.upstream.isin([location.node for location in locations]).to_numpy()


def _from(
    network: ReachNetwork, locations: Sequence[Location], *, through: np.ndarray | None = None
) -> np.ndarray:
    """Whether each subreach holds one of the locations, or lies below one."""
    holds = network.subreaches.index.isin([location.reach for location in locations])
    nodes = [*_nodes_among(network, locations), *network.subreaches.end[holds]]
    if through is not None:
        holds &= through
    return holds | network.below(nodes, through=through)


def _to(network: ReachNetwork, locations: Sequence[Location]) -> np.ndarray:
    """Whether each subreach holds one of the locations, or lies above one."""
    holds = network.subreaches.index.isin([location.reach for location in locations])
    return holds | network.above(
        [*_nodes_among(network, locations), *network.subreaches.start[holds]]
    )


def _nodes_among(network: ReachNetwork, locations: Sequence[Location]) -> np.ndarray:
    return network.node_numbers(location for location in locations if location.node)


def _branches(used: pd.DataFrame, main_path: list[str]) -> list[pd.DataFrame]:
    """Chain the subreaches into branches, each after those that feed it.

    The main path runs straight through a confluence, or else the largest stream does. A split ends
    a branch. Unless the river is surveyed, so does a much larger stream, which needs longer cells.
    """
    by_preference = used.assign(is_main=used.index.isin(main_path)).sort_values(
        ["is_main", "flow_m3_s"]
    )
    runs_through = dict(zip(by_preference.downstream, by_preference.index, strict=True))  # by node
    leaving_count = used.upstream.value_counts().to_dict()
    flows_m3_s = used.flow_m3_s.to_dict()
    is_surveyed = used.is_surveyed.all()

    chains: list[list[str]] = []
    chain_of: dict[str, list[str]] = {}
    for label, node in used.upstream.items():
        above = runs_through.get(node)
        is_joined = above is not None and leaving_count[node] == 1
        if is_joined and (is_surveyed or flows_m3_s[above] >= flows_m3_s[label] / _MUCH_LARGER):
            chain_of[label] = chain_of[runs_through[node]]
        else:
            chain_of[label] = []
            chains.append(chain_of[label])
        chain_of[label].append(label)

    # Of branches that end at one node with nothing below, the preferred one takes in the others.
    last_row_into = {node: row for row, node in enumerate(used.downstream)}

    def flow_order(chain: list[str]) -> tuple[int, bool]:
        mouth = used.downstream[chain[-1]]
        return last_row_into[mouth], runs_through[mouth] == chain[-1]

    branches = [used.loc[chain] for chain in sorted(chains, key=flow_order)]
    return [branch.assign(top_m=branch.length_m.cumsum() - branch.length_m) for branch in branches]
