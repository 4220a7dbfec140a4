"""What the papers' figures share. Wherever a paper prints a value, it is drawn in black beside ours."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (f"C{k}" for k in range(7))
PALE = "#C8C8C8"
PAPER: dict[str, Any] = {
    "color": "black",
    "marker": "x",
    "linestyle": "",
    "markersize": 7,
    "zorder": 5,
}


def panels(
    *titles: str, rows: int = 1, width: float = 9.5, height: float = 3.7, **shared: Any
) -> tuple[Figure, list[Axes]]:
    figure, axes = plt.subplots(
        rows, -(-len(titles) // rows), figsize=(width, height), squeeze=False, **shared
    )
    for ax, title in zip(axes.flat, titles, strict=False):
        ax.set_title(title)
    return figure, list(axes.flat)


def legend_below(figure: Figure, columns: int = 4) -> None:
    """One legend for all panels, clear of the data."""
    entries = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        if ax.get_legend():
            ax.get_legend().remove()
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
