"""Designs at nodes: one plan, the best for each number of sensors, and a front of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._display import cell_text
from wqlab._core._estimate import Estimate, describe_optimality, relative_gap
from wqlab._core._result import Result
from wqlab.sensors._inputs.node_options import STATISTICS
from wqlab.sensors._plots.maps import plot_node_design
from wqlab.sensors._plots.node_charts import plot_benefit, plot_front
from wqlab.sensors._results.node_impacts import Impacts, Score


@dataclass(frozen=True, repr=False, eq=False)
class NodePlan(Result):
    """The nodes that get `sensors`. No design does better than `bound`, which for coverage is an upper one.

    `caps` has each capped measure, its mean and its cap. With sampled demands, trust `fresh`: the statistic within a
    fresh sample, averaged over them. `gain` is how much better that is than with the `nominal_sensors`.
    """

    sensors: tuple[str, ...]
    objective: float
    bound: float
    proven: bool
    statistic: str
    cost: float
    score: Score
    impacts: Impacts
    caps: tuple[tuple[str, float, float], ...] = ()
    fresh: Estimate | None = None
    nominal_sensors: tuple[str, ...] | None = None
    gain: Estimate | None = None

    @property
    def gap(self) -> float:
        """How much better than `objective` the optimum could be, as a share of it."""
        return relative_gap(self.objective, self.bound)

    @property
    def unprotected(self) -> tuple[str, ...]:
        """The nodes at which at least half of the events go undetected. Empty for impacts from another program."""
        sources, table = self.impacts.entries.source, self.score.table
        if sources is None:
            return ()
        missed, total = (
            np.bincount(sources, weights)
            for weights in (table.weight * (1 - table.detected), table.weight)
        )
        return tuple(
            self.impacts.sites[i]
            for i in np.flatnonzero((missed > 0) & (2 * missed >= total - 1e-12)).tolist()
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The map, with the sensors and the unprotected nodes. Without a network, the distribution of impacts."""
        if self.impacts.network is None:
            return self.score.plot(self.impacts.plot(ax), label="With the sensors")
        return plot_node_design(ax, self.impacts.network.layout, self.sensors, self.unprotected)

    def _summary(self) -> tuple[str, None]:
        lines = [
            f"Sensors at nodes: {', '.join(self.sensors) or 'none'}.",
            f"{STATISTICS[self.statistic]} {cell_text(self.objective)}, {describe_optimality(self.proven, self.gap)}.",
            str(self.score),
            *(
                f"{name}: mean {cell_text(mean)}, with a cap of {cell_text(most)}."
                for name, mean, most in self.caps
            ),
        ]
        if self.fresh:
            lines.append(f"On fresh samples of the demands: {self.fresh}.")
        if self.nominal_sensors == self.sensors:
            lines.append("The design for the file's own demands is the same.")
        elif self.nominal_sensors is not None:
            lines.append(
                f"It gains {self.gain} over the design for the file's own demands: {', '.join(self.nominal_sensors)}."
            )
        return "\n".join(lines), None


@dataclass(frozen=True, repr=False, eq=False)
class BenefitCurve(Result):
    """`table` has the best `objective`, its `bound`, the `detected_fraction` and the `sensors`, by their number."""

    table: pd.DataFrame
    label: str

    def plot(self, ax: Axes | None = None) -> Axes:
        """The objective against the number of sensors."""
        return plot_benefit(ax, self.table, self.label)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        return f"{self.label}, by the number of sensors.", self.table


@dataclass(frozen=True, repr=False, eq=False)
class NodeFront(Result):
    """`table` has each design's mean in the `first` and the `second` measure, its `sensors`, and if it is `proven`.

    `measures` names the two. If `is_whole`, no design is missing.
    """

    table: pd.DataFrame
    measures: tuple[str, str]
    is_whole: bool

    def plot(self, ax: Axes | None = None) -> Axes:
        """The second measure against the first."""
        return plot_front(ax, self.table, self.measures)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        whole = "the whole front" if self.is_whole else "as many as time_limit_s allowed"
        return (
            f"{len(self.table)} designs: {whole}. First is '{self.measures[0]}', and second '{self.measures[1]}'.",
            self.table,
        )
