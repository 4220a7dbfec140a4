"""Solve a Pyomo model with HiGHS. The outcome is data, never an exception.

Pyomo only compiles the model to matrices. Its own interface to HiGHS captures the whole process's output, which
breaks other threads.
"""

import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from wqlab.optimizers.deadline import Deadline

_STATUS = highspy.HighsModelStatus


@dataclass(frozen=True)
class MilpResult:
    objective: (
        float | None
    )  # None when no solution was found; otherwise the model's variables hold it
    bound: float | None
    finished: bool  # the solution is proven optimal, or it is proven that there is none


def quiet_highs(**options: Any) -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    for name, value in options.items():
        highs.setOptionValue(name, value)
    return highs


def solve(model: Any, deadline: Deadline, *, presolve: bool = True) -> MilpResult:
    """Minimise. An error in HiGHS gives an outcome that is not finished, and has no bound."""
    from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

    if deadline.passed:
        return MilpResult(None, None, finished=False)
    compiler = LinearStandardFormCompiler()
    form = compiler.write(
        model,
        **{"format": "MIXED_STANDARD_FORM"}
        if "format" in compiler.CONFIG
        else {"mixed_form": True},
    )
    exact = {
        "mip_rel_gap": 0.0,
        "mip_feasibility_tolerance": 1e-9,
        "presolve": "choose" if presolve else "off",
    }
    highs = quiet_highs(**exact, time_limit=min(max(deadline.left, 0.01), 1e9))
    highs.passModel(_programme(form))
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status not in (_STATUS.kOptimal, _STATUS.kTimeLimit):
        return MilpResult(None, None, finished=status == _STATUS.kInfeasible)
    bound = info.mip_dual_bound if math.isfinite(info.mip_dual_bound) else None
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return MilpResult(None, bound, finished=False)
    for variable, value in zip(form.columns, highs.getSolution().col_value, strict=True):
        variable.set_value(value, skip_validation=True)
    return MilpResult(info.objective_function_value, bound, finished=status == _STATUS.kOptimal)


def _programme(form: Any) -> highspy.HighsLp:
    lp, matrix = highspy.HighsLp(), form.A.tocsc()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.offset_ = form.c.toarray()[0], float(form.c_offset[0])
    lp.col_lower_ = [-math.inf if x.lb is None else x.lb for x in form.columns]
    lp.col_upper_ = [math.inf if x.ub is None else x.ub for x in form.columns]
    lp.integrality_ = [highspy.HighsVarType(int(x.is_integer())) for x in form.columns]
    sense = np.array(
        [row.bound_type for row in form.rows]
    )  # -1 for "at least", 0 for "equal to", 1 for "at most"
    lp.row_lower_, lp.row_upper_ = (
        np.where(sense <= 0, form.rhs, -np.inf),
        np.where(sense >= 0, form.rhs, np.inf),
    )
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = (
        matrix.indptr,
        matrix.indices,
        matrix.data,
    )
    return lp
