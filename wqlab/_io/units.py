"""Units as people write them in a heading: `cfs`, `ft³/s`, `m3_s`, `mg L-1`, `10^6 m³`, `$/ML`.

`possible_units` parses a text in three steps. It takes out any currency, rewrites the rest in the
vocabulary of `unit_names`, and multiplies or divides the words from left to right.

>>> unit("cubic feet per second").to(unit("m3_s"), 100)
2.8316846592

Pint has the same factors, and the tests hold these to it. But Pint cannot read headings, whose
letter case and punctuation are arbitrary: there, `FLOW M3 S` is a flow.
"""

import math
import re
import sys
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from wqlab._io import unit_names
from wqlab._io.unit_names import CURRENCY, MONEY_MULTIPLES, MULTIPLES, NAMED_UNITS, Dimension

# A currency, with any multiple before or after it, as in "k€" or "$M".
_MONEY = re.compile(
    rf"(?i)(?<![a-z])(?P<prefix>k|m|mm|bn)?[ _]?(?P<currency>{CURRENCY})"
    r"(?:[ _]?(?P<suffix>k|m|mm|bn?)(?![\w^]))?(?![a-z])"
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−", "0123456789--")

# "MG" may be million gallons, unless a volume follows as in "mg/l" or "mg m-3".
_AMBIGUOUS_MG = re.compile(r"\bmg\b(?!\W*(l|m\^?-?3))")
_UNIT_AFTER_UNIT = re.compile(r"[\w%‰]\s*[(\[]")  # as in "m/m (%)"
_TOKEN = re.compile(
    r"(?P<slash>/)"
    r"|10\^(?P<power_of_ten>-?\d+)"
    r"|(?P<number>1e[+-]?\d+|1(?:[, ]?000)*)(?!\d)"
    r"|(?P<word>[a-zμ]+|[%‰])(?:\^?(?P<power>-?[1-3]))?"
    r"|[\s()\[\].,·*:-]"  # punctuation, which only separates tokens
)

_CONDUCTANCE = re.compile(
    r"(?:(?P<prefix>[uμmd]|micro|milli) ?|(?=s/|siemens))(?:s|siemens|mhos?)(?: ?/ ?| per | )?"
    r"(?P<length>cm|m)(?:\^?-1)?(?: ?(?:@|at) ?25 ?(?:°|deg)? ?c?)?"
)

# How far `mentioned` searches a text, and the longest unit that it can find.
_SEARCHED_CHARACTERS = 300
_MAX_UNIT_WORDS = 5


@dataclass(frozen=True)
class Unit:
    """A unit of measure, in which a value is (value + offset) × size in m, kg, s and °C.

    Attributes
    ----------
    size : float
    powers : tuple of int
        Its dimension: the powers of length, mass, time and temperature.
    offset : float
        Zero, except for a scale of temperature.
    currency : str
        The currency of a sum of money or of a price, such as "EUR". Currencies are never converted.
    """

    size: float
    powers: tuple[int, ...]
    offset: float = 0.0
    currency: str = ""

    def to(self, other: "Unit", value: float) -> float:
        """Convert a value, to twelve digits so that 10 miles is the same place in every table."""
        if self.size == other.size and self.offset == other.offset:
            return value
        converted = (value + self.offset) * self.size / other.size - other.offset
        return float(f"{converted:.12g}")

    @property
    def is_dimensionless(self) -> bool:
        """Whether it is a pure number, such as % or thousands, or a sum of money."""
        return not any(self.powers)

    @property
    def quantity(self) -> Dimension:
        """What it measures, in words for a message."""
        if self.currency and self.is_dimensionless:
            return unit_names.MONEY
        for example, dimension in unit_names.DIMENSIONS.items():
            if unit(example).powers == self.powers:
                return dimension
        return unit_names.UNKNOWN_DIMENSION


def unit(text: str) -> Unit:
    """Parse a unit that wqlab's code names, and that is therefore known to be valid."""
    return possible_units(text)[0]


def unit_like(text: str, target: Unit) -> Unit | None:
    """Return the unit that `text` spells, if that can be converted to `target`."""
    for candidate in possible_units(text):
        is_unwanted_money = candidate.currency and not target.currency
        if candidate.powers == target.powers and not is_unwanted_money:
            return candidate
    return None


def conductance_in(text: str) -> float | None:
    """Return the size in µS/cm of the unit of conductance that `text` spells, if it spells one.

    No other quantity is electrical, so this one has no `Unit`.
    """
    match = _CONDUCTANCE.fullmatch(_fold_case(text).strip(" ,()[]"))
    if not match:
        return None
    us = unit_names.MICROSIEMENS[match["prefix"] or ""]
    return us / 100 if match["length"].startswith("m") else us


def multiple_in(text: str) -> float:
    """Return the factor of a dimensionless unit, as 1e6 for "$M". Any other text gives 1."""
    for candidate in possible_units(text):
        if candidate.is_dimensionless:
            return candidate.size
    return 1


def mentioned(text: str, target: Unit) -> set[Unit]:
    """Find every unit like `target` anywhere in a text, as in "Salem (cfs) 7Q10" or "CFS at Salem".

    Units in brackets take precedence. Only there is a number a multiple, since elsewhere it may be
    part of a name, as in "G 1000 cfs".
    """
    in_brackets = re.findall(r"[(\[]([^()\[\]]*)", text)
    bracketed_units = set(filter(None, (unit_like(inner, target) for inner in in_brackets)))
    return bracketed_units or _units_among_words(text[:_SEARCHED_CHARACTERS], target)


def _units_among_words(text: str, target: Unit) -> set[Unit]:
    """Try each run of a few words as a unit, and keep the runs that no longer one contains."""
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z]{3})", " ", text)  # "FlowCFS" is two words
    words = [word for word in re.finditer(r"[^\W_]+", text) if not word.group().isdecimal()]

    unit_by_span = {}
    for i, first in enumerate(words):
        for last in words[i : i + _MAX_UNIT_WORDS]:
            candidate = unit_like(text[first.start() : last.end()], target)
            if candidate:
                unit_by_span[first.start(), last.end()] = candidate

    def is_inside_another(start: int, end: int) -> bool:
        others = unit_by_span.keys() - {(start, end)}
        return any(other_start <= start and end <= other_end for other_start, other_end in others)

    return {unit_by_span[span] for span in unit_by_span if not is_inside_another(*span)}


def describe_mismatch(heading: str, given: Unit, target: Unit) -> str:
    """Say that a heading's unit measures the wrong thing, such as an area for a flow."""
    return f"{heading!r} is {given.quantity.name}, not {target.quantity.name}."


def currency_code(sign: str) -> str:
    """Return a currency's code, as "EUR" for "€". A sign that several share, such as $, stays."""
    return unit_names.CURRENCY_CODES.get(sign.upper(), sign.upper())


def same_currency(first: str, second: str) -> bool:
    """Tell whether two codes may be one currency. A bare $ may be any dollar, as USD or A$."""
    if first == second:
        return True
    are_dollars = first.endswith(("$", "D")) and second.endswith(("$", "D"))
    return are_dollars and "$" in (first, second)


@lru_cache(maxsize=4096)
def possible_units(text: str) -> tuple[Unit, ...]:
    """Return what `text` could mean: no unit, one, or two, as MG is milligrams or megagallons."""
    text, currency, money_multiple = _take_out_money(text)
    text = _fold_case(text)
    has_degrees = "°" in text or "deg" in text
    for pattern, replacement in unit_names.REWORDINGS:
        text = re.sub(pattern, replacement, text)

    for scale in unit_names.TEMPERATURE_SCALES:
        if text.strip(" ()[],") in scale.names and not currency:
            return (Unit(scale.size, tuple(unit_names.TEMPERATURE.tolist()), scale.offset),)
    if has_degrees:  # an angle, which no column takes
        return ()

    meanings = []
    for spelling in dict.fromkeys([text, _AMBIGUOUS_MG.sub("mgal", text)]):
        product = _multiply_out(spelling, follows_currency=bool(currency))
        if product:
            meanings.append(Unit(money_multiple * product.size, product.powers, currency=currency))
    return tuple(meanings)


def _take_out_money(text: str) -> tuple[str, str, float]:
    """Return the rest of the text, the currency and its multiple: "k€/m3" has EUR and 1000."""
    money = _MONEY.search(text)
    if not money:
        return text, "", 1.0
    rest = f"{text[: money.start()]} {text[money.end() :]}"
    abbreviation = money["prefix"] or money["suffix"] or ""
    return rest, currency_code(money["currency"]), MONEY_MULTIPLES.get(abbreviation.lower(), 1.0)


def _fold_case(text: str) -> str:
    """Put a unit in lower case, with spaces for underscores and "m^3" for "m³"."""
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", r"^\g<0>", text).translate(_SUPERSCRIPTS)
    text = text.replace("º", "°").replace("_", " ")

    # Only their letter case tells these two from ML and mg. "Mg/L" is a common slip for mg/L.
    text = re.sub(r"\bmL\b", "millilitre", text)
    text = re.sub(r"\bMg\b(?!\W*[Ll])", "tonne", text)
    return unicodedata.normalize("NFKC", text).casefold()


class _Token(NamedTuple):
    """A slash, a number such as 1000 or 1e6, or a word with its power."""

    is_slash: bool = False
    number: str = ""
    word: str = ""
    power: int = 1


def _multiply_out(text: str, *, follows_currency: bool) -> Unit | None:
    """Combine the words of a unit from left to right, or return None if the text is no unit.

    Whatever follows a slash divides. A text with no slash and no negative power, such as `m3_s`,
    has an implied slash after its first unit. That unit may be a currency, or the 1 of `1_h`.
    """
    tokens = _tokenise(text)
    if tokens is None or _UNIT_AFTER_UNIT.search(text):
        return None
    is_slash_implied = not any(token.is_slash or token.power < 0 for token in tokens)

    size = 1.0
    powers = unit_names.DIMENSIONLESS
    in_denominator = follows_currency and is_slash_implied
    for i, token in enumerate(tokens):
        if token.is_slash:
            in_denominator = True

        elif token.number or token.word in MULTIPLES:
            multiple = float(token.number) if token.number else MULTIPLES[token.word]
            if multiple < sys.float_info.min:  # such as 10^-999, which has no reciprocal
                return None
            if in_denominator and not _scales_whole_unit(token, tokens[i + 1 :], is_slash_implied):
                multiple **= -1
            size *= multiple
            if is_slash_implied and token.number == "1":
                in_denominator = True

        elif token.word in NAMED_UNITS:
            named = NAMED_UNITS[token.word]
            exponent = -abs(token.power) if in_denominator else token.power
            size *= named.size**exponent
            powers = powers + exponent * named.powers
            if is_slash_implied:
                in_denominator = True

        else:
            return None

    return Unit(size, tuple(powers.tolist())) if 0 < size < math.inf else None


def _scales_whole_unit(multiple: _Token, later: list[_Token], is_slash_implied: bool) -> bool:
    """Tell whether a multiple after the slash scales the whole unit, and not just its denominator.

    It does in "m3/s x 1000" and "usd_million_yr", but not in "$/1000 gal" or "usd_1000_gal".
    """
    comes_last = not any(token.word for token in later)
    return comes_last or (is_slash_implied and multiple.word in MULTIPLES)


def _tokenise(text: str) -> list[_Token] | None:
    """Split a text into tokens, or return None if it holds what can be no part of a unit."""
    tokens = []
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            return None
        position = match.end()

        if match["slash"]:
            tokens.append(_Token(is_slash=True))
        elif match["power_of_ten"]:
            tokens.append(_Token(number=f"1e{match['power_of_ten']}"))
        elif match["number"]:
            tokens.append(_Token(number=re.sub("[, ]", "", match["number"])))
        elif match["word"]:
            tokens.append(_Token(word=_singular(match["word"]), power=int(match["power"] or 1)))
    return tokens


def _singular(word: str) -> str:
    """Drop the s of a plural. Short words keep it, since "ms" is not the plural of "m"."""
    if word in NAMED_UNITS or len(word) <= 3:
        return word
    return word.removesuffix("s")
