"""Running a paper's notebook, and reading its parameters."""

import ast
from pathlib import Path
from typing import NamedTuple

import nbformat
import papermill

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
SMALL = {
    "03_allocation": {
        "scenarios": 40,
        "runs": 4,
        "comparison_runs": 2,
        "replications": 2,
        "singletons": 25,
        "budgets": [18, 30],
        "judging_scenarios": 1000,
    },
    "02_dilution": {
        "evaluations": 30,
        "step_trials": 2,
        "starts": 2,
        "front_points": 3,
        "steps": 2,
        "scenarios": 3,
        "fresh_scenarios": 10,
    },
    "01_sensors": {
        "samples": 30,
        "repeats": 2,
        "sample_sizes": [30, 60],
        "reference_samples": 300,
        "replications": 3,
        "sweep_to": 4,
        "demand_samples": 2,
    },
    "04_monitoring": {
        "iterations": 20,
        "swarm_runs": 2,
        "large_sites": 30,
        "large_stations": 5,
        "tide_starts": 2,
        "tide_conduit_m": 200,
    },
}


class PaperRun(NamedTuple):
    outputs: Path  # the folder of its results
    code_cells: list  # as executed


def run_paper(name, folder, **changes):
    """Run a notebook through papermill, at small sizes."""
    outputs = folder / "outputs"
    parameters = SMALL[name] | {"n_jobs": 1, "output_dir": str(outputs)} | changes
    executed = papermill.execute_notebook(
        NOTEBOOKS / f"{name}.ipynb",
        folder / "executed.ipynb",
        parameters,
        cwd=folder,
        progress_bar=False,
    )
    return PaperRun(outputs, [cell for cell in executed.cells if cell.cell_type == "code"])


def default_parameters(name):
    cells = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4).cells
    (cell,) = [cell for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    parameters = {}
    exec(cell.source, {}, parameters)
    return parameters


def papers_values(name):
    """Return the notebook's `PAPER`: the values of its parameters at which claims are scored."""
    cells = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4).cells
    source = next(cell.source for cell in cells if "PAPER = " in cell.source)
    variables = {}
    for statement in ast.parse(source).body:
        code = ast.unparse(statement)
        if code.startswith(("PAPER ", "PROBLEM ")):  # one notebook builds the first from the second
            exec(code, {}, variables)
    return variables["PAPER"]
