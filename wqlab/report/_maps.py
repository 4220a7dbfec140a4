"""A map's layers as one table of lines and one of points, and those as GeoJSON."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wqlab._plot._layers import Layer, Map

_IDENTITY = ["name", "kind"]
_APPEARANCE = ["shape", "colour", "size", "is_marked"]

# From a picture's points to a screen's pixels.
_PIXELS_PER_LINE_POINT = 1.3
_PIXELS_PER_MARKER_POINT = 1.6
_MARKER_PIXELS = (2.5, 13)

_DECIMALS = 7  # of a degree, which is a centimetre


@dataclass(frozen=True, eq=False)
class Features:
    """A row for each line and each point of a map.

    The columns of both tables are `name`, `kind`, `shape`, `colour`, `size` in pixels and
    `is_marked`, and then the features' values.
    """

    layered_map: Map
    lines: pd.DataFrame
    points: pd.DataFrame

    def geojson(self) -> str:
        """Write the features with their names and values, but not their colours or sizes."""
        features = _geojson_features(self.lines, "LineString")
        features += _geojson_features(self.points, "Point")
        collection = {"type": "FeatureCollection", "features": features}
        return json.dumps(collection, ensure_ascii=False) + "\n"


def features_of(
    layered_map: Map, point_values: pd.DataFrame | None, line_values: pd.DataFrame | None
) -> Features:
    """Merge a map's layers, and add more values to its points and lines by name."""
    lines = []
    points = []
    for layer in sorted(layered_map.layers, key=lambda layer: layer.level):
        if layer.is_line:
            lines.append(_feature_table(layer, line_values))
        else:
            points.append(_feature_table(layer, line_values if layer.is_on_line else point_values))
    return Features(layered_map, _merged(lines), _merged(points))


def values_of(features: pd.DataFrame) -> pd.DataFrame:
    """Return the lines' or the points' values, without their names and appearance."""
    return features.drop(columns=_IDENTITY + _APPEARANCE)


def _geojson_features(table: pd.DataFrame, geometry_type: str) -> list[dict[str, object]]:
    # Through pandas' JSON, missing values become null, and dates become text.
    rows_json = table.drop(columns=_APPEARANCE).to_json(orient="records", date_format="iso")
    features: list[dict[str, object]] = []
    for shape, properties in zip(table["shape"], json.loads(rows_json), strict=True):
        geometry = {"type": geometry_type, "coordinates": shape.round(_DECIMALS).tolist()}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return features


def _feature_table(layer: Layer, more_values: pd.DataFrame | None) -> pd.DataFrame:
    """Return a layer as a table of features, with those of `more_values` that it lacks."""
    sizes = np.broadcast_to(layer.size, len(layer.table))
    shapes = [np.asarray(shape, dtype=float) for shape in layer.shapes]
    if layer.is_line:
        shapes = [line + 0.0 for line in shapes]  # adding zero turns -0.0 into 0.0
        pixels = _PIXELS_PER_LINE_POINT * sizes
    else:
        pixels = np.clip(_PIXELS_PER_MARKER_POINT * np.sqrt(sizes), *_MARKER_PIXELS)

    columns = {
        "name": pd.Series(layer.table.index, dtype=object),
        "kind": layer.kind,
        "shape": shapes,
        "colour": layer.colours(),
        "size": pixels.round(1),
        "is_marked": layer.is_marked,
    }
    table = pd.DataFrame(columns).join(layer.table.reset_index(drop=True))
    if more_values is None:
        return table
    new_values = more_values.drop(columns=table.columns, errors="ignore")
    return table.join(new_values.rename(index=str), on="name")


def _merged(layers: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the layers' tables, which come from the bottom layer up.

    What was drawn twice, such as a node and its sensor, becomes one feature that looks like the
    upper one.
    """
    if not layers:
        return pd.DataFrame(columns=_IDENTITY + _APPEARANCE)
    table = pd.concat(layers, ignore_index=True)
    position = table["shape"].map(np.ndarray.tobytes)
    feature = table.groupby([table.name, position], sort=False).ngroup()

    bottom_to_top = feature.drop_duplicates(keep="last")
    merged = table.groupby(feature).last().loc[bottom_to_top]
    return merged.reset_index(drop=True).dropna(axis=1, how="all")
