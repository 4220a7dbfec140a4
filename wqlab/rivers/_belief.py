"""What is known of the plume at every place: a normal distribution of its stretches, which readings narrow.

Each reach's velocity and spreading are wrong by a lognormal factor. Those errors are much alike along a river, so what
one station sees corrects the forecast far below it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # its subpackages load at their first use, which only readings need

from wqlab.rivers._gaps import BETTER
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._plume import Plume

_SHARED = 0.25  # of the variance, by a whole river; the rest fades as the distance from the spill grows e-fold
_UNLIKE = 0.5  # the correlation that is left between velocities of different origins
_SECTION_ERROR = 0.75  # how far one section is from its reach, as a share of an estimate's error
_OWN = np.array([0.01, 0.08, 0.03])  # each station's own errors, of time, width and mass
_UNKNOWN_MASS = 2.0
_READING_ERROR, _SHAPE_ERROR = 0.08, 0.04  # assumed: shares of the reading, and of the highest
_INDEPENDENT_READINGS = 12  # a curve's errors are smooth, so more readings than this add little
_PARTICLES, _MOST_READINGS, _TAILS = 1000, 60, 5


@dataclass(frozen=True)
class Belief:
    """Three values for each place, then any `by_reach`, and last the spill's delay in hours and its mass's logarithm.

    Those by reach are the logarithms of each reach's slowness, of each one's spreading, and of the river's flow.
    """

    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def before_readings(
        cls,
        paths: FlowPaths,
        peaks_h: np.ndarray,
        delay_error_h: float,
        knows_mass: bool,
        has_readings: bool,
        by_reach: bool,
    ) -> "Belief":
        reaches, course, count = paths.subreaches, paths.course, len(peaks_h)
        place = np.log(course.distance_m - course.length_m / 2 + 1000)
        alike = _SHARED + (1 - _SHARED) * np.exp(-abs(place[:, None] - place))
        seconds = course.length_m / course.velocity_m_s
        spreading = seconds * (2 * course.dispersion_m2_s / course.velocity_m_s**2 + 1e-9)

        def shares(weights: np.ndarray) -> np.ndarray:
            own = paths.is_on_main_path * weights
            return own / np.maximum(own.sum(axis=1, keepdims=True), 1e-300)

        def scaled(error: pd.Series) -> np.ndarray:
            return alike * np.outer(error, error)

        slower, between = _velocity_errors(reaches, alike, has_readings)
        last = course.distance_m == (paths.is_on_main_path * course.distance_m).max(
            axis=1, keepdims=True, initial=0
        )
        size, own = (
            3 * count + (2 * len(reaches) + 1) * by_reach + 2,
            np.eye(len(reaches) * by_reach, len(reaches)),
        )

        def effects(weights: np.ndarray, pattern: list[int], *rest: np.ndarray) -> np.ndarray:
            """Of one kind of error in each reach, on everything."""
            return np.vstack(
                [
                    np.kron(shares(weights), np.array(pattern)[:, None]),
                    *rest,
                    np.zeros((2, len(reaches))),
                ]
            )

        more_flow = -shares(last).mean(axis=0)[None][: int(by_reach)]
        time = effects(
            seconds, [1, 1, 0], own, 0 * own, 0 * more_flow
        )  # a slow river also makes a long plume
        width = effects(spreading, [0, 1, 0], 0 * own, own, 0 * more_flow)
        height = effects(last, [0, 0, 1], 0 * own, 0 * own, more_flow)
        covariance = time @ between @ time.T + width @ scaled(reaches.spread_error) @ width.T
        covariance += height @ scaled(reaches.flow_error) @ height.T
        covariance[: 3 * count, : 3 * count] += np.diag(np.tile(_OWN**2, count))
        delay, mass = np.zeros((2, size))
        delay[0 : 3 * count : 3], delay[-2] = np.minimum(delay_error_h / peaks_h, 1), delay_error_h
        mass[2 : 3 * count : 3] = mass[-1] = 0 if knows_mass else _UNKNOWN_MASS
        return cls(time @ slower, covariance + np.outer(delay, delay) + np.outer(mass, mass))

    def at(self, place: int) -> tuple[np.ndarray, np.ndarray]:
        own = slice(3 * place, 3 * place + 3)
        return self.mean[own], self.covariance[own, own]

    def after(self, place: int, mean: np.ndarray, covariance: np.ndarray) -> "Belief":
        """With a new distribution at one place, which the others follow."""
        old_mean, old = self.at(place)
        gain = np.linalg.solve(old, self.covariance[3 * place : 3 * place + 3]).T
        return Belief(
            self.mean + gain @ (mean - old_mean),
            self.covariance + gain @ (covariance - old) @ gain.T,
        )


def _velocity_errors(
    reaches: pd.DataFrame, alike: np.ndarray, has_readings: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance of the logarithms of the reaches' true times over those in the model.

    A section may be a riffle or a pool, so its error says little of the next one's. To carry a reading downstream, the
    sections are therefore taken as noisy samples of a smoother river.
    """
    error, section = reaches.velocity_error.to_numpy(), reaches.section_error.to_numpy()
    is_sampled = np.isfinite(section) & has_readings
    origin = reaches.velocity_origin.mask(is_sampled, "estimated").factorize()[0]
    error = np.where(is_sampled, error / BETTER["section"], error)
    smooth = alike * np.where(origin[:, None] == origin, 1, _UNLIKE) * np.outer(error, error)
    own, noise = section[is_sampled], _SECTION_ERROR * error[is_sampled]
    shared = (own[:, None] == own) * np.outer(noise, noise) + 1e-6 * np.eye(
        len(own)
    )  # by the parts of a cut reach
    gain = np.linalg.solve(smooth[np.ix_(is_sampled, is_sampled)] + shared, smooth[is_sampled]).T
    return np.where(is_sampled, section, 0) - gain @ own, smooth - gain @ smooth[is_sampled]


def seen(
    plume: Plume,
    prior: tuple[np.ndarray, np.ndarray],
    hours: np.ndarray,
    mg_l: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance of the stretch, given one station's readings.

    One sample may lie on either side of the peak, and zeros only say "not yet", so no best fit would do. A crowd of
    stretches is weighed by the readings a little at a time, and stirred in between (sequential Monte Carlo).
    """
    mean, root = prior[0], np.linalg.cholesky(prior[1])
    hours, mg_l = _thinned(hours, mg_l)
    highest = mg_l.max() or plume.measures(mean[None], None)["peak_mg_l"][0] / 2
    errors = (
        np.hypot(_READING_ERROR * mg_l, _SHAPE_ERROR * highest)
        * max(1, len(hours) / _INDEPENDENT_READINGS) ** 0.5
    )

    def misfit(z: np.ndarray) -> np.ndarray:
        return (
            ((plume.mg_l(hours, mean + np.clip(z @ root.T, -12, 12)) - mg_l) / errors) ** 2
        ).sum(axis=1) / 2

    def oddness(z: np.ndarray) -> np.ndarray:
        """Student's t, so that readings far from the forecast are believed."""
        return (_TAILS + 3) / 2 * np.log1p((z**2).sum(axis=1) / (_TAILS - 2))

    z = rng.standard_normal((_PARTICLES, 3)) / np.sqrt(
        rng.chisquare(_TAILS, (_PARTICLES, 1)) / (_TAILS - 2)
    )
    cost, weight = misfit(z), 0.0
    while weight < 1:
        step = _next_step(cost, 1 - weight)
        weight = min(1, weight + step * (1 + 1e-9))
        kept = rng.choice(_PARTICLES, _PARTICLES, p=scipy.special.softmax(-step * cost))
        z, cost = z[kept], cost[kept]
        for size in (0.9, 0.3, 0.6, 0.1):
            tried = (
                z
                + size * (rng.permutation(z) - rng.permutation(z))
                + 1e-4 * rng.standard_normal(z.shape)
            )
            own = misfit(tried)
            is_taken = rng.exponential(size=_PARTICLES) > weight * (own - cost) + oddness(
                tried
            ) - oddness(z)
            z[is_taken], cost[is_taken] = tried[is_taken], own[is_taken]
    return mean + root @ z.mean(axis=0), root @ np.cov(z.T) @ root.T


def _next_step(cost: np.ndarray, most: float) -> float:
    """As much more weight as leaves half of the crowd in play."""
    from wqlab.optimizers.reweighting import effective_size

    def surplus(log_step: float) -> float:
        return effective_size(scipy.special.softmax(-np.exp(log_step) * cost)) - len(cost) / 2

    return (
        most
        if surplus(np.log(most)) >= 0
        else float(np.exp(scipy.optimize.brentq(surplus, -300, np.log(most), xtol=0.02)))
    )


def _thinned(hours: np.ndarray, mg_l: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A logger's hours of nothing must not crowd out the plume."""
    if len(hours) <= _MOST_READINGS:
        return hours, mg_l
    worth = np.cumsum(np.sqrt(mg_l / (mg_l.max() or 1)) + 0.02)
    kept = np.unique(
        np.searchsorted(worth, np.linspace(worth[0], worth[-1], _MOST_READINGS)).clip(
            max=len(hours) - 1
        )
    )
    return hours[kept], mg_l[kept]
