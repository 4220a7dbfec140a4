"""When the plume passes each gate's meeting place, and how long a release takes to get there."""

import numpy as np

from wqlab.dilution._inputs.case import Case
from wqlab.dilution._model.routing import Model
from wqlab.simulators.river import flow

_EDGE = 0.003  # of its own peak: where a plume begins and ends


def passage_h(model: Model, threshold_mg_l: float | None = None) -> list[tuple[float, float] | None]:
    """For each gate: when the undiluted plume first and last exceeds the threshold, or None if it never does."""
    return [span_h(model, curve, threshold_mg_l) for curve in model.idle.mg_l[:, model.stations :].T]


def span_h(model: Model, curve: np.ndarray, threshold_mg_l: float | None = None) -> tuple[float, float] | None:
    above = np.flatnonzero(curve > (max(1e-12, _EDGE * curve.max()) if threshold_mg_l is None else threshold_mg_l))
    return (float(model.edges_h[above[0]]), float(model.edges_h[above[-1] + 1])) if above.size else None


def travel_h(case: Case, model: Model, share: float = 1.0) -> list[float]:
    """For each gate: how long the front of a release takes to reach the plume's way, at a share of its full flow.

    A front moves at the change in flow over the change in area, which is faster than the water.
    """
    cells, channel, base = model.cells, model.network.channel, model.network.flow_m3_s
    is_clean, times = ~(cells["from_spill_m"] > 0), []
    before = flow.area(channel, flow.normal_depth(channel, base))
    for gate, dam in enumerate(case.dams.values()):
        extra = cells.released(share * dam.full_m3_s * np.eye(cells.gates)[gate])
        rise = np.where(cells["is_pool"], 0, flow.area(channel, flow.normal_depth(channel, base + extra)) - before)
        times.append(float((rise * cells.cell_m[cells.branch])[is_clean].sum() / (share * dam.full_m3_s) / 3600))
    return times
