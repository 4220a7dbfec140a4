"""Spills at the nodes of a SWMM model, by either engine."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from wqlab._core import _checks
from wqlab._core._errors import InputError, listing, warn
from wqlab._core._parallel import run_jobs
from wqlab._core._text import Quantity, sentence
from wqlab.monitoring._model import swmm_checks
from wqlab.monitoring._model.plumes import Cells, SpillSettings
from wqlab.monitoring._plots.maps import NetworkMap
from wqlab.monitoring._results.spills import Spills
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

MAX_READINGS = {"swmm": 2e10, "batch": 5e11}  # spills x sites x report times
MAX_KEPT_BYTES = 4e9
MAX_LINK_STEPS = 2e10  # in one run: some hours
MAX_HORIZON_H = 100 * 8766
_MAX_STORED_FLOWS = 2e7  # links x periods. Past this, flows are averaged over several reports.
_SPILLS_PER_RUN = {"swmm": 64, "batch": 96}
_BYTES_PER_RUN = 5e8


@dataclass(frozen=True)
class Routing:
    engine: str
    dispersion_m2_s: float
    max_conduit_m: float | None
    step_s: float | None
    n_jobs: int | None


@dataclass(frozen=True)
class Readings:
    """The `Plumes` of a SWMM model."""

    pairs: np.ndarray  # (spill, place) for each curve
    mg_l: sparse.csr_array  # [pair, time]
    time_h: np.ndarray
    start_h: np.ndarray
    report_step_s: int

    def minutes(self, threshold_mg_l: float, columns: Sequence[int] | None = None) -> Cells:
        above = np.flatnonzero(self.mg_l.data >= threshold_mg_l)
        first = np.searchsorted(above, self.mg_l.indptr)
        is_seen = np.diff(first) > 0
        (row, column), report = self.pairs[is_seen].T, self.mg_l.indices[above[first[:-1][is_seen]]]
        seen_s = np.round((self.time_h[report] - self.start_h[row]) * 3600)
        return Cells(row, column, np.maximum(0, seen_s - self.report_step_s) / 60)

    def peaks_mg_l(self) -> Cells:
        return Cells(self.pairs[:, 0], self.pairs[:, 1], self.mg_l.max(axis=1).toarray().ravel())

    def curves(self, row: int) -> pd.DataFrame:
        own, minutes = (
            np.flatnonzero(self.pairs[:, 0] == row),
            np.round((self.time_h - self.start_h[row]) * 60, 6),
        )
        return pd.DataFrame(self.mg_l[own].toarray().T, minutes, self.pairs[own, 1], dtype=float)[
            minutes >= 0
        ]


def spills_in_model(
    given: SwmmModel,
    spill: SpillSettings,
    starts: list[float] | None,
    spill_nodes: Any,
    sites: Any,
    routing: Routing,
) -> Spills:
    clock = _clock(given, spill, max(starts or [0]), routing.step_s)
    sources, candidates = _nodes(given, "spill_nodes", spill_nodes), _nodes(given, "sites", sites)
    watched = list(
        dict.fromkeys(
            candidates + (_nodes(given, "intakes", spill.needs_h) if spill.needs_h else [])
        )
    )
    reports = (clock.hours - min(starts or [0])) * 3600 / spill.report_step_s
    per_run = _spills_per_run(
        len(starts or [0]) * len(sources), len(watched), reports, routing.engine
    )
    routed = given if routing.max_conduit_m is None else subdivided(given, routing.max_conduit_m)
    if routing.step_s is None:
        clock = replace(clock, routing_step_s=min(clock.routing_step_s, longest_step_s(routed)))
    _require_time(routed, clock, spill.report_step_s)

    engine = _by_batch if routing.engine == "batch" else _by_swmm
    starts, found = engine(routed, clock, spill, routing, starts, sources, watched, per_run)
    runs: list[SpillRun] = []
    for run in found:
        runs.append(run)
        if 8 * sum(kept.curves.nnz for kept in runs) > MAX_KEPT_BYTES:
            raise InputError(
                "The concentrations exceed 4 GB. Name fewer sites, or raise report_step_s."
            )

    index = pd.MultiIndex.from_product(
        [starts, list(map(given.label, sources))], names=["start_h", "spill"]
    )
    checks = pd.concat([pd.DataFrame(run.checks) for run in runs]).set_axis(index)
    checks = checks.droplevel("start_h") if len(starts) == 1 else checks
    start_h = np.repeat(starts, len(sources))
    first = runs[0]
    caveats = swmm_checks.of_balances(checks, first, routing.engine)
    if routing.engine == "swmm":
        step_s = min(clock.routing_step_s, spill.report_step_s)
        caveats += swmm_checks.of_mixing(routed, first.crossing_s, step_s, sources, watched)
    pairs = np.concatenate([run.pairs + np.array([k * per_run, 0]) for k, run in enumerate(runs)])
    mg_l = sparse.vstack([run.curves for run in runs], format="csr") * np.float32(spill.mass_kg)
    (coordinates, links), labels = map_layout(given), list(map(given.label, candidates))
    places = [coordinates.get(site, (np.nan, np.nan)) for site in labels]
    return Spills(
        checks=checks,
        sites=tuple(labels),
        mass_kg=spill.mass_kg,
        flow_error_percent=first.flow_error_percent,
        engine=routing.engine,
        weights=pd.Series(node_lengths_m(given))[index.unique("spill")].rename("length_m"),
        locations=pd.DataFrame(places, pd.Index(labels, name="site"), ["x", "y"]),
        caveats=tuple(caveats),
        rivers={},
        _text=sentence(
            "{spills:,} spills of {mass:g} at hour {starts}, watched at {sites:,} sites until hour {end_h:g}. "
            "SWMM's flow continuity error is {error_percent:.2f} %.",
            spills=len(checks),
            mass=Quantity(spill.mass_kg, "kg"),
            starts=listing(f"{hour:.4g}" for hour in sorted(starts)),
            sites=len(labels),
            end_h=first.time_h[-1],
            error_percent=first.flow_error_percent,
        ),
        _watched=tuple(map(given.label, watched)),
        _spill=spill,
        _starts_h=start_h,
        _plumes=Readings(pairs, mg_l, first.time_h, start_h, spill.report_step_s),
        _map=NetworkMap(coordinates, links),
    )


def _by_swmm(
    model: SwmmModel,
    clock: SimulationClock,
    spill: SpillSettings,
    routing: Routing,
    starts: list[float] | None,
    sources: list[str],
    watched: list[str],
    per_run: int,
) -> tuple[list[float], Iterable[SpillRun]]:
    step_s = spill.report_step_s
    starts = starts or [
        run_pulses(
            model, [Pulse(sources[0], 0, spill.duration_h)], sources, clock, step_s, 0
        ).wettest_h
    ]
    pulses = [Pulse(node, start, spill.duration_h) for start in starts for node in sources]
    jobs = [
        (model, pulses[i : i + per_run], watched, clock, step_s, min(starts))
        for i in range(0, len(pulses), per_run)
    ]
    return starts, run_jobs(run_pulses, jobs, n_jobs=routing.n_jobs, description="SWMM runs")


def _by_batch(
    model: SwmmModel,
    clock: SimulationClock,
    spill: SpillSettings,
    routing: Routing,
    starts: list[float] | None,
    sources: list[str],
    watched: list[str],
    per_run: int,
) -> tuple[list[float], Iterable[SpillRun]]:
    from wqlab.simulators.swmm.transport import SpillBatch, route_spills  # Numba is slow to import

    step_s, size = spill.report_step_s, len(model.lines(*LINK_SECTIONS)) + 1
    period_s = step_s * math.ceil(size * clock.hours * 3600 / step_s / _MAX_STORED_FLOWS)
    if period_s > max(step_s, 300):
        warn(
            f"{model.name} is so large that its flows are averaged over {period_s / 60:.0f} min. "
            "Shorten horizon_h if they vary faster."
        )
    hydraulics = run_hydraulics(
        model, replace(clock, routing_step_s=min(clock.routing_step_s, step_s)), period_s
    )
    flows, place = end_flows(hydraulics), {node: i for i, node in enumerate(model.nodes)}
    nodes, seconds = (
        np.array([place[node] for node in sources]),
        period_s * np.arange(1, len(flows.into_link_m3_s) + 1),
    )
    wettest = wettest_h(
        flows.inflow_m3_s[:, nodes], flows.is_wet[:, nodes], seconds, spill.duration_h
    )
    pulses = [
        Pulse(node, start, spill.duration_h) for start in starts or [wettest] for node in sources
    ]
    batches = [pulses[i : i + per_run] for i in range(0, len(pulses), per_run)]
    rest = (3600 * spill.duration_h, spill.decay_per_day / 86400, routing.dispersion_m2_s, step_s)
    spillings = [
        SpillBatch(
            np.array([place[p.node] for p in own]),
            np.array([3600.0 * p.start_h for p in own]),
            *rest,
        )
        for own in batches
    ]
    sites, time_h = (
        np.array([place[node] for node in watched]),
        np.arange(step_s, seconds[-1] + 1, step_s) / 3600,
    )
    found = run_jobs(
        route_spills,
        [(flows, own, sites) for own in spillings],
        n_jobs=routing.n_jobs,
        description="Spills",
    )

    def runs() -> Iterable[SpillRun]:
        for own, (pairs, curves, checks) in zip(batches, found, strict=True):
            wet = np.array(
                [wet_fraction(flows.is_wet[:, place[p.node]], seconds, p, period_s) for p in own]
            )
            yield SpillRun(
                time_h,
                pairs,
                curves,
                checks | {"wet_fraction": wet},
                hydraulics.flow_error_percent,
                wettest,
                {},
            )

    return starts or [wettest], runs()


def _clock(
    model: SwmmModel, spill: SpillSettings, last_start_h: float, routing_step_s: float | None
) -> SimulationClock:
    if spill.report_step_s > spill.duration_h * 3600 + 1e-6:
        raise InputError(
            f"A spill of {spill.duration_h * 3600:g} s could pass unseen between reports {spill.report_step_s} s "
            "apart. Lower report_step_s, or raise duration_h."
        )
    clock = read_clock(model)
    if spill.horizon_h is not None:
        swmm_checks.of_ending_inputs(model, clock.hours, spill.horizon_h)
        clock = replace(clock, hours=spill.horizon_h)
    if (needed := last_start_h + spill.duration_h) > clock.hours + 1e-9:
        raise InputError(
            f"The spill lasts until hour {needed:g}, but {model.name} ends at hour {clock.hours:g}. "
            "Lower start_h or duration_h, or give a longer horizon_h."
        )
    return replace(clock, routing_step_s=routing_step_s or clock.routing_step_s)


def _nodes(model: SwmmModel, name: str, chosen: Any) -> list[str]:
    """SWMM's names for them."""
    nodes, chosen = model.nodes, (model.sites or None) if chosen is None else chosen
    if chosen is None:
        return nodes
    if not (places := _checks.positions(name, chosen, list(map(model.label, nodes)), "node")):
        raise InputError(f"{name} is empty. Leave it out to use every node.")
    return [nodes[i] for i in places]


def _require_time(model: SwmmModel, clock: SimulationClock, report_step_s: int) -> None:
    links, step_s = len(model.lines(*LINK_SECTIONS)), min(clock.routing_step_s, report_step_s)
    if clock.hours > MAX_HORIZON_H or (links + 10) * clock.hours * 3600 / step_s > MAX_LINK_STEPS:
        raise InputError(
            f"{links:,} links for {clock.hours:,.0f} h in steps of {step_s:.2g} s are too much for SWMM. The limits "
            f"are {MAX_LINK_STEPS:.0e} links × steps, and 100 years. "
            f"{'Raise max_conduit_m, or shorten' if model.parent_links else 'Raise routing_step_s, or shorten'} horizon_h."
        )


def _spills_per_run(spills: int, sites: int, reports: float, engine: str) -> int:
    fitting = (
        int(_BYTES_PER_RUN / (4 * sites * reports)) - 6
    )  # SWMM reports six values beside the pollutants
    if spills * sites * reports > MAX_READINGS[engine] or fitting < 1:
        raise InputError(
            f"{spills:,} spills at {sites:,} sites and {reports:,.0f} report times are too many readings. "
            "Name fewer spill_nodes or sites, shorten horizon_h, or raise report_step_s."
        )
    runs = -(-spills // min(fitting if engine == "swmm" else spills, _SPILLS_PER_RUN[engine]))
    return -(-spills // runs)
