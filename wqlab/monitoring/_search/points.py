"""What every search returns: points of the front, and what is proven about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wqlab.monitoring._model.objective import (
    TIME_TOLERANCE,
    Design,
    DesignScores,
    DetectionObjective,
    front_indices,
)


@dataclass(frozen=True)
class FrontPoint:
    """Designs that tie: they have the same probability and the same mean time."""

    designs: list[Design]
    proven: bool  # that no design dominates them
    all_ties: bool  # whether every design that ties with them is listed


class BoundingLine(NamedTuple):
    """A lower bound on every design: total time ≥ slope × probability + intercept."""

    slope: float
    intercept: float


class FrontSearchResult(NamedTuple):
    """The end of a search for the front."""

    method: str  # its name in `Front.method`
    points: list[FrontPoint]  # by falling probability
    is_whole_front: bool  # proven exact, with no point missing
    bounding_lines: Sequence[BoundingLine] = ()
    bounding_front: DesignScores | None = None  # by falling probability: no design beats it


def non_dominated_points(
    objective: DetectionObjective, designs: np.ndarray, max_ties: int
) -> list[FrontPoint]:
    """Group the non-dominated ones among `designs` [design, station] into points.

    Nothing is known here of other designs, so no point is marked as proven.
    """
    scores = objective.score(designs)
    points = []
    for i in front_indices(scores):
        is_as_probable = scores.probability == scores.probability[i]
        is_as_fast = scores.mean_time <= scores.mean_time[i] * (1 + TIME_TOLERANCE)
        tied = np.sort(designs[is_as_probable & is_as_fast]).tolist()
        distinct = list(dict.fromkeys(map(tuple, tied)))
        points.append(FrontPoint(distinct[:max_ties], proven=False, all_ties=False))
    return points
