"""Leave out a laboratory's quality-control samples, such as blanks and spikes.

They are listed among the others, often under a station's name, but are no measure of its water.
A field duplicate is such a measure, and so it stays.
"""

import re

from wqlab._core._errors import InputError, listing, warn
from wqlab._io.fields import Field, FieldTable

_TYPE_KEY = re.compile(r"(samp(le)?|activity|qa|qc|qaqc)?(type|purpose|category)(code|cd)?|(qa)?qc")
# What a column of types may hold: a word anywhere, or one of the usual abbreviations.
_CONTROL_TYPE = re.compile(
    r"(?i)blank|blk|spike|standard|surrogate|rinsate|calibration|reference material"
    r"|lab(oratory)?[\W_]*control|^(qc[\W_]*)?([eflmrt]b|[bm]sd?|sd|lcsd?|[ci]c[bv]|[cs]rm)[\W_\d]*$"
)
# In any other column, such as the sample's name, only a full name leaves no doubt.
_CONTROL_NAME = re.compile(
    r"(?i)(\S+ )?((field|trip|equipment|method|lab(oratory)?|rinsate)[\W_]*blank"
    r"|matrix[\W_]*spike([\W_]*dup(licate)?)?)[\W_\d]*"
)


def without_controls(table: FieldTable) -> tuple[FieldTable, list[Field]]:
    """Return the other rows, and the fields that marked any control. Warn of those left out."""
    control_by_row: dict[int, str] = {}
    marking_fields = []
    for field in table.fields:
        controls = _controls_in(table, field)
        control_by_row |= controls
        if controls:
            marking_fields.append(field)
    if not control_by_row:
        return table, []

    kinds = listing(map(repr, dict.fromkeys(control_by_row.values())))
    if len(control_by_row) == len(table.rows):
        raise InputError(
            f"{table.grid.name} has only quality-control samples: {kinds}. "
            "If they are of the river, remove the column that says so."
        )
    rows = "row" if len(control_by_row) == 1 else "rows"
    warn(
        f"{table.grid.name}: quality-control samples are left out, in {rows} "
        f"{listing(sorted(control_by_row), 5)}: {kinds}."
    )
    is_kept = [number not in control_by_row for number in table.row_numbers]
    return table.only(is_kept), marking_fields


def _controls_in(table: FieldTable, field: Field) -> dict[int, str]:
    """Return the cells of a field that name a control, by the numbers of their rows."""
    names_control = (
        _CONTROL_TYPE.search if _TYPE_KEY.fullmatch(field.key) else _CONTROL_NAME.fullmatch
    )
    written = table.cells_of(field)
    controls = {cell for cell in set(written) if isinstance(cell, str) and names_control(cell)}
    rows = zip(table.row_numbers, written, strict=True)
    return {number: cell for number, cell in rows if cell in controls}
