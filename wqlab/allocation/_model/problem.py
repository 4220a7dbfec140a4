"""The choice of one technology for each source, over sampled scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wqlab._core._display import Displayed
from wqlab._core._errors import InputError
from wqlab.allocation._inputs.tables import Tables, column, pollutants
from wqlab.allocation._model.instance import MAX_COEFFICIENTS, Instance, depth
from wqlab.allocation._model.standard import Standard


@dataclass(frozen=True, repr=False, eq=False)
class Problem(Displayed):
    """From `Basin.problem` or `from_arrays`. A scenario complies when `impact @ levels >= required` everywhere.

    If a basin has no points, those here are only each scenario's worst places under a few plans. `margins` looks
    along the whole river, and the searches add the places that they need.
    """

    instance: Instance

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
        kinds = list(levels) if depth(levels) == 3 else [levels]
        if len(kinds) > 1 and (effect.ndim != 4 or len(kinds) != effect.shape[1]):
            raise InputError(
                f"levels has {len(kinds)} pollutants, so impact must be [scenario, {len(kinds)}, point, source]."
            )
        table, cost_table = np.zeros((len(kinds), count, max(sizes))), np.full((count, max(sizes)), np.inf)
        for p, given in enumerate(kinds):
            for i, row in enumerate(_rows("levels", [given] * count if depth(given) == 1 else given, count)):
                if len(row) != sizes[i]:
                    raise InputError(f"Source {i + 1} has {len(row)} levels but {sizes[i]} costs.")
                table[p, i], cost_table[i, : sizes[i]] = np.pad(row, (0, max(sizes) - sizes[i]), mode="edge"), prices[i]
        names = tuple(map(str, range(1, count + 1) if sources is None else sources))
        if not len(names) == len(set(names)) == count:
            raise InputError(f"sources must be {count} different names.")
        needed = needed.reshape(len(effect), -1)
        is_own = np.repeat(np.eye(len(kinds)), needed.shape[1] // len(kinds), axis=0)[:, :, None]
        return cls(Instance(effect.reshape(len(effect), -1, 1, count) * is_own, needed, names, table, cost_table))

    @property
    def impact(self) -> np.ndarray:
        """[scenario, point, source]: the gain from removing all of a source's pollutants."""
        effect = self.instance.effect
        return effect[:, :, 0] if effect.shape[2] == 1 else effect.sum(axis=2)

    @property
    def required(self) -> np.ndarray:
        """[scenario, point]: the gain that meets the standard."""
        return self.instance.required

    @property
    def sources(self) -> tuple[str, ...]:
        return self.instance.sources

    @property
    def basin(self) -> Tables | None:
        """None for a problem made from arrays."""
        return self.instance.basin

    @property
    def standard_mg_l(self) -> float | None:
        return self.instance.standard.oxygen_mg_l if self.instance.standard else None

    @property
    def cost_range(self) -> tuple[float, float]:
        """The cheapest and the dearest plan."""
        return self.instance.cost_range

    def margins(self, levels: Any) -> np.ndarray:
        """In each scenario, by how much the worst point passes. `levels` is one for all sources, or one for each."""
        return self.instance.margins_of(self.instance.choice_of(levels))

    def _summary(self) -> tuple[str, None]:
        own, (scenarios, points), (least, most) = self.instance, self.required.shape, self.cost_range
        where = "the whole river" if own.is_everywhere else f"{len(own.basin.points) if own.basin else points} points"
        text = (
            f"{len(own.sources)} sources, {where} and {scenarios:,} scenarios: {own.plans:.3g} plans, "
            f"costing {least:.4g} to {most:.4g}."
        )
        if own.standard:
            ammonia = f", and {own.standard.ammonia_mg_l:g} mg/L of ammonia" if own.standard.ammonia_mg_l else ""
            text += f" The standard is {self.standard_mg_l:g} mg/L of oxygen{ammonia}."
        return text, None


def question(basin: Tables, standard: Standard) -> Instance:
    """With no scenarios yet."""
    offered = dict(list(basin.technologies.sort_values("removal", kind="stable").groupby("discharger")))
    own, kinds = [offered[name] for name in basin.dischargers.discharger], pollutants(basin)
    empty = Problem.from_arrays(
        impact=np.zeros((1, kinds, 1, len(own))),
        required=np.zeros((1, kinds, 1)),
        levels=[[column(table, name) for table in own] for name in ["removal", "ammonia_removal"][:kinds]],
        costs=[table.cost.to_numpy() for table in own],
        sources=list(basin.dischargers.discharger),
    )
    return replace(empty.instance, basin=basin, standard=standard, technology_names=[list(t.technology) for t in own])


def _finite(name: str, values: Any) -> np.ndarray:
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a regular array of numbers.") from None
    for place in np.argwhere(~np.isfinite(array))[:1]:
        raise InputError(f"{name}{place.tolist()} is not a finite number.")
    return array


def _rows(name: str, values: Any, sources: int) -> list[np.ndarray]:
    given = np.asarray(values) if hasattr(values, "ndim") else values  # a DataFrame would give its headings
    rows = [_finite(f"{name}[{i}]", row) for i, row in enumerate(given)] if depth(values) == 2 else []
    if len(rows) != sources or not all(row.size for row in rows):
        raise InputError(f"{name} must be [source, technology], with a row for each of the {sources} sources.")
    return rows
