"""Writes the names on a map where they hide nothing."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from wqlab._plot import _style

MOST_WRITTEN = 40
_SIZE = 8
_SIDES = [(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)]
_DISTANCES = (5, 16, 30)  # points


def write_names(
    ax: Axes, marks: Sequence[tuple[str, np.ndarray]], *, is_centred: bool = False
) -> None:
    """Each goes in the nearest free place, with a line to its mark if that is far. Call it once the limits are set.

    Along a level line, a name that `is_centred` over or under its mark cannot be taken for the next one's.
    """
    if not 0 < len(marks) <= MOST_WRITTEN:
        return
    sides = np.array(sorted(_SIDES, key=lambda side: is_centred and side[0] != 0))
    ax.apply_aspect()
    to_points = 72 / ax.figure.dpi
    at = ax.transData.transform([place for _, place in marks]) * to_points
    frame = Bbox(ax.bbox.get_points() * to_points).padded(_SIZE)
    taken = [Bbox([place - 4, place + 4]) for place in at]
    for (name, place), centre in zip(marks, at, strict=True):
        half = (
            np.array([sum(0.3 if letter.islower() else 0.35 for letter in name) + 0.2, 0.65])
            * _SIZE
        )
        for distance, side in product(_DISTANCES, sides):
            middle = centre + side * (distance + half)
            box = Bbox([middle - half, middle + half])
            if (
                frame.contains(*box.min)
                and frame.contains(*box.max)
                and not box.count_overlaps(taken)
            ):
                taken.append(box)
                ax.annotate(
                    _style.literal(name),
                    tuple(place),
                    tuple(middle - centre),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5},
                    arrowprops={"arrowstyle": "-", "linewidth": 0.5}
                    if distance > _DISTANCES[0]
                    else None,
                    size=_SIZE,
                    zorder=6,
                )
                break
