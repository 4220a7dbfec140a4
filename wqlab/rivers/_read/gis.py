"""The flowlines and the gauges in a GeoPackage, a shapefile or GeoJSON."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing, suggestion
from wqlab._io.headers import column_key
from wqlab.rivers._read.flowlines import IDS, wanted
from wqlab.rivers._read.reaches import require_size

# GDAL goes by a file's content, and some of its other formats can name a URL.
_STARTS = {".gpkg": b"SQLite format 3", ".shp": b"\0\0\x27\x0a", ".geojson": b"{", ".json": b"{"}
_JOINING = {"fromnode", "nextdown", "tocomid", "upstream"}


def is_gis(path: Path) -> bool:
    return path.suffix.lower() in _STARTS


def read_layers(path: Path, layer: str | None) -> tuple[pd.DataFrame, np.ndarray, pd.DataFrame]:
    """The reaches' attributes, their lines in degrees, and any gauges' `place, reach, longitude, latitude`."""
    import pyogrio

    if not path.is_file():
        raise InputError(f"{path} does not exist.")
    with path.open("rb") as file:
        if (
            not file.read(4096)
            .lstrip(b"\xef\xbb\xbf \t\r\n")
            .startswith(_STARTS[path.suffix.lower()])
        ):
            raise InputError(f"{path} is not a {path.suffix} file, or is damaged.")
    source = ("GeoJSON:" if "json" in path.suffix.lower() else "") + str(path.resolve())
    try:
        with warnings.catch_warnings(
            action="ignore"
        ):  # of heights and measures along the lines, which are not used
            layers = {
                name: pyogrio.read_info(source, layer=name)
                for name, _ in pyogrio.list_layers(source)
            }
            keys = {name: set(map(column_key, info["fields"])) for name, info in layers.items()}
            layer = _choose(path, keys, layer)
            require_size(layers[layer]["features"], str(path))
            fields = [f for f in layers[layer]["fields"] if wanted(f) or not keys[layer] & set(IDS)]
            table, lines = _read(source, layer, fields)
            gauges = [
                _read(source, name, None)
                for name in layers
                if {"flcomid", "sourcefea"} <= keys[name]
            ]
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    return table, _single_lines(lines), _gauges(*gauges[0]) if gauges else pd.DataFrame()


def _choose(path: Path, keys: dict[str, set[str]], layer: str | None) -> str:
    if layer is not None:
        if layer not in keys:
            raise InputError(f"{path} has no layer {layer!r}. {suggestion(layer, keys)}")
        return layer
    networks = [name for name in keys if keys[name] & _JOINING] or list(keys)
    if len(networks) != 1:
        raise InputError(
            f"{path} has the layers {listing(networks)}. Name that of the flowlines as layer."
        )
    return networks[0]


def _read(source: str, layer: str, fields: list[str] | None) -> tuple[pd.DataFrame, np.ndarray]:
    import pyogrio
    import pyproj
    import shapely

    meta, _, shapes, values = pyogrio.raw.read(source, layer=layer, columns=fields, force_2d=True)
    table = pd.DataFrame(dict(zip(meta["fields"], values, strict=True)))
    shapes = np.full(len(table), None) if shapes is None else shapely.from_wkb(shapes)
    if meta["crs"] and not (crs := pyproj.CRS(meta["crs"])).is_geographic:
        to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform
        shapes = shapely.transform(shapes, lambda points: np.column_stack(to_degrees(*points.T)))
    if (
        abs(shapely.get_coordinates(shapes)).max(initial=0) > 360
    ):  # a projection that the file does not name
        shapes = np.full(len(table), None)
    return table, shapes


def _single_lines(shapes: np.ndarray) -> np.ndarray:
    import shapely

    points = [shapely.get_coordinates(shape) for shape in shapes]
    return np.array([shapely.LineString(own) if len(own) > 1 else None for own in points], object)


def _gauges(table: pd.DataFrame, points: Any) -> pd.DataFrame:
    import shapely

    table = table.rename(columns=column_key)
    columns = {"place": table.sourcefea.astype(str), "reach": table.flcomid.map("{:.0f}".format)}
    return pd.DataFrame(
        columns | {"longitude": shapely.get_x(points), "latitude": shapely.get_y(points)}
    )
