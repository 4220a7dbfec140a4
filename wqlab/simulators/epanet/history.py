"""One extended-period run: all that a contaminant's transport depends on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN

from wqlab._io.sections import Line
from wqlab.simulators.epanet.engine import InputFile
from wqlab.simulators.epanet.hydraulics import HydraulicDiagnostics, Hydraulics, balanced
from wqlab.simulators.epanet.layout import NetworkLayout, mean_demands
from wqlab.simulators.epanet.reactions import DIFFUSIVITY_M2_S, VISCOSITY_M2_S, wall_rate_per_s
from wqlab.simulators.epanet.tanks import Tanks


class ExposureModel(NamedTuple):
    people: np.ndarray  # by node, or NaN to go by its demand
    litres_used_per_day: float  # litres, by each person
    litres_drunk_per_day: float
    response: Callable[[np.ndarray], np.ndarray]  # the share that a dose in mg affects
    dose_level_mg: float


@dataclass(frozen=True)
class EventSettings:
    """What every event of one simulation shares."""

    file: InputFile
    layout: NetworkLayout
    step_s: int  # between readings
    steps: int
    duration_steps: int  # of an injection
    mass_rate_mg_min: float
    threshold_mg_l: float
    hazard_mg_l: float
    decay_per_day: float | None  # None keeps the file's reactions
    health: ExposureModel | None
    demand_factors: np.ndarray  # of each node's demands

    @property
    def n_measures(self) -> int:
        """Volume, mass and length, and then the people affected and those dosed."""
        return 3 if self.health is None else 5


@dataclass(frozen=True)
class HydraulicHistory:
    times_s: np.ndarray  # the start of each hydraulic period, then the horizon
    flows_m3_s: np.ndarray  # [period, link]
    demands_m3_s: np.ndarray  # [period, node], all that leaves or enters at a junction
    consumed_m3: np.ndarray  # [step, node], what consumers draw
    quality_step_s: int
    mean_demand_m3_s: (
        np.ndarray
    )  # by node: the file's demand, as a mean over its patterns. Only with a health model.
    link_rate_per_s: (
        np.ndarray
    )  # [period, link], or one row for all: of first-order reaction, negative for decay
    tanks: Tanks
    reacts: bool
    is_linear: bool  # so that the batch engine can follow it
    growth_note: str  # what the file's reactions do, if any adds contaminant
    diagnostics: HydraulicDiagnostics

    def step_periods(self, study: EventSettings) -> np.ndarray:
        """The hydraulic period in which each step ends."""
        return np.searchsorted(self.times_s, np.arange(1, study.steps + 1) * study.step_s) - 1


def without_water_quality(file: InputFile) -> InputFile:
    """A chemical in mg/L that is nowhere to begin with, and has no sources."""

    def dropped(line: Line) -> list[str] | None:
        own_option = line.section == "OPTIONS" and line.words[0].upper().startswith("QUAL")
        return [] if own_option or line.section in ("SOURCES", "QUALITY") else None

    return replace(
        file.edited(dropped, "OPTIONS", "SOURCES", "QUALITY"), option="QUALITY Contaminant mg/L"
    )


def configure(api: EpanetAPI, study: EventSettings) -> str:
    """Set the times and the reactions. Returns what there is to say of the file's growth, if it has any."""
    api.settimeparam(EN.EN_DURATION, study.steps * study.step_s)
    longest = min(
        study.step_s, api.gettimeparam(EN.EN_HYDSTEP)
    )  # EPANET allows no longer a quality step
    api.settimeparam(
        EN.EN_QUALSTEP, next(step for step in range(longest, 0, -1) if study.step_s % step == 0)
    )
    # EPANET merges segments that differ by less than this. Its usual 0.01 mg/L moves mean times by a few percent.
    api.setoption(EN.EN_TOLERANCE, min(1e-6, max(1e-20, 1e-5 * study.threshold_mg_l)))
    pipes = np.flatnonzero(study.layout.link_types <= EN.EN_PIPE).tolist()
    tanks = np.flatnonzero(study.layout.node_types == EN.EN_TANK).tolist()
    reactions = [
        (EN.EN_BULKORDER, EN.EN_KBULK, pipes, api.getlinkvalue, api.setlinkvalue),
        (EN.EN_WALLORDER, EN.EN_KWALL, pipes, api.getlinkvalue, api.setlinkvalue),
        (EN.EN_TANKORDER, EN.EN_TANK_KBULK, tanks, api.getnodevalue, api.setnodevalue),
    ]
    growth = ""
    for order, rate, places, get, put in reactions:
        if study.decay_per_day is not None:
            api.setoption(order, 1)
            api.setoption(EN.EN_CONCENLIMIT, 0)
            for place in places:
                put(place + 1, rate, 0 if rate == EN.EN_KWALL else -study.decay_per_day)
        elif growing := [place for place in places if get(place + 1, rate) > 0]:
            # Below first order, or towards a limit, growth needs no contaminant to start from.
            if api.getoption(order) < 1 or (
                rate != EN.EN_KWALL and api.getoption(EN.EN_CONCENLIMIT)
            ):
                growth = "would make contaminant in clean water, so that growth is left out"
                for place in growing:
                    put(place + 1, rate, 0)
            growth = growth or "make the contaminant grow, so that more is drunk than was injected"
    return growth


def solve_history(study: EventSettings) -> HydraulicHistory:
    return balanced(study.file, study.layout, lambda hydraulics: _history(hydraulics, study))


def _history(hydraulics: Hydraulics, study: EventSettings) -> HydraulicHistory:
    api, layout, horizon_s = hydraulics.api, study.layout, study.steps * study.step_s
    is_tank, is_junction = (layout.node_types == kind for kind in (EN.EN_TANK, EN.EN_JUNCTION))
    times, flows, demands, drawn = [], [], [], []
    growth, hydraulics.scales = configure(api, study), study.demand_factors
    usual = mean_demands(api, hydraulics.bases, len(is_tank)) if study.health else np.zeros(0)
    api.initH(EN.EN_NOSAVE)
    for now in hydraulics.periods(horizon_s):
        times.append(now)
        flows.append(api.getlinkvalues_numpy(EN.EN_FLOW))
        demands.append(api.getnodevalues_numpy(EN.EN_DEMAND) * is_junction)
        drawn.append(np.maximum(0, api.getnodevalues_numpy(EN.EN_DEMANDFLOW)) * is_junction)
    flows_m3_s, is_pipe = np.array(flows) * layout.m3_s_per_unit, layout.link_types == EN.EN_PIPE
    bulk, wall = (
        api.getlinkvalues_numpy(kind) * is_pipe / 86400 for kind in (EN.EN_KBULK, EN.EN_KWALL)
    )
    rates = np.tile(bulk, (len(flows) if wall.any() else 1, 1))
    if (walled := np.flatnonzero(wall)).size:
        fluid = (
            api.getoption(EN.EN_SP_VISCOS) * VISCOSITY_M2_S,
            api.getoption(EN.EN_SP_DIFFUS) * DIFFUSIVITY_M2_S,
        )
        sizes = layout.diameter_m[walled], layout.length_m[walled]
        rates[:, walled] += wall_rate_per_s(
            wall[walled] * layout.metres_per_unit, flows_m3_s[:, walled], *sizes, *fluid
        )
    model, start, full, fraction, tank_rate = (
        api.getnodevalues_numpy(kind) * is_tank
        for kind in (
            EN.EN_MIXMODEL,
            EN.EN_INITVOLUME,
            EN.EN_MAXVOLUME,
            EN.EN_MIXFRACTION,
            EN.EN_TANK_KBULK,
        )
    )
    start, full = start * layout.metres_per_unit**3, full * layout.metres_per_unit**3
    is_limited, orders = (
        api.getoption(EN.EN_CONCENLIMIT),
        (EN.EN_BULKORDER, EN.EN_TANKORDER, EN.EN_WALLORDER),
    )
    edges = np.append(times, horizon_s)
    return HydraulicHistory(
        times_s=edges,
        flows_m3_s=flows_m3_s,
        demands_m3_s=np.array(demands) * layout.m3_s_per_unit,
        consumed_m3=_volumes_by_step(edges, np.array(drawn) * layout.m3_s_per_unit, study),
        quality_step_s=api.gettimeparam(EN.EN_QUALSTEP),
        mean_demand_m3_s=usual * layout.m3_s_per_unit,
        link_rate_per_s=rates,
        tanks=Tanks(model.astype(np.int64), start, full, fraction * full, tank_rate / 86400),
        reacts=bool(rates.any() or tank_rate.any()),
        is_linear=not any(
            own.any() and (api.getoption(order) != 1 or (is_limited and own is not wall))
            for own, order in zip((bulk, tank_rate, wall), orders, strict=True)
        ),
        growth_note=growth,
        diagnostics=hydraulics.diagnostics,
    )


def _volumes_by_step(edges_s: np.ndarray, rates: np.ndarray, study: EventSettings) -> np.ndarray:
    ends = np.arange(study.steps + 1) * study.step_s
    cuts = np.union1d(edges_s, ends)
    parts = rates[np.searchsorted(edges_s, cuts[1:]) - 1] * np.diff(cuts)[:, None]
    return np.add.reduceat(parts, np.searchsorted(cuts, ends[:-1])).astype(np.float32)
