"""A network of pipes or channels, drawn from its coordinates."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wqlab._plot import _style
from wqlab._plot._layers import Frame, Layer, Map, layer_table
from wqlab._plot._names import write_names
from wqlab._plot._picture import draw_map

_FEW = 40  # up to this many nodes, there is room for every name and for arrows

# The areas of markers, in square points.
_LARGEST_NODE = 8
_ALL_NODES = 1500
_MARK = 55
_STORE_BEHIND_NAME = 170
_STORE = 28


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
    """Marks are the decision; stressed links and flagged nodes are a finding. Arrows follow `directions`."""
    positions = _completed(coordinates, links, marked_nodes)
    are_few = len(positions) <= _FEW
    frame: Frame = "plane" if len(coordinates) > 1 else "diagram"
    lines = np.array([[positions[start], positions[end]] for start, end in links]).reshape(-1, 2, 2)
    names = np.array(link_names)
    marked_links = marked_links or {}
    middles = [lines[link].mean(axis=0) for link in marked_links]

    def link_layer(kind: str, chosen: np.ndarray | slice, **look: Any) -> Layer:
        return Layer(
            kind=kind,
            table=layer_table(names[chosen]),
            shapes=list(lines[chosen]),
            is_line=True,
            **look,
        )

    def node_layer(kind: str, nodes: Collection[str], **look: Any) -> Layer:
        known = [node for node in nodes if node in positions]
        table = layer_table(known)
        if frame == "plane":
            table = layer_table(
                known, position=[None if node in coordinates else "guessed" for node in known]
            )
        look.setdefault("is_in_legend", bool(kind))
        return Layer(kind=kind, table=table, shapes=[positions[node] for node in known], **look)

    dot = min(_LARGEST_NODE, _ALL_NODES / len(positions))
    no_outline = {"linewidths": 0}
    store = {"size": _STORE_BEHIND_NAME if are_few else _STORE, "level": 3}
    store_style = {"alpha": 0.7, **no_outline}
    mark: dict[str, Any] = {"colour": _style.ORANGE, "size": _MARK, "level": 4, "is_marked": True}
    stressed_links = slice(0) if stressed is None else stressed
    overlays = [
        link_layer(
            stressed_as,
            stressed_links,
            colour=_style.BLUE,
            size=2.2,
            is_in_legend=bool(stressed_as),
        ),
        node_layer(
            "Node",
            positions,
            colour=_style.GREY,
            size=dot,
            is_in_legend=False,
            picture_style=no_outline,
        ),
        node_layer(
            flagged_as,
            flagged_nodes,
            colour=_style.PURPLE,
            size=max(3 * dot, 1),
            level=2.5,
            picture_style=no_outline,
        ),
        node_layer(
            "Tank", tanks, colour=_style.SKY, picture_style={"marker": "s", **store_style}, **store
        ),
        node_layer(
            "Source",
            sources,
            colour=_style.GREEN,
            picture_style={"marker": "D", **store_style},
            **store,
        ),
        node_layer(marked_as, marked_nodes, **mark),
        Layer(
            kind=marked_as,
            table=layer_table(names[list(marked_links)]),
            shapes=middles,
            is_on_line=True,
            is_in_legend=bool(marked_as) and not marked_nodes,
            picture_style={"marker": "s"},
            **mark,
        ),
    ]
    all_links = link_layer("Link", slice(None), colour=_style.PALE, size=1.2)
    record = Map([all_links, *(layer for layer in overlays if layer.shapes)], frame)

    ax = _style.axes(ax, (6.4, 4.8))
    captions = list(zip(marked_links.values(), middles, strict=True))
    if are_few:
        _draw_arrows(ax, lines, directions)
        fills = dict.fromkeys(flagged_nodes, _style.PURPLE) | dict.fromkeys(
            marked_nodes, _style.ORANGE
        )
        _name_every_node(ax, positions, fills, unboxed={*tanks, *sources})
    else:
        captions = [(node, positions[node]) for node in marked_nodes] + captions
    draw_map(ax, record)

    ax.update_datalim(np.array(list(positions.values())))
    ax.margins(0.07)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    write_names(ax, captions)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(0, 0), ncols=4, labelspacing=1, columnspacing=1)
    return ax


def _name_every_node(
    ax: Axes,
    positions: Mapping[str, np.ndarray],
    fills: Mapping[str, str],
    unboxed: Collection[str],
) -> None:
    """Write each name over its node, in a box that is white unless `fills` has a colour for it."""
    size = 8 if len(positions) <= _FEW / 2 else 6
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
    """A direction is 1 along a line as it is drawn, -1 against it, or 0 for no arrow."""
    if directions is None:
        directions = np.ones(len(lines))
    for (start, end), direction in zip(lines, directions, strict=True):
        if direction > 0:
            _draw_arrow(ax, start, end)
        elif direction < 0:
            _draw_arrow(ax, end, start)


def _draw_arrow(ax: Axes, start: np.ndarray, end: np.ndarray) -> None:
    style = {
        "arrowstyle": "-|>",
        "color": _style.GREY,
        "shrinkA": 0,
        "shrinkB": 0,
        "mutation_scale": 11,
    }
    ax.annotate(
        "",
        tuple(start + 0.6 * (end - start)),
        tuple(start + 0.55 * (end - start)),
        arrowprops=style,
    )


def _completed(
    coordinates: Mapping[str, tuple[float, float]],
    links: Sequence[tuple[str, str]],
    others: Sequence[str],
) -> dict[str, np.ndarray]:
    """Nodes without coordinates go between their neighbours. If none has any, they are laid out afresh."""
    at = {node: np.array(place, dtype=float) for node, place in coordinates.items()}
    absent = [
        node
        for node in dict.fromkeys([*(end for link in links for end in link), *others])
        if node not in at
    ]
    if not absent:
        return at
    import networkx

    graph = networkx.Graph(list(links))
    graph.add_nodes_from(absent)
    if len(at) < 2:
        lay_out = networkx.kamada_kawai_layout if len(graph) <= 500 else networkx.spectral_layout
        return dict(lay_out(graph))
    for layer in networkx.bfs_layers(graph, [node for node in at if node in graph]):
        for node in layer:
            if node not in at:
                at[node] = np.mean([at[near] for near in graph[node] if near in at], axis=0)
    centre: np.ndarray = np.mean(list(at.values()), axis=0)
    return {node: at.get(node, centre) for node in [*at, *absent]}
