"""A case's tables count as they were edited, and a result keeps its numbers and its warnings."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from wqlab import InputError, ModelWarning, data_path, dilution, rivers
from wqlab.dilution import Release

RELEASE = [Release("r0", 4, 12, 0.5)]


def creek(river):
    tables = {
        "stations": {"station": ["S3"], "limit_mg_l": [0.08]},
        "spill": {"spill_time": "2027-03-14 06:30", "spill_at": "Injection", "mass_kg": 10},
        "run": {"horizon_h": 96},
    }
    return dilution.read_case(tables, river=river)


def test_three_times_the_jijias_flow():
    case = dilution.read_case(data_path("dilution/jijia"))
    assert dilution.simulate(case).peak_mg_l == pytest.approx(0.257, abs=5e-4)
    case.inflows["flow_m3_s"] *= 3
    assert dilution.simulate(case).peak_mg_l == pytest.approx(0.141, abs=5e-4)
    assert case.river.reaches.flow_m3_s.max() == pytest.approx(16.5)
    assert "up to 16.5 m³/s" in repr(case)


@pytest.mark.parametrize(
    ("table", "column", "old", "new"),
    [
        ("inflows", "flow_m3_s", 3, 6),
        ("reaches", "dispersion_m2_s", 15, 40),
        ("gates", "flow_m3_s", 10, 4),
        ("stations", "km", 30, 25),
        ("reservoirs", "joins_km", 20, 12),
    ],
)
def test_an_edit_gives_what_the_same_file_would(river, table, column, old, new):
    def numbers(case):
        risk = dilution.evaluate(case, RELEASE, scenarios=2, rng=0)
        outcome = dilution.simulate(case, RELEASE)
        return [
            *outcome.stations.peak_mg_l,
            *risk.scenarios.peak_mg_l,
            dilution.heuristic(case)[0].open_h,
        ]

    case = river()
    before = numbers(case)
    edited = getattr(case, table)
    edited.loc[edited[column] == old, column] = new
    from_file = river(**{table: (f",{old}", f",{new}")})
    assert numbers(case) == numbers(from_file) != before


def test_a_search_uses_an_edited_limit(river):
    case = river()
    assert dilution.optimize(case, objective="limits", rng=0).schedule
    case.stations["limit_mg_l"] = 5.0
    assert case.intakes.limit_mg_l.tolist() == [5, 5]
    assert not dilution.optimize(case, objective="limits", rng=0).schedule


@pytest.mark.parametrize("handle", ["given_river", "river"])
def test_an_edit_to_the_river_counts(handle):
    case = creek(data_path("rivers/antietam"))
    before_h = dilution.simulate(case).concentrations.S3.idxmax()
    getattr(case, handle).reaches["velocity_m_s"] *= 2
    after_h = dilution.simulate(case).concentrations.S3.idxmax()
    assert after_h == pytest.approx(before_h / 2, rel=0.06)


def test_an_edit_to_the_intakes_counts(river):
    case = river()
    assert dilution.simulate(case).stations.above_limit_h.all()
    case.intakes["limit_mg_l"] = 5.0
    assert not dilution.simulate(case).stations.above_limit_h.any()


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("inflows", "flow_m3_s", -1, "More is withdrawn"),
        ("inflows", "flow_m3_s", np.nan, "inflows: flow_m3_s must be a number"),
        ("inflows", "flow_m3_s", "high", "inflows: flow_m3_s must be a number"),
        ("inflows", "km", 500, "inflows.*500"),
        ("reaches", "manning_n", 0, "reaches: manning_n must be above 0"),
        ("reaches", "dispersion_m2_s", -5, "dispersion_m2_s must be at least 0"),
        ("reaches", "end_km", 0, "reaches"),
        ("stations", "km", 1, "No station lies below"),
        ("stations", "km", 400, "cannot be placed"),
        ("stations", "station", "twin", "twin appears twice"),
        ("stations", "limit_mg_l", 0, "limit_mg_l must be above 0"),
        ("reservoirs", "usable_volume_m3", -1, "usable_volume_m3 must be at least 0"),
        ("reservoirs", "joins_km", 400, "reservoirs.*400"),
        ("reservoirs", "reservoir", "other", "no rating for other"),
        ("gates", "flow_m3_s", [10, 0], "must start at 0, and rise"),
    ],
)
def test_an_edit_that_spoils_the_case_is_refused_until_it_is_undone(
    river, table, column, value, message
):
    case = river()
    edited = getattr(case, table)
    original = edited.get(column, np.nan)
    edited[column] = value
    with pytest.raises(InputError, match=message):
        dilution.simulate(case)
    edited[column] = original
    assert case.course.distances_m.tolist() == [28_000, 38_000]


def test_a_result_keeps_its_own_numbers(river):
    case = river()
    plan = dilution.optimize(case, objective="limits", rng=0)
    assert plan.outcome.case is case
    tables_before = [plan.order, plan.table, plan.outcome.stations]
    summary_before = repr(plan)

    case.gates["flow_m3_s"] *= 2
    case.stations["limit_mg_l"] = -1
    tables_after = [plan.order, plan.table, plan.outcome.stations]
    assert all(map(pd.DataFrame.equals, tables_before, tables_after))
    assert repr(plan) == summary_before
    plan.plot()
    plan.plot_order()
    plan.outcome.plot_plume()
    assert dilution.simulate(plan.outcome.case, plan).peak_mg_l == plan.outcome.peak_mg_l


def test_a_search_compares_the_tables_no_more_often_than_one_run(river, monkeypatch):
    case = river()
    comparisons = []
    equals = pd.DataFrame.equals

    def counted_equals(table, other):
        comparisons.append(1)
        return equals(table, other)

    monkeypatch.setattr(pd.DataFrame, "equals", counted_equals)
    dilution.optimize(case, rng=0)  # builds the cells
    comparisons.clear()
    dilution.simulate(case)
    in_one_run = len(comparisons)
    assert len(dilution.optimize(case, rng=0).trace) > 100
    assert len(comparisons) == 2 * in_one_run > 0


def test_a_pickled_case_still_notices_edits(river):
    case = pickle.loads(pickle.dumps(river()))
    before = dilution.simulate(case).peak_mg_l
    case.inflows["flow_m3_s"] *= 3
    assert dilution.simulate(case).peak_mg_l < 0.8 * before


def test_every_result_on_coarse_cells_says_so_whatever_the_filters(river):
    case = replace(river(), cell_m=1000)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dilution.heuristic(case)  # builds the cells, so that the results below find them cached
        plan = dilution.optimize(case, rng=0)
        risk = dilution.evaluate(case, None, scenarios=2, rng=0)
        front = dilution.pareto_front(case, points=2, rng=0)
        outcome = dilution.simulate(case)
    for messages in (
        plan.warnings,
        plan.order.attrs["warnings"],
        risk.warnings,
        front.warnings,
        outcome.warnings,
    ):
        (message,) = messages
        assert message.render(lambda size: f"<{size.value:g}>").startswith(
            "Cells of <1000> are coarse"
        )
    assert dilution.simulate(replace(case, cell_m=250)).warnings == ()


def test_the_warnings_of_reading_reach_the_results(river):
    with pytest.warns(ModelWarning, match="under 5 min"):
        case = river(usable_m3=20)
    assert "r0 has 20 m³" in case.warnings[0]
    assert dilution.simulate(replace(case, mass_kg=2)).warnings == case.warnings

    with pytest.warns(ModelWarning, match="The gauge reads"):
        flooded = rivers.read_river(data_path("rivers/antietam")).scaled("S1", flow_m3_s=150)
    assert flooded.warnings[0] in dilution.simulate(creek(flooded)).warnings
