"""Tables of detection times: reading one from a file, and checking those that a search is given."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, record
from wqlab._core._result import carries_warnings, warnings_of
from wqlab._io.matrix import LABEL_HEADINGS, read_matrix

Times: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame] | Mapping[Any, pd.DataFrame]

# The key, in a table's `attrs`, of what a design that rests on it must admit. Caveats travel beside
# the warnings because they mean more: with one, no design is to be acted on.
CAVEATS = "wqlab caveats"


class Detections(NamedTuple):
    """The finite cells of one regime's table. The arrays have an entry for each cell."""

    spills: pd.Index
    sites: pd.Index
    row: np.ndarray
    column: np.ndarray
    time: np.ndarray


@carries_warnings
def read_detection_times(source: TableLike, *, encoding: str | None = None) -> pd.DataFrame:
    """A table of minutes with a row for each spill and a column for each site. Its first column holds the spills.

    `Inf`, `∞`, `-` or an empty cell means "never detected". Seconds, hours or days are converted if the header or a
    title says so, as `spill (hours)` does.

    >>> from wqlab import data_path
    >>> read_detection_times(data_path("monitoring/printed/table_2.csv")).loc["1", ["2", "3"]].tolist()
    [27.0, inf]
    """
    table = read_matrix(
        source, encoding=encoding, name="The detection times", unit="min"
    ).rename_axis(index="spill")
    if isinstance(source, pd.DataFrame) and CAVEATS in source.attrs:
        table.attrs[CAVEATS] = source.attrs[CAVEATS]
    return table


def detections_by_regime(times: Times) -> dict[str, Detections]:
    """Check one table or several, and return the detections of each regime by its name."""
    if isinstance(times, pd.DataFrame) and times.index.nlevels == 2 and len(times):
        stacked = _detections(times.droplevel(0))
        regime_of_row, keys = times.index.get_level_values(0).factorize()
        regimes = {
            regime_name(key): _rows(stacked, regime_of_row == k) for k, key in enumerate(keys)
        }
    else:
        regimes = {
            regime_name(key): _detections(table) for key, table in _named_tables(times).items()
        }
    if not regimes:
        raise InputError("There are no detection times.")

    for detections in regimes.values():
        _require_unique("spill", detections.spills)
        _require_unique("site", detections.sites)
    for table in _named_tables(times).values():
        record(warnings_of(table))  # `carries_warnings` does not look inside a list or a mapping
    return regimes


def caveats_of(times: Times) -> tuple[str, ...]:
    """Return the caveats that the tables carry, each once."""
    tables = _named_tables(times).values()
    return tuple(
        dict.fromkeys(caveat for table in tables for caveat in table.attrs.get(CAVEATS, ()))
    )


def regime_name(key: Hashable) -> str:
    return f"{key:.12g}" if isinstance(key, float) else str(key)


def _named_tables(times: Times) -> dict[Any, Any]:
    """Tables that have no names are numbered from 1."""
    if isinstance(times, Mapping):
        return dict(times)
    return dict(enumerate(times if isinstance(times, list | tuple) else [times], 1))


def _require_unique(kind: str, labels: pd.Index) -> None:
    if labels.has_duplicates:
        raise InputError(f"The detection times name {kind} {labels[labels.duplicated()][0]} twice.")


def _rows(detections: Detections, is_kept: np.ndarray) -> Detections:
    cells = is_kept[detections.row]
    new_row = np.cumsum(is_kept) - 1
    return Detections(
        spills=detections.spills[is_kept],
        sites=detections.sites,
        row=new_row[detections.row[cells]],
        column=detections.column[cells],
        time=detections.time[cells],
    )


def _detections(table: object) -> Detections:
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError(
            "Detection times must be a DataFrame of spills by sites, as from read_detection_times."
        )
    spills = table.index.map(str)
    sites = table.columns.map(str)
    if sites[0].casefold() in LABEL_HEADINGS:
        raise InputError(
            f"The column {sites[0]} would count as a site. Pass the table through read_detection_times."
        )

    bare = table.copy(deep=False)
    bare.attrs = {}  # pandas would copy them into each of thousands of columns
    rows = []
    times = []
    for site, column in bare.items():
        numbers = column if column.dtype.kind == "f" else pd.to_numeric(column, errors="coerce")
        minutes = numbers.to_numpy(float, na_value=np.nan)
        is_valid = minutes >= 0
        if not is_valid.all():
            row = is_valid.argmin()
            raise InputError(
                f"The time of spill {spills[row]} at site {site} is {column.iloc[row]}. "
                "It cannot be negative or missing: give minutes, or inf for never."
            )
        rows.append(np.flatnonzero(minutes < np.inf))
        times.append(minutes[rows[-1]])
    columns = np.repeat(np.arange(len(sites)), list(map(len, rows)))
    return Detections(spills, sites, np.concatenate(rows), columns, np.concatenate(times))
