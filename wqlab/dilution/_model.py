"""A case, ready to run many schedules quickly.

Two facts save most of the work. Until a gate opens, the river is as it would be without action, so a run resumes from
there. And dilution makes no new maximum, so a run can stop once nothing in the river exceeds the peak so far.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from wqlab.dilution._case import Case
from wqlab.dilution._grid import Conditions, build_river, neighbours, warn_if_coarse
from wqlab.dilution._schedule import Schedule, flow_of
from wqlab.simulators.river.flow import Channel
from wqlab.simulators.river.network import CHUNK, Chunk, River

_BACKWATER_LENGTHS = 4  # of depth / slope, after which a change in level is no longer felt upstream
_GONE = 1e-7  # the share of the spill that may still be in the river when a run stops
_RESUME_CELLS = 4_000_000


@dataclass(frozen=True)
class Model:
    river: River
    edges_h: np.ndarray  # of the time steps
    spilt_g: np.ndarray  # in each step
    station_cells: np.ndarray  # [station, 2]
    station_weights: np.ndarray

    @classmethod
    def of(cls, case: Case, conditions: Conditions = Conditions()) -> "Model":  # noqa: B008
        river = build_river(case, conditions)
        step_h, spill_h = river.step_s / 3600, case.spill_h + conditions.delay_h
        edges_h = np.arange(min(0, math.floor(spill_h / step_h)), math.ceil(case.horizon_h / step_h) + 1) * step_h
        spilt = np.diff(np.clip((edges_h - spill_h) / case.spill_duration_h, 0, 1)) * case.mass_kg * 1000
        return cls(river, edges_h, spilt, *neighbours(case, case.stations.km.to_numpy()))

    def around_station(self, station: int) -> "Model":
        """Only the stretch that bears on one station, with only that station."""
        river, cells = self.river, self.station_cells[station]
        main, channel = river.main, river.main.channel
        reach = math.ceil(_BACKWATER_LENGTHS * (main.steady[0] / channel.bed_slope).max() / channel.cell_m) + 10
        first = max(0, min(river.confluences.min(), np.flatnonzero(river.pollutant.source)[0]) - reach)
        kept = slice(first, cells[1] + reach)
        inflow = channel.inflow_m3_s[kept].copy()
        inflow[0] += channel.inflow_m3_s[:first].sum()
        short = Channel(channel.cell_m, *(values[kept] for values in channel[1:-1]), inflow)  # type: ignore[call-arg]
        pollutant = river.pollutant._replace(
            **{name: getattr(river.pollutant, name)[kept] for name in ("dispersion_m2_s", "abrupt", "source")}
        )
        branch = replace(main, start_km=main.start_km + first * channel.cell_m / 1000, channel=short)
        # Tributaries that join further down enter at the end, where the station does not feel them.
        confluences = np.minimum(river.confluences - first, len(inflow) - 1)
        river = replace(river, main=branch, confluences=confluences, pollutant=pollutant)
        return Model(river, self.edges_h, self.spilt_g, cells[None] - first, self.station_weights[[station]])

    def at_stations(self, by_cell: np.ndarray) -> np.ndarray:
        """From [step, cell] to [step, station]."""
        return (by_cell[:, self.station_cells] * self.station_weights).sum(axis=2)

    def releases(self, case: Case, schedule: Schedule) -> np.ndarray:
        """[reservoir, step]. Each step has its mean flow, so results vary continuously with the opening times."""
        flows = np.zeros((len(case.ratings), len(self.spilt_g)))
        names, step_h = list(case.ratings), self.river.step_s / 3600
        for release in schedule:
            open_for_h = np.diff(np.clip(self.edges_h, release.open_h, release.close_h))
            flows[names.index(release.reservoir)] += flow_of(case, release) * open_for_h / step_h
        return flows

    def run(self, releases: np.ndarray) -> Iterator[Chunk]:
        """From the start, until the plume and the last release have gone."""
        quiet_from = 1 + np.flatnonzero(self.spilt_g + releases.sum(axis=0)).max(initial=0)
        for chunk in self.river.run(releases, self.spilt_g):
            yield chunk
            if chunk.first_step >= quiet_from and chunk.pollutant_held_g < _GONE * self.spilt_g.sum():
                return

    @property
    def no_action(self) -> np.ndarray:
        """Concentrations as [step, station]."""
        return self._no_action[0]

    def still_to_come(self, final: np.ndarray | None = None) -> np.ndarray:
        """The highest concentration at or above each station when a run ends, by default the run with no action."""
        final = self._no_action[2] if final is None else final
        return np.maximum.accumulate(final)[self.station_cells[:, 1]]

    def pollutographs(self, releases: np.ndarray, *, until_step: int | None = None) -> np.ndarray:
        """Concentrations as [step, station], up to the given step or else until no station can peak higher."""
        quiet, states, _ = self._no_action
        acting = np.flatnonzero(releases.any(axis=0))
        if not acting.size or acting[0] >= len(quiet):
            return quiet[:until_step]
        resume = max(step for step in states if step <= acting[0])
        parts = [quiet[:resume]]
        peak, spill_ends = parts[0].max(initial=0), np.flatnonzero(self.spilt_g).max(initial=0)
        for chunk in self.river.run(releases, self.spilt_g[:until_step], resume, states[resume]):
            parts.append(self.at_stations(chunk.concentration))
            peak = max(peak, parts[-1].max())
            if until_step is None and chunk.first_step >= spill_ends and chunk.concentration[-1].max() <= peak:
                break
        return np.vstack(parts)[:until_step]

    @cached_property
    def _no_action(self) -> tuple[np.ndarray, dict[int, np.ndarray], np.ndarray]:
        cells, steps = len(self.river.pollutant.source), len(self.spilt_g)
        spacing = CHUNK * math.ceil(cells * steps / CHUNK / _RESUME_CELLS)
        parts, states = [], {0: np.zeros(cells)}
        for chunk in self.run(np.zeros((len(self.river.tributaries), steps))):
            parts.append(self.at_stations(chunk.concentration))
            if (chunk.first_step + CHUNK) % spacing == 0:
                states[chunk.first_step + CHUNK] = chunk.concentration[-1].copy()
        return np.vstack(parts), states, chunk.concentration[-1]


_MODELS: WeakKeyDictionary[Case, Model] = WeakKeyDictionary()


def model_of(case: Case) -> Model:
    """The model of the case as given. It is kept while the case lives, since it remembers the run with no action."""
    if case not in _MODELS:
        warn_if_coarse(case)
        _MODELS[case] = Model.of(case)
    return _MODELS[case]
