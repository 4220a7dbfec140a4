"""A case, ready to run many schedules quickly, and the times at which its plume passes.

Two facts save most of the work. Until a gate opens, the river is as it would be without action, so a run resumes from
there. And dilution makes no new maximum, so a run can stop once nothing above a station could matter to it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wqlab._core._errors import InputError, warn
from wqlab._core._text import Quantity, sentence
from wqlab.dilution._inputs.case import Case, freeze
from wqlab.dilution._inputs.schedule import Schedule, flow_of
from wqlab.dilution._inputs.uncertainty import Conditions
from wqlab.dilution._model.cells import Cells, cells_of
from wqlab.dilution._model.grid import crossing_step_s, network_of, refuse_too_much
from wqlab.dilution._model.scenarios import best_estimate
from wqlab.simulators.river import flow
from wqlab.simulators.river.network import (
    CHUNK_STEPS,
    BranchedRiver,
    OutputControl,
    RoutingResult,
    route,
)

FINE, MEDIUM, COARSE = 10, 5, 2.5  # cells in the plume's standard deviation at the first station
_RESUME_CELLS = 1_000_000
_EDGE = 0.003  # of its own peak: where a plume begins and ends


@dataclass(frozen=True)
class Mesh:
    """Cells and a step, to build the model of any scenario on.

    Cells that are larger than the case's add a variance of their own to the plume. `blur` is that variance at each
    station, over the plume's, as measured with the gates half open. Readings are raised to make up for it.
    """

    cells: Cells
    step_s: float
    blur: np.ndarray | None = None

    @classmethod
    def of(cls, case: Case, detail: float = FINE) -> "Mesh":
        (size, deviation_m), full = (
            cell_size_m(case),
            np.array([dam.full_m3_s for dam in case.dams.values()]),
        )
        cells = cells_of(case.course, size if detail == FINE else max(size, deviation_m / detail))
        cells = replace(cells, columns=cells.columns | {"released_m3_s": cells.released(full)})
        if detail == FINE:
            mesh = cls(cells, case.step_s or crossing_step_s(cells, full))
            refuse_too_much(cells, case.horizon_h * 3600 / mesh.step_s)
            return mesh
        # A step that is too long for a wide-open gate is cut into parts when that happens.
        mesh = cls(
            cells,
            crossing_step_s(cells, 0.3 * full, only_the_way=True),
            np.zeros(len(case.stations)),
        )
        sharp, blurred = (
            _peaks_with(own, full / 2)
            for own in (model_of(case), mesh.model(case, best_estimate(case)))
        )
        return replace(
            mesh,
            blur=np.clip((sharp / blurred) ** 2 - 1, 0, 1)
            * _widths(cells, best_estimate(case)) ** 2,
        )

    def around(self, stations: np.ndarray) -> "Mesh":
        return Mesh(
            self.cells.around(stations),
            self.step_s,
            None if self.blur is None else self.blur[stations],
        )

    def model(self, case: Case, conditions: Conditions) -> "Model":
        step_h, spill_h, cells = self.step_s / 3600, case.spill_h + conditions.delay_h, self.cells
        edges_h = (
            np.arange(min(0, math.floor(spill_h / step_h)), math.ceil(case.horizon_h / step_h) + 1)
            * step_h
        )
        spilt = (
            np.diff(np.clip((edges_h - spill_h) / case.spill_duration_h, 0, 1))
            * case.mass_kg
            * 1000
            * conditions.mass
        )
        negligible_mg_l, gone = (
            (1e-20, 1e-7) if self.blur is None else (1e-6 * case.intakes.limit_mg_l.min(), 1e-3)
        )
        if self.blur is not None:
            gain = np.sqrt(1 + self.blur / _widths(cells, conditions) ** 2)
            cells = replace(
                cells, weights=cells.weights * np.append(gain, np.ones(cells.gates))[:, None]
            )
        network = network_of(cells, conditions, case.decay_per_day, self.step_s, negligible_mg_l)
        return Model(cells, network, edges_h, spilt, gone * spilt.sum())


def _peaks_with(model: "Model", flows_m3_s: np.ndarray) -> np.ndarray:
    releases, each = np.outer(flows_m3_s, np.ones(len(model.spilt_g))), np.ones(model.stations)
    unguarded = replace(
        model, network=model.network._replace(headroom_m3_s=np.full(model.cells.first[-1], np.inf))
    )
    return (
        unguarded.pollutographs(releases, 1e-9 * each, np.inf * each, resumes=False)[0].max(axis=0)
        + 1e-12
    )


def _widths(cells: Cells, conditions: Conditions) -> np.ndarray:
    """The plume's length at each station, over that on the river as given."""
    metres = np.maximum(
        np.nan_to_num(cells["from_spill_m"][cells.probes[: len(cells.probes) - cells.gates, 1]]), 1
    )
    if conditions.along is None:
        return np.full(len(metres), conditions.dispersion**0.5)
    ends_m, _, wider = conditions.along
    shares = np.diff(np.minimum(np.append(0, ends_m), metres[:, None])) + 1e-9
    return np.sqrt(conditions.dispersion * shares @ np.exp(2 * wider) / shares.sum(axis=1))


@dataclass(frozen=True)
class Model:
    cells: Cells
    network: BranchedRiver
    edges_h: np.ndarray  # of the time steps
    spilt_g: np.ndarray  # in each step
    gone_g: float  # what may still be in the river when a whole run stops

    @property
    def step_h(self) -> float:
        return self.network.step_s / 3600

    @property
    def stations(self) -> int:
        return len(self.cells.probes) - self.cells.gates

    def releases(self, case: Case, schedule: Schedule) -> np.ndarray:
        """[reservoir, step]. Each step has its mean flow, so results vary continuously with the opening times."""
        flows, names, edges = (
            np.zeros((len(case.dams), len(self.spilt_g))),
            list(case.dams),
            self.edges_h,
        )
        for release in schedule:
            first = max(0, int((release.open_h - edges[0]) / self.step_h) - 1)
            last = int((release.close_h - edges[0]) / self.step_h) + 2
            open_for_h = np.diff(edges[first : last + 1].clip(release.open_h, release.close_h))
            flows[names.index(release.reservoir), first:last] += (
                flow_of(case, release) / self.step_h * open_for_h
            )
        return flows

    def whole_run(self, releases: np.ndarray, frame_steps: int) -> RoutingResult:
        """From the start, until the plume and the last release have gone. It watches the gates' meeting places too."""
        never = np.full(len(self.cells.probes), -1.0)
        watch = OutputControl(
            self.cells.probes, self.cells.weights, never, never, never, self.gone_g, frame_steps
        )
        return self._run(releases, 0, None, watch)

    @cached_property
    def idle(self) -> RoutingResult:
        return self.whole_run(np.zeros((self.cells.gates, len(self.spilt_g))), self._resume_steps)

    @property
    def no_action(self) -> np.ndarray:
        """Concentrations as [step, station]."""
        return self.idle.mg_l[:, : self.stations]

    def still_to_come(self, state: np.ndarray) -> np.ndarray:
        """The highest concentration at or above each station when a run ends."""
        highest = np.maximum.accumulate(state.max(axis=0))[self.cells.probes[:, 1]]
        return (highest * self.cells.weights.any(axis=1))[: self.stations]

    def pollutographs(
        self, releases: np.ndarray, floor: np.ndarray, ceiling: np.ndarray, *, resumes: bool = True
    ) -> tuple[np.ndarray, float]:
        """Concentrations as [step, station], for as long as an `OutputControl` would have them, and the overload."""
        frame, quiet, start = 0, np.zeros((0, self.stations)), None
        if resumes:
            if not len(acting := np.flatnonzero(releases.any(axis=0))):
                return self.no_action, 0.0
            if frame := min(acting[0] // self._resume_steps, len(self.idle.frames)):
                quiet, start = (
                    self.no_action[: frame * self._resume_steps],
                    self.idle.frames[frame - 1],
                )
        probes, weights = self.cells.probes[: self.stations], self.cells.weights[: self.stations]
        watch = OutputControl(
            probes, weights, floor, ceiling, quiet.max(axis=0, initial=0), self.gone_g, 0
        )
        found = self._run(releases, len(quiet), start, watch)
        return np.vstack([quiet, found.mg_l]), found.overload

    @property
    def _resume_steps(self) -> int:
        return CHUNK_STEPS * math.ceil(
            self.cells.first[-1] * len(self.spilt_g) / CHUNK_STEPS / _RESUME_CELLS
        )

    def _run(
        self, releases: np.ndarray, step: int, start: np.ndarray | None, watch: OutputControl
    ) -> RoutingResult:
        start = np.zeros((2, self.cells.first[-1])) if start is None else start
        found = route(
            self.network,
            np.ascontiguousarray(releases[:, step:]),
            self.spilt_g[step:],
            start,
            watch,
        )
        if found.failed_cell >= 0:
            km = self.cells["from_spill_m"][found.failed_cell] / 1000
            side = "below" if km > 0 else "above"
            where = "on a dam's tributary" if np.isnan(km) else f"{abs(km):.1f} km {side} the spill"
            raise InputError(
                f"The flow cannot be solved {where}. Check the channel there, or lower step_s."
            )
        return found


def cell_size_m(case: Case) -> tuple[float, float]:
    """The case's own or a tenth of the plume's standard deviation at the first station, and that deviation."""
    course = case.course
    first_m, way = np.nanmin(course.distances_m), course.along(np.inf)
    own, length_m = course.along(first_m), (way.length_m / course.stretch[way.branch]).sum()
    at_spill_m_s = own.velocity_m_s[own.top_m <= 1e-6].iloc[-1]
    spilt_over_m = at_spill_m_s * case.spill_duration_h * 3600
    deviation_m = math.sqrt(2 * own.moving_s @ own.dispersion_m2_s + spilt_over_m**2 / 12)
    # The plume is shortest where the water is slow, even if a large river later draws it out.
    in_time_s = math.sqrt(course.seconds(first_m)[1] + (case.spill_duration_h * 3600) ** 2 / 12)
    speed = min(course.speeds_m_s[course.way[0]], 1.5 * at_spill_m_s)
    deviation_m = min(deviation_m, (1.5 if course.is_surveyed else 1) * in_time_s * speed)
    return case.cell_m or float(np.clip(deviation_m / FINE, length_m / 2000, 500)), deviation_m


def _built(case: Case, detail: float) -> tuple[Mesh, Model]:
    """Kept with the case, since a model remembers its run with no action."""
    frozen = freeze(case)
    return frozen.derived(("mesh", detail), lambda: _build(frozen, detail))


def _build(case: Case, detail: float) -> tuple[Mesh, Model]:
    size_m, deviation_m = cell_size_m(case)
    if detail == FINE and size_m > deviation_m / 3:
        template = "Cells of {size:.0f} are coarse for this plume, so its peak is understated. Set cell_m to {finer:g}."
        finer_m = float(f"{deviation_m / FINE:.2g}")
        warn(sentence(template, size=Quantity(size_m, "m"), finer=finer_m))
    mesh = Mesh.of(case, detail)
    return mesh, mesh.model(case, best_estimate(case))


def mesh_of(case: Case, detail: float = FINE) -> Mesh:
    return _built(case, detail)[0]


def model_of(case: Case) -> Model:
    """Of the best estimate, on the case's own cells."""
    return _built(case, FINE)[1]


def passage_h(
    model: Model, threshold_mg_l: float | None = None
) -> list[tuple[float, float] | None]:
    """For each gate: when the undiluted plume first and last exceeds the threshold, or None if it never does."""
    return [
        span_h(model, curve, threshold_mg_l) for curve in model.idle.mg_l[:, model.stations :].T
    ]


def span_h(
    model: Model, curve: np.ndarray, threshold_mg_l: float | None = None
) -> tuple[float, float] | None:
    above = np.flatnonzero(
        curve > (max(1e-12, _EDGE * curve.max()) if threshold_mg_l is None else threshold_mg_l)
    )
    return (
        (float(model.edges_h[above[0]]), float(model.edges_h[above[-1] + 1]))
        if above.size
        else None
    )


def travel_h(case: Case, model: Model, share: float = 1.0) -> list[float]:
    """For each gate: how long the front of a release takes to reach the plume's way, at a share of its full flow.

    A front moves at the change in flow over the change in area, which is faster than the water.
    """
    cells, channel, base = model.cells, model.network.channel, model.network.flow_m3_s
    is_clean, times = ~(cells["from_spill_m"] > 0), []
    before = flow.area(channel, flow.normal_depth(channel, base))
    for gate, dam in enumerate(case.dams.values()):
        extra = cells.released(share * dam.full_m3_s * np.eye(cells.gates)[gate])
        rise = np.where(
            cells["is_pool"],
            0,
            flow.area(channel, flow.normal_depth(channel, base + extra)) - before,
        )
        times.append(
            float(
                (rise * cells.cell_m[cells.branch])[is_clean].sum() / (share * dam.full_m3_s) / 3600
            )
        )
    return times


def distance_axis(case: Case) -> tuple[np.ndarray, str]:
    """Each cell's km, and what they are: the river's own if the spill keeps to one stream."""
    cells, streams = model_of(case).cells, case.course.along(np.inf).stream.unique()
    if len(streams) > 1 or np.isnan(km := cells["km"][cells["is_way"]]).any():
        return cells["from_spill_m"] / 1000, "Distance below the spill, km"
    return cells[
        "km"
    ], f"Distance {'down' if km[-1] > km[0] else 'up'} {streams[0] or 'the river'}, km"
