"""The mean impact, or the mean of its worst tail, as a function of where sensors are.

With an event's detections sorted by impact v, and any level V among them or its impact when missed,

    impact(s) >= V - sum over sites of max(0, V - v) s

which is tight at the level where s first adds up to 1. These are the cuts.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from wqlab._core._jit import kernel
from wqlab.optimizers.branch_and_cut import Cuts, Part, branch_and_cut
from wqlab.optimizers.highs import Deadline
from wqlab.optimizers.selection import Search, Selection
from wqlab.optimizers.tolerance import unitless
from wqlab.sensors._model.node_chances import chance_cuts, chance_gains
from wqlab.sensors._model.node_entries import Outcomes
from wqlab.sensors._results.node_impacts import Impacts, tail_weights

_CUT_CELLS, _MOST_GROUPS = 2_000_000, 400
_ROUNDING = 1e-11  # of a cap, so that the mean of a design is a cap that it meets
_TRIED = 8  # sites, where the slopes only estimate what each would gain


class Cap(NamedTuple):
    problem: "NodeProblem"
    most: float

    def is_met(self, chosen: list[int]) -> bool:
        return self.problem.cost(chosen) <= self.most + _ROUNDING * abs(self.most)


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
        return found.value if self.chances is None else np.bincount(found.event, found.chance * found.value)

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
            self.impacts.entries.earliest(self.selection.fixed + self.selection.free), self.impacts.missed
        )

    def levels(self, low: float, high: float) -> np.ndarray:
        """The distinct impacts, detected or missed, in this range."""
        impacts = self.impacts
        return np.unique(np.concatenate([v[(low <= v) & (v <= high)] for v in (impacts.entries.value, impacts.missed)]))

    def gains(self, chosen: list[int]) -> np.ndarray:
        """What one more sensor at each site would save: exactly for the mean, and at most for a tail."""
        found, columns = self._outcomes(chosen), self.impacts.entries.by_site
        entries, emphasis = (columns.indptr, columns.indices, columns.data), self._emphasis(found)
        if self.chances is None:
            return _gains(*entries, found.value, emphasis)
        first = np.searchsorted(found.event, np.arange(len(self.impacts.events) + 1))
        return chance_gains(*entries, first, found.value, emphasis) * self.chances * (1 - self.selection.mask(chosen))

    @cached_property
    def part(self) -> Part:
        """The mean, for branch and cut."""
        impacts, events = self.impacts, len(self.impacts.events)
        groups = max(1, min(events, _MOST_GROUPS, _CUT_CELLS // len(impacts.sites)))
        floors = np.bincount(np.arange(events) * groups // events, impacts.weights * self.least_values, groups)
        own = (impacts.entries.first, *impacts.entries.in_order, impacts.missed, impacts.weights, groups)
        return Part(partial(_cuts, *own) if self.chances is None else partial(chance_cuts, *own, self.chances), floors)

    def _outcomes(self, chosen: list[int]) -> Outcomes:
        return self.impacts.entries.outcomes(chosen, self.chances, self.impacts.missed)

    def _emphasis(self, found: Outcomes) -> np.ndarray:
        weights = self.impacts.weights if self.chances is None else self.impacts.weights[found.event] * found.chance
        return weights if self.tail == 1 else tail_weights(found.value, weights, self.tail)


def first_design(problem: NodeProblem, deadline: Deadline) -> list[int]:
    """Greedy search, unless that breaks a cap."""
    designs = [greedy_with_swaps(problem, deadline), *([] if problem.feasible is None else [problem.feasible])]
    return min(designs, key=problem.held_cost)


def greedy_with_swaps(problem: NodeProblem, deadline: Deadline) -> list[int]:
    """Fill by gain, or by gain for the price. Then take out each sensor in turn and fill again, while that helps."""
    selection = problem.selection
    divisors = [np.ones(len(selection.prices))]
    if selection.budget is not None:
        divisors.append(np.maximum(unitless(selection.prices, selection.budget), 1e-30))
    best = min((_filled(problem, selection.fixed, divisor) for divisor in divisors), key=problem.cost)
    lowest, improved = problem.cost(best), True
    while improved:
        improved = False
        for leaving, divisor in ((site, d) for site in set(best) - set(selection.fixed) for d in divisors):
            if deadline.passed:
                return best
            trial = _filled(problem, [site for site in best if site != leaving], divisor)
            if (cost := problem.cost(trial)) < lowest - 1e-12 * abs(lowest):
                best, lowest, improved = trial, cost, True
    return best


def _filled(problem: NodeProblem, chosen: list[int], divisor: np.ndarray) -> list[int]:
    selection = problem.selection
    while len(chosen) < selection.most:
        promise = problem.gains(chosen) / divisor * selection.mask(selection.free) * selection.affordable(chosen)
        candidates = [
            site
            for site in np.argsort(-promise, kind="stable")[: 1 if problem.tail == 1 else _TRIED].tolist()
            if promise[site] > 0 and selection.allows([*chosen, site])
        ]
        if not candidates:
            break
        now = problem.cost(chosen)
        chosen = [*chosen, max(candidates, key=lambda site: (now - problem.cost([*chosen, site])) / divisor[site])]
    return chosen


def solve_mean(problem: NodeProblem, deadline: Deadline, enough: float = -np.inf) -> Search:
    """It proves nothing if its first design is good `enough`."""
    selection, start = problem.selection, first_design(problem, deadline.share(0.5))
    if (cost := problem.cost(start)) <= enough:
        return Search(start, cost, -np.inf)
    limits = [(cap.problem.part, cap.most + _ROUNDING * abs(cap.most)) for cap in problem.caps]
    search = branch_and_cut(
        selection, problem.part.cuts_at, problem.held_cost, start, problem.part.floors, deadline, limits
    )
    # Gains only diminish as sensors are added, so no design beats this one plus the best gains at this one.
    best_gains = np.sort(problem.gains(search.chosen)[selection.free])[::-1][: selection.most - len(selection.fixed)]
    return replace(search, bound=float(max(search.bound, search.objective - best_gains.sum())))


@kernel
def _gains(first: np.ndarray, event: np.ndarray, value: np.ndarray, now: np.ndarray, weights: np.ndarray) -> np.ndarray:
    gains = np.zeros(len(first) - 1)
    for site in range(len(gains)):
        for k in range(first[site], first[site + 1]):
            gains[site] += weights[event[k]] * max(0.0, now[event[k]] - value[k])
    return gains


@kernel
def _cuts(
    first: np.ndarray,
    site: np.ndarray,
    value: np.ndarray,
    missed: np.ndarray,
    weights: np.ndarray,
    groups: int,
    s: np.ndarray,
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
