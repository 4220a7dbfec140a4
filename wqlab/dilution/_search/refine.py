"""The floor of one valley of the cost, by sequential quadratic programming (SLSQP).

A peak is a maximum, and has kinks where it jumps from one moment to another. So each peak is one more variable z, with
the smooth constraints that every reading stays under z. A limit is a bound on z. A vector x is a point u and then z.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from wqlab._core._parallel import run_jobs
from wqlab.dilution._inputs.schedule import volume_of
from wqlab.dilution._model.goal import Trial
from wqlab.dilution._model.timing import span_h
from wqlab.dilution._search.space import Search
from wqlab.optimizers.highs import Deadline

_DIFFERENCE = 3e-4  # of a variable's range, for gradients
_MARGIN = 0.999  # of a limit, since SLSQP meets a constraint only nearly
_BLOCKS = 100  # of readings at a station. The highest of each is a constraint.


def refine(search: Search, start: np.ndarray, deadline: Deadline, iterations: int = 80) -> np.ndarray:
    """Descend to the least cost. Returns the best point that was run."""
    programme = _Programme(search, start, deadline)
    held = (_MARGIN if search.goal.objective == "limits" else 0, _MARGIN)
    room = {"type": "ineq", "fun": lambda x: programme.values(x)[1:], "jac": lambda x: programme.slopes(x)[1:]}
    with suppress(TimeoutError):
        minimize(
            lambda x: programme.values(x)[0],
            np.append(start, np.where(programme.is_held, _MARGIN, 1)),
            jac=lambda x: programme.slopes(x)[0].copy(),
            method="SLSQP",
            bounds=[(0, 1)] * len(start) + [held if is_held else (0, None) for is_held in programme.is_held],
            constraints=room,
            options={"ftol": 1e-6, "maxiter": iterations},
        )
    return programme.best


class _Programme:
    """A station `is_held` if it must stay under its limit."""

    def __init__(self, search: Search, start: np.ndarray, deadline: Deadline) -> None:
        goal, model, begun = search.goal, search.model, search.measure(start)
        first, last = np.transpose([span_h(model, curve) or (0, 0) for curve in model.no_action.T])
        hours = np.linspace(first - (last - first), last + 0.5 * (last - first), _BLOCKS + 1)
        self.search, self.deadline, self.size = search, deadline, len(start)
        self.edges = np.searchsorted(model.edges_h, hours.T)
        self.usable_m3 = np.minimum([search.case.dams[name].usable_m3 for name in search.windows], 1e15)
        is_near = begun.peaks_mg_l <= 1.03 * goal.limit_mg_l
        self.is_held = (goal.objective == "limits") | ((goal.cost_per_h > 0) & is_near)
        self.unit = np.where(self.is_held, goal.limit_mg_l, np.maximum(begun.peaks_mg_l, 1e-3 * goal.limit_mg_l))
        self.floor = np.minimum(goal.watched[0], 0.5 * self.unit)
        # A small objective makes SLSQP's first steps short, so that it does not leap onto the plateau.
        self.scale = 50 * (search.cost(begun) or 1.0)
        if goal.objective == "damage":  # what no release changes must not hide what it does
            self.scale = 50 * (goal.water_price * begun.volume_m3 or self.scale / 50)
        self.known: dict[bytes, tuple[np.ndarray, Trial]] = {}
        self.best, self.best_merit = start, (np.inf, np.inf)

    def values(self, x: np.ndarray) -> np.ndarray:
        """The objective, and then the room that each constraint has left."""
        u, z = x[: self.size], x[self.size :]
        self._run([u])
        loads, trial = self.known[u.tobytes()]
        cost = self.search.goal.cost(trial._replace(peaks_mg_l=z * self.unit, over_h=trial.over_h * ~self.is_held))
        limits = np.append(np.repeat(z, _BLOCKS + 1), np.ones(len(self.usable_m3) + 1))
        return np.append(cost / self.scale, limits - loads)

    def slopes(self, x: np.ndarray) -> np.ndarray:
        steps = np.where(x < 1 - _DIFFERENCE, _DIFFERENCE, -_DIFFERENCE)
        moved = x + np.diag(steps)
        self._run(list(moved[:, : self.size]))
        return (np.transpose(list(map(self.values, moved))) - self.values(x)[:, None]) / steps

    def _run(self, points: list[np.ndarray]) -> None:
        """Note each new point's loads: the stations' blocks, the reservoirs' volumes and the safe flows."""
        if not (new := [u for u in points if u.tobytes() not in self.known]):
            return
        if self.deadline.passed and self.known:
            raise TimeoutError
        search = self.search
        jobs = [(search.schedule(u), self.floor) for u in new]
        runs = run_jobs(search.curves, jobs, n_jobs=search.n_jobs, description="Slopes", threads=True)
        for u, (schedule, _), (mg_l, trial) in zip(new, jobs, runs, strict=True):
            by_gate = [[r for r in schedule if r.reservoir == name] for name in search.windows]
            used = np.array([volume_of(search.case, own) for own in by_gate]) / self.usable_m3
            loads = np.concatenate([self._blocks(mg_l).ravel(), used / _MARGIN**0.01, [trial.overload / _MARGIN]])
            self.known[u.tobytes()] = loads, trial
            if used.max() <= 1 and (merit := (search.goal.excess(trial), search.cost(trial))) < self.best_merit:
                self.best, self.best_merit = u.copy(), merit

    def _blocks(self, mg_l: np.ndarray) -> np.ndarray:
        padded = np.pad(mg_l, ((0, max(0, self.edges.max() + 1 - len(mg_l))), (0, 0)))
        highest = [np.maximum.reduceat(curve, own) for curve, own in zip(padded.T, self.edges, strict=True)]
        return np.maximum(highest, 1.1 * self.floor[:, None]) / self.unit[:, None]
