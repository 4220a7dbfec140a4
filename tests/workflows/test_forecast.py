"""`workflows.forecast`, held to `rivers.forecast`, and the steps that every command shares."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest

from wqlab import InputError, ModelWarning, data_path, rivers, workflows

ANTIETAM = data_path("rivers/antietam")
SPILL = {"spill_at": "Injection", "mass_kg": 10}


def decide(**parameters):
    workflow = workflows.steps("forecast", **parameters)
    return workflow.decide(workflow.read())


@pytest.fixture
def lake(tmp_path):
    path = tmp_path / "lake.csv"
    rows = ["reach,upstream,downstream,length_m,flow_m3_s,flow_08_m3_s,kind"]
    rows += ["5 km brook,top,inlet,5000,4,1,", "lake,inlet,outlet,900,4,1,pool"]
    path.write_text("\n".join(rows), encoding="utf-8")
    return path


def test_the_decision_is_the_librarys_forecast_and_the_report_holds_it(tmp_path):
    decision = workflows.forecast(river=ANTIETAM, **SPILL, limit_mg_l=0.1, output_dir=tmp_path)
    expected = rivers.forecast(ANTIETAM, **SPILL, limit_mg_l=0.1).table

    pd.testing.assert_frame_equal(decision.table, expected)
    saved = pd.read_csv(tmp_path / "forecast.csv", index_col="place")
    assert saved.peak_h.to_numpy() == pytest.approx(expected.peak_h.to_numpy())
    assert decision.text.startswith(f"The plume reaches S1 at hour {expected.arrival_h['S1']:.1f}")
    assert (
        f"could be passed at {(expected.peak_mg_l_high > 0.1).sum()} of the {len(expected)} places"
        in decision.text
    )
    assert decision.folder == tmp_path
    assert decision.confidence in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_limit_above_every_band_gives_an_all_clear():
    assert decide(river=ANTIETAM, **SPILL, limit_mg_l=50).text == "No place goes over 50 mg/L."


@pytest.mark.filterwarnings("ignore:The plume crosses")
def test_a_month_sets_the_flows_and_a_gauge_then_scales_them(lake):
    spill = {"river": lake, "spill_at": "top", "mass_kg": 1, "places": "inlet"}
    assert decide(**spill).table.flow_m3_s["inlet"] == 4
    assert decide(**spill, month=8).table.flow_m3_s["inlet"] == 1
    assert decide(**spill, month=8, gauge="outlet", gauge_m3_s=2.5).table.flow_m3_s["inlet"] == 2.5


def test_a_step_takes_a_changed_river():
    workflow = workflows.steps("forecast", river=ANTIETAM, **SPILL)
    river = workflow.read()
    as_read_h = workflow.decide(river).table.peak_h["S8"]
    river.reaches["velocity_m_s"] *= 2
    assert 0.45 < workflow.decide(river).table.peak_h["S8"] / as_read_h < 0.55


def test_objects_may_stand_for_files(tmp_path):
    readings = pd.read_csv(data_path("rivers/antietam_dye.csv")).query("place == 'S1'")
    decision = workflows.forecast(
        river=rivers.read_river(ANTIETAM), **SPILL, readings=readings, output_dir=tmp_path
    )
    record = json.loads((tmp_path / "run.json").read_text(encoding="utf-8"))
    assert len(decision.result.readings) == len(readings)
    assert (record["parameters"]["river"], record["inputs"]) == ("a River", {})


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"mass": 10}, "no parameter 'mass'. Did you mean 'mass_kg'?"),
        ({"gauge": "S1"}, "both gauge and gauge_m3_s"),
        ({"river": ANTIETAM, "mass_kg": 1}, "Give spill_at"),
        ({"dye_test": data_path("rivers/antietam_dye.csv")}, "Give dye_at"),
        ({"units": "imperial"}, "units cannot be 'imperial'"),
    ],
)
def test_bad_parameters_are_refused_and_nothing_is_written(parameters, message, tmp_path):
    with pytest.raises(InputError, match=message):
        workflows.forecast(**parameters, output_dir=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_folder_in_use_is_refused_before_any_work(tmp_path):
    (tmp_path / "mine.txt").write_text("keep")
    with pytest.raises(InputError, match="is not empty"):
        workflows.steps("forecast", output_dir=tmp_path)


def test_us_units_leave_a_label_that_reads_as_a_quantity(lake, tmp_path):
    with pytest.warns(ModelWarning, match="lake"):
        workflows.forecast(
            river=lake,
            spill_at="top",
            mass_kg=10,
            places=["5 km brook", "outlet"],
            units="us",
            output_dir=tmp_path / "o",
        )
    page = (tmp_path / "o/report.html").read_text(encoding="utf-8")
    assert "The plume reaches 5 km brook" in page and "mi brook" not in page
    assert "The greatest flow is 141 cfs" in page and "22 lb" in page


def test_the_command_keeps_its_warnings_when_python_ignores_them(lake, tmp_path):
    parameters = {"river": lake, "spill_at": "top", "mass_kg": 10, "output_dir": tmp_path / "out"}
    command = [sys.executable, "-m", "wqlab", "run", "forecast"]
    for name, value in parameters.items():
        command += ["-p", name, str(value)]
    ended = subprocess.run(
        command, env=os.environ | {"PYTHONWARNINGS": "ignore"}, capture_output=True, text=True
    )

    (warning,) = json.loads((tmp_path / "out/run.json").read_text(encoding="utf-8"))["warnings"]
    assert "a lake or a pool (lake)" in warning and warning in ended.stderr
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert page.index("a lake or a pool (lake)") < page.index("<main>")


def test_the_examples_spill_is_not_assumed_on_another_river(lake):
    with pytest.raises(InputError, match="Give mass_kg"):
        workflows.steps("forecast", spill_at="top").decide(rivers.read_river(lake))


def test_a_mapping_names_the_places():
    named = decide(**SPILL, places={"Town": "S4", "S1": "S8"}).table.peak_h
    assert named.tolist() == pytest.approx(
        decide(**SPILL, places=None).table.peak_h[["S4", "S8"]].tolist(), rel=1e-3
    )


def test_the_report_describes_the_river_as_edited(tmp_path):
    workflow = workflows.steps("forecast", river=ANTIETAM, **SPILL, output_dir=tmp_path)
    river = workflow.read()
    river.reaches["flow_m3_s"] *= 2
    workflow.report(workflow.decide(river))
    reaches = pd.read_csv(tmp_path / "reaches.csv")
    assert (reaches.length_m / reaches.velocity_m_s / 3600).tolist() == pytest.approx(
        reaches.hours.tolist()
    )


def test_a_gauge_is_named_in_the_report_and_a_river_that_misses_it_is_warned_of(tmp_path):
    workflow = workflows.steps(
        "forecast", river=ANTIETAM, **SPILL, gauge="S4", gauge_m3_s=3, output_dir=tmp_path
    )
    assert workflow.report(workflow.decide(workflow.read())).warnings == ()
    assert "the flows are scaled to 3 m³/s at S4" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )
    with pytest.warns(ModelWarning, match="at S4, where gauge_m3_s is 3 m³/s"):
        workflow.decide(rivers.read_river(ANTIETAM))


@pytest.mark.parametrize("name", ["dilution", "allocation", "monitoring"])
def test_decide_names_what_it_takes(name):
    with pytest.raises(InputError, match="that read gives, and not a River"):
        workflows.steps(name).decide(rivers.read_river(ANTIETAM))
