"""A river with its dischargers, from which problems and oxygen profiles are drawn."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._errors import InputError, warn
from wqlab._core._result import Result, carries_warnings
from wqlab._core._text import Quantity, Text, joined, sentence
from wqlab._io import labelled
from wqlab.allocation._inputs.arrays import by_pollutant
from wqlab.allocation._inputs.tables import Tables, column
from wqlab.allocation._model.network import at_km, frozen_copy, network_of, way_below
from wqlab.allocation._model.problem import MAX_COEFFICIENTS, Problem, problem_on, sampled_problem
from wqlab.allocation._model.scenarios import MEASURES, Places, Scenarios, anoxia_in_words
from wqlab.allocation._model.standard import Standard
from wqlab.allocation._model.technologies import Technologies
from wqlab.allocation._plots.profiles import plot_profile
from wqlab.rivers import River
from wqlab.rivers._for_studies import gauges, with_locations
from wqlab.simulators.oxygen import DEFICIT


@dataclass(frozen=True, repr=False, eq=False)
class Basin(Result, Tables):
    """What `read_basin` returns. The fields are the tables and settings of docs/allocation.md; NaN means not given.

    You may edit the tables in place, and the next calculation uses them as edited. A `Problem` or a
    `Plan` that was made before keeps the numbers that it was made with.
    """

    @property
    def hydrology(self) -> pd.DataFrame:
        """The fitted lognormals: years used, the logarithms' mean and deviation, the median, and the correlations.

        If a gauge ever ran dry, `dry_share` says how often, and its lognormal is that of the other years.
        """
        hydrology = self.setting.hydrology
        dry = {"dry_share": hydrology.dry_share} if hydrology.dry_share.any() else {}
        return hydrology.fit.assign(median=hydrology.medians, **dry).join(hydrology.correlation)

    @property
    def river(self) -> River:
        """The river, with the dischargers and the points as places. Gauged inflows are at their median low flows."""
        modelled = network_of(self).river
        if self.setting.river is None:
            return modelled
        # This shares its tables with the basin's own river, so that every edit to them counts.
        return with_locations(self.setting.river, modelled.locations)

    @carries_warnings
    def problem(
        self,
        standard_mg_l: float,
        *,
        ammonia_standard_mg_l: float | None = None,
        scenarios: int = 500,
        rng: SeedLike = None,
    ) -> Problem:
        """Sample the river. A scenario complies if oxygen, and ammonia if it has a standard, meet it at every point.

        Without points, they must do so everywhere below a discharger. A reach may have standards of its own.
        """
        standard = Standard.of(self, standard_mg_l, ammonia_standard_mg_l)
        offered = Technologies.of(self)
        problem = sampled_problem(
            frozen_copy(self), offered, standard, scenarios, _checks.generator(rng)
        )
        _warn_of_withdrawals(problem)
        return replace(problem, basin=self)

    @carries_warnings
    def low_flow_problem(
        self,
        standard_mg_l: float,
        *,
        ammonia_standard_mg_l: float | None = None,
        return_years: float = 10,
    ) -> Problem:
        """The traditional design case: one scenario, with every gauge at its low flow of that return period (7Q10).

        Temperature is at its median, and there is no noise.
        """
        from scipy.special import ndtri  # the quantile of the normal distribution

        z = ndtri(1 / _checks.number("return_years", return_years, above=1))
        values = self.setting.hydrology.at(
            z * (self.setting.hydrology.fit.index != gauges.TEMPERATURE)[None]
        )
        standard = Standard.of(self, standard_mg_l, ammonia_standard_mg_l)
        problem = problem_on(
            Scenarios.of(frozen_copy(self), values), Technologies.of(self), standard
        )
        _warn_of_withdrawals(problem)
        return replace(problem, basin=self)

    @carries_warnings
    def oxygen(
        self,
        levels: Any = 0,
        *,
        km: Any = None,
        below: str | None = None,
        scenarios: int = 1000,
        rng: SeedLike = None,
    ) -> pd.DataFrame:
        """Oxygen in mg/L, scenario by km. See `concentrations`."""
        return self.concentrations(levels, km=km, below=below, scenarios=scenarios, rng=rng)[
            "oxygen_mg_l"
        ]

    @carries_warnings
    def concentrations(
        self,
        levels: Any = 0,
        *,
        km: Any = None,
        below: str | None = None,
        scenarios: int = 1000,
        rng: SeedLike = None,
    ) -> pd.DataFrame:
        """`bod_mg_l`, `ammonia_mg_l` and `oxygen_mg_l`, each scenario by km, at one removal or one for each discharger.

        `levels` may be two such, for BOD and for ammonia, as a plan's are. With one, ammonia is removed as by the
        cheapest technology of that level, or not at all. The km are those of the main stem, or count from the
        discharger that they are `below`. On flowlines that is by default the one furthest upstream.
        """
        way, removal = way_below(self, below), removal_of(self, levels)
        ends = way.from_km.iloc[0], way.to_km.iloc[-1]
        places = (
            np.linspace(*ends, 300)
            if km is None
            else _checks.numbers("km", km, minimum=min(ends), maximum=max(ends))
        )
        count = _checks.count("scenarios", scenarios, maximum=MAX_COEFFICIENTS // (3 * len(places)))
        drawn = Scenarios.draw(self, count, _checks.generator(rng))
        profiles = drawn.read(removal, Places.of(*at_km(way, np.array(places))))
        anoxic_share = (profiles[:, :, DEFICIT].min(axis=1) < 0).mean()
        if anoxic_share:
            treatment = f"at removals of BOD from {removal[0].min():.0%} to {removal[0].max():.0%}"
            warn(anoxia_in_words(anoxic_share, treatment))
        columns = pd.MultiIndex.from_product([MEASURES, places], names=[None, "km"])
        return pd.DataFrame(profiles.transpose(0, 2, 1).reshape(count, -1), columns=columns)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        levels: Any = 0,
        label: str | None = None,
        measure: str = "oxygen_mg_l",
        below: str | None = None,
        rng: SeedLike = 0,
    ) -> Axes:
        """The median of one of the `concentrations` at these removals, in a band that holds 90 % of the scenarios."""
        profiles = self.concentrations(levels, below=below, rng=rng)[
            _checks.choice("measure", measure, MEASURES)
        ]
        return plot_profile(ax, self, profiles, measure=measure, below=below, label=label)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        costs = self.technologies.groupby("discharger").agg(
            technologies=("cost", "size"),
            least_cost=("cost", "min"),
            most_cost=("cost", "max"),
            best_removal=("removal", "max"),
        )
        network = network_of(self)
        stretches = network.stretches
        dischargers = self.dischargers.set_index("discharger")
        lines = [
            sentence(
                "{name}: {length:.5g} in {reaches} reaches, with {inflows} inflows, {dischargers} dischargers and "
                "{points} monitoring points. Plans cost from {cheapest:.4g} to {costliest}.",
                name=self.name,
                length=Quantity(stretches.length_m.sum() / 1000, "km"),
                reaches=stretches.row.nunique(),
                inflows=len(self.inflows),
                dischargers=len(dischargers),
                points=len(self.points) or "no",
                cheapest=costs.least_cost.sum(),
                costliest=f"{costs.most_cost.sum():.4g} {self.cost_unit}".strip(),
            )
        ]
        estimated = stretches.row[stretches.velocity_origin != "given"].nunique()
        if estimated:
            lines.append(
                Text(
                    f"The velocity of {estimated} reaches is an estimate. Its error is not in the scenarios."
                )
            )
        still = stretches.row[stretches.is_watched & (stretches.kind != "")].nunique()
        if still:
            lines.append(
                Text(
                    f"{still} are lakes or tidal, and taken as flowing steadily. Give their reaeration_per_day."
                )
            )

        where = "km"
        if self.setting.river is not None or stretches.stream.nunique() > 1:
            where = "place"
            outfalls = np.array(list(map(network.leaving, network.outfalls)))
            places = network.places(outfalls, np.zeros(len(outfalls)))
            dischargers["place"] = pd.Series(places, dischargers.index, dtype=object)
        loads = dischargers.columns.intersection(["bod_kg_day", "ammonia_kg_day"])
        return joined("\n", lines), dischargers[[where, *loads]].join(costs)


def frozen_basin_of(problem: Problem) -> Basin | None:
    """Return a problem's basin as it was when the problem was made, whatever was edited since."""
    drawn = problem.response.scenarios
    return drawn.basin if drawn and isinstance(drawn.basin, Basin) else None


def _warn_of_withdrawals(problem: Problem) -> None:
    drawn = problem.response.scenarios
    assert drawn
    _, _, is_short = drawn.flows()
    if is_short.any():
        stretch = drawn.network.leaving(is_short.sum(axis=0).argmax())
        (place,) = drawn.network.places(np.array([stretch]), np.zeros(1))
        template = (
            "More is withdrawn at {place} than flows there, in {share:.1%} of the scenarios. "
            "A thousandth of the flow is left."
        )
        warn(sentence(template, place=place, share=is_short.any(axis=1).mean()))


def removal_of(basin: Tables, levels: Any) -> np.ndarray:
    """[(BOD, ammonia), discharger]."""
    names, offered = (
        list(basin.dischargers.discharger),
        basin.technologies.sort_values("cost", kind="stable"),
    )
    rows = [labelled.per_label("levels", row, names, "discharger") for row in by_pollutant(levels)]
    if len(rows) > 2:
        raise InputError(f"levels has {len(rows)} rows, and takes one for BOD and one for ammonia.")
    if len(rows) == 1:
        is_own = offered.discharger.to_numpy() == np.array(names, object)[:, None]
        is_own &= np.isclose(offered.removal.to_numpy(), rows[0][:, None])
        rows.append(column(offered, "ammonia_removal")[is_own.argmax(axis=1)] * is_own.any(axis=1))
    _checks.number("Each of levels", np.max(rows), maximum=1)
    return np.array(rows)
