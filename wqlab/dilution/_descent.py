"""The steps of a search: evolve a population, descend from its best, and shut the gates that do not pay."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, differential_evolution, minimize

from wqlab._system._parallel import progress, run_jobs
from wqlab.dilution._goal import Trial
from wqlab.dilution._schedule import volume_of
from wqlab.dilution._search import Search
from wqlab.dilution._timing import span_h
from wqlab.optimizers.highs import Deadline

_DIFFERENCE = 3e-4  # of a variable's range, for gradients
_MARGIN = 0.999  # of a limit, since SLSQP meets a constraint only nearly
_BLOCKS = 100  # of readings at a station. The highest of each is a constraint.


class OutOfTimeError(Exception):
    pass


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
    goal = search.goal
    stake = float(search.goal.cost(search.measure(search.guesses[0]))) + search.goal.cost(search.measure(None))

    def guided(trial: Trial) -> float:
        excess = goal.excess(trial)
        return (
            search.cost(trial) + goal.beyond_saturation(trial.peaks_mg_l) + stake * (0.02 * (excess > 0) + 2 * excess)
        )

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


def refine(search: Search, start: np.ndarray, deadline: Deadline, iterations: int = 80) -> np.ndarray:
    """Descend to the least cost. Returns the best point that was run.

    A peak is a maximum, and has kinks where it jumps from one moment to another. So SLSQP is given each peak as one
    more variable z, and the smooth constraints that every reading stays under z. A limit is a bound on z.
    """
    case, goal, model, size = search.case, search.goal, search.model, len(start)
    first, last = np.transpose([span_h(model, curve) or (0, 0) for curve in model.no_action.T])
    edges = np.searchsorted(
        model.edges_h, np.linspace(first - (last - first), last + 0.5 * (last - first), _BLOCKS + 1).T
    )
    usable, begun = np.minimum([case.usable_m3[name] for name in search.windows], 1e15), search.measure(start)
    is_held = (goal.objective == "limits") | ((goal.cost_per_h > 0) & (begun.peaks_mg_l <= 1.03 * goal.limit_mg_l))
    unit = np.where(is_held, goal.limit_mg_l, np.maximum(begun.peaks_mg_l, 1e-3 * goal.limit_mg_l))
    # A small objective makes SLSQP's first steps short, so that it does not leap onto the plateau.
    scale, floor = 50 * (search.cost(begun) or 1.0), np.minimum(goal.watched[0], 0.5 * unit)
    if goal.objective == "damage":  # what no release changes must not hide what it does
        scale = 50 * (goal.water_price * begun.volume_m3 or scale / 50)
    known: dict[bytes, tuple[np.ndarray, Trial]] = {}
    best: list[Any] = [(np.inf, np.inf), start]

    def learn(points: list[np.ndarray]) -> None:
        if new := [u for u in points if u.tobytes() not in known]:
            if deadline.passed and known:
                raise OutOfTimeError
            schedules = [search.schedule(u) for u in new]
            runs = run_jobs(
                search.curves,
                [(own, floor) for own in schedules],
                n_jobs=search.n_jobs,
                description="Slopes",
                threads=True,
            )
            for u, schedule, (mg_l, trial) in zip(new, schedules, runs, strict=True):
                used = np.array(
                    [volume_of(case, (r for r in schedule if r.reservoir == name)) for name in search.windows]
                )
                padded = np.pad(mg_l, ((0, max(0, edges.max() + 1 - len(mg_l))), (0, 0)))
                blocks = [
                    np.maximum(np.maximum.reduceat(curve, own), low)
                    for curve, own, low in zip(padded.T, edges, 1.1 * floor, strict=True)
                ]
                known[u.tobytes()] = (
                    np.concatenate(
                        [np.ravel(blocks / unit[:, None]), used / usable / _MARGIN**0.01, [trial.overload / _MARGIN]]
                    ),
                    trial,
                )
                if (used <= usable).all() and (merit := (goal.excess(trial), search.cost(trial))) < best[0]:
                    best[:] = merit, u.copy()

    def values(x: np.ndarray) -> np.ndarray:
        """The objective, and then the room that each constraint has left."""
        learn([x[:size]])
        loads, trial = known[x[:size].tobytes()]
        cost = goal.cost(trial._replace(peaks_mg_l=x[size:] * unit, over_h=trial.over_h * ~is_held))
        return np.append(cost / scale, np.append(np.repeat(x[size:], _BLOCKS + 1), np.ones(len(usable) + 1)) - loads)

    def slopes(x: np.ndarray) -> np.ndarray:
        steps = np.where(x < 1 - _DIFFERENCE, _DIFFERENCE, -_DIFFERENCE)
        learn([moved[:size] for moved in x + np.diag(steps)])
        return np.transpose(
            [(values(moved) - values(x)) / step for moved, step in zip(x + np.diag(steps), steps, strict=True)]
        )

    peaks = [(_MARGIN if goal.objective == "limits" else 0, _MARGIN) if held else (0, None) for held in is_held]
    with suppress(OutOfTimeError):
        minimize(
            lambda x: values(x)[0],
            np.append(start, np.where(is_held, _MARGIN, 1)),
            jac=lambda x: slopes(x)[0].copy(),
            method="SLSQP",
            bounds=[(0, 1)] * size + peaks,
            constraints={"type": "ineq", "fun": lambda x: values(x)[1:], "jac": lambda x: slopes(x)[1:]},
            options={"ftol": 1e-6, "maxiter": iterations},
        )
    return np.asarray(best[1])


def tightened(search: Search, start: np.ndarray) -> np.ndarray:
    """Each flow and then each time, as far in as the limits allow."""
    u = search.allowed(start)
    for i in sorted(range(len(u)), key=lambda i: (-(i % 3), -i)):
        allowed, too_far = u[i], 0.0 if i % 3 == 2 else u[i + 1] if i % 3 == 0 else u[i - 1]
        for _ in range(8):
            u[i] = (allowed + too_far) / 2
            allowed, too_far = (allowed, u[i]) if search.goal.excess(search.measure(u)) else (u[i], too_far)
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
    full = np.array([search.case.ratings[name][1][-1] for name in search.windows])[:, None]
    minutes, flows = 60 * (first + points[:, :2] * (last - first)), np.maximum(points[:, 2:] * full, 1e-300)
    tried: list[tuple[tuple[float, float], int, np.ndarray]] = []
    ways = [(np.floor, 1.0), (np.ceil, 1.0), (np.ceil, 1.005)]
    for ends, (way, more) in product(([-0.5, 0.5], [0, 0], [0.5, -0.5], [-0.5, -0.5], [0.5, 0.5]), ways):
        whole = np.clip(np.round(minutes + 0.999 * np.array(ends)), np.ceil(60 * first), np.floor(60 * last))
        same_water = flows * more * (np.diff(minutes) / np.maximum(np.diff(whole), 1)).clip(0.9, 1.1)
        for own_flows in (flows, same_water) if more == 1 else (same_water,):
            digit = 10 ** np.floor(np.log10(own_flows) - 2)
            shares = np.minimum(way(np.round(own_flows / digit, 6)) * digit / full, 1) * (flows > 1e-9)
            own = np.hstack([(whole / 60 - first) / (last - first), shares]).ravel()
            if np.allclose(search.allowed(own), own, rtol=0, atol=1e-10):
                tried.append((search.merit(own), len(tried), own))
    good = [entry for entry in tried if entry[0][0] <= excess and entry[0][1] <= cost * (1 + tolerance)]
    return min(good)[2] if good else u


def lowest_peak(search: Search, rng: np.random.Generator) -> np.ndarray:
    """Wide open, unless a reservoir would run out of water, or a reach overflow."""
    candidates = search.guesses

    def score(trial: Trial) -> float:
        return float(trial.peaks_mg_l.max() * (1 + 10 * search.goal.excess(trial)))

    if (search.allowed(candidates[-1]) != candidates[-1]).any() or search.measure(candidates[-1]).overload > 1:
        candidates.append(evolve(search, rng, Deadline(), candidates[0], score))
    u = search.allowed(min(candidates, key=lambda u: score(search.measure(u))))
    return towards(search, u, shut(u, search))


def least_water(search: Search, start: np.ndarray, target_mg_l: float) -> np.ndarray:
    """For a peak that `start` is under."""
    goal = replace(search.goal, objective="limits", limit_mg_l=np.full(len(search.goal.stations), target_mg_l))
    search = replace(search, goal=goal, n_jobs=1)
    return refine(search, tightened(search, start), Deadline())
