"""A CSV, TSV or xlsx file, or a DataFrame, as numbered rows of cells."""

import csv
import heapq
import io
import re
import zipfile
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import pandas as pd

from wqlab._core._aliases import PathLike, TableLike
from wqlab._core._errors import InputError
from wqlab._io.text import decode, read_bytes

MAX_CELLS, MAX_ROWS = 30_000_000, 2_000_000
_MAX_SHEET_BYTES = 300_000_000  # of XML, unpacked
_FAR = 200  # rows or columns
_SEPARATORS = "\t;|,"  # the comma is last, because it is also a decimal mark


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty. A cell is trimmed text, a number or a date."""

    name: str
    rows: list[list[Any]]
    row_numbers: list[int]
    separator: str = ""


def load_grid(source: TableLike, *, encoding: str | None = None, name: str = "The table") -> Grid:
    """`name` stands for a DataFrame in messages. Its header is row 0."""
    if isinstance(source, pd.DataFrame):
        body = source.astype(object).where(source.notna(), "").to_numpy().tolist()
        return _grid(name, list(enumerate([list(source.columns), *body])))
    data = read_bytes(source)
    if data.startswith(b"PK\x03\x04"):
        return _grid(str(source), _sheet_rows(data, str(source)))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    text = decode(data, str(source), encoding)
    if "\0" in text:
        raise InputError(f"{source} is not a table. Give a CSV, TSV or xlsx file.")
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text)
    if text.count(separator) > MAX_CELLS or text.count("\n") > MAX_ROWS:
        raise InputError(
            f"{source} has more than the {MAX_CELLS:,} cells or {MAX_ROWS:,} rows that wqlab reads."
        )
    return _grid(str(source), _text_rows(text, separator, str(source)), separator)


def _grid(name: str, numbered: list[tuple[int, list[Any]]], separator: str = "") -> Grid:
    trimmed = [(number, [_trim(cell) for cell in row]) for number, row in numbered]
    kept = [(number, row) for number, row in trimmed if any(cell != "" for cell in row)]
    if not kept:
        raise InputError(f"{name} is empty.")
    # A table may start some columns in, under a title that does not.
    wide = [row for _, row in kept if len(row) - row.count("") > 1] or [row for _, row in kept]
    margin = min(next(i for i, cell in enumerate(row) if cell != "") for row in wide)
    kept = [
        (number, row[margin:]) for number, row in kept if any(cell != "" for cell in row[margin:])
    ]
    return Grid(name, [row for _, row in kept], [number for number, _ in kept], separator)


def _trim(cell: Any) -> Any:
    if cell is None:
        return ""
    return cell.strip().strip("\u200b\ufeff") if isinstance(cell, str) else cell


def _separator(text: str) -> str:
    """The first separator that splits most rows, quoted text and comments aside."""
    unquoted = re.sub(r'"[^"]*"', "x", text[:2_000_000])
    lines = [line for line in unquoted.split("\n") if line.strip() and not line.startswith("#")][
        :200
    ]
    for separator in _SEPARATORS:
        splitting = sum(separator in line.strip(" ") for line in lines)
        if splitting > len(lines) / 2 or (splitting >= 2 and separator in lines[-1]):
            return separator
    return ","


def _text_rows(text: str, separator: str, name: str) -> list[tuple[int, list[Any]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: list[tuple[int, list[Any]]] = []
    line = 1
    texts: dict[str, str] = {}  # most cells repeat, and need be kept only once
    try:
        for row in reader:
            if (
                any(cell.count("\n") and cell.count(separator) > 1 for cell in row)
                and text.count('"') % 2
            ):
                raise csv.Error("a quotation mark is never closed")
            rows.append((line, [texts.setdefault(cell, cell) for cell in row]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {line}: {error}.") from None
    return rows


def load_sheets(path: PathLike) -> dict[str, Grid]:
    """Each visible sheet of a workbook that holds anything, by its title."""
    names = {
        title: (f"{path}, sheet {title}", rows)
        for title, rows in _sheets(read_bytes(path), str(path)).items()
    }
    return {
        title: _grid(name, _without_stray_cell(rows, name)) for title, (name, rows) in names.items()
    }


def _sheet_rows(data: bytes, name: str) -> list[tuple[int, list[Any]]]:
    """The one sheet that holds anything."""
    if len(filled := _sheets(data, name)) > 1:
        raise InputError(
            f"{name} has several sheets ({', '.join(filled)}). Save the one to read on its own."
        )
    return _without_stray_cell(next(iter(filled.values()), []), name)


def _sheets(data: bytes, name: str) -> dict[str, list[tuple[int, list[Any]]]]:
    from openpyxl import load_workbook

    try:
        if (
            sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > _MAX_SHEET_BYTES
        ):
            raise OverflowError
        books = [
            load_workbook(io.BytesIO(data), read_only=True, data_only=only)
            for only in (True, False)
        ]
    except OverflowError:
        raise InputError(
            f"{name} unpacks to over {_MAX_SHEET_BYTES / 1e6:.0f} MB. Save its table as CSV."
        ) from None
    except (zipfile.BadZipFile, KeyError, ValueError, OSError):
        raise InputError(f"{name} is not an xlsx workbook. Save it as .xlsx or CSV.") from None
    filled = {}
    for values, formulas in zip(books[0].worksheets, books[1].worksheets, strict=True):
        values.reset_dimensions()  # some writers state them wrongly
        formulas.reset_dimensions()
        rows, cells = [], 0
        for number, (row, typed) in enumerate(
            zip(values.iter_rows(), formulas.values, strict=True), 1
        ):
            if (cells := cells + len(row)) > MAX_CELLS:
                raise InputError(f"{name} has more than the {MAX_CELLS:,} cells that wqlab reads.")
            if row:
                rows.append(
                    (
                        number,
                        [_shown(cell, formula) for cell, formula in zip(row, typed, strict=True)],
                    )
                )
        if values.sheet_state == "visible" and any(
            cell is not None for _, row in rows for cell in row
        ):
            filled[values.title] = rows
    return filled


def _without_stray_cell(
    rows: list[tuple[int, list[Any]]], name: str
) -> list[tuple[int, list[Any]]]:
    """A slip of the keyboard can leave one value at the far edge of a sheet, where nobody sees it."""
    from openpyxl.utils import get_column_letter

    places = [
        (number, j) for number, row in rows for j, cell in enumerate(row, 1) if cell is not None
    ]
    for axis in (0, 1) if len(places) > 1 else ():
        last, before = heapq.nlargest(2, places, key=itemgetter(axis))
        if last[axis] - before[axis] > _FAR:
            raise InputError(
                f"{name}: cell {get_column_letter(last[1])}{last[0]} lies far from the table. Delete it."
            )
    return rows


def _shown(cell: Any, formula: Any) -> Any:
    """A cell as the sheet shows it, where that differs in meaning from what it stores."""
    if cell.value is None:
        # A formula that was never calculated must not pass for an empty cell.
        return None if cell.data_type == "str" else formula
    if isinstance(cell.value, int | float) and "%" in cell.number_format:
        return f"{cell.value * 100:.12g}%"
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
