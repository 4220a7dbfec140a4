"""Which reach a longitude and a latitude mean.

It is the nearest, unless that is a small stream beside a river. A map draws a river by its
centreline, so an intake on its bank is often nearer to a ditch. With d the distance to the nearest
reach, a *river* is one within 500 m that has at least ten times its flow, at a distance D:

| The point is | If | It goes on |
|---|---|---|
| plainly on the small stream | d ≤ 30 m and 3 d < D | the small stream |
| on the river's bank | D − w / 2 ≤ 2 d | the river, with a warning that names both |
| in doubt | otherwise | the small stream, with a warning that names both |

Here w is the river's width. Distances are in an equirectangular projection about the point.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, warn
from wqlab._core._text import Quantity, Text, sentence
from wqlab.rivers._relations import typical_width_m

_MAX_OFFSET_M = 500.0  # of coordinates from their reach
_M_PER_DEGREE = 111_195.0  # of latitude, on a sphere of the Earth's mean radius
_SAME_DISTANCE_M = 0.01  # two reaches are this equally near where they meet
_MAX_WARNINGS = 5  # that name their points; one more stands for all the rest

# These four are assumed.
_RIVER_FLOW_RATIO = 10
_ON_THE_LINE_M = 30.0
_PLAINLY_NEARER = 3
_BANK_DISTANCE_RATIO = 2


class Snap(NamedTuple):
    """The point of a reach that is nearest to some coordinates."""

    reach: str
    fraction: float
    moved_m: float


class Snapper:
    """Puts points on a river. Make one for many points, since it indexes the lines once.

    `given` is `River.given`, and `flow_m3_s` is by reach. Without flows, the nearest reach wins.
    """

    def __init__(self, given: pd.DataFrame, flow_m3_s: pd.Series | None = None) -> None:
        self._given = given
        self._flow_m3_s = np.ones(len(given)) if flow_m3_s is None else flow_m3_s.to_numpy()
        self._warning_count = 0

    @cached_property
    def _lines(self) -> np.ndarray:
        return self._given.line.where(self._given.line.notna(), None).to_numpy(object)

    @cached_property
    def _boxes(self) -> np.ndarray:
        """[west, south, east and north; reach], in degrees. A reach with no line has NaN."""
        import shapely

        return np.ascontiguousarray(shapely.bounds(self._lines).T)

    @cached_property
    def nodes(self) -> set[str]:
        """The nodes' labels, since a text is tried as one before it is read as coordinates."""
        return {*self._given.upstream.tolist(), *self._given.downstream.tolist()}

    @cached_property
    def has_lines(self) -> bool:
        """Whether any reach is on the map."""
        return bool(np.isfinite(self._boxes).any())

    def snap(self, longitude: float, latitude: float) -> Snap:
        """Return the point of the river that the coordinates mean."""
        import shapely

        point = np.array([longitude, latitude], float)
        point_text = f"({longitude:.8g}, {latitude:.8g})"
        if not self.has_lines:
            raise InputError(f"{point_text} cannot be found, since the river has no coordinates.")
        if not np.isfinite(point).all():
            raise InputError(f"{point_text} is not a longitude and a latitude.")

        rows = self._rows_near(point)
        lines = _in_metres_from(point, self._lines[rows])
        origin = shapely.Point(0, 0)
        distances_m = shapely.distance(lines, origin)
        if not (distances_m <= _MAX_OFFSET_M).any():
            raise self._too_far(point, point_text)

        chosen = self._choose(rows, distances_m, point_text)
        fraction = shapely.line_locate_point(lines[chosen], origin, normalized=True)
        return Snap(self._given.index[rows[chosen]], float(fraction), float(distances_m[chosen]))

    def _rows_near(self, point: np.ndarray) -> np.ndarray:
        """Return the reaches whose boxes come within the greatest offset of a point."""
        margin = _MAX_OFFSET_M / np.abs(_m_per_degree(point))
        low = point - margin
        high = point + margin
        west, south, east, north = self._boxes
        overlaps = (west <= high[0]) & (east >= low[0])
        overlaps &= (south <= high[1]) & (north >= low[1])
        return np.flatnonzero(overlaps)

    def _choose(self, rows: np.ndarray, distances_m: np.ndarray, point_text: str) -> int:
        """Return the position among the `rows` of the reach that is meant, by the table above."""
        flows_m3_s = self._flow_m3_s[rows]
        nearest = int(distances_m.argmin())
        nearest_m = distances_m[nearest]

        is_river = flows_m3_s >= _RIVER_FLOW_RATIO * flows_m3_s[nearest]
        is_river &= distances_m <= _MAX_OFFSET_M
        if nearest_m <= _ON_THE_LINE_M:
            is_river &= distances_m <= _PLAINLY_NEARER * nearest_m
        if not is_river.any():
            return nearest

        # Of the rivers that qualify, take the largest stream, at its nearest reach.
        to_bank_m = distances_m - typical_width_m(flows_m3_s) / 2
        is_on_bank = is_river & (to_bank_m <= _BANK_DISTANCE_RATIO * nearest_m)
        is_candidate = is_on_bank if is_on_bank.any() else is_river
        is_candidate = is_candidate & (
            _RIVER_FLOW_RATIO * flows_m3_s > flows_m3_s[is_candidate].max()
        )
        river = int(np.where(is_candidate, distances_m, np.inf).argmin())
        if distances_m[river] - nearest_m < _SAME_DISTANCE_M:
            return river

        chosen, other = (river, nearest) if is_on_bank.any() else (nearest, river)
        message = sentence(
            "{point} is put on {chosen}, and not on {other}. "
            "If the other is meant, name its reach, or give a point on its line.",
            point=point_text,
            chosen=self._describe(rows[chosen], distances_m[chosen]),
            other=self._describe(rows[other], distances_m[other]),
        )
        self._warn(message)
        return chosen

    def _describe(self, row: int, distance_m: float) -> Text:
        stream = self._given.stream.iloc[row]
        return describe_snap(self._given.index[row], stream, self._flow_m3_s[row], distance_m)

    def _warn(self, message: Text) -> None:
        self._warning_count += 1
        if self._warning_count <= _MAX_WARNINGS:
            warn(message)
        elif self._warning_count == _MAX_WARNINGS + 1:
            warn(
                "Further points lie between a small stream and a river. Name them on the river, "
                "and check each one's stream and flow in its table of places."
            )

    def _too_far(self, point: np.ndarray, point_text: str) -> InputError:
        import shapely

        distances_m = shapely.distance(_in_metres_from(point, self._lines), shapely.Point(0, 0))
        nearest = int(np.nanargmin(distances_m))
        return InputError(
            f"{point_text} is {distances_m[nearest] / 1000:,.1f} km from the nearest reach, "
            f"{self._given.index[nearest]}, and may be {_MAX_OFFSET_M:g} m at most. "
            "Longitude comes first, and is negative in the west."
        )


def describe_snap(reach: str, stream: str, flow_m3_s: float, moved_m: float) -> Text:
    """Name a reach as seen from a point: "Mill Creek (reach 12, 3.1 m³/s, 40 m away)"."""
    return sentence(
        "{stream} (reach {reach}, {flow}, {moved} away)",
        stream=stream or "an unnamed stream",
        reach=reach,
        flow=Quantity(flow_m3_s, "m³/s"),
        moved=Quantity(round(moved_m), "m"),
    )


def _m_per_degree(point: np.ndarray) -> np.ndarray:
    """Return the metres in a degree of longitude and of latitude, at a point."""
    return _M_PER_DEGREE * np.array([np.cos(np.radians(point[1])), 1])


def _in_metres_from(point: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Project lines to metres, with the point at the origin."""
    import shapely

    return shapely.transform(lines, lambda degrees: (degrees - point) * _m_per_degree(point))
