"""What a station's readings showed that the user must know, as warnings."""

import numpy as np

from wqlab._core._errors import warn
from wqlab._core._text import Quantity, Text, rounded_text, sentence
from wqlab.rivers._breakthrough import MASS, TIME, WIDTH
from wqlab.rivers._station_record import StationRecord
from wqlab.rivers._uncertainty.further_releases import Excess
from wqlab.rivers._uncertainty.predictive_check import standardised_residuals, unexplained
from wqlab.rivers._uncertainty.revision import MISREPORTED_MASS_SD, Explanation
from wqlab.rivers._uncertainty.station_fit import StationFit

# All assumed.
NOTABLE_MASS_RATIO = 1.25  # a mass that is nearer than this to the report confirms it
_MAX_SHIFT_SD = 4.0  # a posterior this many standard deviations from the prior is suspect
_NOTABLE_BACKGROUND = 0.01  # a share of the peak
_OVERDUE_TRAVEL_TIMES = 2.5
_SCALE_WORDS = {TIME: "travel time", WIDTH: "duration", MASS: "mass"}


def warn_of_revision(
    explanation: Explanation, *, mass_kg: float, believed_kg: float | None, is_report: bool
) -> None:
    """Say how the source was revised.

    `believed_kg` is the mass before these readings, if any. It is the user's if `is_report`.
    """
    fit = explanation.fit
    record = fit.observations.record
    is_mass_open = believed_kg is None or explanation.is_mass_revised

    if believed_kg and abs(np.log(mass_kg / believed_kg)) > np.log(NOTABLE_MASS_RATIO):
        template = (
            "The readings at {station} overrule the reported mass of {believed}. "
            "The forecast uses {mass}. Check the report, and the readings' units."
            if is_report
            else "The readings at {station} show {mass}, where other stations' show {believed}. "
            "Check the readings' units and the flows, and look for a second source."
        )
        masses = {"mass": Quantity(mass_kg, "kg"), "believed": Quantity(believed_kg, "kg")}
        warn(sentence(template, station=record.name, **masses))

    if explanation.release_h:
        first_h, last_h = map(rounded_text, explanation.release_h)
        warn(
            f"From hour {first_h} to hour {last_h}, more passed {record.name} than the spill "
            "explains. The forecast carries that downstream too. Look for a second spill or a leak."
        )
    elif explanation.is_duration_revised:
        duration_h = rounded_text(fit.curve.source.duration_h, 2)
        warn(
            f"The readings at {record.name} overrule the reported duration. "
            f"The forecast uses a spill that lasts {duration_h} h."
        )

    if explanation.is_ongoing:
        warn(
            f"{record.name} has not seen the source stop. The forecast takes it to run for about "
            "as long again, but no place is surely clear until it has stopped."
        )
    elif is_mass_open and record.detection_count and record.fall_row is None:
        warn(
            f"{record.name} has not yet seen the plume fall. "
            "The mass, and every peak, may be far above their bands."
        )


def warn_of_readings(fit: StationFit, known_background_mg_l: float) -> None:
    """Warn of a background, and of readings that are unexplained or far from the forecast."""
    record = fit.observations.record
    if fit.noise.background_mg_l > _NOTABLE_BACKGROUND * fit.peak_mg_l:
        warn(_background_in_words(fit))
    if unexplained(fit).any():
        warn(_misfit_in_words(fit, known_background_mg_l))

    travel_h = fit.curve.pulse_peak_h
    first_h, last_h = record.hours[[0, -1]]
    spans_the_plume = first_h < travel_h / 2 and last_h > _OVERDUE_TRAVEL_TIMES * travel_h
    if spans_the_plume and not has_seen_the_plume(fit):
        warn(
            f"{record.name} should have seen the plume by now. "
            "Check the spill, and what the instrument can detect."
        )
    elif is_surprising(fit):
        scale = _SCALE_WORDS[int(_shifts_sd(fit).argmax())]
        warn(
            f"The readings at {record.name} show a plume whose {scale} is far from the forecast. "
            "Check the readings' times and units, and the spill."
        )


def is_surprising(fit: StationFit) -> bool:
    """Return whether the posterior is far out in the prior's tail."""
    return bool(_shifts_sd(fit).max() > _MAX_SHIFT_SD)


def has_seen_the_plume(fit: StationFit) -> bool:
    """Return whether the fitted plume stands clear of the noise at any reading that detects it."""
    record = fit.observations.record
    is_detected = record.mg_l > fit.noise.background_mg_l + 2 * fit.noise.floor_mg_l
    return bool((fit.mg_l(record.hours[is_detected]) > 2 * fit.noise.floor_mg_l).any())


def _shifts_sd(fit: StationFit) -> np.ndarray:
    prior_sd = np.sqrt(fit.prior.covariance.diagonal())
    if prior_sd[MASS] > MISREPORTED_MASS_SD:  # no mass is surprising once the report is overruled
        prior_sd[MASS] = np.inf
    return abs(fit.posterior.mean - fit.prior.mean) / prior_sd


def _background_in_words(fit: StationFit) -> Text:
    template = (
        "{station} reads {background} without the plume. That is taken as the river's background, "
        "and the forecast's concentrations are on top of it."
    )
    if not has_seen_the_plume(fit):
        template += " If it is a detection limit, write <{limit}."
    background_mg_l = fit.noise.background_mg_l
    return sentence(
        template,
        station=fit.observations.record.name,
        background=Quantity(background_mg_l, "mg/L"),
        limit=rounded_text(background_mg_l, 2),
    )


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
    return text + "The bands are widened. Check the instrument, and the readings' times and units."


def _reading_in_words(record: StationRecord, row: int, known_background_mg_l: float) -> Text:
    lower_mg_l = record.lower_mg_l[row] + known_background_mg_l
    upper_mg_l = record.upper_mg_l[row] + known_background_mg_l
    if record.is_measured[row]:
        return Text(Quantity(lower_mg_l, "mg/L"))
    if np.isfinite(lower_mg_l):
        return Text("over ", Quantity(lower_mg_l, "mg/L"))
    return Text("under ", Quantity(upper_mg_l, "mg/L")) if upper_mg_l else Text("nothing")
