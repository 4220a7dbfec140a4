"""The search for a schedule, narrowed by the structure of the problem.

Below the spill the plume only gets weaker, so few stations can bind. Only the dams above those can help, and only
between the plume's arrival where their water meets it and its passing the stations (a release's wave outruns the water,
so a late one still helps). The search keeps to those dams and those hours, which removes most of the plateau on which
the paper's random start is trapped.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from wqlab._core._errors import InputError, warn
from wqlab._core._parallel import run_jobs
from wqlab.dilution._inputs.case import Case, freeze, longer_run
from wqlab.dilution._inputs.schedule import Release, Schedule, in_stairs, joined, until, volume_of
from wqlab.dilution._model.goal import Goal, Trial, hours_over
from wqlab.dilution._model.routing import COARSE, Mesh, Model, mesh_of, passage_h, span_h, travel_h
from wqlab.dilution._model.scenarios import best_estimate

_PER_JOB = 8  # schedules


class Window(NamedTuple):
    opens: float
    passed: float  # when the plume has left the meeting place; the best release has usually ended by then
    closes: float


def helps(case: Case, stations: np.ndarray) -> np.ndarray:
    """[gate, station]: whether the gate's water passes the station."""
    course = case.course
    found = [course.is_above(gate, course.stations[i]) for gate in course.gates for i in stations]
    return np.array(found, bool).reshape(len(course.gates), len(stations))


def windows_h(
    case: Case, model: Model, is_useful: np.ndarray, lags_h: list[float]
) -> dict[str, Window]:
    """The hours in which each gate could do any good, and may still be opened. `is_useful` is from `helps`."""
    spill = span_h(model, model.spilt_g) or (0.0, 0.0)
    left = np.array([(span_h(model, curve) or spill)[1] for curve in model.no_action.T])
    passing = [times or spill for times in passage_h(model)]
    soonest = min(
        (times[0] for times, use in zip(passing, is_useful, strict=True) if use.any()), default=0
    )
    windows = {}
    for name, use, (first, last), lag in zip(case.dams, is_useful, passing, lags_h, strict=True):
        # A release further up hurries the plume along, and a backwater holds it up.
        opens = max(case.decision_h, (first + soonest) / 2 - lag)
        passed = last + 0.3 * (last - first)
        to_shut_h = np.ceil(case.dams[name].full_m3_s / case.dams[name].hourly_change_m3_s)
        closes = min(case.horizon_h - to_shut_h, max(passed, left[use].max(initial=0)))
        opens = max(case.decision_h, opens - to_shut_h)
        if use.any() and closes > opens and case.dams[name].usable_m3 > 0:
            windows[name] = Window(opens, min(passed, closes) if passed > opens else closes, closes)
    return windows


@dataclass(frozen=True)
class Search:
    """Schedules as points u of the unit cube: for each gate its two times, and a flow for each step."""

    case: Case
    goal: Goal
    mesh: Mesh
    model: Model
    windows: dict[str, Window]
    past: Schedule = ()  # already released
    n_jobs: int | None = None
    steps: int = 1
    costs: list[float] = field(default_factory=list)  # of every schedule that was run
    peaks_mg_l: list[float] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        case: Case,
        goal: Goal,
        past: Schedule = (),
        n_jobs: int | None = None,
        *,
        checks_horizon: bool = True,
    ) -> "Search":
        case = freeze(case)
        mesh = mesh_of(case).around(goal.stations)
        model = mesh.model(case, best_estimate(case))
        is_rising = (model.no_action[-1] >= model.no_action.max(axis=0)) & (
            len(model.no_action) == len(model.spilt_g)
        )
        if goal.objective != "peak":
            is_rising &= model.still_to_come(model.idle.state) > goal.watched[0]
        for station in goal.stations[is_rising & checks_horizon][:1]:
            too_short = f"The run ends at hour {case.horizon_h:g}, before the plume peaks at "
            too_short += case.stations.station.iloc[station]
            if (longer := replace(case, horizon_h=None)).horizon_h <= case.horizon_h:  # type: ignore[arg-type]
                raise InputError(f"{too_short}. {longer_run(case)}")
            warn(f"{too_short}. The search runs to hour {longer.horizon_h:g} instead.")
            return cls.of(longer, goal, past, n_jobs)
        windows = windows_h(case, model, helps(case, goal.stations), travel_h(case, model, 0.1))
        if past:  # it has hurried the plume along
            windows = {
                name: window._replace(opens=case.decision_h) for name, window in windows.items()
            }
        return cls(case, goal, mesh, model, windows, past, n_jobs)

    @cached_property
    def coarse(self) -> "Search":
        """The same on larger cells, to find the right valley on."""
        mesh = mesh_of(self.case, COARSE).around(self.goal.stations)
        return replace(self, mesh=mesh, model=mesh.model(self.case, best_estimate(self.case)))

    @property
    def guesses(self) -> list[np.ndarray]:
        """Every gate wide open: while the plume passes its meeting place, and for the whole of its window."""
        return [
            self.point(tuple(Release(name, w.opens, w[end]) for name, w in self.windows.items()))
            for end in (1, 2)
        ]

    def point(self, schedule: Schedule) -> np.ndarray:
        """The nearest point to a schedule: each gate open for all of its hours, at its greatest flow."""
        values = []
        for name, w in self.windows.items():
            own = [r for r in schedule if r.reservoir == name and r.close_h > w.opens]
            dam = self.case.dams[name]
            hours = (
                (min(r.open_h for r in own), max(r.close_h for r in own))
                if own
                else (w.opens, w.opens)
            )
            share = dam.flow_at(max((r.opening for r in own), default=0)) / dam.full_m3_s
            values += [*np.interp(hours, [w.opens, w.closes], [0, 1]), *[share] * self.steps]
        return np.array(values)

    def with_steps(self, u: np.ndarray, steps: int) -> tuple["Search", np.ndarray]:
        """The same schedule, with each gate's one step cut into several."""
        return replace(self, steps=steps), np.repeat(
            u.reshape(-1, 3), [1, 1, steps], axis=1
        ).ravel()

    def schedule(self, u: np.ndarray | None) -> Schedule:
        """With what was already released. None shuts every gate."""
        own = (
            {}
            if u is None
            else dict(zip(self.windows, np.reshape(u, (-1, 2 + self.steps)), strict=True))
        )
        return tuple(
            release for name in self.case.dams for release in self._gate(name, own.get(name))
        )

    def allowed(self, u: np.ndarray) -> np.ndarray:
        """The point with its times in order, and each gate shut soon enough for its water to last."""
        points = np.clip(u, 0, 1).reshape(-1, 2 + self.steps)
        points[:, :2].sort()
        for name, own in zip(self.windows, points, strict=True):
            own[1] = self._latest_close(name, own)
        return points.ravel()

    def fitted(self, points: list[np.ndarray]) -> list[np.ndarray]:
        """Each within the reservoirs' volumes. A point that is not gives three: shorter, weaker, and both."""
        found = []
        for u in points:
            asked, cut = np.reshape(u, (-1, 3)), self.allowed(u).reshape(-1, 3)
            spans = asked[:, 1] - asked[:, 0]
            share = np.clip((cut[:, 1] - cut[:, 0] + 1e-12) / (spans + 1e-12), 0, 1)
            for power in (1, 0, 0.5) if share.min() < 0.999 else (1,):
                margin = spans * (1 - share**power) / 2
                own = np.column_stack(
                    [asked[:, 0] + margin, asked[:, 1] - margin, asked[:, 2] * share ** (1 - power)]
                )
                found.append(self.allowed(own.ravel()))
        return found

    def curves(
        self, schedule: Schedule, floor: np.ndarray | None = None
    ) -> tuple[np.ndarray, Trial]:
        usual, ceiling = self.goal.watched
        watched = (usual, ceiling) if floor is None else (floor, floor)
        mg_l, overload = self.model.pollutographs(
            self.model.releases(self.case, schedule), *watched
        )
        over_h = hours_over(mg_l, self.goal.limit_mg_l, self.model.step_h)
        return mg_l, Trial(volume_of(self.case, schedule), mg_l.max(axis=0), over_h, overload)

    def measure(self, u: np.ndarray | None) -> Trial:
        return self.curves(self.schedule(None if u is None else self.allowed(u)))[1]

    def measure_all(self, points: np.ndarray) -> list[Trial]:
        jobs = [(self, points[i : i + _PER_JOB]) for i in range(0, len(points), _PER_JOB)]
        found = run_jobs(
            _measure_all, jobs, n_jobs=self.n_jobs, description="Schedules", threads=True
        )
        return [trial for own in found for trial in own]

    def cost(self, trial: Trial) -> float:
        self.peaks_mg_l.append(float(trial.peaks_mg_l.max(initial=0)))
        self.costs.append(float(self.goal.cost(trial)))
        return self.costs[-1]

    def stake(self) -> float:
        """The size of the costs: that of opening every gate, and that of opening none."""
        return float(
            self.goal.cost(self.measure(self.guesses[0])) + self.goal.cost(self.measure(None))
        )

    def merit(self, u: np.ndarray | None) -> tuple[float, float]:
        """Lower is better: first what must hold, and then the cost."""
        return self.goal.excess(trial := self.measure(u)), self.cost(trial)

    def _latest_close(self, name: str, own: np.ndarray) -> float:
        dam, window, (opens, closes) = self.case.dams[name], self.windows[name], own[:2]
        usable_m3 = dam.usable_m3 * (1 - 1e-9)
        if (
            not self.past and dam.hourly_change_m3_s == np.inf
        ):  # then the volume is in proportion to the hours
            wanted_m3 = (
                3600
                * ((closes - opens) * (window.closes - window.opens))
                * own[2:].mean()
                * dam.full_m3_s
            )
            return (
                opens + (closes - opens) * usable_m3 / wanted_m3
                if wanted_m3 > usable_m3
                else closes
            )

        def lack_m3(closes: float) -> float:
            return (
                volume_of(self.case, self._gate(name, np.array([opens, closes, *own[2:]])))
                - usable_m3
            )

        if usable_m3 < np.inf and lack_m3(closes) > 0:
            closes = brentq(lack_m3, opens, closes, xtol=1e-11) if lack_m3(opens) < 0 else opens
            while closes > opens and lack_m3(closes) > 1e-9 * dam.usable_m3:  # a stair comes whole
                closes = max(opens, closes - 1e-6)
        return closes

    def _gate(self, name: str, own: np.ndarray | None) -> Schedule:
        past, wanted = tuple(release for release in self.past if release.reservoir == name), []
        if own is not None:
            dam, window, values = self.case.dams[name], self.windows[name], own.clip(0, 1).tolist()
            opens, closes = (
                float(window.opens + at * (window.closes - window.opens))
                for at in sorted(values[:2])
            )
            edges = [opens + k / self.steps * (closes - opens) for k in range(self.steps + 1)]
            steps = zip(
                edges,
                edges[1:],
                dam.opening_for(np.multiply(values[2:], dam.full_m3_s)),
                strict=False,
            )
            wanted = [Release(name, *step) for step in steps if closes > opens and step[2]]
        planned = in_stairs(self.case, name, past, tuple(wanted))
        return (
            joined(past + until(planned, self.case.horizon_h))
            if past or planned != tuple(wanted)
            else planned
        )


def _measure_all(search: Search, points: np.ndarray) -> list[Trial]:
    return [search.measure(u) for u in points]
