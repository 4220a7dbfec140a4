"""Concentrations that were measured along a river."""

from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import TableLike, TimeLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._io import cells
from wqlab._io.fields import FieldTable
from wqlab._io.grid import Grid, load_grid
from wqlab._io.quality_control import without_controls
from wqlab._io.result_fields import FACTOR, ResultField
from wqlab._io.results import digits_of, has_result, read_results, with_bounds
from wqlab._io.sample_times import HEADING_ZONE
from wqlab.rivers._reading_fields import PLACE, ReadingFields, rate_as_header

MAX_READINGS = 200_000

# Assumed: a station's time of day that jumps this far against the order of its rows has passed 12.
_CLOCK_JUMP_H = 6


def read_readings(
    source: TableLike | Grid, encoding: str | None, *, mg_l_per_us_cm: float | None = None
) -> pd.DataFrame:
    """Read a table of readings, in any of the forms that the manual's page on files lists.

    Parameters
    ----------
    source : TableLike or Grid
    encoding : str or None
        That of a text file. With None it is detected.
    mg_l_per_us_cm : float, optional
        The factor that turns a conductance into a concentration.

    Returns
    -------
    pandas.DataFrame
        `place`, the time, `mg_l` and `censored`, in the order of time. The time is `hours` since
        the spill, the clock's `time`, or `clock_h` for times of day with no date; `with_hours`
        takes any of them. `censored` is "<" for a non-detect, ">" for an over-range value, and
        otherwise "". A censored reading's `mg_l` is its limit. This table reads back unchanged.
    """
    has_factor = mg_l_per_us_cm is not None
    if has_factor:
        _checks.number(FACTOR.name, mg_l_per_us_cm, above=0)

    if not isinstance(source, Grid):
        source = load_grid(source, encoding=encoding, name="The table of readings")
    table = FieldTable.of(source, rate_as_header)
    fields = ReadingFields.of(table, has_factor=has_factor)
    table, control_fields = without_controls(table)
    table = fields.rows_of_one_substance(table, has_factor=has_factor)
    _refuse_too_many(table, fields)
    table = table.with_decimal_marks(_numbers_in(table, fields))

    readings = _read_rows(table, fields, _factors(table, fields, mg_l_per_us_cm))
    table.warn_of_unused([*fields.fields, *control_fields])

    time_column = readings.columns[1]
    if time_column != "hours" and not fields.times.states_am_or_pm(table):
        _refuse_twelve_hour_clock(readings.dropna(subset=time_column), source.name)
    _check_times(readings, time_column, source.name)
    readings["mg_l"] = with_bounds(readings, by="place")
    if readings.mg_l.isna().any():
        raise InputError(
            f"{source.name}, row {readings.mg_l.isna().idxmax()}: the reading is over range, and "
            "no other at its station shows what the range is. Write its top, as in >0.35."
        )

    # Stations that stand side by side share their rows, whose numbers then identify no reading.
    return readings.sort_values(time_column, kind="stable", ignore_index=not fields.places)


def _refuse_too_many(table: FieldTable, fields: ReadingFields) -> None:
    count = len(table.rows) * (1 if fields.places else len(fields.results))
    if count > MAX_READINGS:
        raise InputError(
            f"{table.grid.name} has {count:,} readings, and the limit is {MAX_READINGS:,}."
        )


def _numbers_in(table: FieldTable, fields: ReadingFields) -> list[object]:
    """Return the cells that can show which decimal mark the table has."""
    numbers = [digits for result in fields.results for digits in digits_of(table, result.field)]
    for field in filter(None, [*fields.times.numeric_fields, fields.factor]):
        numbers += table.cells_of(field)
    return numbers


def _factors(table: FieldTable, fields: ReadingFields, given: float | None) -> np.ndarray:
    """Return each row's mg/L per µS/cm, or NaN. A column of them may state one for all rows."""
    if given is None and fields.factor:
        factors = np.array(table.read(FACTOR, [fields.factor]), float)
        stated = np.unique(factors[~np.isnan(factors)])
        return np.full_like(factors, stated[0]) if len(stated) == 1 else factors

    is_concentration = all(result.unit and not result.is_conductance for result in fields.results)
    if given is not None and is_concentration:
        warn(f"{table.grid.name} has no conductance, so {FACTOR.name} is not used for it.")
    return np.full(len(table.rows), given or np.nan, float)


def _read_rows(table: FieldTable, fields: ReadingFields, factors: np.ndarray) -> pd.DataFrame:
    """Return the place, time and result of each row that has a result, by the row's number."""
    groups = [fields.results] if fields.places else [[result] for result in fields.results]
    results = [read_results(table, versions, factors) for versions in groups]
    _report_missing(pd.concat(results), table.grid.name)

    # A row without a result may lack its place or its time too.
    sampled = table.only(np.any([has_result(each) for each in results], axis=0).tolist())
    times = fields.times.read(sampled)
    if fields.places:
        places = [pd.Series(sampled.read(PLACE, fields.places), times.index, object)]
    else:
        places = [pd.Series(name, times.index, object) for name in _stations(table, fields.results)]

    stations = []
    for place, each in zip(places, results, strict=True):
        station = pd.DataFrame({"place": place, times.name: times}).join(each[["mg_l", "censored"]])
        stations.append(station[has_result(station)])
    return pd.concat(stations).rename_axis("row")


def _stations(table: FieldTable, results: list[ResultField]) -> list[str]:
    """Return the stations that head the fields of a table with no column of places."""
    names = [cells.label(result.name) for result in results]
    table.refuse_repeats("the station", [result.field for result in results], names)
    warn(
        f"{table.grid.name} has no column 'place', so its headings are taken for stations: "
        f"{listing(names)}."
    )
    return names


def _report_missing(results: pd.DataFrame, name: str) -> None:
    """Say once how many readings are missing, and name any codes that stood for them."""
    missing = results[~has_result(results)]
    if missing.empty:
        return

    rows = missing.index.unique().sort_values()
    where = f"row {rows[0]}" if len(rows) == 1 else f"rows {listing(rows, 5)}"
    codes = [f"{code:.10g}" for code in missing.code.dropna().unique()]
    if codes and len(missing) == len(results):
        raise InputError(f"{name}, {where}: {listing(codes)} is a code for no reading.")

    count = "1 reading is" if len(missing) == 1 else f"{len(missing):,} readings are"
    message = f"{name}: {count} missing and left out, in {where}."
    if codes:
        message += f" Taken as a code for no reading: {listing(codes)}."
    warn(message)


def _refuse_twelve_hour_clock(readings: pd.DataFrame, name: str) -> None:
    """Refuse a station's day whose rows are in order only if 1:00 comes after 12:00."""
    if "clock_h" in readings:
        clocks = readings.assign(day=0)
    else:
        clocks = readings.assign(
            day=[when.toordinal() for when in readings.time],
            clock_h=[when.hour + when.minute / 60 for when in readings.time],
        )
    is_on_dial = clocks.clock_h.between(1, 13, inclusive="left")
    may_be_twelve_hour = is_on_dial.groupby(clocks.place.to_numpy()).transform("all")

    for _, clock_h in clocks[may_be_twelve_hour].groupby(["place", "day"]).clock_h:
        steps_h = clock_h.diff().dropna()
        is_jump = steps_h.abs() >= _CLOCK_JUMP_H
        is_newest_first = steps_h[~is_jump].sum() < 0
        goes_back = steps_h > 0 if is_newest_first else steps_h < 0
        if goes_back.any() and is_jump[goes_back].all():
            raise InputError(
                f"{name}, row {goes_back.idxmax()}: its time is out of order, as 1:00 is after "
                "12:00 on a 12-hour clock with no AM or PM. Write 13:00 or 1:00 PM. If the times "
                "are right as they stand, give their dates and put the rows in the order of time."
            )


def _check_times(readings: pd.DataFrame, time_column: str, name: str) -> None:
    times = readings[time_column]
    if times.isna().any():
        raise InputError(
            f"{name}, row {times.isna().idxmax()}: give every reading its hours since the spill "
            "began, or give every one its time."
        )
    if time_column == "time" and len({when.tzinfo is None for when in times}) > 1:
        raise InputError(f"{name}: some times have a time zone and some do not. Give all or none.")

    if time_column == "clock_h":
        goes_back = times.groupby(readings.place.to_numpy()).diff() < 0
        if goes_back.any():
            raise InputError(
                f"{name}, row {goes_back.idxmax()}: its time of day is earlier than the station's "
                "last, so it may be on another day. Add a column 'date'."
            )


def station_names(readings: pd.DataFrame | None) -> list[str]:
    """Return the places that have readings, each once."""
    return [] if readings is None else list(readings.place.unique())


def parse_spill_time(spill_time: TimeLike | None) -> datetime | None:
    """Return the argument `spill_time` as a date and time."""
    if spill_time is None:
        return None
    try:
        return cells.date_time(spill_time, set())
    except cells.CellError as error:
        raise InputError(f"spill_time: {error}.") from None


def with_hours(readings: pd.DataFrame, spill_time: datetime | None) -> pd.DataFrame:
    """Return the readings with their `hours` since the spill, if they are by the clock."""
    if "hours" in readings:
        return readings
    if spill_time is None:
        raise InputError(
            "The readings are by the clock. Give spill_time too, as in '2024-03-31 14:30'."
        )
    if "clock_h" in readings:
        return readings.assign(hours=_hours_on_day_of_spill(readings, spill_time))

    first_time = readings.time.iloc[0]
    if spill_time.tzinfo is None and first_time.tzname() == HEADING_ZONE:
        spill_time = spill_time.replace(tzinfo=first_time.tzinfo)
        warn(
            f"spill_time has no time zone, so it is taken to be in that of the readings' heading, "
            f"UTC{spill_time:%z}. If it is not, add its own, as in '2024-03-31 14:30 -04:00'."
        )
    if (spill_time.tzinfo is None) != (first_time.tzinfo is None):
        raise InputError("Give a time zone in both spill_time and the readings, or in neither.")
    hours = [(when - spill_time).total_seconds() / 3600 for when in readings.time]
    return readings.assign(hours=hours)


def _hours_on_day_of_spill(readings: pd.DataFrame, spill_time: datetime) -> pd.Series:
    """Count times of day from the spill's. Refuse a station that may be on a later day."""
    midnight = datetime.combine(spill_time, time(), spill_time.tzinfo)
    hours = readings.clock_h - (spill_time - midnight) / timedelta(hours=1)

    last_h = hours.groupby(readings.place).max()
    if (last_h < 0).any():
        raise InputError(
            f"The readings have no dates, and all of those at {last_h.idxmin()} are earlier in the "
            f"day than spill_time, {spill_time:%H:%M}. Add a column 'date', or correct spill_time."
        )
    warn("The readings have no dates, so their times are counted from midnight on the spill's day.")
    return hours
