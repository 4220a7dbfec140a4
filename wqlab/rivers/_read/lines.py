"""A network of reaches from lines alone, and the lengths of lines on the Earth.

`junctions.py` finds where the lines join, and `directions.py` which way the water runs. This module
chooses the basin, labels the reaches and the nodes, and tells the user what was done.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing, warn
from wqlab._core._text import Quantity, sentence
from wqlab.rivers._graph import connected_components
from wqlab.rivers._places import Location, PlacesLike, by_name, locate
from wqlab.rivers._read.directions import Directions, Drawing, find_directions
from wqlab.rivers._read.junctions import join_lines

JOIN_WITHIN_M = 5.0  # assumed: wider than a slip in drawing, and narrower than a divide
_LISTED = 4  # labels in a warning


class Joining(NamedTuple):
    """The options of `read_river` that only lines alone can use."""

    outlet: PlacesLike | None = None
    join_within_m: float = JOIN_WITHIN_M

    def refuse_if_set(self, name: str) -> None:
        """Refuse these options for a river that says itself how its reaches join."""
        if self.outlet is not None or self.join_within_m != JOIN_WITHIN_M:
            raise InputError(
                f"{name} says how its reaches join, and outlet and join_within_m are for lines "
                "alone. Leave them out. To end the river at a place, use river.above(place)."
            )


def geodesic_lengths_m(lines: np.ndarray) -> np.ndarray:
    """Return the length on the WGS84 ellipsoid of each shape in degrees, or NaN for None.

    The gaps between the parts of a MultiLineString do not count.
    """
    import pyproj
    import shapely

    lines = np.asarray(lines, object)
    parts, row_of_part = shapely.get_parts(lines, return_index=True)
    points, part = shapely.get_coordinates(parts, return_index=True)
    first = np.flatnonzero(part[:-1] == part[1:])  # the first point of each segment

    _, _, segment_m = pyproj.Geod(ellps="WGS84").inv(*points[first].T, *points[first + 1].T)
    length_m = np.bincount(row_of_part[part[first]], segment_m, minlength=len(lines))
    return np.where(shapely.is_missing(lines), np.nan, length_m)


def network_from_lines(
    lines: np.ndarray,
    name: str,
    *,
    labels: Sequence[str] | None = None,
    basin_of: str | None = None,
    outlet: PlacesLike | None = None,
    join_within_m: float = JOIN_WITHIN_M,
) -> pd.DataFrame:
    """Join lines into one basin of reaches between nodes.

    Parameters
    ----------
    lines : ndarray
        For each feature, a LineString or a MultiLineString in WGS84 degrees, or None.
    name : str
        The file's name, for messages.
    labels : sequence of str, optional
        The features' ids, which may be blank or repeated. By default they count from 1.
    basin_of : str, optional
        The label of a feature whose basin is kept. By default, that of the outlet or the longest.
    outlet : PlacesLike, optional
        Where the river ends, as labels of lines or as coordinates.
    join_within_m : float
        The widest gap across which a loose end joins another line.

    Returns
    -------
    pandas.DataFrame
        For each reach: the `row` of its feature, counted from 0, its label `reach`, its `upstream`
        and `downstream` nodes, its `length_m`, and its `line`, which runs downstream. A feature A
        that makes several reaches gives A.1, A.2 and so on. Copy its other fields by `row`.
    """
    pieces = _labelled_pieces(lines, name, labels, join_within_m)
    places = [] if outlet is None else list(by_name(outlet).values())
    outlets = [_locate_outlet(pieces, place) for place in places]
    basin = _one_basin(pieces, name, basin_of, outlets)

    drawing = Drawing.of(basin)
    outlet_nodes = {_outlet_node(basin, drawing, location) for location in outlets}
    directions = find_directions(drawing, sorted(outlet_nodes))

    _warn_of_directions(basin, drawing, directions, name, is_outlet_given=bool(outlets))
    return _directed(basin, drawing, directions.is_turned)


def _labelled_pieces(
    lines: np.ndarray, name: str, labels: Sequence[str] | None, join_within_m: float
) -> pd.DataFrame:
    """Return the joined pieces by label, with their nodes as they were drawn."""
    import shapely

    parts, row = shapely.get_parts(np.asarray(lines, object), return_index=True)
    is_line = (shapely.get_dimensions(parts) == 1) & (shapely.length(parts) > 0)
    if not is_line.any():
        raise InputError(f"{name} has no lines with a length. Export the river's centre lines.")
    pieces = join_lines(parts[is_line], join_within_m)
    is_ring = pieces.start == pieces.end
    ring_rows = row[is_line][pieces.part[is_ring]]
    pieces = pieces[~is_ring]
    if pieces.empty:
        raise InputError(f"{name} has only closed rings. Export the river's centre lines.")

    features = pd.Series(np.arange(1, len(lines) + 1)).astype(str)
    if labels is not None:
        ids = pd.Series(list(labels)).fillna("").astype(str)
        features = ids.mask(ids == "", "line " + features)

    rows = row[is_line][pieces.part]
    unused = features.drop(np.setdiff1d(rows, ring_rows))
    if len(unused):
        warn(
            f"{name}: lines that repeat another, have no length or are closed rings "
            f"are left out, from {listing(unused, _LISTED)}."
        )

    feature = features[rows].reset_index(drop=True)
    table = pd.DataFrame({"row": rows, "feature": feature, "reach": _numbered(feature)})
    table = table.assign(
        upstream=[f"node {number}" for number in pieces.start.tolist()],
        downstream=[f"node {number}" for number in pieces.end.tolist()],
        length_m=geodesic_lengths_m(pieces.line.to_numpy()),
        line=pieces.line.to_numpy(),
    )
    return table.set_axis(table.reach.tolist())


def _numbered(labels: pd.Series) -> pd.Series:
    """Make labels unique, by numbering those that are repeated."""
    while not labels.is_unique:  # since A.1 may have been there already
        number = labels.groupby(labels).cumcount() + 1
        labels = labels.mask(labels.duplicated(keep=False), labels + "." + number.astype(str))
    return labels


def _locate_outlet(pieces: pd.DataFrame, place: object) -> pd.DataFrame | Location:
    """Return the pieces of the line that a place names, or else where its coordinates are."""
    named = pieces[(pieces.feature == str(place)) | (pieces.reach == str(place))]
    if len(named):
        return named
    unnamed = pieces.assign(stream="", start_km=np.nan, end_km=np.nan, flow_m3_s=np.nan)
    try:
        return locate(unnamed, {}, place)  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"outlet: {error}") from None


def _nodes_near(pieces: pd.DataFrame, outlet: pd.DataFrame | Location) -> list[str]:
    """Return the nodes that an outlet may mean, with the likeliest first."""
    if isinstance(outlet, pd.DataFrame):
        return [*outlet.downstream[::-1], *outlet.upstream]
    if outlet.node:
        return [outlet.node]
    ends = [pieces.downstream[outlet.reach], pieces.upstream[outlet.reach]]
    return ends if outlet.fraction >= 0.5 else ends[::-1]


def _outlet_node(basin: pd.DataFrame, drawing: Drawing, outlet: pd.DataFrame | Location) -> int:
    """Return the number of an outlet's node. That is its line's free end, if it has one."""
    numbers = dict(zip(basin.upstream, drawing.start, strict=True))
    numbers |= dict(zip(basin.downstream, drawing.end, strict=True))
    candidates = [numbers[node] for node in _nodes_near(basin, outlet) if node in numbers]
    is_free_end = drawing.degree[candidates] == 1
    return int(candidates[is_free_end.argmax()])


def _one_basin(
    pieces: pd.DataFrame, name: str, basin_of: str | None, outlets: list[pd.DataFrame | Location]
) -> pd.DataFrame:
    """Keep the basin that was named, or that has the outlet, or else the longest."""
    basin = connected_components(pieces)
    is_eligible = np.ones(len(pieces), bool)
    if basin_of is not None:
        is_named = (pieces.feature == basin_of) | (pieces.reach == basin_of)
        if not is_named.any():
            raise InputError(f"basin_of: {name} has no line {basin_of}.")
        is_eligible &= np.isin(basin, basin[is_named])
    for outlet in outlets:
        node = _nodes_near(pieces, outlet)[0]
        is_at_outlet = (pieces.upstream == node) | (pieces.downstream == node)
        is_eligible &= np.isin(basin, basin[is_at_outlet])
    if not is_eligible.any():
        raise InputError(f"{name}: each outlet, and any basin_of, must be in the same basin.")

    is_kept = basin == np.bincount(basin, pieces.length_m * is_eligible).argmax()
    left_out = pieces[~is_kept]
    if len(left_out) and basin_of is None:
        message = sentence(
            "{name}: {count:,} lines, of {length:,.1f} in all, do not join the {which}, and are "
            "left out: {labels}. Name one as basin_of to read its basin instead. If they belong "
            "to this river, close the gaps in the map, or raise read_river's join_within_m.",
            name=name,
            count=len(left_out),
            length=Quantity(left_out.length_m.sum() / 1000, "km"),
            which="outlet's basin" if outlets else "largest basin",
            labels=listing(left_out.reach, _LISTED),
        )
        warn(message)
    return pieces[is_kept]


def _warn_of_directions(
    basin: pd.DataFrame,
    drawing: Drawing,
    directions: Directions,
    name: str,
    *,
    is_outlet_given: bool,
) -> None:
    """Say which lines were turned, and whether the outlet is in doubt."""
    outlets = _describe_nodes(basin, drawing, directions.outlets)
    if directions.is_drawn_upstream:
        warn(f"{name} is drawn upstream, so its lines were turned to run to {outlets}.")

    repaired = basin.reach[directions.is_turned ^ directions.is_drawn_upstream]
    if len(repaired):
        warn(
            f"{name}: {len(repaired):,} of {len(basin):,} lines ran against the rest, and now lead "
            f"to {outlets}: {listing(repaired, _LISTED)}. "
            "If the river ends elsewhere, or has several mouths, give each as outlet."
        )

    if directions.rivals:
        rivals = _describe_nodes(basin, drawing, directions.rivals)
        warn(
            f"{name}: the outlet is ambiguous. It was taken to be {outlets}, but could be "
            f"{rivals}. Give the right one as outlet."
        )
    elif len(directions.outlets) > 1 and not is_outlet_given:
        warn(
            f"{name}: the outlet is ambiguous. As it is drawn, the river divides and ends at "
            f"{outlets}. If only one of those is its mouth, give that as outlet."
        )


def _describe_nodes(basin: pd.DataFrame, drawing: Drawing, nodes: Sequence[int]) -> str:
    """Name the first few nodes by their coordinates, and by a line at each."""
    descriptions = []
    for node in nodes[:_LISTED]:
        row = np.flatnonzero((drawing.start == node) | (drawing.end == node))[0]
        longitude, latitude = basin.line.iloc[row].coords[0 if drawing.start[row] == node else -1]
        descriptions.append(f"({longitude:.5f}, {latitude:.5f}) on line {basin.reach.iloc[row]}")
    return listing([*descriptions, *nodes[_LISTED:]], _LISTED)


def _directed(basin: pd.DataFrame, drawing: Drawing, is_turned: np.ndarray) -> pd.DataFrame:
    """Return the reaches running downstream, with each node named after a reach at it."""
    import shapely

    directed = drawing.turned(is_turned)
    labels = basin.reach.tolist()[::-1]  # so that the first reach at a node names it
    names = dict(zip(directed.end.tolist()[::-1], [f"below {x}" for x in labels], strict=True))
    names |= dict(zip(directed.start.tolist()[::-1], [f"above {x}" for x in labels], strict=True))

    lines = basin.line.to_numpy(copy=True)
    lines[is_turned] = shapely.reverse(lines[is_turned])
    reaches = basin.drop(columns="feature").reset_index(drop=True)
    return reaches.assign(
        upstream=[names[node] for node in directed.start.tolist()],
        downstream=[names[node] for node in directed.end.tolist()],
        line=lines,
    )
