"""Where stations may stand on a river, if the user does not say.

A spill enters every channel of a braid at the river's concentration, so a station on a trickle
scores as well as one on the river beside it. But such a channel is often stagnant or dry, and its
flow is the least certain on the map. So *minor channels* are not sites by default.

A reach is a minor channel if it carries under 1 m³/s, and under 5 % of its *parent flow*. That is
all the flow that leaves its upstream node. Where its largest feeder is a minor channel, it is at
least that feeder's parent flow. So a minor channel begins only at a split, and a headwater is
never one, however small. It ends on joining a larger stream, or on growing past either limit.
"""

from typing import NamedTuple

import pandas as pd

from wqlab._core._errors import listing, warn
from wqlab.rivers import River
from wqlab.rivers._for_studies import Location, downstream_order, reach_kinds

# Both are assumed. The second keeps the canals and distributaries of a great river.
_MINOR_SHARE = 0.05
_MINOR_FLOW_M3_S = 1.0


class _Feeder(NamedTuple):
    """A reach that arrives at a node."""

    flow_m3_s: float = 0.0
    parent_m3_s: float = 0.0  # 0 unless it is a minor channel


def midpoints(reaches: pd.Index) -> dict[str, Location]:
    """Return the middle of each reach, by its label."""
    return {label: Location(reach=label, fraction=0.5) for label in reaches}


def default_sites(river: River) -> dict[str, Location]:
    """Return every named place, and the middle of every reach that is neither dry nor minor."""
    reaches = river.reaches.index
    is_wet = ~reach_kinds(river).is_dry
    is_minor = reaches.isin(minor_channels(river))

    left_out = [reach for reach in reaches[is_wet & is_minor] if reach not in river.locations]
    if left_out:
        warn(
            f"Side channels with under {100 * _MINOR_SHARE:g} % of their river's flow "
            f"({len(left_out):,}) are not sites for stations, unless named: {listing(left_out, 1)}."
        )
    return midpoints(reaches[is_wet & ~is_minor]) | dict(river.locations)


def minor_channels(river: River) -> list[str]:
    """Return the labels of the minor channels, from upstream down."""
    reaches = river.reaches[["upstream", "downstream", "flow_m3_s"]]
    reaches = reaches.assign(leaving_m3_s=reaches.groupby("upstream").flow_m3_s.transform("sum"))

    largest_feeder: dict[str, _Feeder] = {}  # by node
    minor = []
    for reach in reaches.iloc[downstream_order(reaches)].itertuples():
        feeder = largest_feeder.get(reach.upstream, _Feeder())
        parent_m3_s = max(reach.leaving_m3_s, feeder.parent_m3_s)
        is_minor = reach.flow_m3_s < min(_MINOR_SHARE * parent_m3_s, _MINOR_FLOW_M3_S)
        if is_minor:
            minor.append(reach.Index)

        arriving = _Feeder(reach.flow_m3_s, parent_m3_s if is_minor else 0.0)
        largest_feeder[reach.downstream] = max(
            arriving, largest_feeder.get(reach.downstream, _Feeder())
        )
    return minor
