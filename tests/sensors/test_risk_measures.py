"""Imperfect sensors, caps, targets and fronts, against every design and every way of failing."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from tests.sensors.tables import lowest_impacts, random_case
from wqlab import InputError, sensors
from wqlab.sensors._model.node_problem import transform_impacts


def probabilities_for(seed):
    """By turns: perfect sensors, one detection probability for all, and one for each site."""
    values = [0.9, 0.3, 1, 0.6, 0, 0.75, 1, 0.5, 0.95]
    by_site = {f"s{site}": value for site, value in enumerate(values)}
    return [1, 0.7, by_site][seed % 3]


def enumerated_statistics(case, design, probabilities):
    """Compute the statistics over every subset of the sensors that may work."""
    is_by_site = isinstance(probabilities, dict)
    p_works = np.array([probabilities[site] if is_by_site else probabilities for site in design])
    at_sensors = case.matrix[list(design)].to_numpy()
    missed = case.scenarios["Undetected Impact"].to_numpy()
    event_weights = case.scenarios.Probability.to_numpy() / case.scenarios.Probability.sum()

    detected = []
    values = []
    weights = []
    for states in product([True, False], repeat=len(design)):
        works = np.array(states, dtype=bool)
        lowest = lowest_impacts(at_sensors[:, works])
        detected.append(lowest)
        values.append(np.fmin(lowest, missed))
        weights.append(np.where(works, p_works, 1 - p_works).prod() * event_weights)
    detected, values, weights = map(np.concatenate, (detected, values, weights))

    cvar = min(eta + weights @ np.maximum(0, values - eta) / 0.2 for eta in np.unique(values))
    return {
        "mean": weights @ values,
        "cvar": cvar,
        "coverage": -weights @ (detected <= 15),  # negative, so that lower is better
        "worst": values[weights > 0].max(),
    }


def every_design(seed, probabilities, max_sensors=3):
    """Return random impacts, and a table of the statistics of every design."""
    case = random_case(seed)
    designs = []
    for size in range(max_sensors + 1):
        designs += combinations(case.matrix, size)
    rows = [enumerated_statistics(case, design, probabilities) for design in designs]
    return case.impacts, pd.DataFrame(rows, pd.Index(designs, tupleize_cols=False))


def scores_of(plan, scores):
    """Return the row of a table of designs that belongs to this plan."""
    return scores.iloc[list(scores.index).index(tuple(sorted(plan.sensors)))]


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 8])
def test_sensors_that_miss_equal_brute_force(seed):
    probabilities = probabilities_for(seed)
    impacts, scores = every_design(seed, probabilities)
    options = {"tail": 0.2, "detection_probability": probabilities}

    for statistic in ("mean", "cvar", "coverage"):
        within = 15 if statistic == "coverage" else None
        plan = sensors.place_at_nodes(impacts, 3, statistic=statistic, within=within, **options)
        expected = scores_of(plan, scores)
        assert plan.proven
        assert expected[statistic] == pytest.approx(scores[statistic].min())
        assert plan.objective == pytest.approx(abs(scores[statistic].min()))

        score = sensors.evaluate(impacts, plan.sensors, **options)
        assert [score.mean, score.cvar, score.worst] == pytest.approx(
            expected[["mean", "cvar", "worst"]].tolist()
        )
        assert score.table.impact @ score.table.weight == pytest.approx(score.mean)


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.slow
def test_caps_equal_brute_force(seed):
    probabilities = probabilities_for(seed)
    impacts, scores = every_design(seed, probabilities)
    second, second_scores = every_design(seed + 20, probabilities)
    third, third_scores = every_design(seed + 40, probabilities)
    second_means = second_scores["mean"]
    third_means = third_scores["mean"]

    second_cap = second_means.quantile(0.25, interpolation="nearest")
    third_cap = third_means[second_means <= second_cap].median()
    allowed = scores[(second_means <= second_cap + 1e-12) & (third_means <= third_cap + 1e-12)]
    options = {
        "detection_probability": probabilities,
        "tail": 0.2,
        "at_most": [(second, second_cap), (third, third_cap)],
    }

    statistics = ["mean", "cvar", "worst"] if probabilities == 1 else ["mean", "cvar"]
    for statistic in statistics:
        plan = sensors.place_at_nodes(impacts, 3, statistic=statistic, **options)
        assert plan.proven
        assert scores_of(plan, allowed)[statistic] == pytest.approx(allowed[statistic].min())

    too_tight = [(second, 0.999 * second_means.min())]
    message = f"The lowest cap that can be met is {second_means.min():.7g}"
    with pytest.raises(InputError, match=message):
        sensors.place_at_nodes(impacts, 3, detection_probability=probabilities, at_most=too_tight)


def is_dominated(point, points):
    first, second = point
    return any(x <= first and y <= second for x, y in points - {point})


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.parametrize("max_enumerated", [0, 20_000])
@pytest.mark.slow
def test_fronts_and_the_fewest_sensors_equal_brute_force(seed, max_enumerated, monkeypatch):
    monkeypatch.setattr("wqlab.optimizers.selection._MAX_ENUMERATED", max_enumerated)
    probabilities = probabilities_for(seed)
    first, first_scores = every_design(seed, probabilities)
    second, second_scores = every_design(seed + 20, probabilities)
    first_means = first_scores["mean"]

    points = set(zip(first_means.round(9), second_scores["mean"].round(9), strict=True))
    expected = sorted(point for point in points if not is_dominated(point, points))
    front = sensors.pareto_front(first, second, 3, detection_probability=probabilities)
    assert front.is_whole
    assert front.table[["first", "second"]].to_numpy() == pytest.approx(np.array(expected))

    for target in first_means.quantile([0, 0.1, 0.9, 1], interpolation="nearest"):
        plan = sensors.fewest_sensors(first, target, detection_probability=probabilities)
        sufficient = first_means.index[first_means <= target + 1e-12]
        assert plan.proven
        assert len(plan.sensors) == min(map(len, sufficient))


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
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        sensors.place_at_nodes(random_case(0).impacts, 2, **options)
    with pytest.raises(InputError, match="No design reaches 0"):
        sensors.fewest_sensors(random_case(0).impacts, 0)


def test_a_time_limit_leaves_a_valid_gap():
    events = sensors.simulate_events(sensors.example_network("Net3"), horizon_h=24)
    impacts = events.impacts("volume")
    capped = transform_impacts(impacts, np.sqrt)
    options = {
        "detection_probability": 0.6,
        "at_most": [(capped, 0.9 * sensors.evaluate(capped, []).mean)],
    }

    hurried = sensors.place_at_nodes(impacts, 6, **options, time_limit_s=1e-6)
    best = sensors.place_at_nodes(impacts, 6, **options, time_limit_s=60)
    assert best.proven and not hurried.proven
    assert hurried.bound <= best.objective <= hurried.objective


@pytest.mark.slow
def test_the_toolkit_s_published_placements(samples):
    nodemap = samples / "impact/Net3.nodemap"
    extent = sensors.read_impacts(samples / "impact/Net3_ec.impact", nodemap=nodemap)
    mass = sensors.read_impacts(samples / "impact/Net3_mc.impact", nodemap=nodemap)

    for options, published, junctions in [
        ({"statistic": "worst"}, 28_290, "111 119 127 167 211"),
        ({"statistic": "cvar"}, 26_403.619, "111 119 127 169 211"),
        ({"at_most": [(mass, 50_000)]}, 8_763.751, "113 141 163 207 237"),
    ]:
        plan = sensors.place_at_nodes(extent, 5, **options)
        published_score = sensors.evaluate(extent, junctions.split())
        assert plan.proven and plan.objective == pytest.approx(published, abs=1e-3)
        assert getattr(published_score, plan.statistic) == pytest.approx(plan.objective)

    fewest = sensors.fewest_sensors(extent, 5000)
    assert fewest.proven and len(fewest.sensors) == 11
