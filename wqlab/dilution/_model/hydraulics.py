"""From cells to the unsteady solver's channel, on the river as given or in one scenario.

A *surveyed* channel is used as it was measured, and its steady depths come from the backwater
curve. Any other is *fitted to its velocities*. A cell with steady flow Q and slowness w = 1 / u has
the area A = Q w. Its trapezoid then gives the depth and the hydraulic radius R, and Manning's
equation gives the slope at which that is the normal depth:

    S = (n / (w R^(2/3)))²

A scenario (see `scenarios`) has factors q on the flows, r on the roughness and k on the dispersion,
and errors τ and ω in each subreach. It multiplies

    the slowness by             exp(τ) r^0.6 q^−0.4,    as Manning's equation does in a wide channel
    the dispersion by           k exp(2ω − τ)
    the storage's exchange by   exp(−2ω − τ)

By the moments in `course`, τ thus changes a plume's travel time and leaves its length alone, while
exp(ω) multiplies its length. A further error changes the speed of waves alone (see `celerity`).
"""

from typing import NamedTuple

import numpy as np

from wqlab.dilution._model.celerity import moving_shares
from wqlab.dilution._model.cells import CellGrid
from wqlab.dilution._model.course import TINY
from wqlab.dilution._model.scenarios import RiverScenario
from wqlab.rivers._for_studies import relations
from wqlab.simulators.river import flow
from wqlab.simulators.river.channel import (
    GRAVITY,
    TrapezoidalChannel,
    area,
    normal_depth,
    plain_channel,
)
from wqlab.simulators.river.network import BranchedRiver
from wqlab.simulators.river.transport import TransportParameters

# Near critical flow, inertia is turned down to this share, which leaves a diffusion wave.
_FAST_FROUDE = 0.8
_REDUCED_INERTIA = 0.01

_TRICKLE_DEPTH_M = 0.005
_WEIR_DROP_M = 0.05  # of the bed below a weir, so that it falls freely
_MAX_DISPERSION_M2_S = 1e5
_MIN_HEADROOM_M3_S = 1e-6  # the solver divides by it
_MIN_THROUGH_SHARE = 1e-9  # of a cell's flow that comes from the cell above; its log is taken

# Each branch has its own length of cell, which the solver fills in.
_SET_BY_BRANCH = 0.0


class SteadyChannel(NamedTuple):
    """A channel, and each cell's depth in steady flow."""

    channel: TrapezoidalChannel
    depth_m: np.ndarray


def build_network(
    cells: CellGrid,
    scenario: RiverScenario,
    *,
    decay_per_day: float,
    step_s: float,
    negligible_mg_l: float,
    whole_flows: np.ndarray,
) -> BranchedRiver:
    """Return the solver's input for these cells in one scenario, starting in steady flow.

    `whole_flows` has the numbers of the hydrographs that give all the flow at their places.
    """
    properties = cells.properties
    inflow_m3_s = scenario.flow_factor * properties.net_inflow_m3_s
    flow_m3_s = cells.cumsum_by_branch(inflow_m3_s)
    log_travel_time, log_spread = _errors_by_cell(cells, scenario)

    if cells.is_surveyed and scenario.subreaches is None:
        steady = _surveyed_channel(cells, inflow_m3_s, flow_m3_s, scenario.roughness_factor)
        moving_share = np.ones(cells.count)
    else:
        manning_factor = scenario.roughness_factor**0.6 * scenario.flow_factor**-0.4
        slowness_s_m = properties.slowness_s_m * np.exp(log_travel_time) * manning_factor
        moving_share = moving_shares(
            properties.moving_share,
            log_speed_up=scenario.celerity_z * properties.celerity_error,
            lowest_flow_share=cells.lowest_flow_share,
        )
        moving_s_m = moving_share * slowness_s_m
        steady = channel_fitted_to_velocities(cells, inflow_m3_s, flow_m3_s, moving_s_m)

    moving_m3 = cells.length_m * area(steady.channel, steady.depth_m)
    volume_m3 = moving_m3 / moving_share
    dispersion_m2_s = properties.dispersion_m2_s * scenario.dispersion_factor
    dispersion_m2_s = dispersion_m2_s * np.exp(2 * log_spread - log_travel_time)
    exchange_per_s = properties.exchange_per_h / 3600 * np.exp(-2 * log_spread - log_travel_time)
    transport = TransportParameters(
        cell_m=_SET_BY_BRANCH,
        dispersion_m2_s=np.minimum(dispersion_m2_s, _MAX_DISPERSION_M2_S),
        storage_m3=properties.storage_ratio * volume_m3,
        exchange_per_s=exchange_per_s,
        withdrawn_m3_s=scenario.flow_factor * properties.withdrawn_m3_s,
        is_confluence=properties.is_confluence,
        dilution=np.ones(cells.count) if cells.is_surveyed else _dilution_factors(cells),
        spill_share=cells.spill_share,
        decay_per_s=decay_per_day / 86400,
        negligible_mg_l=negligible_mg_l,
    )

    is_whole_flow = np.isin(cells.feeds.source, cells.gate_count + whole_flows)
    return BranchedRiver(
        first_cell=cells.first_cell,
        cell_m=cells.cell_m,
        channel=steady.channel,
        transport=transport,
        depth_m=steady.depth_m,
        flow_m3_s=flow_m3_s,
        start=np.array([steady.depth_m, flow_m3_s]),
        still_m3=volume_m3 - moving_m3,
        headroom_m3_s=np.maximum(properties.headroom_m3_s, _MIN_HEADROOM_M3_S),
        feed_from=cells.feeds.source,
        feed_to=cells.feeds.cell,
        feed_share=cells.feeds.share,
        feed_withdraws=is_whole_flow & cells.feeds.is_below_spill,
        step_s=float(step_s),
    )


def _errors_by_cell(cells: CellGrid, scenario: RiverScenario) -> tuple[np.ndarray, np.ndarray]:
    """Return τ and ω for each cell, from the subreach at its distance below the spill."""
    errors = scenario.subreaches
    if errors is None:
        return np.zeros(cells.count), np.zeros(cells.count)

    subreach = np.searchsorted(errors.ends_m, cells.below_spill_m)
    subreach = np.minimum(subreach, len(errors.ends_m) - 1)
    is_tributary = np.isnan(cells.below_spill_m)
    log_travel_time = np.where(
        is_tributary, scenario.tributary_log_travel_time, errors.log_travel_time[subreach]
    )
    return log_travel_time, errors.log_spread[subreach]


def _dilution_factors(cells: CellGrid) -> np.ndarray:
    """Return by how much the inflows of its branch have diluted each cell's water."""
    mixed_m3_s = cells.steady_flow_m3_s + cells.properties.withdrawn_m3_s
    through_share = 1 - cells.properties.inflow_m3_s / mixed_m3_s
    log_dilution = -np.log(np.maximum(through_share, _MIN_THROUGH_SHARE))
    return np.exp(cells.cumsum_by_branch(log_dilution))


def channel_as_given(
    cells: CellGrid, inflow_m3_s: np.ndarray, roughness_factor: float = 1
) -> TrapezoidalChannel:
    """Return the cells' sections, slopes and roughness, with no weirs."""
    properties = cells.properties
    return plain_channel(
        _SET_BY_BRANCH,
        properties.width_m,
        properties.side_slope,
        properties.bed_slope,
        properties.manning_n * roughness_factor,
        inflow_m3_s,
    )


def _surveyed_channel(
    cells: CellGrid, inflow_m3_s: np.ndarray, flow_m3_s: np.ndarray, roughness_factor: float
) -> SteadyChannel:
    """Return the channel as it was measured, or a fitted one if its backwater cannot be solved."""
    channel = channel_as_given(cells, inflow_m3_s, roughness_factor)
    froude = np.maximum(
        _froude_number(channel, flow_m3_s),
        _froude_number(channel, flow_m3_s + cells.max_added_flow_m3_s),
    )
    channel = channel._replace(
        inertia=np.where(froude < _FAST_FROUDE, 1.0, _REDUCED_INERTIA),
        crest_m=cells.properties.crest_m,
        weir_coefficient=cells.properties.weir_coefficient,
    )

    depths_m = []
    for branch in range(len(cells.cell_m)):
        depth_m, _, failed_cell = flow.steady_state(_branch_channel(cells, channel, branch))
        if failed_cell >= 0:
            slowness_s_m = cells.properties.slowness_s_m * roughness_factor**0.6
            return channel_fitted_to_velocities(cells, inflow_m3_s, flow_m3_s, slowness_s_m)
        depths_m.append(depth_m)
    return SteadyChannel(channel, np.concatenate(depths_m))


def _froude_number(channel: TrapezoidalChannel, flow_m3_s: np.ndarray) -> np.ndarray:
    """Return each cell's Froude number at normal depth."""
    depth_m = normal_depth(channel, flow_m3_s)
    area_m2 = area(channel, depth_m)
    top_width_m = channel.width_m + 2 * channel.side_slope * depth_m
    return flow_m3_s / area_m2 / np.sqrt(GRAVITY * area_m2 / top_width_m)


def _branch_channel(
    cells: CellGrid, channel: TrapezoidalChannel, branch: int
) -> TrapezoidalChannel:
    """Return one branch's part of a channel."""
    in_branch = slice(cells.first_cell[branch], cells.first_cell[branch + 1])
    _, *arrays = channel
    parts = [np.asarray(values)[in_branch] for values in arrays]
    return TrapezoidalChannel(cells.cell_m[branch], *parts)


def channel_fitted_to_velocities(
    cells: CellGrid, inflow_m3_s: np.ndarray, flow_m3_s: np.ndarray, slowness_s_m: np.ndarray
) -> SteadyChannel:
    """Return a channel that has exactly these velocities in steady flow.

    Each cell is at its normal depth, and the bed steps between cells so that the surface does not.
    A pool has so little friction that it stays level, and spills over a weir.
    """
    properties = cells.properties
    manning_n = properties.manning_n
    width_m = properties.width_m
    side_slope = properties.side_slope

    depth_m = relations.depth_m(width_m, side_slope, flow_m3_s * slowness_s_m)
    radius_m = relations.hydraulic_radius_m(width_m, side_slope, depth_m)
    bed_slope = (manning_n / slowness_s_m / radius_m ** (2 / 3)) ** 2

    # A trickle runs in a V-shaped groove instead, at whatever speed that gives it.
    is_trickle = depth_m < _TRICKLE_DEPTH_M
    if is_trickle.any():
        side_slope = np.where(is_trickle, np.maximum(2 * width_m, side_slope), side_slope)
        width_m = np.where(is_trickle, width_m / 100, width_m)
        bed_slope = np.where(is_trickle, properties.bed_slope, bed_slope)
        grooved = plain_channel(
            _SET_BY_BRANCH, width_m, side_slope, bed_slope, manning_n, inflow_m3_s
        )
        depth_m = np.where(is_trickle, normal_depth(grooved, flow_m3_s), depth_m)

    # A crest is set so that the weir equation, Q = C H^(3/2), holds at the steady depth.
    has_weir = properties.weir_coefficient > 0
    over_weir_m3_s = np.where(has_weir, flow_m3_s, 0)
    head_m = (over_weir_m3_s / (properties.weir_coefficient + TINY)) ** (2 / 3)

    channel = TrapezoidalChannel(
        cell_m=_SET_BY_BRANCH,
        width_m=width_m,
        side_slope=side_slope,
        bed_slope=bed_slope,
        manning_n=manning_n,
        inflow_m3_s=inflow_m3_s,
        drop_m=np.append(np.diff(depth_m), 0) + np.where(has_weir, _WEIR_DROP_M, 0),
        inertia=np.where(properties.is_pool, 1.0, _REDUCED_INERTIA),
        crest_m=np.where(has_weir, depth_m - head_m, 0),
        weir_coefficient=properties.weir_coefficient,
    )
    return SteadyChannel(channel, depth_m)
