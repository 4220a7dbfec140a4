"""The statistic by which a design is judged, and the choice of a search for it.

    statistic   minimises                                     by
    "mean"      the mean impact                               `node_mean.py`
    "cvar"      the mean of the worst `tail` of the impacts   `node_cvar.py`
    "worst"     the highest impact                            `node_worst_case.py`
    "coverage"  the share of events that are not covered      `node_mean.py`

An event is *covered* if a sensor detects it with an impact of at most `within`. The share that is
not covered is the mean of impacts that are 0 or 1, so coverage needs no search of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, ValuesLike
from wqlab._core._errors import InputError
from wqlab.optimizers.deadline import Deadline
from wqlab.optimizers.selection import Selection, SelectionResult
from wqlab.sensors._inputs.node_options import STATISTICS, checked_search_probabilities
from wqlab.sensors._model.node_problem import NodeProblem, exceedance_indicators, normalise_impacts
from wqlab.sensors._results.node_impacts import Impacts, require_impacts, score_design
from wqlab.sensors._search.node_caps import RequestedCap, meet_caps
from wqlab.sensors._search.node_cvar import minimise_cvar
from wqlab.sensors._search.node_mean import minimise_mean
from wqlab.sensors._search.node_worst_case import minimise_worst_case

_CAPS_TIME_SHARE = 0.5  # for finding a design that meets the caps


@dataclass(frozen=True)
class RiskMeasure:
    """A statistic of the impacts, with the options that it depends on."""

    statistic: str
    tail: float  # for the CVaR
    within: float | None  # for coverage. With None, any detection covers an event.
    detection_probability: np.ndarray | None  # [site], or None for perfect sensors

    @property
    def is_coverage(self) -> bool:
        """Whether this is coverage, the one statistic of which more is better."""
        return self.statistic == "coverage"

    def value(self, impacts: Impacts, chosen: list[int]) -> float:
        """Return a design's statistic, as the user sees it."""
        score = score_design(
            self._losses(impacts),
            chosen,
            detection_probability=self.detection_probability,
            tail=self.tail,
        )
        if self.is_coverage:
            return max(0.0, 1 - score.mean)  # the weights may sum to a little over 1
        return getattr(score, self.statistic)

    def minimise(
        self,
        impacts: Impacts,
        selection: Selection,
        caps: Sequence[RequestedCap],
        deadline: Deadline,
    ) -> SelectionResult:
        """Find the best design. For coverage, the result is on the share that is not covered."""
        losses, unit = normalise_impacts(self._losses(impacts))
        caps_deadline = deadline.share(_CAPS_TIME_SHARE)
        feasible = meet_caps(caps, selection, self.detection_probability, caps_deadline)
        problem = NodeProblem(
            losses,
            selection,
            detection_probability=self.detection_probability,
            caps=feasible.caps,
            feasible_design=feasible.design,
        )

        if self.statistic == "cvar":
            result = minimise_cvar(replace(problem, tail=self.tail), deadline)
        elif self.statistic == "worst":
            result = minimise_worst_case(problem, deadline)
        else:
            result = minimise_mean(problem, deadline)

        # The search saw rounded numbers, so the design is scored again on the user's.
        value = self.value(impacts, result.chosen)
        objective = 1 - value if self.is_coverage else value
        gap = float(unit * (result.objective - result.bound))
        return SelectionResult(result.chosen, objective, bound=objective - gap)

    def _losses(self, impacts: Impacts) -> Impacts:
        """Return the impacts to minimise. For coverage, an event costs 1 unless it is covered."""
        if not self.is_coverage:
            return impacts
        is_late = exceedance_indicators(impacts, np.inf if self.within is None else self.within)
        return replace(is_late, missed=np.ones(len(impacts.events)))


def checked_risk_measure(
    impacts: Impacts,
    statistic: str,
    *,
    tail: float = 1,
    within: float | None = None,
    detection_probability: ValuesLike,
    excluded: LabelsLike,
) -> RiskMeasure:
    """Check the impacts, and the options that say how a design is judged on them."""
    _checks.choice("statistic", statistic, STATISTICS)
    require_impacts(impacts, to_minimise=statistic != "coverage")
    if within is not None and statistic != "coverage":
        raise InputError("within applies only to statistic='coverage'.")

    probabilities = checked_search_probabilities(
        detection_probability, impacts.sites, excluded, statistic
    )
    if within is not None:
        within = _checks.number("within", within)
    tail = _checks.number("tail", tail, above=0, maximum=1)
    return RiskMeasure(statistic, tail, within, probabilities)
