"""Where do contamination sensors go in a drinking-water network? After Shastri and Diwekar (2006)."""

from wqlab.sensors._flows import Flows, sample_flows
from wqlab.sensors._network import Network, example_network, read_network
from wqlab.sensors._pipe_plan import PipePlan
from wqlab.sensors._place_on_pipes import place_on_pipes

__all__ = ["Flows", "Network", "PipePlan", "example_network", "place_on_pipes", "read_network", "sample_flows"]
