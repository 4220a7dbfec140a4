"""The three questions: most reliable, least vulnerable, and cheapest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wqlab._base import _checks
from wqlab._base._checks import Seed
from wqlab._base._errors import InputError
from wqlab.allocation._goal import RELIABILITY, Goal, vulnerability
from wqlab.allocation._plan import Plan, scored
from wqlab.allocation._problem import Problem
from wqlab.allocation._search import exact, sbb
from wqlab.allocation._search.sbb import BranchAndBound
from wqlab.allocation._warnings import warn_of_sags
from wqlab.optimizers.highs import Deadline
from wqlab.optimizers.tolerance import is_proven, with_rounding

_METHODS = {"exact": "exact search", "milp": "MILP", "sbb": "stochastic branch and bound"}


def maximize_reliability(
    problem: Problem,
    budget: float,
    *,
    method: str | BranchAndBound = "exact",
    time_limit_s: float | None = 60,
    fresh_scenarios: int = 5000,
    rng: Seed = None,
) -> Plan:
    """The plan within the budget that complies in the most scenarios (Eq. 5.1).

    `method="exact"` and `"milp"` prove the optimum for the problem's scenarios, or give a bound at `time_limit_s`.
    Of plans that tie, `"exact"` returns the cheapest, or one within 0.1 % of its cost if the proof is slow.
    `"sbb"`, or a `BranchAndBound`, is the paper's method. A basin's plan is then scored on `fresh_scenarios`.

    >>> problem = Problem.from_arrays(
    ...     impact=[[[2, 1]], [[1, 1]]], required=[[1.5], [1.5]], levels=[0, 0.5, 1], costs=[[0, 1, 3], [0, 1, 4]]
    ... )
    >>> [maximize_reliability(problem, budget).reliability for budget in (1, 2, 4)]
    [0.0, 0.5, 1.0]
    """
    return _checked(best_plan(problem, RELIABILITY, budget, method, time_limit_s, fresh_scenarios, rng))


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
) -> Plan:
    """The plan within the budget with the least mean severity (Eq. 5.4). Other options are as for reliability.

    A scenario has `severities[h]` when its worst point misses the standard by more than `shortfalls[h]`, and by no
    more than the next. Shortfalls are in the unit of `required`, which is mg/L for a basin.
    """
    goal = vulnerability(shortfalls, severities)
    return _checked(best_plan(problem, goal, budget, method, time_limit_s, fresh_scenarios, rng))


def minimize_cost(
    problem: Problem,
    reliability: float,
    *,
    time_limit_s: float | None = 60,
    fresh_scenarios: int = 5000,
    rng: Seed = None,
) -> Plan:
    """The cheapest plan that complies in at least this share of the problem's scenarios."""
    return _checked(cheapest_plan(problem, reliability, time_limit_s, fresh_scenarios, rng))


def cheapest_plan(
    problem: Problem, reliability: float, time_limit_s: float | None, fresh_scenarios: int, rng: Seed
) -> Plan:
    deadline = Deadline.after(time_limit_s)
    fresh = _checks.fresh_count("fresh_scenarios", fresh_scenarios)
    random = _checks.generator(rng)
    allowed_loss = 1 - _checks.number("reliability", reliability, least=0, most=1)
    found = exact.least_cost(problem, RELIABILITY, allowed_loss, deadline)
    if found.choice is None and found.bound < np.inf:
        raise InputError(f"No plan with a reliability of {reliability:g} was found in time. Raise time_limit_s.")
    if found.choice is None:
        most = problem.cost_range[1]
        best = best_plan(problem, RELIABILITY, most, "exact", time_limit_s, 0, random, is_thrifty=False)
        raise _out_of_reach(reliability, best)
    cost = problem.cost_of(found.choice)
    search = {"objective": cost, "bound": cost if is_proven(cost, found.bound) else found.bound, "nodes": found.nodes}
    return scored(problem, found.choice, RELIABILITY, fresh, random, method=_METHODS["exact"], **search)


def _out_of_reach(reliability: float, best: Plan) -> InputError:
    problem = best.problem
    text = f"No plan reaches a reliability of {reliability:g}. Plans reach from 0 to {best.reliability:.4g} here."
    if problem.drawn and problem.standard:
        network, highest = problem.drawn.network, problem.offered_levels.max(axis=2)
        limits = problem.standard.limits(network)
        if problem.is_everywhere:
            margins, places = problem.drawn.worst(highest, limits)
            stretch, fraction, is_ammonia = (
                part[np.argsort(margins)[int((1 - reliability) * (len(margins) - 1))]] for part in places
            )
            where = network.places(stretch, fraction)[0]
        else:
            places = problem.standard.points(network)
            k = problem.drawn.margins_at(highest, places, limits).mean(axis=0).argmin()
            where = problem.drawn.basin.points.point[network.points == places.stretch[k]].iloc[0]
            is_ammonia = places.is_ammonia[k]
        what = "ammonia is highest" if is_ammonia else "oxygen is lowest"
        asked = f"standard_mg_l is {problem.standard_mg_l:g}"
        text += f" {'Ammonia has a standard' if is_ammonia else asked}, and {what} at {where}."
    return InputError(text)


def evaluate(problem: Problem, levels: Any, *, fresh_scenarios: int = 5000, rng: Seed = None) -> Plan:
    """Score any plan: one level for all sources, one for each in order, or a mapping by name."""
    fresh = _checks.fresh_count("fresh_scenarios", fresh_scenarios)
    return _checked(scored(problem, problem.choice_of(levels), RELIABILITY, fresh, _checks.generator(rng)))


def _checked(plan: Plan) -> Plan:
    warn_of_sags([plan])
    return plan


def best_plan(
    problem: Problem,
    goal: Goal,
    budget: float,
    method: str | BranchAndBound,
    time_limit_s: float | None,
    fresh_scenarios: int,
    rng: Seed,
    *,
    is_thrifty: bool = True,
) -> Plan:
    deadline = Deadline.after(time_limit_s)
    fresh = _checks.fresh_count("fresh_scenarios", fresh_scenarios)
    random = _checks.generator(rng)
    name = "sbb" if isinstance(method, BranchAndBound) else _checks.choice("method", method, _METHODS)
    spendable, trace = problem.spendable(budget), pd.DataFrame()
    own = goal.unitless()
    if name == "exact":
        found = exact.least_loss(problem, own, spendable, deadline, is_thrifty=is_thrifty)
    elif name == "milp":
        from wqlab.allocation._search import milp  # Pyomo is slow to import

        found = milp.search(problem, own, spendable, deadline)
    else:
        settings = method if isinstance(method, BranchAndBound) else BranchAndBound()
        found, steps = sbb.search(problem, own, spendable, settings, random.spawn(1)[0], deadline)
        trace = _trace_table(problem, goal, steps)
    assert found.choice is not None and problem.cost_of(found.choice) <= with_rounding(spendable, len(problem.sources))
    loss = float(goal.losses(problem, found.choice).mean())
    least_loss = loss if is_proven(loss, found.bound * goal.unit) else found.bound * goal.unit
    bound = 1 - least_loss if goal.is_reliability else least_loss
    return scored(
        problem,
        found.choice,
        goal,
        fresh,
        random,
        bound=bound,
        method=_METHODS[name],
        nodes=found.nodes,
        trace=trace,
        budget=budget,
    )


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
            None if s.singleton is None else tuple(problem.offered_levels[0, every, s.singleton].tolist())
            for s in steps
        ],
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(steps) + 1, name="iteration"))
