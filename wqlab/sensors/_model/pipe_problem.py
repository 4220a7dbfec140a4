"""The cost of sensors on links over a set of flow patterns, and the cuts that bound it."""

from dataclasses import dataclass

import numpy as np

from wqlab.optimizers.branch_and_cut import Cuts
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.selection import Selection
from wqlab.sensors._model.reach import add_cuts, exposure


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
