"""The stations' readings, taken one station at a time.

Those that saw the most come first, and equals in the order in which the plume reaches them. Each
station's posterior updates the whole state (`state.py`).

A station may also revise the source (`revision.py`). The revision holds in that station's *span*:
everywhere but at and beyond the nearest stations above and below it that have already seen the
plume. So a second spill between two stations goes on downstream, and leaves the upper one as it is.
What could not yet have come to a lower station goes on past it too. Above and below are reckoned by
travel time, so the two arms of a split are not told apart.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wqlab.rivers._breakthrough import MASS, TIME, WIDTH, BreakthroughCurve
from wqlab.rivers._source import SourceHistory
from wqlab.rivers._station_record import StationRecord
from wqlab.rivers._uncertainty import findings
from wqlab.rivers._uncertainty.predictive_check import widened
from wqlab.rivers._uncertainty.revision import (
    MISREPORTED_MASS_SD,
    Revisable,
    SourceHypothesis,
    explain,
)
from wqlab.rivers._uncertainty.state import GaussianState
from wqlab.rivers._uncertainty.station_fit import StationFit

# All assumed.
_FULL_RECORD = 4  # readings above the baseline
_SURPRISE_SHARE = 0.5  # of a surprising shift, which may or may not go on downstream
_REVISED_TIME_SD = 0.3  # in widths of a pulse: a slow start of the source looks like a slow river
_RELEASE_MASS_SD = 0.1  # of the logarithm of a mass that is measured, since the flow is uncertain
_REVISED_WIDTH_SD = 0.25  # of its logarithm: a long source looks like a wide plume


class SourceEstimate(NamedTuple):
    """The source as one place sees it."""

    best: SourceHistory
    alternatives: tuple[SourceHistory, ...] = ()  # others that the bands must cover


@dataclass
class Assimilation:
    """The estimates so far. `take` updates it in place.

    Attributes
    ----------
    curves : dict of BreakthroughCurve
        At each place in the order of the state's, for the source as it was reported.
    state : GaussianState
    nominal_mass_kg : float
        The mass that the curves are for.
    is_mass_reported : bool
        False if that is only a first guess.
    revisable : Revisable
    background_mg_l : float or None
        As the user gave it, and already taken off the records. None fits it at each station.
    sources : list of SourceEstimate
        At each place.
    fits : list of StationFit
        Of the stations so far.
    """

    curves: dict[str, BreakthroughCurve]
    state: GaussianState
    nominal_mass_kg: float
    is_mass_reported: bool
    revisable: Revisable
    background_mg_l: float | None
    sources: list[SourceEstimate] = field(init=False)
    fits: list[StationFit] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.sources = [SourceEstimate(curve.source) for curve in self.curves.values()]
        self._travel_h = np.array([curve.pulse_peak_h for curve in self.curves.values()])
        self._has_seen = np.zeros(len(self.curves), bool)

    @property
    def last_source(self) -> SourceEstimate:
        """The source as the furthest place sees it."""
        return self.sources[self._travel_h.argmax()]

    def take_all(self, records: list[StationRecord]) -> None:
        """Assimilate the stations in their order."""

        def rank(record: StationRecord) -> tuple[int, float]:
            return -min(record.detection_count, _FULL_RECORD), self.curves[record.name].pulse_peak_h

        for record in sorted(records, key=rank):
            self.take(record)
        findings.warn_of_backgrounds(self.fits)

    def take(self, record: StationRecord) -> None:
        """Assimilate one station, and warn of what it shows."""
        place = list(self.curves).index(record.name)
        current = self.sources[place]
        prior = self.state.marginal(place)
        hypothesis = explain(
            replace(self.curves[record.name], source=current.best),
            prior,
            record,
            revisable=self.revisable,
            fits_background=self.background_mg_l is None,
        )
        fit = hypothesis.fit
        is_in_span = self._span(place)

        previous_kg = self._mass_kg(current.best)
        if hypothesis.is_mass_revised:
            self._reopen_mass(is_in_span)
        self.state = self.state.update(place, widened(fit, prior))
        self._revise_sources(hypothesis, current, is_in_span)
        self._widen_below(hypothesis, place, is_in_span)
        if hypothesis.release_h:
            effect = np.zeros(self.state.layout.size)
            effect[self.state.layout.mass] = _RELEASE_MASS_SD
            self.state = self.state.with_shared_error(effect)

        # The state's mass is that of the last place, so a station further up has its own.
        mass_kg = self._mass_kg(fit.curve.source)
        if hypothesis.is_mass_revised and not is_in_span[self._travel_h.argmax()]:
            mass_kg *= np.exp(fit.posterior.mean[MASS] - prior.mean[MASS])

        is_first_sighting = not self._has_seen.any()
        findings.warn_of_revision(
            hypothesis,
            mass_kg=mass_kg,
            previous_kg=None if is_first_sighting and not self.is_mass_reported else previous_kg,
            is_report=is_first_sighting,
        )
        findings.warn_of_readings(fit, self.background_mg_l or 0)
        self._has_seen[place] = fit.has_seen_the_plume
        self.fits.append(fit)

        # The duration has now been measured. A longer plume further down is the river's doing.
        if self._has_seen[place] and record.has_passed:
            self.revisable = self.revisable._replace(duration=False)

    def _mass_kg(self, source: SourceHistory) -> float:
        factor = np.exp(self.state.mean[self.state.layout.mass])
        return float(self.nominal_mass_kg * factor * source.total_share)

    def _span(self, place: int) -> np.ndarray:
        """Return whether each place takes the source that this station finds."""
        station_h = self._travel_h[place]
        seen_h = self._travel_h[self._has_seen]
        above_h = seen_h[seen_h < station_h].max(initial=-np.inf)
        below_h = seen_h[seen_h > station_h].min(initial=np.inf)
        return (above_h < self._travel_h) & (self._travel_h < below_h)

    def _reopen_mass(self, is_in_span: np.ndarray) -> None:
        layout = self.state.layout
        effect = np.zeros(layout.size)
        effect[layout.scale(MASS)] = MISREPORTED_MASS_SD * is_in_span
        effect[layout.mass] = MISREPORTED_MASS_SD * is_in_span[self._travel_h.argmax()]
        self.state = self.state.with_shared_error(effect)

    def _revise_sources(
        self, hypothesis: SourceHypothesis, current: SourceEstimate, is_in_span: np.ndarray
    ) -> None:
        inherited = () if hypothesis.is_duration_revised else current.alternatives
        revised = SourceEstimate(hypothesis.fit.curve.source, inherited + hypothesis.alternatives)
        if revised.best is current.best and not hypothesis.alternatives:
            return
        for place in np.flatnonzero(is_in_span).tolist():
            self.sources[place] = revised

        # A station below has settled the source only for as long as its own readings go.
        station_h = hypothesis.fit.curve.pulse_peak_h
        below = [fit for fit in self.fits if fit.curve.pulse_peak_h > station_h]
        seen_until_h = [fit.observations.record.hours[-1] - fit.travel_h for fit in below]
        for place in np.flatnonzero(~is_in_span & (self._travel_h > station_h)).tolist():
            ratio = np.exp(hypothesis.fit.posterior.mean - self.state.marginal(place).mean)[MASS]
            self.sources[place] = _spliced(self.sources[place], revised, max(seen_until_h), ratio)

    def _widen_below(
        self, hypothesis: SourceHypothesis, place: int, is_in_span: np.ndarray
    ) -> None:
        """Add to the places below a station the errors that its own curve cannot show."""
        fit = hypothesis.fit
        shift = fit.posterior.mean - fit.prior.mean
        errors = []
        if findings.is_surprising(fit):
            errors += [(scale, _SURPRISE_SHARE * shift[scale]) for scale in (TIME, WIDTH)]
        if hypothesis.is_mass_revised and self._has_seen.any():  # two stations disagree
            errors.append((MASS, shift[MASS]))
        if hypothesis.is_duration_revised or hypothesis.release_h:
            errors.append((TIME, _REVISED_TIME_SD * min(fit.pulse_width_h / fit.travel_h, 1)))
            errors.append((WIDTH, _REVISED_WIDTH_SD))

        is_below = is_in_span & (self._travel_h > self._travel_h[place])
        for scale, sd in errors:
            effect = np.zeros(self.state.layout.size)
            effect[self.state.layout.scale(scale)] = sd * is_below
            self.state = self.state.with_shared_error(effect)


def _spliced(
    earlier: SourceEstimate, later: SourceEstimate, at_h: float, mass_ratio: float
) -> SourceEstimate:
    """Follow one estimate until a time, and another after it, whose shares are of another mass."""

    def joined(source: SourceHistory) -> SourceHistory:
        rest = source.between(at_h, np.inf)
        if not rest.total_share:
            return earlier.best
        return earlier.best.between(-np.inf, at_h).plus(
            replace(rest, share=mass_ratio * rest.share)
        )

    alternatives = earlier.alternatives + tuple(map(joined, later.alternatives))
    return SourceEstimate(joined(later.best), alternatives)
