"""One look for every figure."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wqlab._core._text import Text

# The Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"

GREY = "#666666"
PALE = "#C8C8C8"

STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "grid.color": "#EAEAEA",
    "font.size": 9,
    "legend.frameon": False,
    "figure.figsize": (6.4, 3.8),
    "figure.dpi": 110,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 130,
}

_is_off_screen = ContextVar("is_off_screen", default=False)


def figure(size: tuple[float, float] | None = None) -> Figure:
    """Return an empty figure in wqlab's style. It is pyplot's, except within `off_screen`."""
    with matplotlib.rc_context(STYLE):
        if _is_off_screen.get():
            return Figure(figsize=size)
        from matplotlib import pyplot

        return pyplot.figure(figsize=size)


def axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """Return the caller's axes, or else new ones in wqlab's style, of a `size` in inches."""
    if ax is not None:
        return ax
    with matplotlib.rc_context(STYLE):
        return figure(size).subplots()


def close(drawn: Figure) -> None:
    """Close a figure, if it is pyplot's."""
    if drawn.canvas.manager is not None:
        from matplotlib import pyplot

        pyplot.close(drawn)


@contextmanager
def off_screen() -> Iterator[None]:
    """Draw a block's figures in wqlab's style and without pyplot, so that no backend is chosen."""
    token = _is_off_screen.set(True)
    try:
        with matplotlib.rc_context(STYLE):
            yield
    finally:
        _is_off_screen.reset(token)


def literal(label: object) -> Text:
    """Return a user's label, safe from being typeset as mathematics or converted to other units.

    Join it to other words with `+` or `sentence`, since an f-string gives a plain string.
    """
    parts = Text(str(label)).parts
    return Text(*(part.replace("$", r"\$") if isinstance(part, str) else part for part in parts))
