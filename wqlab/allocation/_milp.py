"""The same optimum as a mixed-integer programme: slower, but easy to read and to change.

x[i, t]       1 if source i uses technology t
missed[s, h]  1 if scenario s may miss boundary h, which switches that scenario's constraints off
"""

import numpy as np
import pyomo.environ as pyo

from wqlab._errors import InputError
from wqlab.allocation._goal import Found, Goal
from wqlab.allocation._problem import Problem
from wqlab.optimizers.highs import Deadline, Solver

MAX_TERMS = 20_000_000


def model(problem: Problem, goal: Goal, budget: float) -> pyo.ConcreteModel:
    levels, costs = problem._levels, problem._costs
    sources, pollutants = range(len(costs)), range(len(levels))
    offered = [np.flatnonzero(np.isfinite(row)).tolist() for row in costs]
    # The least that any plan gives at each point, which makes each big-M as small as it can be.
    least = np.minimum(
        *(problem.impact * extreme(axis=2)[problem._pollutant] for extreme in (levels.min, levels.max))
    ).sum(axis=2)

    m = pyo.ConcreteModel()
    m.x = pyo.Var([(i, t) for i in sources for t in offered[i]], domain=pyo.Binary)
    m.missed = pyo.Var(range(len(least)), range(len(goal.weights)), domain=pyo.Binary)
    m.level = pyo.Var(pollutants, sources)
    m.one_technology = pyo.Constraint(sources, rule=lambda m, i: sum(m.x[i, t] for t in offered[i]) == 1)
    m.its_level = pyo.Constraint(
        pollutants, sources, rule=lambda m, p, i: m.level[p, i] == sum(levels[p, i, t] * m.x[i, t] for t in offered[i])
    )
    m.budget = pyo.Constraint(expr=sum(costs[i, t] * m.x[i, t] for i, t in m.x) <= budget)
    m.standards = pyo.ConstraintList()
    for h, boundary in enumerate(goal.boundaries):
        needed = problem.required + boundary
        for s, j in np.argwhere(least < needed).tolist():
            gained = sum(problem.impact[s, j, i] * m.level[int(problem._pollutant[j]), i] for i in sources)
            m.standards.add(gained + (needed[s, j] - least[s, j]) * m.missed[s, h] >= needed[s, j])
    m.loss = pyo.Objective(expr=sum(goal.weights[h] * m.missed[s, h] for s, h in m.missed))
    return m


def search(problem: Problem, goal: Goal, budget: float, deadline: Deadline) -> Found:
    if problem.impact.size * len(goal.weights) > MAX_TERMS:
        raise InputError(f"The MILP would have over {MAX_TERMS:,} terms. Use method='exact'.")
    m = model(problem, goal, budget)
    outcome = Solver(m, mip_feasibility_tolerance=1e-9).solve(deadline)
    choice = problem._costs.argmin(axis=1)
    if outcome.objective is not None:
        choice = np.array([t for i, t in m.x if m.x[i, t].value > 0.5])
    return Found(choice, max(0.0, outcome.bound or 0) / len(problem.required))
