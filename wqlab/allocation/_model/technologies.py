"""The technologies on offer. A *choice* is an array with the number of one for each source."""

import math
from dataclasses import dataclass, replace

import numpy as np

from wqlab._core import _checks
from wqlab._core._errors import InputError, listing
from wqlab.allocation._inputs.arrays import nesting_depth, rows_of, source_rows
from wqlab.allocation._inputs.tables import BasinTables, optional_column, pollutant_count
from wqlab.optimizers.tolerance import with_rounding


@dataclass(frozen=True, repr=False, eq=False)
class Technologies:
    """What each source can do, and at what cost.

    Attributes
    ----------
    levels : ndarray
        [pollutant, source, technology]. Past a source's last technology, that one is repeated.
    costs : ndarray
        [source, technology]. It is inf past a source's last technology.
    names : list of list of str
        By source and technology. It is empty for a problem made from arrays.
    """

    levels: np.ndarray
    costs: np.ndarray
    names: list[list[str]]

    @classmethod
    def from_rows(cls, levels: object, costs: object, source_count: int) -> "Technologies":
        """Check and pad the `levels` and the `costs` that `Problem.from_arrays` takes."""
        cost_rows = source_rows("costs", costs, source_count)
        if min(row.min() for row in cost_rows) < 0:
            raise InputError("costs cannot be negative.")

        padded_costs = np.full((source_count, max(map(len, cost_rows))), np.inf)
        for source, row in enumerate(cost_rows):
            padded_costs[source, : len(row)] = row

        by_pollutant = rows_of(levels) if nesting_depth(levels) == 3 else [levels]
        padded_levels = np.zeros((len(by_pollutant), *padded_costs.shape))
        for pollutant, given in enumerate(by_pollutant):
            by_source = [given] * source_count if nesting_depth(given) == 1 else given
            for source, row in enumerate(source_rows("levels", by_source, source_count)):
                cost_count = len(cost_rows[source])
                if len(row) != cost_count:
                    raise InputError(
                        f"Source {source + 1} has {len(row)} levels but {cost_count} costs."
                    )
                padded_levels[pollutant, source, :cost_count] = row
                padded_levels[pollutant, source, cost_count:] = row[-1]
        return cls(padded_levels, padded_costs, names=[])

    @classmethod
    def of(cls, basin: BasinTables) -> "Technologies":
        """Return a basin's technologies, each discharger's in order of their removal of BOD."""
        by_removal = basin.technologies.sort_values("removal", kind="stable")
        by_discharger = dict(list(by_removal.groupby("discharger")))

        # The table may have been edited since it was read, so it is checked again.
        without_any = [name for name in basin.dischargers.discharger if name not in by_discharger]
        if without_any:
            raise InputError(f"{listing(without_any)} has no row in technologies.")
        tables = [by_discharger[name] for name in basin.dischargers.discharger]

        levels = []
        for heading in ["removal", "ammonia_removal"][: pollutant_count(basin)]:
            removals = optional_column(by_removal, heading)
            _checks.numbers(f"The technologies' {heading}", removals, minimum=0, maximum=1)
            levels.append([optional_column(table, heading) for table in tables])

        costs = [table.cost.to_numpy() for table in tables]
        names = [list(table.technology) for table in tables]
        return replace(cls.from_rows(levels, costs, len(tables)), names=names)

    @property
    def is_offered(self) -> np.ndarray:
        """[source, technology]: whether it is a real technology, and not padding."""
        return np.isfinite(self.costs)

    @property
    def plan_count(self) -> float:
        """How many plans there are, whatever their cost."""
        return math.prod(self.is_offered.sum(axis=1).astype(float).tolist())

    @property
    def cost_range(self) -> tuple[float, float]:
        """The costs of the cheapest plan and of the most expensive."""
        highest_costs = np.where(self.is_offered, self.costs, 0).max(axis=1)
        return math.fsum(self.costs.min(axis=1)), math.fsum(highest_costs)

    @property
    def min_cost(self) -> float:
        """The cost of the cheapest plan."""
        return self.cost_range[0]

    @property
    def max_cost(self) -> float:
        """The cost of the most expensive plan."""
        return self.cost_range[1]

    @property
    def extra_costs(self) -> np.ndarray:
        """[source, technology]: what each costs beyond its source's cheapest."""
        return self.costs - self.costs.min(axis=1, keepdims=True)

    @property
    def cheapest(self) -> np.ndarray:
        """The choice that costs least."""
        return self.costs.argmin(axis=1)

    @property
    def maximum_treatment(self) -> np.ndarray:
        """The choice whose levels have the greatest sum over the pollutants."""
        return np.where(self.is_offered, self.levels.sum(axis=0), -np.inf).argmax(axis=1)

    def levels_of(self, choice: np.ndarray) -> np.ndarray:
        """Return a choice's levels, as [pollutant, source]."""
        return self.levels[:, np.arange(len(choice)), choice]

    def costs_of(self, choice: np.ndarray) -> np.ndarray:
        """Return what a choice costs each source."""
        return self.costs[np.arange(len(choice)), choice]

    def cost_of(self, choice: np.ndarray) -> float:
        """Return a choice's total cost."""
        return math.fsum(self.costs_of(choice))

    def spendable(self, budget: float) -> float:
        """Return the most that a plan may cost, which allows for the rounding of its sum."""
        min_cost, max_cost = self.cost_range
        useful_budget = min(_checks.number("budget", budget), max_cost)
        allowed = with_rounding(useful_budget, len(self.costs))
        if allowed < min_cost:
            raise InputError(
                f"A budget of {budget:.15g} is below the cheapest plan. "
                f"Plans cost from {min_cost:.15g} to {max_cost:.6g}."
            )
        return allowed
