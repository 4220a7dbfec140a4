"""The posterior of one station's log scales, under one hypothesis about the source.

The sampler is told to look where the readings have a hump. Its sample is then summed up as a normal
distribution. The mean of two modes is a curve that neither resembles, so if the mean does not fit
the readings, the nearest point that does is the centre, and the covariance is taken about that.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wqlab.rivers._breakthrough import MASS, SCALE_COUNT, TIME, WIDTH, BreakthroughCurve
from wqlab.rivers._source import SourceHistory
from wqlab.rivers._station_record import StationRecord
from wqlab.rivers._uncertainty.importance import (
    LogLikelihood,
    WeightedSample,
    moments,
    sample_posterior,
)
from wqlab.rivers._uncertainty.likelihood import Noise, ObservationModel
from wqlab.rivers._uncertainty.state import Gaussian

# All assumed.
_CLEAN_SHARE = 0.001  # of the peak: under this, the plume has not come
_READINGS_OF_BACKGROUND = 3
_CLEAR_FLOORS = 2  # this many times the noise floor stands clear of it
_DURATION_SD = 2.0  # of the logarithm of a duration that was misreported
_SHORTEST_DURATION = 0.1  # of a pulse's width. Any shorter spill gives the same curve.
_LOWEST_PEAK_SD = 2.5  # below its prior mean: traces cannot take the peak lower
_PRICE_OF_SHORTFALL = 100  # in ln L, for each unit of the logarithm beyond that
_PEAK_GRADIENT = np.array([0, -1, 1])  # of the logarithm of a pulse's peak
_MAX_DEVIATION = 14  # of a log scale from its prior mean, so that exp cannot overflow

# These say only where to look, and how widely.
_GUESS_SD = 0.4  # of the logarithms of the width, the mass and the duration
_GUESS_SD_IN_WIDTHS = 0.4  # of the time
_MAX_GUESS_STEP = 3.0  # of a logarithm
_SPIKE_OVER_HEIGHT = 1.5  # a reading this far over the despiked height is a hump of its own


@dataclass(frozen=True)
class StationFit:
    """What one station's readings say of its curve."""

    curve: BreakthroughCurve
    observations: ObservationModel
    prior: Gaussian
    posterior: Gaussian
    log_evidence: float

    def mg_l(self, hours: np.ndarray) -> np.ndarray:
        """Return the best estimate of the plume, without the background."""
        return self.curve.mg_l(hours, self.posterior.mean[None])[0]

    @cached_property
    def noise(self) -> Noise:
        """The background and the noise floor that go with the best estimate."""
        observations = self.observations
        noise = observations.noise(self.mg_l(observations.thinned.hours))
        if not observations.fits_background:
            return noise

        # Readings from before the plume measure the background far more finely than the fit needs.
        record = observations.record
        is_clean = self.mg_l(record.hours) < _CLEAN_SHARE * self.peak_mg_l
        before_mg_l = record.mg_l[is_clean & (record.hours < self.travel_h)]
        if len(before_mg_l) >= _READINGS_OF_BACKGROUND:
            return noise._replace(
                background_mg_l=max(float(np.quantile(before_mg_l, 0.5, method="lower")), 0)
            )

        # A level that is too low for the fit to notice must not pass for a leak after the plume.
        lowest_mg_l = max(float(record.smooth_mg_l.min()), 0)
        if is_clean.any() and not noise.background_mg_l and lowest_mg_l < noise.floor_mg_l:
            return noise._replace(background_mg_l=lowest_mg_l)
        return noise

    @cached_property
    def has_seen_the_plume(self) -> bool:
        """Whether the best estimate stands clear of the noise, at a reading that does so too."""
        record = self.observations.record
        clear_mg_l = _CLEAR_FLOORS * self.noise.floor_mg_l
        is_detected = record.mg_l > self.noise.background_mg_l + clear_mg_l
        return bool((self.mg_l(record.hours[is_detected]) > clear_mg_l).any())

    @cached_property
    def peak_mg_l(self) -> float:
        """The height of the best estimate."""
        return self.curve.peak_mg_l(self.posterior.mean)

    @property
    def travel_h(self) -> float:
        """When a pulse would peak."""
        return self.curve.pulse_peak_h * float(np.exp(self.posterior.mean[TIME]))

    @property
    def pulse_width_h(self) -> float:
        """For how long a pulse would be over half of its peak."""
        return self.curve.pulse_width_h * float(np.exp(self.posterior.mean[WIDTH]))

    def with_source(self, source: SourceHistory) -> "StationFit":
        """Return the same fit of the river, with another source."""
        return replace(self, curve=replace(self.curve, source=source))


class _Hump(NamedTuple):
    """The part of a curve that is over half of its peak."""

    front_h: float
    back_h: float
    height_mg_l: float
    is_whole: bool  # whether the curve is seen to cross half of its peak on both sides


def fit_station(
    curve: BreakthroughCurve, prior: Gaussian, observations: ObservationModel
) -> StationFit:
    """Fit the three log scales, for the source that the curve has."""
    hours = observations.thinned.hours

    # Under the prior's heavy tails, a plume could be smeared out until it fits any drift of traces.
    lowest_log_peak = -np.inf
    if observations.has_only_traces:
        peak_sd = np.sqrt(_PEAK_GRADIENT @ prior.covariance @ _PEAK_GRADIENT)
        lowest_log_peak = _PEAK_GRADIENT @ prior.mean - _LOWEST_PEAK_SD * peak_sd

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        shortfall = np.maximum(lowest_log_peak - points @ _PEAK_GRADIENT, 0)
        curves_mg_l = curve.mg_l(hours, _bounded(points, prior))
        return observations.log_likelihood(curves_mg_l) - _PRICE_OF_SHORTFALL * shortfall

    guesses = [_guess(curve, prior, hump) for hump in _humps(observations.record)]
    sample = sample_posterior(prior, log_likelihood, guesses)
    mean, covariance = _summary(sample, log_likelihood)
    posterior = Gaussian(_bounded(mean, prior), covariance)
    return StationFit(curve, observations, prior, posterior, sample.log_evidence)


def fit_duration(
    curve: BreakthroughCurve, prior: Gaussian, observations: ObservationModel
) -> tuple[float, float]:
    """Fit the duration of an even source along with the log scales.

    Returns its best estimate in hours, and the logarithm of the evidence.
    """
    hours = observations.thinned.hours
    typical_h = max(curve.source.duration_h, _SHORTEST_DURATION * curve.pulse_width_h)
    joint_prior = _with_duration(prior, typical_h, _DURATION_SD)

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        log_scales, log_duration = np.hsplit(_bounded(points, joint_prior), [SCALE_COUNT])
        curves_mg_l = curve.mg_l_by_duration(hours, log_scales, np.exp(log_duration[:, 0]))
        return observations.log_likelihood(curves_mg_l)

    guesses = []
    for hump in _humps(observations.record):
        width_h = max(hump.back_h - hump.front_h, _SHORTEST_DURATION * curve.pulse_width_h)
        duration_h = width_h if hump.is_whole else 2 * width_h
        lasting = replace(curve, source=SourceHistory.even(duration_h))
        guess = _guess(lasting, prior, hump._replace(is_whole=False))
        guesses.append(_with_duration(guess, duration_h, _GUESS_SD))

    sample = sample_posterior(joint_prior, log_likelihood, guesses)
    *_, log_duration = _summary(sample, log_likelihood).mean
    return float(np.exp(log_duration)), sample.log_evidence


def _with_duration(scales: Gaussian, duration_h: float, sd: float) -> Gaussian:
    """Add the logarithm of the duration as a last variable, which is independent of the others."""
    covariance = np.pad(scales.covariance, (0, 1))
    covariance[-1, -1] = sd**2
    return Gaussian(np.append(scales.mean, np.log(duration_h)), covariance)


def _bounded(points: np.ndarray, prior: Gaussian) -> np.ndarray:
    return np.clip(points, prior.mean - _MAX_DEVIATION, prior.mean + _MAX_DEVIATION)


def _summary(sample: WeightedSample, log_likelihood: LogLikelihood) -> Gaussian:
    """Return a normal distribution that covers the sample, and whose centre fits the readings."""
    mean, covariance = moments(sample.points, sample.weights)
    poor, typical = np.quantile(
        sample.log_likelihoods, [0.1, 0.5], weights=sample.weights, method="inverted_cdf"
    )
    if log_likelihood(mean[None])[0] >= poor:
        return Gaussian(mean, covariance)

    offsets = sample.points[sample.log_likelihoods >= typical] - mean
    distances = np.einsum("pi,ij,pj->p", offsets, np.linalg.pinv(covariance), offsets)
    offset = offsets[distances.argmin()]
    return Gaussian(mean + offset, covariance + np.outer(offset, offset))


def _humps(record: StationRecord) -> list[_Hump]:
    """Return the tallest hump of the readings, any before it, and any spike that is far taller."""
    despiked_mg_l = record.despiked_mg_l - record.baseline_mg_l
    raw_mg_l = record.mg_l - record.baseline_mg_l

    humps = []
    if record.height_mg_l > 0:
        humps.append(_tallest_hump(record.hours, despiked_mg_l))
    if record.fall_row is not None and despiked_mg_l.argmax() > record.fall_row:
        first = slice(record.fall_row + 1)
        humps.append(_tallest_hump(record.hours[first], despiked_mg_l[first]))
    if raw_mg_l.max() > _SPIKE_OVER_HEIGHT * record.height_mg_l:
        humps.append(_tallest_hump(record.hours, raw_mg_l))
    return [hump for hump in humps if hump.height_mg_l > 0]


def _tallest_hump(hours: np.ndarray, mg_l: np.ndarray) -> _Hump:
    peak = int(mg_l.argmax())
    half_mg_l = mg_l[peak] / 2
    low_rows = np.flatnonzero(mg_l < half_mg_l)
    before = low_rows[low_rows < peak]
    after = low_rows[low_rows > peak]

    def crossing_h(low: int, high: int) -> float:
        return float(np.interp(half_mg_l, mg_l[[low, high]], hours[[low, high]]))

    return _Hump(
        front_h=crossing_h(before[-1], before[-1] + 1) if len(before) else hours[0],
        back_h=crossing_h(after[0], after[0] - 1) if len(after) else hours[-1],
        height_mg_l=mg_l[peak],
        is_whole=bool(len(before) and len(after)),
    )


def _guess(curve: BreakthroughCurve, prior: Gaussian, measured: _Hump) -> Gaussian:
    """Return log scales that roughly give the curve the measured front, width and height."""

    def modelled_at(log_scale: np.ndarray) -> _Hump:
        hours = curve.tracing_hours(log_scale[None])[0]
        return _tallest_hump(hours, curve.mg_l(hours, log_scale[None])[0])

    def step(ratio: float) -> float:
        return float(np.clip(np.log(max(ratio, 1e-9)), -_MAX_GUESS_STEP, _MAX_GUESS_STEP))

    log_scale = prior.mean.copy()
    for _ in range(2):  # each correction disturbs the others a little
        if measured.is_whole:
            modelled = modelled_at(log_scale)
            modelled_width_h = max(modelled.back_h - modelled.front_h, 1e-9)
            log_scale[WIDTH] += step((measured.back_h - measured.front_h) / modelled_width_h)

        travel_h = curve.pulse_peak_h * np.exp(log_scale[TIME])
        slowing = step(1 + (measured.front_h - modelled_at(log_scale).front_h) / travel_h)
        log_scale[TIME] += slowing
        if not measured.is_whole:
            log_scale[WIDTH] += slowing

    modelled_mg_l = max(modelled_at(log_scale).height_mg_l, 1e-300)
    log_scale[MASS] += np.log(measured.height_mg_l / modelled_mg_l)
    log_scale = _bounded(log_scale, prior)

    width_over_travel = curve.pulse_width_h / curve.pulse_peak_h
    width_over_travel *= np.exp(log_scale[WIDTH] - log_scale[TIME])
    sd = np.full(SCALE_COUNT, _GUESS_SD)
    sd[TIME] = _GUESS_SD_IN_WIDTHS * min(width_over_travel, 1)
    return Gaussian(log_scale, np.diag(sd**2))
