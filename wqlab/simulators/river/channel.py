"""A trapezoidal channel: its cross-sections, and uniform flow by Manning's equation.

At the depth h, a section of bottom width b and side slope z (horizontal over vertical) has

    area                A = h (b + z h)
    top width           B = b + 2 z h
    wetted perimeter    P = b + 2 h √(1 + z²)
    hydraulic radius    R = A / P

A flow Q is uniform at the normal depth, where Q = A R^(2/3) √S₀ / n. Here S₀ is the slope of the
bed and n is Manning's roughness (Chow 1959, Open-Channel Hydraulics).
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats
from wqlab._core._jit import subroutine

GRAVITY = 9.81  # m/s²

# A R^(2/3) grows as a power of the depth between 1 (a deep slot) and 8/3 (a triangle). With this
# exponent, each iteration leaves at most 0.55 of the error in log h, whatever the trapezoid.
_NORMAL_DEPTH_EXPONENT = 0.45
_NORMAL_DEPTH_ITERATIONS = 60


class TrapezoidalChannel(NamedTuple):
    """A channel of equal cells, numbered from upstream. Face i is the downstream end of cell i.

    Each array has one value for each cell, which also holds for that cell's face.
    """

    cell_m: float  # the length of a cell, Δx
    width_m: Floats  # of the bottom, b
    side_slope: Floats  # z
    bed_slope: Floats  # S₀
    manning_n: Floats  # s/m^(1/3)
    inflow_m3_s: Floats  # steady, and net of withdrawals; the headwater flows into cell 0
    drop_m: Floats  # the height by which the bed of the next cell is lowered, beyond the slope
    inertia: Floats  # the share of the inertia terms that is kept: 1 for all, 0 for none
    crest_m: Floats  # the height of a weir at the face, above the bed
    weir_coefficient: Floats  # C in Q = C head^(3/2), in m^(3/2)/s; 0 where there is no weir


class CrossSection(NamedTuple):
    """What the momentum equation needs of a section at one depth."""

    area_m2: float  # A
    top_width_m: float  # B
    friction: float  # f = g n² / (A R^(4/3)), in 1/m³: the friction term is f Q|Q|
    friction_decline: float  # −d(log f)/dh, in 1/m


def plain_channel(
    cell_m: float,
    width_m: np.ndarray,
    side_slope: np.ndarray,
    bed_slope: np.ndarray,
    manning_n: np.ndarray,
    inflow_m3_s: np.ndarray,
) -> TrapezoidalChannel:
    """Make a channel that has full inertia, no drops and no weirs."""
    zeros = np.zeros(len(width_m))
    return TrapezoidalChannel(
        cell_m=cell_m,
        width_m=width_m,
        side_slope=side_slope,
        bed_slope=bed_slope,
        manning_n=manning_n,
        inflow_m3_s=inflow_m3_s,
        drop_m=zeros,
        inertia=np.ones(len(width_m)),
        crest_m=zeros,
        weir_coefficient=zeros,
    )


@subroutine
def channel_in(channel: TrapezoidalChannel, cells: slice, cell_m: float) -> TrapezoidalChannel:
    """Return a view of some of a channel's cells, which are `cell_m` long."""
    return TrapezoidalChannel(
        cell_m,
        channel.width_m[cells],
        channel.side_slope[cells],
        channel.bed_slope[cells],
        channel.manning_n[cells],
        channel.inflow_m3_s[cells],
        channel.drop_m[cells],
        channel.inertia[cells],
        channel.crest_m[cells],
        channel.weir_coefficient[cells],
    )


def area(channel: TrapezoidalChannel, depth_m: np.ndarray) -> np.ndarray:
    """Return the wetted area of each cell at these depths, in m²."""
    return depth_m * (channel.width_m + channel.side_slope * depth_m)


def normal_depth(channel: TrapezoidalChannel, flow_m3_s: np.ndarray) -> np.ndarray:
    """Solve Manning's equation for the depth of each cell, in m, by fixed-point iteration."""
    depth = np.ones_like(flow_m3_s)
    for _ in range(_NORMAL_DEPTH_ITERATIONS):
        wetted_area = area(channel, depth)
        perimeter = channel.width_m + 2 * depth * np.hypot(1, channel.side_slope)
        radius = wetted_area / perimeter

        n_times_uniform_flow = wetted_area * radius ** (2 / 3) * channel.bed_slope**0.5
        flow_ratio = flow_m3_s * channel.manning_n / n_times_uniform_flow
        depth *= flow_ratio**_NORMAL_DEPTH_EXPONENT
    return depth


@subroutine(inline="always")
def cross_section(
    depth: float, width: float, side_slope: float, banks_per_depth: float, manning_n: float
) -> CrossSection:
    """Return a section's properties at one depth. `banks_per_depth` is dP/dh = 2 √(1 + z²)."""
    wetted_area = depth * (width + side_slope * depth)
    top_width = width + 2 * side_slope * depth
    perimeter = width + banks_per_depth * depth
    radius = wetted_area / perimeter

    # The cube root of R, by two steps of Halley's method from R^(5/16). The compiler can vectorise
    # this, but not a power.
    root = np.sqrt(np.sqrt(radius * np.sqrt(np.sqrt(radius))))
    root *= (root**3 + 2 * radius) / (2 * root**3 + radius)
    root *= (root**3 + 2 * radius) / (2 * root**3 + radius)

    friction = GRAVITY * manning_n**2 / (wetted_area * radius * root)
    # This follows from f ∝ P^(4/3) / A^(7/3), and dA/dh = B.
    friction_decline = 7 / 3 * top_width / wetted_area - 4 / 3 * banks_per_depth / perimeter
    return CrossSection(wetted_area, top_width, friction, friction_decline)
