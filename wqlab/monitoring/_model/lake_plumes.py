"""The pairs of a spill and a place that a lake joins, though no flowline does.

`rivers/_lakes.py` has the model. In the spill's own lake, a unit mass that is released evenly over
a duration D gives, at a time τ ≤ D after it arrives,

    c(τ) = exp(−k t₀) Σ wᵢ (1 − exp(−λᵢ τ)) / (λᵢ Tᵢ D),    λᵢ = 1 / Tᵢ + k

in shares of the spill per hour. The sum is over the two stirred tanks, with their weights wᵢ and
their time constants Tᵢ. The curve rises until τ = D, and then falls.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab.monitoring._model.plumes import SpillSettings
from wqlab.rivers._for_studies import NO_LAKE, Crossings, Lakes, exposure_mg_l_h
from wqlab.simulators.river.rising_limbs import RisingLimbs

_BISECTIONS = 24  # of the spill's duration: a day is then known to 0.01 s


class LakePairs(NamedTuple):
    """Every pair of a spill in a lake and a watched place in the same lake."""

    crossings: Crossings
    column: np.ndarray  # [pair]: the position of its place among those watched
    exposure_mg_l_h: np.ndarray  # [pair]: the spill's mass over the lake's outflow

    @classmethod
    def of(
        cls, lakes: Lakes, sources: np.ndarray, watched_nodes: np.ndarray, masses_kg: np.ndarray
    ) -> "LakePairs":
        """Pair the spills at the nodes `sources` with the places."""
        columns = np.flatnonzero(lakes.holding(watched_nodes) != NO_LAKE)
        crossings = lakes.crossings(sources, watched_nodes[columns])

        # Places may share a node.
        places = pd.DataFrame({"point": watched_nodes[columns], "column": columns})
        pairs = pd.DataFrame({"point": crossings.point}).reset_index().merge(places, on="point")
        crossings = crossings.take(pairs["index"].to_numpy())

        outflows_m3_s = lakes.outflow_m3_s[lakes.lake[crossings.point]]
        exposures = exposure_mg_l_h(masses_kg[crossings.source], outflows_m3_s)
        return cls(crossings, pairs.column.to_numpy(), exposures)

    def rising_limbs(self, settings: SpillSettings, threshold_mg_l: float) -> RisingLimbs:
        """Find each pair's peak, and when it reaches the threshold, from the closed form."""
        crossings = self.crossings
        duration_h = settings.duration_h
        thresholds_per_h = threshold_mg_l / self.exposure_mg_l_h

        decay_per_h = settings.decay_per_day / 24
        loss_per_h = 1 / crossings.tanks_h + decay_per_h  # λ, as [term, pair]
        plateaus_per_h = crossings.tank_shares / (loss_per_h * crossings.tanks_h * duration_h)
        plateaus_per_h *= np.exp(-decay_per_h * crossings.crossing_h)

        def flux_per_h(since_arrival_h: np.ndarray) -> np.ndarray:
            return -(plateaus_per_h * np.expm1(-loss_per_h * since_arrival_h)).sum(axis=0)

        over_h = np.full(len(thresholds_per_h), float(duration_h))
        peak_per_h = flux_per_h(over_h)
        for halving in range(1, _BISECTIONS + 1):
            sooner_h = over_h - duration_h / 2**halving
            over_h = np.where(flux_per_h(sooner_h) >= thresholds_per_h, sooner_h, over_h)

        is_detected = peak_per_h >= thresholds_per_h
        return RisingLimbs(peak_per_h, np.where(is_detected, crossings.crossing_h + over_h, np.inf))


def count_in_own_lakes(lakes: Lakes, sources: np.ndarray, watched_nodes: np.ndarray) -> int:
    """Return how many `LakePairs` there would be."""
    spill_counts = pd.Series(lakes.holding(sources)).value_counts()
    place_counts = pd.Series(lakes.holding(watched_nodes)).value_counts()
    return int((spill_counts * place_counts).drop(NO_LAKE, errors="ignore").sum())


def nodes_for_side_arms(lakes: Lakes, watched_nodes: np.ndarray) -> np.ndarray:
    """Return whether `side_arm_pairs` must know which spills reach each node."""
    place_lakes = lakes.holding(watched_nodes)
    last_pools = lakes.last_pools[lakes.last_pools.lake.isin(place_lakes)]
    is_needed = np.zeros(len(lakes.network.nodes), bool)
    is_needed[watched_nodes[place_lakes != NO_LAKE]] = True
    is_needed[last_pools.start] = True
    is_needed[last_pools.end] = True
    return is_needed


def side_arm_pairs(
    lakes: Lakes, sources: np.ndarray, watched_nodes: np.ndarray, reached: pd.DataFrame
) -> pd.DataFrame:
    """Find the watched places on the other arms of the lakes that spills enter from upstream.

    `reached` has the `source` and the `node` of the pairs that flowlines join, for the places
    in lakes and both ends of the `last_pools`. The result has, for each new pair, the label of
    the `pair` whose curve it takes, the `column` of its place, and the `flow_m3_s` that dilutes it.
    """
    last_pools = lakes.last_pools.reset_index(drop=True).reset_index(names="rank")
    entered = reached.merge(last_pools, left_on="node", right_on="start").drop(columns="node")
    entered = entered[entered.lake != lakes.holding(sources)[entered.source]]
    entered = entered.sort_values("rank").drop_duplicates(["source", "lake"])
    at_outlets = reached.reset_index(names="pair").rename(columns={"node": "end"})
    entered = entered.merge(at_outlets, on=["source", "end"])

    places = pd.DataFrame({"node": watched_nodes, "lake": lakes.holding(watched_nodes)})
    pairs = entered[["source", "lake", "pair", "flow_m3_s"]].merge(
        places.reset_index(names="column"), on="lake"
    )
    node_count = len(lakes.node)
    pair_numbers = pairs.source.astype(int) * node_count + pairs.node
    is_on_flowline = pair_numbers.isin(reached.source.astype(int) * node_count + reached.node)
    return pairs.loc[~is_on_flowline, ["pair", "column", "flow_m3_s"]]
