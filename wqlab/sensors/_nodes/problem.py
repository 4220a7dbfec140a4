"""The mean impact, or the mean of its worst tail, as a function of where sensors are.

With an event's detections sorted by impact v, and any level V among them or its impact when missed,

    impact(s) >= V - sum over sites of max(0, V - v) s

which is tight at the level where s first adds up to 1. These are the cuts.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numba import njit

from wqlab.optimizers.branch_and_cut import Cuts, branch_and_cut
from wqlab.optimizers.highs import Deadline
from wqlab.optimizers.selection import Search, Selection
from wqlab.optimizers.tolerance import unitless
from wqlab.sensors._nodes.impacts import Impacts, tail_weights

_CUT_CELLS, _MOST_GROUPS = 2_000_000, 400
_TRIED = 8  # sites, where the slopes only estimate what each would gain


@dataclass(frozen=True)
class NodeProblem:
    impacts: Impacts
    selection: Selection
    tail: float  # 1 for the mean

    def values(self, chosen: list[int]) -> np.ndarray:
        return np.minimum(self.impacts.earliest(chosen), self.impacts.missed)

    def cost(self, chosen: list[int]) -> float:
        values = self.values(chosen)
        return float(self.emphasis(values) @ values)

    @cached_property
    def least_values(self) -> np.ndarray:
        """With a sensor everywhere that one may be."""
        return self.values(self.selection.fixed + self.selection.free)

    def levels(self, low: float, high: float) -> np.ndarray:
        """The distinct impacts, detected or missed, in this range."""
        impacts = self.impacts
        return np.unique(np.concatenate([v[(low <= v) & (v <= high)] for v in (impacts.entry_value, impacts.missed)]))

    def gains(self, chosen: list[int]) -> np.ndarray:
        """What one more sensor at each site would save: exactly for the mean, and at most for a tail."""
        values, columns = self.values(chosen), self.impacts.by_site
        return _gains(columns.indptr, columns.indices, columns.data, values, self.emphasis(values))

    def emphasis(self, values: np.ndarray) -> np.ndarray:
        return self.impacts.weights if self.tail == 1 else tail_weights(values, self.impacts.weights, self.tail)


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


def solve_mean(problem: NodeProblem, deadline: Deadline) -> Search:
    impacts, selection = problem.impacts, problem.selection
    start = greedy_with_swaps(problem, deadline.share(0.5))
    events = len(impacts.events)
    groups = max(1, min(events, _MOST_GROUPS, _CUT_CELLS // len(impacts.sites)))
    site, value = _sorted_entries(impacts.first, impacts.entry_site, impacts.entry_value)
    floors = np.bincount(np.arange(events) * groups // events, impacts.weights * problem.least_values, groups)
    cuts_at = partial(_cuts, impacts.first, site, value, impacts.missed, impacts.weights, groups)
    search = branch_and_cut(selection, cuts_at, problem.cost, start, floors, deadline)
    # Gains only diminish as sensors are added, so no design beats this one plus the best gains at this one.
    best_gains = np.sort(problem.gains(search.chosen)[selection.free])[::-1][: selection.most - len(selection.fixed)]
    return replace(search, bound=float(max(search.bound, search.objective - best_gains.sum())))


@njit(cache=True)
def _gains(first: np.ndarray, event: np.ndarray, value: np.ndarray, now: np.ndarray, weights: np.ndarray) -> np.ndarray:
    gains = np.zeros(len(first) - 1)
    for site in range(len(gains)):
        for k in range(first[site], first[site + 1]):
            gains[site] += weights[event[k]] * max(0.0, now[event[k]] - value[k])
    return gains


@njit(cache=True)
def _sorted_entries(first: np.ndarray, site: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    site, value = site.copy(), value.copy()
    for event in range(len(first) - 1):
        own = slice(first[event], first[event + 1])
        order = np.argsort(value[own], kind="mergesort")
        site[own], value[own] = site[own][order], value[own][order]
    return site, value


@njit(cache=True)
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
