"""A plan and its proof in any unit, and with numbers that lie many orders of magnitude apart."""

from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from itertools import combinations

import highspy
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.strategies import FACTORS, SEEDS, far_apart
from wqlab import InputError, data_path, sensors

STATISTICS = ["mean", "worst", "cvar", "coverage"]
EXAMPLE = sensors.read_network(data_path("sensors/example_network.inp"))
SAMPLES = {"hours": [0, 1], "samples": 6, "rng": 0}


def impacts_of(matrix, missed):
    long = (
        pd.DataFrame(matrix)
        .stack()
        .dropna()
        .rename_axis(["Scenario", "Sensor"])
        .rename("Impact")
        .reset_index()
    )
    return sensors.read_impacts(
        long, scenarios=pd.DataFrame({"Scenario": range(len(matrix)), "Undetected Impact": missed})
    )


def random_matrix(rng):
    """Whole numbers, so that designs often tie."""
    matrix = np.where(rng.random((12, 8)) < 0.35, rng.integers(0, 20, (12, 8)), np.nan)
    matrix[0] = 3
    return matrix


def by_definition(matrix, missed, design, statistic):
    seen = np.fmin.reduce(matrix[:, list(design)], axis=1, initial=np.nan)
    values = np.sort(np.fmin(seen, missed))
    return {
        "mean": values.mean(),
        "worst": values[-1],
        "cvar": values[-3:].mean(),
        "coverage": np.isnan(seen).mean(),
    }[statistic]


@pytest.mark.parametrize("statistic", STATISTICS)
@given(SEEDS, FACTORS, FACTORS)
def test_units_do_not_change_a_plan_at_nodes(statistic, seed, money, harm):
    rng = np.random.default_rng(seed)
    matrix, missed, prices = random_matrix(rng), rng.integers(20, 30, 12), rng.integers(1, 5, 8)
    plain, scaled = (
        sensors.place_at_nodes(
            impacts_of(b * matrix, b * missed),
            statistic=statistic,
            tail=0.25,
            budget=7 * a,
            prices=a * prices,
        )
        for a, b in ((1, 1), (money, harm))
    )
    assert plain.proven and scaled.proven and plain.sensors == scaled.sensors
    assert scaled.objective == pytest.approx(
        plain.objective * (1 if statistic == "coverage" else harm), rel=1e-9, abs=0
    )


@pytest.mark.parametrize("statistic", STATISTICS)
@given(SEEDS, st.sampled_from([0, 1e-7, 1.37e-12]))
def test_numbers_far_apart_and_budgets_just_short(statistic, seed, short):
    rng = np.random.default_rng(seed)
    matrix, missed, prices = random_matrix(rng), 20 * far_apart(rng, 12), far_apart(rng, 8)
    budget = float(prices[rng.random(8) < 0.4].sum()) * (1 - short)
    designs = [
        d
        for n in range(9)
        for d in combinations(range(8), n)
        if sum(prices[list(d)]) <= Fraction(budget)
    ]
    best = min(by_definition(matrix, missed, design, statistic) for design in designs)
    plan = sensors.place_at_nodes(
        impacts_of(matrix, missed), statistic=statistic, tail=0.25, budget=budget, prices=prices
    )
    chosen = tuple(map(int, plan.sensors))
    assert plan.proven and plan.cost <= budget and chosen in designs
    assert by_definition(matrix, missed, chosen, statistic) == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("statistic", ["mean", "worst", "cvar"])
def test_tiny_impacts_are_not_proven_without_a_search(statistic):
    rng = np.random.default_rng(0)
    impacts = impacts_of(1e-15 * rng.random((60, 30)), 1e-15)
    assert not sensors.place_at_nodes(impacts, 3, statistic=statistic, time_limit_s=1e-9).proven


@pytest.fixture(scope="module")
def net3():
    return sensors.simulate_events(
        sensors.example_network("Net3"), start_times_min=[0, 720], horizon_h=48
    ).impacts()


@pytest.mark.parametrize("dear", [1e8, 1e9, 1e15])
def test_one_prohibitive_price_on_net3(net3, dear):
    prices = dict.fromkeys(net3.sites, 1) | {"River": dear}
    plan = sensors.place_at_nodes(net3, budget=6, prices=prices)
    assert plan.proven and plan.objective == pytest.approx(364.82, abs=0.005)
    short = sensors.place_at_nodes(net3, budget=6 - 1e-9, prices=prices)
    assert (
        short.proven
        and short.objective == sensors.place_at_nodes(net3, 5, excluded="River").objective
    )


def test_a_budget_for_one_dear_sensor_and_a_few_cheap_ones(net3):
    best = sensors.place_at_nodes(net3, 4)
    plan = sensors.place_at_nodes(
        net3, 4, budget=1e12 + 2, prices=dict.fromkeys(net3.sites, 1) | {best.sensors[0]: 1e12}
    )
    rivals = [
        sensors.place_at_nodes(net3, 3, fixed=best.sensors[0]),
        sensors.place_at_nodes(net3, 4, excluded=best.sensors[0]),
    ]
    assert plan.proven and plan.objective == pytest.approx(min(rival.objective for rival in rivals))


@pytest.mark.parametrize("statistic", ["mean", "worst", "cvar"])
def test_a_solvers_error_proves_nothing(statistic, monkeypatch):
    impacts = impacts_of(np.random.default_rng(0).random((30, 10)), 1)
    best = sensors.place_at_nodes(impacts, 3, statistic=statistic).objective
    monkeypatch.setattr(
        highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kModelError
    )
    plan = sensors.place_at_nodes(impacts, 3, statistic=statistic)
    assert plan.bound <= best + 1e-12
    assert plan.proven == (statistic != "worst")  # branching needs no solver, and covering does


def test_impacts_of_detected_events_only():
    impacts = impacts_of(np.array([[5, np.nan], [np.nan, 7]]), 0)
    with pytest.raises(InputError, match="cannot be minimised"):
        sensors.place_at_nodes(impacts, 1)
    assert sensors.place_at_nodes(impacts, 1, statistic="coverage").objective == 0.5
    assert sensors.evaluate(impacts, "1").mean_when_detected == 7


@pytest.mark.parametrize("method", ["exact", "milp", "l-shaped", "l-shaped-resampled", "bonus"])
@given(FACTORS, st.sampled_from([0, 20]))
def test_units_do_not_change_a_plan_on_pipes(method, money, price):
    plain, scaled = (
        sensors.place_on_pipes(
            EXAMPLE,
            2,
            **SAMPLES,
            prices=price * a,
            cost_per_person=a,
            method=method,
            fresh_samples=0,
        )
        for a in (1, money)
    )
    assert (scaled.sensors, scaled.proven) == (
        plain.sensors,
        method in ("exact", "milp", "l-shaped"),
    )
    assert (scaled.objective / money, scaled.risk_percent) == pytest.approx(
        (plain.objective, plain.risk_percent)
    )


@pytest.mark.parametrize("method", ["exact", "milp", "l-shaped"])
@given(SEEDS)
def test_people_and_prices_far_apart_on_pipes(method, seed):
    rng = np.random.default_rng(seed)
    people, prices, attack = (
        far_apart(rng, 12),
        far_apart(rng, 14) / 10,
        (rng.random(12) < 0.3) + np.eye(12)[seed % 12],
    )
    flows = sensors.sample_flows(EXAMPLE, **SAMPLES, populations=people)

    def cost(design):
        risk = flows.risk_percent([EXAMPLE.links[k] for k in design], attack_probabilities=attack)
        return prices[list(design)].sum() + risk / 100 * people.sum()

    options = {
        "populations": people,
        "prices": prices,
        "attack_probabilities": attack,
        "fresh_samples": 0,
    }
    plan = sensors.place_on_pipes(EXAMPLE, 2, **SAMPLES, **options, method=method)
    best = min(cost(design) for n in range(3) for design in combinations(range(14), n))
    assert plan.proven
    assert (plan.objective, cost([*map(EXAMPLE.links.index, plan.sensors)])) == pytest.approx(
        (best, best), rel=1e-9
    )


def test_the_extensive_form_with_tiny_costs_on_net3():
    options = {
        "samples": 2,
        "rng": 0,
        "method": "milp",
        "cost_per_person": 1e-8,
        "fresh_samples": 0,
    }
    plan = sensors.place_on_pipes(sensors.example_network("Net3"), 3, **options)
    assert plan.proven and plan.objective / 1e-8 == pytest.approx(15_545, abs=0.5)


@pytest.mark.parametrize("method", ["exact", "milp", "l-shaped"])
def test_two_threads_both_finish(method):
    with ThreadPoolExecutor(2) as pool:
        plans = [
            pool.submit(
                sensors.place_on_pipes, EXAMPLE, 2, **SAMPLES, fresh_samples=0, method=method
            )
            for _ in range(6)
        ]
        assert len({(plan.result().sensors, plan.result().proven) for plan in plans}) == 1
