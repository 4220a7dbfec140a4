"""The parameters by which the four river commands read a river and set its flows."""

from collections.abc import Mapping, Sequence

from wqlab._core._errors import InputError
from wqlab.rivers import River


def column_mapping(columns: Sequence[str] | Mapping[str, str]) -> dict[str, str]:
    """Turn pairs such as "Qmean:flow (cfs)" into the mapping that `read_river` takes."""
    if isinstance(columns, Mapping):
        return dict(columns)
    mapping = {}
    for pair in as_list(columns):
        theirs, _, ours = pair.partition(":")
        mapping[theirs] = ours
    return mapping


def as_list(labels: Sequence[str] | None) -> list[str]:
    """One label may stand for a list of one, as plain papermill gives it."""
    if labels is None:
        return []
    if isinstance(labels, str | int | float):
        return [] if labels == "" else [str(labels)]
    return list(labels)


def in_month(river: River, month: int | None) -> River:
    """Return the river at a month's mean flows, or as it is if no month is given."""
    return river if month is None else river.in_month(month)


def at_gauged_flow(river: River, gauge: str, gauge_m3_s: float | None) -> River:
    """Return the river scaled to what a gauge reads, or as it is if no gauge is given."""
    if bool(gauge) != (gauge_m3_s is not None):
        raise InputError("Give both gauge and gauge_m3_s, or neither.")
    return river if gauge_m3_s is None else river.scaled(gauge, flow_m3_s=gauge_m3_s)
