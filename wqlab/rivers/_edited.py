"""What a user's edits to a river's tables mean: the same as those values would in its files."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing
from wqlab.rivers._relations import MAX_VELOCITY_M_S

_TOPOLOGY = ["reach", "upstream", "downstream"]
_POSITIVE = {"length_m", "width_m", "depth_m", "manning_n", "drainage_km2", "pool_volume_m3"}
_MAY_BE_NEGATIVE = {"start_km", "end_km"}
_GIVEN_ERRORS = {"velocity": "velocity_error", "spread": "spread_error"}  # their columns in `given`


class RiverTables(NamedTuple):
    """The tables of a `River` that a user may edit."""

    given: pd.DataFrame
    reaches: pd.DataFrame
    errors: pd.DataFrame


def given_with_edits(tables: RiverTables, unedited: RiverTables, name: str) -> pd.DataFrame | None:
    """Return `given` with every edited value in it, or None if the tables can stand as they are."""
    if all(map(pd.DataFrame.equals, tables, unedited)):
        return None
    is_reordered = any(not table.index.equals(unedited.given.index) for table in tables)
    reaches = _aligned(tables.reaches, unedited.reaches, name)
    errors = _aligned(tables.errors, unedited.errors, name)
    given = _aligned(tables.given, unedited.given, name).copy()

    for column in unedited.reaches.columns.difference(_TOPOLOGY):
        given[column] = _with_edits(given[column], reaches[column], unedited.reaches[column])
    for error, column in _GIVEN_ERRORS.items():
        given[column] = _with_edits(given[column], errors[error], unedited.errors[error])
    is_still_estimated = given.flow_m3_s == unedited.given.flow_m3_s  # an edited one is given
    given["flow_error"] = given.flow_error.where(is_still_estimated)
    if given.equals(unedited.given) and not is_reordered:
        return None

    for column in unedited.given.select_dtypes("number"):
        if not given[column].equals(unedited.given[column]):
            given[column] = _checked_numbers(given[column], name)
    return given


def _aligned(table: pd.DataFrame, unedited: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return an edited table in its first order, and without any columns that the user added."""
    has_all_rows = len(table) == len(unedited) and unedited.index.isin(table.index).all()
    if has_all_rows and unedited.columns.isin(table.columns).all():
        aligned = table.loc[unedited.index, unedited.columns]
        fixed = unedited.columns.intersection(_TOPOLOGY)
        if aligned[fixed].equals(unedited[fixed]):
            return aligned
    raise InputError(
        f"{name}: reaches were added, removed or reconnected, or a column was removed. "
        "Only values can be edited in place. Give the changed table to read_river."
    )


def _with_edits(given: pd.Series, current: pd.Series, unedited: pd.Series) -> pd.Series:
    """Copy the values that were edited in another table into a column of `given`."""
    dtype = object if current.dtype == object else float  # text is kept, to be refused later
    return given.astype(dtype).mask(current != unedited, current)


def _checked_numbers(values: pd.Series, name: str) -> pd.Series:
    """Return an edited column as floats. Any value but a length may be left empty."""
    column = values.name
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    is_wrong = np.isinf(numbers) | (numbers.isna() & values.notna())
    if column == "length_m":
        is_wrong |= numbers.isna()

    requirement = "a number"
    if column == "velocity_m_s":
        is_wrong |= (numbers <= 0) | (numbers > MAX_VELOCITY_M_S)
        requirement = f"a number above 0, and at most {MAX_VELOCITY_M_S}"
    elif column in _POSITIVE:
        is_wrong |= numbers <= 0
        requirement = "a number above 0"
    elif column not in _MAY_BE_NEGATIVE:
        is_wrong |= numbers < 0
        requirement = "a number from 0"

    if is_wrong.any():
        reaches = listing(values.index[is_wrong])
        raise InputError(f"{name}: the edited {column} of {reaches} must be {requirement}.")
    return numbers
