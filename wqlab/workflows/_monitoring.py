"""`wqlab run monitoring`: where stations go, to detect spills often and soon."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from wqlab import monitoring as study
from wqlab._core._errors import InputError
from wqlab._core._result import carries_warnings
from wqlab.monitoring import Front, Spills
from wqlab.report import Report
from wqlab.rivers._for_studies import as_edited
from wqlab.workflows._monitoring_parameters import (
    MonitoringParameters,
    SpillsOrTimes,
    read_inputs,
    source_of,
)
from wqlab.workflows._monitoring_report import (
    confidence_in_words,
    decision_in_words,
    write_evidence,
)
from wqlab.workflows._monitoring_rules import WEIGHT_RULES, DesignProblem
from wqlab.workflows._workflow import Decision, Workflow, command, require_inputs

if TYPE_CHECKING:
    from ipywidgets import Widget

MonitoringDecision: TypeAlias = Decision[SpillsOrTimes, Front]


@dataclass(frozen=True, kw_only=True, eq=False)
class MonitoringWorkflow(MonitoringParameters, Workflow[SpillsOrTimes, Front]):
    """Choose sites for monitoring stations on a river or in a SWMM model, and write the report.

    Give one of `river`, `model`, `reaches` and `times`. With none, the paper's river is used.

    Parameters
    ----------
    river : path, River or DataFrame
        Flowlines, or a river's tables.
    model : path, or a model from `build_river`
        A SWMM input file.
    reaches : path, River or DataFrame
        A table of reaches from which to build a SWMM model.
    times : path or DataFrame
        Minutes to detection, by spill and site.
    stations : int
        The number of stations to place, including the fixed ones.
    further : int
        The number of further stations that the report suggests.
    threshold_mg_l : float
        The concentration that a station detects.
    least_probability : float, optional
        Recommend the fastest design that detects this share of the spills. By default the design
        detects the most that any can. On a river with no intakes, it is the fastest that detects
        nine tenths of that, or the fastest of all if there is a penalty.
    fixed, excluded : list of str
        The sites that have a station already, and those that cannot have one.
    sites, spill_nodes : list of str
        Where stations may go, and where spills happen. By default, everywhere.
    weights : {"length", "equal"}, path, DataFrame or mapping
        The spills' likelihoods. Blank is "length" on a river, and "equal" elsewhere. Under either
        of those, a spill that reaches none of the `intakes` has no weight.
    penalty_min : float, optional
        The time that a missed spill counts as. By default it is left out of the mean.
    intakes : list of str, or mapping
        The intakes to warn, each with the hours of warning that it needs, as "town:6".
    mass_kg, duration_h : float
        The mass and the duration of each spill.
    decay_per_day : float
        The rate of first-order loss.
    horizon_h : float, optional
        The time for which each spill is followed. By default it is a model's own duration, 24 h
        for `reaches`, and unlimited on a river.
    report_step_s : int
        The time between readings.
    named_places : path or DataFrame
        River: a table or a GIS layer of places, such as gauges, bridges and intakes.
    only_named_sites : bool
        River: allow stations at named places alone.
    hazards : path or DataFrame
        River: a table of the places where spills happen, with their weights.
    outlet : str
        Where a river of lines alone ends, if that is in doubt: a line, or "longitude, latitude".
    outlet_flow_m3_s : float, optional
        The flow at the river's end. All flows follow from it, or are scaled to it.
    month : int, optional
        River: from 1 to 12, to use that month's mean flows, which NHDPlus has.
    gauge : str
        River: a place whose flow is known.
    gauge_m3_s : float, optional
        That flow. All flows are scaled to it, after any `month`.
    flows : list or mapping
        River: regimes, as "low", "mean" and "high", or as factors on every flow. With `month` or
        `gauge` they must be factors, which multiply the flows that those set.
    regime_weights : list of float, or mapping
        The weights of the flows or of the start times. By default they are equal.
    columns : list of str, or mapping
        River: your headings, each with the column that it stands for, as "Qmean:flow (cfs)".
    start_h : float, or list of float
        SWMM: hours from the model's start, several for a tide. By default, once water is flowing.
    engine : {"batch", "swmm"}
        SWMM: what carries the pollutant. Blank is "batch", unless channels are cut.
    dispersion_m2_s : float
        SWMM: the longitudinal dispersion coefficient, for the batch engine.
    max_conduit_m : float, optional
        SWMM: cut open channels into pieces no longer than this.
    routing_step_s : float, optional
        SWMM: its time step. By default the model's own, or less if channels are cut.
    time_limit_s : float or None
        The time allowed for the search. Past it, only some points of the front are proven.
    encoding : str
        The input's encoding, if it is not Unicode, such as "cp1250".
    n_jobs : int
        The number of worker processes, or -1 for one on every core.
    units : {"si", "us"}
        The units that the report shows. Parameters and CSV files keep the units in their names.
    output_dir : path
        A new or empty folder. Blank makes one under `runs/`.

    Returns
    -------
    Decision
        Its `inputs` are the `Spills` or the table of times, and its `result` is the `Front`. Its
        `table` has a row for each station, in the order in which to build them: the `probability`
        and the `mean_time_min` of the stations so far, and where the site is.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import pandas as pd
    >>> from wqlab import workflows
    >>> minutes = pd.DataFrame({"mill": [10, 60], "ford": [40, 20]}, index=["farm", "road"])
    >>> with TemporaryDirectory() as folder:
    ...     print(workflows.monitoring(times=minutes, stations=1, output_dir=folder).text)
    A station at ford detects 100.0% of the spills after 30 min on average.
    """

    _name = "monitoring"
    _title = "River monitoring stations"

    @carries_warnings
    def read(self) -> SpillsOrTimes:
        """Simulate the spills, or read the table of their detection times."""
        return read_inputs(self)

    @carries_warnings
    def decide(self, inputs: SpillsOrTimes) -> MonitoringDecision:
        """Find the Pareto front, and recommend one of its designs."""
        _require_current(inputs)
        problem = DesignProblem.of(self, inputs)
        front = problem.find_front()
        chosen = problem.recommend(front)

        stations = problem.rank(chosen.sites, further=0).drop(columns="in_design")
        if isinstance(inputs, Spills):
            stations[list(inputs.locations.columns)] = inputs.locations.loc[stations.index]
        return Decision(
            text=decision_in_words(problem, chosen),
            confidence=confidence_in_words(problem, front, chosen),
            table=stations,
            inputs=inputs,
            result=front,
        )

    def explore(self, decision: MonitoringDecision) -> "Widget":
        """Return sliders for the number of stations and, for `Spills`, the threshold."""
        problem = DesignProblem.of(self, decision.inputs)
        return study.explore(decision.inputs, **problem.search_options)

    def _sources(self) -> list[object]:
        is_rule = isinstance(self.weights, str) and self.weights in WEIGHT_RULES
        return [source_of(self), self.named_places, self.hazards, None if is_rule else self.weights]

    def _write(self, report: Report, decision: MonitoringDecision) -> None:
        write_evidence(report, DesignProblem.of(self, decision.inputs), decision.result)


monitoring = command(MonitoringWorkflow)


def _require_current(inputs: SpillsOrTimes) -> None:
    """Refuse spills whose river was edited after they were simulated."""
    require_inputs(inputs, Spills, pd.DataFrame)
    rivers = inputs.rivers.values() if isinstance(inputs, Spills) else ()
    if any(as_edited(river) is not river for river in rivers):
        raise InputError(
            "The river was edited after these spills were simulated. "
            "Give the edited River as the parameter river, and read again."
        )
