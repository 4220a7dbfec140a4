"""The steps of a search: evolve a population, keep to the limits, and shut the gates that do not pay."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, differential_evolution

from wqlab._core._parallel import progress
from wqlab.dilution._model.goal import Trial
from wqlab.dilution._search.refine import refine
from wqlab.dilution._search.space import Search
from wqlab.optimizers.highs import Deadline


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
    full = np.array([search.case.dams[name].full_m3_s for name in search.windows])[:, None]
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
