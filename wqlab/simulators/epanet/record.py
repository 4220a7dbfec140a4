"""Lagrangian time-driven transport, recorded as linear equations.

This is EPANET's scheme (Rossman and Boulos 1996). Water moves through each pipe as a queue of
parcels, in plug flow, and mixes completely at the nodes. In a slice of length Δt, the nodes are
visited from upstream to downstream. At a junction:

1. Each link that flows in at the rate Q gives up the volume |Q| Δt from the front of its queue.
2. Those waters mix. If parcel p gives the volume vₚ, entered its pipe with the concentration cₚ,
   and has kept the share sₚ of it through first-order reactions, the junction gets

       c = Σₚ vₚ sₚ cₚ / (Σₚ vₚ + v₀)

   where v₀ is the clean water that enters from outside, as a negative demand.
3. Each link that flows out gains a parcel of volume |Q| Δt at the back of its queue, with this c.

A reservoir gives clean water, whatever enters it. `tanks` has the equations of a tank.

The weights vₚ sₚ / (Σₚ vₚ + v₀) depend on the hydraulics alone, which all events share. So the
water is followed once, with no concentrations. A parcel only names the *slot* in which its
concentration will be found, and step 2 is written down as an equation among slots. `replay` then
evaluates those equations for any injection. A slot is reused once its last parcel has left the
pipes, which bounds the memory of a replay.

The scheme keeps EPANET's simplifications, so that the results are EPANET's too:

- Pumps, valves and pipes with a check valve hold no water, so a contaminant crosses them at once.
- A link whose flow is under `STAGNANT_M3_S` is at rest. Its trickle is taken to run as the link is
  drawn, whatever its sign.
- A queue is reversed only if its flow changes sign from one period to the next. A pipe that comes
  to rest in between forgets which end its parcels are at, so they can leave by the wrong one.
"""

from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from wqlab._core._arrays import Floats, Floats2D, Ints
from wqlab._core._jit import kernel, subroutine
from wqlab.simulators.epanet.events import EventSettings
from wqlab.simulators.epanet.history import HydraulicHistory
from wqlab.simulators.epanet.layout import STAGNANT_M3_S, NetworkLayout
from wqlab.simulators.epanet.mixing import (
    N_EQUATIONS,
    OBSERVED,
    RECEIVES_SOURCE,
    MixingEquations,
    add_term,
    discard_terms,
    empty_equations,
    finish_equation,
    withdraw,
)
from wqlab.simulators.epanet.parcels import (
    CLEAN,
    NO_PARCEL,
    ParcelQueues,
    acquire_slot,
    empty_queues,
    push_back,
    release_slot,
    reverse,
    survival,
)
from wqlab.simulators.epanet.tanks import COMPLETE_MIXING, Tanks, TankSlice, mix_tank
from wqlab.simulators.graph import (
    Graph,
    build_graph,
    downstream_node,
    topological_order,
    upstream_node,
)

_RESERVOIR = EN.EN_RESERVOIR
_TANK = EN.EN_TANK
_MIN_TANK_M3 = 1e-9  # so that even an empty tank starts with a parcel
_MIN_SURVIVAL = 1e-30  # in one slice, so that its logarithm is finite


class MixingRecord(NamedTuple):
    """The equations of a whole simulation, slice by slice."""

    equations: MixingEquations
    equation_end: Ints  # [slice]: one past its last equation
    period: Ints  # [slice]: its hydraulic period
    outflow_m3_s: Floats2D  # [period, node]: into links and to demands. It dilutes an injection.
    n_slots: int


class _Forcing(NamedTuple):
    """What moves the water and changes it. `HydraulicHistory` describes the last four."""

    slice_s: Floats  # [slice]: its length
    flows_m3_s: Floats2D  # [period, link]
    demands_m3_s: Floats2D  # [period, node]
    link_rate_per_s: Floats2D  # [period, link], or one row for all periods
    reacts: bool


class _TransportState(NamedTuple):
    """What changes from slice to slice, besides the parcels."""

    direction: Ints  # [link]: 1 as it is drawn, -1 against that, or 0 at rest
    log_survival: Floats  # [queue]: the running sum that `parcels` describes
    node_slot: Ints  # [node]: the slot of its latest concentration
    stored_m3: Floats  # [node]: the volume in a tank


def slice_edges_s(history: HydraulicHistory) -> np.ndarray:
    """Return the start of each slice, and then the horizon."""
    quality_steps_s = np.arange(0, history.times_s[-1], history.quality_step_s)
    return np.union1d(history.times_s, quality_steps_s)


def record_transport(settings: EventSettings, history: HydraulicHistory) -> MixingRecord:
    """Follow the water to the horizon, and write down how it mixes."""
    layout = settings.layout
    n_nodes = len(layout.nodes)
    n_links = len(layout.links)
    n_tanks = int(np.count_nonzero(layout.node_types == _TANK))
    edges_s = slice_edges_s(history)

    # In one slice, a node has one equation and a tank up to three more, and each link or tank
    # gains one parcel at most.
    max_equations = len(edges_s) * (n_nodes + 3 * n_tanks)
    max_parcels = len(edges_s) * (n_links + n_tanks)
    parcels = empty_queues(n_links + n_nodes, max_parcels, max_slots=max_equations)
    record = MixingRecord(
        equations=empty_equations(max_equations, max_terms=3 * (max_parcels + max_equations)),
        equation_end=np.empty(len(edges_s) - 1, np.int64),
        period=history.periods_ending(edges_s[1:]),
        outflow_m3_s=np.zeros(history.demands_m3_s.shape),
        n_slots=0,
    )
    forcing = _Forcing(
        slice_s=np.diff(edges_s).astype(float),
        flows_m3_s=history.flows_m3_s,
        demands_m3_s=history.demands_m3_s,
        link_rate_per_s=history.link_rate_per_s,
        reacts=history.reacts,
    )
    state = _TransportState(
        direction=np.zeros(n_links, np.int64),
        log_survival=np.zeros(n_links + n_nodes),
        node_slot=np.full(n_nodes, CLEAN),
        stored_m3=history.tanks.initial_m3.copy(),
    )

    graph = build_graph(layout.ends, layout.node_types)
    initial_m3 = _initial_volumes_m3(layout, history.tanks)
    _record(graph, history.tanks, forcing, initial_m3, parcels, state, record)
    return record._replace(equations=record.equations.trimmed(), n_slots=parcels.n_slots)


def _initial_volumes_m3(layout: NetworkLayout, tanks: Tanks) -> np.ndarray:
    """Return the volume that each queue starts with: those of the links, then of the nodes."""
    is_plain_pipe = layout.link_types == EN.EN_PIPE
    link_m3 = np.pi / 4 * layout.diameter_m**2 * layout.length_m * is_plain_pipe

    uses_queue = (layout.node_types == _TANK) & (tanks.model != COMPLETE_MIXING)
    node_m3 = np.where(uses_queue, np.maximum(tanks.initial_m3, _MIN_TANK_M3), 0)
    return np.append(link_m3, node_m3)


@kernel
def _record(
    graph: Graph,
    tanks: Tanks,
    forcing: _Forcing,
    initial_m3: Floats,
    parcels: ParcelQueues,
    state: _TransportState,
    record: MixingRecord,
) -> None:
    """Run the scheme of this module over every slice.

    Reads `graph`, `tanks`, `forcing`, `initial_m3` [queue] and `record.period`. Works in `parcels`
    and `state`, and fills the other arrays of `record`.

    Invariant: no weight is negative, and an equation's weights add up to 1 at most, so mixing
    never raises a concentration. Only a growth reaction breaks that. Mass is conserved as far as
    each node receives the water that it gives out. That fails at a dead end whose pipe is at rest
    and drawn away from it: the node receives nothing, so it keeps its concentration while it goes
    on supplying its demand. Slices that are long beside the changes in flow can make mass too.
    """
    for queue in range(len(initial_m3)):
        if initial_m3[queue]:
            push_back(parcels, queue, initial_m3[queue], CLEAN, 0.0)
    order = topological_order(graph, state.direction)

    for time_slice, period in enumerate(record.period):
        is_new_period = time_slice == 0 or period != record.period[time_slice - 1]
        if is_new_period and _update_directions(parcels, state, forcing.flows_m3_s[period]):
            order = topological_order(graph, state.direction)

        dt = forcing.slice_s[time_slice]
        if forcing.reacts:
            _react(tanks, forcing, state, period, dt)
        _mix_at_nodes(graph, tanks, forcing, parcels, state, record, order, period, dt)
        record.equation_end[time_slice] = record.equations.counters[N_EQUATIONS]


@subroutine(_nrt=False)
def _update_directions(
    parcels: ParcelQueues, state: _TransportState, flows_m3_s: np.ndarray
) -> bool:
    """Take on the directions of a new period's flows, and return whether any has changed."""
    has_changed = False
    for link in range(len(flows_m3_s)):
        direction = 0
        if abs(flows_m3_s[link]) >= STAGNANT_M3_S:
            direction = 1 if flows_m3_s[link] > 0 else -1

        if direction * state.direction[link] < 0:
            reverse(parcels, link)
        has_changed |= direction != state.direction[link]
        state.direction[link] = direction
    return has_changed


@subroutine(_nrt=False)
def _react(tanks: Tanks, forcing: _Forcing, state: _TransportState, period: int, dt: float) -> None:
    """Let every queue react for one slice. As in EPANET, a rate k leaves the share 1 + k Δt."""
    n_links = len(state.direction)
    link_rates = forcing.link_rate_per_s[min(period, len(forcing.link_rate_per_s) - 1)]
    for queue in range(len(state.log_survival)):
        rate_per_s = link_rates[queue] if queue < n_links else tanks.rate_per_s[queue - n_links]
        if rate_per_s:
            state.log_survival[queue] += np.log(max(1 + rate_per_s * dt, _MIN_SURVIVAL))


@subroutine(_nrt=False)
def _mix_at_nodes(
    graph: Graph,
    tanks: Tanks,
    forcing: _Forcing,
    parcels: ParcelQueues,
    state: _TransportState,
    record: MixingRecord,
    order: np.ndarray,
    period: int,
    dt: float,
) -> None:
    """Write the equations of one slice, by the three steps of this module at each node."""
    equations = record.equations
    flows_m3_s = forcing.flows_m3_s[period]

    for node in order:
        node_type = graph.node_types[node]
        demand_m3_s = forcing.demands_m3_s[period, node]

        # 1. Take water from the links that flow in.
        inflow_m3 = 0.0
        outflow_m3_s = max(demand_m3_s, 0.0)
        for k in range(graph.first_link[node], graph.first_link[node + 1]):
            link = graph.links[k]
            if downstream_node(graph, link, state.direction[link]) == node:
                wanted_m3 = abs(flows_m3_s[link]) * dt
                inflow_m3 += withdraw(parcels, equations, link, wanted_m3, state.log_survival[link])
            else:
                outflow_m3_s += abs(flows_m3_s[link])
        record.outflow_m3_s[period, node] = outflow_m3_s

        # 2. Mix it. A negative demand adds clean water.
        total_weight = inflow_m3 - min(demand_m3_s, 0.0) * dt
        if node_type == _RESERVOIR:
            discard_terms(equations)
        elif node_type == _TANK:
            tank = _advance_tank(tanks, state, node, inflow_m3, outflow_m3_s * dt, dt)
            total_weight = mix_tank(parcels, equations, tanks, tank)
        elif total_weight == 0 and forcing.reacts:  # so that still water goes on reacting
            total_weight = _add_adjacent_parcels(graph, parcels, state, equations, node)
        elif total_weight == 0:  # still water keeps its concentration
            add_term(equations, state.node_slot[node], 1.0)
            total_weight = 1.0

        # A replay reads an equation's terms before it writes the result, so the slot that is
        # released here may serve again at once.
        release_slot(parcels, state.node_slot[node])
        slot = acquire_slot(parcels)
        state.node_slot[node] = slot
        if node_type == _TANK:
            # A source at a tank doses a copy of its contents, which is what flows out.
            finish_equation(equations, node, OBSERVED, slot, total_weight)
            add_term(equations, slot, 1.0)
            slot = acquire_slot(parcels)
            finish_equation(equations, node, RECEIVES_SOURCE, slot, 1.0)
        else:
            finish_equation(equations, node, OBSERVED | RECEIVES_SOURCE, slot, total_weight)

        # 3. Send the mixture into the links that flow out.
        for k in range(graph.first_link[node], graph.first_link[node + 1]):
            link = graph.links[k]
            if flows_m3_s[link] and upstream_node(graph, link, state.direction[link]) == node:
                push_back(parcels, link, abs(flows_m3_s[link]) * dt, slot, state.log_survival[link])
        if node_type == _TANK:
            release_slot(parcels, slot)  # only the new parcels need the copy


@subroutine(_nrt=False)
def _advance_tank(
    tanks: Tanks, state: _TransportState, node: int, inflow_m3: float, outflow_m3: float, dt: float
) -> TankSlice:
    """Update the volume in a tank, and return what its mixing model needs to know."""
    stored_m3 = state.stored_m3[node]
    state.stored_m3[node] = min(max(0.0, stored_m3 + inflow_m3 - outflow_m3), tanks.max_m3[node])

    queue = len(state.direction) + node
    return TankSlice(
        node=node,
        queue=queue,
        slot=state.node_slot[node],
        stored_m3=stored_m3,
        inflow_m3=inflow_m3,
        outflow_m3=outflow_m3,
        is_full=state.stored_m3[node] >= tanks.max_m3[node],
        survival=max(0.0, 1 + tanks.rate_per_s[node] * dt),
        log_survival=state.log_survival[queue],
    )


@subroutine(forceinline=True, _nrt=False)
def _add_adjacent_parcels(
    graph: Graph,
    parcels: ParcelQueues,
    state: _TransportState,
    equations: MixingEquations,
    node: int,
) -> float:
    """Add a term for the nearest parcel in each of a node's links, and return how many there are.

    A junction with no inflow then takes their mean.
    """
    count = 0.0
    for k in range(graph.first_link[node], graph.first_link[node + 1]):
        link = graph.links[k]
        is_at_outlet = downstream_node(graph, link, state.direction[link]) == node
        parcel = parcels.front[link] if is_at_outlet else parcels.back[link]
        if parcel != NO_PARCEL:
            weight = survival(parcels, parcel, state.log_survival[link])
            add_term(equations, parcels.slot[parcel], weight)
            count += 1
    return count
