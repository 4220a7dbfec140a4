"""`wqlab init`: a working folder outside the checkout."""

import shutil
from pathlib import Path

from wqlab._core._errors import InputError
from wqlab._core._workspace import bundled


def init(folder: Path) -> int:
    """Copy the notebooks and data that `folder` lacks. What is already there is kept."""
    copied = kept = 0
    for source in sorted(
        file for part in ("notebooks", "data") for file in (bundled() / part).rglob("*")
    ):
        name = source.relative_to(bundled())
        if source.is_dir() or any(part.startswith((".", "__")) for part in name.parts):
            continue
        target = folder / name
        if target.exists() or target.is_symlink():
            kept += 1
            continue
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
        except OSError as error:
            raise InputError(f"{target} cannot be written: {error.strerror}.") from None
        copied += 1
    print(
        f"Copied {copied} files into {folder}"
        + (f", and kept the {kept} already there." if kept else ".")
    )
    print("In that folder, run `wqlab reproduce` or `jupyter lab`.")
    return 0
