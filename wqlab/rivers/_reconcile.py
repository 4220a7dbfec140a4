"""Flows of a data set that do not add up, reconciled so that no pollutant is lost.

A data set estimates each flowline's flow by itself, so more may arrive at a node than leaves it.
That is an error of the estimates, and no withdrawal. It is mended at each node below which the
reaches have a `stated_withdrawal_m3_s`, as all flowlines do. With A the flow that arrives, and R
the flow that leaves plus the stated withdrawal, the aim is A ≤ R.

**Flows are lowered above the node, and not raised below it.** A concentration is mass over flow,
so water that the data set does not have would dilute the forecast. From the outlets upwards:

1. The main reach that arrives keeps its flow, and the others give up the excess. They keep at least
   a third of their share of R, by flow or by the length of channel upstream, whichever is less.
   The main reach gives up whatever remains. It is the largest, or among those with over half of
   that flow, the one with the most channel upstream: a backwater may be given its river's flow.
2. If the flows that leave have been lowered in their turn, all that arrive follow in proportion.

**A sink** is a node where R is under a tenth of A, as where a river runs dry. Lowering would empty
the whole basin above it. If the river has the water again further down, the reaches between are a
gap in the data, and carry it there. Otherwise the flows stand. `ReachNetwork` then sends all the
pollutant on in the water that is left.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from wqlab._core._errors import listing
from wqlab._core._text import Quantity, Text, counted, joined, sentence
from wqlab.rivers._graph import accumulated, node_flows
from wqlab.rivers._missing_flows import TRICKLE_M3_S

# These five are assumed.
_SINK_SHARE = 0.1  # of A
_MIN_TRIBUTARY_SHARE = 1 / 3  # of its share of R
_MIN_MAIN_SHARE = 0.5  # of the largest flow that arrives
_LARGE_CHANGE = 0.25  # of a reach's flow: well beyond the error of a given one
_LARGE_REACH_SHARE = 0.1  # of the river's greatest flow

_ROUNDING = 1e-9  # of a flow: an excess that is no greater is left
_MIN_SINK_M3_S = 10 * TRICKLE_M3_S  # a smaller loss is that of the trickles of dry reaches


class _Junctions:
    """The reaches at each node, and their flows in m³/s as the data set has them."""

    def __init__(self, given: pd.DataFrame, flow_m3_s: np.ndarray, order: np.ndarray) -> None:
        self.flow: list[float] = flow_m3_s.tolist()
        self.ends: list[str] = given.downstream.tolist()
        self.rows_in: dict[str, list[int]] = defaultdict(list)
        self.rows_out: dict[str, list[int]] = defaultdict(list)
        for row, (start, end) in enumerate(zip(given.upstream.tolist(), self.ends, strict=True)):
            self.rows_out[start].append(row)
            self.rows_in[end].append(row)
        self.withdrawn: list[float] = given.stated_withdrawal_m3_s.fillna(0).tolist()
        self.upstream_m = accumulated(given, given.length_m, flow_m3_s, order)

    def arriving(self, node: str) -> float:
        """Return A."""
        return sum([self.flow[row] for row in self.rows_in[node]])

    def room(self, node: str, flow: list[float]) -> float:
        """Return R, at these flows."""
        return sum([flow[row] + self.withdrawn[row] for row in self.rows_out[node]])


def reconciled_flows(given: pd.DataFrame, flow_m3_s: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return every reach's flow in m³/s, once reconciled. `order` is that of the flow."""
    if given.stated_withdrawal_m3_s.isna().all():
        return flow_m3_s
    nodes = node_flows(given[["upstream", "downstream"]].assign(flow_m3_s=flow_m3_s))
    is_short = nodes.arriving_m3_s > (1 + _ROUNDING) * nodes.leaving_m3_s
    if not given.upstream.isin(nodes.index[is_short]).any():
        return flow_m3_s

    in_order = given[["upstream", "stated_withdrawal_m3_s"]].iloc[order].dropna()
    downwards = list(dict.fromkeys(in_order.upstream.tolist()))
    junctions = _Junctions(given, flow_m3_s, order)
    sinks = set(nodes.index[nodes.leaving_m3_s < _SINK_SHARE * nodes.arriving_m3_s])
    for node in filter(sinks.__contains__, downwards):
        _bridge_gap(junctions, node)

    lowered = list(junctions.flow)
    for node in reversed(downwards):
        _lower_arriving(junctions, node, lowered)
    return np.array(lowered)


def _bridge_gap(junctions: _Junctions, node: str) -> None:
    """At a sink, send on as much of the water as the river has again below the gap."""
    flow = junctions.flow
    arriving = junctions.arriving(node)
    room = junctions.room(node, flow)
    if room >= _SINK_SHARE * arriving:
        return

    gap = []
    while junctions.rows_out[node] and junctions.room(node, flow) < _SINK_SHARE * arriving:
        gap.append(max(junctions.rows_out[node], key=flow.__getitem__))
        node = junctions.ends[gap[-1]]

    regained = junctions.room(node, flow) - junctions.arriving(node)
    carried = min(arriving - room, regained)
    if carried >= _SINK_SHARE * arriving - room:  # any less would leave it a sink
        for row in gap:
            flow[row] += carried


def _lower_arriving(junctions: _Junctions, node: str, lowered: list[float]) -> None:
    """Fit the flows that arrive at a node to those that leave it, in `lowered`."""
    if node not in junctions.rows_in:
        return
    arriving = junctions.arriving(node)
    lowered_room = junctions.room(node, lowered)
    if arriving <= (1 + _ROUNDING) * lowered_room:
        return
    room = junctions.room(node, junctions.flow)
    if room < _SINK_SHARE * arriving:
        return

    rows = junctions.rows_in[node]
    if arriving > room and len(rows) > 1:
        _lower_tributaries(junctions, rows, room, lowered)

    factor = lowered_room / sum([lowered[row] for row in rows])
    for row in rows:
        lowered[row] *= factor


def _lower_tributaries(
    junctions: _Junctions, rows: list[int], room: float, lowered: list[float]
) -> None:
    """Share R among the `rows` that arrive at a confluence, with the main reach first."""
    flows = [lowered[row] for row in rows]
    large = [row for row in rows if lowered[row] > _MIN_MAIN_SHARE * max(flows)]
    main = max(large, key=junctions.upstream_m.__getitem__)
    others = sum([lowered[row] for row in rows if row != main])
    if not others:
        return

    upstream_m = sum([junctions.upstream_m[row] for row in rows])
    share = min(others / sum(flows), 1 - junctions.upstream_m[main] / upstream_m)
    kept = max(room - lowered[main], _MIN_TRIBUTARY_SHARE * share * room)
    for row in rows:
        lowered[row] = room - kept if row == main else lowered[row] * kept / others


def balanced_nodes(reaches: pd.DataFrame) -> pd.DataFrame:
    """Return `node_flows` with the stated withdrawals, for reaches that have that column.

    `withdrawn_m3_s` leaves the river with its pollutant. `carrying_m3_s` is the flow among which
    the pollutant is shared: that, and the flow that leaves. At a sink it is under `mixed_m3_s`.
    """
    nodes = node_flows(reaches)
    stated_m3_s = reaches.groupby("upstream", sort=False).stated_withdrawal_m3_s.sum(min_count=1)
    is_outlet = ~nodes.index.isin(stated_m3_s.index)
    carrying_m3_s = (nodes.leaving_m3_s + stated_m3_s.reindex(nodes.index)).fillna(nodes.mixed_m3_s)
    return nodes.assign(
        mixed_m3_s=np.maximum(nodes.mixed_m3_s, carrying_m3_s),
        carrying_m3_s=carrying_m3_s,
        withdrawn_m3_s=(carrying_m3_s - nodes.leaving_m3_s).mask(is_outlet, 0),
    )


def reaches_below_sinks(given: pd.DataFrame, reaches: pd.DataFrame) -> pd.Index:
    """Return the reaches at whose top the river loses water that is no withdrawal."""
    if given.stated_withdrawal_m3_s.isna().all():
        return given.index[:0]
    nodes = balanced_nodes(reaches.assign(stated_withdrawal_m3_s=given.stated_withdrawal_m3_s))
    lost_m3_s = nodes.mixed_m3_s - nodes.carrying_m3_s
    is_sink = lost_m3_s > np.maximum(nodes.carrying_m3_s, _MIN_SINK_M3_S)
    return reaches.index[reaches.upstream.isin(nodes.index[is_sink])]


def describe_reconciliation(
    given: pd.DataFrame, reaches: pd.DataFrame, origins: pd.DataFrame, *, only_if_large: bool
) -> Text:
    """Say by how much the flows were changed, and where the river sinks. It may be empty.

    A change is large if it is over a quarter of the flow of one of the river's larger reaches.
    """
    is_changed = origins.flow_m3_s == "reconciled"
    before_m3_s = given.flow_m3_s[is_changed]
    after_m3_s = reaches.flow_m3_s[is_changed]
    greater_m3_s = np.maximum(before_m3_s, after_m3_s)
    change_m3_s = (after_m3_s - before_m3_s).abs()
    is_on_large_reach = greater_m3_s > _LARGE_REACH_SHARE * reaches.flow_m3_s.max()
    is_large = is_on_large_reach & (change_m3_s > _LARGE_CHANGE * greater_m3_s)

    sentences = []
    if is_large.any() or (is_changed.any() and not only_if_large):
        reach = change_m3_s.idxmax()
        changes = sentence(
            "The flows do not add up, so those of {count} were changed, by a median of "
            "{median:.2g} %, and from {before} to {after} in {reach}. "
            "Give any real withdrawal as a place's negative flow_m3_s.",
            count=counted(int(is_changed.sum()), "flowline"),
            median=100 * (change_m3_s / greater_m3_s).median(),
            before=Quantity(before_m3_s[reach], "m³/s"),
            after=Quantity(after_m3_s[reach], "m³/s"),
            reach=reach,
        )
        sentences.append(changes)

    below_sinks = reaches_below_sinks(given, reaches)
    if len(below_sinks):
        sentences.append(
            Text(
                f"The river runs dry, or nearly so, at the top of {listing(below_sinks, 4)}. "
                "A forecast and a monitoring study send the whole spill on in the water that is "
                "left, so its concentration there is an upper bound. Dilution and allocation let "
                "the pollutant sink with the water."
            )
        )
    return joined(" ", sentences)
