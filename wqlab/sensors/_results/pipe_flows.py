"""The flow patterns that uncertain demands give, and the people at risk in them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, SeedLike
from wqlab._core._result import Result, carries_warnings
from wqlab._io import labelled
from wqlab.sensors._model.pipe_patterns import Patterns
from wqlab.sensors._plots.maps import plot_flow_patterns


@dataclass(frozen=True, repr=False, eq=False)
class Flows(Result):
    """Demand samples and their flow patterns. A pattern is the direction of flow in every link.

    Patterns are numbered from 1. The basic ones, those of the nominal demands, come first.
    """

    _patterns: Patterns

    @property
    def directions(self) -> pd.DataFrame:
        """Pattern by link: 1 for flow from a link's start to its end, -1 for the reverse, 0 for none."""
        own = self._patterns
        index = pd.RangeIndex(1, len(own.directions) + 1, name="pattern")
        return pd.DataFrame(own.directions, index, list(own.demands.network.links))

    @property
    def frequencies(self) -> pd.DataFrame:
        """The probability of each pattern (rows) at each hour (columns)."""
        own = self._patterns
        columns = [
            np.bincount(p, w, len(own.directions))
            for p, w in zip(own.pattern.T, own.weights.T, strict=True)
        ]
        hours = pd.Index(np.array(own.demands.times_s) / 3600, name="hour")
        return pd.DataFrame(np.column_stack(columns), self.directions.index, hours)

    @property
    def samples(self) -> pd.DataFrame:
        """Each sample's multipliers of the uncertain demands, indexed by its weight."""
        own = self._patterns
        names = [own.demands.network.nodes[i] for i in own.demands.nodes]
        return pd.DataFrame(
            own.multipliers, pd.Index(own.weights.mean(axis=1), name="weight"), names
        )

    @property
    def effective_samples(self) -> float:
        """How many equally weighted samples these are worth."""
        return self._patterns.effective_samples

    def risk_percent(self, sensors: LabelsLike = (), *, attack_probabilities: Any = None) -> float:
        """The expected share of the population that one attack reaches, with sensors on these links."""
        own, network = self._patterns, self._patterns.demands.network
        chosen = _checks.positions("sensors", sensors, network.links, "link")
        attack = labelled.shares(
            "attack_probabilities", attack_probabilities, network.nodes, "node", missing=0
        )
        return float(own.percent_of((own.exposed(chosen, attack) * own.weights).sum(axis=0).mean()))

    @carries_warnings
    def reweighted(
        self, *, bandwidth: str = "printed", back_estimate: bool = False, rng: SeedLike = None
    ) -> "Flows":
        """BONUS: weigh uniform samples so that they stand for normal demands, with no new hydraulics.

        The two densities are estimated with the `"printed"` kernel width (the standard deviation) or
        `"silverman"`'s, or are the `"exact"` ones. With `back_estimate`, the patterns' frequencies come from the
        links' through Eq. 18, as in the paper. Otherwise whole patterns are reweighted.
        """
        return Flows(self._patterns.reweighted(bandwidth, back_estimate, rng))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The first basic pattern, with the links whose flow differs in any other pattern."""
        return plot_flow_patterns(
            ax, self._patterns.demands.network.layout, self._patterns.directions
        )

    def _summary(self) -> tuple[str, pd.DataFrame]:
        own, (samples, times) = self._patterns, self._patterns.pattern.shape
        text = (
            f"{samples:,} samples of {len(own.demands.nodes):,} uncertain demands at {times} hour{'s' * (times > 1)} "
            f"give {len(np.unique(own.pattern)):,} flow patterns. The likeliest, with their probability by hour:"
        )
        table = self.frequencies
        return text, table.loc[table.sum(axis=1).nlargest(10).index]
