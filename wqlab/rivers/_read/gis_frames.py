"""Shapes in a column: of a GeoDataFrame, of a DataFrame, or as well-known text (WKT) in a table."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError
from wqlab._io.headers import column_key
from wqlab.rivers._read.gis_layers import GisFeatures

_WKT = re.compile(
    r"(?i)\s*(?:SRID=(?P<srid>\d+);)?"  # PostGIS puts the number of the system first
    r"(?=(?:MULTI)?(?:POINT|LINESTRING|POLYGON)\s*(?:Z?M?\s*\(|EMPTY))"
)
_WKB = re.compile(rb"(?s)\x01[\x01-\x06\xe9-\xee][\0\x03]\0.{17}")  # binary, as in Parquet
_SAVED_LINES = "line"  # the column of a table of reaches, which `reaches.py` reads
_MISSING_TEXTS = ("", "NA", "NULL", "None")


def geometry_column(frame: pd.DataFrame) -> str | None:
    """Return a GeoDataFrame's active column, or else the first of shapely geometries or of WKT."""
    if _crs_of(frame) is not None and hasattr(frame, "geometry"):
        return frame.geometry.name
    return next((name for name, cells in frame.items() if holds_shapes(name, cells)), None)


def holds_shapes(heading: object, cells: Iterable[object]) -> bool:
    """Tell by its first filled cell whether a column is of shapes."""
    if column_key(heading) == _SAVED_LINES:
        return False
    for cell in cells:
        if _is_text(cell):
            return _WKT.match(str(cell)) is not None
        if hasattr(cell, "geom_type") or _is_wkb(cell):
            return True
        if isinstance(cell, int | float) and not np.isnan(cell):
            return False
    return False


def _is_wkb(cell: object) -> bool:
    return isinstance(cell, bytes) and _WKB.match(cell) is not None


def _is_text(cell: object) -> bool:
    return isinstance(cell, str) and cell.strip() not in _MISSING_TEXTS


def features_of(
    frame: pd.DataFrame, column: str, name: str, row_numbers: Sequence[int] = ()
) -> GisFeatures:
    """Split a DataFrame into its attributes and its shapes. A named index is an attribute too."""
    import shapely

    crs = _crs_of(frame)
    row_numbers = row_numbers or range(1, len(frame) + 1)
    shapes = np.full(len(frame), None)
    for row, cell in enumerate(frame[column]):
        if isinstance(cell, shapely.Geometry):
            shapes[row] = cell
        elif _is_wkb(cell):
            shapes[row] = shapely.from_wkb(cell, on_invalid="ignore")
        elif _is_text(cell):
            prefix = _WKT.match(cell)
            if prefix and prefix["srid"]:
                crs = f"EPSG:{prefix['srid']}"
            try:
                shapes[row] = shapely.from_wkt(cell[prefix.end() :] if prefix else cell)
            except shapely.errors.GEOSException:
                raise InputError(
                    f"{name}, row {row_numbers[row]}, column {column}: "
                    f"{cell[:40]!r} is not WKT, or is cut short."
                ) from None

    attributes = pd.DataFrame(frame).drop(columns=column)
    levels = [level for level in frame.index.names if level and level not in attributes]
    if levels:
        attributes = attributes.reset_index(levels)
    return GisFeatures(attributes.reset_index(drop=True), shapely.force_2d(shapes), crs)


def _crs_of(frame: pd.DataFrame) -> object:
    """Return a GeoDataFrame's coordinate system, or one that a DataFrame has in its `attrs`."""
    crs = getattr(frame, "crs", None)
    is_column = isinstance(crs, pd.Series)
    return frame.attrs.get("crs") if crs is None or is_column else crs
