"""The ranges of the parameters of the notebook on monitoring."""

from collections.abc import Mapping

from lessons.parameters import Count, Number, check_ranges
from wqlab import InputError

SITES = 12  # of the paper's river
THRESHOLD_MG_L = Number(1e-4, 10)  # the spill has 10 mg/L before any dilution
SHARE = Number(0, 1)

RANGES = {
    "stations": Count(1, SITES),
    "threshold_mg_l": THRESHOLD_MG_L,
    "second_threshold_mg_l": THRESHOLD_MG_L,
    "third_threshold_mg_l": THRESHOLD_MG_L,
    "reversed_share": SHARE,
    "second_reversed_share": SHARE,
    "third_reversed_share": SHARE,
    "particles": Count(1, 100_000),
    "iterations": Count(1),
    "swarm_runs": Count(1),
    "large_sites": Count(1, 5000),
    "large_stations": Count(1),
    "tide_starts": Count(2),
    "tide_conduit_m": Number(1),
    "seed": Count(0),
}


def check_parameters(parameters: Mapping[str, object]) -> None:
    """Raise an `InputError` for the first bad value. `parameters` is the notebook's `globals()`."""
    check_ranges(parameters, RANGES)

    if parameters["tide_starts"] % 2:
        raise InputError(
            "tide_starts must be even, so that half are on the flood and half the ebb."
        )
    if parameters["large_stations"] > parameters["large_sites"]:
        raise InputError("large_stations must not exceed large_sites.")
