"""When the plume passes a place, and how long a release takes to meet it."""

from typing import NamedTuple

import numpy as np

from wqlab._core._text import Text
from wqlab.dilution._inputs.case import Case, freeze
from wqlab.dilution._inputs.schedule import Schedule, flow_of, releases_from
from wqlab.dilution._model.celerity import travel_time_band
from wqlab.dilution._model.cells import CellGrid
from wqlab.dilution._model.routing import NO_PLUME_MG_L, RoutingModel, model_of
from wqlab.simulators.river.channel import area, normal_depth

_EDGE_SHARE = 0.003  # of its peak: where a plume begins and ends, unless a threshold is given
_WIDE_BAND_RATIO = 2.5  # assumed: of its ends. A surveyed channel's band is narrower.
_WIDE_BAND_H = 1.0


class HourSpan(NamedTuple):
    """Two hours of the run."""

    start_h: float
    end_h: float


def span_above(
    model: RoutingModel, curve: np.ndarray, threshold: float | None = None
) -> HourSpan | None:
    """Return when a curve, by time step, first and last exceeds a threshold. None if never."""
    if threshold is None:
        threshold = max(NO_PLUME_MG_L, _EDGE_SHARE * curve.max())

    steps = np.flatnonzero(curve > threshold)
    if not len(steps):
        return None
    return HourSpan(float(model.edges_h[steps[0]]), float(model.edges_h[steps[-1] + 1]))


def confluence_passages(
    model: RoutingModel, threshold_mg_l: float | None = None
) -> list[HourSpan | None]:
    """Return for each gate when the undiluted plume passes its confluence, or None if never."""
    at_confluences_mg_l = model.no_action_run.mg_l[:, model.cells.station_count :]
    return [span_above(model, curve, threshold_mg_l) for curve in at_confluences_mg_l.T]


def wave_travel_h(case: Case, model: RoutingModel, flow_share: float = 1.0) -> list[float]:
    """Return for each gate how long a release's front takes to reach the plume's path.

    The release is a share of the gate's full flow. Its front is a kinematic shock, which moves at
    ΔQ / ΔA, faster than the water. So its travel time is the volume that it adds to the channel on
    its way, over the released flow. It is slowest when any hydrographs are at their lowest.
    """
    cells = model.cells
    channel = model.network.channel
    steady_m3_s = model.network.flow_m3_s * cells.lowest_flow_share
    steady_area_m2 = area(channel, normal_depth(channel, steady_m3_s))
    is_clean = ~(cells.below_spill_m > 0)  # above the spill, or NaN on a tributary

    times_h = []
    for gate, dam in enumerate(case.dams.values()):
        releases_m3_s = np.zeros(cells.gate_count)
        releases_m3_s[gate] = flow_share * dam.full_m3_s
        flow_m3_s = steady_m3_s + cells.added_flow_m3_s(releases_m3_s)
        area_m2 = area(channel, normal_depth(channel, flow_m3_s))

        # Pools are taken to pass the wave on at once.
        added_area_m2 = np.where(cells.properties.is_pool, 0, area_m2 - steady_area_m2)
        added_m3 = (added_area_m2 * cells.length_m)[is_clean].sum()
        times_h.append(float(added_m3 / releases_m3_s[gate] / 3600))
    return times_h


def wave_notes(case: Case, schedule: Schedule) -> list[Text]:
    """Say how long each release's wave and each hydrograph's may take, where that is in doubt."""
    case = freeze(case)
    model = model_of(case)
    cells = model.cells
    if not cells.properties.celerity_error.any():
        return []

    sizes_m3_s = []  # by inlet: the name of its wave, and the flow that the wave adds
    for name in case.dams:
        flows_m3_s = [flow_of(case, release) for release in releases_from(schedule, name)]
        sizes_m3_s.append((name, max(flows_m3_s, default=0.0)))
    for hydrograph in case.flow_changes:
        extra_m3_s = hydrograph.extra_between(0, case.horizon_h)
        sizes_m3_s.append((hydrograph.name, float(np.ptp(extra_m3_s))))

    notes = []
    for inlet, (name, size_m3_s) in enumerate(sizes_m3_s):
        inflows_m3_s = size_m3_s * (np.arange(cells.inlet_count) == inlet)
        added_m3_s = cells.added_flow_m3_s(*np.split(inflows_m3_s, [cells.gate_count]))
        if added_m3_s.any():
            notes += _note_of_wave(case, model, name, added_m3_s)
    return notes


def _note_of_wave(case: Case, model: RoutingModel, name: str, added_m3_s: np.ndarray) -> list[Text]:
    """Return a note for the first station at which a wave's time is in doubt, if there is one."""
    cells = model.cells
    channel = model.network.channel
    low_m3_s = model.network.flow_m3_s * cells.lowest_flow_share
    low_m2 = area(channel, normal_depth(channel, low_m3_s))
    high_m2 = area(channel, normal_depth(channel, low_m3_s + added_m3_s))
    added_m3 = np.where(cells.properties.is_pool, 0, high_m2 - low_m2) * cells.length_m

    bands = {}
    for number, station in enumerate(case.stations.station):
        route = _route_of_wave(cells, added_m3_s, cells.probe_cells[number, 0])
        crossing_h = added_m3[route] / added_m3_s[route] / 3600
        if not (cells.is_probe_on_grid[number] and crossing_h.any()):
            continue
        band = travel_time_band(
            crossing_h,
            velocity_error=cells.properties.velocity_error[route],
            celerity_error=cells.properties.celerity_error[route],
        )
        if band.late_h > max(_WIDE_BAND_RATIO * band.early_h, band.early_h + _WIDE_BAND_H):
            bands[station] = band
    if not bands:
        return []

    station = min(bands, key=lambda name: bands[name].likely_h)
    likely_h, early_h, late_h = bands[station]
    note = (
        f"The channel below {name} is estimated, so a wave from there takes about {likely_h:.1f} h "
        f"to reach {station}, and may take from {early_h:.1f} to {late_h:.1f} h. "
        "The default scenarios of a robust plan allow for that. A survey would narrow it."
    )
    return [Text(note)]


def _route_of_wave(cells: CellGrid, added_m3_s: np.ndarray, cell: int) -> np.ndarray:
    """Return the cells through which most of a wave comes to one cell, from there upstream."""
    feeds = cells.feeds
    is_from_branch = feeds.source >= cells.inlet_count
    mouths = cells.first_cell[feeds.source[is_from_branch] - cells.inlet_count + 1] - 1
    fed_cells = feeds.cell[is_from_branch]
    is_top = np.isin(np.arange(cells.count), cells.first_cell)

    route = []
    while added_m3_s[cell] > 0:
        route.append(cell)
        above = mouths[fed_cells == cell].tolist()
        if not is_top[cell]:
            above.append(cell - 1)
        if not above:
            break
        cell = max(above, key=lambda candidate: added_m3_s[candidate])
    return np.array(route, int)
