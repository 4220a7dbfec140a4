"""Choose where water-quality monitoring stations go on a river, an estuary or a sewer.

A station far downstream detects most spills, but late. One near the headwaters detects a few, at
once. This study finds the Pareto front of that trade-off: the designs that cannot detect more
spills without detecting them later.

Start with `simulate_spills`, on a `River` or a SWMM model. `Spills.detection_times` then gives a
table of minutes, from which `pareto_front` finds the `Front`, and `Front.recommend` picks one
design. If another model gave you the times, open them with `read_detection_times`.

The problem is that of Zhu, Yue, Wong and Zhang, *Optimum Water Quality Monitoring Network Design
for Bidirectional River Systems Using Modified MOPSO*.
"""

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
