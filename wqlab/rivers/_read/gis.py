"""The flowlines, the gauges or the places in a GIS file, a folder, a zip or a GeoDataFrame."""

import re
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, warn
from wqlab._io.grid import Grid, load_grid
from wqlab._io.headers import column_key
from wqlab.rivers._read import attribute_tables, gis_frames, gis_layers, layer_choice, shapes
from wqlab.rivers._read.gis_files import find_data_sets, is_gis
from wqlab.rivers._read.gis_layers import GisFeatures, GisLayer
from wqlab.rivers._read.reaches import require_size

_NAME_FIELDS = ("place", "name", ".*name.*|stationnm", "label|title|intake|station|site", "id")
_LOCATION_FIELDS = ("node", "reach", "fraction", "stream")

FieldChooser: TypeAlias = Callable[[list[str]], Collection[str]]
"""Given the names of all the fields, joined ones too, it returns those that are to be read."""


class GisRiver(NamedTuple):
    """What a GIS file says of a river.

    Attributes
    ----------
    attributes : pandas.DataFrame
        A row for each flowline or reach, with the fields of its attribute tables too.
    lines : numpy.ndarray
        For each row, a LineString in WGS84, a MultiLineString if its parts do not merge, or None.
    gauges : pandas.DataFrame
        The `place`, `reach`, `longitude` and `latitude` of each gauge. It may be empty.
    why_no_lines : str
        Why the lines are all None though the file has some, or "".
    """

    attributes: pd.DataFrame
    lines: np.ndarray
    gauges: pd.DataFrame
    why_no_lines: str = ""


def read_gis(
    path: Path,
    layer: str | None = None,
    encoding: str | None = None,
    choose_fields: FieldChooser = list,
) -> GisRiver:
    """Read a layer of flowlines, with its attribute tables joined, and any gauges.

    Every field is read, unless `choose_fields` leaves some out, which saves time on a large file.
    """
    with _opened(path) as layers:
        if layer is None:
            flowlines = layer_choice.flowline_layer(layers, path)
        else:
            flowlines = layer_choice.named_layer(layers, layer, path)
        layer_choice.require_lines(flowlines.dimensions, flowlines.keys, flowlines.name, str(path))
        require_size(flowlines.row_count, str(path))
        flowlines = gis_layers.with_encoding(flowlines, encoding)

        joins = attribute_tables.joins_for(flowlines, layers)
        added = [heading for join in joins for heading in join.headings.values()]
        wanted = set(choose_fields([*flowlines.fields, *added]))
        needed = {*wanted, *flowlines.fields_among(join.id_key for join in joins)}

        fields = [field for field in flowlines.fields if field in needed]
        features = gis_layers.read_features(flowlines, fields)
        attributes = features.attributes
        for join in joins:
            attributes = attribute_tables.joined(attributes, join, wanted)
        gauges = _gauge_table(layers)
    return _as_river(features._replace(attributes=attributes), gauges, str(path))


def read_frame(frame: pd.DataFrame, name: str) -> GisRiver | None:
    """Read a GeoDataFrame, or a DataFrame with a column of shapes. Any other gives None."""
    column = gis_frames.geometry_column(frame)
    if column is None:
        return None
    require_size(len(frame), name)
    features = gis_frames.features_of(frame, column, name)
    keys = set(map(column_key, features.attributes))
    layer_choice.require_lines(gis_layers.dimensions_among(features.shapes), keys, "", name)
    return _as_river(features, pd.DataFrame(), name)


def read_wkt(grid: Grid) -> tuple[Grid, GisRiver | None]:
    """Take a column of lines out of a table that a GIS exported, if it has one."""
    header, *body = grid.rows
    for position, heading in enumerate(header):
        cells = (row[position] if position < len(row) else "" for row in body)
        if gis_frames.holds_shapes(heading, cells):
            break
    else:
        return grid, None

    table = pd.DataFrame([row.cells for row in grid.body(0)], dtype=object)
    texts = pd.DataFrame({str(heading): table[position]})
    features = gis_frames.features_of(texts, str(heading), grid.name, grid.row_numbers[1:])
    if shapes.LINES not in gis_layers.dimensions_among(features.shapes):
        return grid, None

    header = [*header[:position], "note", *header[position + 1 :]]  # which readers pass over
    river = GisRiver(table, shapes.as_lines(features.shapes), pd.DataFrame())
    return replace(grid, rows=[header, *body]), _in_wgs84(river, features.crs, grid.name)


@contextmanager
def explaining_missing_lines(river: GisRiver | None) -> Iterator[None]:
    """Say why lines could not be used: in the block's error if it fails, or else in a warning."""
    why = "" if river is None else river.why_no_lines
    try:
        yield
    except InputError as error:
        if not why:
            raise
        raise InputError(f"{why} Without its lines: {error}") from None
    if why:
        warn(f"{why} Until then, its lines are not used.")


def load_places(source: TableLike, encoding: str | None) -> Grid:
    """Load places from a table, or from a layer of points as a table with their coordinates."""
    name = "The table of places"
    if isinstance(source, pd.DataFrame):
        column = gis_frames.geometry_column(source)
        if column is not None:
            source = _place_table(gis_frames.features_of(source, column, name), name)
    elif isinstance(source, str) or hasattr(source, "__fspath__"):
        path = Path(source).expanduser()
        if is_gis(path):
            name = str(source)
            with _opened(path) as layers:
                layer = gis_layers.with_encoding(layer_choice.place_layer(layers, path), encoding)
                source = _place_table(gis_layers.read_features(layer, layer.fields), name)
    return load_grid(source, encoding=encoding, name=name)


@contextmanager
def _opened(path: Path) -> Iterator[list[GisLayer]]:
    """Yield the layers at a path, each with a name of its own. They can be read in the block."""
    with tempfile.TemporaryDirectory(prefix="wqlab-") as folder:
        scratch = Path(folder)
        data_sets = [
            data_set
            for data_set in find_data_sets(path, scratch)
            if data_set.path.suffix.lower() != ".dbf"
            or attribute_tables.is_attribute_table(data_set.path.stem)
        ]
        yield gis_layers.list_layers(data_sets, scratch)


def _as_river(features: GisFeatures, gauges: pd.DataFrame, name: str) -> GisRiver:
    """Put the lines in WGS84. Among lines alone, leave out any points and polygons."""
    import shapely

    attributes = _with_plain_cells(features.attributes)
    if not len(attributes):
        raise InputError(f"{name} is empty. Was anything selected when it was exported?")
    is_linked = layer_choice.has_links(set(map(column_key, attributes)))

    lines = shapes.as_lines(features.shapes)
    is_other = shapely.is_missing(lines) & (shapes.dimensions(features.shapes) != shapes.NO_SHAPE)
    if is_other.any() and not is_linked:
        warn(f"{name}: {is_other.sum():,} of its features are not lines, and are left out.")
        attributes = attributes[~is_other].reset_index(drop=True)
        lines = lines[~is_other]

    return _in_wgs84(GisRiver(attributes, lines, gauges), features.crs, name)


def _with_plain_cells(attributes: pd.DataFrame) -> pd.DataFrame:
    """Write as text any cell that holds several values, as a list in GeoJSON does."""
    plain = attributes.copy(deep=False)
    for position, (_, cells) in enumerate(attributes.items()):
        if cells.dtype == object and pd.api.types.infer_dtype(cells) != "string":
            is_scalar = cells.map(pd.api.types.is_scalar)
            plain.isetitem(position, cells.where(is_scalar, cells.map(str)))
    return plain


def _in_wgs84(river: GisRiver, crs: object, name: str) -> GisRiver:
    lines = shapes.to_wgs84(river.lines, crs, name)
    if lines is None:
        no_lines = np.full(len(river.lines), None)
        return river._replace(lines=no_lines, why_no_lines=shapes.unknown_projection(name))
    return river._replace(lines=lines)


def _gauge_table(layers: list[GisLayer]) -> pd.DataFrame:
    """Read NHDPlus's gauges, but for those that have no site number or are on no flowline."""
    layer = next((layer for layer in layers if layer.keys >= layer_choice.GAUGE_FIELDS), None)
    if layer is None:
        return pd.DataFrame()

    features = gis_layers.read_features(layer, layer.fields_among(layer_choice.GAUGE_FIELDS))
    attributes = features.attributes.rename(columns=column_key)
    points = shapes.to_wgs84(features.shapes, features.crs, str(layer.data_set.shown))
    gauges = _coordinates(np.full(len(attributes), None) if points is None else points)
    gauges["place"] = attribute_tables.id_labels(attributes.sourcefea)
    gauges["reach"] = attribute_tables.id_labels(attributes.flcomid)
    return gauges.dropna(subset=["place", "reach"])


def _coordinates(points: np.ndarray) -> pd.DataFrame:
    """Return the `longitude` and `latitude` of points, which may be MultiPoints of one, or None."""
    import shapely

    first = shapely.get_geometry(points, 0)
    first[shapes.dimensions(first) != shapes.POINTS] = None
    return pd.DataFrame({"longitude": shapely.get_x(first), "latitude": shapely.get_y(first)})


def _place_table(features: GisFeatures, name: str) -> pd.DataFrame:
    """Return the name and the coordinates of each point, and any field that says where it is."""
    import shapely

    dimensions = shapes.dimensions(features.shapes)
    is_wrong = (dimensions > shapes.POINTS) | (shapely.get_num_geometries(features.shapes) > 1)
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise InputError(
            f"{name}, row {row + 1}: a place must be one point, and this is a "
            f"{features.shapes[row].geom_type}. Export a layer of single points."
        )
    points = shapes.to_wgs84(features.shapes, features.crs, name)
    if points is None:
        raise InputError(shapes.unknown_projection(name))

    attributes = features.attributes.dropna(axis="columns", how="all")
    table = _coordinates(points).assign(place=_place_names(attributes, name))
    for field in attributes:
        if column_key(field) in _LOCATION_FIELDS:
            table[field] = attributes[field]
    return table


def _place_names(attributes: pd.DataFrame, name: str) -> pd.Series:
    """Return the field that names the points, or else number them.

    A field called `place` or `name` is taken as it is. Any other must tell the points apart.
    """
    for pattern in _NAME_FIELDS:
        for field, values in attributes.items():
            key = column_key(field)
            is_distinct = values.is_unique and values.notna().all()
            if re.fullmatch(pattern, key) and (is_distinct or key in ("place", "name")):
                return values

    warn(f"{name} has no field called place or name, so its points are numbered from 'point 1'.")
    return pd.Series([f"point {row + 1}" for row in range(len(attributes))])
