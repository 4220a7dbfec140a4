"""One extended-period simulation: all that the transport of a contaminant depends on."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN

from wqlab._io.sections import Line
from wqlab.simulators.epanet.engine import InputFile
from wqlab.simulators.epanet.events import EventSettings
from wqlab.simulators.epanet.hydraulics import (
    HydraulicDiagnostics,
    HydraulicSolver,
    solve_with_remedies,
)
from wqlab.simulators.epanet.layout import mean_demands
from wqlab.simulators.epanet.reactions import (
    read_rates,
    remove_spontaneous_growth,
    set_first_order_decay,
)
from wqlab.simulators.epanet.tanks import Tanks, read_tanks

# EPANET merges parcels that differ by less than its quality tolerance. Its usual 0.01 mg/L moves
# mean detection times by a few percent, so ours is a small share of the threshold, within limits.
_TOLERANCE_PER_THRESHOLD = 1e-5
_MIN_TOLERANCE_MG_L = 1e-20
_MAX_TOLERANCE_MG_L = 1e-6


@dataclass(frozen=True)
class HydraulicHistory:
    """The flows, demands and reaction rates of every hydraulic period."""

    times_s: np.ndarray  # [period + 1]: the start of each period, and then the horizon
    flows_m3_s: np.ndarray  # [period, link], positive as the link is drawn
    demands_m3_s: np.ndarray  # [period, node]: all that leaves at a junction; negative if it enters
    consumed_m3: np.ndarray  # [step, node]: what consumers draw
    quality_step_s: int
    mean_demand_m3_s: np.ndarray  # [node], over whole patterns. Empty without a health model.
    link_rate_per_s: np.ndarray  # [period, link], or one row for all periods; negative for decay
    tanks: Tanks
    reacts: bool  # whether any rate is not zero
    is_linear: bool  # whether all reactions are of first order, as the batch engine needs
    growth_note: str  # what the file's reactions do, if any of them adds contaminant
    diagnostics: HydraulicDiagnostics

    def periods_ending(self, times_s: np.ndarray) -> np.ndarray:
        """Return the hydraulic period that holds just before each of these times."""
        return np.searchsorted(self.times_s, times_s) - 1


def without_water_quality(file: InputFile) -> InputFile:
    """Replace the file's water quality by a chemical in mg/L with no initial value or source."""

    def blank(line: Line) -> list[str] | None:
        if line.section == "OPTIONS" and not line.words[0].upper().startswith("QUAL"):
            return None
        return []

    file = file.edited(blank, "OPTIONS", "SOURCES", "QUALITY")
    return replace(file, extra_option="QUALITY Contaminant mg/L")


def configure(api: EpanetAPI, settings: EventSettings) -> str:
    """Set EPANET's times, quality tolerance and reactions.

    Returns what to tell the user of the file's growth reactions, or "" if none applies.
    """
    api.settimeparam(EN.EN_DURATION, settings.horizon_s)

    # The quality step must divide the step, and EPANET allows none longer than the hydraulic step.
    quality_step_s = min(settings.step_s, api.gettimeparam(EN.EN_HYDSTEP))
    while settings.step_s % quality_step_s:
        quality_step_s -= 1
    api.settimeparam(EN.EN_QUALSTEP, quality_step_s)

    tolerance_mg_l = max(_MIN_TOLERANCE_MG_L, _TOLERANCE_PER_THRESHOLD * settings.threshold_mg_l)
    api.setoption(EN.EN_TOLERANCE, min(_MAX_TOLERANCE_MG_L, tolerance_mg_l))

    if settings.decay_per_day is None:
        return remove_spontaneous_growth(api, settings.layout)
    set_first_order_decay(api, settings.layout, settings.decay_per_day)
    return ""


def solve_history(settings: EventSettings) -> HydraulicHistory:
    """Solve the hydraulics from the start of the model to the horizon."""
    return solve_with_remedies(settings.file, settings.layout, partial(_simulate, settings))


def _simulate(settings: EventSettings, solver: HydraulicSolver) -> HydraulicHistory:
    api = solver.api
    layout = settings.layout
    growth_note = configure(api, settings)
    solver.demand_factors = settings.demand_factors

    mean_demand = np.zeros(0)
    if settings.health:
        mean_demand = mean_demands(api, solver.base_demands, len(layout.nodes))

    # Each list has a row for each period. Flows are in the file's units.
    is_junction = layout.node_types == EN.EN_JUNCTION
    starts_s = []
    flows = []
    demands = []
    consumption = []
    api.initH(EN.EN_NOSAVE)
    for time_s in solver.periods(settings.horizon_s):
        starts_s.append(time_s)
        flows.append(api.getlinkvalues_numpy(EN.EN_FLOW))
        demands.append(api.getnodevalues_numpy(EN.EN_DEMAND) * is_junction)
        consumption.append(np.maximum(0, api.getnodevalues_numpy(EN.EN_DEMANDFLOW)) * is_junction)

    times_s = np.append(starts_s, settings.horizon_s)
    flows_m3_s = np.array(flows) * layout.m3_s_per_unit
    consumption_m3_s = np.array(consumption) * layout.m3_s_per_unit
    rates = read_rates(api, layout, flows_m3_s)
    return HydraulicHistory(
        times_s=times_s,
        flows_m3_s=flows_m3_s,
        demands_m3_s=np.array(demands) * layout.m3_s_per_unit,
        consumed_m3=_volumes_by_step(times_s, consumption_m3_s, settings),
        quality_step_s=api.gettimeparam(EN.EN_QUALSTEP),
        mean_demand_m3_s=mean_demand * layout.m3_s_per_unit,
        link_rate_per_s=rates.link_per_s,
        tanks=read_tanks(api, layout, rates.tank_per_s),
        reacts=bool(rates.link_per_s.any() or rates.tank_per_s.any()),
        is_linear=rates.is_first_order,
        growth_note=growth_note,
        diagnostics=solver.diagnostics,
    )


def _volumes_by_step(
    period_edges_s: np.ndarray, flows_m3_s: np.ndarray, settings: EventSettings
) -> np.ndarray:
    """Integrate flows that are [period, node] over each step, to give m³ as [step, node]."""
    step_edges_s = np.arange(settings.steps + 1) * settings.step_s

    # Cut time into intervals that each lie in one period and in one step.
    edges_s = np.union1d(period_edges_s, step_edges_s)
    periods = np.searchsorted(period_edges_s, edges_s[1:]) - 1
    interval_m3 = flows_m3_s[periods] * np.diff(edges_s)[:, None]

    first_intervals = np.searchsorted(edges_s, step_edges_s[:-1])
    return np.add.reduceat(interval_m3, first_intervals).astype(np.float32)
