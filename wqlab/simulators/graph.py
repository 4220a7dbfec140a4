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
    """Each node after those that feed it. A loop is entered next to the latest node that borders it."""
    nodes = len(graph.node_types)
    waiting = np.zeros(nodes, np.int64)
    for link in np.flatnonzero(heading):
        waiting[graph.ends[link, int(heading[link] > 0)]] += 1
    ready = [node for node in range(nodes) if waiting[node] == 0]
    order = np.empty(nodes, np.int64)
    for done in range(nodes):
        if not ready:
            ready.append(_way_into_loop(graph, order[:done], waiting))
            waiting[ready[0]] = 0
        node = order[done] = ready.pop()
        for link in graph.links[graph.first[node] : graph.first[node + 1]][::-1]:
            below = graph.ends[link, int(heading[link] > 0)]
            if heading[link] and waiting[below] and below != node:
                waiting[below] -= 1
                if waiting[below] == 0:
                    ready.append(below)
    return order


@subroutine
def _way_into_loop(graph: Graph, done: np.ndarray, waiting: np.ndarray) -> int:
    for node in done[::-1]:
        for link in graph.links[graph.first[node] : graph.first[node + 1]][::-1]:
            other = graph.ends[link, 0] + graph.ends[link, 1] - node
            if waiting[other]:
                return other
    return np.flatnonzero(waiting)[0]
