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
from wqlab.allocation._scenarios import Places, Scenarios
from wqlab.allocation._standard import Standard
from wqlab.allocation._tables import Tables, column, pollutants
from wqlab.optimizers.tolerance import with_rounding

MAX_COEFFICIENTS = 100_000_000  # scenarios times points times sources
_FIRST_PLANS = 8  # whose worst places stand for a basin's points, until a search finds others
_ROUNDING = 1e-13  # a point that fails by this share of its terms has passed: 0.1 + 0.2 does reach 0.3


@dataclass(frozen=True, repr=False, eq=False)
class Problem(Displayed):
    """From `Basin.problem` or `from_arrays`. A scenario complies when `impact @ levels >= required` everywhere.

    If a basin has no points, those here are only each scenario's worst places under a few plans. `margins` looks
    along the whole river, and the searches add the places that they need.
    """

    effect: np.ndarray  # [scenario, point, pollutant, source]
    required: np.ndarray
    sources: tuple[str, ...]
    offered_levels: np.ndarray  # [pollutant, source, technology]
    offered_costs: np.ndarray  # [source, technology]; inf past a source's last technology
    basin: Tables | None = None
    technology_names: list[list[str]] | None = None
    drawn: Scenarios | None = None
    standard: Standard | None = None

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
        kinds = list(levels) if _depth(levels) == 3 else [levels]
        if len(kinds) > 1 and (effect.ndim != 4 or len(kinds) != effect.shape[1]):
            raise InputError(
                f"levels has {len(kinds)} pollutants, so impact must be [scenario, {len(kinds)}, point, source]."
            )
        table, cost_table = np.zeros((len(kinds), count, max(sizes))), np.full((count, max(sizes)), np.inf)
        for p, given in enumerate(kinds):
            for i, row in enumerate(_rows("levels", [given] * count if _depth(given) == 1 else given, count)):
                if len(row) != sizes[i]:
                    raise InputError(f"Source {i + 1} has {len(row)} levels but {sizes[i]} costs.")
                table[p, i], cost_table[i, : sizes[i]] = np.pad(row, (0, max(sizes) - sizes[i]), mode="edge"), prices[i]
        names = tuple(map(str, range(1, count + 1) if sources is None else sources))
        if not len(names) == len(set(names)) == count:
            raise InputError(f"sources must be {count} different names.")
        needed = needed.reshape(len(effect), -1)
        is_own = np.repeat(np.eye(len(kinds)), needed.shape[1] // len(kinds), axis=0)[:, :, None]
        return cls(effect.reshape(len(effect), -1, 1, count) * is_own, needed, names, table, cost_table)

    @property
    def impact(self) -> np.ndarray:
        """[scenario, point, source]: the gain from removing all of a source's pollutants."""
        return self.effect[:, :, 0] if len(self.offered_levels) == 1 else self.effect.sum(axis=2)

    @property
    def standard_mg_l(self) -> float | None:
        return self.standard.oxygen_mg_l if self.standard else None

    @property
    def is_everywhere(self) -> bool:
        return self.drawn is not None and not len(self.drawn.network.points)

    @property
    def plans(self) -> float:
        return math.prod(np.isfinite(self.offered_costs).sum(axis=1).astype(float).tolist())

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

    def at_worst(self, choice: np.ndarray, scenarios: np.ndarray) -> "Problem":
        """These scenarios of a basin, each with one point: where this plan does worst."""
        assert self.drawn and self.standard
        drawn, limits = self.drawn[scenarios], self.standard.limits(self.drawn.network)
        return self._at(drawn, drawn.worst(self.levels_of(choice), limits)[1])

    def _at(self, drawn: Scenarios, places: Places) -> "Problem":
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

    def redrawn(self, scenarios: int, rng: np.random.Generator) -> "Problem":
        if self.basin is None:
            raise InputError("A problem made from arrays cannot draw new scenarios. Make another, and use `evaluate`.")
        points = 2 * len(self.basin.points) if self.standard and self.standard.ammonia_mg_l else len(self.basin.points)
        most = MAX_COEFFICIENTS // ((points or _FIRST_PLANS) * self.offered_levels[:, :, 0].size)
        return self.on(Scenarios.draw(self.basin, _checks.count("scenarios", scenarios, most=most), rng))

    def on(self, drawn: Scenarios) -> "Problem":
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

    def _summary(self) -> tuple[str, None]:
        (scenarios, points), (least, most) = self.required.shape, self.cost_range
        where = (
            "the whole river" if self.is_everywhere else f"{len(self.basin.points) if self.basin else points} points"
        )
        text = f"{len(self.sources)} sources, {where} and {scenarios:,} scenarios: {self.plans:.3g} plans, costing "
        text += f"{least:.4g} to {most:.4g}."
        if self.standard:
            ammonia = f", and {self.standard.ammonia_mg_l:g} mg/L of ammonia" if self.standard.ammonia_mg_l else ""
            text += f" The standard is {self.standard_mg_l:g} mg/L of oxygen{ammonia}."
        return text, None


def question(basin: Tables, standard: Standard) -> Problem:
    """With no scenarios yet."""
    offered = dict(list(basin.technologies.sort_values("removal", kind="stable").groupby("discharger")))
    own, names = [offered[name] for name in basin.dischargers.discharger], ["removal", "ammonia_removal"]
    kinds = pollutants(basin)
    problem = Problem.from_arrays(
        impact=np.zeros((1, kinds, 1, len(own))),
        required=np.zeros((1, kinds, 1)),
        levels=[[column(table, name) for table in own] for name in names[:kinds]],
        costs=[table.cost.to_numpy() for table in own],
        sources=list(basin.dischargers.discharger),
    )
    return replace(problem, basin=basin, standard=standard, technology_names=[list(t.technology) for t in own])


def warn_if_anoxic(lowest_mg_l: np.ndarray, treatment: str) -> None:
    if share := (lowest_mg_l < 0).mean():
        warn(
            f"Oxygen would fall below zero in {share:.1%} of the scenarios, {treatment}. "
            "The linear model fails there, and below there."
        )


def by_pollutant(levels: Any) -> list[Any]:
    """A table is one value for each label, and two mappings or sequences are one for each pollutant."""
    is_nested = isinstance(levels, list | tuple) and any(hasattr(row, "items") or _depth(row) for row in levels)
    return list(levels) if is_nested or (isinstance(levels, np.ndarray) and levels.ndim == 2) else [levels]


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
