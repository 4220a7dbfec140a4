"""Checks of a user's arguments, so that every study words its errors alike.

Each check returns the value in the form that the code needs, or raises an `InputError`. `name` is
the argument's name, for the message.
"""

import math
from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np

from wqlab._core._aliases import SeedLike
from wqlab._core._errors import InputError, listing, suggestion


def number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
) -> float:
    """Return a finite float. `above` is an exclusive limit, and the other two are inclusive."""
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


def numbers(name: str, values: object, **limits: float) -> list[float]:
    """Return one number or several as a list that is not empty. The limits are `number`'s."""
    result = [number(name, value, **limits) for value in _one_or_several(values)]
    if not result:
        raise InputError(f"{name} is empty. Give at least one value.")
    return result


def count(name: str, value: object, *, minimum: int = 1, maximum: int | None = None) -> int:
    """Return a whole number within inclusive limits."""
    result = number(name, value, minimum=minimum, maximum=maximum)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {result:g}.")
    return int(result)


def fresh_count(name: str, value: object, *, maximum: int = 10**7) -> int:
    """Return the size of an out-of-sample check: 0 to skip it, or enough for an interval."""
    size = count(name, value, minimum=0, maximum=maximum)
    if size == 1:
        raise InputError(f"{name} must be 0, to skip the check, or at least 2.")
    return size


def choice(name: str, value: object, choices: Iterable[str]) -> str:
    """Return a value that is one of the choices."""
    known = list(choices)
    if value not in known:
        raise InputError(f"{name} cannot be {value!r}. {suggestion(str(value), known)}")
    return str(value)


def generator(rng: SeedLike) -> np.random.Generator:
    """Return the random generator that the argument `rng` stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a whole number from 0 or a NumPy generator, not {rng!r}."
        ) from None


def positions(name: str, labels: object, known: Sequence[str], kind: str) -> list[int]:
    """Return where each of the `labels` stands among the `known` ones, without repeats.

    `labels` is one label, several, or None. `kind` is what a label stands for, such as "node".
    """
    if labels is None:
        return []

    position_by_label = {label: i for i, label in enumerate(known)}
    result = []
    for label in map(str, _one_or_several(labels)):
        if label not in position_by_label:
            raise InputError(f"{name}: there is no {kind} {label!r}. {suggestion(label, known)}")
        result.append(position_by_label[label])
    return list(dict.fromkeys(result))


def fixed_and_excluded(
    fixed: object, excluded: object, known: Sequence[str], kind: str
) -> tuple[list[int], list[int]]:
    """Return the positions of the places that must be chosen, and of those that are free to be."""
    fixed_positions = positions("fixed", fixed, known, kind)
    excluded_positions = set(positions("excluded", excluded, known, kind))
    both = [known[i] for i in fixed_positions if i in excluded_positions]
    if both:
        raise InputError(f"{listing(both)} cannot be both fixed and excluded.")

    decided = excluded_positions.union(fixed_positions)
    free_positions = [i for i in range(len(known)) if i not in decided]
    return sorted(fixed_positions), free_positions


def _one_or_several(values: object) -> Iterable[object]:
    """Put a single value in a list. A string is a single value."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        return values
    return [values]
