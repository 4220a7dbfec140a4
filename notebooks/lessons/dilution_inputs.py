"""The inputs of the notebook on dilution: its parameters' limits, and two views of its river."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real

import pandas as pd

from wqlab import InputError
from wqlab.dilution import Case

POSITIVE = (
    "mass_kg",
    "water_price_per_m3",
    "max_damage",
    "max_damage_mg_l",
    "steepness",
    "simplex_step_1",
    "simplex_step_2",
    "simplex_step_random",
)

# The least and the greatest value of each whole number
COUNTS = {
    "evaluations": (7, 100_000),  # the first simplex has seven vertices
    "step_trials": (1, 1000),
    "starts": (1, 1000),
    "front_points": (2, 1000),
    "steps": (1, 48),
    "scenarios": (1, 2000),
    "fresh_scenarios": (2, 100_000),
    "seed": (0, 2**63),
}

UPPER_RIVER_END_KM = 135  # 8 km below the first station, so that the cut does not disturb it


def check_parameters(values: Mapping[str, object]) -> None:
    """Raise `InputError` for the first bad parameter. `values` is the notebook's `globals()`."""
    for name in POSITIVE:
        value = values[name]
        if not isinstance(value, Real) or not 0 < value < math.inf:
            raise InputError(f"{name} must be a number above 0, not {value!r}.")

    for name, (minimum, maximum) in COUNTS.items():
        value = values[name]
        if not isinstance(value, Integral) or not minimum <= value <= maximum:
            raise InputError(
                f"{name} must be a whole number from {minimum} to {maximum:,}, not {value!r}."
            )

    spread = values["step_spread"]
    if not isinstance(spread, Real) or not 0 <= spread < 1:
        raise InputError(f"step_spread must be at least 0 and less than 1, not {spread!r}.")


def upper_river(case: Case) -> Case:
    """Cut the Jijia off below its first station, which leaves only Drăcșani and runs faster."""
    reaches = case.reaches[case.reaches.river != "Miletin"]
    is_head = (case.inflows.river != "Miletin") & (case.inflows.km == 0)
    return replace(
        case,
        reaches=reaches.assign(end_km=reaches.end_km.clip(upper=UPPER_RIVER_END_KM)),
        inflows=case.inflows[is_head],
        reservoirs=case.reservoirs[case.reservoirs.reservoir == "Drăcșani"],
        gates=case.gates[case.gates.reservoir == "Drăcșani"],
        stations=case.stations.head(1),
    )


def measured_at(case: Case, station: str, km: float) -> Case:
    """Return the case with one station in place of its own."""
    return replace(case, stations=pd.DataFrame({"station": [station], "km": [km]}))
