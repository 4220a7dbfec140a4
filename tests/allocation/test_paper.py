"""The paper's notebook, run through papermill with its problem changed."""

import importlib
from pathlib import Path

import nbformat
import pandas as pd
import papermill
import pytest

from tests.test_notebooks import NOTEBOOKS, SMALL
from wqlab import InputError, allocation, data_path

NOTEBOOK = NOTEBOOKS / "03_allocation.ipynb"
SIZES = SMALL["03_allocation"]


def default_parameters() -> dict[str, object]:
    cells = nbformat.read(NOTEBOOK, 4).cells
    (cell,) = [cell for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    parameters = {}
    exec(cell.source, {}, parameters)
    return parameters


def run_notebook(folder: Path, **parameters: object) -> Path:
    """Run the notebook at small sizes, and return the folder of its outputs."""
    output_dir = folder / "outputs"
    parameters = SIZES | {"n_jobs": 1, "output_dir": str(output_dir)} | parameters
    papermill.execute_notebook(
        NOTEBOOK, folder / "executed.ipynb", parameters, cwd=folder, progress_bar=False
    )
    return output_dir


@pytest.mark.slow
def test_the_notebook_reads_true_for_another_problem(tmp_path):
    # Fig. 6.1 keeps the paper's sizes, since its claim depends on neither change.
    defaults = default_parameters()
    of_sweep = {name: defaults[name] for name in ("scenarios", "budgets", "judging_scenarios")}
    outputs = run_notebook(tmp_path, budget=26, standard_mg_l=8.25, **of_sweep)

    scorecard = pd.read_csv(outputs / "scorecard.csv")
    is_sweep = scorecard["item"] == "Fig. 6.1"
    assert scorecard.status[is_sweep].tolist() in (["match"], ["differs"])
    assert (scorecard.status[~is_sweep] == "not scored").all()
    assert scorecard.note[~is_sweep].str.contains("standard_mg_l").all()

    page = (outputs / "report.html").read_text(encoding="utf-8")
    assert "The standard is 8.25 mg/L" in page
    assert "at km 298, has the lowest oxygen" in page
    assert "in brackets" not in page

    # The runs spend the new budget, and are judged on the new standard at all 35 points.
    runs = pd.read_csv(outputs / "fig_6_2.csv")
    assert runs.cost.between(24, 26).all()

    factors = pd.read_csv(data_path("allocation/load_factors.csv"), index_col="fit").factor
    basin = allocation.read_basin(data_path("allocation/willamette_mills"))
    basin.dischargers["bod_kg_day"] *= factors["Fitted to the mean"]
    problem = basin.problem(8.25, scenarios=20_000, rng=1)
    for run in runs.itertuples():
        levels = [float(level) for level in run.levels.strip("()").split(",")]
        assert (problem.margins(levels) >= 0).mean() == pytest.approx(run.reliability, abs=0.015)


@pytest.mark.slow
def test_the_notebook_runs_when_no_plan_can_meet_the_drought(tmp_path):
    outputs = run_notebook(tmp_path, budget=0, standard_mg_l=8.9)

    assert "No plan keeps 8.9 mg/L" in (outputs / "report.html").read_text(encoding="utf-8")
    assert (pd.read_csv(outputs / "fig_6_2.csv").cost == 0).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("budget", -1),
        ("budget", "plenty"),
        ("standard_mg_l", 12),
        ("severity_ratio", 0.5),
        ("budgets", []),
        ("budgets", [20, -3]),
        ("runs", 2.5),
    ],
)
def test_a_bad_parameter_is_refused_by_name(name, value, monkeypatch):
    monkeypatch.syspath_prepend(NOTEBOOKS)
    checks = importlib.import_module("lessons.allocation_parameters")
    checks.check_parameters(default_parameters())

    with pytest.raises(InputError, match=f"{name}|above saturation"):
        checks.check_parameters(default_parameters() | {name: value})


def test_every_claim_depends_on_parameters_that_exist():
    claims = pd.read_csv(data_path("allocation/claims.csv"))
    assert set(claims.depends_on.str.split().explode()) <= set(default_parameters())
