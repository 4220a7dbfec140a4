"""The reader of every table with named columns, and checks on what it returns.

The caller declares the columns that it wants. The user may give them in any order and in any unit:

>>> given = pd.DataFrame({"Flow (L/s)": ["1,5", 250], "Site": ["007", "Mill"]})
>>> columns = [Column("site", "label"), Column("flow_m3_s"), Column("km", default=0.0)]
>>> read_table(given, columns).to_dict("list")
{'site': ['007', 'Mill'], 'flow_m3_s': [0.0015, 0.25], 'km': [0.0, 0.0]}
"""

from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import pandas as pd

from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, listing, suggestion, warn
from wqlab._io import cells, units
from wqlab._io.conversion import AGREEMENT_TOLERANCE, ColumnConverter
from wqlab._io.grid import Grid, load_grid
from wqlab._io.headers import (
    ANY_UNIT,
    IGNORED_COLUMNS,
    REQUIRED,
    Column,
    ColumnHeading,
    column_key,
    heading_of,
    near_miss,
)
from wqlab._io.rows import Cell

SEARCHED_ROWS = 200  # for the header, and for numbers under an unknown heading
_SEARCHED_ROWS_FOR_OPTIONAL_COLUMNS = 20
_TOTAL_LABELS = {"total", "totals", "sum"}


class _Header(NamedTuple):
    """Where a grid's header is, and what it says."""

    row_index: int  # in `Grid.rows`
    headings: dict[int, ColumnHeading]  # those that match a column, by their position in the row

    def positions_of(self, column: Column) -> list[int]:
        """Return where a column stands: nowhere, once, or once for each unit it is given in."""
        return [i for i, heading in self.headings.items() if heading.column is column]


def read_table(
    source: TableLike | Grid,
    columns: Sequence[Column],
    *,
    encoding: str | None = None,
    name: str = "The table",
) -> pd.DataFrame:
    """Read the declared columns of a table: parsed, converted and checked.

    Parameters
    ----------
    source : TableLike or Grid
        The table.
    columns : sequence of Column
        The columns to read. Any other column of the source gives a warning, or an error if it looks
        like a misspelling of one of these.
    encoding : str, optional
        The encoding of a text file. By default it is detected.
    name : str
        What messages call a DataFrame. They call a file by its path.

    Returns
    -------
    pandas.DataFrame
        All the `columns`, indexed by the rows' numbers in the source. Its `attrs` has the table's
        `name`, its `currency`, and the `stated_unit` of a column that takes `ANY_UNIT`.
    """
    grid = source if isinstance(source, Grid) else load_grid(source, encoding=encoding, name=name)
    header = _find_header(grid, columns)
    _check_header(grid, header, columns)

    body = grid.body(header.row_index)
    row_numbers = [row.number for row in body]
    cells_at = {}
    numeric_cells = []
    for position, heading in header.headings.items():
        cells_at[position] = [row.cells[position] for row in body]
        if heading.column.kind == "number":
            numeric_cells += cells_at[position]

    converter = ColumnConverter(grid, row_numbers, cells.decimal_marks(numeric_cells))
    table = pd.DataFrame(index=pd.Index(row_numbers, name="row"))
    for column in columns:
        versions = [
            converter.convert(header.headings[position], cells_at[position])
            for position in header.positions_of(column)
        ]
        values = converter.merge(column, versions)
        if column.unique:
            places = [f"{grid.name}, row {number}, column {column.name}" for number in row_numbers]
            require_unique(values, places)
        dtype = float if column.kind == "number" else object
        table[column.name] = pd.Series(values, table.index, dtype)

    _refuse_row_of_totals(table, columns, grid.name)
    table.attrs = _table_attrs(grid.name, header.headings.values(), numeric_cells)
    return table


def _find_header(grid: Grid, columns: Sequence[Column]) -> _Header:
    """Find the first of the rows that name the most columns. Rows above it are titles."""
    best = _Header(0, {})
    best_count = 0
    for row_index, row in enumerate(grid.rows[:SEARCHED_ROWS]):
        headings = {}
        for position, cell in enumerate(row):
            heading = None if cells.is_number(cell) else heading_of(cell, columns)
            if heading:
                headings[position] = heading

        count = len({heading.column.name for heading in headings.values()})
        if count > best_count:
            best = _Header(row_index, headings)
            best_count = count
    return best


def _check_header(grid: Grid, header: _Header, columns: Sequence[Column]) -> None:
    """Refuse a repeated, misspelt or missing column, and warn of those that are not used."""
    where = f"{grid.name}, row {grid.row_numbers[header.row_index]}"
    _refuse_repeated_heading(header, where)

    absent = [column for column in columns if not header.positions_of(column)]
    unknown = _unknown_headings(grid, header)
    for position, text in unknown.items():
        problem = near_miss(text, absent, _holds_numbers(grid, header, position))
        if problem:
            raise InputError(
                f"{where}, column {position + 1}: {problem} "
                "If it is something else, rename it 'note'."
            )

    if not header.headings:
        names = listing([column.name for column in columns], 20)
        raise InputError(f"{grid.name} has no header. It needs the columns {names}.")

    missing = [column.name for column in absent if column.default is REQUIRED]
    if missing:
        message = f"{where}: the header lacks {listing(missing)}."
        if unknown:
            message += f" It has {listing(map(repr, unknown.values()))}, which wqlab does not know."
        raise InputError(message)

    if unknown:
        warn(f"{grid.name}: these columns are not used: {listing(unknown.values(), 30)}.")


def _refuse_repeated_heading(header: _Header, where: str) -> None:
    """Refuse a column that is given twice in one unit. In two different units it may be."""
    seen = set()
    for position, heading in header.headings.items():
        name = heading.column.name
        unit = heading.unit or heading.column.target_unit
        if (name, unit) in seen:
            raise InputError(
                f"{where}, column {position + 1}: {name} appears twice. "
                "An earlier heading is read as that too, so remove or rename one of them."
            )
        seen.add((name, unit))


def _unknown_headings(grid: Grid, header: _Header) -> dict[int, str]:
    """Return the headings that match no column and are not for remarks, by their position."""
    return {
        position: str(cell)
        for position, cell in enumerate(grid.rows[header.row_index])
        if position not in header.headings
        and cell != ""
        and column_key(cell) not in IGNORED_COLUMNS
    }


def _holds_numbers(grid: Grid, header: _Header, position: int) -> bool:
    rows = grid.rows[header.row_index + 1 : header.row_index + SEARCHED_ROWS]
    return any(cells.is_number(row[position]) for row in rows if position < len(row))


def _refuse_row_of_totals(table: pd.DataFrame, columns: Sequence[Column], name: str) -> None:
    """Refuse a last row that is labelled as a total and does add up the rows above it."""
    if len(table) < 2:
        return
    labels = table[[column.name for column in columns if column.kind == "label"]]
    if _TOTAL_LABELS.isdisjoint(map(column_key, labels.iloc[-1])):
        return

    numbers = table[[column.name for column in columns if column.kind == "number"]]
    last = numbers.iloc[-1]
    sum_above = numbers.iloc[:-1].sum()
    is_total = (last > 0) & (abs(last - sum_above) <= AGREEMENT_TOLERANCE * last)
    if is_total.any():
        raise InputError(
            f"{name}, row {table.index[-1]}: it is the total of the rows above. Remove it."
        )


def _table_attrs(
    name: str, headings: Collection[ColumnHeading], numeric_cells: list[Cell]
) -> dict[str, str]:
    """Return the `attrs` of a table. Its headings and cells must all be in one currency."""
    stated_units = [heading.unit_text for heading in headings if heading.column.unit == ANY_UNIT]
    stated_unit = stated_units[0] if stated_units else ""

    currencies = cells.currencies(numeric_cells)
    currencies |= {heading.unit.currency for heading in headings if heading.unit}
    currencies |= {unit.currency for unit in units.possible_units(stated_unit)}
    currency = cells.one_currency(currencies, name)
    return {"name": name, "currency": currency, "stated_unit": stated_unit}


def columns_present(grid: Grid, columns: Sequence[Column]) -> list[Column]:
    """Return those of some optional columns that a grid has.

    Pass only these to `read_table`. It might take a user's unrelated column for a misspelling of
    one of the others.
    """
    first_rows = grid.rows[:_SEARCHED_ROWS_FOR_OPTIONAL_COLUMNS]
    texts = {cell for row in first_rows for cell in row if not cells.is_number(cell)}
    headings = [heading_of(text, columns) for text in texts]
    present = {heading.column for heading in headings if heading}
    return [column for column in columns if column in present]


def with_defaults(table: pd.DataFrame, columns: Sequence[Column]) -> pd.DataFrame:
    """Return a table that has all of these columns, with their defaults where it had no value."""
    filled = {}
    for column in columns:
        if column.name in table:
            filled[column.name] = table[column.name].fillna(column.default)
        else:
            filled[column.name] = column.default
    return table.assign(**filled)


def without_empty(table: pd.DataFrame, always: list[str]) -> pd.DataFrame:
    """Return the columns named in `always`, and then those of the others that hold anything."""
    others = [name for name in table if name not in always and any(map(_is_filled, table[name]))]
    return table[always + others]


def _is_filled(cell: Cell) -> bool:
    is_nan = cell != cell
    return not is_nan and cell != ""


def row_error(table: pd.DataFrame, row: Hashable, problem: str) -> InputError:
    """Return an error at a row of a table that came from `read_table`."""
    return InputError(f"{table.attrs['name']}, row {row}: {problem}")


def require_unique(labels: Sequence[object], places: Sequence[str]) -> None:
    """Refuse a missing or repeated label. `places` says where each label is, for the message."""
    seen = set()
    for label, place in zip(labels, places, strict=True):
        if label == "":
            raise InputError(f"{place}: the label is missing.")
        if label in seen:
            raise InputError(f"{place}: {label!s:.60} appears twice. Each must be different.")
        seen.add(label)


def require_known(table: pd.DataFrame, column: str, known: Sequence[str], where: str) -> None:
    """Refuse a label that is not among the `known` ones, which are defined in `where`."""
    for row, label in table[column].items():
        if label not in known:
            problem = f"{column} {label!r} is not in {where}. {suggestion(label, known)}"
            raise row_error(table, row, problem)
