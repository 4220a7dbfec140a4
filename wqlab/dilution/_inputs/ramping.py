"""A schedule as the moves of each gate, and the limit on a gate's rate of change (its ramp rate).

A gate with a `max_hourly_change_m3_s` moves at most once an hour, and by at most that much. Its
hydrograph is then a staircase.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wqlab.dilution._inputs.case import Case
from wqlab.dilution._inputs.schedule import (
    ROUNDING,
    Release,
    Schedule,
    by_gate_and_time,
    flow_of,
    releases_from,
)

_SHORTEST_SHUT_H = 1e-3  # a gate does not shut between two releases that are closer than this

# Moves that are an hour apart, or exactly as large as is allowed, must pass despite rounding.
_ALMOST_AN_HOUR = 0.999
_RAMP_TOLERANCE = 1.001


class GateSetting(NamedTuple):
    """The flow that a gate passes from an hour onwards."""

    hour: float
    flow_m3_s: float


def merge_releases(schedule: Schedule) -> Schedule:
    """Join each release that only continues the one before it to that one."""
    merged: list[Release] = []
    for release in by_gate_and_time(schedule):
        if merged and _continues(merged[-1], release):
            merged[-1] = replace(merged[-1], close_h=release.close_h)
        else:
            merged.append(release)
    return tuple(merged)


def _continues(earlier: Release, later: Release) -> bool:
    return (
        earlier.reservoir == later.reservoir
        and abs(earlier.opening - later.opening) < ROUNDING
        and later.open_h - earlier.close_h < ROUNDING
    )


def gate_settings(case: Case, schedule: Schedule, reservoir: str) -> list[GateSetting]:
    """Return every move of one gate, in order of time."""
    releases = merge_releases(releases_from(schedule, reservoir))
    settings = []
    for i, release in enumerate(releases):
        settings.append(GateSetting(release.open_h, flow_of(case, release)))
        is_last = i == len(releases) - 1
        if is_last or releases[i + 1].open_h > release.close_h + _SHORTEST_SHUT_H:
            settings.append(GateSetting(release.close_h, 0.0))
    return sorted(settings)


def gates_ramping_too_fast(case: Case, schedule: Schedule) -> list[str]:
    """Return the reservoirs whose flow changes by more within an hour than is allowed."""
    shut_before_the_run = GateSetting(hour=-2.0, flow_m3_s=0.0)
    names = []
    for name, dam in case.dams.items():
        settings = [shut_before_the_run, *gate_settings(case, schedule, name)]
        hours, flows_m3_s = np.transpose(settings)

        # For each move: the setting that held an hour before it, and the range of flows since.
        hour_before = np.maximum(0, np.searchsorted(hours, hours - _ALMOST_AN_HOUR) - 1)
        ranges_m3_s = [np.ptp(flows_m3_s[first : i + 1]) for i, first in enumerate(hour_before)]
        if max(ranges_m3_s) > _RAMP_TOLERANCE * dam.hourly_change_m3_s:
            names.append(name)
    return names


def limit_ramp_rate(case: Case, reservoir: str, past: Schedule, requested: Schedule) -> Schedule:
    """Return the releases that follow one gate's `requested` flows as fast as it may move.

    They begin at the decision, from the state in which the gate's `past` releases left it.
    """
    dam = case.dams[reservoir]
    max_change_m3_s = dam.hourly_change_m3_s
    if max_change_m3_s == np.inf:
        return requested

    hour = case.decision_h
    is_open = bool(past) and past[-1].close_h >= hour - ROUNDING
    flow_m3_s = flow_of(case, past[-1]) if is_open else 0.0
    past_moves_h = [move_h for move_h in _move_hours(past) if move_h < hour - ROUNDING]
    may_move_h = max([hour, *(move_h + 1 for move_h in past_moves_h)])
    requested_moves_h = _move_hours(requested)

    # Step from one event to the next: the gate may move again, or the requested flow changes.
    stairs: list[Release] = []
    while True:
        target_m3_s = _flow_at_hour(case, requested, hour)
        if hour >= may_move_h and abs(target_m3_s - flow_m3_s) > ROUNDING:
            lowest_m3_s = flow_m3_s - max_change_m3_s
            highest_m3_s = flow_m3_s + max_change_m3_s
            flow_m3_s = min(max(target_m3_s, lowest_m3_s), highest_m3_s)
            may_move_h = hour + 1

        if hour < may_move_h:
            next_h = may_move_h
        else:
            next_h = min((move_h for move_h in requested_moves_h if move_h > hour), default=np.inf)
        if next_h == np.inf:
            return merge_releases(tuple(stairs))

        if flow_m3_s > ROUNDING:
            stairs.append(Release(reservoir, hour, next_h, dam.opening_for(flow_m3_s)))
        hour = next_h


def _move_hours(releases: Schedule) -> list[float]:
    return [hour for release in releases for hour in (release.open_h, release.close_h)]


def _flow_at_hour(case: Case, releases: Schedule, hour: float) -> float:
    for release in releases:
        if release.open_h <= hour < release.close_h:
            return flow_of(case, release)
    return 0.0
