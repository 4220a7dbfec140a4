"""How long a run must be for the plume to leave the river."""

import math

import numpy as np
import pandas as pd

from wqlab.simulators.river import flow


def passing_h(reaches: pd.DataFrame, inflows: pd.DataFrame) -> float:
    """Hours in which a pulse at the head of one river surely leaves its mouth, at base flow.

    That is twice the travel time at normal depth, which allows for backwater, and eight standard deviations more.
    """
    joining = inflows.end_km.fillna(inflows.km).to_numpy()
    edges = np.unique(np.concatenate([reaches.start_km, reaches.end_km, joining]))
    own = reaches.sort_values("start_km")
    own = own.iloc[np.searchsorted(own.start_km.to_numpy(), edges[:-1], side="right") - 1]
    flows = np.maximum((joining <= edges[:-1, None]) @ inflows.flow_m3_s.to_numpy(), 1e-9)
    shape = (own[name].to_numpy() for name in ("bottom_width_m", "side_slope", "bed_slope", "manning_n"))
    channel = flow.Channel(0.0, *shape, flows)  # type: ignore[call-arg]
    speed = flows / flow.area(channel, flow.normal_depth(channel, flows))
    seconds, mixing_s = 1000 * np.diff(edges) / speed, own.dispersion_m2_s.to_numpy() / speed**2
    return float(2 * seconds.sum() + 8 * math.sqrt(2 * seconds @ mixing_s) + 20 * mixing_s.max()) / 3600
