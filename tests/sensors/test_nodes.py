"""Placement at nodes with perfect sensors, and the reading of impact files."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from tests.sensors.tables import impacts_of, lowest_impacts, random_case
from wqlab import InputError, sensors

# Three nodes, two response delays and two events.
TEVA = """3
2 0 60
1 1 0 5 8
1 3 10 7 9
1 -1 100 20 20
2 2 0 1 2
2 -1 100 30 30
"""


def statistics_by_definition(case, design):
    """Compute the statistics with each event repeated as often as its weight."""
    repeats = case.scenarios.Probability
    detected = np.repeat(lowest_impacts(case.matrix[list(design)].to_numpy()), repeats)
    missed = np.repeat(case.scenarios["Undetected Impact"].to_numpy(), repeats)
    values = np.fmin(detected, missed)

    cvar = min(eta + np.maximum(0, values - eta).mean() / 0.2 for eta in values)
    return {
        "mean": values.mean(),
        "worst": values.max(),
        "cvar": cvar,
        "coverage": -np.mean(detected <= 15),  # negative, so that lower is better
    }


def allowed_designs(prices, limits):
    """List every set of sites that meets these options of `place_at_nodes`."""
    fixed = set(limits.get("fixed", ()))
    excluded = set(limits.get("excluded", ()))
    designs = []
    for size in range(limits.get("max_sensors", len(prices)) + 1):
        for design in map(set, combinations(prices, size)):
            is_affordable = sum(map(prices.get, design)) <= limits.get("budget", np.inf)
            if is_affordable and fixed <= design and not excluded & design:
                designs.append(design)
    return designs


@pytest.mark.parametrize("seed", range(12))
def test_all_statistics_equal_brute_force(seed):
    case = random_case(seed)
    price_list = np.random.default_rng(seed).integers(1, 5, 9).tolist()
    prices = dict(zip(case.matrix, price_list, strict=True))
    limits = [
        {"max_sensors": 3},
        {"budget": 7, "prices": prices},
        {"max_sensors": 3, "budget": 8, "prices": prices},
    ][seed % 3]
    if seed % 2:
        limits |= {"fixed": ["s0"], "excluded": ["s1"]}

    designs = allowed_designs(prices, limits)
    scores = pd.DataFrame([statistics_by_definition(case, design) for design in designs])
    for statistic, values in scores.items():
        within = 15 if statistic == "coverage" else None
        plan = sensors.place_at_nodes(
            case.impacts, statistic=statistic, tail=0.2, within=within, **limits
        )
        assert plan.proven
        assert values[designs.index(set(plan.sensors))] == pytest.approx(values.min())
        assert (plan.objective, plan.bound) == pytest.approx([abs(values.min())] * 2, rel=1e-5)
        if statistic != "coverage":
            assert getattr(plan.score, statistic) == pytest.approx(plan.objective)


@pytest.mark.parametrize("seed", range(25))
def test_a_huge_penalty_does_not_blur_the_optimum(seed):
    rng = np.random.default_rng(seed)
    matrix = pd.DataFrame(rng.integers(0, 100, (15, 10))).where(rng.random((15, 10)) < 0.6)
    values = matrix.fillna(1e9).to_numpy()
    best = min(values[:, design].min(axis=1).mean() for design in combinations(range(10), 3))

    plan = sensors.place_at_nodes(impacts_of(matrix, missed=1e9), 3)
    assert plan.proven
    assert (plan.objective, plan.bound) == pytest.approx((best, best))


@pytest.mark.parametrize("statistic", ["mean", "worst", "cvar", "coverage"])
def test_without_time_the_greedy_design_has_a_valid_bound(statistic):
    impacts = random_case(0, events=60, sites=30).impacts
    exact = sensors.place_at_nodes(impacts, 3, statistic=statistic, time_limit_s=None)
    hurried = sensors.place_at_nodes(impacts, 3, statistic=statistic, time_limit_s=1e-9)

    sign = -1 if statistic == "coverage" else 1
    assert sign * hurried.bound - 1e-9 <= sign * exact.objective <= sign * hurried.objective + 1e-9
    assert exact.proven and not hurried.proven


def test_no_sensor_has_a_coverage_of_exactly_zero():
    # The weights of Net1's eleven events sum to a little over 1.
    impacts = sensors.simulate_events(sensors.example_network("Net1")).impacts()
    plan = sensors.place_at_nodes(impacts, 0, statistic="coverage")
    assert plan.objective == 0


def test_the_benefit_curve():
    impacts = random_case(1).impacts
    curve = sensors.benefit_curve(impacts, 4)
    assert curve.table.objective[0] == pytest.approx(impacts.weights @ impacts.missed)
    assert (curve.table.objective.diff().dropna() < 0).all()
    assert sensors.benefit_curve(impacts, 3, fixed=["s0", "s1"]).table.index.tolist() == [2, 3]
    curve.plot()


def test_the_published_optimum_for_net3(samples):
    impacts = sensors.read_impacts(
        samples / "impact" / "Net3_ec.impact", nodemap=samples / "impact" / "Net3.nodemap"
    )
    plan = sensors.place_at_nodes(impacts, max_sensors=5)
    assert plan.proven and plan.sensors == ("113", "121", "141", "163", "209")
    assert (plan.objective, plan.score.median, plan.score.worst) == pytest.approx(
        (8655.8064, 7110, 36740), abs=1e-4
    )
    assert sensors.evaluate(impacts, []).mean == pytest.approx(47126.3322, abs=1e-4)


def test_a_teva_spot_file_with_two_delays(tmp_path):
    path = tmp_path / "a.impact"
    path.write_text(TEVA, encoding="utf-16", newline="\r\n")
    nodemap = tmp_path / "a.nodemap"
    nodemap.write_text("1 007\n2 NA\n3 x\n")

    score = sensors.evaluate(sensors.read_impacts(path, nodemap=nodemap, delay_min=60), "007")
    assert score.mean == 19
    assert score.worst == 30
    assert score.detected_fraction == 0.5
    assert score.mean_when_detected == 8


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 0 60", "2 30 60", "delays 30, 60. Choose"),
        ("2 -1 100 30 30\n", "", "event 2 has no line for node -1"),
        ("1 3 10", "1 4 10", "row 4: node 4 is not"),
        ("1 3 10", "1 1 10", "row 4: this event has an impact"),
        ("7 9", "7 x", "line 4: expected 5 numbers"),
        ("3\n2 0 60\n", "Scenario,Sensor,Impact\n", "give its scenario table too"),
    ],
)
def test_bad_impact_files(tmp_path, old, new, message):
    (tmp_path / "a.impact").write_text(TEVA.replace(old, new))
    with pytest.raises(InputError, match=message):
        sensors.read_impacts(tmp_path / "a.impact", delay_min=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give max_sensors"),
        ({"budget": 1, "prices": 2, "fixed": "s0"}, "over the budget"),
        ({"max_sensors": 1, "statistic": "median"}, "statistic cannot be"),
    ],
)
def test_bad_limits(options, message):
    with pytest.raises(InputError, match=message):
        sensors.place_at_nodes(random_case(0).impacts, **options)
