"""Every reach's flow from one that is known, at the outlet or at a gauge.

Each metre of channel is taken to gain the same water, or each km² where drainage areas are given.
A reach i with a gain gᵢ, which takes the share sᵢ of what arrives at its top, then has

    Qᵢ = c Gᵢ,    Gᵢ = gᵢ + sᵢ Σ Gⱼ    over the reaches j that end there

where c gives the known flow Q₀. The shares at a node sum to 1, so a channel counts once however the
river divides below it, and the flows add up at every node.

At a split, the main branch takes ten times the flow of each other. It is the one that the data
mark, by its name or its area. Failing that, it begins the route to the outlet that meets the most
tributary water, then the fewest confluences, and then is shortest. That is little more than a
guess, so every reach of a braid has a wide error.

Runoff varies from place to place, so the error grows with the distance from the known flow:

    σᵢ² = σ₀² + k |ln(Qᵢ / Q₀)| + σ_b² in a braid

σ is the standard deviation of the flow's logarithm. `benchmarks/lines_alone.py` fits k.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._text import Quantity, Text, sentence
from wqlab.rivers._graph import downstream_order, node_flows
from wqlab.rivers._places import Location, PlaceLike
from wqlab.rivers._read.directions import Drawing, bridges
from wqlab.rivers._river import River, flow_at

_SIDE_BRANCH_RATIO = 0.1  # of its flow to the main branch's; chosen with New Hope Creek in view
_MINOR_AREA_RATIO = 0.5  # a branch that drains less than this share of another's area is minor
KNOWN_FLOW_ERROR = 0.1  # σ₀, assumed, as for any flow that is given
VARIANCE_BY_LENGTH = 0.034  # k, fitted
VARIANCE_BY_AREA = 0.014  # k, fitted
BRAID_ERROR = 1.0  # σ_b, assumed: NHDPlus sends no water down a side branch, so cannot measure it


class KnownFlow(NamedTuple):
    """The one flow that a user knows."""

    flow_m3_s: float
    gauge: PlaceLike | Location | None = None  # or else it is that of all the outlets together


def known_flow(
    outlet_flow_m3_s: float | None, gauge: PlaceLike | None, gauge_m3_s: float | None
) -> KnownFlow | None:
    """Check the options of `read_river`, and return the flow that they give, if any."""
    if (gauge is None) != (gauge_m3_s is None):
        raise InputError("Give both gauge and gauge_m3_s, or neither.")
    if gauge is not None and outlet_flow_m3_s is not None:
        raise InputError("Give outlet_flow_m3_s or a gauge, and not both.")
    if gauge is not None:
        return KnownFlow(_checks.number("gauge_m3_s", gauge_m3_s, above=0), gauge)
    if outlet_flow_m3_s is not None:
        return KnownFlow(_checks.number("outlet_flow_m3_s", outlet_flow_m3_s, above=0))
    return None


def with_flows(given: pd.DataFrame, name: str, known: KnownFlow | None) -> pd.DataFrame:
    """Return `River.given` with flows from the known one, unless it has some of its own.

    Any gauge must be a `Location` by now.
    """
    has_areas = bool(given.drainage_km2.notna().any())
    if (given.flow_m3_s > 0).any() or (known is None and has_areas):
        return given
    if known is None:
        raise InputError(
            f"{name} has no flows and no drainage areas. Give the flow at its outlet as "
            "outlet_flow_m3_s, or a place and its flow as gauge and gauge_m3_s. "
            "Or add a column flow_m3_s or drainage_km2."
        )

    order = downstream_order(given, name).tolist()
    drawing = Drawing.of(given)
    is_bridge = bridges(drawing)
    gains = _gains_by_area(given, drawing, order) if has_areas else drawing.length_m
    is_main = _is_main_branch(given, drawing, order, is_bridge)
    gathered = _gathered(drawing, order, gains, np.where(is_main, 1, _SIDE_BRANCH_RATIO))

    at_known = _flow_where_known(given.assign(flow_m3_s=gathered), known)
    relative_flow = gathered / at_known
    is_braided = ~is_bridge | _is_below_fork(drawing, order, is_bridge)
    variance_rate = VARIANCE_BY_AREA if has_areas else VARIANCE_BY_LENGTH
    variance = KNOWN_FLOW_ERROR**2 + variance_rate * abs(np.log(relative_flow))
    variance += is_braided * BRAID_ERROR**2

    warn(_caution(given, name, known, has_areas=has_areas, braided_count=int(is_braided.sum())))
    return given.assign(flow_m3_s=known.flow_m3_s * relative_flow, flow_error=np.sqrt(variance))


def scaled_to(river: River, known: KnownFlow) -> River:
    """Return a river that has flows of its own with all of them scaled to the known one."""
    if known.gauge is None:
        outlets = _outlet_reaches(river.reaches)
        gauge = outlets.downstream[outlets.flow_m3_s.idxmax()]
        flow_m3_s = known.flow_m3_s * flow_at(river, Location(gauge)) / outlets.flow_m3_s.sum()
        known = KnownFlow(flow_m3_s, Location(gauge))
    if math.isclose(flow_at(river, known.gauge), known.flow_m3_s):  # type: ignore[arg-type]
        return river
    return river.scaled(known.gauge, flow_m3_s=known.flow_m3_s)  # type: ignore[arg-type]


def _outlet_reaches(reaches: pd.DataFrame) -> pd.DataFrame:
    return reaches[~reaches.downstream.isin(set(reaches.upstream.tolist()))]


def _flow_where_known(reaches: pd.DataFrame, known: KnownFlow) -> float:
    if not isinstance(known.gauge, Location):
        return _outlet_reaches(reaches).flow_m3_s.sum()
    if known.gauge.node:
        return node_flows(reaches).mixed_m3_s[known.gauge.node]
    return reaches.flow_m3_s[known.gauge.reach]


def _gains_by_area(given: pd.DataFrame, drawing: Drawing, order: list[int]) -> np.ndarray:
    """Return the km² that each reach drains by itself. Its length stands in for a missing area."""
    area_km2 = given.drainage_km2.to_numpy()
    equal_shares = np.ones(len(given))
    upstream_m = _gathered(drawing, order, drawing.length_m, equal_shares)
    typical_km2 = drawing.length_m * np.nanmedian(area_km2 / upstream_m)

    gain_km2 = typical_km2.copy()
    arriving_km2 = np.zeros(drawing.node_count)
    branch_count = np.bincount(drawing.start)
    for row in order:
        start = drawing.start[row]
        if math.isnan(area_km2[row]):
            drained_km2 = gain_km2[row] + arriving_km2[start] / branch_count[start]
        else:
            gain_km2[row] = max(0, area_km2[row] - arriving_km2[start])
            drained_km2 = area_km2[row]
        arriving_km2[drawing.end[row]] += drained_km2
    return gain_km2


def _gathered(
    drawing: Drawing, order: list[int], gains: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return G. The reaches that leave a node share its water in proportion to their weights."""
    shares = (weights / np.bincount(drawing.start, weights)[drawing.start]).tolist()
    starts = drawing.start.tolist()
    ends = drawing.end.tolist()

    gathered = gains.tolist()
    arriving = [0.0] * drawing.node_count
    for row in order:
        gathered[row] += shares[row] * arriving[starts[row]]
        arriving[ends[row]] += gathered[row]
    return np.array(gathered)


def _is_main_branch(
    given: pd.DataFrame, drawing: Drawing, order: list[int], is_bridge: np.ndarray
) -> np.ndarray:
    """Return whether each reach is the main way on from the node at its top."""
    if np.bincount(drawing.start).max() == 1:
        return np.ones(len(given), bool)

    upstream_m = _gathered(drawing, order, drawing.length_m, np.ones(len(given)))
    tributary_m = np.bincount(drawing.end, upstream_m * is_bridge).round()  # so that sums can tie
    confluences = np.bincount(drawing.end) - 1
    costs = np.column_stack([-tributary_m[drawing.end], confluences[drawing.end], drawing.length_m])
    is_minor = _is_marked_minor(given, drawing).tolist()

    # From the outlet upwards, each node keeps its best way on, with that route's three costs.
    route_costs = np.zeros((drawing.node_count, costs.shape[1]))
    best: dict[int, tuple] = {}
    main_row = {}
    for row in reversed(order):
        start = drawing.start[row]
        cost = costs[row] + route_costs[drawing.end[row]]
        rank = (is_minor[row], *cost.tolist())
        if start not in best or rank < best[start]:
            best[start] = rank
            main_row[start] = row
            route_costs[start] = cost
    return np.isin(np.arange(len(given)), list(main_row.values()))


def _is_marked_minor(given: pd.DataFrame, drawing: Drawing) -> np.ndarray:
    """Return whether each reach has no flow, a small area for its node, or not the river's name."""
    largest_km2 = given.drainage_km2.groupby(drawing.start).transform("max")
    is_small = given.drainage_km2 < _MINOR_AREA_RATIO * largest_km2

    arriving_names = pd.MultiIndex.from_arrays([drawing.end, given.stream])
    keeps_name = pd.MultiIndex.from_arrays([drawing.start, given.stream]).isin(arriving_names)
    keeps_name &= (given.stream != "").to_numpy()
    loses_name = ~keeps_name & np.isin(drawing.start, drawing.start[keeps_name])
    return ((given.flow_m3_s == 0) | is_small | loses_name).to_numpy()


def _is_below_fork(drawing: Drawing, order: list[int], is_bridge: np.ndarray) -> np.ndarray:
    """Return whether each reach lies below a split whose branches never meet again."""
    is_below = is_bridge & (np.bincount(drawing.start)[drawing.start] > 1)
    if is_below.any():
        return _gathered(drawing, order, is_below.astype(float), np.ones(len(order))) > 0
    return is_below


def _caution(
    given: pd.DataFrame, name: str, known: KnownFlow, *, has_areas: bool, braided_count: int
) -> Text:
    """Say how the flows were found, and what that takes for granted."""
    outlets = listing(_outlet_reaches(given).index, 4)
    message = sentence(
        "{name}: the river ends with reach {outlets}. Its flows are estimated from {flow} at "
        "{place}, in proportion to {measure}.",
        name=name,
        flow=Quantity(known.flow_m3_s, "m³/s"),
        place="the outlet" if known.gauge is None else "the gauge",
        outlets=outlets,
        measure="the drainage areas" if has_areas else "the length of channel upstream",
    )
    if not has_areas:
        message += (
            " This needs the whole basin, mapped evenly. If a river enters from outside the map, "
            "or its tributaries are not drawn, the flows can be far out."
        )
    if braided_count:
        message += f" Where the river divides, the flows of {braided_count:,} reaches are guesses."
    return message
