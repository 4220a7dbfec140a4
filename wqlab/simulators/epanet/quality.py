"""The reference engine: EPANET's own quality solver, for one event at a time.

The hydraulics are solved once and saved. Each event is then a MASS source in a run of quality.
"""

import numpy as np
from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN

from wqlab.simulators.epanet.doses import build_consumers
from wqlab.simulators.epanet.engine import open_project
from wqlab.simulators.epanet.events import (
    LENGTH,
    LITRES_PER_M3,
    MASS,
    PEOPLE_AFFECTED,
    PEOPLE_DOSED,
    TRACE_MG_L,
    VOLUME,
    EventOutcomes,
    EventSettings,
)
from wqlab.simulators.epanet.history import HydraulicHistory, configure
from wqlab.simulators.epanet.hydraulics import HydraulicSolver
from wqlab.simulators.epanet.layout import STAGNANT_M3_S

# A reservoir keeps its last concentration when its source is zero, so "off" is not quite zero.
_SOURCE_OFF_MG_MIN = 1e-100


def run_events(
    settings: EventSettings, history: HydraulicHistory, nodes: np.ndarray, starts: np.ndarray
) -> EventOutcomes:
    """Simulate the events that inject at each of the `nodes`, from its step in `starts`."""
    assessor = _HarmAssessor(settings, history)
    harm = np.zeros((len(nodes), settings.n_measures, settings.steps), np.float32)
    detecting_nodes = []
    detection_steps = []

    with open_project(settings.file) as api:
        _save_hydraulics(api, settings, history.diagnostics.remedy)
        api.openQ()
        for event, (node, start) in enumerate(zip(nodes.tolist(), starts.tolist(), strict=True)):
            mg_l = _concentrations(api, settings, history.quality_step_s, node, start)
            harm[event] = assessor.cumulative_harm(mg_l)

            is_detected = mg_l > max(settings.threshold_mg_l, TRACE_MG_L)
            detecting = np.flatnonzero(is_detected.any(axis=0))
            detecting_nodes.append(detecting)
            detection_steps.append(is_detected[:, detecting].argmax(axis=0) + 1)
        api.closeQ()

    return EventOutcomes(
        detection_counts=np.array([len(detecting) for detecting in detecting_nodes]),
        node=np.concatenate(detecting_nodes, dtype=np.int32),
        step=np.concatenate(detection_steps, dtype=np.int32),
        harm=harm,
    )


def _save_hydraulics(api: EpanetAPI, settings: EventSettings, remedy: str) -> None:
    """Solve the hydraulics again, into the file that EPANET's quality solver reads."""
    solver = HydraulicSolver(api, settings.layout, remedy)
    configure(api, settings)
    solver.demand_factors = settings.demand_factors

    api.initH(EN.EN_SAVE)
    solver.run_until(settings.horizon_s)
    api.nextH()  # saves the moment at the horizon, which the quality solver also reads
    api.closeH()


def _concentrations(
    api: EpanetAPI, settings: EventSettings, quality_step_s: int, node: int, start: int
) -> np.ndarray:
    """Run one event, and return mg/L at the end of each step as [step, node]."""
    mg_l = np.zeros((settings.steps, len(settings.layout.nodes)))
    index = node + 1
    api.setnodevalue(index, EN.EN_SOURCETYPE, EN.EN_MASS)
    api.initQ(EN.EN_NOSAVE)

    for step in range(settings.steps):
        if step == start:
            api.setnodevalue(index, EN.EN_SOURCEQUAL, settings.mass_rate_mg_min)
        elif step == start + settings.duration_steps:
            api.setnodevalue(index, EN.EN_SOURCEQUAL, _SOURCE_OFF_MG_MIN)

        for _ in range(settings.step_s // quality_step_s):
            api.runQ()
            api.stepQ()
        if step >= start:
            mg_l[step] = api.getnodevalues_numpy(EN.EN_QUALITY)

    api.setnodevalue(index, EN.EN_SOURCEQUAL, 0)
    return mg_l


class _HarmAssessor:
    """Turns an event's concentrations into its measures of harm."""

    def __init__(self, settings: EventSettings, history: HydraulicHistory) -> None:
        self._settings = settings
        self._consumed_m3 = history.consumed_m3
        self._consumers = build_consumers(settings, history)

        # These are [step, link], at the end of each step.
        step_ends_s = np.arange(1, settings.steps + 1) * settings.step_s
        flows_m3_s = history.flows_m3_s[history.periods_ending(step_ends_s)]
        ends = settings.layout.ends
        self._upstream_nodes = np.where(flows_m3_s > 0, ends[:, 0], ends[:, 1])
        self._is_flowing = abs(flows_m3_s) >= STAGNANT_M3_S

    def cumulative_harm(self, mg_l: np.ndarray) -> np.ndarray:
        """Return the harm so far as [measure, step], from concentrations that are [step, node]."""
        settings = self._settings
        is_contaminated = mg_l > max(settings.hazard_mg_l, TRACE_MG_L)
        volume_m3 = np.einsum("sn,sn->s", is_contaminated, self._consumed_m3)
        mass_mg = LITRES_PER_M3 * np.einsum("sn,sn->s", mg_l, self._consumed_m3)

        harm = np.empty((settings.n_measures, settings.steps))
        harm[VOLUME] = np.cumsum(volume_m3, dtype=float)
        harm[MASS] = np.cumsum(mass_mg)
        harm[LENGTH] = np.cumsum(self._length_entered_m(is_contaminated))

        if settings.health:
            consumers = self._consumers
            dose_mg = np.cumsum(mg_l * (mg_l > TRACE_MG_L) * consumers.litres_drunk, axis=0)
            shares = np.array(
                [settings.health.response(dose_mg), dose_mg > consumers.dose_level_mg]
            )
            harm[[PEOPLE_AFFECTED, PEOPLE_DOSED]] = shares @ consumers.people
        return harm

    def _length_entered_m(self, is_contaminated: np.ndarray) -> np.ndarray:
        """Return, for each step, the length of the pipes that contaminated water first enters."""
        layout = self._settings.layout
        is_ever_contaminated = np.asarray(is_contaminated.any(axis=0))
        links = np.flatnonzero(is_ever_contaminated[layout.ends].any(axis=1))  # only these can be

        upstream_nodes = self._upstream_nodes[:, links]
        is_entered = np.take_along_axis(is_contaminated, upstream_nodes, axis=1)
        is_entered &= self._is_flowing[:, links]

        first_steps = is_entered.argmax(axis=0)
        length_m = layout.length_m[links] * is_entered.any(axis=0)
        return np.bincount(first_steps, weights=length_m, minlength=self._settings.steps)
