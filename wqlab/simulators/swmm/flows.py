"""From SWMM's one flow for each link to a flow at each of its ends.

Transport needs q₀ and q₁, the flows from the nodes at ends 0 and 1 into the link. They add up to
what it stores and seeps. SWMM gives only one flow Q, which is positive from end 0 to end 1.

Dynamic wave
    SWMM books a conduit's change in volume at its nodes. A node's net inflow raises the water over
    the node and over the near half of every conduit around it, at the rate

        dH/dt = (net inflow) / (the node's surface area + Σ a)

    where a is the surface area of such a half. With the conduit's seepage S,

        q₀ = Q + S / 2 + a₀ dH₀/dt,        q₁ = −Q + S / 2 + a₁ dH₁/dt

Kinematic wave and steady flow
    Q is the outflow. With the conduit's volume V,

        q₀ = max(0, Q + dV/dt + S),        q₁ = −Q

    At a node that stores no water, the q₀ of its links are scaled to add up to what it receives.

A street inlet becomes a link with no volume, from its street's end 1 to its sewer's node.

Three cases are not followed as SWMM follows them:

- SWMM puts an inlet at its street's lower end, which is not end 1 if the street is drawn uphill.
- Under kinematic wave, water that comes up through an inlet carries no pollutant to the street.
- What leaves by an outfall is gone, even if the model routes that outfall onto a subcatchment.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wqlab._core._arrays import Bools2D, Bools3D, Floats, Ints, Ints2D, Singles2D, Singles3D
from wqlab.simulators.swmm.hydraulics import (
    JUNCTION,
    OUTFALL,
    STORAGE,
    DrainageNetwork,
    SwmmHydraulics,
)
from wqlab.simulators.swmm.volumes import water_profiles

# The plan area of a junction. It is too small to delay anything, but it lets a spill at a dead end
# drain as the water falls.
_MANHOLE_M2 = np.float32(0.01)
_FULL_PIPE_AREA_SHARE = np.float32(1e-3)  # of its surface area: a full pipe stores next to no more

# A node is wet if it has more outflow or more depth than these.
_WET_M3_S = 1e-7
_WET_M = 0.01

_TINY = 1e-12  # added to a divisor that may be zero


class EndFlows(NamedTuple):
    """The flows and volumes that transport needs. Street inlets are the last links.

    Rates are means over a period. Volumes are at the periods' edges.
    """

    into_link_m3_s: Singles3D  # [period, link, end]: q, from the node at that end
    is_joined: Bools3D  # [period, link, end]: whether the water is continuous there, with no drop
    link_m3: Singles2D  # [period + 1, link]
    seepage_per_s: Singles2D  # [period, link]: as a share of its water
    node_m3: Singles2D  # [period + 1, node]
    inflow_m3_s: Singles2D  # [period, node]: from links and from outside
    external_outflow_m3_s: Singles2D  # [period, node]: out of the network
    is_wet: Bools2D  # [period, node]
    ends: Ints2D  # [link, end]: nodes
    length_m: Floats  # [link]: zero unless it is a conduit
    node_types: Ints  # [node]
    period_s: int


class _LinksWithInlets:
    """A network's links, followed by one for each street inlet."""

    def __init__(self, network: DrainageNetwork) -> None:
        self.n_inlets = len(network.inlet_streets)
        self.street_nodes = network.ends[network.inlet_streets, 1]
        inlet_ends = np.column_stack([self.street_nodes, network.inlet_sewers])
        self.ends = np.vstack([network.ends, inlet_ends])

        n_ends = self.ends.size
        self._incidence = sparse.csr_array(  # [link × end, node]
            (np.ones(n_ends, np.float32), (np.arange(n_ends), self.ends.ravel())),
            shape=(n_ends, len(network.node_types)),
        )

    def sum_by_node(self, values: np.ndarray) -> np.ndarray:
        """Add up [period, link, end] over the ends at each node, to give [period, node]."""
        return values.reshape(len(values), self.ends.size) @ self._incidence

    def padded(self, values: np.ndarray) -> np.ndarray:
        """Append zeros for the inlets to an array that is [period, link, ...]."""
        widths = [(0, 0)] * values.ndim
        widths[1] = (0, self.n_inlets)
        return np.pad(values, widths)


class _WaterBalance(NamedTuple):
    """The terms of the water balance, as means over each period. The links include the inlets."""

    into_link_m3_s: np.ndarray  # [period, link, end]: q
    is_joined: np.ndarray  # [period, link, end]
    link_m3: np.ndarray  # [period, link]: V
    link_surface_m2: np.ndarray  # [period, link]
    seepage_m3_s: np.ndarray  # [period, link]: S
    node_m3: np.ndarray  # [period, node]
    node_surface_m2: np.ndarray  # [period, node]
    lateral_m3_s: np.ndarray  # [period, node]: from outside, or negative if withdrawn
    flooding_m3_s: np.ndarray  # [period, node]: the overflow that does not come back
    is_outfall: np.ndarray  # [node]


def end_flows(hydraulics: SwmmHydraulics) -> EndFlows:
    """Work out the flow at each end of each link, by the equations of this module."""
    network = hydraulics.network
    links = _LinksWithInlets(network)
    balance = _reported_balance(hydraulics, links)
    if network.is_dynamic_wave:
        balance = _under_dynamic_wave(balance, hydraulics, links)
    else:
        balance = _under_kinematic_wave(balance, hydraulics, links)

    from_links_m3_s = links.sum_by_node(np.maximum(-balance.into_link_m3_s, 0))
    to_links_m3_s = links.sum_by_node(np.maximum(balance.into_link_m3_s, 0))
    inflow_m3_s = from_links_m3_s + np.maximum(balance.lateral_m3_s, 0)

    # An outfall discharges all that it does not pass on. Other nodes lose water in three ways.
    withdrawn_m3_s = np.maximum(-balance.lateral_m3_s, 0)
    seeped_m3 = _apportion(hydraulics.storage_seepage_m3, balance.node_surface_m2, axis=0)
    lost_m3_s = balance.flooding_m3_s + withdrawn_m3_s + seeped_m3 / hydraulics.period_s
    discharged_m3_s = np.maximum(inflow_m3_s - to_links_m3_s, 0)
    external_outflow_m3_s = np.where(balance.is_outfall, discharged_m3_s, lost_m3_s)

    has_outflow = to_links_m3_s + external_outflow_m3_s > _WET_M3_S
    holds_water = ~balance.is_outfall & (hydraulics.node_depth_m > _WET_M)
    return EndFlows(
        into_link_m3_s=_contiguous_singles(balance.into_link_m3_s),
        is_joined=np.ascontiguousarray(balance.is_joined),
        link_m3=_contiguous_singles(_at_edges(balance.link_m3)),
        seepage_per_s=_contiguous_singles(balance.seepage_m3_s / (balance.link_m3 + _TINY)),
        node_m3=_contiguous_singles(_at_edges(balance.node_m3 * ~balance.is_outfall)),
        inflow_m3_s=_contiguous_singles(inflow_m3_s),
        external_outflow_m3_s=_contiguous_singles(external_outflow_m3_s),
        is_wet=np.ascontiguousarray(has_outflow | holds_water),
        ends=links.ends,
        length_m=np.pad(network.length_m, (0, links.n_inlets)),
        node_types=np.where(balance.is_outfall, OUTFALL, network.node_types),
        period_s=hydraulics.period_s,
    )


def _reported_balance(hydraulics: SwmmHydraulics, links: _LinksWithInlets) -> _WaterBalance:
    """Gather SWMM's results, with q₀ = Q and q₁ = −Q as yet."""
    network = hydraulics.network

    # SWMM books an inlet's flow as lateral flow and as overflow. Here it has a link of its own.
    inlet_m3_s = hydraulics.inlet_capture_m3_s - hydraulics.inlet_backflow_m3_s
    lateral_m3_s = hydraulics.lateral_m3_s.copy()
    flooding_m3_s = hydraulics.overflow_m3_s * ~network.can_pond
    np.add.at(lateral_m3_s.T, links.street_nodes, inlet_m3_s.T)
    np.subtract.at(lateral_m3_s.T, network.inlet_sewers, hydraulics.inlet_capture_m3_s.T)
    np.subtract.at(flooding_m3_s.T, network.inlet_sewers, hydraulics.inlet_backflow_m3_s.T)
    flow_m3_s = np.hstack([hydraulics.flow_m3_s, inlet_m3_s]).astype(np.float32)

    # A surface area is taken as the volume over the depth.
    link_m3 = links.padded(hydraulics.link_m3).astype(np.float32)
    link_surface_m2 = link_m3 / (links.padded(hydraulics.link_depth_m) + _TINY)
    manhole_m3 = _MANHOLE_M2 * hydraulics.node_depth_m * (network.node_types == JUNCTION)
    node_m3 = np.maximum(hydraulics.node_m3, manhole_m3)

    seepage_weights = link_surface_m2 * np.pad(network.seepage_rates, (0, links.n_inlets))
    seeped_m3 = _apportion(hydraulics.conduit_seepage_m3, seepage_weights, axis=None)

    is_conduit = network.length_m > 0
    is_joined = (hydraulics.node_depth_m[:, network.ends] > network.offsets_m) & is_conduit[:, None]
    is_joined[:, :, 1] &= hydraulics.flow_m3_s != 0  # no flow at all, as behind a shut flap gate

    return _WaterBalance(
        into_link_m3_s=flow_m3_s[:, :, None] * np.array([1, -1], np.float32),
        is_joined=links.padded(is_joined),
        link_m3=link_m3,
        link_surface_m2=link_surface_m2,
        seepage_m3_s=seeped_m3 / hydraulics.period_s,
        node_m3=node_m3,
        node_surface_m2=node_m3 / (hydraulics.node_depth_m + _TINY),
        lateral_m3_s=lateral_m3_s,
        flooding_m3_s=np.maximum(flooding_m3_s, 0),
        is_outfall=network.node_types == OUTFALL,
    )


def _under_dynamic_wave(
    balance: _WaterBalance, hydraulics: SwmmHydraulics, links: _LinksWithInlets
) -> _WaterBalance:
    """Share each node's net inflow among its conduits. This overwrites the balance's flows."""
    profiles = water_profiles(hydraulics)
    volume_ratio = links.padded(profiles.volume_ratio)

    # The areas a, as [period, link, end]. An end above a drop does not rise with its node.
    is_full = links.padded(profiles.is_submerged | hydraulics.is_full[:, :, None])
    free_share = np.where(is_full, _FULL_PIPE_AREA_SHARE, np.float32(1))
    end_surface_m2 = balance.link_surface_m2[:, :, None] / 2 * free_share * balance.is_joined

    into_link_m3_s = balance.into_link_m3_s
    into_link_m3_s += balance.seepage_m3_s[:, :, None] / 2

    from_outside_m3_s = balance.lateral_m3_s - balance.flooding_m3_s
    net_inflow_m3_s = from_outside_m3_s - links.sum_by_node(into_link_m3_s)
    surface_m2 = links.sum_by_node(end_surface_m2) + balance.node_surface_m2
    rise_m_s = net_inflow_m3_s / (surface_m2 + _TINY) * ~balance.is_outfall

    # A conduit that holds less than SWMM has it also stores less of the rise.
    storing_m2 = end_surface_m2 * np.minimum(volume_ratio, 1)[:, :, None]
    into_link_m3_s += storing_m2 * rise_m_s[:, links.ends]

    return balance._replace(
        into_link_m3_s=into_link_m3_s,
        is_joined=balance.is_joined & ~links.padded(profiles.is_wedge),
        link_m3=balance.link_m3 * volume_ratio,
    )


def _under_kinematic_wave(
    balance: _WaterBalance, hydraulics: SwmmHydraulics, links: _LinksWithInlets
) -> _WaterBalance:
    """Find the inflow of each link, also under steady flow. This overwrites the balance's flows."""
    node_types = hydraulics.network.node_types
    start_nodes = links.ends[:, 0]

    into_link_m3_s = balance.into_link_m3_s
    storing_m3_s = np.diff(_at_edges(balance.link_m3), axis=0) / hydraulics.period_s
    retained_m3_s = storing_m3_s + balance.seepage_m3_s
    unscaled_m3_s = into_link_m3_s[:, :, 0] + retained_m3_s
    into_link_m3_s[:, :, 0] = np.maximum(unscaled_m3_s, 0)

    from_links_m3_s = links.sum_by_node(np.maximum(-into_link_m3_s, 0))
    to_links_m3_s = links.sum_by_node(np.maximum(into_link_m3_s, 0))
    received_m3_s = balance.lateral_m3_s - hydraulics.overflow_m3_s + from_links_m3_s
    stores_water = (hydraulics.node_m3 > 0) | (node_types == STORAGE)
    scale = np.where(stores_water, 1, np.maximum(received_m3_s, 0) / (to_links_m3_s + _TINY))
    into_link_m3_s[:, :, 0] *= scale[:, start_nodes]

    # Under these methods, a junction that no link leaves acts as an outfall.
    has_no_outlet = np.bincount(start_nodes, minlength=len(node_types)) == 0
    return balance._replace(
        into_link_m3_s=into_link_m3_s,
        is_outfall=balance.is_outfall | ((node_types == JUNCTION) & has_no_outlet),
    )


def _apportion(total_m3: np.ndarray | float, weights: np.ndarray, axis: int | None) -> np.ndarray:
    """Share a total in proportion to weights. SWMM gives seepage only as totals for the run."""
    per_weight = total_m3 / (weights.sum(axis=axis, dtype=float) + _TINY)
    return (weights * per_weight).astype(np.float32)


def _at_edges(means: np.ndarray) -> np.ndarray:
    """Interpolate from the means of n periods to their n + 1 edges."""
    inner_edges = (means[1:] + means[:-1]) / 2
    return np.vstack([means[:1], inner_edges, means[-1:]])


def _contiguous_singles(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)
