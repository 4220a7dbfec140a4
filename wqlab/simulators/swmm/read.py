"""A user's SWMM model, with private copies of the files that it reads and without those that it would write."""

import codecs
import os
from dataclasses import replace
from pathlib import Path

from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._io.sections import Line, ascii_upper, read_input_file
from wqlab._io.text import read_bytes
from wqlab.simulators.swmm.model import SwmmModel

FOLDER = "wqlab~folder/"  # stands for the scratch folder
HOT_START, RUNOFF, INFLOWS = "hotstart.dat", "runoff.dat", "inflows.dat"
_INTERFACES = {"HOTSTART": HOT_START, "RUNOFF": RUNOFF, "INFLOWS": INFLOWS}


def read_model(path: PathLike, encoding: str | None = None) -> SwmmModel:
    text, codec = read_input_file(path, encoding)
    model = SwmmModel(str(path), text, codec=codec)
    if model.lines("PIPES"):
        raise InputError(
            f"{path} has [PIPES], so it is an EPANET file and not a SWMM one. Use it in the sensors study."
        )
    if not model.nodes:
        raise InputError(
            f"{path} is not a SWMM input file: it has no [JUNCTIONS], [OUTFALLS] or [STORAGE]."
        )
    files: dict[str, bytes] = {}
    private: dict[Path, str] = {}
    missing = []

    def redirect(line: Line) -> list[str] | None:
        words = list(line.words)
        if _is_dropped(line):
            return []
        if line.section.startswith("LID_USAGE") and len(words) > 8:
            return [*words[:8], "*", *words[9:]]  # the ninth word names a report to write
        if (place := _file_place(line)) is None:
            return None
        name = "missing.dat"
        if (source := _found(words[place], Path(path).expanduser().parent, model)) is None:
            missing.append(
                f"{path}, line {line.number + 1}: it names {words[place]}, and there is no such file."
            )
        else:
            kinds = [own for kind, own in _INTERFACES.items() if words[1].upper().startswith(kind)]
            is_interface = line.section.startswith("FILE") and kinds
            name = (
                kinds[0] if is_interface else private.setdefault(source, f"input{len(private)}.dat")
            )
            files[name] = _as_swmm_reads(read_bytes(source), codec)
        words[place] = FOLDER + name
        return words

    model = model.edited(redirect)
    _warn_of_strangers(model, files.get(INFLOWS, b""))
    return replace(model, files=files, missing=tuple(missing))


def _is_dropped(line: Line) -> bool:
    """Files to write, and the events between which SWMM would route nothing."""
    keyword = line.words[0].upper()
    return (
        line.section.startswith("EVENT")
        or (line.section.startswith("FILE") and not keyword.startswith("USE"))
        or (line.section.startswith("OPTION") and keyword.startswith("TEMPDIR"))
    )


def _file_place(line: Line) -> int | None:
    """Which word of the line, if any, names a file to read."""
    if line.section.startswith("FILE"):
        return 2 if len(line.words) > 2 else None
    for section, keyword_at in (("RAINGAGE", 4), ("TIMESERIES", 1), ("TEMPERATURE", 0)):
        if line.section.startswith(section) and len(line.words) > keyword_at + 1:
            return keyword_at + 1 if line.words[keyword_at].upper().startswith("FILE") else None
    return None


def _found(name: str, folder: Path, model: SwmmModel) -> Path | None:
    """As on the Windows machine that the model came from: with either slash, and in any letter case."""
    for spelling in dict.fromkeys([name, os.fsdecode(name.encode(model.codec))]):
        parts = Path(spelling.replace("\\", "/")).parts
        for skipped in range(len(parts)):
            if file := _in_any_case(folder, parts[skipped:]):
                if skipped:
                    warn(
                        f"{model.name} names {name}, which is not there. {file} is used in its place."
                    )
                return file
    return None


def _in_any_case(folder: Path, parts: tuple[str, ...]) -> Path | None:
    try:
        for part in parts:
            if (folder / part).exists():
                folder /= part
            else:
                (folder,) = (
                    entry for entry in folder.iterdir() if entry.name.casefold() == part.casefold()
                )
    except (OSError, ValueError):
        return None
    return folder if folder.is_file() else None


def _as_swmm_reads(data: bytes, codec: str) -> bytes:
    """The same bytes, but for what an editor adds that SWMM would stumble on."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace").encode(codec, "replace")
    return data.removeprefix(codecs.BOM_UTF8)


def _warn_of_strangers(model: SwmmModel, inflows: bytes) -> None:
    """SWMM silently drops the inflows of a node that it does not know."""
    rows = [
        line.decode(model.codec, "replace").split(" ")
        for line in map(bytes.strip, inflows.splitlines()[:20_000])
    ]
    try:
        count_at = 4 + int(rows[3][0])
        listed = [
            row[0].partition("\t")[0]
            for row in rows[count_at + 1 : count_at + 1 + int(rows[count_at][0])]
        ]
    except (IndexError, ValueError):
        return  # SWMM reports a malformed file itself
    known = set(map(ascii_upper, model.nodes))
    if strangers := [name for name in listed if ascii_upper(name) not in known]:
        warn(
            f"The inflows file of {model.name} has nodes that the model lacks, and SWMM drops their flow: "
            f"{listing(strangers)}. If they should match, save both files in one encoding."
        )
