"""The three questions: most reliable, least vulnerable, and cheapest."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._errors import InputError
from wqlab._core._result import carries_warnings
from wqlab._core._text import Text, sentence
from wqlab.allocation._model.binding import binding_standards
from wqlab.allocation._model.objective import RELIABILITY, Objective, vulnerability
from wqlab.allocation._model.problem import Problem, choice_of, judged_margins
from wqlab.allocation._results.plan import Plan
from wqlab.allocation._results.sags import with_sag_warnings
from wqlab.allocation._search import exact, sbb
from wqlab.allocation._search.sbb import BranchAndBound
from wqlab.allocation._search.scoring import Fresh, scored
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.tolerance import is_proven, with_rounding

_FRESH_SCENARIOS = 5000  # as the public searches have by default
_SAME_RELIABILITY = 1e-7  # no less than the searches forgive
_METHODS = {"exact": "exact search", "milp": "MILP", "sbb": "stochastic branch and bound"}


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
    """The plan within the budget that complies in the most scenarios (Eq. 5.1).

    `method="exact"` and `"milp"` prove the optimum for the problem's scenarios, or give a bound at `time_limit_s`.
    Of plans that tie, `"exact"` returns the cheapest, or one within 0.1 % of its cost if the proof is slow.
    `"sbb"`, or a `BranchAndBound`, is the paper's method. A basin's plan is then scored on `fresh_scenarios`,
    which `n_jobs` workers share. The search itself runs on one core.

    >>> problem = Problem.from_arrays(
    ...     impact=[[[2, 1]], [[1, 1]]], required=[[1.5], [1.5]], levels=[0, 0.5, 1], costs=[[0, 1, 3], [0, 1, 4]]
    ... )
    >>> [maximize_reliability(problem, budget).reliability for budget in (1, 2, 4)]
    [0.0, 0.5, 1.0]
    """
    fresh = Fresh.of(fresh_scenarios, rng, n_jobs)
    return _checked(best_plan(problem, RELIABILITY, budget, method, time_limit_s, fresh))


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
    """The plan within the budget with the least mean severity (Eq. 5.4). Other options are as for reliability.

    A scenario has `severities[h]` when its worst point misses the standard by more than `shortfalls[h]`, and by no
    more than the next. Shortfalls are in the unit of `required`, which is mg/L for a basin.
    """
    goal, fresh = vulnerability(shortfalls, severities), Fresh.of(fresh_scenarios, rng, n_jobs)
    return _checked(best_plan(problem, goal, budget, method, time_limit_s, fresh))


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
    """The cheapest plan that complies in at least this share of the problem's scenarios."""
    outcome = cheapest_plan(
        problem, reliability, time_limit_s, Fresh.of(fresh_scenarios, rng, n_jobs)
    )
    if outcome is NoPlan.OUT_OF_TIME:
        raise InputError(
            f"No plan with a reliability of {reliability:g} was found in time. Raise time_limit_s."
        )
    if outcome is NoPlan.INFEASIBLE:
        raise InputError(_why_infeasible(problem, reliability, time_limit_s))
    return _checked(outcome)


@carries_warnings
def evaluate(
    problem: Problem,
    levels: Any,
    *,
    fresh_scenarios: int = 5000,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Plan:
    """Score any plan: one level for all sources, one for each in order, or a mapping by name."""
    fresh = Fresh.of(fresh_scenarios, rng, n_jobs)
    return _checked(scored(problem, choice_of(problem, levels), RELIABILITY, fresh))


def _checked(plan: Plan) -> Plan:
    return with_sag_warnings([plan])[0]


def cheapest_plan(
    problem: Problem, reliability: float, time_limit_s: float | None, fresh: Fresh
) -> Plan | NoPlan:
    """Return the cheapest plan for a reliability, not yet checked for sags, or why there is none."""
    deadline = Deadline.after(time_limit_s)
    allowed_loss = 1 - _checks.number("reliability", reliability, minimum=0, maximum=1)
    result = exact.least_cost(problem, RELIABILITY, allowed_loss, deadline)
    if result.choice is None:
        return NoPlan.OUT_OF_TIME if result.bound < np.inf else NoPlan.INFEASIBLE

    cost = problem.offered.cost_of(result.choice)
    bound = cost if is_proven(cost, result.bound) else result.bound
    search = {"method": _METHODS["exact"], "objective": cost, "bound": bound, "nodes": result.nodes}
    return scored(problem, result.choice, RELIABILITY, fresh, **search)


def cheapest_or_nearest(
    problem: Problem,
    reliability: float,
    *,
    time_limit_s: float | None,
    rng: int,
    n_jobs: int | None,
) -> tuple[Plan, bool]:
    """Return the plan of `minimize_cost`, or where that finds none, the plan that comes nearest.

    That is the cheapest of the most reliable plans, or the most treatment if none ever complies.
    Second comes whether it is proven that no plan reaches the reliability.
    """
    outcome = cheapest_plan(
        problem, reliability, time_limit_s, Fresh.of(_FRESH_SCENARIOS, rng, n_jobs)
    )
    if isinstance(outcome, Plan):
        return _checked(outcome), False

    fresh = Fresh.of(_FRESH_SCENARIOS, rng, n_jobs)
    best = best_plan(
        problem, RELIABILITY, problem.cost_range[1], "exact", time_limit_s, Fresh.of(0, 0)
    )
    if is_as_reliable_as(best, reliability):
        # The first search ran out of time, so nothing is known of how cheap a plan could be.
        plan = scored(
            problem, best.choice, RELIABILITY, fresh, method=best.method, objective=best.cost
        )
        return _checked(plan), False

    most_treatment = problem.offered.most_treatment
    is_worth_showing = best.reliability > 0 and best.reliability >= _reliability_of(
        problem, most_treatment
    )
    choice = best.choice if is_worth_showing else most_treatment
    plan = scored(
        problem, choice, RELIABILITY, fresh, method=best.method, bound=best.bound, nodes=best.nodes
    )
    return _checked(
        plan
    ), outcome is NoPlan.INFEASIBLE or best.bound < reliability - _SAME_RELIABILITY


def is_as_reliable_as(plan: Plan, reliability: float) -> bool:
    """Return whether a plan reaches a reliability on its problem's scenarios."""
    return plan.reliability >= reliability - _SAME_RELIABILITY


def _reliability_of(problem: Problem, choice: np.ndarray) -> float:
    return float((judged_margins(problem, choice) >= 0).mean())


def _why_infeasible(problem: Problem, reliability: float, time_limit_s: float | None) -> Text:
    highest = optimum(problem, RELIABILITY, problem.cost_range[1], time_limit_s).reliability
    verdict = Text(
        f"No plan reaches a reliability of {reliability:g}. Plans reach from 0 to {highest:.4g} here."
    )
    binding = binding_standards(problem, reliability)
    if not binding:
        return verdict

    worst = binding[0]
    if worst.substance == "ammonia":
        template = " Ammonia has a standard, and ammonia is highest at {place}."
    elif worst.is_local:
        template = " A reach's own standard_mg_l is {standard:g}, and oxygen is lowest at {place}."
    else:
        template = " standard_mg_l is {standard:g}, and oxygen is lowest at {place}."
    return verdict + sentence(
        template, standard=worst.standard_mg_l, place=worst.point or worst.place
    )


def optimum(problem: Problem, goal: Objective, budget: float, time_limit_s: float | None) -> Plan:
    """Any of the best plans, where only its value matters."""
    return best_plan(problem, goal, budget, "exact", time_limit_s, Fresh.of(0, 0), is_thrifty=False)


def best_plan(
    problem: Problem,
    goal: Objective,
    budget: float,
    method: str | BranchAndBound,
    time_limit_s: float | None,
    fresh: Fresh,
    *,
    is_thrifty: bool = True,
) -> Plan:
    deadline = Deadline.after(time_limit_s)
    name = (
        "sbb" if isinstance(method, BranchAndBound) else _checks.choice("method", method, _METHODS)
    )
    spendable, trace = problem.offered.spendable(budget), pd.DataFrame()
    if name == "exact":
        found = exact.least_loss(
            problem, goal.unitless(), spendable, deadline, is_thrifty=is_thrifty
        )
    elif name == "milp":
        from wqlab.allocation._search import milp  # Pyomo is slow to import

        found = milp.search(problem, goal.unitless(), spendable, deadline)
    else:
        settings = method if isinstance(method, BranchAndBound) else BranchAndBound()
        found, steps = sbb.search(
            problem, goal.unitless(), spendable, settings, fresh.rng.spawn(1)[0], deadline
        )
        trace = _trace_table(problem, goal, steps)
    assert found.choice is not None and problem.offered.cost_of(found.choice) <= with_rounding(
        spendable, len(problem.sources)
    )
    loss = float(goal.losses(problem, found.choice).mean())
    least_loss = loss if is_proven(loss, found.bound * goal.unit) else found.bound * goal.unit
    bound = 1 - least_loss if goal.is_reliability else least_loss
    search = {
        "bound": bound,
        "method": _METHODS[name],
        "nodes": found.nodes,
        "trace": trace,
        "budget": budget,
    }
    return scored(problem, found.choice, goal, fresh, **search)


def _trace_table(problem: Problem, goal: Objective, steps: list[sbb.Step]) -> pd.DataFrame:
    every = np.arange(len(problem.sources))
    optimistic, feasible = (
        goal.unit * np.array([(step.optimistic, step.feasible) for step in steps]).T
    )
    lower, upper = (1 - feasible, 1 - optimistic) if goal.is_reliability else (optimistic, feasible)
    columns = {
        "lower": lower,
        "upper": upper,
        "subsets": [step.subsets for step in steps],
        "deleted": [step.deleted for step in steps],
        "branched_on": [
            None if step.branched_on is None else problem.sources[step.branched_on]
            for step in steps
        ],
        "singleton": [
            None
            if s.singleton is None
            else tuple(problem.offered.levels[0, every, s.singleton].tolist())
            for s in steps
        ],
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(steps) + 1, name="iteration"))
