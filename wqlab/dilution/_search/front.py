"""The search for the trade-off between water and damage."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._parallel import run_jobs
from wqlab._core._result import carries_warnings
from wqlab.dilution._inputs.case import Case, freeze
from wqlab.dilution._model.goal import Goal, Trial
from wqlab.dilution._results.front import Front
from wqlab.dilution._search.descent import evolve, refine, shut, tightened, towards
from wqlab.dilution._search.space import Search
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.pareto import non_dominated, on_convex_hull


@carries_warnings
def pareto_front(
    case: Case, *, points: int = 20, rng: SeedLike = None, n_jobs: int | None = None
) -> Front:
    """The least water for each of a range of peaks, with one opening of each gate.

    Fixing the peak reaches the whole front. Weighting water against damage reaches only its convex part.
    `rng` matters only when a reservoir can run out of water.
    """
    case = freeze(case)
    points = _checks.count("points", points, minimum=2, maximum=1000)
    search = Search.of(case, Goal.of(case, "peak").binding(case), n_jobs=n_jobs)
    found: list[np.ndarray | None] = [None]
    nothing = np.zeros(len(search.goal.stations))  # a floor that hides no peak
    if search.windows:
        start = lowest_peak(search, _checks.generator(rng))
        lowest, untreated = (
            search.curves(search.schedule(u), nothing)[1].peaks_mg_l.max() for u in (start, None)
        )
        # The damage is within 0.1 % of its maximum from here on, so higher peaks add nothing to see.
        saturated = case.max_damage_mg_l / 2 * (1 + np.log(1000) / case.steepness)
        targets = np.linspace(
            1.01 * lowest, min(untreated, max(saturated, 1.5 * lowest)), points - 1
        )
        found += run_jobs(
            least_water,
            [(search, start, target) for target in targets],
            n_jobs=n_jobs,
            description="Front",
        )
    schedules = [search.schedule(u) for u in found]
    trials = [search.curves(schedule, nothing)[1] for schedule in schedules]
    volume, peak = np.transpose([(trial.volume_m3, trial.peaks_mg_l.max()) for trial in trials])
    kept = non_dominated(volume, peak)
    table = pd.DataFrame(
        {"volume_m3": volume[kept], "peak_mg_l": peak[kept], "damage_cost": case.damage(peak[kept])}
    )
    table["total_cost"] = table.volume_m3 * case.water_price_per_m3 + table.damage_cost
    table["by_weighted_sum"] = on_convex_hull(
        table.volume_m3.to_numpy(), table.damage_cost.to_numpy()
    )
    return Front(table, tuple(schedules[i] for i in kept), case.currency)


def lowest_peak(search: Search, rng: np.random.Generator) -> np.ndarray:
    """Wide open, unless a reservoir would run out of water, or a reach overflow."""
    candidates = search.guesses

    def score(trial: Trial) -> float:
        return float(trial.peaks_mg_l.max() * (1 + 10 * search.goal.excess(trial)))

    if (search.allowed(candidates[-1]) != candidates[-1]).any() or search.measure(
        candidates[-1]
    ).overload > 1:
        candidates.append(evolve(search, rng, Deadline(), candidates[0], score))
    u = search.allowed(min(candidates, key=lambda u: score(search.measure(u))))
    return towards(search, u, shut(u, search))


def least_water(search: Search, start: np.ndarray, target_mg_l: float) -> np.ndarray:
    """For a peak that `start` is under."""
    goal = replace(
        search.goal, objective="limits", limit_mg_l=np.full(len(search.goal.stations), target_mg_l)
    )
    search = replace(search, goal=goal, n_jobs=1)
    return refine(search, tightened(search, start), Deadline())
