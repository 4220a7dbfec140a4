"""A plan beside the two traditional ways of writing limits."""

from itertools import product

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import SeedLike
from wqlab._core._errors import InputError
from wqlab._core._result import carries_warnings
from wqlab.allocation._model.basin import frozen_basin_of
from wqlab.allocation._model.objective import RELIABILITY
from wqlab.allocation._model.problem import Problem
from wqlab.allocation._model.scenarios import Scenarios
from wqlab.allocation._model.standard import Standard
from wqlab.allocation._results.plan import Plan, lowest_oxygen, ranked
from wqlab.allocation._search import exact
from wqlab.allocation._search.scoring import Fresh, share_met
from wqlab.optimizers.deadline import Deadline

_MOST_LEVELS = 25  # of each pollutant, that equal treatment tries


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
    """The plan, the design for one low flow (7Q10), and equal treatment, all on the same fresh scenarios.

    Equal treatment asks one removal of everybody: the cheapest that is as reliable as the plan on the problem's
    scenarios. Where a rule cannot be met, its row has the nearest that it comes, and a `note`. `oxygen_mg_l` is the
    lowest on the river in the worst year of ten. `levels` is for `evaluate`, which gives that row's limits.
    """
    problem = plan.problem
    basin = frozen_basin_of(problem)
    standard = problem.response.standard
    drawn = problem.response.scenarios
    if basin is None or standard is None or drawn is None:
        raise InputError("The traditional designs need a problem that comes from a basin.")
    count = _checks.count("fresh_scenarios", fresh_scenarios, minimum=2, maximum=1_000_000)
    drought = basin.low_flow_problem(
        standard.oxygen_mg_l, ammonia_standard_mg_l=standard.ammonia_mg_l, return_years=return_years
    )
    found = exact.least_cost(drought, RELIABILITY, 0, Deadline.after(time_limit_s)).choice
    most = (
        _at_least(problem, np.full(len(problem.offered.levels), np.inf)),
        "Even the most treatment fails at that flow.",
    )
    rivals = {
        "This plan": (plan.choice, ""),
        f"Design for one low flow (7Q{return_years:g})": most if found is None else (found, ""),
        "Equal treatment": _equal(problem, plan.reliability),
    }
    removals = [problem.offered.levels_of(choice) for choice, _ in rivals.values()]
    parts = Fresh.of(count, rng, n_jobs).each(drawn, _outcomes, standard, removals)
    rows = {}
    for k, (name, (choice, note)) in enumerate(rivals.items()):
        outcomes, levels = pd.concat([part[k] for part in parts]), removals[k]
        share = share_met(drawn, outcomes.pop("margin").to_numpy())
        row = {"cost": problem.offered.cost_of(choice), "reliability": share.mean}
        row |= {"low": share.low, "high": share.high} if share.low < share.high else {}
        rows[name] = row | dict(ranked(outcomes, 0.1))
        rows[name] |= {"note": note, "levels": levels[0] if len(levels) == 1 else levels}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("plan")
    places = [row["place"] for row in rows.values()]
    return table.assign(
        place=pd.Series(places, table.index, dtype=object)
    )  # as objects, they keep their units


def _outcomes(
    drawn: Scenarios, standard: Standard, removals: list[np.ndarray]
) -> list[pd.DataFrame]:
    return [
        lowest_oxygen(drawn, levels).assign(margin=standard.margins(drawn, levels))
        for levels in removals
    ]


def _equal(problem: Problem, reliability: float) -> tuple[np.ndarray, str]:
    shares = np.linspace(0, 1, _MOST_LEVELS)
    asked = product(
        *(
            np.unique(np.quantile(np.unique(own), shares, method="nearest"))
            for own in problem.offered.levels
        )
    )
    choices = {
        tuple(_at_least(problem, np.array(levels)).tolist()): levels for levels in list(asked)[::-1]
    }
    found = []
    for choice in sorted(choices, key=lambda choice: problem.offered.cost_of(np.array(choice))):
        removals = " and ".join(
            f"{100 * level:.3g} % of {name}"
            for level, name in zip(choices[choice], ("BOD", "ammonia"), strict=False)
        )
        found.append(
            (
                1 - RELIABILITY.losses(problem, np.array(choice)).mean(),
                choice,
                f"All remove {removals}",
            )
        )
        if found[-1][0] >= reliability - 1e-12:
            return np.array(choice), f"{found[-1][2]}, or all that they can."
    _, choice, note = max(found, key=lambda entry: entry[0])
    return np.array(choice), f"{note}, or all that they can. None is as reliable as the plan."


def _at_least(problem: Problem, levels: np.ndarray) -> np.ndarray:
    """Each source's cheapest technology that reaches these levels, or else that comes nearest."""
    short = np.maximum(np.minimum(levels, 1)[:, None, None] - problem.offered.levels, 0).sum(axis=0)
    short = np.where(np.isfinite(problem.offered.costs), short, np.inf)
    return np.where(
        short <= short.min(axis=1, keepdims=True) + 1e-9, problem.offered.costs, np.inf
    ).argmin(axis=1)
