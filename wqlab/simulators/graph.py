"""A network's adjacency lists, and a topological order of its nodes along the flow.

A link is drawn from its end 0 to its end 1. Its *direction* is positive if water flows that way,
negative if it flows the other way, and zero if it is at rest.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Ints, Ints2D
from wqlab._core._jit import subroutine


class Graph(NamedTuple):
    """Adjacency lists: a node's links are `links[first_link[node] : first_link[node + 1]]`."""

    ends: Ints2D  # [link, end]: nodes
    first_link: Ints  # [node + 1]: positions in `links`
    links: Ints  # every link twice, once for the node at each end
    node_types: Ints  # [node]: EPANET's or SWMM's codes


def build_graph(ends: np.ndarray, node_types: np.ndarray) -> Graph:
    """Build the adjacency lists from the nodes at the ends of each link, [link, end]."""
    degrees = np.bincount(ends.ravel(), minlength=len(node_types))
    first_link = np.append(0, np.cumsum(degrees))
    link_ends_by_node = np.argsort(ends.ravel(), kind="stable")
    return Graph(ends, first_link, link_ends_by_node // 2, node_types)


@subroutine(forceinline=True, _nrt=False)
def upstream_node(graph: Graph, link: int, direction: float) -> int:
    """Return the node at which water enters a link. A link at rest counts as it is drawn."""
    return graph.ends[link, int(direction < 0)]


@subroutine(forceinline=True, _nrt=False)
def downstream_node(graph: Graph, link: int, direction: float) -> int:
    """Return the node at which water leaves a link. A link at rest counts as it is drawn."""
    return graph.ends[link, int(direction >= 0)]


@subroutine
def topological_order(graph: Graph, directions: np.ndarray) -> np.ndarray:
    """Return the nodes, each after those that feed it, by Kahn's algorithm.

    `directions` is by link, and links at rest are ignored. Where water circulates there is no
    such order, and the cycle is entered next to the latest node that borders it.
    """
    n_nodes = len(graph.node_types)
    in_degree = np.zeros(n_nodes, np.int64)  # inflows from nodes that are not yet in the order
    for link in range(len(directions)):
        if directions[link]:
            in_degree[downstream_node(graph, link, directions[link])] += 1

    ready = np.empty(n_nodes, np.int64)  # a stack of the nodes with no such inflow
    n_ready = 0
    for node in range(n_nodes):
        if in_degree[node] == 0:
            ready[n_ready] = node
            n_ready += 1

    order = np.empty(n_nodes, np.int64)
    for n_ordered in range(n_nodes):
        if n_ready:
            n_ready -= 1
            node = ready[n_ready]
        else:
            node = _entry_to_cycle(graph, order, n_ordered, in_degree)
            in_degree[node] = 0
        order[n_ordered] = node

        for k in range(graph.first_link[node + 1] - 1, graph.first_link[node] - 1, -1):
            link = graph.links[k]
            below = downstream_node(graph, link, directions[link])
            if directions[link] and in_degree[below] and below != node:
                in_degree[below] -= 1
                if in_degree[below] == 0:
                    ready[n_ready] = below
                    n_ready += 1
    return order


@subroutine(_nrt=False)
def _entry_to_cycle(graph: Graph, order: np.ndarray, n_ordered: int, in_degree: np.ndarray) -> int:
    """Choose the next node when all that remain still wait for an inflow.

    It is a neighbour of the latest node in `order` that has one waiting, or else the first of them.
    """
    for position in range(n_ordered - 1, -1, -1):
        node = order[position]
        for k in range(graph.first_link[node + 1] - 1, graph.first_link[node] - 1, -1):
            link = graph.links[k]
            neighbour = graph.ends[link, 0] + graph.ends[link, 1] - node  # at the other end
            if in_degree[neighbour]:
                return neighbour

    node = 0
    while not in_degree[node]:
        node += 1
    return node
