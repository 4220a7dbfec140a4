"""Branches that feed one another, stepped through time a chunk at a time.

Each branch is routed on its own, and enters the next as a lateral inflow. One that no release has reached is still
steady, as is what lies far enough above a release. One that no pollutant has reached is clean. These cost nothing.
"""

from typing import NamedTuple

import numpy as np

from wqlab._core._arrays import Floats, Floats2D, Ints, Ints2D
from wqlab._core._jit import kernel, subroutine
from wqlab.simulators.river import flow, transport
from wqlab.simulators.river.flow import Channel
from wqlab.simulators.river.transport import Pollutant

CHUNK = 16  # steps between chances to stop
_UNMOVED = 1e-8  # of a depth: a change that the river above need not follow
_MARGIN = 24  # cells


class Network(NamedTuple):
    """The cells of all branches in one row, each branch after those that feed it."""

    first: Ints  # each branch's first cell, and then the number of cells
    cell_m: Floats  # by branch
    channel: Channel  # its steady inflows include what other branches bring
    pollutant: Pollutant
    depth_m: Floats  # these two are steady
    flow_m3_s: Floats
    headroom_m3_s: Floats  # how much more each cell can safely carry
    feed_from: Ints  # a gate, or the number of gates plus a branch
    feed_to: Ints  # a cell
    feed_share: Floats
    step_s: float


class Watch(NamedTuple):
    """What to keep of a run, and when it has shown enough.

    It ends once no place can go above its `floor`, or above both its peak so far and its `ceiling`. Dilution makes no
    new maximum, so the cells above a place tell that. It also ends when the gates are shut and `gone_g` is left.
    """

    cells: Ints2D  # [place, 2]
    weights: Floats2D
    floor: Floats
    ceiling: Floats
    peak: Floats  # before the run
    gone_g: float
    frame_steps: int  # a multiple of CHUNK also keeps the dead zones, to resume from. 0 keeps no frames.


class Run(NamedTuple):
    mg_l: np.ndarray  # [step, place], at the end of each step
    flows_m3_s: np.ndarray
    frames: np.ndarray  # [frame, (channel, dead zones), cell], after every `frame_steps` steps
    state: np.ndarray
    overload: float  # the most that any cell had of its headroom
    water_m3: float  # beyond the steady flow: what left, and what is still held
    pollutant_g: float  # what left, decayed, or is still held
    failed_cell: int


@subroutine
def _part(network: Network, branch: int, top: int) -> tuple[Channel, Pollutant]:
    """A branch, from one of its cells down."""
    own, c, p = slice(network.first[branch] + top, network.first[branch + 1]), network.channel, network.pollutant
    dx, shape = network.cell_m[branch], (c.width_m[own], c.side_slope[own], c.bed_slope[own], c.manning_n[own])
    mixing = (p.dispersion_m2_s[own], p.storage_m3[own], p.exchange_per_s[own], p.withdrawn_m3_s[own])
    return (
        Channel(dx, *shape, c.inflow_m3_s[own], c.drop_m[own], c.inertia[own], c.crest_m[own], c.weir[own]),
        Pollutant(dx, *mixing, p.abrupt[own], p.scale[own], p.source[own], p.decay_per_s, p.nothing_mg_l),
    )


@kernel(nogil=True, error_model="numpy")
def run(network: Network, releases_m3_s: Floats2D, spilt_g: Floats, start: Floats2D, watch: Watch) -> Run:
    """From steady flow and the concentrations `start`. `releases_m3_s` is [gate, step]."""
    steps, gates, branches, cells = len(spilt_g), len(releases_m3_s), len(network.cell_m), len(network.depth_m)
    state, depth, flows, peak = start.copy(), network.depth_m.copy(), network.flow_m3_s.copy(), watch.peak.copy()
    mg_l, at_places = np.empty((steps + CHUNK, len(peak))), np.empty((steps + CHUNK, len(peak)))
    frames = np.empty((steps // watch.frame_steps if watch.frame_steps else 0, 2, cells))
    volume, tops = np.empty(cells), np.full(branches, cells)  # above its top, a branch is still steady
    for b in range(branches):
        for i in range(network.first[b], network.first[b + 1]):
            volume[i] = (
                network.cell_m[b] * depth[i] * (network.channel.width_m[i] + network.channel.side_slope[i] * depth[i])
            )
    water, grams, overload, failed, done = -volume.sum(), 0.0, 0.0, -1, 0
    spill_ends, gates_shut = _last(spilt_g), _last(releases_m3_s.sum(axis=0))
    extra, carried = np.zeros((CHUNK, gates + branches)), np.zeros((CHUNK, gates + branches))  # out of each

    while done < steps and failed < 0:
        count = min(CHUNK, steps - done)
        extra[:], carried[:], mg_l[done : done + count], at_places[done : done + count] = 0, 0, 0, 0
        for gate in range(gates):
            for k in range(count):
                extra[k, gate] = releases_m3_s[gate, done + k]
        for b in range(branches):
            first, last = network.first[b], network.first[b + 1]
            inlets, entering, arriving = _feeds(network, first, last, extra, carried, count)
            pollutant = _part(network, b, 0)[1]
            fluxes, volumes = flows[first:last].reshape(1, -1), volume[first:last].reshape(1, -1)
            for j in range(len(inlets)):
                for k in range(count):
                    if entering[k, j]:
                        tops[b] = min(tops[b], max(0, inlets[j] - _MARGIN))
            if tops[b] < cells:
                own_depth, own_flows, own_volume = depth[first:last], flows[first:last], volume[first:last]
                fluxes, volumes, bad = _route(network, b, tops, own_depth, own_flows, own_volume, inlets, entering)
                if bad >= 0:
                    failed = first + bad
                    break
                for i in range(first, last):
                    volume[i] = volumes[-1, i - first]
                    for k in range(count if network.headroom_m3_s[i] < np.inf else 0):
                        overload = max(
                            overload, (fluxes[k, i - first] - network.flow_m3_s[i]) / network.headroom_m3_s[i]
                        )
                for k in range(count):
                    extra[k, gates + b] = fluxes[k, -1] - network.flow_m3_s[last - 1]
            history, own = np.zeros((1, last - first)), state[:, first:last].copy()
            if own.any() or arriving.any() or (done <= spill_ends and pollutant.source.any()):
                spilt = spilt_g[done : done + count] * pollutant.source.any()
                history, left, lost = transport.advance(
                    pollutant, own, fluxes, volumes, spilt, inlets, arriving, network.step_s
                )
                grams += lost
                for i in range(first, last):
                    state[0, i], state[1, i] = own[0, i - first], own[1, i - first]
                for k in range(count):
                    carried[k, gates + b] = left[k]
            _read(watch, first, last, history, mg_l[done : done + count])
            _read(watch, first, last, fluxes, at_places[done : done + count])
            for k in range(count if watch.frame_steps else 0):
                if (done + k + 1) % watch.frame_steps == 0:
                    frame = frames[(done + k + 1) // watch.frame_steps - 1]
                    for i in range(first, last):
                        frame[0, i], frame[1, i] = history[min(k, len(history) - 1), i - first], state[1, i]
            water += (extra[:count, gates + b].sum() - entering.sum()) * network.step_s
            grams += carried[:count, gates + b].sum() - arriving.sum()
        water += extra[:count, :gates].sum() * network.step_s
        for k in range(done, done + count):
            for place in range(len(peak)):
                peak[place] = max(peak[place], mg_l[k, place])
        done += count
        if done > spill_ends and _is_over(network, watch, state, volume, flows, peak, done > gates_shut):
            break
    held = (state[0] * volume + state[1] * network.pollutant.storage_m3).sum()
    kept = done // watch.frame_steps if watch.frame_steps else 0
    return Run(
        mg_l[:done], at_places[:done], frames[:kept], state, overload, water + volume.sum(), grams + held, failed
    )


@subroutine
def _last(values: np.ndarray) -> int:
    last = len(values) - 1
    while last >= 0 and not values[last]:
        last -= 1
    return last


@subroutine
def _feeds(
    network: Network, first: int, last: int, extra: np.ndarray, carried: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A branch's inlets, and the water and the pollutant that enter by each."""
    own = [feed for feed in range(len(network.feed_to)) if first <= network.feed_to[feed] < last]
    inlets, entering, arriving = np.empty(len(own), np.int64), np.empty((count, len(own))), np.empty((count, len(own)))
    for j, feed in enumerate(own):
        inlets[j] = network.feed_to[feed] - first
        for k in range(count):
            entering[k, j] = extra[k, network.feed_from[feed]] * network.feed_share[feed]
            arriving[k, j] = carried[k, network.feed_from[feed]] * network.feed_share[feed]
    return inlets, entering, arriving


@subroutine
def _route(
    network: Network,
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
    steps, cells, top, parts = len(entering), len(depth), tops[branch], 1
    while True:
        new_depth, new_flows, finer = depth[top:].copy(), flows[top:].copy(), np.empty((steps * parts, len(inlets)))
        own_inlets = np.empty(len(inlets), np.int64)
        for j in range(len(inlets)):
            own_inlets[j] = max(0, inlets[j] - top)  # nothing enters by one that is above the top
            for k in range(steps * parts):
                finer[k, j] = entering[k // parts, j]
        channel, step_s = _part(network, branch, top)[0], network.step_s / parts
        moved, held, failed = flow.advance(
            channel, new_depth, new_flows, own_inlets, finer, step_s, flow.THETA, top > 0
        )
        felt = 0.0
        for k in range(len(held) * (top > 0 and failed < 0)):
            felt = max(felt, abs(held[k, 1] / volume[top + 1] - 1))
        if top > 0 and (felt > _UNMOVED or failed >= 0):
            top = max(0, top - _MARGIN - (tops[branch] - top)) * (failed < 0)
        elif failed >= 0 and parts < 128:
            parts *= 4 if parts < 16 else 8
        else:
            break
    tops[branch], fluxes, volumes = top, np.empty((steps, cells)), np.empty((steps + 1, cells))
    for k in range(steps + 1):
        _copy(volume[:top], volumes[k])
        _copy(held[k * parts], volumes[k, top:])
    for k in range(steps):
        _copy(flows[:top], fluxes[k])
        _copy(moved[k * parts], fluxes[k, top:])
        for part in range(1, parts):
            for i in range(top, cells):
                fluxes[k, i] += (moved[k * parts + part, i - top] - fluxes[k, i]) / (part + 1)
    _copy(new_depth, depth[top:])
    _copy(new_flows, flows[top:])
    return fluxes, volumes, failed + top if failed >= 0 else -1


@subroutine
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Assigning to a slice takes Numba seconds longer to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@subroutine
def _read(watch: Watch, first: int, last: int, by_cell: np.ndarray, out: np.ndarray) -> None:
    for place in range(len(watch.cells)):
        if first <= watch.cells[place, 0] < last:
            for k in range(len(out)):
                for side in range(2):
                    out[k, place] += (
                        watch.weights[place, side] * by_cell[min(k, len(by_cell) - 1), watch.cells[place, side] - first]
                    )


@subroutine
def _is_over(
    network: Network,
    watch: Watch,
    state: np.ndarray,
    volume: np.ndarray,
    flows: np.ndarray,
    peak: np.ndarray,
    is_shut: bool,
) -> bool:
    highest, held, surge = np.empty(len(volume)), 0.0, 0.0
    for b in range(len(network.cell_m)):
        own = 0.0
        for i in range(network.first[b], network.first[b + 1]):
            highest[i] = max(state[0, i], state[1, i], highest[i - 1] if i else 0.0)
            held += state[0, i] * volume[i] + state[1, i] * network.pollutant.storage_m3[i]
            own = max(own, flows[i] - network.flow_m3_s[i])
        surge += own
    headroom = network.headroom_m3_s.min()
    if headroom < np.inf and (not is_shut or surge > 0.8 * headroom):
        return False
    for place in range(len(peak)):
        to_come = highest[watch.cells[place, 1]] * (watch.weights[place, 0] + watch.weights[place, 1])
        if to_come > max(watch.floor[place], min(peak[place], watch.ceiling[place])):
            return is_shut and held < watch.gone_g
    return True
