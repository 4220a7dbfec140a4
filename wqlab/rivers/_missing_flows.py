"""Flows that were not given, by a water balance down the river.

A missing flow is what arrives at the reach and goes into no other, plus the runoff from the land
that joins there. The runoff is only a guess, so it is taken back where a given flow further down
shows that the river carries less.
"""

import math
from collections import defaultdict

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, listing
from wqlab.rivers._relations import TYPICAL_RUNOFF_M3_S_KM2

TRICKLE_M3_S = 1e-4  # the flow of a dry reach, since the solvers divide by the flow


def flows_and_drainage_areas(
    given: pd.DataFrame, order: np.ndarray, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return every reach's flow in m³/s and drainage area in km². `order` is that of the flow.

    Each stands in for the other, at the median runoff of the reaches that have both.
    """
    flow_m3_s = given.flow_m3_s.to_numpy(float)
    drainage_km2 = given.drainage_km2.to_numpy(float)

    has_both = (flow_m3_s > 0) & (drainage_km2 > 0)
    runoff_m3_s_km2 = TYPICAL_RUNOFF_M3_S_KM2
    if has_both.any():
        runoff_m3_s_km2 = np.median(flow_m3_s[has_both] / drainage_km2[has_both])

    if np.isnan(flow_m3_s).any():
        _require_flows_at_the_heads(given, name)
        flow_m3_s = _balanced_flows(given, order.tolist(), runoff_m3_s_km2)

    from_flow_km2 = np.maximum(flow_m3_s, TRICKLE_M3_S) / runoff_m3_s_km2
    return flow_m3_s, np.where(np.isnan(drainage_km2), from_flow_km2, drainage_km2)


def _require_flows_at_the_heads(given: pd.DataFrame, name: str) -> None:
    is_head = ~given.upstream.isin(set(given.downstream.tolist()))
    unknown = given.index[is_head & given.flow_m3_s.isna() & given.drainage_km2.isna()]
    if len(unknown):
        raise InputError(
            f"{name}: nothing gives the flow of {listing(unknown)}. Give flow_m3_s or drainage_km2."
        )


def _balanced_flows(given: pd.DataFrame, order: list[int], runoff_m3_s_km2: float) -> np.ndarray:
    """Fill the missing flows in one pass downstream, and correct them in one pass upstream."""
    starts = given.upstream.tolist()
    ends = given.downstream.tolist()
    drainage_km2 = given.drainage_km2.fillna(0).tolist()

    # By row, in m³/s.
    flow = given.flow_m3_s.tolist()
    guess = [0.0] * len(given)  # the part of the flow that rests on the runoff

    # By node. Flows are in m³/s.
    given_leaving = given.groupby("upstream").flow_m3_s.sum().to_dict()
    missing_count = given.upstream[given.flow_m3_s.isna()].value_counts().to_dict()  # that leave it
    arriving: dict[str, float] = defaultdict(float)
    arriving_guess: dict[str, float] = defaultdict(float)
    drained_km2: dict[str, float] = defaultdict(float)

    for row in order:
        start = starts[row]
        end = ends[row]
        if math.isnan(flow[row]):
            passed_on = max(0, arriving[start] - given_leaving[start]) / missing_count[start]
            runoff = max(0, drainage_km2[row] - drained_km2[start]) * runoff_m3_s_km2
            flow[row] = passed_on + runoff
            guess[row] = min(passed_on, arriving_guess[start]) + runoff
        arriving[end] += flow[row]
        arriving_guess[end] += guess[row]
        drained_km2[end] += drainage_km2[row] or flow[row] / runoff_m3_s_km2

    # Where more arrives at a node than leaves it, the guesses give up the excess in proportion.
    leaving: dict[str, float] = defaultdict(float)
    for row in reversed(order):
        start = starts[row]
        end = ends[row]
        is_outlet = end not in given_leaving
        if guess[row] and not is_outlet:
            excess = max(0, arriving[end] - leaving[end])
            flow[row] -= guess[row] * min(1, excess / arriving_guess[end])
        leaving[start] += flow[row]
    return np.array(flow)
