"""Sensors on links, and how good they are."""

import math
from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._display import cell_text
from wqlab._core._estimate import Estimate, describe_optimality, relative_gap
from wqlab._core._result import Result
from wqlab.sensors._inputs.network import Network


@dataclass(frozen=True, repr=False, eq=False)
class PipePlan(Result):
    """Sensors on links, and how good they are. It comes from `place_on_pipes`.

    Attributes
    ----------
    sensors : tuple of str
        The links that get a sensor.
    objective : float
        The sensors' price plus the expected cost of the people reached, as the method estimates it.
    bound : float
        No design costs less than this on the same samples. A method that keeps drawing new samples
        proves nothing, and its bound is NaN.
    proven : bool
        Whether the design is proven optimal for the samples.
    risk_percent : float
        The expected share of the population that is reached, in percent, as the method estimates
        it.
    fresh_risk_percent : Estimate or None
        That share on fresh samples, with a 95 % interval. The search never saw them, so this
        estimates the true risk. It is None with `fresh_samples=0`, as are the next two.
    stochastic_value : Estimate or None
        The value of the stochastic solution: what this design saves on the fresh samples, against
        the `deterministic_sensors`.
    deterministic_sensors : tuple of str or None
        The best design for the nominal demands.
    method : str
        The name of the method, such as "branch and cut".
    trace : pandas.DataFrame
        The `lower` and `upper` bounds on the objective, indexed by iteration.
    hydraulic_solves : int
        How many times the search solved the hydraulics: once for each sample and hour.
    kernel_evaluations : int
        How many Gaussian kernels the search evaluated, to estimate densities. Only BONUS does.
    effective_samples : float
        How many equally weighted samples the search's samples are worth. Only BONUS's reweighting
        makes this less than their number.
    network : Network
        The network.
    warnings : tuple of str
        The warnings of the network and of its samples.
    """

    sensors: tuple[str, ...]
    objective: float
    bound: float
    proven: bool
    risk_percent: float
    fresh_risk_percent: Estimate | None
    stochastic_value: Estimate | None
    deterministic_sensors: tuple[str, ...] | None
    method: str
    trace: pd.DataFrame
    hydraulic_solves: int
    effective_samples: float
    network: Network
    kernel_evaluations: int = 0

    @property
    def gap(self) -> float:
        """How much better than `objective` the optimum could be, as a share of it."""
        return relative_gap(self.objective, self.bound)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the sensors on the network's map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the map.
        """
        return self.network.plot(ax, links=self.sensors)

    def _summary(self) -> tuple[str, None]:
        if math.isnan(self.bound):
            status = f"an estimate from {self.effective_samples:.0f} effective samples"
        else:
            status = describe_optimality(self.proven, self.gap)
        lines = [
            f"Sensors on links: {', '.join(self.sensors) or 'none'}.",
            f"Objective {cell_text(self.objective)}, {status} ({self.method}).",
        ]

        if self.fresh_risk_percent is None:
            lines.append(f"Population at risk: {self.risk_percent:.2f} %.")
        else:
            lines.append(f"Population at risk on fresh samples, in %: {self.fresh_risk_percent}.")
            lines.append(f"Saved against the plan for nominal demands: {self.stochastic_value}.")
        return "\n".join(lines), None
