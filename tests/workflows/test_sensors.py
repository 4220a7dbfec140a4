"""`workflows.sensors`, held to the study's own functions and to cases that are worked by hand."""

import html
import json
import re

import pandas as pd
import pytest

from tests.sensors.test_epanet_files import CHAIN
from wqlab import InputError, data_path, sensors, workflows

GALLONS_PER_M3 = 264.172
QUICK = {"start_times_min": 0, "horizon_h": 12}
QUICK_PIPES = {"place": "pipes", "hours": 0, "samples": 4, "fresh_samples": 0}


@pytest.fixture
def chain(tmp_path):
    """A reservoir R feeds A, B and C in a line, which draw 2, 3 and 4 L/s."""
    path = tmp_path / "chain.inp"
    path.write_text(CHAIN)
    return path


@pytest.fixture
def no_simulation(monkeypatch):
    def simulate(*args, **kwargs):
        pytest.fail("the simulation began")

    monkeypatch.setattr("wqlab.sensors._model.node_simulation.solve_history", simulate)
    monkeypatch.setattr("wqlab.sensors._model.pipe_simulation.solve_snapshots", simulate)


def decide(**parameters):
    workflow = workflows.steps("sensors", **parameters)
    return workflow.decide(workflow.read())


def page_text(decision):
    page = (decision.folder / "report.html").read_text(encoding="utf-8")
    return html.unescape(re.sub(r"(?s)<script.*?</script>|<style.*?</style>|<[^>]*>", " ", page))


def test_the_default_design_is_the_studys_own():
    network = sensors.example_network("Net3")
    events = sensors.simulate_events(
        network, start_times_min=range(0, 1440, 120), horizon_h=48, decay_per_day=0
    )
    plan = sensors.place_at_nodes(events.impacts("volume"), 5)

    decision = decide()
    assert tuple(decision.table.index) == plan.sensors
    assert decision.result.objective == plan.objective
    assert decision.text.startswith(f"Put sensors at nodes {', '.join(plan.sensors)}.")
    assert "proven optimal for 1,164 simulated events" in decision.confidence


def test_only_the_end_of_a_chain_detects_every_event(chain):
    decision = decide(network=chain, max_sensors=1, measure="missed", **QUICK)
    assert decision.text == (
        "Put a sensor at node C. Then 100% of the events are detected, "
        "and the mean share of events missed falls from 1 to 0."
    )


def test_one_sensor_on_a_chains_pipes_is_worked_by_hand(chain):
    # Of 9 shares of the people, attacks at R, A, B and C reach 2, 2, 7 and 4 with a sensor on p2.
    # With it on p1 they reach 0, 9, 7 and 4, and on p3 they reach 5, 5, 3 and 4.
    decision = decide(network=chain, max_sensors=1, spread=0, **QUICK_PIPES)
    assert decision.table[["start", "end"]].to_numpy().tolist() == [["A", "B"]]
    assert (
        decision.text == f"Put a sensor on link p2. An attack then reaches {1500 / 36:.1f} % of "
        "the people on average."
    )


def test_a_target_sets_the_number_of_sensors(chain):
    # Only a sensor at the source detects an event in one step of 5 minutes.
    decision = decide(network=chain, measure="time", target=5, max_sensors=1, **QUICK)
    assert sorted(decision.table.index) == ["A", "B", "C", "R"]
    assert "No fewer can reach the target." in decision.text


def test_events_start_through_the_first_half_of_a_short_horizon(chain):
    events = workflows.steps(
        "sensors", network=chain, horizon_h=6, start_every_min=90, nodes="A"
    ).read()
    assert events.table.start_min.tolist() == [0, 90, 180]
    assert str(events).startswith("3 events at one node,")


@pytest.mark.parametrize("fixed", [119, "119", [119], ["119", "119"]])
def test_one_label_stands_for_a_list(fixed):
    decision = decide(fixed=fixed, excluded=10, max_sensors=2, **QUICK)
    assert decision.table.index[decision.table.fixed].tolist() == ["119"]
    assert re.match(r"Put a sensor at node \w+, beside the 1 that you have\.", decision.text)


def test_no_new_sensor_and_many_are_both_worded():
    assert decide(max_sensors=0, **QUICK).text == "Buy no sensor."
    assert decide(max_sensors=9, **QUICK).text.startswith("Put sensors at 9 nodes, as on the map.")


@pytest.mark.parametrize("options", [QUICK, QUICK_PIPES], ids=["nodes", "pipes"])
def test_objects_give_what_their_files_do(chain, tmp_path, options):
    tables = {
        "attack_weights": pd.DataFrame({"node": ["A", "B"], "weight": [1, 3]}),
        "populations": pd.DataFrame({"node": ["A", "B", "C"], "people": [10, 200, 3000]}),
    }
    files = {name: tmp_path / f"{name}.csv" for name in tables}
    for name, table in tables.items():
        table.to_csv(files[name], index=False)

    common = {"max_sensors": 1, **options}
    from_files = workflows.sensors(network=chain, **files, **common, output_dir=tmp_path / "files")
    network = sensors.read_network(chain)
    from_objects = workflows.sensors(
        network=network, **tables, **common, output_dir=tmp_path / "objects"
    )

    assert from_objects.text == from_files.text != decide(network=chain, **common).text
    for table in from_files.folder.glob("*.csv"):
        assert (from_objects.folder / table.name).read_bytes() == table.read_bytes()
    record = json.loads((from_files.folder / "run.json").read_text(encoding="utf-8"))
    assert set(record["inputs"]) == {str(chain), *map(str, files.values())}


def test_saved_events_are_decided_on_with_no_new_simulation(chain, tmp_path, request):
    first = decide(network=chain, max_sensors=1, **QUICK)
    first.inputs.save(tmp_path / "events.npz")

    request.getfixturevalue("no_simulation")
    workflow = workflows.steps("sensors", max_sensors=1, output_dir=tmp_path / "out")
    again = workflow.report(
        workflow.decide(sensors.read_events(tmp_path / "events.npz")), show=False
    )
    assert again.text == first.text
    assert "chain.inp" in page_text(again)


def test_a_network_given_to_decide_is_simulated(chain):
    decision = workflows.steps("sensors", max_sensors=1, **QUICK).decide(
        sensors.read_network(chain)
    )
    assert decision.text == decide(network=chain, max_sensors=1, **QUICK).text


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"place": "pipe"}, "Did you mean 'pipes'"),
        ({"measure": "volum"}, "Did you mean 'volume'"),
        ({"other_measure": "tim"}, "other_measure cannot be"),
        ({"other_at_most": 900}, "a cap on other_measure"),
        ({"other_measure": "time", "other_at_most": "soon"}, "other_at_most must be"),
        ({"statistic": "median"}, "statistic cannot be"),
        ({"statistic": "worst", "detection_probability": 0.8}, "Use statistic='cvar'"),
        ({"detection_probability": 80}, "from 0 to 1"),
        ({"detection_table": {"10": 0.5}}, "has no value for"),
        ({"fixed": "nowhere"}, "fixed: there is no"),
        ({"fixed": "10", "excluded": "10"}, "both fixed and excluded"),
        ({"fixed": ["10", "15"], "max_sensors": 1}, "includes the 2 fixed"),
        ({"fixed": ["10", "15"], "budget": 1}, "over the budget"),
        ({"prices": "absent.csv"}, "absent.csv"),
        ({"attack_weights": {"nowhere": 1}}, "attack_weights: there is no node"),
        ({"target": "low"}, "target must be"),
        ({"delay_min": -5}, "delay_min must be"),
        ({"time_limit_s": 0}, "time_limit_s must be"),
        ({"start_every_min": 0.5}, "start_every_min must be"),
        ({"units": "metric"}, "units cannot be"),
        ({"place": "pipes", "budget": 3}, "budget applies to place=nodes"),
        ({"place": "pipes", "target": 0}, "apply to place=nodes"),
        ({"place": "pipes", "detection_probability": 0.9}, "apply to place=nodes"),
        ({"place": "pipes", "fixed": "nowhere"}, "there is no link"),
    ],
)
def test_bad_parameters_are_refused_before_any_simulation(
    no_simulation, tmp_path, parameters, message
):
    with pytest.raises(InputError, match=message):
        workflows.sensors(**parameters, output_dir=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_us_units_change_the_page_and_not_the_data(chain, tmp_path):
    options = {"network": chain, "max_sensors": 1, **QUICK}
    si = workflows.sensors(**options, output_dir=tmp_path / "si")
    us = workflows.sensors(**options, units="us", output_dir=tmp_path / "us")

    gallons = re.search(r"falls from [\d,.]+ gal to ([\d,.]+) gal", page_text(us))[1]
    assert float(gallons.replace(",", "")) == pytest.approx(
        GALLONS_PER_M3 * si.result.objective, rel=0.005
    )
    assert "1.37 mi of pipe" in page_text(us)
    assert "m³" not in page_text(us)
    assert us.text == si.text
    for table in si.folder.glob("*.csv"):
        assert (us.folder / table.name).read_bytes() == table.read_bytes()


@pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
@pytest.mark.parametrize("options", [QUICK, QUICK_PIPES], ids=["nodes", "pipes"])
def test_a_warning_is_on_the_first_screen_once(chain, tmp_path, options):
    chain.write_text(CHAIN.replace("C 10 4", "C 100 4"))
    decision = workflows.sensors(
        network=chain, max_sensors=1, **options, output_dir=tmp_path / "out"
    )

    assert len(decision.warnings) == 1
    page = (decision.folder / "report.html").read_text(encoding="utf-8")
    assert page.count("negative pressures") == 1
    assert page.index("negative pressures") < page.index("<main>")


def test_a_report_with_every_aim_has_all_its_evidence(tmp_path):
    decision = workflows.sensors(
        network=data_path("sensors/example_network.inp"),
        max_sensors=2,
        measure="people",
        other_measure="time",
        other_at_most=700,
        detection_probability=0.9,
        demand_samples=2,
        output_dir=tmp_path,
        **QUICK,
    )

    text = page_text(decision)
    for words in (
        "with a cap of 700 min",
        "On fresh samples",
        "It gains",
        "the whole front",
        "A sample keeps",
    ):
        assert words in text
    assert "never fail" not in text
    assert len(pd.read_csv(tmp_path / "scores.csv")) == 6

    curve = pd.read_csv(tmp_path / "benefit.csv", index_col="max_sensors")
    assert curve.index[-1] == 5
    assert curve.objective[2] == pytest.approx(decision.result.objective)


def test_the_explorer_keeps_the_decisions_limits(chain):
    workflow = workflows.steps("sensors", network=chain, excluded=["A", "B", "R"], **QUICK)
    explorer = workflow.explore(workflow.decide(workflow.read()))
    assert "Sensors at nodes: C." in explorer.children[1].value

    on_pipes = workflows.steps("sensors", network=chain, **QUICK_PIPES)
    assert on_pipes.explore(on_pipes.decide(on_pipes.read())) is None
