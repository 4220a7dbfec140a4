"""CSV files in which a user's text cannot become a spreadsheet formula."""

from pathlib import Path
from typing import Any

import pandas as pd

from wqlab._core._display import cell_text, flattened
from wqlab._io.cells import FORMULA_STARTS, is_number


def write_csv(table: pd.DataFrame, path: Path, *, digits: int = 8) -> None:
    """Eight digits hide the last-bit noise between machines, and keep more than any input has."""
    flat = (
        flattened(table)
        .map(_inert, digits=digits)
        .rename(columns=lambda name: _inert(name, digits))
    )
    flat.to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def _inert(cell: Any, digits: int) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell + 0.0:.{digits}g}"
    text = cell_text(cell)
    return f"'{text}" if text.startswith(FORMULA_STARTS) and not is_number(text) else text
