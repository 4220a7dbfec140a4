"""Many spills in one SWMM run: each is a conservative pollutant of its own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from swmm.toolkit import shared_enum, solver

from wqlab.simulators.swmm.engine import TOTAL_INFLOW, scratch
from wqlab.simulators.swmm.interfaces import with_clean_pollutants
from wqlab.simulators.swmm.model import LINK_SECTIONS, SwmmModel

# Transport is linear, so every run injects one large mass, which SWMM's report gives to six digits.
_INJECTED_KG = 1000.0
_DRY_FLOW = 1e-8
_POUND_KG = 0.45359237
_DAY_ZERO = datetime(1899, 12, 30)


@dataclass(frozen=True)
class Clock:
    start: datetime
    hours: float
    routing_step_s: float


@dataclass(frozen=True)
class Pulse:
    node: str
    start_h: float
    duration_h: float


@dataclass(frozen=True)
class TracerRun:
    time_h: np.ndarray
    pairs: np.ndarray  # [pair, (pulse, site)], for the sites that each pulse reaches
    curves: np.ndarray  # [pair, time], in mg/L for each kg spilt
    checks: dict[str, np.ndarray]  # a value for each pulse
    flow_error_percent: float
    wettest_h: float  # a good time for a spill
    crossing_s: dict[str, float]  # the shortest time that water takes through each flowing conduit


def read_clock(model: SwmmModel) -> Clock:
    """Have SWMM check the model as it was given, and tell its times."""
    with scratch(model) as files, files.simulation() as simulation:
        step = solver.simulation_get_parameter(shared_enum.SimSetting.ROUTE_STEP)
        hours = (simulation.end_time - simulation.start_time) / timedelta(hours=1)
        return Clock(simulation.start_time, hours, step)


def run_pulses(
    model: SwmmModel, pulses: Sequence[Pulse], sites: Sequence[str], clock: Clock, report_step_s: int, first_h: float
) -> TracerRun:
    """Inject each pulse, and report every site from `first_h` to the end of the clock."""
    boost = _mass_correction(model.option("FLOW_UNITS", "CFS"))
    watched = list(dict.fromkeys([*sites, *(pulse.node for pulse in pulses)]))
    prepared = _with_clock(_with_pulses(model, pulses, watched, boost), clock, report_step_s, first_h)
    with scratch(prepared) as files:
        with files.simulation() as simulation:
            simulation.start()
            while solver.swmm_step() > 0:  # pyswmm's iterator costs more than a small model's step
                pass
            crossing_s = _crossing_times(prepared)
        flow_error = _balance(files.report(), "Flow", "Continuity Error", 1)[0]
        checks = _mass_checks(files.report(), len(pulses), model)
        names, days, results = files.node_results()
    seconds = np.round((days - (clock.start - _DAY_ZERO) / timedelta(days=1)) * 86400)
    place = {name: i for i, name in enumerate(names)}
    checks["wet_fraction"] = np.array(
        [_wet_fraction(results[:, place[p.node], TOTAL_INFLOW], seconds, p, report_step_s) for p in pulses]
    )
    tracers = results[:, :, -len(pulses) :]
    at = np.array([place[site] for site in sites])
    pairs = np.argwhere(tracers.max(axis=0)[at].T > 0)
    curves = np.ascontiguousarray(tracers[:, at[pairs[:, 1]], pairs[:, 0]].T) / np.float32(_INJECTED_KG)
    wettest = _wettest_s(results[:, :, TOTAL_INFLOW], seconds, pulses[0].duration_h)
    return TracerRun(seconds / 3600, pairs, curves, checks, flow_error, wettest / 3600, crossing_s)


def _with_pulses(model: SwmmModel, pulses: Sequence[Pulse], watched: Sequence[str], boost: float) -> SwmmModel:
    names = [f"wqlab~p{i}" for i in range(len(pulses))]
    series, inflows = [], []
    for name, pulse in zip(names, pulses, strict=True):
        rate_mg_s = boost * _INJECTED_KG * 1e6 / (pulse.duration_h * 3600)
        series += [[name, float(hour), rate_mg_s] for hour in (pulse.start_h, pulse.start_h + pulse.duration_h)]
        inflows.append([pulse.node, name, name, "MASS", 1, 1])
    # On the flood tide SWMM feeds an outfall's last concentration back in, for hours. The sea is clean instead.
    seas = [
        line.words[0]
        for line in model.lines("OUTFALL")
        if line.words[2].upper()[:4] not in ("FREE", "NORM") and line.words[0] not in watched
    ]
    # A list of nodes to report cannot start with one that is named ALL or NONE.
    ordinary = next((node for node in [*watched, *model.nodes] if node.upper() not in ("ALL", "NONE")), "ALL")
    extended = model.edited(lambda line: [] if line.section.startswith("REPORT") else None).extended(
        POLLUTANTS=[[name, "MG/L", 0, 0, 0, 0] for name in names],
        TIMESERIES=series,
        INFLOWS=inflows,
        TREATMENT=[[sea, name, "C", "=", 0] for sea in seas for name in names],
        REPORT=[["NODES", ordinary, node] for node in watched],
    )
    return with_clean_pollutants(extended, len(pulses))


def _with_clock(model: SwmmModel, clock: Clock, report_step_s: int, first_h: float) -> SwmmModel:
    options: list[list[object]] = [[name, "NO"] for name in ("IGNORE_QUALITY", "IGNORE_ROUTING", "SKIP_STEADY_STATE")]
    for name, hours in (("REPORT_START", first_h), ("END", clock.hours)):
        moment = clock.start + timedelta(seconds=round(hours * 3600))
        options += [[f"{name}_DATE", f"{moment:%m/%d/%Y}"], [f"{name}_TIME", f"{moment:%H:%M:%S}"]]
    options.append(["REPORT_STEP", f"{report_step_s // 3600}:{report_step_s // 60 % 60}:{report_step_s % 60}"])
    options.append(["ROUTING_STEP", float(min(clock.routing_step_s, report_step_s))])
    return model.extended(OPTIONS=options)


@cache
def _mass_correction(flow_units: str) -> float:
    """Mass asked for over mass delivered. Some builds of SWMM divide a MASS inflow by 28.3 L/ft³ twice."""
    probe = SwmmModel("the mass probe", "").extended(
        OPTIONS=[["FLOW_UNITS", flow_units], ["END_TIME", "2:00"], ["ROUTING_STEP", 60]],
        OUTFALLS=[["out", 0, "FREE"]],
        INFLOWS=[["out", "FLOW", "", "FLOW", 1, 1, 1]],
    )
    with scratch(_with_pulses(probe, [Pulse("out", 0.5, 1)], ["out"], 1)) as files:
        with files.simulation() as simulation:
            for _ in simulation:
                pass
        return 1 / float(_mass_checks(files.report(), 1, probe)["delivered_fraction"][0])


def _mass_checks(report: str, pulses: int, model: SwmmModel) -> dict[str, np.ndarray]:
    injected = _INJECTED_KG / (1 if model.metres_per_unit == 1 else _POUND_KG)
    return {
        "delivered_fraction": _balance(report, "Quality", "External Inflow", pulses) / injected,
        "remaining_fraction": _balance(report, "Quality", "Final Stored Mass", pulses) / injected,
        "continuity_error_percent": _balance(report, "Quality", "Continuity Error", pulses),
    }


def _balance(report: str, kind: str, row: str, columns: int) -> np.ndarray:
    """The last columns of a row of the continuity tables, which hold five pollutants each."""
    lines = [table[table.index(row) :].partition("\n")[0] for table in report.split(f"{kind} Routing Continuity")[1:]]
    # Large values run into each other, so they are told apart by their three decimals.
    return np.array(re.findall(r"-?(?:\d+\.\d{3}(?:e[+-]\d\d)?|nan|inf)", " ".join(lines))[-columns:], dtype=float)


def _wet_fraction(inflow: np.ndarray, seconds: np.ndarray, pulse: Pulse, report_step_s: int) -> float:
    """The share of a pulse's duration in which water flows into its node. SWMM drops the rest of the mass."""
    since_start = seconds - pulse.start_h * 3600
    during = (since_start > 0) & (since_start <= max(pulse.duration_h * 3600, report_step_s))
    return float(np.mean(inflow[during] > _DRY_FLOW)) if during.any() else 1.0


def _wettest_s(inflows: np.ndarray, seconds: np.ndarray, duration_h: float) -> float:
    """The first time from which the most nodes stay wet and flow is near its highest.

    That is in the first half of the run, to leave the spill time to travel, unless the network is much drier then.
    """
    readings = max(1, np.searchsorted(seconds, seconds[0] + duration_h * 3600))
    starts, half = len(seconds) - readings - 1, max(1, len(seconds) // 2)
    if starts < 1:
        return float(max(0, seconds[0] - np.ptp(seconds[:2])))
    wet, flow = (
        sliding_window_view(values.sum(axis=1), readings)[:starts].min(axis=1)
        for values in (inflows > _DRY_FLOW, inflows)
    )
    if wet[:half].max() >= 0.9 * wet.max() and flow[:half].max() >= 0.01 * flow.max():
        wet, flow = wet[:half], flow[:half]
    flow = np.where(wet == wet.max(), flow, -1)
    return float(seconds[np.argmax(flow >= 0.99 * flow.max())])


def _crossing_times(model: SwmmModel) -> dict[str, float]:
    crossing = {}
    for index, line in enumerate(model.lines(*LINK_SECTIONS)):
        speed = solver.link_get_stats(index).maxVeloc
        if line.section.startswith("CONDUIT") and speed * model.metres_per_unit > 1e-3:
            crossing[line.words[0]] = float(line.words[3]) / speed
    return crossing
