"""Which gates can help, and in which hours.

Only a dam whose water passes a station can help it. It can do so only between the plume's arrival
at its confluence and the plume's leaving the stations: a release's wave outruns the water, so even
a late one may catch up. Keeping a search to those dams and those hours removes most of the plateau
on which the paper's random start is trapped.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wqlab.dilution._inputs.case import Case
from wqlab.dilution._model.routing import RoutingModel
from wqlab.dilution._model.timing import HourSpan, confluence_passages, span_above, wave_travel_h

_SMALL_RELEASE = 0.1  # of a gate's full flow. Its wave is slow, so it must start early.
_PASSAGE_MARGIN = 0.3  # tuned: of the plume's duration, since a backwater can hold the plume up


class ReleaseWindow(NamedTuple):
    """The hours of the run in which one gate may be open."""

    start_h: float
    passed_h: float  # the plume has left the confluence; the best release has usually ended
    end_h: float


def can_help(case: Case, stations: np.ndarray) -> np.ndarray:
    """Return whether each gate's water passes each of these stations, as [gate, station]."""
    course = case.course
    passes = np.zeros((len(course.gate_entries), len(stations)), bool)
    for gate, entries in enumerate(course.gate_entries):
        passes[gate] = [course.flows_past(entries, course.stations[i]) for i in stations]
    return passes


def lead_times_h(case: Case, model: RoutingModel) -> np.ndarray:
    """Return how long before the plume each gate may need to open."""
    return np.array(wave_travel_h(case, model, flow_share=_SMALL_RELEASE))


def release_windows(
    case: Case, model: RoutingModel, helps: np.ndarray, leads_h: Iterable[float]
) -> dict[str, ReleaseWindow]:
    """Return the window of each gate that could do any good, and that may still be opened.

    `helps` is from `can_help`, for the model's stations. `leads_h` is from `lead_times_h`.
    """
    # Where the plume never comes, the spill's own hours stand in for its passage.
    spill = span_above(model, model.spilt_g) or HourSpan(0.0, 0.0)
    at_confluences = [passage or spill for passage in confluence_passages(model)]
    at_stations = [span_above(model, curve) or spill for curve in model.no_action_mg_l.T]
    leaves_station_h = np.array([passage.end_h for passage in at_stations])

    useful_gates = np.flatnonzero(helps.any(axis=1))
    first_arrival_h = min((at_confluences[gate].start_h for gate in useful_gates), default=0)

    windows = {}
    for gate, (name, lead_h) in enumerate(zip(case.dams, leads_h, strict=True)):
        dam = case.dams[name]
        if gate not in useful_gates or dam.usable_m3 <= 0:
            continue
        arrives_h, leaves_h = at_confluences[gate]
        ramp_h = np.ceil(dam.full_m3_s / dam.hourly_change_m3_s)  # to open or to shut fully

        # A release further up hurries the plume along, so allow for its coming early.
        early_arrival_h = (arrives_h + first_arrival_h) / 2
        start_h = max(case.decision_h, early_arrival_h - lead_h - ramp_h)
        passed_h = leaves_h + _PASSAGE_MARGIN * (leaves_h - arrives_h)
        last_useful_h = max(passed_h, leaves_station_h[helps[gate]].max(initial=0))
        end_h = min(case.horizon_h - ramp_h, last_useful_h)

        if end_h > start_h:
            is_within = start_h < passed_h < end_h
            windows[name] = ReleaseWindow(start_h, passed_h if is_within else end_h, end_h)
    return windows


def starting_at(windows: dict[str, ReleaseWindow], hour: float) -> dict[str, ReleaseWindow]:
    """Return the windows with a new start, for a plume that earlier releases have hurried along."""
    return {name: window._replace(start_h=hour) for name, window in windows.items()}
