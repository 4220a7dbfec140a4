"""The stochastic branch and bound method (Norkin, Ermoliev and Ruszczyński 1994), as Hägglöf (1996) extends it.

Take the subset of plans with the most promising bound. Split it on its highest-ranked undecided source, one new subset
to a technology. Delete those over the budget, bound the others, and repeat until the most promising is a singleton.
"""

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np

from wqlab._base import _checks
from wqlab.allocation import _bounds
from wqlab.allocation._bounds import UNDECIDED, Subset
from wqlab.allocation._goal import Found, Goal
from wqlab.allocation._problem import Problem
from wqlab.allocation._relaxation import binding_rows, upgrades
from wqlab.optimizers.highs import Deadline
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
        _checks.count("scenarios_per_bound", self.scenarios_per_bound, most=50)


@dataclass(frozen=True)
class Step:
    optimistic: float  # losses: the most promising subset's bound, and the best feasible plan's so far
    feasible: float
    subsets: int
    deleted: int
    branched_on: int | None
    singleton: np.ndarray | None


class Estimator:
    """Bounds on the loss of a subset, each from a sample of `size` observations."""

    def __init__(
        self, problem: Problem, goal: Goal, budget: float, settings: BranchAndBound, rng: np.random.Generator
    ) -> None:
        self.size, self.together, self.rng = len(problem.required), int(settings.scenarios_per_bound), rng
        self.resamples = settings.resample and problem.basin is not None
        self.pool = problem.redrawn(max(self.size, min(_POOL * self.size, 20_000)), rng) if self.resamples else problem
        self.goal, self.budget, self.rows = goal, budget, binding_rows(self.pool, goal)
        self.steps = _bounds.as_shares(upgrades(problem), budget)

    @property
    def is_exact(self) -> bool:
        return not self.resamples and self.together == 1

    def subset(self, decided: np.ndarray) -> Subset:
        return _bounds.subset_of(self.pool, self.steps, decided, self.budget)

    def observations(self, together: int) -> np.ndarray:
        if self.resamples or together > 1:
            return self.rng.integers(len(self.pool.required), size=(self.size, together))
        return np.arange(self.size)[:, None]

    def optimistic(self, subset: Subset) -> float:
        """Eqs. 4.6 and 4.9. One plan meets K independent scenarios with its reliability to the power K."""
        groups = self.observations(self.together if len(subset.cost) else 1)
        loss = 0.0
        for boundary, weight in zip(self.goal.boundaries, self.goal.weights, strict=True):
            groups = groups[
                ~_bounds.attainable(
                    self.rows, self.pool.impact, self.pool.required, self.pool.pollutant, subset, groups, boundary
                )
            ]
            loss += weight * (1 - (1 - len(groups) / self.size) ** (1 / groups.shape[1]))
        return loss

    def rank(self, subset: Subset) -> np.ndarray:
        """Eqs. 4.14 and 4.15."""
        groups, total = self.observations(self.together), np.zeros(subset.levels.shape[1])
        for boundary, severity in zip(self.goal.boundaries, np.cumsum(self.goal.weights), strict=True):
            rank, attained = _bounds.ranks(self.rows, subset, groups, boundary)
            groups, total = groups[~attained], total + severity * rank
        return total / (self.budget or 1)

    def feasible(self, decided: np.ndarray, rank: np.ndarray) -> tuple[float, np.ndarray]:
        """Eqs. 4.2 and 4.13: the loss of one good plan of the subset, and that plan."""
        choice = _bounds.feasible_plan(self.pool, self.steps, decided, rank, self.budget)
        return self.optimistic(self.subset(choice)), choice


def search(
    problem: Problem, goal: Goal, budget: float, settings: BranchAndBound, rng: np.random.Generator, deadline: Deadline
) -> tuple[Found, list[Step]]:
    estimator = Estimator(problem, goal, budget, settings, rng)
    whole = np.full(len(problem.sources), UNDECIDED)
    order = count()
    # Of equally promising subsets, the smallest comes first.
    subsets = [(estimator.optimistic(estimator.subset(whole)), len(whole), next(order), whole)]
    best: tuple[float, np.ndarray] = (np.inf, estimator.steps.base)
    rank, deleted = None, 0
    trace: list[Step] = []
    singletons: list[np.ndarray] = []
    while subsets and len(singletons) < settings.singletons and not (trace and deadline.passed):
        bound, undecided, _, decided = heapq.heappop(subsets)
        if settings.reestimate and not estimator.is_exact:
            subsets = sorted((round(estimator.optimistic(estimator.subset(s[-1])), 12), *s[1:]) for s in subsets)
        source = None
        if undecided:
            if rank is None or settings.ranking == "dynamic":
                rank = estimator.rank(estimator.subset(decided))
                rank = unitless(rank, abs(rank).max())
            best = min(best, estimator.feasible(decided, rank), key=lambda pair: pair[0])
            source = int(np.where(decided == UNDECIDED, rank, -np.inf).argmax())
            for technology in np.flatnonzero(np.isfinite(problem.offered_costs[source]))[::-1]:
                child = np.where(np.arange(len(whole)) == source, technology, decided)
                subset = estimator.subset(child)
                own = estimator.optimistic(subset) if subset.money >= 0 else np.inf
                if own == np.inf or (estimator.is_exact and settings.singletons == 1 and own > best[0] * (1 + 1e-12)):
                    deleted += 1
                else:
                    heapq.heappush(subsets, (round(own, 12), undecided - 1, next(order), child))
        else:
            singletons.append(decided)
            best = min(best, (bound, decided), key=lambda pair: pair[0])
        trace.append(Step(bound, best[0], len(subsets), deleted, source, None if undecided else decided))
    choice = min(singletons, key=lambda plan: goal.losses(problem, plan).mean(), default=best[1])
    proven_bound = min(best[0], subsets[0][0] if subsets else np.inf) if estimator.is_exact else np.nan
    return Found(choice, proven_bound, len(trace)), trace
