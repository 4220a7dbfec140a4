"""Pollutant that has passed a station, but that the fitted source does not account for.

The *excess* is the readings less the background and the fitted curve. A *run* is a series of
consecutive readings whose excess is significant. There are three kinds:

spike
    Its neighbours are too near for any plume to have passed between them. It is ignored.
release
    It has two readings or more, and a fair share of the mass. It goes into the best estimate.
possible release
    Any other, such as one high sample with none near it. It only widens the bands.

To carry a run downstream, it is traced back to the source. The excess r is interpolated between
the readings, and the source is divided into short periods j. With Kᵢⱼ the concentration at the time
tᵢ from a unit of mass in period j, the masses m that give K m ≈ r are found by Richardson–Lucy
deconvolution, which keeps them positive and conserves their sum:

    m ← m × Kᵀ (r / K m) / Kᵀ 1
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from wqlab.rivers._source import SourceHistory
from wqlab.rivers._station_record import FALLEN_SHARE, READINGS_TO_SHOW_NOISE, scatter
from wqlab.rivers._uncertainty.likelihood import SHAPE_ERROR, measurement_sd_mg_l
from wqlab.rivers._uncertainty.station_fit import StationFit

# All assumed. A width is that of a pulse at the station, at half of its peak.
_SIGNIFICANT_SD = 3
_MIN_NOISE = 0.003  # a share of the peak
_NEAR_PLUME = 0.003  # of the peak: above this, the curve's shape may be in error
_LONE_SPIKE_WIDTHS = 1.5  # a lone reading is a spike if its neighbours are nearer together
_LONG_SPIKE_WIDTHS = 0.7  # the same for a longer run
_RELEASE_SHARE = 0.1  # of the fitted curve's area

_PERIOD_WIDTHS = 0.4  # the station cannot tell shorter periods apart
_WITHIN_PERIOD = (np.arange(8) + 0.5) / 8  # the times over which a period's mean is taken
_MAX_PERIODS = 24  # each slows the fit of every station below
_MAX_GRID = 1000  # periods, with those that have no excess
_COARSENING = 0.8  # the factor on their number, if too many have an excess
_MARGIN_PERIODS = 4  # of times on either side, in which the plume must die away
_ITERATIONS = 200
_NEGLIGIBLE_SHARE = 0.01  # of the largest period's mass


class Run(NamedTuple):
    """Consecutive readings with a significant excess."""

    rows: slice
    kind: Literal["spike", "release", "possible release"]
    is_ongoing: bool  # whether the record ends before it falls


@dataclass(frozen=True)
class Excess:
    """What a fit leaves over of a station's readings."""

    fit: StationFit
    hours: np.ndarray  # [reading]
    mg_l: np.ndarray  # [reading]
    noise_mg_l: float
    runs: list[Run]

    @classmethod
    def of(cls, fit: StationFit, *, has_background: bool = True) -> "Excess":
        """Find the runs among all of a station's readings, over its fitted background or none."""
        record = fit.observations.record
        plume_mg_l = fit.mg_l(record.hours)
        background_mg_l = fit.noise.background_mg_l if has_background else 0
        excess_mg_l = record.residuals_mg_l(plume_mg_l + background_mg_l)

        # Until a plume has been seen, traces are as insignificant as they are in the likelihood.
        is_near_plume = plume_mg_l > _NEAR_PLUME * fit.peak_mg_l
        is_before_plume = record.hours < fit.travel_h
        shape_sd_mg_l = SHAPE_ERROR * fit.peak_mg_l * (is_near_plume | is_before_plume)
        noise_mg_l = max(scatter(excess_mg_l), _MIN_NOISE * fit.peak_mg_l)
        if len(excess_mg_l) < READINGS_TO_SHOW_NOISE:
            noise_mg_l = min(noise_mg_l, SHAPE_ERROR * fit.peak_mg_l)
        sd_mg_l = np.sqrt(measurement_sd_mg_l(record) ** 2 + shape_sd_mg_l**2 + noise_mg_l**2)

        is_significant = excess_mg_l > _SIGNIFICANT_SD * sd_mg_l
        edges = np.flatnonzero(np.diff(is_significant, prepend=False, append=False))
        excess = cls(fit, record.hours, excess_mg_l, noise_mg_l, runs=[])
        runs = [excess._classified(slice(*ends)) for ends in edges.reshape(-1, 2).tolist()]
        return replace(excess, runs=runs)

    def of_kind(self, *kinds: str) -> list[Run]:
        """Return the runs of some kinds."""
        return [run for run in self.runs if run.kind in kinds]

    def is_in(self, runs: Sequence[Run]) -> np.ndarray:
        """Return whether each reading is in one of the runs."""
        is_in_run = np.zeros(len(self.hours), bool)
        for run in runs:
            is_in_run[run.rows] = True
        return is_in_run

    def source_with(self, runs: Sequence[Run], continuation: float) -> SourceHistory:
        """Return the fit's source with the releases that would cause these runs.

        One that is ongoing goes on at its last level, for `continuation` times as long again.
        """
        if not runs:
            return self.fit.curve.source

        # The flanks of a run belong to it, for as far as there is any excess, and one reading more.
        is_in_run = self.is_in(runs)
        has_excess = is_in_run | (self.mg_l > self.noise_mg_l)
        series = np.cumsum(~has_excess)  # the same number throughout an unbroken excess
        is_counted = has_excess & np.isin(series, series[is_in_run])
        is_counted = np.convolve(is_counted, np.ones(3), "full")[1:-1] > 0

        width_h = self.fit.pulse_width_h
        hours = self.hours
        mg_l = np.where(is_counted, np.maximum(self.mg_l, 0), 0)
        if runs[-1].is_ongoing:
            so_far_h = max(hours[-1] - hours[runs[-1].rows.start], width_h)
            level_mg_l = np.mean(mg_l[hours >= hours[-1] - width_h / 2])
            hours = np.append(hours, hours[-1] + np.array([0, continuation * so_far_h]))
            mg_l = np.append(mg_l, [level_mg_l, level_mg_l])
        if not np.trapezoid(mg_l, hours) > 0:  # all the readings were taken at one time
            return self.fit.curve.source
        return self.fit.curve.source.plus(_deconvolved(self.fit, hours, mg_l))

    def _classified(self, rows: slice) -> Run:
        hours = self.hours
        width_h = self.fit.pulse_width_h
        is_lone = rows.stop - rows.start == 1
        is_first = rows.start == 0
        is_last = rows.stop == len(hours)
        with_neighbours = slice(max(rows.start - 1, 0), rows.stop + 1)

        gap_h = np.ptp(hours[with_neighbours])
        spike_widths = _LONE_SPIKE_WIDTHS if is_lone else _LONG_SPIKE_WIDTHS
        if gap_h < spike_widths * width_h and not is_first and not is_last:
            return Run(rows, "spike", is_ongoing=False)

        recent_mg_l = self.mg_l[hours >= hours[-1] - 2 * width_h]
        is_ongoing = is_last and bool(self.mg_l[-1] > FALLEN_SHARE * recent_mg_l.max())

        area = np.trapezoid(self.mg_l[with_neighbours].clip(0), hours[with_neighbours])
        is_large = area > _RELEASE_SHARE * self.fit.curve.area_mg_l_h(self.fit.posterior.mean)
        return Run(rows, "release" if is_large and not is_lone else "possible release", is_ongoing)


def _deconvolved(fit: StationFit, hours: np.ndarray, mg_l: np.ndarray) -> SourceHistory:
    """Return the periods of release that give these concentrations at the station."""
    trapezoids = np.diff(hours) * (mg_l[1:] + mg_l[:-1]) / 2
    area_so_far = np.append(0, np.cumsum(trapezoids))
    first_h = hours[np.argmax(area_so_far > 0) - 1]
    last_h = hours[area_so_far.argmax()]

    # The periods are on an even grid, as they arrive. Only those with any excess are fitted.
    span_h = last_h - first_h
    count = min(math.ceil(span_h / (_PERIOD_WIDTHS * fit.pulse_width_h)), _MAX_GRID)
    while True:
        period_h = span_h / count
        edges_h = first_h + period_h * np.arange(-_MARGIN_PERIODS, count + _MARGIN_PERIODS + 1)
        target_mg_l = np.diff(np.interp(edges_h, hours, area_so_far)) / period_h
        periods = np.flatnonzero(target_mg_l > _NEGLIGIBLE_SHARE * target_mg_l.max())
        if len(periods) <= _MAX_PERIODS:
            break
        count = int(_COARSENING * count)

    start_h = edges_h[periods] - fit.travel_h
    unit_release = fit.with_source(SourceHistory.even(period_h))
    times_h = edges_h[:-1, None] + period_h * _WITHIN_PERIOD  # [period, time]
    kernel = np.zeros((len(target_mg_l), len(periods)))
    for column, begins_h in enumerate(start_h):
        mg_l = unit_release.mg_l(times_h.ravel() - begins_h)
        kernel[:, column] = mg_l.reshape(times_h.shape).mean(axis=1)

    shares = np.ones(len(periods))
    for _ in range(_ITERATIONS):
        ratios = target_mg_l / np.maximum(kernel @ shares, 1e-6 * target_mg_l.max())
        shares *= ratios @ kernel / np.maximum(kernel.sum(axis=0), 1e-300)

    is_kept = shares > _NEGLIGIBLE_SHARE * shares.max()
    end_h = edges_h[periods + 1] - fit.travel_h
    return SourceHistory(start_h[is_kept], end_h[is_kept], shares[is_kept])
