"""One policy for tables that a user edits in place: the next calculation uses them as edited.

A `River`, a `Case` and a `Basin` are frozen, but their DataFrames are not. So whatever is derived
from those tables is kept beside a copy of them, and is derived again once they differ.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Generic, NamedTuple, TypeVar

import pandas as pd

from wqlab._core._errors import collected, record
from wqlab._core._text import Text

Owner = TypeVar("Owner")
T = TypeVar("T")


class _Cached(NamedTuple, Generic[T]):
    tables: list[pd.DataFrame]  # copies, as they were when the value was derived
    value: T
    warnings: list[Text]


def cached_until_edited(
    tables_of: Callable[[Owner], Sequence[pd.DataFrame]],
) -> Callable[[Callable[[Owner], T]], Callable[[Owner], T]]:
    """Keep a function's value on its one argument, until one of `tables_of(argument)` is edited.

    The warnings that deriving it gave are recorded again at each use, so every result has them.
    """

    def decorate(derive: Callable[[Owner], T]) -> Callable[[Owner], T]:
        key = f"_cached_{derive.__name__}"

        @wraps(derive)
        def lookup(owner: Owner) -> T:
            tables = tables_of(owner)
            cached = vars(owner).get(key)  # `vars`, since a frozen owner refuses new attributes
            if cached is None or not _are_equal(tables, cached.tables):
                with collected() as messages:
                    value = derive(owner)
                cached = _Cached([table.copy() for table in tables], value, messages)
                vars(owner)[key] = cached
            record(cached.warnings)
            return cached.value

        return lookup

    return decorate


def keep_snapshot(owner: object, tables: Sequence[pd.DataFrame]) -> None:
    """Keep copies of an object's tables with it, so that it can tell which values were edited."""
    vars(owner)["_snapshot"] = [table.copy() for table in tables]


def snapshot_of(owner: object) -> list[pd.DataFrame]:
    """Return the copies that `keep_snapshot` made."""
    return vars(owner)["_snapshot"]


def _are_equal(tables: Sequence[pd.DataFrame], copies: Sequence[pd.DataFrame]) -> bool:
    return len(tables) == len(copies) and all(map(pd.DataFrame.equals, tables, copies))
