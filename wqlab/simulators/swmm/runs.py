"""What both engines share: when a model runs, when its spills begin, and what a run returns."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from swmm.toolkit import shared_enum, solver

from wqlab.simulators.swmm.engine import scratch
from wqlab.simulators.swmm.model import SwmmModel


@dataclass(frozen=True)
class SimulationClock:
    start: datetime
    hours: float
    routing_step_s: float


@dataclass(frozen=True)
class Pulse:
    node: str
    start_h: float
    duration_h: float


@dataclass(frozen=True)
class SpillRun:
    time_h: np.ndarray
    pairs: np.ndarray  # [pair, (pulse, site)], for the sites that each pulse reaches
    curves: sparse.csr_array  # [pair, time], in mg/L for each kg spilt
    checks: dict[str, np.ndarray]  # a value for each pulse
    flow_error_percent: float
    wettest_h: float  # a good time for a spill
    crossing_s: dict[str, float]  # the shortest time that water takes through each flowing conduit


def read_clock(model: SwmmModel) -> SimulationClock:
    """Have SWMM check the model as it was given, and tell its times."""
    with scratch(model) as files, files.simulation() as simulation:
        step = solver.simulation_get_parameter(shared_enum.SimSetting.ROUTE_STEP)
        hours = (simulation.end_time - simulation.start_time) / timedelta(hours=1)
        return SimulationClock(simulation.start_time, hours, step)


def with_clock(
    model: SwmmModel, clock: SimulationClock, report_step_s: int, first_h: float
) -> SwmmModel:
    """The model, routed to the end of the clock, and reported from `first_h`."""
    options: list[list[object]] = [[name, "NO"] for name in ("IGNORE_ROUTING", "SKIP_STEADY_STATE")]
    for name, hours in (("REPORT_START", first_h), ("END", clock.hours)):
        moment = clock.start + timedelta(seconds=round(hours * 3600))
        options += [[f"{name}_DATE", f"{moment:%m/%d/%Y}"], [f"{name}_TIME", f"{moment:%H:%M:%S}"]]
    options.append(
        ["REPORT_STEP", f"{report_step_s // 3600}:{report_step_s // 60 % 60}:{report_step_s % 60}"]
    )
    options.append(["ROUTING_STEP", float(min(clock.routing_step_s, report_step_s))])
    return model.extended(OPTIONS=options)


def wettest_h(
    inflows: np.ndarray, is_wet: np.ndarray, seconds: np.ndarray, duration_h: float
) -> float:
    """The first time from which the most nodes stay wet and flow is near its highest. Arrays are [report, node].

    That is in the first half of the run, to leave the spill time to travel, unless the network is much drier then.
    """
    readings = max(1, np.searchsorted(seconds, seconds[0] + duration_h * 3600))
    starts, half = len(seconds) - readings - 1, max(1, len(seconds) // 2)
    if starts < 1:
        return float(max(0, seconds[0] - (np.ptp(seconds[:2]) or seconds[0]))) / 3600
    wet, flow = (
        sliding_window_view(values.sum(axis=1), readings)[:starts].min(axis=1)
        for values in (is_wet, inflows)
    )
    if wet[:half].max() >= 0.9 * wet.max() and flow[:half].max() >= 0.01 * flow.max():
        wet, flow = wet[:half], flow[:half]
    flow = np.where(wet == wet.max(), flow, -1)
    return float(seconds[np.argmax(flow >= 0.99 * flow.max())]) / 3600


def wet_fraction(
    is_wet: np.ndarray, seconds: np.ndarray, pulse: Pulse, report_step_s: int
) -> float:
    """The share of a pulse's duration in which its node has water."""
    since_start = seconds - pulse.start_h * 3600
    during = (since_start > 1e-6) & (
        since_start <= max(pulse.duration_h * 3600, report_step_s) + 1e-6
    )
    return float(np.mean(is_wet[during])) if during.any() else 1.0
