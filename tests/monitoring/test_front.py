import math
from fractions import Fraction
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from wqlab import InputError, ModelWarning, data_path, monitoring
from wqlab.monitoring._search import enumeration


def printed(name):
    return monitoring.read_detection_times(data_path(f"monitoring/printed/table_{name}.csv"))


def brute_force(
    tables,
    stations,
    *,
    fixed=(),
    excluded=(),
    weights=None,
    penalty_min=None,
    regime_weights=None,
    rule="expected",
):
    """The front in exact fractions, straight from the definitions."""
    regime_weights = regime_weights or [1] * len(tables)
    regimes = [
        (Fraction(w, sum(regime_weights)), table.to_dict("index"))
        for w, table in zip(regime_weights, tables, strict=True)
    ]
    weights = weights or [1] * len(tables[0])
    scores = {}
    for design in combinations([s for s in tables[0].columns if s not in excluded], stations):
        if not set(fixed) <= set(design):
            continue
        events = []
        for spill, weight in zip(tables[0].index, weights, strict=True):
            share = Fraction(weight, sum(weights))
            firsts = [(p, min(table[spill][site] for site in design)) for p, table in regimes]
            if rule == "expected":
                events += [(share * p, int(t)) for p, t in firsts if t < math.inf]
            elif all(t < math.inf for _, t in firsts):
                events.append((share, sum(p * int(t) for p, t in firsts)))
        if probability := sum(p for p, _ in events):
            total = sum(p * t for p, t in events)
            scores[design] = (
                probability,
                total / probability
                if penalty_min is None
                else total + penalty_min * (1 - probability),
            )
    points = set(scores.values())
    return {
        d: s
        for d, s in scores.items()
        if not any(p >= s[0] and t <= s[1] and (p, t) != s for p, t in points)
    }


def assert_same(front, expected):
    assert front.proven
    assert front.points.all_ties.all()
    assert sorted(front.table.sites) == sorted(expected)
    for row in front.table.itertuples():
        assert (row.probability, row.mean_time_min) == pytest.approx(
            [float(x) for x in expected[row.sites]]
        )


def random_matrix(rng, spills, sites):
    """Few distinct values, so ties are common. Nobody sees the last spill."""
    times = rng.integers(0, 5, (spills, sites)).astype(float)
    times[rng.random(times.shape) < 0.6] = np.inf
    times[0, 1:], times[-1] = 4, np.inf
    return pd.DataFrame(times, [f"e{i}" for i in range(spills)], [f"s{j}" for j in range(sites)])


def random_options(rng, table):
    sites = list(table.columns)
    options = {}
    if rng.random() < 0.5:
        options["weights"] = [1, *rng.integers(0, 4, len(table) - 1).tolist()]
    if rng.random() < 0.4:
        options["penalty_min"] = int(rng.choice([2, 50]))
    if rng.random() < 0.4:
        options["fixed"], options["excluded"] = (
            [sites[1]],
            [sites[int(rng.integers(2, len(sites)))]],
        )
    return int(rng.choice([1, 2, 3, len(sites) - len(options.get("excluded", []))])), options


@pytest.mark.parametrize("method", ["exact", "milp"])
@pytest.mark.parametrize("seed", range(24))
def test_front_equals_brute_force(seed, method):
    rng = np.random.default_rng(seed)
    tables = [random_matrix(rng, 7, 6) for _ in range(1 + seed % 2)]
    stations, options = random_options(rng, tables[0])
    if len(tables) > 1:
        options |= {"regime_weights": [3, 7], "rule": ["paper", "expected"][seed // 2 % 2]}
    front = monitoring.pareto_front(tables, stations, method=method, max_ties=100, **options)
    assert_same(front, brute_force(tables, stations, **options))


@pytest.mark.parametrize("seed", range(40))
def test_dynamic_programme_equals_brute_force(seed, monkeypatch):
    monkeypatch.setattr(enumeration, "_MAX_WORK", 0)
    rng = np.random.default_rng(seed)
    times = np.ceil(monitoring.random_river_times(9, rng=rng) / 10)
    if seed % 2:
        times = times.where(times < 9, np.inf)  # diluted below the threshold on the way
    times.loc["unseen"] = np.inf
    times["blind"] = np.inf
    stations, options = random_options(rng, times)
    front = monitoring.pareto_front(times, stations, max_ties=1000, **options)
    assert front.method == "dynamic programming"
    assert_same(front, brute_force([times], stations, **options))


@pytest.mark.parametrize("seed", range(30))
def test_dynamic_programme_is_exact_for_any_times(seed, monkeypatch):
    monkeypatch.setattr(enumeration, "_MAX_WORK", 0)
    rng = np.random.default_rng(seed)
    tables = [random_matrix(rng, 9, 8) for _ in range(1 + seed % 2)]
    stations, options = random_options(rng, tables[0])
    front = monitoring.pareto_front(tables, stations, max_ties=1000, **options)
    assert front.method == "dynamic programming"
    assert_same(front, brute_force(tables, stations, **options))


@pytest.mark.parametrize("seed", range(12))
def test_past_its_reach_the_points_are_on_the_front_and_the_bound_holds(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    times = monitoring.random_river_times(150, rng=rng)
    times = times.where(times < 200, np.inf)
    options = {
        "weights": rng.uniform(1, 9, 150) if seed % 2 else None,
        "penalty_min": [None, 100, None][seed % 3],
    }
    whole = monitoring.pareto_front(times, 6, fixed=["7"], **options).points
    monkeypatch.setattr("wqlab.monitoring._search.tree._MAX_ROWS", 100)
    with pytest.warns(ModelWarning, match="not proven"):
        front = monitoring.pareto_front(times, 6, fixed=["7"], **options)
    points, exact = front.points, whole.set_index("probability").mean_time_min
    assert points.proven.sum() >= 3 and points.probability[0] == whole.probability[0]
    assert list(points.mean_time_min[points.proven]) == pytest.approx(
        list(exact[points.probability[points.proven]])
    )
    above = np.searchsorted(-points.probability, -exact.index, side="right") - 1
    assert (points.bound_min.to_numpy()[above] <= exact + 1e-9).all()
    assert (points.bound_min[:-1] >= 0.98 * points.mean_time_min.to_numpy()[1:]).all()
    front.plot()


def test_further_stations_are_the_best_next_ones(monkeypatch):
    times = monitoring.random_river_times(30, rng=2)
    times, design = times.where(times < 120, np.inf), ["3", "9", "20"]
    ranked = monitoring.rank_stations(times, design, further=2, fixed="20", excluded="1")
    assert (
        ranked.index[0] == "20"
        and set(ranked.index[ranked.in_design]) == set(design)
        and len(ranked) == 5
    )
    tried = [
        monitoring.evaluate(times, [*design, site])
        for site in times.columns.difference([*design, "1"])
    ]
    best = max((score.probability, -score.mean_time_min) for score in tried)
    assert (ranked.probability.iloc[3], -ranked.mean_time_min.iloc[3]) == pytest.approx(best)
    monkeypatch.setattr("wqlab.monitoring._model.objective._MAX_DENSE_CELLS", 0)
    pd.testing.assert_frame_equal(
        monitoring.rank_stations(times, design, further=2, fixed="20", excluded="1"), ranked
    )


def test_exact_methods_agree_past_enumeration_and_with_uneven_weights():
    times = monitoring.random_river_times(18, rng=3)
    weights = np.random.default_rng(0).uniform(1, 2, 18)
    a, b = (
        monitoring.pareto_front(times, 2, method=m, weights=weights, max_ties=1).points
        for m in ("exact", "milp")
    )
    assert np.allclose(a[["mean_time_min", "probability"]], b[["mean_time_min", "probability"]])
    times = monitoring.random_river_times(32, rng=1)
    tree, milp = (
        monitoring.pareto_front(times, 12, method=m, max_ties=1) for m in ("exact", "milp")
    )
    assert (tree.method, milp.method) == ("dynamic programming", "MILP")
    assert np.allclose(tree.points.mean_time_min, milp.points.mean_time_min)


def test_a_time_limit_marks_unproven_points():
    with pytest.warns(ModelWarning, match="not proven"):
        front = monitoring.pareto_front(
            monitoring.random_river_times(100, rng=0), 20, time_limit_s=1e-6
        )
    assert not front.proven
    assert len(front.points) and not front.points.proven.any()


def test_capped_ties_are_flagged():
    front = monitoring.pareto_front(printed("2"), 3, max_ties=2)
    assert front.points.designs.max() == 2
    assert front.points.all_ties.tolist()[0] and not front.points.all_ties.tolist()[-1]


def test_nothing_detected_gives_an_empty_front():
    with pytest.warns(ModelWarning, match="No design detects"):
        assert monitoring.pareto_front(pd.DataFrame(np.inf, ["a"], ["x", "y"]), 1).table.empty


def test_the_papers_table_3():
    points = monitoring.pareto_front(printed("2"), stations=3).points
    assert points.mean_time_min.round(2).tolist() == [45.83, 26.64, 14.75, 13, 10.67, 7.4, 2.5, 0]
    assert points.sites[0] == ("6", "9", "12")


def test_mopso_finds_the_small_front_and_repeats_with_its_seed():
    exact = monitoring.pareto_front(printed("4"), 3)
    first, again = (
        monitoring.pareto_front(printed("4"), 3, method="mopso", rng=1) for _ in range(2)
    )
    assert first.hypervolume(reference_min=50) == pytest.approx(exact.hypervolume(reference_min=50))
    assert first.table.equals(again.table)
    assert not first.proven
    assert all(len(set(sites)) == 3 for sites in first.particles.sites)


def test_hypervolume_of_two_points():
    times = pd.DataFrame({"weir": [0, np.inf], "mouth": [90, 30]})
    assert monitoring.pareto_front(times, 1).hypervolume(reference_min=100) == pytest.approx(
        0.5 * 0.6 + 0.4
    )


def test_regimes_align_by_label():
    a, b = printed("2"), printed("4")
    straight = monitoring.pareto_front(
        {"ebb": a, "flood": b}, 3, regime_weights={"flood": 1, "ebb": 3}
    )
    shuffled = monitoring.pareto_front([a, b.iloc[::-1, ::-1]], 3, regime_weights=[3, 1])
    assert straight.table.equals(shuffled.table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stations": 13}, "more stations"),
        ({"stations": 0}, "at least 1"),
        ({"stations": 2.5}, "whole number"),
        ({"fixed": ["99"]}, "no site '99'"),
        ({"fixed": "1", "excluded": "1"}, "both fixed and excluded"),
        ({"stations": 1, "fixed": ["1", "2"]}, "includes the 2 fixed"),
        ({"weights": [0] * 12}, "all zero"),
        ({"weights": {"1": 2}}, "no value for spill 2"),
        ({"penalty_min": -1}, "at least 0"),
        ({"method": "mopos"}, "Did you mean 'mopso'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        monitoring.pareto_front(printed("2"), **options)


@pytest.mark.parametrize("value", [-5, np.nan])
def test_bad_times(value):
    times = printed("2")
    times.loc["3", "4"] = value
    with pytest.raises(InputError, match="spill 3 at site 4"):
        monitoring.pareto_front(times, 3)
