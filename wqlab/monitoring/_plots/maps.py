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


class NetworkMap(NamedTuple):
    """The coordinates of a SWMM model's nodes, and the two ends of each link."""

    coordinates: Mapping[str, tuple[float, float]]
    links: Mapping[str, tuple[str, str]]


def plot_river(
    ax: Axes | None,
    layout: RiverMap,
    stations: Sequence[str],
    numbered: bool,
    minutes: pd.Series | None,
) -> Axes:
    """Mark the stations, and colour each reach by the `minutes` in which its spill is detected."""
    marks = {str(k) if numbered else site: layout.sites[site] for k, site in enumerate(stations, 1)}
    hours = {}
    if minutes is not None:
        hours = {
            location.reach: minutes.get(name, np.inf) / 60
            for name, location in layout.spills.items()
        }
    if len(hours) < len(layout.river.reaches):  # grey would not mean "never"
        hours = {}
    return draw_river(ax, layout.river, {"Station": marks}, pd.Series(hours, dtype=float))


def plot_network(ax: Axes | None, layout: NetworkMap, stations: Sequence[str]) -> Axes:
    """Mark the stations on a SWMM model."""
    return draw_network(
        ax,
        layout.coordinates,
        list(layout.links.values()),
        link_names=list(layout.links),
        marked_nodes=stations,
        marked_as="Station",
    )
