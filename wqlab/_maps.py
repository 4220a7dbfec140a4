"""A network of pipes or channels, drawn from its coordinates."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from wqlab import _style

_SMALL = 20  # up to this many nodes, there is room for every name and for arrows


def draw_network(
    ax: Axes | None,
    coordinates: Mapping[str, tuple[float, float]],
    links: Sequence[tuple[str, str]],
    *,
    marked_nodes: Sequence[str] = (),
    marked_as: str = "",
    arrows: bool = True,
) -> Axes:
    """Nodes without coordinates are placed between their neighbours."""
    ax = _style.axes(ax, (6.4, 4.8))
    at = complete_coordinates(coordinates, links, marked_nodes)
    small = len(at) <= _SMALL
    ax.add_collection(LineCollection([[at[a], at[b]] for a, b in links], colors=_style.PALE, linewidths=1.2))
    points = np.array(list(at.values()))
    if small:
        for a, b in links if arrows else ():
            draw_arrow(ax, at[a], at[b])
        for node, place in at.items():
            fill = _style.ORANGE if node in marked_nodes else "white"
            box = {"boxstyle": "round,pad=0.3,rounding_size=0.7", "facecolor": fill, "edgecolor": _style.GREY}
            ax.text(place[0], place[1], _style.literal(node), ha="center", va="center", fontsize=8, bbox=box, zorder=5)
    else:
        ax.scatter(points[:, 0], points[:, 1], s=min(8, 1500 / len(at)), color=_style.GREY, linewidths=0, zorder=2)
    if marked_nodes:
        places = np.array([at[node] for node in marked_nodes])
        ax.scatter(places[:, 0], places[:, 1], s=60, color=_style.ORANGE, edgecolors="black", zorder=4, label=marked_as)
        ax.legend(loc="upper left", bbox_to_anchor=(0, 0), ncols=3)
    ax.update_datalim(points)
    ax.margins(0.07)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    if not small:
        draw_names(ax, {node: at[node] for node in marked_nodes})
    return ax


def draw_arrow(ax: Axes, start: np.ndarray, end: np.ndarray, color: str = _style.GREY) -> None:
    style = {"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 12}
    ax.annotate("", start + 0.58 * (end - start), start + 0.5 * (end - start), arrowprops=style)


def draw_names(ax: Axes, places: Mapping[str, np.ndarray]) -> None:
    """Each name goes on the side of its mark that faces away from the nearest other mark."""
    if len(places) > _SMALL:
        return
    for name, place in places.items():
        away = min((place - p for other, p in places.items() if other != name), key=np.linalg.norm, default=np.ones(2))
        right, up = away >= 0
        ax.annotate(
            _style.literal(name),
            tuple(place),
            (6 if right else -6, 5 if up else -5),
            textcoords="offset points",
            ha="left" if right else "right",
            va="bottom" if up else "top",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1},
            zorder=6,
        )


def complete_coordinates(
    coordinates: Mapping[str, tuple[float, float]], links: Sequence[tuple[str, str]], others: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    at = {node: np.array(place, dtype=float) for node, place in coordinates.items()}
    absent = [node for node in dict.fromkeys([*(end for link in links for end in link), *others]) if node not in at]
    if not absent:
        return at
    import networkx

    graph = networkx.Graph(list(links))
    graph.add_nodes_from(absent)
    if len(at) < 2:
        lay_out = networkx.kamada_kawai_layout if len(graph) <= 500 else networkx.spectral_layout
        return dict(lay_out(graph))
    centre = np.mean(list(at.values()), axis=0)
    for layer in networkx.bfs_layers(graph, [node for node in at if node in graph]):
        for node in layer:
            if node not in at:
                at[node] = np.mean([at[near] for near in graph[node] if near in at], axis=0)
    return {node: at.get(node, centre) for node in [*at, *absent]}
