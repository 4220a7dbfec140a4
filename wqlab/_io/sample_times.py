"""When each sample was taken, as laboratories and loggers write it.

A table gives one of three things, and `TimeFields.read` names its result after which:

===========  =================================================================================
`hours`      The time since an event, in any unit
`time`       A date and a time of day, in one column or in two
`clock_h`    A time of day with no date, in hours since midnight
===========  =================================================================================
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta, timezone

import pandas as pd
from dateutil import parser

from wqlab._core._errors import warn
from wqlab._io import cells
from wqlab._io.fields import Field, FieldTable, headed_as
from wqlab._io.headers import Column, column_key
from wqlab._io.rows import Cell

# The name of a time zone that a heading gave, as `time_utc` does, to times that had none.
HEADING_ZONE = "the heading's"

HOURS = Column("hours", default=None, unit="h", aliases=("time", "elapsed"))
TIME = Column("time", "date", default=None, aliases=("datetime", "date time"))
# What may head the hours in a table that has neither of those. With "", a unit alone will do.
_ELAPSED = replace(HOURS, aliases=("", "t", "time", "elapsed", "elapsed time", "time elapsed"))
_SINCE_EVENT = re.compile(
    r"(?i)[ _](since|after|from|post)[ _-](the[ _])?(spill|release|injection|start)"
    r"|(?<=s)[ _]elapsed"
)

# These are matched to the key of a heading, without its zone or anything in brackets.
_OF_SAMPLE = r"(sampl(e|ed|ing)|collect(ed|ion)|reading|measurement|activitystart|local)?"
_TIME_KEY = re.compile(
    rf"{_OF_SAMPLE}(date(and)?time|timestamp|time(ofday)?|tm|clock(time)?){_OF_SAMPLE}(time)?"
    r"|(sampled|collected)(at|on)?"
)
_DATE_KEY = re.compile(rf"{_OF_SAMPLE}(date|dt)(of)?{_OF_SAMPLE}")
_DECIMAL_CLOCK_KEY = re.compile(
    r"(clock(time)?|timeofday)(h|hrs?|hours?)|hours?ofday|decimalhours?"
)
_ZONE = re.compile(
    r"(?i)(?<![a-z])(utc|gmt) ?((?P<sign>[+-])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?)?(?![a-z])"
)
_OTHER_ZONE_OR_BRACKETS = re.compile(r"(?i)[(\[].*[)\]]|[ _]([ecmp][sd]t|ces?t|bst)$")

_TIME_OF_DAY = re.compile(r"(?i)\d\d?(:\d\d(:\d\d([.,]\d+)?)?|h\d\d|(?= ?[ap]))( ?[ap]\.?m\.?)?")
_WITH_OFFSET = re.compile(rf"{_TIME_OF_DAY.pattern} ?(z|utc|gmt|[+-]\d\d:?\d\d)?")
_TIME_AND_ANY_ZONE = re.compile(rf"{_WITH_OFFSET.pattern}[a-z]{{0,4}}")
_AM_OR_PM = re.compile(r"(?i)\d ?[ap]\.?m\b")
_HHMM = re.compile(r"\d{1,4}")
_ANY_MIDNIGHT = datetime(2000, 1, 1)
_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class TimeFields:
    """The fields that say when the samples were taken.

    Attributes
    ----------
    hours : list of Field
        The time since an event, once for each unit that it is given in.
    time : Field or None
        The time of day, with or without its date.
    date : Field or None
    """

    hours: list[Field]
    time: Field | None = None
    date: Field | None = None

    @classmethod
    def among(cls, fields: Sequence[Field]) -> "TimeFields":
        """Find them by their headings. `hours` and `time` come before any other name."""
        hours = headed_as(fields, HOURS)
        others = [field for field in fields if field not in hours]
        dates = [field for field in others if _DATE_KEY.fullmatch(_bare_key(field))]
        times = headed_as(others, TIME)
        date = dates[0] if dates else None
        if hours:
            return cls(hours, times[0], date) if times else cls(hours)

        times += [field for field in others if _is_decimal_clock(field)]
        times += [field for field in others if _TIME_KEY.fullmatch(_bare_key(field))]
        if date:
            times += [field for field in others if field.key == "hour"]
        if times:
            return cls([], times[0], date)

        shortened = [
            replace(field, heading=_SINCE_EVENT.sub("", field.heading)) for field in others
        ]
        elapsed = headed_as(shortened, _ELAPSED)
        if len(elapsed) == 1:  # several may be the parts of a date, as Day and Hour are
            return cls(elapsed)
        return cls([], None, date)

    @property
    def fields(self) -> list[Field]:
        """All of them."""
        return [*self.hours, *filter(None, [self.time, self.date])]

    @property
    def numeric_fields(self) -> list[Field]:
        """Those that hold numbers of hours."""
        return [self.time] if self.time and _is_decimal_clock(self.time) else self.hours

    def read(self, table: FieldTable) -> pd.Series:
        """Return each row's `hours`, `time` or `clock_h`, by its number. Some may be missing."""
        hours = table.read(_ELAPSED, self.hours)
        clock_field = self.time or self.date
        if clock_field is None or not hours or any(value is not None for value in hours):
            return pd.Series(hours, table.row_numbers, float, name="hours")

        if not self._has_times_of_day(table):
            times = _in_zone(_read_dates(table, clock_field), [clock_field])
            if not self.time and all(when.time() == time() for when in filter(None, times)):
                warn(
                    f"{table.grid.name}: {clock_field.heading!r} has no times of day, so every "
                    "sample is taken to be from midnight. Give them in a column 'time'."
                )
            return pd.Series(times, table.row_numbers, object, name="time")

        clocks = _read_times_of_day(table, clock_field, has_date=bool(self.date))
        if self.date is None:
            clock_h = [_hours_since_midnight(clock) for clock in clocks]
            return pd.Series(clock_h, table.row_numbers, float, name="clock_h")

        times = list(map(_on_date, _read_dates(table, self.date), clocks))
        return pd.Series(_in_zone(times, self.fields), table.row_numbers, object, name="time")

    def states_am_or_pm(self, table: FieldTable) -> bool:
        """Tell whether every time has its AM or PM."""
        field = self.time or self.date
        written = table.cells_of(field) if field else []
        return all(_AM_OR_PM.search(str(cell)) for cell in written if cell != "")

    def _has_times_of_day(self, table: FieldTable) -> bool:
        """Tell whether the field `time` lacks the dates, by its first cell that is filled."""
        if self.time is None:
            return False
        first = next((cell for cell in table.cells_of(self.time) if cell != ""), "")
        if _is_decimal_clock(self.time) or isinstance(first, time | timedelta):
            return True
        text = cells.label(first)
        is_too_short_for_date = 0 < len(text) < cells.MIN_DATE_LENGTH
        return bool(_TIME_AND_ANY_ZONE.fullmatch(text) or (self.date and is_too_short_for_date))


def _bare_key(field: Field) -> str:
    """Return a heading's key without its zone or its format, or "" if it heads a duration."""
    if re.search(r"elapsed|since|after|(?<!h)mmss", field.key):
        return ""
    return column_key(_OTHER_ZONE_OR_BRACKETS.sub("", _ZONE.sub("", field.heading)))


def _is_decimal_clock(field: Field) -> bool:
    return _DECIMAL_CLOCK_KEY.fullmatch(field.key) is not None


def _read_dates(table: FieldTable, field: Field) -> list[datetime | None]:
    """Read dates, whose order a heading such as "Date (dd/mm/yyyy)" may settle."""
    written = table.cells_of(field)
    orders = cells.day_orders(written)
    if not orders and "ddmmyy" in field.key:
        orders = {"day"}
    if not orders and "mmddyy" in field.key:
        orders = {"month"}

    def read(cell: Cell) -> datetime:
        if len(cells.label(cell)) < cells.MIN_DATE_LENGTH:
            raise cells.CellError(
                f"{cell!r} is not a date. Write it as 2024-03-31 14:30, or if it is the time "
                "since the spill, give its unit in the heading, as in 'Time (min)'"
            )
        return cells.date_time(cell, orders)

    return table.read_each(field, read)


def _read_times_of_day(table: FieldTable, field: Field, *, has_date: bool) -> list[datetime | None]:
    """Read times of day, each as that long after `_ANY_MIDNIGHT`."""
    written = table.cells_of(field)
    texts = {cells.label(cell) for cell in written} - {""}
    is_decimal = _is_decimal_clock(field) or field.key == "hour"

    # "930" is 09:30. But in a column with no number that long, "9" could be an hour or a minute.
    is_hhmm = has_date and all(map(_HHMM.fullmatch, texts)) and max(map(len, texts), default=0) > 2

    def read(cell: Cell) -> datetime:
        if is_hhmm:
            digits = cells.label(cell).zfill(4)
            return _time_of_day(f"{digits[:2]}:{digits[2:]}")
        if is_decimal and cells.is_number(cell):
            hours = cells.number(cell, table.decimal_marks, table.grid.separator)
            return _ANY_MIDNIGHT + hours * _HOUR
        return _time_of_day(cell)

    return table.read_each(field, read)


def _time_of_day(cell: Cell) -> datetime:
    if isinstance(cell, time):
        return datetime.combine(_ANY_MIDNIGHT, cell)
    if isinstance(cell, timedelta):
        return _ANY_MIDNIGHT + cell

    text = cells.label(cell)
    if text in ("24:00", "24:00:00"):
        return _ANY_MIDNIGHT + timedelta(days=1)
    error = cells.CellError(f"{text!r} is not a time of day. Write it as 14:30")
    if not _WITH_OFFSET.fullmatch(text):
        raise error
    try:
        return parser.parse(text.upper().replace("H", ":"), default=_ANY_MIDNIGHT)
    except ValueError:
        raise error from None


def _hours_since_midnight(clock: datetime | None) -> float | None:
    return None if clock is None else (clock.replace(tzinfo=None) - _ANY_MIDNIGHT) / _HOUR


def _on_date(date: datetime | None, clock: datetime | None) -> datetime | None:
    if date is None or clock is None:
        return None
    midnight = datetime.combine(date, time(), clock.tzinfo or date.tzinfo)
    return midnight + (clock.replace(tzinfo=None) - _ANY_MIDNIGHT)


def _in_zone(times: list[datetime | None], fields: Sequence[Field]) -> list[datetime | None]:
    """Give the zone that a heading states, as "Time, GMT-04:00" does, to times that have none."""
    stated = _ZONE.search(" ".join(field.heading for field in fields))
    if not stated:
        return times
    offset = timedelta(hours=int(stated["hours"] or 0), minutes=int(stated["minutes"] or 0))
    zone = timezone(-offset if stated["sign"] == "-" else offset, HEADING_ZONE)
    return [when and when.replace(tzinfo=when.tzinfo or zone) for when in times]
