"""Tell whether a table holds flowlines, and read its fields under wqlab's headings.

A column is taken from the first of these that gives it: a field that `columns=` maps to it, a field
with wqlab's own heading for it, and the fields of the data set, in the order of `formats.py`.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing, warn
from wqlab._io import cells
from wqlab._io.grid import Grid
from wqlab._io.headers import IGNORED_COLUMNS, Column, column_key, heading_of, near_miss
from wqlab._io.tables import SEARCHED_ROWS, read_table
from wqlab.rivers._read.columns import HEADER_SEARCH_ROWS, HYDRAULICS, TOPOLOGY, UPSTREAM
from wqlab.rivers._read.formats import OPENSTREETMAP, UNKNOWN_FORMAT, FlowlineFormat, format_of
from wqlab.rivers._river import MONTHLY_FLOWS

# Missing values are negative codes, so the usual limits cannot apply.
_HYDRAULIC_NUMBERS = [
    replace(column, above=None, minimum=None, maximum=None)
    for column in HYDRAULICS
    if column.kind == "number"
]
_IDS = ["reach", "upstream", "downstream", "next", "water_body"]
_IDS += ["sequence", "next_sequence", "minor_sequence"]

# A user may head a field with any of these.
_USERS_COLUMNS = [
    *(Column(name, "label", default="") for name in ("reach", "upstream", "downstream")),
    Column("next", "label", default="", aliases=("next reach",)),  # the id of the flowline below
    Column("stream", "label", default=""),
    Column("kind", "label", default=""),
    Column("length_m", default=np.nan),
    Column("local_area_km2", default=np.nan),  # of the land that drains straight to it
    Column("stated_withdrawal_m3_s", default=np.nan, minimum=0, aliases=("withdrawal",)),
    *_HYDRAULIC_NUMBERS,
    *(Column(name, default=np.nan) for name in MONTHLY_FLOWS),
]
COLUMNS = [
    *_USERS_COLUMNS,
    Column("sequence", "label", default=""),  # a second id, to which the next two refer
    Column("next_sequence", "label", default=""),
    Column("minor_sequence", "label", default=""),  # of the minor branch below
    Column("direction", "label", default=""),  # of the flow, from its first node to its second
    Column("type", "label", default=""),  # one of its format's `types`
    Column("water_body", "label", default=""),  # the id of any that it lies in
    Column("wbareatype", "label", default=""),  # the type of that
    Column("peak_speed_m_s", default=np.nan),  # Jobson's velocity at the mean flow
    Column("residence_s", default=np.nan),  # the time that the mean flow takes through it
    Column("bank_gradient", default=np.nan),  # rise over run
    Column("modelled_roughness", default=np.nan),  # a Manning's n that was not surveyed
    Column("divergence", default=np.nan),
    Column("tidal", default=np.nan),  # above zero if it is tidal
    Column("lakefract", default=np.nan),  # above zero if it is in a lake
]

_IGNORED = "note"  # a heading that the reader of tables passes over
_ADDED_BY_A_GIS = "shape|objectid|o?g?c?fid$|globalid|geom|thegeom"  # the beginnings of such fields
_MISSING_TEXTS = ("NA", "NULL")
_WHOLE_NUMBER_AS_FLOAT = re.compile(r"-?\d+(\.0+|(\.\d+)?[eE]\+\d\d)")  # 12.0 or 2.4e+07
_LISTED_FIELDS = 30


class Layout(NamedTuple):
    """How a table of flowlines is to be read."""

    header_at: int  # the position of its header among the grid's rows
    format: FlowlineFormat
    mapped: frozenset[str]  # the headings that `columns=` gave it


def find_layout(
    grid: Grid, columns: Mapping[str, str] | None = None, *, has_lines: bool = False
) -> Layout | None:
    """Return the layout of flowlines, or None for a user's table of reaches.

    The grid's headings have been renamed by `columns` already.
    """
    columns = columns or {}
    mapped = frozenset(columns.values())
    for position, row in enumerate(grid.rows[: 1 if has_lines else HEADER_SEARCH_ROWS]):
        header = [cell for cell in row if isinstance(cell, str)]
        unmapped = [heading for heading in header if heading not in mapped]
        if _has_reaches_between_nodes(unmapped):
            return None

        known = _format_after_renaming(header, columns)
        if known and known is not OPENSTREETMAP:  # whose one sign may be a user's heading
            return Layout(position, known, mapped)
        if _has_column(header, Column("start_km")):
            return None
        if has_lines or _names_the_next_reach(header):
            return Layout(position, known or UNKNOWN_FORMAT, mapped)
    return None


def fields_to_read(fields: list[str], columns: Mapping[str, str] | None = None) -> list[str]:
    """Return the fields of a GIS file, less those of a known data set that are not used."""
    known = format_of(set(map(column_key, fields))) or UNKNOWN_FORMAT
    renamed = set(map(column_key, columns or {}))
    if not renamed <= set(map(column_key, fields)):
        return fields  # so that the error can suggest any of them

    needed = {*renamed, *known.headings, *" ".join(known.signs).split()}
    return [
        field
        for field in fields
        if column_key(field) in needed
        or heading_of(field, _USERS_COLUMNS)
        or not _is_unused(field, known)
    ]


def grid_of_features(attributes: pd.DataFrame, name: str) -> Grid:
    """Return a map's fields with a row for every line, even one that has no value in any field."""
    fields = [_cells_of(values) for _, values in attributes.items()]
    rows = map(list, zip(*fields, strict=True)) if fields else ([] for _ in attributes.index)
    header = [str(heading).strip() for heading in attributes.columns]
    return Grid(name, [header, *rows], list(range(len(attributes) + 1)))


def read_fields(grid: Grid, layout: Layout, attributes: pd.DataFrame | None) -> pd.DataFrame:
    """Return the `COLUMNS` of some flowlines, by the numbers of their rows.

    A map's `attributes` are those of which the grid was made. They are read a field at a time,
    which is several times quicker than cell by cell.
    """
    header = [str(cell) for cell in grid.rows[layout.header_at]]
    headings = _our_headings(header, layout)
    _check_other_fields(grid, layout, headings, has_lines=attributes is not None)

    values: dict[str, Collection] = {}
    if attributes is not None:
        for position, heading in list(headings.items()):
            typed = _typed_field(attributes.iloc[:, position], heading)
            if typed is not None:
                values[_column_of(headings.pop(position))] = typed
    if headings:
        parsed = _parsed_cells(grid, layout.header_at, headings)
        values |= {name: column.to_numpy() for name, column in parsed.items()}
    for name in values.keys() & _IDS:
        values[name] = [plain_id(label) for label in values[name]]

    rows = pd.Index(grid.row_numbers[layout.header_at + 1 :])
    table = pd.DataFrame(
        {
            column.name: pd.Series(
                values.get(column.name, column.default),
                rows,
                float if column.kind == "number" else object,
            )
            for column in COLUMNS
        }
    )
    table.attrs["name"] = grid.name
    return table


def plain_id(label: str) -> str:
    """Write an id as a whole number, if a program has written it as 12.0 or as 2.4e+07."""
    if label.isdigit() or not _WHOLE_NUMBER_AS_FLOAT.fullmatch(label):
        return label
    return cells.label(float(label))


def _cells_of(values: pd.Series) -> list:
    """Return a field as the cells of a grid: with its text trimmed, and "" where it is empty."""
    filled = values.astype(object).where(values.notna(), "").tolist()
    if pd.api.types.is_numeric_dtype(values):
        return filled
    return [cell.strip() if isinstance(cell, str) else cell for cell in filled]


def _typed_field(values: pd.Series, heading: str) -> Collection | None:
    """Return a field's labels, or its numbers in SI. Return None if its cells need checking."""
    match = heading_of(heading, COLUMNS)
    if match is None or match.column.minimum is not None:
        return None
    if match.column.kind == "label":
        filled = _cells_of(values)
        labels = {cell: "" if cell in _MISSING_TEXTS else cells.label(cell) for cell in set(filled)}
        return [labels[cell] for cell in filled]

    if values.dtype.kind not in "iuf":
        return None
    numbers = values.to_numpy(float, na_value=np.nan)
    if np.isinf(numbers).any():
        return None
    target = match.column.target_unit
    if not (match.unit and target):
        return numbers
    distinct, positions = np.unique(numbers, return_inverse=True)
    return np.array([match.unit.to(target, number) for number in distinct.tolist()])[positions]


def _parsed_cells(grid: Grid, header_at: int, headings: dict[int, str]) -> pd.DataFrame:
    """Read the cells under some headings, as those of any table are read."""
    width = len(grid.rows[header_at])
    rows = [[headings.get(position, _IGNORED) for position in range(width)]]
    for row in grid.rows[header_at + 1 :]:
        rows.append(["" if cell in _MISSING_TEXTS else cell for cell in row])

    present = set(map(_column_of, headings.values()))
    columns = [column for column in COLUMNS if column.name in present]
    return read_table(Grid(grid.name, rows, grid.row_numbers[header_at:], grid.separator), columns)


def _has_reaches_between_nodes(header: Sequence[str]) -> bool:
    labels = [column for column in TOPOLOGY if column.kind == "label"]
    return all(_has_column(header, column) for column in labels)


def _names_the_next_reach(header: Sequence[str]) -> bool:
    """Tell whether rows have an id and the next id, and nothing that may be an upstream node."""
    names = {_column_of(heading, _USERS_COLUMNS) for heading in header}
    if "reach" not in names or names.isdisjoint({"next", "downstream"}):
        return False
    others = [heading for heading in header if not _column_of(heading, _USERS_COLUMNS)]
    is_misspelt = any(near_miss(heading, [UPSTREAM], holds_numbers=False) for heading in others)
    return not (is_misspelt or _has_column(header, UPSTREAM))


def _has_column(header: Sequence[str], column: Column) -> bool:
    return any(heading_of(heading, [column]) for heading in header)


def _format_after_renaming(header: list[str], columns: Mapping[str, str]) -> FlowlineFormat | None:
    """Recognise a header by its new headings, or else by its old ones too."""
    keys = set(map(column_key, header))
    old_keys = {column_key(theirs) for theirs, ours in columns.items() if ours in header}
    return format_of(keys) or format_of(keys | old_keys)


def _column_of(heading: str, columns: Sequence[Column] = COLUMNS) -> str:
    """Return the name of the column that one of wqlab's headings stands for, or ""."""
    match = heading_of(heading, columns)
    return match.column.name if match else ""


def _our_headings(header: list[str], layout: Layout) -> dict[int, str]:
    """Return wqlab's heading for each field that is read, by its position."""
    theirs = layout.format.headings
    numbered = list(enumerate(header))
    mapped = [(i, heading) for i, heading in numbered if heading in layout.mapped]
    mapped = [(i, heading) for i, heading in mapped if _column_of(heading)]
    ours = [(i, heading) for i, heading in numbered if _column_of(heading, _USERS_COLUMNS)]
    ours = [(i, heading) for i, heading in ours if column_key(heading) not in theirs]
    # Of two fields with one key, the later counts: EU-Hydro's OBJECT_ID follows a GIS's OBJECTID.
    positions = {column_key(heading): i for i, heading in numbered}
    translated = [(positions[key], heading) for key, heading in theirs.items() if key in positions]

    headings: dict[int, str] = {}
    taken: set[str] = set()
    for position, heading in [*mapped, *ours, *translated]:
        column = _column_of(heading)
        if position not in headings and column not in taken:
            headings[position] = heading
            taken.add(column)
            if column == "next" and heading in layout.mapped:  # the user's links overrule nodes
                taken.update(["upstream", "downstream"])
    return headings


def _is_unused(heading: str, flowline_format: FlowlineFormat) -> bool:
    patterns = filter(None, [_ADDED_BY_A_GIS, flowline_format.unused])
    return any(re.match(pattern, column_key(heading)) for pattern in patterns)


def _check_other_fields(
    grid: Grid, layout: Layout, headings: dict[int, str], *, has_lines: bool
) -> None:
    """Refuse a field that was probably meant to be read, and warn of any other that is unknown."""
    present = set(map(_column_of, headings.values()))
    absent = [column for column in _HYDRAULIC_NUMBERS if column.name not in present]
    first_rows = grid.rows[layout.header_at + 1 : layout.header_at + SEARCHED_ROWS]
    # On a map whose fields are not known, a `width` with no unit may well be the publisher's.
    is_strict = bool(layout.format.unused) or not has_lines

    unknown = []
    for position, cell in enumerate(grid.rows[layout.header_at]):
        heading = str(cell)
        key = column_key(heading)
        is_understood = key in layout.format.headings or _column_of(heading, _USERS_COLUMNS)
        if position in headings or is_understood or key in ("", *IGNORED_COLUMNS):
            continue
        if heading in layout.mapped:
            problem = near_miss(heading, _USERS_COLUMNS, holds_numbers=True)
            raise InputError(f"columns: {problem or f'{heading!r} is not a known column.'}")
        if _is_unused(heading, layout.format):
            continue

        has_numbers = any(cells.is_number(row[position]) for row in first_rows if row[position:])
        problem = near_miss(heading, absent, holds_numbers=False)
        if problem and has_numbers and is_strict:
            raise InputError(
                f"{grid.name}: {problem} Rename it, in the file or with read_river's columns. "
                f"If it is something else, give columns={{{heading!r}: 'note'}}."
            )
        unknown.append(heading)

    if unknown:
        warn(
            f"{grid.name}: these columns are not used: {listing(unknown, _LISTED_FIELDS)}. "
            "To use one, give wqlab's heading for it, with its unit, in read_river's columns."
        )
