"""`wqlab run sensors`: where contamination sensors go, at nodes or on pipes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from wqlab._core import _checks
from wqlab._core._errors import InputError
from wqlab._core._result import carries_warnings
from wqlab.report import Report
from wqlab.sensors import Events, Network, NodePlan, PipePlan, example_network, read_network
from wqlab.workflows._sensors_nodes import AtNodes
from wqlab.workflows._sensors_parameters import SensorParameters
from wqlab.workflows._sensors_pipes import OnPipes
from wqlab.workflows._workflow import Decision, Workflow, command, or_none

if TYPE_CHECKING:
    from ipywidgets import Widget

_EXAMPLE_NETWORK = "Net3"


@dataclass(frozen=True, kw_only=True, eq=False)
class SensorsWorkflow(SensorParameters, Workflow[Events | Network, NodePlan | PipePlan]):
    __doc__ = SensorParameters.__doc__

    _name = "sensors"
    _title = "Contamination sensors"

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.choice("place", self.place, ("nodes", "pipes"))
        if self.other_at_most is not None and not self.other_measure:
            raise InputError("other_at_most is a cap on other_measure. Give that too.")
        self._problem.check_parameters()

    @carries_warnings
    def read(self) -> Events | Network:
        """Return the simulated `Events` for sensors at nodes, and the `Network` for pipes."""
        if or_none(self.network) is None:
            network = example_network(_EXAMPLE_NETWORK)
        else:
            network = read_network(self.network, encoding=or_none(self.encoding))
        return self._problem.prepare(network)

    @carries_warnings
    def decide(self, inputs: Events | Network) -> Decision:
        """Place the sensors. Events are used as they are, and a network's are simulated first."""
        return self._problem.decide(inputs)

    def explore(self, decision: Decision) -> "Widget | None":
        """Return a widget with a slider for the number of sensors at nodes. Pipes have none."""
        problem = self._problem
        return problem.explore(decision) if isinstance(problem, AtNodes) else None

    @property
    def _problem(self) -> AtNodes | OnPipes:
        return AtNodes(self) if self.place == "nodes" else OnPipes(self)

    def _sources(self) -> list[object]:
        return [
            self.network,
            self.prices,
            self.attack_weights,
            self.populations,
            self.detection_table,
        ]

    def _write(self, report: Report, decision: Decision) -> None:
        self._problem.write(report, decision)


sensors = command(SensorsWorkflow)
