"""The mean impact, or the mean of its worst tail, as a function of where sensors are.

With an event's detections sorted by impact v, and any level V among them or its impact when missed,

    impact(s) >= V - sum over sites of max(0, V - v) s

which is tight at the level where s first adds up to 1. These are the cuts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from wqlab._core._arrays import Floats, Int32s, Ints
from wqlab._core._jit import kernel
from wqlab.optimizers.branch_and_cut import Cuts, Part
from wqlab.optimizers.selection import Selection
from wqlab.optimizers.tolerance import unitless
from wqlab.sensors._model.node_chances import chance_cuts, chance_gains
from wqlab.sensors._model.node_entries import Outcomes, tail_weights
from wqlab.sensors._results.node_impacts import Impacts

_CUT_CELLS, _MOST_GROUPS = 2_000_000, 400
_CHUNK = 1_000_000  # impacts at a time, so that their copies stay small
_ROUNDING = 1e-11  # of a cap, so that the mean of a design is a cap that it meets


class Cap(NamedTuple):
    problem: "NodeProblem"
    most: float

    @property
    def limit(self) -> float:
        """The cap, with room for rounding."""
        return self.most + _ROUNDING * abs(self.most)

    def is_met(self, chosen: list[int]) -> bool:
        return self.problem.cost(chosen) <= self.limit


@dataclass(frozen=True)
class NodeProblem:
    impacts: Impacts
    selection: Selection
    tail: float  # 1 for the mean
    chances: np.ndarray | None = None  # of detection, by site
    caps: tuple[Cap, ...] = ()
    feasible: list[int] | None = None  # a design that meets them

    def __post_init__(self) -> None:
        self.impacts.entries.by_site  # noqa: B018  # a search scores many designs

    def values(self, chosen: list[int]) -> np.ndarray:
        """Each event's expected impact."""
        found = self._outcomes(chosen)
        return (
            found.value
            if self.chances is None
            else np.bincount(found.event, found.chance * found.value)
        )

    def cost(self, chosen: list[int]) -> float:
        found = self._outcomes(chosen)
        return float(self._emphasis(found) @ found.value)

    def held_cost(self, chosen: list[int]) -> float:
        """Infinite past a cap."""
        return self.cost(chosen) if all(cap.is_met(chosen) for cap in self.caps) else np.inf

    @cached_property
    def least_values(self) -> np.ndarray:
        """With a sensor that never misses everywhere that one may be."""
        return np.minimum(
            self.impacts.entries.earliest(self.selection.fixed + self.selection.free),
            self.impacts.missed,
        )

    def levels(self, low: float, high: float) -> np.ndarray:
        """The distinct impacts, detected or missed, in this range."""
        impacts = self.impacts
        return np.unique(
            np.concatenate(
                [v[(low <= v) & (v <= high)] for v in (impacts.entries.value, impacts.missed)]
            )
        )

    def gains(self, chosen: list[int]) -> np.ndarray:
        """What one more sensor at each site would save: exactly for the mean, and at most for a tail."""
        found, columns = self._outcomes(chosen), self.impacts.entries.by_site
        entries, emphasis = (columns.indptr, columns.indices, columns.data), self._emphasis(found)
        if self.chances is None:
            return _gains(*entries, found.value, emphasis)
        first = np.searchsorted(found.event, np.arange(len(self.impacts.events) + 1))
        return (
            chance_gains(*entries, first, found.value, emphasis)
            * self.chances
            * (1 - self.selection.mask(chosen))
        )

    @cached_property
    def part(self) -> Part:
        """The mean, for branch and cut."""
        impacts, events = self.impacts, len(self.impacts.events)
        groups = max(1, min(events, _MOST_GROUPS, _CUT_CELLS // len(impacts.sites)))
        floors = np.bincount(
            np.arange(events) * groups // events, impacts.weights * self.least_values, groups
        )
        own = (
            impacts.entries.first,
            *impacts.entries.in_order,
            impacts.missed,
            impacts.weights,
            groups,
        )
        return Part(
            partial(_cuts, *own)
            if self.chances is None
            else partial(chance_cuts, *own, self.chances),
            floors,
        )

    def _outcomes(self, chosen: list[int]) -> Outcomes:
        return self.impacts.entries.outcomes(chosen, self.chances, self.impacts.missed)

    def _emphasis(self, found: Outcomes) -> np.ndarray:
        weights = (
            self.impacts.weights
            if self.chances is None
            else self.impacts.weights[found.event] * found.chance
        )
        return weights if self.tail == 1 else tail_weights(found.value, weights, self.tail)


def mapped(
    impacts: Impacts, function: Callable[[np.ndarray], np.ndarray], **changes: Any
) -> Impacts:
    """With a function of every impact, detected or missed."""
    entries = replace(impacts.entries, value=function(impacts.entries.value))
    return replace(replace(impacts, missed=function(impacts.missed), entries=entries), **changes)


def in_own_unit(impacts: Impacts) -> tuple[Impacts, float]:
    """And that unit."""
    values = impacts.entries.value
    unit = max(abs(impacts.missed).max(), values.max(initial=0), -values.min(initial=0)) or 1

    def scaled(values: np.ndarray) -> np.ndarray:
        found = np.empty(len(values))
        for first in range(0, len(values), _CHUNK):
            found[first : first + _CHUNK] = unitless(values[first : first + _CHUNK], unit)
        return found

    return mapped(impacts, scaled, weights=unitless(impacts.weights, 1)), unit


@kernel
def _gains(first: Int32s, event: Int32s, value: Floats, now: Floats, weights: Floats) -> np.ndarray:
    gains = np.zeros(len(first) - 1)
    for site in range(len(gains)):
        for k in range(first[site], first[site + 1]):
            gains[site] += weights[event[k]] * max(0.0, now[event[k]] - value[k])
    return gains


@kernel
def _cuts(
    first: Ints,
    site: Int32s,
    value: Floats,
    missed: Floats,
    weights: Floats,
    groups: int,
    s: Floats,
) -> Cuts:
    constants, slopes = np.zeros(groups), np.zeros((groups, len(s)))
    for event in range(len(missed)):
        level, stop, covered = missed[event], first[event], 0.0
        while stop < first[event + 1] and value[stop] < level:
            covered += s[site[stop]]
            if covered >= 1 - 1e-9:
                level = value[stop]
                break
            stop += 1
        group = event * groups // len(missed)
        constants[group] += weights[event] * level
        for k in range(first[event], stop):
            slopes[group, site[k]] += weights[event] * (level - value[k])
    return constants, slopes
