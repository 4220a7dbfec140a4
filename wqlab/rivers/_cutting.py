"""Cutting reaches into subreaches, so that places along them become nodes.

The parts of reach A are labelled A/1, A/2, ... from its top, and the node a quarter of the way down
it is "A at 0.25". A reach that is not cut keeps its label.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wqlab.rivers._places import Location, as_moved, distance_moved_m

_SHARED_BY_LENGTH = ["length_m", "pool_volume_m3"]


@dataclass(frozen=True, eq=False)
class Subdivision:
    """A table of reaches that has been cut.

    Attributes
    ----------
    whole : DataFrame
        The reaches as they were.
    parts : DataFrame
        The subreaches, with the same columns. Each reach's parts stand where it stood.
    row : ndarray
        For each part, its reach's position in `whole`.
    top, bottom : ndarray
        For each part, the fractions of its reach at which it begins and ends.
    cuts : dict
        The location of each new node, by its label.
    """

    whole: pd.DataFrame
    parts: pd.DataFrame
    row: np.ndarray
    top: np.ndarray
    bottom: np.ndarray
    cuts: dict[str, Location]

    def find(self, location: Location) -> Location:
        """Return where a location on the whole reaches lies among the parts."""
        return as_moved(self._among_parts(location), distance_moved_m(location))

    def _among_parts(self, location: Location) -> Location:
        if location.node:
            return location
        node = _node_label(location)
        if node in self.cuts:
            return Location(node)

        row = self.whole.index.get_loc(location.reach)
        first, stop = np.searchsorted(self.row, [row, row + 1])
        if location.fraction <= 0:
            return Location(self.parts.upstream.iloc[first])
        if location.fraction >= 1:
            return Location(self.parts.downstream.iloc[stop - 1])

        part = first + np.searchsorted(self.top[first:stop], location.fraction) - 1
        fraction = (location.fraction - self.top[part]) / (self.bottom[part] - self.top[part])
        return Location(reach=self.parts.index[part], fraction=float(fraction))

    def with_cut_reaches_last(self) -> pd.DataFrame:
        """Return the parts as a `River` lists them: the whole reaches, then the cut ones."""
        cut_reaches = pd.Index(dict.fromkeys(location.reach for location in self.cuts.values()))
        rank = cut_reaches.get_indexer(self.whole.index)  # -1 for a reach that is whole
        return self.parts.iloc[np.argsort(rank[self.row], kind="stable")]


def subdivide(reaches: pd.DataFrame, cut_at: Iterable[Location]) -> Subdivision:
    """Cut a table of reaches at some locations. Those that are nodes already need no cut."""
    cuts: dict[str, Location] = {}
    for location in cut_at:
        if not location.node and 0 < location.fraction < 1:
            cuts.setdefault(_node_label(location), location)

    # A part begins at the top of each reach, and at each cut. Sorting those beginnings by
    # (row, fraction) puts them in order without visiting the reaches one at a time.
    cut_rows = reaches.index.get_indexer([location.reach for location in cuts.values()])
    row = np.append(np.arange(len(reaches)), cut_rows)
    top = np.append(np.zeros(len(reaches)), [location.fraction for location in cuts.values()])
    upstream = np.array([*reaches.upstream.tolist(), *cuts], dtype=object)
    order = np.lexsort((top, row))
    row = row[order]
    top = top[order]
    upstream = upstream[order]

    # A part ends where the next begins, unless it is the last of its reach.
    is_last = np.append(np.diff(row) > 0, True)
    bottom = np.where(is_last, 1.0, np.roll(top, -1))
    downstream = np.where(is_last, reaches.downstream.to_numpy(object)[row], np.roll(upstream, -1))

    labels = _part_labels(reaches.index, row)
    parts = reaches.iloc[row].set_axis(labels)
    parts = parts.assign(reach=labels, upstream=upstream, downstream=downstream)
    return Subdivision(reaches, _resized(parts, top, bottom), row, top, bottom, cuts)


def cut_given(given: pd.DataFrame, cut_at: Sequence[Location]) -> Subdivision:
    """Cut a table like `River.given`, with its lines on the map, to make another river of it."""
    subdivision = subdivide(given, cut_at)
    is_part = subdivision.bottom - subdivision.top < 1
    drawn = np.flatnonzero(is_part & subdivision.parts.line.notna())
    if drawn.size:
        from shapely.ops import substring

        lines = subdivision.parts.line.to_numpy(object, copy=True)
        for part in drawn:
            lines[part] = substring(
                lines[part], subdivision.top[part], subdivision.bottom[part], normalized=True
            )
        subdivision.parts["line"] = lines
    return subdivision


def _node_label(location: Location) -> str:
    return f"{location.reach} at {location.fraction:.15g}"


def _part_labels(reach_labels: pd.Index, row: np.ndarray) -> list[str]:
    part_counts = np.bincount(row).tolist()
    labels = []
    for label, count in zip(reach_labels.tolist(), part_counts, strict=True):
        if count == 1:
            labels.append(label)
        else:
            labels += [f"{label}/{number}" for number in range(1, count + 1)]
    return labels


def _resized(parts: pd.DataFrame, top: np.ndarray, bottom: np.ndarray) -> pd.DataFrame:
    """Give each part its share of what its reach has as a whole."""
    resized = {name: parts[name] * (bottom - top) for name in _SHARED_BY_LENGTH if name in parts}

    # A weir stands at the lower end of its reach.
    resized["weir_height_m"] = parts.weir_height_m.where(bottom == 1)

    # A stated withdrawal is at its upper end.
    stated_m3_s = parts.stated_withdrawal_m3_s
    resized["stated_withdrawal_m3_s"] = stated_m3_s.mask(stated_m3_s.notna() & (top > 0), 0)

    span_km = parts.end_km - parts.start_km
    resized["start_km"] = parts.start_km + top * span_km
    resized["end_km"] = parts.end_km.where(bottom == 1, parts.start_km + bottom * span_km)
    return parts.assign(**resized)
