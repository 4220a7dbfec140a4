"""Which column each cell of a header stands for, and in what unit."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property
from typing import Any, Literal

from wqlab._io import units
from wqlab._io.units import Unit

REQUIRED = object()
ANY_UNIT = "own"  # any unit will do, and results come in it
IGNORED_COLUMNS = (
    "note",
    "notes",
    "comment",
    "comments",
    "remark",
    "remarks",
    "origin",
    "unnamed0",
)  # pandas' index
_SUFFIX = re.compile(
    r"(?:^|_)(m3_s|m2_s|m_s|mg_l_day|mg_l|kg_day|per_day|per_h|per_m3|km2|km|m3|kg|m|h|s|c)$"
)
_SYMBOL = re.compile(r"[%‰$€£¥₹₽₩₺₴]")
_WORD = re.compile(r"[^\W_]+")
_LONGEST = 120  # characters in a heading


@dataclass(frozen=True)
class Column:
    """What a column holds. With a `default`, its cells may be empty and the column absent.

    A number's unit is the end of its `name`, or else `unit`: "1" for a fraction, "$" for money, or `ANY_UNIT`.
    `also` has other names for it, without their unit.
    """

    name: str
    kind: Literal["number", "label", "date", "cell"] = "number"
    default: Any = REQUIRED
    unique: bool = False
    above: float | None = None
    minimum: float | None = None
    maximum: float | None = None
    unit: str = ""
    aliases: tuple[str, ...] = ()

    @cached_property
    def stem(self) -> str:
        """The name without its unit."""
        return _SUFFIX.sub("", self.name) if self.kind == "number" else self.name

    @cached_property
    def wanted(self) -> Unit | None:
        """None if the column has no unit to convert to."""
        text = self.unit or self.name[len(self.stem) :]
        return units.unit(text) if text and text != ANY_UNIT else None

    @cached_property
    def stems(self) -> set[str]:
        others = ("distance", "chainage") if self.name == "km" else self.aliases
        return {column_key(self.stem), column_key(f"{self.stem} rate"), *map(column_key, others)}


@dataclass(frozen=True)
class Heading:
    column: Column
    unit: Unit | None = None  # None for the column's own
    unit_text: str = ""


def column_key(header: Any) -> str:
    """'Flow (m³/s)' and 'flow_m3_s' have the same key."""
    return re.sub(r"[\W_]+", "", str(header).casefold().replace("³", "3").replace("²", "2"))


def splits(header: str) -> Iterator[tuple[str, str]]:
    """Each cut of a heading into a name and the rest, shortest name first. The sign in '% removal' is no name."""
    for end in [0, *(word.end() for word in _WORD.finditer(header))]:
        yield header[:end], "".join(_SYMBOL.findall(header[:end])) + header[end:]


def trimmed(unit_text: str) -> str:
    return unit_text.strip(" _,:()[]")


def heading_of(cell: Any, columns: Sequence[Column]) -> Heading | None:
    if not isinstance(cell, str) or not 0 < len(cell) <= _LONGEST:
        return None
    for name, rest in splits(cell):
        key, text = column_key(name), trimmed(rest)
        is_bare = not (_WORD.search(rest) or _SYMBOL.search(rest) or "°" in rest)
        for column in columns:
            unit = units.unit_like(rest, column.wanted) if column.wanted and not is_bare else None
            if key in column.stems and unit:
                return Heading(column, unit, text)
            if (
                key in column.stems
                and column.stem == column.name
                and column.unit in ("", "1", "h:v")
                and is_bare
            ):
                return Heading(column)
            if key == column_key(column.name) and (is_bare or (unit and unit == column.wanted)):
                return Heading(column)
            if key in column.stems and column.unit == ANY_UNIT and not is_bare and _is_unit(rest):
                return Heading(column, None, text)
    return None


def name_and_unit(header: str) -> tuple[str, str]:
    """A heading that is no known column, cut before what looks like its unit."""
    cuts = (
        (name, rest)
        for name, rest in splits(header[:_LONGEST])
        if name and trimmed(rest) and _is_unit(rest)
    )
    return next(cuts, (header, ""))


def _is_unit(rest: str) -> bool:
    return bool(units.possible_units(rest) or re.fullmatch(r"[\s_]*[(\[].*[)\]]", rest))


def near_miss(header: str, absent: Sequence[Column], holds_numbers: bool) -> str | None:
    """What is wrong with a heading that was probably meant as one of the `absent` columns."""
    name, rest = name_and_unit(header)
    likeness = {column: _likeness(header, name, column, holds_numbers) for column in absent}
    if max(likeness.values(), default=0) < 0.8:
        return None
    column = max(likeness, key=likeness.__getitem__)
    stem, unknown = (
        (column.stem or "distance").replace("_", " "),
        f"{header!r} is not a known column.",
    )
    if column.wanted is None and trimmed(rest) and column.unit != ANY_UNIT:
        return f"{unknown} If it is {column.name}, that takes no unit."
    if column.wanted is None or units.unit_like(rest or "?", column.wanted):
        same_unit = not rest or (
            column.wanted and units.unit_like(rest, column.wanted) == column.wanted
        )
        return (
            f"{unknown} Did you mean {column.name if same_unit else f'{stem} ({trimmed(rest)})'!r}?"
        )
    if column_key(header) == column_key(column.name) + "s" or (
        not rest and column.stem == column.name
    ):
        return f"{unknown} Did you mean {column.name!r}?"
    quantity, examples = column.wanted.quantity
    cure = f"Give the {stem} with its unit, such as {examples}, in brackets."
    if not rest:
        return f"{unknown} It has no unit that wqlab knows. {cure}"
    if found := units.possible_units(rest):
        return f"{header!r} is a {found[0].quantity[0]}, not a {quantity}. {cure}"
    return f"{header!r} has a unit that wqlab does not know, or that has several meanings. {cure}"


def _likeness(header: str, name: str, column: Column, holds_numbers: bool) -> float:
    def ratio(a: str, b: str) -> float:
        return SequenceMatcher(None, column_key(a), column_key(b)).ratio()

    own, given = (
        set(_WORD.findall(text.casefold())) for text in (column.stem or column.name, name)
    )
    shares_words = (
        holds_numbers and column.kind == "number" and given and (own <= given or given <= own)
    )
    by_stem = max(ratio(name, stem) for stem in column.stems - {"rate"}) if column_key(name) else 0
    is_shuffled = sorted(column_key(name)) == sorted(column_key(column.stem or column.name))
    return max(ratio(header, column.name), by_stem, 0.8 * bool(shares_words or is_shuffled))
