"""The Saint-Venant equations in a trapezoidal channel.

    dA/dt + dQ/dx = q
    dQ/dt + d(Q²/A)/dx + g A (dh/dx - S0) + g n² Q|Q| / (A R^(4/3)) = 0

Depths h live in cells and flows Q on the faces between them. Given the depths, each face's momentum equation is a
quadratic in its Q. Newton's method on the continuity equations is then one tridiagonal solve an iteration.
Only the advection of momentum is explicit. Where the flow is fast, inertia is turned down, which leaves a diffusion
wave. A weir passes no more than it would in free fall. Water leaves the last cell at normal depth, or over its weir.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats, Floats2D, Ints
from wqlab._core._jit import kernel, subroutine

GRAVITY = 9.81
THETA = 0.6  # the weight of the new flows in continuity; 0.5 would ring after a gate opens
_TOLERANCE_M = 1e-6
_MAX_ITERATIONS = 60
_DRY_M = 2e-4


class TrapezoidalChannel(NamedTuple):
    """Equal cells. Each array has a value for each cell, which also holds for the face below it."""

    cell_m: float
    width_m: Floats
    side_slope: Floats
    bed_slope: Floats
    manning_n: Floats
    inflow_m3_s: Floats  # steady, and net of withdrawals; the head of the river flows into cell 0
    drop_m: Floats  # of the bed at the face, beyond its slope
    inertia: Floats  # from 0 to 1
    crest_m: Floats  # of a weir above the bed
    weir_coefficient: Floats  # its flow at a head of 1 m, or 0 where there is none


def plain_channel(cell_m: float, *arrays: np.ndarray) -> TrapezoidalChannel:
    """From the width, side slope, bed slope, roughness and inflow, with no drop and no weir."""
    zeros = np.zeros(len(arrays[0]))
    return TrapezoidalChannel._make([cell_m, *arrays, zeros, zeros + 1, zeros, zeros])


def area(channel: TrapezoidalChannel, depth: np.ndarray) -> np.ndarray:
    return depth * (channel.width_m + channel.side_slope * depth)


def normal_depth(channel: TrapezoidalChannel, flow: np.ndarray) -> np.ndarray:
    """Manning's equation, by a fixed-point iteration that contracts for every trapezoid."""
    depth = np.ones_like(flow)
    for _ in range(60):
        wetted = area(channel, depth)
        radius = wetted / (channel.width_m + 2 * depth * np.hypot(1, channel.side_slope))
        depth *= (
            flow * channel.manning_n / (wetted * radius ** (2 / 3) * channel.bed_slope**0.5)
        ) ** 0.45
    return depth


def steady_state(channel: TrapezoidalChannel) -> tuple[np.ndarray, np.ndarray, int]:
    """Depths and flows with their backwater curves, from ever longer steps. The last value is as in `advance`."""
    flows = np.cumsum(channel.inflow_m3_s)
    depth = _backwater(channel, flows, normal_depth(channel, flows))
    inlets, nothing = np.zeros(0, np.int64), np.zeros((8, 0))
    for step_s in (1e3, 1e4, 1e5, 1e6, 1e7, 1e7):
        if (
            failed := advance(channel, depth, flows.copy(), inlets, nothing, step_s, 1.0, False)[2]
        ) >= 0:
            break
    return depth, flows, failed


@kernel
def _backwater(channel: TrapezoidalChannel, flows: Floats, normal: Floats) -> np.ndarray:
    """A first guess, from the mouth upwards, that leaves out the advection of momentum."""
    depth, dx = normal.copy(), channel.cell_m
    for i in range(len(depth) - 1, -1, -1):
        if i < len(depth) - 1:
            below, low, high = depth[i + 1] - channel.drop_m[i], 0.0, max(normal[i], depth[i + 1])
            upwind, banks = (
                _upwind(below, channel.bed_slope[i], dx),
                2 * np.sqrt(1 + channel.side_slope[i] ** 2),
            )
            for _ in range(30):
                depth[i] = (low + high) / 2
                y = max(upwind * depth[i] + (1 - upwind) * below, _DRY_M)
                wetted, _, friction, _ = _section(
                    y, channel.width_m[i], channel.side_slope[i], banks, channel.manning_n[i]
                )
                is_enough = (
                    GRAVITY * wetted * (channel.bed_slope[i] - (below - depth[i]) / dx)
                    > friction * flows[i] ** 2
                )
                low, high = (low, depth[i]) if is_enough else (depth[i], high)
        if channel.weir_coefficient[i]:
            over = channel.crest_m[i] + (flows[i] / channel.weir_coefficient[i]) ** (2 / 3)
            depth[i] = max(depth[i], over) if i < len(depth) - 1 else over
    return depth


@subroutine(inline="always")
def _upwind(depth_below: float, bed_slope: float, dx: float) -> float:
    """Central where the wave diffuses over a cell, and more upwind as it gets steeper than that."""
    return max(0.5, 1 - 0.3 * max(depth_below, 0.0) / (bed_slope * dx))


@kernel
def advance(
    channel: TrapezoidalChannel,
    depth: Floats,
    flow: Floats,
    inlets: Ints,
    extra_m3_s: Floats2D,
    step_s: float,
    theta: float,
    is_cut: bool,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Move `depth` and `flow` on in place, one step for each row of extra inflows into the cells `inlets`.

    Returns the mean flow out of each cell in each step, the cells' volumes before and after each step, and the cell
    in which the flow dried up or could not be solved, or -1. A channel that `is_cut` from a longer one has the depth
    and the flow of its first cell held as they are.
    """
    steps, cells = len(extra_m3_s), len(depth)
    dx, width, side = channel.cell_m, channel.width_m, channel.side_slope
    fluxes, volumes = np.zeros((steps, cells)), np.zeros((steps + 1, cells))
    banks = np.empty(cells)  # their length for each metre of depth
    for i in range(cells):
        volumes[0, i] = dx * depth[i] * (width[i] + side[i] * depth[i])
        banks[i] = 2 * np.sqrt(1 + side[i] * side[i])
    known, momentum, upwind, new = (
        np.empty(cells),
        np.empty(cells),
        np.empty(cells),
        np.empty(cells),
    )
    by_own, by_next, change, scratch = (
        np.empty(cells),
        np.empty(cells),
        np.empty(cells),
        np.empty(cells),
    )

    for step in range(steps):
        _explicit_terms(channel, depth, flow, step_s, momentum, upwind, scratch)
        for i in range(cells):
            above = flow[i - 1] if i else 0.0
            known[i] = (
                volumes[step, i] / step_s + channel.inflow_m3_s[i] + (1 - theta) * (above - flow[i])
            )
        for k in range(len(inlets)):
            known[inlets[k]] += extra_m3_s[step, k]
        if is_cut:
            known[0] = volumes[step, 0] / step_s + theta * flow[0]

        for iteration in range(_MAX_ITERATIONS + 1):
            _face_flows(channel, banks, depth, momentum, upwind, step_s, new, by_own, by_next)
            if is_cut:
                new[0], by_own[0], by_next[0] = flow[0], 0.0, 0.0
            _newton_step(
                channel, depth, known, new, by_own, by_next, step_s, theta, change, scratch
            )
            largest, worst = 0.0, 0
            for i in range(cells):
                if not abs(change[i]) <= largest:
                    largest, worst = abs(change[i]), i
            if (
                largest * largest < _TOLERANCE_M * depth[worst]
            ):  # the next change would be about this one squared
                break
            if iteration == _MAX_ITERATIONS:
                return fluxes, volumes, worst
            for i in range(cells):
                depth[i] += min(max(change[i], -0.5 * depth[i]), depth[i])

        # Volumes follow from the flows, so water is conserved however far Newton's method came.
        for i in range(cells - 1):
            new[i] += by_own[i] * change[i] + by_next[i] * change[i + 1]
        new[-1] += by_own[-1] * change[-1]
        for i in range(cells - 1):
            known[i + 1] += theta * new[i]
        for i in range(cells):
            volumes[step + 1, i] = step_s * (known[i] - theta * new[i])
            wetted = volumes[step + 1, i] / dx
            exact = 2 * wetted / (width[i] + np.sqrt(width[i] ** 2 + 4 * side[i] * wetted))
            # In a very long step, a difference of flows would be mostly rounding error.
            depth[i] = exact if theta < 1 else depth[i] + change[i]
            fluxes[step, i] = theta * new[i] + (1 - theta) * flow[i]
            flow[i] = new[i]
        for i in range(cells):
            if not depth[i] > _DRY_M:
                return fluxes, volumes, i
    return fluxes, volumes, -1


@subroutine(_nrt=False)
def _explicit_terms(
    channel: TrapezoidalChannel,
    depth: np.ndarray,
    flow: np.ndarray,
    step_s: float,
    momentum: np.ndarray,
    upwind: np.ndarray,
    speed: np.ndarray,
) -> None:
    """By inner face: its speed, the upstream share of its depth, and the old flow less advection."""
    dx, width, side, bed_slope = (
        channel.cell_m,
        channel.width_m,
        channel.side_slope,
        channel.bed_slope,
    )
    faces = len(depth) - 1
    for i in range(faces):
        below = max(depth[i + 1] - channel.drop_m[i], 0.0)
        # A cell that is nearly empty must not go on draining at the depth of the one below.
        upwind[i] = max(_upwind(below, bed_slope[i], dx), 1 - depth[i] / (below + 1e-9))
        y = upwind[i] * depth[i] + (1 - upwind[i]) * below
        speed[i] = flow[i] / (y * (width[i] + side[i] * y))
    momentum[0] = channel.inertia[0] * flow[0] / step_s
    for i in range(faces - 1):
        advection = (
            (speed[i + 1] * flow[i + 1] - speed[i] * flow[i])
            / dx
            * min(channel.inertia[i], channel.inertia[i + 1])
        )
        # Being explicit, it is held back where it would cross a cell before friction damps it.
        fastest = max(abs(speed[i]), abs(speed[i + 1]))
        courant = fastest * min(step_s, fastest / (GRAVITY * bed_slope[i + 1])) / dx
        momentum[i + 1] = channel.inertia[i + 1] * flow[i + 1] / step_s - advection / max(
            1.0, courant
        )


@subroutine(fastmath={"contract", "reassoc", "arcp"}, _nrt=False)
def _face_flows(
    channel: TrapezoidalChannel,
    banks: np.ndarray,
    depth: np.ndarray,
    momentum: np.ndarray,
    upwind: np.ndarray,
    step_s: float,
    flow: np.ndarray,
    by_own: np.ndarray,
    by_next: np.ndarray,
) -> None:
    """Each face's flow, and its derivatives by the depth in its own cell and in the next."""
    last, dx, width, side = len(depth) - 1, channel.cell_m, channel.width_m, channel.side_slope
    bed_slope, roughness, drop, inertias = (
        channel.bed_slope,
        channel.manning_n,
        channel.drop_m,
        channel.inertia,
    )
    for i in range(last):
        below, inertia = max(depth[i + 1] - drop[i], 0.0), inertias[i] / step_s
        y = upwind[i] * depth[i] + (1 - upwind[i]) * below
        wetted, top, friction, friction_falls = _section(
            y, width[i], side[i], banks[i], roughness[i]
        )
        slope = bed_slope[i] - (below - depth[i]) / dx
        push = momentum[i] + GRAVITY * wetted * slope
        resistance = np.sqrt(inertia * inertia + 4 * friction * abs(push))
        q = 2 * push / (inertia + resistance)
        by_depth = (GRAVITY * top * slope + friction * friction_falls * q * abs(q)) / resistance
        by_slope = GRAVITY * wetted / (dx * resistance)
        flow[i], by_own[i], by_next[i] = (
            q,
            upwind[i] * by_depth + by_slope,
            (1 - upwind[i]) * by_depth - by_slope,
        )
    wetted, top, friction, friction_falls = _section(
        depth[last], width[last], side[last], banks[last], roughness[last]
    )
    flow[last] = np.sqrt(GRAVITY * wetted * bed_slope[last] / friction)
    by_own[last], by_next[last] = flow[last] * (top / wetted + friction_falls) / 2, 0.0
    for i in range(last + 1):
        if channel.weir_coefficient[i]:
            head = max(depth[i] - channel.crest_m[i], 1e-9)
            free = channel.weir_coefficient[i] * head * np.sqrt(head)
            if free < flow[i] or i == last:
                flow[i], by_own[i], by_next[i] = free, 1.5 * free / head, 0.0


@subroutine(inline="always")
def _section(
    y: float, width: float, side: float, banks: float, roughness: float
) -> tuple[float, float, float, float]:
    """The area, the top width, the factor of Q|Q| in the friction term, and minus its logarithm's slope in y."""
    wetted, top, perimeter = y * (width + side * y), width + 2 * side * y, width + banks * y
    radius = wetted / perimeter
    # The cube root, from R^(5/16) by two of Halley's steps. Unlike a power, this vectorises.
    root = np.sqrt(np.sqrt(radius * np.sqrt(np.sqrt(radius))))
    root *= (root**3 + 2 * radius) / (2 * root**3 + radius)
    root *= (root**3 + 2 * radius) / (2 * root**3 + radius)
    return (
        wetted,
        top,
        GRAVITY * roughness**2 / (wetted * radius * root),
        7 / 3 * top / wetted - 4 / 3 * banks / perimeter,
    )


@subroutine(_nrt=False)
def _newton_step(
    channel: TrapezoidalChannel,
    depth: np.ndarray,
    known: np.ndarray,
    flow: np.ndarray,
    by_own: np.ndarray,
    by_next: np.ndarray,
    step_s: float,
    theta: float,
    change: np.ndarray,
    upper: np.ndarray,
) -> None:
    """The change in depths that zeroes the linearised continuity equations, by Thomas's algorithm."""
    rate = channel.cell_m / step_s
    for i in range(len(depth)):
        spread = channel.side_slope[i] * depth[i]
        residual = known[i] - rate * depth[i] * (channel.width_m[i] + spread) - theta * flow[i]
        diagonal = rate * (channel.width_m[i] + 2 * spread) + theta * by_own[i]
        if i:
            residual += theta * (flow[i - 1] + by_own[i - 1] * change[i - 1])
            diagonal += theta * (by_own[i - 1] * upper[i - 1] - by_next[i - 1])
        upper[i], change[i] = theta * by_next[i] / diagonal, residual / diagonal
    for i in range(len(depth) - 2, -1, -1):
        change[i] -= upper[i] * change[i + 1]
