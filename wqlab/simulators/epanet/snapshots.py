"""Flow directions at chosen hours, for many sets of demands, with the network opened once.

The network runs on its nominal demands up to the hour, which settles its tanks, pumps and valves.
That moment is then solved again for each set of demands.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN

from wqlab.simulators.epanet.engine import UNBALANCED, InputFile, opened, solve, unbalanced
from wqlab.simulators.epanet.layout import STAGNANT_M3_S, Layout, base_demands

_ACCURACY = 1e-6  # the usual 0.001 is a share of all flow, and leaves the direction of small flows to chance


@dataclass(frozen=True)
class Snapshots:
    directions: np.ndarray  # [sample, time, link]: 1 from start to end, -1 back, 0 for no flow
    nominal_directions: np.ndarray  # [time, link]
    nominal_demand_m3_s: np.ndarray  # [time, node], what consumers ask for
    warnings: set[int]


def solve_snapshots(
    file: InputFile, layout: Layout, times_s: Sequence[int], nodes: Sequence[int], multipliers: np.ndarray
) -> Snapshots:
    """`multipliers` is [sample, node], and scales every demand of the given `nodes`."""
    directions = np.empty((len(multipliers), len(times_s), len(layout.links)), dtype=np.int8)
    nominal, demands = [], []
    with opened(file) as api:
        moment = _Moment(api, file.name, layout, nodes)
        for t, time_s in enumerate(times_s):
            nominal.append(moment.run_to(time_s))
            asked = api.getnodevalues_numpy(EN.EN_FULLDEMAND) * layout.m3_s_per_unit
            demands.append(np.where(layout.node_types == EN.EN_JUNCTION, np.maximum(asked, 0), 0))
            for sample, scales in enumerate(multipliers):
                directions[sample, t] = moment.directions_for(scales)
        api.closeH()
    return Snapshots(directions, np.array(nominal), np.array(demands), moment.warnings)


class _Moment:
    def __init__(self, api: EpanetAPI, name: str, layout: Layout, nodes: Sequence[int]) -> None:
        self.api, self.name = api, name
        self.stagnant = STAGNANT_M3_S / layout.m3_s_per_unit
        self.demands = [
            (place, node + 1, category, base)
            for place, node in enumerate(nodes)
            for category, base in enumerate(base_demands(api, node + 1), 1)
            if base
        ]
        self.ones = np.ones(len(nodes))
        self.own_accuracy = api.getoption(EN.EN_ACCURACY)
        self.report_step_s = api.gettimeparam(EN.EN_REPORTSTEP)
        self.warnings: set[int] = set()
        api.openH()

    def run_to(self, time_s: int) -> np.ndarray:
        api = self.api
        self.time_s = time_s
        self._scale(self.ones)
        api.setoption(EN.EN_ACCURACY, self.own_accuracy)
        api.settimeparam(EN.EN_DURATION, time_s)
        api.settimeparam(EN.EN_REPORTSTEP, math.gcd(self.report_step_s, time_s))  # so that a step ends at the hour
        api.initH(EN.EN_INITFLOW)
        while True:
            now, code = solve(api)
            self.warnings.add(code)
            if now >= time_s:
                break
            if code == UNBALANCED or not api.nextH():
                raise unbalanced(self.name, now)
        directions = self._solve()
        self.state = self._state()
        return directions

    def directions_for(self, scales: np.ndarray) -> np.ndarray:
        self._scale(scales)
        directions = self._solve()
        # A pressure switch that one sample trips must not stay tripped for the next.
        if not np.array_equal(self._state(), self.state):
            self._scale(self.ones)
            self._solve()
            if not np.array_equal(self._state(), self.state):
                self.run_to(self.time_s)
        return directions

    def _solve(self) -> np.ndarray:
        for accuracy in (min(_ACCURACY, self.own_accuracy), self.own_accuracy):
            self.api.setoption(EN.EN_ACCURACY, accuracy)
            now, code = solve(self.api)
            flows = self.api.getlinkvalues_numpy(EN.EN_FLOW)
            if code != UNBALANCED and np.isfinite(flows).all():
                self.warnings.add(code)
                return (np.sign(flows) * (abs(flows) >= self.stagnant)).astype(np.int8)
        raise unbalanced(self.name, now)

    def _scale(self, scales: np.ndarray) -> None:
        factors, set_demand = scales.tolist(), self.api.setbasedemand
        for place, node, category, base in self.demands:
            set_demand(node, category, base * factors[place])

    def _state(self) -> np.ndarray:
        return np.array([self.api.getlinkvalues_numpy(kind) for kind in (EN.EN_STATUS, EN.EN_SETTING)])
