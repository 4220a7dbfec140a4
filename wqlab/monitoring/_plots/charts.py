"""The charts of a front and of one spill, drawn from their tables."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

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
    points = points[::-1]  # from the fastest to the most probable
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

    legend_label = _style.literal(label) if label else label
    (line,) = ax.step(minutes, percent, where="post", linewidth=1, label=legend_label)
    colour = line.get_color()
    if not is_proven and points.bound_min.notna().all():
        _shade_gap(ax, points, colour)
    faces = [colour if proven else "white" for proven in points.proven]
    ax.scatter(minutes, percent, c=faces, edgecolors=colour, zorder=3, **_marker_size(points))

    if name_sites and len(points) <= _MAX_NAMED_POINTS:
        _name_sites(ax, points)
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


def _shade_gap(ax: Axes, points: pd.DataFrame, colour: ColorType) -> None:
    """Shade between the lower bounds and the steps. A missed point can lie only there."""
    # Each point has a band, from the probability of the point before it up to its own.
    tops = 100 * points.probability.to_numpy()
    bottoms = np.append(0, tops)[:-1]
    edges = np.column_stack([bottoms, tops]).ravel()
    left = np.repeat(points.bound_min, 2)
    right = np.repeat(points.mean_time_min, 2)
    ax.fill_betweenx(edges, left, right, color=colour, alpha=0.2, linewidth=0)


def _name_sites(ax: Axes, points: pd.DataFrame) -> None:
    for point in points.itertuples():
        ax.annotate(
            _style.literal(", ".join(point.sites)),
            xy=(point.mean_time_min, 100 * point.probability),
            xytext=(5, 3),
            textcoords="offset points",
            fontsize=8,
        )
    ax.margins(x=0.14)  # room for the last label


def _marker_size(points: pd.DataFrame) -> dict[str, Any]:
    """Choose smaller markers for more points. A hollow one must still look hollow."""
    if len(points) < 30:
        return {"s": 28}
    if len(points) < 150:
        return {"s": 10}
    return {"s": 2} if points.proven.all() else {"s": 10, "linewidths": 0.4}
