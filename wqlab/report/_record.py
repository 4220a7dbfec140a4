"""The record of a run: what went in, which versions ran, and which files came out."""

import hashlib
import json
import platform
import re
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path

from wqlab._core._aliases import PathLike
from wqlab._core._run_folder import RECORD
from wqlab._io.text import read_bytes

FORMAT = "wqlab run 1"


def input_hashes(inputs: Iterable[PathLike]) -> dict[str, str]:
    """The SHA-256 of each file, and of each file of each case folder."""
    paths = [Path(item).expanduser() for item in inputs if item]
    files: list[Path] = []
    for path in paths:
        files += sorted([*path.glob("[!.]*"), *path.glob("usgs/*")]) if path.is_dir() else [path]
    return {
        str(file): hashlib.sha256(read_bytes(file)).hexdigest()
        for file in files
        if not file.is_dir()
    }


@cache
def versions() -> dict[str, str]:
    """Return the versions of Python, of wqlab and of all that it needs."""
    needs = [
        re.split(r"[^\w-]", need)[0]
        for need in metadata.requires("wqlab") or []
        if "extra" not in need
    ]
    packages = {name: _version(name) for name in ["wqlab", *needs, "swmm-toolkit"]}
    return {"python": platform.python_version(), **packages}


def _version(package: str) -> str:
    # `metadata.version` would parse the whole file, with the package's README and licences.
    text = metadata.distribution(package).read_text("METADATA") or ""
    header = re.search(r"^Version: (\S+)", text, re.MULTILINE)
    return header[1] if header else metadata.version(package)


def write_record(folder: Path, **record: object) -> None:
    text = json.dumps({"format": FORMAT, **record}, indent=2, ensure_ascii=False, default=str)
    (folder / RECORD).write_text(text + "\n", encoding="utf-8")
