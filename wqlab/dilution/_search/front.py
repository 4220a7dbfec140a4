"""The Pareto front of water against damage, by the ε-constraint method.

For each of a range of targets ε, it minimises the volume subject to peak ≤ ε. That reaches the
whole front. The paper's weighted sum of the two (Eq. 9) reaches only its convex part.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._parallel import run_jobs
from wqlab._core._result import carries_warnings
from wqlab.dilution._inputs.case import Case, freeze
from wqlab.dilution._model.objective import DilutionObjective, ScheduleEvaluation
from wqlab.dilution._results.front import Front
from wqlab.dilution._search.descent import refine
from wqlab.dilution._search.evolution import evolve
from wqlab.dilution._search.feasibility import restore_feasibility, tighten
from wqlab.dilution._search.space import ScheduleSearch
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.pareto import non_dominated, on_convex_hull

_MAX_POINTS = 1000
_OVERLOAD_PENALTY = 10  # tuned


@carries_warnings
def pareto_front(
    case: Case, *, points: int = 20, rng: SeedLike = None, n_jobs: int | None = None
) -> Front:
    """Find the least water for each of a range of peaks, with one opening of each gate.

    This is the ε-constraint method. Fixing the peak reaches the whole front, while weighting water
    against damage reaches only its convex part.

    Parameters
    ----------
    case : Case
        The river, its reservoirs and stations, and the spill. It must have costs.
    points : int, default 20
        The number of schedules to seek, from 2 to 1,000. One of them is no action.
    rng : SeedLike, optional
        The source of random numbers. It matters only if wide-open gates would empty a reservoir or
        exceed a safe flow.
    n_jobs : int, optional
        The number of cores to use, or -1 for all.

    Returns
    -------
    Front
        The schedules that no other beats in both water and peak.

    Examples
    --------
    >>> from wqlab import data_path, dilution
    >>> case = dilution.read_case(data_path("dilution/jijia"))
    >>> front = dilution.pareto_front(case, points=2)
    >>> print(front.table.peak_mg_l.round(2).tolist())
    [0.26, 0.05]
    """
    case = freeze(case)
    points = _checks.count("points", points, minimum=2, maximum=_MAX_POINTS)
    objective = DilutionObjective.of(case, "peak").binding(case)
    search = ScheduleSearch.of(case, objective, n_jobs=n_jobs)

    solutions: list[np.ndarray | None] = [None]
    if search.windows:
        start = _point_of_lowest_peak(search, _checks.generator(rng))
        jobs = [(search, start, target) for target in _targets_mg_l(search, start, points - 1)]
        solutions += run_jobs(_point_of_least_water, jobs, n_jobs=n_jobs, description="Front")

    evaluations = [_evaluate_in_full(search, point) for point in solutions]
    volumes_m3 = np.array([evaluation.volume_m3 for evaluation in evaluations], float)
    peaks_mg_l = np.array([evaluation.peaks_mg_l.max() for evaluation in evaluations])
    on_front = non_dominated(volumes_m3, peaks_mg_l)

    table = _front_table(case, volumes_m3[on_front], peaks_mg_l[on_front])
    schedules = tuple(search.schedule(solutions[i]) for i in on_front)
    return Front(table, schedules, case.currency)


def _evaluate_in_full(search: ScheduleSearch, point: np.ndarray | None) -> ScheduleEvaluation:
    """Evaluate a point without stopping early, which could hide a harmless peak."""
    no_floor_mg_l = np.zeros(len(search.objective.stations))
    return search.evaluate_schedule(search.schedule(point), no_floor_mg_l)


def _point_of_lowest_peak(search: ScheduleSearch, rng: np.random.Generator) -> np.ndarray:
    """Open the gates wide, or search if that would empty a reservoir or exceed a safe flow."""

    def penalised_peak(evaluation: ScheduleEvaluation) -> float:
        penalty = _OVERLOAD_PENALTY * search.objective.violation(evaluation)
        return float(evaluation.peaks_mg_l.max() * (1 + penalty))

    during_passage = search.open_during_passage()
    throughout = search.open_throughout()
    candidates = [during_passage, throughout]

    runs_dry = (search.repair(throughout) != throughout).any()
    if runs_dry or search.evaluate(throughout).overload > 1:
        candidates.append(evolve(search, during_passage, rng, Deadline(), fitness=penalised_peak))

    best = min(candidates, key=lambda point: penalised_peak(search.evaluate(point)))
    return restore_feasibility(search, search.repair(best))


def _targets_mg_l(search: ScheduleSearch, lowest_point: np.ndarray, count: int) -> np.ndarray:
    """Space the targets evenly, from just above the lowest peak to the highest that matters."""
    case = search.case
    lowest_mg_l = _evaluate_in_full(search, lowest_point).peaks_mg_l.max()
    no_action_mg_l = _evaluate_in_full(search, None).peaks_mg_l.max()

    # The damage is within 0.1 % of its maximum from here on, so higher peaks add nothing to see.
    saturated_mg_l = case.max_damage_mg_l / 2 * (1 + np.log(1000) / case.steepness)
    highest_mg_l = min(no_action_mg_l, max(saturated_mg_l, 1.5 * lowest_mg_l))
    return np.linspace(1.01 * lowest_mg_l, highest_mg_l, count)


def _point_of_least_water(
    search: ScheduleSearch, start: np.ndarray, target_mg_l: float
) -> np.ndarray:
    """Minimise the volume with the target as every station's limit. `start` must keep it."""
    limits_mg_l = np.full(len(search.objective.stations), target_mg_l)
    objective = replace(search.objective, name="limits", limit_mg_l=limits_mg_l)
    search = replace(search, objective=objective, n_jobs=1)  # the targets already run in parallel
    return refine(search, tighten(search, start), Deadline())


def _front_table(case: Case, volumes_m3: np.ndarray, peaks_mg_l: np.ndarray) -> pd.DataFrame:
    damage_costs = case.damage(peaks_mg_l)

    # Where the damage has levelled off, a lower peak buys nothing, and no weights would choose it.
    lowers_damage = np.zeros(len(volumes_m3), bool)
    lowers_damage[non_dominated(volumes_m3, damage_costs)] = True
    return pd.DataFrame(
        {
            "volume_m3": volumes_m3,
            "peak_mg_l": peaks_mg_l,
            "damage_cost": damage_costs,
            "total_cost": volumes_m3 * case.water_price_per_m3 + damage_costs,
            "by_weighted_sum": on_convex_hull(volumes_m3, damage_costs) & lowers_damage,
        }
    )
