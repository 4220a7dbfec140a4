"""The folder that a run writes into, which is new or empty."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from wqlab._core._errors import InputError
from wqlab._core._workspace import workspace

if TYPE_CHECKING:  # the command imports this module, and must not wait for NumPy and pandas
    from wqlab._core._aliases import PathLike

RECORD = "run.json"  # the record of a run: its parameters, inputs, versions, warnings and files


def new_run_folder(name: str) -> Path:
    """Create a folder under `runs/` that no other run has, named after `name` and the time."""
    root = workspace() or Path.cwd()
    stem = root / "runs" / f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    attempt = 1
    while True:
        folder = stem if attempt == 1 else Path(f"{stem}-{attempt}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            attempt += 1
        else:
            return folder


def require_free_folder(path: "PathLike") -> None:
    """Refuse an output folder that holds any but hidden files, so that nothing is overwritten."""
    folder = Path(path).expanduser()
    root = workspace()
    if root and folder.resolve().is_relative_to((root / "figures").resolve()):
        raise InputError(
            f"output_dir {path} lies in figures/, which only `wqlab reproduce` writes."
        )

    try:
        if folder.exists() and any(not entry.name.startswith(".") for entry in folder.iterdir()):
            raise InputError(
                f"output_dir {path} is not empty, and wqlab overwrites nothing. Name a new folder."
            )
    except OSError as error:
        raise InputError(f"output_dir {path} cannot be used: {error.strerror}.") from None


def claim_folder(path: "PathLike") -> Path:
    """Return the output folder, which must be new or empty, and create it if need be."""
    require_free_folder(path)
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"output_dir {path} cannot be used: {error.strerror}.") from None
    return folder
