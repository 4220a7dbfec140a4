"""The simplex method of Nelder and Mead (1965), with the coefficients of Ciolofan et al. (2018).

Contraction follows the standard rule, since the test in line 37 of that paper's appendix is garbled in print.
"""

from collections.abc import Callable

import numpy as np

_REFLECTION, _CONTRACTION, _EXPANSION, _SHRINKAGE = 1.0, 0.5, 2.0, 0.5
_SMALLEST_SIMPLEX = 1e-6

Evaluation = tuple[str, np.ndarray, float]  # the move, the point and its value


class _OutOfEvaluationsError(Exception):
    pass


def nelder_mead(
    function: Callable[[np.ndarray], float], start: np.ndarray, steps: np.ndarray, evaluations: int
) -> list[Evaluation]:
    """Every evaluation, in order. It ends when they are used up, or the simplex has shrunk to a point."""
    history: list[Evaluation] = []

    def evaluate(move: str, x: np.ndarray) -> tuple[float, np.ndarray]:
        if len(history) == evaluations:
            raise _OutOfEvaluationsError
        history.append((move, x, function(x)))
        return history[-1][2], x

    try:
        simplex = [evaluate("start", x) for x in [start, *(start + np.diag(steps))]]
        while np.ptp([x for _, x in simplex], axis=0).max() > _SMALLEST_SIMPLEX:
            simplex.sort(key=lambda vertex: vertex[0])
            (best, x_best), (second_worst, _), (worst, x_worst) = (
                simplex[0],
                simplex[-2],
                simplex[-1],
            )
            centroid = np.mean([x for _, x in simplex[:-1]], axis=0)
            reflected = evaluate("reflect", centroid + _REFLECTION * (centroid - x_worst))
            if reflected[0] < best:
                expanded = evaluate("expand", centroid + _EXPANSION * (reflected[1] - centroid))
                simplex[-1] = expanded if expanded[0] < reflected[0] else reflected
            elif reflected[0] < second_worst:
                simplex[-1] = reflected
            else:
                value, towards = reflected if reflected[0] < worst else simplex[-1]
                contracted = evaluate("contract", centroid + _CONTRACTION * (towards - centroid))
                if contracted[0] < value:
                    simplex[-1] = contracted
                else:
                    simplex[1:] = [
                        evaluate("shrink", x_best + _SHRINKAGE * (x - x_best))
                        for _, x in simplex[1:]
                    ]
    except _OutOfEvaluationsError:
        pass
    return history
