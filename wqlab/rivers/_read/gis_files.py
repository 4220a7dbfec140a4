"""Find the data sets in a file, a folder or a zip, and name a file that cannot be used."""

import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from wqlab._core._errors import InputError
from wqlab.rivers._read.gis_formats import (
    EXPORT_LINES,
    FORMATS,
    GEODATABASE_SUFFIXES,
    DataSet,
    companion,
    is_geodatabase,
    opening_of,
)

MAX_UNZIPPED_BYTES = 4_000_000_000  # assumed to hold any basin within the limit on reaches
_MAX_COMPRESSION = 300  # assumed: tables of padded text stay well below it, and zeros reach 1,000
_SMALL_BYTES = 50_000_000  # under which any compression is harmless
_MAX_ENTRIES = 20_000  # of a folder or a zip: beyond them it is not one download
_MAX_ZIP_DEPTH = 2  # a zip may hold zips, but those may not

_ZIPS = (".zip", ".kmz", ".shz")
_MAIN_SUFFIX_BY_COMPANION = {
    **dict.fromkeys([".dbf", ".shx", ".prj", ".cpg", ".sbn", ".sbx", ".qix"], ".shp"),
    **dict.fromkeys([".map", ".id"], ".tab"),
    ".mid": ".mif",
}
_UNZIPPED_SUFFIXES = {
    *FORMATS,
    *_ZIPS,
    *GEODATABASE_SUFFIXES,
    *(suffix for file_format in FORMATS.values() for suffix in file_format.companions),
}

# These suffixes are also those of metadata and settings, so in a folder a file must look like a map
_MARK_BY_VAGUE_SUFFIX = {
    ".json": rb'"(?:features|Topology|geometryType)"',
    ".xml": rb"featureMember|wfs:member",
    ".db": rb"(?i)geometry_columns",
    ".tab": rb"(?i)\A!table",
}

_RASTER = "a raster. Trace its streams as lines, with TauDEM, GRASS or QGIS, and export those."
_UNUSABLE = {
    **dict.fromkeys([".tif", ".tiff", ".img", ".asc", ".adf", ".bil", ".hgt", ".dem"], _RASTER),
    **dict.fromkeys([".jp2", ".png", ".jpg", ".jpeg", ".ecw", ".sid"], _RASTER),
    **dict.fromkeys(
        [".lyr", ".lyrx", ".qlr", ".qml", ".sld"],
        f"a layer file, which says how to draw data but holds none. {EXPORT_LINES}",
    ),
    **dict.fromkeys(
        [".mxd", ".aprx", ".qgs", ".qgz"],
        f"a GIS project, which only points to its data. {EXPORT_LINES}",
    ),
    **dict.fromkeys(
        [".vrt", ".wfs"],
        f"a pointer to data elsewhere, and wqlab follows no links. {EXPORT_LINES}",
    ),
    **dict.fromkeys(
        [".7z", ".rar", ".tar", ".gz", ".tgz", ".lpk", ".lpkx", ".mpk", ".mpkx"],
        "an archive that wqlab does not open. Unpack it, and name its folder.",
    ),
    **dict.fromkeys(
        [".parquet", ".geoparquet", ".feather"],
        "a columnar file. Read it with GeoPandas, and give the GeoDataFrame.",
    ),
    **dict.fromkeys(
        [".osm", ".pbf"],
        "OpenStreetMap's data, or tiles, of every theme. Export the waterways as a GeoPackage.",
    ),
    **dict.fromkeys([".mbtiles", ".pmtiles"], f"a map that is cut into tiles. {EXPORT_LINES}"),
    **dict.fromkeys([".dwg", ".dgn"], f"a CAD drawing. {EXPORT_LINES}"),
    ".mdb": f"a personal geodatabase. {EXPORT_LINES}",
    ".e00": f"an ArcInfo interchange file. {EXPORT_LINES}",
    ".nc": f"a NetCDF file of arrays. {EXPORT_LINES}",
}

# Where NHDPlus V2 keeps its tables, and how far those folders may be above `NHDFlowline.shp`
_TABLE_FOLDERS = ("nhdplusattributes", "eromextension")
_TABLE_FOLDER_LEVELS = 3


def is_gis(path: Path) -> bool:
    """Tell whether a path is that of GIS data, usable or not, or of a folder that holds some."""
    if path.is_dir():
        return any(_is_data_set(entry) or _is_zip(entry) for entry in _entries(path))
    suffix = path.suffix.lower()
    if suffix == ".tab" and path.is_file():  # it may be text with tabs
        return _is_data_set(path)
    known = [*FORMATS, *_ZIPS, *_MAIN_SUFFIX_BY_COMPANION, *_UNUSABLE, *GEODATABASE_SUFFIXES]
    return suffix in known or suffix == ".gdb"


def data_sets_beside_tables(folder: Path) -> list[Path]:
    """Return the GIS files of a study's folder, or if it has none, its zips and folders of them."""
    entries = sorted(entry for entry in folder.iterdir() if not _is_hidden(entry.name))
    files = list(filter(_is_data_set, entries))
    return files or [entry for entry in entries if _is_zip(entry) or _holds_gis(entry)]


def find_data_sets(path: Path, scratch: Path) -> list[DataSet]:
    """Return the data sets at a path, and the `.dbf` tables that may belong to them."""
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if path.suffix.lower() in GEODATABASE_SUFFIXES:
        path = path.parent
    if path.is_dir() or _is_zip(path):
        data_sets = _contents(DataSet(path, path), scratch, zip_depth=0)
        if not data_sets:
            raise InputError(f"{path} holds no GIS file that wqlab can read. {_advice_on(path)}")
        return data_sets

    path = _main_file(path)
    tables = _tables_near(path) if path.suffix.lower() == ".shp" else []
    return [DataSet(file, file) for file in [path, *tables]]


def _advice_on(container: Path) -> str:
    """Name the first file in a folder or a zip that is known to be of no use."""
    if container.is_dir():
        files = list(_entries(container))
    else:
        with zipfile.ZipFile(container) as opened:
            files = list(map(Path, opened.namelist()))
    for file in files:
        if file.suffix.lower() in _UNUSABLE:
            return f"Its file {file.name} is {_UNUSABLE[file.suffix.lower()]}"
    return EXPORT_LINES


def _main_file(path: Path) -> Path:
    """Return the file to open for one that was named, which may be any part of a shapefile."""
    suffix = path.suffix.lower()
    if suffix in _UNUSABLE:
        raise InputError(f"{path} is {_UNUSABLE[suffix]}")
    if suffix == ".gdb":
        raise InputError(f"{path} is a file, but a geodatabase is a folder. Copy all of that.")
    if suffix not in _MAIN_SUFFIX_BY_COMPANION:
        return path

    main_suffix = _MAIN_SUFFIX_BY_COMPANION[suffix]
    main = companion(path, main_suffix)
    if main is None:
        whole = "a shapefile" if main_suffix == ".shp" else "a MapInfo table"
        part = "a table of attributes, or one part" if suffix == ".dbf" else "only one part"
        raise InputError(
            f"{path} is {part} of {whole}, and has no lines. Name the {main_suffix} file of the "
            "flowlines, with all its other files beside it."
        )
    return main


def _tables_near(shapefile: Path) -> list[Path]:
    """Return the tables beside a shapefile, and those in NHDPlus's folders of tables."""
    folders = [shapefile.parent]
    for parent in shapefile.resolve().parents[:_TABLE_FOLDER_LEVELS]:
        folders += [entry for entry in _listed(parent) if entry.name.lower() in _TABLE_FOLDERS]
    return [file for folder in folders for file in _listed(folder) if _is_lone_table(file)]


def _listed(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:  # the user did not name this folder, and may have no right to it
        return []


def _contents(container: DataSet, scratch: Path, zip_depth: int) -> list[DataSet]:
    """Search a folder or a zip. The zips inside are opened only if it has nothing else."""
    folder = container.path
    if not folder.is_dir():
        folder = _unzip(container, scratch)
        zip_depth += 1

    entries = [
        DataSet(entry, container.shown / entry.relative_to(folder)) for entry in _entries(folder)
    ]
    tables = [entry for entry in entries if _is_lone_table(entry.path)]
    data_sets = [entry for entry in entries if _is_data_set(entry.path)]
    if not data_sets and zip_depth < _MAX_ZIP_DEPTH:
        for entry in entries:
            if _is_zip(entry.path):
                data_sets += _contents(entry, scratch, zip_depth)
    return data_sets + tables


def _entries(folder: Path) -> Iterator[Path]:
    """Yield the files and the geodatabases at or under a folder, following no link to a folder."""
    count = 0
    for parent, subfolders, files in os.walk(folder):
        count += len(subfolders) + len(files)
        if count > _MAX_ENTRIES:
            raise InputError(f"{folder} holds over {_MAX_ENTRIES:,} files. Name the river's own.")

        if is_geodatabase(Path(parent)):
            subfolders.clear()
            yield Path(parent)
        else:
            subfolders[:] = sorted(name for name in subfolders if not _is_hidden(name))
            yield from (Path(parent, name) for name in sorted(files) if not _is_hidden(name))


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _is_zip(path: Path) -> bool:
    return path.suffix.lower() in _ZIPS and path.is_file()


def _holds_gis(path: Path) -> bool:
    return path.is_dir() and is_gis(path)


def _is_lone_table(path: Path) -> bool:
    if path.suffix.lower() != ".dbf" or not path.is_file():
        return False
    return not companion(path, ".shp") and not companion(path, ".tab")


def _is_data_set(path: Path) -> bool:
    suffix = path.suffix.lower()
    if not path.is_file():
        return is_geodatabase(path)
    if suffix in _MARK_BY_VAGUE_SUFFIX:
        return re.search(_MARK_BY_VAGUE_SUFFIX[suffix], opening_of(path)) is not None
    return suffix in FORMATS and suffix != ".dbf"


def _unzip(archive: DataSet, scratch: Path) -> Path:
    """Unpack the GIS files of a zip into a new scratch folder. No member can land outside that."""
    used_bytes = sum(file.lstat().st_size for file in scratch.rglob("*"))
    folder = Path(tempfile.mkdtemp(dir=scratch))
    try:
        with zipfile.ZipFile(archive.path) as opened:
            members = [
                member
                for member in opened.infolist()
                if Path(member.filename).suffix.lower() in _UNZIPPED_SUFFIXES
            ]
            _require_safe_to_unpack(members, MAX_UNZIPPED_BYTES - used_bytes, archive.shown)
            for member in members:
                member.filename = member.filename.replace("\\", "/")  # as Windows may write it
                opened.extract(member, folder)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{archive.shown} is not a zip, or is cut short: {error}.") from None
    return folder


def _require_safe_to_unpack(members: list[zipfile.ZipInfo], free_bytes: int, shown: Path) -> None:
    """Bound what a zip unpacks to. Python never inflates a member past its declared size."""
    advice = "Unpack it yourself, and name its folder."
    for member in members:
        is_encrypted = member.flag_bits & 1
        if is_encrypted or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{shown} has a password, or an unusual compression. {advice}")

    size_bytes = sum(member.file_size for member in members)
    packed_bytes = sum(member.compress_size for member in members)
    limit_bytes = min(free_bytes, max(_SMALL_BYTES, _MAX_COMPRESSION * packed_bytes))
    if size_bytes > limit_bytes or len(members) > _MAX_ENTRIES:
        raise InputError(
            f"{shown} is too large to unpack: {len(members):,} files of {size_bytes / 1e6:,.0f} MB "
            f"in all. {advice}"
        )
