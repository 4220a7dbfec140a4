"""Fit decay, nitrification and reaeration to a survey of the river, under a hierarchical prior.

Each rate k is the basin's value k₀ times two lognormal factors: one for the whole river, and one
for the group g of reaches, which is held near 1.

    ln(k[g] / k₀[g]) = 1.2 z_river + 0.25 z_g,    with every score z standard normal beforehand

So a reach of which the survey says little follows the others, and keeps a wide interval. For all
the rates together, ln(k / k₀) = R z, where R is a square root of the prior covariance.

`survey_fit.py` estimates z, with a covariance L Lᵀ. The fitted rates are then k₀ exp(R ẑ), and R L
is the square root of their covariance, from which the fitted basin's scenarios draw their errors.

The fit runs the same model as every other calculation. A basin whose `RateCovariance` is R has the
rates k₀ exp(R z) in a scenario with the `rate_scores` z. So each trial of z is just a scenario.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike, TableLike, ValuesLike
from wqlab._core._errors import InputError, collected, listing, record, warn
from wqlab._core._result import carries_warnings
from wqlab.allocation._inputs.arrays import LevelsLike
from wqlab.allocation._inputs.survey import read_survey, survey_scenario
from wqlab.allocation._inputs.tables import (
    FITTED_RATES,
    RateCovariance,
    has_ammonia,
    optional_column,
)
from wqlab.allocation._model.basin import Basin, removal_of
from wqlab.allocation._model.network import frozen_copy, network_of
from wqlab.allocation._model.scenarios import MEASURES, Scenarios
from wqlab.allocation._model.segments import SegmentPlaces
from wqlab.allocation._plots.profiles import SurveyCurves
from wqlab.allocation._results.calibration import Calibration
from wqlab.allocation._search.survey_fit import ScorePosterior, assumed_error_mg_l, fit_scores

# Assumed standard deviations of the factors' logarithms.
_RIVER_PRIOR_SD = 1.2
_GROUP_PRIOR_SD = 0.25

_MAX_GROUPS = 40
_BAND_DRAWS = 200  # from the posterior, for the plot's band
_UNFIXED_FACTOR = 3  # a rate whose interval is wider than this, either way, is called unfixed
_POOR_FIT_ERRORS = 3  # a misfit of more than this many assumed errors gets a warning
_TINY_LENGTH_M = 1e-9  # gives a mean to a group that has only a mouth, of no length


class _ReachGroups(NamedTuple):
    """The groups of reaches that share a factor."""

    number: pd.Series  # by reach
    names: list[str]  # by group


class _SurveyDay(NamedTuple):
    """One day of a survey."""

    scenario: Scenarios  # the river's flows and temperature that day
    readings: pd.DataFrame  # each with its `segment` and `fraction`
    removal: np.ndarray  # [pollutant, discharger]

    def with_scores(self, trials: np.ndarray) -> Scenarios:
        """Return the day's scenario once for each row of `trials` [trial, score]."""
        repeated = self.scenario[np.zeros(len(trials), int)]
        return replace(repeated, rate_scores=trials)

    def modelled(self, trials: np.ndarray) -> np.ndarray:
        """Return the model's values in mg/L, as [trial, station, measure]."""
        readings = self.readings
        stations = SegmentPlaces.at(readings.segment.to_numpy(), readings.fraction.to_numpy())
        return self.with_scores(trials).concentrations(self.removal, stations)


@carries_warnings
def calibrate(
    basin: Basin,
    survey: TableLike,
    *,
    levels: LevelsLike | None = None,
    flows: ValuesLike | None = None,
    temperature_c: float | None = None,
    fixed: LabelsLike = (),
    confidence: float = 0.95,
    encoding: str | None = None,
) -> Calibration:
    """Fit a basin's rates of decay, nitrification and reaeration to a survey of the river.

    Each rate has one factor for the whole river, and one for each reach that is assumed to lie
    within about 25 % of it. Their logarithms are fitted by weighted least squares.

    Parameters
    ----------
    basin : Basin
        The basin, whose rates are the starting values. It is not changed.
    survey : TableLike
        A row for each place, with any of `oxygen_mg_l`, `bod_mg_l` and `ammonia_mg_l`. It may also
        have the water's `temperature_c`, a `flow_m3_s` at one place or more, and a `date`.
    levels : LevelsLike, optional
        The dischargers' removals during the survey. The default is their `removal_today`.
    flows : ValuesLike, optional
        Inflows' flows during the survey, in m³/s, by name. The others are at their medians, or are
        scaled to meet any `flow_m3_s` of the survey.
    temperature_c : float, optional
        The water's temperature, in °C. The default is the survey's, or else the basin's median.
    fixed : LabelsLike, default ()
        Rates that keep their values: any of `decay_per_day`, `nitrification_per_day` and
        `reaeration_per_day`. Nitrification always does on a river with no ammonia.
    confidence : float, default 0.95
        The level of the rates' intervals.
    encoding : str, optional
        The encoding of the survey's file. By default it is detected.

    Returns
    -------
    Calibration
        The fitted basin, its rates with their intervals, and how well they fit.

    Raises
    ------
    InputError
        If the survey has no usable reading, or if `fixed` leaves no rate to fit.

    Examples
    --------
    >>> from wqlab import allocation, data_path
    >>> basin = allocation.read_basin(data_path("allocation/alder_creek"))
    >>> fit = allocation.calibrate(basin, data_path("allocation/alder_creek_survey.csv"))
    >>> fit.errors.round(1)
                  readings  before  after
    bod_mg_l            15     1.3    0.6
    ammonia_mg_l        15     0.3    0.1
    oxygen_mg_l         15     0.4    0.1
    """
    _checks.number("confidence", confidence, above=0, maximum=0.9999)
    basin = frozen_copy(basin)
    removal = removal_of(basin, _removals_today(basin) if levels is None else levels)

    # The messages are kept, so that every plan for the fitted basin carries them.
    with collected() as messages:
        record(basin.warnings)
        all_readings = read_survey(basin, survey, encoding)
        is_free = _free_rates(basin, fixed)
        groups = _group_reaches(basin)
        prior = RateCovariance(groups.number, _prior_root(len(groups.names), is_free))

        with_prior = _with_covariance(basin, prior)
        days = {}
        for date, readings in all_readings.groupby("survey", sort=False):
            scenario = survey_scenario(with_prior, readings, flows, temperature_c)
            days[str(date)] = _SurveyDay(scenario, readings, removal)

        def model(trials: np.ndarray) -> np.ndarray:
            return np.hstack([day.modelled(trials) for day in days.values()])

        stations = pd.concat([day.readings for day in days.values()])  # in the model's order
        measured = stations[MEASURES].to_numpy()
        posterior = fit_scores(model, measured, prior.score_count)

        before, after = model(np.array([np.zeros(prior.score_count), posterior.mode]))
        errors = _error_table(measured, before, after)
        _warn_of_poor_fit(errors, measured)

    fitted = _fitted_basin(basin, prior, posterior, is_free)
    log_half_widths = _log_half_widths(prior, posterior, confidence)
    is_unfixed = np.median(log_half_widths, axis=1) > np.log(_UNFIXED_FACTOR)
    at_stations = pd.DataFrame(after, stations.index, MEASURES).add_prefix("fitted_")
    return Calibration(
        basin=replace(fitted, warnings=tuple(messages)),
        table=_rate_table(fitted, groups, log_half_widths, is_free),
        survey=stations.drop(columns=["segment", "fraction"]).join(at_stations),
        errors=errors,
        unfixed=tuple(np.compress(is_unfixed, FITTED_RATES).tolist()),
        _curves=_survey_curves(days, posterior),
    )


def _removals_today(basin: Basin) -> list[np.ndarray]:
    of_bod = optional_column(basin.dischargers, "removal_today")
    of_ammonia = optional_column(basin.dischargers, "ammonia_removal_today")
    return [of_bod, of_ammonia]


def _free_rates(basin: Basin, fixed: LabelsLike) -> np.ndarray:
    """Return whether each of the `FITTED_RATES` is to be fitted."""
    is_free = np.ones(len(FITTED_RATES), bool)
    is_free[_checks.positions("fixed", fixed, FITTED_RATES, "rate")] = False

    nitrifies = network_of(basin).segments.nitrification_per_day.any()
    if not (nitrifies and has_ammonia(basin.dischargers, basin.inflows, basin.setting.background)):
        is_free[FITTED_RATES.index("nitrification_per_day")] = False

    if not is_free.any():
        raise InputError("fixed leaves no rate to fit.")
    return is_free


def _group_reaches(basin: Basin) -> _ReachGroups:
    """Make a group of each reach or, if there are too many, of each stream or run of reaches."""
    modelled = network_of(basin).segments.drop_duplicates("reach")
    streams = modelled.stream.replace("", "unnamed streams")

    if len(modelled) <= _MAX_GROUPS:
        labels = modelled.reach
    elif 1 < streams.nunique() <= _MAX_GROUPS:
        labels = streams
    else:
        run = np.arange(len(modelled)) * (_MAX_GROUPS // 2) // len(modelled)
        labels = "from " + modelled.reach.groupby(run).transform("first")

    # A reach that is not modelled is in no scenario, so any group will do.
    numbers, names = pd.factorize(labels)
    by_reach = pd.Series(numbers, modelled.reach).reindex(basin.reaches.reach, fill_value=0)
    return _ReachGroups(by_reach, list(names))


def _prior_root(group_count: int, is_free: np.ndarray) -> np.ndarray:
    """Return R, as [rate, group, score].

    Each free rate has a block of scores: the river's, and then each group's. A fixed rate has none.
    """
    for_river = np.full(group_count, _RIVER_PRIOR_SD)
    block = np.column_stack([for_river, _GROUP_PRIOR_SD * np.eye(group_count)])
    block_of_rate = np.eye(len(FITTED_RATES))[:, is_free]
    return np.kron(block_of_rate, block).reshape(len(FITTED_RATES), group_count, -1)


def _with_covariance(basin: Basin, covariance: RateCovariance) -> Basin:
    return replace(basin, setting=replace(basin.setting, rate_covariance=covariance))


def _fitted_basin(
    basin: Basin, prior: RateCovariance, posterior: ScorePosterior, is_free: np.ndarray
) -> Basin:
    """Return a basin with the rates k₀ exp(R ẑ) and their covariance. It shares no table."""
    basin = frozen_copy(basin)
    by_group = np.exp(prior.root @ posterior.mode)
    decay_factor, nitrification_factor, reaeration_factor = by_group[:, prior.group.to_numpy()]

    reaches = basin.reaches.assign(decay_per_day=basin.reaches.decay_per_day * decay_factor)
    if is_free[FITTED_RATES.index("nitrification_per_day")]:  # otherwise there may be no column
        reaches["nitrification_per_day"] = reaches.nitrification_per_day * nitrification_factor

    # Reaeration may come from a formula, so it is its factor that changes.
    factor_before = optional_column(reaches, "reaeration_factor", 1.0)
    reaches["reaeration_factor"] = factor_before * reaeration_factor

    covariance = RateCovariance(prior.group, prior.root @ posterior.root)
    return _with_covariance(replace(basin, reaches=reaches), covariance)


def _log_half_widths(
    prior: RateCovariance, posterior: ScorePosterior, confidence: float
) -> np.ndarray:
    """Return the half-width of the interval of each ln k, as [rate, group]."""
    from scipy.special import stdtrit  # the quantile of Student's t

    log_sd = np.linalg.norm(prior.root @ posterior.root, axis=2)
    return stdtrit(posterior.degrees_of_freedom, (1 + confidence) / 2) * log_sd


def _error_table(measured: np.ndarray, before: np.ndarray, after: np.ndarray) -> pd.DataFrame:
    """Return `Calibration.errors`. Each argument is [station, measure]."""

    def root_mean_square_error(modelled: np.ndarray) -> np.ndarray:
        squares = pd.DataFrame((modelled - measured) ** 2)  # whose mean skips what was not read
        return squares.mean().to_numpy() ** 0.5

    columns = {
        "readings": np.isfinite(measured).sum(axis=0),
        "before": root_mean_square_error(before),
        "after": root_mean_square_error(after),
    }
    return pd.DataFrame(columns, MEASURES).query("readings > 0")


def _warn_of_poor_fit(errors: pd.DataFrame, measured: np.ndarray) -> None:
    mean_mg_l = pd.DataFrame(measured).mean().to_numpy()
    assumed_mg_l = pd.Series(assumed_error_mg_l(mean_mg_l), MEASURES)
    poorly_fitted = errors.index[errors.after > _POOR_FIT_ERRORS * assumed_mg_l[errors.index]]
    if len(poorly_fitted):
        warn(
            f"The model does not follow the survey's {listing(poorly_fitted)}. Check the flows, "
            "the loads and the removals on that day, and whether the bed or algae use or make "
            "oxygen."
        )


def _rate_table(
    fitted: Basin, groups: _ReachGroups, log_half_widths: np.ndarray, is_free: np.ndarray
) -> pd.DataFrame:
    """Return `Calibration.table`. A group's rate is its segments' mean, weighted by length."""
    segments = network_of(fitted).segments
    group = groups.number[segments.reach].to_numpy()
    length_m = segments.length_m + _TINY_LENGTH_M

    columns = {}
    for number in np.flatnonzero(is_free):
        rate = FITTED_RATES[number]
        mean = np.bincount(group, segments[rate] * length_m) / np.bincount(group, length_m)
        columns[rate] = mean
        columns[f"{rate}_low"] = mean * np.exp(-log_half_widths[number])
        columns[f"{rate}_high"] = mean * np.exp(log_half_widths[number])
    return pd.DataFrame(columns, pd.Index(groups.names, name="reach"))


def _survey_curves(
    days: dict[str, _SurveyDay], posterior: ScorePosterior
) -> dict[str, SurveyCurves]:
    """Return what the plot needs for each day. The seed is fixed, so that the plot repeats."""
    score_count = len(posterior.mode)
    normal = np.random.default_rng(0).standard_normal((_BAND_DRAWS, score_count))
    draws = posterior.mode + normal @ posterior.root.T
    trials = np.vstack([np.zeros(score_count), posterior.mode, draws])
    return {
        date: SurveyCurves(day.with_scores(trials), day.readings, day.removal)
        for date, day in days.items()
    }
