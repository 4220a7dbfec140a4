"""A result has the warnings of all that it rests on, whatever Python's filters say."""

import joblib
import pandas as pd
import pytest

from tests.sensors.test_epanet_files import CHAIN, network
from wqlab import sensors
from wqlab._core._display import summary
from wqlab._core._text import Quantity

pytestmark = pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")

UPHILL = CHAIN.replace("C 10 4", "C 100 4")  # above the reservoir


def count_mentions(messages, words):
    return sum(words in message for message in messages)


def test_a_warning_of_the_hydraulics_reaches_every_result_at_nodes(tmp_path):
    events = sensors.simulate_events(
        network(tmp_path, UPHILL), health=sensors.Health(), hazard_mg_l=0.3
    )
    impacts = events.impacts("volume")
    plan = sensors.place_at_nodes(impacts, 1)
    results = [
        events,
        impacts,
        plan,
        plan.score,
        sensors.evaluate(impacts, "B"),
        sensors.fewest_sensors(impacts, plan.objective),
        sensors.benefit_curve(impacts, 2),
        sensors.pareto_front(impacts, events.impacts("time"), 1),
    ]

    for result in results:
        assert count_mentions(result.warnings, "negative pressures") == len(result.warnings) == 1
    assert sensors.battle_scores(events, "B").attrs["warnings"] == events.warnings


def test_a_warning_of_the_hydraulics_reaches_every_result_on_pipes(tmp_path):
    uphill = network(tmp_path, UPHILL)
    flows = sensors.sample_flows(uphill, samples=4, distribution="uniform", rng=0)
    plan = sensors.place_on_pipes(uphill, 1, samples=4, fresh_samples=2, rng=0)

    for result in (flows, flows.reweighted(bandwidth="exact"), plan):
        assert count_mentions(result.warnings, "negative pressures") == 1
    assert uphill.warnings == ()


def test_a_sound_network_has_none(tmp_path):
    sensors.simulate_events(network(tmp_path, UPHILL))
    events = sensors.simulate_events(network(tmp_path, CHAIN))
    assert sensors.place_at_nodes(events.impacts(), 1).warnings == ()


def test_a_warning_about_the_file_reaches_its_plans(tmp_path):
    path = tmp_path / "town.inp"
    path.write_bytes(CHAIN.encode().replace(b"A ", b"\x81\x98 "))
    town = sensors.read_network(path)

    assert count_mentions(town.warnings, "not Unicode") == 1
    assert sensors.simulate_events(town).warnings == town.warnings
    assert sensors.place_on_pipes(path, 1, samples=2, fresh_samples=0).warnings == town.warnings


def test_a_plan_has_the_warnings_of_the_impacts_that_cap_it(tmp_path):
    sound = sensors.simulate_events(network(tmp_path, CHAIN)).impacts("volume")
    with_warning = sensors.simulate_events(network(tmp_path, UPHILL)).impacts("time")
    plan = sensors.place_at_nodes(sound, 1, at_most=[(with_warning, 1e6)])
    assert count_mentions(plan.warnings, "negative pressures") == 1


def test_a_warning_in_a_worker_reaches_the_curve(tmp_path):
    impacts = sensors.simulate_events(network(tmp_path, CHAIN)).impacts()
    prices = pd.DataFrame({"node": list("ABCR"), "price (k$)": [1, 2, 3, 4]})

    # A thread has a context of its own, as a process does.
    with joblib.parallel_config(backend="threading"):
        curve = sensors.benefit_curve(impacts, 2, prices=prices, n_jobs=2)
    assert count_mentions(curve.warnings, "Give a budget") == 1


def test_trouble_on_fresh_demands_alone_reaches_the_plan(tmp_path):
    # C has 5.6 m of pressure, which demands 56 % higher use up. One sample in twenty is so high.
    marginal = network(tmp_path, CHAIN.replace("C 10 4", "C 50 4"))
    events = sensors.simulate_events(
        marginal, demand_samples=1, shared_spread=0.3, own_spread=0, rng=0
    )
    assert events.warnings == ()

    plan = sensors.place_at_nodes(events.impacts(), 1, fresh_samples=100, rng=0)
    assert count_mentions(plan.warnings, "negative pressures") == 1


def test_a_networks_length_stays_a_quantity(tmp_path):
    text, _ = summary(network(tmp_path, CHAIN))
    lengths = [(part.value, part.unit) for part in text.parts if isinstance(part, Quantity)]
    assert lengths == [(pytest.approx(2.2), "km")]
    assert "3 junctions, 1 reservoir, 3 pipes; 2.2 km of pipe" in text
