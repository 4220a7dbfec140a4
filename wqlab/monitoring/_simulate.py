"""Spills at every node of a SWMM model, checked."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab._base import _checks
from wqlab._base._checks import Labels
from wqlab._base._errors import InputError
from wqlab._io.text import PathLike
from wqlab._system._parallel import run_jobs
from wqlab.monitoring._spills import Spills
from wqlab.monitoring._warnings import warn_of_conduits, warn_of_ending_inputs, warn_of_lost_mass
from wqlab.simulators.swmm.model import LINK_SECTIONS, SwmmModel, layout
from wqlab.simulators.swmm.read import read_model
from wqlab.simulators.swmm.subdivide import longest_step_s, subdivided
from wqlab.simulators.swmm.tracers import Clock, Pulse, TracerRun, read_clock, run_pulses

MAX_READINGS = 2e10  # spills x sites x report times
MAX_KEPT_BYTES = 4e9
MAX_LINK_STEPS = 2e10  # in one run: some hours
MAX_HORIZON_H = 100 * 8766
_SPILLS_PER_RUN = 64
_BYTES_PER_RUN = 5e8


def simulate_spills(
    model: PathLike | SwmmModel,
    *,
    mass_kg: float = 10.0,
    start_h: float | Iterable[float] | None = None,
    duration_h: float = 1,
    spill_nodes: Labels | None = None,
    sites: Labels | None = None,
    horizon_h: float | None = None,
    max_conduit_m: float | None = None,
    routing_step_s: float | None = None,
    report_step_s: int = 60,
    encoding: str | None = None,
    n_jobs: int | None = None,
) -> Spills:
    """Spill `mass_kg` of a conservative pollutant, evenly over `duration_h`, at each node in turn.

    `model` is a SWMM input file, which is never changed, or comes from `build_river`. Hours count from the
    model's start. Several values of `start_h` repeat every spill at each of them, as through a tide. With none, the
    spill starts as soon as the most nodes are wet and the flow is near its highest.
    `spill_nodes` and the candidate `sites` are all nodes unless given. `horizon_h` and `routing_step_s` replace
    the model's own. `max_conduit_m` cuts open channels into pieces no longer than that, and shortens the routing
    step to suit them unless you give one.

    A `ModelWarning` tells of dry nodes, lost mass, continuity errors and conduits that distort arrival times.

    >>> from wqlab import data_path
    >>> from wqlab.monitoring import build_river
    >>> river = build_river(data_path("monitoring/river_a.csv"))
    >>> spills = simulate_spills(river, mass_kg=10.19, start_h=10, max_conduit_m=60)
    >>> round(float(spills.peaks_mg_l.loc["1", "1"]), 1)  # 10.19 kg in an hour of 10 ft³/s
    10.0
    """
    mass_kg = _checks.number("mass_kg", mass_kg, above=0)
    duration_h = _checks.number("duration_h", duration_h, above=0)
    starts = list(dict.fromkeys(_checks.numbers("start_h", 0 if start_h is None else start_h, least=0)))
    report_step_s = _checks.count("report_step_s", report_step_s, most=86_400)
    if report_step_s > duration_h * 3600 + 1e-6:
        raise InputError(
            f"A spill of {duration_h * 3600:g} s could pass unseen between reports {report_step_s} s apart. "
            "Lower report_step_s, or raise duration_h."
        )
    given = model if isinstance(model, SwmmModel) else read_model(model, encoding)
    clock = _clock(given, horizon_h, routing_step_s)
    if (needed := max(starts) + duration_h) > clock.hours + 1e-9:
        raise InputError(
            f"The spill lasts until hour {needed:g}, but {given.name} ends at hour {clock.hours:g}. "
            "Lower start_h or duration_h, or give a longer horizon_h."
        )
    sources, watched = _nodes(given, "spill_nodes", spill_nodes), _nodes(given, "sites", sites)
    per_run = _spills_per_run(
        len(starts) * len(sources), len(watched), (clock.hours - min(starts)) * 3600 / report_step_s
    )
    routed = (
        given if max_conduit_m is None else subdivided(given, _checks.number("max_conduit_m", max_conduit_m, above=0))
    )
    if routing_step_s is None:
        clock = replace(clock, routing_step_s=min(clock.routing_step_s, longest_step_s(routed)))
    _require_time(routed, clock, report_step_s)

    if start_h is None:
        starts = [run_pulses(routed, [Pulse(sources[0], 0, duration_h)], sources, clock, report_step_s, 0).wettest_h]
    pulses = [Pulse(node, start, duration_h) for start in starts for node in sources]
    firsts = range(0, len(pulses), per_run)
    jobs = [(routed, pulses[i : i + per_run], watched, clock, report_step_s, min(starts)) for i in firsts]
    runs: list[TracerRun] = []
    for run in run_jobs(run_pulses, jobs, n_jobs=n_jobs, description="SWMM runs"):
        runs.append(run)
        if sum(kept.curves.nbytes for kept in runs) > MAX_KEPT_BYTES:
            raise InputError("The concentrations exceed 4 GB. Name fewer sites, or raise report_step_s.")

    index = pd.MultiIndex.from_product([starts, list(map(given.label, sources))], names=["start_h", "spill"])
    checks = pd.concat([pd.DataFrame(run.checks) for run in runs]).set_axis(index)
    coordinates, links = layout(given)
    spills = Spills(
        checks=checks.droplevel("start_h") if len(starts) == 1 else checks,
        sites=tuple(map(given.label, watched)),
        mass_kg=mass_kg,
        flow_error_percent=runs[0].flow_error_percent,
        _start_h=np.array([pulse.start_h for pulse in pulses]),
        _time_h=runs[0].time_h,
        _report_step_s=report_step_s,
        _pairs=np.concatenate([run.pairs + np.array([first, 0]) for first, run in zip(firsts, runs, strict=True)]),
        _curves=np.concatenate([run.curves for run in runs]) * np.float32(mass_kg),
        _coordinates=coordinates,
        _links=links,
    )
    warn_of_lost_mass(spills, runs[0].wettest_h)
    warn_of_conduits(routed, runs[0].crossing_s, min(clock.routing_step_s, report_step_s))
    return spills


def _clock(model: SwmmModel, horizon_h: float | None, routing_step_s: float | None) -> Clock:
    clock = read_clock(model)
    if horizon_h is not None:
        hours = _checks.number("horizon_h", horizon_h, above=0)
        warn_of_ending_inputs(model, clock.hours, hours)
        clock = replace(clock, hours=hours)
    if routing_step_s is not None:
        clock = replace(clock, routing_step_s=_checks.number("routing_step_s", routing_step_s, least=0.01))
    return clock


def _nodes(model: SwmmModel, name: str, chosen: Labels | None) -> list[str]:
    """SWMM's names for them."""
    nodes, chosen = model.nodes, (model.sites or None) if chosen is None else chosen
    if chosen is None:
        return nodes
    if not (places := _checks.positions(name, chosen, list(map(model.label, nodes)), "node")):
        raise InputError(f"{name} is empty. Leave it out to use every node.")
    return [nodes[i] for i in places]


def _require_time(model: SwmmModel, clock: Clock, report_step_s: int) -> None:
    links, step_s = len(model.lines(*LINK_SECTIONS)), min(clock.routing_step_s, report_step_s)
    if clock.hours > MAX_HORIZON_H or (links + 10) * clock.hours * 3600 / step_s > MAX_LINK_STEPS:
        raise InputError(
            f"{links:,} links for {clock.hours:,.0f} h in steps of {step_s:.2g} s are too much for SWMM. The limits "
            f"are {MAX_LINK_STEPS:.0e} links × steps, and 100 years. "
            f"{'Raise max_conduit_m, or shorten' if model.cut_from else 'Raise routing_step_s, or shorten'} horizon_h."
        )


def _spills_per_run(spills: int, sites: int, reports: float) -> int:
    fitting = int(_BYTES_PER_RUN / (4 * sites * reports)) - 6  # SWMM reports six values beside the pollutants
    if spills * sites * reports > MAX_READINGS or fitting < 1:
        raise InputError(
            f"{spills:,} spills at {sites:,} sites and {reports:,.0f} report times are too many readings. "
            "Name fewer spill_nodes or sites, shorten horizon_h, or raise report_step_s."
        )
    runs = -(-spills // min(fitting, _SPILLS_PER_RUN))
    return -(-spills // runs)
