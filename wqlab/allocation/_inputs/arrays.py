"""Levels, costs and coefficients that a user gives as nested lists, arrays or tables."""

from typing import Any

import numpy as np

from wqlab._core._errors import InputError


def finite_array(name: str, values: Any) -> np.ndarray:
    """Return the values as a regular array of finite numbers."""
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a regular array of numbers.") from None
    not_finite = np.argwhere(~np.isfinite(array))
    if len(not_finite):
        raise InputError(f"{name}{not_finite[0].tolist()} is not a finite number.")
    return array


def source_rows(name: str, values: Any, source_count: int) -> list[np.ndarray]:
    """Return a row of numbers for each source. The rows may differ in length."""
    given = (
        np.asarray(values) if hasattr(values, "ndim") else values
    )  # a DataFrame would give its headings
    rows = []
    if depth(values) == 2:
        rows = [finite_array(f"{name}[{i}]", row) for i, row in enumerate(given)]
    if len(rows) != source_count or not all(row.size for row in rows):
        raise InputError(
            f"{name} must be [source, technology], with a row for each of the {source_count} sources."
        )
    return rows


def by_pollutant(levels: Any) -> list[Any]:
    """A table is one value for each label, and two mappings or sequences are one for each pollutant."""
    is_nested = isinstance(levels, list | tuple) and any(
        hasattr(row, "items") or depth(row) for row in levels
    )
    return (
        list(levels)
        if is_nested or (isinstance(levels, np.ndarray) and levels.ndim == 2)
        else [levels]
    )


def depth(values: Any) -> int:
    """Return the number of dimensions, even of rows that differ in length."""
    if hasattr(values, "ndim"):
        return int(values.ndim)
    return 1 + depth(values[0]) if isinstance(values, list | tuple | range) and len(values) else 0
