"""US units for the plain strings of a user's program, whose quantities must be found by pattern.

wqlab's own sentences are `Text` wherever they hold a quantity or a user's label.

A phrase is a run of numbers that share a unit, as in "5, 10 and 20 km" or "km 5 to 10". It is
converted whole or not at all. The word before it tells a range ("from 2 to 5 m³/s") from a name and
a quantity ("gate 2 to 5 m³/s"). Where nothing tells them apart, the phrase stays in SI.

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

# After these words, a number is an amount. The empty word is the start of a clause.
_BEFORE_AMOUNTS = {
    "",
    "from",
    "between",
    "of",
    "by",
    "at",
    "for",
    "in",
    "within",
    "with",
    "to",
    "over",
    "under",
}
_BEFORE_AMOUNTS |= {
    "about",
    "around",
    "roughly",
    "some",
    "only",
    "another",
    "next",
    "last",
    "first",
    "every",
}
_BEFORE_AMOUNTS |= {
    "is",
    "are",
    "was",
    "were",
    "be",
    "has",
    "have",
    "lies",
    "lie",
    "and",
    "or",
    "either",
}
_BEFORE_AMOUNTS |= {
    "than",
    "after",
    "interval",
    "range",
    "carries",
    "travels",
    "spans",
    "needs",
    "takes",
}

# After these, or their plurals, it is a name.
_BEFORE_NAMES = {
    "gate",
    "dam",
    "reservoir",
    "weir",
    "station",
    "site",
    "intake",
    "outfall",
    "plant",
    "well",
}
_BEFORE_NAMES |= {
    "node",
    "junction",
    "pipe",
    "link",
    "pump",
    "valve",
    "tank",
    "sensor",
    "gauge",
    "source",
}
_BEFORE_NAMES |= {
    "discharger",
    "place",
    "scenario",
    "step",
    "hour",
    "day",
    "table",
    "figure",
    "number",
}


def convert(text: str, labels: Collection[str] = ()) -> str:
    """Rewrite each SI quantity of a string in US units, except within the user's `labels`."""
    if not labels:
        return _PHRASE.sub(_converted_phrase, text)
    longest_first = sorted(labels, key=len, reverse=True)
    pieces = re.split(f"({'|'.join(map(re.escape, longest_first))})", text)
    return "".join(piece if piece in labels else convert(piece) for piece in pieces)


def has_quantity(text: str) -> bool:
    """Whether any of a string reads as a quantity."""
    return any(phrase["chainages"] or phrase["unit"] for phrase in _PHRASE.finditer(text))


def _converted_phrase(phrase: re.Match[str]) -> str:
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
    return f"mile {_in_us(run, 'km', is_chainage=True)}" if is_range or is_list else None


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
    return f"{run[:start]}{_in_us(run[start:], unit)} {US_UNITS[unit].name}{_in_us(tail, unit)}"


def _first_amount(run: str, word_before: str) -> int | None:
    """Return how many of a run's numbers come before its amounts, or None if that is unclear."""
    links = _links(run)
    values = _values(run)
    if not links:
        return 0

    are_amounts = set(links) <= _RANGE_LINKS | _LIST_LINKS | _ERROR_LINKS
    if word_before in _BEFORE_NAMES:  # "gate 2 to 5 m³/s", "at station 3, 5 to 10 km below"
        is_parted = links[0] in {"to", "up to", "down to", "by", ",", "and"}
        return 1 if is_parted and set(links[1:]) <= _RANGE_LINKS | _ERROR_LINKS else None
    if word_before.removesuffix("s") in _BEFORE_NAMES:  # "gates 2 and 3 to 5 m³/s"
        return len(links) if len(links) > 1 and links[-1] == "to" else None
    if not are_amounts:
        return None

    if (
        re.match(rf"{_NUMBER} [-–—] ", run) and word_before not in _BEFORE_AMOUNTS
    ):  # "Option 1 - 20 km"
        return None

    is_falling = values[0] > values[1]
    if links == [","]:  # "In 1970, 10 kg"
        return 1 if is_falling else None
    if links[0] == "," and is_falling:
        return None
    if word_before in _BEFORE_AMOUNTS or links[0] not in {"to", "and", "or", "up to", "down to"}:
        return 0
    if links == ["to"] and word_before in {"set", "open", "close"} and is_falling:
        return 1
    return None


def _borrows_unit(tail: str, amount: float, word_before: str) -> bool:
    """Whether the bare numbers after a quantity are surely in its unit."""
    values = _values(tail)
    if tail.endswith(")"):
        return values[0] <= amount <= values[1]
    return bool(re.match(_PLUS_MINUS, tail)) or word_before in {"from", "between"}


def _may_lend_unit(word_before: str, after: str) -> bool:
    """Whether numbers further on may be in a quantity's unit, as in "10 kg (90 % band 5 to 20)"."""
    if re.match(rf" \([^()]*{_NUMBER}(?: to |{_DASH}){_NUMBER}\)", after):
        return True
    return (
        word_before in {"from", "between"}
        and re.match(f" (?:to|and) {_BARE_NUMBER}", after) is not None
    )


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
    return re.sub(
        _NUMBER, lambda number: us_number(_values(number[0])[0], unit, is_chainage=is_chainage), run
    )
