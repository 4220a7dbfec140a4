"""Setting a run beside its paper: which parameters were changed, and which cells differ."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

# For the caption of a table that `side_by_side` made
LEGEND = (
    "The paper's value is in brackets where it is not the same as ours, and ✗ marks a difference."
)


def changed_parameters(paper: Mapping[str, object], variables: Mapping[str, object]) -> list[str]:
    """Return the names of the parameters that do not have their values in `paper`.

    `variables` is the notebook's `globals()`. A list and a tuple of the same numbers are equal.
    """
    return [name for name, value in paper.items() if not np.array_equal(variables[name], value)]


def side_by_side(ours: pd.DataFrame, paper: pd.DataFrame, agrees: pd.DataFrame) -> pd.DataFrame:
    """Merge two tables of text, which have the same labels, into one that marks the differences.

    `agrees` says whether each cell is within its tolerance. A blank in `paper` is a cell that the
    paper does not print.
    """
    ours = ours.astype(str)
    paper = paper.reindex_like(ours).fillna("").astype(str)
    is_printed = paper != ""

    cells = ours.mask(is_printed & (ours != paper), ours + " (" + paper + ")")
    return cells.mask(is_printed & ~agrees, "✗ " + cells)
