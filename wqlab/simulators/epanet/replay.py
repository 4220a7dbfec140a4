"""Replay a record of mixing for many events at once, and add up their detections and their harm.

Transport is linear, so every event obeys the equations that `record` wrote, and only the source
differs. Evaluating them in order is forward substitution in a sparse triangular system, with one
right-hand side for each event:

    c[slot] = Σₖ weight[k] c[term_slot[k]]  +  W / Q

The last term is there only while the event injects at the equation's node. W is the source's mass
rate, and Q the node's outflow. If Q is under EPANET's limit for no flow, nothing is injected.

At the end of each step the nodes are read. At a node with the concentration c, whose P people
draw the volume V in that step and each drink the volume v, an event

    is detected                    the first time that c > threshold
    adds to VOLUME                 V, if c > hazard
    adds to MASS                   V c
    adds to LENGTH                 each pipe that the node feeds, the first time that c > hazard
    raises each person's dose      from D to D' = D + v c
    adds to PEOPLE_AFFECTED        P (R(D') − R(D)), where R is the dose-response curve
    adds to PEOPLE_DOSED           P, if D ≤ dose level < D'

Two things make this fast.

SIMD
    A *block* is 64 events, one in each lane of a vector (see `lanes`), so each operation serves
    all of them. A *batch* is four blocks, which share one pass over the record.
Sparsity
    Most water is clean. Each slot notes which blocks have any contaminant in it, and an equation
    is evaluated only for the blocks that have some in one of its terms, or a source at its node.

Sets are held as bits. A *lane mask* has a bit for each event of a block, and a *block set* has a
bit for each block of the batch. `trailing_zeros(bits)` is the lowest member of such a set, and
`bits &= bits - 1` removes that member.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from wqlab._core._arrays import (
    Floats,
    Floats2D,
    Int32s2D,
    Ints,
    Singles2D,
    Singles3D,
    UInt8s,
    UInt64s2D,
)
from wqlab._core._jit import kernel, subroutine
from wqlab.simulators.epanet.doses import DROPPED_BITS, Consumers, build_consumers
from wqlab.simulators.epanet.events import (
    LENGTH,
    LITRES_PER_M3,
    MASS,
    N_MEASURES,
    PEOPLE_AFFECTED,
    PEOPLE_DOSED,
    TRACE_MG_L,
    VOLUME,
    EventOutcomes,
    EventSettings,
)
from wqlab.simulators.epanet.history import HydraulicHistory
from wqlab.simulators.epanet.lanes import (
    LANES,
    Vector,
    add_scaled,
    broadcast,
    exceeds,
    leading_bits_differ,
    load,
    look_up,
    masked,
    store,
)
from wqlab.simulators.epanet.layout import STAGNANT_M3_S
from wqlab.simulators.epanet.mixing import OBSERVED, RECEIVES_SOURCE, MixingEquations
from wqlab.simulators.epanet.record import MixingRecord, slice_edges_s
from wqlab.simulators.graph import Graph, build_graph, upstream_node

_BLOCKS = 4  # in a batch. A block set is one byte, so there can be eight at most.
BATCH_SIZE = _BLOCKS * LANES

_MG_MIN_PER_G_S = 60_000
_CACHE_LINE_BYTES = 64

# The steps of the kernel are inlined, so that vectors stay in registers from one to the next.
_inlined = subroutine(forceinline=True, _nrt=False)


class _ReplayInputs(NamedTuple):
    """What a replay reads, besides the record. It is the same for every batch."""

    step: Ints  # [slice]: the step that it lies in
    flows_m3_s: Floats2D  # [period, link]
    consumed_m3: Singles2D  # [step, node]: V
    length_m: Floats  # [link]
    duration_steps: int  # of an injection
    source_g_s: float  # W. Divided by m³/s, it gives mg/L.
    threshold_mg_l: float
    hazard_mg_l: float


class _BatchState(NamedTuple):
    """What a replay of one batch writes.

    `lanes` needs arrays of two dimensions, so [slot × block, lane] stands for an array whose row
    `slot * _BLOCKS + block` has the vector of that slot and block.
    """

    # Transport
    mg_l: Singles2D  # [slot × block, lane]: c. Only the rows of `contaminated_blocks` are valid.
    contaminated_blocks: UInt8s  # [slot]: the block set of the rows that hold any contaminant
    source_blocks: UInt8s  # [node]: the block set of the events that inject there now
    source_lanes: UInt64s2D  # [node, block]: the lane mask of the same events

    # Detections
    detected_lanes: UInt64s2D  # [node, block]: the events that the node has detected
    detection_step: Int32s2D  # [event, node]: how many steps had passed by then, or 0 for never

    # Harm
    entered_lanes: UInt64s2D  # [link, block]: the events whose LENGTH includes the link
    traced_lanes: UInt64s2D  # [node, block]: those followed into the node's links in this period
    dose_mg: Singles2D  # [node × block, lane]: D
    response: Singles2D  # [node × block, lane]: R(D)
    step_harm: Singles2D  # [measure × block, lane]: in this step alone
    total_harm: Floats2D  # [measure, event]: in all steps so far, in double precision


def replay_events(
    settings: EventSettings,
    history: HydraulicHistory,
    record: MixingRecord,
    nodes: np.ndarray,
    starts: np.ndarray,
) -> EventOutcomes:
    """Simulate the events that inject at each of the `nodes`, from its step in `starts`."""
    graph = build_graph(settings.layout.ends, settings.layout.node_types)
    consumers = build_consumers(settings, history)
    inputs = _ReplayInputs(
        step=slice_edges_s(history)[:-1] // settings.step_s,
        flows_m3_s=history.flows_m3_s,
        consumed_m3=history.consumed_m3,
        length_m=settings.layout.length_m,
        duration_steps=settings.duration_steps,
        source_g_s=settings.mass_rate_mg_min / _MG_MIN_PER_G_S,
        threshold_mg_l=max(settings.threshold_mg_l, TRACE_MG_L),
        hazard_mg_l=max(settings.hazard_mg_l, TRACE_MG_L),
    )
    mg_l = _aligned_zeros(record.n_slots * _BLOCKS)  # large, so every batch uses the same one
    harm = np.zeros((settings.steps, settings.n_measures, len(nodes)), np.float32)

    detection_counts = []
    detecting_nodes = []
    detection_steps = []
    for first in range(0, len(nodes), BATCH_SIZE):
        batch = slice(first, first + BATCH_SIZE)
        state = _clean_state(mg_l, graph, consumers, n_events=len(nodes[batch]))
        _replay(graph, record, inputs, consumers, nodes[batch], starts[batch], first, state, harm)

        detections = np.flatnonzero(state.detection_step)  # event * n_nodes + node
        detection_counts.append(np.count_nonzero(state.detection_step, axis=1))
        detecting_nodes.append((detections % len(graph.node_types)).astype(np.int32))
        detection_steps.append(state.detection_step.ravel()[detections])

    return EventOutcomes(
        detection_counts=np.concatenate(detection_counts),
        node=np.concatenate(detecting_nodes),
        step=np.concatenate(detection_steps),
        harm=harm.T,
    )


def _clean_state(
    mg_l: np.ndarray, graph: Graph, consumers: Consumers, n_events: int
) -> _BatchState:
    """Return the state before any injection. `mg_l` needs no clearing, as no row is valid."""
    n_slots = len(mg_l) // _BLOCKS
    n_nodes = len(graph.node_types)
    n_links = len(graph.ends)
    return _BatchState(
        mg_l=mg_l,
        contaminated_blocks=np.zeros(n_slots, np.uint8),
        source_blocks=np.zeros(n_nodes, np.uint8),
        source_lanes=np.zeros((n_nodes, _BLOCKS), np.uint64),
        detected_lanes=np.zeros((n_nodes, _BLOCKS), np.uint64),
        detection_step=np.zeros((n_events, n_nodes), np.int32),
        entered_lanes=np.zeros((n_links, _BLOCKS), np.uint64),
        traced_lanes=np.zeros((n_nodes, _BLOCKS), np.uint64),
        dose_mg=_aligned_zeros(len(consumers.people) * _BLOCKS),
        response=_aligned_zeros(len(consumers.people) * _BLOCKS),
        step_harm=_aligned_zeros(N_MEASURES * _BLOCKS),
        total_harm=np.zeros((N_MEASURES, BATCH_SIZE)),
    )


def _aligned_zeros(n_rows: int) -> np.ndarray:
    """Return zeros as [row, lane], with every row at the start of a cache line."""
    padded = np.zeros((n_rows + 1) * LANES, np.float32)
    bytes_to_next_line = -padded.ctypes.data % _CACHE_LINE_BYTES
    first = bytes_to_next_line // padded.itemsize
    return padded[first : first + n_rows * LANES].reshape(n_rows, LANES)


@kernel(_nrt=False)
def _replay(
    graph: Graph,
    record: MixingRecord,
    inputs: _ReplayInputs,
    consumers: Consumers,
    nodes: Ints,
    starts: Ints,
    first_event: int,
    state: _BatchState,
    harm: Singles3D,
) -> None:
    """Evaluate the record for one batch, slice by slice, by the equations of this module.

    `nodes` and `starts` are [event], and give the node and the step of each injection. The kernel
    works in `state`, and leaves the detections in `state.detection_step`. It writes the harm so
    far to `harm`, which is [step, measure, event], from the event `first_event` on.

    Invariant: lanes never mix, so an event's result does not depend on the others in its batch.
    A slot's `contaminated_blocks` are exactly those with a lane above `TRACE_MG_L`. Lower
    concentrations are dropped, and otherwise mass is conserved as far as the record conserves it.
    Where it does not, at a dead end with no inflow, each slice's injection adds to the last.
    """
    equations = record.equations
    n_slices = len(inputs.step)
    has_health_model = len(consumers.people) > 0
    first_step = len(harm)
    for start in starts:
        first_step = min(first_step, start)

    for time_slice in range(n_slices):
        step = inputs.step[time_slice]
        period = record.period[time_slice]
        if step < first_step:  # all water is still clean
            continue

        is_step_start = time_slice == 0 or inputs.step[time_slice - 1] < step
        is_step_end = time_slice + 1 == n_slices or inputs.step[time_slice + 1] > step
        if is_step_start:
            _switch_sources(state, nodes, starts, inputs.duration_steps, step)
        if time_slice and record.period[time_slice - 1] != period:
            state.traced_lanes.fill(0)  # a node may now feed other links

        # A slice's equations start where the last slice's end, and so do an equation's terms. The
        # indices are kept unsigned, which spares Numba a test for negative ones.
        first_equation = record.equation_end[time_slice - 1] if time_slice else 0
        equation_end = record.equation_end[time_slice]
        term_end = equations.term_end[first_equation - 1] if first_equation else np.uint32(0)
        for equation in range(np.uint64(first_equation), np.uint64(equation_end)):
            node = equations.node[equation]
            first_term = term_end
            term_end = equations.term_end[equation]

            # Only these blocks can have a result other than zero.
            pending_blocks = np.int64(state.source_blocks[node])
            for term in range(first_term, term_end):
                pending_blocks |= state.contaminated_blocks[equations.term_slot[term]]

            contaminated_blocks = 0
            while pending_blocks:
                block = trailing_zeros(pending_blocks)
                pending_blocks &= pending_blocks - 1

                # Evaluate c = Σ weight × c + W / Q.
                mg_l = _weighted_sum(equations, state, first_term, term_end, block)
                if state.source_blocks[node] and equations.role[equation] & RECEIVES_SOURCE:
                    outflow_m3_s = record.outflow_m3_s[period, node]
                    if outflow_m3_s > STAGNANT_M3_S:
                        injecting = masked(broadcast(1.0), state.source_lanes[node, block])
                        mg_l = add_scaled(mg_l, inputs.source_g_s / outflow_m3_s, injecting)

                # Store it, without the lanes that have less than a trace.
                lanes_with_trace = exceeds(mg_l, TRACE_MG_L)
                if not lanes_with_trace:
                    continue
                mg_l = masked(mg_l, lanes_with_trace)
                store(state.mg_l, equations.slot[equation] * _BLOCKS + block, mg_l)
                contaminated_blocks |= 1 << block

                # Read the node.
                if is_step_end and equations.role[equation] & OBSERVED:
                    hazardous = exceeds(mg_l, inputs.hazard_mg_l)
                    _add_consumption(state, inputs.consumed_m3[step, node], block, mg_l, hazardous)
                    if has_health_model:
                        _add_doses(state, consumers, step, node, block, mg_l)
                    _note_detections(state, step, node, block, exceeds(mg_l, inputs.threshold_mg_l))
                    _add_pipe_lengths(state, graph, inputs, period, node, block, hazardous)

            # This is written last, since the result may take the slot of one of its own terms.
            state.contaminated_blocks[equations.slot[equation]] = contaminated_blocks

        if is_step_end:
            _close_step(state, harm[step], first_event, len(nodes))


@_inlined
def _switch_sources(
    state: _BatchState, nodes: np.ndarray, starts: np.ndarray, duration_steps: int, step: int
) -> None:
    """Switch on the injections that start with this step, and switch off those that are over."""
    for event in range(len(nodes)):
        if step == starts[event] or step == starts[event] + duration_steps:
            node = nodes[event]
            block = event // LANES
            lane = event % LANES
            state.source_lanes[node, block] ^= np.uint64(1) << np.uint64(lane)

            if state.source_lanes[node, block]:
                state.source_blocks[node] |= 1 << block
            else:
                state.source_blocks[node] &= ~(1 << block)


@_inlined
def _weighted_sum(
    equations: MixingEquations, state: _BatchState, first_term: int, term_end: int, block: int
) -> Vector:
    """Return Σₖ weight[k] c[term_slot[k]] over one equation's terms, for one block."""
    mg_l = broadcast(0.0)
    for term in range(first_term, term_end):
        slot = equations.term_slot[term]
        # In place of an invalid row, read row 0, which belongs to the clean slot and stays zero.
        # Multiplying by the bit does that without a branch.
        is_contaminated = (state.contaminated_blocks[slot] >> block) & 1
        row = (slot * _BLOCKS + block) * is_contaminated
        mg_l = add_scaled(mg_l, equations.weight[term], load(state.mg_l, row))
    return mg_l


@_inlined
def _add_harm(state: _BatchState, measure: int, block: int, factor: float, amounts: Vector) -> None:
    """Add factor × amounts to one measure of this step's harm."""
    row = measure * _BLOCKS + block
    store(state.step_harm, row, add_scaled(load(state.step_harm, row), factor, amounts))


@_inlined
def _add_consumption(
    state: _BatchState, consumed_m3: float, block: int, mg_l: Vector, hazardous: int
) -> None:
    """Add what a node draws in this step to VOLUME, in the `hazardous` lanes, and to MASS."""
    if consumed_m3:
        _add_harm(state, VOLUME, block, consumed_m3, masked(broadcast(1.0), hazardous))
        _add_harm(state, MASS, block, LITRES_PER_M3 * consumed_m3, mg_l)


@_inlined
def _add_doses(
    state: _BatchState, consumers: Consumers, step: int, node: int, block: int, mg_l: Vector
) -> None:
    """Raise the dose of a node's people, and add to PEOPLE_AFFECTED and PEOPLE_DOSED."""
    litres = consumers.litres_drunk[step, node]
    if not litres:
        return

    people = consumers.people[node]
    row = node * _BLOCKS + block
    old_dose_mg = load(state.dose_mg, row)
    dose_mg = add_scaled(old_dose_mg, litres, mg_l)
    store(state.dose_mg, row, dose_mg)

    # The table is read lane by lane, so skip that if no dose has moved on to another entry.
    if leading_bits_differ(old_dose_mg, dose_mg, DROPPED_BITS):
        response = look_up(consumers.response_table, dose_mg, DROPPED_BITS)
        rise = add_scaled(response, -1.0, load(state.response, row))
        store(state.response, row, response)
        _add_harm(state, PEOPLE_AFFECTED, block, people, rise)

    level_mg = consumers.dose_level_mg
    newly_dosed = exceeds(dose_mg, level_mg) & ~exceeds(old_dose_mg, level_mg)
    if newly_dosed:
        _add_harm(state, PEOPLE_DOSED, block, people, masked(broadcast(1.0), newly_dosed))


@_inlined
def _note_detections(state: _BatchState, step: int, node: int, block: int, detectable: int) -> None:
    """Note the step for each event in the lane mask `detectable` that is new to the node."""
    newly_detected = detectable & ~state.detected_lanes[node, block]
    state.detected_lanes[node, block] |= newly_detected
    while newly_detected:
        event = block * LANES + np.int64(trailing_zeros(newly_detected))
        newly_detected &= newly_detected - np.uint64(1)
        state.detection_step[event, node] = step + 1


@_inlined
def _add_pipe_lengths(
    state: _BatchState,
    graph: Graph,
    inputs: _ReplayInputs,
    period: int,
    node: int,
    block: int,
    hazardous: int,
) -> None:
    """Add to LENGTH the links that a node feeds, once for each event in the mask `hazardous`."""
    if not hazardous & ~state.traced_lanes[node, block]:
        return
    state.traced_lanes[node, block] |= hazardous

    for k in range(graph.first_link[node], graph.first_link[node + 1]):
        link = graph.links[k]
        flow_m3_s = inputs.flows_m3_s[period, link]
        entering = hazardous & ~state.entered_lanes[link, block]
        if not entering or abs(flow_m3_s) < STAGNANT_M3_S:
            continue
        if upstream_node(graph, link, flow_m3_s) == node:
            state.entered_lanes[link, block] |= entering
            _add_harm(state, LENGTH, block, inputs.length_m[link], masked(broadcast(1.0), entering))


@_inlined
def _close_step(state: _BatchState, harm: np.ndarray, first_event: int, n_events: int) -> None:
    """Move this step's harm into the totals, and copy those to `harm`, [measure, event]."""
    for measure in range(len(harm)):
        for first in range(0, n_events, LANES):  # the first event of each block
            last = min(first + LANES, n_events)
            in_step = state.step_harm[measure * _BLOCKS + first // LANES]
            total = state.total_harm[measure, first:last]
            output = harm[measure, first_event + first : first_event + last]
            for lane in range(len(output)):
                total[lane] += in_step[lane]
                output[lane] = total[lane]
                in_step[lane] = 0
