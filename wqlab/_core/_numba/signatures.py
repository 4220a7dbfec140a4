"""A kernel's one signature, read from its annotations, and arguments converted to it.

Numba would compile again for a whole number in place of a float, or for an array that is read-only
or transposed. With one signature, a kernel that was compiled ahead of time serves every call.
"""

from collections.abc import Callable
from typing import Any, get_args, get_type_hints

import numba
import numpy as np
from numba import types

_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}


def declared_types(owner: Callable) -> tuple[Any, ...]:
    """The Numba types of a function's parameters, or of a named tuple's fields."""
    hints = get_type_hints(owner, include_extras=True)
    hints.pop("return", None)
    return tuple(
        _numba_type(hint, f"{name} of {owner.__qualname__}") for name, hint in hints.items()
    )


def _numba_type(hint: Any, label: str) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if hasattr(hint, "_fields"):
        return types.BaseTuple.from_types(declared_types(hint), hint)
    if not hasattr(hint, "__metadata__"):
        raise TypeError(f"A kernel needs an exact type for {label}, such as Floats2D.")

    _, element, dimensions = get_args(hint)
    return types.Array(numba.from_dtype(np.dtype(element)), dimensions, "C")


class Unconvertible(Exception):
    """The declared type would change a value."""


class Conversion:
    """The conversion of one call's arguments, which remembers the arrays that it had to copy."""

    def __init__(self) -> None:
        self._copies: list[tuple[np.ndarray, np.ndarray]] = []

    def convert_all(self, values: tuple[Any, ...], kinds: tuple[Any, ...]) -> list[Any]:
        return [self._convert(value, kind) for value, kind in zip(values, kinds, strict=True)]

    def write_back(self) -> None:
        """Pass on to the caller's arrays whatever the kernel wrote in their copies."""
        for original, copy in self._copies:
            if not np.array_equal(original, copy, equal_nan=True):
                original[...] = copy

    def _convert(self, value: Any, kind: Any) -> Any:
        if isinstance(kind, types.BaseNamedTuple):
            if type(value) is not kind.instance_class:
                raise Unconvertible
            return kind.instance_class(*self.convert_all(value, kind.types))
        if isinstance(kind, types.Array):
            return self._convert_array(value, kind)
        return _convert_scalar(value, kind)

    def _convert_array(self, array: Any, kind: Any) -> np.ndarray:
        if not isinstance(array, np.ndarray) or array.ndim != kind.ndim:
            raise Unconvertible

        converted = np.require(array, kind.dtype.name, ["C_CONTIGUOUS", "ALIGNED"])
        if converted is not array:
            if not np.array_equal(array, converted, equal_nan=True):
                raise Unconvertible
            self._copies.append((array, converted))
        return converted


def _convert_scalar(value: Any, kind: Any) -> Any:
    try:
        converted = kind.cast_python_value(value)
    except (OverflowError, TypeError, ValueError) as error:  # such as infinity, for a whole number
        raise Unconvertible from error
    if np.ndim(value) or (kind != types.float64 and converted != value):
        raise Unconvertible
    return converted
