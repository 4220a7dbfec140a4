"""The Gaussian state of a forecast, and its update by the Kalman gain.

The state is one vector x ~ N(m, Σ) of all that is uncertain. A station's readings depend only on
the three log scales at its own place p. Suppose that they change the distribution of those from
N(mₚ, Σₚₚ) to N(m′, S′). The distribution of the rest given those three is unchanged, so

    K = Σ[:, p] Σₚₚ⁻¹
    m ← m + K (m′ − mₚ)
    Σ ← Σ + K (S′ − Σₚₚ) Kᵀ

Taking each posterior as normal before the next station is known as assumed-density filtering.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wqlab.rivers._breakthrough import SCALE_COUNT


class Gaussian(NamedTuple):
    """A multivariate normal distribution."""

    mean: np.ndarray  # [variable]
    covariance: np.ndarray  # [variable, variable]


@dataclass(frozen=True)
class StateLayout:
    """Which rows of the state hold what, in this order.

    `places`
        The log scales τ, ω and μ of the first place, then those of the second, and so on.
    `travel_times`, `spreads` and `flow`, only if `by_subreach`
        The logarithms of the factors on each subreach's travel time, of those on the spread that
        each gives a plume, and of the one factor on the river's flow.
    `delay`
        The hours by which the spill began after its nominal time.
    `mass`
        The logarithm of the factor on the spill's nominal mass.
    """

    place_count: int
    subreach_count: int
    by_subreach: bool

    @property
    def places(self) -> slice:
        """The rows of all the places' log scales."""
        return slice(0, SCALE_COUNT * self.place_count)

    def place(self, place: int) -> slice:
        """Return the rows of one place's three log scales."""
        return slice(SCALE_COUNT * place, SCALE_COUNT * (place + 1))

    def scale(self, column: int) -> slice:
        """Return the rows of one log scale, `TIME`, `WIDTH` or `MASS`, at every place."""
        return slice(column, self.places.stop, SCALE_COUNT)

    @property
    def travel_times(self) -> np.ndarray:
        """The row of each subreach's travel time."""
        return self.places.stop + np.arange(self.subreach_count)

    @property
    def spreads(self) -> np.ndarray:
        """The row of each subreach's spread."""
        return self.travel_times + self.subreach_count

    @property
    def flow(self) -> int:
        """The row of the river's flow."""
        return self.places.stop + 2 * self.subreach_count

    @property
    def delay(self) -> int:
        """The row of the spill's delay."""
        return self.flow + 1 if self.by_subreach else self.places.stop

    @property
    def mass(self) -> int:
        """The row of the spill's mass."""
        return self.delay + 1

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.mass + 1


@dataclass(frozen=True)
class GaussianState:
    """The joint normal distribution of all that is uncertain in a forecast."""

    mean: np.ndarray  # m: [row]
    covariance: np.ndarray  # Σ: [row, row]
    layout: StateLayout

    def sd(self, row: int) -> float:
        """Return the standard deviation of one row."""
        return np.sqrt(np.maximum(self.covariance[row, row], 0))  # rounding can pass zero

    def marginal(self, place: int) -> Gaussian:
        """Return the distribution of the three log scales at one place."""
        rows = self.layout.place(place)
        return Gaussian(self.mean[rows], self.covariance[rows, rows])

    def with_shared_error(self, effect: np.ndarray) -> "GaussianState":
        """Add one more error, whose standard deviation moves each row by its `effect`."""
        return GaussianState(self.mean, self.covariance + np.outer(effect, effect), self.layout)

    def update(self, place: int, posterior: Gaussian) -> "GaussianState":
        """Replace the marginal at one place, and update the rest by regression on it."""
        prior = self.marginal(place)
        cross_covariance = self.covariance[self.layout.place(place)]
        gain = np.linalg.solve(prior.covariance, cross_covariance).T

        mean = self.mean + gain @ (posterior.mean - prior.mean)
        covariance = self.covariance + gain @ (posterior.covariance - prior.covariance) @ gain.T
        return GaussianState(mean, covariance, self.layout)
