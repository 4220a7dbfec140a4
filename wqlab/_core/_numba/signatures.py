"""A kernel's one signature, read from its annotations, and arguments converted to it.

Numba would compile again for a whole number in place of a float, or for an array that is read-only
or transposed. With one signature, a kernel that was compiled ahead of time serves every call.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, cast, get_args, get_type_hints

import numba
import numpy as np
from numba import types

# An annotation, such as `float` or `Floats2D`. Python has no type for these.
_Annotation: TypeAlias = Any

_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}


def declared_types(owner: Callable) -> tuple[types.Type, ...]:
    """Return the Numba types of a function's parameters, or of a named tuple's fields."""
    hints = get_type_hints(owner, include_extras=True)
    hints.pop("return", None)
    return tuple(
        _type_of_annotation(hint, f"{name} of {owner.__qualname__}") for name, hint in hints.items()
    )


def _type_of_annotation(hint: _Annotation, label: str) -> types.Type:
    """Translate an annotation. `label` names its parameter, for an error."""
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

    def convert_all(
        self, values: tuple[Any, ...], declared: tuple[types.Type, ...]
    ) -> list[object]:
        """Convert each value to its declared type, or raise `Unconvertible`."""
        pairs = zip(values, declared, strict=True)
        return [self._convert(value, numba_type) for value, numba_type in pairs]

    def write_back(self) -> None:
        """Pass on to the caller's arrays whatever the kernel wrote in their copies."""
        for original, copy in self._copies:
            if not np.array_equal(original, copy, equal_nan=True):
                original[...] = copy

    def _convert(self, value: object, numba_type: types.Type) -> object:
        if isinstance(numba_type, types.BaseNamedTuple):
            if type(value) is not numba_type.instance_class:
                raise Unconvertible
            return numba_type.instance_class(
                *self.convert_all(cast(tuple, value), numba_type.types)
            )
        if isinstance(numba_type, types.Array):
            return self._convert_array(value, numba_type)
        return _convert_scalar(value, numba_type)

    def _convert_array(self, array: object, numba_type: types.Array) -> np.ndarray:
        if not isinstance(array, np.ndarray) or array.ndim != numba_type.ndim:
            raise Unconvertible

        converted = np.require(array, numba_type.dtype.name, ["C_CONTIGUOUS", "ALIGNED"])
        if converted is not array:
            if not np.array_equal(array, converted, equal_nan=True):
                raise Unconvertible
            self._copies.append((array, converted))
        return converted


def _convert_scalar(value: object, numba_type: types.Type) -> object:
    """Convert a number. A float may be rounded, but any other type must hold it exactly."""
    try:
        converted = numba_type.cast_python_value(value)
    except (OverflowError, TypeError, ValueError) as error:  # such as infinity, for a whole number
        raise Unconvertible from error
    if np.ndim(cast(float, value)) or (numba_type != types.float64 and converted != value):
        raise Unconvertible
    return converted
