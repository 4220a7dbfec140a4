"""A network's links by node, and its nodes in the order of the flow."""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Ints, Ints2D
from wqlab._core._jit import subroutine


class Graph(NamedTuple):
    ends: Ints2D
    first: Ints  # where each node's links start in `links`
    links: Ints
    node_types: Ints


def graph_of(ends: np.ndarray, node_types: np.ndarray) -> Graph:
    first = np.append(0, np.cumsum(np.bincount(ends.ravel(), minlength=len(node_types))))
    return Graph(ends, first, np.argsort(ends.ravel(), kind="stable") // 2, node_types)


@subroutine
def downstream_order(graph: Graph, heading: np.ndarray) -> np.ndarray:
    """Each node after those that feed it, by Kahn's algorithm.

    A link's `heading` is positive if it flows towards its end 1, and zero if it is at rest. A loop is
    entered next to the latest node that borders it.
    """
    nodes = len(graph.node_types)
    waiting = np.zeros(nodes, np.int64)  # how many of a node's inflows are yet to be passed
    for link in range(len(heading)):
        if heading[link]:
            waiting[graph.ends[link, int(heading[link] > 0)]] += 1

    ready = np.empty(nodes, np.int64)  # a stack
    ready_count = 0
    for node in range(nodes):
        if waiting[node] == 0:
            ready[ready_count] = node
            ready_count += 1

    order = np.empty(nodes, np.int64)
    for done in range(nodes):
        if ready_count:
            ready_count -= 1
            node = ready[ready_count]
        else:
            node = _way_into_loop(graph, order, done, waiting)
            waiting[node] = 0
        order[done] = node

        for place in range(graph.first[node + 1] - 1, graph.first[node] - 1, -1):
            link = graph.links[place]
            below = graph.ends[link, int(heading[link] > 0)]
            if heading[link] and waiting[below] and below != node:
                waiting[below] -= 1
                if waiting[below] == 0:
                    ready[ready_count] = below
                    ready_count += 1
    return order


@subroutine(_nrt=False)
def _way_into_loop(graph: Graph, order: np.ndarray, done: int, waiting: np.ndarray) -> int:
    """A waiting neighbour of the latest of the `done` nodes that has one, or else the first waiting node."""
    for position in range(done - 1, -1, -1):
        node = order[position]
        for place in range(graph.first[node + 1] - 1, graph.first[node] - 1, -1):
            link = graph.links[place]
            neighbour = graph.ends[link, 0] + graph.ends[link, 1] - node
            if waiting[neighbour]:
                return neighbour

    node = 0
    while not waiting[node]:
        node += 1
    return node
