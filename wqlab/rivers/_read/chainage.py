"""A river given as distances along named streams, which may count up or down."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError
from wqlab._io.tables import row_error

_SAME_KM = 1e-6
_STEPS = 10  # in which an inflow along a stretch joins


class Extent(NamedTuple):
    """The km of a stream's head and of its mouth."""

    head: float
    mouth: float

    @classmethod
    def of(cls, reaches: pd.DataFrame) -> "Extent":
        """One stream's reaches must adjoin, and count the same way."""
        way = np.sign(np.median(np.sign(reaches.end_km - reaches.start_km))) or 1
        for row in reaches.index[way * (reaches.end_km - reaches.start_km) <= 0]:
            words = "exceed start_km" if way > 0 else "be less than start_km"
            raise row_error(
                reaches,
                row,
                f"end_km must {words}, as in the other reaches. Water runs from start to end.",
            )
        ordered = reaches.sort_values("start_km", ascending=way > 0)
        for above, below in pairwise(ordered.itertuples()):
            if abs(below.start_km - above.end_km) > _SAME_KM:
                problem = f"it starts at km {below.start_km:g}, but the reach above ends at km {above.end_km:g}."
                raise row_error(reaches, below.Index, problem)
        return cls(float(ordered.start_km.iloc[0]), float(ordered.end_km.iloc[-1]))

    @property
    def counts_down(self) -> bool:
        return self.mouth < self.head

    def require(self, table: pd.DataFrame, column: str, stream: str) -> None:
        for row, km in table[column].dropna().items():
            if not min(self) <= km <= max(self):
                problem = f"{column} {km:g} is off the river: {stream} runs from km {self.head:g} to {self.mouth:g}."
                raise row_error(table, row, problem)

    def downstream_km(self, km: pd.Series) -> pd.Series:
        """Distances that grow downstream: as they are, or from the head if they count down."""
        return (self.head - km).round(9) if self.counts_down else km


def extents(reaches: pd.DataFrame) -> dict[str, Extent]:
    return {
        stream: Extent.of(reaches[reaches.stream == stream]) for stream in reaches.stream.unique()
    }


def network(
    reaches: pd.DataFrame, inflows: pd.DataFrame, joins: Mapping[str, tuple[str, float]]
) -> pd.DataFrame:
    """Reaches between nodes, cut wherever water joins or leaves.

    `inflows` has `stream, km, end_km, flow_m3_s`. `joins` has the stream and the km at which each tributary ends. A
    reach with a flow of its own starts with it, and only the `inflows` within it change that.
    """
    spans = extents(reaches)
    points = [
        (r.stream, r.km, r.flow_m3_s) for r in as_point_inflows(inflows, ["flow_m3_s"]).itertuples()
    ]
    rows = []
    tributaries: list[tuple[str, float, float]] = []
    for stream in sorted(spans, key=lambda name: -_depth(name, joins)):
        own, span = reaches[reaches.stream == stream], spans[stream]
        listed, joining = (
            [(km, flow) for name, km, flow in kind if name == stream]
            for kind in (points, tributaries)
        )
        edges = np.unique(
            np.round([*own.start_km, span.mouth, *(km for km, _ in listed + joining)], 9)
        )
        edges = edges[np.append(True, np.diff(edges) > _SAME_KM)][:: -1 if span.counts_down else 1]
        flow = 0.0 if any(abs(km - span.head) <= 2 * _SAME_KM for km, _ in listed) else np.nan
        counts = dict.fromkeys(own.index, 0)
        for a, b in pairwise(edges):
            reach = own[((a + b) / 2 - own.start_km) * ((a + b) / 2 - own.end_km) < 0].iloc[0]
            stated = reach.reindex(["flow_m3_s", "mean_flow_m3_s"]).dropna()
            if len(stated):
                flow = flow + _at(listed, a) if counts[reach.name] else stated.iloc[0]
            elif pd.notna(reach.get("drainage_km2")) and not listed:
                flow = np.nan  # for the runoff to fill
            else:
                flow = round(flow + _at(listed + joining, a), 12)
            if listed and np.isnan(flow):
                raise InputError(
                    f"Nothing gives the flow at {node(stream, a)}. Give each stream an inflow at its head."
                )
            if flow < 0:
                raise InputError(
                    f"More is withdrawn at {node(stream, a)} than flows there, by {-flow:g} m³/s."
                )
            counts[reach.name] += 1
            share = (b - a) / (reach.end_km - reach.start_km)
            label = reach.get("reach") or reach_label(stream, reach.start_km, reach.end_km)
            ends = {
                "upstream": node(stream, a),
                "downstream": node(stream, b),
                "start_km": a,
                "end_km": b,
            }
            sizes = {
                "length_m": 1000 * abs(b - a),
                "pool_volume_m3": share * reach.get("pool_volume_m3", np.nan),
            }
            sizes |= {"weir_height_m": np.nan} if abs(b - reach.end_km) > _SAME_KM else {}
            label += "" if share > 1 - 1e-6 else f"/{counts[reach.name]}"
            rows.append(reach.to_dict() | ends | sizes | {"reach": label, "flow_m3_s": flow})
        if stream in joins:
            below = joins[stream]
            while (
                below[0] in joins and abs(below[1] - spans[below[0]].mouth) <= 2 * _SAME_KM
            ):  # at that one's mouth
                below = joins[below[0]]
            rows[-1]["downstream"] = node(*below)
            tributaries.append((*joins[stream], flow + _at(listed + joining, span.mouth)))
    return pd.DataFrame(rows)


def as_point_inflows(inflows: pd.DataFrame, shared: list[str]) -> pd.DataFrame:
    """Each row that runs to an `end_km` as several along the way, which divide its `shared` columns."""
    if "end_km" not in inflows:
        return inflows
    counts = np.where(inflows.end_km.isna(), 1, _STEPS)
    steps = inflows.iloc[np.repeat(np.arange(len(counts)), counts)]
    along = np.concatenate([[], *((np.arange(count) + 0.5) / count for count in counts)])
    shares = {name: steps[name] / np.repeat(counts, counts) for name in shared}
    return steps.assign(
        km=steps.km + along * (steps.end_km - steps.km).fillna(0), end_km=np.nan, **shares
    )


def _at(flows: list[tuple[float, float]], km: float) -> float:
    return sum(flow for place, flow in flows if abs(place - km) <= 2 * _SAME_KM)


def node(stream: str, km: float) -> str:
    return f"{stream} km {round(km, 5) + 0:.9g}".strip()


def reach_label(stream: str, start_km: float, end_km: float) -> str:
    """The label of a reach that was given none."""
    return f"{node(stream, start_km)} to {end_km:.7g}"


def _depth(stream: str, joins: Mapping[str, tuple[str, float]]) -> int:
    """How many streams its water goes on through."""
    seen = [stream]
    while seen[-1] in joins:
        if (below := joins[seen[-1]][0]) in seen:
            raise InputError(
                f"Water would flow in a loop through {', '.join(seen)}. Check which joins which."
            )
        seen.append(below)
    return len(seen)
