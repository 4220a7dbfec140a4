"""A river with its dischargers, from which problems and oxygen profiles are drawn."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.stats import norm

from wqlab._base import _checks
from wqlab._base._checks import Seed
from wqlab._base._display import Displayed
from wqlab._drawing import _style
from wqlab._io import labelled
from wqlab.allocation._problem import MAX_COEFFICIENTS, Problem, problem_of, sampled_problem, warn_if_anoxic
from wqlab.allocation._scenarios import Scenarios, respond
from wqlab.allocation._tables import Tables
from wqlab.rivers._gauges.hydrology import TEMPERATURE
from wqlab.rivers._read.folder import river_of
from wqlab.rivers._river import River


@dataclass(frozen=True, repr=False, eq=False)
class Basin(Tables, Displayed):
    """What `read_basin` returns. The fields are the tables and settings of docs/allocation.md; NaN means not given."""

    @property
    def hydrology(self) -> pd.DataFrame:
        """The fitted lognormals: years used, the logarithms' mean and deviation, the median, and the correlations.

        If a gauge ever ran dry, `dry_share` says how often, and its lognormal is that of the other years.
        """
        hydrology = self.fitted
        dry = {"dry_share": hydrology.dry_share} if hydrology.dry_share.any() else {}
        return hydrology.fit.assign(median=hydrology.medians, **dry).join(hydrology.correlation)

    @property
    def river(self) -> River:
        """The river at its median low flows, with the dischargers and the points as places."""
        flows = self.inflows.factor * self.inflows.flow_m3_s.fillna(self.inflows.gauge.map(self.fitted.medians))
        joining = pd.concat([self.inflows.assign(flow_m3_s=flows), self.dischargers[self.dischargers.flow_m3_s > 0]])
        named = [*self.points[["point", "km"]].to_numpy(), *self.dischargers[["discharger", "km"]].to_numpy()]
        reaches, inflows = self.reaches.assign(stream=""), joining.assign(stream="", end_km=np.nan)
        return river_of(self.name, reaches, inflows, {}, {name: ("", km) for name, km in named})

    def problem(self, standard_mg_l: float, *, scenarios: int = 500, rng: Seed = None) -> Problem:
        """Sample the river. A scenario complies if oxygen meets the standard at every monitoring point."""
        return sampled_problem(self, standard_mg_l, scenarios, _checks.generator(rng))

    def low_flow_problem(self, standard_mg_l: float, *, return_years: float = 10) -> Problem:
        """The traditional design case: one scenario, with every gauge at its low flow of that return period (7Q10).

        Temperature is at its median, and there is no noise.
        """
        z = norm.ppf(1 / _checks.number("return_years", return_years, above=1))
        values = self.fitted.at(z * (self.fitted.fit.index != TEMPERATURE)[None])
        return problem_of(self, standard_mg_l, Scenarios.of(self, values))

    def oxygen(self, levels: Any = 0, *, km: Any = None, scenarios: int = 1000, rng: Seed = None) -> pd.DataFrame:
        """Oxygen in mg/L, scenario by km, at these removals: one for all, or one for each discharger."""
        removal = labelled.per_label("levels", levels, list(self.dischargers.discharger), "discharger")
        _checks.number("Each of levels", removal.max(), most=1)
        first, last = self.reaches.start_km.min(), self.reaches.end_km.max()
        places = (
            np.linspace(first, last, 300) if km is None else np.array(_checks.numbers("km", km, least=first, most=last))
        )
        count = _checks.count("scenarios", scenarios, most=MAX_COEFFICIENTS // (len(places) * len(removal)))
        untreated, impact = respond(self, Scenarios.draw(self, count, _checks.generator(rng)), places)
        profiles = untreated + impact @ removal
        warn_if_anoxic(profiles.min(axis=1))
        return pd.DataFrame(profiles, columns=pd.Index(places, name="km"))

    def plot(self, ax: Axes | None = None, *, levels: Any = 0, label: str | None = None, rng: Seed = 0) -> Axes:
        """The median oxygen profile at these removals, in a band that holds 90 % of the scenarios."""
        ax = _style.axes(ax, (8, 3.8))
        low, median, high = self.oxygen(levels, rng=rng).quantile([0.05, 0.5, 0.95]).to_numpy()
        km = np.linspace(self.reaches.start_km.min(), self.reaches.end_km.max(), len(median))
        is_first = not ax.lines
        (line,) = ax.plot(km, median, label=_style.literal(label or "Median, and 90 % of scenarios"))
        ax.fill_between(km, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        for places, height, marker, name in (
            (self.dischargers.km, 0.98, "v", "Discharger"),
            (self.points.km, 0.02, "|", "Monitoring point"),
        ):
            if is_first:
                ax.plot(
                    places,
                    np.full(len(places), height),
                    marker,
                    color=_style.GREY,
                    transform=ax.get_xaxis_transform(),
                    label=name,
                )
        ax.set(xlabel="Distance downstream, km", ylabel="Dissolved oxygen, mg/L")
        ax.margins(y=0.1)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 0.04))
        return ax

    def _summary(self) -> tuple[str, pd.DataFrame]:
        costs = self.technologies.groupby("discharger").agg(
            technologies=("cost", "size"),
            least_cost=("cost", "min"),
            most_cost=("cost", "max"),
            best_removal=("removal", "max"),
        )
        text = (
            f"{self.name}: {self.reaches.end_km.max() - self.reaches.start_km.min():g} km in {len(self.reaches)} "
            "reaches, with "
            f"{len(self.inflows)} inflows, {len(self.dischargers)} dischargers and {len(self.points)} "
            "monitoring points. "
            f"Plans cost from {costs.least_cost.sum():.4g} to {costs.most_cost.sum():.4g} {self.cost_unit}"
        )
        return text.strip() + ".", self.dischargers.set_index("discharger")[["km", "bod_kg_day"]].join(costs)
