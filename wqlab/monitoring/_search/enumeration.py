"""The exact front by scoring every design."""

import math
from itertools import combinations, islice

import numpy as np

from wqlab.monitoring._model.objective import TIED, Choice, Objective, Point
from wqlab.optimizers.deadline import Deadline

_MAX_WORK = 5e8  # about two seconds


def is_small(objective: Objective, choice: Choice) -> bool:
    per_design = (objective.events + 20) * (choice.extra + len(choice.fixed) + 4)
    return math.comb(len(choice.free), choice.extra) <= _MAX_WORK / per_design


def enumerate_front(
    objective: Objective, choice: Choice, max_ties: int, deadline: Deadline
) -> list[Point]:
    picks = combinations(choice.free, choice.extra)
    kept: list[Point] = []
    while chunk := [
        (*choice.fixed, *pick) for pick in islice(picks, max(1, 2**21 // objective.events))
    ]:
        late = bool(kept) and deadline.passed
        earlier = [design for point in kept for design in point.designs]
        kept = group_front(
            objective, np.array(earlier + chunk), max_ties + 1
        )  # one more shows that there are more
        if late:
            return [Point(point.designs[:max_ties], proven=False, all_ties=False) for point in kept]
    return [
        Point(point.designs[:max_ties], proven=True, all_ties=len(point.designs) <= max_ties)
        for point in kept
    ]


def group_front(objective: Objective, designs: np.ndarray, max_ties: int) -> list[Point]:
    """The non-dominated designs among these, with their ties, and with nothing claimed about other designs."""
    probability, mean_time = objective.score(designs)
    points = []
    for i in objective.front(probability, mean_time):
        tied = np.flatnonzero(
            (probability == probability[i]) & (mean_time <= mean_time[i] * (1 + TIED))
        )
        distinct = dict.fromkeys(map(tuple, np.sort(designs[tied]).tolist()))
        points.append(Point(list(distinct)[:max_ties], proven=False, all_ties=False))
    return points
