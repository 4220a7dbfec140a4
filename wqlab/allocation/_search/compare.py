"""A plan beside the two traditional rules for limits: one design flow, and equal treatment."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._errors import InputError
from wqlab._core._result import carries_warnings
from wqlab.allocation._model.basin import Basin, frozen_basin_of
from wqlab.allocation._model.objective import RELIABILITY
from wqlab.allocation._model.problem import Problem
from wqlab.allocation._model.scenarios import Scenarios
from wqlab.allocation._model.standard import Standard
from wqlab.allocation._model.technologies import Technologies
from wqlab.allocation._results.plan import ONE_IN_TEN, Plan, lowest_oxygen_table, quantile_row
from wqlab.allocation._search import exact
from wqlab.allocation._search.scoring import OutOfSample, as_plan_levels, estimate_reliability
from wqlab.optimizers.deadline import Deadline

_MAX_EQUAL_LEVELS = 25  # of each pollutant, that equal treatment tries

# Values that differ by less than these are equal, but for rounding.
_SAME_LEVEL = 1e-9
_SAME_RELIABILITY = 1e-12


class _Design(NamedTuple):
    """The plan of one row of the comparison."""

    choice: np.ndarray
    note: str = ""


@carries_warnings
def compare(
    plan: Plan,
    *,
    return_years: float = 10,
    time_limit_s: float | None = 60,
    fresh_scenarios: int = 5000,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Compare a plan with the design for one low flow (7Q10), and with equal treatment.

    Equal treatment asks the same removal of every discharger: the cheapest that is as reliable as
    the plan on the problem's scenarios. All three are scored on the same fresh scenarios.

    Parameters
    ----------
    plan : Plan
        A plan for a basin.
    return_years : float, default 10
        The return period of the design's low flow, in years.
    time_limit_s : float or None, default 60
        The longest that the search for that design may take, in seconds. None means no limit.
    fresh_scenarios : int, default 5000
        How many new scenarios the three are scored on.
    rng : SeedLike, optional
        The source of random numbers.
    n_jobs : int, optional
        How many workers share the fresh scenarios.

    Returns
    -------
    DataFrame
        A row for each of the three, with these columns:

        - `cost`.
        - `reliability` and, if the basin is random, the `low` and `high` of its 95 % interval.
        - `oxygen_mg_l`, the lowest on the river in the worst year of ten, and its `place`.
        - `note`. Where a rule cannot be met, its row has the nearest plan, and this says so.
        - `levels`. Pass them to `evaluate` to get that row's limits.

    Raises
    ------
    InputError
        If the plan's problem was made from arrays.

    Examples
    --------
    >>> from wqlab import allocation, data_path
    >>> basin = allocation.read_basin(data_path("allocation/alder_creek"))
    >>> problem = basin.problem(standard_mg_l=5, scenarios=50, rng=0)
    >>> plan = allocation.minimize_cost(problem, reliability=0.9, fresh_scenarios=0)
    >>> table = allocation.compare(plan, fresh_scenarios=200, rng=0)
    >>> for name, row in table.iterrows():
    ...     print(f"{name}: cost {row.cost:.2f}, reliability {row.reliability:.1f}")
    This plan: cost 2.40, reliability 0.9
    Design for one low flow (7Q10): cost 2.29, reliability 0.8
    Equal treatment: cost 2.96, reliability 1.0
    """
    problem = plan.problem
    basin = frozen_basin_of(problem)
    standard = problem.response.standard
    scenarios = problem.response.scenarios
    if basin is None or standard is None or scenarios is None:
        raise InputError("The traditional designs need a problem that comes from a basin.")
    count = _checks.count("fresh_scenarios", fresh_scenarios, minimum=2, maximum=1_000_000)

    for_low_flow = _low_flow_design(basin, standard, return_years, time_limit_s)
    designs = {
        "This plan": _Design(plan.choice),
        f"Design for one low flow (7Q{return_years:g})": for_low_flow,
        "Equal treatment": _equal_treatment(problem, plan.reliability),
    }
    removals = {name: problem.offered.levels_of(design.choice) for name, design in designs.items()}
    parts = OutOfSample.of(count, rng, n_jobs).map(_simulate, scenarios, standard, removals)

    rows = {}
    for name, design in designs.items():
        outcomes = pd.concat([part[name] for part in parts])
        rows[name] = {
            "cost": problem.offered.cost_of(design.choice),
            **_scores(scenarios, outcomes),
            "note": design.note,
            "levels": as_plan_levels(removals[name]),
        }

    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("plan")
    places = [row["place"] for row in rows.values()]
    return table.assign(place=pd.Series(places, table.index, dtype=object))  # a `Text` keeps units


def _simulate(
    scenarios: Scenarios, standard: Standard, removals: dict[str, np.ndarray]
) -> dict[str, pd.DataFrame]:
    """Return for each design a table by scenario: the lowest oxygen, its place, and the margin."""
    outcomes = {}
    for name, removal in removals.items():
        margins = standard.margins(scenarios, removal)
        outcomes[name] = lowest_oxygen_table(scenarios, removal).assign(margin=margins)
    return outcomes


def _scores(like: Scenarios, outcomes: pd.DataFrame) -> dict[str, object]:
    """Return one design's reliability, with any interval, and its worst year of ten."""
    reliability = estimate_reliability(like, outcomes.margin.to_numpy())
    scores: dict[str, object] = {"reliability": reliability.mean}
    if reliability.low < reliability.high:
        scores |= {"low": reliability.low, "high": reliability.high}

    bad_year = quantile_row(outcomes, ONE_IN_TEN)
    return scores | {"oxygen_mg_l": bad_year.oxygen_mg_l, "place": bad_year.place}


def _low_flow_design(
    basin: Basin, standard: Standard, return_years: float, time_limit_s: float | None
) -> _Design:
    """Return the cheapest plan that meets the standard at the design flow."""
    problem = basin.low_flow_problem(
        standard.oxygen_mg_l, ammonia_standard_mg_l=standard.ammonia_mg_l, return_years=return_years
    )
    choice = exact.least_cost(problem, RELIABILITY, 0, Deadline.after(time_limit_s)).choice
    if choice is not None:
        return _Design(choice)

    full_removal = np.ones(len(problem.offered.levels))
    nearest = _cheapest_reaching(problem.offered, full_removal)
    return _Design(nearest, "Even the maximum treatment fails at that flow.")


def _equal_treatment(problem: Problem, reliability: float) -> _Design:
    """Return the cheapest equal treatment that reaches a reliability, or else the most reliable."""
    designs = _equal_designs(problem.offered)
    reliabilities = []
    for design in designs:
        reliabilities.append(1 - RELIABILITY.mean_loss(problem, design.choice))
        if reliabilities[-1] >= reliability - _SAME_RELIABILITY:
            return design

    best = designs[np.argmax(reliabilities)]
    return best._replace(note=f"{best.note} No equal treatment is as reliable as the plan.")


def _equal_designs(offered: Technologies) -> list[_Design]:
    """Return the distinct plans that ask the same removals of everyone, the cheapest first."""
    quantiles = np.linspace(0, 1, _MAX_EQUAL_LEVELS)
    levels_to_try = [
        np.unique(np.quantile(np.unique(levels), quantiles, method="nearest"))
        for levels in offered.levels
    ]

    # Several demands may give one plan. The lowest comes last here, and so describes it.
    designs = {}
    for demand in reversed(list(product(*levels_to_try))):
        choice = _cheapest_reaching(offered, np.array(demand))
        removals = " and ".join(
            f"{100 * level:.3g} % of {pollutant}"
            for level, pollutant in zip(demand, ("BOD", "ammonia"), strict=False)
        )
        designs[choice.tobytes()] = _Design(choice, f"All remove {removals}, or all that they can.")
    return sorted(designs.values(), key=lambda design: offered.cost_of(design.choice))


def _cheapest_reaching(offered: Technologies, demand: np.ndarray) -> np.ndarray:
    """Return each source's cheapest technology that reaches a demand [pollutant], or is nearest."""
    shortfall = np.maximum(demand[:, None, None] - offered.levels, 0).sum(axis=0)
    shortfall = np.where(offered.is_offered, shortfall, np.inf)
    is_nearest = shortfall <= shortfall.min(axis=1, keepdims=True) + _SAME_LEVEL
    return np.where(is_nearest, offered.costs, np.inf).argmin(axis=1)
