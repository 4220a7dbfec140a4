"""Placement on pipes, against brute force and the paper's example."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from wqlab import InputError, data_path, sensors
from wqlab.optimizers import reweighting
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.selection import Selection
from wqlab.sensors._model.pipe_problem import PipeProblem
from wqlab.sensors._model.reachability import contamination_probability
from wqlab.sensors._search.pipe_placement import solve_exactly
from wqlab.simulators.epanet import snapshots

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
    """Return all 2^links designs s, and their costs, by spreading contamination until it stops.

    Link k has a sensor in design number n if bit k of n is set.
    """
    n_links = len(problem.ends)
    n_nodes = len(problem.attack)
    s = (np.arange(2**n_links)[:, None] >> np.arange(n_links)) & 1

    cost = s @ problem.selection.prices
    for directions, harm in zip(problem.directions, problem.harm, strict=True):
        is_attacked = np.eye(n_nodes, dtype=bool)
        reached = np.tile(is_attacked[:, :, None], len(s))  # [node, attack, design]
        for _ in range(n_nodes):
            for link in np.flatnonzero(directions):
                tail, head = problem.ends[link][:: directions[link]]
                reached[head] |= reached[tail] & (s[:, link] == 0)
        cost = cost + np.einsum("j,i,jis->s", harm, problem.attack, reached)
    return s, cost


def random_problem(seed):
    """Draw 12 links among 7 nodes, with parallel pipes, directed cycles and closed links."""
    rng = np.random.default_rng(seed)
    ends = np.array([rng.choice(7, 2, replace=False) for _ in range(12)])
    attack = rng.random(7) * (rng.random(7) < 0.8)
    attack[0] += 1

    prices = rng.uniform(0, 3, 12)
    if seed % 3 == 0:
        prices[:] = 0
    selection = Selection(
        prices=prices,
        max_items=int(rng.integers(1, 5)),
        fixed=[0] if seed % 2 else [],
        free=list(range(2, 12)) if seed % 2 else list(range(12)),
    )

    directions = rng.choice(np.array([1, -1, 0], np.int8), (3, 12), p=[0.6, 0.3, 0.1])
    harm = rng.uniform(0, 10, (3, 7))
    return PipeProblem(ends, directions, harm, attack / attack.sum(), selection)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(15))
def test_methods_equal_brute_force_on_random_graphs(seed, method):
    problem = random_problem(seed)
    selection = problem.selection
    s, cost = every_cost(problem)
    is_allowed = (
        (s.sum(axis=1) <= selection.max_items)
        & s[:, selection.fixed].all(axis=1)
        & (s <= selection.mask(selection.fixed + selection.free)).all(axis=1)
    )
    optimum = cost[is_allowed].min()

    result = solve_exactly(problem, method, Deadline())
    design_number = sum(2**link for link in result.chosen)
    assert is_allowed[design_number]
    assert cost[design_number] == pytest.approx(optimum)
    assert (result.objective, result.bound) == pytest.approx((optimum, optimum))


@pytest.mark.parametrize("seed", range(10))
def test_cuts_never_overestimate_and_are_tight(seed):
    problem = random_problem(seed)
    s, cost = every_cost(problem)
    harm = cost - s @ problem.selection.prices
    design_number = seed * 101
    binary_point = s[design_number].astype(float)
    fractional_point = np.random.default_rng(seed).random(12) * 0.6

    for point in (binary_point, fractional_point):
        cut = problem.single_cut(point)
        assert (cut.constant - s @ cut.slopes <= harm + 1e-9).all()

    cut = problem.single_cut(binary_point)
    assert cut.constant - cut.slopes @ binary_point == pytest.approx(harm[design_number])


@pytest.mark.parametrize("share_reversed", [0, 0.03])
def test_reachability_across_several_words_of_attacks(share_reversed):
    rng = np.random.default_rng(0)
    ends = np.sort(rng.integers(0, 200, (400, 2)))
    directions = np.where(rng.random(400) < share_reversed, -1, 1).astype(np.int8)
    attack = rng.random(200)

    graph = nx.empty_graph(200, nx.DiGraph)
    for pair, direction in zip(ends, directions, strict=True):
        graph.add_edge(*pair[::direction].tolist())
    expected = [attack[[node, *nx.ancestors(graph, node)]].sum() for node in range(200)]
    assert contamination_probability(ends, directions, attack) == pytest.approx(expected)


def test_methods_equal_brute_force_on_the_example(example):
    directions, people = sensors.sample_flows(example, **PAPER)._patterns.people_by_pattern()
    problem = PipeProblem(
        ends=example.layout.ends,
        directions=directions,
        harm=6e4 * people,
        attack=np.full(12, 1 / 12),
        selection=Selection(np.full(14, 1.5e6), max_items=14, fixed=[], free=list(range(14))),
    )
    s, cost = every_cost(problem)

    options = PAPER | {"prices": 1.5e6, "cost_per_person": 6e4, "fresh_samples": 0}
    for max_sensors in (1, 2, 4, 14):
        for method in METHODS:
            plan = sensors.place_on_pipes(example, max_sensors, **options, method=method)
            assert plan.proven
            assert plan.objective == pytest.approx(cost[s.sum(axis=1) <= max_sensors].min())


@pytest.mark.parametrize(
    ("max_sensors", "price", "placement"),
    [
        (1, 1.5e6, "10-11"),
        (1, 4.5e6, "10-11"),
        (2, 1.5e6, "10-11 3-22"),
        (2, 4.5e6, "10-11"),
        (4, 1.5e6, "10-11 3-22 12-22 21-31"),
        (4, 4.5e6, "10-11"),
    ],
)
def test_method_c_gives_table_4(example, max_sensors, price, placement):
    plan = sensors.place_on_pipes(
        example, max_sensors, **PAPER, prices=price, cost_per_person=6e4, fresh_samples=0
    )
    assert set(plan.sensors) == set(placement.split())


def test_fresh_samples_cover_the_true_risk_and_value_the_stochastic_plan(example):
    options = PAPER | {"sampling": "latin"}
    plan = sensors.place_on_pipes(example, 4, **options, prices=1.5e6, cost_per_person=6e4, rng=0)
    truth = sensors.sample_flows(example, **options, samples=20_000, rng=1)

    risk = plan.fresh_risk_percent
    assert risk.low < truth.risk_percent(plan.sensors) < risk.high

    def true_cost(links):
        people_per_percent = 11
        return 1.5e6 * len(links) + 6e4 * people_per_percent * truth.risk_percent(links)

    true_saving = true_cost(plan.deterministic_sensors) - true_cost(plan.sensors)
    assert 0 < plan.stochastic_value.low < true_saving < plan.stochastic_value.high


def test_the_l_shaped_master_as_a_milp_equals_its_list(example, monkeypatch):
    options = PAPER | {"method": "l-shaped", "fresh_samples": 0, "rng": 0}
    listed = sensors.place_on_pipes(example, 3, **options)
    monkeypatch.setattr("wqlab.optimizers.selection._MAX_ENUMERATED", 0)
    solved = sensors.place_on_pipes(example, 3, **options)
    assert solved.proven and listed.proven and solved.objective == pytest.approx(listed.objective)


def test_l_shaped_bounds_close_and_bonus_solves_once(example):
    options = PAPER | {"fresh_samples": 0, "rng": 0}
    plain = sensors.place_on_pipes(example, 2, **options, method="l-shaped")
    resampled = sensors.place_on_pipes(example, 2, **options, method="l-shaped-resampled")
    bonus = sensors.place_on_pipes(example, 2, **options, method="bonus")

    assert plain.trace.lower.is_monotonic_increasing and plain.trace.upper.is_monotonic_decreasing
    assert plain.trace.lower.iloc[0] < plain.trace.lower.iloc[-1] == pytest.approx(plain.objective)
    assert bonus.hydraulic_solves == 200
    assert resampled.hydraulic_solves == 200 * len(resampled.trace)
    assert bonus.sensors == resampled.sensors == plain.sensors
    assert not bonus.proven and np.isnan(bonus.bound) and bonus.effective_samples < 100


@pytest.mark.parametrize("method", ["l-shaped", "l-shaped-resampled", "bonus"])
def test_a_plan_counts_the_work_that_was_done(example, method, monkeypatch):
    solves = []
    distances = []
    sampler = snapshots._DirectionSampler
    solve = sampler.directions_for

    def counted_solve(self, factors):
        solves.append(factors)
        return solve(self, factors)

    def counted_distances(points, sample, metric):
        distances.append(len(points) * len(sample))
        return cdist(points, sample, metric)

    monkeypatch.setattr(sampler, "directions_for", counted_solve)
    monkeypatch.setattr(reweighting, "cdist", counted_distances)
    options = PAPER | {"samples": 200, "fresh_samples": 0, "rng": 0, "n_jobs": 1}
    plan = sensors.place_on_pipes(example, 2, **options, method=method)

    assert plan.hydraulic_solves == len(solves)
    assert plan.kernel_evaluations == sum(distances)
    assert (plan.kernel_evaluations > 0) == (method == "bonus")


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
    hurried = sensors.place_on_pipes(net3, 3, rng=0, time_limit_s=1e-6)
    exact = sensors.place_on_pipes(net3, 3, rng=0, time_limit_s=None)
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
