"""What both engines are given, and what they return.

An *event* is an injection of contaminant at one node, from one start time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wqlab.simulators.epanet.engine import InputFile
from wqlab.simulators.epanet.layout import NetworkLayout

TRACE_MG_L = 1e-20  # both engines take a lower concentration to be zero
LITRES_PER_M3 = 1000

# The measures of harm, by their positions in `EventOutcomes.harm`.
VOLUME = 0  # m³ of contaminated water consumed
MASS = 1  # mg consumed
LENGTH = 2  # m of pipe that contaminated water has entered
PEOPLE_AFFECTED = 3  # this and the next need a health model
PEOPLE_DOSED = 4  # those who drank more than the dose level
N_MEASURES = 5


class ExposureModel(NamedTuple):
    """Who drinks the water, how much of it, and what a dose does to them."""

    people: np.ndarray  # [node], or NaN to estimate them from the node's demand
    litres_used_per_day: float  # by each person, for that estimate
    litres_drunk_per_day: float  # by each person
    response: Callable[[np.ndarray], np.ndarray]  # the share of people that a dose in mg affects
    dose_level_mg: float


@dataclass(frozen=True)
class EventSettings:
    """What every event of one simulation shares."""

    file: InputFile
    layout: NetworkLayout
    step_s: int  # between readings
    steps: int  # until the horizon
    duration_steps: int  # of an injection
    mass_rate_mg_min: float
    threshold_mg_l: float  # a sensor detects more than this
    hazard_mg_l: float  # water with more than this counts as contaminated
    decay_per_day: float | None  # None keeps the file's reactions
    health: ExposureModel | None
    demand_factors: np.ndarray  # [node]: multiplies the file's demands

    @property
    def horizon_s(self) -> int:
        """The length of the simulation."""
        return self.steps * self.step_s

    @property
    def n_measures(self) -> int:
        """How many measures of harm there are. Those of people need a health model."""
        return LENGTH + 1 if self.health is None else N_MEASURES


class EventOutcomes(NamedTuple):
    """Where some events are detected, and the harm that they do.

    A detection is the first reading above the threshold at a node. Detections are listed event by
    event, and within an event by node.
    """

    detection_counts: np.ndarray  # [event]: how many nodes detect it
    node: np.ndarray  # [detection]
    step: np.ndarray  # [detection]: how many steps of the simulation have passed by then
    harm: np.ndarray  # [event, measure, step]: the total up to the end of the step
