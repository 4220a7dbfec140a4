"""The `Plumes` of a river. Only each pair's window of time is kept, and each threshold is found afresh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._errors import InputError
from wqlab._core._parallel import run_jobs
from wqlab.monitoring._spills import Cells, Spill
from wqlab.rivers import _map
from wqlab.rivers._gaps import MIXING
from wqlab.rivers._graph import downstream_order, mixed_flows
from wqlab.rivers._places import Location
from wqlab.rivers._plume import Plume
from wqlab.rivers._river import River, mapped
from wqlab.rivers._route import route
from wqlab.simulators.river.pairs import Basin, Pairs, find_pairs, rises
from wqlab.simulators.river.steady import passages

MAX_PAIRS = 30_000_000  # of a spill and a place below it, in all regimes
_MOST_POINTS, _PAIRS_PER_JOB = 5000, 100_000


@dataclass(frozen=True)
class _Regime:
    river: River
    basin: Basin
    sources: np.ndarray
    pairs: Pairs
    column: np.ndarray  # these two are by pair
    mg_l_h: np.ndarray  # the spill's mass over the flow at the place


@dataclass(frozen=True)
class RiverPlumes:
    regimes: list[_Regime]
    spill: Spill
    sources: Mapping[str, Location]
    watched: Mapping[str, Location]
    n_jobs: int | None
    last: dict[float, Cells] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        rivers: list[River],
        spill: Spill,
        sources: Mapping[str, Location],
        masses_kg: np.ndarray,
        watched: Mapping[str, Location],
        n_jobs: int | None,
    ) -> "RiverPlumes":
        regimes = []
        for river in rivers:
            basin, flows, nodes = _basin(river, [*sources.values(), *watched.values()], spill.decay_per_day)
            starts, places = nodes[: len(sources)], nodes[len(sources) :]
            count = np.bincount(places, minlength=len(flows))
            if (pairs := find_pairs(basin, starts, count > 0, spill.duration_h, MAX_PAIRS // len(rivers))) is None:
                raise InputError(
                    f"There are over {MAX_PAIRS:,} pairs of a spill and a site below it. Name fewer sites."
                )
            # Several places may share a node.
            repeats = count[pairs.node]
            pairs = Pairs(*(np.repeat(values, repeats) for values in pairs))
            nth = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
            column = np.argsort(places, kind="stable")[(np.cumsum(count) - count)[pairs.node] + nth]
            regimes.append(
                _Regime(river, basin, starts, pairs, column, masses_kg[pairs.source] / 3.6 / flows[pairs.node])
            )
        return cls(regimes, spill, sources, watched, n_jobs)

    def minutes(self, threshold_mg_l: float) -> Cells:
        if threshold_mg_l not in self.last:
            row, column, (_, hours) = self._rises(threshold_mg_l)
            is_seen, step_s = np.isfinite(hours), self.spill.report_step_s
            self.last.clear()
            self.last[threshold_mg_l] = Cells(
                row[is_seen], column[is_seen], hours[is_seen] * 3600 // step_s * step_s / 60
            )
        return self.last[threshold_mg_l]

    def peaks_mg_l(self) -> Cells:
        row, column, (peak, _) = self._rises(0)
        return Cells(row, column, np.maximum(peak, 0))

    def curves(self, row: int) -> pd.DataFrame:
        regime, source = self.regimes[row // len(self.sources)], row % len(self.sources)
        own, locations, still = (
            np.flatnonzero(regime.pairs.source == source),
            list(self.watched.values()),
            np.zeros((1, 3)),
        )
        if not own.size:
            return pd.DataFrame()
        places = {str(column): locations[column] for column in regime.column[own]}
        way = route(regime.river, list(self.sources.values())[source], places, self.spill.decay_per_day)
        found = passages(way.course, way.nodes[list(places)].to_numpy())
        reached = zip(regime.column[own], found, regime.mg_l_h[own], strict=True)
        plumes = {column: Plume(passage, mass, self.spill.duration_h) for column, passage, mass in reached if passage}
        gone_h = max((plume.gone_h(still[0]) for plume in plumes.values()), default=0)
        end_min = 60 * min(gone_h, self.spill.horizon_h or np.inf)
        step_min = self.spill.report_step_s / 60
        steps = np.arange(0, end_min / step_min + 1, np.ceil((end_min / step_min + 1) / _MOST_POINTS))
        for plume in plumes.values():  # an even spacing that reaches the end could step over the nearest
            steps = np.union1d(steps, np.minimum(np.round(plume.hours(still) * 60 / step_min), steps[-1]))
        minutes = steps * step_min
        return pd.DataFrame({column: plume.mg_l(minutes / 60, still)[0] for column, plume in plumes.items()}, minutes)

    def draw(self, ax: Axes | None, stations: Sequence[str], numbered: bool, minutes: pd.Series | None) -> Axes:
        river = self.regimes[0].river
        marks = {str(k) if numbered else site: self.watched[site] for k, site in enumerate(stations, 1)}
        by_reach = {
            location.reach: minutes.get(name, np.inf) / 60
            for name, location in self.sources.items()
            if minutes is not None
        }
        is_everywhere = len(by_reach) >= len(river.reaches)  # otherwise grey would not mean "never"
        return _map.draw(
            ax, mapped(river), {"Station": marks}, pd.Series(by_reach if is_everywhere else {}, dtype=float)
        )

    def _rises(self, threshold_mg_l: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, the columns, and the peaks and the hours, of the pairs that could reach the threshold."""
        parts, jobs, duration_h = [], [], self.spill.duration_h
        for k, regime in enumerate(self.regimes):
            could = np.flatnonzero(regime.mg_l_h / duration_h >= threshold_mg_l)
            for own in np.array_split(could, 1 + len(could) // _PAIRS_PER_JOB):
                pairs, mg_l_h = Pairs(*(values[own] for values in regime.pairs)), regime.mg_l_h[own]
                jobs.append((regime.basin, regime.sources, pairs, duration_h, threshold_mg_l / mg_l_h))
                parts.append((pairs.source + k * len(self.sources), regime.column[own], mg_l_h))
        row, column, mg_l_h = map(np.concatenate, zip(*parts, strict=True))
        peak, hours = np.hstack(list(run_jobs(rises, jobs, n_jobs=self.n_jobs, description="Spills", threads=True)))
        return row, column, np.array([peak * mg_l_h, hours])


def _basin(river: River, locations: list[Location], decay_per_day: float) -> tuple[Basin, np.ndarray, np.ndarray]:
    """The river with a node at every location, the flow at each node, and the locations' nodes."""
    reaches = river.reaches.iloc[downstream_order(river.reaches)]
    row_of = {label: row for row, label in enumerate(reaches.index)}
    # A point is (row, fraction), so that they sort downstream. A node comes after the last reach into it.
    points = {node: (-1 - row, 0.0) for row, node in enumerate(reaches.upstream)}
    points |= {node: (row, 1.0) for row, node in enumerate(reaches.downstream)}
    at = [
        points[location.node] if location.node else (row_of[location.reach], location.fraction)
        for location in locations
    ]
    number = {point: k for k, point in enumerate(sorted({*points.values(), *at}))}
    flows = reaches.flow_m3_s.to_numpy()[[max(row, 0) for row, _ in number]]
    mixed = mixed_flows(reaches)
    flows[[number[points[node]] for node in mixed.index]] = mixed

    pieces = []  # (start, end, row, share of its length)
    inner: dict[int, list[float]] = {}
    for row, fraction in number:
        if 0 < fraction < 1:
            inner.setdefault(row, []).append(fraction)
    for row, (a, b) in enumerate(zip(reaches.upstream, reaches.downstream, strict=True)):
        cuts = inner.get(row, [])
        nodes = [number[points[a]], *(number[row, fraction] for fraction in cuts), number[points[b]]]
        pieces += [
            (nodes[i], nodes[i + 1], row, high - low)
            for i, (low, high) in enumerate(zip([0, *cuts], [*cuts, 1], strict=True))
        ]
    start, end, rows, parts = map(np.array, zip(*sorted(pieces), strict=True))
    physics = reaches[["length_m", "velocity_m_s", *MIXING]].to_numpy(float)[rows]
    physics[:, 0] *= parts
    share = reaches.flow_m3_s.to_numpy()[rows] / flows[start]
    basin = Basin(
        np.searchsorted(start, np.arange(len(number) + 1)), end, share, np.ascontiguousarray(physics), decay_per_day
    )
    return basin, flows, np.array([number[point] for point in at])
