"""The placement of sensors on links, as a two-stage stochastic programme.

These are Eqs. 11 to 16 of Shastri and Diwekar (2006):

    minimise  Σ_e β[e] s[e] + Q(s)    over binary s,  with  Σ s ≤ S_max

    Q(s) = Σ_p Σ_i Σ_j α[i] harm[p, j] C[i, p, j]

s[e] is 1 if link e has a sensor, whose price is β[e]. α[i] is the probability of an attack at node
i. C[i, p, j] is 1 if, in flow pattern p, water flows from i to j without passing a sensor. The
samples that share a flow pattern are added together, so harm[p, j] is the pattern's probability
times its mean population δ at node j, times the cost S of a person.
"""

from dataclasses import dataclass

import numpy as np

from wqlab.optimizers.benders_master import GroupCuts
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.l_shaped import OptimalityCut
from wqlab.optimizers.selection import Selection
from wqlab.sensors._model.reachability import add_pattern_cuts, contamination_probability


@dataclass(frozen=True)
class PipeProblem:
    """The numbers of the problem. The harm and the prices are in the same unit."""

    ends: np.ndarray  # [link, 2], each link's start and end node
    directions: np.ndarray  # [pattern, link]: 1 from start to end, -1 back, 0 for no flow
    harm: np.ndarray  # [pattern, node]
    attack: np.ndarray  # [node], α
    selection: Selection  # β and S_max

    def cost(self, chosen: list[int]) -> float:
        """Return a design's price plus its expected harm, Q."""
        is_open = (1 - self.selection.mask(chosen)).astype(np.int8)
        expected_harm = 0.0
        for directions, harm in zip(self.directions, self.harm, strict=True):
            contaminated = contamination_probability(self.ends, directions * is_open, self.attack)
            expected_harm += np.dot(contaminated, harm)
        return float(self.selection.prices[chosen].sum() + expected_harm)

    def group_cuts(self, s: np.ndarray, n_groups: int, deadline: Deadline) -> GroupCuts | None:
        """Return a cut at `s` for each group of attacked nodes, or None if the deadline passes."""
        constants = np.zeros(n_groups)
        slopes = np.zeros((n_groups, len(s)))
        for directions, harm in zip(self.directions, self.harm, strict=True):
            if deadline.passed:
                return None
            add_pattern_cuts(self.ends, directions, harm, self.attack, s, constants, slopes)
        return GroupCuts(constants, slopes)

    def single_cut(self, s: np.ndarray) -> OptimalityCut:
        """Return the one cut on the whole of Q at `s`."""
        cuts = self.group_cuts(s, 1, Deadline())
        assert cuts  # there is no time limit
        return OptimalityCut(cuts.constants[0], cuts.slopes[0])
