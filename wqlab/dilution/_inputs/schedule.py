"""A schedule of releases: the forms in which it is given, its volume, and its table."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from numbers import Real
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import TableLike
from wqlab._core._errors import InputError
from wqlab._io.headers import Column
from wqlab._io.tables import read_table, require_known, row_error
from wqlab._io.text import ALWAYS_DETECT
from wqlab.dilution._inputs.case import Case

ROUNDING = 1e-9  # hours, flows or shares that differ by less are the same

# What `Outcome.table` adds. They follow from the other columns, so reading ignores them.
_DERIVED_COLUMNS = ("gate_level_m", "flow_m3_s", "volume_m3", "cost")
_COLUMNS = [
    Column("reservoir", "label"),
    Column("open_time", "date"),
    Column("close_time", "date"),
    Column("opening", minimum=0, maximum=1, unit="1"),
    *(Column(name, "cell", default=None) for name in _DERIVED_COLUMNS),
]


@dataclass(frozen=True)
class Release:
    """A gate that is held at one opening between two times.

    Parameters
    ----------
    reservoir : str
        The reservoir's name in the case.
    open_h : float
        When the gate opens, in hours since the case's `start_time`.
    close_h : float
        When it closes, in the same hours.
    opening : float, default 1.0
        From 0 (shut) to 1 (wide open). The gate's rating curve gives the flow.
    """

    reservoir: str
    open_h: float
    close_h: float
    opening: float = 1.0

    def __post_init__(self) -> None:
        open_h = _checks.number("open_h", self.open_h, minimum=0)
        close_h = _checks.number("close_h", self.close_h)
        if close_h < open_h:
            raise InputError(
                f"The gate of {self.reservoir} closes (hour {close_h:g}) "
                f"before it opens (hour {open_h:g})."
            )
        _checks.number("opening", self.opening, minimum=0, maximum=1)


Schedule: TypeAlias = tuple[Release, ...]


class _HasSchedule(Protocol):
    """A `Plan` or an `Outcome`."""

    @property
    def schedule(self) -> Schedule: ...


ScheduleLike: TypeAlias = (
    Release | Iterable[Release] | _HasSchedule | TableLike | Sequence[float] | np.ndarray | None
)
"""Releases from a case's reservoirs. Give a `Release` or a list of them; a `Plan` or an `Outcome`;
a table with the columns `reservoir`, `open_time`, `close_time` and `opening`; the paper's
normalised vector; or `None` for no action. That vector has three numbers from 0 to 1 for each
reservoir: the times at which its gate opens and closes, as shares of the run, and its opening."""


def as_schedule(case: Case, given: ScheduleLike) -> Schedule:
    """Check a user's schedule, and return its releases that pass water, by reservoir and time."""
    releases = _releases_in(case, given)
    reservoirs = [release.reservoir for release in releases]
    _checks.positions("schedule", reservoirs, list(case.dams), "reservoir")
    schedule = by_gate_and_time(filter(_passes_water, releases))

    for earlier, later in pairwise(schedule):
        if earlier.reservoir == later.reservoir and later.open_h < earlier.close_h - ROUNDING:
            raise InputError(
                f"Two releases of {later.reservoir} overlap at {case.clock(later.open_h)}."
            )
    for release in schedule:
        if release.close_h > case.horizon_h + ROUNDING:
            raise InputError(
                f"The gate of {release.reservoir} closes after the run ends, "
                f"at hour {case.horizon_h:g}."
            )
    return schedule


def _releases_in(case: Case, given: ScheduleLike) -> Sequence[Release]:
    """Return the releases that any form of schedule stands for."""
    source = getattr(given, "schedule", given)  # a plan's, or an outcome's
    if source is None:
        return []
    if isinstance(source, pd.DataFrame | str | os.PathLike):
        return _read_releases(case, source)

    items: list[Any] = list(source) if isinstance(source, Iterable) else [source]
    if all(isinstance(item, Release) for item in items):
        return items
    if all(isinstance(item, Real) for item in items):
        return from_vector(case, items)
    raise InputError(
        "A schedule is a list of Release, a table of clock times, or the paper's vector of numbers."
    )


def _read_releases(case: Case, source: TableLike) -> list[Release]:
    table = read_table(source, _COLUMNS, encoding=ALWAYS_DETECT, name="The schedule")
    require_known(table, "reservoir", list(case.dams), "the case")

    releases = []
    for row in table.itertuples():
        try:
            open_h = case.hours(row.open_time)
            close_h = case.hours(row.close_time)
            releases.append(Release(row.reservoir, open_h, close_h, row.opening))
        except (InputError, TypeError) as error:  # a TypeError if only one time has a zone
            problem = f"{error} The case starts at {case.start_time}."
            raise row_error(table, row.Index, problem) from None
    return releases


def from_vector(case: Case, vector: Sequence[float] | np.ndarray) -> Schedule:
    """Return the releases of the paper's normalised vector, which `ScheduleLike` describes."""
    if len(vector) != 3 * len(case.dams):
        raise InputError(
            "The vector needs open, close and opening for each reservoir: "
            f"{3 * len(case.dams)} numbers, not {len(vector)}."
        )

    by_gate = np.reshape(vector, (-1, 3)) * (case.horizon_h, case.horizon_h, 1)
    return tuple(
        Release(name, float(open_h), float(close_h), float(opening))
        for name, (open_h, close_h, opening) in zip(case.dams, by_gate, strict=True)
    )


def _passes_water(release: Release) -> bool:
    return release.close_h > release.open_h and release.opening != 0


def by_gate_and_time(releases: Iterable[Release]) -> Schedule:
    """Sort releases by their reservoir's name, and then by when they begin."""
    return tuple(sorted(releases, key=lambda release: (release.reservoir, release.open_h)))


def releases_from(schedule: Schedule, reservoir: str) -> Schedule:
    """Return one reservoir's part of a schedule."""
    return tuple(release for release in schedule if release.reservoir == reservoir)


def released_until(schedule: Schedule, hour: float) -> Schedule:
    """Return the part of a schedule that comes before an hour."""
    begun = [release for release in schedule if release.open_h < hour - ROUNDING]
    return tuple(replace(release, close_h=min(release.close_h, hour)) for release in begun)


def flow_of(case: Case, release: Release) -> float:
    """Return a release's flow in m³/s."""
    return case.dams[release.reservoir].flow_at(release.opening)


def volume_of(case: Case, schedule: Iterable[Release]) -> float:
    """Return the m³ that a schedule releases (Eq. 12)."""
    return sum(
        flow_of(case, release) * (release.close_h - release.open_h) * 3600 for release in schedule
    )


def within_volumes(case: Case, schedule: Schedule) -> Schedule:
    """Cut a schedule short wherever a reservoir's usable volume runs out.

    Each gate's releases must be in order of time.
    """
    remaining_m3 = {name: dam.usable_m3 for name, dam in case.dams.items()}
    releases = []
    for release in schedule:
        available_m3 = remaining_m3[release.reservoir]
        requested_m3 = volume_of(case, [release])
        remaining_m3[release.reservoir] = max(0.0, available_m3 - requested_m3)

        if requested_m3 > available_m3 * (1 + ROUNDING):
            duration_h = available_m3 / flow_of(case, release) / 3600
            release = replace(release, close_h=release.open_h + duration_h)
        if _passes_water(release):
            releases.append(release)
    return tuple(releases)


def clock_minutes(case: Case, hours: Iterable[float]) -> list[datetime | None]:
    """Return hours of the run as clock times, to the nearest minute of the run. NaN gives None."""
    return [None if np.isnan(hour) else case.clock(round(hour * 60) / 60) for hour in hours]


def schedule_table(case: Case, schedule: Schedule) -> pd.DataFrame:
    """Return a row for each release, in order of time, as `Outcome.table` describes."""
    levels = case.reservoirs.set_index("reservoir")
    levels = levels.reindex(columns=["closed_level_m", "open_level_m"])

    rows = []
    for release in sorted(schedule, key=lambda release: release.open_h):
        closed_level_m, open_level_m = levels.loc[release.reservoir]
        volume_m3 = volume_of(case, [release])
        row = {
            "reservoir": release.reservoir,
            "open_time": case.clock(release.open_h),
            "close_time": case.clock(release.close_h),
            "opening": release.opening,
            "gate_level_m": closed_level_m + release.opening * (open_level_m - closed_level_m),
            "flow_m3_s": flow_of(case, release),
            "volume_m3": volume_m3,
            "cost": volume_m3 * case.water_price_per_m3,
        }
        rows.append(row)
    return pd.DataFrame(rows, columns=[column.name for column in _COLUMNS])
