"""`wqlab run allocation`: how much each discharger must treat, to keep the river's oxygen up."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from wqlab._core._aliases import PathLike, TableLike
from wqlab._core._errors import InputError, muted, warn
from wqlab._core._result import carries_warnings
from wqlab._core._text import Text, joined, rounded_text, sentence
from wqlab._core._workspace import data_path
from wqlab.allocation import (
    Basin,
    Calibration,
    Plan,
    Problem,
    calibrate,
    compare,
    explore,
    maximize_reliability,
    minimize_vulnerability,
    optimality_gap,
    pareto_front,
    read_basin,
)
from wqlab.allocation._inputs.read import annual_means_warning
from wqlab.allocation._model.basin import frozen_basin_of
from wqlab.allocation._model.binding import binding_standards
from wqlab.allocation._model.network import frozen_copy
from wqlab.allocation._search.optimize import cheapest_or_nearest, is_as_reliable_as
from wqlab.report import Report
from wqlab.rivers import River
from wqlab.workflows import _allocation_flows as flows
from wqlab.workflows import _allocation_report as sections
from wqlab.workflows._allocation_words import is_random, recommendation, shortfall
from wqlab.workflows._river_options import (
    at_gauged_flow,
    flow_settings,
    replacement_river,
    write_placement,
)
from wqlab.workflows._workflow import Decision, Workflow, command, or_none, require_inputs

if TYPE_CHECKING:
    from ipywidgets import Widget

AllocationDecision: TypeAlias = Decision[Basin, Plan]

_EXAMPLE_BASIN = "allocation/willamette"
_EXAMPLE_NOTE = (
    "This is the example, a reconstruction of the Willamette. "
    "Its loads and costs describe no real plant."
)
# Each replication, and each plan of the front, gets a tenth of the main search's time.
_SIDE_SEARCHES_PER_LIMIT = 10
_GAP_DECIMALS = 9  # a smaller gap is rounding


@dataclass(frozen=True, kw_only=True, eq=False)
class AllocationWorkflow(Workflow[Basin, Plan]):
    """Choose treatments that keep the river within its standard, and write the report.

    If no plan reaches the `reliability`, the decision says which standard is binding, where, and
    what standard could be met. Its plan is then the cheapest of the most reliable plans, or maximum
    treatment if no plan ever meets the standard.

    Parameters
    ----------
    basin : path, mapping or Basin
        A folder or a workbook of tables, or a mapping of their names to them. Blank is the example,
        a reconstruction of the Willamette.
    river : path, DataFrame or River
        Flowlines, or a saved river, in place of the basin's reaches.
    outlet : str
        Where a river of lines alone ends, if that is in doubt: a line, or "longitude, latitude".
    outlet_flow_m3_s : float, optional
        The flow at the river's end. All flows follow from it, or are scaled to it.
    month : int, optional
        From 1 to 12: give the river that month's mean flows, which NHDPlus has.
    gauge : str
        A place where the river's design flow is known.
    gauge_m3_s : float, optional
        That flow. The river's own flows are all scaled to it. Inflows and effluents add to them.
    standard_mg_l : float
        The minimum dissolved oxygen, in reaches that have no standard of their own.
    ammonia_standard_mg_l : float, optional
        The maximum concentration of ammonia, as nitrogen.
    survey : path or DataFrame
        Measured oxygen, BOD and ammonia, to which the rates are fitted first.
    budget : float, optional
        In the unit of the costs. With none, you get the cheapest plan for the `reliability`.
    reliability : float
        The chance of meeting the standard that is required, when there is no budget.
    objective : {"reliability", "vulnerability"}
        What a budget should buy. Vulnerability weighs deep failures more.
    scenarios : int
        The number of sampled states of the river over which to optimise.
    replications : int
        The number of independent solutions, which bound the distance from the true optimum.
    front_points : int
        The number of plans on the curve of cost against reliability.
    time_limit_s : float
        The time allowed for the main search. Past it you get the best plan so far, and a bound.
    encoding : str
        The tables' encoding, if they are not Unicode, such as "cp1250".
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
        Its `inputs` are the `Basin`, its `result` the `Plan`, and its `table` the plan's limits.

    Examples
    --------
    `workflows.allocation(budget=20, scenarios=100)` writes a report. This stops at the decision:

    >>> from wqlab import workflows
    >>> workflow = workflows.steps("allocation", budget=20, scenarios=100)
    >>> plan = workflow.decide(workflow.read()).result
    >>> print(plan.proven, plan.cost <= 20)
    True True
    """

    _name = "allocation"
    _title = "Waste-load allocation"

    basin: PathLike | Mapping[str, TableLike] | Basin = ""
    river: PathLike | pd.DataFrame | River = ""
    outlet: str = ""
    outlet_flow_m3_s: float | None = None
    month: int | None = None
    gauge: str = ""
    gauge_m3_s: float | None = None
    standard_mg_l: float = 8.0
    ammonia_standard_mg_l: float | None = None
    survey: PathLike | pd.DataFrame = ""
    budget: float | None = None
    reliability: float = 0.9
    objective: str = "reliability"
    scenarios: int = 1000
    replications: int = 10
    front_points: int = 15
    time_limit_s: float | None = 60
    encoding: str = ""
    seed: int = 0
    n_jobs: int = 1
    units: str = "si"
    output_dir: PathLike = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        objectives = ["reliability"] if self.budget is None else ["reliability", "vulnerability"]
        if self.objective not in objectives:
            raise InputError(
                "objective must be reliability, or vulnerability with a budget, "
                f"not {self.objective!r}."
            )
        if isinstance(self.basin, Basin) and or_none(self.river) is not None:
            raise InputError(
                "A Basin has its river already. Leave river out, or give it to read_basin."
            )

    @carries_warnings
    def read(self) -> Basin:
        """Return the basin, with its rates fitted to any survey and its flows set."""
        # A survey is fitted at the flows of its own day, before the river is scaled to the gauge.
        if self._calibration:
            basin = replace(
                frozen_copy(self._calibration.basin), warnings=self._calibration.warnings
            )
        else:
            basin = self._read_basin()
        return flows.at_gauge(basin, self.gauge, self.gauge_m3_s) if self._has_gauge else basin

    @carries_warnings
    def decide(self, inputs: Basin) -> AllocationDecision:
        """Sample the basin's scenarios, and choose a plan."""
        require_inputs(inputs, Basin)
        problem = inputs.problem(
            self.standard_mg_l,
            ammonia_standard_mg_l=self.ammonia_standard_mg_l,
            scenarios=self.scenarios,
            rng=self.seed,
        )
        plan, is_infeasible = self._search(problem)
        if self._misses_target(plan):
            binding = binding_standards(problem, self.reliability)
            verdict = shortfall(plan, self.reliability, binding, is_proven=is_infeasible)
        else:
            verdict = recommendation(plan)

        example_note = _EXAMPLE_NOTE if self._is_example else ""
        confidence = joined("\n", [verdict.confidence, self._flows_in_words(), example_note])
        return Decision(
            text=verdict.text, confidence=confidence, table=plan.limits, inputs=inputs, result=plan
        )

    def explore(self, decision: AllocationDecision) -> "Widget":
        """Return a widget with sliders for the budget and the standard."""
        return explore(decision.result)

    @property
    def _is_example(self) -> bool:
        return or_none(self.basin) is None

    @property
    def _basin_source(self) -> PathLike | Mapping[str, TableLike] | Basin:
        return data_path(_EXAMPLE_BASIN) if self._is_example else self.basin

    @property
    def _has_gauge(self) -> bool:
        return bool(self.gauge) or self.gauge_m3_s is not None

    @property
    def _flow_option(self) -> str:
        """The name of the parameter that is applied last to the flows, or "" if none sets them."""
        if self._has_gauge:
            return "gauge"
        return "" if self.month is None else "month"

    @carries_warnings
    def _read_basin(self) -> Basin:
        if not self._flow_option:
            return self._given_basin()

        # The flows are about to be set, so a warning that they are annual means would be untrue.
        with muted():
            basin = self._given_basin()
        for message in basin.warnings:
            if message != annual_means_warning(basin):
                warn(message)
        basin = replace(basin, warnings=())

        flows.require_unscaled_flows(basin, self._flow_option)
        if self.month is None:
            return basin
        in_month = flows.in_month(basin, self.month)
        if not self._has_gauge:
            warn(
                "A month's mean flows are above its low flows, for which permits are written. "
                "Give the low flow at a gauge, as gauge and gauge_m3_s."
            )
        return in_month

    def _given_basin(self) -> Basin:
        river = replacement_river(self.river, self, lambda draft: self._basin_on(draft).river)
        return self._basin_on(river)

    def _basin_on(self, river: River | None) -> Basin:
        source = self._basin_source
        if isinstance(source, Basin):
            return source
        return read_basin(source, river=river, encoding=or_none(self.encoding))

    @cached_property
    @carries_warnings
    def _calibration(self) -> Calibration | None:
        if or_none(self.survey) is None:
            return None
        calibration = calibrate(self._read_basin(), self.survey, encoding=or_none(self.encoding))
        has_flow = calibration.survey.flow_m3_s.notna().groupby(calibration.survey.survey).any()
        if self._flow_option and not has_flow.all():
            assumed = "the flows in the basin's files"
            if self.month is not None:
                assumed = "that month's mean flows"
            warn(
                f"The survey has no flow_m3_s, so it is fitted at {assumed}. "
                "Give the flow of its own day."
            )
        return calibration

    def _search(self, problem: Problem) -> tuple[Plan, bool]:
        """Return the plan, and whether it is proven that no plan reaches the reliability."""
        options = self._search_options(self.time_limit_s)
        if self.budget is None:
            return cheapest_or_nearest(problem, self.reliability, **options)
        search = maximize_reliability if self.objective == "reliability" else minimize_vulnerability
        return search(problem, self.budget, **options), False

    def _search_options(self, time_limit_s: float | None) -> dict[str, Any]:
        return {"time_limit_s": time_limit_s, "rng": self.seed, "n_jobs": self.n_jobs}

    def _misses_target(self, plan: Plan) -> bool:
        return self.budget is None and not is_as_reliable_as(plan, self.reliability)

    def _flows_in_words(self) -> Text:
        """Say how the flows were set, since a reliability would suggest that they were sampled."""
        settings = flow_settings(self.month, self.gauge, self.gauge_m3_s)
        if not settings:
            return Text()
        return sentence(
            "The river's own flows are {settings}, and the same in every scenario.",
            settings=settings,
        )

    def _sources(self) -> list[object]:
        basin = self._basin_source
        basin_sources = list(basin.values()) if isinstance(basin, Mapping) else [basin]
        return [*basin_sources, self.river, self.survey]

    def _write(self, report: Report, decision: AllocationDecision) -> None:
        plan = decision.result
        basin = frozen_basin_of(plan.problem)
        assert basin
        binding = []
        if self._misses_target(plan):
            binding = binding_standards(plan.problem, self.reliability)
        with muted():  # `read` has warned of any unlikely reading
            river = at_gauged_flow(basin.river, self.gauge, self.gauge_m3_s)
        report.keep_as_written([*river.places.index, *river.given.stream])

        sections.write_profiles(report, basin, plan, binding)
        if binding:
            sections.write_binding(report, binding)
        sections.write_permits(report, basin, plan, river)

        # If no plan ever meets the standard, there is nothing to compare, and no front.
        if plan.reliability > 0 or not binding:
            rivals = compare(plan, **self._search_options(self.time_limit_s))
            sections.write_rivals(report, basin, plan, rivals)
            self._write_certainty(report, plan)

        sections.write_basin(report, basin, self._calibration)
        write_placement(report, river)
        sections.write_limits(report, basin)

    def _write_certainty(self, report: Report, plan: Plan) -> None:
        time_limit_s = self.time_limit_s
        if time_limit_s is not None:
            time_limit_s /= _SIDE_SEARCHES_PER_LIMIT
        options = self._search_options(time_limit_s)

        report.heading("How sure is it?")
        if is_random(plan):
            gap = optimality_gap(plan, replications=self.replications, **options)
            greatest_gap = max(0, round(gap.high, _GAP_DECIMALS))
            margin = f" by over {rounded_text(greatest_gap)}" if greatest_gap else ""
            report.say(
                "On fresh scenarios the reliability is "
                f"{plan.fresh_reliability}.\nWith 97.5 % confidence, "
                f"no plan for the same money is better in {self.objective}{margin}."
            )
        else:
            report.say(
                "Nothing in this basin is random, so a plan either meets the standard or does not."
            )

        front = pareto_front(plan.problem, points=self.front_points, **options)
        report.figure("front", front.plot(), "What more money buys.")
        report.table("front", front.table, "The cheapest plan for each reliability:", max_rows=0)


allocation = command(AllocationWorkflow)
