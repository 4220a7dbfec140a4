"""One extended-period run: all that a contaminant's transport depends on."""

from dataclasses import dataclass, replace

import numpy as np
from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN

from wqlab._io.sections import data_lines
from wqlab.simulators.epanet.engine import UNBALANCED, InputFile, opened, solve, unbalanced
from wqlab.simulators.epanet.layout import Layout


@dataclass(frozen=True)
class Study:
    """What every event of one simulation shares."""

    file: InputFile
    layout: Layout
    step_s: int  # between readings
    steps: int
    duration_steps: int  # of an injection
    mass_rate_mg_min: float
    threshold_mg_l: float
    decay_per_day: float | None  # None keeps the file's reactions


@dataclass(frozen=True)
class History:
    times_s: np.ndarray  # the start of each hydraulic period, then the horizon
    flows_m3_s: np.ndarray  # [period, link]
    demands_m3_s: np.ndarray  # [period, node], all that leaves or enters at a junction
    consumed_m3: np.ndarray  # [step, node], what consumers draw
    quality_step_s: int
    link_rate_per_s: np.ndarray  # of first-order reaction; negative for decay
    tank_rate_per_s: np.ndarray  # these three are by node
    tank_start_m3: np.ndarray
    tank_full_m3: np.ndarray
    beyond_batch: str  # what the batch engine does not model, if the network has any of it
    warnings: set[int]

    def step_periods(self, study: Study) -> np.ndarray:
        """The hydraulic period in which each step ends."""
        return np.searchsorted(self.times_s, np.arange(1, study.steps + 1) * study.step_s) - 1


def without_own_quality(file: InputFile) -> InputFile:
    """A chemical in mg/L that is nowhere to begin with, and has no sources."""
    lines = file.text.split("\n")
    for line in data_lines(file.text):
        own_option = line.section.startswith("OPTION") and line.words[0].upper().startswith("QUAL")
        if own_option or line.section.startswith(("SOURCE", "QUALITY")):
            lines[line.number] = ""
    return replace(file, text="[OPTIONS]\nQUALITY Contaminant mg/L\n[TITLE]\n" + "\n".join(lines))


def configure(api: EpanetAPI, study: Study) -> None:
    api.settimeparam(EN.EN_DURATION, study.steps * study.step_s)
    longest = min(study.step_s, api.gettimeparam(EN.EN_HYDSTEP))  # EPANET allows no longer a quality step
    api.settimeparam(EN.EN_QUALSTEP, next(step for step in range(longest, 0, -1) if study.step_s % step == 0))
    # EPANET merges segments that differ by less than this. Its usual 0.01 mg/L moves mean times by a few percent.
    api.setoption(EN.EN_TOLERANCE, min(1e-6, max(1e-20, 1e-5 * study.threshold_mg_l)))
    if study.decay_per_day is not None:
        for option, value in ((EN.EN_BULKORDER, 1), (EN.EN_TANKORDER, 1), (EN.EN_CONCENLIMIT, 0)):
            api.setoption(option, value)
        for link in np.flatnonzero(study.layout.link_types <= EN.EN_PIPE).tolist():
            api.setlinkvalue(link + 1, EN.EN_KBULK, -study.decay_per_day)
            api.setlinkvalue(link + 1, EN.EN_KWALL, 0)
        for node in np.flatnonzero(study.layout.node_types == EN.EN_TANK).tolist():
            api.setnodevalue(node + 1, EN.EN_TANK_KBULK, -study.decay_per_day)


def solve_history(study: Study) -> History:
    layout, horizon_s = study.layout, study.steps * study.step_s
    is_tank, is_junction = (layout.node_types == kind for kind in (EN.EN_TANK, EN.EN_JUNCTION))
    times, flows, demands, drawn, warnings = [], [], [], [], set()
    with opened(study.file) as api:
        configure(api, study)
        api.openH()
        api.initH(EN.EN_NOSAVE)
        while True:
            now, code = solve(api)
            warnings.add(code)
            times.append(now)
            flows.append(api.getlinkvalues_numpy(EN.EN_FLOW))
            demands.append(api.getnodevalues_numpy(EN.EN_DEMAND) * is_junction)
            drawn.append(np.maximum(0, api.getnodevalues_numpy(EN.EN_DEMANDFLOW)) * is_junction)
            if code == UNBALANCED or not (length := api.nextH()) or not np.isfinite(flows[-1]).all():
                raise unbalanced(study.file.name, now)
            if now + length >= horizon_s:
                break
        api.closeH()
        link_rate = api.getlinkvalues_numpy(EN.EN_KBULK) * (layout.link_types == EN.EN_PIPE) / 86400
        tank_rate, start, full, mixing = (
            api.getnodevalues_numpy(kind) * is_tank
            for kind in (EN.EN_TANK_KBULK, EN.EN_INITVOLUME, EN.EN_MAXVOLUME, EN.EN_MIXMODEL)
        )
        beyond = {
            "tanks that are not completely mixed": mixing.any(),
            "wall reactions": api.getlinkvalues_numpy(EN.EN_KWALL).any(),
            "reactions that are not of first order": any(
                rates.any() and (api.getoption(order) != 1 or api.getoption(EN.EN_CONCENLIMIT))
                for rates, order in ((link_rate, EN.EN_BULKORDER), (tank_rate, EN.EN_TANKORDER))
            ),
        }
        quality_step_s = api.gettimeparam(EN.EN_QUALSTEP)
    edges = np.append(times, horizon_s)
    return History(
        times_s=edges,
        flows_m3_s=np.array(flows) * layout.m3_s_per_unit,
        demands_m3_s=np.array(demands) * layout.m3_s_per_unit,
        consumed_m3=_volumes_by_step(edges, np.array(drawn) * layout.m3_s_per_unit, study),
        quality_step_s=quality_step_s,
        link_rate_per_s=link_rate,
        tank_rate_per_s=tank_rate / 86400,
        tank_start_m3=start * layout.metres_per_unit**3,
        tank_full_m3=full * layout.metres_per_unit**3,
        beyond_batch=" and ".join(what for what, present in beyond.items() if present),
        warnings=warnings,
    )


def _volumes_by_step(edges_s: np.ndarray, rates: np.ndarray, study: Study) -> np.ndarray:
    ends = np.arange(study.steps + 1) * study.step_s
    cuts = np.union1d(edges_s, ends)
    parts = rates[np.searchsorted(edges_s, cuts[1:]) - 1] * np.diff(cuts)[:, None]
    return np.add.reduceat(parts, np.searchsorted(cuts, ends[:-1])).astype(np.float32)
