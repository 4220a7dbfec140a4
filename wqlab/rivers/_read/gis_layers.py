"""The layers of GIS files: their fields, their values and their shapes."""

import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, warn
from wqlab._io.headers import column_key
from wqlab._io.text import decode_with_codec
from wqlab.rivers._read import shapes as geometry
from wqlab.rivers._read.gis_formats import STAGED_STEM, DataSet, companion, stage

_SAMPLE_FEATURES = 1000  # that are read to learn the shapes of a layer that declares none
_DIMENSION_BY_WORD = {
    "Point": geometry.POINTS,
    "Line": geometry.LINES,
    "Polygon": geometry.POLYGONS,
}
# GDAL gives these fields to every layer of KML. They say how to draw it.
_KML_FIELDS = (
    *("id", "description", "Description", "timestamp", "begin", "end", "altitudeMode"),
    *("tessellate", "extrude", "visibility", "drawOrder", "icon", "snippet"),
)

_DBF_SUFFIXES = (".shp", ".dbf")
_ANY_BYTES = "ISO-8859-1"  # an encoding in which no text is invalid
_DBF_SAMPLE_BYTES = 50_000_000
_DBF_SAMPLE_RECORDS = 1000  # of those with other characters than ASCII
_DBF_CODE_PAGE_BYTE = 29
_DBF_VAGUE_CODE_PAGES = (0, 0x57)  # none, and "that of the computer"


class GisLayer(NamedTuple):
    """What is known of a layer before it is read."""

    name: str  # or that of its file, if it has none
    data_set: DataSet
    source: str  # GDAL's name for the data set
    number: int  # its position there
    fields: list[str]
    row_count: int
    dimensions: frozenset[int]  # of its shapes. A table has none.
    encoding: str | None = None

    @property
    def keys(self) -> set[str]:
        """Its fields, in the form in which headings are compared."""
        return set(map(column_key, self.fields))

    def fields_among(self, keys: Iterable[str]) -> list[str]:
        """Return those of its fields that have one of some keys."""
        wanted = set(keys)
        return [field for field in self.fields if column_key(field) in wanted]


class GisFeatures(NamedTuple):
    """The rows of a layer."""

    attributes: pd.DataFrame
    shapes: np.ndarray  # for each row, a shapely geometry or None
    crs: object  # the shapes' coordinate system, or None


def list_layers(data_sets: list[DataSet], scratch: Path) -> list[GisLayer]:
    """Describe every layer. One file of several that cannot be read gives only a warning."""
    layers = []
    errors = []
    for data_set in data_sets:
        try:
            layers += _layers_of(data_set, Path(tempfile.mkdtemp(dir=scratch)))
        except InputError as error:
            errors.append(error)

    if errors and not any(layer.dimensions for layer in layers):
        raise errors[0]
    for skipped in errors:
        warn(f"A file is left out. {skipped}")
    return layers


def _layers_of(data_set: DataSet, scratch: Path) -> list[GisLayer]:
    import pyogrio

    encoding = _ANY_BYTES if data_set.path.suffix.lower() in _DBF_SUFFIXES else None
    with _reading(data_set):
        source = stage(data_set, scratch)
        names = [name for name, _ in pyogrio.list_layers(source)]

    layers = []
    for number, name in enumerate(names):
        name = data_set.shown.stem if name == STAGED_STEM else name
        layers.append(
            _described(GisLayer(name, data_set, source, number, [], 0, frozenset(), encoding))
        )
    return layers


def _described(layer: GisLayer) -> GisLayer:
    """Fill in a layer's fields, its size and the kinds of its shapes."""
    import pyogrio

    with _reading(layer.data_set):
        info = pyogrio.read_info(
            layer.source, layer=layer.number, encoding=layer.encoding, force_feature_count=True
        )
    fields = list(info["fields"])
    if info["driver"] in ("KML", "LIBKML"):
        fields = [field for field in fields if field not in _KML_FIELDS]

    declared = info["geometry_type"] or ""
    dimensions = {dimension for word, dimension in _DIMENSION_BY_WORD.items() if word in declared}
    if declared and not dimensions:
        sample = read_features(layer, [], max_rows=_SAMPLE_FEATURES).shapes
        dimensions = dimensions_among(sample)
        if info["features"] > _SAMPLE_FEATURES and geometry.LINES not in dimensions:
            dimensions = dimensions_among(read_features(layer, []).shapes)
    return layer._replace(
        fields=fields, row_count=info["features"], dimensions=frozenset(dimensions)
    )


def dimensions_among(shapes: np.ndarray) -> set[int]:
    """Return the kinds of shape that are present. A collection that holds a line counts as one."""
    import shapely

    is_line = ~shapely.is_missing(geometry.as_lines(shapes))
    dimensions = np.where(is_line, geometry.LINES, geometry.dimensions(shapes))
    return set(dimensions.tolist()) - {geometry.NO_SHAPE}


def with_encoding(layer: GisLayer, encoding: str | None) -> GisLayer:
    """Settle the encoding of a shapefile's text. Other formats state their own."""
    path = layer.data_set.path
    table = companion(path, ".dbf")
    if path.suffix.lower() not in _DBF_SUFFIXES or table is None:
        return layer
    with _reading(layer.data_set):
        codec = _dbf_codec(table, str(layer.data_set.shown), encoding)
    return _described(layer._replace(encoding=codec))


def _dbf_codec(table: Path, name: str, encoding: str | None) -> str | None:
    """Return the user's encoding, or None if the file declares one, or else a detected one."""
    with table.open("rb") as file:
        content = file.read(_DBF_SAMPLE_BYTES)
    header_bytes = int.from_bytes(content[8:10], "little")
    record_bytes = int.from_bytes(content[10:12], "little")
    if not record_bytes or len(content) < header_bytes or header_bytes <= _DBF_CODE_PAGE_BYTE:
        raise InputError(f"{name}: its table {table.name} is damaged or cut short.")

    starts = range(header_bytes, len(content) - record_bytes + 1, record_bytes)
    records = (content[start : start + record_bytes] for start in starts)
    accented = [record for record in records if not record.isascii()][:_DBF_SAMPLE_RECORDS]
    text = b" ".join(b" ".join(accented).replace(b"\0", b" ").split())

    # The user's encoding may be meant for the CSV files that come with a shapefile in UTF-8.
    code_page = companion(table, ".cpg")
    says_utf8 = code_page is not None and b"UTF" in code_page.read_bytes().upper()
    is_utf8 = text.decode("utf-8", errors="ignore").encode() == text
    if says_utf8 and is_utf8:
        return None

    has_code_page = content[_DBF_CODE_PAGE_BYTE] not in _DBF_VAGUE_CODE_PAGES
    if not encoding and (code_page or has_code_page or not text):
        return None
    return decode_with_codec(text, name, encoding).codec


def read_features(layer: GisLayer, fields: list[str], max_rows: int | None = None) -> GisFeatures:
    """Read some of a layer's fields, and its shapes."""
    import pyogrio
    import shapely

    with _reading(layer.data_set):
        meta, ids, wkb, values = pyogrio.raw.read(
            layer.source,
            layer=layer.number,
            encoding=layer.encoding,
            columns=fields,
            force_2d=True,
            max_features=max_rows,
            return_fids=True,
            datetime_as_string=True,
        )
        shapes = np.full(len(ids), None) if wkb is None else shapely.from_wkb(wkb, "ignore")
    columns = dict(zip(meta["fields"], values, strict=True))
    attributes = pd.DataFrame(columns, index=range(len(ids)), copy=False)
    return GisFeatures(attributes, shapes, meta["crs"])


@contextmanager
def _reading(data_set: DataSet) -> Iterator[None]:
    """Turn GDAL's errors into ours, and silence its warnings of heights, which are not used."""
    from pyogrio.errors import DataLayerError, DataSourceError

    shown = data_set.shown
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=RuntimeWarning)
            warnings.filterwarnings("ignore", module="pyogrio|shapely")
            yield
    except UnicodeDecodeError:
        raise InputError(
            f"{shown} has text that is not in the encoding that it declares. "
            "For a shapefile, set encoding, as to 'cp1252'. Export any other file as UTF-8."
        ) from None
    except OSError as error:
        raise InputError(f"{shown} cannot be read: {error.strerror}.") from None
    except (DataSourceError, DataLayerError) as error:
        if "not recognized as" in str(error):
            raise InputError(
                f"{shown} holds no lines or points that can be read. It may be a raster, or be "
                "damaged. Export the layer as a GeoPackage."
            ) from None
        cause = re.sub(rf"\S*{STAGED_STEM}", lambda _: shown.stem, str(error))
        raise InputError(f"{shown} cannot be read: {cause}") from None
