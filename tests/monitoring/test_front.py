"""The front by every method, against brute force in exact fractions."""

import math
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from wqlab import InputError, ModelWarning, data_path, monitoring
from wqlab.monitoring._search import enumeration


def printed(name):
    return monitoring.read_detection_times(data_path(f"monitoring/printed/table_{name}.csv"))


class ExactScore(NamedTuple):
    probability: Fraction
    mean_time: Fraction

    def dominates(self, other):
        is_no_worse = self.probability >= other.probability and self.mean_time <= other.mean_time
        return is_no_worse and self != other


def shares(weights):
    return [Fraction(weight, sum(weights)) for weight in weights]


def detections(design, regimes, spill_shares, rule):
    """Yield the weight and the time of each spill that a design detects."""
    for spill, spill_share in spill_shares.items():
        earliest = []
        for regime_share, times in regimes:
            earliest.append((regime_share, min(times[spill][site] for site in design)))
        detected = [(share, int(time)) for share, time in earliest if time < math.inf]

        if rule == "expected":
            yield from ((spill_share * share, time) for share, time in detected)
        elif len(detected) == len(regimes):
            yield spill_share, sum(share * time for share, time in detected)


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
    regime_shares = shares(regime_weights or [1] * len(tables))
    regimes = list(zip(regime_shares, [table.to_dict("index") for table in tables], strict=True))
    spills = tables[0].index
    spill_shares = dict(zip(spills, shares(weights or [1] * len(spills)), strict=True))
    allowed = [site for site in tables[0].columns if site not in excluded]

    scores = {}
    for design in combinations(allowed, stations):
        if not set(fixed) <= set(design):
            continue
        detected = list(detections(design, regimes, spill_shares, rule))
        probability = sum(weight for weight, _ in detected)
        total_time = sum(weight * time for weight, time in detected)
        if probability == 0:
            continue
        if penalty_min is None:
            scores[design] = ExactScore(probability, total_time / probability)
        else:
            scores[design] = ExactScore(probability, total_time + penalty_min * (1 - probability))

    points = set(scores.values())

    def is_dominated(score):
        return any(point.dominates(score) for point in points)

    return {design: score for design, score in scores.items() if not is_dominated(score)}


def assert_same(front, expected):
    assert front.proven
    assert front.points.all_ties.all()
    assert sorted(front.table.sites) == sorted(expected)
    for row in front.table.itertuples():
        probability, mean_time = map(float, expected[row.sites])
        assert (row.probability, row.mean_time_min) == pytest.approx([probability, mean_time])


def random_matrix(rng, spills, sites):
    """Few distinct values, so ties are common. No site detects the last spill."""
    times = rng.integers(0, 5, (spills, sites)).astype(float)
    times[rng.random(times.shape) < 0.6] = np.inf
    times[0, 1:] = 4
    times[-1] = np.inf
    return pd.DataFrame(times, [f"e{i}" for i in range(spills)], [f"s{j}" for j in range(sites)])


def random_options(rng, table):
    sites = list(table.columns)
    options = {}
    if rng.random() < 0.5:
        options["weights"] = [1, *rng.integers(0, 4, len(table) - 1).tolist()]
    if rng.random() < 0.4:
        options["penalty_min"] = int(rng.choice([2, 50]))
    if rng.random() < 0.4:
        options["fixed"] = [sites[1]]
        options["excluded"] = [sites[int(rng.integers(2, len(sites)))]]
    n_allowed = len(sites) - len(options.get("excluded", []))
    stations = int(rng.choice([1, 2, 3, n_allowed]))
    return stations, options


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
def test_when_the_tables_do_not_fit_the_points_are_on_the_front_and_the_bound_holds(
    seed, monkeypatch
):
    rng = np.random.default_rng(seed)
    times = monitoring.random_river_times(150, rng=rng)
    times = times.where(times < 200, np.inf)
    options = {
        "weights": rng.uniform(1, 9, 150) if seed % 2 else None,
        "penalty_min": [None, 100, None][seed % 3],
    }
    whole = monitoring.pareto_front(times, 6, fixed=["7"], **options).points
    monkeypatch.setattr("wqlab.monitoring._search.tree_programme._MAX_ROWS", 100)
    with pytest.warns(ModelWarning, match="not proven"):
        front = monitoring.pareto_front(times, 6, fixed=["7"], **options)
    points = front.points
    proven = points[points.proven]
    exact_min = whole.set_index("probability").mean_time_min
    assert len(proven) >= 3
    assert points.probability[0] == whole.probability[0]
    assert list(proven.mean_time_min) == pytest.approx(list(exact_min[proven.probability]))

    point_above = np.searchsorted(-points.probability, -exact_min.index, side="right") - 1
    assert (points.bound_min.to_numpy()[point_above] <= exact_min + 1e-9).all()
    assert (points.bound_min[:-1] >= 0.98 * points.mean_time_min.to_numpy()[1:]).all()
    front.plot()


def test_further_stations_are_the_best_next_ones(monkeypatch):
    times = monitoring.random_river_times(30, rng=2)
    times = times.where(times < 120, np.inf)
    design = ["3", "9", "20"]
    ranked = monitoring.rank_stations(times, design, further=2, fixed="20", excluded="1")
    assert ranked.index[0] == "20"
    assert set(ranked.index[ranked.in_design]) == set(design)
    assert len(ranked) == 5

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
    enumerated = monitoring.pareto_front(times, 2, weights=weights, max_ties=1)
    milp = monitoring.pareto_front(times, 2, method="milp", weights=weights, max_ties=1)
    scores = ["mean_time_min", "probability"]
    assert np.allclose(enumerated.points[scores], milp.points[scores])

    times = monitoring.random_river_times(32, rng=1)
    tree = monitoring.pareto_front(times, 12, max_ties=1)
    milp = monitoring.pareto_front(times, 12, method="milp", max_ties=1)
    assert (tree.method, milp.method) == ("dynamic programming", "MILP")
    assert np.allclose(tree.points.mean_time_min, milp.points.mean_time_min)


def test_a_time_limit_marks_unproven_points():
    with pytest.warns(ModelWarning, match="not proven"):
        front = monitoring.pareto_front(
            monitoring.random_river_times(100, rng=0), 20, time_limit_s=1e-6
        )
    assert not front.proven
    assert len(front.points)
    assert not front.points.proven.any()


def test_capped_ties_are_flagged():
    front = monitoring.pareto_front(printed("2"), 3, max_ties=2)
    assert front.points.designs.max() == 2
    assert front.points.all_ties.iloc[0]
    assert not front.points.all_ties.iloc[-1]


def test_nothing_detected_gives_an_empty_front():
    with pytest.warns(ModelWarning, match="No design detects"):
        assert monitoring.pareto_front(pd.DataFrame(np.inf, ["a"], ["x", "y"]), 1).table.empty


def test_a_swarm_that_detects_nothing_can_be_plotted():
    never = pd.DataFrame(np.inf, ["a"], ["x", "y"])
    with pytest.warns(ModelWarning, match="No design detects"):
        front = monitoring.pareto_front(never, 1, method="mopso", iterations=1, rng=0)
    (steps,) = front.plot().lines
    assert len(steps.get_xdata()) == 0


def test_the_papers_table_3():
    points = monitoring.pareto_front(printed("2"), stations=3).points
    assert points.mean_time_min.round(2).tolist() == [45.83, 26.64, 14.75, 13, 10.67, 7.4, 2.5, 0]
    assert points.sites[0] == ("6", "9", "12")


def test_mopso_finds_the_small_front_and_repeats_with_its_seed():
    exact = monitoring.pareto_front(printed("4"), 3)
    first = monitoring.pareto_front(printed("4"), 3, method="mopso", rng=1)
    again = monitoring.pareto_front(printed("4"), 3, method="mopso", rng=1)
    assert first.hypervolume(reference_min=50) == pytest.approx(exact.hypervolume(reference_min=50))
    assert first.table.equals(again.table)
    assert not first.proven
    assert all(len(set(sites)) == 3 for sites in first.particles.sites)


def test_hypervolume_of_two_points():
    times = pd.DataFrame({"weir": [0, np.inf], "mouth": [90, 30]})
    front = monitoring.pareto_front(times, 1)
    assert front.hypervolume(reference_min=100) == pytest.approx(0.5 * 0.6 + 0.4)


def test_regimes_align_by_label():
    ebb = printed("2")
    flood = printed("4")
    straight = monitoring.pareto_front(
        {"ebb": ebb, "flood": flood}, 3, regime_weights={"flood": 1, "ebb": 3}
    )
    shuffled = monitoring.pareto_front([ebb, flood.iloc[::-1, ::-1]], 3, regime_weights=[3, 1])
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


def test_the_regimes_weights_may_be_a_table():
    times = {
        "low": pd.DataFrame({"A": [30.0]}, index=["spill"]),
        "high": pd.DataFrame({"A": [90.0]}, index=["spill"]),
    }
    weights = pd.DataFrame({"regime": ["low", "high"], "weight": [1, 2]})
    score = monitoring.evaluate(times, ["A"], regime_weights=weights)
    assert score.mean_time_min == pytest.approx((30 + 2 * 90) / 3)
