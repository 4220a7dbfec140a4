"""The sections of the report of `wqlab run dilution`."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wqlab import rivers
from wqlab._core._text import Quantity, Text, joined, rounded_text, sentence
from wqlab._plot import _style
from wqlab.dilution import Case, Outcome, Plan, Risk
from wqlab.dilution._inputs.readings import backgrounds_mg_l
from wqlab.dilution._plots.charts import plot_flows
from wqlab.dilution._results.advice import clock_text, gate_flow
from wqlab.dilution._search.build_order import no_action_cost
from wqlab.report import Report

_MAX_POLLUTOGRAPHS = 12
_TRACE_MG_L = 1e-9  # a station with a lower peak is not reached


def write_order(report: Report, case: Case, plan: Plan, order: pd.DataFrame) -> None:
    """Write the order, what it costs, and the schedule by which the gates are set."""
    caption = (
        "The gates, and then the intakes. "
        "A peak is the best estimate, and a chance is that of going over the limit. "
        "Samples may allow a shorter closure."
    )
    report.table("order", order, caption, max_rows=len(order), shown=_order_as_shown(order))
    if (order.note != "").any():
        report.say(_notes(order))

    outcome = plan.outcome
    totals = sentence("{volume} of water is released.", volume=Quantity(outcome.volume_m3, "m³"))
    if not plan.schedule:
        totals = Text("No water is released.")
    if outcome.objective != "limits":
        totals += (
            f" The water costs {rounded_text(outcome.water_cost)} {case.currency}, "
            f"and the damage {rounded_text(outcome.damage_cost)}."
        )
        if plan.schedule:
            totals += f" Doing nothing would cost {rounded_text(no_action_cost(case, outcome))}."
    report.say(totals)

    schedule = plan.table
    shown = _with_seconds(schedule, ["open_time", "close_time"]).dropna(axis=1, how="all")
    caption = "The schedule." if plan.schedule else "The schedule is empty:"
    report.table("schedule", schedule, caption, max_rows=60 if plan.schedule else 0, shown=shown)


def _order_as_shown(order: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that an operator acts on, with each flow as its sentence gives it."""
    flows = [Text(gate_flow(flow)) if flow > 0 else "" for flow in order.flow_m3_s]
    timed = _with_seconds(order, ["start_time", "end_time"])
    columns = {
        "What to do": order.action.str.capitalize(),
        "From": timed.start_time,
        "Until": timed.end_time,
        "Greatest flow": pd.Series(flows, order.index, dtype=object),
        "peak_mg_l": order.peak_mg_l,
        "limit_mg_l": order.limit_mg_l,
        "chance": order.chance,
        "Plume sooner by, h": order.sooner_h.round(1).where(order.sooner_h.round(1) > 0),
    }
    filled = {heading: cells for heading, cells in columns.items() if _has_entries(cells)}
    return pd.DataFrame(filled)


def _has_entries(cells: pd.Series) -> bool:
    return (cells.notna() & (cells != "")).any()


def _notes(order: pd.DataFrame) -> Text:
    """List the gates' notes, and then the intakes'. Intakes with the same note share a line."""
    gate_notes = dict.fromkeys(order.note[order.kind == "gate"])
    intakes_by_note: dict[str, list[str]] = {}
    for name, note in order.note[order.kind == "intake"].items():
        if note:
            intakes_by_note.setdefault(note, []).append(str(name))
    intake_notes = [Text(", ".join(names), ": ", note) for note, names in intakes_by_note.items()]
    return joined("\n", [*gate_notes, *intake_notes])


def _with_seconds(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Write times as text with any seconds, which a report would otherwise round away."""
    shown = table.copy()
    for column in columns:
        shown[column] = ["" if pd.isna(time) else clock_text(time) for time in table[column]]
    return shown


def write_plume(report: Report, plan: Plan) -> None:
    """Write the best estimate of the plume, at each station and along the river."""
    outcome = plan.outcome
    report.figure(
        "worst_station", plan.plot(), "The best estimate at the station where it is worst."
    )
    caption = "The best estimate at each station, without the margins in time that the order has:"
    report.table("stations", outcome.stations, caption, max_rows=0)
    report.table("concentrations", outcome.concentrations, "Its curves:", max_rows=0)
    caption = "The best estimate at each station, with and without the releases."
    report.figure("pollutographs", _pollutographs(outcome), caption)
    report.figure("plume", outcome.plot_plume(), "The plume over distance and time.")
    if outcome.case.hydrographs is not None:
        report.table("flows", outcome.flows, "The flow at each station, in m³/s:", max_rows=0)
        report.figure("flows", _flows(outcome), "The flow at each station, with any releases.")


def _flows(outcome: Outcome) -> Axes:
    flows_m3_s = outcome.flows[_reached(outcome)]
    return plot_flows(None, flows_m3_s, outcome.case.clock)


def _reached(outcome: Outcome) -> list[str]:
    """Return the first stations that the plume reaches if nothing is done."""
    peaks_mg_l = outcome.no_action.max() - backgrounds_mg_l(outcome.case)
    return list(peaks_mg_l.index[peaks_mg_l > _TRACE_MG_L][:_MAX_POLLUTOGRAPHS])


def _pollutographs(outcome: Outcome) -> Figure:
    names = _reached(outcome)
    columns = 2 if len(names) > 1 else 1
    rows = max(1, math.ceil(len(names) / columns))
    figure = _style.figure((9.5, 2.8 * rows))
    for number, name in enumerate(names, start=1):
        outcome.plot(figure.add_subplot(rows, columns, number), station=name)
    return figure


def write_forecast(report: Report, case: Case, outcome: Outcome, seed: int) -> None:
    """Write the forecast with its bands, which is all that a river with no dam needs."""
    spill_at = case.spill_at if case.spill_km is None else (case.main_stem, case.spill_km)
    assert spill_at is not None  # a case has one or the other
    amount: dict[str, Any] = {"spill_rates": case.spill_rates}
    if case.spill_rates is None:
        amount = {"mass_kg": case.mass_kg, "duration_h": case.spill_duration_h}
    forecast = rivers.forecast(
        case.river,
        spill_at=spill_at,
        decay_per_day=case.decay_per_day,
        spill_time=case.spill_time,
        readings=case.readings,
        places=_reached(outcome) or None,
        rng=seed,
        **amount,
    )
    report.say(forecast)


def write_risks(report: Report, scores: Mapping[str, tuple[Outcome, Risk]], currency: str) -> None:
    """Write how each named schedule does on the same scenarios."""
    ax = _style.axes(None)
    rows = []
    for name, (outcome, risk) in scores.items():
        risk.plot(ax, label=name)
        rows.append({"schedule": name, **_risk_row(outcome, risk)})
    table = pd.DataFrame(rows).round(1)

    headings = {
        "volume_m3": "water_m3",
        "cost_as_given": f"Cost as given, {currency}",
        "expected_cost": f"Expected cost, {currency}",
        "plus_or_minus": "±",
        "exceeding_percent": "Chance of going over, %",
        "low_percent": "From, %",
        "high_percent": "To, %",
    }
    caption = f"Each schedule on {len(risk.scenarios)} uncertain rivers, with 95 % intervals."
    report.table("risk", table, Text(caption), shown=table.rename(columns=headings))
    report.figure("risk", ax, "The peak that each schedule may leave.")


def _risk_row(outcome: Outcome, risk: Risk) -> dict[str, float]:
    row = {"volume_m3": outcome.volume_m3}
    if outcome.objective != "limits":
        cost = risk.expected_cost
        row |= {
            "cost_as_given": outcome.total_cost,
            "expected_cost": cost.mean,
            "plus_or_minus": cost.high - cost.mean,
        }
    chance = risk.exceeding
    return row | {
        "exceeding_percent": 100 * chance.mean,
        "low_percent": 100 * chance.low,
        "high_percent": 100 * chance.high,
    }


def write_case(report: Report, case: Case, outcome: Outcome) -> None:
    """Write the case's summary and its map."""
    report.say(case)
    if outcome.objective == "damage":
        caption = (
            "What each station's harm costs. "
            "Unless given, a day over its limit costs its max_damage."
        )
        report.table("intakes", case.intakes, caption)
    points = outcome.stations[["limit_mg_l", "peak_mg_l"]]
    points = points.rename(columns={"peak_mg_l": "likeliest_peak_mg_l"})
    report.map("river", case.plot(), "The reservoirs, the stations and the spill.", points=points)


def write_limits(report: Report, case: Case, *, has_stated_errors: bool) -> None:
    """Write what the answer does not cover."""
    if has_stated_errors:
        errors = "the errors that you gave"
    else:
        errors = "errors seen in dye tests on ten rivers"
    report.say(
        f"The chances rest on {errors}. A reading upstream narrows them most.\n"
        "Floods are checked only where a safe flow was given, and only for the flows as given. "
        "The search is not a proof."
    )
    if case.hydrographs is not None:
        report.say("A hydrograph's size is as uncertain as the other flows, but its times are not.")
