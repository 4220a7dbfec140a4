"""Checks of the allocation notebook's parameters, so that a bad one is refused before any run."""

import math
from collections.abc import Mapping
from numbers import Integral, Real

from wqlab import InputError, allocation, data_path

_MIN_COUNTS = {
    "scenarios": 1,
    "runs": 1,
    "comparison_runs": 2,  # the fewest that give a standard error
    "replications": 2,
    "singletons": 1,
    "judging_scenarios": 1,
    "seed": 0,
}
_MIN_NUMBERS = {"standard_mg_l": 0, "budget": 0, "high_budget": 0, "severity_ratio": 1}
_LISTS = ("standards_mg_l", "budgets")


def check_parameters(parameters: Mapping[str, object]) -> None:
    """Raise an `InputError` for the first bad parameter in the notebook's `globals()`."""
    for name, minimum in _MIN_COUNTS.items():
        value = parameters[name]
        if not isinstance(value, Integral) or value < minimum:
            raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")

    for name, minimum in _MIN_NUMBERS.items():
        _check_number(name, parameters[name], minimum)

    for name in _LISTS:
        values = parameters[name]
        if not isinstance(values, list | tuple) or not values:
            raise InputError(f"{name} must be a list of one number or more, not {values!r}.")
        for value in values:
            _check_number(f"Each of {name}", value, minimum=0)

    # The river itself refuses a standard that is above saturation.
    basin = allocation.read_basin(data_path("allocation/willamette_mills"))
    for standard in (parameters["standard_mg_l"], max(parameters["standards_mg_l"])):
        basin.low_flow_problem(standard)


def _check_number(name: str, value: object, minimum: float) -> None:
    if not isinstance(value, Real) or not minimum <= value < math.inf:
        raise InputError(f"{name} must be a number of at least {minimum}, not {value!r}.")
