"""Spills at every node of a SWMM model, checked."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from wqlab import _checks
from wqlab._checks import Labels
from wqlab._errors import InputError, listing, warn
from wqlab._io.text import PathLike
from wqlab._parallel import run_jobs
from wqlab.monitoring._spills import Spills
from wqlab.simulators.swmm.model import SwmmModel, layout, read_model
from wqlab.simulators.swmm.subdivide import open_channels, stable_step_s, subdivided
from wqlab.simulators.swmm.tracers import Clock, Pulse, TracerRun, read_clock, run_pulses

MAX_READINGS = 2e10  # spills x sites x report times
MAX_KEPT_BYTES = 4e9
_SPILLS_PER_RUN = 64
_BYTES_PER_RUN = 5e8
_SLOW_CROSSING_S = 300
_TOLERATED_PERCENT = 5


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
    the model's own. `max_conduit_m` cuts open channels into pieces no longer than that.

    A `ModelWarning` tells of dry nodes, lost mass, continuity errors and conduits that distort arrival times.

    >>> from wqlab import data_path
    >>> from wqlab.monitoring import build_river
    >>> river = build_river(data_path("monitoring/river_a.csv"))
    >>> spills = simulate_spills(river, mass_kg=10.19, start_h=10, max_conduit_m=30.48)
    >>> round(float(spills.peaks_mg_l.loc["1", "1"]), 1)  # 10.19 kg in an hour of 10 ft³/s
    10.0
    """
    mass_kg = _checks.number("mass_kg", mass_kg, above=0)
    duration_h = _checks.number("duration_h", duration_h, above=0)
    starts = list(dict.fromkeys(_checks.numbers("start_h", 0 if start_h is None else start_h, least=0)))
    report_step_s = _checks.count("report_step_s", report_step_s, most=86_400)
    given = model if isinstance(model, SwmmModel) else read_model(model, encoding)
    clock = _clock(given, horizon_h, routing_step_s)
    if (needed := max(starts) + max(duration_h, report_step_s / 3600)) > clock.hours + 1e-9:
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
        clock = replace(clock, routing_step_s=min(clock.routing_step_s, stable_step_s(routed)))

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

    index = pd.MultiIndex.from_product([starts, sources], names=["start_h", "spill"])
    checks = pd.concat([pd.DataFrame(run.checks) for run in runs]).set_axis(index)
    coordinates, links = layout(given)
    spills = Spills(
        checks=checks.droplevel("start_h") if len(starts) == 1 else checks,
        sites=tuple(watched),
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
    _warn_of_lost_mass(spills, runs[0].wettest_h)
    _warn_of_conduits(routed, runs[0].crossing_s, min(clock.routing_step_s, report_step_s))
    return spills


def _clock(model: SwmmModel, horizon_h: float | None, routing_step_s: float | None) -> Clock:
    clock = read_clock(model)
    if horizon_h is not None:
        clock = replace(clock, hours=_checks.number("horizon_h", horizon_h, above=0))
    if routing_step_s is not None:
        clock = replace(clock, routing_step_s=_checks.number("routing_step_s", routing_step_s, least=0.01))
    return clock


def _nodes(model: SwmmModel, name: str, chosen: Labels | None) -> list[str]:
    nodes = model.nodes
    if chosen is None:
        return list(model.sites or nodes)
    if not (places := _checks.positions(name, chosen, nodes, "node")):
        raise InputError(f"{name} is empty. Leave it out to use every node.")
    return [nodes[i] for i in places]


def _spills_per_run(spills: int, sites: int, reports: float) -> int:
    fitting = int(_BYTES_PER_RUN / (4 * sites * reports)) - 6  # SWMM reports six values beside the pollutants
    if spills * sites * reports > MAX_READINGS or fitting < 1:
        raise InputError(
            f"{spills:,} spills at {sites:,} sites and {reports:,.0f} report times are too many readings. "
            "Name fewer spill_nodes or sites, shorten horizon_h, or raise report_step_s."
        )
    runs = -(-spills // min(fitting, _SPILLS_PER_RUN))
    return -(-spills // runs)


def _warn_of_lost_mass(spills: Spills, wettest_h: float) -> None:
    checks = spills.checks
    wet = checks.wet_fraction >= 0.95
    tolerance = _TOLERATED_PERCENT / 100
    error = checks.continuity_error_percent
    unbalanced = (error < -_TOLERATED_PERCENT) | (wet & (error > _TOLERATED_PERCENT))  # dryness explains a loss
    findings = {
        "No water flows at node {} during the spill: it is dry, so no site can detect that spill. "
        "Leave it out of spill_nodes, or change start_h: the most nodes have flow from hour "
        f"{wettest_h:.3g}.": checks.wet_fraction == 0,
        "For part of the spill no water flows at node {}, and SWMM drops that part of the mass.": ~wet
        & (checks.wet_fraction > 0),
        "The mass delivered differs from mass_kg by over 5 % for the spill at {}. "
        "The routing step may be long beside duration_h, or an outfall that is a site may feed pollutant back in.": abs(
            checks.delivered_fraction - 1
        )
        > tolerance,
        "SWMM's pollutant continuity error is over 5 % for the spill at {}, "
        f"and {abs(error[unbalanced]).max():.0f} % at worst, so its concentrations are that uncertain. "
        "It grows where channels are filling or water is nearly still. Try a later start_h or a shorter "
        "routing_step_s.": unbalanced,
        "Over 5 % of the spill at {} is still in the network at the end, so 'never detected' may mean 'not yet'. "
        "Give a longer horizon_h.": checks.remaining_fraction > tolerance,
    }
    for message, affected in findings.items():
        if affected.any():
            warn(message.format(listing(checks.index.get_level_values("spill")[affected].unique())))
    if abs(spills.flow_error_percent) > _TOLERATED_PERCENT:
        warn(f"SWMM's flow continuity error is {spills.flow_error_percent:.1f} %. Try a shorter routing_step_s.")


def _warn_of_conduits(model: SwmmModel, crossing_s: dict[str, float], step_s: float) -> None:
    slow = {name: time for name, time in crossing_s.items() if time > _SLOW_CROSSING_S}
    if slow:
        worst = max(slow, key=slow.__getitem__)
        cure = "Split closed conduits in the model itself."
        if open_channels(model).keys() & {name.upper() for name in slow}:
            length = next(float(line.words[3]) for line in model.lines("CONDUIT") if line.words[0] == worst)
            two_minutes_m = length * model.metres_per_unit * 120 / slow[worst]
            cure = f"Subdivide open channels, as with max_conduit_m={max(1, round(two_minutes_m))}."
        warn(
            f"Water takes over 5 min to pass {len(slow):,} of the conduits, and {slow[worst] / 60:.0f} min for "
            f"{worst}. "
            f"SWMM mixes each conduit completely, so arrivals are early by about the time spent there. {cure}"
        )
    quick = [name for name, time in crossing_s.items() if name.startswith("wqlab~") and time < step_s]
    if quick and model.routing == "kinematic":
        warn(
            f"Water passes {len(quick):,} subdivided conduits in less than the {step_s:g} s routing step. "
            "SWMM delays pollutant by about a step in each, so arrivals are late. "
            "Lower routing_step_s, or raise max_conduit_m."
        )
