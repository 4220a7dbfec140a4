"""From a search's outcome to its order, with what other releases could do, or why none helps."""

import numpy as np
import pandas as pd

from wqlab.dilution._inputs.case import Case
from wqlab.dilution._inputs.readings import backgrounds_mg_l, newest_readings_mg_l
from wqlab.dilution._inputs.schedule import Schedule, within_volumes
from wqlab.dilution._model.objective import DilutionObjective
from wqlab.dilution._model.routing import model_of
from wqlab.dilution._model.timing import confluence_passages, wave_notes, wave_travel_h
from wqlab.dilution._results.advice import NO_DAM
from wqlab.dilution._results.order import IntakeOrder, Order, gate_order, period_of
from wqlab.dilution._results.outcome import Outcome, modelled_exceedance
from wqlab.dilution._search.space import ScheduleSearch
from wqlab.dilution._search.windows import can_help


def order_of(
    case: Case, outcome: Outcome, method: str, lowest_peak_mg_l: float, past: Schedule
) -> Order:
    """Return the order for a search's outcome. The lowest peak is of any schedule that it ran."""
    by_opening = sorted(outcome.schedule, key=lambda release: release.open_h)
    names = dict.fromkeys([*(release.reservoir for release in by_opening), *case.dams])
    gates = tuple(gate_order(case, outcome.schedule, name) for name in names)
    intakes = _intake_orders(case, outcome.stations, _shortest_closures_h(case, outcome, past))

    has_moves = any(gate.moves for gate in gates)
    why_no_release = "" if has_moves else _why_no_release(case, outcome, method, lowest_peak_mg_l)
    has_cost = bool(outcome.schedule) and outcome.objective != "limits"

    return Order(
        gates=gates,
        intakes=intakes,
        spill_time=case.spill_time,
        decision_time=case.clock(case.decision_h),
        objective=outcome.objective,
        is_robust=method == "robust",
        why_no_release=why_no_release,
        no_action_cost=no_action_cost(case, outcome) if has_cost else None,
        currency=case.currency,
        wave_notes=tuple(wave_notes(case, outcome.schedule)),
    )


def no_action_cost(case: Case, outcome: Outcome) -> float:
    """Return the damage with every gate shut, by the outcome's objective."""
    exceedance = modelled_exceedance(case, outcome.no_action)
    objective = DilutionObjective.of(case, outcome.objective)
    return float(objective.damage(exceedance.peak_mg_l, exceedance.above_limit_h))


def _intake_orders(
    case: Case, stations: pd.DataFrame, shortest_h: dict[str, float]
) -> tuple[IntakeOrder, ...]:
    distances_m = case.course.distances_m
    background_mg_l = backgrounds_mg_l(case)
    newest_mg_l = newest_readings_mg_l(case)
    intakes = []
    for row in np.argsort(distances_m, kind="stable"):  # NaN, which is not reached, sorts last
        station = stations.iloc[row]
        intake = IntakeOrder(
            name=station.name,
            is_reached=bool(np.isfinite(distances_m[row])),
            limit_mg_l=station.limit_mg_l,
            peak_mg_l=station.peak_mg_l,
            above_limit_h=station.above_limit_h,
            sooner_h=station.sooner_h,
            closure=period_of(station),
            shortest_closure_h=shortest_h.get(station.name),
            background_mg_l=float(background_mg_l[row]),
            newest_reading_mg_l=float(newest_mg_l[row]),
        )
        intakes.append(intake)
    return tuple(intakes)


def _shortest_closures_h(case: Case, outcome: Outcome, past: Schedule) -> dict[str, float]:
    """Return by station how long it would be over its limit with the gates wide open.

    This is only for stations that are left over their limits, by an objective that puts no price on
    those hours.
    """
    is_over = modelled_exceedance(case, outcome.concentrations).above_limit_h > 0
    if outcome.objective == "damage" or not can_help(case, np.flatnonzero(is_over)).any():
        return {}
    objective = DilutionObjective.of(case, "limits").subset(is_over)
    search = ScheduleSearch.of(case, objective, past, checks_horizon=False)
    if not search.windows:
        return {}

    closures_h = []  # [schedule, station], for the schedules that keep the safe flows
    for point in search.variants_within_volumes(search.wide_open_points()):
        schedule = within_volumes(case, search.schedule(point))
        evaluation = search.evaluate_schedule(schedule, floor_mg_l=objective.limit_mg_l)
        if evaluation.overload <= 1:
            closures_h.append(evaluation.above_limit_h)
    if not closures_h:
        return {}
    return dict(zip(outcome.stations.index[is_over], np.min(closures_h, axis=0), strict=True))


def _why_no_release(case: Case, outcome: Outcome, method: str, lowest_peak_mg_l: float) -> str:
    """Return the sentence that explains a plan in which no gate is to move."""
    if not case.dams:
        return NO_DAM
    if outcome.schedule:
        return "Release nothing more."
    if method == "nelder-mead":
        return (
            "Nelder-Mead found nothing better than doing nothing. "
            "It may be trapped: set method to global."
        )

    if outcome.objective == "limits":
        if outcome.stations.above_limit_h.any():
            return "Release nothing: no release would keep one more station under its limit."
        return "Doing nothing is best: every station stays under its limit."
    if outcome.objective == "damage":
        return (
            "Doing nothing is best: no release that was tried saves more in damage than its water "
            "costs."
        )
    return _why_peak_stays(case, outcome, lowest_peak_mg_l)


def _why_peak_stays(case: Case, outcome: Outcome, lowest_peak_mg_l: float) -> str:
    """Explain why no release pays under the paper's objective, which sees only the highest peak."""
    stations = outcome.stations
    station = outcome.no_action.max().idxmax()
    pollutograph = outcome.no_action[station]
    peak_h = pollutograph.idxmax()
    helps = can_help(case, np.flatnonzero(stations.index == station)).any(axis=1)  # by gate

    hint = ""
    if np.isfinite(case.course.distances_m).sum() > 1:
        hint = " To protect the stations further down, set objective to limits or damage."

    if not helps.any():
        return (
            f"Doing nothing is best: the damage is set by the peak at {station}, "
            f"and every reservoir joins below it.{hint}"
        )
    if case.decision_h > peak_h:
        return (
            f"Doing nothing is best: the plume has already passed {station}, "
            f"where it peaked at {case.clock(peak_h):%Y-%m-%d %H:%M}.{hint}"
        )

    harmful_mg_l = case.max_damage_mg_l / 2  # the midpoint of the damage curve
    if min(pollutograph.max(), lowest_peak_mg_l) <= harmful_mg_l:
        return (
            "Doing nothing is best: any release would cost more in water than it saves in damage."
        )
    if _is_too_late(case, harmful_mg_l)[helps].all():
        return (
            "Doing nothing is best: the plume passes the confluences before released water can "
            "reach it."
        )
    return (
        "Doing nothing is best for the peak: every release that was tried, up to wide open, "
        "dilutes the plume too little."
    )


def _is_too_late(case: Case, harmful_mg_l: float) -> np.ndarray:
    """Return for each gate whether a harmful plume reaches its confluence before its water can."""
    model = model_of(case)
    passages = confluence_passages(model, harmful_mg_l)
    is_late = [
        passage is not None and case.decision_h + travel_h >= passage.start_h
        for passage, travel_h in zip(passages, wave_travel_h(case, model), strict=True)
    ]
    return np.array(is_late)
