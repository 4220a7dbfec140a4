"""Dominance and hypervolume for two costs, both minimised."""

import numpy as np


def non_dominated(first: np.ndarray, second: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
    """The index of one point for each step of the front, by rising `first`.

    A point must beat the earlier ones in `second` by more than the share `tolerance` of it, which is then positive.

    >>> non_dominated(np.array([1, 2, 2, 3]), np.array([5, 4, 3, 3])).tolist()
    [0, 2]
    """
    order = np.lexsort((second, first))
    best_before = np.minimum.accumulate(np.concatenate([[np.inf], second[order][:-1]]))
    return order[second[order] < best_before[: len(order)] * (1 - tolerance)]


def hypervolume(first: np.ndarray, second: np.ndarray, reference: tuple[float, float]) -> float:
    """The area that the points dominate, up to the reference point."""
    inside = (first < reference[0]) & (second < reference[1])
    steps = non_dominated(first[inside], second[inside])
    widths = np.diff(np.append(first[inside][steps], reference[0]))
    return float(widths @ (reference[1] - second[inside][steps]))


def on_convex_hull(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Which points of a front, sorted by `first`, minimise some weighted sum of the two costs.

    >>> on_convex_hull(np.array([0, 1, 2, 5]), np.array([9, 8, 1, 0])).tolist()
    [True, False, True, True]
    """
    hull: list[int] = []
    for i in range(len(first)):
        while len(hull) > 1:
            chord, middle = [hull[-2], i], hull[-1]
            if second[middle] <= np.interp(first[middle], first[chord], second[chord]):
                break
            hull.pop()
        hull.append(i)
    return np.isin(np.arange(len(first)), hull)
