"""Writes the names on a map where they hide nothing.

The placement is greedy. Each name in turn takes the nearest position around its mark that is inside
the axes, and overlaps no mark and no earlier name. All lengths here are in points.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from wqlab._plot import _style

_MAX_NAMES = 40
_POINTS_PER_INCH = 72
_FONT_SIZE = 8
_MARK_RADIUS = 4

# The positions to try, in order: each of the directions at each of the gaps.
_GAPS = (5, 16, 30)  # between a mark and the edge of its name
_DIAGONALS = [(1, 1), (-1, 1), (1, -1), (-1, -1)]
_RIGHT_AND_LEFT = [(1, 0), (-1, 0)]
_ABOVE_AND_BELOW = [(0, 1), (0, -1)]


def write_names(
    ax: Axes, marks: Sequence[tuple[str, np.ndarray]], *, is_centred: bool = False
) -> None:
    """Write each name beside its position, with a line to it if it is far.

    Call this once the axes' limits are set. A name that fits nowhere is left out, and so are all if
    there are too many. With `is_centred`, a name goes straight above or below its mark if it can.
    Along a level line, it then cannot be taken for the next mark's.
    """
    if not 0 < len(marks) <= _MAX_NAMES:
        return

    ax.apply_aspect()
    points_per_pixel = _POINTS_PER_INCH / ax.figure.dpi
    centres = ax.transData.transform([position for _, position in marks]) * points_per_pixel
    frame = Bbox(ax.bbox.get_points() * points_per_pixel).padded(_FONT_SIZE)
    occupied = [Bbox([centre - _MARK_RADIUS, centre + _MARK_RADIUS]) for centre in centres]

    for (name, position), centre in zip(marks, centres, strict=True):
        half_size = _half_size(name)
        for gap, direction in _candidates(is_centred):
            middle = centre + direction * (gap + half_size)
            box = Bbox([middle - half_size, middle + half_size])
            is_inside = frame.contains(*box.min) and frame.contains(*box.max)
            if is_inside and not box.count_overlaps(occupied):
                occupied.append(box)
                _write_name(ax, name, position, middle - centre, has_line=gap > min(_GAPS))
                break


def _candidates(is_centred: bool) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each gap and direction (x, y) at which a name may stand, with the best first."""
    if is_centred:
        directions = _ABOVE_AND_BELOW + _DIAGONALS + _RIGHT_AND_LEFT
    else:
        directions = _DIAGONALS + _RIGHT_AND_LEFT + _ABOVE_AND_BELOW
    for gap in _GAPS:
        for direction in directions:
            yield gap, np.array(direction)


def _half_size(name: str) -> np.ndarray:
    """Estimate half of a name's width and height, from rough sizes of its letters in ems."""
    half_width = sum(0.3 if letter.islower() else 0.35 for letter in name) + 0.2
    half_height = 0.65
    return np.array([half_width, half_height]) * _FONT_SIZE


def _write_name(
    ax: Axes, name: str, position: np.ndarray, offset: np.ndarray, *, has_line: bool
) -> None:
    ax.annotate(
        _style.literal(name),
        tuple(position),
        tuple(offset),
        textcoords="offset points",
        ha="center",
        va="center",
        bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5},
        arrowprops={"arrowstyle": "-", "linewidth": 0.5} if has_line else None,
        size=_FONT_SIZE,
        zorder=6,
    )
