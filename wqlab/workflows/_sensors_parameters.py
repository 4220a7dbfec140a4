"""The parameters of `wqlab run sensors`, which its two problems share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import pandas as pd

from wqlab._core._aliases import PathLike
from wqlab.sensors import Network
from wqlab.workflows._workflow import or_none

# A number for each label: a table with a header and two columns, its path, or a mapping.
ValuesByLabel: TypeAlias = PathLike | pd.DataFrame | pd.Series | Mapping[str, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class SensorParameters:
    """Place contamination sensors in a drinking-water network, and write the report.

    A *table* here has a header and two columns: the labels and their numbers. Give its path, a
    DataFrame, or a mapping.

    Parameters
    ----------
    network : path, Network or WNTR model
        An EPANET input file. Blank is the example, Net3.
    max_sensors : int
        The number of sensors, including the fixed ones.
    place : {"nodes", "pipes"}
        At nodes, against timed events; or on pipes, under uncertain demand as in the paper.
    fixed : list of str
        The nodes or pipes that have a sensor already.
    excluded : list of str
        The nodes or pipes that cannot have one.
    prices : path or DataFrame
        The price of a sensor, by node or pipe.
    attack_weights : path or DataFrame
        The relative likelihood of an attack, by node. Blank is equal.
    measure : {"volume", "time", "mass", "length", "people", "dosed", "missed"}
        At nodes: the impact to keep low.
    statistic : {"mean", "worst", "cvar", "coverage"}
        At nodes: the statistic of the events' impacts. "cvar" is the mean of the worst 5 %.
    target : float, optional
        At nodes: find the fewest sensors whose statistic reaches this, in place of `max_sensors`.
    other_measure : str
        At nodes: a second measure, for the front between the two.
    other_at_most : float, optional
        At nodes: a cap on the mean of that measure.
    detection_probability : float
        At nodes: the chance that a sensor detects what reaches it.
    detection_table : path or DataFrame
        At nodes: such chances by node, in place of `detection_probability`.
    budget : float, optional
        At nodes: the most that the prices may add up to.
    start_every_min : int
        At nodes: events start this often through the first day, up to half of the horizon.
    start_times_min : list of float
        At nodes: the minutes at which events start, in place of `start_every_min`.
    nodes : list of str
        At nodes: where events start. By default, everywhere.
    duration_h, mass_rate_mg_min : float
        At nodes: the duration and the mass rate of each injection.
    threshold_mg_l : float
        At nodes: a sensor detects any concentration above this.
    hazard_mg_l : float, optional
        At nodes: water above this is contaminated. By default it is the threshold.
    ld50_mg_kg, probit_slope : float
        For the measure "people": the dose that affects half of the people, and the slope of the
        probit curve against the dose's logarithm.
    dose_level_mg : float
        For the measure "dosed": the dose above which people count.
    demand_samples : int
        At nodes: repeat the events over this many samples of the demands.
    shared_spread, own_spread : float
        At nodes: the standard deviations of the factor that all demands share, and of each
        demand's own factor.
    delay_min : float
        At nodes: the time from detection until the harm stops.
    decay_per_day : float or None
        At nodes: the contaminant's first-order decay, in place of the file's reactions. So by
        default the contaminant is conservative. `None` keeps the file's reactions.
    horizon_h : float
        At nodes: the hour until which events are followed.
    step_min : float
        At nodes: the time between readings.
    max_memory_gb : float
        At nodes: a study that needs more is refused.
    hours : list of float
        On pipes: the hours whose flows count.
    spread : float
        On pipes: each demand's standard deviation, as a fraction of it.
    populations : path or DataFrame
        The people at each node. Blank derives them from demand.
    cost_per_person : float
        On pipes: the cost of a person reached, in the unit of the prices.
    samples : int
        On pipes: the number of demand samples for the search.
    fresh_samples : int
        On pipes: the number of other samples, on which the plan is scored.
    time_limit_s : float
        The time allowed for the main search. Past it you get the best design so far, and a bound.
    encoding : str
        The network file's encoding, if it is not Unicode, such as "cp1250".
    seed : int
        The seed of all random numbers.
    n_jobs : int
        The number of worker processes. -1 is every core.
    units : {"si", "us"}
        The units that the report shows. Parameters and CSV files keep the units in their names.
    output_dir : path
        A new or empty folder. Blank makes one under `runs/`.

    Returns
    -------
    Decision
        At nodes, its `inputs` are the `Events` and its `result` a `NodePlan`. On pipes, they are
        the `Network` and a `PipePlan`. Its `table` has a row for each sensor, which describes the
        node or link, and says whether the sensor is one of the `fixed`.

    Examples
    --------
    >>> from wqlab import workflows
    >>> workflow = workflows.steps("sensors", max_sensors=2, fixed="119", start_times_min=0)
    >>> workflow.decide(workflow.read()).table.fixed.tolist()
    [True, False]
    """

    network: PathLike | Network = ""
    max_sensors: int = 5
    place: str = "nodes"
    fixed: Sequence[str] = ()
    excluded: Sequence[str] = ()
    prices: ValuesByLabel = ""
    attack_weights: ValuesByLabel = ""
    measure: str = "volume"
    statistic: str = "mean"
    target: float | None = None
    other_measure: str = ""
    other_at_most: float | None = None
    detection_probability: float = 1
    detection_table: ValuesByLabel = ""
    budget: float | None = None
    start_every_min: int = 120
    start_times_min: float | Sequence[float] = ()
    nodes: Sequence[str] = ()
    duration_h: float = 2
    mass_rate_mg_min: float = 479167
    threshold_mg_l: float = 0.1
    hazard_mg_l: float | None = None
    ld50_mg_kg: float = 41
    probit_slope: float = 0.34
    dose_level_mg: float = 1
    demand_samples: int = 0
    shared_spread: float = 0.1
    own_spread: float = 0.2
    delay_min: float = 0
    decay_per_day: float | None = 0
    horizon_h: float = 48
    step_min: float = 5
    max_memory_gb: float = 8
    hours: float | Sequence[float] = (0, 6, 12, 18)
    spread: float = 0.08
    populations: ValuesByLabel = ""
    cost_per_person: float = 1
    samples: int = 100
    fresh_samples: int = 500
    time_limit_s: float = 60
    encoding: str = ""
    seed: int = 0
    n_jobs: int = 1
    units: str = "si"
    output_dir: PathLike = ""


def can_miss(parameters: SensorParameters) -> bool:
    """Return whether a chance of detection was given, so that sensors may miss an event."""
    chance = parameters.detection_probability
    is_certain = isinstance(chance, Real) and chance == 1
    return not is_certain or or_none(parameters.detection_table) is not None
