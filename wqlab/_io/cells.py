"""Labels, numbers and dates from the cells of a table. What could be read two ways is refused."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime
from numbers import Real
from typing import Any

from dateutil import parser

from wqlab._core._errors import InputError, listing
from wqlab._io import units

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_GROUPING_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_USUAL = re.compile(r"-?\d+(\.(\d\d?|\d{4,}))?", re.ASCII)  # most cells, which are quick to read
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SIGNED = re.compile(
    rf"(?P<minus>[-−]?)\s*(?P<before>{units.CURRENCY})?\s*(?P<digits>[-−+]?[\d.,][\d.,'’\s]*?(?:[eE][+-]?\d+)?|-)\s*"
    rf"(?P<multiple>[kKM]|MM|bn|thousand|million|billion)?\s*(?P<after>{units.CURRENCY}|[%‰])?"
)
_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)")


class CellError(ValueError):
    """A cell cannot be read. The table adds the row and the column."""


def label(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = unicodedata.normalize("NFC", str(cell)).replace(
        "\u00a0", " "
    )  # what looks the same is the same
    # Undo the apostrophe with which spreadsheets, and wqlab, keep text from being a formula.
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text


def _in_style(text: str, mark: str) -> float | None:
    """The number that `text` spells if `mark` is the decimal mark."""
    if _USUAL.fullmatch(text):
        return float(text) if mark == "." or "." not in text else None
    text = _GROUPING_SPACES.sub("", text.replace("\u2212", "-"))
    group = "," if mark == "." else "."
    if group in text:
        if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?", text):
            return None
        text = text.replace(group, "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def is_plain(cell: Any) -> bool:
    return isinstance(cell, str) and _PLAIN.fullmatch(cell) is not None


def is_number(cell: Any) -> bool:
    return isinstance(cell, Real) or any(_in_style(str(cell), mark) is not None for mark in ".,")


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that these cells show beyond doubt."""
    marks = set()
    for text in {
        _parts(cell)[0]
        for cell in set(cells)
        if isinstance(cell, str) and ("." in cell or "," in cell)
    }:
        if "." in marks and "," not in text and text.count(".") == 1:
            continue
        possible = [mark for mark in ".," if _in_style(text, mark) is not None]
        if len(possible) == 1:
            marks.add(possible[0])
    return marks


def number(cell: Any, marks: set[str], separator: str) -> float:
    """A finite number, given the decimal marks that the rest of the table shows."""
    if isinstance(cell, Real) and not isinstance(cell, bool) and math.isfinite(cell):
        return float(cell)
    text = str(cell)
    if _EITHER.fullmatch(text.replace("\u2212", "-")):
        if len(marks) == 1:
            return float(_in_style(text, next(iter(marks))) or 0)
        if marks or "," in text or separator == ";":
            whole, fraction = re.split("[.,]", text)
            raise CellError(f"{text!r} could be read two ways. Write {whole}{fraction} or {text}0")
    for mark in ".,":
        if (value := _in_style(text, mark)) is not None and math.isfinite(value):
            return value
    raise CellError(f"{text!r} is not a number" if text else "a number is missing")


def _parts(cell: Any) -> tuple[Any, str, float]:
    """A cell's digits, its sign of a currency or of a share, and the multiple in such as $1.5M."""
    found = (
        _SIGNED.fullmatch(cell) if isinstance(cell, str) and not _PLAIN.fullmatch(cell) else None
    )
    if not found or bool(found["before"]) == bool(found["after"]):
        return cell, "", 1.0
    digits = (
        "0" if found["digits"] == "-" and found["before"] else found["minus"] + found["digits"]
    )  # Excel's "$ -"
    return (
        digits,
        found["before"] or found["after"],
        units.MONEY_MULTIPLES.get((found["multiple"] or "").lower(), 1.0),
    )


def signed_number(cell: Any, marks: set[str], separator: str) -> tuple[float, str]:
    """The number, and the currency, % or ‰ that is written with it."""
    digits, sign, multiple = _parts(cell)
    if (
        not marks
        and cell != digits
        and cell.lstrip("-− ").startswith(("$", "£"))
        and "." not in digits
    ):
        marks = {"."}  # $1,200
    return multiple * number(digits, marks, separator), sign


def has_multiple(cell: Any) -> bool:
    return _parts(cell)[2] != 1


def currencies(cells: Iterable[Any]) -> set[str]:
    return {units.currency_code(_parts(cell)[1]) for cell in set(cells)} - {"", "%", "‰"}


def one_currency(found: set[str], name: str) -> str:
    named = sorted(found - {""}, key=len)
    if not all(units.same_currency(currency, named[-1]) for currency in named):
        raise InputError(
            f"{name} has sums in several currencies: {listing(sorted(named))}. Convert them to one."
        )
    return named[-1] if named else ""


def day_orders(cells: Iterable[Any]) -> set[str]:
    """Whether these dates show, beyond doubt, the day or the month first."""
    found = [
        match
        for cell in cells
        if (match := _NUMERIC_DATE.search(str(cell))) and not _year_first(cell)
    ]
    return {"day" for m in found if int(m[1]) > 12} | {"month" for m in found if int(m[3]) > 12}


def _year_first(cell: Any) -> bool:
    return bool(re.match(r"\d{4}", str(cell)))


def date_time(cell: Any, orders: set[str]) -> datetime:
    """A date with an optional clock time, given the order that the rest of the column shows."""
    if isinstance(cell, datetime):
        return cell
    if isinstance(cell, date):
        return datetime(cell.year, cell.month, cell.day)
    text, day_first = label(cell), False
    if not _year_first(text) and (match := _NUMERIC_DATE.search(text)):
        shown = day_orders([text]) or orders or ({"day"} if match[2] == "." else set())
        if len(orders) > 1 or (not shown and int(match[1]) != int(match[3])):
            raise CellError(
                f"{text!r} could be day first or month first. Write it as year-month-day"
            )
        if len(match[4]) == 2:
            raise CellError(
                f"{text!r} could start or end with its year. Write the year in four digits"
            )
        day_first = shown == {"day"}
    try:
        # Parts that the text lacks come from the default, so two defaults expose them.
        first, second = (
            parser.parse(text, default=datetime(2000 + n, 1 + n, 1 + n), dayfirst=day_first)
            for n in (0, 4)
        )
    except (ValueError, OverflowError):
        first = second = None
    if (
        first is None
        or first != second
        or not re.search(r"\d{4}|[A-Za-z]{3}", text)
        or len(text) < 8
    ):
        raise CellError(
            f"{text!r} is not a date. Write it as year-month-day, such as 2024-03-31 14:30"
        )
    return first
