"""The decision variables: schedules as points of the unit cube.

Each gate that has a release window has these coordinates, all from 0 to 1:

    OPEN, CLOSE    when it opens and closes, as shares of its window
    FLOWS          its flow in each of `steps` equal parts of that time, as shares of its full flow

A *point* is a flat array of those, gate after gate. `ScheduleSearch.by_gate` gives it a row for
each gate, and the constants below name its columns. A point of None leaves every gate shut.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from wqlab._core._errors import InputError, warn
from wqlab._core._parallel import run_jobs
from wqlab.dilution._inputs.case import Case, freeze, horizon_advice
from wqlab.dilution._inputs.ramping import limit_ramp_rate, merge_releases
from wqlab.dilution._inputs.schedule import (
    ROUNDING,
    Release,
    Schedule,
    released_until,
    releases_from,
    volume_of,
)
from wqlab.dilution._model.objective import DilutionObjective, ScheduleEvaluation, hours_above_limit
from wqlab.dilution._model.resolution import COARSE
from wqlab.dilution._model.routing import Mesh, RoutingModel, StoppingLevels, mesh_of
from wqlab.dilution._model.scenarios import best_estimate
from wqlab.dilution._search.windows import (
    ReleaseWindow,
    can_help,
    lead_times_h,
    release_windows,
    starting_at,
)

OPEN = 0
CLOSE = 1
FLOW = 2  # the only flow, if there is one step
TIMES = slice(OPEN, FLOW)
FLOWS = slice(FLOW, None)

_SCHEDULES_PER_JOB = 8


class Merit(NamedTuple):
    """Lower is better. As a tuple it compares the violation first, and only then the cost."""

    violation: float
    cost: float


@dataclass(frozen=True)
class ScheduleSearch:
    """A problem to solve: it maps points to schedules, and evaluates them on one model.

    The methods work on changed copies, with coarser cells or fewer gates. Copies share the lists
    `costs` and `peaks_mg_l`, so that those record the whole search.
    """

    case: Case
    objective: DilutionObjective
    mesh: Mesh  # trimmed to the objective's stations
    model: RoutingModel
    windows: dict[str, ReleaseWindow]  # by reservoir, for the gates that may move
    past: Schedule = ()  # what has been released already
    n_jobs: int | None = None
    steps: int = 1
    costs: list[float] = field(default_factory=list)
    peaks_mg_l: list[float] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        case: Case,
        objective: DilutionObjective,
        past: Schedule = (),
        n_jobs: int | None = None,
        *,
        checks_horizon: bool = True,
    ) -> "ScheduleSearch":
        """Set up a search on the fine cells, with a longer run if the case's is too short."""
        case = freeze(case)
        mesh = mesh_of(case).trimmed_to(objective.stations)
        model = mesh.model(case, best_estimate(case))

        still_rising = _stations_still_rising(model, objective)
        if checks_horizon and len(still_rising):
            station = case.stations.station.iloc[still_rising[0]]
            return cls.of(_with_longer_horizon(case, station), objective, past, n_jobs)

        helps = can_help(case, objective.stations)
        windows = release_windows(case, model, helps, lead_times_h(case, model))
        if past:
            windows = starting_at(windows, case.decision_h)
        return cls(case, objective, mesh, model, windows, past, n_jobs)

    # Variants of the problem

    @cached_property
    def coarse(self) -> "ScheduleSearch":
        """The same problem on larger cells, for a global search."""
        mesh = mesh_of(self.case, COARSE).trimmed_to(self.objective.stations)
        return replace(self, mesh=mesh, model=mesh.model(self.case, best_estimate(self.case)))

    def without_limits(self) -> "ScheduleSearch":
        """Return the problem in which only the safe flows are constraints."""
        return replace(self, objective=replace(self.objective, name="damage"))

    def with_steps(self, point: np.ndarray, steps: int) -> tuple["ScheduleSearch", np.ndarray]:
        """Return the problem with several steps for each gate, and the same schedule's point."""
        gates = self.by_gate(point)
        flows = np.repeat(gates[:, FLOWS], steps, axis=1)
        return replace(self, steps=steps), np.hstack([gates[:, TIMES], flows]).ravel()

    # Points

    def by_gate(self, point: np.ndarray) -> np.ndarray:
        """Return a view of a point, with a row for each gate."""
        return point.reshape(-1, FLOW + self.steps)

    def with_gates_shut(
        self, point: np.ndarray, gates: int | slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """Return a point with no flow from some gates, or from all. Their times stay."""
        shut = self.by_gate(point).copy()
        shut[gates, FLOWS] = 0
        return shut.ravel()

    def open_during_passage(self) -> np.ndarray:
        """Return the point with every gate wide open until the plume has left its confluence."""
        windows = self.windows.items()
        releases = [Release(name, window.start_h, window.passed_h) for name, window in windows]
        return self.point(tuple(releases))

    def open_throughout(self) -> np.ndarray:
        """Return the point with every gate wide open for the whole of its window."""
        windows = self.windows.items()
        releases = [Release(name, window.start_h, window.end_h) for name, window in windows]
        return self.point(tuple(releases))

    def wide_open_points(self) -> list[np.ndarray]:
        """Return both ways of opening every gate fully."""
        return [self.open_during_passage(), self.open_throughout()]

    def point(self, schedule: Schedule) -> np.ndarray:
        """Return a point that covers a schedule: each gate's hours, at its greatest flow."""
        coordinates = []
        for name, window in self.windows.items():
            dam = self.case.dams[name]
            releases = releases_from(schedule, name)
            releases = tuple(release for release in releases if release.close_h > window.start_h)
            open_h = min((release.open_h for release in releases), default=window.start_h)
            close_h = max((release.close_h for release in releases), default=window.start_h)
            opening = max((release.opening for release in releases), default=0)

            times = np.interp([open_h, close_h], [window.start_h, window.end_h], [0, 1])
            flows = [dam.flow_at(opening) / dam.full_m3_s] * self.steps
            coordinates += [*times, *flows]
        return np.array(coordinates)

    def repair(self, point: np.ndarray) -> np.ndarray:
        """Put a point in the cube with its times in order, and shut gates before they run dry."""
        gates = self.by_gate(np.clip(point, 0, 1))
        gates[:, TIMES].sort()
        for name, gate in zip(self.windows, gates, strict=True):
            gate[CLOSE] = self._latest_close(name, gate)
        return gates.ravel()

    def variants_within_volumes(self, points: list[np.ndarray]) -> list[np.ndarray]:
        """Fit one-step points to the reservoirs' volumes.

        A point that needs too much water gives three: a shorter release, a weaker one, and one that
        is partly both. Each is centred on the same hour.
        """
        variants = []
        for point in points:
            gates = self.by_gate(point)
            repaired = self.by_gate(self.repair(point))
            duration = gates[:, CLOSE] - gates[:, OPEN]
            affordable_duration = repaired[:, CLOSE] - repaired[:, OPEN]
            # By gate: the share of its water that it has. One that never opens has it all.
            share = np.clip((affordable_duration + 1e-12) / (duration + 1e-12), 0, 1)

            # The duration is scaled by share ** power, and the flow by the rest of the share.
            powers = (1, 0, 0.5) if share.min() < 0.999 else (1,)
            for power in powers:
                trim = duration * (1 - share**power) / 2
                flow = gates[:, FLOW] * share ** (1 - power)
                variant = np.column_stack([gates[:, OPEN] + trim, gates[:, CLOSE] - trim, flow])
                variants.append(self.repair(variant.ravel()))
        return variants

    # Schedules

    def schedule(self, point: np.ndarray | None) -> Schedule:
        """Return a point's releases, with those that have been made already."""
        gates = {} if point is None else dict(zip(self.windows, self.by_gate(point), strict=True))
        releases: list[Release] = []
        for name in self.case.dams:
            releases += self._gate_schedule(name, gates.get(name))
        return tuple(releases)

    def _gate_schedule(self, name: str, gate: np.ndarray | None) -> Schedule:
        """Return one gate's past releases, and what it can do of those that its row asks for."""
        past = releases_from(self.past, name)
        requested = () if gate is None else self._requested_releases(name, gate)
        planned = limit_ramp_rate(self.case, name, past, requested)
        if not past and planned == requested:
            return planned
        return merge_releases(past + released_until(planned, self.case.horizon_h))

    def _requested_releases(self, name: str, gate: np.ndarray) -> Schedule:
        """Return a release for each step of one gate's row that has any flow."""
        dam = self.case.dams[name]
        window = self.windows[name]
        shares = gate.clip(0, 1).tolist()
        open_h, close_h = (
            float(window.start_h + share * (window.end_h - window.start_h))
            for share in sorted(shares[TIMES])
        )
        if close_h <= open_h:
            return ()

        edges_h = [open_h + i / self.steps * (close_h - open_h) for i in range(self.steps + 1)]
        releases = []
        for (start_h, end_h), share in zip(pairwise(edges_h), shares[FLOWS], strict=True):
            opening = dam.opening_for(share * dam.full_m3_s)
            if opening:
                releases.append(Release(name, start_h, end_h, opening))
        return tuple(releases)

    def _latest_close(self, name: str, gate: np.ndarray) -> float:
        """Return a gate's CLOSE, moved earlier if its reservoir would otherwise run dry."""
        dam = self.case.dams[name]
        window = self.windows[name]
        opens, closes = gate[TIMES]
        usable_m3 = dam.usable_m3 * (1 - ROUNDING)

        if not self.past and dam.hourly_change_m3_s == np.inf:
            # The volume is then in proportion to the duration.
            duration_h = (closes - opens) * (window.end_h - window.start_h)
            requested_m3 = 3600 * duration_h * gate[FLOWS].mean() * dam.full_m3_s
            if requested_m3 > usable_m3:
                return opens + (closes - opens) * usable_m3 / requested_m3
            return closes

        def deficit_m3(closes: float) -> float:
            releases = self._gate_schedule(name, np.array([opens, closes, *gate[FLOWS]]))
            return volume_of(self.case, releases) - usable_m3

        if usable_m3 == np.inf or deficit_m3(closes) <= 0:
            return closes
        if deficit_m3(opens) >= 0:
            return opens

        closes = brentq(deficit_m3, opens, closes, xtol=1e-11)
        # Under a ramp rate the volume jumps by whole stairs, so the root may be just past a jump.
        while closes > opens and deficit_m3(closes) > ROUNDING * dam.usable_m3:
            closes = max(opens, closes - 1e-6)
        return closes

    # Evaluation

    def run(
        self, schedule: Schedule, floor_mg_l: np.ndarray | None = None
    ) -> tuple[np.ndarray, ScheduleEvaluation]:
        """Route a schedule. Return its concentrations as [step, station], and its evaluation.

        The run stops as soon as the objective allows, or else once all is below `floor_mg_l`.
        """
        if floor_mg_l is None:
            levels = self.objective.stopping_levels
        else:
            levels = StoppingLevels(floor_mg_l, ceiling_mg_l=floor_mg_l)
        releases_m3_s = self.model.release_flows(self.case, schedule)
        mg_l, overload = self.model.pollutographs(releases_m3_s, levels)

        return mg_l, ScheduleEvaluation(
            volume_m3=volume_of(self.case, schedule),
            peaks_mg_l=mg_l.max(axis=0),
            above_limit_h=hours_above_limit(mg_l, self.objective.limit_mg_l, self.model.step_h),
            overload=overload,
        )

    def evaluate_schedule(
        self, schedule: Schedule, floor_mg_l: np.ndarray | None = None
    ) -> ScheduleEvaluation:
        """Return only the evaluation of `run`."""
        _, evaluation = self.run(schedule, floor_mg_l)
        return evaluation

    def evaluate(self, point: np.ndarray | None) -> ScheduleEvaluation:
        """Repair a point, and evaluate its schedule."""
        repaired = None if point is None else self.repair(point)
        return self.evaluate_schedule(self.schedule(repaired))

    def evaluate_all(self, points: np.ndarray) -> list[ScheduleEvaluation]:
        """Evaluate each row of `points`, in parallel."""
        starts = range(0, len(points), _SCHEDULES_PER_JOB)
        jobs = [(self, points[start : start + _SCHEDULES_PER_JOB]) for start in starts]
        batches = run_jobs(
            _evaluate_batch, jobs, n_jobs=self.n_jobs, description="Schedules", threads=True
        )
        return [evaluation for batch in batches for evaluation in batch]

    def is_feasible(self, point: np.ndarray) -> bool:
        """Return whether a point breaks no constraint."""
        return not self.objective.violation(self.evaluate(point))

    def record_cost(self, evaluation: ScheduleEvaluation) -> float:
        """Return an evaluation's cost, and add it to the record of the search."""
        cost = float(self.objective.cost(evaluation))
        self.costs.append(cost)
        self.peaks_mg_l.append(float(evaluation.peaks_mg_l.max(initial=0)))
        return cost

    def record_merit(self, evaluation: ScheduleEvaluation) -> Merit:
        """Return an evaluation's merit, and add its cost to the record of the search."""
        return Merit(self.objective.violation(evaluation), self.record_cost(evaluation))

    def merit(self, point: np.ndarray | None) -> Merit:
        """Evaluate a point, record its cost, and return its merit."""
        return self.record_merit(self.evaluate(point))

    def cost_scale(self) -> float:
        """Return a scale for penalties: the cost of opening every gate, plus that of none."""
        wide_open = self.objective.cost(self.evaluate(self.open_during_passage()))
        no_action = self.objective.cost(self.evaluate(None))
        return float(wide_open + no_action)


def _evaluate_batch(search: ScheduleSearch, points: np.ndarray) -> list[ScheduleEvaluation]:
    return [search.evaluate(point) for point in points]


def _stations_still_rising(model: RoutingModel, objective: DilutionObjective) -> np.ndarray:
    """Return the stations at which, with no action, the run ends before a peak that matters."""
    mg_l = model.no_action_mg_l
    reaches_horizon = len(mg_l) == model.step_count
    is_rising = (mg_l[-1] >= mg_l.max(axis=0)) & reaches_horizon
    if objective.name != "peak":
        to_come_mg_l = model.highest_to_come_mg_l(model.no_action_run.state)
        is_rising &= to_come_mg_l + model.background_mg_l > objective.stopping_levels.floor_mg_l
    return objective.stations[is_rising]


def _with_longer_horizon(case: Case, station: str) -> Case:
    """Return the case with its default horizon, since its run ends before a station's peak."""
    problem = f"The run ends at hour {case.horizon_h:g}, before the plume peaks at {station}."
    longer = replace(case, horizon_h=None)  # type: ignore[arg-type]
    if longer.horizon_h <= case.horizon_h:
        raise InputError(f"{problem} {horizon_advice(case)}")
    warn(f"{problem} The search runs to hour {longer.horizon_h:g} instead.")
    return longer
