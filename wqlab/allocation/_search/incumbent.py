"""The incumbent of branch and bound: the best plan so far, and the cutoffs that it sets."""

import math

import numpy as np

from wqlab.allocation._model.basin_problems import at_critical_points
from wqlab.allocation._model.objective import Objective
from wqlab.allocation._model.problem import Problem
from wqlab.allocation._search.relaxation import Relaxation
from wqlab.optimizers.mixture_lp import FEASIBILITY_TOLERANCE
from wqlab.optimizers.tolerance import SEARCH_GAP

_COST_ROUNDING = 1e-11  # of a cost, in the linear programmes
_LOSS_TIE = 1e-7  # of the smallest weight: losses that differ by less are equal
_FEW_PLANS = 1e4  # so few that even those which cost the same as the incumbent can be tried
_COEFFICIENTS_PER_WORK = 2000  # in scoring a plan; see `exact.py` for the unit of work


class Incumbent:
    """The best plan so far, which several searches share.

    The loss is minimised within the budget or, if there is a `max_loss`, the cost is minimised.

    Attributes
    ----------
    relaxation : Relaxation
        It gains rows as plans are offered, if the standard holds everywhere.
    choice : ndarray or None
        The plan, once there is one.
    value : float
        Its cost, or else its loss summed over the scenarios. It is inf until there is a plan.
    cost_cutoff : float
        The most that a better plan may cost beyond the cheapest, in the relaxation's cost unit.
    loss_cutoff : float
        The most that a better plan may lose, summed over the scenarios.
    """

    def __init__(
        self, problem: Problem, objective: Objective, budget: float, max_loss: float | None = None
    ) -> None:
        self.problem = problem
        self.objective = objective
        self.budget = budget
        self.minimizes_cost = max_loss is not None
        self.min_cost = problem.offered.min_cost
        self.relaxation = Relaxation.of(problem, objective, budget)

        self.choice: np.ndarray | None = None
        self.value = math.inf
        self.cost_cutoff = self._in_cost_units(budget) * (1 + _COST_ROUNDING)
        self.loss_cutoff = math.inf
        if max_loss is not None:
            self.loss_cutoff = max_loss * len(problem.required) + _LOSS_TIE

        # The share of the cost that a plan must save, to be worth looking for.
        has_many_plans = problem.offered.plan_count > _FEW_PLANS
        self._min_saving = SEARCH_GAP if has_many_plans else -_COST_ROUNDING

    @property
    def row_count(self) -> int:
        """How many rows the relaxation has now."""
        return len(self.relaxation.constraint_of_row)

    @property
    def work_per_offer(self) -> float:
        """The work of scoring one plan."""
        return self.problem.response.impact.size / _COEFFICIENTS_PER_WORK

    def offer(self, choice: np.ndarray) -> None:
        """Score a plan on the problem itself, and keep it if it is the best so far."""
        cost = self.problem.offered.cost_of(choice)
        if cost > self.budget or (self.minimizes_cost and cost >= self.value):
            return

        is_missed = self.objective.is_missed(self.problem, choice)
        if self.problem.response.holds_everywhere:
            self._add_rows_for_unseen_misses(choice, is_missed)

        loss = float(self.objective.weights @ is_missed.sum(axis=1))
        if loss > self.loss_cutoff:
            return

        self.choice = choice
        if not self.minimizes_cost:
            self.value = loss
            self.loss_cutoff = loss - _LOSS_TIE
        elif cost > self.min_cost:
            self.value = cost
            self.cost_cutoff = self._in_cost_units(cost * (1 - self._min_saving))
        else:
            self.value = cost
            self.cost_cutoff = -1  # nothing can be cheaper

    def _in_cost_units(self, cost: float) -> float:
        """Return a plan's cost as the relaxation counts it."""
        return (cost - self.min_cost) / self.relaxation.cost_unit

    def _add_rows_for_unseen_misses(self, choice: np.ndarray, is_missed: np.ndarray) -> None:
        """Generate constraints: add a row where the plan fails between the relaxation's points."""
        violations = self.relaxation.violations(choice).reshape(is_missed.shape)
        seems_met = violations < -2 * FEASIBILITY_TOLERANCE  # any nearer, the row is there already
        unseen = np.flatnonzero((is_missed & seems_met).any(axis=0))
        if len(unseen):
            new_points = at_critical_points(self.problem, choice, unseen)
            self.relaxation = self.relaxation.with_rows(new_points, self.objective, unseen)
