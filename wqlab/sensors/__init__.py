"""Choose where contamination sensors go in a drinking-water network.

Start with `read_network`, or with `example_network`. The study then offers two problems.

**Sensors on pipes** is the problem of Shastri and Diwekar (2006). Demands are uncertain, time plays
no part, and a sensor stops the contaminant. `place_on_pipes` solves it, and `sample_flows` shows
how the directions of flow vary with the demands.

**Sensors at nodes** follows contamination events through time. `simulate_events` simulates them,
`Events.impacts` tabulates their harm by the node that first detects them, and `place_at_nodes`
chooses the sensors. `evaluate` scores a design of your own.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wqlab.sensors._inputs.network import Network, example_network, read_network
    from wqlab.sensors._inputs.node_files import read_events, read_impacts
    from wqlab.sensors._inputs.node_health import Health
    from wqlab.sensors._model.node_simulation import simulate_events
    from wqlab.sensors._model.pipe_simulation import sample_flows
    from wqlab.sensors._plots.node_explorer import explore
    from wqlab.sensors._results.node_designs import BenefitCurve, NodeFront, NodePlan
    from wqlab.sensors._results.node_events import Events
    from wqlab.sensors._results.node_impacts import Impacts, Score
    from wqlab.sensors._results.pipe_flows import Flows
    from wqlab.sensors._results.pipe_plan import PipePlan
    from wqlab.sensors._search.node_front import pareto_front
    from wqlab.sensors._search.node_placement import place_at_nodes
    from wqlab.sensors._search.node_scores import battle_scores, evaluate
    from wqlab.sensors._search.node_sensor_count import benefit_curve, fewest_sensors
    from wqlab.sensors._search.pipe_placement import place_on_pipes

__all__ = [
    "BenefitCurve",
    "Events",
    "Flows",
    "Health",
    "Impacts",
    "Network",
    "NodeFront",
    "NodePlan",
    "PipePlan",
    "Score",
    "battle_scores",
    "benefit_curve",
    "evaluate",
    "example_network",
    "explore",
    "fewest_sensors",
    "pareto_front",
    "place_at_nodes",
    "place_on_pipes",
    "read_events",
    "read_impacts",
    "read_network",
    "sample_flows",
    "simulate_events",
]

# Each name is imported when it is first used. So reading a network loads no compiler or solver, and
# neither problem waits for the other's libraries.
_MODULE_OF = {
    "BenefitCurve": "_results.node_designs",
    "Events": "_results.node_events",
    "Flows": "_results.pipe_flows",
    "Health": "_inputs.node_health",
    "Impacts": "_results.node_impacts",
    "Network": "_inputs.network",
    "NodeFront": "_results.node_designs",
    "NodePlan": "_results.node_designs",
    "PipePlan": "_results.pipe_plan",
    "Score": "_results.node_impacts",
    "battle_scores": "_search.node_scores",
    "benefit_curve": "_search.node_sensor_count",
    "evaluate": "_search.node_scores",
    "example_network": "_inputs.network",
    "explore": "_plots.node_explorer",
    "fewest_sensors": "_search.node_sensor_count",
    "pareto_front": "_search.node_front",
    "place_at_nodes": "_search.node_placement",
    "place_on_pipes": "_search.pipe_placement",
    "read_events": "_inputs.node_files",
    "read_impacts": "_inputs.node_files",
    "read_network": "_inputs.network",
    "sample_flows": "_model.pipe_simulation",
    "simulate_events": "_model.node_simulation",
}

if not TYPE_CHECKING:  # or mypy would accept any name

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'wqlab.sensors' has no attribute {name!r}")
        return getattr(import_module(f"wqlab.sensors.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
