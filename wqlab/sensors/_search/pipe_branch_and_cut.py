"""The exact minimum of the cost of sensors on links: a greedy start, and then branch and cut."""

import numpy as np

from wqlab.optimizers.branch_and_cut import branch_and_cut
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.selection import Search
from wqlab.sensors._model.pipe_problem import PipeProblem

_CUT_CELLS = 2_000_000  # cuts times links, in one round
_GREEDY_WORK = 4e8  # patterns times nodes squared, to rank links by


def solve_exactly(problem: PipeProblem, deadline: Deadline) -> Search:
    nodes = len(problem.attack)
    groups = max(1, min(nodes, _CUT_CELLS // len(problem.ends)))
    # No sensor protects the attacked node itself.
    floors = np.bincount(
        np.arange(nodes) * groups // nodes, problem.attack * problem.harm.sum(axis=0), groups
    )
    start = _greedy(problem)
    return branch_and_cut(
        problem.selection,
        lambda s: problem.cuts(s, groups, deadline),
        problem.cost,
        start,
        floors,
        deadline,
    )


def _greedy(whole: PipeProblem) -> list[int]:
    """A first placement, from the likeliest patterns. A cut's slopes overrate links, so the best few are tried."""
    weight = whole.harm.sum(axis=1)
    likeliest = np.argsort(-weight)[: int(np.clip(_GREEDY_WORK // len(whole.attack) ** 2, 1, 10))]
    harm = whole.harm[likeliest] * weight.sum() / (weight[likeliest].sum() or 1)
    problem = PipeProblem(
        whole.ends, whole.directions[likeliest], harm, whole.attack, whole.selection
    )
    selection = whole.selection
    chosen = list(selection.fixed)
    while len(chosen) < selection.most:
        promise = problem.single_cut(selection.mask(chosen))[1] - selection.prices
        candidates = sorted(set(selection.free) - set(chosen), key=lambda k: -promise[k])[:20]
        best = min([chosen, *([*chosen, k] for k in candidates)], key=problem.cost)
        if best is chosen:
            break
        chosen = best
    return chosen
