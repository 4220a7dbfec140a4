"""Latin hypercube and Hammersley samples, which cover the unit cube more evenly than random ones.

A Latin hypercube (McKay, Beckman and Conover 1979) of N points cuts each axis into N equal
intervals, and has one point in each. The n-th of N Hammersley points (Hammersley 1960) is

    ((n − ½) / N,  φ₂(n),  φ₃(n),  φ₅(n),  ...),    n = 1, ..., N

where the radical inverse φ_b(n) mirrors the digits of n in the prime base b about the radix point.
"""

import numpy as np
from scipy.stats import qmc

SAMPLINGS = ("latin", "hammersley", "shifted-hammersley", "random")


def hammersley(points: int, dimensions: int) -> np.ndarray:
    """Return the Hammersley points, as [point, dimension].

    >>> hammersley(4, 2).tolist()
    [[0.125, 0.5], [0.375, 0.25], [0.625, 0.75], [0.875, 0.125]]
    """
    if dimensions == 0:
        return np.empty((points, 0))

    evenly_spaced = (np.arange(points) + 0.5) / points
    if dimensions == 1:
        return evenly_spaced[:, None]

    # The Halton sequence is the radical inverses. It starts at n = 0, which is left out.
    radical_inverses = qmc.Halton(dimensions - 1, scramble=False).random(points + 1)[1:]
    return np.column_stack([evenly_spaced, radical_inverses])


def unit_sample(
    sampling: str, points: int, dimensions: int, rng: np.random.Generator, *, shifted: bool = False
) -> np.ndarray:
    """Return a sample of the unit cube, as [point, dimension], by one of the `SAMPLINGS`.

    Hammersley points are always the same, unless they are `shifted`: all are then moved by one
    random vector, modulo 1. The sampling "shifted-hammersley" always is.
    """
    if sampling in ("hammersley", "shifted-hammersley"):
        sample = hammersley(points, dimensions)
        if shifted or sampling == "shifted-hammersley":
            return (sample + rng.random(dimensions)) % 1
        return sample

    if sampling == "latin" and dimensions > 0:
        return qmc.LatinHypercube(dimensions, rng=rng).random(points)
    return rng.random((points, dimensions))
