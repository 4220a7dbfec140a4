"""A river as a map, or as a diagram."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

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

MarkStyle: TypeAlias = Mapping[str, Any]  # keyword arguments of `Layer`

_MARK_STYLES: dict[str, MarkStyle] = {
    "Place": {"colour": "white", "size": 36},
    "Station": {"colour": _style.ORANGE, "size": 36},
    "Spill": {"colour": _style.RED, "size": 170, "picture_style": {"marker": "*"}},
}
_REACH_STYLE: dict[str, Any] = {
    "kind": "Reach",
    "is_line": True,
    "picture_style": {"capstyle": "round"},
}
_MANY_REACHES = 100  # from this many, a diagram needs more height
_COLOUR_QUANTILE = 0.98  # of the hours: the top of their scale, which a few lakes must not set


class _ReachLines(NamedTuple):
    """A line for each reach, and a diagram's axis."""

    lines: list[np.ndarray]  # each is [point, 2], from upstream to downstream
    x_label: str = ""
    is_mirrored: bool = False


def draw(
    ax: Axes | None,
    reaches: pd.DataFrame,
    marks: Mapping[str, Mapping[str, Location]],
    hours: pd.Series | None = None,
    *,
    styles: Mapping[str, MarkStyle] | None = None,
) -> Axes:
    """Draw the reaches, and named locations under each heading of `marks`.

    `reaches` is `River.reaches`, with each one's `line`, `stream`, `start_km`, `end_km` and
    `to_end_km`. Colour shows the velocity, or else the `hours` until a spill is detected.
    """
    is_map = reaches.line.notna().all()
    if is_map:
        layout = _ReachLines([np.array(line.coords) for line in reaches.line])
        size = (7, 5.5)
    else:
        layout = _with_chainage_axis(reaches, _diagram_lines(reaches))
        size = (8, 3.8 if len(reaches) < _MANY_REACHES else 6)
    mark_layers = _mark_layers(reaches, layout.lines, marks, {**_MARK_STYLES, **(styles or {})})
    layers = [*_reach_layers(reaches, layout.lines, hours), *mark_layers]

    ax = _style.axes(ax, size)
    coordinates: Literal["degrees", "diagram"] = "degrees" if is_map else "diagram"
    draw_map(ax, Map(layers, coordinates, layout.x_label, layout.is_mirrored))
    ax.margins(0.06, 0.06 if is_map else 0.2)
    ax.autoscale_view()
    if is_map:
        aspect = aspect_at(float(np.mean(ax.get_ylim())))
        ax.set(xlabel="Longitude", ylabel="Latitude", adjustable="datalim", aspect=aspect)
        ax.locator_params(nbins=5)
    else:
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)

    names: list[tuple[str, np.ndarray]] = []
    for layer in mark_layers:
        names += zip(layer.table.index, layer.shapes, strict=True)
    write_names(ax, names, is_centred=not is_map)
    return ax


def _reach_layers(
    reaches: pd.DataFrame, lines: list[np.ndarray], hours: pd.Series | None
) -> list[Layer]:
    """Draw a wider line for more water. Given `hours`, reaches that have none are left grey."""
    flows = reaches.flow_m3_s.to_numpy()
    widths = 0.5 + 3.5 * np.sqrt(flows / flows.max())
    table = layer_table(reaches.index, **reaches[["length_m", "flow_m3_s", "velocity_m_s"]])
    if hours is None:
        # The margin and the floors keep the scale open on a uniform or a stagnant river.
        slowest = max(reaches.velocity_m_s.min(), 0.02) / 1.2
        fastest = max(reaches.velocity_m_s.max(), 0.05) * 1.2
        scale = ColourScale("Velocity, m/s", "velocity_m_s", slowest, fastest, is_logarithmic=True)
        return [Layer(table=table, shapes=lines, colour=scale, size=widths, **_REACH_STYLE)]

    grey = Layer(table=table, shapes=lines, colour=_style.PALE, size=widths, **_REACH_STYLE)
    hours_by_reach = hours.reindex(reaches.index).to_numpy(float)
    detected = np.flatnonzero(np.isfinite(hours_by_reach))
    if len(detected) == 0:
        return [grey]

    longest_h = float(np.quantile(hours_by_reach[detected], _COLOUR_QUANTILE)) or 1
    title = "Hours until a spill is detected; grey is never"
    coloured = Layer(
        table=layer_table(reaches.index[detected], detected_after_h=hours_by_reach[detected]),
        shapes=[lines[row] for row in detected],
        colour=ColourScale(title, "detected_after_h", 0, longest_h, is_open_ended=True),
        size=widths[detected],
        **_REACH_STYLE,
    )
    return [grey, coloured]


def _mark_layers(
    reaches: pd.DataFrame,
    lines: list[np.ndarray],
    marks: Mapping[str, Mapping[str, Location]],
    styles: Mapping[str, MarkStyle],
) -> list[Layer]:
    nodes = dict(zip(reaches.downstream, (line[-1] for line in lines), strict=True))
    nodes |= dict(zip(reaches.upstream, (line[0] for line in lines), strict=True))

    def position(location: Location) -> np.ndarray:
        if location.node:
            return nodes[location.node]
        return _point_along(lines[reaches.index.get_loc(location.reach)], location.fraction)

    layers = []
    for heading, locations in marks.items():
        if locations:
            layer = Layer(
                kind=heading,
                table=layer_table(list(locations)),
                shapes=[position(location) for location in locations.values()],
                level=4,
                is_marked=True,
                **styles[heading],
            )
            layers.append(layer)
    return layers


def _with_chainage_axis(reaches: pd.DataFrame, lines: list[np.ndarray]) -> _ReachLines:
    """Give a diagram the user's own km, if the main stem has them. Water runs to the right."""
    mouths = reaches[~reaches.downstream.isin(reaches.upstream)]
    mouth = mouths.loc[mouths.flow_m3_s.idxmax()]
    stem = reaches[reaches.stream == mouth.stream]
    counts_upstream = bool(mouth.end_km < mouth.start_km)
    sign = 1 if counts_upstream else -1

    has_one_end = mouths.downstream.nunique() == 1
    by_length_km = mouth.end_km + sign * stem.to_end_km
    has_true_km = np.allclose(stem.start_km, by_length_km, rtol=0, atol=0.01)
    if not (has_one_end and has_true_km):
        return _ReachLines(lines, "Distance to the river's end, km", is_mirrored=True)

    direction = "up" if counts_upstream else "down"
    label = Text(f"Distance {direction} {mouth.stream or 'the river'}, km")
    shifted = [line * [sign, 1] + [mouth.end_km, 0] for line in lines]
    return _ReachLines(shifted, label, is_mirrored=counts_upstream)


def _point_along(line: np.ndarray, fraction: float) -> np.ndarray:
    """Return the point at a fraction of the length of a line of [point, 2]."""
    step_lengths = np.hypot(*np.diff(line, axis=0).T)
    distance = np.append(0, np.cumsum(step_lengths))
    return np.array([np.interp(fraction * distance[-1], distance, axis) for axis in line.T])


def _diagram_lines(reaches: pd.DataFrame) -> list[np.ndarray]:
    """Return a straight line for each reach. x is the km to the river's end, and y is a lane."""
    to_end_km = reaches.groupby("upstream").to_end_km.max().to_dict()
    lanes = _lanes(reaches)

    def point(node: str) -> tuple[float, int]:
        return to_end_km.get(node, 0), lanes[node]

    ends = zip(reaches.upstream, reaches.downstream, strict=True)
    return [np.array([point(upstream), point(downstream)]) for upstream, downstream in ends]


def _lanes(reaches: pd.DataFrame) -> dict[str, int]:
    """Give each node a lane, by a depth-first search upstream from the outlets.

    The largest stream runs straight through each confluence, and every other starts a new lane.
    """
    by_flow = reaches.sort_values("flow_m3_s")
    nodes_above: dict[str, list[str]] = {}  # the one with the most flow is last
    for upstream, downstream in zip(by_flow.upstream, by_flow.downstream, strict=True):
        nodes_above.setdefault(downstream, []).append(upstream)

    lower_ends = reaches.downstream.iloc[downstream_order(reaches)[::-1]]
    outlets = lower_ends[~lower_ends.isin(reaches.upstream)].unique()

    lanes: dict[str, int] = {}
    lane = -1
    stack = [(node, True) for node in outlets]
    while stack:
        node, starts_a_lane = stack.pop()
        if node in lanes:
            continue
        if starts_a_lane:
            lane += 1
        lanes[node] = lane

        if node in nodes_above:
            *tributaries, largest = nodes_above[node]
            stack += [(tributary, True) for tributary in tributaries]
            stack.append((largest, False))
    return lanes
