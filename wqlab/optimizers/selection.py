"""The choice of a few items from many, and what a search for it returns."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from wqlab.optimizers.tolerance import unitless, with_rounding

Row = tuple[np.ndarray, float]  # coefficients . s <= limit
_FAR_DEARER = 1e6
_MAX_ENUMERATED = 20_000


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

    def price(self, chosen: list[int]) -> float:
        return math.fsum(self.prices[chosen])

    def allows(self, chosen: list[int]) -> bool:
        """The exact test, which every design must pass whatever a solver says of it."""
        return len(chosen) <= self.most and self.price(chosen) <= self._spendable(len(chosen))

    def affordable(self, chosen: list[int]) -> np.ndarray:
        """Which items the budget could add to these."""
        return self.prices + self.price(chosen) <= self._spendable(len(chosen) + 1)

    def mask(self, chosen: list[int]) -> np.ndarray:
        values = np.zeros(len(self.prices))
        values[chosen] = 1
        return values

    def listed(self) -> list[list[int]]:
        """Every allowed design, or none if there are too many to try them all."""
        counts = range(min(self.most - len(self.fixed), len(self.free), 20) + 1)
        if sum(math.comb(len(self.free), k) for k in counts) > _MAX_ENUMERATED:
            return []
        designs = (
            sorted([*self.fixed, *more]) for k in counts for more in combinations(self.free, k)
        )
        return [design for design in designs if self.allows(design)]

    def within(self, budget: float) -> "Selection":
        """With this budget, and without the items and the counts that it rules out."""
        fits = replace(self, budget=budget).affordable(self.fixed)
        free = [k for k in self.free if fits[k]]
        totals = self.price(self.fixed) + np.cumsum(np.sort(self.prices[free]))
        most = len(self.fixed) + int((totals <= with_rounding(budget, 2 * len(self.prices))).sum())
        return Selection(self.prices, min(self.most, most), self.fixed, free, budget)

    @cached_property
    def budget_row(self) -> Row:
        """The budget for a solver, which may let slightly more pass. `rows_against` then tightens it."""
        return (
            (np.zeros(len(self.prices)), 1.0)
            if self.budget is None
            else self._shares_after(self.fixed)
        )

    def rows_against(self, chosen: list[int]) -> list[Row]:
        """Constraints that every allowed design meets, and that this one, which is over the budget, clearly fails."""
        cover = sorted(set(chosen) - set(self.fixed), key=lambda k: -self.prices[k])
        while not self.allows(self.fixed + cover[:-1]):
            cover.pop()
        as_dear = self.mask(self.free) * (self.prices >= self.prices[cover[0]])
        rows = [(np.maximum(self.mask(cover), as_dear), len(cover) - 1.0)]
        # Beside dear items a solver cannot see cheap ones. So they get a budget of their own, for when those are in.
        if dear := [
            k for k in cover if self.prices[k] > _FAR_DEARER / 100 * self.prices[cover[-1]]
        ]:
            shares, limit = self._shares_after(self.fixed + dear)
            rows.append(
                (shares + 2 * self.most * self.mask(dear), limit + 2 * self.most * len(dear))
            )
        return rows

    def _spendable(self, items: int) -> float:
        return math.inf if self.budget is None else with_rounding(self.budget, items)

    def _shares_after(self, bought: list[int]) -> Row:
        left = self._spendable(self.most) - self.price(bought)
        shares = np.minimum(unitless(self.prices, left), 2) if left > 0 else 2.0 * (self.prices > 0)
        shares[shares < 1 / _FAR_DEARER] = 0  # they would only unsettle the solver
        return shares * self.mask(self.free) * (
            1 - self.mask(bought)
        ), 1 + 1e-11  # for the rounding of the shares


@dataclass(frozen=True)
class Search:
    chosen: list[int]
    objective: float
    bound: float
    trace: list[tuple[float, float]] = field(
        default_factory=list
    )  # both bounds after each iteration
