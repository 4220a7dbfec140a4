"""The tables of a case, by name: the files of a folder, a workbook's sheets, or a mapping."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import PathLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._io.grid import Grid, load_grid, load_sheets
from wqlab._io.headers import REQUIRED, Column
from wqlab._io.rows import Cell
from wqlab._io.tables import columns_present, read_table, row_error

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_MISSPELLING_SIMILARITY = 0.8  # an assumed threshold, on difflib's scale from 0 to 1


def is_case(path: Path) -> bool:
    """Tell whether a path is a folder, or a workbook with several tables."""
    return path.is_dir() or (path.suffix.lower() == ".xlsx" and len(load_sheets(path)) > 1)


@dataclass(frozen=True)
class CaseFolder:
    """A set of tables, which are found by their names in any letter case.

    The methods that read a table take two lists. All the `columns` are in the result, with their
    defaults if need be. Of the `more` columns, it has only those that the user gave.

    Attributes
    ----------
    path : pathlib.Path
        The folder or the workbook. For a mapping it is only what messages call the case.
    encoding : str or None
        The encoding of the text files, or None to detect it.
    sheets : dict of str to Grid, or None
        The tables of a workbook or a mapping. It is None for a folder, whose files are loaded as
        they are asked for.
    """

    path: Path
    encoding: str | None
    sheets: dict[str, Grid] | None

    @classmethod
    def at(cls, path: PathLike, encoding: str | None) -> "CaseFolder":
        """Open a folder or a workbook."""
        location = Path(path).expanduser()
        if location.is_dir():
            return cls(location, encoding, sheets=None)
        if location.is_file() and location.suffix.lower() == ".xlsx":
            return cls(location, encoding, load_sheets(location))
        if location.exists():
            raise InputError(
                f"The case folder {path} is a file, "
                "where a folder of tables or a workbook is needed."
            )
        raise InputError(f"The case folder {path} does not exist.")

    @classmethod
    def of(
        cls, source: PathLike | Mapping[str, Any], names: Sequence[str], encoding: str | None
    ) -> "CaseFolder":
        """Open a folder, a workbook, or a mapping from some of the `names` to tables.

        A table in a mapping is a path, a DataFrame, a list of rows, or a dict of columns or of the
        values of one row.
        """
        if not isinstance(source, Mapping):
            return cls.at(source, encoding)

        grids = {}
        for name, table in source.items():
            if isinstance(table, Mapping | list):
                table = _as_dataframe(table)
            _checks.choice("A table's name", name, names)
            grids[name] = load_grid(table, encoding=encoding, name=f"The table of {name}")
        return cls(Path("The case"), encoding, grids)

    @property
    def name(self) -> str:
        """The name of the folder, or of the workbook without its suffix."""
        return self.path.resolve().name if self.sheets is None else self.path.stem

    def grid(self, name: str) -> Grid | None:
        """Load a table's file or sheet, or return None if there is none."""
        table_names = self._table_name_by_entry()
        entries = [entry for entry, table_name in table_names.items() if table_name == name]
        if not entries:
            self._warn_of_misspelling(name, table_names)
            return None
        if len(entries) > 1:
            raise InputError(f"{self.path} has both {listing(entries)}. Keep only one.")

        (entry,) = entries
        if self.sheets is None:
            return load_grid(self.path / entry, encoding=self.encoding)
        return self.sheets[entry]

    def table(
        self, name: str, columns: Sequence[Column], more: Sequence[Column] = ()
    ) -> pd.DataFrame:
        """Read a table that must be there, and must have rows."""
        return self._read_required(name, self.grid(name), columns, more)

    def optional(
        self, name: str, columns: Sequence[Column], more: Sequence[Column] = ()
    ) -> pd.DataFrame:
        """Read a table that may have no rows. An absent one is read as such."""
        grid = self.grid(name)
        if grid is None:
            empty = pd.DataFrame(columns=[column.name for column in columns])
            return read_table(empty, columns, name=name)
        return read_table(grid, [*columns, *columns_present(grid, more)])

    def row(
        self, name: str, columns: Sequence[Column], more: Sequence[Column] = ()
    ) -> dict[str, Cell]:
        """Read a table of one row. It may be absent if every column has a default."""
        grid = self.grid(name)
        if grid is None and all(column.default is not REQUIRED for column in columns):
            return {column.name: column.default for column in columns}
        return only_row(self._read_required(name, grid, columns, more))

    def _table_name_by_entry(self) -> dict[str, str]:
        """Map each file's name, or each sheet's title, to the table that it would be."""
        if self.sheets is not None:
            return {title: title.strip().lower() for title in self.sheets}
        files = sorted(self.path.iterdir())
        return {
            file.name: file.stem.lower() for file in files if file.suffix.lower() in _TABLE_SUFFIXES
        }

    def _warn_of_misspelling(self, name: str, table_name_by_entry: dict[str, str]) -> None:
        for entry, table_name in table_name_by_entry.items():
            if get_close_matches(name, [table_name], cutoff=_MISSPELLING_SIMILARITY):
                warn(
                    f"{self.path / entry} is ignored. "
                    f"If it is the {name} table, rename it {name}{Path(entry).suffix}."
                )
                return

    def _read_required(
        self, name: str, grid: Grid | None, columns: Sequence[Column], more: Sequence[Column]
    ) -> pd.DataFrame:
        if grid is None:
            entry = f"{name}.csv" if self.sheets is None else f"sheet named {name}"
            names = listing([column.name for column in columns], 20)
            raise InputError(f"{self.path} has no {entry}. It needs the columns {names}.")

        table = read_table(grid, [*columns, *columns_present(grid, more)])
        if table.empty:
            raise InputError(f"{grid.name} has a header, but no rows.")
        return table


def only_row(table: pd.DataFrame) -> dict[str, Cell]:
    """Return the values of a table that must have just one row, by column."""
    if len(table) > 1:
        raise row_error(table, table.index[1], "this table must have one row of values only.")
    return dict(table.astype(object).iloc[0])


def _as_dataframe(table: Mapping[str, Any] | list[Any]) -> pd.DataFrame:
    is_one_row = isinstance(table, Mapping) and not any(map(np.ndim, table.values()))
    return pd.DataFrame([table] if is_one_row else table)
