"""Follow the water once, and write down how each node's concentration is mixed from earlier ones.

Transport is linear, and all events share one hydraulic solution. So the parcels of water in each pipe can be followed
without knowing what is in them: a parcel only names the slot in which its concentration will be found. A slot is
reused when its last parcel has left the pipes, which bounds the memory of a replay.

The scheme is EPANET's, so that the results are too. That includes its habits: check valves, pumps and valves hold no
water, and a pipe that comes to rest before reversing keeps the order of its parcels.
"""

from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN
from numba import njit

from wqlab.simulators.epanet.history import History, Study
from wqlab.simulators.epanet.layout import STAGNANT_M3_S

CLEAN = 0  # the slot of the water that was there from the start
OBSERVED, DOSED = 1, 2  # what a mix is used for. A source at a tank doses its outflow, not its contents.
_RESERVOIR, _TANK = EN.EN_RESERVOIR, EN.EN_TANK


class Graph(NamedTuple):
    ends: np.ndarray
    first: np.ndarray  # where each node's links start in `links`
    links: np.ndarray
    node_types: np.ndarray


class Record(NamedTuple):
    """Mixes in the order of computation. Each is: slot = sum of weight * term slot."""

    mix_end: np.ndarray  # for each time slice: a quality step, or the part of one between hydraulic events
    period: np.ndarray  # of each slice
    node: np.ndarray  # these four are by mix
    role: np.ndarray
    slot: np.ndarray
    term_end: np.ndarray
    term_slot: np.ndarray
    weight: np.ndarray
    outflow_m3_s: np.ndarray  # [period, node]
    slots: int


class _Water(NamedTuple):
    """Each link's parcels as a list from its outlet back, and the slots that they name."""

    front: np.ndarray
    back: np.ndarray
    behind: np.ndarray  # these four are by parcel
    volume: np.ndarray
    slot: np.ndarray
    born: np.ndarray  # the link's logarithm of decay so far, when the parcel entered
    users: np.ndarray  # by slot
    spare_slots: np.ndarray
    counts: np.ndarray  # parcels made, the first spare parcel, slots made, spare slots


def graph_of(study: Study) -> Graph:
    layout = study.layout
    first = np.append(0, np.cumsum(np.bincount(layout.ends.ravel(), minlength=len(layout.nodes))))
    return Graph(layout.ends, first, np.argsort(layout.ends.ravel(), kind="stable") // 2, layout.node_types)


def slice_edges_s(study: Study, history: History) -> np.ndarray:
    return np.union1d(history.times_s, np.arange(0, history.times_s[-1], history.quality_step_s))


def record(study: Study, history: History) -> Record:
    layout, edges = study.layout, slice_edges_s(study, history)
    volumes = np.pi / 4 * layout.diameter_m**2 * layout.length_m * (layout.link_types == EN.EN_PIPE)
    return _record(
        graph_of(study),
        np.diff(edges).astype(float),
        np.searchsorted(history.times_s, edges[1:]) - 1,
        history.flows_m3_s,
        history.demands_m3_s,
        volumes,
        history.link_rate_per_s,
        np.stack([history.tank_start_m3, history.tank_full_m3, history.tank_rate_per_s]),
    )


@njit(cache=True, error_model="numpy")
def _record(
    graph: Graph,
    seconds: np.ndarray,
    periods: np.ndarray,
    flows: np.ndarray,
    demands: np.ndarray,
    volumes: np.ndarray,
    rates: np.ndarray,
    tanks: np.ndarray,
) -> Record:
    nodes, links, slices = len(graph.node_types), len(volumes), len(seconds)
    # These are upper bounds. Memory that is never written is never used.
    mixes, parcels = slices * (nodes + (graph.node_types == _TANK).sum()), (slices + 1) * links
    terms = 3 * parcels + mixes
    out = Record(
        mix_end=np.empty(slices, np.int64),
        period=periods,
        node=np.empty(mixes, np.int32),
        role=np.empty(mixes, np.int8),
        slot=np.empty(mixes, np.int32),
        term_end=np.empty(mixes, np.int64),
        term_slot=np.empty(terms, np.int32),
        weight=np.empty(terms, np.float32),
        outflow_m3_s=np.zeros(demands.shape),
        slots=0,
    )
    water = _Water(
        front=np.full(links, -1),
        back=np.full(links, -1),
        behind=np.empty(parcels, np.int32),
        volume=np.empty(parcels),
        slot=np.empty(parcels, np.int32),
        born=np.empty(parcels),
        users=np.empty(mixes + 1, np.int32),
        spare_slots=np.empty(mixes + 1, np.int32),
        counts=np.array([0, -1, 1, 0]),
    )
    for link in np.flatnonzero(volumes):
        _push(water, link, volumes[link], CLEAN, 0.0)
    held, reacts = tanks[0].copy(), rates.any() or tanks[2].any()
    decayed, heading, current = np.zeros(links), np.zeros(links, np.int64), np.full(nodes, CLEAN)
    order = np.arange(nodes)
    mix = term = 0

    for now in range(slices):
        flow, dt = flows[periods[now]], seconds[now]
        if (now == 0 or periods[now] != periods[now - 1]) and _turn(water, heading, flow):
            order = _downstream_order(graph, heading)
        if reacts:
            decayed += np.log(np.maximum(1 + rates * dt, 1e-30))
        for node in order:
            kind, demand, first_term = graph.node_types[node], demands[periods[now], node], term
            arrived, leaving = 0.0, max(demand, 0.0)
            for place in range(graph.first[node], graph.first[node + 1]):
                link = graph.links[place]
                if graph.ends[link, int(heading[link] >= 0)] == node:
                    volume, term = _pull(water, link, abs(flow[link]) * dt, decayed[link], out, term)
                    arrived += volume
                else:
                    leaving += abs(flow[link])
            out.outflow_m3_s[periods[now], node] = leaving

            total = arrived - min(demand, 0.0) * dt
            if kind == _RESERVOIR:
                term = first_term
            elif kind == _TANK:
                kept = held[node] if held[node] + arrived > 0 else 1.0
                term = _add_term(out, term, current[node], kept * max(0.0, 1 + tanks[2, node] * dt))
                total, held[node] = kept + arrived, min(max(0.0, held[node] + arrived - leaving * dt), tanks[1, node])
            elif total == 0 and reacts:  # still water takes the mean of the parcels around it
                for place in range(graph.first[node], graph.first[node + 1]):
                    link = graph.links[place]
                    parcel = (
                        water.front[link] if graph.ends[link, int(heading[link] >= 0)] == node else water.back[link]
                    )
                    if parcel >= 0:
                        term = _add_term(out, term, water.slot[parcel], np.exp(decayed[link] - water.born[parcel]))
                        total += 1
            elif total == 0:
                term, total = _add_term(out, term, current[node], 1.0), 1.0
            for k in range(first_term, term):
                out.weight[k] /= total

            # A replay reads a mix's terms before it writes the slot, so one just released may serve.
            _release(water, current[node])
            slot = current[node] = _new_slot(water)
            mix = _add_mix(out, mix, node, OBSERVED if kind == _TANK else OBSERVED | DOSED, slot, term)
            if kind == _TANK:
                term, slot = _add_term(out, term, slot, 1.0), _new_slot(water)
                mix = _add_mix(out, mix, node, DOSED, slot, term)
            for place in range(graph.first[node], graph.first[node + 1]):
                link = graph.links[place]
                if flow[link] and graph.ends[link, int(heading[link] < 0)] == node:
                    _push(water, link, abs(flow[link]) * dt, slot, decayed[link])
            if kind == _TANK:
                _release(water, slot)
        out.mix_end[now] = mix
    return Record(
        out.mix_end,
        periods,
        out.node,
        out.role,
        out.slot,
        out.term_end,
        out.term_slot[:term],
        out.weight[:term],
        out.outflow_m3_s,
        water.counts[2],
    )


@njit(cache=True, inline="always")
def _add_term(out: Record, term: int, slot: int, weight: float) -> int:
    out.term_slot[term], out.weight[term] = slot, weight
    return term + (slot != CLEAN)


@njit(cache=True, inline="always")
def _add_mix(out: Record, mix: int, node: int, role: int, slot: int, term: int) -> int:
    out.node[mix], out.role[mix], out.slot[mix], out.term_end[mix] = node, role, slot, term
    return mix + 1


@njit(cache=True, inline="always")
def _new_slot(water: _Water) -> int:
    if water.counts[3]:
        water.counts[3] -= 1
        slot = water.spare_slots[water.counts[3]]
    else:
        slot = water.counts[2]
        water.counts[2] += 1
    water.users[slot] = 1
    return slot


@njit(cache=True, inline="always")
def _release(water: _Water, slot: int) -> None:
    water.users[slot] -= 1
    if slot != CLEAN and water.users[slot] == 0:
        water.spare_slots[water.counts[3]] = slot
        water.counts[3] += 1


@njit(cache=True, inline="always")
def _push(water: _Water, link: int, volume: float, slot: int, decayed: float) -> None:
    parcel = water.counts[1]
    if parcel >= 0:
        water.counts[1] = water.behind[parcel]
    else:
        parcel = water.counts[0]
        water.counts[0] += 1
    water.behind[parcel], water.volume[parcel], water.slot[parcel], water.born[parcel] = -1, volume, slot, decayed
    water.users[slot] += 1
    if water.back[link] >= 0:
        water.behind[water.back[link]] = parcel
    else:
        water.front[link] = parcel
    water.back[link] = parcel


@njit(cache=True, inline="always")
def _pull(water: _Water, link: int, wanted: float, decayed: float, out: Record, term: int) -> tuple[float, int]:
    """Take water from a link's outlet, with a term for each parcel. Returns how much there was, and the next term."""
    got = 0.0
    while wanted > 0 and water.front[link] >= 0:
        parcel = water.front[link]
        part = min(wanted, water.volume[parcel])
        left = 1.0 if decayed == water.born[parcel] else np.exp(decayed - water.born[parcel])
        term = _add_term(out, term, water.slot[parcel], part * left)
        got, wanted = got + part, wanted - part
        water.volume[parcel] -= part
        if water.volume[parcel] <= 0:
            _release(water, water.slot[parcel])
            water.front[link] = water.behind[parcel]
            if water.front[link] < 0:
                water.back[link] = -1
            water.behind[parcel], water.counts[1] = water.counts[1], parcel
    return got, term


@njit(cache=True)
def _turn(water: _Water, heading: np.ndarray, flow: np.ndarray) -> bool:
    """Take on a new period's directions. Returns whether any changed."""
    changed = False
    for link in range(len(flow)):
        new = int(np.sign(flow[link])) if abs(flow[link]) >= STAGNANT_M3_S else 0
        if new * heading[link] < 0:
            parcel, ahead = water.front[link], -1
            water.front[link], water.back[link] = water.back[link], parcel
            while parcel >= 0:
                following = water.behind[parcel]
                water.behind[parcel], ahead, parcel = ahead, parcel, following
        changed |= new != heading[link]
        heading[link] = new
    return changed


@njit(cache=True)
def _downstream_order(graph: Graph, heading: np.ndarray) -> np.ndarray:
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


@njit(cache=True)
def _way_into_loop(graph: Graph, done: np.ndarray, waiting: np.ndarray) -> int:
    for node in done[::-1]:
        for link in graph.links[graph.first[node] : graph.first[node + 1]][::-1]:
            other = graph.ends[link, 0] + graph.ends[link, 1] - node
            if waiting[other]:
                return other
    return np.flatnonzero(waiting)[0]
