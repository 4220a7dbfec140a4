"""An order in words that can be read over the phone: each gate, and then each intake."""

from collections.abc import Sequence
from datetime import datetime
from itertools import groupby

import numpy as np

from wqlab._core._errors import listing
from wqlab._core._text import Quantity, Text, joined, sentence
from wqlab.dilution._results.order import SHUT_M3_S, GateOrder, IntakeOrder, Move, Order

NO_DAM = "There is no dam to release from, so this is the forecast."
UNTIL_A_SAMPLE = "Keep it closed until a sample is under the limit"
_NOTICEABLE_H = 0.25  # a smaller change in a time is not worth telling
_MUCH_SHORTER = 0.8  # a closure that could be cut to this share of its length is worth telling


def advice_of(order: Order) -> Text:
    """Return a line for each gate that moves, and one for each intake that the spill reaches."""
    lines: list[str] = [order.why_no_release]
    lines += [_gate_line(gate) for gate in order.gates if gate.moves]
    lines += [
        _intake_line(order, intake)
        for intake in order.intakes
        if intake.is_reached or intake.is_over
    ]

    not_reached = [intake.name for intake in order.intakes if not intake.is_reached]
    if not_reached:
        lines.append(f"The spill does not reach {listing(not_reached)}.")
    lines += order.wave_notes
    if order.no_action_cost is not None:
        lines.append(f"Doing nothing would cost {order.no_action_cost:,.0f} {order.currency}.")
    return joined("\n", lines)


def notes_of(order: Order) -> list[Text]:
    """Return what each row of the order's table has no column for, such as a gate's steps."""
    notes = []
    for gate in order.gates:
        moves_of_one_flow = 2 if gate.action == "open" else 1  # one that is open need only shut
        has_one_flow = len(gate.moves) <= moves_of_one_flow
        notes.append(Text(order.why_no_release) if has_one_flow else _gate_line(gate))
    for intake in order.intakes:
        closure = f"its {intake.above_limit_h:.1f} h over the limit"
        remedies = _remedies(order, intake, closure=closure)
        if not intake.is_reached:
            remedies = Text("The spill does not reach it.")
        notes.append(joined(" ", [_why_closed_now(intake), remedies]))
    return notes


def clock_text(time: datetime) -> str:
    """Write a time to the minute, or to the second if it has seconds."""
    return f"{time:%Y-%m-%d %H:%M:%S}" if time.second else f"{time:%Y-%m-%d %H:%M}"


def gate_flow(flow_m3_s: float) -> Quantity:
    """Return a gate's flow with five digits, since a plan that could not be rounded needs them."""
    return Quantity(flow_m3_s, "m³/s", spec=".5g")


def _gate_line(gate: GateOrder) -> Text:
    """Tell a gate's moves, with a run of equal hourly ones as a single clause."""
    clauses = []
    if gate.action in ("keep open", "shut"):
        flow_now = gate_flow(gate.flow_now_m3_s)
        clauses.append(sentence("Keep {name} at {flow}", name=gate.name, flow=flow_now))

    # Each group of moves is all rising or all falling.
    for _, group in groupby(gate.moves, lambda move: move.change_m3_s > 0):
        first, *later = group
        clauses.append(_move_clause(first) if clauses else _opening_clause(gate.name, first))
        if _are_stairs([first, *later], gate.hourly_change_m3_s):
            clauses.append(_stairs_clause(later[-1], gate.hourly_change_m3_s))
        else:
            clauses += map(_move_clause, later)
    return joined("; ", clauses) + "."


def _opening_clause(name: str, move: Move) -> Text:
    template = "Open {name} at {time} to {flow}"
    return sentence(template, name=name, time=clock_text(move.time), flow=gate_flow(move.flow_m3_s))


def _move_clause(move: Move) -> Text:
    template = "at {time} set it to {flow}" if move.flow_m3_s > SHUT_M3_S else "at {time} shut it"
    return sentence(template, time=clock_text(move.time), flow=gate_flow(move.flow_m3_s))


def _are_stairs(moves: Sequence[Move], hourly_change_m3_s: float) -> bool:
    """Return whether three or more moves are hourly, all but the last as large as is allowed."""
    if len(moves) < 3:
        return False
    are_hourly = np.allclose(np.diff([move.hour for move in moves]), 1)
    changes_m3_s = [abs(move.change_m3_s) for move in moves[:-1]]
    return are_hourly and np.allclose(changes_m3_s, hourly_change_m3_s)


def _stairs_clause(last: Move, hourly_change_m3_s: float) -> Text:
    return sentence(
        "{verb} it by {change:g} each hour, until it is {state} at {time}",
        verb="raise" if last.change_m3_s > 0 else "lower",
        change=Quantity(hourly_change_m3_s, "m³/s"),
        state=Text("at ", gate_flow(last.flow_m3_s)) if last.flow_m3_s > SHUT_M3_S else "shut",
        time=clock_text(last.time),
    )


def _intake_line(order: Order, intake: IntakeOrder) -> Text:
    sentences = [_intake_instruction(intake), _remedies(order, intake, closure="that")]
    if intake.sooner_h > _NOTICEABLE_H:
        sentences.append(f"The release brings the plume there {intake.sooner_h:.1f} h sooner.")
    return joined(" ", sentences)


def _intake_instruction(intake: IntakeOrder) -> str:
    limit = f"its limit of {intake.limit_mg_l:g} mg/L"
    if intake.is_over_now:
        return f'Close the intake "{intake.name}" at once. {_why_closed_now(intake)}'

    peak = f"{intake.peak_mg_l:.3g} mg/L"
    if intake.background_mg_l:
        peak += f" with its background of {intake.background_mg_l:.3g}"
    stays_open = f"{intake.name} can stay open: it peaks at {peak}, within {limit}."
    if intake.period is None:
        return stays_open

    start, end = (f"{time:%Y-%m-%d %H:%M}" for time in intake.period)
    chance = f"{100 * intake.chance:.0f} %"
    if intake.action == "sample":
        sampling = f"so sample it from {start} until {end}"
        return f"{stays_open} Its chance of going over is {chance}, {sampling}."

    closure = f'Close the intake "{intake.name}" at {start}, and reopen it at {end}'
    if not intake.is_too_risky:
        return f"{closure}: it is over {limit} for {intake.above_limit_h:.1f} h."
    duration = f", for about {intake.above_limit_h:.1f} h" if intake.is_over else ""
    reason = f"Its chance of going over {limit} is {chance}{duration}."
    return f"{closure}, unless samples allow otherwise. {reason}"


def _why_closed_now(intake: IntakeOrder) -> str:
    """Say what shows that an intake is over its limit now, if anything does."""
    if not intake.is_over_now or intake.period is None:
        return ""
    limit = f"is over its limit of {intake.limit_mg_l:g} mg/L"
    if intake.background_mg_l > intake.limit_mg_l:
        return (
            f"{UNTIL_A_SAMPLE}: its background alone, {intake.background_mg_l:.3g} mg/L, {limit}."
        )
    return (
        f"{UNTIL_A_SAMPLE}, and at least until {clock_text(intake.period.end)}: "
        f"its newest reading, {intake.newest_reading_mg_l:.3g} mg/L, {limit}."
    )


def _remedies(order: Order, intake: IntakeOrder, *, closure: str) -> Text:
    """Say what other releases could do for an intake's `closure`, if it is left over its limit."""
    if not intake.is_over:
        return Text()

    sentences = []
    if order.objective == "limits" and order.gates:
        reliably = " reliably" if order.is_robust else ""
        sentences.append(f"No release that was tried can keep it under its limit{reliably}.")

    shortest_h = intake.shortest_closure_h
    worth_telling_h = _MUCH_SHORTER * intake.above_limit_h - _NOTICEABLE_H
    if shortest_h is not None and shortest_h < worth_telling_h:
        if shortest_h > 0:
            sentences.append(
                f"Wide-open gates would cut {closure} to {shortest_h:.1f} h. "
                "To weigh that against the cost of the water, set objective to damage."
            )
        elif order.objective == "peak":
            sentences.append("A release could keep it under its limit: set objective to limits.")
    return joined(" ", sentences)
