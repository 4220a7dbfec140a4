"""The reader of a matrix: a table whose header and first column both hold the user's labels.

Detection times are one, with a row for each spill and a column for each site::

    spill (h), Mill, Bridge
    Tannery,   0.5,  3
    Depot,     -,    1.5

A table of labels and values, such as prices, is a matrix of one column.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, warn
from wqlab._io import cells, units
from wqlab._io.grid import Grid, load_grid
from wqlab._io.headers import IGNORED_COLUMNS, column_key, name_and_unit
from wqlab._io.matrix_units import column_units, heading_multiple
from wqlab._io.rows import Cell, Row, filled_width
from wqlab._io.tables import require_unique
from wqlab._io.text import ALWAYS_DETECT

# The keys of the headings that usually stand over the column of labels.
LABEL_HEADINGS = ("spill", "spills", "event", "scenario", "node", "location", "pollutionlocations")

_NEVER = {"", "inf", "+inf", "infinity", "∞", "-", "–", "—"}  # these cells are read as infinity
_SUMMARY_LABELS = ("total", "sum", "mean", "average")


def read_matrix(
    source: TableLike, *, encoding: str | None = None, name: str = "The table", unit: str = ""
) -> pd.DataFrame:
    """Read a matrix of numbers that are zero or more, or infinity for "never".

    Parameters
    ----------
    source : TableLike
        The table. A DataFrame has the rows' labels as its index.
    encoding : str, optional
        The encoding of a text file. By default it is detected.
    name : str
        What messages call a DataFrame. They call a file by its path.
    unit : str, optional
        The unit to convert to, from any that a heading, the corner cell or a title states. Without
        it, the numbers may be sums of money or percentages.

    Returns
    -------
    pandas.DataFrame
        The numbers, with the labels as its index and its columns.
    """
    if isinstance(source, pd.DataFrame):
        source = source.reset_index(allow_duplicates=True)
    grid = load_grid(source, encoding=encoding, name=name)
    header_index = _find_header(grid)
    if _starts_with_row_numbers(grid, header_index):
        grid = _without_first_column(grid, header_index)

    header = _header_labels(grid.rows[header_index])
    body = grid.body(header_index)
    if len(header) < 2 or not body:
        raise InputError(
            f"{grid.name} needs a header, a first column of labels and at least one row of numbers."
        )
    row_labels = [cells.label(row.cells[0]) for row in body]
    column_labels = header[1:]
    _check_labels(grid, header_index, row_labels, column_labels)

    numbers = [Row(row.number, row.cells[1 : len(header)]) for row in body]
    values = _read_numbers(grid, header_index, header, numbers, unit)
    return pd.DataFrame(values, row_labels, column_labels)


def read_values(source: TableLike, name: str) -> pd.Series:
    """Read a column of labels and a column of numbers, for the option called `name`."""
    if isinstance(source, pd.DataFrame) and source.shape[1] == 2:
        source = source.set_index(source.columns[0])
    table = read_matrix(source, encoding=ALWAYS_DETECT, name=name)
    heading = table.columns[0]
    if table.shape[1] != 1 or cells.is_number(heading):
        raise InputError(
            f"The table of {name} needs a header, and two columns: the labels and their values."
        )

    values = table[heading]
    without_value = values.index[np.isinf(values)]
    if len(without_value):
        raise InputError(f"The table of {name} has no value for {without_value[0]}.")
    if name != "prices":
        return values

    # Prices stay in the table's unit, which is the budget's too. So undo `read_matrix`'s scaling.
    if units.multiple_in(name_and_unit(heading).ending) > 1:
        warn(
            f"The {name} stay in the unit of their heading, {heading!r}. "
            "Give a budget or other cost in that unit too."
        )
    return values / heading_multiple(heading).size


def _find_header(grid: Grid) -> int:
    """Return the index of the first row that is neither a title nor a comment.

    A title fills one cell, or a few if it contains the separator, and has no numbers beside it.
    """
    full_width = max(map(filled_width, grid.rows))

    def is_in_table(row: list[Cell]) -> bool:
        if filled_width(row) == full_width:
            return True
        is_comment = str(row[0]).startswith("#")
        return not is_comment and any(map(cells.is_number, row[1:]))

    return next(i for i, row in enumerate(grid.rows) if is_in_table(row))


def _starts_with_row_numbers(grid: Grid, header_index: int) -> bool:
    """Tell whether the first column only numbers the rows, as pandas does, before the labels."""
    header = grid.rows[header_index]
    body = grid.rows[header_index + 1 :]
    if len(header) < 3 or column_key(header[0]) not in ("", "index"):
        return False
    if not all(len(row) >= 2 and cells.is_number(row[0]) for row in body):
        return False

    if column_key(header[1]) in LABEL_HEADINGS:
        return True
    second_column = [row[1] for row in body]
    return not any(cells.is_number(cell) or _means_never(cell) for cell in second_column)


def _without_first_column(grid: Grid, header_index: int) -> Grid:
    titles = grid.rows[:header_index]
    table_rows = [row[1:] for row in grid.rows[header_index:]]
    return replace(grid, rows=titles + table_rows)


def _header_labels(row: list[Cell]) -> list[str]:
    """Return the corner cell and the columns' labels, without any last columns of remarks."""
    labels = [cells.label(cell) for cell in row[: filled_width(row)]]
    while len(labels) > 2 and column_key(labels[-1]) in IGNORED_COLUMNS:
        labels.pop()
    return labels


def _check_labels(
    grid: Grid, header_index: int, row_labels: list[str], column_labels: list[str]
) -> None:
    """Refuse a last row or column of totals, and a missing or repeated label."""
    for last in (row_labels[-1], column_labels[-1]):
        if column_key(last) in _SUMMARY_LABELS:
            raise InputError(
                f"{grid.name} ends with {last!r}, which looks like a summary. "
                "Remove it, or rename it."
            )

    header_number, *body_numbers = grid.row_numbers[header_index:]
    column_numbers = range(2, len(column_labels) + 2)  # the corner is column 1
    in_header = [f"{grid.name}, row {header_number}, column {i}" for i in column_numbers]
    require_unique(column_labels, in_header)
    in_first_column = [f"{grid.name}, row {number}, column 1" for number in body_numbers]
    require_unique(row_labels, in_first_column)


def _read_numbers(
    grid: Grid, header_index: int, header: list[str], rows: list[Row], unit: str
) -> np.ndarray:
    """Read the cells right of the labels, which `rows` holds, as an array (rows, columns)."""
    distinct_cells = {cell for row in rows for cell in row.cells}
    marks = cells.decimal_marks(distinct_cells)
    cells.one_currency(cells.currencies(distinct_cells), grid.name)

    headings = header[1:]
    target = units.unit(unit or "1")
    if unit:
        titles = [" ".join(map(str, row)) for row in grid.rows[:header_index]]
        stated_units = column_units(grid.name, titles, header, target)
    else:
        stated_units = [heading_multiple(heading) for heading in headings]

    def read_cell(cell: Cell, heading: str, stated_unit: units.Unit) -> float:
        amount = cells.amount(cell, marks, grid.separator)
        if amount.symbol and unit:
            raise cells.CellError(f"{cell!r} is not a number")
        if amount.has_multiple and _has_other_unit(heading, amount.symbol):
            raise cells.CellError(
                f"{cell!r} has a multiple such as k or M, and its heading has a unit too. "
                "Give the unit in only one of them"
            )
        if amount.symbol in cells.FRACTION_SIGNS:
            stated_unit = units.unit(amount.symbol)
        return _checks.number("the value", stated_unit.to(target, amount.value), minimum=0)

    values = np.full((len(rows), len(headings)), np.inf)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row.cells):
            if _means_never(cell):
                continue
            try:
                values[i, j] = read_cell(cell, headings[j], stated_units[j])
            except ValueError as error:
                raise grid.cell_error(row.number, headings[j], error) from None
    return values


def _means_never(cell: Cell) -> bool:
    return cell == math.inf or str(cell).casefold() in _NEVER


def _has_other_unit(heading: str, symbol: str) -> bool:
    """Tell whether a heading has a unit that is more than this symbol, as "Price (k$)" has."""
    return name_and_unit(heading).ending.strip(" _()[]") not in ("", symbol)
