"""The ranges of the monitoring notebook's parameters, checked before any work is done."""

import math
from collections.abc import Mapping
from numbers import Integral, Real

from wqlab import InputError

SITES = 12  # of the paper's river
LOWEST_THRESHOLD_MG_L = 1e-4
HIGHEST_THRESHOLD_MG_L = 10  # the spill's concentration before any dilution

# The lowest and the highest value of each parameter
WHOLE_NUMBERS = {
    "stations": (1, SITES),
    "particles": (1, 100_000),
    "iterations": (1, math.inf),
    "swarm_runs": (1, math.inf),
    "large_sites": (1, 5000),
    "large_stations": (1, math.inf),
    "tide_starts": (2, math.inf),
    "seed": (0, math.inf),
}
NUMBERS = {
    "threshold_mg_l": (LOWEST_THRESHOLD_MG_L, HIGHEST_THRESHOLD_MG_L),
    "second_threshold_mg_l": (LOWEST_THRESHOLD_MG_L, HIGHEST_THRESHOLD_MG_L),
    "third_threshold_mg_l": (LOWEST_THRESHOLD_MG_L, HIGHEST_THRESHOLD_MG_L),
    "reversed_share": (0, 1),
    "second_reversed_share": (0, 1),
    "third_reversed_share": (0, 1),
    "tide_conduit_m": (1, math.inf),
}


def check_parameters(variables: Mapping[str, object]) -> None:
    """Raise `InputError` if a parameter is out of range. `variables` is the notebook's globals."""
    for name, (lowest, highest) in (WHOLE_NUMBERS | NUMBERS).items():
        value = variables[name]
        is_whole = name in WHOLE_NUMBERS
        is_number = isinstance(value, Integral if is_whole else Real)
        if not is_number or not lowest <= value <= highest:
            kind = "a whole number" if is_whole else "a number"
            limits = f"from {lowest} to {highest}" if highest < math.inf else f"of {lowest} or more"
            raise InputError(f"{name} must be {kind} {limits}, but it is {value!r}.")

    if variables["tide_starts"] % 2:
        raise InputError(
            "tide_starts must be even, so that half are on the flood and half the ebb."
        )
    if variables["large_stations"] > variables["large_sites"]:
        raise InputError("large_stations must not exceed large_sites.")
