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
from xml.parsers import expat

from wqlab._core._errors import InputError, warn
from wqlab._io.text import read_bytes

EXPORT_LINES = "Export the river's lines as a GeoPackage."
STAGED_STEM = (
    "wqlab_staged"  # of every file in a scratch folder: GDAL reads meanings into some names
)

_OPENING_BYTES = 65_536  # more than any of GDAL's drivers reads in order to recognise a file
_BOM_AND_SPACE = b"\xef\xbb\xbf \t\r\n"
_PADDING = b" \t\r\n\0\x1a\x1e"  # that may end a text
_FETCHING_FORMAT = re.compile(
    rb"(?i)OGRVRTDataSource|VRTDataset|OGRWFSDataSource|WFS_Capabilities|gdal_streamed_alg"
    rb"|pds\.nasa\.gov|[PO]D[SL]_VERSION_ID|LBLSIZE"  # NASA's labels, which name files of data
)

_GEODATABASE_CATALOGUE = "a00000001.gdbtable"
GEODATABASE_SUFFIXES = (".gdbtable", ".gdbtablx")

_SHAPEFILE_LENGTH = slice(24, 28)  # where its header gives that, in words of two bytes

_SQLITE_JOURNAL_BYTE = 18  # of the header
_SQLITE_WRITE_AHEAD = 2
_SQLITE_LINK = re.compile(r"(?is)\busing\b.*\bvirtual(ogr|shape|dbf|text|xl|geojson|postgres)")

# The key "crs", in any case, and with any of its letters written as an escape
_JSON_CRS_KEY = re.compile(
    rb"""(?i)["'](?:c|\\u00[46]3)(?:r|\\u00[57]2)(?:s|\\u00[57]3)(?:\\u0000[^"']*)?["']\s*[:/]\s*"""
)
_JSON_CRS_BYTES = 8192  # ample for a system that is written out in full
_JSON_FIRST_PAGE = re.compile(rb'"exceededTransferLimit"\s*:\s*true')

# The last is the one namespace whose schema GDAL knows only by its address.
_XML_ADDRESS = re.compile(rb"(?i)schemaLocation|href(?=\s*=)|NetworkLink|styleUrl|ktjkiiwfs")
_XML_DECLARATION = re.compile(rb"<!(?:DOCTYPE|ENTITY)")
_MAPINFO_LINK = re.compile(rb"(?i)IsSeamless|open\s+table|create\s+view")
_MAPINFO_RASTER = re.compile(rb'(?i)type\s+"(?:raster|wms)"')


class DataSet(NamedTuple):
    """A file or a geodatabase that GDAL can open."""

    path: Path  # where it is, which may be in a scratch folder
    shown: Path  # what messages call it: for a member of a zip, its path through that zip


class _Format(NamedTuple):
    """One type of file."""

    signature: bytes  # a regular expression for its first bytes
    stage: Callable[[DataSet, Path], str]  # puts it at a scratch path, and returns GDAL's name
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


def stage(data_set: DataSet, scratch: Path) -> str:
    """Put a data set in an empty scratch folder, and return the name by which GDAL may open it."""
    path = data_set.path
    if path.is_dir():
        return _stage_geodatabase(path, scratch / f"{STAGED_STEM}.gdb")

    suffix = path.suffix.lower()
    file_format = FORMATS[suffix]
    opening = opening_of(path)
    if _FETCHING_FORMAT.search(opening):
        raise _link_error(data_set, "only points to data elsewhere")
    if not re.match(file_format.signature, opening):
        raise InputError(f"{data_set.shown} is not a {path.suffix} file, or is damaged.")

    staged = scratch / f"{STAGED_STEM}{suffix}"
    for other_suffix in file_format.companions:
        other = companion(path, other_suffix)
        if other:
            _mirror(other, staged.with_suffix(other_suffix))
        elif other_suffix in file_format.needed:
            raise InputError(
                f"{data_set.shown} cannot be read without {path.stem}{other_suffix}. "
                "Copy all the files of that name into one folder."
            )
    return file_format.stage(data_set, staged)


def _link_error(data_set: DataSet, fault: str) -> InputError:
    return InputError(f"{data_set.shown} {fault}, and wqlab follows no links. {EXPORT_LINES}")


def _mirror(path: Path, staged: Path) -> str:
    """Make a file appear at a scratch path, and return that path."""
    try:
        staged.symlink_to(path.resolve())
    except OSError:  # Windows allows links only to some users
        shutil.copyfile(path, staged)
    return str(staged)


def _stage_as_it_is(data_set: DataSet, staged: Path) -> str:
    return _mirror(data_set.path, staged)


def _stage_shapefile(data_set: DataSet, staged: Path) -> str:
    """Refuse a file that is shorter than its header says, whose last shapes would be missing."""
    word_count = int.from_bytes(opening_of(data_set.path)[_SHAPEFILE_LENGTH], "big")
    if data_set.path.stat().st_size < 2 * word_count:
        raise InputError(f"{data_set.shown} is cut short. Copy or download it again.")
    if not companion(data_set.path, ".dbf"):
        warn(f"{data_set.shown} has no .dbf file beside it, and so has no attributes.")
    return _mirror(data_set.path, staged)


def _stage_geodatabase(path: Path, staged: Path) -> str:
    staged.mkdir()
    for file in path.iterdir():
        if file.suffix in GEODATABASE_SUFFIXES:
            _mirror(file, staged / file.name)
    return str(staged)


def _stage_sqlite(data_set: DataSet, staged: Path) -> str:
    """Refuse tables that stand for other files. Copy a database that has a write-ahead log.

    Even a reader of such a database writes beside it, and its log may hold the latest edits.
    """
    header = opening_of(data_set.path)
    if header[_SQLITE_JOURNAL_BYTE] == _SQLITE_WRITE_AHEAD:
        shutil.copyfile(data_set.path, staged)
        log = Path(f"{data_set.path.resolve()}-wal")
        if log.is_file():
            shutil.copyfile(log, f"{staged}-wal")
    else:
        _mirror(data_set.path, staged)

    try:
        with closing(sqlite3.connect(f"{staged.as_uri()}?mode=ro", uri=True)) as database:
            definitions = database.execute("SELECT sql FROM sqlite_master").fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{data_set.shown} is damaged or cut short: {error}.") from None
    if any(_SQLITE_LINK.search(str(sql)) for (sql,) in definitions):
        raise _link_error(data_set, "has a table that points to another file")
    return str(staged)


def _stage_json(data_set: DataSet, staged: Path) -> str:
    """Refuse a coordinate system that is a link, and name the driver so that no other is tried."""
    with (
        data_set.path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        starts = [key.end() for key in _JSON_CRS_KEY.finditer(content)]
        has_link = any(_may_be_link(content[at : at + _JSON_CRS_BYTES]) for at in starts)
        ending = content[-_OPENING_BYTES:].rstrip(_PADDING)
        is_first_page = _JSON_FIRST_PAGE.search(content) is not None
    if ending and not ending.endswith(b"}"):  # GDAL would read a sequence up to the fault
        raise InputError(f"{data_set.shown} is cut short. Copy or download it again.")
    if has_link:
        raise InputError(
            f"{data_set.shown} gives its coordinate system as a link, and wqlab follows no links. "
            "Export it in WGS84 (EPSG:4326)."
        )
    if is_first_page:
        warn(f"{data_set.shown} is only the first part of what its server had. Download the rest.")

    opening = opening_of(data_set.path)
    if staged.suffix in (".geojsonl", ".geojsons"):
        driver = "GeoJSONSeq"
    elif re.search(rb'"type"\s*:\s*"Topology"', opening):
        driver = "TopoJSON"
    elif re.search(rb'"geometryType"\s*:\s*"esri', opening) and b'"Feature' not in opening:
        driver = "ESRIJSON"
    else:
        driver = "GeoJSON"
    return f"{driver}:{_mirror(data_set.path, staged)}"


def _may_be_link(crs_onwards: bytes) -> bool:
    """Tell whether the JSON value that begins here is a linked system, or cannot be checked."""
    try:
        crs, _ = json.JSONDecoder(object_pairs_hook=list).raw_decode(crs_onwards.decode("latin-1"))
    except (ValueError, RecursionError):
        return True
    if not crs_onwards.startswith(b"{"):
        return False
    return any(str(value).lower().startswith(("link", "url")) for _, value in crs)


def _stage_xml(data_set: DataSet, staged: Path) -> str:
    """Copy the file, misspelling each name that introduces an address so that GDAL ignores it."""
    content = read_bytes(data_set.path)
    if _XML_DECLARATION.search(content):
        raise _link_error(data_set, "has a DOCTYPE, which can point to other files")
    try:
        expat.ParserCreate().Parse(content.lstrip(), True)
    except (expat.ExpatError, ValueError, LookupError) as error:  # GDAL may read up to the fault
        raise InputError(f"{data_set.shown} is damaged or cut short: {error}.") from None
    if b"<NetworkLink" in content:
        warn(f"{data_set.shown} has links to other maps, which are not followed.")
    staged.write_bytes(_XML_ADDRESS.sub(lambda name: b"x" + name[0][1:], content))
    return str(staged)


def _stage_mapinfo(data_set: DataSet, staged: Path) -> str:
    content = read_bytes(data_set.path)
    if _MAPINFO_RASTER.search(content):
        raise InputError(f"{data_set.shown} is a raster, and has no lines. {EXPORT_LINES}")
    if _MAPINFO_LINK.search(content):
        raise _link_error(data_set, "only points to other tables")
    return _mirror(data_set.path, staged)


_SQLITE = _Format(rb"(?s)SQLite format 3\0.{84}", _stage_sqlite)
_JSON = _Format(rb"\x1e?\{", _stage_json)
_XML = _Format(rb"<[?!\w]", _stage_xml)

FORMATS = {
    ".shp": _Format(
        rb"\0\0\x27\x0a", _stage_shapefile, (".shx", ".dbf", ".prj", ".cpg"), needed=(".shx",)
    ),
    ".dbf": _Format(rb"[\x03\x04\x30\x83\x8b]", _stage_as_it_is, (".cpg",)),
    ".fgb": _Format(rb"fgb\x03", _stage_as_it_is),
    ".tab": _Format(rb"(?i)!table", _stage_mapinfo, (".dat", ".dbf", ".map", ".id")),
    ".mif": _Format(rb"(?i)version", _stage_as_it_is, (".mid",)),
    ".dxf": _Format(rb"(?:0|999)\s", _stage_as_it_is),
    ".gmt": _Format(rb"[#>]", _stage_as_it_is),
    **dict.fromkeys([".gpkg", ".sqlite", ".db"], _SQLITE),
    **dict.fromkeys([".geojson", ".json", ".topojson", ".geojsonl", ".geojsons"], _JSON),
    **dict.fromkeys([".gml", ".xml", ".kml", ".gpx", ".jml"], _XML),
}
"""The formats that are opened, by suffix. A `.dbf` is opened only as an attribute table."""
