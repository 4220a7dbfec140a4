"""The length of the cells and of the time step, and the limits on the size of a run.

Cells must resolve the plume at the first station, since it only grows longer from there. If the
spill lasts T and enters water of velocity u, the plume's length there has the standard deviation

    σ = √(2 Σ D t + (u T)² / 12),

summed over the subreaches, each with dispersion D and travel time t. If the spill's rate varies, T
is the time that it would take at its highest rate. The time step follows from the Courant
condition: water must not cross more than one cell in a step.
"""

import math
from typing import NamedTuple

import numpy as np

from wqlab._core._errors import InputError
from wqlab.dilution._inputs.case import Case, source_of
from wqlab.dilution._model.cells import CellGrid
from wqlab.dilution._model.course import SAME_PLACE_M
from wqlab.dilution._model.hydraulics import channel_as_given, channel_fitted_to_velocities
from wqlab.simulators.river.channel import area, normal_depth

# The three resolutions, as the number of cells in σ.
FINE = 10  # for a simulation
MEDIUM = 5  # for the scenarios of a score
COARSE = 2.5  # for the first stage of a search, and for its scenarios

MAX_CELL_STEPS = 2e9
MAX_STEPS = 2e7

_COURANT = 0.9
_MAX_DEFAULT_CELL_M = 500
_MAX_DEFAULT_PATH_CELLS = 2000


class CellSizing(NamedTuple):
    """The length of a case's fine cells, and the σ that they must resolve."""

    cell_m: float
    plume_sd_m: float


def cell_sizing(case: Case) -> CellSizing:
    """Return the case's `cell_m`, or by default a tenth of σ, as far as the limits allow."""
    plume_sd_m = _plume_sd_m(case)
    if case.cell_m:
        return CellSizing(case.cell_m, plume_sd_m)

    path = case.course.flow_path()
    scaled_length_m = (path.length_m / case.course.cell_ratios[path.branch]).sum()
    shortest_m = scaled_length_m / _MAX_DEFAULT_PATH_CELLS
    cell_m = np.clip(plume_sd_m / FINE, shortest_m, _MAX_DEFAULT_CELL_M)
    return CellSizing(float(cell_m), plume_sd_m)


def _plume_sd_m(case: Case) -> float:
    """Return σ at the first station, or less if the plume is shorter near the spill."""
    course = case.course
    first_station_m = np.nanmin(course.distances_m)
    path = course.flow_path(to_m=first_station_m)
    source = source_of(case)
    duration_s = 3600 * source.total_share / source.steps.change_per_h.cumsum().max()

    spill_velocity_m_s = path.velocity_m_s[path.top_m <= SAME_PLACE_M].iloc[-1]
    initial_length_m = spill_velocity_m_s * duration_s
    sd_m = math.sqrt(2 * path.travel_s @ path.dispersion_m2_s + initial_length_m**2 / 12)

    # The plume is shortest where the water is slow, even if a large river later draws it out. So
    # take also its spread in time at the velocity near the spill. The factors of 1.5 are tuned.
    variance_s2 = course.travel_time_moments(to_m=first_station_m).variance_s2
    sd_s = math.sqrt(variance_s2 + duration_s**2 / 12)
    velocity_m_s = min(course.mean_velocities_m_s[course.spill_branch], 1.5 * spill_velocity_m_s)
    allowance = 1.5 if course.is_surveyed else 1
    return min(sd_m, allowance * sd_s * velocity_m_s)


def courant_step_s(cells: CellGrid, added_m3_s: np.ndarray, *, on_path_only: bool = False) -> float:
    """Return the time step, in whole seconds, that suits these flows beyond the steady ones."""
    steady_m3_s = cells.steady_flow_m3_s
    inflow_m3_s = cells.properties.net_inflow_m3_s
    if cells.is_surveyed:
        channel = channel_as_given(cells, inflow_m3_s)
    else:
        slowness_s_m = cells.properties.moving_share * cells.properties.slowness_s_m
        channel, _ = channel_fitted_to_velocities(cells, inflow_m3_s, steady_m3_s, slowness_s_m)

    flow_m3_s = steady_m3_s + added_m3_s
    still_m2 = (1 - cells.properties.moving_share) * cells.properties.slowness_s_m * steady_m3_s
    area_m2 = area(channel, normal_depth(channel, flow_m3_s)) + still_m2

    # The short cells of a short branch must not set the step for all. The solver subdivides theirs.
    length_m = np.maximum(cells.length_m, cells.nominal_m / 2)
    crossing_s = length_m * area_m2 / flow_m3_s
    if on_path_only:
        crossing_s = crossing_s[cells.is_on_path]
    return max(1, math.floor(_COURANT * crossing_s.min()))


def check_run_size(cells: CellGrid, step_count: float) -> None:
    """Refuse a run that would take too much time or memory."""
    cell_steps = cells.is_on_path.sum() * step_count
    if cell_steps > MAX_CELL_STEPS:
        raise InputError(
            f"The run has {cell_steps:.1e} cells × time steps, and the limit is "
            f"{MAX_CELL_STEPS:.0e}. Raise cell_m, or shorten horizon_h."
        )
    if step_count > MAX_STEPS:
        raise InputError(
            f"The run has {step_count:.1e} steps, and the limit is {MAX_STEPS:.0e}. "
            "Shorten horizon_h."
        )
