"""Spills at the nodes of a SWMM model, by either of two engines.

A *pulse* is one spill: a release of 1 kg, at an even rate, at one node from one start time. There
is a pulse for each start time and each spill node, and pulse number

    row = (number of the start time) × (spill nodes) + (number of the node)

is that row of `Spills`. The pollutant does not affect the flow, and its transport is linear. So
many pulses can share a run, each as a separate tracer, and a spill of M kg is M times its pulse:

    c(row, node, t) = M c₁(row, node, t),    with c₁ in mg/L for each kg

The pulses are cut into batches of equal size, each of which is a *run*. The engines differ in how
a run finds c₁:

    "swmm"    SWMM routes the flow and the pulses together, once for each run. Each conduit is a
              continuously stirred tank (`simulators/swmm/tracers.py`).
    "batch"   SWMM routes the flow once. Each run then carries its pulses along the stored flows,
              by Lagrangian parcels (`simulators/swmm/transport.py`).

Either way a run returns c₁ as a sparse matrix, with a curve for each pair of a pulse and a watched
node that it reaches. Those are stacked into one `SwmmPlumes`.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from wqlab._core import _checks
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._parallel import run_jobs
from wqlab._core._text import Quantity, sentence
from wqlab.monitoring._model import swmm_checks, swmm_limits
from wqlab.monitoring._model.plumes import SpillSettings
from wqlab.monitoring._model.swmm_plumes import SwmmPlumes
from wqlab.monitoring._plots.maps import SwmmMap
from wqlab.monitoring._results.spills import Spills
from wqlab.rivers._for_studies import PlacesLike
from wqlab.simulators.swmm.flows import end_flows
from wqlab.simulators.swmm.hydraulics import run_hydraulics
from wqlab.simulators.swmm.model import LINK_SECTIONS, SwmmModel, map_layout, node_lengths_m
from wqlab.simulators.swmm.runs import (
    Pulse,
    SimulationClock,
    SpillRun,
    read_clock,
    wet_fraction,
    wettest_h,
)
from wqlab.simulators.swmm.subdivide import longest_step_s, subdivided
from wqlab.simulators.swmm.tracers import run_pulses

_MAX_STORED_FLOWS = 2e7  # links × periods. Past this, flows are averaged over several reports.
_LONG_PERIOD_S = 300  # flows that are averaged over longer than this bring a warning


@dataclass(frozen=True)
class RoutingOptions:
    """The options of `simulate_spills` that say how a SWMM model is run."""

    engine: str
    dispersion_m2_s: float
    max_conduit_m: float | None
    routing_step_s: float | None
    n_jobs: int | None


@dataclass(frozen=True)
class _SwmmStudy:
    """All that an engine needs. Nodes go by their names in SWMM, not by the user's labels."""

    model: SwmmModel  # with its channels subdivided, if that was asked for
    clock: SimulationClock
    settings: SpillSettings
    routing: RoutingOptions
    sources: list[str]  # the spill nodes
    watched: list[str]  # the sites, and then any other intakes
    pulses_per_run: int

    @property
    def routing_step_s(self) -> float:
        """The step that SWMM takes, which is never longer than a report step."""
        return min(self.clock.routing_step_s, self.settings.report_step_s)

    def pulse_batches(self, starts_h: list[float]) -> list[list[Pulse]]:
        """Return the pulses in the order of their rows, with a list for each run."""
        duration_h = self.settings.duration_h
        pulses = [Pulse(node, start_h, duration_h) for start_h in starts_h for node in self.sources]
        size = self.pulses_per_run
        return [pulses[i : i + size] for i in range(0, len(pulses), size)]


class _EngineOutput(NamedTuple):
    starts_h: list[float]  # those that were given, or else the one that the engine chose
    runs: Iterable[SpillRun]  # computed one by one, as they are read


def spills_in_model(
    model: SwmmModel,
    settings: SpillSettings,
    routing: RoutingOptions,
    *,
    starts_h: list[float] | None,
    spill_nodes: PlacesLike | None,
    sites: PlacesLike | None,
) -> Spills:
    """Do the work of `simulate_spills` in a SWMM model. With no `starts_h`, choose a wet hour."""
    planned_starts_h = starts_h or [0]  # until the engine has chosen, plan for the model's start
    clock = _study_clock(model, settings, max(planned_starts_h), routing.routing_step_s)

    sources = _node_names(model, "spill_nodes", spill_nodes)
    candidates = _node_names(model, "sites", sites)
    watched = list(candidates)
    if settings.warning_needed_h:
        intakes = _node_names(model, "intakes", list(settings.warning_needed_h))
        watched += [node for node in intakes if node not in candidates]

    pulses_per_run = swmm_limits.spills_per_run(
        n_spills=len(planned_starts_h) * len(sources),
        n_sites=len(watched),
        n_reports=(clock.hours - min(planned_starts_h)) * 3600 / settings.report_step_s,
        engine=routing.engine,
    )
    routed = model if routing.max_conduit_m is None else subdivided(model, routing.max_conduit_m)
    if routing.routing_step_s is None:
        clock = replace(clock, routing_step_s=min(clock.routing_step_s, longest_step_s(routed)))
    swmm_limits.check_run_time(routed, clock, settings.report_step_s)

    study = _SwmmStudy(routed, clock, settings, routing, sources, watched, pulses_per_run)
    run_engine = _run_batch_engine if routing.engine == "batch" else _run_swmm_engine
    output = run_engine(study, starts_h)
    runs = swmm_limits.collect_runs(output.runs)
    return _as_spills(model, study, candidates, output.starts_h, runs)


def _study_clock(
    model: SwmmModel, settings: SpillSettings, last_start_h: float, routing_step_s: float | None
) -> SimulationClock:
    """Return the model's clock with the user's changes, and check that the spills fit into it."""
    duration_s = settings.duration_h * 3600
    if settings.report_step_s > duration_s + 1e-6:
        raise InputError(
            f"A spill of {duration_s:g} s could pass unseen between reports "
            f"{settings.report_step_s} s apart. Lower report_step_s, or raise duration_h."
        )

    clock = read_clock(model)
    if settings.horizon_h is not None:
        swmm_checks.check_input_series(model, clock.hours, settings.horizon_h)
        clock = replace(clock, hours=settings.horizon_h)

    last_end_h = last_start_h + settings.duration_h
    if last_end_h > clock.hours + 1e-9:
        raise InputError(
            f"The spill lasts until hour {last_end_h:g}, but {model.name} ends at hour "
            f"{clock.hours:g}. Lower start_h or duration_h, or give a longer horizon_h."
        )
    return replace(clock, routing_step_s=routing_step_s or clock.routing_step_s)


def _node_names(model: SwmmModel, option: str, labels: PlacesLike | None) -> list[str]:
    """Return SWMM's names for the nodes that an option lists. None means the model's sites."""
    nodes = model.nodes
    if labels is None and not model.sites:
        return nodes

    wanted = model.sites if labels is None else labels
    positions = _checks.positions(option, wanted, [model.label(node) for node in nodes], "node")
    if not positions:
        raise InputError(f"{option} is empty. Leave it out to use every node.")
    return [nodes[i] for i in positions]


def _run_swmm_engine(study: _SwmmStudy, starts_h: list[float] | None) -> _EngineOutput:
    """Have SWMM route each batch of pulses as pollutants."""
    report_step_s = study.settings.report_step_s
    if not starts_h:  # a trial run, with any one pulse, shows when the spill nodes are wet
        pulse = Pulse(study.sources[0], start_h=0, duration_h=study.settings.duration_h)
        trial = run_pulses(study.model, [pulse], study.sources, study.clock, report_step_s, 0)
        starts_h = [trial.wettest_h]

    first_report_h = min(starts_h)
    jobs = [
        (study.model, pulses, study.watched, study.clock, report_step_s, first_report_h)
        for pulses in study.pulse_batches(starts_h)
    ]
    runs = run_jobs(run_pulses, jobs, n_jobs=study.routing.n_jobs, description="SWMM runs")
    return _EngineOutput(starts_h, runs)


def _run_batch_engine(study: _SwmmStudy, starts_h: list[float] | None) -> _EngineOutput:
    """Run SWMM once for its flows, and carry each batch of pulses along them."""
    from wqlab.simulators.swmm.transport import SpillBatch, route_spills  # Numba is slow to import

    settings = study.settings
    period_s = _flow_period_s(study)
    clock = replace(study.clock, routing_step_s=study.routing_step_s)
    hydraulics = run_hydraulics(study.model, clock, period_s)
    flows = end_flows(hydraulics)  # its arrays are [period, node] and [period, link, end]
    period_end_s = period_s * np.arange(1, len(flows.into_link_m3_s) + 1)
    report_s = np.arange(settings.report_step_s, period_end_s[-1] + 1, settings.report_step_s)

    node_number = {node: i for i, node in enumerate(study.model.nodes)}
    sources = np.array([node_number[node] for node in study.sources])
    watched = np.array([node_number[node] for node in study.watched])
    best_start_h = wettest_h(
        flows.inflow_m3_s[:, sources], flows.is_wet[:, sources], period_end_s, settings.duration_h
    )
    starts_h = starts_h or [best_start_h]

    batches = study.pulse_batches(starts_h)
    jobs = []
    for pulses in batches:
        batch = SpillBatch(
            nodes=np.array([node_number[pulse.node] for pulse in pulses]),
            start_s=np.array([3600.0 * pulse.start_h for pulse in pulses]),
            duration_s=3600 * settings.duration_h,
            decay_per_s=settings.decay_per_day / 86400,
            dispersion_m2_s=study.routing.dispersion_m2_s,
            report_step_s=settings.report_step_s,
        )
        jobs.append((flows, batch, watched))
    results = run_jobs(route_spills, jobs, n_jobs=study.routing.n_jobs, description="Spills")

    def wet_fraction_of(pulse: Pulse) -> float:
        is_wet = flows.is_wet[:, node_number[pulse.node]]
        return wet_fraction(is_wet, period_end_s, pulse, period_s)

    def runs() -> Iterator[SpillRun]:
        for pulses, (pairs, curves, mass_balances) in zip(batches, results, strict=True):
            wet_fractions = np.array([wet_fraction_of(pulse) for pulse in pulses])
            yield SpillRun(
                time_h=report_s / 3600,
                pairs=pairs,
                curves=curves,
                checks=mass_balances | {"wet_fraction": wet_fractions},
                flow_error_percent=hydraulics.flow_error_percent,
                wettest_h=best_start_h,
                crossing_s={},  # only the check of SWMM's own mixing needs these
            )

    return _EngineOutput(starts_h, runs())


def _flow_period_s(study: _SwmmStudy) -> int:
    """Return the period over which stored flows are averaged: as few report steps as will fit."""
    report_step_s = study.settings.report_step_s
    flows_per_period = len(study.model.lines(*LINK_SECTIONS)) + 1  # never 0, even with no link
    flows_at_every_report = flows_per_period * study.clock.hours * 3600 / report_step_s
    period_s = report_step_s * math.ceil(flows_at_every_report / _MAX_STORED_FLOWS)
    if period_s > max(report_step_s, _LONG_PERIOD_S):
        warn(
            f"{study.model.name} is so large that its flows are averaged over "
            f"{period_s / 60:.0f} min. Shorten horizon_h if they vary faster."
        )
    return period_s


def _as_spills(
    model: SwmmModel,
    study: _SwmmStudy,
    candidates: list[str],
    starts_h: list[float],
    runs: list[SpillRun],
) -> Spills:
    """Check the runs, and join them under the user's labels. `model` is as the user gave it."""
    spills = [model.label(node) for node in study.sources]
    sites = [model.label(node) for node in candidates]
    index = pd.MultiIndex.from_product([starts_h, spills], names=["start_h", "spill"])
    checks = pd.concat([pd.DataFrame(run.checks) for run in runs]).set_axis(index)
    if len(starts_h) == 1:
        checks = checks.droplevel("start_h")

    first_run = runs[0]  # every run has the same flows and the same report times
    caveats = swmm_checks.check_balances(checks, first_run, study.routing.engine)
    if study.routing.engine == "swmm":
        caveats += swmm_checks.check_mixing(
            study.model, first_run.crossing_s, study.routing_step_s, study.sources, study.watched
        )

    coordinates, links = map_layout(model)
    site_coordinates = [coordinates.get(site, (np.nan, np.nan)) for site in sites]
    plumes = _stack_curves(study, starts_h, runs)
    description = sentence(
        "{spills:,} spills of {mass:g} at hour {starts}, watched at {sites:,} sites until hour "
        "{end_h:g}. SWMM's flow continuity error is {error_percent:.2f} %.",
        spills=len(checks),
        mass=Quantity(study.settings.mass_kg, "kg"),
        starts=listing(f"{hour:.4g}" for hour in sorted(starts_h)),
        sites=len(sites),
        end_h=first_run.time_h[-1],
        error_percent=first_run.flow_error_percent,
    )
    return Spills(
        checks=checks,
        sites=tuple(sites),
        mass_kg=study.settings.mass_kg,
        flow_error_percent=first_run.flow_error_percent,
        engine=study.routing.engine,
        weights=pd.Series(node_lengths_m(model))[index.unique("spill")].rename("length_m"),
        locations=pd.DataFrame(site_coordinates, pd.Index(sites, name="site"), columns=["x", "y"]),
        caveats=tuple(caveats),
        rivers={},
        _description=description,
        _watched=tuple(model.label(node) for node in study.watched),
        _settings=study.settings,
        _starts_h=plumes.start_h,
        _plumes=plumes,
        _map=SwmmMap(coordinates, links),
    )


def _stack_curves(study: _SwmmStudy, starts_h: list[float], runs: list[SpillRun]) -> SwmmPlumes:
    """Put the runs' curves into one matrix, and scale them from 1 kg to the spill's mass."""
    rows = []
    columns = []
    for k, run in enumerate(runs):
        pulse_in_run, watched_node = run.pairs.T
        rows.append(k * study.pulses_per_run + pulse_in_run)
        columns.append(watched_node)

    mg_l_per_kg = sparse.vstack([run.curves for run in runs], format="csr")
    return SwmmPlumes(
        row=np.concatenate(rows, dtype=int),
        column=np.concatenate(columns, dtype=int),
        mg_l=mg_l_per_kg * np.float32(study.settings.mass_kg),
        time_h=runs[0].time_h,
        start_h=np.repeat(starts_h, len(study.sources)),
        report_step_s=study.settings.report_step_s,
    )
