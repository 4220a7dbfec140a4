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
    """Return the folder that holds the `notebooks/` and `data/` shipped with wqlab."""
    package = Path(__file__).parents[1]
    in_wheel = package / "_bundled"
    return in_wheel if in_wheel.is_dir() else package.parent


def workspace() -> Path | None:
    """Return the checkout, or the folder made by `wqlab init`, that holds the current folder."""
    for folder in (Path.cwd(), *Path.cwd().parents):
        if any((folder / "notebooks" / name).is_file() for name in PAPER_NOTEBOOKS.values()):
            return folder
    return None


def data_path(name: str) -> Path:
    """Return the path of one of the example files or folders.

    Within a folder that `wqlab init` made, this is your copy of the example. Elsewhere it is the
    one that is installed with wqlab.

    Parameters
    ----------
    name : str
        Its path under `data/`, such as `"rivers/antietam"`.

    Returns
    -------
    pathlib.Path
        The full path.

    Raises
    ------
    InputError
        If there is no such example.

    Examples
    --------
    >>> import wqlab
    >>> path = wqlab.data_path("monitoring/river_a.csv")
    >>> print(path.name, path.is_file())
    river_a.csv True
    """
    for root in (workspace(), bundled()):
        if root and (root / "data" / name).exists():
            return root / "data" / name
    raise InputError(
        f"wqlab has no example named {name!r}. Its examples are in {bundled() / 'data'}."
    )
