"""The types of GIS file that are opened, and how each is made safe for GDAL.

GDAL chooses a driver by a file's content. Some of its formats can name a URL or another file, and
some of its drivers write beside what they read. So GDAL never sees the user's folder:

1. A file must begin as its suffix says, and must not bear the mark of a format that fetches data.
2. It is linked or copied into an empty scratch folder, with only the companions that hold its data.
3. Whatever in it could name an address is disarmed in the copy, or the file is refused.
"""

import json
import mmap
import re
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from wqlab._core._errors import InputError, warn
from wqlab._io.text import read_bytes

EXPORT_LINES = "Export the river's lines as a GeoPackage."

_OPENING_BYTES = 65_536  # more than any of GDAL's drivers reads in order to recognise a file
_BOM_AND_SPACE = b"\xef\xbb\xbf \t\r\n"
_FETCHING_FORMAT = re.compile(
    rb"(?i)OGRVRTDataSource|VRTDataset|OGRWFSDataSource|WFS_Capabilities|gdal_streamed_alg"
    rb"|pds\.nasa\.gov|[PO]D[SL]_VERSION_ID|LBLSIZE"  # NASA's labels, which name files of data
)

_GEODATABASE_CATALOGUE = "a00000001.gdbtable"
GEODATABASE_SUFFIXES = (".gdbtable", ".gdbtablx")

_SQLITE_JOURNAL_BYTE = 18  # of the header
_SQLITE_WRITE_AHEAD = 2
_SQLITE_LINK = re.compile(r"(?is)\busing\b.*\bvirtual(ogr|shape|dbf|text|xl|geojson|postgres)")

# The key "crs", in any case, and with any of its letters written as an escape
_JSON_CRS_KEY = re.compile(
    rb"""(?i)["'](?:c|\\u00[46]3)(?:r|\\u00[57]2)(?:s|\\u00[57]3)(?:\\u0000[^"']*)?["']\s*[:/]\s*"""
)
_JSON_CRS_BYTES = 8192  # ample for a system that is written out in full
_JSON_CUT_SHORT = re.compile(rb'"exceededTransferLimit"\s*:\s*true')

# The last is the one namespace whose schema GDAL knows only by its address.
_XML_ADDRESS = re.compile(rb"(?i)schemaLocation|href(?=\s*=)|NetworkLink|styleUrl|ktjkiiwfs")
_XML_DECLARATION = re.compile(rb"<!(?:DOCTYPE|ENTITY)")
_MAPINFO_LINK = re.compile(rb"(?i)IsSeamless|open\s+table|create\s+view")
_MAPINFO_RASTER = re.compile(rb'(?i)type\s+"(?:raster|wms)"')


class _Format(NamedTuple):
    """One type of file."""

    signature: bytes  # a regular expression for its first bytes
    stage: Callable[[Path, Path], str]  # puts a file at a scratch path, and returns GDAL's name
    companions: tuple[str, ...] = ()  # the suffixes of the other files that hold its data
    needed: tuple[str, ...] = ()  # those of them without which it cannot be read


def is_geodatabase(path: Path) -> bool:
    """Tell whether a path is the folder of a file geodatabase, whatever its name."""
    return path.is_dir() and (path / _GEODATABASE_CATALOGUE).is_file()


def opening_of(path: Path) -> bytes:
    """Return a file's first bytes, after any byte-order mark and spaces."""
    with path.open("rb") as file:
        return file.read(_OPENING_BYTES).lstrip(_BOM_AND_SPACE)


def companion(path: Path, suffix: str) -> Path | None:
    """Return the file beside this one that differs only in its suffix, in either letter case."""
    spellings = [path.with_suffix(suffix), path.with_suffix(suffix.upper())]
    return next(filter(Path.is_file, spellings), None)


def stage(path: Path, scratch: Path) -> str:
    """Put a data set in an empty scratch folder, and return the name by which GDAL may open it."""
    if path.is_dir():
        return _stage_geodatabase(path, scratch / "data.gdb")

    suffix = path.suffix.lower()
    file_format = FORMATS[suffix]
    opening = opening_of(path)
    if _FETCHING_FORMAT.search(opening):
        raise InputError(
            f"{path} only points to data elsewhere, and wqlab follows no links. {EXPORT_LINES}"
        )
    if not re.match(file_format.signature, opening):
        raise InputError(f"{path} is not a {path.suffix} file, or is damaged.")

    staged = scratch / f"data{suffix}"
    for other_suffix in file_format.companions:
        other = companion(path, other_suffix)
        if other:
            _link(other, staged.with_suffix(other_suffix))
        elif other_suffix in file_format.needed:
            raise InputError(
                f"{path} cannot be read without {path.stem}{other_suffix}. "
                "Copy all the files of that name into one folder."
            )
    return file_format.stage(path, staged)


def _link(path: Path, staged: Path) -> str:
    try:
        staged.symlink_to(path.resolve())
    except OSError:  # Windows allows links only to some users
        shutil.copyfile(path, staged)
    return str(staged)


def _stage_geodatabase(path: Path, staged: Path) -> str:
    staged.mkdir()
    for file in path.iterdir():
        if file.suffix in GEODATABASE_SUFFIXES:
            _link(file, staged / file.name)
    return str(staged)


def _stage_sqlite(path: Path, staged: Path) -> str:
    """Refuse tables that stand for other files. Copy a database that has a write-ahead log.

    Even a reader of such a database writes beside it, and its log may hold the latest edits.
    """
    header = opening_of(path)
    if header[_SQLITE_JOURNAL_BYTE] == _SQLITE_WRITE_AHEAD:
        shutil.copyfile(path, staged)
        log = Path(f"{path.resolve()}-wal")
        if log.is_file():
            shutil.copyfile(log, f"{staged}-wal")
    else:
        _link(path, staged)

    try:
        with closing(sqlite3.connect(f"{staged.as_uri()}?mode=ro", uri=True)) as database:
            definitions = database.execute("SELECT sql FROM sqlite_master").fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{path} is damaged or cut short: {error}.") from None
    if any(_SQLITE_LINK.search(str(sql)) for (sql,) in definitions):
        raise InputError(
            f"{path} has a table that points to another file, and wqlab follows no links. "
            + EXPORT_LINES
        )
    return str(staged)


def _stage_json(path: Path, staged: Path) -> str:
    """Refuse a coordinate system that is a link, and name the driver so that no other is tried."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        starts = [key.end() for key in _JSON_CRS_KEY.finditer(content)]
        has_link = any(_may_be_link(content[at : at + _JSON_CRS_BYTES]) for at in starts)
        is_cut_short = _JSON_CUT_SHORT.search(content) is not None
    if has_link:
        raise InputError(
            f"{path} gives its coordinate system as a link, and wqlab follows no links. "
            "Export it in WGS84 (EPSG:4326)."
        )
    if is_cut_short:
        warn(f"{path} is only the first part of what its server had. Download the rest too.")

    opening = opening_of(path)
    if staged.suffix in (".geojsonl", ".geojsons"):
        driver = "GeoJSONSeq"
    elif re.search(rb'"type"\s*:\s*"Topology"', opening):
        driver = "TopoJSON"
    elif re.search(rb'"geometryType"\s*:\s*"esri', opening) and b'"Feature' not in opening:
        driver = "ESRIJSON"
    else:
        driver = "GeoJSON"
    return f"{driver}:{_link(path, staged)}"


def _may_be_link(crs_onwards: bytes) -> bool:
    """Tell whether the JSON value that begins here is a linked system, or cannot be checked."""
    try:
        crs, _ = json.JSONDecoder(object_pairs_hook=list).raw_decode(crs_onwards.decode("latin-1"))
    except (ValueError, RecursionError):
        return True
    if not crs_onwards.startswith(b"{"):
        return False
    return any(str(value).lower().startswith(("link", "url")) for _, value in crs)


def _stage_xml(path: Path, staged: Path) -> str:
    """Copy the file, misspelling each name that introduces an address so that GDAL ignores it."""
    content = read_bytes(path)
    if _XML_DECLARATION.search(content):
        raise InputError(
            f"{path} has a DOCTYPE, which can point to other files, and wqlab follows no links. "
            + EXPORT_LINES
        )
    if b"<NetworkLink" in content:
        warn(f"{path} has links to other maps, which are not followed.")
    staged.write_bytes(_XML_ADDRESS.sub(lambda name: b"x" + name[0][1:], content))
    return str(staged)


def _stage_mapinfo(path: Path, staged: Path) -> str:
    content = read_bytes(path)
    if _MAPINFO_RASTER.search(content):
        raise InputError(f"{path} is a raster, and has no lines. {EXPORT_LINES}")
    if _MAPINFO_LINK.search(content):
        raise InputError(
            f"{path} only points to other tables, and wqlab follows no links. {EXPORT_LINES}"
        )
    return _link(path, staged)


_SQLITE = _Format(rb"(?s)SQLite format 3\0.{84}", _stage_sqlite)
_JSON = _Format(rb"\x1e?\{", _stage_json)
_XML = _Format(rb"<[?!\w]", _stage_xml)

FORMATS = {
    ".shp": _Format(rb"\0\0\x27\x0a", _link, (".shx", ".dbf", ".prj", ".cpg"), needed=(".shx",)),
    ".dbf": _Format(rb"[\x03\x04\x30\x83\x8b]", _link, (".cpg",)),
    ".fgb": _Format(rb"fgb\x03", _link),
    ".tab": _Format(rb"(?i)!table", _stage_mapinfo, (".dat", ".dbf", ".map", ".id"), (".map",)),
    ".mif": _Format(rb"(?i)version", _link, (".mid",)),
    ".dxf": _Format(rb"(?:0|999)\s", _link),
    ".gmt": _Format(rb"[#>]", _link),
    **dict.fromkeys([".gpkg", ".sqlite", ".db"], _SQLITE),
    **dict.fromkeys([".geojson", ".json", ".topojson", ".geojsonl", ".geojsons"], _JSON),
    **dict.fromkeys([".gml", ".xml", ".kml", ".gpx", ".jml"], _XML),
}
"""The formats that are opened, by suffix. A `.dbf` is opened only as an attribute table."""
