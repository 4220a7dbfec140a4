"""The technologies on offer. A *choice* is the number of a technology for each source."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wqlab._core import _checks
from wqlab._core._errors import InputError, listing
from wqlab.allocation._inputs.arrays import depth, source_rows
from wqlab.allocation._inputs.tables import Tables, column, pollutants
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
    def from_rows(cls, levels: Any, costs: Any, source_count: int) -> "Technologies":
        """Check and pad the `levels` and the `costs` that `Problem.from_arrays` takes."""
        cost_rows = source_rows("costs", costs, source_count)
        if min(row.min() for row in cost_rows) < 0:
            raise InputError("costs cannot be negative.")
        width = max(map(len, cost_rows))
        padded_costs = [
            np.pad(row, (0, width - len(row)), constant_values=np.inf) for row in cost_rows
        ]

        by_pollutant = list(levels) if depth(levels) == 3 else [levels]
        padded_levels = np.zeros((len(by_pollutant), source_count, width))
        for pollutant, given in enumerate(by_pollutant):
            by_source = [given] * source_count if depth(given) == 1 else given
            for source, row in enumerate(source_rows("levels", by_source, source_count)):
                if len(row) != len(cost_rows[source]):
                    raise InputError(
                        f"Source {source + 1} has {len(row)} levels but {len(cost_rows[source])} costs."
                    )
                padded_levels[pollutant, source] = np.pad(row, (0, width - len(row)), mode="edge")
        return cls(padded_levels, np.array(padded_costs), names=[])

    @classmethod
    def of(cls, basin: Tables) -> "Technologies":
        """Return a basin's technologies, each discharger's in the order of their removals of BOD."""
        by_removal = basin.technologies.sort_values("removal", kind="stable")
        by_discharger = dict(list(by_removal.groupby("discharger")))
        without_any = [name for name in basin.dischargers.discharger if name not in by_discharger]
        if without_any:
            raise InputError(f"{listing(without_any)} has no row in technologies.")
        tables = [by_discharger[name] for name in basin.dischargers.discharger]

        headings = ["removal", "ammonia_removal"][: pollutants(basin)]
        levels = []
        for heading in headings:
            # The table may have been edited since it was read.
            _checks.numbers(
                f"The technologies' {heading}", column(by_removal, heading), minimum=0, maximum=1
            )
            levels.append([column(table, heading) for table in tables])
        offered = cls.from_rows(levels, [table.cost.to_numpy() for table in tables], len(tables))
        return replace(offered, names=[list(table.technology) for table in tables])

    @property
    def plan_count(self) -> float:
        return math.prod(np.isfinite(self.costs).sum(axis=1).astype(float).tolist())

    @property
    def cost_range(self) -> tuple[float, float]:
        offered = np.where(np.isfinite(self.costs), self.costs, 0)
        return math.fsum(self.costs.min(axis=1)), math.fsum(offered.max(axis=1))

    @property
    def most_treatment(self) -> np.ndarray:
        """The choice whose levels have the greatest sum over the pollutants."""
        return np.where(np.isfinite(self.costs), self.levels.sum(axis=0), -np.inf).argmax(axis=1)

    def levels_of(self, choice: np.ndarray) -> np.ndarray:
        """Return a choice's levels, as [pollutant, source]."""
        return self.levels[:, np.arange(len(choice)), choice]

    def cost_of(self, choice: np.ndarray) -> float:
        return math.fsum(self.costs[np.arange(len(choice)), choice])

    def spendable(self, budget: float) -> float:
        """Return the most that a plan may cost, which allows for the rounding of its sum."""
        cheapest, costliest = self.cost_range
        allowed = with_rounding(min(_checks.number("budget", budget), costliest), len(self.costs))
        if allowed < cheapest:
            raise InputError(
                f"A budget of {budget:.15g} is below the cheapest plan. "
                f"Plans cost from {cheapest:.15g} to {costliest:.6g}."
            )
        return allowed
