"""Read a user's SWMM model, with copies of the files that it reads and none that it would write."""

import codecs
import os
from dataclasses import replace
from pathlib import Path

from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._io.sections import Line, ascii_upper, read_input_file
from wqlab._io.text import read_bytes
from wqlab.simulators.swmm.model import SwmmModel

FOLDER = "wqlab~folder/"  # in a model's text, this stands for the scratch folder

# The copies of these interface files have fixed names, by which other modules find them.
HOT_START = "hotstart.dat"
RUNOFF = "runoff.dat"
INFLOWS = "inflows.dat"
_INTERFACE_FILES = {"HOTSTART": HOT_START, "RUNOFF": RUNOFF, "INFLOWS": INFLOWS}

# Positions of words on a line, from 0.
_FILE_KEYWORD_POSITIONS = {"RAINGAGE": 4, "TIMESERIES": 1, "TEMPERATURE": 0}  # then comes a name
_INTERFACE_NAME_POSITION = 2  # in [FILES], as in "USE HOTSTART name"
_LID_REPORT_POSITION = 8  # in [LID_USAGE]: the name of a report to write

_MAX_HEADER_LINES = 20_000  # that are searched for the nodes of an inflows file


def read_model(path: PathLike, encoding: str | None = None) -> SwmmModel:
    """Read a SWMM input file, and the files that it names."""
    text, codec = read_input_file(path, encoding)
    model = SwmmModel(str(path), text, codec=codec)
    if model.lines("PIPES"):
        raise InputError(
            f"{path} has [PIPES], so it is an EPANET file and not a SWMM one. "
            "Use it in the sensors study."
        )
    if not model.nodes:
        raise InputError(
            f"{path} is not a SWMM input file: it has no [JUNCTIONS], [OUTFALLS] or [STORAGE]."
        )

    copier = _FileCopier(model, Path(path).expanduser().parent)
    model = model.edited(copier.redirect)
    _warn_of_unknown_nodes(model, copier.files.get(INFLOWS, b""))
    return replace(model, files=copier.files, missing=tuple(copier.missing))


class _FileCopier:
    """Reads the files that a model's lines name, and points those lines at the copies."""

    def __init__(self, model: SwmmModel, folder: Path) -> None:
        self.files: dict[str, bytes] = {}
        self.missing: list[str] = []
        self._model = model
        self._folder = folder
        self._copy_names: dict[Path, str] = {}

    def redirect(self, line: Line) -> list[str] | None:
        """Return the new words of a line: none to blank it, or None to leave it as it is."""
        if _is_dropped(line):
            return []

        words = list(line.words)
        if line.section.startswith("LID_USAGE") and len(words) > _LID_REPORT_POSITION:
            words[_LID_REPORT_POSITION] = "*"  # no report
            return words

        position = _file_name_position(line)
        if position is None:
            return None
        words[position] = FOLDER + self._copy(line, words[position])
        return words

    def _copy(self, line: Line, name: str) -> str:
        """Read the file that a line names, and return the name of its copy."""
        source = _locate(name, self._folder, self._model)
        if source is None:
            self.missing.append(
                f"{self._model.name}, line {line.number + 1}: it names {name}, "
                "and there is no such file."
            )
            return "missing.dat"

        copy_name = _interface_file_name(line)
        if copy_name is None:
            copy_name = self._copy_names.setdefault(source, f"input{len(self._copy_names)}.dat")
        self.files[copy_name] = _without_byte_order_mark(read_bytes(source), self._model.codec)
        return copy_name


def _is_dropped(line: Line) -> bool:
    """Return whether a line names a file or folder to write, or limits routing to some events."""
    keyword = line.words[0].upper()
    return (
        line.section.startswith("EVENT")
        or (line.section.startswith("FILE") and not keyword.startswith("USE"))
        or (line.section.startswith("OPTION") and keyword.startswith("TEMPDIR"))
    )


def _file_name_position(line: Line) -> int | None:
    """Return which word of a line names a file to read, if any does."""
    if line.section.startswith("FILE") and len(line.words) > _INTERFACE_NAME_POSITION:
        return _INTERFACE_NAME_POSITION

    for section, position in _FILE_KEYWORD_POSITIONS.items():
        may_name_file = line.section.startswith(section) and len(line.words) > position + 1
        if may_name_file and line.words[position].upper().startswith("FILE"):
            return position + 1
    return None


def _interface_file_name(line: Line) -> str | None:
    """Return the fixed name for the copy of the file that a line names, if it has one."""
    if line.section.startswith("FILE"):
        for file_type, name in _INTERFACE_FILES.items():
            if line.words[1].upper().startswith(file_type):
                return name
    return None


def _locate(name: str, folder: Path, model: SwmmModel) -> Path | None:
    """Find a file as Windows would: with either slash, and in any letter case.

    If it is not there, look for ever shorter ends of its path in the model's folder.
    """
    # The name on disk may be in the model's encoding, and not in this system's.
    for spelling in dict.fromkeys([name, os.fsdecode(name.encode(model.codec))]):
        parts = Path(spelling.replace("\\", "/")).parts
        for n_skipped in range(len(parts)):
            file = _file_in_any_case(folder, parts[n_skipped:])
            if file is None:
                continue
            if n_skipped:
                warn(f"{model.name} names {name}, which is not there. {file} is used in its place.")
            return file
    return None


def _file_in_any_case(folder: Path, parts: tuple[str, ...]) -> Path | None:
    """Follow the parts of a path from a folder. Return None unless they lead to just one file."""
    path = folder
    try:
        for part in parts:
            if (path / part).exists():
                path /= part
                continue
            matches = [item for item in path.iterdir() if item.name.casefold() == part.casefold()]
            if len(matches) != 1:
                return None
            path = matches[0]
    except (OSError, ValueError):
        return None
    return path if path.is_file() else None


def _without_byte_order_mark(data: bytes, codec: str) -> bytes:
    """Undo what an editor may do and SWMM cannot read: a byte order mark, and UTF-16."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace").encode(codec, "replace")
    return data.removeprefix(codecs.BOM_UTF8)


def _warn_of_unknown_nodes(model: SwmmModel, inflows_file: bytes) -> None:
    """Warn if an inflows file has nodes that the model lacks. SWMM drops their flow silently."""
    try:
        listed = _inflow_nodes(inflows_file, model.codec)
    except (IndexError, ValueError):
        return  # there is no file, or a malformed one that SWMM will report

    known = set(map(ascii_upper, model.nodes))
    unknown = [name for name in listed if ascii_upper(name) not in known]
    if unknown:
        warn(
            f"The inflows file of {model.name} has nodes that the model lacks, and SWMM drops "
            f"their flow: {listing(unknown)}. If they should match, save both files in one "
            "encoding."
        )


def _inflow_nodes(inflows_file: bytes, codec: str) -> list[str]:
    """Return the nodes in the header of a routing interface file.

    Three lines give the format, a title and the time step. Then come the number of constituents
    and a line for each, and the number of nodes and a line for each.
    """
    lines = inflows_file.splitlines()[:_MAX_HEADER_LINES]
    first_words = [line.strip().decode(codec, "replace").partition(" ")[0] for line in lines]

    _, _, _, n_constituents, *rest = first_words
    n_nodes, *names = rest[int(n_constituents) :]
    return [name.partition("\t")[0] for name in names[: int(n_nodes)]]
