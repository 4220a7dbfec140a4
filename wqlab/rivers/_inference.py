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
from wqlab.rivers._network import ReachNetwork
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._plume import Plume
from wqlab.rivers._river import River, locate_all
from wqlab.rivers._spill import Spill

_TOO_HIGH = 8
_SURPRISE = 4.0  # standard deviations


class Inferred(NamedTuple):
    """The belief is relative to these plumes, this mass and this time."""

    paths: FlowPaths
    plumes: list[Plume]
    belief: Belief
    mass_kg: float
    time: datetime | None
    readings: pd.DataFrame


class ReachPosterior(NamedTuple):
    """A normal distribution of what is uncertain on the way from a spill to some places.

    Attributes
    ----------
    mean, covariance : ndarray
        Of the logarithms of the factors on each subreach's time of travel, then those on the spread
        that each gives a plume, the logarithm of the factor on the flow, the spill's delay in hours,
        and the logarithm of the factor on its mass. The subreaches are in the order of `ends_m`.
    ends_m : ndarray
        The distance from the spill to each subreach's end, increasing.
    travel_h : ndarray
        [place, subreach]: the hours in each subreach on the main path to each place that is reached.
    """

    mean: np.ndarray
    covariance: np.ndarray
    ends_m: np.ndarray
    travel_h: np.ndarray


def reach_posterior(
    river: River, spill: Spill, places: list[str], readings: pd.DataFrame | None
) -> ReachPosterior:
    """Return the forecast's own uncertainty subreach by subreach, for a solver that routes the plume itself."""
    # A fixed seed makes this a function of the readings, as a best estimate must be.
    random = np.random.default_rng(0)
    inferred = infer(river, spill, {name: name for name in places}, readings, random, by_reach=True)
    paths = inferred.paths
    course = paths.course

    # The belief begins with three values for each place, which are left out here.
    by_distance = np.argsort(course.distance_m)
    count = len(by_distance)
    kept = 3 * len(inferred.plumes) + np.concatenate(
        [by_distance, count + by_distance, 2 * count + np.arange(3)]
    )
    mean = inferred.belief.mean[kept]
    mean[-1] += np.log(inferred.mass_kg / spill.nominal_mass_kg)

    travel_h = paths.is_on_main_path * course.length_m / course.velocity_m_s / 3600
    return ReachPosterior(
        mean=mean,
        covariance=inferred.belief.covariance[np.ix_(kept, kept)],
        ends_m=course.distance_m[by_distance],
        travel_h=travel_h[np.ix_(paths.nodes.index.isin(places), by_distance)],
    )


def infer(
    river: River,
    spill: Spill,
    asked: Mapping[str, Any],
    data: pd.DataFrame | None,
    random: np.random.Generator,
    *,
    by_reach: bool = False,
) -> Inferred:
    data = pd.DataFrame(columns=["place", "hours", "mg_l"]) if data is None else data
    paths, plumes = _plumes(
        river, spill, {name: name for name in data.place.unique()} | dict(asked)
    )
    for name in data.place[~data.place.isin(plumes) & (data.mg_l > 0.05 * data.mg_l.max())]:
        raise InputError(
            f"readings: {name} sees the pollutant, but no water from the spill reaches it."
        )
    data = data[data.place.isin(plumes)]
    is_untimed, factor = "time" in data and spill.time is None, None
    if data.mg_l.any():
        strongest = data[data.place == data.place[data.mg_l.idxmax()]]
        plume = plumes[strongest.place.iloc[0]]
        factor = _mass_factor(plume, strongest, spill.mass_kg is not None)
        spill = _timed(spill, plume, strongest) if is_untimed else spill
    elif is_untimed or spill.mass_kg is None:
        raise InputError(
            f"Give {'spill_time' if spill.mass_kg else 'mass_kg'}, or a reading above zero."
        )
    if factor:
        plumes = {
            name: replace(plume, mg_l_h=plume.mg_l_h * factor) for name, plume in plumes.items()
        }
    data = _readings.with_hours(data, spill.time) if len(data) else data.assign(hours=0.0)
    for name in data.place[
        (data.hours < -3 * spill.time_error_h) & (data.mg_l > 0.1 * data.mg_l.max())
    ]:
        raise InputError(
            f"readings: {name} sees the pollutant before the spill. Check spill_time and its error."
        )
    peaks_h = np.array([plume.pulse_peak_h for plume in plumes.values()])
    belief = Belief.before_readings(
        paths, peaks_h, spill.time_error_h, factor is None, not data.empty, by_reach
    )
    for name in sorted(data.place.unique(), key=lambda name: plumes[name].pulse_peak_h):
        belief = _after(
            belief, list(plumes).index(name), plumes[name], data[data.place == name], random
        )
    return Inferred(
        paths,
        list(plumes.values()),
        belief,
        spill.nominal_mass_kg * (factor or 1),
        spill.time,
        data,
    )


def _plumes(
    river: River, spill: Spill, places: Mapping[str, Any]
) -> tuple[FlowPaths, dict[str, Plume]]:
    """At the places that the spill reaches."""
    locations = locate_all(river, places)
    network = ReachNetwork.of(river, [spill.location, *locations.values()])
    paths = FlowPaths.of(network, spill, locations)
    plumes = paths.breakthrough_curves(spill)
    return paths.only(np.flatnonzero(paths.nodes.index.isin(list(plumes)))), plumes


def _mass_factor(plume: Plume, readings: pd.DataFrame, knows_mass: bool) -> float | None:
    """A first guess from one station's highest reading, or None if the given mass can stand."""
    place, highest = readings.place.iloc[0], readings.mg_l.max()
    if not knows_mass and readings.mg_l.iloc[-1] > 0.8 * highest:
        warn(
            f"{place} has not yet seen the plume fall. The mass, and every peak, may be far above their bands."
        )
    ratio = highest / plume.measures(np.zeros((1, 3)), None)["peak_mg_l"][0]
    if knows_mass and ratio <= _TOO_HIGH:
        return None
    if knows_mass:
        warn(
            f"{place} reads {ratio:,.0f} times the forecast's peak, so mass_kg is set aside. Check the units."
        )
    return ratio


def _timed(spill: Spill, plume: Plume, readings: pd.DataFrame) -> Spill:
    """With a first guess of its time, by the plume's front at one station."""
    is_high, travel_h = readings.mg_l >= readings.mg_l.max() / 2, plume.pulse_peak_h
    if spill.duration_h > travel_h / 2 and is_high.iloc[0]:
        warn(
            f"{readings.place.iloc[0]} did not see the plume rise, "
            f"so the spill may have begun up to {spill.duration_h:g} h sooner."
        )
    return replace(
        spill,
        time=readings.time[is_high].iloc[0] - timedelta(hours=travel_h),
        time_error_h=travel_h,
    )


def _after(
    belief: Belief, place: int, plume: Plume, readings: pd.DataFrame, random: np.random.Generator
) -> Belief:
    """One station's readings, with a warning if they are hard to believe."""
    name, prior, peak_h = readings.place.iloc[0], belief.at(place), plume.pulse_peak_h
    hours, mg_l = readings[["hours", "mg_l"]].to_numpy(float).T
    mean, covariance = seen(plume, prior, hours, mg_l, random)
    if (surprise := abs(mean - prior[0]) / np.sqrt(prior[1].diagonal())).max() > _SURPRISE:
        what = ("time", "length", "mass")[surprise.argmax()]
        warn(
            f"The plume's {what} at {name} is far from the forecast. Check the readings' units, and the spill."
        )
    elif (
        np.count_nonzero(mg_l) > 3
        and abs(plume.mg_l(hours, mean[None])[0] - mg_l).mean() > 0.3 * mg_l.max()
    ):
        warn(
            f"No plume fits the readings at {name} well. Check their times and units, and the spill."
        )
    elif not mg_l.any() and hours.min() < peak_h / 2 and hours.max() > 2.5 * peak_h:
        warn(
            f"{name} should have seen the plume by now. Check the spill, and what the instrument can detect."
        )
    return belief.after(place, mean, covariance)
