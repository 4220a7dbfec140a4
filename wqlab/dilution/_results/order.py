"""The order as data: what each gate and each intake must do, and when."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import pandas as pd

from wqlab.dilution._inputs.case import Case
from wqlab.dilution._inputs.ramping import gate_settings
from wqlab.dilution._inputs.schedule import Schedule, releases_from, volume_of

SHUT_M3_S = 1e-9  # a gate with less flow is shut
_CLOSE_ABOVE = 0.2  # assumed: an intake with a higher chance of going over its limit is closed
_SAMPLE_FROM = 0.01  # assumed: one with at least this chance is sampled
_AT_ONCE_H = 1 / 60  # a gate that shuts this soon after the decision shuts at once
_SAME_TIME_H = 1e-6

_NUMBER_COLUMNS = [
    "flow_m3_s",
    "volume_m3",
    "peak_mg_l",
    "limit_mg_l",
    "chance",
    "above_limit_h",
    "sooner_h",
]
_TIME_COLUMNS = ["start_time", "end_time"]


class Move(NamedTuple):
    """One move of a gate. Its `time` is as an operator is told it, and its `hour` is exact."""

    hour: float
    time: datetime
    flow_m3_s: float
    change_m3_s: float


class Period(NamedTuple):
    """From when and until when an intake is over its limit, or may be."""

    start: datetime
    end: datetime


@dataclass(frozen=True)
class GateOrder:
    """A gate's flow at the decision, and its moves from then on."""

    name: str
    flow_now_m3_s: float
    moves: tuple[Move, ...]
    hourly_change_m3_s: float
    volume_m3: float  # all that it releases, before the decision too
    decision_h: float

    @property
    def action(self) -> str:
        """One of "open", "keep open", "shut" and "stay shut"."""
        if not self.moves:
            return "stay shut"
        if self.flow_now_m3_s > 0 and self.moves[-1].hour < self.decision_h + _AT_ONCE_H:
            return "shut"
        return "keep open" if self.flow_now_m3_s > 0 else "open"


@dataclass(frozen=True)
class IntakeOrder:
    """What the plume does at an intake.

    Attributes
    ----------
    peak_mg_l, above_limit_h, sooner_h, closure
        On the river's best estimate, as in `Outcome.stations`.
    shortest_closure_h
        The hours over the limit with every gate wide open, if that was tried.
    background_mg_l, newest_reading_mg_l
        The peak includes the first. The second is NaN if the intake has no reading of its own.
    chance, possible_closure
        Over the scenarios, as in `Risk.stations`. The chance is NaN without a risk.
    """

    name: str
    is_reached: bool
    limit_mg_l: float
    peak_mg_l: float
    above_limit_h: float
    sooner_h: float
    closure: Period | None
    shortest_closure_h: float | None
    background_mg_l: float = 0.0
    newest_reading_mg_l: float = math.nan
    chance: float = math.nan
    possible_closure: Period | None = None

    @property
    def is_over(self) -> bool:
        """Whether the best estimate goes over the limit."""
        return self.peak_mg_l > self.limit_mg_l

    @property
    def is_over_now(self) -> bool:
        """Whether its newest reading, or its background alone, is over the limit."""
        return self.newest_reading_mg_l > self.limit_mg_l or self.background_mg_l > self.limit_mg_l

    @property
    def is_too_risky(self) -> bool:
        """Whether its chance of going over the limit is enough to close it."""
        return self.chance > _CLOSE_ABOVE

    @property
    def action(self) -> str:
        """One of "close", "sample" and "stay open"."""
        if self.is_too_risky or self.is_over:
            return "close"
        return "sample" if self.chance >= _SAMPLE_FROM else "stay open"

    @property
    def period(self) -> Period | None:
        """When to close it, or to sample it."""
        if self.is_too_risky or self.action == "sample":
            return self.possible_closure
        return self.closure


@dataclass(frozen=True)
class Order:
    """All that a plan's table, timeline and advice are made from.

    Attributes
    ----------
    gates : tuple of GateOrder
        Those that are used come first, in the order of their first release.
    intakes : tuple of IntakeOrder
        In their order below the spill, and then those that it does not reach.
    why_no_release : str
        Blank if any gate is to move.
    no_action_cost : float or None
        The damage that the releases avert, if there are any and it has a price.
    wave_notes : tuple of str
        How long each wave may take, where that is in doubt.
    """

    gates: tuple[GateOrder, ...]
    intakes: tuple[IntakeOrder, ...]
    spill_time: datetime
    decision_time: datetime
    objective: str
    is_robust: bool
    why_no_release: str
    no_action_cost: float | None
    currency: str
    wave_notes: tuple[str, ...]

    def with_chances(self, stations: pd.DataFrame) -> "Order":
        """Return the order that follows from a risk's table of `stations`."""
        intakes = []
        for intake in self.intakes:
            station = stations.loc[intake.name]
            closure = period_of(station)
            intakes.append(replace(intake, chance=float(station.chance), possible_closure=closure))
        return replace(self, intakes=tuple(intakes))

    def table(self) -> pd.DataFrame:
        """Return a row for each gate, and then one for each intake."""
        rows = [*map(self._gate_row, self.gates), *map(_intake_row, self.intakes)]
        table = pd.DataFrame(
            rows, columns=["name", "kind", "action", *_TIME_COLUMNS, *_NUMBER_COLUMNS]
        )
        table = table.astype(dict.fromkeys(_NUMBER_COLUMNS, float))
        for column in _TIME_COLUMNS:  # a column with no time at all would otherwise hold numbers
            if table[column].isna().all():
                table[column] = pd.NaT
        return table.set_index("name")

    def _gate_row(self, gate: GateOrder) -> dict[str, object]:
        flows_m3_s = [gate.flow_now_m3_s, *(move.flow_m3_s for move in gate.moves)]
        row: dict[str, object] = {
            "name": gate.name,
            "kind": "gate",
            "action": gate.action,
            "flow_m3_s": max(flows_m3_s),
            "volume_m3": gate.volume_m3,
        }
        if gate.moves:
            row["start_time"] = gate.moves[0].time if gate.action == "open" else self.decision_time
            row["end_time"] = gate.moves[-1].time
        return row


def _intake_row(intake: IntakeOrder) -> dict[str, object]:
    row: dict[str, object] = {
        "name": intake.name,
        "kind": "intake",
        "action": intake.action,
        "peak_mg_l": intake.peak_mg_l,
        "limit_mg_l": intake.limit_mg_l,
        "chance": intake.chance,
        "above_limit_h": intake.above_limit_h,
        "sooner_h": intake.sooner_h,
    }
    if intake.period:
        row |= {"start_time": intake.period.start, "end_time": intake.period.end}
    return row


def period_of(station: pd.Series) -> Period | None:
    """Return the closure in a row of an outcome's or a risk's stations, if it has one."""
    return None if pd.isna(station.close_time) else Period(station.close_time, station.reopen_time)


def gate_order(case: Case, schedule: Schedule, name: str) -> GateOrder:
    """Return what a schedule still asks of one gate at the time of the decision."""
    flow_now_m3_s = 0.0
    flow_before_m3_s = 0.0
    to_come = []
    for hour, flow_m3_s in gate_settings(case, schedule, name):
        if hour < case.decision_h - _SAME_TIME_H:
            flow_now_m3_s = flow_m3_s
        else:
            opens_or_shuts = min(flow_before_m3_s, flow_m3_s) < SHUT_M3_S
            # A plan has seconds there only if whole minutes would spoil it, so they must be told.
            time = case.clock(hour) if opens_or_shuts else _nearest_minute(case.clock(hour))
            to_come.append(Move(hour, time, flow_m3_s, flow_m3_s - flow_before_m3_s))
        flow_before_m3_s = flow_m3_s

    return GateOrder(
        name=name,
        flow_now_m3_s=flow_now_m3_s,
        moves=tuple(to_come),
        hourly_change_m3_s=case.dams[name].hourly_change_m3_s,
        volume_m3=volume_of(case, releases_from(schedule, name)),
        decision_h=case.decision_h,
    )


def _nearest_minute(time: datetime) -> datetime:
    return (time + timedelta(seconds=30)).replace(second=0, microsecond=0)
