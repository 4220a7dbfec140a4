"""Doses, the Battle's scores, and uncertain demand."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.sensors.test_events import ENGINES, line_events, network
from wqlab import InputError, sensors
from wqlab._io.archive import load_archive


@pytest.mark.parametrize("engine", ENGINES)
def test_a_dose_by_hand(tmp_path, engine):
    """1 mg/L reaches c for an hour, in which its demand is three times its mean."""
    source = network(tmp_path, extra="[PATTERNS]\n1 3 3 3 3 0 0 0 0 0 0 0 0\n")
    options = {"engine": engine, "mass_rate_mg_min": 1800, "hazard_mg_l": 2}
    events = line_events(source, **options, health=sensors.Health(dose_level_mg=0.1))

    dose_mg = 3 * 2 / 24
    population = 10 * 86_400 / 300
    probit_share = norm.cdf(0.34 * np.log10(dose_mg / (70 * 41)))
    table = events.table
    assert table.people.item() == pytest.approx(population * probit_share, rel=1e-3)
    assert table.dosed.item() == pytest.approx(2880, rel=1e-4)
    assert table.volume_m3.item() == 0
    assert table.nodes_reached.item() == 3

    dosed = [
        sensors.evaluate(events.impacts("dosed", delay_min=delay), "c").mean for delay in (21, 25)
    ]
    assert dosed == pytest.approx([0, 2880], rel=1e-4)

    # b has no demand, so its people drink evenly through the day.
    sigmoid = sensors.Health(
        response="sigmoid", sigmoid_mg=0.1, sigmoid_odds=4, populations={"b": 100}
    )
    sigmoid_share = (1 - np.exp(-2 / 2.4)) / (1 + 4 * np.exp(-2 / 2.4))
    affected = line_events(source, **options, health=sigmoid).table.people.item()
    assert affected == pytest.approx(100 * sigmoid_share, rel=2e-3)


def test_engines_agree_on_people():
    net3 = sensors.example_network("Net3")
    options = {
        "nodes": ["Lake", "20", "123", "179"],
        "horizon_h": 36,
        "hazard_mg_l": 5,
        "health": sensors.Health(),
        "demand_samples": 2,
        "rng": 0,
    }
    by_batch = sensors.simulate_events(net3, engine="batch", **options)
    by_epanet = sensors.simulate_events(net3, engine="epanet", **options)

    for measure in ("people", "dosed", "volume", "length"):
        impacts = by_batch.impacts(measure)
        reference = by_epanet.impacts(measure)
        assert impacts.missed == pytest.approx(reference.missed, rel=5e-3)

        mean = sensors.evaluate(impacts, ["211", "141"]).mean
        assert mean == pytest.approx(sensors.evaluate(reference, ["211", "141"]).mean, rel=5e-3)


def test_the_toolkit_s_health_means(samples):
    source = sensors.read_network(samples / "health/Net3.inp")
    health = sensors.Health(
        response="sigmoid",
        sigmoid_mg=1e-5,
        sigmoid_odds=1_652_500,
        dose_level_mg=1e-3,
        litres_per_person_day=0.139 * 1440 * 3.785411784,  # 0.139 gpm
    )
    events = sensors.simulate_events(
        source,
        nodes=source.node_table.query("has_demand").index,
        start_times_min=[0, 360, 720, 1080],
        duration_h=24,
        mass_rate_mg_min=100,
        horizon_h=48,
        threshold_mg_l=0,
        health=health,
    )
    assert len(events.table) == 236
    assert events.table.people.mean() == pytest.approx(26_128.47, rel=0.01)
    assert events.table.dosed.mean() == pytest.approx(18_768.26, rel=0.01)


def test_the_battle_s_scores_leave_out_missed_events(tmp_path):
    events = line_events(
        network(tmp_path),
        nodes=["a", "c"],
        threshold_mg_l=0,
        hazard_mg_l=0.3,
        health=sensors.Health(),
    )
    detected = events.table.loc["a@60"]
    gallons = detected.volume_m3 * 264.172

    late = sensors.battle_scores(events, "b", delay_min=500)
    assert late.tolist() == pytest.approx([22, detected.people, gallons, 0.5], rel=1e-5)
    assert sensors.battle_scores(events, "b").tolist() == [22, 0, 0, 0.5]


def test_people_need_a_health_model(tmp_path):
    with pytest.raises(InputError, match="needs a health model"):
        line_events(network(tmp_path)).impacts("people")
    with pytest.raises(InputError, match="sigmoid_mg and sigmoid_odds"):
        sensors.Health(response="sigmoid")
    with pytest.raises(InputError, match="body_mass_kg"):
        sensors.Health(body_mass_kg=0)


@pytest.mark.parametrize(
    ("shared_spread", "own_spread", "correlation"), [(0.2, 0, 1), (0, 0.2, 0), (0.15, 0.15, 0.5)]
)
def test_sampled_demands_have_their_spreads(tmp_path, shared_spread, own_spread, correlation):
    events = line_events(
        network(tmp_path, extra="[JUNCTIONS]\nd 0 10\n[PIPES]\nbd b d 10 200 130\n"),
        nodes=["c", "d"],
        demand_samples=150,
        shared_spread=shared_spread,
        own_spread=own_spread,
        step_min=30,
        threshold_mg_l=0,
        rng=0,
    )
    hourly_demand_m3 = 36
    volumes_m3 = events.table.pivot(index="sample", columns="node", values="volume_m3")
    factors = volumes_m3 / hourly_demand_m3

    total_spread = np.hypot(shared_spread, own_spread)
    assert factors.mean().tolist() == pytest.approx([1, 1], abs=0.04)
    assert factors.std().tolist() == pytest.approx([total_spread] * 2, rel=0.15)
    assert factors.c.corr(factors.d) == pytest.approx(correlation, abs=0.15)


@pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
@pytest.mark.slow
def test_fresh_samples_cover_the_truth_and_survive_saving(tmp_path):
    net3 = sensors.example_network("Net3")
    health = sensors.Health(populations={"123": 50, "199": 900, "35": 70})

    def simulate(**options):
        return sensors.simulate_events(
            net3, horizon_h=24, step_min=15, own_spread=0.6, health=health, **options
        )

    def volumes(events):
        return events.impacts("volume", delay_min=60)

    events = simulate(demand_samples=4, rng=0)
    assert events.table.equals(simulate(demand_samples=4, rng=0, n_jobs=2).table)

    plan = sensors.place_at_nodes(volumes(events), 8, fresh_samples=30, rng=0)
    nominal = sensors.place_at_nodes(volumes(simulate()), 8)
    assert plan.nominal_sensors == nominal.sensors != plan.sensors
    assert nominal.fresh is None

    truth = volumes(simulate(demand_samples=150, rng=1))
    true_mean = sensors.evaluate(truth, plan.sensors).mean
    true_gain = sensors.evaluate(truth, nominal.sensors).mean - true_mean
    assert plan.fresh.low < true_mean < plan.fresh.high
    assert plan.gain.low < true_gain < plan.gain.high

    events.save(tmp_path / "events")
    plan.impacts.save(tmp_path / "impacts")
    reopened = sensors.read_events(tmp_path / "events")
    assert reopened.table.equals(events.table)
    assert load_archive(tmp_path / "events", "events")["wqlab_version"] == 2
    for impacts in (volumes(reopened), sensors.read_impacts(tmp_path / "impacts")):
        assert sensors.place_at_nodes(impacts, 8, fresh_samples=30, rng=0).fresh == plan.fresh

    by_people = sensors.place_at_nodes(events.impacts("people"), 2, rng=0)
    assert sensors.place_at_nodes(reopened.impacts("people"), 2, rng=0).fresh == by_people.fresh
