"""The assembly of a forecast's result from the posterior of its plume."""

from datetime import timedelta

import numpy as np
import pandas as pd

from wqlab._core._errors import listing, warn
from wqlab._core._text import Text
from wqlab.rivers import _relations
from wqlab.rivers._breakthrough import WIDTH
from wqlab.rivers._forecast_result import Forecast
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._spill import KG_PER_MG_L_H_M3_S, Spill
from wqlab.rivers._uncertainty.findings import NOTABLE_MASS_RATIO
from wqlab.rivers._uncertainty.inference import PlumePosterior
from wqlab.rivers._uncertainty.intervals import (
    BAND_Z,
    POINTS_IN_TIME,
    PlacePosterior,
    prediction_intervals,
)
from wqlab.rivers._uncertainty.own_readings import with_own_readings

_LARGE_WITHDRAWN_SHARE = 0.5  # most of the spill; the table and the summary show any share


def as_forecast(
    posterior: PlumePosterior,
    names: list[str],
    reported: Spill,
    limit_mg_l: float | None,
    placement: Text,
) -> Forecast:
    """Assemble the result, with a row for each of the named places.

    `placement` says where any coordinates were put on the river.
    """
    state = posterior.state
    delay_h = state.mean[state.layout.delay]
    spill_time = posterior.nominal_time
    if spill_time is not None:
        spill_time += timedelta(hours=delay_h)
    readings = posterior.readings.assign(hours=posterior.readings.hours - delay_h)
    mass_kg, mass_kg_band = _mass_with_band(posterior)
    source = posterior.source.best

    reached = {name: posterior.places[name] for name in names if name in posterior.places}
    table = _measures(reached, readings, limit_mg_l, delay_h).reindex(names)
    table = table.fillna({"peak_mg_l": 0, "peak_mg_l_low": 0, "peak_mg_l_high": 0})
    table = table.join(_describe_paths(posterior.paths, mass_kg, source.duration_h))
    _warn_of_withdrawals(table.withdrawn_share)

    overruled = []
    if reported.mass_kg and abs(np.log(mass_kg / reported.mass_kg)) > np.log(NOTABLE_MASS_RATIO):
        overruled.append("mass_kg")
    if source.duration_h != reported.duration_h:
        overruled.append("duration_h")

    return Forecast(
        table=table.rename_axis("place"),
        mass_kg=mass_kg,
        mass_kg_band=mass_kg_band,
        duration_h=source.duration_h,
        overruled=tuple(overruled),
        spill_time=spill_time,
        spill_time_band_h=float(BAND_Z * state.sd(state.layout.delay)),
        limit_mg_l=limit_mg_l,
        readings=readings.drop(columns="is_spike"),
        _posteriors=reached,
        _delay_h=delay_h,
        _placement=placement,
    )


def _warn_of_withdrawals(shares: pd.Series) -> None:
    if shares.max() > _LARGE_WITHDRAWN_SHARE:
        warn(
            f"{100 * shares.max():.0f} % of the spill is withdrawn on its way to "
            f"{shares.idxmax()}. If that water is not really taken out of the river, more of the "
            "spill arrives. In a table of reaches, every fall in flow counts as a withdrawal."
        )


def _mass_with_band(posterior: PlumePosterior) -> tuple[float, tuple[float, float]]:
    """Return the whole mass in kg, and a band that covers every source that the readings allow."""
    state = posterior.state
    unit_kg = posterior.nominal_mass_kg * np.exp(state.mean[state.layout.mass])
    band_factor = np.exp(BAND_Z * state.sd(state.layout.mass))

    best, alternatives = posterior.source
    masses_kg = [float(unit_kg * source.total_share) for source in (best, *alternatives)]
    return masses_kg[0], (min(masses_kg) / band_factor, max(masses_kg) * band_factor)


def _measures(
    places: dict[str, PlacePosterior],
    readings: pd.DataFrame,
    limit_mg_l: float | None,
    delay_h: float,
) -> pd.DataFrame:
    """Return each place's times and peak with their bands, which no reading there contradicts."""
    table = prediction_intervals(places, limit_mg_l, delay_h)
    if not delay_h:  # the readings may put a release a little before the spill, where none can be
        times = [column for column in table if column.startswith(POINTS_IN_TIME)]
        table[times] = table[times].clip(lower=0)

    for name, at_station in readings[readings.place.isin(places)].groupby("place"):
        place = places[name]
        pulse_width_h = place.curve.pulse_width_h * np.exp(place.mean[WIDTH])
        table.loc[name] = with_own_readings(table.loc[name], at_station, limit_mg_l, pulse_width_h)

    always_over = [
        name for name in places if places[name].background_mg_l >= (limit_mg_l or np.inf)
    ]
    if always_over:
        warn(
            f"The background alone reaches the limit at {listing(always_over)}. "
            "The water there is over it before and after the plume too, whatever the table says."
        )
    return table


def _describe_paths(paths: FlowPaths, mass_kg: float, duration_h: float) -> pd.DataFrame:
    """Return each place's distance, flow and share withdrawn, and any of Jobson's estimates."""
    columns = {
        "km": paths.is_on_main_path @ paths.subreaches.length_m.to_numpy() / 1000,
        "flow_m3_s": paths.flow_m3_s,
        "withdrawn_share": paths.withdrawn_shares(),
    }
    return pd.DataFrame(columns | _jobson_estimates(paths, mass_kg, duration_h), paths.nodes.index)


def _jobson_estimates(paths: FlowPaths, mass_kg: float, duration_h: float) -> dict[str, np.ndarray]:
    """Return Jobson's (1996) time and height of the peak at each place, as columns.

    A place needs a given drainage area all along its path. If none has that, there are no columns.
    """
    subreaches = paths.subreaches
    is_on_path = paths.is_on_main_path
    drainage_km2 = subreaches.given_drainage_km2.to_numpy()
    has_drainage = is_on_path.any(axis=1) & ~(is_on_path & np.isnan(drainage_km2)).any(axis=1)
    if not has_drainage.any():
        return {}

    flow_m3_s = subreaches.flow_m3_s.to_numpy()
    mean_flow_m3_s = subreaches.given_mean_flow_m3_s.fillna(subreaches.flow_m3_s).to_numpy()
    slope = subreaches.given_slope.clip(lower=_relations.MIN_SLOPE).to_numpy()
    velocities = _relations.jobson_velocities(flow_m3_s, mean_flow_m3_s, drainage_km2, slope)

    # Two rows, for the likely velocity and the fastest.
    subreach_h = np.nan_to_num(subreaches.length_m.to_numpy() / np.array(velocities) / 3600)
    peak_h, fastest_h = np.where(has_drainage, subreach_h @ is_on_path.T, np.nan)

    relative_flow = (flow_m3_s / mean_flow_m3_s)[paths.last_subreaches()]
    unit_peak = np.array(list(map(_relations.jobson_unit_peak, peak_h, relative_flow)))

    # Both are in mg/L, for 1 kg in 1 m³/s. The first is Jobson's Eq. 4, which is for a pulse. A
    # spill that lasts cannot be stronger than the second, its concentration as it enters.
    pulse_peak = unit_peak / 1000
    undispersed = 1 / (KG_PER_MG_L_H_M3_S * duration_h)
    peak_mg_l = np.minimum(pulse_peak, undispersed) * mass_kg / paths.flow_m3_s
    return {"jobson_peak_h": peak_h, "jobson_fastest_h": fastest_h, "jobson_peak_mg_l": peak_mg_l}
