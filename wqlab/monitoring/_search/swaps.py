"""A good front, with no proof: move one station at a time until no move adds a point."""

import numpy as np

from wqlab.monitoring._model.objective import Choice, Design, Objective
from wqlab.optimizers.deadline import Deadline


def swap_front(objective: Objective, choice: Choice, deadline: Deadline) -> list[Design]:
    front = [_greedy(objective, choice)]
    probability, mean_time = objective.score(front)
    explored: set[Design] = set()
    while not deadline.passed and (design := next((d for d in front if d not in explored), None)):
        explored.add(design)
        for leaving in set(design) - set(choice.fixed):
            rest = [site for site in design if site != leaving]
            others = [site for site in choice.free if site not in design]
            new_probability, new_time = objective.score_additions(rest, others)
            probability, mean_time = (
                np.append(probability, new_probability),
                np.append(mean_time, new_time),
            )
            keep = objective.front(probability, mean_time)
            if len(keep):
                size = len(front)
                front = [
                    front[i] if i < size else tuple(sorted([*rest, others[i - size]])) for i in keep
                ]
            probability, mean_time = (
                values[keep if len(keep) else [0]] for values in (probability, mean_time)
            )
    return front


def _greedy(objective: Objective, choice: Choice) -> Design:
    design = list(choice.fixed)
    for _ in range(choice.extra):
        others = [site for site in choice.free if site not in design]
        probability, mean_time = objective.score_additions(design, others)
        design.append(others[np.lexsort((mean_time, -probability))[0]])
    return tuple(sorted(design))
