"""A network of pipes or channels, drawn from its coordinates."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wqlab._plot import _style
from wqlab._plot._layers import Frame, Layer, Map, layer_table
from wqlab._plot._names import write_names
from wqlab._plot._picture import draw_map

_MAX_SMALL_NETWORK = 40  # up to this many nodes, there is room for every name and for arrows
_MAX_KAMADA_KAWAI_NODES = 500  # a larger network gets the cheaper spectral layout

# The areas of markers, in square points.
_MAX_NODE_AREA = 8
_TOTAL_NODE_AREA = 1500
_MARK_AREA = 55
_STORAGE_AREA = 28
_STORAGE_AREA_BEHIND_NAME = 170

_NO_OUTLINE = {"linewidths": 0}
_MARK_STYLE: dict[str, Any] = {
    "colour": _style.ORANGE,
    "size": _MARK_AREA,
    "level": 4,
    "is_marked": True,
}


def draw_network(
    ax: Axes | None,
    coordinates: Mapping[str, tuple[float, float]],
    links: Sequence[tuple[str, str]],
    *,
    link_names: Sequence[str],
    directions: np.ndarray | None = None,
    marked_nodes: Sequence[str] = (),
    marked_links: Mapping[int, str] | None = None,
    marked_as: str = "",
    stressed: np.ndarray | None = None,
    stressed_as: str = "",
    flagged_nodes: Sequence[str] = (),
    flagged_as: str = "",
    tanks: Sequence[str] = (),
    sources: Sequence[str] = (),
) -> Axes:
    """Draw a network, with a decision marked on it and any findings highlighted.

    Parameters
    ----------
    ax : matplotlib.axes.Axes or None
        Where to draw. None makes a new figure.
    coordinates : mapping of str to (float, float)
        The nodes' x and y. A node that has none is given a position.
    links : sequence of (str, str)
        The two ends of each link.
    link_names : sequence of str
    directions : numpy.ndarray, optional
        For each link, 1 for an arrow from its first end to its second, -1 for the reverse, or 0 for
        none. By default all are 1. Only a small network has arrows.
    marked_nodes : sequence of str
        The nodes of the decision, such as those with a sensor.
    marked_links : mapping of int to str, optional
        The links of the decision: a caption for each, by its position in `links`.
    stressed : numpy.ndarray, optional
        The links to highlight, as a mask or as positions.
    flagged_nodes : sequence of str
        The nodes to highlight.
    marked_as, stressed_as, flagged_as : str
        What the legend calls each of those.
    tanks, sources : sequence of str
        The nodes to draw with those symbols.
    """
    marked_links = marked_links or {}
    network = _NetworkGeometry.of(coordinates, links, link_names, marked_nodes)

    link_marks = network.link_marks(marked_as, list(marked_links))
    if marked_nodes:  # the legend needs only one entry for the marks
        link_marks = replace(link_marks, is_in_legend=False)
    overlays = [
        network.stressed_links(stressed_as, stressed),
        network.all_nodes(),
        network.flagged_nodes(flagged_as, flagged_nodes),
        network.storage("Tank", tanks, colour=_style.SKY, marker="s"),
        network.storage("Source", sources, colour=_style.GREEN, marker="D"),
        network.node_marks(marked_as, marked_nodes),
        link_marks,
    ]
    layers = [network.all_links(), *(layer for layer in overlays if layer.shapes)]

    ax = _style.axes(ax, (6.4, 4.8))
    captions = list(zip(marked_links.values(), link_marks.shapes, strict=True))
    if network.is_small:
        _draw_arrows(ax, network.lines, directions)
        fills = dict.fromkeys(flagged_nodes, _style.PURPLE)
        fills |= dict.fromkeys(marked_nodes, _style.ORANGE)
        _name_every_node(ax, network.positions, fills, unboxed={*tanks, *sources})
    else:
        captions = [(node, network.positions[node]) for node in marked_nodes] + captions
    draw_map(ax, Map(layers, network.frame))

    _fit_view(ax, network.positions)
    write_names(ax, captions)
    handles, _ = ax.get_legend_handles_labels()
    if handles:
        ax.legend(loc="upper left", bbox_to_anchor=(0, 0), ncols=4, labelspacing=1, columnspacing=1)
    return ax


@dataclass(frozen=True, eq=False)
class _NetworkGeometry:
    """Where a network's nodes and links are. Its methods make the layers of its map."""

    positions: dict[str, np.ndarray]  # x and y of every node
    located: Collection[str]  # the nodes whose positions the user gave
    lines: np.ndarray  # (links, 2 ends, x and y)
    link_names: np.ndarray  # (links,)

    @classmethod
    def of(
        cls,
        coordinates: Mapping[str, tuple[float, float]],
        links: Sequence[tuple[str, str]],
        link_names: Sequence[str],
        other_nodes: Sequence[str],
    ) -> "_NetworkGeometry":
        positions = _node_positions(coordinates, links, other_nodes)
        ends = [[positions[start], positions[end]] for start, end in links]
        lines = np.array(ends).reshape(-1, 2, 2)
        return cls(positions, coordinates.keys(), lines, np.array(link_names))

    @property
    def is_small(self) -> bool:
        return len(self.positions) <= _MAX_SMALL_NETWORK

    @property
    def frame(self) -> Frame:
        return "plane" if len(self.located) > 1 else "diagram"

    @property
    def node_area(self) -> float:
        return min(_MAX_NODE_AREA, _TOTAL_NODE_AREA / len(self.positions))

    def all_links(self) -> Layer:
        return self._link_layer("Link", slice(None), colour=_style.PALE, size=1.2)

    def stressed_links(self, kind: str, chosen: np.ndarray | None) -> Layer:
        selection = slice(0) if chosen is None else chosen
        return self._link_layer(
            kind, selection, colour=_style.BLUE, size=2.2, is_in_legend=bool(kind)
        )

    def link_marks(self, kind: str, links: list[int]) -> Layer:
        return Layer(
            kind=kind,
            table=layer_table(self.link_names[links]),
            shapes=[self.lines[link].mean(axis=0) for link in links],
            is_on_line=True,
            is_in_legend=bool(kind),
            picture_style={"marker": "s"},
            **_MARK_STYLE,
        )

    def all_nodes(self) -> Layer:
        layer = self._node_layer(
            "Node",
            self.positions,
            colour=_style.GREY,
            size=self.node_area,
            picture_style=_NO_OUTLINE,
        )
        return replace(layer, is_in_legend=False)

    def flagged_nodes(self, kind: str, nodes: Collection[str]) -> Layer:
        area = max(3 * self.node_area, 1)
        return self._node_layer(
            kind, nodes, colour=_style.PURPLE, size=area, level=2.5, picture_style=_NO_OUTLINE
        )

    def storage(self, kind: str, nodes: Collection[str], *, colour: str, marker: str) -> Layer:
        area = _STORAGE_AREA_BEHIND_NAME if self.is_small else _STORAGE_AREA
        style = {"marker": marker, "alpha": 0.7, **_NO_OUTLINE}
        return self._node_layer(kind, nodes, colour=colour, size=area, level=3, picture_style=style)

    def node_marks(self, kind: str, nodes: Collection[str]) -> Layer:
        return self._node_layer(kind, nodes, **_MARK_STYLE)

    def _link_layer(self, kind: str, selection: np.ndarray | slice, **style: Any) -> Layer:
        table = layer_table(self.link_names[selection])
        lines = list(self.lines[selection])
        return Layer(kind=kind, table=table, shapes=lines, is_line=True, **style)

    def _node_layer(self, kind: str, nodes: Collection[str], **style: Any) -> Layer:
        drawn = [node for node in nodes if node in self.positions]
        if self.frame == "plane":
            remarks = [None if node in self.located else "guessed" for node in drawn]
            table = layer_table(drawn, position=remarks)
        else:
            table = layer_table(drawn)
        points = [self.positions[node] for node in drawn]
        return Layer(kind=kind, table=table, shapes=points, is_in_legend=bool(kind), **style)


def _fit_view(ax: Axes, positions: Mapping[str, np.ndarray]) -> None:
    """Show all the nodes, to scale and without axes."""
    ax.update_datalim(np.array(list(positions.values())))
    ax.margins(0.07)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()


def _name_every_node(
    ax: Axes,
    positions: Mapping[str, np.ndarray],
    fills: Mapping[str, str],
    unboxed: Collection[str],
) -> None:
    """Write each name over its node, in a box that is white unless `fills` has a colour for it."""
    size = 8 if len(positions) <= _MAX_SMALL_NETWORK / 2 else 6
    for node, (x, y) in positions.items():
        if node in unboxed:
            box = {"boxstyle": "square,pad=0.1", "facecolor": "none", "edgecolor": "none"}
        else:
            fill = fills.get(node, "white")
            box = {
                "boxstyle": "round,pad=0.25,rounding_size=0.6",
                "facecolor": fill,
                "edgecolor": _style.GREY,
            }
        ax.text(x, y, _style.literal(node), ha="center", va="center", size=size, bbox=box, zorder=5)


def _draw_arrows(ax: Axes, lines: np.ndarray, directions: np.ndarray | None) -> None:
    """Draw an arrow along each line whose direction is 1, and against each whose is -1."""
    if directions is None:
        directions = np.ones(len(lines))
    for (start, end), direction in zip(lines, directions, strict=True):
        if direction > 0:
            _draw_arrow(ax, start, end)
        elif direction < 0:
            _draw_arrow(ax, end, start)


def _draw_arrow(ax: Axes, start: np.ndarray, end: np.ndarray) -> None:
    """Draw an arrowhead just past the middle of a line."""
    style = {
        "arrowstyle": "-|>",
        "color": _style.GREY,
        "shrinkA": 0,
        "shrinkB": 0,
        "mutation_scale": 11,
    }
    tail = start + 0.55 * (end - start)
    tip = start + 0.6 * (end - start)
    ax.annotate("", tuple(tip), tuple(tail), arrowprops=style)


def _node_positions(
    coordinates: Mapping[str, tuple[float, float]],
    links: Sequence[tuple[str, str]],
    other_nodes: Sequence[str],
) -> dict[str, np.ndarray]:
    """Give every node a position. One that has no coordinates goes between its neighbours.

    If fewer than two nodes have coordinates, the whole network is laid out as a diagram.
    """
    positions = {node: np.array(point, dtype=float) for node, point in coordinates.items()}
    link_ends = [node for link in links for node in link]
    nodes = dict.fromkeys([*link_ends, *other_nodes])
    unlocated = [node for node in nodes if node not in positions]
    if not unlocated:
        return positions

    import networkx

    graph = networkx.Graph(list(links))
    graph.add_nodes_from(unlocated)
    if len(positions) < 2:
        if len(graph) <= _MAX_KAMADA_KAWAI_NODES:
            return dict(networkx.kamada_kawai_layout(graph))
        return dict(networkx.spectral_layout(graph))

    # Going outwards from the located nodes, each node has a neighbour that is placed already.
    located = [node for node in positions if node in graph]
    for equally_far in networkx.bfs_layers(graph, located):
        for node in equally_far:
            if node not in positions:
                neighbours = [positions[other] for other in graph[node] if other in positions]
                positions[node] = np.mean(neighbours, axis=0)

    # What is joined to no located node goes in the middle.
    centre: np.ndarray = np.mean(list(positions.values()), axis=0)
    for node in unlocated:
        positions.setdefault(node, centre)
    return positions
