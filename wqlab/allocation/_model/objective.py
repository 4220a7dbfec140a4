"""Reliability and vulnerability as one objective: a weighted sum of probabilities of failure.

    loss = Σ_h weight[h] × P(margin < threshold[h])

The margin is a scenario's smallest, and P is the share of the scenarios. With one threshold at 0
and a weight of 1, the loss is 1 − reliability (Hägglöf 1996, Eq. 5.1). With a hierarchy of
thresholds, whose weights are the steps between their severities, it is the vulnerability (Eq. 5.3).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab.allocation._model.problem import Problem, compliance_margins
from wqlab.optimizers.tolerance import unitless


@dataclass(frozen=True)
class Objective:
    """The loss that a search minimises."""

    thresholds: np.ndarray  # [threshold]: margins, from the highest down
    weights: np.ndarray  # [threshold]
    is_reliability: bool = False  # if so, it is reported as 1 − loss

    @property
    def unit(self) -> float:
        """The smallest step in severity."""
        return float(self.weights[self.weights > 0].min())

    def unitless(self) -> "Objective":
        """Return the objective with its weights counted in `unit`s, as the searches take it."""
        return replace(self, weights=unitless(self.weights, self.unit))

    def is_missed(self, problem: Problem, choice: np.ndarray) -> np.ndarray:
        """Return whether a plan falls below each threshold, as [threshold, scenario]."""
        return compliance_margins(problem, choice) < self.thresholds[:, None]

    def losses(self, margins: np.ndarray) -> np.ndarray:
        """Return each scenario's loss, given its margin."""
        return (margins[:, None] < self.thresholds) @ self.weights

    def mean_loss(self, problem: Problem, choice: np.ndarray) -> float:
        """Return a plan's loss on the problem's scenarios."""
        return float(self.losses(compliance_margins(problem, choice)).mean())


RELIABILITY = Objective(thresholds=np.zeros(1), weights=np.ones(1), is_reliability=True)


def vulnerability(shortfalls: Sequence[float], severities: Sequence[float]) -> Objective:
    """Return the objective in which missing by more than `shortfalls[h]` counts `severities[h]`."""
    shortfall = np.array(_checks.numbers("shortfalls", shortfalls))
    severity = np.array(_checks.numbers("severities", severities, minimum=0))
    if len(shortfall) != len(severity):
        raise InputError(
            f"There are {len(shortfall)} shortfalls but {len(severity)} severities. "
            "Give one for each."
        )
    if (np.diff(shortfall) <= 0).any() or (np.diff(severity) < 0).any() or not severity.any():
        raise InputError("shortfalls must rise, and severities must not fall or be all zero.")
    return Objective(thresholds=-shortfall, weights=np.diff(severity, prepend=0))


@dataclass(frozen=True)
class SearchResult:
    """What a search returns."""

    choice: np.ndarray | None  # None if it found no plan
    bound: float  # no plan has a lower loss, or cost; NaN if that is not known
    nodes: int = 0
