"""The backwater behind a weir, which stands at the lower end of its reach."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from wqlab.rivers._relations import WEIR_COEFFICIENT, area_m2, depth_m, hydraulic_radius_m

_FELT = 1.01  # of the free depth


def behind_weirs(reaches: pd.DataFrame, order: np.ndarray, is_free: np.ndarray) -> dict[int, float]:
    """The mean velocity in each row that a weir holds back. `reaches` has their velocities without it."""
    rows, slowed = list(reaches.itertuples()), {}
    backed_up: dict[str, float] = {}  # the depth at a node
    for i in order[::-1].tolist():
        r, depth = rows[i], backed_up.get(rows[i].downstream, 0.0)
        if r.weir_height_m > 0:
            crest_m = (
                r.weir_width_m
                if r.weir_width_m > 0
                else r.width_m + 2 * r.side_slope * r.weir_height_m
            )
            depth = max(
                depth, r.weir_height_m + (r.flow_m3_s / WEIR_COEFFICIENT / crest_m) ** (2 / 3)
            )
        if not (depth and is_free[i]):
            continue
        if depth > _FELT * (free := depth_m(r.width_m, r.side_slope, r.flow_m3_s / r.velocity_m_s)):
            top, volume = _profile(r, free, depth)
            slowed[i] = r.flow_m3_s * r.length_m / volume
            if top > _FELT * free:
                backed_up[r.upstream] = top
    return slowed


def _profile(r: Any, free_m: Any, depth_m: float) -> np.ndarray:
    """The depth at the top of a reach, and its volume. The friction slope falls as the conveyance squared rises."""

    def conveyance(y: Any) -> Any:
        return area_m2(r.width_m, r.side_slope, y) * hydraulic_radius_m(
            r.width_m, r.side_slope, y
        ) ** (2 / 3)

    def upstream(_: float, state: np.ndarray) -> list[Any]:
        y = max(state[0], free_m)
        return [
            r.slope * ((conveyance(free_m) / conveyance(y)) ** 2 - 1),
            area_m2(r.width_m, r.side_slope, y),
        ]

    return scipy.integrate.solve_ivp(upstream, (0, r.length_m), [depth_m, 0], rtol=1e-6).y[:, -1]
