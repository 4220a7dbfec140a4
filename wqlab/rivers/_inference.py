"""From a spill and the readings so far, to what is known of its plume."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wqlab._base._errors import InputError, warn
from wqlab.rivers import _readings
from wqlab.rivers._belief import Belief, seen
from wqlab.rivers._places import Spot
from wqlab.rivers._plume import Plume
from wqlab.rivers._river import River, with_backwaters
from wqlab.rivers._route import Route, route, spots_of
from wqlab.simulators.river.steady import passages

_TOO_HIGH = 8
_SURPRISE = 4.0  # standard deviations


class Source(NamedTuple):
    """A spill, as far as it is known."""

    spot: Spot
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
    spill, mass_kg, duration, decay_per_day, start, delay_error = source
    mass, data = mass_kg or 1.0, pd.DataFrame(columns=["place", "hours", "mg_l"]) if data is None else data
    spots = spots_of(river, {name: name for name in data.place.unique()} | dict(asked))
    river, (spill, *moved) = with_backwaters(river, [spill, *spots.values()])
    way = route(river, spill, dict(zip(spots, moved, strict=True)), decay_per_day)
    found = passages(way.course, way.nodes.to_numpy())
    is_reached = np.array([passage is not None for passage in found])
    way = replace(
        way, nodes=way.nodes[is_reached], flow_m3_s=way.flow_m3_s[is_reached], on_the_way=way.on_the_way[is_reached]
    )
    plumes = [Plume(p, mass / 3.6 / flow, duration) for p, flow in zip(filter(None, found), way.flow_m3_s, strict=True)]
    number = {name: k for k, name in enumerate(way.nodes.index)}
    for name in data.place[~data.place.isin(number) & (data.mg_l > 0.05 * data.mg_l.max())]:
        raise InputError(f"readings: {name} sees the pollutant, but no water from the spill reaches it.")
    data = data[data.place.isin(number)]

    is_untimed, knows_mass = "time" in data and start is None, mass_kg is not None
    if data.mg_l.any():
        top = data.loc[data.mg_l.idxmax()]
        expected = plumes[number[top.place]].measures(np.zeros((1, 3)), None)
        own = data[data.place == top.place]
        if not knows_mass and own.mg_l.iloc[-1] > 0.8 * top.mg_l:
            warn(
                f"{top.place} has not yet seen the plume fall. The mass, and every peak, may be far above their bands."
            )
        ratio = top.mg_l / expected["peak_mg_l"][0]
        if knows_mass and ratio > _TOO_HIGH:
            warn(f"{top.place} reads {ratio:,.0f} times the forecast's peak, so mass_kg is set aside. Check the units.")
            knows_mass = False
        if not knows_mass:
            mass, plumes = mass * ratio, [replace(plume, mg_l_h=plume.mg_l_h * ratio) for plume in plumes]
        if is_untimed:
            delay_error = plumes[number[top.place]].pulse_peak_h
            start = own.time[own.mg_l >= top.mg_l / 2].iloc[0] - timedelta(hours=delay_error)  # by the plume's front
            if duration > delay_error / 2 and own.mg_l.iloc[0] >= top.mg_l / 2:
                warn(
                    f"{top.place} did not see the plume rise, so the spill may have begun up to {duration:g} h sooner."
                )
    elif is_untimed or not knows_mass:
        raise InputError(f"Give {'spill_time' if knows_mass else 'mass_kg'}, or a reading above zero.")
    data = _readings.in_hours(data, start) if len(data) else data.assign(hours=0.0)
    for name in data.place[(data.hours < -3 * delay_error) & (data.mg_l > 0.1 * data.mg_l.max())]:
        raise InputError(f"readings: {name} sees the pollutant before the spill. Check spill_time and its error.")

    peaks_h = np.array([plume.pulse_peak_h for plume in plumes])
    belief = Belief.before_readings(way, peaks_h, delay_error, knows_mass, not data.empty, by_reach)
    for name in sorted(data.place.unique(), key=lambda name: peaks_h[number[name]]):
        k, own = number[name], data[data.place == name]
        prior, (hours, mg_l) = belief.at(k), own[["hours", "mg_l"]].to_numpy(float).T
        mean, covariance = seen(plumes[k], prior, hours, mg_l, random)
        if (surprise := abs(mean - prior[0]) / np.sqrt(prior[1].diagonal())).max() > _SURPRISE:
            what = ("time", "length", "mass")[surprise.argmax()]
            warn(f"The plume's {what} at {name} is far from the forecast. Check the readings' units, and the spill.")
        elif np.count_nonzero(mg_l) > 3 and abs(plumes[k].mg_l(hours, mean[None])[0] - mg_l).mean() > 0.3 * mg_l.max():
            warn(f"No plume fits the readings at {name} well. Check their times and units, and the spill.")
        elif not mg_l.any() and hours.min() < peaks_h[k] / 2 and hours.max() > 2.5 * peaks_h[k]:
            warn(f"{name} should have seen the plume by now. Check the spill, and what the instrument can detect.")
        belief = belief.after(k, mean, covariance)

    return Inferred(way, plumes, belief, mass, start, data)
