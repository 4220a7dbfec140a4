"""The transient storage model of a solute in steady flow, solved by the Laplace transform.

The model is that of Bencala and Walters (1983). With C the concentration in the channel, and Cs
that in the storage zones (dead zones),

    ∂C/∂t = −u ∂C/∂x + K ∂²C/∂x² − k C + α (Cs − C),    β ∂Cs/∂t = α (C − Cs)

where u is the velocity, K the dispersion coefficient, k the rate of decay in the channel, α the
exchange coefficient, and β the storage zones' area over the channel's.

Each reach is then a linear filter. With s the Laplace variable, a reach of length x passes the
share

    exp(x (u − √(u² + 4 K g)) / 2K),    g = s + k + α β s / (β s + α)

of the flux that enters it. Filters multiply along a path, and add where paths meet. That gives the
transfer function H(s) from the source to each node, with no grid and no time steps.

In a lake, a reach may instead end in a stirred tank with the residence time T. It then delays a
pulse by x / u, and passes the share 1 / (1 + (s + k) T) of it.

The impulse response h(t) is the inverse transform of H. It is summed as a damped Fourier series of
period T, which is used for the first half of that period:

    h(t) ≈ (1 / T) Re Σₙ wₙ H(sₙ) exp(sₙ t),    sₙ = (D + 2πi n) / T

D is the damping. The weight wₙ is 1 for n = 0 and 2 otherwise, times a taper.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

_DAMPING = 10.0  # D: what wraps around from the next period is e^-10 of itself
_TERM_COUNTS = (128, 512, 2048, 16384)  # tried in turn, until the series converges
_POINTS_PER_TERM = 8  # so that a response can be interpolated linearly
_PEAK_TOLERANCE = 1e-3  # a series has converged when its last terms add under this of the peak
_MASS_TOLERANCE = 3e-4  # a response is complete when no more than this of its mass is to come
_NEGLIGIBLE = 1e-6  # a share of a response's peak, or of its mass
_MIN_DELIVERED = 1e-200  # if a smaller share of the pulse reaches a node, nothing does
_MAX_PERIOD_H = 1e7
_MIN_DISPERSION = 1e-6  # a share of velocity × distance, since a spike has no Fourier series
_FRONT_SPREAD = 0.01  # of the delay before a stirred tank: a jump has no Fourier series either
_TINY = 1e-300  # keeps 0 / 0 out of a reach with no storage


class ReachArrays(NamedTuple):
    """The reaches below a source, each after all that feed it. Every array has a value a reach."""

    start: np.ndarray  # the number of its upstream node; the source is node 0
    end: np.ndarray  # the number of its downstream node, which is the higher
    share: np.ndarray  # the share that it takes of the flux at its start
    distance_m: np.ndarray  # from the source to its end
    length_m: np.ndarray  # x
    velocity_m_s: np.ndarray  # u
    dispersion_m2_s: np.ndarray  # K
    storage_ratio: np.ndarray  # β
    exchange_per_h: np.ndarray  # α
    decay_per_day: float  # k, the same in every reach
    tank_h: np.ndarray | None = None  # T, or 0 for a reach that does not end in a stirred tank


@dataclass(frozen=True)
class ImpulseResponse:
    """How an instantaneous pulse at the source passes one node.

    Attributes
    ----------
    hours : ndarray
        Increasing times since the pulse.
    rate_per_h : ndarray
        h(t): the share of the pulse that passes in an hour. It is linear between the times.
    cumulative : ndarray
        The share that has passed by each time. It ends below 1 if some is lost on the way.
    """

    hours: np.ndarray
    rate_per_h: np.ndarray
    cumulative: np.ndarray

    @classmethod
    def of(cls, hours: np.ndarray, rate_per_h: np.ndarray) -> "ImpulseResponse":
        """Trim the negligible ends from a sampled response, and integrate it."""
        significant = np.flatnonzero(rate_per_h > _NEGLIGIBLE * rate_per_h.max())
        kept = slice(max(0, significant[0] - 1), significant[-1] + 2)
        hours = hours[kept]
        rate_per_h = np.maximum(rate_per_h[kept], 0)

        trapezoids = np.diff(hours) * (rate_per_h[1:] + rate_per_h[:-1]) / 2
        return cls(hours, rate_per_h, np.append(0, np.cumsum(trapezoids)))

    def cumulative_at(self, hours: np.ndarray) -> np.ndarray:
        """Return the share that has passed by any times: the exact integral of the linear rate."""
        hours = np.clip(hours, self.hours[0], self.hours[-1])
        interval = np.searchsorted(self.hours[1:-1], hours)
        elapsed_h = hours - self.hours[interval]

        mean_rate_per_h = self.rate_per_h[interval] + elapsed_h * self._half_slopes[interval]
        return self.cumulative[interval] + elapsed_h * mean_rate_per_h

    @cached_property
    def _half_slopes(self) -> np.ndarray:
        return np.diff(self.rate_per_h) / np.diff(self.hours) / 2


class FourierSeries(NamedTuple):
    """The terms that invert a transform: f(t) = Re Σ weights F(s) exp(s t), for half a period."""

    s_per_h: np.ndarray  # [term], complex
    weights_per_h: np.ndarray  # [term]: wₙ / T


class _TimeWindow(NamedTuple):
    """The times that one series is used for: from a fraction of its period, to half of it."""

    period_h: float
    start_fraction: float


class _Samples(NamedTuple):
    """A response within one window of time, as a share of all that reaches its node."""

    hours: np.ndarray
    rate_per_h: np.ndarray


# At the source itself the response is a spike, for which a narrow triangle of unit area stands.
_AT_THE_SOURCE = _Samples(np.array([1e-7, 2e-7, 3e-7]), np.array([0, 1e7, 0]))


def reach_filter(
    s_per_h: complex | np.ndarray,
    length_m: float | np.ndarray,
    velocity_m_s: float | np.ndarray,
    dispersion_m2_s: float | np.ndarray,
    storage_ratio: float | np.ndarray,
    exchange_per_h: float | np.ndarray,
    decay_per_day: float,
) -> np.ndarray:
    """Return the transfer function of one reach. Arrays broadcast, and Numba can compile it."""
    storage = exchange_per_h * storage_ratio / (storage_ratio * s_per_h + exchange_per_h + _TINY)
    g_per_s = (s_per_h * (1 + storage) + decay_per_day / 24) / 3600

    # The exponent is multiplied through by u + √(u² + 4 K g), so that it holds as K goes to zero.
    root_m_s = np.sqrt(velocity_m_s * velocity_m_s + 4 * dispersion_m2_s * g_per_s)
    return np.exp(-2 * length_m * g_per_s / (velocity_m_s + root_m_s))


def tank_filter(
    s_per_h: complex | np.ndarray,
    delay_h: float | np.ndarray,
    tank_h: float | np.ndarray,
    decay_per_day: float,
) -> np.ndarray:
    """Return the transfer function of a delay and a stirred tank. It is used as `reach_filter` is.

    The delay is that of a reach with just enough dispersion to spread it by `_FRONT_SPREAD`.
    """
    g_per_h = s_per_h + decay_per_day / 24
    root = np.sqrt(1 + 2 * _FRONT_SPREAD**2 * delay_h * g_per_h)
    return np.exp(-2 * delay_h * g_per_h / (1 + root)) / (1 + tank_h * g_per_h)


def transfer_functions(
    reaches: ReachArrays, s_per_h: np.ndarray, last_node: int | None = None
) -> np.ndarray:
    """Return H(s) from the source to each node up to `last_node`, as [node, s]."""
    if last_node is None:
        last_node = reaches.end.max(initial=0)
    is_used = reaches.end <= last_node
    starts = reaches.start[is_used]
    ends = reaches.end[is_used]

    min_dispersion_m2_s = _MIN_DISPERSION * reaches.velocity_m_s * reaches.distance_m
    dispersion_m2_s = np.maximum(reaches.dispersion_m2_s, min_dispersion_m2_s)
    filters = reach_filter(  # [reach, s]
        s_per_h,
        length_m=reaches.length_m[is_used, None],
        velocity_m_s=reaches.velocity_m_s[is_used, None],
        dispersion_m2_s=dispersion_m2_s[is_used, None],
        storage_ratio=reaches.storage_ratio[is_used, None],
        exchange_per_h=reaches.exchange_per_h[is_used, None],
        decay_per_day=reaches.decay_per_day,
    )
    if reaches.tank_h is not None and reaches.tank_h.any():
        tanks = np.flatnonzero(is_used & (reaches.tank_h > 0))
        delay_h = reaches.length_m[tanks] / reaches.velocity_m_s[tanks] / 3600
        filters[reaches.tank_h[is_used] > 0] = tank_filter(
            s_per_h, delay_h[:, None], reaches.tank_h[tanks, None], reaches.decay_per_day
        )
    filters *= reaches.share[is_used, None]

    transfer = np.zeros((ends.max(initial=0) + 1, len(s_per_h)), filters.dtype)
    transfer[0] = 1
    for start, end, passed in zip(starts.tolist(), ends.tolist(), filters, strict=True):
        transfer[end] += transfer[start] * passed
    return transfer


def fourier_series(period_h: float, term_count: int) -> FourierSeries:
    """Return the values of s at which a transform is needed, and their weights."""
    n = np.arange(term_count)
    s_per_h = (_DAMPING + 2j * np.pi * n) / period_h
    weights_per_h = np.where(n == 0, 1, 2) * _taper(term_count) / period_h
    return FourierSeries(s_per_h, weights_per_h)


def impulse_responses(reaches: ReachArrays, nodes: np.ndarray) -> list[ImpulseResponse | None]:
    """Return the impulse response at each of the nodes, or None where nothing arrives.

    One series cannot resolve both a sharp early peak and a long tail. So time is covered by
    windows, each ending four times as late as the last, until every node has had all its mass.
    """
    delivered = transfer_functions(reaches, np.zeros(1))[nodes, 0]  # H(0): the share that arrives
    pieces: list[list[_Samples]] = [[_AT_THE_SOURCE] if node == 0 else [] for node in nodes]
    peak_per_h = np.zeros(len(nodes))
    passed = np.zeros(len(nodes))  # the share of `delivered` that the windows so far hold

    earliest_peak_h = min(_peak_lower_bounds_h(reaches)[nodes[nodes > 0]], default=1.0)
    window = _TimeWindow(period_h=8 * earliest_peak_h, start_fraction=0.0)
    unfinished = np.flatnonzero((nodes > 0) & (delivered > _MIN_DELIVERED))

    while unfinished.size and window.period_h < _MAX_PERIOD_H:
        converged = _converged_samples(
            reaches, window, nodes[unfinished], delivered[unfinished], peak_per_h[unfinished]
        )
        for position, (hours, rate_per_h) in converged:
            i = unfinished[position]
            pieces[i].append(_Samples(hours[:-1], rate_per_h[:-1]))  # the next has the last point
            peak_per_h[i] = max(peak_per_h[i], rate_per_h.max())
            passed[i] += np.trapezoid(rate_per_h, hours)

        unfinished = unfinished[passed[unfinished] < 1 - _MASS_TOLERANCE]
        # An eighth of the new period is half of the old one, so the windows meet.
        window = _TimeWindow(period_h=4 * window.period_h, start_fraction=1 / 8)

    return [_joined(samples, share) for samples, share in zip(pieces, delivered, strict=True)]


def _converged_samples(
    reaches: ReachArrays,
    window: _TimeWindow,
    nodes: np.ndarray,
    delivered: np.ndarray,
    earlier_peak_per_h: np.ndarray,
) -> Iterator[tuple[int, _Samples]]:
    """Invert each node's transfer function in one window, with as many terms as it needs.

    Yields a position in `nodes` and its samples. A node that the pulse has yet to reach has none.
    """
    pending = np.arange(len(nodes))
    for term_count in _TERM_COUNTS:
        s_per_h = fourier_series(window.period_h, term_count).s_per_h
        transfer = transfer_functions(reaches, s_per_h, nodes[pending].max())
        transfer = transfer[nodes[pending]] / delivered[pending, None]

        # The mass that passes in the first half of the period is at most H(s₀) exp(D / 2).
        is_not_reached = abs(transfer[:, 0]) < _NEGLIGIBLE * np.exp(-_DAMPING / 2)
        pending = pending[~is_not_reached]
        transfer = transfer[~is_not_reached]

        if term_count == _TERM_COUNTS[-1]:
            has_converged = np.ones(len(pending), bool)  # there is nothing better to try
        else:
            has_converged = _has_converged(transfer, window, earlier_peak_per_h[pending])
        hours, rates = _invert(transfer[has_converged], window, _POINTS_PER_TERM * term_count)
        for position, rate_per_h in zip(pending[has_converged], rates, strict=True):
            yield position, _Samples(hours, rate_per_h)

        pending = pending[~has_converged]
        if not pending.size:
            return


def _has_converged(
    transfer: np.ndarray, window: _TimeWindow, earlier_peak_per_h: np.ndarray
) -> np.ndarray:
    """Return, for each row of [node, term], whether three quarters of the terms would do."""
    term_count = transfer.shape[1]
    _, fine = _invert(transfer, window, 2 * term_count)
    _, coarse = _invert(transfer[:, : 3 * term_count // 4], window, 2 * term_count)

    peak_per_h = np.maximum(earlier_peak_per_h, fine.max(axis=1))
    scale_per_h = np.maximum(peak_per_h, 1e-3 / window.period_h)  # a window may hold almost nothing
    return abs(fine - coarse).max(axis=1) < _PEAK_TOLERANCE * scale_per_h


def _invert(
    transfer: np.ndarray, window: _TimeWindow, point_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Sum the series of [node, term] by the FFT, at `point_count` even steps to the period.

    Returns the hours that lie in the window, and the rates per hour there as [node, time].
    """
    points = np.arange(round(window.start_fraction * point_count), point_count // 2 + 1)
    damped = np.fft.irfft(transfer * _taper(transfer.shape[1]), point_count)[:, points]
    undamping = np.exp(_DAMPING * points / point_count) * point_count / window.period_h
    return points * window.period_h / point_count, damped * undamping


def _taper(term_count: int) -> np.ndarray:
    """Return an exponential filter, which keeps a peak too sharp for the series from ringing."""
    return np.exp(-30 * (np.arange(term_count) / term_count) ** 10)


def _peak_lower_bounds_h(reaches: ReachArrays) -> np.ndarray:
    """Return, for every node, a time that is no later than its peak.

    A peak crosses a reach in x / u by advection alone, and in x² / 6K by dispersion alone.
    """
    node_count = reaches.end.max(initial=0) + 1
    advection_h = np.full(node_count, np.inf)
    dispersion_h = np.full(node_count, np.inf)
    advection_h[0] = 0
    dispersion_h[0] = 0

    length_m = reaches.length_m
    advects_h = length_m / reaches.velocity_m_s / 3600
    disperses_h = length_m * length_m / (6 * reaches.dispersion_m2_s + 1e-12) / 3600
    if reaches.tank_h is not None:
        disperses_h = np.where(reaches.tank_h > 0, advects_h, disperses_h)
    ends = reaches.end.tolist()
    for i, start in enumerate(reaches.start.tolist()):
        end = ends[i]
        advection_h[end] = min(advection_h[end], advection_h[start] + advects_h[i])
        dispersion_h[end] = min(dispersion_h[end], dispersion_h[start] + disperses_h[i])
    return np.maximum(np.minimum(advection_h, dispersion_h), 1e-6)


def _joined(pieces: list[_Samples], delivered: float) -> ImpulseResponse | None:
    """Join a node's windows into one response, scaled to the share of the pulse that reaches it."""
    if not pieces:
        return None
    hours = np.concatenate([piece.hours for piece in pieces])
    rate_per_h = np.concatenate([piece.rate_per_h for piece in pieces])
    return ImpulseResponse.of(hours, rate_per_h * delivered)
