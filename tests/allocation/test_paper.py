"""The paper's notebook, run through papermill with its problem changed."""

import pandas as pd
import pytest

from lessons.allocation_parameters import check_parameters
from tests.papers import default_parameters, run_paper
from wqlab import InputError, allocation, data_path

NOTEBOOK = "03_allocation"


@pytest.mark.slow
def test_the_notebook_reads_true_for_another_problem(tmp_path):
    # Fig. 6.1 keeps the paper's sizes, since its claim depends on neither change.
    defaults = default_parameters(NOTEBOOK)
    of_sweep = {name: defaults[name] for name in ("scenarios", "budgets", "judging_scenarios")}
    outputs, _ = run_paper(NOTEBOOK, tmp_path, budget=26, standard_mg_l=8.25, **of_sweep)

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
    outputs, _ = run_paper(NOTEBOOK, tmp_path, budget=0, standard_mg_l=8.9)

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
def test_a_bad_parameter_is_refused_by_name(name, value):
    check_parameters(default_parameters(NOTEBOOK))

    with pytest.raises(InputError, match=f"{name}|above saturation"):
        check_parameters(default_parameters(NOTEBOOK) | {name: value})


def test_every_claim_depends_on_parameters_that_exist():
    claims = pd.read_csv(data_path("allocation/claims.csv"))
    assert set(claims.depends_on.str.split().explode()) <= set(default_parameters(NOTEBOOK))
