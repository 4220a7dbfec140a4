"""The front by bi-objective dynamic programming on a tree, as for the p-median problem on a tree.

The tree (`site_tree.py`)
    The free sites form a rooted tree, in which the sites that detect any one spill lie on one path
    to the root. The *branch* of site v is v and all sites above it. A spill is *local* to the
    highest site that detects it. So two branches that lie side by side share no spill. "Above"
    means upstream, and the root is an extra place below every site, where no station can stand.

States
    All that a branch needs to know of the stations below it is its *state* a: for each of its
    spills i, the earliest time aᵢ at those stations and the fixed ones, or ∞. On a river that only
    merges, a state stands for the nearest station below. Splits, regimes and deadlines only add
    states (`tree_states.py`), so the answer is exact for any times.

Recurrences (`tree_steps.py` lists them, and `tree_tables.py` computes them)
    A design gives a branch's spills a probability P and a total time T (see `objective.py`).
    Without a penalty, the mean time is T / P.

    F(v, a, k) is the set of non-dominated (P, T), over the designs with k new stations in the
    branch of v, in state a. G(v, a, k) is the same with k stations strictly above v, where a
    includes any station at v. With t(v) the spills' times at v, and c₁ … cₘ the children of v,

        F(v, a, k) = ND[ G(v, a, k) ∪ G(v, min(a, t(v)), k − 1) ]
        G(v, a, k) = g(v, a) + ND[ ∪ F(c₁, a, k₁) ⊕ … ⊕ F(cₘ, a, kₘ) ],   over k₁ + … + kₘ = k
        g(v, a)    = (Σ wᵢ, Σ wᵢ aᵢ),   over the spills i that are local to v and have aᵢ < ∞

    Each child takes only its branch's part of a, and wᵢ is the weight of spill i. ⊕ adds each pair
    of one set to each pair of the other. ND drops a pair if another has no lower P and no higher T.
    That is safe: whatever the rest of the river adds to both, the other ends with no lower
    probability and no higher mean time. The front is among the pairs of G at the root, in the
    state of the fixed stations.

An example
    A mill's spill reaches a weir at once, and the mouth after 90 min. A farm's spill reaches only
    the mouth, after 30 min. Each weighs ½. So the weir is the mouth's child, the mill is local to
    the weir, and the farm is local to the mouth. With one station and none fixed,

        none at the mouth   g(mouth) = (0, 0)     F(weir, mill: ∞, 1)  = {(½, 0)}
        one at the mouth    g(mouth) = (½, 15)    F(weir, mill: 90, 0) = {(½, 45)}

    Adding along each line gives F(mouth, ∞, 1) = {(½, 0), (1, 60)}, which is the front.

The credit
    With a penalty ρ, the mean time is T + ρ (1 − P) = (T − σ P) − (ρ − σ) P + ρ. So for any
    credit σ from 0 to ρ, ND may compare T − σ P in place of T, and then it drops more.
    The tables hold T − σ P.

If the states are too many, as in wide braids and lakes
    Similar states are merged into optimistic ones. The *relaxed* front that results is a bound: no
    design beats it. Its designs are then scored on the true times. A point that its design really
    attains is proven. The other designs were flattered, so their states are protected from
    merging, and the programme is solved again. Once every point is attained, the relaxed front is
    the true one. This is known as decremental state-space relaxation.

If the sets outgrow the time or the memory
    Minimising T − λ P for one penalty λ needs only one pair in each set, at any size. The result
    is a corner of the lower convex hull of all (P, T), and no design lies below the line of slope
    λ through it. The dichotomic search of Aneja and Nair (1979) finds the corners. They give some
    proven points of the front, and their lines bound the rest.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from wqlab.monitoring._model.objective import (
    PROBABILITY_DECIMALS,
    TIME_TOLERANCE,
    Design,
    DesignScores,
    DetectionObjective,
    SiteChoice,
    front_indices,
)
from wqlab.monitoring._search import tree_tables
from wqlab.monitoring._search.points import BoundingLine, FrontPoint, FrontSearchResult
from wqlab.monitoring._search.site_tree import SiteTree, build_site_tree
from wqlab.monitoring._search.tree_states import TooLargeError, find_states, totals_of
from wqlab.monitoring._search.tree_steps import TreeSteps, write_steps
from wqlab.monitoring._search.tree_tables import ParetoTables
from wqlab.optimizers.deadline import Deadline

_METHOD = "dynamic programming"
_MAX_ROWS = 100_000_000  # 1.6 GB, of which only the part that is written takes memory
_WORK_PER_CALL = 30_000_000  # comparisons between looks at the clock
_FIRST_STEP = 1  # table 0 is filled from the start
_PROOF_MARGIN = 1e-9  # relative: keeps rounding from proving a point
_MAX_ROUNDS = 40  # of a relaxation, so that one with no time limit ends too
_SAME_PROBABILITY = 5e-10  # half of the smallest weight that a proof allows


def tree_front(
    objective: DetectionObjective, choice: SiteChoice, max_ties: int, deadline: Deadline
) -> FrontSearchResult:
    """Find the whole front if that fits, or else some proven points and bounds on the rest.

    The objective must have one layer (see `DetectionObjective`). Raises `TooLargeError` if there
    are too many states.
    """
    tree = build_site_tree(objective, choice.free)
    planning = deadline.share(0.5)
    try:
        programme = _TreeProgramme.of(objective, choice, tree, planning, merge=False)
    except TooLargeError:
        programme = _TreeProgramme.of(objective, choice, tree, planning, merge=True)

    # The clock stops for compilation, so that the first use after installing proves no less.
    seconds_left = deadline.left
    programme.compile_kernels()
    deadline = Deadline(seconds_left)

    filling = deadline.share(0.5)
    front = programme.solve(max_ties, filling, deadline)
    if front is None:
        hull = _ConvexHull(programme)
        hull.search(deadline.share(0.8))
        return FrontSearchResult(
            _METHOD, hull.front_points(), is_whole_front=False, bounding_lines=hull.bounding_lines
        )

    front = _tighten(programme, tree, front, max_ties, filling)
    if not front.flattered:
        return FrontSearchResult(_METHOD, front.points, is_whole_front=True)
    points = _undominated(objective, front.points)
    return FrontSearchResult(_METHOD, points, is_whole_front=False, bounding_front=front.scores)


class _RelaxedFront(NamedTuple):
    """The front of one programme. If no design is flattered, it is the true front."""

    scores: DesignScores  # by the programme
    points: list[FrontPoint]  # proven where a design attains that score
    flattered: list[Design]  # the designs of the other points


def _tighten(
    programme: "_TreeProgramme",
    tree: SiteTree,
    front: _RelaxedFront,
    max_ties: int,
    deadline: Deadline,
) -> _RelaxedFront:
    """Protect the flattered designs and solve again, until there are none or a limit is reached."""
    objective = programme.objective
    choice = programme.choice
    protected: list[Design] = []
    for _ in range(_MAX_ROUNDS):
        if not front.flattered:
            break
        protected += front.flattered
        try:
            programme = _TreeProgramme.of(
                objective, choice, tree, deadline, merge=True, protected=protected
            )
        except TooLargeError:
            break
        tighter = programme.solve(max_ties, deadline, deadline)
        if tighter is None:
            break
        front = tighter
    return front


def _undominated(objective: DetectionObjective, points: list[FrontPoint]) -> list[FrontPoint]:
    """Return the points that are non-dominated on the true times."""
    if not points:
        return []
    scores = objective.score([point.designs[0] for point in points])
    return [points[i] for i in front_indices(scores)]


def _detection_credit(objective: DetectionObjective) -> float:
    """Return σ: the penalty, but at most ten times the lower quartile of the positive times.

    A huge credit would round away the times that it is subtracted from.
    """
    times = objective.time[objective.time > 0]
    if not objective.penalty or not times.size:
        return 0
    lower_quartile = float(np.quantile(times, 0.25, method="lower"))
    return min(objective.penalty, 10 * lower_quartile)


@dataclass(frozen=True)
class _TreeProgramme:
    """The steps of one problem, and the means to run them and to read their tables."""

    objective: DetectionObjective
    choice: SiteChoice
    steps: TreeSteps
    credit: float
    is_relaxed: bool  # whether states may have been merged

    @classmethod
    def of(
        cls,
        objective: DetectionObjective,
        choice: SiteChoice,
        tree: SiteTree,
        deadline: Deadline,
        *,
        merge: bool,
        protected: Sequence[Design] = (),
    ) -> "_TreeProgramme":
        """List the steps. Raises `TooLargeError` if there are too many states."""
        credit = _detection_credit(objective)
        states = find_states(
            objective, choice, tree, credit, deadline, merge=merge, protected=protected
        )
        return cls(objective, choice, write_steps(tree, states, choice.n_new), credit, merge)

    def compile_kernels(self) -> None:
        """Call each kernel on a programme of no steps."""
        steps = TreeSteps(*(values[:_FIRST_STEP] for values in self.steps))
        tables = tree_tables.empty_tables(steps, n_rows=1)
        tree_tables.fill_pareto_sets(steps, tables, _FIRST_STEP, 0)
        tree_tables.fill_for_penalty(steps, tables, 0.0)
        tree_tables.trace_designs(steps, tables, 0, 0.0, 1)

    def fill_pareto_sets(self, deadline: Deadline) -> ParetoTables | None:
        """Fill every table. Return None if they outgrow the time or the memory."""
        tables = tree_tables.empty_tables(self.steps, _MAX_ROWS)
        n_steps = len(self.steps.left)
        step = _FIRST_STEP
        while step < n_steps:
            step = tree_tables.fill_pareto_sets(self.steps, tables, step, _WORK_PER_CALL)
            if step == tree_tables.OUT_OF_ROOM or (deadline.passed and step < n_steps):
                return None
        return tables

    def solve(self, max_ties: int, filling: Deadline, tracing: Deadline) -> _RelaxedFront | None:
        """Return the front, or None if its tables outgrow the memory or the time for `filling`.

        Once the time for `tracing` is up, only one design is found for each point.
        """
        tables = self.fill_pareto_sets(filling)
        if tables is None:
            return None

        # These rows are non-dominated in total time. Fewer of them are so in mean time.
        rows = self.final_rows(tables)
        rows = rows[front_indices(self.objective.score_totals(*self.totals(tables, rows)))]

        points = []
        flattered = []
        for row in rows:
            # One tie more than is wanted shows whether the list is complete.
            max_designs = 1 if tracing.passed else max_ties + 1
            designs = self.designs(tables, row, max_designs)
            attaining = self.attaining(designs, *self.totals(tables, row))
            if attaining:
                all_ties = len(designs) < max_designs
                points.append(FrontPoint(attaining[:max_ties], proven=True, all_ties=all_ties))
            else:
                points.append(FrontPoint(designs[:1], proven=False, all_ties=False))
                flattered += designs
        scores = self.objective.score_totals(*self.totals(tables, rows))
        return _RelaxedFront(scores, points, flattered)

    def attaining(
        self, designs: list[Design], probability: np.ndarray | float, total_time: np.ndarray | float
    ) -> list[Design]:
        """Return those of the designs that truly have the P and T which the tables give them."""
        if not self.is_relaxed:
            return designs
        earliest = np.concatenate([self.objective.earliest(design) for design in designs])
        true_probability, true_time = totals_of(earliest, self.objective.weights).T
        tolerance = TIME_TOLERANCE * (total_time + self.credit * probability)
        is_as_probable = true_probability >= probability - _SAME_PROBABILITY
        is_as_fast = true_time <= total_time + tolerance
        return list(compress(designs, is_as_probable & is_as_fast))

    def final_rows(self, tables: ParetoTables) -> np.ndarray:
        """Return the rows of the whole river's table, for all of the new stations."""
        start, stop = tables.row_start[-1, -2:]
        return np.arange(start, stop)

    def totals(self, tables: ParetoTables, rows: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Return P and T of some rows, with the credit undone."""
        probability, credited_time = tables.rows[rows].T
        return probability, np.maximum(credited_time + self.credit * probability, 0)

    def designs(self, tables: ParetoTables, row: int, max_designs: int) -> list[Design]:
        """Return designs that give one of the final rows, with their fixed stations."""
        probability, total_time = self.totals(tables, row)
        tolerance = TIME_TOLERANCE * (total_time + self.credit * probability)
        new_sites = tree_tables.trace_designs(self.steps, tables, row, tolerance, max_designs)
        return [(*self.choice.fixed, *sites) for sites in new_sites.tolist()]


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


class _ConvexHull:
    """The corners of the hull that a dichotomic search has found."""

    def __init__(self, programme: _TreeProgramme) -> None:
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

    def front_points(self) -> list[FrontPoint]:
        """Return the corners that are non-dominated in probability and mean time."""
        points = [
            FrontPoint([design], proven=self._is_proven(corner), all_ties=False)
            for corner, design in self.designs.items()
            if corner.probability > 0
        ]
        return _undominated(self.objective, points)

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
