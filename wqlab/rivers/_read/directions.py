"""Which way the water runs along lines that are joined, but may be drawn either way.

A drawing with no loop, in which all the water ends at one node, is trusted. In any other:

1. The outlet is the node for which the fewest lines must be turned. Only bridges are counted, which
   are the lines that belong to no braid, since the outlet fixes the direction of those alone.
2. If fewer must be turned after turning them all, the file was drawn upstream.
3. The network is grown from the outlet. A line that runs into it is added as it was drawn, and only
   when there is none is a line turned: the nearest to the outlet that runs out of it.
4. The lines of any loop that remains run towards the node that was added first.

So every line leads to the outlet, and a braid keeps its drawing unless that is impossible.
"""

import heapq
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# These are counts of lines, and all are assumed.
_CLEAR_MARGIN = 2  # another outlet that turns no more than this many further lines is a rival
_JUNCTION_PENALTY = 1.5  # a river more often ends with a line that was drawn backwards than a fork
_MIN_MOUTH_LINES = 2  # one line that leads away from a river is taken for a tributary
_MAX_MOUTHS = 50


class Drawing(NamedTuple):
    """Connected lines, as they were drawn. Nodes are numbered from 0, with none left out."""

    start: np.ndarray
    end: np.ndarray
    length_m: np.ndarray

    @classmethod
    def of(cls, reaches: pd.DataFrame) -> "Drawing":
        """Return a table of reaches with numbers for its nodes."""
        numbers, _ = pd.factorize(pd.concat([reaches.upstream, reaches.downstream]))
        start, end = numbers.reshape(2, -1)
        return cls(start, end, reaches.length_m.to_numpy())

    @property
    def node_count(self) -> int:
        """The number of nodes."""
        return int(max(self.start.max(), self.end.max())) + 1

    @property
    def degree(self) -> np.ndarray:
        """The number of lines at each node."""
        return np.bincount(np.append(self.start, self.end))

    @property
    def sinks(self) -> np.ndarray:
        """The nodes that no line leaves."""
        return np.setdiff1d(self.end, self.start)

    def turned(self, is_turned: np.ndarray | bool = True) -> "Drawing":
        """Return the drawing with some of its lines turned around, or all."""
        start = np.where(is_turned, self.end, self.start)
        end = np.where(is_turned, self.start, self.end)
        return Drawing(start, end, self.length_m)

    def matrix(self) -> "csr_array":
        """Return the length of the shortest line from each node to each other."""
        from scipy import sparse

        by_length = np.argsort(self.length_m)
        pair = self.start.astype(np.int64) * self.node_count + self.end
        rows = by_length[np.unique(pair[by_length], return_index=True)[1]]
        nodes = (self.start[rows].astype(np.int32), self.end[rows].astype(np.int32))
        return sparse.csr_array((self.length_m[rows], nodes), (self.node_count, self.node_count))


class Directions(NamedTuple):
    """What was made of a drawing."""

    is_turned: np.ndarray  # by line: whether the water runs against its drawing
    outlets: Sequence[int]
    is_drawn_upstream: bool = False  # as a whole
    rivals: Sequence[int] = ()  # other nodes that could well be the outlet


class _Tree(NamedTuple):
    """A depth-first spanning tree, in which every line joins a node to one of its ancestors."""

    order: np.ndarray  # the nodes, each after its parent
    parent: np.ndarray  # by node
    outer: np.ndarray  # by line: its node that is farther from the root
    inner: np.ndarray  # and its other


def find_directions(drawing: Drawing, outlets: Sequence[int] = ()) -> Directions:
    """Direct every line towards the outlets. If none is given, find them."""
    if len(outlets):
        return _towards_given_outlets(drawing, outlets)

    as_drawn = np.zeros(len(drawing.start), bool)
    has_loop = _is_in_loop(drawing).any()
    sinks = drawing.sinks.tolist()
    if len(sinks) == 1 and not has_loop:
        return Directions(as_drawn, sinks, rivals=_heads_beside(drawing, sinks[0]))

    turns, turns_if_upstream = _turns_by_outlet(drawing)
    is_drawn_upstream = bool(turns_if_upstream.min() < turns.min())
    outlet = _best_outlet(drawing, turns_if_upstream if is_drawn_upstream else turns)
    is_turned = _turned_towards(drawing.turned(is_drawn_upstream), [outlet]) ^ is_drawn_upstream

    if not has_loop and not is_drawn_upstream and _could_be_mouths(drawing):
        is_tied = np.ptp(turns[sinks]) == 0
        if is_tied or is_turned.sum() >= _MIN_MOUTH_LINES * (len(sinks) - 1):
            return Directions(as_drawn, sinks)

    fewest_turns = np.minimum(turns, turns_if_upstream)
    close = np.flatnonzero(fewest_turns <= fewest_turns[outlet] + _CLEAR_MARGIN)
    if not (is_turned ^ is_drawn_upstream).any():  # only the other reading of the file can rival it
        close = np.flatnonzero(turns < _CLEAR_MARGIN)
    rivals = sorted(set(close.tolist()) - {outlet}, key=lambda node: fewest_turns[node])
    return Directions(is_turned, [outlet], is_drawn_upstream, rivals)


def distances_to(drawing: Drawing, nodes: Sequence[int], *, directed: bool) -> np.ndarray:
    """Return each node's distance to the nearest of some, in m: as drawn, or by any line."""
    from scipy.sparse.csgraph import dijkstra

    return dijkstra(drawing.turned().matrix(), directed=directed, indices=nodes, min_only=True)


def bridges(drawing: Drawing) -> np.ndarray:
    """Return whether each line is a bridge: the only link between its two ends, so in no braid."""
    tree = _depth_first_tree(drawing)

    # The line from a node to its parent is a bridge if no other leaves that node's subtree.
    count = drawing.node_count
    leaving = np.bincount(tree.outer, minlength=count) - np.bincount(tree.inner, minlength=count)
    for node in tree.order[:0:-1].tolist():
        leaving[tree.parent[node]] += leaving[node]
    return (leaving[tree.outer] == 1) & (tree.parent[tree.outer] == tree.inner)


def _depth_first_tree(drawing: Drawing) -> _Tree:
    from scipy.sparse.csgraph import depth_first_order

    order, parent = depth_first_order(drawing.matrix(), 0, directed=False)
    rank = np.argsort(order)
    inwards = drawing.turned(rank[drawing.start] < rank[drawing.end])
    return _Tree(order, parent, outer=inwards.start, inner=inwards.end)


def _towards_given_outlets(drawing: Drawing, outlets: Sequence[int]) -> Directions:
    """Read the drawing as downstream or as upstream, whichever needs fewer repairs."""
    repairs = _turned_towards(drawing, outlets)
    repairs_if_upstream = _turned_towards(drawing.turned(), outlets)
    if repairs_if_upstream.sum() < repairs.sum():
        return Directions(~repairs_if_upstream, outlets, is_drawn_upstream=True)
    return Directions(repairs, outlets)


def _is_in_loop(drawing: Drawing) -> np.ndarray:
    """Return whether water could leave each line and come back to it."""
    from scipy.sparse.csgraph import connected_components

    _, component = connected_components(drawing.matrix(), connection="strong")
    return component[drawing.start] == component[drawing.end]


def _heads_beside(drawing: Drawing, sink: int) -> list[int]:
    """Return the heads of the lone lines that meet others at a sink. One may be the true outlet."""
    above = drawing.start[drawing.end == sink]
    return above[drawing.degree[above] == 1].tolist() if len(above) > 1 else []


def _could_be_mouths(drawing: Drawing) -> bool:
    """Return whether each sink is the end of one line, and drains most of the network."""
    sinks = drawing.sinks
    if len(sinks) > _MAX_MOUTHS or (drawing.degree[sinks] > 1).any():
        return False
    for sink in sinks:
        is_above = np.isfinite(distances_to(drawing, [sink], directed=True))[drawing.end]
        if drawing.length_m[is_above].sum() <= drawing.length_m.sum() / 2:
            return False
    return True


def _turns_by_outlet(drawing: Drawing) -> tuple[np.ndarray, np.ndarray]:
    """Return how many bridges must be turned if each node is the outlet, and how many need not.

    A node that cannot be the outlet has infinity. Moving the outlet across a bridge changes only
    that bridge's direction, so one walk of a spanning tree gives every count.
    """
    tree = _depth_first_tree(drawing)
    is_bridge = bridges(drawing)
    runs_to_root = tree.outer == drawing.start

    change = np.zeros(drawing.node_count)
    change[tree.outer[is_bridge]] = np.where(runs_to_root[is_bridge], 1, -1)
    turns = np.full(drawing.node_count, float((is_bridge & ~runs_to_root).sum()))
    for node in tree.order[1:].tolist():
        turns[node] = turns[tree.parent[node]] + change[node]

    turns_if_upstream = is_bridge.sum() - turns
    return turns + _penalties(drawing), turns_if_upstream + _penalties(drawing.turned())


def _penalties(drawing: Drawing) -> np.ndarray:
    """Return what counts against each node as the outlet, which is a free end or else a sink."""
    is_free_end = drawing.degree == 1
    penalty = np.full(drawing.node_count, np.inf if is_free_end.any() else 2 * _JUNCTION_PENALTY)
    penalty[drawing.sinks] = _JUNCTION_PENALTY
    penalty[is_free_end] = 0
    return penalty


def _best_outlet(drawing: Drawing, turns: np.ndarray) -> int:
    """Return the node with the fewest turns. Of several, take the farthest from the other end."""
    tied = np.flatnonzero(turns == turns.min())
    far_end = int(distances_to(drawing, tied.tolist(), directed=False).argmax())
    return int(tied[distances_to(drawing, [far_end], directed=False)[tied].argmax()])


def _turned_towards(drawing: Drawing, outlets: Sequence[int]) -> np.ndarray:
    """Return which lines to turn, so that all lead to the outlets: steps 3 and 4 above."""
    distance_m = distances_to(drawing, outlets, directed=False).tolist()
    is_sink = np.isin(np.arange(drawing.node_count), drawing.sinks).tolist()
    is_turned = np.isin(drawing.start, outlets)

    # By node: the ways to grow from it, as (cost, distance, line, next node), which sort with the
    # best first. A sink needs one of its lines turned in any case, so that costs less than another.
    steps: list[list[tuple]] = [[] for _ in distance_m]
    for line, (start, end) in enumerate(np.column_stack([drawing.start, drawing.end]).tolist()):
        steps[end].append((0, distance_m[end], line, start))
        steps[start].append((1 if is_sink[end] else 2, distance_m[start], line, end))

    rank = np.full(drawing.node_count, -1)  # the order in which the nodes were added
    rank[list(outlets)] = 0
    frontier = sorted(step for outlet in outlets for step in steps[outlet])
    added = 0
    while frontier:
        cost, _, line, node = heapq.heappop(frontier)
        if rank[node] < 0:
            added += 1
            rank[node] = added
            is_turned[line] = cost > 0
            for step in steps[node]:
                heapq.heappush(frontier, step)

    repaired = drawing.turned(is_turned)
    runs_outwards = rank[repaired.start] < rank[repaired.end]
    return is_turned ^ (_is_in_loop(repaired) & runs_outwards)
