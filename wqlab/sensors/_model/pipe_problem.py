"""The cost of sensors on links, over a set of flow patterns, and its exact minimum."""

from dataclasses import dataclass

import numpy as np

from wqlab.optimizers.branch_and_cut import Cuts, branch_and_cut
from wqlab.optimizers.highs import Deadline
from wqlab.optimizers.selection import Search, Selection
from wqlab.sensors._model.reach import add_cuts, exposure

_CUT_CELLS = 2_000_000  # cuts times links, in one round
_GREEDY_WORK = 4e8  # patterns times nodes squared, to rank links by


@dataclass(frozen=True)
class PipeProblem:
    """Eqs. 11 to 16, with the samples that share a flow pattern added together."""

    ends: np.ndarray  # [link, (start, end)]
    directions: np.ndarray  # [pattern, link]: f
    harm: np.ndarray  # [pattern, node]: S times delta, times the pattern's probability
    attack: np.ndarray  # [node]: alpha
    selection: Selection  # beta and S_max

    def cost(self, chosen: list[int]) -> float:
        open_links = (1 - self.selection.mask(chosen)).astype(np.int8)
        reached = (exposure(self.ends, flow * open_links, self.attack) for flow in self.directions)
        return float(self.selection.prices[chosen].sum() + sum(map(np.dot, reached, self.harm)))

    def cuts(self, s: np.ndarray, groups: int, deadline: Deadline) -> Cuts | None:
        constants, slopes = np.zeros(groups), np.zeros((groups, len(s)))
        for flow, harm in zip(self.directions, self.harm, strict=True):
            if deadline.passed:
                return None
            add_cuts(self.ends, flow, harm, self.attack, s, constants, slopes)
        return constants, slopes

    def single_cut(self, s: np.ndarray) -> tuple[float, np.ndarray]:
        cuts = self.cuts(s, 1, Deadline())
        assert cuts
        return cuts[0][0], cuts[1][0]


def solve_exactly(problem: PipeProblem, deadline: Deadline) -> Search:
    nodes = len(problem.attack)
    groups = max(1, min(nodes, _CUT_CELLS // len(problem.ends)))
    # No sensor protects the attacked node itself.
    floors = np.bincount(np.arange(nodes) * groups // nodes, problem.attack * problem.harm.sum(axis=0), groups)
    start = _greedy(problem)
    return branch_and_cut(
        problem.selection, lambda s: problem.cuts(s, groups, deadline), problem.cost, start, floors, deadline
    )


def _greedy(whole: PipeProblem) -> list[int]:
    """A first placement, from the likeliest patterns. A cut's slopes overrate links, so the best few are tried."""
    weight = whole.harm.sum(axis=1)
    likeliest = np.argsort(-weight)[: int(np.clip(_GREEDY_WORK // len(whole.attack) ** 2, 1, 10))]
    harm = whole.harm[likeliest] * weight.sum() / (weight[likeliest].sum() or 1)
    problem = PipeProblem(whole.ends, whole.directions[likeliest], harm, whole.attack, whole.selection)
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
