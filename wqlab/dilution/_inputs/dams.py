"""Each reservoir's gate rating and operating limits."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._errors import InputError, listing


class Dam(NamedTuple):
    """A gate's rating curve, and its limits. A limit that was not given is infinite."""

    openings: np.ndarray  # rising from 0 (shut) to 1 (wide open)
    flows_m3_s: np.ndarray  # at each opening, and linear between them
    usable_m3: float
    hourly_change_m3_s: float  # the largest change of flow that is allowed within an hour

    @property
    def full_m3_s(self) -> float:
        """The flow with the gate wide open."""
        return self.flows_m3_s[-1]

    def flow_at(self, opening: float) -> float:
        """Return the flow in m³/s at an opening."""
        return float(np.interp(opening, self.openings, self.flows_m3_s))

    def opening_for(self, flow_m3_s: float) -> float:
        """Return the opening that passes a flow."""
        return float(np.interp(flow_m3_s, self.flows_m3_s, self.openings))


def dams_of(reservoirs: pd.DataFrame, gates: pd.DataFrame) -> dict[str, Dam]:
    """Return each reservoir's dam by name, in the order of the table of reservoirs."""
    unrated = reservoirs.reservoir[~reservoirs.reservoir.isin(gates.reservoir)]
    if len(unrated):
        raise InputError(f"gates has no rating for {listing(unrated)}.")

    columns = ["max_flow_m3_s", "usable_volume_m3", "max_hourly_change_m3_s"]
    limits = reservoirs.set_index("reservoir").reindex(columns=columns)
    limits = limits.astype(float).fillna(math.inf)

    dams = {}
    for name, max_flow_m3_s, usable_m3, hourly_change_m3_s in limits.itertuples():
        rating = gates[gates.reservoir == name].sort_values("opening")
        flows_m3_s = rating.flow_m3_s.to_numpy(float)
        if flows_m3_s[0] != 0 or (np.diff(flows_m3_s) < 0).any():
            raise InputError(
                f"gates: the flow of {name} must start at 0, and rise with its opening."
            )

        # `read_case` turns a maximum flow into a rating. One in a changed copy scales the rating.
        if max_flow_m3_s < math.inf:
            full_m3_s = _checks.number("max_flow_m3_s", max_flow_m3_s, above=0)
            flows_m3_s = flows_m3_s * full_m3_s / flows_m3_s[-1]
        dams[name] = Dam(rating.opening.to_numpy(float), flows_m3_s, usable_m3, hourly_change_m3_s)
    return dams
