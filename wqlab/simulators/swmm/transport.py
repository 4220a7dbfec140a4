"""The batch engine: Lagrangian transport of many spills along SWMM's flows.

Water moves through each conduit as parcels, in plug flow. Each node and storage unit is a
continuously stirred tank reactor (CSTR). A step of length Δt has four parts, one after the other
(operator splitting):

1. Injection. A spill that lasts for T adds the share Δt / T of its mass to its node.
2. Advection and mixing, at each node from upstream to downstream. The node takes the volume |q| Δt
   from each link end that flows into it, with the mass in that water. It then shares its mass m
   among the water that stays and the waters that leave, in proportion to their volumes:

       c = m / (V + Σ q Δt + X Δt)

   V is the node's volume after the step, the sum is over the link ends that it flows into, and X is
   its flow out of the network. Each such link gains a parcel of volume q Δt, with the mass c q Δt.
   A spill at a dry node waits there for water.
3. Seepage and decay. At the rate k, a cell loses the share 1 − exp(−k Δt) of its mass.
4. Dispersion, if there is any. See `dispersion`.

The state is mass, and not concentration. So an error in SWMM's flows shows as an error in a
concentration, and never in the mass. Transport is linear, so each spill has a mass of 1, and the
results are for each kg spilt.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wqlab._core._arrays import Bools2D, Floats, Floats3D, Ints
from wqlab._core._jit import kernel, subroutine
from wqlab.simulators.graph import Graph, build_graph, topological_order
from wqlab.simulators.swmm.dispersion import ConduitTree, conduit_tree, disperse
from wqlab.simulators.swmm.flows import EndFlows
from wqlab.simulators.swmm.hydraulics import OUTFALL
from wqlab.simulators.swmm.parcels import (
    DECAYED,
    DISCHARGED,
    LOST,
    SINKS,
    MassCells,
    add_parcel,
    clean_cells,
    drain,
    move_mass,
    parcel_cell,
    rescale_parcels,
)

_TRACE_MG_L = 1e-13  # for each kg spilt. A lower concentration is not reported.
_MG_L_PER_KG_M3 = 1000
_REPORTS_PER_CALL = 32  # of the kernel, which bounds the memory of its readings
_NO_SITE = -1

# Each node blurs a front by up to a step, so a report has several, unless it is short already.
_MAX_STEPS_PER_REPORT = 6
_SHORT_STEP_S = 5

# The limits on the size of a link's ring of parcels.
_MIN_CONDUIT_CAPACITY = 128
_MIN_STRUCTURE_CAPACITY = 8  # for a pump, a weir or another link with no length
_MAX_CAPACITY = 2048

# These absorb rounding, or keep a divisor from zero.
_ALL_DELIVERED = 1 - 1e-9
_MIN_INJECTION_S = 1e-9
_MIN_MIXED_M3 = 1e-9
_MIN_PARCEL_M3 = 1e-30


class SpillBatch(NamedTuple):
    """Spills that are routed together, and what they share."""

    nodes: Ints  # [spill]
    start_s: Floats  # [spill], from the start of the model
    duration_s: float
    decay_per_s: float
    dispersion_m2_s: float
    report_step_s: int


class RoutedSpills(NamedTuple):
    """The breakthrough curves of a batch, and its mass balances."""

    pairs: np.ndarray  # [pair, (spill, site)], for the sites that each spill reaches
    curves: sparse.csr_array  # [pair, report]: the mean mg/L for each kg spilt
    checks: dict[str, np.ndarray]  # the terms of the mass balance, each by spill


class _SiteReadings(NamedTuple):
    """What the sites read during one call of the kernel. Reports count from that call's first."""

    site_of_node: Ints  # [node]: or _NO_SITE
    sum_per_m3: Floats3D  # [report, site, spill]: c, summed over the report's steps
    has_reading: Bools2D  # [report, site]: whether anything was added


class _CurvePoints(NamedTuple):
    """Concentrations above a trace, as the entries of a sparse matrix. Each array is by entry."""

    pair: np.ndarray  # spill * n_sites + site
    report: np.ndarray
    mg_l: np.ndarray


def route_spills(flows: EndFlows, batch: SpillBatch, sites: np.ndarray) -> RoutedSpills:
    """Follow a batch of spills until they have left or the flows end. `sites` are nodes to read."""
    n_spills = len(batch.nodes)
    n_nodes = len(flows.node_types)
    steps_per_report = min(_MAX_STEPS_PER_REPORT, math.ceil(batch.report_step_s / _SHORT_STEP_S))
    reports_per_period = flows.period_s // batch.report_step_s
    n_reports = len(flows.into_link_m3_s) * reports_per_period
    first_period = int(batch.start_s.min() // flows.period_s)  # all water is clean until then

    graph = build_graph(flows.ends, flows.node_types)
    tree = conduit_tree(graph, (flows.length_m > 0) & (batch.dispersion_m2_s > 0))
    capacity = _ring_capacities(flows, step_s=batch.report_step_s / steps_per_report)
    cells = clean_cells(n_nodes, flows.link_m3[first_period], capacity, n_spills)
    delivered = np.zeros(n_spills)
    readings = _SiteReadings(
        site_of_node=np.full(n_nodes, _NO_SITE),
        sum_per_m3=np.zeros((_REPORTS_PER_CALL, len(sites), n_spills)),
        has_reading=np.zeros((_REPORTS_PER_CALL, len(sites)), bool),
    )
    readings.site_of_node[sites] = np.arange(len(sites))

    points = [_CurvePoints(np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0, np.float32))]
    for first in range(first_period * reports_per_period, n_reports, _REPORTS_PER_CALL):
        stop = min(first + _REPORTS_PER_CALL, n_reports)
        _advance(
            flows, graph, tree, batch, steps_per_report, first, stop, cells, delivered, readings
        )
        points.append(_take_readings(readings, first, steps_per_report))

        if delivered.min() > _ALL_DELIVERED and not cells.has_mass[: -len(SINKS)].any():
            break

    pair, report, mg_l = map(np.concatenate, zip(*points, strict=True))
    curves = sparse.csr_array((mg_l, (pair, report)), shape=(n_spills * len(sites), n_reports))
    reached = np.flatnonzero(np.diff(curves.indptr))  # the rows with any entry
    return RoutedSpills(
        pairs=np.column_stack(np.divmod(reached, len(sites))),
        curves=curves[reached],
        checks=_mass_balances(cells, delivered),
    )


def _ring_capacities(flows: EndFlows, step_s: float) -> np.ndarray:
    """Size each link's ring for twice the parcels that it holds at its mean flow."""
    mean_flow_m3_s = abs(flows.into_link_m3_s).max(axis=2).mean(axis=0, dtype=float)
    mean_volume_m3 = flows.link_m3.mean(axis=0, dtype=float)
    wanted = 2 * mean_volume_m3 / (mean_flow_m3_s * step_s + _MIN_PARCEL_M3)

    minimum = np.where(flows.length_m > 0, _MIN_CONDUIT_CAPACITY, _MIN_STRUCTURE_CAPACITY)
    exponents = np.ceil(np.log2(np.clip(wanted, minimum, _MAX_CAPACITY)))
    return 2 ** exponents.astype(np.int64)


def _take_readings(
    readings: _SiteReadings, first_report: int, steps_per_report: int
) -> _CurvePoints:
    """Return the readings as mean concentrations, and clear them for the kernel's next call."""
    n_sites = readings.has_reading.shape[1]
    reports, sites = np.nonzero(readings.has_reading)
    sum_per_m3 = readings.sum_per_m3[reports, sites]  # [reading, spill]
    readings.sum_per_m3[reports, sites] = 0
    readings.has_reading[:] = False

    mg_l = (sum_per_m3 * (_MG_L_PER_KG_M3 / steps_per_report)).astype(np.float32)
    rows, spills = np.nonzero(mg_l > _TRACE_MG_L)
    return _CurvePoints(
        pair=spills * n_sites + sites[rows],
        report=(first_report + reports[rows]).astype(np.int32),
        mg_l=mg_l[rows, spills],
    )


def _mass_balances(cells: MassCells, delivered: np.ndarray) -> dict[str, np.ndarray]:
    """Return where the mass of each spill has gone."""
    in_network = np.flatnonzero(cells.has_mass[: -len(SINKS)])
    remaining = cells.mass[in_network].sum(axis=0)
    in_sinks = cells.mass[list(SINKS)].sum(axis=0)
    return {
        "delivered_fraction": delivered,
        "remaining_fraction": remaining,
        "continuity_error_percent": 100 * (1 - (remaining + in_sinks) / delivered),
        "discharged_fraction": cells.mass[DISCHARGED].copy(),
        "lost_fraction": cells.mass[LOST].copy(),
        "decayed_fraction": cells.mass[DECAYED].copy(),
    }


@kernel
def _advance(
    flows: EndFlows,
    graph: Graph,
    tree: ConduitTree,
    batch: SpillBatch,
    steps_per_report: int,
    first_report: int,
    stop_report: int,
    cells: MassCells,
    delivered: Floats,
    readings: _SiteReadings,
) -> None:
    """Take the steps of this module, from `first_report` up to but not including `stop_report`.

    Reads `flows`, `graph`, `tree` and `batch`. Updates `cells`, adds to `readings`, and adds to
    `delivered` [spill] the share of each spill that it injects.

    Invariant: a spill's mass in all cells, the sinks included, is what has been delivered, but for
    rounding and negligible remainders. Water is conserved only as far as `flows` balance, so
    nothing guarantees that mixing never raises a concentration. Below a pump that starts and
    stops, one can be far above that at the spill's own node.
    """
    dt = batch.report_step_s / steps_per_report
    steps_per_period = steps_per_report * flows.period_s // batch.report_step_s
    first_step = first_report * steps_per_report
    directions = np.zeros(len(flows.ends), np.int64)
    order = topological_order(graph, directions)

    for step in range(first_step, stop_report * steps_per_report):
        period = step // steps_per_period
        step_in_period = step % steps_per_period
        if step_in_period == 0:
            rescale_parcels(cells, flows.link_m3[period])
        has_new_flows = step_in_period == 0 or step == first_step
        if has_new_flows and _update_directions(directions, flows.into_link_m3_s[period]):
            order = topological_order(graph, directions)

        report = step // steps_per_report - first_report
        period_share = (step_in_period + 1) / steps_per_period
        _inject(cells, batch, delivered, dt * step, dt * (step + 1))
        _mix_at_nodes(cells, flows, graph, order, readings, report, period, period_share, dt)
        _seep_and_decay(cells, flows.seepage_per_s[period], batch.decay_per_s, dt)
        if len(tree.link):
            disperse(cells, flows, tree, period, batch.dispersion_m2_s * dt)


@subroutine(_nrt=False)
def _update_directions(directions: np.ndarray, into_link_m3_s: np.ndarray) -> bool:
    """Take on the directions of a period's flows, [link, end], and return whether any changed."""
    has_changed = False
    for link in range(len(directions)):
        direction = 0  # also for a link that fills or drains at both ends
        if into_link_m3_s[link, 0] > 0 > into_link_m3_s[link, 1]:
            direction = 1
        elif into_link_m3_s[link, 1] > 0 > into_link_m3_s[link, 0]:
            direction = -1

        has_changed |= direction != directions[link]
        directions[link] = direction
    return has_changed


@subroutine(_nrt=False)
def _inject(
    cells: MassCells, batch: SpillBatch, delivered: np.ndarray, from_s: float, to_s: float
) -> None:
    """Add to each spill's node the mass that is spilt between two times."""
    for spill in range(len(batch.nodes)):
        start_s = batch.start_s[spill]
        overlap_s = min(to_s, start_s + batch.duration_s) - max(from_s, start_s)
        if overlap_s > _MIN_INJECTION_S:
            node = batch.nodes[spill]
            share = overlap_s / batch.duration_s
            cells.mass[node, spill] += share
            cells.has_mass[node] = True
            delivered[spill] += share


@subroutine(_nrt=False)
def _mix_at_nodes(
    cells: MassCells,
    flows: EndFlows,
    graph: Graph,
    order: np.ndarray,
    readings: _SiteReadings,
    report: int,
    period: int,
    period_share: float,
    dt: float,
) -> None:
    """Advect and mix for one step, which ends when `period_share` of the period has passed."""
    for node in order:
        # Take water from the link ends that flow in, and add up what the others will get.
        to_links_m3 = 0.0
        for k in range(graph.first_link[node], graph.first_link[node + 1]):
            link = graph.links[k]
            end = 1 if graph.ends[link, 1] == node else 0
            into_link_m3 = flows.into_link_m3_s[period, link, end] * dt
            to_links_m3 += max(0.0, into_link_m3)
            if into_link_m3 < 0:
                drain(cells, link, end, -into_link_m3, node)

        # The node's volume changes linearly over the period.
        period_gain_m3 = flows.node_m3[period + 1, node] - flows.node_m3[period, node]
        stored_m3 = max(0.0, flows.node_m3[period, node] + period_share * period_gain_m3)
        cells.volume_m3[node] = stored_m3
        external_m3 = flows.external_outflow_m3_s[period, node] * dt
        mixed_m3 = stored_m3 + to_links_m3 + external_m3
        mixes_mass = cells.has_mass[node] and flows.is_wet[period, node]

        site = readings.site_of_node[node]
        if mixes_mass and site != _NO_SITE:
            # The mixed volume is also what was there plus what came in. If the flows do not
            # balance, the site reads the lower of the two concentrations.
            not_stored_m3_s = flows.inflow_m3_s[period, node] - period_gain_m3 / flows.period_s
            supplied_m3 = stored_m3 + not_stored_m3_s * dt
            per_m3 = 1 / max(mixed_m3, supplied_m3, _MIN_MIXED_M3)
            readings.has_reading[report, site] = True
            for spill in range(cells.mass.shape[1]):
                readings.sum_per_m3[report, site, spill] += cells.mass[node, spill] * per_m3

        if mixes_mass and external_m3 > 0:
            sink = DISCHARGED if flows.node_types[node] == OUTFALL else LOST
            move_mass(cells, node, sink, external_m3 / mixed_m3)

        # Each new parcel takes its share of the mass and the water that are still at the node.
        for k in range(graph.first_link[node], graph.first_link[node + 1]):
            link = graph.links[k]
            end = 1 if graph.ends[link, 1] == node else 0
            parcel_m3 = flows.into_link_m3_s[period, link, end] * dt
            if parcel_m3 > 0:
                cell = add_parcel(cells, link, end, parcel_m3)
                if mixes_mass:
                    share = parcel_m3 / max(stored_m3 + to_links_m3, parcel_m3)
                    move_mass(cells, node, cell, share)
                to_links_m3 -= parcel_m3


@subroutine(_nrt=False)
def _seep_and_decay(
    cells: MassCells, seepage_per_s: np.ndarray, decay_per_s: float, dt: float
) -> None:
    """Take one step of seepage from the conduits, and of decay in every cell but the sinks."""
    for link in range(len(seepage_per_s)):
        if seepage_per_s[link]:
            seeping_share = -np.expm1(-seepage_per_s[link] * dt)
            for position in range(cells.n_parcels[link]):
                move_mass(cells, parcel_cell(cells, link, position), LOST, seeping_share)

    if decay_per_s:
        decaying_share = -np.expm1(-decay_per_s * dt)
        for cell in range(len(cells.has_mass) - len(SINKS)):
            move_mass(cells, cell, DECAYED, decaying_share)
