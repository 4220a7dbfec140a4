"""Designs at nodes: one plan, the best for each number of sensors, and a Pareto front of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._display import cell_text
from wqlab._core._estimate import Estimate, describe_optimality, relative_gap
from wqlab._core._result import Result
from wqlab._core._text import counted
from wqlab.sensors._inputs.node_options import STATISTICS
from wqlab.sensors._plots.maps import plot_node_design
from wqlab.sensors._plots.node_charts import plot_benefit, plot_front
from wqlab.sensors._results.node_impacts import Impacts, Score

_WEIGHT_ROUNDING = 1e-12  # so that exactly half counts as half


@dataclass(frozen=True, repr=False, eq=False)
class NodePlan(Result):
    """Sensors at nodes, and how good they are. It comes from `place_at_nodes` or `fewest_sensors`.

    Attributes
    ----------
    sensors : tuple of str
        The nodes that get a sensor.
    objective : float
        The design's `statistic`, in the unit of the impacts. For coverage it is a share, from 0 to
        1.
    bound : float
        No allowed design does better than this. It is a lower bound, or for coverage an upper one.
    proven : bool
        Whether the design is proven optimal.
    statistic : str
        What was optimised: "mean", "worst", "cvar" or "coverage".
    cost : float
        The total price of the sensors.
    score : Score
        All the statistics of the design, and the impact of each event.
    impacts : Impacts
        The impacts on which the design was chosen.
    caps : tuple of (str, float, float)
        For each cap in `at_most`: the name of its measure, the design's mean in it, and the cap.
    fresh : Estimate or None
        With sampled demands, the statistic within a fresh sample, averaged over such samples, with
        a 95 % interval. The search never saw them, so trust this over `objective`.
    nominal_sensors : tuple of str or None
        With sampled demands, the best design for the file's own demands. It is None if none was
        found within the caps.
    gain : Estimate or None
        How much better the design does than the `nominal_sensors`, on the fresh samples.
    warnings : tuple of str
        The warnings that bear on the plan, including those of its impacts.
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
        """The nodes from which at least half of the events, by weight, go undetected.

        It is empty for impacts from another program, which do not say where their events begin.
        """
        sources = self.impacts.entries.source
        if sources is None:
            return ()

        events = self.score.table
        missed_weight = np.bincount(sources, events.weight * (1 - events.detected))
        total_weight = np.bincount(sources, events.weight)
        is_half_missed = 2 * missed_weight >= total_weight - _WEIGHT_ROUNDING
        nodes = np.flatnonzero((missed_weight > 0) & is_half_missed)
        return tuple(self.impacts.sites[node] for node in nodes.tolist())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the map, with the sensors and the unprotected nodes.

        Impacts from another program have no map. Their distribution is drawn instead, with and
        without the sensors.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the map or the chart.
        """
        if self.impacts.network is None:
            return self.score.plot(self.impacts.plot(ax), label="With the sensors")
        return plot_node_design(ax, self.impacts.network.layout, self.sensors, self.unprotected)

    def _summary(self) -> tuple[str, None]:
        optimality = describe_optimality(self.proven, self.gap)
        lines = [
            f"Sensors at nodes: {', '.join(self.sensors) or 'none'}.",
            f"{STATISTICS[self.statistic]} {cell_text(self.objective)}, {optimality}.",
            str(self.score),
        ]
        for measure, mean, cap in self.caps:
            lines.append(f"{measure}: mean {cell_text(mean)}, with a cap of {cell_text(cap)}.")

        if self.fresh:
            lines.append(f"On fresh samples of the demands: {self.fresh}.")
        if self.nominal_sensors == self.sensors:
            lines.append("The design for the file's own demands is the same.")
        elif self.nominal_sensors is not None:
            lines.append(
                f"It gains {self.gain} over the design for the file's own demands: "
                f"{', '.join(self.nominal_sensors)}."
            )
        return "\n".join(lines), None


@dataclass(frozen=True, repr=False, eq=False)
class BenefitCurve(Result):
    """The best design for each number of sensors, from `benefit_curve`.

    Attributes
    ----------
    table : pandas.DataFrame
        Indexed by `max_sensors`. Its columns are the best design's `objective`, `bound` and
        `proven`, as in `NodePlan`, its `detected_fraction` and its `sensors`. The numbers are NaN
        where there are too few sensors to meet a cap.
    label : str
        What the objective measures, with its unit.
    warnings : tuple of str
        The warnings that bear on the curve, including those of its impacts.
    """

    table: pd.DataFrame
    label: str

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the objective against the number of sensors.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the curve, and with its bound if any design is not proven.
        """
        return plot_benefit(ax, self.table, self.label)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        return f"{self.label}, by the number of sensors.", self.table


@dataclass(frozen=True, repr=False, eq=False)
class NodeFront(Result):
    """The designs that trade one measure of impact against another, from `pareto_front`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each design, in order of rising `first`. The columns `first` and `second` are its
        mean impacts in the two measures. `sensors` are its nodes, and `proven` says whether no
        design is better in the first measure and as good in the second.
    measures : tuple of (str, str)
        The names of the two measures, with their units.
    is_whole : bool
        Whether the front is proven to be complete.
    warnings : tuple of str
        The warnings that bear on the front, including those of its impacts.
    """

    table: pd.DataFrame
    measures: tuple[str, str]
    is_whole: bool

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the second measure against the first.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the front.
        """
        return plot_front(ax, self.table, self.measures)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        first, second = self.measures
        designs = counted(len(self.table), "design")
        extent = "the whole front" if self.is_whole else "as many as time_limit_s allowed"
        text = f"{designs}: {extent}. The first measure is '{first}', and the second is '{second}'."
        return text, self.table
