"""The water that a conduit really holds.

Under dynamic wave SWMM takes the mean of its two ends. That fills half of a steep sewer whose mouth lies in a deep
trunk, and empties half of a rising main. Here the lower end's water reaches up as far as its level does, or its head.
"""

from typing import NamedTuple

import numpy as np

from wqlab.simulators.swmm.hydraulics import Hydraulics

_DEPTHS = np.linspace(0, 1, 401) ** 2  # as shares of the height
_ANGLES = 2 * np.arccos(1 - 2 * _DEPTHS)
_AREAS = {
    "round": (_ANGLES - np.sin(_ANGLES)) / (2 * np.pi),
    "straight": _DEPTHS,
    "flared": _DEPTHS**1.5,
}


class Profiles(NamedTuple):
    """Arrays are [period, link] or [period, link, end]."""

    share: np.ndarray  # of SWMM's volume
    is_drowned: np.ndarray  # the end lies under water, and has no free surface
    is_wedge: np.ndarray  # the end only dips into deeper water


def profiles(run: Hydraulics) -> Profiles:
    structure = run.structure
    height, rise = (
        structure.height_m,
        np.diff(structure.floor_m[structure.ends] + structure.offsets_m).ravel(),
    )
    heads = ((run.node_depth_m[:, structure.ends] - structure.offsets_m) / height[:, None]).astype(
        np.float32
    )
    # At a drop, SWMM has a depth of its own, which its mean gives away.
    implied = 2 * (run.link_depth_m / height)[:, :, None] - np.clip(heads[:, :, ::-1], 0, 1)
    depths = np.maximum(heads, np.clip(implied, 1e-4, 1) * (heads < 1))
    lower, upper = (np.where(rise > 0, depths[:, :, k], depths[:, :, 1 - k]) for k in (0, 1))
    reach = np.where(
        lower > upper,
        (lower - upper) / np.maximum(abs(rise) / height, abs(lower - upper) + 1e-9),
        1,
    )
    share = np.ones(lower.shape, np.float32)
    for shape, areas in _AREAS.items():
        own = structure.shapes == shape
        low, up = lower[:, own], upper[:, own]
        at_low, at_up = np.interp(low, _DEPTHS, areas), np.interp(up, _DEPTHS, areas)
        # Between the two depths, what is over the crown is full, and the rest is by Simpson's rule.
        full = np.clip((np.maximum(low, up) - 1) / np.maximum(abs(low - up), 1e-9), 0, 1)
        middle = np.interp((np.minimum(low, 1) + np.minimum(up, 1)) / 2, _DEPTHS, areas)
        sloping = full + (1 - full) * (at_low + 4 * middle + at_up) / 6
        share[:, own] = (reach[:, own] * sloping + (1 - reach[:, own]) * at_up) / (
            (at_low + at_up) / 2
        )
    is_wedge = ((reach < 1) & (lower > 2 * upper))[:, :, None] & np.column_stack(
        [rise > 0, rise <= 0]
    )
    return Profiles(share, (heads >= 1) & structure.is_closed[:, None], is_wedge)
