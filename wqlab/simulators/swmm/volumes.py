"""The water that a conduit really holds, under dynamic wave routing.

SWMM takes a conduit's volume from the mean of its two ends. That fills half of a steep sewer whose
mouth lies in a deep trunk, and empties half of a rising main. Here the water at the lower end backs
up only as far as its level, or its head, reaches.

Let y_low and y_up be the depths at the lower and the upper end, and Δz the fall between them, all
as shares of the conduit's height. A(y) is the share of its area that is wet. If y_low > y_up, the
backwater covers the share

    f = min(1, (y_low − y_up) / Δz)

of the length, and otherwise f = 1. There the depth varies linearly from y_low to y_up, and the mean
area is Ā. The rest has the depth y_up. So the real volume is SWMM's times

    (f Ā + (1 − f) A(y_up)) / ((A(y_low) + A(y_up)) / 2)
"""

from typing import NamedTuple

import numpy as np

from wqlab.simulators.swmm.hydraulics import SwmmHydraulics

# Tables of A(y) for the three rough shapes, with their points closest together near the invert.
_DEPTHS = np.linspace(0, 1, 401) ** 2
_WETTED_ANGLES = 2 * np.arccos(1 - 2 * _DEPTHS)  # at the centre of a circle
_AREAS = {
    "round": (_WETTED_ANGLES - np.sin(_WETTED_ANGLES)) / (2 * np.pi),
    "rectangular": _DEPTHS,
    "flared": _DEPTHS**1.5,  # as in a parabolic channel
}

_MIN_DEPTH = 1e-4  # so that a dry conduit has an area to divide by
_MIN_DIFFERENCE = 1e-9  # between two depths, likewise
_WEDGE_DEPTH_RATIO = 2  # of y_low to y_up, above which a partial backwater counts as a wedge


class WaterProfiles(NamedTuple):
    """How the water lies in each conduit."""

    volume_ratio: np.ndarray  # [period, link]: the real volume over SWMM's
    is_submerged: np.ndarray  # [period, link, end]: a pipe's end has no free surface
    is_wedge: np.ndarray  # [period, link, end]: the end only dips into deeper water


def water_profiles(hydraulics: SwmmHydraulics) -> WaterProfiles:
    """Work out the profile in each conduit and period, by the equations of this module."""
    network = hydraulics.network
    end_elevations_m = network.invert_m[network.ends] + network.offsets_m
    rise_m = end_elevations_m[:, 1] - end_elevations_m[:, 0]
    starts_lower = rise_m > 0

    # The level of each end's node above that end, as a share of the height: [period, link, end].
    head_m = hydraulics.node_depth_m[:, network.ends] - network.offsets_m
    heads = (head_m / network.height_m[:, None]).astype(np.float32)

    # At a drop, the end has a depth of its own. It follows from SWMM's mean and the other end.
    mean_depths = hydraulics.link_depth_m / network.height_m
    other_end_depths = np.clip(heads[:, :, ::-1], 0, 1)
    implied_depths = np.clip(2 * mean_depths[:, :, None] - other_end_depths, _MIN_DEPTH, 1)
    depths = np.maximum(heads, implied_depths * (heads < 1))
    y_low = np.where(starts_lower, depths[:, :, 0], depths[:, :, 1])
    y_up = np.where(starts_lower, depths[:, :, 1], depths[:, :, 0])

    fall = abs(rise_m) / network.height_m
    excess = y_low - y_up
    backwater = np.where(excess > 0, excess / np.maximum(fall, abs(excess) + _MIN_DIFFERENCE), 1)

    volume_ratio = np.ones(y_low.shape, np.float32)
    for shape, areas in _AREAS.items():
        links = network.shapes == shape
        volume_ratio[:, links] = _volume_ratio(
            areas, y_low[:, links], y_up[:, links], backwater[:, links]
        )

    has_wedge = (backwater < 1) & (y_low > _WEDGE_DEPTH_RATIO * y_up)
    is_lower_end = np.column_stack([starts_lower, ~starts_lower])
    return WaterProfiles(
        volume_ratio=volume_ratio,
        is_submerged=(heads >= 1) & network.is_closed[:, None],
        is_wedge=has_wedge[:, :, None] & is_lower_end,
    )


def _volume_ratio(
    areas: np.ndarray, y_low: np.ndarray, y_up: np.ndarray, backwater: np.ndarray
) -> np.ndarray:
    """Return the real volume over SWMM's, for conduits whose A(y) is the table `areas`."""
    area_low = np.interp(y_low, _DEPTHS, areas)
    area_up = np.interp(y_up, _DEPTHS, areas)

    # The backwater is full where its head is over the crown. The rest is by Simpson's rule.
    over_crown = np.maximum(y_low, y_up) - 1
    full_share = np.clip(over_crown / np.maximum(abs(y_low - y_up), _MIN_DIFFERENCE), 0, 1)
    y_middle = (np.minimum(y_low, 1) + np.minimum(y_up, 1)) / 2
    area_middle = np.interp(y_middle, _DEPTHS, areas)
    backwater_area = full_share + (1 - full_share) * (area_low + 4 * area_middle + area_up) / 6

    real_area = backwater * backwater_area + (1 - backwater) * area_up
    return real_area / ((area_low + area_up) / 2)
