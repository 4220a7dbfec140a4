"""The trade-off between water and damage."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._checks import Seed
from wqlab._core._display import Displayed
from wqlab._core._parallel import run_jobs
from wqlab._plot import _style
from wqlab.dilution._inputs.case import Case
from wqlab.dilution._inputs.schedule import Schedule
from wqlab.dilution._model.goal import Goal
from wqlab.dilution._search.descent import least_water, lowest_peak
from wqlab.dilution._search.space import Search
from wqlab.optimizers.pareto import non_dominated, on_convex_hull


@dataclass(frozen=True, repr=False, eq=False)
class Front(Displayed):
    """`table` has `volume_m3`, `peak_mg_l`, `damage_cost` and `total_cost` for each of the `schedules`.

    Its column `by_weighted_sum` says whether any weights in the paper's Eq. 9 would choose that point.
    """

    table: pd.DataFrame
    schedules: tuple[Schedule, ...]
    currency: str

    def plot(self, ax: Axes | None = None) -> Axes:
        """Damage against water. Points that no weighted sum finds are hollow."""
        ax, table = _style.axes(ax), self.table
        x, y, found = table.volume_m3 / 1000, table.damage_cost / 1000, table.by_weighted_sum
        ax.plot(x, y, color=_style.PALE)
        ax.plot(x[found], y[found], "o", color=_style.BLUE, label="A weighted sum can find it")
        ax.plot(x[~found], y[~found], "o", color=_style.BLUE, markerfacecolor="white", label="No weighted sum can")
        best = table.total_cost.idxmin()
        ax.plot(x[best], y[best], "*", color=_style.ORANGE, markersize=14, label="Least total cost")
        ax.set(xlabel="Water released, 1,000 m³", ylabel=f"Damage, 1,000 {_style.literal(self.currency)}")
        ax.legend()
        return ax

    def _summary(self) -> tuple[str, pd.DataFrame]:
        return (
            f"{len(self.table)} schedules, of which weighted sums miss {(~self.table.by_weighted_sum).sum()}.",
            self.table,
        )


def pareto_front(case: Case, *, points: int = 20, rng: Seed = None, n_jobs: int | None = None) -> Front:
    """The least water for each of a range of peaks, with one opening of each gate.

    Fixing the peak reaches the whole front. Weighting water against damage reaches only its convex part.
    `rng` matters only when a reservoir can run out of water.
    """
    points = _checks.count("points", points, least=2, most=1000)
    search = Search.of(case, Goal.of(case, "peak").binding(case), n_jobs=n_jobs)
    found: list[np.ndarray | None] = [None]
    nothing = np.zeros(len(search.goal.stations))  # a floor that hides no peak
    if search.windows:
        start = lowest_peak(search, _checks.generator(rng))
        lowest, untreated = (search.curves(search.schedule(u), nothing)[1].peaks_mg_l.max() for u in (start, None))
        # The damage is within 0.1 % of its maximum from here on, so higher peaks add nothing to see.
        saturated = case.max_damage_mg_l / 2 * (1 + np.log(1000) / case.steepness)
        targets = np.linspace(1.01 * lowest, min(untreated, max(saturated, 1.5 * lowest)), points - 1)
        found += run_jobs(
            least_water, [(search, start, target) for target in targets], n_jobs=n_jobs, description="Front"
        )
    schedules = [search.schedule(u) for u in found]
    trials = [search.curves(schedule, nothing)[1] for schedule in schedules]
    volume, peak = np.transpose([(trial.volume_m3, trial.peaks_mg_l.max()) for trial in trials])
    kept = non_dominated(volume, peak)
    table = pd.DataFrame({"volume_m3": volume[kept], "peak_mg_l": peak[kept], "damage_cost": case.damage(peak[kept])})
    table["total_cost"] = table.volume_m3 * case.water_price_per_m3 + table.damage_cost
    table["by_weighted_sum"] = on_convex_hull(table.volume_m3.to_numpy(), table.damage_cost.to_numpy())
    return Front(table, tuple(schedules[i] for i in kept), case.currency)
