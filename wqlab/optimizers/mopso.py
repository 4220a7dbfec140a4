"""Multi-objective particle swarm optimisation (Coello, Pulido and Lechuga 2004), for two costs.

Each particle moves by

    v <- w v + c1 r1 (pbest - p) + c2 r2 (leader - p),    p <- p + v

Non-dominated positions are kept in a repository. A grid over their costs measures crowding, and a roulette wheel
draws each particle's leader from the emptier cells. Mutation, which fades out, keeps the swarm exploring.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wqlab.optimizers.pareto import non_dominated

_INERTIA, _OWN_PULL, _LEADER_PULL = 0.4, 1.0, 2.0
_GRID_DIVISIONS = 30
_MUTATION_RATE = 0.5


@dataclass(frozen=True)
class Swarm:
    repository: np.ndarray  # [member, dimension]
    positions: np.ndarray  # where the particles ended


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
    """`costs_of` maps positions [particle, dimension] to costs [particle, 2]."""
    position = rng.uniform(lower, upper, (particles, len(lower)))
    velocity = np.zeros_like(position)
    cost = costs_of(position)
    best, best_cost = position.copy(), cost.copy()
    kept, kept_cost = _repository(position, cost, repository_size, rng)

    for iteration in range(iterations):
        leaders = kept[_roulette(kept_cost, particles, rng)]
        r1, r2 = rng.random((2, *position.shape))
        velocity = (
            _INERTIA * velocity
            + _OWN_PULL * r1 * (best - position)
            + _LEADER_PULL * r2 * (leaders - position)
        )
        position = position + velocity
        velocity[(position < lower) | (position > upper)] *= -1
        strength = (1 - iteration / iterations) ** (5 / _MUTATION_RATE)
        position = _mutated(np.clip(position, lower, upper), lower, upper, strength, rng)
        cost = costs_of(position)

        # Where neither the new position nor the remembered one dominates, a coin decides.
        replace = _dominates(cost, best_cost) | (
            ~_dominates(best_cost, cost) & (rng.random(particles) < 0.5)
        )
        best[replace], best_cost[replace] = position[replace], cost[replace]
        kept, kept_cost = _repository(
            np.vstack([kept, position]), np.vstack([kept_cost, cost]), repository_size, rng
        )
    return Swarm(kept, position)


def _dominates(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray((a <= b).all(axis=1) & (a < b).any(axis=1))


def _crowding(cost: np.ndarray) -> np.ndarray:
    """How many members share each member's cell, on a grid that spans the repository."""
    span = np.ptp(cost, axis=0)
    cell = (
        (cost - cost.min(axis=0)) / np.where(span > 0, span, 1) * (_GRID_DIVISIONS - 1e-9)
    ).astype(int)
    key = cell[:, 0] * _GRID_DIVISIONS + cell[:, 1]
    return np.bincount(key)[key]


def _roulette(cost: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """A cell is drawn in inverse proportion to its crowd, then one of its members at random."""
    chance = 1.0 / _crowding(cost) ** 2
    return rng.choice(len(cost), draws, p=chance / chance.sum())


def _repository(
    position: np.ndarray, cost: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    keep = non_dominated(cost[:, 0], cost[:, 1])
    while len(keep) > size:
        crowd = _crowding(cost[keep])
        keep = np.delete(keep, rng.choice(np.flatnonzero(crowd == crowd.max())))
    return position[keep], cost[keep]


def _mutated(
    position: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    strength: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """`strength` is the share of particles that mutate, and of its range that one coordinate may move."""
    rows = np.flatnonzero(rng.random(len(position)) < strength)
    axis = rng.integers(len(lower), size=len(rows))
    reach = strength * (upper - lower)[axis]
    now = position[rows, axis]
    position[rows, axis] = rng.uniform(
        np.maximum(lower[axis], now - reach), np.minimum(upper[axis], now + reach)
    )
    return position
