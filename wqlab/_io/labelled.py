"""Options that take a value for each label, in any of the forms of `ValuesLike`.

In each function, `name` is the option's name and `kind` is what a label stands for, such as "node".
Both are for messages.
"""

import os
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._errors import InputError, listing
from wqlab._io.matrix import read_values

T = TypeVar("T")


def as_mapping(name: str, values: T) -> T | pd.Series:
    """Read a table of labels and values, or its path, as a Series. Anything else is unchanged."""
    is_table = isinstance(values, str | os.PathLike) or hasattr(values, "columns")
    return read_values(values, name) if is_table else values


def per_label(
    name: str,
    values: object,
    known: Sequence[str],
    kind: str,
    *,
    missing: float | np.ndarray | None = None,
) -> np.ndarray:
    """Return a value of zero or more for each of the `known` labels, in their order.

    `values` is one number, a sequence, a mapping, or a table of two columns. Labels that a mapping
    or a table leaves out take `missing`, which is one number or one for each label. Without it,
    they are an error.
    """
    values = as_mapping(name, values)
    if hasattr(values, "items"):
        return _from_pairs(name, list(values.items()), known, kind, missing)
    if not isinstance(values, Iterable):
        return np.full(len(known), _checks.number(name, values, minimum=0))

    in_order = list(values)
    if len(in_order) != len(known):
        raise InputError(
            f"{name} has {len(in_order)} values, but needs one for each {kind}, "
            f"{len(known)} in all."
        )
    return np.array(_checked_values(name, zip(known, in_order, strict=True), kind))


def shares(
    name: str,
    values: object,
    known: Sequence[str],
    kind: str,
    *,
    missing: float | np.ndarray | None = None,
) -> np.ndarray:
    """Read weights as `per_label` does, and scale them to sum to 1. None gives equal weights."""
    weights = per_label(name, 1 if values is None else values, known, kind, missing=missing)
    if not weights.any():
        raise InputError(f"{name} are all zero. Give at least one {kind} a positive value.")
    return weights / weights.sum()


def _from_pairs(
    name: str,
    pairs: list[tuple[object, object]],
    known: Sequence[str],
    kind: str,
    missing: float | np.ndarray | None,
) -> np.ndarray:
    """Put pairs of a label and a value in the order of the `known` labels."""
    labels = [str(label) for label, _ in pairs]
    positions = _checks.positions(name, labels, known, kind)
    if len(positions) < len(labels):
        raise InputError(f"{name} gives the same {kind} twice.")

    values = np.full(len(known), np.nan if missing is None else missing, dtype=float)
    values[positions] = _checked_values(name, pairs, kind)

    left_out = [known[i] for i in np.flatnonzero(np.isnan(values)).tolist()]
    if left_out:
        raise InputError(f"{name} has no value for {kind} {listing(left_out)}.")
    return values


def _checked_values(name: str, pairs: Iterable[tuple[object, object]], kind: str) -> list[float]:
    return [
        _checks.number(f"{name} of {kind} {label!r}", value, minimum=0) for label, value in pairs
    ]
