"""`wqlab run sensors -p place nodes`: sensors against timed contamination events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from wqlab import sensors
from wqlab._core import _checks
from wqlab._core._errors import muted
from wqlab._core._text import Text, joined, sentence
from wqlab._io import labelled
from wqlab._plot import _style
from wqlab.report import Report
from wqlab.sensors import Events, Health, Impacts, Network, NodePlan
from wqlab.sensors._inputs.node_options import (
    STATISTICS,
    checked_limits,
    checked_search_probabilities,
)
from wqlab.workflows import _sensors_report as common
from wqlab.workflows._sensors_harms import HARMS, HEALTH_MEASURES, Harm
from wqlab.workflows._sensors_parameters import SensorParameters, ValuesByLabel, can_miss
from wqlab.workflows._workflow import Decision, as_labels, or_none

if TYPE_CHECKING:
    from ipywidgets import Widget

NodeDecision: TypeAlias = Decision[Events, NodePlan]

_MINUTES_PER_DAY = 1440
# The curve of benefit goes a few sensors past the design, unless the design is large already.
_CURVE_EXTRA_SENSORS = 3
_CURVE_MAX_SENSORS = 20


@dataclass(frozen=True)
class AtNodes:
    """The steps of the command for sensors at nodes."""

    parameters: SensorParameters

    def check_parameters(self) -> None:
        """Refuse now what the search would refuse only after the events were simulated."""
        given = self.parameters
        _checks.choice("measure", given.measure, HARMS)
        if given.other_measure:
            _checks.choice("other_measure", given.other_measure, HARMS)
        _checks.choice("statistic", given.statistic, STATISTICS)

        if given.target is not None:
            _checks.number("target", given.target)
        if given.other_at_most is not None:
            _checks.number("other_at_most", given.other_at_most)
        _checks.number("delay_min", given.delay_min, minimum=0)
        _checks.number("time_limit_s", given.time_limit_s, above=0)
        _checks.generator(given.seed)

    def prepare(self, network: Network) -> Events:
        """Check the labels and tables against the network, and then simulate its events."""
        given = self.parameters
        with muted():  # the search reads the same tables, and warns of them then
            self._check_sites(network.nodes)

        return sensors.simulate_events(
            network,
            nodes=or_none(as_labels(given.nodes)),
            start_times_min=self._start_times_min(),
            duration_h=given.duration_h,
            mass_rate_mg_min=given.mass_rate_mg_min,
            horizon_h=given.horizon_h,
            threshold_mg_l=given.threshold_mg_l,
            hazard_mg_l=given.hazard_mg_l,
            health=self._health(),
            decay_per_day=given.decay_per_day,
            demand_samples=given.demand_samples,
            shared_spread=given.shared_spread,
            own_spread=given.own_spread,
            step_min=given.step_min,
            max_memory_gb=given.max_memory_gb,
            rng=given.seed,
            n_jobs=given.n_jobs,
        )

    def decide(self, inputs: Events | Network) -> NodeDecision:
        """Place the sensors, and put the plan in words."""
        given = self.parameters
        if isinstance(inputs, Events):
            events = inputs
        else:
            events = self.prepare(sensors.read_network(inputs))
        impacts = self._impacts(events, given.measure)

        search: dict[str, Any] = {
            "time_limit_s": given.time_limit_s,
            "rng": given.seed,
            "n_jobs": given.n_jobs,
        }
        options = self._design_options(events) | search
        if given.target is None:
            plan = sensors.place_at_nodes(impacts, given.max_sensors, **options)
        else:
            plan = sensors.fewest_sensors(impacts, given.target, **options)

        table = common.sensor_table(events.network.node_table, plan.sensors, as_labels(given.fixed))
        sentences = [
            common.instruction(table, "at", "node"),
            self._target_in_words(plan),
            self._benefit_in_words(plan),
        ]
        return Decision(
            text=joined(" ", sentences),
            confidence=self._confidence_in_words(plan),
            table=table,
            inputs=events,
            result=plan,
        )

    def write(self, report: Report, decision: NodeDecision) -> None:
        """Write all that follows the decision's words."""
        events = decision.inputs
        plan = decision.result
        self._write_design(report, events, plan)
        common.write_sensors(report, decision.table)

        report.heading("How sure is it?")
        self._write_scores(report, events, plan)
        self._write_caps_and_gain(report, plan)
        self._write_benefit(report, events, plan)
        if self.parameters.other_measure:
            self._write_front(report, events, plan)

        common.write_network(report, events.network)
        report.say(events)
        report.figure("events", events.plot(), "What the events do if nobody acts.")

        common.write_limits(report, _assumptions(events), can_miss=can_miss(self.parameters))

    def explore(self, decision: NodeDecision) -> "Widget":
        """Return the explorer, held to the same options as the decision."""
        return sensors.explore(decision.result.impacts, **self._design_options(decision.inputs))

    # From the parameters to the study's arguments

    def _check_sites(self, sites: tuple[str, ...]) -> None:
        given = self.parameters
        fixed = as_labels(given.fixed)
        excluded = as_labels(given.excluded)
        max_sensors = given.max_sensors if given.target is None else len(sites)
        max_sensors = _checks.count("max_sensors", max_sensors, minimum=0)
        checked_limits(sites, max_sensors, given.budget, self._prices, fixed, excluded)
        checked_search_probabilities(self._detection_probability, sites, excluded, given.statistic)

        weights = labelled.as_mapping("attack_weights", or_none(given.attack_weights))
        if isinstance(weights, Mapping | pd.Series):
            # A weight may also be for one event, as "10@120". Those are known only later.
            nodes = [label for label in dict(weights) if "@" not in str(label)]
            _checks.positions("attack_weights", nodes, sites, "node")

    def _start_times_min(self) -> float | Sequence[float]:
        given = self.parameters
        if or_none(given.start_times_min) is not None:
            return given.start_times_min

        # Every event is then followed for at least half of the horizon.
        interval_min = _checks.count("start_every_min", given.start_every_min)
        latest_min = 60 * _checks.number("horizon_h", given.horizon_h, above=0) / 2
        return [start for start in range(0, _MINUTES_PER_DAY, interval_min) if start <= latest_min]

    def _health(self) -> Health | None:
        """Return the health model if a measure needs it. Following doses takes time and memory."""
        given = self.parameters
        populations = or_none(given.populations)
        counts_people = given.measure in HEALTH_MEASURES or given.other_measure in HEALTH_MEASURES
        if populations is None and not counts_people:
            return None
        return Health(
            ld50_mg_kg=given.ld50_mg_kg,
            probit_slope=given.probit_slope,
            dose_level_mg=given.dose_level_mg,
            populations=populations,
        )

    def _impacts(self, events: Events, measure: str) -> Impacts:
        given = self.parameters
        return events.impacts(
            measure, delay_min=given.delay_min, weights=or_none(given.attack_weights)
        )

    def _site_options(self) -> dict[str, Any]:
        """Return the options for where sensors may go, at what price, and how they detect."""
        given = self.parameters
        return {
            "fixed": as_labels(given.fixed),
            "excluded": as_labels(given.excluded),
            "budget": given.budget,
            "prices": self._prices,
            "detection_probability": self._detection_probability,
        }

    def _design_options(self, events: Events) -> dict[str, Any]:
        """Return the sites' options, with the statistic to minimise and any cap."""
        given = self.parameters
        caps = []
        if given.other_at_most is not None:
            caps.append((self._impacts(events, given.other_measure), given.other_at_most))
        return self._site_options() | {"statistic": given.statistic, "at_most": caps}

    def _max_sensors(self, plan: NodePlan) -> int:
        return self.parameters.max_sensors if self.parameters.target is None else len(plan.sensors)

    @property
    def _prices(self) -> ValuesByLabel | float:
        prices = or_none(self.parameters.prices)
        return 1 if prices is None else prices

    @property
    def _detection_probability(self) -> ValuesByLabel | float:
        by_node = or_none(self.parameters.detection_table)
        return self.parameters.detection_probability if by_node is None else by_node

    @property
    def _is_weighted(self) -> bool:
        return or_none(self.parameters.attack_weights) is not None

    @property
    def _harm(self) -> Harm:
        return HARMS[self.parameters.measure]

    # The decision in words

    def _target_in_words(self, plan: NodePlan) -> str:
        if self.parameters.target is None:
            return ""
        return "No fewer can reach the target." if plan.proven else "That reaches the target."

    def _benefit_in_words(self, plan: NodePlan) -> str:
        """Say how many events the design detects, and how far it lowers their harm."""
        if not plan.sensors:
            return ""

        # Coverage is the share detected, which is given anyway. The mean harm goes beside it.
        statistic = "mean" if plan.statistic == "coverage" else plan.statistic
        no_sensor = sensors.evaluate(plan.impacts, ())
        return sentence(
            "Then {detected:.0%} of the events are detected{weighting}, "
            "and {harm} falls from {before} to {after}.",
            detected=plan.score.detected_fraction,
            weighting=", by weight" if self._is_weighted else "",
            harm=self._harm.described(statistic),
            before=self._harm.quantity(getattr(no_sensor, statistic)),
            after=self._harm.quantity(getattr(plan.score, statistic)),
        )

    def _confidence_in_words(self, plan: NodePlan) -> Text:
        harm = self._harm
        event_count = (plan.impacts.weights > 0).sum()
        text = common.optimality(plan, f"{event_count:,} simulated events")

        if plan.statistic != "worst" and self.parameters.measure != "missed":
            worst = harm.quantity(plan.score.worst)
            text += sentence(
                " In the worst of them, the {harm} is {worst}.", harm=harm.words, worst=worst
            )
        if plan.fresh:
            score = harm.interval(plan.fresh, plan.statistic)
            text += sentence(" On fresh samples of the demands, it scores {score}.", score=score)
        return text

    # The evidence

    def _write_design(self, report: Report, events: Events, plan: NodePlan) -> None:
        caption = "The design. At least half of an unprotected node's events go undetected."
        if self._is_weighted:
            caption += " Nodes with no weight are not judged."

        if_attacked = plan.score.table.impact.groupby(events.table.node).mean()
        if_attacked.name = f"if_attacked_{self._harm.column}"
        by_node = events.network.node_table.join(if_attacked)
        common.write_design(report, plan, events.network, caption, by_node)

    def _write_scores(self, report: Report, events: Events, plan: NodePlan) -> None:
        measures = ["time", "volume", "mass", "length"]
        if events.health:
            measures += HEALTH_MEASURES

        rows = []
        for measure in measures:
            impacts = self._impacts(events, measure)
            score = sensors.evaluate(
                impacts, plan.sensors, detection_probability=self._detection_probability
            )
            rows.append((score.measure, score.mean, score.median, score.cvar, score.worst))
        table = pd.DataFrame(
            rows, columns=["measure", "mean", "median", "worst_5_percent", "worst"]
        )

        # On the page a measure is a column, since a column's name sets its unit.
        shown = table.drop(columns="measure").T
        shown.columns = [HARMS[measure].column for measure in measures]
        shown.index = ["Mean", "Median", "Mean of the worst 5 %", "Worst"]
        report.table("scores", table, "The design, on every measure.", shown=shown)

        by_event = events.table.join(plan.score.table)
        report.table(
            "events", by_event, "Every event, and its impact under the design:", max_rows=0
        )

    def _write_caps_and_gain(self, report: Report, plan: NodePlan) -> None:
        for _, mean, cap in plan.caps:
            capped = HARMS[self.parameters.other_measure]
            text = sentence(
                "The mean {harm} is {mean}, with a cap of {cap}.",
                harm=capped.words,
                mean=capped.quantity(mean),
                cap=capped.quantity(cap),
            )
            report.say(text)

        if plan.gain is not None and plan.nominal_sensors is not None:
            text = sentence(
                "It gains {gain} over the design for the file's own demands: {nodes}.",
                gain=self._harm.interval(plan.gain, plan.statistic),
                nodes=", ".join(plan.nominal_sensors),
            )
            report.say(text)

    def _write_benefit(self, report: Report, events: Events, plan: NodePlan) -> None:
        given = self.parameters
        max_sensors = self._max_sensors(plan)
        last_count = max(max_sensors, min(max_sensors + _CURVE_EXTRA_SENSORS, _CURVE_MAX_SENSORS))
        curve = sensors.benefit_curve(
            plan.impacts,
            last_count,
            time_limit_s=given.time_limit_s / _CURVE_MAX_SENSORS,  # for each design
            n_jobs=given.n_jobs,
            **self._design_options(events),
        )

        figure = _style.figure((9.5, 3.6))
        left, right = figure.subplots(1, 2)
        plan.impacts.plot(left)
        plan.score.plot(left, label="With the sensors")
        curve.plot(right)
        report.figure(
            "benefit",
            figure,
            "How the impact varies between events, and what each further sensor buys.",
        )

        # Rounding hides the noise in an objective of zero.
        shown = curve.table[["sensors", "objective", "proven"]].round(12)
        shown = shown.rename(columns={"objective": self._harm.column_for(plan.statistic)})
        report.table(
            "benefit", curve.table, "The best design for each number of sensors.", shown=shown
        )

    def _write_front(self, report: Report, events: Events, plan: NodePlan) -> None:
        given = self.parameters
        front = sensors.pareto_front(
            plan.impacts,
            self._impacts(events, given.other_measure),
            self._max_sensors(plan),
            time_limit_s=given.time_limit_s,
            n_jobs=given.n_jobs,
            **self._site_options(),
        )
        report.figure("front", front.plot(), "What each measure costs in the other.")

        headings = {
            "first": self._harm.column_for("mean"),
            "second": HARMS[given.other_measure].column_for("mean"),
        }
        extent = "the whole front" if front.is_whole else "as many as time allowed"
        caption = f"{len(front.table)} designs: {extent}."
        report.table("front", front.table, caption, shown=front.table.rename(columns=headings))


def _assumptions(events: Events) -> str:
    if "sample" in events.table:
        demands = "A sample keeps the file's patterns in time."
    else:
        demands = "Demands are exactly the file's."
    return (
        f"{demands} The result depends on the injection and the threshold that were assumed: "
        "try others."
    )
