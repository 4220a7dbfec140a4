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
    """Return the SHA-256 of each file, and of each file in each case folder, by its path."""
    files: list[Path] = []
    for given in filter(None, inputs):
        path = Path(given).expanduser()
        if path.is_dir():
            files += sorted([*path.glob("[!.]*"), *path.glob("usgs/*")])
        else:
            files.append(path)
    return {str(file): _sha256(file) for file in files if not file.is_dir()}


def _sha256(file: Path) -> str:
    """Hash a file piece by piece, since a map may be larger than any table that is read whole."""
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:  # `read_bytes` says why
        return hashlib.sha256(read_bytes(file)).hexdigest()


@cache
def versions() -> dict[str, str]:
    """Return the versions of Python, of wqlab and of all that it needs."""
    requirements = metadata.requires("wqlab") or []  # such as "numpy>=2"
    required = [re.split(r"[^\w-]", line)[0] for line in requirements if "extra" not in line]
    packages = {name: _version(name) for name in ["wqlab", *required, "swmm-toolkit"]}
    return {"python": platform.python_version(), **packages}


def _version(package: str) -> str:
    # `metadata.version` would parse the whole file, with the package's README and licences.
    text = metadata.distribution(package).read_text("METADATA") or ""
    header = re.search(r"^Version: (\S+)", text, re.MULTILINE)
    return header[1] if header else metadata.version(package)


def write_record(folder: Path, **record: object) -> None:
    """Write `run.json`. A value that JSON cannot hold, such as a path, is written as text."""
    text = json.dumps({"format": FORMAT, **record}, indent=2, ensure_ascii=False, default=str)
    (folder / RECORD).write_text(text + "\n", encoding="utf-8")
