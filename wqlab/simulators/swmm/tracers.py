"""SWMM's own transport, for many spills in one run: each is a conservative pollutant of its own."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import cache

import numpy as np
from scipy import sparse
from scipy.constants import pound
from swmm.toolkit import solver

from wqlab.simulators.swmm.engine import TOTAL_INFLOW, run_folder
from wqlab.simulators.swmm.interfaces import with_clean_pollutants
from wqlab.simulators.swmm.model import LINK_SECTIONS, SwmmModel, conduit_length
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
_MG_PER_KG = 1e6
_DRY_FLOW = 1e-8  # in the model's units
_STILL_M_S = 1e-3
_DAY_ZERO = datetime(1899, 12, 30)  # of SWMM's dates

# A number in SWMM's report. Large ones run into each other, and their three decimals part them.
_REPORTED_NUMBER = re.compile(r"-?(?:\d+\.\d{3}(?:e[+-]\d\d)?|nan|inf)")


def run_pulses(
    model: SwmmModel,
    pulses: Sequence[Pulse],
    sites: Sequence[str],
    clock: SimulationClock,
    report_step_s: int,
    first_h: float,
) -> SpillRun:
    """Inject each pulse, and report every site from `first_h` to the end of the clock."""
    reported_nodes = list(dict.fromkeys([*sites, *(pulse.node for pulse in pulses)]))
    prepared = _with_pulses(model, pulses, reported_nodes, _mass_correction(model.flow_units))
    prepared = with_clock(prepared, clock, report_step_s, first_h)

    with run_folder(prepared) as folder:
        with folder.simulation() as simulation:
            simulation.start()
            while solver.swmm_step() > 0:  # pyswmm's iterator costs more than a small model's step
                pass
            crossing_s = _crossing_times_s(prepared)
        report = folder.report()
        output = folder.output()

    start_day = (clock.start - _DAY_ZERO) / timedelta(days=1)
    seconds = np.round((output.day - start_day) * 86400)
    column_of = {name: column for column, name in enumerate(output.node_names)}
    inflows = output.nodes[:, :, TOTAL_INFLOW]
    is_wet = inflows > _DRY_FLOW

    checks = _mass_balances(report, len(pulses), model)
    checks["wet_fraction"] = np.array(
        [
            wet_fraction(is_wet[:, column_of[pulse.node]], seconds, pulse, report_step_s)
            for pulse in pulses
        ]
    )

    # The pulses are the last pollutants, after any of the model's own.
    mg_l = output.nodes[:, :, -len(pulses) :]  # [report, node, pulse]
    site_columns = np.array([column_of[site] for site in sites])
    pairs = np.argwhere(mg_l.max(axis=0)[site_columns].T > 0)
    pair_pulses, pair_sites = pairs.T
    curves = mg_l[:, site_columns[pair_sites], pair_pulses].T / np.float32(_INJECTED_KG)

    return SpillRun(
        time_h=seconds / 3600,
        pairs=pairs,
        curves=sparse.csr_array(curves),
        checks=checks,
        flow_error_percent=_continuity_row(report, "Flow", "Continuity Error", n_columns=1)[0],
        wettest_h=wettest_h(inflows, is_wet, seconds, pulses[0].duration_h),
        crossing_s=crossing_s,
    )


def _with_pulses(
    model: SwmmModel, pulses: Sequence[Pulse], reported_nodes: Sequence[str], mass_correction: float
) -> SwmmModel:
    """Give each pulse a pollutant, a time series and an inflow, all of one name."""
    pollutants = [f"wqlab~p{i}" for i in range(len(pulses))]
    time_series = []
    inflows = []
    for pollutant, pulse in zip(pollutants, pulses, strict=True):
        rate_mg_s = mass_correction * _INJECTED_KG * _MG_PER_KG / (pulse.duration_h * 3600)
        time_series.append([pollutant, float(pulse.start_h), rate_mg_s])
        time_series.append([pollutant, float(pulse.start_h + pulse.duration_h), rate_mg_s])
        inflows.append([pulse.node, pollutant, pollutant, "MASS", 1, 1])

    # On the flood tide, SWMM feeds an outfall's last concentration back in, for hours. A treatment
    # keeps the sea clean instead, unless the outfall's own concentration is wanted.
    treatments = []
    for line in model.lines("OUTFALL"):
        outfall, _, boundary_type, *_ = line.words
        has_stage = not boundary_type.upper().startswith(("FREE", "NORM"))
        if has_stage and outfall not in reported_nodes:
            treatments += [[outfall, pollutant, "C", "=", 0] for pollutant in pollutants]

    # A list of nodes to report cannot start with one named ALL or NONE, so each starts with this.
    candidates = [*reported_nodes, *model.nodes]
    first_node = next((node for node in candidates if node.upper() not in ("ALL", "NONE")), "ALL")

    extended = model.without_section("REPORT").extended(
        OPTIONS=[["IGNORE_QUALITY", "NO"]],
        POLLUTANTS=[[pollutant, "MG/L", 0, 0, 0, 0] for pollutant in pollutants],
        TIMESERIES=time_series,
        INFLOWS=inflows,
        TREATMENT=treatments,
        REPORT=[["NODES", first_node, node] for node in reported_nodes],
    )
    return with_clean_pollutants(extended, len(pulses))


@cache
def _mass_correction(flow_units: str) -> float:
    """Measure the mass asked for over the mass delivered, on a model of one outfall.

    Some builds of SWMM divide a MASS inflow by 28.3 L/ft³ twice.
    """
    probe = SwmmModel("the mass probe", "").extended(
        OPTIONS=[["FLOW_UNITS", flow_units], ["END_TIME", "2:00"], ["ROUTING_STEP", 60]],
        OUTFALLS=[["out", 0, "FREE"]],
        INFLOWS=[["out", "FLOW", "", "FLOW", 1, 1, 1]],
    )
    pulse = Pulse("out", start_h=0.5, duration_h=1)
    with run_folder(_with_pulses(probe, [pulse], ["out"], mass_correction=1)) as folder:
        with folder.simulation() as simulation:
            for _ in simulation:
                pass
        balances = _mass_balances(folder.report(), 1, probe)
    return 1 / float(balances["delivered_fraction"][0])


def _mass_balances(report: str, n_pulses: int, model: SwmmModel) -> dict[str, np.ndarray]:
    """Read each pulse's mass balance from SWMM's report, which is in kg or in pounds."""
    kg_per_unit = 1 if model.metres_per_unit == 1 else pound
    injected = _INJECTED_KG / kg_per_unit

    def row(name: str) -> np.ndarray:
        return _continuity_row(report, "Quality", name, n_columns=n_pulses)

    return {
        "delivered_fraction": row("External Inflow") / injected,
        "remaining_fraction": row("Final Stored Mass") / injected,
        "continuity_error_percent": row("Continuity Error"),
    }


def _continuity_row(report: str, routing: str, row: str, n_columns: int) -> np.ndarray:
    """Return the last columns of a row in the "Flow" or "Quality" routing continuity table.

    SWMM starts a new table after every five pollutants.
    """
    numbers = []
    for table in report.split(f"{routing} Routing Continuity")[1:]:
        line, _, _ = table[table.index(row) :].partition("\n")
        numbers += _REPORTED_NUMBER.findall(line)
    return np.array(numbers[-n_columns:], dtype=float)


def _crossing_times_s(model: SwmmModel) -> dict[str, float]:
    """Return each flowing conduit's length over its highest speed. SWMM must have it open."""
    metres_per_unit = model.metres_per_unit
    crossing_s = {}
    for link, line in enumerate(model.lines(*LINK_SECTIONS)):
        speed = solver.link_get_stats(link).maxVeloc
        if line.section.startswith("CONDUIT") and speed * metres_per_unit > _STILL_M_S:
            crossing_s[line.words[0]] = conduit_length(line) / speed
    return crossing_s
