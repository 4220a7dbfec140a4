"""The paper's notebook with its problem changed, and the lessons that it rests on."""

from itertools import combinations

import pandas as pd
import pytest

from lessons import sensors_sums
from lessons.sensors_parameters import check_parameters
from tests.papers import SMALL, default_parameters, papers_values, run_paper
from wqlab import InputError, data_path, sensors

NOTEBOOK = "01_sensors"
CLAIMS = pd.read_csv(data_path("sensors/claims.csv"), index_col="key")
CHANGED = {
    "cost_per_person": 90_000,
    "sensor_prices": [1_000_000, 200_000_000],  # no sensor saves the second
    "demand_spread": 0.4,
    "uncertain_nodes": [21, 13, 32],
}


def test_the_defaults_are_the_papers_and_the_claims_depend_on_them():
    defaults = default_parameters(NOTEBOOK)
    paper = papers_values(NOTEBOOK)
    check_parameters(defaults)
    assert paper.items() <= defaults.items()
    assert set(" ".join(CLAIMS.depends_on).split()) == {*paper, "nothing"}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("cost_per_person", 0),
        ("cost_per_person", "many"),
        ("sensor_prices", 1e6),
        ("sensor_prices", [2, 1]),
        ("sensor_prices", [-1, 1]),
        ("sensor_prices", [1, 2, 3]),
        ("demand_spread", 0),
        ("demand_spread", 25),
        ("uncertain_nodes", [12]),
        ("uncertain_nodes", [12, 12]),
        ("uncertain_nodes", [12, 13, 10]),
        ("samples", 2.5),
        ("replications", 0),
        ("sample_sizes", []),
    ],
)
def test_a_bad_parameter_is_refused_by_name(name, value):
    defaults = default_parameters(NOTEBOOK)
    with pytest.raises(InputError, match=f"{name} must be"):
        check_parameters(defaults | {name: value})


def test_a_table_marks_a_cell_just_beyond_the_tolerance_of_its_claim():
    sums = sensors_sums
    is_number = CLAIMS.index.str.match("cell (estimated|actual)")
    for key, tolerance in CLAIMS.tolerance[is_number].items():
        _, column, allowed, price, method = key.split()
        row = (int(allowed), price, method)
        margin = float(tolerance.rstrip(" %"))
        if tolerance.endswith("%"):
            margin *= sums.PRINTED[column][row] / 100

        for factor, marks in ((0.99, 0), (1.01, 1)):
            ours = sums.PRINTED.copy()
            ours.loc[row, column] += factor * margin
            shown = sums.table_to_show(ours, column, with_paper=True)
            assert shown.to_csv().count("✗") == marks, key


def test_striking_out_surplus_digits_repairs_a_shift_but_not_a_missing_path():
    sums = sensors_sums
    reach = sums.printed_reach()
    assert sums.agrees_without_surplus(reach).all()

    reach.loc["19", ["19", "20"]] = [True, False]  # its only 1, a column earlier
    reach.loc["25", "1"] = True
    agrees = sums.agrees_without_surplus(reach)
    assert agrees.index[~agrees].tolist() == ["25"]


@pytest.mark.slow
def test_the_notebook_follows_a_changed_problem(tmp_path):
    small = SMALL[NOTEBOOK]
    folder, cells = run_paper(NOTEBOOK, tmp_path, **CHANGED)

    # Only Fig. 2 and the paper's own arithmetic are still scored.
    scorecard = pd.read_csv(folder / "scorecard.csv")
    scored = scorecard[scorecard.status != "not scored"]
    assert len(scorecard) == len(CLAIMS)
    assert set(scored.quantity) == set(CLAIMS.quantity[CLAIMS.depends_on == "nothing"])
    assert scored.note[scored.status == "differs"].notna().all()
    assert float(scored.ours[scored.item == "Fig. 2"].item()) == 13

    # Method C's optimum is the cheapest of all pairs, at the new prices and demands.
    network = sensors.read_network(data_path("sensors/example_network.inp"))
    flows = sensors.sample_flows(
        network,
        hours=[0, 1],
        uncertain_nodes=["21", "13", "32"],
        spread=0.4 / 3.09,
        samples=small["samples"],
        sampling="hammersley",
    )
    risk = min(flows.risk_percent(pair) for pair in combinations(network.links, 2))
    cost = 2 * 1_000_000 + 2 * 90_000 * 1100 * risk / 100
    estimates = pd.read_csv(folder / "table_2.csv", index_col=[0, 1, 2])
    assert estimates.cost_1e7[2, "low", "C"] == pytest.approx(cost / 1e7, abs=1e-4)
    assert list(estimates) == ["cost_1e7", "risk_percent"]  # and none of the paper's

    sweep = pd.read_csv(folder / "sweep.csv")
    assert sweep.groupby("price").used.max().to_dict() == {"high": 0, "low": small["sweep_to"]}

    outputs = str([cell.get("outputs") for cell in cells])
    assert "at 200,000,000 dollars" in outputs and "σ = 12.9 %" in outputs
    assert "✗" not in outputs
    assert "application/vnd.jupyter.widget-view+json" in cells[-1].outputs[-1].data
