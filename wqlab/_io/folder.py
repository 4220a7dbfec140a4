"""A case: a folder of small tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from wqlab._errors import InputError, listing
from wqlab._io.tables import Column, read_table, row_error
from wqlab._io.text import PathLike

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


@dataclass(frozen=True)
class CaseFolder:
    path: Path
    encoding: str | None

    @classmethod
    def at(cls, path: PathLike, encoding: str | None) -> "CaseFolder":
        folder = Path(path).expanduser()
        if not folder.is_dir():
            problem = "is a file, where a folder of tables is needed" if folder.exists() else "does not exist"
            raise InputError(f"The case folder {path} {problem}.")
        return cls(folder, encoding)

    def find(self, name: str) -> Path | None:
        """The table's file, in any letter case and any of the formats."""
        found = [p for p in sorted(self.path.iterdir()) if p.stem.lower() == name and p.suffix.lower() in _SUFFIXES]
        if len(found) > 1:
            raise InputError(f"{self.path} has both {listing(p.name for p in found)}. Keep only one.")
        return found[0] if found else None

    def table(self, name: str, columns: Sequence[Column], *, may_be_empty: bool = False) -> pd.DataFrame:
        if (file := self.find(name)) is None:
            raise InputError(
                f"{self.path} has no {name}.csv. It needs the columns {listing([c.name for c in columns], 20)}."
            )
        table = read_table(file, columns, encoding=self.encoding)
        if table.empty and not may_be_empty:
            raise InputError(f"{file} has a header, but no rows.")
        return table

    def row(self, name: str, columns: Sequence[Column]) -> dict[str, Any]:
        """A table of one row."""
        table = self.table(name, columns)
        if len(table) > 1:
            raise row_error(table, table.index[1], "this table has one row of values only.")
        return dict(table.astype(object).iloc[0])
