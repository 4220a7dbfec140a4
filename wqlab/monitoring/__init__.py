"""Where do monitoring stations go on a river, tidal or not? After Zhu, Yue, Wong and Zhang."""

from wqlab.monitoring._explore import explore
from wqlab.monitoring._front import Front
from wqlab.monitoring._random_river import random_river_times
from wqlab.monitoring._river import build_river
from wqlab.monitoring._search import evaluate, pareto_front, rank_stations
from wqlab.monitoring._simulate import simulate_spills
from wqlab.monitoring._spills import Spills, read_detection_times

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
