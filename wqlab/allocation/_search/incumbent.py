"""The best plan so far, and what a better one would have to do."""

import math

import numpy as np

from wqlab.allocation._model.objective import Objective
from wqlab.allocation._model.problem import Problem, at_worst
from wqlab.allocation._search.relaxation import Relaxation
from wqlab.optimizers.mixture_lp import FEASIBILITY_TOLERANCE
from wqlab.optimizers.tolerance import SEARCH_GAP

_ROUNDING = 1e-11  # of a cost, in the programmes
_TIE = 1e-7  # of the smallest stake
_FEW_PLANS = 1e4  # so few that even those which cost the same can be tried


class Incumbent:
    """Its `value` is the loss summed over the scenarios, or the cost if there is a `most_loss`.

    A better plan costs at most `money` in the relaxation's unit, and loses at most `spare`.
    """

    def __init__(
        self, problem: Problem, goal: Objective, budget: float, most_loss: float | None = None
    ) -> None:
        self.problem, self.goal, self.budget, self.is_by_cost = (
            problem,
            goal,
            budget,
            most_loss is not None,
        )
        self.relaxed = Relaxation.of(problem, goal, budget)
        self.choice: np.ndarray | None = None
        self.value, self.least_cost = math.inf, problem.cost_range[0]
        self.money = (budget - self.least_cost) / self.relaxed.unit * (1 + _ROUNDING)
        self.spare = math.inf if most_loss is None else most_loss * len(problem.required) + _TIE
        self.gap = SEARCH_GAP if problem.offered.plan_count > _FEW_PLANS else -_ROUNDING

    @property
    def rows(self) -> int:
        return len(self.relaxed.owner)

    def offer(self, choice: np.ndarray) -> None:
        """The plan is scored on the problem itself. Where it sags between the relaxation's points, those gain a row."""
        cost = self.problem.offered.cost_of(choice)
        if cost > self.budget or (self.is_by_cost and cost >= self.value):
            return
        missed = self.goal.missed(self.problem, choice)
        if self.problem.response.is_everywhere:
            seems_met = (
                self.relaxed.lacking(choice).reshape(missed.shape) < -2 * FEASIBILITY_TOLERANCE
            )  # or the row is there
            unseen = np.flatnonzero((missed & seems_met).any(axis=0))
            if len(unseen):
                self.relaxed = self.relaxed.with_rows(
                    at_worst(self.problem, choice, unseen), self.goal, unseen
                )
        loss = float(self.goal.weights @ missed.sum(axis=1))
        if loss > self.spare:
            return
        self.choice, self.value = choice, cost if self.is_by_cost else loss
        if self.is_by_cost:
            self.money = (
                (cost * (1 - self.gap) - self.least_cost) / self.relaxed.unit
                if cost > self.least_cost
                else -1
            )
        else:
            self.spare = loss - _TIE
