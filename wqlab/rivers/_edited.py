"""What a user's edits to a river's tables mean: the same as those values would in its files."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing
from wqlab.rivers._relations import FASTEST_M_S

_TOPOLOGY = ["reach", "upstream", "downstream"]
_POSITIVE = {"length_m", "width_m", "depth_m", "manning_n", "drainage_km2", "pool_volume_m3"}
_MAY_BE_NEGATIVE = {"start_km", "end_km"}
_GIVEN_ERRORS = {"velocity": "velocity_error", "spread": "spread_error"}


class RiverTables(NamedTuple):
    """The tables of a `River` that a user may edit."""

    given: pd.DataFrame
    reaches: pd.DataFrame
    errors: pd.DataFrame


def given_with_edits(tables: RiverTables, before: RiverTables, name: str) -> pd.DataFrame | None:
    """Return `given` with every edited value in it, or None if the tables can be used as they are."""
    if all(map(pd.DataFrame.equals, tables, before)):
        return None
    is_reordered = any(not table.index.equals(before.given.index) for table in tables)
    tables = RiverTables(
        *(_aligned(table, unedited, name) for table, unedited in zip(tables, before, strict=True))
    )

    given = tables.given.copy()
    for column in before.reaches.columns.difference(_TOPOLOGY):
        given[column] = _with_edits(given[column], tables.reaches[column], before.reaches[column])
    for column, given_column in _GIVEN_ERRORS.items():
        given[given_column] = _with_edits(
            given[given_column], tables.errors[column], before.errors[column]
        )
    if given.equals(before.given) and not is_reordered:
        return None

    for column in before.given.select_dtypes("number"):
        if not given[column].equals(before.given[column]):
            given[column] = _checked(given[column], name)
    return given


def _aligned(table: pd.DataFrame, unedited: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return an edited table in its first order, and without any columns of the user's own."""
    has_all_rows = len(table) == len(unedited) and unedited.index.isin(table.index).all()
    if has_all_rows and unedited.columns.isin(table.columns).all():
        aligned = table.loc[unedited.index, unedited.columns]
        fixed = unedited.columns.intersection(_TOPOLOGY)
        if aligned[fixed].equals(unedited[fixed]):
            return aligned
    raise InputError(
        f"{name}: its reaches were added, removed or joined anew, or a column was removed. "
        "Only values can be edited in place. Give the changed table to read_river."
    )


def _with_edits(given: pd.Series, now: pd.Series, before: pd.Series) -> pd.Series:
    is_edited = now != before
    return given.astype(now.dtype if now.dtype == object else float).mask(is_edited, now)


def _checked(values: pd.Series, name: str) -> pd.Series:
    """An empty value is estimated, as in a file. Only a length cannot be."""
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    is_wrong = np.isinf(numbers) | (numbers.isna() & (values.notna() | (values.name == "length_m")))
    needs = "a number"
    if values.name == "velocity_m_s":
        is_wrong |= (numbers <= 0) | (numbers > FASTEST_M_S)
        needs = f"a number above 0, and at most {FASTEST_M_S}"
    elif values.name in _POSITIVE:
        is_wrong |= numbers <= 0
        needs = "a number above 0"
    elif values.name not in _MAY_BE_NEGATIVE:
        is_wrong |= numbers < 0
        needs = "a number from 0"
    if is_wrong.any():
        raise InputError(
            f"{name}: the edited {values.name} of {listing(values.index[is_wrong])} must be {needs}."
        )
    return numbers
