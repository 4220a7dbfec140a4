"""Where the rows of a table are on a river: its own named places, and those of a study."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from wqlab._core import _checks
from wqlab._core._errors import InputError, suggestion
from wqlab._io.grid import Grid
from wqlab._io.headers import Column
from wqlab._io.tables import row_error
from wqlab.rivers._places import Location, along, locate, nearest, within
from wqlab.rivers._read.columns import FLOW, LOCATION, PLACE
from wqlab.rivers._read.reaches import read_beside_studies
from wqlab.rivers._river import River, with_locations

_DEFINING = ("place", "hazard")  # their rows must say where they are, and on which stream


def read_places(grid: Grid, label: str = "place", *, has_flow: bool = False) -> pd.DataFrame:
    """The names, and then where each is. Any `label` but "place" is a study's."""
    columns = [Column(label, "label", unique=True, aliases=("name",))]
    columns += LOCATION if label == "place" else PLACE
    if has_flow:
        columns.append(FLOW)
    return read_beside_studies(grid, columns)


def with_place_rows(
    river: River, table: pd.DataFrame, label: str, stem: str | None = None
) -> River:
    """With a place for each row."""
    return with_locations(
        river, dict(zip(table[label], locate_rows(river, table, label, stem), strict=True))
    )


def locate_rows(
    river: River, table: pd.DataFrame, label: str, stem: str | None = None
) -> list[Location]:
    """The column `label` has their names.

    A river that was given along streams has a main `stem`, and there a km decides. On any other it comes last, since
    its zero may not be the river's.
    """
    found, default = [], main_stem(river) if stem is None and label not in _DEFINING else stem or ""
    for number, cells in zip(table.index, table.to_dict("records"), strict=True):
        row = {
            column: cell
            for column, cell in cells.items()
            if cell is not None and cell == cell and cell != ""
        }
        name, stream = row.pop(label, ""), row.get("stream", row.get("tributary", default))
        if stem is not None and "km" in row:
            row = {"km": row["km"]}
        elif stream == default and "joins_km" in row:  # on the main stem itself
            row.setdefault("km", row["joins_km"])
        try:
            found.append(_location(river, row, stream) or _namesake(river, name, label))
        except InputError as error:
            what = name if label == "name" else f"{label} {name}"
            problem = f"{what} cannot be placed: {str(error)[0].lower()}{str(error)[1:]}"
            raise (
                row_error(table, number, problem)
                if "name" in table.attrs
                else InputError(f"The {problem}")
            ) from None
    return found


def main_stem(river: River) -> str:
    """The stream with chainages that has the most flow."""
    named = river.reaches.flow_m3_s[river.given.start_km.notna()]
    return river.given.stream[named.idxmax()] if len(named) else ""


def _location(river: River, row: Mapping[str, Any], stream: str) -> Location | None:
    given = river.given
    if "place" in row:
        return locate(given, river.locations, row["place"])
    if "node" in row:
        return locate(given, {}, row["node"])
    if "reach" in row:
        if (reach := str(row["reach"])) not in given.index:
            raise InputError(f"The river has no reach {reach!r}. {suggestion(reach, given.index)}")
        return within(reach, row.get("fraction", 0.5))
    if "longitude" in row and "latitude" in row and ("km" not in row or given.line.notna().any()):
        return nearest(given, row["longitude"], row["latitude"])
    if "km" in row:
        return along(given, stream, row["km"])
    if "tributary" in row:  # at its head
        own = given[given.stream == _checks.choice("Its tributary", stream, given.stream.unique())]
        return Location(own.upstream[river.travel.to_end_km[own.index].idxmax()])
    return None


def _namesake(river: River, name: str, label: str) -> Location:
    """A study's row that gives only its name is at the place of that name."""
    if label in _DEFINING:
        raise InputError("Give a node, a reach, a km, or a longitude and a latitude.")
    return locate(river.given, river.locations, name)
