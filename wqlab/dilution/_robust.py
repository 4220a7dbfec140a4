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

from wqlab import _checks, _style
from wqlab._checks import Seed
from wqlab._display import Displayed
from wqlab._estimate import Estimate, mean_of, share_of
from wqlab._parallel import progress, run_jobs
from wqlab.dilution._case import Case
from wqlab.dilution._descent import OutOfTimeError, beyond_saturation
from wqlab.dilution._grid import Conditions
from wqlab.dilution._model import Model
from wqlab.dilution._schedule import Schedule, as_schedule, volume_of, within_volumes
from wqlab.dilution._search import Search, first_station, windows_h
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

    def _conditions(self, deviations: np.ndarray) -> list[Conditions]:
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
        ax.step(peaks, np.linspace(100, 0, len(peaks), endpoint=False), label=label and _style.literal(label))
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
    drawn = (uncertainty or Uncertainty())._conditions(_checks.generator(rng).spawn(1)[0].standard_normal((count, 4)))
    jobs = [(case._portable(), schedule, drawn[i : i + _PER_JOB]) for i in range(0, count, _PER_JOB)]
    peaks = np.concatenate(list(run_jobs(_peaks, jobs, n_jobs=n_jobs, description="Scenarios")))
    costs = volume_of(case, schedule) * case.water_price_per_m3 + case.damage(peaks)
    table = pd.DataFrame(drawn).assign(peak_mg_l=peaks, total_cost=costs)
    return Risk(mean_of(costs), share_of(peaks > case.limit_mg_l), table, case.limit_mg_l)


def _peaks(case: Case, schedule: Schedule, drawn: list[Conditions]) -> np.ndarray:
    return _peaks_on(case, schedule, _models(case, drawn))


def _models(case: Case, drawn: list[Conditions]) -> list[Model]:
    return [Model.of(case, conditions).around_station(first_station(case)) for conditions in drawn]


def _peaks_on(case: Case, schedule: Schedule, models: list[Model]) -> np.ndarray:
    return np.array([model.pollutographs(model.releases(case, schedule)).max() for model in models])


def robust_schedule(
    search: Search, uncertainty: Uncertainty, scenarios: int, rng: np.random.Generator, deadline: Deadline
) -> Schedule:
    """The one opening of each gate with the least mean cost, by a simplex search from wide open."""
    case = search.case
    # Rare rivers cost the most, so they are drawn too often and weighted down.
    deviations = _STRETCH * norm.ppf(unit_sample("latin", scenarios, 4, rng))
    weights = softmax((norm.logpdf(deviations) - norm.logpdf(deviations, scale=_STRETCH)).sum(axis=1))
    models = _models(case, uncertainty._conditions(deviations))
    windows: dict[str, tuple[float, float]] = {}
    for model in models:
        for name, (opens, closes) in windows_h(case, model).items():
            first, last = windows.get(name, (opens, closes))
            windows[name] = min(first, opens), max(last, closes)
    if not windows:
        return ()
    search = replace(search, windows=windows)
    tried: list[tuple[float, Schedule]] = []

    def mean_cost(schedule: Schedule) -> float:
        peaks = _peaks_on(case, schedule, models)
        tried.append((volume_of(case, schedule) * case.water_price_per_m3 + case.damage(peaks) @ weights, schedule))
        search.costs.append(tried[-1][0])
        bar.update()
        return tried[-1][0] + beyond_saturation(case, peaks.min())

    def objective(u: np.ndarray) -> float:
        if deadline.passed and len(tried) > 1:
            raise OutOfTimeError
        return mean_cost(within_volumes(case, search.schedule(u)))

    bar = progress("Robust schedules")
    scale = mean_cost(())
    start = search.wide_open
    simplex = np.vstack([start, start + np.diag(np.where(start, -0.25, 0.2))])
    options = {
        "initial_simplex": simplex,
        "xatol": 0.005,
        "fatol": 1e-3 * scale,
        "maxfev": 50 * len(start),
        "adaptive": True,
    }
    with bar, suppress(OutOfTimeError):
        minimize(objective, start, method="Nelder-Mead", bounds=[(0, 1)] * len(start), options=options)
    return min(tried, key=lambda pair: pair[0])[1]
