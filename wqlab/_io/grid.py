"""A CSV, TSV or xlsx file, or a DataFrame, as numbered rows of cells.

A `Grid` is the same whatever the source was. It does not yet know which row is the header, or what
any cell means.
"""

import csv
import io
import re
from dataclasses import dataclass

import pandas as pd

from wqlab._core._aliases import PathLike, TableLike
from wqlab._core._errors import InputError
from wqlab._io import workbook
from wqlab._io.rows import MAX_CELLS, MAX_ROWS, Cell, Row, filled_width
from wqlab._io.text import decode, read_bytes

# The first bytes of a file tell its format, whatever its name ends in.
_XLSX_SIGNATURE = b"PK\x03\x04"  # that of any zip archive
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"

_SEPARATORS = "\t;|,"  # the comma is tried last, because it is also a decimal mark
_DECLARED_SEPARATOR = re.compile(r'"?sep=(?P<separator>.)"?.*', re.IGNORECASE)  # as Excel reads it

# How much of a text is searched for its separator.
_SAMPLE_CHARACTERS = 2_000_000
_SAMPLE_LINES = 200


@dataclass(frozen=True)
class Grid:
    """The rows of a table that are not empty, with any title rows above its header.

    Attributes
    ----------
    name : str
        What messages call the table, such as its path.
    rows : list of list
        The cells of each row: trimmed text, numbers or dates. An empty cell is "". Rows may differ
        in length.
    row_numbers : list of int
        For each row, its line in the file or its row in the sheet.
    separator : str
        What separated the cells of a text file. It is "" for a sheet or a DataFrame.
    """

    name: str
    rows: list[list[Cell]]
    row_numbers: list[int]
    separator: str = ""

    def body(self, header_index: int) -> list[Row]:
        """Return the rows under the header, each with as many cells as the header has."""
        width = filled_width(self.rows[header_index])
        header_number = self.row_numbers[header_index]
        if width * len(self.rows) > 2 * MAX_CELLS:  # padding the rows would fill the memory
            raise InputError(
                f"{self.name}: the header in row {header_number} is {width:,} cells wide. "
                "Delete any stray cells to the right of the table."
            )

        body = []
        first = header_index + 1
        for number, cells in zip(self.row_numbers[first:], self.rows[first:], strict=True):
            # A short line may be a file that was cut off. A sheet's short row is only empty cells.
            is_cut_off = self.separator and len(cells) < width
            if is_cut_off or filled_width(cells) > width:
                raise self._width_error(Row(number, cells), header_number, width)
            padded = cells + [""] * width
            body.append(Row(number, padded[:width]))
        return body

    def cell_error(self, row_number: int, column: str, problem: Exception | str) -> InputError:
        """Return an error that names a cell of this table."""
        sentence = str(problem).rstrip(".")
        return InputError(f"{self.name}, row {row_number}, column {column}: {sentence}.")

    def _width_error(self, row: Row, header_number: int, width: int) -> InputError:
        is_too_long = len(row.cells) > width
        count = filled_width(row.cells) if is_too_long else len(row.cells)
        noun = "cell" if count == 1 else "cells"
        message = (
            f"{self.name}, row {row.number}: it has {count} {noun}, "
            f"but the header in row {header_number} has {width}."
        )
        if is_too_long and self.separator == ",":
            message += " Are decimal commas splitting cells?"
        return InputError(message)


def load_grid(source: TableLike, *, encoding: str | None = None, name: str = "The table") -> Grid:
    """Load one table. Messages call a file by its path, and a DataFrame by `name`."""
    if isinstance(source, pd.DataFrame):
        return _tidy_grid(name, _dataframe_rows(source))

    name = str(source)
    data = read_bytes(source)
    if data.startswith(_XLSX_SIGNATURE):
        return _tidy_grid(name, workbook.read_single_sheet(data, name))
    if data.startswith(_OLD_EXCEL_SIGNATURE):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    return _text_grid(decode(data, name, encoding), name)


def load_sheets(path: PathLike) -> dict[str, Grid]:
    """Load each visible sheet of a workbook that holds anything, by its title."""
    grids = {}
    for title, rows in workbook.read_sheets(read_bytes(path), str(path)).items():
        name = f"{path}, sheet {title}"
        workbook.refuse_stray_cell(rows, name)
        grids[title] = _tidy_grid(name, rows)
    return grids


def _dataframe_rows(table: pd.DataFrame) -> list[Row]:
    """Return the header as row 0, so that the rows of values count from 1."""
    body = table.astype(object).where(table.notna(), "").to_numpy().tolist()
    return [Row(number, cells) for number, cells in enumerate([list(table.columns), *body])]


def _text_grid(text: str, name: str) -> Grid:
    if "\0" in text:
        raise InputError(f"{name} is not a table. Give a CSV, TSV or xlsx file.")

    declaration = _DECLARED_SEPARATOR.match(text)
    if declaration:
        separator = declaration["separator"]
        text = text[declaration.end() :]  # its line end stays, so the lines keep their numbers
    else:
        separator = _guess_separator(text)

    if text.count(separator) > MAX_CELLS or text.count("\n") > MAX_ROWS:
        raise InputError(
            f"{name} has more than the {MAX_CELLS:,} cells or {MAX_ROWS:,} rows that wqlab reads."
        )
    return _tidy_grid(name, _text_rows(text, separator, name), separator)


def _guess_separator(text: str) -> str:
    """Return the first separator that splits most lines, quoted text and comments aside."""
    unquoted = re.sub(r'"[^"]*"', "x", text[:_SAMPLE_CHARACTERS])
    lines = [line for line in unquoted.split("\n") if line.strip() and not line.startswith("#")]
    lines = lines[:_SAMPLE_LINES]

    for separator in _SEPARATORS:
        split_count = sum(separator in line.strip(" ") for line in lines)
        if split_count > len(lines) / 2:
            return separator
        if split_count >= 2 and separator in lines[-1]:  # a short table under many title lines
            return separator
    return ","


def _text_rows(text: str, separator: str, name: str) -> list[Row]:
    """Split text into rows. One with a line break in a quoted cell has its first line's number."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    line_number = 1
    interned: dict[str, str] = {}  # most cells repeat, so each distinct text is stored once
    try:
        for cells in reader:
            # After an unclosed quotation mark, one cell swallows the rows that follow.
            holds_rows = any("\n" in cell and cell.count(separator) > 1 for cell in cells)
            if holds_rows and text.count('"') % 2 == 1:
                raise csv.Error("a quotation mark is never closed")

            rows.append(Row(line_number, [interned.setdefault(cell, cell) for cell in cells]))
            line_number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {line_number}: {error}.") from None
    return rows


def _tidy_grid(name: str, rows: list[Row], separator: str = "") -> Grid:
    """Trim the cells, and drop the empty rows and the empty columns on the left."""
    trimmed = [list(map(_trimmed, row.cells)) for row in rows]
    filled = list(filter(_holds_anything, trimmed))
    if not filled:
        raise InputError(f"{name} is empty.")
    margin = _left_margin(filled)

    kept_rows = []
    row_numbers = []
    for row, cells in zip(rows, trimmed, strict=True):
        inside_margin = cells[margin:]
        if _holds_anything(inside_margin):
            kept_rows.append(inside_margin)
            row_numbers.append(row.number)
    return Grid(name, kept_rows, row_numbers, separator)


def _trimmed(cell: Cell) -> Cell:
    if cell is None:
        return ""
    if isinstance(cell, str):
        return cell.strip().strip("\u200b\ufeff")  # spaces of zero width too
    return cell


def _holds_anything(cells: list[Cell]) -> bool:
    return any(cell != "" for cell in cells)


def _left_margin(rows: list[list[Cell]]) -> int:
    """Count the empty columns left of the table. A title, which fills one cell, may stand there."""
    table_rows = [cells for cells in rows if len(cells) - cells.count("") > 1]
    return min(map(_first_filled, table_rows or rows))


def _first_filled(cells: list[Cell]) -> int:
    return next(i for i, cell in enumerate(cells) if cell != "")
