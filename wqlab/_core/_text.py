"""Sentences that keep their quantities, so that a report can choose the units last.

A `Text` is an ordinary string in SI units. It also remembers which of its parts are quantities.
A report rewrites those parts alone, and never searches the words for numbers:

>>> text = sentence("{name} carries {flow:.2f}.", name="5 km bridge", flow=Quantity(2, "m³/s"))
>>> text
'5 km bridge carries 2.00 m³/s.'
>>> text.render(lambda quantity: f"{1000 * quantity.value:g} L/s")
'5 km bridge carries 2000 L/s.'

`+` and `joined` keep the quantities. An f-string, a slice or any other string method gives a plain
string, which a report can convert only by guessing at its numbers.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from string import Formatter


def rounded_text(value: float, digits: int = 3) -> str:
    """Write a number to some significant digits, with an exponent only if it is extreme.

    >>> [rounded_text(value) for value in (0.47423, 57166.2, 0.00012345, 2.0)]
    ['0.474', '57,200', '0.000123', '2']
    """
    rounded = float(f"{value:.{digits}g}") + 0.0  # adding zero turns -0.0 into 0.0
    if not 1e-5 <= abs(rounded) < 1e15:
        return f"{rounded:g}"
    decimals = digits - 1 - math.floor(math.log10(abs(rounded)))
    if decimals <= 0:
        return f"{rounded:,.0f}"
    return f"{rounded:,.{decimals}f}".rstrip("0").rstrip(".")


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, whose plural must end in "s".

    >>> counted(1, "pipe"), counted(1200, "pipe")
    ('1 pipe', '1,200 pipes')
    """
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


@dataclass(frozen=True)
class Quantity:
    """A number with its SI unit.

    Attributes
    ----------
    value : float
    unit : str
        As it is shown, such as "m³/s", "km" or "kg/day".
    is_chainage : bool
        Whether it names a place along a stream ("km 12.5") and not a length ("12.5 km").
    spec : str
        The format of the number in SI. By default it has three significant digits.
    """

    value: float
    unit: str
    is_chainage: bool = False
    spec: str = ""

    def __str__(self) -> str:
        number = format(self.value, self.spec) if self.spec else rounded_text(self.value)
        if self.is_chainage:
            return f"{self.unit} {number}"
        return f"{number} {self.unit}".rstrip()


class Text(str):
    """A string made of words and quantities. The words are never reworded."""

    parts: tuple[str | Quantity, ...]

    def __new__(cls, *parts: str | Quantity) -> "Text":
        flat: list[str | Quantity] = []
        for part in parts:
            flat.extend(part.parts if isinstance(part, Text) else [part])
        text = super().__new__(cls, "".join(map(str, flat)))
        text.parts = tuple(flat)
        return text

    def render(self, write_quantity: Callable[[Quantity], str]) -> str:
        """Return a plain string in which `write_quantity` has written each quantity."""
        pieces = [
            write_quantity(part) if isinstance(part, Quantity) else part for part in self.parts
        ]
        return "".join(pieces)

    def __add__(self, other: str) -> "Text":
        return Text(self, other) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> "Text":
        return Text(other, self) if isinstance(other, str) else NotImplemented

    def __deepcopy__(self, memo: dict) -> "Text":
        # It is immutable, and pandas copies a table's warnings with every column that it hands out.
        return self

    def __str__(self) -> str:
        # Python's warnings and Matplotlib call `str` on what they are given.
        return self


def sentence(template: str, /, **fields: object) -> Text:
    """Fill a template as `str.format` does, and keep each `Quantity` or `Text` as data.

    The template must be a constant. A user's label goes in a field, since it may contain braces.
    """
    parts: list[str | Quantity] = []
    for words, name, spec, conversion in Formatter().parse(template):
        parts.append(words)
        if name is None:
            continue
        value = repr(fields[name]) if conversion == "r" else fields[name]
        if isinstance(value, Quantity):
            parts.append(replace(value, spec=spec or value.spec))
        elif isinstance(value, Text):
            parts.append(value)
        else:
            parts.append(format(value, spec or ""))
    return Text(*parts)


def joined(separator: str, texts: Iterable[str]) -> Text:
    """Join texts as `str.join` does, and keep their quantities. Empty texts are left out."""
    parts: list[str] = []
    for text in filter(None, texts):
        parts += [separator, text]
    return Text(*parts[1:])
