"""The backwater behind a weir, by the equation of gradually varied flow.

A weir stands at the lower end of its reach. Over a broad crest of width b, the flow Q needs a head
of (Q / 1.7 b)^(2/3). Upstream of that, with x the distance from the weir, the depth y follows

    dy/dx = S₀ ((K(yₙ) / K(y))² − 1),    K = A R^(2/3)

S₀ is the slope of the bed, yₙ the normal depth, A the area and R the hydraulic radius. K is in
proportion to the conveyance. The velocity head is neglected. The reach's mean velocity is then
Q × length / volume.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from wqlab.rivers import _relations as relations

_NOTICEABLE_RISE = 1.01  # a depth under this multiple of the normal depth is no backwater


class _WeirReach(NamedTuple):
    """The columns of a table of reaches that a backwater depends on."""

    upstream: str
    downstream: str
    length_m: float
    flow_m3_s: float
    velocity_m_s: float  # without any weir
    slope: float
    width_m: float
    side_slope: float
    weir_height_m: float  # NaN if it has no weir
    weir_width_m: float  # NaN if the crest is as wide as the river


def backwater_velocities(
    reaches: pd.DataFrame, order: np.ndarray, can_back_up: np.ndarray
) -> dict[int, float]:
    """Return the mean velocity in m/s of each row that a weir holds back.

    `reaches` has the velocities without weirs, and `order` is that of the flow. A backwater goes on
    upstream from reach to reach, through those that `can_back_up` marks.
    """
    columns = reaches[list(_WeirReach._fields)]
    rows = list(map(_WeirReach._make, columns.itertuples(index=False, name=None)))

    velocities_m_s = {}
    backed_up_m: dict[str, float] = {}  # the depth at each node that lies in a backwater
    for row in order[::-1].tolist():
        reach = rows[row]
        bottom_depth_m = backed_up_m.get(reach.downstream, 0.0)
        if reach.weir_height_m > 0:
            bottom_depth_m = max(bottom_depth_m, _depth_at_the_weir_m(reach))
        if not (bottom_depth_m and can_back_up[row]):
            continue

        normal_area_m2 = reach.flow_m3_s / reach.velocity_m_s
        normal_depth_m = relations.depth_m(reach.width_m, reach.side_slope, normal_area_m2)
        if bottom_depth_m > _NOTICEABLE_RISE * normal_depth_m:
            top_depth_m, volume_m3 = _integrate_profile(reach, normal_depth_m, bottom_depth_m)
            velocities_m_s[row] = reach.flow_m3_s * reach.length_m / volume_m3
            if top_depth_m > _NOTICEABLE_RISE * normal_depth_m:
                backed_up_m[reach.upstream] = top_depth_m
    return velocities_m_s


def _depth_at_the_weir_m(reach: _WeirReach) -> float:
    if reach.weir_width_m > 0:
        crest_width_m = reach.weir_width_m
    else:
        crest_width_m = reach.width_m + 2 * reach.side_slope * reach.weir_height_m
    head_m = (reach.flow_m3_s / relations.WEIR_COEFFICIENT / crest_width_m) ** (2 / 3)
    return reach.weir_height_m + head_m


def _integrate_profile(
    reach: _WeirReach, normal_depth_m: float, bottom_depth_m: float
) -> tuple[float, float]:
    """Integrate up a reach from its lower end. Return the depth at its top, and its volume."""

    def area_m2(depth_m: float) -> float:
        return relations.area_m2(reach.width_m, reach.side_slope, depth_m)

    def conveyance(depth_m: float) -> float:
        radius_m = relations.hydraulic_radius_m(reach.width_m, reach.side_slope, depth_m)
        return area_m2(depth_m) * radius_m ** (2 / 3)

    def derivatives(_distance_m: float, depth_and_volume: np.ndarray) -> list[float]:
        depth_m, _ = depth_and_volume
        depth_m = max(depth_m, normal_depth_m)
        friction_over_bed_slope = (conveyance(normal_depth_m) / conveyance(depth_m)) ** 2
        return [reach.slope * (friction_over_bed_slope - 1), area_m2(depth_m)]

    solution = scipy.integrate.solve_ivp(
        derivatives, (0, reach.length_m), [bottom_depth_m, 0], rtol=1e-6
    )
    top_depth_m, volume_m3 = solution.y[:, -1]
    return top_depth_m, volume_m3
