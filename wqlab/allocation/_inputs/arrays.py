"""Levels, costs and coefficients that a user gives as nested lists, arrays or tables."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias, cast

import numpy as np

from wqlab._core._aliases import ValuesLike
from wqlab._core._errors import InputError
from wqlab._io import labelled

LevelsLike: TypeAlias = ValuesLike | Sequence[ValuesLike]
"""A level of treatment for each source. In a basin, a level is the share of a load that is removed,
from 0 to 1. Give one number for all, a sequence in the sources' order, a mapping or Series by name,
or a table of names and levels. For several pollutants, give a list with one of those for each (BOD,
then ammonia), or an array of pollutant by source, as `Plan.levels` is."""


def level_rows(levels: LevelsLike, names: Sequence[str], noun: str) -> list[np.ndarray]:
    """Return a row of levels for each pollutant that is given. Messages call a name a `noun`."""
    if isinstance(levels, list | tuple):
        is_by_pollutant = any(hasattr(row, "items") or nesting_depth(row) for row in levels)
    else:
        is_by_pollutant = isinstance(levels, np.ndarray) and levels.ndim == 2

    rows = rows_of(levels) if is_by_pollutant else [levels]
    return [labelled.per_label("levels", cast(ValuesLike, row), names, noun) for row in rows]


def finite_array(name: str, values: object) -> np.ndarray:
    """Return the values as a regular array of finite numbers."""
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a regular array of numbers.") from None

    not_finite = np.argwhere(~np.isfinite(array))
    if len(not_finite):
        raise InputError(f"{name}{not_finite[0].tolist()} is not a finite number.")
    return array


def source_rows(name: str, values: object, source_count: int) -> list[np.ndarray]:
    """Return a row of numbers for each source. The rows may differ in length."""
    rows = []
    if nesting_depth(values) == 2:
        rows = [finite_array(f"{name}[{i}]", row) for i, row in enumerate(rows_of(values))]

    if len(rows) != source_count or not all(row.size for row in rows):
        raise InputError(
            f"{name} must be [source, technology], "
            f"with a row for each of the {source_count} sources."
        )
    return rows


def rows_of(values: object) -> list[object]:
    """Return the items along the first axis of nested lists, an array or a table."""
    if hasattr(values, "ndim"):
        return list(np.asarray(values))  # iterating over a DataFrame would give its headings
    return list(cast(Iterable[object], values))


def nesting_depth(values: object) -> int:
    """Return the number of dimensions, even of rows that differ in length."""
    if hasattr(values, "ndim"):
        return int(values.ndim)
    if isinstance(values, list | tuple | range) and len(values):
        return 1 + nesting_depth(values[0])
    return 0
