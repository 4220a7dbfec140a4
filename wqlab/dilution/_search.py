"""The search for a schedule, narrowed by the structure of the problem.

Below the spill the plume only gets weaker, so the highest peak is always at the first station. Only the reservoirs
above that station can lower it, and only between the plume's arrival at their confluences and its passing the station
(a release's wave outruns the water, so a late one still helps). The search keeps to those reservoirs and those hours,
which removes most of the plateau on which the paper's random start is trapped.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wqlab._base._errors import InputError
from wqlab.dilution._case import Case
from wqlab.dilution._model import Model, model_of
from wqlab.dilution._schedule import Release, Schedule, volume_of, within_volumes
from wqlab.dilution._timing import passage_h, span_h, travel_h


class Window(NamedTuple):
    opens: float
    passed: float  # when the plume has left the confluence; the best release has usually ended by then
    closes: float


def first_station(case: Case) -> int:
    return int(np.where(case.stations.km >= case.spill_km, case.stations.km, np.inf).argmin())


def useful_reservoirs(case: Case) -> np.ndarray:
    """Whether each reservoir joins above the first station."""
    return case.reservoirs.joins_km.to_numpy() <= case.stations.km.iloc[first_station(case)]


def windows_h(case: Case, model: Model) -> dict[str, Window]:
    """The hours in which each useful reservoir could do any good, and may still be opened."""
    spill = span_h(model, model.spilt_g) or (0.0, 0.0)
    _, left_station = span_h(model, model.no_action[:, 0]) or spill
    useful = useful_reservoirs(case)
    passing = [times or spill for times in passage_h(model)]
    soonest = min((times[0] for times, use in zip(passing, useful, strict=True) if use), default=0)
    windows = {}
    for name, use, (first, last), lag in zip(case.ratings, useful, passing, travel_h(case, model, 0.1), strict=True):
        # A release further up hurries the plume along, and a backwater holds it up.
        opens = max(case.decision_h, (first + soonest) / 2 - lag)
        passed = last + 0.3 * (last - first)
        closes = min(case.horizon_h, max(passed, left_station))
        if use and closes > opens and case.usable_m3[name] > 0:
            windows[name] = Window(opens, min(passed, closes) if passed > opens else closes, closes)
    return windows


@dataclass(frozen=True)
class Search:
    """Schedules as points u of the unit cube: for each gate its two times, and a flow for each step."""

    case: Case
    model: Model
    windows: dict[str, Window]
    steps: int = 1
    costs: list[float] = field(default_factory=list)  # of every schedule that was run
    peaks_mg_l: list[float] = field(default_factory=list)

    @classmethod
    def of(cls, case: Case) -> "Search":
        model = model_of(case).around_station(first_station(case))
        if len(model.no_action) == len(model.spilt_g) and model.no_action[-1, 0] >= model.no_action.max():
            raise InputError(
                f"The run ends at hour {case.horizon_h:g}, before the plume peaks at "
                f"{case.stations.station.iloc[first_station(case)]}. {case.longer_run}"
            )
        return cls(case, model, windows_h(case, model))

    @property
    def guesses(self) -> list[np.ndarray]:
        """Every gate wide open: while the plume passes its confluence, and for the whole of its window."""
        return [
            self.wide_open(tuple(Release(name, w.opens, w[end]) for name, w in self.windows.items())) for end in (1, 2)
        ]

    def wide_open(self, schedule: Schedule, margin_h: float = 0) -> np.ndarray:
        """The point at which each gate is wide open for its hours in the schedule, with a margin each side."""
        hours = {r.reservoir: (r.open_h - margin_h, r.close_h + margin_h) for r in schedule}
        return np.ravel(
            [[*np.interp(hours.get(name, (0, 0)), [w.opens, w.closes], [0, 1]), 1] for name, w in self.windows.items()]
        )

    def with_steps(self, u: np.ndarray, steps: int) -> tuple["Search", np.ndarray]:
        """The same schedule, with each gate's one step cut into several."""
        return replace(self, steps=steps), np.repeat(u.reshape(-1, 3), [1, 1, steps], axis=1).ravel()

    def schedule(self, u: np.ndarray) -> Schedule:
        releases = []
        for (name, (first, _, last)), own in zip(
            self.windows.items(), np.clip(u, 0, 1).reshape(len(self.windows), -1), strict=True
        ):
            openings, flows = self.case.ratings[name]
            opens, closes = first + np.sort(own[:2]) * (last - first)
            edges = np.linspace(opens, closes, self.steps + 1).tolist()
            levels = np.interp(own[2:] * flows[-1], flows, openings).tolist()
            releases += [Release(name, *step) for step in zip(edges, edges[1:], levels, strict=False)]
        return tuple(releases)

    def measure(self, schedule: Schedule) -> tuple[float, float]:
        """The volume and the peak, within the reservoirs' usable volumes."""
        allowed = within_volumes(self.case, schedule)
        return volume_of(self.case, allowed), float(
            self.model.pollutographs(self.model.releases(self.case, allowed)).max()
        )

    def cost(self, volume_m3: float, peak_mg_l: float) -> float:
        self.peaks_mg_l.append(peak_mg_l)
        self.costs.append(float(self.case.total_cost(volume_m3, peak_mg_l)))
        return self.costs[-1]
