"""Simulating an ensemble of contamination events: from every node, at every start time.

A contaminant does not change the flows. So the hydraulics are solved once for each sample of the
demands, and the events are then carried on those flows in batches. The transport itself is in
`simulators/epanet`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial, reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, SeedLike
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._parallel import run_jobs
from wqlab._core._result import carries_warnings
from wqlab.sensors._inputs.network import Network, NetworkLike, read_network
from wqlab.sensors._inputs.node_health import Health, checked_health
from wqlab.sensors._model.node_detections import EventBatch, gather_batches
from wqlab.sensors._model.node_ensemble import EventEnsemble
from wqlab.sensors._model.node_memory import harm_bytes_per_step, require_memory
from wqlab.sensors._results.node_events import Events
from wqlab.simulators.epanet.events import EventSettings
from wqlab.simulators.epanet.history import HydraulicHistory, solve_history
from wqlab.simulators.epanet.hydraulics import HydraulicDiagnostics
from wqlab.simulators.epanet.quality import run_events
from wqlab.simulators.epanet.record import record_transport
from wqlab.simulators.epanet.replay import BATCH_SIZE, replay_events

MAX_SAMPLES = 10_000
_ENGINES = ("batch", "epanet")
_MAX_STEP_S = 86_400
_MAX_MASS_RATE_MG_MIN = 1e20
_STEP_ROUNDING = 1e-6  # a number of steps this close to a whole one is whole
_MAX_CONSUMED_SHARE = 1.05  # of the injected mass. More than this draws a warning.

# A job of events should take a few seconds, and return no more than this many bytes of harm.
_WORK_PER_JOB = {"batch": 1.5e10, "epanet": 3e7}  # events × nodes × steps
_BYTES_PER_JOB = 2e8
_MIN_EPANET_EVENTS_PER_JOB = 10
_MANY_STARTS = 8  # with so many start times, one node's events are neighbours enough


class SimulatedSample(NamedTuple):
    """The events on one sample of the demands."""

    batches: list[EventBatch]
    diagnostics: HydraulicDiagnostics


@carries_warnings
def simulate_events(
    network: NetworkLike,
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
    """Simulate an injection of contaminant at each node and each start time.

    Times count from the start of the model, and must be whole numbers of steps. The file's own
    sources and initial quality are dropped. The default injection is that of the Battle of the
    Water Sensor Networks (Ostfeld et al. 2008).

    Parameters
    ----------
    network : NetworkLike
        The drinking-water network.
    nodes : LabelsLike, optional
        The nodes at which events begin. By default, all of them.
    start_times_min : float or iterable of float, default 0
        The times at which events begin, in minutes.
    duration_h : float, default 2
        The length of each injection, in hours.
    mass_rate_mg_min : float, default 479167
        The rate of injection, in mg/min.
    horizon_h : float, optional
        The hour at which the simulation ends. By default it is the file's duration.
    threshold_mg_l : float, default 0.1
        A node detects an event when its concentration is above this at the end of a step, in mg/L.
    hazard_mg_l : float, optional
        Water counts as contaminated above this concentration, in mg/L. By default it is the same as
        `threshold_mg_l`.
    health : Health, optional
        A health model, which adds the measures "people" and "dosed".
    decay_per_day : float, optional
        A first-order decay rate, per day, that replaces the file's reactions. With 0 the
        contaminant is conservative. By default the file's reactions apply.
    demand_samples : int, default 0
        The number of random samples of the demands, up to 10,000. Every event happens once in each.
        With 0, the file's demands are used as they are.
    shared_spread : float, default 0.1
        In a sample, each demand is multiplied by two lognormal factors of mean 1. This is the
        standard deviation of the factor that all nodes share.
    own_spread : float, default 0.2
        The standard deviation of the other factor, which is drawn for each node separately.
    step_min : float, default 5
        The time between readings, in minutes.
    engine : {"batch", "epanet"}, default "batch"
        "batch" replays the transport for many events at once. "epanet" runs EPANET's quality solver
        for each event, and takes over where the network's reactions need it.
    max_memory_gb : float, default 8
        A request that would need more memory than this, in GB, is refused at the start.
    rng : SeedLike, optional
        The source of the demand samples.
    n_jobs : int, optional
        The number of worker processes, as in joblib. The result does not depend on it.

    Returns
    -------
    Events
        When each node detects each event, and how each event's harm grows with time.

    Raises
    ------
    InputError
        If an option is wrong, the request needs too much memory, or the hydraulics do not balance.

    Examples
    --------
    Two start times at each of Net3's 97 nodes:

    >>> from wqlab import sensors
    >>> network = sensors.example_network("Net3")
    >>> events = sensors.simulate_events(network, start_times_min=[0, 720], horizon_h=48)
    >>> len(events.table)
    194
    """
    _checks.choice("engine", engine, _ENGINES)
    network = read_network(network)
    if horizon_h is None:
        horizon_h = _file_duration_h(network)

    step_s = _checked_step_s(step_min)
    horizon_h = _checks.number("horizon_h", horizon_h, above=0)
    steps = _whole_steps("horizon_h", horizon_h, unit_s=3600, step_s=step_s)
    duration_h = _checks.number("duration_h", duration_h, above=0)
    _whole_steps("duration_h", duration_h, unit_s=3600, step_s=step_s)

    starts = _checked_start_steps(start_times_min, step_s)
    if starts[-1] >= steps:
        raise InputError(
            f"An event starts at minute {starts[-1] * step_s / 60:g}, "
            f"but the horizon is {horizon_h:g} h. Raise horizon_h."
        )
    sources = _checked_sources(network, nodes)

    mass_rate_mg_min = _checks.number(
        "mass_rate_mg_min", mass_rate_mg_min, above=0, maximum=_MAX_MASS_RATE_MG_MIN
    )
    threshold_mg_l = _checks.number("threshold_mg_l", threshold_mg_l, minimum=0)
    if hazard_mg_l is None:
        hazard_mg_l = threshold_mg_l
    hazard_mg_l = _checks.number("hazard_mg_l", hazard_mg_l, minimum=0)
    if decay_per_day is not None:
        decay_per_day = _checks.number("decay_per_day", decay_per_day, minimum=0)
    demand_samples = _checks.count("demand_samples", demand_samples, minimum=0, maximum=MAX_SAMPLES)

    ensemble = EventEnsemble(
        network=network,
        nodes=np.repeat(sources, len(starts)),
        starts=np.tile(starts, len(sources)),
        engine=engine,
        step_min=step_s / 60,
        steps=steps,
        duration_h=duration_h,
        mass_rate_mg_min=mass_rate_mg_min,
        threshold_mg_l=threshold_mg_l,
        hazard_mg_l=hazard_mg_l,
        decay_per_day=decay_per_day,
        demand_samples=demand_samples,
        shared_spread=_checks.number("shared_spread", shared_spread, minimum=0, maximum=1),
        own_spread=_checks.number("own_spread", own_spread, minimum=0, maximum=1),
        health=None if health is None else checked_health(health, network.nodes),
    )
    max_bytes = 1e9 * _checks.number("max_memory_gb", max_memory_gb, above=0)
    return _simulate_ensemble(ensemble, max_bytes, rng, n_jobs)


def simulate_sample(ensemble: EventEnsemble, rng: np.random.Generator | None) -> SimulatedSample:
    """Simulate the events on one sample of the demands, or without `rng` on the nominal ones."""
    settings = ensemble.nominal_settings if rng is None else ensemble.sampled_settings(rng)
    try:
        history = solve_history(settings)
    except InputError as error:
        raise InputError(
            f"With sampled demands: {error} Lowering shared_spread and own_spread may also help."
        ) from None
    batches = _simulate_batches(ensemble, settings, history, n_jobs=1)
    return SimulatedSample(list(batches), history.diagnostics)


def _file_duration_h(network: Network) -> float:
    if not network.layout.duration_s:
        raise InputError(f"{network.file.name} has a duration of zero. Give horizon_h, such as 48.")
    return network.layout.duration_s / 3600


def _checked_step_s(step_min: float) -> int:
    step_s = round(60 * _checks.number("step_min", step_min, above=0), 6)
    return _checks.count("step_min, in seconds,", step_s, maximum=_MAX_STEP_S)


def _whole_steps(option: str, value: float, *, unit_s: int, step_s: int) -> int:
    """Convert a time, given in units of `unit_s` seconds, to a whole number of steps."""
    steps = value * unit_s / step_s
    rounds_to_nothing = value > 0 and round(steps) == 0
    if abs(steps - round(steps)) > _STEP_ROUNDING or rounds_to_nothing:
        raise InputError(
            f"{option} of {value:g} is not a whole number of {step_s / 60:g} min steps. "
            "Round it, or change step_min."
        )
    return round(steps)


def _checked_start_steps(start_times_min: float | Iterable[float], step_s: int) -> np.ndarray:
    """Return the distinct start times, in steps and in rising order."""
    minutes = _checks.numbers("start_times_min", start_times_min, minimum=0)
    starts = [_whole_steps("start_times_min", time, unit_s=60, step_s=step_s) for time in minutes]
    return np.unique(starts)


def _checked_sources(network: Network, nodes: LabelsLike | None) -> np.ndarray:
    """Return the positions of the nodes at which events begin."""
    if nodes is None:
        return np.arange(len(network.nodes))
    sources = _checks.positions("nodes", nodes, network.nodes, "node")
    if not sources:
        raise InputError("nodes is empty. Leave it out to use every node.")
    return np.array(sources)


def _simulate_ensemble(
    ensemble: EventEnsemble, max_bytes: float, rng: SeedLike, n_jobs: int | None
) -> Events:
    require_memory(ensemble, None, max_bytes)
    history = solve_history(ensemble.nominal_settings)
    require_memory(ensemble, history, max_bytes)
    _check_nominal_run(ensemble, history)

    if ensemble.engine == "batch" and not history.is_linear:
        warn(
            "The batch engine does not model reactions that are not of first order, so EPANET's "
            "own solver takes over, more slowly. Give decay_per_day to replace the file's "
            "reactions."
        )
        ensemble = replace(ensemble, engine="epanet")

    diagnostics: list[HydraulicDiagnostics] = []
    if ensemble.demand_samples:
        streams = _checks.generator(rng).spawn(ensemble.demand_samples)
        jobs = [(ensemble, stream) for stream in streams]
        samples = run_jobs(simulate_sample, jobs, n_jobs=n_jobs, description="Samples")
        batches = _chain_batches(samples, diagnostics)
    else:
        batches = _simulate_batches(ensemble, ensemble.nominal_settings, history, n_jobs)
        diagnostics.append(history.diagnostics)
    detections = gather_batches(ensemble, batches)

    reduce(or_, diagnostics).warn(ensemble.network.file.name, ensemble.network.nodes)
    if not history.growth_note:
        _check_mass_balance(ensemble, detections.final_harm("mass"))
    return Events(ensemble, history.reacts, detections)


def _check_nominal_run(ensemble: EventEnsemble, history: HydraulicHistory) -> None:
    """Warn of reactions that add contaminant, and refuse a health model that has no people."""
    name = ensemble.network.file.name
    if history.growth_note:
        warn(f"The reactions in {name} {history.growth_note}. Give decay_per_day to replace them.")

    health = ensemble.health
    if health and health.populations is None and not history.mean_demand_m3_s.any():
        raise InputError(
            f"No node of {name} has any demand, so nobody is at risk. Give populations."
        )


def _check_mass_balance(ensemble: EventEnsemble, consumed_mg: np.ndarray) -> None:
    """Warn of events in which more contaminant is consumed than was injected."""
    injected_mg = ensemble.mass_rate_mg_min * 60 * ensemble.duration_h
    consumed_share = consumed_mg / injected_mg
    n_unbalanced = np.count_nonzero(consumed_share > _MAX_CONSUMED_SHARE)
    if not n_unbalanced:
        return

    worst_first = np.argsort(-consumed_share)[:n_unbalanced]
    sources = np.resize(ensemble.nodes, ensemble.n_events)[worst_first]
    labels = dict.fromkeys(ensemble.network.nodes[node] for node in sources)
    warn(
        f"In {n_unbalanced:,} of the events more is consumed than was injected, by up to "
        f"{consumed_share.max() - 1:,.0%}, so their impacts are unreliable. "
        f"Their nodes: {listing(labels, 3)}. If hardly any water flows there, give them a weight "
        "of 0. Otherwise try a shorter step_min."
    )


def _chain_batches(
    samples: Iterable[SimulatedSample], diagnostics: list[HydraulicDiagnostics]
) -> Iterator[EventBatch]:
    """Yield each sample's batches as it arrives, and append its diagnostics to the given list."""
    for sample in samples:
        diagnostics.append(sample.diagnostics)
        yield from sample.batches


def _simulate_batches(
    ensemble: EventEnsemble, settings: EventSettings, history: HydraulicHistory, n_jobs: int | None
) -> Iterator[EventBatch]:
    """Carry one sample's events on its solved hydraulics, a batch to each job."""
    if ensemble.engine == "batch":
        simulate = partial(replay_events, settings, history, record_transport(settings, history))
    else:
        simulate = partial(run_events, settings, history)

    order = _neighbours_together(ensemble)
    size = _events_per_job(ensemble.engine, settings)
    events_by_job = [order[start : start + size] for start in range(0, len(order), size)]
    jobs = [(ensemble.nodes[events], ensemble.starts[events]) for events in events_by_job]

    if len(jobs) == 1:
        return iter([EventBatch(order, simulate(*jobs[0]))])
    outcomes = run_jobs(simulate, jobs, n_jobs=n_jobs, description="Events")
    return (EventBatch(*pair) for pair in zip(events_by_job, outcomes, strict=True))


def _events_per_job(engine: str, settings: EventSettings) -> int:
    event_steps_by_time = _WORK_PER_JOB[engine] / len(settings.layout.nodes)
    event_steps_by_memory = _BYTES_PER_JOB / harm_bytes_per_step(settings)
    n_events = int(min(event_steps_by_time, event_steps_by_memory) / settings.steps)

    if engine == "batch":  # it takes BATCH_SIZE events at a time, so give it a multiple of that
        return max(BATCH_SIZE, n_events - n_events % BATCH_SIZE)
    return max(_MIN_EPANET_EVENTS_PER_JOB, n_events)


def _neighbours_together(ensemble: EventEnsemble) -> np.ndarray:
    """Order the events by a depth-first walk of the network.

    The events of a batch then contaminate much the same pipes, and the engine can skip the rest.
    """
    if len(np.unique(ensemble.starts)) >= _MANY_STARTS:
        return np.arange(ensemble.events_per_sample)

    ends = ensemble.network.layout.ends
    n_nodes = len(ensemble.network.nodes)
    adjacency = sparse.coo_array((np.ones(len(ends)), ends.T), shape=(n_nodes, n_nodes))
    walk = csgraph.depth_first_order(adjacency, 0, directed=False, return_predecessors=False)

    rank = np.full(n_nodes, n_nodes)  # nodes that the walk does not reach come last
    rank[walk] = np.arange(len(walk))
    return np.argsort(rank[ensemble.nodes], kind="stable")
