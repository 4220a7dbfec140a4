"""What the searches start from: the standards that can be missed, as the rows of a linear programme."""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats, Floats2D, Floats3D, Ints
from wqlab._core._jit import kernel
from wqlab.allocation._model.objective import Objective
from wqlab.allocation._model.problem import Problem
from wqlab.optimizers.mixture_lp import MixtureLP
from wqlab.optimizers.tolerance import unitless

_EASE = 1e-11  # of a row's range: more than `unitless` rounds away, so that no plan is cut off


class Targets(NamedTuple):
    """A *target* is one boundary in one scenario. It is met if all of its rows are."""

    first: Ints  # where each target starts in `rows`
    rows: Ints
    stake: Floats  # what missing it adds to the loss, summed over the scenarios
    most_rows: int  # of any one


class Relaxation(NamedTuple):
    """Each source may mix its technologies. Levels and costs count from the least, and costs are in `unit`s."""

    lp: MixtureLP
    targets: Targets
    owner: np.ndarray  # each row's target
    size: np.ndarray  # by which each row was divided
    unit: float

    @classmethod
    def of(cls, problem: Problem, goal: Objective, budget: float) -> "Relaxation":
        extra = problem.offered.costs - problem.offered.costs.min(axis=1, keepdims=True)
        unit = float(extra[extra <= budget - problem.cost_range[0]].max(initial=0)) or 1.0
        level = problem.offered.levels - problem.offered.levels.min(axis=2, keepdims=True)
        lp = MixtureLP(
            unitless(np.minimum(extra, 1e6 * unit), unit),
            level,
            np.zeros((0, level[:, :, 0].size)),
            np.zeros(0),
        )
        stake = np.outer(goal.weights, _copies(problem)).ravel()
        empty = cls(
            lp,
            Targets(np.zeros(0), np.zeros(0), stake, 0),
            np.zeros(0, np.int64),
            np.zeros(0),
            unit,
        )
        return empty.with_rows(problem, goal, np.arange(len(problem.required)))

    def with_rows(self, problem: Problem, goal: Objective, scenarios: np.ndarray) -> "Relaxation":
        """With the points of a problem that has just these scenarios. Earlier rows keep their numbers."""
        span = np.ptp(problem.offered.levels, axis=2).ravel()
        effect = problem.response.effect.reshape(*problem.required.shape, -1)
        lacking = (
            problem.response.eased_required - effect @ problem.offered.levels.min(axis=2).ravel()
        )
        found = [(self.lp.weight, self.lp.rhs, self.owner, self.size)]
        for h, boundary in enumerate(goal.boundaries):
            s, j = np.nonzero(_can_bind(effect, lacking + boundary, span))
            weight, needed = effect[s, j], lacking[s, j] + boundary
            size = np.maximum(abs(weight) @ span, abs(needed))
            owner = h * (len(self.targets.stake) // len(goal.weights)) + scenarios[s]
            found.append(
                (
                    unitless(weight / size[:, None], 1),
                    unitless(needed / size, 1) - _EASE,
                    owner,
                    size,
                )
            )
        weight, needed, owner, size = map(np.concatenate, zip(*found, strict=True))
        first = np.append(0, np.cumsum(np.bincount(owner, minlength=len(self.targets.stake))))
        targets = Targets(
            first, np.argsort(owner, kind="stable"), self.targets.stake, int(np.diff(first).max())
        )
        return Relaxation(
            self.lp._replace(weight=weight, rhs=needed), targets, owner, size, self.unit
        )

    def lacking(self, choice: np.ndarray) -> np.ndarray:
        """By how much a plan misses each target's worst row. It is -inf for a target that has none."""
        levels = self.lp.level[:, np.arange(len(choice)), choice].ravel()
        found = np.full(len(self.targets.stake), -np.inf)
        np.maximum.at(found, self.owner, self.lp.rhs - self.lp.weight @ levels)
        return found

    def worst_missed(self, choice: np.ndarray) -> np.ndarray:
        lacking = np.maximum(self.lacking(choice), 0) * (self.targets.stake > 0)
        return np.argsort(-lacking.astype(np.float32), kind="stable")[: np.count_nonzero(lacking)]


def _copies(problem: Problem) -> np.ndarray:
    """How many scenarios each stands for: the first of several equal ones for all, and the others for none."""
    first: dict[bytes, int] = {}
    model = np.array([first.setdefault(row.tobytes(), s) for s, row in enumerate(problem.required)])
    own = np.arange(len(model))
    twins = np.flatnonzero(model != own)
    own[twins] = np.where(
        (problem.response.effect[twins] == problem.response.effect[model[twins]]).all(
            axis=(1, 2, 3)
        ),
        model[twins],
        twins,
    )
    return np.bincount(own, minlength=len(own))


@kernel
def _can_bind(effect: Floats3D, lacking: Floats2D, span: Floats) -> np.ndarray:
    """A point is dropped if every plan passes it, or if passing some other point implies passing it."""
    scenarios, points, columns = effect.shape
    keep = np.zeros((scenarios, points), np.bool_)
    for s in range(scenarios):
        for j in range(points):
            worst = 0.0
            for c in range(columns):
                worst += min(0.0, effect[s, j, c]) * span[c]
            keep[s, j] = worst < lacking[s, j]
        for j in range(points):
            for other in range(points - 1, -1, -1):
                if not (keep[s, j] and lacking[s, j] > 0):
                    break
                if other != j and keep[s, other] and lacking[s, other] > 0:
                    c = 0
                    while (
                        c < columns
                        and effect[s, j, c] * lacking[s, other]
                        >= effect[s, other, c] * lacking[s, j]
                    ):
                        c += 1
                    keep[s, j] = c < columns
    return keep
