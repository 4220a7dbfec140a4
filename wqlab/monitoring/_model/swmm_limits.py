"""Refuse a SWMM study that would take too long or need too much memory, and size its runs."""

import math
from collections.abc import Iterable

from wqlab._core._errors import InputError
from wqlab.simulators.swmm.model import LINK_SECTIONS, SwmmModel
from wqlab.simulators.swmm.runs import SimulationClock, SpillRun

MAX_READINGS = {"swmm": 2e10, "batch": 5e11}  # spills × sites × report times, by engine
MAX_KEPT_BYTES = 4e9  # of concentrations
MAX_LINK_STEPS = 2e10  # links × routing steps in one run, which takes some hours
MAX_HORIZON_H = 100 * 8766  # a hundred years

_MAX_SPILLS_PER_RUN = {"swmm": 64, "batch": 96}
_MAX_OUTPUT_BYTES = 5e8  # of one SWMM run
_BYTES_PER_OUTPUT_VALUE = 4
_HYDRAULIC_VALUES = 6  # that SWMM reports for a node, beside the pollutants
_BYTES_PER_KEPT_VALUE = 8  # a concentration, and the number of its report
_STEP_OVERHEAD_LINKS = 10  # a routing step's fixed cost is assumed to be that of so many links


def spills_per_run(n_spills: int, n_sites: int, n_reports: float, engine: str) -> int:
    """Divide the spills evenly among as few runs as the memory allows."""
    values_per_reading = int(_MAX_OUTPUT_BYTES / (_BYTES_PER_OUTPUT_VALUE * n_sites * n_reports))
    pollutants_that_fit = values_per_reading - _HYDRAULIC_VALUES
    if n_spills * n_sites * n_reports > MAX_READINGS[engine] or pollutants_that_fit < 1:
        raise InputError(
            f"{n_spills:,} spills at {n_sites:,} sites and {n_reports:,.0f} report times are too "
            "many readings. Name fewer spill_nodes or sites, shorten horizon_h, or raise "
            "report_step_s."
        )

    max_per_run = _MAX_SPILLS_PER_RUN[engine]
    if engine == "swmm":  # each spill is then a pollutant in SWMM's output
        max_per_run = min(max_per_run, pollutants_that_fit)
    n_runs = math.ceil(n_spills / max_per_run)
    return math.ceil(n_spills / n_runs)


def check_run_time(model: SwmmModel, clock: SimulationClock, report_step_s: int) -> None:
    """Refuse a model that SWMM would take too long to route."""
    n_links = len(model.lines(*LINK_SECTIONS))
    step_s = min(clock.routing_step_s, report_step_s)
    link_steps = (n_links + _STEP_OVERHEAD_LINKS) * clock.hours * 3600 / step_s
    if clock.hours > MAX_HORIZON_H or link_steps > MAX_LINK_STEPS:
        option = "max_conduit_m" if model.parent_links else "routing_step_s"
        raise InputError(
            f"{n_links:,} links for {clock.hours:,.0f} h in steps of {step_s:.2g} s are too much "
            f"for SWMM. The limits are {MAX_LINK_STEPS:.0e} links × steps, and 100 years. "
            f"Raise {option}, or shorten horizon_h."
        )


def collect_runs(runs: Iterable[SpillRun]) -> list[SpillRun]:
    """Gather the runs as they finish, and stop as soon as their curves take too much memory."""
    collected = []
    n_bytes = 0
    for run in runs:
        collected.append(run)
        n_bytes += _BYTES_PER_KEPT_VALUE * run.curves.nnz
        if n_bytes > MAX_KEPT_BYTES:
            raise InputError(
                "The concentrations exceed 4 GB. Name fewer sites, or raise report_step_s."
            )
    return collected
