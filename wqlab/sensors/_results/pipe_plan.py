"""Sensors on links, and how good they are."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._display import cell_text
from wqlab._core._estimate import Estimate, describe_optimality, relative_gap
from wqlab._core._result import Result
from wqlab.sensors._inputs.network import Network


@dataclass(frozen=True, repr=False, eq=False)
class PipePlan(Result):
    """The links that get `sensors`.

    `objective` is their price plus the expected cost of the people reached, as the method estimates it, and
    `risk_percent` is the share of people in that estimate. No placement costs less than `bound` on the same samples.
    A method that keeps drawing new samples proves nothing, and its bound is NaN.

    On fresh samples, `fresh_risk_percent` is the true risk, and `stochastic_value` is what this plan saves against
    `deterministic_sensors`, the best plan for nominal demands. All three are None with `fresh_samples=0`.

    `trace` has both bounds at each iteration. `hydraulic_solves` counts the search's demand samples solved.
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

    @property
    def gap(self) -> float:
        """How much better than `objective` the optimum could be, as a share of it."""
        return relative_gap(self.objective, self.bound)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The sensors on the network's map."""
        return self.network.plot(ax, links=self.sensors)

    def _summary(self) -> tuple[str, None]:
        status = describe_optimality(self.proven, self.gap)
        if self.bound != self.bound:
            status = f"an estimate from {self.effective_samples:.0f} effective samples"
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
