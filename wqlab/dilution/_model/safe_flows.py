"""Safe flows on a river whose flow changes by itself.

A release answers only for what it adds. If a cell carries Q(t) with the releases and B(t) with the
gates shut, and its safe flow is S, the overload is the greatest value of

    (Q(t) − B(t)) / max(S − B(t), ε S).

So doing nothing is always allowed, and during a flood a release may add only the small share ε.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wqlab.dilution._model.background import route_water
from wqlab.dilution._model.cells import CellGrid
from wqlab.simulators.river.network import BranchedRiver, OutputControl, RoutingResult

_FLOOD_SHARE = 1e-3  # ε, assumed. It must be more than the solver's own error.
_EVENLY_WATCHED_CELLS = 100  # a wave's crest changes slowly along a reach, so these are enough


@dataclass(frozen=True, eq=False)
class SafeFlowWatch:
    """Records the flow in the cells that have a safe flow, and finds a run's overload."""

    grid: CellGrid
    network: BranchedRiver
    background_m3_s: np.ndarray  # [hydrograph, step]

    @cached_property
    def cells(self) -> np.ndarray:
        """The cells that are watched: wherever the room or the flow jumps, and some between."""
        headroom_m3_s = self.grid.properties.headroom_m3_s
        is_limited = np.isfinite(headroom_m3_s)
        is_watched = headroom_m3_s != np.roll(headroom_m3_s, 1)
        is_watched[self.grid.feeds.cell] = True
        is_watched[self.grid.first_cell[:-1]] = True

        limited = np.flatnonzero(is_limited)
        is_watched[limited[:: 1 + len(limited) // _EVENLY_WATCHED_CELLS]] = True
        return np.flatnonzero(is_watched & is_limited)

    @cached_property
    def _shut_m3_s(self) -> np.ndarray:
        """B, as [step, watched cell]."""
        return route_water(self.grid, self.network, self.background_m3_s, self.cells).flows_m3_s

    @cached_property
    def _safe_m3_s(self) -> np.ndarray:
        return (self.network.flow_m3_s + self.grid.properties.headroom_m3_s)[self.cells]

    @property
    def is_flooded(self) -> bool:
        """Whether a safe flow is passed even with the gates shut."""
        return bool((self._shut_m3_s > self._safe_m3_s).any())

    def added_to(self, output: OutputControl) -> OutputControl:
        """Return an output with a probe in each watched cell, whose run never stops early."""
        never_met = np.full(len(self.cells), -1.0)
        return output._replace(
            cells=np.vstack([output.cells, np.column_stack([self.cells, self.cells])]),
            weights=np.vstack([output.weights, np.full((len(self.cells), 2), 0.5)]),
            floor_mg_l=np.append(output.floor_mg_l, never_met),
            ceiling_mg_l=np.append(output.ceiling_mg_l, never_met),
            peak_mg_l=np.append(output.peak_mg_l, never_met),
            negligible_g=-1.0,
        )

    def judged(self, run: RoutingResult, first_step: int) -> RoutingResult:
        """Return a run of such an output with its overload, and without the added probes."""
        flows_m3_s, watched_m3_s = np.hsplit(run.flows_m3_s, [-len(self.cells)])
        shut_m3_s = self._shut_m3_s[first_step:]
        room_m3_s = np.maximum(self._safe_m3_s - shut_m3_s, _FLOOD_SHARE * self._safe_m3_s)
        return run._replace(
            mg_l=run.mg_l[:, : -len(self.cells)].copy(),
            flows_m3_s=flows_m3_s.copy(),
            overload=float(((watched_m3_s - shut_m3_s) / room_m3_s).max(initial=0)),
        )
