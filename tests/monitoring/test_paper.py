"""The paper's notebook reads true when its problem is changed."""

from itertools import combinations
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

from lessons.monitoring_parameters import check_parameters
from tests.papers import default_parameters, papers_values, run_paper
from wqlab import InputError, data_path

NOTEBOOK = "04_monitoring"
CHANGED = {"stations": 2, "threshold_mg_l": 0.5, "reversed_share": 0.2}


def read_matrix(path):
    return pd.read_csv(path, index_col=0).to_numpy(float)


def brute_force_front(in_a, in_b, prob_b, stations):
    """Return the least mean time for each number of spills on the front, by the paper's rule."""
    least_min = {}
    for design in combinations(range(12), stations):
        time_a = in_a[:, design].min(axis=1)
        time_b = in_b[:, design].min(axis=1)
        times = (1 - prob_b) * time_a + prob_b * time_b
        seen = times[np.isfinite(times)]
        least_min[len(seen)] = min(least_min.get(len(seen), np.inf), seen.mean())

    front = {}
    for count in sorted(least_min, reverse=True):
        if least_min[count] < min(front.values(), default=np.inf):
            front[count] = least_min[count]
    return front


@pytest.fixture(scope="module")
def changed_run(tmp_path_factory) -> Path:
    folder = tmp_path_factory.mktemp("monitoring")
    run_paper(NOTEBOOK, folder, **CHANGED)
    return folder


def test_the_defaults_are_the_papers_values_and_claims_depend_only_on_those():
    paper = papers_values(NOTEBOOK)
    assert paper.items() <= default_parameters(NOTEBOOK).items()

    depends_on = pd.read_csv(data_path("monitoring/claims.csv")).depends_on
    assert set(depends_on.str.split().explode()) == {*paper, "nothing"}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("stations", 13),
        ("stations", 2.5),
        ("threshold_mg_l", 0),
        ("second_threshold_mg_l", "high"),
        ("third_threshold_mg_l", float("nan")),
        ("reversed_share", 30),
        ("tide_starts", 3),
        ("large_stations", 101),
    ],
)
def test_a_bad_parameter_is_refused_by_name(name, value):
    check_parameters(default_parameters(NOTEBOOK))
    with pytest.raises(InputError, match=f"^{name} must"):
        check_parameters(default_parameters(NOTEBOOK) | {name: value})


@pytest.mark.slow
def test_only_the_claims_that_depend_on_a_change_are_not_scored(changed_run):
    card = pd.read_csv(changed_run / "outputs/scorecard.csv")
    is_unaffected = (card.kind == "arithmetic") | card.item.str.match("Fig. 7|Table [89]")
    assert len(card) == len(pd.read_csv(data_path("monitoring/claims.csv")))
    assert set(card.status[~is_unaffected]) == {"not scored"}
    assert set(card.status[is_unaffected]) == {"match", "calibrated", "erratum"}


@pytest.mark.slow
def test_the_times_follow_the_threshold(changed_run):
    ours = read_matrix(changed_run / "outputs/table_2.csv")
    at_lower = read_matrix(data_path("monitoring/printed/table_2.csv"))
    at_higher = read_matrix(data_path("monitoring/printed/table_8a.csv"))
    is_downstream = np.isfinite(at_lower) & (at_lower > 0)
    assert ((at_lower < ours) & (ours < at_higher))[is_downstream].all()


@pytest.mark.slow
def test_the_front_follows_the_stations_and_the_share_of_reversed_flow(changed_run):
    in_a = read_matrix(changed_run / "outputs/table_2.csv")
    in_b = read_matrix(changed_run / "outputs/table_4.csv")
    expected = brute_force_front(in_a, in_b, CHANGED["reversed_share"], CHANGED["stations"])

    front = pd.read_csv(changed_run / "outputs/table_6.csv")
    spill_counts = (12 * front.probability).round().astype(int)
    assert dict(zip(spill_counts, front.mean_time_min, strict=True)) == pytest.approx(expected)

    tidal = pd.read_csv(changed_run / "outputs/tidal_fronts.csv")
    assert set(tidal.flood_share) == {0.2, 0.3, 0.7}
    assert set(tidal.sites.str.split(", ").str.len()) == {2}


@pytest.mark.slow
def test_the_page_shows_the_changed_problem_and_ends_with_its_explorer(changed_run):
    page = (changed_run / "outputs/report.html").read_text(encoding="utf-8")
    assert "Table 2. Minutes to detection in network A at 0.5 mg/L." in page
    assert "Table 6. The exact front with n = 2: 20 % reversed flow, 0.5 mg/L." in page
    assert "The printed designs, checked" not in page

    cells = nbformat.read(changed_run / "executed.ipynb", 4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert not any("Warning" in output.get("text", "") for output in outputs)
    assert "application/vnd.jupyter.widget-view+json" in cells[-1].outputs[-1].data
