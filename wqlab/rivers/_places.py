"""Places on a river: a label, a distance along a stream, or a longitude and a latitude.

A *place* is what a user writes, and a `Location` is where that is found to be. The table `given`
in these functions is `River.given`.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing, suggestion
from wqlab.rivers._snapping import Snapper

PlaceLike: TypeAlias = str | int | tuple[str, float] | tuple[float, float]
"""One place on a river: a named place, a node, a reach (for its middle), `(stream, km)` or
`(longitude, latitude)`. A pair may also be text, as in `"Mill Creek km 12.5"`,
`"Mill Creek mile 7.8"` and `"-76.79, 39.27"`."""

PlacesLike: TypeAlias = PlaceLike | Iterable[PlaceLike] | Mapping[str, PlaceLike]
"""One `PlaceLike`, a collection of them, or a mapping that gives each a name."""

_KM_PER_MILE = 1.609344
_KM_TOLERANCE = 1e-4  # a chainage this near to a node is at that node
_INSIDE_FRACTION = 1e-6  # of a reach: just inside its end
_MAX_SUGGESTED_REACHES = 2000  # whose nodes are searched for a near match to a mistyped label

_NUMBER = r"[-+]?\d+(?:\.\d+)?"
_CHAINAGE_TEXT = re.compile(
    rf"(?i)(?:(?P<stream>.*?)[\s,]+)?(?P<unit>km|mile|mi|rm)\s*(?P<distance>{_NUMBER})"
)
_COORDINATES_TEXT = re.compile(rf"(?P<longitude>{_NUMBER})(?:\s*,\s*|\s+)(?P<latitude>{_NUMBER})")


class Location(NamedTuple):
    """One place on a river: a `node`, or else a `fraction` of the way down a `reach`."""

    node: str = ""
    reach: str = ""
    fraction: float = np.nan


class _MovedLocation(Location):
    """A location that was found `moved_m` from some coordinates. It equals the plain one."""

    moved_m: float


def as_moved(location: Location, moved_m: float) -> Location:
    """Return a location that remembers how far it is from its coordinates, unless that is NaN."""
    if np.isnan(moved_m):
        return location
    moved = _MovedLocation(*location)
    moved.moved_m = moved_m
    return moved


def distance_moved_m(location: Location) -> float:
    """Return how far a location is from the coordinates that gave it, or NaN if none did."""
    return location.moved_m if isinstance(location, _MovedLocation) else np.nan


def distances_moved_m(locations: Mapping[str, Location]) -> np.ndarray:
    """Return the `distance_moved_m` of each location."""
    return np.array([distance_moved_m(location) for location in locations.values()], float)


def inside_reach(reach: str, fraction: float) -> Location:
    """Return a location that stays in its reach, even at either end, and so is never a node."""
    inside = np.clip(fraction, _INSIDE_FRACTION, 1 - _INSIDE_FRACTION)
    return Location(reach=reach, fraction=float(inside))


def by_name(places: PlacesLike) -> dict[str, PlaceLike]:
    """Return one place or several as a mapping. Any that has no name is named as it was written."""
    if isinstance(places, Mapping):
        return {str(name): place for name, place in places.items()}
    several: Iterable = places if _is_collection(places) else [places]  # type: ignore[assignment]
    return {_as_written(place): place for place in several}


def _is_collection(places: object) -> bool:
    """Tell several places from one. A tuple of two integers is two labels, not coordinates."""
    if isinstance(places, tuple) and len(places) == 2:
        first, second = places
        is_chainage = isinstance(first, str) and isinstance(second, int | float)
        return not (is_chainage or isinstance(second, float))
    return isinstance(places, Iterable) and not isinstance(places, str)


def _as_written(place: PlaceLike) -> str:
    return ", ".join(map(str, place)) if isinstance(place, tuple | list) else str(place)


def locate(
    given: pd.DataFrame,
    named: Mapping[str, Location],
    place: PlaceLike | Location,
    snapper: Snapper | None = None,
) -> Location:
    """Find a place. A label is tried as one of the `named` places, as a node, and as a reach."""
    if isinstance(place, Location):
        return place
    snapper = snapper or Snapper(given)
    if isinstance(place, Sequence | np.ndarray) and not isinstance(place, str):
        return _locate_pair(given, place, snapper)

    label = str(place)
    if label in named:
        return named[label]
    if label in snapper.nodes:
        return Location(label)
    if label in given.index:
        return Location(reach=label, fraction=0.5)

    chainage = _CHAINAGE_TEXT.fullmatch(label)
    if chainage:
        km_per_unit = 1 if chainage["unit"].lower() == "km" else _KM_PER_MILE
        km = float(chainage["distance"]) * km_per_unit
        return locate_chainage(given, chainage["stream"] or "", km)
    coordinates = _COORDINATES_TEXT.fullmatch(label)
    if coordinates:
        longitude = float(coordinates["longitude"])
        return locate_point(given, longitude, float(coordinates["latitude"]), snapper)

    # The nearest name to "km 12,5" could be that of a place far from km 12.5.
    with_point = re.sub(r",(?=\d+$)", ".", label)
    if _CHAINAGE_TEXT.fullmatch(with_point):
        raise InputError(
            f"The distance in {label!r} has a comma. "
            "Write it with a point for decimals, and no mark between the thousands."
        )

    searched = given.iloc[:_MAX_SUGGESTED_REACHES]
    hint = suggestion(label, [*named, *searched.upstream, *searched.downstream])
    raise InputError(f"The river has no place, node or reach {label!r}. {hint}")


def _locate_pair(given: pd.DataFrame, pair: Sequence | np.ndarray, snapper: Snapper) -> Location:
    if len(pair) == 2:
        first, second = pair
        if isinstance(first, str) and isinstance(second, Real):
            return locate_chainage(given, stream=first, km=float(second))
        if isinstance(first, Real) and isinstance(second, Real):
            return locate_point(given, float(first), float(second), snapper)
    raise InputError(f"The place {pair!r} must be a label, (stream, km) or (longitude, latitude).")


def locate_chainage(given: pd.DataFrame, stream: str, km: float) -> Location:
    """Find a distance along a stream. A river with one stream need not name it."""
    reaches = _reaches_of_stream(given, stream, km)
    span_km = reaches.end_km - reaches.start_km
    fractions = (km - reaches.start_km) / span_km
    tolerances = _KM_TOLERANCE / abs(span_km)
    fractions = fractions[(-tolerances <= fractions) & (fractions <= 1 + tolerances)]

    # A node is found in the reaches on both sides of it, and the set holds it once.
    locations = set()
    for reach, fraction in fractions.items():
        is_at_an_end = min(fraction, 1 - fraction) <= tolerances[reach]
        locations.add(_at_fraction(given, reach, round(fraction) if is_at_an_end else fraction))

    if not locations:
        ends_km = reaches[["start_km", "end_km"]].to_numpy()
        raise InputError(
            f"km {km:g} is off {stream or 'the river'}, "
            f"which runs from km {ends_km.min():g} to {ends_km.max():g}."
        )
    if len(locations) > 1:
        raise InputError(
            f"Several streams named {stream} have a km {km:g}: "
            f"reaches {listing(fractions.index)}. Name one."
        )
    return locations.pop()


def _reaches_of_stream(given: pd.DataFrame, stream: str, km: float) -> pd.DataFrame:
    """Return those of a stream's reaches that have chainages. `km` is only for the errors."""
    reaches = given[given.start_km.notna()]
    if reaches.empty:
        raise InputError(
            f"km {km:g} cannot be found, since the river has no chainage. Name a node."
        )
    streams = list(reaches.stream.unique())
    if not stream and len(streams) == 1:
        return reaches

    reaches = reaches[reaches.stream.str.casefold() == stream.casefold()]
    if reaches.empty:
        hint = suggestion(stream, filter(None, streams))
        raise InputError(f"km {km:g} is on no stream named {stream!r}. {hint}")
    return reaches


def locate_point(
    given: pd.DataFrame, longitude: float, latitude: float, snapper: Snapper | None = None
) -> Location:
    """Find the point of the river that some coordinates mean: with no `snapper`, the nearest."""
    snap = (snapper or Snapper(given)).snap(longitude, latitude)
    return as_moved(_at_fraction(given, snap.reach, snap.fraction), snap.moved_m)


def _at_fraction(given: pd.DataFrame, reach: str, fraction: float) -> Location:
    """Return a location inside a reach, or the node if it is at either end."""
    if 0 < fraction < 1:
        return Location(reach=reach, fraction=float(fraction))
    return Location(given.downstream[reach] if fraction >= 1 else given.upstream[reach])


def describe_locations(given: pd.DataFrame, locations: Mapping[str, Location]) -> pd.DataFrame:
    """Return, by name, each location's `reach`, `stream` and `km`.

    If those reaches have lines on a map, the table has `longitude` and `latitude` too. If any
    location was given by coordinates, it has `moved_m`.
    """
    # A node counts as the top of the largest reach that leaves it, or else as the end of the
    # largest that arrives. Later entries of the dict replace earlier ones.
    nodes = [at.node for at in locations.values() if at.node]
    at_nodes = given[given.upstream.isin(nodes) | given.downstream.isin(nodes)]
    by_flow = at_nodes.sort_values("flow_m3_s", na_position="first", kind="stable")
    on_a_reach = {node: Location("", reach, 1.0) for reach, node in by_flow.downstream.items()}
    on_a_reach |= {node: Location("", reach, 0.0) for reach, node in by_flow.upstream.items()}
    points = [on_a_reach[at.node] if at.node else at for at in locations.values()]

    reaches = given.loc[[point.reach for point in points]]
    fractions = np.array([point.fraction for point in points])
    km = reaches.start_km + fractions * (reaches.end_km - reaches.start_km)
    table = reaches[["reach", "stream"]].assign(km=km)

    if len(reaches) and reaches.line.notna().all():
        import shapely

        shapes = shapely.line_interpolate_point(reaches.line.to_numpy(), fractions, normalized=True)
        table[["longitude", "latitude"]] = shapely.get_coordinates(shapes)
    moved_m = distances_moved_m(locations)
    if np.isfinite(moved_m).any():
        table["moved_m"] = moved_m
    return table.set_axis(list(locations))
