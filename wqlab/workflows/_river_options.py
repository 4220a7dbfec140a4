"""The parameters by which the four river commands read a river and set its flows."""

import calendar
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

from wqlab._core import _checks
from wqlab._core._errors import InputError, muted, warn
from wqlab._core._text import Quantity, Text, joined, sentence
from wqlab.report import Report
from wqlab.rivers import River, read_river
from wqlab.rivers._for_studies import RiverLike, describe_snapped, flow_at, locate_place
from wqlab.workflows._workflow import as_list, or_none

_GAUGE_TOLERANCE = 0.01  # a flow within this fraction of the gauge's reading meets it


class RiverParameters(Protocol):
    """The parameters that the four commands have in common."""

    @property
    def outlet(self) -> str:
        """Where a river of lines alone ends."""

    @property
    def outlet_flow_m3_s(self) -> float | None:
        """The flow at the river's end."""

    @property
    def month(self) -> int | None:
        """The month whose mean flows are used."""

    @property
    def gauge(self) -> str:
        """A place whose flow is known."""

    @property
    def gauge_m3_s(self) -> float | None:
        """That flow."""

    @property
    def encoding(self) -> str:
        """The tables' encoding."""


def read_with_flows(
    source: RiverLike,
    parameters: RiverParameters,
    with_study_places: Callable[[River], River] = read_river,
    **options: Any,
) -> River:
    """Read a river, with any more options of `read_river`, before a month or a gauge scales it.

    A river that has no flows at all takes them from the outlet's flow, or else from the gauge. That
    may be one of the places that a study's tables name, which `with_study_places` adds to a river.
    """
    if parameters.outlet_flow_m3_s is not None and parameters.month is not None:
        raise InputError("Give outlet_flow_m3_s or month, and not both. A gauge scales a month.")
    read = partial(
        read_river,
        source,
        outlet=or_none(parameters.outlet),
        encoding=or_none(parameters.encoding),
        **options,
    )
    try:
        return read(outlet_flow_m3_s=parameters.outlet_flow_m3_s)
    except InputError:
        has_gauge = bool(parameters.gauge) and parameters.gauge_m3_s is not None
        if parameters.outlet_flow_m3_s is not None or not has_gauge:
            raise

    # It may only have lacked flows. If the fault was another, this raises it again.
    gauge_m3_s = _checks.number("gauge_m3_s", parameters.gauge_m3_s, above=0)
    with muted():
        draft = with_study_places(read(outlet_flow_m3_s=gauge_m3_s))
    location: Any = locate_place(draft, parameters.gauge)  # which serves wherever a place does
    return read(gauge=location, gauge_m3_s=gauge_m3_s)


def replacement_river(
    source: RiverLike | str,
    parameters: RiverParameters,
    with_study_places: Callable[[River], River],
) -> River | None:
    """Read the `river` that takes the place of a case's or a basin's own, if one is given."""
    if or_none(source) is not None:
        return read_with_flows(source, parameters, with_study_places)
    if parameters.outlet or parameters.outlet_flow_m3_s is not None:
        raise InputError("outlet and outlet_flow_m3_s apply to the file given as river. Give one.")
    return None


def column_mapping(columns: Sequence[str] | Mapping[str, str]) -> dict[str, str]:
    """Turn pairs such as "Qmean:flow (cfs)" into the mapping that `read_river` takes."""
    if isinstance(columns, Mapping):
        return dict(columns)
    mapping = {}
    for pair in as_list(columns):
        heading, _, meaning = pair.partition(":")
        mapping[heading] = meaning
    return mapping


def in_month(river: River, month: int | None) -> River:
    """Return the river at a month's mean flows, or as it is if no month is given."""
    return river if month is None else river.in_month(month)


def at_gauged_flow(river: River, gauge: str, gauge_m3_s: float | None) -> River:
    """Return the river scaled to what a gauge reads, or as it is if no gauge is given."""
    if bool(gauge) != (gauge_m3_s is not None):
        raise InputError("Give both gauge and gauge_m3_s, or neither.")
    return river if gauge_m3_s is None else river.scaled(gauge, flow_m3_s=gauge_m3_s)


def flow_settings(month: int | None, gauge: str, gauge_m3_s: float | None) -> Text:
    """Say how the flows were set, as in "the means of August, scaled to 3 m³/s at the mill"."""
    settings: list[str] = []
    if month is not None:
        settings.append(f"the means of {calendar.month_name[int(month)]}")
    if gauge_m3_s is not None:
        settings.append(
            sentence("scaled to {flow} at {gauge}", flow=Quantity(gauge_m3_s, "m³/s"), gauge=gauge)
        )
    return joined(", ", settings)


def write_flow_settings(
    report: Report, month: int | None, gauge: str, gauge_m3_s: float | None
) -> None:
    """Say in a report what any month or gauge made of the flows."""
    settings = flow_settings(month, gauge, gauge_m3_s)
    if settings:
        report.say(sentence("As they were read, the flows are {settings}.", settings=settings))


def write_placement(report: Report, river: River) -> None:
    """Say in a report on which streams any places that were given by coordinates were put."""
    placement = describe_snapped(river.given, river.reaches, river.locations)
    if placement:
        report.say(placement)


def warn_if_off_gauge(river: River, gauge: str, gauge_m3_s: float | None) -> None:
    """Warn if a river misses the gauge's reading, as one that was changed after `read` may."""
    if gauge_m3_s is None or gauge == "":
        return
    flow_m3_s = flow_at(river, gauge)
    if not math.isclose(flow_m3_s, gauge_m3_s, rel_tol=_GAUGE_TOLERANCE):
        message = sentence(
            "This river has {flow} at {gauge}, where gauge_m3_s is {reading}. It is used as it is.",
            flow=Quantity(flow_m3_s, "m³/s"),
            gauge=gauge,
            reading=Quantity(gauge_m3_s, "m³/s"),
        )
        warn(message)
