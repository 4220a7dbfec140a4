"""A river as a map, or as a diagram."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from wqlab._drawing import _style
from wqlab._drawing._names import remember, write_names
from wqlab.rivers._graph import downstream_order
from wqlab.rivers._places import Spot


def draw(ax: Axes | None, reaches: pd.DataFrame, spots: Mapping[str, Spot], hours: pd.Series | None = None) -> Axes:
    """`reaches` also has each one's `line`, and the `km` from its top to the river's end.

    Colour shows the velocity, or else the `hours` to a station, where there are any. `spots` are then stations.
    """
    is_map = reaches.line.notna().all()
    lines = [np.array(line.coords) for line in reaches.line] if is_map else _diagram(reaches)
    ax = _style.axes(ax, (7, 5.5) if is_map else (8, 3.8 if len(reaches) < 100 else 6))
    widths = 0.5 + 3.5 * np.sqrt(reaches.flow_m3_s / reaches.flow_m3_s.max())
    colours = None if hours is None else _style.PALE
    ax.add_collection(drawn := LineCollection(lines, colors=colours, linewidths=widths, capstyle="round"))
    frame = "degrees" if is_map else "diagram"
    remember(drawn, "Reach", reaches.index, frame, **reaches[["length_m", "flow_m3_s", "velocity_m_s"]])
    if hours is None:
        speed = reaches.velocity_m_s.to_numpy()
        drawn.set(array=speed, cmap="viridis", norm=LogNorm(max(speed.min(), 0.02) / 1.2, max(speed.max(), 0.05) * 1.2))
        bar = ax.figure.colorbar(drawn, ax=ax, label="Velocity, m/s", shrink=0.8, format=FormatStrFormatter("%g"))
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    elif len(seen := np.flatnonzero(np.isfinite(own := hours.reindex(reaches.index).to_numpy(float)))):
        coloured = LineCollection(
            [lines[i] for i in seen], array=own[seen], linewidths=widths.iloc[seen], capstyle="round"
        )
        coloured.set(cmap="viridis", clim=(0, np.quantile(own[seen], 0.98) or 1))
        remember(ax.add_collection(coloured), "Reach", reaches.index[seen], frame, detected_after_h=own[seen])
        ax.figure.colorbar(
            coloured, ax=ax, label="Hours until a spill is detected; grey is never", shrink=0.8, extend="max"
        )

    at = dict(zip(reaches.downstream, (line[-1] for line in lines), strict=True))
    at |= dict(zip(reaches.upstream, (line[0] for line in lines), strict=True))
    marks = {
        name: at[spot.node] if spot.node else _along(lines[reaches.index.get_loc(spot.reach)], spot.fraction)
        for name, spot in spots.items()
    }
    if marks:
        kind, colour = ("Place", "white") if hours is None else ("Station", _style.ORANGE)
        x, y = np.transpose(list(marks.values()))
        dots = ax.scatter(x, y, s=36, color=colour, edgecolors="black", zorder=4)
        remember(dots, kind, marks, frame, is_marked=True)
    ax.margins(0.06, 0.06 if is_map else 0.2)
    ax.autoscale_view()
    if is_map:
        ax.set(
            xlabel="Longitude",
            ylabel="Latitude",
            adjustable="datalim",
            aspect=1 / np.cos(np.radians(np.mean(ax.get_ylim()))),
        )
        ax.locator_params(nbins=5)
    else:
        ax.set(xlabel="Distance to the river's end, km", yticks=[], xlim=ax.get_xlim()[::-1])
        ax.spines["left"].set_visible(False)
    write_names(ax, list(marks.items()))
    return ax


def _along(line: np.ndarray, fraction: float) -> np.ndarray:
    distance = np.append(0, np.cumsum(np.hypot(*np.diff(line, axis=0).T)))
    return np.array([np.interp(fraction * distance[-1], distance, axis) for axis in line.T])


def _diagram(reaches: pd.DataFrame) -> list[np.ndarray]:
    """The largest stream runs straight through each confluence, and every other has a lane of its own."""
    feeding: dict[str, list[Any]] = {}
    for r in reaches.sort_values("flow_m3_s").itertuples():
        feeding.setdefault(r.downstream, []).append(r)
    km = reaches.groupby("upstream").km.max().to_dict()
    outlets = [node for node in reaches.downstream.iloc[downstream_order(reaches)[::-1]].unique() if node not in km]
    lane: dict[str, int] = {}
    stack, lanes = [(node, False) for node in outlets], -1
    while stack:
        node, is_straight = stack.pop()
        if node not in lane:
            lanes += not is_straight
            lane[node] = lanes
            above = feeding.get(node, [])
            stack += [(r.upstream, r is above[-1]) for r in above]
    ends = zip(reaches.upstream, reaches.downstream, strict=True)
    return [np.array([(km.get(node, 0), lane[node]) for node in pair]) for pair in ends]
