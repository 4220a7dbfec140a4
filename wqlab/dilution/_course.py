"""The part of a river that a spill and the releases run through, as branches that each have one channel."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab.rivers._gaps import kinds
from wqlab.rivers._graph import downstream_order, main_way, mixed_flows, reachable
from wqlab.rivers._places import Location
from wqlab.rivers._river import River, with_backwaters

_MINOR = 0.01  # a side channel with less of the flow is only a withdrawal, unless it leads somewhere of its own
_SHALLOWEST_M, _MOST_STRETCH = 0.01, 6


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
        found = np.array([np.nan if at is None else self.tops_m[at.branch] + at.metres for at in self.stations])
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
        above = sum(at.branch == place.branch and at.metres <= place.metres + 1e-6 for at in entries)
        return place.branch + above / (len(entries) + 1)

    def meeting(self, gate: int) -> Position | None:
        """Where most of a gate's water first comes into a branch that the spill is in."""
        entries = self.gates[gate]
        while entries and np.isnan(self.tops_m[(at := max(entries, key=lambda at: at.share)).branch]):
            entries = self.outlets[at.branch]
        return at if entries else None

    def along(self, to_m: float, since_m: float = 0) -> pd.DataFrame:
        """The spill's way, with each reach's `top_m` below the spill, and its `moving_s` between two places."""
        own = pd.concat(
            [self.branches[b].assign(top_m=self.tops_m[b] + self.branches[b].top_m, branch=b) for b in self.way]
        )
        metres = np.clip(own.top_m + own.length_m, since_m, to_m) - np.clip(own.top_m, since_m, to_m)
        return own.assign(moving_s=metres / own.velocity_m_s)

    @cached_property
    def speeds_m_s(self) -> np.ndarray:
        """The mean in each branch, and in the spill's own from the spill to the first station."""
        speeds = np.array([own.length_m.sum() / (own.length_m / own.velocity_m_s).sum() for own in self.branches])
        own = self.along(np.nanmin(self.distances_m) + 1).query(f"branch == {self.way[0]}")
        speeds[self.way[0]] = np.average(own.velocity_m_s, weights=own.moving_s + 1e-9)
        return speeds

    @property
    def stretch(self) -> np.ndarray:
        """How much longer each branch's cells can be than the spill's, since faster water draws a plume out."""
        ratios = self.speeds_m_s / self.speeds_m_s[self.way[0]] * np.where(np.isnan(self.tops_m), 2, 1)
        return np.ones(len(ratios)) if self.is_surveyed else np.clip(ratios, 1, _MOST_STRETCH)

    def seconds(self, to_m: float, since_m: float = 0) -> np.ndarray:
        """The mean and the variance of a plume's time there, and the longest time of mixing."""
        own = self.along(to_m, since_m)
        beta, mixing_s = own.storage_ratio * (own.exchange_per_h > 0), own.dispersion_m2_s / own.velocity_m_s**2
        held_s = 3600 * beta / (own.exchange_per_h + 1e-300)
        longest_s = ((mixing_s + held_s) * (own.moving_s > 0)).max()
        return np.array([own.moving_s @ (1 + beta), 2 * own.moving_s @ (mixing_s + beta * held_s), longest_s])


def course_of(
    river: River, spill: Location, dams: Sequence[Location], stations: Sequence[Location], stem: str | None
) -> Course:
    """With a main `stem`, all of it is kept if the spill is on it. Otherwise only what bears on the stations is."""
    river, (spill, *moved) = with_backwaters(river, [spill, *dams, *stations])
    reaches, stations = _reaches(river), moved[len(dams) :]
    dams = [_below_its_pool(reaches, dam) for dam in moved[: len(dams)]]
    used = _used(reaches, [spill, *dams], stations, stem)
    leaving: dict[str, list[str]] = defaultdict(list)
    for label, node in used.sort_values("flow_m3_s", ascending=False).upstream.items():
        leaving[node].append(label)
    way = [spill.reach] if spill.reach else leaving[spill.node][:1]
    way += main_way(used, used.downstream[way[0]]) if way else []
    branches = _branches(used, leaving, set(way))
    where = {label: Position(b, top) for b, own in enumerate(branches) for label, top in own.top_m.items()}
    ranked = sorted(range(len(branches)), key=lambda b: (branches[b].index[-1] in way, branches[b].flow_m3_s.iloc[-1]))
    ends = {branches[b].downstream.iloc[-1]: Position(b, branches[b].length_m.sum()) for b in ranked}

    def entries(location: Location) -> list[Position]:
        if location.reach in where:
            branch, top, _ = where[location.reach]
            return [Position(branch, top + location.fraction * used.length_m[location.reach])]
        if not leaving[location.node]:
            return [ends[location.node]] if location.node in ends else []
        # Within a branch, its own cell withdraws what does not go on.
        return [
            where[r]._replace(share=1 if where[r].metres else used.flow_m3_s[r] / used.mixed_m3_s[r])
            for r in leaving[location.node]
        ]

    outlets = [
        [at for at in entries(Location(own.downstream.iloc[-1])) if at.branch != b] for b, own in enumerate(branches)
    ]
    return Course(
        branches=branches,
        outlets=outlets,
        gates=list(map(entries, dams)),
        spill=entries(spill),
        stations=[next(iter(entries(location)), None) for location in stations],
        tops_m=_tops_m(branches, outlets, entries(spill), way),
        way=list(dict.fromkeys(where[label].branch for label in way)) or [at.branch for at in entries(spill)],
        is_surveyed=bool(used.is_surveyed.all()),
    )


def _reaches(river: River) -> pd.DataFrame:
    """In the order of the flow, with all that cells need."""
    given, reaches, mixed = river.given, river.reaches, mixed_flows(river.reaches)
    is_by_manning = river.origins.velocity_m_s.isin(["Manning", "weir"]) & given.manning_n.notna()
    return reaches.assign(
        is_pool=kinds(given) == "pool",
        is_surveyed=is_by_manning & (reaches.depth_m > _SHALLOWEST_M),
        mixed_m3_s=reaches.upstream.map(mixed),
        mixed_below_m3_s=reaches.downstream.map(mixed),
        **given[["stream", "start_km", "end_km", "weir_height_m", "weir_width_m", "safe_flow_m3_s"]],
    ).iloc[downstream_order(reaches)]


def _tops_m(
    branches: list[pd.DataFrame], outlets: list[list[Position]], spill: list[Position], way: list[str]
) -> np.ndarray:
    tops_m = np.full(len(branches), np.nan)
    for at in spill:
        tops_m[at.branch] = -at.metres
    for b, own in enumerate(branches):
        for at in outlets[b]:
            if np.isnan(tops_m[at.branch]) or own.index[-1] in way:
                tops_m[at.branch] = tops_m[b] + own.length_m.sum() - at.metres
    return tops_m


def _below_its_pool(reaches: pd.DataFrame, dam: Location) -> Location:
    """A dam that was placed on its lake releases at the lake's outlet."""
    below = reaches.loc[[dam.reach]] if dam.reach else reaches[reaches.upstream == dam.node]
    while len(below) and below.is_pool.all():
        dam = Location(below.downstream[below.flow_m3_s.idxmax()])
        below = reaches[reaches.upstream == dam.node]
    return dam


def _used(
    reaches: pd.DataFrame, sources: Sequence[Location], stations: Sequence[Location], stem: str | None
) -> pd.DataFrame:
    def around(own: pd.DataFrame, locations: Sequence[Location], *, upwards: bool) -> pd.Series:
        labels = [location.reach for location in locations if location.reach]
        nodes = [location.node for location in locations] + list(
            reaches["upstream" if upwards else "downstream"][labels]
        )
        found = reachable(own, nodes, upwards=upwards) | own.index.isin(labels)
        return pd.Series(found, own.index).reindex(reaches.index, fill_value=False)

    is_minor = reaches.flow_m3_s < _MINOR * reaches.groupby("upstream").flow_m3_s.transform("max")
    is_below = around(reaches[~is_minor], sources, upwards=False)
    passed, arrived_at = set(reaches.index[is_below]), set(reaches.downstream[is_below])
    if aside := [location for location in stations if location.reach not in passed and location.node not in arrived_at]:
        is_below |= around(reaches, sources, upwards=False) & around(reaches, aside, upwards=True)
    if not (around(reaches, sources[:1], upwards=False) & is_below).any():  # a spill at the river's very end
        is_below |= reaches.downstream == sources[0].node
    if stem is not None:
        is_stem = reaches.stream == stem
        own, spill = reaches[is_stem], sources[0]
        on_stem = spill.reach in own.index or spill.node in {*own.upstream, *own.downstream}
        return reaches[is_below | (is_stem & on_stem)]
    guarded = [Location(reach=label) for label in reaches.index[reaches.safe_flow_m3_s.notna()]]
    beyond = reaches.upstream.isin([location.node for location in stations])  # where a station's water has mixed
    beyond |= (reaches.index == sources[0].reach) | (reaches.upstream == sources[0].node)
    return reaches[is_below & (around(reaches, [*stations, *guarded], upwards=True) | beyond)]


def _branches(used: pd.DataFrame, leaving: dict[str, list[str]], way: set[str]) -> list[pd.DataFrame]:
    """The spill's way runs straight through a confluence, or else the largest stream does. A split ends a branch.

    Unless the river is surveyed, so does a much larger stream, which needs cells of another size.
    """
    preferred = used.assign(is_way=used.index.isin(way)).sort_values(["is_way", "flow_m3_s"])
    through, chains = dict(zip(preferred.downstream, preferred.index, strict=True)), []
    chain_of: dict[str, list[str]] = {}
    for label, node in used.upstream.items():
        is_tiny = node in through and used.flow_m3_s[through[node]] < used.flow_m3_s[label] / 3
        if node in through and len(leaving[node]) == 1 and (used.is_surveyed.all() or not is_tiny):
            chain_of[label] = chain_of[through[node]]
        else:
            chains.append(chain_of.setdefault(label, []))
        chain_of[label].append(label)
    # Of branches that end at one node with nothing below, the preferred one takes in the others.
    rank = {label: k for k, label in enumerate(used.index)}
    ends = {node: max(rank[label] for label in own) for node, own in used.groupby("downstream").groups.items()}
    chains.sort(key=lambda chain: (ends[node := used.downstream[chain[-1]]], through[node] == chain[-1]))
    return [used.loc[chain].assign(top_m=lambda own: own.length_m.cumsum() - own.length_m) for chain in chains]
