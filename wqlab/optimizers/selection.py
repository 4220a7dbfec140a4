"""The choice of a few items from many, and the result of a search for the best choice.

A *design* is a list of the chosen items. Solvers see it as a binary vector s, with s[k] = 1 if item
k is chosen. The allowed designs meet a cardinality constraint and, optionally, a knapsack
constraint:

    Σ s[k] ≤ max_items,        Σ prices[k] s[k] ≤ budget

A solver meets the budget only to within its tolerance. So each design that it returns is tested
exactly, and one that fails is cut off by a cover inequality.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from wqlab.optimizers.tolerance import unitless, with_rounding

_MAX_ENUMERATED = 20_000  # designs
_MAX_ENUMERATED_SIZE = 20  # free items in a design. Counting further is needless: 2²⁰ is too many.

# A solver's budget constraint has each price as a share of the budget.
_NEGLIGIBLE_SHARE = 1e-6  # smaller shares would only unsettle the solver, so they count as zero
_MAX_SHARE = 2.0  # any share over 1 rules its item out, so none need be larger than this
_SHARE_ROUNDING = 1e-11  # allows for the rounding of the shares
_EXPENSIVE_RATIO = 1e4  # an item is expensive beside one that costs this many times less


class Inequality(NamedTuple):
    """The linear constraint  coefficients · s ≤ limit."""

    coefficients: np.ndarray  # [item]
    limit: float


class ObjectiveBounds(NamedTuple):
    """What a search knows of the optimum after one iteration."""

    lower: float
    upper: float


@dataclass(frozen=True)
class SelectionResult:
    """The best design that a search found, and how far from optimal it can be."""

    chosen: list[int]
    objective: float
    bound: float  # no allowed design has a lower objective
    trace: list[ObjectiveBounds] = field(default_factory=list)  # by iteration


@dataclass(frozen=True)
class Selection:
    """The designs that a search may choose from.

    With a `budget`, the prices are a constraint. Without one, they are part of the objective.
    """

    prices: np.ndarray  # [item]
    max_items: int  # the fixed ones included
    fixed: list[int]  # the items that every design has
    free: list[int]  # the items that a design may add. Any others are excluded.
    budget: float | None = None

    @property
    def objective_prices(self) -> np.ndarray:
        """What each item adds to the objective: its price, or nothing if there is a budget."""
        return self.prices if self.budget is None else np.zeros(len(self.prices))

    def total_price(self, chosen: list[int]) -> float:
        """Return the price of a design, which does not depend on the order of its items."""
        return math.fsum(self.prices[chosen])

    def allows(self, chosen: list[int]) -> bool:
        """Test a design exactly. Every design must pass, whatever a solver says of it."""
        if len(chosen) > self.max_items:
            return False
        return self.total_price(chosen) <= self._spending_limit(len(chosen))

    def affordable(self, chosen: list[int]) -> np.ndarray:
        """Return whether the budget could add each item to a design."""
        return self.prices + self.total_price(chosen) <= self._spending_limit(len(chosen) + 1)

    def mask(self, chosen: list[int]) -> np.ndarray:
        """Return a design as the vector s, of floats."""
        s = np.zeros(len(self.prices))
        s[chosen] = 1
        return s

    def all_designs(self) -> list[list[int]]:
        """List every allowed design. The list is empty if there are too many to try them all."""
        max_added = min(self.max_items - len(self.fixed), len(self.free), _MAX_ENUMERATED_SIZE)
        sizes = range(max_added + 1)
        if sum(math.comb(len(self.free), size) for size in sizes) > _MAX_ENUMERATED:
            return []

        designs = []
        for size in sizes:
            for added in combinations(self.free, size):
                design = sorted([*self.fixed, *added])
                if self.allows(design):
                    designs.append(design)
        return designs

    def with_budget(self, budget: float) -> "Selection":
        """Add a budget, and drop the items and the sizes of design that it rules out."""
        is_affordable = replace(self, budget=budget).affordable(self.fixed)
        free = [item for item in self.free if is_affordable[item]]

        # The largest design that can be paid for takes the cheapest items.
        running_total = self.total_price(self.fixed) + np.cumsum(np.sort(self.prices[free]))
        max_added = int((running_total <= with_rounding(budget, 2 * len(self.prices))).sum())
        max_items = min(self.max_items, len(self.fixed) + max_added)
        return replace(self, max_items=max_items, free=free, budget=budget)

    @property
    def cardinality_constraint(self) -> Inequality:
        """The limit on the number of items, for a solver."""
        return Inequality(np.ones(len(self.prices)), float(self.max_items))

    @cached_property
    def budget_constraint(self) -> Inequality:
        """The budget, for a solver. It may let slightly more pass, which `cover_cuts` mends."""
        if self.budget is None:
            return Inequality(np.zeros(len(self.prices)), 1.0)
        return self._remaining_budget_constraint(self.fixed)

    def cover_cuts(self, over_budget: list[int]) -> list[Inequality]:
        """Return constraints that every allowed design meets, and that this one clearly fails.

        A *cover* is a set of items that together exceed the budget. Of its n items, and any others
        that cost as much as its most expensive one, a design can have at most n − 1. This is the
        extended cover inequality of the knapsack problem.
        """
        cover = sorted(set(over_budget) - set(self.fixed), key=lambda item: -self.prices[item])
        while not self.allows(self.fixed + cover[:-1]):
            cover.pop()
        highest_price = self.prices[cover[0]]
        lowest_price = self.prices[cover[-1]]

        extension = self.mask(self.free) * (self.prices >= highest_price)
        cuts = [Inequality(np.maximum(self.mask(cover), extension), len(cover) - 1.0)]

        # Beside expensive items a solver cannot see cheap ones. So the cheap ones get a separate
        # budget, which a big-M term switches on only when all the expensive items are chosen.
        expensive = [item for item in cover if self.prices[item] > _EXPENSIVE_RATIO * lowest_price]
        if expensive:
            remainder = self._remaining_budget_constraint(self.fixed + expensive)
            big_m = _MAX_SHARE * self.max_items
            coefficients = remainder.coefficients + big_m * self.mask(expensive)
            cuts.append(Inequality(coefficients, remainder.limit + big_m * len(expensive)))
        return cuts

    def _spending_limit(self, n_items: int) -> float:
        """Return the budget, with room for the rounding of a sum of this many prices."""
        return math.inf if self.budget is None else with_rounding(self.budget, n_items)

    def _remaining_budget_constraint(self, bought: list[int]) -> Inequality:
        """Return the constraint on the other free items, in shares of what `bought` leaves."""
        budget_left = self._spending_limit(self.max_items) - self.total_price(bought)
        if budget_left > 0:
            shares = np.minimum(unitless(self.prices, budget_left), _MAX_SHARE)
        else:
            shares = _MAX_SHARE * (self.prices > 0)
        shares[shares < _NEGLIGIBLE_SHARE] = 0

        coefficients = shares * self.mask(self.free) * (1 - self.mask(bought))
        return Inequality(coefficients, 1 + _SHARE_ROUNDING)
