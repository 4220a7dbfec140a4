"""Fit a river to dye tests at gauged flows, and find how its velocity grows with the flow.

Each test is fitted by itself, on the river scaled to its flow. Let x be the logarithm of a test's
flow over the river's, and t the time that its peak takes through one segment. Then

    ln t = a − m (x − x̄) + error

is fitted by least squares, with a normal prior on the power m: that of the dye tests on other
rivers. With S = Σ (x − x̄)², σ the error's standard deviation, and m₀ and s₀ those of the prior,

    1 / var(m) = S / σ² + 1 / s₀²,    m = var(m) (m₀ / s₀² − Σ (x − x̄) ln t / σ²)

So tests at nearly one flow leave m at m₀. The peak's time is used, and not the fitted velocity,
since a fit can trade velocity for storage and keep the same curve.

A segment takes the shape of its curve from the test that is nearest to x̄, and its time from the
line. It is then described at x̄, and its errors grow from there as `_scaling.py` has them.
"""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from wqlab._core._errors import InputError, collected, warn
from wqlab.rivers import _relations
from wqlab.rivers._dye_fit import CutRiver, DyeFit, DyeTest, FitOptions, fit_test
from wqlab.rivers._gaps import TRANSPORT_COEFFICIENTS
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._river import River, scale_flows
from wqlab.rivers._scaling import velocity_powers
from wqlab.rivers._spill import Spill
from wqlab.rivers._tracer_model import VELOCITY, segment_numbers
from wqlab.simulators.river.steady import impulse_responses

_DAY_ERROR = 0.05  # the least σ, assumed: what an error of 10 % in a gauged flow does to a time
_POOR_LINE = 0.2  # assumed: an error in ln t beyond this is worth a warning

_RATES = ["velocity_m_s", "dispersion_m2_s", "exchange_per_h"]  # a faster clock multiplies these


class _PowerLaw(NamedTuple):
    """The line that is fitted to one segment's times."""

    power: float  # m
    standard_error: float
    mean_log_factor: float  # x̄
    mean_log_hours: float  # a

    @classmethod
    def of(cls, log_factors: np.ndarray, hours: np.ndarray, usual_power: float) -> "_PowerLaw":
        """Fit the times of some tests."""
        x = log_factors - log_factors.mean()
        y = np.log(hours) - np.log(hours).mean()

        variance = _DAY_ERROR**2
        spare_tests = len(x) - 2
        if spare_tests > 0:
            residuals = y - x * np.linalg.lstsq(x[:, None], y)[0]
            variance = max(variance, residuals @ residuals / spare_tests)

        prior_precision = _relations.FITTED.velocity_power_error**-2
        precision = x @ x / variance + prior_precision
        power = (usual_power * prior_precision - x @ y / variance) / precision
        return cls(np.clip(power, 0, 1), precision**-0.5, log_factors.mean(), np.log(hours).mean())

    def hours(self, log_factor: float) -> float:
        """Return the time at a flow."""
        return np.exp(self.mean_log_hours - self.power * (log_factor - self.mean_log_factor))


def fit_at_gauged_flows(
    cut: CutRiver, tests: list[DyeTest], river_m3_s: float, options: FitOptions
) -> DyeFit:
    """Fit each test at its own flow. `river_m3_s` is the river's own flow at the gauge."""
    if len(tests) > 1 and not options.is_free[VELOCITY]:
        raise InputError("Several tests fit how the velocity changes, so it cannot be fixed.")
    factors = pd.Series({test.name: test.gauge_m3_s for test in tests}) / river_m3_s

    # A test that lacks a station divides its time there as one that has the station did.
    river = cut.river
    fits: dict[str, DyeFit] = {}
    for test in sorted(tests, key=lambda test: -test.readings.place.nunique()):
        factor = factors[test.name]
        fit = _fit_named_test(replace(cut, river=_scaled(river, factor)), test, options)
        river = _with_rows(river, _scaled(fit.river, 1 / factor).given.loc[fit.table.index])
        fits[test.name] = fit

    messages = tuple(message for fit in fits.values() for message in fit.river.warnings)
    if len(tests) == 1:
        return fit._replace(river=replace(river, warnings=messages))

    fits = {test.name: fits[test.name] for test in tests}
    with collected() as misfits:
        rows, powers = _fit_power_laws(cut, tests[0].injection, fits, factors, options.confidence)
    fixed = list(compress(TRANSPORT_COEFFICIENTS, ~options.is_free))
    rows[fixed] = cut.river.reaches.loc[rows.index, fixed]

    table = pd.concat({name: fit.table for name, fit in fits.items()}, names=["test"])
    readings = [fit.readings.assign(test=name) for name, fit in fits.items()]
    return DyeFit(
        river=replace(_with_rows(river, rows), warnings=(*messages, *misfits)),
        table=table.join(powers, on="reach"),
        stations=pd.concat({name: fit.stations for name, fit in fits.items()}, names=["test"]),
        readings=pd.concat(readings, ignore_index=True),
        curves={label: curve for fit in fits.values() for label, curve in fit.curves.items()},
    )


def _fit_named_test(cut: CutRiver, test: DyeTest, options: FitOptions) -> DyeFit:
    """Fit one test, and name it in any error."""
    try:
        return fit_test(cut, test, options)
    except InputError as error:
        if not test.name:
            raise
        raise InputError(f"Test {test.name}, {error}") from None


def _fit_power_laws(
    cut: CutRiver, injection: Spill, fits: dict[str, DyeFit], factors: pd.Series, confidence: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the fitted reaches' rows of `River.given`, and their powers with intervals."""
    hours = pd.DataFrame({name: _segment_hours(cut, fit, injection) for name, fit in fits.items()})
    usual_powers = velocity_powers(cut.river.given, cut.river.reaches)
    rows = []
    powers = []
    for station, reaches in _segments(cut.paths(injection, list(cut.stations))).items():
        segment_h = hours.loc[station].dropna()
        log_factors = np.log(factors[segment_h.index])
        usual_power = usual_powers[reaches].mean()
        line = _PowerLaw.of(log_factors.to_numpy(), segment_h.to_numpy(), usual_power)
        _warn_of_a_miss(station, segment_h, log_factors.map(line.hours))

        nearest = abs(log_factors - line.mean_log_factor).idxmin()
        speed_up = segment_h[nearest] / line.hours(log_factors[nearest])
        rows.append(_on_the_line(fits[nearest].river, reaches, line, factors[nearest], speed_up))
        powers.append(_power_columns(line, reaches, confidence))
    return pd.concat(rows), pd.concat(powers)


def _warn_of_a_miss(station: str, measured_h: pd.Series, fitted_h: pd.Series) -> None:
    """Warn if no power of the flow gives a segment's time in each test."""
    log_errors = abs(np.log(fitted_h / measured_h))
    if log_errors.max() > _POOR_LINE:
        test = log_errors.idxmax()
        warn(
            f"In test {test} the peak took {measured_h[test]:.3g} h through the segment above "
            f"{station}, but the fitted river takes {fitted_h[test]:.3g} h at that flow. "
            "Check the tests' flows and times."
        )


def _scaled(river: River, factor: float) -> River:
    return scale_flows(river, pd.Series(factor, river.given.index))


def _with_rows(river: River, fitted: pd.DataFrame) -> River:
    """Return the river with some fitted rows in its `given`."""
    fitted = fitted.drop(columns="flow_m3_s")  # an estimated flow stays an estimate
    given = river.given.copy()
    given.loc[fitted.index, fitted.columns] = fitted.assign(basis="calibrated")
    return replace(river, given=given)


def _segments(paths: FlowPaths) -> dict[str, pd.Index]:
    """Return the reaches between each station and the one above it."""
    segment = segment_numbers(paths)
    return {name: paths.subreaches.index[segment == k] for k, name in enumerate(paths.nodes.index)}


def _segment_hours(cut: CutRiver, fit: DyeFit, injection: Spill) -> dict[str, float]:
    """Return the time of a pulse's peak through each segment that a fit covers, by its station."""
    paths = replace(cut, river=fit.river).paths(injection, list(cut.stations))
    responses = impulse_responses(paths.arrays._replace(decay_per_day=0), paths.nodes.to_numpy())
    peaks_h = np.array([pulse.hours[pulse.rate_per_h.argmax()] for pulse in responses if pulse])

    ends = paths.arrays.end
    water_h = paths.subreaches.length_m / paths.subreaches.velocity_m_s / 3600
    hours = {}
    for k, (station, reaches) in enumerate(_segments(paths).items()):
        if reaches.isin(fit.table.index).all():
            is_above = paths.nodes.isin(ends[paths.is_on_main_path[k]]).to_numpy()[:k]
            through_h = peaks_h[k] - peaks_h[:k][is_above].max(initial=0)
            # Between stations that are very close, the peaks' times cannot be told apart.
            hours[station] = through_h if through_h > 0 else water_h[reaches].sum()
    return hours


def _on_the_line(
    river: River, reaches: pd.Index, line: _PowerLaw, factor: float, speed_up: float
) -> pd.DataFrame:
    """Return a segment's rows of `River.given`, with the line's time and power, at a factor of 1.

    `river` is that of one test, whose flows are `factor` times those.
    """
    given = river.given.copy()
    given.loc[reaches, _RATES] *= speed_up
    given.loc[reaches, "velocity_power"] = line.power
    # A reach's power differs from one range of flows to another about as much as rivers' powers do.
    power_error = np.hypot(line.standard_error, _relations.FITTED.velocity_power_error)
    given.loc[reaches, "velocity_power_error"] = power_error

    at_mean = _scaled(replace(river, given=given), np.exp(line.mean_log_factor) / factor)
    given = at_mean.given.copy()
    for column in ("velocity_error", "spread_error", "scaled_by"):
        given.loc[reaches, column] = river.given.loc[reaches, column]
    return _scaled(replace(river, given=given), np.exp(-line.mean_log_factor)).given.loc[reaches]


def _power_columns(line: _PowerLaw, reaches: pd.Index, confidence: float) -> pd.DataFrame:
    """Return a segment's power and its interval, for `Calibration.table`."""
    half_width = scipy.special.ndtri((1 + confidence) / 2) * line.standard_error
    columns = {
        "velocity_power": line.power,
        "velocity_power_low": line.power - half_width,
        "velocity_power_high": line.power + half_width,
    }
    return pd.DataFrame(columns, reaches)
