"""Make a `Problem` from a basin's scenarios, by computing its impact coefficients.

Without monitoring points, the standard holds at infinitely many places. The problem then starts
from each scenario's critical points under a few trial plans. A search adds the critical points of
the plans that it meets, which is known as constraint generation.
"""

from dataclasses import replace

import numpy as np

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab.allocation._inputs.tables import BasinTables
from wqlab.allocation._model.problem import MAX_COEFFICIENTS, LinearResponse, Problem
from wqlab.allocation._model.scenarios import Scenarios
from wqlab.allocation._model.segments import SegmentPlaces
from wqlab.allocation._model.standard import Standard
from wqlab.allocation._model.technologies import Technologies

# The trial plans. In the even ones, every source is at this share of its range of levels.
_EVEN_TRIAL_SHARES = (0, 0.5, 0.8, 1)
_UNEVEN_TRIAL_COUNT = 4
_TRIAL_COUNT = len(_EVEN_TRIAL_SHARES) + _UNEVEN_TRIAL_COUNT
_GOLDEN_SECTION = (5**0.5 - 1) / 2  # its multiples, modulo 1, spread evenly from 0 to 1


def sampled_problem(
    basin: BasinTables,
    offered: Technologies,
    standard: Standard,
    scenario_count: int,
    rng: np.random.Generator,
) -> Problem:
    """Return a basin's problem on so many random scenarios."""
    standards_per_point = 2 if standard.ammonia_mg_l else 1
    point_count = len(basin.points) * standards_per_point or _TRIAL_COUNT
    pollutant_count, source_count, _ = offered.levels.shape
    max_scenarios = MAX_COEFFICIENTS // (point_count * pollutant_count * source_count)

    scenario_count = _checks.count("scenarios", scenario_count, maximum=max_scenarios)
    return problem_on(Scenarios.draw(basin, scenario_count, rng), offered, standard)


def problem_on(scenarios: Scenarios, offered: Technologies, standard: Standard) -> Problem:
    """Return a basin's problem on these scenarios."""
    network = scenarios.network
    if network.has_points:
        return _problem_at(standard.points(network), scenarios, offered, standard)

    limits = standard.limits(network)
    by_trial = [scenarios.critical_points(trial, limits).places for trial in _trial_levels(offered)]
    side_by_side = SegmentPlaces._make(map(np.hstack, zip(*by_trial, strict=True)))
    return _problem_at(side_by_side, scenarios, offered, standard)


def _trial_levels(offered: Technologies) -> list[np.ndarray]:
    """Return plans from the lowest removal to the highest, and then some that favour sources."""
    lowest = offered.levels.min(axis=2)
    span = np.ptp(offered.levels, axis=2)

    multiples = np.arange(1, lowest.size + 1).reshape(lowest.shape) * _GOLDEN_SECTION
    uneven_shares = [multiples * k % 1 for k in range(1, _UNEVEN_TRIAL_COUNT + 1)]
    return [lowest + share * span for share in (*_EVEN_TRIAL_SHARES, *uneven_shares)]


def resampled(problem: Problem, scenario_count: int, rng: np.random.Generator) -> Problem:
    """Return the same problem on new scenarios."""
    response = problem.response
    if response.scenarios is None or response.standard is None:
        raise InputError(
            "A problem made from arrays cannot draw new scenarios. "
            "Make another, and use `evaluate`."
        )
    basin = response.scenarios.basin
    return sampled_problem(basin, problem.offered, response.standard, scenario_count, rng)


def at_critical_points(problem: Problem, choice: np.ndarray, numbers: np.ndarray) -> Problem:
    """Return the problem on the scenarios of these `numbers`, each at this plan's worst place."""
    standard = problem.response.standard
    assert problem.response.scenarios and standard
    scenarios = problem.response.scenarios[numbers]

    levels = problem.offered.levels_of(choice)
    critical = scenarios.critical_points(levels, standard.limits(scenarios.network))
    return _problem_at(critical.places, scenarios, problem.offered, standard)


def with_points_of(problem: Problem, other: Problem) -> Problem:
    """Return the problem with the points of another too, which has the same scenarios."""
    response = replace(
        problem.response,
        impact=np.hstack([problem.response.impact, other.response.impact]),
        eased_required=np.hstack([problem.response.eased_required, other.response.eased_required]),
    )
    required = np.hstack([problem.required, other.required])
    return replace(problem, required=required, response=response)


def _problem_at(
    places: SegmentPlaces, scenarios: Scenarios, offered: Technologies, standard: Standard
) -> Problem:
    """Return the problem whose points are these places."""
    pollutant_count, source_count, _ = offered.levels.shape
    no_removal = np.zeros((pollutant_count, source_count))
    required = -scenarios.margins_at(no_removal, places, standard.limits(scenarios.network))

    impact = scenarios.impact_coefficients(places)
    return Problem(
        required=required,
        sources=tuple(map(str, scenarios.basin.dischargers.discharger)),
        basin=scenarios.basin,
        offered=offered,
        response=LinearResponse.of(impact, required, offered, scenarios, standard),
    )
