"""The cheapest releases."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._errors import InputError, warn
from wqlab._core._result import carries_warnings
from wqlab.dilution._inputs.case import Case, freeze
from wqlab.dilution._inputs.schedule import (
    Schedule,
    as_schedule,
    from_vector,
    until,
    within_volumes,
)
from wqlab.dilution._inputs.uncertainty import Uncertainty
from wqlab.dilution._model.goal import Goal
from wqlab.dilution._model.scenarios import for_search
from wqlab.dilution._model.simulation import simulate
from wqlab.dilution._results.outcome import Outcome
from wqlab.dilution._results.plan import Plan
from wqlab.dilution._results.risk import Risk
from wqlab.dilution._search.build_order import order_of
from wqlab.dilution._search.descent import rounded
from wqlab.dilution._search.evaluation import MAX_SCENARIOS, evaluate
from wqlab.dilution._search.nominal import nominal_point
from wqlab.dilution._search.paper import simplex_trace
from wqlab.dilution._search.robust import robust_point
from wqlab.dilution._search.space import Search
from wqlab.optimizers.deadline import Deadline

_FOR_ROUND_NUMBERS = 0.01  # of the cost


@carries_warnings
def optimize(
    case: Case,
    *,
    objective: str | None = None,
    method: str = "global",
    readings: Any = None,
    released: Any = None,
    steps: int = 8,
    reliability: float = 0.9,
    uncertainty: Uncertainty | None = None,
    scenarios: int = 60,
    fresh_scenarios: int = 300,
    start: Sequence[float] | np.ndarray | None = None,
    simplex_step: Any = 0.1,
    evaluations: int = 600,
    time_limit_s: float | None = 300,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Plan:
    """The best releases that keep within the reservoirs' volumes, the gates' rates of change and the safe flows.

    `objective="limits"` is the least water that keeps every station under its limit, save those that no release can.
    `"damage"` is the least cost of water, of each station's damage, and of its hours over its limit. `"peak"` is the
    paper's cost of water plus damage at the highest peak (Eq. 17), and the default if the case has costs.

    `method="global"` opens each gate once, and needs no starting point. `"stepped"` then lets each gate follow the
    plume in `steps` levels. `"robust"` minimises the mean cost over `scenarios`, or keeps each limit on a share
    `reliability` of those in which any release could, and scores the result on `fresh_scenarios`. They come from the
    river's own uncertainty, unless `uncertainty` is given. No method is a proof: the cost is not convex.

    No gate moves before the decision time, or before the last of the `readings`, which replace the case's. What an
    earlier plan or schedule had `released` by then stays in the plan.

    `method="nelder-mead"` is the paper's. It runs for `evaluations` from the normalised vector `start` (by default
    the `heuristic`), with a first simplex of size `simplex_step`, and returns its best vertex.
    """
    _checks.choice("method", method, ("global", "stepped", "robust", "nelder-mead"))
    case = freeze(case)
    if readings is not None:
        case = replace(case, readings=readings)
    goal, random = Goal.of(case, objective), _checks.generator(rng)
    past = within_volumes(case, until(earlier := as_schedule(case, released), case.decision_h))
    if earlier and not past:
        warn(
            f"Nothing in released begins before the decision, at {case.clock(case.decision_h)}. "
            "If it has begun, give a later decision_time."
        )
    if method == "nelder-mead" and case.dams:
        if goal.objective != "peak" or past:
            raise InputError(
                "The paper's method has only its own objective, and no earlier releases. Set method to global."
            )
        trace = simplex_trace(case, goal, start, simplex_step, evaluations)
        schedule = within_volumes(
            case, from_vector(case, trace.x[(trace.cost + trace.penalty).idxmin()])
        )
        return _plan(
            case, simulate(case, schedule), method, trace, None, trace.peak_mg_l.min(), past
        )
    if start is not None:
        raise InputError("Only method='nelder-mead' takes a start.")
    steps = _checks.count("steps", steps, maximum=48)
    reliability = _checks.number("reliability", reliability, above=0, maximum=1)
    # A station that cannot be saved must not hide those below it.
    watched = (
        goal.only(np.isfinite(case.course.distances_m))
        if goal.objective == "limits"
        else goal.binding(case)
    )
    search, u, risk = (
        Search.of(case, watched, past, n_jobs, checks_horizon=bool(case.dams)),
        None,
        None,
    )
    case, deadline = search.case, Deadline.after(time_limit_s)
    if method == "robust":
        drawn, weights = for_search(
            case, uncertainty, _checks.count("scenarios", scenarios, maximum=2000), random
        )
        fresh_scenarios = _checks.fresh_count(
            "fresh_scenarios", fresh_scenarios, maximum=MAX_SCENARIOS
        )
        search, u = (
            robust_point(search, drawn, weights, reliability, random, deadline)
            if case.dams
            else (search, u)
        )
    elif search.windows:
        search, u = nominal_point(search, steps if method == "stepped" else 1, random, deadline)
    if deadline.passed:
        warn("The search stopped at time_limit_s. A better schedule may exist.")
    if u is not None:
        u = rounded(
            replace(search, costs=[]), u, np.inf if method == "robust" else _FOR_ROUND_NUMBERS
        )
    outcome = simulate(case, search.schedule(u), objective=goal.objective)
    if method == "robust" and fresh_scenarios:
        seed = (
            rng if isinstance(rng, int) else random
        )  # the scenarios that `evaluate` gives for the same seed
        options: dict[str, Any] = {
            "uncertainty": uncertainty,
            "scenarios": fresh_scenarios,
            "n_jobs": n_jobs,
        }
        risk = evaluate(case, outcome.schedule, objective=goal.objective, rng=seed, **options)
    trace = pd.DataFrame(
        {"cost": search.costs}, pd.RangeIndex(1, len(search.costs) + 1, name="evaluation")
    )
    return _plan(case, outcome, method, trace, risk, min(search.peaks_mg_l, default=np.inf), past)


def _plan(
    case: Case,
    outcome: Outcome,
    method: str,
    trace: pd.DataFrame,
    risk: Risk | None,
    lowest_mg_l: float,
    past: Schedule,
) -> Plan:
    order = order_of(case, outcome, method, lowest_mg_l, past)
    return Plan(outcome.schedule, outcome, method, trace, risk, order)
