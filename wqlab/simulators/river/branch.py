"""Unsteady flow in one branch of a river, solved only where a release has disturbed it.

A release changes the flow below its inlet, and its backwater reaches a short way upstream. Above
that, the branch stays in its steady state. So the branch is *cut* some cells above its highest
active inlet, and `flow.advance` solves the part below, with the first cell held steady:

    cell    0 ............ cut ............ inlet ............ last
            |    steady    |              solved                  |

The steps are repeated with the cut further upstream if the backwater reaches it. They are repeated
in shorter substeps if they fail, as they can when a wave runs onto a nearly dry bed.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._jit import subroutine
from wqlab.simulators.loops import any_nonzero, copy_into
from wqlab.simulators.river import flow
from wqlab.simulators.river.channel import TrapezoidalChannel, channel_in
from wqlab.simulators.river.flow import NO_FAILURE, FlowHistory

_CUT_MARGIN_CELLS = 24  # how far above an inlet the cut is first tried
_NEGLIGIBLE_BACKWATER = 1e-8  # a relative change of volume that the cells above need not follow
_SUBSTEPS = (1, 4, 16, 128)  # to a step, in the order in which they are tried


class FlowState(NamedTuple):
    """The water in a row of cells at one moment."""

    depth_m: np.ndarray  # [cell]
    flow_m3_s: np.ndarray  # [face]
    volume_m3: np.ndarray  # [cell]


class BranchInflows(NamedTuple):
    """What gates and other branches bring to one branch, over several time steps."""

    inlets: np.ndarray  # [inlet]: the cell that it enters, counted from the head of the branch
    extra_m3_s: np.ndarray  # [step, inlet]: the flow beyond the steady one
    mass_g: np.ndarray  # [step, inlet]: the solute
    taken_m3_s: np.ndarray  # [step, inlet]: any negative extra flow that takes solute with it


@subroutine(_nrt=False)
def cut_above_waves(depth_m: np.ndarray, steady_depth_m: np.ndarray) -> int:
    """Return a cut above every cell that is not at its steady depth, or the number of cells."""
    for i in range(len(depth_m)):
        if depth_m[i] != steady_depth_m[i]:
            return max(0, i - 1)
    return len(depth_m)


@subroutine(_nrt=False)
def cut_above_inflows(cut: int, inflows: BranchInflows) -> int:
    """Return the cut, moved upstream if need be to lie above every inlet that has extra flow."""
    for inlet in range(len(inflows.inlets)):
        if any_nonzero(inflows.extra_m3_s[:, inlet]):
            cut = min(cut, max(0, inflows.inlets[inlet] - _CUT_MARGIN_CELLS))
    return cut


@subroutine
def advance_below_cut(
    channel: TrapezoidalChannel, state: FlowState, inflows: BranchInflows, cut: int, step_s: float
) -> tuple[FlowHistory, int]:
    """Advance a branch's `state` in place, by one time step for each row of its `inflows`.

    Return the history of the whole branch at whole steps, and the cut that proved high enough.
    Invariant: the cut only moves upstream, and the cells above it are never written.
    """
    steps = len(inflows.extra_m3_s)
    cells = len(state.depth_m)
    first_cut = cut
    refinement = 0

    while True:
        # Each attempt works on copies, so that the next can start afresh.
        depth_m = state.depth_m[cut:].copy()
        flow_m3_s = state.flow_m3_s[cut:].copy()

        substeps = _SUBSTEPS[refinement]
        inlets = np.empty(len(inflows.inlets), np.int64)
        extra_m3_s = np.empty((steps * substeps, len(inlets)))
        for inlet in range(len(inlets)):
            inlets[inlet] = max(0, inflows.inlets[inlet] - cut)  # one above the cut brings nothing
            for substep in range(steps * substeps):
                extra_m3_s[substep, inlet] = inflows.extra_m3_s[substep // substeps, inlet]

        solved = flow.advance(
            channel_in(channel, slice(cut, cells), channel.cell_m),
            depth_m,
            flow_m3_s,
            inlets,
            extra_m3_s,
            step_s / substeps,
            theta=flow.THETA,
            holds_first=cut > 0,
        )

        has_failed = solved.failed_cell != NO_FAILURE
        if cut > 0 and has_failed:
            cut = 0
        elif cut > 0 and _backwater_reaches_cut(solved.volume_m3, state.volume_m3[cut + 1]):
            moved_so_far = first_cut - cut  # adding this doubles the move at each attempt
            cut = max(0, cut - _CUT_MARGIN_CELLS - moved_so_far)
        elif has_failed and refinement < len(_SUBSTEPS) - 1:
            refinement += 1
        else:
            break

    history = _whole_branch_history(state, solved, cut, substeps)
    copy_into(depth_m, state.depth_m[cut:])
    copy_into(flow_m3_s, state.flow_m3_s[cut:])
    if not has_failed:
        copy_into(history.volume_m3[steps], state.volume_m3)
    return history, cut


@subroutine(_nrt=False)
def _backwater_reaches_cut(volumes_m3: np.ndarray, initial_m3: float) -> bool:
    """Return whether the cell next to the held one ever strays from its initial volume.

    `volumes_m3` is [substep, cell], and its cells are counted from the cut.
    """
    largest_change = 0.0
    for substep in range(len(volumes_m3)):
        largest_change = max(largest_change, abs(volumes_m3[substep, 1] / initial_m3 - 1))
    return largest_change > _NEGLIGIBLE_BACKWATER


@subroutine
def _whole_branch_history(
    state: FlowState, solved: FlowHistory, cut: int, substeps: int
) -> FlowHistory:
    """Join the steady cells above the cut to those solved below it, and merge the substeps."""
    steps = len(solved.flow_m3_s) // substeps
    cells = len(state.depth_m)

    volumes = np.empty((steps + 1, cells))
    for step in range(steps + 1):
        copy_into(state.volume_m3[:cut], volumes[step])
        copy_into(solved.volume_m3[step * substeps], volumes[step, cut:])

    flows = np.empty((steps, cells))
    for step in range(steps):
        copy_into(state.flow_m3_s[:cut], flows[step])
        copy_into(solved.flow_m3_s[step * substeps], flows[step, cut:])
        for substep in range(1, substeps):  # a running mean
            for i in range(cut, cells):
                in_substep = solved.flow_m3_s[step * substeps + substep, i - cut]
                flows[step, i] += (in_substep - flows[step, i]) / (substep + 1)

    has_failed = solved.failed_cell != NO_FAILURE
    return FlowHistory(flows, volumes, cut + solved.failed_cell if has_failed else NO_FAILURE)
