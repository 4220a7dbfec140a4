"""From cells to the simulator's network, on the river as given or on one that it might really be."""

import math

import numpy as np

from wqlab._core._errors import InputError
from wqlab.dilution._inputs.uncertainty import Conditions
from wqlab.dilution._model.cells import Cells
from wqlab.rivers._for_studies import relations
from wqlab.simulators.river import flow
from wqlab.simulators.river.flow import TrapezoidalChannel
from wqlab.simulators.river.network import BranchedRiver
from wqlab.simulators.river.transport import TransportParameters

MAX_CELL_STEPS, MAX_STEPS = 2e9, 2e7
_COURANT = 0.9
_FAST_FROUDE, _LITTLE_INERTIA = 0.8, 0.01
_SHALLOWEST_M, _FREE_FALL_M = 0.005, 0.05


def network_of(
    cells: Cells,
    conditions: Conditions,
    decay_per_day: float,
    step_s: float,
    negligible_mg_l: float,
) -> BranchedRiver:
    inflow = conditions.flow * (cells["gain_m3_s"] - cells["withdrawn_m3_s"])
    flows, slower, wider = cells.accumulated(inflow), np.zeros(len(inflow)), np.zeros(len(inflow))
    if conditions.along is not None:
        ends_m, time, width = conditions.along
        stretch = np.minimum(np.searchsorted(ends_m, cells["from_spill_m"]), len(ends_m) - 1)
        slower, wider = (
            np.where(np.isnan(cells["from_spill_m"]), conditions.aside, time[stretch]),
            width[stretch],
        )
    if cells.is_surveyed and conditions.along is None:
        channel, depth = _surveyed(cells, inflow, flows, conditions.roughness)
    else:
        by_manning = conditions.roughness**0.6 * conditions.flow**-0.4
        channel, depth = _pinned(
            cells, inflow, flows, cells["slowness_s_m"] * np.exp(slower) * by_manning
        )
    volume = cells.cell_m[cells.branch] * flow.area(channel, depth)
    pollutant = TransportParameters(
        0.0,
        np.minimum(
            cells["dispersion_m2_s"] * conditions.dispersion * np.exp(2 * wider - slower), 1e5
        ),
        cells["storage_ratio"] * volume,
        cells["exchange_per_h"] / 3600 * np.exp(-2 * wider - slower),
        conditions.flow * cells["withdrawn_m3_s"],
        cells["abrupt"],
        np.ones(len(flows)) if cells.is_surveyed else _dilution(cells),
        cells["source"],
        decay_per_day / 86400,
        negligible_mg_l,
    )
    source, target = np.ascontiguousarray(cells.feeds[:, :2].T, np.int64)
    headroom, share = np.maximum(cells["headroom_m3_s"], 1e-6), cells.feeds[:, 2].astype(float)
    return BranchedRiver(
        cells.first,
        cells.cell_m,
        channel,
        pollutant,
        depth,
        flows,
        headroom,
        source,
        target,
        share,
        float(step_s),
    )


def crossing_step_s(
    cells: Cells, released_m3_s: np.ndarray, *, only_the_way: bool = False
) -> float:
    """Most of the least time that water takes to cross a cell. The short cells of a short branch take several steps."""
    flows = cells.accumulated(cells["gain_m3_s"] - cells["withdrawn_m3_s"])
    channel = (
        _plain(cells, flows, 1)
        if cells.is_surveyed
        else _pinned(cells, flows, flows, cells["slowness_s_m"])[0]
    )
    flows = flows + cells.released(released_m3_s)
    length_m = np.maximum(cells.cell_m[cells.branch], cells["usual_m"] / 2)
    seconds = length_m * flow.area(channel, flow.normal_depth(channel, flows)) / flows
    return max(1, math.floor(_COURANT * seconds[cells["is_way"] | (not only_the_way)].min()))


def _dilution(cells: Cells) -> np.ndarray:
    """By how much the inflows of its branch have diluted each cell's water."""
    mixed = (
        cells.accumulated(cells["gain_m3_s"] - cells["withdrawn_m3_s"]) + cells["withdrawn_m3_s"]
    )
    return np.exp(cells.accumulated(-np.log(np.maximum(1 - cells["gain_m3_s"] / mixed, 1e-9))))


def _plain(cells: Cells, inflow: np.ndarray, roughness: float) -> TrapezoidalChannel:
    return flow.plain_channel(
        0.0,
        cells["width_m"],
        cells["side_slope"],
        cells["slope"],
        cells["manning_n"] * roughness,
        inflow,
    )


def _surveyed(
    cells: Cells, inflow: np.ndarray, flows: np.ndarray, roughness: float
) -> tuple[TrapezoidalChannel, np.ndarray]:
    """The channel as it was measured, and its depths with their backwater."""
    channel, froude = _plain(cells, inflow, roughness), 0
    for own in (flows, flows + cells["released_m3_s"]):
        area = flow.area(channel, normal := flow.normal_depth(channel, own))
        froude = np.maximum(
            froude,
            own
            / area
            / np.sqrt(flow.GRAVITY * area / (channel.width_m + 2 * channel.side_slope * normal)),
        )
    inertia = np.where(froude < _FAST_FROUDE, 1.0, _LITTLE_INERTIA)
    channel, depths = (
        channel._replace(inertia=inertia, crest_m=cells["crest_m"], weir_coefficient=cells["weir"]),
        [],
    )
    for cell_m, first, last in zip(cells.cell_m, cells.first, cells.first[1:], strict=False):
        depth, _, failed = flow.steady_state(
            TrapezoidalChannel._make(
                [cell_m, *(np.asarray(values)[first:last] for values in channel[1:])]
            )
        )
        if failed >= 0:
            return _pinned(cells, inflow, flows, cells["slowness_s_m"] * roughness**0.6)
        depths.append(depth)
    return channel, np.concatenate(depths)


def _pinned(
    cells: Cells, inflow: np.ndarray, flows: np.ndarray, slowness_s_m: np.ndarray
) -> tuple[TrapezoidalChannel, np.ndarray]:
    """A channel with exactly these velocities in steady flow: each cell is at its normal depth, with a step below.

    A pool has so little friction that it stays level, and spills over a weir.
    """
    area, roughness, width, side = (
        flows * slowness_s_m,
        cells["manning_n"],
        cells["width_m"],
        cells["side_slope"],
    )
    depth = relations.depth_m(width, side, area)
    slope = (
        roughness / slowness_s_m / relations.hydraulic_radius_m(width, side, depth) ** (2 / 3)
    ) ** 2
    if (
        is_dry := depth < _SHALLOWEST_M
    ).any():  # a trickle runs in a groove, at whatever speed that gives it
        width, side = (
            np.where(is_dry, width / 100, width),
            np.where(is_dry, np.maximum(2 * width, side), side),
        )
        slope = np.where(is_dry, cells["slope"], slope)
        depth = np.where(
            is_dry,
            flow.normal_depth(
                flow.plain_channel(0.0, width, side, slope, roughness, inflow), flows
            ),
            depth,
        )
    has_weir = cells["weir"] > 0
    crest = np.where(has_weir, depth - (flows / (cells["weir"] + 1e-300) * has_weir) ** (2 / 3), 0)
    drop = np.append(np.diff(depth), 0) + _FREE_FALL_M * has_weir
    inertia = np.where(cells["is_pool"], 1.0, _LITTLE_INERTIA)
    return TrapezoidalChannel(
        0.0, width, side, slope, roughness, inflow, drop, inertia, crest, cells["weir"]
    ), depth


def refuse_too_much(cells: Cells, steps: float) -> None:
    if (work := cells["is_way"].sum() * steps) > MAX_CELL_STEPS:
        raise InputError(
            f"Cells × steps is {work:.1e}, and the limit is {MAX_CELL_STEPS:.0e}. Raise cell_m, or shorten horizon_h."
        )
    if steps > MAX_STEPS:
        raise InputError(
            f"The run has {steps:.1e} steps, and the limit is {MAX_STEPS:.0e}. Shorten horizon_h."
        )
