"""A river as a map, or as a diagram."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from wqlab._plot import _style
from wqlab._plot._names import remember, write_names
from wqlab.rivers._graph import downstream_order
from wqlab.rivers._places import Location

_LOOKS: dict[str, dict[str, Any]] = {
    "Place": {"color": "white", "s": 36},
    "Station": {"color": _style.ORANGE, "s": 36},
    "Reservoir": {"color": _style.SKY, "s": 90, "marker": "v"},
    "Spill": {"color": _style.RED, "s": 170, "marker": "*"},
}


def draw(
    ax: Axes | None, reaches: pd.DataFrame, marks: Mapping[str, Mapping[str, Location]], hours: pd.Series | None = None
) -> Axes:
    """`reaches` is from `mapped`. `marks` has named locations of each kind.

    Colour shows the velocity, or else the `hours` to a station, where there are any.
    """
    is_map = reaches.line.notna().all()
    ax, frame = _style.axes(ax, (7, 5.5) if is_map else (8, 3.8 if len(reaches) < 100 else 6)), "degrees"
    if is_map:
        lines = [np.array(line.coords) for line in reaches.line]
    else:
        lines, frame = _on_the_stems_km(ax, reaches, _diagram(reaches)), "diagram"
    _draw_reaches(ax, reaches, lines, frame, hours)
    at = dict(zip(reaches.downstream, (line[-1] for line in lines), strict=True))
    at |= dict(zip(reaches.upstream, (line[0] for line in lines), strict=True))
    names: list[tuple[str, np.ndarray]] = []
    for kind, locations in marks.items():
        places = [
            at[location.node]
            if location.node
            else _along(lines[reaches.index.get_loc(location.reach)], location.fraction)
            for location in locations.values()
        ]
        if places:
            dots = ax.scatter(*np.transpose(places), edgecolors="black", zorder=4, **_LOOKS[kind])
            remember(dots, kind, locations, frame, is_marked=True)
        names += zip(locations, places, strict=True)
    ax.margins(0.06, 0.06 if is_map else 0.2)
    ax.autoscale_view()
    if is_map:
        aspect = 1 / np.cos(np.radians(np.mean(ax.get_ylim())))
        ax.set(xlabel="Longitude", ylabel="Latitude", adjustable="datalim", aspect=aspect)
        ax.locator_params(nbins=5)
    else:
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
    write_names(ax, names, is_centred=not is_map)
    return ax


def _draw_reaches(
    ax: Axes, reaches: pd.DataFrame, lines: list[np.ndarray], frame: str, hours: pd.Series | None
) -> None:
    widths = 0.5 + 3.5 * np.sqrt(reaches.flow_m3_s / reaches.flow_m3_s.max())
    colours = None if hours is None else _style.PALE
    ax.add_collection(drawn := LineCollection(lines, colors=colours, linewidths=widths, capstyle="round"))
    remember(drawn, "Reach", reaches.index, frame, **reaches[["length_m", "flow_m3_s", "velocity_m_s"]])
    if hours is None:
        speed = reaches.velocity_m_s.to_numpy()
        drawn.set(array=speed, cmap="viridis", norm=LogNorm(max(speed.min(), 0.02) / 1.2, max(speed.max(), 0.05) * 1.2))
        bar = ax.figure.colorbar(drawn, ax=ax, label="Velocity, m/s", shrink=0.8, format=FormatStrFormatter("%g"))
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    elif len(seen := np.flatnonzero(np.isfinite(own := hours.reindex(reaches.index).to_numpy(float)))):
        coloured = LineCollection([lines[i] for i in seen], linewidths=widths.iloc[seen], capstyle="round")
        coloured.set(array=own[seen], cmap="viridis", clim=(0, np.quantile(own[seen], 0.98) or 1))
        remember(ax.add_collection(coloured), "Reach", reaches.index[seen], frame, detected_after_h=own[seen])
        label = "Hours until a spill is detected; grey is never"
        ax.figure.colorbar(coloured, ax=ax, label=label, shrink=0.8, extend="max")


def _on_the_stems_km(ax: Axes, reaches: pd.DataFrame, lines: list[np.ndarray]) -> list[np.ndarray]:
    """Label a diagram's axis, with the user's own km if the main stem has them. Water runs to the right."""
    mouths = reaches[~reaches.downstream.isin(reaches.upstream)]
    last = mouths.loc[mouths.flow_m3_s.idxmax()]
    own = reaches[reaches.stream == last.stream]
    way, label = 1 if last.end_km < last.start_km else -1, "Distance to the river's end, km"
    if mouths.downstream.nunique() == 1 and np.allclose(own.start_km, last.end_km + way * own.km, rtol=0, atol=0.01):
        lines = [line * [way, 1] + [last.end_km, 0] for line in lines]
        label = f"Distance {'up' if way > 0 else 'down'} {_style.literal(last.stream or 'the river')}, km"
    else:
        way = 1
    ax.set_xlabel(label)
    ax.xaxis.set_inverted(way > 0)
    return lines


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
