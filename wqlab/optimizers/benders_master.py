"""The master LP of branch and cut, which stays loaded in HiGHS while cuts come and go.

With the symbols of `branch_and_cut.py`, and θ_g for the excess of Q_g over its floor, it is

    minimise    prices · s + Σ θ_g                               over the objective's groups
    subject to  Σ s ≤ max_items,  and the budget
                Σ θ_g ≤ limit − Σ floors[g]                      over each side constraint's groups
                θ_g + slopes[g] · s ≥ constants[g] − floors[g]   for each cut
                0 ≤ s ≤ 1,  θ ≥ 0

The rows are in that order. The columns are s, the objective's θ, and each side constraint's θ.

HiGHS has absolute tolerances, so each sum of θ is scaled to make its useful range `SOLVER_SIZE`.
That range is the avoidable cost for the objective, and the room above the floors for a side
constraint. A design that takes twice the range has lost anyway, so no coefficient exceeds that.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.highs import quiet_highs
from wqlab.optimizers.selection import Inequality, Selection
from wqlab.optimizers.tolerance import SOLVER_SIZE

_LIMIT_ROUNDING = 1e-9  # the relative margin on a side constraint
_MIN_RANGE = 1e-30  # keeps the unit of a side constraint with no room above zero
_MAX_SECONDS = 1e9  # stands for no time limit
_DECIMALS = 9  # of s, so that the solver's noise does not make it fractional
_MAX_IDLE_SOLVES = 20  # a cut that has not been binding for longer may be dropped (tuned)

# A cut counts as violated only beyond HiGHS's tolerance, which also grows with the row.
_ABSOLUTE_VIOLATION = 2e-7  # in the solver's unit
_RELATIVE_VIOLATION = 1e-11


class GroupCuts(NamedTuple):
    """One optimality cut for each group:  Q_g(s) ≥ constants[g] − slopes[g] · s."""

    constants: np.ndarray  # [group]
    slopes: np.ndarray  # [group, item]


class SideConstraint(NamedTuple):
    """The constraint  Σ_g Q_g(s) ≤ limit,  on other functions Q_g than the objective's."""

    cuts_at: Callable[[np.ndarray], GroupCuts]
    floors: np.ndarray  # [group], the lowest value of each Q_g
    limit: float

    @property
    def room(self) -> float:
        """How far the sum may rise above its floors. It serves as a unit, so it is never zero."""
        return max(self.limit - self.floors.sum(), _LIMIT_ROUNDING * abs(self.limit), _MIN_RANGE)


class RelaxedSolution(NamedTuple):
    """The optimum of the master LP."""

    avoidable_cost: float  # above the floors and the fixed items' prices. Infinite if infeasible.
    s: np.ndarray  # [item], from 0 to 1


class MasterLp:
    """The LP relaxation of the master problem, with the cuts that have been added so far."""

    def __init__(
        self,
        selection: Selection,
        floors: np.ndarray,
        avoidable_cost: float,
        side_constraints: Sequence[SideConstraint],
    ) -> None:
        self.side_constraints = side_constraints

        # Sum 0 is the objective, and the side constraints follow it.
        floors_by_sum = [floors, *(side.floors for side in side_constraints)]
        range_by_sum = np.array([avoidable_cost, *(side.room for side in side_constraints)])
        group_counts = [len(sum_floors) for sum_floors in floors_by_sum]
        sum_of_group = np.repeat(np.arange(len(group_counts)), group_counts)

        self.n_items = len(selection.prices)
        self.n_groups = len(sum_of_group)
        self.floors = np.concatenate(floors_by_sum)  # [group]
        self.cost_unit = avoidable_cost / SOLVER_SIZE
        self.theta_units = range_by_sum[sum_of_group] / SOLVER_SIZE  # [group]
        self.item_columns = np.arange(self.n_items, dtype=np.int32)

        self.highs = quiet_highs(presolve="off")
        prices = selection.objective_prices * selection.mask(selection.free)
        item_costs = np.minimum(prices, 2 * avoidable_cost) / self.cost_unit
        self._add_columns(np.append(item_costs, sum_of_group == 0))

        self._add_row(selection.cardinality_constraint)
        self._add_row(selection.budget_constraint)
        for side_number in range(1, len(group_counts)):
            self._add_side_constraint_row(np.flatnonzero(sum_of_group == side_number))

        # Every later row is a cut, and may be dropped once it has long been idle.
        self.first_cut_row = self.highs.getNumRow()
        self.idle_solves = np.zeros(0, dtype=int)  # [cut], solves since it was last binding
        self.column_values = np.zeros(self.n_items + self.n_groups)  # of the last solution

    def restrict(self, chosen: np.ndarray, undecided: np.ndarray) -> None:
        """Fix s at 1 where `chosen`, leave it free where `undecided`, and fix the rest at 0."""
        self.highs.changeColsBounds(self.n_items, self.item_columns, chosen, chosen + undecided)

    def solve(self, deadline: Deadline) -> RelaxedSolution | None:
        """Solve the LP. Return None if the deadline stops it, or if HiGHS fails."""
        highs = self.highs

        # A warm start can go astray numerically, so a failure gets a second try from scratch.
        for is_cold_start in (False, True):
            if deadline.passed:
                return None
            highs.setOptionValue(
                "time_limit", highs.getRunTime() + min(deadline.left, _MAX_SECONDS)
            )
            highs.run()

            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return self._read_solution()

            # Only a side constraint can make a node infeasible. Otherwise the status is an error.
            is_infeasible = status == highspy.HighsModelStatus.kInfeasible
            if is_infeasible and is_cold_start and self.side_constraints:
                return RelaxedSolution(np.inf, np.zeros(self.n_items))
            highs.clearSolver()
        return None

    def add_inequalities(self, inequalities: list[Inequality]) -> None:
        """Add cuts on s alone."""
        for inequality in inequalities:
            self._add_row(inequality)
        self.idle_solves = np.pad(self.idle_solves, (0, len(inequalities)))

    def add_violated_cuts(self, objective_cuts: GroupCuts, s: np.ndarray) -> int:
        """Add the cuts at `s` that the last solution violates, and return how many there are.

        The objective's cuts are given. Those of the side constraints are computed here.
        """
        constants, slopes = objective_cuts
        if self.side_constraints:
            all_cuts = [objective_cuts, *(side.cuts_at(s) for side in self.side_constraints)]
            constants = np.concatenate([cuts.constants for cuts in all_cuts])
            slopes = np.concatenate([cuts.slopes for cuts in all_cuts])

        constants = np.clip(constants - self.floors, 0, 2 * SOLVER_SIZE * self.theta_units)
        # Coefficient tightening: one chosen item can take θ no lower than zero.
        slopes = np.minimum(slopes, constants[:, None])

        unrounded_s, theta = np.split(self.column_values, [self.n_items])
        violation = constants - slopes @ unrounded_s - self.theta_units * theta
        tolerance = _ABSOLUTE_VIOLATION * self.theta_units + _RELATIVE_VIOLATION * constants
        violated = np.flatnonzero(violation > tolerance)

        self._drop_idle_cuts()
        self._add_cut_rows(violated, constants[violated], slopes[violated])
        return len(violated)

    def _read_solution(self) -> RelaxedSolution:
        solution = self.highs.getSolution()
        is_idle = np.array(solution.row_dual[self.first_cut_row :]) == 0
        self.idle_solves = np.where(is_idle, self.idle_solves + 1, 0)

        self.column_values = np.array(solution.col_value)
        s = np.clip(self.column_values[: self.n_items], 0, 1).round(_DECIMALS)
        return RelaxedSolution(self.highs.getObjectiveValue() * self.cost_unit, s)

    def _add_columns(self, costs: np.ndarray) -> None:
        n_columns = len(costs)
        self.highs.addVars(n_columns, np.zeros(n_columns), np.full(n_columns, np.inf))
        self.highs.changeColsCost(n_columns, np.arange(n_columns, dtype=np.int32), costs)

    def _add_row(self, inequality: Inequality) -> None:
        coefficients, limit = inequality
        self.highs.addRow(-np.inf, limit, self.n_items, self.item_columns, coefficients)

    def _add_side_constraint_row(self, groups: np.ndarray) -> None:
        columns = (self.n_items + groups).astype(np.int32)
        limit = SOLVER_SIZE * (1 + _LIMIT_ROUNDING)
        self.highs.addRow(-np.inf, limit, len(columns), columns, np.ones(len(columns)))

    def _add_cut_rows(self, groups: np.ndarray, constants: np.ndarray, slopes: np.ndarray) -> None:
        """Add the row  slopes · s + θ ≥ constant  for each of these groups, in its unit."""
        units = self.theta_units[groups]
        item_block = sparse.csr_array(slopes / units[:, None])
        theta_block = sparse.eye_array(self.n_groups, format="csr")[groups]
        rows = sparse.hstack([item_block, theta_block], format="csr")

        lower = constants / units
        upper = np.full(len(groups), np.inf)
        row_starts = rows.indptr[:-1]
        self.highs.addRows(len(groups), lower, upper, rows.nnz, row_starts, rows.indices, rows.data)
        self.idle_solves = np.pad(self.idle_solves, (0, len(groups)))

    def _drop_idle_cuts(self) -> None:
        """Keep the LP small: drop the idle cuts once they outnumber the groups."""
        idle = np.flatnonzero(self.idle_solves > _MAX_IDLE_SOLVES)
        if len(idle) > self.n_groups:
            self.highs.deleteRows(len(idle), (idle + self.first_cut_row).astype(np.int32))
            self.idle_solves = np.delete(self.idle_solves, idle)
