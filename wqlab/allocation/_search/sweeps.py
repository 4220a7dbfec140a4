"""Questions that take many searches: the Pareto front, and a plan's true optimality gap."""

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._errors import InputError
from wqlab._core._estimate import Estimate, estimate_mean
from wqlab._core._parallel import run_jobs
from wqlab._core._result import carries_warnings
from wqlab.allocation._model.basin_problems import resampled
from wqlab.allocation._model.objective import RELIABILITY
from wqlab.allocation._model.problem import Problem
from wqlab.allocation._results.front import Front
from wqlab.allocation._results.plan import Plan
from wqlab.allocation._results.sags import with_sag_warnings
from wqlab.allocation._search.optimize import any_optimal_plan, cheapest_plan
from wqlab.allocation._search.scoring import OutOfSample, score_plan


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
    """Find the cheapest plan for each of a range of reliabilities.

    The reliabilities are evenly spaced, from that of the cheapest plan up to the highest. This is
    the ε-constraint method.

    Parameters
    ----------
    problem : Problem
        The sources, their technologies and the scenarios.
    points : int, default 20
        How many reliabilities to try. Several may give the same plan, which is listed once.
    time_limit_s : float or None, default 60
        The longest that the search for each plan may take, in seconds. None means no limit.
    fresh_scenarios : int, default 5000
        How many new scenarios a basin's plans are then scored on, the same for all. 0 skips that.
    rng : SeedLike, optional
        The source of random numbers.
    n_jobs : int, optional
        How many workers share the searches.

    Returns
    -------
    Front
        The plans in order of cost, each more reliable than the one before.

    Examples
    --------
    >>> from wqlab import allocation
    >>> problem = allocation.Problem.from_arrays(
    ...     impact=[[[2, 1]], [[1, 1]]],  # two scenarios, one point and two sources
    ...     required=[[1.5], [1.5]],
    ...     levels=[0, 0.5, 1],
    ...     costs=[[0, 1, 3], [0, 1, 4]],
    ... )
    >>> allocation.pareto_front(problem, n_jobs=1).table[["cost", "reliability"]]
       cost  reliability
    0   0.0          0.0
    1   2.0          0.5
    2   4.0          1.0
    """
    points = _checks.count("points", points, minimum=2, maximum=100_000)
    cheapest = any_optimal_plan(problem, RELIABILITY, problem.offered.min_cost, time_limit_s)
    most_reliable = any_optimal_plan(problem, RELIABILITY, problem.offered.max_cost, time_limit_s)

    # A reliability is a whole number of scenarios.
    scenario_count = len(problem.required)
    evenly_spaced = np.linspace(cheapest.reliability, most_reliable.reliability, points)
    targets = np.unique(np.round(evenly_spaced * scenario_count)) / scenario_count

    seed = int(_checks.generator(rng).integers(2**63))

    def same_fresh_scenarios() -> OutOfSample:
        return OutOfSample.of(fresh_scenarios, seed, n_jobs=1)

    jobs = [(problem, target, time_limit_s, same_fresh_scenarios()) for target in targets]
    outcomes = list(run_jobs(cheapest_plan, jobs, n_jobs=n_jobs, description="Front"))
    candidates = [outcome for outcome in outcomes if isinstance(outcome, Plan)]
    if len(candidates) < len(outcomes):
        # Time ran out for some target. This plan meets them all, though it may not be the cheapest.
        fallback = score_plan(problem, most_reliable.choice, RELIABILITY, same_fresh_scenarios())
        candidates.append(fallback)

    plans = with_sag_warnings(_non_dominated(candidates))
    return Front(_front_table(plans), tuple(plans))


def _non_dominated(candidates: list[Plan]) -> list[Plan]:
    """Return the plans that are more reliable than every cheaper one, in order of cost."""
    plans: list[Plan] = []
    for plan in sorted(candidates, key=lambda plan: (plan.cost, -plan.reliability)):
        if not plans or plan.reliability > plans[-1].reliability:
            plans.append(plan)
    return plans


def _front_table(plans: list[Plan]) -> pd.DataFrame:
    rows = [
        {
            "cost": plan.cost,
            "reliability": plan.reliability,
            "fresh_reliability": plan.fresh_reliability.mean if plan.fresh_reliability else np.nan,
            "proven": plan.proven,
        }
        for plan in plans
    ]
    return pd.DataFrame(rows)


def optimality_gap(
    plan: Plan,
    *,
    replications: int = 20,
    time_limit_s: float | None = 60,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Estimate:
    """Estimate how much better than a plan the true optimum could be, at the same budget.

    This is the multiple-replication procedure of Mak, Morton and Wood (1999). Each replication
    draws new scenarios, finds their optimum, and scores the plan on them. A sample's optimum is too
    good on average, so the mean difference overstates the true gap.

    Parameters
    ----------
    plan : Plan
        A plan for a basin. If it was found without a budget, its cost is the budget.
    replications : int, default 20
        How many samples to solve, each as large as the plan's problem.
    time_limit_s : float or None, default 60
        The longest that each replication's search may take, in seconds. None means no limit.
    rng : SeedLike, optional
        The source of random numbers.
    n_jobs : int, optional
        How many workers share the replications.

    Returns
    -------
    Estimate
        The mean difference in reliability, or in vulnerability if that was minimised, with its 95 %
        confidence interval. `high` is a confidence bound on the true gap.

    Raises
    ------
    InputError
        If the plan's problem was made from arrays, and so cannot draw new scenarios.

    Examples
    --------
    >>> from wqlab import allocation, data_path
    >>> basin = allocation.read_basin(data_path("allocation/alder_creek"))
    >>> problem = basin.problem(standard_mg_l=5, scenarios=50, rng=0)
    >>> plan = allocation.maximize_reliability(problem, budget=3, fresh_scenarios=0)
    >>> gap = allocation.optimality_gap(plan, replications=3, rng=0, n_jobs=1)
    >>> gap.mean < 0.1
    True
    """
    if plan.problem.basin is None:
        raise InputError(
            "Replications need new scenarios, and so a problem that comes from a basin."
        )
    generator = _checks.generator(rng)
    count = _checks.count("replications", replications, minimum=2, maximum=100_000)

    # Each stream is spawned twice. A change here would change what a seed gives.
    jobs = [(plan, time_limit_s, stream.spawn(1)[0]) for stream in generator.spawn(count)]
    gaps = list(run_jobs(_gap_on_new_sample, jobs, n_jobs=n_jobs, description="Replications"))
    return estimate_mean(np.array(gaps))


def _gap_on_new_sample(plan: Plan, time_limit_s: float | None, rng: np.random.Generator) -> float:
    """Return the plan's loss on new scenarios, less the bound on the least loss there."""
    sample = resampled(plan.problem, len(plan.problem.required), rng)
    objective = plan.objective_function
    budget = plan.cost if plan.budget is None else plan.budget

    best = any_optimal_plan(sample, objective, budget, time_limit_s)
    loss_bound = 1 - best.bound if objective.is_reliability else best.bound
    return float(objective.mean_loss(sample, plan.choice) - loss_bound)
