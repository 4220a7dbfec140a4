"""The first screen of `wqlab run dilution`: an order's actions in a few short sentences."""

from datetime import datetime
from typing import Any, TypeAlias

import pandas as pd

from wqlab._core._text import Text, joined, sentence
from wqlab.dilution import Risk
from wqlab.dilution._results.advice import NO_DAM, UNTIL_A_SAMPLE, clock_text, gate_flow

Action: TypeAlias = Any  # a row of an order, as `itertuples` gives it

_MAX_NAMED = 2  # of the actions of one kind; the rest are counted
_EXAMPLE = (
    "This is the example, a reconstruction of the Jijia. "
    "It must not be used to operate the real river."
)


def actions_in_words(order: pd.DataFrame, now: datetime) -> Text:
    """Say what to do at the gates, and then at the intakes, each in order of time."""
    gates = order[order.kind == "gate"]
    intakes = order[order.kind == "intake"]
    lines = [
        *_gate_lines(gates),
        *_closure_lines(_soonest_first(intakes[intakes.action == "close"]), now),
        _sampling_line(_soonest_first(intakes[intakes.action == "sample"])),
        _open_line(intakes),
    ]
    return joined("\n", lines)


def confidence_in_words(risk: Risk, *, is_example: bool) -> Text:
    """Say how likely it is that a limit is passed."""
    chance = risk.exceeding
    text = (
        f"On {len(risk.scenarios):,} uncertain rivers, "
        "the chance that a station goes over its limit is "
        f"{chance.mean:.0%} (95 % interval {chance.low:.0%} to {chance.high:.0%})."
    )
    return joined("\n", [text, _EXAMPLE if is_example else ""])


def _soonest_first(actions: pd.DataFrame) -> list[Action]:
    return list(actions.sort_values("start_time", kind="stable").itertuples())


def _named_and_rest(actions: list[Action]) -> tuple[list[Action], list[Action]]:
    """Split actions into those to name and those to count. A single one left over is named."""
    named = _MAX_NAMED if len(actions) > _MAX_NAMED + 1 else len(actions)
    return actions[:named], actions[named:]


def _gate_lines(gates: pd.DataFrame) -> list[str]:
    if gates.empty:
        return [NO_DAM]
    actions = _soonest_first(gates[gates.action != "stay shut"])
    if not actions:
        return [gates.note.iloc[0]]  # it says why

    named, rest = _named_and_rest(actions)
    lines: list[str] = [_gate_line(gate) for gate in named]
    if rest:
        lines.append(
            f"Move {len(rest)} more gates as the order shows, "
            f"from {clock_text(rest[0].start_time)}."
        )
    return lines


def _gate_line(gate: Action) -> Text:
    has_steps = bool(gate.note)
    if gate.action == "shut":
        template = "Shut {name} at once."
    elif gate.action == "keep open" and has_steps:
        template = "Keep {name} open, and move it in the order's steps until it is shut at {end}."
    elif gate.action == "keep open":
        template = "Keep {name} at {flow}, and shut it at {end}."
    elif has_steps:
        template = (
            "Open {name} at {start}, in the order's steps up to {flow}, until it is shut at {end}."
        )
    else:
        template = "Open {name} at {start} to {flow}, and shut it at {end}."
    return sentence(
        template,
        name=gate.Index,
        flow=gate_flow(gate.flow_m3_s),
        start=clock_text(gate.start_time),
        end=clock_text(gate.end_time),
    )


def _closure_lines(closures: list[Action], now: datetime) -> list[str]:
    """Name every intake that is over its limit now, and then the first of the others."""
    over_now = [intake for intake in closures if intake.note.startswith(UNTIL_A_SAMPLE)]
    others = [intake for intake in closures if not intake.note.startswith(UNTIL_A_SAMPLE)]
    lines = [
        f'Close the intake "{intake.Index}" at once. {intake.note.partition(": ")[0]}.'
        for intake in over_now
    ]

    named, rest = _named_and_rest(others)
    for intake in named:
        is_overdue = intake.start_time < now < intake.end_time
        start = "once" if is_overdue else clock_text(intake.start_time)
        lines.append(
            f'Close the intake "{intake.Index}" at {start}, '
            f"and reopen it at {clock_text(intake.end_time)}."
        )
    if rest:
        lines.append(
            f"Close {len(rest)} more intakes as the timeline shows, "
            f"from {clock_text(rest[0].start_time)}."
        )
    return lines


def _sampling_line(intakes: list[Action]) -> str:
    if not intakes:
        return ""
    first = intakes[0]
    start = clock_text(first.start_time)
    if len(intakes) == 1:
        return f'Sample the intake "{first.Index}" from {start} until {clock_text(first.end_time)}.'
    return (
        f"Sample {len(intakes)} intakes as the timeline shows, "
        f'beginning with "{first.Index}" at {start}.'
    )


def _open_line(intakes: pd.DataFrame) -> str:
    if not (intakes.action == "close").any():
        return "No intake needs to close."
    names = intakes.index[intakes.action == "stay open"]
    if len(names) == 1:
        return f'The intake "{names[0]}" can stay open.'
    return f"The other {len(names)} intakes can stay open." if len(names) else ""
