"""The one network that every solver on a river starts from.

A `River` is what was read. A `ReachNetwork` is that river made ready for arithmetic:

1. Each reach behind a weir is cut into parts, which slow down as the water deepens.
2. The reaches are put in the order of the flow, and cut at the places that a study names.
3. The nodes are numbered so that water always runs from a lower number to a higher.
4. The flows are balanced at each node.

The forecast, calibration, monitoring, allocation and dilution differ in their mathematics, but they
take their lengths, velocities and flows from here. So they cannot disagree about the river.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wqlab.rivers import _relations
from wqlab.rivers._cutting import Subdivision, cut_given, subdivide
from wqlab.rivers._gaps import FILLED_COLUMNS
from wqlab.rivers._graph import downstream_order, sweep
from wqlab.rivers._places import Location
from wqlab.rivers._reconcile import balanced_nodes
from wqlab.rivers._river import River, as_edited, reach_kinds

_BACKWATER_PARTS = 12
_COPIED_FROM_GIVEN = [
    "flowline_type",
    "stream",
    "start_km",
    "end_km",
    "weir_height_m",
    "weir_width_m",
    "safe_flow_m3_s",
    "stated_withdrawal_m3_s",
]
_AS_GIVEN = ["drainage_km2", "slope", "mean_flow_m3_s", "manning_n"]  # NaN where they were not


@dataclass(frozen=True, eq=False)
class ReachNetwork:
    """A river as ordered subreaches between numbered nodes. `ReachNetwork.of` builds one.

    At a node, all the water that arrives mixes with any that joins there. Only then is it shared
    among the subreaches that leave, and whatever they do not carry away is withdrawn. On flowlines
    that is only what the user has stated, since their flows are reconciled (`_reconcile.py`).

    Attributes
    ----------
    river : River
        The river that it was built from.
    subreaches : DataFrame
        A row for each, after all the rows that feed it, indexed by label. It has:

        - `reach`: the label of the river's reach that it is a part of
        - `upstream`, `downstream`: its nodes' labels; `start`, `end`: their numbers
        - `share`: the share of the pollutant at its start that it carries
        - `withdrawn_share`: the share that is withdrawn there
        - the columns of `River.reaches`, `mean_depth_m`, and the `velocity_origin`
        - `kind` ("pool", "tidal" or "") and `is_dry`
        - the columns of `River.errors`, as `velocity_error` and so on
        - `stream`, `start_km`, `end_km`, `weir_height_m`, `weir_width_m`, `safe_flow_m3_s` and
          `stated_withdrawal_m3_s`
        - `given_drainage_km2`, `given_slope`, `given_mean_flow_m3_s` and `given_manning_n`
    nodes : DataFrame
        A row for each, in the order of their numbers, indexed by label. It has `arriving_m3_s` and
        `leaving_m3_s`, summed over the subreaches, and `mixed_m3_s`, which is the flow before any
        withdrawal. `balanced_nodes` describes `withdrawn_m3_s` and `carrying_m3_s`.
    """

    river: River
    subreaches: pd.DataFrame
    nodes: pd.DataFrame
    _subdivisions: tuple[Subdivision, ...]  # from the river's reaches to the subreaches

    @classmethod
    def of(
        cls, river: River, cut_at: Iterable[Location] = (), *, splits_backwaters: bool = True
    ) -> "ReachNetwork":
        """Build the network of a river, with a node at each location in `cut_at`.

        `splits_backwaters` is false only for a river that has been cut at its `backwater_cuts`.
        """
        river = as_edited(river)
        subdivisions = []
        reaches = _solver_table(river)
        cut_at = list(cut_at)

        behind_weirs = backwater_cuts(river) if splits_backwaters else []
        if behind_weirs:
            # Filling the gaps again gives each part its own velocity, depth and dispersion.
            backwaters = cut_given(river.given, behind_weirs)
            reaches = _solver_table(River(river.name, backwaters.parts))
            reaches["whole_reach"] = river.reaches.index[backwaters.row]
            cut_at = [backwaters.find(location) for location in cut_at]
            subdivisions.append(backwaters)

        at_places = subdivide(reaches.iloc[downstream_order(reaches)], cut_at)
        # Cutting relabels `reach` at each stage, so the river's own label has travelled beside it.
        subreaches = at_places.parts.drop(columns="reach").rename(columns={"whole_reach": "reach"})

        nodes = _ordered_nodes(subreaches)
        subreaches["start"] = nodes.index.get_indexer(subreaches.upstream)
        subreaches["end"] = nodes.index.get_indexer(subreaches.downstream)
        carrying_m3_s = nodes.carrying_m3_s.to_numpy()[subreaches.start]
        withdrawn_m3_s = nodes.withdrawn_m3_s.to_numpy()[subreaches.start]
        subreaches["share"] = subreaches.flow_m3_s / carrying_m3_s
        subreaches["withdrawn_share"] = withdrawn_m3_s / carrying_m3_s
        return cls(river, subreaches, nodes, (*subdivisions, at_places))

    def find(self, location: Location) -> Location:
        """Return a location on the river as one on the network: a node, or a part of a subreach."""
        for subdivision in self._subdivisions:
            location = subdivision.find(location)
        return location

    def node_numbers(self, locations: Iterable[Location]) -> np.ndarray:
        """Return the number of the node at each location. The network must have been cut there."""
        numbers = self.nodes.index.get_indexer([self.find(location).node for location in locations])
        assert (numbers >= 0).all(), "the network was not cut at every location"
        return numbers

    def below(
        self, nodes: Sequence[int] | np.ndarray, *, through: np.ndarray | None = None
    ) -> np.ndarray:
        """Return whether water from any of the nodes flows through each subreach.

        If `through` marks some subreaches, the water may take only those.
        """
        rows = np.arange(len(self.subreaches)) if through is None else np.flatnonzero(through)
        return sweep(map(int, nodes), rows, near=self.subreaches.start, far=self.subreaches.end)

    def above(self, nodes: Sequence[int] | np.ndarray) -> np.ndarray:
        """Return whether each subreach drains to any of the nodes."""
        rows = np.arange(len(self.subreaches))[::-1]
        return sweep(map(int, nodes), rows, near=self.subreaches.end, far=self.subreaches.start)

    def main_path(self, node: int, *, through: np.ndarray | None = None) -> list[int]:
        """Return the positions of the subreaches that most of the water takes from a node on.

        If `through` marks some subreaches, the path keeps to those.
        """
        by_flow = np.argsort(self.subreaches.flow_m3_s.to_numpy(), kind="stable")
        if through is not None:
            by_flow = by_flow[through[by_flow]]
        # Of the subreaches that leave a node, the largest comes last, and so stays in the dict.
        starts = self.subreaches.start.to_numpy()[by_flow]
        largest_leaving = dict(zip(starts.tolist(), by_flow.tolist(), strict=True))
        ends = self.subreaches.end.tolist()

        path = []
        while node in largest_leaving:
            row = largest_leaving[node]
            path.append(row)
            node = ends[row]
        return path


def backwater_cuts(river: River) -> list[Location]:
    """Return the locations that divide each reach behind a weir into equal parts.

    Such a reach slows as it deepens, so one velocity cannot stand for all of it. At its mean
    velocity a plume would be late in the reach's middle, and would spread too little.
    """
    fractions = [k / _BACKWATER_PARTS for k in range(1, _BACKWATER_PARTS)]
    cuts = []
    for reach in river.reaches.index[river.origins.velocity_m_s == "weir"]:
        cuts += [Location(reach=reach, fraction=fraction) for fraction in fractions]
    return cuts


def _solver_table(river: River) -> pd.DataFrame:
    """Gather in one table all that the solvers need to know of each reach."""
    reaches = river.reaches[FILLED_COLUMNS]  # a user may have added others
    area_m2 = _relations.area_m2(reaches.width_m, reaches.side_slope, reaches.depth_m)
    surface_width_m = reaches.width_m + 2 * reaches.side_slope * reaches.depth_m
    tables = [
        reaches,
        reach_kinds(river),
        river.errors[["flow", "velocity", "spread"]].add_suffix("_error"),
        river.errors.section.rename("section_log_ratio"),
        river.given[_COPIED_FROM_GIVEN],
        river.given[_AS_GIVEN].add_prefix("given_"),
    ]
    return pd.concat(tables, axis=1).assign(
        mean_depth_m=area_m2 / surface_width_m,
        velocity_origin=river.origins.velocity_m_s,
        whole_reach=reaches.index,
    )


def _ordered_nodes(subreaches: pd.DataFrame) -> pd.DataFrame:
    """Return the nodes in order, with their flows. The subreaches are in the order of the flow."""
    # The heads come first. Any other node comes with the last subreach into it, and so after all
    # the nodes above it.
    fed = subreaches.downstream.drop_duplicates(keep="last").tolist()
    is_fed = set(fed)
    heads = [node for node in dict.fromkeys(subreaches.upstream.tolist()) if node not in is_fed]
    return balanced_nodes(subreaches).reindex(pd.Index([*heads, *fed]))
