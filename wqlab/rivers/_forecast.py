"""The forecast of a spill: its arguments, its places, and the assembly of its result.

`_paths.py` solves the river for the breakthrough curves, and `_uncertainty/` gives their bands and
corrects them by any readings.
"""

from datetime import timedelta
from itertools import compress

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike, TableLike, TimeLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._result import carries_warnings
from wqlab.rivers import _relations
from wqlab.rivers._forecast_result import Forecast, evenly_chosen
from wqlab.rivers._network import ReachNetwork
from wqlab.rivers._paths import FlowPaths, is_reached_from
from wqlab.rivers._places import Location, PlaceLike, PlacesLike, by_name
from wqlab.rivers._read.sources import RiverLike, read_river
from wqlab.rivers._readings import parse_spill_time, read_readings, station_names
from wqlab.rivers._river import River, locate_all, locate_place
from wqlab.rivers._spill import KG_PER_MG_L_H_M3_S, MIN_DURATION_H, Spill
from wqlab.rivers._uncertainty.inference import PlumePosterior, infer
from wqlab.rivers._uncertainty.intervals import BAND_Z, prediction_intervals

MAX_PLACES = 1000
_MAX_DURATION_H = 1e6
_DEFAULT_PLACE_COUNT = 8  # of nodes, where no named place lies below the spill


@carries_warnings
def forecast(
    river: RiverLike,
    *,
    spill_at: PlaceLike,
    mass_kg: float | None,
    duration_h: float = 0.1,
    places: PlacesLike | None = None,
    readings: TableLike | None = None,
    limit_mg_l: float | None = None,
    decay_per_day: float = 0,
    spill_time: TimeLike | None = None,
    spill_time_error_h: float = 0,
    encoding: str | None = None,
    rng: SeedLike = None,
) -> Forecast:
    """Forecast when a spill reaches each place downstream, and how strong it is there.

    The spill is carried down the river in steady flow, with dispersion, transient storage (dead
    zones) and decay. Each result has an 80 % band. Readings correct the forecast and narrow its
    bands.

    Parameters
    ----------
    river : RiverLike
        The river, or the files to read it from.
    spill_at : PlaceLike
        Where the spill enters the river.
    mass_kg : float or None
        The mass spilt, in kg. With readings it may be None, and is then estimated.
    duration_h : float, default 0.1
        The hours over which the mass runs in, at an even rate.
    places : PlacesLike, optional
        Up to 1,000 places to forecast for. By default, the river's named places that are reached,
        or if there are none, up to eight nodes on the main flow path to the river's end.
    readings : TableLike, optional
        Measured concentrations: `place`, `mg_l`, and either `hours` since the spill began or the
        clock's `time`. Readings of zero count too, since they show that the plume has not arrived.
        A small negative reading counts as zero.
    limit_mg_l : float, optional
        A limit on the concentration, in mg/L. The table then says when it is exceeded.
    decay_per_day : float, default 0
        The rate of first-order loss in the channel, per day.
    spill_time : TimeLike, optional
        When the spill began. If it is left out and the readings are by the clock, it is estimated.
    spill_time_error_h : float, default 0
        The standard deviation of the time at which the spill began, in hours.
    encoding : str, optional
        The text encoding of the files. By default, it is detected.
    rng : SeedLike, optional
        The source of random numbers, which only the assimilation of readings uses.

    Returns
    -------
    Forecast
        The times and the peak at each place with their bands, and the breakthrough curves.

    Raises
    ------
    InputError
        If a place is not on the river, if the spill reaches none of the places, or if a station
        reads the pollutant where or when the spill cannot have brought it.

    See Also
    --------
    calibrate : Fit the river to a dye test beforehand, which narrows the bands.

    Examples
    --------
    In a dye test on Antietam Creek, the peak reached S4 after 23.4 hours.

    >>> from wqlab import data_path, rivers
    >>> river = rivers.read_river(data_path("rivers/antietam"))
    >>> forecast = rivers.forecast(river, spill_at="Injection", mass_kg=10, places=["S4"])
    >>> row = forecast.table.loc["S4"]
    >>> print(f"{row.peak_h:.0f} h, within {row.peak_h_low:.0f} to {row.peak_h_high:.0f} h")
    24 h, within 17 to 34 h
    """
    river = read_river(river, encoding=encoding)
    location = locate_place(river, spill_at)
    if mass_kg is not None:
        mass_kg = _checks.number("mass_kg", mass_kg, above=0)
    duration_h = _checks.number("duration_h", duration_h, minimum=0, maximum=_MAX_DURATION_H)
    spill = Spill(
        location=location,
        mass_kg=mass_kg,
        duration_h=max(duration_h, MIN_DURATION_H),
        decay_per_day=_checks.number("decay_per_day", decay_per_day, minimum=0),
        time=parse_spill_time(spill_time),
        time_error_h=_checks.number("spill_time_error_h", spill_time_error_h, minimum=0),
    )
    if limit_mg_l is not None:
        limit_mg_l = _checks.number("limit_mg_l", limit_mg_l, above=0)
    measured = None if readings is None else read_readings(readings, encoding)
    generator = _checks.generator(rng)

    stations = station_names(measured)
    if places is None:
        names, paths = _paths_to_default_places(river, spill, stations)
    else:
        names, paths = _paths_to_given_places(river, spill, stations, places)
    posterior = infer(paths, spill, measured, generator)

    # A place that the user asked for keeps its row, even if the spill does not reach it.
    reached = [name for name in names if name in posterior.curves]
    if places is None:
        names = reached
    elif len(reached) < len(names):
        warn(f"The spill does not reach {listing(name for name in names if name not in reached)}.")
    _warn_of_unusual_reaches(posterior.paths)
    if not reached:
        raise InputError(
            "The spill reaches none of the places. Check which way the reaches run, and the decay."
        )
    return _as_forecast(posterior, names, spill.duration_h, limit_mg_l)


def _paths_to_given_places(
    river: River, spill: Spill, stations: list[str], places: PlacesLike
) -> tuple[list[str], FlowPaths]:
    """Return the names of the user's places, and the flow paths to them and to the stations."""
    named = by_name(places)
    if not 0 < len(named) <= MAX_PLACES:
        raise InputError(f"places has {len(named):,} places. Give from 1 to {MAX_PLACES:,}.")
    # A station may be one of the places that `places` names.
    return list(named), FlowPaths.on_river(river, spill, by_name(stations) | named)


def _paths_to_default_places(
    river: River, spill: Spill, stations: list[str]
) -> tuple[list[str], FlowPaths]:
    """Return the names of the default places, and the flow paths to them and to the stations."""
    cut_at = [spill.location, *locate_all(river, stations).values(), *river.locations.values()]
    network = ReachNetwork.of(river, cut_at)
    names = _default_places(network, spill.location)
    if len(names) > MAX_PLACES:  # start again, with no cuts at those that are left out
        return _paths_to_given_places(river, spill, stations, names[:MAX_PLACES])
    return names, FlowPaths.of(network, spill, locate_all(river, [*stations, *names]))


def _default_places(network: ReachNetwork, spill_location: Location) -> list[str]:
    """Return the named places that the spill reaches, or else a few nodes down the river."""
    river = network.river
    (source,) = network.node_numbers([spill_location])
    is_reached = is_reached_from(network, source, network.node_numbers(river.locations.values()))
    if is_reached.any():
        return list(compress(river.locations, is_reached))

    # Only the river's own nodes have names that the user knows.
    path = network.subreaches.downstream.iloc[network.main_path(source)]
    nodes = path[path.isin(river.reaches.downstream)].tolist()
    if not nodes:
        raise InputError("The spill is at the river's end, so nothing lies below it.")
    return evenly_chosen(nodes, _DEFAULT_PLACE_COUNT)


def _warn_of_unusual_reaches(paths: FlowPaths) -> None:
    """Warn of pools, tides and dry reaches on the main flow paths, which the model suits less."""
    crossed = paths.subreaches[paths.is_on_main_path.any(axis=0)]
    own_lake = crossed.reach[crossed.tank_h > 0].unique()
    pools = crossed.reach[(crossed.kind == "pool") & (crossed.tank_h == 0)].unique()
    tidal = crossed.reach[crossed.kind == "tidal"].unique()
    dry = crossed.reach[crossed.is_dry].unique()
    if len(own_lake):
        warn(
            f"The spill is in a lake or a pool ({listing(own_lake, 3)}), and is taken to drift "
            "with the wind to every part of it, until it is fully mixed. In a calm it can come "
            "later, and in a stratified lake or along a shore it can be far stronger."
        )
    if len(pools):
        warn(
            f"The plume crosses a lake or a pool ({listing(pools, 3)}), taken as fully mixed. "
            "Wind or stratification can bring the plume across far sooner."
        )
    if len(tidal):
        warn(
            f"The plume crosses tidal water ({listing(tidal, 3)}), taken as steady. "
            "The tide can hold the plume back, or carry it upstream."
        )
    if len(dry):
        warn(
            f"The plume crosses a dry reach ({listing(dry, 3)}), which is given a trickle. "
            "The plume may stay there until it rains."
        )


def _as_forecast(
    posterior: PlumePosterior, names: list[str], duration_h: float, limit_mg_l: float | None
) -> Forecast:
    """Assemble the result, with a row for each of the named places."""
    state = posterior.state
    delay_h = state.mean[state.layout.delay]
    spill_time = posterior.nominal_time
    if spill_time is not None:
        spill_time += timedelta(hours=delay_h)

    log_mass_factor = state.mean[state.layout.mass]
    log_mass_band = log_mass_factor + np.array([-1, 1]) * (BAND_Z * state.sd(state.layout.mass))
    mass_kg = posterior.nominal_mass_kg * np.exp(log_mass_factor)

    by_place = posterior.by_place()
    reached = {name: by_place[name] for name in names if name in by_place}
    table = prediction_intervals(reached, limit_mg_l, delay_h).reindex(names)
    table = table.fillna({"peak_mg_l": 0, "peak_mg_l_low": 0, "peak_mg_l_high": 0})
    table = table.join(_describe_paths(posterior.paths, mass_kg, duration_h))

    readings = posterior.readings[["place", "hours", "mg_l"]]
    return Forecast(
        table=table.rename_axis("place"),
        mass_kg=float(mass_kg),
        mass_kg_band=tuple(posterior.nominal_mass_kg * np.exp(log_mass_band)),
        spill_time=spill_time,
        spill_time_band_h=float(BAND_Z * state.sd(state.layout.delay)),
        limit_mg_l=limit_mg_l,
        readings=readings.assign(hours=readings.hours - delay_h),
        _posteriors=reached,
        _delay_h=delay_h,
    )


def _describe_paths(paths: FlowPaths, mass_kg: float, duration_h: float) -> pd.DataFrame:
    """Return each place's distance and flow, and any estimates by Jobson's method."""
    columns = {
        "km": paths.is_on_main_path @ paths.subreaches.length_m.to_numpy() / 1000,
        "flow_m3_s": paths.flow_m3_s,
    }
    return pd.DataFrame(columns | _jobson_estimates(paths, mass_kg, duration_h), paths.nodes.index)


def _jobson_estimates(paths: FlowPaths, mass_kg: float, duration_h: float) -> dict[str, np.ndarray]:
    """Return Jobson's (1996) time and height of the peak at each place, as columns.

    A place needs a given drainage area all along its path. If none has that, there are no columns.
    """
    subreaches = paths.subreaches
    is_on_path = paths.is_on_main_path
    drainage_km2 = subreaches.given_drainage_km2.to_numpy()
    has_drainage = is_on_path.any(axis=1) & ~(is_on_path & np.isnan(drainage_km2)).any(axis=1)
    if not has_drainage.any():
        return {}

    flow_m3_s = subreaches.flow_m3_s.to_numpy()
    mean_flow_m3_s = subreaches.given_mean_flow_m3_s.fillna(subreaches.flow_m3_s).to_numpy()
    slope = subreaches.given_slope.clip(lower=_relations.MIN_SLOPE).to_numpy()
    velocities = _relations.jobson_velocities(flow_m3_s, mean_flow_m3_s, drainage_km2, slope)

    # Two rows, for the likely velocity and the fastest.
    subreach_h = np.nan_to_num(subreaches.length_m.to_numpy() / np.array(velocities) / 3600)
    peak_h, fastest_h = np.where(has_drainage, subreach_h @ is_on_path.T, np.nan)

    last_subreach = (is_on_path * paths.arrays.distance_m).argmax(axis=1)
    relative_flow = (flow_m3_s / mean_flow_m3_s)[last_subreach]
    unit_peak = np.array(list(map(_relations.jobson_unit_peak, peak_h, relative_flow)))

    # Both are in mg/L, for 1 kg in 1 m³/s. The first is Jobson's Eq. 4, which is for a pulse. A
    # spill that lasts cannot be stronger than the second, its concentration as it enters.
    pulse_peak = unit_peak / 1000
    undispersed = 1 / (KG_PER_MG_L_H_M3_S * duration_h)
    peak_mg_l = np.minimum(pulse_peak, undispersed) * mass_kg / paths.flow_m3_s
    return {"jobson_peak_h": peak_h, "jobson_fastest_h": fastest_h, "jobson_peak_mg_l": peak_mg_l}
