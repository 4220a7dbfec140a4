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
    share = norm.cdf(0.34 * np.log10(3 * 2 / 24 / (70 * 41)))
    assert events.table.people.item() == pytest.approx(10 * 86_400 / 300 * share, rel=1e-3)
    assert events.table[["dosed", "volume_m3", "nodes_reached"]].iloc[0].tolist() == [
        pytest.approx(2880, rel=1e-4),
        0,
        3,
    ]
    assert [
        sensors.evaluate(events.impacts("dosed", delay_min=delay), "c").mean for delay in (21, 25)
    ] == pytest.approx([0, 2880], rel=1e-4)
    steep = sensors.Health(
        response="sigmoid", sigmoid_mg=0.1, sigmoid_odds=4, populations={"b": 100}
    )
    fraction = (1 - np.exp(-2 / 2.4)) / (
        1 + 4 * np.exp(-2 / 2.4)
    )  # b has no demand, so its people drink evenly
    assert line_events(source, **options, health=steep).table.people.item() == pytest.approx(
        100 * fraction, rel=2e-3
    )


def test_engines_agree_on_people():
    options = {
        "nodes": ["Lake", "20", "123", "179"],
        "horizon_h": 36,
        "hazard_mg_l": 5,
        "health": sensors.Health(),
    }
    ours, theirs = (
        sensors.simulate_events(
            sensors.example_network("Net3"), engine=own, demand_samples=2, rng=0, **options
        )
        for own in ENGINES
    )
    for measure in ("people", "dosed", "volume", "length"):
        assert ours.impacts(measure).missed == pytest.approx(
            theirs.impacts(measure).missed, rel=5e-3
        )
        a, b = (
            sensors.evaluate(own.impacts(measure), ["211", "141"]).mean for own in (ours, theirs)
        )
        assert a == pytest.approx(b, rel=5e-3)


def test_the_toolkit_s_health_means(samples):
    source, litres = sensors.read_network(samples / "health/Net3.inp"), 0.139 * 1440 * 3.785411784
    health = sensors.Health(
        response="sigmoid",
        sigmoid_mg=1e-5,
        sigmoid_odds=1_652_500,
        dose_level_mg=1e-3,
        litres_per_person_day=litres,
    )
    options = {
        "start_times_min": [0, 360, 720, 1080],
        "duration_h": 24,
        "mass_rate_mg_min": 100,
        "horizon_h": 48,
    }
    events = sensors.simulate_events(
        source,
        nodes=source.node_table.query("has_demand").index,
        **options,
        threshold_mg_l=0,
        health=health,
    )
    assert len(events.table) == 236
    assert events.table[["people", "dosed"]].mean().tolist() == pytest.approx(
        [26_128.47, 18_768.26], rel=0.01
    )


def test_the_battle_s_scores_leave_out_missed_events(tmp_path):
    events = line_events(
        network(tmp_path),
        nodes=["a", "c"],
        threshold_mg_l=0,
        hazard_mg_l=0.3,
        health=sensors.Health(),
    )
    late = sensors.battle_scores(events, "b", delay_min=500)
    own = events.table.loc["a@60"]
    assert late.tolist() == pytest.approx([22, own.people, own.volume_m3 * 264.172, 0.5], rel=1e-5)
    assert sensors.battle_scores(events, "b").tolist() == [22, 0, 0, 0.5]


def test_people_need_a_health_model(tmp_path):
    with pytest.raises(InputError, match="needs a health model"):
        line_events(network(tmp_path)).impacts("people")
    with pytest.raises(InputError, match="sigmoid_mg and sigmoid_odds"):
        sensors.Health(response="sigmoid")
    with pytest.raises(InputError, match="body_mass_kg"):
        sensors.Health(body_mass_kg=0)


def test_sampled_demands_have_their_spreads(tmp_path):
    source = network(tmp_path, extra="[JUNCTIONS]\nd 0 10\n[PIPES]\nbd b d 10 200 130\n")
    for shared, own, correlation in ((0.2, 0, 1), (0, 0.2, 0), (0.15, 0.15, 0.5)):
        options = {"shared_spread": shared, "own_spread": own, "step_min": 30, "threshold_mg_l": 0}
        table = line_events(source, nodes=["c", "d"], demand_samples=150, rng=0, **options).table
        factors = (
            table.pivot(index="sample", columns="node", values="volume_m3") / 36
        )  # an hour's demand
        assert factors.mean().tolist() == pytest.approx([1, 1], abs=0.04)
        assert factors.std().tolist() == pytest.approx([np.hypot(shared, own)] * 2, rel=0.15)
        assert factors.c.corr(factors.d) == pytest.approx(correlation, abs=0.15)


@pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
@pytest.mark.slow
def test_fresh_samples_cover_the_truth_and_survive_saving(tmp_path):
    net3 = sensors.example_network("Net3")
    options = {
        "horizon_h": 24,
        "step_min": 15,
        "own_spread": 0.6,
        "health": sensors.Health(populations={"123": 50, "199": 900, "35": 70}),
    }
    events = sensors.simulate_events(net3, demand_samples=4, rng=0, **options)
    assert events.table.equals(
        sensors.simulate_events(net3, demand_samples=4, rng=0, n_jobs=2, **options).table
    )
    plan = sensors.place_at_nodes(
        events.impacts("volume", delay_min=60), 8, fresh_samples=30, rng=0
    )
    nominal = sensors.place_at_nodes(
        sensors.simulate_events(net3, **options).impacts("volume", delay_min=60), 8
    )
    assert plan.nominal_sensors == nominal.sensors != plan.sensors and nominal.fresh is None
    truth = sensors.simulate_events(net3, demand_samples=150, rng=1, **options).impacts(
        "volume", delay_min=60
    )
    ours, theirs = (sensors.evaluate(truth, own.sensors).mean for own in (plan, nominal))
    assert (
        plan.fresh.low < ours < plan.fresh.high and plan.gain.low < theirs - ours < plan.gain.high
    )

    events.save(tmp_path / "events")
    plan.impacts.save(tmp_path / "impacts")
    again = sensors.read_events(tmp_path / "events")
    assert (
        again.table.equals(events.table)
        and load_archive(tmp_path / "events", "events")["wqlab_version"] == 2
    )
    for impacts in (
        again.impacts("volume", delay_min=60),
        sensors.read_impacts(tmp_path / "impacts"),
    ):
        assert sensors.place_at_nodes(impacts, 8, fresh_samples=30, rng=0).fresh == plan.fresh
    assert (
        sensors.place_at_nodes(again.impacts("people"), 2, rng=0).fresh
        == sensors.place_at_nodes(events.impacts("people"), 2, rng=0).fresh
    )
