"""Dilute a river spill with releases from reservoirs: which gates open, when and how far.

Start with `read_case`, which reads the river, its reservoirs, its intakes and the spill. `optimize`
then chooses the releases, and says when each intake must close. `simulate` runs a schedule of your
own, and `evaluate` gives its risk when the river's velocities and flows are uncertain.

The study follows Ciolofan et al. (2018), "Optimization of Water Reservoir Operation to Minimize the
Economic Losses Caused by Pollution", IEEE Access 6. Equation numbers refer to that paper.
"""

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
