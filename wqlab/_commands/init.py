"""`wqlab init`: a working folder outside the checkout."""

import shutil
from pathlib import Path

from wqlab._commands import exit_status
from wqlab._core._errors import InputError
from wqlab._core._workspace import bundled


def init(folder: Path) -> int:
    """Copy the notebooks and data that `folder` lacks. What is already there is kept."""
    copied = 0
    kept = 0
    for name in _bundled_files():
        target = folder / name
        if target.exists() or target.is_symlink():
            kept += 1
            continue
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(bundled() / name, target)
        except OSError as error:
            raise InputError(f"{target} cannot be written: {error.strerror}.") from None
        copied += 1

    ending = f", and kept the {kept} already there." if kept else "."
    print(f"Copied {copied} files into {folder}{ending}")
    print("In that folder, run `wqlab reproduce` or `jupyter lab`.")
    return exit_status.SUCCESS


def _bundled_files() -> list[Path]:
    """List the notebooks and the data by relative path, without hidden files and caches."""
    root = bundled()
    names = []
    for path in sorted([*(root / "notebooks").rglob("*"), *(root / "data").rglob("*")]):
        name = path.relative_to(root)
        is_hidden = any(part.startswith((".", "__")) for part in name.parts)
        if not path.is_dir() and not is_hidden:
            names.append(name)
    return names
