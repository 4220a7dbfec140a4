"""One hydraulic period at a time, with care for what EPANET only notes in its report.

EPANET goes on supplying a junction that every link has cut off, through a closed pipe. Here such a junction draws
nothing. And where periods will not balance, the file is obeyed first, and then gentler settings are tried.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wqlab._core._errors import InputError, listing, warn
from wqlab.simulators.epanet.engine import InputFile, open_project
from wqlab.simulators.epanet.layout import NetworkLayout, base_demands

T = TypeVar("T")
_UNBALANCED = 1
_WARNINGS = {
    2: "balanced at some times only with the statuses of its links held fixed",
    4: "has pumps that cannot deliver enough flow or head",
    5: "has valves that cannot deliver enough flow",
    6: "has negative pressures",
}
_HELD_TRIALS = 10
_DAMPING = {EN.EN_DAMPLIMIT: 0.01, EN.EN_CHECKFREQ: 10, EN.EN_MAXCHECK: 100}
_REMEDIES = {
    "": {},
    "damping": _DAMPING,
    "damping and an accuracy of 0.01": _DAMPING | {EN.EN_DAMPLIMIT: 0.1, EN.EN_ACCURACY: 0.01},
}
_FEW = 0.05  # the share of the time, or of the samples, that may stay unbalanced where the file says to continue


@dataclass
class HydraulicDiagnostics:
    """What a user must know of some hydraulic solutions."""

    codes: set[int] = field(default_factory=set)
    cut_off: set[int] = field(default_factory=set)
    unbalanced_s: set[int] = field(default_factory=set)
    remedy: str = ""

    def __or__(self, other: "HydraulicDiagnostics") -> "HydraulicDiagnostics":
        sets = (
            self.codes | other.codes,
            self.cut_off | other.cut_off,
            self.unbalanced_s | other.unbalanced_s,
        )
        return HydraulicDiagnostics(*sets, max(self.remedy, other.remedy))

    def warn(self, name: str, nodes: Sequence[str]) -> None:
        if found := [text for code, text in _WARNINGS.items() if code in self.codes]:
            warn(
                f"EPANET warns that {name} {', and '.join(found)}. Its flows are used as they are."
            )
        if self.cut_off:
            junctions = listing(nodes[i] for i in sorted(self.cut_off))
            warn(
                f"In {name}, {junctions} is at times cut off from every source, and then draws no water."
            )
        if self.remedy:
            warn(
                f"{name} does not balance with its own options, so EPANET solved it with {self.remedy}."
            )
        if self.unbalanced_s:
            hours = listing(f"{time / 3600:.4g}" for time in sorted(self.unbalanced_s))
            warn(
                f"{name} is unbalanced at hour {hours}. The file says to continue, so the last trial is used."
            )


class UnbalancedError(Exception):
    """Raised with the first time, in seconds."""


class Hydraulics:
    """EPANET's hydraulic solver, open. `scales` multiplies the demands of each node."""

    def __init__(self, api: EpanetAPI, layout: NetworkLayout, remedy: str) -> None:
        self.api, self.layout, self.diagnostics = api, layout, HydraulicDiagnostics(remedy=remedy)
        self.continues = api.getoption(EN.EN_UNBALANCED) >= 0
        if not self.continues:  # where valves keep switching, try holding them. EPANET then warns.
            api.setoption(EN.EN_UNBALANCED, _HELD_TRIALS)
        for option, value in _REMEDIES[remedy].items():
            api.setoption(option, max(value, api.getoption(option)))
        self.bases = [
            base_demands(api, node + 1)
            for node in range((layout.node_types == EN.EN_JUNCTION).sum())
        ]
        self.scales = np.ones(len(layout.nodes))
        self._applied = self.scales.copy()
        self._open_links, self._pieces = np.zeros(0), np.zeros(0, dtype=int)
        api.openH()

    def solve(self) -> tuple[int, bool]:
        """Solve the current period. Returns its time in seconds, and whether it balanced."""
        now, code = self._run(self.scales)
        if (
            code and (cut_off := self._cut_off()).any()
        ):  # a junction that is cut off has a negative pressure
            self.diagnostics.cut_off.update(np.flatnonzero(cut_off).tolist())
            now, code = self._run(self.scales * ~cut_off)
        if code == _UNBALANCED and not np.isfinite(self.api.getlinkvalues_numpy(EN.EN_FLOW)).all():
            raise UnbalancedError(now)
        self.diagnostics.codes.add(code)
        return now, code != _UNBALANCED

    def periods(self, until_s: int) -> Iterator[int]:
        """Solve each period that starts before `until_s`, and yield its time. Call `initH` first."""
        unbalanced_s = 0
        while True:
            now, is_balanced = self.solve()
            yield now
            length = self.api.nextH()
            if not is_balanced:
                self.tolerate(now, unbalanced_s := unbalanced_s + length, until_s)
            if not length or now + length >= until_s:
                return

    def tolerate(self, now: int, unbalanced: int, among: int) -> None:
        """Note an unbalanced solution, unless the file says to stop or they are more than a few."""
        self.diagnostics.unbalanced_s.add(now)
        if not self.continues or unbalanced > _FEW * among:
            raise UnbalancedError(min(self.diagnostics.unbalanced_s))

    def _run(self, scales: np.ndarray) -> tuple[int, int]:
        changed, set_demand = np.flatnonzero(scales != self._applied), self.api.setbasedemand
        for node, scale in zip(changed.tolist(), scales[changed].tolist(), strict=True):
            for category, base in enumerate(self.bases[node], 1):
                set_demand(node + 1, category, base * scale)
        self._applied = scales.copy()
        self.api._reset_error()  # noqa: SLF001  # the wrapper has no public way
        return self.api.runH(), self.api.get_last_error_code()

    def _cut_off(self) -> np.ndarray:
        """The junctions with a demand that no open link joins to a tank, a reservoir or an inflow."""
        layout, is_open = self.layout, self.api.getlinkvalues_numpy(EN.EN_STATUS) > 0
        if not np.array_equal(is_open, self._open_links):
            links = sparse.coo_array(
                (np.ones(is_open.sum()), tuple(layout.ends[is_open].T)), (len(layout.nodes),) * 2
            )
            self._open_links, self._pieces = is_open, connected_components(links, directed=False)[1]
        demands = self.api.getnodevalues_numpy(EN.EN_FULLDEMAND)
        fed = np.bincount(self._pieces, (layout.node_types != EN.EN_JUNCTION) | (demands < 0)) > 0
        return np.asarray(~fed[self._pieces] & (demands > 0))


def balanced(file: InputFile, layout: NetworkLayout, run: Callable[[Hydraulics], T]) -> T:
    """What `run` returns with the first settings under which it does not raise `UnbalancedError`."""
    first_s = []
    for remedy in _REMEDIES:
        try:
            with open_project(file) as api:
                return run(Hydraulics(api, layout, remedy))
        except UnbalancedError as error:
            first_s.append(error.args[0])
    raise InputError(
        f"EPANET cannot solve the hydraulics of {file.name}: they do not balance at hour {first_s[0] / 3600:.4g}, even "
        "with damping and a looser accuracy. Raise Trials in its [OPTIONS], or check its controls."
    )
