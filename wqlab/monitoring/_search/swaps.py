"""A good front with no proof, by Pareto local search.

The search starts from the greedy design. A *swap* moves one station to another site. Every swap
of every design on the front is tried, and the non-dominated designs are kept, until none is new.
"""

import numpy as np

from wqlab.monitoring._model.objective import (
    Design,
    DesignScores,
    DetectionObjective,
    SiteChoice,
    front_indices,
)
from wqlab.optimizers.deadline import Deadline


def swap_front(
    objective: DetectionObjective, choice: SiteChoice, deadline: Deadline
) -> list[Design]:
    """Return non-dominated designs. There is always one, even if it detects nothing."""
    front = [_greedy_design(objective, choice)]
    scores = objective.score(front)
    explored: set[Design] = set()

    while not deadline.passed:
        design = next((design for design in front if design not in explored), None)
        if design is None:
            break
        explored.add(design)

        candidates = [site for site in choice.free if site not in design]
        for moved in set(design) - set(choice.fixed):
            staying = [site for site in design if site != moved]
            swap_scores = objective.score_additions(staying, candidates)

            # The front comes first in these arrays, and then a swap to each candidate.
            probability = np.append(scores.probability, swap_scores.probability)
            mean_time = np.append(scores.mean_time, swap_scores.mean_time)
            kept = front_indices(DesignScores(probability, mean_time))
            if len(kept) == 0:  # no design so far detects anything
                continue

            n_old = len(front)
            front = [
                front[i] if i < n_old else tuple(sorted([*staying, candidates[i - n_old]]))
                for i in kept
            ]
            scores = DesignScores(probability[kept], mean_time[kept])
    return front


def _greedy_design(objective: DetectionObjective, choice: SiteChoice) -> Design:
    """Add each time the station that gives the highest probability, and then the lowest time."""
    design = list(choice.fixed)
    for _ in range(choice.n_new):
        candidates = [site for site in choice.free if site not in design]
        scores = objective.score_additions(design, candidates)
        best = np.lexsort((scores.mean_time, -scores.probability))[0]
        design.append(candidates[best])
    return tuple(sorted(design))
