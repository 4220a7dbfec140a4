"""Where do monitoring stations go on a river, tidal or not? After Zhu, Yue, Wong and Zhang."""

from wqlab.monitoring._inputs.random_river import random_river_times
from wqlab.monitoring._inputs.swmm_river import build_river
from wqlab.monitoring._inputs.times import read_detection_times
from wqlab.monitoring._model.simulation import simulate_spills
from wqlab.monitoring._plots.explorer import explore
from wqlab.monitoring._results.front import Front
from wqlab.monitoring._results.spills import Spills
from wqlab.monitoring._search.pareto import pareto_front
from wqlab.monitoring._search.scores import evaluate, rank_stations

__all__ = [
    "Front",
    "Spills",
    "build_river",
    "evaluate",
    "explore",
    "pareto_front",
    "random_river_times",
    "rank_stations",
    "read_detection_times",
    "simulate_spills",
]
