"""Checks of a notebook's parameters, so that a bad one is refused before any work is done."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real

from wqlab import InputError


@dataclass(frozen=True)
class Number:
    """The range of a number. Both ends are allowed, unless `above` or `below` gives them."""

    minimum: float = -math.inf
    maximum: float = math.inf
    above: float = -math.inf
    below: float = math.inf

    def allows(self, value: object) -> bool:
        """Return whether the value is a finite number in the range."""
        if not isinstance(value, Real):
            return False
        return self.minimum <= value <= self.maximum and self.above < value < self.below

    def __str__(self) -> str:
        ends = {
            "of at least": self.minimum,
            "above": self.above,
            "no greater than": self.maximum,
            "below": self.below,
        }
        limits = [f"{words} {end:,}" for words, end in ends.items() if math.isfinite(end)]
        return "a number " + " and ".join(limits)


class Count(Number):
    """The range of a whole number."""

    def allows(self, value: object) -> bool:
        """Return whether the value is a whole number in the range."""
        return isinstance(value, Integral) and super().allows(value)

    def __str__(self) -> str:
        return super().__str__().replace("a number", "a whole number")


@dataclass(frozen=True)
class ListOf:
    """A list of one value or more, each in the same range."""

    each: Number

    def allows(self, values: object) -> bool:
        """Return whether the values are a list that is not empty, and all in the range."""
        is_list = isinstance(values, list | tuple) and len(values) > 0
        return is_list and all(map(self.each.allows, values))

    def __str__(self) -> str:
        return f"a list in which each value is {self.each}"


def check_ranges(parameters: Mapping[str, object], ranges: Mapping[str, Number | ListOf]) -> None:
    """Raise an `InputError` for the first parameter that is outside its range."""
    for name, allowed in ranges.items():
        if not allowed.allows(parameters[name]):
            raise InputError(f"{name} must be {allowed}, not {parameters[name]!r}.")
