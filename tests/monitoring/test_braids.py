"""The front where the states of the tree search are merged, against brute force and the MILP."""

import numpy as np
import pandas as pd
import pytest

from tests.monitoring.test_front import assert_same, brute_force, random_matrix, random_options
from tests.monitoring.test_river import COLUMNS
from wqlab import monitoring, rivers
from wqlab.monitoring._search import enumeration, milp, tree, tree_states
from wqlab.monitoring._search.points import FrontSearchResult

pytestmark = pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")


@pytest.fixture
def coarse(monkeypatch):
    """Merge states at every site, and so coarsely that small problems are flattered."""
    monkeypatch.setattr(enumeration, "_MAX_WORK", 0)
    monkeypatch.setattr(tree_states, "_MAX_EXACT_SURPLUS", -np.inf)
    monkeypatch.setattr(tree_states, "_MAX_UNMERGED_SURPLUS", -np.inf)
    monkeypatch.setattr(tree_states, "_GROUP_WIDTH", 3)


def braided_times(rng, n_regimes):
    """Simulate a river of ten reaches: a stem, with channels that cut across it and a lake."""
    links = [(node, node + 1) for node in range(5)]
    links += [sorted(rng.choice(6, 2, replace=False)) for _ in range(3)]
    links += [(-1, rng.integers(1, 5)), (-2, rng.integers(3, 5))]  # tributaries
    reaches = pd.DataFrame(links, columns=["start", "end"]).sort_values("start")

    rows = []
    arriving_m3_s = dict.fromkeys(range(-2, 6), 1.0)
    for start, leaving in reaches.groupby("start"):
        shares = rng.dirichlet(np.full(len(leaving), 2))
        for end, flow_m3_s in zip(leaving.end, shares * arriving_m3_s[start], strict=True):
            rows.append(
                (f"r{len(rows)}", f"n{start}", f"n{end}", rng.uniform(300, 5000), flow_m3_s)
            )
            arriving_m3_s[end] += flow_m3_s
    table = pd.DataFrame(rows, columns=COLUMNS)
    table["kind"] = np.where(table.downstream.isin(["n3", "n4"]), "pool", "")
    table["velocity_m_s"] = np.where(table.kind == "pool", 0.02, 0.3)

    flows = [1, 4][:n_regimes]
    spills = monitoring.simulate_spills(rivers.read_river(table), sites=table.reach, flows=flows)
    times = np.floor(spills.detection_times(threshold_mg_l=rng.choice([0.001, 0.03, 0.1])))
    return [times] if n_regimes == 1 else [times.loc[f"{flow}"] for flow in flows]


@pytest.mark.parametrize("seed", range(12))
def test_a_braided_river_with_a_lake_equals_brute_force(seed, coarse):
    rng = np.random.default_rng(seed)
    tables = braided_times(rng, n_regimes=1 + seed % 2)
    _, options = random_options(rng, tables[0])
    front = monitoring.pareto_front(tables, 3, max_ties=1000, **options)
    assert front.method == "dynamic programming"
    assert_same(front, brute_force(tables, 3, **options))


@pytest.mark.parametrize("seed", range(30))
def test_merged_states_are_exact_for_any_times(seed, coarse):
    rng = np.random.default_rng(seed)
    tables = [random_matrix(rng, 9, 8) for _ in range(1 + seed % 2)]
    stations, options = random_options(rng, tables[0])
    front = monitoring.pareto_front(tables, stations, max_ties=1000, **options)
    assert front.method == "dynamic programming"
    assert_same(front, brute_force(tables, stations, **options))


@pytest.mark.parametrize(
    ("limit", "value"), [("tree._MAX_ROUNDS", 0), ("tree_programme._MAX_ROWS", 1)]
)
def test_an_unfinished_relaxation_claims_only_what_is_true(limit, value, coarse, monkeypatch):
    monkeypatch.setattr(f"wqlab.monitoring._search.{limit}", value)
    monkeypatch.setattr(milp, "milp_front", lambda *_: FrontSearchResult("MILP", [], False))

    n_unfinished = 0
    for seed in range(10):
        times = random_matrix(np.random.default_rng(seed), 14, 9)
        exact = {tuple(map(float, score)) for score in brute_force([times], 3).values()}
        probability, exact_min = np.array(sorted(exact)).T
        front = monitoring.pareto_front(times, 3)
        points = front.points
        n_unfinished += not front.proven

        for point in points[points.proven].itertuples():
            is_same = np.isclose(probability, point.probability)
            assert list(exact_min[is_same]) == pytest.approx([point.mean_time_min])
        point_above = np.searchsorted(-points.probability, 1e-9 - probability) - 1
        assert (points.bound_min.to_numpy()[point_above.clip(0)] <= exact_min + 1e-9).all()
    assert n_unfinished >= 5


def test_the_milp_finishes_what_a_relaxation_cannot(coarse, monkeypatch):
    monkeypatch.setattr(tree, "_MAX_ROUNDS", 0)
    times = random_matrix(np.random.default_rng(0), 14, 9)
    front = monitoring.pareto_front(times, 3, max_ties=100)
    assert front.method == "MILP"
    assert_same(front, brute_force([times], 3))


@pytest.mark.slow
@pytest.mark.parametrize("every_reach", [False, True])
def test_new_hope_creek_is_proven(samples, every_reach):
    river = rivers.read_river(samples / "rivers/new_hope.gpkg")
    spills = monitoring.simulate_spills(river, sites=river.reaches.index if every_reach else None)
    times = spills.detection_times()
    front = monitoring.pareto_front(times, 10, weights=spills.weights, time_limit_s=None)
    assert front.proven
    assert front.method == "dynamic programming"
