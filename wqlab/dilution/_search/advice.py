"""An order that can be read over the phone: each gate, and then each intake."""

from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
import pandas as pd

from wqlab._core._errors import listing
from wqlab.dilution._inputs.case import Case
from wqlab.dilution._inputs.schedule import Schedule, moves, within_volumes
from wqlab.dilution._model.goal import Goal
from wqlab.dilution._model.routing import model_of, passage_h, travel_h
from wqlab.dilution._results.outcome import Outcome
from wqlab.dilution._results.risk import Risk
from wqlab.dilution._search.space import Search, helps

_NOTICED_H = 0.25
_TOO_LIKELY = 0.2  # assumed: an intake with a higher chance of going over its limit is closed


def advice(case: Case, outcome: Outcome, method: str, lowest_mg_l: float, risk: Risk | None, past: Schedule) -> str:
    """`lowest_mg_l` is the lowest peak that the search came upon."""
    stations = outcome.stations
    lines = [order for name in _by_first_move(outcome) if (order := _order(case, outcome.schedule, name))]
    lines = lines or [_why_not(case, outcome, method, lowest_mg_l)]
    is_reached = np.isfinite(case.course.distances_m)
    at_best_h = _shortest_closures_h(case, outcome, past)
    for name in stations.index[is_reached][np.argsort(case.course.distances_m[is_reached], kind="stable")]:
        chance = None if risk is None else risk.stations.loc[name]
        lines.append(_intake(name, stations.loc[name], chance, at_best_h.get(name), outcome, method == "robust"))
    if not is_reached.all():
        lines.append(f"The spill does not reach {listing(stations.index[~is_reached])}.")
    if outcome.schedule and outcome.objective != "limits":
        goal, idle = Goal.of(case, outcome.objective), stations[["no_action_peak_mg_l", "no_action_above_limit_h"]]
        lines.append(f"Doing nothing would cost {goal.damage(*idle.to_numpy().T):,.0f} {case.currency}.")
    return "\n".join(lines)


def _by_first_move(outcome: Outcome) -> list[str]:
    return list(dict.fromkeys(release.reservoir for release in sorted(outcome.schedule, key=lambda r: r.open_h)))


def _when(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}"


def _order(case: Case, schedule: Schedule, name: str) -> str:
    hours, flows = np.transpose([(-1.0, 0.0), *moves(case, schedule, name)])
    changes, most = np.diff(flows), case.dams[name].hourly_change_m3_s
    now = np.searchsorted(hours, case.decision_h - 1e-6) - 1
    steps = [(hours[k + 1], flows[k + 1], changes[k]) for k in range(now, len(changes))]

    def flow(m3_s: float) -> str:
        return f"{m3_s:.5g} m³/s"

    def at(hour: float, change: float) -> str:
        """With seconds only where a gate opens or shuts, and whole minutes would spoil the plan."""
        time, is_end = case.clock(hour), min(flows[k := np.searchsorted(hours, hour)], flows[k] - change) < 1e-9
        return f"{time:%Y-%m-%d %H:%M:%S}" if time.second and is_end else _when(time + timedelta(seconds=30))

    words = [f"Keep {name} at {flow(flows[now])}"] if flows[now] > 0 and steps else []
    for _, group in groupby(steps, lambda step: step[2] > 0):
        own = list(group)
        (hour, level, change), (last_hour, last, _) = own[0], own[-1]
        is_stairs = (
            len(own) > 2
            and np.allclose(np.diff([step[0] for step in own]), 1)
            and np.allclose([abs(step[2]) for step in own[:-1]], most)
        )
        if not words:
            words.append(f"Open {name} at {at(hour, change)} to {flow(level)}")
        else:
            words.append(f"at {at(hour, change)} " + (f"set it to {flow(level)}" if level > 1e-9 else "shut it"))
        if is_stairs:
            words.append(
                f"{'raise' if change > 0 else 'lower'} it by {most:g} m³/s each hour, "
                f"until it is {f'at {flow(last)}' if last > 1e-9 else 'shut'} at {at(last_hour, change)}"
            )
        else:
            words += [f"at {at(h, c)} " + (f"set it to {flow(q)}" if q > 1e-9 else "shut it") for h, q, c in own[1:]]
    return "; ".join(words) + "." if words else ""


def _intake(
    name: str, own: pd.Series, risk: pd.Series | None, at_best_h: float | None, outcome: Outcome, is_robust: bool
) -> str:
    limit, is_over = f"its limit of {own.limit_mg_l:g} mg/L", own.peak_mg_l > own.limit_mg_l
    if risk is not None and risk.chance > _TOO_LIKELY:
        text = (
            f"Close {name} at {_when(risk.close_time)}, and reopen it at {_when(risk.reopen_time)}, "
            f"unless samples allow otherwise. Its chance of going over {limit} is {100 * risk.chance:.0f} %"
        )
        text += f", for about {own.above_limit_h:.1f} h." if is_over else "."
    elif is_over:
        text = (
            f"Close {name} at {_when(own.close_time)}, and reopen it at {_when(own.reopen_time)}: "
            f"it is over {limit} for {own.above_limit_h:.1f} h."
        )
    else:
        text = f"{name} can stay open: it peaks at {own.peak_mg_l:.3g} mg/L, within {limit}."
        if risk is not None and risk.chance >= 0.01:
            text += (
                f" Its chance of going over is {100 * risk.chance:.0f} %, so sample it from {_when(risk.close_time)} "
                f"until {_when(risk.reopen_time)}."
            )
    if is_over and outcome.objective == "limits" and outcome.case.dams:
        text += f" No release that was tried can keep it under{' reliably' * is_robust}."
    if is_over and at_best_h is not None and at_best_h < 0.8 * own.above_limit_h - _NOTICED_H:
        if at_best_h:
            text += f" Wide-open gates would cut that to {at_best_h:.1f} h: to weigh it, set objective to damage."
        elif outcome.objective == "peak":
            text += " A release could keep it under: set objective to limits."
    if own.sooner_h > _NOTICED_H:
        text += f" The release brings the plume there {own.sooner_h:.1f} h sooner."
    return text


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
    return dict(zip(outcome.stations.index[is_over], np.min(hours, axis=0), strict=True)) if hours else {}


def _why_not(case: Case, outcome: Outcome, method: str, lowest_mg_l: float) -> str:
    stations = outcome.stations
    if not case.dams:
        return "There is no dam to release from, so this is the forecast."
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
    curve, useful = outcome.no_action[station], helps(case, np.flatnonzero(stations.index == station))[:, 0]
    has_others = np.isfinite(case.course.distances_m).sum() > 1
    others = " To protect the stations further down, set objective to limits or damage." if has_others else ""
    if not useful.any():
        return (
            f"Doing nothing is best: the damage is set by the peak at {station}, "
            f"and every reservoir joins below it.{others}"
        )
    if case.decision_h > curve.idxmax():
        return (
            f"Doing nothing is best: the plume has already passed {station}, "
            f"where it peaked at {_when(case.clock(curve.idxmax()))}.{others}"
        )
    model, harmful_mg_l = model_of(case), case.max_damage_mg_l / 2
    if min(curve.max(), lowest_mg_l) <= harmful_mg_l:
        return "Doing nothing is best: any release would cost more in water than it saves in damage."
    meetings = zip(passage_h(model, harmful_mg_l), travel_h(case, model), useful, strict=True)
    if all(times and case.decision_h + lag >= times[0] for times, lag, use in meetings if use):
        return "Doing nothing is best: the plume passes the confluences before released water can reach it."
    return (
        "Doing nothing is best for the peak: every release that was tried, up to wide open, "
        "dilutes the plume too little."
    )
