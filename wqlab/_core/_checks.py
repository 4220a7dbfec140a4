"""Checks of arguments, so that every study words its complaints alike."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from wqlab._core._aliases import SeedLike
from wqlab._core._errors import InputError, listing, suggestion


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
) -> float:
    """`value` as a finite float within the given limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        shown = repr(value) if isinstance(value, str) else value
        raise InputError(f"{name} must be a finite number, not {shown}.")
    result = float(value)
    if above is not None and result <= above:
        raise InputError(f"{name} must be above {above:g}, not {result:g}.")
    if minimum is not None and result < minimum:
        raise InputError(f"{name} must be at least {minimum:g}, not {result:g}.")
    if maximum is not None and result > maximum:
        raise InputError(f"{name} must be at most {maximum:,g}, not {result:,g}.")
    return result


def numbers(name: str, values: Any, **limits: float) -> list[float]:
    """One number or several, as a list that is not empty."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    result = [number(name, value, **limits) for value in (values if several else [values])]
    if not result:
        raise InputError(f"{name} is empty. Give at least one value.")
    return result


def count(name: str, value: Any, *, minimum: int = 1, maximum: int | None = None) -> int:
    """`value` as a whole number within the given limits."""
    result = number(name, value, minimum=minimum, maximum=maximum)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {result:g}.")
    return int(result)


def fresh_count(name: str, value: Any, *, maximum: int = 10**7) -> int:
    """A sample size for a confidence interval."""
    if (size := count(name, value, minimum=0, maximum=maximum)) == 1:
        raise InputError(f"{name} must be 0, to skip the check, or at least 2.")
    return size


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    known = list(choices)
    if value not in known:
        raise InputError(f"{name} cannot be {value!r}. {suggestion(str(value), known)}")
    return str(value)


def generator(rng: SeedLike) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a whole number from 0 or a NumPy generator, not {rng!r}."
        ) from None


def positions(name: str, labels: Any, known: Sequence[str], kind: str) -> list[int]:
    """Where each of `labels` (one label or several) stands in `known`, without repeats."""
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        labels = [] if labels is None else [labels]
    index = {label: i for i, label in enumerate(known)}
    found = []
    for label in map(str, labels):
        if label not in index:
            raise InputError(f"{name}: there is no {kind} {label!r}. {suggestion(label, known)}")
        found.append(index[label])
    return list(dict.fromkeys(found))


def fixed_and_excluded(
    fixed: Any, excluded: Any, known: Sequence[str], kind: str
) -> tuple[list[int], list[int]]:
    """The positions of the places that must be chosen, and of those that may be."""
    must = positions("fixed", fixed, known, kind)
    never = set(positions("excluded", excluded, known, kind))
    if both := [known[i] for i in must if i in never]:
        raise InputError(f"{listing(both)} cannot be both fixed and excluded.")
    taken = never.union(must)
    return sorted(must), [i for i in range(len(known)) if i not in taken]
