"""The method of Zhu et al.: multi-objective particle swarm optimisation (MOPSO) over sites.

A particle has a real coordinate for each new station, which is rounded to the number of a free
site. Its two costs are the mean time and the reciprocal of the probability, as in the paper's
Algorithms 2 and 3. `optimizers/mopso.py` has the swarm's equations.
"""

import numpy as np

from wqlab.monitoring._model.objective import DetectionObjective, SiteChoice
from wqlab.monitoring._search.points import FrontSearchResult, non_dominated_points
from wqlab.optimizers.mopso import mopso
from wqlab.optimizers.tolerance import unitless

_WORST_COST = 1e12  # in place of inf, for a design that detects nothing


def swarm_front(
    objective: DetectionObjective,
    choice: SiteChoice,
    max_ties: int,
    *,
    particles: int,
    iterations: int,
    rng: np.random.Generator,
) -> tuple[FrontSearchResult, np.ndarray]:
    """Return the front, and the designs [particle, station] at which the particles ended."""
    free = np.array(choice.free, dtype=int)
    fixed = np.array(choice.fixed, dtype=int)

    def designs_at(positions: np.ndarray) -> np.ndarray:
        fixed_sites = np.tile(fixed, (len(positions), 1))
        new_sites = free[_round_to_distinct_sites(positions, len(free))]
        return np.hstack([fixed_sites, new_sites])

    def costs_at(positions: np.ndarray) -> np.ndarray:
        scores = objective.score(designs_at(positions))
        time_cost = unitless(np.minimum(scores.mean_time, _WORST_COST), 1)  # so that ties are equal
        probability_cost = 1 / np.maximum(scores.probability, 1 / _WORST_COST)
        return np.column_stack([time_cost, probability_cost])

    # Half a site beyond each end gives the first and last sites as much of the range as the rest.
    lower = np.full(choice.n_new, -0.5)
    upper = np.full(choice.n_new, len(free) - 0.5)
    swarm = mopso(costs_at, lower, upper, particles=particles, iterations=iterations, rng=rng)

    final_designs = designs_at(swarm.positions)
    designs = np.vstack([designs_at(swarm.repository), final_designs])
    points = non_dominated_points(objective, designs, max_ties)
    return FrontSearchResult("MOPSO", points, is_whole_front=False), final_designs


def _round_to_distinct_sites(positions: np.ndarray, n_sites: int) -> np.ndarray:
    """Round positions [particle, station] to site numbers that rise along each row.

    Rounding can put two stations on one site, which the paper overlooks. The second then moves to
    the next site. At the end of the range, the first moves back instead.
    """
    n_stations = positions.shape[1]
    rounded = np.clip(np.round(positions), 0, n_sites - 1).astype(int)
    rounded = np.sort(rounded, axis=1)

    # The sites are distinct if the number of empty sites before each station never falls.
    stations_before = np.arange(n_stations)
    empty_before = np.maximum.accumulate(rounded - stations_before, axis=1)
    return np.minimum(empty_before, n_sites - n_stations) + stations_before
