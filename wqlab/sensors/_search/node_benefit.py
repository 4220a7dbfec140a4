"""What each further sensor buys."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core._display import Displayed
from wqlab._core._parallel import run_jobs
from wqlab._plot import _style
from wqlab.sensors._inputs.selection import checked_selection
from wqlab.sensors._results.node_impacts import Impacts
from wqlab.sensors._search.node_objective import CapError
from wqlab.sensors._search.node_placement import place_at_nodes


@dataclass(frozen=True, repr=False, eq=False)
class BenefitCurve(Displayed):
    """`table` has the best `objective`, its `bound`, the `detected_fraction` and the `sensors`, by their number."""

    table: pd.DataFrame
    label: str

    def plot(self, ax: Axes | None = None) -> Axes:
        ax, table = _style.axes(ax), self.table
        ax.plot(table.objective, "o-", label="Best design found")
        if not table.proven.all():
            ax.plot(table.bound, ":", color=_style.GREY, label="Bound")
            ax.legend()
        ax.set(xlabel="Sensors", ylabel=_style.literal(self.label), ylim=(min(0, table.objective.min()), None))
        ax.locator_params(axis="x", integer=True)
        return ax

    def _summary(self) -> tuple[str, pd.DataFrame]:
        return f"{self.label}, by the number of sensors.", self.table


def benefit_curve(impacts: Impacts, max_sensors: int, *, n_jobs: int | None = None, **options: Any) -> BenefitCurve:
    """The best design for every number of sensors up to `max_sensors`. Other options go to `place_at_nodes`."""
    fewest = len(checked_selection(impacts.sites, "site", max_sensors, 0, options.get("fixed", ()), ()).fixed)
    counts = pd.RangeIndex(fewest, min(int(max_sensors), len(impacts.sites)) + 1, name="max_sensors")
    options["fresh_samples"] = 0
    rows = run_jobs(_curve_row, [(impacts, count, options) for count in counts], n_jobs=n_jobs, description="Designs")
    statistic = options.get("statistic", "mean")
    table = pd.DataFrame(list(rows), counts, ["objective", "bound", "proven", "detected_fraction", "sensors"])
    return BenefitCurve(
        table, "Share of events covered" if statistic == "coverage" else f"{impacts.measure} ({statistic})"
    )


def _curve_row(impacts: Impacts, count: int, options: dict[str, Any]) -> tuple[Any, ...]:
    try:
        plan = place_at_nodes(impacts, count, **options)
    except CapError:  # too few sensors
        return np.nan, np.nan, False, np.nan, ()
    return plan.objective, plan.bound, plan.proven, plan.score.detected_fraction, plan.sensors
