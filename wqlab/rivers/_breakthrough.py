"""The breakthrough curve at one place, and what it would be on a slower or a quicker river.

A spill of mass M enters evenly over a duration d. At a place where the flow is Q,

    C(t) = M / (Q d) × (F(t) − F(t − d))

where F(t) is the share of an instantaneous pulse that has passed by the time t. A rate that
varies is a sum of such terms.

The river's velocities, dispersion and flows are uncertain. Solving it again for each of their
possible values would be slow, so the one solution is rescaled instead. Its *log scales* are three
logarithms, each of a ratio to the value on the river as given:

    τ   of the time of the peak
    ω   of the curve's width in time
    μ   of its mass

With tₚ the time of the pulse's peak, what passed at the time t now passes at

    t′ = tₚ exp(τ) (t / tₚ)^γ,    γ = exp(ω − τ)

and the mass that has passed is multiplied by exp(μ). A wider curve is therefore a lower one: a
pulse's peak changes by about exp(μ − ω). The spill's duration is not rescaled. The curve keeps its
shape on a logarithmic axis of time, so none of it comes before the spill.

An array named `log_scales` is [case, 3], with the columns `TIME`, `WIDTH` and `MASS`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wqlab.rivers._source import SourceHistory
from wqlab.simulators.river.steady import ImpulseResponse

TIME, WIDTH, MASS = range(3)  # the columns of τ, ω and μ
SCALE_COUNT = 3

ARRIVAL_LEVEL = 0.02  # of the peak: the leading edge
CLEAR_LEVEL = 0.1  # of the peak: the trailing edge
_PLATEAU_LEVEL = 0.998  # of the peak: the top of a curve, whose middle is the time of the peak
_END_SHARE = 0.999  # of the mass
_TRACING_POINTS = 90
_MAX_TRACING_POINTS = 1000  # for a source with many changes
_INNER_TRACING = slice(None, None, 3)  # those of them that serve at a change within a source
_TINY = 1e-300  # in place of zero, in a logarithm or a divisor


@dataclass(frozen=True)
class BreakthroughCurve:
    """The concentration against time at one place.

    Attributes
    ----------
    response : ImpulseResponse
        How a pulse at the spill passes the place.
    exposure_mg_l_h : float
        M / Q: the area under the curve if the whole spill passed.
    source : SourceHistory
        When the spill ran in.
    mixed_share_of_peak : float
        The share of the peak from which the trailing edge is measured. For a spill in a lake it is
        that of the mixed concentration, which lasts long after the unmixed cloud has passed.
    """

    response: ImpulseResponse
    exposure_mg_l_h: float
    source: SourceHistory
    mixed_share_of_peak: float = 1.0

    @cached_property
    def pulse_peak_h(self) -> float:
        """The time of the impulse response's peak, tₚ."""
        return max(float(self.response.hours[self.response.rate_per_h.argmax()]), 1e-9)

    @cached_property
    def pulse_width_h(self) -> float:
        """For how long the impulse response is over half of its peak, in its tallest hump."""
        rate_per_h = self.response.rate_per_h
        is_low = rate_per_h < rate_per_h.max() / 2
        hump = np.cumsum(is_low)  # the same number throughout each hump
        over_half_h = self.response.hours[~is_low & (hump == hump[rate_per_h.argmax()])]
        return max(float(np.ptp(over_half_h)), 1e-7)

    def area_mg_l_h(self, log_scale: np.ndarray) -> float:
        """Return the area under the curve, for one row of log scales."""
        delivered = self.response.cumulative[-1] * self.source.total_share
        return float(self.exposure_mg_l_h * delivered * np.exp(log_scale[MASS]))

    def mg_l(self, hours: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
        """Return the concentrations as [case, time]. `hours` is [time], or [case, time]."""
        rate_per_h = np.zeros((len(log_scales), hours.shape[-1]))
        for step_h, change_per_h in zip(*self.source.steps, strict=True):
            rate_per_h += change_per_h * self._cumulative(hours - step_h, log_scales)
        return self._as_mg_l(rate_per_h, log_scales)

    def mg_l_by_duration(
        self, hours: np.ndarray, log_scales: np.ndarray, duration_h: np.ndarray
    ) -> np.ndarray:
        """Return the same for an even source, whose duration is given for each case."""
        since_start = self._cumulative(hours, log_scales)
        since_end = self._cumulative(hours - duration_h[:, None], log_scales)
        return self._as_mg_l((since_start - since_end) / duration_h[:, None], log_scales)

    def tracing_hours(self, log_scales: np.ndarray) -> np.ndarray:
        """Return times that trace the rise and the fall of each case's curve, as [case, time]."""
        rise_h = self._rescaled_h(self._pulse_tracing_hours, log_scales)
        first_h, *inner_h, last_h = self.source.steps.hours
        traces_h = [rise_h + first_h, rise_h + last_h]
        traces_h += [rise_h[:, _INNER_TRACING] + step_h for step_h in inner_h]
        hours = np.sort(np.hstack(traces_h))
        if hours.shape[1] <= _MAX_TRACING_POINTS:
            return hours
        return hours[:, np.linspace(0, hours.shape[1] - 1, _MAX_TRACING_POINTS).astype(int)]

    def end_h(self, log_scale: np.ndarray) -> float:
        """Return when all but a thousandth of the mass has passed, for one row of log scales."""
        cumulative = self.response.cumulative
        pulse_end_h = np.interp(_END_SHARE * cumulative[-1], cumulative, self.response.hours)
        return self._rescaled_h(pulse_end_h, log_scale[None]).item() + self.source.duration_h

    def peak_mg_l(self, log_scale: np.ndarray) -> float:
        """Return the highest concentration, for one row of log scales."""
        log_scales = log_scale[None]
        return self.mg_l(self.tracing_hours(log_scales), log_scales).max()

    def measures(self, log_scales: np.ndarray, limit_mg_l: float | None) -> dict[str, np.ndarray]:
        """Return each case's times and peak, by the names of their columns in `Forecast.table`."""
        hours = self.tracing_hours(log_scales)
        mg_l = self.mg_l(hours, log_scales)
        peak_mg_l = mg_l.max(axis=1)

        limit = limit_mg_l or np.inf
        arrival_mg_l = np.minimum(ARRIVAL_LEVEL * peak_mg_l, limit)
        clear_mg_l = np.minimum(CLEAR_LEVEL * self.mixed_share_of_peak * peak_mg_l, limit)
        top_mg_l = _PLATEAU_LEVEL * peak_mg_l
        measures = {
            "arrival_h": _rises_to_h(hours, mg_l, arrival_mg_l),
            "peak_h": (_rises_to_h(hours, mg_l, top_mg_l) + _falls_to_h(hours, mg_l, top_mg_l)) / 2,
            "peak_mg_l": peak_mg_l,
            "clear_h": _falls_to_h(hours, mg_l, clear_mg_l),
        }

        if limit_mg_l:
            is_over = peak_mg_l > limit_mg_l
            level_mg_l = np.minimum(peak_mg_l, limit_mg_l)
            over_from_h = _rises_to_h(hours, mg_l, level_mg_l)
            over_until_h = _falls_to_h(hours, mg_l, level_mg_l)
            measures["over_limit_h"] = _hours_over(hours, mg_l, limit_mg_l)
            measures["over_from_h"] = np.where(is_over, over_from_h, np.nan)
            measures["over_until_h"] = np.where(is_over, over_until_h, np.nan)
        return measures

    def _rescaled_h(self, hours: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
        """Return t′ for some times t on the river as given, as [case, time]."""
        log_time = log_scales[:, TIME, None]
        gamma = np.exp(log_scales[:, WIDTH, None] - log_time)
        log_relative = np.log(np.maximum(hours / self.pulse_peak_h, 1e-30))

        exponent = log_time + np.minimum(30, log_relative * gamma)  # capped against overflow
        return self.pulse_peak_h * np.exp(exponent)

    def _as_mg_l(self, rate_per_h: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
        """Turn the share of the spill that passes in an hour into a concentration."""
        return np.maximum(rate_per_h, 0) * np.exp(log_scales[:, MASS, None]) * self.exposure_mg_l_h

    def _cumulative(self, hours: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
        """Return F for each case, by mapping each time t′ back to its t on the river as given."""
        log_time = log_scales[:, TIME, None]
        inverse_gamma = np.exp(log_time - log_scales[:, WIDTH, None])
        log_relative = np.log(np.maximum(hours, _TINY) / self.pulse_peak_h)

        exponent = np.minimum(50, (log_relative - log_time) * inverse_gamma)  # against overflow
        return self.response.cumulative_at(self.pulse_peak_h * np.exp(exponent))

    @cached_property
    def _pulse_tracing_hours(self) -> np.ndarray:
        """Times that are close together where the impulse response is high, or changes fast."""
        response = self.response
        height = np.sqrt(response.rate_per_h / response.rate_per_h.max())

        # Three measures of progress along the curve are added, and their sum is divided evenly.
        by_change = np.append(0, np.cumsum(abs(np.diff(height))))
        by_mass = 2 * response.cumulative / response.cumulative[-1]
        by_sample = np.linspace(0, 0.5, len(height))
        progress = by_change + by_mass + by_sample
        return np.interp(np.linspace(0, progress[-1], _TRACING_POINTS), progress, response.hours)


def _rises_to_h(hours: np.ndarray, mg_l: np.ndarray, level_mg_l: np.ndarray) -> np.ndarray:
    """Return when each curve of [case, time] first reaches its level, by linear interpolation."""
    cases = np.arange(len(hours))
    after = np.maximum((mg_l >= level_mg_l[:, None]).argmax(axis=1), 1)
    before = after - 1

    rise_mg_l = np.maximum(mg_l[cases, after] - mg_l[cases, before], _TINY)
    fraction = np.clip(level_mg_l - mg_l[cases, before], 0, rise_mg_l) / rise_mg_l
    return hours[cases, before] + fraction * (hours[cases, after] - hours[cases, before])


def _falls_to_h(hours: np.ndarray, mg_l: np.ndarray, level_mg_l: np.ndarray) -> np.ndarray:
    """Return when each curve of [case, time] is last at its level."""
    return _rises_to_h(hours[:, ::-1], mg_l[:, ::-1], level_mg_l)


def _hours_over(hours: np.ndarray, mg_l: np.ndarray, limit_mg_l: float) -> np.ndarray:
    """Return the time that each curve of [case, time] spends over a limit, in all its peaks."""
    lower = np.minimum(mg_l[:, 1:], mg_l[:, :-1])
    upper = np.maximum(mg_l[:, 1:], mg_l[:, :-1])
    change = np.maximum(upper - lower, 1e-12 * limit_mg_l)
    fraction_over = np.clip((upper - limit_mg_l) / change, 0, 1)  # of each interval
    return (np.diff(hours) * fraction_over).sum(axis=1)
