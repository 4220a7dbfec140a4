"""Each option that a message recommends exists where the user is, and cures the fault."""

import ast
import inspect
import re
from dataclasses import fields, replace
from pathlib import Path

import papermill
import pytest

import wqlab
from tests.dilution.conftest import river  # noqa: F401
from tests.monitoring.test_spills import SPILL, channel
from wqlab import ModelWarning, dilution, monitoring
from wqlab._commands.run import find_notebook

PACKAGE = Path(wqlab.__file__).parent
ENGINES = {
    "sensors": ["simulators/epanet"],
    "monitoring": ["simulators/swmm"],
    "dilution": ["simulators/river"],
}
ADVICE = re.compile(
    r"\b(?:Raise|Lower|Give|Try|Take|Name|Set|Change|Shorten|Leave|Subdivide|Round|Choose|Use)\b[^.]*"
)
# These are recommended only by functions that `wqlab run` does not call, or they belong in a
# table of the case.
ELSEWHERE = {"start_time", "first_month", "last_month", "temperature_c"}


def sentences(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.JoinedStr | ast.Constant) and id(node) not in docstrings:
                yield from ADVICE.findall(ast.unparse(node))


@pytest.mark.parametrize("study", ["sensors", "dilution", "allocation", "monitoring"])
def test_every_recommended_option_is_a_parameter_of_wqlab_run(study):
    module = getattr(wqlab, study)
    functions = filter(inspect.isfunction, (getattr(module, name) for name in module.__all__))
    options = {name for function in functions for name in inspect.signature(function).parameters}
    options |= {field.name for field in fields(dilution.Case)} if study == "dilution" else set()
    words = {
        word
        for folder in [study, *ENGINES.get(study, [])]
        for text in sentences(folder)
        for word in re.findall(r"(?<![{.])\b[a-z]+_\w+", text)
    }
    assert words & options
    assert (words & options) - ELSEWHERE <= set(
        papermill.inspect_notebook(str(find_notebook(study)))
    )


def advised(pattern, call, kind=ModelWarning):
    """The number that the message recommends."""
    with (pytest.warns if kind is ModelWarning else pytest.raises)(kind) as caught:
        call()
    messages = [warning.message for warning in caught] if kind is ModelWarning else [caught.value]
    matches = [re.search(pattern, str(message)) for message in messages]
    return next(float(match[1]) for match in matches if match)


def test_a_short_run_names_each_station_and_a_horizon_that_suffices(river):  # noqa: F811
    case = river(stations=("intake,30", "above,1\nweir,8\nintake,30"), run=("48,250", "17,60"))
    horizon_h = advised(
        r"has passed intake, mouth\. .* horizon_h to (\d+)", lambda: dilution.simulate(case)
    )
    whole = dilution.simulate(replace(case, horizon_h=horizon_h))
    assert whole.stations.peak_mg_l["mouth"] > 0.05


@pytest.mark.parametrize(
    "changed",
    [
        {},
        {"reaches": ("0.0005,0.035,15", "0.00002,0.035,400")},
        {"inflows": ("main,0,3", "main,0,0.05")},
        {
            "spill": (
                "mass_kg\n2024-05-17 06:00,2,5",
                "mass_kg,spill_duration_h\n2024-05-17 06:00,2,5,90",
            )
        },
    ],
)
def test_without_a_horizon_the_plume_leaves_the_river(river, tmp_path, changed):  # noqa: F811
    river(**changed, run=("48", "200"))
    (tmp_path / "run.csv").unlink()
    curve = dilution.simulate(dilution.read_case(tmp_path)).concentrations["mouth"]
    assert curve.iloc[-1] < 1e-3 * curve.max()


def test_finer_cells(river):  # noqa: F811
    case = river(run=("250", "2000"))
    dilution.simulate(
        replace(case, cell_m=advised(r"Set cell_m to (\d+)\.", lambda: dilution.simulate(case)))
    )


def test_shorter_conduits_a_wetter_start_and_a_longer_horizon(tmp_path):
    path = channel(tmp_path)
    length_m = advised(
        r"max_conduit_m=(\d+)", lambda: monitoring.simulate_spills(path, **SPILL, engine="swmm")
    )
    late = SPILL | {"max_conduit_m": length_m, "start_h": 7}
    with pytest.warns(ModelWarning, match="Give a longer horizon_h"):
        monitoring.simulate_spills(path, **late)
    monitoring.simulate_spills(path, **late, horizon_h=10)
    path.write_text(
        path.read_text().replace('"" FLOW 1 1 1', "q FLOW 1 1\n[TIMESERIES]\nq 0 0 4.5 0 5 1 8 1")
    )
    early = late | {"start_h": 1}
    start_h = advised(
        r"flow from hour ([\d.]+)\.", lambda: monitoring.simulate_spills(path, **early)
    )
    assert not monitoring.simulate_spills(path, **late | {"start_h": start_h}).dry


def test_encoding_is_recommended_only_where_it_can_be_given(tmp_path):
    (tmp_path / "t.csv").write_text("node,weight\nRhône,1\n", encoding="cp1252")
    with pytest.warns(ModelWarning, match="set encoding"):
        times = monitoring.read_detection_times(tmp_path / "t.csv")
    with pytest.warns(ModelWarning, match="misspelt, save the file as UTF-8"):
        monitoring.pareto_front(times, 1, weights=tmp_path / "t.csv")
