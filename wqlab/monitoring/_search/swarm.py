"""The paper's method: MOPSO over real positions that are rounded to sites."""

import numpy as np

from wqlab.monitoring._model.objective import Choice, Objective, Point
from wqlab.monitoring._search.enumeration import group_front
from wqlab.optimizers.mopso import mopso
from wqlab.optimizers.tolerance import unitless

_WORST = 1e12  # the costs of a design that detects nothing


def swarm_front(
    objective: Objective,
    choice: Choice,
    max_ties: int,
    particles: int,
    iterations: int,
    rng: np.random.Generator,
) -> tuple[list[Point], np.ndarray]:
    """The front, and the designs at which the particles ended."""
    free, fixed = np.array(choice.free, dtype=int), np.array(choice.fixed, dtype=int)

    def designs(positions: np.ndarray) -> np.ndarray:
        return np.hstack(
            [np.tile(fixed, (len(positions), 1)), free[_distinct_sites(positions, len(free))]]
        )

    def costs(positions: np.ndarray) -> np.ndarray:
        """Algorithms 2 and 3: the mean time, and the reciprocal of the probability."""
        probability, mean_time = objective.score(designs(positions))
        return np.column_stack(
            [unitless(np.minimum(mean_time, _WORST), 1), 1 / np.maximum(probability, 1 / _WORST)]
        )

    # Half a site beyond each end gives the first and last sites the same share of the range as the others.
    lower, upper = np.full(choice.extra, -0.5), np.full(choice.extra, len(free) - 0.5)
    swarm = mopso(costs, lower, upper, particles=particles, iterations=iterations, rng=rng)
    final = designs(swarm.positions)
    return group_front(objective, np.vstack([designs(swarm.repository), final]), max_ties), final


def _distinct_sites(positions: np.ndarray, sites: int) -> np.ndarray:
    """Rounding can put two stations on one site, which the paper overlooks. The second moves to the next site."""
    stations = positions.shape[1]
    room = np.arange(stations)
    rounded = np.sort(np.clip(np.round(positions), 0, sites - 1).astype(int), axis=1)
    return np.minimum(np.maximum.accumulate(rounded - room, axis=1), sites - stations) + room
