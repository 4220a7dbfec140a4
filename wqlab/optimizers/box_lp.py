"""A compiled dual simplex for very small programmes:  min c.y  s.t.  A y >= b,  0 <= y <= 1,  with c >= 0.

It exists because a bound needs hundreds of these, and a call to HiGHS costs many times what this takes.
A is never formed: A[r, k] = weights[r, group[k]] * steps[kind[r], k].
"""

import numpy as np
from numba import njit

_FEASIBLE, _PIVOT = 1e-9, 1e-12


@njit(cache=True, error_model="numpy")
def solve(
    weights: np.ndarray, kind: np.ndarray, b: np.ndarray, steps: np.ndarray, group: np.ndarray, c: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The least cost (inf if there is no solution), y, and the rows' dual prices."""
    rows, columns = len(b), len(c)
    y, reduced = np.zeros(columns), np.concatenate((c, np.zeros(rows)))  # surplus variables follow the y
    basis, is_basic = np.arange(columns, columns + rows), np.arange(columns + rows) >= columns
    inverse = -np.eye(rows)
    level, pivot_row = np.zeros((len(steps), weights.shape[1])), np.empty(columns + rows)
    values, lacking, ratios, candidates = (
        np.empty(rows),
        np.empty(rows),
        np.empty(columns + rows),
        np.empty(columns + rows, np.int64),
    )

    for _ in range(50 * (rows + columns)):
        # The basic variables' values, given where the others rest.
        level[:] = 0
        for k in range(columns):
            if y[k] and not is_basic[k]:
                for p in range(len(steps)):
                    level[p, group[k]] += steps[p, k]
        for r in range(rows):
            lacking[r] = b[r]
            for i in range(weights.shape[1]):
                lacking[r] -= weights[r, i] * level[kind[r], i]
        leaving, worst = -1, _FEASIBLE
        for r in range(rows):
            values[r] = 0.0
            for other in range(rows):
                values[r] += inverse[r, other] * lacking[other]
            violation = max(-values[r], values[r] - 1 if basis[r] < columns else 0.0)
            if violation > worst:
                leaving, worst = r, violation
        if leaving < 0:
            for r in range(rows):
                if basis[r] < columns:
                    y[basis[r]] = values[r]
            return (c * y).sum(), y, reduced[columns:]

        sign = 1.0 if values[leaving] < 0 else -1.0
        level[:] = 0
        for r in range(rows):
            pivot_row[columns + r] = -sign * inverse[leaving, r]
            if inverse[leaving, r]:
                for i in range(weights.shape[1]):
                    level[kind[r], i] += sign * inverse[leaving, r] * weights[r, i]
        found = 0
        for k in range(columns + rows):
            if k < columns:
                pivot_row[k] = 0.0
                for p in range(len(steps)):
                    pivot_row[k] += level[p, group[k]] * steps[p, k]
            helps = pivot_row[k] if k < columns and y[k] else -pivot_row[k]
            if not is_basic[k] and helps > _PIVOT:
                ratios[found], candidates[found] = abs(reduced[k]) / helps, k
                found += 1

        # The long step: flip every variable whose whole range does not cure the violation.
        entering, step = -1, 0.0
        for place in np.argsort(ratios[:found]):
            k = candidates[place]
            if k >= columns or abs(pivot_row[k]) >= worst - _FEASIBLE / 2:
                entering, step = k, ratios[place]
                break
            worst -= abs(pivot_row[k])
            y[k] = 1 - y[k]
        if entering < 0:
            return np.inf, y, reduced[columns:]

        for k in range(columns + rows):
            reduced[k] = (
                0.0 if k == entering else reduced[k] + step * pivot_row[k] * (k == basis[leaving] or not is_basic[k])
            )
        for r in range(rows):
            lacking[r] = (
                weights[r, group[entering]] * steps[kind[r], entering]
                if entering < columns
                else -1.0 * (r == entering - columns)
            )
        _replace_column(inverse, lacking, leaving, values)
        if basis[leaving] < columns:
            y[basis[leaving]] = sign < 0
        is_basic[basis[leaving]], is_basic[entering] = False, True
        basis[leaving] = entering
    return 0.0, y, np.zeros(rows)  # cycling, which the tests have never met; zero is still a valid bound


@njit(cache=True, error_model="numpy")
def _replace_column(inverse: np.ndarray, column: np.ndarray, place: int, image: np.ndarray) -> None:
    rows = len(column)
    for r in range(rows):
        image[r] = 0.0
        for other in range(rows):
            image[r] += inverse[r, other] * column[other]
    for other in range(rows):
        inverse[place, other] /= image[place]
    for r in range(rows):
        if r != place and image[r]:
            for other in range(rows):
                inverse[r, other] -= image[r] * inverse[place, other]
