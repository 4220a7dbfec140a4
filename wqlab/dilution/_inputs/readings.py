"""What a case's readings say of its stations, beside what they say of the plume.

A station's limit applies to the plume plus its background. And whatever the model says, a station
is not called under its limit at a time when it read otherwise.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import listing, warn
from wqlab.dilution._inputs.case import Case, freeze, posterior_of
from wqlab.rivers._for_studies import locate_place

_HOLDS_H = 0.5  # assumed: a reading over the limit stands for at least this long


class Exceedance(NamedTuple):
    """By station: how far and when it is over its limit. The hours are NaN if it never is."""

    peak_mg_l: np.ndarray
    above_limit_h: np.ndarray
    close_h: np.ndarray
    reopen_h: np.ndarray

    def covering(self, other: "Exceedance") -> "Exceedance":
        """Return the least exceedance that includes both."""
        return Exceedance(
            peak_mg_l=np.fmax(self.peak_mg_l, other.peak_mg_l),
            above_limit_h=np.fmax(self.above_limit_h, other.above_limit_h),
            close_h=np.fmin(self.close_h, other.close_h),
            reopen_h=np.fmax(self.reopen_h, other.reopen_h),
        )


def backgrounds_mg_l(case: Case) -> np.ndarray:
    """Return each station's background: as given, or as fitted to the readings if that is more."""
    frozen = freeze(case)

    def derive() -> np.ndarray:
        stations = frozen.stations.reindex(columns=["station", "background_mg_l"])
        fitted = {} if frozen.readings is None else posterior_of(frozen).background_mg_l
        fitted_mg_l = [max(0.0, fitted.get(name, 0.0)) for name in stations.station]
        return np.fmax(stations.background_mg_l.to_numpy(float), fitted_mg_l)

    return frozen.derived("backgrounds", derive)


def room_for_plume_mg_l(case: Case) -> np.ndarray:
    """Return each station's limit less its background, or the limit if that leaves nothing."""
    limits_mg_l = case.intakes.limit_mg_l.to_numpy()
    room_mg_l = limits_mg_l - backgrounds_mg_l(case)
    return np.where(room_mg_l > 0, room_mg_l, limits_mg_l)


def warn_of_backgrounds(case: Case) -> None:
    """Name the stations at which the background alone reaches the limit."""
    limits_mg_l = case.intakes.limit_mg_l
    names = limits_mg_l.index[backgrounds_mg_l(case) >= limits_mg_l]
    if len(names):
        warn(
            f"The background alone reaches the limit at {listing(names, len(names))}. "
            "It is taken to last for the whole run, and no release lowers it."
        )


def measured_exceedance(case: Case) -> Exceedance:
    """Return what each station's own readings prove. All is NaN where none is over its limit."""
    rows = []
    for mg_l, limit_mg_l in zip(_own_readings(case), case.intakes.limit_mg_l, strict=True):
        hours = mg_l.index.to_numpy(float)
        is_over = mg_l.to_numpy() > limit_mg_l
        if not is_over.any():
            rows.append([np.nan] * len(Exceedance._fields))
            continue

        over_h = hours[is_over]
        between_h = np.diff(hours)[is_over[1:] & is_over[:-1]].sum()
        if is_over[-1]:
            reopen_h = max(over_h[-1], case.decision_h) + _HOLDS_H
        else:
            reopen_h = hours[hours > over_h[-1]][0]
        rows.append([mg_l.max(), max(between_h, _HOLDS_H), over_h[0], reopen_h])
    return Exceedance._make(np.transpose(rows))


def newest_readings_mg_l(case: Case) -> np.ndarray:
    """Return each station's newest reading, or NaN if it has none."""
    return np.array([mg_l.iloc[-1] if len(mg_l) else np.nan for mg_l in _own_readings(case)])


def _own_readings(case: Case) -> list[pd.Series]:
    """Return for each station the readings at its place, under any name, by the hour of the run."""
    frozen = freeze(case)
    readings = frozen.readings
    if readings is None:
        return [pd.Series(dtype=float)] * len(frozen.stations)

    def derive() -> list[pd.Series]:
        river = frozen.river
        locations = {place: locate_place(river, place) for place in readings.place.unique()}
        by_station = []
        for name, limit_mg_l in frozen.intakes.limit_mg_l.items():
            places = [place for place in locations if locations[place] == river.locations[name]]
            mg_l = _decisive_mg_l(readings[readings.place.isin(places)], limit_mg_l)
            by_station.append(mg_l.set_axis(mg_l.index + frozen.spill_h))
        return by_station

    return frozen.derived("own readings", derive)


def _decisive_mg_l(readings: pd.DataFrame, limit_mg_l: float) -> pd.Series:
    """Return the highest value at each hour, of those that are surely over the limit or under."""
    is_over_range = readings.censored == ">"
    mg_l = readings.mg_l.mask(is_over_range, np.nextafter(readings.mg_l, np.inf))
    is_over = mg_l > limit_mg_l
    is_undecided = (is_over & (readings.censored == "<")) | (~is_over & is_over_range)
    return mg_l[~is_undecided].groupby(readings.hours).max()
