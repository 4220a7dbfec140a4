"""The rising limb of each pair's breakthrough curve, by numerical inverse Laplace transform.

Each reach is a linear filter, with the transfer function h(s) that `steady` gives. The transfer
function H from a source to a node follows from the nodes above it:

    H(source) = 1,    H(node) = Σ H(start of r) f(r) h(r), over the reaches r into the node

where f(r) is the share of the flux that enters reach r. A spill of unit mass is released evenly
over a duration D. If time τ counts from t₀, the start of the pair's window (see `pairs`), the flux
c(τ) that passes the node has the Laplace transform

    C(s) = H(s) exp(s t₀) (1 − exp(−s D)) / (s D)

It is inverted by the Fourier-series method (Durbin 1974; Crump 1976). With a period P, a damping a
and N terms, at the points sₙ = (a + 2πi n) / P,

    c(τ) ≈ (exp(a τ / P) / P) Re[C(s₀) + 2 Σ C(sₙ) exp(2πi n τ / P)],    n = 1 … N − 1

for 0 ≤ τ ≤ P / 2. The sum is an inverse FFT. What passes after the period wraps round into it,
but damped by exp(−a).

P is the smallest power of two hours that holds the window twice. Pairs with the same P share
their points sₙ, so h is evaluated once for all of them. A pair gets more terms until its last ones
are negligible. Fluxes are in shares of the spill per hour.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from wqlab._core._arrays import Bools, Complexes, Complexes2D, Floats, Int32s, Ints
from wqlab._core._jit import kernel, subroutine
from wqlab.simulators.river.pairs import TINY, UNVISITED, Pairs, ReachGraph, nodes_below
from wqlab.simulators.river.steady import reach_filter, tank_filter

MIN_SHARE_OF_PEAK = 1e-5  # the series is not accurate below this, so no threshold is lower

_DAMPING = 14.0  # a: what wraps round is under a millionth of itself
_TERMS = (64, 256, 1024)  # the values of N that are tried in turn
_POINTS_PER_TERM = 4  # of time, over one period
_TAIL_TERMS = 4  # a series has converged if this many last terms are under the tolerance
_TAIL_TOLERANCE = 1e-7  # relative to the first term
_VALUES_PER_BATCH = 2**20  # pairs × terms, which limits the memory

_compiled_reach_filter = subroutine(reach_filter)
_compiled_tank_filter = subroutine(tank_filter)


class RisingLimbs(NamedTuple):
    """What a station needs to know of each pair's breakthrough curve."""

    peak_per_h: np.ndarray  # [pair]: the highest flux
    arrival_h: np.ndarray  # [pair]: when the flux first reaches the threshold, or inf for never


class _CurveBatch(NamedTuple):
    """The breakthrough curves of some pairs, at even steps from the start of each one's window."""

    positions: np.ndarray  # [curve]: of its pair, among all pairs
    flux_per_h: np.ndarray  # [curve, step]
    step_h: float
    is_smoothed: np.ndarray  # [curve]: whether it was too sharp for the longest series


def find_rising_limbs(
    graph: ReachGraph,
    source_nodes: np.ndarray,
    pairs: Pairs,
    duration_h: float,
    thresholds_per_h: np.ndarray,
) -> RisingLimbs:
    """Find each pair's peak, and when it reaches its threshold. Each pair has a threshold."""
    # At its source, a plume is the release itself. The loop overwrites every other pair.
    release_per_h = 1 / duration_h
    peak_per_h = np.full(len(thresholds_per_h), release_per_h)
    arrival_h = np.where(thresholds_per_h <= release_per_h, 0, np.inf)

    window_h = np.maximum(pairs.until_h - pairs.from_h, _shortest_window_h(pairs.until_h))
    is_pending = source_nodes[pairs.source] != pairs.node
    while is_pending.any():
        pending = np.flatnonzero(is_pending)
        periods_h = 2.0 ** np.ceil(np.log2(2 * window_h[pending]))
        for period_h in np.unique(periods_h):
            group = pending[periods_h == period_h]
            for batch in _invert(graph, source_nodes, pairs, group, duration_h, period_h):
                positions = batch.positions
                from_h = pairs.from_h[positions]
                limbs = _read_limbs(batch, from_h, thresholds_per_h[positions])
                peak_per_h[positions] = limbs.peak_per_h
                arrival_h[positions] = limbs.arrival_h

                # In a lake the peak comes long before the mean, so the window is too long to
                # resolve it. A smoothed curve is computed again if its window can be halved.
                shorter_h = _window_to_peak_h(batch, from_h)
                is_pending[positions] = batch.is_smoothed & (shorter_h < window_h[positions] / 2)
                window_h[positions] = shorter_h
    return RisingLimbs(peak_per_h, arrival_h)


def _shortest_window_h(travel_h: np.ndarray) -> np.ndarray:
    """Return the shortest window in which H does not underflow, after so long a journey.

    H is about exp(−a t₀ / P). With P at least t₀ / 35, that is above exp(−490).
    """
    return travel_h / 70 + 1e-4


def _window_to_peak_h(batch: _CurveBatch, from_h: np.ndarray) -> np.ndarray:
    """Return a window that holds each curve's peak, with a margin of 8 steps and then of 50 %."""
    peak_step = batch.flux_per_h.argmax(axis=1)
    return np.maximum(1.5 * batch.step_h * (peak_step + 8), _shortest_window_h(from_h))


def _read_limbs(
    batch: _CurveBatch, from_h: np.ndarray, thresholds_per_h: np.ndarray
) -> RisingLimbs:
    """Read each curve's peak, and its first crossing of the threshold."""
    flux = batch.flux_per_h
    peak = flux.max(axis=1)
    threshold = np.maximum(thresholds_per_h, MIN_SHARE_OF_PEAK * peak)
    step_above = np.maximum((flux >= threshold[:, None]).argmax(axis=1), 1)

    def log_ratio(step: np.ndarray) -> np.ndarray:
        """Return ln(flux / threshold), with a floor, since a series can dip below zero."""
        ratio = flux[np.arange(len(flux)), step] / (threshold + TINY)
        return np.log(np.maximum(ratio, 0.01))

    # A leading edge rises almost exponentially, so the logarithm is interpolated.
    below = log_ratio(step_above - 1)
    above = log_ratio(step_above)
    steps_back = np.clip(above / np.maximum(above - below, TINY), 0, 1)
    crossing_h = from_h + batch.step_h * (step_above - steps_back)
    return RisingLimbs(peak, np.where(peak >= threshold, crossing_h, np.inf))


def _invert(
    graph: ReachGraph,
    source_nodes: np.ndarray,
    pairs: Pairs,
    positions: np.ndarray,
    duration_h: float,
    period_h: float,
) -> Iterator[_CurveBatch]:
    """Yield c(τ) of the pairs at `positions`, each from the shortest series that converges."""
    n_reaches = len(graph.end_node)
    for n_terms in _TERMS:
        term = np.arange(n_terms)
        s_per_h = (_DAMPING + 2j * np.pi * term) / period_h
        release = -np.expm1(-s_per_h * duration_h) / (s_per_h * duration_h)
        filters = np.empty((n_reaches, n_terms), complex)
        has_filter = np.zeros(n_reaches, bool)

        # The factor before the sum, for the first half of the period. The inverse FFT divides
        # by the number of points, so that is undone too.
        n_points = _POINTS_PER_TERM * n_terms
        step = np.arange(n_points // 2 + 1)
        undamping = np.exp(_DAMPING * step / n_points) * n_points / period_h

        unconverged = [np.empty(0, int)]
        batch_size = _VALUES_PER_BATCH // n_terms
        for start in range(0, len(positions), batch_size):
            batch = positions[start : start + batch_size]
            source, node, from_h, _ = pairs.take(batch)
            transform = release * _transfer_functions(
                graph, filters, has_filter, s_per_h, source_nodes[source], node, from_h
            )

            last_terms = abs(transform[:, -_TAIL_TERMS:]).max(axis=1)
            tail = last_terms / (abs(transform[:, 0]) + TINY)
            if n_terms < _TERMS[-1]:
                unconverged.append(batch[tail > _TAIL_TOLERANCE])
                has_converged = tail <= _TAIL_TOLERANCE
                batch = batch[has_converged]
                transform = transform[has_converged]
                is_smoothed = np.zeros(len(batch), bool)
            else:
                # A Gaussian taper brings the tail down to the tolerance. It smooths the curve
                # over a thousandth of the period at most.
                reduction = np.minimum(_TAIL_TOLERANCE / (tail + TINY), 1)
                transform *= reduction[:, None] ** ((term / n_terms) ** 2)
                is_smoothed = tail > _TAIL_TOLERANCE

            flux_per_h = fft.irfft(transform, n_points)[:, : len(step)] * undamping
            yield _CurveBatch(batch, flux_per_h, period_h / n_points, is_smoothed)
        positions = np.concatenate(unconverged)


@kernel(nogil=True)
def _transfer_functions(
    graph: ReachGraph,
    filters: Complexes2D,
    has_filter: Bools,
    s_per_h: Complexes,
    sources: Ints,
    nodes: Int32s,
    from_h: Floats,
) -> np.ndarray:
    """Return H(s) exp(s t₀), as [pair, term].

    Arrays:
        filters          [reach, term]   f h(s). Written when a reach is first met, and then read.
        has_filter       [reach]         whether that row is written, in this or an earlier call
        s_per_h          [term]          the points sₙ, which must be evenly spaced
        sources, nodes   [pair]          node numbers
        from_h           [pair]          t₀

    Scheme: consecutive pairs with one source and rising nodes share one pass down the river,
    which computes H at every node as far as the last of them.

    Invariant: H at a node is complete when the pass reaches it, since every reach into it starts
    at a lower number.
    """
    n_pairs = len(nodes)
    n_terms = len(s_per_h)
    shifted = np.empty((n_pairs, n_terms), np.complex128)
    position = np.full(len(graph.first_reach), UNVISITED)

    start = 0
    while start < n_pairs:
        stop = start + 1
        while stop < n_pairs and sources[stop] == sources[start] and nodes[stop] > nodes[stop - 1]:
            stop += 1

        below = nodes_below(graph, sources[start], nodes[stop - 1], position)
        transfer = np.zeros((len(below), n_terms), np.complex128)  # H, [position, term]
        for term in range(n_terms):
            transfer[0, term] = 1

        for i in range(len(below)):
            for reach in range(graph.first_reach[below[i]], graph.first_reach[below[i] + 1]):
                end = position[graph.end_node[reach]]
                if end == UNVISITED:  # beyond the last node that is needed
                    continue
                if not has_filter[reach]:
                    _write_filter(graph, reach, s_per_h, filters)
                    has_filter[reach] = True
                for term in range(n_terms):
                    transfer[end, term] += transfer[i, term] * filters[reach, term]

        for pair in range(start, stop):
            # exp(sₙ t₀) is a geometric sequence in n, so two exponentials give all of it.
            shift = np.exp(s_per_h[0] * from_h[pair])
            ratio = np.exp((s_per_h[1] - s_per_h[0]) * from_h[pair])
            for term in range(n_terms):
                shifted[pair, term] = transfer[position[nodes[pair]], term] * shift
                shift = shift * ratio

        for node in below:
            position[node] = UNVISITED
        start = stop
    return shifted


@subroutine(forceinline=True, _nrt=False)
def _write_filter(graph: ReachGraph, reach: int, s_per_h: np.ndarray, filters: np.ndarray) -> None:
    """Write f h(s) into one reach's row of `filters`."""
    length_m, velocity_m_s, dispersion_m2_s, storage_ratio, exchange_per_h = graph.physics[reach]
    if graph.tank_h[reach] > 0:
        delay_h = length_m / velocity_m_s / 3600
        for term in range(len(s_per_h)):
            filters[reach, term] = graph.share[reach] * _compiled_tank_filter(
                s_per_h[term], delay_h, graph.tank_h[reach], graph.decay_per_day
            )
        return

    for term in range(len(s_per_h)):
        filters[reach, term] = graph.share[reach] * _compiled_reach_filter(
            s_per_h[term],
            length_m,
            velocity_m_s,
            dispersion_m2_s,
            storage_ratio,
            exchange_per_h,
            graph.decay_per_day,
        )
