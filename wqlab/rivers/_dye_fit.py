"""Fit a river to one dye test, and check the fit against its readings.

`_tracer_model.py` predicts the readings, and `_least_squares.py` fits them.
"""

from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from wqlab._core._errors import InputError, collected, listing, warn
from wqlab._core._text import Quantity, Text, joined, sentence
from wqlab.rivers._calibration_result import StationCurve
from wqlab.rivers._dye_record import drift_mg_l
from wqlab.rivers._gaps import SPREAD_ERRORS, TRANSPORT_COEFFICIENTS, VELOCITY_ERRORS
from wqlab.rivers._least_squares import Estimates, fit_parameters
from wqlab.rivers._network import ReachNetwork, backwater_cuts
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._places import Location
from wqlab.rivers._readings import station_names
from wqlab.rivers._river import River, cut_river, locate_place
from wqlab.rivers._spill import Spill, exposure_mg_l_h
from wqlab.rivers._station_record import StationRecord, warn_of_ceiling
from wqlab.rivers._tracer_model import (
    COEFFICIENT_COLUMNS,
    NO_SEGMENT,
    RECOVERY,
    VELOCITY,
    DyeStation,
    TracerModel,
)

MAX_STATIONS = 30
_UNFIXED_HALF_WIDTH = np.log(3)  # of an interval that reaches a factor of 3 each way
_LISTED_READINGS = 3  # in a warning
_NEGLIGIBLE = 1e-4  # of the peak: a warning gives anything less as zero

# All assumed.
_POOR_FIT = 0.15  # a root-mean-square error, as a share of the peak
_HIGH_RECOVERY = 1.2  # more than an ordinary error in the flow would give
_WRONG_RECOVERY = 2  # as a factor either way
_MAX_STRAY_SHARE = 0.25  # of the readings within a plume; with more, it is the model that strays
_WITHIN_PLUME = 0.1  # of its height
_BRIEFEST_OVER_TRAVEL = 0.01  # no plume passes in less than this share of its travel time


class DyeTest(NamedTuple):
    """One injection, and what was read below it."""

    name: str  # "" if it is the only one
    injection: Spill
    readings: pd.DataFrame  # with their `hours`
    background_mg_l: float | None  # None if it is to be fitted
    gauge_m3_s: float | None  # None if the river has the day's flows already


class FitOptions(NamedTuple):
    """The arguments of `calibrate` that hold for every test."""

    is_free: np.ndarray  # [coefficient]
    confidence: float
    n_jobs: int | None


@dataclass(frozen=True)
class CutRiver:
    """A river that is cut at an injection, at its stations and behind weirs.

    Each subreach gets coefficients of its own, so it must be a reach of the river that is returned.
    That is why the river itself is cut here, where other studies leave the cutting to the network.
    """

    river: River
    source: Location
    stations: dict[str, Location]

    @classmethod
    def of(cls, river: River, source: Location, names: list[str]) -> "CutRiver":
        """Cut a river at the injection and at the places of these names."""
        if not 0 < len(names) <= MAX_STATIONS:
            raise InputError(
                f"readings has {len(names)} stations, and a fit takes from 1 to {MAX_STATIONS}."
            )
        locations = [source, *(locate_place(river, name) for name in names)]
        river, locations = cut_river(river, backwater_cuts(river), others=locations)
        river, (source, *stations) = cut_river(river, locations, others=locations)
        return cls(river, source, dict(zip(names, stations, strict=True)))

    def paths(self, injection: Spill, names: list[str]) -> FlowPaths:
        """Return the flow paths to some of the stations, nearest first."""
        network = ReachNetwork.of(self.river, splits_backwaters=False)
        places = {name: self.stations[name] for name in names}
        injection = replace(injection, location=self.source)
        paths = FlowPaths.of(network, injection, places, mixes_lakes=False)

        not_below = [name for name in names if paths.nodes.get(name, 0) == 0]  # 0 is the injection
        if not_below:
            raise InputError(f"readings: {listing(not_below)} does not lie below the injection.")
        is_repeated = paths.nodes.duplicated(keep=False)
        if is_repeated.any():
            repeated = listing(paths.nodes.index[is_repeated])
            raise InputError(f"readings: {repeated} are at the same place.")
        return paths.only(np.argsort(paths.nodes.to_numpy()))


class DyeFit(NamedTuple):
    """A river fitted to one test, with the tables that `Calibration` describes."""

    river: River  # its warnings are those of the fit that bear on a forecast
    table: pd.DataFrame
    stations: pd.DataFrame
    readings: pd.DataFrame
    curves: dict[str, StationCurve]


def fit_test(cut: CutRiver, test: DyeTest, options: FitOptions) -> DyeFit:
    """Fit a river that has the flows of a test's day, and warn of whatever is suspect."""
    paths = cut.paths(test.injection, station_names(test.readings))
    model = TracerModel.of(paths, _dye_stations(paths, test), options.is_free)
    estimates = fit_parameters(
        model,
        options.is_free,
        is_mass_known=test.injection.mass_kg is not None,
        is_background_known=test.background_mg_l is not None,
        n_jobs=options.n_jobs,
    )

    table = _coefficient_table(model, estimates, options.confidence)
    stations = _station_table(model, estimates, test)
    tables = []
    curves = {}
    for k, (name, background_mg_l) in enumerate(stations.background_mg_l.items()):
        readings = _fitted_readings(model, estimates, k, test.background_mg_l or 0)
        _warn_of_ignored(readings, _label(name, test))
        tables.append(readings)
        above_background = readings.assign(mg_l=readings.mg_l - background_mg_l)
        curves[_label(name, test)] = StationCurve(
            model.curve(estimates.parameters, k), above_background
        )

    has_many_strays = [_has_many_strays(model, estimates, k) for k in range(len(stations))]
    messages = _warn_of_the_fit(stations, np.array(has_many_strays), test)
    messages += _warn_of_drift(model.stations, test)
    given = _given_with_fit(cut.river.given, table, model, estimates)
    river = replace(cut.river, given=given, warnings=tuple(messages))
    return DyeFit(river, table, stations, pd.concat(tables, ignore_index=True), curves)


def _label(station: str, test: DyeTest) -> str:
    return f"{station} ({test.name})" if test.name else station


def _dye_stations(paths: FlowPaths, test: DyeTest) -> list[DyeStation]:
    injection = test.injection
    travel_h = paths.is_on_main_path @ (paths.arrays.length_m / paths.arrays.velocity_m_s) / 3600
    stations = []
    for k, name in enumerate(paths.nodes.index):
        readings = test.readings[test.readings.place == name]
        # The river may be far faster than it was given, but no slower than the record is long.
        briefest_h = _BRIEFEST_OVER_TRAVEL * min(travel_h[k], readings.hours.max())
        record = StationRecord.of(
            readings, background_mg_l=test.background_mg_l or 0, briefest_h=briefest_h
        )
        record = _with_ceiling(record, test)
        exposure = exposure_mg_l_h(injection.nominal_mass_kg, paths.flow_m3_s[k])
        stations.append(DyeStation.of(record, injection.duration_h, exposure))
    return stations


def _with_ceiling(record: StationRecord, test: DyeTest) -> StationRecord:
    """Take a flat top as over-range. As values, it would lower the peak and the recovery."""
    is_ceiling = record.ceiling_rows(test.injection.duration_h)
    if not is_ceiling.any():
        return record

    top_mg_l = record.mg_l.max() + (test.background_mg_l or 0)
    warn_of_ceiling(_label(record.name, test), top_mg_l, is_ceiling.sum())
    return replace(record, upper_mg_l=np.where(is_ceiling, np.inf, record.upper_mg_l))


def _coefficient_table(model: TracerModel, estimates: Estimates, confidence: float) -> pd.DataFrame:
    """Return `Calibration.table`. The intervals are Student's t intervals on the logarithms."""
    is_fitted = model.segment != NO_SEGMENT
    segments = model.segment[is_fitted]
    values = model.coefficients(estimates.parameters)[is_fitted]  # [subreach, coefficient]
    t_quantile = scipy.special.stdtrit(estimates.degrees_of_freedom, (1 + confidence) / 2)
    half_widths = t_quantile * estimates.standard_errors[segments, COEFFICIENT_COLUMNS]

    columns = {"station": model.paths.nodes.index[segments]}
    for k, name in enumerate(TRANSPORT_COEFFICIENTS):
        columns[name] = values[:, k]
        columns[f"{name}_low"] = values[:, k] * np.exp(-half_widths[:, k])
        columns[f"{name}_high"] = values[:, k] * np.exp(half_widths[:, k])
    columns["unfixed"] = [
        tuple(compress(TRANSPORT_COEFFICIENTS, is_wide))
        for is_wide in half_widths > _UNFIXED_HALF_WIDTH
    ]
    return pd.DataFrame(columns, model.paths.subreaches.index[is_fitted].rename("reach"))


def _station_table(model: TracerModel, estimates: Estimates, test: DyeTest) -> pd.DataFrame:
    """Return `Calibration.stations`."""
    parameters = estimates.parameters
    rows = []
    for k, station in enumerate(model.stations):
        residuals_mg_l = model.residuals_mg_l(parameters, k)[~estimates.is_ignored[k]]
        peak_mg_l = max(model.curve_mg_l(parameters, k).max(), station.rough.height_mg_l)
        rows.append(
            {
                "recovery": np.exp(parameters[k, RECOVERY]) if test.injection.mass_kg else np.nan,
                "error": np.sqrt(np.mean(residuals_mg_l**2)) / peak_mg_l,
                "background_mg_l": test.background_mg_l or model.background_mg_l(parameters, k),
            }
        )
    return pd.DataFrame(rows, model.paths.nodes.index).rename_axis("station")


def _fitted_readings(
    model: TracerModel, estimates: Estimates, k: int, given_background_mg_l: float
) -> pd.DataFrame:
    """Return station k's rows of `Calibration.readings`, with any given background put back."""
    record = model.stations[k].record
    is_non_detect = np.isinf(record.lower_mg_l)
    background_mg_l = given_background_mg_l + model.background_mg_l(estimates.parameters, k)
    columns = {
        "place": record.name,
        "hours": record.hours,
        "mg_l": given_background_mg_l + np.where(is_non_detect, record.upper_mg_l, record.mg_l),
        "fitted_mg_l": background_mg_l + model.curve_mg_l(estimates.parameters, k),
        "censored": np.select([is_non_detect, ~record.is_measured], ["<", ">"], ""),
        "ignored": estimates.is_ignored[k],
    }
    return pd.DataFrame(columns)


def _has_many_strays(model: TracerModel, estimates: Estimates, k: int) -> bool:
    """Return whether the fit ignores much of station k's plume, as read or as fitted."""
    station = model.stations[k]
    curve_mg_l = model.curve_mg_l(estimates.parameters, k)
    is_stray = estimates.is_ignored[k] & ~station.is_out_of_water
    is_in_plume = is_stray | (curve_mg_l > _WITHIN_PLUME * curve_mg_l.max())
    return is_stray.sum() > _MAX_STRAY_SHARE * is_in_plume.sum()


def _warn_of_ignored(readings: pd.DataFrame, station: str) -> None:
    """Say which of a station's readings were ignored, and what was expected in their place."""
    is_trace = readings.fitted_mg_l < _NEGLIGIBLE * readings.fitted_mg_l.max()
    ignored = readings.assign(fitted_mg_l=readings.fitted_mg_l.mask(is_trace, 0))[readings.ignored]
    if ignored.empty:
        return

    described = [
        sentence(
            "{sign}{read} at hour {hour:.4g}, where {expected} was expected",
            sign=row.censored,
            read=Quantity(row.mg_l, "mg/L"),
            hour=row.hours,
            expected=Quantity(row.fitted_mg_l, "mg/L"),
        )
        for row in ignored.head(_LISTED_READINGS).itertuples()
    ]
    which = joined("; ", described)
    if len(ignored) > _LISTED_READINGS:
        template = "the first is {first}, and the last is at hour {hour:.4g}"
        which = sentence(template, first=described[0], hour=ignored.hours.iloc[-1])

    template = (
        "The fit ignores {count} at {station}: {which}. Check for a spike, a dropout or a "
        "logger out of the water. The column `ignored` of the fit's `readings` marks them."
    )
    count = "1 reading" if len(ignored) == 1 else f"{len(ignored)} readings"
    warn(sentence(template, count=count, station=station, which=which))


def _warn_of_the_fit(
    stations: pd.DataFrame, has_many_strays: np.ndarray, test: DyeTest
) -> list[Text]:
    """Warn of stations whose recovery or misfit is suspect, and return the messages."""
    labels = pd.Index([_label(name, test) for name in stations.index])
    is_unbalanced = abs(np.log(stations.recovery)) > np.log(_WRONG_RECOVERY)
    unbalanced = labels[is_unbalanced]
    in_excess = labels[(stations.recovery > _HIGH_RECOVERY) & ~is_unbalanced]
    poorly_fitted = labels[(stations.error > _POOR_FIT) | has_many_strays]
    with collected() as messages:
        if len(unbalanced):
            warn(
                f"Under half or over twice the injected mass passes {listing(unbalanced)}. "
                "Check the mass, the flows and the units."
            )
        if len(in_excess):
            warn(
                f"Over {_HIGH_RECOVERY} times the injected mass passes {listing(in_excess)}. "
                "Check the mass and the flows, and whether the background drifts."
            )
        if len(poorly_fitted):
            warn(
                f"The model does not follow the readings at {listing(poorly_fitted)}. "
                "Check their times, and the stations' places."
            )
    return messages


def _warn_of_drift(stations: list[DyeStation], test: DyeTest) -> list[Text]:
    """Warn of records that do not return to their first level, and return the messages."""
    template = (
        "The record at {station} ends {change} {side} the level at which it began, but the fit "
        "takes the background as constant. Check for a drift, and subtract it from the readings."
    )
    with collected() as messages:
        for station in stations:
            change_mg_l = drift_mg_l(station.record.only(~station.is_out_of_water))
            if change_mg_l:
                label = _label(station.record.name, test)
                change = Quantity(abs(change_mg_l), "mg/L")
                side = "above" if change_mg_l > 0 else "below"
                warn(sentence(template, station=label, change=change, side=side))
    return messages


def _given_with_fit(
    given: pd.DataFrame, table: pd.DataFrame, model: TracerModel, estimates: Estimates
) -> pd.DataFrame:
    """Return `River.given` with the coefficients of `table` in it, and their errors."""
    given = given.copy()
    fitted = table.index
    given.loc[fitted, TRANSPORT_COEFFICIENTS] = table[TRANSPORT_COEFFICIENTS]

    # Where the width is given, the depth now follows from the fitted velocity.
    given.loc[fitted[given.width_m[fitted].notna()], "depth_m"] = np.nan

    segments = model.segment[model.segment != NO_SEGMENT]
    standard_errors = estimates.standard_errors[segments, VELOCITY]
    given.loc[fitted, "velocity_error"] = np.hypot(standard_errors, VELOCITY_ERRORS["given"])
    given.loc[fitted, "spread_error"] = SPREAD_ERRORS["given"]
    given.loc[fitted, "basis"] = "calibrated"
    given.loc[fitted, "scaled_by"] = np.nan  # these reaches are now described at the test's flow
    return given
