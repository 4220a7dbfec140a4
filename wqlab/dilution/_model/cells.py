"""The finite-volume grid: a watercourse cut into cells, which are equal along each branch.

The cells of all branches are numbered in one row, each branch from its top down, and after the
branches that feed it. With a tributary (branch 0) that joins a main stem (branch 1):

    cell        0  1  2 | 3  4  5  6  7  8         first_cell = [0, 3, 9]
    branch      0  0  0 | 1  1  1  1  1  1

*Feeds* join the branches. Each puts a share of a gate's release, of a hydrograph's change or of a
branch's outflow into one cell. *Probes* are where the results are read, by linear interpolation
between the centres of two neighbouring cells. A point at x metres down a branch with cells of
length Δx has the fractional index p = x / Δx − ½, and with i = ⌊p⌋ its value is

    c(x) = (i + 1 − p) c[i] + (p − i) c[i + 1].

The interpolation never straddles a confluence, and a station just below one is read a few cells
lower. A gate's probe reads a single cell. The spill is shared between two cells by the same
weights. `cell_properties` says how each cell gets its channel and its dispersion.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wqlab._core._errors import InputError
from wqlab.dilution._model.cell_properties import (
    ABRUPT_SHARE,
    BranchCutter,
    CellProperties,
    branch_properties,
    cell_at,
)
from wqlab.dilution._model.course import SAME_PLACE_M, TRICKLE_SHARE, BranchPosition, Watercourse

_MIN_BRANCH_CELLS = 3
_MAX_CELLS = 1_000_000

# A trimmed branch keeps this margin at each end, so that its new boundaries are not felt. A change
# in level dies away upstream over a few backwater lengths, each of which is depth / slope.
_BACKWATER_LENGTHS = 4
_EXTRA_MARGIN_CELLS = 10


class Feeds(NamedTuple):
    """Arrays with one value for each feed, in the order of `source`."""

    source: np.ndarray  # numbered through the gates, then the hydrographs, and then the branches
    cell: np.ndarray  # where the water enters
    share: np.ndarray  # of the source's flow
    is_below_spill: np.ndarray  # whether polluted water may arrive at the place that it feeds


class InflowRanges(NamedTuple):
    """The most and the least that is added to the steady flow, in m³/s."""

    full_m3_s: np.ndarray  # by gate, when it is wide open
    rise_m3_s: np.ndarray  # by hydrograph: at least 0
    fall_m3_s: np.ndarray  # by hydrograph: at most 0


@dataclass(frozen=True)
class CellGrid:
    """The cells of every branch, their feeds and their probes.

    Attributes
    ----------
    first_cell : ndarray, shape (branches + 1,)
        Each branch's first cell, and then the number of cells.
    cell_m : ndarray, shape (branches,)
        The length of each branch's cells.
    properties : CellProperties
        Each cell's channel, steady flows and mixing.
    below_spill_m : ndarray, shape (cells,)
        The distance of its centre below the spill. NaN on a branch that the spill cannot reach.
    nominal_m : ndarray, shape (cells,)
        The length that was asked for. A very short branch has shorter cells than that.
    is_on_path : ndarray of bool, shape (cells,)
        Whether it is on a branch of the spill's flow path.
    spill_share : ndarray, shape (cells,)
        The share of the spill that enters it.
    max_added_flow_m3_s : ndarray, shape (cells,)
        What it carries beyond its steady flow, with every gate wide open and every hydrograph at
        its highest.
    min_added_flow_m3_s : ndarray, shape (cells,)
        The same with the gates shut and the hydrographs at their lowest. It is at most 0.
    feeds : Feeds
        How the gates, the hydrographs and the branches feed the cells.
    probe_cells, probe_weights : ndarray, shape (stations + gates, 2)
        The two cells of each probe, and their weights. The stations come first, and then each
        gate's confluence with the plume. A probe that is on no branch has weights of zero.
    gate_count, hydrograph_count : int
        The numbers of gates and of hydrographs.
    is_surveyed : bool
        As in the `Watercourse`.
    """

    first_cell: np.ndarray
    cell_m: np.ndarray
    properties: CellProperties
    below_spill_m: np.ndarray
    nominal_m: np.ndarray
    is_on_path: np.ndarray
    spill_share: np.ndarray
    max_added_flow_m3_s: np.ndarray
    min_added_flow_m3_s: np.ndarray
    feeds: Feeds
    probe_cells: np.ndarray
    probe_weights: np.ndarray
    gate_count: int
    hydrograph_count: int
    is_surveyed: bool

    @property
    def count(self) -> int:
        """The number of cells."""
        return self.first_cell[-1]

    @property
    def station_count(self) -> int:
        """The number of probes that are stations."""
        return len(self.probe_cells) - self.gate_count

    @property
    def inlet_count(self) -> int:
        """The number of sources that are not branches."""
        return self.gate_count + self.hydrograph_count

    def hydrograph_cells(self, hydrograph: int) -> np.ndarray:
        """Return the cells that a hydrograph feeds."""
        return self.feeds.cell[self.feeds.source == self.gate_count + hydrograph]

    @property
    def branch(self) -> np.ndarray:
        """Each cell's branch."""
        return np.repeat(np.arange(len(self.cell_m)), np.diff(self.first_cell))

    @property
    def length_m(self) -> np.ndarray:
        """Each cell's length."""
        return self.cell_m[self.branch]

    @property
    def is_probe_on_grid(self) -> np.ndarray:
        """By probe: whether it lies on the cells."""
        return np.any(self.probe_weights, axis=1)

    @property
    def steady_flow_m3_s(self) -> np.ndarray:
        """The flow out of each cell, with the gates shut."""
        return self.cumsum_by_branch(self.properties.net_inflow_m3_s)

    @property
    def lowest_flow_share(self) -> np.ndarray:
        """The least that each cell carries, over its steady flow. It is 1 with no hydrographs."""
        return np.maximum(1 + self.min_added_flow_m3_s / self.steady_flow_m3_s, TRICKLE_SHARE)

    def cumsum_by_branch(self, values: np.ndarray) -> np.ndarray:
        """Return running sums of the cells' values, which start again at each branch's top."""
        by_branch = np.split(values, self.first_cell[1:-1])
        return np.concatenate([branch_values.cumsum() for branch_values in by_branch])

    def added_flow_m3_s(
        self, releases_m3_s: np.ndarray, changes_m3_s: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Return what each cell carries beyond its steady flow, once these inflows are steady.

        The releases are by gate, and the changes by hydrograph.
        """
        inlets_m3_s = np.append(releases_m3_s, changes_m3_s * np.ones(self.hydrograph_count))
        added_m3_s = np.zeros(self.count)
        branch_end = self.first_cell[self.branch + 1]  # by cell

        # Feeds are in the order of the flow, so a branch is complete before it feeds another.
        for source, cell, share, _ in zip(*self.feeds, strict=True):
            if source < self.inlet_count:
                source_m3_s = inlets_m3_s[source]
            else:
                last_cell = self.first_cell[source - self.inlet_count + 1] - 1
                source_m3_s = added_m3_s[last_cell]
            added_m3_s[cell : branch_end[cell]] += share * source_m3_s
        return added_m3_s

    def trimmed_to(self, stations: np.ndarray) -> "CellGrid":
        """Keep these stations, and the cells that affect them or any reach with a safe flow."""
        is_kept = self._cells_affecting(stations)
        new_number = np.cumsum(is_kept) - 1  # by old cell; it has meaning only for those kept
        kept_branches = np.unique(self.branch[is_kept])
        top_cells = np.searchsorted(self.branch[is_kept], kept_branches)

        # Each branch's new top takes in all the steady flow that the dropped cells brought it.
        properties = CellProperties._make(values[is_kept] for values in self.properties)
        mixed_m3_s = self.steady_flow_m3_s[is_kept] + properties.withdrawn_m3_s
        properties.inflow_m3_s[top_cells] = mixed_m3_s[top_cells]

        probes = np.append(stations, self.station_count + np.arange(self.gate_count))
        probe_cells = self.probe_cells[probes]
        is_probe_kept = is_kept[probe_cells].all(axis=1, keepdims=True)

        return replace(
            self,
            first_cell=np.append(top_cells, is_kept.sum()),
            cell_m=self.cell_m[kept_branches],
            properties=properties,
            below_spill_m=self.below_spill_m[is_kept],
            nominal_m=self.nominal_m[is_kept],
            is_on_path=self.is_on_path[is_kept],
            spill_share=self.spill_share[is_kept],
            max_added_flow_m3_s=self.max_added_flow_m3_s[is_kept],
            min_added_flow_m3_s=self.min_added_flow_m3_s[is_kept],
            feeds=self._renumbered_feeds(is_kept, new_number, kept_branches),
            probe_cells=np.where(is_probe_kept, new_number[probe_cells], 0),
            probe_weights=np.where(is_probe_kept, self.probe_weights[probes], 0.0),
        )

    def _cells_affecting(self, stations: np.ndarray) -> np.ndarray:
        """Mark on each branch the cells from its first input to its last output, with margins."""
        is_input = self.spill_share > 0
        is_input[self.feeds.cell] = True
        is_output = np.isfinite(self.properties.headroom_m3_s)
        is_output[self.probe_cells[stations][self.is_probe_on_grid[stations]]] = True
        backwater_length_m = self.properties.depth_m / self.properties.bed_slope

        # Work upstream, since a branch's mouth is an output if it feeds a cell that is kept.
        is_kept = np.zeros(self.count, bool)
        for branch in reversed(range(len(self.cell_m))):
            cells = slice(self.first_cell[branch], self.first_cell[branch + 1])
            fed_cells = self.feeds.cell[self.feeds.source == self.inlet_count + branch]
            is_output[cells.stop - 1] |= is_kept[fed_cells].any()
            outputs = np.flatnonzero(is_output[cells])  # counted from the branch's top
            if not len(outputs):
                continue

            margin_m = _BACKWATER_LENGTHS * backwater_length_m[cells].max()
            margin = math.ceil(margin_m / self.cell_m[branch]) + _EXTRA_MARGIN_CELLS
            margin = min(margin, cells.stop - cells.start)
            top = min(outputs[0], is_input[cells].argmax())
            is_kept[cells][max(0, top - margin) : outputs[-1] + margin] = True
        return is_kept

    def _renumbered_feeds(
        self, is_kept: np.ndarray, new_number: np.ndarray, kept_branches: np.ndarray
    ) -> Feeds:
        """Return the feeds whose source and cell both survive trimming, with their new numbers."""
        kept_sources = np.append(np.arange(self.inlet_count), self.inlet_count + kept_branches)
        survives = np.isin(self.feeds.source, kept_sources) & is_kept[self.feeds.cell]
        return Feeds(
            source=np.searchsorted(kept_sources, self.feeds.source[survives]),
            cell=new_number[self.feeds.cell[survives]],
            share=self.feeds.share[survives],
            is_below_spill=self.feeds.is_below_spill[survives],
        )


def build_cells(course: Watercourse, size_m: float, inflows: InflowRanges) -> CellGrid:
    """Cut a watercourse into cells, which are about `size_m` long on the spill's branch."""
    lengths_m = np.array([branch.length_m.sum() for branch in course.branches])
    counts = np.round(lengths_m / size_m / course.cell_ratios)
    counts = np.maximum(_MIN_BRANCH_CELLS, counts).astype(int)
    if counts.sum() > _MAX_CELLS:
        raise InputError(
            f"The river would have {counts.sum():,} cells, and the limit is a million. "
            "Raise cell_m."
        )

    confluences_m = [_confluences_m(course, branch) for branch in range(len(counts))]
    properties = _all_properties(course, counts, confluences_m)
    locator = _CellLocator(
        first_cell=np.append(0, np.cumsum(counts)),
        cell_m=lengths_m / counts,
        confluences_m=confluences_m,
        dispersion_length_m=properties.dispersion_m2_s * properties.slowness_s_m,
    )

    feeds = _feeds(course, locator)
    if not course.is_surveyed:
        # Flowlines have a brook every few cells. The plume's mass flux is smooth past those, so
        # only the feeds count as confluences.
        is_fed = np.isin(np.arange(counts.sum()), feeds.cell)
        properties = properties._replace(is_confluence=is_fed)

    spill_share = np.zeros(counts.sum())
    for entry in course.spill_entries:
        stencil = locator.stencil_at(entry)
        spill_share[stencil.cells] += entry.share * np.array(stencil.weights)

    probes = _probes(course, locator)
    branch = np.repeat(np.arange(len(counts)), counts)  # by cell
    cells = CellGrid(
        first_cell=locator.first_cell,
        cell_m=locator.cell_m,
        properties=properties,
        below_spill_m=properties.centre_m + course.tops_m[branch],
        nominal_m=size_m * course.cell_ratios[branch],
        is_on_path=np.isin(branch, course.path_branches),
        spill_share=spill_share,
        max_added_flow_m3_s=np.zeros(counts.sum()),  # it takes the finished grid to find these
        min_added_flow_m3_s=np.zeros(counts.sum()),
        feeds=feeds,
        probe_cells=np.array([probe.cells for probe in probes]),
        probe_weights=np.array([probe.weights for probe in probes], float),
        gate_count=len(course.gate_entries),
        hydrograph_count=len(course.hydrograph_entries),
        is_surveyed=course.is_surveyed,
    )
    return replace(
        cells,
        max_added_flow_m3_s=cells.added_flow_m3_s(inflows.full_m3_s, inflows.rise_m3_s),
        min_added_flow_m3_s=cells.added_flow_m3_s(np.zeros(cells.gate_count), inflows.fall_m3_s),
    )


def _confluences_m(course: Watercourse, branch: int) -> np.ndarray:
    """Return where a branch begins, and where a large inflow, a gate or another branch enters."""
    subreaches = course.branches[branch]
    flow_above_m3_s = subreaches.flow_m3_s.shift()
    has_large_inflow = subreaches.mixed_m3_s > (1 + ABRUPT_SHARE) * flow_above_m3_s

    distances_m = [0, *subreaches.top_m[has_large_inflow]]
    for entries in course.sources:
        distances_m += [entry.distance_m for entry in entries if entry.branch == branch]
    return np.array(distances_m)


def _all_properties(
    course: Watercourse, counts: np.ndarray, confluences_m: list[np.ndarray]
) -> CellProperties:
    """Return the properties of every branch's cells, in one row."""
    by_branch = [
        branch_properties(
            BranchCutter(subreaches, counts[branch]),
            confluences_m[branch],
            is_surveyed=course.is_surveyed,
            is_last=not course.outlets[branch],
        )
        for branch, subreaches in enumerate(course.branches)
    ]
    return CellProperties._make(np.concatenate(parts) for parts in zip(*by_branch, strict=True))


class _Stencil(NamedTuple):
    """Two cells, and the weight of each in an interpolation."""

    cells: list[int]
    weights: list[float]


_NOWHERE = _Stencil([0, 0], [0.0, 0.0])


@dataclass(frozen=True)
class _CellLocator:
    """Finds the cells at a position on a branch."""

    first_cell: np.ndarray  # these two are as in a `CellGrid`
    cell_m: np.ndarray
    confluences_m: list[np.ndarray]  # by branch
    dispersion_length_m: np.ndarray  # by cell: D / u

    def cell(self, position: BranchPosition) -> int:
        """Return the cell that holds a position."""
        branch = position.branch
        within = cell_at(position.distance_m, self.cell_m[branch], self._count(branch))
        return int(self.first_cell[branch] + within)

    def stencil_at(self, position: BranchPosition, *, is_station: bool = False) -> _Stencil:
        """Return the weights of the module's interpolation. They never straddle a confluence."""
        first = self.first_cell[position.branch]
        count = self._count(position.branch)
        cell_m = self.cell_m[position.branch]

        # The cells from the confluence above to just before the one below, counted from `first`.
        confluences_m = self.confluences_m[position.branch]
        confluence_cells = cell_at(confluences_m, cell_m, count)
        is_above = confluences_m <= position.distance_m + SAME_PLACE_M
        top = confluence_cells[is_above].max()
        bottom = confluence_cells[~is_above].min(initial=count) - 1

        index = position.distance_m / cell_m - 0.5  # p
        if is_station and top > 0:
            # A time step ends with dispersion, which leaves the cells just below a confluence too
            # concentrated. So a station is read below those. They are about √(D Δt) / Δx cells, if
            # the water crosses one cell in a step.
            skipped = math.ceil(math.sqrt(self.dispersion_length_m[first + top] / cell_m))
            index = max(index, top + skipped)
        index = max(min(index, bottom), top)

        i = min(int(index), count - 2)
        return _Stencil(cells=[first + i, first + i + 1], weights=[i + 1 - index, index - i])

    def _count(self, branch: int) -> int:
        return self.first_cell[branch + 1] - self.first_cell[branch]


def _feeds(course: Watercourse, locator: _CellLocator) -> Feeds:
    sources = []
    cells = []
    shares = []
    below_spill_m = []
    for source, entries in enumerate(course.sources):
        for entry in entries:
            sources.append(source)
            cells.append(locator.cell(entry))
            shares.append(entry.share)
            below_spill_m.append(course.below_spill_m(entry))
    return Feeds(
        source=np.array(sources, np.int64),
        cell=np.array(cells, np.int64),
        share=np.array(shares, float),
        is_below_spill=np.array(below_spill_m) > SAME_PLACE_M,
    )


def _probes(course: Watercourse, locator: _CellLocator) -> list[_Stencil]:
    """Return a stencil for each station, and then one for each gate's confluence."""
    probes = []
    for station in course.stations:
        probes.append(_NOWHERE if station is None else locator.stencil_at(station, is_station=True))

    for entries in course.gate_entries:
        confluence = course.confluence(entries)
        if confluence is None:
            probes.append(_NOWHERE)
        else:
            cell = locator.cell(confluence)
            probes.append(_Stencil([cell, cell], [0.5, 0.5]))
    return probes
