"""Advection and dispersion of a solute in unsteady flow, with transient storage and decay.

    channel         ∂(A c)/∂t + ∂(Q c)/∂x = ∂(A D ∂c/∂x)/∂x + α A (s − c) − k A c + sources
    storage zone    Aₛ ∂s/∂t = α A (c − s)

Here c and s are the concentrations in the channel and in the storage zone (the dead zones), and A
and Aₛ are their areas. Q is the flow, D the dispersion coefficient, α the exchange coefficient and
k the rate of first-order decay. This is the transient storage model of Bencala and Walters (1983).

The scheme is one of finite volumes, on the cells and the flows of `flow`, so mass is conserved. The
processes are split, and take their turns in each time step: advection, dispersion, exchange, decay.

Advection is explicit. The concentration at a face is interpolated to fifth order, so that a plume
is not smeared. The ULTIMATE limiter (Leonard 1991) prevents oscillations and negative values. It
is lifted only on a smooth peak.

Concentrations are in mg/L, which is g/m³.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Bools, Floats, Floats2D, Ints
from wqlab._core._jit import subroutine
from wqlab.simulators.loops import any_nonzero

# Explicit dispersion gives every cell a positive weight while D Δt/Δx² is under 1/2. Substeps keep
# it under 1/3.
_SUBSTEPS_PER_DIFFUSION_NUMBER = 3

_STENCIL_MARGIN = 3  # clean cells that are kept beside a plume, for the interpolation at its edges

# A peak is smooth if the weakest of its three curvatures is over this share of the strongest.
_SMOOTH_CURVATURE_RATIO = 0.25


class TransportParameters(NamedTuple):
    """The coefficients of the transport equations. Each array has one value for each cell.

    Small inflows make the concentration fall in steps, which would spoil an interpolation of high
    order. So the scheme interpolates the product of the concentration and `dilution`, which is
    smooth. It does not interpolate at all across a cell that `is_confluence`.
    """

    cell_m: float  # the length of a cell, Δx
    dispersion_m2_s: Floats  # D
    storage_m3: Floats  # the volume of the storage zone, Aₛ Δx
    exchange_per_s: Floats  # α
    withdrawn_m3_s: Floats  # water that is taken out, with the solute in it
    is_confluence: Bools  # a point inflow makes the concentration jump here
    dilution: Floats  # the factor by which the inflows upstream have diluted the water
    spill_share: Floats  # the share of the spill that enters here
    decay_per_s: float  # k
    negligible_mg_l: float  # lower concentrations become zero, so that clean water costs no work


class TransportHistory(NamedTuple):
    """The solute in a channel over several time steps."""

    mg_l: np.ndarray  # [step, cell]: in the channel, after each step
    outflow_g: np.ndarray  # [step]: the mass that left through the last face
    removed_g: float  # the mass that decayed or was withdrawn, in all steps


@subroutine
def parameters_in(
    parameters: TransportParameters, cells: slice, cell_m: float
) -> TransportParameters:
    """Return a view of the parameters of some cells, which are `cell_m` long."""
    return TransportParameters(
        cell_m,
        parameters.dispersion_m2_s[cells],
        parameters.storage_m3[cells],
        parameters.exchange_per_s[cells],
        parameters.withdrawn_m3_s[cells],
        parameters.is_confluence[cells],
        parameters.dilution[cells],
        parameters.spill_share[cells],
        parameters.decay_per_s,
        parameters.negligible_mg_l,
    )


@subroutine
def advance(
    parameters: TransportParameters,
    mg_l: Floats,
    storage_mg_l: Floats,
    flows_m3_s: Floats2D,
    volumes_m3: Floats2D,
    spilt_g: Floats,
    inlets: Ints,
    inflow_g: Floats2D,
    taken_m3_s: Floats2D,
    step_s: float,
) -> TransportHistory:
    """Advance the concentrations by one time step for each value of `spilt_g`.

        mg_l            [cell]              c, updated in place
        storage_mg_l    [cell]              s, updated in place
        flows_m3_s      [step, face]        as in a `FlowHistory`; one row stands for steady flow
        volumes_m3      [step + 1, cell]    likewise
        spilt_g         [step]              the mass that is spilt
        inlets          [inlet]             the cells that other channels flow into
        inflow_g        [step, inlet]       the mass that those bring
        taken_m3_s      [step, inlet]       water that is withdrawn there, beyond the steady rate

    Invariant: what was held, spilt and brought in equals what is held, flowed out and was removed,
    but for the concentrations that are dropped as negligible.
    """
    steps = len(spilt_g)
    cells = len(mg_l)
    history = np.zeros((steps, cells))
    outflow_g = np.zeros(steps)
    removed_g = 0.0

    gained_g = np.zeros(cells)  # through the inlets, in one step
    scratch = np.zeros(cells)
    withdrawn_m3_s = parameters.withdrawn_m3_s.copy()
    surviving = np.exp(-parameters.decay_per_s * step_s)
    has_storage = any_nonzero(parameters.storage_m3)

    diffusion_number = np.empty(cells)  # D Δt/Δx², of a whole step
    dispersion_substeps = 1
    for i in range(cells):
        diffusion_number[i] = parameters.dispersion_m2_s[i] * step_s / parameters.cell_m**2
        needed = int(_SUBSTEPS_PER_DIFFUSION_NUMBER * diffusion_number[i]) + 1
        dispersion_substeps = max(dispersion_substeps, needed)

    for step in range(steps):
        flow = flows_m3_s[min(step, len(flows_m3_s) - 1)]
        old_volume = volumes_m3[min(step, len(volumes_m3) - 1)]
        new_volume = volumes_m3[min(step + 1, len(volumes_m3) - 1)]
        for cell in inlets:
            withdrawn_m3_s[cell] = parameters.withdrawn_m3_s[cell]
        for inlet in range(len(inlets)):
            withdrawn_m3_s[inlets[inlet]] += taken_m3_s[step, inlet]
        if step == 0 or len(flows_m3_s) > 1:
            advection_substeps = _count_advection_substeps(
                flow, withdrawn_m3_s, old_volume, new_volume, step_s
            )

        # Half of the spill enters before the water moves and half after, so on average mid-step.
        if spilt_g[step]:
            _inject(0.5 * spilt_g[step], parameters.spill_share, old_volume, mg_l)
        for inlet in range(len(inlets)):
            gained_g[inlets[inlet]] += inflow_g[step, inlet]

        # Only the plume is computed, with the cells that it can reach: one more in each substep.
        margin = advection_substeps + dispersion_substeps + _STENCIL_MARGIN
        plume = _polluted_cells(mg_l, storage_mg_l, gained_g, margin)

        outflow_g[step], withdrawn_g = _advect(
            mg_l=mg_l[plume],
            flow=flow[plume],
            old_volume=old_volume[plume],
            new_volume=new_volume[plume],
            gained_g=gained_g[plume],
            withdrawn_m3_s=withdrawn_m3_s[plume],
            is_confluence=parameters.is_confluence[plume],
            dilution=parameters.dilution[plume],
            step_s=step_s,
            substeps=advection_substeps,
            crossing_g=scratch,
        )
        _disperse(
            mg_l[plume], new_volume[plume], diffusion_number[plume], dispersion_substeps, scratch
        )
        if spilt_g[step]:
            _inject(0.5 * spilt_g[step], parameters.spill_share, new_volume, mg_l)
        if has_storage:
            _exchange_with_storage(parameters, plume, mg_l, storage_mg_l, new_volume, step_s)

        for i in range(plume.start, plume.stop):  # decay
            removed_g += (1 - surviving) * mg_l[i] * new_volume[i]
            mg_l[i] = surviving * mg_l[i] if mg_l[i] > parameters.negligible_mg_l else 0.0
            history[step, i] = mg_l[i]
            gained_g[i] = 0
        removed_g += withdrawn_g
    return TransportHistory(history, outflow_g, removed_g)


@subroutine(_nrt=False)
def _inject(mass_g: float, share: np.ndarray, volume: np.ndarray, mg_l: np.ndarray) -> None:
    """Mix into each cell its share of a mass."""
    for i in range(len(mg_l)):
        mg_l[i] += mass_g * share[i] / volume[i]


@subroutine(_nrt=False)
def _polluted_cells(
    mg_l: np.ndarray, storage_mg_l: np.ndarray, gained_g: np.ndarray, margin: int
) -> slice:
    """Return the span of the cells that hold or gain solute, and `margin` more on each side."""
    first = 0
    last = len(mg_l) - 1
    while first < last and not (mg_l[first] or storage_mg_l[first] or gained_g[first]):
        first += 1
    while last > first and not (mg_l[last] or storage_mg_l[last] or gained_g[last]):
        last -= 1
    return slice(max(0, first - margin), min(len(mg_l), last + margin + 1))


@subroutine(fastmath=True, _nrt=False)
def _count_advection_substeps(
    flow: np.ndarray,
    withdrawn_m3_s: np.ndarray,
    old_volume: np.ndarray,
    new_volume: np.ndarray,
    step_s: float,
) -> int:
    """Return enough substeps for no cell to lose more water in one than it holds (Courant < 1)."""
    flushing_per_s = (flow[0] + withdrawn_m3_s[0]) / min(old_volume[0], new_volume[0])
    for i in range(1, len(flow)):
        leaving = max(flow[i], 0.0) + max(-flow[i - 1], 0.0) + withdrawn_m3_s[i]
        flushing_per_s = max(flushing_per_s, leaving / min(old_volume[i], new_volume[i]))
    return int(flushing_per_s * step_s) + 1


@subroutine(_nrt=False)
def _advect(
    mg_l: np.ndarray,
    flow: np.ndarray,
    old_volume: np.ndarray,
    new_volume: np.ndarray,
    gained_g: np.ndarray,
    withdrawn_m3_s: np.ndarray,
    is_confluence: np.ndarray,
    dilution: np.ndarray,
    step_s: float,
    substeps: int,
    crossing_g: np.ndarray,
) -> tuple[float, float]:
    """Carry `mg_l` with the flow for one step, in place. Return the grams (flowed out, withdrawn).

    The arrays are by cell or by face, as in `advance`. Volumes change linearly over the step.
    `crossing_g` [face] is scratch space, for the mass that passes downstream in a substep.
    """
    cells = len(mg_l)
    outflow_g = 0.0
    withdrawn_g = 0.0

    for substep in range(substeps):
        start = substep / substeps  # as fractions of the step
        end = (substep + 1) / substeps

        for face in range(cells):
            water_m3 = flow[face] * step_s / substeps
            if water_m3 >= 0 or face == cells - 1:
                donor = face  # the cell that the water leaves
                direction = 1
            else:
                donor = face + 1
                direction = -1
            behind = donor - direction
            ahead = donor + direction

            # Near the ends, at a confluence and where the flow divides, the donor's own
            # concentration is the safe one. That is first-order upwinding.
            at_face = mg_l[donor]
            if (
                1 < donor < cells - 2
                and not (is_confluence[donor] or is_confluence[ahead])
                and flow[face - direction] * water_m3 > 0
            ):
                growth = new_volume[donor] - old_volume[donor]
                courant = abs(water_m3) / (old_volume[donor] + start * growth)
                far_behind = donor - 2 * direction
                far_ahead = donor + 2 * direction
                is_fifth_order = not (is_confluence[behind] or is_confluence[far_ahead])
                stencil = (
                    mg_l[far_behind] * dilution[far_behind],
                    mg_l[behind] * dilution[behind],
                    mg_l[donor] * dilution[donor],
                    mg_l[ahead] * dilution[ahead],
                    mg_l[far_ahead] * dilution[far_ahead],
                )
                interpolated = _face_value(stencil, courant, is_fifth_order) / dilution[donor]
                at_face = min(interpolated, mg_l[donor] / courant)  # no more than the donor holds
            crossing_g[face] = water_m3 * at_face

        for i in range(cells):
            growth = new_volume[i] - old_volume[i]
            held_g = mg_l[i] * (old_volume[i] + start * growth)
            from_above_g = crossing_g[i - 1] if i > 0 else 0.0
            taken_g = withdrawn_m3_s[i] * step_s / substeps * mg_l[i]
            mass_g = held_g - crossing_g[i] + from_above_g + gained_g[i] / substeps - taken_g
            withdrawn_g += taken_g
            mg_l[i] = mass_g / (old_volume[i] + end * growth)
        outflow_g += crossing_g[cells - 1]
    return outflow_g, withdrawn_g


@subroutine(inline="always")
def _face_value(
    stencil: tuple[float, float, float, float, float], courant: float, is_fifth_order: bool
) -> float:
    """Return the mean concentration of the water that leaves the middle one of five cells.

    The cells are in the direction of the flow. With the Courant number C, the middle value c, and
    the differences δ¹ to δ⁴ of the five, the value before it is limited is

        c + (1 − C) (δ¹/2 − (1 + C) (δ²/6 + (2 − C) (δ³/24 − (2 + C) δ⁴/120)))

    The odd differences are centred on the face, and the even ones on the cell. Without δ³ and δ⁴
    this is the third-order scheme QUICKEST (Leonard 1979).
    """
    far_behind, behind, donor, ahead, far_ahead = stencil
    rise_behind = donor - behind
    rise_ahead = ahead - donor  # δ¹
    curvature = rise_ahead - rise_behind  # δ²
    curvature_behind = rise_behind - (behind - far_behind)
    curvature_ahead = far_ahead - ahead - rise_ahead
    third_difference = curvature_ahead - curvature
    fourth_difference = curvature_ahead - 2 * curvature + curvature_behind

    high_order = (2 - courant) * (third_difference / 24 - (2 + courant) * fourth_difference / 120)
    curved_part = curvature / 6 + (high_order if is_fifth_order else 0.0)
    correction = (1 - courant) * (rise_ahead / 2 - (1 + courant) * curved_part)

    # The limiter would wear a smooth peak down, so there the value is only kept from making any
    # cell negative. All three curvatures of a peak are negative.
    if is_fifth_order:
        weakest = max(curvature_behind, curvature, curvature_ahead)
        strongest = min(curvature_behind, curvature, curvature_ahead)
        if weakest < _SMOOTH_CURVATURE_RATIO * strongest < 0:
            return min(max(donor + correction, 0.0), donor / courant)

    # ULTIMATE: no correction at an extremum or against the gradient, and elsewhere none so large
    # that it would make a new extremum.
    if rise_behind * rise_ahead <= 0 or correction * rise_behind <= 0:
        return donor
    limited = min(abs(correction), abs(rise_ahead), (1 - courant) / courant * abs(rise_behind))
    return donor + np.copysign(limited, rise_behind)


@subroutine(_nrt=False)
def _disperse(
    mg_l: np.ndarray,
    volume: np.ndarray,
    diffusion_number: np.ndarray,
    substeps: int,
    swapped_m3: np.ndarray,
) -> None:
    """Disperse `mg_l` for one step, in place, by explicit central differences.

    `swapped_m3` [face] is scratch space, for the water that neighbours exchange in a substep.
    """
    cells = len(mg_l)
    for i in range(cells - 1):
        swapped_m3[i] = diffusion_number[i] * min(volume[i], volume[i + 1]) / substeps

    for _ in range(substeps):
        from_above_g = 0.0
        for i in range(cells):
            to_below_g = swapped_m3[i] * (mg_l[i] - mg_l[i + 1]) if i < cells - 1 else 0.0
            mg_l[i] += (from_above_g - to_below_g) / volume[i]
            from_above_g = to_below_g


@subroutine(_nrt=False)
def _exchange_with_storage(
    parameters: TransportParameters,
    cells: slice,
    mg_l: np.ndarray,
    storage_mg_l: np.ndarray,
    volume: np.ndarray,
    step_s: float,
) -> None:
    """Move solute between the channel and the storage zone of these cells for one step, in place.

    The difference c − s decays at the rate α (1 + A/Aₛ). The share of it that goes in one step is
    found by the trapezoidal rule, and is at most all of it.
    """
    for i in range(cells.start, cells.stop):
        storage_m3 = parameters.storage_m3[i]
        if storage_m3 > 0:
            exponent = parameters.exchange_per_s[i] * step_s * (1 + volume[i] / storage_m3)
            share = min(1.0, exponent / (1 + exponent / 2))
            difference = mg_l[i] - storage_mg_l[i]
            moved_g = share * difference * volume[i] * storage_m3 / (volume[i] + storage_m3)

            mg_l[i] -= moved_g / volume[i]
            stored = storage_mg_l[i] + moved_g / storage_m3
            storage_mg_l[i] = stored if stored > parameters.negligible_mg_l else 0.0
