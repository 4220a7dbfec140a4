"""A plan's score on the problem's own scenarios, and on fresh ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._estimate import Estimate, estimate_mean, estimate_proportion, exact_estimate
from wqlab._core._parallel import run_jobs
from wqlab.allocation._model.objective import Objective
from wqlab.allocation._model.problem import Problem, judged_margins
from wqlab.allocation._model.scenarios import Scenarios
from wqlab.allocation._results.plan import Plan

T = TypeVar("T")

_AT_ONCE, _PER_JOB = 5000, 1250  # scenarios


@dataclass(frozen=True)
class Fresh:
    """How many fresh scenarios to score a plan on, and where they come from."""

    count: int
    rng: np.random.Generator
    n_jobs: int | None = None

    @classmethod
    def of(cls, count: int, rng: SeedLike, n_jobs: int | None = None) -> "Fresh":
        return cls(_checks.fresh_count("fresh_scenarios", count), _checks.generator(rng), n_jobs)

    def each(self, drawn: Scenarios, function: Callable[..., T], *arguments: Any) -> list[T]:
        """`function(scenarios, *arguments)` for each part of them. They are like those already `drawn`."""
        stream = self.rng.spawn(1)[
            0
        ]  # it shares no draws with a problem that was made from the same seed
        found: list[T] = []
        for size in (
            np.diff([*range(0, self.count, _AT_ONCE), self.count]) if drawn.is_random else [1]
        ):
            part = Scenarios.draw(drawn.basin, size, stream)
            jobs = [
                (part[first : first + _PER_JOB], *arguments) for first in range(0, size, _PER_JOB)
            ]
            found += run_jobs(
                function, jobs, n_jobs=self.n_jobs, description="Fresh scenarios", threads=True
            )
        return found


def scored(
    problem: Problem, choice: np.ndarray, goal: Objective, fresh: Fresh, **search: Any
) -> Plan:
    """`search` holds the fields that say how the plan was found."""
    levels, margins = problem.offered.levels_of(choice), judged_margins(problem, choice)
    reliability = float((margins >= 0).mean())
    vulnerability = None if goal.is_reliability else float(goal.losses_at(margins).mean())
    fresh_reliability = fresh_vulnerability = None
    if problem.response.scenarios and problem.response.standard and fresh.count:
        margins = np.hstack(
            fresh.each(problem.response.scenarios, problem.response.standard.margins, levels)
        )
        fresh_reliability = share_met(problem.response.scenarios, margins)
        if vulnerability is not None:
            losses = goal.losses_at(margins)
            fresh_vulnerability = (
                estimate_mean(losses)
                if problem.response.scenarios.is_random
                else exact_estimate(losses[0])
            )
    defaults = {
        "objective": reliability if vulnerability is None else vulnerability,
        "bound": np.nan,
        "method": "",
        "nodes": 0,
        "trace": pd.DataFrame(),
        "budget": None,
    }
    return Plan(
        problem=problem,
        levels=levels[0] if len(levels) == 1 else levels,
        cost=problem.offered.cost_of(choice),
        reliability=reliability,
        vulnerability=vulnerability,
        fresh_reliability=fresh_reliability,
        fresh_vulnerability=fresh_vulnerability,
        choice=choice,
        objective_function=goal,
        **defaults | search,
    )


def share_met(drawn: Scenarios, margins: np.ndarray) -> Estimate:
    """With no interval, if nothing in the basin is random."""
    return estimate_proportion(margins >= 0) if drawn.is_random else exact_estimate(margins[0] >= 0)
