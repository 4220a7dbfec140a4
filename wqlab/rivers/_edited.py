"""What a user's edits to a river's tables mean: the same as those values would in its files."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing

_TOPOLOGY = ["reach", "upstream", "downstream"]
_POSITIVE = {"length_m", "width_m", "depth_m", "velocity_m_s", "manning_n", "drainage_km2", "pool_volume_m3"}
_MAY_BE_NEGATIVE = {"start_km", "end_km"}
_GIVEN_ERRORS = {"velocity": "velocity_error", "spread": "spread_error"}


class RiverTables(NamedTuple):
    """The tables of a `River` that a user may edit."""

    given: pd.DataFrame
    reaches: pd.DataFrame
    errors: pd.DataFrame


def given_with_edits(tables: RiverTables, before: RiverTables, name: str) -> pd.DataFrame | None:
    """Return `given` with every edited value in it, or None if no value was edited."""
    if all(map(pd.DataFrame.equals, tables, before)):
        return None
    for table, unedited in zip(tables, before, strict=True):
        fixed = unedited.columns.intersection(_TOPOLOGY)
        is_complete = unedited.columns.isin(table.columns).all()
        if not (is_complete and table[fixed].equals(unedited[fixed])):
            raise InputError(
                f"{name}: its reaches were added, removed, sorted or joined anew, or a column was removed. "
                "Only values can be edited in place. Give the changed table to read_river."
            )

    given = tables.given[before.given.columns].copy()
    for column in before.reaches.columns.difference(_TOPOLOGY):
        given[column] = _with_edits(given[column], tables.reaches[column], before.reaches[column])
    for column, given_column in _GIVEN_ERRORS.items():
        given[given_column] = _with_edits(given[given_column], tables.errors[column], before.errors[column])
    if given.equals(before.given):
        return None

    for column in before.given.select_dtypes("number"):
        given[column] = _checked(given[column], name)
    return given


def _with_edits(given: pd.Series, now: pd.Series, before: pd.Series) -> pd.Series:
    is_edited = now != before
    return given.astype(now.dtype if now.dtype == object else float).mask(is_edited, now)


def _checked(values: pd.Series, name: str) -> pd.Series:
    """An empty value is estimated, as in a file. Only a length cannot be."""
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    is_wrong = np.isinf(numbers) | (numbers.isna() & (values.notna() | (values.name == "length_m")))
    needs = "a number"
    if values.name in _POSITIVE:
        is_wrong |= numbers <= 0
        needs = "a number above 0"
    elif values.name not in _MAY_BE_NEGATIVE:
        is_wrong |= numbers < 0
        needs = "a number from 0"
    if is_wrong.any():
        raise InputError(f"{name}: the edited {values.name} of {listing(values.index[is_wrong])} must be {needs}.")
    return numbers
