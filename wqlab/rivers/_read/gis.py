"""The flowlines, the gauges or the places in a GIS file, a folder, a zip or a GeoDataFrame."""

import re
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, listing, suggestion, warn
from wqlab._io.grid import Grid, load_grid
from wqlab._io.headers import column_key
from wqlab.rivers._read import attribute_tables, gis_layers, shapes
from wqlab.rivers._read.formats import headings_for
from wqlab.rivers._read.gis_files import find_data_sets, is_gis
from wqlab.rivers._read.gis_layers import Features, Layer
from wqlab.rivers._read.reaches import require_size

_GAUGE_FIELDS = {"flcomid", "sourcefea"}  # of NHDPlus's gauges: the flowline, and the site number
# What data sets call their layer of flowlines, and what other layers of rivers tend to be called
_FLOWLINE_LAYERS = {"nhdflowline", "nhdflowlinenetwork", "networknhdflowline", "flowpaths"}
_RIVER_WORD = re.compile("riv|stream|flowline|flowpath|waterway|watercourse|reach|creek")
_CATCHMENT_WORD = re.compile("^cat|catch|basin|^subs|watershed|divide|wbd|hybas")

_PLACE_WORD = re.compile("place|intake")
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
    """

    attributes: pd.DataFrame
    lines: np.ndarray
    gauges: pd.DataFrame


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
        flowlines = _flowline_layer(layers, path) if layer is None else _named(layers, layer, path)
        _require_lines(flowlines.dimensions, flowlines.keys, flowlines.name, str(path))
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
    column = gis_layers.geometry_column(frame)
    if column is None:
        return None
    require_size(len(frame), name)
    features = gis_layers.features_of(frame, column, name)
    keys = set(map(column_key, features.attributes))
    _require_lines(gis_layers.dimensions_among(features.shapes), keys, "", name)
    return _as_river(features, pd.DataFrame(), name)


def load_places(source: TableLike, encoding: str | None) -> Grid:
    """Load places from a table, or from a layer of points as a table with their coordinates."""
    name = "The table of places"
    if isinstance(source, pd.DataFrame):
        column = gis_layers.geometry_column(source)
        if column is not None:
            source = _place_table(gis_layers.features_of(source, column, name), name)
    elif isinstance(source, str) or hasattr(source, "__fspath__"):
        path = Path(source).expanduser()
        if is_gis(path):
            name = str(source)
            with _opened(path) as layers:
                layer = gis_layers.with_encoding(_place_layer(layers, path), encoding)
                source = _place_table(gis_layers.read_features(layer, layer.fields), name)
    return load_grid(source, encoding=encoding, name=name)


@contextmanager
def _opened(path: Path) -> Iterator[list[Layer]]:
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


def _by_label(layers: list[Layer], path: Path) -> dict[str, Layer]:
    """Label each layer by its name, and by its file too if another has that name."""
    counts = Counter(layer.name for layer in layers)
    labelled = {}
    for layer in layers:
        label = layer.name
        file = layer.data_set.shown
        if counts[label] > 1 and file.is_relative_to(path):
            inner_path = file.relative_to(path).as_posix()
            label = inner_path if label == file.stem else f"{inner_path}/{label}"
        labelled[label] = layer
    return labelled


def _named(layers: list[Layer], name: str, path: Path) -> Layer:
    labelled = _by_label(layers, path)
    if name not in labelled:
        raise InputError(f"{path} has no layer {name!r}. {suggestion(name, labelled)}")
    return labelled[name]


def _flowline_layer(layers: list[Layer], path: Path) -> Layer:
    """Choose a layer by its having lines, then by fields that say how they join, then by name."""
    labelled = _by_label(layers, path)
    candidates = _narrowed(labelled, lambda layer: layer.row_count > 0)
    candidates = _narrowed(candidates, _could_be_river)
    if not any(map(_could_be_river, candidates.values())) and len(candidates) != 1:
        contents = [
            f"{label} ({_contents(layer.dimensions, layer.name)})"
            for label, layer in candidates.items()
        ]
        raise InputError(
            f"{path} has no layer of lines. It holds {listing(contents) or 'nothing to read'}. "
            "Export the river's lines, which a data set may call flowlines, flowpaths or streams."
        )

    candidates = _narrowed(candidates, lambda layer: shapes.LINES in layer.dimensions)
    candidates = _narrowed(candidates, lambda layer: _has_links(layer.keys) or _is_known(layer))
    rivals = _narrowed(candidates, lambda layer: _has_links(layer.keys) or not _is_known(layer))
    candidates = _narrowed(rivals, _is_known)
    if not any(_has_links(layer.keys) for layer in candidates.values()):
        candidates = _narrowed(candidates, lambda layer: _is_called(layer, _RIVER_WORD))
    if len(candidates) != 1:
        raise InputError(
            f"{path} has the layers {listing(candidates)}. Set layer to the one with the flowlines."
        )

    ((label, layer),) = candidates.items()
    others = [other for other in rivals if other != label]
    if others:
        warn(f"{path}: the layer {label} is read, and not {listing(others)}. Set layer to choose.")
    return layer


def _narrowed(layers: dict[str, Layer], passes: Callable[[Layer], bool]) -> dict[str, Layer]:
    """Return the layers that pass a test, or all of them if none does."""
    return {label: layer for label, layer in layers.items() if passes(layer)} or layers


def _is_known(layer: Layer) -> bool:
    return column_key(layer.name) in _FLOWLINE_LAYERS


def _is_called(layer: Layer, word: re.Pattern[str]) -> bool:
    return word.search(column_key(layer.name)) is not None


def _has_nodes(keys: set[str]) -> bool:
    return not keys.isdisjoint({"upstream", *headings_for("upstream")})


def _has_links(keys: set[str]) -> bool:
    return _has_nodes(keys) or not keys.isdisjoint(headings_for("next"))


def _could_be_river(layer: Layer) -> bool:
    """Tell whether a layer has lines, or is a table of reaches without them."""
    is_table = not layer.dimensions
    has_network = _has_links(layer.keys) if is_table else _has_nodes(layer.keys)
    return shapes.LINES in layer.dimensions or has_network


def _require_lines(dimensions: Collection[int], keys: set[str], layer: str, name: str) -> None:
    """Refuse points and polygons, unless their fields make them reaches between nodes."""
    if dimensions and shapes.LINES not in dimensions and not _has_nodes(keys):
        hint = " Give points as places." if shapes.POLYGONS not in dimensions else ""
        raise InputError(
            f"{name} holds {_contents(dimensions, layer)}, and not a river's lines. Export those, "
            f"which a data set may call flowlines, flowpaths or streams.{hint}"
        )


def _contents(dimensions: Collection[int], layer_name: str) -> str:
    """Say what kind of layer this is."""
    if shapes.LINES in dimensions:
        return "lines"
    if shapes.POLYGONS not in dimensions:
        return "points" if dimensions else "a table"
    if _CATCHMENT_WORD.search(column_key(layer_name)):
        return "the polygons of catchments"
    return "polygons, such as catchments or lakes"


def _as_river(features: Features, gauges: pd.DataFrame, name: str) -> GisRiver:
    """Put the lines in WGS84. Among lines alone, leave out any points and polygons."""
    import shapely

    attributes = features.attributes
    if not len(attributes):
        raise InputError(f"{name} is empty. Was anything selected when it was exported?")
    has_links = _has_links(set(map(column_key, attributes)))

    lines = shapes.as_lines(features.shapes)
    is_other = shapely.is_missing(lines) & (shapes.dimensions(features.shapes) != shapes.NO_SHAPE)
    if is_other.any() and not has_links:
        warn(f"{name}: {is_other.sum():,} of its features are not lines, and are left out.")
        attributes = attributes[~is_other].reset_index(drop=True)
        lines = lines[~is_other]

    in_degrees = shapes.to_wgs84(lines, features.crs, name)
    if in_degrees is not None:
        return GisRiver(attributes, in_degrees, gauges)
    if attributes.columns.empty:
        raise InputError(shapes.unknown_projection(name))
    warn(f"{shapes.unknown_projection(name)} Until then, its lines are not used.")
    return GisRiver(attributes, np.full(len(lines), None), gauges)


def _gauge_table(layers: list[Layer]) -> pd.DataFrame:
    """Read NHDPlus's gauges, but for those that have no site number or are on no flowline."""
    layer = next((layer for layer in layers if layer.keys >= _GAUGE_FIELDS), None)
    if layer is None:
        return pd.DataFrame()

    features = gis_layers.read_features(layer, layer.fields_among(_GAUGE_FIELDS))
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


def _place_layer(layers: list[Layer], path: Path) -> Layer:
    """Return the only layer of points, or the one that is named for places."""
    candidates = _narrowed(_by_label(layers, path), lambda layer: layer.row_count > 0)
    candidates = _narrowed(candidates, lambda layer: shapes.POINTS in layer.dimensions)
    candidates = _narrowed(candidates, lambda layer: not layer.keys >= _GAUGE_FIELDS)
    candidates = _narrowed(candidates, lambda layer: _is_called(layer, _PLACE_WORD))
    if len(candidates) != 1:
        raise InputError(
            f"{path} has the layers {listing(candidates) or 'none'}. "
            "Export the places' points as a file of their own."
        )
    (layer,) = candidates.values()
    return layer


def _place_table(features: Features, name: str) -> pd.DataFrame:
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
