"""Reliability and vulnerability as one thing: a weighted count of missed standards.

    loss = sum over h of weight[h] * P(margin < boundary[h])

With one boundary at 0 that is 1 - reliability (Eq. 5.1). With a hierarchy, whose weights are the steps between the
severities, it is the vulnerability (Eq. 5.3).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab.allocation._model.problem import Problem, judged_margins
from wqlab.optimizers.tolerance import unitless


@dataclass(frozen=True)
class Objective:
    boundaries: np.ndarray  # falling
    weights: np.ndarray
    is_reliability: bool = False  # reported as 1 - loss

    @property
    def unit(self) -> float:
        """The smallest step in severity."""
        return float(self.weights[self.weights > 0].min())

    def missed(self, problem: Problem, choice: np.ndarray) -> np.ndarray:
        """[boundary, scenario]."""
        return judged_margins(problem, choice) < self.boundaries[:, None]

    def losses(self, problem: Problem, choice: np.ndarray) -> np.ndarray:
        return self.losses_at(judged_margins(problem, choice))

    def losses_at(self, margins: np.ndarray) -> np.ndarray:
        return (margins[:, None] < self.boundaries) @ self.weights

    def unitless(self) -> "Objective":
        return replace(self, weights=unitless(self.weights, self.unit))


RELIABILITY = Objective(np.zeros(1), np.ones(1), is_reliability=True)


def vulnerability(shortfalls: Any, severities: Any) -> Objective:
    depths = np.array(_checks.numbers("shortfalls", shortfalls))
    costs = np.array(_checks.numbers("severities", severities, minimum=0))
    if len(depths) != len(costs):
        raise InputError(
            f"There are {len(depths)} shortfalls but {len(costs)} severities. Give one for each."
        )
    if (np.diff(depths) <= 0).any() or (np.diff(costs) < 0).any() or not costs.any():
        raise InputError("shortfalls must rise, and severities must not fall or be all zero.")
    return Objective(-depths, np.diff(costs, prepend=0))


@dataclass(frozen=True)
class SearchResult:
    """What a search returns."""

    choice: np.ndarray | None
    bound: float  # no plan has a lower loss, or cost; NaN if that is not known
    nodes: int = 0
