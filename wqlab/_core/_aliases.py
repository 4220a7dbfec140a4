"""The kinds of argument that several studies accept.

An alias whose name ends in `Like` stands for all the forms in which a user may give one thing. The
reference lists each of them, with the text that follows it here. An alias that belongs to one
study, such as `PlaceLike`, is declared beside the function that interprets it.
"""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

PathLike: TypeAlias = str | os.PathLike[str]
"""The path of a file or a folder, as a string or a `pathlib.Path`."""

TableLike: TypeAlias = PathLike | pd.DataFrame
"""A table: the path of a CSV, TSV or xlsx file, or a DataFrame with the same columns."""

LabelsLike: TypeAlias = Iterable[str] | str
"""One label, or a collection of labels."""

ValuesLike: TypeAlias = (
    float | Sequence[float] | np.ndarray | Mapping[Any, float] | pd.Series | TableLike
)
"""A number for each label. Give one number for all, a sequence in the labels' order, a mapping or
Series by label, or a table with a column of labels and a column of values."""

TimeLike: TypeAlias = str | datetime.datetime | pd.Timestamp
"""A date and time, as a `datetime`, a `Timestamp` or text such as `"2027-03-14 06:30"`."""

SeedLike: TypeAlias = int | np.random.Generator | None
"""The source of random numbers: an integer seed, a `numpy.random.Generator`, or `None` for a
different draw at each call."""
