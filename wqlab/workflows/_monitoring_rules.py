"""The judgements of `wqlab run monitoring`: the spills' weights, and the design to recommend."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wqlab import monitoring
from wqlab._core._errors import InputError
from wqlab.monitoring import Front, Spills
from wqlab.workflows._monitoring_parameters import MonitoringParameters, SpillsOrTimes, Weights
from wqlab.workflows._workflow import as_list, or_none

WEIGHT_RULES = ("length", "equal")
_SHARE_OF_HIGHEST_ON_A_RIVER = 0.9  # the last few per cent of a basin's spills can cost days


class Weighting(NamedTuple):
    """The spills' weights, as `pareto_front` takes them, and words for what they count."""

    weights: Weights | None
    counted: str  # completes "detect 90 % of the ..."


def is_on_a_river(inputs: SpillsOrTimes) -> bool:
    """Tell whether the spills were simulated on a `River`, and not in a SWMM model."""
    return isinstance(inputs, Spills) and inputs.engine == "river"


def has_intakes(inputs: SpillsOrTimes) -> bool:
    """Tell whether the spills must be detected in time to warn any intakes."""
    return isinstance(inputs, Spills) and bool(inputs.intakes)


def weigh_spills(inputs: SpillsOrTimes, weights: Weights, threshold_mg_l: float) -> Weighting:
    """Apply the parameter `weights`. Left blank, it is "length" on a river and "equal" elsewhere.

    Under either rule, a spill that threatens no intake has no weight, if there are intakes.
    A table of the user's is taken as it is.
    """
    if or_none(weights) is None:
        weights = "length" if is_on_a_river(inputs) else "equal"
    if not isinstance(weights, str) or weights not in WEIGHT_RULES:
        return Weighting(weights, "spills, by weight,")
    if not isinstance(inputs, Spills):
        if weights == "length":
            raise InputError(
                "With times, give a table of weights. Only a river or a model has lengths."
            )
        return Weighting(None, "spills")

    if weights == "equal":
        likelihoods = None
        noun = "spills"
        manner = ""
    elif inputs.weights.name == "length_m":
        likelihoods = inputs.weights
        noun = "spills"
        manner = ", weighted by length,"
    else:
        likelihoods = inputs.weights
        noun = "hazards"
        manner = ", by weight,"
    if not inputs.intakes:
        return Weighting(likelihoods, noun + manner)

    is_threat = threatens_an_intake(inputs, threshold_mg_l)
    if not is_threat.any():
        raise InputError(
            "No spill reaches an intake at the threshold. Lower threshold_mg_l, or raise mass_kg."
        )
    likelihoods = is_threat.astype(float) if likelihoods is None else is_threat * likelihoods
    return Weighting(likelihoods, f"{noun} that can reach an intake{manner}")


def threatens_an_intake(spills: Spills, threshold_mg_l: float) -> pd.Series:
    """Tell whether each spill brings an intake to the threshold, in any regime."""
    has_deadline = spills.deadlines_min(threshold_mg_l) < np.inf
    return has_deadline.groupby("spill", sort=False).any()


def share_of_highest(inputs: SpillsOrTimes, penalty_min: float | None) -> float:
    """Return how much of the highest probability the recommended design must reach.

    All of it, as a rule: a model's times are short, and intakes set their own limits on time.
    On a whole river some is given up for speed. There, a penalty already puts a price on each
    missed spill, so the least mean time decides alone.
    """
    if not is_on_a_river(inputs) or has_intakes(inputs):
        return 1
    return _SHARE_OF_HIGHEST_ON_A_RIVER if penalty_min is None else 0


@dataclass(frozen=True)
class DesignProblem:
    """The spills, their detection times and their weights, under the command's parameters."""

    parameters: MonitoringParameters
    inputs: SpillsOrTimes
    times: pd.DataFrame
    weighting: Weighting

    @classmethod
    def of(cls, parameters: MonitoringParameters, inputs: SpillsOrTimes) -> "DesignProblem":
        """Pose the problem on spills or on a table of times."""
        weighting = weigh_spills(inputs, parameters.weights, parameters.threshold_mg_l)
        if isinstance(inputs, Spills):
            times = inputs.detection_times(parameters.threshold_mg_l)
        else:
            times = inputs
        return cls(parameters, inputs, times, weighting)

    @property
    def scoring_options(self) -> dict[str, Any]:
        """The options of `evaluate`."""
        return {
            "weights": self.weighting.weights,
            "penalty_min": self.parameters.penalty_min,
            "regime_weights": or_none(self.parameters.regime_weights),
        }

    @property
    def search_options(self) -> dict[str, Any]:
        """The options that `pareto_front`, `rank_stations` and `explore` share."""
        sites = {
            "fixed": as_list(self.parameters.fixed),
            "excluded": as_list(self.parameters.excluded),
        }
        return sites | self.scoring_options

    def find_front(self) -> Front:
        """Return the Pareto front, or say why it is empty."""
        parameters = self.parameters
        front = monitoring.pareto_front(
            self.times,
            parameters.stations,
            time_limit_s=parameters.time_limit_s,
            **self.search_options,
        )
        if front.table.empty and has_intakes(self.inputs):
            raise InputError(
                "No site sees any spill soon enough to warn the intakes. "
                "Lower their hours, or add sites upstream."
            )
        if front.table.empty:
            raise InputError(
                "No design detects any spill. "
                "Lower threshold_mg_l, or in SWMM choose a start_h with flow."
            )
        return front

    def recommend(self, front: Front) -> pd.Series:
        """Return the point of the front that the command recommends."""
        return front.recommend(
            share_of_highest=share_of_highest(self.inputs, self.parameters.penalty_min),
            least_probability=self.parameters.least_probability,
        )

    def rank(self, design: tuple[str, ...], *, further: int) -> pd.DataFrame:
        """Return a design's stations in the order in which to build them, and then others."""
        return monitoring.rank_stations(self.times, design, further=further, **self.search_options)
