"""The steady balance of water at a network's nodes, and the loads that join there.

At each node, everything mixes completely before any is withdrawn:

    Q_mixed   = natural flow + inflows + effluents + Σ Q of the segments that end there
    Q_segment = flow_share × (Q_mixed − withdrawals)

So a load of W g/s adds W / Q_mixed mg/L, and a withdrawal changes no concentration.
"""

from typing import NamedTuple

import numpy as np

from wqlab.allocation._inputs.tables import BasinTables, optional_column
from wqlab.allocation._model.segments import NO_NODE, SegmentNetwork
from wqlab.simulators.oxygen import AMMONIA, BOD, CONSTITUENT_COUNT, DEFICIT

_MIN_SHARE_LEFT = 1e-3  # of a node's flow: what even the largest withdrawal leaves


class FlowBalance(NamedTuple):
    """The flows of a network in each scenario."""

    segment_m3_s: np.ndarray  # [scenario, segment]
    mixed_m3_s: np.ndarray  # [scenario, node]: once all has joined, and before any withdrawal
    is_overdrawn: np.ndarray  # [scenario, node]: whether more is to be withdrawn than there is


def balance_flows(
    basin: BasinTables,
    network: SegmentNetwork,
    inflows_m3_s: np.ndarray,
    natural_factor: np.ndarray,
) -> FlowBalance:
    """Add up the flows from the heads down. The two arrays are those of `Scenarios`."""
    # The arrays here have the scenario last, so that each step works on a contiguous row.
    mixed_m3_s = np.outer(network.natural_m3_s, natural_factor)
    withdrawn_m3_s = np.zeros(mixed_m3_s.shape)
    for inflow, node, share in network.inflows.itertuples(index=False, name=None):
        mixed_m3_s[node] += share * np.maximum(inflows_m3_s[:, inflow], 0)
        withdrawn_m3_s[node] -= share * np.minimum(inflows_m3_s[:, inflow], 0)

    effluent_m3_s = basin.dischargers.flow_m3_s.to_numpy(float)
    np.add.at(mixed_m3_s, network.outfall_nodes, effluent_m3_s[:, None])

    segments = network.segments
    segment_m3_s = np.empty((len(segments), len(natural_factor)))
    links = zip(segments.start, segments.end, segments.flow_share, strict=True)
    for segment, (start, end, flow_share) in enumerate(links):
        left_m3_s = mixed_m3_s[start] - withdrawn_m3_s[start]
        leaving_m3_s = np.maximum(left_m3_s, _MIN_SHARE_LEFT * mixed_m3_s[start])
        segment_m3_s[segment] = flow_share * leaving_m3_s
        if end != NO_NODE:
            mixed_m3_s[end] += segment_m3_s[segment]

    is_overdrawn = withdrawn_m3_s > mixed_m3_s
    return FlowBalance(segment_m3_s.T, mixed_m3_s.T, is_overdrawn.T)


def background_loads_g_s(
    basin: BasinTables,
    network: SegmentNetwork,
    inflows_m3_s: np.ndarray,
    natural_factor: np.ndarray,
    saturation_mg_l: np.ndarray,
) -> np.ndarray:
    """Return the loads that no treatment changes, as [scenario, node, constituent].

    They are those of the natural flow and of the inflows, and the effluents' oxygen deficit.
    """
    loads_g_s = np.zeros((CONSTITUENT_COUNT, len(network.natural_m3_s), len(natural_factor)))

    def add_water(
        node: int | slice,
        flow_m3_s: np.ndarray | float,
        bod_mg_l: float,
        ammonia_mg_l: float,
        oxygen_mg_l: float,
    ) -> None:
        if bod_mg_l:
            loads_g_s[BOD, node] += flow_m3_s * bod_mg_l
        if ammonia_mg_l:
            loads_g_s[AMMONIA, node] += flow_m3_s * ammonia_mg_l
        if not np.isnan(oxygen_mg_l):  # NaN means saturated
            loads_g_s[DEFICIT, node] += flow_m3_s * (saturation_mg_l - oxygen_mg_l)

    natural = basin.setting.background
    natural_m3_s = np.outer(network.natural_m3_s, natural_factor)
    every_node = slice(None)
    add_water(every_node, natural_m3_s, natural.bod_mg_l, natural.ammonia_mg_l, natural.oxygen_mg_l)

    bod_mg_l = optional_column(basin.inflows, "bod_mg_l").astype(float)
    ammonia_mg_l = optional_column(basin.inflows, "ammonia_mg_l").astype(float)
    oxygen_mg_l = basin.inflows.oxygen_mg_l.to_numpy(float)
    for inflow, node, share in network.inflows.itertuples(index=False, name=None):
        flow_m3_s = share * np.maximum(inflows_m3_s[:, inflow], 0)
        add_water(node, flow_m3_s, bod_mg_l[inflow], ammonia_mg_l[inflow], oxygen_mg_l[inflow])

    dischargers = basin.dischargers
    for node, effluent_m3_s, effluent_oxygen_mg_l in zip(
        network.outfall_nodes, dischargers.flow_m3_s, dischargers.oxygen_mg_l, strict=True
    ):
        add_water(node, effluent_m3_s, bod_mg_l=0, ammonia_mg_l=0, oxygen_mg_l=effluent_oxygen_mg_l)
    return loads_g_s.T
