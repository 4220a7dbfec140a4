"""Score a plan in sample, on the problem's scenarios, and out of sample, on fresh ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._estimate import Estimate, estimate_mean, estimate_proportion, exact_estimate
from wqlab._core._parallel import run_jobs
from wqlab.allocation._model.objective import Objective
from wqlab.allocation._model.problem import Problem, compliance_margins
from wqlab.allocation._model.scenarios import Scenarios
from wqlab.allocation._results.plan import Plan

T = TypeVar("T")

# These are fixed, so that the scenarios do not depend on the number of workers.
_SCENARIOS_PER_DRAW = 5000
_SCENARIOS_PER_JOB = 1250


@dataclass(frozen=True)
class OutOfSample:
    """How many fresh scenarios to score a plan on, and where they come from."""

    count: int
    rng: np.random.Generator
    n_jobs: int | None = None

    @classmethod
    def of(cls, count: int, rng: SeedLike, n_jobs: int | None = None) -> "OutOfSample":
        """Check a user's `fresh_scenarios` and `rng`."""
        return cls(_checks.fresh_count("fresh_scenarios", count), _checks.generator(rng), n_jobs)

    @classmethod
    def skipped(cls) -> "OutOfSample":
        """Return the setting with no fresh scenarios."""
        return cls.of(count=0, rng=0)

    def map(self, function: Callable[..., T], like: Scenarios, *arguments: object) -> list[T]:
        """Draw fresh scenarios `like` these, and call `function(part, *arguments)` on each part.

        If nothing in the basin is random, one scenario stands for all.
        """
        # A spawned stream shares no draws with a problem that was made from the same seed.
        (stream,) = self.rng.spawn(1)
        count = self.count if like.is_random else 1

        results: list[T] = []
        for drawn_so_far in range(0, count, _SCENARIOS_PER_DRAW):
            size = min(_SCENARIOS_PER_DRAW, count - drawn_so_far)
            scenarios = Scenarios.draw(like.basin, size, stream)
            jobs = [
                (scenarios[first : first + _SCENARIOS_PER_JOB], *arguments)
                for first in range(0, size, _SCENARIOS_PER_JOB)
            ]
            results += run_jobs(
                function, jobs, n_jobs=self.n_jobs, description="Fresh scenarios", threads=True
            )
        return results


def score_plan(
    problem: Problem,
    choice: np.ndarray,
    objective: Objective,
    fresh: OutOfSample,
    *,
    method: str = "",
    optimised_cost: float | None = None,
    bound: float = np.nan,
    nodes: int = 0,
    trace: pd.DataFrame | None = None,
    budget: float | None = None,
) -> Plan:
    """Return a choice as a `Plan`. The keywords say how it was found, if by a search.

    `Plan.objective` is the `optimised_cost` if there is one, and otherwise the objective's value.
    """
    levels = problem.offered.levels_of(choice)
    margins = compliance_margins(problem, choice)
    reliability = float((margins >= 0).mean())

    vulnerability = None
    value = reliability
    if not objective.is_reliability:
        vulnerability = float(objective.losses(margins).mean())
        value = vulnerability

    fresh_reliability, fresh_vulnerability = _fresh_scores(problem, levels, objective, fresh)
    return Plan(
        problem=problem,
        levels=as_plan_levels(levels),
        cost=problem.offered.cost_of(choice),
        reliability=reliability,
        vulnerability=vulnerability,
        objective=value if optimised_cost is None else optimised_cost,
        bound=bound,
        fresh_reliability=fresh_reliability,
        fresh_vulnerability=fresh_vulnerability,
        method=method,
        nodes=nodes,
        trace=pd.DataFrame() if trace is None else trace,
        choice=choice,
        objective_function=objective,
        budget=budget,
    )


def _fresh_scores(
    problem: Problem, levels: np.ndarray, objective: Objective, fresh: OutOfSample
) -> tuple[Estimate | None, Estimate | None]:
    """Return the reliability and the vulnerability out of sample, or None where there is none."""
    scenarios = problem.response.scenarios
    standard = problem.response.standard
    if scenarios is None or standard is None or not fresh.count:
        return None, None

    margins = np.hstack(fresh.map(standard.margins, scenarios, levels))
    reliability = estimate_reliability(scenarios, margins)
    if objective.is_reliability:
        return reliability, None

    losses = objective.losses(margins)
    return reliability, estimate_mean(losses) if scenarios.is_random else exact_estimate(losses[0])


def estimate_reliability(like: Scenarios, margins: np.ndarray) -> Estimate:
    """Return the share of margins that are met, with no interval if the basin is not random."""
    is_met = margins >= 0
    return estimate_proportion(is_met) if like.is_random else exact_estimate(is_met[0])


def as_plan_levels(levels: np.ndarray) -> np.ndarray:
    """Return levels [pollutant, source] as users get them: just [source] for one pollutant."""
    return levels[0] if len(levels) == 1 else levels
