"""The map of a river or of a SWMM model, with a design's stations on it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._plot._maps import draw_network
from wqlab.rivers import River
from wqlab.rivers._for_studies import Location, draw_river


class RiverMap(NamedTuple):
    """A river, and where its spills and its sites lie."""

    river: River
    spills: Mapping[str, Location]
    sites: Mapping[str, Location]


class SwmmMap(NamedTuple):
    """The coordinates of a SWMM model's nodes, and the two ends of each link."""

    coordinates: Mapping[str, tuple[float, float]]
    links: Mapping[str, tuple[str, str]]


def plot_river(
    ax: Axes | None,
    layout: RiverMap,
    stations: Sequence[str],
    *,
    numbered: bool,
    minutes: pd.Series | None,
) -> Axes:
    """Mark the stations, and colour each reach by the `minutes` in which its spill is detected."""
    marks = {}
    for number, site in enumerate(stations, start=1):
        marks[str(number) if numbered else site] = layout.sites[site]

    hours_by_reach = {}
    if minutes is not None:
        for spill, location in layout.spills.items():
            hours_by_reach[location.reach] = minutes.get(spill, np.inf) / 60
    # Grey means "never detected". It would mislead on a reach that had no spill.
    if len(hours_by_reach) < len(layout.river.reaches):
        hours_by_reach = {}
    return draw_river(ax, layout.river, {"Station": marks}, pd.Series(hours_by_reach, dtype=float))


def plot_network(ax: Axes | None, layout: SwmmMap, stations: Sequence[str]) -> Axes:
    """Mark the stations on a SWMM model."""
    return draw_network(
        ax,
        layout.coordinates,
        list(layout.links.values()),
        link_names=list(layout.links),
        marked_nodes=stations,
        marked_as="Station",
    )
