"""Charts of one plan's levels, and of what many plans cost and achieve."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from wqlab._plot import _style
from wqlab.simulators.oxygen import AMMONIA, BOD

_MANY_SOURCES = 15  # past which their names need smaller type


def plot_levels(
    ax: Axes | None, sources: Sequence[str], levels: np.ndarray, *, are_removals: bool
) -> Axes:
    """Draw a bar for each source. A basin's levels `are_removals`, of BOD and of any ammonia."""
    ax = _style.axes(ax)
    rows = np.arange(len(sources))
    levels = np.atleast_2d(levels)
    if are_removals and len(levels) > 1:
        ax.barh(rows - 0.2, levels[BOD], height=0.4, color=_style.BLUE, label="BOD")
        ax.barh(rows + 0.2, levels[AMMONIA], height=0.4, color=_style.ORANGE, label="Ammonia")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    else:
        ax.barh(rows, levels[0], color=_style.BLUE)

    names = [_style.literal(name) for name in sources]
    ax.set_yticks(rows, names, size=8 if len(rows) > _MANY_SOURCES else None)
    ax.set(xlabel="Level of treatment", ylim=(len(rows) - 0.4, -0.6))
    if are_removals:
        ax.set(xlabel="BOD removed" if len(levels) == 1 else "Removed", xlim=(0, 1))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(axis="y", visible=False)
    return ax


def plot_front(ax: Axes | None, table: pd.DataFrame, *, cost_unit: str, label: str | None) -> Axes:
    """Draw reliability against cost: dots for the problem's scenarios, a line for fresh ones."""
    ax = _style.axes(ax)
    dots_label = _style.literal(label or "On the problem's scenarios")
    (dots,) = ax.plot(table.cost, table.reliability, "o", markersize=3, label=dots_label)
    if table.fresh_reliability.notna().all():
        (line,) = ax.step(
            table.cost, table.fresh_reliability, where="post", color=dots.get_color(), linewidth=1
        )
        line.set_label("" if label else "On fresh scenarios")

    cost_label = _style.literal(f"Cost, {cost_unit}" if cost_unit else "Cost")
    ax.set(xlabel=cost_label, ylabel="Reliability", ylim=(0, 1.03))
    ax.legend(loc="lower right")
    return ax
