"""Where do contamination sensors go in a drinking-water network? After Shastri and Diwekar (2006).

`place_on_pipes` is the paper's question, with uncertain demand and no time. `simulate_events` and `place_at_nodes`
follow timed events.
"""

from wqlab.sensors._network import Network, example_network, read_network
from wqlab.sensors._nodes.battle import battle_scores
from wqlab.sensors._nodes.benefit import BenefitCurve, benefit_curve
from wqlab.sensors._nodes.events import Events, read_events
from wqlab.sensors._nodes.explore import explore
from wqlab.sensors._nodes.fewest import fewest_sensors
from wqlab.sensors._nodes.front import NodeFront, pareto_front
from wqlab.sensors._nodes.health import Health
from wqlab.sensors._nodes.impacts import Impacts, Score, evaluate
from wqlab.sensors._nodes.place import NodePlan, place_at_nodes
from wqlab.sensors._nodes.read_impacts import read_impacts
from wqlab.sensors._nodes.simulate import simulate_events
from wqlab.sensors._pipes.flows import Flows, sample_flows
from wqlab.sensors._pipes.place import place_on_pipes
from wqlab.sensors._pipes.plan import PipePlan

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
