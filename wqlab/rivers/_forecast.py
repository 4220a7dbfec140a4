"""When a spill reaches each place, how strong it is, and how sure that is."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from wqlab._base import _checks
from wqlab._base._checks import Seed
from wqlab._base._errors import InputError, listing, warn
from wqlab.rivers import _readings, _relations
from wqlab.rivers._belief import Belief, seen
from wqlab.rivers._graph import reachable
from wqlab.rivers._outlook import BAND, Forecast, banded
from wqlab.rivers._places import Spot, by_name, locate
from wqlab.rivers._plume import Plume
from wqlab.rivers._read.sources import read_river
from wqlab.rivers._river import River
from wqlab.rivers._route import Route, route, spots_of
from wqlab.simulators.river.steady import passages

__all__ = ["Forecast", "forecast"]

MAX_PLACES = 1000
SHORTEST_H = 1e-4
_DEFAULT_PLACES = 8
_TOO_HIGH = 8
_SURPRISE = 4.0  # standard deviations


def forecast(
    river: Any,
    *,
    spill_at: Any,
    mass_kg: float | None,
    duration_h: float = 0.1,
    places: Any = None,
    readings: Any = None,
    limit_mg_l: float | None = None,
    decay_per_day: float = 0,
    spill_time: Any = None,
    spill_time_error_h: float = 0,
    encoding: str | None = None,
    rng: Seed = None,
) -> Forecast:
    """Carry `mass_kg`, spilt evenly over `duration_h`, down the river in steady flow.

    `spill_at` and each of `places` is a named place, a node, a reach (its middle), `(stream, km)` or
    `(longitude, latitude)`. A mapping gives the places names. By default they are the named places below the spill.

    `readings` is a table of `place`, `mg_l`, and `hours` since the spill began or the clock's `time`. They correct the
    forecast and narrow its bands; zeros count too. With readings, `mass_kg` may be None, and the `spill_time` may be
    unknown, or have a standard deviation of `spill_time_error_h`.

    >>> from wqlab import data_path
    >>> found = forecast(data_path("rivers/antietam"), spill_at="Injection", mass_kg=10, places=["S4"])
    >>> bool(found.table.peak_h_low["S4"] < 23.4 < found.table.peak_h_high["S4"])  # as the dye did
    True
    """
    river, start = read_river(river, encoding=encoding), _readings.moment(spill_time)
    mass = 1.0 if mass_kg is None else _checks.number("mass_kg", mass_kg, above=0)
    duration = max(_checks.number("duration_h", duration_h, least=0, most=1e6), SHORTEST_H)
    limit = None if limit_mg_l is None else _checks.number("limit_mg_l", limit_mg_l, above=0)
    delay_error, random = _checks.number("spill_time_error_h", spill_time_error_h, least=0), _checks.generator(rng)
    spill = locate(river.given, river.spots, spill_at)
    data = (
        pd.DataFrame(columns=["place", "hours", "mg_l"])
        if readings is None
        else _readings.read_readings(readings, encoding)
    )

    asked = _named(river, spill, places)
    spots = spots_of(river, {name: name for name in data.place.unique()} | asked)
    way = route(river, spill, spots, _checks.number("decay_per_day", decay_per_day, least=0))
    found = passages(way.course, way.nodes.to_numpy())
    is_reached = np.array([passage is not None for passage in found])
    way = replace(
        way, nodes=way.nodes[is_reached], flow_m3_s=way.flow_m3_s[is_reached], on_the_way=way.on_the_way[is_reached]
    )
    plumes = [Plume(p, mass / 3.6 / flow, duration) for p, flow in zip(filter(None, found), way.flow_m3_s, strict=True)]
    number = {name: k for k, name in enumerate(way.nodes.index)}
    _warn_of_the_way(way, [name for name in asked if name not in number] if places is not None else [])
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
    belief = Belief.before_readings(way, peaks_h, delay_error, knows_mass, not data.empty)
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

    shown = [name for name in asked if name in number or places is not None]
    if not any(name in number for name in shown):
        raise InputError("The spill reaches none of the places. Check which way the reaches run, and the decay.")
    outlooks = {name: (plumes[number[name]], *belief.at(number[name])) for name in shown if name in number}
    delay, spread = belief.mean[-2], BAND * np.sqrt(np.maximum(belief.covariance.diagonal()[-2:], 0))
    table = (
        banded(outlooks, limit, delay).reindex(shown).fillna({"peak_mg_l": 0, "peak_mg_l_low": 0, "peak_mg_l_high": 0})
    )
    table = table.join(_beside(way, mass * np.exp(belief.mean[-1]), duration)).rename_axis("place")
    return Forecast(
        table=table,
        mass_kg=float(mass * np.exp(belief.mean[-1])),
        mass_kg_band=tuple(mass * np.exp(belief.mean[-1] + np.array([-1, 1]) * spread[1])),
        spill_time=start and start + timedelta(hours=delay),
        spill_time_band_h=float(spread[0]),
        limit_mg_l=limit,
        readings=data[["place", "hours", "mg_l"]].assign(hours=data.hours - delay),
        _outlooks=outlooks,
        _delay_h=delay,
    )


def _named(river: River, spill: Spot, places: Any) -> dict[str, Any]:
    named = _default_places(river, spill) if places is None else by_name(places)
    if not 0 < len(named) <= MAX_PLACES:
        raise InputError(f"places has {len(named):,} places, and takes from 1 to {MAX_PLACES:,}.")
    return named


def _default_places(river: River, spill: Spot) -> dict[str, Any]:
    """The named places below the spill. Without any, a few nodes spread along the way to the river's end."""
    reaches = river.reaches
    top = spill.node or reaches.downstream[spill.reach]
    below = reaches[reachable(reaches, [top])]
    nodes = {*below.downstream, top} - {spill.node}

    def is_below(spot: Spot) -> bool:
        return (
            spot.node in nodes
            or spot.reach in below.index
            or (spot.reach == spill.reach and spot.fraction > spill.fraction)
        )

    if named := {name: name for name, spot in river.spots.items() if is_below(spot)}:
        return dict(list(named.items())[:MAX_PLACES])
    onward = dict(below.sort_values("flow_m3_s")[["upstream", "downstream"]].to_numpy())
    way = [top]
    while way[-1] in onward:
        way.append(onward[way[-1]])
    if not (way := [node for node in way if node != spill.node]):
        raise InputError("The spill is at the river's end, so nothing lies below it.")
    return {way[k]: way[k] for k in np.unique(np.linspace(0, len(way) - 1, _DEFAULT_PLACES).round().astype(int))}


def _warn_of_the_way(way: Route, unreached: list[str]) -> None:
    if unreached:
        warn(f"The spill does not reach {listing(unreached)}.")
    main = way.reaches[way.on_the_way.any(axis=0)]
    for found, words in (
        (main.kind == "pool", "a lake or a pool ({}), taken as mixed. Wind or layers can bring it across far sooner"),
        (main.kind == "tidal", "tidal water ({}), taken as steady. The tide can hold it back, or carry it upstream"),
        (main.is_dry, "a dry reach ({}), which is given a trickle. It may stay there until it rains"),
    ):
        if found.any():
            warn(f"The plume crosses {words.format(listing(main.index[found], 3))}.")


def _beside(way: Route, mass_kg: float, duration_h: float) -> pd.DataFrame:
    """Each place's distance and flow, and Jobson's estimate if the drainage areas on the way were given."""
    r, ways = way.reaches, way.on_the_way
    table = pd.DataFrame({"km": ways @ r.length_m.to_numpy() / 1000, "flow_m3_s": way.flow_m3_s}, way.nodes.index)
    flow, area = r.flow_m3_s.to_numpy(), r.given_drainage_km2.to_numpy()
    is_known = ways.any(axis=1) & ~(ways & np.isnan(area)).any(axis=1)
    if not is_known.any():
        return table
    mean = r.given_mean_flow_m3_s.fillna(r.flow_m3_s).to_numpy()
    speeds = _relations.jobson_speeds(flow, mean, area, r.given_slope.clip(lower=_relations.FLATTEST).to_numpy())
    likely, fastest = np.where(is_known, np.nan_to_num(r.length_m.to_numpy() / speeds / 3600) @ ways.T, np.nan)
    last = (ways * way.course.distance_m).argmax(axis=1)
    unit = np.array(list(map(_relations.jobson_unit_peak, likely, (flow / mean)[last])))
    peak = np.minimum(unit / 1000, 1 / (3.6 * duration_h)) * mass_kg / way.flow_m3_s
    return table.assign(jobson_peak_h=likely, jobson_fastest_h=fastest, jobson_peak_mg_l=peak)
