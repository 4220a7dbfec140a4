"""Choosing the releases: `optimize` checks its options, runs a method, and makes the plan."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike, TableLike, ValuesLike
from wqlab._core._errors import InputError, warn
from wqlab._core._result import carries_warnings
from wqlab.dilution._inputs.case import Case, freeze, with_time_for_the_source
from wqlab.dilution._inputs.schedule import (
    Schedule,
    ScheduleLike,
    as_schedule,
    from_vector,
    released_until,
    within_volumes,
)
from wqlab.dilution._inputs.uncertainty import Uncertainty
from wqlab.dilution._model.objective import DilutionObjective
from wqlab.dilution._model.scenarios import search_scenarios
from wqlab.dilution._model.simulation import simulate
from wqlab.dilution._results.outcome import Outcome
from wqlab.dilution._results.plan import Plan
from wqlab.dilution._results.risk import Risk
from wqlab.dilution._search.build_order import order_of
from wqlab.dilution._search.evaluation import MAX_SCENARIOS, evaluate
from wqlab.dilution._search.nominal import nominal_optimum
from wqlab.dilution._search.paper import simplex_trace
from wqlab.dilution._search.robust import robust_optimum
from wqlab.dilution._search.rounding import round_for_operator
from wqlab.dilution._search.space import ScheduleSearch
from wqlab.optimizers.deadline import Deadline

_MAX_STEPS = 48
_MAX_SEARCH_SCENARIOS = 2000
_ROUNDING_TOLERANCE = 0.01  # the share by which round numbers may raise the cost


@carries_warnings
def optimize(
    case: Case,
    *,
    objective: str | None = None,
    method: str = "global",
    readings: TableLike | None = None,
    released: ScheduleLike = None,
    steps: int = 8,
    reliability: float = 0.9,
    uncertainty: Uncertainty | None = None,
    scenarios: int = 60,
    fresh_scenarios: int = 300,
    start: Sequence[float] | np.ndarray | None = None,
    simplex_step: ValuesLike = 0.1,
    evaluations: int = 600,
    out_of_bounds: str = "repair",
    time_limit_s: float | None = 300,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Plan:
    """Choose which gates to open, when and how far, and say when each intake must close.

    The releases keep within the reservoirs' volumes, the gates' rates of change and the safe flows.
    No gate moves before the case's `decision_time`, or before the last reading. No method is a
    proof, since the cost is not convex.

    Parameters
    ----------
    case : Case
        The river, its reservoirs and stations, and the spill.
    objective : {"peak", "damage", "limits"}, optional
        What to minimise. The default is "peak", or "limits" for a case with no costs.

        - "limits": the water that keeps every station under its limit, except those at which no
          release can.
        - "damage": the cost of water, of each station's damage, and of its hours over its limit.
        - "peak": the paper's cost of water plus the damage at the highest peak (Eq. 17).
    method : {"global", "stepped", "robust", "nelder-mead"}, default "global"
        How to search.

        - "global" opens each gate once, and needs no starting point. It runs differential evolution
          and then sequential quadratic programming, on the river's best estimate.
        - "stepped" does the same, and then lets each gate follow the plume in `steps` levels.
        - "robust" opens each gate once. It minimises the mean cost over `scenarios`, or for
          "limits" the water that keeps each limit with the given `reliability`.
        - "nelder-mead" is the paper's method, and returns the simplex's best vertex. It takes only
          the objective "peak", and ignores safe flows and rates of change.
    readings : TableLike, optional
        Measurements of the plume, which replace the case's. The columns are `place`, `mg_l`, and
        `hours` since the spill or `time`.
    released : ScheduleLike, optional
        An earlier plan or schedule. What it has released by the decision stays in the new plan.
    steps : int, default 8
        For "stepped": the number of levels for each gate, at most 48.
    reliability : float, default 0.9
        For "robust" with "limits": the share of scenarios in which each limit must hold, among
        those in which any release could keep it.
    uncertainty : Uncertainty, optional
        For "robust": the errors to draw scenarios from. By default they are the river's own.
    scenarios : int, default 60
        For "robust": the number of scenarios that the schedule is fitted to, at most 2,000.
    fresh_scenarios : int, default 300
        For "robust": the number of other scenarios that it is scored on, or 0 for no score.
    start : sequence of float, optional
        For "nelder-mead": the first vertex, as the paper's normalised vector. By default it is the
        `heuristic`.
    simplex_step : ValuesLike, default 0.1
        For "nelder-mead": the size of the first simplex, for every variable or for each. In a
        mapping, the variables are numbered from 1.
    evaluations : int, default 600
        For "nelder-mead": the greatest number of vertices to evaluate.
    out_of_bounds : {"repair", "previous"}, default "repair"
        For "nelder-mead": how to value a vertex that breaks the bounds, as in `nelder_mead`.
    time_limit_s : float or None, default 300
        The seconds after which the other methods stop, and return their best so far with a warning.
        None sets no limit.
    rng : SeedLike, optional
        The source of random numbers.
    n_jobs : int, optional
        The number of cores to use, or -1 for all.

    Returns
    -------
    Plan
        The schedule, its outcome, and the order for each gate and intake.

    Raises
    ------
    InputError
        If an option cannot be used, or the objective needs costs that the case lacks.

    Examples
    --------
    >>> from wqlab import data_path, dilution
    >>> case = dilution.read_case(data_path("dilution/jijia"))
    >>> plan = dilution.optimize(case, objective="limits", rng=0)
    >>> print(plan.order.action[["Drăcșani", "Hălceni", "Victoria"]].tolist())
    ['open', 'stay shut', 'stay open']
    """
    _checks.choice("method", method, ("global", "stepped", "robust", "nelder-mead"))
    case = freeze(case)
    if readings is not None:
        case = replace(case, readings=readings)
    case = with_time_for_the_source(case)
    criterion = DilutionObjective.of(case, objective)
    generator = _checks.generator(rng)
    past = _already_released(case, released)

    if method == "nelder-mead" and case.dams:
        return _plan_by_simplex(
            case, criterion, past, start, simplex_step, evaluations, out_of_bounds
        )
    if start is not None:
        raise InputError("Only method='nelder-mead' takes a start.")
    steps = _checks.count("steps", steps, maximum=_MAX_STEPS)
    reliability = _checks.number("reliability", reliability, above=0, maximum=1)

    search = _set_up_search(case, criterion, past, n_jobs)
    case = search.case  # its run may have been made longer
    deadline = Deadline.after(time_limit_s)
    point = None
    if method == "robust":
        count = _checks.count("scenarios", scenarios, maximum=_MAX_SEARCH_SCENARIOS)
        sample = search_scenarios(case, uncertainty, count, generator)
        fresh_scenarios = _checks.fresh_count(
            "fresh_scenarios", fresh_scenarios, maximum=MAX_SCENARIOS
        )
        if case.dams:
            search, point = robust_optimum(search, sample, reliability, generator, deadline)
    elif search.windows:
        levels = steps if method == "stepped" else 1
        search, point = nominal_optimum(search, levels, generator, deadline)
    if deadline.passed:
        warn("The search stopped at time_limit_s. A better schedule may exist.")

    if point is not None:
        # A robust plan is not tuned to the best estimate, so its cost there sets no tolerance.
        tolerance = np.inf if method == "robust" else _ROUNDING_TOLERANCE
        unrecorded = replace(search, costs=[])
        point = round_for_operator(unrecorded, point, tolerance)
    outcome = simulate(case, search.schedule(point), objective=criterion.name)

    risk = None
    if method == "robust" and fresh_scenarios:
        risk = evaluate(
            case,
            outcome.schedule,
            objective=criterion.name,
            uncertainty=uncertainty,
            scenarios=fresh_scenarios,
            rng=rng if isinstance(rng, int) else generator,  # as `evaluate` with the same seed
            n_jobs=n_jobs,
        )
    return _plan_of_search(search, outcome, method, risk)


def _already_released(case: Case, released: ScheduleLike) -> Schedule:
    """Return the part of an earlier schedule that comes before the decision."""
    earlier = as_schedule(case, released)
    past = within_volumes(case, released_until(earlier, case.decision_h))
    if earlier and not past:
        warn(
            f"Nothing in released begins before the decision, at {case.clock(case.decision_h)}. "
            "If it has begun, give a later decision_time."
        )
    return past


def _set_up_search(
    case: Case, objective: DilutionObjective, past: Schedule, n_jobs: int | None
) -> ScheduleSearch:
    """Return the search over the stations that can affect the answer."""
    if objective.name == "limits":
        # A station whose limit cannot be kept must not hide those below it, so none is dominated.
        objective = objective.subset(np.isfinite(case.course.distances_m))
    else:
        objective = objective.binding(case)
    return ScheduleSearch.of(case, objective, past, n_jobs, checks_horizon=bool(case.dams))


def _plan_of_search(
    search: ScheduleSearch, outcome: Outcome, method: str, risk: Risk | None
) -> Plan:
    numbers = pd.RangeIndex(1, len(search.costs) + 1, name="evaluation")
    trace = pd.DataFrame({"cost": search.costs}, index=numbers)
    lowest_peak_mg_l = min(search.peaks_mg_l, default=np.inf)
    order = order_of(search.case, outcome, method, lowest_peak_mg_l, search.past)
    return Plan(outcome.schedule, outcome, method, trace, risk, order)


def _plan_by_simplex(
    case: Case,
    objective: DilutionObjective,
    past: Schedule,
    start: Sequence[float] | np.ndarray | None,
    simplex_step: ValuesLike,
    evaluations: int,
    out_of_bounds: str,
) -> Plan:
    if objective.name != "peak" or past:
        raise InputError(
            "The paper's method takes only the objective peak, and no earlier releases. "
            "Set method to global."
        )
    trace = simplex_trace(case, objective, start, simplex_step, evaluations, out_of_bounds)
    best_vertex = trace.x[(trace.cost + trace.penalty).idxmin()]
    outcome = simulate(case, within_volumes(case, from_vector(case, best_vertex)))

    method = "nelder-mead"
    order = order_of(case, outcome, method, trace.peak_mg_l.min(), past)
    return Plan(outcome.schedule, outcome, method, trace, None, order)
