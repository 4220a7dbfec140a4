"""Every pair of a spill and a site below it in a whole basin, by the filters of `steady`.

Means and variances add along a path, so they tell beforehand in which window of time each plume rises. Pairs whose
windows are about as long share a Fourier series, and each gets as many terms as its front needs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from wqlab._core._arrays import Bools, Complexes, Complexes2D, Floats, Floats2D, Int32s, Ints
from wqlab._core._jit import kernel, subroutine
from wqlab.simulators.river.steady import reach_filter

FAINTEST = 1e-5  # of a plume's peak: the series are not true below this
_DAMPING, _RESOLVED = 14.0, 1e-7
_TERMS = (64, 256, 1024)
_VALUES_AT_ONCE = 2**20
_filter = subroutine(reach_filter)


class Basin(NamedTuple):
    """Reaches run from a lower node number to a higher, and are sorted by their starts."""

    first: Ints  # where each node's reaches begin
    end: Ints
    share: Floats  # of the flux at its start
    physics: Floats2D  # [reach, (length, velocity, dispersion, storage ratio, exchange)], as in a `Course`
    decay_per_day: float


class Pairs(NamedTuple):
    """Sorted by source. Each plume rises to its peak between `from_h` and `until_h`."""

    source: np.ndarray  # a position among the sources
    node: np.ndarray
    from_h: np.ndarray
    until_h: np.ndarray


def find_pairs(
    basin: Basin, sources: np.ndarray, is_watched: np.ndarray, duration_h: float, most: int
) -> Pairs | None:
    """None if there are more than `most`."""
    x, u, k, beta, alpha = basin.physics.T
    hours, beta = x / u / 3600, beta * (alpha > 0)
    variance = hours * (
        2 * k * (1 + beta) ** 2 / u**2 / 3600 + 2 * beta**2 / np.maximum(alpha, 1e-300)
    )
    found = _windows(basin, hours * (1 + beta), variance, sources, is_watched, duration_h, most + 1)
    return Pairs(*found) if len(found[0]) <= most else None


def rises(
    basin: Basin, sources: np.ndarray, pairs: Pairs, duration_h: float, levels: np.ndarray
) -> np.ndarray:
    """Each pair's peak, and the hour at which it reaches its level, or inf. Heights are shares of a spill per hour."""
    found = np.array(
        [np.full(len(levels), 1 / duration_h), np.where(levels <= 1 / duration_h, 0, np.inf)]
    )
    shortest = (
        pairs.until_h / 70 + 1e-4
    )  # beside the time of travel, a shorter window would underflow
    window_h, is_open = (
        np.maximum(pairs.until_h - pairs.from_h, shortest),
        sources[pairs.source] != pairs.node,
    )
    while len(wanted := np.flatnonzero(is_open)):
        for own, is_blurred, step_h, curves in _curves(
            basin, sources, pairs, duration_h, wanted, window_h[wanted]
        ):
            peak = curves.max(axis=1)
            level = np.maximum(levels[own], FAINTEST * peak)
            rows, after = (
                np.arange(len(own)),
                np.maximum((curves >= level[:, None]).argmax(axis=1), 1),
            )
            low, high = (
                np.log(np.maximum(curves[rows, i] / (level + 1e-300), 0.01))
                for i in (after - 1, after)
            )
            hours = pairs.from_h[own] + step_h * (
                after - np.clip(high / np.maximum(high - low, 1e-300), 0, 1)
            )
            found[:, own] = peak, np.where(peak >= level, hours, np.inf)
            # In a lake the peak comes long before the mean, so it gets a closer look.
            closer_h = np.maximum(
                1.5 * step_h * (curves.argmax(axis=1) + 8), pairs.from_h[own] / 70 + 1e-4
            )
            is_open[own], window_h[own] = is_blurred & (closer_h < window_h[own] / 2), closer_h
    return found


def _curves(
    basin: Basin,
    sources: np.ndarray,
    pairs: Pairs,
    duration_h: float,
    wanted: np.ndarray,
    window_h: np.ndarray,
) -> Iterator[tuple[np.ndarray, np.ndarray, float, np.ndarray]]:
    """Some pairs at a time: which they are, whether each is blurred, the step, and their curves from `from_h` on."""
    octave = np.ceil(np.log2(2 * window_h))
    for period in 2.0 ** np.unique(octave):
        waiting = wanted[2.0**octave == period]
        for terms in _TERMS:
            s, points, unresolved = (
                (_DAMPING + 2j * np.pi * np.arange(terms)) / period,
                4 * terms,
                [waiting[:0]],
            )
            filters, is_known = (
                np.empty((len(basin.end), terms), complex),
                np.zeros(len(basin.end), bool),
            )
            lasting = -np.expm1(-s * duration_h) / (s * duration_h)
            growth = np.exp(_DAMPING * np.arange(points // 2 + 1) / points) * points / period
            for first in range(0, len(waiting), _VALUES_AT_ONCE // terms):
                own = waiting[first : first + _VALUES_AT_ONCE // terms]
                spectra = lasting * _spectra(
                    basin,
                    filters,
                    is_known,
                    s,
                    sources[pairs.source[own]],
                    pairs.node[own],
                    pairs.from_h[own],
                )
                left = abs(spectra[:, -4:]).max(axis=1) / (abs(spectra[:, 0]) + 1e-300)
                if terms < _TERMS[-1]:
                    unresolved.append(own[left > _RESOLVED])
                    own, spectra, left = (
                        values[left <= _RESOLVED] for values in (own, spectra, left)
                    )
                else:  # what is still too sharp is blurred, by a thousandth of the period at most
                    spectra *= (
                        np.minimum(_RESOLVED / (left + 1e-300), 1)[:, None]
                        ** (np.arange(terms) / terms)
                        ** 2
                    )
                yield (
                    own,
                    left > _RESOLVED,
                    period / points,
                    fft.irfft(spectra, points)[:, : len(growth)] * growth,
                )
            waiting = np.concatenate(unresolved)


@subroutine
def _way(basin: Basin, source: int, last: int, place: np.ndarray) -> np.ndarray:
    """The nodes from a source down to number `last`, in order. `place` gets their positions; the caller clears it."""
    found, done = [source], 0
    while done < len(found):
        for reach in range(basin.first[found[done]], basin.first[found[done] + 1]):
            if basin.end[reach] <= last and place[basin.end[reach]] < 0:
                place[basin.end[reach]] = 0
                found.append(basin.end[reach])
        done += 1
    way = np.array(found)
    for i in range(1, len(way)):  # only a split leaves them out of order
        while i and way[i - 1] > way[i]:
            way[i - 1], way[i], i = way[i], way[i - 1], i - 1
    for i in range(len(way)):
        place[way[i]] = i
    return way


@kernel
def _windows(
    basin: Basin,
    mean: Floats,
    variance: Floats,
    sources: Ints,
    is_watched: Bools,
    duration_h: float,
    most: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Where the river splits, three paths are followed: the first to arrive, the highest, and the last that matters."""
    source, node, from_h, until_h = (
        np.empty(most, np.int32),
        np.empty(most, np.int32),
        np.empty(most),
        np.empty(most),
    )
    place, count = np.full(len(is_watched), -1), 0
    for k in range(len(sources)):
        way = _way(basin, sources[k], len(place), place)
        paths = np.zeros((len(way), 3, 4))  # [node, path, (mean, variance, share, merit)]
        for i in range(len(way)):
            if is_watched[way[i]] and count < most:
                first, main, last = paths[i, 0], paths[i, 1], paths[i, 2]
                source[count], node[count], from_h[count] = (
                    k,
                    way[i],
                    max(0.0, first[0] - 6 * first[1] ** 0.5),
                )
                ends = main[0] + 6 * main[1] ** 0.5
                until_h[count] = min(max(ends, last[0] + 6 * last[1] ** 0.5), ends + duration_h)
                count += 1
            for reach in range(basin.first[way[i]], basin.first[way[i] + 1]):
                for path in range(3):
                    m, v = paths[i, path, 0] + mean[reach], paths[i, path, 1] + variance[reach]
                    share = (paths[i, path, 2] if i else 1.0) * basin.share[reach] + 1e-300
                    merit = (
                        6 * v**0.5 - m,
                        share / (v + duration_h**2 / 6) ** 0.5,
                        (m + 6 * v**0.5) * (share > 1e-3),
                    )[path]
                    own = paths[place[basin.end[reach]], path]
                    if own[2] == 0 or merit > own[3]:
                        own[0], own[1], own[2], own[3] = m, v, share, merit
        for passed in way:
            place[passed] = -1
    return source[:count], node[:count], from_h[:count], until_h[:count]


@kernel(nogil=True)
def _spectra(
    basin: Basin,
    filters: Complexes2D,
    is_known: Bools,
    s: Complexes,
    sources: Ints,
    nodes: Int32s,
    from_h: Floats,
) -> np.ndarray:
    """[pair, s], with time counted from `from_h`."""
    spectra, place, first = (
        np.empty((len(nodes), len(s)), np.complex128),
        np.full(len(basin.first), -1),
        0,
    )
    while first < len(nodes):
        last = first
        while (
            last < len(nodes)
            and sources[last] == sources[first]
            and (last == first or nodes[last] > nodes[last - 1])
        ):
            last += 1
        way = _way(basin, sources[first], nodes[last - 1], place)
        flux = np.zeros((len(way), len(s)), np.complex128)
        for term in range(len(s)):
            flux[0, term] = 1
        for i in range(len(way)):
            for reach in range(basin.first[way[i]], basin.first[way[i] + 1]):
                j, (x, u, k, beta, alpha) = place[basin.end[reach]], basin.physics[reach]
                if j >= 0 and not is_known[reach]:
                    is_known[reach] = True
                    for term in range(len(s)):
                        filters[reach, term] = basin.share[reach] * _filter(
                            s[term], x, u, k, beta, alpha, basin.decay_per_day
                        )
                for term in range(len(s) if j >= 0 else 0):
                    flux[j, term] += flux[i, term] * filters[reach, term]
        for pair in range(first, last):
            shift, turn = np.exp(s[0] * from_h[pair]), np.exp((s[1] - s[0]) * from_h[pair])
            for term in range(len(s)):
                spectra[pair, term], shift = flux[place[nodes[pair]], term] * shift, shift * turn
        for passed in way:
            place[passed] = -1
        first = last
    return spectra
