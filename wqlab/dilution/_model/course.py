"""The part of a river that a spill and the releases run through, as branches.

The unsteady solver wants long channels, each with cells of one size. So the subreaches that matter
are chained into *branches* (see `branching`), and a place becomes a distance along one of them.
The *flow path* is the route that most of the spill takes.

Cells and horizons are sized before anything is simulated, by the method of moments. In a subreach,
let u be the velocity, t the length over u, and D the dispersion coefficient. Let β be the area of
its transient storage (dead zones) over that of its channel, and α their exchange rate. Summed along
the flow path, the pollutant's travel time has approximately

    mean = Σ t (1 + β)
    variance = 2 Σ t (D / u² + β T),    where T = β / α is the residence time in storage.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wqlab.rivers._for_studies import Location

SAME_PLACE_M = 1e-6  # distances that differ by less are equal but for rounding
TINY = 1e-300  # added to a divisor that may be zero
TRICKLE_SHARE = 0.01  # assumed: of its steady flow, the least that keeps a bed wet

# Both are tuned. A branch that carries only clean water needs less detail.
_CLEAN_CELL_RATIO = 2
_MAX_CELL_RATIO = 6

Inlet: TypeAlias = dict[Location, float]  # the share of some water that enters at each location


class BranchPosition(NamedTuple):
    """A point on a branch. If water or pollutant enters there, `share` is the part that does."""

    branch: int
    distance_m: float  # below the branch's top
    share: float = 1.0


class TravelTimeMoments(NamedTuple):
    """The moments of the module's equations, between two places on the flow path."""

    mean_s: float
    variance_s2: float
    mixing_s: float  # the largest D / u² + T, which sets the length of the plume's tail


@dataclass(frozen=True)
class Watercourse:
    """The branches, and where water enters, leaves and is sampled.

    Water that is put in at a split enters several branches, so each source has a list of entries,
    with the largest first.

    Attributes
    ----------
    branches : list of DataFrame
        Each is a table of subreaches from its top down, and comes after the branches that feed it.
        Its column `top_m` is the distance from the branch's top to the subreach's.
    outlets : list of list of BranchPosition
        By branch: where its outflow enters other branches.
    gate_entries : list of list of BranchPosition
        By gate: where its release enters.
    hydrograph_entries : list of list of BranchPosition
        By hydrograph: where it changes the flow.
    spill_entries : list of BranchPosition
        Where the spill enters.
    stations : list of BranchPosition or None
        By station. None if it lies on no branch.
    tops_m : ndarray
        By branch: the distance of its top below the spill. NaN if the spill cannot reach it.
    path_branches : list of int
        The branches of the flow path, from the spill down.
    is_surveyed : bool
        Whether every subreach has its slope, its section and its roughness, so that the backwater
        can be solved.
    """

    branches: list[pd.DataFrame]
    outlets: list[list[BranchPosition]]
    gate_entries: list[list[BranchPosition]]
    hydrograph_entries: list[list[BranchPosition]]
    spill_entries: list[BranchPosition]
    stations: list[BranchPosition | None]
    tops_m: np.ndarray
    path_branches: list[int]
    is_surveyed: bool

    @property
    def sources(self) -> list[list[BranchPosition]]:
        """The entries of each gate, then of each hydrograph, and then of each branch's outflow."""
        return [*self.gate_entries, *self.hydrograph_entries, *self.outlets]

    def below_spill_m(self, position: BranchPosition | None) -> float:
        """Return how far below the spill a point is. It is NaN on a branch with no pollutant."""
        if position is None:
            return np.nan
        return self.tops_m[position.branch] + position.distance_m

    @property
    def distances_m(self) -> np.ndarray:
        """Each station's distance below the spill, or NaN if the spill does not reach it."""
        distances_m = np.array([self.below_spill_m(station) for station in self.stations])
        return np.where(distances_m >= -SAME_PLACE_M, abs(distances_m), np.nan)

    def flows_past(self, entries: Sequence[BranchPosition], place: BranchPosition | None) -> bool:
        """Return whether any water that is put in at these entries passes a place."""
        if place is None:
            return False

        # By branch: the highest point that the water reaches. Branches are in the order of flow.
        from_below = sorted(entries, key=lambda entry: -entry.distance_m)
        highest_m = {entry.branch: entry.distance_m for entry in from_below}
        for branch, outlets in enumerate(self.outlets):
            if branch not in highest_m:
                continue
            for outlet in outlets:
                so_far_m = highest_m.get(outlet.branch, np.inf)
                highest_m[outlet.branch] = min(outlet.distance_m, so_far_m)
        return highest_m.get(place.branch, np.inf) <= place.distance_m + SAME_PLACE_M

    def segment_of(self, place: BranchPosition | None) -> tuple[int, int] | None:
        """Return a place's branch, and the number of polluted branches that enter that above it.

        Between two places of one segment no pollutant is added, so the peak can only fall.
        """
        if place is None:
            return None

        polluted_inflows = 0
        for branch in np.flatnonzero(np.isfinite(self.tops_m)):
            for outlet in self.outlets[branch]:
                is_above = outlet.distance_m <= place.distance_m + SAME_PLACE_M
                if outlet.branch == place.branch and is_above:
                    polluted_inflows += 1
        return place.branch, polluted_inflows

    def confluence(self, entries: Sequence[BranchPosition]) -> BranchPosition | None:
        """Return where most of some water first enters a branch that the spill reaches."""
        while entries:
            largest = max(entries, key=lambda entry: entry.share)
            if not np.isnan(self.tops_m[largest.branch]):
                return largest
            entries = self.outlets[largest.branch]
        return None

    def is_on_path_below(self, entries: Sequence[BranchPosition]) -> np.ndarray:
        """Return whether each row of `flow_path` lies below both these entries and the spill."""
        path = self.flow_path()
        joins_m = np.maximum(
            self.below_spill_m(self.confluence(entries)), 0
        )  # NaN if it never does
        return (path.top_m + path.length_m > joins_m + SAME_PLACE_M).to_numpy()

    def path_flow_joined_m3_s(self, entries: Sequence[BranchPosition]) -> float:
        """Return the least steady flow that carries the plume below these entries, or infinity."""
        flows_m3_s = self.flow_path().flow_m3_s.to_numpy()
        return float(flows_m3_s[self.is_on_path_below(entries)].min(initial=np.inf))

    def flow_path(self, to_m: float = np.inf, from_m: float = 0) -> pd.DataFrame:
        """Return the subreaches of all the flow path's branches.

        Here `top_m` is measured from the spill, and `branch` is the branch's number. `travel_s` is
        the time that water spends in the subreach between two distances below the spill, so it is
        zero outside them.
        """
        parts = []
        for number in self.path_branches:
            branch = self.branches[number]
            parts.append(branch.assign(top_m=self.tops_m[number] + branch.top_m, branch=number))
        path = pd.concat(parts)

        start_m = np.clip(path.top_m, from_m, to_m)
        end_m = np.clip(path.top_m + path.length_m, from_m, to_m)
        return path.assign(travel_s=(end_m - start_m) / path.velocity_m_s)

    def travel_time_moments(self, to_m: float, from_m: float = 0) -> TravelTimeMoments:
        """Return the moments of the travel time between two distances below the spill."""
        path = self.flow_path(to_m, from_m)
        storage_ratio = active_storage_ratio(path)
        dispersion_s = path.dispersion_m2_s / path.velocity_m_s**2
        residence_s = 3600 * storage_ratio / (path.exchange_per_h + TINY)

        return TravelTimeMoments(
            mean_s=path.travel_s @ (1 + storage_ratio),
            variance_s2=2 * path.travel_s @ (dispersion_s + storage_ratio * residence_s),
            mixing_s=(dispersion_s + residence_s).where(path.travel_s > 0, 0).max(),
        )

    @property
    def spill_branch(self) -> int:
        """The branch that most of the spill enters."""
        return self.path_branches[0]

    @cached_property
    def mean_velocities_m_s(self) -> np.ndarray:
        """By branch, averaged over time. The spill's is taken only as far as the first station."""
        velocities_m_s = np.empty(len(self.branches))
        for number, branch in enumerate(self.branches):
            travel_s = branch.length_m / branch.velocity_m_s
            velocities_m_s[number] = branch.length_m.sum() / travel_s.sum()

        # The extra metre and the small weight keep this defined for a station at the spill.
        path = self.flow_path(to_m=np.nanmin(self.distances_m) + 1)
        path = path[path.branch == self.spill_branch]
        weights = path.travel_s + 1e-9
        velocities_m_s[self.spill_branch] = np.average(path.velocity_m_s, weights=weights)
        return velocities_m_s

    @property
    def cell_ratios(self) -> np.ndarray:
        """By branch: the length of its cells over that of the spill's branch.

        Faster water draws a plume out, so longer cells resolve it equally well.
        """
        if self.is_surveyed:
            return np.ones(len(self.branches))

        ratios = self.mean_velocities_m_s / self.mean_velocities_m_s[self.spill_branch]
        ratios[np.isnan(self.tops_m)] *= _CLEAN_CELL_RATIO
        return np.clip(ratios, 1, _MAX_CELL_RATIO)


def active_storage_ratio(subreaches: pd.DataFrame) -> pd.Series:
    """Return each subreach's β, which counts as zero where its storage exchanges no water."""
    return subreaches.storage_ratio.where(subreaches.exchange_per_h > 0, 0)
