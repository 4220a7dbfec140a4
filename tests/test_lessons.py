"""What the papers' notebooks share."""

import pandas as pd

from lessons.comparison import changed_parameters, side_by_side


def test_a_parameter_is_changed_only_if_its_value_is():
    paper = {"budget": 20.0, "prices": [1, 2], "sizes": [1, 2], "curve": "sigmoid"}
    variables = {"budget": 20, "prices": (1.0, 2.0), "sizes": [1, 2, 3], "curve": "line", "x": 1}
    assert changed_parameters(paper, variables) == ["sizes", "curve"]


def test_a_table_shows_the_papers_values_and_marks_those_that_differ():
    ours = pd.DataFrame({"min": ["10", "21", "39", "40"]})
    paper = pd.DataFrame({"min": ["10", "20", "30"]})
    agrees = pd.DataFrame({"min": [True, True, False, False]})
    cells = side_by_side(ours, paper, agrees)["min"].tolist()
    assert cells == ["10", "21 (20)", "✗ 39 (30)", "40"]
