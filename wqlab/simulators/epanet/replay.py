"""Replay a record for 64 events at once. Each is a lane of the processor's vectors; clean water is skipped."""

from typing import NamedTuple

import numpy as np
from numba import njit

from wqlab.simulators.epanet.history import History, Study
from wqlab.simulators.epanet.layout import STAGNANT_M3_S
from wqlab.simulators.epanet.quality import TRACE_MG_L, Effects
from wqlab.simulators.epanet.record import DOSED, OBSERVED, Record, slice_edges_s
from wqlab.simulators.graph import Graph, graph_of

LANES = 64


class _Setting(NamedTuple):
    step: np.ndarray  # of each slice
    flows_m3_s: np.ndarray
    consumed_m3: np.ndarray
    length_m: np.ndarray
    duration_steps: int
    source_g_s: float
    threshold_mg_l: float


def replay_events(study: Study, history: History, record: Record, nodes: np.ndarray, starts: np.ndarray) -> Effects:
    graph = graph_of(study.layout.ends, study.layout.node_types)
    setting = _Setting(
        slice_edges_s(study, history)[:-1] // study.step_s,
        history.flows_m3_s,
        history.consumed_m3,
        study.layout.length_m,
        study.duration_steps,
        study.mass_rate_mg_min / 60_000,
        max(study.threshold_mg_l, TRACE_MG_L),
    )
    values = np.empty((record.slots, LANES), np.float32)
    harm = np.empty((len(nodes), 3, study.steps), np.float32)
    parts = []
    for first in range(0, len(nodes), LANES):
        batch = slice(first, first + LANES)
        when = _replay(graph, record, setting, nodes[batch], starts[batch], values, harm[batch])
        lanes, reached = np.nonzero(when)
        parts.append((np.bincount(lanes, minlength=len(when)), reached.astype(np.int32), when[lanes, reached]))
    detections, node, step = map(np.concatenate, zip(*parts, strict=True))
    return Effects(detections, node, step, harm)


@njit(cache=True, error_model="numpy", fastmath=True)
def _replay(
    graph: Graph,
    record: Record,
    setting: _Setting,
    nodes: np.ndarray,
    starts: np.ndarray,
    values: np.ndarray,
    harm: np.ndarray,
) -> np.ndarray:
    """Fills `harm`, and returns the step after which each event reaches each node, or 0."""
    when = np.zeros((len(nodes), len(graph.node_types)), np.int32)
    dirty, has_source = np.zeros(record.slots, np.bool_), np.zeros(len(graph.node_types), np.bool_)
    node_seen, link_seen = np.zeros(len(graph.node_types), np.uint64), np.zeros(len(graph.ends), np.uint64)
    c, drunk_m3, drunk_g = np.empty(LANES, np.float32), np.zeros(LANES, np.float32), np.zeros(LANES, np.float32)
    totals = np.zeros((3, LANES))
    threshold, trace, nothing = np.float32(setting.threshold_mg_l), np.float32(TRACE_MG_L), np.float32(0)
    term_slot, weight, term_end = record.term_slot, record.weight, record.term_end
    harm[:, :, : starts.min()] = 0

    for now in range(np.searchsorted(setting.step, starts.min()), len(setting.step)):
        step, period = setting.step[now], record.period[now]
        is_reading = now + 1 == len(setting.step) or setting.step[now + 1] > step
        has_source[nodes] = False
        for lane in range(len(nodes)):
            has_source[nodes[lane]] |= starts[lane] <= step < starts[lane] + setting.duration_steps
        first_mix = record.mix_end[now - 1] if now else 0
        term = term_end[first_mix - 1] if first_mix else 0
        for mix in range(first_mix, record.mix_end[now]):
            node, slot, touched = record.node[mix], record.slot[mix], False
            for k in range(term, term_end[mix]):
                source = term_slot[k]
                if dirty[source]:
                    share = weight[k]
                    if touched:
                        for lane in range(LANES):
                            c[lane] += share * values[source, lane]
                    else:
                        for lane in range(LANES):
                            c[lane] = share * values[source, lane]
                    touched = True
            term = term_end[mix]
            if has_source[node] and record.role[mix] & DOSED and record.outflow_m3_s[period, node] > STAGNANT_M3_S:
                for lane in range(LANES):
                    on = lane < len(nodes) and nodes[lane] == node and 0 <= step - starts[lane] < setting.duration_steps
                    c[lane] = (c[lane] if touched else 0) + on * setting.source_g_s / record.outflow_m3_s[period, node]
                touched = True
            if not touched:
                dirty[slot] = False
                continue
            present = False
            for lane in range(LANES):
                values[slot, lane] = c[lane] if c[lane] > trace else nothing
                present |= c[lane] > trace
            dirty[slot] = present
            if not (present and is_reading and record.role[mix] & OBSERVED):
                continue

            drawn = setting.consumed_m3[step, node]
            if drawn:
                for lane in range(LANES):
                    drunk_m3[lane] += drawn if c[lane] > threshold else nothing
                    drunk_g[lane] += drawn * c[lane]
            above = np.uint64(0)
            for lane in range(LANES):
                above |= np.uint64(c[lane] > threshold) << np.uint64(lane)
            new = above & ~node_seen[node]
            if new:
                node_seen[node] |= new
                for lane in range(len(nodes)):
                    if new >> np.uint64(lane) & np.uint64(1):
                        when[lane, node] = step + 1
            for place in range(graph.first[node], graph.first[node + 1] if above else 0):
                link = graph.links[place]
                new = above & ~link_seen[link]
                if new:
                    flow = setting.flows_m3_s[period, link]
                    if abs(flow) >= STAGNANT_M3_S and graph.ends[link, int(flow < 0)] == node:
                        link_seen[link] |= new
                        for lane in range(LANES):
                            totals[2, lane] += setting.length_m[link] * (new >> np.uint64(lane) & np.uint64(1))
        if is_reading:
            for lane in range(len(nodes)):
                totals[0, lane] += drunk_m3[lane]
                totals[1, lane] += 1000 * drunk_g[lane]
                for kind in range(3):
                    harm[lane, kind, step] = totals[kind, lane]
            drunk_m3[:], drunk_g[:] = 0, 0
    return when
