"""Local search by sequential quadratic programming (SLSQP; Kraft, 1988), in epigraph form.

The cost depends on each station's peak, maxₜ cⱼ(t; u), where u is a point (see `space`). A maximum
has kinks where it jumps from one moment to another, and SLSQP needs smooth functions. So each peak
becomes a further variable zⱼ, in a unit sⱼ of its own, and the programme is

    minimise over u, z    cost(V(u), s z, h(u)) / F

    subject to            maxₜ∈B cⱼ(t; u) / sⱼ ≤ zⱼ      for each station j and block of time B
                          V_g(u) / usable_g ≤ 1          for each gate g
                          overload(u) ≤ 1
                          0 ≤ u ≤ 1,  0 ≤ z

V is the volume released, h has the hours over the limits, and F scales the cost. The overload is
the largest share of any reach's spare safe flow that the releases use. The blocks are short, so
that the maximum within each is nearly smooth.

A station is *held* if it must stay under its limit. Its unit sⱼ is then that limit, which becomes
the bound zⱼ ≤ 1. Under "limits" every station is held. Under "damage" a station is held if its
hours have a price and it starts under its limit or close to it, since h has a kink at the limit.
A held station's h then counts as 0. Under "limits" the peaks have no cost, so z is fixed.

Derivatives are one-sided finite differences, each of which takes one run of the river.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from wqlab._core._parallel import run_jobs
from wqlab.dilution._inputs.schedule import Schedule, releases_from, volume_of
from wqlab.dilution._model.objective import ScheduleEvaluation
from wqlab.dilution._model.routing import RoutingModel
from wqlab.dilution._model.timing import HourSpan, span_above
from wqlab.dilution._search.space import Merit, ScheduleSearch
from wqlab.optimizers.deadline import Deadline

# SLSQP meets a constraint only nearly, so each bound of 1 is tightened to these.
_MARGIN = 0.999
_VOLUME_MARGIN = _MARGIN**0.01  # about 0.99999

# These are tuned.
_DIFFERENCE_STEP = 3e-4
_BLOCKS = 101  # at each station
_CLOSE_TO_LIMIT = 1.03
# F is this multiple of the starting cost (see `_cost_scale`). A small objective makes SLSQP's first
# steps short, so that it does not leap onto the plateau where the release misses the plume.
_COST_SCALE_FACTOR = 50

_UNLIMITED_M3 = 1e15  # stands in for an infinite usable volume

# The rows of `_EpigraphProgramme.values` and of its Jacobian.
_COST = 0
_SLACKS = slice(1, None)


def refine(
    search: ScheduleSearch, start: np.ndarray, deadline: Deadline, *, iterations: int = 80
) -> np.ndarray:
    """Descend from a point. Return the best that was run, which need not be SLSQP's last."""
    programme = _EpigraphProgramme(search, start, deadline)
    constraints = {
        "type": "ineq",
        "fun": lambda x: programme.values(x)[_SLACKS],
        "jac": lambda x: programme.jacobian(x)[_SLACKS],
    }
    with suppress(TimeoutError):
        minimize(
            lambda x: programme.values(x)[_COST],
            x0=programme.initial_x(),
            jac=lambda x: programme.jacobian(x)[_COST].copy(),
            method="SLSQP",
            bounds=programme.bounds(),
            constraints=constraints,
            options={"ftol": 1e-6, "maxiter": iterations},
        )
    return programme.best_point


class _SimulatedPoint(NamedTuple):
    """What one run says of the programme at a point u, whatever z is."""

    # The constraints' left sides: each station's blocks in turn, the gates, and the overload.
    left_sides: np.ndarray
    evaluation: ScheduleEvaluation


class _EpigraphProgramme:
    """The module's programme, as functions of x = (u, z). It runs each u only once.

    Attributes
    ----------
    is_held : ndarray of bool, shape (stations,)
        Whether each station must stay under its limit.
    peak_unit_mg_l : ndarray, shape (stations,)
        The units s: the limit at a held station, and elsewhere the peak at the start.
    floor_mg_l : ndarray, shape (stations,)
        A run stops once every station is below this.
    block_starts : ndarray of int, shape (stations, blocks)
        The first time step of each block.
    usable_m3 : ndarray, shape (gates,)
        Each reservoir's usable volume.
    cost_scale : float
        F.
    best_point, best_merit
        The best point so far that is within the reservoirs' volumes, and its merit.
    """

    def __init__(self, search: ScheduleSearch, start: np.ndarray, deadline: Deadline) -> None:
        self.search = search
        self.start = start
        self.deadline = deadline

        objective = search.objective
        limit_mg_l = objective.limit_mg_l
        at_start = search.evaluate(start)
        if objective.name == "limits":
            self.is_held = np.ones(len(limit_mg_l), bool)
        else:
            is_close = at_start.peaks_mg_l <= _CLOSE_TO_LIMIT * limit_mg_l
            self.is_held = is_close & (objective.cost_per_h > 0)

        start_peaks_mg_l = np.maximum(at_start.peaks_mg_l, 1e-3 * limit_mg_l)  # never zero
        self.peak_unit_mg_l = np.where(self.is_held, limit_mg_l, start_peaks_mg_l)
        usual_floor_mg_l = objective.stopping_levels.floor_mg_l
        self.floor_mg_l = np.minimum(usual_floor_mg_l, 0.5 * self.peak_unit_mg_l)
        self.block_starts = _block_starts(search.model)

        usable_m3 = [search.case.dams[name].usable_m3 for name in search.windows]
        self.usable_m3 = np.minimum(usable_m3, _UNLIMITED_M3)
        self.cost_scale = _cost_scale(search, at_start)

        self.best_point = start
        self.best_merit = Merit(np.inf, np.inf)
        self._simulated: dict[bytes, _SimulatedPoint] = {}  # by the bytes of u

    def initial_x(self) -> np.ndarray:
        """Return the start, with each z at the station's peak, or at its bound if it is held."""
        return np.append(self.start, np.where(self.is_held, _MARGIN, 1))

    def bounds(self) -> list[tuple[float, float | None]]:
        """Return the bounds on u, and then those on z."""
        # Under "limits" nothing is gained by a lower peak, so z is fixed.
        is_fixed = self.search.objective.name == "limits"
        held = (_MARGIN, _MARGIN) if is_fixed else (0, _MARGIN)
        on_z = [held if is_held else (0, None) for is_held in self.is_held]
        on_u = [(0, 1)] * len(self.start)
        return [*on_u, *on_z]

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the scaled cost, and then each constraint's slack, which must not be negative."""
        u, z = np.split(x, [len(self.start)])
        self._simulate([u])
        left_sides, evaluation = self._simulated[u.tobytes()]

        with_z_as_peaks = evaluation._replace(
            peaks_mg_l=z * self.peak_unit_mg_l,
            above_limit_h=np.where(self.is_held, 0.0, evaluation.above_limit_h),
        )
        cost = self.search.objective.cost(with_z_as_peaks)
        right_sides = np.concatenate([np.repeat(z, _BLOCKS), np.ones(len(self.usable_m3)), [1]])
        return np.append(cost / self.cost_scale, right_sides - left_sides)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Return the derivatives of `values`, as [value, variable]."""
        # Step forwards, or backwards at the cube's upper face.
        steps = np.where(x < 1 - _DIFFERENCE_STEP, _DIFFERENCE_STEP, -_DIFFERENCE_STEP)
        neighbours = x + np.diag(steps)  # a row for each variable
        self._simulate(list(neighbours[:, : len(self.start)]))  # all at once, in parallel

        at_neighbours = np.transpose([self.values(neighbour) for neighbour in neighbours])
        return (at_neighbours - self.values(x)[:, None]) / steps

    def _simulate(self, points: list[np.ndarray]) -> None:
        """Run the points that are new. Raise TimeoutError, to stop SLSQP, if the time is up."""
        new_points = [point for point in points if point.tobytes() not in self._simulated]
        if not new_points:
            return
        if self.deadline.passed and self._simulated:
            raise TimeoutError

        search = self.search
        schedules = [search.schedule(point) for point in new_points]
        jobs = [(schedule, self.floor_mg_l) for schedule in schedules]
        runs = run_jobs(
            search.run, jobs, n_jobs=search.n_jobs, description="Gradient", threads=True
        )

        for point, schedule, (mg_l, evaluation) in zip(new_points, schedules, runs, strict=True):
            volume_shares = self._volumes_m3(schedule) / self.usable_m3
            left_sides = [
                self._block_maxima(mg_l).ravel(),
                volume_shares / _VOLUME_MARGIN,
                [evaluation.overload / _MARGIN],
            ]
            simulated = _SimulatedPoint(np.concatenate(left_sides), evaluation)
            self._simulated[point.tobytes()] = simulated
            if volume_shares.max() <= 1:
                self._keep_if_best(point, search.record_merit(evaluation))

    def _keep_if_best(self, point: np.ndarray, merit: Merit) -> None:
        if merit < self.best_merit:
            self.best_point = point.copy()
            self.best_merit = merit

    def _volumes_m3(self, schedule: Schedule) -> np.ndarray:
        """Return what each gate releases."""
        case = self.search.case
        by_gate = [releases_from(schedule, name) for name in self.search.windows]
        return np.array([volume_of(case, releases) for releases in by_gate])

    def _block_maxima(self, mg_l: np.ndarray) -> np.ndarray:
        """Return the highest c / s in each block, as [station, block]."""
        missing_steps = max(0, self.block_starts.max() + 1 - len(mg_l))
        padded_mg_l = np.pad(mg_l, ((0, missing_steps), (0, 0)))
        maxima_mg_l = [
            np.maximum.reduceat(curve, starts)
            for curve, starts in zip(padded_mg_l.T, self.block_starts, strict=True)
        ]

        # Runs stop at different steps below the floor. That must not show in the derivatives.
        above_floor_mg_l = np.maximum(maxima_mg_l, 1.1 * self.floor_mg_l[:, None])
        return above_floor_mg_l / self.peak_unit_mg_l[:, None]


def _block_starts(model: RoutingModel) -> np.ndarray:
    """Return the first time step of each block, as [station, block].

    The blocks cover the plume's passage with no action. They begin a whole passage earlier, since a
    release hurries the plume, and go on for half of one more. The last runs to the end.
    """
    passages = [span_above(model, curve) or HourSpan(0, 0) for curve in model.no_action_mg_l.T]
    arrives_h, leaves_h = np.transpose(passages)
    duration_h = leaves_h - arrives_h
    starts_h = np.linspace(arrives_h - duration_h, leaves_h + 0.5 * duration_h, _BLOCKS)
    return np.searchsorted(model.edges_h, starts_h.T)


def _cost_scale(search: ScheduleSearch, at_start: ScheduleEvaluation) -> float:
    """Return F, from the evaluation of the starting point."""
    cost = search.record_cost(at_start) or 1.0
    if search.objective.name == "damage":
        # Damage that no release can change would swamp the rest, so scale by the water instead.
        cost = search.objective.water_price_per_m3 * at_start.volume_m3 or cost
    return _COST_SCALE_FACTOR * cost
