"""Labels, numbers and dates from the cells of a table. What could be read two ways is refused.

Some cells cannot be read alone. "1,234" depends on the decimal mark, and "01/02/2024" on whether
the day comes first. So a reader first gathers the evidence of the other cells, with `decimal_marks`
or `day_orders`, and passes it to `number` or `date_time`.

>>> number("1,234", decimal_marks(["1,234", "0,5"]), separator=";")
1.234
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from numbers import Real
from typing import NamedTuple

from dateutil import parser

from wqlab._core._errors import InputError, listing
from wqlab._io import units
from wqlab._io.rows import Cell
from wqlab._io.unit_names import CURRENCY, MONEY_MULTIPLES

# A spreadsheet takes a cell that starts with one of these for a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
FRACTION_SIGNS = ("%", "‰")

_DECIMAL_MARKS = (".", ",")
_TYPESET_MINUS = "\u2212"

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# Most cells: a whole number, or a point with any count of decimals but three.
_COMMON_NUMBER = re.compile(r"-?\d+(\.(\d\d?|\d{4,}))?", re.ASCII)
# In "1,234" or "1.234", the mark may set off decimals or thousands.
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# The spaces and apostrophes that group thousands, as in "2 000" or "2'000".
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_NUMBER_WITH_SYMBOL = re.compile(
    rf"(?P<minus>[-−]?)\s*(?P<before>{CURRENCY})?\s*"
    r"(?P<digits>[-−+]?[\d.,][\d.,'’\s]*?(?:[eE][+-]?\d+)?|-)\s*"
    r"(?P<multiple>[kKM]|MM|bn|thousand|million|billion)?\s*"
    rf"(?P<after>{CURRENCY}|[%‰])?"
)

# A date with its year last. The first two numbers are the day and the month, in either order.
_NUMERIC_DATE = re.compile(
    r"(?P<first>\d{1,2})(?P<mark>[./-]) ?(?P<second>\d{1,2})(?P=mark) ?(?P<year>\d{4}|\d{2})(?!\d)"
)
_ISO_TIME = re.compile(r"[12]\d{3}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?", re.ASCII)
_FULL_YEAR_OR_MONTH_NAME = re.compile(r"\d{4}|[A-Za-z]{3}")
MIN_DATE_LENGTH = len("20240331")
# dateutil takes whatever a text lacks from a default date. These differ in year, month and day.
_DEFAULT_DATES = (datetime(2000, 1, 1), datetime(2004, 5, 5))


class CellError(ValueError):
    """A cell cannot be read. The table's reader adds the row and the column to the message."""


# Labels


def label(cell: Cell) -> str:
    """Return a cell as a label, so that labels which look the same are the same."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = unicodedata.normalize("NFC", str(cell)).replace("\u00a0", " ")

    # Undo the apostrophe with which spreadsheets, and wqlab, keep text from being a formula.
    if text.startswith("'") and text[1:].startswith(FORMULA_STARTS):
        return text[1:]
    return text


# Numbers


def is_plain_number(cell: Cell) -> bool:
    """Tell whether a cell is text in a program's form, such as "-12.5" or "1e-3"."""
    return isinstance(cell, str) and _PLAIN_NUMBER.fullmatch(cell) is not None


def is_number(cell: Cell) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    if isinstance(cell, Real):
        return True
    return any(_parse_number(str(cell), mark) is not None for mark in _DECIMAL_MARKS)


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """Return the decimal marks that these cells prove, as "0,5" proves the comma."""
    with_marks = [
        cell for cell in set(cells) if isinstance(cell, str) and ("." in cell or "," in cell)
    ]
    marks = set()
    for cell in with_marks:
        if "." in marks and "," not in cell and cell.count(".") == 1:
            continue  # it could only prove the point again
        text = _split_amount(cell).digits
        possible = [mark for mark in _DECIMAL_MARKS if _parse_number(text, mark) is not None]
        if len(possible) == 1:
            marks.update(possible)
    return marks


def number(cell: Cell, marks: set[str], separator: str) -> float:
    """Read a finite number, given the table's `decimal_marks` and the separator of its cells."""
    if isinstance(cell, Real) and not isinstance(cell, bool) and math.isfinite(cell):
        return float(cell)

    text = str(cell)
    marks_to_try: Iterable[str] = _DECIMAL_MARKS
    if _AMBIGUOUS_NUMBER.fullmatch(text.replace(_TYPESET_MINUS, "-")):
        if len(marks) == 1:
            marks_to_try = marks
        # With no evidence, a point is decimal. But semicolons suggest a table with decimal commas.
        elif marks or "," in text or separator == ";":
            as_thousands = re.sub("[.,]", "", text)
            raise CellError(
                f"{text!r} could be read two ways. Write {as_thousands} for a whole number, "
                f"or {text}0 for a decimal"
            )

    for mark in marks_to_try:
        value = _parse_number(text, mark)
        if value is not None and math.isfinite(value):
            return value
    raise CellError(f"{text!r} is not a number" if text else "a number is missing")


def _parse_number(text: str, decimal_mark: str) -> float | None:
    """Return the number that a text spells with this decimal mark, or None if it spells none."""
    if _COMMON_NUMBER.fullmatch(text):  # a short cut, for speed
        return float(text) if decimal_mark == "." or "." not in text else None

    text = _THOUSANDS_SPACE.sub("", text.replace(_TYPESET_MINUS, "-"))
    thousands_mark = "," if decimal_mark == "." else "."
    if thousands_mark in text:
        in_threes = rf"[+-]?[1-9]\d{{0,2}}(\{thousands_mark}\d{{3}})+(\{decimal_mark}\d*)?"
        if not re.fullmatch(in_threes, text):
            return None
        text = text.replace(thousands_mark, "")

    text = text.replace(",", ".")
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else None


# Money and percentages


class Amount(NamedTuple):
    """A number with what was written beside it. "$1.5M" has the value 1.5e6."""

    value: float
    symbol: str  # a currency, % or ‰, or "" for none
    has_multiple: bool  # such as k or M, which the value includes


class _AmountParts(NamedTuple):
    """A cell in three parts. "$1.5M" has the digits "1.5", the symbol "$" and the multiple 1e6."""

    digits: Cell
    symbol: str = ""
    multiple: float = 1.0


def amount(cell: Cell, marks: set[str], separator: str) -> Amount:
    """Read a cell as `number` does, but allow a currency, % or ‰ with it."""
    digits, symbol, multiple = _split_amount(cell)
    is_dollars_or_pounds = symbol and cell.lstrip("-− ").startswith(("$", "£"))
    if is_dollars_or_pounds and not marks and "." not in digits:
        marks = {"."}  # in "$1,200" the comma sets off thousands
    value = multiple * number(digits, marks, separator)
    return Amount(value, symbol, multiple != 1)


def currencies(cells: Iterable[Cell]) -> set[str]:
    """Return the codes of the currencies that are written in these cells."""
    symbols = {_split_amount(cell).symbol for cell in set(cells)}
    return set(map(units.currency_code, symbols - {"", *FRACTION_SIGNS}))


def one_currency(codes: set[str], name: str) -> str:
    """Return the currency that all the codes stand for, or "" if none is given.

    Several currencies are an error in the table called `name`.
    """
    given = sorted(codes - {""}, key=len)
    if not given:
        return ""
    most_specific = given[-1]  # USD, and not $
    if not all(units.same_currency(code, most_specific) for code in given):
        raise InputError(
            f"{name} has sums in several currencies: {listing(sorted(given))}. Convert them to one."
        )
    return most_specific


def _split_amount(cell: Cell) -> _AmountParts:
    """Split off the one symbol before or after a number. Any other cell is all `digits`."""
    if not isinstance(cell, str) or _PLAIN_NUMBER.fullmatch(cell):
        return _AmountParts(cell)
    match = _NUMBER_WITH_SYMBOL.fullmatch(cell)
    if not match or bool(match["before"]) == bool(match["after"]):
        return _AmountParts(cell)

    is_accounting_zero = match["before"] and match["digits"] == "-"  # Excel's "$ -"
    digits = "0" if is_accounting_zero else match["minus"] + match["digits"]
    multiple = MONEY_MULTIPLES.get((match["multiple"] or "").lower(), 1.0)
    return _AmountParts(digits, match["before"] or match["after"], multiple)


# Dates


def day_orders(cells: Iterable[Cell]) -> set[str]:
    """Return what these dates prove to come first: "day", "month", neither or both."""
    orders = set()
    for cell in cells:
        match = _match_numeric_date(str(cell))
        if match and int(match["first"]) > 12:
            orders.add("day")
        if match and int(match["second"]) > 12:
            orders.add("month")
    return orders


def date_time(cell: Cell, orders: set[str]) -> datetime:
    """Read a date with an optional time of day, given the `day_orders` of its column."""
    if isinstance(cell, datetime):
        return cell
    if isinstance(cell, date):
        return datetime(cell.year, cell.month, cell.day)

    text = label(cell)
    if _ISO_TIME.fullmatch(text):  # a short cut, for speed
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    parsed = _parse_complete_date(text, is_day_first=_is_day_first(text, orders))
    if parsed is None:
        raise CellError(
            f"{text!r} is not a date. Write it as year-month-day, such as 2024-03-31 14:30"
        )
    return parsed


def _match_numeric_date(text: str) -> re.Match[str] | None:
    starts_with_year = re.match(r"\d{4}", text)
    return None if starts_with_year else _NUMERIC_DATE.search(text)


def _is_day_first(text: str, column_orders: set[str]) -> bool:
    """Tell whether a date in numbers has its day first. Refuse one whose order is unknown."""
    match = _match_numeric_date(text)
    if not match:
        return False

    orders = day_orders([text]) or column_orders
    if not orders and match["mark"] == ".":  # by custom, as in 31.03.2024
        orders = {"day"}

    order_matters = int(match["first"]) != int(match["second"])
    if len(column_orders) > 1 or (order_matters and not orders):
        raise CellError(f"{text!r} could be day first or month first. Write it as year-month-day")
    if len(match["year"]) == 2:
        raise CellError(f"{text!r} could start or end with its year. Write the year in four digits")
    return orders == {"day"}


def _parse_complete_date(text: str, *, is_day_first: bool) -> datetime | None:
    """Parse a date, or return None unless the text gives its year, its month and its day."""
    if len(text) < MIN_DATE_LENGTH or not _FULL_YEAR_OR_MONTH_NAME.search(text):
        return None
    try:
        first, second = (
            parser.parse(text, default=default, dayfirst=is_day_first) for default in _DEFAULT_DATES
        )
    except (ValueError, OverflowError):
        return None
    return first if first == second else None
