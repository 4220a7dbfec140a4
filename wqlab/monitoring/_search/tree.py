"""The front by dynamic programming over a river's branches: all of it if that fits, or else proven points and a bound.

With a penalty for each missed spill, one row in each table is enough, at any size. The best design for a penalty is the
fastest for its own probability, and no design of any probability lies below the line that it touches.
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wqlab.monitoring._model.objective import DIGITS, TIED, Choice, Design, Objective, Point
from wqlab.monitoring._search import tree_tables
from wqlab.monitoring._search.tree_steps import Steps, plan_steps
from wqlab.optimizers.deadline import Deadline

_MOST_ROWS = 100_000_000  # 1.6 GB, of which only what is written is used
_WORK_AT_ONCE = 30_000_000


class Found(NamedTuple):
    points: list[Point]
    is_whole: bool
    lines: (
        np.ndarray
    )  # [line, (slope, intercept)]: no design's total time is below one at its probability


def tree_front(objective: Objective, choice: Choice, max_ties: int, deadline: Deadline) -> Found:
    saving = _saving(objective)
    search = _Search(
        objective, choice, plan_steps(objective, choice, saving, deadline.share(0.5)), saving
    )
    left = deadline.left
    search.compile()
    deadline = Deadline(left)  # the first use after an installation must not prove less
    if (points := search.whole_front(max_ties, deadline.share(0.5), deadline)) is not None:
        return Found(points, True, np.zeros((0, 2)))
    points, lines = search.by_penalties(deadline.share(0.8))
    if points:
        points = [
            points[i]
            for i in objective.front(*objective.score([point.designs[0] for point in points]))
        ]
    return Found(points, False, lines)


def _saving(objective: Objective) -> float:
    """The credit for a detection. Any part of the penalty prunes soundly, and a huge one would drown the times."""
    times = objective.time[objective.time > 0]
    return min(
        objective.penalty_min or 0,
        10 * float(np.quantile(times, 0.25, method="lower")) if times.size else 0,
    )


@dataclass(frozen=True)
class _Search:
    objective: Objective
    choice: Choice
    steps: Steps
    saving: float

    def compile(self) -> None:
        steps = Steps(*(values[:1] for values in self.steps))
        tables = tree_tables.empty_tables(steps, 1)
        tree_tables.fill(steps, tables, 1, 0)
        tree_tables.fill_for_penalty(steps, tables, 0.0)
        tree_tables.designs_of(steps, tables, 0, 0.0, 1)

    def whole_front(
        self, max_ties: int, to_fill: Deadline, to_list: Deadline
    ) -> list[Point] | None:
        """None if the tables outgrow the time or the memory."""
        tables, step = tree_tables.empty_tables(self.steps, _MOST_ROWS), 1
        while step < len(self.steps.left):
            step = tree_tables.fill(self.steps, tables, step, _WORK_AT_ONCE)
            if step < 0 or (to_fill.passed and step < len(self.steps.left)):
                return None
        rows = np.arange(*tables.first[-1, -2:])
        probability, total = self._scores(tables, rows)
        points = []
        for row in rows[
            self.objective.front(
                probability.round(DIGITS), self.objective.mean_time(probability, total)
            )
        ]:
            is_listed = not to_list.passed
            designs = self._designs(tables, row, max_ties + 1 if is_listed else 1)
            points.append(
                Point(
                    designs[:max_ties], proven=True, all_ties=is_listed and len(designs) <= max_ties
                )
            )
        return points

    def by_penalties(self, deadline: Deadline) -> tuple[list[Point], np.ndarray]:
        """The corners of the convex hull of (probability, total time), from its widest stretch on, and their lines."""
        tables = tree_tables.empty_tables(self.steps, int((self.steps.most + 1).sum()))
        corners: dict[tuple[float, float], Design] = {}
        steepest: dict[
            tuple[float, float], float
        ] = {}  # the highest penalty for which each is known to be best
        lines = []

        def best_for(penalty: float) -> tuple[float, float]:
            tree_tables.fill_for_penalty(self.steps, tables, penalty - self.saving)
            probability, total = map(float, self._scores(tables, row := tables.first[-1, -2]))
            corner = probability, total
            corners[corner], steepest[corner] = (
                self._designs(tables, row, 1)[0],
                max(penalty, steepest.get(corner, 0)),
            )
            if penalty < np.inf:
                lines.append((penalty, total - penalty * probability))
            return probability, total

        low, high = best_for(self.objective.penalty_min or 0.0), best_for(np.inf)
        stretches = [(low[0] - high[0], low, high)]
        while stretches and stretches[0][0] < -(10.0**-DIGITS) and not deadline.passed:
            _, low, high = heapq.heappop(stretches)
            middle = best_for(slope := (high[1] - low[1]) / (high[0] - low[0]))
            if middle[1] - low[1] - slope * (middle[0] - low[0]) < -TIED * (high[1] + slope):
                heapq.heappush(stretches, (low[0] - middle[0], low, middle))
                heapq.heappush(stretches, (middle[0] - high[0], middle, high))
            else:
                steepest[low] = max(steepest[low], slope)

        # More probability costs at least the penalty in total time, so it raises the mean if the penalty is above it.
        points = []
        for (probability, total), design in corners.items():
            if probability > 0:
                to_beat = (
                    total / probability
                    if self.objective.penalty_min is None
                    else self.objective.penalty_min
                )
                points.append(
                    Point(
                        [design],
                        steepest[probability, total] > to_beat * (1 + 1e-9),
                        all_ties=False,
                    )
                )
        return points, np.array(lines)

    def _scores(
        self, tables: tree_tables.Tables, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        probability, total = tables.rows[rows].T
        return probability, np.maximum(total + self.saving * probability, 0)

    def _designs(self, tables: tree_tables.Tables, row: np.ndarray, most: int) -> list[Design]:
        probability, total = self._scores(tables, row)
        found = tree_tables.designs_of(
            self.steps, tables, row, TIED * (total + self.saving * probability), most
        )
        return [(*self.choice.fixed, *design) for design in found.tolist()]
