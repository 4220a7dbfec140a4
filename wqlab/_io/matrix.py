"""The reader of tables whose header and first column are both labels."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab import _checks
from wqlab._errors import InputError
from wqlab._io import cells, units
from wqlab._io.grid import Grid, Source, load_grid
from wqlab._io.headers import IGNORED_COLUMNS, column_key, name_and_unit
from wqlab._io.tables import body_rows, cell_error, filled_width, require_unique
from wqlab._io.text import NO_CHOICE

LABEL_HEADINGS = ("spill", "spills", "event", "scenario", "node", "location", "pollutionlocations")
_NEVER = {"", "inf", "+inf", "infinity", "∞", "-", "–", "—"}
_ASIDE = re.compile(
    r"(?i)(?:[(\[]|\bin |, ?)([a-z]+)(?=[)\].,;]|\s*$|\s+(?:after|from|since|to)\b)"
)  # such as "in hours"
_SUMMARIES = ("total", "sum", "mean", "average")


def read_matrix(
    source: Source, *, encoding: str | None = None, name: str = "The table", unit: str = ""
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
        raise InputError(f"{grid.name} needs a header, a first column of labels and at least one row of numbers.")
    labels = [cells.label(row[0]) for _, row in body]
    for last in (labels[-1], header[-1]):
        if column_key(last) in _SUMMARIES:
            raise InputError(f"{grid.name} ends with {last!r}, which looks like a summary. Remove it, or rename it.")
    at_header = f"{grid.name}, row {grid.row_numbers[top]}, column"
    require_unique(header[1:], [f"{at_header} {i}" for i in range(2, len(header) + 1)])
    require_unique(labels, [f"{grid.name}, row {number}, column 1" for number, _ in body])
    marks = cells.decimal_marks(cell for _, row in body for cell in row[1 : len(header)])
    cells.one_currency(cells.currencies(cell for _, row in body for cell in row[1 : len(header)]), grid.name)
    wanted = units.unit(unit or "1")
    stated = _stated_units(grid, top, header, wanted) if unit else [_multiple(heading) for heading in header[1:]]
    values = np.full((len(body), len(header) - 1), np.inf)
    for i, (number, row) in enumerate(body):
        for j, cell in enumerate(row[1 : len(header)]):
            if cell != math.inf and str(cell).casefold() not in _NEVER:
                try:
                    value, sign = cells.signed_number(cell, marks, grid.separator)
                    if sign and unit:
                        raise cells.CellError(f"{cell!r} is not a number")
                    given = units.unit(sign) if sign in ("%", "‰") else stated[j]
                    values[i, j] = _checks.number("the value", given.to(wanted, value), least=0)
                except ValueError as error:
                    raise cell_error(grid, number, header[j + 1], error) from None
    return pd.DataFrame(values, labels, header[1:])


def read_values(source: Source, name: str) -> pd.Series:
    """A column of labels and a column of numbers, under a header."""
    if isinstance(source, pd.DataFrame) and source.shape[1] == 2:
        source = source.set_index(source.columns[0])
    table = read_matrix(source, encoding=NO_CHOICE, name=name)
    if table.shape[1] != 1 or cells.is_number(table.columns[0]):
        raise InputError(f"The table of {name} needs a header, and two columns: the labels and their values.")
    for label in table.index[np.isinf(table.iloc[:, 0])]:
        raise InputError(f"The table of {name} has no value for {label}.")
    return table.iloc[:, 0]


def _stated_units(grid: Grid, top: int, header: list[str], wanted: units.Unit) -> list[units.Unit]:
    """Each column's unit. A site may well be called "Gauge S" or "Weir (H)", so a letter counts only if all have it."""
    titles = [" ".join(map(str, row)) for row in grid.rows[:top]]
    asides = [found for text in [*titles, header[0]] for found in _ASIDE.findall(text)]
    asides.append(name_and_unit(header[0])[1] or header[0])
    general = {unit for text in asides if (unit := units.unit_like(text, wanted))}
    if len(general) > 1:
        raise InputError(f"{grid.name} states several units above its numbers. Keep one.")
    if not general and (other := units.readings(asides[-1])) and any(other[0].powers) and "(" in asides[-1]:
        raise InputError(f"{grid.name}: {header[0]!r} is a {other[0].quantity[0]}, not a {wanted.quantity[0]}.")
    endings = [name_and_unit(heading)[1] for heading in header[1:]]
    own = [
        units.unit_like(text, wanted)
        if len(column_key(text)) > 1 or (len(set(endings)) == 1 and text.islower())
        else None
        for text in endings
    ]
    return [unit or next(iter(general), wanted) for unit in own]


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
    if len(header) < 3 or column_key(header[0]) not in ("", "index") or any(len(row) < 2 for row in body):
        return False
    wordy = not any(cells.is_number(row[1]) or str(row[1]).casefold() in _NEVER for row in body)
    return (wordy or column_key(header[1]) in LABEL_HEADINGS) and all(cells.is_number(row[0]) for row in body)
