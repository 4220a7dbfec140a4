"""Advection, dispersion and first-order decay of a dissolved pollutant.

    d(Ac)/dt + d(Qc)/dx = d(A D dc/dx)/dx - k A c + source

Finite volumes on the flow's own fluxes conserve mass. Face values are of fifth order, so a plume is not smeared.
Leonard's ULTIMATE limiter prevents wiggles and negative values; it is lifted only on a smooth peak.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

_NOTHING = 1e-20  # smaller concentrations are dropped, so that clean water costs no work


class Pollutant(NamedTuple):
    cell_m: float
    dispersion_m2_s: np.ndarray  # by cell
    decay_per_s: float
    abrupt: np.ndarray  # by cell: a point inflow makes the concentration jump here
    source: np.ndarray  # by cell: its share of the spill


@njit(cache=True, error_model="numpy")
def advance(
    pollutant: Pollutant, c: np.ndarray, fluxes: np.ndarray, volumes: np.ndarray, spilt_g: np.ndarray, step_s: float
) -> tuple[np.ndarray, float, float]:
    """Move the concentrations `c` (g/m³) on in place. One row of fluxes and volumes stands for steady flow.

    Returns the concentrations after each step, and the grams that left the river and that decayed.
    """
    history, scratch = np.zeros((len(spilt_g), len(c))), np.zeros(len(c))
    mixing = pollutant.dispersion_m2_s * step_s / pollutant.cell_m**2
    mixing_parts = int(3 * mixing.max()) + 1
    surviving = np.exp(-pollutant.decay_per_s * step_s)
    left = decayed = 0.0
    for step in range(len(spilt_g)):
        flux = fluxes[min(step, len(fluxes) - 1)]
        before, after = volumes[min(step, len(volumes) - 1)], volumes[min(step + 1, len(volumes) - 1)]
        if spilt_g[step]:
            c += 0.5 * spilt_g[step] * pollutant.source / before
        parts = _advection_parts(flux, before, after, step_s)
        on = _polluted(c, parts + mixing_parts + 3)
        left += _advect(pollutant.abrupt[on], c[on], flux[on], before[on], after[on], step_s, parts, scratch)
        _disperse(mixing[on], c[on], after[on], mixing_parts, scratch)
        if spilt_g[step]:
            c += 0.5 * spilt_g[step] * pollutant.source / after
        for i in range(on.start, on.stop):
            decayed += (1 - surviving) * c[i] * after[i]
            c[i] = history[step, i] = surviving * c[i] if c[i] > _NOTHING else 0.0
    return history, left, decayed


@njit(cache=True)
def _polluted(c: np.ndarray, margin: int) -> slice:
    """The cells that hold any pollutant, and those that it can reach in a step."""
    first, last = 0, len(c) - 1
    while first < last and not c[first]:
        first += 1
    while last > first and not c[last]:
        last -= 1
    return slice(max(0, first - margin), min(len(c), last + margin + 1))


@njit(cache=True, error_model="numpy", fastmath=True)
def _advection_parts(flux: np.ndarray, before: np.ndarray, after: np.ndarray, step_s: float) -> int:
    """Into how many parts a step must be cut, for no cell to lose more water than it holds."""
    emptying = flux[0] / min(before[0], after[0])
    for i in range(1, len(flux)):
        emptying = max(emptying, (max(flux[i], 0.0) + max(-flux[i - 1], 0.0)) / min(before[i], after[i]))
    return int(emptying * step_s) + 1


@njit(cache=True, error_model="numpy")
def _advect(
    abrupt: np.ndarray,
    c: np.ndarray,
    flux: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    step_s: float,
    parts: int,
    moved: np.ndarray,
) -> float:
    cells = len(c)
    left = 0.0
    for part in range(parts):
        start, end = part / parts, (part + 1) / parts
        for i in range(cells):
            water = flux[i] * step_s / parts
            k, way = (i, 1) if water >= 0 or i == cells - 1 else (i + 1, -1)
            face = c[k]
            # At the ends, at a confluence and where the flow parts, the upstream cell's value is the safe one.
            if 1 < k < cells - 2 and not (abrupt[k] or abrupt[k + way]) and flux[i - way] * water > 0:
                courant = abs(water) / (before[k] + start * (after[k] - before[k]))
                wide = not (abrupt[k - way] or abrupt[k + 2 * way])
                face = _face_value(c[k - 2 * way], c[k - way], face, c[k + way], c[k + 2 * way], courant, wide)
            moved[i] = water * face
        for i in range(cells):
            growth = after[i] - before[i]
            mass = c[i] * (before[i] + start * growth) - moved[i] + (moved[i - 1] if i else 0.0)
            c[i] = mass / (before[i] + end * growth)
        left += moved[cells - 1]
    return left


@njit(cache=True, error_model="numpy", inline="always")
def _face_value(
    far_behind: float, behind: float, here: float, ahead: float, far_ahead: float, courant: float, wide: bool
) -> float:
    """The mean concentration of the water that leaves `here`: fifth order if `wide`, otherwise third."""
    rise, next_rise = here - behind, ahead - here
    bend = next_rise - rise
    bend_behind, bend_ahead = rise - (behind - far_behind), far_ahead - ahead - next_rise
    higher = (2 - courant) * ((bend_ahead - bend) / 24 - (2 + courant) * (bend_ahead - 2 * bend + bend_behind) / 120)
    change = (1 - courant) * (next_rise / 2 - (1 + courant) * (bend / 6 + (higher if wide else 0.0)))
    if wide and max(bend_behind, bend, bend_ahead) < 0.25 * min(bend_behind, bend, bend_ahead) < 0:
        return min(max(here + change, 0.0), here / courant)  # a smooth peak, which the limiter would wear down
    if rise * next_rise <= 0 or change * rise <= 0:
        return here
    return here + np.copysign(min(abs(change), abs(next_rise), (1 - courant) / courant * abs(rise)), rise)


@njit(cache=True, error_model="numpy")
def _disperse(mixing: np.ndarray, c: np.ndarray, volume: np.ndarray, parts: int, conductance: np.ndarray) -> None:
    """Explicit, in parts small enough to keep every weight positive."""
    cells = len(c)
    for i in range(cells - 1):
        conductance[i] = mixing[i] * min(volume[i], volume[i + 1]) / parts
    for _ in range(parts):
        from_above = 0.0
        for i in range(cells):
            onward = conductance[i] * (c[i] - c[i + 1]) if i < cells - 1 else 0.0
            c[i] += (from_above - onward) / volume[i]
            from_above = onward
