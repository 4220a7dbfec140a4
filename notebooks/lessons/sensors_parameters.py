"""The ranges of the parameters of the notebook on sensor placement."""

from collections.abc import Mapping

from lessons.parameters import Count, ListOf, Number, check_ranges
from wqlab import InputError

NODES_WITH_DEMAND = (12, 13, 22, 23, 11, 21, 31, 32)  # the paper's uncertain nodes come first

RANGES = {
    "cost_per_person": Number(above=0),
    "sensor_prices": ListOf(Number(0)),
    "demand_spread": Number(0.01, 1),  # at 1, the uniform samples of a demand already reach zero
    "samples": Count(2),
    "sample_sizes": ListOf(Count(2)),
    "repeats": Count(1),
    "replications": Count(1),
    "reference_samples": Count(10),
    "sweep_to": Count(1),
    "demand_samples": Count(2),
    "seed": Count(0),
}


def check_parameters(parameters: Mapping[str, object]) -> None:
    """Raise an `InputError` for the first bad value. `parameters` is the notebook's `globals()`."""
    check_ranges(parameters, RANGES)

    prices = parameters["sensor_prices"]
    if len(prices) != 2 or prices[0] > prices[1]:
        raise InputError(f"sensor_prices must be two prices, the lower first, not {prices!r}.")

    nodes = parameters["uncertain_nodes"]
    labels = [str(node) for node in nodes] if isinstance(nodes, list | tuple) else []
    known = set(labels) & set(map(str, NODES_WITH_DEMAND))
    if len(labels) < 2 or len(known) < len(labels):
        raise InputError(
            "uncertain_nodes must be a list of two or more different nodes from "
            f"{sorted(NODES_WITH_DEMAND)}, not {nodes!r}."
        )
