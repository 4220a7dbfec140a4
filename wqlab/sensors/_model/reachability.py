"""Which nodes an attack reaches when sensors block links: the second stage, solved on the graph.

A flow pattern makes the network a directed graph. In it, the second stage of Shastri and Diwekar
(2006, Eqs. 14 to 16) is the linear programme

    minimise    Σ_i Σ_j α[i] δ[j] C[i, j]
    subject to  C[i, i] = 1
                C[i, j] ≥ C[i, k] − s[e]    for each link e that flows from k to j

where α[i] is the probability of an attack at node i, δ[j] is the harm if node j is contaminated,
s[e] is 1 if link e has a sensor, and C[i, j] ≥ 0 says whether an attack at i contaminates j.

It needs no solver. With s as the links' lengths, C[i, j] = max(0, 1 − the distance from i to j).
For a binary s, that is plain reachability.
"""

import heapq

import numpy as np

from wqlab._core._arrays import Floats, Floats2D, Int8s, Ints2D
from wqlab._core._jit import kernel, subroutine

_WORD_BITS = 64
_BYTE_BITS = 8
_WORD_BYTES = 8
_BYTE_VALUES = 256
_NONE = -1  # in place of a node or a link


@kernel
def contamination_probability(ends: Ints2D, directions: Int8s, attack: Floats) -> np.ndarray:
    """Return the probability that each node is contaminated: Σ_i α[i] C[i, j], by node j.

    All arrays are only read.

        ends        [link, 2]  each link's start and end node
        directions  [link]     1 from start to end, -1 back, and 0 for no flow or for a sensor
        attack      [node]     α

    This is bit-parallel reachability. The attacks travel 64 at a time, as the bits of a word, and
    each node passes its word on to those downstream. Once that settles, a bit of `reached_by[j]` is
    set exactly if a path leads from that bit's attack to node j.
    """
    n_nodes = len(attack)
    edge_start, _, heads = _adjacency(ends, directions, n_nodes)
    order, n_sorted = _topological_order(edge_start, heads, n_nodes)

    probability = np.zeros(n_nodes)
    reached_by = np.zeros(n_nodes, np.uint64)
    # For each byte of a word and each value of that byte, the sum of α over the bits that are set.
    byte_sums = np.zeros((_WORD_BYTES, _BYTE_VALUES))

    for block_start in range(0, n_nodes, _WORD_BITS):
        reached_by[:] = 0
        for bit in range(min(_WORD_BITS, n_nodes - block_start)):
            source = order[block_start + bit]
            reached_by[source] = np.uint64(1) << np.uint64(bit)

            byte = bit // _BYTE_BITS
            bit_value = 1 << (bit % _BYTE_BITS)
            for lower_bits in range(bit_value):
                sum_of_lower = byte_sums[byte, lower_bits]
                byte_sums[byte, bit_value + lower_bits] = sum_of_lower + attack[source]

        # One pass settles the sorted nodes. Those before this block cannot be downstream of it.
        for position in range(block_start, n_sorted):
            node = order[position]
            for edge in range(edge_start[node], edge_start[node + 1]):
                reached_by[heads[edge]] |= reached_by[node]

        # The nodes on or below a cycle have no such order, so repeat until nothing changes.
        has_changed = True
        while has_changed:
            has_changed = False
            for node in order[n_sorted:]:
                for edge in range(edge_start[node], edge_start[node + 1]):
                    new_bits = reached_by[node] & ~reached_by[heads[edge]]
                    has_changed |= new_bits != 0
                    reached_by[heads[edge]] |= reached_by[node]

        for node in range(n_nodes):
            if reached_by[node]:
                for byte in range(_WORD_BYTES):
                    shifted = reached_by[node] >> np.uint64(_BYTE_BITS * byte)
                    probability[node] += byte_sums[byte, shifted & np.uint64(_BYTE_VALUES - 1)]
    return probability


@kernel
def add_pattern_cuts(
    ends: Ints2D,
    directions: Int8s,
    harm: Floats,
    attack: Floats,
    s: Floats,
    constants: Floats,
    slopes: Floats2D,
) -> None:
    """Add one flow pattern's part to the optimality cuts at `s`.

    The last two arrays are added to, and the others are only read.

        ends        [link, 2]      each link's start and end node
        directions  [link]         1 from start to end, -1 back, and 0 for no flow
        harm        [node]         δ
        attack      [node]         α
        s           [link]         from 0 to 1
        constants   [group]        the attacked nodes are split evenly into consecutive groups
        slopes      [group, link]

    From each attacked node, Dijkstra's algorithm grows the tree of shortest paths, out to a
    distance of 1. That tree is the dual solution of the second stage: the cut's constant is the
    harm in the whole tree, and a link's slope is the harm in the subtree beyond it. The cut holds
    for every design, and is exact at `s`.
    """
    n_nodes = len(attack)
    edge_start, links, heads = _adjacency(ends, directions, n_nodes)

    tree_nodes = np.empty(n_nodes, np.int64)  # in order of joining, so parents precede children
    in_tree_of = np.full(n_nodes, _NONE)  # the last source whose tree each node joined
    parent = np.empty(n_nodes, np.int64)
    parent_link = np.empty(n_nodes, np.int64)
    subtree_harm = np.empty(n_nodes)

    # A heap of (distance, node, link to it, parent). Numba takes its type from a first item.
    frontier = [(0.0, 0, 0, 0)]
    frontier.clear()

    for source in range(n_nodes):
        if attack[source] == 0:
            continue

        frontier.append((0.0, source, _NONE, _NONE))
        n_joined = 0
        n_expanded = 0
        while frontier:
            distance, node, link, tail = heapq.heappop(frontier)
            if in_tree_of[node] == source:
                continue
            in_tree_of[node] = source
            parent[node] = tail
            parent_link[node] = link
            tree_nodes[n_joined] = node
            n_joined += 1

            # Most links have no length. Nodes beyond them join at once, without the heap.
            while n_expanded < n_joined:
                tail = tree_nodes[n_expanded]
                n_expanded += 1
                subtree_harm[tail] = harm[tail] * attack[source]

                for edge in range(edge_start[tail], edge_start[tail + 1]):
                    node = heads[edge]
                    link = links[edge]
                    if in_tree_of[node] == source:
                        continue
                    if s[link] == 0:
                        in_tree_of[node] = source
                        parent[node] = tail
                        parent_link[node] = link
                        tree_nodes[n_joined] = node
                        n_joined += 1
                    elif distance + s[link] < 1:
                        heapq.heappush(frontier, (distance + s[link], node, link, tail))

        # Add up the harm from the leaves to the source.
        group = source * len(constants) // n_nodes
        for position in range(n_joined - 1, 0, -1):
            node = tree_nodes[position]
            subtree_harm[parent[node]] += subtree_harm[node]
            slopes[group, parent_link[node]] += subtree_harm[node]
        constants[group] += subtree_harm[source]


@subroutine
def _adjacency(
    ends: np.ndarray, directions: np.ndarray, n_nodes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the directed graph of the flowing links, as `edge_start`, `links` and `heads`.

    An edge runs with the flow, from its tail to its head. The edges that leave node k are those
    from `edge_start[k]` up to `edge_start[k + 1]`. `links` and `heads` are by edge.
    """
    # A counting sort by tail. Node k's count is kept at k + 2, so that the running sum leaves its
    # start at k + 1. Placing its edges advances that to its end, which is node k + 1's start.
    edge_start = np.zeros(n_nodes + 2, np.int64)
    for link in range(len(ends)):
        if directions[link]:
            tail = ends[link, 0 if directions[link] > 0 else 1]
            edge_start[tail + 2] += 1
    for node in range(n_nodes + 1):
        edge_start[node + 1] += edge_start[node]

    n_edges = edge_start[-1]
    links = np.empty(n_edges, np.int64)
    heads = np.empty(n_edges, np.int64)
    for link in range(len(ends)):
        if directions[link]:
            tail = ends[link, 0 if directions[link] > 0 else 1]
            head = ends[link, 1 if directions[link] > 0 else 0]
            edge = edge_start[tail + 1]
            links[edge] = link
            heads[edge] = head
            edge_start[tail + 1] += 1
    return edge_start, links, heads


@subroutine
def _topological_order(
    edge_start: np.ndarray, heads: np.ndarray, n_nodes: int
) -> tuple[np.ndarray, int]:
    """Return all nodes, upstream first, and how many of them could be sorted (Kahn's algorithm).

    The nodes on or below a cycle cannot be sorted, and come last.
    """
    unsorted_inflows = np.zeros(n_nodes, np.int64)
    for head in heads:
        unsorted_inflows[head] += 1

    order = np.empty(n_nodes, np.int64)
    n_listed = 0
    for node in range(n_nodes):
        if unsorted_inflows[node] == 0:
            order[n_listed] = node
            n_listed += 1

    n_sorted = 0
    while n_sorted < n_listed:
        node = order[n_sorted]
        for edge in range(edge_start[node], edge_start[node + 1]):
            unsorted_inflows[heads[edge]] -= 1
            if unsorted_inflows[heads[edge]] == 0:
                order[n_listed] = heads[edge]
                n_listed += 1
        n_sorted += 1

    for node in range(n_nodes):
        if unsorted_inflows[node] > 0:
            order[n_listed] = node
            n_listed += 1
    return order, n_sorted
