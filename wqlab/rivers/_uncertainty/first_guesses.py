"""A first look at the readings: their records, guesses of a spill, and what none could cause."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, warn
from wqlab.rivers._breakthrough import SCALE_COUNT, BreakthroughCurve
from wqlab.rivers._readings import with_hours
from wqlab.rivers._spill import Spill
from wqlab.rivers._station_record import StationRecord, warn_of_ceiling

# All assumed.
_BRIEFEST_WIDTHS = 0.15  # of a pulse's width on the river as given
_EARLIEST_SHARE = 0.3  # of its travel time
_OVERDUE_SHARE = 2.2  # likewise
_MAX_CEILING_WIDTHS = 3  # a flat top that lasts longer is a leak's
_TIME_ERRORS = 3  # a spill began no more than this many standard deviations before its given time
_SEEN_OFF_THE_PATH = 0.05  # of the highest reading: more than this, out of reach, is an error
_SEEN_TOO_EARLY = 0.1  # of a record's height: more than this, before the spill, is an error
_BACKGROUND_RATIO = 2  # by this much the background may differ from place to place


def station_records(
    readings: pd.DataFrame,
    curves: dict[str, BreakthroughCurve],
    background_mg_l: float | None,
    time_error_h: float,
) -> list[StationRecord]:
    """Return the record of each station that has a curve, from readings that have `hours`."""
    records = []
    for name, at_station in readings.groupby("place", sort=False):
        if name in curves:
            curve = curves[name]
            record = StationRecord.of(
                at_station,
                background_mg_l=background_mg_l or 0,
                briefest_h=_BRIEFEST_WIDTHS * curve.pulse_width_h,
                earliest_h=_EARLIEST_SHARE * curve.pulse_peak_h - _TIME_ERRORS * time_error_h,
                overdue_h=_OVERDUE_SHARE * curve.pulse_peak_h + _TIME_ERRORS * time_error_h,
            )
            records.append(record)
    return records


def with_ceilings(readings: pd.DataFrame, curves: dict[str, BreakthroughCurve]) -> pd.DataFrame:
    """Mark a saturated instrument's flat top as over-range. It would pass for a low peak."""
    censored = readings.censored.to_numpy(object, copy=True)
    for name, rows in readings.groupby("place", sort=False).indices.items():
        if name not in curves:
            continue
        record = StationRecord.of(readings.iloc[rows])
        is_ceiling = record.ceiling_rows(curves[name].source.duration_h)
        longest_h = _MAX_CEILING_WIDTHS * curves[name].pulse_width_h
        if is_ceiling.any() and np.ptp(record.hours[is_ceiling]) < longest_h:
            censored[rows[is_ceiling]] = ">"
            warn_of_ceiling(name, record.mg_l.max(), is_ceiling.sum())
    return readings.assign(censored=censored)


def with_guessed_time(
    spill: Spill,
    curves: dict[str, BreakthroughCurve],
    readings: pd.DataFrame,
    background_mg_l: float | None,
) -> Spill:
    """Date the spill one travel time before a station first read half of its first hump."""
    first_time = readings.time.iloc[0]
    records = station_records(with_hours(readings, first_time), curves, background_mg_l, np.inf)
    record = _highest_record(records, "spill_time")

    first_hump = slice(record.fall_row)
    rise_mg_l = _rise_mg_l(record)[first_hump]
    is_high = rise_mg_l >= rise_mg_l.max() / 2
    travel_h = curves[record.name].pulse_peak_h
    if spill.duration_h > travel_h / 2 and is_high[0]:
        warn(
            f"{record.name} did not see the plume rise, "
            f"so the spill may have begun up to {spill.duration_h:g} h sooner."
        )
    began = first_time + timedelta(hours=record.hours[is_high.argmax()] - travel_h)
    return replace(spill, time=began, time_error_h=travel_h)


def guessed_mass_factor(
    records: list[StationRecord], curves: dict[str, BreakthroughCurve]
) -> float:
    """Return the factor on the mass that makes one curve as high as its station's readings."""
    record = _highest_record(records, "mass_kg")
    return _rise_mg_l(record).max() / curves[record.name].peak_mg_l(np.zeros(SCALE_COUNT))


def refuse_readings_out_of_reach(
    readings: pd.DataFrame, records: list[StationRecord], background_mg_l: float | None
) -> None:
    """Refuse a place that reads more than a background, though the spill cannot reach it."""
    known_mg_l = background_mg_l or 0
    usual_mg_l = known_mg_l + max((record.max_background_mg_l for record in records), default=0)
    highest_mg_l = max((record.height_mg_l for record in records), default=0)
    allowed_mg_l = _BACKGROUND_RATIO * usual_mg_l + _SEEN_OFF_THE_PATH * highest_mg_l

    # A station that reads "<x" may have a background of up to x.
    allowed_mg_l += readings.mg_l[readings.censored == "<"].to_numpy().max(initial=0)

    out_of_reach = readings[~readings.place.isin([record.name for record in records])]
    for name, at_place in out_of_reach.groupby("place", sort=False):
        if StationRecord.of(at_place).smooth_mg_l.max() > allowed_mg_l:
            raise InputError(
                f"readings: {name} sees the pollutant, but no water from the spill reaches it. "
                "Check spill_at. If that is the river's background, give background_mg_l."
            )


def refuse_readings_before_the_spill(
    records: list[StationRecord], time_error_h: float, background_mg_l: float | None
) -> None:
    """Refuse a station that reads more than its background well before the spill."""
    for record in records:
        is_before = record.hours < -_TIME_ERRORS * time_error_h
        rise_mg_l = record.smooth_mg_l - record.baseline_mg_l
        seen_mg_l = rise_mg_l[is_before].max(initial=0)

        # Noise about a background is small beside that background, or beside some station's plume.
        highest_mg_l = max(each.height_mg_l for each in records)
        is_high = seen_mg_l > _SEEN_TOO_EARLY * max(highest_mg_l, record.baseline_mg_l)
        is_lone = len(records) == len(record.hours) == 1 and is_before[0] and record.mg_l[0] > 0
        if (is_high and record.fall_row) or (is_lone and background_mg_l is None):
            raise InputError(
                f"readings: {record.name} sees the pollutant before the spill. "
                "Check spill_time and its error. If that is the background, give background_mg_l."
            )


def _highest_record(records: list[StationRecord], unknown: str) -> StationRecord:
    """Return the record that rises the most. `unknown` is the argument that needs one."""
    risen = [record for record in records if record.detection_count]
    if not risen:
        raise InputError(f"Give {unknown}, or a reading above zero and above the background.")
    return max(risen, key=lambda record: (record.height_mg_l, _rise_mg_l(record).max()))


def _rise_mg_l(record: StationRecord) -> np.ndarray:
    """Return the readings above the baseline, without spikes unless they are all that there is."""
    mg_l = record.despiked_mg_l if record.height_mg_l else record.mg_l
    return mg_l - record.baseline_mg_l
