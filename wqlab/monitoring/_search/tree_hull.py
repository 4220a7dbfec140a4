"""The dichotomic search of `tree.py`, for the corners of the lower convex hull of all (P, T)."""

import heapq
from typing import NamedTuple

import numpy as np

from wqlab.monitoring._model.objective import (
    PROBABILITY_DECIMALS,
    TIME_TOLERANCE,
    Design,
)
from wqlab.monitoring._search import tree_tables
from wqlab.monitoring._search.points import BoundingLine, FrontPoint
from wqlab.monitoring._search.tree_programme import TreeProgramme
from wqlab.optimizers.deadline import Deadline

_PROOF_MARGIN = 1e-9  # relative: keeps rounding from proving a point


class _Corner(NamedTuple):
    """A corner of the lower convex hull of all designs' (P, T)."""

    probability: float
    total_time: float


class _Chord(NamedTuple):
    """Two known corners, between which there may be others. A heap yields the widest first."""

    negative_width: float  # in probability
    low: _Corner
    high: _Corner

    @classmethod
    def between(cls, low: _Corner, high: _Corner) -> "_Chord":
        return cls(low.probability - high.probability, low, high)


class ConvexHull:
    """The corners of the hull that a dichotomic search has found."""

    def __init__(self, programme: TreeProgramme) -> None:
        self.programme = programme
        self.objective = programme.objective
        n_sets = int((programme.steps.max_stations + 1).sum())
        self.tables = tree_tables.empty_tables(programme.steps, n_rows=n_sets)

        self.designs: dict[_Corner, Design] = {}
        self.highest_penalty: dict[_Corner, float] = {}  # for which it is known to be optimal
        self.bounding_lines: list[BoundingLine] = []

    def search(self, deadline: Deadline) -> None:
        """Find both ends of the hull. Then solve with each chord's slope, for a corner below it."""
        low = self._solve(penalty=self.objective.penalty or 0.0)
        high = self._solve(penalty=np.inf)
        chords = [_Chord.between(low, high)]

        while chords and not deadline.passed:
            _, low, high = heapq.heappop(chords)
            width = high.probability - low.probability
            if width <= 10.0**-PROBABILITY_DECIMALS:  # and so are all the others
                break
            slope = (high.total_time - low.total_time) / width
            middle = self._solve(penalty=slope)

            chord_rise = slope * (middle.probability - low.probability)
            height_above_chord = middle.total_time - low.total_time - chord_rise
            if height_above_chord < -TIME_TOLERANCE * (high.total_time + slope):
                heapq.heappush(chords, _Chord.between(low, middle))
                heapq.heappush(chords, _Chord.between(middle, high))
            else:  # the chord is an edge of the hull
                self.highest_penalty[low] = max(self.highest_penalty[low], slope)

    def points(self) -> list[FrontPoint]:
        """Return the corners that detect anything."""
        return [
            FrontPoint([design], proven=self._is_proven(corner), all_ties=False)
            for corner, design in self.designs.items()
            if corner.probability > 0
        ]

    def flattered(self) -> list[Design]:
        """Return the designs that do not attain their corners."""
        return [
            design
            for corner, design in self.designs.items()
            if not self.programme.attaining([design], *corner)
        ]

    def _is_proven(self, corner: _Corner) -> bool:
        """Tell whether every design with a higher probability has a higher mean time.

        If the corner is optimal for λ, each further unit of P costs at least λ in T. That raises
        the mean time if λ is above the mean itself, or with a penalty ρ, if it is above ρ.
        """
        if not self.programme.attaining([self.designs[corner]], *corner):
            return False
        break_even = self.objective.penalty
        if break_even is None:
            break_even = corner.total_time / corner.probability
        return self.highest_penalty[corner] > break_even * (1 + _PROOF_MARGIN)

    def _solve(self, penalty: float) -> _Corner:
        """Find and record the corner with the lowest T − `penalty` × P."""
        programme = self.programme
        tree_tables.fill_for_penalty(programme.steps, self.tables, penalty - programme.credit)
        (row,) = programme.final_rows(self.tables)
        probability, total_time = programme.totals(self.tables, row)
        corner = _Corner(float(probability), float(total_time))

        (self.designs[corner],) = programme.designs(self.tables, row, max_designs=1)
        self.highest_penalty[corner] = max(penalty, self.highest_penalty.get(corner, 0))
        if penalty < np.inf:
            intercept = corner.total_time - penalty * corner.probability
            self.bounding_lines.append(BoundingLine(slope=penalty, intercept=intercept))
        return corner
