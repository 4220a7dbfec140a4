"""Flow directions at chosen hours, for many samples of the demands, with the network opened once.

The network runs on its nominal demands up to the hour, which settles its tanks, pumps and valves.
That moment is then solved again for each sample.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from epanet_plus import EpanetConstants as EN

from wqlab.simulators.epanet.engine import InputFile
from wqlab.simulators.epanet.hydraulics import (
    HydraulicDiagnostics,
    HydraulicSolver,
    solve_with_remedies,
)
from wqlab.simulators.epanet.layout import STAGNANT_M3_S, NetworkLayout

# EPANET's usual 0.001 is a share of the total flow. It leaves small flows' directions to chance.
_TIGHT_ACCURACY = 1e-6


@dataclass(frozen=True)
class Snapshots:
    """Flow directions: 1 from a link's start to its end, -1 the other way, and 0 for no flow."""

    directions: np.ndarray  # [sample, time, link]
    nominal_directions: np.ndarray  # [time, link], with the file's demands
    nominal_demand_m3_s: np.ndarray  # [time, node]: what consumers ask for
    diagnostics: HydraulicDiagnostics


def solve_snapshots(
    file: InputFile,
    layout: NetworkLayout,
    times_s: Sequence[int],
    nodes: Sequence[int],
    multipliers: np.ndarray,
) -> Snapshots:
    """Find the flow directions at each time, in each sample of the demands.

    `multipliers` has a row for each sample. Its columns multiply every demand of the given `nodes`.
    """
    is_junction = layout.node_types == EN.EN_JUNCTION

    def simulate(solver: HydraulicSolver) -> Snapshots:
        sampler = _DirectionSampler(solver, nodes, n_solutions=len(multipliers) * len(times_s))
        directions = np.empty((len(multipliers), len(times_s), len(layout.links)), dtype=np.int8)
        nominal_directions = []
        nominal_demands = []

        for i, time_s in enumerate(times_s):
            nominal_directions.append(sampler.run_to(time_s))
            demand_m3_s = solver.api.getnodevalues_numpy(EN.EN_FULLDEMAND) * layout.m3_s_per_unit
            nominal_demands.append(np.where(is_junction, np.maximum(demand_m3_s, 0), 0))
            for sample, factors in enumerate(multipliers):
                directions[sample, i] = sampler.directions_for(factors)

        return Snapshots(
            directions=directions,
            nominal_directions=np.array(nominal_directions),
            nominal_demand_m3_s=np.array(nominal_demands),
            diagnostics=solver.diagnostics,
        )

    return solve_with_remedies(file, layout, simulate)


class _DirectionSampler:
    """Holds EPANET at one moment, and solves it again for other demands at the given nodes."""

    def __init__(self, solver: HydraulicSolver, nodes: Sequence[int], n_solutions: int) -> None:
        self._solver = solver
        self._api = solver.api
        self._nodes = np.array(nodes, dtype=int)
        self._n_solutions = n_solutions
        self._n_unbalanced = 0
        self._stagnant_flow = STAGNANT_M3_S / solver.layout.m3_s_per_unit  # in the file's units
        self._file_accuracy = self._api.getoption(EN.EN_ACCURACY)
        self._file_report_step_s = self._api.gettimeparam(EN.EN_REPORTSTEP)

    def run_to(self, time_s: int) -> np.ndarray:
        """Run from the start to a moment on the nominal demands, and return its directions."""
        self._time_s = time_s
        self._solver.demand_factors[:] = 1
        self._api.setoption(EN.EN_ACCURACY, self._file_accuracy)
        self._api.settimeparam(EN.EN_DURATION, time_s)
        # A period ends at every report, so this makes one end at the moment.
        self._api.settimeparam(EN.EN_REPORTSTEP, math.gcd(self._file_report_step_s, time_s))

        self._api.initH(EN.EN_INITFLOW)
        self._solver.run_until(time_s)
        directions = self._solve()
        self._nominal_link_states = self._link_states()
        return directions

    def directions_for(self, factors: np.ndarray) -> np.ndarray:
        """Return the directions at the current moment, with these factors on the nodes' demands."""
        self._solver.demand_factors[self._nodes] = factors
        directions = self._solve()

        # A pressure switch that one sample trips must not stay tripped for the next. Try whether
        # the nominal demands reset it, and otherwise run again from the start.
        if self._link_states() != self._nominal_link_states:
            self._solver.demand_factors[:] = 1
            self._solve()
            if self._link_states() != self._nominal_link_states:
                self.run_to(self._time_s)
        return directions

    def _solve(self) -> np.ndarray:
        """Return the directions at a tight accuracy, or at the file's if that does not balance."""
        for accuracy in (min(_TIGHT_ACCURACY, self._file_accuracy), self._file_accuracy):
            self._api.setoption(EN.EN_ACCURACY, accuracy)
            time_s, is_balanced = self._solver.solve()
            if is_balanced:
                break

        if not is_balanced:
            self._n_unbalanced += 1
            self._solver.tolerate_unbalanced(
                time_s, unbalanced=self._n_unbalanced, total=self._n_solutions
            )

        flows = self._api.getlinkvalues_numpy(EN.EN_FLOW)
        is_flowing = abs(flows) >= self._stagnant_flow
        return (np.sign(flows) * is_flowing).astype(np.int8)

    def _link_states(self) -> tuple[bytes, bytes]:
        """Return the status and the setting of every link, in a form that compares with `==`."""
        statuses = self._api.getlinkvalues_numpy(EN.EN_STATUS)
        settings = self._api.getlinkvalues_numpy(EN.EN_SETTING)
        return statuses.tobytes(), settings.tobytes()
