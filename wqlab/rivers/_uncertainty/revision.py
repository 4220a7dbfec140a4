"""Whether one station's readings overrule what was believed of the source, and with what.

Three hypotheses about the source are fitted: as it is believed, with another mass, and with another
mass and duration. The first stands unless another has much more evidence, by the Bayes factor.
To lower the forecast takes stronger evidence than to raise it, since that error is the worse.

If none of them reproduces the readings, they are fitted again to the first hump alone. Either way,
what the fit leaves over is added to the source (`further_releases.py`).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wqlab.rivers._breakthrough import MASS, TIME, BreakthroughCurve
from wqlab.rivers._source import SourceHistory
from wqlab.rivers._station_record import StationRecord
from wqlab.rivers._uncertainty.further_releases import Excess
from wqlab.rivers._uncertainty.likelihood import ObservationModel
from wqlab.rivers._uncertainty.predictive_check import standardised_residuals, unexplained
from wqlab.rivers._uncertainty.state import Gaussian
from wqlab.rivers._uncertainty.station_fit import StationFit, fit_duration, fit_station

# All assumed.
MISREPORTED_MASS_SD = 1.5  # of its logarithm
_MIN_READINGS_OF_DURATION = 3  # above the baseline
_FRONT_WIDTHS = 3  # a rise that lasts longer than this many widths of a pulse is no single pulse
_MAX_UNPROVEN_BACKGROUND = 0.5  # of the forecast's peak
_CONTINUATION = 1  # a release that is not seen to end goes on for as long again
_CONTINUATION_BAND = (0, 5)

# The logarithms of the Bayes factors that overrule what was believed, also assumed.
_TO_RAISE = 1.0
_TO_LOWER = 3.0
_TO_LOWER_BEFORE_THE_FALL = 6.0
_FURTHER_FOR_DURATION = 3.0
_PER_REVISION = 3.0  # the price of each, when either of two humps could be the spill
_MIN_LOG_PRIOR = -9.0  # of a travel time, since its prior has heavy tails


class Revisable(NamedTuple):
    """What readings may overrule."""

    mass: bool = True
    duration: bool = True


class SourceHypothesis(NamedTuple):
    """One hypothesis about the source, fitted to one station's readings."""

    fit: StationFit  # its curve has that source
    is_mass_revised: bool  # whether the fit's prior has the further variance of a wrong mass
    is_duration_revised: bool = False
    release_h: tuple[float, float] | None = None  # from when until when any further release passed
    alternatives: tuple[SourceHistory, ...] = ()  # other sources that the bands must cover
    is_ongoing: bool = False  # whether the source was still running when the readings end


def explain(
    curve: BreakthroughCurve,
    prior: Gaussian,
    record: StationRecord,
    *,
    revisable: Revisable,
    fits_background: bool,
) -> SourceHypothesis:
    """Fit one station, with the source that its curve has or with one that its readings demand."""
    expected_peak_mg_l = curve.peak_mg_l(prior.mean)
    observations = ObservationModel.of(record, expected_peak_mg_l, fits_background=fits_background)
    best = _best_hypothesis(curve, prior, observations, revisable)
    if not record.detection_count:
        return best

    # A steady level, with no reading from before the plume could come, may just as well be a leak.
    background_mg_l = best.fit.noise.background_mg_l
    if background_mg_l and not record.baseline_mg_l and not best.fit.has_seen_the_plume:
        is_high = background_mg_l > _MAX_UNPROVEN_BACKGROUND * expected_peak_mg_l
        if is_high and not is_mass_open(prior):  # or else that peak is only a guess from this level
            return explain(curve, prior, record, revisable=revisable, fits_background=False)
        return _with_alternatives(best, Excess.of(best.fit, has_background=False))

    excess = Excess.of(best.fit)
    is_poor = unexplained(best.fit).sum() > 1 or bool(excess.of_kind("release"))
    has_earlier_hump = record.fall_h < best.fit.travel_h and not observations.has_only_traces
    if not (is_poor or has_earlier_hump):
        return _with_alternatives(best, excess)
    return _with_further_releases(best, curve, revisable, prior)


def is_mass_open(prior: Gaussian) -> bool:
    """Return whether a prior is that of a mass that is unknown, or was overruled."""
    return bool(prior.covariance[MASS, MASS] > MISREPORTED_MASS_SD**2)


def _best_hypothesis(
    curve: BreakthroughCurve, prior: Gaussian, observations: ObservationModel, revisable: Revisable
) -> SourceHypothesis:
    """Choose among the source as believed, another mass, and another duration."""
    record = observations.record
    current = fit_station(curve, prior, observations)
    best = SourceHypothesis(current, is_mass_revised=False)
    if not record.detection_count:
        return best

    def surplus_evidence(fit: StationFit, *, may_be_a_leak: bool = False) -> float:
        """Return by how much a fit's evidence exceeds what it needs to overrule the current one."""
        if fit.peak_mg_l >= min(current.peak_mg_l, observations.expected_peak_mg_l):
            needed = _TO_RAISE
        elif observations.has_only_traces or _has_unexplained_lows(fit):
            needed = np.inf
        elif record.has_passed:
            needed = _TO_LOWER
        elif may_be_a_leak:
            needed = _TO_LOWER_BEFORE_THE_FALL
        else:
            needed = np.inf
        return fit.log_evidence - current.log_evidence - needed

    best_surplus = 0.0
    if revisable.mass:
        prior = _with_misreported_mass(prior)
        fit = fit_station(curve, prior, observations)
        if surplus_evidence(fit) > best_surplus:
            best = SourceHypothesis(fit, is_mass_revised=True)
            best_surplus = surplus_evidence(fit)

    has_duration = revisable.duration and curve.source.is_even
    if has_duration and record.detection_count >= _MIN_READINGS_OF_DURATION:
        duration_h, log_evidence = fit_duration(curve, prior, observations)
        has_lasted = _first_hump(record, curve.pulse_width_h).hours[-1] < record.hours[-1]
        is_running = has_lasted and record.fall_row is None
        log_evidence -= 0 if is_running else _FURTHER_FOR_DURATION
        if log_evidence > best.fit.log_evidence:  # or else it cannot win, and needs no second fit
            lasting = replace(curve, source=SourceHistory.even(duration_h))
            fit = replace(fit_station(lasting, prior, observations), log_evidence=log_evidence)
            if surplus_evidence(fit, may_be_a_leak=has_lasted) > best_surplus:
                best = SourceHypothesis(
                    fit, is_mass_revised=revisable.mass, is_duration_revised=True
                )
    return best


def _has_unexplained_lows(fit: StationFit) -> bool:
    """Tell whether any reading is far under a fit, as when a logger fails on the plume's rise."""
    return bool((unexplained(fit) & (standardised_residuals(fit) < 0)).any())


def _with_further_releases(
    whole: SourceHypothesis, curve: BreakthroughCurve, revisable: Revisable, prior: Gaussian
) -> SourceHypothesis:
    """Add releases to the fit of the whole record, or to one of its first hump if that is better.

    A source that is not even was measured further up, or was given. It is only added to.
    """
    observations = whole.fit.observations
    front = _first_hump(observations.record, curve.pulse_width_h)
    is_part = len(front.hours) < len(observations.record.hours)
    candidates = [whole]
    if curve.source.is_even and is_part and front.height_mg_l:
        candidates.append(_hypothesis_of_first_hump(curve, prior, front, observations, revisable))

    completed = [_completed(candidate) for candidate in candidates]
    best = int(np.argmax([_log_plausibility(each, prior) for each in completed]))
    if revisable.mass:
        return completed[best]
    return completed[best]._replace(fit=candidates[best].fit, release_h=None)  # only in the bands


def _log_plausibility(hypothesis: SourceHypothesis, prior: Gaussian) -> float:
    """Score a hypothesis by its fit, less a price for its travel time and for each revision.

    Either of two humps could be the reported spill. This stands in for the evidence, which the
    deconvolution of the other does not give.
    """
    fit = hypothesis.fit
    curve_mg_l = fit.mg_l(fit.observations.thinned.hours)
    log_likelihood = float(fit.observations.log_likelihood(curve_mg_l[None])[0])
    time_shift = fit.posterior.mean[TIME] - prior.mean[TIME]
    log_prior = -(time_shift**2) / prior.covariance[TIME, TIME] / 2

    begins_too_soon = fit.curve.source.start_h.min() < -2 * fit.pulse_width_h
    revisions = [hypothesis.is_mass_revised, hypothesis.release_h is not None, begins_too_soon]
    return log_likelihood + max(log_prior, _MIN_LOG_PRIOR) - _PER_REVISION * sum(revisions)


def _first_hump(record: StationRecord, pulse_width_h: float) -> StationRecord:
    """Return the readings until the first hump falls, or has risen for too long to be a pulse."""
    end_h = record.fall_h
    if record.rise_row < len(record.hours):
        third_row = min(record.rise_row + _MIN_READINGS_OF_DURATION, len(record.hours) - 1)
        lasting_h = record.hours[record.rise_row] + _FRONT_WIDTHS * pulse_width_h
        end_h = min(end_h, max(lasting_h, record.hours[third_row]))
    return record.only(record.hours <= end_h)


def _hypothesis_of_first_hump(
    curve: BreakthroughCurve,
    prior: Gaussian,
    front: StationRecord,
    whole: ObservationModel,
    revisable: Revisable,
) -> SourceHypothesis:
    """Fit the first release to the front of a record, and end it no later than the front does."""
    # The first release may be any part of the whole, so nothing is expected of its height.
    expected_mg_l = whole.expected_peak_mg_l if whole.has_only_traces else front.height_mg_l
    observations = ObservationModel.of(front, expected_mg_l, fits_background=whole.fits_background)
    hypothesis = _best_hypothesis(curve, prior, observations, revisable)

    fit = hypothesis.fit
    seen_h = front.hours[-1] - fit.travel_h
    if hypothesis.is_duration_revised and 0 < seen_h < fit.curve.source.duration_h:
        fit = fit.with_source(_at_same_rate(fit.curve.source, seen_h))
    return hypothesis._replace(fit=replace(fit, observations=whole))


def _completed(hypothesis: SourceHypothesis) -> SourceHypothesis:
    """Add to a hypothesis's source the releases that its fit leaves over."""
    excess = Excess.of(hypothesis.fit)
    hypothesis = _with_alternatives(hypothesis, excess)
    releases = excess.of_kind("release")
    if not releases:
        return hypothesis

    passing_h = excess.hours[excess.is_in(releases)]
    return hypothesis._replace(
        fit=hypothesis.fit.with_source(excess.source_with(releases, _CONTINUATION)),
        release_h=(passing_h[0], passing_h[-1]),
        is_ongoing=hypothesis.is_ongoing or releases[-1].is_ongoing,
    )


def _with_alternatives(hypothesis: SourceHypothesis, excess: Excess) -> SourceHypothesis:
    """Add the sources that the readings allow, but that are not the best estimate."""
    runs = excess.of_kind("release", "possible release")
    alternatives = []
    if runs:
        continuations = _CONTINUATION_BAND if runs[-1].is_ongoing else [0]
        alternatives = [excess.source_with(runs, continuation) for continuation in continuations]

    source = hypothesis.fit.curve.source
    seen_h = excess.hours[-1] - hypothesis.fit.travel_h
    is_ongoing = hypothesis.is_duration_revised and 0 < seen_h < source.duration_h
    if is_ongoing:
        alternatives += [
            _at_same_rate(source, (1 + factor) * seen_h) for factor in _CONTINUATION_BAND
        ]
    return hypothesis._replace(alternatives=tuple(alternatives), is_ongoing=is_ongoing)


def _at_same_rate(source: SourceHistory, duration_h: float) -> SourceHistory:
    """Return an even source that has the same rate, for another time."""
    share = source.share * duration_h / source.duration_h
    return replace(SourceHistory.even(duration_h), share=share)


def _with_misreported_mass(prior: Gaussian) -> Gaussian:
    covariance = prior.covariance.copy()
    covariance[MASS, MASS] += MISREPORTED_MASS_SD**2
    return Gaussian(prior.mean, covariance)
