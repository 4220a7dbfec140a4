"""The reader of every table with named columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from wqlab import _checks
from wqlab._errors import InputError, listing, suggestion
from wqlab._io import cells
from wqlab._io.grid import Grid, Source, load_grid

_REQUIRED = object()
IGNORED_COLUMNS = (
    "note",
    "notes",
    "comment",
    "comments",
    "remark",
    "remarks",
    "origin",
    "unnamed0",
)  # the last is pandas' index


@dataclass(frozen=True)
class Column:
    """What a column holds. With a `default`, its cells may be empty and the column absent."""

    name: str
    kind: Literal["number", "label", "date", "cell"] = "number"
    default: Any = _REQUIRED
    unique: bool = False
    above: float | None = None
    least: float | None = None
    most: float | None = None


def column_key(header: Any) -> str:
    """'Flow (m³/s)' and 'flow_m3_s' are the same column."""
    return re.sub(r"[\W_]+", "", str(header).casefold().replace("³", "3").replace("²", "2"))


def read_table(
    source: Source | Grid, columns: Sequence[Column], *, encoding: str | None = None, name: str = "The table"
) -> pd.DataFrame:
    """The given columns, typed and checked, indexed by their row numbers in the source."""
    grid = source if isinstance(source, Grid) else load_grid(source, encoding=encoding, name=name)
    top, places = _find_columns(grid, columns)
    body = body_rows(grid, top)
    raw = {c.name: [row[places[c.name]] if c.name in places else "" for _, row in body] for c in columns}
    marks = cells.decimal_marks(cell for c in columns if c.kind == "number" for cell in raw[c.name])
    numbers = [number for number, _ in body]
    table = pd.DataFrame(index=pd.Index(numbers, name="row"))
    for column in columns:
        values = _convert(grid, column, raw[column.name], numbers, marks)
        if column.unique:
            require_unique(values, [f"{grid.name}, row {n}, column {column.name}" for n in numbers])
        table[column.name] = pd.Series(values, table.index, float if column.kind == "number" else object)
    table.attrs["name"] = grid.name
    return table


def row_error(table: pd.DataFrame, row: Any, problem: str) -> InputError:
    """An error at a row of a table from `read_table`."""
    return InputError(f"{table.attrs['name']}, row {row}: {problem}")


def body_rows(grid: Grid, top: int) -> list[tuple[int, list[Any]]]:
    """The numbered rows under the header, each of its width."""
    width = filled_width(grid.rows[top])
    body = []
    for number, row in zip(grid.row_numbers[top + 1 :], grid.rows[top + 1 :], strict=True):
        # A short line may be a file that was cut off; a short row of a sheet is only empty cells.
        if filled_width(row) > width or (grid.separator and len(row) < width):
            cure = " Are decimal commas splitting cells?" if len(row) > width and grid.separator == "," else ""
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


def _find_columns(grid: Grid, columns: Sequence[Column]) -> tuple[int, dict[str, int]]:
    """The header's row, which is the one with most known names, and each column's place in it."""
    known = {column_key(column.name): column.name for column in columns}
    matches = [len(known.keys() & map(column_key, row)) for row in grid.rows[:200]]
    top = int(np.argmax(matches))
    if not matches[top]:
        raise InputError(f"{grid.name} has no header. It needs the columns {listing(known.values(), 20)}.")
    where = f"{grid.name}, row {grid.row_numbers[top]}"
    places: dict[str, int] = {}
    for i, cell in enumerate(grid.rows[top]):
        key = column_key(cell)
        if key in known:
            if places.setdefault(known[key], i) != i:
                raise InputError(f"{where}, column {i + 1}: {known[key]} appears twice.")
        elif key and key not in IGNORED_COLUMNS:
            hint = suggestion(str(cell), known.values())
            raise InputError(f"{where}, column {i + 1}: {cell!r} is not a known column. {hint}")
    if absent := [c.name for c in columns if c.name not in places and c.default is _REQUIRED]:
        raise InputError(f"{where}: the header lacks {listing(absent)}.")
    return top, places


def _convert(grid: Grid, column: Column, raw: list[Any], numbers: list[int], marks: set[str]) -> list[Any]:
    orders = cells.day_orders(raw) if column.kind == "date" else set()
    values = []
    for number, cell in zip(numbers, raw, strict=True):
        try:
            if cell == "":
                if column.default is _REQUIRED:
                    raise cells.CellError("the cell is empty")
                value = column.default
            elif column.kind == "number":
                value = _number(cell, column, marks, grid.separator)
            elif column.kind == "date":
                value = cells.moment(cell, orders)
            else:
                value = cells.label(cell) if column.kind == "label" else cell
        except ValueError as error:
            raise cell_error(grid, number, column.name, error) from None
        values.append(value)
    return values


def _number(cell: Any, column: Column, marks: set[str], separator: str) -> float:
    scale = 1.0
    if isinstance(cell, str) and cell.endswith("%") and column.most == 1:  # a fraction may be a percentage
        cell, scale = cell.rstrip("% \u00a0"), 100.0
    value = cells.number(cell, marks, separator) / scale
    return _checks.number("the value", value, above=column.above, least=column.least, most=column.most)


def cell_error(grid: Grid, row: int, column: str, error: Exception) -> InputError:
    return InputError(f"{grid.name}, row {row}, column {column}: {str(error).rstrip('.')}.")


def require_known(table: pd.DataFrame, column: str, known: Sequence[str], where: str) -> None:
    """Every label in the column must be one that another table defines."""
    for row, label in table[column].items():
        if label not in known:
            raise row_error(table, row, f"{column} {label!r} is not in {where}. {suggestion(label, known)}")
