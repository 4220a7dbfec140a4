"""Which nodes an attack reaches when sensors block links: the second stage, solved on the graph."""

import heapq

import numpy as np

from wqlab._core._arrays import Floats, Floats2D, Int8s, Ints2D
from wqlab._core._jit import kernel, subroutine


@subroutine
def _outgoing(
    ends: np.ndarray, directions: np.ndarray, nodes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The flowing links and their heads, sorted by tail, and where each node's run of them starts."""
    first = np.zeros(nodes + 2, np.int64)
    for k in range(len(ends)):
        if directions[k]:
            first[ends[k, int(directions[k] < 0)] + 2] += 1
    for node in range(nodes + 1):
        first[node + 1] += first[node]
    links, heads = np.empty(first[-1], np.int64), np.empty(first[-1], np.int64)
    for k in range(len(ends)):
        if directions[k]:
            tail = ends[k, int(directions[k] < 0)]
            links[first[tail + 1]], heads[first[tail + 1]] = k, ends[k, int(directions[k] > 0)]
            first[tail + 1] += 1
    return first, links, heads


@kernel
def exposure(ends: Ints2D, directions: Int8s, attack: Floats) -> np.ndarray:
    """The probability that each node is contaminated. A blocked link is given as having no flow.

    Attacks travel 64 at a time, as the bits of a word.
    """
    nodes = len(attack)
    first, _, heads = _outgoing(ends, directions, nodes)
    order, ordered = _upstream_first(first, heads, nodes)
    result = np.zeros(nodes)
    reached = np.zeros(nodes, np.uint64)
    sums = np.zeros((8, 256))  # for each byte of a word, the probability of each set of its attacks
    for block in range(0, nodes, 64):
        reached[:] = 0
        for bit in range(min(64, nodes - block)):
            reached[order[block + bit]] = np.uint64(1) << np.uint64(bit)
            byte, value = bit // 8, 1 << bit % 8
            for lower in range(value):
                sums[byte, value + lower] = sums[byte, lower] + attack[order[block + bit]]
        for position in range(block, ordered):
            for edge in range(first[order[position]], first[order[position] + 1]):
                reached[heads[edge]] |= reached[order[position]]
        changed = True
        while changed:  # the nodes on or below a cycle have no order
            changed = False
            for node in order[ordered:]:
                for edge in range(first[node], first[node + 1]):
                    changed |= reached[node] & ~reached[heads[edge]] != 0
                    reached[heads[edge]] |= reached[node]
        for node in range(nodes):
            if reached[node]:
                for byte in range(8):
                    result[node] += sums[
                        byte, (reached[node] >> np.uint64(8 * byte)) & np.uint64(255)
                    ]
    return result


@subroutine
def _upstream_first(first: np.ndarray, heads: np.ndarray, nodes: int) -> tuple[np.ndarray, int]:
    """All nodes, and how many of them at the start are in topological order."""
    waiting = np.zeros(nodes, np.int64)
    for head in heads:
        waiting[head] += 1

    order = np.empty(nodes, np.int64)
    count = 0
    for node in range(nodes):
        if waiting[node] == 0:
            order[count] = node
            count += 1

    ordered = 0
    while ordered < count:
        for edge in range(first[order[ordered]], first[order[ordered] + 1]):
            waiting[heads[edge]] -= 1
            if waiting[heads[edge]] == 0:
                order[count] = heads[edge]
                count += 1
        ordered += 1

    for node in range(nodes):
        if waiting[node] > 0:
            order[count] = node
            count += 1
    return order, ordered


@kernel
def add_cuts(
    ends: Ints2D,
    directions: Int8s,
    people: Floats,
    attack: Floats,
    s: Floats,
    constants: Floats,
    slopes: Floats2D,
) -> None:
    """Add one flow pattern's part to the optimality cuts at `s`. The attacks are shared evenly among the cuts.

    With s as the links' lengths, Eqs. 15 and 16 give C[i, j] = max(0, 1 - the distance from i to j).
    The dual solution is the tree of shortest paths, each link carrying the people beyond it.
    """
    nodes = len(attack)
    first, links, heads = _outgoing(ends, directions, nodes)
    seen_by = np.full(nodes, -1)
    visited, via, parent = (
        np.empty(nodes, np.int64),
        np.empty(nodes, np.int64),
        np.empty(nodes, np.int64),
    )
    beyond = np.empty(nodes)
    frontier = [(0.0, 0, 0, 0)]  # distance, node, by which link, from which node
    frontier.clear()
    for source in range(nodes):
        if attack[source] == 0:
            continue
        frontier.append((0.0, source, -1, -1))
        count = done = 0
        while frontier:
            distance, node, link, tail = heapq.heappop(frontier)
            if seen_by[node] == source:
                continue
            seen_by[node], visited[count], via[node], parent[node] = source, node, link, tail
            count += 1
            while done < count:  # most links have no length, and need no heap
                tail = visited[done]
                beyond[tail] = people[tail] * attack[source]
                done += 1
                for edge in range(first[tail], first[tail + 1]):
                    node, link = heads[edge], links[edge]
                    if seen_by[node] != source and s[link] == 0:
                        seen_by[node], visited[count], via[node], parent[node] = (
                            source,
                            node,
                            link,
                            tail,
                        )
                        count += 1
                    elif seen_by[node] != source and distance + s[link] < 1:
                        heapq.heappush(frontier, (distance + s[link], node, link, tail))
        group = source * len(constants) // nodes
        for position in range(count - 1, 0, -1):
            node = visited[position]
            beyond[parent[node]] += beyond[node]
            slopes[group, via[node]] += beyond[node]
        constants[group] += beyond[source]
