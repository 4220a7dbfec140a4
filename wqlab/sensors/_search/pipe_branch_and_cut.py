"""The cheapest design of sensors on links: a greedy first design, and then branch and cut.

The problem is that of `_model/pipe_problem.py`:

    minimise  prices · s + Σ_g Q_g(s)    over binary s,  with  Σ s ≤ max_sensors

Here Q_g is the expected harm of the attacks at one group of nodes. Each node is a group of its own,
unless the network is very large. The cuts on Q_g come from shortest paths
(`_model/reachability.py`).
"""

from dataclasses import replace

import numpy as np

from wqlab.optimizers.branch_and_cut import branch_and_cut
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.selection import SelectionResult
from wqlab.sensors._model.pipe_problem import PipeProblem

_MAX_CUT_COEFFICIENTS = 2_000_000  # groups × links, in one round of cuts

# The greedy design looks at only a few patterns, and at each step tries only a few links.
_MAX_GREEDY_WORK = 4e8  # patterns × nodes²
_MAX_GREEDY_PATTERNS = 10
_GREEDY_CANDIDATES = 20


def solve_by_branch_and_cut(problem: PipeProblem, deadline: Deadline) -> SelectionResult:
    """Find the cheapest design, or the best one and a bound by the deadline."""
    n_nodes = len(problem.attack)
    n_groups = max(1, min(n_nodes, _MAX_CUT_COEFFICIENTS // len(problem.ends)))
    group_of_node = np.arange(n_nodes) * n_groups // n_nodes

    # No sensor protects the attacked node itself.
    unavoidable_harm = problem.attack * problem.harm.sum(axis=0)
    return branch_and_cut(
        problem.selection,
        cost_of=problem.cost,
        cuts_at=lambda s: problem.group_cuts(s, n_groups, deadline),
        floors=np.bincount(group_of_node, unavoidable_harm, minlength=n_groups),
        start=_greedy_design(_on_main_patterns(problem)),
        deadline=deadline,
    )


def _on_main_patterns(problem: PipeProblem) -> PipeProblem:
    """Keep the few patterns that weigh most, and scale their harm up to that of all."""
    n_kept = int(np.clip(_MAX_GREEDY_WORK // len(problem.attack) ** 2, 1, _MAX_GREEDY_PATTERNS))
    weights = problem.harm.sum(axis=1)
    kept = np.argsort(-weights)[:n_kept]

    harm = problem.harm[kept] * weights.sum() / (weights[kept].sum() or 1)
    return replace(problem, directions=problem.directions[kept], harm=harm)


def _greedy_design(problem: PipeProblem) -> list[int]:
    """Add the link that lowers the cost most, until none does or no more may be added."""
    selection = problem.selection
    chosen = list(selection.fixed)
    while len(chosen) < selection.max_items:
        # A cut's slopes overrate what a sensor saves, so they serve only to pick a shortlist.
        net_saving = problem.single_cut(selection.mask(chosen)).slopes - selection.prices
        vacant = set(selection.free) - set(chosen)
        shortlist = sorted(vacant, key=lambda link: -net_saving[link])[:_GREEDY_CANDIDATES]

        extended = [[*chosen, link] for link in shortlist]
        best = min([chosen, *extended], key=problem.cost)
        if best is chosen:
            break
        chosen = best
    return chosen
