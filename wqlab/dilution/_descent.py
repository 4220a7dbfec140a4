"""The steps of a search: evolve a population, descend from its best, and shut the gates that do not pay."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, differential_evolution, minimize

from wqlab._system._parallel import progress, run_jobs
from wqlab.dilution._case import Case
from wqlab.dilution._schedule import Schedule, volume_of, within_volumes
from wqlab.dilution._search import Search
from wqlab.dilution._timing import span_h
from wqlab.optimizers.highs import Deadline

_DIFFERENCE = 3e-4  # of a variable's range, for gradients
_PER_JOB = 16  # schedules


class OutOfTimeError(Exception):
    pass


def beyond_saturation(case: Case, peak_mg_l: np.ndarray) -> np.ndarray:
    """What to add to the damage where the sigmoid is flat, so that a search can feel its way down."""
    return case.max_damage * np.maximum(0, 2 * peak_mg_l / case.max_damage_mg_l - 1)


def evolve(
    search: Search, rng: np.random.Generator, deadline: Deadline, n_jobs: int | None, *, peak_only: bool = False
) -> np.ndarray:
    """SciPy's differential evolution, far enough to find the right valley of the cost, or of the peak."""

    def costs(population: np.ndarray) -> np.ndarray:
        jobs = [(search, population.T[i : i + _PER_JOB]) for i in range(0, population.shape[1], _PER_JOB)]
        measured = np.vstack(list(run_jobs(_measure_all, jobs, n_jobs=n_jobs, description="Schedules")))
        if peak_only:
            return measured[:, 1]
        return [search.cost(*pair) for pair in measured] + beyond_saturation(search.case, measured[:, 1])

    def out_of_time(intermediate_result: OptimizeResult) -> bool:
        bar.update()
        return deadline.passed

    size = 3 * len(search.windows)
    options = {
        "popsize": max(5, 32 // size),
        "maxiter": 25 + 3 * size,
        "tol": 0.02,
        "polish": False,
        "updating": "deferred",
    }
    with progress("Generations") as bar:
        return differential_evolution(
            costs, [(0, 1)] * size, x0=search.guesses[0], vectorized=True, callback=out_of_time, rng=rng, **options
        ).x


def _measure_all(search: Search, population: np.ndarray) -> np.ndarray:
    return np.array([search.measure(search.schedule(u)) for u in population])


def refine(search: Search, start: np.ndarray, deadline: Deadline, target_mg_l: float | None = None) -> np.ndarray:
    """Descend to the least cost, or to the least water that meets a target peak.

    A peak is a maximum, and has kinks where it jumps from one moment to another. So SLSQP is given the peak as one
    more variable z, and the smooth constraints that every reading stays under z.
    """
    case, model = search.case, search.model
    first, last = span_h(model, model.no_action[:, 0]) or (0, 0)
    until = min(len(model.spilt_g), int(np.searchsorted(model.edges_h, last + 0.5 * (last - first))))
    usable = np.minimum([case.usable_m3[name] for name in search.windows], 1e15)
    volume, unit = search.measure(search.schedule(start))
    # A small objective makes SLSQP's first steps short, so that it does not leap onto the plateau.
    scale = 50 * ((search.cost(volume, unit) if target_mg_l is None else volume) or 1.0)
    readings: dict[bytes, np.ndarray] = {}
    best: list[Any] = [np.inf, start]

    def volumes(x: np.ndarray) -> np.ndarray:
        schedule = search.schedule(x[:-1])
        return np.array([volume_of(case, (r for r in schedule if r.reservoir == name)) for name in search.windows])

    def objective(x: np.ndarray) -> float:
        if target_mg_l is not None:
            return volumes(x).sum() / scale
        return case.total_cost(volumes(x).sum(), x[-1] * unit) / scale

    def room(x: np.ndarray) -> np.ndarray:
        if (key := x[:-1].tobytes()) not in readings:
            if deadline.passed:
                raise OutOfTimeError
            curve = model.pollutographs(model.releases(case, search.schedule(x[:-1])), until_step=until)[:, 0]
            readings[key] = np.pad(curve, (0, until - len(curve)))[np.searchsorted(model.edges_h, first) // 2 :]
            used, peak = volumes(x), curve.max()
            if (used <= usable * (1 + 1e-6)).all():
                merit = search.cost(used.sum(), peak)
                if target_mg_l is not None:
                    merit = used.sum() if peak <= target_mg_l * 1.001 else np.inf
                if merit < best[0]:
                    best[:] = merit, x[:-1].copy()
        return np.concatenate([x[-1] - readings[key] / unit, 1 - volumes(x) / usable])

    peak_range = (0, None) if target_mg_l is None else (target_mg_l / unit,) * 2
    with suppress(OutOfTimeError):
        minimize(
            objective,
            np.append(start, 1 if target_mg_l is None else target_mg_l / unit),
            method="SLSQP",
            bounds=[(0, 1)] * len(start) + [peak_range],
            constraints={"type": "ineq", "fun": room},
            options={"eps": _DIFFERENCE, "ftol": 1e-7, "maxiter": 80},
        )
    return np.asarray(best[1])


def lowest_peak(search: Search, rng: np.random.Generator, n_jobs: int | None) -> np.ndarray:
    """Wide open, unless a reservoir would run out of water."""
    candidates = search.guesses
    if within_volumes(search.case, longest := search.schedule(candidates[-1])) != longest:
        candidates.append(evolve(search, rng, Deadline(), n_jobs, peak_only=True))
    return min(candidates, key=lambda u: search.measure(search.schedule(u))[1])


def least_water(search: Search, start: np.ndarray, target_mg_l: float) -> np.ndarray:
    """Tighten each flow and then each time as far as the target allows, and descend from there."""
    u = np.hstack([np.sort(start.reshape(-1, 3)[:, :2]), start.reshape(-1, 3)[:, 2:]]).ravel()
    for i in sorted(range(len(u)), key=lambda i: (-(i % 3), -i)):
        allowed, too_far = u[i], 0.0 if i % 3 == 2 else u[i + 1] if i % 3 == 0 else u[i - 1]
        for _ in range(10):
            u[i] = (allowed + too_far) / 2
            if search.measure(search.schedule(u))[1] <= target_mg_l:
                allowed = u[i]
            else:
                too_far = u[i]
        u[i] = allowed
    return refine(search, u, Deadline(), target_mg_l)


def without_waste(search: Search, schedule: Schedule) -> Schedule:
    """Leave shut every gate that does not pay for its water."""
    schedule = within_volumes(search.case, schedule)
    for shut in [*([name] for name in search.windows), list(search.windows)]:
        rest = tuple(release for release in schedule if release.reservoir not in shut)
        if search.cost(*search.measure(rest)) <= search.cost(*search.measure(schedule)) * (1 + 1e-6):
            schedule = rest
    return schedule
