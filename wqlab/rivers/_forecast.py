"""The forecast of a spill: its arguments and its places.

`_paths.py` solves the river for the breakthrough curves, and `_uncertainty/` gives their bands and
corrects them by any readings. `_forecast_table.py` assembles the result.
"""

from itertools import compress

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, SeedLike, TableLike, TimeLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._result import carries_warnings
from wqlab._core._text import Quantity, sentence
from wqlab.rivers._forecast_result import Forecast, evenly_chosen
from wqlab.rivers._forecast_table import as_forecast
from wqlab.rivers._network import ReachNetwork
from wqlab.rivers._paths import FlowPaths, is_reached_from
from wqlab.rivers._place_table import describe_snapped
from wqlab.rivers._places import Location, PlaceLike, PlacesLike, by_name
from wqlab.rivers._read.sources import RiverLike, read_river
from wqlab.rivers._readings import parse_spill_time, read_readings, station_names
from wqlab.rivers._river import River, locate_all, locate_place
from wqlab.rivers._source import read_rates, spilt_mass_kg
from wqlab.rivers._spill import MIN_DURATION_H, Spill
from wqlab.rivers._uncertainty.inference import infer
from wqlab.rivers._uncertainty.revision import Revisable

MAX_PLACES = 1000
_MAX_DURATION_H = 1e6
_DEFAULT_DURATION_H = 0.1
_DEFAULT_PLACE_COUNT = 8  # of nodes, where no named place lies below the spill
_MAX_UNREMARKED_LOWERING = 2  # of a flow by its reconciliation: about the band of a peak

# By the `flowline_type` of reaches that a plume crosses.
_FLOWLINE_WARNINGS = {
    "canal": (
        "The plume runs through a canal or a ditch ({reaches}), taken as a natural stream. "
        "Gates and pumps set its flow, so ask its operator for the day's flow and velocity."
    ),
    "pipeline": (
        "The plume runs through a pipeline or a conduit ({reaches}), taken as a natural stream. "
        "It may pass far sooner, or not at all while the pipe is shut."
    ),
    "water body": (
        "The plume crosses a water body ({reaches}), and the map does not say whether it is a lake "
        "or a wide river. The times could be far out. See the river's kind there, and if it is "
        "wrong, give those flowlines a column kind, of pool or river."
    ),
}


@carries_warnings
def forecast(
    river: RiverLike,
    *,
    spill_at: PlaceLike,
    mass_kg: float | None = None,
    duration_h: float = 0.1,
    volume_m3: float | None = None,
    concentration_mg_l: float | None = None,
    density_kg_m3: float | None = None,
    spill_rates: TableLike | None = None,
    fixed: LabelsLike = (),
    places: PlacesLike | None = None,
    readings: TableLike | None = None,
    background_mg_l: float | None = None,
    mg_l_per_us_cm: float | None = None,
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
    bands. They overrule the reported mass and duration if they clearly disagree with them, and a
    warning then says so.

    Parameters
    ----------
    river : RiverLike
        The river, or the files to read it from.
    spill_at : PlaceLike
        Where the spill enters the river.
    mass_kg : float, optional
        The mass spilt, in kg. With readings it may be left out, and is then estimated.
    duration_h : float, default 0.1
        The hours over which the mass runs in, at an even rate.
    volume_m3 : float, optional
        The volume spilt, in m³, in place of the mass. It needs one of the next two.
    concentration_mg_l : float, optional
        The pollutant's concentration in that volume, in mg/L.
    density_kg_m3 : float, optional
        The density of that volume if it is the pure pollutant, in kg/m³.
    spill_rates : TableLike, optional
        A rate that varies, in place of the mass and the duration: up to 500 rows of `kg_per_h`, and
        either `hours` or `time`. Each rate holds until the next row, so the last must be 0.
    fixed : LabelsLike, optional
        What is known for sure, and readings may not overrule: `"mass_kg"`, `"duration_h"` or both.
        With the mass held, any further release that the readings show only widens the bands.
    places : PlacesLike, optional
        Up to 1,000 places to forecast for. By default, the river's named places that are reached,
        or if there are none, up to eight nodes on the main flow path to the river's end.
    readings : TableLike, optional
        Measured concentrations: `place`, `mg_l`, and either `hours` since the spill began or the
        clock's `time`. A value may be a non-detect such as "<0.005" or "ND", or over the range, as
        ">0.35". Low readings count too, since they show that the plume has not arrived.
    background_mg_l : float, optional
        What the river carries without the spill, in mg/L. By default it is fitted at each station,
        and is zero unless the readings show one. The forecast's concentrations are on top of it.
    mg_l_per_us_cm : float, optional
        For readings of conductance: the mg/L that 1 µS/cm stands for.
    limit_mg_l : float, optional
        A limit on the concentration with its background, in mg/L. The table then says when it is
        exceeded.
    decay_per_day : float, default 0
        The rate of first-order loss in the channel, per day.
    spill_time : TimeLike, optional
        When the spill began. If it is left out and the readings are by the clock, it is estimated.
    spill_time_error_h : float, default 0
        The standard deviation of the time at which the spill began, in hours.
    encoding : str, optional
        The text encoding of the files. By default, it is detected.
    rng : SeedLike, optional
        It has no effect, since a forecast uses no random numbers.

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
    if spill_at is None:
        raise InputError(
            "Give spill_at. If the source is unknown, name the furthest place upstream "
            "that it could be, and leave out mass_kg and spill_time."
        )
    time = parse_spill_time(spill_time)
    mass_kg = spilt_mass_kg(
        mass_kg=mass_kg,
        volume_m3=volume_m3,
        concentration_mg_l=concentration_mg_l,
        density_kg_m3=density_kg_m3,
    )
    duration_h = _checks.number("duration_h", duration_h, minimum=0, maximum=_MAX_DURATION_H)
    history = None
    if spill_rates is not None:
        if mass_kg is not None or duration_h != _DEFAULT_DURATION_H:
            raise InputError(
                "spill_rates gives the mass and the duration, "
                "so leave out mass_kg, volume_m3 and duration_h."
            )
        mass_kg, history = read_rates(spill_rates, time, encoding)
        duration_h = history.duration_h

    spill = Spill(
        location=locate_place(river, spill_at),
        mass_kg=mass_kg,
        duration_h=max(duration_h, MIN_DURATION_H),
        decay_per_day=_checks.number("decay_per_day", decay_per_day, minimum=0),
        time=time,
        time_error_h=_checks.number("spill_time_error_h", spill_time_error_h, minimum=0),
        history=history,
    )
    revisable = _revisable(fixed, spill)
    if limit_mg_l is not None:
        limit_mg_l = _checks.number("limit_mg_l", limit_mg_l, above=0)
    if background_mg_l is not None:
        background_mg_l = _checks.number("background_mg_l", background_mg_l, minimum=0)
    _checks.generator(rng)

    measured = None
    if readings is not None:
        measured = read_readings(readings, encoding, mg_l_per_us_cm=mg_l_per_us_cm)
    stations = station_names(measured)
    if places is None:
        locations, paths = _paths_to_default_places(river, spill, stations)
    else:
        locations, paths = _paths_to_given_places(river, spill, stations, places)
    names = list(locations)
    posterior = infer(paths, spill, measured, revisable=revisable, background_mg_l=background_mg_l)

    # A place that the user asked for keeps its row, even if the spill does not reach it.
    reached = [name for name in names if name in posterior.places]
    if places is None:
        names = reached
    elif len(reached) < len(names):
        warn(f"The spill does not reach {listing(name for name in names if name not in reached)}.")
    _warn_of_unusual_reaches(posterior.paths)
    _warn_of_lowered_flows(river, posterior.paths)
    if not reached:
        raise InputError(
            "The spill reaches none of the places. Check which way the reaches run, and the decay."
        )
    shown = {"the spill": spill.location} | {name: locations[name] for name in names}
    placement = describe_snapped(river.given, river.reaches, shown)
    return as_forecast(posterior, names, spill, limit_mg_l, placement)


def _revisable(fixed: LabelsLike, spill: Spill) -> Revisable:
    """Return what readings may overrule, from the argument `fixed`."""
    choices = ["mass_kg", "duration_h"]
    names = [choices[k] for k in _checks.positions("fixed", fixed, choices, "quantity")]
    if "mass_kg" in names and spill.mass_kg is None:
        raise InputError("fixed names mass_kg, so give that mass.")
    return Revisable(mass="mass_kg" not in names, duration="duration_h" not in names)


def _paths_to_given_places(
    river: River, spill: Spill, stations: list[str], places: PlacesLike
) -> tuple[dict[str, Location], FlowPaths]:
    """Return the user's places by name, and the flow paths to them and to the stations."""
    named = by_name(places)
    if not 0 < len(named) <= MAX_PLACES:
        raise InputError(f"places has {len(named):,} places. Give from 1 to {MAX_PLACES:,}.")
    # A station may be one of the places that `places` names.
    locations = locate_all(river, by_name(stations) | named)
    paths = FlowPaths.on_river(river, spill, locations)
    return {name: locations[name] for name in named}, paths


def _paths_to_default_places(
    river: River, spill: Spill, stations: list[str]
) -> tuple[dict[str, Location], FlowPaths]:
    """Return the default places by name, and the flow paths to them and to the stations."""
    cut_at = [spill.location, *locate_all(river, stations).values(), *river.locations.values()]
    network = ReachNetwork.of(river, cut_at)
    names = _default_places(network, spill.location)
    if len(names) > MAX_PLACES:  # start again, with no cuts at those that are left out
        return _paths_to_given_places(river, spill, stations, names[:MAX_PLACES])
    locations = locate_all(river, [*stations, *names])
    return {name: locations[name] for name in names}, FlowPaths.of(network, spill, locations)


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


def _warn_of_lowered_flows(river: River, paths: FlowPaths) -> None:
    """Warn if a place has far less water than its data set says, and so a far higher peak."""
    if paths.subreaches.empty:
        return
    reach = paths.subreaches.reach.iloc[paths.last_subreaches()].set_axis(paths.nodes.index)
    stated_m3_s = reach.map(river.given.flow_m3_s)
    used_m3_s = reach.map(river.reaches.flow_m3_s)
    lowering = stated_m3_s / used_m3_s
    if lowering.max() > _MAX_UNREMARKED_LOWERING:
        place = lowering.idxmax()
        message = sentence(
            "The data set has {stated} at {place}, but less further down, so the forecast uses "
            "{used}. If the greater flow is right, the peak there is {factor} times too high. "
            "The river's mean annual flows, scaled to a gauge, usually add up better.",
            stated=Quantity(stated_m3_s[place], "m³/s"),
            place=place,
            used=Quantity(used_m3_s[place], "m³/s"),
            factor=Quantity(lowering[place], ""),
        )
        warn(message)


def _warn_of_unusual_reaches(paths: FlowPaths) -> None:
    """Warn of reaches on the main flow paths that the model suits less, such as pools."""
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
    for flowline_type, message in _FLOWLINE_WARNINGS.items():
        reaches = crossed.reach[crossed.flowline_type == flowline_type].unique()
        if len(reaches):
            warn(message.format(reaches=listing(reaches, 3)))
