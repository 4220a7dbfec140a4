"""The same optimum as a mixed-integer programme: slower, but easy to read and to change.

x[i, t]       1 if source i uses technology t
missed[s, h]  1 if scenario s may miss boundary h, which switches that scenario's constraints off
"""

import numpy as np
import pyomo.environ as pyo

from wqlab._core._errors import InputError
from wqlab.allocation._model.objective import Objective, SearchResult
from wqlab.allocation._model.problem import Problem, at_worst, with_points_of
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.highs import solve
from wqlab.optimizers.tolerance import PROVEN_GAP, unitless

MAX_TERMS = 20_000_000
_GIVE = 1e-7  # each constraint is eased by this share, so that HiGHS's rounding cuts off no plan


def model(problem: Problem, goal: Objective, budget: float) -> pyo.ConcreteModel:
    """Each row is divided by its own range, so that no unit matters."""
    sources, pollutants = range(len(problem.sources)), range(len(problem.offered.levels))
    extra = problem.offered.costs - problem.offered.costs.min(axis=1, keepdims=True)
    money = budget - problem.cost_range[0]
    offered = [np.flatnonzero(row <= money).tolist() for row in extra]
    shares = unitless(np.minimum(extra, money), money)
    # Levels run from 0 to 1, and the least that any plan gives at each point makes each big-M as small as it can be.
    lowest, span = problem.offered.levels.min(axis=2), np.ptp(problem.offered.levels, axis=2)
    levels = (problem.offered.levels - lowest[:, :, None]) / np.where(span, span, 1)[:, :, None]
    impact = (problem.response.effect * span).reshape(*problem.required.shape, -1)
    required = problem.response.eased_required - np.einsum(
        "sjpi,pi->sj", problem.response.effect, lowest
    )
    least, most = np.minimum(impact, 0).sum(axis=2), np.maximum(impact, 0).sum(axis=2)

    m = pyo.ConcreteModel()
    m.x = pyo.Var([(i, t) for i in sources for t in offered[i]], domain=pyo.Binary)
    m.missed = pyo.Var(range(len(least)), range(len(goal.weights)), domain=pyo.Binary)
    m.level = pyo.Var(pollutants, sources)
    m.one_technology = pyo.Constraint(
        sources, rule=lambda m, i: sum(m.x[i, t] for t in offered[i]) == 1
    )
    m.its_level = pyo.Constraint(
        pollutants,
        sources,
        rule=lambda m, p, i: m.level[p, i] == sum(levels[p, i, t] * m.x[i, t] for t in offered[i]),
    )
    m.budget = pyo.Constraint(expr=sum(shares[i, t] * m.x[i, t] for i, t in m.x) <= 1 + _GIVE)
    m.standards = pyo.ConstraintList()
    for h, boundary in enumerate(goal.boundaries):
        for s, j in np.argwhere(least < required + boundary).tolist():
            needed = required[s, j] + boundary
            row = unitless(
                [*impact[s, j], needed, needed - least[s, j]], max(needed, most[s, j]) - least[s, j]
            )
            gained = sum(row[c] * m.level[key] for c, key in enumerate(m.level) if row[c])
            m.standards.add(gained + row[-1] * m.missed[s, h] >= row[-2] - _GIVE)
    m.tried = pyo.ConstraintList()
    m.loss = pyo.Objective(expr=sum(goal.weights[h] * m.missed[s, h] for s, h in m.missed))
    return m


def search(problem: Problem, goal: Objective, budget: float, deadline: Deadline) -> SearchResult:
    """Each plan that HiGHS offers is scored exactly. If it is not what HiGHS took it for, it is ruled out."""
    if problem.response.effect.size * len(goal.weights) > MAX_TERMS:
        raise InputError(f"The MILP would have over {MAX_TERMS:,} terms. Use method='exact'.")
    best = problem.offered.costs.argmin(axis=1)
    loss, bound = goal.losses(problem, best).mean(), 0.0
    tried: list[np.ndarray] = []
    while bound < loss * (1 - PROVEN_GAP) and not deadline.passed:
        m = model(problem, goal, budget)
        for plan in tried:
            m.tried.add(sum(m.x[i, t] for i, t in enumerate(plan.tolist())) <= len(plan) - 1)
        outcome = solve(
            m, deadline, presolve=False
        )  # which cuts off plans when costs are nearly equal
        if outcome.objective is None:
            return SearchResult(best, loss if outcome.finished and tried else bound)
        choice = np.array([t for i, t in m.x if m.x[i, t].value > 0.5])
        if (
            problem.offered.cost_of(choice) <= budget
            and (own := goal.losses(problem, choice).mean()) < loss
        ):
            best, loss = choice, own
        bound = max(bound, (outcome.bound or 0) / len(problem.required))
        tried.append(choice)
        if (
            problem.response.is_everywhere
        ):  # it may have sagged between the points, so its worst places join them
            problem = with_points_of(
                problem, at_worst(problem, choice, np.arange(len(problem.required)))
            )
    return SearchResult(best, min(bound, loss))
