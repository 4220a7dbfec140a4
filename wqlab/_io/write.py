"""CSV files in which a user's text cannot become a spreadsheet formula."""

import math
from pathlib import Path

import pandas as pd

from wqlab._core._display import cell_text, flattened
from wqlab._io.cells import FORMULA_STARTS, is_number


def write_csv(table: pd.DataFrame, path: Path, *, digits: int = 8) -> None:
    """Write a table, with its index if that holds labels, and numbers to significant `digits`.

    Eight digits hide the last-bit differences between machines, and are more than any input has.
    """
    texts = flattened(table).map(_safe_text, digits=digits)
    texts = texts.rename(columns=lambda heading: _safe_text(heading, digits))
    texts.to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def _safe_text(cell: object, digits: int) -> str:
    """Write a cell, with an apostrophe before any text that a spreadsheet would run."""
    if isinstance(cell, float):
        if math.isnan(cell):
            return ""
        return f"{cell + 0.0:.{digits}g}"  # adding zero turns -0.0 into 0.0

    text = cell_text(cell)
    if text.startswith(FORMULA_STARTS) and not is_number(text):
        return f"'{text}"
    return text
