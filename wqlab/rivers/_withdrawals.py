"""Withdrawals that a user states on flowlines.

A withdrawal is taken at the top of its flowline. Any fall in the data set's flow at that node is
taken to be a part of it, as it is below a gauge. The rest is subtracted from every flow below, and
the branches of a split share that in proportion to their flows.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError
from wqlab._core._text import Quantity, sentence
from wqlab.rivers._graph import downstream_order, node_flows


def given_with_withdrawals(
    given: pd.DataFrame, reaches: pd.DataFrame, withdrawals_m3_s: pd.Series, monthly: list[str]
) -> pd.DataFrame:
    """Return `River.given` with more withdrawals, by reach. `monthly` are its other flows.

    A month that has too little water for them runs dry.
    """
    added_m3_s = withdrawals_m3_s.reindex(given.index, fill_value=0.0)
    order = downstream_order(given).tolist()
    flow_m3_s = given.flow_m3_s.fillna(reaches.flow_m3_s)
    left_m3_s = _flows_left(given, flow_m3_s, added_m3_s, order)

    is_emptied = (added_m3_s > 0) & (left_m3_s <= 0) & ~_shows_fall(given, flow_m3_s, added_m3_s)
    if is_emptied.any():
        reach = is_emptied.idxmax()
        raise InputError(
            sentence(
                "{taken} is withdrawn from reach {reach}, which would leave it no water. "
                "It carries {flow}. Check the place, and the unit of flow_m3_s.",
                taken=Quantity(added_m3_s[reach], "m³/s"),
                reach=reach,
                flow=Quantity(flow_m3_s[reach], "m³/s"),
            )
        )

    months = {
        column: _flows_left(given, given[column], added_m3_s, order)
        for column in monthly
        if given[column].notna().any()
    }
    stated_m3_s = given.stated_withdrawal_m3_s + added_m3_s
    return given.assign(flow_m3_s=left_m3_s, stated_withdrawal_m3_s=stated_m3_s, **months)


def _unexplained_falls(given: pd.DataFrame, flow_m3_s: pd.Series) -> pd.Series:
    """Return, by node, the fall in flow beyond the withdrawals that are stated already."""
    taken_m3_s = flow_m3_s + given.stated_withdrawal_m3_s.fillna(0)
    links = given[["upstream", "downstream"]]
    arriving_m3_s = node_flows(links.assign(flow_m3_s=flow_m3_s)).arriving_m3_s
    leaving_m3_s = node_flows(links.assign(flow_m3_s=taken_m3_s)).leaving_m3_s
    return (arriving_m3_s - leaving_m3_s).clip(lower=0)


def _shows_fall(given: pd.DataFrame, flow_m3_s: pd.Series, added_m3_s: pd.Series) -> pd.Series:
    """Return whether the data set's flow falls by the whole withdrawal at each reach's top."""
    return given.upstream.map(_unexplained_falls(given, flow_m3_s)) >= added_m3_s


def _flows_left(
    given: pd.DataFrame, flow_m3_s: pd.Series, added_m3_s: pd.Series, order: list[int]
) -> pd.Series:
    """Subtract from the flows whatever part of the withdrawals they do not show already."""
    shown_m3_s = given.upstream.map(_unexplained_falls(given, flow_m3_s))
    unshown = (added_m3_s - shown_m3_s).clip(lower=0).tolist()
    shares = (flow_m3_s / flow_m3_s.groupby(given.upstream).transform("sum")).fillna(0).tolist()
    starts = given.upstream.tolist()
    ends = given.downstream.tolist()
    available = flow_m3_s.fillna(np.inf).tolist()

    subtracted = [0.0] * len(given)
    missing: dict[str, float] = defaultdict(float)  # by node: what no longer arrives
    for row in order:
        subtracted[row] = min(available[row], unshown[row] + shares[row] * missing[starts[row]])
        missing[ends[row]] += subtracted[row]
    return flow_m3_s - subtracted
