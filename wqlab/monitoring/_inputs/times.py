"""Tables of detection times: reading one from a file, and checking those given to a search."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, record
from wqlab._core._result import carries_warnings, warnings_of
from wqlab._io.matrix import LABEL_HEADINGS, read_matrix

DetectionTimesLike: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame] | Mapping[Any, pd.DataFrame]
"""Detection times in minutes: a DataFrame with a row for each spill, a column for each site, and
inf for never. For several flow regimes, give a list of such tables, a mapping from the regimes'
names to them, or one table whose rows are labelled `(regime, spill)`."""

# The key, in a table's `attrs`, of its caveats: the reasons why its times are not to be trusted.
# They are kept apart from the warnings because they mean more. With one, no design should be built.
CAVEATS = "wqlab caveats"


class FiniteTimes(NamedTuple):
    """One regime's table of times, as a sparse matrix in coordinate form."""

    spills: pd.Index  # the labels of the rows
    sites: pd.Index  # the labels of the columns
    row: np.ndarray  # [detection]
    column: np.ndarray  # [detection]
    time_min: np.ndarray  # [detection]


@carries_warnings
def read_detection_times(source: TableLike, *, encoding: str | None = None) -> pd.DataFrame:
    """Read a table of detection times, such as one that another model made.

    Parameters
    ----------
    source : TableLike
        A row for each spill and a column for each site, with the spills' labels in the first
        column. `Inf`, `∞`, `-` or an empty cell means "never detected". Times are in minutes.
        Seconds, hours or days are converted if the header or a title says so, as `spill (hours)`
        does.
    encoding : str, optional
        The encoding of a text file. By default it is detected.

    Returns
    -------
    pandas.DataFrame
        Minutes, indexed by `spill`, with a column for each site and inf for never.

    Raises
    ------
    InputError
        If the table cannot be read, or a cell is not a time.

    Examples
    --------
    >>> from wqlab import data_path, monitoring
    >>> times = monitoring.read_detection_times(data_path("monitoring/printed/table_2.csv"))
    >>> times.loc["1", ["2", "3"]].tolist()
    [27.0, inf]
    """
    table = read_matrix(source, encoding=encoding, name="The detection times", unit="min")
    table = table.rename_axis(index="spill")
    if isinstance(source, pd.DataFrame) and CAVEATS in source.attrs:
        table.attrs[CAVEATS] = source.attrs[CAVEATS]
    return table


def finite_times_by_regime(times: DetectionTimesLike) -> dict[str, FiniteTimes]:
    """Check one table or several, and return the finite times of each regime by its name."""
    regimes = {}
    if isinstance(times, pd.DataFrame) and times.index.nlevels == 2 and len(times):
        stacked = _finite_times(times.droplevel(0))
        regime_of_row, keys = times.index.get_level_values(0).factorize()
        for k, key in enumerate(keys):
            regimes[regime_name(key)] = _select_rows(stacked, regime_of_row == k)
    else:
        for key, table in _named_tables(times).items():
            regimes[regime_name(key)] = _finite_times(table)
    if not regimes:
        raise InputError("There are no detection times.")

    for regime in regimes.values():
        _require_unique("spill", regime.spills)
        _require_unique("site", regime.sites)
    for table in _named_tables(times).values():
        record(warnings_of(table))  # `carries_warnings` does not look inside a list or a mapping
    return regimes


def caveats_of(times: DetectionTimesLike) -> tuple[str, ...]:
    """Return the caveats that the tables carry, each once."""
    caveats: list[str] = []
    for table in _named_tables(times).values():
        caveats += table.attrs.get(CAVEATS, ())
    return tuple(dict.fromkeys(caveats))


def regime_name(key: Hashable) -> str:
    """Return a regime's key as a label, so that the start hours 12 and 12.0 are both "12"."""
    return f"{key:.12g}" if isinstance(key, float) else str(key)


def _named_tables(times: DetectionTimesLike) -> dict[Hashable, pd.DataFrame]:
    """Return the tables by their keys. Tables that have no names are numbered from 1."""
    if isinstance(times, Mapping):
        return dict(times)
    tables = times if isinstance(times, list | tuple) else [times]
    return dict(enumerate(tables, start=1))


def _require_unique(noun: str, labels: pd.Index) -> None:
    if labels.has_duplicates:
        repeated = labels[labels.duplicated()][0]
        raise InputError(f"The detection times name {noun} {repeated} twice.")


def _select_rows(times: FiniteTimes, is_selected: np.ndarray) -> FiniteTimes:
    is_kept = is_selected[times.row]
    new_row = np.cumsum(is_selected) - 1
    return FiniteTimes(
        spills=times.spills[is_selected],
        sites=times.sites,
        row=new_row[times.row[is_kept]],
        column=times.column[is_kept],
        time_min=times.time_min[is_kept],
    )


def _finite_times(table: object) -> FiniteTimes:
    """Check one table, and gather its finite cells.

    It goes column by column, so that a sparse table is never made dense as a whole.
    """
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError(
            "Detection times must be a DataFrame of spills by sites, as from read_detection_times."
        )
    spills = table.index.map(str)
    sites = table.columns.map(str)
    if sites[0].casefold() in LABEL_HEADINGS:
        raise InputError(
            f"The column {sites[0]} would count as a site. "
            "Pass the table through read_detection_times."
        )

    bare = table.copy(deep=False)
    bare.attrs = {}  # pandas would copy them into each of thousands of columns
    rows_by_site = []
    times_by_site = []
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
        finite_rows = np.flatnonzero(minutes < np.inf)
        rows_by_site.append(finite_rows)
        times_by_site.append(minutes[finite_rows])

    return FiniteTimes(
        spills=spills,
        sites=sites,
        row=np.concatenate(rows_by_site),
        column=np.repeat(np.arange(len(sites)), [len(rows) for rows in rows_by_site]),
        time_min=np.concatenate(times_by_site),
    )
