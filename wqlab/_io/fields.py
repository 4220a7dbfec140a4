"""A table whose columns cannot be declared beforehand, as a list of `Field`s.

`tables.read_table` knows the name of every column that it wants. A laboratory's table is headed by
whatever was measured, so its reader must look at the fields, and decide what each one is.
"""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from wqlab._core._errors import InputError, listing, warn
from wqlab._io import cells, units
from wqlab._io.conversion import ColumnConverter
from wqlab._io.grid import Grid
from wqlab._io.headers import (
    IGNORED_COLUMNS,
    Column,
    ColumnHeading,
    column_key,
    heading_of,
    name_and_unit,
)
from wqlab._io.rows import Cell, filled_width
from wqlab._io.tables import SEARCHED_ROWS

_HAS_WORD = re.compile(r"[^\W\d_eETZ]")  # a letter that no number or ISO date has
# What a row of units may have under a date, a time, or a column with no unit.
_FORMAT_OR_DASH = re.compile(r"(?i)[ymdhs\W]*(utc|gmt|local|units?|ntu|fnu|su|ph|psu|mv)?\W*")

# Under a table: a number, date or time; what only a note has; and what introduces a note's value.
_DATUM = re.compile(r"[\W_]*\d[\d\W_eETZ]*")
_NOTE = re.compile(r"(?i)^[*#†‡]|^(foot)?notes?\b|=|:( |$)|\S+ \S+ \S+")
_NOTE_LABEL = re.compile(r".*[^\W\d] ?:")


@dataclass(frozen=True)
class Field:
    """One column of a user's table: its position from 0, and its heading as it was written."""

    position: int
    heading: str

    @property
    def key(self) -> str:
        """The `column_key` of its heading."""
        return column_key(self.heading)


@dataclass(frozen=True)
class FieldTable:
    """The rows under a header.

    Attributes
    ----------
    grid : Grid
    header_number : int
        The number of the header's row.
    fields : list of Field
        The columns that have a heading.
    rows : list of list
        [row][position]: the cells.
    row_numbers : list of int
    decimal_marks : set of str
        The decimal marks that the table's numbers prove.
    """

    grid: Grid
    header_number: int
    fields: list[Field]
    rows: list[list[Cell]]
    row_numbers: list[int]
    decimal_marks: set[str]

    @classmethod
    def of(cls, grid: Grid, rate: Callable[[Sequence[Field]], tuple[int, ...]]) -> "FieldTable":
        """Take for the header the first of the rows to which `rate` gives the highest rating.

        A row of units under it becomes part of the headings. Footnotes are left out.
        """
        # Without their numbers and dates most rows are alike, and are rated only once.
        index_by_words: dict[tuple[Field, ...], int] = {}
        for index, row in enumerate(grid.rows[:SEARCHED_ROWS]):
            words = [field for field in _fields_of(row) if _HAS_WORD.search(field.heading)]
            if index == 0 or not _is_row_of_units(row):
                index_by_words.setdefault(tuple(words), index)
        header_index = index_by_words[max(index_by_words, key=rate)]
        fields = _fields_of(grid.rows[header_index])

        body = _without_footnotes(grid, header_index).body(header_index)
        if body and _is_row_of_units(body[0].cells):
            unit_cells = body.pop(0).cells
            fields = [_with_unit(field, unit_cells[field.position]) for field in fields]

        rows = [row.cells for row in body]
        row_numbers = [row.number for row in body]
        return cls(grid, grid.row_numbers[header_index], fields, rows, row_numbers, set())

    def only(self, is_kept: Collection[bool]) -> "FieldTable":
        """Keep some of the rows."""
        rows = list(compress(self.rows, is_kept))
        return replace(self, rows=rows, row_numbers=list(compress(self.row_numbers, is_kept)))

    def with_decimal_marks(self, numbers: Iterable[Cell]) -> "FieldTable":
        """Return the table that reads its numbers by the evidence of these."""
        return replace(self, decimal_marks=cells.decimal_marks(numbers))

    def cells_of(self, field: Field) -> list[Cell]:
        """Return a field's cells as they were written."""
        return [row[field.position] for row in self.rows]

    def labels(self, field: Field) -> list[str]:
        """Read a field as labels, with "" for an empty cell."""
        heading = ColumnHeading(Column(field.heading, "label"))
        return [label or "" for label in self.converter.convert(heading, self.cells_of(field))]

    def numbers(self, field: Field, digits: list[Cell]) -> np.ndarray:
        """Read one number for each row, with NaN for an empty one. No unit is converted."""
        heading = ColumnHeading(Column(field.heading))
        return np.array(self.converter.convert(heading, digits), float)

    def read_each(self, field: Field, read: Callable[[Cell], Cell]) -> list[Cell]:
        """Apply a function to each distinct cell of a field, with None for an empty one."""
        written = self.cells_of(field)
        value_by_cell = {"": None}
        for index, cell in enumerate(written):
            if cell not in value_by_cell:
                try:
                    value_by_cell[cell] = read(cell)
                except (cells.CellError, OverflowError) as error:
                    raise self.cell_error(index, field, error) from None
        return [value_by_cell[cell] for cell in written]

    def read(self, column: Column, fields: Sequence[Field]) -> list[Cell]:
        """Read a declared column from the fields that are headed so, as `read_table` does."""
        headings = [
            heading_of(field.heading, [column]) or ColumnHeading(column) for field in fields
        ]
        given_units = [heading.unit or column.target_unit for heading in headings]
        self.refuse_repeats(column.name, fields, given_units)
        versions = [
            self.converter.convert(heading, self.cells_of(field))
            for field, heading in zip(fields, headings, strict=True)
        ]
        return self.converter.merge(column, versions)

    @property
    def converter(self) -> ColumnConverter:
        """What reads the cells of these rows."""
        return ColumnConverter(self.grid, self.row_numbers, self.decimal_marks)

    def refuse_repeats(self, name: str, fields: Sequence[Field], units: Sequence[object]) -> None:
        """Refuse a quantity that two fields give in one unit."""
        for i, field in enumerate(fields):
            if units[i] in units[:i]:
                raise self.header_error(
                    f"{name} appears twice. An earlier heading is read as that too, "
                    "so remove or rename one of them.",
                    field,
                )

    def warn_of_unused(self, used: Collection[Field]) -> None:
        """List the fields that were not read, except those for remarks."""
        positions = {field.position for field in used}
        unused = [
            field.heading
            for field in self.fields
            if field.position not in positions and field.key not in IGNORED_COLUMNS
        ]
        if unused:
            warn(f"{self.grid.name}: these columns are not used: {listing(unused, 30)}.")

    def header_error(self, problem: str, field: Field | None = None) -> InputError:
        """Return an error that names the header, or one of its cells."""
        column = f", column {field.position + 1}" if field else ""
        return InputError(f"{self.grid.name}, row {self.header_number}{column}: {problem}")

    def cell_error(self, index: int, field: Field, problem: Exception | str) -> InputError:
        """Return an error that names a cell, given its index in `rows`."""
        return self.grid.cell_error(self.row_numbers[index], field.heading, problem)


def headed_as(fields: Sequence[Field], column: Column) -> list[Field]:
    """Return the fields that `read_table` would take for a declared column."""
    return [field for field in fields if heading_of(field.heading, [column])]


def first_named(fields: Sequence[Field], names: Sequence[str]) -> Field | None:
    """Return the field with the earliest of these names that any has."""
    by_key = {field.key: field for field in reversed(fields)}
    return next((by_key[key] for key in map(column_key, names) if key in by_key), None)


def _fields_of(row: list[Cell]) -> list[Field]:
    return [Field(position, str(cell)) for position, cell in enumerate(row) if cell != ""]


def _without_footnotes(grid: Grid, header_index: int) -> Grid:
    """Drop the notes under a table, such as "ND = not detected", and say so."""
    end = len(grid.rows)
    while end > header_index + 1 and not _holds_data(grid.rows[end - 1]):
        end -= 1

    # A line that begins as a row of the table does may be a row that was cut off.
    first_cells = {row[0] for row in grid.rows[header_index + 1 : end]} - {""}
    for index in range(end, len(grid.rows)):
        row = grid.rows[index]
        text = _fields_of(row)[0].heading
        if row[0] not in first_cells and _NOTE.search(text):
            warn(
                f"{grid.name}: the table is taken to end before the note in row "
                f"{grid.row_numbers[index]}, {text!r}."
            )
            return replace(grid, rows=grid.rows[:index], row_numbers=grid.row_numbers[:index])
    return grid


def _holds_data(row: list[Cell]) -> bool:
    """Tell whether a row has a number, date or time, other than after a label such as "Date:"."""
    texts = [field.heading for field in _fields_of(row)]
    starts_with_digit = any(text[0].isdigit() for text in texts[1:])  # as "5 ug/L" and "1 PM" do
    has_datum = starts_with_digit or any(map(_DATUM.fullmatch, texts))
    return has_datum and not _NOTE_LABEL.fullmatch(texts[0])


def _is_row_of_units(row: list[Cell]) -> bool:
    """Tell whether a row has only units and formats, as "", "hh:mm" and "µg/L" are."""
    texts = row[: filled_width(row)]
    if not all(isinstance(text, str) and not cells.is_number(text) for text in texts):
        return False
    unit_texts = {text for text in texts if _is_unit(text)}
    others = set(texts) - unit_texts
    return bool(unit_texts) and all(map(_FORMAT_OR_DASH.fullmatch, others))


def _is_unit(text: str) -> bool:
    if not re.match(r"\W*[^\W\d]|%", text):  # "1 mg/L" is a result
        return False
    return bool(units.possible_units(text) or units.conductance_in(text))


def _with_unit(field: Field, unit_text: str) -> Field:
    """Add a unit or a format to a heading, unless that already has it."""
    stated = units.possible_units(name_and_unit(field.heading).ending or field.heading)
    is_repeated = set(stated) & set(units.possible_units(unit_text))
    if is_repeated or column_key(unit_text) in ("", "unit", "units"):
        return field
    return replace(field, heading=f"{field.heading} ({unit_text.strip('()[]')})")
