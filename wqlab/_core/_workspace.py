"""Where the notebooks and the example data are."""

from pathlib import Path

from wqlab._core._errors import InputError

PAPER_NOTEBOOKS = {
    "sensors": "01_sensors.ipynb",
    "dilution": "02_dilution.ipynb",
    "allocation": "03_allocation.ipynb",
    "monitoring": "04_monitoring.ipynb",
}


def bundled() -> Path:
    """The folder that holds the `notebooks/` and `data/` shipped with wqlab."""
    package = Path(__file__).parents[1]
    return package / "_bundled" if (package / "_bundled").is_dir() else package.parent


def workspace() -> Path | None:
    """The checkout, or the folder made by `wqlab init`, that the current folder lies in."""
    for folder in (Path.cwd(), *Path.cwd().parents):
        if any((folder / "notebooks" / name).is_file() for name in PAPER_NOTEBOOKS.values()):
            return folder
    return None


def data_path(name: str) -> Path:
    """The path of an example under `data/`: your copy after `wqlab init`, otherwise wqlab's own.

    >>> data_path("monitoring/river_a.csv").is_file()
    True
    """
    for root in (workspace(), bundled()):
        if root and (root / "data" / name).exists():
            return root / "data" / name
    raise InputError(
        f"wqlab has no example named {name!r}. Its examples are in {bundled() / 'data'}."
    )
