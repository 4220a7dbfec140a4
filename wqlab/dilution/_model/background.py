"""The background flow: what the hydrographs do to a river whose gates are shut.

The solver takes a hydrograph as it takes a gate, as an inflow beyond the steady one. If the flow at
a place is to be Q(t) where it was Q₀, then the inflow there is

    Q(t) − Q₀ − Δ(t),

where Δ is what any hydrographs above have already added to the flow at that place. So Δ is routed
first. A scenario's factor on all flows multiplies Q and Q₀ alike.

The river need not be steady when the run begins. It is *spun up*: brought to rest at the flows of
an earlier hour, and then routed from that hour to the start.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wqlab._core._errors import InputError
from wqlab.dilution._inputs.hydrographs import Hydrograph
from wqlab.dilution._model.cells import CellGrid
from wqlab.simulators.river.network import BranchedRiver, OutputControl, RoutingResult, route

# Steps that bring a river to rest. They grow, since a lake may take months.
_SETTLING_STEPS_S = (3e2, 3e3, 3e4, 3e5)
_STEPS_OF_EACH_LENGTH = 48
_MAX_SPIN_UP_H = 240.0


class BackgroundFlow(NamedTuple):
    """The river at the start of a run, and the inflows that the hydrographs then add."""

    network: BranchedRiver
    inflows_m3_s: np.ndarray  # [hydrograph, step]


def route_background(
    hydrographs: Sequence[Hydrograph],
    cells: CellGrid,
    network: BranchedRiver,
    edges_h: np.ndarray,
    flow_factor: float,
) -> BackgroundFlow:
    """Return the background flow of a steady `network`, for time steps with these edges."""
    if not hydrographs:
        return BackgroundFlow(network, np.zeros((0, len(edges_h) - 1)))

    step_h = network.step_s / 3600
    # One more step lets the river come to rest at the flow that is held before the first row.
    spin_up_steps = 1 + math.ceil(_spin_up_h(hydrographs, cells, edges_h[0]) / step_h)
    earlier_h = edges_h[0] + step_h * np.arange(-spin_up_steps, 0)
    all_edges_h = np.append(earlier_h, edges_h)
    wanted_m3_s = flow_factor * np.array([each.mean_extra(all_edges_h) for each in hydrographs])

    # A named inflow takes no account of the others. The rest are taken in the order of the flow.
    is_inflow = np.array([hydrograph.is_inflow for hydrograph in hydrographs])
    inflows_m3_s = np.where(is_inflow[:, None], wanted_m3_s, 0)
    whole_flows = np.flatnonzero(~is_inflow).tolist()
    entry_cells = {number: cells.hydrograph_cells(number) for number in whole_flows}
    for number in sorted(entry_cells, key=lambda number: entry_cells[number].tolist()):
        arriving_m3_s = _added_from_above(cells, network, inflows_m3_s, entry_cells[number])
        inflows_m3_s[number] = wanted_m3_s[number] - arriving_m3_s

    network = _at_rest(cells, network, inflows_m3_s[:, 0])
    network = _after(network, route_water(cells, network, inflows_m3_s[:, :spin_up_steps]))
    return BackgroundFlow(network, inflows_m3_s[:, spin_up_steps:])


def _spin_up_h(hydrographs: Sequence[Hydrograph], cells: CellGrid, start_h: float) -> float:
    """Return how long before the start a flow may still matter. Waves outrun the water."""
    recorded_h = start_h - min(hydrograph.hours[0] for hydrograph in hydrographs)
    water_travel_h = cells.length_m @ cells.properties.slowness_s_m / 3600
    return float(np.clip(recorded_h, 0, min(2 * water_travel_h, _MAX_SPIN_UP_H)))


def _added_from_above(
    cells: CellGrid, network: BranchedRiver, inflows_m3_s: np.ndarray, entry_cells: np.ndarray
) -> np.ndarray:
    """Return Δ by step, for a place whose water passes through these cells."""
    is_active = inflows_m3_s.any(axis=1).astype(float)
    reached = cells.added_flow_m3_s(np.zeros(cells.gate_count), is_active)
    if not reached[entry_cells].any():
        return np.zeros(inflows_m3_s.shape[1])

    at_rest = _at_rest(cells, network, inflows_m3_s[:, 0])
    flows_m3_s = route_water(cells, at_rest, inflows_m3_s, entry_cells).flows_m3_s
    return (flows_m3_s - network.flow_m3_s[entry_cells]).sum(axis=1)


def _at_rest(cells: CellGrid, network: BranchedRiver, inflows_m3_s: np.ndarray) -> BranchedRiver:
    """Return the river once these inflows, by hydrograph, have held for a long time."""
    if not inflows_m3_s.any():
        return network
    for step_s in _SETTLING_STEPS_S:
        held_m3_s = np.outer(inflows_m3_s, np.ones(_STEPS_OF_EACH_LENGTH))
        network = _after(network, route_water(cells, network._replace(step_s=step_s), held_m3_s))
    return network


def _after(network: BranchedRiver, run: RoutingResult) -> BranchedRiver:
    return network._replace(start=run.water)


def route_water(
    cells: CellGrid,
    network: BranchedRiver,
    inflows_m3_s: np.ndarray,
    probe_cells: Sequence[int] | np.ndarray = (0,),
) -> RoutingResult:
    """Route inflows, as [hydrograph, step], with the gates shut and no pollutant."""
    step_count = inflows_m3_s.shape[1]
    never_met = np.full(len(probe_cells), -1.0)
    output = OutputControl(
        cells=np.column_stack([probe_cells, probe_cells]),
        weights=np.full((len(probe_cells), 2), 0.5),
        floor_mg_l=never_met,
        ceiling_mg_l=never_met,
        peak_mg_l=never_met,
        negligible_g=-1.0,
        frame_steps=0,
    )
    sources_m3_s = np.vstack([np.zeros((cells.gate_count, step_count)), inflows_m3_s])
    run = route(network, sources_m3_s, np.zeros(step_count), np.zeros((2, cells.count)), output)
    require_solved(cells, run)
    return run


def require_solved(cells: CellGrid, run: RoutingResult) -> None:
    """Refuse a run whose flow could not be solved, and say where."""
    if run.failed_cell < 0:
        return
    below_spill_m = cells.below_spill_m[run.failed_cell]
    if np.isnan(below_spill_m):
        place = "on a tributary" if cells.hydrograph_count else "on a dam's tributary"
    else:
        side = "below" if below_spill_m > 0 else "above"
        place = f"{abs(below_spill_m) / 1000:.1f} km {side} the spill"

    advice = "Check the channel there, or lower step_s."
    if cells.hydrograph_count:
        advice = f"The hydrographs may leave less water than is withdrawn. {advice}"
    raise InputError(f"The flow cannot be solved {place}. {advice}")
