"""Decay, nitrification and reaeration, fitted to a survey of the river.

Each rate has one factor for the whole river and one for each reach, which is held near 1. So a reach that the survey
says little of follows the others, and keeps its doubt. The fit is by weighted least squares on their logarithms.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import LabelsLike
from wqlab._core._errors import InputError, collected, listing, record, warn
from wqlab._core._result import carries_warnings
from wqlab.allocation._inputs.survey import conditions, read_survey
from wqlab.allocation._inputs.tables import Doubt, column
from wqlab.allocation._model.basin import Basin, removal_of
from wqlab.allocation._model.network import frozen_copy, network_of
from wqlab.allocation._model.scenarios import MEASURES, Places, Scenarios
from wqlab.allocation._plots.profiles import SurveyDay
from wqlab.allocation._results.calibration import Calibration

RATES = ["decay_per_day", "nitrification_per_day", "reaeration_per_day"]
_WHOLE, _OWN = (
    1.2,
    0.25,
)  # assumed deviations of the factors' logarithms: the river's, and a reach's from that
_FLOOR_MG_L, _SHARE = (
    np.array([0.3, 0.02, 0.2]),
    np.array([0.1, 0.1, 0]),
)  # assumed errors of the `MEASURES`
_TRUST = 2  # readings that those errors are worth, against the misfits
_MOST_GROUPS, _STEP = 40, 1e-5


@carries_warnings
def calibrate(
    basin: Basin,
    survey: Any,
    *,
    levels: Any = None,
    flows: Any = None,
    temperature_c: float | None = None,
    fixed: LabelsLike = (),
    confidence: float = 0.95,
    encoding: str | None = None,
) -> Calibration:
    """Fit the rates to a `survey`: a table of places, each with any of `oxygen_mg_l`, `bod_mg_l` and `ammonia_mg_l`.

    `levels` are the removals at the time, by default the dischargers' `removal_today`. `flows` gives inflows their
    flows then, by name, and the others are at their medians. A `flow_m3_s` in the survey scales those others to meet
    it. A `temperature_c` there or here is the water's. Rates named in `fixed` keep their values, as does nitrification
    on a river with no ammonia.
    """
    from scipy.special import stdtrit  # the quantile of Student's t

    _checks.number("confidence", confidence, above=0, maximum=0.9999)
    basin = frozen_copy(basin)
    today = [column(basin.dischargers, name) for name in ("removal_today", "ammonia_removal_today")]
    removal = removal_of(basin, today if levels is None else levels)

    with collected() as messages:
        record(basin.warnings)
        seen = read_survey(basin, survey, encoding)
        is_free = _free_rates(basin, fixed)
        group, names = _groups(basin)
        of_one_rate = np.column_stack([np.full(len(names), _WHOLE), _OWN * np.eye(len(names))])
        prior = np.kron(np.eye(3)[:, is_free], of_one_rate).reshape(3, len(names), -1)
        size = prior.shape[2]

        trial = _with_doubt(basin, group, prior)
        days = {
            str(name): (conditions(trial, readings, flows, temperature_c), readings)
            for name, readings in seen.groupby("survey", sort=False)
        }
        seen = pd.concat([readings for _, readings in days.values()])
        measured = seen[MEASURES].to_numpy()

        def modelled(z: np.ndarray) -> np.ndarray:
            return np.hstack(
                [_at_stations(day, readings, removal, z) for day, readings in days.values()]
            )

        z, root, freedom = _fit(modelled, measured, size)
        before, after = modelled(np.array([0 * z, z]))
        errors = _errors(measured, before=before, after=after)
        _warn_of_misfits(errors, measured)

    # The fitted basin has tables of its own, and every plan for it carries the fit's warnings.
    factors = np.exp(prior @ z)[:, group.to_numpy()]
    error_root = prior @ root
    fitted = _with_doubt(_with_rates(frozen_copy(basin), factors, is_free), group, error_root)
    fitted = replace(fitted, warnings=tuple(messages))

    spans = stdtrit(freedom, (1 + confidence) / 2) * np.linalg.norm(error_root, axis=2)
    draws = np.vstack(
        [0 * z, z, z + np.random.default_rng(0).standard_normal((200, size)) @ root.T]
    )
    at_stations = pd.DataFrame(after, seen.index, MEASURES).add_prefix("fitted_")
    return Calibration(
        fitted,
        _table(fitted, group, names, spans, is_free),
        seen.drop(columns=["stretch", "fraction"]).join(at_stations),
        errors,
        tuple(rate for rate, span in zip(RATES, spans, strict=True) if np.median(span) > np.log(3)),
        {
            name: SurveyDay(_with_errors(day, draws), readings, removal)
            for name, (day, readings) in days.items()
        },
    )


def _free_rates(basin: Basin, fixed: LabelsLike) -> np.ndarray:
    """Whether each of the `RATES` is to be fitted."""
    is_free = ~np.isin(range(len(RATES)), _checks.positions("fixed", fixed, RATES, "rate"))
    is_free[RATES.index("nitrification_per_day")] &= _has_nitrification(basin)
    if not is_free.any():
        raise InputError("fixed leaves no rate to fit.")
    return is_free


def _has_nitrification(basin: Basin) -> bool:
    has_ammonia = (
        column(basin.dischargers, "ammonia_kg_day").any()
        or column(basin.inflows, "ammonia_mg_l").any()
    )
    nitrifies = network_of(basin).stretches.nitrification_per_day.any()
    return bool(nitrifies and (has_ammonia or basin.setting.background.ammonia_mg_l))


def _groups(basin: Basin) -> tuple[pd.Series, list[str]]:
    """For each reach, which factors are its own: by reach, or by stream if there are many, or else by runs of them."""
    s = network_of(basin).stretches.drop_duplicates("reach")
    labels = s.reach if len(s) <= _MOST_GROUPS else s.stream.replace("", "unnamed streams")
    if len(s) > _MOST_GROUPS and not 1 < labels.nunique() <= _MOST_GROUPS:
        labels = "from " + s.reach.groupby(
            np.arange(len(s)) * _MOST_GROUPS // 2 // len(s)
        ).transform("first")
    codes, names = pd.factorize(labels)
    # A reach that is not modelled is in no scenario, so any group will do.
    return pd.Series(codes, s.reach).reindex(basin.reaches.reach, fill_value=0), list(names)


def _with_rates(basin: Basin, factors: np.ndarray, is_free: np.ndarray) -> Basin:
    """`factors` is [rate, reach]."""
    changed = {"decay_per_day": basin.reaches.decay_per_day * factors[0]}
    changed |= (
        {"nitrification_per_day": basin.reaches.nitrification_per_day * factors[1]}
        if is_free[1]
        else {}
    )
    changed["reaeration_factor"] = column(basin.reaches, "reaeration_factor", 1.0) * factors[2]
    return replace(basin, reaches=basin.reaches.assign(**changed))


def _with_doubt(basin: Basin, group: pd.Series, root: np.ndarray) -> Basin:
    return replace(basin, setting=replace(basin.setting, rate_covariance=Doubt(group, root)))


def _with_errors(day: Scenarios, z: np.ndarray) -> Scenarios:
    return replace(day[np.zeros(len(z), int)], errors=z)


def _at_stations(
    day: Scenarios, survey: pd.DataFrame, removal: np.ndarray, z: np.ndarray
) -> np.ndarray:
    return _with_errors(day, z).read(
        removal, Places.of(survey.stretch.to_numpy(), survey.fraction.to_numpy())
    )


def _fit(modelled: Any, measured: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The standard scores of the factors, a root of their covariance, and the degrees of freedom.

    Each measure's error is scaled to its misfits, allowing for the parameters that it has used up.
    """
    from scipy.optimize import least_squares

    is_read, z = np.isfinite(measured), np.zeros(size)
    kind, usual, scale = (
        np.nonzero(is_read)[1],
        np.hypot(_FLOOR_MG_L, _SHARE * measured)[is_read],
        np.ones(3),
    )

    def misfits(scores: np.ndarray) -> np.ndarray:
        return np.hstack(
            [
                (modelled(scores.clip(-8, 8))[:, is_read] - measured[is_read])
                / usual
                / scale[kind],
                scores,
            ]
        )

    def slopes(z: np.ndarray) -> np.ndarray:
        here, *moved = misfits(z + _STEP * np.eye(size + 1, size, -1))
        return (np.array(moved) - here).T / _STEP

    for _ in range(6):
        found = least_squares(lambda z: misfits(z[None])[0], z, slopes, ftol=1e-6)
        z, own, root = (
            found.x,
            found.jac[: len(kind)],
            np.linalg.cholesky(np.linalg.inv(found.jac.T @ found.jac)),
        )
        spare = np.bincount(kind, 1 - ((own @ root) ** 2).sum(axis=1), 3)
        scale = np.sqrt(
            (_TRUST + np.bincount(kind, found.fun[: len(kind)] ** 2, 3) * scale**2)
            / (_TRUST + spare)
        )
        usual = np.hypot(_FLOOR_MG_L, _SHARE * modelled(z[None])[0])[
            is_read
        ]  # the readings' own would favour low ones
    return z, root, _TRUST + spare.sum()


def _errors(measured: np.ndarray, **modelled: np.ndarray) -> pd.DataFrame:
    misfits = {
        name: pd.DataFrame((own - measured) ** 2).mean().to_numpy() ** 0.5
        for name, own in modelled.items()
    }
    return pd.DataFrame({"readings": np.isfinite(measured).sum(axis=0), **misfits}, MEASURES).query(
        "readings > 0"
    )


def _warn_of_misfits(errors: pd.DataFrame, measured: np.ndarray) -> None:
    usual = np.hypot(_FLOOR_MG_L, _SHARE * pd.DataFrame(measured).mean().set_axis(MEASURES))
    if len(poor := errors.index[errors.after > 3 * usual[errors.index]]):
        warn(
            f"The model does not follow the survey's {listing(poor)}. Check the flows, the loads and the removals on "
            "that day, and whether the bed or algae use or make oxygen."
        )


def _table(
    basin: Basin, group: pd.Series, names: list[str], spans: np.ndarray, is_free: np.ndarray
) -> pd.DataFrame:
    """Means by length."""
    s = network_of(basin).stretches
    columns: dict[str, np.ndarray] = {}
    own = group[s.reach].to_numpy()
    for rate, span in zip(np.compress(is_free, RATES).tolist(), spans[is_free], strict=True):
        mean = np.bincount(own, s[rate] * (s.length_m + 1e-9)) / np.bincount(own, s.length_m + 1e-9)
        columns |= {
            rate: mean,
            f"{rate}_low": mean * np.exp(-span),
            f"{rate}_high": mean * np.exp(span),
        }
    return pd.DataFrame(columns, pd.Index(names, name="reach"))
