"""Advection, dispersion, dead zones and first-order decay of a dissolved pollutant.

    d(Ac)/dt + d(Qc)/dx = d(A D dc/dx)/dx - k A c + α A (s - c) + source,    As ds/dt = α A (c - s)

Finite volumes on the flow's own fluxes conserve mass. Face values are of fifth order, so a plume is not smeared.
Leonard's ULTIMATE limiter prevents wiggles and negative values; it is lifted only on a smooth peak.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Bools, Floats, Floats2D, Ints
from wqlab._core._jit import subroutine
from wqlab.simulators.loops import any_nonzero


class TransportParameters(NamedTuple):
    """Arrays are by cell."""

    cell_m: float
    dispersion_m2_s: Floats
    storage_m3: Floats  # of the dead zones
    exchange_per_s: Floats
    withdrawn_m3_s: Floats
    is_confluence: Bools  # a point inflow makes the concentration jump here
    dilution: Floats  # times the concentration, this is smooth past the other inflows
    spill_share: Floats  # its share of the spill
    decay_per_s: float
    negligible_mg_l: float  # smaller concentrations are dropped, so that clean water costs no work


@subroutine
def advance(
    pollutant: TransportParameters,
    state: Floats2D,
    fluxes: Floats2D,
    volumes: Floats2D,
    spilt_g: Floats,
    inlets: Ints,
    arriving_g: Floats2D,
    step_s: float,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Move the concentrations (g/m³) in the channel and the dead zones, `state`, on in place.

    One row of fluxes and volumes stands for steady flow. `arriving_g` is [step, inlet]. Returns the channel's
    concentrations after each step, the grams that left by the last cell in each, and those lost on the way.
    """
    c, stored = state[0], state[1]
    cells = len(c)
    history = np.zeros((len(spilt_g), cells))
    left = np.zeros(len(spilt_g))
    scratch = np.zeros(cells)
    gained = np.zeros(cells)
    surviving = np.exp(-pollutant.decay_per_s * step_s)
    has_dead_zones = any_nonzero(pollutant.storage_m3)
    lost = 0.0

    mixing = np.empty(cells)  # the diffusion number of a whole step
    mixing_parts = 1
    for i in range(cells):
        mixing[i] = pollutant.dispersion_m2_s[i] * step_s / pollutant.cell_m**2
        mixing_parts = max(mixing_parts, int(3 * mixing[i]) + 1)

    for step in range(len(spilt_g)):
        flux = fluxes[min(step, len(fluxes) - 1)]
        before, after = (
            volumes[min(step, len(volumes) - 1)],
            volumes[min(step + 1, len(volumes) - 1)],
        )
        if spilt_g[step]:
            _inject(0.5 * spilt_g[step], pollutant.spill_share, before, c)
        for k in range(len(inlets)):
            gained[inlets[k]] += arriving_g[step, k]
        if step == 0 or len(fluxes) > 1:
            parts = _advection_parts(flux, pollutant.withdrawn_m3_s, before, after, step_s)
        on = _polluted(state, gained, parts + mixing_parts + 3)
        left[step], withdrawn = _advect(
            pollutant.is_confluence[on],
            pollutant.dilution[on],
            pollutant.withdrawn_m3_s[on],
            gained[on],
            c[on],
            flux[on],
            before[on],
            after[on],
            step_s,
            parts,
            scratch,
        )
        _disperse(mixing[on], c[on], after[on], mixing_parts, scratch)
        if spilt_g[step]:
            _inject(0.5 * spilt_g[step], pollutant.spill_share, after, c)
        for i in range(on.start, on.stop if has_dead_zones else 0):
            room = pollutant.storage_m3[i]
            if room > 0:
                rate = pollutant.exchange_per_s[i] * step_s * (1 + after[i] / room)
                moved = (
                    min(1.0, rate / (1 + rate / 2))
                    * (c[i] - stored[i])
                    * after[i]
                    * room
                    / (after[i] + room)
                )
                c[i] -= moved / after[i]
                stored[i] = (
                    stored[i] + moved / room
                    if stored[i] + moved / room > pollutant.negligible_mg_l
                    else 0.0
                )
        for i in range(on.start, on.stop):
            lost += (1 - surviving) * c[i] * after[i]
            c[i] = history[step, i] = surviving * c[i] if c[i] > pollutant.negligible_mg_l else 0.0
            gained[i] = 0
        lost += withdrawn
    return history, left, lost


@subroutine(_nrt=False)
def _inject(grams: float, share: np.ndarray, volume: np.ndarray, c: np.ndarray) -> None:
    for i in range(len(c)):
        c[i] += grams * share[i] / volume[i]


@subroutine(_nrt=False)
def _polluted(state: np.ndarray, gained: np.ndarray, margin: int) -> slice:
    """The cells that hold any pollutant, and those that it can reach in a step."""
    c, first, last = state[0], 0, len(gained) - 1
    while first < last and not (c[first] or state[1, first] or gained[first]):
        first += 1
    while last > first and not (c[last] or state[1, last] or gained[last]):
        last -= 1
    return slice(max(0, first - margin), min(len(c), last + margin + 1))


@subroutine(fastmath=True, _nrt=False)
def _advection_parts(
    flux: np.ndarray, withdrawn: np.ndarray, before: np.ndarray, after: np.ndarray, step_s: float
) -> int:
    """Into how many parts a step must be cut, for no cell to lose more water than it holds."""
    emptying = (flux[0] + withdrawn[0]) / min(before[0], after[0])
    for i in range(1, len(flux)):
        emptying = max(
            emptying,
            (max(flux[i], 0.0) + max(-flux[i - 1], 0.0) + withdrawn[i]) / min(before[i], after[i]),
        )
    return int(emptying * step_s) + 1


@subroutine(_nrt=False)
def _advect(
    is_confluence: np.ndarray,
    dilution: np.ndarray,
    withdrawn_m3_s: np.ndarray,
    gained_g: np.ndarray,
    c: np.ndarray,
    flux: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    step_s: float,
    parts: int,
    moved: np.ndarray,
) -> tuple[float, float]:
    """Returns the grams that left by the last cell, and those that were withdrawn."""
    cells = len(c)
    left = withdrawn = 0.0
    for part in range(parts):
        start, end = part / parts, (part + 1) / parts
        for i in range(cells):
            water = flux[i] * step_s / parts
            k, way = (i, 1) if water >= 0 or i == cells - 1 else (i + 1, -1)
            face = c[k]
            # At the ends, at a confluence and where the flow parts, the upstream cell's value is the safe one.
            if (
                1 < k < cells - 2
                and not (is_confluence[k] or is_confluence[k + way])
                and flux[i - way] * water > 0
            ):
                courant = abs(water) / (before[k] + start * (after[k] - before[k]))
                wide = not (is_confluence[k - way] or is_confluence[k + 2 * way])
                a, b, d, e = k - 2 * way, k - way, k + way, k + 2 * way
                stencil = (
                    c[a] * dilution[a],
                    c[b] * dilution[b],
                    face * dilution[k],
                    c[d] * dilution[d],
                    c[e] * dilution[e],
                )
                face = min(_face_value(stencil, courant, wide) / dilution[k], face / courant)
            moved[i] = water * face
        for i in range(cells):
            growth = after[i] - before[i]
            taken = withdrawn_m3_s[i] * step_s / parts * c[i]
            mass = (
                c[i] * (before[i] + start * growth)
                - moved[i]
                + (moved[i - 1] if i else 0.0)
                + gained_g[i] / parts
                - taken
            )
            withdrawn += taken
            c[i] = mass / (before[i] + end * growth)
        left += moved[cells - 1]
    return left, withdrawn


@subroutine(inline="always")
def _face_value(
    stencil: tuple[float, float, float, float, float], courant: float, wide: bool
) -> float:
    """The mean concentration of the water that leaves the middle cell: fifth order if `wide`, otherwise third."""
    far_behind, behind, here, ahead, far_ahead = stencil
    rise, next_rise = here - behind, ahead - here
    bend = next_rise - rise
    bend_behind, bend_ahead = rise - (behind - far_behind), far_ahead - ahead - next_rise
    higher = (2 - courant) * (
        (bend_ahead - bend) / 24 - (2 + courant) * (bend_ahead - 2 * bend + bend_behind) / 120
    )
    change = (1 - courant) * (
        next_rise / 2 - (1 + courant) * (bend / 6 + (higher if wide else 0.0))
    )
    if wide and max(bend_behind, bend, bend_ahead) < 0.25 * min(bend_behind, bend, bend_ahead) < 0:
        return min(
            max(here + change, 0.0), here / courant
        )  # a smooth peak, which the limiter would wear down
    if rise * next_rise <= 0 or change * rise <= 0:
        return here
    return here + np.copysign(
        min(abs(change), abs(next_rise), (1 - courant) / courant * abs(rise)), rise
    )


@subroutine(_nrt=False)
def _disperse(
    mixing: np.ndarray, c: np.ndarray, volume: np.ndarray, parts: int, conductance: np.ndarray
) -> None:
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
