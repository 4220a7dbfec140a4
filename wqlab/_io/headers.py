"""Which declared `Column` each heading of a table stands for, and in what unit.

A heading is a name and then a unit, as in "Flow (cfs)" or "flow_m3_s". Nothing marks where the name
ends, so every split between two words is tried. Names are compared by their `column_key`, which
ignores case, spaces and punctuation.

A heading that matches no column may still be a misspelling of one. `near_miss` finds those, because
to ignore one would silently put a default in place of the user's values.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property
from typing import Literal, NamedTuple

from wqlab._io import units
from wqlab._io.rows import Cell
from wqlab._io.units import Unit

REQUIRED = object()  # the `default` of a column that has none
ANY_UNIT = "any"  # the `unit` of a column that is not converted, so that results are in its unit
SIDE_SLOPE_UNIT = "h:v"  # horizontal to vertical

# The keys of the headings that are skipped without a warning. The last is pandas' "Unnamed: 0".
IGNORED_COLUMNS = (
    "note",
    "notes",
    "comment",
    "comments",
    "remark",
    "remarks",
    "origin",
    "unnamed0",
)

# The units that the name of a `Column` may end in.
_UNIT_SUFFIX = re.compile(
    r"(?:^|_)(m3_s|m2_s|m_s|mg_l_day|mg_l|kg_day|per_day|per_h|per_m3|km2|km|m3|kg|m|h|s|c)$"
)
_SYMBOL = re.compile(r"[%‰$€£¥₹₽₩₺₴]")
_WORD = re.compile(r"[^\W_]+")
_BRACKETED = re.compile(r"[\s_]*[(\[].*[)\]]")

# What a message calls a column whose name is all unit.
_NAMES_OF_BARE_UNITS = {"km": "distance", "mg_l": "concentration"}

_MAX_HEADING_LENGTH = 120  # characters
_NEAR_MISS_SIMILARITY = 0.8  # an assumed threshold, on difflib's scale from 0 to 1


@dataclass(frozen=True)
class Column:
    """The declaration of a column that a reader wants.

    Attributes
    ----------
    name : str
        Its name in the table that is returned. That of a number ends in its unit, as `flow_m3_s`.
    kind : {"number", "label", "date", "cell"}
        How its cells are read. A "cell" is left as it is.
    default : object
        The value of an empty cell. With a default, the whole column may be absent too.
    unique : bool
        Whether each row must have a different value.
    above, minimum, maximum : float or None
        Limits on a number, in the column's unit. `above` is exclusive, and the others inclusive.
    unit : str
        The unit of a number whose name does not end in it. It may be "1" for a fraction, "$" for
        money, "h:v" for a side slope, or `ANY_UNIT`.
    aliases : tuple of str
        Other names that a user may give it, without a unit.
    """

    name: str
    kind: Literal["number", "label", "date", "cell"] = "number"
    default: Cell = REQUIRED
    unique: bool = False
    above: float | None = None
    minimum: float | None = None
    maximum: float | None = None
    unit: str = ""
    aliases: tuple[str, ...] = ()

    @cached_property
    def key(self) -> str:
        """The `column_key` of its full name."""
        return column_key(self.name)

    @cached_property
    def stem(self) -> str:
        """Its name without the unit. That is "" for a name such as `km`, which is all unit."""
        return _UNIT_SUFFIX.sub("", self.name) if self.kind == "number" else self.name

    @cached_property
    def stem_keys(self) -> set[str]:
        """The keys of all the names that may stand before a unit, as "flow" and "flow rate" do."""
        aliases = ("distance", "chainage") if self.name == "km" else self.aliases
        return set(map(column_key, [self.stem, f"{self.stem} rate", *aliases]))

    @cached_property
    def target_unit(self) -> Unit | None:
        """The unit to which its values are converted, if there is one."""
        text = self.unit or self.name.removeprefix(self.stem)
        return units.unit(text) if text and text != ANY_UNIT else None

    @cached_property
    def needs_no_unit(self) -> bool:
        """Whether a heading with no unit is enough, as it is for a label or a fraction."""
        return self.stem == self.name and self.unit in ("", "1", SIDE_SLOPE_UNIT)


@dataclass(frozen=True)
class ColumnHeading:
    """What one cell of a header means.

    Attributes
    ----------
    column : Column
    unit : Unit or None
        The unit to convert from. It is None if the values are to be taken as they are.
    unit_text : str
        That unit as the user wrote it.
    """

    column: Column
    unit: Unit | None = None
    unit_text: str = ""


class SplitHeading(NamedTuple):
    """A heading cut in two, as "Flow" and " (cfs)"."""

    name: str
    ending: str  # with its spaces and brackets

    @property
    def unit_text(self) -> str:
        """The ending without the punctuation around it."""
        return self.ending.strip(" _,:()[]")


def column_key(heading: object) -> str:
    """Return the form in which headings are compared: "Flow (m³/s)" and "flow_m3_s" are equal."""
    folded = str(heading).casefold().replace("³", "3").replace("²", "2")
    return re.sub(r"[\W_]+", "", folded)


def heading_of(cell: Cell, columns: Sequence[Column]) -> ColumnHeading | None:
    """Match a cell to the first of the columns that it could head, or return None."""
    if not isinstance(cell, str) or not 0 < len(cell) <= _MAX_HEADING_LENGTH:
        return None

    for split in splits(cell):
        key = column_key(split.name)
        for column in columns:
            if key in column.stem_keys or key == column.key:
                heading = _match_ending(split, key, column)
                if heading:
                    return heading
    return None


def name_and_unit(heading: str) -> SplitHeading:
    """Cut any heading before what looks like its unit. If nothing does, the ending is empty."""
    for split in splits(heading[:_MAX_HEADING_LENGTH]):
        if split.name and split.unit_text and _looks_like_unit(split.ending):
            return split
    return SplitHeading(heading, "")


def splits(heading: str) -> Iterator[SplitHeading]:
    """Yield each way to cut a heading at the end of a word, with the shortest name first."""
    word_ends = [word.end() for word in _WORD.finditer(heading[:_MAX_HEADING_LENGTH])]
    for end in [0, *word_ends]:
        name = heading[:end]
        symbols = "".join(_SYMBOL.findall(name))  # the sign in "% removal" belongs to the unit
        yield SplitHeading(name, symbols + heading[end:])


def _match_ending(split: SplitHeading, key: str, column: Column) -> ColumnHeading | None:
    """Check that a heading's ending suits the column whose name or stem has this `key`."""
    is_stem = key in column.stem_keys
    is_full_name = key == column.key

    ending = split.ending
    if not (_WORD.search(ending) or _SYMBOL.search(ending) or "°" in ending):
        is_complete = is_full_name or column.needs_no_unit  # "flow_m3_s" or "slope", not "flow"
        return ColumnHeading(column) if is_complete else None

    unit = units.unit_like(ending, column.target_unit) if column.target_unit else None
    if is_stem and unit:  # "Flow (cfs)"
        return ColumnHeading(column, unit, split.unit_text)
    if is_full_name and unit and unit == column.target_unit:  # "flow_m3_s (m³/s)"
        return ColumnHeading(column)
    if is_stem and column.unit == ANY_UNIT and _looks_like_unit(ending):  # "Impact (people)"
        return ColumnHeading(column, None, split.unit_text)
    return None


def _looks_like_unit(ending: str) -> bool:
    return bool(units.possible_units(ending) or _BRACKETED.fullmatch(ending))


def near_miss(heading: str, absent: Sequence[Column], holds_numbers: bool) -> str | None:
    """Say what is wrong with a heading that was probably meant as one of the `absent` columns.

    Return None if it resembles none of them. `holds_numbers` is whether numbers stand under it.
    """
    split = name_and_unit(heading)
    similarity = {
        column: _similarity(heading, split.name, column, holds_numbers) for column in absent
    }
    if max(similarity.values(), default=0) < _NEAR_MISS_SIMILARITY:
        return None
    closest = max(similarity, key=similarity.__getitem__)
    return _explain_near_miss(heading, split, closest)


def _similarity(heading: str, name: str, column: Column, holds_numbers: bool) -> float:
    """Rate from 0 to 1 how like a column a heading is. `name` is the heading without its unit."""
    ratios = [_spelling_ratio(heading, column.name)]
    if column_key(name):
        # A column with an empty stem has the key "rate", which names nothing.
        ratios += [_spelling_ratio(name, stem) for stem in column.stem_keys - {"rate"}]

    stem = column.stem or column.name
    is_anagram = sorted(column_key(name)) == sorted(column_key(stem))  # "Flwo"
    are_both_numbers = holds_numbers and column.kind == "number"
    if is_anagram or (are_both_numbers and _differ_by_extra_words(name, stem)):
        ratios.append(_NEAR_MISS_SIMILARITY)
    return max(ratios)


def _spelling_ratio(first: str, second: str) -> float:
    return SequenceMatcher(None, column_key(first), column_key(second)).ratio()


def _differ_by_extra_words(name: str, stem: str) -> bool:
    """Tell whether one has all the words of the other, as "Mean depth" has those of "depth"."""
    given = set(_WORD.findall(name.casefold()))
    expected = set(_WORD.findall(stem.casefold()))
    return bool(given) and (expected <= given or given <= expected)


def _explain_near_miss(heading: str, split: SplitHeading, column: Column) -> str:
    """Word the error. It never suggests a name in another unit, which would misread the values."""
    unknown = f"{heading!r} is not a known column."
    suggest_name = f"{unknown} Did you mean {column.name!r}?"
    words = _NAMES_OF_BARE_UNITS.get(column.name, column.stem or "value").replace("_", " ")
    suggest_name_and_unit = f"{unknown} Did you mean {f'{words} ({split.unit_text})'!r}?"

    target = column.target_unit
    if target is None:
        if split.unit_text and column.unit != ANY_UNIT:
            return f"{unknown} If it is {column.name}, write just that, since it takes no unit."
        return suggest_name_and_unit if split.ending else suggest_name

    # The unit is a valid one, so the name is at fault.
    unit = units.unit_like(split.ending, target) if split.ending else None
    if unit:
        return suggest_name if unit == target else suggest_name_and_unit

    is_plural = column_key(heading) == column.key + "s"
    if is_plural or (not split.ending and column.stem == column.name):
        return suggest_name

    # The unit is at fault: it is missing, of another quantity, or unknown.
    remedy = f"Give the {words} with its unit, such as {target.quantity.examples}, in brackets."
    if not split.ending:
        return f"{unknown} It has no unit that wqlab knows. {remedy}"
    other_units = units.possible_units(split.ending)
    if other_units:
        return f"{units.describe_mismatch(heading, other_units[0], target)} {remedy}"
    return (
        f"{heading!r} has a unit that wqlab does not know, or that has several meanings. {remedy}"
    )
