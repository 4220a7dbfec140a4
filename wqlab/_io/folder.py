"""A case: a folder of small tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from wqlab._base._errors import InputError, listing, warn
from wqlab._io.headers import REQUIRED, Column
from wqlab._io.tables import read_table, row_error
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
        files = [p for p in sorted(self.path.iterdir()) if p.suffix.lower() in _SUFFIXES]
        found = [p for p in files if p.stem.lower() == name]
        if not found and (near := [p for p in files if get_close_matches(name, [p.stem.lower()], cutoff=0.8)]):
            warn(f"{near[0]} is ignored. If it is the {name} table, rename it {name}{near[0].suffix}.")
        if len(found) > 1:
            raise InputError(f"{self.path} has both {listing(p.name for p in found)}. Keep only one.")
        return found[0] if found else None

    def table(self, name: str, columns: Sequence[Column]) -> pd.DataFrame:
        if (file := self.find(name)) is None:
            raise InputError(
                f"{self.path} has no {name}.csv. It needs the columns {listing([c.name for c in columns], 20)}."
            )
        table = read_table(file, columns, encoding=self.encoding)
        if table.empty:
            raise InputError(f"{file} has a header, but no rows.")
        return table

    def row(self, name: str, columns: Sequence[Column]) -> dict[str, Any]:
        """A table of one row. If no column is needed, neither is the table."""
        if self.find(name) is None and all(column.default is not REQUIRED for column in columns):
            return {column.name: column.default for column in columns}
        return only_row(self.table(name, columns))


def only_row(table: pd.DataFrame) -> dict[str, Any]:
    if len(table) > 1:
        raise row_error(table, table.index[1], "this table has one row of values only.")
    return dict(table.astype(object).iloc[0])


def reach_extent(reaches: pd.DataFrame) -> tuple[float, float]:
    """The first and the last km of one river's reaches, which must adjoin."""
    for row in reaches.index[reaches.end_km <= reaches.start_km]:
        raise row_error(reaches, row, "end_km must exceed start_km. Distances grow downstream.")
    for above, below in pairwise(reaches.sort_values("start_km").itertuples()):
        if abs(below.start_km - above.end_km) > 1e-6:
            raise row_error(
                reaches,
                below.Index,
                f"it starts at km {below.start_km:g}, but the reach above ends at km {above.end_km:g}.",
            )
    return float(reaches.start_km.min()), float(reaches.end_km.max())


def require_on_river(table: pd.DataFrame, column: str, extent: tuple[float, float], river: str) -> None:
    for row, km in table[column].dropna().items():
        if not extent[0] <= km <= extent[1]:
            raise row_error(
                table, row, f"{column} {km:g} is off the river: {river} runs from km {extent[0]:g} to {extent[1]:g}."
            )
