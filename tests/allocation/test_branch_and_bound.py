"""The settings of stochastic branch and bound: its ties, its singletons and its trace."""

import numpy as np
import pytest
from scipy.stats import chisquare

from wqlab import InputError, allocation, data_path
from wqlab.allocation import BranchAndBound, Problem


@pytest.fixture(scope="module")
def basin():
    return allocation.read_basin(data_path("allocation/willamette_mills"))


def solve(problem, budget, seed, **settings):
    method = BranchAndBound(**settings)
    return allocation.maximize_reliability(
        problem, budget, method=method, time_limit_s=None, fresh_scenarios=0, rng=seed
    )


def test_ties_are_broken_uniformly_or_else_by_expense():
    always_met = Problem.from_arrays(
        impact=[[[1, 1]]], required=[[-1]], levels=[0, 0.5, 1], costs=[[0, 1, 2], [0, 1, 2]]
    )
    choices = np.array([solve(always_met, 4, seed).choice for seed in range(180)])
    counts = np.bincount(choices @ [3, 1], minlength=9)
    assert chisquare(counts).pvalue > 0.001

    for seed in range(3):
        assert solve(always_met, 4, seed, ties="expensive").choice.tolist() == [2, 2]


def test_an_unknown_rule_for_ties_is_refused():
    with pytest.raises(InputError, match="ties"):
        BranchAndBound(ties="cheap")


def test_multiple_scenarios_lower_the_failures_where_bounds_tie(basin):
    """The claim of the paper's section 4.3, at a budget that meets nearly every scenario."""
    problem = basin.problem(8, scenarios=100, rng=0)
    truth = basin.problem(8, scenarios=5000, rng=1)

    def failures(scenarios_per_bound):
        plans = [solve(problem, 36, s, scenarios_per_bound=scenarios_per_bound) for s in range(15)]
        return np.mean([truth.margins(plan.levels) < 0 for plan in plans])

    assert failures(20) < failures(1) / 2


@pytest.mark.parametrize("reestimate", [False, True])
def test_a_kept_singletons_estimate_converges_to_its_reliability(basin, reestimate):
    problem = basin.problem(6.5, scenarios=200, rng=0)
    only_the_cheapest = problem.cost_range[0]
    plan = solve(problem, only_the_cheapest, 0, singletons=300, reestimate=reestimate)
    visits = plan.trace.dropna(subset="singleton")
    assert len(visits) == 300 and visits.singleton.nunique() == 1

    truth = np.mean(basin.problem(6.5, scenarios=20_000, rng=1).margins(plan.levels) >= 0)
    assert 0.1 < truth < 0.9
    # One sample has a standard error of up to 0.035, and the pool of 4,000 one of 0.008.
    assert visits.upper.iloc[-100:].to_numpy() == pytest.approx(truth, abs=0.025)
    assert np.ptp(visits.upper.iloc[-100:]) < 0.005


def test_a_singleton_recurs_only_if_it_is_kept_and_sampled_anew(basin):
    problem = basin.problem(8, scenarios=100, rng=0)

    def different_plans(**settings):
        singletons = solve(problem, 20, 0, singletons=60, **settings).trace.singleton
        assert singletons.count() == 60
        return singletons.nunique()

    assert different_plans() < 60
    assert different_plans(keep_singletons=False) == 60
    assert different_plans(resample=False) == 60


def test_the_lower_bound_is_not_the_luckiest_estimate(basin):
    """The best of a run's estimates from 100 scenarios would be about 0.03 above the optimum."""
    truth = basin.problem(8, scenarios=20_000, rng=1)
    problem = basin.problem(8, scenarios=500, rng=0)
    best = allocation.maximize_reliability(problem, 20, fresh_scenarios=0)
    near_optimum = np.mean(truth.margins(best.levels) >= 0)

    small = basin.problem(8, scenarios=100, rng=0)
    lower_bounds = [solve(small, 20, seed).trace.lower.iloc[-1] for seed in range(10)]
    assert near_optimum - 0.06 < np.mean(lower_bounds) < near_optimum
