"""Pareto dominance, hypervolume and the convex hull, for two costs that are both minimised.

A point *dominates* another if it is no worse in either cost, and better in one. The points that
no other dominates are the *Pareto front*. In each function, `first` and `second` hold the two
costs, with an entry for each point.
"""

import numpy as np


def non_dominated(first: np.ndarray, second: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
    """Return the indices of the Pareto front, by rising `first`. Of equal points, one is kept.

    A point must beat the earlier ones in `second` by more than the relative `tolerance`.
    With a tolerance, `second` must not be negative.

    >>> non_dominated(np.array([1, 2, 2, 3]), np.array([5, 4, 3, 3])).tolist()
    [0, 2]
    """
    order = np.lexsort((second, first))
    sorted_second = second[order]
    lowest_before = np.minimum.accumulate(np.concatenate([[np.inf], sorted_second]))[:-1]
    return order[sorted_second < lowest_before * (1 - tolerance)]


def hypervolume(first: np.ndarray, second: np.ndarray, reference: tuple[float, float]) -> float:
    """Return the area that the points dominate, up to the `reference` point.

    The front is a staircase, so the area is a sum of rectangles, one for each step.
    """
    first_limit, second_limit = reference
    is_inside = (first < first_limit) & (second < second_limit)
    first = first[is_inside]
    second = second[is_inside]

    front = non_dominated(first, second)
    widths = np.diff(np.append(first[front], first_limit))
    heights = second_limit - second[front]
    return float(widths @ heights)


def on_convex_hull(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Tell which points of a front, sorted by `first`, minimise some weighted sum of the costs.

    Those are the *supported* points. They lie on the lower convex hull, which Andrew's monotone
    chain finds: each new point removes those before it that lie above a chord to it.

    >>> on_convex_hull(np.array([0, 1, 2, 5]), np.array([9, 8, 1, 0])).tolist()
    [True, False, True, True]
    """
    hull: list[int] = []
    for i in range(len(first)):
        while len(hull) > 1:
            left, middle = hull[-2:]
            chord = [left, i]
            if second[middle] <= np.interp(first[middle], first[chord], second[chord]):
                break
            hull.pop()
        hull.append(i)
    return np.isin(np.arange(len(first)), hull)
