"""Solve a Pyomo model with HiGHS. The outcome is data, never an exception."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from wqlab import _checks

_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)


@dataclass(frozen=True)
class Deadline:
    """A time limit that several steps share."""

    seconds: float = math.inf
    started: float = field(default_factory=time.monotonic)

    @classmethod
    def after(cls, time_limit_s: float | None) -> "Deadline":
        return cls() if time_limit_s is None else cls(_checks.number("time_limit_s", time_limit_s, above=0))

    @property
    def left(self) -> float:
        return max(0.0, self.started + self.seconds - time.monotonic())

    @property
    def passed(self) -> bool:
        return self.left == 0

    def share(self, fraction: float) -> "Deadline":
        return Deadline(fraction * self.left)


@dataclass(frozen=True)
class Outcome:
    objective: float | None  # None when no solution was found; otherwise the model's variables hold it
    bound: float | None
    finished: bool  # the solution is proven optimal, or it is proven that there is none


class Solver:
    """Keeps one model loaded, so that solving it again after a change is cheap."""

    def __init__(self, model: Any, **options: Any) -> None:
        self._model = model
        self._options = {"output_flag": False, **options}
        self._highs = SolverFactory("highs")

    def solve(self, deadline: Deadline) -> Outcome:
        if deadline.passed:
            return Outcome(None, None, finished=False)
        if self._highs._model is not self._model:
            self._highs.set_instance(self._model)  # on the clock: loading a large model takes seconds
        result = self._highs.solve(
            self._model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            time_limit=min(max(deadline.left, 0.01), 1e9),
            rel_gap=0.0,
            solver_options=self._options,
        )
        ending = result.termination_condition
        if ending in _INFEASIBLE:
            return Outcome(None, None, finished=True)
        if result.incumbent_objective is not None:
            result.solution_loader.load_vars()
        finished = ending == TerminationCondition.convergenceCriteriaSatisfied
        return Outcome(result.incumbent_objective, result.objective_bound, finished)
