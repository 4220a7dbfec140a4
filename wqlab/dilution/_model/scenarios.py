"""Rivers that the case's river might really be."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax

from wqlab.dilution._inputs.case import Case, freeze, spill_of
from wqlab.dilution._inputs.uncertainty import Conditions, Uncertainty
from wqlab.rivers._for_studies import reach_posterior

_STRETCH = 1.5  # rare rivers cost the most, so a search draws them too often and weighs them down
_GOLDEN = (5**0.5 - 1) / 2
_SHARED = 0.25  # of the error in a tributary's velocity, with the main river's


class _Spread(NamedTuple):
    """A normal distribution of each reach's slowness and spreading, the flow, the delay and the mass."""

    mean: np.ndarray
    root: (
        np.ndarray
    )  # only its first column moves the plume's arrival, and only the first two its height
    ends_m: np.ndarray
    by_time: np.ndarray  # each reach's share of the time to the last station
    aside: float


def best_estimate(case: Case) -> Conditions:
    """The river as given, unless readings say otherwise."""
    return (
        Conditions()
        if case.readings is None
        else _conditions(spread := _spread(case), spread.mean, 0.0)
    )


def fresh(
    case: Case, uncertainty: Uncertainty | None, count: int, rng: np.random.Generator
) -> list[Conditions]:
    return _drawn(
        case,
        uncertainty,
        rng.standard_normal((count, 4 if uncertainty else len(_spread(case).mean) + 1)),
    )


def for_search(
    case: Case, uncertainty: Uncertainty | None, count: int, rng: np.random.Generator
) -> tuple[list[Conditions], np.ndarray]:
    """Scenarios that are spread evenly, and their weights."""
    from wqlab.optimizers.sampling import (
        unit_sample,  # it needs scipy.stats, which is slow to import
    )

    deviations = ndtri(
        unit_sample("latin", count, 4 if uncertainty else len(_spread(case).mean) + 1, rng)
    )
    if not uncertainty:
        evenly = np.arange(count) + 0.5
        deviations[:, :2] = ndtri(np.column_stack([evenly / count, evenly * _GOLDEN % 1]))
    rare = deviations[:, : 4 if uncertainty else 1]
    rare *= _STRETCH
    weights = softmax(
        (_normal_log_density(rare, 1) - _normal_log_density(rare, _STRETCH)).sum(axis=1)
    )
    return _drawn(case, uncertainty, deviations), weights


def _normal_log_density(values: np.ndarray, deviation: float) -> np.ndarray:
    return -((values / deviation) ** 2) / 2 - np.log(np.sqrt(2 * np.pi)) - np.log(deviation)


def table_of(case: Case, drawn: list[Conditions]) -> pd.DataFrame:
    """What sets each apart. `travel_time` is a factor on the time to the last station."""
    table = pd.DataFrame(
        [(c.flow, c.roughness, c.dispersion, c.delay_h) for c in drawn],
        columns=["flow", "roughness", "dispersion", "delay_h"],
    )
    if drawn[0].along is None:
        return table
    return table.assign(
        travel_time=np.exp([c.along[1] for c in drawn if c.along is not None])
        @ _spread(case).by_time
    )


def _drawn(case: Case, uncertainty: Uncertainty | None, deviations: np.ndarray) -> list[Conditions]:
    """From standard normal values, as [scenario, value]."""
    if uncertainty is None:
        spread = _spread(case)
        return [
            _conditions(spread, spread.mean + spread.root @ z[:-1], spread.aside * z[-1])
            for z in deviations
        ]
    best = best_estimate(case)
    scaled = deviations * [
        uncertainty.flow,
        uncertainty.roughness,
        uncertainty.dispersion,
        uncertainty.spill_time_h,
    ]
    factors, delays_h = np.exp(scaled[:, :3]), best.delay_h + scaled[:, 3]
    return [
        replace(
            best, flow=best.flow * flow, roughness=roughness, dispersion=dispersion, delay_h=delay_h
        )
        for (flow, roughness, dispersion), delay_h in zip(factors, delays_h, strict=True)
    ]


def _conditions(spread: _Spread, values: np.ndarray, aside: float) -> Conditions:
    slower, wider = values[:-3].reshape(2, -1)
    flow, delay_h, mass = values[-3:]
    along = np.array([spread.ends_m, slower, wider])
    aside = _SHARED * float(slower @ spread.by_time) + aside
    return Conditions(
        flow=np.exp(flow), delay_h=delay_h, mass=np.exp(mass), along=along, aside=aside
    )


def _spread(case: Case) -> _Spread:
    """The forecast's own belief, reach by reach."""
    frozen = freeze(case)
    return frozen.derived("spread", lambda: _posterior_spread(frozen))


def _posterior_spread(case: Case) -> _Spread:
    reached = case.stations.station[np.isfinite(case.course.distances_m)].tolist()
    mean, covariance, ends_m, travel_h = reach_posterior(
        case.river, spill_of(case), reached, case.readings
    )
    first = travel_h[travel_h.sum(axis=1).argmin()]
    last = travel_h[travel_h.sum(axis=1).argmax()]
    if not len(ends_m):  # the only station is at the spill
        mean = np.pad(mean, (2, 0))
        covariance = np.pad(covariance, (2, 0))
        ends_m = np.ones(1)
        first = np.zeros(1)
        last = np.ones(1)

    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0))
    arrival = np.concatenate([first, 0 * first, [0, 1, 0]]) @ root
    shares = first / (first.sum() or 1)
    height = np.concatenate([-shares, -shares, [-1, 0, 1]]) @ root
    turn = np.linalg.qr(np.column_stack([arrival, height, np.eye(len(arrival))]))[0]
    aside = pd.concat(case.course.branches).velocity_error.median() * (1 - _SHARED**2) ** 0.5
    return _Spread(mean, root @ turn, ends_m, last / (last.sum() or 1), float(aside))
