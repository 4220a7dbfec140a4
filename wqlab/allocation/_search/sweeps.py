"""Many solves: the front of cost against reliability, and how far a plan is from the true optimum."""

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._errors import InputError
from wqlab._core._estimate import Estimate, estimate_mean
from wqlab._core._parallel import run_jobs
from wqlab._core._result import carries_warnings
from wqlab.allocation._model.objective import RELIABILITY
from wqlab.allocation._model.problem import Problem, redrawn
from wqlab.allocation._results.front import Front
from wqlab.allocation._results.plan import Plan
from wqlab.allocation._results.sags import with_sag_warnings
from wqlab.allocation._search.optimize import cheapest_plan, optimum
from wqlab.allocation._search.scoring import Fresh, scored


@carries_warnings
def pareto_front(
    problem: Problem,
    *,
    points: int = 20,
    time_limit_s: float | None = 60,
    fresh_scenarios: int = 5000,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Front:
    """The cheapest plan at evenly spaced reliabilities, up to the highest. The time limit is for each plan."""
    points = _checks.count("points", points, minimum=2, maximum=100_000)
    scenarios = len(problem.required)
    cheapest, most_reliable = (
        optimum(problem, RELIABILITY, cost, time_limit_s) for cost in problem.cost_range
    )
    reliabilities = np.linspace(cheapest.reliability, most_reliable.reliability, points)
    targets = np.unique(np.round(reliabilities * scenarios)) / scenarios

    seed = int(_checks.generator(rng).integers(2**63))  # the same fresh scenarios for every plan
    jobs = [
        (problem, target, time_limit_s, Fresh.of(fresh_scenarios, seed, 1)) for target in targets
    ]
    outcomes = list(run_jobs(cheapest_plan, jobs, n_jobs=n_jobs, description="Front"))
    candidates = [outcome for outcome in outcomes if isinstance(outcome, Plan)]
    if len(candidates) < len(outcomes):
        # Time ran out for some target. This plan meets them all, though it may not be the cheapest.
        candidates.append(
            scored(problem, most_reliable.choice, RELIABILITY, Fresh.of(fresh_scenarios, seed, 1))
        )

    plans: list[Plan] = []
    for plan in sorted(candidates, key=lambda plan: (plan.cost, -plan.reliability)):
        if not plans or plan.reliability > plans[-1].reliability:
            plans.append(plan)
    plans = with_sag_warnings(plans)
    rows = [
        (
            p.cost,
            p.reliability,
            p.fresh_reliability.mean if p.fresh_reliability else np.nan,
            p.proven,
        )
        for p in plans
    ]
    return Front(
        pd.DataFrame(rows, columns=["cost", "reliability", "fresh_reliability", "proven"]),
        tuple(plans),
    )


def optimality_gap(
    plan: Plan,
    *,
    replications: int = 20,
    time_limit_s: float | None = 60,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Estimate:
    """How much better than `plan` the true optimum could be, in reliability or vulnerability, at the same budget.

    Each replication solves new scenarios exactly, and scores the plan on them. Their optimum is too good on average, so
    the mean difference overstates the true gap, and `high` bounds it with confidence (Mak, Morton and Wood 1999).
    """
    if plan.problem.basin is None:
        raise InputError(
            "Replications need new scenarios, and so a problem that comes from a basin."
        )
    streams = _checks.generator(rng).spawn(
        _checks.count("replications", replications, minimum=2, maximum=100_000)
    )
    jobs = [(plan, time_limit_s, stream.spawn(1)[0]) for stream in streams]
    return estimate_mean(
        np.array(list(run_jobs(_replicate, jobs, n_jobs=n_jobs, description="Replications")))
    )


def _replicate(plan: Plan, time_limit_s: float | None, rng: np.random.Generator) -> float:
    own, goal = redrawn(plan.problem, len(plan.problem.required), rng), plan.objective_function
    best = optimum(own, goal, plan.cost if plan.budget is None else plan.budget, time_limit_s)
    return float(
        goal.losses(own, plan.choice).mean()
        - (1 - best.bound if goal.is_reliability else best.bound)
    )
