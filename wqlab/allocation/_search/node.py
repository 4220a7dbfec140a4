"""One node of the exact search: some targets are kept, some are given up, and some technologies are ruled out."""

import numpy as np

from wqlab._core._arrays import Bools2D, Int8s, Int32s2D
from wqlab._core._jit import kernel, subroutine
from wqlab.allocation._search.relaxation import Targets
from wqlab.optimizers.mixture_lp import FEASIBILITY_TOLERANCE, MixtureLP, dot, solve

OPEN, KEPT, LOST, SAFE = range(4)  # a safe target is met by every plan that is left
_MORE_TRIALS = 3


@kernel
def expand(
    lp: MixtureLP,
    targets: Targets,
    state: Int8s,
    allowed: Bools2D,
    basis: Int32s2D,
    money: float,
    spare: float,
) -> tuple[float, np.ndarray, float, np.ndarray, float]:
    """The least cost of the kept targets, and its mixture of technologies. Then the open targets that this misses are
    tried, worst first, each with the kept ones.

    Those that prove too dear are lost, and so is their stake, which comes third. Each of the others has a row: its
    number and its cost. Last is the work done. At most `spare` more can be lost.
    `state`, `allowed` and `basis` are updated.
    """
    rows, kept = np.empty(len(targets.rows), np.int64), 0
    for k in range(len(state)):
        if state[k] == KEPT:
            kept = _with_rows_of(targets, k, rows, kept)
    cost, mixture, reduced = solve(lp, rows[:kept], allowed, basis, money)
    tried, count, lost = np.empty((len(state), 2)), 0, 0.0
    work = each = 2 + (lp.level.size + kept * lp.weight.shape[1] / 10) / 100
    if not cost <= money:
        return np.inf, mixture, lost, tried[:0], work

    kinds, sources, technologies = lp.level.shape
    levels, low, high = (
        np.zeros(kinds * sources),
        np.full(kinds * sources, np.inf),
        np.zeros(kinds * sources),
    )
    for i in range(sources):
        for t in range(technologies):
            allowed[i, t] &= cost + reduced[i, t] <= money
            for p in range(kinds * allowed[i, t]):
                c = p * sources + i
                levels[c] += mixture[i, t] * lp.level[p, i, t]
                low[c], high[c] = min(low[c], lp.level[p, i, t]), max(high[c], lp.level[p, i, t])
    lacking = np.zeros(len(state))
    for k in range(len(state)):
        if state[k] == OPEN:
            is_safe, work = True, work + (20 + len(levels)) / 1000
            for r in targets.rows[targets.first[k] : targets.first[k + 1]]:
                lacking[k] = max(lacking[k], lp.rhs[r] - dot(lp.weight[r], levels))
                is_safe = (
                    is_safe and not lacking[k] and _least(lp.weight[r], low, high) >= lp.rhs[r]
                )
            state[k] = SAFE if is_safe else OPEN

    at_stake, more = 0.0, _MORE_TRIALS
    for k in _worst_first(lacking):
        if not more or lost > spare:
            break
        own = solve(
            lp, rows[: _with_rows_of(targets, k, rows, kept)], allowed, basis.copy(), money
        )[0]
        work += each
        if own <= money:
            tried[count, 0], tried[count, 1], count = k, own, count + 1
            at_stake += targets.stake[k]
            more -= at_stake > 2 * (spare - lost)
        else:
            state[k], lost = LOST, lost + targets.stake[k]
    return cost, mixture, lost, tried[:count], work


@subroutine
def _worst_first(lacking: np.ndarray) -> np.ndarray:
    """The targets that are missed, from the one that lacks the most down."""
    missed = np.empty(len(lacking), np.int64)
    margins = np.empty(len(lacking))
    count = 0
    for target in range(len(lacking)):
        if lacking[target] > FEASIBILITY_TOLERANCE:
            missed[count] = target
            margins[count] = -lacking[target]
            count += 1

    order = np.argsort(margins[:count])
    for place in range(count):
        order[place] = missed[order[place]]
    return order


@subroutine(_nrt=False)
def _with_rows_of(targets: Targets, k: int, rows: np.ndarray, count: int) -> int:
    for place in range(targets.first[k], targets.first[k + 1]):
        rows[count], count = targets.rows[place], count + 1
    return count


@subroutine(fastmath=True, _nrt=False)
def _least(weight: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    total = 0.0
    for c in range(len(weight)):
        total += min(weight[c] * low[c], weight[c] * high[c])
    return total
