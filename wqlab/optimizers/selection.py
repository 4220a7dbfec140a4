"""The choice of a few items from many, and what a search for it returns."""

from dataclasses import dataclass, field

import numpy as np

TOLERANCE = 1e-7  # relative to the cost of the first design


@dataclass(frozen=True)
class Selection:
    """Choose up to `most` items, the `fixed` ones included and otherwise only `free` ones.

    With a `budget`, the prices are held within it. Without one, they are part of the objective.
    """

    prices: np.ndarray
    most: int
    fixed: list[int]
    free: list[int]
    budget: float | None = None

    @property
    def charges(self) -> np.ndarray:
        return self.prices * (self.budget is None)

    def allows(self, chosen: list[int]) -> bool:
        return len(chosen) <= self.most and (self.budget is None or self.prices[chosen].sum() <= self.budget)

    def mask(self, chosen: list[int]) -> np.ndarray:
        values = np.zeros(len(self.prices))
        values[chosen] = 1
        return values


@dataclass(frozen=True)
class Search:
    chosen: list[int]
    objective: float
    bound: float
    trace: list[tuple[float, float]] = field(default_factory=list)  # both bounds after each iteration
