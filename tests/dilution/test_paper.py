"""The paper's notebook, with its problem changed."""

import math

import nbformat
import pandas as pd
import papermill
import pytest

from tests.test_notebooks import NOTEBOOKS, SMALL
from wqlab import data_path

NOTEBOOK = NOTEBOOKS / "02_dilution.ipynb"


def run_notebook(tmp_path, **changes):
    """Run it through papermill at small sizes. Return its folder and its executed code cells."""
    folder = tmp_path / "results"
    parameters = SMALL[NOTEBOOK.stem] | changes | {"n_jobs": 1, "output_dir": str(folder)}
    executed = papermill.execute_notebook(
        NOTEBOOK, tmp_path / "executed.ipynb", parameters, cwd=tmp_path, progress_bar=False
    )
    return folder, [cell for cell in executed.cells if cell.cell_type == "code"]


@pytest.mark.slow
def test_another_spill_at_other_prices_reads_true(tmp_path):
    problem = {"mass_kg": 20, "water_price_per_m3": 0.3, "max_damage": 2e6}
    folder, cells = run_notebook(tmp_path, max_damage_mg_l=0.2, steepness=10, **problem)

    card = pd.read_csv(folder / "scorecard.csv")
    is_unaffected = (card.kind == "arithmetic") | card.quantity.str.contains("water released")
    assert (card.status[~is_unaffected] == "not scored").all()
    assert set(card.status[is_unaffected]) == {"match", "calibrated", "erratum"}
    assert (card.status == "erratum").sum() == 2

    # Transport is linear in the mass, and the costs follow from Eq. 17.
    table = pd.read_csv(folder / "table_1.csv", index_col="quantity")
    assert not table.columns.str.endswith("paper").any()
    assert table["No action: ours"]["Peak, mg/L"] == pytest.approx(0.258 * 20 / 16, rel=0.01)
    assert table["No action: ours"]["Total, EUR"] == pytest.approx(2e6)
    heuristic = table["Heuristic: ours"]
    damage = 2e6 / (1 + math.exp(-10 * (2 * 0.051 * 20 / 16 / 0.2 - 1)))
    assert heuristic["Dilution cost, EUR"] == pytest.approx(0.3 * 4_632_009, rel=1e-3)
    assert heuristic["Pollution cost, EUR"] == pytest.approx(damage, rel=0.03)

    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "reaches half of 2,000,000 EUR at 0.1 mg/L" in page
    assert "0.075 mg/L" not in page
    assert "✗" not in page
    assert "application/vnd.jupyter.widget-view+json" in cells[-1].outputs[-1].data


@pytest.mark.slow
def test_a_spill_that_needs_no_release_reads_true(tmp_path):
    folder, _ = run_notebook(tmp_path, mass_kg=0.5)
    assert not pd.read_csv(folder / "schedule.csv").opening.any()
    assert "No release is worth its water" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_bad_parameter_is_refused_before_any_work(tmp_path):
    with pytest.raises(papermill.PapermillExecutionError, match="InputError: simplex_step_2 must"):
        run_notebook(tmp_path, simplex_step_2=0)
    assert not (tmp_path / "results").exists()


def test_claims_depend_on_parameters_whose_defaults_are_the_papers():
    cells = [cell.source for cell in nbformat.read(NOTEBOOK, 4).cells if cell.cell_type == "code"]
    parameters, imports, papers_values, *_ = cells
    variables = {}
    exec("\n".join([parameters, imports, papers_values]), variables)
    assert variables["changed"] == []

    claims = pd.read_csv(data_path("dilution/claims.csv"))
    assert set(claims.depends_on.str.split().sum()) == {*variables["PAPER"], "nothing"}
