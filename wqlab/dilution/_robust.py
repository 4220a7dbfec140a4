"""Schedules on a river that is not quite as its tables say."""

from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.optimize import minimize
from scipy.special import softmax
from scipy.stats import norm

from wqlab._base import _checks
from wqlab._base._checks import Seed
from wqlab._base._display import Displayed
from wqlab._base._errors import warn
from wqlab._base._estimate import Estimate, mean_of, share_of
from wqlab._drawing import _style
from wqlab._system._parallel import progress, run_jobs
from wqlab.dilution._case import Case
from wqlab.dilution._descent import OutOfTimeError, beyond_saturation, evolve
from wqlab.dilution._grid import Conditions
from wqlab.dilution._model import Model
from wqlab.dilution._paper import heuristic
from wqlab.dilution._schedule import Schedule, as_schedule, volume_of, within_volumes
from wqlab.dilution._search import Search, Window, first_station, windows_h
from wqlab.optimizers.highs import Deadline
from wqlab.optimizers.sampling import unit_sample

MAX_SCENARIOS = 100_000
_PER_JOB = 25
_STRETCH = 1.5


@dataclass(frozen=True)
class Uncertainty:
    """Standard deviations: of the logarithms of all flows, roughnesses and dispersions, and of the spill's time.

    The four are independent. The defaults are assumed, and should be replaced by what is known of the river.
    """

    flow: float = 0.1
    roughness: float = 0.05
    dispersion: float = 0.3
    spill_time_h: float = 1.0

    def __post_init__(self) -> None:
        for item in fields(self):
            _checks.number(
                item.name, getattr(self, item.name), least=0, most=None if item.name == "spill_time_h" else 1
            )

    def conditions(self, deviations: np.ndarray) -> list[Conditions]:
        """From standard normal values, as [scenario, 4]."""
        scaled = deviations * [self.flow, self.roughness, self.dispersion, self.spill_time_h]
        return [Conditions(*map(float, row)) for row in np.column_stack([np.exp(scaled[:, :3]), scaled[:, 3]])]


@dataclass(frozen=True, repr=False, eq=False)
class Risk(Displayed):
    """A schedule's `expected_cost`, and its chance of `exceeding` the limit. `scenarios` has a row for each river."""

    expected_cost: Estimate
    exceeding: Estimate
    scenarios: pd.DataFrame
    limit_mg_l: float

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The chance that the peak exceeds each concentration."""
        ax = _style.axes(ax)
        peaks = np.sort(self.scenarios.peak_mg_l)
        style = ("-", "--", "-.")[len(ax.get_legend_handles_labels()[0]) % 3]  # curves often lie on each other
        ax.step(
            peaks,
            np.linspace(100, 0, len(peaks), endpoint=False),
            linestyle=style,
            label=label and _style.literal(label),
        )
        ax.axvline(self.limit_mg_l, color=_style.RED, linewidth=1, linestyle=":")
        ax.set(
            xlabel="Peak concentration, mg/L (the limit is dotted)", ylabel="Chance of a higher peak, %", ylim=(0, 102)
        )
        if label:
            ax.legend()
        return ax

    def _summary(self) -> tuple[str, None]:
        chance = self.exceeding
        return (
            f"On {len(self.scenarios):,} fresh scenarios the expected cost is {self.expected_cost}. "
            "The chance of exceeding "
            f"{self.limit_mg_l:g} mg/L is {chance.mean:.1%} (95 % interval {chance.low:.1%} to {chance.high:.1%})."
        ), None


def evaluate(
    case: Case,
    schedule: Any,
    *,
    uncertainty: Uncertainty | None = None,
    scenarios: int = 300,
    rng: Seed = None,
    n_jobs: int | None = None,
) -> Risk:
    """Run one schedule on independent scenarios of flow, roughness, dispersion and spill time."""
    schedule = within_volumes(case, as_schedule(case, schedule))
    count = _checks.count("scenarios", scenarios, least=2, most=MAX_SCENARIOS)
    drawn = (uncertainty or Uncertainty()).conditions(_checks.generator(rng).spawn(1)[0].standard_normal((count, 4)))
    jobs = [(case, schedule, drawn[i : i + _PER_JOB]) for i in range(0, count, _PER_JOB)]
    peaks, cut_short = np.hstack(list(run_jobs(_peaks, jobs, n_jobs=n_jobs, description="Scenarios")))
    if cut_short.any():
        warn(
            f"In {cut_short.sum():.0f} of the scenarios the run ends at hour {case.horizon_h:g}, before the plume has "
            f"passed the first station, so the risk is too low. {case.longer_run}"
        )
    costs = case.total_cost(volume_of(case, schedule), peaks)
    table = pd.DataFrame(drawn).assign(peak_mg_l=peaks, total_cost=costs)
    return Risk(mean_of(costs), share_of(peaks > case.limit_mg_l), table, case.limit_mg_l)


def _peaks(case: Case, schedule: Schedule, drawn: list[Conditions]) -> np.ndarray:
    """Two rows: each scenario's peak, and whether its plume is still coming at the horizon."""
    models = _models(case, drawn)
    cut_short = [model.no_action[-1, 0] >= 0.5 * model.no_action.max() for model in models]
    return np.array([_peaks_on(case, schedule, models), cut_short])


def _models(case: Case, drawn: list[Conditions]) -> list[Model]:
    return [Model.of(case, conditions).around_station(first_station(case)) for conditions in drawn]


def _peaks_on(case: Case, schedule: Schedule, models: list[Model]) -> np.ndarray:
    return np.array([model.pollutographs(model.releases(case, schedule)).max() for model in models])


def robust_schedule(
    search: Search,
    uncertainty: Uncertainty,
    scenarios: int,
    rng: np.random.Generator,
    deadline: Deadline,
    n_jobs: int | None,
) -> Schedule:
    """The one opening of each gate with the least mean cost, by a simplex search from the best of a few guesses."""
    case = search.case
    # Rare rivers cost the most, so they are drawn too often and weighted down.
    deviations = _STRETCH * norm.ppf(unit_sample("latin", scenarios, 4, rng))
    weights = softmax((norm.logpdf(deviations) - norm.logpdf(deviations, scale=_STRETCH)).sum(axis=1))
    models = _models(case, uncertainty.conditions(deviations))
    windows = dict(search.windows)
    for model in models:
        for name, own in windows_h(case, model).items():
            seen = windows.get(name, own)
            windows[name] = Window(
                min(seen.opens, own.opens), max(seen.passed, own.passed), max(seen.closes, own.closes)
            )
    if not windows:
        return ()
    nominal = replace(search, costs=[])  # its costs are not means, so they stay out of the trace
    releases = nominal.schedule(evolve(nominal, rng, deadline.share(0.2), n_jobs)) if nominal.windows else ()
    search = replace(search, windows=windows)
    rule = heuristic(case, threshold_mg_l=case.limit_mg_l / 8, margin_h=0)
    margins_h = [sigmas * uncertainty.spill_time_h for sigmas in (0, 1, 3, 5)]
    guesses = search.guesses + [search.wide_open(own, margin) for own in (releases, rule) for margin in margins_h]
    tried: list[tuple[float, Schedule]] = []

    def mean_cost(schedule: Schedule) -> float:
        peaks = _peaks_on(case, schedule, models)
        tried.append((volume_of(case, schedule) * case.water_price_per_m3 + case.damage(peaks) @ weights, schedule))
        search.costs.append(tried[-1][0])
        bar.update()
        return tried[-1][0] + beyond_saturation(case, peaks.min())

    def best() -> Schedule:
        return min(tried, key=lambda pair: pair[0])[1]

    def objective(u: np.ndarray) -> float:
        if deadline.passed and len(tried) > 1:
            raise OutOfTimeError
        return mean_cost(within_volumes(case, search.schedule(u)))

    bar = progress("Robust schedules")
    scale = mean_cost(())
    options = {"xatol": 0.005, "fatol": 1e-3 * scale, "maxfev": 150 * len(windows), "adaptive": True}
    with bar, suppress(OutOfTimeError):
        start = min(guesses, key=objective)
        spans = np.maximum(start[1::3] - start[::3], 0.1)
        inwards = np.column_stack([0.2 * spans, -0.25 * spans, np.full(len(spans), -0.25)]).ravel()
        steps = np.where(abs(start + inwards - 0.5) > 0.5, -inwards, inwards)
        simplex = {"initial_simplex": np.vstack([start, start + np.diag(steps)])}
        minimize(objective, start, method="Nelder-Mead", bounds=[(0, 1)] * len(start), options=options | simplex)
    for name in windows:  # a simplex leaves a gate that it does not need open for a few seconds
        mean_cost(tuple(release for release in best() if release.reservoir != name))
    return best()
