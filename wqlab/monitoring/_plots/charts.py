"""The charts of a front and of one spill, drawn from their tables."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._plot import _style

_MAX_NAMED_POINTS = 12
_MAX_CURVES = 7
_VISIBLE_SHARE = 1e-3  # of the highest peak: the time axis ends once every curve is below it


def plot_front(
    ax: Axes | None,
    points: pd.DataFrame,
    particles: pd.DataFrame,
    *,
    is_proven: bool,
    label: str | None,
    name_sites: bool,
) -> Axes:
    """Draw the `points` of a `Front` as steps, over any `particles` of a swarm."""
    ax = _style.axes(ax)
    points = points[::-1]
    minutes = points.mean_time_min
    percent = 100 * points.probability
    if len(particles):
        ax.scatter(
            particles.mean_time_min,
            100 * particles.probability,
            s=10,
            color=_style.PALE,
            label="Particles",
        )

    (line,) = ax.step(
        minutes, percent, where="post", linewidth=1, label=label and _style.literal(label)
    )
    colour = line.get_color()
    if not is_proven and points.bound_min.notna().all():
        # A point that was missed can lie only between the bounds and the steps.
        levels = np.ravel([np.append(0, percent[:-1]), percent], "F")
        bounds = np.repeat(points.bound_min, 2)
        ax.fill_betweenx(
            levels, bounds, np.repeat(minutes, 2), color=colour, alpha=0.2, linewidth=0
        )
    faces = [colour if proven else "white" for proven in points.proven]
    ax.scatter(minutes, percent, c=faces, edgecolors=colour, zorder=3, **_marker_size(points))

    if name_sites and len(points) <= _MAX_NAMED_POINTS:
        for sites, x, y in zip(points.sites, minutes, percent, strict=True):
            ax.annotate(
                _style.literal(", ".join(sites)),
                (x, y),
                (5, 3),
                textcoords="offset points",
                fontsize=8,
            )
        ax.margins(x=0.14)
    ax.set(xlabel="Mean detection time, min", ylabel="Detection probability, %", ylim=(0, 108))
    if label:
        ax.legend(loc="lower right")
    return ax


def plot_concentrations(ax: Axes | None, spill: str, curves: pd.DataFrame) -> Axes:
    """Draw the highest of one spill's `curves`, which are mg/L by minute and site."""
    ax = _style.axes(ax)
    for site in curves.max().nlargest(_MAX_CURVES).index:
        ax.plot(curves[site], label="at " + _style.literal(site))
    if not curves.empty:
        is_visible = curves.max(axis=1) >= _VISIBLE_SHARE * curves.max(axis=None)
        ax.set_xlim(0, 1.05 * curves.index[is_visible].max() + 1)
        ax.legend()
    ax.set(xlabel="Time since the spill began, min", ylabel="Concentration, mg/L")
    ax.set_title("Spill at " + _style.literal(spill))
    return ax


def _marker_size(points: pd.DataFrame) -> dict[str, Any]:
    """The more markers there are, the smaller each is. A hollow one must still look hollow."""
    if len(points) < 30:
        return {"s": 28}
    if len(points) < 150:
        return {"s": 10}
    return {"s": 2} if points.proven.all() else {"s": 10, "linewidths": 0.4}
