"""A plan's backgrounds, its intakes' own readings, and the sources that readings leave open."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from wqlab import ModelWarning, data_path, dilution, workflows
from wqlab.dilution._inputs import case as case_module
from wqlab.rivers._for_studies import SourceHistory

pytestmark = pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")

START = pd.Timestamp("2024-05-17 06:00")


def tables(mass_kg=1.0, **station):
    reach = {"river": "main", "start_km": 0, "end_km": 12, "bottom_width_m": 8}
    return {
        "reaches": reach | {"bed_slope": 0.0005, "manning_n": 0.035, "dispersion_m2_s": 15},
        "inflows": {"river": "main", "km": 0, "flow_m3_s": 3},
        "reservoirs": {"reservoir": "dam", "km": 0, "max_flow_m3_s": 20},
        "stations": {"station": "intake", "km": 10, "limit_mg_l": 0.1} | station,
        "places": {"place": ["bridge", "tap"], "km": [5, 10]},
        "spill": {"spill_time": str(START), "spill_km": 2, "mass_kg": mass_kg},
    }


def without_dam(mass_kg=1.0, **station):
    given = tables(mass_kg, **station)
    del given["reservoirs"]
    return dilution.read_case(given)


def test_a_background_has_the_effect_of_a_lower_limit():
    with_background = dilution.read_case(tables(background_mg_l=0.03))
    lower_limit = dilution.read_case(tables(limit_mg_l=0.07))
    plan = dilution.optimize(with_background, rng=0)
    assert 0.07 < dilution.simulate(lower_limit).peak_mg_l < 0.1  # the plume alone is within 0.1
    assert 0.069 < dilution.simulate(lower_limit, plan.schedule).peak_mg_l <= 0.07
    assert 0.099 < plan.outcome.peak_mg_l <= 0.1

    columns = ["chance", "close_time", "reopen_time"]
    risk, expected_risk = (
        dilution.evaluate(case, None, scenarios=8, rng=0).stations[columns]
        for case in (with_background, lower_limit)
    )
    pd.testing.assert_frame_equal(risk, expected_risk)


def test_a_background_is_taken_from_readings_upstream():
    case = without_dam(0.5)
    at_bridge = dilution.simulate(without_dam(0.5, km=5)).concentrations.intake
    hours = np.arange(0, 4, 0.1)
    mg_l = 0.08 + np.interp(hours, at_bridge.index, at_bridge)
    readings = pd.DataFrame({"place": "bridge", "hours": hours, "mg_l": mg_l})

    clean_mg_l = dilution.simulate(case).peak_mg_l
    order = dilution.optimize(case, readings=readings).order
    assert clean_mg_l < 0.1
    assert order.peak_mg_l["intake"] == pytest.approx(clean_mg_l + 0.08, rel=0.1)
    assert order.action["intake"] == "close"


def test_a_background_over_the_limit_is_named():
    case = without_dam(background_mg_l=0.12)
    with pytest.warns(ModelWarning, match="background alone reaches the limit at intake"):
        plan = dilution.optimize(case)
    assert "at once" in plan.advice
    assert "reopen" not in plan.advice
    assert plan.order.above_limit_h["intake"] == pytest.approx(case.horizon_h, abs=0.1)


@pytest.mark.parametrize(("place", "newest"), [("intake", 0.3), ("tap", ">0.1")])
def test_an_intake_that_reads_over_its_limit_closes_at_once(place, newest):
    readings = pd.DataFrame({"place": place, "hours": [16, 18, 20], "mg_l": [0, 0, newest]})
    workflow = workflows.steps(
        "dilution", case=without_dam(0.1), readings=readings, method="global", fresh_scenarios=4
    )
    decision = workflow.decide(workflow.read())
    row = decision.table.loc["intake"]
    assert (row.action, row.chance) == ("close", 1)
    assert row.start_time <= START + pd.Timedelta(hours=20) < row.end_time
    assert decision.result.outcome.stations.above_limit_h["intake"] > 0
    for text in (decision.text, decision.result.advice):
        assert "at once. Keep it closed until a sample is under the limit" in text


def test_a_lower_sample_reopens_an_intake_and_a_high_detection_limit_does_not():
    def plan_after(newest):
        mg_l = [0, 0, 0.3, newest]
        readings = pd.DataFrame({"place": "intake", "hours": [16, 18, 20, 23], "mg_l": mg_l})
        return dilution.optimize(without_dam(0.1), readings=readings)

    reopened = plan_after("<0.01")
    assert reopened.order.end_time["intake"] >= START + pd.Timedelta(hours=23)
    assert "reopen it" in reopened.advice
    assert "Keep it closed" in plan_after("<0.5").advice


def test_the_scenarios_cover_a_leak_that_goes_on(monkeypatch):
    leak = replace(SourceHistory.even(70), share=np.array([2000.0]))
    infer = case_module.reach_posterior
    monkeypatch.setattr(
        case_module, "reach_posterior", lambda *given: infer(*given)._replace(alternatives=(leak,))
    )
    readings = pd.DataFrame({"place": ["intake"], "hours": [0.1], "mg_l": [0.0]})
    case = replace(without_dam(0.1), readings=readings)
    assert case.horizon_h < 70

    station = dilution.evaluate(case, None, scenarios=6, rng=0).stations.loc["intake"]
    assert station.chance == 0.5
    assert station.reopen_time > START + pd.Timedelta(hours=70)


@pytest.mark.parametrize("has_chainage", [True, False])
def test_a_hydrograph_may_name_a_station_that_is_not_protected(has_chainage):
    given = tables(station=["upper", "intake"], km=[4, 10], limit_mg_l=[0.1, 0.1])
    given["hydrographs"] = {"where": "upper", "hours": [0, 3], "flow_m3_s": [9, 9]}
    river = None
    if not has_chainage:
        river = data_path("rivers/antietam")
        stations = {"station": ["upper", "intake"], "place": ["S1", "S2"], "limit_mg_l": [1, 1]}
        spill = {"spill_time": str(START), "spill_at": "Injection", "mass_kg": 1}
        given = {"stations": stations, "spill": spill, "hydrographs": given["hydrographs"]}

    whole = dilution.read_case(given, river=river)
    case = workflows.steps("dilution", case=whole, stations=["intake"]).read()
    flows_m3_s = dilution.simulate(case).flows
    assert list(flows_m3_s) == ["intake"]
    assert flows_m3_s.intake.max() == pytest.approx(dilution.simulate(whole).flows.intake.max())
    assert flows_m3_s.intake.max() > 8.9
