"""A report keeps its warnings whatever Python's filters say, and leaves the session as it was."""

import json
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from wqlab import ModelWarning, data_path, workflows
from wqlab._core._errors import warn
from wqlab._plot._explorer import explorer, slider
from wqlab.report import Report
from wqlab.workflows import _forecast


@pytest.fixture(autouse=True)
def default_style():
    with plt.rc_context():
        plt.rcdefaults()
        yield


@pytest.fixture
def lake(tmp_path):
    """A river with a pool, across which a forecast warns."""
    reaches = {
        "reach": ["above", "lake", "below"],
        "upstream": ["A", "B", "C"],
        "downstream": ["B", "C", "D"],
        "length_m": 2000,
        "flow_m3_s": 2,
        "width_m": [8, 200, 8],
        "depth_m": [0.5, 3, 0.5],
        "kind": ["", "pool", ""],
    }
    path = tmp_path / "lake.csv"
    pd.DataFrame(reaches).to_csv(path, index=False)
    return {"river": str(path), "spill_at": "A", "mass_kg": 10, "places": ["D"]}


def new_report(folder):
    return Report("test", "", output_dir=folder, parameters={}, show=False)


def recorded(folder):
    """The warnings in run.json, each of which must be in the page too."""
    messages = json.loads((folder / "run.json").read_text(encoding="utf-8"))["warnings"]
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.count('class="warning"') == len(messages)
    return messages


def warning_state():
    # Libraries add filters for their own warnings when they are imported.
    filters = [
        (action, message, category, *where)
        for action, message, category, *where in warnings.filters
        if issubclass(ModelWarning, category)
    ]
    return warnings.showwarning, filters


def session():
    """All that a report might change in the user's session."""
    return warning_state(), dict(plt.rcParams), plt.get_fignums()


@pytest.mark.parametrize("action", ["ignore", "default", "once", "module"])
def test_each_report_of_a_process_has_the_warning_but_not_a_silenced_one(tmp_path, action):
    warnings.simplefilter(action)
    for folder in (tmp_path / "first", tmp_path / "second"):
        report = new_report(folder)
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            warn("About a baseline")
        for _ in range(2):
            warn("About the plan")
        report.finish()
        assert recorded(folder) == ["About the plan"]


def test_a_filter_that_makes_warnings_errors_still_does(tmp_path):
    warnings.simplefilter("error", ModelWarning)
    new_report(tmp_path)
    with pytest.raises(ModelWarning):
        warn("Stop here")


@pytest.mark.parametrize("first_to_finish", [0, 1])
def test_reports_may_finish_in_any_order(tmp_path, first_to_finish):
    warnings.simplefilter("ignore")
    before = warning_state()
    reports = [new_report(tmp_path / name) for name in "ab"]
    reports.pop(first_to_finish).finish()
    warn("For the one that is open")
    reports[0].finish()
    assert recorded(reports[0].folder) == ["For the one that is open"]
    assert warning_state() == before


def test_saying_a_result_brings_in_its_warnings(tmp_path, lake):
    warnings.simplefilter("ignore")
    workflow = workflows.steps("forecast", **lake)
    decision = workflow.decide(workflow.read())
    report = new_report(tmp_path / "out")
    report.say(decision)
    report.finish()
    assert recorded(report.folder) == list(decision.warnings) != []


def test_a_workflow_keeps_the_warnings_of_its_evidence_too(tmp_path, lake, monkeypatch):
    monkeypatch.setattr(_forecast, "_write_river", lambda report, river: warn("About the evidence"))
    warnings.simplefilter("ignore")
    before = session()
    decision = workflows.forecast(**lake, output_dir=tmp_path / "out")
    assert recorded(decision.folder) == list(decision.warnings)
    assert "pool" in decision.warnings[0]
    assert decision.warnings[-1] == "About the evidence"
    assert session() == before


def test_a_workflow_that_fails_leaves_nothing_behind(tmp_path, monkeypatch):
    def fail(report, river):
        river.plot()
        raise OSError("The disk is full")

    monkeypatch.setattr(_forecast, "_write_river", fail)
    before = session()
    with pytest.raises(OSError, match="disk"):
        workflows.forecast(
            river=data_path("rivers/antietam"), spill_at="S1", mass_kg=1, output_dir=tmp_path
        )
    assert session() == before
    with pytest.warns(ModelWarning):
        warn("Python hears of this")


def test_a_workflow_in_a_script_prints_nothing_and_chooses_no_backend(tmp_path, lake):
    script = f"""
import sys
from wqlab import workflows
workflow = workflows.steps("forecast", **{lake!r}, output_dir="out")
workflow.report(workflow.decide(workflow.read()))
assert not {{"matplotlib.pyplot", "IPython", "ipywidgets", "bokeh"}} & set(sys.modules)
"""
    environment = os.environ | {"PYTHONWARNINGS": "ignore"}
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
    assert recorded(tmp_path / "out")


def test_figures_are_made_by_the_style_module_and_never_by_pyplot():
    """A figure of pyplot's would choose a backend, and could open a window during a workflow."""
    package = Path(workflows.__file__).parents[1]
    imports_pyplot = re.compile(r"^\s*(?:import|from) matplotlib.*pyplot", re.MULTILINE)
    sources = [path for path in package.rglob("*.py") if "_commands" not in path.parts]
    texts = [(path.name, path.read_text(encoding="utf-8")) for path in sources]
    assert [name for name, text in texts if imports_pyplot.search(text)] == ["_style.py"]


@pytest.mark.parametrize("action", ["ignore", "error"])
def test_an_explorer_shows_its_warnings_whatever_the_filters(action):
    def draw(left, right, size):
        warn(f"Size {size} is doubtful")
        return "Drawn"

    warnings.simplefilter(action, ModelWarning)
    control, words, _ = explorer(draw, size=slider("Size", 1, 1, 3)).children
    control.value = 2
    assert "⚠ Size 2 is doubtful" in words.value
    assert "Size 1" not in words.value
