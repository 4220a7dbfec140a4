"""The exact front by complete enumeration: every design is scored, a batch at a time."""

import math
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from wqlab.monitoring._model.objective import Design, DetectionObjective, SiteChoice
from wqlab.monitoring._search.points import FrontPoint, FrontSearchResult, non_dominated_points
from wqlab.optimizers.deadline import Deadline

_MAX_WORK = 5e8  # designs × events × stations: about two seconds
_CELLS_PER_BATCH = 2**21  # designs × events, which limits the memory


def is_quick(objective: DetectionObjective, choice: SiteChoice) -> bool:
    """Tell whether there are few enough designs to score them all."""
    n_designs = math.comb(len(choice.free), choice.n_new)
    # The added numbers are a rough allowance for the overhead of each design.
    work_per_design = (objective.n_events + 20) * (choice.n_stations + 4)
    return n_designs <= _MAX_WORK / work_per_design


def enumerate_front(
    objective: DetectionObjective, choice: SiteChoice, max_ties: int, deadline: Deadline
) -> FrontSearchResult:
    """Score every design, or as many as the deadline allows."""
    best: list[FrontPoint] = []
    is_late = False
    for batch in _batches_of_designs(choice, max(1, _CELLS_PER_BATCH // objective.n_events)):
        is_late = bool(best) and deadline.passed
        incumbents = [design for point in best for design in point.designs]
        # One tie more than is wanted shows whether the list is complete.
        best = non_dominated_points(objective, np.array(incumbents + batch), max_ties + 1)
        if is_late:
            break

    points = []
    for point in best:
        all_ties = not is_late and len(point.designs) <= max_ties
        points.append(FrontPoint(point.designs[:max_ties], proven=not is_late, all_ties=all_ties))
    return FrontSearchResult("enumeration", points, is_whole_front=not is_late)


def _batches_of_designs(choice: SiteChoice, batch_size: int) -> Iterator[list[Design]]:
    selections = combinations(choice.free, choice.n_new)
    while True:
        batch = [(*choice.fixed, *new_sites) for new_sites in islice(selections, batch_size)]
        if not batch:
            return
        yield batch
