"""Many spills in one SWMM run: each is a conservative pollutant of its own."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import cache

import numpy as np
from scipy import sparse
from scipy.constants import pound
from swmm.toolkit import solver

from wqlab.simulators.swmm.engine import TOTAL_INFLOW, scratch
from wqlab.simulators.swmm.interfaces import with_clean_pollutants
from wqlab.simulators.swmm.model import LINK_SECTIONS, SwmmModel
from wqlab.simulators.swmm.runs import (
    Pulse,
    SimulationClock,
    SpillRun,
    wet_fraction,
    wettest_h,
    with_clock,
)

# Transport is linear, so every run injects one large mass, which SWMM's report gives to six digits.
_INJECTED_KG = 1000.0
_DRY_FLOW = 1e-8

_DAY_ZERO = datetime(1899, 12, 30)


def run_pulses(
    model: SwmmModel,
    pulses: Sequence[Pulse],
    sites: Sequence[str],
    clock: SimulationClock,
    report_step_s: int,
    first_h: float,
) -> SpillRun:
    """Inject each pulse, and report every site from `first_h` to the end of the clock."""
    boost = _mass_correction(model.option("FLOW_UNITS", "CFS"))
    watched = list(dict.fromkeys([*sites, *(pulse.node for pulse in pulses)]))
    prepared = with_clock(
        _with_pulses(model, pulses, watched, boost), clock, report_step_s, first_h
    )
    with scratch(prepared) as files:
        with files.simulation() as simulation:
            simulation.start()
            while solver.swmm_step() > 0:  # pyswmm's iterator costs more than a small model's step
                pass
            crossing_s = _crossing_times(prepared)
        flow_error = _balance(files.report(), "Flow", "Continuity Error", 1)[0]
        checks = _mass_checks(files.report(), len(pulses), model)
        names, reports = files.results()
    seconds = np.round((reports["day"] - (clock.start - _DAY_ZERO) / timedelta(days=1)) * 86400)
    place = {name: i for i, name in enumerate(names)}
    inflows, tracers = reports["nodes"][:, :, TOTAL_INFLOW], reports["nodes"][:, :, -len(pulses) :]
    is_wet = inflows > _DRY_FLOW
    checks["wet_fraction"] = np.array(
        [wet_fraction(is_wet[:, place[p.node]], seconds, p, report_step_s) for p in pulses]
    )
    at = np.array([place[site] for site in sites])
    pairs = np.argwhere(tracers.max(axis=0)[at].T > 0)
    curves = sparse.csr_array(tracers[:, at[pairs[:, 1]], pairs[:, 0]].T / np.float32(_INJECTED_KG))
    wettest = wettest_h(inflows, is_wet, seconds, pulses[0].duration_h)
    return SpillRun(seconds / 3600, pairs, curves, checks, flow_error, wettest, crossing_s)


def _with_pulses(
    model: SwmmModel, pulses: Sequence[Pulse], watched: Sequence[str], boost: float
) -> SwmmModel:
    names = [f"wqlab~p{i}" for i in range(len(pulses))]
    series, inflows = [], []
    for name, pulse in zip(names, pulses, strict=True):
        rate_mg_s = boost * _INJECTED_KG * 1e6 / (pulse.duration_h * 3600)
        series += [
            [name, float(hour), rate_mg_s]
            for hour in (pulse.start_h, pulse.start_h + pulse.duration_h)
        ]
        inflows.append([pulse.node, name, name, "MASS", 1, 1])
    # On the flood tide SWMM feeds an outfall's last concentration back in, for hours. The sea is clean instead.
    seas = [
        line.words[0]
        for line in model.lines("OUTFALL")
        if line.words[2].upper()[:4] not in ("FREE", "NORM") and line.words[0] not in watched
    ]
    # A list of nodes to report cannot start with one that is named ALL or NONE.
    ordinary = next(
        (node for node in [*watched, *model.nodes] if node.upper() not in ("ALL", "NONE")), "ALL"
    )
    extended = model.edited(
        lambda line: [] if line.section.startswith("REPORT") else None
    ).extended(
        OPTIONS=[["IGNORE_QUALITY", "NO"]],
        POLLUTANTS=[[name, "MG/L", 0, 0, 0, 0] for name in names],
        TIMESERIES=series,
        INFLOWS=inflows,
        TREATMENT=[[sea, name, "C", "=", 0] for sea in seas for name in names],
        REPORT=[["NODES", ordinary, node] for node in watched],
    )
    return with_clean_pollutants(extended, len(pulses))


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
    injected = _INJECTED_KG / (1 if model.metres_per_unit == 1 else pound)
    return {
        "delivered_fraction": _balance(report, "Quality", "External Inflow", pulses) / injected,
        "remaining_fraction": _balance(report, "Quality", "Final Stored Mass", pulses) / injected,
        "continuity_error_percent": _balance(report, "Quality", "Continuity Error", pulses),
    }


def _balance(report: str, kind: str, row: str, columns: int) -> np.ndarray:
    """The last columns of a row of the continuity tables, which hold five pollutants each."""
    lines = [
        table[table.index(row) :].partition("\n")[0]
        for table in report.split(f"{kind} Routing Continuity")[1:]
    ]
    # Large values run into each other, so they are told apart by their three decimals.
    return np.array(
        re.findall(r"-?(?:\d+\.\d{3}(?:e[+-]\d\d)?|nan|inf)", " ".join(lines))[-columns:],
        dtype=float,
    )


def _crossing_times(model: SwmmModel) -> dict[str, float]:
    crossing = {}
    for index, line in enumerate(model.lines(*LINK_SECTIONS)):
        speed = solver.link_get_stats(index).maxVeloc
        if line.section.startswith("CONDUIT") and speed * model.metres_per_unit > 1e-3:
            crossing[line.words[0]] = float(line.words[3]) / speed
    return crossing
