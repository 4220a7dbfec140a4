"""`workflows.monitoring`, held to rivers worked by hand and to the study's own functions."""

import html
import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from wqlab import InputError, ModelWarning, data_path, monitoring, rivers, workflows
from wqlab._commands.cli import main
from wqlab.workflows._monitoring_report import confidence_in_words
from wqlab.workflows._monitoring_rules import DesignProblem, weigh_spills

RIVER_A = data_path("monitoring/river_a.csv")
CUBIC_FEET_PER_M3 = 35.3147
NAN = re.compile(r"(?i)\bnan\b")

# Two heads join, and a short reach runs on to the sea. The water moves 1 km in 1,000 s, with no
# dispersion. A spill and a site lie in the middle of each reach.
FORK = pd.DataFrame(
    [
        ("long", "spring", "join", 36_000, 3),
        ("short", "well", "join", 1200, 1),
        ("stem", "join", "weir", 1200, 4),
        ("tail", "weir", "sea", 2400, 4),
    ],
    columns=["reach", "upstream", "downstream", "length_m", "flow_m3_s"],
).assign(velocity_m_s=1.0, dispersion_m2_s=0.0)
TIMES = pd.DataFrame({"weir": [0, np.inf], "mouth": [90, 30]}, index=["mill", "farm"])


def decide(**parameters):
    workflow = workflows.steps("monitoring", **parameters)
    return workflow.decide(workflow.read())


def page_text(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return html.unescape(re.sub(r"(?s)<script.*?</script>|<style.*?</style>|<[^>]*>", " ", page))


def with_months():
    """The fork, with a tenth of its flow in August and twice its flow in March."""
    factors = {8: 0.1, 3: 2}
    months = {
        f"flow_{month:02}_m3_s": FORK.flow_m3_s * factors.get(month, 1) for month in range(1, 13)
    }
    return rivers.read_river(FORK.assign(**months))


def test_the_command_the_function_and_the_manual_choose_one_design(tmp_path):
    path = tmp_path / "fork.csv"
    FORK.to_csv(path, index=False)
    options = [
        "-p",
        "river",
        str(path),
        "-p",
        "stations",
        "2",
        "-p",
        "output_dir",
        str(tmp_path / "command"),
    ]
    assert main(["run", "monitoring", *options]) == 0
    decision = workflows.monitoring(river=path, stations=2, output_dir=tmp_path / "function")
    for table in ("stations", "front", "by_spill", "sensitivity", "detection_times"):
        assert (decision.folder / f"{table}.csv").read_text() == (
            tmp_path / "command" / f"{table}.csv"
        ).read_text()

    spills = monitoring.simulate_spills(rivers.read_river(path))
    front = monitoring.pareto_front(spills.detection_times(), 2, weights=spills.weights)
    stations = pd.read_csv(decision.folder / "stations.csv")
    assert list(stations.Site[stations.When == "now"]) == list(decision.table.index)
    assert set(decision.table.index) == set(front.recommend(share_of_highest=0.9).sites)
    assert front.recommend(share_of_highest=0.9).sites != front.recommend().sites


def test_on_a_river_the_last_tenth_is_given_up_for_speed():
    # "long" and "tail" see every spill. "long" and "short" see 91 % of the length, at once.
    decision = decide(river=FORK, stations=2)
    assert list(decision.table.index) == ["long", "short"]
    assert list(decision.table.probability) == pytest.approx([36_000 / 40_800, 37_200 / 40_800])
    assert (
        decision.text == "Stations at long, short detect 91.2% of the spills, weighted by length, "
        "after 0 min on average."
    )
    assert "Another design detects 100.0%" in decision.confidence

    everything = decide(river=FORK, stations=2, least_probability=1)
    assert set(everything.table.index) == {"long", "tail"}
    assert "Another design" not in everything.confidence


def test_with_a_penalty_a_river_gets_the_least_mean_time():
    # One station in "long" misses 4,800 m of 40,800, at 60 min each. That is under nine tenths.
    decision = decide(river=FORK, stations=1, penalty_min=60)
    assert list(decision.table.index) == ["long"]
    assert decision.table.mean_time_min.item() == pytest.approx(60 * 4800 / 40_800)
    assert decision.text.startswith("A station at long detects 88.2%")
    assert list(decide(river=FORK, stations=1).table.index) == ["stem"]


def test_a_table_of_times_gets_the_design_that_detects_the_most():
    assert list(decide(times=TIMES, stations=1).table.index) == ["mouth"]
    assert list(decide(times=TIMES, stations=1, weights={"mill": 19, "farm": 1}).table.index) == [
        "mouth"
    ]
    assert list(decide(times=TIMES, stations=1, least_probability=0.5).table.index) == ["weir"]


@pytest.mark.parametrize(
    ("weights", "expected", "counted"),
    [
        ("", [36_000, 1200, 1200, 0], "spills that can reach an intake, weighted by length,"),
        ("equal", [1, 1, 1, 0], "spills that can reach an intake"),
        (pd.Series([1, 2, 3, 4], FORK.reach), [1, 2, 3, 4], "spills, by weight,"),
    ],
)
def test_a_spill_below_every_intake_has_no_weight_unless_the_user_gave_one(
    weights, expected, counted
):
    spills = monitoring.simulate_spills(rivers.read_river(FORK), intakes={"weir": 0.1})
    weighting = weigh_spills(spills, weights, 0.01)
    assert weighting.weights.to_dict() == dict(zip(FORK.reach, expected, strict=True))
    assert weighting.counted == counted


def test_with_intakes_no_spill_is_given_up_for_speed():
    decision = decide(river=FORK, stations=2, intakes="weir:0.1")
    assert set(decision.table.index) == {"long", "stem"}
    assert "100.0% of the spills that can reach an intake, weighted by length," in decision.text
    assert "in time to warn the intakes" in decision.text


def test_hazards_have_their_own_weights():
    hazards = pd.DataFrame(
        {"hazard": ["mill", "farm"], "reach": ["long", "short"], "weight": [1, 19]}
    )
    decision = decide(river=FORK, stations=1, hazards=hazards)
    assert decision.text.startswith("A station at short detects 95.0% of the hazards, by weight,")


def test_a_fixed_station_may_be_at_a_node_and_need_no_list():
    decision = decide(
        river=FORK, stations=2, fixed="weir", sites="long", flows=1.0, regime_weights=1
    )
    assert list(decision.table.index) == ["weir", "long"]


def test_a_built_model_or_a_table_stands_for_a_file(tmp_path):
    by_default = decide()
    assert set(by_default.table.index) == {"6", "9", "12"}
    assert decide(reaches=pd.read_csv(RIVER_A)).text == by_default.text

    decision = workflows.monitoring(model=monitoring.build_river(RIVER_A), output_dir=tmp_path)
    assert decision.text == by_default.text
    assert json.loads((tmp_path / "run.json").read_text(encoding="utf-8"))["inputs"] == {}


def test_a_table_of_times_may_have_regimes():
    times = pd.concat({"dry": TIMES, "wet": TIMES / 3})
    decision = decide(times=times, stations=1, regime_weights=[1, 3])
    assert decision.table.mean_time_min.item() == pytest.approx((60 + 3 * 20) / 4)


def test_the_report_is_about_the_spills_that_it_is_given(tmp_path):
    # 10 kg in an hour of 4 m³/s is 0.69 mg/L, and 100 g is a hundredth of that.
    workflow = workflows.steps(
        "monitoring", stations=1, least_probability=1, threshold_mg_l=0.001, output_dir=tmp_path
    )
    spills = monitoring.simulate_spills(rivers.read_river(FORK), mass_kg=0.1)
    workflow.report(workflow.decide(spills))
    assert list(pd.read_csv(tmp_path / "sensitivity.csv").probability) == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("options", "factor"),
    [
        ({}, 1),
        ({"flows": "low"}, 0.1),
        ({"flows": ["high", "low"]}, 2),
        ({"month": 8}, 0.1),
        ({"gauge": "stem", "gauge_m3_s": 6}, 1.5),
        ({"month": 8, "gauge": "stem", "gauge_m3_s": 1}, 0.25),
    ],
)
def test_the_report_shows_the_flows_that_were_used(tmp_path, options, factor):
    decision = workflows.monitoring(river=with_months(), stations=4, output_dir=tmp_path, **options)
    expected = pytest.approx((factor * FORK.set_index("reach").flow_m3_s).to_dict())
    assert decision.table.flow_m3_s.to_dict() == expected
    assert (
        pd.read_csv(tmp_path / "stations.csv", index_col="Site")["Flow, m³/s"].to_dict() == expected
    )
    assert f"The greatest flow is {4 * factor:g} m³/s" in page_text(tmp_path)
    # The fourth spill, in "tail", was diluted in that flow too.
    assert decision.inputs.peaks_mg_l.iloc[3]["tail"] == pytest.approx(10 / 3.6 / (4 * factor))


def test_the_map_shows_the_flows_that_were_used(tmp_path):
    lines = ["-77.3 39, -77 39", "-77 39.01, -77 39", "-77 39, -76.99 39", "-76.99 39, -76.97 39"]
    river = FORK.assign(line=[f"LINESTRING ({line})" for line in lines])
    workflows.monitoring(river=river, stations=1, flows=0.5, output_dir=tmp_path)
    features = json.loads((tmp_path / "design.geojson").read_text(encoding="utf-8"))["features"]
    assert sorted(feature["properties"]["flow_m3_s"] for feature in features) == [0.5, 1.5, 2, 2, 2]


def test_several_regimes_are_named_and_given_in_us_units(tmp_path):
    river = with_months().with_places({"5 km bridge": "sea"})
    options = {"flows": ["low", "high"], "fixed": "5 km bridge", "stations": 2, "units": "us"}
    workflows.monitoring(river=river, output_dir=tmp_path, **options)
    text = page_text(tmp_path)
    assert 'Flows are those of the first regime, "low".' in text
    assert f'In the regime "high", the greatest flow is {8 * CUBIC_FEET_PER_M3:.0f}' in text
    assert "4 spills of 22 lb" in text
    assert "Stations at long, 5 km bridge detect" in text


def test_factors_multiply_a_gauged_flow_and_say_so():
    with pytest.warns(ModelWarning, match="multiply the flows set by gauge"):
        decision = decide(river=FORK, gauge="stem", gauge_m3_s=6, flows=["0.5", "2"])
    flows = {
        name: river.reaches.flow_m3_s["stem"] for name, river in decision.inputs.rivers.items()
    }
    assert flows == pytest.approx({"0.5": 3, "2": 12})
    assert any("multiply" in message for message in decision.warnings)


@pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
def test_a_point_with_no_bound_is_described_without_one(tmp_path):
    # A weight that the search cannot tell from zero leaves the front unproven, with no bound.
    weights = {"long": 1, "short": 1e-12, "stem": 1, "tail": 1}
    decision = workflows.monitoring(river=FORK, stations=1, weights=weights, output_dir=tmp_path)
    assert decision.result.points.bound_min.isna().all()
    assert "not proven best, though the search found no design" in decision.confidence
    assert "the front is not proven" in page_text(tmp_path)
    assert not NAN.search(page_text(tmp_path))


def test_a_point_with_a_bound_is_described_with_it():
    workflow = workflows.steps("monitoring", times=TIMES, stations=1)
    problem = DesignProblem.of(workflow, TIMES)
    front = problem.find_front()
    front = replace(
        front, points=front.points.assign(proven=False, bound_min=[45, 0]), proven=False
    )
    assert "as little as 45 min." in confidence_in_words(problem, front, problem.recommend(front))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
def test_a_braided_basin_at_low_flow(samples, tmp_path):
    path = samples / "rivers" / "new_hope.gpkg"
    decision = workflows.monitoring(river=path, flows="low", stations=5, output_dir=tmp_path)
    assert "It is proven" in decision.confidence
    assert not NAN.search(page_text(tmp_path))

    river = rivers.read_river(path)
    driest = river.given.filter(regex=r"flow_\d\d_m3_s").sum().idxmin()
    stations = pd.read_csv(tmp_path / "stations.csv", dtype={"Site": str}, index_col="Site")
    in_reaches = stations.index.intersection(river.given.index[river.given[driest] > 0])
    assert len(in_reaches) >= 5
    used_m3_s = river.in_month(int(driest.split("_")[1])).reaches.flow_m3_s[in_reaches]
    assert list(stations["Flow, m³/s"][in_reaches]) == pytest.approx(list(used_m3_s), abs=6e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"river": FORK, "times": TIMES}, "only one of river, model, reaches and times"),
        ({"month": 8}, "month is only for a river"),
        (
            {"times": TIMES, "gauge": "weir", "gauge_m3_s": 0},
            "gauge, gauge_m3_s are only for a river",
        ),
        ({"times": TIMES, "intakes": ["weir:1"]}, "Only a river or a model takes intakes"),
        ({"times": TIMES, "weights": "length"}, "Only a river or a model has lengths"),
        (
            {"times": TIMES, "stations": 1, "excluded": "mouth", "least_probability": 0.9},
            "highest on the front is 0.500",
        ),
        ({"times": TIMES + np.inf, "stations": 1}, "No design detects any spill"),
        ({"river": FORK, "gauge": "stem"}, "both gauge and gauge_m3_s"),
        ({"river": FORK, "month": 8}, "has no flows by month"),
        ({"river": FORK, "month": 8, "flows": "low"}, "With month, flows can only be factors"),
        (
            {"river": FORK, "gauge": "stem", "gauge_m3_s": 2, "flows": {"usual": "mean"}},
            "With gauge, flows can only",
        ),
        ({"river": FORK, "intakes": "weir"}, "as town:6"),
        ({"river": FORK, "intakes": "weir:soon"}, "hours of intake weir must be a finite number"),
        ({"river": FORK, "intakes": "weir:1", "threshold_mg_l": 100}, "No spill reaches an intake"),
        ({"river": FORK, "intakes": "weir:100"}, "soon enough to warn the intakes"),
        ({"river": FORK, "only_named_sites": True}, "no named places"),
        ({"river": FORK, "further": -1}, "further must be at least 0"),
    ],
)
@pytest.mark.filterwarnings("ignore:No design detects")
def test_bad_parameters_are_refused_and_nothing_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        workflows.monitoring(**options, output_dir=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_study_on_a_river_loads_no_other_engine(tmp_path):
    code = (
        "import sys; from wqlab import workflows; "
        "workflows.monitoring(river=sys.argv[1], output_dir=sys.argv[2]); print(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, RIVER_A, tmp_path], capture_output=True, text=True, check=True
    )
    assert not set(done.stdout.split()) & {"pyswmm", "pyomo", "ipywidgets", "wntr"}


def test_a_river_that_was_edited_after_its_spills_is_refused():
    workflow = workflows.steps("monitoring", river=FORK, stations=1)
    spills = workflow.read()
    before_min = workflow.decide(spills).table.mean_time_min.iloc[0]
    (river,) = spills.rivers.values()
    river.reaches["velocity_m_s"] *= 2
    with pytest.raises(InputError, match="edited after these spills"):
        workflow.decide(spills)
    assert decide(river=river, stations=1).table.mean_time_min.iloc[0] < 0.6 * before_min
