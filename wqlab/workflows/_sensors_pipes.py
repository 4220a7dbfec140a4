"""`wqlab run sensors -p place pipes`: the paper's problem, under uncertain demand."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from wqlab import sensors
from wqlab._core._errors import InputError
from wqlab._core._text import Quantity, Text, joined, sentence
from wqlab.report import Report
from wqlab.sensors import Events, Network, PipePlan
from wqlab.workflows import _sensors_report as common
from wqlab.workflows._sensors_parameters import SensorParameters, can_miss
from wqlab.workflows._workflow import Decision, as_labels, or_none

PipeDecision: TypeAlias = Decision[Network, PipePlan]

_ASSUMPTIONS = (
    "Flows are frozen at each hour, and contamination goes as far as they lead. "
    "Risks compare placements, and are not forecasts."
)


@dataclass(frozen=True)
class OnPipes:
    """The steps of the command for sensors on pipes."""

    parameters: SensorParameters

    def check_parameters(self) -> None:
        """Refuse the parameters that ask for something which only sensors at nodes offer."""
        given = self.parameters
        has_target = given.target is not None
        if can_miss(given) or given.other_measure or has_target or given.demand_samples:
            raise InputError(
                "Sensors that miss, a second measure, "
                "a target and demand_samples apply to place=nodes."
            )
        if given.budget is not None:
            raise InputError(
                "budget applies to place=nodes. "
                "On pipes, give max_sensors, prices and cost_per_person."
            )

    def prepare(self, network: Network) -> Network:
        """Return the network as it is, since the search draws its own samples of the demands."""
        return network

    def decide(self, inputs: Events | Network) -> PipeDecision:
        """Place the sensors, and put the plan in words."""
        given = self.parameters
        network = inputs.network if isinstance(inputs, Events) else sensors.read_network(inputs)
        prices = or_none(given.prices)
        plan = sensors.place_on_pipes(
            network,
            given.max_sensors,
            fixed=as_labels(given.fixed),
            excluded=as_labels(given.excluded),
            prices=0 if prices is None else prices,
            cost_per_person=given.cost_per_person,
            attack_probabilities=or_none(given.attack_weights),
            fresh_samples=given.fresh_samples,
            time_limit_s=given.time_limit_s,
            **self._sampling,
        )

        table = common.sensor_table(network.link_table, plan.sensors, as_labels(given.fixed))
        text = joined(" ", [common.instruction(table, "on", "link"), _risk_in_words(plan)])
        confidence = _confidence_in_words(plan, given.samples)
        return Decision(text=text, confidence=confidence, table=table, inputs=network, result=plan)

    def write(self, report: Report, decision: PipeDecision) -> None:
        """Write all that follows the decision's words."""
        network = decision.inputs
        plan = decision.result
        common.write_design(report, plan, network, "The design.", network.node_table)
        common.write_sensors(report, decision.table)

        report.heading("How sure is it?")
        report.say(plan)
        if plan.deterministic_sensors:
            links = ", ".join(plan.deterministic_sensors)
            report.say(
                sentence(
                    "For nominal demands alone, the sensors would go on: {links}.", links=links
                )
            )

        common.write_network(report, network)
        flows = sensors.sample_flows(network, **self._sampling)
        report.say(flows)
        report.map(
            "flows", flows.plot(), "The links whose flow changes with the hour or the demands."
        )

        common.write_limits(report, _ASSUMPTIONS, can_miss=False)

    @property
    def _sampling(self) -> dict[str, Any]:
        """The options by which the search and the map of flows draw the same samples."""
        given = self.parameters
        return {
            "hours": given.hours,
            "spread": given.spread,
            "populations": or_none(given.populations),
            "samples": given.samples,
            "rng": given.seed,
            "n_jobs": given.n_jobs,
        }


def _risk_in_words(plan: PipePlan) -> Text:
    # The search's own samples flatter its plan, so fresh ones are quoted where there are any.
    fresh = plan.fresh_risk_percent
    risk = Quantity(plan.risk_percent if fresh is None else fresh.mean, "%")
    return sentence("An attack then reaches {risk} of the people on average.", risk=risk)


def _confidence_in_words(plan: PipePlan, samples: int) -> Text:
    text = common.optimality(plan, f"{samples:,} samples of the demands")
    if plan.fresh_risk_percent is None:
        return text
    return text + f" On fresh samples, the percentage is {plan.fresh_risk_percent}."
