"""Replay a record for many events at once. Each is a lane of the processor's vectors; clean water is skipped."""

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
from wqlab.simulators.epanet.doses import SHIFT, Doses
from wqlab.simulators.epanet.history import EventSettings, HydraulicHistory
from wqlab.simulators.epanet.lanes import (
    LANES,
    above,
    added,
    differ,
    filled,
    load,
    looked_up,
    only,
    store,
)
from wqlab.simulators.epanet.layout import STAGNANT_M3_S
from wqlab.simulators.epanet.mixes import DOSED, OBSERVED
from wqlab.simulators.epanet.quality import TRACE_MG_L, EventOutcomes
from wqlab.simulators.epanet.record import Record, slice_edges_s
from wqlab.simulators.graph import Graph, graph_of

BLOCKS = 4  # of lanes, that share one pass over the record
BATCH_SIZE = BLOCKS * LANES
_VOLUME, _MASS, _LENGTH, _PEOPLE, _DOSED = range(5)


class _Setting(NamedTuple):
    step: Ints  # of each slice
    flows_m3_s: Floats2D
    consumed_m3: Singles2D
    length_m: Floats
    duration_steps: int
    source_g_s: float
    threshold_mg_l: float
    hazard_mg_l: float


class _Work(NamedTuple):
    """The state of one batch. A mask has a bit for each event of a block."""

    values: Singles2D  # [slot and block, lane]: concentrations
    dirty: UInt8s  # by slot: a bit for each block whose row holds anything
    fed: UInt8s  # by node: a bit for each block that injects there now
    feeding: UInt64s2D  # these three are masks, [node, block]
    detected: UInt64s2D
    spread: UInt64s2D  # into the pipes that the node feeds in this period
    entered: UInt64s2D  # masks, [link, block]
    drunk: Singles2D  # [node, block and (dose, response), lane]
    sums: Singles2D  # [block and harm, lane], in this step
    totals: Floats2D  # [harm, event]
    when: Int32s2D  # [event, node]: the step after which it is detected, or 0


def replay_events(
    study: EventSettings,
    history: HydraulicHistory,
    record: Record,
    nodes: np.ndarray,
    starts: np.ndarray,
) -> EventOutcomes:
    graph, doses = graph_of(study.layout.ends, study.layout.node_types), Doses.of(study, history)
    setting = _Setting(
        slice_edges_s(study, history)[:-1] // study.step_s,
        history.flows_m3_s,
        history.consumed_m3,
        study.layout.length_m,
        study.duration_steps,
        study.mass_rate_mg_min / 60_000,
        max(study.threshold_mg_l, TRACE_MG_L),
        max(study.hazard_mg_l, TRACE_MG_L),
    )
    values, harm = (
        _aligned(record.slots * BLOCKS),
        np.zeros((study.steps, study.n_measures, len(nodes)), np.float32),
    )
    count, parts = len(graph.node_types), []
    for first in range(0, len(nodes), BATCH_SIZE):
        own = nodes[first : first + BATCH_SIZE], starts[first : first + BATCH_SIZE]
        feeding, detected, spread = np.zeros((3, count, BLOCKS), np.uint64)
        work = _Work(
            values,
            np.zeros(record.slots, np.uint8),
            np.zeros(count, np.uint8),
            feeding,
            detected,
            spread,
            np.zeros((len(graph.ends), BLOCKS), np.uint64),
            _aligned(2 * BLOCKS * len(doses.people)),
            _aligned(5 * BLOCKS),
            np.zeros((5, BATCH_SIZE)),
            when := np.zeros((len(own[0]), count), np.int32),
        )
        _replay(graph, record, setting, doses, work, *own, harm, first)
        found = np.flatnonzero(when)
        parts.append(
            (np.count_nonzero(when, axis=1), (found % count).astype(np.int32), when.ravel()[found])
        )
    detections, node, step = map(np.concatenate, zip(*parts, strict=True))
    return EventOutcomes(detections, node, step, harm.T)


def _aligned(rows: int) -> np.ndarray:
    """Zeros, with no row across more cache lines than it needs."""
    raw = np.zeros((rows + 1) * LANES, np.float32)
    skipped = -raw.ctypes.data % 64 // 4
    return raw[skipped : skipped + rows * LANES].reshape(rows, LANES)


@kernel(_nrt=False)
def _replay(
    graph: Graph,
    record: Record,
    setting: _Setting,
    doses: Doses,
    work: _Work,
    nodes: Ints,
    starts: Ints,
    harm: Singles3D,
    first_event: int,
) -> None:
    """Fills `harm`, which is [step, kind, event]."""
    values, dirty, fed, feeding, detected, spread, entered, drunk, sums, totals, when = work
    mixes, one, has_health = record.mixes, np.uint64(1), len(doses.people) > 0
    term_slot, weight, term_end, slots = mixes.term_slot, mixes.weight, mixes.term_end, mixes.slot
    first_step = len(harm)
    for start in starts:
        first_step = min(first_step, start)

    for now in range(len(setting.step)):
        step, period = setting.step[now], record.period[now]
        if step < first_step:
            continue
        is_reading = now + 1 == len(setting.step) or setting.step[now + 1] > step
        if now == 0 or setting.step[now - 1] < step:
            for event in range(len(nodes)):
                if step == starts[event] or step == starts[event] + setting.duration_steps:
                    node, block = nodes[event], event // LANES
                    feeding[node, block] ^= one << np.uint64(event % LANES)
                    fed[node] = fed[node] & ~(1 << block) | (feeding[node, block] > 0) << block
        if now and record.period[now - 1] != period:
            spread.fill(0)
        first_mix = record.mix_end[now - 1] if now else 0
        last_term = term_end[first_mix - 1] if first_mix else np.uint32(0)
        for mix in range(np.uint64(first_mix), np.uint64(record.mix_end[now])):
            node, first_term, last_term = mixes.node[mix], last_term, term_end[mix]
            blocks, present = np.int64(fed[node]), 0
            for k in range(first_term, last_term):
                blocks |= dirty[term_slot[k]]
            while blocks:
                block = trailing_zeros(blocks)
                blocks &= blocks - 1
                c = filled(0.0)
                for k in range(
                    first_term, last_term
                ):  # a clean row is read as the first, which stays zero
                    c = added(
                        c,
                        weight[k],
                        load(
                            values,
                            (term_slot[k] * BLOCKS + block) * (dirty[term_slot[k]] >> block & 1),
                        ),
                    )
                if (
                    fed[node]
                    and mixes.role[mix] & DOSED
                    and record.outflow_m3_s[period, node] > STAGNANT_M3_S
                ):
                    c = added(
                        c,
                        setting.source_g_s / record.outflow_m3_s[period, node],
                        only(filled(1.0), feeding[node, block]),
                    )
                traces = above(c, TRACE_MG_L)
                if not traces:
                    continue
                c, present = only(c, traces), present | 1 << block
                store(values, slots[mix] * BLOCKS + block, c)
                if not (is_reading and mixes.role[mix] & OBSERVED):
                    continue

                harmful, drawn, own = (
                    above(c, setting.hazard_mg_l),
                    setting.consumed_m3[step, node],
                    5 * block,
                )
                if drawn:
                    _add(sums, own + _VOLUME, drawn, harmful)
                    store(sums, own + _MASS, added(load(sums, own + _MASS), 1000 * drawn, c))
                if has_health and doses.litres[step, node]:
                    row = 2 * (node * BLOCKS + block)
                    before = load(drunk, row)
                    dose = added(before, doses.litres[step, node], c)
                    store(drunk, row, dose)
                    if differ(before, dose, SHIFT):
                        response = looked_up(doses.response, dose, SHIFT)
                        rise = added(response, -1.0, load(drunk, row + 1))
                        store(drunk, row + 1, response)
                        store(
                            sums,
                            own + _PEOPLE,
                            added(load(sums, own + _PEOPLE), doses.people[node], rise),
                        )
                    passing = above(dose, doses.level_mg) & ~above(before, doses.level_mg)
                    if passing:
                        _add(sums, own + _DOSED, doses.people[node], passing)
                new = above(c, setting.threshold_mg_l) & ~detected[node, block]
                detected[node, block] |= new
                while new:
                    when[block * LANES + np.int64(trailing_zeros(new)), node] = step + 1
                    new &= new - one
                if harmful & ~spread[node, block]:
                    spread[node, block] |= harmful
                    for place in range(graph.first[node], graph.first[node + 1]):
                        link = graph.links[place]
                        flow, new = (
                            setting.flows_m3_s[period, link],
                            harmful & ~entered[link, block],
                        )
                        if (
                            new
                            and abs(flow) >= STAGNANT_M3_S
                            and graph.ends[link, int(flow < 0)] == node
                        ):
                            entered[link, block] |= new
                            _add(sums, own + _LENGTH, setting.length_m[link], new)
            dirty[slots[mix]] = present
        if is_reading:
            for kind in range(harm.shape[1]):
                for block in range(0, len(nodes), LANES):
                    latest, total = (
                        sums[block // LANES * 5 + kind],
                        totals[kind, block : block + LANES],
                    )
                    shown = harm[
                        step,
                        kind,
                        first_event + block : first_event + min(block + LANES, len(nodes)),
                    ]
                    for lane in range(len(shown)):
                        total[lane] += latest[lane]
                        shown[lane], latest[lane] = total[lane], 0


@subroutine(forceinline=True, _nrt=False)
def _add(sums: np.ndarray, row: int, amount: float, mask: int) -> None:
    store(sums, row, added(load(sums, row), amount, only(filled(1.0), mask)))
