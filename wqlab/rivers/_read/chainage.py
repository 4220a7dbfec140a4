"""A river given by chainages: distances along named streams, which may count up or down."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError
from wqlab._io.tables import row_error

_KM_TOLERANCE = 1e-6  # chainages that are this close make one node
_POINTS_PER_INFLOW = 10  # at which an inflow that is spread along a stream joins it


class Extent(NamedTuple):
    """The km of a stream's head and of its mouth."""

    head: float
    mouth: float

    @classmethod
    def of(cls, reaches: pd.DataFrame) -> "Extent":
        """Return the extent of one stream's reaches. They must adjoin, and count the same way."""
        spans_km = reaches.end_km - reaches.start_km
        direction = np.sign(np.median(np.sign(spans_km))) or 1  # that of the majority
        is_contrary = direction * spans_km <= 0
        if is_contrary.any():
            rule = "exceed start_km" if direction > 0 else "be less than start_km"
            problem = f"end_km must {rule}, as in the other reaches. Water runs from start to end."
            raise row_error(reaches, is_contrary.idxmax(), problem)

        ordered = reaches.sort_values("start_km", ascending=direction > 0)
        for above, below in pairwise(ordered.itertuples()):
            if abs(below.start_km - above.end_km) > _KM_TOLERANCE:
                problem = (
                    f"it starts at km {below.start_km:g}, "
                    f"but the reach above ends at km {above.end_km:g}."
                )
                raise row_error(reaches, below.Index, problem)
        return cls(float(ordered.start_km.iloc[0]), float(ordered.end_km.iloc[-1]))

    @property
    def counts_down(self) -> bool:
        """Whether the chainage falls in the direction of the flow."""
        return self.mouth < self.head

    def require(self, table: pd.DataFrame, column: str, stream: str) -> None:
        """Refuse any row whose km in `column` is off this stream."""
        for row, km in table[column].dropna().items():
            if not min(self) <= km <= max(self):
                problem = (
                    f"{column} {km:g} is off the river: "
                    f"{stream} runs from km {self.head:g} to {self.mouth:g}."
                )
                raise row_error(table, row, problem)

    def downstream_km(self, km: pd.Series) -> pd.Series:
        """Return distances that grow downstream: as given, or from the head if they count down."""
        return (self.head - km).round(9) if self.counts_down else km


class Confluence(NamedTuple):
    """Where a tributary ends: on another stream, at a km of that one."""

    stream: str
    km: float


class _PointInflow(NamedTuple):
    """Water that joins a stream at one km, or with a negative flow, leaves it."""

    stream: str
    km: float
    flow_m3_s: float


def extents(reaches: pd.DataFrame) -> dict[str, Extent]:
    """Return the extent of each stream."""
    return {
        stream: Extent.of(reaches[reaches.stream == stream]) for stream in reaches.stream.unique()
    }


def node_label(stream: str, km: float) -> str:
    """Return the label of the node at a chainage."""
    rounded_km = round(km, 5) + 0  # adding zero turns -0.0 into 0.0
    return f"{stream} km {rounded_km:.9g}".strip()


def reach_label(stream: str, start_km: float, end_km: float) -> str:
    """Return the label of a reach that was given none."""
    return f"{node_label(stream, start_km)} to {end_km:.7g}"


def as_point_inflows(inflows: pd.DataFrame, shared: list[str]) -> pd.DataFrame:
    """Replace each row that runs to an `end_km` by several, which divide its `shared` columns.

    They stand at the middles of equal parts of its length.
    """
    if "end_km" not in inflows:
        return inflows
    counts = np.where(inflows.end_km.isna(), 1, _POINTS_PER_INFLOW)
    points = inflows.iloc[np.repeat(np.arange(len(counts)), counts)]

    middles = [(np.arange(count) + 0.5) / count for count in counts]
    fractions = np.concatenate([[], *middles])  # the empty list allows a table with no rows
    km = points.km + fractions * (points.end_km - points.km).fillna(0)
    shares = {name: points[name] / np.repeat(counts, counts) for name in shared}
    return points.assign(km=km, end_km=np.nan, **shares)


def reaches_between_nodes(
    reaches: pd.DataFrame, inflows: pd.DataFrame, confluences: Mapping[str, Confluence]
) -> pd.DataFrame:
    """Cut the streams wherever water joins or leaves, and give the parts their nodes and flows.

    `inflows` has `stream`, `km`, `end_km` and `flow_m3_s`. `confluences` is by tributary.
    """
    stream_extents = extents(reaches)
    all_listed = [
        _PointInflow(row.stream, row.km, row.flow_m3_s)
        for row in as_point_inflows(inflows, ["flow_m3_s"]).itertuples()
    ]
    all_tributaries: list[_PointInflow] = []

    # A tributary comes before the stream that it joins, so that its flow is known by then.
    rows = []
    for stream in sorted(stream_extents, key=lambda name: -_streams_to_outlet(name, confluences)):
        extent = stream_extents[stream]
        listed = [inflow for inflow in all_listed if inflow.stream == stream]
        tributaries = [inflow for inflow in all_tributaries if inflow.stream == stream]
        rows += _cut_stream(reaches[reaches.stream == stream], extent, listed, tributaries)

        if stream in confluences:
            last = rows[-1]
            last["downstream"] = _confluence_node(stream, confluences, stream_extents)
            outflow_m3_s = last["flow_m3_s"] + _inflow_at(listed + tributaries, extent.mouth)
            all_tributaries.append(_PointInflow(*confluences[stream], outflow_m3_s))
    return pd.DataFrame(rows)


def _cut_stream(
    reaches: pd.DataFrame,
    extent: Extent,
    listed: list[_PointInflow],
    tributaries: list[_PointInflow],
) -> list[dict]:
    """Return a row for each part of one stream, from its head down.

    The flow is a running sum of the `listed` inflows and the `tributaries`. But a reach that states
    its flow starts with that, and only the listed inflows within it change it. A flow that nothing
    gives is NaN, for the runoff to fill.
    """
    inflows = listed + tributaries
    has_inflow_at_head = any(_is_same_km(inflow.km, extent.head) for inflow in listed)
    flow_m3_s = 0.0 if has_inflow_at_head else np.nan
    part_counts = dict.fromkeys(reaches.index, 0)

    rows = []
    for top_km, bottom_km in pairwise(_node_chainages(reaches, extent, inflows)):
        middle_km = (top_km + bottom_km) / 2
        reach = reaches[(middle_km - reaches.start_km) * (middle_km - reaches.end_km) < 0].iloc[0]
        part_counts[reach.name] += 1
        part_number = part_counts[reach.name]

        stated_m3_s = reach.reindex(["flow_m3_s", "mean_flow_m3_s"]).dropna()
        if len(stated_m3_s) and part_number == 1:
            flow_m3_s = stated_m3_s.iloc[0]
        elif len(stated_m3_s):
            flow_m3_s = flow_m3_s + _inflow_at(listed, top_km)
        elif pd.notna(reach.get("drainage_km2")) and not listed:
            flow_m3_s = np.nan
        else:
            flow_m3_s = round(flow_m3_s + _inflow_at(inflows, top_km), 12)

        node = node_label(reach.stream, top_km)
        if listed and np.isnan(flow_m3_s):
            raise InputError(
                f"Nothing gives the flow at {node}. Give each stream an inflow at its head."
            )
        if flow_m3_s < 0:
            raise InputError(
                f"More is withdrawn at {node} than flows there, by {-flow_m3_s:g} m³/s."
            )
        rows.append(_part_of(reach, top_km, bottom_km, part_number) | {"flow_m3_s": flow_m3_s})
    return rows


def _node_chainages(
    reaches: pd.DataFrame, extent: Extent, inflows: list[_PointInflow]
) -> np.ndarray:
    """Return the km of a stream's nodes from its head down: its reaches' ends, and its inflows."""
    km = [*reaches.start_km, extent.mouth, *(inflow.km for inflow in inflows)]
    increasing = np.unique(np.round(km, 9))
    distinct = increasing[np.append(True, np.diff(increasing) > _KM_TOLERANCE)]
    return distinct[::-1] if extent.counts_down else distinct


def _part_of(reach: pd.Series, top_km: float, bottom_km: float, part_number: int) -> dict:
    """Return the row of the part of a reach between two chainages."""
    share = (bottom_km - top_km) / (reach.end_km - reach.start_km)
    label = reach.get("reach") or reach_label(reach.stream, reach.start_km, reach.end_km)
    is_whole = share > 1 - 1e-6

    row = reach.to_dict() | {
        "reach": label if is_whole else f"{label}/{part_number}",
        "upstream": node_label(reach.stream, top_km),
        "downstream": node_label(reach.stream, bottom_km),
        "start_km": top_km,
        "end_km": bottom_km,
        "length_m": 1000 * abs(bottom_km - top_km),
        "pool_volume_m3": share * reach.get("pool_volume_m3", np.nan),
    }
    if abs(bottom_km - reach.end_km) > _KM_TOLERANCE:
        row["weir_height_m"] = np.nan  # a weir stands at the lower end of its reach
    return row


def _confluence_node(
    stream: str, confluences: Mapping[str, Confluence], stream_extents: Mapping[str, Extent]
) -> str:
    """Return the node at which a tributary ends. At another's mouth, that is where both end."""
    end = confluences[stream]
    while end.stream in confluences and _is_same_km(end.km, stream_extents[end.stream].mouth):
        end = confluences[end.stream]
    return node_label(end.stream, end.km)


def _inflow_at(inflows: list[_PointInflow], km: float) -> float:
    return sum(inflow.flow_m3_s for inflow in inflows if _is_same_km(inflow.km, km))


def _is_same_km(km: float, other_km: float) -> bool:
    """Allow twice the tolerance, since merging close nodes may have moved one of them."""
    return abs(km - other_km) <= 2 * _KM_TOLERANCE


def _streams_to_outlet(stream: str, confluences: Mapping[str, Confluence]) -> int:
    """Count the streams that a stream's water runs through, itself included."""
    route = [stream]
    while route[-1] in confluences:
        below = confluences[route[-1]].stream
        if below in route:
            raise InputError(
                f"Water would flow in a loop through {', '.join(route)}. Check which joins which."
            )
        route.append(below)
    return len(route)
