"""The steps that the searches share.

`evolve` finds the right valley of the cost by differential evolution, and `refine` its floor by
sequential quadratic programming (SLSQP). The others keep to the limits, or shut the gates that do
not pay.

A peak is a maximum, and has kinks where it jumps from one moment to another. So in `refine` each
peak is one more variable z, with the smooth constraints that every reading stays under z. A limit
is a bound on z. A vector x is a point u and then z.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, differential_evolution, minimize

from wqlab._core._parallel import progress, run_jobs
from wqlab.dilution._inputs.schedule import volume_of
from wqlab.dilution._model.goal import Trial
from wqlab.dilution._model.routing import span_h
from wqlab.dilution._search.space import Search, helps
from wqlab.optimizers.deadline import Deadline

_SPARE = 0.95  # of a limit, on coarse cells, to be sure of it on fine ones
_NEAR = 1.1  # a peak within this of its limit gets a descent on fine cells before it is given up
_DIFFERENCE = 3e-4  # of a variable's range, for gradients
_MARGIN = 0.999  # of a limit, since SLSQP meets a constraint only nearly
_BLOCKS = 100  # of readings at a station. The highest of each is a constraint.


def evolve(
    search: Search,
    rng: np.random.Generator,
    deadline: Deadline,
    start: np.ndarray,
    score: Callable[[Trial], float] | None = None,
    effort: float = 1,
    highest: Any = 1.0,
) -> np.ndarray:
    """SciPy's differential evolution, far enough to find the right valley of the cost, or a `score` of zero."""
    goal, stake = search.goal, search.stake()

    def guided(trial: Trial) -> float:
        excess = goal.excess(trial)
        penalty = stake * (0.02 * (excess > 0) + 2 * excess)
        return search.cost(trial) + goal.beyond_saturation(trial.peaks_mg_l) + penalty

    def is_done(intermediate_result: OptimizeResult) -> bool:
        bar.update()
        return deadline.passed or intermediate_result.fun <= 0

    def scores(population: np.ndarray) -> list[float]:
        return list(map(score or guided, search.measure_all(population.T)))

    size = 3 * len(search.windows)
    tops = np.ones(size)
    tops[2::3] = highest  # of the gates' flows
    options = {
        "popsize": max(5, int(32 * effort) // size),
        "maxiter": int(effort * (25 + 3 * size)),
        "tol": 0.02,
        "polish": False,
        "updating": "deferred",
    }
    with progress("Generations") as bar:
        found = differential_evolution(
            scores,
            [(0, top) for top in tops],
            x0=np.minimum(start, 0.999 * tops),
            vectorized=True,
            callback=is_done,
            rng=rng,
            **options,
        )
    return search.allowed(found.x)


def tightened(search: Search, start: np.ndarray) -> np.ndarray:
    """Each flow and then each time, as far in as the limits allow."""
    u = search.allowed(start)
    for i in sorted(range(len(u)), key=lambda i: (-(i % 3), -i)):
        allowed, too_far = u[i], 0.0 if i % 3 == 2 else u[i + 1] if i % 3 == 0 else u[i - 1]
        for _ in range(8):
            u[i] = (allowed + too_far) / 2
            allowed, too_far = (
                (allowed, u[i]) if search.goal.excess(search.measure(u)) else (u[i], too_far)
            )
        u[i] = allowed
    return u


def towards(search: Search, u: np.ndarray, safe: np.ndarray) -> np.ndarray:
    """The point itself, or the nearest to it on the way to a `safe` one at which nothing that must hold is broken."""
    if not search.goal.excess(search.measure(u)):
        return u
    for _ in range(12):
        middle = (u + safe) / 2
        u, safe = (middle, safe) if search.goal.excess(search.measure(middle)) else (u, middle)
    return safe


def shut(u: np.ndarray, search: Search, gates: Any = slice(None)) -> np.ndarray:
    points = u.reshape(-1, 2 + search.steps).copy()
    points[gates, 2:] = 0
    return points.ravel()


def without_waste(search: Search, u: np.ndarray) -> np.ndarray:
    """Leave shut every gate that does not pay for its water."""
    excess, cost = search.merit(u)
    for gates in [*range(len(search.windows)), slice(None)]:
        if (merit := search.merit(rest := shut(u, search, gates))) <= (excess, cost * (1 + 1e-6)):
            u, (excess, cost) = rest, merit
    return u


def rounded(search: Search, u: np.ndarray, tolerance: float) -> np.ndarray:
    """In whole minutes, and flows of three digits, if some way of rounding breaks nothing and costs little more."""
    points, (excess, cost) = u.reshape(-1, 2 + search.steps), search.merit(u)
    first, last = np.array([(w.opens, w.closes) for w in search.windows.values()]).T[:, :, None]
    full = np.array([search.case.dams[name].full_m3_s for name in search.windows])[:, None]
    minutes, flows = (
        60 * (first + points[:, :2] * (last - first)),
        np.maximum(points[:, 2:] * full, 1e-300),
    )
    tried: list[tuple[tuple[float, float], int, np.ndarray]] = []
    ways = [(np.floor, 1.0), (np.ceil, 1.0), (np.ceil, 1.005)]
    for ends, (way, more) in product(
        ([-0.5, 0.5], [0, 0], [0.5, -0.5], [-0.5, -0.5], [0.5, 0.5]), ways
    ):
        whole = np.clip(
            np.round(minutes + 0.999 * np.array(ends)), np.ceil(60 * first), np.floor(60 * last)
        )
        same_water = (
            flows * more * (np.diff(minutes) / np.maximum(np.diff(whole), 1)).clip(0.9, 1.1)
        )
        for own_flows in (flows, same_water) if more == 1 else (same_water,):
            digit = 10 ** np.floor(np.log10(own_flows) - 2)
            shares = np.minimum(way(np.round(own_flows / digit, 6)) * digit / full, 1) * (
                flows > 1e-9
            )
            own = np.hstack([(whole / 60 - first) / (last - first), shares]).ravel()
            if np.allclose(search.allowed(own), own, rtol=0, atol=1e-10):
                tried.append((search.merit(own), len(tried), own))
    good = [
        entry for entry in tried if entry[0][0] <= excess and entry[0][1] <= cost * (1 + tolerance)
    ]
    return min(good)[2] if good else u


def savable(
    search: Search, rng: np.random.Generator, deadline: Deadline
) -> tuple[Search, np.ndarray | None]:
    """The search for the most stations that can be kept under their limits together, and a point that does it.

    The point is None if that takes no release.
    """
    case, goal = search.case, search.goal
    is_safe = search.measure(None).peaks_mg_l <= goal.limit_mg_l
    is_open = helps(case, goal.stations)[[name in search.windows for name in case.dams]].any(axis=0)
    if not (is_open & ~is_safe).any():
        return search, None

    def lost(trial: Trial) -> float:
        """Mostly the number of stations. The rest leads the way."""
        ratios = (trial.peaks_mg_l / goal.limit_mg_l)[is_open] / np.where(is_safe, 1, _SPARE)[
            is_open
        ]
        beyond = np.log(np.maximum(np.append(ratios, trial.overload / _SPARE), 1))
        return float(
            (beyond[:-1] > 0).sum()
            + np.tanh(beyond[:-1]).sum() / len(beyond)
            + 10 * len(beyond) * beyond[-1]
        )

    coarse, candidates = (
        search.coarse,
        [search.allowed(search.guesses[0]), *search.fitted(search.guesses)],
    )
    if lost(coarse.measure(u := min(candidates, key=lambda u: lost(coarse.measure(u))))):
        u = evolve(coarse, rng, deadline, u, lost)
    unlimited = replace(search, goal=replace(goal, objective="damage"))
    u = towards(unlimited, u, shut(u, search))
    peaks = search.measure(u).peaks_mg_l
    if (is_near := is_open & (goal.limit_mg_l < peaks) & (peaks < _NEAR * goal.limit_mg_l)).any():
        eased = replace(
            goal,
            limit_mg_l=np.where(is_near | (peaks <= goal.limit_mg_l), goal.limit_mg_l, 2 * peaks),
        )
        if not eased.excess(
            trial := search.measure(closer := refine(replace(search, goal=eased), u, deadline, 30))
        ):
            u, peaks = closer, trial.peaks_mg_l
    is_saved = peaks <= goal.limit_mg_l
    if is_saved.sum() <= is_safe.sum():
        return search, None
    binding = Search.of(case, goal.only(is_saved).binding(case), search.past, search.n_jobs)
    narrowed = replace(
        binding, windows=search.windows, costs=search.costs, peaks_mg_l=search.peaks_mg_l
    )
    return narrowed, u


def refine(
    search: Search, start: np.ndarray, deadline: Deadline, iterations: int = 80
) -> np.ndarray:
    """Descend to the least cost. Returns the best point that was run."""
    programme = _Programme(search, start, deadline)
    held = (_MARGIN if search.goal.objective == "limits" else 0, _MARGIN)
    room = {
        "type": "ineq",
        "fun": lambda x: programme.values(x)[1:],
        "jac": lambda x: programme.slopes(x)[1:],
    }
    with suppress(TimeoutError):
        minimize(
            lambda x: programme.values(x)[0],
            np.append(start, np.where(programme.is_held, _MARGIN, 1)),
            jac=lambda x: programme.slopes(x)[0].copy(),
            method="SLSQP",
            bounds=[(0, 1)] * len(start)
            + [held if is_held else (0, None) for is_held in programme.is_held],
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
        self.usable_m3 = np.minimum(
            [search.case.dams[name].usable_m3 for name in search.windows], 1e15
        )
        is_near = begun.peaks_mg_l <= 1.03 * goal.limit_mg_l
        self.is_held = (goal.objective == "limits") | ((goal.cost_per_h > 0) & is_near)
        self.unit = np.where(
            self.is_held, goal.limit_mg_l, np.maximum(begun.peaks_mg_l, 1e-3 * goal.limit_mg_l)
        )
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
        cost = self.search.goal.cost(
            trial._replace(peaks_mg_l=z * self.unit, over_h=trial.over_h * ~self.is_held)
        )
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
        runs = run_jobs(
            search.curves, jobs, n_jobs=search.n_jobs, description="Slopes", threads=True
        )
        for u, (schedule, _), (mg_l, trial) in zip(new, jobs, runs, strict=True):
            by_gate = [[r for r in schedule if r.reservoir == name] for name in search.windows]
            used = np.array([volume_of(search.case, own) for own in by_gate]) / self.usable_m3
            loads = np.concatenate(
                [self._blocks(mg_l).ravel(), used / _MARGIN**0.01, [trial.overload / _MARGIN]]
            )
            self.known[u.tobytes()] = loads, trial
            if (
                used.max() <= 1
                and (merit := (search.goal.excess(trial), search.cost(trial))) < self.best_merit
            ):
                self.best, self.best_merit = u.copy(), merit

    def _blocks(self, mg_l: np.ndarray) -> np.ndarray:
        padded = np.pad(mg_l, ((0, max(0, self.edges.max() + 1 - len(mg_l))), (0, 0)))
        highest = [
            np.maximum.reduceat(curve, own) for curve, own in zip(padded.T, self.edges, strict=True)
        ]
        return np.maximum(highest, 1.1 * self.floor[:, None]) / self.unit[:, None]
