"""A case that is ready to route many schedules quickly.

A `Mesh` is a choice of cells and time step. With one scenario it gives a `RoutingModel`, which
passes schedules to the unsteady solver in `simulators.river`. Three things save most of the work.

Restarting
    Until a gate opens, the river is as it would be with no action. So that run is made once, with
    checkpoints, and each schedule restarts from the last checkpoint before its first release.

Stopping early
    Transport obeys a maximum principle: mixing and dilution make no new maximum. So no station can
    later see more than the highest concentration that is now above it, and a run stops once that
    is too low to matter. `StoppingLevels` say what does matter. With hydrographs, a run that
    must watch safe flows goes on to the horizon, since a later storm may meet a release.

Coarse cells
    These add numerical dispersion. If it adds the variance σₙ² to a plume's σ², it lowers a
    Gaussian peak by the factor √(1 + σₙ² / σ²). The ratio is measured at each station, from the
    peaks of one run on the fine cells and one on the coarse:

        b = σₙ² / σ₀² = ((fine peak / coarse peak)² − 1) (σ / σ₀)²

    Here σ₀ belongs to the river as given. In any scenario, that station's concentrations are then
    multiplied by √(1 + b / (σ / σ₀)²), with the scenario's σ.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wqlab._core._errors import warn
from wqlab._core._text import Quantity, sentence
from wqlab.dilution._inputs.case import Case, freeze, source_of
from wqlab.dilution._inputs.readings import backgrounds_mg_l
from wqlab.dilution._inputs.schedule import Schedule, flow_of
from wqlab.dilution._model.background import require_solved, route_background
from wqlab.dilution._model.cells import CellGrid, InflowRanges, build_cells
from wqlab.dilution._model.hydraulics import build_network
from wqlab.dilution._model.resolution import FINE, cell_sizing, check_run_size, courant_step_s
from wqlab.dilution._model.safe_flows import SafeFlowWatch
from wqlab.dilution._model.scenarios import RiverScenario, best_estimate
from wqlab.simulators.river.network import (
    CHUNK_STEPS,
    BranchedRiver,
    OutputControl,
    RoutingResult,
    route,
)

NO_PLUME_MG_L = 1e-12  # a place with a lower peak has not been reached

_CHECKPOINT_CELLS = 1_000_000  # cells × checkpoints that are kept, at most
_FEWEST_CELLS_IN_SD = 3  # with fewer, a warning says that the peak is understated

# A coarse time step suits gates at this share of their full flow. The solver subdivides it when
# they pass more.
_COARSE_STEP_FLOW_SHARE = 0.3

# The solver drops smaller concentrations, and a run may end with this share of the spill left.
_FINE_NEGLIGIBLE_MG_L = 1e-20
_FINE_NEGLIGIBLE_MASS_SHARE = 1e-7
_COARSE_NEGLIGIBLE_LIMIT_SHARE = 1e-6
_COARSE_NEGLIGIBLE_MASS_SHARE = 1e-3


class StoppingLevels(NamedTuple):
    """By station: the concentrations that decide when a run has shown enough.

    Nothing below the floor matters. Above it, the peak matters, and so does all that is above the
    ceiling. So an infinite ceiling stops the run after the peak, and a ceiling at the limit stops
    it once the station is back under that.
    """

    floor_mg_l: np.ndarray
    ceiling_mg_l: np.ndarray


class Pollutographs(NamedTuple):
    """The stations' concentrations over time, with their backgrounds, until the run stopped."""

    mg_l: np.ndarray  # [step, station], at the end of each step
    overload: float  # the largest added flow over its cell's headroom; above 1, it is unsafe


class _Checkpoint(NamedTuple):
    """The state of the river after some time steps, from which a run can go on."""

    step: int
    mg_l: np.ndarray  # [zone, cell]. The zones are the channel and its storage.
    water: np.ndarray  # [quantity, cell]: the depths and the flows


@dataclass(frozen=True)
class RoutingModel:
    """The solver's input for one scenario on one mesh, to which only the releases must be added."""

    cells: CellGrid
    network: BranchedRiver
    edges_h: np.ndarray  # shape (steps + 1,): the hours at which the time steps begin and end
    spilt_g: np.ndarray  # shape (steps,): the mass that enters in each
    negligible_g: float  # what may still be in the river when a whole run stops
    background_m3_s: np.ndarray  # [hydrograph, step]: the inflows that the hydrographs add
    watch: SafeFlowWatch | None  # with hydrographs, this judges safe flows in the solver's place
    background_mg_l: np.ndarray  # by station: what is there without the plume, and is not diluted
    is_always_over: bool  # whether a background alone is over its station's limit

    @property
    def step_h(self) -> float:
        """The length of a time step."""
        return self.network.step_s / 3600

    @property
    def step_count(self) -> int:
        """The number of time steps up to the horizon."""
        return len(self.spilt_g)

    @property
    def has_safe_flows(self) -> bool:
        """Whether any cell has a safe flow."""
        return self.watch is not None or bool(np.isfinite(self.network.headroom_m3_s).any())

    def without_watch(self) -> "RoutingModel":
        """Return a model whose runs may stop early, for a caller that ignores their overload."""
        return replace(self, watch=None)

    def release_flows(self, case: Case, schedule: Schedule) -> np.ndarray:
        """Return each gate's mean flow in each time step, in m³/s as [gate, step].

        Taking means makes the results continuous in the gates' times, as a search needs.
        """
        flows_m3_s = np.zeros((len(case.dams), self.step_count))
        reservoirs = list(case.dams)
        start_h = self.edges_h[0]

        for release in schedule:
            # The steps that the release overlaps, with one to spare at each end.
            first = max(0, int((release.open_h - start_h) / self.step_h) - 1)
            end = int((release.close_h - start_h) / self.step_h) + 2
            clipped_h = self.edges_h[first : end + 1].clip(release.open_h, release.close_h)
            open_for_h = np.diff(clipped_h)

            gate = reservoirs.index(release.reservoir)
            flows_m3_s[gate, first:end] += flow_of(case, release) / self.step_h * open_for_h
        return flows_m3_s

    def whole_run(self, releases_m3_s: np.ndarray, frame_steps: int) -> RoutingResult:
        """Route from the start until the plume and the last release have gone.

        With hydrographs it goes on to the horizon. The result has every probe, and every cell's
        state after each `frame_steps` steps.
        """
        never_met = np.full(len(self.cells.probe_cells), -1.0)  # no concentration is negative
        output = OutputControl(
            cells=self.cells.probe_cells,
            weights=self.cells.probe_weights,
            floor_mg_l=never_met,
            ceiling_mg_l=never_met,
            peak_mg_l=never_met,
            negligible_g=-1.0 if self.cells.hydrograph_count else self.negligible_g,
            frame_steps=frame_steps,
        )
        return self._route(releases_m3_s, output, self._start)

    @cached_property
    def no_action_run(self) -> RoutingResult:
        """The whole run with every gate shut. Its frames are the checkpoints."""
        no_releases = np.zeros((self.cells.gate_count, self.step_count))
        return self.whole_run(no_releases, frame_steps=self._checkpoint_steps)

    @property
    def no_action_mg_l(self) -> np.ndarray:
        """The plume alone with every gate shut, as [step, station]."""
        return self.no_action_run.mg_l[:, : self.cells.station_count]

    def with_backgrounds(self, plume_mg_l: np.ndarray) -> np.ndarray:
        """Add the backgrounds to a plume as [step, station].

        If one is over its limit, the result goes on to the horizon, wherever the run stopped.
        """
        if self.is_always_over:
            plume_mg_l = np.pad(plume_mg_l, ((0, self.step_count - len(plume_mg_l)), (0, 0)))
        return plume_mg_l + self.background_mg_l

    def pollutographs(
        self, releases_m3_s: np.ndarray, levels: StoppingLevels, *, restarts: bool = True
    ) -> Pollutographs:
        """Route releases, as [gate, step], for as long as the stopping levels require.

        A model that runs only one schedule gains nothing from `restarts`.
        """
        station_count = self.cells.station_count
        earlier_mg_l = np.zeros((0, station_count))
        checkpoint = self._start

        if restarts:
            releasing_steps = np.flatnonzero(releases_m3_s.any(axis=0))
            if not len(releasing_steps):
                return Pollutographs(self.with_backgrounds(self.no_action_mg_l), overload=0.0)

            run = self.no_action_run
            passed = min(releasing_steps[0] // self._checkpoint_steps, len(run.frames))
            if passed > 0:
                step = passed * self._checkpoint_steps
                earlier_mg_l = self.no_action_mg_l[:step]
                checkpoint = _Checkpoint(step, run.frames[passed - 1], run.water_frames[passed - 1])

        output = OutputControl(
            cells=self.cells.probe_cells[:station_count],
            weights=self.cells.probe_weights[:station_count],
            floor_mg_l=np.maximum(levels.floor_mg_l - self.background_mg_l, 0),
            ceiling_mg_l=np.maximum(levels.ceiling_mg_l - self.background_mg_l, 0),
            peak_mg_l=earlier_mg_l.max(axis=0, initial=0),
            negligible_g=self.negligible_g,
            frame_steps=0,
        )
        result = self._route(releases_m3_s, output, checkpoint)
        plume_mg_l = np.vstack([earlier_mg_l, result.mg_l])
        return Pollutographs(self.with_backgrounds(plume_mg_l), result.overload)

    def highest_to_come_mg_l(self, state: np.ndarray) -> np.ndarray:
        """Bound what each station may still see, from a run's final `state` as [zone, cell].

        The bound is the highest concentration in the station's cells, or in any before them.
        """
        highest_mg_l = np.maximum.accumulate(state.max(axis=0))
        _, lower_cells = self.cells.probe_cells.T
        by_probe_mg_l = np.where(self.cells.is_probe_on_grid, highest_mg_l[lower_cells], 0.0)
        return by_probe_mg_l[: self.cells.station_count]

    @property
    def _checkpoint_steps(self) -> int:
        """The steps between checkpoints. The solver can restart only after a whole chunk."""
        cell_steps = self.cells.count * self.step_count
        return CHUNK_STEPS * math.ceil(cell_steps / CHUNK_STEPS / _CHECKPOINT_CELLS)

    @property
    def _start(self) -> _Checkpoint:
        return _Checkpoint(0, np.zeros((2, self.cells.count)), self.network.start)

    def _route(
        self, releases_m3_s: np.ndarray, output: OutputControl, checkpoint: _Checkpoint
    ) -> RoutingResult:
        later = slice(checkpoint.step, None)
        inflows_m3_s = np.vstack([releases_m3_s[:, later], self.background_m3_s[:, later]])
        network = self.network._replace(start=checkpoint.water)
        if self.watch is not None:
            output = self.watch.added_to(output)

        run = route(network, inflows_m3_s, self.spilt_g[later], checkpoint.mg_l, output)
        require_solved(self.cells, run)
        return run if self.watch is None else self.watch.judged(run, checkpoint.step)


@dataclass(frozen=True)
class Mesh:
    """Cells and a time step, on which to build the model of any scenario."""

    cells: CellGrid
    step_s: float
    stations: np.ndarray  # their positions among the case's
    numerical_variance: np.ndarray | None = None  # b, by station. None on the case's fine cells.

    def trimmed_to(self, stations: np.ndarray) -> "Mesh":
        """Return a mesh with only these stations, and the cells that they need."""
        variance = None if self.numerical_variance is None else self.numerical_variance[stations]
        return Mesh(self.cells.trimmed_to(stations), self.step_s, self.stations[stations], variance)

    def model(self, case: Case, scenario: RiverScenario) -> RoutingModel:
        """Return the model of one scenario."""
        # In a scenario, the spill may begin before hour 0.
        step_h = self.step_s / 3600
        spill_h = case.spill_h + scenario.delay_h
        source = scenario.source or source_of(case)
        first_edge = min(0, math.floor((spill_h + source.start_h.min()) / step_h))
        last_edge = math.ceil(case.horizon_h / step_h)
        edges_h = np.arange(first_edge, last_edge + 1) * step_h

        changes_h = source.steps.hours  # between these, the share that has run in is linear
        share_spilt = np.interp(edges_h - spill_h, changes_h, source.share_by(changes_h))
        spilt_g = np.diff(share_spilt) * case.mass_kg * 1000 * scenario.mass_factor

        if self.numerical_variance is None:
            cells = self.cells
            negligible_mg_l = _FINE_NEGLIGIBLE_MG_L
            negligible_g = _FINE_NEGLIGIBLE_MASS_SHARE * spilt_g.sum()
        else:
            cells = _with_corrected_probes(self.cells, self.numerical_variance, scenario)
            negligible_mg_l = _COARSE_NEGLIGIBLE_LIMIT_SHARE * case.intakes.limit_mg_l.min()
            negligible_g = _COARSE_NEGLIGIBLE_MASS_SHARE * spilt_g.sum()

        hydrographs = freeze(case).flow_changes
        network = build_network(
            cells,
            scenario,
            decay_per_day=case.decay_per_day,
            step_s=self.step_s,
            negligible_mg_l=negligible_mg_l,
            whole_flows=np.flatnonzero([not each.is_inflow for each in hydrographs]),
        )
        network, background_m3_s = route_background(
            hydrographs, cells, network, edges_h, scenario.flow_factor
        )

        watch = None
        if hydrographs and np.isfinite(network.headroom_m3_s).any():
            network = _without_headroom(network)
            watch = SafeFlowWatch(cells, network, background_m3_s)

        background_mg_l = backgrounds_mg_l(case)
        return RoutingModel(
            cells=cells,
            network=network,
            edges_h=edges_h,
            spilt_g=spilt_g,
            negligible_g=negligible_g,
            background_m3_s=background_m3_s,
            watch=watch,
            background_mg_l=background_mg_l[self.stations],
            is_always_over=bool((background_mg_l > case.intakes.limit_mg_l.to_numpy()).any()),
        )


def _without_headroom(network: BranchedRiver) -> BranchedRiver:
    return network._replace(headroom_m3_s=np.full(len(network.headroom_m3_s), np.inf))


def _with_corrected_probes(
    cells: CellGrid, numerical_variance: np.ndarray, scenario: RiverScenario
) -> CellGrid:
    """Scale the stations' weights up, to restore the peaks that numerical dispersion lowers."""
    station_gains = np.sqrt(1 + numerical_variance / _relative_plume_sd(cells, scenario) ** 2)
    gains = np.append(station_gains, np.ones(cells.gate_count))
    return replace(cells, probe_weights=cells.probe_weights * gains[:, None])


def _relative_plume_sd(cells: CellGrid, scenario: RiverScenario) -> np.ndarray:
    """Return σ / σ₀ at each station. Each subreach above it adds variance by its length."""
    errors = scenario.subreaches
    if errors is None:
        return np.full(cells.station_count, scenario.dispersion_factor**0.5)

    _, lower_cells = cells.probe_cells[: cells.station_count].T
    stations_m = np.maximum(np.nan_to_num(cells.below_spill_m[lower_cells]), 1)
    edges_m = np.minimum(np.append(0, errors.ends_m), stations_m[:, None])
    lengths_m = np.diff(edges_m) + 1e-9  # [station, subreach], and never all zero

    variance = (scenario.dispersion_factor * lengths_m) @ np.exp(2 * errors.log_spread)
    return np.sqrt(variance / lengths_m.sum(axis=1))


def mesh_of(case: Case, resolution: float = FINE) -> Mesh:
    """Return the case's mesh at one of the three resolutions."""
    mesh, _ = _mesh_and_model(case, resolution)
    return mesh


def model_of(case: Case) -> RoutingModel:
    """Return the model of the best estimate, on the case's fine cells."""
    _, model = _mesh_and_model(case, FINE)
    return model


def _mesh_and_model(case: Case, resolution: float) -> tuple[Mesh, RoutingModel]:
    """Build both once for each case, since a model remembers its run with no action."""
    frozen = freeze(case)

    def build() -> tuple[Mesh, RoutingModel]:
        mesh = _fine_mesh(frozen) if resolution == FINE else _coarse_mesh(frozen, resolution)
        return mesh, mesh.model(frozen, best_estimate(frozen))

    return frozen.derived(("mesh", resolution), build)


def _inflow_ranges(case: Case) -> InflowRanges:
    hydrographs = freeze(case).flow_changes
    in_run = [each.extra_between(0, case.horizon_h) for each in hydrographs]
    until_end = [each.extra_between(-np.inf, case.horizon_h) for each in hydrographs]
    return InflowRanges(
        full_m3_s=np.array([dam.full_m3_s for dam in case.dams.values()]),
        rise_m3_s=np.array([extra_m3_s.max(initial=0) for extra_m3_s in in_run]),
        fall_m3_s=np.array([extra_m3_s.min(initial=0) for extra_m3_s in until_end]),
    )


def _fine_mesh(case: Case) -> Mesh:
    freeze(case).warn_of_flow_changes()
    cell_m, plume_sd_m = cell_sizing(case)
    if cell_m > plume_sd_m / _FEWEST_CELLS_IN_SD:
        template = (
            "Cells of {size:.0f} are coarse for this plume, so its peak is understated. "
            "Set cell_m to {finer:g}."
        )
        finer_m = float(f"{plume_sd_m / FINE:.2g}")
        warn(sentence(template, size=Quantity(cell_m, "m"), finer=finer_m))

    cells = build_cells(case.course, cell_m, _inflow_ranges(case))
    step_s = case.step_s or courant_step_s(cells, cells.max_added_flow_m3_s)
    check_run_size(cells, step_count=case.horizon_h * 3600 / step_s)
    return Mesh(cells, step_s, np.arange(len(case.stations)))


def _coarse_mesh(case: Case, resolution: float) -> Mesh:
    """Build a mesh with fewer cells, and measure its numerical dispersion with gates half open."""
    fine_cell_m, plume_sd_m = cell_sizing(case)
    inflows = _inflow_ranges(case)
    full_m3_s = inflows.full_m3_s
    cells = build_cells(case.course, max(fine_cell_m, plume_sd_m / resolution), inflows)
    added_m3_s = cells.added_flow_m3_s(_COARSE_STEP_FLOW_SHARE * full_m3_s, inflows.rise_m3_s)
    step_s = courant_step_s(cells, added_m3_s, on_path_only=True)
    stations = np.arange(len(case.stations))
    uncorrected = Mesh(cells, step_s, stations, numerical_variance=np.zeros(len(stations)))

    fine_mg_l = _peaks_under_steady_releases(model_of(case), full_m3_s / 2)
    estimate = best_estimate(case)
    coarse_mg_l = _peaks_under_steady_releases(uncorrected.model(case, estimate), full_m3_s / 2)

    variance_ratio = np.clip((fine_mg_l / coarse_mg_l) ** 2 - 1, 0, 1)
    return Mesh(cells, step_s, stations, variance_ratio * _relative_plume_sd(cells, estimate) ** 2)


def _peaks_under_steady_releases(model: RoutingModel, flows_m3_s: np.ndarray) -> np.ndarray:
    """Return the plume's peaks, never zero, with the gates at these flows for the whole run."""
    # With a safe flow to watch, the run could not stop while a gate is open.
    model = replace(model.without_watch(), network=_without_headroom(model.network))

    releases_m3_s = np.outer(flows_m3_s, np.ones(model.step_count))
    station_count = model.cells.station_count
    model = replace(model, background_mg_l=np.zeros(station_count))
    until_peaks = StoppingLevels(np.full(station_count, 1e-9), np.full(station_count, np.inf))
    mg_l = model.pollutographs(releases_m3_s, until_peaks, restarts=False).mg_l
    return mg_l.max(axis=0) + NO_PLUME_MG_L


def distance_axis(case: Case) -> tuple[np.ndarray, str]:
    """Return each cell's km, and the axis label. It is the chainage if the path is one stream."""
    cells = model_of(case).cells
    streams = case.course.flow_path().stream.unique()
    path_km = cells.properties.km[cells.is_on_path]
    if len(streams) > 1 or np.isnan(path_km).any():
        return cells.below_spill_m / 1000, "Distance below the spill, km"

    direction = "down" if path_km[-1] > path_km[0] else "up"
    return cells.properties.km, f"Distance {direction} {streams[0] or 'the river'}, km"
