"""From a spill and the readings so far, to what is known of its plume."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, warn
from wqlab.rivers import _readings
from wqlab.rivers._belief import Belief, seen
from wqlab.rivers._places import Location
from wqlab.rivers._plume import Plume
from wqlab.rivers._river import River, with_backwaters
from wqlab.rivers._route import Route, locate_all, route
from wqlab.simulators.river.steady import passages

_TOO_HIGH = 8
_SURPRISE = 4.0  # standard deviations


class Source(NamedTuple):
    """A spill, as far as it is known."""

    location: Location
    mass_kg: float | None
    duration_h: float
    decay_per_day: float
    time: datetime | None
    time_error_h: float


class Inferred(NamedTuple):
    """The belief is relative to these plumes, this mass and this time."""

    way: Route
    plumes: list[Plume]
    belief: Belief
    mass_kg: float
    time: datetime | None
    readings: pd.DataFrame


def infer(
    river: River,
    source: Source,
    asked: Mapping[str, Any],
    data: pd.DataFrame | None,
    random: np.random.Generator,
    *,
    by_reach: bool = False,
) -> Inferred:
    data = pd.DataFrame(columns=["place", "hours", "mg_l"]) if data is None else data
    way, plumes = _plumes(river, source, {name: name for name in data.place.unique()} | dict(asked))
    for name in data.place[~data.place.isin(plumes) & (data.mg_l > 0.05 * data.mg_l.max())]:
        raise InputError(f"readings: {name} sees the pollutant, but no water from the spill reaches it.")
    data = data[data.place.isin(plumes)]
    is_untimed, factor = "time" in data and source.time is None, None
    if data.mg_l.any():
        strongest = data[data.place == data.place[data.mg_l.idxmax()]]
        plume = plumes[strongest.place.iloc[0]]
        factor = _mass_factor(plume, strongest, source.mass_kg is not None)
        source = _timed(source, plume, strongest) if is_untimed else source
    elif is_untimed or source.mass_kg is None:
        raise InputError(f"Give {'spill_time' if source.mass_kg else 'mass_kg'}, or a reading above zero.")
    if factor:
        plumes = {name: replace(plume, mg_l_h=plume.mg_l_h * factor) for name, plume in plumes.items()}
    data = _readings.in_hours(data, source.time) if len(data) else data.assign(hours=0.0)
    for name in data.place[(data.hours < -3 * source.time_error_h) & (data.mg_l > 0.1 * data.mg_l.max())]:
        raise InputError(f"readings: {name} sees the pollutant before the spill. Check spill_time and its error.")
    peaks_h = np.array([plume.pulse_peak_h for plume in plumes.values()])
    belief = Belief.before_readings(way, peaks_h, source.time_error_h, factor is None, not data.empty, by_reach)
    for name in sorted(data.place.unique(), key=lambda name: plumes[name].pulse_peak_h):
        belief = _after(belief, list(plumes).index(name), plumes[name], data[data.place == name], random)
    return Inferred(way, list(plumes.values()), belief, (source.mass_kg or 1.0) * (factor or 1), source.time, data)


def _plumes(river: River, source: Source, places: Mapping[str, Any]) -> tuple[Route, dict[str, Plume]]:
    """At the places that the spill reaches. An unknown mass is taken as 1 kg."""
    locations = locate_all(river, places)
    river, (spill, *moved) = with_backwaters(river, [source.location, *locations.values()])
    way = route(river, spill, dict(zip(locations, moved, strict=True)), source.decay_per_day)
    found = passages(way.course, way.nodes.to_numpy())
    way = way.only(np.flatnonzero([passage is not None for passage in found]))
    reached = zip(way.nodes.index, filter(None, found), way.flow_m3_s, strict=True)
    return way, {
        name: Plume(own, (source.mass_kg or 1.0) / 3.6 / flow, source.duration_h) for name, own, flow in reached
    }


def _mass_factor(plume: Plume, readings: pd.DataFrame, knows_mass: bool) -> float | None:
    """A first guess from one station's highest reading, or None if the given mass can stand."""
    place, highest = readings.place.iloc[0], readings.mg_l.max()
    if not knows_mass and readings.mg_l.iloc[-1] > 0.8 * highest:
        warn(f"{place} has not yet seen the plume fall. The mass, and every peak, may be far above their bands.")
    ratio = highest / plume.measures(np.zeros((1, 3)), None)["peak_mg_l"][0]
    if knows_mass and ratio <= _TOO_HIGH:
        return None
    if knows_mass:
        warn(f"{place} reads {ratio:,.0f} times the forecast's peak, so mass_kg is set aside. Check the units.")
    return ratio


def _timed(source: Source, plume: Plume, readings: pd.DataFrame) -> Source:
    """With a first guess of its time, by the plume's front at one station."""
    is_high, travel_h = readings.mg_l >= readings.mg_l.max() / 2, plume.pulse_peak_h
    if source.duration_h > travel_h / 2 and is_high.iloc[0]:
        warn(
            f"{readings.place.iloc[0]} did not see the plume rise, "
            f"so the spill may have begun up to {source.duration_h:g} h sooner."
        )
    return source._replace(time=readings.time[is_high].iloc[0] - timedelta(hours=travel_h), time_error_h=travel_h)


def _after(belief: Belief, place: int, plume: Plume, readings: pd.DataFrame, random: np.random.Generator) -> Belief:
    """One station's readings, with a warning if they are hard to believe."""
    name, prior, peak_h = readings.place.iloc[0], belief.at(place), plume.pulse_peak_h
    hours, mg_l = readings[["hours", "mg_l"]].to_numpy(float).T
    mean, covariance = seen(plume, prior, hours, mg_l, random)
    if (surprise := abs(mean - prior[0]) / np.sqrt(prior[1].diagonal())).max() > _SURPRISE:
        what = ("time", "length", "mass")[surprise.argmax()]
        warn(f"The plume's {what} at {name} is far from the forecast. Check the readings' units, and the spill.")
    elif np.count_nonzero(mg_l) > 3 and abs(plume.mg_l(hours, mean[None])[0] - mg_l).mean() > 0.3 * mg_l.max():
        warn(f"No plume fits the readings at {name} well. Check their times and units, and the spill.")
    elif not mg_l.any() and hours.min() < peak_h / 2 and hours.max() > 2.5 * peak_h:
        warn(f"{name} should have seen the plume by now. Check the spill, and what the instrument can detect.")
    return belief.after(place, mean, covariance)
