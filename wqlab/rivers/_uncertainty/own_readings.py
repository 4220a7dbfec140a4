"""The last word on a station belongs to its own readings.

Whatever the model says, a place is not called clear, or under its limit, at a time when it read
otherwise. So its times are moved out to hold every such reading, and its peak is raised to the
highest. A reading that was taken for a spike counts for the limit and for the time of clearing too,
but it does not move the best estimate of the peak.
"""

import numpy as np
import pandas as pd

from wqlab._core._errors import warn
from wqlab.rivers._breakthrough import CLEAR_LEVEL
from wqlab.rivers._station_record import scatter

# All assumed.
_NOISE_SD = 3  # a reading must be this far over the level of clearing
_OTHER_PEAK_RATIO = 1.25  # a reading this far over the curve's peak is a peak of its own
_UNSEEN_END_WIDTHS = 2  # of a pulse: for so long at least, what has not been seen to end goes on
_UNSEEN_END_HIGH = 5  # times as long, at the top of the band

# Which ends of a measure's band a reading moves. "" is the best estimate.
_WHOLE_BAND = ("_low", "", "_high")
_UP_TO_BEST = ("_low", "")
_FROM_BEST = ("", "_high")


def with_own_readings(
    row: pd.Series, readings: pd.DataFrame, limit_mg_l: float | None, pulse_width_h: float
) -> pd.Series:
    """Return a station's row of the forecast's table, made to agree with its readings.

    `readings` has the columns of `PlumePosterior.readings`.
    """
    row = row.copy()
    readings = readings[readings.hours >= 0]
    hours = readings.hours.to_numpy()
    mg_l = readings.mg_l.where(readings.censored != "<", 0).to_numpy()
    plume_mg_l = mg_l - readings.background_mg_l.to_numpy()
    is_believed = ~readings.is_spike.to_numpy()

    believed_mg_l = np.where(is_believed, plume_mg_l, 0)
    if believed_mg_l.max(initial=0) > _OTHER_PEAK_RATIO * row.peak_mg_l:
        row["peak_h"] = hours[believed_mg_l.argmax()]
        _lower(row, "peak_h", ("_low",), np.array([row.peak_h]))
        _raise(row, "peak_h", ("_high",), np.array([row.peak_h]))
    _raise(row, "peak_mg_l", _FROM_BEST, plume_mg_l[is_believed])
    _raise(row, "peak_mg_l", ("_high",), plume_mg_l)

    # Each reading holds halfway to the next, or for half of a pulse's width if that is less.
    holds_h = np.minimum(np.diff(hours, append=np.inf), pulse_width_h) / 2
    until_h = hours + holds_h
    is_over = mg_l > (limit_mg_l or np.inf)
    noise_mg_l = min(scatter(mg_l), scatter(mg_l - readings.expected_mg_l.to_numpy()))
    is_present = is_over | (plume_mg_l > CLEAR_LEVEL * row.peak_mg_l + _NOISE_SD * noise_mg_l)

    _lower(row, "arrival_h", _WHOLE_BAND, hours[is_present & is_believed])
    _lower(row, "arrival_h", _UP_TO_BEST, hours[is_over])
    _lower(row, "arrival_h", ("_low",), hours[is_present])
    _raise(row, "clear_h", _WHOLE_BAND, hours[is_present & is_believed])
    _raise(row, "clear_h", _FROM_BEST, until_h[is_present & (hours >= row.clear_h)])

    if is_over.any():
        _lower(row, "over_from_h", _UP_TO_BEST, hours[is_over])
        _lower(row, "over_from_h", _WHOLE_BAND, hours[is_over & is_believed])
        if is_over[-1] and not hours[-1] < row.over_until_h:
            _extend_past(row, hours[is_over], pulse_width_h, station=readings.place.iloc[0])
        is_late = ~(hours < row.over_until_h)  # which is NaN if the curve stays under the limit
        _raise(row, "over_until_h", _FROM_BEST, until_h[is_over & is_late])
        _raise(row, "over_until_h", _WHOLE_BAND, hours[is_over & is_believed])

        surely_over_h = np.diff(hours)[is_over[1:] & is_over[:-1]].sum()
        _raise(row, "over_limit_h", _WHOLE_BAND, np.array([surely_over_h]))
        _raise(row, "over_limit_h", _FROM_BEST, np.array([holds_h[is_over].sum()]))
        _raise(row, "clear_h", _FROM_BEST, np.array([row.over_until_h]))
    return row


def _extend_past(row: pd.Series, over_h: np.ndarray, pulse_width_h: float, station: str) -> None:
    """Keep a place over its limit for a while, whose newest reading is so against the model."""
    warn(
        f"The newest reading at {station} is over the limit, where the forecast's curve is not. "
        "Its time of clearing is only a guess until a lower reading comes."
    )
    further_h = max(np.ptp(over_h), _UNSEEN_END_WIDTHS * pulse_width_h)
    for measure in ("over_until_h", "clear_h"):
        _raise(row, measure, _FROM_BEST, over_h[-1:] + further_h)
        _raise(row, measure, ("_high",), over_h[-1:] + _UNSEEN_END_HIGH * further_h)


def _raise(row: pd.Series, measure: str, ends: tuple[str, ...], values: np.ndarray) -> None:
    """Make some ends of a measure at least the greatest of the values."""
    for end in ends:
        row[measure + end] = np.fmax.reduce(values, initial=row[measure + end])


def _lower(row: pd.Series, measure: str, ends: tuple[str, ...], values: np.ndarray) -> None:
    """Make some ends of a measure at most the least of the values."""
    for end in ends:
        row[measure + end] = np.fmin.reduce(values, initial=row[measure + end])
