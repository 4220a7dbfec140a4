"""Places on a river: a node, a distance along a stream, or a longitude and latitude."""

import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing, suggestion

PlaceLike: TypeAlias = str | int | tuple[str, float] | tuple[float, float]
"""One place on a river: a named place, a node, a reach (for its middle), `(stream, km)` or
`(longitude, latitude)`. A pair may also be text, as in `"Mill Creek km 12.5"`,
`"Mill Creek mile 7.8"` and `"-76.79, 39.27"`."""

PlacesLike: TypeAlias = PlaceLike | Iterable[PlaceLike] | Mapping[str, PlaceLike]
"""One `PlaceLike`, a collection of them, or a mapping that gives each a name."""

FARTHEST_M = 500.0
_DEGREE_M = 111_195.0
_KM_PER_MILE = 1.609344

_SAME_KM = 1e-4
_NUMBER = r"([-+]?\d+(?:\.\d+)?)"
_ALONG = re.compile(rf"(?i)(?:(.*?)[\s,]+)?(km|mile|mi|rm)\s*{_NUMBER}")
_DEGREES = re.compile(rf"{_NUMBER}(?:\s*,\s*|\s+){_NUMBER}")


class Location(NamedTuple):
    """One place on a river: a `node`, or else a `fraction` of the way down a `reach`."""

    node: str = ""
    reach: str = ""
    fraction: float = np.nan


def within(reach: str, fraction: float) -> Location:
    """As a table gives it. It stays in its reach, even at either end."""
    return Location(reach=reach, fraction=float(np.clip(fraction, 1e-6, 1 - 1e-6)))


def by_name(places: Any) -> dict[str, Any]:
    """One place, several, or a mapping that names them."""
    if not isinstance(places, Mapping):
        is_pair = (
            isinstance(places, tuple) and len(places) == 2 and isinstance(places[1], float | int)
        )
        is_pair = is_pair and (isinstance(places[0], str) or isinstance(places[1], float))
        several = (
            places
            if isinstance(places, Iterable) and not isinstance(places, str) and not is_pair
            else [places]
        )
        places = {
            ", ".join(map(str, p)) if isinstance(p, tuple | list) else str(p): p for p in several
        }
    return {str(name): place for name, place in places.items()}


def locate(given: pd.DataFrame, named: Mapping[str, Location], place: Any) -> Location:
    """A name, a node, a reach (its middle), `(stream, km)`, `(longitude, latitude)`, or either pair as text."""
    if isinstance(place, Location):
        return place
    if isinstance(place, Sequence | np.ndarray) and not isinstance(place, str):
        if (
            len(place) != 2
            or not isinstance(place[0], str | Real)
            or not isinstance(place[1], Real)
        ):
            raise InputError(
                f"The place {place!r} must be a label, (stream, km) or (longitude, latitude)."
            )
        return along(given, *place) if isinstance(place[0], str) else nearest(given, *place)
    label = str(place)
    if label in named:
        return named[label]
    if (given.upstream == label).any() or (given.downstream == label).any():
        return Location(label)
    if label in given.index:
        return Location(reach=label, fraction=0.5)
    if found := _ALONG.fullmatch(label):
        return along(
            given,
            found[1] or "",
            float(found[3]) * (1 if found[2].lower() == "km" else _KM_PER_MILE),
        )
    if found := _DEGREES.fullmatch(label):
        return nearest(given, float(found[1]), float(found[2]))
    known = [*named, *given.upstream[:2000], *given.downstream[:2000]]
    raise InputError(f"The river has no place, node or reach {label!r}. {suggestion(label, known)}")


def along(given: pd.DataFrame, stream: str, km: float) -> Location:
    measured = given[given.start_km.notna()]
    if measured.empty:
        raise InputError(
            f"km {km:g} cannot be found, since the river has no chainage. Name a node."
        )
    streams = list(measured.stream.unique())
    if stream or len(streams) > 1:
        measured = measured[measured.stream.str.casefold() == stream.casefold()]
        if measured.empty:
            raise InputError(
                f"km {km:g} is on no stream named {stream!r}. {suggestion(stream, filter(None, streams))}"
            )
    span = measured.end_km - measured.start_km
    fraction, slack = (km - measured.start_km) / span, _SAME_KM / abs(span)
    inside = fraction[(-slack <= fraction) & (fraction <= 1 + slack)]
    locations = {
        _location(given, reach, np.where(min(f, 1 - f) <= slack[reach], round(f), f))
        for reach, f in inside.items()
    }
    if not locations:
        ends = measured[["start_km", "end_km"]].to_numpy()
        raise InputError(
            f"km {km:g} is off {stream or 'the river'}, which runs from km {ends.min():g} to {ends.max():g}."
        )
    if len(locations) > 1:
        raise InputError(
            f"Several streams named {stream} have a km {km:g}: reaches {listing(inside.index)}. Name one."
        )
    return locations.pop()


def nearest(given: pd.DataFrame, longitude: float, latitude: float) -> Location:
    import shapely

    drawn = given.line.dropna()
    if drawn.empty:
        raise InputError(
            f"({longitude:g}, {latitude:g}) cannot be found, since the river has no coordinates."
        )
    scale = _DEGREE_M * np.array([np.cos(np.radians(latitude)), 1])
    lines = shapely.transform(
        drawn.to_numpy(), lambda points: (points - [longitude, latitude]) * scale
    )
    metres = shapely.distance(lines, here := shapely.Point(0, 0))
    if not metres[k := int(metres.argmin())] <= FARTHEST_M:
        raise InputError(
            f"({longitude:g}, {latitude:g}) is {metres[k] / 1000:,.1f} km from the nearest reach, {drawn.index[k]}, "
            f"and may be {FARTHEST_M:g} m at most. Longitude comes first, and is negative in the west."
        )
    return _location(
        given, drawn.index[k], shapely.line_locate_point(lines[k], here, normalized=True)
    )


def _location(given: pd.DataFrame, reach: Any, fraction: Any) -> Location:
    if 0 < fraction < 1:
        return Location(reach=reach, fraction=float(fraction))
    return Location(given.downstream[reach] if fraction >= 1 else given.upstream[reach])


def describe_locations(given: pd.DataFrame, locations: Mapping[str, Location]) -> pd.DataFrame:
    """The reach, stream, km, longitude and latitude of each, as far as the river knows them."""
    by_flow = given.sort_values("flow_m3_s", na_position="first")
    ends = {node: (reach, 1.0) for reach, node in by_flow.downstream.items()}
    ends |= {node: (reach, 0.0) for reach, node in by_flow.upstream.items()}
    found = [
        ends[location.node] if location.node else location[1:] for location in locations.values()
    ]
    own, fraction = given.loc[[reach for reach, _ in found]], np.array([f for _, f in found])
    table = own[["reach", "stream"]].assign(
        km=own.start_km + fraction * (own.end_km - own.start_km)
    )
    if own.line.notna().all():
        import shapely

        points = shapely.line_interpolate_point(own.line.to_numpy(), fraction, normalized=True)
        table[["longitude", "latitude"]] = shapely.get_coordinates(points)
    return table.set_axis(list(locations))
