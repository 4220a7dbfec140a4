"""Contamination from every node at every start time."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from wqlab._base import _checks
from wqlab._base._checks import Labels
from wqlab._base._errors import InputError, warn
from wqlab._system._parallel import run_jobs
from wqlab.sensors._network import read_network
from wqlab.sensors._nodes.events import Events
from wqlab.sensors._reach import exposure
from wqlab.simulators.epanet.history import History, Study, solve_history, without_own_quality
from wqlab.simulators.epanet.quality import run_events
from wqlab.simulators.epanet.record import record, slice_edges_s
from wqlab.simulators.epanet.replay import LANES, replay_events

_MASS_DOUBT = 1.05  # of the injected mass
_WORK_PER_JOB = {"batch": 4e9, "epanet": 3e7}  # events times nodes times steps, for a few seconds
_BYTES_PER_JOB = 5e7
_BYTES_PER_DETECTION = 48  # with the copies that impacts and a placement make
_BYTES_PER_LINK_SLICE = 120  # of the record and a replay, on the networks measured


def simulate_events(
    network: Any,
    *,
    nodes: Labels | None = None,
    start_times_min: float | Iterable[float] = 0,
    duration_h: float = 2,
    mass_rate_mg_min: float = 479_167,
    horizon_h: float | None = None,
    threshold_mg_l: float = 0.1,
    decay_per_day: float | None = None,
    step_min: float = 5,
    engine: str = "batch",
    max_memory_gb: float = 8,
    n_jobs: int | None = None,
) -> Events:
    """Inject at each of the `nodes` (all by default) at each start time, and follow it until `horizon_h`.

    Times count from the model's start, and must be whole steps. The horizon is by default the file's duration. A node
    detects an event when it is above `threshold_mg_l` at the end of a step. The file's sources and initial quality are
    dropped. Its reactions apply, unless `decay_per_day` replaces them; 0 makes the contaminant conservative.

    `engine="batch"` replays the transport for many events at once. `"epanet"` runs EPANET's quality solver for each,
    and takes over where the network needs it. A request for more than `max_memory_gb` is refused at the start.

    >>> from wqlab.sensors import example_network
    >>> events = simulate_events(example_network("Net3"), start_times_min=[0, 720], horizon_h=48)
    >>> len(events.table)
    194
    """
    _checks.choice("engine", engine, _WORK_PER_JOB)
    network = read_network(network)
    if horizon_h is None and not (horizon_h := network.layout.duration_s / 3600):
        raise InputError(f"{network.file.name} has a duration of zero. Give horizon_h, such as 48.")
    step_s = _checks.count(
        "step_min, in seconds,", round(60 * _checks.number("step_min", step_min, above=0), 6), most=86_400
    )
    study = Study(
        file=without_own_quality(network.file),
        layout=network.layout,
        step_s=step_s,
        steps=_steps("horizon_h", _checks.number("horizon_h", horizon_h, above=0), 3600, step_s),
        duration_steps=_steps("duration_h", _checks.number("duration_h", duration_h, above=0), 3600, step_s),
        mass_rate_mg_min=_checks.number("mass_rate_mg_min", mass_rate_mg_min, above=0, most=1e20),
        threshold_mg_l=_checks.number("threshold_mg_l", threshold_mg_l, least=0),
        decay_per_day=None if decay_per_day is None else _checks.number("decay_per_day", decay_per_day, least=0),
    )
    starts = np.unique(
        [_steps("start_times_min", t, 60, step_s) for t in _checks.numbers("start_times_min", start_times_min, least=0)]
    )
    if starts[-1] >= study.steps:
        raise InputError(
            f"An event starts at minute {starts[-1] * step_s / 60:g}, but the horizon is {horizon_h:g} h. "
            "Raise horizon_h."
        )
    sources = np.array(
        range(len(network.nodes)) if nodes is None else _checks.positions("nodes", nodes, network.nodes, "node")
    )
    if not sources.size:
        raise InputError("nodes is empty. Leave it out to use every node.")

    limit = 1e9 * _checks.number("max_memory_gb", max_memory_gb, above=0)
    _require_room(study, sources, len(starts), None, limit)
    history = solve_history(study)
    _require_room(study, sources, len(starts), history, limit)
    history.findings.warn(network.file.name, network.nodes)
    if history.growth:
        warn(f"The reactions in {network.file.name} {history.growth}. Give decay_per_day to replace them.")
    if engine == "batch" and history.beyond_batch:
        cure = " Give decay_per_day to replace the file's reactions." if "reactions" in history.beyond_batch else ""
        warn(
            f"The batch engine does not model {history.beyond_batch}, so EPANET's own solver takes over, more "
            f"slowly.{cure}"
        )
        engine = "epanet"

    event_nodes, event_starts = np.repeat(sources, len(starts)), np.tile(starts, len(sources))
    size = int(min(_WORK_PER_JOB[engine] / len(network.nodes), _BYTES_PER_JOB / 12) / study.steps)
    size = max(LANES, size - size % LANES) if engine == "batch" else max(10, size)
    shared = (study, history, record(study, history)) if engine == "batch" else (study, history)
    batches = [slice(first, first + size) for first in range(0, len(event_nodes), size)]
    jobs = [(*shared, event_nodes[batch], event_starts[batch]) for batch in batches]
    results = run_jobs(replay_events if engine == "batch" else run_events, jobs, n_jobs=n_jobs, description="Events")
    harm, found = np.empty((len(event_nodes), 3, study.steps), np.float32), []
    for batch, effects in zip(batches, results, strict=True):
        harm[batch] = effects.harm
        found.append(effects[:3])
    excess = harm[:, 1, -1] / (study.mass_rate_mg_min * 60 * duration_h)
    if excess.max() > _MASS_DOUBT and not history.growth:
        warn(
            f"In {(excess > _MASS_DOUBT).sum():,} events more is consumed than was injected, by up to "
            f"{excess.max() - 1:.0%}. The transport does not conserve mass here, so doubt their impacts, and try "
            "a shorter step_min."
        )
    detections, reached, when = map(np.concatenate, zip(*found, strict=True))
    return Events(
        network=network,
        engine=engine,
        duration_h=float(duration_h),
        mass_rate_mg_min=study.mass_rate_mg_min,
        threshold_mg_l=study.threshold_mg_l,
        step_min=step_s / 60,
        reacts=bool(
            history.link_rate_per_s.any() or history.tank_rate_per_s.any() or "reactions" in history.beyond_batch
        ),
        _nodes=event_nodes,
        _starts=event_starts,
        first=np.append(0, np.cumsum(detections)),
        _reached=reached,
        _when=when,
        _harm=harm,
    )


def _steps(name: str, value: float, unit_s: int, step_s: int) -> int:
    steps = value * unit_s / step_s
    if abs(steps - round(steps)) > 1e-6 or (value and not round(steps)):
        raise InputError(
            f"{name} of {value:g} is not a whole number of {step_s / 60:g} min steps. Round it, or change step_min."
        )
    return round(steps)


def _require_room(study: Study, sources: np.ndarray, starts: int, history: History | None, limit: float) -> None:
    """Before the hydraulics, count what is certain. After them, add the most detections that the flows allow."""
    layout, events = study.layout, len(sources) * starts
    slices = study.steps if history is None else len(slice_edges_s(study, history))
    size = 12.0 * events * study.steps + _BYTES_PER_LINK_SLICE * len(layout.links) * slices
    if history is not None:
        detections = events * len(layout.nodes)
        if size + _BYTES_PER_DETECTION * detections > limit:
            flows = history.flows_m3_s
            ever = np.concatenate([(flows > 0).any(axis=0), -1 * (flows < 0).any(axis=0)]).astype(np.int8)
            detections = (
                starts
                * exposure(
                    np.vstack([layout.ends] * 2), ever, np.bincount(sources, minlength=len(layout.nodes)) * 1.0
                ).sum()
            )
        size += _BYTES_PER_DETECTION * detections
    if size > limit:
        raise InputError(
            f"{events:,} events over {study.steps:,} steps need about {size / 1e9:,.1f} GB, and max_memory_gb is "
            f"{limit / 1e9:g}. Take fewer start_times_min or nodes, shorten horizon_h, or raise step_min."
        )
