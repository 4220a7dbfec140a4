"""Routing of reservoir releases and a spill through a branched river, from upstream down.

Each branch is a channel. Its flow obeys the Saint-Venant equations (`flow`), and its solute the
advection-dispersion equation with transient storage (`transport`). Branches are coupled one way: a
branch's outflow is a lateral inflow to the branches that it feeds, and no backwater passes a
junction. A *feed* takes the share w of a gate's or a branch's outflow to one cell:

    water into the cell = w (Q − Q₀)    in m³/s, beyond the steady inflow that the cell has anyway
    solute into the cell = w M          in g

Q is the outflow in a time step, Q₀ the steady outflow, and M the mass that leaves in that step. A
gate releases clean water, and has Q₀ = 0. Its flow may be negative, which stands for less than the
steady inflow. If its feed *withdraws*, it stands instead for river water that is taken out.

So the branches can be solved one after another, for a *chunk* of several time steps at once:

    for each chunk:
        for each branch, from upstream down:
            gather its inflows
            advance its flow, unless it is still steady
            advance its solute on that flow, unless it is clean
            record the probes and the frames
        stop, if nothing that matters can still happen

A branch that no release has reached costs no work for its flow, nor does the part of a branch that
lies far enough above a release (`branch`). One that no solute has reached costs none for transport.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Bools, Floats, Floats2D, Ints, Ints2D
from wqlab._core._jit import kernel, subroutine
from wqlab.simulators.loops import any_nonzero, copy_into, total
from wqlab.simulators.river import transport
from wqlab.simulators.river.branch import (
    BranchInflows,
    FlowState,
    advance_below_cut,
    cut_above_inflows,
    cut_above_waves,
)
from wqlab.simulators.river.channel import TrapezoidalChannel, channel_in
from wqlab.simulators.river.flow import NO_FAILURE, FlowHistory
from wqlab.simulators.river.transport import TransportParameters

CHUNK_STEPS = 16  # a run can stop, or be resumed, only between chunks

# The two rows of an array of concentrations [zone, cell]
CHANNEL_ZONE = 0
STORAGE_ZONE = 1

# The two columns of a probe's cells and weights
_UPSTREAM = 0
_DOWNSTREAM = 1

# The two rows of an array of water [quantity, cell]
DEPTH = 0
FLOW = 1

_SAFE_SHARE_OF_HEADROOM = 0.8  # assumed: a smaller wave will not overtop any bank downstream


class BranchedRiver(NamedTuple):
    """The cells of all branches in one row, with each branch after those that feed it.

    Branch b has the cells from `first_cell[b]` up to `first_cell[b + 1]`. Its cells are `cell_m[b]`
    long, so the fields of that name in `channel` and `transport` are not used.
    """

    first_cell: Ints  # [branch + 1]
    cell_m: Floats  # [branch]
    channel: TrapezoidalChannel  # its steady inflows include those from other branches
    transport: TransportParameters
    depth_m: Floats  # [cell], in steady flow
    flow_m3_s: Floats  # [cell], in steady flow
    start: Floats2D  # [quantity, cell]: the depths and the flows with which a run begins
    still_m3: Floats  # [cell]: volume that dilutes the solute, but takes no part in a wave
    headroom_m3_s: Floats  # [cell]: the extra flow that it can safely carry, or inf
    feed_from: Ints  # [feed]: a gate, or the number of gates plus a branch
    feed_to: Ints  # [feed]: a cell
    feed_share: Floats  # [feed]: w
    feed_withdraws: Bools  # [feed]
    step_s: float


class OutputControl(NamedTuple):
    """What a run records, and when it may stop early.

    A *probe* is a place whose concentration and flow are interpolated between two cells. A *frame*
    is a snapshot of the concentrations in all cells.

    Mixing makes no new maximum, so the highest concentration upstream of a probe bounds all that is
    still to come there. The probe is *settled* if that bound is at most its floor, or at most both
    its peak so far and its ceiling. Once the spill has ended, a run stops when every probe is
    settled, or when the gates have shut for good and less than `negligible_g` is in the river. It
    does not stop while a release could still use up a cell's headroom.
    """

    cells: Ints2D  # [probe, 2]: the cells upstream and downstream of it, in one branch
    weights: Floats2D  # [probe, 2]: of those cells
    floor_mg_l: Floats  # [probe]: lower concentrations are of no interest
    ceiling_mg_l: Floats  # [probe]: higher ones are of interest even after the peak
    peak_mg_l: Floats  # [probe]: the peak before this run, if it resumes another
    negligible_g: float
    frame_steps: int  # the steps from one frame to the next, or 0 for no frames


class RoutingResult(NamedTuple):
    """What `route` recorded, up to the step at which it stopped.

    A frame has the storage zone as it was at the end of the frame's chunk. So a run can be resumed
    from a frame only if `frame_steps` is a multiple of CHUNK_STEPS.
    """

    mg_l: np.ndarray  # [step, probe], at the end of the step
    flows_m3_s: np.ndarray  # [step, probe], the mean over the step
    frames: np.ndarray  # [frame, zone, cell], mg/L, after every `frame_steps` steps
    state: np.ndarray  # [zone, cell], mg/L, at the end
    water_frames: np.ndarray  # [frame, quantity, cell]; only those that end a chunk are filled
    water: np.ndarray  # [quantity, cell], at the end
    overload: float  # the largest share of its headroom that any cell used
    water_m3: float  # beyond the steady flow: what left the river, and what is still in it
    pollutant_g: float  # what left the river, decayed or was withdrawn, and what is still in it
    failed_cell: int  # where the flow could not be solved, or NO_FAILURE


class _Outflows(NamedTuple):
    """What leaves each *outlet* in one chunk. The outlets are the gates, and then the branches."""

    extra_m3_s: np.ndarray  # [step of the chunk, outlet]: Q − Q₀
    mass_g: np.ndarray  # [step of the chunk, outlet]: M


@kernel(nogil=True)
def route(
    river: BranchedRiver,
    releases_m3_s: Floats2D,
    spilt_g: Floats,
    initial_mg_l: Floats2D,
    output: OutputControl,
) -> RoutingResult:
    """Route releases and a spill down a river. No argument is written.

        releases_m3_s    [gate, step]    the mean flow through each gate
        spilt_g          [step]          the mass that is spilt
        initial_mg_l     [zone, cell]    the concentrations at the start

    Invariant: the result's `water_m3` equals the volume released, and its `pollutant_g` equals the
    mass that was spilt or was there at the start. The caller can check both balances.
    """
    steps = len(spilt_g)
    gates = len(releases_m3_s)
    branches = len(river.cell_m)
    probes = len(output.cells)
    last_spill_step, last_release_step = _last_active_steps(spilt_g, releases_m3_s)

    # The state of the river
    mg_l = initial_mg_l.copy()
    water_now = river.start.copy()
    depth_m = water_now[DEPTH]
    flow_m3_s = water_now[FLOW]
    volume_m3 = _cell_volumes(river.channel, river.first_cell, river.cell_m, depth_m)

    # A branch's *cut* is the first of its cells that is not steady.
    cuts = np.empty(branches, np.int64)
    for branch in range(branches):
        cells = slice(river.first_cell[branch], river.first_cell[branch + 1])
        cuts[branch] = cut_above_waves(depth_m[cells], river.depth_m[cells])

    # Space that every chunk uses again
    extra_buffer = np.empty((CHUNK_STEPS, gates + branches))
    mass_buffer = np.empty((CHUNK_STEPS, gates + branches))
    no_spill_g = np.zeros(CHUNK_STEPS)

    # The records
    probe_mg_l = np.empty((steps, probes))
    probe_m3_s = np.empty((steps, probes))
    peak_mg_l = output.peak_mg_l.copy()
    frames = np.empty((_count_frames(steps, output.frame_steps), 2, len(depth_m)))
    water_frames = np.empty((len(frames), 2, len(depth_m)))
    overload = 0.0
    water_m3 = -total(volume_m3)
    pollutant_g = 0.0
    failed_cell = NO_FAILURE

    steps_done = 0
    while steps_done < steps and failed_cell == NO_FAILURE:
        chunk_steps = min(CHUNK_STEPS, steps - steps_done)
        chunk = slice(steps_done, steps_done + chunk_steps)
        outflows = _Outflows(extra_buffer[:chunk_steps], mass_buffer[:chunk_steps])
        for values in (outflows.extra_m3_s, outflows.mass_g, probe_mg_l[chunk], probe_m3_s[chunk]):
            values.fill(0.0)
        for gate in range(gates):
            for step in range(chunk_steps):
                outflows.extra_m3_s[step, gate] = releases_m3_s[gate, steps_done + step]

        for branch in range(branches):
            cells = slice(river.first_cell[branch], river.first_cell[branch + 1])
            cell_count = cells.stop - cells.start
            outlet = gates + branch
            inflows = _gather_inflows(river, cells, outflows)

            # Advance the flow. A steady branch has a history of one row, for every step.
            cuts[branch] = cut_above_inflows(cuts[branch], inflows)
            if cuts[branch] < cell_count:
                channel = channel_in(river.channel, cells, river.cell_m[branch])
                state = FlowState(depth_m[cells], flow_m3_s[cells], volume_m3[cells])
                water, cuts[branch] = advance_below_cut(
                    channel, state, inflows, cuts[branch], river.step_s
                )
                if water.failed_cell != NO_FAILURE:
                    failed_cell = cells.start + water.failed_cell
                    break

                steady_m3_s = river.flow_m3_s[cells]
                used = _headroom_used(water.flow_m3_s, steady_m3_s, river.headroom_m3_s[cells])
                overload = max(overload, used)
                for step in range(chunk_steps):
                    outflows.extra_m3_s[step, outlet] = water.flow_m3_s[step, -1] - steady_m3_s[-1]
            else:
                water = FlowHistory(
                    flow_m3_s[cells].reshape(1, cell_count),
                    volume_m3[cells].reshape(1, cell_count),
                    NO_FAILURE,
                )

            # Advance the solute. A clean branch, too, has a history of one row.
            channel_mg_l = mg_l[CHANNEL_ZONE, cells]
            storage_mg_l = mg_l[STORAGE_ZONE, cells]
            has_spill_site = any_nonzero(river.transport.spill_share[cells])
            is_spilling = has_spill_site and steps_done <= last_spill_step
            is_polluted = any_nonzero(channel_mg_l) or any_nonzero(storage_mg_l)
            if is_spilling or is_polluted or any_nonzero(inflows.mass_g):
                solute = transport.advance(
                    transport.parameters_in(river.transport, cells, river.cell_m[branch]),
                    mg_l=channel_mg_l,
                    storage_mg_l=storage_mg_l,
                    flows_m3_s=water.flow_m3_s,
                    volumes_m3=_with_still_water(water.volume_m3, river.still_m3[cells]),
                    spilt_g=spilt_g[chunk] if has_spill_site else no_spill_g[:chunk_steps],
                    inlets=inflows.inlets,
                    inflow_g=inflows.mass_g,
                    taken_m3_s=inflows.taken_m3_s,
                    step_s=river.step_s,
                )
                history_mg_l = solute.mg_l
                pollutant_g += solute.removed_g
                for step in range(chunk_steps):
                    outflows.mass_g[step, outlet] = solute.outflow_g[step]
            else:
                history_mg_l = np.zeros((1, cell_count))

            # Record the probes and the frames.
            _interpolate_to_probes(output, cells, history_mg_l, probe_mg_l[chunk])
            _interpolate_to_probes(output, cells, water.flow_m3_s, probe_m3_s[chunk])
            if output.frame_steps > 0:
                _record_frames(frames, output.frame_steps, chunk, cells, history_mg_l, storage_mg_l)

            # Keep the balances. What one branch passes to another cancels in these sums.
            net_extra_m3_s = total(outflows.extra_m3_s[:, outlet]) - total(inflows.extra_m3_s)
            water_m3 += net_extra_m3_s * river.step_s
            pollutant_g += total(outflows.mass_g[:, outlet]) - total(inflows.mass_g)

        # The releases were subtracted above, as inflows, so they are added back.
        released_m3_s = 0.0
        for step in range(chunk_steps):
            for gate in range(gates):
                released_m3_s += outflows.extra_m3_s[step, gate]
        water_m3 += released_m3_s * river.step_s

        for step in range(chunk.start, chunk.stop):
            for probe in range(probes):
                peak_mg_l[probe] = max(peak_mg_l[probe], probe_mg_l[step, probe])
        steps_done += chunk_steps
        if output.frame_steps > 0 and steps_done % output.frame_steps == 0:
            frame = steps_done // output.frame_steps - 1
            copy_into(depth_m, water_frames[frame, DEPTH])
            copy_into(flow_m3_s, water_frames[frame, FLOW])

        # Stop early, by the rule that `OutputControl` explains.
        gates_are_shut = steps_done > last_release_step
        if steps_done <= last_spill_step or _may_overtop(river, flow_m3_s, gates_are_shut):
            continue
        if _probes_are_settled(output, mg_l, peak_mg_l):
            break
        if gates_are_shut and _mass_held_g(river, mg_l, volume_m3) < output.negligible_g:
            break

    return RoutingResult(
        mg_l=probe_mg_l[:steps_done],
        flows_m3_s=probe_m3_s[:steps_done],
        frames=frames[: _count_frames(steps_done, output.frame_steps)],
        state=mg_l,
        water_frames=water_frames[: _count_frames(steps_done, output.frame_steps)],
        water=water_now,
        overload=overload,
        water_m3=water_m3 + total(volume_m3),
        pollutant_g=pollutant_g + _mass_held_g(river, mg_l, volume_m3),
        failed_cell=failed_cell,
    )


@subroutine(_nrt=False)
def _last_active_steps(spilt_g: np.ndarray, releases_m3_s: np.ndarray) -> tuple[int, int]:
    """Return the last step with any spill, and the last with any release; -1 if there is none."""
    last_spill = len(spilt_g) - 1
    while last_spill >= 0 and not spilt_g[last_spill]:
        last_spill -= 1

    last_release = len(spilt_g) - 1
    while last_release >= 0 and not any_nonzero(releases_m3_s[:, last_release]):
        last_release -= 1
    return last_spill, last_release


@subroutine
def _cell_volumes(
    channel: TrapezoidalChannel, first_cell: np.ndarray, cell_m: np.ndarray, depth_m: np.ndarray
) -> np.ndarray:
    """Return the volume of water in every cell of every branch, in m³."""
    volume_m3 = np.empty(len(depth_m))
    for branch in range(len(cell_m)):
        for i in range(first_cell[branch], first_cell[branch + 1]):
            mean_width_m = channel.width_m[i] + channel.side_slope[i] * depth_m[i]
            volume_m3[i] = cell_m[branch] * depth_m[i] * mean_width_m
    return volume_m3


@subroutine
def _with_still_water(volumes_m3: np.ndarray, still_m3: np.ndarray) -> np.ndarray:
    """Return the volumes [step, cell] in which the solute is mixed."""
    if not any_nonzero(still_m3):
        return volumes_m3
    mixed_m3 = volumes_m3.copy()
    for step in range(len(mixed_m3)):
        for i in range(len(still_m3)):
            mixed_m3[step, i] += still_m3[i]
    return mixed_m3


@subroutine
def _gather_inflows(river: BranchedRiver, cells: slice, outflows: _Outflows) -> BranchInflows:
    """Return what the feeds bring to a branch's `cells`, in the steps of one chunk."""
    steps = len(outflows.extra_m3_s)
    feed_to = river.feed_to
    inlet_count = 0
    for cell in feed_to:
        if cells.start <= cell < cells.stop:
            inlet_count += 1

    inlets = np.empty(inlet_count, np.int64)
    extra_m3_s = np.empty((steps, inlet_count))
    mass_g = np.empty((steps, inlet_count))
    taken_m3_s = np.zeros((steps, inlet_count))
    inlet = 0
    for feed in range(len(feed_to)):
        if cells.start <= feed_to[feed] < cells.stop:
            inlets[inlet] = feed_to[feed] - cells.start
            outlet = river.feed_from[feed]
            share = river.feed_share[feed]
            for step in range(steps):
                extra_m3_s[step, inlet] = outflows.extra_m3_s[step, outlet] * share
                mass_g[step, inlet] = outflows.mass_g[step, outlet] * share
                if river.feed_withdraws[feed]:
                    taken_m3_s[step, inlet] = max(0.0, -extra_m3_s[step, inlet])
            inlet += 1
    return BranchInflows(inlets, extra_m3_s, mass_g, taken_m3_s)


@subroutine(_nrt=False)
def _headroom_used(flows: np.ndarray, steady: np.ndarray, headroom: np.ndarray) -> float:
    """Return the largest share of a cell's headroom that the `flows` [step, cell] take up."""
    largest = 0.0
    for i in range(len(steady)):
        if headroom[i] < np.inf:
            for step in range(len(flows)):
                largest = max(largest, (flows[step, i] - steady[i]) / headroom[i])
    return largest


@subroutine(_nrt=False)
def _interpolate_to_probes(
    output: OutputControl, cells: slice, by_cell: np.ndarray, by_probe: np.ndarray
) -> None:
    """Add a branch's values [step, cell] to `by_probe` [step, probe], at the probes in it."""
    for probe in range(len(output.cells)):
        if cells.start <= output.cells[probe, _UPSTREAM] < cells.stop:
            for step in range(len(by_probe)):
                row = min(step, len(by_cell) - 1)
                for side in range(2):
                    cell = output.cells[probe, side] - cells.start
                    by_probe[step, probe] += output.weights[probe, side] * by_cell[row, cell]


@subroutine(_nrt=False)
def _count_frames(steps: int, frame_steps: int) -> int:
    return steps // frame_steps if frame_steps > 0 else 0


@subroutine(_nrt=False)
def _record_frames(
    frames: np.ndarray,
    frame_steps: int,
    chunk: slice,
    cells: slice,
    history_mg_l: np.ndarray,
    storage_mg_l: np.ndarray,
) -> None:
    """Copy a branch's concentrations into each of the `frames` that falls in this chunk."""
    for step in range(chunk.start, chunk.stop):
        if (step + 1) % frame_steps == 0:
            frame = (step + 1) // frame_steps - 1
            row = min(step - chunk.start, len(history_mg_l) - 1)
            copy_into(history_mg_l[row], frames[frame, CHANNEL_ZONE, cells])
            copy_into(storage_mg_l, frames[frame, STORAGE_ZONE, cells])


@subroutine(_nrt=False)
def _may_overtop(river: BranchedRiver, flow_m3_s: np.ndarray, gates_are_shut: bool) -> bool:
    """Return whether a release could still use up the headroom of some cell.

    The worst case is that the highest waves of all branches meet in the cell that has the least.
    """
    smallest_headroom = np.inf
    all_waves = 0.0
    for branch in range(len(river.cell_m)):
        highest_wave = 0.0
        for i in range(river.first_cell[branch], river.first_cell[branch + 1]):
            smallest_headroom = min(smallest_headroom, river.headroom_m3_s[i])
            highest_wave = max(highest_wave, flow_m3_s[i] - river.flow_m3_s[i])
        all_waves += highest_wave

    if smallest_headroom == np.inf:
        return False
    return not gates_are_shut or all_waves > _SAFE_SHARE_OF_HEADROOM * smallest_headroom


@subroutine
def _probes_are_settled(output: OutputControl, mg_l: np.ndarray, peak_mg_l: np.ndarray) -> bool:
    """Return whether every probe is settled, as `OutputControl` defines it."""
    # Whatever is upstream of a cell comes before it in the row, so a running maximum covers it.
    highest_mg_l = np.empty(mg_l.shape[1])
    highest = 0.0
    for i in range(len(highest_mg_l)):
        highest = max(mg_l[CHANNEL_ZONE, i], mg_l[STORAGE_ZONE, i], highest)
        highest_mg_l[i] = highest

    for probe in range(len(peak_mg_l)):
        # This is 1, or 0 for a probe that is on no branch.
        weight = output.weights[probe, _UPSTREAM] + output.weights[probe, _DOWNSTREAM]
        still_to_come = highest_mg_l[output.cells[probe, _DOWNSTREAM]] * weight
        peak_or_ceiling = min(peak_mg_l[probe], output.ceiling_mg_l[probe])
        if still_to_come > max(output.floor_mg_l[probe], peak_or_ceiling):
            return False
    return True


@subroutine(_nrt=False)
def _mass_held_g(river: BranchedRiver, mg_l: np.ndarray, volume_m3: np.ndarray) -> float:
    """Return the mass of solute in the river, in both zones."""
    mass_g = 0.0
    for i in range(len(volume_m3)):
        in_channel_g = mg_l[CHANNEL_ZONE, i] * (volume_m3[i] + river.still_m3[i])
        mass_g += in_channel_g + mg_l[STORAGE_ZONE, i] * river.transport.storage_m3[i]
    return mass_g
