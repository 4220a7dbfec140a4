"""Every pair of a source and a watched node below it, and when the plume rises there.

A whole basin has millions of such pairs. This module lists them, and gives each a window of time
by the method of moments. `rising_limbs` then computes each plume within its window alone.

In the advection-dispersion equation with transient storage (see `steady`), the time that a solute
takes through one reach has the mean and the variance

    μ  = (x / u) (1 + β)
    σ² = (x / u) (2 K (1 + β)² / u² + 2 β² / α)

where x is the reach's length, u its velocity, K its dispersion coefficient, β the ratio of the
storage zone's area to the channel's, and α their rate of exchange. Both moments add along a flow
path, and a pulse is taken to pass between μ − 6σ and μ + 6σ.

Below a split, many flow paths may lead to one node. Three of them are followed:

    earliest   the path with the lowest μ − 6σ
    highest    the path with the highest peak, which goes roughly as f / √(σ² + D² / 6)
    latest     the path with the highest μ + 6σ, among those with f > 0.001

Here f is the share of the spill that takes the path, and D is the spill's duration. Each path is
chosen greedily, node by node. Since σ does not add, it may fall a little short of the best whole
path. The window is

    from    max(0, μ − 6σ) of the earliest path
    until   μ + 6σ of the highest path, or of the latest if that is later, but at most D later

The limit of D is there because the whole of the highest plume has passed by then.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Bools, Floats, Floats2D, Ints
from wqlab._core._jit import kernel, subroutine

TINY = 1e-300  # keeps a divisor, or a share of a spill, from being exactly zero
UNVISITED = -1  # the position of a node that is not below the source

_SPREAD = 6  # standard deviations on each side of the mean, within which a pulse passes
_MIN_PATH_SHARE = 1e-3  # of the spill: a path with less does not extend a window

# The three flow paths that are followed to each node, and what is kept of each.
_EARLIEST, _HIGHEST, _LATEST = range(3)
_MEAN, _VARIANCE, _SHARE, _MERIT = range(4)

PHYSICS = ["length_m", "velocity_m_s", "dispersion_m2_s", "storage_ratio", "exchange_per_h"]
"""The columns of `ReachGraph.physics`. They are x, u, K, β and α."""


class ReachGraph(NamedTuple):
    """A river as a directed acyclic graph, in arrays that compiled code can take.

    Every reach runs from a lower node number to a higher one. The reaches are sorted by the node
    that they leave, so those that leave node n are `first_reach[n] : first_reach[n + 1]`.
    """

    first_reach: Ints  # [node + 1]
    end_node: Ints  # [reach]
    share: Floats  # [reach]: of the flux at the node that it leaves
    physics: Floats2D  # [reach, PHYSICS]
    decay_per_day: float
    tank_h: Floats  # [reach]: the residence time of a stirred tank at its end, or 0 for none


class Pairs(NamedTuple):
    """Pairs of a source and a watched node, sorted by source and then by node.

    Each array has an entry for each pair. The plume rises to its peak between `from_h` and
    `until_h`, which count from the start of the spill.
    """

    source: np.ndarray  # a position among the sources
    node: np.ndarray
    from_h: np.ndarray
    until_h: np.ndarray

    def take(self, positions: np.ndarray) -> "Pairs":
        """Return the pairs at these positions."""
        return Pairs(*(values[positions] for values in self))


def find_pairs(
    graph: ReachGraph,
    source_nodes: np.ndarray,
    is_watched: np.ndarray,
    duration_h: float,
    max_pairs: int,
) -> Pairs | None:
    """Pair each source with the watched nodes at or below it. Return None beyond `max_pairs`."""
    mean_h, variance_h2 = _travel_time_moments(graph)
    capacity = max_pairs + 1  # one more shows that there are too many
    columns = _find_windows(
        graph, mean_h, variance_h2, source_nodes, is_watched, duration_h, capacity
    )
    pairs = Pairs(*columns)
    return pairs if len(pairs.node) <= max_pairs else None


def _travel_time_moments(graph: ReachGraph) -> tuple[np.ndarray, np.ndarray]:
    """Return μ in hours, and σ² in hours squared, for each reach."""
    length_m, velocity_m_s, dispersion_m2_s, storage_ratio, exchange_per_h = graph.physics.T
    storage_ratio = np.where(exchange_per_h > 0, storage_ratio, 0)  # no exchange, no storage
    advection_h = length_m / velocity_m_s / 3600

    from_dispersion_h = 2 * dispersion_m2_s * (1 + storage_ratio) ** 2 / velocity_m_s**2 / 3600
    from_storage_h = 2 * storage_ratio**2 / np.maximum(exchange_per_h, TINY)
    mean_h = advection_h * (1 + storage_ratio)
    variance_h2 = advection_h * (from_dispersion_h + from_storage_h)
    return mean_h, variance_h2


@kernel
def _find_windows(
    graph: ReachGraph,
    mean_h: Floats,
    variance_h2: Floats,
    source_nodes: Ints,
    is_watched: Bools,
    duration_h: float,
    capacity: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the fields of `Pairs`, for the first `capacity` pairs.

    Arrays, all read only:
        mean_h, variance_h2   [reach]    μ and σ²
        source_nodes          [source]   the node of each
        is_watched            [node]

    Scheme: for each source, visit the nodes below it in rising order. Extend a node's three paths
    along each reach that leaves it, and keep at the reach's end the best path of each type.

    Invariant: a node's paths are final when it is visited, since every reach into it starts at
    a lower number.
    """
    pair_source = np.empty(capacity, np.int32)
    pair_node = np.empty(capacity, np.int32)
    from_h = np.empty(capacity)
    until_h = np.empty(capacity)
    n_pairs = 0

    n_nodes = len(is_watched)
    position = np.full(n_nodes, UNVISITED)
    for source in range(len(source_nodes)):
        nodes = nodes_below(graph, source_nodes[source], n_nodes, position)
        # [position of the node, type of path, quantity]. A share of 0 means no path yet.
        paths = np.zeros((len(nodes), 3, 4))

        for i in range(len(nodes)):
            node = nodes[i]
            if is_watched[node] and n_pairs < capacity:
                pair_source[n_pairs] = source
                pair_node[n_pairs] = node
                from_h[n_pairs], until_h[n_pairs] = _window_h(paths, i, duration_h)
                n_pairs += 1

            for reach in range(graph.first_reach[node], graph.first_reach[node + 1]):
                end = position[graph.end_node[reach]]
                for path in range(3):
                    mean = paths[i, path, _MEAN] + mean_h[reach]
                    variance = paths[i, path, _VARIANCE] + variance_h2[reach]
                    share_so_far = 1.0 if i == 0 else paths[i, path, _SHARE]
                    share = share_so_far * graph.share[reach] + TINY
                    merit = _merit(path, mean, variance, share, duration_h)

                    if paths[end, path, _SHARE] == 0 or merit > paths[end, path, _MERIT]:
                        paths[end, path, _MEAN] = mean
                        paths[end, path, _VARIANCE] = variance
                        paths[end, path, _SHARE] = share
                        paths[end, path, _MERIT] = merit

        for node in nodes:
            position[node] = UNVISITED
    return pair_source[:n_pairs], pair_node[:n_pairs], from_h[:n_pairs], until_h[:n_pairs]


@subroutine(forceinline=True, _nrt=False)
def _merit(path: int, mean_h: float, variance_h2: float, share: float, duration_h: float) -> float:
    """Score a flow path as the earliest, the highest or the latest. The highest score wins."""
    if path == _EARLIEST:
        return _SPREAD * variance_h2**0.5 - mean_h
    if path == _HIGHEST:
        return share / (variance_h2 + duration_h**2 / 6) ** 0.5
    return mean_h + _SPREAD * variance_h2**0.5 if share > _MIN_PATH_SHARE else 0.0


@subroutine(forceinline=True, _nrt=False)
def _window_h(paths: np.ndarray, i: int, duration_h: float) -> tuple[float, float]:
    """Return the start and the end of the window at the node in position `i`."""
    earliest_h = paths[i, _EARLIEST, _MEAN] - _SPREAD * paths[i, _EARLIEST, _VARIANCE] ** 0.5
    highest_h = paths[i, _HIGHEST, _MEAN] + _SPREAD * paths[i, _HIGHEST, _VARIANCE] ** 0.5
    latest_h = paths[i, _LATEST, _MEAN] + _SPREAD * paths[i, _LATEST, _VARIANCE] ** 0.5
    return max(0.0, earliest_h), min(max(highest_h, latest_h), highest_h + duration_h)


@subroutine
def nodes_below(graph: ReachGraph, source: int, last_node: int, position: np.ndarray) -> np.ndarray:
    """List a source and the nodes below it, up to number `last_node`, in rising order.

    `position` [node] must be all `UNVISITED`. It receives each listed node's position in the list,
    and the caller resets those entries. That is cheaper than a new array for each source.
    """
    # Breadth-first search
    queue = [source]
    n_visited = 0
    while n_visited < len(queue):
        node = queue[n_visited]
        for reach in range(graph.first_reach[node], graph.first_reach[node + 1]):
            end = graph.end_node[reach]
            if end <= last_node and position[end] == UNVISITED:
                position[end] = 0  # any mark will do until the list is sorted
                queue.append(end)
        n_visited += 1

    # Insertion sort, which is quick here because only a split leaves the nodes out of order
    nodes = np.array(queue)
    for i in range(1, len(nodes)):
        j = i
        while j > 0 and nodes[j - 1] > nodes[j]:
            nodes[j - 1], nodes[j] = nodes[j], nodes[j - 1]
            j -= 1

    for i in range(len(nodes)):
        position[nodes[i]] = i
    return nodes
