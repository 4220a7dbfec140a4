"""A network of pipes or channels, drawn from its coordinates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from wqlab._plot import _style
from wqlab._plot._names import remember, write_names

_FEW = 40  # up to this many nodes, there is room for every name and for arrows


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
    ax = _style.axes(ax, (6.4, 4.8))
    at = _completed(coordinates, links, marked_nodes)
    few = len(at) <= _FEW
    lines = np.array([[at[a], at[b]] for a, b in links]).reshape(-1, 2, 2)
    frame, names = ("plane" if len(coordinates) > 1 else "diagram", np.array(link_names))
    remember(ax.add_collection(LineCollection(list(lines), colors=_style.PALE, linewidths=1.2)), "Link", names, frame)
    if stressed is not None and stressed.any():
        found = LineCollection(list(lines[stressed]), colors=_style.BLUE, linewidths=2.2, label=stressed_as)
        remember(ax.add_collection(found), stressed_as, names[stressed], frame)

    def scatter(nodes: Sequence[str], kind: str, *, is_marked: bool = False, **look: Any) -> None:
        if known := [node for node in nodes if node in at]:
            look.setdefault("label", kind)
            drawn = ax.scatter(*np.transpose([at[node] for node in known]), **look)
            guessed: dict[str, Any] = {"position": [None if node in coordinates else "guessed" for node in known]}
            remember(drawn, kind, known, frame, is_marked=is_marked, **guessed if frame == "plane" else {})

    dot = min(8, 1500 / len(at))
    scatter(list(at), "Node", s=dot, color=_style.GREY, linewidths=0, zorder=2, label="")
    if few:
        for line, direction in zip(lines, np.ones(len(lines)) if directions is None else directions, strict=True):
            if direction:
                _draw_arrow(ax, *line[:: int(direction)])
        for node, place in at.items():
            fill = _style.ORANGE if node in marked_nodes else _style.PURPLE if node in flagged_nodes else "white"
            box = {"boxstyle": "round,pad=0.25,rounding_size=0.6", "facecolor": fill, "edgecolor": _style.GREY}
            if node in tanks or node in sources:
                box = {"boxstyle": "square,pad=0.1", "facecolor": "none", "edgecolor": "none"}
            size = 8 if len(at) <= _FEW / 2 else 6
            ax.text(place[0], place[1], _style.literal(node), ha="center", va="center", size=size, bbox=box, zorder=5)
    scatter(flagged_nodes, flagged_as, s=max(3 * dot, 1), color=_style.PURPLE, linewidths=0, zorder=2.5)
    look: dict[str, Any] = {"s": 170 if few else 28, "alpha": 0.7, "linewidths": 0, "zorder": 3}
    scatter(tanks, "Tank", marker="s", color=_style.SKY, **look)
    scatter(sources, "Source", marker="D", color=_style.GREEN, **look)
    look = {"s": 55, "color": _style.ORANGE, "edgecolors": "black", "zorder": 4}
    scatter(marked_nodes, marked_as, is_marked=True, **look)
    on_links = [(caption, lines[k].mean(axis=0)) for k, caption in (marked_links or {}).items()]
    if marked_links:
        middles = np.transpose([place for _, place in on_links])
        drawn = ax.scatter(*middles, marker="s", label="" if marked_nodes else marked_as, **look)
        remember(drawn, marked_as, names[list(marked_links)], frame, is_marked=True, is_on_line=True)
    ax.update_datalim(np.array(list(at.values())))
    ax.margins(0.07)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    write_names(ax, on_links if few else [(node, at[node]) for node in marked_nodes] + on_links)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(0, 0), ncols=4, labelspacing=1, columnspacing=1)
    return ax


def _draw_arrow(ax: Axes, start: np.ndarray, end: np.ndarray) -> None:
    style = {"arrowstyle": "-|>", "color": _style.GREY, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 11}
    ax.annotate("", tuple(start + 0.6 * (end - start)), tuple(start + 0.55 * (end - start)), arrowprops=style)


def _completed(
    coordinates: Mapping[str, tuple[float, float]], links: Sequence[tuple[str, str]], others: Sequence[str]
) -> dict[str, np.ndarray]:
    """Nodes without coordinates go between their neighbours. If none has any, they are laid out afresh."""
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
    for layer in networkx.bfs_layers(graph, [node for node in at if node in graph]):
        for node in layer:
            if node not in at:
                at[node] = np.mean([at[near] for near in graph[node] if near in at], axis=0)
    centre: np.ndarray = np.mean(list(at.values()), axis=0)
    return {node: at.get(node, centre) for node in [*at, *absent]}
