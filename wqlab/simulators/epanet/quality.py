"""Events through EPANET's own quality solver, one at a time, on hydraulics solved once. This is the reference."""

from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from wqlab.simulators.epanet.doses import Doses
from wqlab.simulators.epanet.engine import open_project
from wqlab.simulators.epanet.history import EventSettings, HydraulicHistory, configure
from wqlab.simulators.epanet.hydraulics import Hydraulics
from wqlab.simulators.epanet.layout import STAGNANT_M3_S

TRACE_MG_L = 1e-20  # less than this is nothing, in both engines


class EventOutcomes(NamedTuple):
    """What some events do. Detections are listed event by event."""

    detection_counts: np.ndarray  # how many nodes each event reaches
    node: np.ndarray
    step: np.ndarray  # how many steps have passed when it does
    harm: (
        np.ndarray
    )  # [event, (m³ drunk, mg drunk, m of pipe, people affected, dosed), step], by each step's end


def run_events(
    study: EventSettings, history: HydraulicHistory, nodes: np.ndarray, starts: np.ndarray
) -> EventOutcomes:
    layout = study.layout
    flows = history.flows_m3_s[history.step_periods(study)]
    upstream = np.where(flows > 0, *layout.ends.T)
    flowing = abs(flows) >= STAGNANT_M3_S
    harm = np.zeros((len(nodes), study.n_measures, study.steps), np.float32)
    doses = Doses.of(study, history)
    reached, when = [], []
    with open_project(study.file) as api:
        hydraulics = Hydraulics(api, layout, history.diagnostics.remedy)
        configure(api, study)
        hydraulics.scales = study.demand_factors
        api.initH(EN.EN_SAVE)
        for _ in hydraulics.periods(study.steps * study.step_s):
            pass
        hydraulics.solve()  # the quality solver also reads the moment at the end
        api.nextH()
        api.closeH()
        api.openQ()
        for event, (node, start) in enumerate(zip(nodes.tolist(), starts.tolist(), strict=True)):
            c = np.zeros((study.steps, len(layout.nodes)))
            api.setnodevalue(node + 1, EN.EN_SOURCETYPE, EN.EN_MASS)
            api.initQ(EN.EN_NOSAVE)
            for step in range(study.steps):
                if step in (start, start + study.duration_steps):
                    # A reservoir keeps its last concentration when its source is zero, so "off" is not quite zero.
                    api.setnodevalue(
                        node + 1,
                        EN.EN_SOURCEQUAL,
                        study.mass_rate_mg_min if step == start else 1e-100,
                    )
                for _ in range(study.step_s // history.quality_step_s):
                    api.runQ()
                    api.stepQ()
                if step >= start:
                    c[step] = api.getnodevalues_numpy(EN.EN_QUALITY)
            api.setnodevalue(node + 1, EN.EN_SOURCEQUAL, 0)

            above = c > max(study.threshold_mg_l, TRACE_MG_L)
            seen = np.asarray(above.any(axis=0))
            reached.append(np.flatnonzero(seen))
            when.append(above[:, seen].argmax(axis=0) + 1)
            above = c > max(study.hazard_mg_l, TRACE_MG_L)
            near = np.asarray(above.any(axis=0))[layout.ends].any(axis=1)
            entered = np.take_along_axis(above, upstream[:, near], axis=1) & flowing[:, near]
            pipe_m = np.bincount(
                entered.argmax(axis=0), layout.length_m[near] * entered.any(axis=0), study.steps
            )
            by_step = [np.einsum("sn,sn->s", values, history.consumed_m3) for values in (above, c)]
            harm[event, :3] = np.cumsum([by_step[0], 1000 * by_step[1], pipe_m], axis=1)
            if study.health:
                dose = np.cumsum(c * (c > TRACE_MG_L) * doses.litres, axis=0)
                harm[event, 3:] = (
                    np.array([study.health.response(dose), dose > doses.level_mg]) @ doses.people
                )
        api.closeQ()
    counts = np.array([len(found) for found in reached])
    return EventOutcomes(
        counts, np.concatenate(reached, dtype=np.int32), np.concatenate(when, dtype=np.int32), harm
    )
