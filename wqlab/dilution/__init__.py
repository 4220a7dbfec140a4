"""A spill is moving downriver. Which reservoir gates open, when and how far? After Ciolofan et al. (2018)."""

from wqlab.dilution._inputs.case import Case
from wqlab.dilution._inputs.read import read_case
from wqlab.dilution._inputs.schedule import Release
from wqlab.dilution._inputs.uncertainty import Uncertainty
from wqlab.dilution._model.simulation import simulate
from wqlab.dilution._plots.explorer import explore
from wqlab.dilution._results.front import Front
from wqlab.dilution._results.outcome import Outcome
from wqlab.dilution._results.plan import Plan
from wqlab.dilution._results.risk import Risk
from wqlab.dilution._search.evaluation import evaluate
from wqlab.dilution._search.front import pareto_front
from wqlab.dilution._search.optimize import optimize
from wqlab.dilution._search.paper import heuristic, nelder_mead

__all__ = [
    "Case",
    "Front",
    "Outcome",
    "Plan",
    "Release",
    "Risk",
    "Uncertainty",
    "evaluate",
    "explore",
    "heuristic",
    "nelder_mead",
    "optimize",
    "pareto_front",
    "read_case",
    "simulate",
]
