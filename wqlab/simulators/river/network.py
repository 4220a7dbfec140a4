"""Branches that feed one another, stepped through time a chunk at a time.

Each branch is routed on its own, and enters the next as a lateral inflow. One that no release has reached is still
steady, as is what lies far enough above a release. One that no pollutant has reached is clean. These cost nothing.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats, Floats2D, Ints, Ints2D
from wqlab._core._jit import kernel, subroutine
from wqlab.simulators.loops import any_nonzero, copy_into, total
from wqlab.simulators.river import flow, transport
from wqlab.simulators.river.flow import TrapezoidalChannel
from wqlab.simulators.river.transport import TransportParameters

CHUNK_STEPS = 16  # steps between chances to stop
_UNMOVED = 1e-8  # of a depth: a change that the river above need not follow
_MARGIN = 24  # cells


class BranchedRiver(NamedTuple):
    """The cells of all branches in one row, each branch after those that feed it."""

    first_cell: Ints  # each branch's first cell, and then the number of cells
    cell_m: Floats  # by branch
    channel: TrapezoidalChannel  # its steady inflows include what other branches bring
    transport: TransportParameters
    depth_m: Floats  # these two are steady
    flow_m3_s: Floats
    headroom_m3_s: Floats  # how much more each cell can safely carry
    feed_from: Ints  # a gate, or the number of gates plus a branch
    feed_to: Ints  # a cell
    feed_share: Floats
    step_s: float


class OutputControl(NamedTuple):
    """What to keep of a run, and when it has shown enough.

    It ends once no place can go above its `floor`, or above both its peak so far and its `ceiling`. Dilution makes no
    new maximum, so the cells above a place tell that. It also ends when the gates are shut and `gone_g` is left.
    """

    cells: Ints2D  # [place, 2]
    weights: Floats2D
    floor_mg_l: Floats
    ceiling_mg_l: Floats
    peak_mg_l: Floats  # before the run
    negligible_g: float
    frame_steps: (
        int  # a multiple of CHUNK also keeps the dead zones, to resume from. 0 keeps no frames.
    )


class RoutingResult(NamedTuple):
    mg_l: np.ndarray  # [step, place], at the end of each step
    flows_m3_s: np.ndarray
    frames: np.ndarray  # [frame, (channel, dead zones), cell], after every `frame_steps` steps
    state: np.ndarray
    overload: float  # the most that any cell had of its headroom
    water_m3: float  # beyond the steady flow: what left, and what is still held
    pollutant_g: float  # what left, decayed, or is still held
    failed_cell: int


@kernel(nogil=True)
def route(
    network: BranchedRiver,
    releases_m3_s: Floats2D,
    spilt_g: Floats,
    start: Floats2D,
    watch: OutputControl,
) -> RoutingResult:
    """Run from steady flow and the concentrations `start`. `releases_m3_s` is [gate, step].

    In each chunk of steps the branches are taken from upstream down: first the water, then the
    pollutant. `water` and `grams` gather all that leaves, so that the caller can check both balances.
    """
    steps = len(spilt_g)
    gates = len(releases_m3_s)
    branches = len(network.cell_m)
    cells = len(network.depth_m)

    state = start.copy()
    depth = network.depth_m.copy()
    flows = network.flow_m3_s.copy()
    volume = np.empty(cells)
    tops = np.empty(branches, np.int64)  # above its top, a branch is still steady
    for branch in range(branches):
        tops[branch] = cells
        for i in range(network.first_cell[branch], network.first_cell[branch + 1]):
            mean_width = network.channel.width_m[i] + network.channel.side_slope[i] * depth[i]
            volume[i] = network.cell_m[branch] * depth[i] * mean_width

    peak = watch.peak_mg_l.copy()
    mg_l = np.empty((steps + CHUNK_STEPS, len(peak)))
    at_places = np.empty((steps + CHUNK_STEPS, len(peak)))
    frames = np.empty((steps // watch.frame_steps if watch.frame_steps else 0, 2, cells))

    # [step of the chunk, gate or branch]: the flow beyond the steady one, and the grams, out of each
    extra = np.zeros((CHUNK_STEPS, gates + branches))
    carried = np.zeros((CHUNK_STEPS, gates + branches))
    no_spill = np.zeros(CHUNK_STEPS)
    spill_ends, gates_shut = _last_steps(spilt_g, releases_m3_s)

    water = -total(volume)
    grams = overload = 0.0
    failed = -1
    done = 0
    while done < steps and failed < 0:
        count = min(CHUNK_STEPS, steps - done)
        chunk_mg_l = mg_l[done : done + count]
        chunk_flows = at_places[done : done + count]
        for values in (extra, carried, chunk_mg_l, chunk_flows):
            values.fill(0.0)
        for gate in range(gates):
            for k in range(count):
                extra[k, gate] = releases_m3_s[gate, done + k]

        for branch in range(branches):
            first = network.first_cell[branch]
            last = network.first_cell[branch + 1]
            outlet = gates + branch
            inlets, entering, arriving = _feeds(
                network.feed_from,
                network.feed_to,
                network.feed_share,
                first,
                last,
                extra,
                carried,
                count,
            )
            for j in range(len(inlets)):
                if any_nonzero(entering[:, j]):
                    tops[branch] = min(tops[branch], max(0, inlets[j] - _MARGIN))

            branch_flows = flows[first:last]
            branch_volume = volume[first:last]
            if tops[branch] < cells:
                fluxes, volumes, failed_cell = _route(
                    network,
                    branch,
                    tops,
                    depth[first:last],
                    branch_flows,
                    branch_volume,
                    inlets,
                    entering,
                )
                if failed_cell >= 0:
                    failed = first + failed_cell
                    break
                copy_into(volumes[count], branch_volume)
                overload = _overload(
                    overload,
                    fluxes,
                    network.flow_m3_s[first:last],
                    network.headroom_m3_s[first:last],
                )
                for k in range(count):
                    extra[k, outlet] = fluxes[k, -1] - network.flow_m3_s[last - 1]
            else:
                fluxes = branch_flows.reshape(1, last - first)
                volumes = branch_volume.reshape(1, last - first)

            branch_state = np.empty((2, last - first))
            for zone in range(2):
                copy_into(state[zone, first:last], branch_state[zone])
            has_source = any_nonzero(network.transport.spill_share[first:last])
            if (
                any_nonzero(branch_state)
                or any_nonzero(arriving)
                or (done <= spill_ends and has_source)
            ):
                pollutant = _pollutant_in(network.transport, network.cell_m[branch], first, last)
                spilt = spilt_g[done : done + count] if has_source else no_spill[:count]
                history, left, lost = transport.advance(
                    pollutant,
                    branch_state,
                    fluxes,
                    volumes,
                    spilt,
                    inlets,
                    arriving,
                    network.step_s,
                )
                grams += lost
                for zone in range(2):
                    copy_into(branch_state[zone], state[zone, first:last])
                for k in range(count):
                    carried[k, outlet] = left[k]
            else:
                history = np.zeros((1, last - first))

            _read(watch.cells, watch.weights, first, last, history, chunk_mg_l)
            _read(watch.cells, watch.weights, first, last, fluxes, chunk_flows)
            if watch.frame_steps:
                _keep_frames(
                    frames, watch.frame_steps, done, count, first, history, branch_state[1]
                )
            water += (total(extra[:count, outlet]) - total(entering)) * network.step_s
            grams += total(carried[:count, outlet]) - total(arriving)

        released = 0.0
        for k in range(count):
            for gate in range(gates):
                released += extra[k, gate]
            for place in range(len(peak)):
                peak[place] = max(peak[place], chunk_mg_l[k, place])
        water += released * network.step_s
        done += count
        if done > spill_ends and _is_over(
            network, watch, state, volume, flows, peak, done > gates_shut
        ):
            break

    water += total(volume)
    grams += _held_g(state, volume, network.transport.storage_m3)
    kept = done // watch.frame_steps if watch.frame_steps else 0
    return RoutingResult(
        mg_l[:done], at_places[:done], frames[:kept], state, overload, water, grams, failed
    )


@subroutine
def _channel_in(
    channel: TrapezoidalChannel, cell_m: float, first: int, last: int
) -> TrapezoidalChannel:
    """The part of the network's channel in these cells of one branch."""
    cells = slice(first, last)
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


@subroutine
def _pollutant_in(
    pollutant: TransportParameters, cell_m: float, first: int, last: int
) -> TransportParameters:
    cells = slice(first, last)
    return TransportParameters(
        cell_m,
        pollutant.dispersion_m2_s[cells],
        pollutant.storage_m3[cells],
        pollutant.exchange_per_s[cells],
        pollutant.withdrawn_m3_s[cells],
        pollutant.is_confluence[cells],
        pollutant.dilution[cells],
        pollutant.spill_share[cells],
        pollutant.decay_per_s,
        pollutant.negligible_mg_l,
    )


@subroutine(_nrt=False)
def _last_steps(spilt_g: np.ndarray, releases_m3_s: np.ndarray) -> tuple[int, int]:
    """The last step with any spill, and the last with any release. Each is -1 if there is none."""
    last_spill = last_release = len(spilt_g) - 1
    while last_spill >= 0 and not spilt_g[last_spill]:
        last_spill -= 1
    while last_release >= 0 and not total(releases_m3_s[:, last_release]):
        last_release -= 1
    return last_spill, last_release


@subroutine(_nrt=False)
def _overload(so_far: float, fluxes: np.ndarray, steady: np.ndarray, headroom: np.ndarray) -> float:
    """The largest share of a cell's headroom that has been used. `fluxes` is [step, cell]."""
    for i in range(len(steady)):
        if headroom[i] < np.inf:
            for k in range(len(fluxes)):
                so_far = max(so_far, (fluxes[k, i] - steady[i]) / headroom[i])
    return so_far


@subroutine(_nrt=False)
def _held_g(state: np.ndarray, volume: np.ndarray, storage_m3: np.ndarray) -> float:
    held = 0.0
    for i in range(len(volume)):
        held += state[0, i] * volume[i] + state[1, i] * storage_m3[i]
    return held


@subroutine(_nrt=False)
def _keep_frames(
    frames: np.ndarray,
    frame_steps: int,
    done: int,
    count: int,
    first: int,
    history: np.ndarray,
    stored: np.ndarray,
) -> None:
    """Put a branch, which starts at cell `first`, into each frame that falls in this chunk."""
    for k in range(count):
        if (done + k + 1) % frame_steps == 0:
            frame = (done + k + 1) // frame_steps - 1
            copy_into(history[min(k, len(history) - 1)], frames[frame, 0, first:])
            copy_into(stored, frames[frame, 1, first:])


@subroutine
def _feeds(
    feed_from: np.ndarray,
    feed_to: np.ndarray,
    feed_share: np.ndarray,
    first: int,
    last: int,
    extra: np.ndarray,
    carried: np.ndarray,
    steps: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A branch's inlets, and the water and the pollutant that enter by each, as [step, inlet]."""
    count = 0
    for cell in feed_to:
        count += first <= cell < last
    inlets = np.empty(count, np.int64)
    entering = np.empty((steps, count))
    arriving = np.empty((steps, count))

    inlet = 0
    for feed in range(len(feed_to)):
        if first <= feed_to[feed] < last:
            inlets[inlet] = feed_to[feed] - first
            for k in range(steps):
                entering[k, inlet] = extra[k, feed_from[feed]] * feed_share[feed]
                arriving[k, inlet] = carried[k, feed_from[feed]] * feed_share[feed]
            inlet += 1
    return inlets, entering, arriving


@subroutine
def _route(
    network: BranchedRiver,
    branch: int,
    tops: np.ndarray,
    depth: np.ndarray,
    flows: np.ndarray,
    volume: np.ndarray,
    inlets: np.ndarray,
    entering: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, int]:
    """As `flow.advance`, below the branch's top, which moves up if the backwater reaches it.

    Steps are made shorter where a front onto a trickle is too much for long ones.
    """
    steps = len(entering)
    cells = len(depth)
    top = tops[branch]
    parts = 1
    while True:
        new_depth = depth[top:].copy()
        new_flows = flows[top:].copy()
        cut_inlets = np.empty(len(inlets), np.int64)
        finer = np.empty((steps * parts, len(inlets)))
        for j in range(len(inlets)):
            cut_inlets[j] = max(0, inlets[j] - top)  # nothing enters by one that is above the top
            for k in range(steps * parts):
                finer[k, j] = entering[k // parts, j]

        first_cell = network.first_cell[branch] + top
        channel = _channel_in(
            network.channel, network.cell_m[branch], first_cell, network.first_cell[branch + 1]
        )
        step_s = network.step_s / parts
        is_cut = top > 0
        moved, held, failed = flow.advance(
            channel, new_depth, new_flows, cut_inlets, finer, step_s, flow.THETA, is_cut
        )

        felt = 0.0  # the largest relative change in the cell below the top
        if is_cut and failed < 0:
            for k in range(len(held)):
                felt = max(felt, abs(held[k, 1] / volume[top + 1] - 1))
        if is_cut and failed >= 0:
            top = 0
        elif felt > _UNMOVED:
            top = max(0, top - _MARGIN - (tops[branch] - top))
        elif failed >= 0 and parts < 128:
            parts *= 4 if parts < 16 else 8
        else:
            break

    tops[branch] = top
    fluxes = np.empty((steps, cells))
    volumes = np.empty((steps + 1, cells))
    for k in range(steps + 1):
        copy_into(volume[:top], volumes[k])
        copy_into(held[k * parts], volumes[k, top:])
    for k in range(steps):
        copy_into(flows[:top], fluxes[k])
        copy_into(moved[k * parts], fluxes[k, top:])
        for part in range(1, parts):
            for i in range(top, cells):
                fluxes[k, i] += (moved[k * parts + part, i - top] - fluxes[k, i]) / (part + 1)
    copy_into(new_depth, depth[top:])
    copy_into(new_flows, flows[top:])
    return fluxes, volumes, failed + top if failed >= 0 else -1


@subroutine(_nrt=False)
def _read(
    cells: np.ndarray,
    weights: np.ndarray,
    first: int,
    last: int,
    by_cell: np.ndarray,
    out: np.ndarray,
) -> None:
    """Interpolate a branch's values to the places that lie in it. One row of values stands for all steps."""
    for place in range(len(cells)):
        if first <= cells[place, 0] < last:
            for k in range(len(out)):
                row = min(k, len(by_cell) - 1)
                for side in range(2):
                    out[k, place] += weights[place, side] * by_cell[row, cells[place, side] - first]


@subroutine
def _is_over(
    network: BranchedRiver,
    watch: OutputControl,
    state: np.ndarray,
    volume: np.ndarray,
    flows: np.ndarray,
    peak: np.ndarray,
    is_shut: bool,
) -> bool:
    """Whether the run has shown enough, by the rule that `Watch` states."""
    highest = np.empty(len(volume))  # the concentration in each cell, or in any before it
    headroom = np.inf
    surge = 0.0
    for branch in range(len(network.cell_m)):
        branch_surge = 0.0
        for i in range(network.first_cell[branch], network.first_cell[branch + 1]):
            highest[i] = max(state[0, i], state[1, i], highest[i - 1] if i else 0.0)
            headroom = min(headroom, network.headroom_m3_s[i])
            branch_surge = max(branch_surge, flows[i] - network.flow_m3_s[i])
        surge += branch_surge

    if headroom < np.inf and (not is_shut or surge > 0.8 * headroom):
        return False
    for place in range(len(peak)):
        to_come = highest[watch.cells[place, 1]] * (
            watch.weights[place, 0] + watch.weights[place, 1]
        )
        if to_come > max(watch.floor_mg_l[place], min(peak[place], watch.ceiling_mg_l[place])):
            return (
                is_shut
                and _held_g(state, volume, network.transport.storage_m3) < watch.negligible_g
            )
    return True
