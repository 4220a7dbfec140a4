"""How reaches join. A table of reaches has their `upstream` and `downstream` nodes, and is indexed by label."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing


def downstream_order(reaches: pd.DataFrame, name: str = "The river") -> np.ndarray:
    """The rows, each after all that feed it."""
    starts, ends = reaches.upstream.tolist(), reaches.downstream.tolist()
    feeding, leaving = Counter(ends), defaultdict(list)
    for row, node in enumerate(starts):
        leaving[node].append(row)
    order = [row for row, node in enumerate(starts) if not feeding[node]]
    for row in order:
        feeding[ends[row]] -= 1
        if not feeding[ends[row]]:
            order += leaving[ends[row]]
    if len(order) < len(starts):
        raise InputError(
            f"{name}: water would flow in a loop through {listing(_loop(reaches))}. Turn one of them around."
        )
    return np.array(order)


def piece_of(reaches: pd.DataFrame) -> np.ndarray:
    """Number the connected pieces in the order of their first rows, and return each row's."""
    starts = reaches.upstream.tolist()
    neighbours = defaultdict(list)
    for start, end in zip(starts, reaches.downstream.tolist(), strict=True):
        neighbours[start].append(end)
        neighbours[end].append(start)

    piece: dict[str, int] = {}
    count = 0
    for node in starts:
        if node not in piece:
            piece.update(dict.fromkeys(_connected_nodes(neighbours, [node]), count))
            count += 1
    return np.array([piece[node] for node in starts], int)


def in_largest_piece(reaches: pd.DataFrame) -> np.ndarray:
    piece = piece_of(reaches)
    return piece == np.bincount(piece).argmax()


def reachable(reaches: pd.DataFrame, nodes: list[str], *, upwards: bool = False) -> np.ndarray:
    """Which rows lie below any of the nodes, or above."""
    near, far = ("downstream", "upstream") if upwards else ("upstream", "downstream")
    near_nodes = reaches[near].tolist()
    onward = defaultdict(list)
    for near_node, far_node in zip(near_nodes, reaches[far].tolist(), strict=True):
        onward[near_node].append(far_node)
    reached = _connected_nodes(onward, nodes)
    return np.array([node in reached for node in near_nodes], bool)


def mixed_flows(reaches: pd.DataFrame) -> pd.Series:
    """The flow at each node, once any inflow has joined and before any withdrawal."""
    sums = [reaches.groupby(end).flow_m3_s.sum() for end in ("upstream", "downstream")]
    return pd.concat(sums, axis=1).max(axis=1)


def _connected_nodes(onward: defaultdict[str, list[str]], origins: list[str]) -> set[str]:
    """A depth-first search."""
    reached = set(origins)
    waiting = list(origins)
    while waiting:
        for node in onward[waiting.pop()]:
            if node not in reached:
                reached.add(node)
                waiting.append(node)
    return reached


def _loop(reaches: pd.DataFrame) -> pd.Index:
    """The reaches of the first loop, which is a strongly connected component."""
    from scipy import sparse

    codes, labels = pd.factorize(pd.concat([reaches.upstream, reaches.downstream]))
    start, end = codes.reshape(2, -1)
    links = sparse.csr_matrix((np.ones(len(start)), (start, end)), (len(labels), len(labels)))
    _, component = sparse.csgraph.connected_components(links, connection="strong")
    is_in_loop = component[start] == component[end]
    first_loop = component[start[is_in_loop][0]]
    return reaches.index[is_in_loop & (component[start] == first_loop)]
