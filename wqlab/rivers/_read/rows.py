"""Where the rows of a study's tables are on its river."""

from typing import Any

import numpy as np
import pandas as pd

from wqlab._base import _checks
from wqlab._base._errors import InputError
from wqlab._io.headers import Column
from wqlab.rivers._places import Spot, locate, within
from wqlab.rivers._read.folder import WHERE
from wqlab.rivers._river import River

PLACE = [Column("place", "label", default=""), *WHERE]


def with_place(table: pd.DataFrame) -> pd.DataFrame:
    """Of a table with the columns `PLACE`. Whatever says where a row is, other than a km, becomes its `place`."""

    def place(r: Any) -> Any:
        by_degrees = (r.longitude, r.latitude) if np.isfinite(r.longitude + r.latitude) else ""
        return r.place or r.node or (r.reach and within(r.reach, r.fraction)) or by_degrees

    placed = table.assign(place=pd.Series(list(map(place, table.itertuples())), table.index, object))
    return placed.drop(columns=["node", "reach", "fraction", "longitude", "latitude"])


def filled(table: pd.DataFrame, always: list[str]) -> pd.DataFrame:
    """Without the other columns that are empty."""
    others = [name for name in table if name not in always and any(cell == cell and cell != "" for cell in table[name])]
    return table[always + others]


def main_stem(river: River) -> str:
    """The stream with chainages that has the most flow."""
    named = river.reaches.flow_m3_s[river.given.start_km.notna()]
    return river.given.stream[named.idxmax()] if len(named) else ""


def spots(river: River, table: pd.DataFrame, label: str, stem: str) -> dict[str, Spot]:
    """A row has a `place`, or a km, or a tributary at whose head it stands, or the name of a place on the river."""
    found, what = {}, "The safe flow at" if label == "name" else f"The {label}"
    for row in table.to_dict("records"):
        row = {name: value for name, value in row.items() if value is not None and value == value and value != ""}
        stream = row.get("stream", row.get("tributary", stem))
        km = row.get("km", row.get("joins_km") if stream == stem else None)
        try:
            if "place" in row or km is not None:
                found[row[label]] = locate(river.given, river.spots, row.get("place", (stream, km)))
            elif "tributary" in row:
                found[row[label]] = Spot(_head(river, stream))
            else:
                found[row[label]] = locate(river.given, river.spots, row[label])
        except InputError as error:
            raise InputError(f"{what} {row[label]} cannot be placed: {str(error)[0].lower()}{str(error)[1:]}") from None
    return found


def _head(river: River, stream: str) -> str:
    own = river.given[river.given.stream == _checks.choice("Its tributary", stream, river.given.stream.unique())]
    return str(own.upstream[river.travel.to_end_km[own.index].idxmax()])
