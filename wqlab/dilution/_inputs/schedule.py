"""When each gate opens, and how far."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab._io.headers import Column
from wqlab._io.tables import read_table, require_known, row_error
from wqlab._io.text import ALWAYS_DETECT
from wqlab.dilution._inputs.case import Case

_COLUMNS = [
    Column("reservoir", "label"),
    Column("open_time", "date"),
    Column("close_time", "date"),
    Column("opening", minimum=0, maximum=1, unit="1"),
    # What `Outcome.table` adds, so that it reads back. These follow from the others.
    *(
        Column(name, "cell", default=None)
        for name in ("gate_level_m", "flow_m3_s", "volume_m3", "cost")
    ),
]


@dataclass(frozen=True)
class Release:
    """A gate held at one `opening`, from 0 (shut) to 1, between two times in hours from the case's start."""

    reservoir: str
    open_h: float
    close_h: float
    opening: float = 1.0

    def __post_init__(self) -> None:
        opens, closes = (
            _checks.number("open_h", self.open_h, minimum=0),
            _checks.number("close_h", self.close_h),
        )
        if closes < opens:
            raise InputError(
                f"The gate of {self.reservoir} closes (hour {closes:g}) before it opens (hour {opens:g})."
            )
        _checks.number("opening", self.opening, minimum=0, maximum=1)


Schedule: TypeAlias = tuple[Release, ...]


def as_schedule(case: Case, given: Any) -> Schedule:
    """From releases, the paper's normalised vector, a table of clock times, or None for no action."""
    given = getattr(given, "schedule", given)  # a plan's, or an outcome's
    if isinstance(given, pd.DataFrame | str) or hasattr(given, "__fspath__"):
        releases = _from_table(case, given)
    else:
        releases = [] if given is None else list(given) if isinstance(given, Iterable) else [given]
    if releases and all(isinstance(value, Real) for value in releases):
        releases = list(from_vector(case, releases))
    if not all(isinstance(release, Release) for release in releases):
        raise InputError(
            "A schedule is a list of Release, a table of clock times, or the paper's vector of numbers."
        )
    _checks.positions(
        "schedule", [release.reservoir for release in releases], list(case.dams), "reservoir"
    )
    ordered = sorted(
        (r for r in releases if r.close_h > r.open_h and r.opening),
        key=lambda r: (r.reservoir, r.open_h),
    )
    for earlier, later in pairwise(ordered):
        if earlier.reservoir == later.reservoir and later.open_h < earlier.close_h - 1e-9:
            raise InputError(
                f"Two releases of {later.reservoir} overlap at {case.clock(later.open_h)}."
            )
    for release in ordered:
        if release.close_h > case.horizon_h + 1e-9:
            raise InputError(
                f"The gate of {release.reservoir} closes after the run ends, at hour {case.horizon_h:g}."
            )
    return tuple(ordered)


def from_vector(case: Case, vector: Sequence[Any] | np.ndarray) -> Schedule:
    """The paper's x: open, close and opening for each reservoir, with times as shares of the horizon."""
    if len(vector) != 3 * len(case.dams):
        raise InputError(
            f"The vector needs open, close and opening for each reservoir: {3 * len(case.dams)} numbers, not "
            f"{len(vector)}."
        )
    triples = np.reshape(vector, (-1, 3)) * (case.horizon_h, case.horizon_h, 1)
    return tuple(
        Release(name, *map(float, triple)) for name, triple in zip(case.dams, triples, strict=True)
    )


def flow_of(case: Case, release: Release) -> float:
    return case.dams[release.reservoir].flow_at(release.opening)


def volume_of(case: Case, schedule: Iterable[Release]) -> float:
    """Eq. 12."""
    return sum(
        flow_of(case, release) * (release.close_h - release.open_h) * 3600 for release in schedule
    )


def within_volumes(case: Case, schedule: Schedule) -> Schedule:
    """The schedule, cut short where a reservoir's usable volume runs out. Each gate's releases must be in order."""
    left, kept = {name: dam.usable_m3 for name, dam in case.dams.items()}, []
    for release in schedule:
        wanted = volume_of(case, [release])
        if wanted > left[release.reservoir] * (1 + 1e-9):
            hours = left[release.reservoir] / flow_of(case, release) / 3600
            release = replace(release, close_h=release.open_h + hours)
        left[release.reservoir] = max(0.0, left[release.reservoir] - wanted)
        if release.close_h > release.open_h and release.opening:
            kept.append(release)
    return tuple(kept)


def until(schedule: Schedule, hour: float) -> Schedule:
    """What has been released by then."""
    return tuple(
        replace(r, close_h=min(r.close_h, hour)) for r in schedule if r.open_h < hour - 1e-9
    )


def in_stairs(case: Case, name: str, past: Schedule, wanted: Schedule) -> Schedule:
    """One gate's releases after its `past` ones, moved once an hour at most, and by no more than it may be."""
    if (most := case.dams[name].hourly_change_m3_s) == np.inf:
        return wanted
    hour, level = case.decision_h, 0.0
    stairs: list[Release] = []
    free_from = max(
        [hour, *(h + 1 for r in past for h in (r.open_h, r.close_h) if h < hour - 1e-9)]
    )
    if past and past[-1].close_h >= hour - 1e-9:
        level = flow_of(case, past[-1])
    while True:
        target = next((flow_of(case, r) for r in wanted if r.open_h <= hour < r.close_h), 0.0)
        if hour >= free_from and abs(target - level) > 1e-9:
            level, free_from = min(max(target, level - most), level + most), hour + 1
        changes = [h for r in wanted for h in (r.open_h, r.close_h) if h > hour]
        following = free_from if hour < free_from else min(changes, default=np.inf)
        if following == np.inf:
            return joined(tuple(stairs))
        if level > 1e-9:
            stairs.append(Release(name, hour, following, case.dams[name].opening_for(level)))
        hour = following


def joined(schedule: Schedule) -> Schedule:
    """Releases that only continue the one before become part of it."""
    kept: list[Release] = []
    for r in sorted(schedule, key=lambda r: (r.reservoir, r.open_h)):
        before = kept[-1] if kept and kept[-1].reservoir == r.reservoir else None
        if before and abs(before.opening - r.opening) < 1e-9 and r.open_h - before.close_h < 1e-9:
            r = replace(kept.pop(), close_h=r.close_h)
        kept.append(r)
    return tuple(kept)


def moves(case: Case, schedule: Schedule, name: str) -> list[tuple[float, float]]:
    """The hours at which a gate is moved, and its flow from then on."""
    own = joined(tuple(r for r in schedule if r.reservoir == name))
    shut = [
        (r.close_h, 0.0)
        for r, after in zip(own, [*own[1:], None], strict=False)
        if not after or after.open_h > r.close_h + 1e-3
    ]
    return sorted([(r.open_h, flow_of(case, r)) for r in own] + shut)


def too_sudden(case: Case, schedule: Schedule) -> list[str]:
    """The gates whose flow changes by more within an hour than it may."""
    names = []
    for name, dam in case.dams.items():
        hours, flows = np.transpose([(-2.0, 0.0), *moves(case, schedule, name)])
        hour_before = np.maximum(0, np.searchsorted(hours, hours - 0.999) - 1)
        if (
            max(np.ptp(flows[first : k + 1]) for k, first in enumerate(hour_before))
            > 1.001 * dam.hourly_change_m3_s
        ):
            names.append(name)
    return names


def schedule_table(case: Case, schedule: Schedule) -> pd.DataFrame:
    levels = case.reservoirs.set_index("reservoir").reindex(
        columns=["closed_level_m", "open_level_m"]
    )
    rows = []
    for r in sorted(schedule, key=lambda release: release.open_h):
        shut, full = levels.loc[r.reservoir]
        gate = r.opening, shut + r.opening * (full - shut), flow_of(case, r)
        times, volume = (case.clock(r.open_h), case.clock(r.close_h)), volume_of(case, [r])
        rows.append((r.reservoir, *times, *gate, volume, volume * case.water_price_per_m3))
    return pd.DataFrame(rows, columns=[column.name for column in _COLUMNS])


def _from_table(case: Case, source: Any) -> list[Any]:
    table = read_table(source, _COLUMNS, encoding=ALWAYS_DETECT, name="The schedule")
    require_known(table, "reservoir", list(case.dams), "the case")
    releases = []
    for row in table.itertuples():
        try:
            releases.append(
                Release(
                    row.reservoir,
                    case.hours(row.open_time),
                    case.hours(row.close_time),
                    row.opening,
                )
            )
        except (
            InputError,
            TypeError,
        ) as error:  # a TypeError is one time with a zone and one without
            raise row_error(
                table, row.Index, f"{error} The case starts at {case.start_time}."
            ) from None
    return releases
