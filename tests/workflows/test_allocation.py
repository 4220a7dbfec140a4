"""`workflows.allocation`, held to the library, to sums by hand, and to its own advice."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from wqlab import InputError, allocation, data_path, rivers, workflows
from wqlab.allocation._model.objective import SearchResult
from wqlab.allocation._search import exact
from wqlab.simulators.oxygen import saturation_mg_l

pytestmark = pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")

ALDER = data_path("allocation/alder_creek")
SURVEY = data_path("allocation/alder_creek_survey.csv")
SMALL = {"scenarios": 60, "replications": 2, "front_points": 2}
LOAD_KG_DAY = 8640  # 100 g/s

ON_NODES = pd.DataFrame(
    {
        "reach": ["upper", "lower"],
        "upstream": ["head", "town"],
        "downstream": ["town", "sea"],
        "length_m": 60_000,
        "flow_m3_s": [8, 10],
        "mean_flow_m3_s": [8, 10],
        "flow_08_m3_s": [3, 4],
        "velocity_m_s": 0.2,
        "depth_m": 2,
    }
)
ALONG_STREAM = {"start_km": 0, "end_km": 120, "velocity_m_s": 0.2, "depth_m": 2}


def tables(reaches=ON_NODES, *, settings=None, **more):
    """One mill, which may remove nothing, a half or four fifths of its load."""
    where = {"node": "town"} if "upstream" in reaches else {"km": 10}
    return {
        "reaches": reaches,
        "dischargers": {"discharger": "5 km mill", "bod_kg_day": LOAD_KG_DAY} | where,
        "technologies": {"discharger": "5 km mill", "removal": [0, 0.5, 0.8], "cost": [0, 1, 3]},
        "settings": {"temperature_c": 20, "decay_per_day": 0.4} | (settings or {}),
    } | more


def read(**parameters):
    return workflows.steps("allocation", **parameters).read()


def decide(**parameters):
    workflow = workflows.steps("allocation", **parameters)
    return workflow.decide(workflow.read())


def flow_at_outfall_m3_s(basin, km=0):
    """From the dilution of the mill's load."""
    return LOAD_KG_DAY / 86.4 / basin.concentrations(km=[km], scenarios=1).bod_mg_l.iloc[0, 0]


def says(result, words):
    return any(words in message for message in result.warnings)


def page_of(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def test_the_decision_is_the_librarys_plan_for_the_fitted_basin(tmp_path):
    survey = pd.read_csv(SURVEY)
    decision = workflows.allocation(
        basin=ALDER, survey=survey, standard_mg_l=5, **SMALL, output_dir=tmp_path
    )

    fit = allocation.calibrate(allocation.read_basin(ALDER), SURVEY)
    plan = allocation.minimize_cost(fit.basin.problem(5, scenarios=60, rng=0), 0.9, rng=0)
    pd.testing.assert_frame_equal(decision.table, plan.limits)
    pd.testing.assert_frame_equal(decision.inputs.reaches, fit.basin.reaches)
    assert decision.text.startswith(f"Spend {plan.cost:.3g} M$ a year")
    assert f"in {plan.fresh_reliability.mean:.1%} of years" in decision.text
    assert pd.read_csv(tmp_path / "limits.csv").bod_kg_day.tolist() == pytest.approx(
        plan.limits.bod_kg_day.tolist()
    )
    assert {"rates.csv", "rivals.csv", "front.csv"} <= {path.name for path in tmp_path.iterdir()}

    # The least treatment has no oxygen, which is no fault of the plan, so only the front says so.
    assert not says(decision, "at removals of BOD")


def test_a_budget_buys_either_objective():
    basin = allocation.read_basin(ALDER)
    problem = basin.problem(6, scenarios=60, rng=0)
    given = {"basin": basin, "standard_mg_l": 6, "scenarios": 60, "budget": 2.5}

    assert (
        decide(**given).result.objective
        == allocation.maximize_reliability(problem, 2.5).reliability
    )
    least = allocation.minimize_vulnerability(problem, 2.5).vulnerability
    assert decide(**given, objective="vulnerability").result.objective == least


def test_a_step_takes_an_edited_basin():
    workflow = workflows.steps("allocation", basin=tables(), standard_mg_l=7, scenarios=1)
    basin = workflow.read()
    as_read = workflow.decide(basin)
    basin.dischargers["bod_kg_day"] *= 0.1
    assert workflow.decide(basin).text.startswith("Spend nothing more")
    assert as_read.result.cost > 0


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"objective": "vulnerability"}, "vulnerability with a budget"),
        ({"objective": "cost", "budget": 3}, "objective must be"),
        ({"reliability": 90}, "reliability"),
        ({"basin": tables(), "gauge": "town"}, "both gauge and gauge_m3_s"),
        ({"basin": tables(), "gauge": "twon", "gauge_m3_s": 2}, "twon"),
        ({"basin": tables(), "month": 13}, "month"),
        ({"basin": tables(), "month": 7}, "no flows by month"),
        (
            {"basin": tables(ALONG_STREAM | {"flow_m3_s": 4}), "month": 8},
            "Leave month out, and give gauge",
        ),
        (
            {"basin": ALDER, "gauge": "Upton", "gauge_m3_s": 2},
            "table of inflows. .* Change their factor",
        ),
        (
            {"basin": tables(ALONG_STREAM, inflows={"km": 0, "flow_m3_s": 4}), "month": 8},
            "Give them the flow_m3_s",
        ),
        (
            {"basin": tables(settings={"flow_factor": 0.5}), "month": 8},
            "flow_factor, 0.5, and month would scale",
        ),
        (
            {
                "basin": tables(
                    settings={"gauge": "town"}, hydrology={"year": [1, 2, 3], "town": [2, 3, 4]}
                ),
                "gauge": "town",
                "gauge_m3_s": 2,
            },
            "scaled already, by its settings' gauge",
        ),
    ],
)
def test_parameters_that_cannot_be_used(parameters, message):
    with pytest.raises(InputError, match=message):
        decide(**parameters, scenarios=5)


def test_a_basin_cannot_be_given_another_river_or_be_scaled_twice():
    scaled = read(basin=tables(), gauge="town", gauge_m3_s=2)
    with pytest.raises(InputError, match="scaled already"):
        read(basin=scaled, gauge="town", gauge_m3_s=2)
    with pytest.raises(InputError, match="has its river already"):
        read(basin=scaled, river=ON_NODES)


@pytest.mark.parametrize("given_as", ["tables", "Basin", "River", "DataFrame"])
@pytest.mark.parametrize(
    ("flows", "expected_m3_s"),
    [
        ({}, 10),
        ({"month": 8}, 4),
        ({"gauge": "upper", "gauge_m3_s": 2}, 2 * 10 / 8),
        ({"month": 8, "gauge": "upper", "gauge_m3_s": 2}, 2 * 4 / 3),
    ],
)
def test_a_month_sets_the_flows_and_a_gauge_then_scales_them(given_as, flows, expected_m3_s):
    without_reaches = {name: table for name, table in tables().items() if name != "reaches"}
    given = {
        "tables": {"basin": tables()},
        "Basin": {"basin": allocation.read_basin(tables())},
        "River": {"basin": without_reaches, "river": rivers.read_river(ON_NODES)},
        "DataFrame": {"basin": without_reaches, "river": ON_NODES},
    }[given_as]

    decision = decide(**given, **flows, standard_mg_l=3, scenarios=1)

    assert flow_at_outfall_m3_s(decision.inputs) == pytest.approx(expected_m3_s)
    assert says(decision, "annual means") == (not flows)
    assert says(decision, "A month's mean flows are above its low flows") == (
        list(flows) == ["month"]
    )
    assert ("the same in every scenario" in decision.confidence) == bool(flows)


def test_along_a_stream_a_gauge_scales_the_river_s_own_flow_and_inflows_add_to_it():
    basin = tables(
        ALONG_STREAM | {"flow_m3_s": 8}, inflows={"inflow": "Brook", "km": 5, "flow_m3_s": 1}
    )
    scaled = read(basin=basin, gauge="km 2", gauge_m3_s=3)
    assert flow_at_outfall_m3_s(scaled, km=10) == pytest.approx(3 + 1)
    assert says(scaled, "The inflows (Brook) are added")


def test_a_gauge_on_real_flowlines(samples, tmp_path):
    basin = {name: table for name, table in tables().items() if name != "reaches"}
    basin["dischargers"] = {
        "discharger": "5 km mill",
        "place": "Patapsco River km 30",
        "bod_kg_day": LOAD_KG_DAY,
    }
    given = {
        "basin": basin,
        "river": samples / "rivers/petapsco_flowlines.gpkg",
        "standard_mg_l": 5,
        **SMALL,
    }

    decision = workflows.allocation(
        **given, gauge="5 km mill", gauge_m3_s=2, units="us", output_dir=tmp_path
    )

    assert flow_at_outfall_m3_s(decision.inputs) == pytest.approx(2)
    assert "scaled to 70.6 cfs at 5 km mill" in page_of(tmp_path)
    assert not says(decision, "annual means")


def test_a_survey_is_fitted_at_its_own_day_s_flows_whatever_the_gauge_reads():
    that_day = allocation.read_basin(tables(settings={"flow_factor": 0.6, "decay_per_day": 0.7}))
    true = that_day.concentrations(km=[30, 60], scenarios=1)
    survey = pd.DataFrame({"place": ["lower", "sea"], "flow_m3_s": 6})
    survey["bod_mg_l"] = true.bod_mg_l.iloc[0].to_numpy()
    survey["oxygen_mg_l"] = true.oxygen_mg_l.iloc[0].to_numpy()
    gauge = {"gauge": "town", "gauge_m3_s": 2}

    fitted = read(basin=tables(), survey=survey, **gauge)

    assert fitted.reaches.decay_per_day.iloc[1] == pytest.approx(0.7, rel=0.03)
    assert fitted.reaches.equals(read(basin=tables(), survey=survey).reaches)
    assert not says(fitted, "no flow_m3_s")
    assert says(
        read(basin=tables(), survey=survey.drop(columns="flow_m3_s"), **gauge), "no flow_m3_s"
    )


def test_the_command_reports_an_unreachable_reliability_with_its_warnings(tmp_path):
    basin = tmp_path / "basin"
    basin.mkdir()
    for name, table in tables().items():
        pd.DataFrame(table, index=None if name in ("reaches", "technologies") else [0]).to_csv(
            basin / f"{name}.csv", index=False
        )
    out = tmp_path / "out"
    parameters = {"basin": basin, "standard_mg_l": 8.8, "scenarios": 2, "output_dir": out}
    flags = [str(word) for pair in parameters.items() for word in ("-p", *pair)]

    done = subprocess.run(
        [sys.executable, "-m", "wqlab", "run", "allocation", *flags], capture_output=True, text=True
    )

    assert done.returncode == 0, done.stderr
    first_screen = page_of(out).partition("What binds")[0]
    for words in (
        "The target cannot be met",
        "Oxygen binds at reach lower",
        "annual means",
        "Oxygen along the river",
    ):
        assert words in first_screen
    assert any(
        "annual means" in warning
        for warning in json.loads((out / "run.json").read_text())["warnings"]
    )


def test_with_nothing_random_the_standard_that_could_be_met_is_the_streeter_phelps_minimum(
    tmp_path,
):
    basin = tables(
        ALONG_STREAM, inflows={"km": 0, "flow_m3_s": 4}, settings={"reaeration_per_day": 0.8}
    )
    # Reaeration is twice decay, so the deficit peaks at a quarter of the BOD, after
    # ln 2 / decay days.
    lowest_mg_l = float(saturation_mg_l(np.array(20.0))) - 0.2 * 100 / 4 / 4
    sag_km = 10 + 0.2 * 86.4 * np.log(2) / 0.4

    decision = workflows.allocation(
        basin=basin, standard_mg_l=8.5, scenarios=1, units="us", output_dir=tmp_path
    )

    assert f"Oxygen binds at km {sag_km:.1f}." in decision.text
    assert f"set standard_mg_l to {np.floor(100 * lowest_mg_l) / 100:.2f}." in decision.text
    assert "years" not in decision.text + decision.confidence
    assert decision.result.levels.tolist() == [0.8]
    assert f"Oxygen binds at mile {sag_km / 1.609344:.1f}." in page_of(tmp_path)
    assert pd.read_csv(tmp_path / "binding.csv").attainable_mg_l.item() == pytest.approx(
        lowest_mg_l, abs=0.01
    )


def test_the_best_that_can_be_reached_is_the_cheapest_of_the_most_reliable_plans(tmp_path):
    basin = allocation.read_basin(data_path("allocation/willamette"))
    problem = basin.problem(8.75, scenarios=60, rng=0)
    highest = (problem.margins(basin.technologies.groupby("discharger").removal.max()) >= 0).mean()
    assert 0 < highest < 0.9

    decision = workflows.allocation(basin=basin, standard_mg_l=8.75, **SMALL, output_dir=tmp_path)

    assert decision.result.reliability == highest
    assert decision.result.cost == pytest.approx(
        allocation.minimize_cost(problem, highest).cost, rel=1e-3
    )
    assert decision.result.cost < problem.cost_range[1]
    assert (
        f"can be reached is {highest:.1%}" in decision.text
        and f"costs {decision.result.cost:.3g}" in decision.text
    )
    assert (tmp_path / "front.csv").exists()

    # The library still refuses, and names the same place.
    place = re.search(r"Oxygen binds at (\w+) \(km", decision.text)[1]
    with pytest.raises(
        InputError, match=f"No plan reaches a reliability of 0.9.* oxygen is lowest at {place}"
    ):
        allocation.minimize_cost(problem, 0.9)


@pytest.mark.parametrize(
    ("standards", "binds"),
    [
        ({"standard_mg_l": 7.3}, {"standard_mg_l"}),
        ({"standard_mg_l": 5, "ammonia_standard_mg_l": 0.1}, {"ammonia_standard_mg_l"}),
        (
            {"standard_mg_l": 8, "ammonia_standard_mg_l": 0.1},
            {"standard_mg_l", "ammonia_standard_mg_l"},
        ),
    ],
)
def test_the_advised_standards_can_be_met_and_stricter_ones_cannot(standards, binds):
    given = {"basin": allocation.read_basin(ALDER), "scenarios": 60}

    text = decide(**given, **standards).text

    advised = {name: float(value) for name, value in re.findall(r"(\w+) to (\d+\.\d\d)", text)}
    assert set(advised) == binds
    assert ("Ammonia binds at" in text) == ("ammonia_standard_mg_l" in binds)
    assert decide(**given, **standards | advised).text.startswith("Spend")
    stricter = {
        name: value + (0.01 if name == "standard_mg_l" else -0.01)
        for name, value in advised.items()
    }
    assert decide(**given, **standards | stricter).text.startswith("The target cannot be met")


def test_a_reach_s_own_standard_binds_and_no_plan_ever_meets_it(tmp_path):
    basin = allocation.read_basin(ALDER)
    basin.reaches.loc[basin.reaches.reach == "Trout water", "ammonia_standard_mg_l"] = 0.05

    decision = workflows.allocation(basin=basin, standard_mg_l=5, **SMALL, output_dir=tmp_path)

    assert (
        "Ammonia binds at Fern Brook km" in decision.text
        and "own standard is 0.05 mg/L" in decision.text
    )
    assert "No plan meets the standard in any sampled year" in decision.text
    assert decision.result.cost == pytest.approx(
        basin.technologies.groupby("discharger").cost.max().sum()
    )
    assert (tmp_path / "ammonia.png").exists() and not (tmp_path / "front.csv").exists()


def test_a_river_that_runs_out_of_oxygen_is_offered_no_standard():
    basin = tables(ALONG_STREAM, inflows={"km": 0, "flow_m3_s": 0.2})
    decision = decide(basin=basin, standard_mg_l=5, scenarios=1)
    assert "No standard for oxygen could be met" in decision.text
    assert says(decision, "below zero")


@pytest.fixture
def search_for_the_cheapest_runs_out_of_time(monkeypatch):
    monkeypatch.setattr(exact, "least_cost", lambda *arguments: SearchResult(None, bound=0.0))


@pytest.mark.usefixtures("search_for_the_cheapest_runs_out_of_time")
def test_a_search_that_runs_out_of_time_claims_only_what_is_known(tmp_path, monkeypatch):
    given = {"basin": ALDER, **SMALL}

    reached = workflows.allocation(**given, standard_mg_l=5, output_dir=tmp_path / "reached")
    assert reached.text.startswith("Spend") and reached.result.reliability >= 0.9
    assert "not proven the cheapest" in reached.confidence

    # The second search, for the highest reliability, may still settle the matter.
    assert decide(**given, standard_mg_l=7.3).text.startswith("The target cannot be met")

    monkeypatch.setattr(
        exact,
        "least_loss",
        lambda problem, *_, **__: SearchResult(problem.offered.costs.argmin(axis=1), 0.0),
    )
    unsettled = workflows.allocation(**given, standard_mg_l=7.3, output_dir=tmp_path / "unsettled")
    assert unsettled.text.startswith("The target was not met: time ran out")
    assert "Raise time_limit_s" in page_of(unsettled.folder)
    assert (
        unsettled.result.reliability > 0
    )  # the most treatment, which is better than that search found


@pytest.mark.usefixtures("search_for_the_cheapest_runs_out_of_time")
def test_out_of_time_the_library_refuses_and_a_front_falls_back_on_the_most_reliable_plan():
    problem = allocation.read_basin(ALDER).problem(5, scenarios=20, rng=0)
    with pytest.raises(InputError, match="was found in time"):
        allocation.minimize_cost(problem, 0.9)

    front = allocation.pareto_front(problem, points=2, fresh_scenarios=0)
    assert front.table[["reliability", "proven"]].to_numpy().tolist() == [[1, False]]
