"""A schedule's risk, by Monte Carlo simulation on independent scenarios."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._errors import warn
from wqlab._core._estimate import estimate_mean, estimate_proportion
from wqlab._core._parallel import run_jobs
from wqlab._core._result import carries_warnings
from wqlab.dilution._inputs.case import (
    Case,
    alternative_sources,
    default_run_h,
    freeze,
    horizon_advice,
)
from wqlab.dilution._inputs.readings import Exceedance, measured_exceedance, warn_of_backgrounds
from wqlab.dilution._inputs.schedule import (
    Schedule,
    ScheduleLike,
    as_schedule,
    clock_minutes,
    volume_of,
    within_volumes,
)
from wqlab.dilution._inputs.uncertainty import Uncertainty
from wqlab.dilution._model.objective import DilutionObjective, closure_hours, hours_above_limit
from wqlab.dilution._model.resolution import FINE, MEDIUM
from wqlab.dilution._model.routing import Mesh, StoppingLevels, mesh_of
from wqlab.dilution._model.scenarios import RiverScenario, independent_scenarios, scenario_table
from wqlab.dilution._results.risk import Risk

MAX_SCENARIOS = 100_000
_SCENARIOS_PER_JOB = 25
_TAIL_SHARE = 0.1  # as in the forecast: one scenario in ten is sooner, and one in ten later
_TOLERATED_CUT_SHORT = 0.02  # the share of scenarios that may outlast the run without a warning


class _StationResults(NamedTuple):
    """What the plume did. Each array is by station, or [scenario, station] once stacked."""

    peak_mg_l: np.ndarray
    above_limit_h: np.ndarray
    close_h: np.ndarray  # these two are NaN if the station stays under its limit
    reopen_h: np.ndarray
    is_cut_short: np.ndarray  # the run ended before the plume had passed


@carries_warnings
def evaluate(
    case: Case,
    schedule: ScheduleLike,
    *,
    objective: str | None = None,
    uncertainty: Uncertainty | None = None,
    scenarios: int = 300,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Risk:
    """Estimate a schedule's expected cost, and its chance of exceeding a limit.

    The schedule is run on independent scenarios of the river, and priced as `simulate` does.

    Parameters
    ----------
    case : Case
        The river, its reservoirs and stations, and the spill.
    schedule : ScheduleLike
        The releases, or None for no action.
    objective : {"peak", "damage", "limits"}, optional
        How to count the damage, as in `optimize`.
    uncertainty : Uncertainty, optional
        The errors to draw scenarios from. By default they are the river's own, as narrowed by its
        calibration and by the case's readings.
    scenarios : int, default 300
        The number of scenarios, from 2 to 100,000.
    rng : SeedLike, optional
        The source of random numbers. One seed gives every schedule the same scenarios.
    n_jobs : int, optional
        The number of cores to use, or -1 for all.

    Returns
    -------
    Risk
        The estimates with their confidence intervals, and each station's chance and closure.

    Examples
    --------
    With no action, the Jijia goes over its limit in every scenario.

    >>> from wqlab import data_path, dilution
    >>> case = dilution.read_case(data_path("dilution/jijia"))
    >>> risk = dilution.evaluate(case, None, scenarios=5, rng=0)
    >>> print(risk.exceeding.mean)
    1.0
    """
    case = freeze(case)
    if alternative_sources(case) and default_run_h(case) > case.horizon_h:
        case = replace(case, horizon_h=default_run_h(case))  # for a leak that goes on
    releases = within_volumes(case, as_schedule(case, schedule))
    criterion = DilutionObjective.of(case, objective)
    count = _checks.count("scenarios", scenarios, minimum=2, maximum=MAX_SCENARIOS)

    # A child generator, so that these scenarios are not those of a search with the same seed.
    (generator,) = _checks.generator(rng).spawn(1)
    sample = independent_scenarios(case, uncertainty, count, generator)
    mesh = mesh_of(case, MEDIUM if uncertainty is None else FINE).trimmed_to(criterion.stations)

    starts = range(0, count, _SCENARIOS_PER_JOB)
    jobs = [(case, mesh, criterion, releases, sample[i : i + _SCENARIOS_PER_JOB]) for i in starts]
    batches = run_jobs(_run_batch, jobs, n_jobs=n_jobs, description="Scenarios", threads=True)
    by_scenario = [results for batch in batches for results in batch]
    results = _StationResults._make(np.array(field) for field in zip(*by_scenario, strict=True))
    _warn_if_cut_short(case, results)
    warn_of_backgrounds(case)

    water_cost = criterion.water_price_per_m3 * volume_of(case, releases)
    total_costs = water_cost + criterion.damage(results.peak_mg_l, results.above_limit_h)

    modelled = Exceedance(
        results.peak_mg_l, results.above_limit_h, results.close_h, results.reopen_h
    )
    exceedance = modelled.covering(measured_exceedance(case))
    peak_over_limit = exceedance.peak_mg_l / criterion.limit_mg_l
    is_over = peak_over_limit > 1

    return Risk(
        expected_cost=estimate_mean(total_costs),
        exceeding=estimate_proportion(is_over.any(axis=1)),
        scenarios=scenario_table(case, sample).assign(
            peak_mg_l=exceedance.peak_mg_l.max(axis=1),
            total_cost=total_costs,
            peak_over_limit=peak_over_limit.max(axis=1),
        ),
        limit_mg_l=float(criterion.limit_mg_l.min()),
        stations=_station_table(case, exceedance, is_over),
        objective=criterion.name,
    )


def _run_batch(
    case: Case,
    mesh: Mesh,
    objective: DilutionObjective,
    schedule: Schedule,
    scenarios: list[RiverScenario],
) -> list[_StationResults]:
    floor_mg_l = _floor_mg_l(case, objective)
    levels = StoppingLevels(floor_mg_l, ceiling_mg_l=objective.limit_mg_l)

    batch = []
    for scenario in scenarios:
        model = mesh.model(case, scenario).without_watch()
        releases_m3_s = model.release_flows(case, schedule)
        mg_l = model.pollutographs(releases_m3_s, levels, restarts=False).mg_l
        peak_mg_l = mg_l.max(axis=0)
        closure = closure_hours(mg_l, objective.limit_mg_l, model.edges_h)

        final_mg_l = mg_l[-1]
        still_matters = (floor_mg_l == 0) | (final_mg_l > floor_mg_l)
        half_peak_mg_l = (peak_mg_l + model.background_mg_l) / 2
        is_still_high = still_matters & (final_mg_l >= half_peak_mg_l)
        results = _StationResults(
            peak_mg_l=peak_mg_l,
            above_limit_h=hours_above_limit(mg_l, objective.limit_mg_l, model.step_h),
            close_h=closure.close_h,
            reopen_h=closure.reopen_h,
            is_cut_short=is_still_high & (len(mg_l) == model.step_count),
        )
        batch.append(results)
    return batch


def _floor_mg_l(case: Case, objective: DilutionObjective) -> np.ndarray:
    """Return the concentration below which each station need not be followed.

    The stations that may have the highest peak are followed however low it is. At the others, only
    going over the limit matters, or doing damage.
    """
    if objective.name == "damage":
        floor_mg_l = objective.stopping_levels.floor_mg_l
    else:
        floor_mg_l = objective.limit_mg_l
    may_peak_highest = replace(objective, name="peak").binding(case).stations
    return np.where(np.isin(objective.stations, may_peak_highest), 0, floor_mg_l)


def _warn_if_cut_short(case: Case, results: _StationResults) -> None:
    is_cut_short = results.is_cut_short.any(axis=1)  # by scenario
    if is_cut_short.mean() > _TOLERATED_CUT_SHORT:
        warn(
            f"In {is_cut_short.sum()} of the scenarios the run ends at hour {case.horizon_h:g}, "
            "before the plume has passed the stations, so the risk is understated. "
            f"{horizon_advice(case)}"
        )


def _station_table(case: Case, results: Exceedance, is_over: np.ndarray) -> pd.DataFrame:
    """Return `Risk.stations`. The quantiles skip the scenarios in which a station stays under."""
    close_h = pd.DataFrame(results.close_h).quantile(_TAIL_SHARE)
    reopen_h = pd.DataFrame(results.reopen_h).quantile(1 - _TAIL_SHARE)
    return case.intakes[["limit_mg_l"]].assign(
        chance=is_over.mean(axis=0),
        close_time=clock_minutes(case, close_h),
        reopen_time=clock_minutes(case, reopen_h),
    )
