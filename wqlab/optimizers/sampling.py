"""Points in the unit cube that cover it more evenly than chance."""

import numpy as np
from scipy.stats import qmc

SAMPLINGS = ("latin", "hammersley", "shifted-hammersley", "random")


def hammersley(points: int, dimensions: int) -> np.ndarray:
    """Point n is ((n - 1/2) / N, then the digits of n mirrored about the point in bases 2, 3, 5, ...).

    >>> hammersley(4, 2).tolist()
    [[0.125, 0.5], [0.375, 0.25], [0.625, 0.75], [0.875, 0.125]]
    """
    evenly = (np.arange(points) + 0.5) / points
    if dimensions < 2:
        return evenly[:, None][:, :dimensions]
    return np.column_stack(
        [evenly, qmc.Halton(dimensions - 1, scramble=False).random(points + 1)[1:]]
    )


def unit_sample(
    sampling: str, points: int, dimensions: int, rng: np.random.Generator, *, shifted: bool = False
) -> np.ndarray:
    """Hammersley points are always the same, unless `shifted` at random around the cube."""
    if sampling.endswith("hammersley"):
        shifted = shifted or sampling.startswith("shifted")
        return (hammersley(points, dimensions) + (rng.random(dimensions) if shifted else 0)) % 1
    if sampling == "latin" and dimensions:
        return qmc.LatinHypercube(dimensions, rng=rng).random(points)
    return rng.random((points, dimensions))
