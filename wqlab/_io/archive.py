"""Saved results: NumPy's zip of arrays, marked with its kind and its format version. Nothing in it is executed."""

import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError

VERSION = 2  # the latest. A file is marked with the earliest that can hold it.


def save_archive(path: PathLike, kind: str, arrays: dict[str, Any], version: int = 1) -> None:
    file = Path(path).expanduser()
    try:
        stream = file.open("xb")
    except FileExistsError:
        raise InputError(
            f"{path} exists already, and wqlab overwrites nothing. Name a new file."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    try:
        with stream, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, values in {"wqlab_kind": kind, "wqlab_version": version, **arrays}.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    np.lib.format.write_array(entry, np.asarray(values), allow_pickle=False)
    except BaseException:
        file.unlink()  # half an archive would pass for a whole one
        raise


def is_archive(path: Any) -> bool:
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            return "wqlab_kind.npy" in archive.namelist()
    except (OSError, TypeError, zipfile.BadZipFile):
        return False


def load_archive(path: PathLike, kind: str) -> dict[str, Any]:
    if not is_archive(path):
        problem = (
            "is not a file that wqlab saved, or is cut short"
            if Path(path).expanduser().exists()
            else "does not exist"
        )
        raise InputError(f"{path} {problem}.")
    try:
        with np.load(Path(path).expanduser(), allow_pickle=False) as archive:
            arrays = {
                name: values if values.ndim else values.item() for name, values in archive.items()
            }
    except (ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    if arrays["wqlab_kind"] != kind:
        raise InputError(
            f"{path} holds {arrays['wqlab_kind']}, not {kind}. Open it with read_{arrays['wqlab_kind']}."
        )
    if arrays["wqlab_version"] > VERSION:
        raise InputError(
            f"{path} was saved by a later wqlab, in format {arrays['wqlab_version']}. Upgrade wqlab to open it."
        )
    return arrays
