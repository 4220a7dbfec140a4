"""One opening of each gate that does well on many possible rivers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from wqlab._core._parallel import progress, run_jobs
from wqlab.dilution._inputs.schedule import Release, Schedule
from wqlab.dilution._inputs.uncertainty import Conditions
from wqlab.dilution._model.goal import Trial
from wqlab.dilution._model.routing import travel_h
from wqlab.dilution._search.descent import evolve, savable, shut, towards, without_waste
from wqlab.dilution._search.space import Search, Window, helps, windows_h
from wqlab.optimizers.deadline import Deadline

_PER_JOB = 6  # scenarios
_BLUR = 0.03  # of a limit, so that the share of scenarios under it varies smoothly
_SETTLED = 0.005  # a gain in the cost that is far under its sampling error
_NOISE = 1e-7  # of what is at stake: a gate that saves less stays shut
_WORTH_TRYING = 0.5  # the least share of scenarios in which a release must be able to keep a limit


@dataclass(frozen=True)
class _Ensemble:
    nominal: Search  # with windows wide enough for all
    members: list[Search]
    weights: np.ndarray
    wanted: np.ndarray  # for limits: each station's share of scenarios
    stake: float
    tried: list[tuple[float, np.ndarray]] = field(default_factory=list)

    def trial(self, u: np.ndarray) -> Trial:
        """With a row for each scenario. Safe flows are for the best estimate."""
        schedule, members = self.nominal.schedule(self.nominal.allowed(u)), self.members
        jobs = [(members[i : i + _PER_JOB], schedule) for i in range(0, len(members), _PER_JOB)]
        found = run_jobs(
            _trials, jobs, n_jobs=self.nominal.n_jobs, description="Scenarios", threads=True
        )
        volumes, peaks, over_h, _ = zip(*(trial for own in found for trial in own), strict=True)
        is_guarded = np.isfinite(self.nominal.model.network.headroom_m3_s).any()
        return Trial(
            volumes[0],
            np.array(peaks),
            np.array(over_h),
            self.nominal.measure(u).overload if is_guarded else 0.0,
        )

    def kept(self, peaks_mg_l: np.ndarray) -> np.ndarray:
        return self.weights @ expit(
            np.log(self.nominal.goal.limit_mg_l / (peaks_mg_l + 1e-300)) / _BLUR
        )

    def score(self, u: np.ndarray, favour: float = 0) -> float:
        """The mean cost, with a price on all that falls short, and a slope on the plateau.

        The point is the `best` even if it is dearer than another, by up to the share `favour` of the stake.
        """
        goal, trial = self.nominal.goal, self.trial(u)
        cost = float(
            np.mean(goal.cost(trial))
            if goal.objective == "limits"
            else self.weights @ goal.cost(trial)
        )
        short = np.maximum(self.wanted - self.kept(trial.peaks_mg_l), 0)
        self.nominal.costs.append(cost)
        shortfall = np.hypot(short, 0.005).sum() - 0.005 * len(short)  # with no kink at zero
        cost += self.stake * shortfall * 10 + self.stake * 3 * max(0, trial.overload - 0.99)
        self.tried.append((cost - favour * self.stake, u.copy()))
        return cost + goal.beyond_saturation(trial.peaks_mg_l).min()

    @property
    def best(self) -> np.ndarray:
        return min(self.tried, key=lambda pair: pair[0])[1]


def _trials(members: list[Search], schedule: Schedule) -> list[Trial]:
    return [member.curves(schedule)[1] for member in members]


def robust_point(
    search: Search,
    drawn: list[Conditions],
    weights: np.ndarray,
    reliability: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> tuple[Search, np.ndarray | None]:
    """The least mean cost. For limits, the least water that keeps each on a share `reliability` of the rivers."""
    case, goal, coarse = search.case, search.goal, search.coarse
    models = [coarse.mesh.model(case, conditions) for conditions in drawn]
    is_useful, lags_h = helps(case, goal.stations), np.array(travel_h(case, coarse.model, 0.1))
    each = [
        windows_h(case, model, is_useful, lags_h * np.exp(own.aside))
        for model, own in zip(models, drawn, strict=True)
    ]
    spans = {
        name: np.array([own[name] for own in [search.windows, *each] if name in own])
        for name in case.dams
    }
    windows = {
        name: Window(own[:, 0].min(), *own[:, 1:].max(axis=0))
        for name, own in spans.items()
        if len(own)
    }
    if not windows:
        return search, None
    windows = {
        name: w._replace(opens=case.decision_h) if search.past else w for name, w in windows.items()
    }
    wide = replace(coarse, windows=windows)
    members = [
        replace(coarse, model=model, windows=own) for model, own in zip(models, each, strict=True)
    ]
    nothing = shut(wide.guesses[0], wide)
    ensemble = _Ensemble(wide, members, weights, np.zeros(len(goal.stations)), wide.stake())
    cheapest = _cheapest(replace(coarse, costs=[]), rng, deadline.share(0.2))
    if goal.objective == "limits":
        lowest = [
            _lowest_peaks(member, dict(zip(coarse.windows, cheapest, strict=True)))
            for member in members
        ]
        can = ensemble.kept(np.array(lowest))
        ensemble = replace(ensemble, wanted=np.where(can > _WORTH_TRYING, reliability * can, 0))
    with progress("Robust schedules") as bar, suppress(TimeoutError):

        def score(u: np.ndarray) -> float:
            if deadline.passed and len(ensemble.tried) > 1:
                raise TimeoutError
            bar.update()
            return ensemble.score(u)

        if score(nothing):
            guesses = _guesses(coarse.schedule(cheapest), wide, each, weights)
            scores = list(map(score, guesses))
            _descend(score, guesses[np.argmin(scores)], min(scores))
    for gate in range(
        len(windows)
    ):  # a search leaves a gate that it does not need open for a few seconds
        ensemble.score(
            shut(ensemble.best, wide, gate), favour=_NOISE * (goal.objective != "limits")
        )
    fine = replace(search, windows=windows, goal=replace(goal, objective="damage"))
    return fine, fine.allowed(towards(fine, ensemble.best, shut(ensemble.best, fine)))


def _cheapest(nominal: Search, rng: np.random.Generator, deadline: Deadline) -> np.ndarray:
    """Roughly, for the best estimate, as [gate, 3]."""
    safe = None
    if nominal.windows and nominal.goal.objective == "limits":
        nominal, safe = savable(nominal, rng, deadline.share(0.5))
    if not nominal.windows or (safe is None and nominal.goal.objective == "limits"):
        return np.zeros((len(nominal.windows), 3))
    start = nominal.guesses[0] if safe is None else safe
    return without_waste(nominal, evolve(nominal.coarse, rng, deadline, start)).reshape(-1, 3)


def _lowest_peaks(member: Search, cheapest: dict[str, np.ndarray]) -> np.ndarray:
    """On one river, if it were known: wide open, or at the best estimate's times within its own windows."""
    if not member.windows:
        return member.measure(None).peaks_mg_l
    timed = np.array([cheapest.get(name, np.zeros(3)) for name in member.windows]) + np.array(
        [-0.03, 0.03, 0]
    )
    timed[:, 2] = 1
    points = [None, *member.fitted([*member.guesses, timed.clip(0, 1).ravel()])]
    return np.min([member.measure(u).peaks_mg_l for u in points], axis=0)


def _guesses(
    cheapest: Schedule, wide: Search, each: list[dict[str, Window]], weights: np.ndarray
) -> list[np.ndarray]:
    """The best estimate's own flows, and more, for as long as the plume may be passing."""
    flows = wide.point(cheapest)[2::3]
    shares = [
        np.ones(len(flows)),
        *([np.minimum(1.3 * flows, 1), 1.0 * (flows > 0.05)] if flows.any() else []),
    ]
    guesses = []
    for tail in (0.005, 0.05, 0.25):
        releases = []
        for name in wide.windows:
            own = [(w[name], p) for w, p in zip(each, weights, strict=True) if name in w] or [
                (wide.windows[name], 1)
            ]
            quantile = partial(np.quantile, weights=[p for _, p in own], method="inverted_cdf")
            opens, passed = (
                quantile([w.opens for w, _ in own], tail),
                quantile([w.passed for w, _ in own], 1 - tail),
            )
            releases.append(Release(name, float(opens), float(max(opens, passed))))
        for share in np.unique(shares, axis=0):
            guesses.append(wide.point(tuple(releases)))
            guesses[-1][2::3] = share
            if np.isfinite(wide.model.network.headroom_m3_s).any():
                guesses[-1][2::3] /= max(1, 1.02 * wide.measure(guesses[-1]).overload)
    return [wide.point(cheapest), *wide.fitted(guesses)]


def _descend(score: Callable[[np.ndarray], float], start: np.ndarray, first: float) -> None:
    """By quadratic models in a trust region (COBYQA), which need far fewer runs than a simplex does."""
    spans = np.maximum(start[1::3] - start[::3], 0.1)
    unit = np.column_stack([spans, spans, np.ones(len(spans))]).ravel()
    options = {"initial_tr_radius": 0.15, "final_tr_radius": 0.005, "maxfev": 25 + 12 * len(start)}
    logs: list[float] = []

    def objective(x: np.ndarray) -> float:
        # Rounded, so that the last bits of another unit of money cannot send the search another way.
        logs.append(round(float(np.log(score(np.clip(x * unit, 0, 1)) / first + 1e-9)), 8))
        return logs[-1]

    def stop_when_settled(_: np.ndarray) -> None:
        patience = len(start) + 6
        if len(logs) > 4 * len(start) + patience and min(logs[:-patience]) - min(logs) < _SETTLED:
            raise StopIteration

    bounds = [(0, top) for top in 1 / unit]
    minimize(
        objective,
        start / unit,
        method="COBYQA",
        bounds=bounds,
        callback=stop_when_settled,
        options=options,
    )
