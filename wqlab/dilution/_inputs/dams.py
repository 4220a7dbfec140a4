"""What each reservoir's gate can do."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._errors import InputError, listing


class Dam(NamedTuple):
    """A rating from shut to wide open, and limits that are infinite where none was given."""

    openings: np.ndarray
    flows_m3_s: np.ndarray
    usable_m3: float
    hourly_change_m3_s: float

    @property
    def full_m3_s(self) -> float:
        return self.flows_m3_s[-1]

    def flow_at(self, opening: float) -> float:
        return float(np.interp(opening, self.openings, self.flows_m3_s))

    def opening_for(self, flow_m3_s: Any) -> Any:
        return np.interp(flow_m3_s, self.flows_m3_s, self.openings).tolist()


def dams_of(reservoirs: pd.DataFrame, gates: pd.DataFrame) -> dict[str, Dam]:
    """In the reservoirs' order."""
    if len(lacking := reservoirs.reservoir[~reservoirs.reservoir.isin(gates.reservoir)]):
        raise InputError(f"gates has no rating for {listing(lacking)}.")
    limits = ["max_flow_m3_s", "usable_volume_m3", "max_hourly_change_m3_s"]
    table = reservoirs.set_index("reservoir").reindex(columns=limits).astype(float).fillna(math.inf)
    dams = {}
    for name, most, usable, change in table.itertuples():
        rating = gates[gates.reservoir == name].sort_values("opening")
        flows = rating.flow_m3_s.to_numpy(float)
        if flows[0] != 0 or (np.diff(flows) < 0).any():
            raise InputError(
                f"gates: the flow of {name} must start at 0, and rise with its opening."
            )
        if most < math.inf:  # `read_case` leaves none, but a changed copy may
            flows = flows * _checks.number("max_flow_m3_s", most, above=0) / flows[-1]
        dams[name] = Dam(rating.opening.to_numpy(float), flows, usable, change)
    return dams
