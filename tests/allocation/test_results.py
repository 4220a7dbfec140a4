"""Results keep their warnings and quantities, and their numbers once a basin is edited."""

import warnings

import numpy as np
import pandas as pd
import pytest

from tests.allocation.test_permits import ALDER, small
from wqlab import InputError, allocation, data_path
from wqlab._core._display import summary
from wqlab.report._wording import Wording

pytestmark = pytest.mark.filterwarnings("ignore::wqlab.ModelWarning")
US = Wording(is_us=True)


def on_nodes():
    reaches = {"reach": ["a", "b"], "upstream": ["head", "town"], "downstream": ["town", "sea"]}
    reaches |= {"length_m": 40_000, "flow_m3_s": 2, "velocity_m_s": 0.2, "depth_m": 1.5}
    return small(reaches, dischargers={"discharger": "A", "node": "town", "bod_kg_day": 2000})


def says(result, words):
    messages = result.attrs["warnings"] if isinstance(result, pd.DataFrame) else result.warnings
    return any(words in message for message in messages)


def test_every_result_has_the_warnings_of_its_basin_whatever_the_filters_or_the_workers():
    names = ("reaches", "inflows", "dischargers", "technologies", "hydrology")
    tables = {name: ALDER / f"{name}.csv" for name in names} | {"settings": {"decay_per_day": 0.3}}
    with warnings.catch_warnings(action="ignore"):
        basin = allocation.read_basin(tables)
        fit = allocation.calibrate(basin, data_path("allocation/alder_creek_survey.csv"))
        problem = basin.problem(5, scenarios=30, rng=0)
        plan = allocation.minimize_cost(problem, 0.8, fresh_scenarios=50, rng=0)
        front = allocation.pareto_front(problem, points=3, fresh_scenarios=0, n_jobs=2)
        rivals = allocation.compare(plan, fresh_scenarios=50, rng=0)

    for result in (
        basin,
        fit,
        fit.basin,
        problem,
        plan,
        plan.limits,
        front,
        *front.plans,
        rivals,
        basin.oxygen(),
    ):
        assert says(result, "nitrification_per_day is assumed")
    assert says(front, "below zero") and says(front.plans[0], "below zero")
    assert not says(front.plans[-1], "below zero")


def test_a_poor_fit_is_a_warning_of_the_plans_that_rest_on_it():
    basin = allocation.read_basin(ALDER)
    survey = pd.read_csv(data_path("allocation/alder_creek_survey.csv")).assign(bod_mg_l=90)

    fitted = allocation.calibrate(basin, survey).basin

    plan = allocation.maximize_reliability(
        fitted.problem(5, scenarios=5, rng=0), 3, fresh_scenarios=0
    )
    assert says(plan, "does not follow the survey")
    assert not basin.warnings


def test_places_and_lengths_can_be_written_in_miles():
    basin = allocation.read_basin(ALDER)
    basin.inflows.loc[basin.inflows.inflow == "Canal", "flow_m3_s"] = -3.2
    problem = basin.problem(5, scenarios=50, rng=0)
    plan = allocation.maximize_reliability(problem, 3, fresh_scenarios=0)
    text, dischargers = summary(basin)

    assert "withdrawn at Alder Creek mile 24.9 than" in US.label(problem.warnings[0])  # km 40
    assert "62.8 mi in 5 reaches" in US.label(text)  # 101 km
    assert US.table(dischargers).Place[0] == "Alder Creek mile 3.1"  # km 5
    assert US.label(summary(plan)[0]).count(" mile ") == 2
    for table in (plan.lowest, allocation.compare(plan, fresh_scenarios=20, rng=0)):
        assert table.place.str.contains(" km ").all()
        assert US.table(table[["place"]]).Place.str.contains(" mile ").all()


@pytest.mark.parametrize(
    ("table", "heading", "factor"),
    [
        ("reaches", "decay_per_day", 2),
        ("inflows", "factor", 0.5),
        ("dischargers", "bod_kg_day", 2),
        ("dischargers", "km", 0.5),
        ("technologies", "removal", 0.9),
        ("technologies", "cost", 2),
    ],
)
def test_an_edit_counts_from_then_on_and_leaves_earlier_results_alone(table, heading, factor):
    def best_plan(basin):
        return allocation.maximize_reliability(
            basin.problem(5, scenarios=20, rng=0), 2.7, fresh_scenarios=0
        )

    def numbers(plan):
        rescored = allocation.evaluate(plan.problem, plan.levels, fresh_scenarios=50, rng=0)
        rivals = allocation.compare(plan, fresh_scenarios=20, rng=0)
        gap = allocation.optimality_gap(plan, replications=2, rng=0)
        return repr(plan), repr(rescored), rivals.to_csv(), gap

    basin = allocation.read_basin(ALDER)
    plan = best_plan(basin)
    before = numbers(plan)
    edited_at_once = allocation.read_basin(ALDER)

    for edited in (basin, edited_at_once):
        getattr(edited, table)[heading] *= factor

    assert numbers(plan) == before
    assert repr(best_plan(basin)) == repr(best_plan(edited_at_once)) != repr(plan)
    assert plan.problem.basin is basin


def test_edited_technologies_are_checked():
    basin = allocation.read_basin(ALDER)
    basin.technologies["removal"] *= 100
    with pytest.raises(InputError, match="technologies' removal"):
        basin.problem(5)
    basin.technologies["discharger"] = basin.technologies.discharger.replace("Upton", "Uptown")
    with pytest.raises(InputError, match="Upton has no row in technologies"):
        basin.problem(5)


def test_each_edit_to_a_basin_s_river_counts():
    basin = on_nodes()
    problem = basin.problem(1, scenarios=1)
    margin = problem.margins(0)

    for flow_m3_s in (4, 8):
        basin.river.reaches["flow_m3_s"] = float(flow_m3_s)
        at_outfall = basin.concentrations(km=[0], scenarios=1).bod_mg_l.iloc[0, 0]
        assert at_outfall == pytest.approx(2000 / 86.4 / flow_m3_s)
    assert np.array_equal(problem.margins(0), margin)
    assert allocation.evaluate(problem, 0).fresh_reliability.mean == 1


def test_a_river_that_is_made_from_the_tables_refuses_an_edit():
    basin = allocation.read_basin(ALDER)
    basin.river.reaches["velocity_m_s"] *= 2
    with pytest.raises(InputError, match="edit its reaches or its inflows"):
        basin.problem(5)


def test_a_fitted_basin_and_its_original_are_edited_apart():
    basin = allocation.read_basin(ALDER)
    fit = allocation.calibrate(basin, data_path("allocation/alder_creek_survey.csv"))
    loads = basin.dischargers.bod_kg_day.tolist()
    curve = fit.plot().lines[1].get_ydata()

    fit.basin.dischargers["bod_kg_day"] *= 2

    assert basin.dischargers.bod_kg_day.tolist() == loads
    assert np.array_equal(fit.plot().lines[1].get_ydata(), curve)
