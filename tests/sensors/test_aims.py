"""Sensors that miss, caps, targets and fronts, against trying every design and every way of failing."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from tests.sensors.test_nodes import random_tables
from wqlab import InputError, sensors
from wqlab.sensors._model.node_problem import transform_impacts


def chances_for(seed):
    by_site = dict(
        zip([f"s{k}" for k in range(9)], [0.9, 0.3, 1, 0.6, 0, 0.75, 1, 0.5, 0.95], strict=True)
    )
    return [1, 0.7, by_site][seed % 3]


def enumerated(matrix, scenarios, design, chances):
    """Over every set of the sensors that may work."""
    own = np.array([chances[s] if hasattr(chances, "get") else chances for s in design])
    values = []
    seen = []
    weights = []
    for works in map(np.array, product([True, False], repeat=len(design))):
        seen.append(
            np.fmin.reduce(
                matrix[list(design)].to_numpy()[:, works.astype(bool)], axis=1, initial=np.nan
            )
        )
        values.append(np.fmin(seen[-1], scenarios["Undetected Impact"].to_numpy()))
        weights.append(
            np.where(works, own, 1 - own).prod()
            * scenarios.Probability.to_numpy()
            / scenarios.Probability.sum()
        )
    values, seen, weights = map(np.concatenate, (values, seen, weights))
    cvar = min(eta + weights @ np.maximum(0, values - eta) / 0.2 for eta in np.unique(values))
    return {
        "mean": weights @ values,
        "cvar": cvar,
        "coverage": -weights @ (seen <= 15),
        "worst": values[weights > 0].max(),
    }


def every_design(seed, chances, most=3):
    matrix, scenarios, impacts = random_tables(seed)
    designs = [design for size in range(most + 1) for design in combinations(matrix, size)]
    rows = [enumerated(matrix, scenarios, design, chances) for design in designs]
    return impacts, pd.DataFrame(rows, pd.Index(designs, tupleize_cols=False))


def row(scores, plan):
    return scores.iloc[list(scores.index).index(tuple(sorted(plan.sensors)))]


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 8])
def test_sensors_that_miss_equal_brute_force(seed):
    impacts, scores = every_design(seed, chances := chances_for(seed))
    for name in ("mean", "cvar", "coverage"):
        options = {"statistic": name, "tail": 0.2, "within": 15 if name == "coverage" else None}
        plan = sensors.place_at_nodes(impacts, 3, detection_probability=chances, **options)
        assert plan.proven and row(scores, plan)[name] == pytest.approx(scores[name].min())
        assert plan.objective == pytest.approx(abs(scores[name].min()))
        score = sensors.evaluate(impacts, plan.sensors, tail=0.2, detection_probability=chances)
        assert [score.mean, score.cvar, score.worst] == pytest.approx(
            row(scores, plan)[["mean", "cvar", "worst"]].tolist()
        )
        assert score.table.impact @ score.table.weight == pytest.approx(score.mean)


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.slow
def test_caps_equal_brute_force(seed):
    chances = chances_for(seed)
    (impacts, scores), (second, by_second), (third, by_third) = (
        every_design(seed + k, chances) for k in (0, 20, 40)
    )
    most = by_second["mean"].quantile(0.25, interpolation="nearest")
    also = by_third["mean"][by_second["mean"] <= most].median()
    allowed = scores[(by_second["mean"] <= most + 1e-12) & (by_third["mean"] <= also + 1e-12)]
    options = {
        "detection_probability": chances,
        "tail": 0.2,
        "at_most": [(second, most), (third, also)],
    }
    for name in ("mean", "cvar", "worst")[: 3 if chances == 1 else 2]:
        plan = sensors.place_at_nodes(impacts, 3, statistic=name, **options)
        assert plan.proven and row(allowed, plan)[name] == pytest.approx(allowed[name].min())
    with pytest.raises(
        InputError, match=f"The lowest cap that can be met is {by_second['mean'].min():.7g}"
    ):
        sensors.place_at_nodes(
            impacts,
            3,
            detection_probability=chances,
            at_most=[(second, 0.999 * by_second["mean"].min())],
        )


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.parametrize("listed", [0, 20_000])
@pytest.mark.slow
def test_fronts_and_the_fewest_sensors_equal_brute_force(seed, listed, monkeypatch):
    monkeypatch.setattr("wqlab.optimizers.selection._MAX_ENUMERATED", listed)
    chances = chances_for(seed)
    (first, a), (second, b) = (every_design(seed + k, chances) for k in (0, 20))
    points = set(zip(a["mean"].round(9), b["mean"].round(9), strict=True))
    best = sorted(
        p for p in points if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in points)
    )
    front = sensors.pareto_front(first, second, 3, detection_probability=chances)
    assert front.is_whole and front.table[["first", "second"]].to_numpy() == pytest.approx(
        np.array(best)
    )
    for target in a["mean"].quantile([0, 0.1, 0.9, 1], interpolation="nearest"):
        plan = sensors.fewest_sensors(first, target, detection_probability=chances)
        assert plan.proven and len(plan.sensors) == min(
            map(len, a.index[a["mean"] <= target + 1e-12])
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detection_probability": 80}, "from 0 to 1, such as 0.8"),
        ({"detection_probability": -0.1}, "at least 0"),
        ({"detection_probability": float("nan")}, "detection_probability"),
        ({"detection_probability": {"s0": 0.5}}, "no value for site"),
        ({"detection_probability": 0.5, "statistic": "worst"}, "cvar"),
        ({"at_most": [600]}, "list of pairs"),
        ({"fresh_samples": 10}, "demand_samples"),
    ],
)
def test_bad_aims(options, message):
    with pytest.raises(InputError, match=message):
        sensors.place_at_nodes(random_tables(0)[2], 2, **options)
    with pytest.raises(InputError, match="No design reaches 0"):
        sensors.fewest_sensors(random_tables(0)[2], 0)


def test_a_time_limit_leaves_a_valid_gap():
    impacts = sensors.simulate_events(sensors.example_network("Net3"), horizon_h=24).impacts(
        "volume"
    )
    other = transform_impacts(impacts, np.sqrt)
    options = {
        "detection_probability": 0.6,
        "at_most": [(other, 0.9 * sensors.evaluate(other, []).mean)],
    }
    hurried, best = (
        sensors.place_at_nodes(impacts, 6, **options, time_limit_s=limit) for limit in (1e-6, 60)
    )
    assert (
        best.proven and not hurried.proven and hurried.bound <= best.objective <= hurried.objective
    )


@pytest.mark.slow
def test_the_toolkit_s_published_placements(samples):
    extent, mass = (
        sensors.read_impacts(
            samples / f"impact/Net3_{name}.impact", nodemap=samples / "impact/Net3.nodemap"
        )
        for name in ("ec", "mc")
    )
    for options, published, junctions in [
        ({"statistic": "worst"}, 28_290, "111 119 127 167 211"),
        ({"statistic": "cvar"}, 26_403.619, "111 119 127 169 211"),
        ({"at_most": [(mass, 50_000)]}, 8_763.751, "113 141 163 207 237"),
    ]:
        plan, theirs = (
            sensors.place_at_nodes(extent, 5, **options),
            sensors.evaluate(extent, junctions.split()),
        )
        assert plan.proven and plan.objective == pytest.approx(published, abs=1e-3)
        assert getattr(theirs, plan.statistic) == pytest.approx(plan.objective)
    fewest = sensors.fewest_sensors(extent, 5000)
    assert fewest.proven and len(fewest.sensors) == 11
