"""What a schedule is judged by."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab.dilution._inputs.case import Case, sigmoid_damage

_HARMLESS = 0.2  # of `max_damage_mg_l`, at the paper's steepness: six millionths of the damage


class Trial(NamedTuple):
    """What one schedule did. The arrays end in an axis of stations."""

    volume_m3: float
    peaks_mg_l: np.ndarray
    over_h: np.ndarray
    overload: float = 0.0  # above 1, a reach is over its safe flow


@dataclass(frozen=True)
class Goal:
    """`"peak"` is the paper's cost of water plus damage at the highest peak. `"damage"` has a damage for each station,
    and a price for its hours over the limit. `"limits"` counts only the water, and every limit must hold."""

    objective: str
    stations: np.ndarray  # positions among the case's
    limit_mg_l: np.ndarray
    max_damage: np.ndarray
    max_damage_mg_l: np.ndarray
    cost_per_h: np.ndarray
    water_price: float
    steepness: float

    @classmethod
    def of(cls, case: Case, objective: str | None) -> "Goal":
        """With every station. By default the paper's, or `"limits"` for a case with no costs."""
        objective = ("peak" if case.has_costs else "limits") if objective is None else objective
        if (
            _checks.choice("objective", objective, ("peak", "limits", "damage")) != "limits"
            and not case.has_costs
        ):
            raise InputError(
                f'objective="{objective}" needs costs, and {case.name} has none. Set objective to limits.'
            )
        limit, *harm = np.ascontiguousarray(case.intakes.to_numpy().T)
        if objective != "damage":
            harm = [
                np.full(len(limit), value) for value in (case.max_damage, case.max_damage_mg_l, 0.0)
            ]
        return cls(
            objective,
            np.arange(len(limit)),
            limit,
            harm[0],
            harm[1],
            harm[2],
            case.water_price_per_m3,
            case.steepness,
        )

    def only(self, is_kept: np.ndarray) -> "Goal":
        names = ("stations", "limit_mg_l", "max_damage", "max_damage_mg_l", "cost_per_h")
        return replace(self, **{name: getattr(self, name)[is_kept] for name in names})

    def binding(self, case: Case) -> "Goal":
        """Without the stations that the spill cannot reach, or that are safe whenever one above them is."""
        course, distances = case.course, case.course.distances_m[self.stations]
        branch = np.array([course.section_of(course.stations[i]) for i in self.stations])
        limit = self.limit_mg_l if self.objective == "limits" else np.zeros(len(branch))
        shields = (
            (branch[:, None] == branch)
            & (distances[:, None] < distances)
            & (limit[:, None] <= limit)
        )
        return self.only(
            np.isfinite(distances) & ~(shields.any(axis=0) & (self.objective != "damage"))
        )

    @cached_property
    def watched(self) -> tuple[np.ndarray, np.ndarray]:
        """The floor and the ceiling of a run's `OutputControl`."""
        floor = (
            0.7 * self.limit_mg_l
            if self.objective == "limits"
            else np.minimum(self.limit_mg_l, _HARMLESS * self.max_damage_mg_l)
        )
        floor = floor * (self.objective == "limits" or self.steepness >= 20)
        return floor, np.where(
            (self.cost_per_h > 0) & (self.objective == "damage"), self.limit_mg_l, np.inf
        )

    def damage(self, peaks_mg_l: np.ndarray, over_h: np.ndarray) -> Any:
        each = sigmoid_damage(peaks_mg_l, self.max_damage, self.max_damage_mg_l, self.steepness)
        each = each + self.cost_per_h * over_h
        return each.max(axis=-1, initial=0) if self.objective != "damage" else each.sum(axis=-1)

    def cost(self, trial: Trial) -> Any:
        """What a search minimises: money, or for `"limits"` the m³."""
        if self.objective == "limits":
            return trial.volume_m3
        return self.water_price * trial.volume_m3 + self.damage(trial.peaks_mg_l, trial.over_h)

    def excess(self, trial: Trial) -> float:
        """How far it breaks what must hold, as a sum of logarithms."""
        ratios = np.append(
            trial.peaks_mg_l / self.limit_mg_l if self.objective == "limits" else [], trial.overload
        )
        return float(np.log(np.maximum(ratios, 1)).sum())

    def beyond_saturation(self, peaks_mg_l: np.ndarray) -> Any:
        """What to add to the damage where the sigmoid is flat, so that a search can feel its way down."""
        each = (
            self.max_damage
            * np.maximum(0, 2 * peaks_mg_l / self.max_damage_mg_l - 1)
            * (self.objective != "limits")
        )
        return each.max(axis=-1, initial=0) if self.objective != "damage" else each.sum(axis=-1)


def hours_over(mg_l: np.ndarray, limit_mg_l: np.ndarray, step_h: float) -> np.ndarray:
    """For each station, along straight lines between the steps, so that it varies smoothly."""
    low, high = np.minimum(mg_l[1:], mg_l[:-1]), np.maximum(mg_l[1:], mg_l[:-1])
    return step_h * ((high - limit_mg_l) / np.maximum(high - low, 1e-12 * limit_mg_l)).clip(
        0, 1
    ).sum(axis=0)


def closures_h(mg_l: np.ndarray, limit_mg_l: np.ndarray, edges_h: np.ndarray) -> np.ndarray:
    """[(close, reopen), station]: the steps just before and after it is over its limit. NaN if it never is."""
    is_over, last = mg_l > limit_mg_l, len(edges_h) - 1
    steps = np.array(
        [is_over.argmax(axis=0), np.minimum(len(mg_l) + 1 - is_over[::-1].argmax(axis=0), last)]
    )
    return np.where(is_over.any(axis=0), edges_h[steps], np.nan)
