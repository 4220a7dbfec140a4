"""Options that take a value for each label: a number, a sequence, a mapping or a table."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from wqlab._core._checks import number, positions
from wqlab._core._errors import InputError, listing
from wqlab._io.matrix import read_values


def as_mapping(name: str, values: Any) -> Any:
    """A table of labels and values, or its path, as a Series. Anything else comes back as it is."""
    if not isinstance(values, str | os.PathLike) and not hasattr(values, "columns"):
        return values
    return read_values(values, name)


def per_label(
    name: str, values: Any, known: Sequence[str], kind: str, *, missing: Any = None
) -> np.ndarray:
    """A value of zero or more for each label, from one number, a sequence, a mapping, or a two-column table.

    Labels that a mapping leaves out take `missing` (a number or an array), or are an error without it.
    """
    if hasattr(values := as_mapping(name, values), "items"):
        result = np.full(len(known), np.nan if missing is None else missing, dtype=float)
        labels = [str(label) for label, _ in values.items()]
        places = positions(name, labels, known, kind)
        if len(places) < len(labels):
            raise InputError(f"{name} gives some {kind} twice.")
        result[places] = [
            number(f"{name} of {kind} {label!r}", v, minimum=0) for label, v in values.items()
        ]
        if absent := [known[i] for i in np.flatnonzero(np.isnan(result)).tolist()]:
            raise InputError(f"{name} has no value for {kind} {listing(absent)}.")
        return result
    if not isinstance(values, Iterable):
        return np.full(len(known), number(name, values, minimum=0))
    given = list(values)
    if len(given) != len(known):
        raise InputError(
            f"{name} has {len(given)} values, but needs one for each {kind}: {len(known)}."
        )
    return np.array(
        [number(f"{name} of {kind} {k!r}", v, minimum=0) for k, v in zip(known, given, strict=True)]
    )


def shares(
    name: str, values: Any, known: Sequence[str], kind: str, *, missing: Any = None
) -> np.ndarray:
    """Weights scaled to sum to 1. They are equal when `values` is None."""
    weights = per_label(name, 1 if values is None else values, known, kind, missing=missing)
    if not weights.any():
        raise InputError(f"{name} are all zero. Give at least one {kind} a positive value.")
    return weights / weights.sum()
