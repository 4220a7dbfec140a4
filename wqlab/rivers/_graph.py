"""How reaches join. A table of reaches has their `upstream` and `downstream` nodes, and is indexed by label."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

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
        links, a, b, _ = _links(reaches)
        parts = csgraph.connected_components(links, connection="strong")[1]
        loop = reaches.index[(parts[a] == parts[b]) & (parts[a] == parts[a[parts[a] == parts[b]][0]])]
        raise InputError(f"{name}: water would flow in a loop through {listing(loop)}. Turn one of them around.")
    return np.array(order)


def piece_of(reaches: pd.DataFrame) -> np.ndarray:
    """For each row, the number of the connected piece that it is in."""
    links, a, _, _ = _links(reaches)
    return csgraph.connected_components(links, directed=False)[1][a]


def in_largest_piece(reaches: pd.DataFrame) -> np.ndarray:
    piece = piece_of(reaches)
    return piece == np.bincount(piece).argmax()


def reachable(reaches: pd.DataFrame, nodes: list[str], *, upwards: bool = False) -> np.ndarray:
    """Which rows lie below any of the nodes, or above."""
    links, a, b, labels = _links(reaches)
    if not (origins := [i for i in labels.get_indexer(nodes) if i >= 0]):
        return np.zeros(len(reaches), bool)
    steps = csgraph.dijkstra(links.T if upwards else links, indices=origins, min_only=True)
    return np.isfinite(steps)[b if upwards else a]


def main_way(reaches: pd.DataFrame, node: str) -> list:
    """The labels of the reaches that most of the water takes from a node on."""
    by_flow = reaches.sort_values("flow_m3_s", kind="stable")
    onward = dict(zip(by_flow.upstream, zip(by_flow.index, by_flow.downstream, strict=True), strict=True))
    way = []
    while node in onward:
        label, node = onward[node]
        way.append(label)
    return way


def mixed_flows(reaches: pd.DataFrame) -> pd.Series:
    """The flow at each node, once any inflow has joined and before any withdrawal."""
    sums = [reaches.groupby(end).flow_m3_s.sum() for end in ("upstream", "downstream")]
    return pd.concat(sums, axis=1).max(axis=1)


def _links(reaches: pd.DataFrame) -> tuple[sparse.csr_matrix, np.ndarray, np.ndarray, pd.Index]:
    codes, labels = pd.factorize(pd.concat([reaches.upstream, reaches.downstream]))
    a, b = codes.reshape(2, -1)
    return sparse.csr_matrix((np.ones(len(a)), (a, b)), (len(labels),) * 2), a, b, labels
