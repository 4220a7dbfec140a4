"""From SWMM's one flow for each conduit to a flow at each of its ends.

Under dynamic wave, SWMM books a conduit's change in volume at its nodes: a node's surplus raises the water over the
near half of every conduit around it. So that surplus is shared out by their surface areas. Under the other methods
the one flow is the outflow, and a conduit takes in what its upper node passes on.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wqlab._core._arrays import Bools2D, Bools3D, Floats, Ints, Ints2D, Singles2D, Singles3D
from wqlab.simulators.swmm.hydraulics import JUNCTION, OUTFALL, STORAGE, Hydraulics
from wqlab.simulators.swmm.volumes import profiles

_MANHOLE_M2 = (
    0.01  # too little to delay anything, but it lets a spill at a dead end drain as the water falls
)
_WET_M3_S, _WET_M = 1e-7, 0.01
_TINY = 1e-12


class EndFlows(NamedTuple):
    """Rates are means over a period, in m³/s. Volumes are at the periods' edges. Inlets are the last links."""

    into_link_m3_s: Singles3D  # [period, link, end]: from the node at that end into the link
    is_joined: Bools3D  # [period, link, end]: whether the water is continuous there, with no drop
    link_m3: Singles2D
    seeping_per_s: Singles2D  # [period, link]: the share of its water
    node_m3: Singles2D
    inflow_m3_s: Singles2D  # [period, node]: from links and from outside
    leaving: Singles2D  # [period, node]: out of the network
    is_wet: Bools2D
    ends: Ints2D
    length_m: Floats
    node_types: Ints
    period_s: int


def end_flows(run: Hydraulics) -> EndFlows:
    structure, nodes = run.structure, len(run.structure.node_types)
    streets, sewers = structure.inlets.T
    ends = np.vstack([structure.ends, np.column_stack([structure.ends[streets, 1], sewers])])
    at_node = sparse.csr_array(
        (np.ones(ends.size, np.float32), (np.arange(ends.size), ends.ravel())), (ends.size, nodes)
    )

    def by_node(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), ends.size) @ at_node

    def with_inlets(values: np.ndarray) -> np.ndarray:
        return np.pad(values, [(0, 0), (0, len(streets)), (0, 0)][: values.ndim])

    # SWMM books an inlet's flow as lateral flow and as overflow. Here it has a link of its own.
    lateral, overflow = run.lateral_m3_s.copy(), run.overflow_m3_s * ~structure.can_pond
    caught, back = run.inlet_m3_s.transpose(1, 0, 2)
    np.add.at(lateral.T, structure.ends[streets, 1], (caught - back).T)
    np.subtract.at(lateral.T, sewers, caught.T)
    np.subtract.at(overflow.T, sewers, back.T)
    overflow = np.maximum(overflow, 0)
    into = np.hstack([run.flow_m3_s, caught - back]).astype(np.float32)[:, :, None] * np.array(
        [1, -1], np.float32
    )

    link_m3, is_junction = (
        with_inlets(run.link_m3).astype(np.float32),
        structure.node_types == JUNCTION,
    )
    node_m3 = np.maximum(run.node_m3, np.float32(_MANHOLE_M2) * run.node_depth_m * is_junction)
    link_m2, node_m2 = (
        link_m3 / (with_inlets(run.link_depth_m) + _TINY),
        node_m3 / (run.node_depth_m + _TINY),
    )
    seeping = (
        _shared(
            link_m2 * np.append(structure.seepage, [0] * len(streets)), run.conduits_seeped_m3, None
        )
        / run.period_s
    )
    is_joined = (run.node_depth_m[:, structure.ends] > structure.offsets_m) & (
        structure.length_m > 0
    )[:, None]
    is_joined[:, :, 1] &= run.flow_m3_s != 0  # as behind a flap gate
    is_outlet = structure.node_types == OUTFALL
    if structure.is_dynamic:
        real = profiles(run)
        share, is_joined, is_felt = (
            with_inlets(real.share),
            is_joined & ~real.is_wedge,
            with_inlets(is_joined),
        )
        is_full = with_inlets(real.is_drowned | run.is_full[:, :, None])
        areas = (
            link_m2[:, :, None] / 2 * np.where(is_full, np.float32(1e-3), np.float32(1)) * is_felt
        )
        into += seeping[:, :, None] / 2
        rise = (
            (lateral - overflow - by_node(into)) / (by_node(areas) + node_m2 + _TINY) * ~is_outlet
        )
        into += areas * np.minimum(share, 1)[:, :, None] * rise[:, ends]
        link_m3 *= share
    else:
        is_outlet |= is_junction & (np.bincount(ends[:, 0], minlength=nodes) == 0)
        filling = np.diff(_at_edges(link_m3), axis=0) / run.period_s + seeping
        into[:, :, 0] = np.maximum(into[:, :, 0] + filling, 0)
        passed = lateral - run.overflow_m3_s + by_node(np.maximum(-into, 0))
        is_held = (run.node_m3 > 0) | (structure.node_types == STORAGE)
        scale = np.where(is_held, 1, np.maximum(passed, 0) / (by_node(np.maximum(into, 0)) + _TINY))
        into[:, :, 0] *= scale[:, ends[:, 0]]

    inflow_m3_s, onward = (
        by_node(np.maximum(-into, 0)) + np.maximum(lateral, 0),
        by_node(np.maximum(into, 0)),
    )
    leaving = overflow + np.maximum(-lateral, 0) + _shared(node_m2, run.seeped_m3, 0) / run.period_s
    leaving = np.where(is_outlet, np.maximum(inflow_m3_s - onward, 0), leaving)
    is_wet = (onward + leaving > _WET_M3_S) | (~is_outlet & (run.node_depth_m > _WET_M))
    return EndFlows(
        _packed(into),
        np.ascontiguousarray(with_inlets(is_joined)),
        _packed(_at_edges(link_m3)),
        _packed(seeping / (link_m3 + _TINY)),
        _packed(_at_edges(node_m3 * ~is_outlet)),
        _packed(inflow_m3_s),
        _packed(leaving),
        np.ascontiguousarray(is_wet),
        ends,
        np.append(structure.length_m, [0] * len(streets)),
        np.where(is_outlet, OUTFALL, structure.node_types),
        run.period_s,
    )


def _packed(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)


def _at_edges(means: np.ndarray) -> np.ndarray:
    return np.vstack([means[:1], (means[1:] + means[:-1]) / 2, means[-1:]])


def _shared(weights: np.ndarray, total: np.ndarray | float, axis: int | None) -> np.ndarray:
    """SWMM gives only totals of seepage, so they are shared out by wetted area."""
    return (weights * (total / (weights.sum(axis=axis, dtype=float) + _TINY))).astype(np.float32)
