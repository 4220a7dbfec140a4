"""`wqlab run dilution`: which gates to open for a spill, and which intakes to close."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, TypeAlias

import pandas as pd

from wqlab._core import _checks
from wqlab._core._aliases import PathLike, TableLike
from wqlab._core._errors import collected
from wqlab._core._result import carries_warnings
from wqlab._core._workspace import data_path
from wqlab.dilution import (
    Case,
    Outcome,
    Plan,
    Risk,
    Uncertainty,
    evaluate,
    heuristic,
    optimize,
    simulate,
)
from wqlab.dilution._inputs.hydrographs import read_hydrographs
from wqlab.dilution._search.evaluation import MAX_SCENARIOS
from wqlab.report import Report
from wqlab.rivers import River
from wqlab.rivers._for_studies import read_readings, spilt_mass_kg
from wqlab.workflows import _dilution_case as cases
from wqlab.workflows import _dilution_report as sections
from wqlab.workflows._dilution_words import actions_in_words, confidence_in_words
from wqlab.workflows._river_options import replacement_river, write_flow_settings, write_placement
from wqlab.workflows._workflow import (
    Decision,
    Workflow,
    as_labels,
    command,
    or_none,
    require_inputs,
)

DilutionDecision: TypeAlias = Decision[Case, Plan]

_EXAMPLE_CASE = "dilution/jijia"
_RULE_THRESHOLD = 1 / 8  # of the lowest limit: where the rule of thumb takes the plume to begin


@dataclass(frozen=True, kw_only=True, eq=False)
class DilutionWorkflow(Workflow[Case, Plan]):
    """Choose releases that dilute a spill, say which intakes must close, and write the report.

    Parameters
    ----------
    case : path, mapping of tables, or Case
        Blank is the example, a reconstruction of the Jijia. It needs no table of the spill if
        `spill_time`, `mass_kg`, and `spill_at` or `spill_km` are given.
    river : path, DataFrame or River
        Flowlines, or a calibrated river, in place of the case's reaches.
    outlet : str
        Where a river of lines alone ends, if that is in doubt: a line, or "longitude, latitude".
    outlet_flow_m3_s : float, optional
        The flow at the river's end. All flows follow from it, or are scaled to it.
    month : int, optional
        From 1 to 12: use that month's mean flows, which NHDPlus has.
    gauge : str
        A place whose flow is known today, with the gates shut.
    gauge_m3_s : float, optional
        That flow. All flows are scaled to it, as by `River.scaled`.
    hydrographs : path or DataFrame
        A table of where, hours or time, and flow_m3_s, in place of the case's: flows that change.
    spill_time : str or datetime
        The time of the spill, in place of the case's. The run then starts at this time.
    spill_km : float, optional
        The spill's place on the main stem, in place of the case's.
    spill_at : str
        The spill's place, in place of `spill_km`: a place, a node, a reach, "Mill Creek km 12",
        or "longitude, latitude".
    mass_kg : float, optional
        The mass spilt, in place of the case's. Any `spill_rates` are scaled to it.
    volume_m3 : float, optional
        The volume spilt, in place of `mass_kg`. It needs one of the next two.
    concentration_mg_l, density_kg_m3 : float, optional
        The concentration of a solution that was spilt, or the density of a pure liquid.
    decision_time : str or datetime
        No gate moves before this. By default it is the case's, or the `spill_time` given here.
    readings : path or DataFrame
        A table of place, hours or time, and mg_l: what has been seen so far.
    released : path, DataFrame or wqlab.dilution.Plan
        An earlier schedule. The part of it before the decision has been carried out.
    stations : list of str
        The stations to protect. By default, all of the case's.
    objective : {"", "limits", "damage", "peak"}
        Blank is "limits" without costs, "damage" if the stations differ, and otherwise "peak".
    method : {"robust", "global", "stepped", "nelder-mead"}
        The search for the schedule to recommend. All but "robust" optimise the nominal case,
        in which the inputs have no error.
    reliability : float
        For the robust search on limits: the fraction of the scenarios in which each limit must be
        kept, among those in which it can be.
    horizon_h : float, optional
        The length of the run. By default it is the case's, or longer if the plume needs it.
    cell_m, step_s : float, optional
        The length of a cell and the time step, in place of the case's.
    flow_error, roughness_error, dispersion_error : float, optional
        Standard deviations, as fractions. With none of the three, the river's own errors are used.
    spill_time_error_h : float, optional
        The standard deviation of the spill's time. By default it is the case's, or 1.
    scenarios : int
        The number of sampled rivers over which the robust schedule is optimised.
    fresh_scenarios : int
        The number of further scenarios, on which schedules are scored out of sample.
    time_limit_s : float
        The time allowed for each of the two searches, robust and nominal.
    encoding : str
        The tables' encoding, if they are not Unicode, such as "cp1250".
    seed : int
        The seed of all random numbers.
    n_jobs : int
        The number of cores to use, or -1 for all.
    units : {"si", "us"}
        The units that the report shows. Parameters and CSV files keep the units in their names.
    output_dir : path
        A new or empty folder. Blank makes one under `runs/`.

    Returns
    -------
    Decision
        Its `inputs` are today's `Case`, its `result` the `Plan` with its `risk`, and its `table`
        the plan's `order`.

    Examples
    --------
    `workflows.dilution(mass_kg=500)` writes a report. This stops at the case that it would solve:

    >>> from wqlab import workflows
    >>> case = workflows.steps("dilution", mass_kg=500).read()
    >>> print(f"{case.mass_kg:g} kg")
    500 kg
    """

    _name = "dilution"
    _title = "Reservoir releases for a spill"

    case: PathLike | Mapping[str, TableLike] | Case = ""
    river: PathLike | pd.DataFrame | River = ""
    outlet: str = ""
    outlet_flow_m3_s: float | None = None
    month: int | None = None
    gauge: str = ""
    gauge_m3_s: float | None = None
    hydrographs: PathLike | pd.DataFrame = ""
    spill_time: str | datetime = ""
    spill_km: float | None = None
    spill_at: str = ""
    mass_kg: float | None = None
    volume_m3: float | None = None
    concentration_mg_l: float | None = None
    density_kg_m3: float | None = None
    decision_time: str | datetime = ""
    readings: PathLike | pd.DataFrame = ""
    released: PathLike | pd.DataFrame | Plan = ""
    stations: Sequence[str] = ()
    objective: str = ""
    method: str = "robust"
    reliability: float = 0.9
    horizon_h: float | None = None
    cell_m: float | None = None
    step_s: float | None = None
    flow_error: float | None = None
    roughness_error: float | None = None
    dispersion_error: float | None = None
    spill_time_error_h: float | None = None
    scenarios: int = 60
    fresh_scenarios: int = 200
    time_limit_s: float = 120
    encoding: str = ""
    seed: int = 0
    n_jobs: int = 1
    units: str = "si"
    output_dir: PathLike = ""

    @carries_warnings
    def read(self) -> Case:
        """Return the case, with the spill, the flows and the stations of the parameters."""
        changes = self._changes()
        river = replacement_river(self.river, self, self._with_case_places)
        stored = cases.stored_values(self._case_source, river, or_none(self.encoding), changes)
        # A horizon of None is chosen anew for each changed copy, so that today's plume can pass.
        horizon: dict[str, Any] = {"horizon_h": or_none(self.horizon_h)}
        values = stored | changes | horizon
        cases.require_spill(values)
        case = Case(**values)

        # The flows are set while the case has all its stations, since the gauge may be one of them.
        later_changes = cases.flow_changes(case, self.month, self.gauge, self.gauge_m3_s)
        if later_changes:
            case = replace(case, **later_changes, **horizon)
        station_changes = cases.station_changes(case, as_labels(self.stations))
        if station_changes:
            case = replace(case, **station_changes, **horizon)

        is_changed = changes or later_changes or station_changes
        if horizon["horizon_h"] is None and (is_changed or stored["horizon_h"]):
            case = cases.with_horizon(case, cases.stored_horizon_h(stored))
        return case

    @carries_warnings
    def decide(self, inputs: Case) -> DilutionDecision:
        """Choose a schedule, score it out of sample, and make the order for gates and intakes."""
        require_inputs(inputs, Case)
        # Every plan is scored, so refuse now what would stop that after the search.
        _checks.count("fresh_scenarios", self.fresh_scenarios, minimum=2, maximum=MAX_SCENARIOS)
        plan = self._optimize(inputs, self.method, self.objective or _default_objective(inputs))

        risk = plan.risk
        if risk is None:
            with collected() as messages:
                risk = self._evaluate(plan.outcome)
            warnings = tuple(dict.fromkeys([*plan.warnings, *messages]))
            plan = replace(plan, risk=risk, warnings=warnings)

        order = plan.order
        text = actions_in_words(order, now=inputs.clock(inputs.decision_h))
        confidence = confidence_in_words(risk, is_example=self._is_example)
        return Decision(text=text, confidence=confidence, table=order, inputs=inputs, result=plan)

    @property
    def _is_example(self) -> bool:
        return or_none(self.case) is None

    @property
    def _case_source(self) -> PathLike | Mapping[str, TableLike] | Case:
        return data_path(_EXAMPLE_CASE) if self._is_example else self.case

    def _with_case_places(self, river: River) -> River:
        changes = self._changes()
        values = cases.stored_values(self._case_source, river, or_none(self.encoding), changes)
        values |= changes
        cases.require_spill(values)
        return Case(**values).river

    def _changes(self) -> dict[str, Any]:
        """Return the values of a `Case` that the parameters replace."""
        mass_kg = spilt_mass_kg(
            mass_kg=or_none(self.mass_kg),
            volume_m3=or_none(self.volume_m3),
            concentration_mg_l=or_none(self.concentration_mg_l),
            density_kg_m3=or_none(self.density_kg_m3),
        )
        parameters = {
            "spill_time": self.spill_time,
            "start_time": self.spill_time,
            "decision_time": self.decision_time or self.spill_time,
            "mass_kg": mass_kg,
            "spill_time_error_h": self.spill_time_error_h,
            "cell_m": self.cell_m,
            "step_s": self.step_s,
        }
        changes: dict[str, Any] = {
            name: value for name, value in parameters.items() if or_none(value) is not None
        }

        place = {"spill_at": or_none(self.spill_at), "spill_km": or_none(self.spill_km)}
        if any(value is not None for value in place.values()):
            changes |= place
        if or_none(self.readings) is not None:
            changes["readings"] = read_readings(self.readings, or_none(self.encoding))
        if or_none(self.hydrographs) is not None:
            changes["hydrographs"] = read_hydrographs(self.hydrographs, or_none(self.encoding))
        return changes

    @property
    def _stated_errors(self) -> dict[str, float]:
        errors = {
            "flow": self.flow_error,
            "roughness": self.roughness_error,
            "dispersion": self.dispersion_error,
        }
        return {name: error for name, error in errors.items() if error is not None}

    def _uncertainty(self, case: Case) -> Uncertainty | None:
        if not self._stated_errors:
            return None
        return Uncertainty(**self._stated_errors, spill_time_h=case.spill_time_error_h)

    def _optimize(self, case: Case, method: str, objective: str) -> Plan:
        return optimize(
            case,
            objective=objective,
            method=method,
            released=or_none(self.released),
            reliability=self.reliability,
            uncertainty=self._uncertainty(case),
            scenarios=self.scenarios,
            fresh_scenarios=self.fresh_scenarios,
            time_limit_s=self.time_limit_s,
            rng=self.seed,
            n_jobs=self.n_jobs,
        )

    def _evaluate(self, outcome: Outcome) -> Risk:
        """Score a schedule out of sample. One seed gives every schedule the same scenarios."""
        case = outcome.case
        return evaluate(
            case,
            outcome,
            objective=outcome.objective,
            uncertainty=self._uncertainty(case),
            scenarios=self.fresh_scenarios,
            rng=self.seed,
            n_jobs=self.n_jobs,
        )

    def _baselines(self, case: Case, plan: Plan) -> dict[str, Outcome]:
        """Return the schedules with which the recommended one is compared."""
        baselines: dict[str, Outcome] = {}
        if case.reservoirs.empty:
            return baselines

        objective = plan.outcome.objective
        if or_none(self.released) is None:
            baselines["No action"] = simulate(case, objective=objective)
            if _suits_the_rule_of_thumb(case):
                threshold_mg_l = _RULE_THRESHOLD * case.intakes.limit_mg_l.min()
                rule = heuristic(case, threshold_mg_l=threshold_mg_l)
                baselines["Rule of thumb"] = simulate(case, rule, objective=objective)
        if plan.method == "robust":
            baselines["Cheapest on paper"] = self._optimize(case, "global", objective).outcome
        return baselines

    def _sources(self) -> list[object]:
        source = self._case_source
        tables = source.values() if isinstance(source, Mapping) else [source]
        return [*tables, self.river, self.hydrographs, self.readings, self.released]

    def _write(self, report: Report, decision: DilutionDecision) -> None:
        plan = decision.result
        case = plan.outcome.case  # the search may have lengthened the run of `decision.inputs`
        report.figure("timeline", plan.plot_order(), "What to do, and when.", lead=True)

        report.heading("The whole order")
        sections.write_order(report, case, plan, decision.table)

        report.heading("The plume")
        sections.write_plume(report, plan)

        report.heading("How sure is it?")
        if case.reservoirs.empty and case.hydrographs is None:  # the forecast's flow is steady
            sections.write_forecast(report, case, plan.outcome, self.seed)
        risk = plan.risk or self._evaluate(plan.outcome)
        scores = {f"Recommended ({plan.method})": (plan.outcome, risk)}
        for name, outcome in self._baselines(case, plan).items():
            scores[name] = (outcome, self._evaluate(outcome))
        sections.write_risks(report, scores, case.currency)

        report.heading("The river, as it was understood")
        write_flow_settings(report, self.month, self.gauge, self.gauge_m3_s)
        sections.write_case(report, case, plan.outcome)
        write_placement(report, case.river)

        report.heading("Limits")
        sections.write_limits(report, case, has_stated_errors=bool(self._stated_errors))


dilution = command(DilutionWorkflow)


def _default_objective(case: Case) -> str:
    """Choose the objective for a case.

    The paper's objective, the peak, protects only the first station, so it suits stations that are
    alike.
    """
    if not case.has_costs:
        return "limits"
    stations_are_alike = len(case.intakes.drop_duplicates()) == 1
    if stations_are_alike and case.max_damage and case.cost_per_h is None:
        return "peak"
    return "damage"


def _suits_the_rule_of_thumb(case: Case) -> bool:
    """Tell whether the paper's rule applies, which knows no safe flow and no limit on ramping."""
    has_safe_flows = case.river.given.safe_flow_m3_s.notna().any()
    return not has_safe_flows and "max_hourly_change_m3_s" not in case.reservoirs
