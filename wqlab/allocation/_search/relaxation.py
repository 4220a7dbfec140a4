"""The linear relaxation from which the searches take their bounds.

Each source may mix its technologies, so that its levels x are continuous. For scenario s to reach
the objective's threshold h, each of its points j gives a *row* of a linear programme (LP):

    impact[s, j] · x ≥ required[s, j] + threshold[h]

The rows of one pair (h, s) form a *scenario constraint*, which holds only if they all do. A plan's
loss, summed over the scenarios, is the total weight of the scenario constraints that it violates.
They are numbered h × (the number of scenarios) + s.

Levels and costs count from each source's lowest. Each row is divided by its range, and costs by a
`cost_unit`, so that the user's units cannot change a plan.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats, Floats2D, Floats3D, Ints
from wqlab._core._jit import kernel, subroutine
from wqlab.allocation._model.objective import Objective
from wqlab.allocation._model.problem import Problem
from wqlab.allocation._model.technologies import Technologies
from wqlab.optimizers.mixture_lp import MixtureLP
from wqlab.optimizers.tolerance import unitless

_ROW_EASING = 1e-11  # of a row's range: more than `unitless` rounds away, so no plan is cut off
_PROHIBITIVE_COST = 1e6  # in cost units. It stands for anything higher, as the LP's must be finite.


class ScenarioConstraints(NamedTuple):
    """The LP's rows, grouped. Constraint k has `rows[row_start[k] : row_start[k + 1]]`."""

    row_start: Ints  # [constraint + 1]
    rows: Ints  # the LP's rows, in the order of their constraints
    loss_weight: Floats  # [constraint]: what violating it adds to the summed loss
    max_rows: int  # of any one constraint

    @classmethod
    def of(cls, constraint_of_row: np.ndarray, loss_weight: np.ndarray) -> "ScenarioConstraints":
        """Group the rows by their constraints."""
        row_counts = np.bincount(constraint_of_row, minlength=len(loss_weight))
        return cls(
            row_start=np.append(0, np.cumsum(row_counts)),
            rows=np.argsort(constraint_of_row, kind="stable"),
            loss_weight=loss_weight,
            max_rows=int(row_counts.max()),
        )


class _Rows(NamedTuple):
    """Some rows of the LP. The first axis of each array is the row."""

    coefficients: np.ndarray
    rhs: np.ndarray
    constraint: np.ndarray
    scale: np.ndarray


class Relaxation(NamedTuple):
    """A problem's LP, with what is needed to relate it to the problem.

    The LP's groups are the sources, and its options their technologies. `lp.weight` holds the
    scaled impact coefficients, in columns numbered pollutant × (the number of sources) + source.
    """

    lp: MixtureLP
    constraints: ScenarioConstraints
    constraint_of_row: np.ndarray  # [row]
    row_scale: np.ndarray  # [row]: by which it was divided
    cost_unit: float  # the largest extra cost of a technology that the budget can buy

    @classmethod
    def of(cls, problem: Problem, objective: Objective, budget: float) -> "Relaxation":
        """Return the relaxation, with rows for all of the problem's scenarios."""
        empty = cls.without_rows(problem.offered, objective, budget, _multiplicities(problem))
        return empty.with_rows(problem, objective, np.arange(len(problem.required)))

    @classmethod
    def without_rows(
        cls, offered: Technologies, objective: Objective, budget: float, multiplicities: np.ndarray
    ) -> "Relaxation":
        """Return a relaxation with no rows yet. Scenario s counts `multiplicities[s]` times."""
        extra_costs = offered.extra_costs
        affordable_costs = extra_costs[extra_costs <= budget - offered.min_cost]
        cost_unit = float(affordable_costs.max(initial=0)) or 1.0

        pollutant_count, source_count, _ = offered.levels.shape
        lp = MixtureLP(
            cost=unitless(np.minimum(extra_costs, _PROHIBITIVE_COST * cost_unit), cost_unit),
            level=offered.levels - offered.levels.min(axis=2, keepdims=True),
            weight=np.zeros((0, pollutant_count * source_count)),
            rhs=np.zeros(0),
        )
        loss_weight = np.outer(objective.weights, multiplicities).ravel()
        no_rows = np.zeros(0, np.int64)
        constraints = ScenarioConstraints.of(no_rows, loss_weight)
        return cls(lp, constraints, no_rows, row_scale=np.zeros(0), cost_unit=cost_unit)

    def with_rows(
        self, problem: Problem, objective: Objective, scenario_numbers: np.ndarray
    ) -> "Relaxation":
        """Add the points of a problem that has just these scenarios. Old rows keep their place."""
        levels = problem.offered.levels
        span = np.ptp(levels, axis=2).ravel()
        impact = problem.response.impact.reshape(*problem.required.shape, -1)
        required = problem.response.eased_required - impact @ levels.min(axis=2).ravel()
        scenario_count = len(self.constraints.loss_weight) // len(objective.weights)

        blocks = [_Rows(self.lp.weight, self.lp.rhs, self.constraint_of_row, self.row_scale)]
        for h, threshold in enumerate(objective.thresholds):
            scenario, point = np.nonzero(_can_bind(impact, required + threshold, span))
            coefficients = impact[scenario, point]
            rhs = required[scenario, point] + threshold
            scale = np.maximum(abs(coefficients) @ span, abs(rhs))
            block = _Rows(
                coefficients=unitless(coefficients / scale[:, None], 1),
                rhs=unitless(rhs / scale, 1) - _ROW_EASING,
                constraint=h * scenario_count + scenario_numbers[scenario],
                scale=scale,
            )
            blocks.append(block)

        rows = _Rows._make(map(np.concatenate, zip(*blocks, strict=True)))
        return self._replace(
            lp=self.lp._replace(weight=rows.coefficients, rhs=rows.rhs),
            constraints=ScenarioConstraints.of(rows.constraint, self.constraints.loss_weight),
            constraint_of_row=rows.constraint,
            row_scale=rows.scale,
        )

    def violations(self, choice: np.ndarray) -> np.ndarray:
        """Return by how much a plan misses each constraint's worst row, or -inf if it has none."""
        levels = self.lp.level[:, np.arange(len(choice)), choice].ravel()
        violations = np.full(len(self.constraints.loss_weight), -np.inf)
        np.maximum.at(violations, self.constraint_of_row, self.lp.rhs - self.lp.weight @ levels)
        return violations

    def violated_by(self, choice: np.ndarray) -> np.ndarray:
        """Return the constraints of any weight that a plan violates, from the worst down."""
        violations = np.maximum(self.violations(choice), 0) * (self.constraints.loss_weight > 0)
        return descending_order(violations)[: np.count_nonzero(violations)]


def descending_order(values: np.ndarray) -> np.ndarray:
    """Return the order from the largest down. In single precision, rounding decides no tie."""
    return np.argsort(-values.astype(np.float32), kind="stable")


def _multiplicities(problem: Problem) -> np.ndarray:
    """Return how many scenarios each stands for. The first of several equal ones takes them all."""
    first_with: dict[bytes, int] = {}
    first = np.array(
        [first_with.setdefault(row.tobytes(), s) for s, row in enumerate(problem.required)]
    )

    # Those that repeat an earlier `required` are duplicates if they repeat its impact too.
    representative = np.arange(len(first))
    repeats = np.flatnonzero(first != representative)
    impact = problem.response.impact
    duplicates = repeats[(impact[repeats] == impact[first[repeats]]).all(axis=(1, 2, 3))]
    representative[duplicates] = first[duplicates]
    return np.bincount(representative, minlength=len(representative))


@kernel
def _can_bind(impact: Floats3D, rhs: Floats2D, span: Floats) -> np.ndarray:
    """Presolve: return whether each row is needed, as [scenario, point].

    The rows are impact[s, j] · x ≥ rhs[s, j], for 0 ≤ x ≤ span. `impact` is [scenario, point,
    column], and no argument is written. A row is dropped if every x meets it, or if another row of
    its scenario that is still kept implies it. So each scenario's feasible set stays the same.
    """
    scenario_count, point_count, column_count = impact.shape
    is_kept = np.zeros((scenario_count, point_count), np.bool_)
    slack = np.empty((scenario_count, point_count))  # at x = span

    for s in range(scenario_count):
        for j in range(point_count):
            min_gain = 0.0
            full_gain = 0.0
            for column in range(column_count):
                min_gain += min(0.0, impact[s, j, column]) * span[column]
                full_gain += impact[s, j, column] * span[column]
            is_kept[s, j] = min_gain < rhs[s, j]
            slack[s, j] = full_gain - rhs[s, j]

        for j in range(point_count):
            if not is_kept[s, j]:
                continue
            for other in range(point_count - 1, -1, -1):
                if other == j or not is_kept[s, other]:
                    continue

                # Row j is implied if each unit of x gains more of its rhs than of the other's, or
                # if each unit that x falls short of the span uses less of its slack.
                if _dominates(impact, rhs, s, j, other) or _dominates(impact, slack, s, other, j):
                    is_kept[s, j] = False
                    break
    return is_kept


@subroutine(forceinline=True, _nrt=False)
def _dominates(impact: np.ndarray, unit: np.ndarray, s: int, j: int, other: int) -> bool:
    """Return whether row j's coefficients all reach the other's, each per its positive `unit`."""
    if unit[s, j] <= 0 or unit[s, other] <= 0:
        return False

    for column in range(impact.shape[2]):
        # Both ratios are multiplied by both units, which avoids a division.
        of_row = impact[s, j, column] * unit[s, other]
        of_other = impact[s, other, column] * unit[s, j]
        if of_row < of_other:
            return False
    return True
