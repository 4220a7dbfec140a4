"""Contamination from every node at every start time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial, reduce
from operator import or_
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, SeedLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._parallel import run_jobs
from wqlab._core._result import carries_warnings
from wqlab.sensors._inputs.network import read_network
from wqlab.sensors._inputs.node_health import Health, with_people
from wqlab.sensors._model.node_detections import Part, gathered
from wqlab.sensors._model.node_setup import Setup
from wqlab.sensors._model.reach import exposure
from wqlab.sensors._results.node_events import Events
from wqlab.simulators.epanet.events import EventSettings
from wqlab.simulators.epanet.history import HydraulicHistory, solve_history
from wqlab.simulators.epanet.hydraulics import HydraulicDiagnostics
from wqlab.simulators.epanet.quality import run_events
from wqlab.simulators.epanet.record import record_transport, slice_edges_s
from wqlab.simulators.epanet.replay import BATCH_SIZE, replay_events

MAX_SAMPLES = 10_000
_MANY_STARTS = 8
_MASS_DOUBT = 1.05  # of the injected mass
_WORK_PER_JOB = {
    "batch": 1.5e10,
    "epanet": 3e7,
}  # events times nodes times steps, for a few seconds
_BYTES_PER_JOB = 2e8
_BYTES_PER_DETECTION = 52  # with the copies that impacts and a placement make
_BYTES_PER_LINK_SLICE = 120  # of the record and a replay, on the networks measured


@carries_warnings
def simulate_events(
    network: Any,
    *,
    nodes: LabelsLike | None = None,
    start_times_min: float | Iterable[float] = 0,
    duration_h: float = 2,
    mass_rate_mg_min: float = 479_167,
    horizon_h: float | None = None,
    threshold_mg_l: float = 0.1,
    hazard_mg_l: float | None = None,
    health: Health | None = None,
    decay_per_day: float | None = None,
    demand_samples: int = 0,
    shared_spread: float = 0.1,
    own_spread: float = 0.2,
    step_min: float = 5,
    engine: str = "batch",
    max_memory_gb: float = 8,
    rng: SeedLike = None,
    n_jobs: int | None = None,
) -> Events:
    """Inject at each of the `nodes` (all by default) at each start time, and follow it until `horizon_h`.

    Times count from the model's start, and must be whole steps. The horizon is by default the file's duration. A node
    detects an event when it is above `threshold_mg_l` at the end of a step. Water counts as contaminated above
    `hazard_mg_l`, by default the same. A `health` model adds the measures of people. The file's sources and initial
    quality are dropped. Its reactions apply, unless `decay_per_day` replaces them; 0 makes it conservative.

    With `demand_samples`, every event happens once in each sample. There, each demand is the file's times two factors:
    one that all nodes share, and one of its own. The spreads are their standard deviations.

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
        "step_min, in seconds,",
        round(60 * _checks.number("step_min", step_min, above=0), 6),
        maximum=86_400,
    )
    steps = _steps("horizon_h", _checks.number("horizon_h", horizon_h, above=0), 3600, step_s)
    _steps("duration_h", _checks.number("duration_h", duration_h, above=0), 3600, step_s)
    starts = np.unique(
        [
            _steps("start_times_min", t, 60, step_s)
            for t in _checks.numbers("start_times_min", start_times_min, minimum=0)
        ]
    )
    if starts[-1] >= steps:
        raise InputError(
            f"An event starts at minute {starts[-1] * step_s / 60:g}, but the horizon is {horizon_h:g} h. "
            "Raise horizon_h."
        )
    sources = np.array(
        range(len(network.nodes))
        if nodes is None
        else _checks.positions("nodes", nodes, network.nodes, "node")
    )
    if not sources.size:
        raise InputError("nodes is empty. Leave it out to use every node.")
    setup = Setup(
        network,
        np.repeat(sources, len(starts)),
        np.tile(starts, len(sources)),
        engine,
        step_min=step_s / 60,
        steps=steps,
        duration_h=float(duration_h),
        mass_rate_mg_min=_checks.number(
            "mass_rate_mg_min", mass_rate_mg_min, above=0, maximum=1e20
        ),
        threshold_mg_l=_checks.number("threshold_mg_l", threshold_mg_l, minimum=0),
        hazard_mg_l=_checks.number(
            "hazard_mg_l", threshold_mg_l if hazard_mg_l is None else hazard_mg_l, minimum=0
        ),
        decay_per_day=None
        if decay_per_day is None
        else _checks.number("decay_per_day", decay_per_day, minimum=0),
        demand_samples=_checks.count(
            "demand_samples", demand_samples, minimum=0, maximum=MAX_SAMPLES
        ),
        shared_spread=_checks.number("shared_spread", shared_spread, minimum=0, maximum=1),
        own_spread=_checks.number("own_spread", own_spread, minimum=0, maximum=1),
        health=None if health is None else with_people(health, network.nodes),
    )

    return _simulated(
        setup, 1e9 * _checks.number("max_memory_gb", max_memory_gb, above=0), rng, n_jobs
    )


def _simulated(setup: Setup, limit: float, rng: SeedLike, n_jobs: int | None) -> Events:
    network, health = setup.network, setup.health
    _require_room(setup, None, limit)
    history = solve_history(setup.nominal)
    _require_room(setup, history, limit)
    if history.growth_note:
        warn(
            f"The reactions in {network.file.name} {history.growth_note}. Give decay_per_day to replace them."
        )
    if health and health.populations is None and not history.mean_demand_m3_s.any():
        raise InputError(
            f"No node of {network.file.name} has any demand, so nobody is at risk. Give populations."
        )
    if setup.engine == "batch" and not history.is_linear:
        warn(
            "The batch engine does not model reactions that are not of first order, so EPANET's own solver takes over, "
            "more slowly. Give decay_per_day to replace the file's reactions."
        )
        setup = replace(setup, engine="epanet")

    if setup.demand_samples:
        jobs = [(setup, stream) for stream in _checks.generator(rng).spawn(setup.demand_samples)]
        parts, findings = _noting(
            run_jobs(on_sampled_demands, jobs, n_jobs=n_jobs, description="Samples")
        )
    else:
        parts, findings = _parts(setup, setup.nominal, history, n_jobs), [history.diagnostics]
    found = gathered(setup, parts)
    reduce(or_, findings).warn(network.file.name, network.nodes)
    if not history.growth_note:
        _warn_of_made_mass(setup, found.harm[:, 1, -1])
    return Events(setup, history.reacts, found)


def _warn_of_made_mass(setup: Setup, consumed_mg: np.ndarray) -> None:
    share = consumed_mg / (setup.mass_rate_mg_min * 60 * setup.duration_h)
    worst = np.argsort(-share)[: np.count_nonzero(share > _MASS_DOUBT)]
    if len(worst):
        nodes = dict.fromkeys(
            setup.network.nodes[node] for node in np.resize(setup.nodes, len(share))[worst]
        )
        warn(
            f"In {len(worst):,} of the events more is consumed than was injected, by up to {share.max() - 1:,.0%}, so "
            f"doubt their impacts. Their nodes: {listing(nodes, 3)}. If hardly any water flows there, give them a "
            "weight of 0. Otherwise try a shorter step_min."
        )


def on_sampled_demands(
    setup: Setup, rng: np.random.Generator | None
) -> tuple[list[Part], HydraulicDiagnostics]:
    """One sample's events. Without `rng`, the file's own demands."""
    study = setup.nominal if rng is None else setup.sampled(rng)
    try:
        history = solve_history(study)
    except InputError as error:
        raise InputError(
            f"With sampled demands: {error} Or lower shared_spread and own_spread."
        ) from None
    return list(_parts(setup, study, history, 1)), history.diagnostics


def _noting(
    samples: Iterable[tuple[list[Part], HydraulicDiagnostics]],
) -> tuple[Iterator[Part], list[HydraulicDiagnostics]]:
    """The findings fill as the parts are used."""
    findings: list[HydraulicDiagnostics] = []

    def parts() -> Iterator[Part]:
        for own, found in samples:
            findings.append(found)
            yield from own

    return parts(), findings


def _parts(
    setup: Setup, study: EventSettings, history: HydraulicHistory, n_jobs: int | None
) -> Iterator[Part]:
    size = int(
        min(
            _WORK_PER_JOB[setup.engine] / len(study.layout.nodes),
            _BYTES_PER_JOB / 4 / study.n_measures,
        )
        / study.steps
    )
    if setup.engine == "batch":
        size, engine = (
            max(BATCH_SIZE, size - size % BATCH_SIZE),
            partial(replay_events, study, history, record_transport(study, history)),
        )
    else:
        size, engine = max(10, size), partial(run_events, study, history)
    order = _by_neighbourhood(setup)
    batches = [order[k : k + size] for k in range(0, len(order), size)]
    jobs = [(setup.nodes[own], setup.starts[own]) for own in batches]
    found = (
        [engine(*jobs[0])]
        if len(jobs) == 1
        else run_jobs(engine, jobs, n_jobs=n_jobs, description="Events")
    )
    return zip(batches, found, strict=True)


def _by_neighbourhood(setup: Setup) -> np.ndarray:
    """The events in an order that puts together those which foul the same pipes, so that the rest are skipped."""
    ends, nodes = setup.network.layout.ends, len(setup.network.nodes)
    if len(np.unique(setup.starts)) >= _MANY_STARTS:  # one node's own are together already
        return np.arange(len(setup.nodes))
    links = sparse.coo_array((np.ones(len(ends)), ends.T), (nodes, nodes))
    walk, rank = (
        csgraph.depth_first_order(links, 0, directed=False, return_predecessors=False),
        np.full(nodes, nodes),
    )
    rank[walk] = np.arange(len(walk))
    return np.argsort(rank[setup.nodes], kind="stable")


def _steps(name: str, value: float, unit_s: int, step_s: int) -> int:
    steps = value * unit_s / step_s
    if abs(steps - round(steps)) > 1e-6 or (value and not round(steps)):
        raise InputError(
            f"{name} of {value:g} is not a whole number of {step_s / 60:g} min steps. Round it, or change step_min."
        )
    return round(steps)


def _require_room(setup: Setup, history: HydraulicHistory | None, limit: float) -> None:
    """Before the hydraulics, count what is certain. After them, add the most detections that the flows allow."""
    study, layout, samples = setup.nominal, setup.network.layout, max(1, setup.demand_samples)
    events, slices = (
        len(setup.nodes) * samples,
        study.steps if history is None else len(slice_edges_s(history)),
    )
    size = (
        4.0 * study.n_measures * events * study.steps
        + _BYTES_PER_LINK_SLICE * len(layout.links) * slices
    )
    if history is not None:
        detections = events * len(layout.nodes)
        if size + _BYTES_PER_DETECTION * detections > limit:
            flows, sources = (
                history.flows_m3_s,
                np.bincount(setup.nodes, minlength=len(layout.nodes)) * 1.0,
            )
            ever = np.concatenate([(flows > 0).any(axis=0), -1 * (flows < 0).any(axis=0)]).astype(
                np.int8
            )
            detections = samples * exposure(np.vstack([layout.ends] * 2), ever, sources).sum()
        size += _BYTES_PER_DETECTION * detections
    if size > limit:
        fewer = "demand_samples, " * (samples > 1)
        raise InputError(
            f"{events:,} events over {study.steps:,} steps need about {size / 1e9:,.1f} GB, and max_memory_gb is "
            f"{limit / 1e9:g}. Take fewer {fewer}start_times_min or nodes, shorten horizon_h, or raise step_min."
        )
