"""When the plume passes a place, and how long a release takes to meet it."""

from typing import NamedTuple

import numpy as np

from wqlab.dilution._inputs.case import Case
from wqlab.dilution._model.routing import NO_PLUME_MG_L, RoutingModel
from wqlab.simulators.river.channel import area, normal_depth

_EDGE_SHARE = 0.003  # of its peak: where a plume begins and ends, unless a threshold is given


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
    its way, over the released flow.
    """
    cells = model.cells
    channel = model.network.channel
    steady_m3_s = model.network.flow_m3_s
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
