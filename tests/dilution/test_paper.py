"""The paper's notebook, with its problem changed."""

import math

import pandas as pd
import papermill
import pytest

from tests.papers import default_parameters, papers_values, run_paper
from wqlab import data_path

NOTEBOOK = "02_dilution"


@pytest.mark.slow
def test_another_spill_at_other_prices_reads_true(tmp_path):
    problem = {"mass_kg": 20, "water_price_per_m3": 0.3, "max_damage": 2e6}
    folder, cells = run_paper(NOTEBOOK, tmp_path, max_damage_mg_l=0.2, steepness=10, **problem)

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
    folder, _ = run_paper(NOTEBOOK, tmp_path, mass_kg=0.5)
    assert not pd.read_csv(folder / "schedule.csv").opening.any()
    assert "No release is worth its water" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_bad_parameter_is_refused_before_any_work(tmp_path):
    with pytest.raises(papermill.PapermillExecutionError, match="InputError: simplex_step_2 must"):
        run_paper(NOTEBOOK, tmp_path, simplex_step_2=0)
    assert not (tmp_path / "outputs").exists()


def test_claims_depend_on_parameters_whose_defaults_are_the_papers():
    paper = papers_values(NOTEBOOK)
    assert paper.items() <= default_parameters(NOTEBOOK).items()

    claims = pd.read_csv(data_path("dilution/claims.csv"))
    assert set(claims.depends_on.str.split().sum()) == {*paper, "nothing"}
