"""The Saint-Venant equations in one channel, by a semi-implicit scheme on a staggered grid.

    continuity    ∂A/∂t + ∂Q/∂x = q
    momentum      σ (∂Q/∂t + ∂(Q²/A)/∂x) = g A (S₀ − ∂h/∂x) − f Q|Q|,    f = g n² / (A R^(4/3))

Q is the flow, h the depth and q the lateral inflow. The other symbols are those of `channel`.
The factor σ is 1 in the full equations. The caller makes it small where the flow is fast, which
leaves a diffusion wave. See Cunge, Holly and Verwey (1980), Practical Aspects of Computational
River Hydraulics.

Depths belong to cells, and flows to faces: face i lies between the cells i and i + 1. A prime marks
the end of a time step. Only the advection of momentum is explicit, so the momentum equation of a
face is a quadratic in its new flow:

    (1)    f Q'|Q'| + (σ/Δt) Q' = F,    F = σ Q/Δt − advection + g A (S₀ − (h'ᵢ₊₁ − h'ᵢ)/Δx)

Its root gives Q'ᵢ as a function of the two depths beside the face. Continuity, for a cell of volume
V = A Δx that receives the inflow I, is taken by the θ-method:

    (2)    (V'ᵢ − Vᵢ)/Δt = Iᵢ + θ (Q'ᵢ₋₁ − Q'ᵢ) + (1 − θ) (Qᵢ₋₁ − Qᵢ)

Newton's method solves (2) for the new depths, with one tridiagonal system in each iteration.

A weir passes no more than it would in free fall. Water leaves the last cell at normal depth, or
over that cell's weir.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats, Floats2D, Ints
from wqlab._core._jit import kernel, subroutine
from wqlab.simulators.river.channel import (
    GRAVITY,
    TrapezoidalChannel,
    cross_section,
    normal_depth,
)

THETA = 0.6  # θ in unsteady flow; at 0.5 the flow would oscillate after a gate opens
NO_FAILURE = -1  # in place of the number of a cell

_NEWTON_TOLERANCE_M = 1e-6
_MAX_NEWTON_ITERATIONS = 60
_DRY_DEPTH_M = 2e-4  # a cell that is no deeper has dried up
_TINY_DEPTH_M = 1e-9  # prevents a division by zero

_BISECTIONS = 30
_RELAXATION_STEPS_S = (1e3, 1e4, 1e5, 1e6, 1e7, 1e7)
_STEPS_OF_EACH_LENGTH = 8


class SteadyFlow(NamedTuple):
    """The steady state of a channel."""

    depth_m: np.ndarray  # [cell]
    flow_m3_s: np.ndarray  # [face]
    failed_cell: int  # as in `FlowHistory`


class FlowHistory(NamedTuple):
    """The flow in a channel over several time steps."""

    flow_m3_s: np.ndarray  # [step, face]: the mean over the step, θ Q' + (1 − θ) Q
    volume_m3: np.ndarray  # [step + 1, cell]: before the first step, and after each
    failed_cell: int  # where the channel dried up or Newton's method failed, or NO_FAILURE


class _ExplicitTerms(NamedTuple):
    """The parts of (1) that are known at the start of a step."""

    upwind_weight: np.ndarray  # [face]: the share of the upstream cell in the depth at the face
    momentum: np.ndarray  # [face], m³/s²: σ Q/Δt − advection


class _FaceFlows(NamedTuple):
    """The root of (1) at each face, and its derivatives, for Newton's current depths."""

    flow_m3_s: np.ndarray  # Q'ᵢ
    by_depth_above: np.ndarray  # ∂Q'ᵢ/∂h'ᵢ, m²/s
    by_depth_below: np.ndarray  # ∂Q'ᵢ/∂h'ᵢ₊₁, m²/s


def steady_state(channel: TrapezoidalChannel) -> SteadyFlow:
    """Find the steady depths and flows, with their backwater curves.

    A first guess is relaxed by fully implicit steps of growing length. The result is therefore a
    steady state of `advance` itself, and does not drift when an unsteady run starts from it.
    """
    flow = np.cumsum(channel.inflow_m3_s)
    depth = _guess_backwater(channel, flow, normal_depth(channel, flow))

    no_inlets = np.zeros(0, np.int64)
    no_inflows = np.zeros((_STEPS_OF_EACH_LENGTH, 0))
    for step_s in _RELAXATION_STEPS_S:
        history = advance(
            channel, depth, flow.copy(), no_inlets, no_inflows, step_s, theta=1.0, holds_first=False
        )
        if history.failed_cell != NO_FAILURE:
            break
    return SteadyFlow(depth, flow, history.failed_cell)


@kernel
def _guess_backwater(channel: TrapezoidalChannel, flow: Floats, normal: Floats) -> np.ndarray:
    """Return steady depths [cell], in m, that neglect the advection of momentum.

    It reads the steady `flow` [face], in m³/s, and the `normal` depths [cell], in m. From the mouth
    upstream, each depth is found by bisection, so that gravity balances friction at its face.
    """
    depth = normal.copy()
    dx = channel.cell_m
    last = len(depth) - 1

    for i in range(last, -1, -1):
        if i < last:
            below = depth[i + 1] - channel.drop_m[i]
            weight = _upwind_weight(below, channel.bed_slope[i], dx)
            side_slope = channel.side_slope[i]
            banks_per_depth = 2 * np.sqrt(1 + side_slope**2)

            low = 0.0
            high = max(normal[i], depth[i + 1])
            for _ in range(_BISECTIONS):
                depth[i] = (low + high) / 2
                at_face = max(weight * depth[i] + (1 - weight) * below, _DRY_DEPTH_M)
                section = cross_section(
                    at_face, channel.width_m[i], side_slope, banks_per_depth, channel.manning_n[i]
                )
                surface_slope = channel.bed_slope[i] - (below - depth[i]) / dx
                if GRAVITY * section.area_m2 * surface_slope > section.friction * flow[i] ** 2:
                    high = depth[i]
                else:
                    low = depth[i]

        if channel.weir_coefficient[i]:
            head = (flow[i] / channel.weir_coefficient[i]) ** (2 / 3)
            behind_weir = channel.crest_m[i] + head
            depth[i] = max(depth[i], behind_weir) if i < last else behind_weir
    return depth


@subroutine(inline="always")
def _upwind_weight(depth_below: float, bed_slope: float, dx: float) -> float:
    """Return the share of the upstream cell in the depth at a face.

    It is 1/2, a central difference, where a flood wave diffuses over a cell, and rises towards 1 as
    the wave gets steeper than that. In a wide channel, the wave's cell Péclet number is as below.
    """
    inverse_peclet = 0.3 * max(depth_below, 0.0) / (bed_slope * dx)
    return max(0.5, 1 - inverse_peclet)


@kernel
def advance(
    channel: TrapezoidalChannel,
    depth: Floats,
    flow: Floats,
    inlets: Ints,
    extra_m3_s: Floats2D,
    step_s: float,
    theta: float,
    holds_first: bool,
) -> FlowHistory:
    """Advance the flow by one time step for each row of `extra_m3_s`.

        depth         [cell], m              updated in place
        flow          [face], m³/s           updated in place
        inlets        [inlet]                the cells that receive extra inflows
        extra_m3_s    [step, inlet], m³/s    those inflows, beyond the channel's steady ones

    With `holds_first`, the first cell keeps its depth and its flow. That is the upstream boundary
    of a channel that was cut from a longer one.

    Invariant: the volumes and flows that are returned satisfy (2) to rounding, so water is
    conserved however far Newton's method converged. After a failure, later rows are zero.
    """
    steps = len(extra_m3_s)
    cells = len(depth)
    dx = channel.cell_m
    width = channel.width_m
    side_slope = channel.side_slope
    mean_flows = np.zeros((steps, cells))
    volumes = np.zeros((steps + 1, cells))

    banks_per_depth = np.empty(cells)  # dP/dh
    for i in range(cells):
        volumes[0, i] = dx * depth[i] * (width[i] + side_slope[i] * depth[i])
        banks_per_depth[i] = 2 * np.sqrt(1 + side_slope[i] * side_slope[i])

    supply = np.empty(cells)  # the known terms of (2): Vᵢ/Δt + Iᵢ + (1 − θ) (Qᵢ₋₁ − Qᵢ), in m³/s
    explicit = _ExplicitTerms(upwind_weight=np.empty(cells), momentum=np.empty(cells))
    new_flow = np.empty(cells)
    faces = _FaceFlows(new_flow, by_depth_above=np.empty(cells), by_depth_below=np.empty(cells))
    correction = np.empty(cells)  # Newton's latest, to the depths
    scratch = np.empty(cells)

    for step in range(steps):
        # The terms that are known at the start of the step
        _set_explicit_terms(channel, depth, flow, step_s, explicit, scratch)
        for i in range(cells):
            from_above = flow[i - 1] if i > 0 else 0.0
            old_net_inflow = (1 - theta) * (from_above - flow[i])
            supply[i] = volumes[step, i] / step_s + channel.inflow_m3_s[i] + old_net_inflow
        for inlet in range(len(inlets)):
            supply[inlets[inlet]] += extra_m3_s[step, inlet]
        if holds_first:  # this supply leaves the first cell's volume as it is
            supply[0] = volumes[step, 0] / step_s + theta * flow[0]

        # Newton's method for the new depths
        for iteration in range(_MAX_NEWTON_ITERATIONS + 1):
            _solve_momentum(channel, banks_per_depth, depth, explicit, step_s, faces)
            if holds_first:
                faces.flow_m3_s[0] = flow[0]
                faces.by_depth_above[0] = 0.0
                faces.by_depth_below[0] = 0.0
            _solve_continuity(channel, depth, supply, faces, step_s, theta, correction, scratch)

            # Convergence is quadratic, so the next correction would be about this one squared,
            # over the depth.
            worst = _index_of_largest(correction)
            if correction[worst] * correction[worst] < _NEWTON_TOLERANCE_M * depth[worst]:
                break
            if iteration == _MAX_NEWTON_ITERATIONS:
                return FlowHistory(mean_flows, volumes, worst)

            for i in range(cells):  # one iteration may at most halve or double a depth
                depth[i] += min(max(correction[i], -0.5 * depth[i]), depth[i])

        # The last correction is applied to the flows, and the volumes then follow from (2).
        _correct_flows(faces, correction)
        for i in range(cells - 1):
            supply[i + 1] += theta * new_flow[i]
        for i in range(cells):
            volumes[step + 1, i] = step_s * (supply[i] - theta * new_flow[i])
            from_volume = _depth_of_area(volumes[step + 1, i] / dx, width[i], side_slope[i])
            # In the very long steps of `steady_state`, that volume is mostly rounding error.
            depth[i] = from_volume if theta < 1 else depth[i] + correction[i]
            mean_flows[step, i] = theta * new_flow[i] + (1 - theta) * flow[i]
            flow[i] = new_flow[i]

        for i in range(cells):
            if not depth[i] > _DRY_DEPTH_M:  # true of NaN too
                return FlowHistory(mean_flows, volumes, i)
    return FlowHistory(mean_flows, volumes, NO_FAILURE)


@subroutine(_nrt=False)
def _set_explicit_terms(
    channel: TrapezoidalChannel,
    depth: np.ndarray,
    flow: np.ndarray,
    step_s: float,
    explicit: _ExplicitTerms,
    velocity: np.ndarray,
) -> None:
    """Write the `explicit` terms of every face but the last.

    `velocity` [face] is scratch space.
    """
    dx = channel.cell_m
    inertia = channel.inertia
    inner_faces = len(depth) - 1

    for i in range(inner_faces):
        below = max(depth[i + 1] - channel.drop_m[i], 0.0)
        # A cell that is nearly empty must not go on draining at the depth of the one below.
        emptiness = 1 - depth[i] / (below + _TINY_DEPTH_M)
        weight = max(_upwind_weight(below, channel.bed_slope[i], dx), emptiness)
        explicit.upwind_weight[i] = weight

        at_face = weight * depth[i] + (1 - weight) * below
        velocity[i] = flow[i] / (at_face * (channel.width_m[i] + channel.side_slope[i] * at_face))

    explicit.momentum[0] = inertia[0] * flow[0] / step_s
    for above in range(inner_faces - 1):
        i = above + 1
        flux_gradient = (velocity[i] * flow[i] - velocity[above] * flow[above]) / dx
        advection = flux_gradient * min(inertia[above], inertia[i])

        # Explicit advection is scaled down where it would cross a cell before friction damps it.
        speed = max(abs(velocity[above]), abs(velocity[i]))
        damping_s = speed / (GRAVITY * channel.bed_slope[i])
        courant = speed * min(step_s, damping_s) / dx
        explicit.momentum[i] = inertia[i] * flow[i] / step_s - advection / max(1.0, courant)


@subroutine(fastmath={"contract", "reassoc", "arcp"}, _nrt=False)
def _solve_momentum(
    channel: TrapezoidalChannel,
    banks_per_depth: np.ndarray,
    depth: np.ndarray,
    explicit: _ExplicitTerms,
    step_s: float,
    faces: _FaceFlows,
) -> None:
    """Write `faces`: the flows at these depths, by (1), the outlet's rating and the weirs."""
    last = len(depth) - 1
    dx = channel.cell_m
    width = channel.width_m
    side_slope = channel.side_slope
    manning_n = channel.manning_n

    for i in range(last):
        below = max(depth[i + 1] - channel.drop_m[i], 0.0)
        inertia = channel.inertia[i] / step_s  # σ/Δt
        weight = explicit.upwind_weight[i]
        at_face = weight * depth[i] + (1 - weight) * below
        section = cross_section(at_face, width[i], side_slope[i], banks_per_depth[i], manning_n[i])

        # The root of the quadratic, in a form that holds for either sign of F.
        surface_slope = channel.bed_slope[i] - (below - depth[i]) / dx
        force = explicit.momentum[i] + GRAVITY * section.area_m2 * surface_slope  # F
        resistance = np.sqrt(inertia * inertia + 4 * section.friction * abs(force))  # dF/dQ'
        flow = 2 * force / (inertia + resistance)

        # A cell's depth acts through the depth at the face, and through the slope of the surface.
        more_gravity = GRAVITY * section.top_width_m * surface_slope
        less_friction = section.friction * section.friction_decline * flow * abs(flow)
        through_depth = (more_gravity + less_friction) / resistance
        through_slope = GRAVITY * section.area_m2 / (dx * resistance)

        faces.flow_m3_s[i] = flow
        faces.by_depth_above[i] = weight * through_depth + through_slope
        faces.by_depth_below[i] = (1 - weight) * through_depth - through_slope

    # At the outlet the flow is uniform: f Q² = g A S₀.
    outlet = cross_section(
        depth[last], width[last], side_slope[last], banks_per_depth[last], manning_n[last]
    )
    outflow = np.sqrt(GRAVITY * outlet.area_m2 * channel.bed_slope[last] / outlet.friction)
    area_growth = outlet.top_width_m / outlet.area_m2  # d(log A)/dh
    faces.flow_m3_s[last] = outflow
    faces.by_depth_above[last] = outflow * (area_growth + outlet.friction_decline) / 2
    faces.by_depth_below[last] = 0.0

    for i in range(last + 1):
        if channel.weir_coefficient[i]:
            head = max(depth[i] - channel.crest_m[i], _TINY_DEPTH_M)
            free_fall = channel.weir_coefficient[i] * head * np.sqrt(head)
            if free_fall < faces.flow_m3_s[i] or i == last:
                faces.flow_m3_s[i] = free_fall
                faces.by_depth_above[i] = 1.5 * free_fall / head
                faces.by_depth_below[i] = 0.0


@subroutine(_nrt=False)
def _solve_continuity(
    channel: TrapezoidalChannel,
    depth: np.ndarray,
    supply: np.ndarray,
    faces: _FaceFlows,
    step_s: float,
    theta: float,
    correction: np.ndarray,
    upper: np.ndarray,
) -> None:
    """Write `correction` [cell], in m: the change of the depths that solves (2), linearised.

    The system is tridiagonal, and is solved by the Thomas algorithm. Each row is eliminated as soon
    as it is assembled. `upper` [cell] is scratch space for the diagonal above the main one.
    """
    flow, by_depth_above, by_depth_below = faces
    dx_over_dt = channel.cell_m / step_s

    for i in range(len(depth)):
        bank_width = channel.side_slope[i] * depth[i]
        storage = dx_over_dt * depth[i] * (channel.width_m[i] + bank_width)  # V'ᵢ/Δt
        residual = supply[i] - storage - theta * flow[i]
        diagonal = dx_over_dt * (channel.width_m[i] + 2 * bank_width) + theta * by_depth_above[i]
        if i > 0:
            residual += theta * (flow[i - 1] + by_depth_above[i - 1] * correction[i - 1])
            diagonal += theta * (by_depth_above[i - 1] * upper[i - 1] - by_depth_below[i - 1])
        upper[i] = theta * by_depth_below[i] / diagonal
        correction[i] = residual / diagonal

    for i in range(len(depth) - 2, -1, -1):
        correction[i] -= upper[i] * correction[i + 1]


@subroutine(_nrt=False)
def _correct_flows(faces: _FaceFlows, correction: np.ndarray) -> None:
    """Add to the flows the first-order effect of a correction to the depths."""
    flow, by_depth_above, by_depth_below = faces
    for i in range(len(flow) - 1):
        flow[i] += by_depth_above[i] * correction[i] + by_depth_below[i] * correction[i + 1]
    flow[-1] += by_depth_above[-1] * correction[-1]


@subroutine(_nrt=False)
def _index_of_largest(values: np.ndarray) -> int:
    """Return the index of the value that is largest in magnitude. A NaN counts as larger."""
    largest = 0.0
    index = 0
    for i in range(len(values)):
        if not abs(values[i]) <= largest:
            largest = abs(values[i])
            index = i
    return index


@subroutine(forceinline=True, _nrt=False)
def _depth_of_area(area_m2: float, width: float, side_slope: float) -> float:
    """Solve A = h (b + z h) for h, in a form that also holds for a rectangle."""
    return 2 * area_m2 / (width + np.sqrt(width**2 + 4 * side_slope * area_m2))
