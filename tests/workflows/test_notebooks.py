"""A your-data notebook is its parameters, prose and a few calls to its workflow."""

import ast
import inspect
import json

import nbformat
import pandas as pd
import papermill
import pytest

from wqlab import workflows
from wqlab._commands.cli import main
from wqlab._commands.run import find_notebook
from wqlab.workflows._workflow import COMMANDS


@pytest.mark.parametrize("name", COMMANDS)
def test_the_function_has_the_notebooks_parameters_and_defaults(name):
    declared = papermill.inspect_notebook(str(find_notebook(name)))
    function = getattr(workflows, name)
    parameters = inspect.signature(function).parameters
    assert list(parameters) == list(declared)

    for key, parameter in parameters.items():
        default = ast.literal_eval(declared[key]["default"])
        assert parameter.default == (tuple(default) if isinstance(default, list) else default)
        assert key in function.__doc__


@pytest.mark.parametrize("name", sorted(set(COMMANDS) - {"sensors"}))
def test_every_river_command_takes_a_month_and_a_gauge(name):
    assert {"month", "gauge", "gauge_m3_s"} <= set(
        inspect.signature(getattr(workflows, name)).parameters
    )


@pytest.mark.parametrize("name", COMMANDS)
def test_a_notebook_holds_no_logic(name):
    cells = [
        cell for cell in nbformat.read(find_notebook(name), 4).cells if cell.cell_type == "code"
    ]
    code = "\n".join(
        cell.source for cell in cells if "parameters" not in cell.metadata.get("tags", [])
    )
    assert len(code.splitlines()) <= 40
    assert not any(
        isinstance(node, ast.If | ast.For | ast.FunctionDef) for node in ast.walk(ast.parse(code))
    )


def test_a_users_own_comments_annotations_and_cells_lose_no_parameter(tmp_path):
    notebook = nbformat.read(find_notebook("forecast"), 4)
    parameters = notebook.cells[1]
    parameters.source = "# Parameters for our river\n" + parameters.source
    parameters.source = parameters.source.replace("limit_mg_l = None", "limit_mg_l: float = 0.2")
    notebook.cells.insert(2, nbformat.v4.new_code_cell("output_dir = output_dir\nplaces = ['S2']"))
    nbformat.write(notebook, tmp_path / "mine.ipynb")

    folder = tmp_path / "out"
    assert (
        main(
            [
                "run",
                str(tmp_path / "mine.ipynb"),
                "-p",
                "mass_kg",
                "50",
                "-p",
                "output_dir",
                str(folder),
            ]
        )
        == 0
    )
    recorded = json.loads((folder / "run.json").read_text(encoding="utf-8"))["parameters"]
    assert (recorded["mass_kg"], recorded["limit_mg_l"]) == (50, 0.2)
    assert pd.read_csv(folder / "forecast.csv").place.tolist() == ["S2"]
