"""Waste-load allocation: how much each discharger must treat, to keep a river's oxygen up.

The study chooses a treatment technology for each discharger, so that dissolved oxygen meets its
standard in most years at the least cost. It follows Hägglöf (1996).

Start with `read_basin`. `Basin.problem` then samples the river's dry seasons, `minimize_cost` or
`maximize_reliability` finds a `Plan`, and `Plan.limits` gives that plan as permit limits. If you
have a survey of the river, `calibrate` fits its rates first.
"""

from wqlab.allocation._inputs.read import read_basin
from wqlab.allocation._model.basin import Basin
from wqlab.allocation._model.problem import Problem
from wqlab.allocation._plots.explorer import explore
from wqlab.allocation._results.calibration import Calibration
from wqlab.allocation._results.front import Front
from wqlab.allocation._results.plan import Plan
from wqlab.allocation._search.calibrate import calibrate
from wqlab.allocation._search.compare import compare
from wqlab.allocation._search.optimize import (
    evaluate,
    maximize_reliability,
    minimize_cost,
    minimize_vulnerability,
)
from wqlab.allocation._search.sbb import BranchAndBound
from wqlab.allocation._search.sweeps import optimality_gap, pareto_front
from wqlab.rivers._for_studies import gauges as _gauges

read_usgs = _gauges.read_usgs

__all__ = [
    "Basin",
    "BranchAndBound",
    "Calibration",
    "Front",
    "Plan",
    "Problem",
    "calibrate",
    "compare",
    "evaluate",
    "explore",
    "maximize_reliability",
    "minimize_cost",
    "minimize_vulnerability",
    "optimality_gap",
    "pareto_front",
    "read_basin",
    "read_usgs",
]
