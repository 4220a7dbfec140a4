from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from wqlab import InputError, sensors

TEVA = "3\n2 0 60\n1 1 0 5 8\n1 3 10 7 9\n1 -1 100 20 20\n2 2 0 1 2\n2 -1 100 30 30\n"


def random_tables(seed, events=20, sites=9):
    """Chama's two tables, with ties, an event that nobody sees, and some impacts above the missed one."""
    rng = np.random.default_rng(seed)
    matrix = pd.DataFrame(rng.integers(0, 30, (events, sites)) * 1.0).rename(
        index="e{}".format, columns="s{}".format
    )
    matrix = matrix.where(rng.random(matrix.shape) < 0.4)
    matrix.iloc[0], matrix.iloc[1] = 3.0, np.nan
    scenarios = pd.DataFrame(
        {
            "Scenario": matrix.index,
            "Undetected Impact": rng.integers(20, 60, events),
            "Probability": rng.integers(0, 4, events),
        }
    )
    scenarios.loc[1, "Undetected Impact"] = 5
    long = (
        matrix.stack().dropna().rename_axis(["Scenario", "Sensor"]).rename("Impact").reset_index()
    )
    return matrix, scenarios, sensors.read_impacts(long, scenarios=scenarios)


def statistics(matrix, scenarios, design):
    """From the definitions, with each event repeated as often as its weight."""
    seen = np.repeat(
        np.fmin.reduce(matrix[list(design)].to_numpy(), axis=1, initial=np.nan),
        scenarios.Probability,
    )
    values = np.fmin(
        seen, np.repeat(scenarios["Undetected Impact"].to_numpy(), scenarios.Probability)
    )
    cvar = min(eta + np.maximum(0, values - eta).mean() / 0.2 for eta in values)
    return {
        "mean": values.mean(),
        "worst": values.max(),
        "cvar": cvar,
        "coverage": -np.mean(seen <= 15),
    }


@pytest.mark.parametrize("seed", range(12))
def test_all_statistics_equal_brute_force(seed):
    matrix, scenarios, impacts = random_tables(seed)
    prices = dict(zip(matrix, np.random.default_rng(seed).integers(1, 5, 9).tolist(), strict=True))
    limits = [
        {"max_sensors": 3},
        {"budget": 7, "prices": prices},
        {"max_sensors": 3, "budget": 8, "prices": prices},
    ][seed % 3]
    limits |= {"fixed": ["s0"], "excluded": ["s1"]} if seed % 2 else {}
    designs = [
        set(design)
        for size in range(limits.get("max_sensors", 9) + 1)
        for design in combinations(matrix, size)
        if sum(map(prices.get, design)) <= limits.get("budget", 99)
        and (seed % 2 == 0 or ("s0" in design and "s1" not in design))
    ]
    scores = pd.DataFrame([statistics(matrix, scenarios, design) for design in designs])
    for name in scores:
        plan = sensors.place_at_nodes(
            impacts, statistic=name, tail=0.2, within=15 if name == "coverage" else None, **limits
        )
        assert plan.proven
        assert scores[name][designs.index(set(plan.sensors))] == pytest.approx(scores[name].min())
        assert (plan.objective, plan.bound) == pytest.approx(
            [abs(scores[name].min())] * 2, rel=1e-5
        )
        assert name == "coverage" or getattr(plan.score, name) == pytest.approx(plan.objective)


@pytest.mark.parametrize("seed", range(25))
def test_a_huge_penalty_does_not_blur_the_optimum(seed):
    rng = np.random.default_rng(seed)
    matrix = pd.DataFrame(rng.integers(0, 100, (15, 10))).where(rng.random((15, 10)) < 0.6)
    long = (
        matrix.stack().dropna().rename_axis(["Scenario", "Sensor"]).rename("Impact").reset_index()
    )
    impacts = sensors.read_impacts(
        long, scenarios=pd.DataFrame({"Scenario": matrix.index, "Undetected Impact": 1e9})
    )
    values = matrix.fillna(1e9).to_numpy()
    best = min(values[:, design].min(axis=1).mean() for design in combinations(range(10), 3))
    plan = sensors.place_at_nodes(impacts, 3)
    assert plan.proven
    assert (plan.objective, plan.bound) == pytest.approx((best, best))


@pytest.mark.parametrize("statistic", ["mean", "worst", "cvar", "coverage"])
def test_without_time_the_greedy_design_has_a_valid_bound(statistic):
    impacts = random_tables(0, events=60, sites=30)[2]
    exact, hurried = (
        sensors.place_at_nodes(impacts, 3, statistic=statistic, time_limit_s=limit)
        for limit in (None, 1e-9)
    )
    sign = -1 if statistic == "coverage" else 1
    assert sign * hurried.bound - 1e-9 <= sign * exact.objective <= sign * hurried.objective + 1e-9
    assert exact.proven and not hurried.proven


def test_no_sensor_has_a_coverage_of_exactly_zero():
    # The weights of Net1's eleven events sum to a little over 1.
    impacts = sensors.simulate_events(sensors.example_network("Net1")).impacts()
    plan = sensors.place_at_nodes(impacts, 0, statistic="coverage")
    assert plan.objective == 0


def test_the_benefit_curve():
    impacts = random_tables(1)[2]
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
    path, names = tmp_path / "a.impact", tmp_path / "a.nodemap"
    path.write_text(TEVA, encoding="utf-16", newline="\r\n")
    names.write_text("1 007\n2 NA\n3 x\n")
    score = sensors.evaluate(sensors.read_impacts(path, nodemap=names, delay_min=60), "007")
    assert (score.mean, score.worst, score.detected_fraction, score.mean_when_detected) == (
        19,
        30,
        0.5,
        8,
    )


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
        sensors.place_at_nodes(random_tables(0)[2], **options)
