"""The compiled part of the dynamic programme in `tree.py`: fill its tables, and trace designs back.

A table holds a Pareto set for each number of stations k. Each row of a set is a pair (P, T): the
probability and the total time that some design achieves on one branch's spills. Each of the
`TreeSteps` makes a table from two earlier ones, L and R:

    a decision   table[k] = ND( L[k] ∪ R[k − 1] )
    a sum        table[k] = ND( l + r, for l in L[j], r in R[k − j], and every j ) + gain

ND keeps the non-dominated rows. It drops a row if another has no lower P and no higher T. A set is
stored by falling P, and so by falling T too, which lets ND be a merge of sorted lists.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats2D, Ints2D
from wqlab._core._jit import kernel, subroutine
from wqlab.monitoring._search.tree_steps import (
    EMPTY_TABLE,
    PROBABILITY,
    SUM,
    TOTAL_TIME,
    TreeSteps,
)

OUT_OF_ROOM = -1  # in place of the next step
_NO_ROW = -1
_PROBABILITY_TOLERANCE = 2e-12  # sums of weights that differ by less are equal
_MAX_SET_ROWS = 500_000  # in one Pareto set


class ParetoTables(NamedTuple):
    """All the tables, one after another in one array.

    The set of table i for k stations is `rows[row_start[i, k] : row_start[i, k + 1]]`.
    Times are in the search's unit, less the credit for each detection.
    """

    rows: Floats2D  # [row, (PROBABILITY, TOTAL_TIME)]
    row_start: Ints2D  # [table, stations + 2]


def empty_tables(steps: TreeSteps, n_rows: int) -> ParetoTables:
    """Make room for the tables, and fill the first: with no station, it has the one row (0, 0)."""
    rows = np.empty((n_rows, 2))
    row_start = np.zeros((len(steps.left), steps.max_stations[-1] + 2), np.int64)
    rows[0] = 0
    row_start[EMPTY_TABLE, 1] = 1
    return ParetoTables(rows, row_start)


@kernel
def fill_pareto_sets(steps: TreeSteps, tables: ParetoTables, step: int, work_left: int) -> int:
    """Fill the tables from `step` on. Return the next step to do, or `OUT_OF_ROOM`.

    It returns after about `work_left` comparisons, so that the caller can look at the clock.
    `steps` is read, and `tables` is read and written.

    Scheme: a set is built up in `merged`, by merging one sorted list of rows after another into
    it. Each merge writes into `spare`, and the two buffers then change places.

    Invariant: the tables before `step` are complete, and `merged[:count]` is a Pareto set.
    """
    rows = tables.rows
    row_start = tables.row_start
    merged = np.empty((2 * _MAX_SET_ROWS, 2))  # room for two whole sets
    spare = np.empty((2 * _MAX_SET_ROWS, 2))

    while step < len(steps.left) and work_left > 0:
        left = steps.left[step]
        right = steps.right[step]
        next_row = row_start[step - 1, steps.max_stations[step - 1] + 1]
        row_start[step, 0] = next_row

        for k in range(steps.max_stations[step] + 1):
            count = 0
            if steps.site[step] != SUM:
                if k <= steps.max_stations[left]:  # no station at the site
                    start, stop = _set_bounds(row_start, left, k)
                    count = _merge(merged, count, rows, start, stop, 0.0, 0.0, spare)
                    merged, spare = spare, merged
                if k > 0:  # a station at the site, and k − 1 above it
                    start, stop = _set_bounds(row_start, right, k - 1)
                    count = _merge(merged, count, rows, start, stop, 0.0, 0.0, spare)
                    merged, spare = spare, merged
                work_left -= count
            else:
                min_on_left, max_on_left = _stations_on_left(steps, step, k)
                for j in range(min_on_left, max_on_left + 1):
                    # Each row of the smaller set shifts the whole of the larger, in one merge.
                    smaller, larger, _ = _smaller_set_first(row_start, left, j, right, k - j)
                    start, stop = larger
                    for row in range(*smaller):
                        if count + stop - start > _MAX_SET_ROWS:
                            return OUT_OF_ROOM
                        probability = rows[row, PROBABILITY]
                        time = rows[row, TOTAL_TIME]
                        count = _merge(merged, count, rows, start, stop, probability, time, spare)
                        merged, spare = spare, merged
                        work_left -= count + stop - start

            if next_row + count > len(rows) or count > _MAX_SET_ROWS:
                return OUT_OF_ROOM
            for i in range(count):
                for column in (PROBABILITY, TOTAL_TIME):
                    rows[next_row + i, column] = merged[i, column] + steps.gain[step, column]
            next_row += count
            row_start[step, k + 1] = next_row
        step += 1
    return step


@subroutine(_nrt=False)
def _merge(
    merged: np.ndarray,
    count: int,
    rows: np.ndarray,
    start: int,
    stop: int,
    added_probability: float,
    added_time: float,
    out: np.ndarray,
) -> int:
    """Write into `out` the non-dominated rows of two Pareto sets, and return their number.

    One set is `merged[:count]`. The other is `rows[start:stop]`, shifted by the added values.
    The rows are taken by falling P, so one is kept only if its T is the lowest so far.
    """
    i = 0
    j = start
    n_kept = 0
    last_probability = np.inf
    lowest_time = np.inf
    while i < count or j < stop:
        if j == stop or (
            i < count and merged[i, PROBABILITY] >= rows[j, PROBABILITY] + added_probability
        ):
            probability = merged[i, PROBABILITY]
            time = merged[i, TOTAL_TIME]
            i += 1
        else:
            probability = rows[j, PROBABILITY] + added_probability
            time = rows[j, TOTAL_TIME] + added_time
            j += 1

        if time < lowest_time:
            # With the same P as the last row that was kept, this row replaces it.
            if probability < last_probability - _PROBABILITY_TOLERANCE:
                n_kept += 1
            out[n_kept - 1, PROBABILITY] = probability
            out[n_kept - 1, TOTAL_TIME] = time
            last_probability = probability
            lowest_time = time
    return n_kept


@kernel(_nrt=False)
def fill_for_penalty(steps: TreeSteps, tables: ParetoTables, penalty: float) -> None:
    """Fill all the tables, but keep in each set only the row with the lowest T − `penalty` × P.

    `steps` is read, and `tables` is overwritten. The penalty may be inf: the highest P then wins.
    It is net of any credit that T already includes (see `tree.py`).

    Scheme: the same recurrences, with a minimum in place of ND. That is exact, because the cost
    is linear in (P, T), and so adds over branches.

    Invariant: every set has one row, so the row of table i for k stations is `row_start[i, 0] + k`.
    """
    rows = tables.rows
    row_start = tables.row_start
    for step in range(1, len(steps.left)):
        is_sum = steps.site[step] == SUM
        left_start = row_start[steps.left[step], 0]
        right_start = row_start[steps.right[step], 0]
        start = row_start[step - 1, steps.max_stations[step - 1] + 1]
        row_start[step, 0] = start

        for k in range(steps.max_stations[step] + 1):
            # j counts the stations in the left table of a sum, or at the site of a decision.
            if is_sum:
                min_j, max_j = _stations_on_left(steps, step, k)
            else:
                min_j = 0 if k <= steps.max_stations[steps.left[step]] else 1
                max_j = min(k, 1)

            best_probability = -1.0
            best_time = 0.0
            for j in range(min_j, max_j + 1):
                if is_sum:
                    left_row = left_start + j
                    right_row = right_start + k - j
                    probability = rows[left_row, PROBABILITY] + rows[right_row, PROBABILITY]
                    time = rows[left_row, TOTAL_TIME] + rows[right_row, TOTAL_TIME]
                else:
                    row = left_start + k if j == 0 else right_start + k - 1
                    probability = rows[row, PROBABILITY]
                    time = rows[row, TOTAL_TIME]

                # Differences are compared, so that T still breaks ties under an infinite penalty.
                gained = probability - best_probability
                penalty_saved = penalty * gained if abs(gained) > _PROBABILITY_TOLERANCE else 0.0
                if j == min_j or time - best_time < penalty_saved:
                    best_probability = probability
                    best_time = time

            rows[start + k, PROBABILITY] = best_probability + steps.gain[step, PROBABILITY]
            rows[start + k, TOTAL_TIME] = best_time + steps.gain[step, TOTAL_TIME]
            row_start[step, k + 1] = start + k + 1


@kernel
def trace_designs(
    steps: TreeSteps, tables: ParetoTables, final_row: int, time_tolerance: float, max_designs: int
) -> np.ndarray:
    """Return the new sites, as [design, station], of designs that give a row of the last table.

    `steps` and `tables` are read only.

    Scheme: backtracking. A walk starts at the final row, and finds for each row the earlier rows
    that it was made from: its *origin*. Where designs tie, a row has several origins, so each row
    on the walk is a *fork*. The walks count through the forks as an odometer does: the last fork
    that has an untried origin takes its next one, and all forks after it start again.

    Invariant: a walk repeats the one before it up to the fork that was advanced, and differs
    there. So each walk ends in a new design.
    """
    last_step = len(steps.left) - 1
    n_stations = steps.max_stations[last_step]
    designs = np.empty((max_designs, n_stations), np.int64)
    n_designs = 0

    chosen = np.empty(len(steps.left), np.int64)  # [fork]: the number of the origin to take
    n_origins = np.empty(len(steps.left), np.int64)  # [fork]
    n_preset = 0  # so many forks keep their choice from the last walk

    while n_designs < max_designs:
        pending = [(last_step, n_stations, final_row)]
        n_forks = 0
        n_placed = 0
        while pending:
            step, k, row = pending.pop()
            if k == 0:
                continue
            if n_forks >= n_preset:
                chosen[n_forks] = 0
            n_origins[n_forks], origin = _find_origins(
                steps, tables, step, k, row, time_tolerance, chosen[n_forks]
            )
            n_forks += 1

            if origin.left_row != _NO_ROW:
                pending.append((steps.left[step], origin.left_stations, origin.left_row))
            if origin.right_row != _NO_ROW:
                right_stations = k - origin.left_stations
                if steps.site[step] != SUM:  # one of them stands at the site itself
                    designs[n_designs, n_placed] = steps.site[step]
                    n_placed += 1
                    right_stations -= 1
                pending.append((steps.right[step], right_stations, origin.right_row))
        n_designs += 1

        n_preset = n_forks
        while n_preset > 0 and chosen[n_preset - 1] + 1 >= n_origins[n_preset - 1]:
            n_preset -= 1
        if n_preset == 0:
            break
        chosen[n_preset - 1] += 1
    return designs[:n_designs]


class _RowOrigin(NamedTuple):
    """The rows that a row was made from. In a decision, one of the two is `_NO_ROW`."""

    left_stations: int
    left_row: int
    right_row: int


@subroutine(_nrt=False)
def _find_origins(
    steps: TreeSteps,
    tables: ParetoTables,
    step: int,
    k: int,
    row: int,
    time_tolerance: float,
    wanted: int,
) -> tuple[int, _RowOrigin]:
    """Count the origins of a row of table `step` for `k` stations, and return number `wanted`."""
    rows = tables.rows
    row_start = tables.row_start
    left = steps.left[step]
    right = steps.right[step]
    probability = rows[row, PROBABILITY] - steps.gain[step, PROBABILITY]
    time = rows[row, TOTAL_TIME] - steps.gain[step, TOTAL_TIME]

    n_origins = 0
    origin = _RowOrigin(0, _NO_ROW, _NO_ROW)
    if steps.site[step] != SUM:
        if k <= steps.max_stations[left]:  # no station at the site
            start, stop = _set_bounds(row_start, left, k)
            match = _find_row(rows, start, stop, probability, time, time_tolerance)
            if match != _NO_ROW:
                origin = _RowOrigin(k, match, _NO_ROW)
                n_origins += 1

        start, stop = _set_bounds(row_start, right, k - 1)  # a station at the site
        match = _find_row(rows, start, stop, probability, time, time_tolerance)
        if match != _NO_ROW:
            if n_origins == wanted:
                origin = _RowOrigin(0, _NO_ROW, match)
            n_origins += 1
    else:
        min_on_left, max_on_left = _stations_on_left(steps, step, k)
        for j in range(min_on_left, max_on_left + 1):
            # For each row of the smaller set, look for the remainder in the larger.
            smaller, larger, is_left_smaller = _smaller_set_first(row_start, left, j, right, k - j)
            start, stop = larger
            for part in range(*smaller):
                rest_probability = probability - rows[part, PROBABILITY]
                rest_time = time - rows[part, TOTAL_TIME]
                match = _find_row(rows, start, stop, rest_probability, rest_time, time_tolerance)
                if match == _NO_ROW:
                    continue
                if n_origins == wanted and is_left_smaller:
                    origin = _RowOrigin(j, part, match)
                elif n_origins == wanted:
                    origin = _RowOrigin(j, match, part)
                n_origins += 1

    assert n_origins, "every row was made from earlier rows"
    return n_origins, origin


@subroutine(forceinline=True, _nrt=False)
def _find_row(
    rows: np.ndarray, start: int, stop: int, probability: float, time: float, time_tolerance: float
) -> int:
    """Return the row of (P, T) in the set `rows[start:stop]`, or `_NO_ROW`. It bisects on P."""
    low = start
    high = stop
    while low < high:
        middle = (low + high) // 2
        if rows[middle, PROBABILITY] > probability + _PROBABILITY_TOLERANCE:
            low = middle + 1
        else:
            high = middle

    row = low
    while row < stop and rows[row, PROBABILITY] >= probability - _PROBABILITY_TOLERANCE:
        if abs(rows[row, TOTAL_TIME] - time) <= time_tolerance:
            return row
        row += 1
    return _NO_ROW


@subroutine(forceinline=True, _nrt=False)
def _set_bounds(row_start: np.ndarray, table: int, k: int) -> tuple[int, int]:
    """Return the start and the stop of a table's rows for `k` stations."""
    return row_start[table, k], row_start[table, k + 1]


@subroutine(forceinline=True, _nrt=False)
def _stations_on_left(steps: TreeSteps, step: int, k: int) -> tuple[int, int]:
    """Return the minimum and the maximum of a sum's `k` stations that its left table can hold."""
    left_capacity = steps.max_stations[steps.left[step]]
    right_capacity = steps.max_stations[steps.right[step]]
    return max(0, k - right_capacity), min(k, left_capacity)


@subroutine(forceinline=True, _nrt=False)
def _smaller_set_first(
    row_start: np.ndarray, left: int, left_stations: int, right: int, right_stations: int
) -> tuple[tuple[int, int], tuple[int, int], bool]:
    """Return the bounds of two sets, the smaller first, and whether that is the left one."""
    left_start, left_stop = _set_bounds(row_start, left, left_stations)
    right_start, right_stop = _set_bounds(row_start, right, right_stations)
    if left_stop - left_start <= right_stop - right_start:
        return (left_start, left_stop), (right_start, right_stop), True
    return (right_start, right_stop), (left_start, left_stop), False
