"""The segments into which the oxygen model divides a river, and places and paths along them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._text import Quantity, Text
from wqlab.rivers import River
from wqlab.rivers._for_studies import Location, ReachNetwork

NO_NODE = -1  # where the segment at a mouth ends

# Places that differ by less than these are one place, but for rounding.
_SAME_KM = 1e-7
_SAME_FRACTION = 1e-9  # of a reach


class SegmentPlaces(NamedTuple):
    """Places in the model. Each array is [place], or [scenario, place] if they move about."""

    segment: np.ndarray
    fraction: np.ndarray  # of the way down the segment
    is_ammonia: np.ndarray  # whether ammonia is judged there, and not oxygen

    @classmethod
    def at(cls, segment: np.ndarray, fraction: np.ndarray | float = 0.0) -> "SegmentPlaces":
        """Return places at which oxygen is judged, by default at the tops of the segments."""
        return cls(segment, np.zeros(segment.shape) + fraction, np.zeros(segment.shape, bool))

    def take(self, index: np.ndarray | slice | int) -> "SegmentPlaces":
        """Index each array along its first axis."""
        return SegmentPlaces(self.segment[index], self.fraction[index], self.is_ammonia[index])


@dataclass(frozen=True)
class SegmentNetwork:
    """The subreaches that need a model of oxygen, which are its *segments*.

    Every node of the model starts a segment. So each mouth has one of no length, which ends at
    `NO_NODE`.

    Attributes
    ----------
    reach_network : ReachNetwork
        The whole river, cut at the inflows, the outfalls and the monitoring points.
    segments : DataFrame
        In the order of the flow. Beside the basin's rates and the network's hydraulics, it has
        its `reach_row` in the basin's reaches, the label of its `subreach`, the model's `start` and
        `end` nodes, the `flow_share` that it takes of the water leaving its start, and whether it
        `is_below_outfall`.
    network_nodes : ndarray
        [node]: its number in `reach_network`.
    natural_m3_s : ndarray
        [node]: the natural flow that joins there, which is in no table of the basin.
    inflows : DataFrame
        The `inflow`'s position in the basin's table, its `node`, and the `share` of it that joins
        there.
    outfall_nodes : ndarray
        [discharger]: its node.
    point_segments : ndarray
        [monitoring point]: the segment that starts there.
    stem : str or None
        The main stem, if the river is given by chainages.
    is_from_head : bool
        Whether its km count up from the head, where the user's count down.
    gauged_m3_s : float
        The river's unscaled flow at the background's gauge, or NaN if there is none.
    """

    reach_network: ReachNetwork
    segments: pd.DataFrame
    network_nodes: np.ndarray
    natural_m3_s: np.ndarray
    inflows: pd.DataFrame
    outfall_nodes: np.ndarray
    point_segments: np.ndarray
    stem: str | None
    is_from_head: bool
    gauged_m3_s: float

    @property
    def river(self) -> River:
        """The river, with the dischargers and the monitoring points as places."""
        return self.reach_network.river

    @property
    def has_points(self) -> bool:
        """Whether there are monitoring points. Without them, a standard holds everywhere."""
        return len(self.point_segments) > 0

    @cached_property
    def numeric_columns(self) -> dict[str, np.ndarray]:
        """The segments' numeric columns as arrays, which are quicker to use than the table."""
        numeric = self.segments.select_dtypes("number")
        return {name: values.to_numpy(float) for name, values in numeric.items()}

    def segment_below(self, node: int) -> int:
        """Return the segment that takes the most water from a node."""
        return largest_segment_from(self.segments, node)

    def outfall_segments(self) -> np.ndarray:
        """Return the segment below each discharger's outfall."""
        return np.array([self.segment_below(node) for node in self.outfall_nodes])

    def main_flow_path(self) -> pd.DataFrame:
        """Return the flow path from the main stem's head, or else the longest from an outfall."""
        if self.stem is not None:
            on_stem = self.segments[self.segments.stream == self.stem]
            return self.flow_path(on_stem.start.iloc[0])

        paths = [self.flow_path(node) for node in np.unique(self.outfall_nodes)]
        return max(paths, key=lambda path: path.length_m.sum())

    def flow_path(self, node: int) -> pd.DataFrame:
        """Return the segments that most of the water takes from a node, with `from_km` and `to_km`.

        Those are chainages if the path keeps to the main stem, and otherwise count from the node.
        """
        segments = self.segments
        rows = self.reach_network.main_path(self.network_nodes[node])
        path = segments[segments.subreach.isin(self.reach_network.subreaches.index[rows])]
        mouth = self.segment_below(path.end.iloc[-1] if rows else node)
        path = segments.loc[[*path.index, mouth]]

        if (path.stream == self.stem).all():
            return path.assign(from_km=path.start_km, to_km=path.end_km)
        to_m = path.length_m.cumsum()
        return path.assign(from_km=(to_m - path.length_m) / 1000, to_km=to_m / 1000)

    def points_around(self, segment: int) -> list[int]:
        """Return the nearest monitoring point above a segment, and the nearest below it."""
        network = self.reach_network
        start, end = self.segments.loc[segment, ["start", "end"]]
        point_nodes = self.network_nodes[self.segments.start[self.point_segments]]

        # Segments are numbered downstream, so the nearest are the last above and the first below.
        nearest = []
        top = self.network_nodes[start]
        nodes_above = [top, *network.subreaches.start[network.above([top])]]
        points_above = np.flatnonzero(np.isin(point_nodes, nodes_above))
        if points_above.size:
            nearest.append(int(points_above[self.point_segments[points_above].argmax()]))

        if end != NO_NODE:
            bottom = self.network_nodes[end]
            nodes_below = [bottom, *network.subreaches.end[network.below([bottom])]]
            points_below = np.flatnonzero(np.isin(point_nodes, nodes_below))
            if points_below.size:
                nearest.append(int(points_below[self.point_segments[points_below].argmin()]))
        return nearest

    def place_names(self, places: SegmentPlaces) -> list[Text]:
        """Name places by their stream and chainage, or else by their reach."""
        rows = self.segments.iloc[places.segment.ravel()]
        chainages_km = rows.start_km + places.fraction.ravel() * (rows.end_km - rows.start_km)
        origin = " from the head" if self.is_from_head else ""

        names = []
        for reach, stream, km in zip(
            rows.reach.tolist(), rows.stream.tolist(), chainages_km.tolist(), strict=True
        ):
            if math.isnan(km) or (not stream and self.stem is None):
                names.append(Text(f"reach {reach}"))
            else:
                chainage = Quantity(km, "km", is_chainage=True, spec=".1f")
                names.append(Text(f"{stream} " if stream else "", chainage, origin))
        return names

    def find(self, location: Location) -> tuple[int, float] | None:
        """Return the segment and the fraction at a location on the river, if the model has it."""
        network = self.reach_network
        location = network.find(location)
        if location.reach:
            subreach = network.subreaches.loc[location.reach]
            above_end_m = (1 - location.fraction) * subreach.length_m
            if above_end_m > _SAME_FRACTION * self.river.reaches.length_m[subreach.reach]:
                modelled = self.segments.index[self.segments.subreach == location.reach]
                return (int(modelled[0]), location.fraction) if len(modelled) else None

            # A station at an outfall reads the mixed water, even if rounding puts it just above.
            location = Location(subreach.downstream)

        nodes = np.flatnonzero(self.network_nodes == network.nodes.index.get_loc(location.node))
        return (self.segment_below(nodes[0]), 0.0) if nodes.size else None


def largest_segment_from(segments: pd.DataFrame, node: int) -> int:
    """Return the segment that takes the most water from a node."""
    return int(segments.flow_m3_s[segments.start == node].idxmax())


def places_along(path: pd.DataFrame, km: np.ndarray) -> SegmentPlaces:
    """Return the places at these km of a flow path. A km at a node is just below the node."""
    from_km = path.from_km.to_numpy()
    to_km = path.to_km.to_numpy()
    direction = -1 if to_km[-1] < from_km[0] else 1
    row = np.searchsorted(direction * from_km, direction * km + _SAME_KM, side="right") - 1

    span_km = np.where(to_km == from_km, np.inf, to_km - from_km)  # a mouth has no length
    fraction = np.clip((km - from_km[row]) / span_km[row], 0, 1)
    return SegmentPlaces.at(path.index.to_numpy()[row], fraction)
