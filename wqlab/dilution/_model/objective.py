"""The objective and the constraints by which a schedule is judged.

A schedule releases the volume V at the price p. Station j then has the peak cⱼ, and spends hⱼ hours
over its limit. With the sigmoid damage S of Eq. 15, and a price kⱼ for each of those hours:

    "peak"      minimise  p V + maxⱼ S(cⱼ)              the paper's Eq. 17
    "damage"    minimise  p V + Σⱼ (Sⱼ(cⱼ) + kⱼ hⱼ)
    "limits"    minimise  V,  subject to cⱼ ≤ limitⱼ

A peak includes the station's background. Under each objective, no reach may carry more than its
safe flow.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab.dilution._inputs.case import Case
from wqlab.dilution._inputs.intakes import sigmoid_damage
from wqlab.dilution._inputs.readings import backgrounds_mg_l
from wqlab.dilution._model.routing import StoppingLevels

# A run need not follow concentrations below these. At the paper's steepness or more, a peak of this
# share of `max_damage_mg_l` does at most six millionths of the damage.
_HARMLESS_SHARE = 0.2
_PAPER_STEEPNESS = 20
_WELL_UNDER_LIMIT = 0.7


class ScheduleEvaluation(NamedTuple):
    """What one schedule did. The arrays are by station, or [scenario, station]."""

    volume_m3: float
    peaks_mg_l: np.ndarray
    above_limit_h: np.ndarray
    overload: float = 0.0  # above 1, a reach is over its safe flow


@dataclass(frozen=True)
class DilutionObjective:
    """One of the module's three objectives, over some stations. The arrays are by station."""

    name: str
    stations: np.ndarray  # their positions among the case's
    limit_mg_l: np.ndarray
    max_damage: np.ndarray
    max_damage_mg_l: np.ndarray
    cost_per_h: np.ndarray
    water_price_per_m3: float
    steepness: float

    @classmethod
    def of(cls, case: Case, name: str | None) -> "DilutionObjective":
        """Build it for every station. The default is "peak", or "limits" if there are no costs."""
        if name is None:
            name = "peak" if case.has_costs else "limits"
        _checks.choice("objective", name, ("peak", "limits", "damage"))
        if name != "limits" and not case.has_costs:
            raise InputError(
                f'objective="{name}" needs costs, and {case.name} has none. '
                "Set objective to limits."
            )

        columns = np.ascontiguousarray(case.intakes.to_numpy().T)
        limit_mg_l, max_damage, max_damage_mg_l, cost_per_h = columns
        count = len(limit_mg_l)
        if name != "damage":  # the paper has one damage curve, and no price on hours
            max_damage = np.full(count, case.max_damage)
            max_damage_mg_l = np.full(count, case.max_damage_mg_l)
            cost_per_h = np.zeros(count)

        return cls(
            name=name,
            stations=np.arange(count),
            limit_mg_l=limit_mg_l,
            max_damage=max_damage,
            max_damage_mg_l=max_damage_mg_l,
            cost_per_h=cost_per_h,
            water_price_per_m3=case.water_price_per_m3,
            steepness=case.steepness,
        )

    def subset(self, is_kept: np.ndarray) -> "DilutionObjective":
        """Return the same objective over the marked stations."""
        arrays = ("stations", "limit_mg_l", "max_damage", "max_damage_mg_l", "cost_per_h")
        return replace(self, **{name: getattr(self, name)[is_kept] for name in arrays})

    def binding(self, case: Case) -> "DilutionObjective":
        """Return it without the stations that the spill cannot reach, or that are dominated.

        Along one segment of the river the peak only falls. So a station there is dominated by any
        above it, unless it has a lower limit, a higher background or a damage of its own.
        """
        course = case.course
        distances_m = course.distances_m[self.stations]
        is_reached = np.isfinite(distances_m)
        if self.name == "damage":
            return self.subset(is_reached)

        segments = [course.segment_of(course.stations[station]) for station in self.stations]
        background_mg_l = backgrounds_mg_l(case)[self.stations]
        is_dominated = np.zeros(len(segments), bool)
        for j, segment in enumerate(segments):
            dominates = np.array([other == segment for other in segments])
            dominates &= distances_m < distances_m[j]
            dominates &= background_mg_l >= background_mg_l[j]
            if self.name == "limits":
                dominates &= self.limit_mg_l <= self.limit_mg_l[j]
            is_dominated[j] = dominates.any()
        return self.subset(is_reached & ~is_dominated)

    @cached_property
    def stopping_levels(self) -> StoppingLevels:
        """The levels at which a run has shown all that this objective needs."""
        if self.name == "limits":
            floor_mg_l = _WELL_UNDER_LIMIT * self.limit_mg_l
        elif self.steepness >= _PAPER_STEEPNESS:
            floor_mg_l = np.minimum(self.limit_mg_l, _HARMLESS_SHARE * self.max_damage_mg_l)
        else:
            floor_mg_l = np.zeros(len(self.stations))

        counts_hours = (self.cost_per_h > 0) & (self.name == "damage")
        return StoppingLevels(floor_mg_l, np.where(counts_hours, self.limit_mg_l, np.inf))

    def damage(self, peaks_mg_l: np.ndarray, above_limit_h: np.ndarray) -> np.ndarray:
        """Return the damage over all stations: one value, or one for each scenario."""
        of_peaks = sigmoid_damage(peaks_mg_l, self.max_damage, self.max_damage_mg_l, self.steepness)
        return self._over_stations(of_peaks + self.cost_per_h * above_limit_h)

    def cost(self, evaluation: ScheduleEvaluation) -> np.ndarray | float:
        """Return what a search minimises: money, or for "limits" the m³."""
        if self.name == "limits":
            return evaluation.volume_m3
        damage = self.damage(evaluation.peaks_mg_l, evaluation.above_limit_h)
        return self.water_price_per_m3 * evaluation.volume_m3 + damage

    def violation(self, evaluation: ScheduleEvaluation) -> float:
        """Return the sum of ln(value / bound) over the broken constraints, or 0 if all hold."""
        ratios = np.array([evaluation.overload])
        if self.name == "limits":
            ratios = np.append(evaluation.peaks_mg_l / self.limit_mg_l, ratios)
        return float(np.log(np.maximum(ratios, 1)).sum())

    def saturation_penalty(self, peaks_mg_l: np.ndarray) -> np.ndarray:
        """Return a term that grows with the peaks above the sigmoid's midpoint.

        The damage levels off there. A search adds this term, so as to have a slope to follow.
        """
        if self.name == "limits":
            return self._over_stations(np.zeros_like(peaks_mg_l))
        above_midpoint = np.maximum(0, 2 * peaks_mg_l / self.max_damage_mg_l - 1)
        return self._over_stations(self.max_damage * above_midpoint)

    def _over_stations(self, costs: np.ndarray) -> np.ndarray:
        if self.name == "damage":
            return costs.sum(axis=-1)
        return costs.max(axis=-1, initial=0)


def hours_above_limit(mg_l: np.ndarray, limit_mg_l: np.ndarray, step_h: float) -> np.ndarray:
    """Return each station's hours over its limit, from concentrations as [step, station].

    They are interpolated linearly between the steps, so that the hours vary continuously.
    """
    low_mg_l = np.minimum(mg_l[1:], mg_l[:-1])
    high_mg_l = np.maximum(mg_l[1:], mg_l[:-1])
    change_mg_l = np.maximum(high_mg_l - low_mg_l, 1e-12 * limit_mg_l)  # never zero
    share_of_step = ((high_mg_l - limit_mg_l) / change_mg_l).clip(0, 1)
    return step_h * share_of_step.sum(axis=0)


class ClosureHours(NamedTuple):
    """By station: the last hour before it is over its limit, and the first after. NaN if never."""

    close_h: np.ndarray
    reopen_h: np.ndarray


def closure_hours(mg_l: np.ndarray, limit_mg_l: np.ndarray, edges_h: np.ndarray) -> ClosureHours:
    """Return when each station must close and may reopen. `mg_l[i]` is at `edges_h[i + 1]`."""
    is_over = mg_l > limit_mg_l
    first_over = is_over.argmax(axis=0)
    last_over = len(mg_l) - 1 - is_over[::-1].argmax(axis=0)
    reopen_edge = np.minimum(last_over + 2, len(edges_h) - 1)

    is_ever_over = is_over.any(axis=0)
    return ClosureHours(
        close_h=np.where(is_ever_over, edges_h[first_over], np.nan),
        reopen_h=np.where(is_ever_over, edges_h[reopen_edge], np.nan),
    )
