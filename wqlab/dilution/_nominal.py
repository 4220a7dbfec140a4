"""The best schedule for the river's best estimate."""

from dataclasses import replace

import numpy as np

from wqlab.dilution._descent import evolve, refine, shut, tightened, towards, without_waste
from wqlab.dilution._goal import Trial
from wqlab.dilution._search import Search, helps
from wqlab.optimizers.highs import Deadline

_SPARE = 0.95  # of a limit, on coarse cells, to be sure of it on fine ones


def savable(search: Search, rng: np.random.Generator, deadline: Deadline) -> tuple[Search, np.ndarray | None]:
    """The search for the most stations that can be kept under their limits together, and a point that does it.

    The point is None if that takes no release.
    """
    case, goal = search.case, search.goal
    is_safe = search.measure(None).peaks_mg_l <= goal.limit_mg_l
    is_open = helps(case, goal.stations)[[name in search.windows for name in case.ratings]].any(axis=0)
    if not (is_open & ~is_safe).any():
        return search, None

    def lost(trial: Trial) -> float:
        """Mostly the number of stations. The rest leads the way."""
        ratios = (trial.peaks_mg_l / goal.limit_mg_l)[is_open] / np.where(is_safe, 1, _SPARE)[is_open]
        beyond = np.log(np.maximum(np.append(ratios, trial.overload / _SPARE), 1))
        return float((beyond[:-1] > 0).sum() + np.tanh(beyond[:-1]).sum() / len(beyond) + 10 * len(beyond) * beyond[-1])

    coarse, candidates = search.coarse, [search.allowed(u) for u in search.guesses]
    if lost(coarse.measure(u := min(candidates, key=lambda u: lost(coarse.measure(u))))):
        u = evolve(coarse, rng, deadline, u, lost)
    unlimited = replace(search, goal=replace(goal, objective="damage"))
    u = towards(unlimited, u, shut(u, search))
    is_saved = search.measure(u).peaks_mg_l <= goal.limit_mg_l
    if is_saved.sum() <= is_safe.sum():
        return search, None
    binding = Search.of(case, goal.only(is_saved).binding(case), search.past, search.n_jobs)
    narrowed = replace(binding, windows=search.windows, costs=search.costs, peaks_mg_l=search.peaks_mg_l)
    return narrowed, u


def best_point(
    search: Search, rng: np.random.Generator, deadline: Deadline, safe: np.ndarray | None = None
) -> np.ndarray:
    """Find the valley on coarse cells, and its floor on fine ones. For limits, `safe` is a point that keeps them."""
    coarse = search.coarse
    start = search.guesses[0] if safe is None else tightened(coarse, safe)
    starts = [evolve(coarse, rng, deadline.share(0.5), start), *([] if safe is None else [start])]
    u = min((without_waste(coarse, refine(coarse, own, deadline.share(0.3), 40)) for own in starts), key=coarse.merit)
    return polished(search, u, deadline, safe)


def polished(search: Search, u: np.ndarray, deadline: Deadline, safe: np.ndarray | None) -> np.ndarray:
    """Only the gates that are open are moved."""
    points = u.reshape(-1, 2 + search.steps).copy()
    if (is_open := points[:, 2:].any(axis=1) & (points[:, 0] != points[:, 1])).any():
        few = replace(
            search, windows={name: w for (name, w), used in zip(search.windows.items(), is_open, strict=True) if used}
        )
        points[is_open] = refine(few, points[is_open].ravel(), deadline, 80 if search.steps > 1 else 30).reshape(
            is_open.sum(), -1
        )
    u = search.allowed(points.ravel())
    return search.allowed(without_waste(search, towards(search, u, shut(u, search) if safe is None else safe)))
