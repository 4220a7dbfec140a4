"""The ranges of the parameters of the notebook on waste-load allocation."""

from collections.abc import Mapping

from lessons.parameters import Count, ListOf, Number, check_ranges
from wqlab import allocation, data_path

RANGES = {
    "standard_mg_l": Number(0),
    "budget": Number(0),
    "high_budget": Number(0),
    "severity_ratio": Number(1),
    "standards_mg_l": ListOf(Number(0)),
    "budgets": ListOf(Number(0)),
    "scenarios": Count(1),
    "runs": Count(1),
    "comparison_runs": Count(2),  # the fewest that give a standard error
    "replications": Count(2),
    "singletons": Count(1),
    "judging_scenarios": Count(1),
    "seed": Count(0),
}


def check_parameters(parameters: Mapping[str, object]) -> None:
    """Raise an `InputError` for the first bad value. `parameters` is the notebook's `globals()`."""
    check_ranges(parameters, RANGES)

    # The river itself refuses a standard that is above saturation.
    basin = allocation.read_basin(data_path("allocation/willamette_mills"))
    for standard in (parameters["standard_mg_l"], max(parameters["standards_mg_l"])):
        basin.low_flow_problem(standard)
