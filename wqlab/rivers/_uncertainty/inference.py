"""From a spill and the readings so far, to the posterior of its plume at every place.

1. Solve the river as given, for a breakthrough curve at each place.
2. If the spill's mass or its time is unknown, guess it from the readings (`first_guesses.py`).
3. Form the prior state around those curves and guesses (`prior.py`).
4. Update the state, and if need be the source, with each station's readings (`assimilation.py`).
"""

from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab.rivers._breakthrough import BreakthroughCurve
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._readings import station_names, with_hours
from wqlab.rivers._river import River
from wqlab.rivers._source import SourceHistory
from wqlab.rivers._spill import Spill
from wqlab.rivers._uncertainty import first_guesses
from wqlab.rivers._uncertainty.assimilation import Assimilation, SourceEstimate
from wqlab.rivers._uncertainty.further_releases import Excess
from wqlab.rivers._uncertainty.intervals import PlacePosterior
from wqlab.rivers._uncertainty.predictive_check import unexplained
from wqlab.rivers._uncertainty.prior import prior_state
from wqlab.rivers._uncertainty.revision import Revisable
from wqlab.rivers._uncertainty.state import GaussianState
from wqlab.rivers._uncertainty.station_fit import StationFit

_ALL_REVISABLE = Revisable()
_NO_READINGS = pd.DataFrame({"place": "", "hours": 0.0, "mg_l": 0.0, "censored": ""}, index=[])


class PlumePosterior(NamedTuple):
    """What is known of a spill's plume. The state is relative to this mass and time.

    `readings` has those at places that are reached, with `hours` from the nominal time. Beside each
    are its `background_mg_l` and `expected_mg_l`, and whether it `is_explained` or `is_spike`.
    """

    paths: FlowPaths  # to the places that the spill reaches
    places: dict[str, PlacePosterior]  # those places, in the order of the state's
    state: GaussianState
    source: SourceEstimate  # with every revision that the readings made
    nominal_mass_kg: float  # as given, or the first guess
    nominal_time: datetime | None  # likewise
    readings: pd.DataFrame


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
    alternatives : tuple of SourceHistory
        Other sources that the readings allow, such as a leak that goes on.
    background_mg_l : dict
        By place that is reached: what is there without the plume.
    """

    mean: np.ndarray
    covariance: np.ndarray
    ends_m: np.ndarray
    travel_h: np.ndarray
    source: SourceHistory
    alternatives: tuple[SourceHistory, ...]
    background_mg_l: dict[str, float]


def infer(
    paths: FlowPaths,
    spill: Spill,
    readings: pd.DataFrame | None,
    *,
    revisable: Revisable = _ALL_REVISABLE,
    background_mg_l: float | None = None,
    by_subreach: bool = False,
) -> PlumePosterior:
    """Return the posterior at the places of `paths`, which must include the readings' stations.

    A background of None is fitted at each station. With `by_subreach`, the state holds the errors
    of each subreach too.
    """
    curves = paths.breakthrough_curves(spill)
    paths = paths.only(np.flatnonzero(paths.nodes.index.isin(list(curves))))
    if readings is None or readings.empty:
        readings = _NO_READINGS
    if "hours" not in readings and spill.time is None:
        spill = first_guesses.with_guessed_time(spill, curves, readings, background_mg_l)
    readings = first_guesses.with_ceilings(with_hours(readings, spill.time), curves)

    records = first_guesses.station_records(readings, curves, background_mg_l, spill.time_error_h)
    first_guesses.refuse_readings_out_of_reach(readings, records, background_mg_l)
    first_guesses.refuse_readings_before_the_spill(records, spill.time_error_h, background_mg_l)

    is_mass_reported = spill.mass_kg is not None
    mass_factor = 1 if is_mass_reported else first_guesses.guessed_mass_factor(records, curves)
    curves = {
        name: replace(curve, exposure_mg_l_h=curve.exposure_mg_l_h * mass_factor)
        for name, curve in curves.items()
    }
    state = prior_state(
        paths,
        peaks_h=np.array([curve.pulse_peak_h for curve in curves.values()]),
        delay_sd_h=spill.time_error_h,
        is_mass_known=is_mass_reported,
        has_readings=bool(records),
        by_subreach=by_subreach,
    )

    assimilation = Assimilation(
        curves=curves,
        state=state,
        nominal_mass_kg=spill.nominal_mass_kg * mass_factor,
        is_mass_reported=is_mass_reported,
        revisable=revisable,
        background_mg_l=background_mg_l,
    )
    assimilation.take_all(records)
    return PlumePosterior(
        paths=paths,
        places=_place_posteriors(assimilation),
        state=assimilation.state,
        source=assimilation.last_source,
        nominal_mass_kg=assimilation.nominal_mass_kg,
        nominal_time=spill.time,
        readings=_beside_their_fits(readings, assimilation.fits, background_mg_l or 0),
    )


def reach_posterior(
    river: River, spill: Spill, places: list[str], readings: pd.DataFrame | None
) -> ReachPosterior:
    """Return the forecast's uncertainty by subreach, for a solver that routes the plume itself."""
    names = [*station_names(readings), *places]
    paths = FlowPaths.on_river(river, spill, {name: name for name in names}, mixes_lakes=False)
    posterior = infer(paths, spill, readings, by_subreach=True)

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
        source=posterior.source.best,
        alternatives=posterior.source.alternatives,
        background_mg_l={name: place.background_mg_l for name, place in posterior.places.items()},
    )


def _place_posteriors(assimilation: Assimilation) -> dict[str, PlacePosterior]:
    """Return each place's curve with its source, and the distribution of its log scales."""
    posteriors = {}
    for place, (name, curve) in enumerate(assimilation.curves.items()):
        source = assimilation.sources[place]
        mean, covariance = assimilation.state.marginal(place)
        posteriors[name] = PlacePosterior(
            curve=replace(curve, source=source.best),
            mean=mean,
            covariance=covariance,
            alternatives=source.alternatives,
            background_mg_l=assimilation.background_mg_l
            or _nearest_background(curve, assimilation),
        )
    return posteriors


def _nearest_background(curve: BreakthroughCurve, assimilation: Assimilation) -> float:
    """Return the background that was fitted at the station nearest to a place, in travel time."""
    if not assimilation.fits:
        return 0.0
    nearest = min(
        assimilation.fits, key=lambda fit: abs(fit.curve.pulse_peak_h - curve.pulse_peak_h)
    )
    return nearest.noise.background_mg_l


def _beside_their_fits(
    readings: pd.DataFrame, fits: list[StationFit], known_background_mg_l: float
) -> pd.DataFrame:
    """Return the readings of the stations that were fitted, with what each fit makes of them."""
    names = [fit.observations.record.name for fit in fits]
    table = readings.loc[readings.place.isin(names), list(_NO_READINGS)]
    table = table.assign(background_mg_l=0.0, expected_mg_l=0.0, is_explained=True, is_spike=False)

    for name, fit in zip(names, fits, strict=True):
        rows = (table.place == name).to_numpy()
        background_mg_l = known_background_mg_l + fit.noise.background_mg_l
        excess = Excess.of(fit)
        table.loc[rows, "background_mg_l"] = background_mg_l
        table.loc[rows, "expected_mg_l"] = background_mg_l + fit.mg_l(excess.hours)
        table.loc[rows, "is_explained"] = ~unexplained(fit)
        table.loc[rows, "is_spike"] = excess.is_in(excess.of_kind("spike"))
    return table
