"""From a spill and the readings so far, to the posterior of its plume at every place.

1. Solve the river as given, for a breakthrough curve at each place.
2. If the spill's mass or its time is unknown, take a first guess from the highest readings.
3. Form the prior state around those curves and guesses (`prior.py`).
4. Take the stations in the order in which the plume reaches them. Sample the posterior of each
   one's log scales (`likelihood.py`, `smc.py`), and update the whole state with it (`state.py`).
"""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core._errors import InputError, warn
from wqlab.rivers._breakthrough import MASS, SCALE_COUNT, TIME, WIDTH, BreakthroughCurve
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._readings import station_names, with_hours
from wqlab.rivers._river import River
from wqlab.rivers._source import SourceHistory
from wqlab.rivers._spill import Spill
from wqlab.rivers._uncertainty.intervals import PlacePosterior
from wqlab.rivers._uncertainty.likelihood import StationLikelihood
from wqlab.rivers._uncertainty.prior import StationPrior, prior_state
from wqlab.rivers._uncertainty.smc import smc_posterior
from wqlab.rivers._uncertainty.state import Gaussian, GaussianState

_PARTICLE_COUNT = 1000

# The thresholds of the checks on readings, all assumed. These are shares of the highest reading:
_SEEN_OFF_THE_PATH = 0.05  # more than this, where the spill cannot reach, is an error
_SEEN_TOO_EARLY = 0.1  # more than this, before the spill, is an error
_NOT_YET_FALLEN = 0.8  # a last reading over this leaves the mass open
_POOR_FIT = 0.3  # the mean absolute residual

_MAX_PEAK_RATIO = 8  # a reading this many times the forecast's peak overrules the given mass
_MAX_SHIFT_SD = 4.0  # a posterior this many standard deviations from the prior is suspect
_SCALE_WORDS = {TIME: "travel time", WIDTH: "duration", MASS: "mass"}


class PlumePosterior(NamedTuple):
    """What is known of a spill's plume. The state is relative to these curves, mass and time."""

    paths: FlowPaths  # to the places that the spill reaches
    curves: dict[str, BreakthroughCurve]  # at those places, in the order of the state's
    state: GaussianState
    nominal_mass_kg: float  # as given, or the first guess
    nominal_time: datetime | None  # likewise
    readings: pd.DataFrame  # those at places that are reached, with `hours` from the nominal time

    def by_place(self) -> dict[str, PlacePosterior]:
        """Return the curve at each place, with the distribution of its log scales."""
        return {
            name: PlacePosterior(curve, *self.state.marginal(place))
            for place, (name, curve) in enumerate(self.curves.items())
        }


class ReachPosterior(NamedTuple):
    """A normal distribution of what is uncertain between a spill and some places.

    Attributes
    ----------
    mean, covariance : ndarray
        Of the logarithms of the factors on each subreach's time of travel, then those on the spread
        that each gives a plume, the logarithm of the factor on the flow, the spill's delay in
        hours, and the logarithm of the factor on its mass. The subreaches are in the order of
        `ends_m`.
    ends_m : ndarray
        The distance from the spill to each subreach's end, increasing.
    travel_h : ndarray
        [place, subreach]: the hours in each subreach of the main flow path to each place that is
        reached.
    source : SourceHistory
        When the mass runs in, as shares of the spill's mass times that factor.
    """

    mean: np.ndarray
    covariance: np.ndarray
    ends_m: np.ndarray
    travel_h: np.ndarray
    source: SourceHistory


def infer(
    paths: FlowPaths,
    spill: Spill,
    readings: pd.DataFrame | None,
    rng: np.random.Generator,
    *,
    by_subreach: bool = False,
) -> PlumePosterior:
    """Return the posterior at the places of `paths`, which must include the readings' stations.

    With `by_subreach`, the state holds the errors of each subreach too.
    """
    curves = paths.breakthrough_curves(spill)
    paths = paths.only(np.flatnonzero(paths.nodes.index.isin(list(curves))))
    readings = _readings_on_the_paths(readings, list(curves))

    spill, mass_factor = _first_guesses(spill, curves, readings)
    if mass_factor:
        curves = {
            name: replace(curve, exposure_mg_l_h=curve.exposure_mg_l_h * mass_factor)
            for name, curve in curves.items()
        }
    readings = _readings_since_the_spill(readings, spill)

    state = prior_state(
        paths,
        peaks_h=np.array([curve.pulse_peak_h for curve in curves.values()]),
        delay_sd_h=spill.time_error_h,
        is_mass_known=mass_factor is None,
        has_readings=not readings.empty,
        by_subreach=by_subreach,
    )
    for station in sorted(readings.place.unique(), key=lambda name: curves[name].pulse_peak_h):
        place = list(curves).index(station)
        at_station = readings[readings.place == station]
        prior = state.marginal(place)
        posterior = _station_posterior(curves[station], prior, at_station, rng)
        _warn_of_suspect_readings(curves[station], prior, posterior, at_station)
        state = state.update(place, posterior)

    return PlumePosterior(
        paths=paths,
        curves=curves,
        state=state,
        nominal_mass_kg=spill.nominal_mass_kg * (mass_factor or 1),
        nominal_time=spill.time,
        readings=readings,
    )


def reach_posterior(
    river: River, spill: Spill, places: list[str], readings: pd.DataFrame | None
) -> ReachPosterior:
    """Return the forecast's uncertainty by subreach, for a solver that routes the plume itself."""
    names = [*station_names(readings), *places]
    paths = FlowPaths.on_river(river, spill, {name: name for name in names}, mixes_lakes=False)
    # A fixed seed makes this a function of the readings, as a best estimate must be.
    posterior = infer(paths, spill, readings, np.random.default_rng(0), by_subreach=True)

    paths = posterior.paths
    reaches = paths.arrays
    by_distance = np.argsort(reaches.distance_m)
    travel_h = paths.is_on_main_path * reaches.length_m / reaches.velocity_m_s / 3600

    layout = posterior.state.layout
    rows = np.concatenate(
        [
            layout.travel_times[by_distance],
            layout.spreads[by_distance],
            [layout.flow, layout.delay, layout.mass],
        ]
    )
    # The caller's factor is on the mass that it gave, and not on the first guess.
    mean = posterior.state.mean.copy()
    mean[layout.mass] += np.log(posterior.nominal_mass_kg / spill.nominal_mass_kg)

    return ReachPosterior(
        mean=mean[rows],
        covariance=posterior.state.covariance[np.ix_(rows, rows)],
        ends_m=reaches.distance_m[by_distance],
        travel_h=travel_h[np.ix_(paths.nodes.index.isin(places), by_distance)],
        source=spill.source,
    )


def _station_posterior(
    curve: BreakthroughCurve, marginal: Gaussian, readings: pd.DataFrame, rng: np.random.Generator
) -> Gaussian:
    """Return the mean and the covariance of one station's log scales, given its readings."""
    hours, mg_l = readings[["hours", "mg_l"]].to_numpy(float).T
    prior = StationPrior.of(marginal)
    likelihood = StationLikelihood.of(curve, hours, mg_l, prior.mean)

    def neg_log_likelihood(particles: np.ndarray) -> np.ndarray:
        return likelihood.neg_log_likelihood(prior.log_scales(particles))

    particles = smc_posterior(
        prior.draw(_PARTICLE_COUNT, rng),
        neg_log_prior=prior.neg_log_prior,
        neg_log_likelihood=neg_log_likelihood,
        rng=rng,
    )
    return prior.moments(particles)


def _first_guesses(
    spill: Spill, curves: dict[str, BreakthroughCurve], readings: pd.DataFrame
) -> tuple[Spill, float | None]:
    """Guess what is unknown of a spill, from the station with the highest reading.

    Returns the spill with any time that the readings need, and a factor on its nominal mass. The
    factor is None if the given mass stands.
    """
    needs_time = "time" in readings and spill.time is None
    if not readings.mg_l.any():
        if spill.mass_kg is None:
            raise InputError("Give mass_kg, or a reading above zero.")
        if needs_time:
            raise InputError("Give spill_time, or a reading above zero.")
        return spill, None

    station = readings.place[readings.mg_l.idxmax()]
    at_station = readings[readings.place == station]
    mass_factor = _guess_mass_factor(spill, curves[station], at_station)
    if needs_time:
        spill = _with_guessed_time(spill, curves[station], at_station)
    return spill, mass_factor


def _guess_mass_factor(
    spill: Spill, curve: BreakthroughCurve, readings: pd.DataFrame
) -> float | None:
    """Return one station's highest reading over its forecast peak, or None if the mass stands."""
    station = readings.place.iloc[0]
    highest_mg_l = readings.mg_l.max()
    ratio = highest_mg_l / curve.peak_mg_l(np.zeros(SCALE_COUNT))

    if spill.mass_kg is None:
        if readings.mg_l.iloc[-1] > _NOT_YET_FALLEN * highest_mg_l:
            warn(
                f"{station} has not yet seen the plume fall. "
                "The mass, and every peak, may be far above their bands."
            )
        return ratio

    if ratio <= _MAX_PEAK_RATIO:
        return None
    warn(
        f"{station} reads {ratio:,.0f} times the forecast's peak. "
        "So mass_kg is ignored, and the mass is estimated from the readings. Check the units."
    )
    return ratio


def _with_guessed_time(spill: Spill, curve: BreakthroughCurve, readings: pd.DataFrame) -> Spill:
    """Date the spill one travel time before a station first read half of its highest value."""
    is_high = readings.mg_l >= readings.mg_l.max() / 2
    travel_h = curve.pulse_peak_h
    if spill.duration_h > travel_h / 2 and is_high.iloc[0]:
        warn(
            f"{readings.place.iloc[0]} did not see the plume rise, "
            f"so the spill may have begun up to {spill.duration_h:g} h sooner."
        )
    front_time = readings.time[is_high].iloc[0]
    return replace(spill, time=front_time - timedelta(hours=travel_h), time_error_h=travel_h)


def _readings_on_the_paths(readings: pd.DataFrame | None, reached: list[str]) -> pd.DataFrame:
    """Keep the readings at the places that the spill reaches. Any others must be near zero."""
    if readings is None:
        readings = pd.DataFrame(columns=["place", "hours", "mg_l"])
    is_reached = readings.place.isin(reached)
    is_impossible = ~is_reached & (readings.mg_l > _SEEN_OFF_THE_PATH * readings.mg_l.max())
    if is_impossible.any():
        station = readings.place[is_impossible].iloc[0]
        raise InputError(
            f"readings: {station} sees the pollutant, but no water from the spill reaches it."
        )
    return readings[is_reached]


def _readings_since_the_spill(readings: pd.DataFrame, spill: Spill) -> pd.DataFrame:
    """Give the readings their `hours`. Any from well before the spill must be near zero."""
    if readings.empty:
        return readings.assign(hours=0.0)
    readings = with_hours(readings, spill.time)
    is_before = readings.hours < -3 * spill.time_error_h
    is_impossible = is_before & (readings.mg_l > _SEEN_TOO_EARLY * readings.mg_l.max())
    if is_impossible.any():
        station = readings.place[is_impossible].iloc[0]
        raise InputError(
            f"readings: {station} sees the pollutant before the spill. "
            "Check spill_time and its error."
        )
    return readings


def _warn_of_suspect_readings(
    curve: BreakthroughCurve, prior: Gaussian, posterior: Gaussian, readings: pd.DataFrame
) -> None:
    """Warn if a station's readings are far from the forecast, fit no curve, or miss the plume."""
    station = readings.place.iloc[0]
    hours, mg_l = readings[["hours", "mg_l"]].to_numpy(float).T

    shifts_sd = abs(posterior.mean - prior.mean) / np.sqrt(prior.covariance.diagonal())
    fitted_mg_l = curve.mg_l(hours, posterior.mean[None])[0]
    is_poor_fit = abs(fitted_mg_l - mg_l).mean() > _POOR_FIT * mg_l.max()
    spans_the_plume = (
        hours.min() < curve.pulse_peak_h / 2 and hours.max() > 2.5 * curve.pulse_peak_h
    )

    if shifts_sd.max() > _MAX_SHIFT_SD:
        scale = _SCALE_WORDS[int(shifts_sd.argmax())]
        warn(
            f"The readings at {station} show a plume whose {scale} is far from the forecast. "
            "Check the readings' units, and the spill."
        )
    elif is_poor_fit and np.count_nonzero(mg_l) > SCALE_COUNT:
        warn(
            f"No plume fits the readings at {station} well. "
            "Check their times and units, and the spill."
        )
    elif spans_the_plume and not mg_l.any():
        warn(
            f"{station} should have seen the plume by now. "
            "Check the spill, and what the instrument can detect."
        )
