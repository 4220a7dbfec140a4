"""A plan and its proof in any unit, and with numbers many orders of magnitude apart."""

from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from itertools import combinations

import highspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.sensors.tables import impacts_of, lowest_impacts
from tests.strategies import FACTORS, SEEDS, far_apart
from wqlab import InputError, data_path, sensors

STATISTICS = ["mean", "worst", "cvar", "coverage"]
EXAMPLE = sensors.read_network(data_path("sensors/example_network.inp"))
EXACT_METHODS = ["exact", "milp", "l-shaped"]
SAMPLES = {"hours": [0, 1], "samples": 6, "rng": 0}


def random_matrix(rng):
    """Whole numbers, so that designs often tie."""
    matrix = np.where(rng.random((12, 8)) < 0.35, rng.integers(0, 20, (12, 8)), np.nan)
    matrix[0] = 3
    return matrix


def designs_up_to(max_sensors, n_sites):
    for size in range(max_sensors + 1):
        yield from combinations(range(n_sites), size)


def by_definition(matrix, missed, design, statistic):
    """Compute a statistic of 12 events. Coverage is given as the share that is not covered."""
    detected = lowest_impacts(matrix[:, list(design)])
    values = np.sort(np.fmin(detected, missed))
    return {
        "mean": values.mean(),
        "worst": values[-1],
        "cvar": values[-3:].mean(),  # a tail of 0.25
        "coverage": np.isnan(detected).mean(),
    }[statistic]


@pytest.mark.parametrize("statistic", STATISTICS)
@given(SEEDS, FACTORS, FACTORS)
def test_units_do_not_change_a_plan_at_nodes(statistic, seed, money_scale, harm_scale):
    rng = np.random.default_rng(seed)
    matrix = random_matrix(rng)
    missed = rng.integers(20, 30, 12)
    prices = rng.integers(1, 5, 8)

    def place(money, harm):
        impacts = impacts_of(harm * matrix, harm * missed)
        return sensors.place_at_nodes(
            impacts, statistic=statistic, tail=0.25, budget=7 * money, prices=money * prices
        )

    plain = place(money=1, harm=1)
    scaled = place(money=money_scale, harm=harm_scale)
    assert plain.proven and scaled.proven and plain.sensors == scaled.sensors

    expected = plain.objective if statistic == "coverage" else plain.objective * harm_scale
    assert scaled.objective == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("statistic", STATISTICS)
@given(SEEDS, st.sampled_from([0, 1e-7, 1.37e-12]))
def test_numbers_far_apart_and_budgets_just_short(statistic, seed, shortfall):
    rng = np.random.default_rng(seed)
    matrix = random_matrix(rng)
    missed = 20 * far_apart(rng, 12)
    prices = far_apart(rng, 8)
    budget = float(prices[rng.random(8) < 0.4].sum()) * (1 - shortfall)

    designs = [
        design for design in designs_up_to(8, 8) if sum(prices[list(design)]) <= Fraction(budget)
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
    network = sensors.example_network("Net3")
    return sensors.simulate_events(network, start_times_min=[0, 720], horizon_h=48).impacts()


@pytest.mark.parametrize("high_price", [1e8, 1e9, 1e15])
def test_one_prohibitive_price_on_net3(net3, high_price):
    prices = dict.fromkeys(net3.sites, 1) | {"River": high_price}
    plan = sensors.place_at_nodes(net3, budget=6, prices=prices)
    assert plan.proven and plan.objective == pytest.approx(364.82, abs=0.005)

    just_short = sensors.place_at_nodes(net3, budget=6 - 1e-9, prices=prices)
    assert just_short.proven
    assert just_short.objective == sensors.place_at_nodes(net3, 5, excluded="River").objective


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


def test_a_budget_for_one_expensive_sensor_and_a_few_cheap_ones(net3):
    expensive = sensors.place_at_nodes(net3, 4).sensors[0]
    prices = dict.fromkeys(net3.sites, 1) | {expensive: 1e12}
    plan = sensors.place_at_nodes(net3, 4, budget=1e12 + 2, prices=prices)

    with_it = sensors.place_at_nodes(net3, 3, fixed=expensive)
    without_it = sensors.place_at_nodes(net3, 4, excluded=expensive)
    assert plan.proven
    assert plan.objective == pytest.approx(min(with_it.objective, without_it.objective))


@pytest.mark.parametrize("method", [*EXACT_METHODS, "l-shaped-resampled", "bonus"])
@given(FACTORS, st.sampled_from([0, 20]))
def test_units_do_not_change_a_plan_on_pipes(method, money_scale, price):
    def place(money):
        costs = {"prices": price * money, "cost_per_person": money}
        return sensors.place_on_pipes(
            EXAMPLE, 2, **SAMPLES, **costs, method=method, fresh_samples=0
        )

    plain = place(money=1)
    scaled = place(money=money_scale)
    assert scaled.sensors == plain.sensors
    assert scaled.proven == (method in EXACT_METHODS)
    assert scaled.objective / money_scale == pytest.approx(plain.objective)
    assert scaled.risk_percent == pytest.approx(plain.risk_percent)


@pytest.mark.parametrize("method", EXACT_METHODS)
@given(SEEDS)
def test_people_and_prices_far_apart_on_pipes(method, seed):
    rng = np.random.default_rng(seed)
    people = far_apart(rng, 12)
    prices = far_apart(rng, 14) / 10
    attack = (rng.random(12) < 0.3).astype(float)
    attack[seed % 12] += 1
    flows = sensors.sample_flows(EXAMPLE, **SAMPLES, populations=people)

    def cost(design):
        links = [EXAMPLE.links[link] for link in design]
        risk_percent = flows.risk_percent(links, attack_probabilities=attack)
        return prices[list(design)].sum() + risk_percent / 100 * people.sum()

    options = {
        "populations": people,
        "prices": prices,
        "attack_probabilities": attack,
        "fresh_samples": 0,
    }
    plan = sensors.place_on_pipes(EXAMPLE, 2, **SAMPLES, **options, method=method)
    chosen = [EXAMPLE.links.index(link) for link in plan.sensors]
    best = min(map(cost, designs_up_to(2, 14)))
    assert plan.proven
    assert (plan.objective, cost(chosen)) == pytest.approx((best, best), rel=1e-9)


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


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_two_threads_both_finish(method):
    with ThreadPoolExecutor(2) as pool:
        plans = [
            pool.submit(
                sensors.place_on_pipes, EXAMPLE, 2, **SAMPLES, fresh_samples=0, method=method
            )
            for _ in range(6)
        ]
        assert len({(plan.result().sensors, plan.result().proven) for plan in plans}) == 1
