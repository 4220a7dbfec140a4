"""The numbers of a `Problem`, as the searches use them. A *choice* is the number of a technology for each source."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab._io import labelled
from wqlab.allocation._inputs.tables import Tables
from wqlab.allocation._model.scenarios import Places, Scenarios
from wqlab.allocation._model.standard import Standard
from wqlab.optimizers.tolerance import with_rounding

MAX_COEFFICIENTS = 100_000_000  # scenarios times points times sources
_FIRST_PLANS = 8  # whose worst places stand for a basin's points, until a search finds others
_ROUNDING = 1e-13  # a point that fails by this share of its terms has passed: 0.1 + 0.2 does reach 0.3


@dataclass(frozen=True, repr=False, eq=False)
class Instance:
    effect: np.ndarray  # [scenario, point, pollutant, source]
    required: np.ndarray
    sources: tuple[str, ...]
    offered_levels: np.ndarray  # [pollutant, source, technology]
    offered_costs: np.ndarray  # [source, technology]; inf past a source's last technology
    basin: Tables | None = None
    technology_names: list[list[str]] | None = None
    drawn: Scenarios | None = None
    standard: Standard | None = None

    @property
    def is_everywhere(self) -> bool:
        return self.drawn is not None and not len(self.drawn.network.points)

    @property
    def plans(self) -> float:
        return math.prod(np.isfinite(self.offered_costs).sum(axis=1).astype(float).tolist())

    @property
    def cost_range(self) -> tuple[float, float]:
        offered = np.where(np.isfinite(self.offered_costs), self.offered_costs, 0)
        return math.fsum(self.offered_costs.min(axis=1)), math.fsum(offered.max(axis=1))

    @cached_property
    def judged(self) -> "Instance":
        """The same problem with rounding forgiven, so that a scenario complies exactly when its margin is 0 or more."""
        terms = np.einsum("sjpi,pi->sj", abs(self.effect), abs(self.offered_levels).max(axis=2)) + abs(self.required)
        return replace(self, required=self.required - _ROUNDING * terms)

    def margins_of(self, choice: np.ndarray) -> np.ndarray:
        if self.is_everywhere and self.standard and self.drawn:
            return self.standard.margins(self.drawn, self.levels_of(choice))
        effect = self.effect.reshape(self.required.size, -1)
        return ((effect @ self.levels_of(choice).ravel()).reshape(self.required.shape) - self.required).min(axis=1)

    def levels_of(self, choice: np.ndarray) -> np.ndarray:
        """[pollutant, source]."""
        return self.offered_levels[:, np.arange(len(choice)), choice]

    def at_worst(self, choice: np.ndarray, scenarios: np.ndarray) -> "Instance":
        """These scenarios of a basin, each with one point: where this plan does worst."""
        assert self.drawn and self.standard
        drawn, limits = self.drawn[scenarios], self.standard.limits(self.drawn.network)
        return self._at(drawn, drawn.worst(self.levels_of(choice), limits)[1])

    def _at(self, drawn: Scenarios, places: Places) -> "Instance":
        assert self.standard
        untreated = drawn.margins_at(0 * self.offered_levels[:, :, 0], places, self.standard.limits(drawn.network))
        return replace(self, effect=drawn.effects(places), required=-untreated, drawn=drawn)

    def cost_of(self, choice: np.ndarray) -> float:
        return math.fsum(self.offered_costs[np.arange(len(choice)), choice])

    def choice_of(self, levels: Any) -> np.ndarray:
        """The cheapest technology that has each source's level."""
        wanted = np.array([labelled.per_label("levels", row, self.sources, "source") for row in by_pollutant(levels)])
        if len(wanted) not in (1, len(self.offered_levels)):
            raise InputError(f"levels has {len(wanted)} rows, but there are {len(self.offered_levels)} pollutants.")
        offered = self.offered_levels[: len(wanted) if self.basin else None]  # one row is a basin's BOD alone
        is_wanted = np.isclose(offered, wanted[:, :, None], atol=1e-9 * abs(offered).max())
        prices = np.where(is_wanted.all(axis=0), self.offered_costs, np.inf)
        for i in np.flatnonzero(np.isinf(prices).all(axis=1)).tolist():
            asked, *own = (
                " and ".join(f"{level:g}" for level in levels)
                for levels in (wanted[:, i], *np.unique(offered[:, i].T, axis=0))
            )
            raise InputError(f"{self.sources[i]} has no technology of level {asked}. It has {', '.join(own)}.")
        return prices.argmin(axis=1)

    def spendable(self, budget: float) -> float:
        least, most = self.cost_range
        allowed = with_rounding(min(_checks.number("budget", budget), most), len(self.sources))
        if allowed < least:
            raise InputError(
                f"A budget of {budget:.15g} is below the cheapest plan. Plans cost from {least:.15g} to {most:.6g}."
            )
        return allowed

    def redrawn(self, scenarios: int, rng: np.random.Generator) -> "Instance":
        if self.basin is None:
            raise InputError("A problem made from arrays cannot draw new scenarios. Make another, and use `evaluate`.")
        points = 2 * len(self.basin.points) if self.standard and self.standard.ammonia_mg_l else len(self.basin.points)
        most = MAX_COEFFICIENTS // ((points or _FIRST_PLANS) * self.offered_levels[:, :, 0].size)
        return self.on(Scenarios.draw(self.basin, _checks.count("scenarios", scenarios, most=most), rng))

    def on(self, drawn: Scenarios) -> "Instance":
        """The same question of a basin, on these scenarios."""
        assert self.standard
        if len(drawn.network.points):
            return self._at(drawn, self.standard.points(drawn.network))
        # From the least removal to the most, and then plans that favour some sources over others.
        low, span = self.offered_levels.min(axis=2), np.ptp(self.offered_levels, axis=2)
        turns = np.arange(1, low.size + 1).reshape(low.shape) * (5**0.5 - 1) / 2
        shares = [0, 0.5, 0.8, 1, *(turns * k % 1 for k in range(1, _FIRST_PLANS - 3))]
        found = [drawn.worst(low + share * span, self.standard.limits(drawn.network))[1] for share in shares]
        return self._at(drawn, Places._make(map(np.hstack, zip(*found, strict=True))))


def by_pollutant(levels: Any) -> list[Any]:
    """A table is one value for each label, and two mappings or sequences are one for each pollutant."""
    is_nested = isinstance(levels, list | tuple) and any(hasattr(row, "items") or depth(row) for row in levels)
    return list(levels) if is_nested or (isinstance(levels, np.ndarray) and levels.ndim == 2) else [levels]


def depth(values: Any) -> int:
    if isinstance(values, np.ndarray) or hasattr(values, "ndim"):
        return int(values.ndim)
    return 1 + depth(values[0]) if isinstance(values, list | tuple | range) and len(values) else 0
