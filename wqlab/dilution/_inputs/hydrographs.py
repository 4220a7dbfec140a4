"""Flows that change with time, which nobody chooses: a storm, or a power station's releases.

A hydrograph gives the whole flow that passes a place with the gates shut, or the flow of one named
inflow. It is linear between its rows, and is held before the first and after the last.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._text import Quantity, Text, joined, sentence
from wqlab._io import cells
from wqlab._io.headers import Column
from wqlab._io.tables import read_table, row_error
from wqlab.dilution._model.course import SAME_PLACE_M, TRICKLE_SHARE, Inlet, Watercourse
from wqlab.rivers import River
from wqlab.rivers._for_studies import Location, as_point_inflows, flow_at, head_of, locate_place

_COLUMNS = [
    Column("where", "label", aliases=("place", "site")),
    Column("hours", default=np.nan, unit="h", aliases=("time", "elapsed")),
    Column("time", "date", default=None, aliases=("datetime", "date time")),
    Column("flow_m3_s", default=np.nan, minimum=0, aliases=("q", "discharge")),
]

# Both are assumed.
_SUSPECT_RATIO = 30  # of the lowest flow to the steady one: cfs for m³/s would give 35
_LARGE_CHANGE = 0.2  # of the flow that carries the plume


@dataclass(frozen=True, eq=False)
class Hydrograph:
    """The flow at one place, by the hour of the run.

    Attributes
    ----------
    name : str
        Its `where`, as the user wrote it.
    hours, flow_m3_s : ndarray
        Its rows, in the order of time.
    steady_m3_s : float
        The flow that it replaces.
    trickle_m3_s : float
        The least flow that keeps the river's bed wet. It is 0 where other water does that.
    inlet : Inlet
        Where the difference enters the river.
    is_inflow : bool
        Whether it is the flow of one inflow, and not all that passes the place.
    """

    name: str
    hours: np.ndarray
    flow_m3_s: np.ndarray
    steady_m3_s: float
    trickle_m3_s: float
    inlet: Inlet
    is_inflow: bool

    def extra_at(self, hours: np.ndarray) -> np.ndarray:
        """Return its flow less the steady one, in m³/s."""
        flow_m3_s = np.maximum(self.flow_m3_s, self.trickle_m3_s)
        return np.interp(hours, self.hours, flow_m3_s - self.steady_m3_s)

    def extra_between(self, start_h: float, end_h: float) -> np.ndarray:
        """Return values of `extra_at` that include its least and its greatest in a period."""
        return self.extra_at(np.clip(self.hours, start_h, end_h))

    def mean_extra(self, edges_h: np.ndarray) -> np.ndarray:
        """Return the exact mean of `extra_at` in each time step, so that no water is lost."""
        hours = np.union1d(edges_h, np.clip(self.hours, edges_h[0], edges_h[-1]))
        extra_m3_s = self.extra_at(hours)
        trapezoids = np.diff(hours) * (extra_m3_s[1:] + extra_m3_s[:-1]) / 2
        return np.add.reduceat(trapezoids, np.searchsorted(hours, edges_h[:-1])) / np.diff(edges_h)


def read_hydrographs(source: TableLike, encoding: str | None = None) -> pd.DataFrame | None:
    """Read `where`, `hours` or `time`, and `flow_m3_s`. A row with no flow is a gap."""
    table = read_table(source, _COLUMNS, encoding=encoding, name="The table of hydrographs")
    name = table.attrs["name"]
    if table.empty:
        return None
    without_flow = set(table["where"]) - set(table["where"][table.flow_m3_s.notna()])
    if without_flow:
        raise InputError(f"{name} has no flow_m3_s for {listing(sorted(without_flow))}.")
    table = table.dropna(subset="flow_m3_s")

    time_column = "hours" if table.hours.notna().any() else "time"
    is_untimed = table[time_column].isna()
    if is_untimed.any():
        problem = "give every flow its hours since the start of the run, or every one its time."
        raise row_error(table, is_untimed.idxmax(), problem)

    is_repeated = table.duplicated(["where", time_column])
    if is_repeated.any():
        row = is_repeated.idxmax()
        problem = (
            f"{table['where'][row]} has two flows at one time. "
            "For a sudden change, put the rows a minute apart."
        )
        raise row_error(table, row, problem)
    return table[["where", time_column, "flow_m3_s"]]


def locate_hydrographs(
    table: pd.DataFrame, river: River, inflows: pd.DataFrame | None, stem: str, start: datetime
) -> list[Hydrograph]:
    """Place each hydrograph of a table on the river. Their hours count from `start`."""
    timed = table.assign(hours=_hours_since(table, start)).sort_values("hours")
    hydrographs: list[Hydrograph] = []
    for name, rows in timed.groupby("where", sort=False):
        named_inflows = _inflows_named(inflows, name)
        if named_inflows is not None:
            inlet = _inlet_of_inflows(river, named_inflows, name)
            steady_m3_s = float(named_inflows.flow_m3_s.sum())
        else:
            location = _locate(river, name, stem)
            inlet = {location: 1.0}
            steady_m3_s = flow_at(river, location)
        river_m3_s = max(flow_at(river, location) for location in inlet)

        hydrograph = Hydrograph(
            name=name,
            hours=rows.hours.to_numpy(float),
            flow_m3_s=rows.flow_m3_s.to_numpy(float),
            steady_m3_s=steady_m3_s,
            trickle_m3_s=max(0, steady_m3_s - (1 - TRICKLE_SHARE) * river_m3_s),
            inlet=inlet,
            is_inflow=named_inflows is not None,
        )
        _refuse_same_place(hydrograph, hydrographs)
        hydrographs.append(hydrograph)
    return hydrographs


def _hours_since(table: pd.DataFrame, start: datetime) -> np.ndarray:
    if "hours" in table:
        return table.hours.to_numpy(float)
    if any((time.tzinfo is None) != (start.tzinfo is None) for time in table.time):
        raise InputError("Give a time zone in both spill_time and the hydrographs, or in neither.")
    return np.array([(time - start).total_seconds() / 3600 for time in table.time])


def _inflows_named(inflows: pd.DataFrame | None, name: str) -> pd.DataFrame | None:
    if inflows is None or "inflow" not in inflows:
        return None
    rows = inflows[inflows.inflow.astype(str) == name]
    return rows if len(rows) else None


def _inlet_of_inflows(river: River, inflows: pd.DataFrame, name: str) -> Inlet:
    """Share a hydrograph among the points at which an inflow joins, as its steady flow is."""
    if (inflows.flow_m3_s < 0).any():
        raise InputError(
            f"hydrographs: {name} is a withdrawal. Give the flow that passes just below it instead."
        )
    points = as_point_inflows(inflows, ["flow_m3_s"])
    weights = points.flow_m3_s if points.flow_m3_s.any() else np.ones(len(points))

    inlet: Inlet = {}
    for stream, km, share in zip(points.river, points.km, weights / weights.sum(), strict=True):
        location = locate_place(river, (stream, km))
        inlet[location] = inlet.get(location, 0) + share
    return inlet


def _locate(river: River, name: str, stem: str) -> Location:
    """Find a named place, a stream for its head, any other place, or a km on the main stem."""
    streams = {stream.casefold(): stream for stream in river.given.stream.unique() if stream}
    if name not in river.locations and name.casefold() in streams:
        return head_of(river, streams[name.casefold()])
    try:
        return locate_place(river, name)
    except InputError as error:
        km = name.removeprefix("km").strip()
        if cells.is_number(km):
            with suppress(InputError):
                return locate_place(river, f"{stem} km {km}")
        raise InputError(
            f"hydrographs: {name} cannot be placed. {error} "
            "It may also be a stream, or a name in the column inflow of the table inflows."
        ) from None


def _refuse_same_place(hydrograph: Hydrograph, others: Sequence[Hydrograph]) -> None:
    for other in others:
        if other.inlet == hydrograph.inlet and not (other.is_inflow or hydrograph.is_inflow):
            raise InputError(
                f"hydrographs: {other.name} and {hydrograph.name} are the same place. Keep one."
            )


def describe_hydrographs(hydrographs: Sequence[Hydrograph]) -> Text:
    """Return a line for each hydrograph, in which a wrong place, unit or date would show."""
    template = (
        "The flow at {name} is from {lowest:.3g} to {highest:.3g}, in place of {steady:.3g}, "
        "and is given for hours {first_h:.4g} to {last_h:.4g}."
    )
    lines = [
        sentence(
            template,
            name=hydrograph.name,
            lowest=Quantity(hydrograph.flow_m3_s.min(), "m³/s"),
            highest=Quantity(hydrograph.flow_m3_s.max(), "m³/s"),
            steady=Quantity(hydrograph.steady_m3_s, "m³/s"),
            first_h=hydrograph.hours[0],
            last_h=hydrograph.hours[-1],
        )
        for hydrograph in hydrographs
    ]
    return joined("\n", lines)


def warn_of_hydrographs(
    hydrographs: Sequence[Hydrograph],
    course: Watercourse,
    horizon_h: float,
    last_reading_h: float | None,
) -> None:
    """Warn of each hydrograph that may not do what its user means it to."""
    for hydrograph, entries in zip(hydrographs, course.hydrograph_entries, strict=True):
        name = hydrograph.name
        if not any(course.flows_past(entries, station) for station in course.stations):
            warn(f"The hydrograph at {name} lies above no station, so it changes nothing there.")
            continue
        _warn_of_extreme_flows(hydrograph)

        first_h, last_h = hydrograph.hours[[0, -1]]
        if first_h < last_h and (last_h < 0 or first_h > horizon_h):
            warn(
                f"The hydrograph at {name} is for hours {first_h:.5g} to {last_h:.5g}, which are "
                "outside the run, so its nearest flow is held throughout. Check its times."
            )

        if not hydrograph.is_inflow and course.below_spill_m(entries[0]) > SAME_PLACE_M:
            warn(
                f"The hydrograph at {name} lies below the spill, and changes the flow only from "
                "there down. If the river above changes too, give its flow at or above the spill."
            )

        if last_reading_h is not None:
            change_m3_s = abs(hydrograph.extra_between(0, last_reading_h)).max()
            if change_m3_s > _LARGE_CHANGE * course.path_flow_joined_m3_s(entries):
                template = (
                    "The hydrograph at {name} changes the flow by up to {change:.3g} before the "
                    "last reading, but readings are interpreted as if the flow were steady. "
                    "So the plume's time and height may be out by more than the scenarios allow. "
                    "Compare the best estimate with the readings, and plan without them too."
                )
                warn(sentence(template, name=name, change=Quantity(change_m3_s, "m³/s")))


def _warn_of_extreme_flows(hydrograph: Hydrograph) -> None:
    lowest_m3_s = hydrograph.flow_m3_s.min()
    steady_m3_s = hydrograph.steady_m3_s
    values = {
        "name": hydrograph.name,
        "lowest": Quantity(lowest_m3_s, "m³/s"),
        "steady": Quantity(steady_m3_s, "m³/s"),
        "trickle": Quantity(hydrograph.trickle_m3_s, "m³/s"),
    }
    if lowest_m3_s < hydrograph.trickle_m3_s:
        template = (
            "The hydrograph at {name} falls to {lowest:.3g}, and is held at {trickle:.3g} so that "
            "the bed stays wet. It replaces the steady {steady:.3g}, and is not added to it."
        )
        warn(sentence(template, **values))
    elif lowest_m3_s > _SUSPECT_RATIO * steady_m3_s > 0:
        template = (
            "The hydrograph at {name} is never below {lowest:.3g}, where the steady flow is "
            "{steady:.3g}. Check its place and its unit."
        )
        warn(sentence(template, **values))
