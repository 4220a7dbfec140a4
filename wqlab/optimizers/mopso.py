"""Multi-objective particle swarm optimisation (MOPSO), for two costs that are both minimised.

A particle has a position x and a velocity v. In each iteration it moves by

    v ← w v + c₁ r₁ (personal best − x) + c₂ r₂ (leader − x)
    x ← x + v

where w is the inertia, c₁ and c₂ are the cognitive and social coefficients, and r₁ and r₂ are
uniform on [0, 1), drawn afresh for each coordinate.

The non-dominated positions so far are kept in a *repository*. A grid over their costs measures
how crowded each part of the front is, and a roulette wheel draws each particle's leader from the
repository, favouring the emptier cells. A mutation, which fades out, keeps the swarm exploring.

Coello Coello, Pulido and Lechuga (2004), Handling multiple objectives with particle swarm
optimization, IEEE Transactions on Evolutionary Computation 8(3), 256-279.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wqlab.optimizers.pareto import non_dominated

# These settings are assumed. Zhu et al., whose search this repeats, do not give theirs.
_INERTIA = 0.4  # w
_COGNITIVE = 1.0  # c₁
_SOCIAL = 2.0  # c₂
_GRID_DIVISIONS = 30  # along each cost
_MUTATION_RATE = 0.5  # the higher it is, the more slowly mutation fades


@dataclass(frozen=True)
class Swarm:
    """The end of a search."""

    repository: np.ndarray  # [member, dimension]: the non-dominated positions
    positions: np.ndarray  # [particle, dimension]: where the particles ended


class _Repository(NamedTuple):
    """The non-dominated positions so far."""

    position: np.ndarray  # [member, dimension]
    cost: np.ndarray  # [member, 2]


def mopso(
    costs_of: Callable[[np.ndarray], np.ndarray],
    lower: np.ndarray,
    upper: np.ndarray,
    *,
    particles: int,
    iterations: int,
    rng: np.random.Generator,
    repository_size: int = 100,
) -> Swarm:
    """Search the box from `lower` to `upper` for the Pareto front.

    `costs_of` maps positions [particle, dimension] to costs [particle, 2].
    """
    position = rng.uniform(lower, upper, (particles, len(lower)))
    velocity = np.zeros_like(position)
    cost = costs_of(position)
    personal_best = position.copy()
    personal_best_cost = cost.copy()
    repository = _select_repository(position, cost, repository_size, rng)

    for iteration in range(iterations):
        leaders = _draw_leaders(repository, particles, rng)
        r1, r2 = rng.random((2, *position.shape))
        velocity = (
            _INERTIA * velocity
            + _COGNITIVE * r1 * (personal_best - position)
            + _SOCIAL * r2 * (leaders - position)
        )
        position = position + velocity

        # A particle that leaves the box stops at its wall, and turns back.
        velocity[(position < lower) | (position > upper)] *= -1
        position = np.clip(position, lower, upper)

        strength = (1 - iteration / iterations) ** (5 / _MUTATION_RATE)
        _mutate(position, lower, upper, strength, rng)
        cost = costs_of(position)

        # Where neither the new position nor the personal best dominates, a coin decides.
        is_better = _dominates(cost, personal_best_cost)
        is_worse = _dominates(personal_best_cost, cost)
        wins_toss = rng.random(particles) < 0.5
        is_new_best = is_better | (~is_worse & wins_toss)
        personal_best[is_new_best] = position[is_new_best]
        personal_best_cost[is_new_best] = cost[is_new_best]

        repository = _select_repository(
            np.vstack([repository.position, position]),
            np.vstack([repository.cost, cost]),
            repository_size,
            rng,
        )
    return Swarm(repository.position, position)


def _dominates(cost: np.ndarray, other_cost: np.ndarray) -> np.ndarray:
    """Tell, row by row, whether `cost` dominates `other_cost`."""
    is_no_worse = (cost <= other_cost).all(axis=1)
    is_better_in_one = (cost < other_cost).any(axis=1)
    return np.asarray(is_no_worse & is_better_in_one)


def _crowding(cost: np.ndarray) -> np.ndarray:
    """Count the members in each member's cell, on a grid that spans their costs."""
    span = np.ptp(cost, axis=0)
    scaled = (cost - cost.min(axis=0)) / np.where(span > 0, span, 1)
    # Just under the number of divisions, so that the highest cost falls into the last cell.
    row, column = (scaled * (_GRID_DIVISIONS - 1e-9)).astype(int).T
    cell = row * _GRID_DIVISIONS + column
    return np.bincount(cell)[cell]


def _draw_leaders(repository: _Repository, particles: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a leader's position for each particle, by roulette wheel.

    A cell of n members is drawn in proportion to 1/n, and then one of its members at random.
    So a member's chance is in proportion to 1/n².
    """
    chance = 1.0 / _crowding(repository.cost) ** 2
    members = rng.choice(len(chance), particles, p=chance / chance.sum())
    return repository.position[members]


def _select_repository(
    position: np.ndarray, cost: np.ndarray, size: int, rng: np.random.Generator
) -> _Repository:
    """Keep the non-dominated positions. Beyond `size`, drop some from the most crowded cells."""
    members = non_dominated(cost[:, 0], cost[:, 1])
    while len(members) > size:
        crowding = _crowding(cost[members])
        most_crowded = np.flatnonzero(crowding == crowding.max())
        members = np.delete(members, rng.choice(most_crowded))
    return _Repository(position[members], cost[members])


def _mutate(
    position: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    strength: float,
    rng: np.random.Generator,
) -> None:
    """Move one coordinate of some particles at random, in place.

    `strength` is both the chance that a particle mutates, and the share of its range by which
    the coordinate may move.
    """
    mutants = np.flatnonzero(rng.random(len(position)) < strength)
    dimension = rng.integers(len(lower), size=len(mutants))
    max_move = strength * (upper - lower)[dimension]

    current = position[mutants, dimension]
    low = np.maximum(lower[dimension], current - max_move)
    high = np.minimum(upper[dimension], current + max_move)
    position[mutants, dimension] = rng.uniform(low, high)
