"""The simplex method of Nelder and Mead (1965), with the coefficients of Ciolofan et al. (2018).

A simplex in n dimensions has n + 1 vertices. Each iteration tries to replace the worst one, w, by a
point on the line from it through the centroid c of the others:

    reflect     r = c + α (c − w)    always tried first
    expand      c + γ (r − c)        tried if r is better than every vertex
    contract    c + β (p − c)        tried if r is no better than the second worst vertex;
                                     p is the better of r and w
    shrink      b + δ (x − b)        moves each vertex x towards the best, b, if contraction fails

Contraction follows the standard rule, since the test in line 37 of the appendix of Ciolofan et al.
is garbled in print.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_REFLECTION = 1.0  # α
_CONTRACTION = 0.5  # β
_EXPANSION = 2.0  # γ
_SHRINKAGE = 0.5  # δ
_SMALLEST_SIMPLEX = 1e-6  # one that is no wider than this along any axis has converged


class SimplexPoint(NamedTuple):
    """One evaluation of the function."""

    move: str  # "start", "reflect", "expand", "contract" or "shrink"
    x: np.ndarray
    value: float


class _OutOfEvaluationsError(Exception):
    """Ends the search, even in the middle of an iteration."""


def nelder_mead(
    function: Callable[[np.ndarray], float], start: np.ndarray, steps: np.ndarray, evaluations: int
) -> list[SimplexPoint]:
    """Minimise a function, and return every evaluation in order.

    The first simplex is `start`, and a point that is `steps[i]` from it along each axis i. The
    search ends when the `evaluations` are used up, or the simplex has shrunk to a point.
    """
    history: list[SimplexPoint] = []

    def evaluate(move: str, x: np.ndarray) -> SimplexPoint:
        if len(history) == evaluations:
            raise _OutOfEvaluationsError
        point = SimplexPoint(move, x, function(x))
        history.append(point)
        return point

    try:
        simplex = [evaluate("start", x) for x in [start, *(start + np.diag(steps))]]
        while _width(simplex) > _SMALLEST_SIMPLEX:
            simplex = _iterate(simplex, evaluate)
    except _OutOfEvaluationsError:
        pass
    return history


def _width(simplex: list[SimplexPoint]) -> float:
    """Return the simplex's largest extent along an axis."""
    return np.ptp([vertex.x for vertex in simplex], axis=0).max()


def _iterate(
    simplex: list[SimplexPoint], evaluate: Callable[[str, np.ndarray], SimplexPoint]
) -> list[SimplexPoint]:
    """Return the simplex after one iteration."""
    *others, worst = sorted(simplex, key=lambda vertex: vertex.value)
    best = others[0]
    second_worst = others[-1]
    centroid = np.mean([vertex.x for vertex in others], axis=0)

    reflected = evaluate("reflect", centroid + _REFLECTION * (centroid - worst.x))
    if reflected.value < best.value:
        expanded = evaluate("expand", centroid + _EXPANSION * (reflected.x - centroid))
        return [*others, expanded if expanded.value < reflected.value else reflected]
    if reflected.value < second_worst.value:
        return [*others, reflected]

    better = reflected if reflected.value < worst.value else worst
    contracted = evaluate("contract", centroid + _CONTRACTION * (better.x - centroid))
    if contracted.value < better.value:
        return [*others, contracted]

    shrunk = [
        evaluate("shrink", best.x + _SHRINKAGE * (vertex.x - best.x))
        for vertex in [*others[1:], worst]
    ]
    return [best, *shrunk]
