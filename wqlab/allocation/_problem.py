"""The choice of one technology for each source, over sampled scenarios."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wqlab._base import _checks
from wqlab._base._display import Displayed
from wqlab._base._errors import InputError, warn
from wqlab._io import labelled
from wqlab.allocation._scenarios import Scenarios, respond
from wqlab.allocation._tables import Tables
from wqlab.optimizers.tolerance import with_rounding
from wqlab.rivers._gauges.hydrology import TEMPERATURE

MAX_COEFFICIENTS = 100_000_000  # scenarios times points times sources
_ROUNDING = 1e-13  # a point that fails by this share of its terms has passed: 0.1 + 0.2 does reach 0.3


@dataclass(frozen=True, repr=False, eq=False)
class Problem(Displayed):
    """From `Basin.problem` or `from_arrays`. A scenario complies when `impact @ levels >= required` everywhere."""

    impact: np.ndarray
    required: np.ndarray
    sources: tuple[str, ...]
    offered_levels: np.ndarray  # [pollutant, source, technology]
    offered_costs: np.ndarray  # [source, technology]; inf past a source's last technology
    pollutant: np.ndarray  # of each point
    basin: Tables | None = None
    standard_mg_l: float | None = None
    technology_names: list[list[str]] | None = None
    drawn: Scenarios | None = None

    @classmethod
    def from_arrays(
        cls, *, impact: Any, required: Any, levels: Any, costs: Any, sources: Sequence[str] | None = None
    ) -> "Problem":
        """Impact coefficients from any model.

        `impact` is [scenario, point, source], and `required` is [scenario, point]. `costs` is [source, technology];
        its rows may differ in length. `levels` is [technology], or has the shape of `costs`.

        For several pollutants, `impact` is [scenario, pollutant, point, source] and `required` likewise. If a
        technology removes them unequally, `levels` is a list with an array shaped like `costs` for each pollutant.

        >>> costs = [[0, 1, 3], [0, 2, 5]]
        >>> problem = Problem.from_arrays(impact=[[[2, 1]]], required=[[1.5]], levels=[0, 0.5, 1], costs=costs)
        >>> problem.margins([0.5, 1]).tolist()
        [0.5]
        """
        effect, needed = _finite("impact", impact), _finite("required", required)
        if effect.ndim not in (3, 4) or not effect.size or needed.shape != effect.shape[:-1]:
            raise InputError(
                f"impact must be [scenario, point, source] and required [scenario, point], not {effect.shape} and "
                f"{needed.shape}."
            )
        if effect.size > MAX_COEFFICIENTS:
            raise InputError(f"impact has {effect.size:,} coefficients, and the limit is {MAX_COEFFICIENTS:,}.")
        count = effect.shape[-1]
        prices = _rows("costs", costs, count)
        if min(row.min() for row in prices) < 0:
            raise InputError("costs cannot be negative.")
        sizes = [len(row) for row in prices]
        by_pollutant = list(levels) if _depth(levels) == 3 else [levels]
        if len(by_pollutant) > 1 and (effect.ndim != 4 or len(by_pollutant) != effect.shape[1]):
            raise InputError(
                f"levels has {len(by_pollutant)} pollutants, so impact must be [scenario, {len(by_pollutant)}, "
                "point, source]."
            )
        table, cost_table = np.zeros((len(by_pollutant), count, max(sizes))), np.full((count, max(sizes)), np.inf)
        for p, given in enumerate(by_pollutant):
            for i, row in enumerate(_rows("levels", [given] * count if _depth(given) == 1 else given, count)):
                if len(row) != sizes[i]:
                    raise InputError(f"Source {i + 1} has {len(row)} levels but {sizes[i]} costs.")
                table[p, i], cost_table[i, : sizes[i]] = np.pad(row, (0, max(sizes) - sizes[i]), mode="edge"), prices[i]
        names = tuple(map(str, range(1, count + 1) if sources is None else sources))
        if not len(names) == len(set(names)) == count:
            raise InputError(f"sources must be {count} different names.")
        needed = needed.reshape(len(effect), -1)
        pollutant = np.repeat(np.arange(len(by_pollutant)), needed.shape[1] // len(by_pollutant))
        return cls(effect.reshape(len(effect), -1, count), needed, names, table, cost_table, pollutant)

    @property
    def cost_range(self) -> tuple[float, float]:
        """The cheapest and the dearest plan."""
        offered = np.where(np.isfinite(self.offered_costs), self.offered_costs, 0)
        return math.fsum(self.offered_costs.min(axis=1)), math.fsum(offered.max(axis=1))

    def margins(self, levels: Any) -> np.ndarray:
        """In each scenario, by how much the worst point passes. `levels` is one for all sources, or one for each."""
        return self.margins_of(self.choice_of(levels))

    @cached_property
    def judged(self) -> "Problem":
        """The same problem with rounding forgiven, so that a scenario complies exactly when its margin is 0 or more."""
        largest = abs(self.offered_levels).max(axis=2)[self.pollutant]
        terms = np.einsum("spi,pi->sp", abs(self.impact), largest) + abs(self.required)
        return replace(self, required=self.required - _ROUNDING * terms)

    def margins_of(self, choice: np.ndarray) -> np.ndarray:
        chosen = self.offered_levels[:, np.arange(len(choice)), choice][self.pollutant]
        return (np.einsum("spi,pi->sp", self.impact, chosen) - self.required).min(axis=1)

    def cost_of(self, choice: np.ndarray) -> float:
        return math.fsum(self.offered_costs[np.arange(len(choice)), choice])

    def choice_of(self, levels: Any) -> np.ndarray:
        """The cheapest technology that has each source's level."""
        rows = list(levels) if _depth(levels) == 2 else [levels]
        wanted = np.array([labelled.per_label("levels", row, self.sources, "source") for row in rows])
        is_wanted = np.isclose(self.offered_levels, wanted[:, :, None], atol=1e-9 * abs(self.offered_levels).max())
        prices = np.where(is_wanted.all(axis=0), self.offered_costs, np.inf)
        for i in np.flatnonzero(np.isinf(prices).all(axis=1)).tolist():
            offered = ", ".join(f"{level:g}" for level in np.unique(self.offered_levels[0, i]))
            raise InputError(f"{self.sources[i]} has no technology of level {wanted[0, i]:g}. It has {offered}.")
        return prices.argmin(axis=1)

    def spendable(self, budget: float) -> float:
        least, most = self.cost_range
        allowed = with_rounding(min(_checks.number("budget", budget), most), len(self.sources))
        if allowed < least:
            raise InputError(
                f"A budget of {budget:.15g} is below the cheapest plan. Plans cost from {least:.15g} to {most:.6g}."
            )
        return allowed

    def redrawn(self, scenarios: int, rng: np.random.Generator) -> "Problem":
        if self.basin is None or self.standard_mg_l is None:
            raise InputError("A problem made from arrays cannot draw new scenarios. Make another, and use `evaluate`.")
        return sampled_problem(self.basin, self.standard_mg_l, scenarios, rng)

    def _summary(self) -> tuple[str, None]:
        scenarios, points, sources = self.impact.shape
        plans = np.isfinite(self.offered_costs).sum(axis=1).astype(float).prod()
        least, most = self.cost_range
        return (
            f"{sources} sources, {points} points and {scenarios:,} scenarios: {plans:.3g} plans, costing "
            f"{least:.4g} to {most:.4g}."
            + ("" if self.standard_mg_l is None else f" The standard is {self.standard_mg_l:g} mg/L of oxygen."),
            None,
        )


def sampled_problem(basin: Tables, standard_mg_l: float, scenarios: int, rng: np.random.Generator) -> Problem:
    count = _checks.count("scenarios", scenarios, most=MAX_COEFFICIENTS // (len(basin.points) * len(basin.dischargers)))
    return problem_of(basin, standard_mg_l, Scenarios.draw(basin, count, rng))


def problem_of(basin: Tables, standard_mg_l: float, scenarios: Scenarios) -> Problem:
    standard = _checks.number("standard_mg_l", standard_mg_l, above=0)
    temperature = basin.fitted.medians.get(TEMPERATURE, basin.temperature_c)
    if standard >= (saturation := basin.saturation_at(np.array([temperature]))[0]):
        raise InputError(
            f"A standard of {standard:g} mg/L is above saturation at the median temperature of "
            f"{temperature:.1f} °C. "
            f"Choose one between 0 and {saturation:.2f} mg/L."
        )
    untreated, impact = respond(basin, scenarios, basin.points.km.to_numpy())
    offered = dict(list(basin.technologies.sort_values("removal").groupby("discharger")))
    own = [offered[name] for name in basin.dischargers.discharger]
    problem = Problem.from_arrays(
        impact=impact,
        required=standard - untreated,
        levels=[table.removal.to_numpy() for table in own],
        costs=[table.cost.to_numpy() for table in own],
        sources=list(basin.dischargers.discharger),
    )
    names = [list(table.technology) for table in own]
    return replace(problem, basin=basin, standard_mg_l=standard, technology_names=names, drawn=scenarios)


def warn_if_anoxic(lowest_mg_l: np.ndarray) -> None:
    if share := (lowest_mg_l < 0).mean():
        warn(
            f"Oxygen would fall below zero in {share:.1%} of the scenarios. "
            "The linear model fails there, and below there."
        )


def _depth(values: Any) -> int:
    if isinstance(values, np.ndarray) or hasattr(values, "ndim"):
        return int(values.ndim)
    return 1 + _depth(values[0]) if isinstance(values, list | tuple | range) and len(values) else 0


def _finite(name: str, values: Any) -> np.ndarray:
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a regular array of numbers.") from None
    for place in np.argwhere(~np.isfinite(array))[:1]:
        raise InputError(f"{name}{place.tolist()} is not a finite number.")
    return array


def _rows(name: str, values: Any, sources: int) -> list[np.ndarray]:
    rows = (
        [
            _finite(f"{name}[{i}]", row)
            for i, row in enumerate(np.asarray(values) if hasattr(values, "ndim") else values)
        ]
        if _depth(values) == 2
        else []
    )
    if len(rows) != sources or not all(row.size for row in rows):
        raise InputError(f"{name} must be [source, technology], with a row for each of the {sources} sources.")
    return rows
