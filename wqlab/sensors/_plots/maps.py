"""The network's map, with what each result marks on it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from epanet_plus import EpanetConstants as EN
from matplotlib.axes import Axes

from wqlab._plot._maps import draw_network
from wqlab.simulators.epanet.layout import NetworkLayout


def plot_sensors(
    ax: Axes | None, layout: NetworkLayout, nodes: Sequence[str], links: Mapping[int, str]
) -> Axes:
    """Mark sensors at `nodes` and on `links`, which maps each link's position to its caption."""
    return _draw(ax, layout, marked_nodes=nodes, marked_links=links)


def plot_node_design(
    ax: Axes | None, layout: NetworkLayout, sensors: Sequence[str], unprotected: Sequence[str]
) -> Axes:
    """Mark the sensors at nodes, and the nodes that they leave unprotected."""
    return _draw(
        ax, layout, marked_nodes=sensors, flagged_nodes=unprotected, flagged_as="Unprotected node"
    )


def plot_flow_patterns(ax: Axes | None, layout: NetworkLayout, directions: np.ndarray) -> Axes:
    """Draw the first of the `directions` [pattern, link], and mark links that differ in others."""
    first = directions[0]
    varies = (directions != first).any(axis=0)
    return _draw(ax, layout, directions=first, stressed=varies, stressed_as="Flow changes")


def _draw(ax: Axes | None, layout: NetworkLayout, **marks: Any) -> Axes:
    """Draw the network with its tanks and sources. The `marks` are options of `draw_network`."""
    names = np.array(layout.nodes)
    ends = [(layout.nodes[start], layout.nodes[end]) for start, end in layout.ends]
    is_source = (layout.node_types == EN.EN_RESERVOIR) | layout.has_inflow

    marks.setdefault("directions", np.zeros(len(ends)))
    return draw_network(
        ax,
        layout.coordinates,
        ends,
        link_names=layout.links,
        marked_as="Sensor",
        tanks=list(names[layout.node_types == EN.EN_TANK]),
        sources=list(names[is_source]),
        **marks,
    )
