"""Fit velocity, dispersion and dead zones to a dye test, as OTIS-P does (Runkel 1998).

The reaches between one station and the next share a factor on each coefficient. All stations are fitted at once by
weighted least squares, so the intervals of a reach allow for the doubt in those above it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from wqlab._core._errors import InputError
from wqlab._core._parallel import run_jobs
from wqlab.rivers._gaps import MIXING
from wqlab.rivers._paths import FlowPaths
from wqlab.rivers._relations import FITTED, STORAGE_RATIO
from wqlab.simulators.river.steady import series, transform

COEFFICIENTS = ["velocity_m_s", *MIXING]
_FEWEST, _MOST = 4, 400  # readings at a station; more are thinned
_TERMS = 768
_LOOSE = np.array(
    [2.0, 2.5, 1.5, 2.5]
)  # deviations of the logarithms, which hold only what the data leave free
_FLOORS = np.array(
    [0.003, 0.01, 0.03, 0.1, 0.3, 1, 10]
)  # of the peak: where errors stop shrinking with the reading
# Starts, with slow, quick and large dead zones.
_SHIFTS = np.array([[0, 0, 0, 0, 0], [0.05, -1, 0.5, 2.5, 0], [0.2, 0.5, 1.5, 2.5, 0]])


@dataclass(frozen=True)
class Station:
    name: str
    hours: np.ndarray
    mg_l: np.ndarray
    duration_h: float
    s: np.ndarray
    source: np.ndarray  # the transform of the injection, in mg/L here, with the series' weights
    waves: np.ndarray  # [reading, s]

    @classmethod
    def of(cls, name: str, data: pd.DataFrame, duration_h: float, mg_l_h: float) -> "Station":
        own = data[(data.place == name) & (data.hours > 0)]
        if (own.mg_l > 0).sum() < _FEWEST:
            raise InputError(
                f"readings: {name} has under {_FEWEST} above zero, too few to fit. `forecast` can use them."
            )
        own = own[own.hours <= 3 * own.hours[own.mg_l > 0.05 * own.mg_l.max()].max()]
        hours, mg_l = own[["hours", "mg_l"]].to_numpy(float)[:: -(-len(own) // _MOST)].T
        rise_h = max(
            hours[mg_l > 0.7 * mg_l.max()][0] - hours[mg_l > 0.05 * mg_l.max()][0],
            np.median(np.diff(hours)),
            1e-3,
        )
        s, weights = series(
            2 * hours[-1], int(np.clip(10 * hours[-1] / rise_h, _TERMS / 3, 4 * _TERMS))
        )
        source = weights * mg_l_h * -np.expm1(-s * duration_h) / (s * duration_h)
        return cls(name, hours, mg_l, duration_h, s, source, np.exp(hours[:, None] * s))

    @property
    def travel_h(self) -> float:
        """From the middle of the injection to the middle of the curve's upper half."""
        return max(
            float(np.mean(self.hours[self.mg_l >= self.mg_l.max() / 2][[0, -1]]))
            - self.duration_h / 2,
            1e-3,
        )


@dataclass(frozen=True)
class Model:
    """Factors are logarithms, [station, 5]: on the coefficients of the stretch above it, and then its recovery."""

    paths: FlowPaths
    stations: list[Station]
    stretch: np.ndarray  # of each reach, or -1 for a side channel
    start: np.ndarray  # [reach, coefficient]

    @classmethod
    def of(cls, paths: FlowPaths, stations: list[Station], is_free: np.ndarray) -> "Model":
        stretch = np.where(
            paths.is_on_main_path.any(axis=0), paths.is_on_main_path.argmax(axis=0), -1
        )
        start = paths.subreaches[COEFFICIENTS].to_numpy()
        is_stuck = (start == 0) & is_free & (stretch >= 0)[:, None]  # no factor could move a zero
        return cls(
            paths,
            stations,
            stretch,
            np.where(is_stuck, [1, 1, STORAGE_RATIO, FITTED.exchange_per_h], start),
        )

    def values(self, factors: np.ndarray) -> np.ndarray:
        return self.start * np.exp(np.vstack([factors[:, :4], np.zeros(4)])[self.stretch])

    def _series(self, factors: np.ndarray, k: int) -> np.ndarray:
        course = self.paths.course._replace(
            **dict(zip(COEFFICIENTS, self.values(factors).T, strict=True))
        )
        node, station = self.paths.nodes.iloc[k], self.stations[k]
        return transform(course, station.s, node)[node] * station.source * np.exp(factors[k, 4])

    def mg_l(self, factors: np.ndarray, k: int) -> np.ndarray:
        return np.einsum("rs,s->r", self.stations[k].waves, self._series(factors, k)).real

    def curve(self, factors: np.ndarray, k: int) -> pd.Series:
        hours, s = self.stations[k].hours, self.stations[k].s
        fine = np.linspace(max(0, hours[0] - 0.1 * np.ptp(hours)), hours[-1], 200)
        return pd.Series((np.exp(fine[:, None] * s) @ self._series(factors, k)).real.clip(0), fine)


@dataclass(frozen=True)
class _Misfits:
    """The readings' misfits and the factors' own sizes, each over its standard deviation."""

    model: Model
    is_free: np.ndarray  # of the five factors
    errors: list[np.ndarray]  # by station
    loose: np.ndarray  # [station, 5]

    def least(self, start: np.ndarray, stations: list[int]) -> tuple[np.ndarray, Any]:
        """The factors, of which only these stations' have moved, and SciPy's result."""

        def placed(x: np.ndarray) -> np.ndarray:
            factors = start.copy()
            factors[np.ix_(np.array(stations), self.is_free)] = np.clip(x, -30, 30).reshape(
                len(stations), -1
            )
            return factors

        def misfits(x: np.ndarray) -> np.ndarray:
            return np.concatenate([self._at(placed(x), k) for k in stations])

        found = scipy.optimize.least_squares(
            misfits, start[stations][:, self.is_free].ravel(), ftol=1e-5, max_nfev=40
        )
        return placed(found.x), found

    def _at(self, factors: np.ndarray, k: int) -> np.ndarray:
        apart = self.model.mg_l(factors, k) - self.model.stations[k].mg_l
        return np.append(apart / self.errors[k], factors[k] / self.loose[k])


def fit(
    model: Model, is_free: np.ndarray, recovery_error: float, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray, int]:
    """The factors, their standard deviations, and the degrees of freedom."""
    stations, free = model.stations, np.append(is_free, True)
    errors = [np.full(len(s.mg_l), 0.03 * s.mg_l.max()) for s in stations]
    factors, loose = np.zeros((len(stations), 5)), np.tile([*_LOOSE, 1], (len(stations), 1))
    misfits = _Misfits(model, free, errors, loose)  # both are refined below, station by station
    for k, station in enumerate(stations):
        hours = (
            model.paths.is_on_main_path[k]
            * model.paths.course.length_m
            / model.values(factors)[:, 0]
            / 3600
        )
        own_h, above_h = hours[model.stretch == k].sum(), hours[model.stretch != k].sum()
        factors[k, 0] = is_free[0] * np.log(
            1.03 * own_h / max(station.travel_h - above_h, 0.02 * station.travel_h)
        )
        seen, expected = (
            np.trapezoid(own, station.hours) for own in (station.mg_l, model.mg_l(factors, k))
        )
        factors[k, 4] = np.log(seen / max(expected, 1e-9 * seen))
        loose[k, 4] = (
            recovery_error if abs(factors[k, 4]) < 2 * recovery_error else 1e3
        )  # the mass is wrong

        jobs = [
            (factors + np.outer(np.arange(len(stations)) == k, free * shift), [k])
            for shift in _SHIFTS
        ]
        ends = run_jobs(misfits.least, jobs, n_jobs=n_jobs, description="Starts", threads=True)
        factors = min(ends, key=lambda pair: pair[1].cost)[0]
        for _ in range(2):
            errors[k] = _reading_errors(station.mg_l, model.mg_l(factors, k), int(free.sum()))
            factors = misfits.least(factors, [k])[0]
    factors, found = misfits.least(factors, list(range(len(stations))))
    deviations = np.zeros(factors.shape)
    deviations[:, free] = np.sqrt(np.linalg.inv(found.jac.T @ found.jac).diagonal()).reshape(
        len(stations), -1
    )
    return factors, deviations, max(3, min(len(s.mg_l) for s in stations) - int(free.sum()))


def _reading_errors(read: np.ndarray, fitted: np.ndarray, parameters: int) -> np.ndarray:
    """Each reading's standard deviation, from the misfits. They may grow with the reading, and may run in streaks."""
    if len(read) < 3 * parameters:  # too few to tell
        return np.full(len(read), max(0.03 * read.max(), np.std(read - fitted)))
    shapes = np.hypot(fitted, _FLOORS[:, None] * read.max())
    is_telling = (fitted > 0.01 * read.max()) | (
        read > 0
    )  # a zero far from the plume is no measure of the noise
    scaled = ((read - fitted) / shapes)[:, is_telling]
    best = np.argmin(
        np.log(shapes[:, is_telling]).mean(axis=1) + np.log(np.mean(scaled**2, axis=1) + 1e-300) / 2
    )
    own = scaled[best]
    streak = np.clip(own[1:] @ own[:-1] / (own @ own + 1e-300), 0, 0.9)
    variance = own @ own / max(len(own) - parameters, 1) * (1 + streak) / (1 - streak)
    return np.maximum(shapes[best] * np.sqrt(variance), 1e-4 * read.max())
