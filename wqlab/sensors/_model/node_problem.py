"""The placement of sensors at nodes, as an optimisation problem.

With s[j] = 1 if site j has a sensor, the problem for the mean impact is

    minimise  Σ_e weights[e] impact_e(s)    over the allowed designs s

where impact_e(s) is the lowest impact of event e among the sensors that detect it, and at most its
impact when missed. This is the p-median problem, with events for customers and sensors for
facilities. For the CVaR, the mean is taken over the worst `tail` of the probability alone. *Caps*
are side constraints on the means of other measures.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wqlab.optimizers.benders_master import GroupCuts, SideConstraint
from wqlab.optimizers.selection import Selection
from wqlab.optimizers.tolerance import unitless
from wqlab.sensors._model import node_imperfect_sensors, node_perfect_sensors
from wqlab.sensors._model.node_impact_matrix import DetectionOutcomes, tail_weights
from wqlab.sensors._results.node_impacts import Impacts

# Events share a cut in groups, so that a round of cuts stays small.
_MAX_GROUPS = 400
_MAX_CUT_COEFFICIENTS = 2_000_000  # groups × sites

_CHUNK_SIZE = 1_000_000  # impacts that are scaled at a time, so that their copies stay small
_CAP_ROUNDING = 1e-11  # relative, so that a design meets a cap that is set to its own mean


class ImpactCap(NamedTuple):
    """A limit on the mean impact in another measure."""

    problem: "NodeProblem"  # whose cost is that mean
    max_mean: float

    @property
    def limit(self) -> float:
        """The cap, with room for rounding."""
        return self.max_mean + _CAP_ROUNDING * abs(self.max_mean)

    def is_met(self, chosen: list[int]) -> bool:
        return self.problem.cost(chosen) <= self.limit

    def as_side_constraint(self) -> SideConstraint:
        return SideConstraint(self.problem.cuts_at, self.problem.group_floors, self.limit)


@dataclass(frozen=True)
class NodeProblem:
    """The impacts to minimise, and the designs that may be chosen."""

    impacts: Impacts
    selection: Selection
    tail: float = 1  # the share of the probability that the cost averages over. 1 is the mean.
    detection_probability: np.ndarray | None = None  # [site], or None for perfect sensors
    caps: tuple[ImpactCap, ...] = ()
    feasible_design: list[int] | None = None  # one that is known to meet the caps

    def __post_init__(self) -> None:
        # A search scores many designs, so the copy of the matrix by site pays for itself.
        self.impacts.entries.by_site  # noqa: B018

    def cost(self, chosen: list[int]) -> float:
        """Return a design's mean impact, or its CVaR if `tail` is under 1."""
        outcomes = self._outcomes(chosen)
        return float(self._outcome_weights(outcomes) @ outcomes.impact)

    def constrained_cost(self, chosen: list[int]) -> float:
        """Return a design's cost, or infinity if it breaks a cap."""
        return self.cost(chosen) if all(cap.is_met(chosen) for cap in self.caps) else np.inf

    def event_impacts(self, chosen: list[int]) -> np.ndarray:
        """Return each event's expected impact under a design."""
        outcomes = self._outcomes(chosen)
        if self.detection_probability is None:
            return outcomes.impact
        return np.bincount(outcomes.event, outcomes.probability * outcomes.impact)

    @cached_property
    def event_floors(self) -> np.ndarray:
        """Each event's lowest possible impact: that with a perfect sensor at every allowed site."""
        allowed = self.selection.fixed + self.selection.free
        return np.minimum(self.impacts.entries.lowest_impacts(allowed), self.impacts.missed)

    def impact_levels(self, low: float, high: float) -> np.ndarray:
        """Return the distinct impacts from `low` to `high`, detected or missed, in rising order."""
        in_range = [
            values[(low <= values) & (values <= high)]
            for values in (self.impacts.entries.impact, self.impacts.missed)
        ]
        return np.unique(np.concatenate(in_range))

    def marginal_gains(self, chosen: list[int]) -> np.ndarray:
        """Return what one more sensor at each site would save.

        That is exact for the mean. For the CVaR it is an upper bound, since other events may then
        enter the tail.
        """
        outcomes = self._outcomes(chosen)
        weights = self._outcome_weights(outcomes)
        columns = self.impacts.entries.by_site
        if self.detection_probability is None:
            return node_perfect_sensors.marginal_gains(
                columns.indptr, columns.indices, columns.data, outcomes.impact, weights
            )

        outcome_start = np.searchsorted(outcomes.event, np.arange(len(self.impacts.events) + 1))
        gains_if_perfect = node_imperfect_sensors.marginal_gains(
            columns.indptr, columns.indices, columns.data, outcome_start, outcomes.impact, weights
        )
        is_vacant = 1 - self.selection.mask(chosen)
        return gains_if_perfect * self.detection_probability * is_vacant

    @cached_property
    def group_floors(self) -> np.ndarray:
        """The least that each group of events can add to the mean impact."""
        n_events = len(self.impacts.events)
        group_of_event = np.arange(n_events) * self._n_groups // n_events
        weighted_floors = self.impacts.weights * self.event_floors
        return np.bincount(group_of_event, weighted_floors, minlength=self._n_groups)

    def cuts_at(self, s: np.ndarray) -> GroupCuts:
        """Return each group's optimality cut at `s`, for the mean impact."""
        rows = self.impacts.entries.sorted_rows
        missed = self.impacts.missed
        weights = self.impacts.weights
        if self.detection_probability is None:
            constants, slopes = node_perfect_sensors.optimality_cuts(
                *rows, missed, weights, self._n_groups, s
            )
        else:
            constants, slopes = node_imperfect_sensors.optimality_cuts(
                *rows, missed, weights, self._n_groups, self.detection_probability, s
            )
        return GroupCuts(constants, slopes)

    @property
    def _n_groups(self) -> int:
        affordable = _MAX_CUT_COEFFICIENTS // len(self.impacts.sites)
        return max(1, min(len(self.impacts.events), _MAX_GROUPS, affordable))

    def _outcomes(self, chosen: list[int]) -> DetectionOutcomes:
        impacts = self.impacts
        return impacts.entries.outcomes(chosen, self.detection_probability, impacts.missed)

    def _outcome_weights(self, outcomes: DetectionOutcomes) -> np.ndarray:
        """Return each outcome's weight in the cost."""
        weights = self.impacts.weights
        if self.detection_probability is not None:
            weights = weights[outcomes.event] * outcomes.probability
        return weights if self.tail == 1 else tail_weights(outcomes.impact, weights, self.tail)


def transform_impacts(impacts: Impacts, function: Callable[[np.ndarray], np.ndarray]) -> Impacts:
    """Apply a function to every impact, detected or missed."""
    matrix = replace(impacts.entries, impact=function(impacts.entries.impact))
    return replace(impacts, missed=function(impacts.missed), entries=matrix)


def exceedance_indicators(impacts: Impacts, level: float) -> Impacts:
    """Replace each impact by 1 if it is above a level, and by 0 otherwise."""
    return transform_impacts(impacts, lambda values: (values > level).astype(float))


def normalise_impacts(impacts: Impacts) -> tuple[Impacts, float]:
    """Divide the impacts by the largest in magnitude, and return them with that unit.

    They are rounded too, so that the unit in which the user gave them cannot change a design.
    """
    detected = impacts.entries.impact
    unit = max(abs(impacts.missed).max(), detected.max(initial=0), -detected.min(initial=0)) or 1

    def in_unit(values: np.ndarray) -> np.ndarray:
        scaled = np.empty(len(values))
        for start in range(0, len(values), _CHUNK_SIZE):
            chunk = slice(start, start + _CHUNK_SIZE)
            scaled[chunk] = unitless(values[chunk], unit)
        return scaled

    normalised = transform_impacts(impacts, in_unit)
    return replace(normalised, weights=unitless(impacts.weights, 1)), unit
