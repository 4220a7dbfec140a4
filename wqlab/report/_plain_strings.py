"""US units for the plain strings of a user's program, whose quantities must be found by pattern.

wqlab's own sentences are `Text` wherever they hold a quantity or a user's label.

The grammar has four terms:

- A *run* is one number or several, as in "5, 10 and 20".
- A *link* is what stands between two of them, such as "," or "to".
- A *phrase* is a run with its unit. That follows amounts ("5 to 10 km"), and precedes chainages
  ("km 5 to 10").
- A *tail* is a run after the unit that is in that unit too, as in "5 km ± 1".

A phrase is converted whole or not at all. The word before it tells a range ("from 2 to 5 m³/s")
from a name and a quantity ("gate 2 to 5 m³/s"). Where nothing tells them apart, it stays in SI.

>>> convert("Raise gate 2 to 5 m³/s, between 5 and 10 km below the weir.")
'Raise gate 2 to 177 cfs, between 3.11 and 6.21 mi below the weir.'
"""

import re
from collections.abc import Collection

from wqlab.report._units import US_UNITS, us_number

_NUMBER = r"(?:\d+(?:,\d{3}(?!\d))*(?:\.\d+)?|\.\d+)(?:[eE][+-]?\d+)?"
_SI_UNIT = rf"(?:{'|'.join(US_UNITS)})(?![\w/^])"
_OTHER_UNIT = r" ?%| (?:mg|µg|g|L|h|min|s|hours?|minutes?|days?|mi|miles?|ft|cfs|gal|lb)\b"
_PLUS_MINUS = r" ?(?:±|\+/-) ?"
_DASH = r" ?[-–—] ?"

# What may stand between two numbers of a phrase, with the second one's sign. The second line has
# links that leave a phrase in SI, as those of a product, a fraction or a decimal comma do.
_LINK = (
    rf"(?:,? (?:up to|down to|to|through|and|or) |, |{_PLUS_MINUS})[-−]?|{_DASH}"
    r"| (?:by|vs\.?|versus|then) | ?[x×/+] ?|,| (?=\d{3}\b)"
)
_RUN = rf"{_NUMBER}(?:(?:{_LINK}){_NUMBER})*"
_CLOCK_OR_DATE = r"\d{4}-\d\d-\d\d|\d+(?::\d\d)+"

# Numbers that follow a quantity and borrow its unit: "5 km ± 1", "10 kg (5 to 20)", "5 km to 10."
_END_OF_CLAUSE = r"(?=[.,;:)]?(?:$|\n)|[.,;:)] )"
_TAIL = (
    rf"{_PLUS_MINUS}{_NUMBER}(?![.,]?\d| {_SI_UNIT}|{_OTHER_UNIT})"
    rf"| \({_NUMBER}(?: to |{_DASH}){_NUMBER}\)"
    rf"|(?: (?:to|and|or) |{_DASH}){_NUMBER}{_END_OF_CLAUSE}"
)
_BARE_NUMBER = rf"{_NUMBER}(?![.,:]?\d|\w| {_SI_UNIT}|{_OTHER_UNIT})"
# Clocks, dates and runs with no unit are matched too, so that the search passes over them at once.
_PHRASE = re.compile(
    rf"(?<![\w.:])(?:{_CLOCK_OR_DATE}"
    rf"|km (?P<chainages>{_NUMBER}(?:(?:{_LINK})(?!{_CLOCK_OR_DATE}){_BARE_NUMBER})*)"
    rf"|(?P<amounts>{_RUN})(?: (?P<unit>{_SI_UNIT})(?P<tail>{_TAIL})?)?)"
)

_RANGE_LINKS = {"to", "up to", "down to", "through", "-", "–", "—"}
_LIST_LINKS = {",", "and", "or"}
_ERROR_LINKS = {"±", "+/-"}


def _word_set(text: str) -> set[str]:
    return set(text.split())


# After these words, a number is an amount. The empty word is the start of a clause.
_BEFORE_AMOUNTS = {""} | _word_set(
    "from between of by at for in within with to over under than after and or either "
    "about around roughly some only another next last first every "
    "is are was were be has have lies lie carries travels spans needs takes interval range"
)
# After these, or their plurals, it is a name.
_BEFORE_NAMES = _word_set(
    "gate dam reservoir weir station site intake outfall plant well discharger place "
    "node junction pipe link pump valve tank sensor gauge source "
    "scenario step hour day table figure number"
)


def convert(text: str, labels: Collection[str] = ()) -> str:
    """Rewrite each SI quantity of a string in US units, except within the user's `labels`."""
    if not labels:
        return _PHRASE.sub(_converted_phrase, text)
    longest_first = sorted(labels, key=len, reverse=True)
    pieces = re.split(f"({'|'.join(map(re.escape, longest_first))})", text)
    return "".join(piece if piece in labels else convert(piece) for piece in pieces)


def has_quantity(text: str) -> bool:
    """Tell whether any part of a string reads as a quantity."""
    return any(phrase["chainages"] or phrase["unit"] for phrase in _PHRASE.finditer(text))


def _converted_phrase(phrase: re.Match[str]) -> str:
    """Return a match of `_PHRASE` in US units, or as it is if it has no unit or is ambiguous."""
    if not (phrase["chainages"] or phrase["unit"]):
        return phrase[0]
    before = phrase.string[: phrase.start()].rstrip(" -−")
    word_before = re.split(r"\W", before)[-1].lower()
    after = phrase.string[phrase.end() :]

    if phrase["chainages"]:
        converted = _converted_chainages(phrase["chainages"], word_before, after)
    else:
        converted = _converted_amounts(phrase, word_before, after)
    return converted or phrase[0]


def _converted_chainages(run: str, word_before: str, after: str) -> str | None:
    """Convert what follows "km", or return None if it is ambiguous."""
    links = _links(run)
    ends_clause = re.match(_END_OF_CLAUSE, after) is not None
    if links == [","] and not ends_clause:  # "At km 12, 3 intakes close"
        chainage, comma, rest = run.partition(", ")
        return f"mile {_in_us(chainage, 'km', is_chainage=True)}{comma}{rest}"

    is_range = set(links) <= _RANGE_LINKS | _ERROR_LINKS
    # In "km 5 and 10 others", the second number is a count.
    cannot_be_count = ends_clause or word_before == "between" or len(links) > 1
    is_list = cannot_be_count and set(links) <= _RANGE_LINKS | _LIST_LINKS
    if not (is_range or is_list):
        return None
    return f"mile {_in_us(run, 'km', is_chainage=True)}"


def _converted_amounts(phrase: re.Match[str], word_before: str, after: str) -> str | None:
    """Convert numbers with their unit after them, or return None if they are ambiguous."""
    run = phrase["amounts"]
    unit = phrase["unit"]
    tail = phrase["tail"] or ""
    if unit == "km" and re.match(r" \d", after):  # "Canal 3 km 12"
        return None
    if not tail and _may_lend_unit(word_before, after):
        return None
    if tail and not _borrows_unit(tail, _values(run)[-1], word_before):
        return None

    first_amount = _first_amount(run, word_before)
    if first_amount is None:
        return None
    start = list(re.finditer(_NUMBER, run))[first_amount].start()
    names = run[:start]
    amounts = _in_us(run[start:], unit)
    return f"{names}{amounts} {US_UNITS[unit].name}{_in_us(tail, unit)}"


def _first_amount(run: str, word_before: str) -> int | None:
    """Return how many of a run's numbers come before its amounts, or None if that is unclear."""
    links = _links(run)
    if not links:
        return 0
    if word_before in _BEFORE_NAMES:
        return 1 if _is_name_then_amounts(links) else None
    if word_before.removesuffix("s") in _BEFORE_NAMES:  # "gates 2 and 3 to 5 m³/s"
        return len(links) if len(links) > 1 and links[-1] == "to" else None

    if not set(links) <= _RANGE_LINKS | _LIST_LINKS | _ERROR_LINKS:
        return None
    starts_with_spaced_dash = re.match(rf"{_NUMBER} [-–—] ", run)  # "Option 1 - 20 km"
    if starts_with_spaced_dash and word_before not in _BEFORE_AMOUNTS:
        return None

    # A list of amounts usually rises. So a first number above the second may be something else.
    first, second, *_ = _values(run)
    is_falling = first > second
    if links == [","]:  # "In 1970, 10 kg"
        return 1 if is_falling else None
    if links[0] == "," and is_falling:
        return None

    # After an unknown word, these links may follow a name, as in "raise Dracsani 2 to 5 m³/s".
    may_follow_name = links[0] in {"to", "and", "or", "up to", "down to"}
    if word_before in _BEFORE_AMOUNTS or not may_follow_name:
        return 0
    if links == ["to"] and word_before in {"set", "open", "close"} and is_falling:
        return 1  # "Set 7 to 1 m³/s"
    return None


def _is_name_then_amounts(links: list[str]) -> bool:
    """Tell whether a run reads as "gate 2 to 5 m³/s" or "station 3, 5 to 10 km below" does."""
    after_name, *between_amounts = links
    is_name_set_off = after_name in {"to", "up to", "down to", "by", ",", "and"}
    return is_name_set_off and set(between_amounts) <= _RANGE_LINKS | _ERROR_LINKS


def _borrows_unit(tail: str, amount: float, word_before: str) -> bool:
    """Tell whether the bare numbers after a quantity are surely in its unit."""
    if tail.endswith(")"):  # an interval, which must contain the amount
        low, high = _values(tail)
        return low <= amount <= high
    return bool(re.match(_PLUS_MINUS, tail)) or word_before in {"from", "between"}


def _may_lend_unit(word_before: str, after: str) -> bool:
    """Tell whether later numbers may be in a quantity's unit: "10 kg (90 % band 5 to 20)"."""
    if re.match(rf" \([^()]*{_NUMBER}(?: to |{_DASH}){_NUMBER}\)", after):
        return True
    range_goes_on = re.match(f" (?:to|and) {_BARE_NUMBER}", after) is not None
    return word_before in {"from", "between"} and range_goes_on


def _links(run: str) -> list[str]:
    """Return what stands between the numbers, without spaces, signs or a comma before a word."""
    links = []
    for between in re.split(_NUMBER, run)[1:-1]:
        unsigned = re.sub(r"(?<=[a-z,±] )[-−]$", "", between)
        if unsigned == ",":
            links.append("decimal comma")
        else:
            links.append(re.sub(r"^, (?=\w)", "", unsigned).strip())
    return links


def _values(run: str) -> list[float]:
    return [float(number.replace(",", "")) for number in re.findall(_NUMBER, run)]


def _in_us(run: str, unit: str, *, is_chainage: bool = False) -> str:
    """Convert each number of a run, and keep what stands between them."""

    def converted(number: re.Match[str]) -> str:
        (value,) = _values(number.group())
        return us_number(value, unit, is_chainage=is_chainage)

    return re.sub(_NUMBER, converted, run)
