"""A river fitted to a dye test, and how well the data fix each coefficient."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
from matplotlib.axes import Axes

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike
from wqlab._core._errors import InputError, collected, listing, warn
from wqlab._core._result import Result, carries_warnings
from wqlab._core._text import Text
from wqlab._plot import _style
from wqlab.rivers import _readings
from wqlab.rivers._fit import COEFFICIENTS, Model, Station, fit
from wqlab.rivers._forecast import SHORTEST_H
from wqlab.rivers._gaps import SPREAD_ERRORS, VELOCITY_ERRORS
from wqlab.rivers._network import ReachNetwork, with_backwaters
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._read.sources import read_river
from wqlab.rivers._river import River, cut_river, locate_place
from wqlab.rivers._spill import Spill, exposure_mg_l_h

MAX_STATIONS = 30
_RECOVERY_ERROR = 0.25
_POOR_FIT = 0.15  # a root-mean-square error, as a share of the peak
_UNFIXED = np.log(3)  # an interval that reaches this far each way


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Result):
    """`river` has the fitted values, and can be saved. It is cut at the injection, at each station and behind weirs.

    `table` has a row for each fitted reach: each coefficient with the `_low` and `_high` of its interval at the
    `confidence`, the `station` that ends its stretch, and the coefficients that the data leave `unfixed`. `stations`
    has the share of the dye that each recovered, and the error of the fit as a share of its peak. `readings` has the
    `fitted_mg_l`.
    """

    river: River
    table: pd.DataFrame
    stations: pd.DataFrame
    readings: pd.DataFrame
    confidence: float
    _curves: dict[str, pd.Series]

    def plot(self, ax: Axes | None = None) -> Axes:
        """The readings as dots, and the fitted curves."""
        ax = _style.axes(ax, (8, 4.2))
        for name, curve in self._curves.items():
            (line,) = ax.plot(curve, label=_style.literal(name))
            own = self.readings[self.readings.place == name]
            ax.plot(own.hours, own.mg_l, "o", color=line.get_color(), markersize=3)
        peaks = self.readings.groupby("place").mg_l.max()
        if peaks.max() > 12 * peaks.min():
            ax.set(yscale="log", ylim=(peaks.min() / 30, 1.5 * peaks.max()))
        ax.set(xlabel="Hours since the injection began", ylabel="Concentration, mg/L")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
        return ax

    def _summary(self) -> tuple[str, pd.DataFrame]:
        text = (
            f"{len(self.table)} reaches fitted to {len(self.stations)} stations. The worst fit is off by "
            f"{self.stations.error.max():.1%} of its peak. `table` has {self.confidence:.0%} intervals."
        )
        if self.table.unfixed.any():
            text += "\nThe data do not fix the unfixed coefficients to a factor of 3. The curves hardly depend on them."
        return text, self.table[["station", *COEFFICIENTS, "unfixed"]]


@carries_warnings
def calibrate(
    river: Any,
    readings: Any,
    *,
    spill_at: Any,
    mass_kg: float | None,
    duration_h: float = 0.1,
    decay_per_day: float = 0,
    spill_time: Any = None,
    fixed: LabelsLike = (),
    confidence: float = 0.95,
    encoding: str | None = None,
    n_jobs: int | None = None,
) -> Calibration:
    """Fit the river to `readings` of a tracer that was injected at `spill_at`. The arguments are those of `forecast`.

    Each station needs at least four readings, on both sides of its peak. Some dye is always lost, so each station's
    recovery is fitted too, and `mass_kg` may be None. Coefficients named in `fixed` keep their values.
    Each stretch is fitted from three starts, which `n_jobs` workers share.
    """
    river = read_river(river, encoding=encoding)
    earlier_warnings = river.warnings
    data = _readings.with_hours(
        _readings.read_readings(readings, encoding), _readings.moment(spill_time)
    )
    injection = Spill(
        location=locate_place(river, spill_at),
        mass_kg=None if mass_kg is None else _checks.number("mass_kg", mass_kg, above=0),
        duration_h=max(_checks.number("duration_h", duration_h, minimum=0), SHORTEST_H),
        decay_per_day=_checks.number("decay_per_day", decay_per_day, minimum=0),
    )
    _checks.number("confidence", confidence, above=0, maximum=0.9999)
    is_free = ~np.isin(range(4), _checks.positions("fixed", fixed, COEFFICIENTS, "coefficient"))
    river, paths = _to_the_stations(river, injection, list(data.place.unique()))
    stations = [
        Station.of(
            name, data, injection.duration_h, exposure_mg_l_h(injection.nominal_mass_kg, flow)
        )
        for name, flow in zip(paths.nodes.index, paths.flow_m3_s, strict=True)
    ]

    model = Model.of(paths, stations, is_free)
    factors, deviations, freedom = fit(model, is_free, _RECOVERY_ERROR if mass_kg else 1e3, n_jobs)
    reach = scipy.special.stdtrit(freedom, (1 + confidence) / 2) * deviations[:, :4]
    table = _table(model, factors, reach)
    fitted = [model.mg_l(factors, k) for k in range(len(stations))]
    errors = [
        np.sqrt(np.mean((own - s.mg_l) ** 2)) / s.mg_l.max()
        for own, s in zip(fitted, stations, strict=True)
    ]
    summary = pd.DataFrame(
        {"recovery": np.exp(factors[:, 4]) if mass_kg else np.nan, "error": errors},
        paths.nodes.index,
    )
    doubts = _warn_of_the_fit(summary)

    used = [
        pd.DataFrame({"place": s.name, "hours": s.hours, "mg_l": s.mg_l, "fitted_mg_l": c})
        for s, c in zip(stations, fitted, strict=True)
    ]
    curves = {s.name: model.curve(factors, k) for k, s in enumerate(stations)}
    river = _with_fit(
        river, table, deviations[model.stretch[model.stretch >= 0], 0], (*earlier_warnings, *doubts)
    )
    return Calibration(
        river,
        table,
        summary.rename_axis("station"),
        pd.concat(used, ignore_index=True),
        confidence,
        curves,
    )


def _warn_of_the_fit(stations: pd.DataFrame) -> list[Text]:
    """Warn of stations whose recovery or misfit is suspect, and return the messages."""
    unbalanced = stations.index[abs(np.log(stations.recovery)) > np.log(2)]
    misfitted = stations.index[stations.error > _POOR_FIT]
    with collected() as messages:
        if len(unbalanced):
            names = listing(unbalanced)
            warn(
                f"Under half or over twice the tracer passes {names}. Check the mass, the flows and the units."
            )
        if len(misfitted):
            names = listing(misfitted)
            warn(
                f"The model does not follow the readings at {names}. Check their times, and the stations' places."
            )
    return messages


def _to_the_stations(river: River, injection: Spill, names: list[str]) -> tuple[River, FlowPaths]:
    """Return the river cut at the injection and at each station, and the paths to them, nearest first.

    Each subreach gets coefficients of its own, so it must be a reach of the river that is returned.
    """
    if not 0 < len(names) <= MAX_STATIONS:
        raise InputError(
            f"readings has {len(names)} stations, and a fit takes from 1 to {MAX_STATIONS}."
        )
    locations = [injection.location, *(locate_place(river, name) for name in names)]
    river, locations = with_backwaters(river, locations)
    river, (source, *stations) = cut_river(river, locations, locations)

    network = ReachNetwork.of(river, splits_backwaters=False)
    paths = FlowPaths.of(
        network, replace(injection, location=source), dict(zip(names, stations, strict=True))
    )
    not_below = [name for name in names if paths.nodes.get(name, 0) == 0]  # node 0 is the injection
    if not_below:
        raise InputError(f"readings: {listing(not_below)} does not lie below the injection.")
    is_repeated = paths.nodes.duplicated(keep=False)
    if is_repeated.any():
        raise InputError(f"readings: {listing(paths.nodes.index[is_repeated])} are one place.")
    return river, paths.only(np.argsort(paths.nodes.to_numpy()))


def _with_fit(
    river: River, table: pd.DataFrame, velocity_deviations: np.ndarray, warnings: tuple[Text, ...]
) -> River:
    """A forecast on the fitted river rests on the fit, so that river has the fit's warnings."""
    own = river.given.copy()
    own.loc[table.index, COEFFICIENTS] = table[COEFFICIENTS]
    own.loc[table.index[own.width_m[table.index].notna()], "depth_m"] = (
        np.nan
    )  # it now follows from the velocity
    own.loc[table.index, "velocity_error"] = np.hypot(velocity_deviations, VELOCITY_ERRORS["given"])
    own.loc[table.index, ["spread_error", "basis"]] = SPREAD_ERRORS["given"], "calibrated"
    return replace(river, given=own, warnings=warnings)


def _table(model: Model, factors: np.ndarray, reach: np.ndarray) -> pd.DataFrame:
    is_fitted = model.stretch >= 0
    values, stretch = model.values(factors)[is_fitted], model.stretch[is_fitted]
    columns: dict[str, Any] = {"station": model.paths.nodes.index[stretch]}
    for name, own, span in zip(COEFFICIENTS, values.T, reach[stretch].T, strict=True):
        columns |= {
            name: own,
            f"{name}_low": own * np.exp(-span),
            f"{name}_high": own * np.exp(span),
        }
    columns["unfixed"] = [
        tuple(np.compress(row > _UNFIXED, COEFFICIENTS).tolist()) for row in reach[stretch]
    ]
    return pd.DataFrame(columns, model.paths.subreaches.index[is_fitted].rename("reach"))
