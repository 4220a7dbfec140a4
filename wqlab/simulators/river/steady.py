"""A solute in steady flow, with dispersion, dead zones and decay, and no grid.

Each reach is a linear filter. With s the Laplace variable, it passes the share

    exp(x (u - sqrt(u² + 4 K g)) / 2K),    g = s + k + α β s / (β s + α)

of the flux that enters it. Filters multiply along a path, and add where paths meet. A damped Fourier series turns the
product back into time.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_DAMPING = 10.0  # over one period: what wraps around is e^-10 of itself
_OVERSAMPLING = 8
_FREQUENCIES = (128, 512, 2048, 16384)
_AGREE, _GONE = 1e-3, 3e-4  # shares of the peak, and of the mass
_LONGEST_H = 1e7
_SHARPEST = 1e-6  # of velocity × distance: the least dispersion, since a spike has no series


class Course(NamedTuple):
    """The reaches below a source, each after all that feed it. The source is node 0."""

    start: np.ndarray
    end: np.ndarray
    share: np.ndarray  # of the flux at its start
    distance_m: np.ndarray  # of its end from the source
    length_m: np.ndarray
    velocity_m_s: np.ndarray
    dispersion_m2_s: np.ndarray
    storage_ratio: np.ndarray
    exchange_per_h: np.ndarray
    decay_per_day: float


@dataclass(frozen=True)
class Passage:
    """The share of a pulse that passes a node in each hour. It is linear between the points."""

    hours: np.ndarray
    per_h: np.ndarray
    so_far: np.ndarray

    @classmethod
    def of(cls, hours: np.ndarray, per_h: np.ndarray) -> "Passage":
        seen = np.flatnonzero(per_h > 1e-6 * per_h.max())
        kept = slice(max(0, seen[0] - 1), seen[-1] + 2)
        hours, per_h = hours[kept], np.maximum(per_h[kept], 0)
        return cls(
            hours, per_h, np.append(0, np.cumsum(np.diff(hours) * (per_h[1:] + per_h[:-1]) / 2))
        )

    def passed(self, hours: np.ndarray) -> np.ndarray:
        t = np.clip(hours, self.hours[0], self.hours[-1])
        i = np.searchsorted(self.hours[1:-1], t)
        since = t - self.hours[i]
        return self.so_far[i] + since * (
            self.per_h[i] + since * (np.diff(self.per_h) / np.diff(self.hours) / 2)[i]
        )


def reach_filter(
    s_per_h: Any, x: Any, u: Any, k: Any, beta: Any, alpha: Any, decay_per_day: float
) -> Any:
    g = (
        s_per_h * (1 + alpha * beta / (beta * s_per_h + alpha + 1e-300)) + decay_per_day / 24
    ) / 3600
    return np.exp(-2 * x * g / (u + np.sqrt(u * u + 4 * k * g)))


def transform(course: Course, s_per_h: np.ndarray, last_node: int | None = None) -> np.ndarray:
    """The flux at each node, [node, s], of a unit pulse at the source."""
    used = course.end <= (course.end.max(initial=0) if last_node is None else last_node)
    start, end, share, distance, x, u, k, beta, alpha = (
        np.asarray(values)[used] for values in course[:-1]
    )
    k = np.maximum(k, _SHARPEST * u * distance)
    x, u, k, beta, alpha = (values[:, None] for values in (x, u, k, beta, alpha))
    passes = share[:, None] * reach_filter(s_per_h, x, u, k, beta, alpha, course.decay_per_day)
    flux = np.zeros((end.max(initial=0) + 1, len(s_per_h)), passes.dtype)
    flux[0] = 1
    for a, b, own in zip(start.tolist(), end.tolist(), passes, strict=True):
        flux[b] += flux[a] * own
    return flux


def series(period_h: float, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Values of s, and their weights w. For half of the period, f(t) is the real part of sum w F(s) e^(s t)."""
    k = np.arange(terms)
    return (_DAMPING + 2j * np.pi * k) / period_h, np.where(k, 2, 1) * _taper(k / terms) / period_h


def _taper(share: np.ndarray) -> np.ndarray:
    """Keeps what is too sharp for the series from ringing far and wide."""
    return np.exp(-30 * share**10)


def passages(course: Course, nodes: np.ndarray) -> list[Passage | None]:
    """None where nothing arrives. Each window of time is four times the last, so near and far are both sharp."""
    whole = transform(course, np.zeros(1))[nodes, 0]
    early_h = min(_early_h(course, nodes[nodes > 0]), default=1.0)
    pieces: list[list[np.ndarray]] = [[] for _ in nodes]
    peak, seen = np.zeros((2, len(nodes)))
    waiting, period, since = np.flatnonzero((nodes > 0) & (whole > 1e-200)), 8 * early_h, 0.0
    while waiting.size and period < _LONGEST_H:
        unsettled = waiting
        for terms in _FREQUENCIES:
            s, _ = series(period, terms)
            flux = (
                transform(course, s, nodes[unsettled].max())[nodes[unsettled]]
                / whole[unsettled, None]
            )
            is_ahead = abs(flux[:, 0]) < 1e-6 * np.exp(-_DAMPING / 2)
            unsettled, flux = unsettled[~is_ahead], flux[~is_ahead]
            hours, fine = _inverse(flux, period, since, 2 * terms)
            _, coarse = _inverse(flux[:, : 3 * terms // 4], period, since, 2 * terms)
            scale = np.maximum(np.maximum(peak[unsettled], fine.max(axis=1)), 1e-3 / period)
            is_settled = (abs(fine - coarse).max(axis=1) < _AGREE * scale) | (
                terms == _FREQUENCIES[-1]
            )
            hours, rates = _inverse(flux[is_settled], period, since, _OVERSAMPLING * terms)
            for i, rate in zip(unsettled[is_settled], rates, strict=True):
                pieces[i].append(np.array([hours, rate])[:, :-1])
                peak[i], seen[i] = max(peak[i], rate.max()), seen[i] + np.trapezoid(rate, hours)
            if not (unsettled := unsettled[~is_settled]).size:
                break
        waiting, period, since = waiting[seen[waiting] < 1 - _GONE], 4 * period, 1 / 8
    at_once = [np.array([[1e-7, 2e-7, 3e-7], [0, 1e7, 0]])]
    found = [at_once if node == 0 else own for node, own in zip(nodes, pieces, strict=True)]
    return [
        Passage.of(*np.hstack(own) * [[1], [share]]) if own else None
        for own, share in zip(found, whole, strict=True)
    ]


def _early_h(course: Course, nodes: np.ndarray) -> np.ndarray:
    """For each node, a time that is no later than its peak."""
    travel_h, mixing_h = np.full((2, course.end.max(initial=0) + 1), np.inf)
    travel_h[0] = mixing_h[0] = 0
    for i, (a, b) in enumerate(zip(course.start.tolist(), course.end.tolist(), strict=True)):
        x = course.length_m[i]
        travel_h[b] = min(travel_h[b], travel_h[a] + x / course.velocity_m_s[i] / 3600)
        mixing_h[b] = min(
            mixing_h[b], mixing_h[a] + x * x / (6 * course.dispersion_m2_s[i] + 1e-12) / 3600
        )
    return np.maximum(np.minimum(travel_h, mixing_h)[nodes], 1e-6)


def _inverse(
    flux: np.ndarray, period_h: float, since: float, points: int
) -> tuple[np.ndarray, np.ndarray]:
    """From `since`, a share of the period, to its middle."""
    kept = np.arange(round(since * points), points // 2 + 1)
    damped = np.fft.irfft(flux * _taper(np.arange(flux.shape[1]) / flux.shape[1]), points)[:, kept]
    return kept * period_h / points, damped * (np.exp(_DAMPING * kept / points) * points / period_h)
