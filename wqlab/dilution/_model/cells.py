"""A course cut into cells, equal along each branch."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError
from wqlab.dilution._model.course import Course, Position
from wqlab.rivers._for_studies import relations

_ABRUPT = 0.02  # an inflow of this share of the river makes the concentration jump
_BACKWATER_LENGTHS = 4  # of depth / slope, after which a change in level is no longer felt upstream
_BANKS = 2.0  # assumed, so that a brook widens under a flood
_POOL_ROUGHNESS, _ROUGHNESS = 0.03, (0.02, 0.15)


@dataclass(frozen=True)
class Cells:
    columns: dict[str, np.ndarray]  # by cell
    first: np.ndarray  # each branch's first cell, and then the number of cells
    cell_m: np.ndarray  # by branch
    feeds: np.ndarray  # [feed, (from, to, share)], as in a `BranchedRiver`
    gates: int
    probes: (
        np.ndarray
    )  # [probe, 2]: cells. The stations, and then where each gate's water meets the spill's way.
    weights: np.ndarray
    is_surveyed: bool

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    @property
    def branch(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.cell_m)), np.diff(self.first))

    def accumulated(self, values: np.ndarray) -> np.ndarray:
        """Sums from the top of each branch."""
        return np.concatenate([own.cumsum() for own in np.split(values, self.first[1:-1])])

    def released(self, flows_m3_s: np.ndarray) -> np.ndarray:
        """What each cell carries beyond its own flow, once these releases are steady."""
        extra = np.zeros(self.first[-1])
        for source, cell, share in self.feeds[np.argsort(self.feeds[:, 0])]:
            k, end = int(source), self.first[self.branch[int(cell)] + 1]
            extra[int(cell) : end] += share * (
                flows_m3_s[k] if k < self.gates else extra[self.first[k - self.gates + 1] - 1]
            )
        return extra

    def around(self, stations: np.ndarray) -> "Cells":
        """Only the cells that bear on these stations and on the safe flows, and only these stations."""
        probes = np.append(stations, np.arange(len(self.probes) - self.gates, len(self.probes)))
        is_needed, is_entry = np.isfinite(self["headroom_m3_s"]), self["source"] > 0
        is_needed[self.probes[stations][self.weights[stations].any(axis=1)]] = True
        source, target = self.feeds[:, :2].T.astype(int)
        is_entry[target], is_kept = True, np.zeros(len(is_needed), bool)
        for b in reversed(range(len(self.cell_m))):
            first, last = self.first[b : b + 2]
            is_needed[last - 1] |= is_kept[target[source == self.gates + b]].any()
            if len(needed := np.flatnonzero(is_needed[first:last])):
                backwater_m = (
                    _BACKWATER_LENGTHS * (self["depth_m"] / self["slope"])[first:last].max()
                )
                margin = min(math.ceil(backwater_m / self.cell_m[b]) + 10, last - first)
                top = min(needed[0], is_entry[first:last].argmax())
                is_kept[first + max(0, top - margin) : min(last, first + needed[-1] + margin)] = (
                    True
                )
        number, branches = np.cumsum(is_kept) - 1, np.unique(self.branch[is_kept])
        first = np.append(np.searchsorted(self.branch[is_kept], branches), is_kept.sum())
        columns = {name: values[is_kept] for name, values in self.columns.items()}
        flows = self.accumulated(self["gain_m3_s"] - self["withdrawn_m3_s"])[is_kept]
        columns["gain_m3_s"][first[:-1]] = (flows + columns["withdrawn_m3_s"])[first[:-1]]
        is_fed = is_kept[target] & ((source < self.gates) | np.isin(source - self.gates, branches))
        renumbered = np.where(
            source < self.gates, source, self.gates + np.searchsorted(branches, source - self.gates)
        )
        feeds = np.column_stack([renumbered, number[target], self.feeds[:, 2]])[is_fed]
        is_there = is_kept[self.probes[probes]].all(axis=1, keepdims=True)
        return replace(
            self,
            columns=columns,
            first=first,
            cell_m=self.cell_m[branches],
            feeds=feeds,
            probes=number[self.probes[probes]] * is_there,
            weights=self.weights[probes] * is_there,
        )


def cells_of(course: Course, size_m: float) -> Cells:
    lengths = np.array([own.length_m.sum() for own in course.branches])
    counts = np.maximum(3, np.round(lengths / size_m / course.stretch)).astype(int)
    if counts.sum() > 1e6:
        raise InputError(
            f"The river would have {counts.sum():,} cells, and the limit is a million. Raise cell_m."
        )
    first, cell_m = np.append(0, np.cumsum(counts)), lengths / counts
    sources = [*course.gates, *course.outlets]
    joins = [_joins_m(course, b) for b in range(len(counts))]
    parts = [
        _branch(own, counts[b], joins[b], course.is_surveyed, not course.outlets[b])
        for b, own in enumerate(course.branches)
    ]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns["from_spill_m"] = columns["centre_m"] + np.repeat(course.tops_m, counts)
    columns["usual_m"] = np.repeat(size_m * course.stretch, counts)
    columns["is_way"] = np.isin(np.repeat(np.arange(len(counts)), counts), course.way)

    def cell_of(at: Position) -> int:
        return int(first[at.branch] + _cell_of(at.metres, cell_m[at.branch], counts[at.branch]))

    def neighbours(at: Position | None, *, is_read: bool = False) -> tuple[list[int], list[float]]:
        """Two cells and their weights. They never straddle a confluence.

        A step ends with dispersion, which leaves the cells just below one too strong. So those are not read.
        """
        if at is None:
            return [0, 0], [0, 0]
        own, count = joins[at.branch], counts[at.branch]
        cells, is_above = _cell_of(own, cell_m[at.branch], count), own <= at.metres + 1e-6
        joined, before_next = cells[is_above].max(), cells[~is_above].min(initial=count) - 1
        mixing_m = (columns["dispersion_m2_s"] * columns["slowness_s_m"])[first[at.branch] + joined]
        settling = math.ceil(math.sqrt(mixing_m / cell_m[at.branch]))
        position = max(
            at.metres / cell_m[at.branch] - 0.5, joined + (is_read and joined > 0) * settling
        )
        position = max(min(position, before_next), joined)
        low = min(int(position), count - 2)
        return [first[at.branch] + low, first[at.branch] + low + 1], [
            low + 1 - position,
            position - low,
        ]

    if (
        not course.is_surveyed
    ):  # flowlines have a brook every few cells, and a plume's mass flux is smooth past them
        columns["abrupt"] = np.isin(
            np.arange(first[-1]), [cell_of(at) for entries in sources for at in entries]
        )
    columns["source"] = np.zeros(first[-1])
    for at in course.spill:
        cells, weights = neighbours(at)
        columns["source"][cells] += at.share * np.array(weights)
    meetings = [course.meeting(gate) for gate in range(len(course.gates))]
    probes = [
        *(neighbours(at, is_read=True) for at in course.stations),
        *(neighbours(None) if at is None else ([cell_of(at)] * 2, [0.5, 0.5]) for at in meetings),
    ]
    feeds = np.reshape(
        [(k, cell_of(at), at.share) for k, entries in enumerate(sources) for at in entries], (-1, 3)
    )
    pairs, shares = zip(*probes, strict=True)
    return Cells(
        columns,
        first,
        cell_m,
        feeds,
        len(course.gates),
        np.array(pairs),
        np.array(shares, float),
        course.is_surveyed,
    )


def _joins_m(course: Course, branch: int) -> np.ndarray:
    """Where a branch begins, and where a large inflow, a gate or another branch enters it."""
    own = course.branches[branch]
    entries = [
        at.metres
        for source in (*course.gates, *course.outlets)
        for at in source
        if at.branch == branch
    ]
    return np.array(
        [0, *own.top_m[own.mixed_m3_s > (1 + _ABRUPT) * own.flow_m3_s.shift()], *entries]
    )


def _cell_of(metres: np.ndarray | float, cell_m: float, count: int) -> np.ndarray:
    return np.clip((np.asarray(metres) + 1e-6) // cell_m, 0, count - 1).astype(int)


def _weir_cell(weir_m: float, flow_changes_m: np.ndarray, cell_m: float) -> int:
    """The cell whose lower edge is nearest to a weir.

    All of a cell's water passes over its weir. So if water joins or leaves below the weir but within
    that cell, the weir goes to the cell above.
    """
    edge = round(weir_m / cell_m)
    if ((weir_m - 1e-6 <= flow_changes_m) & (flow_changes_m + 1e-6 < edge * cell_m)).any():
        edge -= 1
    return max(0, edge - 1)


def _branch(
    r: pd.DataFrame, count: int, joins_m: np.ndarray, is_surveyed: bool, is_last: bool
) -> dict[str, np.ndarray]:
    """Means are such that each cell has the travel time of its part of the river, and spreads a plume as much."""
    ends = np.append(0, r.length_m.cumsum())
    edges, cell_m = np.linspace(0, ends[-1], count + 1), ends[-1] / count

    def mean(values: pd.Series) -> np.ndarray:
        return np.maximum(
            np.diff(np.interp(edges, ends, np.append(0, np.cumsum(values * r.length_m)))) / cell_m,
            0,
        )

    def summed(metres: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(_cell_of(metres, cell_m, count), values, count)

    flows, mixed = r.flow_m3_s.to_numpy(), np.append(r.flow_m3_s.iloc[0], r.mixed_m3_s.iloc[1:])
    at_mouth = (
        r.mixed_below_m3_s.iloc[-1] - flows[-1] if is_last else 0
    )  # of the branches that end beside it
    slowness, beta = 1 / r.velocity_m_s, r.storage_ratio * (r.exchange_per_h > 0)
    held = mean(beta**2 * slowness / (r.exchange_per_h + 1e-300))
    own = {
        name: mean(r[name])
        for name in ("width_m", "side_slope", "slope", "depth_m", "dispersion_m2_s")
    }
    own |= {
        "slowness_s_m": mean(slowness),
        "centre_m": (edges[1:] + edges[:-1]) / 2,
        "is_pool": mean(1.0 * r.is_pool) > 0.5,
    }
    own["storage_ratio"] = np.where(held > 1e-12, mean(beta * slowness) / own["slowness_s_m"], 0)
    own["exchange_per_h"] = own["storage_ratio"] ** 2 * own["slowness_s_m"] / (held + 1e-300)
    own["gain_m3_s"] = summed(ends, np.append(mixed - np.append(0, flows[:-1]), at_mouth))
    own["withdrawn_m3_s"], own["abrupt"] = (
        summed(ends[:-1], mixed - flows),
        summed(joins_m, np.ones(len(joins_m))) > 0,
    )
    own["manning_n"] = mean(
        r.manning_n
        if is_surveyed
        else r.manning_n.clip(*_ROUGHNESS).mask(r.is_pool, _POOL_ROUGHNESS)
    )
    if not is_surveyed:
        own["side_slope"] = mean(r.side_slope.where(r.is_surveyed | (r.side_slope > 0), _BANKS))
        own["dispersion_m2_s"] = mean(r.dispersion_m2_s * slowness**3) / own["slowness_s_m"] ** 3

    own["headroom_m3_s"], own["crest_m"], own["weir"] = (
        np.full(count, np.inf),
        np.zeros(count),
        np.zeros(count),
    )
    for k in np.flatnonzero(r.safe_flow_m3_s.notna()):
        top, bottom = _cell_of(np.array([ends[k], ends[k + 1] - cell_m]), cell_m, count)
        cells = slice(top, max(top, bottom) + 1)
        own["headroom_m3_s"][cells] = np.minimum(
            own["headroom_m3_s"][cells], r.safe_flow_m3_s.iloc[k] - flows[k]
        )
    is_outlet = own["is_pool"] & ~np.append(own["is_pool"][1:], False)
    own["weir"][is_outlet] = (
        relations.WEIR_COEFFICIENT
        * relations.typical_width_m(np.cumsum(own["gain_m3_s"] - own["withdrawn_m3_s"]))[is_outlet]
    )
    crests_m = r.weir_width_m.fillna(r.width_m + 2 * r.side_slope * r.weir_height_m)
    flow_changes_m = np.append(joins_m, ends[:-1][mixed > (1 + _ABRUPT) * flows])
    for k in np.flatnonzero(r.weir_height_m.notna()):
        cell = _weir_cell(ends[k + 1], flow_changes_m, cell_m)
        own["crest_m"][cell], own["weir"][cell] = (
            r.weir_height_m.iloc[k],
            relations.WEIR_COEFFICIENT * crests_m.iloc[k],
        )
    km = np.interp(own["centre_m"], ends, np.append(r.start_km, r.end_km.iloc[-1]))
    own["km"] = km if r.stream.nunique() == 1 else np.full(count, np.nan)
    return own
