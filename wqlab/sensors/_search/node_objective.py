"""What a design is judged by and held to, and the search for the best one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike
from wqlab._core._errors import InputError, record
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.selection import Search, Selection
from wqlab.optimizers.tolerance import is_proven
from wqlab.sensors._inputs.node_options import STATISTICS, checked_search_probabilities
from wqlab.sensors._model.node_problem import Cap, NodeProblem, in_own_unit, mapped
from wqlab.sensors._results.node_impacts import Impacts, is_detected_only, score_of
from wqlab.sensors._search.node_mean import solve_mean
from wqlab.sensors._search.node_tail_risk import solve_tail
from wqlab.sensors._search.node_worst_case import solve_worst_case


class CapError(InputError):
    """No design meets a cap."""


class UnprovenCapError(CapError):
    """None was found in time."""


@dataclass(frozen=True)
class Aim:
    statistic: str = "mean"
    tail: float = 0.05
    within: float | None = None
    chances: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        impacts: Impacts,
        statistic: str,
        tail: float,
        within: float | None,
        detection_probability: Any,
        excluded: LabelsLike,
    ) -> "Aim":
        require_impacts(
            impacts, is_minimised=_checks.choice("statistic", statistic, STATISTICS) != "coverage"
        )
        if within is not None and statistic != "coverage":
            raise InputError("within applies only to statistic='coverage'.")
        chances = checked_search_probabilities(
            detection_probability, impacts.sites, excluded, statistic
        )
        within = None if within is None else _checks.number("within", within)
        return cls(statistic, _checks.number("tail", tail, above=0, maximum=1), within, chances)

    def minimised(self, impacts: Impacts) -> Impacts:
        """For coverage, an event costs 1 unless it is detected in time."""
        if self.statistic != "coverage":
            return impacts
        latest = np.inf if self.within is None else self.within
        return mapped(
            impacts, lambda values: 1.0 * (values > latest), missed=np.ones(len(impacts.events))
        )

    def value(self, impacts: Impacts, chosen: list[int]) -> float:
        score = score_of(self.minimised(impacts), chosen, self.tail, self.chances)
        return 1 - score.mean if self.statistic == "coverage" else getattr(score, self.statistic)

    def search(
        self,
        impacts: Impacts,
        selection: Selection,
        caps: Sequence[tuple[Impacts, float]],
        deadline: Deadline,
    ) -> Search:
        """Solved in the impacts' own unit, and scored again in the user's. For coverage, on the share not covered."""
        solvers = {"cvar": (solve_tail, self.tail), "worst": (solve_worst_case, 0.02)}
        solve, tail = solvers.get(self.statistic, (solve_mean, 1))
        own, unit = in_own_unit(self.minimised(impacts))
        held, feasible = self._held(selection, caps, deadline.share(0.5))
        found = solve(NodeProblem(own, selection, tail, self.chances, held, feasible), deadline)
        value = self.value(impacts, found.chosen)
        objective = 1 - value if self.statistic == "coverage" else value
        return Search(
            found.chosen, objective, objective - float(unit * (found.objective - found.bound))
        )

    def _held(
        self, selection: Selection, caps: Sequence[tuple[Impacts, float]], deadline: Deadline
    ) -> tuple[tuple[Cap, ...], list[int] | None]:
        """The caps, and a design that meets them. Each is minimised under those before it, until it is met."""
        held: tuple[Cap, ...] = ()
        feasible = None
        for impacts, most in caps:
            own, unit = in_own_unit(impacts)
            problem = NodeProblem(own, selection, 1, self.chances, held, feasible)
            found = solve_mean(problem, deadline.share(0.7), most / unit)
            cap = Cap(replace(problem, caps=()), most / unit)
            if not cap.is_met(found.chosen):
                least = Aim(chances=self.chances).value(impacts, found.chosen)
                also = ", beside the caps before it" * bool(held)
                if is_proven(found.objective, found.bound):
                    raise CapError(
                        f"No design keeps the mean of '{impacts.measure}' to {most:g}. The least that can be met is "
                        f"{least:.7g}{also}."
                    )
                raise UnprovenCapError(
                    f"No design was found that keeps the mean of '{impacts.measure}' to {most:g}. The least found is "
                    f"{least:.7g}{also}, and none is under {found.bound * unit:.7g}. Raise time_limit_s."
                )
            held, feasible = (*held, cap), found.chosen
        return held, feasible


def require_impacts(impacts: Any, *, is_minimised: bool = True) -> None:
    if not isinstance(impacts, Impacts):
        raise InputError(
            "Placing sensors needs impacts, from events.impacts(...) or read_impacts(...)."
        )
    if is_minimised and is_detected_only(impacts):
        raise InputError(
            "These impacts cannot be minimised: a missed event costs 0, as in files that count detected events only, "
            "so no sensor at all would be best. Use impacts that charge for a missed event, or statistic='coverage'."
        )


def on_sites(impacts: Any, sites: tuple[str, ...]) -> Impacts:
    """Another measure's impacts, with the same sites in the same order. Those that it lacks detect nothing."""
    require_impacts(impacts)
    record(impacts.warnings)  # a design that is held to these impacts rests on them too
    if impacts.sites == sites:
        return impacts
    place = {site: k for k, site in enumerate(sites)}
    numbers = np.array([place.get(site, -1) for site in impacts.sites], np.int32)
    if (numbers < 0).mean() > 0.5:
        raise InputError(
            f"Most sites of '{impacts.measure}' are not among the others. Are both of one network?"
        )
    return replace(impacts, sites=sites, entries=impacts.entries.renumbered(numbers, len(sites)))


def checked_caps(at_most: Any, sites: tuple[str, ...]) -> list[tuple[Impacts, float]]:
    pairs = (
        [at_most]
        if isinstance(at_most, tuple) and at_most and isinstance(at_most[0], Impacts)
        else at_most
    )
    is_list = isinstance(pairs, list | tuple)
    if not (is_list and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs)):
        raise InputError(
            "at_most is a list of pairs, each of impacts and the most that their mean may be."
        )
    return [
        (on_sites(impacts, sites), _checks.number("A cap in at_most", most))
        for impacts, most in pairs
    ]
