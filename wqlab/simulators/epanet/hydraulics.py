"""Solve one hydraulic period at a time, and act on what EPANET only notes in its report.

Two things differ from a plain run of EPANET:

- EPANET goes on supplying a disconnected junction, through a closed pipe. Here it draws nothing.
- A period is *unbalanced* if EPANET's iterations do not converge. The file's own options are
  tried first, and then more forgiving ones.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wqlab._core._errors import InputError, listing, warn
from wqlab.simulators.epanet.engine import InputFile, open_project
from wqlab.simulators.epanet.layout import NetworkLayout, base_demands

T = TypeVar("T")

# EPANET's warning codes. The texts complete "EPANET warns that the network ...".
_UNBALANCED = 1
_WARNING_TEXTS = {
    2: "could at times be balanced only by holding the statuses of its links fixed",
    4: "has pumps that cannot deliver enough flow or head",
    5: "has valves that cannot deliver enough flow",
    6: "has negative pressures",
}

# The sets of options to try in turn, by the words that tell the user of them. Each value is a
# minimum: the file's is kept if it is larger. The names' alphabetical order is that of severity.
_DAMPING = {EN.EN_DAMPLIMIT: 0.01, EN.EN_CHECKFREQ: 10, EN.EN_MAXCHECK: 100}
_REMEDIES = {
    "": {},
    "damping": _DAMPING,
    "damping and an accuracy of 0.01": _DAMPING | {EN.EN_DAMPLIMIT: 0.1, EN.EN_ACCURACY: 0.01},
}
_EXTRA_TRIALS = 10  # with the statuses of links held fixed, as in "Unbalanced Continue 10"

# The share of the time, or of the samples, that may be unbalanced if the file says to continue.
_MAX_UNBALANCED_SHARE = 0.05


@dataclass
class HydraulicDiagnostics:
    """What a user must know of some hydraulic solutions. `|` merges two of these."""

    warning_codes: set[int] = field(default_factory=set)  # EPANET's
    disconnected_nodes: set[int] = field(default_factory=set)
    unbalanced_times_s: set[int] = field(default_factory=set)
    remedy: str = ""  # a key of `_REMEDIES`

    def __or__(self, other: "HydraulicDiagnostics") -> "HydraulicDiagnostics":
        return HydraulicDiagnostics(
            warning_codes=self.warning_codes | other.warning_codes,
            disconnected_nodes=self.disconnected_nodes | other.disconnected_nodes,
            unbalanced_times_s=self.unbalanced_times_s | other.unbalanced_times_s,
            remedy=max(self.remedy, other.remedy),
        )

    def warn(self, name: str, nodes: Sequence[str]) -> None:
        """Issue a warning for each problem, given the names of the file and of its nodes."""
        problems = [text for code, text in _WARNING_TEXTS.items() if code in self.warning_codes]
        if problems:
            warn(
                f"EPANET warns that {name} {', and '.join(problems)}. "
                "Its flows are used as they are."
            )
        if self.disconnected_nodes:
            junctions = listing(nodes[node] for node in sorted(self.disconnected_nodes))
            warn(
                f"In {name}, these junctions are at times cut off from every source, "
                f"and then draw no water: {junctions}."
            )
        if self.remedy:
            warn(
                f"{name} does not balance with its own options, "
                f"so EPANET solved it with {self.remedy}."
            )
        if self.unbalanced_times_s:
            hours = listing(f"{time_s / 3600:.4g}" for time_s in sorted(self.unbalanced_times_s))
            warn(
                f"{name} is unbalanced at hour {hours}. "
                "The file says to continue, so the last trial is used."
            )


class UnbalancedError(Exception):
    """The hydraulics cannot be used. `time_s` is when they failed to balance."""

    def __init__(self, time_s: int) -> None:
        super().__init__(time_s)
        self.time_s = time_s


class SolvedPeriod(NamedTuple):
    """How a hydraulic period was solved. Its flows are read from EPANET."""

    time_s: int
    is_balanced: bool


class HydraulicSolver:
    """EPANET's hydraulic solver, opened with the options of one remedy.

    Attributes
    ----------
    demand_factors : ndarray
        By node. Set these to multiply the file's demands in the next solution.
    base_demands : list of list of float
        The file's demands, by junction and category.
    diagnostics : HydraulicDiagnostics
        The problems of all solutions so far.
    """

    def __init__(self, api: EpanetAPI, layout: NetworkLayout, remedy: str) -> None:
        self.api = api
        self.layout = layout
        self.diagnostics = HydraulicDiagnostics(remedy=remedy)

        # If the file says to stop, first try holding the valves that keep switching. EPANET warns
        # when that was needed.
        self._may_continue = api.getoption(EN.EN_UNBALANCED) >= 0
        if not self._may_continue:
            api.setoption(EN.EN_UNBALANCED, _EXTRA_TRIALS)
        for option, value in _REMEDIES[remedy].items():
            api.setoption(option, max(value, api.getoption(option)))

        n_junctions = np.count_nonzero(layout.node_types == EN.EN_JUNCTION)
        self.base_demands = [base_demands(api, node + 1) for node in range(n_junctions)]
        self.demand_factors = np.ones(len(layout.nodes))
        self._applied_factors = self.demand_factors.copy()

        # Each node's connected component, kept for as long as the same links are open.
        self._is_open = np.zeros(0)
        self._components = np.zeros(0, dtype=int)
        api.openH()

    def solve(self) -> SolvedPeriod:
        """Solve the current period, with no demand at junctions that are disconnected."""
        time_s, code = self._run(self.demand_factors)

        # A disconnected junction has a negative pressure, so without a warning there is none.
        if code:
            is_disconnected = self._disconnected_junctions()
            if is_disconnected.any():
                nodes = np.flatnonzero(is_disconnected).tolist()
                self.diagnostics.disconnected_nodes.update(nodes)
                time_s, code = self._run(self.demand_factors * ~is_disconnected)

        if code == _UNBALANCED and not np.isfinite(self.api.getlinkvalues_numpy(EN.EN_FLOW)).all():
            raise UnbalancedError(time_s)
        self.diagnostics.warning_codes.add(code)
        return SolvedPeriod(time_s, is_balanced=code != _UNBALANCED)

    def periods(self, until_s: int) -> Iterator[int]:
        """Solve each period that starts before `until_s`, and yield its start in seconds.

        Call EPANET's `initH` first.
        """
        unbalanced_s = 0
        while True:
            time_s, is_balanced = self.solve()
            yield time_s

            length_s = self.api.nextH()
            if not is_balanced:
                unbalanced_s += length_s
                self.tolerate_unbalanced(time_s, unbalanced=unbalanced_s, total=until_s)
            if not length_s or time_s + length_s >= until_s:
                return

    def run_until(self, until_s: int) -> None:
        """Solve the periods before `until_s`, and then that moment. Call EPANET's `initH` first."""
        if until_s:
            for _ in self.periods(until_s):
                pass
        self.solve()

    def tolerate_unbalanced(self, time_s: int, *, unbalanced: int, total: int) -> None:
        """Note an unbalanced solution. Raise if the file says to stop, or if there are too many.

        `unbalanced` is the amount so far, out of `total`. Both count seconds, or both samples.
        """
        self.diagnostics.unbalanced_times_s.add(time_s)
        if not self._may_continue or unbalanced > _MAX_UNBALANCED_SHARE * total:
            raise UnbalancedError(min(self.diagnostics.unbalanced_times_s))

    def _run(self, factors: np.ndarray) -> tuple[int, int]:
        """Solve with these factors on the demands. Return the time, and EPANET's warning code."""
        changed = np.flatnonzero(factors != self._applied_factors)
        set_demand = self.api.setbasedemand
        for node, factor in zip(changed.tolist(), factors[changed].tolist(), strict=True):
            for category, base in enumerate(self.base_demands[node], 1):
                set_demand(node + 1, category, base * factor)
        self._applied_factors = factors.copy()

        self.api._reset_error()  # noqa: SLF001  # the wrapper has no public method for this
        time_s = self.api.runH()
        return time_s, self.api.get_last_error_code()

    def _disconnected_junctions(self) -> np.ndarray:
        """Mark the nodes with a demand that no open path joins to a tank, reservoir or inflow."""
        is_open = self.api.getlinkvalues_numpy(EN.EN_STATUS) > 0
        if not np.array_equal(is_open, self._is_open):
            self._is_open = is_open
            self._components = _components(self.layout.ends[is_open], len(self.layout.nodes))

        demands = self.api.getnodevalues_numpy(EN.EN_FULLDEMAND)
        is_supply = (self.layout.node_types != EN.EN_JUNCTION) | (demands < 0)
        has_supply = np.bincount(self._components, weights=is_supply) > 0
        return np.asarray(~has_supply[self._components] & (demands > 0))


def _components(ends: np.ndarray, n_nodes: int) -> np.ndarray:
    """Label each node with its connected component, given the ends of the links."""
    adjacency = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(n_nodes, n_nodes))
    _, labels = connected_components(adjacency, directed=False)
    return labels


def solve_with_remedies(
    file: InputFile, layout: NetworkLayout, simulate: Callable[[HydraulicSolver], T]
) -> T:
    """Return the result of `simulate`, with the first remedy under which the network balances."""
    failure_times_s = []
    for remedy in _REMEDIES:
        try:
            with open_project(file) as api:
                return simulate(HydraulicSolver(api, layout, remedy))
        except UnbalancedError as error:
            failure_times_s.append(error.time_s)

    raise InputError(
        f"EPANET cannot solve the hydraulics of {file.name}: they do not balance at hour "
        f"{failure_times_s[0] / 3600:.4g}, even with damping and a looser accuracy. "
        "Raise Trials in its [OPTIONS], or check its controls."
    )
