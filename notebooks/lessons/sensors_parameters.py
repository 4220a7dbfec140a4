"""Checks of the parameters of the notebook on sensor placement."""

import math
from collections.abc import Mapping
from numbers import Integral, Real

from wqlab import InputError

NODES_WITH_DEMAND = (12, 13, 22, 23, 11, 21, 31, 32)  # the paper's uncertain nodes come first

# At a spread of 1, the uniform samples of a demand already reach zero.
_SMALLEST_SPREAD = 0.01
_LARGEST_SPREAD = 1

_SMALLEST_COUNTS = {
    "samples": 2,
    "repeats": 1,
    "replications": 1,
    "reference_samples": 10,
    "sweep_to": 1,
    "demand_samples": 2,
    "seed": 0,
}


def check(parameters: Mapping[str, object]) -> None:
    """Raise an `InputError` for the first bad value. `parameters` is the notebook's `globals()`."""

    def require(name: str, is_valid: bool, wanted: str) -> None:
        if not is_valid:
            raise InputError(f"{name} must be {wanted}, not {parameters[name]!r}.")

    cost = parameters["cost_per_person"]
    require("cost_per_person", _is_number(cost) and cost > 0, "a number of dollars above 0")

    prices = parameters["sensor_prices"]
    is_pair = _is_list(prices) and len(prices) == 2 and all(map(_is_number, prices))
    is_ordered = is_pair and 0 <= prices[0] <= prices[1]
    require("sensor_prices", is_ordered, "a list of two prices of 0 or more, the lower first")

    spread = parameters["demand_spread"]
    is_share = _is_number(spread) and _SMALLEST_SPREAD <= spread <= _LARGEST_SPREAD
    wanted = f"a share from {_SMALLEST_SPREAD} to {_LARGEST_SPREAD}, such as 0.25 for ±25 %"
    require("demand_spread", is_share, wanted)

    nodes = parameters["uncertain_nodes"]
    labels = [str(node) for node in nodes] if _is_list(nodes) else []
    known = set(labels) & set(map(str, NODES_WITH_DEMAND))
    wanted = f"a list of two or more different nodes from {sorted(NODES_WITH_DEMAND)}"
    require("uncertain_nodes", len(known) == len(labels) >= 2, wanted)

    for name, smallest in _SMALLEST_COUNTS.items():
        is_count = _is_count(parameters[name], smallest)
        require(name, is_count, f"a whole number of {smallest} or more")

    sizes = parameters["sample_sizes"]
    smallest = _SMALLEST_COUNTS["samples"]
    are_counts = _is_list(sizes) and all(_is_count(size, smallest) for size in sizes)
    require("sample_sizes", are_counts, f"a list of whole numbers of {smallest} or more")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _is_count(value: object, smallest: int) -> bool:
    return isinstance(value, Integral) and value >= smallest


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0
