"""Saved results, as NumPy's zip of arrays. Nothing in one is pickled, so loading it runs no code.

Two entries mark an archive as wqlab's. `wqlab_kind` says what it holds, such as "events", and
`wqlab_version` is the version of its format.
"""

import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError

LATEST_VERSION = 2


def save_archive(path: PathLike, kind: str, arrays: Mapping[str, object], version: int = 1) -> None:
    """Save arrays and scalars by name, in a new file.

    `version` should be the earliest format that can hold them, so that more releases can open it.
    """
    file = Path(path).expanduser()
    try:
        stream = file.open("xb")
    except FileExistsError:
        raise InputError(
            f"{path} exists already, and wqlab overwrites nothing. Name a new file."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None

    entries = {"wqlab_kind": kind, "wqlab_version": version, **arrays}
    try:
        with stream, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, values in entries.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    np.lib.format.write_array(entry, np.asarray(values), allow_pickle=False)
    except BaseException:
        file.unlink()  # half an archive would pass for a whole one
        raise


def is_archive(source: object) -> bool:
    """Tell whether something is the path of a file that `save_archive` wrote."""
    if not isinstance(source, str | os.PathLike):
        return False
    try:
        with zipfile.ZipFile(Path(source).expanduser()) as archive:
            return "wqlab_kind.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def load_archive(path: PathLike, kind: str) -> dict[str, Any]:
    """Load an archive of this kind. What was saved as a scalar comes back as a Python scalar."""
    file = Path(path).expanduser()
    if not file.exists():
        raise InputError(f"{path} does not exist.")
    if not is_archive(file):
        raise InputError(f"{path} is not a file that wqlab saved, or is cut short.")

    try:
        with np.load(file, allow_pickle=False) as archive:
            arrays = {
                name: values if values.ndim else values.item() for name, values in archive.items()
            }
    except (ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged: {error}.") from None

    saved_kind = arrays["wqlab_kind"]
    if saved_kind != kind:
        raise InputError(f"{path} holds {saved_kind}, not {kind}. Open it with read_{saved_kind}.")
    version = arrays["wqlab_version"]
    if version > LATEST_VERSION:
        raise InputError(
            f"{path} was saved by a later wqlab, in format {version}. Upgrade wqlab to open it."
        )
    return arrays
