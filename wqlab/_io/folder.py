"""A case: a folder of small tables, or a workbook with a sheet for each."""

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
from wqlab._io.tables import columns_present, read_table, row_error

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


def is_case(path: Path) -> bool:
    """A folder, or a workbook with several tables."""
    return path.is_dir() or (path.suffix.lower() == ".xlsx" and len(load_sheets(path)) > 1)


@dataclass(frozen=True)
class CaseFolder:
    path: Path
    encoding: str | None
    sheets: dict[str, Grid] | None  # of a workbook

    @classmethod
    def at(cls, path: PathLike, encoding: str | None) -> "CaseFolder":
        folder = Path(path).expanduser()
        if folder.is_file() and folder.suffix.lower() == ".xlsx":
            return cls(folder, encoding, load_sheets(folder))
        if not folder.is_dir():
            problem = (
                "is a file, where a folder of tables or a workbook is needed"
                if folder.exists()
                else "does not exist"
            )
            raise InputError(f"The case folder {path} {problem}.")
        return cls(folder, encoding, None)

    @classmethod
    def of(
        cls, source: PathLike | Mapping[str, Any], names: Sequence[str], encoding: str | None
    ) -> "CaseFolder":
        """In a mapping, each of the `names` may be a path, a DataFrame, or a dict of columns or of one row."""
        if not isinstance(source, Mapping):
            return cls.at(source, encoding)
        grids = {}
        for name, table in source.items():
            if isinstance(table, Mapping | list):
                is_row = isinstance(table, Mapping) and not any(
                    np.ndim(value) for value in table.values()
                )
                table = pd.DataFrame([table] if is_row else table)
            _checks.choice("A table's name", name, names)
            grids[name] = load_grid(table, encoding=encoding, name=f"The table of {name}")
        return cls(Path("The case"), encoding, grids)

    @property
    def name(self) -> str:
        return self.path.stem if self.sheets is not None else self.path.resolve().name

    def grid(self, name: str) -> Grid | None:
        """The table's file or sheet, in any letter case and any of the formats."""
        if self.sheets is not None:
            stems = {title: title.strip().lower() for title in self.sheets}
        else:
            stems = {
                p.name: p.stem.lower()
                for p in sorted(self.path.iterdir())
                if p.suffix.lower() in _SUFFIXES
            }
        found = [entry for entry, stem in stems.items() if stem == name]
        if not found and (
            near := [
                entry
                for entry, stem in stems.items()
                if get_close_matches(name, [stem], cutoff=0.8)
            ]
        ):
            warn(
                f"{self.path / near[0]} is ignored. If it is the {name} table, rename it {name}{Path(near[0]).suffix}."
            )
        if len(found) > 1:
            raise InputError(f"{self.path} has both {listing(found)}. Keep only one.")
        if not found:
            return None
        return (
            self.sheets[found[0]]
            if self.sheets
            else load_grid(self.path / found[0], encoding=self.encoding)
        )

    def table(
        self, name: str, columns: Sequence[Column], more: Sequence[Column] = ()
    ) -> pd.DataFrame:
        """It has those of the `more` columns that the file has."""
        return self._table(name, self.grid(name), columns, more)

    def optional(
        self, name: str, columns: Sequence[Column], more: Sequence[Column] = ()
    ) -> pd.DataFrame:
        """It may be absent, or have no rows."""
        if grid := self.grid(name):
            return read_table(grid, [*columns, *columns_present(grid, more)])
        return read_table(
            pd.DataFrame(columns=[column.name for column in columns]), columns, name=name
        )

    def _table(
        self, name: str, grid: Grid | None, columns: Sequence[Column], more: Sequence[Column]
    ) -> pd.DataFrame:
        if grid is None:
            what = f"{name}.csv" if self.sheets is None else f"sheet named {name}"
            raise InputError(
                f"{self.path} has no {what}. It needs the columns {listing([c.name for c in columns], 20)}."
            )
        table = read_table(grid, [*columns, *columns_present(grid, more)])
        if table.empty:
            raise InputError(f"{grid.name} has a header, but no rows.")
        return table

    def row(
        self, name: str, columns: Sequence[Column], more: Sequence[Column] = ()
    ) -> dict[str, Any]:
        """A table of one row. If no column is needed, neither is the table."""
        if (grid := self.grid(name)) is None and all(
            column.default is not REQUIRED for column in columns
        ):
            return {column.name: column.default for column in columns}
        return only_row(self._table(name, grid, columns, more))


def only_row(table: pd.DataFrame) -> dict[str, Any]:
    if len(table) > 1:
        raise row_error(table, table.index[1], "this table has one row of values only.")
    return dict(table.astype(object).iloc[0])
