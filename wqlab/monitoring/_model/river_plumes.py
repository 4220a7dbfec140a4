"""The `Plumes` of a river. Only each pair's window of time is kept, and each threshold is found afresh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError
from wqlab._core._parallel import run_jobs
from wqlab.monitoring._model.plumes import Cells, SpillSettings
from wqlab.rivers import River
from wqlab.rivers._for_studies import FlowPaths, Location, ReachNetwork, Spill, exposure_mg_l_h
from wqlab.simulators.river.pairs import Basin, Pairs, find_pairs, rises

MAX_PAIRS = 30_000_000  # of a spill and a place below it, in all regimes
_MOST_POINTS = 5000  # of one spill's curves
_PAIRS_PER_JOB = 100_000
_PHYSICS = ["length_m", "velocity_m_s", "dispersion_m2_s", "storage_ratio", "exchange_per_h"]


@dataclass(frozen=True)
class _Regime:
    """The river at one flow, with every pair of a spill and a watched place below it."""

    network: ReachNetwork
    basin: Basin  # the network, as the compiled solver takes it
    source_nodes: np.ndarray  # by spill
    pairs: Pairs
    column: np.ndarray  # by pair: the position of its place among those watched
    mg_l_h: np.ndarray  # by pair: the spill's mass over the flow at the place

    @classmethod
    def of(
        cls,
        river: River,
        spills: Sequence[Spill],
        watched: Sequence[Location],
        settings: SpillSettings,
        max_pairs: int,
    ) -> "_Regime":
        sources = [spill.location for spill in spills]
        network = ReachNetwork.of(river, [*sources, *watched])
        basin = _as_basin(network, settings.decay_per_day)
        source_nodes = network.node_numbers(sources)
        watched_nodes = network.node_numbers(watched)

        places_at_node = np.bincount(watched_nodes, minlength=len(network.nodes))
        pairs = find_pairs(basin, source_nodes, places_at_node > 0, settings.duration_h, max_pairs)
        if pairs is None:
            raise InputError(
                f"There are over {MAX_PAIRS:,} pairs of a spill and a site below it. Name fewer sites."
            )

        # Several places may share a node. Its pairs are then repeated, once for each place.
        repeats = places_at_node[pairs.node]
        pairs = Pairs(*(np.repeat(values, repeats) for values in pairs))
        rank_at_node = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        first_at_node = np.cumsum(places_at_node) - places_at_node
        column = np.argsort(watched_nodes, kind="stable")[first_at_node[pairs.node] + rank_at_node]

        masses_kg = np.array([spill.mass_kg for spill in spills], float)
        flows_m3_s = network.nodes.mixed_m3_s.to_numpy()
        mg_l_h = exposure_mg_l_h(masses_kg[pairs.source], flows_m3_s[pairs.node])
        return cls(network, basin, source_nodes, pairs, column, mg_l_h)


@dataclass(frozen=True)
class RiverPlumes:
    """Rows are the spills in the first regime, then those in the second, and so on."""

    regimes: list[_Regime]
    settings: SpillSettings
    spills: Mapping[str, Spill]
    watched: Mapping[str, Location]
    n_jobs: int | None
    last: dict[float, Cells] = field(default_factory=dict)  # the times at the latest threshold

    @classmethod
    def of(
        cls,
        rivers: list[River],
        settings: SpillSettings,
        spills: Mapping[str, Spill],
        watched: Mapping[str, Location],
        n_jobs: int | None,
    ) -> "RiverPlumes":
        max_pairs = MAX_PAIRS // len(rivers)
        regimes = [
            _Regime.of(river, list(spills.values()), list(watched.values()), settings, max_pairs)
            for river in rivers
        ]
        return cls(regimes, settings, spills, watched, n_jobs)

    def minutes(self, threshold_mg_l: float, columns: Sequence[int] | None = None) -> Cells:
        if threshold_mg_l in self.last:
            return self.last[threshold_mg_l]

        _, hours = self._rises(threshold_mg_l, columns)
        is_seen = np.isfinite(hours.value)
        step_s = self.settings.report_step_s
        minutes = hours.value[is_seen] * 3600 // step_s * step_s / 60
        cells = Cells(hours.row[is_seen], hours.column[is_seen], minutes)
        if columns is None:
            self.last.clear()
            self.last[threshold_mg_l] = cells
        return cells

    def peaks_mg_l(self) -> Cells:
        peaks, _ = self._rises(0)
        return peaks._replace(value=np.maximum(peaks.value, 0))

    def curves(self, row: int) -> pd.DataFrame:
        """One spill, by the forecast's own solver."""
        regime_number, spill_number = divmod(row, len(self.spills))
        regime = self.regimes[regime_number]
        spill = list(self.spills.values())[spill_number]
        columns = regime.column[regime.pairs.source == spill_number]
        if not columns.size:
            return pd.DataFrame()
        watched = list(self.watched.values())
        places = {str(column): watched[column] for column in columns}
        plumes = FlowPaths.of(regime.network, spill, places).breakthrough_curves(spill)

        as_given = np.zeros((1, 3))  # no error in a plume's time, width or mass
        gone_h = max((plume.end_h(as_given[0]) for plume in plumes.values()), default=0)
        step_min = self.settings.report_step_s / 60
        step_count = 60 * min(gone_h, self.settings.horizon_h or np.inf) / step_min + 1
        steps = np.arange(0, step_count, np.ceil(step_count / _MOST_POINTS))
        for (
            plume
        ) in plumes.values():  # an even spacing that reaches the end could step over the nearest
            steps = np.union1d(
                steps,
                np.minimum(np.round(plume.tracing_hours(as_given) * 60 / step_min), steps[-1]),
            )
        minutes = steps * step_min
        mg_l = {
            int(column): plume.mg_l(minutes / 60, as_given)[0] for column, plume in plumes.items()
        }
        return pd.DataFrame(mg_l, minutes)

    def _rises(
        self, threshold_mg_l: float, columns: Sequence[int] | None = None
    ) -> tuple[Cells, Cells]:
        """Return the peaks, and the hours to the threshold, of the pairs that could reach it."""
        duration_h = self.settings.duration_h
        jobs = []
        exposures = []
        for number, regime in enumerate(self.regimes):
            # No plume is stronger than its spill would be with no spreading at all.
            is_possible = regime.mg_l_h / duration_h >= threshold_mg_l
            if columns is not None:
                is_possible &= np.isin(regime.column, columns)
            possible = np.flatnonzero(is_possible)
            for batch in np.array_split(possible, 1 + len(possible) // _PAIRS_PER_JOB):
                pairs = Pairs(*(values[batch] for values in regime.pairs))
                mg_l_h = regime.mg_l_h[batch]
                jobs.append(
                    (regime.basin, regime.source_nodes, pairs, duration_h, threshold_mg_l / mg_l_h)
                )
                exposures.append(
                    Cells(pairs.source + number * len(self.spills), regime.column[batch], mg_l_h)
                )

        row, column, mg_l_h = map(np.concatenate, zip(*exposures, strict=True))
        batches = run_jobs(rises, jobs, n_jobs=self.n_jobs, description="Spills", threads=True)
        peak_per_h, hours = np.hstack(list(batches))
        return Cells(row, column, peak_per_h * mg_l_h), Cells(row, column, hours)


def _as_basin(network: ReachNetwork, decay_per_day: float) -> Basin:
    """The compiled solver walks from node to node, so it wants the subreaches sorted by their starts."""
    subreaches = network.subreaches[["start", "end", "share", *_PHYSICS]].sort_values(
        ["start", "end"], kind="stable"
    )
    return Basin(
        first=np.searchsorted(subreaches.start, np.arange(len(network.nodes) + 1)),
        end=subreaches.end.to_numpy(copy=True),
        share=subreaches.share.to_numpy(copy=True),
        physics=np.array(subreaches[_PHYSICS], float, order="C"),
        decay_per_day=decay_per_day,
    )
