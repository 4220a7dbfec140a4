"""A river fitted to a dye test, and how well the data determine each coefficient.

`_tracer_model.py` predicts the readings, and `_least_squares.py` fits them.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd
import scipy
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, TableLike, TimeLike
from wqlab._core._errors import InputError, collected, listing, warn
from wqlab._core._result import Result, carries_warnings
from wqlab._core._text import Text
from wqlab._plot import _style
from wqlab.rivers._forecast_result import MAX_LINEAR_RANGE
from wqlab.rivers._gaps import SPREAD_ERRORS, TRANSPORT_COEFFICIENTS, VELOCITY_ERRORS
from wqlab.rivers._least_squares import FactorEstimates, fit_factors
from wqlab.rivers._network import ReachNetwork, backwater_cuts
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._places import PlaceLike
from wqlab.rivers._read.sources import RiverLike, read_river
from wqlab.rivers._readings import parse_spill_time, read_readings, station_names, with_hours
from wqlab.rivers._river import River, cut_river, locate_place
from wqlab.rivers._spill import MIN_DURATION_H, Spill, exposure_mg_l_h
from wqlab.rivers._tracer_model import (
    COEFFICIENT_COLUMNS,
    NO_SEGMENT,
    RECOVERY,
    VELOCITY,
    DyeStation,
    TracerModel,
)

MAX_STATIONS = 30
_POOR_FIT = 0.15  # a root-mean-square error, as a share of the peak
_UNFIXED_HALF_WIDTH = np.log(3)  # of an interval that reaches a factor of 3 each way


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Result):
    """A river fitted to a dye test, with a confidence interval for each coefficient.

    `calibrate` returns one.

    Attributes
    ----------
    river : River
        The river with the fitted values, which can be saved or given to `forecast`. It is cut at
        the injection, at each station and behind weirs.
    table : pandas.DataFrame
        A row for each fitted reach of `river`, with these columns:

        - `station`: the station at the lower end of its segment
        - `velocity_m_s`, `dispersion_m2_s`, `storage_ratio`, `exchange_per_h`: the coefficients
        - the ends of the interval of each, as `velocity_m_s_low`, `velocity_m_s_high` and so on
        - `unfixed`: the names of the coefficients that the data do not determine to a factor of 3
    stations : pandas.DataFrame
        A row for each station. `recovery` is the share of the dye that was found there, or NaN if
        the mass is unknown. `error` is the fit's root-mean-square error, as a share of the peak.
    readings : pandas.DataFrame
        The readings that were fitted: `place`, `hours`, `mg_l`, and the model's `fitted_mg_l`.
    confidence : float
        The confidence level of the intervals.
    warnings : tuple of str
        The messages that bear on this fit, those of the river that was given among them.
    """

    river: River
    table: pd.DataFrame
    stations: pd.DataFrame
    readings: pd.DataFrame
    confidence: float
    _curves: dict[str, pd.Series]  # by station: the fitted mg/L by hour

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot each station's readings as dots, and its fitted curve as a line.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        ax = _style.axes(ax, (8, 4.2))
        for name, curve in self._curves.items():
            (line,) = ax.plot(curve, label=_style.literal(name))
            readings = self.readings[self.readings.place == name]
            ax.plot(readings.hours, readings.mg_l, "o", color=line.get_color(), markersize=3)

        peaks_mg_l = self.readings.groupby("place").mg_l.max()
        if peaks_mg_l.max() > MAX_LINEAR_RANGE * peaks_mg_l.min():
            ax.set(yscale="log", ylim=(peaks_mg_l.min() / 30, 1.5 * peaks_mg_l.max()))
        ax.set(xlabel="Hours since the injection began", ylabel="Concentration, mg/L")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
        return ax

    def _summary(self) -> tuple[str, pd.DataFrame]:
        text = (
            f"{len(self.table)} reaches fitted to {len(self.stations)} stations. "
            f"The worst fit is off by {self.stations.error.max():.1%} of its peak. "
            f"`table` has {self.confidence:.0%} intervals."
        )
        if self.table.unfixed.any():
            text += (
                "\nThe data do not determine the coefficients listed as unfixed "
                "to within a factor of 3. The curves hardly depend on them."
            )
        return text, self.table[["station", *TRANSPORT_COEFFICIENTS, "unfixed"]]


@carries_warnings
def calibrate(
    river: RiverLike,
    readings: TableLike,
    *,
    spill_at: PlaceLike,
    mass_kg: float | None,
    duration_h: float = 0.1,
    decay_per_day: float = 0,
    spill_time: TimeLike | None = None,
    fixed: LabelsLike = (),
    confidence: float = 0.95,
    encoding: str | None = None,
    n_jobs: int | None = None,
) -> Calibration:
    """Fit a river's velocity, dispersion and transient storage to a dye test.

    The reaches between one station and the next form a segment, and share one factor on each
    coefficient. Some dye is always lost, so each station's recovery is fitted too. The method is
    weighted nonlinear least squares.

    Parameters
    ----------
    river : RiverLike
        The river, or the files to read it from.
    readings : TableLike
        The tracer's concentrations at up to 30 stations: `place`, `mg_l`, and either `hours` since
        the injection began or the clock's `time`. Each station needs at least four readings above
        zero, on both sides of its peak.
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
        If a station has too few readings, is not below the injection, or is where another is.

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
    measured = with_hours(read_readings(readings, encoding), parse_spill_time(spill_time))
    injection = Spill(
        location=locate_place(river, spill_at),
        mass_kg=None if mass_kg is None else _checks.number("mass_kg", mass_kg, above=0),
        duration_h=max(_checks.number("duration_h", duration_h, minimum=0), MIN_DURATION_H),
        decay_per_day=_checks.number("decay_per_day", decay_per_day, minimum=0),
    )
    _checks.number("confidence", confidence, above=0, maximum=0.9999)
    is_free = np.ones(len(TRANSPORT_COEFFICIENTS), bool)
    is_free[_checks.positions("fixed", fixed, TRANSPORT_COEFFICIENTS, "coefficient")] = False
    is_mass_known = mass_kg is not None

    subdivided, paths = _cut_at_the_stations(river, injection, station_names(measured))
    model = TracerModel.of(paths, _dye_stations(paths, injection, measured), is_free)
    estimates = fit_factors(model, is_free, is_mass_known=is_mass_known, n_jobs=n_jobs)

    table = _coefficient_table(model, estimates, confidence)
    stations = _station_table(model, estimates.log_factors, is_mass_known=is_mass_known)
    fit_warnings = _warn_of_the_fit(stations)

    # A forecast on the fitted river rests on the fit, so that river has the fit's warnings.
    given = _given_with_fit(subdivided.given, table, model, estimates)
    fitted_river = replace(subdivided, given=given, warnings=(*river.warnings, *fit_warnings))
    return Calibration(
        river=fitted_river,
        table=table,
        stations=stations,
        readings=_fitted_readings(model, estimates.log_factors),
        confidence=confidence,
        _curves={
            station.name: model.curve(estimates.log_factors, k)
            for k, station in enumerate(model.stations)
        },
    )


def _cut_at_the_stations(
    river: River, injection: Spill, names: list[str]
) -> tuple[River, FlowPaths]:
    """Return the river cut at the injection and the stations, and the paths to them, nearest first.

    Each subreach gets coefficients of its own, so it must be a reach of the river that is returned.
    That is why the river itself is cut here, where other studies leave the cutting to the network.
    """
    if not 0 < len(names) <= MAX_STATIONS:
        raise InputError(
            f"readings has {len(names)} stations, and a fit takes from 1 to {MAX_STATIONS}."
        )
    locations = [injection.location, *(locate_place(river, name) for name in names)]
    river, locations = cut_river(river, backwater_cuts(river), others=locations)
    river, (source, *stations) = cut_river(river, locations, others=locations)

    network = ReachNetwork.of(river, splits_backwaters=False)
    places = dict(zip(names, stations, strict=True))
    paths = FlowPaths.of(network, replace(injection, location=source), places, mixes_lakes=False)

    not_below = [name for name in names if paths.nodes.get(name, 0) == 0]  # node 0 is the injection
    if not_below:
        raise InputError(f"readings: {listing(not_below)} does not lie below the injection.")
    is_repeated = paths.nodes.duplicated(keep=False)
    if is_repeated.any():
        repeated = listing(paths.nodes.index[is_repeated])
        raise InputError(f"readings: {repeated} are at the same place.")
    return river, paths.only(np.argsort(paths.nodes.to_numpy()))


def _dye_stations(paths: FlowPaths, injection: Spill, readings: pd.DataFrame) -> list[DyeStation]:
    stations = []
    for name, flow_m3_s in zip(paths.nodes.index, paths.flow_m3_s, strict=True):
        exposure = exposure_mg_l_h(injection.nominal_mass_kg, flow_m3_s)
        stations.append(DyeStation.of(name, readings, injection.duration_h, exposure))
    return stations


def _coefficient_table(
    model: TracerModel, estimates: FactorEstimates, confidence: float
) -> pd.DataFrame:
    """Return `Calibration.table`. The intervals are Student's t intervals on the logarithms."""
    is_fitted = model.segment != NO_SEGMENT
    segments = model.segment[is_fitted]
    values = model.coefficients(estimates.log_factors)[is_fitted]  # [subreach, coefficient]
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


def _station_table(
    model: TracerModel, log_factors: np.ndarray, *, is_mass_known: bool
) -> pd.DataFrame:
    """Return `Calibration.stations`."""
    errors = []
    for k, station in enumerate(model.stations):
        residuals_mg_l = model.mg_l(log_factors, k) - station.mg_l
        errors.append(np.sqrt(np.mean(residuals_mg_l**2)) / station.mg_l.max())

    recovery = np.exp(log_factors[:, RECOVERY]) if is_mass_known else np.nan
    table = pd.DataFrame({"recovery": recovery, "error": errors}, model.paths.nodes.index)
    return table.rename_axis("station")


def _fitted_readings(model: TracerModel, log_factors: np.ndarray) -> pd.DataFrame:
    """Return `Calibration.readings`."""
    tables = []
    for k, station in enumerate(model.stations):
        table = pd.DataFrame({"place": station.name, "hours": station.hours, "mg_l": station.mg_l})
        tables.append(table.assign(fitted_mg_l=model.mg_l(log_factors, k)))
    return pd.concat(tables, ignore_index=True)


def _warn_of_the_fit(stations: pd.DataFrame) -> list[Text]:
    """Warn of stations whose recovery or misfit is suspect, and return the messages."""
    unbalanced = stations.index[abs(np.log(stations.recovery)) > np.log(2)]
    poorly_fitted = stations.index[stations.error > _POOR_FIT]
    with collected() as messages:
        if len(unbalanced):
            warn(
                f"Under half or over twice the injected mass passes {listing(unbalanced)}. "
                "Check the mass, the flows and the units."
            )
        if len(poorly_fitted):
            warn(
                f"The model does not follow the readings at {listing(poorly_fitted)}. "
                "Check their times, and the stations' places."
            )
    return messages


def _given_with_fit(
    given: pd.DataFrame, table: pd.DataFrame, model: TracerModel, estimates: FactorEstimates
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
    return given
