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
from wqlab.simulators.epanet.parcels import CLEAN, Water, filled_pipes, new_slot, pop, push, release, turn
from wqlab.simulators.graph import Graph, downstream_order, graph_of

OBSERVED, DOSED = 1, 2  # what a mix is used for. A source at a tank doses its outflow, not its contents.
_RESERVOIR, _TANK = EN.EN_RESERVOIR, EN.EN_TANK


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


def slice_edges_s(study: Study, history: History) -> np.ndarray:
    return np.union1d(history.times_s, np.arange(0, history.times_s[-1], history.quality_step_s))


def record(study: Study, history: History) -> Record:
    layout, edges = study.layout, slice_edges_s(study, history)
    volumes = np.pi / 4 * layout.diameter_m**2 * layout.length_m * (layout.link_types == EN.EN_PIPE)
    return _record(
        graph_of(layout.ends, layout.node_types),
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
    water = filled_pipes(volumes, parcels, mixes + 1)
    held, reacts = tanks[0].copy(), rates.any() or tanks[2].any()
    decayed, heading, current = np.zeros(links), np.zeros(links, np.int64), np.full(nodes, CLEAN)
    order = np.arange(nodes)
    mix = term = 0

    for now in range(slices):
        flow, dt = flows[periods[now]], seconds[now]
        if (now == 0 or periods[now] != periods[now - 1]) and turn(water, heading, flow):
            order = downstream_order(graph, heading)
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
            release(water, current[node])
            slot = current[node] = new_slot(water)
            mix = _add_mix(out, mix, node, OBSERVED if kind == _TANK else OBSERVED | DOSED, slot, term)
            if kind == _TANK:
                term, slot = _add_term(out, term, slot, 1.0), new_slot(water)
                mix = _add_mix(out, mix, node, DOSED, slot, term)
            for place in range(graph.first[node], graph.first[node + 1]):
                link = graph.links[place]
                if flow[link] and graph.ends[link, int(heading[link] < 0)] == node:
                    push(water, link, abs(flow[link]) * dt, slot, decayed[link])
            if kind == _TANK:
                release(water, slot)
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
def _pull(water: Water, link: int, wanted: float, decayed: float, out: Record, term: int) -> tuple[float, int]:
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
            pop(water, link)
    return got, term
