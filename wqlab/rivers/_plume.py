"""The concentration at one place, and what it would be on a slower or a quicker river.

A *stretch* is three logarithms: of the time of the peak, of the plume's width in time, and of its mass, each over that
on the river as given. The plume keeps its shape on a logarithmic axis of time, so none of it comes before the spill.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wqlab.simulators.river.steady import Passage

LEADING, TRAILING = 0.02, 0.1  # shares of the peak
_POINTS = 90


@dataclass(frozen=True)
class Plume:
    passage: Passage
    mg_l_h: float  # the spill's mass over the flow here
    duration_h: float

    @cached_property
    def pulse_peak_h(self) -> float:
        return max(float(self.passage.hours[self.passage.per_h.argmax()]), 1e-9)

    @cached_property
    def landmarks_h(self) -> np.ndarray:
        """Times that are close together where a pulse is high, or changes fast."""
        p = self.passage
        change = np.append(0, np.cumsum(abs(np.diff(np.sqrt(p.per_h / p.per_h.max())))))
        along = change + 2 * p.so_far / p.so_far[-1] + np.linspace(0, 0.5, len(change))
        return np.interp(np.linspace(0, along[-1], _POINTS), along, p.hours)

    def mg_l(self, hours: np.ndarray, stretches: np.ndarray) -> np.ndarray:
        """[stretch, hour]."""
        time, width, mass = stretches.T[:, :, None]
        pivot = self.pulse_peak_h
        begun, ended = (
            self.passage.passed(
                pivot * np.exp(np.minimum(50, (np.log(t / pivot) - time) * np.exp(time - width)))
            )
            for t in (np.maximum(hours, 1e-300), np.maximum(hours - self.duration_h, 1e-300))
        )
        return np.maximum(begun - ended, 0) * np.exp(mass) * (self.mg_l_h / self.duration_h)

    def tracing_hours(self, stretches: np.ndarray) -> np.ndarray:
        """[stretch, point]: times that trace each curve."""
        time, width, _ = stretches.T[:, :, None]
        relative = np.log(np.maximum(self.landmarks_h / self.pulse_peak_h, 1e-30))
        rise = self.pulse_peak_h * np.exp(time + np.minimum(30, relative * np.exp(width - time)))
        return np.sort(np.hstack([rise, rise + self.duration_h]))

    def end_h(self, stretch: np.ndarray) -> float:
        """When all but a thousandth has passed."""
        p, (time, width, _) = self.passage, stretch
        relative = np.interp(0.999 * p.so_far[-1], p.so_far, p.hours) / self.pulse_peak_h
        return float(
            self.pulse_peak_h * np.exp(time) * relative ** np.exp(width - time) + self.duration_h
        )

    def measures(self, stretches: np.ndarray, limit_mg_l: float | None) -> dict[str, np.ndarray]:
        t = self.tracing_hours(stretches)
        c = self.mg_l(t, stretches)
        peak, limit = c.max(axis=1), limit_mg_l or np.inf
        found = {
            "arrival_h": _first(t, c, np.minimum(LEADING * peak, limit)),
            "peak_h": _peak_h(t, c),
            "peak_mg_l": peak,
            "clear_h": _first(t[:, ::-1], c[:, ::-1], np.minimum(TRAILING * peak, limit)),
        }
        if limit_mg_l:
            low, high = np.minimum(c[:, 1:], c[:, :-1]), np.maximum(c[:, 1:], c[:, :-1])
            over = np.clip((high - limit) / np.maximum(high - low, 1e-12 * limit), 0, 1)
            found["over_limit_h"] = (np.diff(t) * over).sum(axis=1)
            found["over_from_h"] = np.where(
                peak > limit, _first(t, c, np.minimum(peak, limit)), np.nan
            )
            found["over_until_h"] = np.where(
                peak > limit, _first(t[:, ::-1], c[:, ::-1], np.minimum(peak, limit)), np.nan
            )
        return found


def _first(t: np.ndarray, c: np.ndarray, level: np.ndarray) -> np.ndarray:
    rows, i = np.arange(len(t)), np.maximum((c >= level[:, None]).argmax(axis=1), 1)
    share = (level - c[rows, i - 1]) / np.maximum(c[rows, i] - c[rows, i - 1], 1e-300)
    return t[rows, i - 1] + np.clip(share, 0, 1) * (t[rows, i] - t[rows, i - 1])


def _peak_h(t: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The middle of the very top, so that a plateau has one time too."""
    level = 0.998 * c.max(axis=1)
    return (_first(t, c, level) + _first(t[:, ::-1], c[:, ::-1], level)) / 2
