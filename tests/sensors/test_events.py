"""Timed events by both engines: against plug flow worked by hand, and against each other."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from wqlab import InputError, ModelWarning, sensors
from wqlab.sensors._model import node_simulation

SAVED = Path(__file__).parents[1] / "released" / "format_1"
# 10 L/s runs through two pipes that each hold 21 min of it.
LINE = """[JUNCTIONS]
a 0 0
b 0 0
c 0 10
[RESERVOIRS]
well 50
[PIPES]
in well a 1 200 130
ab a b 401.07 200 130
bc b c 401.07 200 130
[OPTIONS]
Units LPS
"""
ENGINES = ["batch", "epanet"]


def network(tmp_path, text=LINE, extra=""):
    path = tmp_path / "network.inp"
    path.write_text(text.replace("[END]", "") + extra)
    return sensors.read_network(path)


def line_events(source, **options):
    """By default, node a of LINE gets 1 mg/L for an hour, from minute 60."""
    defaults = {
        "nodes": "a",
        "start_times_min": 60,
        "duration_h": 1,
        "mass_rate_mg_min": 600,
        "horizon_h": 4,
        "step_min": 1,
    }
    return sensors.simulate_events(source, **(defaults | options))


def detection_minutes(events):
    return events.impacts("time").table.set_index(["event", "site"]).impact


def assert_engines_agree(source, **options):
    batch = sensors.simulate_events(source, engine="batch", **options)
    reference = sensors.simulate_events(source, engine="epanet", **options)
    assert batch.engine == "batch"

    difference_min = abs(detection_minutes(batch) - detection_minutes(reference))
    assert (difference_min <= batch.step_min).mean() >= 0.995

    for measure in ("time", "volume", "mass", "length"):
        for design in ((), source.nodes[::7]):
            mean = sensors.evaluate(batch.impacts(measure), design).mean
            expected = sensors.evaluate(reference.impacts(measure), design).mean
            assert mean == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("engine", ENGINES)
def test_plug_flow_by_hand(tmp_path, engine):
    events = line_events(network(tmp_path), engine=engine)

    def mean_impact(measure, site, **options):
        return sensors.evaluate(events.impacts(measure, **options), [site]).mean

    minutes = events.impacts("time").table.set_index("site").impact
    assert minutes.to_dict() == {"a": 1, "b": 22, "c": 43}
    totals = events.table.loc["a@60", ["volume_m3", "mass_mg", "length_m"]]
    assert totals.tolist() == pytest.approx([36, 36_000, 802.14], rel=1e-3)

    # Node c draws 0.6 m³ a minute, from 42 min after the start until the response.
    drawn_m3 = 0.6 * (22 + 30.5 - 42)
    assert mean_impact("volume", "b", delay_min=30.5) == pytest.approx(drawn_m3, rel=1e-3)
    assert mean_impact("length", "a") == pytest.approx(401.07)
    assert mean_impact("time", "well") == 180
    assert mean_impact("time", "a", delay_min=1000) == 180


@pytest.mark.parametrize("engine", ENGINES)
def test_decay_and_the_files_own_quality(tmp_path, engine):
    quality = (
        "Quality Age\n[QUALITY]\nb 5\nwell 5\n[SOURCES]\nb MASS 1000\n"
        "[REACTIONS]\nGlobal Bulk -10\n"
    )
    source = network(tmp_path, extra=quality)
    travel_days = 42 / 1440
    for options, rate_per_day in (({}, 10), ({"decay_per_day": 0}, 0), ({"decay_per_day": 3}, 3)):
        events = line_events(source, engine=engine, **options)
        expected_mg = 36_000 * np.exp(-rate_per_day * travel_days)
        assert events.table.mass_mg.item() == pytest.approx(expected_mg, rel=0.002)
        assert events.reacts == bool(rate_per_day)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_source_at_a_reservoir_stops(tmp_path, engine):
    events = line_events(network(tmp_path), nodes="well", threshold_mg_l=0, engine=engine)
    assert events.table.mass_mg.item() == pytest.approx(36_000, rel=1e-3)
    assert events.table.volume_m3.item() < 38


@pytest.mark.parametrize(
    "options", [{}, {"decay_per_day": 2, "step_min": 15}, {"step_min": 120, "threshold_mg_l": 0.01}]
)
@pytest.mark.filterwarnings("ignore:In .* events more is consumed")
def test_engines_agree_on_net3(options):
    assert_engines_agree(
        sensors.example_network("Net3"), start_times_min=[240], horizon_h=30, **options
    )


def test_a_step_that_makes_mass_is_named():
    with pytest.warns(ModelWarning, match="more is consumed than was injected.*step_min"):
        sensors.simulate_events(
            sensors.example_network("Net3"), start_times_min=[240], horizon_h=30, step_min=120
        )


@pytest.mark.parametrize("engine", ENGINES)
def test_doses_pile_up_at_a_still_dead_end_and_it_is_named(tmp_path, engine):
    """EPANET takes a pipe at rest to run as it is drawn, so none of its water reaches the tap."""

    def with_stub(ends):
        text = LINE.replace("[RESERVOIRS]", "tap 0 0.0002\n[RESERVOIRS]")
        return network(tmp_path, text.replace("[OPTIONS]", f"stub {ends} 10 50 130\n[OPTIONS]"))

    away = with_stub("tap b")
    towards = with_stub("b tap")
    options = {"nodes": ["a", "tap"], "engine": engine, "horizon_h": 2}
    with pytest.warns(ModelWarning, match="Their nodes: tap. If hardly any water flows"):
        consumed_mg = line_events(away, **options).table.mass_mg

    # The stub counts as a second outflow. So half of each minute's 600 mg is drawn in that minute,
    # and again in every later one.
    assert consumed_mg["tap@60"] == pytest.approx(300 * sum(range(61)), rel=0.02)
    assert line_events(towards, **options).table.mass_mg["tap@60"] == 0


@pytest.mark.filterwarnings("ignore:In .* events more is consumed")
def test_engines_agree_on_a_pumped_loop(tmp_path):
    loop = "[PUMPS]\nback c a HEAD lift\n[CURVES]\nlift 15 5\n"
    assert_engines_agree(network(tmp_path, extra=loop), start_times_min=[0, 35], horizon_h=12)


@pytest.mark.parametrize("name", ["ky4", "BWSN_Network_1.inp", "CTOWN.INP"])
@pytest.mark.slow
def test_engines_agree_on_larger_networks(request, name):
    if name == "ky4":
        source = sensors.example_network(name)
    else:
        source = sensors.read_network(request.getfixturevalue("samples") / "epanet" / name)
    about_25_nodes = source.nodes[:: -len(source.nodes) // 25]
    assert_engines_agree(source, nodes=about_25_nodes, start_times_min=[0, 425], horizon_h=48)


@pytest.mark.parametrize(
    "extra",
    [
        pytest.param("[REACTIONS]\nOrder Wall 0\nWall 20 -1\n", id="zero order at the wall"),
        pytest.param("[REACTIONS]\nOrder Bulk 2\nBulk 20 -1\n", id="second order in the water"),
    ],
)
def test_epanet_takes_over_with_a_notice(tmp_path, extra):
    source = network(tmp_path, sensors.example_network("Net3").file.text, extra)
    with pytest.warns(ModelWarning, match="first order"):
        assert sensors.simulate_events(source, nodes="Lake", horizon_h=6).engine == "epanet"


TANKS_AND_WALLS = {
    "first in, first out": "[MIXING]\n1 FIFO\n2 FIFO\n3 FIFO\n",
    "last in, first out": "[MIXING]\n1 LIFO\n2 LIFO\n3 LIFO\n",
    "two compartments": "[MIXING]\n1 2COMP 0.2\n2 2COMP 0.6\n3 2COMP 0.85\n",
    "each with decay": "[MIXING]\n1 2COMP 0.5\n2 LIFO\n3 FIFO\n[REACTIONS]\nGlobal Bulk -2\n",
    "walls": "[REACTIONS]\nGlobal Wall -3\n",
    "walls with no limit of mass transfer": (
        "[REACTIONS]\nRoughness Correlation -200\nGlobal Bulk -0.5\n[OPTIONS]\nDiffusivity 0\n"
    ),
}


@pytest.mark.parametrize("variant", TANKS_AND_WALLS)
def test_engines_agree_on_every_tank_model_and_on_walls(tmp_path, variant):
    net3 = sensors.example_network("Net3")
    source = network(tmp_path, net3.file.text, TANKS_AND_WALLS[variant])
    options = {"horizon_h": 96, "step_min": 10, "nodes": ["20", "40", "50", "123", "179", "255"]}
    assert_engines_agree(source, start_times_min=[60, 400], **options)

    def volumes_m3(source, engine):
        return sensors.simulate_events(source, engine=engine, **options).table.volume_m3

    reference = volumes_m3(source, "epanet")
    assert volumes_m3(source, "batch").to_numpy() == pytest.approx(reference, rel=2e-3)
    assert abs(volumes_m3(net3, "batch") / reference - 1).max() > 0.01  # so the variant matters


def test_workers_and_neighbours_in_a_batch_change_nothing(monkeypatch):
    net3 = sensors.example_network("Net3")
    options = {"start_times_min": [0, 90, 600], "horizon_h": 24}
    whole = sensors.simulate_events(net3, **options)
    alone = sensors.simulate_events(net3, nodes="123", **options)

    monkeypatch.setitem(node_simulation._WORK_PER_JOB, "batch", 1)
    in_workers = sensors.simulate_events(net3, **options, n_jobs=2)
    pd.testing.assert_frame_equal(in_workers.table, whole.table)
    pd.testing.assert_frame_equal(alone.table, whole.table.query("node == '123'"))


def test_weights_by_node_or_by_event(tmp_path):
    events = line_events(network(tmp_path), nodes=["a", "b"], start_times_min=[0, 60])
    assert events.impacts(weights={"a": 1, "b": 3}).weights * 8 == pytest.approx([1, 1, 3, 3])
    assert events.impacts(weights={"b@60": 2}).weights == pytest.approx([0, 0, 0, 1])
    assert sensors.place_at_nodes(events.impacts("missed"), 1, fixed="a").unprotected == ("b",)


def test_saving_and_opening(tmp_path):
    events = line_events(network(tmp_path), nodes=None)
    for result, read in (
        (events, sensors.read_events),
        (events.impacts("mass", delay_min=5), sensors.read_impacts),
    ):
        path = tmp_path / type(result).__name__
        result.save(path)
        again = read(path)
        assert again.table.equals(result.table)
        assert again.network.nodes == events.network.nodes
        assert str(again) == str(result)
        with pytest.raises(InputError, match="exists already"):
            result.save(path)
    with pytest.raises(InputError, match="holds events, not impacts"):
        sensors.read_impacts(tmp_path / "Events")
    (tmp_path / "cut").write_bytes((tmp_path / "Events").read_bytes()[:500])
    with pytest.raises(InputError, match="cut short"):
        sensors.read_events(tmp_path / "cut")


def test_files_of_format_1_still_open():
    """Never regenerate these files: they stand for those that users have kept."""
    events = sensors.read_events(SAVED / "events.npz")
    assert events.horizon_h == 4
    assert events.duration_h == 1
    assert events.mass_rate_mg_min == 600
    assert events.threshold_mg_l == 0.1
    assert events.table.mass_mg.item() == pytest.approx(36_000, rel=1e-3)

    for impacts in (events.impacts("time"), sensors.read_impacts(SAVED / "impacts.npz")):
        assert impacts.table.impact.tolist() == [1, 22, 43]
        assert impacts.events == ("a@60",)
        assert impacts.missed.tolist() == [180]
        assert impacts.network.links == ("in", "ab", "bc")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon_h": None}, "duration of zero. Give horizon_h"),
        ({"start_times_min": 7, "step_min": 5}, "not a whole number of 5 min steps"),
        ({"start_times_min": 240}, "Raise horizon_h"),
        ({"start_times_min": -5}, "at least 0"),
        ({"nodes": ["d"]}, "no node 'd'"),
        (
            {"horizon_h": 1e5, "start_times_min": range(1000)},
            r"need about [\d.,]+ GB.*fewer start_times_min",
        ),
    ],
)
def test_bad_requests(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        line_events(network(tmp_path), **options)
