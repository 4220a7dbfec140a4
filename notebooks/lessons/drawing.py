"""What the papers' figures share. A value that a paper prints is drawn in black, beside ours."""

import math
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# The colours of wqlab's plot style, in the order of its cycle
BLUE = "C0"
ORANGE = "C1"
GREEN = "C2"
RED = "C3"
PURPLE = "C4"
SKY = "C5"
GREY = "C6"
PALE = "#C8C8C8"

# Give these options to `ax.plot`, to draw a paper's values as black crosses.
PAPER_MARKER: dict[str, Any] = {
    "color": "black",
    "marker": "x",
    "linestyle": "",
    "markersize": 7,
    "zorder": 5,
}


def panels(
    *titles: str, rows: int = 1, width: float = 9.5, height: float = 3.7, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Make a figure with one panel for each title, and return it with its panels.

    The size is in inches. Other options, such as `sharey`, go to `plt.subplots`.
    """
    columns = math.ceil(len(titles) / rows)
    figure, axes = plt.subplots(rows, columns, figsize=(width, height), squeeze=False, **options)
    for ax, title in zip(axes.flat, titles, strict=False):
        ax.set_title(title)
    return figure, list(axes.flat)


def one_panel(*, width: float = 6.4, height: float = 3.7) -> tuple[Figure, Axes]:
    """Make a figure with a single panel and no title, and return both."""
    figure, (ax,) = panels("", width=width, height=height)
    return figure, ax


def legend_below(figure: Figure, columns: int = 4) -> None:
    """Replace the panels' legends by one for the whole figure, clear of the data."""
    handle_by_label = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        handle_by_label.update(zip(labels, handles, strict=True))
        if ax.get_legend():
            ax.get_legend().remove()

    figure.legend(
        handle_by_label.values(), handle_by_label.keys(), loc="outside lower center", ncols=columns
    )
