"""The same optimum as a mixed-integer linear programme (MILP): slower, but easy to change.

This is the usual big-M form of a sampled chance constraint:

    minimise     Σ weight[h] missed[s, h]
    subject to   Σ_t x[i, t] = 1
                 level[p, i] = Σ_t levels[p, i, t] x[i, t]
                 Σ cost[i, t] x[i, t] ≤ budget
                 Σ impact[s, j, p, i] level[p, i] + M missed[s, h] ≥ required[s, j] + threshold[h]

    x[i, t]        1 if source i uses technology t
    missed[s, h]   1 if scenario s may miss threshold h, which switches its rows off
    M              for each row, the most by which any plan can fall short of it

Every row is divided by its range, so that no unit matters.
"""

import numpy as np
import pyomo.environ as pyo

from wqlab._core._errors import InputError
from wqlab.allocation._model.basin_problems import at_critical_points, with_points_of
from wqlab.allocation._model.objective import Objective, SearchResult
from wqlab.allocation._model.problem import Problem
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.highs import solve
from wqlab.optimizers.tolerance import PROVEN_GAP, unitless

MAX_TERMS = 20_000_000
_EASING = 1e-7  # each row is eased by this share, so that HiGHS's rounding cuts off no plan


def build_model(problem: Problem, objective: Objective, budget: float) -> pyo.ConcreteModel:
    """Return the MILP. Its list `ruled_out` is empty, and takes cuts against single plans."""
    offered = problem.offered
    sources = range(len(problem.sources))
    pollutants = range(len(offered.levels))

    # Costs count from the cheapest plan, as shares of what the budget leaves beyond that.
    extra_costs = offered.extra_costs
    budget_left = budget - offered.min_cost
    affordable = [np.flatnonzero(row <= budget_left).tolist() for row in extra_costs]
    cost_shares = unitless(np.minimum(extra_costs, budget_left), budget_left)

    # Each source's levels are scaled to run from 0 to 1.
    lowest = offered.levels.min(axis=2)
    span = np.ptp(offered.levels, axis=2)
    levels = (offered.levels - lowest[:, :, None]) / np.where(span, span, 1)[:, :, None]

    model = pyo.ConcreteModel()
    model.x = pyo.Var([(i, t) for i in sources for t in affordable[i]], domain=pyo.Binary)
    scenarios = range(len(problem.required))
    model.missed = pyo.Var(scenarios, range(len(objective.weights)), domain=pyo.Binary)
    model.level = pyo.Var(pollutants, sources)

    model.one_technology = pyo.ConstraintList()
    for i in sources:
        model.one_technology.add(sum(model.x[i, t] for t in affordable[i]) == 1)

    model.level_of_technology = pyo.ConstraintList()
    for p, i in model.level:
        chosen_level = sum(levels[p, i, t] * model.x[i, t] for t in affordable[i])
        model.level_of_technology.add(model.level[p, i] == chosen_level)

    share_spent = sum(cost_shares[i, t] * model.x[i, t] for i, t in model.x)
    model.budget = pyo.Constraint(expr=share_spent <= 1 + _EASING)

    _add_standards(model, problem, objective, lowest, span)
    model.ruled_out = pyo.ConstraintList()

    loss = sum(objective.weights[h] * model.missed[s, h] for s, h in model.missed)
    model.loss = pyo.Objective(expr=loss)
    return model


def _add_standards(
    model: pyo.ConcreteModel,
    problem: Problem,
    objective: Objective,
    lowest: np.ndarray,
    span: np.ndarray,
) -> None:
    """Add the big-M rows. `lowest` and `span` [pollutant, source] scale the levels."""
    response = problem.response
    impact = (response.impact * span).reshape(*problem.required.shape, -1)
    required = response.eased_required - np.einsum("sjpi,pi->sj", response.impact, lowest)
    min_gain = np.minimum(impact, 0).sum(axis=2)
    max_gain = np.maximum(impact, 0).sum(axis=2)
    levels = list(model.level.values())

    model.standards = pyo.ConstraintList()
    for h, threshold in enumerate(objective.thresholds):
        can_be_missed = min_gain < required + threshold
        for s, j in np.argwhere(can_be_missed).tolist():
            needed = required[s, j] + threshold
            shortfall = needed - min_gain[s, j]
            row_range = max(needed, max_gain[s, j]) - min_gain[s, j]
            *coefficients, rhs, big_m = unitless([*impact[s, j], needed, shortfall], row_range)

            terms = zip(coefficients, levels, strict=True)
            gain = sum(coefficient * level for coefficient, level in terms if coefficient)
            model.standards.add(gain + big_m * model.missed[s, h] >= rhs - _EASING)


def search(
    problem: Problem, objective: Objective, budget: float, deadline: Deadline
) -> SearchResult:
    """Solve the MILP, and score the plan that HiGHS gives on the problem itself.

    If the plan is worse than HiGHS took it to be, it is ruled out, and the MILP is solved again.
    """
    if problem.response.impact.size * len(objective.weights) > MAX_TERMS:
        raise InputError(f"The MILP would have over {MAX_TERMS:,} terms. Use method='exact'.")

    scenario_count = len(problem.required)
    best = problem.offered.cheapest
    best_loss = objective.mean_loss(problem, best)
    bound = 0.0
    tried: list[np.ndarray] = []

    while bound < best_loss * (1 - PROVEN_GAP) and not deadline.passed:
        model = build_model(problem, objective, budget)
        for plan in tried:
            in_common = sum(model.x[i, t] for i, t in enumerate(plan.tolist()))
            model.ruled_out.add(in_common <= len(plan) - 1)

        # HiGHS's presolve cuts off plans when costs are nearly equal.
        outcome = solve(model, deadline, presolve=False)
        if outcome.objective is None:
            has_tried_every_plan = outcome.finished and tried
            return SearchResult(best, best_loss if has_tried_every_plan else bound)

        choice = np.array([t for i, t in model.x if model.x[i, t].value > 0.5])
        loss = objective.mean_loss(problem, choice)
        if problem.offered.cost_of(choice) <= budget and loss < best_loss:
            best = choice
            best_loss = loss
        bound = max(bound, (outcome.bound or 0) / scenario_count)
        tried.append(choice)

        # The plan may have failed between the points, so its critical points join them.
        if problem.response.holds_everywhere:
            new_points = at_critical_points(problem, choice, np.arange(scenario_count))
            problem = with_points_of(problem, new_points)
    return SearchResult(best, min(bound, best_loss))
