"""Solve a mixed-integer linear programme, written in Pyomo, with HiGHS.

A failure of the solver is reported in the result, and is never raised.

Pyomo only compiles the model to matrices. Its own interface to HiGHS captures the output of the
whole process, which breaks other threads.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import highspy
import numpy as np

from wqlab.optimizers.deadline import Deadline

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel
    from pyomo.repn.plugins.standard_form import LinearStandardFormInfo

_STATUS = highspy.HighsModelStatus
_FEASIBILITY_TOLERANCE = 1e-9
_MIN_TIME_LIMIT_S = 0.01
_MAX_TIME_LIMIT_S = 1e9  # stands for no limit


@dataclass(frozen=True)
class MilpResult:
    """What HiGHS found, and what it proved.

    Attributes
    ----------
    objective : float or None
        The value of the best solution, which the model's variables then hold. None if there is no
        solution yet.
    bound : float or None
        A lower bound on the objective, if one was proven.
    finished : bool
        Whether the solution is proven optimal, or it is proven that there is none.
    """

    objective: float | None
    bound: float | None
    finished: bool


def quiet_highs(**options: bool | int | float | str) -> highspy.Highs:
    """Return a solver that prints nothing, and has these options of HiGHS set."""
    highs = highspy.Highs()
    highs.silent()
    for name, value in options.items():
        highs.setOptionValue(name, value)
    return highs


def solve(model: "ConcreteModel", deadline: Deadline, *, presolve: bool = True) -> MilpResult:
    """Minimise the model's objective, and load the best solution into its variables.

    An error in HiGHS gives a result that is not finished, and has no bound.
    """
    if deadline.passed:
        return MilpResult(objective=None, bound=None, finished=False)

    form = _standard_form(model)
    highs = quiet_highs(
        mip_rel_gap=0.0,
        mip_feasibility_tolerance=_FEASIBILITY_TOLERANCE,
        presolve="choose" if presolve else "off",
        time_limit=min(max(deadline.left, _MIN_TIME_LIMIT_S), _MAX_TIME_LIMIT_S),
    )
    highs.passModel(_to_highs(form))
    highs.run()

    status = highs.getModelStatus()
    if status not in (_STATUS.kOptimal, _STATUS.kTimeLimit):
        return MilpResult(objective=None, bound=None, finished=status == _STATUS.kInfeasible)

    info = highs.getInfo()
    bound = info.mip_dual_bound if math.isfinite(info.mip_dual_bound) else None
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return MilpResult(objective=None, bound=bound, finished=False)

    for variable, value in zip(form.columns, highs.getSolution().col_value, strict=True):
        variable.set_value(value, skip_validation=True)
    return MilpResult(info.objective_function_value, bound, finished=status == _STATUS.kOptimal)


def _standard_form(model: "ConcreteModel") -> "LinearStandardFormInfo":
    """Compile a model to matrices, in which each constraint keeps its sense: ≥, = or ≤."""
    from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

    compiler = LinearStandardFormCompiler()
    if "format" in compiler.CONFIG:  # the option's name depends on the version of Pyomo
        return compiler.write(model, format="MIXED_STANDARD_FORM")
    return compiler.write(model, mixed_form=True)


def _to_highs(form: "LinearStandardFormInfo") -> highspy.HighsLp:
    """Copy Pyomo's matrices into a model of HiGHS."""
    lp = highspy.HighsLp()
    matrix = form.A.tocsc()
    lp.num_row_, lp.num_col_ = matrix.shape

    lp.col_cost_ = form.c.toarray()[0]
    lp.offset_ = float(form.c_offset[0])

    lp.col_lower_ = [-math.inf if x.lb is None else x.lb for x in form.columns]
    lp.col_upper_ = [math.inf if x.ub is None else x.ub for x in form.columns]
    lp.integrality_ = [highspy.HighsVarType(int(x.is_integer())) for x in form.columns]

    sense = np.array([row.bound_type for row in form.rows])  # -1 for ≥, 0 for =, and 1 for ≤
    lp.row_lower_ = np.where(sense <= 0, form.rhs, -np.inf)
    lp.row_upper_ = np.where(sense >= 0, form.rhs, np.inf)

    lp.a_matrix_.start_ = matrix.indptr
    lp.a_matrix_.index_ = matrix.indices
    lp.a_matrix_.value_ = matrix.data
    return lp
