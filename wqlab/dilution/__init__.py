"""A spill is moving downriver. Which reservoir gates open, when and how far? After Ciolofan et al. (2018)."""

from wqlab.dilution._case import Case
from wqlab.dilution._explore import explore
from wqlab.dilution._front import Front, pareto_front
from wqlab.dilution._optimize import Plan, optimize
from wqlab.dilution._outcome import Outcome, simulate
from wqlab.dilution._paper import heuristic, nelder_mead
from wqlab.dilution._read import read_case
from wqlab.dilution._risk import Risk, evaluate
from wqlab.dilution._scenarios import Uncertainty
from wqlab.dilution._schedule import Release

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
