"""The inputs of the notebook on dilution: its parameters' limits, and two views of its river."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from lessons.parameters import Count, Number, check_ranges
from wqlab.dilution import Case

POSITIVE = Number(above=0)
RANGES = {
    "mass_kg": POSITIVE,
    "water_price_per_m3": POSITIVE,
    "max_damage": POSITIVE,
    "max_damage_mg_l": POSITIVE,
    "steepness": POSITIVE,
    "simplex_step_1": POSITIVE,
    "simplex_step_2": POSITIVE,
    "simplex_step_random": POSITIVE,
    "step_spread": Number(0, below=1),
    "evaluations": Count(7, 100_000),  # the first simplex has seven vertices
    "step_trials": Count(1, 1000),
    "starts": Count(1, 1000),
    "front_points": Count(2, 1000),
    "steps": Count(1, 48),
    "scenarios": Count(1, 2000),
    "fresh_scenarios": Count(2, 100_000),
    "seed": Count(0),
}

UPPER_RIVER_END_KM = 135  # 8 km below the first station, so that the cut does not disturb it


def check_parameters(parameters: Mapping[str, object]) -> None:
    """Raise an `InputError` for the first bad value. `parameters` is the notebook's `globals()`."""
    check_ranges(parameters, RANGES)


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
