"""Geometry as it is published: moved to WGS84, and with the parts of each line put in order.

A *shape* is any shapely geometry, or None. The functions take and return arrays of them.
"""

from typing import TYPE_CHECKING

import numpy as np

from wqlab._core._errors import InputError, warn

if TYPE_CHECKING:
    import pyproj
    import shapely

# What `shapely.get_dimensions` gives
NO_SHAPE = -1
POINTS = 0
LINES = 1
POLYGONS = 2

_WGS84 = "EPSG:4326"
_WGS84_SEMI_MAJOR_M = 6_378_137  # GRS 80 has it too, and its datums lie within 2 m of WGS84
_MAX_DEGREES = (360, 90)  # of longitude, which some files count eastwards all the way, and latitude


def to_wgs84(shapes: np.ndarray, crs: object, name: str) -> np.ndarray | None:
    """Return shapes in longitude and latitude, or None if they are in an unknown projection.

    `crs` is anything that pyproj takes for a coordinate system. With None, coordinates that could
    be degrees are taken for WGS84.
    """
    import shapely

    system = _earth_system(crs, name)
    points = shapely.get_coordinates(shapes)
    if not len(points):
        return shapes
    if system is None or system.is_geographic:
        is_in_degrees = not (abs(points) > _MAX_DEGREES).any()
        if not is_in_degrees:
            return None
    if system is None:
        return shapes

    degrees = _transformed(points, system, name)
    if not np.isfinite(degrees).all():
        raise InputError(
            f"{name} has coordinates that cannot be in its coordinate system, {system.name}. "
            "Assign the right system in a GIS, and export it again."
        )
    return shapely.set_coordinates(shapes.copy(), degrees)


def unknown_projection(name: str) -> str:
    """Return what to say of shapes for which `to_wgs84` gave None."""
    return (
        f"{name} does not name the projection of its coordinates, which are not longitudes and "
        "latitudes. Assign its coordinate system (CRS) in a GIS and export it again, or put a "
        "shapefile's .prj beside it."
    )


def _earth_system(crs: object, name: str) -> "pyproj.CRS | None":
    """Return a horizontal coordinate system, or None if there is none or it is a local grid."""
    import pyproj

    if crs is None:
        return None
    try:
        system = pyproj.CRS.from_user_input(crs).to_2d()
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{name} has a coordinate system that is not known. Export it in WGS84 ({_WGS84})."
        ) from None
    return system if system.is_geographic or system.is_projected else None


def _transformed(points: np.ndarray, system: "pyproj.CRS", name: str) -> np.ndarray:
    """Move points to WGS84 by the best shift of datum that needs no download."""
    import pyproj

    was_online = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        transformer = pyproj.Transformer.from_crs(system, _WGS84, always_xy=True)
        degrees = np.column_stack(transformer.transform(*points.T))
        operation = _last_operation(transformer)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{name} is in {system.name}, which cannot be transformed. Export it in WGS84."
        ) from None
    finally:
        pyproj.network.set_network_enabled(was_online)

    is_like_wgs84 = system.ellipsoid and system.ellipsoid.semi_major_metre == _WGS84_SEMI_MAJOR_M
    if "ballpark" in operation.lower() and not is_like_wgs84 and not system.is_bound:
        warn(
            f"{name}: the shift from the datum of {system.name} to WGS84 is not known here, so "
            "coordinates may be some hundreds of metres out. Export it in WGS84."
        )
    return degrees


def _last_operation(transformer: "pyproj.Transformer") -> str:
    """Describe what a transformer did. One that had a single way to work keeps no record."""
    import pyproj

    try:
        return transformer.get_last_used_operation().description
    except pyproj.exceptions.ProjError:
        return transformer.description


def as_lines(shapes: np.ndarray) -> np.ndarray:
    """Return each shape's lines, as one LineString if its parts follow one another head to tail.

    Parts that fork, face each other or lie apart stay a MultiLineString. A shape with no line
    gives None.
    """
    import shapely

    kinds = shapely.GeometryType
    lines = shapes.copy()
    for row in np.flatnonzero(shapely.get_type_id(lines) == kinds.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(shapely.get_parts(lines[row]))
        lines[row] = shapely.MultiLineString(list(parts[dimensions(parts) == LINES]))
    lines[dimensions(lines) != LINES] = None

    is_multiple = shapely.get_type_id(lines) == kinds.MULTILINESTRING
    has_one_part = is_multiple & (shapely.get_num_geometries(lines) == 1)
    lines[has_one_part] = shapely.get_geometry(lines[has_one_part], 0)

    rows = np.flatnonzero(is_multiple & ~has_one_part)
    merged = shapely.line_merge(lines[rows], directed=True)
    is_merged = shapely.get_type_id(merged) == kinds.LINESTRING
    lines[rows[is_merged]] = merged[is_merged]
    return lines


def dimensions(shapes: np.ndarray) -> np.ndarray:
    """Return `POINTS`, `LINES`, `POLYGONS` or `NO_SHAPE` for each shape. An empty one has none."""
    import shapely

    return np.where(shapely.is_empty(shapes), NO_SHAPE, shapely.get_dimensions(shapes))


def as_single_lines(lines: np.ndarray) -> np.ndarray:
    """Make one LineString of each MultiLineString, for a reach that is known to be one channel."""
    import shapely

    single = lines.copy()
    for row in np.flatnonzero(shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING):
        single[row] = _chained(lines[row])
    return single


def _chained(line: "shapely.MultiLineString") -> "shapely.LineString":
    """Start from the longest part, and add the nearest part to either end until none is left."""
    import shapely

    by_length = sorted(line.geoms, key=lambda part: part.length)
    parts = [shapely.get_coordinates(part) for part in by_length if not part.is_empty]
    chain = parts.pop()
    while parts:
        ends = np.array([part[[0, -1]] for part in parts])
        gaps = np.linalg.norm(ends[:, :, None] - chain[[0, -1]], axis=-1)
        nearest, part_end, chain_end = np.unravel_index(gaps.argmin(), gaps.shape)

        part = parts.pop(nearest)
        if part_end == chain_end:  # head to head, or tail to tail
            part = part[::-1]
        chain = np.vstack([chain, part] if chain_end else [part, chain])
    return shapely.remove_repeated_points(shapely.LineString(chain))
