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

from wqlab._core._arrays import Floats, Floats2D, Ints
from wqlab._core._jit import kernel, subroutine
from wqlab.simulators.epanet.history import EventSettings, HydraulicHistory
from wqlab.simulators.epanet.mixes import DOSED, OBSERVED, Mixes, add_mix, add_term, pull
from wqlab.simulators.epanet.parcels import (
    CLEAN,
    Water,
    empty_queues,
    new_slot,
    push,
    release,
    turn,
)
from wqlab.simulators.epanet.tanks import (
    FIFO,
    MIXED,
    TWO_COMPARTMENTS,
    Tanks,
    compartments,
    layered,
)
from wqlab.simulators.graph import Graph, downstream_order, graph_of

_RESERVOIR, _TANK = EN.EN_RESERVOIR, EN.EN_TANK


class Record(NamedTuple):
    mixes: Mixes  # in the order of computation
    mix_end: (
        Ints  # for each time slice: a quality step, or the part of one between hydraulic events
    )
    period: Ints  # of each slice
    outflow_m3_s: Floats2D  # [period, node]
    slots: int


class _State(NamedTuple):
    """Each link has a queue, and so has each node, in case it is a tank."""

    heading: Ints
    decayed: Floats  # by queue: the logarithm of what has survived so far
    current: Ints  # by node: its slot
    held_m3: Floats


def slice_edges_s(study: EventSettings, history: HydraulicHistory) -> np.ndarray:
    return np.union1d(history.times_s, np.arange(0, history.times_s[-1], history.quality_step_s))


def record_transport(study: EventSettings, history: HydraulicHistory) -> Record:
    layout, edges, tanks = study.layout, slice_edges_s(study, history), history.tanks
    nodes, links, is_tank = len(layout.nodes), len(layout.links), layout.node_types == _TANK
    pipes_m3 = (
        np.pi / 4 * layout.diameter_m**2 * layout.length_m * (layout.link_types == EN.EN_PIPE)
    )
    volumes = np.append(
        pipes_m3, np.where(is_tank & (tanks.model != MIXED), np.maximum(tanks.start_m3, 1e-9), 0)
    )
    mixes, parcels = len(edges) * (nodes + 3 * is_tank.sum()), len(edges) * (links + is_tank.sum())
    water, periods = (
        empty_queues(len(volumes), parcels, mixes),
        np.searchsorted(history.times_s, edges[1:]) - 1,
    )
    out = Mixes.with_room(mixes, 3 * (parcels + mixes))
    found = Record(
        out, np.empty(len(periods), np.int64), periods, np.zeros(history.demands_m3_s.shape), 0
    )
    state = _State(
        np.zeros(links, np.int64),
        np.zeros(links + nodes),
        np.full(nodes, CLEAN),
        tanks.start_m3.copy(),
    )
    graph, seconds = graph_of(layout.ends, layout.node_types), np.diff(edges).astype(float)
    flows = history.flows_m3_s, history.demands_m3_s, history.link_rate_per_s
    _record(graph, tanks, water, state, found, volumes, seconds, *flows, history.reacts)
    return found._replace(mixes=out.trimmed(), slots=int(water.counts[2]))


@kernel
def _record(
    graph: Graph,
    tanks: Tanks,
    water: Water,
    state: _State,
    found: Record,
    volumes: Floats,
    seconds: Floats,
    flows: Floats2D,
    demands: Floats2D,
    rates: Floats2D,
    reacts: bool,
) -> None:
    for queue in range(len(volumes)):
        if volumes[queue]:
            push(water, queue, volumes[queue], state.current[0], 0.0)
    order, links = downstream_order(graph, state.heading), len(state.heading)
    for now, period in enumerate(found.period):
        if (now == 0 or period != found.period[now - 1]) and turn(
            water, state.heading, flows[period]
        ):
            order = downstream_order(graph, state.heading)
        for queue in range(len(volumes) * reacts):
            rate = (
                rates[min(period, len(rates) - 1), queue]
                if queue < links
                else tanks.rate_per_s[queue - links]
            )
            state.decayed[queue] += np.log(max(1 + rate * seconds[now], 1e-30)) if rate else 0.0
        _slice(
            graph,
            tanks,
            water,
            state,
            found.mixes,
            order,
            flows[period],
            demands[period],
            found.outflow_m3_s[period],
            seconds[now],
            reacts,
        )
        found.mix_end[now] = found.mixes.counts[0]


@subroutine(_nrt=False)
def _slice(
    graph: Graph,
    tanks: Tanks,
    water: Water,
    state: _State,
    out: Mixes,
    order: np.ndarray,
    flow: np.ndarray,
    demands: np.ndarray,
    outflows: np.ndarray,
    dt: float,
    reacts: bool,
) -> None:
    heading, decayed, current = state.heading, state.decayed, state.current
    for node in order:
        kind, arrived, leaving = graph.node_types[node], 0.0, max(demands[node], 0.0)
        for place in range(graph.first[node], graph.first[node + 1]):
            link = graph.links[place]
            if graph.ends[link, int(heading[link] >= 0)] == node:
                arrived += pull(water, out, link, abs(flow[link]) * dt, decayed[link])
            else:
                leaving += abs(flow[link])
        outflows[node], total = leaving, arrived - min(demands[node], 0.0) * dt

        if kind == _RESERVOIR:
            out.counts[1] = out.counts[2]
        elif kind == _TANK:
            total = _tank(tanks, water, state, out, node, arrived, leaving * dt, dt)
        elif total == 0 and reacts:  # still water takes the mean of the parcels around it
            for place in range(graph.first[node], graph.first[node + 1]):
                link = graph.links[place]
                parcel = (
                    water.front[link]
                    if graph.ends[link, int(heading[link] >= 0)] == node
                    else water.back[link]
                )
                if parcel >= 0:
                    add_term(out, water.slot[parcel], np.exp(decayed[link] - water.born[parcel]))
                    total += 1
        elif total == 0:
            add_term(out, current[node], 1.0)
            total = 1.0

        # A replay reads a mix's terms before it writes the slot, so one just released may serve.
        release(water, current[node])
        slot = current[node] = new_slot(water)
        add_mix(out, node, OBSERVED if kind == _TANK else OBSERVED | DOSED, slot, total)
        if kind == _TANK:
            add_term(out, slot, 1.0)
            slot = new_slot(water)
            add_mix(out, node, DOSED, slot, 1.0)
        for place in range(graph.first[node], graph.first[node + 1]):
            link = graph.links[place]
            if flow[link] and graph.ends[link, int(heading[link] < 0)] == node:
                push(water, link, abs(flow[link]) * dt, slot, decayed[link])
        if kind == _TANK:
            release(water, slot)


@subroutine(_nrt=False)
def _tank(
    tanks: Tanks,
    water: Water,
    state: _State,
    out: Mixes,
    node: int,
    arrived: float,
    left: float,
    dt: float,
) -> float:
    """Turns the terms of what arrived into those of the tank's own concentration, and returns their volume."""
    held, own, queue = state.held_m3[node], state.current[node], len(state.heading) + node
    surviving, model = max(0.0, 1 + tanks.rate_per_s[node] * dt), tanks.model[node]
    state.held_m3[node] = min(max(0.0, held + arrived - left), tanks.full_m3[node])
    if model == MIXED:
        kept = held if held + arrived > 0 else 1.0
        add_term(out, own, kept * surviving)
        return kept + arrived
    inflow, decayed = new_slot(water), state.decayed[queue]
    add_mix(out, node, 0, inflow, arrived)
    if model == TWO_COMPARTMENTS:
        total = compartments(
            water,
            out,
            tanks,
            node,
            queue,
            own,
            inflow,
            held,
            arrived,
            arrived - left,
            decayed,
            surviving,
        )
    else:
        spills = model == FIFO and arrived > left and state.held_m3[node] >= tanks.full_m3[node]
        total = layered(
            water, out, queue, model == FIFO, inflow, arrived, arrived if spills else left, decayed
        )
    release(water, inflow)
    return total
