"""The reader of tables whose header and first column are both labels."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, warn
from wqlab._io import cells, units
from wqlab._io.grid import Grid, load_grid
from wqlab._io.headers import IGNORED_COLUMNS, column_key, name_and_unit, trimmed
from wqlab._io.tables import body_rows, cell_error, filled_width, require_unique
from wqlab._io.text import ALWAYS_DETECT

LABEL_HEADINGS = ("spill", "spills", "event", "scenario", "node", "location", "pollutionlocations")
_NEVER = {"", "inf", "+inf", "infinity", "∞", "-", "–", "—"}
_TIME_WORD = re.compile(
    r"(?i)(?<![\d.] )(?<![\w-])(seconds|secs|minutes|mins|hours|hrs|days)\b"
)  # but not "3 days"
_ASIDE = re.compile(
    r"(?i)(?:[(\[]|\bin |, ?)([a-z]+)(?=[)\].,;]|\s*$|\s+(?:after|from|since|to)\b)"
)  # "in h"
_ABOUT_TIME = re.compile(r"(?i)time|detect|unit|arriv|travel")
_SUMMARIES = ("total", "sum", "mean", "average")


def read_matrix(
    source: TableLike, *, encoding: str | None = None, name: str = "The table", unit: str = ""
) -> pd.DataFrame:
    """Numbers of zero or more, or infinity for "never", under a header and right of a column of labels.

    With a `unit`, they are converted to it from any that a heading, the corner or a title states. Without one they
    may be sums of money, or shares in %.
    """
    if isinstance(source, pd.DataFrame):
        source = source.reset_index(allow_duplicates=True)
    grid = load_grid(source, encoding=encoding, name=name)
    top = _matrix_header(grid)
    if _starts_with_row_numbers(grid, top):
        grid = replace(grid, rows=[row[1:] if i >= top else row for i, row in enumerate(grid.rows)])
    header = [cells.label(cell) for cell in grid.rows[top][: filled_width(grid.rows[top])]]
    while len(header) > 2 and column_key(header[-1]) in IGNORED_COLUMNS:
        header.pop()
    body = body_rows(grid, top)
    if len(header) < 2 or not body:
        raise InputError(
            f"{grid.name} needs a header, a first column of labels and at least one row of numbers."
        )
    labels = [cells.label(row[0]) for _, row in body]
    for last in (labels[-1], header[-1]):
        if column_key(last) in _SUMMARIES:
            raise InputError(
                f"{grid.name} ends with {last!r}, which looks like a summary. Remove it, or rename it."
            )
    at_header = f"{grid.name}, row {grid.row_numbers[top]}, column"
    require_unique(header[1:], [f"{at_header} {i}" for i in range(2, len(header) + 1)])
    require_unique(labels, [f"{grid.name}, row {number}, column 1" for number, _ in body])
    marks = cells.decimal_marks(cell for _, row in body for cell in row[1 : len(header)])
    cells.one_currency(
        cells.currencies(cell for _, row in body for cell in row[1 : len(header)]), grid.name
    )
    wanted = units.unit(unit or "1")
    stated = (
        _stated_units(grid, top, header, wanted)
        if unit
        else [_multiple(heading) for heading in header[1:]]
    )
    values = np.full((len(body), len(header) - 1), np.inf)
    for i, (number, row) in enumerate(body):
        for j, cell in enumerate(row[1 : len(header)]):
            if cell != math.inf and str(cell).casefold() not in _NEVER:
                try:
                    value, sign = cells.signed_number(cell, marks, grid.separator)
                    if sign and unit:
                        raise cells.CellError(f"{cell!r} is not a number")
                    if cells.has_multiple(cell) and name_and_unit(header[j + 1])[1].strip(
                        " _()[]"
                    ) not in ("", sign):
                        raise cells.CellError(
                            f"{cell!r} has a multiple, under a heading with a unit. Keep one"
                        )
                    given = units.unit(sign) if sign in ("%", "‰") else stated[j]
                    values[i, j] = _checks.number("the value", given.to(wanted, value), minimum=0)
                except ValueError as error:
                    raise cell_error(grid, number, header[j + 1], error) from None
    return pd.DataFrame(values, labels, header[1:])


def read_values(source: TableLike, name: str) -> pd.Series:
    """A column of labels and a column of numbers, under a header."""
    if isinstance(source, pd.DataFrame) and source.shape[1] == 2:
        source = source.set_index(source.columns[0])
    table = read_matrix(source, encoding=ALWAYS_DETECT, name=name)
    if table.shape[1] != 1 or cells.is_number(table.columns[0]):
        raise InputError(
            f"The table of {name} needs a header, and two columns: the labels and their values."
        )
    for label in table.index[np.isinf(table.iloc[:, 0])]:
        raise InputError(f"The table of {name} has no value for {label}.")
    if name != "prices":
        return table.iloc[:, 0]
    # Prices stay in the table's own unit, which is the budget's too.
    multiple = next(
        (
            u.size
            for u in units.possible_units(name_and_unit(table.columns[0])[1])
            if not any(u.powers)
        ),
        1,
    )
    if multiple > 1:
        warn(
            f"The {name} are kept as {table.columns[0]!r} has them. Give a budget or other cost in that unit too."
        )
    return table.iloc[:, 0] / _multiple(table.columns[0]).size


def _stated_units(grid: Grid, top: int, header: list[str], wanted: units.Unit) -> list[units.Unit]:
    """Each column's unit: its own, or else that of the title or the corner."""
    asides = [name_and_unit(header[0])[1] or header[0], *_ASIDE.findall(header[0])]
    for title in (" ".join(map(str, row)) for row in grid.rows[:top]):
        is_about_time = _ABOUT_TIME.search(title)
        asides += [word for word in _ASIDE.findall(title) if len(word) > 1 or is_about_time]
        for word in set(_TIME_WORD.findall(title)) - set(asides):
            if not is_about_time and units.unit_like(word, wanted) != wanted:
                raise InputError(
                    f"{grid.name}: are the numbers in {word}? Put their unit in brackets in the title."
                )
            asides.append(word)
    general = {unit for text in asides if (unit := units.unit_like(text, wanted))}
    if len(general) > 1:
        raise InputError(f"{grid.name} states several units above its numbers. Keep one.")
    if (
        not general
        and (other := units.possible_units(asides[0]))
        and any(other[0].powers)
        and "(" in asides[0]
    ):
        raise InputError(
            f"{grid.name}: {header[0]!r} is a {other[0].quantity[0]}, not a {wanted.quantity[0]}."
        )
    return [unit or next(iter(general), wanted) for unit in _own_units(header[1:], wanted)]


def _own_units(headings: list[str], wanted: units.Unit) -> list[units.Unit | None]:
    """A site may well be called "John Day" or "Weir (H)". Such an ending counts only if the other columns agree."""
    endings = [name_and_unit(heading)[1] for heading in headings]
    found = [units.unit_like(text, wanted) if text else None for text in endings]
    is_marked = [not trimmed(text).istitle() and text.strip()[:1] in "([_" for text in endings]
    is_a_series = (
        len(endings) > 1 and len(set(endings)) == 1 and not re.fullmatch(" [A-Z]", endings[0])
    )
    all_agree = all(found) and (all(is_marked) or is_a_series)
    is_plain = [
        len(column_key(text)) > 1 and (text.strip()[0] in "([" or text.islower())
        for text in endings
    ]
    return [
        unit if all_agree or plain else None for unit, plain in zip(found, is_plain, strict=True)
    ]


def _multiple(heading: str) -> units.Unit:
    """As in "spread (%)" or "people (thousands)". Any other unit is the values' own."""
    plain = units.unit("1")
    return units.unit_like(name_and_unit(heading)[1], plain) or plain


def _matrix_header(grid: Grid) -> int:
    # A title fills one cell, or a few where it holds the separator, and has no numbers beside it.
    widest = max(map(filled_width, grid.rows))
    return next(
        i
        for i, row in enumerate(grid.rows)
        if filled_width(row) == widest or any(cells.is_number(cell) for cell in row[1:])
        if not str(row[0]).startswith("#") or filled_width(row) == widest
    )


def _starts_with_row_numbers(grid: Grid, top: int) -> bool:
    """As pandas writes them, before the real labels."""
    header, body = grid.rows[top], grid.rows[top + 1 :]
    if (
        len(header) < 3
        or column_key(header[0]) not in ("", "index")
        or any(len(row) < 2 for row in body)
    ):
        return False
    wordy = not any(cells.is_number(row[1]) or str(row[1]).casefold() in _NEVER for row in body)
    return (wordy or column_key(header[1]) in LABEL_HEADINGS) and all(
        cells.is_number(row[0]) for row in body
    )
