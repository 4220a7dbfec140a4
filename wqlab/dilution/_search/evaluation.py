"""Scoring a schedule on many rivers that the case's might really be."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._errors import warn
from wqlab._core._estimate import estimate_mean, estimate_proportion
from wqlab._core._parallel import run_jobs
from wqlab._core._result import carries_warnings
from wqlab.dilution._inputs.case import Case, freeze, longer_run
from wqlab.dilution._inputs.schedule import Schedule, as_schedule, volume_of, within_volumes
from wqlab.dilution._inputs.uncertainty import Conditions, Uncertainty
from wqlab.dilution._model.goal import Goal, closures_h, hours_over
from wqlab.dilution._model.routing import FINE, MEDIUM, Mesh, mesh_of
from wqlab.dilution._model.scenarios import fresh, table_of
from wqlab.dilution._results.risk import Risk

MAX_SCENARIOS = 100_000
_PER_JOB = 25
_BAND = 0.1  # as the forecast's: one river in ten is sooner, and one later


@carries_warnings
def evaluate(
    case: Case,
    schedule: Any,
    *,
    objective: str | None = None,
    uncertainty: Uncertainty | None = None,
    scenarios: int = 300,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Risk:
    """Run one schedule on independent scenarios, and price it as `simulate` does.

    They are drawn from the river's own uncertainty, as narrowed by its calibration and the case's readings, unless an
    `uncertainty` is given.
    """
    case = freeze(case)
    schedule, goal = within_volumes(case, as_schedule(case, schedule)), Goal.of(case, objective)
    count = _checks.count("scenarios", scenarios, minimum=2, maximum=MAX_SCENARIOS)
    drawn = fresh(case, uncertainty, count, _checks.generator(rng).spawn(1)[0])
    mesh = mesh_of(case, FINE if uncertainty else MEDIUM).around(goal.stations)
    jobs = [
        (case, mesh, goal, schedule, drawn[i : i + _PER_JOB]) for i in range(0, count, _PER_JOB)
    ]
    found = np.vstack(
        list(run_jobs(_results, jobs, n_jobs=n_jobs, description="Scenarios", threads=True))
    )
    peaks, over_h, closes_h, reopens_h, cut_short = found.transpose(1, 0, 2)
    if cut_short.any(axis=1).mean() > 0.02:
        warn(
            f"In {cut_short.any(axis=1).sum()} of the scenarios the run ends at hour {case.horizon_h:g}, "
            f"before the plume has passed the stations, so the risk is too low. {longer_run(case)}"
        )
    costs, ratios = (
        goal.water_price * volume_of(case, schedule) + goal.damage(peaks, over_h),
        peaks / goal.limit_mg_l,
    )
    table = table_of(case, drawn).assign(
        peak_mg_l=peaks.max(axis=1), total_cost=costs, peak_over_limit=ratios.max(axis=1)
    )
    stations = case.intakes[["limit_mg_l"]].assign(chance=(ratios > 1).mean(axis=0))
    for name, hours, share in (
        ("close_time", closes_h, _BAND),
        ("reopen_time", reopens_h, 1 - _BAND),
    ):
        found = pd.DataFrame(hours).quantile(share)
        stations[name] = [
            case.clock(round(hour * 60) / 60) if np.isfinite(hour) else None for hour in found
        ]
    exceeding = estimate_proportion((ratios > 1).any(axis=1))
    return Risk(
        estimate_mean(costs),
        exceeding,
        table,
        float(goal.limit_mg_l.min()),
        stations,
        goal.objective,
    )


def _results(
    case: Case, mesh: Mesh, goal: Goal, schedule: Schedule, drawn: list[Conditions]
) -> np.ndarray:
    """[scenario, (peak, hours over, close, reopen, whether the plume is still coming at the horizon), station]."""
    # Past the first stations, only a limit or a damage matters.
    floor, rows = goal.limit_mg_l if goal.objective != "damage" else goal.watched[0], []
    floor = np.where(
        np.isin(goal.stations, replace(goal, objective="peak").binding(case).stations), 0, floor
    )
    for conditions in drawn:
        model = mesh.model(case, conditions)
        mg_l, _ = model.pollutographs(
            model.releases(case, schedule), floor, goal.limit_mg_l, resumes=False
        )
        is_high = (mg_l[-1] >= 0.5 * mg_l.max(axis=0)) & ((floor == 0) | (mg_l[-1] > floor))
        is_coming = is_high & (len(mg_l) == len(model.spilt_g))
        over_h = hours_over(mg_l, goal.limit_mg_l, model.step_h)
        rows.append(
            [mg_l.max(axis=0), over_h, *closures_h(mg_l, goal.limit_mg_l, model.edges_h), is_coming]
        )
    return np.array(rows)
