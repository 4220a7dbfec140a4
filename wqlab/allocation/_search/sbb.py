"""The stochastic branch and bound method (Norkin, Ermoliev and Ruszczyński 1994), as Hägglöf (1996) extends it.

Take the subset of plans with the most promising bound. Split it on its highest-ranked undecided source, one new subset
to a technology. Delete those over the budget, bound the others, and repeat until the most promising is a singleton.
"""

import heapq
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from wqlab._core import _checks
from wqlab.allocation._model.objective import Objective, SearchResult
from wqlab.allocation._model.problem import Problem, redrawn
from wqlab.allocation._search.relaxation import Relaxation
from wqlab.allocation._search.sbb_bounds import (
    TOLERANCE,
    UNDECIDED,
    attain,
    feasible_plan,
    upgrades,
)
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.tolerance import unitless

_POOL = 20  # times the sample size: the scenarios from which each bound draws its own


@dataclass(frozen=True)
class BranchAndBound:
    """The settings of the paper's method. Pass one as `method`; `"sbb"` means these defaults.

    `ranking` is `"dynamic"`, renewed for each subset, or `"fixed"` at the start. The search stops when the most
    promising subset is a singleton for the `singletons`-th time. `scenarios_per_bound` scenarios must be met by one
    plan in each programme (section 4.3). With `resample`, each bound has observations of its own, if the problem has
    a basin to draw them from. Without it, the bounds are exact for the problem's scenarios, and so is the result.
    A subset is bounded once, when it is made. With `reestimate`, every subset is bounded afresh in each iteration, as
    section 3 has it. That is far slower.
    """

    ranking: str = "dynamic"
    singletons: int = 1
    scenarios_per_bound: int = 1
    resample: bool = True
    reestimate: bool = False

    def __post_init__(self) -> None:
        _checks.choice("ranking", self.ranking, ("dynamic", "fixed"))
        _checks.count("singletons", self.singletons)
        _checks.count("scenarios_per_bound", self.scenarios_per_bound, maximum=50)


@dataclass(frozen=True)
class Step:
    optimistic: (
        float  # losses: the most promising subset's bound, and the best feasible plan's so far
    )
    feasible: float
    subsets: int
    deleted: int
    branched_on: int | None
    singleton: np.ndarray | None


class Estimator:
    """Bounds on the loss of a subset, each from a sample of `size` observations."""

    def __init__(
        self,
        problem: Problem,
        goal: Objective,
        budget: float,
        settings: BranchAndBound,
        rng: np.random.Generator,
    ) -> None:
        self.size, self.together, self.rng = (
            len(problem.required),
            int(settings.scenarios_per_bound),
            rng,
        )
        self.resamples = settings.resample and problem.basin is not None
        self.pool = (
            redrawn(problem, max(self.size, min(_POOL * self.size, 20_000)), rng)
            if self.resamples
            else problem
        )
        self.goal, self.budget, self.relaxed = goal, budget, Relaxation.of(self.pool, goal, budget)
        self.steps, self.is_offered = upgrades(problem), np.isfinite(problem.offered.costs)
        self.in_units = self.steps._replace(cost=unitless(self.steps.cost, self.relaxed.unit))
        self.money = (budget - problem.cost_range[0]) / self.relaxed.unit * (1 + TOLERANCE)

    @property
    def is_exact(self) -> bool:
        return not self.resamples and self.together == 1

    def optimistic(self, subsets: np.ndarray) -> np.ndarray:
        """Eqs. 4.6 and 4.9, for [subset, source] of which all are singletons or none is.

        One plan meets K independent scenarios with its reliability to the power K.
        """
        is_single = UNDECIDED not in subsets
        if is_single and self.is_exact:
            return np.array([self.goal.losses(self.pool, choice).mean() for choice in subsets])
        together = 1 if is_single else self.together
        missed, _ = self._attain(subsets, together, np.zeros(0))
        return self.goal.weights @ (1 - (1 - missed / self.size) ** (1 / together))

    def rank(self, decided: np.ndarray) -> np.ndarray:
        """Eqs. 4.14 and 4.15."""
        _, ranks = self._attain(decided[None], self.together, self.relaxed.size)
        return np.cumsum(self.goal.weights) @ ranks / self.relaxed.unit

    def children(self, decided: np.ndarray, source: int) -> np.ndarray:
        """Those within the budget, from the last technology to the first."""
        costs, cheapest = (
            self.pool.offered.costs[source],
            np.where(decided == UNDECIDED, self.steps.base, decided),
        )
        affordable = np.flatnonzero(
            costs - costs.min() <= max(0, self.budget - self.pool.offered.cost_of(cheapest))
        )[::-1]
        found = np.repeat(decided[None], len(affordable), axis=0)
        found[:, source] = affordable
        return found

    def _attain(
        self, subsets: np.ndarray, together: int, size: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each boundary: how many observations miss it in each subset, and the ranks."""
        shape, pool = (len(subsets), self.size, together), len(self.pool.required)
        is_drawn = self.resamples or together > 1
        groups = self.rng.integers(pool, size=shape) if is_drawn else np.indices(shape)[1].copy()
        is_missed, missed, ranks = np.ones(shape[:2], bool), [], []
        for _ in self.goal.weights:
            ranks.append(
                attain(
                    *self.relaxed[:2],
                    self.in_units,
                    subsets,
                    self.is_offered,
                    self.money,
                    groups,
                    is_missed,
                    size,
                )
            )
            missed.append(is_missed.sum(axis=1))
            groups += pool  # the same scenarios' targets, at the next boundary
        return np.array(missed), np.array(ranks)

    def feasible(self, decided: np.ndarray, rank: np.ndarray) -> tuple[float, np.ndarray]:
        """Eqs. 4.2 and 4.13: the loss of one good plan of the subset, and that plan."""
        choice = feasible_plan(self.pool, self.steps, decided, rank, self.budget)
        return float(self.optimistic(choice[None])[0]), choice


def search(
    problem: Problem,
    goal: Objective,
    budget: float,
    settings: BranchAndBound,
    rng: np.random.Generator,
    deadline: Deadline,
) -> tuple[SearchResult, list[Step]]:
    estimator = Estimator(problem, goal, budget, settings, rng)
    whole = np.full(len(problem.sources), UNDECIDED)
    order = count()
    # Of equally promising subsets, the smallest comes first.
    subsets = [(float(estimator.optimistic(whole[None])[0]), len(whole), next(order), whole)]
    best: tuple[float, np.ndarray] = (np.inf, estimator.steps.base)
    rank, deleted = None, 0
    trace: list[Step] = []
    singletons: list[np.ndarray] = []
    while subsets and len(singletons) < settings.singletons and not (trace and deadline.passed):
        bound, undecided, _, decided = heapq.heappop(subsets)
        if settings.reestimate and not estimator.is_exact:
            subsets = _bounded_afresh(estimator, subsets)
        source = None
        if undecided:
            if rank is None or settings.ranking == "dynamic":
                rank = estimator.rank(decided)
                rank = unitless(rank, abs(rank).max())
            best = min(best, estimator.feasible(decided, rank), key=lambda pair: pair[0])
            source = int(np.where(decided == UNDECIDED, rank, -np.inf).argmax())
            children = estimator.children(decided, source)
            deleted += int(estimator.is_offered[source].sum()) - len(children)
            for child, own in zip(children, estimator.optimistic(children).tolist(), strict=True):
                if estimator.is_exact and settings.singletons == 1 and own > best[0] * (1 + 1e-12):
                    deleted += 1
                else:
                    heapq.heappush(subsets, (round(own, 12), undecided - 1, next(order), child))
        else:
            singletons.append(decided)
            best = min(best, (bound, decided), key=lambda pair: pair[0])
        trace.append(
            Step(bound, best[0], len(subsets), deleted, source, None if undecided else decided)
        )
    choice = min(singletons, key=lambda plan: goal.losses(problem, plan).mean(), default=best[1])
    proven_bound = (
        min(best[0], subsets[0][0] if subsets else np.inf) if estimator.is_exact else np.nan
    )
    return SearchResult(choice, proven_bound, len(trace)), trace


def _bounded_afresh(estimator: Estimator, subsets: list[Any]) -> list[Any]:
    found = []
    for own in (
        [s for s in subsets if s[1]],
        [s for s in subsets if not s[1]],
    ):  # singletons are bounded otherwise
        bounds = estimator.optimistic(np.array([s[-1] for s in own])).tolist() if own else []
        found += [(round(bound, 12), *s[1:]) for bound, s in zip(bounds, own, strict=True)]
    return sorted(found)
