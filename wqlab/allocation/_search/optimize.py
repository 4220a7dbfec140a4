"""The three questions: most reliable, least vulnerable, and cheapest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._checks import Seed
from wqlab._core._errors import InputError
from wqlab._core._result import carries_warnings
from wqlab.allocation._model.objective import RELIABILITY, Goal, vulnerability
from wqlab.allocation._model.problem import Problem, choice_of
from wqlab.allocation._results.plan import Plan
from wqlab.allocation._results.sags import with_sag_warnings
from wqlab.allocation._search import exact, sbb
from wqlab.allocation._search.sbb import BranchAndBound
from wqlab.allocation._search.scoring import Fresh, scored
from wqlab.optimizers.highs import Deadline
from wqlab.optimizers.tolerance import is_proven, with_rounding

_METHODS = {"exact": "exact search", "milp": "MILP", "sbb": "stochastic branch and bound"}


@carries_warnings
def maximize_reliability(
    problem: Problem,
    budget: float,
    *,
    method: str | BranchAndBound = "exact",
    time_limit_s: float | None = 60,
    fresh_scenarios: int = 5000,
    rng: Seed = None,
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
    rng: Seed = None,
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
    rng: Seed = None,
    n_jobs: int | None = None,
) -> Plan:
    """The cheapest plan that complies in at least this share of the problem's scenarios."""
    return _checked(cheapest_plan(problem, reliability, time_limit_s, Fresh.of(fresh_scenarios, rng, n_jobs)))


@carries_warnings
def evaluate(
    problem: Problem, levels: Any, *, fresh_scenarios: int = 5000, rng: Seed = None, n_jobs: int | None = None
) -> Plan:
    """Score any plan: one level for all sources, one for each in order, or a mapping by name."""
    fresh = Fresh.of(fresh_scenarios, rng, n_jobs)
    return _checked(scored(problem, choice_of(problem, levels), RELIABILITY, fresh))


def _checked(plan: Plan) -> Plan:
    return with_sag_warnings([plan])[0]


def cheapest_plan(problem: Problem, reliability: float, time_limit_s: float | None, fresh: Fresh) -> Plan:
    deadline = Deadline.after(time_limit_s)
    allowed_loss = 1 - _checks.number("reliability", reliability, least=0, most=1)
    found = exact.least_cost(problem, RELIABILITY, allowed_loss, deadline)
    if found.choice is None and found.bound < np.inf:
        raise InputError(f"No plan with a reliability of {reliability:g} was found in time. Raise time_limit_s.")
    if found.choice is None:
        best = optimum(problem, RELIABILITY, problem.cost_range[1], time_limit_s).reliability
        raise InputError(
            f"No plan reaches a reliability of {reliability:g}. Plans reach from 0 to {best:.4g} here."
            + _obstacle(problem, reliability)
        )
    cost = problem.offered.cost_of(found.choice)
    search = {"objective": cost, "bound": cost if is_proven(cost, found.bound) else found.bound, "nodes": found.nodes}
    return scored(problem, found.choice, RELIABILITY, fresh, method=_METHODS["exact"], **search)


def _obstacle(problem: Problem, reliability: float) -> str:
    """Where a basin fails even with the most treatment."""
    if not (problem.response.drawn and problem.response.standard):
        return ""
    network, highest = problem.response.drawn.network, problem.offered.levels.max(axis=2)
    limits = problem.response.standard.limits(network)
    if problem.response.is_everywhere:
        margins, places = problem.response.drawn.worst(highest, limits)
        scenario = np.argsort(margins)[int((1 - reliability) * (len(margins) - 1))]
        stretch, fraction, is_ammonia = (part[scenario] for part in places)
        where = network.places(stretch, fraction)[0]
    else:
        places = problem.response.standard.points(network)
        k = problem.response.drawn.margins_at(highest, places, limits).mean(axis=0).argmin()
        where = problem.response.drawn.basin.points.point[network.points == places.stretch[k]].iloc[0]
        is_ammonia = places.is_ammonia[k]
    if is_ammonia:
        return f" Ammonia has a standard, and ammonia is highest at {where}."
    return f" standard_mg_l is {problem.response.standard.oxygen_mg_l:g}, and oxygen is lowest at {where}."


def optimum(problem: Problem, goal: Goal, budget: float, time_limit_s: float | None) -> Plan:
    """Any of the best plans, where only its value matters."""
    return best_plan(problem, goal, budget, "exact", time_limit_s, Fresh.of(0, 0), is_thrifty=False)


def best_plan(
    problem: Problem,
    goal: Goal,
    budget: float,
    method: str | BranchAndBound,
    time_limit_s: float | None,
    fresh: Fresh,
    *,
    is_thrifty: bool = True,
) -> Plan:
    deadline = Deadline.after(time_limit_s)
    name = "sbb" if isinstance(method, BranchAndBound) else _checks.choice("method", method, _METHODS)
    spendable, trace = problem.offered.spendable(budget), pd.DataFrame()
    if name == "exact":
        found = exact.least_loss(problem, goal.unitless(), spendable, deadline, is_thrifty=is_thrifty)
    elif name == "milp":
        from wqlab.allocation._search import milp  # Pyomo is slow to import

        found = milp.search(problem, goal.unitless(), spendable, deadline)
    else:
        settings = method if isinstance(method, BranchAndBound) else BranchAndBound()
        found, steps = sbb.search(problem, goal.unitless(), spendable, settings, fresh.rng.spawn(1)[0], deadline)
        trace = _trace_table(problem, goal, steps)
    assert found.choice is not None and problem.offered.cost_of(found.choice) <= with_rounding(
        spendable, len(problem.sources)
    )
    loss = float(goal.losses(problem, found.choice).mean())
    least_loss = loss if is_proven(loss, found.bound * goal.unit) else found.bound * goal.unit
    bound = 1 - least_loss if goal.is_reliability else least_loss
    search = {"bound": bound, "method": _METHODS[name], "nodes": found.nodes, "trace": trace, "budget": budget}
    return scored(problem, found.choice, goal, fresh, **search)


def _trace_table(problem: Problem, goal: Goal, steps: list[sbb.Step]) -> pd.DataFrame:
    every = np.arange(len(problem.sources))
    optimistic, feasible = goal.unit * np.array([(step.optimistic, step.feasible) for step in steps]).T
    lower, upper = (1 - feasible, 1 - optimistic) if goal.is_reliability else (optimistic, feasible)
    columns = {
        "lower": lower,
        "upper": upper,
        "subsets": [step.subsets for step in steps],
        "deleted": [step.deleted for step in steps],
        "branched_on": [None if step.branched_on is None else problem.sources[step.branched_on] for step in steps],
        "singleton": [
            None if s.singleton is None else tuple(problem.offered.levels[0, every, s.singleton].tolist())
            for s in steps
        ],
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(steps) + 1, name="iteration"))
