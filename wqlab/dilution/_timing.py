"""When the plume passes each confluence, and how long a release takes to get there."""

from dataclasses import replace

import numpy as np

from wqlab.dilution._case import Case
from wqlab.dilution._model import Model
from wqlab.simulators.river import flow

_EDGE = 0.003  # of its own peak: where a plume begins and ends


def passage_h(model: Model, threshold_mg_l: float | None = None) -> list[tuple[float, float] | None]:
    """For each confluence: when the undiluted plume first and last exceeds the threshold, or None if it never does."""
    cells = np.tile(model.river.confluences[:, None], 2)
    curves = replace(model, station_cells=cells, station_weights=np.full(cells.shape, 0.5)).no_action
    return [span_h(model, curve, threshold_mg_l) for curve in curves.T]


def span_h(model: Model, curve: np.ndarray, threshold_mg_l: float | None = None) -> tuple[float, float] | None:
    above = np.flatnonzero(curve > (max(1e-12, _EDGE * curve.max()) if threshold_mg_l is None else threshold_mg_l))
    return (float(model.edges_h[above[0]]), float(model.edges_h[above[-1] + 1])) if above.size else None


def travel_h(case: Case, model: Model, share: float = 1.0) -> list[float]:
    """For each tributary: how long the front of a release takes, at a share of the gate's full flow.

    A front moves at the change in flow over the change in area, which is faster than the water.
    """
    times = []
    for branch, (_, flows) in zip(model.river.tributaries, case.ratings.values(), strict=True):
        channel, base, release = branch.channel, np.cumsum(branch.channel.inflow_m3_s), share * flows[-1]
        before, after = (flow.area(channel, flow.normal_depth(channel, q)) for q in (base, base + release))
        times.append(float((after - before).sum() * channel.cell_m / release / 3600))
    return times
