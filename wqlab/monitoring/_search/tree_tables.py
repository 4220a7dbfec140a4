"""The compiled work of the tree search: fill the tables that `Steps` describe, and find the designs behind a row.

A table has rows of (probability, total time) for each number of stations, by falling probability. A row with no more
probability and no less total time than another is dropped: whatever the rest of the river adds, it ends with a lower
probability and a higher mean.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats2D, Ints2D
from wqlab._core._jit import kernel, subroutine
from wqlab.monitoring._search.tree_steps import SUM, Steps

SAME_PROBABILITY = 2e-12
_LONGEST = 1_000_000  # rows for one number of stations


class Tables(NamedTuple):
    rows: Floats2D
    first: Ints2D  # [table, stations]: where its rows begin. They end where those for one more station begin.


def empty_tables(steps: Steps, rows: int) -> Tables:
    tables = Tables(np.empty((rows, 2)), np.zeros((len(steps.left), steps.most[-1] + 2), np.int64))
    tables.rows[0], tables.first[0, 1] = 0, 1
    return tables


@kernel
def fill(steps: Steps, tables: Tables, step: int, work: int) -> int:
    """Go on from a step for about this many comparisons. Returns the next step, or -1 when there is no room."""
    rows, first = tables.rows, tables.first
    best, spare = np.empty((_LONGEST, 2)), np.empty((_LONGEST, 2))
    while step < len(steps.left) and work > 0:
        a, b, used = steps.left[step], steps.right[step], first[step - 1, steps.most[step - 1] + 1]
        first[step, 0] = used
        for k in range(steps.most[step] + 1):
            count = 0
            if steps.site[step] != SUM:
                if k <= steps.most[a]:
                    count = _merge(best, 0, rows, first[a, k], first[a, k + 1], 0.0, 0.0, spare)
                    best, spare = spare, best
                if k:
                    count = _merge(best, count, rows, first[b, k - 1], first[b, k], 0.0, 0.0, spare)
                    best, spare = spare, best
                work -= count
            else:
                for j in range(max(0, k - steps.most[b]), min(k, steps.most[a]) + 1):
                    few, many = (
                        (first[a, j], first[a, j + 1]),
                        (first[b, k - j], first[b, k - j + 1]),
                    )
                    if few[1] - few[0] > many[1] - many[0]:
                        few, many = many, few
                    for row in range(few[0], few[1]):
                        if count + many[1] - many[0] > _LONGEST // 2:
                            return -1
                        count = _merge(
                            best, count, rows, many[0], many[1], rows[row, 0], rows[row, 1], spare
                        )
                        best, spare = spare, best
                        work -= count + many[1] - many[0]
            if used + count > len(rows) or count > _LONGEST // 2:
                return -1
            for i in range(count):
                rows[used + i, 0] = best[i, 0] + steps.gain[step, 0]
                rows[used + i, 1] = best[i, 1] + steps.gain[step, 1]
            used += count
            first[step, k + 1] = used
        step += 1
    return step


@subroutine(_nrt=False)
def _merge(
    old: np.ndarray,
    count: int,
    rows: np.ndarray,
    j: int,
    last: int,
    more: float,
    later: float,
    out: np.ndarray,
) -> int:
    """The rows worth keeping among `old[:count]` and `rows[j:last]` plus (more, later). Returns how many."""
    i = kept = 0
    least, previous = np.inf, np.inf
    while i < count or j < last:
        if j == last or (i < count and old[i, 0] >= rows[j, 0] + more):
            probability, total = old[i, 0], old[i, 1]
            i += 1
        else:
            probability, total = rows[j, 0] + more, rows[j, 1] + later
            j += 1
        if total < least:
            kept += probability < previous - SAME_PROBABILITY
            out[kept - 1, 0], out[kept - 1, 1] = previous, least = probability, total
    return kept


@kernel(_nrt=False)
def fill_for_penalty(steps: Steps, tables: Tables, penalty: float) -> None:
    """One row for each number of stations: that with the least of total time less `penalty` × probability."""
    rows, first = tables.rows, tables.first
    for step in range(1, len(steps.left)):
        a, b, used = steps.left[step], steps.right[step], first[step - 1, steps.most[step - 1] + 1]
        is_sum, from_a, from_b = steps.site[step] == SUM, first[a, 0], first[b, 0]
        first[step, 0] = used
        for k in range(steps.most[step] + 1):
            most, least = -1.0, 0.0
            low, high = (
                (max(0, k - steps.most[b]), min(k, steps.most[a]))
                if is_sum
                else (int(k > steps.most[a]), min(k, 1))
            )
            for j in range(low, high + 1):
                if is_sum:
                    probability = rows[from_a + j, 0] + rows[from_b + k - j, 0]
                    total = rows[from_a + j, 1] + rows[from_b + k - j, 1]
                else:
                    row = from_b + k - 1 if j else from_a + k
                    probability, total = rows[row, 0], rows[row, 1]
                more = probability - most
                if j == low or total - least < (
                    penalty * more if abs(more) > SAME_PROBABILITY else 0.0
                ):
                    most, least = probability, total
            rows[used + k, 0], rows[used + k, 1] = (
                most + steps.gain[step, 0],
                least + steps.gain[step, 1],
            )
            first[step, k + 1] = used + k + 1


@kernel
def designs_of(
    steps: Steps, tables: Tables, final_row: int, tolerance: float, most: int
) -> np.ndarray:
    """Up to `most` designs that give a row of the last table.

    A walk back through the tables forks wherever a row can be made in several ways. The forks are counted through as
    on an odometer, so each walk ends in a new design.
    """
    stations = steps.most[-1]
    found, count = np.empty((most, stations), np.int64), 0
    taken, ways, turned = (
        np.empty(len(steps.left), np.int64),
        np.empty(len(steps.left), np.int64),
        0,
    )
    while count < most:
        pending, forks, placed = [(len(steps.left) - 1, stations, final_row)], 0, 0
        while pending:
            step, k, row = pending.pop()
            if k == 0:
                continue
            if forks >= turned:
                taken[forks] = 0
            ways[forks], j, left_row, right_row = _ways(
                steps, tables, step, k, row, tolerance, taken[forks]
            )
            forks += 1
            if left_row >= 0:
                pending.append((steps.left[step], j, left_row))
            if right_row >= 0:
                pending.append((steps.right[step], k - j - int(steps.site[step] != SUM), right_row))
                if steps.site[step] != SUM:
                    found[count, placed] = steps.site[step]
                    placed += 1
        count, turned = count + 1, forks
        while turned and taken[turned - 1] + 1 >= ways[turned - 1]:
            turned -= 1
        if not turned:
            break
        taken[turned - 1] += 1
    return found[:count]


@subroutine(_nrt=False)
def _ways(
    steps: Steps, tables: Tables, step: int, k: int, row: int, tolerance: float, wanted: int
) -> tuple[int, int, int, int]:
    """In how many ways a row is made. Then, for the wanted way: the left table's stations, and each table's row."""
    rows, first, a, b = tables.rows, tables.first, steps.left[step], steps.right[step]
    probability, total = rows[row, 0] - steps.gain[step, 0], rows[row, 1] - steps.gain[step, 1]
    ways, chosen = 0, (0, -1, -1)
    if steps.site[step] != SUM:
        kept = (
            _find(rows, first[a, k], first[a, k + 1], probability, total, tolerance)
            if k <= steps.most[a]
            else -1
        )
        placed = _find(rows, first[b, k - 1], first[b, k], probability, total, tolerance)
        ways = int(kept >= 0) + int(placed >= 0)
        chosen = (k, kept, -1) if kept >= 0 and wanted == 0 else (0, -1, placed)
    else:
        for j in range(max(0, k - steps.most[b]), min(k, steps.most[a]) + 1):
            few, many = (first[a, j], first[a, j + 1]), (first[b, k - j], first[b, k - j + 1])
            is_swapped = few[1] - few[0] > many[1] - many[0]
            if is_swapped:
                few, many = many, few
            for own in range(few[0], few[1]):
                other = _find(
                    rows,
                    many[0],
                    many[1],
                    probability - rows[own, 0],
                    total - rows[own, 1],
                    tolerance,
                )
                if other >= 0:
                    if ways == wanted:
                        chosen = (j, other, own) if is_swapped else (j, own, other)
                    ways += 1
    assert ways, "every row was made from two others"
    return ways, chosen[0], chosen[1], chosen[2]


@subroutine(forceinline=True, _nrt=False)
def _find(
    rows: np.ndarray, low: int, last: int, probability: float, total: float, tolerance: float
) -> int:
    high = last
    while low < high:
        middle = (low + high) // 2
        low, high = (
            (middle + 1, high)
            if rows[middle, 0] > probability + SAME_PROBABILITY
            else (low, middle)
        )
    while low < last and rows[low, 0] >= probability - SAME_PROBABILITY:
        if abs(rows[low, 1] - total) <= tolerance:
            return low
        low += 1
    return -1
