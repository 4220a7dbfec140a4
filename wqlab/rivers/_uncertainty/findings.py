"""What a station's readings showed that the user must know, as warnings."""

import numpy as np

from wqlab._core._errors import listing, warn
from wqlab._core._text import Quantity, Text, rounded_text, sentence
from wqlab.rivers._breakthrough import MASS, TIME, WIDTH
from wqlab.rivers._station_record import StationRecord
from wqlab.rivers._uncertainty.further_releases import Excess
from wqlab.rivers._uncertainty.predictive_check import standardised_residuals, unexplained
from wqlab.rivers._uncertainty.revision import SourceHypothesis, is_mass_open
from wqlab.rivers._uncertainty.station_fit import StationFit

# All assumed.
NOTABLE_MASS_RATIO = 1.25  # a mass that is nearer than this to the report confirms it
_MAX_SHIFT_SD = 4.0  # a posterior this many standard deviations from the prior is suspect
_MAX_TIME_RATIO = 3  # and so is such a change in the travel time, as in a lake
_NOTABLE_BACKGROUND = 0.01  # a share of the peak
_MAX_DETECTION_LIMIT = 0.25  # likewise
_SCALE_WORDS = {TIME: "travel time", WIDTH: "duration", MASS: "mass"}


def warn_of_revision(
    hypothesis: SourceHypothesis, *, mass_kg: float, previous_kg: float | None, is_report: bool
) -> None:
    """Say how the source was revised.

    `previous_kg` is the mass before these readings, if any. It is the user's if `is_report`.
    """
    fit = hypothesis.fit
    record = fit.observations.record
    mass = Quantity(mass_kg, "kg")

    is_notable = previous_kg and abs(np.log(mass_kg / previous_kg)) > np.log(NOTABLE_MASS_RATIO)
    if previous_kg and is_notable and not hypothesis.release_h:
        template = (
            "The readings at {station} overrule the reported mass of {previous}. "
            "The forecast uses {mass}. Check the report, and the readings' units."
            if is_report
            else "The readings at {station} show {mass}, but those at other stations show "
            "{previous}. Check the readings' units and the flows, and look for a second source."
        )
        warn(
            sentence(template, station=record.name, mass=mass, previous=Quantity(previous_kg, "kg"))
        )

    if hypothesis.release_h:
        first_h, last_h = map(rounded_text, hypothesis.release_h)
        template = (
            "From hour {first_h} to hour {last_h}, more passed {station} than the reported spill "
            "explains. The readings overrule the report, and the forecast carries {mass} in all "
            "downstream. Look for a second spill or a leak."
        )
        warn(sentence(template, first_h=first_h, last_h=last_h, station=record.name, mass=mass))
    elif hypothesis.is_duration_revised:
        duration_h = rounded_text(fit.curve.source.duration_h, 2)
        warn(
            f"The readings at {record.name} overrule the reported duration. "
            f"The forecast uses a spill that lasts {duration_h} h."
        )

    if hypothesis.is_ongoing:
        stop_h = rounded_text(fit.curve.source.duration_h, 2)
        warn(
            f"{record.name} has not seen the source stop. The forecast assumes that it stops at "
            f"hour {stop_h}, but no place is surely clear until it has. "
            "If that level is the river's background, give background_mg_l."
        )
    elif is_mass_open(fit.prior) and record.detection_count and not record.has_passed:
        missed = "yet seen the plume fall" if record.fall_row is None else "seen the whole plume"
        warn(
            f"{record.name} has not {missed}. "
            "The mass, and every peak, may be far above their bands."
        )


def warn_of_readings(fit: StationFit, known_background_mg_l: float) -> None:
    """Warn of readings that are unexplained or far from the forecast."""
    record = fit.observations.record
    if unexplained(fit).any():
        warn(_misfit_in_words(fit, known_background_mg_l))

    first_h, last_h = record.hours[[0, -1]]
    spans_the_plume = first_h < fit.curve.pulse_peak_h / 2 and last_h > record.overdue_h
    if spans_the_plume and not fit.has_seen_the_plume:
        warn(
            f"{record.name} should have seen the plume by now. "
            "Check the spill, and what the instrument can detect."
        )
    elif is_surprising(fit):
        scale = _SCALE_WORDS[int(_surprises(fit).argmax())]
        warn(
            f"The readings at {record.name} show a plume whose {scale} is far from the forecast. "
            "Check the readings' times and units, and the spill."
        )


def warn_of_backgrounds(fits: list[StationFit]) -> None:
    """Say which stations were given a background, and how much."""
    notable = [
        fit for fit in fits if fit.noise.background_mg_l > _NOTABLE_BACKGROUND * fit.peak_mg_l
    ]
    if not notable:
        return
    levels = [rounded_text(fit.noise.background_mg_l, 2) for fit in notable]
    names = [fit.observations.record.name for fit in notable]
    stations = listing(
        f"{name} reads {level} mg/L" for name, level in zip(names, levels, strict=True)
    )

    message = (
        f"Without the plume, {stations}. That is taken as the river's background, "
        "and the forecast's concentrations are on top of it."
    )
    last = notable[-1]
    if last.noise.background_mg_l > _MAX_DETECTION_LIMIT * last.peak_mg_l:
        message += " If it is the pollutant, the spill began sooner: check spill_time."
    elif not last.has_seen_the_plume:
        message += f" If it is a detection limit, write <{levels[-1]}."
    warn(message)


def is_surprising(fit: StationFit) -> bool:
    """Return whether the posterior is far out in the prior's tail."""
    return bool(_surprises(fit).max() > 1)


def _surprises(fit: StationFit) -> np.ndarray:
    """Return the shift in each log scale, over the most that is not suspect."""
    prior_sd = np.sqrt(fit.prior.covariance.diagonal())
    if is_mass_open(fit.prior):  # no mass is surprising once the report is overruled
        prior_sd[MASS] = np.inf
    allowed = _MAX_SHIFT_SD * prior_sd
    allowed[TIME] = min(allowed[TIME], np.log(_MAX_TIME_RATIO))
    return abs(fit.posterior.mean - fit.prior.mean) / allowed


def _misfit_in_words(fit: StationFit, known_background_mg_l: float) -> Text:
    """Name the worst of the unexplained readings, what was expected of it, and what to check."""
    record = fit.observations.record
    is_unexplained = unexplained(fit)
    row = int(abs(standardised_residuals(fit)).argmax())
    plume_mg_l = fit.mg_l(record.hours[[row]])[0]
    expected_mg_l = plume_mg_l + fit.noise.background_mg_l + known_background_mg_l

    text = sentence(
        "{station} read {reading} at hour {hour}, where {expected} was expected. ",
        station=record.name,
        reading=_reading_in_words(record, row, known_background_mg_l),
        hour=rounded_text(record.hours[row]),
        expected=Quantity(expected_mg_l * (expected_mg_l > 1e-3 * fit.peak_mg_l), "mg/L"),
    )
    excess = Excess.of(fit)
    is_spike = excess.is_in(excess.of_kind("spike"))
    if is_unexplained.sum() > 1:
        text += f"No plume fits {is_unexplained.sum():,} of its {len(record.hours):,} readings. "
    elif is_spike[row]:
        text += "That is too brief for a plume, so it is taken for a spike. "
    return text + (
        "The best estimate follows what was expected, and the bands are widened. "
        "Check the instrument, and the readings' times and units."
    )


def _reading_in_words(record: StationRecord, row: int, known_background_mg_l: float) -> Text:
    lower_mg_l = record.lower_mg_l[row] + known_background_mg_l
    upper_mg_l = record.upper_mg_l[row] + known_background_mg_l
    if record.is_measured[row]:
        return Text(Quantity(lower_mg_l, "mg/L"))
    if np.isfinite(lower_mg_l):
        return Text("over ", Quantity(lower_mg_l, "mg/L"))
    return Text("under ", Quantity(upper_mg_l, "mg/L")) if upper_mg_l else Text("nothing")
