"""A river with its dischargers, from which problems and profiles of oxygen are drawn."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._errors import InputError, warn
from wqlab._core._result import Result, carries_warnings
from wqlab._core._text import Quantity, Text, joined, sentence
from wqlab.allocation._inputs.arrays import LevelsLike, level_rows
from wqlab.allocation._inputs.tables import BasinTables, optional_column
from wqlab.allocation._model.basin_problems import problem_on, sampled_problem
from wqlab.allocation._model.network import flow_path_below, frozen_copy, network_of
from wqlab.allocation._model.problem import MAX_COEFFICIENTS, Problem
from wqlab.allocation._model.scenarios import MEASURES, OXYGEN, Scenarios, anoxia_warning
from wqlab.allocation._model.segments import SegmentPlaces, places_along
from wqlab.allocation._model.standard import Standard
from wqlab.allocation._model.technologies import Technologies
from wqlab.allocation._plots.profiles import plot_profile
from wqlab.rivers import River
from wqlab.rivers._for_studies import gauges, with_locations
from wqlab.simulators.oxygen import BOD

_PROFILE_POINTS = 300


@dataclass(frozen=True, repr=False, eq=False)
class Basin(Result, BasinTables):
    """A river with its dischargers and their options for treatment, as `read_basin` returns it.

    The manual's page on allocation lists each table's columns. NaN means that a value is not given.

    You may edit the tables in place, and the next calculation uses them as edited. A `Problem` or a
    `Plan` that was made before keeps the numbers that it was made with.

    Attributes
    ----------
    name : str
        The name of the folder or the workbook.
    reaches : DataFrame
        A row for each reach, with its rates per day at 20 °C.
    inflows : DataFrame
        A row for each headwater, tributary or withdrawal, with its `gauge` or its `flow_m3_s`.
    dischargers : DataFrame
        A row for each discharger, with its untreated loads: `bod_kg_day`, as ultimate BOD, and any
        `ammonia_kg_day`, as nitrogen.
    technologies : DataFrame
        A row for each option of each discharger, with its `cost`, its `removal` of BOD and any
        `ammonia_removal`.
    points : DataFrame
        The monitoring points. If there are none, standards hold everywhere below a discharger.
    cost_unit : str
        The unit of the costs, or "" if none was given.
    temperature_c : float
        The fixed water temperature, or NaN if it is drawn from the record.
    elevation_m : float
        The elevation, which lowers the oxygen saturation.
    saturation_mg_l : float
        The fixed oxygen saturation, or NaN if it follows the temperature.
    warnings : tuple of str
        The messages that arose while the basin was read or calibrated.
    """

    @property
    def hydrology(self) -> pd.DataFrame:
        """The lognormal distributions of the gauges' low flows and of the temperature.

        Each has a row, with the `years` used, the `log_mean`, the `log_sd`, the `median` (in m³/s
        or °C), and its correlation with each of the others. If a gauge ever ran dry, `dry_share`
        says how often, and its lognormal is that of the other years.
        """
        hydrology = self.setting.hydrology
        table = hydrology.fit.assign(median=hydrology.medians)
        if hydrology.dry_share.any():
            table["dry_share"] = hydrology.dry_share
        return table.join(hydrology.correlation)

    @property
    def river(self) -> River:
        """The river, with the dischargers and the monitoring points as places.

        Gauged inflows are at their median low flows.
        """
        modelled = network_of(self).river
        if self.setting.river is None:
            return modelled

        # This shares its tables with the basin's river, so that every edit to them counts.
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
        """Sample the river's dry seasons, and pose the problem of meeting a standard in them.

        A scenario complies if it meets the standards at every monitoring point, or everywhere below
        a discharger if there are no points. A reach's local standards replace those given here.

        Parameters
        ----------
        standard_mg_l : float
            The minimum dissolved oxygen, in mg/L.
        ammonia_standard_mg_l : float, optional
            The maximum ammonia, in mg/L as nitrogen. By default there is no limit.
        scenarios : int, default 500
            How many scenarios to draw.
        rng : SeedLike, optional
            The source of random numbers.

        Returns
        -------
        Problem
            The problem, for `minimize_cost` and the other searches.

        Raises
        ------
        InputError
            If an oxygen standard is above saturation at the median temperature.
        """
        standard = Standard.of(self, standard_mg_l, ammonia_standard_mg_l)
        offered = Technologies.of(self)
        frozen = frozen_copy(self)
        problem = sampled_problem(frozen, offered, standard, scenarios, _checks.generator(rng))
        _warn_of_overdrawn_flows(problem)
        return replace(problem, basin=self)

    @carries_warnings
    def low_flow_problem(
        self,
        standard_mg_l: float,
        *,
        ammonia_standard_mg_l: float | None = None,
        return_years: float = 10,
    ) -> Problem:
        """Pose the traditional design case, with every gauge at one low flow, such as the 7Q10.

        The temperature is at its median, and there is no noise.

        Parameters
        ----------
        standard_mg_l : float
            The minimum dissolved oxygen, in mg/L.
        ammonia_standard_mg_l : float, optional
            The maximum ammonia, in mg/L as nitrogen. By default there is no limit.
        return_years : float, default 10
            The return period of the low flow, in years.

        Returns
        -------
        Problem
            A problem with one scenario.
        """
        from scipy.special import ndtri  # the quantile of the normal distribution

        hydrology = self.setting.hydrology
        low_flow_score = ndtri(1 / _checks.number("return_years", return_years, above=1))
        is_flow = hydrology.fit.index != gauges.TEMPERATURE
        design_values = hydrology.at(np.where(is_flow, low_flow_score, 0.0)[None])

        standard = Standard.of(self, standard_mg_l, ammonia_standard_mg_l)
        scenario = Scenarios.at(frozen_copy(self), design_values)
        problem = problem_on(scenario, Technologies.of(self), standard)
        _warn_of_overdrawn_flows(problem)
        return replace(problem, basin=self)

    @carries_warnings
    def oxygen(
        self,
        levels: LevelsLike = 0,
        *,
        km: float | Iterable[float] | None = None,
        below: str | None = None,
        scenarios: int = 1000,
        rng: SeedLike = None,
    ) -> pd.DataFrame:
        """Simulate dissolved oxygen along the river. This is one part of `concentrations`.

        Parameters
        ----------
        levels : LevelsLike, default 0
            The share of its untreated load that each discharger removes.
        km : float or sequence of float, optional
            Where to report. The default is 300 evenly spaced places.
        below : str, optional
            The discharger whose water to follow, as for `concentrations`.
        scenarios : int, default 1000
            How many scenarios to draw.
        rng : SeedLike, optional
            The source of random numbers.

        Returns
        -------
        DataFrame
            Oxygen in mg/L, with a row for each scenario and a column for each km.
        """
        profiles = self.concentrations(levels, km=km, below=below, scenarios=scenarios, rng=rng)
        return profiles["oxygen_mg_l"]

    @carries_warnings
    def concentrations(
        self,
        levels: LevelsLike = 0,
        *,
        km: float | Iterable[float] | None = None,
        below: str | None = None,
        scenarios: int = 1000,
        rng: SeedLike = None,
    ) -> pd.DataFrame:
        """Simulate BOD, ammonia and dissolved oxygen along the river.

        Parameters
        ----------
        levels : LevelsLike, default 0
            The share of its untreated load that each discharger removes. If only BOD's is given,
            ammonia is removed as by the cheapest technology of that level, or else not at all.
        km : float or sequence of float, optional
            Where to report. These are the main stem's km if the path keeps to it, and otherwise
            count from the discharger. The default is 300 evenly spaced places.
        below : str, optional
            The discharger whose water to follow. The default is the main stem or, on nodes and
            flowlines, the discharger that is furthest upstream.
        scenarios : int, default 1000
            How many scenarios to draw.
        rng : SeedLike, optional
            The source of random numbers.

        Returns
        -------
        DataFrame
            A row for each scenario. The columns have two levels: first `bod_mg_l` (ultimate),
            `ammonia_mg_l` (as nitrogen) or `oxygen_mg_l`, and then the km.
        """
        path = flow_path_below(self, below)
        removal = removal_of(self, levels)
        places_km = _profile_km(path, km)

        max_scenarios = MAX_COEFFICIENTS // (len(MEASURES) * len(places_km))
        count = _checks.count("scenarios", scenarios, maximum=max_scenarios)
        sample = Scenarios.draw(self, count, _checks.generator(rng))
        profiles = sample.concentrations(removal, places_along(path, np.array(places_km)))

        anoxic_share = (profiles[:, :, OXYGEN].min(axis=1) < 0).mean()
        if anoxic_share:
            of_bod = removal[BOD]
            treatment = f"at removals of BOD from {of_bod.min():.0%} to {of_bod.max():.0%}"
            warn(anoxia_warning(anoxic_share, treatment))

        columns = pd.MultiIndex.from_product([MEASURES, places_km], names=[None, "km"])
        return pd.DataFrame(profiles.transpose(0, 2, 1).reshape(count, -1), columns=columns)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        levels: LevelsLike = 0,
        label: str | None = None,
        measure: str = "oxygen_mg_l",
        below: str | None = None,
        rng: SeedLike = 0,
    ) -> Axes:
        """Plot the median profile along the river, in a band that holds 90 % of the scenarios.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        levels : LevelsLike, default 0
            The share of its untreated load that each discharger removes.
        label : str, optional
            The curve's name in the legend.
        measure : {"oxygen_mg_l", "bod_mg_l", "ammonia_mg_l"}, default "oxygen_mg_l"
            What to plot.
        below : str, optional
            The discharger whose water to follow, as for `concentrations`.
        rng : SeedLike, default 0
            The source of random numbers.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        concentrations = self.concentrations(levels, below=below, rng=rng)
        profiles = concentrations[_checks.choice("measure", measure, MEASURES)]
        return plot_profile(ax, self, profiles, measure=measure, below=below, label=label)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        segments = network_of(self).segments
        costs = self.technologies.groupby("discharger").agg(
            technologies=("cost", "size"),
            least_cost=("cost", "min"),
            most_cost=("cost", "max"),
            best_removal=("removal", "max"),
        )
        overview = sentence(
            "{name}: {length:.5g} in {reaches} reaches, with {inflows} inflows, {dischargers} "
            "dischargers and {points} monitoring points. "
            "Plans cost from {min_cost:.4g} to {max_cost}.",
            name=self.name,
            length=Quantity(segments.length_m.sum() / 1000, "km"),
            reaches=segments.reach_row.nunique(),
            inflows=len(self.inflows),
            dischargers=len(self.dischargers),
            points=len(self.points) or "no",
            min_cost=costs.least_cost.sum(),
            max_cost=f"{costs.most_cost.sum():.4g} {self.cost_unit}".strip(),
        )
        return joined("\n", [overview, *_caveats(segments)]), _places_and_loads(self).join(costs)


def frozen_basin_of(problem: Problem) -> Basin | None:
    """Return a problem's basin as it was when the problem was made, whatever was edited since."""
    scenarios = problem.response.scenarios
    return scenarios.basin if scenarios and isinstance(scenarios.basin, Basin) else None


def removal_of(basin: BasinTables, levels: LevelsLike) -> np.ndarray:
    """Return a user's levels as removals of BOD and of ammonia: [pollutant, discharger]."""
    rows = level_rows(levels, list(basin.dischargers.discharger), "discharger")
    if len(rows) > 2:
        raise InputError(f"levels has {len(rows)} rows, and takes one for BOD and one for ammonia.")
    if len(rows) == 1:
        rows.append(_accompanying_ammonia_removal(basin, rows[BOD]))

    _checks.number("Each of the levels, as a share of the load,", np.max(rows), maximum=1)
    return np.array(rows)


def _accompanying_ammonia_removal(basin: BasinTables, bod_removal: np.ndarray) -> np.ndarray:
    """Return that of each discharger's cheapest technology with this BOD removal, or else 0."""
    cheapest_first = basin.technologies.sort_values("cost", kind="stable")
    names = basin.dischargers.discharger.to_numpy(object)

    matches = cheapest_first.discharger.to_numpy() == names[:, None]  # [discharger, technology]
    matches &= np.isclose(cheapest_first.removal.to_numpy(), bod_removal[:, None])
    of_first_match = optional_column(cheapest_first, "ammonia_removal")[matches.argmax(axis=1)]
    return np.where(matches.any(axis=1), of_first_match, 0.0)


def _profile_km(path: pd.DataFrame, km: float | Iterable[float] | None) -> np.ndarray | list[float]:
    """Return the user's km, which must be on the flow path, or else an even spread along it."""
    ends_km = (path.from_km.iloc[0], path.to_km.iloc[-1])
    if km is None:
        return np.linspace(*ends_km, _PROFILE_POINTS)
    return _checks.numbers("km", km, minimum=min(ends_km), maximum=max(ends_km))


def _warn_of_overdrawn_flows(problem: Problem) -> None:
    """Warn if withdrawals exceed the flow, and name the place where they most often do."""
    scenarios = problem.response.scenarios
    assert scenarios
    is_overdrawn = scenarios.flow_balance().is_overdrawn
    if not is_overdrawn.any():
        return

    network = scenarios.network
    segment = network.segment_below(is_overdrawn.sum(axis=0).argmax())
    (place,) = network.place_names(SegmentPlaces.at(np.array([segment])))
    template = (
        "More is withdrawn at {place} than flows there, in {share:.1%} of the scenarios. "
        "The model then leaves a thousandth of the flow in the river."
    )
    warn(sentence(template, place=place, share=is_overdrawn.any(axis=1).mean()))


def _caveats(segments: pd.DataFrame) -> list[Text]:
    """Return a summary's sentences on estimated velocities, and on lakes and tidal reaches."""
    caveats = []
    estimated_count = segments.reach_row[segments.velocity_origin != "given"].nunique()
    if estimated_count:
        caveat = (
            f"The velocity of {estimated_count} reaches is an estimate. "
            "Its error is not in the scenarios."
        )
        caveats.append(Text(caveat))

    is_lake_or_tidal = segments.is_below_outfall & (segments.kind != "")
    lake_or_tidal_count = segments.reach_row[is_lake_or_tidal].nunique()
    if lake_or_tidal_count:
        caveat = (
            f"{lake_or_tidal_count} reaches are lakes or tidal, and are modelled as flowing "
            "steadily. Give their reaeration_per_day."
        )
        caveats.append(Text(caveat))
    return caveats


def _places_and_loads(basin: Basin) -> pd.DataFrame:
    """Return each discharger's loads, after its km or, if a km would not do, its place in words."""
    network = network_of(basin)
    dischargers = basin.dischargers.set_index("discharger")

    where = "km"
    if basin.setting.river is not None or network.segments.stream.nunique() > 1:
        where = "place"
        names = network.place_names(SegmentPlaces.at(network.outfall_segments()))
        dischargers["place"] = pd.Series(names, dischargers.index, dtype=object)

    loads = dischargers.columns.intersection(["bod_kg_day", "ammonia_kg_day"])
    return dischargers[[where, *loads]]
