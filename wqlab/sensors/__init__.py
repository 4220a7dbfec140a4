"""Where do contamination sensors go in a drinking-water network? After Shastri and Diwekar (2006).

`place_on_pipes` is the paper's question, with uncertain demand and no time. `simulate_events` and `place_at_nodes`
follow timed events.
"""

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
