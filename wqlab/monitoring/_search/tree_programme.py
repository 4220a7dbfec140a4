"""One dynamic programme of `tree.py`: plan it, run it, and check its designs on the true times."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from wqlab.monitoring._model.objective import (
    TIME_TOLERANCE,
    Design,
    DesignScores,
    DetectionObjective,
    SiteChoice,
    front_indices,
)
from wqlab.monitoring._search import tree_tables
from wqlab.monitoring._search.points import FrontPoint
from wqlab.monitoring._search.site_tree import SiteTree
from wqlab.monitoring._search.tree_states import find_states, totals_of
from wqlab.monitoring._search.tree_steps import TreeSteps, write_steps
from wqlab.monitoring._search.tree_tables import ParetoTables
from wqlab.optimizers.deadline import Deadline

_MAX_ROWS = 100_000_000  # 1.6 GB, of which only the part that is written takes memory
_WORK_PER_CALL = 30_000_000  # comparisons between looks at the clock
_FIRST_STEP = 1  # table 0 is filled from the start


class RelaxedFront(NamedTuple):
    """The front of one programme. If no design is flattered, it is the true front."""

    scores: DesignScores  # by the programme
    points: list[FrontPoint]  # proven where a design attains that score
    flattered: list[Design]  # the designs of the other points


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
class TreeProgramme:
    """The steps of one problem, and the means to run them and to read their tables."""

    objective: DetectionObjective
    choice: SiteChoice
    tree: SiteTree
    steps: TreeSteps
    credit: float
    protected: Sequence[Design]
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
    ) -> "TreeProgramme":
        """List the steps. Raises `TooLargeError` if there are too many states."""
        credit = _detection_credit(objective)
        states = find_states(
            objective, choice, tree, credit, deadline, merge=merge, protected=protected
        )
        steps = write_steps(tree, states, choice.n_new)
        return cls(objective, choice, tree, steps, credit, protected, is_relaxed=merge)

    def protecting(self, designs: list[Design], deadline: Deadline) -> "TreeProgramme":
        """Return a relaxed programme that scores these designs exactly too."""
        protected = [*self.protected, *designs]
        return self.of(
            self.objective, self.choice, self.tree, deadline, merge=True, protected=protected
        )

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

    def solve(self, max_ties: int, filling: Deadline, tracing: Deadline) -> RelaxedFront | None:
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
        return RelaxedFront(scores, points, flattered)

    def attaining(
        self, designs: list[Design], probability: np.ndarray | float, total_time: np.ndarray | float
    ) -> list[Design]:
        """Return those of the designs that are truly as fast as their P and T in the tables say."""
        if not self.is_relaxed:
            return designs
        earliest = np.concatenate([self.objective.earliest(design) for design in designs])
        _, true_time = totals_of(earliest, self.objective.weights).T
        tolerance = TIME_TOLERANCE * (total_time + self.credit * probability)
        return list(compress(designs, true_time <= total_time + tolerance))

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
