"""The record of a run: what went in, which versions ran, and which files came out."""

import hashlib
import json
import platform
import re
from collections.abc import Iterable
from datetime import datetime
from importlib import metadata
from pathlib import Path

from wqlab._core._errors import InputError
from wqlab._core._workspace import workspace
from wqlab._io.text import PathLike, read_bytes

RECORD = "run.json"
FORMAT = "wqlab run 1"


def new_run_folder(name: str) -> Path:
    """A folder under `runs/` that no other run has."""
    stem = (workspace() or Path.cwd()) / "runs" / f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    attempt = 1
    while True:
        folder = stem if attempt == 1 else Path(f"{stem}-{attempt}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            attempt += 1
        else:
            return folder


def require_free_folder(path: PathLike) -> None:
    """Refuse an output folder that holds anything, so that nothing is overwritten."""
    folder = Path(path).expanduser()
    root = workspace()
    if root and folder.resolve().is_relative_to((root / "figures").resolve()):
        raise InputError(f"output_dir {path} lies in figures/, which only `wqlab reproduce` writes.")
    try:
        if folder.exists() and any(not entry.name.startswith(".") for entry in folder.iterdir()):
            raise InputError(f"output_dir {path} is not empty, and wqlab overwrites nothing. Name a new folder.")
    except OSError as error:
        raise InputError(f"output_dir {path} cannot be used: {error.strerror}.") from None


def claim_folder(path: PathLike) -> Path:
    """Return the output folder, which must be new or empty, and create it if need be."""
    require_free_folder(path)
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"output_dir {path} cannot be used: {error.strerror}.") from None
    return folder


def input_hashes(inputs: Iterable[PathLike]) -> dict[str, str]:
    """The SHA-256 of each file, and of each file of each case folder."""
    paths = [Path(item).expanduser() for item in inputs if item]
    files: list[Path] = []
    for path in paths:
        files += sorted([*path.glob("[!.]*"), *path.glob("usgs/*")]) if path.is_dir() else [path]
    return {str(file): hashlib.sha256(read_bytes(file)).hexdigest() for file in files if not file.is_dir()}


def versions() -> dict[str, str]:
    needs = [re.split(r"[^\w-]", need)[0] for need in metadata.requires("wqlab") or [] if "extra" not in need]
    found = {name: metadata.version(name) for name in ["wqlab", *needs, "swmm-toolkit"]}
    return {"python": platform.python_version(), **found}


def write_record(folder: Path, **record: object) -> None:
    text = json.dumps({"format": FORMAT, **record}, indent=2, ensure_ascii=False, default=str)
    (folder / RECORD).write_text(text + "\n", encoding="utf-8")
