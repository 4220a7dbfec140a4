"""A basin's river as stretches, with a node wherever water joins or leaves, and at each point."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from wqlab._io.tables import with_defaults
from wqlab.allocation._tables import Background, Tables, column, inflows_at
from wqlab.rivers import _relations
from wqlab.rivers._graph import downstream_order, main_way, reachable
from wqlab.rivers._places import Location, cut
from wqlab.rivers._read import chainage
from wqlab.rivers._read.reaches import complete
from wqlab.rivers._read.rows import STREAM, locate_rows
from wqlab.rivers._read.streams import JOINS_STREAM, network_along, on_streams
from wqlab.rivers._river import River, flow_at, with_locations
from wqlab.simulators import oxygen

_SOURCES = ["bod_load_mg_l_day", "benthic_mg_l_day", "photosynthesis_mg_l_day"]
_SAME_KM = 1e-7


@dataclass(frozen=True)
class Network:
    """`stretches` has the basin's columns and the river's, and these:

    `row` in the basin's reaches; `start` and `end` nodes, with a stretch of no length from each mouth to -1; `onward`,
    the share of its start's flow that it takes; and `is_watched`, if a discharger's water passes.
    """

    river: River
    stretches: pd.DataFrame
    natural_m3_s: np.ndarray  # by node: what joins from the river's own flow
    inflows: pd.DataFrame  # the `inflow`'s position, its `node`, and the `share` of it that joins there
    outfalls: np.ndarray  # nodes
    points: np.ndarray  # the stretch that each starts
    stem: str | None  # of a river along chainages
    is_from_head: bool  # if its km are not the user's, which count down
    gauged_m3_s: float  # the river's own flow at the background's gauge

    @cached_property
    def numbers(self) -> dict[str, np.ndarray]:
        """The stretches' numeric columns."""
        return {name: values.to_numpy(float) for name, values in self.stretches.select_dtypes("number").items()}

    def leaving(self, node: int) -> int:
        own = self.stretches[self.stretches.start == node]
        return int(own.flow_m3_s.idxmax())

    def way(self, node: int | None) -> pd.DataFrame:
        """The stretches that most of the water takes from a node, each `from_km` `to_km`.

        By default it starts at the head of the main stem, or else at the discharger that is furthest from a mouth.
        """
        s = self.stretches
        if node is None and self.stem is not None:
            node = s.start[s.stream == self.stem].iloc[0]
        elif node is None:
            return max(map(self.way, np.unique(self.outfalls)), key=lambda way: way.length_m.sum())
        way = s.loc[main_way(s, s.upstream[self.leaving(node)])]
        if (way.stream == self.stem).all():
            return way.assign(from_km=way.start_km, to_km=way.end_km)
        return way.assign(from_km=(way.length_m.cumsum() - way.length_m) / 1000, to_km=way.length_m.cumsum() / 1000)

    def points_around(self, stretch: int) -> list[int]:
        """The nearest point above a stretch, and the nearest below it."""
        s, found = self.stretches, []
        own, tops = s.loc[stretch], s.start.to_numpy()[self.points]
        is_above = reachable(s, [own.upstream], upwards=True)[self.points] | (tops == own.start)
        is_below = reachable(s, [own.downstream])[self.points] & (own.end >= 0)
        for is_there, nearest in ((is_above, np.argmax), (is_below, np.argmin)):
            found += [int(np.flatnonzero(is_there)[nearest(self.points[is_there])])] if is_there.any() else []
        return found

    def places(self, stretch: np.ndarray, fraction: np.ndarray) -> list[str]:
        """In words."""
        own = self.stretches.iloc[stretch]
        km = own.start_km + fraction * (own.end_km - own.start_km)
        is_named = km.notna() & ((own.stream != "") | (self.stem is not None))
        return [
            f"{r.stream} km {at:.1f}".strip() + " from the head" * self.is_from_head if named else f"reach {r.reach}"
            for r, at, named in zip(own.itertuples(), km, is_named, strict=True)
        ]

    def find(self, location: Location) -> tuple[int, float] | None:
        """The stretch and the fraction at a location of the river, if the model has it."""
        s = self.stretches
        if location.node:
            return (int(own.flow_m3_s.idxmax()), 0.0) if len(own := s[s.upstream == location.node]) else None
        for r in s[(s.whole == location.reach) & (s.top <= location.fraction + 1e-9) & (s.length_m > 0)][
            -1:
        ].itertuples():
            return r.Index, max(0, location.fraction - r.top) * self.river.reaches.length_m[location.reach] / r.length_m
        return None


def at_km(way: pd.DataFrame, km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stretches and the fractions. A km at a node is just below it."""
    tops, ends = way.from_km.to_numpy(), way.to_km.to_numpy()
    sign = -1 if ends[-1] < tops[0] else 1
    k = np.searchsorted(sign * tops, sign * km + _SAME_KM, side="right") - 1
    return way.index.to_numpy()[k], np.clip((km - tops[k]) / np.where(ends == tops, np.inf, ends - tops)[k], 0, 1)


_BUILT: WeakKeyDictionary[Tables, tuple[list[pd.DataFrame], Network]] = WeakKeyDictionary()


def network_of(basin: Tables) -> Network:
    """Kept until the basin's tables are edited."""
    tables = [basin.reaches, basin.inflows, basin.dischargers, basin.points]
    if basin not in _BUILT or not all(map(pd.DataFrame.equals, tables, _BUILT[basin][0])):
        _BUILT[basin] = [table.copy() for table in tables], _built(basin)
    return _BUILT[basin][1]


def _built(basin: Tables) -> Network:
    background, usual = basin.setting.background, inflows_at(basin, basin.setting.fitted.medians.to_frame().T)[0]
    inflows = basin.inflows.assign(flow_m3_s=usual, position=np.arange(len(usual)), share=1.0)
    inflows = chainage.in_steps(inflows, ["flow_m3_s", "share"])
    if (river := basin.setting.river) is None:
        river, rows, stem, has_listed = _along_streams(basin, inflows)
    else:
        rows, stem, has_listed = pd.Index(basin.reaches.reach).get_indexer(river.reaches.index), None, False
    labelled = {"inflow": inflows, "discharger": basin.dischargers, "point": basin.points}
    found = [locate_rows(river, table, label, stem) for label, table in labelled.items()]
    names = [*basin.points.point, *basin.dischargers.discharger]
    river = with_locations(river, dict(zip(names, [*found[2], *found[1]], strict=True)))
    whole, at = cut(_reaches(basin, river, rows), [location for own in found for location in own])
    to_end_m = whole.length_m[::-1].groupby(whole.whole).cumsum()
    whole["top"] = 1 - to_end_m / whole.groupby("whole").length_m.transform("sum")
    nodes = np.split(np.array([location.node for location in at], object), np.cumsum([len(own) for own in found])[:2])
    is_used = _is_fouled(whole, nodes, background) if stem is None else np.ones(len(whole), bool)
    stretches = _with_mouths(whole, is_used, np.concatenate(nodes))
    number = pd.Index(stretches.upstream.unique())
    stretches["start"], stretches["end"] = (number.get_indexer(stretches[side]) for side in ("upstream", "downstream"))
    joins, outfalls, points = (number.get_indexer(own) for own in nodes)
    listed = np.zeros(len(number))
    if has_listed:
        np.add.at(listed, np.append(joins, outfalls), np.append(inflows.flow_m3_s, basin.dischargers.flow_m3_s))
    total, natural = _flows_by_node(whole, is_used, number, listed)
    onward = np.where(stretches.end < 0, 1, stretches.flow_m3_s / total[stretches.start])
    network = Network(
        river,
        stretches.assign(onward=onward, is_watched=reachable(stretches, list(nodes[1]))),
        natural,
        pd.DataFrame({"inflow": inflows.position.to_numpy(int), "node": joins, "share": inflows.share.to_numpy(float)}),
        outfalls,
        np.zeros(0, int),
        stem,
        basin.setting.head_km is not None,
        flow_at(river, background.gauge_at) if background.gauge else np.nan,
    )
    return replace(network, points=np.array(list(map(network.leaving, points)), int))


def _is_fouled(whole: pd.DataFrame, nodes: list[np.ndarray], background: Background) -> np.ndarray:
    """The reaches that need a model, as clean water does not. `nodes` are the inflows', outfalls' and points'."""
    is_used = reachable(whole, [*np.concatenate(nodes), *whole.upstream[whole[_SOURCES].any(axis=1)]])
    is_used |= ~is_used.any() & whole.downstream.isin(nodes[1]).to_numpy()
    if background.bod_mg_l or background.ammonia_mg_l or background.oxygen_mg_l >= 0:
        is_used |= reachable(whole, list(whole.downstream[is_used]), upwards=True)
    return is_used


def _flows_by_node(
    whole: pd.DataFrame, is_used: np.ndarray, nodes: pd.Index, listed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """All the water at each, and the part that is neither `listed` nor brought by a reach of the model."""

    def by_node(table: pd.DataFrame, side: str) -> np.ndarray:
        return table.groupby(side).flow_m3_s.sum().reindex(nodes, fill_value=0).to_numpy()

    total = np.maximum(by_node(whole, "upstream"), by_node(whole, "downstream") + listed)
    natural = total - by_node(whole[is_used], "downstream") - listed
    return total, np.where(natural > 1e-9 * total, natural, 0)


def _along_streams(basin: Tables, inflows: pd.DataFrame) -> tuple[River, np.ndarray, str, bool]:
    """The river, each of its reaches' rows in the basin's, the main stem, and whether its flows are those listed.

    If so, they are the inflows' medians and the dischargers'. Otherwise they are the reaches' own, to which those add.
    """
    reaches = with_defaults(basin.reaches.reset_index(drop=True), [STREAM, *JOINS_STREAM])
    reaches["row"] = reaches.index
    stem = reaches.stream[~reaches.stream.isin(reaches.stream[reaches.joins_km.notna()])].iloc[0]
    if reaches.stream.nunique() == 1:  # a changed copy may have a discharger past the end, and the last reach runs on
        last = reaches.end_km.idxmax()
        reaches.loc[last, "end_km"] = max([reaches.end_km[last], *basin.dischargers.km, *basin.points.km, *inflows.km])
    joining = pd.concat([inflows, basin.dischargers[basin.dischargers.flow_m3_s > 0]])
    joining = on_streams(joining, stem).assign(end_km=np.nan)
    at_head = (joining.stream == stem) & (joining.km == chainage.extents(reaches)[stem].head) & (joining.flow_m3_s > 0)
    has_listed = bool(at_head[: len(inflows)].any())
    table = network_along(reaches, joining if has_listed else joining[:0], None, stem)
    return River(basin.name, complete(table, basin.name)), table.row.to_numpy(), stem, has_listed


def _reaches(basin: Tables, river: River, rows: np.ndarray) -> pd.DataFrame:
    """The river's reaches with the basin's rates."""
    r, given = river.reaches, river.given
    own = basin.reaches.iloc[rows].set_axis(r.index)
    mean_depth = _relations.area_m2(r.width_m, r.side_slope, r.depth_m) / (r.width_m + 2 * r.side_slope * r.depth_m)
    reaeration = own.reaeration_per_day.fillna(oxygen.reaeration_per_day(r.velocity_m_s, mean_depth))
    defaults: dict[str, Any] = {"nitrification_per_day": 0.0, "weir_aeration": 0.7}
    defaults |= dict.fromkeys(["standard_mg_l", "ammonia_standard_mg_l"], np.nan)
    return own.assign(
        **{name: column(own, name, default) for name, default in defaults.items()},
        **r[["upstream", "downstream", "length_m", "flow_m3_s", "velocity_m_s"]],
        **given[["stream", "start_km", "end_km", "weir_height_m"]],
        reaeration_per_day=reaeration * column(own, "reaeration_factor", 1.0),
        label=own.reach,
        whole=r.index,
        row=rows,
    )


def _with_mouths(whole: pd.DataFrame, is_used: np.ndarray, needed: np.ndarray) -> pd.DataFrame:
    used = whole[is_used].iloc[downstream_order(whole[is_used])]
    is_last = ~whole.downstream.isin(used.upstream) & (is_used | whole.downstream.isin(needed))
    last = whole[is_last].sort_values("flow_m3_s").drop_duplicates("downstream", keep="last")
    mouths = last.assign(
        upstream=last.downstream, downstream="", length_m=0.0, start_km=last.end_km, weir_height_m=np.nan
    )
    both = pd.concat([used, mouths], ignore_index=True)
    return both.assign(reach=both.label, weir_height_m=both.weir_height_m.fillna(0))
