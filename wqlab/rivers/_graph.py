"""How reaches join: their order, their connections, and the flows at their nodes.

A table of reaches is indexed by label, and has each one's `upstream` and `downstream` node. These
functions serve both a `River`, whose rows are in any order, and a `ReachNetwork`.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing


def downstream_order(reaches: pd.DataFrame, name: str = "The river") -> np.ndarray:
    """Return the rows' positions, each after all that feed it: Kahn's topological sort."""
    starts = reaches.upstream.tolist()
    ends = reaches.downstream.tolist()
    unvisited_feeders = Counter(ends)  # by node
    rows_leaving = defaultdict(list)
    for row, node in enumerate(starts):
        rows_leaving[node].append(row)

    order = [row for row, node in enumerate(starts) if not unvisited_feeders[node]]
    for row in order:  # it grows as the loop runs, and so serves as the queue
        unvisited_feeders[ends[row]] -= 1
        if not unvisited_feeders[ends[row]]:
            order += rows_leaving[ends[row]]

    if len(order) < len(starts):
        raise InputError(
            f"{name}: water would flow in a loop through {listing(_first_loop(reaches))}. "
            "Turn one of them around, or correct the node or the next id that closes the loop."
        )
    return np.array(order)


def reachable(reaches: pd.DataFrame, nodes: Iterable[str], *, upwards: bool = False) -> np.ndarray:
    """Return whether each row lies below any of the nodes, or with `upwards`, above."""
    order = downstream_order(reaches)
    if upwards:
        return sweep(nodes, order[::-1], near=reaches.downstream, far=reaches.upstream)
    return sweep(nodes, order, near=reaches.upstream, far=reaches.downstream)


def sweep(
    origins: Iterable[Hashable], rows: np.ndarray, *, near: pd.Series, far: pd.Series
) -> np.ndarray:
    """Return whether each row can be reached from the origins, going from `near` nodes to `far`.

    Only `rows` are used. They must be in the order in which that search meets them.
    """
    near_nodes = near.tolist()
    far_nodes = far.tolist()
    reached_nodes = set(origins)
    is_reached = np.zeros(len(near_nodes), bool)
    for row in rows.tolist():
        if near_nodes[row] in reached_nodes:
            is_reached[row] = True
            reached_nodes.add(far_nodes[row])
    return is_reached


def node_flows(reaches: pd.DataFrame) -> pd.DataFrame:
    """Return, by node, the flows `arriving_m3_s` and `leaving_m3_s`, and the greater of the two.

    That is `mixed_m3_s`: the flow once any inflow has joined, and before any withdrawal.
    """
    totals = {
        "arriving_m3_s": reaches.groupby("downstream", sort=False).flow_m3_s.sum(),
        "leaving_m3_s": reaches.groupby("upstream", sort=False).flow_m3_s.sum(),
    }
    flows = pd.concat(totals, axis=1, sort=False).fillna(0.0)
    return flows.assign(mixed_m3_s=np.maximum(flows.arriving_m3_s, flows.leaving_m3_s))


def accumulated(
    reaches: pd.DataFrame, amounts: pd.Series, flow_m3_s: np.ndarray, order: np.ndarray
) -> list[float]:
    """Return each reach's amount plus all those above it, which a split shares by its flows."""
    flows = pd.Series(flow_m3_s, reaches.index)
    shares = (flows / flows.groupby(reaches.upstream).transform("sum")).fillna(0).tolist()
    starts = reaches.upstream.tolist()
    ends = reaches.downstream.tolist()

    totals = amounts.tolist()
    arriving: dict[str, float] = defaultdict(float)  # by node
    for row in order.tolist():
        totals[row] += shares[row] * arriving[starts[row]]
        arriving[ends[row]] += totals[row]
    return totals


def connected_components(reaches: pd.DataFrame) -> np.ndarray:
    """Return the number of the separate piece that each row is in, counted from the first row."""
    starts = reaches.upstream.tolist()
    neighbours = defaultdict(list)
    for start, end in zip(starts, reaches.downstream.tolist(), strict=True):
        neighbours[start].append(end)
        neighbours[end].append(start)

    component: dict[str, int] = {}  # by node
    count = 0
    for node in starts:
        if node not in component:
            component.update(dict.fromkeys(_connected_nodes(neighbours, node), count))
            count += 1
    return np.array([component[node] for node in starts], int)


def is_in_largest_component(reaches: pd.DataFrame) -> np.ndarray:
    """Return whether each row is in the piece that has the most reaches."""
    component = connected_components(reaches)
    return component == np.bincount(component).argmax()


def _connected_nodes(neighbours: dict[str, list[str]], origin: str) -> set[str]:
    """Return the nodes that are joined to one, by a depth-first search."""
    reached = {origin}
    stack = [origin]
    while stack:
        for node in neighbours[stack.pop()]:
            if node not in reached:
                reached.add(node)
                stack.append(node)
    return reached


def _first_loop(reaches: pd.DataFrame) -> pd.Index:
    """Return the reaches of the first loop, which is a strongly connected component."""
    from scipy import sparse

    codes, labels = pd.factorize(pd.concat([reaches.upstream, reaches.downstream]))
    start, end = codes.reshape(2, -1)
    links = sparse.csr_matrix((np.ones(len(start)), (start, end)), (len(labels), len(labels)))
    _, component = sparse.csgraph.connected_components(links, connection="strong")

    is_in_loop = component[start] == component[end]
    first_loop = component[start[is_in_loop][0]]
    return reaches.index[is_in_loop & (component[start] == first_loop)]
