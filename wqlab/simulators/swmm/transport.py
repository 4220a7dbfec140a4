"""Carry many spills along recorded flows: as parcels in conduits, and mixed in nodes and storage units.

A node shares its mass among the waters that leave it and the water that stays. So an error in SWMM's flows shows as
the same error in a concentration, and never in the mass.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wqlab._core._arrays import Bools2D, Floats, Floats3D, Ints, Ints2D
from wqlab._core._jit import kernel, subroutine
from wqlab.simulators.graph import Graph, build_graph, topological_order
from wqlab.simulators.swmm.dispersion import disperse, leaves_first
from wqlab.simulators.swmm.flows import EndFlows
from wqlab.simulators.swmm.hydraulics import OUTFALL
from wqlab.simulators.swmm.parcels import (
    ACCOUNTS,
    DECAYED,
    DISCHARGED,
    LOST,
    Water,
    clean_water,
    fit,
    parcel,
    pour,
    push,
    take,
)

TRACE_MG_L = 1e-13  # for each kg spilt
_REPORTS_AT_ONCE = 32


class SpillBatch(NamedTuple):
    nodes: Ints
    start_s: Floats
    duration_s: float
    decay_per_s: float
    dispersion_m2_s: float
    report_step_s: int


class _Watch(NamedTuple):
    site_of: Ints  # by node, or -1
    seen: Floats3D  # [report, site, spill]: the sum over its steps of the share of the spill in each m³
    has_seen: Bools2D
    delivered: Floats


def steps_per_report(report_step_s: int) -> int:
    """Each node blurs a front by up to a step, so several go to a report."""
    return min(6, -(-report_step_s // 5))


def route_spills(
    flows: EndFlows, spilling: SpillBatch, sites: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array, dict[str, np.ndarray]]:
    """The pairs of a spill and a site that it reaches, their mean mg/L per kg in each report, and the mass balances."""
    spills, nodes, graph = (
        len(spilling.nodes),
        len(flows.node_types),
        build_graph(flows.ends, flows.node_types),
    )
    per_period, steps = (
        flows.period_s // spilling.report_step_s,
        steps_per_report(spilling.report_step_s),
    )
    reports, first = (
        len(flows.into_link_m3_s) * per_period,
        int(spilling.start_s.min() // flows.period_s),
    )
    water = clean_water(
        nodes, flows.link_m3[first], _room(flows, spilling.report_step_s / steps), spills
    )
    conduits = leaves_first(graph, (flows.length_m > 0) & (spilling.dispersion_m2_s > 0))
    block = (_REPORTS_AT_ONCE, len(sites))
    watch = _Watch(
        np.full(nodes, -1), np.zeros((*block, spills)), np.zeros(block, bool), np.zeros(spills)
    )
    watch.site_of[sites] = np.arange(len(sites))

    found = [(np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0, np.float32))]
    for start in range(first * per_period, reports, _REPORTS_AT_ONCE):
        _advance(
            water,
            flows,
            graph,
            conduits,
            spilling,
            watch,
            steps,
            start,
            min(start + _REPORTS_AT_ONCE, reports),
        )
        when, site = np.nonzero(watch.has_seen)
        mg_l = (watch.seen[when, site] * (1000 / steps)).astype(np.float32)
        row, spill = np.nonzero(mg_l > TRACE_MG_L)
        found.append(
            (spill * len(sites) + site[row], (start + when[row]).astype(np.int32), mg_l[row, spill])
        )
        watch.seen[when, site], watch.has_seen[:] = 0, False
        if watch.delivered.min() > 1 - 1e-9 and not water.has_mass[: -len(ACCOUNTS)].any():
            break

    pair, when, mg_l = map(np.concatenate, zip(*found, strict=True))
    curves = sparse.csr_array((mg_l, (pair, when)), (spills * len(sites), reports))
    reached = np.flatnonzero(np.diff(curves.indptr))
    return (
        np.column_stack(np.divmod(reached, len(sites))),
        curves[reached],
        _balances(water, watch.delivered),
    )


def _room(flows: EndFlows, step_s: float) -> np.ndarray:
    """For twice the parcels that a conduit holds at its mean flow."""
    passing = abs(flows.into_link_m3_s).max(axis=2).mean(axis=0, dtype=float) * step_s
    parcels = 2 * flows.link_m3.mean(axis=0, dtype=float) / (passing + 1e-30)
    return 2 ** np.ceil(
        np.log2(np.clip(parcels, np.where(flows.length_m > 0, 128, 8), 2048))
    ).astype(np.int64)


def _balances(water: Water, delivered: np.ndarray) -> dict[str, np.ndarray]:
    remaining = water.mass[np.flatnonzero(water.has_mass[: -len(ACCOUNTS)])].sum(axis=0)
    return {
        "delivered_fraction": delivered,
        "remaining_fraction": remaining,
        "continuity_error_percent": 100
        * (1 - (remaining + water.mass[list(ACCOUNTS)].sum(axis=0)) / delivered),
        "discharged_fraction": water.mass[DISCHARGED].copy(),
        "lost_fraction": water.mass[LOST].copy(),
        "decayed_fraction": water.mass[DECAYED].copy(),
    }


@kernel
def _advance(
    water: Water,
    flows: EndFlows,
    graph: Graph,
    conduits: Ints2D,
    spilling: SpillBatch,
    watch: _Watch,
    steps: int,
    first_report: int,
    last_report: int,
) -> None:
    dt, per_period = (
        spilling.report_step_s / steps,
        steps * flows.period_s // spilling.report_step_s,
    )
    heading = np.empty(len(flows.ends), np.int64)
    heading.fill(2)  # which no link has, so the first step finds the order
    order = np.empty(len(watch.site_of), np.int64)
    for node in range(len(order)):
        order[node] = node
    for step in range(first_report * steps, last_report * steps):
        period, within = step // per_period, step % per_period
        if within == 0:
            fit(water, flows.link_m3[period])
        if (within == 0 or step == first_report * steps) and _turn(
            heading, flows.into_link_m3_s[period]
        ):
            order = topological_order(graph, heading)
        for spill in range(len(spilling.nodes)):
            begins, node = spilling.start_s[spill], spilling.nodes[spill]
            seconds = min(dt * (step + 1), begins + spilling.duration_s) - max(dt * step, begins)
            if seconds > 1e-9:
                water.mass[node, spill] += seconds / spilling.duration_s
                watch.delivered[spill] += seconds / spilling.duration_s
                water.has_mass[node] = True
        _mix(
            water,
            flows,
            graph,
            order,
            watch,
            step // steps - first_report,
            period,
            (within + 1) / per_period,
            dt,
        )
        _fade(water, flows.seeping_per_s[period], spilling.decay_per_s, dt)
        if len(conduits):
            disperse(water, flows, period, conduits, spilling.dispersion_m2_s * dt)


@subroutine(_nrt=False)
def _turn(heading: np.ndarray, into: np.ndarray) -> bool:
    """Take on a new period's directions. Returns whether any changed."""
    has_turned = False
    for link in range(len(heading)):
        new = int(into[link, 0] > 0 > into[link, 1]) - int(into[link, 1] > 0 > into[link, 0])
        has_turned, heading[link] = has_turned or new != heading[link], new
    return has_turned


@subroutine(_nrt=False)
def _mix(
    water: Water,
    flows: EndFlows,
    graph: Graph,
    order: np.ndarray,
    watch: _Watch,
    report: int,
    period: int,
    elapsed: float,
    dt: float,
) -> None:
    """One step at every node. It ends when the share `elapsed` of the period has passed."""
    for node in order:
        onward = 0.0
        for k in range(graph.first_link[node], graph.first_link[node + 1]):
            link = graph.links[k]
            end = 1 if graph.ends[link, 1] == node else 0
            onward += max(0.0, flows.into_link_m3_s[period, link, end] * dt)
            if flows.into_link_m3_s[period, link, end] < 0:
                take(water, link, end, -flows.into_link_m3_s[period, link, end] * dt, node)
        change = flows.node_m3[period + 1, node] - flows.node_m3[period, node]
        water.volume[node] = held = max(0.0, flows.node_m3[period, node] + elapsed * change)
        leaving, site = flows.leaving[period, node] * dt, watch.site_of[node]
        is_mixed = (
            water.has_mass[node] and flows.is_wet[period, node]
        )  # in a dry node, a spill waits
        if is_mixed and site >= 0:
            before = held + (flows.inflow_m3_s[period, node] - change / flows.period_s) * dt
            per_m3, watch.has_seen[report, site] = (
                1 / max(held + onward + leaving, before, 1e-9),
                True,
            )
            for spill in range(water.mass.shape[1]):
                watch.seen[report, site, spill] += water.mass[node, spill] * per_m3
        if is_mixed and leaving > 0:
            account = DISCHARGED if flows.node_types[node] == OUTFALL else LOST
            pour(water, node, account, leaving / (held + onward + leaving))
        for k in range(graph.first_link[node], graph.first_link[node + 1]):
            link = graph.links[k]
            end = 1 if graph.ends[link, 1] == node else 0
            sent = flows.into_link_m3_s[period, link, end] * dt
            if sent > 0:
                cell = push(water, link, end, sent)
                if is_mixed:
                    pour(water, node, cell, sent / max(held + onward, sent))
                onward -= sent


@subroutine(_nrt=False)
def _fade(water: Water, seeping_per_s: np.ndarray, decay_per_s: float, dt: float) -> None:
    """One step of seepage from the conduits, and of decay in every cell but the accounts of what is gone."""
    for link in range(len(seeping_per_s)):
        if seeping_per_s[link]:
            for place in range(water.queued[link]):
                pour(water, parcel(water, link, place), LOST, -np.expm1(-seeping_per_s[link] * dt))
    if decay_per_s:
        decaying = -np.expm1(-decay_per_s * dt)
        for cell in range(len(water.has_mass) - len(ACCOUNTS)):
            pour(water, cell, DECAYED, decaying)
