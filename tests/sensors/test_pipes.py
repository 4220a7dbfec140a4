from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from wqlab import InputError, data_path, sensors
from wqlab.optimizers import reweighting
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.selection import Selection
from wqlab.sensors._model.pipe_problem import PipeProblem
from wqlab.sensors._model.reachability import contamination_probability
from wqlab.sensors._search.pipe_placement import solve_exactly

PAPER = {
    "hours": [0, 1],
    "uncertain_nodes": ["12", "13", "22", "23"],
    "litres_per_person_day": 5450.97,
    "sampling": "hammersley",
}
METHODS = ["exact", "milp", "l-shaped"]


@pytest.fixture(scope="module")
def example():
    return sensors.read_network(data_path("sensors/example_network.inp"))


def every_cost(problem):
    """The cost of all 2^links placements at once, by spreading contamination until it stops."""
    links, nodes = len(problem.ends), len(problem.attack)
    s = (np.arange(2**links)[:, None] >> np.arange(links)) & 1
    cost = s @ problem.selection.prices
    for directions, harm in zip(problem.directions, problem.harm, strict=True):
        reached = np.tile(
            np.eye(nodes, dtype=bool)[:, :, None], len(s)
        )  # [node, attack, placement]
        for _ in range(nodes):
            for k in np.flatnonzero(directions):
                tail, head = problem.ends[k][:: directions[k]]
                reached[head] |= reached[tail] & (s[:, k] == 0)
        cost = cost + np.einsum("j,i,jis->s", harm, problem.attack, reached)
    return s, cost


def random_problem(seed):
    """Random ends give parallel pipes and directed cycles; zeros are closed links."""
    rng = np.random.default_rng(seed)
    ends = np.array([rng.choice(7, 2, replace=False) for _ in range(12)])
    attack = rng.random(7) * (rng.random(7) < 0.8) + np.eye(7)[0]
    fixed, free = ([0], list(range(2, 12))) if seed % 2 else ([], list(range(12)))
    selection = Selection(
        rng.uniform(0, 3, 12) * (seed % 3 > 0), int(rng.integers(1, 5)), fixed, free
    )
    directions = rng.choice(np.array([1, -1, 0], np.int8), (3, 12), p=[0.6, 0.3, 0.1])
    return PipeProblem(
        ends, directions, rng.uniform(0, 10, (3, 7)), attack / attack.sum(), selection
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(15))
def test_methods_equal_brute_force_on_random_graphs(seed, method):
    problem = random_problem(seed)
    selection = problem.selection
    s, cost = every_cost(problem)
    allowed = (
        (s.sum(axis=1) <= selection.max_items)
        & s[:, selection.fixed].all(axis=1)
        & (s <= selection.mask(selection.fixed + selection.free)).all(axis=1)
    )
    search = solve_exactly(problem, method, Deadline())
    assert allowed[sum(2**k for k in search.chosen)]
    assert cost[sum(2**k for k in search.chosen)] == pytest.approx(cost[allowed].min())
    assert (search.objective, search.bound) == pytest.approx([cost[allowed].min()] * 2)


@pytest.mark.parametrize("seed", range(10))
def test_cuts_never_overestimate_and_are_tight(seed):
    problem = random_problem(seed)
    s, cost = every_cost(problem)
    harm = cost - s @ problem.selection.prices
    for at in (s[seed * 101], np.random.default_rng(seed).random(12) * 0.6):
        constant, slopes = problem.single_cut(at.astype(float))
        assert (constant - s @ slopes <= harm + 1e-9).all()
    constant, slopes = problem.single_cut(s[seed * 101].astype(float))
    assert constant - slopes @ s[seed * 101] == pytest.approx(harm[seed * 101])


@pytest.mark.parametrize("backwards", [0, 0.03])
def test_exposure_across_several_words_of_attacks(backwards):
    rng = np.random.default_rng(0)
    ends = np.sort(rng.integers(0, 200, (400, 2)))
    directions = np.where(rng.random(400) < backwards, -1, 1).astype(np.int8)
    graph = nx.empty_graph(200, nx.DiGraph)
    graph.add_edges_from(pair[::d].tolist() for pair, d in zip(ends, directions, strict=True))
    attack = rng.random(200)
    assert contamination_probability(ends, directions, attack) == pytest.approx(
        [attack[[j, *nx.ancestors(graph, j)]].sum() for j in range(200)]
    )


def test_methods_equal_brute_force_on_the_example(example):
    directions, people = sensors.sample_flows(example, **PAPER)._patterns.people_by_pattern()
    selection = Selection(np.full(14, 1.5e6), 14, [], list(range(14)))
    s, cost = every_cost(
        PipeProblem(example.layout.ends, directions, 6e4 * people, np.full(12, 1 / 12), selection)
    )
    for most in (1, 2, 4, 14):
        for method in METHODS:
            plan = sensors.place_on_pipes(
                example,
                most,
                **PAPER,
                prices=1.5e6,
                cost_per_person=6e4,
                method=method,
                fresh_samples=0,
            )
            assert plan.proven
            assert plan.objective == pytest.approx(cost[s.sum(axis=1) <= most].min())


@pytest.mark.parametrize(
    ("most", "price", "placement"),
    [
        (1, 1.5e6, "10-11"),
        (1, 4.5e6, "10-11"),
        (2, 1.5e6, "10-11 3-22"),
        (2, 4.5e6, "10-11"),
        (4, 1.5e6, "10-11 3-22 12-22 21-31"),
        (4, 4.5e6, "10-11"),
    ],
)
def test_method_c_gives_table_4(example, most, price, placement):
    plan = sensors.place_on_pipes(
        example, most, **PAPER, prices=price, cost_per_person=6e4, fresh_samples=0
    )
    assert set(plan.sensors) == set(placement.split())


def test_fresh_samples_cover_the_true_risk_and_value_the_stochastic_plan(example):
    options = PAPER | {"sampling": "latin"}
    plan = sensors.place_on_pipes(example, 4, **options, prices=1.5e6, cost_per_person=6e4, rng=0)
    truth = sensors.sample_flows(example, **options, samples=20_000, rng=1)
    assert (
        plan.fresh_risk_percent.low
        < truth.risk_percent(plan.sensors)
        < plan.fresh_risk_percent.high
    )
    costs = [
        1.5e6 * len(s) + 6e4 * 11 * truth.risk_percent(s)
        for s in (plan.deterministic_sensors, plan.sensors)
    ]
    assert 0 < plan.stochastic_value.low < costs[0] - costs[1] < plan.stochastic_value.high


def test_the_l_shaped_master_as_a_milp_equals_its_list(example, monkeypatch):
    options = PAPER | {"method": "l-shaped", "fresh_samples": 0, "rng": 0}
    listed = sensors.place_on_pipes(example, 3, **options)
    monkeypatch.setattr("wqlab.optimizers.selection._MAX_ENUMERATED", 0)
    solved = sensors.place_on_pipes(example, 3, **options)
    assert solved.proven and listed.proven and solved.objective == pytest.approx(listed.objective)


def test_l_shaped_bounds_close_and_bonus_solves_once(example):
    plain, anew, bonus = (
        sensors.place_on_pipes(example, 2, **PAPER, method=method, fresh_samples=0, rng=0)
        for method in ("l-shaped", "l-shaped-resampled", "bonus")
    )
    assert plain.trace.lower.is_monotonic_increasing and plain.trace.upper.is_monotonic_decreasing
    assert plain.trace.lower.iloc[0] < plain.trace.lower.iloc[-1] == pytest.approx(plain.objective)
    assert (bonus.hydraulic_solves, anew.hydraulic_solves) == (200, 200 * len(anew.trace))
    assert bonus.sensors == anew.sensors == plain.sensors
    assert not bonus.proven and np.isnan(bonus.bound) and bonus.effective_samples < 100


def test_reweighting_recovers_normal_moments(example):
    base = sensors.sample_flows(
        example, uncertain_nodes=["12"], spread=0.1, samples=2000, distribution="uniform", rng=0
    )

    def deviation(bandwidth):
        points = base.reweighted(bandwidth=bandwidth, rng=0).samples["12"]
        return np.sqrt(points.index @ (points - 1) ** 2)

    assert deviation("exact") == pytest.approx(0.1, rel=0.02)
    assert deviation("exact") < deviation("silverman") < 0.105 < 0.13 < deviation("printed")


def test_back_estimation_meets_eq_18():
    features = np.array([[0, 0], [0, 1], [1, 0], [1, 1.0]])
    shares = reweighting.back_estimate(features, np.array([0.7, 0.4]), np.full(4, 0.25))
    assert shares == pytest.approx([0.2, 0.1, 0.4, 0.3])  # by hand: the projection of the prior


def test_user_options_change_the_problem(example):
    options = {
        "formulation": "deterministic",
        "populations": {"13": 10, "31": 7},
        "attack_probabilities": {"11": 3},
        "fresh_samples": 0,
    }
    assert sensors.place_on_pipes(example, 0, **options).objective == pytest.approx(17)
    assert sensors.place_on_pipes(example, 1, **options).objective == pytest.approx(7)
    plan = sensors.place_on_pipes(example, 2, **options, fixed="31-32", excluded=["11-12", "12-13"])
    assert plan.objective == pytest.approx(10)
    assert "31-32" in plan.sensors


def test_a_time_limit_gives_a_placement_and_a_valid_bound():
    net3 = sensors.example_network("Net3")
    hurried, exact = (
        sensors.place_on_pipes(net3, 3, rng=0, time_limit_s=limit) for limit in (1e-6, None)
    )
    assert exact.proven and not hurried.proven
    assert hurried.bound <= exact.objective <= hurried.objective + 1e-9
    assert len(hurried.sensors) == 3


def test_no_pair_beats_the_optimum_on_a_network_with_pumps():
    net1 = sensors.example_network("Net1")
    flows = sensors.sample_flows(net1, hours=[0, 14], rng=0)
    plan = sensors.place_on_pipes(net1, 2, hours=[0, 14], rng=0)
    assert plan.risk_percent == pytest.approx(
        min(map(flows.risk_percent, combinations(net1.links, 2)))
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"uncertain_nodes": ["99"]}, "no node '99'"),
        ({"uncertain_nodes": ["10"]}, "10 has no demand"),
        ({"populations": {"x": 1}}, "no node 'x'"),
        ({"prices": -1}, "prices must be at least 0"),
        ({"prices": {"10-11": -5}}, "prices of link '10-11'"),
        ({"prices": {"10-11": 5}}, "no value for link 1-10"),
        ({"attack_probabilities": {"11": 0}}, "attack_probabilities are all zero"),
        ({"fixed": ["10-11", "3-22", "2-12"]}, "includes the 3 fixed"),
        ({"spread": 25}, "fraction"),
        ({"hours": [-1]}, "hours must be at least 0"),
        ({"samples": 10**9}, "limit on samples is"),
    ],
)
def test_bad_options(example, options, message):
    with pytest.raises(InputError, match=message):
        sensors.place_on_pipes(example, 2, **options)
