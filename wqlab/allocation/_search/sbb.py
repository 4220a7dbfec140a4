"""Stochastic branch and bound (Norkin, Ermoliev and Ruszczyński 1994), as in Hägglöf (1996).

The plans are partitioned into subsets, each of which fixes some sources' technologies. Each
iteration (section 3 of the paper) does this:

1. Take the subset with the most promising optimistic bound.
2. Split it on its highest-ranked undecided source, with a new subset for each technology.
3. Delete those that are over the budget, and estimate the others' bounds from a sample.

A *singleton* is a subset with one plan. When the most promising subset is one, the search stops, or
else estimates it again and goes on. `sbb_bounds.py` has the optimistic bound and the ranking, and
`sbb_upgrades.py` the feasible plan that gives the other bound. Everything here is stated as a loss,
so the optimistic bound is the lower one.

The best of many noisy estimates is a lucky one. So a feasible plan that seems the best so far is
scored on the whole pool of scenarios, and only that score counts as a bound.
"""

import heapq
import itertools
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from wqlab._core import _checks
from wqlab.allocation._model.basin_problems import problem_on
from wqlab.allocation._model.objective import Objective, SearchResult
from wqlab.allocation._model.problem import Problem
from wqlab.allocation._model.scenarios import Scenarios
from wqlab.allocation._search.relaxation import Relaxation
from wqlab.allocation._search.sbb_bounds import COST_TOLERANCE, solve_observations
from wqlab.allocation._search.sbb_upgrades import UNDECIDED, Upgrades, cheapest_in, feasible_plan
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.tolerance import unitless

# Each bound draws its observations from a pool of scenarios, which is simulated once.
_POOL_PER_SAMPLE = 20
_MAX_POOL = 20_000
_POOL_PART = 2500  # scenarios simulated at a time, so that each part reuses the last one's memory

_BOUND_DIGITS = 12  # bounds that agree to so many decimals are tied
_LOSS_ROUNDING = 1e-12


@dataclass(frozen=True)
class BranchAndBound:
    """The settings of stochastic branch and bound, the method of Hägglöf (1996).

    Pass one as the `method` of `maximize_reliability` or `minimize_vulnerability`. There, `"sbb"`
    means these defaults.

    Parameters
    ----------
    ranking : {"dynamic", "fixed"}, default "dynamic"
        Whether the sources are ranked again for each subset of plans, or once at the start.
    singletons : int, default 1
        The search stops when the most promising subset has been a single plan this many times.
        A plan that recurs counts each time. Of these plans, the search returns the one that is best
        on the problem's scenarios.
    scenarios_per_bound : int, default 1
        How many scenarios one plan must meet in each linear programme of a bound (the paper's
        section 4.3). At most 50.
    resample : bool, default True
        Whether each bound draws new observations, if the problem has a basin to draw them from.
        Otherwise the bounds are exact for the problem's scenarios, and so is the result.
    reestimate : bool, default False
        Whether every subset is bounded again in each iteration, as the paper's section 3 has it.
        That is far slower. By default a subset is bounded once, when it is made.
    ties : {"random", "expensive"}, default "random"
        Which subset is taken, of those with the same bound and as many sources decided. The paper
        gives no rule. `"expensive"` takes the oldest, and of those made together, the one with the
        source's last technology, which is usually its most expensive.
    keep_singletons : bool, default True
        Whether a most promising singleton stays in the partition if the search goes on, as in the
        paper's section 3. It then gets a new sample, its estimate is the mean over its samples, and
        it may recur. Otherwise it is removed. It is also removed if no new observations are drawn
        (see `resample`), since its estimate could not change and it would recur for ever.
    """

    ranking: str = "dynamic"
    singletons: int = 1
    scenarios_per_bound: int = 1
    resample: bool = True
    reestimate: bool = False
    _: KW_ONLY
    ties: str = "random"
    keep_singletons: bool = True

    def __post_init__(self) -> None:
        _checks.choice("ranking", self.ranking, ("dynamic", "fixed"))
        _checks.count("singletons", self.singletons)
        _checks.count("scenarios_per_bound", self.scenarios_per_bound, maximum=50)
        _checks.choice("ties", self.ties, ("random", "expensive"))


@dataclass(frozen=True)
class Iteration:
    """One row of a plan's `trace`."""

    optimistic_loss: float  # the most promising subset's bound
    feasible_loss: float  # that of the best feasible plan so far
    subset_count: int  # left in the partition
    deleted_count: int  # so far
    branched_on: int | None  # the source, unless the subset was a singleton
    singleton: np.ndarray | None  # its plan, if it was one


class _BoundedSubset(NamedTuple):
    """An entry of the partition. The best bound sorts first, and then the smallest subset."""

    bound: float
    undecided_count: int
    tie_breaker: float
    subset: np.ndarray  # [source]: a technology, or `UNDECIDED`
    sample_count: int = 1  # of which the bound is the mean. Only a kept singleton has several.

    def with_estimate(self, estimate: float, *, is_averaged: bool) -> "_BoundedSubset":
        """Return the entry with a new sample's estimate, alone or averaged with the earlier."""
        earlier_count = self.sample_count if is_averaged else 0
        mean = (earlier_count * self.bound + estimate) / (earlier_count + 1)
        return self._replace(bound=round(mean, _BOUND_DIGITS), sample_count=earlier_count + 1)


class BoundEstimator:
    """Estimates of the bounds on a subset's loss, each from a sample as large as the problem's."""

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        budget: float,
        settings: BranchAndBound,
        rng: np.random.Generator,
    ) -> None:
        self._problem = problem
        self._objective = objective
        self._budget = budget
        self._rng = rng
        self._sample_size = len(problem.required)
        self._scenarios_per_bound = int(settings.scenarios_per_bound)

        self.resamples = settings.resample and problem.basin is not None
        if self.resamples:
            wanted_size = min(_POOL_PER_SAMPLE * self._sample_size, _MAX_POOL)
            self._pool_size = max(self._sample_size, wanted_size)
            self._relaxation = _draw_pool(problem, objective, budget, self._pool_size, rng)
        else:
            self._pool_size = self._sample_size
            self._relaxation = Relaxation.of(problem, objective, budget)

        self._offered = problem.offered
        self._upgrades = Upgrades.of(problem.offered)

        # The same upgrades and budget in the relaxation's unit of cost.
        cost_unit = self._relaxation.cost_unit
        self._lp_upgrades = self._upgrades._replace(cost=unitless(self._upgrades.cost, cost_unit))
        self._lp_budget = (budget - problem.offered.min_cost) / cost_unit * (1 + COST_TOLERANCE)

    @property
    def is_exact(self) -> bool:
        """Whether every bound uses just the problem's scenarios, and so holds for certain."""
        return not self.resamples and self._scenarios_per_bound == 1

    def optimistic_losses(self, subsets: np.ndarray) -> np.ndarray:
        """Return the bounds of Eqs. 4.6 and 4.9. All the `subsets` are singletons, or none is."""
        are_singletons = UNDECIDED not in subsets
        if are_singletons and self.is_exact:
            return np.array([self._objective.mean_loss(self._problem, plan) for plan in subsets])

        member_count = 1 if are_singletons else self._scenarios_per_bound
        missed_counts, _ = self._observe(subsets, member_count, is_ranking=False)

        # A plan meets K independent scenarios together with its reliability to the power K.
        share_met = 1 - missed_counts / self._sample_size
        reliability = share_met ** (1 / member_count)
        return self._objective.weights @ (1 - reliability)

    def rank(self, subset: np.ndarray) -> np.ndarray:
        """Return each source's rank, by Eqs. 4.14 and 4.15."""
        _, ranks = self._observe(subset[None], self._scenarios_per_bound, is_ranking=True)
        severities = np.cumsum(self._objective.weights)
        return severities @ ranks / self._relaxation.cost_unit

    def feasible_loss(self, subset: np.ndarray, rank: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the loss of one good plan of the subset (Eqs. 4.2 and 4.13), and that plan."""
        plan = feasible_plan(self._offered, self._upgrades, subset, rank, self._budget)
        (loss,) = self.optimistic_losses(plan[None])
        return float(loss), plan

    def loss_on_pool(self, plan: np.ndarray) -> float:
        """Return a plan's loss on all the scenarios from which the samples are drawn."""
        is_violated = self._relaxation.violations(plan) > 0
        summed_loss = self._relaxation.constraints.loss_weight @ is_violated
        return float(summed_loss / self._pool_size)

    def affordable_children(self, subset: np.ndarray, source: int) -> np.ndarray:
        """Return a subset for each of a source's technologies within the budget, the last first."""
        budget_left = self._budget - self._offered.cost_of(cheapest_in(subset, self._upgrades))
        affordable = np.flatnonzero(self._offered.extra_costs[source] <= max(0, budget_left))

        children = np.repeat(subset[None], len(affordable), axis=0)
        children[:, source] = affordable[::-1]
        return children

    def _observe(
        self, subsets: np.ndarray, member_count: int, *, is_ranking: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw a sample for each subset, with so many scenarios in each observation, and solve it.

        Returns the observations missed as [threshold, subset], and ranks as [threshold, source].
        """
        shape = (len(subsets), self._sample_size, member_count)
        if self.resamples or member_count > 1:
            observations = self._rng.integers(self._pool_size, size=shape)
        else:
            observations = np.broadcast_to(np.arange(self._pool_size)[:, None], shape).copy()

        # An observation that can meet one threshold can meet the lower ones, and is then skipped.
        is_missed = np.ones((len(subsets), self._sample_size), bool)
        row_scale = self._relaxation.row_scale if is_ranking else np.zeros(0)
        missed_counts = []
        ranks = []
        for _ in self._objective.thresholds:
            rank = solve_observations(
                self._relaxation.lp,
                self._relaxation.constraints,
                self._lp_upgrades,
                subsets,
                self._offered.is_offered,
                self._lp_budget,
                observations,
                is_missed,
                row_scale,
            )
            ranks.append(rank)
            missed_counts.append(is_missed.sum(axis=1))
            observations += self._pool_size  # these scenarios' constraints at the next threshold
        return np.array(missed_counts), np.array(ranks)


def _draw_pool(
    problem: Problem, objective: Objective, budget: float, size: int, rng: np.random.Generator
) -> Relaxation:
    """Return the relaxation of a basin's problem on so many new scenarios.

    They are simulated a part at a time, and only the rows that can bind are kept.
    """
    response = problem.response
    assert response.scenarios and response.standard
    scenarios = Scenarios.draw(response.scenarios.basin, size, rng)

    relaxation = Relaxation.without_rows(problem.offered, objective, budget, np.ones(size))
    for first in range(0, size, _POOL_PART):
        numbers = np.arange(first, min(first + _POOL_PART, size))
        part = problem_on(scenarios[numbers], problem.offered, response.standard)
        relaxation = relaxation.with_rows(part, objective, numbers)
    return relaxation


class _Partition:
    """The state of the search: the subsets that are left, and the best plans so far."""

    def __init__(
        self,
        problem: Problem,
        estimator: BoundEstimator,
        settings: BranchAndBound,
        rng: np.random.Generator,
    ) -> None:
        self._offered = problem.offered
        self._estimator = estimator
        self._settings = settings
        self._rng = rng
        self._serial = itertools.count()
        self._rank: np.ndarray | None = None
        self._deleted_count = 0

        all_plans = np.full(len(problem.sources), UNDECIDED)
        (bound,) = estimator.optimistic_losses(all_plans[None])
        self.heap = [_BoundedSubset(float(bound), len(all_plans), self._tie_breaker(), all_plans)]

        self.singletons: list[np.ndarray] = []
        self.best_plan = problem.offered.cheapest
        self.best_loss = np.inf
        self._scored_on_pool: set[bytes] = set()

    def iterate(self) -> Iteration:
        """Take the most promising subset, and split it or else record it as a singleton."""
        entry = heapq.heappop(self.heap)
        if self._settings.reestimate and not self._estimator.is_exact:
            self._reestimate_bounds()

        source = None
        singleton = None
        if entry.undecided_count:
            source = self._split(entry)
        else:
            singleton = entry.subset
            self._visit_singleton(entry)

        return Iteration(
            optimistic_loss=entry.bound,
            feasible_loss=self.best_loss,
            subset_count=len(self.heap),
            deleted_count=self._deleted_count,
            branched_on=source,
            singleton=singleton,
        )

    def _split(self, parent: _BoundedSubset) -> int:
        """Replace a subset by its children, and return the source that it was split on."""
        estimator = self._estimator
        if self._rank is None or self._settings.ranking == "dynamic":
            rank = estimator.rank(parent.subset)
            self._rank = unitless(rank, abs(rank).max())
        self._keep_if_best(*estimator.feasible_loss(parent.subset, self._rank))

        source = int(np.where(parent.subset == UNDECIDED, self._rank, -np.inf).argmax())
        children = estimator.affordable_children(parent.subset, source)
        self._deleted_count += int(self._offered.is_offered[source].sum()) - len(children)

        # Only an exact bound can prove a subset useless, and only if just the best plan is wanted.
        can_prune = estimator.is_exact and self._settings.singletons == 1
        bounds = estimator.optimistic_losses(children).tolist()
        for child, bound in zip(children, bounds, strict=True):
            if can_prune and bound > self.best_loss * (1 + _LOSS_ROUNDING):
                self._deleted_count += 1
            else:
                rounded = round(bound, _BOUND_DIGITS)
                entry = _BoundedSubset(
                    rounded, parent.undecided_count - 1, self._tie_breaker(), child
                )
                heapq.heappush(self.heap, entry)
        return source

    def _visit_singleton(self, entry: _BoundedSubset) -> None:
        """Record a singleton and, if it is to be kept, put it back with a better estimate."""
        self.singletons.append(entry.subset)
        self._keep_if_best(entry.bound, entry.subset)

        goes_on = len(self.singletons) < self._settings.singletons
        if goes_on and self._settings.keep_singletons and self._estimator.resamples:
            (estimate,) = self._estimator.optimistic_losses(entry.subset[None]).tolist()
            heapq.heappush(self.heap, entry.with_estimate(estimate, is_averaged=True))

    def _tie_breaker(self) -> float:
        """Return a new subset's place among those that it ties with. The lowest is taken first."""
        return self._rng.random() if self._settings.ties == "random" else next(self._serial)

    def _keep_if_best(self, loss: float, plan: np.ndarray) -> None:
        """Keep a plan whose loss is the lowest so far. An estimate is first checked on the pool."""
        if loss < self.best_loss and self._estimator.resamples:
            if plan.tobytes() in self._scored_on_pool:
                return
            self._scored_on_pool.add(plan.tobytes())
            loss = self._estimator.loss_on_pool(plan)

        if loss < self.best_loss:
            self.best_loss = loss
            self.best_plan = plan

    def _reestimate_bounds(self) -> None:
        """Bound every subset again, on new observations."""
        larger = [entry for entry in self.heap if entry.undecided_count]
        singletons = [entry for entry in self.heap if not entry.undecided_count]

        renewed = []
        for entries in (larger, singletons):  # the estimator takes the two sorts apart
            if entries:
                subsets = np.array([entry.subset for entry in entries])
                bounds = self._estimator.optimistic_losses(subsets).tolist()
                for entry, bound in zip(entries, bounds, strict=True):
                    is_kept_singleton = entry.sample_count > 1
                    renewed.append(entry.with_estimate(bound, is_averaged=is_kept_singleton))
        self.heap = sorted(renewed)  # a sorted list is a heap


def search(
    problem: Problem,
    objective: Objective,
    budget: float,
    settings: BranchAndBound,
    rng: np.random.Generator,
    deadline: Deadline,
) -> tuple[SearchResult, list[Iteration]]:
    """Run the method for at least one iteration, and return its result and its trace.

    The plan is the singleton that is best on the problem's scenarios or, if time ran out before
    there was one, the best feasible plan.
    """
    estimator = BoundEstimator(problem, objective, budget, settings, rng)
    partition = _Partition(problem, estimator, settings, rng)

    trace = [partition.iterate()]
    while (
        partition.heap and len(partition.singletons) < settings.singletons and not deadline.passed
    ):
        trace.append(partition.iterate())

    choice = partition.best_plan
    if partition.singletons:
        choice = min(partition.singletons, key=lambda plan: objective.mean_loss(problem, plan))

    bound = np.nan
    if estimator.is_exact:
        best_left = partition.heap[0].bound if partition.heap else np.inf
        bound = min(partition.best_loss, best_left)
    return SearchResult(choice, bound, nodes=len(trace)), trace
