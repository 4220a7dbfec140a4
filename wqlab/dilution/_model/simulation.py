"""Running one schedule down the river, and checking what it does."""

import math

import numpy as np
import pandas as pd

from wqlab._core._errors import listing, record, warn
from wqlab._core._result import carries_warnings
from wqlab._core._text import Quantity, sentence
from wqlab.dilution._inputs.case import Case, freeze, horizon_advice, source_of
from wqlab.dilution._inputs.ramping import gates_ramping_too_fast
from wqlab.dilution._inputs.readings import room_for_plume_mg_l, warn_of_backgrounds
from wqlab.dilution._inputs.schedule import (
    Schedule,
    ScheduleLike,
    as_schedule,
    volume_of,
    within_volumes,
)
from wqlab.dilution._model.objective import DilutionObjective, hours_above_limit
from wqlab.dilution._model.routing import RoutingModel, distance_axis, model_of
from wqlab.dilution._model.timing import wave_notes
from wqlab.dilution._results.outcome import Outcome
from wqlab.simulators.river.network import CHANNEL_ZONE, RoutingResult

_PLUME_POINTS = 800  # about how many times, and at most how many places, `Outcome.plume` has
_MAX_FRAME_VALUES = 1e8  # frames × cells

# A plume has passed once all that is still to come is under the limit, and under one of these.
_PASSED_PEAK_SHARE = 0.05
_PASSED_LIMIT_SHARE = 1e-6

_DEEPEST_M = 15  # assumed: no river that a reservoir could dilute is deeper
_OVERLOAD_TOLERANCE = 1.001


@carries_warnings
def simulate(case: Case, schedule: ScheduleLike = None, *, objective: str | None = None) -> Outcome:
    """Route the releases and the spill down the river, and price the result.

    The flow follows the Saint-Venant equations. It carries the pollutant by advection and
    dispersion, with transient storage and first-order decay.

    Parameters
    ----------
    case : Case
        The river, its reservoirs and stations, and the spill.
    schedule : ScheduleLike, optional
        The releases. By default there are none. A reservoir stops releasing when its usable volume
        is gone.
    objective : {"peak", "damage", "limits"}, optional
        How to count the damage, as in `optimize`. The default is "peak", or "limits" for a case
        with no costs.

    Returns
    -------
    Outcome
        The concentrations and flows at each station, and the costs.

    Raises
    ------
    InputError
        If the schedule cannot be carried out, the run is too large, or the flow cannot be solved.

    Warns
    -----
    ModelWarning
        If the schedule breaks a safe flow or a gate's rate of change, or if the run ends before the
        plume has passed.

    Examples
    --------
    >>> from wqlab import data_path, dilution
    >>> case = dilution.read_case(data_path("dilution/jijia"))
    >>> release = dilution.Release("Drăcșani", open_h=54, close_h=72)
    >>> for schedule in (None, [release]):
    ...     print(f"{dilution.simulate(case, schedule).peak_mg_l:.2f} mg/L")
    0.26 mg/L
    0.05 mg/L
    """
    case = freeze(case)
    requested = as_schedule(case, schedule)
    feasible = within_volumes(case, requested)
    if feasible != requested:
        warn(
            "A reservoir runs out of usable water, so its gate is shut early. "
            "The outcome's schedule shows when."
        )
    criterion = DilutionObjective.of(case, objective)
    model = model_of(case)
    _warn_if_too_deep(case, model)

    frame_steps = _frame_steps(model)
    releases_m3_s = model.release_flows(case, feasible)
    run = model.whole_run(releases_m3_s, frame_steps)

    plume_mg_l = run.mg_l[:, : model.cells.station_count]
    concentrations = _station_table(case, model, model.with_backgrounds(plume_mg_l))
    flows = _station_table(case, model, run.flows_m3_s)
    is_modelled = model.cells.is_probe_on_grid[: model.cells.station_count]
    flows.loc[:, ~is_modelled] = np.nan
    peaks_mg_l = concentrations.max().to_numpy()

    _warn_if_cut_short(case, model, plume_mg_l.max(axis=0), run.state)
    warn_of_backgrounds(case)
    _warn_of_unsafe_releases(case, feasible, run.overload)
    _warn_of_floods(model)
    _warn_of_polluted_reservoirs(case, feasible)
    # Most rivers' channels are estimated, so this is kept with the result, and is not printed.
    record(wave_notes(case, feasible))

    volume_m3 = volume_of(case, feasible)
    water_cost = volume_m3 * case.water_price_per_m3
    above_limit_h = hours_above_limit(concentrations.to_numpy(), criterion.limit_mg_l, model.step_h)
    damage_cost = float(criterion.damage(peaks_mg_l, above_limit_h))
    frame_hours = flows.index[frame_steps - 1 :: frame_steps]

    return Outcome(
        _case=case,
        schedule=feasible,
        total_cost=water_cost + damage_cost,
        water_cost=water_cost,
        damage_cost=damage_cost,
        peak_mg_l=float(peaks_mg_l.max()),
        volume_m3=volume_m3,
        concentrations=concentrations,
        no_action=_station_table(case, model, model.with_backgrounds(model.no_action_mg_l)),
        flows=flows,
        plume=_plume_table(case, model, run, frame_hours),
        water_error=_water_balance_error(model, run, releases_m3_s),
        pollutant_error=_pollutant_balance_error(model, run),
        objective=criterion.name,
    )


def _frame_steps(model: RoutingModel) -> int:
    """Return the number of time steps between two rows of `Outcome.plume`."""
    # The run's length is not known yet. Guess it from that of the run with no action.
    likely_steps = min(model.step_count, 1.5 * len(model.no_action_mg_l))
    for_picture = math.ceil(likely_steps / _PLUME_POINTS)
    for_memory = math.ceil(model.step_count * model.cells.count / _MAX_FRAME_VALUES)
    return max(for_picture, for_memory)


def _station_table(case: Case, model: RoutingModel, values: np.ndarray) -> pd.DataFrame:
    """Return the stations' columns of values as [step, probe], by the hour of each step's end."""
    hours = pd.Index(model.edges_h[1 : len(values) + 1], name="hour")
    at_stations = values[:, : model.cells.station_count].copy()
    return pd.DataFrame(at_stations, index=hours, columns=list(case.stations.station))


def _plume_table(
    case: Case, model: RoutingModel, run: RoutingResult, frame_hours: pd.Index
) -> pd.DataFrame:
    """Return the concentrations along the flow path, by hour and km."""
    path_cells = np.flatnonzero(model.cells.is_on_path)
    shown_cells = path_cells[:: math.ceil(len(path_cells) / _PLUME_POINTS)]
    cell_km, _ = distance_axis(case)
    km = pd.Index(cell_km[shown_cells], name="km")
    return pd.DataFrame(run.frames[:, CHANNEL_ZONE, shown_cells], index=frame_hours, columns=km)


def _water_balance_error(
    model: RoutingModel, run: RoutingResult, releases_m3_s: np.ndarray
) -> float:
    """Return the water that is not accounted for, as a share of all that flowed."""
    steps = len(run.mg_l)
    step_s = model.network.step_s
    released_m3 = (releases_m3_s[:, :steps].sum() + model.background_m3_s.sum()) * step_s
    steady_m3 = steps * step_s * model.network.flow_m3_s.max()
    return float((run.water_m3 - released_m3) / (steady_m3 + released_m3))


def _pollutant_balance_error(model: RoutingModel, run: RoutingResult) -> float:
    """Return the pollutant that is not accounted for, as a share of all that entered the cells."""
    return float(run.pollutant_g / model.spilt_g.sum() / model.cells.spill_share.sum() - 1)


def _warn_if_too_deep(case: Case, model: RoutingModel) -> None:
    cells = model.cells
    depth_m = model.network.depth_m[cells.is_on_path].max()
    has_weirs = cells.properties.weir_coefficient.any()
    if depth_m > _DEEPEST_M and cells.is_surveyed and not has_weirs:
        template = "The base flow makes {stem} {depth:.0f} deep. Are the inflows in m³/s?"
        warn(sentence(template, stem=case.main_stem, depth=Quantity(depth_m, "m")))


def _warn_if_cut_short(
    case: Case, model: RoutingModel, peaks_mg_l: np.ndarray, final_state: np.ndarray
) -> None:
    """Name the stations that the plume has not passed, with the releases or with no action."""
    limits_mg_l = room_for_plume_mg_l(case)

    def is_unfinished(peaks: np.ndarray, state: np.ndarray) -> np.ndarray:
        negligible_mg_l = _PASSED_LIMIT_SHARE * limits_mg_l
        passed_mg_l = np.clip(_PASSED_PEAK_SHARE * peaks, negligible_mg_l, limits_mg_l)
        return model.highest_to_come_mg_l(state) > passed_mg_l

    with_releases = is_unfinished(peaks_mg_l, final_state)
    with_no_action = is_unfinished(model.no_action_mg_l.max(axis=0), model.no_action_run.state)
    is_still_spilling = case.spill_h + source_of(case).duration_h > case.horizon_h
    awaits_more = is_still_spilling & np.isfinite(case.course.distances_m)
    names = list(case.stations.station[with_releases | with_no_action | awaits_more])
    if names:
        warn(
            f"The run ends at hour {case.horizon_h:g}, before the plume has passed "
            f"{listing(names, len(names))}. "
            f"The peak and the hours above the limit may be too low there. {horizon_advice(case)}"
        )


def _warn_of_unsafe_releases(case: Case, schedule: Schedule, overload: float) -> None:
    if overload > _OVERLOAD_TOLERANCE:
        warn(
            "The releases take a reach over its safe flow: "
            f"they add {overload:.3g} times the flow that it has room for."
        )

    too_fast = gates_ramping_too_fast(case, schedule)
    if too_fast:
        warn(
            f"The flow from {listing(too_fast)} changes faster than its max_hourly_change_m3_s "
            "allows."
        )


def _warn_of_floods(model: RoutingModel) -> None:
    if model.watch is not None and model.watch.is_flooded:
        warn(
            "The hydrographs take a reach over its safe flow even with the gates shut. "
            "A plan adds next to nothing there while that lasts."
        )


def _warn_of_polluted_reservoirs(case: Case, schedule: Schedule) -> None:
    """Name the reservoirs that release, but that lie more than a metre below the spill."""
    course = case.course
    releasing = {release.reservoir for release in schedule}
    polluted = [
        name
        for name, entries in zip(case.dams, course.gate_entries, strict=True)
        if name in releasing and entries and course.below_spill_m(entries[0]) > 1
    ]
    if polluted:
        warn(
            f"The plume passes {listing(polluted)} itself. The stored water is taken as clean, "
            "so check that before releasing it."
        )
