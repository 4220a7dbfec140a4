"""The `Plumes` of a river.

No curve is stored. Only each pair of a spill and a place below it is kept, with the window of time
in which its plume rises. Each new threshold is then found afresh, by `rising_limbs`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError
from wqlab._core._parallel import run_jobs
from wqlab.monitoring._model.lake_plumes import (
    LakePairs,
    count_in_own_lakes,
    nodes_for_side_arms,
    side_arm_pairs,
)
from wqlab.monitoring._model.plumes import SparseEntries, SpillSettings
from wqlab.rivers import River
from wqlab.rivers._for_studies import (
    NO_LAKE,
    FlowPaths,
    Lakes,
    Location,
    ReachNetwork,
    Spill,
    exposure_mg_l_h,
)
from wqlab.simulators.river.pairs import PHYSICS, Pairs, ReachGraph, find_pairs
from wqlab.simulators.river.rising_limbs import find_rising_limbs

MAX_PAIRS = 30_000_000  # of a spill and a place below it, in all regimes
_MAX_EVEN_STEPS = 5000  # in the table of one spill's curves
_PAIRS_PER_JOB = 100_000


@dataclass(frozen=True)
class _RegimePairs:
    """The river at one flow, with every pair of a spill and a watched place below it."""

    network: ReachNetwork
    graph: ReachGraph  # the network, as the compiled solver takes it
    source_nodes: np.ndarray  # [spill]
    pairs: Pairs
    column: np.ndarray  # [pair]: the position of its place among those watched
    exposure_mg_l_h: np.ndarray  # [pair]: the spill's mass over the flow at the place
    in_lakes: LakePairs  # those in the spill's own lake, which are not among `pairs`

    @classmethod
    def of(
        cls,
        river: River,
        spills: Sequence[Spill],
        watched: Sequence[Location],
        settings: SpillSettings,
        max_pairs: int,
    ) -> "_RegimePairs":
        sources = [spill.location for spill in spills]
        network = ReachNetwork.of(river, [*sources, *watched])
        lakes = Lakes.of(network)
        spill_nodes = network.node_numbers(sources)
        watched_nodes = network.node_numbers(watched)

        # The graph's nodes count from zero, so the network's follow the new ones of the lakes.
        subreaches, origins = lakes.routes(spill_nodes)
        offset = -min(origins.min(), 0)
        graph = _reach_graph(subreaches, offset, len(network.nodes), settings.decay_per_day)
        source_nodes = origins + offset

        places_at_node = np.bincount(watched_nodes + offset, minlength=offset + len(network.nodes))
        is_for_lake = np.append(np.zeros(offset, bool), nodes_for_side_arms(lakes, watched_nodes))
        is_needed = (places_at_node > 0) | is_for_lake
        pairs = find_pairs(graph, source_nodes, is_needed, settings.duration_h, max_pairs)
        if pairs is None or count_in_own_lakes(lakes, spill_nodes, watched_nodes) > max_pairs:
            raise InputError(
                f"There are over {MAX_PAIRS:,} pairs of a spill and a site below it. "
                "Name fewer sites."
            )

        at_lakes = np.flatnonzero(is_for_lake[pairs.node])
        reached = {"source": pairs.source[at_lakes], "node": pairs.node[at_lakes] - offset}
        arms = side_arm_pairs(lakes, spill_nodes, watched_nodes, pd.DataFrame(reached, at_lakes))
        on_arms = pairs.take(arms.pair.to_numpy())

        pairs, column = _repeat_for_each_place(pairs, watched_nodes + offset, places_at_node)
        flows_m3_s = network.nodes.mixed_m3_s.to_numpy()[pairs.node - offset]

        if len(lakes.rows):
            # A side channel may lead back into the spill's own lake, whose places are found below.
            own_lake = lakes.holding(spill_nodes)[pairs.source]
            is_kept = (own_lake == NO_LAKE) | (own_lake != lakes.holding(watched_nodes)[column])
            pairs = Pairs(*map(np.append, pairs.take(is_kept), on_arms))
            column = np.append(column[is_kept], arms.column)
            flows_m3_s = np.append(flows_m3_s[is_kept], arms.flow_m3_s)

        masses_kg = np.array([spill.mass_kg for spill in spills], float)
        exposures = exposure_mg_l_h(masses_kg[pairs.source], flows_m3_s)
        in_lakes = LakePairs.of(lakes, spill_nodes, watched_nodes, masses_kg)
        return cls(network, graph, source_nodes, pairs, column, exposures, in_lakes)


@dataclass(frozen=True)
class RiverPlumes:
    """The `Plumes` whose rows are the spills in the first regime, then in the second, and so on."""

    regimes: list[_RegimePairs]
    settings: SpillSettings
    spills: Mapping[str, Spill]
    watched: Mapping[str, Location]
    n_jobs: int | None
    cached_times: dict[float, SparseEntries] = field(default_factory=dict)  # the last threshold's

    @classmethod
    def of(
        cls,
        rivers: list[River],
        settings: SpillSettings,
        spills: Mapping[str, Spill],
        watched: Mapping[str, Location],
        n_jobs: int | None,
    ) -> "RiverPlumes":
        """Find the pairs on each of the `rivers`, which are one river in each regime."""
        spill_list = list(spills.values())
        places = list(watched.values())
        max_pairs = MAX_PAIRS // len(rivers)
        regimes = [
            _RegimePairs.of(river, spill_list, places, settings, max_pairs) for river in rivers
        ]
        return cls(regimes, settings, spills, watched, n_jobs)

    def detection_times_min(
        self, threshold_mg_l: float, columns: Sequence[int] | None = None
    ) -> SparseEntries:
        if threshold_mg_l in self.cached_times:
            return self.cached_times[threshold_mg_l]

        _, arrivals_h = self._peaks_and_arrivals(threshold_mg_l, columns)
        detected = arrivals_h.select(np.isfinite(arrivals_h.value))
        step_s = self.settings.report_step_s
        whole_steps = detected.value * 3600 // step_s
        times_min = detected._replace(value=whole_steps * step_s / 60)

        if columns is None:  # only a whole matrix can answer a later call
            self.cached_times.clear()
            self.cached_times[threshold_mg_l] = times_min
        return times_min

    def peaks_mg_l(self) -> SparseEntries:
        peaks, _ = self._peaks_and_arrivals(threshold_mg_l=0)
        return peaks._replace(value=np.maximum(peaks.value, 0))

    def curves_mg_l(self, row: int) -> pd.DataFrame:
        """Compute one spill's whole curves, by the forecast's solver."""
        regime_number, spill_number = divmod(row, len(self.spills))
        regime = self.regimes[regime_number]
        spill = list(self.spills.values())[spill_number]
        columns = regime.column[regime.pairs.source == spill_number]
        in_lakes = regime.in_lakes
        columns = np.append(columns, in_lakes.column[in_lakes.crossings.source == spill_number])
        if not columns.size:
            return pd.DataFrame()

        watched = list(self.watched.values())
        places = {str(column): watched[column] for column in columns}
        curves = FlowPaths.of(regime.network, spill, places).breakthrough_curves(spill)
        no_error = np.zeros((1, 3))  # in a curve's time, width or mass

        # Report steps, evenly spaced until the last curve has passed
        step_min = self.settings.report_step_s / 60
        end_h = max((curve.end_h(no_error[0]) for curve in curves.values()), default=0)
        end_h = min(end_h, self.settings.horizon_h or np.inf)
        n_steps = 60 * end_h / step_min + 1
        steps = np.arange(0, n_steps, np.ceil(n_steps / _MAX_EVEN_STEPS))

        # That spacing could step over a short curve near the spill, so each curve adds its times.
        for curve in curves.values():
            tracing_steps = np.round(curve.tracing_hours(no_error) * 60 / step_min)
            steps = np.union1d(steps, np.minimum(tracing_steps, steps[-1]))

        minutes = steps * step_min
        mg_l = {int(name): curve.mg_l(minutes / 60, no_error)[0] for name, curve in curves.items()}
        return pd.DataFrame(mg_l, index=minutes)

    def _peaks_and_arrivals(
        self, threshold_mg_l: float, columns: Sequence[int] | None = None
    ) -> tuple[SparseEntries, SparseEntries]:
        """Return the peaks in mg/L, and the hours to the threshold, of pairs that could reach it.

        The solver works in shares of a spill per hour. The exposure converts those to mg/L.
        """
        duration_h = self.settings.duration_h
        jobs = []
        exposures_by_job = []
        for number, regime in enumerate(self.regimes):
            # No plume is stronger than its spill would be with no spreading at all.
            is_possible = regime.exposure_mg_l_h / duration_h >= threshold_mg_l
            if columns is not None:
                is_possible &= np.isin(regime.column, columns)
            possible = np.flatnonzero(is_possible)

            for batch in np.array_split(possible, 1 + len(possible) // _PAIRS_PER_JOB):
                pairs = regime.pairs.take(batch)
                exposures = regime.exposure_mg_l_h[batch]
                thresholds_per_h = threshold_mg_l / exposures
                jobs.append(
                    (regime.graph, regime.source_nodes, pairs, duration_h, thresholds_per_h)
                )

                rows = pairs.source + number * len(self.spills)
                exposures_by_job.append(SparseEntries(rows, regime.column[batch], exposures))

        limbs = list(
            run_jobs(
                find_rising_limbs, jobs, n_jobs=self.n_jobs, description="Spills", threads=True
            )
        )
        for number, regime in enumerate(self.regimes):
            in_lakes = regime.in_lakes
            limbs.append(in_lakes.rising_limbs(self.settings, threshold_mg_l))
            rows = in_lakes.crossings.source + number * len(self.spills)
            exposures_by_job.append(SparseEntries(rows, in_lakes.column, in_lakes.exposure_mg_l_h))

        row, column, exposures = map(np.concatenate, zip(*exposures_by_job, strict=True))
        peak_mg_l = np.concatenate([limb.peak_per_h for limb in limbs]) * exposures
        arrival_h = np.concatenate([limb.arrival_h for limb in limbs])
        return SparseEntries(row, column, peak_mg_l), SparseEntries(row, column, arrival_h)


def _reach_graph(
    subreaches: pd.DataFrame, offset: int, node_count: int, decay_per_day: float
) -> ReachGraph:
    """Sort subreaches by the node that they leave, and add `offset` to their nodes' numbers."""
    subreaches = subreaches[["start", "end", "share", "tank_h", *PHYSICS]]
    subreaches = subreaches.sort_values(["start", "end"], kind="stable")
    return ReachGraph(
        first_reach=np.searchsorted(subreaches.start, np.arange(-offset, node_count + 1)),
        end_node=subreaches.end.to_numpy() + offset,
        share=subreaches.share.to_numpy(copy=True),
        physics=np.array(subreaches[PHYSICS], float, order="C"),
        decay_per_day=decay_per_day,
        tank_h=subreaches.tank_h.to_numpy(copy=True),
    )


def _repeat_for_each_place(
    pairs: Pairs, watched_nodes: np.ndarray, places_at_node: np.ndarray
) -> tuple[Pairs, np.ndarray]:
    """Repeat each pair once for each watched place at its node, since places may share a node.

    Return the repeated pairs, and the column of each.
    """
    repeats = places_at_node[pairs.node]
    repeated = Pairs(*(np.repeat(values, repeats) for values in pairs))
    first_copy = np.cumsum(repeats) - repeats
    copy_number = np.arange(repeats.sum()) - np.repeat(first_copy, repeats)

    columns_by_node = np.argsort(watched_nodes, kind="stable")
    first_at_node = np.cumsum(places_at_node) - places_at_node
    return repeated, columns_by_node[first_at_node[repeated.node] + copy_number]
