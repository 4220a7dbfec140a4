"""The reader of every table with named columns."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, listing, suggestion, warn
from wqlab._io import cells, units
from wqlab._io.grid import MAX_CELLS, Grid, load_grid
from wqlab._io.headers import (
    ANY_UNIT,
    IGNORED_COLUMNS,
    REQUIRED,
    Column,
    Heading,
    column_key,
    heading_of,
    near_miss,
)

_AGREE = 0.01  # a quantity given in two units may differ by this share


def read_table(
    source: TableLike | Grid,
    columns: Sequence[Column],
    *,
    encoding: str | None = None,
    name: str = "The table",
) -> pd.DataFrame:
    """The given columns, typed, converted and checked, indexed by their row numbers in the source.

    `attrs` has the table's `name`, its `currency`, and the `own_unit` of a column that takes any.
    """
    grid = source if isinstance(source, Grid) else load_grid(source, encoding=encoding, name=name)
    top, headings = _find_columns(grid, columns)
    body = body_rows(grid, top)
    raw = {place: [row[place] for _, row in body] for place in headings}
    numeric = [
        cell
        for place, heading in headings.items()
        if heading.column.kind == "number"
        for cell in raw[place]
    ]
    marks, numbers = cells.decimal_marks(numeric), [number for number, _ in body]
    table = pd.DataFrame(index=pd.Index(numbers, name="row"))
    for column in columns:
        given = [
            _convert(grid, h, raw[place], numbers, marks)
            for place, h in headings.items()
            if h.column is column
        ]
        values = _merged(grid, column, given or [[None] * len(body)], numbers)
        if column.unique:
            require_unique(values, [f"{grid.name}, row {n}, column {column.name}" for n in numbers])
        table[column.name] = pd.Series(
            values, table.index, float if column.kind == "number" else object
        )
    _refuse_a_total(table, columns, grid.name)
    stated = {heading.unit.currency for heading in headings.values() if heading.unit}
    own_unit = next((h.unit_text for h in headings.values() if h.column.unit == ANY_UNIT), "")
    stated |= {unit.currency for unit in units.possible_units(own_unit)}
    currency = cells.one_currency(stated | cells.currencies(numeric), grid.name)
    table.attrs = {"name": grid.name, "currency": currency, "stated_unit": own_unit}
    return table


def columns_present(grid: Grid, columns: Sequence[Column]) -> list[Column]:
    """Those that the grid has. Left to themselves, the others might claim a user's own column as a slip."""
    texts = {cell for row in grid.rows[:20] for cell in row if not cells.is_number(cell)}
    found = {heading.column for text in texts if (heading := heading_of(text, columns))}
    return [column for column in columns if column in found]


def with_defaults(table: pd.DataFrame, columns: Sequence[Column]) -> pd.DataFrame:
    """With any of these columns that it lacks, and with their empty cells filled."""
    return table.assign(
        **{
            c.name: table[c.name].fillna(c.default) if c.name in table else c.default
            for c in columns
        }
    )


def without_empty(table: pd.DataFrame, always: list[str]) -> pd.DataFrame:
    """The columns that it must `always` have, and then those that hold anything."""
    others = [
        name
        for name in table
        if name not in always and any(cell == cell and cell != "" for cell in table[name])
    ]
    return table[always + others]


def _refuse_a_total(table: pd.DataFrame, columns: Sequence[Column], name: str) -> None:
    labels, numbers = ([c.name for c in columns if c.kind == kind] for kind in ("label", "number"))
    if len(table) > 1 and {"total", "totals", "sum"} & set(map(column_key, table[labels].iloc[-1])):
        last, others = table[numbers].iloc[-1], table[numbers].iloc[:-1].sum()
        if ((last > 0) & (abs(last - others) <= _AGREE * last)).any():
            raise InputError(
                f"{name}, row {table.index[-1]}: it is the total of the rows above. Remove it."
            )


def row_error(table: pd.DataFrame, row: Any, problem: str) -> InputError:
    """An error at a row of a table from `read_table`."""
    return InputError(f"{table.attrs['name']}, row {row}: {problem}")


def body_rows(grid: Grid, top: int) -> list[tuple[int, list[Any]]]:
    """The numbered rows under the header, each of its width."""
    width = filled_width(grid.rows[top])
    if width * len(grid.rows) > 2 * MAX_CELLS:
        raise InputError(
            f"{grid.name}: the header in row {grid.row_numbers[top]} is {width:,} cells wide. Clear its end."
        )
    body = []
    for number, row in zip(grid.row_numbers[top + 1 :], grid.rows[top + 1 :], strict=True):
        # A short line may be a file that was cut off; a short row of a sheet is only empty cells.
        if filled_width(row) > width or (grid.separator and len(row) < width):
            cure = (
                " Are decimal commas splitting cells?"
                if len(row) > width and grid.separator == ","
                else ""
            )
            found = filled_width(row) if len(row) > width else len(row)
            raise InputError(
                f"{grid.name}, row {number}: it has {found} cells, but the header in row "
                f"{grid.row_numbers[top]} has {width}.{cure}"
            )
        body.append((number, (row + [""] * width)[:width]))
    return body


def require_unique(labels: Sequence[Any], places: Sequence[str]) -> None:
    seen = set()
    for label, place in zip(labels, places, strict=True):
        if label == "":
            raise InputError(f"{place}: the label is missing.")
        if label in seen:
            raise InputError(f"{place}: {label!s:.60} appears twice. Each must be different.")
        seen.add(label)


def filled_width(row: list[Any]) -> int:
    return next(i for i in range(len(row), 0, -1) if row[i - 1] != "")


def _find_columns(grid: Grid, columns: Sequence[Column]) -> tuple[int, dict[int, Heading]]:
    """The header's row, which is the one with most known names, and the heading at each known place in it."""
    top = 0
    headings: dict[int, Heading] = {}
    for number, row in enumerate(grid.rows[:200]):
        found = {
            i: h
            for i, cell in enumerate(row)
            if not cells.is_number(cell) and (h := heading_of(cell, columns))
        }
        if len({h.column.name for h in found.values()}) > len(
            {h.column.name for h in headings.values()}
        ):
            top, headings = number, found
    where, seen = f"{grid.name}, row {grid.row_numbers[top]}", set()
    for i, heading in headings.items():
        if (spelling := (heading.column.name, heading.unit or heading.column.wanted)) in seen:
            raise InputError(f"{where}, column {i + 1}: {heading.column.name} appears twice.")
        seen.add(spelling)
    absent = [
        column
        for column in columns
        if all(heading.column is not column for heading in headings.values())
    ]
    unknown = {
        i: str(cell) for i, cell in enumerate(grid.rows[top]) if i not in headings and cell != ""
    }
    unknown = {i: text for i, text in unknown.items() if column_key(text) not in IGNORED_COLUMNS}
    for i, text in unknown.items():
        holds_numbers = any(
            cells.is_number(row[i]) for row in grid.rows[top + 1 : top + 200] if i < len(row)
        )
        if problem := near_miss(text, absent, holds_numbers):
            raise InputError(
                f"{where}, column {i + 1}: {problem} If it is something else, head it 'note'."
            )
    if not headings:
        raise InputError(
            f"{grid.name} has no header. It needs the columns {listing([c.name for c in columns], 20)}."
        )
    if needed := [column.name for column in absent if column.default is REQUIRED]:
        others = (
            f" It has {listing(map(repr, unknown.values()))}, which wqlab does not know."
            if unknown
            else ""
        )
        raise InputError(f"{where}: the header lacks {listing(needed)}.{others}")
    if unknown:
        warn(f"{grid.name}: these columns are not used: {listing(unknown.values(), 30)}.")
    return top, headings


def _convert(
    grid: Grid, heading: Heading, raw: list[Any], numbers: list[int], marks: set[str]
) -> list[Any]:
    """None stands for an empty cell."""
    column = heading.column
    orders = cells.day_orders(raw) if column.kind == "date" else set()
    known: dict[Any, Any] = {"": None}
    if column.kind == "number":
        known |= _plain_numbers(heading, raw, marks, grid.separator)
    for number, cell in zip(numbers, raw, strict=True):
        if cell in known:
            continue
        try:
            if column.kind == "number":
                known[cell] = _number(cell, heading, marks, grid.separator)
            elif column.kind == "date":
                known[cell] = cells.date_time(cell, orders)
            else:
                known[cell] = cells.label(cell) if column.kind == "label" else cell
        except ValueError as error:
            raise cell_error(grid, number, column.name, error) from None
    is_share = column.maximum == 1 and column.stem != "slope"  # most rivers fall by less than 1 %
    in_percent = (
        heading.unit == units.unit("%") and is_share and not any("%" in str(cell) for cell in known)
    )
    if in_percent and 0 < max(value or 0 for value in known.values()) <= 0.01:
        warn(
            f"{grid.name}: {column.name} is headed %, and is never over 1 %. If these are fractions, remove the sign."
        )
    return [known[cell] for cell in raw]


def _plain_numbers(
    heading: Heading, raw: list[Any], marks: set[str], separator: str
) -> dict[str, float]:
    """A column of plain digits at once. Empty if any cell needs `_number`'s closer look, or its error."""
    texts = set(raw) - {""}
    is_point = marks == {"."} or not (marks or separator == ";")
    if not (texts and is_point and all(map(cells.is_plain, texts))):
        return {}
    values = {text: float(text) for text in texts}
    try:
        for extreme in (min, max):
            _number(extreme(values, key=values.__getitem__), heading, marks, separator)
    except ValueError:
        return {}
    unit, wanted = heading.unit, heading.column.wanted
    return (
        {text: unit.to(wanted, value) for text, value in values.items()}
        if unit and wanted
        else values
    )


def _number(cell: Any, heading: Heading, marks: set[str], separator: str) -> float:
    column, unit = heading.column, heading.unit
    value, sign = cells.signed_number(cell, marks, separator)
    if sign:
        own = units.unit_like(sign, column.wanted) if column.wanted else None
        is_money = column.unit == ANY_UNIT or (column.wanted and column.wanted.currency)
        if not (own if sign in "%‰" else is_money):
            raise cells.CellError(f"{cell!r} is not a number")
        unit = own if sign in "%‰" else unit  # 35% under the heading (%) is not converted twice
    if cells.has_multiple(cell):  # nor is $2M under the heading ($M)
        value /= next(
            (u.size for u in units.possible_units(heading.unit_text) if not any(u.powers)), 1
        )
    if unit and column.wanted:
        if column.unit == "h:v" and unit != column.wanted:
            raise cells.CellError(
                "a side slope is the run over the rise, such as 2, and not a gradient"
            )
        value = unit.to(column.wanted, value)
    name = "the value" if unit in (None, column.wanted) else "the value, once converted,"
    return _checks.number(
        name, value, above=column.above, minimum=column.minimum, maximum=column.maximum
    )


def _merged(grid: Grid, column: Column, given: list[list[Any]], numbers: list[int]) -> list[Any]:
    """One value for each row. A quantity may have columns in several units, of which each row fills any."""
    values = given[0]
    for others in given[1:]:
        for number, a, b in zip(numbers, values, others, strict=True):
            if a is not None and b is not None and not math.isclose(a, b, rel_tol=_AGREE):
                raise cell_error(
                    grid, number, column.name, f"it is given in two units, as {a:g} and as {b:g}"
                )
        values = [b if a is None else a for a, b in zip(values, others, strict=True)]
    if column.default is REQUIRED and None in values:
        raise cell_error(grid, numbers[values.index(None)], column.name, "the cell is empty")
    return [column.default if value is None else value for value in values]


def cell_error(grid: Grid, row: int, column: str, error: Exception | str) -> InputError:
    return InputError(f"{grid.name}, row {row}, column {column}: {str(error).rstrip('.')}.")


def require_known(table: pd.DataFrame, column: str, known: Sequence[str], where: str) -> None:
    """Every label in the column must be one that another table defines."""
    for row, label in table[column].items():
        if label not in known:
            raise row_error(
                table, row, f"{column} {label!r} is not in {where}. {suggestion(label, known)}"
            )
