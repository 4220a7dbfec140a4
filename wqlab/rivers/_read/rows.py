"""Where the rows of a table are on a river: its named places, and those of a study.

In these functions `label` is the column that holds the rows' names, such as "place" or "station".
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._errors import InputError, listing, suggestion, warn
from wqlab._io.grid import Grid
from wqlab._io.headers import Column
from wqlab._io.tables import row_error
from wqlab.rivers._place_table import flows_at
from wqlab.rivers._places import (
    Location,
    as_moved,
    describe_locations,
    inside_reach,
    locate,
    locate_chainage,
    locate_point,
)
from wqlab.rivers._read.columns import FLOW, LOCATION, PLACE
from wqlab.rivers._read.reaches import read_allowing_study_columns
from wqlab.rivers._river import River, snapper_of, with_locations, with_withdrawals
from wqlab.rivers._snapping import Snapper

# These rows define new places. So they must say where they are, and on which stream.
_DEFINING_LABELS = ("place", "hazard")
_WITHDRAWAL = replace(FLOW, aliases=())  # a gauge's "discharge" is none
_MOVED = Column("moved_m", default=np.nan, minimum=0)  # as `River.places` and `River.save` give it


def read_places(grid: Grid, label: str = "place", *, has_flow: bool = False) -> pd.DataFrame:
    """Read the rows' names, and where each is. A study's rows may also refer to a named `place`."""
    columns = [Column(label, "label", unique=True, aliases=("name",))]
    columns += [*LOCATION, _MOVED] if label == "place" else PLACE
    if has_flow:
        columns.append(FLOW)
    elif label == "place":
        columns.append(_WITHDRAWAL)
    return read_allowing_study_columns(grid, columns)


def with_place_rows(
    river: River, table: pd.DataFrame, label: str, stem: str | None = None
) -> River:
    """Return the river with a named place for each row. The arguments are `locate_rows`'s."""
    locations = locate_rows(river, table, label, stem)
    named = dict(zip(table[label], locations, strict=True))
    if label == "place" and "flow_m3_s" in table:
        river = _with_places_withdrawals(river, named, table.set_index(label))
    return with_locations(river, named)


def _with_places_withdrawals(
    river: River, named: Mapping[str, Location], places: pd.DataFrame
) -> River:
    """Take each negative flow in a table of places as a withdrawal from flowlines."""
    flows_m3_s = places.flow_m3_s[places.flow_m3_s.abs() > 0]
    if flows_m3_s.empty:
        return river
    locations = [named[name] for name in flows_m3_s.index]
    reach = describe_locations(river.given, named).reach[flows_m3_s.index]
    stated_m3_s = reach.map(river.given.stated_withdrawal_m3_s)

    is_used = (flows_m3_s < 0) & stated_m3_s.notna()
    is_rivers_own = np.isclose(flows_m3_s, flows_at(river.given, river.reaches, locations))
    unused = flows_m3_s.index[~is_used & ~is_rivers_own]  # `River.places` has the river's own
    if len(unused):
        warn(
            f"The flow_m3_s of the place {listing(unused, 4)} is not used. "
            "A place may only have a negative flow, which is a withdrawal, and only on flowlines."
        )

    # The same table may be read onto a river again, as onto one that was saved.
    is_known = flows_m3_s.index.isin(list(river.locations)) & (stated_m3_s > 0)
    return with_withdrawals(river, -flows_m3_s[is_used & ~is_known].groupby(reach).sum())


def locate_rows(
    river: River, table: pd.DataFrame, label: str, stem: str | None = None
) -> list[Location]:
    """Return the location of each row.

    A river that was given along streams has a main `stem`, and there a row's km overrules its other
    columns. On any other river the km comes last, since its zero may not be the river's.
    """
    default_stream = stem or ""
    if stem is None and label not in _DEFINING_LABELS:
        default_stream = main_stem(river)

    snapper = snapper_of(river)
    locations = []
    for row_number, cells in zip(table.index, table.to_dict("records"), strict=True):
        row = {column: cell for column, cell in cells.items() if not _is_empty(cell)}
        name = row.pop(label, "")
        stream = row.get("stream", row.get("tributary", default_stream))
        if stem is not None and "km" in row:
            row = {"km": row["km"]}
        elif stream == default_stream and "joins_km" in row:  # it is on the main stem itself
            row.setdefault("km", row["joins_km"])

        try:
            location = _stated_location(river, row, stream, snapper)
            location = location or _by_name(river, name, label, snapper)
        except InputError as error:
            subject = name if label == "name" else f"{label} {name}"
            raise _placing_error(table, row_number, subject, str(error)) from None
        locations.append(as_moved(location, row.get("moved_m", np.nan)))
    return locations


def main_stem(river: River) -> str:
    """Return the stream that has the most flow, of those with chainages, or "" if there is none."""
    flows_m3_s = river.reaches.flow_m3_s[river.given.start_km.notna()]
    return river.given.stream[flows_m3_s.idxmax()] if len(flows_m3_s) else ""


def _is_empty(cell: object) -> bool:
    is_nan = cell != cell
    return cell is None or is_nan or cell == ""


def _stated_location(
    river: River, row: Mapping[str, Any], stream: str, snapper: Snapper
) -> Location | None:
    """Locate a row by the first of its filled cells that can say where it is."""
    given = river.given
    if "place" in row:
        return locate(given, river.locations, row["place"], snapper)
    if "node" in row:
        return locate(given, {}, row["node"], snapper)

    if "reach" in row:
        reach = str(row["reach"])
        if reach not in given.index:
            raise InputError(f"The river has no reach {reach!r}. {suggestion(reach, given.index)}")
        return inside_reach(reach, row.get("fraction", 0.5))

    # On a river with no lines, a km can still serve where coordinates cannot.
    has_coordinates = "longitude" in row and "latitude" in row
    if has_coordinates and ("km" not in row or snapper.has_lines):
        return locate_point(given, row["longitude"], row["latitude"], snapper)
    if "km" in row:
        return locate_chainage(given, stream, row["km"])
    if "tributary" in row:
        return head_of(river, _checks.choice("Its tributary", stream, given.stream.unique()))
    return None


def head_of(river: River, stream: str) -> Location:
    """Return the node of a stream that is furthest from the river's end."""
    reaches = river.given[river.given.stream == stream]
    highest_reach = river.travel.to_end_km[reaches.index].idxmax()
    return Location(reaches.upstream[highest_reach])


def _by_name(river: River, name: str, label: str, snapper: Snapper) -> Location:
    """Locate a study's row that gives only its name, at the place of that name."""
    if label in _DEFINING_LABELS:
        raise InputError("Give a node, a reach, a km, or a longitude and a latitude.")
    return locate(river.given, river.locations, name, snapper)


def _placing_error(table: pd.DataFrame, row_number: int, subject: str, cause: str) -> InputError:
    """Return an error that names the file and the row, if the table came from one."""
    problem = f"{subject} cannot be placed: {cause[0].lower()}{cause[1:]}"
    if "name" in table.attrs:
        return row_error(table, row_number, problem)
    return InputError(f"The {problem}")
