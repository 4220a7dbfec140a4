"""The three questions: the most reliable plan, the least vulnerable, and the cheapest."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._errors import InputError
from wqlab._core._result import carries_warnings
from wqlab._core._text import Text, sentence
from wqlab.allocation._inputs.arrays import LevelsLike
from wqlab.allocation._model.binding import binding_standards
from wqlab.allocation._model.objective import RELIABILITY, Objective, vulnerability
from wqlab.allocation._model.problem import Problem, choice_of, compliance_margins
from wqlab.allocation._results.plan import Plan
from wqlab.allocation._results.sags import with_sag_warnings
from wqlab.allocation._search import exact, sbb
from wqlab.allocation._search.sbb import BranchAndBound
from wqlab.allocation._search.scoring import OutOfSample, score_plan
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.tolerance import is_proven, with_rounding

_FRESH_SCENARIOS = 5000  # as the public searches have by default
_SAME_RELIABILITY = 1e-7  # no less than the searches forgive
_METHOD_NAMES = {"exact": "exact search", "milp": "MILP", "sbb": "stochastic branch and bound"}


class NoPlan(Enum):
    """Why the search for the cheapest plan returned none."""

    INFEASIBLE = auto()
    OUT_OF_TIME = auto()


@carries_warnings
def maximize_reliability(
    problem: Problem,
    budget: float,
    *,
    method: str | BranchAndBound = "exact",
    time_limit_s: float | None = 60,
    fresh_scenarios: int = 5000,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Plan:
    """Find the plan within a budget that meets the standard in the most scenarios.

    This is Eq. 5.1 of Hägglöf (1996).

    Parameters
    ----------
    problem : Problem
        The sources, their technologies and the scenarios.
    budget : float
        The most that the plan may cost, in the unit of the technologies' costs.
    method : {"exact", "milp", "sbb"} or BranchAndBound, default "exact"
        `"exact"` (branch and bound) and `"milp"` (a mixed-integer programme) prove the optimum for
        the problem's scenarios. Of plans that tie, `"exact"` returns the cheapest, or one within
        0.1 % of its cost if the proof is slow. `"sbb"`, or a `BranchAndBound`, is the paper's
        stochastic branch and bound.
    time_limit_s : float or None, default 60
        The longest that the search may take, in seconds. It then returns its best plan so far,
        with a `bound`. None means no limit.
    fresh_scenarios : int, default 5000
        How many new scenarios a basin's plan is then scored on. 0 skips that.
    rng : SeedLike, optional
        The source of random numbers.
    n_jobs : int, optional
        How many workers share the fresh scenarios. A search itself runs on one core.

    Returns
    -------
    Plan
        The plan, whose `objective` is its reliability.

    Raises
    ------
    InputError
        If the budget is below the cost of the cheapest plan.

    Examples
    --------
    >>> from wqlab import allocation
    >>> problem = allocation.Problem.from_arrays(
    ...     impact=[[[2, 1]], [[1, 1]]],  # two scenarios, one point and two sources
    ...     required=[[1.5], [1.5]],
    ...     levels=[0, 0.5, 1],
    ...     costs=[[0, 1, 3], [0, 1, 4]],
    ... )
    >>> [allocation.maximize_reliability(problem, budget).reliability for budget in (1, 2, 4)]
    [0.0, 0.5, 1.0]
    """
    fresh = OutOfSample.of(fresh_scenarios, rng, n_jobs)
    plan = _best_plan(problem, RELIABILITY, budget, method, time_limit_s, fresh)
    return _checked_for_sags(plan)


@carries_warnings
def minimize_vulnerability(
    problem: Problem,
    budget: float,
    *,
    shortfalls: Sequence[float] = (0, 0.25, 0.5, 1),
    severities: Sequence[float] = (1, 2, 4, 8),
    method: str | BranchAndBound = "exact",
    time_limit_s: float | None = 60,
    fresh_scenarios: int = 5000,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Plan:
    """Find the plan within a budget whose failures have the least mean severity.

    A scenario has `severities[h]` when its worst point misses the standard by more than
    `shortfalls[h]`, and by no more than the next. This is Eq. 5.4 of Hägglöf (1996).

    Parameters
    ----------
    problem : Problem
        The sources, their technologies and the scenarios.
    budget : float
        The most that the plan may cost, in the unit of the technologies' costs.
    shortfalls : sequence of float, default (0, 0.25, 0.5, 1)
        Rising amounts by which the standard may be missed. They are in the unit of
        `Problem.required`, which is mg/L for a basin.
    severities : sequence of float, default (1, 2, 4, 8)
        What each shortfall counts. They must not fall.
    method : {"exact", "milp", "sbb"} or BranchAndBound, default "exact"
        The search, as for `maximize_reliability`.
    time_limit_s : float or None, default 60
        The longest that the search may take, in seconds. It then returns its best plan so far,
        with a `bound`. None means no limit.
    fresh_scenarios : int, default 5000
        How many new scenarios a basin's plan is then scored on. 0 skips that.
    rng : SeedLike, optional
        The source of random numbers.
    n_jobs : int, optional
        How many workers share the fresh scenarios. A search itself runs on one core.

    Returns
    -------
    Plan
        The plan, whose `objective` is its vulnerability.

    Raises
    ------
    InputError
        If the budget is below the cost of the cheapest plan, or if the shortfalls and the
        severities are out of order or differ in number.

    Examples
    --------
    >>> from wqlab import allocation
    >>> problem = allocation.Problem.from_arrays(
    ...     impact=[[[2, 1]], [[1, 1]]],  # two scenarios, one point and two sources
    ...     required=[[1.5], [1.5]],
    ...     levels=[0, 0.5, 1],
    ...     costs=[[0, 1, 3], [0, 1, 4]],
    ... )
    >>> plan = allocation.minimize_vulnerability(problem, budget=2)
    >>> plan.levels.tolist(), plan.vulnerability
    ([0.5, 0.5], 1.0)
    """
    objective = vulnerability(shortfalls, severities)
    fresh = OutOfSample.of(fresh_scenarios, rng, n_jobs)
    plan = _best_plan(problem, objective, budget, method, time_limit_s, fresh)
    return _checked_for_sags(plan)


@carries_warnings
def minimize_cost(
    problem: Problem,
    reliability: float,
    *,
    time_limit_s: float | None = 60,
    fresh_scenarios: int = 5000,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Plan:
    """Find the cheapest plan that meets the standard in a given share of the scenarios.

    Parameters
    ----------
    problem : Problem
        The sources, their technologies and the scenarios.
    reliability : float
        The share of the problem's scenarios that must comply, from 0 to 1.
    time_limit_s : float or None, default 60
        The longest that the search may take, in seconds. It then returns its best plan so far,
        with a `bound`. None means no limit.
    fresh_scenarios : int, default 5000
        How many new scenarios a basin's plan is then scored on. 0 skips that.
    rng : SeedLike, optional
        The source of random numbers.
    n_jobs : int, optional
        How many workers share the fresh scenarios. A search itself runs on one core.

    Returns
    -------
    Plan
        The plan, whose `objective` is its cost.

    Raises
    ------
    InputError
        If no plan reaches the reliability, or if none was found in time.

    Examples
    --------
    >>> from wqlab import allocation
    >>> problem = allocation.Problem.from_arrays(
    ...     impact=[[[2, 1]], [[1, 1]]],  # two scenarios, one point and two sources
    ...     required=[[1.5], [1.5]],
    ...     levels=[0, 0.5, 1],
    ...     costs=[[0, 1, 3], [0, 1, 4]],
    ... )
    >>> plan = allocation.minimize_cost(problem, reliability=1)
    >>> plan.levels.tolist(), plan.cost, plan.proven
    ([1.0, 0.5], 4.0, True)
    """
    fresh = OutOfSample.of(fresh_scenarios, rng, n_jobs)
    outcome = cheapest_plan(problem, reliability, time_limit_s, fresh)
    if outcome is NoPlan.OUT_OF_TIME:
        raise InputError(
            f"No plan with a reliability of {reliability:g} was found in time. Raise time_limit_s."
        )
    if outcome is NoPlan.INFEASIBLE:
        raise InputError(_why_infeasible(problem, reliability, time_limit_s))
    return _checked_for_sags(outcome)


@carries_warnings
def evaluate(
    problem: Problem,
    levels: LevelsLike,
    *,
    fresh_scenarios: int = 5000,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Plan:
    """Score a plan of your choosing.

    Parameters
    ----------
    problem : Problem
        The sources, their technologies and the scenarios.
    levels : LevelsLike
        Each source's level of treatment. It gets its cheapest technology of that level.
    fresh_scenarios : int, default 5000
        How many new scenarios a basin's plan is also scored on. 0 skips that.
    rng : SeedLike, optional
        The source of random numbers.
    n_jobs : int, optional
        How many workers share the fresh scenarios.

    Returns
    -------
    Plan
        The plan, with its cost, its reliability and, for a basin, its limits.

    Raises
    ------
    InputError
        If a source has no technology of its level.

    Examples
    --------
    >>> from wqlab import allocation
    >>> problem = allocation.Problem.from_arrays(
    ...     impact=[[[2, 1]], [[1, 1]]],  # two scenarios, one point and two sources
    ...     required=[[1.5], [1.5]],
    ...     levels=[0, 0.5, 1],
    ...     costs=[[0, 1, 3], [0, 1, 4]],
    ... )
    >>> plan = allocation.evaluate(problem, 0.5)
    >>> plan.cost, plan.reliability
    (2.0, 0.5)
    """
    fresh = OutOfSample.of(fresh_scenarios, rng, n_jobs)
    plan = score_plan(problem, choice_of(problem, levels), RELIABILITY, fresh)
    return _checked_for_sags(plan)


def cheapest_plan(
    problem: Problem, reliability: float, time_limit_s: float | None, fresh: OutOfSample
) -> Plan | NoPlan:
    """Return the cheapest plan for a reliability, unchecked for sags, or why there is none."""
    deadline = Deadline.after(time_limit_s)
    max_loss = 1 - _checks.number("reliability", reliability, minimum=0, maximum=1)
    result = exact.least_cost(problem, RELIABILITY, max_loss, deadline)
    if result.choice is None:
        return NoPlan.OUT_OF_TIME if result.bound < np.inf else NoPlan.INFEASIBLE

    cost = problem.offered.cost_of(result.choice)
    return score_plan(
        problem,
        result.choice,
        RELIABILITY,
        fresh,
        method=_METHOD_NAMES["exact"],
        optimised_cost=cost,
        bound=cost if is_proven(cost, result.bound) else result.bound,
        nodes=result.nodes,
    )


def cheapest_or_nearest(
    problem: Problem,
    reliability: float,
    *,
    time_limit_s: float | None,
    rng: int,
    n_jobs: int | None,
) -> tuple[Plan, bool]:
    """Return the plan of `minimize_cost` or, where that finds none, the plan that comes nearest.

    That is the cheapest of the most reliable plans, or the maximum treatment if none ever complies.
    The second value is whether it is proven that no plan reaches the reliability.
    """
    fresh = OutOfSample.of(_FRESH_SCENARIOS, rng, n_jobs)
    outcome = cheapest_plan(problem, reliability, time_limit_s, fresh)
    if isinstance(outcome, Plan):
        return _checked_for_sags(outcome), False

    any_budget = problem.offered.max_cost
    best = _best_plan(
        problem, RELIABILITY, any_budget, "exact", time_limit_s, OutOfSample.skipped()
    )
    if is_as_reliable_as(best, reliability):
        # The first search ran out of time, so nothing is known of how cheap a plan could be.
        plan = score_plan(
            problem, best.choice, RELIABILITY, fresh, method=best.method, optimised_cost=best.cost
        )
        return _checked_for_sags(plan), False

    choice = problem.offered.maximum_treatment
    if best.reliability > 0 and best.reliability >= _reliability_of(problem, choice):
        choice = best.choice
    plan = score_plan(
        problem, choice, RELIABILITY, fresh, method=best.method, bound=best.bound, nodes=best.nodes
    )
    is_infeasible = outcome is NoPlan.INFEASIBLE or best.bound < reliability - _SAME_RELIABILITY
    return _checked_for_sags(plan), is_infeasible


def is_as_reliable_as(plan: Plan, reliability: float) -> bool:
    """Return whether a plan reaches a reliability on its problem's scenarios."""
    return plan.reliability >= reliability - _SAME_RELIABILITY


def any_optimal_plan(
    problem: Problem, objective: Objective, budget: float, time_limit_s: float | None
) -> Plan:
    """Return one of the best plans, with no fresh score, for a caller that needs only its value."""
    no_fresh = OutOfSample.skipped()
    return _best_plan(
        problem, objective, budget, "exact", time_limit_s, no_fresh, break_ties_by_cost=False
    )


def _best_plan(
    problem: Problem,
    objective: Objective,
    budget: float,
    method: str | BranchAndBound,
    time_limit_s: float | None,
    fresh: OutOfSample,
    *,
    break_ties_by_cost: bool = True,
) -> Plan:
    """Minimise the objective's loss within a budget, by the user's method, and score the plan."""
    deadline = Deadline.after(time_limit_s)
    if isinstance(method, BranchAndBound):
        name = "sbb"
        settings = method
    else:
        name = _checks.choice("method", method, _METHOD_NAMES)
        settings = BranchAndBound()

    spendable = problem.offered.spendable(budget)
    scaled = objective.unitless()
    trace = None
    if name == "exact":
        result = exact.least_loss(
            problem, scaled, spendable, deadline, break_ties_by_cost=break_ties_by_cost
        )
    elif name == "milp":
        from wqlab.allocation._search import milp  # Pyomo is slow to import

        result = milp.search(problem, scaled, spendable, deadline)
    else:
        (stream,) = fresh.rng.spawn(1)
        result, iterations = sbb.search(problem, scaled, spendable, settings, stream, deadline)
        trace = _trace_table(problem, objective, iterations)

    assert result.choice is not None
    assert problem.offered.cost_of(result.choice) <= with_rounding(spendable, len(problem.sources))

    loss = objective.mean_loss(problem, result.choice)
    loss_bound = result.bound * objective.unit
    if is_proven(loss, loss_bound):
        loss_bound = loss

    return score_plan(
        problem,
        result.choice,
        objective,
        fresh,
        method=_METHOD_NAMES[name],
        bound=1 - loss_bound if objective.is_reliability else loss_bound,
        nodes=result.nodes,
        trace=trace,
        budget=budget,
    )


def _checked_for_sags(plan: Plan) -> Plan:
    (checked,) = with_sag_warnings([plan])
    return checked


def _reliability_of(problem: Problem, choice: np.ndarray) -> float:
    return float((compliance_margins(problem, choice) >= 0).mean())


def _why_infeasible(problem: Problem, reliability: float, time_limit_s: float | None) -> Text:
    """Return a message with the highest reliability, and the standard that is furthest missed."""
    best = any_optimal_plan(problem, RELIABILITY, problem.offered.max_cost, time_limit_s)
    verdict = Text(
        f"No plan reaches a reliability of {reliability:g}. "
        f"Reliabilities from 0 to {best.reliability:.4g} can be reached."
    )
    binding = binding_standards(problem, reliability)
    if not binding:
        return verdict

    worst = binding[0]
    if worst.substance == "ammonia":
        template = " The ammonia standard binds, and ammonia is highest at {place}."
    elif worst.is_local:
        template = (
            " A reach's local standard_mg_l is {standard:g}, and oxygen is lowest at {place}."
        )
    else:
        template = " standard_mg_l is {standard:g}, and oxygen is lowest at {place}."
    cause = sentence(template, standard=worst.standard_mg_l, place=worst.point or worst.place)
    return verdict + cause


def _trace_table(
    problem: Problem, objective: Objective, iterations: list[sbb.Iteration]
) -> pd.DataFrame:
    """Return `Plan.trace`, with bounds on the reliability or the vulnerability, and with names."""
    rows = []
    for iteration in iterations:
        lower = objective.unit * iteration.optimistic_loss
        upper = objective.unit * iteration.feasible_loss
        row: dict[str, object] = {
            "lower": 1 - upper if objective.is_reliability else lower,
            "upper": 1 - lower if objective.is_reliability else upper,
            "subsets": iteration.subset_count,
            "deleted": iteration.deleted_count,
            "branched_on": None,
            "singleton": None,
        }
        if iteration.branched_on is not None:
            row["branched_on"] = problem.sources[iteration.branched_on]
        if iteration.singleton is not None:
            of_first_pollutant = problem.offered.levels_of(iteration.singleton)[0]
            row["singleton"] = tuple(of_first_pollutant.tolist())
        rows.append(row)
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="iteration"))
