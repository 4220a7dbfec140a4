"""A network of pipes or channels, drawn from its coordinates."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from wqlab._drawing import _style

_FEW = 40  # up to this many nodes, there is room for every name and for arrows


def draw_network(
    ax: Axes | None,
    coordinates: Mapping[str, tuple[float, float]],
    links: Sequence[tuple[str, str]],
    *,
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
    ax.add_collection(LineCollection(list(lines), colors=_style.PALE, linewidths=1.2))
    if stressed is not None and stressed.any():
        ax.add_collection(LineCollection(list(lines[stressed]), colors=_style.BLUE, linewidths=2.2, label=stressed_as))
    dot = min(8, 1500 / len(at))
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
    else:
        _scatter(ax, list(at.values()), s=dot, color=_style.GREY, linewidths=0, zorder=2)
    for nodes, name, marker, colour in ((tanks, "Tank", "s", _style.SKY), (sources, "Source", "D", _style.GREEN)):
        if places := [at[node] for node in nodes if node in at]:
            look = {"s": 170 if few else 28, "marker": marker, "color": colour, "alpha": 0.7, "linewidths": 0}
            _scatter(ax, places, zorder=3, label=name, **look)
    if flagged_nodes:
        _scatter(ax, [at[n] for n in flagged_nodes], s=3 * dot, color=_style.PURPLE, zorder=3, label=flagged_as)
    on_links = [(caption, lines[k].mean(axis=0)) for k, caption in (marked_links or {}).items()]
    at_nodes = [(node, at[node]) for node in marked_nodes]
    if marks := at_nodes + on_links:
        style = {"s": 55, "marker": "s" if on_links else "o", "color": _style.ORANGE, "edgecolors": "black"}
        _scatter(ax, [place for _, place in marks], zorder=4, label=marked_as, **style)
    ax.update_datalim(np.array(list(at.values())))
    ax.margins(0.07)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    _draw_captions(ax, on_links if few else marks)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(0, 0), ncols=4, labelspacing=1, columnspacing=1)
    return ax


def _scatter(ax: Axes, places: list[np.ndarray], **style: object) -> None:
    x, y = np.array(places).T
    ax.scatter(x, y, **style)  # type: ignore[arg-type]


def _draw_arrow(ax: Axes, start: np.ndarray, end: np.ndarray) -> None:
    style = {"arrowstyle": "-|>", "color": _style.GREY, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 11}
    ax.annotate("", tuple(start + 0.6 * (end - start)), tuple(start + 0.55 * (end - start)), arrowprops=style)


def _draw_captions(ax: Axes, marks: list[tuple[str, np.ndarray]]) -> None:
    """Each caption goes on the side of its mark that faces away from the nearest other mark."""
    for i, (caption, place) in enumerate(marks if len(marks) <= _FEW / 2 else []):
        offsets = [place - other for j, (_, other) in enumerate(marks) if j != i]
        away = min(offsets, key=lambda offset: float(np.linalg.norm(offset)), default=np.ones(2))
        crowded = np.linalg.norm(away) < 0.12 * max(np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim()))
        right, up = away >= 0 if crowded else (True, True)
        ax.annotate(
            _style.literal(caption),
            tuple(place),
            (5 if right else -5, 5 if up else -5),
            textcoords="offset points",
            ha="left" if right else "right",
            va="bottom" if up else "top",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1},
            size=8,
            zorder=6,
        )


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
