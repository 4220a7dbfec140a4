"""Flow directions at chosen hours, for many sets of demands, with the network opened once.

The network runs on its nominal demands up to the hour, which settles its tanks, pumps and valves.
That moment is then solved again for each set of demands.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from epanet_plus import EpanetConstants as EN

from wqlab.simulators.epanet.engine import InputFile
from wqlab.simulators.epanet.hydraulics import HydraulicDiagnostics, Hydraulics, balanced
from wqlab.simulators.epanet.layout import STAGNANT_M3_S, NetworkLayout

_ACCURACY = 1e-6  # the usual 0.001 is a share of all flow, and leaves the direction of small flows to chance


@dataclass(frozen=True)
class Snapshots:
    directions: np.ndarray  # [sample, time, link]: 1 from start to end, -1 back, 0 for no flow
    nominal_directions: np.ndarray  # [time, link]
    nominal_demand_m3_s: np.ndarray  # [time, node], what consumers ask for
    diagnostics: HydraulicDiagnostics


def solve_snapshots(
    file: InputFile,
    layout: NetworkLayout,
    times_s: Sequence[int],
    nodes: Sequence[int],
    multipliers: np.ndarray,
) -> Snapshots:
    """`multipliers` is [sample, node], and scales every demand of the given `nodes`."""

    def run(hydraulics: Hydraulics) -> Snapshots:
        directions = np.empty((len(multipliers), len(times_s), len(layout.links)), dtype=np.int8)
        nominal, demands = [], []
        moment = _Moment(hydraulics, nodes, len(multipliers) * len(times_s))
        for t, time_s in enumerate(times_s):
            nominal.append(moment.run_to(time_s))
            asked = hydraulics.api.getnodevalues_numpy(EN.EN_FULLDEMAND) * layout.m3_s_per_unit
            demands.append(np.where(layout.node_types == EN.EN_JUNCTION, np.maximum(asked, 0), 0))
            for sample, scales in enumerate(multipliers):
                directions[sample, t] = moment.directions_for(scales)
        return Snapshots(directions, np.array(nominal), np.array(demands), hydraulics.diagnostics)

    return balanced(file, layout, run)


class _Moment:
    def __init__(self, hydraulics: Hydraulics, nodes: Sequence[int], samples: int) -> None:
        self.hydraulics, self.api, self.nodes = (
            hydraulics,
            hydraulics.api,
            np.array(nodes, dtype=int),
        )
        self.samples, self.unbalanced = samples, 0
        self.stagnant = STAGNANT_M3_S / hydraulics.layout.m3_s_per_unit
        self.own_accuracy = self.api.getoption(EN.EN_ACCURACY)
        self.report_step_s = self.api.gettimeparam(EN.EN_REPORTSTEP)

    def run_to(self, time_s: int) -> np.ndarray:
        api = self.api
        self.time_s = time_s
        self.hydraulics.scales[:] = 1
        api.setoption(EN.EN_ACCURACY, self.own_accuracy)
        api.settimeparam(EN.EN_DURATION, time_s)
        api.settimeparam(
            EN.EN_REPORTSTEP, math.gcd(self.report_step_s, time_s)
        )  # so that a step ends at the hour
        api.initH(EN.EN_INITFLOW)
        for _ in self.hydraulics.periods(time_s) if time_s else ():
            pass
        self.hydraulics.solve()
        directions = self._solve()
        self.state = self._state()
        return directions

    def directions_for(self, scales: np.ndarray) -> np.ndarray:
        self.hydraulics.scales[self.nodes] = scales
        directions = self._solve()
        # A pressure switch that one sample trips must not stay tripped for the next.
        if self._state() != self.state:
            self.hydraulics.scales[:] = 1
            self._solve()
            if self._state() != self.state:
                self.run_to(self.time_s)
        return directions

    def _solve(self) -> np.ndarray:
        for accuracy in (min(_ACCURACY, self.own_accuracy), self.own_accuracy):
            self.api.setoption(EN.EN_ACCURACY, accuracy)
            now, is_balanced = self.hydraulics.solve()
            if is_balanced:
                break
        else:
            self.unbalanced += 1
            self.hydraulics.tolerate(now, self.unbalanced, self.samples)
        flows = self.api.getlinkvalues_numpy(EN.EN_FLOW)
        return (np.sign(flows) * (abs(flows) >= self.stagnant)).astype(np.int8)

    def _state(self) -> list[bytes]:
        return [
            self.api.getlinkvalues_numpy(kind).tobytes() for kind in (EN.EN_STATUS, EN.EN_SETTING)
        ]
