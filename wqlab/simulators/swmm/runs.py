"""What both engines share: when a model runs, when its spills begin, and what a run returns."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from swmm.toolkit import shared_enum, solver

from wqlab.simulators.swmm.engine import run_folder
from wqlab.simulators.swmm.model import SwmmModel

# `wettest_h` keeps to the first half of a run if that reaches these shares of the whole run's best.
_ENOUGH_WET_NODES = 0.9
_ENOUGH_FLOW = 0.01
_NEAR_HIGHEST_FLOW = 0.99

_ROUNDING_S = 1e-6


@dataclass(frozen=True)
class SimulationClock:
    """When a model starts, how long it runs, and its routing step."""

    start: datetime
    hours: float
    routing_step_s: float


@dataclass(frozen=True)
class Pulse:
    """A spill at a constant rate. Its start counts from that of the model."""

    node: str
    start_h: float
    duration_h: float


@dataclass(frozen=True)
class SpillRun:
    """The breakthrough curves of some pulses, and what is needed to judge them."""

    time_h: np.ndarray  # [report]
    pairs: np.ndarray  # [pair, (pulse, site)], for the sites that each pulse reaches
    curves: sparse.csr_array  # [pair, report], in mg/L for each kg spilt
    checks: dict[str, np.ndarray]  # the terms of the mass balance, each by pulse
    flow_error_percent: float  # SWMM's continuity error
    wettest_h: float  # a good time for a spill
    crossing_s: dict[str, float]  # the shortest time that water takes through each flowing conduit


def read_clock(model: SwmmModel) -> SimulationClock:
    """Read a model's times. This also has SWMM check the model as it was given."""
    with run_folder(model) as folder, folder.simulation() as simulation:
        routing_step_s = solver.simulation_get_parameter(shared_enum.SimSetting.ROUTE_STEP)
        hours = (simulation.end_time - simulation.start_time) / timedelta(hours=1)
        return SimulationClock(simulation.start_time, hours, routing_step_s)


def with_clock(
    model: SwmmModel, clock: SimulationClock, report_step_s: int, first_report_h: float
) -> SwmmModel:
    """Set a model to route all its flows to the end of the clock, and to report from an hour on."""
    options: list[list[object]] = [["IGNORE_ROUTING", "NO"], ["SKIP_STEADY_STATE", "NO"]]
    for name, hour in (("REPORT_START", first_report_h), ("END", clock.hours)):
        moment = clock.start + timedelta(seconds=round(hour * 3600))
        options.append([f"{name}_DATE", f"{moment:%m/%d/%Y}"])
        options.append([f"{name}_TIME", f"{moment:%H:%M:%S}"])

    minutes, seconds = divmod(report_step_s, 60)
    hours, minutes = divmod(minutes, 60)
    options.append(["REPORT_STEP", f"{hours}:{minutes}:{seconds}"])
    options.append(["ROUTING_STEP", float(min(clock.routing_step_s, report_step_s))])
    return model.extended(OPTIONS=options)


def wettest_h(
    inflows: np.ndarray, is_wet: np.ndarray, seconds: np.ndarray, duration_h: float
) -> float:
    """Choose the hour at which to start a spill that lasts for `duration_h`.

    It is the first from which the most nodes stay wet, and the flow stays near its highest. It lies
    in the first half of the run, to leave the spill time to travel, unless the network is much
    drier then. `inflows` and `is_wet` are [report, node], and `seconds` has each report's time.
    """
    window = max(1, np.searchsorted(seconds, seconds[0] + duration_h * 3600))  # in reports
    n_starts = len(seconds) - window - 1
    if n_starts < 1:  # the spill fills the run, so it starts a step before the first report
        if len(seconds) == 1:
            return 0.0
        report_step_s = seconds[1] - seconds[0]
        return float(max(0, seconds[0] - report_step_s)) / 3600

    def lowest_total_during_spill(values: np.ndarray) -> np.ndarray:
        return sliding_window_view(values.sum(axis=1), window)[:n_starts].min(axis=1)

    wet_nodes = lowest_total_during_spill(is_wet)
    flow = lowest_total_during_spill(inflows)

    half = max(1, len(seconds) // 2)
    is_wet_enough = wet_nodes[:half].max() >= _ENOUGH_WET_NODES * wet_nodes.max()
    if is_wet_enough and flow[:half].max() >= _ENOUGH_FLOW * flow.max():
        wet_nodes = wet_nodes[:half]
        flow = flow[:half]

    flow = np.where(wet_nodes == wet_nodes.max(), flow, -1)  # -1 rules a start out
    first = np.argmax(flow >= _NEAR_HIGHEST_FLOW * flow.max())
    return float(seconds[first]) / 3600


def wet_fraction(
    is_wet: np.ndarray, seconds: np.ndarray, pulse: Pulse, report_step_s: int
) -> float:
    """Return the share of a pulse's duration in which its node has water. Arrays are by report."""
    since_start_s = seconds - pulse.start_h * 3600
    duration_s = max(pulse.duration_h * 3600, report_step_s)  # so that it has a report
    is_during = (since_start_s > _ROUNDING_S) & (since_start_s <= duration_s + _ROUNDING_S)
    return float(np.mean(is_wet[is_during])) if is_during.any() else 1.0
