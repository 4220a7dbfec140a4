"""A river as a map, or as a diagram."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._text import Text
from wqlab._plot import _style
from wqlab._plot._layers import ColourScale, Layer, Map, aspect_at, layer_table
from wqlab._plot._names import write_names
from wqlab._plot._picture import draw_map
from wqlab.rivers._graph import downstream_order
from wqlab.rivers._places import Location

_LOOKS: dict[str, dict[str, Any]] = {
    "Place": {"colour": "white", "size": 36},
    "Station": {"colour": _style.ORANGE, "size": 36},
    "Spill": {"colour": _style.RED, "size": 170, "picture_style": {"marker": "*"}},
}
_REACH_LOOK: dict[str, Any] = {
    "kind": "Reach",
    "is_line": True,
    "picture_style": {"capstyle": "round"},
}
_MANY_REACHES = 100  # from this many, a diagram needs more height


class _Layout(NamedTuple):
    """A line for each reach, and a diagram's axis."""

    lines: list[np.ndarray]
    x_label: str = ""
    is_mirrored: bool = False


def draw(
    ax: Axes | None,
    reaches: pd.DataFrame,
    marks: Mapping[str, Mapping[str, Location]],
    hours: pd.Series | None = None,
    *,
    looks: Mapping[str, Mapping[str, Any]] | None = None,
) -> Axes:
    """`reaches` has what `draw_river` gathers. `marks` has named locations of each kind.

    Colour shows the velocity, or else the `hours` to a station, where there are any.
    """
    is_map = reaches.line.notna().all()
    if is_map:
        layout = _Layout([np.array(line.coords) for line in reaches.line])
        size = (7, 5.5)
    else:
        layout = _on_the_stems_km(reaches, _diagram(reaches))
        size = (8, 3.8 if len(reaches) < _MANY_REACHES else 6)
    mark_layers = _mark_layers(reaches, layout.lines, marks, {**_LOOKS, **(looks or {})})
    layers = [*_reach_layers(reaches, layout.lines, hours), *mark_layers]

    ax = _style.axes(ax, size)
    draw_map(
        ax, Map(layers, "degrees" if is_map else "diagram", layout.x_label, layout.is_mirrored)
    )
    ax.margins(0.06, 0.06 if is_map else 0.2)
    ax.autoscale_view()
    if is_map:
        aspect = aspect_at(float(np.mean(ax.get_ylim())))
        ax.set(xlabel="Longitude", ylabel="Latitude", adjustable="datalim", aspect=aspect)
        ax.locator_params(nbins=5)
    else:
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)

    names = [
        pair for layer in mark_layers for pair in zip(layer.table.index, layer.shapes, strict=True)
    ]
    write_names(ax, names, is_centred=not is_map)
    return ax


def _reach_layers(
    reaches: pd.DataFrame, lines: list[np.ndarray], hours: pd.Series | None
) -> list[Layer]:
    """A wider line carries more water. Given `hours`, the reaches that have some lie over grey."""
    flows = reaches.flow_m3_s.to_numpy()
    widths = 0.5 + 3.5 * np.sqrt(flows / flows.max())
    table = layer_table(reaches.index, **reaches[["length_m", "flow_m3_s", "velocity_m_s"]])
    if hours is None:
        # The margin and the floors keep the scale open on a uniform or a stagnant river.
        slowest = max(reaches.velocity_m_s.min(), 0.02) / 1.2
        fastest = max(reaches.velocity_m_s.max(), 0.05) * 1.2
        scale = ColourScale("Velocity, m/s", "velocity_m_s", slowest, fastest, is_logarithmic=True)
        return [Layer(table=table, shapes=lines, colour=scale, size=widths, **_REACH_LOOK)]

    grey = Layer(table=table, shapes=lines, colour=_style.PALE, size=widths, **_REACH_LOOK)
    hours_by_reach = hours.reindex(reaches.index).to_numpy(float)
    detected = np.flatnonzero(np.isfinite(hours_by_reach))
    if len(detected) == 0:
        return [grey]

    longest_h = (
        float(np.quantile(hours_by_reach[detected], 0.98)) or 1
    )  # a few lakes must not set the scale
    title = "Hours until a spill is detected; grey is never"
    coloured = Layer(
        table=layer_table(reaches.index[detected], detected_after_h=hours_by_reach[detected]),
        shapes=[lines[row] for row in detected],
        colour=ColourScale(title, "detected_after_h", 0, longest_h, is_open_ended=True),
        size=widths[detected],
        **_REACH_LOOK,
    )
    return [grey, coloured]


def _mark_layers(
    reaches: pd.DataFrame,
    lines: list[np.ndarray],
    marks: Mapping[str, Mapping[str, Location]],
    looks: Mapping[str, Mapping[str, Any]],
) -> list[Layer]:
    nodes = dict(zip(reaches.downstream, (line[-1] for line in lines), strict=True))
    nodes |= dict(zip(reaches.upstream, (line[0] for line in lines), strict=True))

    def position(location: Location) -> np.ndarray:
        if location.node:
            return nodes[location.node]
        return _along(lines[reaches.index.get_loc(location.reach)], location.fraction)

    layers = []
    for kind, locations in marks.items():
        if locations:
            points = [position(location) for location in locations.values()]
            table = layer_table(list(locations))
            layers.append(
                Layer(kind=kind, table=table, shapes=points, level=4, is_marked=True, **looks[kind])
            )
    return layers


def _on_the_stems_km(reaches: pd.DataFrame, lines: list[np.ndarray]) -> _Layout:
    """Give a diagram the user's own km, if the main stem has them. Water runs to the right."""
    mouths = reaches[~reaches.downstream.isin(reaches.upstream)]
    mouth = mouths.loc[mouths.flow_m3_s.idxmax()]
    stem = reaches[reaches.stream == mouth.stream]
    counts_upstream = bool(mouth.end_km < mouth.start_km)
    sign = 1 if counts_upstream else -1

    has_one_end = mouths.downstream.nunique() == 1
    has_true_km = np.allclose(stem.start_km, mouth.end_km + sign * stem.km, rtol=0, atol=0.01)
    if not (has_one_end and has_true_km):
        return _Layout(lines, "Distance to the river's end, km", is_mirrored=True)

    direction = "up" if counts_upstream else "down"
    label = Text(f"Distance {direction} {mouth.stream or 'the river'}, km")
    return _Layout(
        [line * [sign, 1] + [mouth.end_km, 0] for line in lines], label, is_mirrored=counts_upstream
    )


def _along(line: np.ndarray, fraction: float) -> np.ndarray:
    distance = np.append(0, np.cumsum(np.hypot(*np.diff(line, axis=0).T)))
    return np.array([np.interp(fraction * distance[-1], distance, axis) for axis in line.T])


def _diagram(reaches: pd.DataFrame) -> list[np.ndarray]:
    """The largest stream runs straight through each confluence, and every other has a lane of its own."""
    feeding: dict[str, list[Any]] = {}
    for r in reaches.sort_values("flow_m3_s").itertuples():
        feeding.setdefault(r.downstream, []).append(r)
    km = reaches.groupby("upstream").km.max().to_dict()
    outlets = [
        node
        for node in reaches.downstream.iloc[downstream_order(reaches)[::-1]].unique()
        if node not in km
    ]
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
