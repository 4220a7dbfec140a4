"""The part of a river above or below a place, cut so that its forecasts are the whole river's."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wqlab.rivers import _relations
from wqlab.rivers._cutting import Subdivision
from wqlab.rivers._edited import RiverTables
from wqlab.rivers._gaps import TRANSPORT_COEFFICIENTS, fill_gaps
from wqlab.rivers._graph import node_flows, reachable
from wqlab.rivers._places import Location

_SAME_FLOW = 0.999  # a node that keeps this share of its flow has lost none


def reaches_beyond(given: pd.DataFrame, boundary: str, *, upwards: bool) -> pd.DataFrame:
    """Return the rows above a node, or below it. There are none if the river ends there.

    A reach that joins or leaves stays too, where the flow at its node would be less without it.
    On flowlines every branch that leaves stays, since nothing else may take its share of a spill.
    """
    is_kept = reachable(given, [boundary], upwards=upwards)
    if not is_kept.any():
        return given[is_kept]

    in_part_m3_s = node_flows(given[is_kept]).mixed_m3_s
    in_whole_m3_s = node_flows(given).mixed_m3_s[in_part_m3_s.index]
    short_of_water = in_part_m3_s.index[in_part_m3_s < _SAME_FLOW * in_whole_m3_s]
    if upwards:
        is_branch = given.stated_withdrawal_m3_s.notna() & given.upstream.isin(in_part_m3_s.index)
        is_needed = is_branch | given.upstream.isin(short_of_water)
        return given[is_kept | (is_needed & (given.upstream != boundary))]
    return given[is_kept | given.downstream.isin(short_of_water)]


def locations_in_part(
    locations: Mapping[str, Location], subdivision: Subdivision, part: pd.DataFrame
) -> dict[str, Location]:
    """Return those of a river's named places that lie in a part of its subdivision."""
    nodes = {*part.upstream, *part.downstream}
    kept = {}
    for name, on_whole in locations.items():
        location = subdivision.find(on_whole)
        if location.node in nodes or location.reach in part.index:
            kept[name] = location
    return kept


def with_estimates_kept(part: pd.DataFrame, whole: RiverTables, name: str) -> pd.DataFrame:
    """Write into a part's `given` the estimates that rest on reaches that it no longer has."""
    # Reach A was cut into A/1 and A/2.
    whole_labels = [
        label if label in whole.reaches.index else label.rpartition("/")[0] for label in part.index
    ]
    in_whole = whole.reaches.loc[whole_labels, TRANSPORT_COEFFICIENTS].set_axis(part.index)
    errors = whole.errors.loc[whole_labels].set_axis(part.index)

    in_part = fill_gaps(part, name, _relations.FITTED).reaches[TRANSPORT_COEFFICIENTS]
    has_changed = ~np.isclose(in_part, in_whole).all(axis=1)

    kept = in_whole.assign(
        velocity_error=errors.velocity, spread_error=errors.spread, basis="estimated"
    )
    part = part.copy()
    part.loc[has_changed, list(kept)] = kept[has_changed]
    return part
