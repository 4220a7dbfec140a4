"""The flowlines and the gauges in a GeoPackage, a shapefile or GeoJSON."""

import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing, suggestion
from wqlab._io.headers import column_key
from wqlab.rivers._read.formats import headings_for
from wqlab.rivers._read.reaches import require_size

# The first bytes of each type of file that is read. GDAL goes by a file's content, and some of its
# other formats can name a URL, so a file must be what its suffix says.
_SIGNATURES = {
    ".gpkg": b"SQLite format 3",
    ".shp": b"\0\0\x27\x0a",
    ".geojson": b"{",
    ".json": b"{",
}
_BOM_AND_SPACE = b"\xef\xbb\xbf \t\r\n"
_GAUGE_FIELDS = {"flcomid", "sourcefea"}  # of NHDPlus's gauges: the flowline, and the site number
_MAX_DEGREES = 360
# For each table that belongs to the flowlines, the ids by which it may be joined
_ATTRIBUTE_TABLES = {
    "plusflowlinevaa": "comid",
    "elevslope": "comid",
    "eromma0001": "comid",
    "nhdplusflowlinevaa": "nhdplusid",
    "nhdpluseromma": "nhdplusid",
    "flowpathattributes": "id",
}

FieldChooser: TypeAlias = Callable[[list[str]], Collection[str]]
"""Given the names of all the fields, joined ones too, it returns those that are to be read."""


class GisRiver(NamedTuple):
    """What a GIS file says of a river."""

    attributes: pd.DataFrame  # a row for each flowline or reach
    lines: np.ndarray  # for each row, a shapely LineString in degrees, or None
    gauges: pd.DataFrame  # `place`, `reach`, `longitude` and `latitude`; empty if it has none


class _Features(NamedTuple):
    """One layer of a file."""

    attributes: pd.DataFrame
    shapes: np.ndarray  # for each row, a shapely geometry in degrees, or None


def is_gis(path: Path) -> bool:
    """Return whether a file's suffix is that of a GIS file."""
    if path.is_dir():
        return path.suffix.lower() == ".gdb" or any(path.glob("*.shp"))
    return path.suffix.lower() in _SIGNATURES


def read_gis(
    path: Path,
    layer: str | None = None,
    encoding: str | None = None,
    choose_fields: FieldChooser = list,
) -> GisRiver:
    """Read a layer of flowlines, with its attribute tables joined, and any gauges.

    Every field is read, unless `choose_fields` leaves some out, which saves time on a large file.
    """
    import pyogrio

    if not path.is_dir():
        _require_signature(path)
    try:
        # GDAL warns of heights and measures along the lines, which are not used.
        with warnings.catch_warnings(action="ignore"):
            flowlines, gauges = _read_layers(path, layer, choose_fields)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None

    return GisRiver(
        attributes=flowlines.attributes,
        lines=_as_single_lines(flowlines.shapes),
        gauges=pd.DataFrame() if gauges is None else _gauge_table(gauges),
    )


def _require_signature(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path} does not exist.")
    with path.open("rb") as file:
        opening = file.read(4096).lstrip(_BOM_AND_SPACE)
    if not opening.startswith(_SIGNATURES[path.suffix.lower()]):
        raise InputError(f"{path} is not a {path.suffix} file, or is damaged.")


def _read_layers(
    path: Path, layer: str | None, choose_fields: FieldChooser
) -> tuple[_Features, _Features | None]:
    """Return the flowlines, and the first layer of gauges if there is one."""
    import pyogrio

    driver_prefix = "GeoJSON:" if "json" in path.suffix.lower() else ""
    source = driver_prefix + str(path.resolve())
    if path.suffix.lower() == ".shp":
        source = str(path.resolve().parent)
        layer = path.stem
    infos = {name: pyogrio.read_info(source, layer=name) for name, _ in pyogrio.list_layers(source)}
    field_keys = {name: set(map(column_key, info["fields"])) for name, info in infos.items()}

    drawn = {
        name: field_keys[name] for name in infos if "Line" in str(infos[name]["geometry_type"])
    }
    layer = _choose_layer(path, drawn if drawn and layer is None else field_keys, layer)
    require_size(infos[layer]["features"], str(path))
    tables = [
        name for name in infos if _ATTRIBUTE_TABLES.get(column_key(name)) in field_keys[layer]
    ]
    names: dict[str, str] = {}
    for name in [layer, *tables]:
        for field in infos[name]["fields"]:
            names.setdefault(column_key(field), field)
    chosen = set(map(column_key, choose_fields(list(names.values()))))

    attributes, shapes = _read_features(
        source,
        layer,
        [
            field
            for field in infos[layer]["fields"]
            if column_key(field) in chosen | set(_ATTRIBUTE_TABLES.values())
        ],
    )
    for name in tables:
        key = _ATTRIBUTE_TABLES[column_key(name)]
        table = _read_features(source, name, None).attributes.rename(columns=column_key)
        table = table.drop_duplicates(key).set_index(key).reindex(attributes[names[key]])
        for column in table:
            if column in chosen and names[column] not in attributes:
                attributes[names[column]] = table[column].to_numpy()
    flowlines = _Features(attributes, shapes)

    for name, keys in field_keys.items():
        if keys >= _GAUGE_FIELDS:
            return flowlines, _read_features(source, name, fields=None)
    return flowlines, None


def _choose_layer(path: Path, field_keys: dict[str, set[str]], layer: str | None) -> str:
    """Return the layer that was named, or else the only one that says how its lines join."""
    if layer is not None:
        if layer not in field_keys:
            raise InputError(f"{path} has no layer {layer!r}. {suggestion(layer, field_keys)}")
        return layer

    network_keys = {"upstream", *headings_for("upstream", "next")}
    candidates = [name for name, keys in field_keys.items() if keys & network_keys]
    candidates = candidates or list(field_keys)
    if len(candidates) != 1:
        raise InputError(
            f"{path} has the layers {listing(candidates)}. Set layer to the one with the flowlines."
        )
    return candidates[0]


def _read_features(source: str, layer: str, fields: list[str] | None) -> _Features:
    """Read some fields of a layer, or all of them, and its shapes in degrees."""
    import pyogrio
    import pyproj
    import shapely

    meta, _, wkb, values = pyogrio.raw.read(source, layer=layer, columns=fields, force_2d=True)
    rows = None if wkb is None else range(len(wkb))
    attributes = pd.DataFrame(dict(zip(meta["fields"], values, strict=True)), index=rows)
    no_shapes = np.full(len(attributes), None)
    shapes = no_shapes if wkb is None else shapely.from_wkb(wkb)

    crs = pyproj.CRS(meta["crs"]) if meta["crs"] else None
    if crs is not None and not crs.is_geographic:
        to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform
        shapes = shapely.transform(shapes, lambda points: np.column_stack(to_degrees(*points.T)))

    # Larger coordinates are in a projection that the file does not name, and so cannot be used.
    is_projected = abs(shapely.get_coordinates(shapes)).max(initial=0) > _MAX_DEGREES
    return _Features(attributes, no_shapes if is_projected else shapes)


def _as_single_lines(shapes: np.ndarray) -> np.ndarray:
    """Join the parts of each shape into one line. A shape with under two points gives None."""
    import shapely

    lines = []
    for shape in shapes:
        points = shapely.get_coordinates(shape)
        lines.append(shapely.LineString(points) if len(points) > 1 else None)
    return np.array(lines, object)


def _gauge_table(gauges: _Features) -> pd.DataFrame:
    import shapely

    attributes = gauges.attributes.rename(columns=column_key)
    return pd.DataFrame(
        {
            "place": attributes.sourcefea.astype(str),
            "reach": attributes.flcomid.map("{:.0f}".format),
            "longitude": shapely.get_x(gauges.shapes),
            "latitude": shapely.get_y(gauges.shapes),
        }
    )
