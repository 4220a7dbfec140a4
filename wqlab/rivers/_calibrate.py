"""`calibrate`: read the dye tests that a user gives, and fit a river to them.

`_dye_fit.py` fits one test, and `_several_flows.py` joins the fits of several.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, TableLike, TimeLike
from wqlab._core._errors import InputError, listing
from wqlab._core._result import carries_warnings
from wqlab.rivers._calibration_result import Calibration
from wqlab.rivers._dye_fit import CutRiver, DyeTest, FitOptions, fit_test
from wqlab.rivers._gaps import TRANSPORT_COEFFICIENTS
from wqlab.rivers._places import PlaceLike
from wqlab.rivers._read.sources import RiverLike, read_river
from wqlab.rivers._readings import parse_spill_time, read_readings, station_names, with_hours
from wqlab.rivers._river import flow_at, locate_place
from wqlab.rivers._several_flows import fit_at_gauged_flows
from wqlab.rivers._spill import MIN_DURATION_H, Spill

T = TypeVar("T")


@carries_warnings
def calibrate(
    river: RiverLike,
    readings: TableLike | Mapping[str, TableLike],
    *,
    spill_at: PlaceLike,
    mass_kg: float | Mapping[str, float | None] | None,
    duration_h: float | Mapping[str, float] = 0.1,
    decay_per_day: float = 0,
    spill_time: TimeLike | Mapping[str, TimeLike] | None = None,
    background_mg_l: float | Mapping[str, float | None] | None = None,
    mg_l_per_us_cm: float | None = None,
    gauge: PlaceLike | None = None,
    gauge_m3_s: float | Mapping[str, float] | None = None,
    fixed: LabelsLike = (),
    confidence: float = 0.95,
    encoding: str | None = None,
    n_jobs: int | None = None,
) -> Calibration:
    """Fit a river's velocity, dispersion and transient storage to a dye test.

    The reaches between one station and the next form a segment, and share one factor on each
    coefficient. Some dye is always lost, so each station's recovery is fitted too. The readings may
    be raw: the fit allows for a background, non-detects and over-range values. It ignores a spike,
    a dropout or a logger that is out of the water, and warns that it did.

    Tests at several flows also give the power of the flow by which each segment's velocity grows,
    which `River.scaled` then uses. Name the tests in `readings` and in `gauge_m3_s`. Then each of
    `mass_kg`, `duration_h`, `spill_time` and `background_mg_l` may be such a mapping too.

    Parameters
    ----------
    river : RiverLike
        The river, or the files to read it from.
    readings : TableLike or mapping of str to TableLike
        The tracer's concentrations at up to 30 stations: `place`, `mg_l`, and either `hours` since
        the injection began or the clock's `time`. Each station needs at least four readings above
        zero, on both sides of its peak. For several tests, give a table for each, or one DataFrame
        with a column `test`.
    spill_at : PlaceLike
        Where the tracer was injected.
    mass_kg : float or None
        The mass injected, in kg, or None if it is unknown.
    duration_h : float, default 0.1
        The hours over which it was injected, at an even rate.
    decay_per_day : float, default 0
        The tracer's rate of first-order loss in the channel, per day.
    spill_time : TimeLike, optional
        When the injection began. Readings by the clock need it.
    background_mg_l : float, optional
        The concentration without the tracer, in mg/L. By default, it is fitted for each station,
        and is zero unless the readings show one.
    mg_l_per_us_cm : float, optional
        The factor that turns a conductance into a concentration, in mg/L for each µS/cm.
    gauge : PlaceLike, optional
        Where `gauge_m3_s` was measured. By default, at `spill_at`.
    gauge_m3_s : float or mapping of str to float, optional
        The flow there during the test, in m³/s, or during each test by its name. By default, the
        river has the flows of the test. Either way, the fitted river keeps the flows of `river`.
    fixed : LabelsLike, optional
        The coefficients that keep their values, among `"velocity_m_s"`, `"dispersion_m2_s"`,
        `"storage_ratio"` and `"exchange_per_h"`. By default, all four are fitted.
    confidence : float, default 0.95
        The confidence level of the intervals.
    encoding : str, optional
        The text encoding of the files. By default, it is detected.
    n_jobs : int, optional
        The number of parallel workers, or -1 for every core. They share the three starts from which
        each segment is fitted. By default, joblib's configuration decides.

    Returns
    -------
    Calibration
        The fitted river, the coefficients with their intervals, and the fit at each station.

    Raises
    ------
    InputError
        If a station has too few readings or no plume, is not below the injection, or is
        where another is.

    See Also
    --------
    forecast : Use a few readings to correct the forecast of a spill that is under way.

    Examples
    --------
    >>> import pandas as pd
    >>> from wqlab import data_path, rivers
    >>> dye = pd.read_csv(data_path("rivers/antietam_dye.csv"))
    >>> fit = rivers.calibrate(
    ...     data_path("rivers/antietam"), dye[dye.place == "S1"], spill_at="Injection", mass_kg=10
    ... )
    >>> print(fit.table.velocity_m_s.round(1).to_dict())
    {'To S1': 0.5}
    """
    river = read_river(river, encoding=encoding)
    source = locate_place(river, spill_at)
    if gauge is not None and gauge_m3_s is None:
        raise InputError("Give gauge_m3_s too: the flow at the gauge during the test.")
    _checks.number("confidence", confidence, above=0, maximum=0.9999)
    is_free = np.ones(len(TRANSPORT_COEFFICIENTS), bool)
    is_free[_checks.positions("fixed", fixed, TRANSPORT_COEFFICIENTS, "coefficient")] = False
    options = FitOptions(is_free, confidence, n_jobs)

    tests = []
    for name, table in _readings_by_test(readings, gauge_m3_s).items():
        hours = _checks.number("duration_h", _of_test("duration_h", duration_h, name), minimum=0)
        injection = Spill(
            location=source,
            mass_kg=_number_of_test("mass_kg", mass_kg, name, above=0),
            duration_h=max(hours, MIN_DURATION_H),
            decay_per_day=_checks.number("decay_per_day", decay_per_day, minimum=0),
        )
        measured = read_readings(table, encoding, mg_l_per_us_cm=mg_l_per_us_cm)
        measured = with_hours(measured, parse_spill_time(_of_test("spill_time", spill_time, name)))
        background = _number_of_test("background_mg_l", background_mg_l, name, minimum=0)
        flow_m3_s = _number_of_test("gauge_m3_s", gauge_m3_s, name, above=0)
        if gauge_m3_s is not None and flow_m3_s is None:
            raise InputError(f"gauge_m3_s has no flow for the test {name!r}.")
        tests.append(DyeTest(str(name), injection, measured, background, flow_m3_s))

    names = station_names(pd.concat(test.readings for test in tests))
    cut = CutRiver.of(river, source, names)
    if gauge_m3_s is None:
        fit = fit_test(cut, tests[0], options)
    else:
        river_m3_s = flow_at(river, source if gauge is None else gauge)
        fit = fit_at_gauged_flows(cut, tests, river_m3_s, options)

    # A forecast on the fitted river rests on the fit, so that river has the fit's warnings.
    fitted_river = replace(fit.river, warnings=(*river.warnings, *fit.river.warnings))
    return Calibration(fitted_river, fit.table, fit.stations, fit.readings, confidence, fit.curves)


def _readings_by_test(
    readings: TableLike | Mapping[str, TableLike], gauge_m3_s: object
) -> Mapping[str, TableLike]:
    """Return each test's table by its name, which is "" if there is only one."""
    if not isinstance(gauge_m3_s, Mapping):
        return {"": readings}

    if isinstance(readings, pd.DataFrame) and "test" in readings:
        by_test = readings.groupby("test", dropna=False)
        readings = {name: rows.drop(columns="test") for name, rows in by_test}
    if not gauge_m3_s or not isinstance(readings, Mapping) or set(readings) != set(gauge_m3_s):
        raise InputError(
            f"gauge_m3_s names the tests {listing(gauge_m3_s)}. Give readings as a mapping of the "
            "same names to their tables, or as a DataFrame that has them in a column 'test'."
        )
    return {name: readings[name] for name in gauge_m3_s}


def _of_test(argument: str, value: T | Mapping[str, T], test: str) -> T:
    """Return one test's value of an argument, which may hold for all tests or name each."""
    if not isinstance(value, Mapping):
        return value
    if test == "":
        raise InputError(f"{argument} names several tests, so gauge_m3_s must name their flows.")
    if test not in value:
        raise InputError(f"{argument} has no value for the test {test!r}.")
    return value[test]


def _number_of_test(
    argument: str, value: float | Mapping[str, float | None] | None, test: str, **limits: float
) -> float | None:
    """Return one test's value of an argument that is a number or None."""
    number = _of_test(argument, value, test)
    return None if number is None else _checks.number(argument, number, **limits)
