"""From a search's outcome to its order, with what other releases could do, or why none helps."""

import numpy as np
import pandas as pd

from wqlab.dilution._inputs.case import Case
from wqlab.dilution._inputs.schedule import Schedule, within_volumes
from wqlab.dilution._model.goal import Goal
from wqlab.dilution._model.routing import model_of, passage_h, travel_h
from wqlab.dilution._results.advice import NO_DAM
from wqlab.dilution._results.order import IntakeOrder, Order, gate_order, period_of
from wqlab.dilution._results.outcome import Outcome
from wqlab.dilution._search.space import Search, helps


def order_of(
    case: Case, outcome: Outcome, method: str, lowest_mg_l: float, past: Schedule
) -> Order:
    """Return the order for a search's outcome. `lowest_mg_l` is the lowest peak that it came upon."""
    by_opening = sorted(outcome.schedule, key=lambda release: release.open_h)
    names = dict.fromkeys([*(release.reservoir for release in by_opening), *case.dams])
    gates = tuple(gate_order(case, outcome.schedule, name) for name in names)
    has_moves = any(gate.moves for gate in gates)
    has_cost = bool(outcome.schedule) and outcome.objective != "limits"

    return Order(
        gates=gates,
        intakes=_intake_orders(case, outcome.stations, _shortest_closures_h(case, outcome, past)),
        spill_time=case.spill_time,
        decision_time=case.clock(case.decision_h),
        objective=outcome.objective,
        is_robust=method == "robust",
        why_no_release="" if has_moves else _why_not(case, outcome, method, lowest_mg_l),
        no_action_cost=no_action_cost(case, outcome) if has_cost else None,
        currency=case.currency,
    )


def no_action_cost(case: Case, outcome: Outcome) -> float:
    """Return the damage with every gate shut, by the outcome's objective."""
    stations = outcome.stations
    peaks_mg_l = stations.no_action_peak_mg_l.to_numpy()
    over_h = stations.no_action_above_limit_h.to_numpy()
    return float(Goal.of(case, outcome.objective).damage(peaks_mg_l, over_h))


def _intake_orders(
    case: Case, stations: pd.DataFrame, shortest_h: dict[str, float]
) -> tuple[IntakeOrder, ...]:
    distances_m = case.course.distances_m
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
        )
        intakes.append(intake)
    return tuple(intakes)


def _shortest_closures_h(case: Case, outcome: Outcome, past: Schedule) -> dict[str, float]:
    """For the stations that are left over their limits, by an objective that puts no price on the hours."""
    is_over = outcome.stations.above_limit_h.to_numpy() > 0
    if outcome.objective == "damage" or not helps(case, np.flatnonzero(is_over)).any():
        return {}
    search = Search.of(case, Goal.of(case, "limits").only(is_over), past, checks_horizon=False)
    if not search.windows:
        return {}
    schedules = [within_volumes(case, search.schedule(u)) for u in search.fitted(search.guesses)]
    trials = [search.curves(schedule, search.goal.limit_mg_l)[1] for schedule in schedules]
    hours = [trial.over_h for trial in trials if trial.overload <= 1]
    return (
        dict(zip(outcome.stations.index[is_over], np.min(hours, axis=0), strict=True))
        if hours
        else {}
    )


def _why_not(case: Case, outcome: Outcome, method: str, lowest_mg_l: float) -> str:
    stations = outcome.stations
    if not case.dams:
        return NO_DAM
    if outcome.schedule:
        return "Release nothing more."
    if method == "nelder-mead":
        return "Nelder-Mead found nothing better than doing nothing. It may be trapped: set method to global."
    if outcome.objective == "limits":
        if stations.above_limit_h.any():
            return "Release nothing: no release would keep one more station under its limit."
        return "Doing nothing is best: every station stays under its limit."
    if outcome.objective == "damage":
        return "Doing nothing is best: no release that was tried saves more in damage than its water costs."
    station = stations.no_action_peak_mg_l.idxmax()
    curve, useful = (
        outcome.no_action[station],
        helps(case, np.flatnonzero(stations.index == station))[:, 0],
    )
    has_others = np.isfinite(case.course.distances_m).sum() > 1
    others = (
        " To protect the stations further down, set objective to limits or damage."
        if has_others
        else ""
    )
    if not useful.any():
        return (
            f"Doing nothing is best: the damage is set by the peak at {station}, "
            f"and every reservoir joins below it.{others}"
        )
    if case.decision_h > curve.idxmax():
        return (
            f"Doing nothing is best: the plume has already passed {station}, "
            f"where it peaked at {case.clock(curve.idxmax()):%Y-%m-%d %H:%M}.{others}"
        )
    model, harmful_mg_l = model_of(case), case.max_damage_mg_l / 2
    if min(curve.max(), lowest_mg_l) <= harmful_mg_l:
        return (
            "Doing nothing is best: any release would cost more in water than it saves in damage."
        )
    meetings = zip(passage_h(model, harmful_mg_l), travel_h(case, model), useful, strict=True)
    if all(times and case.decision_h + lag >= times[0] for times, lag, use in meetings if use):
        return "Doing nothing is best: the plume passes the confluences before released water can reach it."
    return (
        "Doing nothing is best for the peak: every release that was tried, up to wide open, "
        "dilutes the plume too little."
    )
