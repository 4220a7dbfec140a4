"""When a spill reaches each place, how strong it is, and how sure that is."""

from datetime import timedelta
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._result import carries_warnings
from wqlab.rivers import _readings, _relations
from wqlab.rivers._inference import infer
from wqlab.rivers._network import ReachNetwork
from wqlab.rivers._outlook import BAND, Forecast, banded
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._places import Location, by_name
from wqlab.rivers._read.sources import read_river
from wqlab.rivers._river import River, locate_place
from wqlab.rivers._spill import Spill

MAX_PLACES = 1000
SHORTEST_H = 1e-4
_DEFAULT_PLACES = 8


@carries_warnings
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
    rng: SeedLike = None,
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
    river = read_river(river, encoding=encoding)
    spill = Spill(
        location=locate_place(river, spill_at),
        mass_kg=None if mass_kg is None else _checks.number("mass_kg", mass_kg, above=0),
        duration_h=max(
            _checks.number("duration_h", duration_h, minimum=0, maximum=1e6), SHORTEST_H
        ),
        decay_per_day=_checks.number("decay_per_day", decay_per_day, minimum=0),
        time=_readings.moment(spill_time),
        time_error_h=_checks.number("spill_time_error_h", spill_time_error_h, minimum=0),
    )
    limit = None if limit_mg_l is None else _checks.number("limit_mg_l", limit_mg_l, above=0)
    data = None if readings is None else _readings.read_readings(readings, encoding)
    asked = _named(river, spill.location, places)
    paths, plumes, belief, mass, start, data = infer(
        river, spill, asked, data, _checks.generator(rng)
    )
    number = {name: k for k, name in enumerate(paths.nodes.index)}
    _warn_of_the_way(
        paths, [name for name in asked if name not in number] if places is not None else []
    )

    shown = [name for name in asked if name in number or places is not None]
    if not any(name in number for name in shown):
        raise InputError(
            "The spill reaches none of the places. Check which way the reaches run, and the decay."
        )
    outlooks = {
        name: (plumes[number[name]], *belief.at(number[name])) for name in shown if name in number
    }
    delay, spread = (
        belief.mean[-2],
        BAND * np.sqrt(np.maximum(belief.covariance.diagonal()[-2:], 0)),
    )
    table = (
        banded(outlooks, limit, delay)
        .reindex(shown)
        .fillna({"peak_mg_l": 0, "peak_mg_l_low": 0, "peak_mg_l_high": 0})
    )
    table = table.join(
        _beside(paths, mass * np.exp(belief.mean[-1]), spill.duration_h)
    ).rename_axis("place")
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


def _named(river: River, spill: Location, places: Any) -> dict[str, Any]:
    named = _default_places(river, spill) if places is None else by_name(places)
    if not 0 < len(named) <= MAX_PLACES:
        raise InputError(f"places has {len(named):,} places, and takes from 1 to {MAX_PLACES:,}.")
    return named


def _default_places(river: River, spill: Location) -> dict[str, Any]:
    """The named places below the spill. Without any, a few nodes spread along the path to the river's end."""
    network = ReachNetwork.of(river, [spill, *river.locations.values()])
    (source,) = network.node_numbers([spill])
    nodes_below = network.subreaches.end[network.below([source])]
    is_below = np.isin(network.node_numbers(river.locations.values()), nodes_below)
    named = list(compress(river.locations, is_below))
    if named:
        return {name: name for name in named[:MAX_PLACES]}

    # Only the river's own nodes have names that the user knows.
    path = network.subreaches.downstream.iloc[network.main_path(source)]
    nodes = path[path.isin(river.reaches.downstream)].tolist()
    if not nodes:
        raise InputError("The spill is at the river's end, so nothing lies below it.")
    evenly = np.unique(np.linspace(0, len(nodes) - 1, _DEFAULT_PLACES).round().astype(int))
    return {nodes[k]: nodes[k] for k in evenly}


def _warn_of_the_way(paths: FlowPaths, unreached: list[str]) -> None:
    if unreached:
        warn(f"The spill does not reach {listing(unreached)}.")
    main = paths.subreaches[paths.is_on_main_path.any(axis=0)]
    for found, words in (
        (
            main.kind == "pool",
            "a lake or a pool ({}), taken as mixed. Wind or layers can bring it across far sooner",
        ),
        (
            main.kind == "tidal",
            "tidal water ({}), taken as steady. The tide can hold it back, or carry it upstream",
        ),
        (
            main.is_dry,
            "a dry reach ({}), which is given a trickle. It may stay there until it rains",
        ),
    ):
        if found.any():
            warn(f"The plume crosses {words.format(listing(main.reach[found].unique(), 3))}.")


def _beside(paths: FlowPaths, mass_kg: float, duration_h: float) -> pd.DataFrame:
    """Each place's distance and flow, and Jobson's estimate if the drainage areas on the way were given."""
    r, ways = paths.subreaches, paths.is_on_main_path
    table = pd.DataFrame(
        {"km": ways @ r.length_m.to_numpy() / 1000, "flow_m3_s": paths.flow_m3_s}, paths.nodes.index
    )
    flow, area = r.flow_m3_s.to_numpy(), r.given_drainage_km2.to_numpy()
    is_known = ways.any(axis=1) & ~(ways & np.isnan(area)).any(axis=1)
    if not is_known.any():
        return table
    mean = r.given_mean_flow_m3_s.fillna(r.flow_m3_s).to_numpy()
    speeds = _relations.jobson_speeds(
        flow, mean, area, r.given_slope.clip(lower=_relations.FLATTEST).to_numpy()
    )
    likely, fastest = np.where(
        is_known, np.nan_to_num(r.length_m.to_numpy() / speeds / 3600) @ ways.T, np.nan
    )
    last = (ways * paths.course.distance_m).argmax(axis=1)
    unit = np.array(list(map(_relations.jobson_unit_peak, likely, (flow / mean)[last])))
    peak = np.minimum(unit / 1000, 1 / (3.6 * duration_h)) * mass_kg / paths.flow_m3_s
    return table.assign(jobson_peak_h=likely, jobson_fastest_h=fastest, jobson_peak_mg_l=peak)
