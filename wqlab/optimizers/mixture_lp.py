"""A compiled dual simplex for the cheapest mixture of options, one mixture for each group:

    min  sum cost[i, t] x[i, t]
    s.t. sum_t x[i, t] = 1,   x >= 0,   weight[r] . (sum_t level[:, i, t] x[i, t]) >= needed[r]

A search needs a great many of these, and a call to HiGHS costs many times what this takes. At prices on the rows, each
group just takes its best option, its *key*. So a basis is only the few active rows, and as many *extra* options that
tie with their keys.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Bools2D, Floats, Floats2D, Floats3D, Int32s2D, Ints
from wqlab._core._jit import subroutine

FEASIBILITY_TOLERANCE, _PIVOT = 1e-9, 1e-11
_KEY, _ROW, _GROUP, _OPTION = range(4)  # the lines of a basis


class MixtureLP(NamedTuple):
    """Each row should be of a size near 1."""

    cost: Floats2D  # [group, option], finite
    level: Floats3D  # [kind, group, option]
    weight: Floats2D  # [row, kind × group]
    rhs: Floats


def initial_basis(programme: MixtureLP) -> np.ndarray:
    """With no active row, so that `solve` starts from the cheapest options."""
    basis = np.full((4, programme.weight.shape[1] + 3), -1, np.int32)
    basis[_KEY, : len(programme.cost)] = programme.cost.argmin(axis=1)
    return basis


@subroutine
def allocate_basis(lp: MixtureLP) -> np.ndarray:
    """Make room for a basis, which `reset_basis` must fill before it is used."""
    return np.empty((4, lp.weight.shape[1] + 3), np.int32)


@subroutine(_nrt=False)
def reset_basis(basis: np.ndarray, keys: np.ndarray) -> None:
    """Make `basis` the one with no active row, in which group i takes the option `keys[i]`."""
    basis.fill(-1)
    for group in range(len(keys)):
        basis[_KEY, group] = keys[group]


@subroutine
def solve(
    lp: MixtureLP, rows: Ints, allowed: Bools2D, basis: Int32s2D, cutoff: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """A lower bound on the cost, x, and what each option would add to the bound.

    Only these `rows` and the `allowed` options count. `basis` is updated, and stays a good start when there are more
    rows or fewer options. The bound is the least cost, unless it passes `cutoff`, where the work stops. It comes from
    the prices alone, so rounding in the basis cannot make it wrong.
    """
    x, reduced, rate = np.zeros(lp.cost.shape), np.empty(lp.cost.shape), np.empty(lp.cost.shape)
    levels, bound = np.empty(lp.weight.shape[1]), -np.inf
    for _ in range(
        200 + 20 * len(levels)
    ):  # only cycling takes more, and the bound holds even then
        size = len(active_rows(basis))
        inverse, prices, way = _inverse(lp, basis, size), np.zeros(size + 1), np.zeros(size + 1)
        for e in range(size):
            i = basis[_GROUP, e]
            for a in range(size):
                prices[a] += inverse[e, a] * (
                    lp.cost[i, basis[_OPTION, e]] - lp.cost[i, basis[_KEY, i]]
                )
        bound = _priced(lp, allowed, basis, size, prices, reduced)
        if not bound <= cutoff or bound == np.inf:
            break
        _mix(lp, basis, size, inverse, x, levels)

        leaving, entering, slope, is_key = -1, -1, FEASIBILITY_TOLERANCE, False
        for line in (_OPTION, _KEY):
            for e in range(size):
                i = basis[_GROUP, e]
                t = basis[line, i if line == _KEY else e]
                wrong = -x[i, t] if allowed[i, t] else abs(x[i, t])
                if wrong > slope * 1.001:
                    leaving, slope, is_key = e, wrong, line == _KEY
        for r in rows[: len(rows) * (leaving < 0)]:
            lacking = lp.rhs[r] - dot(lp.weight[r], levels)
            if lacking > slope:
                entering, slope = r, lacking
        if is_key:  # it becomes an extra first, so that only extras ever leave
            i = basis[_GROUP, leaving]
            basis[_OPTION, leaving], basis[_KEY, i] = basis[_KEY, i], basis[_OPTION, leaving]
            continue
        if leaving >= 0:
            for a in range(size):
                way[a] = inverse[leaving, a] * np.sign(
                    x[basis[_GROUP, leaving], basis[_OPTION, leaving]]
                )
            size -= 1
            basis[_GROUP, leaving], basis[_OPTION, leaving] = (
                basis[_GROUP, size],
                basis[_OPTION, size],
            )
        elif entering >= 0 and size <= len(levels):
            for e in range(size):
                gain = _gain(lp, basis, entering, e)
                for a in range(size):
                    way[a] -= inverse[e, a] * gain
            basis[_ROW, size], way[size] = entering, 1
        else:
            break
        _worth(lp, basis, size + 1, way, rate)
        if not _advance(allowed, basis, size, prices, way, slope, reduced, rate):
            return np.inf, x, reduced
    return bound, x, reduced


@subroutine
def active_rows(basis: np.ndarray) -> np.ndarray:
    size = 0
    while basis[_ROW, size] >= 0:
        size += 1
    return basis[_ROW, :size]


@subroutine(fastmath=True, _nrt=False)
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@subroutine(_nrt=False)
def _gain(lp: MixtureLP, basis: np.ndarray, row: int, extra: int) -> float:
    """What an extra gives a row beyond its key."""
    i, total = basis[_GROUP, extra], 0.0
    for p in range(len(lp.level)):
        step = lp.level[p, i, basis[_OPTION, extra]] - lp.level[p, i, basis[_KEY, i]]
        total += lp.weight[row, p * len(lp.cost) + i] * step
    return total


@subroutine
def _inverse(lp: MixtureLP, basis: np.ndarray, size: int) -> np.ndarray:
    """[extra, row], of the extras' gains, by Gauss and Jordan."""
    both = np.zeros((size, 2 * size))
    for a in range(size):
        both[a, size + a] = 1
        for e in range(size):
            both[a, e] = _gain(lp, basis, basis[_ROW, a], e)
    for e in range(size):
        pivot = e
        for a in range(e, size):
            if abs(both[a, e]) > abs(both[pivot, e]):
                pivot = a
        largest = both[pivot, e] if both[pivot, e] != 0 else _PIVOT
        for k in range(e, 2 * size):
            both[pivot, k], both[e, k] = both[e, k], both[pivot, k] / largest
        for a in range(size):
            factor = both[a, e]
            if a != e and factor != 0:
                for k in range(e, 2 * size):
                    both[a, k] -= factor * both[e, k]
    return both[:, size:]


@subroutine(fastmath=True, _nrt=False)
def _worth(
    lp: MixtureLP, basis: np.ndarray, rows: int, prices: np.ndarray, worth: np.ndarray
) -> None:
    """Of each option, at these prices on the active rows."""
    groups, options = worth.shape
    for i in range(groups):
        for p in range(len(lp.level)):
            price = 0.0
            for a in range(rows):
                price += prices[a] * lp.weight[basis[_ROW, a], p * groups + i]
            for t in range(options):
                worth[i, t] = price * lp.level[p, i, t] + (worth[i, t] if p else 0.0)


@subroutine
def _priced(
    lp: MixtureLP,
    allowed: np.ndarray,
    basis: np.ndarray,
    size: int,
    prices: np.ndarray,
    reduced: np.ndarray,
) -> float:
    """The Lagrangian bound. A key that is not allowed, and ties with no extra, gives way to the best that is."""
    bound, is_mixed = 0.0, np.zeros(len(reduced), np.bool_)
    for a in range(size):
        prices[a], is_mixed[basis[_GROUP, a]] = max(prices[a], 0.0), True
        bound += prices[a] * lp.rhs[basis[_ROW, a]]
    _worth(lp, basis, size, prices, reduced)
    for i in range(len(reduced)):
        least, best = np.inf, 0
        for t in range(reduced.shape[1]):
            reduced[i, t] = lp.cost[i, t] - reduced[i, t]
            if allowed[i, t] and reduced[i, t] < least:
                least, best = reduced[i, t], t
        for t in range(reduced.shape[1]):
            reduced[i, t] -= least
        if not (is_mixed[i] or allowed[i, basis[_KEY, i]]):
            basis[_KEY, i] = best
        bound += least
    return bound


@subroutine
def _mix(
    lp: MixtureLP,
    basis: np.ndarray,
    size: int,
    inverse: np.ndarray,
    x: np.ndarray,
    levels: np.ndarray,
) -> None:
    """The shares that meet the active rows exactly, and their levels."""
    groups, lacking = len(x), np.empty(size)
    x.fill(0.0)
    for i in range(groups):
        x[i, basis[_KEY, i]] = 1
        for p in range(len(lp.level)):
            levels[p * groups + i] = lp.level[p, i, basis[_KEY, i]]
    for a in range(size):
        lacking[a] = lp.rhs[basis[_ROW, a]] - dot(lp.weight[basis[_ROW, a]], levels)
    for e in range(size):
        i, t, share = basis[_GROUP, e], basis[_OPTION, e], 0.0
        for a in range(size):
            share += inverse[e, a] * lacking[a]
        x[i, t] = share
        x[i, basis[_KEY, i]] -= share
        for p in range(len(lp.level)):
            levels[p * groups + i] += share * (lp.level[p, i, t] - lp.level[p, i, basis[_KEY, i]])


@subroutine
def _advance(
    allowed: np.ndarray,
    basis: np.ndarray,
    size: int,
    prices: np.ndarray,
    way: np.ndarray,
    slope: float,
    reduced: np.ndarray,
    rate: np.ndarray,
) -> bool:
    """Move the prices one `way` while the bound rises. False if it does for ever, so that there is no solution.

    Keys change on the way. It ends where a price reaches zero, or where an option becomes the missing extra.
    """
    groups, dropped, farthest = len(reduced), -1, np.inf
    for a in range(size + 1):
        if way[a] < -_PIVOT and prices[a] / -way[a] < farthest:
            dropped, farthest = a, prices[a] / -way[a]
    is_mixed, is_open = np.zeros(groups, np.bool_), allowed.copy()
    for e in range(size):
        is_mixed[basis[_GROUP, e]], is_open[basis[_GROUP, e], basis[_OPTION, e]] = True, False
    distance, successor = np.empty(groups), np.zeros(groups, np.int32)
    stale = range(groups)
    while True:
        for i in stale:
            key, distance[i] = basis[_KEY, i], np.inf
            for t in range(reduced.shape[1]):
                faster, gap = rate[i, t] - rate[i, key], reduced[i, t] - reduced[i, key]
                if is_open[i, t] and faster > _PIVOT and gap < distance[i] * faster:
                    distance[i], successor[i] = gap / faster, t
        i = 0
        for other in range(groups):
            if distance[other] < distance[i]:
                i = other
        if distance[i] >= farthest:
            if dropped >= 0:
                basis[_ROW, dropped] = basis[_ROW, size]
                basis[_ROW, size] = -1
            return dropped >= 0
        slope -= rate[i, successor[i]] - rate[i, basis[_KEY, i]]
        if is_mixed[i] or slope <= FEASIBILITY_TOLERANCE / 2:
            basis[_GROUP, size], basis[_OPTION, size] = i, successor[i]
            return True
        basis[_KEY, i], stale = successor[i], range(i, i + 1)
